"""Specks of dust, which cast rings."""

import math
from typing import Annotated, ClassVar

import numpy as np

from wavesim.optics.apertures import Circle
from wavesim.optics.geometry import Plane
from wavesim.optics.ray import Ray
from wavesim.parts.base import Exits
from wavesim.parts.beam_array import LIST
from wavesim.parts.stops import Opaque
from wavesim.schema.quantities import OR_NONE, Fraction, Offset, Size, several, whole

MAX_SPECKS = 30


class Dust(Opaque):
    """Round specks at `positions`, or `count` of them scattered within `spread` of the centre. None overlap."""

    type: ClassVar = "dust"

    radius: Size = 25e-6
    positions: Annotated[tuple[Annotated[tuple[Offset, Offset], several("x", "y")], ...] | None, LIST, OR_NONE] = None
    count: Annotated[int, *whole(0, MAX_SPECKS)] = 5
    spread: Size = 1.5e-3
    seed: Annotated[int, *whole(0, 2**63 - 1)] = 0
    opacity: Fraction = 1.0

    @property
    def centres(self) -> list[tuple[float, float]]:
        r, turn = np.random.default_rng(self.seed).random((self.count, 2)).T
        scattered = self.spread * np.sqrt(r) * np.exp(1j * math.tau * turn)
        apart: list[tuple[float, float]] = []
        for centre in [(z.real, z.imag) for z in scattered] if self.positions is None else self.positions[:MAX_SPECKS]:
            if all(math.dist(centre, other) >= 2 * self.radius for other in apart):
                apart.append(centre)
        return apart

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        yield "transmitted", ray
        for x, y in self.centres:
            if shadow := ray.through(pose.moved(x, y), Circle(self.radius)):
                yield "transmitted", shadow.scaled(math.sqrt(1 - self.opacity) - 1)
