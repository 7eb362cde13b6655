"""The rays that wait to be followed. Ghosts that have come to be one beam are summed, and go on as one.

Faces that stand square to a beam make ghosts whose number grows exponentially with their order. Each is faint, but
they lie on top of each other, and their sum is not. So a ghost b is added to a waiting one a that leaves the same face,

    J_a ← J_a + c·γ·J_b,      c = ∫ u_b u_a* d²r / ∫ |u_a|² d²r

where u is a profile with its phase, and γ is their degree of coherence. What is lost is the share √(1 − |cγ|²) of b
that is unlike a, and they are summed only if that is far below the accuracy. With the brightest ghost taken first,
this is Southwell's relaxation of the linear equations for the fields between the faces.
"""

import cmath
import heapq
import itertools
import math
from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from wavesim.optics.beam import accuracy_of
from wavesim.optics.gaussian import overlap_integral
from wavesim.optics.ray import Ray
from wavesim.optics.source_spectrum import FWHM_PER_SIGMA
from wavesim.optics.steps import ray_matrix

LOST_IN_A_SUM = 0.03
"""Times the accuracy: the ghost that a sum may lose. It is unlike the light that is kept, so it hardly interferes."""
MOST_GHOSTS = 5000
"""Meetings of a ghost with a part, in all. So many take about two seconds."""
CELL = 1e-4
"""In m and in rad. Only ghosts that share a cell of this size are compared."""
MOST_COMPARED = 8
"""Of the ghosts in one cell: those whose optical paths are nearest."""
ROUNDING = 1e-10
"""Ray matrices and places that differ by less, in SI units, are equal."""
BRIGHTEST_GHOST = math.nextafter(1.0, 0.0)
"""`Ray.ghost` is 1 only for light that is no ghost."""


@dataclass(eq=False)
class _Ghost:
    ray: Ray
    face: int | None
    cell: Hashable
    is_waiting: bool = True


class WaitingRays:
    """Each with the number of the face that it has left. Beams are taken in their order, and then ghosts.

    Args:
        prepare_after: A part at which Jones matrices start afresh. Rays that have met it are not summed with others.
    """

    def __init__(self, prepare_after: str | None = None) -> None:
        self.prepare_after = prepare_after
        self._beams: deque[tuple[Ray, int | None]] = deque()
        self._cells: dict[Hashable, list[_Ghost]] = {}
        self._brightest_first: list[tuple[float, int, _Ghost]] = []
        self._numbers = itertools.count()
        self._ghosts_taken = 0

    def __bool__(self) -> bool:
        """Whether there is another to follow."""
        return bool(self._beams or (self._cells and self._ghosts_taken < MOST_GHOSTS))

    def left_over(self) -> list[Ray]:
        """The ghosts that still wait. Past `MOST_GHOSTS`, they are not followed."""
        return [ghost.ray for ghosts in self._cells.values() for ghost in ghosts]

    def append(self, waiting: tuple[Ray, int | None]) -> None:
        """Add a ray and its face."""
        ray, face = waiting
        if ray.ghost == 1:
            self._beams.append(waiting)
            return
        cell = self._cell(ray, face)
        ghosts = self._cells.setdefault(cell, [])
        nearest = sorted(ghosts, key=lambda ghost: abs(ghost.ray.optical_path - ray.optical_path))
        for ghost in nearest[:MOST_COMPARED]:
            if both := summed(ghost.ray, ray):
                ghost.is_waiting, ray = False, both
                ghosts.remove(ghost)
                break
        ghosts.append(_Ghost(ray, face, cell))
        heapq.heappush(self._brightest_first, (-ray.ghost, next(self._numbers), ghosts[-1]))

    def popleft(self) -> tuple[Ray, int | None]:
        """Take the next ray and its face."""
        if self._beams:
            return self._beams.popleft()
        _, _, ghost = heapq.heappop(self._brightest_first)
        while not ghost.is_waiting:
            _, _, ghost = heapq.heappop(self._brightest_first)
        self._ghosts_taken += 1
        self._cells[ghost.cell].remove(ghost)
        if not self._cells[ghost.cell]:
            del self._cells[ghost.cell]
        return ghost.ray, ghost.face

    def _cell(self, ray: Ray, face: int | None) -> Hashable:
        place = [round(value / CELL) for value in (*ray.frame.at, *ray.frame.u, *ray.frame.w)]
        is_prepared = self.prepare_after is not None and self.prepare_after in ray.route
        origin = ray.source, ray.emission.beam, ray.instants, ray.train, is_prepared
        return face, origin, ray.lens_reflections, ray.beam.stops, *place


def summed(one: Ray, other: Ray) -> Ray | None:
    """Two ghosts of one cell as one ray, with the profile of the brighter; None if too much would be lost."""
    kept, added = (one, other) if one.ghost >= other.ghost else (other, one)
    if not (kept.strength and added.strength):
        return None
    cycles = (added.group_path - kept.group_path) / kept.wavelength
    coherence = math.exp(-2 * (math.pi * kept.emission.linewidth / FWHM_PER_SIGMA * cycles) ** 2)
    share = coherence * _projection(added.to(kept.frame), kept)
    alike = abs(share) ** 2 * kept.beam.gaussian.power / added.beam.gaussian.power
    if added.ghost * math.sqrt(abs(1 - alike)) > LOST_IN_A_SUM * accuracy_of(added.beam.sigmas):
        return None
    if kept.beam.stops and not _diffract_alike(kept, added):
        return None
    a, b, c, d = (ours + share * theirs for ours, theirs in zip(kept.jones_matrix, added.jones_matrix, strict=True))
    both = kept._replace(jones_matrix=(a, b, c, d), is_sum=True)
    ghost = both.strength * max(kept.ghost / kept.strength, added.ghost / added.strength)
    return both._replace(ghost=min(ghost, kept.ghost + added.ghost, BRIGHTEST_GHOST))


def _projection(b: Ray, a: Ray) -> complex:
    """c, for the Gaussians of two nearly parallel rays that stand on the plane of a's frame."""
    ours, theirs = a.beam.gaussian, b.beam.gaussian
    slope_x, slope_y = a.frame.components(b.frame.w)
    offset, slope = a.frame.local(b.frame.at), (b.n * slope_x, b.n * slope_y)
    integral = complex(overlap_integral(theirs[:3], ours[:3], offset, slope, ours.k))
    return theirs.amplitude * ours.amplitude.conjugate() * cmath.exp(1j * (b.phase - a.phase)) * integral / ours.power


def _diffract_alike(one: Ray, other: Ray) -> bool:
    """Whether two beams that the same stops have cut are the same. Their Gaussians do not tell."""
    if max(math.dist(one.frame.at, other.frame.at), math.dist(one.frame.w, other.frame.w)) > ROUNDING:
        return False
    return bool(np.abs(ray_matrix(one.beam.steps) - ray_matrix(other.beam.steps)).max() < ROUNDING)
