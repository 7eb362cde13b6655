"""An aperture that repeats one square unit on a square lattice.

    t(x, y) = Σ_jk g(x − x_j, y − y_k)

This is the array theorem's convolution with a comb (Hecht, Optics, chapter 11). A low-pass filter commutes with it, so
the unit g is drawn once, on a slightly finer grid. A matrix along each axis then moves it to every place and filters it
down: t = Y g Xᵀ.
"""

from dataclasses import dataclass

import numpy as np

from wavesim.devices.backend import Array, Backend
from wavesim.errors import about
from wavesim.optics.apertures import Rectangle
from wavesim.optics.drawing import Function, band_limited, kernel_weights
from wavesim.optics.functions import DrawnAperture
from wavesim.optics.grid import PASSBAND, REACH, Axis, Box, Grid
from wavesim.shortcuts import Shortcut

REPEATED_UNIT = Shortcut("repeated_unit", "each lenslet of an array is drawn by itself")

FINER = (1 - PASSBAND) / PASSBAND
"""The unit's grid is this many times finer, so that its pass band reaches to the wanted grid's stop band."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PeriodicAperture(DrawnAperture):
    """An `Aperture` whose box is filled by whole units. Its `function` is the sum of them."""

    unit: Function
    """g, about the origin."""
    period: float
    """In m."""

    def edge_density(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        border = Rectangle(*(2 * self.box.half)).edge_density(centre, covariance)
        return np.maximum(super().edge_density(centre, covariance), self.steps + border)

    def amplitude(self, grid: Grid, backend: Backend) -> Array:
        unit = Rectangle(self.period, self.period).box
        if not REPEATED_UNIT.on or Box.of(grid).half.prod() < unit.half.prod():  # the unit would be the larger
            return super().amplitude(grid, backend)
        unit_grid = unit.grid(np.abs([axis.step for axis in grid]) / FINER, REACH)
        with about(f"part '{self.part}'"):
            fineness = self.fineness._replace(support=unit)
            values = band_limited(self.unit, unit_grid, fineness, single=backend.precision == "single")
        along_x, along_y = (backend.put(self._repeating(unit_grid[i], grid[i], i), backend.complex) for i in range(2))
        return along_y @ backend.put(values) @ along_x.T * self.rim.amplitude(grid, backend)

    def _repeating(self, unit: Axis, wanted: Axis, axis: int) -> np.ndarray:
        """[wanted point, unit's point]: X or Y of the module's equation."""
        centres = Axis(round(2 * self.box.half[axis] / self.period), self.period).points
        reach = wanted.half + REACH * abs(wanted.step) + unit.half
        matrix = np.zeros((wanted.size, unit.size))
        for centre in centres[np.abs(centres - wanted.centre) < reach]:
            samples, weights = kernel_weights(unit.points + centre, unit.step, wanted)
            matrix[samples] += weights
        return matrix
