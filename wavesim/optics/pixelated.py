"""An aperture that is constant over rectangular cells: a mask's pixels, or a modulator's.

Rows of cells that always hold the same values share one row of a table, and so do columns. A grating on two
million pixels is then a table of a few entries.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.sparse

from wavesim.devices import threads
from wavesim.devices.backend import Array, Backend
from wavesim.optics.apertures import Rectangle
from wavesim.optics.grid import REACH, Axis, Box, Grid, band_limited_step, covered_fraction

_BLOCK = 128


class Cells(NamedTuple):
    """Intervals along one axis, and the row or column of the table that each takes its value from."""

    low: np.ndarray
    high: np.ndarray
    labels: np.ndarray

    @classmethod
    def regular(cls, axis: Axis) -> "Cells":
        return cls(axis.points - axis.step / 2, axis.points + axis.step / 2, np.arange(axis.size))

    def weights(self, axis: Axis, step: Callable[[np.ndarray], np.ndarray] = band_limited_step) -> np.ndarray:
        """[point, label]: how much of each label's cells a grid's points see."""
        points, pitch, count = axis.points, abs(axis.step), int(self.labels.max()) + 1
        out = np.zeros((axis.size, count))
        for start in range(0, axis.size, _BLOCK):
            t = points[start : start + _BLOCK]
            near = np.flatnonzero((self.high > t.min() - REACH * pitch) & (self.low < t.max() + REACH * pitch))
            if near.size:
                shares = step((t - self.low[near, None]) / pitch) - step((t - self.high[near, None]) / pitch)
                gather = scipy.sparse.csr_array(
                    (np.ones(near.size), (self.labels[near], np.arange(near.size))), (count, near.size)
                )
                out[start : start + _BLOCK] = (gather @ shares).T
        return out


def occupied_band(lines: np.ndarray, pitch: float, ignored: float = 1e-3) -> float:
    """The spatial frequency within which nearly all the power of these rows lies."""
    power = np.sum(np.abs(scipy.fft.fft(lines.astype(np.complex64), workers=threads.THREADS)) ** 2, axis=0, dtype=float)
    frequency = np.abs(np.fft.fftfreq(power.size, pitch))
    order = np.argsort(frequency)
    inside = np.cumsum(power[order])
    return float(frequency[order][np.searchsorted(inside, (1 - ignored) * inside[-1])])


def step_density(lines: np.ndarray, pitch: float, weight: np.ndarray | float = 1.0) -> float:
    """`Aperture.edge_density` for the steps along these rows."""
    jumps = np.abs(np.diff(lines, prepend=lines[:, :1]) * weight) ** 2
    return float(jumps.sum() / (np.sum(np.abs(lines * weight) ** 2) or np.inf)) / pitch


@dataclass(frozen=True, eq=False)
class PixelatedAperture:
    values: np.ndarray
    """[label in y, label in x]."""
    cells: tuple[Cells, Cells]
    bandwidth: np.ndarray
    steps: np.ndarray
    """`Aperture.edge_density` for the steps between cells."""
    power: np.ndarray | None = None
    """|transmission|² in the form of `values`, if cells overlap so that it is not their square."""
    max_bandwidth: float = np.inf
    revalue: Callable[[np.ndarray], np.ndarray] | None = None
    """For a modulator: the `values` that other tables of wanted phases would give, for any number at once."""

    min_bandwidth = np.zeros(2)

    @classmethod
    def of_pixels(
        cls, values: np.ndarray, grid: Grid, content: tuple[np.ndarray, np.ndarray] | None = None
    ) -> "PixelatedAperture":
        """`values` is [y, x]. `content` is the band and the steps, if they are known better than the array tells."""
        if content is None:
            lines = (values, grid[0].step), (values.T, grid[1].step)
            content = (
                np.array([occupied_band(*line) for line in lines]),
                np.array([step_density(*line) for line in lines]),
            )
        return cls(values, (Cells.regular(grid[0]), Cells.regular(grid[1])), *content)

    @functools.cached_property
    def box(self) -> Box:
        return Box.between(
            np.array([cells.low.min() for cells in self.cells]), np.array([cells.high.max() for cells in self.cells])
        )

    def edge_density(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        return Rectangle(*(2 * self.box.half)).edge_density(centre - self.box.centre, covariance) + self.steps

    def amplitude(self, grid: Grid, backend: Backend) -> Array:
        return self._spread(self.values, grid, backend, band_limited_step)

    def transmittance(self, grid: Grid, backend: Backend) -> Array:
        return self._spread(
            np.abs(self.values) ** 2 if self.power is None else self.power, grid, backend, covered_fraction
        )

    def _spread(self, values: np.ndarray, grid: Grid, backend: Backend, step: Array) -> Array:
        x, y = (cells.weights(axis, step) for cells, axis in zip(self.cells, grid, strict=True))
        columns, rows = (np.flatnonzero(weights.any(axis=0)) for weights in (x, y))
        if not (columns.size and rows.size):
            return backend.zeros((grid[1].size, grid[0].size), backend.real)
        dtype = backend.complex if np.iscomplexobj(values) else backend.real
        left, middle, right = (
            backend.put(y[:, rows], dtype),
            backend.put(values[np.ix_(rows, columns)]),
            backend.put(x[:, columns].T, dtype),
        )
        return left @ middle @ right if grid[1].size < grid[0].size else left @ (middle @ right)
