"""Thick parts with flat faces. They are placed by their entrance face.

A window refracts by Snell's law. A face of reflectance R has r = −√R from outside and r′ = +√R from inside, and the
two crossings together give t·t′ = 1 − R: Stokes' relations (Hecht, Optics, chapter 4). So the beam that has been
reflected m times inside leaves with the amplitude (1 − R)·R^(m/2), and these beams sum to Airy's etalon fringes.
"""

import math
from typing import Annotated, Any, ClassVar

from wavesim.errors import SceneError
from wavesim.optics.geometry import Plane, dot, minus
from wavesim.optics.ray import Ray
from wavesim.parts.base import Exits, Face, Part
from wavesim.parts.materials import GlassField, default_material
from wavesim.schema.quantities import Size, quantity

FAINTEST_GHOST = 1e-6
"""The amplitude, relative to the beam's, below which a window's reflections are not followed."""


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


def __getattr__(name: str) -> Any:
    """`BeamDisplacer` was released from this module. Its own module imports this one, so it is fetched late."""
    if name != "BeamDisplacer":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from wavesim.parts.crystals import BeamDisplacer

    return BeamDisplacer
