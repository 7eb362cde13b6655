"""Openings and outlines, centred on the origin of their own plane."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.special

from wavesim.devices.backend import Array, Backend
from wavesim.optics.grid import REACH, Axis, Box, Grid, band_limited_step, covered_fraction

_ANGLES = np.linspace(0, math.tau, 64, endpoint=False)
_DIRECTIONS = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)


class Aperture(Protocol):
    """A complex transmission that is zero outside `box`."""

    @property
    def box(self) -> Box: ...

    @property
    def min_bandwidth(self) -> np.ndarray:
        """The spatial frequency (x, y) that a grid must hold for `amplitude` to be right."""

    @property
    def bandwidth(self) -> np.ndarray:
        """The spatial frequency (x, y) up to which its pattern, edges aside, sends light."""

    @property
    def max_bandwidth(self) -> float:
        """A spatial frequency that the bulk of the light stays within, however dense the edges are."""
        return math.inf

    def edge_density(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Lit edge length per lit area (x, y) under a Gaussian spot: how much the edges scatter.

        The share of the power scattered past the spatial frequency F is edges/(2π²F).
        """

    def amplitude(self, grid: Grid, backend: Backend) -> Array:
        """The transmission at the grid's points, limited to the grid's band."""

    def transmittance(self, grid: Grid, backend: Backend) -> Array:
        """The mean of |transmission|² over each of the grid's cells."""


def lit_edge_density(half: np.ndarray, clearance: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """`Aperture.edge_density` for edges `clearance` standard deviations beyond the spot's centre."""
    density = np.maximum(2 / half, (1 + np.abs(clearance)) / sigma)
    return density * np.exp(-(np.maximum(clearance, 0) ** 2) / 2)


class Outline(Aperture):
    """A convex opening, described by its support function."""

    @property
    def bandwidth(self) -> np.ndarray:
        return np.zeros(2)

    @property
    @abstractmethod
    def inner(self) -> float:
        """The radius of the largest circle inside."""

    @property
    @abstractmethod
    def outer(self) -> float:
        """The radius of the smallest circle around."""

    @abstractmethod
    def support(self, directions: np.ndarray) -> np.ndarray:
        """How far it reaches in each direction."""

    def clearance(self, centre: np.ndarray, covariance: np.ndarray) -> float:
        """How many standard deviations a spot's centre lies inside the edge; negative outside."""
        directions = _DIRECTIONS
        if centre.any():
            directions = np.vstack([directions, centre / math.hypot(*centre)])
        sigma = np.sqrt(np.einsum("ij,jk,ik->i", directions, covariance, directions))
        return float(np.min((self.support(directions) - directions @ centre) / sigma))


@dataclass(frozen=True)
class Circle(Outline):
    radius: float

    @property
    def inner(self) -> float:
        return self.radius

    @property
    def outer(self) -> float:
        return self.radius

    @property
    def box(self) -> Box:
        return Box(-self.radius, -self.radius, self.radius, self.radius)

    @property
    def min_bandwidth(self) -> np.ndarray:
        return np.full(2, 20 / self.radius)  # the edge must be nearly straight over the kernel's width

    def support(self, directions: np.ndarray) -> np.ndarray:
        return np.full(len(directions), self.radius)

    def clearance(self, centre: np.ndarray, covariance: np.ndarray) -> float:
        (a, b), (_, d) = covariance.tolist()
        if abs(a - d) + abs(b) < 1e-9 * a:
            return (self.radius - math.hypot(*centre.tolist())) / math.sqrt(a)
        return super().clearance(centre, covariance)

    def edge_density(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        clearance = np.full(2, self.clearance(centre, covariance))
        return lit_edge_density(self.box.half, clearance, np.sqrt(covariance.diagonal()))

    def amplitude(self, grid: Grid, backend: Backend) -> Array:
        return self._filled(grid, backend, band_limited_step)

    def transmittance(self, grid: Grid, backend: Backend) -> Array:
        return self._filled(grid, backend, covered_fraction)

    def _filled(self, grid: Grid, backend: Backend, step: Array) -> Array:
        """`step` of how many samples each point lies inside the edge, counted along the edge's normal."""
        mirrored = [0 if axis.centre else axis.size // 2 for axis in grid]
        xp, x, y = backend.xp, grid[0].points[mirrored[0] :], grid[1].points[mirrored[1] :]
        dx, dy = abs(float(grid[0].step)), abs(float(grid[1].step))
        ring, tiny = REACH * max(dx, dy), 1e-9 * min(dx, dy)
        out, widths = backend.zeros((y.size, x.size), backend.real), np.abs(x)

        def span(radius: float, height: float) -> slice:
            """The columns within `radius` of the centre at that height."""
            inside = (widths < math.sqrt(max(max(radius, 0) ** 2 - height**2, 0))).nonzero()[0]
            return slice(int(inside[0]), int(inside[-1]) + 1) if inside.size else slice(0, 0)

        def fill(rows: slice) -> None:
            heights = np.abs(y[rows])
            lit, full = span(self.radius + ring, heights.min()), span(self.radius - ring, heights.max())
            out[rows, full] = 1.0
            for columns in [slice(lit.start, full.start), slice(full.stop, lit.stop)] if full.stop else [lit]:
                u, v = backend.mesh(x[columns], y[rows])
                r = xp.sqrt(u * u + v * v)
                pitch = dx if dx == dy else (xp.sqrt((u * dx) ** 2 + (v * dy) ** 2) + tiny * dx) / (r + tiny)
                out[rows, columns] = step((self.radius - r) / pitch, backend)

        backend.in_strips(fill, out.shape, 8)
        if mirrored[0]:
            out = xp.concat([xp.flip(out, axis=1)[:, : mirrored[0]], out], axis=1)
        return xp.concat([xp.flip(out, axis=0)[: mirrored[1], :], out]) if mirrored[1] else out


@dataclass(frozen=True)
class Rectangle(Outline):
    width: float
    height: float

    @property
    def min_bandwidth(self) -> np.ndarray:
        return np.zeros(2)

    @property
    def inner(self) -> float:
        return min(self.width, self.height) / 2

    @property
    def outer(self) -> float:
        return math.hypot(self.width, self.height) / 2

    @property
    def box(self) -> Box:
        return Box(-self.width / 2, -self.height / 2, self.width / 2, self.height / 2)

    def support(self, directions: np.ndarray) -> np.ndarray:
        return np.abs(directions) @ self.box.half

    def clearance(self, centre: np.ndarray, covariance: np.ndarray) -> float:
        (x, y), ((a, _), (_, d)) = centre.tolist(), covariance.tolist()
        inside = min((self.width / 2 - abs(x)) / math.sqrt(a), (self.height / 2 - abs(y)) / math.sqrt(d))
        return inside if inside >= 0 else super().clearance(centre, covariance)

    def edge_density(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        half, sigma = self.box.half, np.sqrt(covariance.diagonal())
        return lit_edge_density(half, (half - np.abs(centre)) / sigma, sigma)

    def amplitude(self, grid: Grid, backend: Backend) -> Array:
        return Bars((0.0,), self.width, self.height).amplitude(grid, backend)

    def transmittance(self, grid: Grid, backend: Backend) -> Array:
        return Bars((0.0,), self.width, self.height).transmittance(grid, backend)


@dataclass(frozen=True)
class Blade(Rectangle):
    """A rectangle that is sharp only on its −x side. The others fade out, as if far away, and scatter no light."""

    @property
    def bandwidth(self) -> np.ndarray:
        return 25 / self.box.half

    @property
    def min_bandwidth(self) -> np.ndarray:
        return self.bandwidth

    def edge_density(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        return super().edge_density(centre, covariance) * [1, 0]

    def amplitude(self, grid: Grid, backend: Backend) -> Array:
        (x, y), (a, b) = (axis.points for axis in grid), self.box.half
        row = band_limited_step((x + a) / abs(grid[0].step)) * scipy.special.ndtr((0.85 - x / a) / 0.035)
        return backend.along(scipy.special.ndtr((0.85 - np.abs(y) / b) / 0.035), 1) * backend.along(row, 0)

    def transmittance(self, grid: Grid, backend: Backend) -> Array:
        fade = self.amplitude((Axis(1, self.width / 100), grid[1]), backend) ** 2
        x, a = grid[0].points, self.box.half[0]
        row = covered_fraction((x + a) / abs(grid[0].step)) * scipy.special.ndtr((0.85 - x / a) / 0.035) ** 2
        return fade * backend.along(row, 0)


@dataclass(frozen=True)
class Bars:
    """Equal rectangles side by side along x."""

    centres: tuple[float, ...]
    width: float
    height: float

    min_bandwidth = np.zeros(2)
    max_bandwidth = math.inf

    @property
    def box(self) -> Box:
        half = np.array([self.width, self.height]) / 2
        return Box.between(np.array([min(self.centres), 0]) - half, np.array([max(self.centres), 0]) + half)

    @property
    def bandwidth(self) -> np.ndarray:
        return np.array([3 / self.width, 0.0])

    def edge_density(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        nearest = min(self.centres, key=lambda x: abs(x - centre[0]))
        one = Rectangle(self.width, self.height)
        return one.edge_density(centre - np.array([nearest, 0]), covariance)

    def amplitude(self, grid: Grid, backend: Backend) -> Array:
        return self._product(grid, backend, band_limited_step)

    def transmittance(self, grid: Grid, backend: Backend) -> Array:
        return self._product(grid, backend, covered_fraction)

    def _product(self, grid: Grid, backend: Backend, step: Array) -> Array:
        def bar(index: int, centre: float, size: float) -> np.ndarray:
            t, pitch = grid[index].points - centre, abs(grid[index].step)
            return step((t + size / 2) / pitch) - step((t - size / 2) / pitch)

        row = np.sum([bar(0, centre, self.width) for centre in self.centres], axis=0)
        return backend.put(bar(1, 0.0, self.height)[:, None]) * backend.put(row[None, :])
