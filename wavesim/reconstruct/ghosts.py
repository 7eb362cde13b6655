"""Which of the light in a frame is the beam's, and which is a ghost's.

The irradiance of any Hermite-Gauss or Laguerre-Gauss mode is the same at r and −r from its centre. So a faint spot
with as much light opposite it is a lobe or a ring, and one with none is a ghost. The beam's own light under a ghost
is taken from the opposite side. The constants are margins found by trial.
"""

from typing import NamedTuple

import numpy as np
import scipy  # its subpackages are imported when they are first used

from wavesim.reconstruct.ellipse import PIXEL_VARIANCE, second_moments

BRIGHTEST_GHOST = 0.3
"""Of the beam's peak. Brighter light that touches the beam is its core."""
NEAREST_GHOST = 2.5
"""In radii of the core, which is 1.5 radii of a Gaussian beam. Nearer peaks are the beam's own structure."""
GHOST_CONTRAST = 4
"""A ghost's peak is at least so many times as bright as the point opposite it."""
FAINTEST_SPOT = 0.02
"""Of the beam's peak. Fainter light that stands apart, and has a partner opposite it, is a flaw in the background."""


class LightMasks(NamedTuple):
    """Masks over a frame, and the point (x, y) about which the beam is taken to be symmetric."""

    beam: np.ndarray
    ghosts: np.ndarray
    stray: np.ndarray
    """The ghosts, other spots and shadows, with a margin."""
    centre: np.ndarray


def opposite(values: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """The array turned by half a turn about the point (x, y), with zero for what lay outside it."""
    for axis, middle in enumerate(centre[::-1]):
        places = 2 * middle - np.arange(values.shape[axis])
        below = np.floor(places).astype(int)
        share = places[0] - below[0]
        padded = np.pad(values, [(1, 1) if index == axis else (0, 0) for index in range(2)])
        lower, upper = padded.take(below + 1, axis, mode="clip"), padded.take(below + 2, axis, mode="clip")
        values = (1 - share) * lower + share * upper
    return values


def without_stray(light: np.ndarray, found: LightMasks) -> np.ndarray:
    """The light with each stray pixel replaced by the one opposite it, or by the fainter if both are stray."""
    across = opposite(light, found.centre)
    both_stray = opposite(found.stray.astype(float), found.centre) > 0
    return np.where(found.stray, np.where(both_stray, np.maximum(np.minimum(light, across), 0), across), light)


def sort_light(light: np.ndarray, threshold: float, expected: np.ndarray, blur: float) -> LightMasks:
    """Sort the pixels that differ from the background into the beam's and stray ones.

    Args:
        light: Smoothed counts above the background.
        threshold: The least count that can be told from the background.
        expected: True where the beam's bright part should be.
        blur: The σ of the smoothing, in pixels.
    """
    lit = light > threshold
    peak = light[expected].max()
    joined = _patches_with(lit, expected & (light > BRIGHTEST_GHOST * peak))
    core = second_moments(np.maximum(light - BRIGHTEST_GHOST * peak, 0) * joined).widened(PIXEL_VARIANCE)
    across = opposite(light, core.centre)

    reach = 2 * round(2 * blur) + 1
    distance = core.radii(light.shape)
    excess = (light - across) * distance**2  # its weight in the moments, in which a ghost on the flank is a peak too
    peaks = (light - across > 2 * threshold) & (excess == scipy.ndimage.maximum_filter(excess, reach))
    peaks &= (light < BRIGHTEST_GHOST * peak) & (light > GHOST_CONTRAST * across)
    peaks &= distance > NEAREST_GHOST
    ghosts = _patches_with(lit & (light > 2 * across) & (light < BRIGHTEST_GHOST * peak), peaks)

    beam = joined_or_around(lit & ~ghosts, joined & (light > BRIGHTEST_GHOST * peak))
    stray = ghosts | (lit & ~beam) | (light < -threshold)
    # Spots that stand apart are not the beam's even in pairs, such as a grating gives.
    ghosts |= _patches_with(lit & ~beam, light > max(FAINTEST_SPOT * peak, 2 * threshold))
    stray |= scipy.ndimage.maximum_filter(ghosts, reach)  # whose wings go on below the threshold
    return LightMasks(beam, ghosts, scipy.ndimage.maximum_filter(stray, reach) & ~beam, core.centre)


def _patches_with(mask: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """The connected patches of a mask that hold a seed."""
    labels, count = scipy.ndimage.label(mask)
    chosen = np.zeros(count + 1, bool)
    chosen[labels[seeds & mask]] = True
    return chosen[labels]


def joined_or_around(mask: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """The patches of a mask that hold a seed, or lie around one as a ring does."""
    rim = np.ones_like(mask)
    rim[1:-1, 1:-1] = False
    enclosed = ~_patches_with(~mask, rim)
    return mask & _patches_with(enclosed, seeds)
