"""The power spectrum of a lit pattern along one axis, and its peaks.

    S(f_x) = ∫ |T(f_x, f_y)|² df_y = ∫ |∫ t(x, y)·exp(−2πi f_x x) dx|² dy

by Parseval's theorem in y (Goodman, Introduction to Fourier Optics, chapter 2). So a few long lines of the pattern
give S, with all the resolution that its width allows. Spatial frequencies are in cycles/m.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from wavesim.optics.grid import Axis
from wavesim.optics.orders import Border, Window

# These are margins, and are not derived. The tests hold their results against exact sums of plane waves.
BIN, LEAST_SPACING = 0.004, 0.02
"""In units of 1/λ, or radians: the bins in which peaks are sought, and how far apart two peaks must be."""
PROMINENCE = 30
"""A peak holds this many times the power of a bin between it and any brighter peak."""
NARROW, HELD_BY_PEAKS = 1 / 8, 0.9
"""Peaks are orders if this share of the light lies within this part of their spacing. Six even slits about do it."""
OWN = 1 / 5
"""Of the spacing: how far a peak's own bulk may reach. The border to the next has not begun there."""
LONE_SPACING = 0.2
"""In radians. It stands for the spacing of a peak that has no neighbour."""
BORDER_WIDTH = 1 / 16
"""Of the spacing. A border lies half way, and has ended 0.22 of the spacing from each peak."""
BULK_TAIL, SMOOTH_FALL = 0.01, 3
"""The share of a peak outside its bulk. It has no edges if nothing is left at this many times the bulk's width."""
FADING_STEPS = 40
"""Nor has it if it ends within so many steps of the spectrum. The fading of evenly lit lines spreads it over 30."""
EDGE_MARGIN = 2
"""On an edge density, as in `wavesim.optics.apertures.lit_edge_density`."""


class Peak(NamedTuple):
    """One order's light, as one axis shows it."""

    frequency: float
    share: float
    """Of the spectrum's power."""
    bandwidth: float
    """About `frequency`."""
    edge_density: float


class LineSpectrum(NamedTuple):
    """S, within the frequencies that can propagate."""

    frequencies: np.ndarray
    """Rising, and evenly spaced."""
    power: np.ndarray
    """It adds up to 1."""
    whole: Window
    """The frequencies that count."""
    wavelength: float

    @classmethod
    def of(cls, lines: np.ndarray, axis: Axis, whole: Window, wavelength: float) -> "LineSpectrum":
        """From [line, point]. The lines are padded, so that every peak and every bin holds several frequencies."""
        count = scipy.fft.next_fast_len(max(2 * axis.size, math.ceil(4 * wavelength / (BIN * axis.step))))
        power = np.fft.fftshift(np.sum(np.abs(scipy.fft.fft(lines, count)) ** 2, axis=0))
        frequencies = np.fft.fftshift(np.fft.fftfreq(count, axis.step))
        return cls(frequencies=frequencies, power=power / power.sum(), whole=whole, wavelength=wavelength)

    def peaks(self, faintest: float, most: int, accuracy: float) -> list[Peak]:
        """Its orders, in rising frequency; none if its light is not in narrow, well separated peaks.

        Args:
            faintest: The least share of the power that makes a peak.
            most: How many to keep, the brightest first. The light of others counts toward these peaks' edges.
            accuracy: The relative error in a field that is too small to matter.
        """
        places = self._maxima(faintest, most)
        spacings = spacings_of(places, LONE_SPACING / self.wavelength)
        near = (self._share_near(place, NARROW * spacing) for place, spacing in zip(places, spacings, strict=True))
        if not places.size or sum(near) < HELD_BY_PEAKS * self.power[self._counted].sum():
            return []
        windows = windows_about(places, self.whole)
        return [self._measured(*peak, accuracy) for peak in zip(places, OWN * spacings, windows, strict=True)]

    def as_one_peak(self, accuracy: float) -> Peak:
        """All of its light, wherever that lies."""
        return self._measured(0.0, math.inf, self.whole, accuracy)

    @property
    def evanescent_share(self) -> float:
        """Of the power."""
        return float(self.power[~self._counted].sum())

    @property
    def _counted(self) -> np.ndarray:
        """Whether each frequency is within `whole`."""
        return (self.frequencies > self.whole.low.at) & (self.frequencies < self.whole.high.at)

    def _maxima(self, faintest: float, most: int) -> np.ndarray:
        bins = np.floor((self.frequencies - self.frequencies[0]) * (self.wavelength / BIN)).astype(int)
        binned = np.bincount(bins, self.power * self._counted)
        found = _prominent(binned, faintest / 2)  # a peak may fall half in one bin and half in the next
        brightest = np.sort(found[np.argsort(-binned[found])[:most]])
        spans = np.searchsorted(bins, [brightest, brightest + 1]).T
        return np.array([self.frequencies[low + np.argmax(self.power[low:high])] for low, high in spans])

    def _share_near(self, place: float, reach: float) -> float:
        low, high = np.searchsorted(self.frequencies, [place - reach, place + reach])
        return float(self.power[low:high].sum())

    def _measured(self, place: float, reach: float, window: Window, accuracy: float) -> Peak:
        """The peak within `reach` of a place. The rest of the light in its window counts as that of edges."""
        low, high = np.searchsorted(self.frequencies, window.span)
        frequencies, resolution = self.frequencies[low:high], self.frequencies[1] - self.frequencies[0]
        power = self.power[low:high] * window(frequencies) ** 2
        share = max(float(power.sum()), np.finfo(float).tiny)
        own = power * (np.abs(frequencies - place) < reach)

        def bulk_about(centre: float) -> float:
            offsets, tail = _tail(frequencies - centre, own)
            return float(offsets[np.argmax(tail < BULK_TAIL)]) + resolution

        in_bulk = own * (np.abs(frequencies - place) < bulk_about(place))
        centre = float(frequencies @ in_bulk / (in_bulk.sum() or 1))
        if abs(centre) < bulk_about(centre) / 2:  # it is the light that goes straight on
            centre = 0.0
        bulk = bulk_about(centre)
        offsets, tail = _tail(frequencies - centre, power)
        end = float(offsets[np.argmax(tail < accuracy**2)]) + resolution
        if end < max(SMOOTH_FALL * bulk, FADING_STEPS * resolution):
            return Peak(frequency=centre, share=share, bandwidth=end, edge_density=0.0)
        # Edges of the density e scatter the share e/(2π²F) beyond F.
        density = 2 * math.pi**2 * float(np.max(offsets * tail * (offsets >= bulk)))
        return Peak(frequency=centre, share=share, bandwidth=bulk, edge_density=EDGE_MARGIN * density)


def spacings_of(places: np.ndarray, alone: float) -> np.ndarray:
    """From each of some rising frequencies to its nearest neighbour; `alone` if there is only one."""
    if len(places) < 2:
        return np.full(len(places), alone)
    gaps = np.diff(places)
    return np.minimum(np.append(gaps, math.inf), np.append(math.inf, gaps))


def windows_about(places: np.ndarray, whole: Window) -> list[Window]:
    """One for each of some rising frequencies. They add up to `whole`."""
    between = [
        Border(at=float(low + high) / 2, width=BORDER_WIDTH * float(high - low))
        for low, high in itertools.pairwise(places)
    ]
    return [Window(low, high) for low, high in zip([whole.low, *between], [*between, whole.high], strict=True)]


def _prominent(binned: np.ndarray, least: float) -> np.ndarray:
    """The bins that are peaks. SciPy's `find_peaks` would do, but takes longer to import than most benches to run."""
    apart = round(LEAST_SPACING / BIN) - 1
    nearby = np.lib.stride_tricks.sliding_window_view(np.pad(binned, apart), 2 * apart + 1)

    def falls_away(side: np.ndarray, height: float) -> bool:
        before_a_brighter_one = side[np.logical_and.accumulate(side <= height)]
        return bool(np.any(PROMINENCE * before_a_brighter_one <= height))

    highest = np.flatnonzero((nearby.argmax(axis=1) == apart) & (binned >= least))
    return np.array(
        [i for i in highest if all(falls_away(side, binned[i]) for side in (binned[i::-1], binned[i:]))], int
    )


def _tail(offsets: np.ndarray, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sizes of the offsets, rising, and the share of the power that lies beyond each."""
    order = np.argsort(np.abs(offsets))
    from_here = np.cumsum(power[order][::-1])[::-1]
    return np.abs(offsets[order]), np.append(from_here[1:], 0) / (from_here[0] or 1)
