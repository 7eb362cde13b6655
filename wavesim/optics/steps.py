"""What happens to a beam's transverse profile along its chief ray.

`Space`, `Focus` and `Remap` are first-order: each has a 4 × 4 ray matrix on (x, y, px, py), where p is the
slope times the refractive index. A `Stop` multiplies the profile by an aperture.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wavesim.optics.apertures import Aperture
from wavesim.optics.gaussian import Gaussian
from wavesim.optics.geometry import Matrix, inverted
from wavesim.optics.grid import Box

_IDENTITY = np.eye(4)


class Space(NamedTuple):
    length: float
    n: float = 1.0

    def move(self, beam: Gaussian) -> Gaussian:
        return beam.after_space(self.length / self.n)

    def ray_matrix(self) -> np.ndarray:
        out = _IDENTITY.copy()
        out[0, 2] = out[1, 3] = self.length / self.n
        return out


class Focus(NamedTuple):
    """The phase −k rᵀPr/2 of a thin lens."""

    power: np.ndarray

    def move(self, beam: Gaussian) -> Gaussian:
        return beam.after_focus(self.power)

    def ray_matrix(self) -> np.ndarray:
        out = _IDENTITY.copy()
        out[2:, :2] = -self.power
        return out


class Remap(NamedTuple):
    """New transverse coordinates r′ = T r: a mirror's flip, a turn of frame, or the view of a slanted plane."""

    matrix: Matrix

    def move(self, beam: Gaussian) -> Gaussian:
        return beam.after_remap(self.matrix)

    def ray_matrix(self) -> np.ndarray:
        (a, b, c, d), (e, f, g, h) = self.matrix, inverted(self.matrix)
        return np.array((a, b, 0.0, 0.0, c, d, 0.0, 0.0, 0.0, 0.0, e, g, 0.0, 0.0, f, h)).reshape(4, 4)


@dataclass(frozen=True, eq=False)
class Stop:
    aperture: Aperture
    offset: np.ndarray
    """Where the chief ray passes, in the aperture's coordinates."""
    part: str
    edges: np.ndarray
    """`Aperture.edges` for the light that arrives."""
    box: Box
    """The lit part of the aperture, seen from the chief ray."""
    margin: float | None = None
    """Set for a rim that the bulk of the beam clears by this much. Propagation decides if the rest matters."""

    @property
    def rim(self) -> bool:
        return self.margin is not None


Linear = Space | Focus | Remap
Step = Linear | Stop


def ray_matrix(run: Iterable[Step]) -> np.ndarray:
    """The ray matrix of a run of steps, passing over its stops."""
    out = _IDENTITY.copy()
    for step in run:
        if not isinstance(step, Stop):
            out = step.ray_matrix().dot(out)
    return out


def carry(beam: Gaussian, run: Iterable[Step]) -> Gaussian:
    """A Gaussian at the end of a run of steps, passing over its stops."""
    for step in run:
        if not isinstance(step, Stop):
            beam = step.move(beam)
    return beam
