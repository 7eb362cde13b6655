"""The random error of a polished surface, and the phase that it gives to light.

    h(r) = Σ_m a_m cos(2π f_m·r + φ_m) + a plane,      t = exp(ikgh)

A surface that is moved by h along the unit vector w adds the optical path gh, with g = (n₁d₁ − n₂d₂)·w, where d₁ and
d₂ are the light's directions before and after it. That is 2h cos θ for a mirror, and (n − 1)h through a face of glass.
A sum of waves has a value at every point, so every beam, grid and wavelength meets the same surface.

A wave of a radians sends the share J_n²(a) of the power to the spatial frequency nf. So the logarithm of the mean of
exp(sf) over the light's spectrum is ln I₀(2a sinh(sf/2)), which is at most a² sinh²(sf/2). Such terms add, for all the
waves of all the surfaces, to K(s). By Chernoff's bound, at most exp(K(s) − sF) of the power lies beyond F.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wavesim.devices.backend import Array, Backend
from wavesim.optics.apertures import Aperture, Outline
from wavesim.optics.grid import PASSBAND, Box, Grid
from wavesim.optics.modes import chebyshev_interpolation

WAVES = 128
"""About 20 to each octave, for periods from 1 mm to 50 mm."""
GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
"""Between one wave's direction and the next. Any few in a row then point all ways."""
MAP_SAMPLES = 129
"""Across the surface, for its plane, its RMS and its peak to valley. The longest waves set those."""
RATES = np.geomspace(1e-6, 1.0, 49)[:, None]
"""The values of s that are tried, in m: they suit bands from 20 cycles/m to 2e7, each to within 1 %."""
LARGEST_EXPONENT = 40.0
"""Of sf/2. A bound at such an s is of no use, and is only kept finite."""
SPARE_DEGREES = 4
"""A wave of ±u radians has the Chebyshev coefficients J_n(u). So many times 1 + ∛u past n = u, they are below 1e-5."""
SINGLE_PRECISION_PHASE = 100.0
"""In rad. Waves that add up to less are summed in the working precision, and err by 1e-5 rad at most."""


class Relief(NamedTuple):
    """h of the module's equation, in m."""

    heights: np.ndarray
    """a_m."""
    frequencies: np.ndarray
    """[wave, (x, y)], in cycles/m."""
    phases: np.ndarray
    plane: np.ndarray
    """Its height at the centre, and its slopes along x and y."""

    @classmethod
    def random(
        cls, radius: float, shortest_period: float, exponent: float, rng: np.random.Generator
    ) -> tuple["Relief", np.ndarray]:
        """One of any size that has no mean and no tilt within a radius; and its heights at even points there.

        Its power spectral density goes as f^−exponent, from half a cycle across the diameter. The frequencies are even
        in ln f, so each stands for an area of their plane that goes as f².
        """
        lowest = 1 / (4 * radius)
        steps = (np.arange(WAVES) + rng.random(WAVES)) / WAVES
        lengths = lowest * max(1 / (shortest_period * lowest), 2) ** steps
        vectors = lengths * np.exp(1j * (GOLDEN_ANGLE * np.arange(WAVES) + rng.uniform(0, math.tau)))
        heights = (lengths / lowest) ** (1 - exponent / 2) * rng.rayleigh(size=WAVES)
        tilted = cls(heights, vectors.view(float).reshape(-1, 2), rng.uniform(0, math.tau, WAVES), np.zeros(3))

        points = np.linspace(-radius, radius, MAP_SAMPLES)
        x, y = np.meshgrid(points, points)
        inside = np.hypot(x, y) <= radius
        left, right = tilted.factors(points, points, np.float64)
        values = (left @ right)[inside]
        terms = np.array([np.ones(values.size), x[inside], y[inside]])  # these are orthogonal on a disc
        plane = terms @ values / np.sum(terms**2, axis=1)
        return tilted._replace(plane=-plane), values - plane @ terms

    def scaled(self, factor: float) -> "Relief":
        """With all its heights multiplied."""
        return self._replace(heights=factor * self.heights, plane=factor * self.plane)

    def seen_through(self, matrix: np.ndarray, offset: np.ndarray) -> "Relief":
        """h(matrix·r + offset), as a function of r."""
        level, slopes = self.plane[0], self.plane[1:]
        return Relief(
            self.heights,
            self.frequencies @ matrix,
            self.phases + math.tau * self.frequencies @ offset,
            np.array([level + slopes @ offset, *(slopes @ matrix)]),
        )

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """h at any points."""
        if x.ndim == 1 and y.ndim == 2 and y.shape[1] == 1:  # a row and a column
            return np.matmul(*self.factors(x, y[:, 0], np.float64))
        total = self.plane[0] + self.plane[1] * x + self.plane[2] * y
        for height, (along_x, along_y), phase in zip(self.heights, self.frequencies, self.phases, strict=True):
            total = total + height * np.cos(math.tau * (along_x * x + along_y * y) + phase)
        return total

    def factors(self, x: np.ndarray, y: np.ndarray, real: type[np.floating]) -> tuple[np.ndarray, np.ndarray]:
        """Two matrices whose product is h as [y, x], since cos(a + b) = cos a cos b − sin a sin b."""

        def angles(turns: np.ndarray) -> np.ndarray:
            return (math.tau * (turns - np.rint(turns))).astype(real, copy=False)

        along_x = angles(np.outer(self.frequencies[:, 0], x) + self.phases[:, None] / math.tau)
        along_y, heights = angles(np.outer(y, self.frequencies[:, 1])), self.heights.astype(real)
        level, slope_x, slope_y = self.plane.tolist()
        left = [heights * np.cos(along_y), -heights * np.sin(along_y), np.ones(y.size), level + slope_y * y]
        right = [np.cos(along_x), np.sin(along_x), slope_x * x, np.ones(x.size)]
        return np.column_stack(left).astype(real, copy=False), np.vstack(right).astype(real, copy=False)

    def _fewest_factors(self, grid: Grid, real: type[np.floating]) -> tuple[np.ndarray, np.ndarray]:
        """`factors` at a grid's points. On a fine grid they come from a polynomial, which has fewer terms."""
        x, y = grid
        radians = math.tau * float(np.max(np.abs(self.frequencies) * (x.half, y.half)))
        degree = math.ceil(radians + SPARE_DEGREES * (1 + radians ** (1 / 3)))
        if degree > min(WAVES, x.size / 2, y.size / 2):
            return self.factors(x.points, y.points, real)
        (nodes_x, along_x), (nodes_y, along_y) = (chebyshev_interpolation(axis, degree) for axis in grid)
        left, right = self.factors(nodes_x, nodes_y, real)
        return along_y.astype(real) @ (left @ right), along_x.T.astype(real)

    def cumulants(self) -> np.ndarray:
        """K(s) as [rate, (x, y)] at `RATES`, for a relief that is a phase in rad."""
        halves = np.minimum(RATES[:, None] * np.abs(self.frequencies) / 2, LARGEST_EXPONENT)
        return self.heights**2 @ np.sinh(halves) ** 2 + RATES * np.abs(self.plane[1:]) / math.tau

    def phasor(self, grid: Grid, backend: Backend) -> Array:
        """exp(ih) at a grid's points, for a relief that is a phase in rad."""
        out = backend.zeros((grid[1].size, grid[0].size), backend.complex) + 1
        self.shift_phase(out, grid, backend)
        return out

    def shift_phase(self, values: Array, grid: Grid, backend: Backend) -> None:
        """Multiply a field on a grid by `phasor`."""
        is_single = backend.precision == "single" and np.abs(self.heights).sum() < SINGLE_PRECISION_PHASE
        real = backend.real if is_single else backend.xp.float64
        factors = self._fewest_factors(grid, np.float32 if is_single else np.float64)
        left, right = (backend.put(factor, real) for factor in factors)

        def multiply(rows: slice) -> None:
            values[rows, :] *= backend.phasor(left[rows, :] @ right)

        backend.in_strips(multiply, values.shape)


def band_within(cumulants: np.ndarray, amplitude: float) -> np.ndarray:
    """The spatial frequency (x, y) beyond which light with this K(s) has at most a relative `amplitude`."""
    return ((cumulants - 2 * math.log(amplitude)) / RATES).min(axis=0)


@dataclass(frozen=True, eq=False)
class FigureScreen(Aperture):
    """The phase of a surface's error. It ends at no rim: the part's own rim is a stop apart.

    Attributes:
        phase: kgh, in rad.
        plate: The outline of the surface.
        accuracy: The relative amplitude that may lie beyond its `bandwidth`.
    """

    phase: Relief
    plate: Outline
    accuracy: float

    is_random = True
    """So the trace need not look for orders in it."""

    @property
    def box(self) -> Box:
        return self.plate.box

    @functools.cached_property
    def bandwidth(self) -> np.ndarray:
        return band_within(self.phase.cumulants(), self.accuracy)

    @property
    def min_bandwidth(self) -> np.ndarray:
        """On this grid, what aliases still stays outside the pass band."""
        return self.bandwidth * PASSBAND / (1 - PASSBAND)

    def edge_density(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        return np.zeros(2)

    def amplitude(self, grid: Grid, backend: Backend) -> Array:
        return self.phase.phasor(grid, backend)

    def transmittance(self, grid: Grid, backend: Backend) -> Array:
        return backend.zeros((grid[1].size, grid[0].size), backend.real) + 1
