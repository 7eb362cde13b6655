"""Apertures that are given as a function of position."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft

from wavesim.devices.backend import Array, Backend
from wavesim.errors import SceneError
from wavesim.optics.apertures import Circle
from wavesim.optics.grid import Axis, Box, Grid
from wavesim.optics.pixelated import PixelatedAperture, occupied_band, step_density

_MOST_CELLS = 2**24
_LINES = 40

Function = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class FunctionAperture:
    """A smooth transmission function(x, y), inside a circle."""

    function: Function
    rim: Circle
    box: Box
    bandwidth: np.ndarray

    max_bandwidth = np.inf

    @property
    def min_bandwidth(self) -> np.ndarray:
        return np.maximum(self.rim.min_bandwidth, np.maximum(1.5 * self.bandwidth, 50 / self.box.half))

    def edge_density(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        return self.rim.edge_density(centre, covariance)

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
    return values if np.iscomplexobj(values) else values.astype(float)


def aperture_from_function(
    given: Function, rim: Circle, lit: Box, sigma: np.ndarray | None, wavelength: float
) -> FunctionAperture | PixelatedAperture | None:
    """The aperture that a function makes where there is light; None if it passes none.

    Lines across it are sampled more finely than the wavelength, so no grating can alias. A function with sharp
    edges becomes an array of pixels far smaller than its features. `sigma` is that of a Gaussian centred in `lit`.
    """

    def function(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if not np.all(np.abs(values := np.asarray(given(x, y)) * 1.0) <= 1 + 1e-6):
            raise SceneError(
                "its function returns NaN or a modulus above 1. A mask cannot add light: return finite amplitudes of "
                "modulus at most 1."
            )
        return values

    box = rim.box & lit
    for size in (1500, 500, 500):  # close in on whatever is open
        if box.empty or not (found := _on(function, grid := box.pixels(size)) != 0).any():
            return None
        ends = [
            grid[i].points[np.flatnonzero(found.any(axis=i))[[0, -1]]] + np.array([-1.5, 1.5]) * grid[i].step
            for i in range(2)
        ]
        box, before = box & Box.between(*np.transpose(ends)), box
        if np.all(box.half > 0.5 * before.half):
            break

    bandwidth, steps, spare = np.zeros(2), np.zeros(2), np.zeros(2)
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
        bandwidth[i], spare[i] = (occupied_band(lines * weight, along.step, share) for share in (0.05, 1e-6))
        # A jump stands out from the differences on either side of it, and a smooth change does not.
        change = np.abs(np.diff(lines))
        sharp = change[:, 1:-1] > 3 * np.maximum(change[:, :-2], change[:, 2:]) + 1e-3
        steps[i] = step_density(lines, along.step, weight) if np.any(sharp & (weight[:, 2:-1] > 1e-3)) else 0
    if not steps.any():
        return FunctionAperture(function, rim, box, spare)

    wanted = np.maximum(2 * box.half * np.maximum(30 * bandwidth, 300 * steps), 256)
    counts = np.minimum(wanted, 2**13)
    counts = np.ceil(counts * min(1, math.sqrt(_MOST_CELLS / counts.prod()))).astype(int)
    if np.any(counts < wanted / 4):
        raise SceneError(
            f"its function has sharp edges too close together to follow across the {2e3 * box.half.max():.3g} mm that "
            "are lit. Give the pattern as an array with a pitch, use slits, or lower its diameter."
        )
    x, y = (box.pixels(int(counts[i]))[i] for i in range(2))
    values = _on(function, (x, y)) * (np.hypot(x.points, y.points[:, None]) < rim.radius)
    return PixelatedAperture.of_pixels(values, (x, y), (bandwidth, steps))
