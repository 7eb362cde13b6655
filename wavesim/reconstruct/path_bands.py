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

from wavesim.devices import threads
from wavesim.errors import ReconstructionError
from wavesim.reconstruct.path_geometry import Pair, PathGeometry, Setting

_PEAK_SIGMAS = 4.0  # bins within this many standard deviations of a peak are fitted
_FAINT_SIGMAS = 7.0  # past this many, a peak is taken to be zero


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
    """A frame's spectrum about its centre, at some of the crossings of the frequencies `x` and `y`."""

    def __init__(self, x: np.ndarray, y: np.ndarray, columns: np.ndarray, rows: np.ndarray, values: np.ndarray) -> None:
        self.x, self.y, self.columns, self.rows, self.values = x, y, columns, rows, values

    def about(self, spot: Spot) -> np.ndarray:
        """The spectrum about the paths' centroid."""
        along_x, along_y = np.exp(1j * math.tau * spot.x * self.x), np.exp(1j * math.tau * spot.y * self.y)
        return self.values * along_x[self.columns] * along_y[self.rows]

    def peak(self, at: np.ndarray, middle: np.ndarray, covariance: np.ndarray, size: float = 1.0) -> np.ndarray:
        """The spectrum of a spot of sum `size`, at `middle` from the centroid, times fringes of frequency `at`."""
        x, y = math.tau * (self.x - at[0]), math.tau * (self.y - at[1])
        (xx, xy), (_, yy) = covariance.tolist()
        u, v = x[self.columns], y[self.rows]
        squared = (xx * u + 2 * xy * v) * u + yy * v * v
        near, out = np.flatnonzero(squared < _FAINT_SIGMAS**2), np.zeros(len(self.values), complex)
        along_x, along_y = size * np.exp(-1j * middle[0] * x), np.exp(-1j * middle[1] * y)
        out[near] = np.exp(-0.5 * squared[near]) * along_x[self.columns[near]] * along_y[self.rows[near]]
        return out

    def transformed(self, values: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """[y, x]: Σ values·exp(2πi f·r) over the bins."""
        dense = np.zeros((self.y.size, self.x.size), complex)
        dense[self.rows, self.columns] = values
        return np.exp(1j * math.tau * np.outer(y, self.y)) @ dense @ np.exp(1j * math.tau * np.outer(self.x, x))


class _Terms:
    """Peaks [term, bin], to be fitted with real amounts for the first `bands` and conjugate ones for each later two."""

    def __init__(self, peaks: np.ndarray, bands: int, ridge: list[float]) -> None:
        self.peaks, self._bands, plus, minus = peaks, bands, peaks[bands::2], peaks[bands + 1 :: 2]
        columns = peaks.copy()
        columns[bands::2], columns[bands + 1 :: 2] = plus + minus, 1j * (plus - minus)
        self._design = columns.view(float)
        self.normal = self._design @ self._design.T
        self.normal += np.diag([0.0] * bands + [size for size in ridge for _ in "ri"]) * self.normal[0, 0]

    def fit(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The amount of each peak, and the residuals as real numbers."""
        coefficients = np.linalg.solve(self.normal, self._design @ values.view(float))
        pairs = coefficients[self._bands :].view(complex)
        amounts = np.concatenate([coefficients[: self._bands], np.column_stack([pairs, pairs.conj()]).ravel()])
        return amounts, values.view(float) - coefficients @ self._design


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
        self.values = scipy.fft.rfft2(binned - np.mean(binned), workers=threads.THREADS, overwrite_x=True)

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
        limit, ((xx, xy), (_, yy)) = (self.size - 1) // 2, covariance.tolist()
        wanted = np.zeros(2 * limit[::-1] + 1, bool)
        for peak in peaks:
            low, high = (np.clip(np.rint((peak + side * half) / step), -limit, limit).astype(int) for side in (-1, 1))
            u, v = (math.tau * (np.arange(low[i], high[i] + 1) * step[i] - peak[i]) for i in range(2))
            (left, below), (right, above), v = low + limit, high + limit + 1, v[:, None]
            wanted[below:above, left:right] |= (xx * u + 2 * xy * v) * u + yy * v * v < _PEAK_SIGMAS**2
        # The frame is real, so half of the spectrum says it all.
        wanted = (wanted | wanted[::-1, ::-1])[:, limit[0] :]
        wanted[: limit[1] + 1, 0] = False
        column, row = np.flatnonzero(wanted.any(axis=0)), np.flatnonzero(wanted.any(axis=1))
        (rows, columns), row = np.nonzero(wanted[np.ix_(row, column)]), row - limit[1]
        x, y, span = column * step[0], row * step[1], (self.size - 1) * self.pitch - 2 * self.middle
        along_x, along_y = (
            np.exp(1j * math.pi * f * span[i]) / np.sinc(f * self.pitch[i]) for i, f in enumerate((x, y))
        )
        return _Bins(x, y, columns, rows, self.values[row[rows], column[columns]] * along_x[columns] * along_y[rows])

    def _overlap(self, pair: Pair, spot: Spot) -> float:
        return math.exp(-(math.dist(*self.spots[list(pair)]) ** 2) / (2 * spot.across**2))

    def _terms(self, spot: Spot, pairs: list[Pair], bins: _Bins) -> tuple[_Terms, np.ndarray]:
        """And the frequency of each."""
        places = [(np.zeros(2), self.spots[group].mean(axis=0), 1.0) for group in self.groups]
        for pair in pairs:
            at, middle = self._frequency(pair), self.spots[list(pair)].mean(axis=0)
            places += [(sign * at, middle, self._overlap(pair, spot)) for sign in (1, -1)]
        covariance = self._covariance(spot)
        peaks = np.array([bins.peak(at, middle, covariance, size) for at, middle, size in places])
        # A faint term between two bands is not allowed to take up what a band's own term explains.
        ridge = [1e-12 if pair in self.setting.pairs else 1e-7 for pair in pairs]
        return _Terms(peaks, len(self.groups), ridge), np.array([at for at, _, _ in places])

    def _pairs(self, spot: Spot) -> list[Pair]:
        every = itertools.combinations(range(len(self.spots)), 2)
        return [pair for pair in every if pair in self.setting.pairs or self._overlap(pair, spot) > 1e-4]

    def locate(self, populations: np.ndarray) -> Spot:
        """The pattern's place and the beams' radii, from a frame whose populations are known."""
        waist, far = self.geometry.waist, self._far_radius
        guess = Spot(0, 0, *np.where(np.diag(self.turn @ self.focused @ self.turn.T) > 0.5, far, waist))
        bins = self._bins([np.zeros(2)], self._covariance(guess))
        values = bins.values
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
        match = bins.transformed(values * np.conj(expected), x, y).real
        row, column = np.unravel_index(np.argmax(match), match.shape)
        if not match[row, column] > 0:
            raise ReconstructionError("a reference frame shows no beams.")
        reach = 2 * _PEAK_SIGMAS / math.tau
        near = [
            p
            for p in self._pairs(guess)
            if self._frequency(p) @ self._covariance(guess) @ self._frequency(p) < reach**2
        ]
        return self._refined(Spot(x[column], y[row], *guess[2:]), near, bins)

    def _refined(self, spot: Spot, pairs: list[Pair], bins: _Bins) -> Spot:
        """By Gauss and Newton's method, with the peaks' amounts fitted afresh at each step."""
        frequencies = math.tau * np.array([bins.x[bins.columns], bins.y[bins.rows]])
        for _ in range(100):
            (terms, ats), values, least = self._terms(spot, pairs, bins), bins.about(spot), min(spot[2:])
            amounts, residual = terms.fit(values)
            # The residuals' slopes, for a move in units of the lesser radius and for each radius's logarithm.
            slopes = list(1j * least * frequencies * values)
            for axis, radius in zip(self.turn, spot[2:], strict=True):
                offsets = axis @ frequencies - math.tau * (ats @ axis)[:, None]
                slopes.append(amounts @ ((offsets * radius / 2) ** 2 * terms.peaks))
            jacobian = np.array([terms.fit(slope)[1] for slope in slopes])
            step = -np.linalg.lstsq(jacobian @ jacobian.T, jacobian @ residual)[0]
            step *= 0.3 / max(size := float(np.abs(step).max()), 0.3)
            radii = np.clip(spot[2:] * np.exp(step[2:]), self.pitch.min(), (self.size * self.pitch).max())
            spot = Spot(*(spot[:2] + least * step[:2]).tolist(), *radii.tolist())
            if size < 1e-5:
                break
        return spot

    def lost(self, spot: Spot) -> float:
        """The largest share of one beam that misses the frame."""
        room = self.size * self.pitch / 2 - np.abs(self.spots + spot[:2])
        return math.erfc(float(np.min(room / np.sqrt(2 * np.diag(self._covariance(spot)))))) / 2

    def measure(self, spot: Spot) -> Bands:
        pairs = self._pairs(spot)
        bins = self._bins([np.zeros(2), *map(self._frequency, pairs)], self._covariance(spot))
        terms, count = self._terms(spot, pairs, bins)[0], len(self.groups)
        amounts, residual = terms.fit(bins.about(spot))
        found = dict(zip(pairs, amounts[count::2].tolist(), strict=True))
        # The noise lies where the light is, so a peak's own bins are more alike than the residual alone suggests.
        crowding = max(float(np.prod(self.size * self.pitch)) / (math.pi * spot.along * spot.across * count), 1.0)
        error = math.sqrt(float(np.mean(residual**2)) * crowding / terms.normal[0, 0])
        return Bands(amounts[:count].real, {pair: found[pair] for pair in self.setting.pairs}, error)
