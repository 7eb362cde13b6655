"""A frame's spatial spectrum near a few Gaussian peaks.

    F(f) = Σ_pixels I(r) exp(−2πi f·r)

A Gaussian spot with the covariance C, centred at m and times the fringes exp(2πi f₀·r), has by the shift theorem

    F(f) = exp(−qᵀCq/2 − i q·m),    q = 2π(f − f₀)

times its sum (Goodman, Introduction to Fourier Optics, chapter 2). Lengths are in m, and frequencies in cycles/m.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from wavesim.devices import threads
from wavesim.shortcuts import Shortcut

BINNING = Shortcut("path_binning", "every pixel of a frame of path tomography is transformed")

PEAK_SIGMAS = 4.0
"""Bins within so many standard deviations of a peak are fitted. There it has fallen to e⁻⁸, or 3e-4."""
HIGHEST_FREQUENCY = 0.35
"""In cycles per block of pixels. It is a margin under Nyquist's 0.5."""


class Peak(NamedTuple):
    """A Gaussian spot times fringes."""

    frequency: np.ndarray
    """f₀."""
    centre: np.ndarray
    """m."""
    size: float = 1.0
    """The spot's sum."""


class FrequencyBins(NamedTuple):
    """A frame's spectrum about its centre, at some of the crossings of the frequencies `fx` and `fy`."""

    fx: np.ndarray
    fy: np.ndarray
    columns: np.ndarray
    """For each bin, its place in `fx`."""
    rows: np.ndarray
    """For each bin, its place in `fy`."""
    values: np.ndarray

    @property
    def frequencies(self) -> np.ndarray:
        """[(x, y), bin]."""
        return np.array([self.fx[self.columns], self.fy[self.rows]])

    def about(self, x: float, y: float) -> np.ndarray:
        """The values with r measured from another point."""
        along_x = np.exp(1j * math.tau * x * self.fx)
        along_y = np.exp(1j * math.tau * y * self.fy)
        return self.values * along_x[self.columns] * along_y[self.rows]

    def of_peak(self, peak: Peak, covariance: np.ndarray) -> np.ndarray:
        """The values that one peak would give."""
        qx = math.tau * (self.fx - peak.frequency[0])
        qy = math.tau * (self.fy - peak.frequency[1])
        sigmas_squared = _quadratic_form(covariance, qx[self.columns], qy[self.rows])
        along_x = peak.size * np.exp(-1j * peak.centre[0] * qx)
        along_y = np.exp(-1j * peak.centre[1] * qy)
        return np.exp(-0.5 * sigmas_squared) * along_x[self.columns] * along_y[self.rows]

    def inverse_transform(self, values: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """[y, x]: Σ values·exp(2πi f·r) over the bins."""
        dense = np.zeros((self.fy.size, self.fx.size), complex)
        dense[self.rows, self.columns] = values
        return np.exp(1j * math.tau * np.outer(y, self.fy)) @ dense @ np.exp(1j * math.tau * np.outer(self.fx, x))


class SpatialSpectrum:
    """The transform of one frame, less its mean. `size`, `pitch` and `extent` are (x, y), of what was transformed.

    Args:
        frame: [y, x].
        pitch: Of its pixels, (x, y).
        highest: No frequency above this will be asked for.
    """

    def __init__(self, frame: np.ndarray, pitch: tuple[float, float], highest: float) -> None:
        pixels = np.array(frame.shape[::-1])
        block, self.size = 1, pixels
        if BINNING.on:
            # Pixels are summed in blocks that still hold every peak, and trimmed to a size that is quick to transform.
            block = max(int(HIGHEST_FREQUENCY / (highest * max(pitch))), 1)
            self.size = np.array([scipy.fft.prev_fast_len(count // block) for count in pixels])
        self.pitch = block * np.array(pitch)
        self.extent = self.size * self.pitch
        trimmed = (pixels - block * self.size) // 2  # before the first block
        self._first_sample = (trimmed + (block - pixels) / 2) * pitch  # that block's centre, from the frame's

        blocks = _summed_in_blocks(frame[trimmed[1] :, trimmed[0] :], block, self.size)
        self._values = scipy.fft.rfft2(blocks - np.mean(blocks), workers=threads.THREADS, overwrite_x=True)

    def bins_near(self, frequencies: list[np.ndarray], covariance: np.ndarray) -> FrequencyBins:
        """Those within `PEAK_SIGMAS` of peaks at these frequencies, without the bin at zero."""
        last_x, last_y = (self.size - 1) // 2
        wanted = self._near(frequencies, covariance)
        # The frame is real, so F(−f) = F*(f), and half of the spectrum says it all.
        wanted = (wanted | wanted[::-1, ::-1])[:, last_x:]
        wanted[: last_y + 1, 0] = False

        used_columns = np.flatnonzero(wanted.any(axis=0))
        used_rows = np.flatnonzero(wanted.any(axis=1))
        rows, columns = np.nonzero(wanted[np.ix_(used_rows, used_columns)])
        index_x, index_y = used_columns, used_rows - last_y
        fx, fy = index_x / self.extent[0], index_y / self.extent[1]
        values = self._values[index_y[rows], index_x[columns]]
        values = values * self._correction(fx, axis=0)[columns] * self._correction(fy, axis=1)[rows]
        return FrequencyBins(fx, fy, columns, rows, values)

    def _near(self, frequencies: list[np.ndarray], covariance: np.ndarray) -> np.ndarray:
        """[y, x], with zero frequency in the middle: whether each bin is near a peak."""
        last = (self.size - 1) // 2
        step = 1 / self.extent
        reach = PEAK_SIGMAS * np.sqrt(np.diag(np.linalg.inv(covariance))) / math.tau + step
        near = np.zeros(2 * last[::-1] + 1, bool)
        for frequency in frequencies:
            low = np.clip(np.rint((frequency - reach) / step), -last, last).astype(int)
            high = np.clip(np.rint((frequency + reach) / step), -last, last).astype(int) + 1
            qx = math.tau * (np.arange(low[0], high[0]) * step[0] - frequency[0])
            qy = math.tau * (np.arange(low[1], high[1]) * step[1] - frequency[1])
            box = slice(low[1] + last[1], high[1] + last[1]), slice(low[0] + last[0], high[0] + last[0])
            near[box] |= _quadratic_form(covariance, qx, qy[:, None]) < PEAK_SIGMAS**2
        return near

    def _correction(self, frequency: np.ndarray, axis: int) -> np.ndarray:
        """It moves the origin from the first sample to the frame's centre, and undoes the mean over each sample."""
        return np.exp(-1j * math.tau * frequency * self._first_sample[axis]) / np.sinc(frequency * self.pitch[axis])


def _summed_in_blocks(frame: np.ndarray, block: int, size: np.ndarray) -> np.ndarray:
    """The sums of the first `size` (x, y) squares of block × block pixels."""
    width, height = size
    kept = frame[: block * height, : block * width]
    rows = kept.reshape(height, block, -1).sum(axis=1, dtype=np.float32)
    return sum((rows[:, i::block] for i in range(1, block)), rows[:, ::block])


def _quadratic_form(covariance: np.ndarray, qx: np.ndarray, qy: np.ndarray) -> np.ndarray:
    """qᵀCq."""
    (xx, xy), (_, yy) = covariance.tolist()
    return (xx * qx + 2 * xy * qy) * qx + yy * qy * qy
