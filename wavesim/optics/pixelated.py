"""An aperture that is constant over rectangular cells: a mask's pixels, or a modulator's.

    t(x, y) = Σ_mn values[m, n]·Y_m(y)·X_n(x)

X_n is 1 on the columns of cells that carry the label n, and Y_m likewise on rows. So on any grid t is a product of
three matrices. Rows that always hold the same values share a label, and so do columns: a grating on two million
pixels has only a few `values`.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy  # its subpackages are imported when they are first used
import scipy.fft

from wavesim.devices import threads
from wavesim.devices.backend import Array, Backend
from wavesim.optics.apertures import EdgeFunction, Rectangle
from wavesim.optics.grid import HOST, REACH, Axis, Box, Grid, band_limited_step, covered_fraction

POINTS_AT_ONCE, CELLS_AT_ONCE = 128, 4096
"""Each block of points looks only at the cells within the kernel's reach, and at so many of those at a time. So the
work is linear in the numbers of points and of cells, and the memory for a block is bounded."""


class _Block(NamedTuple):
    """A part of `Cells.weights` that is not zero. The blocks add up to the whole."""

    points: slice
    labels: np.ndarray
    weights: np.ndarray
    """[label, point]."""


class Cells(NamedTuple):
    """Intervals along one axis, in m, and the label of each."""

    low: np.ndarray
    high: np.ndarray
    labels: np.ndarray

    @classmethod
    def regular(cls, axis: Axis) -> "Cells":
        """Pixels with no gaps, each with a label of its own."""
        return cls(axis.points - axis.step / 2, axis.points + axis.step / 2, np.arange(axis.size))

    def weights(self, axis: Axis, edge: EdgeFunction = band_limited_step) -> np.ndarray:
        """[point, label]: the functions X_n of the module's equation, at a grid's points."""
        out = np.zeros((axis.size, int(self.labels.max()) + 1))
        for block in self.blocks(axis, edge):
            out[block.points, block.labels] += block.weights.T
        return out

    def blocks(self, axis: Axis, edge: EdgeFunction) -> Iterator[_Block]:
        """`weights` in pieces, without its zeros."""
        points, pitch = axis.points, abs(axis.step)
        for start in range(0, axis.size, POINTS_AT_ONCE):
            t = points[start : start + POINTS_AT_ONCE]
            in_reach = np.flatnonzero((self.high > t.min() - REACH * pitch) & (self.low < t.max() + REACH * pitch))
            for first in range(0, in_reach.size, CELLS_AT_ONCE):
                near = in_reach[first : first + CELLS_AT_ONCE]
                of_cells = edge((t - self.low[near, None]) / pitch) - edge((t - self.high[near, None]) / pitch)
                labels, label_of = np.unique(self.labels[near], return_inverse=True)
                by_label = scipy.sparse.csr_array((np.ones(near.size), (label_of, np.arange(near.size))))
                yield _Block(slice(start, start + t.size), labels, by_label @ of_cells)

    def labels_near(self, axis: Axis) -> np.ndarray:
        """Those of the cells within the kernel's reach of a grid, in order."""
        reach = axis.half + REACH * abs(axis.step)
        return np.unique(self.labels[(self.high > axis.centre - reach) & (self.low < axis.centre + reach)])


def occupied_band(lines: np.ndarray, pitch: float, ignored: float = 1e-3) -> float:
    """The spatial frequency, in cycles/m, that holds all but the share `ignored` of the power of these rows."""
    spectra = scipy.fft.fft(lines.astype(np.complex64), workers=threads.THREADS)
    power = np.sum(np.abs(spectra) ** 2, axis=0, dtype=float)
    frequency = np.abs(np.fft.fftfreq(power.size, pitch))
    order = np.argsort(frequency)
    within = np.cumsum(power[order])
    return float(frequency[order][np.searchsorted(within, (1 - ignored) * within[-1])])


def step_density(lines: np.ndarray, pitch: float, weight: np.ndarray | float = 1.0) -> float:
    """`Aperture.edge_density` for the steps along these rows, Σ|Δt|²/∫|t|² dx, under light of amplitude `weight`."""
    jumps = np.abs(np.diff(lines, prepend=lines[:, :1]) * weight) ** 2
    return float(jumps.sum() / (np.sum(np.abs(lines * weight) ** 2) or np.inf)) / pitch


@dataclass(frozen=True, eq=False)
class PixelatedAperture:
    """An `Aperture` of cells."""

    values: np.ndarray
    """The complex transmission, as [label in y, label in x]."""
    cells: tuple[Cells, Cells]
    """Along x and y."""
    bandwidth: np.ndarray
    steps: np.ndarray
    """`Aperture.edge_density` for the steps between cells."""
    power: np.ndarray | None = None
    """|transmission|² in the form of `values`, if cells overlap so that it is not their square."""
    max_bandwidth: float = np.inf
    revalue: Callable[[np.ndarray], np.ndarray] | None = None
    """For a modulator: the `values` that other wanted phases would give, for any number of patterns at once."""

    min_bandwidth = np.zeros(2)

    @classmethod
    def of_pixels(
        cls, values: np.ndarray, grid: Grid, content: tuple[np.ndarray, np.ndarray] | None = None
    ) -> "PixelatedAperture":
        """From an array [y, x]. `content` is `bandwidth` and `steps`, if they are known better than the array tells."""
        x, y = grid
        if content is None:
            bandwidth = np.array([occupied_band(values, x.step), occupied_band(values.T, y.step)])
            content = bandwidth, np.array([step_density(values, x.step), step_density(values.T, y.step)])
        return cls(values, (Cells.regular(x), Cells.regular(y)), *content)

    @functools.cached_property
    def box(self) -> Box:
        x, y = self.cells
        return Box(float(x.low.min()), float(y.low.min()), float(x.high.max()), float(y.high.max()))

    def edge_density(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        border = Rectangle(*(2 * self.box.half))
        return border.edge_density(centre - self.box.centre, covariance) + self.steps

    def amplitude(self, grid: Grid, backend: Backend) -> Array:
        return self._drawn(self.values, grid, backend, band_limited_step)

    def transmittance(self, grid: Grid, backend: Backend) -> Array:
        power = np.abs(self.values) ** 2 if self.power is None else self.power
        return self._drawn(power, grid, backend, covered_fraction)

    def on_lines(self, along: int, axis: Axis, places: np.ndarray, pitch: float) -> np.ndarray:
        """[line, point]: `amplitude` on lines along x (0) or y (1), through places on a grid of this pitch across."""
        cells = self.cells[along]
        labels = cells.labels_near(axis)
        across = np.concatenate([self.cells[1 - along].weights(Axis(1, pitch, place)) for place in places])
        crossed = np.flatnonzero(across.any(axis=0))
        values = (self.values if along == 0 else self.values.T)[np.ix_(crossed, labels)]
        return _onto_points(
            across[:, crossed] @ values, labels, cells.blocks(axis, band_limited_step), axis.size, 0, HOST
        )

    def _drawn(self, values: np.ndarray, grid: Grid, backend: Backend, edge: EdgeFunction) -> Array:
        """Y @ values @ Xᵀ, over the labels that the grid sees."""
        labels = [cells.labels_near(axis) for cells, axis in zip(self.cells, grid, strict=True)]
        if not (labels[0].size and labels[1].size):
            return backend.zeros((grid[1].size, grid[0].size), backend.real)
        out = backend.put(values[np.ix_(labels[1], labels[0])])
        shrinking_first = sorted(range(2), key=lambda axis: grid[axis].size / labels[axis].size)
        for axis in shrinking_first:
            blocks = self.cells[axis].blocks(grid[axis], edge)
            out = _onto_points(out, labels[axis], blocks, grid[axis].size, axis, backend)
        return out


def _onto_points(
    values: Array, labels: np.ndarray, blocks: Iterator[_Block], size: int, axis: int, backend: Backend
) -> Array:
    """From values at these labels to values at a grid's `size` points, along x (axis 0) or y (axis 1)."""
    xp = backend.xp
    out = backend.zeros((values.shape[0], size) if axis == 0 else (size, values.shape[1]), values.dtype)
    for block in blocks:
        places = backend.put(np.searchsorted(labels, block.labels), xp.int64)
        weights = backend.put(block.weights, values.dtype)
        if axis == 0:
            out[:, block.points] += xp.take(values, places, axis=1) @ weights
        else:
            out[block.points, :] += weights.T @ xp.take(values, places, axis=0)
    return out
