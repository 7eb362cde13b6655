"""A short cut for two Gaussian beams whose axes lie along the pixels'. Their product is a row times a column:

    E_a E_b* = constant·exp(X(x))·exp(Y(y))

with X and Y complex quadratics. So only one row and one column need averaging over pixels, and a whole frame of
such terms is one matrix product.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from wavesim.detect.fine_pixels import FINE_PIXELS, Quadratic, averaged_exponent
from wavesim.detect.waves import Wave
from wavesim.devices.backend import Array
from wavesim.optics.grid import Axis, Box, Grid
from wavesim.propagate.banded import PixelRule
from wavesim.propagate.profiles import GaussianProfile
from wavesim.runtime.settings import Settings
from wavesim.shortcuts import Shortcut, memoized

SEPARABLE_GAUSSIANS = Shortcut("separable_gaussians", "Gaussian pairs are sampled on a grid, like any others")

NEGLIGIBLE_XY = 30
"""Terms in xy are left out if they change the exponent by less than `accuracy` over this, where the pair is bright."""
CLOSED_FORM_MARGIN = 1000
"""Pixel means are taken in closed form if that errs by less than `accuracy` over this: faint fringes count too."""
LARGEST_EXPONENT = 40.0
"""Exponents are held within ± this, which is far beyond `FAINTEST_FACTOR` and well within single precision."""
FAINTEST_FACTOR = 1e-12
"""Of a row or a column, over its peak. Smaller entries are made zero: their products would be slow denormal numbers."""
FAINTEST_TERM = 1e-6
"""For the same reason, a term fainter than this beside the brightest loses its own faintest entries first."""
_DARK: Quadratic = 0, 0, -1000


class SeparablePair:
    """Two Gaussian waves within a box. X and Y are `exponents`, about the box's centre."""

    def __init__(self, a: Wave, b: Wave, one: GaussianProfile, other: GaussianProfile, box: Box) -> None:
        self.box = box
        self.is_real = a is b
        self._bandwidth = one.support.bandwidth + other.support.bandwidth
        x, y, _, _ = box.numbers
        self._centre = x, y

        (xx, xy), (_, yy) = (a.curvature - b.curvature).tolist()
        gx, gy = (a.gradient - b.gradient).tolist()
        self.phase = a.phase - b.phase + (gx + xx / 2 * x + xy * y) * x + (gy + yy / 2 * y) * y
        self.amplitude = one.beam.amplitude * other.beam.amplitude.conjugate()
        self.constant = cmath.exp(1j * self.phase) * self.amplitude

        def exponent(axis: int, slope: float, curvature: float) -> Quadratic:
            """−p(t + u)² − q(t + v)² for the two envelopes, and the phase."""
            p, q = one.decay[3 * axis], other.decay[3 * axis]
            u, v = self._centre[axis] - a.origin.item(axis), self._centre[axis] - b.origin.item(axis)
            return complex(-p - q, curvature / 2), complex(-2 * (p * u + q * v), slope), -p * u * u - q * v * v

        self.exponents = exponent(0, gx + xx * x + xy * y, xx), exponent(1, gy + xy * x + yy * y, yy)

    def with_exponents(self, x: Quadratic, y: Quadratic) -> "SeparablePair":
        """exp(X + Y) within the same box, for other quadratics of about the same widths."""
        pair = object.__new__(SeparablePair)
        vars(pair).update(vars(self), exponents=(x, y), constant=1.0)
        return pair

    def logarithm_of_means(self, axis: int, pixels: Axis, error: float) -> Quadratic | None:
        """That of `pixel_means`, as a quadratic in pixels from the detector's middle; None if it is not one."""
        low, high = self.box.span(axis)
        reach = (high - low) / 2 + pixels.step
        exponent = averaged_exponent(self.exponents[axis], pixels.step, reach, error) if FINE_PIXELS.on else None
        if exponent is None:
            return None
        a, b, c = exponent
        t = pixels.centre - self._centre[axis]
        return a * pixels.step**2, (2 * a * t + b) * pixels.step, (a * t + b) * t + c

    def pixel_means(self, axis: int, pixels: Axis) -> tuple[slice, np.ndarray]:
        """The lit pixels along one axis, and the means of that axis's factor over them, by quadrature."""
        a, b, c = self.exponents[axis]
        low, high = self.box.span(axis)
        lit, pixels = pixels.within(low, high)
        half = (high - low) / 2
        fringes = (abs(b.imag) + 2 * abs(a.imag) * half) / math.tau
        rule = PixelRule.build(pixels.mapped(1, -self._centre[axis]), -half, half, self._bandwidth.item(axis) + fringes)
        if self.is_real:
            a, b, c = a.real, b.real, c.real
        return lit, rule.mean(lambda t: np.exp((a * t + b) * t + c))


def separable(a: Wave, b: Wave, box: Box, accuracy: float) -> SeparablePair | None:
    """The pair, if both waves are Gaussian and the terms in xy are too small to matter."""
    one, other = a.profile, b.profile
    if not (SEPARABLE_GAUSSIANS.on and isinstance(one, GaussianProfile) and isinstance(other, GaussianProfile)):
        return None
    x, y, wide, high = box.numbers
    # The product of the envelopes falls to e⁻² at these distances from its centre.
    wide = min(wide, math.sqrt(2 / (one.decay[0] + other.decay[0])))
    high = min(high, math.sqrt(2 / (one.decay[3] + other.decay[3])))
    in_xy = abs(a.curvature.item(0, 1) - b.curvature.item(0, 1)) * wide * high
    for origin, skew in ((a.origin, one.decay[1]), (b.origin, other.decay[1])):
        in_xy += 2 * abs(skew) * (abs(x - origin.item(0)) + wide) * (abs(y - origin.item(1)) + high)
    return SeparablePair(a, b, one, other, box) if in_xy < accuracy / NEGLIGIBLE_XY else None


class _Term(NamedTuple):
    """One real outer product: scale·Re(column_factor·column)·Re(row_factor·row)."""

    pair: int
    row_factor: complex
    column_factor: complex
    scale: float


class Factors(NamedTuple):
    """A frame as a matrix product."""

    columns: np.ndarray
    """[y, term]."""
    rows: np.ndarray
    """[term, x]."""
    pairs: list[int]
    """The one that each term comes from."""


class SeparableSum:
    """Weighted sums of some pairs, each as one real matrix product.

    A complex pair is two real terms, since Re(y xᵀ) = Re y·Re xᵀ + Re(iy)·Re(−ix)ᵀ.
    """

    def __init__(self, pairs: list[SeparablePair], pixels: Grid, settings: Settings) -> None:
        self.pairs = pairs
        self.pixels = pixels
        self.backend = settings.backend
        error = settings.accuracy / CLOSED_FORM_MARGIN
        self._logarithms = [[pair.logarithm_of_means(i, pixels[i], error) for i in range(2)] for pair in pairs]
        self._by_quadrature = {
            (index, i): pairs[index].pixel_means(i, pixels[i])
            for index, logarithms in enumerate(self._logarithms)
            for i in range(2)
            if logarithms[i] is None
        }

    def real_part(self, weights: list[complex], non_negative: bool) -> tuple[Array, float]:
        """Re Σ weight × pair as [y, x] on the device, and its sum. `non_negative` is as for `Backend.outer_sum`."""
        columns, rows, _ = self.factors(weights)
        total = float(columns.sum(axis=0, dtype=float) @ rows.sum(axis=1, dtype=float))
        frame = self.backend.outer_sum(self.backend.put(columns), self.backend.put(rows), non_negative)
        return frame, max(total, 0.0)

    def factors(self, weights: list[complex]) -> Factors:
        """Those of `real_part`, on the host."""
        sizes = [pair.constant * weight for pair, weight in zip(self.pairs, weights, strict=True)]
        faint = FAINTEST_TERM * max(map(abs, sizes)) or 1e-300
        terms = []
        for index, size in enumerate(sizes):
            scale = max(abs(size), faint)
            for turn in (1,) if self.pairs[index].is_real else (1, 1j):
                terms.append(_Term(index, 1 / turn, turn * size / scale or 1e-100, scale))

        factors, width = self._factors(terms), self.pixels[0].size
        columns = factors[:, width:].T * np.array([term.scale for term in terms], factors.dtype)
        return Factors(columns, factors[:, :width], [term.pair for term in terms])

    def _factors(self, terms: list[_Term]) -> np.ndarray:
        """Each term's row, followed by its column."""
        width, height = self.pixels[0].size, self.pixels[1].size
        coefficients: list[complex] = []
        for term in terms:
            for logarithm, factor in zip(
                self._logarithms[term.pair], (term.row_factor, term.column_factor), strict=True
            ):
                a, b, c = logarithm or _DARK
                coefficients += a, b, c + cmath.log(factor)
        real = np.float32 if self.backend.precision == "single" else np.float64
        factors = _real_exponentials(np.array(coefficients).reshape(-1, 6), _powers(width, height), real)

        for factors_of_term, term in zip(factors, terms, strict=True) if self._by_quadrature else ():
            for i, factor in enumerate((term.row_factor, term.column_factor)):
                if (term.pair, i) in self._by_quadrature:
                    lit, means = self._by_quadrature[term.pair, i]
                    factors_of_term[i * width :][lit] = (factor * means).real
        factors *= np.abs(factors) > FAINTEST_FACTOR
        return factors


def _real_exponentials(coefficients: np.ndarray, powers: np.ndarray, real: type[np.floating]) -> np.ndarray:
    """Re exp(coefficients @ powers). Phases are reduced to one turn before they are rounded to the type `real`."""
    count = len(coefficients)
    exponents = np.concatenate([coefficients.real, coefficients.imag / math.tau]).dot(powers)
    turns = exponents[count:]
    turns -= np.rint(turns)
    turns *= math.tau
    rounded = exponents.astype(real, copy=False)
    out = np.exp(rounded[:count].clip(-LARGEST_EXPONENT, LARGEST_EXPONENT))
    out *= np.cos(rounded[count:])
    return out


@memoized(8)
def _powers(width: int, height: int) -> np.ndarray:
    """t², t and 1 along a row, and then along a column, where t counts pixels from the middle."""
    powers = np.zeros((6, width + height))
    powers[:3, :width] = np.vander(Axis(width, 1.0).points, 3).T
    powers[3:, width:] = np.vander(Axis(height, 1.0).points, 3).T
    return powers
