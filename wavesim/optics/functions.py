"""Apertures that are given as a function t(x, y).

One whose spectrum is known to end is sampled on whatever grid holds it, which the sampling theorem makes exact
(Goodman, Introduction to Fourier Optics, chapter 2). Any other is filtered down to the grid's band (drawing.py).
Nothing is known of a user's function, so it is measured first (survey.py).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wavesim.devices.backend import Array, Backend
from wavesim.errors import about
from wavesim.optics.apertures import Circle
from wavesim.optics.drawing import Fineness, Function, band_limited, sampled
from wavesim.optics.grid import Axis, Box, Grid
from wavesim.optics.lighting import Lighting
from wavesim.optics.survey import survey

BANDWIDTH_MARGIN, FEWEST_CYCLES = 1.5, 50
"""A grid holds this much more than a smooth function's bandwidth, and so many cycles over its half-width. Both are
margins, and are not derived."""
POINTS_PER_CELL = 3
"""Along each axis, for the mean of |t|², whose bandwidth is twice that of t."""
FAR_RIM = 3
"""A `FunctionAperture` needs a rim. At this many times the reach of its light or of its part, it cuts nothing."""


class Detail(NamedTuple):
    """What a pattern holds in one region. Pairs are (x, y)."""

    bandwidth: np.ndarray
    """In cycles/m."""
    steps: np.ndarray
    """`Aperture.edge_density` for its own edges, over the light that passes in that region."""


@dataclass(frozen=True, eq=False)
class FunctionAperture:
    """An `Aperture` with a smooth transmission, inside a circle."""

    function: Function
    rim: Circle
    box: Box
    bandwidth: np.ndarray

    max_bandwidth = np.inf

    @property
    def min_bandwidth(self) -> np.ndarray:
        own = np.maximum(BANDWIDTH_MARGIN * self.bandwidth, FEWEST_CYCLES / self.box.half)
        return np.maximum(self.rim.min_bandwidth, own)

    def edge_density(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        return self.rim.edge_density(centre, covariance)

    def amplitude(self, grid: Grid, backend: Backend) -> Array:
        x, y = grid
        return backend.put(sampled(self.function, x.points, y.points)) * self.rim.amplitude(grid, backend)

    def transmittance(self, grid: Grid, backend: Backend) -> Array:
        x, y = (Axis(POINTS_PER_CELL * axis.size, axis.step / POINTS_PER_CELL, axis.centre) for axis in grid)
        power = np.abs(self._in_cells(x, y)) ** 2
        means = power.reshape(grid[1].size, POINTS_PER_CELL, -1, POINTS_PER_CELL).mean(axis=(1, 3))
        return backend.put(means) * self.rim.transmittance(grid, backend)

    def _in_cells(self, x: Axis, y: Axis) -> np.ndarray:
        """t at one point of each cell, as [y, x]."""
        return sampled(self.function, x.points, y.points)


@dataclass(frozen=True, eq=False)
class DrawnAperture(FunctionAperture):
    """An `Aperture` with any transmission, inside a circle."""

    steps: np.ndarray
    """`Aperture.edge_density` for the jumps, kinks and singular points of its pattern."""
    fineness: Fineness
    part: str
    """The name of the part that it belongs to, for messages."""
    detail_within: Callable[[Box], Detail | None] = lambda box: None
    """A closer look, for a detector that sees only a part of it. None if that tells nothing."""
    bulk: Box | None = None
    """Where the bulk of the light passes, if soft edges make that less than its box."""

    @property
    def min_bandwidth(self) -> np.ndarray:
        return self.rim.min_bandwidth if self.fineness.rough else super().min_bandwidth

    def edge_density(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        lit = self.bulk or self.box
        farthest = np.hypot(*(np.abs(lit.centre) + lit.half))
        return self.steps + self.rim.edge_density(centre, covariance) * (farthest > self.rim.radius)

    def amplitude(self, grid: Grid, backend: Backend) -> Array:
        with about(f"part '{self.part}'"):
            values = band_limited(self.function, grid, self.fineness, single=backend.precision == "single")
        return backend.put(values) * self.rim.amplitude(grid, backend)

    def _in_cells(self, x: Axis, y: Axis) -> np.ndarray:
        """The points are scattered at random, since regular ones could fall in step with a finer pattern."""
        shifts = np.random.default_rng(0).random((2, y.size, x.size)) - 0.5
        return self.function(x.points + x.step * shifts[0], y.points[:, None] + y.step * shifts[1])


def apertures_from_function(
    function: Function, rim: Circle, light: Lighting, wavelength: float, part: str
) -> dict[int, DrawnAperture]:
    """The aperture that each layer of a function makes where there is light, by its index. Opaque ones are left out.

    Args:
        function: It gives [layer, ...]: transmissions whose powers add.
        rim: It is opaque outside this.
        light: What falls on it.
        wavelength: In m.
        part: The name of the part, for messages.
    """
    found = survey(function, light._replace(lit=light.lit & rim.box), wavelength)
    if found is None:
        return {}
    looks: dict[Box, Detail | None] = {}

    def detail_within(box: Box) -> Detail | None:
        if box not in looks:
            closer = survey(function, Lighting.even(box & found.box), wavelength, search=False)
            looks[box] = Detail(closer.bandwidth, closer.steps) if closer else None
        return looks[box]

    def layer(index: int) -> DrawnAperture:
        return DrawnAperture(
            function=lambda x, y: function(x, y)[index],
            rim=rim,
            box=found.box,
            bandwidth=found.bandwidth,
            steps=found.steps,
            fineness=found.fineness,
            part=part,
            detail_within=detail_within,
            bulk=found.bulk,
        )

    return {index: layer(index) for index in np.flatnonzero(found.layers).tolist()}
