"""One wave on its way from face to face of a crystal.

Stretch space across the optic axis by n_e/n_o, and the extraordinary wave's optical path √(n_o² d∥² + n_e² d⊥²) is n_o
times the distance. So in that space it is a beam in glass. Flat faces stay flat, and only their coordinates are skewed.
The walk-off, the astigmatic diffraction and the real rays of the wave all follow from the steps that glass has.
"""

import math
from typing import NamedTuple

from wavesim.optics.crystal import Medium
from wavesim.optics.geometry import Matrix, Plane, Vector, cross, dot, inverted, minus, plus, unit
from wavesim.optics.ray import Ray

_ORIGIN = 0.0, 0.0, 0.0


class CrystalRay(NamedTuple):
    """A wave in a crystal, where it stands on a face."""

    on_face: Ray
    """Its `frame` is the face, with the origin at the ray. Its `beam` is in that face's coordinates."""
    medium: Medium
    wave: int
    """ORDINARY or EXTRAORDINARY."""
    k: Vector
    """In units of the vacuum wavenumber."""

    @property
    def flow(self) -> Vector:
        """The direction of the ray."""
        return self.medium.flow(self.wave, self.k)

    def to(self, face: Plane) -> Ray:
        """`on_face`, where the wave meets another face."""
        ray, medium, flow = self.on_face, self.medium, self.flow
        multiple = dot(minus(face.at, ray.frame.at), face.w) / dot(flow, face.w)
        step = plus(_ORIGIN, multiple, flow)
        direction = medium.stretched(self.wave, flow)

        start, skew_at_start = self._stretched(ray.frame)
        end, skew_at_end = self._stretched(face)
        in_glass = ray._replace(beam=ray.beam.remapped(skew_at_start))
        in_glass = in_glass.off_plane(start, Plane.facing(_ORIGIN, direction), medium.ordinary[0])
        in_glass = in_glass.advance(multiple * math.hypot(*direction))

        optical_path, group_path = medium.paths(self.wave, step)
        sense = math.copysign(1, multiple)
        return ray._replace(
            frame=face._replace(at=plus(ray.frame.at, 1.0, step)),
            beam=in_glass.beam_on(end).remapped(inverted(skew_at_end)),
            optical_path=ray.optical_path + sense * optical_path,
            group_path=ray.group_path + sense * group_path,
        )

    def _stretched(self, face: Plane) -> tuple[Plane, Matrix]:
        """A face in the stretched space, and the map from its coordinates on the table to its square ones there."""
        if self.medium.across_axis(self.wave) == self.medium.ordinary:
            return face, (1.0, 0.0, 0.0, 1.0)
        u, v = self.medium.stretched(self.wave, face.u), self.medium.stretched(self.wave, face.v)
        first, normal = unit(u), unit(cross(u, v))
        second = cross(normal, first)
        return Plane(_ORIGIN, first, second, normal), (dot(u, first), dot(v, first), 0.0, dot(v, second))
