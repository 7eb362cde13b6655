"""Where a beam's light lies on a plane, as far as the trace can tell. It says which parts of a pattern count.

A Gaussian beam is known exactly. Of a diffracted one, only the box that holds its bulk is. Outside that lies what hard
edges have scattered: light of the spatial frequency f is moved by Bλf, so edges of the density e put the share

    a/s,      a = eλB/(2π²)

of the power farther out than s (see `Aperture.edge_density`). Pairs are (x, y), in m.
"""

import math
from typing import NamedTuple

import numpy as np

from wavesim.optics.beam import BULK_BANDWIDTH, Beam
from wavesim.optics.grid import Box
from wavesim.optics.steps import Stop, ray_matrix

SMOOTH_WINGS = 4
"""Light that no hard edge has scattered is taken to end at this many times its bulk. A margin, not derived."""
FAINTEST_WINGS = 1e-6
"""The share of the power that may lie outside the lit box: the square of the default accuracy."""
SHOULDER = 0.15
"""Times the bulk's half-width: the distance over which its border is taken to fade. A margin, not derived."""
CORE_BRIGHTNESS = 5
"""In a focus or a far field, the bulk takes in about five rings of the pattern, and most light is in the middle one.
So the amplitude there is taken to be this many times that in the rest."""
NO_LENGTH = 1e-12
"""In m. A B this small is zero but for rounding."""


class Lighting(NamedTuple):
    """A model of the light's amplitude. It is even within `bulk`, but for a Gaussian core."""

    lit: Box
    """There is no light outside this."""
    bulk: Box
    sigma: np.ndarray
    """The standard deviations of the core's irradiance."""
    core: float = 0.0
    """The core's amplitude, over that of the even light. It is infinite if there is only the core."""
    tail: np.ndarray = np.zeros(2)
    """a of the module's equation."""

    @classmethod
    def even(cls, box: Box) -> "Lighting":
        """Light that fills a box."""
        return cls(lit=box, bulk=box, sigma=box.half)

    @classmethod
    def of(cls, beam: Beam, spot: np.ndarray) -> "Lighting":
        """For a beam whose chief ray meets the plane at `spot`."""
        lit = beam.lit().moved(spot)
        moments = beam.moments()
        sigma = np.sqrt(moments.covariance.diagonal()[:2])
        if beam.unbounded:
            return cls(lit=lit, bulk=lit, sigma=sigma)
        if beam.is_gaussian:
            return cls(lit=lit, bulk=lit, sigma=sigma, core=math.inf)

        bulk = moments.box(beam.sigmas).moved(spot)
        tail = np.zeros(2)
        steps = beam.steps
        for index, stop in enumerate(steps):
            if isinstance(stop, Stop) and not stop.rim:
                matrix = ray_matrix(steps[index:])
                b = np.abs(matrix[:2, 2:])
                tail += b @ stop.edge_density / (math.pi * beam.gaussian.k)
                if b.max() < NO_LENGTH:  # the stop lies on this plane, or is imaged on it
                    lit &= stop.box.mapped(matrix[:2, :2]).moved(spot)
        lit &= Box.around(bulk.centre, SMOOTH_WINGS * bulk.half + tail / FAINTEST_WINGS)
        spread_by_edges = 2 * math.pi**2 * BULK_BANDWIDTH * tail
        core = CORE_BRIGHTNESS if np.any(spread_by_edges > bulk.half / 2) else 0.0
        return cls(lit=lit, bulk=bulk, sigma=sigma, core=core, tail=tail)

    def amplitude(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """[y, x], with 1 for the even light, or for the peak of a Gaussian beam."""
        core = np.outer(self._core_along(y, 1), self._core_along(x, 0))
        if math.isinf(self.core):
            return core
        return np.outer(self._even_along(y, 1), self._even_along(x, 0)) + np.float32(self.core) * core

    def _core_along(self, points: np.ndarray, axis: int) -> np.ndarray:
        sigmas = (points - self.bulk.centre[axis]) / self.sigma[axis]
        return _gaussian(sigmas / 2)

    def _even_along(self, points: np.ndarray, axis: int) -> np.ndarray:
        """A share a/s beyond s is an irradiance of ah/s², over that of a bulk of half-width h."""
        half = self.bulk.half[axis]
        outside = np.maximum(np.abs(points - self.bulk.centre[axis]) - half, 0)
        area = self.tail[axis] * half
        wings = np.sqrt(area / (area + outside**2 + NO_LENGTH**2))
        return np.maximum(_gaussian(outside / (SHOULDER * half)), wings.astype(np.float32))


def _gaussian(t: np.ndarray) -> np.ndarray:
    """exp(−t²) in single precision, held at 2e-9 so that its products stay clear of the slow denormal numbers."""
    return np.exp(-np.minimum(t * t, 20)).astype(np.float32)
