"""A short cut for many waves that cross at small angles: add their fields first, and square the sum.

    Σ_ab W_ab E_a E_b* = Σ_m |Σ_a c_am E_a|²,      W = c c†

That is n fields in place of n²/2 products, but on one grid that must resolve all their fringes.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from wavesim.detect.pairs import PIXEL_COST, REMEDY, pixel_means, squared_modulus
from wavesim.detect.waves import Wave, crop
from wavesim.devices.backend import Array
from wavesim.optics.grid import PASSBAND, REACH, Box, Grid
from wavesim.propagate.banded import BandedMatrix
from wavesim.runtime.settings import Settings


class CommonGrid:
    """A grid that holds every wave, with its carrier relative to that of the first."""

    def __init__(self, waves: Sequence[Wave], pixels: Grid, settings: Settings) -> None:
        self.waves = waves
        self.pixels = pixels
        self.settings = settings
        self.box = Box.holding([wave.box for wave in waves])
        self.rows, self.columns, self.lit_pixels = crop(pixels, self.box)

        # The squared sum holds every difference of two spatial frequencies that are present.
        carriers, whole, bulk = np.zeros((3, len(waves), 2))
        for i, wave in enumerate(waves):
            chirp, support = (wave.curvature - waves[0].curvature) / math.tau, wave.profile.support
            carriers[i] = (wave.gradient - waves[0].gradient) / math.tau + chirp @ wave.box.centre
            whole[i] = support.bandwidth + np.abs(chirp) @ wave.box.half
            bulk[i] = whole[i] - (support.bandwidth - support.bulk_bandwidth) * wave.is_mostly_smooth
        rising = np.max(carriers + whole, axis=0) - np.min(carriers - bulk, axis=0)
        falling = np.max(carriers + bulk, axis=0) - np.min(carriers - whole, axis=0)
        self.bandwidth = np.max([rising, falling, 0.5 / self.box.half], axis=0)
        self.grid = self.box.grid(PASSBAND / self.bandwidth, REACH)
        self.samples = float(self.grid[0].size) * self.grid[1].size

    @property
    def cost(self) -> float:
        """As `Pair.cost`: each wave on its own share of the grid, the square and its means, and the pixels."""
        shares = sum(float(np.prod(wave.box.half / self.box.half)) for wave in self.waves)
        return self.samples * (2 + shares) + PIXEL_COST * self.lit_pixels[0].size * self.lit_pixels[1].size

    def irradiance(self, modes: np.ndarray) -> Array:
        """The pixel means of Σ_m |Σ_a modes[a, m] E_a|², as [y, x] on the device."""
        backend, (x, y) = self.settings.backend, self.grid
        size = 2 * modes.shape[1] * self.samples * backend.complex_bytes
        self.settings.require_memory(size, "the sum of the beams", REMEDY)
        fields = backend.zeros((modes.shape[1], y.size, x.size), backend.complex)
        for wave, shares in zip(self.waves, modes, strict=True):
            rows, columns, lit = crop(self.grid, self._extent(wave))
            fields[:, rows, columns] += backend.put(shares[:, None, None]) * wave.field(lit, backend, self.waves[0])

        along_x, along_y = self._means
        lines = along_x.apply(backend.xp.sum(squared_modulus(fields, backend), axis=0), 0)
        frame = backend.zeros((self.pixels[1].size, self.pixels[0].size), backend.real)
        for rows, columns, block in along_y.blocks:  # block by block, so that the frame is written only once
            shifted = slice(self.rows.start + rows.start, self.rows.start + rows.stop)
            frame[shifted, self.columns] = backend.at_least_zero(block @ lines[columns, :])
        return frame

    def _extent(self, wave: Wave) -> Box:
        """A wave's box. Where the detector's border has cut that short, it goes on smoothly into the grid's margin."""
        at_border = np.isclose([wave.box.low, wave.box.high], [self.box.low, self.box.high], rtol=1e-9, atol=0)
        below, above = at_border * REACH * np.array([self.grid[0].step, self.grid[1].step])
        return Box.between(wave.box.low - below, wave.box.high + above)

    @functools.cached_property
    def _means(self) -> list[BandedMatrix]:
        return pixel_means(self.grid, self.lit_pixels, self.box, self.bandwidth, self.settings.backend)
