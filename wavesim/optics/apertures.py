"""Openings and outlines, centred on the origin of their own plane.

A thin aperture multiplies the field by its transmission, E′(r) = t(r)·E(r): Kirchhoff's boundary condition (Goodman,
Introduction to Fourier Optics, chapter 3). A hard edge holds every spatial frequency, so no grid can sample it as it
is. Each shape gives t with the frequencies that the grid cannot hold removed, and tells how much light that leaves out.

Lengths are in m and spatial frequencies in cycles/m. Arrays of two are (x, y).
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.special

from wavesim.devices.backend import Array, Backend
from wavesim.optics.grid import REACH, Axis, Box, Grid, band_limited_step, covered_fraction

CYCLES_PER_RADIUS = 20
"""So a circle's radius is at least 50 samples, and its edge is nearly straight where the kernel has most weight."""
LOBES_OF_A_SLIT = 3
"""A slit's bandwidth takes in so many zeros of its sinc pattern, which hold 97 % of its light."""
FADE_AT, FADE_WIDTH = 0.85, 0.035
"""In half-widths: the middle and the σ of the fade on a blade's far sides. At the outline it is down to 1e-5."""
FADE_BANDWIDTH = 25
"""Over the half-width. The fade's spectrum there, exp(−2π²σ²f²), is 3e-7."""

_ANGLES = np.linspace(0, math.tau, 64, endpoint=False)  # their cosines miss a true normal's by 0.1 % at most
_DIRECTIONS = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)

EdgeFunction = Callable[..., Array]
"""`band_limited_step` or `covered_fraction`: from the samples by which a point lies inside an edge, to its value."""


class Aperture(Protocol):
    """A complex transmission that is zero outside `box`."""

    @property
    def box(self) -> Box:
        """The rectangle that holds it."""

    @property
    def min_bandwidth(self) -> np.ndarray:
        """The spatial frequency that a grid must hold for `amplitude` to be right."""

    @property
    def bandwidth(self) -> np.ndarray:
        """The spatial frequency up to which its pattern, edges aside, sends light."""

    @property
    def max_bandwidth(self) -> float:
        """A spatial frequency that the bulk of the light stays within, however dense the edges are."""
        return math.inf

    def edge_density(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """The irradiance summed along its edges over the power that passes, in 1/m, under a Gaussian spot.

        A step's spectrum falls as 1/(2πf), so the share of the power scattered past ±F is edge_density/(2π²F).
        """

    def amplitude(self, grid: Grid, backend: Backend) -> Array:
        """The transmission at the grid's points, limited to the grid's bandwidth."""

    def transmittance(self, grid: Grid, backend: Backend) -> Array:
        """The mean of |transmission|² over each of the grid's cells."""


def lit_edge_density(half: np.ndarray, clearance: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """`Aperture.edge_density`, for edges `clearance` standard deviations `sigma` beyond the spot's centre.

    Even light on an opening of half-width `half` gives 1/half; it is doubled, to bound light that is not even.
    A narrower spot has its own width in place of the opening's, and the far tail of a spot falls off within
    sigma/clearance. An edge outside the spot's centre is lit by only exp(−clearance²/2) of the peak.
    """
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
        """How far it reaches along each of some unit vectors [n, (x, y)]."""

    def clearance(self, centre: np.ndarray, covariance: np.ndarray) -> float:
        """How many standard deviations a spot's centre lies inside the edge; negative outside.

        It is the least, over all directions, of the gap to the edge over the spot's width in that direction.
        """
        directions = _DIRECTIONS
        if distance := math.hypot(*centre.tolist()):
            directions = np.concatenate([directions, [centre / distance]])
        sigma = np.sqrt(np.vecdot(directions.dot(covariance), directions))
        return float(((self.support(directions) - directions.dot(centre)) / sigma).min())


@dataclass(frozen=True)
class Circle(Outline):
    """A round opening.

    Args:
        radius: In m.
    """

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
        return np.full(2, CYCLES_PER_RADIUS / self.radius)

    def support(self, directions: np.ndarray) -> np.ndarray:
        return np.full(len(directions), self.radius)

    def clearance(self, centre: np.ndarray, covariance: np.ndarray) -> float:
        (xx, xy), (_, yy) = covariance.tolist()
        if abs(xx - yy) + abs(xy) < 1e-9 * xx:  # a round spot is nearest to the edge along the radius
            return (self.radius - math.hypot(*centre.tolist())) / math.sqrt(xx)
        return super().clearance(centre, covariance)

    def edge_density(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        clearance = np.full(2, self.clearance(centre, covariance))
        return lit_edge_density(self.box.half, clearance, np.sqrt(covariance.diagonal()))

    def amplitude(self, grid: Grid, backend: Backend) -> Array:
        return self._drawn(grid, backend, band_limited_step)

    def transmittance(self, grid: Grid, backend: Backend) -> Array:
        return self._drawn(grid, backend, covered_fraction)

    def _drawn(self, grid: Grid, backend: Backend, edge: EdgeFunction) -> Array:
        """`edge` of how many samples each point lies inside the circle, counted along the radius."""
        xp, (x, y) = backend.xp, grid
        dx, dy = abs(float(x.step)), abs(float(y.step))
        tiny = 1e-9 * min(dx, dy)  # the centre has no radial direction
        # It depends only on |x| and |y|, so each distinct value of those is taken once.
        distinct_x, column_of = np.unique(np.abs(x.points), return_inverse=True)
        distinct_y, row_of = np.unique(np.abs(y.points), return_inverse=True)
        u, all_v = backend.mesh(distinct_x, distinct_y)
        out = backend.zeros((distinct_y.size, distinct_x.size), backend.real)

        def fill(rows: slice) -> None:
            v = all_v[rows, :]
            r = xp.sqrt(u * u + v * v)
            radial_pitch = dx if dx == dy else (xp.sqrt((u * dx) ** 2 + (v * dy) ** 2) + tiny * dx) / (r + tiny)
            out[rows, :] = edge((self.radius - r) / radial_pitch, backend)

        backend.in_strips(fill, out.shape)
        out = xp.take(out, backend.put(column_of, xp.int64), axis=1)
        return xp.take(out, backend.put(row_of, xp.int64), axis=0)


@dataclass(frozen=True)
class Rectangle(Outline):
    """A rectangular opening.

    Args:
        width: Along x, in m.
        height: Along y, in m.
    """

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
        return FADE_BANDWIDTH / self.box.half

    @property
    def min_bandwidth(self) -> np.ndarray:
        return self.bandwidth

    def edge_density(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        return super().edge_density(centre, covariance) * [1, 0]

    def amplitude(self, grid: Grid, backend: Backend) -> Array:
        return self._drawn(grid, backend, band_limited_step, exponent=1)

    def transmittance(self, grid: Grid, backend: Backend) -> Array:
        return self._drawn(grid, backend, covered_fraction, exponent=2)

    def _drawn(self, grid: Grid, backend: Backend, edge: EdgeFunction, exponent: int) -> Array:
        x, y = grid
        half_width, half_height = self.box.half
        row = edge((x.points + half_width) / abs(x.step)) * _fade(x.points / half_width) ** exponent
        column = _fade(np.abs(y.points) / half_height) ** exponent
        return backend.along(column, 1) * backend.along(row, 0)


def _fade(t: np.ndarray) -> np.ndarray:
    """From 1 to 0 as t, in half-widths, goes to 1."""
    return scipy.special.ndtr((FADE_AT - t) / FADE_WIDTH)


@dataclass(frozen=True)
class Bars:
    """Equal rectangular slits, side by side along x.

    Args:
        centres: The x of each, in m.
        width: Of each, along x, in m.
        height: Along y, in m.
    """

    centres: tuple[float, ...]
    width: float
    height: float

    min_bandwidth = np.zeros(2)
    max_bandwidth = math.inf

    @property
    def box(self) -> Box:
        left, right = min(self.centres) - self.width / 2, max(self.centres) + self.width / 2
        return Box(left, -self.height / 2, right, self.height / 2)

    @property
    def bandwidth(self) -> np.ndarray:
        return np.array([LOBES_OF_A_SLIT / self.width, 0.0])

    def edge_density(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """That of the slit nearest to the spot."""
        nearest = min(self.centres, key=lambda x: abs(x - centre[0]))
        return Rectangle(self.width, self.height).edge_density(centre - np.array([nearest, 0]), covariance)

    def amplitude(self, grid: Grid, backend: Backend) -> Array:
        return self._drawn(grid, backend, band_limited_step)

    def transmittance(self, grid: Grid, backend: Backend) -> Array:
        return self._drawn(grid, backend, covered_fraction)

    def _drawn(self, grid: Grid, backend: Backend, edge: EdgeFunction) -> Array:
        x, y = grid
        row, points, reach = np.zeros(x.size), x.points, self.width / 2 + REACH * abs(x.step)
        for centre in self.centres:  # each slit is drawn only where it shows, or a thousand would take seconds
            near = np.flatnonzero(np.abs(points - centre) < reach)
            if near.size:
                part = Axis(near.size, x.step, (points[near[0]] + points[near[-1]]) / 2)
                row[near] += _interval(part, centre, self.width, edge)
        return backend.along(_interval(y, 0.0, self.height, edge), 1) * backend.along(row, 0)


def is_plain_shape(aperture: Aperture) -> bool:
    """Whether it is known to be wholly clear inside its edge. A subclass of a shape may not be."""
    return type(aperture) in (Circle, Rectangle, Blade, Bars)


def _interval(axis: Axis, centre: float, size: float, edge: EdgeFunction) -> np.ndarray:
    """A rect function: a step up, less a step up farther on."""
    t, pitch = axis.points - centre, abs(axis.step)
    return edge((t + size / 2) / pitch) - edge((t - size / 2) / pitch)
