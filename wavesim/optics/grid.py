"""Regular grids, and the one filter kernel that interpolates on them and band-limits hard edges."""

import functools
import math
from typing import NamedTuple

import numpy as np

from wavesim.devices.backend import Array, Backend

PASSBAND = 0.4
"""The kernel is flat to about 1e-6 up to this many cycles per sample, and as near zero from 1 − PASSBAND."""
REACH = 20
"""The kernel's half-width in samples."""
TAPS = np.arange(1 - REACH, REACH + 1)
_TABLE_STEPS = 1024


class Axis(NamedTuple):
    """`size` evenly spaced points, symmetric about `centre`."""

    size: int
    step: float
    centre: float = 0.0

    @classmethod
    def covering(cls, low: float, high: float, step: float, margin: int = 0) -> "Axis":
        return cls(math.ceil((high - low) / step) + 1 + 2 * margin, step, (low + high) / 2)

    @property
    def points(self) -> np.ndarray:
        points = np.arange((1 - self.size) / 2, self.size / 2)
        points *= self.step
        return points + self.centre if self.centre else points

    @property
    def first(self) -> float:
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
        size, step, first = self.size, self.step, self.first
        start = min(max(math.floor((low - first) / step + 0.5), 0), size)
        stop = max(min(math.ceil((high - first) / step + 0.5), size), start)
        return slice(start, stop), Axis(stop - start, step, first + (start + stop - 1) / 2 * step)


Grid = tuple[Axis, Axis]  # (x, y); arrays on it are indexed [y, x]


class Box(NamedTuple):
    """A rectangle aligned with the axes. Its arrays are pairs (x, y)."""

    left: float
    bottom: float
    right: float
    top: float

    @classmethod
    def between(cls, low: np.ndarray, high: np.ndarray) -> "Box":
        return cls(*low.tolist(), *high.tolist())

    @classmethod
    def around(cls, centre: np.ndarray, half: np.ndarray) -> "Box":
        (x, y), (wide, high) = centre.tolist(), half.tolist()
        return cls(x - wide, y - high, x + wide, y + high)

    @classmethod
    def of(cls, grid: Grid) -> "Box":
        x, y = grid
        return cls(x.centre - x.half, y.centre - y.half, x.centre + x.half, y.centre + y.half)

    @classmethod
    def holding(cls, boxes: "list[Box]") -> "Box":
        lefts, bottoms, rights, tops = zip(*boxes, strict=True)
        return cls(min(lefts), min(bottoms), max(rights), max(tops))

    @property
    def low(self) -> np.ndarray:
        return np.array(self[:2])

    @property
    def high(self) -> np.ndarray:
        return np.array(self[2:])

    @property
    def centre(self) -> np.ndarray:
        return np.array(self.numbers[:2])

    @property
    def half(self) -> np.ndarray:
        return np.array(self.numbers[2:])

    @property
    def numbers(self) -> tuple[float, float, float, float]:
        """`centre` and `half` as plain floats."""
        left, bottom, right, top = self
        return (left + right) / 2, (bottom + top) / 2, (right - left) / 2, (top - bottom) / 2

    def span(self, axis: int) -> tuple[float, float]:
        return self[axis], self[axis + 2]

    @property
    def empty(self) -> bool:
        return not (self.right > self.left and self.top > self.bottom)

    def __and__(self, other: "Box") -> "Box":
        (a, b, c, d), (e, f, g, h) = self, other
        return Box(a if a > e else e, b if b > f else f, c if c < g else g, d if d < h else h)

    def moved(self, offset: np.ndarray) -> "Box":
        (left, bottom, right, top), (x, y) = self, offset.tolist()
        return Box(left + x, bottom + y, right + x, top + y)

    def mapped(self, matrix: np.ndarray) -> "Box":
        """The smallest box that holds this one's image under a linear map."""
        (a, b), (c, d) = matrix.tolist()
        x, y, wide, high = self.numbers
        x, y, wide, high = a * x + b * y, c * x + d * y, abs(a) * wide + abs(b) * high, abs(c) * wide + abs(d) * high
        return Box(x - wide, y - high, x + wide, y + high)

    def grid(self, step: np.ndarray, margin: int = 0) -> Grid:
        across, up = step.tolist()
        return Axis.covering(self.left, self.right, across, margin), Axis.covering(self.bottom, self.top, up, margin)

    def pixels(self, count: int) -> Grid:
        """The box divided into `count` × `count` cells."""
        x, y = (Axis(count, 2 * self.half[i] / count, self.centre[i]) for i in range(2))
        return x, y


@functools.cache
def _tables() -> tuple[np.ndarray, np.ndarray]:
    """A Kaiser-windowed sinc and its integral, from −REACH to REACH."""
    t = np.linspace(-REACH, REACH, 2 * REACH * _TABLE_STEPS + 1)
    values = np.sinc(t) * np.kaiser(t.size, 12.0)
    values[[0, -1]] = 0
    integral = np.cumsum(values) - values / 2
    return values, integral / integral[-1]


@functools.cache
def _kernel_rows(integrated: bool) -> tuple[np.ndarray, np.ndarray]:
    """[fraction, tap], and its change from one fraction to the next."""
    rows = _tables()[integrated][np.arange(_TABLE_STEPS + 1)[:, None] + (REACH - TAPS) * _TABLE_STEPS]
    return rows, np.diff(rows, axis=0, append=rows[-1:])


def kernel(fraction: np.ndarray, integrated: bool = False) -> np.ndarray:
    """[..., tap]: the weights of the samples at TAPS, for a point that lies `fraction` past sample 0.

    `integrated` gives their weights in the integral up to that point.
    """
    position = fraction * _TABLE_STEPS
    index = position.astype(np.int64)
    rows, slopes = _kernel_rows(integrated)
    out = slopes[index]
    out *= (position - index)[..., None]
    out += rows[index]
    return out


@functools.lru_cache(maxsize=8)
def _step_table(backend: Backend) -> tuple[Array, Array]:
    table = _tables()[1]
    return backend.put(table), backend.put(np.diff(table, append=table[-1]))


HOST = Backend(precision="double")


def band_limited_step(t: Array, backend: Backend = HOST) -> Array:
    """A unit step at t = 0 with the spatial frequencies that a grid of unit pitch cannot hold removed.

    Summing a smooth field against it gives the integral over the opening to the kernel's accuracy, wherever
    the edge falls between samples.
    """
    xp = backend.xp
    position = xp.reshape((backend.clip(t, -REACH, REACH) + REACH) * _TABLE_STEPS, (-1,))
    whole = xp.floor(position)
    index = xp.astype(whole, xp.int64)
    value, slope = (xp.take(table, index) for table in _step_table(backend))
    return xp.reshape(value + slope * xp.astype(position - whole, backend.real), t.shape)


def covered_fraction(t: Array, backend: Backend = HOST) -> Array:
    """The part of a unit cell centred at `t` that lies at t > 0."""
    return backend.xp.astype(backend.clip(t + 0.5, 0.0, 1.0), backend.real)
