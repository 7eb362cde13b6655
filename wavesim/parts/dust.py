"""Specks of dust, which cast rings.

    t(r) = 1 − (1 − √(1 − opacity)) Σ_j disc(r − r_j)

By Babinet's principle, the light behind them is the whole beam, less one beam through a hole in the place of each
speck (Hecht, Optics, chapter 10). The sum holds only for specks that do not overlap.
"""

import math
from collections.abc import Sequence
from typing import Annotated, ClassVar

import numpy as np

from wavesim.optics.apertures import Circle
from wavesim.optics.geometry import Plane, Point
from wavesim.optics.ray import Ray
from wavesim.parts.base import Exits
from wavesim.parts.stops import Opaque
from wavesim.schema.quantities import Fraction, OrNone, Positions, Seed, Size, whole

MAX_SPECKS = 30
"""Each is a path of its own, and the work of interfering them grows with their number."""


class Dust(Opaque):
    """Round specks in one plane, at given places or scattered at random.

    Two kinds of speck are left out, with no warning: any past the first 30 `positions`, and any that overlaps an
    earlier one. `centres` lists those that are drawn.

    Args:
        radius: Of each speck, in m. Default: 25 µm.
        positions: A list of (x′, y′), in m. With it, `count`, `spread` and `seed` are not used. Default: none.
        count: How many to scatter, at most 30. Default: 5.
        spread: The radius of the disc that they are scattered evenly over, in m. Default: 1.5 mm.
        seed: Fixes where they fall. Default: 0.
        opacity: The fraction of the power that a speck stops. Default: 1.
    """

    type: ClassVar = "dust"

    radius: Size = 25e-6
    positions: OrNone[Positions] = None
    count: Annotated[int, *whole(0, MAX_SPECKS)] = 5
    spread: Size = 1.5e-3
    seed: Seed = 0
    opacity: Fraction = 1.0

    @property
    def centres(self) -> list[Point]:
        """(x′, y′) of each speck that is drawn, in m."""
        wanted = self._scattered() if self.positions is None else self.positions[:MAX_SPECKS]
        drawn: list[Point] = []
        for centre in wanted:
            if all(math.dist(centre, other) >= 2 * self.radius for other in drawn):
                drawn.append(centre)
        return drawn

    def _scattered(self) -> Sequence[Point]:
        area, turn = np.random.default_rng(self.seed).random((self.count, 2)).T
        points = self.spread * np.sqrt(area) * np.exp(1j * math.tau * turn)
        return [(point.real, point.imag) for point in points]

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        yield "transmitted", ray
        for x, y in self.centres:
            if shadow := ray.through(pose.moved(x, y), Circle(self.radius)):
                yield "transmitted", shadow.scaled(math.sqrt(1 - self.opacity) - 1)
