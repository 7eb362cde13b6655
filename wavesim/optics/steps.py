"""What happens to a beam's transverse profile along its chief ray.

    r′ = A r + B p,      p′ = C r + D p

`FreeSpace`, `ThinLens` and `CoordinateChange` are first-order optics. Each has such a 4 × 4 ray matrix on the position
r = (x, y) and on p, the slope times the refractive index (Siegman, Lasers, chapter 15). A `Stop` multiplies the profile
by an aperture's transmission.

Each step can also `trace` real rays, of which its ray matrix is the first order. See `wavesim.optics.real_rays`.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wavesim.optics.apertures import Aperture, is_plain_shape
from wavesim.optics.gaussian import Gaussian
from wavesim.optics.geometry import Matrix, inverted
from wavesim.optics.grid import Box
from wavesim.optics.real_rays import RayMap, Rays

_IDENTITY = np.eye(4)


class FreeSpace(NamedTuple):
    """A uniform medium: B = length/n, which is called the reduced length."""

    length: float
    """In m."""
    n: float = 1.0

    def apply(self, beam: Gaussian) -> Gaussian:
        return beam.after_space(self.length / self.n)

    def ray_matrix(self) -> np.ndarray:
        out = _IDENTITY.copy()
        out[0, 2] = out[1, 3] = self.length / self.n
        return out

    def trace(self, rays: Rays) -> Rays:
        return rays.after_space(self.length, self.n)

    def key(self) -> Hashable:
        return "space", self.length, self.n


class ThinLens(NamedTuple):
    """The phase −k rᵀPr/2: C = −P."""

    power: np.ndarray
    """P, 2 × 2, in 1/m."""
    real: RayMap | None = None
    """What the lens or curved face does to real rays, if that is more than this phase."""

    def apply(self, beam: Gaussian) -> Gaussian:
        return beam.after_lens(self.power)

    def ray_matrix(self) -> np.ndarray:
        out = _IDENTITY.copy()
        out[2:, :2] = -self.power
        return out

    def trace(self, rays: Rays) -> Rays:
        if self.real is not None:
            return self.real(rays)
        (xx, xy), (_, yy) = self.power.tolist()
        along_x, along_y = -(xx * rays.x + xy * rays.y), -(xy * rays.x + yy * rays.y)
        return rays.after_screen((along_x * rays.x + along_y * rays.y) / 2, along_x, along_y)

    def key(self) -> Hashable:
        return "lens", *self.power.ravel().tolist()


class CoordinateChange(NamedTuple):
    """r′ = T r, for a mirror's flip, a turn of frame or the view of a slanted plane: A = T and D = T⁻ᵀ."""

    matrix: Matrix
    """T."""
    real: RayMap | None = None
    """If the two planes are not parallel: the flight of real rays from the one to the other."""

    def apply(self, beam: Gaussian) -> Gaussian:
        return beam.in_coordinates(self.matrix)

    def ray_matrix(self) -> np.ndarray:
        a, b, c, d = self.matrix
        e, f, g, h = inverted(self.matrix)
        return np.array(((a, b, 0.0, 0.0), (c, d, 0.0, 0.0), (0.0, 0.0, e, g), (0.0, 0.0, f, h)))

    def trace(self, rays: Rays) -> Rays:
        return rays.in_coordinates(self.matrix) if self.real is None else self.real(rays)

    def key(self) -> Hashable:
        return "coordinates", *self.matrix


@dataclass(frozen=True, eq=False)
class Stop:
    """An aperture as one beam met it. The beam is in the aperture's coordinates, but for `offset`."""

    aperture: Aperture
    offset: np.ndarray
    """Where the chief ray passes, in the aperture's coordinates, in m."""
    part: str
    """The name of the part that it belongs to."""
    edge_density: np.ndarray
    """`Aperture.edge_density` for the light that arrives."""
    box: Box
    """The lit part of the aperture, seen from the chief ray."""
    margin: float | None = None
    """Set for a rim that the bulk of the beam clears by this many metres. Propagation decides if the rest matters."""

    @property
    def rim(self) -> bool:
        """Whether it cuts only faint scattered light."""
        return self.margin is not None

    def has_lit_edges(self, accuracy: float) -> bool:
        """Whether the amplitude on its edges is above `accuracy`. Density times half-width is a relative irradiance."""
        return bool(np.any(self.edge_density * self.box.half > accuracy**2))

    def trace(self, rays: Rays) -> Rays:
        return rays

    def key(self, any_pattern: bool = False) -> Hashable:
        """Equal for two stops only if they are the same aperture in the same place.

        A plain shape is compared by its sizes. A pattern is the same only as itself; or, with `any_pattern`, as any
        other pattern of the same part.
        """
        aperture: object = self.aperture
        if not is_plain_shape(self.aperture):
            aperture = None if any_pattern else id(self.aperture)
        return "stop", self.part, aperture, *self.offset.tolist(), self.rim


Linear = FreeSpace | ThinLens | CoordinateChange
Step = Linear | Stop


def ray_matrix(steps: Iterable[Step]) -> np.ndarray:
    """The ray matrix of a sequence of steps, passing over its stops."""
    out = _IDENTITY.copy()
    for step in steps:
        if not isinstance(step, Stop):
            out = step.ray_matrix().dot(out)
    return out


def propagate_gaussian(beam: Gaussian, steps: Iterable[Step]) -> Gaussian:
    """A Gaussian at the end of a sequence of steps, passing over its stops."""
    for step in steps:
        if not isinstance(step, Stop):
            beam = step.apply(beam)
    return beam
