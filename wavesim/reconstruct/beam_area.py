"""A beam's second moments, and the area over which they are summed.

Second moments weigh a pixel by the square of its distance, so a small error in the background far from the beam
spoils them. ISO 11146 therefore sums over three diameters, and repeats until the diameters settle. Here the area is
an ellipse that also ends where the beam's light does, and each round fits the background afresh to what lies around it.

The constants are margins found by trial, unless a reason is given.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy  # its subpackages are imported when they are first used

from wavesim.reconstruct.background import Background, fit_background, rough_background
from wavesim.reconstruct.beam_search import Bins, Guess, reach_of_light
from wavesim.reconstruct.blemishes import Mended, robust_sigma
from wavesim.reconstruct.ellipse import PIXEL_VARIANCE, Ellipse, second_moments, too_faint
from wavesim.reconstruct.ghosts import LightMasks, sort_light, without_stray

ISO_RADII = 3.0
"""The widest area, in beam radii from the centre: three diameters across."""
HALO_RADII = 2.4
"""Light that reaches farther than so many radii is more than a Gaussian's or a mode's wings: it is a halo."""
HALO_REACH = 1.7
"""While there may be one, the background is fitted from so many times the light's reach, if the window has room."""
AMPLE_COVER = 0.3
"""It has room while no more than this share of it is left out."""
WINDOW_RADII = 7.0
"""The background is fitted out to so many radii from the centre."""
LEAST_WINDOW = 24
"""The same in pixels, for a tiny beam."""
BINS_ACROSS = 32
"""Pixels are binned until the minor diameter spans about so many bins. That changes σ² by a known amount."""
MOST_BINS = 60_000
"""In the window. To stay below it, a long thin beam is binned further, but to no fewer than 6 bins across."""
BLUR = 1 / 20
"""Of the minor diameter: the σ of the smoothing that lifts faint light out of the noise and joins a mode's lobes."""
CLEAR_PEAK = 50
"""A faint beam is smoothed further, until its peak is so many times the noise."""
WIDEST_BLUR = 1 / 8
"""Or until the σ of the smoothing passes this share of the minor diameter."""
LIT_SIGMAS = 4
"""Smoothed light is told from the background at so many standard deviations of the latter."""
BACKGROUND_ERROR = 0.03
"""Of the background's range in the window: how far off its fit may be under the beam, where that cannot be seen."""
FAINTEST = 2e-4
"""Of the peak: light below it is not looked for, even in a frame with no noise."""
BRIGHTEST_THRESHOLD = 0.25
"""Of the peak: light above it is always counted, however noisy the frame."""
LEAST_FREE = 0.04
"""The share of the window, farthest from the beam, that is always left for the background."""
MOST_STRAY = 0.7
"""If a greater share of the background seems to be stray light, it was the last fit that was wrong."""
SETTLED = 0.01
"""The rounds end when the diameters change by less than this share."""
SETTLED_REACH = 0.05
"""And the reach of the light by less than this."""
MOST_ROUNDS = 8


class BeamArea(NamedTuple):
    """A window about a beam. All arrays are over its bins, and in counts for each pixel."""

    bins: Bins
    counts: np.ndarray
    background: Background
    light: np.ndarray
    """The counts above the background, with stray light replaced by the beam's own."""
    masks: LightMasks
    summed: np.ndarray
    """True within the area."""
    moments: Ellipse
    """In the frame's pixels."""
    radii: float
    """How far the beam's light is thought to reach from its centre, in beam radii."""
    peak: float
    """Of the smoothed light."""
    wavering: float = 0.0
    """If the rounds did not settle, the share by which the last ones' diameters differ. Faint light may be counted
    in one round and not in the next."""

    @property
    def fills_window(self) -> bool:
        """Whether the area leaves too little of the frame for the background."""
        return bool(self.summed.mean() > 1 - LEAST_FREE)

    def moments_of(self, light: np.ndarray) -> Ellipse:
        """The second moments of any light over the bins, in the frame's pixels."""
        return self.bins.unbinned(second_moments(light))


class _Window(NamedTuple):
    bins: Bins
    counts: np.ndarray
    stamped: np.ndarray
    """True where a stamp was filled in, so that the counts say nothing of the background."""


def measure_area(mended: Mended, guess: Guess) -> BeamArea:
    """Find the background, the stray light and the second moments in turn, until they agree.

    Args:
        mended: The frame.
        guess: Roughly where the beam is.
    """
    moments, radii = guess.beam, min(guess.radii, ISO_RADII)
    window, diameters = None, []
    for round_number in range(MOST_ROUNDS):
        bins = _bins_about(moments, mended.frame.shape)
        halo = round_number == 0 or radii > HALO_RADII
        if window is None or not _alike(window.bins, bins):
            window = _Window(bins, bins.means(mended.frame), bins.means(mended.blemished) > 0.5)
            light, stray = _first_light(window, moments, _covered(window, moments, radii, halo))
        covered = _covered(window, moments, radii, halo)
        area = _one_round(window, moments, covered, _background(window, covered, stray, light))

        change = np.abs(np.divide(area.moments.diameters, moments.diameters) - 1).max()
        growth = abs(min(area.radii, ISO_RADII) / radii - 1)
        if round_number > 0 and change < SETTLED and growth < SETTLED_REACH:
            return area
        moments, radii = area.moments, min(area.radii, ISO_RADII)
        light, stray = area.light, area.masks.stray
        diameters.append(moments.diameters)
    return area._replace(wavering=float(np.ptp(np.log(diameters[-4:]), axis=0).max()))


def _bins_about(beam: Ellipse, shape: tuple[int, ...]) -> Bins:
    half = np.maximum(WINDOW_RADII * beam.half_widths, LEAST_WINDOW)
    centre = np.clip(beam.centre, 0, shape[::-1])
    first = np.maximum(centre - half, 0).astype(int)
    last = np.minimum(centre + half + 1, shape[::-1]).astype(int)
    minor = beam.diameters[1]
    size = max(minor / BINS_ACROSS, math.sqrt(np.prod(last - first) / MOST_BINS))
    largest = min(minor / 6, (last - first).min() / 8)
    return Bins.within(slice(first[1], last[1]), slice(first[0], last[0]), max(min(round(size), int(largest)), 1))


def _alike(old: Bins, new: Bins) -> bool:
    """Whether a window is near enough to the wanted one to be kept, so that the rounds can settle."""
    for kept, wanted in ((old.rows, new.rows), (old.columns, new.columns)):
        if abs(kept.start - wanted.start) + abs(kept.stop - wanted.stop) > 0.2 * (wanted.stop - wanted.start):
            return False
    return 0.5 <= old.size / new.size < 1.6


def _covered(window: _Window, moments: Ellipse, radii: float, halo: bool) -> np.ndarray:
    """The bins that are kept out of the background's fit. If there may be a halo, they reach past the known light."""
    distance = window.bins.from_frame(moments).widened(PIXEL_VARIANCE).radii(window.counts.shape)
    ample, most = np.quantile(distance, [AMPLE_COVER, 1 - LEAST_FREE])
    if halo:
        radii = max(radii, min(HALO_REACH * radii, ample))
    return distance < min(radii, most)


def _background(window: _Window, covered: np.ndarray, stray: np.ndarray, light: np.ndarray) -> Background:
    counts, stray = window.counts, stray | window.stamped
    if covered.mean() > 1 - 2 * LEAST_FREE:  # what is left may be the beam's wings, so its shape means nothing
        return Background(np.full(counts.shape, counts[~covered].mean()), np.zeros(counts.shape))
    if np.mean(stray[~covered]) > MOST_STRAY:
        stray = np.zeros_like(stray)
    return fit_background(counts, covered, stray, light * covered)


def _first_light(window: _Window, moments: Ellipse, covered: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The light and the stray bins to start from in a new window."""
    light = window.counts - rough_background(window.counts, 1)
    light = window.counts - _background(window, covered, np.zeros_like(covered), light).total
    smoothed = scipy.ndimage.gaussian_filter(light * ~covered, _blur(window.bins.from_frame(moments)))
    return light, np.abs(smoothed) > LIT_SIGMAS * robust_sigma(smoothed[~covered])


def _blur(beam: Ellipse) -> float:
    return max(BLUR * beam.diameters[1], 0.7)


def _smoothed(light: np.ndarray, beam: Ellipse, bright: np.ndarray, dark: np.ndarray) -> tuple[np.ndarray, float]:
    """The light, smoothed until its bright part stands clear of the noise in its dark part; and the σ that it took."""
    blur = _blur(beam)
    while True:
        smoothed = scipy.ndimage.gaussian_filter(light, blur)
        if smoothed[bright].max() > CLEAR_PEAK * robust_sigma(smoothed[dark]) or blur > WIDEST_BLUR * beam.diameters[1]:
            return smoothed, blur
        blur *= 1.5


def _one_round(window: _Window, moments: Ellipse, covered: np.ndarray, background: Background) -> BeamArea:
    """Sort the light above a background, see how far the beam's reaches, and take its moments."""
    bins, counts = window.bins, window.counts
    beam = bins.from_frame(moments).widened(PIXEL_VARIANCE)
    distance = beam.radii(counts.shape)
    light = np.where(window.stamped & ~covered, 0, counts - background.total)

    expected = distance <= max(1.2, distance.min())  # the brightest lobes of any mode lie within about one radius
    smoothed, blur = _smoothed(light, beam, expected, ~covered)
    peak, noise = float(smoothed[expected].max()), robust_sigma(smoothed[~covered])
    if not peak > 0:
        raise too_faint()
    doubt = max(LIT_SIGMAS * noise, BACKGROUND_ERROR * np.ptp(background.total))
    threshold = float(np.clip(doubt, FAINTEST * peak, BRIGHTEST_THRESHOLD * peak))
    found = sort_light(smoothed, threshold, expected, blur)
    light = without_stray(light, found)

    reach = reach_of_light(beam.widened(blur**2).radii(counts.shape)[found.beam], threshold / peak)
    summed = distance < min(reach, ISO_RADII)
    measured = bins.unbinned(second_moments(light * summed))
    if not measured.diameters[1] > 0:
        raise too_faint()
    reach *= math.sqrt(np.prod(bins.to_frame(beam).diameters) / np.prod(measured.diameters))
    return BeamArea(bins, counts, background, light, found, summed, measured, reach, peak)
