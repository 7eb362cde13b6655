"""Thick parts with flat faces. They are placed by their entrance face.

A window refracts by Snell's law. A face of reflectance R has r = −√R from outside and r′ = +√R from inside, and the
two crossings together give t·t′ = 1 − R: Stokes' relations (Hecht, Optics, chapter 4). So the beam that has been
reflected m times inside leaves with the amplitude (1 − R)·R^(m/2), and these beams sum to Airy's etalon fringes.

A displacer splits light into the ordinary and the extraordinary wave of a uniaxial crystal (Born and Wolf, Principles
of Optics). `wavesim.optics.crystal` finds their paths.
"""

import math
from typing import Annotated, ClassVar

from wavesim.errors import SceneError
from wavesim.optics.crystal import through_crystal
from wavesim.optics.geometry import Plane, Vector, cross, dot, minus, unit
from wavesim.optics.ray import Ray
from wavesim.parts.base import Exits, Face, Part, Turnable
from wavesim.parts.materials import CrystalField, GlassField, default_material
from wavesim.schema.quantities import Angle, Size, quantity

FAINTEST_GHOST = 1e-6
"""The amplitude, relative to the beam's, below which a window's reflections are not followed."""
ALONG_THE_AXIS = 1e-18
"""The squared sine of the angle to the optic axis below which only rounding would tell the two waves apart."""


class Slab(Part):
    """A part with two faces: one at its position, and one `depth` along its normal."""

    @property
    def depth(self) -> float:
        """From one face to the other, in m."""
        raise NotImplementedError

    @property
    def loss(self) -> str | None:
        return None

    def faces(self, pose: Plane) -> list[Face]:
        outline = self.outline()
        return [Face(pose, outline), Face(pose.moved(z=self.depth), outline)]

    def far_face(self, ray: Ray, face: Plane, pose: Plane) -> Plane:
        """The face by which a ray leaves, without any wedge.

        Args:
            ray: The light that arrives.
            face: The face by which it enters.
            pose: The part's entrance face.
        """
        goes_forward = dot(ray.frame.w, pose.w) > 0
        at_entrance = dot(pose.w, minus(face.at, pose.at)) < self.depth / 2
        if goes_forward != at_entrance:
            raise SceneError(
                "the beam reaches one of its faces from inside. Another part overlaps it, or the beam enters "
                "by its side. Move them apart."
            )
        return pose.moved(z=self.depth) if goes_forward else pose


class Window(Slab):
    """A plate of glass. It refracts and delays a beam, and its faces can make ghosts and etalon fringes.

    It is placed by its entrance face. Its ports are "transmitted" and "reflected".

    Args:
        thickness: At its centre, in m. Required.
        material: A name from the catalogue, a refractive index, or coefficients. Default: "N-BK7".
        reflectance: The fraction of the power that each face reflects, up to 0.5, for any angle and polarization.
            Bare glass has 0.04. Default: 0.
        wedge: The yaw of its exit face, in rad, up to 0.2. Default: 0.
    """

    type: ClassVar = "window"
    ports: ClassVar = ("transmitted", "reflected")

    thickness: Size
    material: GlassField = default_material("N-BK7")
    reflectance: Annotated[float, *quantity("number", 0, 0.5)] = 0.0
    wedge: Annotated[float, *quantity("angle", -0.2, 0.2, bare=0.2, usual="deg")] = 0.0

    @property
    def depth(self) -> float:
        return self.thickness

    def faces(self, pose: Plane) -> list[Face]:
        front, back = super().faces(pose)
        if self.wedge:
            back = back._replace(plane=back.plane.tilted(self.wedge, 0))
        return [front, back]

    def chief(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        yield "reflected", ray.reflect(face)
        without_ghosts = self.model_copy(update={"reflectance": 0.0}) if self.reflectance else self
        yield from without_ghosts.interact(ray, face, pose)

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        far = self.far_face(ray, face, pose)
        if self.wedge and far is not pose:
            far = far.tilted(self.wedge, 0)
        inside = ray.refract(face, *self.material.indices(ray.wavelength))
        if not self.reflectance:
            inside = inside.to(far)
            yield "transmitted", inside.refract(far) if self.wedge else inside.emerge(ray, far)
            return
        # `reflect` changes the sign, as reflection from outside does. From inside, −r undoes that.
        r = math.sqrt(self.reflectance)
        yield "reflected", ray.reflect(face, s=r, p=r)
        for reflections in range(math.ceil(math.log(FAINTEST_GHOST) / math.log(r))):
            port, side = ("reflected", face) if reflections % 2 else ("transmitted", far)
            inside = inside.to(side)
            yield port, inside.refract(side).scaled(1 - self.reflectance)
            inside = inside.reflect(side, s=-r, p=-r)


class BeamDisplacer(Slab, Turnable):
    """A uniaxial crystal that splits a beam into two parallel ones of crossed polarizations.

    At normal incidence, the ordinary beam goes straight on, to the port "transmitted". The extraordinary one walks
    off, to the port "displaced", by length·|tan ρ|, where tan(cut + ρ) = (n_o/n_e)² tan(cut). The crystal is placed by
    its entrance face, and its faces reflect nothing.

    Args:
        length: In m. Required.
        material: A crystal from the catalogue, or its coefficients. Default: "calcite".
        cut: The angle between the optic axis and the normal, in rad. Default: 45 deg.
        angle: Light that is polarized in this direction is extraordinary, and walks off toward it. From x′ toward
            y′, in rad. Default: 0.
    """

    type: ClassVar = "beam_displacer"
    ports: ClassVar = ("transmitted", "displaced")

    length: Size
    material: CrystalField = default_material("calcite")
    cut: Angle = math.pi / 4

    @property
    def depth(self) -> float:
        return self.length

    @property
    def loss(self) -> str:
        return "blocked"

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        far = self.far_face(ray, face, pose)
        indices_o = self.material.indices(ray.wavelength)
        indices_e = self.material.indices(ray.wavelength, extraordinary=True)
        optic_axis = self._optic_axis(pose, birefringence=indices_e[0] - indices_o[0])

        # In the axes of the face, with z into the crystal.
        inward = face._replace(w=unit(minus(far.at, face.at)))
        tangential = inward.components(ray.frame.w)
        axis = (*inward.components(optic_axis), dot(inward.w, optic_axis))
        ordinary = through_crystal(tangential, self.length, axis, indices_o, indices_o)
        extraordinary = through_crystal(tangential, self.length, axis, indices_o, indices_e)

        inside = Plane.facing(at=face.at, normal=inward.spanned(*ordinary.wave_vector))
        polarization = inside.carried(self._ordinary_polarization(inside.w, optic_axis, pose), ray.frame)
        for port, wave, crossing in (
            ("transmitted", ray.filtered(polarization, along=1, across=0), ordinary),
            ("displaced", ray.filtered(polarization, along=0, across=1), extraordinary),
        ):
            if out := wave.across(face, far, crossing).through(far, self.outline()):
                yield port, out

    def _optic_axis(self, pose: Plane, birefringence: float) -> Vector:
        """On the table, on the side that makes the walk-off go toward `angle`.

        Energy leans away from the axis of a negative crystal, and toward that of a positive one.
        """
        sideways = math.copysign(1, birefringence) * math.sin(self.cut)
        return pose.rolled(self.angle).spanned(sideways, 0.0, math.cos(self.cut))

    def _ordinary_polarization(self, direction: Vector, optic_axis: Vector, pose: Plane) -> Vector:
        """It is normal to both the wave's direction and the optic axis."""
        polarization = cross(direction, optic_axis)
        if dot(polarization, polarization) < ALONG_THE_AXIS:  # the two waves are one, and any direction will do
            return pose.along(self.angle + math.pi / 2)
        return polarization
