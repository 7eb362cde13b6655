"""A short cut for pixels that are fine beside the beam: the pixel mean of a complex Gaussian is nearly a Gaussian.

Over a pixel of half-width h about t, and to first order in ah²,

    ⟨exp(at² + bt + c)⟩ = exp(at² + bt + c)·(S + ah²·S″),      S = sinh(z)/z,      z = (2at + b)h

as follows from expanding exp(au²) about the pixel's centre. For fringes alone, S is the familiar sinc. The logarithm
of the last factor changes slowly with t, so a quadratic fits it.
"""

import cmath
import math

from wavesim.shortcuts import Shortcut

FINE_PIXELS = Shortcut("fine_pixels", "a Gaussian pair's row and column are averaged over pixels by quadrature")

Quadratic = tuple[complex, complex, complex]
"""The coefficients of t², t and 1."""

LARGEST_Z = 2.5
"""S is zero at z = iπ, where there is one fringe to a pixel. Its logarithm is smooth only well short of that."""
SMALL_Z = 1e-2
"""Below this, S″ would lose digits to cancellation, and its series is exact to 1e-10."""
CHEBYSHEV = math.sqrt(0.75)
"""A quadratic through 0 and ± this has the least worst error from −1 to 1, and has that error at the ends."""


def averaged_exponent(exponent: Quadratic, pitch: float, reach: float, error: float) -> Quadratic | None:
    """The quadratic whose exponential is the pixel mean of another's; None if the pixels are too coarse for that.

    Args:
        exponent: (a, b, c), with t in m.
        pitch: Of the pixels, in m.
        reach: The result is wanted for |t| up to this, in m.
        error: The relative error allowed.
    """
    a, b, c = exponent
    h = pitch / 2
    ah2 = a * h * h
    z_middle, z_swing = b * h, 2 * a * h * reach
    largest_z = abs(z_middle) + abs(z_swing)
    if abs(ah2) ** 2 > error or largest_z > LARGEST_Z:
        return None
    # ln S = z²/6 − z⁴/180 + …, and here the second term is under a third of the error.
    if largest_z**4 < 50 * error:
        return a + 2 * a * ah2 / 3, b + 2 * b * ah2 / 3, c + z_middle**2 / 6 + ah2 / 3

    first, below, middle, above, last = (
        _log_of_factor(z_middle + z_swing * u, ah2) for u in (-1.0, -CHEBYSHEV, 0.0, CHEBYSHEV, 1.0)
    )
    linear = (above - below) / (2 * CHEBYSHEV)
    square = (above + below - 2 * middle) / (2 * CHEBYSHEV**2)
    if max(abs(middle + square - linear - first), abs(middle + square + linear - last)) > error:
        return None
    return a + square / reach**2, b + linear / reach, c + middle


def _log_of_factor(z: complex, ah2: complex) -> complex:
    """ln(S + ah²·S″)."""
    if abs(z) < SMALL_Z:
        return cmath.log(1 + z * z * (1 / 6 + z * z / 120) + ah2 * (1 / 3 + z * z / 10))
    s = cmath.sinh(z) / z
    return cmath.log(s + ah2 * (s - 2 * (cmath.cosh(z) - s) / (z * z)))
