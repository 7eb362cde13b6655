"""Two Gaussian beams whose axes lie along the pixels'. Their product is one factor in x times one in y."""

import cmath
import functools
import math

import numpy as np

from wavesim.backend import Array
from wavesim.detect.waves import Wave
from wavesim.optics.grid import Axis, Box, Grid
from wavesim.propagate.banded import PixelRule
from wavesim.propagate.profiles import GaussianProfile
from wavesim.settings import Settings

Quadratic = tuple[complex, complex, complex]
"""The coefficients of t², t and 1."""
_DARK: Quadratic = 0, 0, -1000
_REAL = {"single": np.float32, "double": np.float64}
_CHEBYSHEV = math.sqrt(0.75)


class SeparablePair:
    """E_a E_b* = constant·exp(X(x))·exp(Y(y)) within a box. X and Y are quadratics about its centre."""

    def __init__(self, a: Wave, b: Wave, one: GaussianProfile, other: GaussianProfile, box: Box) -> None:
        self.box, self.real, self._profiles = box, a is b, (one, other)
        x, y = self.centre = box.numbers[:2]
        (xx, xy), (_, yy) = (a.curvature - b.curvature).tolist()
        gx, gy = (a.gradient - b.gradient).tolist()
        phase = a.phase - b.phase + (gx + xx / 2 * x + xy * y) * x + (gy + yy / 2 * y) * y
        self.constant = cmath.exp(1j * phase) * one.beam.amplitude * other.beam.amplitude.conjugate()
        self.exponents: list[Quadratic] = []
        for i, (slope, bend) in enumerate(((gx + xx * x + xy * y, xx), (gy + xy * x + yy * y, yy))):
            p, q = one.decay[3 * i], other.decay[3 * i]
            u, v = self.centre[i] - a.origin.item(i), self.centre[i] - b.origin.item(i)
            self.exponents.append(
                (complex(-p - q, bend / 2), complex(-2 * (p * u + q * v), slope), -p * u * u - q * v * v)
            )

    def averaged(self, i: int, pixels: Axis, error: float) -> Quadratic | None:
        """The logarithm of one factor's pixel means, if it is a quadratic, in pixels from the detector's middle."""
        reach = self.box[i + 2] - self.centre[i] + pixels.step
        if (exponent := averaged_exponent(self.exponents[i], pixels.step, reach, error)) is None:
            return None
        (a, b, c), t = exponent, pixels.centre - self.centre[i]
        return a * pixels.step**2, (2 * a * t + b) * pixels.step, (a * t + b) * t + c

    def integrated(self, i: int, pixels: Axis) -> tuple[slice, np.ndarray]:
        """The lit pixels along one axis, and that factor's means over them by quadrature."""
        (a, b, c), middle = self.exponents[i], self.centre[i]
        lit, pixels = pixels.within(*self.box.span(i))
        half = self.box[i + 2] - middle
        band = sum(profile.support.band.item(i) for profile in self._profiles)
        rule = PixelRule.build(
            pixels.mapped(1, -middle), -half, half, band + (abs(b.imag) + 2 * abs(a.imag) * half) / math.tau
        )
        return lit, rule.mean(lambda t: np.exp((a * t + b) * t + c))


def separable(a: Wave, b: Wave, box: Box, accuracy: float) -> SeparablePair | None:
    """The pair, if both waves are Gaussian and the terms in xy are too small to matter within the box."""
    one, other = a.profile, b.profile
    if not (isinstance(one, GaussianProfile) and isinstance(other, GaussianProfile)):
        return None
    x, y, wide, high = box.numbers
    mixed = abs(a.curvature.item(1) - b.curvature.item(1)) * wide * high
    for origin, skew in ((a.origin, one.decay[1]), (b.origin, other.decay[1])):
        mixed += skew and 2 * abs(skew) * (abs(x - origin.item(0)) + wide) * (abs(y - origin.item(1)) + high)
    return SeparablePair(a, b, one, other, box) if mixed < accuracy / 100 else None


def averaged_exponent(exponent: Quadratic, pitch: float, reach: float, error: float) -> Quadratic | None:
    """The quadratic whose exponential is the pixel mean of another's for |t| < reach; None if pixels are too coarse.

    Over a pixel of half-width h about t, exp(at² + bt + c) has the mean exp(at² + bt + c)·(S + ah²S″), to first order
    in ah², where S = sinh(z)/z and z = (2at + b)h. The logarithm of that factor is fitted at three points, and
    checked at the ends, where such a fit is at its worst.
    """
    (a, b, c), h = exponent, pitch / 2
    bend, centre, swing = a * h * h, b * h, 2 * a * h * reach
    if abs(bend) ** 2 > error or abs(centre) + abs(swing) > 2.5:
        return None
    if abs(centre) + abs(swing) < (50 * error) ** 0.25:  # the logarithm is z²/6 + ah²/3, and what is left out is slight
        return a + 2 * a * bend / 3, b + 2 * b * bend / 3, c + centre * centre / 6 + bend / 3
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


class SeparableSum:
    """Weighted sums of pairs, each as one real matrix product, since Re(y xᵀ) = Re y·Re xᵀ + Re(iy)·Re(−ix)ᵀ."""

    def __init__(self, pairs: list[SeparablePair], pixels: Grid, settings: Settings) -> None:
        self.pairs, self.backend, error = pairs, settings.backend, settings.accuracy / 1000
        self._width, self._height = pixels[0].size, pixels[1].size
        self._rows: list[tuple[int, complex, Quadratic, Quadratic]] = []
        """Which pair, 1 or i, and the logarithms of its factors."""
        self._integrated: list[tuple[int, int, slice, np.ndarray]] = []
        """The row and axis of each factor that has no such logarithm, and `SeparablePair.integrated`."""
        for index, pair in enumerate(pairs):
            x, y = found = pair.averaged(0, pixels[0], error), pair.averaged(1, pixels[1], error)
            others = [(i, *pair.integrated(i, pixels[i])) for i in range(2) if not found[i]] if None in found else []
            for turn in (1,) if pair.real else (1, 1j):
                for other in others:
                    self._integrated.append((len(self._rows), *other))
                self._rows.append((index, turn, x or _DARK, y or _DARK))

    def real_part(self, weights: list[complex], clean: bool) -> tuple[Array, float]:
        """Re Σ weight × pair as [y, x] on the device, and its sum. `clean` is as for `Backend.thin_product`."""
        if not weights:
            return self.backend.zeros((self._height, self._width), self.backend.real), 0.0
        sizes = [pair.constant * weight for pair, weight in zip(self.pairs, weights, strict=True)]
        faint, width = 1e-6 * max(map(abs, sizes)) or 1e-300, self._width
        scales = [max(abs(sizes[row[0]]), faint) for row in self._rows]
        factors: list[tuple[complex, complex]] = []
        terms: list[complex] = []
        for (index, turn, (a, b, c), (d, e, f)), scale in zip(self._rows, scales, strict=True):
            factors.append((1 / turn, turn * sizes[index] / scale or 1e-100))
            terms += a, b, c - cmath.log(turn), d, e, f + cmath.log(factors[-1][1])
        numbers = [term.real for term in terms] + [term.imag / math.tau for term in terms]
        exponents = np.array(numbers).reshape(-1, 6).dot(_powers(width, self._height))
        turns = exponents[len(scales) :]
        turns -= np.rint(turns)
        turns *= math.tau
        exponents = exponents.astype(_REAL[self.backend.precision], copy=False)
        parts = np.exp(exponents[: len(scales)].clip(-40.0, 40.0))
        parts *= np.cos(exponents[len(scales) :])
        for row, i, lit, means in self._integrated:
            parts[row, i * width :][lit] = (factors[row][i] * means).real
        # To add this and take it away rounds to about 1e-12, which keeps products clear of slow denormal numbers.
        coarse = 1e-5 if parts.itemsize == 4 else 1e4
        parts += coarse
        parts -= coarse
        sums = np.add.reduceat(parts, (0, width), axis=1).tolist()
        total = max(sum([x * y * scale for (x, y), scale in zip(sums, scales, strict=True)]), 0.0)
        x, y = self.backend.put(parts[:, :width]), self.backend.put(parts[:, width:].T * np.array(scales, parts.dtype))
        level = not (self._integrated or any(terms[4::6]))  # all the beams lie level with the camera's middle
        return self.backend.thin_product(y, x, clean, level), total


@functools.lru_cache(maxsize=8)
def _powers(width: int, height: int) -> np.ndarray:
    """t², t and 1 for the columns, and then for the rows, where t counts pixels from the middle."""
    powers = np.zeros((6, width + height))
    powers[:3, :width], powers[3:, width:] = (np.vander(Axis(size, 1.0).points, 3).T for size in (width, height))
    return powers
