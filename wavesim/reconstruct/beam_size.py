"""A beam's size by its second moments and by a Gaussian fit, and the reasons to doubt either.

The levels at which a warning is given are margins found by trial, unless a reason is given.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy  # its subpackages are imported when they are first used

from wavesim.errors import ReconstructionError
from wavesim.reconstruct.beam_area import ISO_RADII, BeamArea, measure_area
from wavesim.reconstruct.beam_search import find_beam
from wavesim.reconstruct.blemishes import Mended, mend
from wavesim.reconstruct.clipping import clipped_pixels
from wavesim.reconstruct.ellipse import PIXEL_VARIANCE, Ellipse
from wavesim.reconstruct.gaussian_fit import GaussianFit, fit_gaussian
from wavesim.reconstruct.motion import beam_motion

MOST_MISFIT = 0.15
"""A beam is not Gaussian if the fit leaves more than this share of its root-mean-square light."""
MOST_DISAGREEMENT = 0.10
"""Between the diameters by the second moments and by the fit."""
MOST_UNCERTAINTY = 0.03
"""Of a diameter, from the noise and the unevenness that are left in the background."""
NOTABLE_SHARE = 0.01
"""Of the beam's peak, power or diameter: uneven light, smear and ghosts below it are taken off without a word."""
FAINTEST_HALO = 1e-3
"""Of the peak. A Gaussian halo this bright and five times as wide as the beam adds a quarter to its diameter."""
BRIGHTEST_EDGE = 0.03
"""See `_light_at_edge`. A Gaussian has this much 1.45 radii from its centre, where an edge takes 1 % off its width."""
LEAST_DIAMETER = 6
"""In pixels. A pixel's own width adds 1/12 to σ², which is 2 % of this diameter."""


class BeamMeasurement(NamedTuple):
    """All that was found in a frame, from which the report and the picture are made."""

    frame: np.ndarray
    """The mean of the frames, less the dark one."""
    mended: Mended
    area: BeamArea
    clipped: np.ndarray
    """True at the beam's saturated pixels."""
    fit: GaussianFit | None
    """Over the area's bins."""
    warnings: tuple[str, ...] = ()

    @property
    def gaussian(self) -> Ellipse | None:
        """The fitted Gaussian's ellipse in the frame's pixels, without the width that binning added."""
        if self.fit is None:
            return None
        return self.area.bins.unbinned(self.fit.ellipse)

    @property
    def misfit(self) -> float | None:
        """What the Gaussian leaves of the smoothed light, as a ratio of root mean squares."""
        if self.fit is None:
            return None
        area = self.area
        used = area.summed & (area.bins.means(self.clipped) == 0)
        blur = area.moments.diameters[1] / area.bins.size / 30  # takes out most of the noise, and no lobe
        left = (area.light - self.fit.model(used.shape)) * used
        unexplained = max(_power_above_noise(left, blur), 0.0)
        return math.sqrt(unexplained / np.sum(scipy.ndimage.gaussian_filter(area.light * area.summed, blur) ** 2))


def _power_above_noise(values: np.ndarray, blur: float) -> float:
    """The sum of squares of the smoothed values, less what noise adds to it."""
    noise = np.sum(np.diff(values, 2, axis=1) ** 2) / 6  # the weights 1, −2, 1 add six variances
    passed = min(1 / (4 * math.pi * blur**2), 1)  # the share of white noise that a Gaussian filter passes
    return float(np.sum(scipy.ndimage.gaussian_filter(values, blur) ** 2) - passed * noise)


def measure_beam(stack: np.ndarray, frame: np.ndarray, full_scale: float | None) -> BeamMeasurement:
    """Mend the frame, find the beam, take its second moments, fit it, and judge the result.

    Args:
        stack: Counts [frame, row, column] as the camera gave them, in which clipping shows.
        frame: Their mean, less the dark frame.
        full_scale: The highest count that the camera can give, if it is known.
    """
    mended = mend(frame)
    _check_above_dark(mended.frame)
    guess = find_beam(mended.frame)
    area = measure_area(mended, guess)
    in_beam = _in_frame(area, area.summed & ~area.masks.stray, frame.shape)
    clipped = clipped_pixels(stack, in_beam & ~mended.blemished, full_scale)

    start = area.bins.from_frame(area.moments).widened(PIXEL_VARIANCE)
    hidden = area.bins.means(clipped | mended.stamped) > 0
    used = (start.radii(area.light.shape) < ISO_RADII) & ~area.masks.stray & ~hidden
    found = BeamMeasurement(frame, mended, area, clipped, fit_gaussian(area.light, used, start))

    apart = [spot for spot in guess.other_spots if not in_beam[round(spot[1]), round(spot[0])]]
    warnings = [*_doubts_of_exposure(found), *_doubts_of_moments(area), *_doubts_of_fit(found)]
    warnings += [*_doubts_of_black(found, stack), *_doubts_of_halo(area), *beam_motion(stack, area)]
    return found._replace(warnings=(*warnings, *_what_was_left_out(found, len(apart))))


def _check_above_dark(frame: np.ndarray) -> None:
    darkest, middle = np.quantile(frame[::2, ::2], [0.001, 0.5])
    if min(middle, 0) - darkest > 2 * (frame.max() - middle):
        raise ReconstructionError(
            "its counts go much farther below zero than above. Has the dark frame a beam in it, or are the two swapped?"
        )


def _in_frame(area: BeamArea, mask: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A mask over the bins as one over the frame's pixels."""
    whole = np.zeros(shape, bool)
    whole[area.bins.rows, area.bins.columns] = mask.repeat(area.bins.size, axis=0).repeat(area.bins.size, axis=1)
    return whole


def _doubts_of_exposure(found: BeamMeasurement) -> list[str]:
    doubts, area = [], found.area
    if found.clipped.any():
        count = int(found.clipped.sum())
        doubts.append(
            f"the beam is saturated in {count:,} pixel{'s' * (count > 1)}, which widens its second moments. "
            "The Gaussian fit leaves such pixels out. Shorten the exposure."
        )
    if area.fills_window or _light_at_edge(area) > BRIGHTEST_EDGE:
        doubts.append(
            "the beam runs off the frame, so its size and the background are uncertain. "
            "The second moments are of the part in view; a Gaussian fit suffers less."
        )
    if area.moments.diameters[1] < LEAST_DIAMETER:
        doubts.append(f"the beam is under {LEAST_DIAMETER} pixels wide, so the pixels' own size widens it. Magnify it.")
    return doubts


def _light_at_edge(area: BeamArea) -> float:
    """The beam's brightest smoothed light on the rim of its window, as a share of its peak.

    Beyond one radius it is weighed by the square of its distance in radii, as it is in the second moments.
    """
    distance = area.bins.from_frame(area.moments).radii(area.light.shape)
    light = area.light * (area.masks.beam & area.summed) * np.maximum(distance, 1) ** 2
    length = max(round(area.moments.diameters[1] / area.bins.size / 4), 1)
    edges = (light[0], light[-1], light[:, 0], light[:, -1])
    return max(float(scipy.ndimage.uniform_filter1d(edge, length).max()) for edge in edges) / area.peak


def _doubts_of_moments(area: BeamArea) -> list[str]:
    doubts = []
    if area.radii > 1.25 * ISO_RADII:
        doubts.append(
            "faint light reaches beyond three diameters, so the second moments depend on where they are cut off."
        )
    uncertainty = _uncertainty(area)
    if area.wavering > max(uncertainty, MOST_UNCERTAINTY):
        doubts.append(
            f"the second moments are uncertain by {area.wavering:.0%} or more, as faint light about the beam cannot be "
            "told from the background. Average more frames, or give a dark frame."
        )
    elif uncertainty > MOST_UNCERTAINTY:
        doubts.append(
            f"noise or uneven light leaves the second moments uncertain by about {uncertainty:.0%}. "
            "Average more frames, or give a dark frame."
        )
    return doubts


def _uncertainty(area: BeamArea) -> float:
    """The share by which a diameter changes if the background under the beam is as far off as it is around it.

    An error δ over N bins of an area of ρ radii, whose own variance is ρ²σ², changes σ² by (ρ² − 1)σ²·Nδ/P, for the
    power P. δ is the scatter of the background's means over patches a quarter of the area in size.
    """
    free = ~area.summed & ~area.masks.stray
    count = np.count_nonzero(area.summed)
    side = max(round(math.sqrt(count) / 2), 1)
    share = scipy.ndimage.uniform_filter(free.astype(float), side, mode="constant")
    means = scipy.ndimage.uniform_filter(area.light * free, side, mode="constant")
    enough = share > share.max() / 2
    if not free.any():
        return 0.0
    error = math.sqrt(np.mean((means[enough] / share[enough]) ** 2))
    lever = max(min(area.radii, ISO_RADII) ** 2 - 1, 1)
    return lever * count * error / float(area.light[area.summed].sum()) / 2


def _doubts_of_fit(found: BeamMeasurement) -> list[str]:
    gaussian, misfit = found.gaussian, found.misfit
    if gaussian is None or misfit is None:
        return ["the beam is not Gaussian: no Gaussian could be fitted to it. Only the second moments give its size."]
    if misfit > MOST_MISFIT:
        return [f"the beam is not Gaussian: the fit misses by {misfit:.0%}. Only the second moments give its size."]
    disagreement = np.abs(np.divide(found.area.moments.diameters, gaussian.diameters) - 1).max()
    if disagreement > MOST_DISAGREEMENT:
        return [
            f"the second moments and the Gaussian fit differ by {disagreement:.0%}. The moments count wings and any "
            "ghost that overlaps the beam; the fit follows the core. Trust neither without a look at the picture."
        ]
    return []


def _doubts_of_black(found: BeamMeasurement, stack: np.ndarray) -> list[str]:
    """A black level below zero cuts off the wings. A Gaussian then seems to stand on less than nothing."""
    area, fit, gaussian = found.area, found.fit, found.gaussian
    if fit is None or gaussian is None or area.summed.all() or (found.misfit or 0) > MOST_MISFIT:
        return []
    if _doubts_of_moments(area):  # as with single photons, between which zero is the true count
        return []
    at_zero = area.bins.means(stack[0] == 0)[~area.summed].mean()
    narrower = 1 - np.mean(np.divide(area.moments.diameters, gaussian.diameters))
    if at_zero < 0.5 or fit.offset >= 0 or narrower < MOST_UNCERTAINTY:
        return []
    return [
        "the background is cut off at zero counts, and the beam's wings with it. The second moments are "
        f"{narrower:.0%} below the Gaussian fit, which suffers less. Raise the camera's black level."
    ]


def _doubts_of_halo(area: BeamArea) -> list[str]:
    """A wide halo is fitted as background, which then peaks under the beam. So does light that is vignetted."""
    smooth = area.background.smooth
    rim = max(edge.max() for edge in (smooth[0], smooth[-1], smooth[:, 0], smooth[:, -1]))
    distance = area.bins.from_frame(area.moments).radii(smooth.shape)
    rise = (smooth.max() - rim) / area.peak
    if rise < FAINTEST_HALO or distance.flat[smooth.argmax()] > 1:
        return []
    return [
        f"the background rises toward the beam from all sides, by {rise:.1%} of the peak. If that is the beam's own "
        "halo, its second moments are larger. A frame with the beam blocked would show which."
    ]


def _what_was_left_out(found: BeamMeasurement, spots_apart: int) -> list[str]:
    notes, area = [], found.area
    uneven = np.ptp(area.background.smooth[area.summed]) / area.peak
    if uneven > NOTABLE_SHARE:
        notes.append(f"the background is uneven, by {uneven:.0%} of the peak under the beam. It was taken off.")
    smear = np.ptp(np.quantile(area.background.stripes[area.summed], [0.03, 0.97])) / area.peak
    if smear > NOTABLE_SHARE:
        notes.append(f"a smear stripe of {smear:.0%} of the peak was taken off.")
    notes += _ghost_note(area)
    if spots_apart:
        notes.append("there is more than one bright spot, and only one was measured. Choose a region for another.")
    under_stamp = np.sum(area.light * area.summed * area.bins.means(found.mended.stamped))
    if under_stamp > NOTABLE_SHARE * np.sum(area.light * area.summed):
        notes.append("a stamp hides part of the beam, which spoils its second moments. The Gaussian fit leaves it out.")
    elif found.mended.stamped.any():
        notes.append("a stamp that is written into the frame was left out.")
    return notes


def _ghost_note(area: BeamArea) -> list[str]:
    """One frame cannot tell a ghost from a tail on one side of the beam, so the diameters with it are given too."""
    own = area.light * area.summed
    stray = (area.counts - area.background.total - own) * area.masks.ghosts
    share = stray.sum() / own.sum()
    major, minor = area.moments_of(own + stray).diameters
    if share < NOTABLE_SHARE and major < (1 + 2 * NOTABLE_SHARE) * area.moments.diameters[0]:
        return []
    return [
        f"light to one side of the beam, with {share:.1%} of its power, was left out as a ghost. "
        f"If it is the beam's own, the diameters are {major:.4g} and {minor:.4g} px."
    ]
