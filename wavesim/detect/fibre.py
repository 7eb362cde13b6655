"""The light that a photodetector takes in, as a few amplitudes whose squares add up to its power."""

import math
from typing import NamedTuple

import numpy as np

from wavesim.detect.pairs import Pair
from wavesim.detect.separable import separable
from wavesim.detect.waves import Wave
from wavesim.optics.beam import Beam
from wavesim.optics.gaussian import Gaussian
from wavesim.optics.grid import Box
from wavesim.propagate.plan import Target
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings


def fibre_mode(radius: float, wavelength: float, settings: Settings) -> Wave:
    """The Gaussian mode of a single-mode fibre, of unit power."""
    mode = Gaussian.at_waist(radius, radius, 2 / (math.pi * radius**2), wavelength)
    target = Target("", Box.around(np.zeros(2), np.full(2, 4 * radius)), np.full(2, radius))
    wave = Wave.of(
        Beam(mode, mode, 1.0), np.zeros(2), np.zeros(2), 0.0, target, Settings(accuracy=settings.accuracy), Log()
    )
    assert wave is not None
    return wave


def overlap(one: Wave | None, other: Wave | None, settings: Settings) -> complex:
    """∫ E_one E_other* d²r."""
    if one is None or other is None or (box := one.box & other.box).empty:
        return 0j
    area, cell = 4 * box.half.prod(), box.pixels(1)
    if pair := separable(one, other, box, settings.accuracy):
        return pair.constant * complex(pair.pixel_means(0, cell[0])[1][0] * pair.pixel_means(1, cell[1])[1][0]) * area
    return complex(settings.backend.xp.sum(Pair(one, other, box, cell, settings).image(1))) * area


class Quadrature(NamedTuple):
    """Points [n, (x, y)] and weights that integrate over a disc."""

    points: np.ndarray
    weights: np.ndarray

    @classmethod
    def over_disc(cls, radius: float, frequency: float) -> "Quadrature":
        """For a function with no spatial frequency above that given."""
        turn = math.tau * frequency * radius
        t, w = np.polynomial.legendre.leggauss(math.ceil(turn / 4 + 1.5 * turn ** (1 / 3)) + 2)
        count = math.ceil(turn + 3 * turn ** (1 / 3)) + 4
        points = np.outer(radius * (t + 1) / 2, np.exp(1j * math.tau * np.arange(count) / count)).ravel()
        return cls(points.view(float).reshape(-1, 2), np.repeat(w * (t + 1) * math.pi * radius**2 / (2 * count), count))
