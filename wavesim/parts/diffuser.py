"""A rough, clear plate: a random phase screen (Goodman, Speckle Phenomena in Optics).

    t = exp(ikW),      W(r) = h √(2/N) Σ_j cos(κ_j·r + φ_j)

W is the optical path that it adds, and h is its RMS. The wave vectors κ_j are normally distributed with the standard
deviation s along each axis, so W is a Gaussian random surface with a Gaussian correlation. Where kh is well above 1,
light leaves along the slopes ∇W. The mean far field is then a Gaussian with the standard deviation hs, and the speckle
in it has a contrast of 1. A sum of waves has a value at every point, so every grid and beam meets the same surface.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, ClassVar, NamedTuple

import numpy as np

from wavesim.devices.backend import Array, Backend
from wavesim.optics.apertures import Aperture, Circle
from wavesim.optics.geometry import Plane
from wavesim.optics.grid import PASSBAND, Box, Grid
from wavesim.optics.ray import Ray
from wavesim.parts.base import Idealization
from wavesim.parts.mask import Layer, Patterned
from wavesim.schema.quantities import Seed, quantity

WAVES = 256
"""N. Heights far apart are correlated by 1/√N, which leaves their phases as good as independent."""
FWHM = math.sqrt(8 * math.log(2))
"""Of a Gaussian, in standard deviations."""
SLOPE_SIGMAS, SURFACE_SIGMAS = 4.5, 3
"""The band ends at so many standard deviations of the slopes, which leaves out 7e-6 of the power, and so many of the
surface's own spectrum more. The second counts where the surface is shallow, and is a margin."""
ROWS_AT_ONCE = 256
"""It bounds the memory for the phases, which are in double precision."""


class _Surface(NamedTuple):
    """kW of the module's equation."""

    height: float
    """Of each wave, in rad."""
    wave_vectors: np.ndarray
    """[(x, y), wave], in rad/m."""
    phases: np.ndarray

    @classmethod
    def random(cls, rms: float, spread: float, seed: int) -> "_Surface":
        """The lengths of κ are even quantiles, and each comes twice, at right angles. So s is the same for any seed."""
        rng = np.random.default_rng(seed)
        lengths = np.sqrt(-np.log((np.arange(WAVES // 2) + 0.5) / (WAVES // 2)))
        lengths *= spread * math.sqrt(2 / np.mean(lengths**2))
        vectors = lengths * np.exp(1j * rng.uniform(0, math.tau, lengths.size))
        vectors = np.concatenate([vectors, 1j * vectors])
        return cls(rms * math.sqrt(2 / WAVES), np.stack([vectors.real, vectors.imag]), rng.uniform(0, math.tau, WAVES))


@dataclass(frozen=True, eq=False)
class _RoughAperture(Aperture):
    """A `_Surface` inside a circle."""

    surface: _Surface
    rim: Circle
    highest_frequency: float

    is_random = True
    """So the trace need not look for orders in it."""

    @property
    def box(self) -> Box:
        return self.rim.box

    @property
    def bandwidth(self) -> np.ndarray:
        return np.full(2, self.highest_frequency)

    @property
    def min_bandwidth(self) -> np.ndarray:
        """On this grid, what aliases still stays outside the pass band."""
        return np.maximum(self.rim.min_bandwidth, self.highest_frequency * PASSBAND / (1 - PASSBAND))

    def edge_density(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        return self.rim.edge_density(centre, covariance)

    def amplitude(self, grid: Grid, backend: Backend) -> Array:
        """cos(a + b) = cos a cos b − sin a sin b makes the sum a product of two matrices."""
        surface, (x, y) = self.surface, grid
        along_x = np.outer(surface.wave_vectors[0], x.points) + surface.phases[:, None]
        along_y = np.outer(y.points, surface.wave_vectors[1])
        right = backend.put(np.concatenate([np.cos(along_x), np.sin(along_x)]), backend.xp.float64)
        left = backend.put(surface.height * np.hstack([np.cos(along_y), -np.sin(along_y)]), backend.xp.float64)
        out = backend.zeros((y.size, x.size), backend.complex)
        for start in range(0, y.size, ROWS_AT_ONCE):
            rows = slice(start, min(start + ROWS_AT_ONCE, y.size))
            out[rows, :] = backend.phasor(left[rows, :] @ right)
        out *= self.rim.amplitude(grid, backend)
        return out

    def transmittance(self, grid: Grid, backend: Backend) -> Array:
        return self.rim.transmittance(grid, backend)


class Diffuser(Patterned):
    """A still, clear diffuser with a Gaussian far field. It keeps the polarization, and makes speckle.

    Args:
        divergence: The full width at half maximum of the mean far field, in rad, as data sheets give it. It is the
            same at any wavelength well below 2π times `roughness`. Required.
        seed: Each one is another surface. Default: 0.
        roughness: The RMS optical path that it adds, in m. With `divergence`, it sets the size of the grains, which is
            3.3·roughness/divergence. The share exp(−(2π·roughness/λ)²) goes straight on. Default: 1 µm.
    """

    type: ClassVar = "diffuser"

    divergence: Annotated[float, *quantity("angle", 1e-6, math.pi / 3, bare=0.499, usual="deg")]
    seed: Seed = 0
    roughness: Annotated[float, *quantity("length", 1e-10, 1e-3, bare=1e-3, usual="um")] = 1e-6

    def idealizations(self) -> Iterable[Idealization]:
        yield Idealization("a thin screen that neither reflects nor depolarizes")

    def _layers(self, ray: Ray, plane: Plane) -> list[Layer]:
        slope = 2 * math.sin(self.divergence / 2) / FWHM
        spread = slope / self.roughness
        surface = _Surface.random(math.tau * self.roughness / ray.wavelength, spread, self.seed)
        band = SLOPE_SIGMAS * slope / ray.wavelength + SURFACE_SIGMAS * spread / math.tau
        return [Layer(_RoughAperture(surface, self._rim, band))]
