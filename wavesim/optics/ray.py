"""One path of light: a chief ray that carries a polarization map, an optical path and a beam profile.

The arrays here are tiny, so the busiest methods use `dot` and plain floats, which cost a third of `@`.
"""

import math
from typing import NamedTuple

import numpy as np

from wavesim.errors import SceneError
from wavesim.optics.apertures import Aperture, Outline
from wavesim.optics.beam import Beam
from wavesim.optics.crystal import Passage
from wavesim.optics.geometry import Plane, Vector, cross, dot, inverse, transverse_axes, unit
from wavesim.optics.steps import Focus, Remap, Space


class Ray(NamedTuple):
    position: Vector
    direction: Vector
    axes: np.ndarray
    """The rows (H, V): the frame that `beam` is described in."""
    field: np.ndarray
    """3 × D: the electric field vector here for each of the D components of the source's state."""
    beam: Beam
    source: str
    wavelength: float
    """In vacuum."""
    optical_path: float = 0.0
    group_path: float = 0.0
    """c times the group delay."""
    n: float = 1.0
    n_group: float = 1.0
    route: tuple[str, ...] = ()
    """The parts met so far."""
    linewidth: float = 0.0
    """Δν/ν of the source."""
    instants: tuple[tuple[str, int, int], ...] = ()
    """(part, i, n): the path exists only during the i-th of n equal stages of that part's motion."""
    s_axes: dict[str, list[Vector]] | None = None
    """Shared by all the rays of a trace: the s directions in use at each part."""

    @property
    def jones(self) -> np.ndarray:
        """The Jones matrix from the source to here, in this ray's (H, V) frame."""
        return self.axes @ self.field

    @property
    def phase(self) -> float:
        """k times the optical path, reduced to one turn in float64."""
        return math.tau * math.remainder(self.optical_path / self.wavelength, 1.0)

    def advance(self, distance: float) -> "Ray":
        if distance == 0:
            return self
        position, direction, axes, field, beam, source, wavelength, optical, group, n, n_group = self[:11]
        position, beam = position + distance * direction, beam.then(Space(distance, n))
        optical, group = optical + n * distance, group + n_group * distance
        return Ray(position, direction, axes, field, beam, source, wavelength, optical, group, n, n_group, *self[11:])

    def distance_to(self, plane: Plane) -> float:
        return dot(plane.normal, plane.origin - self.position) / dot(plane.normal, self.direction)

    def to(self, plane: Plane) -> "Ray":
        return self.advance(self.distance_to(plane))

    def view(self, plane: Plane) -> np.ndarray:
        """The 2 × 2 matrix from a plane's coordinates to the beam's."""
        return self.axes.dot(plane.axes.T)

    def beam_on(self, plane: Plane) -> Beam:
        """The profile in the coordinates of a plane through the ray's position, with |E|² per area of it."""
        return self.beam.then(Remap(inverse(self.view(plane))))

    def clearance(self, plane: Plane, outline: Outline) -> float:
        """How many standard deviations the beam's centre lies inside an outline; negative outside."""
        centre, covariance = self.beam.envelope()
        onto = inverse(self.view(plane))
        spot = onto @ covariance[:2, :2] @ onto.T
        return outline.clearance(plane.local(self.position) + onto @ centre[:2], spot)

    def near(self, plane: Plane, outline: Outline, sigmas: float) -> bool:
        """Whether the beam's centre lies inside an outline, or within so many standard deviations of it."""
        if self.beam.diffracted is None and math.hypot(*plane.local(self.position).tolist()) < outline.inner:
            return True
        return self.clearance(plane, outline) > -sigmas

    def in_stages(self, count: int) -> "list[tuple[int, Ray]]":
        """The ray at each of so many stages of the present part's motion; at its own, if it has been here before."""
        name = self.route[-1]
        for part, stage, _ in self.instants:
            if part == name:
                return [(stage, self)]
        ray = self.scaled(count**-0.5)
        return [(i, ray._replace(instants=(*self.instants, (name, i, count)))) for i in range(count)]

    def scaled(self, factor: complex) -> "Ray":
        return self._replace(field=self.field * factor)

    def filtered(self, first: Vector, along: complex, across: complex) -> "Ray":
        """The field's component along `first`, as seen by the ray, times `along`; the other times `across`."""
        if along == across:
            return self if along == 1 else self.scaled(along)
        axis = unit(first - self.direction * dot(self.direction, first))
        return self._replace(field=across * self.field + (along - across) * axis[:, None] * axis.dot(self.field))

    def s_direction(self, plane: Plane) -> Vector:
        """The normal to the plane of incidence; y′ at normal incidence.

        Beams that overlap in angle share one. A coating that treated them differently would not conserve energy.
        """
        s = cross(self.direction, plane.normal)
        s = unit(s) if dot(s, s) > 1e-18 else plane.axes[1]
        if self.s_axes is not None:
            known = self.s_axes.setdefault(self.route[-1], [])
            shared = min(10 * math.sqrt(self.beam.start.xx.imag / self.beam.start.k), 2e-3)
            for other in known[:32]:
                if 1 - dot(s, other) ** 2 < shared**2:
                    return other
            known.append(s)
        return s

    def reflect(self, plane: Plane, s: complex = 1, p: complex = 1) -> "Ray":
        """Reflection by a perfect conductor (r_s = −1), times the factors `s` and `p`."""
        normal = plane.normal
        field = (self.scaled(s) if s == p else self.filtered(self.s_direction(plane), s, p)).field
        direction = self.direction - 2 * dot(self.direction, normal) * normal
        return self.redirect(plane, direction, (2 * normal)[:, None] * normal.dot(field) - field)

    def refract(self, plane: Plane, n: float = 1.0, n_group: float = 1.0) -> "Ray":
        """Snell's law at a surface with a perfect anti-reflection coating."""
        tangential = plane.axes.dot(self.direction)
        square_on = max(map(abs, tangential.tolist())) < 1e-14
        out = self if square_on else self.redirect(plane, self.direction_for(plane, tangential * (self.n / n)))
        return out._replace(n=n, n_group=n_group)

    def screen(self, plane: Plane, path: float, gradient: np.ndarray, power: np.ndarray | None = None) -> "Ray":
        """A thin phase screen, by the optical path that it adds here, its gradient, and minus its Hessian."""
        direction = self.direction_for(plane, plane.axes @ self.direction + gradient / self.n)
        out = self.redirect(plane, direction, power=power)
        return out._replace(optical_path=self.optical_path + path, group_path=self.group_path + path)

    def direction_for(self, plane: Plane, tangential: np.ndarray) -> Vector:
        """The onward direction that has the given components along x′ and y′."""
        remainder = 1 - math.hypot(*tangential.tolist()) ** 2
        if remainder <= 1e-6:
            raise SceneError(
                f"part '{self.route[-1]}': the beam meets it so steeply that no light gets through. "
                "Check its normal and tilt."
            )
        onward = math.copysign(math.sqrt(remainder), dot(self.direction, plane.normal))
        return tangential.dot(plane.axes) + onward * plane.normal

    def turned_field(self, direction: Vector) -> np.ndarray:
        """The field, turned with the ray by the shortest way to a new direction."""
        mean = (self.direction + direction) / (1 + dot(self.direction, direction))
        return self.field - mean[:, None] * direction.dot(self.field)

    def redirect(
        self,
        plane: Plane,
        direction: Vector,
        field: np.ndarray | None = None,
        power: np.ndarray | None = None,
    ) -> "Ray":
        """Leave a surface in a new direction. The profile is continuous across the surface.

        Unless `field` is given, the polarization turns with the ray.
        """
        if field is None:
            field = self.turned_field(direction)
        axes = transverse_axes(direction)
        onto, off = inverse(self.view(plane)), axes.dot(plane.axes.T)
        if power is None:
            beam = self.beam.then(Remap(off.dot(onto)))
        else:
            beam = self.beam.then(Remap(onto)).then(Focus(power)).then(Remap(off))
        return Ray(self.position, direction, axes, field, beam, *self[5:])

    def across(self, near: Plane, far: Plane, passage: Passage) -> "Ray":
        """The ray on the far face of a slab, going the way that it came in."""
        values, vectors = np.linalg.eigh(passage.spreading)
        mean, n = math.sqrt(values.prod()), float(np.linalg.norm(passage.wave_vector))
        stretch = (vectors * np.sqrt(values / mean)) @ vectors.T  # spreading = mean·stretch²
        onto = inverse(self.view(near) @ stretch)
        return self._replace(
            position=self.position + passage.offset @ near.axes + far.origin - near.origin,
            beam=self.beam.then(Remap(onto)).then(Space(mean * n, n)).then(Remap(inverse(onto))),
            optical_path=self.optical_path + passage.optical_path,
            group_path=self.group_path + passage.group_path,
        )

    def through(self, plane: Plane, aperture: Aperture) -> "Ray | None":
        """The ray behind an aperture in `plane`; None if nothing passes."""
        if isinstance(aperture, Outline) and not self.beam.unbounded:
            clearance = self.clearance(plane, aperture)
            if clearance > self.beam.sigmas:
                return self if self.beam.diffracted is None else self.past_rim(plane, aperture)
            if clearance < -1.2 * self.beam.sigmas and self.beam.diffracted is None:
                return None
        beam = self.beam_on(plane).cut(aperture, plane.local(self.position), self.route[-1])
        return beam and self._replace(beam=beam.then(Remap(self.view(plane))))

    def past_rim(self, plane: Plane, aperture: Aperture) -> "Ray":
        """The ray behind an opening that the bulk of its light clears."""
        beam = self.beam_on(plane).past_rim(aperture, plane.local(self.position), self.route[-1])
        return self._replace(beam=beam.then(Remap(self.view(plane))))

    def transformed(self, plane: Plane, jones: np.ndarray) -> "Ray":
        """The field after a Jones matrix that is written in a plane's x′ and y′, as the ray sees them."""
        first = unit(plane.axes[0] - self.direction * (self.direction @ plane.axes[0]))
        basis = np.array([first, cross(self.direction, first) * math.copysign(1, self.direction @ plane.normal)])
        return self._replace(field=basis.T @ jones @ basis @ self.field)
