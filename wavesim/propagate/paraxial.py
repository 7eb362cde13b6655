"""Whether the paraxial kernel will do for a hop through free space.

A plane wave of slope p gains the phase kz√(1 − p²). Fresnel's approximation keeps kz(1 − p²/2), and so leaves out

    kz p⁴/8 + …

(Goodman, Introduction to Fourier Optics, chapter 4). That phase can be large and yet harmless. In a far field each
point takes its light from one slope, and only the change of the phase across the opening alters the irradiance.
"""

import math

import numpy as np

from wavesim.optics.geometry import inverse
from wavesim.propagate.abcd import AbcdSystem
from wavesim.propagate.edges import image_error
from wavesim.propagate.profiles import Support

OBLIQUITY = 2
"""Times p²: the relative error in a far field's irradiance from taking cos θ as 1. It goes as cos⁴θ ≈ 1 − 2p²."""
MEAN_OVER_BAND = 0.3
"""The error over a whole band, against that at its end. Over an even band, f⁴ has an RMS of a third of its largest
value, and of 0.27 about its mean."""
GAUSSIAN_BULK = 0.4
"""A Gaussian's band runs far into its wings. At the default accuracy, 99 % of the power lies in this part of it."""
PARTS_OF_BAND = (1.0, 0.8, 0.6, 0.4, 0.2)
"""Steeper light errs more, but there is less of it. The worst product is sought at these parts of the band."""
MOST_ASTIGMATISM = 1.05
"""The exact kernel is written for a plane square to the beam. One that is slanted by θ has reduced lengths in the ratio
1/cos²θ, so this admits 13°. It is a margin, not a derived limit."""


def has_exact_kernel(system: AbcdSystem, source: Support, accuracy: float) -> bool:
    """Whether the non-paraxial kernel would be nearer the truth, for a system with no lens in it.

    It would not be for a strongly curved wave. An ideal lens made that a parabola, which is free of aberration only
    in the paraxial model.
    """
    if _error_at(source.carrier_bandwidth(system.wavelength), system, source) > accuracy:
        return False
    reduced_lengths = inverse(system.matrix[:2, :2]) @ system.b
    longer, shorter = np.linalg.svd(reduced_lengths, compute_uv=False)
    return bool(longer <= MOST_ASTIGMATISM * shorter)


def paraxial_error(system: AbcdSystem, source: Support, edge_density: np.ndarray, pixel: np.ndarray) -> float:
    """An estimate of the relative error that the paraxial kernel makes: in the bulk, or in the light from edges."""
    bulk_band = source.bulk_bandwidth if edge_density.any() else GAUSSIAN_BULK * source.bulk_bandwidth
    errors = [MEAN_OVER_BAND * _error_at(bulk_band, system, source)]
    for part in PARTS_OF_BAND:
        frequency = part * source.bandwidth
        light_beyond = float(image_error(edge_density, frequency, pixel).max())
        errors.append(light_beyond * min(_error_at(frequency, system, source), 1))
    return max(errors)


def _error_at(frequency: np.ndarray, system: AbcdSystem, source: Support) -> float:
    """For light of one spatial frequency: the phase left out, or the error in a far field if that is less.

    Across an opening of half-width a, the slope toward one point changes by a/z, and so kz p⁴/8 changes by ka p³/2.
    """
    k = math.tau / system.wavelength
    slope = system.wavelength * float(frequency.max())
    left_out = -k * float(system.non_paraxial_path(min(slope**2, 1.0)))
    in_far_field = k * float(source.box.half.max()) * slope**3 / 2 + OBLIQUITY * slope**2
    return min(left_out, in_far_field)
