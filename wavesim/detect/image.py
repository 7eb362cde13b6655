"""The irradiance of interfering waves, averaged over each pixel.

A frame is Σ W[a, b] E_a E_b*. Each product is a smooth envelope times a known carrier, so it is sampled only as
finely as the envelope needs, and the carrier's fringes are integrated over each pixel one axis at a time.
"""

import cmath
import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from wavesim.backend import Array, Backend
from wavesim.detect.separable import SeparablePair, SeparableSum, separable
from wavesim.detect.waves import Wave, crop
from wavesim.optics.grid import PASSBAND, REACH, Box, Grid
from wavesim.propagate.banded import Banded, PixelRule
from wavesim.propagate.profiles import GaussianProfile, SampledProfile
from wavesim.settings import Settings

_MANY = 12  # past this many waves, the cost of taking them in pairs is guessed
_PIXEL_COST = 0.2  # of averaging onto one pixel, beside that of working out one sample
_CACHED_PAIRS = 500
_REMEDY = "Use a smaller detector, loosen accuracy"


class Pair:
    """The mean of E_a E_b* over each pixel on which both have light."""

    def __init__(self, a: Wave, b: Wave, box: Box, pixels: Grid, settings: Settings) -> None:
        self.a, self.b, self.settings, self.backend = a, b, settings, settings.backend
        self.box = box
        self.rows, self.columns, self.pixels = crop(pixels, self.box)
        self.gradient, self.curvature = a.gradient - b.gradient, a.curvature - b.curvature
        self.constant = cmath.exp(1j * (a.phase - b.phase))
        one, other = a.profile.support, b.profile.support
        twist = abs(self.curvature[0, 1])
        self.band = np.maximum(one.band + other.core, one.core + other.band)
        if twist or any(isinstance(wave.profile, GaussianProfile) and wave.profile.decay[1] for wave in (a, b)):
            self.band = self.band + twist * self.box.half[::-1] / math.tau
        self.fastest = self.band if a is b else self.band + a.beat(b, self.box)

    @property
    def cost(self) -> float:
        samples = float(np.prod(2 * self.box.half * self.band / PASSBAND + 2 * REACH))
        return (1 if self.a is self.b else 2) * (2 * samples + _PIXEL_COST * self.pixels[0].size * self.pixels[1].size)

    def _rule(self, i: int) -> PixelRule:
        return PixelRule.build(self.pixels[i], *self.box.span(i), float(self.fastest[i]))

    def _carrier(self, i: int, t: np.ndarray) -> np.ndarray:
        """The phase along one axis, through the box's centre; the rest is the twist about that centre."""
        centre = self.box.centre
        linear = self.gradient[i] + self.curvature[0, 1] * centre[1 - i]
        return (linear + self.curvature[i, i] / 2 * t) * t - self.curvature[0, 1] * centre.prod() / 2

    @functools.cached_property
    def grid(self) -> Grid:
        if self.a is self.b and isinstance(self.a.profile, SampledProfile):
            x, y = (axis.mapped(1, self.a.origin[i]) for i, axis in enumerate(self.a.profile.grid))
            return x, y
        grid = self.box.grid(PASSBAND / np.maximum(self.band, 0.5 / self.box.half), REACH)
        size = 4 * self.backend.complex_bytes * float(grid[0].size) * grid[1].size
        self.settings.afford(size, "the interference of two beams", _REMEDY)
        return grid

    @functools.cached_property
    def _means(self) -> list[Banded]:
        if self.a is self.b:
            return _pixel_means(self.grid, self.pixels, self.box, self.fastest, self.backend)
        means = []
        for i in range(2):
            nodes, weights = self._rule(i)
            means.append(
                Banded.of_nodes(self.grid[i], nodes, weights * np.exp(1j * self._carrier(i, nodes)), self.backend)
            )
        return means

    def image(self, weight: complex) -> Array:
        """`weight` times the pixel means. It is real for a wave with itself."""
        backend, xp = self.backend, self.backend.xp
        product = self.a.envelope(self.grid, backend)
        if self.a is self.b:
            product = _squared(product, backend)
            product *= weight.real
        else:
            product = product * xp.conj(self.b.envelope(self.grid, backend))
            product *= self.constant * weight
            if abs(self.curvature[0, 1]) * self.box.half.prod() > 1e-7:
                x, y = backend.mesh(*(self.grid[i].points - self.box.centre[i] for i in range(2)))
                product *= backend.phasor(float(self.curvature[0, 1]) * x * y)
        return _averaged(product, self.grid, self._means)


def _squared(values: Array, backend: Backend) -> Array:
    sizes = backend.xp.abs(values)
    sizes *= sizes
    return sizes


def _pixel_means(grid: Grid, pixels: Grid, box: Box, band: np.ndarray, backend: Backend) -> list[Banded]:
    x, y = ((grid[i], pixels[i], *box.span(i), float(band[i])) for i in range(2))
    across = Banded.of_means(*x, backend)
    return [across, across if x == y else Banded.of_means(*y, backend)]


def _averaged(values: Array, grid: Grid, means: Sequence[Banded]) -> Array:
    for i in sorted(range(2), key=lambda i: means[i].size / grid[i].size):
        values = means[i].apply(values, i)
    return values


class Image:
    """Waves on a grid of pixels. Whatever does not depend on the weights is worked out once."""

    def __init__(self, waves: Sequence[Wave | None], pixels: Grid, settings: Settings) -> None:
        self.lit = [i for i, wave in enumerate(waves) if wave is not None and not wave.box.empty]
        self.waves = [wave for wave in waves if wave is not None and not wave.box.empty]
        self.pixels, self.settings = pixels, settings
        self._separable: SeparableSum | None = None
        self._pairs: dict[tuple[int, int], Pair | SeparablePair | None] = {}

    def irradiance(self, weights: np.ndarray) -> Array:
        """Σ weights[a, b] E_a E_b* on the device, as [y, x]."""
        return self.with_sum(weights)[0]

    def with_sum(self, weights: np.ndarray) -> tuple[Array, float | None]:
        """The irradiance, and its sum over the pixels where a closed form gives that."""
        if len(self.lit) < len(weights):
            weights = weights[np.ix_(self.lit, self.lit)]
        if self._common is not None:
            return self._common.irradiance(weights), None
        backend, xp, (x, y) = self.settings.backend, self.settings.backend.xp, self.pixels
        outer: dict[SeparablePair, complex] = {}
        others: list[tuple[Pair, complex]] = []
        rows = weights.tolist()
        for a, b in itertools.combinations_with_replacement(range(len(rows)), 2):
            if abs(rows[a][b]) > 1e-9 * math.sqrt(abs(rows[a][a] * rows[b][b])) and (pair := self._pair(a, b)):
                weight = complex(rows[a][b]) * (1 if a == b else 2)
                if isinstance(pair, SeparablePair):
                    outer[pair] = weight
                else:
                    others.append((pair, weight))

        if not outer and len(others) == 1:
            ((pair, weight),) = others
            if pair.a is pair.b and (pair.rows, pair.columns) == (slice(0, y.size), slice(0, x.size)):
                return backend.at_least_zero(pair.image(weight)), None

        if (summed := self._separable) is None or summed.pairs != list(outer):
            summed = self._separable = SeparableSum(list(outer), self.pixels, self.settings)
        frame, total = summed.real_part(list(outer.values()), clean=not others)
        for pair, weight in others:
            image = pair.image(weight)
            frame[pair.rows, pair.columns] += xp.real(image) if image.dtype == backend.complex else image
        return (backend.at_least_zero(frame), None) if others else (frame, total)

    def _pair(self, a: int, b: int) -> Pair | SeparablePair | None:
        if (a, b) in self._pairs:
            return self._pairs[a, b]
        one, other, accuracy = self.waves[a], self.waves[b], self.settings.accuracy
        pair: Pair | SeparablePair | None = None
        if not (box := one.shared(other, accuracy)).empty:
            pair = separable(one, other, box, accuracy) or Pair(one, other, box, self.pixels, self.settings)
        if len(self._pairs) < _CACHED_PAIRS:
            self._pairs[a, b] = pair
        return pair

    @functools.cached_property
    def _common(self) -> "CommonGrid | None":
        """A grid that holds every wave, carrier and all, if that is less work than taking them in pairs."""
        if (count := len(self.waves)) < 2:
            return None
        by_pairs = 2e4 * count**2
        if count <= _MANY:
            pairs = (self._pair(a, b) for a, b in itertools.combinations_with_replacement(range(count), 2))
            by_pairs = sum(pair.cost for pair in pairs if isinstance(pair, Pair))
        if not by_pairs:
            return None
        common = CommonGrid(self.waves, self.pixels, self.settings)
        return common if common.cost < by_pairs and common.samples < 4e6 else None


class CommonGrid:
    """Σ_m |Σ_a c[a, m] E_a|², where the weights are c c†."""

    def __init__(self, waves: Sequence[Wave], pixels: Grid, settings: Settings) -> None:
        self.waves, self.pixels, self.settings = waves, pixels, settings
        self.box = Box.holding([wave.box for wave in waves])
        lowest, highest = [], []
        for wave in waves:
            curvature = (wave.curvature - waves[0].curvature) / math.tau
            carrier = (wave.gradient - waves[0].gradient) / math.tau + curvature @ wave.box.centre
            width = wave.profile.support.band + np.abs(curvature) @ wave.box.half
            lowest.append(carrier - width)
            highest.append(carrier + width)
        self.band = np.maximum(np.max(highest, axis=0) - np.min(lowest, axis=0), 0.5 / self.box.half)
        self.grid = self.box.grid(PASSBAND / self.band, REACH)
        self.rows, self.columns, self.lit_pixels = crop(pixels, self.box)
        self.samples = float(self.grid[0].size) * self.grid[1].size
        shares = sum(float(np.prod(wave.box.half / self.box.half)) for wave in waves)
        self.cost = self.samples * (2 + shares) + _PIXEL_COST * self.lit_pixels[0].size * self.lit_pixels[1].size

    @functools.cached_property
    def _means(self) -> list[Banded]:
        return _pixel_means(self.grid, self.lit_pixels, self.box, self.band, self.settings.backend)

    def irradiance(self, weights: np.ndarray) -> Array:
        backend, box, (x, y) = self.settings.backend, self.box, self.grid
        modes = coherent_modes(weights)
        self.settings.afford(2 * modes.shape[1] * self.samples * backend.complex_bytes, "the sum of the beams", _REMEDY)
        fields = backend.zeros((modes.shape[1], y.size, x.size), backend.complex)
        for wave, shares in zip(self.waves, modes, strict=True):
            # Where the detector's border has cut a wave short, it goes on smoothly into the grid's margin.
            at_border = np.isclose([wave.box.low, wave.box.high], [box.low, box.high], rtol=1e-9, atol=0)
            margin = at_border * REACH * np.array([x.step, y.step])
            rows, columns, part = crop(self.grid, Box.between(wave.box.low - margin[0], wave.box.high + margin[1]))
            fields[:, rows, columns] += backend.put(shares[:, None, None]) * wave.field(part, backend, self.waves[0])
        lines = self._means[0].apply(backend.xp.sum(_squared(fields, backend), axis=0), 0)
        frame = backend.zeros((self.pixels[1].size, self.pixels[0].size), backend.real)
        for rows, columns, block in self._means[1].blocks:
            shifted = slice(self.rows.start + rows.start, self.rows.start + rows.stop)
            frame[shifted, self.columns] = backend.at_least_zero(block @ lines[columns, :])
        return frame


def coherent_modes(weights: np.ndarray) -> np.ndarray:
    """Columns c with weights = c c†, as few as will do (a pivoted Cholesky factor)."""
    left = np.diag(weights).real.copy()
    floor = 1e-12 * left.max(initial=0)
    columns = np.zeros((len(weights), 0), complex)
    while columns.shape[1] < len(weights) and left[pivot := int(np.argmax(left))] > floor:
        column = (weights[:, pivot] - columns @ columns[pivot].conj()) / math.sqrt(left[pivot])
        columns = np.column_stack([columns, column])
        left -= np.abs(column) ** 2
    return columns if columns.size else np.zeros((len(weights), 1), complex)
