"""The band that the light of specks needs, if later specks turn it back toward the detector.

That counts if both planes are very dusty, or if it soon meets the same speck again, as an echo in a window does.
An opaque speck twice is that speck once, t² = t. With its spectrum cut off at F that no longer holds: the second
meeting should turn steeper light back toward the detector. The share of a disc's area that is then missing is its
power beyond F, 1/(π²Fa) for the radius a. But light steeper than (a₁ + a₂)/λz has moved off the speck within the
distance z, and is not needed.
"""

import math

import numpy as np

from wavesim.optics.geometry import inverse
from wavesim.optics.specks import Specks
from wavesim.propagate.edges import scattered_fraction
from wavesim.propagate.screens import Screen

OVERLAP = 1.5
"""Times the sum of their radii: specks whose centres are nearer, as the beam sees them, are in each other's shadow."""
ZONES = 2
"""In radii of the first Fresnel zone: by how much light must miss the second speck."""
TURNED_BACK = 0.25
"""Times the amplitude that two planes scatter in turn: what a frame errs by without it. It is a margin, from trials
with two planes of 500 phase specks."""
WIDE_RINGS = 1.5
"""Times their `bandwidth`: by how much specks may turn light. That takes in three rings."""


def band_for_dense_dust(first: Screen, second: Screen, kept: np.ndarray, error: float) -> np.ndarray:
    """The same as `band_between`, for specks that lie anywhere. Light that is turned by more is left out."""
    one, other = first.stop.aperture, second.stop.aperture
    assert isinstance(one, Specks) and isinstance(other, Specks)
    spot, later_spot = first.light.moments()[:2, :2], second.light.moments()[:2, :2]
    density = one.edge_density(first.stop.offset, spot) @ np.abs(first.matrix)
    steep = min(scattered_fraction(density, kept).sum(), one.shares(first.stop.offset, spot).sum())
    if TURNED_BACK * math.sqrt(steep * other.shares(second.stop.offset, later_spot).sum()) < error:
        return kept
    return kept + WIDE_RINGS * other.bandwidth @ np.abs(second.matrix)


def band_between(first: Screen, second: Screen, kept: np.ndarray, error: float, wavelength: float) -> np.ndarray:
    """What must be kept from one plane of specks to a later one, in cycles/m along x and y.

    Args:
        first: The earlier screen. Both have `Specks`.
        second: The later one.
        kept: The band that is kept anyway. The result is no less.
        error: That which the frame may have.
        wavelength: In m.
    """
    one, other = first.stop.aperture, second.stop.aperture
    assert isinstance(one, Specks) and isinstance(other, Specks)
    to_common, other_to_common = inverse(first.matrix), inverse(second.matrix)
    reach = one.radii.max() * np.abs(to_common).sum(axis=1) + other.radii.max() * np.abs(other_to_common).sum(axis=1)
    zone_squared = wavelength * np.maximum(np.abs(first.distance - second.distance).sum(axis=1), wavelength)
    missing = (reach + ZONES * np.sqrt(zone_squared)) / zone_squared
    if np.all(missing <= kept):
        return kept
    from scipy.spatial import KDTree  # it takes a tenth of a second to import

    tree = KDTree((other.centres - second.stop.offset) @ other_to_common.T / reach)
    apart, _ = tree.query((one.centres - first.stop.offset) @ to_common.T / reach)
    shadowed = apart < OVERLAP
    shares = one.shares(first.stop.offset, first.light.moments()[:2, :2])[shadowed]
    # A wave with the share P of the power changes a frame by 2√P.
    for_error = 2 * math.sqrt(np.sum(shares / one.radii[shadowed] ** 2)) / (math.pi**2 * error)
    return np.maximum(kept, np.minimum(missing, for_error * np.abs(first.matrix).sum(axis=0)))
