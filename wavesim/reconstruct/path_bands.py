"""The Fourier components of the bands in one frame of path tomography.

The term ρ_ij E_i E_j* is a Gaussian spot times straight fringes, so in the frame's spectrum it is a small Gaussian
peak: at the frequency P(r_i − r_j)/λf, where P projects on the focused directions. All the peaks of a frame are
fitted together, which removes the leak from one band into the next. A flat background lies wholly in the
zero-frequency bin, and that bin is left out.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from wavesim.backend import THREADS
from wavesim.errors import ReconstructionError
from wavesim.reconstruct.path_geometry import Pair, PathGeometry, Setting

_PEAK_SIGMAS = 4.0


class Spot(NamedTuple):
    """Where the paths' centroid lands, from the frame's centre, and the beams' radii along and across the lens."""

    x: float
    y: float
    along: float
    across: float


class Bands(NamedTuple):
    populations: np.ndarray
    """The light in each of `PathGeometry.bands`."""
    coherences: dict[Pair, complex]
    error: float
    """Of one of those numbers, from the noise."""


class _Bins:
    """Frequencies [bin, (x, y)], and a frame's spectrum there about its centre."""

    def __init__(self, frequency: np.ndarray, values: np.ndarray) -> None:
        self.frequency, self.values = frequency, values
        self._peaks: dict[bytes, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def about(self, spot: Spot) -> np.ndarray:
        """The spectrum about the paths' centroid."""
        return self.values * np.exp(1j * math.tau * (self.frequency @ spot[:2]))

    def peak(self, at: np.ndarray, middle: np.ndarray, covariance: np.ndarray, size: float = 1.0) -> np.ndarray:
        """The spectrum of a spot whose sum is `size`, at `middle` from the centroid, times fringes of frequency `at`.

        Its phase, and the bins that it reaches, are kept: a fit changes the covariance only a little.
        """
        if (key := at.tobytes() + middle.tobytes()) not in self._peaks:
            x, y = math.tau * (self.frequency - at).T
            squares = np.array([x * x, x * y, x * y, y * y])
            near = np.flatnonzero(covariance.ravel() @ squares < (3 * _PEAK_SIGMAS) ** 2)
            self._peaks[key] = near, squares[:, near], np.exp(-1j * (x[near] * middle[0] + y[near] * middle[1]))
        (near, squares, phasor), out = self._peaks[key], np.zeros(len(self.values), complex)
        out[near] = size * np.exp(-covariance.ravel() @ squares / 2) * phasor
        return out


class FrameSpectrum:
    def __init__(self, frame: np.ndarray, geometry: PathGeometry, setting: Setting) -> None:
        self.geometry, self.setting = geometry, setting
        self.focused = geometry.focused(setting)
        self.places = geometry.centred
        self.spots = self.places @ (np.eye(2) - self.focused)
        self.groups = geometry.bands(setting)
        c, s = math.cos(setting.angle or 0), math.sin(setting.angle or 0)
        self.turn = np.array([[c, s], [-s, c]])
        # Pixels are summed in blocks that still hold every peak, and trimmed to a size that is quick to transform.
        highest = float(np.ptp(geometry.centred @ self.focused, axis=0).max()) / (
            geometry.wavelength * geometry.focal_length
        )
        highest += _PEAK_SIGMAS / (math.pi * min(geometry.waist, self._far_radius))
        block = max(int(0.35 / (highest * max(geometry.pitch))), 1)
        self.size = np.array([scipy.fft.prev_fast_len(size // block) for size in frame.shape[::-1]])
        self.pitch = block * np.array(geometry.pitch)
        left, below = spare = (np.array(frame.shape[::-1]) - block * self.size) // 2
        self.middle = (spare + (block * self.size - frame.shape[::-1]) / 2) * geometry.pitch
        kept = frame[below : below + block * self.size[1], left : left + block * self.size[0]]
        rows = kept.reshape(self.size[1], block, -1).sum(axis=1, dtype=np.float32)
        binned = sum(rows[:, i::block] for i in range(block))
        self.values = scipy.fft.rfft2(binned - np.mean(binned), workers=THREADS, overwrite_x=True)

    @property
    def _far_radius(self) -> float:
        return self.geometry.wavelength * self.geometry.focal_length / (math.pi * self.geometry.waist)

    def _covariance(self, spot: Spot) -> np.ndarray:
        """Of a beam's irradiance."""
        return self.turn.T @ np.diag([spot.along**2 / 4, spot.across**2 / 4]) @ self.turn

    def _frequency(self, pair: Pair) -> np.ndarray:
        i, j = self.places[list(pair)]
        return -self.focused @ (i - j) / (self.geometry.wavelength * self.geometry.focal_length)

    def _bins(self, peaks: list[np.ndarray], covariance: np.ndarray) -> _Bins:
        """Those near the peaks."""
        step = 1 / (self.size * self.pitch)
        half = _PEAK_SIGMAS * np.sqrt(np.diag(np.linalg.inv(covariance))) / math.tau + step
        limit, found = (self.size - 1) // 2, []
        for peak in peaks:
            low, high = (np.clip(np.rint((peak + side * half) / step), -limit, limit).astype(int) for side in (-1, 1))
            index = np.mgrid[low[0] : high[0] + 1, low[1] : high[1] + 1].reshape(2, -1).T
            offset = math.tau * (index * step - peak)
            index = index[np.sum(offset @ covariance * offset, axis=1) < _PEAK_SIGMAS**2]
            flipped = (index[:, 0] < 0) | ((index[:, 0] == 0) & (index[:, 1] < 0))
            index = np.where(flipped[:, None], -index, index)
            found.append(index[:, 0] * self.size[1] + index[:, 1] % self.size[1])
        column, row = np.divmod(np.setdiff1d(np.concatenate(found), [0]), self.size[1])
        frequency = np.column_stack([column * step[0], np.fft.fftfreq(self.size[1], self.pitch[1])[row]])
        centring = np.exp(1j * math.pi * frequency @ ((self.size - 1) * self.pitch - 2 * self.middle))
        return _Bins(frequency, self.values[row, column] * centring / np.prod(np.sinc(frequency * self.pitch), axis=1))

    def _overlap(self, pair: Pair, spot: Spot) -> float:
        return math.exp(-(math.dist(*self.spots[list(pair)]) ** 2) / (2 * spot.across**2))

    def _solve(self, spot: Spot, pairs: list[Pair], bins: _Bins) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The coefficients, the residuals and the normal matrix."""
        covariance, values = self._covariance(spot), bins.about(spot)
        columns = [bins.peak(np.zeros(2), self.spots[group].mean(axis=0), covariance) for group in self.groups]
        for pair in pairs:
            at, middle = self._frequency(pair), self.spots[list(pair)].mean(axis=0)
            plus, minus = (bins.peak(sign * at, middle, covariance, self._overlap(pair, spot)) for sign in (1, -1))
            columns += [plus + minus, 1j * (plus - minus)]
        design = np.array(columns).view(float)
        normal = design @ design.T
        # A faint term between two bands is not allowed to take up what a band's own term explains.
        ridge = [0.0] * len(self.groups) + [
            1e-12 if pair in self.setting.pairs else 1e-7 for pair in pairs for _ in "ri"
        ]
        normal += np.diag(ridge) * normal[0, 0]
        coefficients = np.linalg.solve(normal, design @ values.view(float))
        return coefficients, values.view(float) - coefficients @ design, normal

    def _pairs(self, spot: Spot) -> list[Pair]:
        every = itertools.combinations(range(len(self.spots)), 2)
        return [pair for pair in every if pair in self.setting.pairs or self._overlap(pair, spot) > 1e-4]

    def locate(self, populations: np.ndarray) -> Spot:
        """The pattern's place and the beams' radii, from a frame whose populations are known."""
        import scipy.optimize

        waist, far = self.geometry.waist, self._far_radius
        guess = Spot(0, 0, *np.where(np.diag(self.turn @ self.focused @ self.turn.T) > 0.5, far, waist))
        bins = self._bins([np.zeros(2)], self._covariance(guess))
        frequency, values = bins.frequency, bins.values
        if len(values) < 6:
            raise ReconstructionError(
                "the beams are about as wide as the frame. Use a shorter focal length, or a larger camera."
            )
        # The peak of the cross-correlation with the expected pattern gives a first centre.
        expected = sum(
            bins.peak(np.zeros(2), middle, self._covariance(guess), p)
            for p, middle in zip(populations, self.spots, strict=True)
        )
        x, y = (np.arange(-0.5, 0.5, min(guess[2:]) / (3 * side)) * side for side in self.size * self.pitch)
        waves = np.exp(1j * math.tau * np.outer(y, frequency[:, 1])) * (values * np.conj(expected))
        match = (waves @ np.exp(1j * math.tau * np.outer(frequency[:, 0], x))).real
        row, column = np.unravel_index(np.argmax(match), match.shape)
        if not match[row, column] > 0:
            raise ReconstructionError("a reference frame shows no beams.")
        reach = 2 * _PEAK_SIGMAS / math.tau
        near = [
            p
            for p in self._pairs(guess)
            if self._frequency(p) @ self._covariance(guess) @ self._frequency(p) < reach**2
        ]
        start, scale = np.array([x[column], y[row], *guess[2:]]), float(np.abs(values).max())
        fit = scipy.optimize.least_squares(
            lambda p: self._solve(Spot(*(p * waist)), near, bins)[1] / scale,
            start / waist,
            method="lm",
            xtol=1e-6,
            max_nfev=100,
        )
        return Spot(*(fit.x[:2] * waist).tolist(), *np.abs(fit.x[2:] * waist).tolist())

    def lost(self, spot: Spot) -> float:
        """The largest share of one beam that misses the frame."""
        room = self.size * self.pitch / 2 - np.abs(self.spots + spot[:2])
        return math.erfc(float(np.min(room / np.sqrt(2 * np.diag(self._covariance(spot)))))) / 2

    def measure(self, spot: Spot) -> Bands:
        pairs = self._pairs(spot)
        bins = self._bins([np.zeros(2), *map(self._frequency, pairs)], self._covariance(spot))
        coefficients, residual, normal = self._solve(spot, pairs, bins)
        count = len(self.groups)
        found = dict(zip(pairs, coefficients[count:].view(complex).tolist(), strict=True))
        # The noise lies where the light is, so a peak's own bins are more alike than the residual alone suggests.
        crowding = max(float(np.prod(self.size * self.pitch)) / (math.pi * spot.along * spot.across * count), 1.0)
        error = math.sqrt(float(np.mean(residual**2)) * crowding / normal[0, 0])
        return Bands(coefficients[:count], {pair: found[pair] for pair in self.setting.pairs}, error)
