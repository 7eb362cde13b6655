"""Apertures with a pattern inside: an array of square pixels, or a function of position."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.fft

from wavesim.backend import THREADS, Array, Backend
from wavesim.errors import SceneError
from wavesim.optics.apertures import Circle, Rectangle
from wavesim.optics.grid import Axis, Box, Grid, band_limited_step, covered_fraction

_IGNORED_POWER = 1e-3
_PROBE_SIZES = (251, 509, 1021, 2039, 4093)  # primes, so that no grating aliases alike on two of them


def occupied_band(values: np.ndarray, pitch: np.ndarray) -> np.ndarray:
    """The spatial frequency (x, y) within which all but a thousandth of the array's power lies."""
    spectrum = np.abs(scipy.fft.fft2(values.astype(np.complex64), workers=THREADS)) ** 2
    band = np.zeros(2)
    for i in range(2):
        power = spectrum.sum(axis=i, dtype=float)
        frequency = np.abs(np.fft.fftfreq(power.size, pitch[i]))
        order = np.argsort(frequency)
        inside = np.cumsum(power[order])
        band[i] = frequency[order][np.searchsorted(inside, (1 - _IGNORED_POWER) * inside[-1])]
    return band


@dataclass(frozen=True, eq=False)
class Pixels:
    """A transmission that is constant over each pixel. `values` is [y, x] with y rising."""

    values: np.ndarray
    pitch: tuple[float, float]

    least_band = np.zeros(2)

    @property
    def frame(self) -> Rectangle:
        return Rectangle(self.values.shape[1] * self.pitch[0], self.values.shape[0] * self.pitch[1])

    @property
    def box(self) -> Box:
        return self.frame.box

    @functools.cached_property
    def band(self) -> np.ndarray:
        return occupied_band(self.values, np.array(self.pitch))

    @functools.cached_property
    def _steps(self) -> np.ndarray:
        power = np.sum(np.abs(self.values) ** 2)
        jumps = [np.sum(np.abs(np.diff(self.values, axis=1 - i)) ** 2) / self.pitch[i] for i in range(2)]
        return np.array(jumps) / power if power else np.zeros(2)

    def edges(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        return self.frame.edges(centre, covariance) + self._steps

    def amplitude(self, grid: Grid, backend: Backend) -> Array:
        return self._spread(self.values, grid, backend, band_limited_step)

    def transmittance(self, grid: Grid, backend: Backend) -> Array:
        return self._spread(np.abs(self.values) ** 2, grid, backend, covered_fraction)

    def _spread(self, values: np.ndarray, grid: Grid, backend: Backend, step: Array) -> Array:
        weights = []
        for i, axis in enumerate(grid):
            borders = Axis(values.shape[1 - i] + 1, self.pitch[i]).points
            weights.append(-np.diff(step((axis.points[:, None] - borders) / abs(axis.step)), axis=1))
        dtype = backend.complex if np.iscomplexobj(values) else backend.real
        return backend.put(weights[1], dtype) @ backend.put(values) @ backend.put(weights[0].T, dtype)


@dataclass(frozen=True, eq=False)
class Formula:
    """A transmission function(x, y) inside a circle, looked at only where `lit` says there is light."""

    function: Callable[[np.ndarray, np.ndarray], np.ndarray]
    rim: Circle
    lit: Box
    name: str

    @property
    def box(self) -> Box:
        return self.rim.box & self.lit

    @functools.cached_property
    def band(self) -> np.ndarray:
        """Found by sampling ever more finely, until two samplings agree on it and hold it easily."""
        previous = np.full(2, np.inf)
        for size in _PROBE_SIZES:
            grid = self.box.pixels(size)
            pitch = 2 * self.box.half / size
            taper = np.kaiser(size, 6.0)
            band = occupied_band(self._values(grid) * np.outer(taper, taper), pitch)
            if np.all((np.abs(band - previous) <= 0.2 * band + 1 / self.box.half) & (band * pitch < 0.3)):
                return band
            previous = band
        raise SceneError(
            f"part '{self.name}': its function has detail finer than 1/{size} of the lit area. Give the pattern "
            "as an array with a pitch, or put an iris before it."
        )

    @property
    def least_band(self) -> np.ndarray:
        # Point samples alias, so they go well past the band; 512 across also places a jump to 0.2 %.
        return np.maximum(self.rim.least_band, np.maximum(2 * self.band, 100 / self.box.half))

    def edges(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        return self.rim.edges(centre, covariance) + 2 * np.pi**2 * _IGNORED_POWER * self.band

    def amplitude(self, grid: Grid, backend: Backend) -> Array:
        return backend.put(self._values(grid)) * self.rim.amplitude(grid, backend)

    def transmittance(self, grid: Grid, backend: Backend) -> Array:
        return backend.put(np.abs(self._values(grid)) ** 2) * self.rim.transmittance(grid, backend)

    def _values(self, grid: Grid) -> np.ndarray:
        x, y = np.meshgrid(grid[0].points, grid[1].points)
        values = np.broadcast_to(np.asarray(self.function(x, y), dtype=complex), x.shape)
        if not np.all(np.abs(values) <= 1 + 1e-6):
            raise SceneError(
                f"part '{self.name}': its function returns NaN or a modulus above 1. A mask cannot add "
                "light: return finite amplitudes of modulus at most 1."
            )
        return values
