"""What windows and blocks of crystal share: an entrance face, and an exit face behind it."""

from wavesim.optics.geometry import Plane, dot, minus
from wavesim.optics.ray import Ray
from wavesim.parts.base import Face, FromInside, Part
from wavesim.parts.solids import FROM_INSIDE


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
            raise FromInside(FROM_INSIDE)
        return pose.moved(z=self.depth) if goes_forward else pose
