"""The general route to one term of a frame: the mean of E_a E_b* over each pixel.

    E_a E_b* = envelope_a·envelope_b* · exp(i(Δphase + Δgradient·r + rᵀ·Δcurvature·r/2))

The product of the envelopes is smooth, so it is sampled only as finely as it needs. The fringes of the exponential
may be far finer than that, or than a pixel. They go into the quadrature weights, one axis at a time.
"""

import cmath
import functools
import math
from collections.abc import Sequence

import numpy as np

from wavesim.detect.waves import Wave, crop
from wavesim.devices.backend import Array, Backend
from wavesim.optics.grid import PASSBAND, REACH, Box, Grid
from wavesim.propagate.banded import BandedMatrix, PixelRule
from wavesim.propagate.profiles import NEGLIGIBLE_PHASE, SampledProfile
from wavesim.runtime.settings import Settings

PIXEL_COST = 0.2
"""The work of averaging onto one pixel, where that of one sample of one envelope is 1. It only chooses a route."""
COPIES_OF_A_PAIR = 4
"""Complex arrays alive at once: the two envelopes, their product, and the phase in xy."""
REMEDY = "Use a smaller detector, loosen accuracy"


class Pair:
    """Two waves, or one with itself, within the box where both have light."""

    def __init__(self, a: Wave, b: Wave, box: Box, pixels: Grid, settings: Settings) -> None:
        self.a = a
        self.b = b
        self.box = box
        self.settings = settings
        self.rows, self.columns, self.pixels = crop(pixels, box)
        self.gradient = a.gradient - b.gradient
        self.curvature = a.curvature - b.curvature

        # Bandwidths add in a product. Light that both waves scatter only faintly is too faint to count.
        one, other = a.profile.support, b.profile.support
        self.bandwidth = np.maximum(one.bandwidth + other.bulk_bandwidth, one.bulk_bandwidth + other.bandwidth)
        # The phase in xy is not one factor for each axis, so it is sampled with the envelopes.
        self.bandwidth = self.bandwidth + abs(self.curvature[0, 1]) * box.half[::-1] / math.tau
        self.highest_frequency = self.bandwidth if a is b else self.bandwidth + a.beat(b, box)

    @property
    def cost(self) -> float:
        """An estimate of the work, in the unit of `PIXEL_COST`. A cross term is complex, and so counts twice."""
        samples = float(np.prod(2 * self.box.half * self.bandwidth / PASSBAND + 2 * REACH))
        return (1 if self.a is self.b else 2) * (2 * samples + PIXEL_COST * self.pixels[0].size * self.pixels[1].size)

    def is_whole_frame(self, pixels: Grid) -> bool:
        """Whether `image` is real and covers all these pixels, so that other terms can be added to it."""
        return self.a is self.b and (self.pixels[0].size, self.pixels[1].size) == (pixels[0].size, pixels[1].size)

    def image(self, weight: complex) -> Array:
        """`weight` times the pixel means, on `rows` and `columns`. It is real for a wave with itself."""
        backend = self.settings.backend
        product = self.a.envelope(self._grid, backend)
        if self.a is self.b:
            product = squared_modulus(product, backend)
            product *= weight.real
        else:
            product = product * backend.xp.conj(self.b.envelope(self._grid, backend))
            product *= cmath.exp(1j * (self.a.phase - self.b.phase)) * weight
            if abs(self.curvature[0, 1]) * self.box.half.prod() > NEGLIGIBLE_PHASE:
                x, y = backend.mesh(*(self._grid[i].points - self.box.centre[i] for i in range(2)))
                product *= backend.phasor(float(self.curvature[0, 1]) * x * y)
        return _along_both_axes(self._means, product, self._grid)

    @functools.cached_property
    def _grid(self) -> Grid:
        """On which the envelopes are sampled. A sampled wave's own grid is fine enough for its |E|²."""
        if self.a is self.b and isinstance(self.a.profile, SampledProfile):
            x, y = (axis.mapped(1, self.a.origin[i]) for i, axis in enumerate(self.a.profile.grid))
            return x, y
        x, y = self.box.grid(PASSBAND / np.maximum(self.bandwidth, 0.5 / self.box.half), REACH)
        size = COPIES_OF_A_PAIR * self.settings.backend.complex_bytes * float(x.size) * y.size
        self.settings.require_memory(size, "the interference of two beams", REMEDY)
        return x, y

    @functools.cached_property
    def _means(self) -> list[BandedMatrix]:
        """For each axis, the matrix from samples of the envelopes' product to pixel means, fringes included."""
        backend = self.settings.backend
        if self.a is self.b:
            return pixel_means(self._grid, self.pixels, self.box, self.highest_frequency, backend)
        means = []
        for i in range(2):
            nodes, weights = PixelRule.build(self.pixels[i], *self.box.span(i), float(self.highest_frequency[i]))
            fringes = np.exp(1j * self._phase_along(i, nodes))
            means.append(BandedMatrix.of_nodes(self._grid[i], nodes, weights * fringes, backend))
        return means

    def _phase_along(self, axis: int, t: np.ndarray) -> np.ndarray:
        """The fringes' phase along one axis through the box's centre. What is left is xy about that centre."""
        centre, mixed = self.box.centre, self.curvature[0, 1]
        linear = self.gradient[axis] + mixed * centre[1 - axis]
        return (linear + self.curvature[axis, axis] / 2 * t) * t - mixed * centre.prod() / 2


def squared_modulus(values: Array, backend: Backend) -> Array:
    """|values|², as a new real array."""
    out = backend.xp.abs(values)
    out *= out
    return out


def pixel_means(grid: Grid, pixels: Grid, box: Box, bandwidth: np.ndarray, backend: Backend) -> list[BandedMatrix]:
    """For each axis, the matrix from samples on `grid` of a function that is zero outside `box` to its pixel means."""
    x, y = ((grid[i], pixels[i], *box.span(i), float(bandwidth[i])) for i in range(2))
    along_x = BandedMatrix.of_means(*x, backend)
    return [along_x, along_x if x == y else BandedMatrix.of_means(*y, backend)]


def _along_both_axes(matrices: Sequence[BandedMatrix], values: Array, grid: Grid) -> Array:
    """The axis that shrinks most goes first, so that the other has less to do."""
    for i in sorted(range(2), key=lambda i: matrices[i].size / grid[i].size):
        values = matrices[i].apply(values, i)
    return values
