"""Thin plates that act on polarization or phase."""

import cmath
import math
from typing import Annotated, ClassVar

import numpy as np
from pydantic import model_validator

from wavesim.errors import SceneError
from wavesim.optics.geometry import Plane, Vector
from wavesim.optics.ray import Ray
from wavesim.parts.base import Exits, Part, Turnable
from wavesim.parts.materials import CrystalField, material
from wavesim.parts.reflectors import Extinction
from wavesim.schema.quantities import OR_NONE, Angle, Phase, SmallAngle, Wavelength, whole


class Plate(Turnable):
    """A plate in a rotation mount. Its wedge turns with it."""

    wedge: SmallAngle = 0.0
    """The angle by which it deviates a beam."""
    wedge_angle: Angle = 0.0
    """The direction of that deviation, counted on from `angle`."""

    spinning: bool = False
    """Whether it turns many times within an exposure, so that frames are averaged over its angle."""

    def polarize(self, ray: Ray, axis: Vector) -> list[Ray]:
        """The light behind it when its axis lies along `axis`."""
        raise NotImplementedError

    def nominal(self) -> Part:
        return self.model_copy(update={"wedge": 0.0, "spinning": False}) if self.wedge or self.spinning else self

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        for angle, stage in self._stages(ray):
            for out in self.polarize(stage, pose.along(angle)):
                if self.wedge:
                    toward = angle + self.wedge_angle
                    slope = math.sin(self.wedge) * math.cos(toward), math.sin(self.wedge) * math.sin(toward)
                    x, y = pose.local(out.frame.at)
                    out = out.screen(pose, slope[0] * x + slope[1] * y, slope)
                yield "transmitted", out

    def _harmonics(self, ray: Ray) -> int:
        """A number of even steps that averages out every harmonic of the angle in the irradiance, on two passes."""
        return 5

    def _stages(self, ray: Ray) -> list[tuple[float, Ray]]:
        """The angles to average over."""
        if not self.spinning:
            return [(self.angle, ray)]
        count = 15 if self.wedge else self._harmonics(ray)
        return [(self.angle + math.tau * stage / count, part) for stage, part in ray.in_stages(count)]


class WavePlate(Plate):
    """diag(1, e^{iδ}) with its fast axis at `angle`, where δ = retardance + retardance_error.

    With `design_wavelength` it is a plate of `material`, so thick that δ is retardance + 2π·order at that
    wavelength. At any other, δ follows the birefringence over the wavelength.
    """

    type: ClassVar = "wave_plate"

    retardance: Phase
    retardance_error: Phase = 0.0
    design_wavelength: Annotated[Wavelength | None, OR_NONE] = None
    material: CrystalField = material("quartz")
    order: Annotated[int, *whole(0, 10_000)] = 0

    @model_validator(mode="after")
    def _designed(self) -> "WavePlate":
        if self.design_wavelength is None and (self.order or "material" in self.model_fields_set):
            raise SceneError(
                "field 'design_wavelength' is missing. 'material' and 'order' need it to fix the thickness."
            )
        return self

    @property
    def loss(self) -> None:
        return None

    def delays(self, wavelength: float) -> tuple[float, float]:
        """δ, and the group path by which the slow axis lags."""
        if self.design_wavelength is None:
            return self.retardance + self.retardance_error, 0.0
        design, used = (
            np.subtract(self.material.indices(w, True), self.material.indices(w))
            for w in (self.design_wavelength, wavelength)
        )
        signed_thickness = (self.retardance / math.tau + self.order) * self.design_wavelength / design[0]
        return math.tau * signed_thickness * used[0] / wavelength + self.retardance_error, signed_thickness * used[1]

    def _harmonics(self, ray: Ray) -> int:
        return 3 if self.delays(ray.wavelength) == (math.pi, 0.0) else 5  # a half wave has only 4θ and 8θ

    def polarize(self, ray: Ray, axis: Vector) -> list[Ray]:
        retardance, lag = self.delays(ray.wavelength)
        slow = cmath.exp(1j * retardance)
        if abs(lag) * ray.emission.linewidth < 1e-3 * ray.wavelength:
            return [ray.filtered(axis, 1, slow)]
        return [ray.filtered(axis, 1, 0), ray.filtered(axis, 0, slow)._replace(group_path=ray.group_path + lag)]


class HalfWavePlate(WavePlate):
    type: ClassVar = "half_wave_plate"

    retardance: Phase = math.pi


class QuarterWavePlate(WavePlate):
    type: ClassVar = "quarter_wave_plate"

    retardance: Phase = math.pi / 2


class Polarizer(Plate):
    """Passes light polarized along `angle`, and `extinction` times the power polarized across it."""

    type: ClassVar = "polarizer"

    extinction: Extinction = 0.0

    def polarize(self, ray: Ray, axis: Vector) -> list[Ray]:
        return [ray.filtered(axis, 1, math.sqrt(self.extinction))]


class PhaseShifter(Part):
    """Multiplies the field by e^{i·phase}, as a longer path would, and delays nothing."""

    type: ClassVar = "phase_shifter"

    phase: Phase = 0.0

    @property
    def loss(self) -> None:
        return None

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        yield "transmitted", ray.scaled(cmath.exp(1j * self.phase))
