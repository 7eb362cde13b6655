"""Linear maps along one axis of an array: interpolation, and the mean over pixels.

    f(x) = Σ_n f_n h((x − x_n)/pitch)

This is the sampling theorem (Goodman, Introduction to Fourier Optics, chapter 2), with the windowed sinc of
`wavesim.optics.grid` for h. That is zero beyond REACH samples, so each map is a banded matrix. A pixel's mean is a
Gauss-Legendre sum of such values, or a difference of two integrals of h.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wavesim.devices.backend import Array, Backend
from wavesim.errors import LimitError
from wavesim.optics.grid import REACH, TAPS, Axis, kernel
from wavesim.shortcuts import Shortcut, memoized

REGULAR_GRIDS = Shortcut("regular_grids", "interpolation, pixel means and Gaussians treat each point by itself")

SAME_POINT = 1e-9
"""In samples. Two points this close differ by the rounding of their coordinates."""
NARROWEST_PIXEL, WIDEST_PIXEL = 0.1, 8
"""In samples: the pixels whose means come from the kernel's integral. A narrower one would magnify the error of that
tabulated integral past 1e-6. The upper limit affects only the time."""
LEAST_BLOCK_ROWS = 16
"""With fewer rows, a block's product costs less than the call that starts it."""
NODES_AT_ONCE = 2**14
"""Each node has 2·REACH weights, so these take 5 MB."""
MOST_NODES = 4_000_000
"""Along one axis. It bounds the time and the memory that a frame of very fine fringes may take."""
QUADRATURE_ERROR = 1e-5
"""Of a pixel's mean, at the very highest frequency in the band. Most of the light lies far lower."""
MOST_PHASE_PER_PIECE = 30
"""In rad, from the middle of an interval to its end. A wider pixel is cut into pieces, so no rule passes 26 nodes."""


class _Block(NamedTuple):
    rows: slice
    columns: slice
    values: Array


class BandedMatrix:
    """A matrix that is kept as dense blocks along its band, so that applying it is a few matrix products.

    Args:
        columns: How many samples it acts on.
        firsts: For each row, the column of its first tap. They rise or fall steadily, and may lie outside the matrix.
        taps: [row, tap]: the entries from that column on. Those outside the matrix are dropped.
        backend: Where it will be applied.
    """

    def __init__(self, columns: int, firsts: np.ndarray, taps: np.ndarray, backend: Backend) -> None:
        self.backend = backend
        self.size = len(taps)
        self.is_complex = taps.dtype.kind == "c"
        used = ((firsts > -taps.shape[1]) & (firsts < columns)).nonzero()[0]
        self._has_empty_rows = used.size < self.size
        self.blocks: list[_Block] = []
        if used.size:
            rows = slice(used.item(0), used.item(-1) + 1)
            self.blocks = _blocks(rows.start, columns, firsts[rows], taps[rows], backend)

    @classmethod
    def of_nodes(cls, source: Axis, nodes: np.ndarray, weights: np.ndarray, backend: Backend) -> "BandedMatrix":
        """Row j is Σ_q weights[j, q] × (the interpolation of samples on `source` at nodes[j, q])."""
        sample, fraction = _between_samples(source, nodes)
        lowest = sample.min(axis=1)
        offsets = sample - lowest[:, None]
        taps = np.zeros((len(nodes), int(offsets.max()) + TAPS.size), weights.dtype)
        row_starts = np.arange(0, taps.size, taps.shape[1])
        starts = (row_starts[:, None] + offsets).ravel()  # where each node's taps start in the flattened array
        fraction, weights = fraction.ravel(), weights.ravel()
        for first in range(0, nodes.size, NODES_AT_ONCE):
            some = slice(first, first + NODES_AT_ONCE)
            places = starts[some, None] + np.arange(TAPS.size)
            np.add.at(taps.ravel(), places.ravel(), (kernel(fraction[some]) * weights[some, None]).ravel())
        return cls(source.size, lowest + TAPS[0], taps, backend)

    @classmethod
    def of_means(
        cls, source: Axis, pixels: Axis, low: float, high: float, bandwidth: float, backend: Backend
    ) -> "BandedMatrix":
        """Row j is the mean over pixel j of a function of this bandwidth that is zero outside `low` to `high`."""
        if REGULAR_GRIDS.on and NARROWEST_PIXEL < pixels.step / source.step < WIDEST_PIXEL:
            return cls._of_integrals(source, pixels, low, high, backend)
        rule = PixelRule.build(pixels, low, high, bandwidth)
        return cls.of_nodes(source, rule.nodes, rule.weights, backend)

    @classmethod
    def _of_integrals(cls, source: Axis, pixels: Axis, low: float, high: float, backend: Backend) -> "BandedMatrix":
        """A pixel's mean is the integral up to its right border, less that up to its left, over its width."""
        borders = pixels._replace(size=pixels.size + 1).points.clip(low, high)
        sample, fraction = _between_samples(source, borders)
        shifts = np.diff(sample)  # how many samples later the taps of each right border start than those of the left
        spare = int(shifts.max())

        # A sample before a border's taps lies wholly within the integral, and one after them wholly outside.
        integrals = np.zeros((len(borders), spare + TAPS.size + spare))
        integrals[:, :spare] = 1
        integrals[:, spare : spare + TAPS.size] = kernel(fraction, integrated=True)
        row_starts = np.arange(0, integrals.size, integrals.shape[1])
        taps = _runs(integrals, TAPS.size + spare)[row_starts[1:] + spare - shifts]
        taps -= integrals[:-1, spare:]
        taps *= source.step / pixels.step
        return cls(source.size, sample[:-1] + TAPS[0], taps, backend)

    def apply(self, values: Array, axis: int) -> Array:
        """The matrix times `values`, along x (axis 0) or y (axis 1)."""
        backend, xp = self.backend, self.backend.xp
        dtype = backend.complex if self.is_complex else values.dtype
        values = xp.astype(values, dtype, copy=False)
        shape = list(values.shape)
        shape[-1 - axis] = self.size
        allocate = xp.zeros if self._has_empty_rows else xp.empty
        out = allocate(tuple(shape), dtype=dtype, device=backend.device)
        for rows, columns, block in self.blocks:
            block = block if block.dtype == dtype else xp.astype(block, dtype)
            if axis == 0:
                backend.into(out, (..., rows), xp.matmul, values[..., columns], block.T)
            else:
                backend.into(out, (..., rows, slice(None)), xp.matmul, block, values[..., columns, :])
        return out


def _blocks(first_row: int, columns: int, firsts: np.ndarray, taps: np.ndarray, backend: Backend) -> list[_Block]:
    """Cut the band into blocks so high that it moves by `backend.band_block_width` columns in each."""
    rows, width = taps.shape
    columns_crossed = max(abs(firsts.item(-1) - firsts.item(0)), 1)
    height = backend.band_block_width * rows // columns_crossed
    height = min(max(height, LEAST_BLOCK_ROWS), 2 * backend.band_block_width)

    # All the blocks are stacked in one array, so that they go to the device in one copy.
    tops = np.arange(0, rows, height)
    lefts = np.minimum.reduceat(firsts, tops)
    indents = firsts - lefts.repeat(height)[:rows]
    widths = np.maximum.reduceat(indents, tops) + width
    stacked = np.zeros((rows, widths.max()), taps.dtype)
    row_starts = np.arange(0, stacked.size, stacked.shape[1])
    _runs(stacked, width)[row_starts + indents] = taps
    on_device = backend.put(stacked)

    blocks = []
    for top, left, block_width in zip(tops.tolist(), lefts.tolist(), widths.tolist(), strict=True):
        bottom = min(top + height, rows)
        inside = slice(max(left, 0), min(left + block_width, columns))
        values = on_device[top:bottom, inside.start - left : inside.stop - left]
        blocks.append(_Block(rows=slice(first_row + top, first_row + bottom), columns=inside, values=values))
    return blocks


def _runs(values: np.ndarray, width: int) -> np.ndarray:
    """A writable view whose row i is the `width` entries of a contiguous array from the flat index i on."""
    return np.ndarray((values.size - width + 1, width), values.dtype, values.data, strides=(values.itemsize,) * 2)


def _between_samples(source: Axis, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sample before each point, and how far past it the point lies. Distant points are put just out of reach."""
    position = ((points - source.first) / source.step).clip(-REACH - 1, source.size + REACH)
    sample = np.floor(position).astype(np.int64)
    return sample, position - sample


def interpolate(values: Array, source: Axis, target: Axis, axis: int, backend: Backend) -> Array:
    """Band-limited samples on `source` at the points of `target`, taking them as zero beyond `source`.

    The result may share memory with `values`.
    """
    if REGULAR_GRIDS.on and (shared := _shared_points(source, target)):
        return values[..., shared] if axis == 0 else values[..., shared, :]
    matrix = BandedMatrix.of_nodes(source, target.points[:, None], np.ones((target.size, 1)), backend)
    return matrix.apply(values, axis)


def _shared_points(source: Axis, target: Axis) -> slice | None:
    """The points of `source` that make up `target`, if some do."""
    position = (target.first - source.first) / source.step
    start = round(position)
    if target.step == source.step and abs(position - start) < SAME_POINT and 0 <= start <= source.size - target.size:
        return slice(start, start + target.size)
    return None


def interpolation_matrix(source: Axis, points: np.ndarray) -> np.ndarray:
    """[point, sample] for points in any order, as a dense array on the host."""
    sample, fraction = _between_samples(source, points)
    spare = 2 * REACH + 1  # columns on each side, for the taps that fall outside
    matrix = np.zeros((len(points), source.size + 2 * spare))
    np.put_along_axis(matrix, spare + sample[:, None] + TAPS, kernel(fraction), axis=1)
    return matrix[:, spare:-spare]


class PixelRule(NamedTuple):
    """The mean of f over pixel j is Σ_q weights[j, q]·f(nodes[j, q])."""

    nodes: np.ndarray
    weights: np.ndarray

    @classmethod
    def build(cls, pixels: Axis, low: float, high: float, frequency: float) -> "PixelRule":
        """Gauss-Legendre rules for an f that is zero outside `low` to `high`, with no frequency above that given.

        Only the first and last of `pixels` may reach beyond that range.
        """
        borders = pixels._replace(size=pixels.size + 1).points
        borders[0] = max(borders[0], low)
        borders[-1] = min(borders[-1], high)
        widths = np.maximum(borders[1:] - borders[:-1], 0)

        phase = math.pi * frequency * min(pixels.step, high - low)
        pieces = max(math.ceil(phase / MOST_PHASE_PER_PIECE), 1)
        order = _nodes_needed(phase / pieces)
        if pixels.size * pieces * order > MOST_NODES:
            raise LimitError("the fringes are too fine, over too wide a detector, to integrate. Make it smaller.")
        nodes, weights = gauss_legendre(order)
        if pieces > 1:
            nodes = ((np.arange(pieces)[:, None] + nodes) / pieces).ravel()
            weights = np.tile(weights / pieces, pieces)
        # Built as [node, pixel] and transposed, since NumPy is quicker along the long axis.
        return cls(
            nodes=(borders[:-1] + nodes[:, None] * widths).T,
            weights=((weights / pixels.step)[:, None] * widths).T,
        )

    def mean(self, f: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The mean of f over each pixel."""
        return (self.weights.T * f(self.nodes.T)).sum(axis=0)


def _nodes_needed(phase: float) -> int:
    """To integrate exp(i·phase·t) from −1 to 1. By Stirling's formula, n nodes err by about (e·phase/4n)²ⁿ."""
    return next(n for n in itertools.count(1) if (math.e * phase / (4 * n)) ** (2 * n) < QUADRATURE_ERROR)


@memoized()
def gauss_legendre(order: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and weights for the interval from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2
