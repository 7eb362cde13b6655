"""The phases that the arms of an interferometer gain, from one point of a source to the next.

Between two arms that differ by the length d, a ray at the angle θ has the phase kd·cos θ. Over a wide source that is
many turns, as in Haidinger's rings, and no polynomial through a few nodes could follow the fringes. The phase itself is
smooth, though, and the chief rays give it. So it is fitted by a polynomial, and goes into the convolution's kernel.
The nodes then carry only what is left, which is the idea of Filon's quadrature. A poor fit costs nodes, not accuracy.

Haidinger's rings also stand still in a lens's focal plane, while the patch that a point lights moves across them. So
the phase χ = Γr²/2 of such rings is taken out of each point's pattern before the convolution, and put back after it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavesim.optics.geometry import Plane
from wavesim.optics.grid import Box, Grid
from wavesim.optics.ray import Ray

DEGREE = 4
"""Enough for the cosine above, to a turn in 1e5 at 0.1 rad."""
FITTED_POINTS = 5
"""Along each axis."""
SAME_ARM = 0.05
"""In rad. Paths whose phases differ by less, all over the source, are left to the nodes."""
MOST_ARMS = 4
"""Each pair of them takes two more convolutions."""
FAR_SHIFT = 0.1
"""Of the window. Rings that stand still are looked for only if the pattern shifts by more."""
_POWERS = [(i, j) for i in range(DEGREE + 1) for j in range(DEGREE + 1 - i)]

Route = tuple[str, ...]


class Arms(NamedTuple):
    """Groups of paths, and the phase of each over that of the first."""

    of_route: dict[Route, int]
    """Any other route goes with the first."""
    coefficients: list[np.ndarray]
    """For each arm, [power of y, power of x], in coordinates that are ±1 at the sides of `box`."""
    box: Box
    curvatures: list[np.ndarray]
    """For each arm, Γ along (x, y), in rad/m²."""
    middle: np.ndarray = np.zeros(2)
    """The place on the detector about which χ is written."""

    @classmethod
    def one(cls, box: Box) -> "Arms":
        """All the paths in one."""
        return cls({}, [np.zeros((DEGREE + 1, DEGREE + 1))], box, [np.zeros(2)])

    @classmethod
    def fitted(
        cls, rays_from: dict[tuple[float, float], Sequence[Ray]], plane: Plane, shift: np.ndarray, box: Box, window: Box
    ) -> "Arms":
        """From the rays that some points t in a box send to a window, on which their pattern shifts by `shift`·t."""
        by_route = [{ray.route: ray for ray in rays if ray.ghost == 1} for rays in rays_from.values()]
        routes = [route for route in by_route[0] if all(route in rays for rays in by_route)]
        if len(routes) < 2:
            return cls.one(box)
        points = np.array(list(rays_from))
        middle = np.mean([[rays[route].spot(plane) for route in routes] for rays in by_route], axis=(0, 1))
        moves = (points - points.mean(axis=0)) * shift
        # [route, point, (the phase, and its gradient in x and y)]
        local = np.array(
            [
                [_plane_wave(rays[route], middle + move, plane) for move, rays in zip(moves, by_route, strict=True)]
                for route in routes
            ]
        )
        local -= local[0]
        local -= local.mean(axis=1, keepdims=True)

        x, y = ((points - box.centre) / box.half).T
        design = np.array([x**i * y**j for i, j in _POWERS]).T
        arms, firsts = cls.one(box)._replace(middle=middle), [local[0]]
        for route, own in zip(routes, local, strict=True):
            alike = [bool(np.all(np.ptp(own - first, axis=0) * (1, *window.half) < SAME_ARM)) for first in firsts]
            arms.of_route[route] = alike.index(True) if any(alike) else len(firsts)
            if any(alike):
                continue
            if len(firsts) == MOST_ARMS:
                return cls.one(box)
            firsts.append(own)
            curvature = np.sum(own[:, 1:] * moves, axis=0) / (np.sum(moves**2, axis=0) + 1e-60)
            curvature *= np.abs(moves).max(axis=0) > FAR_SHIFT * window.half
            coefficients = np.zeros((DEGREE + 1, DEGREE + 1))
            fit = np.linalg.lstsq(design, own[:, 0] - moves**2 @ curvature / 2)[0]
            for (i, j), value in zip(_POWERS, fit, strict=True):
                coefficients[j, i] = value
            arms.coefficients.append(coefficients)
            arms.curvatures.append(curvature)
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

    def rings(self, pair: tuple[int, int], cells: Grid) -> np.ndarray:
        """[y, x]: exp(iχ) of one arm against another, on the detector."""
        curvature = self.curvatures[pair[0]] - self.curvatures[pair[1]]
        x, y = (np.exp(0.5j * curvature[i] * (cells[i].points - self.middle[i]) ** 2) for i in range(2))
        return np.outer(y.astype(np.complex64), x.astype(np.complex64))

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
            phase = self.phase(pair, np.array([x]), np.array([y]))
            block = np.outer(arm == pair[0], arm == pair[1]) * np.exp(-1j * phase)
            factors += [block + block.conj().T, 1j * block + (1j * block).conj().T]
        return factors


def _plane_wave(ray: Ray, place: np.ndarray, plane: Plane) -> tuple[float, float, float]:
    """A path's phase near a place, not reduced to one turn, and its gradient there."""
    k, slope, offset = math.tau / ray.wavelength, ray.slope(plane), place - ray.spot(plane)
    centre, covariance = ray.beam_on(plane).moments()
    x, y = k * (slope + centre[2:] + covariance[2:, :2] @ np.linalg.solve(covariance[:2, :2], offset - centre[:2]))
    return k * (ray.optical_path + float(slope @ offset)), x, y
