"""Thick parts with parallel faces. They are placed by their entrance face, and reflect nothing."""

from typing import ClassVar

from wavesim.errors import SceneError
from wavesim.model import Size
from wavesim.optics.geometry import Plane
from wavesim.optics.ray import Ray
from wavesim.parts.base import Exits, Face, Part
from wavesim.parts.materials import MaterialField, material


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
        forward = ray.direction @ pose.normal > 0
        if forward != (pose.normal @ (face.origin - pose.origin) < self.depth / 2):
            raise SceneError(
                "the beam reaches one of its faces from inside. Another part overlaps it, or the beam enters "
                "by its side. Move them apart."
            )
        return pose.moved(z=self.depth) if forward else pose


class Window(Slab):
    type: ClassVar = "window"

    thickness: Size
    material: MaterialField = material("N-BK7")

    @property
    def depth(self) -> float:
        return self.thickness

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        far = self.far_face(ray, face, pose)
        yield "transmitted", ray.refract(face, *self.material.indices(ray.wavelength)).to(far).refract(far)
