"""Thick parts with flat faces. They are placed by their entrance face.

A window refracts by Snell's law. A face of reflectance R has r = −√R from outside and r′ = +√R from inside, and the
two crossings together give t·t′ = 1 − R: Stokes' relations (Hecht, Optics, chapter 4). So the beam that has been
reflected m times inside leaves with the amplitude (1 − R)·R^(m/2), and these beams sum to Airy's etalon fringes.
A window with a `coating` has real faces instead, and `solids` follows the light between them.
"""

import math
from collections.abc import Iterable
from typing import Annotated, ClassVar

from wavesim.optics.geometry import Plane
from wavesim.optics.ray import Ray
from wavesim.parts.base import Exits, Face, Idealization
from wavesim.parts.coating_spread import spread_from_air
from wavesim.parts.coatings import NO_REFLECTIONS, Coated, CoatingField, FaceCoating, lost_as, other_substrates
from wavesim.parts.crystals import BeamDisplacer as BeamDisplacer  # it was released from this module
from wavesim.parts.finish import Polished
from wavesim.parts.fixed_reflectance import ignored_reflectances, window_at_a_slant
from wavesim.parts.materials import GlassField, default_material
from wavesim.parts.solids import Side, Solid, Wedge, facing_back, port_of, through_glass, wedged
from wavesim.parts.two_faces import Slab
from wavesim.schema.quantities import Angle, OrNone, Size, quantity

FAINTEST_GHOST = 1e-6
"""The amplitude, relative to the beam's, below which a window's reflections are not followed."""


class Window(Slab, Polished, Coated):
    """A plate of glass. It refracts and delays a beam, and its faces can make ghosts and etalon fringes.

    It is placed by its entrance face. Its ports are "transmitted" and "reflected".

    Args:
        thickness: At its centre, in m. Required.
        material: A name from the catalogue, a refractive index, or coefficients. Default: "N-BK7".
        reflectance: The fraction of the power that each face reflects, up to 0.5, for any angle and polarization.
            Bare glass has 0.04 when it is square on. A `coating` takes its place. Default: 0.
        wedge: By which the normal of its exit face is turned, in rad, up to 0.2. Default: 0.
        wedge_angle: The direction in which it is turned, from x′ toward y′, in rad. The glass is thinnest there, and
            the beam bends the other way. Default: 0.
        back_coating: That of its exit face, written as `coating` is. Default: none, for `coating`.
    """

    type: ClassVar = "window"
    spectrally_plain: ClassVar = True
    ports: ClassVar = ("transmitted", "reflected")

    thickness: Size
    material: GlassField = default_material("N-BK7")
    reflectance: Annotated[float, *quantity("number", 0, 0.5)] = 0.0
    wedge: Wedge = 0.0
    wedge_angle: Angle = 0.0
    back_coating: OrNone[CoatingField] = None

    @property
    def depth(self) -> float:
        return self.thickness

    @property
    def loss(self) -> str | None:
        return "absorbed" if self.dust else lost_as(self._coatings(), self.material)

    @property
    def has_exit_rim(self) -> bool:
        return True

    def faces(self, pose: Plane) -> list[Face]:
        front, back = super().faces(pose)
        if self.wedge:
            back = back._replace(plane=wedged(back.plane, self.wedge, self.wedge_angle))
        return [front, back]

    def idealizations(self) -> Iterable[Idealization]:
        if self._has_a_real_face():
            if "ideal" in self._coatings():
                yield Idealization("one of its faces reflects nothing", remedy="give 'coating' and 'back_coating'")
        elif self.reflectance:
            yield Idealization("the same reflectance at every angle and polarization", ("tilt",), "give 'coating'")
        else:
            yield NO_REFLECTIONS._replace(unfelt=("tilt",))

    def cautions(self, ray: Ray, pose: Plane, accuracy: float) -> Iterable[str]:
        if self._has_a_real_face():
            yield from ignored_reflectances(self, "coating")
            yield from other_substrates(self._coatings(), self.material, ray.wavelength)
            for coating in self._coatings():
                yield from spread_from_air(coating, ray, pose, self.material, accuracy)
        elif self.reflectance:
            yield from window_at_a_slant(self.reflectance, self.material, ray, pose, accuracy)

    def chief(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        yield "transmitted", self._straight_through(ray, face, pose)
        yield "reflected", ray.reflect(face)

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        if self._has_a_real_face():
            return self._between_real_faces(ray, face, pose)
        if self.reflectance:
            return self._between_fixed_faces(ray, face, pose)
        return iter([("transmitted", self._straight_through(ray, face, pose))])

    def _coatings(self) -> tuple[FaceCoating, FaceCoating]:
        return self.coating, self.back_coating or self.coating

    def _has_a_real_face(self) -> bool:
        return self.is_coated or not isinstance(self.back_coating or "ideal", str)

    def _wedged_far_face(self, ray: Ray, face: Plane, pose: Plane) -> Plane:
        far = self.far_face(ray, face, pose)
        return far if far is pose or not self.wedge else wedged(far, self.wedge, self.wedge_angle)

    def _left(self, before: Ray, after: Ray, face: Plane, pose: Plane) -> Ray:
        """`blemished`, for the face on this plane."""
        return self.blemished(before, after, pose, face=int(math.dist(face.at, pose.at) > self.thickness / 2))

    def _straight_through(self, ray: Ray, face: Plane, pose: Plane) -> Ray:
        far = self._wedged_far_face(ray, face, pose)
        inside = self._left(ray, ray.refract(face, *self.material.indices(ray.wavelength)), face, pose)
        if self.wedge or self.material.absorbs or self.is_blemished:
            inside = through_glass(inside, far, self.material)
            return self._left(inside, inside.refract(far), far, pose)
        return inside.to(far).emerge(ray, far)

    def _between_real_faces(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        front, back = self.faces(pose)
        front_coating, back_coating = self._coatings()
        sides = Side(facing_back(pose), front.outline, front_coating), Side(back.plane, back.outline, back_coating)
        solid = Solid(
            self.material, sides, blemished=lambda before, after, on: self._left(before, after, on.plane, pose)
        )
        entrance = solid.entrance(ray, face)
        for side, leaving in solid.exits(ray, entrance):
            yield port_of(side, entrance), leaving

    def _between_fixed_faces(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        far = self._wedged_far_face(ray, face, pose)
        inside = self._left(ray, ray.refract(face, *self.material.indices(ray.wavelength)), face, pose)
        # `reflect` changes the sign, as reflection from outside does. From inside, −r undoes that.
        r = math.sqrt(self.reflectance)
        yield "reflected", self._left(ray, ray.reflect(face, s=r, p=r), face, pose)
        for reflections in range(math.ceil(math.log(FAINTEST_GHOST) / math.log(r))):
            port, side = ("reflected", face) if reflections % 2 else ("transmitted", far)
            inside = through_glass(inside, side, self.material)
            yield port, self._left(inside, inside.refract(side), side, pose).scaled(1 - self.reflectance)
            inside = self._left(inside, inside.reflect(side, s=-r, p=-r), side, pose)
