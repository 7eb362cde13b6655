"""A first guess of where the beam is in a frame, and how large. The constants are margins found by trial."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # its subpackages are imported when they are first used

from wavesim.errors import ReconstructionError
from wavesim.reconstruct.background import rough_background
from wavesim.reconstruct.blemishes import pixel_noise, robust_sigma
from wavesim.reconstruct.ellipse import PIXEL_VARIANCE, Ellipse, second_moments
from wavesim.reconstruct.ghosts import joined_or_around, opposite

SEARCHED_BINS = 80_000
"""A larger frame is binned down to about so many values."""
BEAM_SIGMAS = 7
"""A beam stands so many standard deviations above the background, once the frame is smoothed."""
SPOT_LEVEL = 0.2
"""Of the highest peak: what is brighter belongs to a spot."""
LOBE_GAP = 0.75
"""In radii of the strongest spot: spots that touch when each is grown by this much are lobes of one beam."""
LEAST_SHARE_OF_DOME = 0.1
"""A spot lower than this share of the dome of light that it stands on is a flaw in a beam that fills the frame."""
LEAST_OTHER_POWER = 0.01
"""Of the beam's light above SPOT_LEVEL: a spot with less is not worth a word."""
LEAST_RIVAL = 0.25
"""Of the highest peak above SPOT_LEVEL: a spot this bright is preferred to a stronger one that peaks at the edge."""
RING_LEVEL = 0.02
"""Of the highest peak: fainter wings and rings are left for later."""
GAUSSIAN_RADII = 2.1
"""A Gaussian cut off at ρ radii loses the share 2ρ²·exp(−2ρ²) of σ², which here is 0.07 % of its diameter."""


class Bins(NamedTuple):
    """A part of a frame, cut into squares of size × size pixels."""

    rows: slice
    columns: slice
    size: int

    @classmethod
    def within(cls, rows: slice, columns: slice, size: int) -> "Bins":
        """As many whole squares as fit."""
        whole = [slice(span.start, span.stop - (span.stop - span.start) % size) for span in (rows, columns)]
        return cls(whole[0], whole[1], size)

    @property
    def origin(self) -> np.ndarray:
        """The middle of the first square, as the frame's (column, row)."""
        return np.array([self.columns.start, self.rows.start]) + (self.size - 1) / 2

    def means(self, frame: np.ndarray) -> np.ndarray:
        """The mean of each square."""
        part = frame[self.rows, self.columns]
        rows = part.reshape(-1, self.size, part.shape[1]).mean(axis=1)
        return rows.reshape(len(rows), -1, self.size).mean(axis=2)

    def to_frame(self, ellipse: Ellipse) -> Ellipse:
        """An ellipse in the frame's pixels, given in squares."""
        return ellipse.scaled(self.size, self.origin)

    def from_frame(self, ellipse: Ellipse) -> Ellipse:
        """An ellipse in squares, given in the frame's pixels."""
        return ellipse.scaled(1 / self.size, -self.origin / self.size)

    def unbinned(self, ellipse: Ellipse) -> Ellipse:
        """`to_frame`, with Sheppard's correction: squares of n × n pixels add (n² − 1)/12 to a variance."""
        return self.to_frame(ellipse).widened(-(self.size**2 - 1) / 12)


class Guess(NamedTuple):
    """In the frame's pixels."""

    beam: Ellipse
    radii: float
    """How far its light reaches from its centre, in beam radii."""
    other_spots: list[np.ndarray]
    """The (column, row) of bright spots that stand apart from the beam."""


def find_beam(frame: np.ndarray) -> Guess:
    """The spot, or the group of lobes, that holds the most light above a smooth background."""
    noise = pixel_noise(frame)
    finest = max(round(math.sqrt(frame.size / SEARCHED_BINS)), 1)
    for size in (finest, 3 * finest, 9 * finest):  # a wide, faint beam shows only in large bins
        size = min(size, min(frame.shape) // 8)
        bins = Bins.within(slice(0, frame.shape[0]), slice(0, frame.shape[1]), size)
        guess = _search(bins, bins.means(frame), noise / size)
        if guess is not None:
            return guess
    raise ReconstructionError(
        "no beam stands above the background. One that is under 3 pixels wide is taken for a hot pixel."
    )


def _search(bins: Bins, counts: np.ndarray, noise: float) -> Guess | None:
    above_plane = scipy.ndimage.gaussian_filter(counts - rough_background(counts, 1), 1.0)
    above_plane -= rough_background(above_plane, 1)  # which the noise had pulled down
    # Smoothing averages 4π bins, and half as many along an edge. Rounding sets the floor if there is no noise.
    noise = max(noise / math.sqrt(2 * math.pi), 1e-6 * np.abs(counts).max())
    if not above_plane.max() > BEAM_SIGMAS * noise:
        return None
    light = above_plane - rough_background(above_plane, 2)
    least = BEAM_SIGMAS * max(robust_sigma(light), noise)
    light[above_plane < 0] = 0  # where a paraboloid fits badly it leaves false spots, which a plane does not show
    if light.max() < max(least, LEAST_SHARE_OF_DOME * above_plane.max()):
        light, least = above_plane - np.quantile(above_plane, 0.05), BEAM_SIGMAS * noise

    peak = light.max()
    level = max(SPOT_LEVEL * peak, min(least, peak) / 2)
    beam, others = _strongest_group(np.maximum(light - level, 0))
    faintest = min(max(RING_LEVEL * peak, least), level)
    lit = _with_wings(light, beam, faintest)
    guess = second_moments(light * lit).widened(PIXEL_VARIANCE)
    radii = reach_of_light(guess.radii(lit.shape)[lit], faintest / peak)
    return Guess(bins.to_frame(guess), radii, [bins.origin + bins.size * spot for spot in others])


def _with_wings(light: np.ndarray, spots: np.ndarray, level: float) -> np.ndarray:
    """True at the spots, and at the light above a level that is symmetric about them and is no stripe."""
    for axis in range(2):
        light = light - np.maximum(np.quantile(light, 0.25, axis=axis, keepdims=True), 0)
    symmetric = np.minimum(light, opposite(light, second_moments(spots).centre))
    return joined_or_around((symmetric > level) | (spots > 0), spots > 0)


def reach_of_light(distances: np.ndarray, faintest: float) -> float:
    """How far the light goes, given the distances of the pixels above the share `faintest` of the peak.

    Below that it is taken to fall as a Gaussian does, which is at that share √(−ln(faintest)/2) radii from its centre.
    """
    return float(np.quantile(distances, 0.995)) * max(GAUSSIAN_RADII / math.sqrt(-math.log(faintest) / 2), 1.1)


def _strongest_group(spots: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The strongest spot with the lobes beside it, and the (x, y) of other groups, the strongest first."""
    labels, _ = scipy.ndimage.label(spots)
    strongest = labels == np.bincount(labels.ravel(), spots.ravel()).argmax()
    radius = second_moments(strongest.astype(float)).diameters[1] / 2
    grown = scipy.ndimage.distance_transform_edt(spots == 0) <= max(LOBE_GAP * radius, 1)
    groups, _ = scipy.ndimage.label(grown)
    powers = np.bincount(groups.ravel(), spots.ravel())
    ranked = list(np.argsort(-powers[1:])[:4] + 1)
    ranked = [label for label in ranked if powers[label] > LEAST_OTHER_POWER * powers[ranked[0]]]
    in_view = [label for label in ranked if _peaks_in_view(spots * (groups == label), spots.max())]
    first = (in_view or ranked)[0]
    rest = [label for label in ranked if label != first]
    return spots * (groups == first), [second_moments(spots * (groups == label)).centre for label in rest]


def _peaks_in_view(spot: np.ndarray, highest: float) -> bool:
    """Whether a spot is too bright for a ghost, and is no glow that comes in over the edge, as an amplifier's does."""
    rim = max(edge.max() for edge in (spot[0], spot[-1], spot[:, 0], spot[:, -1]))
    return bool(spot.max() > LEAST_RIVAL * highest and rim < spot.max())
