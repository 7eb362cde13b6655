"""Linear maps along one axis of an array: interpolation, and the mean over pixels.

Here and in the rest of the package, axis 0 is x (an array's last index) and axis 1 is y.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wavesim.backend import Array, Backend
from wavesim.errors import LimitError
from wavesim.optics.grid import REACH, TAPS, Axis, kernel

_BLOCK = 96
_MAX_NODES = 4_000_000


class Banded:
    """A matrix whose row j is Σ_q weights[j, q] × (the interpolation of samples on `source` at nodes[j, q]).

    It is kept as dense blocks along its band, so that applying it is a few matrix products.
    """

    def __init__(self, source: Axis, nodes: np.ndarray, weights: np.ndarray, backend: Backend) -> None:
        self.backend, self.size, self.is_complex = backend, len(nodes), np.iscomplexobj(weights)
        self.blocks: list[tuple[slice, slice, Array]] = []
        position = (nodes - source.first) / source.step
        per_row = abs(position[-1, -1] - position[0, 0]) / len(nodes)
        rows_at_once = int(min(max(_BLOCK / max(per_row, 1e-9), 16), 2 * _BLOCK))
        for start in range(0, self.size, rows_at_once):
            rows = slice(start, min(start + rows_at_once, self.size))
            whole = np.floor(position[rows]).astype(np.int64)
            low, high = int(whole.min()) + 1 - REACH, int(whole.max()) + 1 + REACH
            if high <= 0 or low >= source.size:
                continue
            entries = kernel(position[rows] - whole) * weights[rows][..., None]
            shape = rows.stop - start, high - low
            firsts = whole + (1 - REACH - low) + shape[1] * np.arange(shape[0])[:, None]
            block = np.zeros(math.prod(shape), entries.dtype)
            spans = sliding_window_view(block, 2 * REACH, writeable=True)
            if whole.shape[1] <= 16:
                for node in range(whole.shape[1]):
                    spans[firsts[:, node]] += entries[:, node]
            else:
                np.add.at(block, (firsts[..., None] + np.arange(2 * REACH)).ravel(), entries.ravel())
            kept = slice(max(low, 0), min(high, source.size))
            block = block.reshape(shape)[:, kept.start - low : kept.stop - low]
            self.blocks.append((rows, kept, backend.put(block)))

    def apply(self, values: Array, axis: int) -> Array:
        xp = self.backend.xp
        dtype = self.backend.complex if self.is_complex else values.dtype
        values = xp.astype(values, dtype, copy=False)
        shape = list(values.shape)
        shape[-1 - axis] = self.size
        out = self.backend.zeros(tuple(shape), dtype)
        for rows, columns, block in self.blocks:
            block = xp.astype(block, dtype, copy=False)
            if axis == 0:
                out[..., rows] = values[..., columns] @ block.T
            else:
                out[..., rows, :] = block @ values[..., columns, :]
        return out


def interpolate(values: Array, source: Axis, target: Axis, axis: int, backend: Backend) -> Array:
    """Band-limited samples on `source` at the points of `target`, taking them as zero beyond `source`."""
    skipped = (target.first - source.first) / source.step
    start = round(skipped)
    if target.step == source.step and abs(skipped - start) < 1e-9 and 0 <= start <= source.size - target.size:
        kept = slice(start, start + target.size)
        return values[..., kept] if axis == 0 else values[..., kept, :]
    return Banded(source, target.points[:, None], np.ones((target.size, 1)), backend).apply(values, axis)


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
