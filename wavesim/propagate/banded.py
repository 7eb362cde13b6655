"""Linear maps along one axis of an array: interpolation, and the mean over pixels.

Here and in the rest of the package, axis 0 is x (an array's last index) and axis 1 is y.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wavesim.devices.backend import Array, Backend
from wavesim.errors import LimitError
from wavesim.optics.grid import REACH, TAPS, Axis, kernel

_MAX_NODES = 4_000_000
_NODES_AT_ONCE = 2**14


class BandedMatrix:
    """A matrix that is kept as dense blocks along its band, so that applying it is a few matrix products."""

    def __init__(self, samples: int, firsts: np.ndarray, taps: np.ndarray, backend: Backend) -> None:
        """Row j has taps[j] from column firsts[j] on. `firsts` runs one way, and may leave the matrix's columns."""
        self.backend, (self.size, width), self.is_complex = backend, taps.shape, taps.dtype.kind == "c"
        self.blocks: list[tuple[slice, slice, Array]] = []
        used = ((firsts > -width) & (firsts < samples)).nonzero()[0]
        self._full = used.size == self.size
        if not used.size:
            return
        top, bottom = used.item(0), used.item(-1) + 1
        firsts, taps = firsts[top:bottom], taps[top:bottom]
        span = backend.band_block_width
        height = min(max(span * len(taps) // max(abs(firsts.item(-1) - firsts.item(0)), 1), 16), 2 * span)
        starts = np.arange(0, len(taps), height)
        lows = np.minimum.reduceat(firsts, starts)
        offsets = firsts - lows.repeat(height)[: len(taps)]
        widths = (np.maximum.reduceat(offsets, starts) + width).tolist()
        dense = np.zeros((len(taps), max(widths)), taps.dtype)
        _spans(dense, width)[offsets + np.arange(0, dense.size, dense.shape[1])] = taps
        matrix = backend.put(dense)
        for start, low, wide in zip(starts.tolist(), lows.tolist(), widths, strict=True):
            stop, left, right = min(start + height, len(taps)), max(low, 0), min(low + wide, samples)
            block = matrix[start:stop, left - low : right - low]
            self.blocks.append((slice(top + start, top + stop), slice(left, right), block))

    @classmethod
    def of_nodes(cls, source: Axis, nodes: np.ndarray, weights: np.ndarray, backend: Backend) -> "BandedMatrix":
        """Row j is Σ_q weights[j, q] × (the interpolation of samples on `source` at nodes[j, q])."""
        positions = ((nodes - source.first) / source.step).clip(-REACH - 1, source.size + REACH)
        whole = np.floor(positions).astype(np.int64)
        firsts = whole.min(axis=1)
        offsets = whole - firsts[:, None]
        taps = np.zeros((len(nodes), int(offsets.max()) + 2 * REACH), weights.dtype)
        offsets += np.arange(0, taps.size, taps.shape[1])[:, None]
        if nodes.shape[1] <= 16:
            for offset, fraction, weight in zip(offsets.T, (positions - whole).T, weights.T, strict=True):
                _spans(taps, 2 * REACH)[offset] += kernel(fraction) * weight[:, None]
        else:
            flat = offsets.ravel(), (positions - whole).ravel(), weights.ravel()
            for start in range(0, nodes.size, _NODES_AT_ONCE):
                offset, fraction, weight = (values[start : start + _NODES_AT_ONCE] for values in flat)
                places = offset[:, None] + np.arange(2 * REACH)
                np.add.at(taps.ravel(), places.ravel(), (kernel(fraction) * weight[:, None]).ravel())
        return cls(source.size, firsts + (1 - REACH), taps, backend)

    @classmethod
    def of_means(
        cls, source: Axis, pixels: Axis, low: float, high: float, bandwidth: float, backend: Backend
    ) -> "BandedMatrix":
        """Row j is the mean over pixel j of a function that is zero outside `low` to `high`."""
        if not 0.1 < pixels.step / source.step < 8:
            return cls.of_nodes(source, *PixelRule.build(pixels, low, high, bandwidth), backend)
        # The kernel's integral is tabulated, so a row is the difference of two rows of that table.
        borders = Axis(pixels.size + 1, pixels.step, pixels.centre).points.clip(low, high)
        borders = (borders - source.first) / source.step
        whole = np.floor(borders).astype(np.int64)
        spare = math.floor(pixels.step / source.step + 1e-6) + 1
        below = np.zeros((len(borders), 2 * (REACH + spare)))
        below[:, :spare], below[:, spare:-spare] = 1, kernel(borders - whole, integrated=True)
        starts = np.arange(below.shape[1] + spare, below.size, below.shape[1]) - (whole[1:] - whole[:-1])
        taps = _spans(below, 2 * REACH + spare)[starts]
        taps -= below[:-1, spare:]
        taps *= source.step / pixels.step
        return cls(source.size, whole[:-1] + (1 - REACH), taps, backend)

    def apply(self, values: Array, axis: int) -> Array:
        xp = self.backend.xp
        dtype = self.backend.complex if self.is_complex else values.dtype
        values = values if values.dtype == dtype else xp.astype(values, dtype)
        shape = list(values.shape)
        shape[-1 - axis] = self.size
        out = (xp.empty if self._full else xp.zeros)(tuple(shape), dtype=dtype, device=self.backend.device)
        for rows, columns, block in self.blocks:
            block = block if block.dtype == dtype else xp.astype(block, dtype)
            left, right = (values[..., columns], block.T) if axis == 0 else (block, values[..., columns, :])
            place = (..., rows) if axis == 0 else (..., rows, slice(None))
            self.backend.into(out, place, xp.matmul, left, right)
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
    return BandedMatrix.of_nodes(source, target.points[:, None], np.ones((target.size, 1)), backend).apply(values, axis)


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
