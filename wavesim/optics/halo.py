"""Where the aberrations of real lenses and mirrors send a beam's light, beyond its paraxial bounds.

A ring of real rays at the edge of the bulk goes along with a ring of paraxial ones. How far they part is the transverse
ray aberration. The trace widens the beam by that, so a pinhole that clears the ideal focus still cuts the real one.
"""

import math
from typing import NamedTuple

import numpy as np

from wavesim.optics.real_rays import Rays, trace_rays
from wavesim.optics.steps import Linear

RING = np.array([np.cos(math.tau * np.arange(8) / 8), np.sin(math.tau * np.arange(8) / 8)])
"""Eight unit vectors, as [(x, y), vector]."""


class Halo(NamedTuple):
    """Both rings, as [(x, y, px, py), ray]."""

    paraxial: np.ndarray
    real: np.ndarray

    @classmethod
    def around(cls, centre: np.ndarray, covariance: np.ndarray, sigmas: float) -> "Halo":
        """Rays normal to the wavefront, `sigmas` standard deviations from the centre of a beam with these moments."""
        spot = covariance[:2, :2]
        rays = centre[:, None] + covariance[:, :2] @ np.linalg.solve(spot, np.linalg.cholesky(spot) @ RING) * sigmas
        return cls(paraxial=rays, real=rays)

    def then(self, step: Linear) -> "Halo":
        """Behind one more step."""
        x, y, px, py = self.real
        return Halo(step.ray_matrix() @ self.paraxial, np.array(trace_rays([step], Rays(x, y, px, py, 0 * x))[:4]))

    def covariance(self, sigmas: float) -> np.ndarray:
        """That of a Gaussian which reaches as far as the aberration at so many standard deviations."""
        apart = self.real - self.paraxial
        apart[np.isnan(apart)] = 0  # a ray that is lost goes nowhere
        return 2 * apart @ apart.T / (RING.shape[1] * sigmas**2)
