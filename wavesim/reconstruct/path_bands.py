"""The Fourier components of the bands in one frame of path tomography.

    I(r) = Σ_ij ρ_ij E_i(r) E_j*(r)

Each term is a Gaussian spot times straight fringes, so in the frame's spectrum it is a small Gaussian peak: at the
frequency −P(r_i − r_j)/λf, where P projects on the focused directions (Curic, Giner and Lundeen, arXiv:1906.04122).
All the peaks of a frame are fitted together, which removes the leak from one band into the next. A flat background
lies wholly in the zero-frequency bin, and that bin is left out.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from wavesim.errors import ReconstructionError
from wavesim.reconstruct.path_geometry import Pair, PathGeometry, Setting
from wavesim.reconstruct.spectrum import PEAK_SIGMAS, FrequencyBins, Peak, SpatialSpectrum

LEAST_OVERLAP = 1e-4
"""Beams in different bands that overlap by less than this add less than that to ρ, and their fringes are not fitted."""
MEASURED_RIDGE, LEAKING_RIDGE = 1e-12, 1e-7
"""Added to the normal equations, relative to a band's own term, for a pair that the frame measures and for one between
two bands. The first only keeps them solvable. The second, a margin, keeps a faint term from taking up what a band's
own term explains."""
FEWEST_BINS = 6
"""The pattern's place and radii are four numbers, and a band's light is a fifth."""
SEARCH_POINTS = 3
"""In each radius of a beam, in the first search for the pattern."""
MOST_STEPS, LONGEST_STEP, CONVERGED = 100, 0.3, 1e-5
"""Of the fit of the pattern's place, in radii, and of its radii, in their logarithms. A longer step may overshoot."""

ZERO = np.zeros(2)


class Spot(NamedTuple):
    """Where the pattern lies in one frame, and how wide its beams are.

    Attributes:
        x: Where the paths' centroid lands, in m from the frame's centre.
        y: Likewise.
        along: The beams' 1/e² radius along the direction in which the lens focuses, in m.
        across: The same across it.
    """

    x: float
    y: float
    along: float
    across: float


class Bands(NamedTuple):
    """What one frame shows, in its own unit summed over pixels."""

    populations: np.ndarray
    """The light in each of `PathGeometry.bands`."""
    coherences: dict[Pair, complex]
    error: float
    """Of one of those numbers, from the noise."""


class _LinearFit:
    """Least squares in the amounts of peaks: a real one for each band, then c at +f and c* at −f for each pair."""

    def __init__(self, shapes: np.ndarray, bands: int, ridges: list[float]) -> None:
        """`shapes` is [peak, bin], and `ridges` has a number for each pair."""
        self.shapes = shapes
        self._bands = bands
        plus, minus = shapes[bands::2], shapes[bands + 1 :: 2]
        design = shapes.copy()
        design[bands::2] = plus + minus  # times Re c
        design[bands + 1 :: 2] = 1j * (plus - minus)  # times Im c
        self._design = design.view(float)
        self._normal = self._design @ self._design.T
        self.band_weight = self._normal[0, 0]
        """Σ |shape|² of one band."""
        self._normal += np.diag(np.append(np.zeros(bands), np.repeat(ridges, 2))) * self.band_weight

    def solve(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The amount of each peak, and the residuals as real numbers."""
        coefficients = np.linalg.solve(self._normal, self._design @ values.view(float))
        of_bands = coefficients[: self._bands]
        of_pairs = coefficients[self._bands :].view(complex)
        amounts = np.concatenate([of_bands, np.column_stack([of_pairs, of_pairs.conj()]).ravel()])
        return amounts, values.view(float) - coefficients @ self._design


class FrameSpectrum:
    """One frame, [y, x], taken at one of a geometry's settings."""

    def __init__(self, frame: np.ndarray, geometry: PathGeometry, setting: Setting) -> None:
        self.geometry = geometry
        self.setting = setting
        self.focused = geometry.focused(setting)
        self.positions = geometry.centred
        self.landing_places = geometry.landing_places(setting)
        self.bands = geometry.bands(setting)
        cos, sin = math.cos(setting.angle or 0), math.sin(setting.angle or 0)
        self.lens_axes = np.array([[cos, sin], [-sin, cos]])
        """Its rows point along and across the direction of focus."""
        self.lambda_f = geometry.wavelength * geometry.focal_length
        self.focal_radius = self.lambda_f / (math.pi * geometry.waist)

        finest_fringes = float(np.ptp(self.positions @ self.focused, axis=0).max()) / self.lambda_f
        widest_peak = 1 / (math.pi * min(geometry.waist, self.focal_radius))  # its standard deviation
        self.spectrum = SpatialSpectrum(frame, geometry.pitch, highest=finest_fringes + PEAK_SIGMAS * widest_peak)

    def measure(self, spot: Spot) -> Bands:
        """The light in each band, and the coherences that this setting measures."""
        pairs = self._interfering(spot)
        bins = self.spectrum.bins_near([ZERO, *map(self._frequency, pairs)], self._covariance(spot))
        fit = self._linear_fit(spot, pairs, bins)
        amounts, residual = fit.solve(bins.about(spot.x, spot.y))
        count = len(self.bands)
        coherences = dict(zip(pairs, amounts[count::2].tolist(), strict=True))
        # The noise lies where the light is, so a peak's own bins are more alike than the residual alone suggests.
        lit_area = math.pi * spot.along * spot.across * count
        crowding = max(float(np.prod(self.spectrum.extent)) / lit_area, 1.0)
        return Bands(
            populations=amounts[:count].real,
            coherences={pair: coherences[pair] for pair in self.setting.pairs},
            error=math.sqrt(float(np.mean(residual**2)) * crowding / fit.band_weight),
        )

    def lost(self, spot: Spot) -> float:
        """The largest share of one beam that misses the frame."""
        to_edges = self.spectrum.extent / 2 - np.abs(self.landing_places + np.array([spot.x, spot.y]))
        sigmas = to_edges / np.sqrt(np.diag(self._covariance(spot)))
        return math.erfc(float(sigmas.min()) / math.sqrt(2)) / 2

    def locate(self, populations: np.ndarray) -> Spot:
        """The pattern's place and the beams' radii, from a frame in which the population of each path is known."""
        is_focused = np.diag(self.lens_axes @ self.focused @ self.lens_axes.T) > 0.5
        along, across = np.where(is_focused, self.focal_radius, self.geometry.waist)
        spot = Spot(x=0, y=0, along=along, across=across)
        covariance = self._covariance(spot)
        bins = self.spectrum.bins_near([ZERO], covariance)
        if len(bins.values) < FEWEST_BINS:
            raise ReconstructionError(
                "the beams are about as wide as the frame. Use a shorter focal length, or a larger camera."
            )
        # Only the peaks at zero frequency are used, with any others that reach into their bins.
        pairs = []
        for pair in self._interfering(spot):
            q = math.tau * self._frequency(pair)
            if q @ covariance @ q < (2 * PEAK_SIGMAS) ** 2:
                pairs.append(pair)

        spot = self._best_match(spot, populations, bins)
        for _ in range(MOST_STEPS):
            spot, step_length = self._refined(spot, pairs, bins)
            if step_length < CONVERGED:
                break
        return spot

    def _best_match(self, spot: Spot, populations: np.ndarray, bins: FrequencyBins) -> Spot:
        """The spot moved to the top of the frame's cross-correlation with the expected pattern."""
        expected = np.zeros_like(bins.values)
        for population, place in zip(populations, self.landing_places, strict=True):
            expected += bins.of_peak(Peak(ZERO, place, population), self._covariance(spot))
        radius = min(spot.along, spot.across)
        x, y = (np.arange(-0.5, 0.5, radius / (SEARCH_POINTS * side)) * side for side in self.spectrum.extent)
        correlation = bins.inverse_transform(bins.values * expected.conj(), x, y).real
        row, column = np.unravel_index(np.argmax(correlation), correlation.shape)
        if not correlation[row, column] > 0:
            raise ReconstructionError("a reference frame shows no beams.")
        return spot._replace(x=float(x[column]), y=float(y[row]))

    def _refined(self, spot: Spot, pairs: list[Pair], bins: FrequencyBins) -> tuple[Spot, float]:
        """After one step of Gauss and Newton's method, with the amounts fitted afresh; and that step's length."""
        fit = self._linear_fit(spot, pairs, bins)
        values = bins.about(spot.x, spot.y)
        amounts, residual = fit.solve(values)

        # The residuals' slopes, for a move in units of the lesser radius and for each radius's logarithm.
        radii = np.array([spot.along, spot.across])
        q = math.tau * bins.frequencies
        peak_q = math.tau * np.array([peak.frequency for peak in self._peaks(spot, pairs)])
        slopes = list(1j * radii.min() * q * values)
        for axis, radius in zip(self.lens_axes, radii, strict=True):
            from_peak = axis @ q - (peak_q @ axis)[:, None]
            slopes.append(amounts @ ((from_peak * radius / 2) ** 2 * fit.shapes))
        jacobian = np.array([fit.solve(slope)[1] for slope in slopes])  # less what new amounts would take up

        step = -np.linalg.lstsq(jacobian @ jacobian.T, jacobian @ residual)[0]
        length = float(np.abs(step).max())
        move, growth = np.split(step * (LONGEST_STEP / max(length, LONGEST_STEP)), 2)
        x, y = np.array([spot.x, spot.y]) + radii.min() * move
        along, across = np.clip(radii * np.exp(growth), self.spectrum.pitch.min(), self.spectrum.extent.max())
        return Spot(x=float(x), y=float(y), along=float(along), across=float(across)), length

    def _covariance(self, spot: Spot) -> np.ndarray:
        """Of a beam's irradiance, in m². Its standard deviation is half of its 1/e² radius."""
        return self.lens_axes.T @ np.diag([spot.along**2 / 4, spot.across**2 / 4]) @ self.lens_axes

    def _frequency(self, pair: Pair) -> np.ndarray:
        """Of the fringes of ρ_ij, in cycles/m."""
        i, j = pair
        return -self.focused @ (self.positions[i] - self.positions[j]) / self.lambda_f

    def _overlap(self, pair: Pair, spot: Spot) -> float:
        """∫ |E_i E_j| for beams of unit power."""
        i, j = pair
        return math.exp(-(math.dist(self.landing_places[i], self.landing_places[j]) ** 2) / (2 * spot.across**2))

    def _interfering(self, spot: Spot) -> list[Pair]:
        """The pairs that this setting measures, and any others whose beams overlap."""
        pairs = itertools.combinations(range(len(self.positions)), 2)
        return [pair for pair in pairs if pair in self.setting.pairs or self._overlap(pair, spot) > LEAST_OVERLAP]

    def _peaks(self, spot: Spot, pairs: list[Pair]) -> list[Peak]:
        """In the order that `_LinearFit` takes."""
        peaks = [Peak(ZERO, self.landing_places[band].mean(axis=0)) for band in self.bands]
        for pair in pairs:
            peak = Peak(self._frequency(pair), self.landing_places[list(pair)].mean(axis=0), self._overlap(pair, spot))
            peaks += [peak, peak._replace(frequency=-peak.frequency)]
        return peaks

    def _linear_fit(self, spot: Spot, pairs: list[Pair], bins: FrequencyBins) -> _LinearFit:
        covariance = self._covariance(spot)
        shapes = np.array([bins.of_peak(peak, covariance) for peak in self._peaks(spot, pairs)])
        ridges = [MEASURED_RIDGE if pair in self.setting.pairs else LEAKING_RIDGE for pair in pairs]
        return _LinearFit(shapes, len(self.bands), ridges)
