"""Regular grids, and the one filter kernel that interpolates on them and band-limits hard edges.

By the Whittaker-Shannon theorem, a function with no spatial frequency beyond half a cycle per sample is

    f(t) = Σ_n f_n·sinc(t − n)

(Goodman, Introduction to Fourier Optics, chapter 2). A Kaiser window cuts the sinc to 2·REACH samples, at the price
of a narrower band: PASSBAND in place of 0.5. So a field of bandwidth B is sampled at the pitch PASSBAND/B.
"""

import math
from typing import NamedTuple

import numpy as np

from wavesim.devices.backend import Array, Backend
from wavesim.shortcuts import memoized

PASSBAND = 0.4
"""The kernel is flat to about 1e-6 up to this many cycles per sample, and as near zero from 1 − PASSBAND."""
KAISER_BETA = 12.0
"""Kaiser's design rule, β = 0.1102(A − 8.7), gives a ripple of A = 118 dB, which is 1.3e-6."""
REACH = 20
"""The kernel's half-width in samples. His other rule, N = (A − 8)/(2.285·2π·Δf), asks for N = 38 at Δf = 0.2."""
TAPS = np.arange(1 - REACH, REACH + 1)
"""The samples that a point between sample 0 and sample 1 is interpolated from."""
STEPS_PER_SAMPLE = 1024
"""The kernel is tabulated this finely, so that linear interpolation in it errs by under 1e-6."""

HOST = Backend(precision="double")
"""For the small arrays that stay on the host."""


class Axis(NamedTuple):
    """`size` points `step` apart, symmetric about `centre`. Each is the middle of a cell."""

    size: int
    step: float
    centre: float = 0.0

    @classmethod
    def covering(cls, low: float, high: float, step: float, margin: int = 0) -> "Axis":
        """With points from `low` to `high` at least, and `margin` more on each side."""
        return cls(math.ceil((high - low) / step) + 1 + 2 * margin, step, (low + high) / 2)

    @property
    def points(self) -> np.ndarray:
        """All of them."""
        points = np.arange((1 - self.size) / 2, self.size / 2)
        points *= self.step
        return points + self.centre

    @property
    def first(self) -> float:
        """The first point."""
        return self.centre - (self.size - 1) / 2 * self.step

    @property
    def half(self) -> float:
        """The distance from the centre to the outer edge of the last cell."""
        return self.size * abs(self.step) / 2

    def mapped(self, scale: float, offset: float = 0.0) -> "Axis":
        """The axis of the points scale·x + offset."""
        return Axis(self.size, self.step * scale, self.centre * scale + offset)

    def within(self, low: float, high: float) -> "tuple[slice, Axis]":
        """The cells that overlap the range from `low` to `high`, as a slice and as an axis."""
        first = self.first
        start = min(max(math.floor((low - first) / self.step + 0.5), 0), self.size)
        stop = max(min(math.ceil((high - first) / self.step + 0.5), self.size), start)
        return slice(start, stop), Axis(stop - start, self.step, first + (start + stop - 1) / 2 * self.step)


Grid = tuple[Axis, Axis]
"""(x, y). Arrays on it are indexed [y, x]."""


class Box(NamedTuple):
    """A rectangle aligned with the axes, in m. Its arrays are pairs (x, y)."""

    left: float
    bottom: float
    right: float
    top: float

    @classmethod
    def between(cls, low: np.ndarray, high: np.ndarray) -> "Box":
        """From two corners."""
        return cls(*low.tolist(), *high.tolist())

    @classmethod
    def around(cls, centre: np.ndarray, half: np.ndarray) -> "Box":
        """From its centre and its half-widths."""
        (x, y), (wide, high) = centre.tolist(), half.tolist()
        return cls(x - wide, y - high, x + wide, y + high)

    @classmethod
    def of(cls, grid: Grid) -> "Box":
        """All the cells of a grid."""
        x, y = grid
        return cls(x.centre - x.half, y.centre - y.half, x.centre + x.half, y.centre + y.half)

    @classmethod
    def holding(cls, boxes: "list[Box]") -> "Box":
        """The smallest that holds all of these."""
        lefts, bottoms, rights, tops = zip(*boxes, strict=True)
        return cls(min(lefts), min(bottoms), max(rights), max(tops))

    @property
    def low(self) -> np.ndarray:
        """The lower left corner."""
        return np.array((self.left, self.bottom))

    @property
    def high(self) -> np.ndarray:
        """The upper right corner."""
        return np.array((self.right, self.top))

    @property
    def centre(self) -> np.ndarray:
        return np.array(((self.left + self.right) / 2, (self.bottom + self.top) / 2))

    @property
    def half(self) -> np.ndarray:
        """Half of the width and of the height."""
        return np.array(((self.right - self.left) / 2, (self.top - self.bottom) / 2))

    @property
    def numbers(self) -> tuple[float, float, float, float]:
        """`centre` and `half` as plain floats."""
        left, bottom, right, top = self
        return (left + right) / 2, (bottom + top) / 2, (right - left) / 2, (top - bottom) / 2

    @property
    def empty(self) -> bool:
        """Whether it has no area."""
        return not (self.right > self.left and self.top > self.bottom)

    def span(self, axis: int) -> tuple[float, float]:
        """Its ends along x (axis 0) or y (axis 1)."""
        return (self.left, self.right) if axis == 0 else (self.bottom, self.top)

    def holds(self, point: np.ndarray) -> bool:
        """Whether a point (x, y) lies within it."""
        return bool(self.left <= point[0] <= self.right and self.bottom <= point[1] <= self.top)

    def share_of_gaussian(self, variances: np.ndarray) -> float:
        """The share of a Gaussian spot about the origin that lies within it, from its variances (x, y) in m²."""
        if self.empty:
            return 0.0
        wide, high = np.sqrt(2 * variances).tolist()
        along_x = (math.erf(self.right / wide) - math.erf(self.left / wide)) / 2
        along_y = (math.erf(self.top / high) - math.erf(self.bottom / high)) / 2
        return along_x * along_y

    def __and__(self, other: "Box") -> "Box":
        """Where the two overlap."""
        return Box(
            max(self.left, other.left),
            max(self.bottom, other.bottom),
            min(self.right, other.right),
            min(self.top, other.top),
        )

    def moved(self, offset: np.ndarray) -> "Box":
        """Shifted by (x, y)."""
        x, y = offset.tolist()
        return Box(self.left + x, self.bottom + y, self.right + x, self.top + y)

    def mapped(self, matrix: np.ndarray) -> "Box":
        """The smallest box that holds this one's image under a linear map."""
        (a, b), (c, d) = matrix.tolist()
        x, y, wide, high = self.numbers
        x, y = a * x + b * y, c * x + d * y
        wide, high = abs(a) * wide + abs(b) * high, abs(c) * wide + abs(d) * high
        return Box(x - wide, y - high, x + wide, y + high)

    def grid(self, step: np.ndarray, margin: int = 0) -> Grid:
        """Points at this pitch (x, y) that cover it, and `margin` more on each side."""
        across, up = step.tolist()
        return Axis.covering(self.left, self.right, across, margin), Axis.covering(self.bottom, self.top, up, margin)

    def pixels(self, count: int) -> Grid:
        """The box divided into `count` × `count` cells."""
        x, y, wide, high = self.numbers
        return Axis(count, 2 * wide / count, x), Axis(count, 2 * high / count, y)


def kernel(fraction: np.ndarray, integrated: bool = False) -> np.ndarray:
    """[..., tap]: the weights of the samples at TAPS, for a point that lies `fraction` past sample 0.

    `integrated` gives their weights in the integral up to that point.
    """
    position = fraction * STEPS_PER_SAMPLE
    index = position.astype(np.int64)
    rows, slopes = _kernel_rows(integrated)
    out = slopes[index]
    out *= (position - index)[..., None]
    out += rows[index]
    return out


def band_limited_step(t: Array, backend: Backend = HOST) -> Array:
    """A unit step at t = 0 with the spatial frequencies that a grid of unit pitch cannot hold removed.

    It is the integral of the kernel. Summing a smooth field against it gives the integral over the opening to the
    kernel's accuracy, wherever the edge falls between samples.
    """
    xp = backend.xp
    position = xp.reshape((backend.clip(t, -REACH, REACH) + REACH) * STEPS_PER_SAMPLE, (-1,))
    whole = xp.floor(position)
    index = xp.astype(whole, xp.int64)
    values, slopes = _tabulated_step(backend)
    fraction = xp.astype(position - whole, backend.real)
    return xp.reshape(xp.take(values, index) + xp.take(slopes, index) * fraction, t.shape)


def covered_fraction(t: Array, backend: Backend = HOST) -> Array:
    """The part of a unit cell centred at `t` that lies at t > 0."""
    return backend.xp.astype(backend.clip(t + 0.5, 0.0, 1.0), backend.real)


@memoized()
def _tabulated_kernel(integrated: bool) -> np.ndarray:
    """The windowed sinc from −REACH to REACH, or its integral by the trapezium rule."""
    t = np.linspace(-REACH, REACH, 2 * REACH * STEPS_PER_SAMPLE + 1)
    values = np.sinc(t) * np.kaiser(t.size, KAISER_BETA)
    values[[0, -1]] = 0
    if not integrated:
        return values
    integral = np.cumsum(values) - values / 2
    return integral / integral[-1]


@memoized()
def _kernel_rows(integrated: bool) -> tuple[np.ndarray, np.ndarray]:
    """[fraction, tap], and its change from one fraction to the next."""
    rows = _tabulated_kernel(integrated)[np.arange(STEPS_PER_SAMPLE + 1)[:, None] + (REACH - TAPS) * STEPS_PER_SAMPLE]
    return rows, np.diff(rows, axis=0, append=rows[-1:])


@memoized(8)
def _tabulated_step(backend: Backend) -> tuple[Array, Array]:
    """The kernel's integral on the device, and its change from one entry to the next."""
    values = _tabulated_kernel(True)
    return backend.put(values), backend.put(np.diff(values, append=values[-1]))
