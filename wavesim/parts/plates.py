"""Thin plates that act on polarization or phase.

In its own axes, each is a diagonal Jones matrix (Hecht, Optics, chapter 8):

    wave plate: diag(1, e^{iδ}),      polarizer: diag(1, √extinction),      phase shifter: e^{i·phase}

A crystal of thickness d has the retardance δ = 2π·Δn·d/λ, where Δn is its birefringence.
"""

import cmath
import math
from typing import Annotated, ClassVar

from pydantic import model_validator

from wavesim.errors import SceneError
from wavesim.optics.geometry import Plane, Vector
from wavesim.optics.ray import Ray
from wavesim.parts.base import Exits, Part, Turnable
from wavesim.parts.materials import CrystalField, default_material
from wavesim.schema.quantities import Angle, Extinction, OrNone, Phase, SmallAngle, Wavelength, whole

# A spinning plate is averaged over N even steps of its angle θ. That removes each harmonic mθ of the irradiance
# unless N divides m.
SPIN_STEPS = 5
"""On two passes through a plate, the harmonics are 2θ, 4θ, 6θ and 8θ."""
HALF_WAVE_SPIN_STEPS = 3
"""An exact half-wave plate has only 4θ and 8θ."""
WEDGED_SPIN_STEPS = 15
"""A wedge sweeps the beam round a cone, which has every harmonic. This removes those up to 14θ."""
NEGLIGIBLE_LAG = 1e-3
"""The lag between a plate's axes, over λ²/Δλ. A Gaussian spectrum loses 3.6 times its square in contrast: 4e-6."""


class Plate(Turnable):
    """A plate in a rotation mount. Its wedge turns with it.

    Args:
        wedge: The angle by which it deviates a beam, in rad. The parts after it do not move with it. Default: 0.
        wedge_angle: The direction of that deviation, counted on from `angle`, in rad. Default: 0.
        spinning: Whether it turns many times within an exposure, so that frames are averaged over its angle.
            Default: False.
    """

    wedge: SmallAngle = 0.0
    wedge_angle: Angle = 0.0
    spinning: bool = False

    def polarize(self, ray: Ray, axis: Vector) -> list[Ray]:
        """The rays behind it, before any wedge.

        Args:
            ray: The light that arrives.
            axis: The direction of the plate's own axis, on the table.
        """
        raise NotImplementedError

    def nominal(self) -> Part:
        if self.wedge or self.spinning:
            return self.model_copy(update={"wedge": 0.0, "spinning": False})
        return self

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        for angle, share in self._angles(ray):
            for out in self.polarize(share, pose.along(angle)):
                yield "transmitted", self._deviated(out, pose, angle + self.wedge_angle) if self.wedge else out

    def _deviated(self, ray: Ray, pose: Plane, toward: float) -> Ray:
        """The ray behind the wedge: an optical path that rises evenly in the direction `toward`."""
        slope_x = math.sin(self.wedge) * math.cos(toward)
        slope_y = math.sin(self.wedge) * math.sin(toward)
        x, y = pose.local(ray.frame.at)
        return ray.screen(pose, path=slope_x * x + slope_y * y, gradient=(slope_x, slope_y))

    def _spin_steps(self, ray: Ray) -> int:
        return SPIN_STEPS

    def _angles(self, ray: Ray) -> list[tuple[float, Ray]]:
        """Each angle that it has within an exposure, with the share of the light that meets it then."""
        if not self.spinning:
            return [(self.angle, ray)]
        steps = WEDGED_SPIN_STEPS if self.wedge else self._spin_steps(ray)
        return [(self.angle + math.tau * step / steps, share) for step, share in ray.in_stages(steps)]


class WavePlate(Plate):
    """A linear retarder: diag(1, e^{iδ}) in its fast and slow axes, where δ = retardance + retardance_error.

    With `design_wavelength` it is a plate of `material`, so thick that its retardance is `retardance` + 2π·order at
    that wavelength. At any other, δ goes as the birefringence over the wavelength.

    Args:
        angle: Of the fast axis, from x′ toward y′, in rad. Default: 0.
        retardance: In rad, or like "0.25 waves". Required.
        retardance_error: Added to it, in rad. Default: 0.
        design_wavelength: In m. Default: none, for the same δ at every wavelength.
        material: A crystal from the catalogue, or its coefficients. It needs `design_wavelength`. Default: "quartz".
        order: Whole waves of retardance beyond `retardance`. It needs `design_wavelength`. Default: 0.
    """

    type: ClassVar = "wave_plate"

    retardance: Phase
    retardance_error: Phase = 0.0
    design_wavelength: OrNone[Wavelength] = None
    material: CrystalField = default_material("quartz")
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
        """δ in rad, and the group path in m by which the slow axis lags.

        Args:
            wavelength: In vacuum, in m.
        """
        if self.design_wavelength is None:
            return self.retardance + self.retardance_error, 0.0
        design_birefringence, _ = self._birefringence(self.design_wavelength)
        birefringence, group_birefringence = self._birefringence(wavelength)
        # It has the sign of the birefringence, so that δ is positive for either kind of crystal.
        thickness = (self.retardance / math.tau + self.order) * self.design_wavelength / design_birefringence
        retardance = math.tau * thickness * birefringence / wavelength
        return retardance + self.retardance_error, thickness * group_birefringence

    def polarize(self, ray: Ray, axis: Vector) -> list[Ray]:
        retardance, lag = self.delays(ray.wavelength)
        factor = cmath.exp(1j * retardance)
        if abs(lag) * ray.emission.linewidth < NEGLIGIBLE_LAG * ray.wavelength:
            return [ray.filtered(axis, 1, factor)]
        # The two components are no longer fully coherent, so each is a path with its own group delay.
        fast, slow = ray.filtered(axis, 1, 0), ray.filtered(axis, 0, factor)
        return [fast, slow._replace(group_path=ray.group_path + lag)]

    def _birefringence(self, wavelength: float) -> tuple[float, float]:
        """n_e − n_o, of the phase indices and of the group indices."""
        n_e, group_e = self.material.indices(wavelength, extraordinary=True)
        n_o, group_o = self.material.indices(wavelength)
        if n_e == n_o and wavelength == self.design_wavelength:
            raise SceneError("field 'material': its two indices are equal at 'design_wavelength'. Choose another.")
        return n_e - n_o, group_e - group_o

    def _spin_steps(self, ray: Ray) -> int:
        return HALF_WAVE_SPIN_STEPS if self.delays(ray.wavelength) == (math.pi, 0.0) else SPIN_STEPS


class HalfWavePlate(WavePlate):
    """A wave plate diag(1, −1), which mirrors linear polarization about its fast axis: H goes to 2·angle.

    Args:
        retardance: In rad. Default: 0.5 waves.
    """

    type: ClassVar = "half_wave_plate"

    retardance: Phase = math.pi


class QuarterWavePlate(WavePlate):
    """A wave plate diag(1, i), which makes light circular if it is polarized at 45° to its fast axis.

    Args:
        retardance: In rad. Default: 0.25 waves.
    """

    type: ClassVar = "quarter_wave_plate"

    retardance: Phase = math.pi / 2


class Polarizer(Plate):
    """A linear polarizer: diag(1, √extinction) in its own axes. It absorbs the rest.

    Args:
        angle: Of the axis that passes, from x′ toward y′, in rad. Default: 0.
        extinction: The fraction of the power that passes across that axis. "1000:1", 1000 and 0.001 say the same.
            Default: 0, which is ideal.
    """

    type: ClassVar = "polarizer"

    extinction: Extinction = 0.0

    def polarize(self, ray: Ray, axis: Vector) -> list[Ray]:
        return [ray.filtered(axis, 1, math.sqrt(self.extinction))]


class PhaseShifter(Part):
    """Multiplies the field by e^{i·phase}, as a longer path would, and delays nothing.

    Args:
        phase: In rad, the same at every wavelength. Default: 0.
    """

    type: ClassVar = "phase_shifter"

    phase: Phase = 0.0

    @property
    def loss(self) -> None:
        return None

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        yield "transmitted", ray.scaled(cmath.exp(1j * self.phase))
