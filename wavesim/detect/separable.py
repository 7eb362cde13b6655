"""Two Gaussian beams whose axes lie along the pixels'. Their product is one factor in x times one in y."""

import cmath
import functools
import math
from collections.abc import Sequence

import numpy as np

from wavesim.backend import Array, Backend
from wavesim.detect.waves import Wave, crop
from wavesim.optics.grid import Axis, Box, Grid
from wavesim.propagate.banded import PixelRule
from wavesim.propagate.profiles import GaussianProfile
from wavesim.settings import Settings

Quadratic = tuple[complex, complex, complex]
"""The coefficients of t², t and 1."""
_CHEBYSHEV = math.sqrt(0.75)


def separable(a: Wave, b: Wave, box: Box, accuracy: float) -> bool:
    """Whether both are Gaussian, and the terms in xy are too small to matter within the box."""
    (left, bottom), (right, top) = box.low.tolist(), box.high.tolist()
    mixed = abs(a.curvature.item(1) - b.curvature.item(1)) * (right - left) * (top - bottom) / 4
    for wave in (a, b):
        if not isinstance(wave.profile, GaussianProfile):
            return False
        x, y = wave.origin.tolist()
        mixed += 2 * abs(wave.profile.decay[1]) * max(right - x, x - left) * max(top - y, y - bottom)
    return mixed < accuracy / 100


class SeparablePair:
    """The mean of E_a E_b* over each pixel on which both have light, as constant·y·xᵀ."""

    cost = 0.0

    def __init__(self, a: Wave, b: Wave, box: Box, pixels: Grid, settings: Settings) -> None:
        assert isinstance(a.profile, GaussianProfile) and isinstance(b.profile, GaussianProfile)
        self.a, self.b, self.box, self.settings = a, b, box, settings
        self.rows, self.columns, self.pixels = crop(pixels, box)
        self._profiles = a.profile, b.profile
        # What is left out of the term in xy is its part about the box's centre.
        twist, (x, y) = a.curvature.item(1) - b.curvature.item(1), box.centre.tolist()
        self._tilts = twist * y, twist * x
        phase = a.phase - b.phase + twist * (y * self.pixels[0].centre + x * self.pixels[1].centre - x * y)
        self.constant = cmath.exp(1j * phase) * a.profile.beam.amplitude * b.profile.beam.amplitude.conjugate()

    @functools.cached_property
    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        """x and y. They are no larger than 1, and real for a wave with itself."""
        return self._factor(0), self._factor(1)

    def _exponent(self, i: int) -> Quadratic:
        """Along one axis, about the middle of the lit pixels."""
        a, b, middle = self.a, self.b, self.pixels[i].centre
        one, other = self._profiles[0].decay[3 * i], self._profiles[1].decay[3 * i]
        u, v = middle - a.origin.item(i), middle - b.origin.item(i)
        real = -one - other, -2 * (one * u + other * v), -one * u * u - other * v * v
        if a is b:
            return real
        gradient, bend = a.gradient.item(i) - b.gradient.item(i), a.curvature.item(3 * i) - b.curvature.item(3 * i)
        return (
            complex(real[0], bend / 2),
            complex(real[1], gradient + bend * middle + self._tilts[i]),
            complex(real[2], (gradient + bend / 2 * middle) * middle),
        )

    def _factor(self, i: int) -> np.ndarray:
        exponent, pixels = self._exponent(i), Axis(*self.pixels[i][:2])
        if averaged := averaged_exponent(exponent, pixels, self.settings.accuracy / 1000):
            return _exp([term.real for term in averaged] if self.a is self.b else averaged, pixels.points)
        low, high = (side.item(i) - self.pixels[i].centre for side in self.box)
        fringes = max(abs(exponent[1].imag + 2 * exponent[0].imag * t) for t in (low, high)) / math.tau
        band = sum(profile.support.band.item(i) for profile in self._profiles)
        return PixelRule.build(pixels, low, high, band + fringes).mean(functools.partial(_exp, exponent))

    def image(self, weight: complex) -> Array:
        """`weight` times the pixel means."""
        (x, y), backend = self.factors, self.settings.backend
        return backend.along(y * (self.constant * weight), 1) * backend.along(x + 0j, 0)


def _exp(exponent: Sequence[complex], t: np.ndarray) -> np.ndarray:
    return np.exp((exponent[0] * t + exponent[1]) * t + exponent[2])


def averaged_exponent(exponent: Quadratic, pixels: Axis, error: float) -> Quadratic | None:
    """The quadratic whose exponential is the pixel mean of another's; None if pixels are too coarse for that.

    Over a pixel of half-width h about t, exp(at² + bt + c) has the mean exp(at² + bt + c)·(S + ah²S″), to first order
    in ah², where S = sinh(z)/z and z = (2at + b)h. The logarithm of that factor is fitted at three points, and
    checked at the ends, where such a fit is at its worst.
    """
    (a, b, c), h, reach = exponent, pixels.step / 2, pixels.half
    bend, centre, swing = a * h * h, b * h, 2 * a * h * reach
    if abs(bend) ** 2 > error or abs(centre) + abs(swing) > 2.5:
        return None
    logs = []
    for u in (-1.0, -_CHEBYSHEV, 0.0, _CHEBYSHEV, 1.0):
        z = centre + swing * u
        if abs(z) < 1e-2:
            logs.append(cmath.log(1 + z * z * (1 / 6 + z * z / 120) + bend * (1 / 3 + z * z / 10)))
        else:
            mean = cmath.sinh(z) / z
            logs.append(cmath.log(mean + bend * (mean - 2 * (cmath.cosh(z) - mean) / (z * z))))
    first, below, middle, above, last = logs
    slope, curve = (above - below) / (2 * _CHEBYSHEV), (above + below - 2 * middle) / 1.5
    if max(abs(middle + curve - slope - first), abs(middle + curve + slope - last)) > error:
        return None
    return a + curve / reach**2, b + slope / reach, c + middle


def sum_of(terms: Sequence[tuple[SeparablePair, complex]], pixels: Grid, backend: Backend, clean: bool) -> Array:
    """Re Σ weight × pair, as one real matrix product, since Re(y xᵀ) = Re y·Re xᵀ − Im y·Im xᵀ."""
    width, scale = pixels[0].size, max([abs(pair.constant * weight) for pair, weight in terms], default=0.0) or 1.0
    both, row = np.zeros((2 * len(terms), width + pixels[1].size)), 0
    right, left = both[:, :width], both[:, width:]
    for pair, weight in terms:
        (x, y), size = pair.factors, pair.constant * weight / scale
        if pair.a is pair.b:
            right[row, pair.columns], left[row, pair.rows] = x, y * size.real
            row += 1
        else:
            y = y * size
            right[row, pair.columns], right[row + 1, pair.columns] = x.real, -x.imag
            left[row, pair.rows], left[row + 1, pair.rows] = y.real, y.imag
            row += 2
    both += 1.0  # what is below 1e-16 becomes zero, for denormal numbers are very slow
    both -= 1.0
    return backend.thin_product(backend.put(left[:row] * scale).T, backend.put(right[:row]), clean)


def total_of(terms: Sequence[tuple[SeparablePair, complex]]) -> float:
    """The sum of `sum_of` over all pixels."""
    sums = (pair.constant * weight * pair.factors[0].sum() * pair.factors[1].sum() for pair, weight in terms)
    return max(float(sum(sums).real), 0.0)
