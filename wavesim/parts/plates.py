"""Thin plates that act on polarization or phase."""

import cmath
import math
from typing import ClassVar

import numpy as np

from wavesim.model import Angle, Phase, SmallAngle
from wavesim.optics.geometry import Plane
from wavesim.optics.ray import Ray
from wavesim.parts.base import Exits, Part, Turnable
from wavesim.parts.reflectors import Extinction


class Plate(Turnable):
    """A plate in a rotation mount. Its wedge turns with it."""

    wedge: SmallAngle = 0.0
    """The angle by which it deviates a beam."""
    wedge_angle: Angle = 0.0
    """The direction of that deviation, counted on from `angle`."""

    def factors(self, wavelength: float) -> tuple[complex, complex]:
        """The amplitude factors for light polarized along `angle` and across it."""
        raise NotImplementedError

    def nominal(self) -> Part:
        return self.model_copy(update={"wedge": 0.0}) if self.wedge else self

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        ray = ray.filtered(pose.along(self.angle), *self.factors(ray.wavelength))
        if self.wedge:
            toward = self.angle + self.wedge_angle
            gradient = math.sin(self.wedge) * np.array([math.cos(toward), math.sin(toward)])
            ray = ray.screen(pose, float(gradient @ pose.local(ray.position)), gradient)
        yield "transmitted", ray


class WavePlate(Plate):
    """diag(1, e^{iδ}) with its fast axis at `angle`, where δ = retardance + retardance_error."""

    type: ClassVar = "wave_plate"

    retardance: Phase
    retardance_error: Phase = 0.0

    @property
    def loss(self) -> None:
        return None

    def factors(self, wavelength: float) -> tuple[complex, complex]:
        return 1, cmath.exp(1j * (self.retardance + self.retardance_error))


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

    def factors(self, wavelength: float) -> tuple[complex, complex]:
        return 1, math.sqrt(self.extinction)


class PhaseShifter(Part):
    """Multiplies the field by e^{i·phase}, as a longer path would, and delays nothing."""

    type: ClassVar = "phase_shifter"

    phase: Phase = 0.0

    @property
    def loss(self) -> None:
        return None

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        yield "transmitted", ray.scaled(cmath.exp(1j * self.phase))
