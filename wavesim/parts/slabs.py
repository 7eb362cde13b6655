"""Thick parts with parallel faces. They are placed by their entrance face."""

import math
from typing import Annotated, ClassVar

from wavesim.errors import SceneError
from wavesim.optics.crystal import through_crystal
from wavesim.optics.geometry import Plane, cross, dot, plus, unit
from wavesim.optics.ray import Ray
from wavesim.parts.base import Exits, Face, Part, Turnable
from wavesim.parts.materials import CrystalField, GlassField, material
from wavesim.schema.quantities import Angle, Size, quantity

_FAINTEST_GHOST = 1e-6  # in amplitude


class Slab(Part):
    @property
    def depth(self) -> float:
        raise NotImplementedError

    @property
    def loss(self) -> None:
        return None

    def faces(self, pose: Plane) -> list[Face]:
        return [Face(pose, self.outline()), Face(pose.moved(z=self.depth), self.outline())]

    def far_face(self, ray: Ray, face: Plane, pose: Plane) -> Plane:
        """The face by which a ray leaves that has entered by `face`."""
        forward = dot(ray.frame.w, pose.w) > 0
        if forward != (dot(pose.w, plus(face.at, -1.0, pose.at)) < self.depth / 2):
            raise SceneError(
                "the beam reaches one of its faces from inside. Another part overlaps it, or the beam enters "
                "by its side. Move them apart."
            )
        return pose.moved(z=self.depth) if forward else pose


class Window(Slab):
    """Each face reflects `reflectance`, which makes ghosts and etalon fringes. `wedge` yaws the exit face."""

    type: ClassVar = "window"
    ports: ClassVar = ("transmitted", "reflected")

    thickness: Size
    material: GlassField = material("N-BK7")
    reflectance: Annotated[float, *quantity("number", 0, 0.5)] = 0.0
    wedge: Annotated[float, *quantity("angle", -0.2, 0.2, bare=0.2, usual="deg")] = 0.0

    @property
    def depth(self) -> float:
        return self.thickness

    def faces(self, pose: Plane) -> list[Face]:
        front, back = super().faces(pose)
        return [front, back._replace(plane=back.plane.tilted(self.wedge, 0)) if self.wedge else back]

    def chief(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        yield "reflected", ray.reflect(face)
        yield from self.model_copy(update={"reflectance": 0.0}).interact(ray, face, pose)

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        far = self.far_face(ray, face, pose)
        far = far.tilted(self.wedge, 0) if self.wedge and far is not pose else far
        inside = ray.refract(face, *self.material.indices(ray.wavelength))
        if not self.reflectance:
            inside = inside.to(far)
            yield "transmitted", inside.refract(far) if self.wedge else inside.emerge(ray, far)
            return
        # Light reflects with a change of sign from outside, and with none from inside.
        r, through = math.sqrt(self.reflectance), 1 - self.reflectance
        yield "reflected", ray.reflect(face, r, r)
        for bounce in range(math.ceil(math.log(_FAINTEST_GHOST) / math.log(r))):
            port, side = ("reflected", face) if bounce % 2 else ("transmitted", far)
            inside = inside.to(side)
            yield port, inside.refract(side).scaled(through)
            inside = inside.reflect(side, -r, -r)


class BeamDisplacer(Slab, Turnable):
    """A uniaxial crystal. Light polarized along `angle` is extraordinary, and walks off in that direction.

    `cut` is the angle between the optic axis and the normal.
    """

    type: ClassVar = "beam_displacer"
    ports: ClassVar = ("transmitted", "displaced")

    length: Size
    material: CrystalField = material("calcite")
    cut: Angle = math.pi / 4

    @property
    def depth(self) -> float:
        return self.length

    @property
    def loss(self) -> str:  # type: ignore[override]
        return "blocked"

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        far = self.far_face(ray, face, pose)
        o, e = (self.material.indices(ray.wavelength, extraordinary) for extraordinary in (False, True))
        # Energy leans away from the axis of a negative crystal, and toward that of a positive one.
        lean = math.copysign(1, e[0] - o[0]) * math.sin(self.cut)
        optic_axis = pose.rolled(self.angle).spanned(lean, 0.0, math.cos(self.cut))
        frame = face._replace(w=unit(plus(far.at, -1.0, face.at)))
        tangential, axis = face.components(ray.frame.w), (*frame.components(optic_axis), dot(frame.w, optic_axis))
        ordinary, extraordinary = (through_crystal(tangential, self.length, axis, o, across) for across in (o, e))

        inside = Plane.facing(face.at, frame.spanned(*ordinary.wave_vector))
        polarization = cross(inside.w, optic_axis)
        if dot(polarization, polarization) < 1e-18:  # along the axis the two waves are one
            polarization = pose.along(self.angle + math.pi / 2)
        polarization = inside.carried(polarization, ray.frame)
        for port, passage, shares in (("transmitted", ordinary, (1, 0)), ("displaced", extraordinary, (0, 1))):
            if out := ray.filtered(polarization, *shares).across(face, far, passage).through(far, self.outline()):
                yield port, out
