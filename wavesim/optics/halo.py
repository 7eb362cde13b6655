"""Where the aberrations of real lenses and mirrors send a beam's light, beyond its paraxial bounds.

A ring of real rays at the edge of the bulk goes along with a ring of paraxial ones. How far they part is the transverse
ray aberration. The trace widens the beam by that, so a pinhole that clears the ideal focus still cuts the real one.
"""

import functools
import math

import numpy as np

from wavesim.optics.real_rays import Rays, trace_rays
from wavesim.optics.steps import Linear, ray_matrix

RING = np.array([np.cos(math.tau * np.arange(8) / 8), np.sin(math.tau * np.arange(8) / 8)])
"""Eight unit vectors, as [(x, y), vector]."""


class Halo:
    """Both rings, as [(x, y, px, py), ray], and the steps that they have yet to take.

    They take those only when they are asked for, since the trace tries many a beam that it then drops.
    """

    def __init__(self, paraxial: np.ndarray, real: np.ndarray, steps: tuple[Linear, ...] = ()) -> None:
        self._rings_and_steps = paraxial, real, steps

    @classmethod
    def around(cls, centre: np.ndarray, covariance: np.ndarray, sigmas: float) -> "Halo":
        """Rays normal to the wavefront, `sigmas` standard deviations from the centre of a beam with these moments."""
        spot = covariance[:2, :2]
        rays = centre[:, None] + covariance[:, :2] @ np.linalg.solve(spot, np.linalg.cholesky(spot) @ RING) * sigmas
        return cls(paraxial=rays, real=rays)

    def then(self, step: Linear) -> "Halo":
        """Behind one more step."""
        paraxial, real, steps = self._rings_and_steps
        return Halo(paraxial, real, (*steps, step))

    def covariance(self, sigmas: float) -> np.ndarray:
        """That of a Gaussian which reaches as far as the aberration at so many standard deviations."""
        return self._squared_aberration / sigmas**2

    @functools.cached_property
    def _squared_aberration(self) -> np.ndarray:
        paraxial, real, steps = self._rings_and_steps
        x, y, px, py = real
        paraxial, real = ray_matrix(steps) @ paraxial, np.array(trace_rays(steps, Rays(x, y, px, py, 0 * x))[:4])
        self._rings_and_steps = paraxial, real, ()
        apart = real - paraxial
        apart[np.isnan(apart)] = 0  # a ray that is lost goes nowhere
        return apart @ apart.T * (2 / RING.shape[1])
