"""The spectrum of a source, and its degree of coherence.

A spectrum S(u) is the share of the power at each detuning u = ν/ν₀ − 1, where ν₀ is the frequency of the source's
`wavelength`. By the Wiener-Khinchin theorem (Born and Wolf, Principles of Optics, chapter 10), two paths whose delays
differ by c cycles of ν₀ interfere with the complex degree of coherence

    γ(c) = ∫ S(u) exp(2πi·u·c) du
"""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.special

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
"""Of a Gaussian."""
FARTHEST_WING = 0.5
"""A Gaussian or a Lorentzian is cut off at this detuning, to either side. Its formula would go on to ν < 0."""
LOST_IN_THE_WINGS = 0.05
"""Times `accuracy`: the share of the power that may be left out at the two ends of a spectrum."""
LOST_OF_A_GAUSSIAN = 1e-3
"""The same, where the wings fall so fast that to keep more of them costs next to nothing."""
LORENTZIAN_CORE, LORENTZIAN_STEP = 2.0, 8.0
"""A Lorentzian's wings are taken apart from the core of ± 2 widths, in stretches that each reach 8 times as far."""
BINS = 2048
"""In a stretch of a spectrum. They blur it by a few parts in a million of a Gaussian's variance."""
ROW_OF_BINS = 32
"""It divides `BINS`, and is near its root."""

Stretches = list[tuple[float, float]]
"""Ranges of detuning, in rising order."""


class Bins(NamedTuple):
    """A stretch of a spectrum as equal, overlapping triangles. Unlike points, those lose their coherence for good."""

    detunings: np.ndarray
    shares: np.ndarray
    step: float

    def transform(self, cycles: np.ndarray) -> np.ndarray:
        """∫ S(u)·exp(2πi·u·c) du, for each c of `cycles`."""
        distinct, places = np.unique(cycles, return_inverse=True)
        blur = np.sinc(self.step * distinct) ** 2
        values = np.zeros(len(distinct), complex)
        near = np.abs(self.step * distinct) < 1  # beyond, only the triangles' corners show
        # The bins are equally spaced, so the sum is a polynomial in exp(2πi·step·c). It is taken row by row.
        turns, rows = 1j * math.tau * distinct[near], self.shares.reshape(-1, ROW_OF_BINS)
        in_rows = rows @ np.vander(np.exp(turns * self.step), ROW_OF_BINS, increasing=True).T
        whole = np.polynomial.polynomial.polyval(np.exp(turns * self.step * ROW_OF_BINS), in_rows, tensor=False)
        values[near] = whole * np.exp(turns * self.detunings[0])
        return (values * blur)[places].reshape(np.shape(cycles))


class Spectrum:
    """What all spectra have. The power adds up to 1."""

    @property
    def width(self) -> float:
        """Δν/ν₀: about the full width at half maximum, of a line that loses its coherence as soon as this does."""
        raise NotImplementedError

    def share_below(self, detunings: np.ndarray) -> np.ndarray:
        """∫ S du up to each detuning."""
        raise NotImplementedError

    def stretches(self, accuracy: float) -> Stretches:
        """Rising ranges of detuning that hold all the power that counts, and within which S has one scale."""
        raise NotImplementedError

    def coherence(self, cycles: np.ndarray) -> np.ndarray:
        """γ(c)."""
        raise NotImplementedError

    def bins(self, low: float, high: float) -> Bins:
        """Those between two detunings."""
        edges = np.linspace(low, high, BINS + 1)
        shares = np.maximum(np.diff(self.share_below(edges)), 0)
        return Bins((edges[1:] + edges[:-1]) / 2, shares, (high - low) / BINS)


@dataclass(frozen=True)
class GaussianLine(Spectrum):
    """S ∝ exp(−4 ln 2·u²/fwhm²), and γ = exp(−(π·fwhm·c)²/(4 ln 2))."""

    fwhm: float
    """Δν/ν₀."""

    @property
    def width(self) -> float:
        return self.fwhm

    def share_below(self, detunings: np.ndarray) -> np.ndarray:
        return scipy.special.ndtr(detunings * FWHM_PER_SIGMA / self.fwhm)

    def stretches(self, accuracy: float) -> Stretches:
        sigmas = -float(scipy.special.ndtri(LOST_OF_A_GAUSSIAN * accuracy / 2))
        reach = min(sigmas * self.fwhm / FWHM_PER_SIGMA, FARTHEST_WING)
        return [(-reach, reach)]

    def coherence(self, cycles: np.ndarray) -> np.ndarray:
        return np.exp(-((math.pi * self.fwhm * cycles) ** 2) / (4 * math.log(2)))


@dataclass(frozen=True)
class LorentzianLine(Spectrum):
    """S ∝ 1/(u² + fwhm²/4), and γ = exp(−π·fwhm·|c|)."""

    fwhm: float
    """Δν/ν₀."""

    @property
    def width(self) -> float:
        return self.fwhm

    def share_below(self, detunings: np.ndarray) -> np.ndarray:
        return 0.5 + np.arctan(2 * detunings / self.fwhm) / math.pi

    def stretches(self, accuracy: float) -> Stretches:
        reach = min(self.fwhm / (math.pi * LOST_IN_THE_WINGS * accuracy), FARTHEST_WING)
        edges = [min(LORENTZIAN_CORE * self.fwhm, reach)]
        while edges[-1] < reach:
            edges.append(min(LORENTZIAN_STEP * edges[-1], reach))
        edges = [-edge for edge in reversed(edges)] + edges
        return list(itertools.pairwise(edges))

    def coherence(self, cycles: np.ndarray) -> np.ndarray:
        return np.exp(-math.pi * self.fwhm * np.abs(cycles))


@dataclass(frozen=True)
class Table(Spectrum):
    """S is linear between some points, and zero outside them. A flat band is such a table."""

    detunings: tuple[float, ...]
    """Rising."""
    densities: tuple[float, ...]
    """The power per unit of frequency at each, in any unit."""

    @functools.cached_property
    def width(self) -> float:  # type: ignore[override]
        bins = self.bins(self.detunings[0], self.detunings[-1])
        return FWHM_PER_SIGMA * math.sqrt(bins.shares @ bins.detunings**2)

    def share_below(self, detunings: np.ndarray) -> np.ndarray:
        points, densities = np.array(self.detunings), np.array(self.densities)
        below = np.concatenate([[0], np.cumsum(np.diff(points) * (densities[1:] + densities[:-1]) / 2)])
        inside = np.clip(detunings, points[0], points[-1])
        before = np.searchsorted(points, inside, side="right") - 1
        last_piece = (inside - points[before]) * (densities[before] + np.interp(inside, points, densities)) / 2
        return (below[before] + last_piece) / below[-1]

    def stretches(self, accuracy: float) -> Stretches:
        points = np.array(self.detunings)
        below, lost = self.share_below(points), LOST_IN_THE_WINGS * accuracy / 2
        return [(float(points[below <= lost][-1]), float(points[below >= 1 - lost][0]))]

    def coherence(self, cycles: np.ndarray) -> np.ndarray:
        return self._whole.transform(cycles)

    @functools.cached_property
    def _whole(self) -> Bins:
        return self.bins(self.detunings[0], self.detunings[-1])


@dataclass(frozen=True)
class Lines(Spectrum):
    """Lines that do not interfere with one another, such as a laser's modes. γ = γ_line·Σ share·exp(2πi·u·c)."""

    detunings: tuple[float, ...]
    """Rising."""
    shares: tuple[float, ...]
    """They add up to 1."""
    fwhm: float = 0.0
    """Δν/ν₀ of each, as a Gaussian. With 0, each is one exact wavelength."""

    @property
    def width(self) -> float:
        return math.hypot(FWHM_PER_SIGMA * math.sqrt(np.dot(self.shares, np.square(self.detunings))), self.fwhm)

    def share_below(self, detunings: np.ndarray) -> np.ndarray:
        return GaussianLine(self.fwhm).share_below(np.subtract.outer(detunings, self.detunings)) @ self.shares

    def stretches(self, accuracy: float) -> Stretches:
        [(_, reach)] = GaussianLine(self.fwhm).stretches(accuracy)
        found: Stretches = []
        for centre in self.detunings:
            overlaps = found and centre - reach < found[-1][1]
            found.append((found.pop()[0] if overlaps else centre - reach, centre + reach))
        return found

    def coherence(self, cycles: np.ndarray) -> np.ndarray:
        beats = np.exp(1j * math.tau * np.multiply.outer(cycles, self.detunings)) @ self.shares
        return beats * GaussianLine(self.fwhm).coherence(cycles)
