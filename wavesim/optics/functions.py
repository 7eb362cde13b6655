"""Apertures that are given as a function t(x, y).

Nothing is known of a user's function, so it is measured first: where it is open, how wide its spectrum is, and whether
it has jumps. A smooth one is then sampled on whatever grid the light needs, which the sampling theorem makes exact
(Goodman, Introduction to Fourier Optics, chapter 2). One with jumps becomes an array of very small pixels.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft

from wavesim.devices.backend import Array, Backend
from wavesim.errors import SceneError
from wavesim.optics.apertures import Circle
from wavesim.optics.grid import Axis, Box, Grid
from wavesim.optics.pixelated import PixelatedAperture, occupied_band, step_density

Function = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From arrays of x and y, in m, to the complex transmission there."""

# Most of these are margins, and are not derived. The tests hold their results against closed forms.
BANDWIDTH_MARGIN, FEWEST_CYCLES = 1.5, 50
"""A grid holds this much more than a smooth function's measured bandwidth, and so many cycles over its half-width."""
POINTS_PER_CELL = 3
"""Along each axis, for the mean of |t|², whose bandwidth is twice that of t."""
SEARCH_GRIDS = 1500, 500, 500
"""Points across, in each round of closing in on the open part. A feature below 1/1500 of the width can be missed."""
LINES = 40
"""Along each axis. They are spaced by the golden ratio, so that no periodic pattern can hide between them."""
SAMPLES_PER_WAVELENGTH, LINE_SAMPLES = 2.5, (2048, 2**17)
"""On a line, with the least and the most. Over two to a wavelength, no grating that can diffract light aliases."""
TAPER = 0.01
"""The share of a line at each end over which it fades, so that its ends do not look like edges."""
JUMP_RATIO, SMALLEST_JUMP = 3, 1e-3
"""A jump is a step so many times those on either side of it, and this much more, where the light is this bright."""
FAINT_SPECTRUM, BULK_SPECTRUM = 1e-6, 0.05
"""The shares of the power left outside the bandwidth of a smooth function, and of one whose jumps count apart."""
PIXELS_PER_PERIOD, PIXELS_PER_EDGE, FEWEST_PIXELS = 30, 300, 256
"""For a function with jumps: to each period of its bandwidth, between two edges, and across the whole."""
MOST_ACROSS, MOST_PIXELS, COARSEST = 2**13, 2**24, 4
"""Bounds on that array, for memory. If they make it over `COARSEST` times too coarse, the function is refused."""
GOLDEN_RATIO = 0.6180339887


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
        return backend.put(_sampled(self.function, x.points, y.points)) * self.rim.amplitude(grid, backend)

    def transmittance(self, grid: Grid, backend: Backend) -> Array:
        x, y = (Axis(POINTS_PER_CELL * axis.size, axis.step / POINTS_PER_CELL, axis.centre) for axis in grid)
        power = np.abs(_sampled(self.function, x.points, y.points)) ** 2
        means = power.reshape(grid[1].size, POINTS_PER_CELL, -1, POINTS_PER_CELL).mean(axis=(1, 3))
        return backend.put(means) * self.rim.transmittance(grid, backend)


class _Content(NamedTuple):
    """What lines along one axis show of a function."""

    bulk_bandwidth: float
    full_bandwidth: float
    edge_density: float
    """Zero if it has no jumps."""


def aperture_from_function(
    given: Function, rim: Circle, lit: Box, sigma: np.ndarray | None, wavelength: float
) -> FunctionAperture | PixelatedAperture | None:
    """The aperture that a function makes where there is light; None if it passes none.

    Args:
        given: The transmission.
        rim: It is opaque outside this.
        lit: Where there is light.
        sigma: The standard deviations (x, y), in m, of a Gaussian beam centred in `lit`; None for other light.
        wavelength: In m.
    """

    def function(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        values = np.asarray(given(x, y)) * 1.0
        if not np.all(np.abs(values) <= 1 + 1e-6):
            raise SceneError(
                "its function returns NaN or a modulus above 1. A mask cannot add light: return finite amplitudes of "
                "modulus at most 1."
            )
        return values

    box = _open_part(function, rim.box & lit)
    if box is None:
        return None
    along_x, along_y = (_measured(function, axis, box, lit, sigma, wavelength) for axis in range(2))
    edge_density = np.array([along_x.edge_density, along_y.edge_density])
    if not edge_density.any():
        return FunctionAperture(function, rim, box, np.array([along_x.full_bandwidth, along_y.full_bandwidth]))
    return _as_pixels(function, rim, box, np.array([along_x.bulk_bandwidth, along_y.bulk_bandwidth]), edge_density)


def _sampled(function: Function, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """[y, x]."""
    values = np.broadcast_to(function(*np.meshgrid(x, y)), (y.size, x.size))
    return values if np.iscomplexobj(values) else values.astype(float)


def _open_part(function: Function, box: Box) -> Box | None:
    """The part of a box outside which the function is zero; None if it is zero throughout."""
    for size in SEARCH_GRIDS:
        if box.empty:
            return None
        grid = box.pixels(size)
        is_open = _sampled(function, grid[0].points, grid[1].points) != 0
        if not is_open.any():
            return None
        # An edge lies within one step of the last open point; half a step more keeps it clear of the border.
        ends = [
            axis.points[np.flatnonzero(is_open.any(axis=i))[[0, -1]]] + np.array([-1.5, 1.5]) * axis.step
            for i, axis in enumerate(grid)
        ]
        before, box = box, box & Box.between(*np.transpose(ends))
        if np.all(box.half > before.half / 2):  # another round would see no finer detail
            break
    return box


def _measured(
    function: Function, axis: int, box: Box, lit: Box, sigma: np.ndarray | None, wavelength: float
) -> _Content:
    other, length = 1 - axis, 2 * box.half[axis]
    count = scipy.fft.next_fast_len(int(np.clip(SAMPLES_PER_WAVELENGTH * length / wavelength, *LINE_SAMPLES)))
    along = Axis(count, length / count, box.centre[axis])
    across = box.low[other] + 2 * box.half[other] * ((np.arange(LINES) + 0.5) * GOLDEN_RATIO % 1)
    lines = _sampled(function, along.points, across) if axis == 0 else _sampled(function, across, along.points).T

    from_end = np.minimum(np.arange(count), np.arange(count)[::-1])
    weight = np.minimum(from_end / (TAPER * count), 1) * np.ones((LINES, 1))
    if sigma is not None:  # the beam's amplitude
        weight *= np.exp(-(((along.points - lit.centre[axis]) / sigma[axis]) ** 2) / 4)
        weight *= np.exp(-(((across - lit.centre[other]) / sigma[other]) ** 2) / 4)[:, None]

    change = np.abs(np.diff(lines))
    jumps = change[:, 1:-1] > JUMP_RATIO * np.maximum(change[:, :-2], change[:, 2:]) + SMALLEST_JUMP
    has_lit_jumps = np.any(jumps & (weight[:, 2:-1] > SMALLEST_JUMP))
    return _Content(
        bulk_bandwidth=occupied_band(lines * weight, along.step, BULK_SPECTRUM),
        full_bandwidth=occupied_band(lines * weight, along.step, FAINT_SPECTRUM),
        edge_density=step_density(lines, along.step, weight) if has_lit_jumps else 0.0,
    )


def _as_pixels(
    function: Function, rim: Circle, box: Box, bandwidth: np.ndarray, edge_density: np.ndarray
) -> PixelatedAperture:
    per_metre = np.maximum(PIXELS_PER_PERIOD * bandwidth, PIXELS_PER_EDGE * edge_density)
    wanted = np.maximum(2 * box.half * per_metre, FEWEST_PIXELS)
    counts = np.minimum(wanted, MOST_ACROSS)
    counts = np.ceil(counts * min(1, math.sqrt(MOST_PIXELS / counts.prod()))).astype(int)
    if np.any(counts < wanted / COARSEST):
        raise SceneError(
            f"its function has sharp edges too close together to follow across the {2e3 * box.half.max():.3g} mm that "
            "are lit. Give the pattern as an array with a pitch, use slits, or lower its diameter."
        )
    x, y = (box.pixels(int(counts[i]))[i] for i in range(2))
    values = _sampled(function, x.points, y.points) * (np.hypot(x.points, y.points[:, None]) < rim.radius)
    return PixelatedAperture.of_pixels(values, (x, y), (bandwidth, edge_density))
