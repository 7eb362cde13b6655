"""Apertures with a pattern inside: an array of square pixels, or a function of position."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft

from wavesim.backend import THREADS, Array, Backend
from wavesim.errors import SceneError
from wavesim.optics.apertures import Circle, Rectangle
from wavesim.optics.grid import Axis, Box, Grid, band_limited_step, covered_fraction

_IGNORED_POWER = 1e-3
_MOST_CELLS = 2**24
_LINES = 40

Function = Callable[[np.ndarray, np.ndarray], np.ndarray]


def _occupied_band(lines: np.ndarray, pitch: float, ignored: float = _IGNORED_POWER) -> float:
    """The spatial frequency within which nearly all the power of these rows lies."""
    power = np.sum(np.abs(scipy.fft.fft(lines.astype(np.complex64), workers=THREADS)) ** 2, axis=0, dtype=float)
    frequency = np.abs(np.fft.fftfreq(power.size, pitch))
    order = np.argsort(frequency)
    inside = np.cumsum(power[order])
    return float(frequency[order][np.searchsorted(inside, (1 - ignored) * inside[-1])])


def _step_density(lines: np.ndarray, pitch: float, weight: np.ndarray | float = 1.0) -> float:
    """`Aperture.edges` for the steps along these rows."""
    jumps = np.abs(np.diff(lines, prepend=lines[:, :1]) * weight) ** 2
    return float(jumps.sum() / (np.sum(np.abs(lines * weight) ** 2) or np.inf)) / pitch


@dataclass(frozen=True, eq=False)
class Pixels:
    """A transmission that is constant over each pixel. `values` is [y, x] with y rising."""

    values: np.ndarray
    pitch: tuple[float, float]

    centre: tuple[float, float] = (0.0, 0.0)
    measured: tuple[np.ndarray, np.ndarray] | None = None
    """The band and the density of steps, if they are known better than the array alone can tell."""

    least_band = np.zeros(2)

    @property
    def frame(self) -> Rectangle:
        return Rectangle(self.values.shape[1] * self.pitch[0], self.values.shape[0] * self.pitch[1])

    @property
    def box(self) -> Box:
        return self.frame.box.moved(np.array(self.centre))

    @functools.cached_property
    def _content(self) -> tuple[np.ndarray, np.ndarray]:
        if self.measured:
            return self.measured
        lines = (self.values, self.pitch[0]), (self.values.T, self.pitch[1])
        return np.array([_occupied_band(*line) for line in lines]), np.array([_step_density(*line) for line in lines])

    @property
    def band(self) -> np.ndarray:
        return self._content[0]

    def edges(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        return self.frame.edges(centre - self.centre, covariance) + self._content[1]

    def amplitude(self, grid: Grid, backend: Backend) -> Array:
        return self._spread(self.values, grid, backend, band_limited_step)

    def transmittance(self, grid: Grid, backend: Backend) -> Array:
        return self._spread(np.abs(self.values) ** 2, grid, backend, covered_fraction)

    def _spread(self, values: np.ndarray, grid: Grid, backend: Backend, step: Array) -> Array:
        weights = []
        for i, axis in enumerate(grid):
            borders = Axis(values.shape[1 - i] + 1, self.pitch[i], self.centre[i]).points
            weights.append(-np.diff(step((axis.points[:, None] - borders) / abs(axis.step)), axis=1))
        dtype = backend.complex if np.iscomplexobj(values) else backend.real
        left, middle, right = backend.put(weights[1], dtype), backend.put(values), backend.put(weights[0].T, dtype)
        return left @ middle @ right if grid[1].size < grid[0].size else left @ (middle @ right)


@dataclass(frozen=True, eq=False)
class Formula:
    """A smooth transmission function(x, y), inside a circle."""

    function: Function
    rim: Circle
    box: Box
    band: np.ndarray

    @property
    def least_band(self) -> np.ndarray:
        return np.maximum(self.rim.least_band, np.maximum(1.5 * self.band, 50 / self.box.half))

    def edges(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        return self.rim.edges(centre, covariance)

    def amplitude(self, grid: Grid, backend: Backend) -> Array:
        return backend.put(_on(self.function, grid)) * self.rim.amplitude(grid, backend)

    def transmittance(self, grid: Grid, backend: Backend) -> Array:
        finer = [Axis(3 * axis.size, axis.step / 3, axis.centre) for axis in grid]
        power = np.abs(_on(self.function, (finer[0], finer[1]))) ** 2
        return backend.put(power.reshape(grid[1].size, 3, -1, 3).mean(axis=(1, 3))) * self.rim.transmittance(
            grid, backend
        )


def _on(function: Function, grid: Grid) -> np.ndarray:
    return _at(function, grid[0].points, grid[1].points)


def _at(function: Function, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    values = np.broadcast_to(function(*np.meshgrid(x, y)), (y.size, x.size))
    values = values.astype(np.complex64 if np.iscomplexobj(values) else np.float32)
    if not np.all(np.abs(values) <= 1 + 1e-6):
        raise SceneError(
            "its function returns NaN or a modulus above 1. A mask cannot add light: return finite amplitudes of "
            "modulus at most 1."
        )
    return values


def survey(
    function: Function, rim: Circle, lit: Box, sigma: np.ndarray | None, wavelength: float
) -> Formula | Pixels | None:
    """The aperture that a function makes where there is light; None if it passes none.

    Lines across it are sampled more finely than the wavelength, so no grating can alias. A function with sharp
    edges becomes an array of pixels far smaller than its features. `sigma` is that of a Gaussian centred in `lit`.
    """
    box = rim.box & lit
    for size in (1500, 500, 500):  # close in on whatever is open
        if box.empty or not (found := _on(function, grid := box.pixels(size)) != 0).any():
            return None
        ends = [
            grid[i].points[np.flatnonzero(found.any(axis=i))[[0, -1]]] + np.array([-1.5, 1.5]) * grid[i].step
            for i in range(2)
        ]
        box, before = box & Box(*np.transpose(ends)), box
        if np.all(box.half > 0.5 * before.half):
            break

    band, steps, spare = np.zeros(2), np.zeros(2), np.zeros(2)
    for i in range(2):
        count = scipy.fft.next_fast_len(int(np.clip(5 * box.half[i] / wavelength, 2048, 2**17)))
        along = Axis(count, 2 * box.half[i] / count, box.centre[i])
        across = box.low[1 - i] + 2 * box.half[1 - i] * ((np.arange(_LINES) + 0.5) * 0.6180339887 % 1)
        lines = _at(function, along.points, across) if i == 0 else _at(function, across, along.points).T
        weight = np.minimum(np.minimum(np.arange(count), np.arange(count)[::-1]) / (0.01 * count), 1) * np.ones(
            (_LINES, 1)
        )
        if sigma is not None:
            weight *= np.exp(-(((along.points - lit.centre[i]) / sigma[i]) ** 2) / 4)
            weight *= np.exp(-(((across - lit.centre[1 - i]) / sigma[1 - i]) ** 2) / 4)[:, None]
        band[i], spare[i] = (_occupied_band(lines * weight, along.step, share) for share in (0.05, 1e-6))
        # A jump stands out from the differences on either side of it, and a smooth change does not.
        change = np.abs(np.diff(lines))
        sharp = change[:, 1:-1] > 3 * np.maximum(change[:, :-2], change[:, 2:]) + 1e-3
        steps[i] = _step_density(lines, along.step, weight) if np.any(sharp & (weight[:, 2:-1] > 1e-3)) else 0
    if not steps.any():
        return Formula(function, rim, box, spare)

    wanted = np.maximum(2 * box.half * np.maximum(30 * band, 300 * steps), 256)
    counts = np.minimum(wanted, 2**13)
    counts = np.ceil(counts * min(1, math.sqrt(_MOST_CELLS / counts.prod()))).astype(int)
    if np.any(counts < wanted / 4):
        raise SceneError(
            f"its function has sharp edges too close together to follow across the {2e3 * box.half.max():.3g} mm that "
            "are lit. Give the pattern as an array with a pitch, use slits, or lower its diameter."
        )
    x, y = (box.pixels(int(counts[i]))[i] for i in range(2))
    values = _on(function, (x, y)) * (np.hypot(x.points, y.points[:, None]) < rim.radius)
    return Pixels(values, (x.step, y.step), (x.centre, y.centre), (band, steps))
