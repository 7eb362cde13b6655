"""The Gaussian Schell-model beam, as an incoherent sum of Gaussian beams.

Along each axis, at its waist, it has the irradiance exp(−2x²/w²) and the degree of coherence

    μ(Δ) = exp(−(M⁴ − 1)·Δ²/2w²)

(Mandel and Wolf, Optical Coherence and Quantum Optics, chapter 5). Its Wigner function is M times as wide, in both
position and slope, as that of the *embedded* Gaussian of waist w/M (Siegman, Lasers; ISO 11146).

In units of the embedded beam's standard deviations, then, it is a round spot of variance M² in the plane of position
and slope. A coherent beam may have the variance M² in one direction there, and 1/M² across it. Copies of that, moved
across with the variance M² − 1/M², make up the round spot. Any direction will do, and the best is that in which the
copies differ only by a tilt where they meet a stop: Schell's theorem.
"""

import math
from typing import NamedTuple

import numpy as np

from wavesim.optics.gaussian import Gaussian


class SchellBeam(NamedTuple):
    """At its waist. Pairs are (x, y)."""

    waist: tuple[float, float]
    """The 1/e² radii of the whole beam, in m."""
    m2: tuple[float, float]
    power: float
    """In W."""
    wavelength: float
    """In m."""

    @property
    def embedded(self) -> Gaussian:
        """With the power of the whole beam."""
        wx, wy = (waist / math.sqrt(m2) for waist, m2 in zip(self.waist, self.m2, strict=True))
        return Gaussian.at_waist(wx, wy, 2 * self.power / (math.pi * wx * wy), self.wavelength)

    @property
    def spread(self) -> np.ndarray:
        """The 4 × 4 covariance in (x, y, px, py) with which copies of `embedded` are moved, to make the whole beam."""
        return np.diag((np.tile(self.m2, 2) - 1) * self._units**2)

    def directions_for(self, matrix: np.ndarray) -> tuple[float, float]:
        """For each axis, the angle from position toward slope of the move that this ray matrix turns into a tilt."""
        positions = matrix[:2] * self._units
        least = [np.linalg.svd(positions[:, [axis, axis + 2]])[2][-1] for axis in range(2)]
        along_x, along_y = (math.atan2(slope, position) for position, slope in least)
        return along_x, along_y

    def moves(self, directions: tuple[float, float]) -> np.ndarray:
        """4 × 2: the move (x, y, px, py) of a `copy`, for one standard deviation along each axis."""
        m2 = np.array(self.m2)
        unit = np.concatenate([np.diag(np.cos(directions)), np.diag(np.sin(directions))])
        return self._units[:, None] * unit * np.sqrt(m2 - 1 / m2)

    def copy(self, directions: tuple[float, float]) -> Gaussian:
        """The coherent beam that is moved in these directions, with the power of the whole."""
        k, m2, cos, sin = math.tau / self.wavelength, np.array(self.m2), np.cos(directions), np.sin(directions)
        position, slope = self._units[:2], self._units[2:]
        variance = position**2 * (cos**2 / m2 + sin**2 * m2)
        covariance = position * slope * cos * sin * (1 / m2 - m2)
        xx, yy = ((covariance + 0.5j / k) / variance).tolist()
        return Gaussian(xx, 0j, yy, complex(math.sqrt(self.power / (math.tau * math.sqrt(variance.prod())))), k)

    @property
    def _units(self) -> np.ndarray:
        """The embedded beam's standard deviations of (x, y, px, py)."""
        waist = np.array(self.waist) / np.sqrt(self.m2)
        return np.concatenate([waist / 2, self.wavelength / (math.tau * waist)])
