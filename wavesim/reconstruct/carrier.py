"""First guesses for a fit of fringes: the beam's place and width, and the fringes' wave vector.

The spectrum of g(r)·(1 + v cos(k·r − ϕ)) is that of the envelope g at zero frequency, and a copy of it at each of ±k
(Takeda, Ina and Kobayashi, J. Opt. Soc. Am. 72, 156, 1982). So k is where the tallest peak beyond the central one is.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from wavesim.errors import ReconstructionError
from wavesim.reconstruct.stacks import pixel_coordinates

BACKGROUND_SHARE = 0.05
"""Of a profile's height. So much is taken off before its moments are found, or far noise would rule the width."""
WIDENING = 1.15
"""Taking that share off narrows a Gaussian to 0.88 of its σ, which this about undoes."""


class Carrier(NamedTuple):
    """The fringes' spacing and direction, and the point at which their phase is quoted.

    Args:
        kx: The wave vector along x, in radians per pixel.
        ky: The same along y.
        x: Of that point, in pixels from the frame's centre.
        y: Likewise.
    """

    kx: float
    ky: float
    x: float
    y: float

    @property
    def period(self) -> float:
        """In pixels."""
        return math.tau / math.hypot(self.kx, self.ky)

    @property
    def angle(self) -> float:
        """Of the wave vector, in radians from x toward y."""
        return math.atan2(self.ky, self.kx)


def first_envelope(frame: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A rough centre (x, y) and σ (x, y) in pixels, from the moments of the column sums and the row sums."""
    sum_type = np.uint32 if frame.dtype in (np.uint8, np.uint16) else None
    centres, sigmas = [], []
    for axis in range(2):
        profile = frame.sum(axis=axis, dtype=sum_type).astype(float)
        above_background = profile - profile.min() - BACKGROUND_SHARE * np.ptp(profile)
        weights = np.maximum(above_background, 0) + 1e-300  # so that a flat profile has even weights
        weights /= weights.sum()
        position = pixel_coordinates(profile.size)
        centre = weights.dot(position)
        centres.append(centre)
        sigmas.append(max(WIDENING * math.sqrt(weights.dot((position - centre) ** 2)), 1.0))
    return np.array(centres), np.array(sigmas)


def find_carrier(frame: np.ndarray) -> tuple[float, float]:
    """(kx, ky) of the strongest fringes, in radians per pixel.

    It points toward +x, or toward +y if the fringes are nearer to level.
    """
    height, width = frame.shape
    window = np.outer(_hann(height), _hann(width))
    windowed = np.subtract(frame, frame.min(), dtype=np.float32) * window
    spectrum = np.abs(scipy.fft.rfft2(windowed))

    ring = _rings(frame.shape, sigma=first_envelope(windowed)[1])
    beyond_envelope = np.where(ring > _first_dip(spectrum, ring), spectrum, 0)
    row, column = np.unravel_index(np.argmax(beyond_envelope), spectrum.shape)

    fx, fy = np.fft.rfftfreq(width)[column], np.fft.fftfreq(height)[row]
    fy += _between_bins(spectrum[(row + np.arange(-1, 2)) % height, column]) / height
    if 0 < column < spectrum.shape[1] - 1:
        fx += _between_bins(spectrum[row, column - 1 : column + 2]) / width
    sign = -1 if fy < -fx else 1
    return sign * math.tau * fx, sign * math.tau * fy


def _hann(size: int) -> np.ndarray:
    """The window without the zeros at its ends."""
    return np.hanning(size + 2)[1:-1].astype(np.float32)


def _rings(shape: tuple[int, ...], sigma: np.ndarray) -> np.ndarray:
    """For each bin, the number of its ring about zero frequency. The rings have the shape of the envelope's peak."""
    height, width = shape
    across, up = sigma * np.min((width, height) / sigma)  # no ring is thinner than a bin
    fx, fy = np.fft.rfftfreq(width), np.fft.fftfreq(height)[:, None]
    return np.rint(np.hypot(fx * across, fy * up)).astype(int)


def _first_dip(spectrum: np.ndarray, ring: np.ndarray) -> int:
    """The ring in which the envelope's own peak ends: the first after which the spectrum rises again."""
    tallest = np.zeros(ring.max() + 1, spectrum.dtype)
    np.maximum.at(tallest, ring.ravel(), spectrum.ravel())
    rising = np.flatnonzero(np.diff(tallest[1:]) > 0)
    if not rising.size:
        raise ReconstructionError("the frame shows no fringes.")
    return int(rising[0]) + 1


def _between_bins(heights: np.ndarray) -> float:
    """How far, in bins, the top of the Gaussian through three neighbouring heights lies from the middle one."""
    least = 1e-30 + 1e-9 * heights[1]  # an empty bin has no logarithm
    below, middle, above = np.log(np.maximum(heights, least))
    if not below + above < 2 * middle:
        return 0.0
    return float(np.clip((below - above) / (2 * (below - 2 * middle + above)), -0.5, 0.5))
