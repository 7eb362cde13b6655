"""A short cut for two Gaussian beams whose axes lie along the pixels'. Their product is a row times a column:

    E_a E_b* = constant·exp(X(x))·exp(Y(y))

with X and Y complex quadratics. So only one row and one column need averaging over pixels, and a whole frame of
such terms is one matrix product.
"""

import cmath
import math
from collections.abc import Mapping

import numpy as np

from wavesim.detect.waves import Wave
from wavesim.devices.backend import Array
from wavesim.optics.grid import Axis, Box, Grid
from wavesim.propagate.banded import PixelRule
from wavesim.propagate.profiles import GaussianProfile
from wavesim.runtime.settings import Settings
from wavesim.shortcuts import Shortcut

SEPARABLE_GAUSSIANS = Shortcut("separable_gaussians", "Gaussian pairs are sampled on a grid, like any others")

Quadratic = tuple[complex, complex, complex]
"""The coefficients of t², t and 1."""

NEGLIGIBLE_XY = 100
"""Terms in xy are left out if they change the exponent by less than `accuracy` over this, anywhere in the box."""
FAINTEST_FACTOR = 1e-12
"""Of a row or a column, over its peak. Smaller entries are made zero: their products would be slow denormal numbers."""
FAINTEST_TERM = 1e-6
"""For the same reason, a term fainter than this beside the brightest loses its own faintest entries first."""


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
        phase = a.phase - b.phase + (gx + xx / 2 * x + xy * y) * x + (gy + yy / 2 * y) * y
        self.constant = cmath.exp(1j * phase) * one.beam.amplitude * other.beam.amplitude.conjugate()

        def exponent(axis: int, slope: float, curvature: float) -> Quadratic:
            """−p(t + u)² − q(t + v)² for the two envelopes, and the phase."""
            p, q = one.decay[3 * axis], other.decay[3 * axis]
            u, v = self._centre[axis] - a.origin.item(axis), self._centre[axis] - b.origin.item(axis)
            return complex(-p - q, curvature / 2), complex(-2 * (p * u + q * v), slope), -p * u * u - q * v * v

        self.exponents = exponent(0, gx + xx * x + xy * y, xx), exponent(1, gy + xy * x + yy * y, yy)

    def pixel_means(self, axis: int, pixels: Axis) -> tuple[slice, np.ndarray]:
        """The lit pixels along one axis, and the means of that axis's factor over them."""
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
    """The pair, if both waves are Gaussian and the terms in xy are too small to matter within the box."""
    one, other = a.profile, b.profile
    if not (SEPARABLE_GAUSSIANS.on and isinstance(one, GaussianProfile) and isinstance(other, GaussianProfile)):
        return None
    x, y, wide, high = box.numbers
    in_xy = abs(a.curvature.item(0, 1) - b.curvature.item(0, 1)) * wide * high
    for origin, skew in ((a.origin, one.decay[1]), (b.origin, other.decay[1])):
        in_xy += 2 * abs(skew) * (abs(x - origin.item(0)) + wide) * (abs(y - origin.item(1)) + high)
    return SeparablePair(a, b, one, other, box) if in_xy < accuracy / NEGLIGIBLE_XY else None


def separable_sum(
    terms: Mapping[SeparablePair, complex], pixels: Grid, settings: Settings, non_negative: bool
) -> Array:
    """Re Σ weight × pair as [y, x] on the device. `non_negative` is as for `Backend.outer_sum`.

    A complex term is two real ones, since Re(y xᵀ) = Re y·Re xᵀ − Im y·Im xᵀ.
    """
    count = sum(1 if pair.is_real else 2 for pair in terms)
    rows, columns = np.zeros((count, pixels[0].size)), np.zeros((count, pixels[1].size))
    peaks = np.zeros((count, 1))
    index = 0
    for pair, weight in terms.items():
        (lit_x, row), (lit_y, column) = pair.pixel_means(0, pixels[0]), pair.pixel_means(1, pixels[1])
        column = column * (pair.constant * weight)
        rows[index, lit_x], columns[index, lit_y] = row.real, column.real
        if not pair.is_real:
            rows[index + 1, lit_x], columns[index + 1, lit_y] = row.imag, -column.imag
        peaks[index:] = abs(pair.constant * weight)
        index += 1 if pair.is_real else 2
    rows[np.abs(rows) < FAINTEST_FACTOR] = 0
    columns[np.abs(columns) < FAINTEST_FACTOR * np.maximum(peaks, FAINTEST_TERM * peaks.max())] = 0
    backend = settings.backend
    return backend.outer_sum(backend.put(columns.T), backend.put(rows), non_negative)
