"""The phases that the arms of an interferometer gain, from one point of a source to the next.

Between two arms that differ by the length d, a ray at the angle θ has the phase kd·cos θ. Over a wide source that is
many turns, as in Haidinger's rings, and no polynomial through a few nodes could follow the fringes. The phase itself is
smooth, though, and the chief rays give it. So it is fitted by a polynomial, and goes into the convolution's kernel.
The nodes then carry only what is left, which is the idea of Filon's quadrature. A poor fit costs nodes, not accuracy.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavesim.optics.geometry import Plane
from wavesim.optics.grid import Box
from wavesim.optics.ray import Ray

DEGREE = 4
"""Enough for the cosine above, to a turn in 1e5 at 0.1 rad."""
FITTED_POINTS = 5
"""Along each axis."""
SAME_ARM = 0.05
"""In rad. Paths whose phases differ by less, all over the source, are left to the nodes."""
MOST_ARMS = 4
"""Each pair of them takes two more convolutions."""
_POWERS = [(i, j) for i in range(DEGREE + 1) for j in range(DEGREE + 1 - i)]

Route = tuple[str, ...]


class Arms(NamedTuple):
    """Groups of paths, and the phase of each over that of the first."""

    of_route: dict[Route, int]
    """Any other route goes with the first."""
    coefficients: list[np.ndarray]
    """For each arm, [power of y, power of x], in coordinates that are ±1 at the sides of `box`."""
    box: Box

    @classmethod
    def fitted(
        cls, rays_from: dict[tuple[float, float], Sequence[Ray]], plane: Plane, shift: np.ndarray, box: Box
    ) -> "Arms":
        """From the rays that some points t in a box send to a plane, on which their pattern shifts by `shift`·t."""
        by_route = [{ray.route: ray for ray in rays if ray.ghost == 1} for rays in rays_from.values()]
        points = np.array(list(rays_from))
        x, y = ((points - box.centre) / box.half).T
        design = np.array([x**i * y**j for i, j in _POWERS]).T
        routes = [route for route in by_route[0] if all(route in rays for rays in by_route)]
        arms = cls({}, [np.zeros((DEGREE + 1, DEGREE + 1))], box)
        if len(routes) < 2:
            return arms
        middle = np.mean([[rays[route].spot(plane) for route in routes] for rays in by_route], axis=(0, 1))
        places = middle + (points - points.mean(axis=0)) * shift
        first = np.array(
            [_phase_at(place, rays[routes[0]], plane) for place, rays in zip(places, by_route, strict=True)]
        )
        known = [np.zeros(len(points))]
        for route in routes[1:]:
            phases = [
                _phase_at(place, rays[route], plane) for place, rays in zip(places, by_route, strict=True)
            ] - first
            phases -= phases.mean()
            arm = next((i for i, other in enumerate(known) if np.ptp(phases - other) < SAME_ARM), len(known))
            if arm == MOST_ARMS:
                return cls({}, arms.coefficients[:1], box)
            if arm == len(known):
                known.append(phases)
                arms.coefficients.append(np.zeros((DEGREE + 1, DEGREE + 1)))
                for (i, j), value in zip(_POWERS, np.linalg.lstsq(design, phases)[0], strict=True):
                    arms.coefficients[-1][j, i] = value
            arms.of_route[route] = arm
        return arms

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """Of different arms."""
        return [(a, b) for a in range(len(self.coefficients)) for b in range(a)]

    def phase(self, pair: tuple[int, int], x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """[y, x]: that of one arm less that of another, in rad, on a grid of t."""
        across, up = (
            np.vander((t - self.box.centre[axis]) / self.box.half[axis], DEGREE + 1, increasing=True)
            for axis, t in enumerate((x, y))
        )
        return up @ (self.coefficients[pair[0]] - self.coefficients[pair[1]]) @ across.T

    def turns(self, box: Box) -> float:
        """The most by which any `phase` changes within a box, in turns."""
        x, y = box.pixels(FITTED_POINTS * 2)
        return max((float(np.ptp(self.phase(pair, x.points, y.points))) for pair in self.pairs), default=0.0) / math.tau

    def terms(self, rays: Sequence[Ray], x: float, y: float) -> list[np.ndarray]:
        """Factors on the weights W[a, b] of a point's rays, for the terms of I = own + Σ (C·cos Δ + S·sin Δ).

        Δ is the `phase` of each of the `pairs`. The first factor gives "own", and the others each C and S in turn.
        """
        arm = np.array([self.of_route.get(ray.route, 0) for ray in rays])
        factors = [np.equal.outer(arm, arm) + 0j]
        for pair in self.pairs:
            block = np.outer(arm == pair[0], arm == pair[1]) * np.exp(
                -1j * self.phase(pair, np.array([x]), np.array([y]))
            )
            factors += [block + block.conj().T, 1j * block + (1j * block).conj().T]
        return factors


def _phase_at(place: np.ndarray, ray: Ray, plane: Plane) -> float:
    """That of the plane wave along a chief ray, not reduced to one turn."""
    return math.tau / ray.wavelength * (ray.optical_path + float(ray.slope(plane) @ (place - ray.spot(plane))))
