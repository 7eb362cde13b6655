"""Overlap integrals: of two waves, of a wave with a fibre's mode, and over a fibre's core.

    c = ∫ E u* d²r,      u = √(2/π)/w · exp(−r²/w²)

is the amplitude that a single-mode fibre takes, with w half of its mode field diameter (Marcuse, Bell Syst. Tech. J.
56, 703, 1977).
"""

import math
from typing import NamedTuple

import numpy as np

from wavesim.detect.pairs import Pair
from wavesim.detect.separable import separable
from wavesim.detect.waves import Wave
from wavesim.optics.gaussian import Gaussian
from wavesim.optics.grid import Box
from wavesim.propagate.plan import Target
from wavesim.propagate.profiles import GaussianProfile
from wavesim.runtime.settings import Settings

MODE_RADII = 4
"""A fibre's mode is followed out to so many of its radii, where its amplitude is 1e-7."""


def fibre_mode(radius: float, wavelength: float, settings: Settings) -> Wave:
    """The Gaussian mode of a single-mode fibre, of unit power. Its 1/e² radius and the wavelength are in m."""
    mode = Gaussian.at_waist(radius, radius, 2 / (math.pi * radius**2), wavelength)
    target = Target("", Box.around(np.zeros(2), np.full(2, MODE_RADII * radius)), np.full(2, radius))
    return Wave.placed(GaussianProfile(mode, settings.accuracy), mode.k, np.zeros(2), np.zeros(2), 0.0, target)


def overlap(one: Wave | None, other: Wave | None, settings: Settings) -> complex:
    """∫ E_one E_other* d²r."""
    if one is None or other is None or (box := one.box & other.box).empty:
        return 0j
    area, cell = 4 * box.half.prod(), box.pixels(1)  # the integral is the area times the mean over one large pixel
    if pair := separable(one, other, box, settings.accuracy):
        return pair.constant * complex(pair.pixel_means(0, cell[0])[1][0] * pair.pixel_means(1, cell[1])[1][0]) * area
    return complex(settings.backend.xp.sum(Pair(one, other, box, cell, settings).image(1))) * area


class Quadrature(NamedTuple):
    """Points [n, (x, y)] and weights that integrate over a disc."""

    points: np.ndarray
    weights: np.ndarray

    @classmethod
    def over_disc(cls, radius: float, frequency: float) -> "Quadrature":
        """For a function with no spatial frequency above that given, in cycles/m, on a radius in m.

        A plane wave that turns by `turn` radians from the centre to the rim has harmonics in angle up to that order,
        and a tail as wide as its cube root, as Bessel functions do. Gauss-Legendre needs a quarter as many radii.
        """
        turn = math.tau * frequency * radius
        t, w = np.polynomial.legendre.leggauss(math.ceil(turn / 4 + 1.5 * turn ** (1 / 3)) + 2)
        count = math.ceil(turn + 3 * turn ** (1 / 3)) + 4
        points = np.outer(radius * (t + 1) / 2, np.exp(1j * math.tau * np.arange(count) / count)).ravel()
        return cls(points.view(float).reshape(-1, 2), np.repeat(w * (t + 1) * math.pi * radius**2 / (2 * count), count))
