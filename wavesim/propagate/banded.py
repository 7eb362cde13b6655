"""Linear maps along one axis of an array: interpolation, and the mean over pixels.

Here and in the rest of the package, axis 0 is x (an array's last index) and axis 1 is y.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wavesim.backend import Array, Backend
from wavesim.errors import LimitError
from wavesim.optics.grid import REACH, TAPS, Axis, kernel

_BLOCK = 96
_MAX_NODES = 4_000_000
Entries = Callable[[slice, int, int], np.ndarray]
"""A block of a matrix, from its rows and the ends of its columns."""


class Banded:
    """A matrix that is kept as dense blocks along its band, so that applying it is a few matrix products."""

    def __init__(self, source: Axis, positions: np.ndarray, entries: Entries, backend: Backend) -> None:
        """`positions` [row, any] are the points, in samples from the source's first, that each row reads near."""
        self.backend, self.size, self.is_complex = backend, len(positions), False
        self.blocks: list[tuple[slice, slice, Array]] = []
        per_row = abs(positions[-1, -1] - positions[0, 0]) / self.size
        rows_at_once = int(min(max(_BLOCK / max(per_row, 1e-9), 16), 2 * _BLOCK))
        for start in range(0, self.size, rows_at_once):
            rows = slice(start, min(start + rows_at_once, self.size))
            low, high = math.floor(positions[rows].min()) + 1 - REACH, math.floor(positions[rows].max()) + 1 + REACH
            if high > 0 and low < source.size:
                kept = slice(max(low, 0), min(high, source.size))
                block = entries(rows, low, high)[:, kept.start - low : kept.stop - low]
                self.is_complex = np.iscomplexobj(block)
                self.blocks.append((rows, kept, backend.put(block)))

    @classmethod
    def of_nodes(cls, source: Axis, nodes: np.ndarray, weights: np.ndarray, backend: Backend) -> "Banded":
        """Row j is Σ_q weights[j, q] × (the interpolation of samples on `source` at nodes[j, q])."""
        positions = (nodes - source.first) / source.step

        def entries(rows: slice, low: int, high: int) -> np.ndarray:
            whole = np.floor(positions[rows]).astype(np.int64)
            taps = kernel(positions[rows] - whole) * weights[rows][..., None]
            firsts = whole + (1 - REACH - low) + (high - low) * np.arange(len(whole))[:, None]
            block = np.zeros(len(whole) * (high - low), taps.dtype)
            if whole.shape[1] <= 16:
                spans = _spans(block, 2 * REACH)
                for node in range(whole.shape[1]):
                    spans[firsts[:, node]] += taps[:, node]
            else:
                np.add.at(block, (firsts[..., None] + np.arange(2 * REACH)).ravel(), taps.ravel())
            return block.reshape(len(whole), -1)

        return cls(source, positions, entries, backend)

    @classmethod
    def of_means(cls, source: Axis, pixels: Axis, low: float, high: float, band: float, backend: Backend) -> "Banded":
        """Row j is the mean over pixel j of a function that is zero outside `low` to `high`."""
        if not 0.1 < pixels.step / source.step < 8:
            return cls.of_nodes(source, *PixelRule.build(pixels, low, high, band), backend)
        # The kernel's integral is tabulated, so a row is the difference of two rows of that table.
        borders = (
            np.clip(Axis(pixels.size + 1, pixels.step, pixels.centre).points, low, high) - source.first
        ) / source.step

        def entries(rows: slice, start: int, stop: int) -> np.ndarray:
            at = borders[rows.start : rows.stop + 1]
            whole = np.floor(at).astype(np.int64)
            firsts = whole + (1 - REACH - start)
            below = (np.arange(stop - start) < firsts[:, None]).astype(float)
            _spans(below, 2 * REACH)[firsts + (stop - start) * np.arange(len(at))] = kernel(at - whole, integrated=True)
            return (below[1:] - below[:-1]) * (source.step / pixels.step)

        return cls(source, np.column_stack([borders[:-1], borders[1:]]), entries, backend)

    def apply(self, values: Array, axis: int) -> Array:
        xp = self.backend.xp
        dtype = self.backend.complex if self.is_complex else values.dtype
        values = xp.astype(values, dtype, copy=False)
        shape = list(values.shape)
        shape[-1 - axis] = self.size
        out = self.backend.zeros(tuple(shape), dtype)
        for rows, columns, block in self.blocks:
            block = xp.astype(block, dtype, copy=False)
            left, right = (values[..., columns], block.T) if axis == 0 else (block, values[..., columns, :])
            place = (..., rows) if axis == 0 else (..., rows, slice(None))
            if xp is np:
                np.matmul(left, right, out=out[place])
            else:
                out[place] = left @ right
        return out


def _spans(values: np.ndarray, width: int) -> np.ndarray:
    """A writable view of each run of `width` entries of a contiguous array."""
    return np.ndarray((values.size - width + 1, width), values.dtype, values.data, strides=(values.itemsize,) * 2)


def interpolate(values: Array, source: Axis, target: Axis, axis: int, backend: Backend) -> Array:
    """Band-limited samples on `source` at the points of `target`, taking them as zero beyond `source`."""
    skipped = (target.first - source.first) / source.step
    start = round(skipped)
    if target.step == source.step and abs(skipped - start) < 1e-9 and 0 <= start <= source.size - target.size:
        kept = slice(start, start + target.size)
        return values[..., kept] if axis == 0 else values[..., kept, :]
    return Banded.of_nodes(source, target.points[:, None], np.ones((target.size, 1)), backend).apply(values, axis)


def interpolation_matrix(source: Axis, points: np.ndarray) -> np.ndarray:
    """[point, sample], on the host."""
    position = np.clip((points - source.first) / source.step, -REACH - 1, source.size + REACH)
    whole = np.floor(position).astype(np.int64)
    matrix = np.zeros((len(points), source.size + 4 * REACH + 2))
    matrix[np.arange(len(points))[:, None], whole[:, None] + TAPS + 2 * REACH] = kernel(position - whole)
    return matrix[:, 2 * REACH : 2 * REACH + source.size]


class PixelRule(NamedTuple):
    """The mean of f over pixel j is Σ_q weights[j, q]·f(nodes[j, q])."""

    nodes: np.ndarray
    weights: np.ndarray

    @classmethod
    def build(cls, pixels: Axis, low: float, high: float, frequency: float) -> "PixelRule":
        """Gauss-Legendre rules for an f that is zero outside `low` to `high`, with no frequency above that given.

        Only the first and last of `pixels` may reach beyond that range.
        """
        borders = Axis(pixels.size + 1, pixels.step, pixels.centre).points
        borders[0], borders[-1] = max(borders[0], low), min(borders[-1], high)
        left, width = borders[:-1], np.maximum(borders[1:] - borders[:-1], 0)
        turn = math.pi * frequency * min(pixels.step, high - low)
        pieces = max(math.ceil(turn / 30), 1)
        # n nodes integrate exp(iωt) over −1 to 1 with an error below (eω/4n)^2n, and far below at lower ω.
        order = next(n for n in itertools.count(1) if (math.e * turn / pieces / (4 * n)) ** (2 * n) < 1e-5)
        if pixels.size * pieces * order > _MAX_NODES:
            raise LimitError("the fringes are too fine, over too wide a detector, to integrate. Make it smaller.")
        t, w = _gauss_legendre(order)
        if pieces > 1:
            t, w = ((np.arange(pieces)[:, None] + t) / pieces).ravel(), np.tile(w / pieces, pieces)
        return cls((left + t[:, None] * width).T, ((w / pixels.step)[:, None] * width).T)

    def mean(self, f: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        return (self.weights.T * f(self.nodes.T)).sum(axis=0)


@functools.cache
def _gauss_legendre(order: int) -> tuple[np.ndarray, np.ndarray]:
    t, w = np.polynomial.legendre.leggauss(order)
    return (t + 1) / 2, w / 2
