"""The record within a `Field`: an array, and the carrier that is held apart from it.

    E(r) = envelope(r) · exp(ik(ΔᵀKΔ/2 + p·Δ)),   Δ = r − the centre of the grid

This is the form of profiles.py. Unlike a path's profile, nothing is known of its content until that is measured.
"""

import math
from typing import NamedTuple

import numpy as np

from wavesim.devices.backend import Array, Backend
from wavesim.optics.grid import Box, Grid
from wavesim.propagate.profiles import SampledProfile, Support
from wavesim.propagate.resampling import NYQUIST


class SampledField(NamedTuple):
    """A scalar field or a Jones field on a plane."""

    envelope: Array
    """[y, x], or [2, y, x] for the H and V components, in √(W/m²)."""
    grid: Grid
    wavelength: float
    """In m."""
    curvature: np.ndarray = np.zeros((2, 2))
    """K, in 1/m."""
    slope: np.ndarray = np.zeros(2)
    """p."""

    @property
    def has_carrier(self) -> bool:
        """Whether a lens or a wedge has left a phase that is not in the array."""
        return bool(self.curvature.any() or self.slope.any())

    @property
    def components(self) -> int:
        """1 for a scalar field, and 2 for a Jones field."""
        return int(self.envelope.ndim) - 1

    @property
    def pitch(self) -> np.ndarray:
        """(x, y), in m."""
        return np.array([axis.step for axis in self.grid])

    @property
    def sizes(self) -> np.ndarray:
        """The number of samples along x and along y."""
        return np.array([axis.size for axis in self.grid])

    @property
    def support(self) -> Support:
        """All that the grid could hold."""
        box = Box.of(self.grid)
        nyquist = NYQUIST / self.pitch
        return Support(
            box=box,
            bandwidth=nyquist,
            bulk_bandwidth=nyquist,
            curvature=self.curvature,
            slope=self.slope,
            centre=box.centre,
        )

    def envelope_on(self, grid: Grid, backend: Backend) -> Array:
        """The envelope, interpolated onto another grid."""
        return SampledProfile(values=self.envelope, grid=self.grid, support=self.support).envelope(grid, backend)

    def axial_phase(self, distance: float) -> float:
        """kz, reduced to one turn in float64."""
        return math.tau * math.remainder(distance / self.wavelength, 1.0)
