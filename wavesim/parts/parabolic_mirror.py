"""The off-axis parabola.

Every ray along a paraboloid's axis goes to its focus. The piece that turns such a ray by the angle t lies at the
distance f from the focus, where the whole paraboloid has the focal length

    f₀ = f·sin²(t/2)

since a parabola's points are as far from its focus as from its directrix (Hecht, Optics, chapter 5).
"""

import math
from typing import Annotated, ClassVar

from pydantic import AfterValidator, model_validator

from wavesim.errors import SceneError
from wavesim.optics.geometry import Plane, Vector, cross, dot, plus
from wavesim.optics.ray import Ray
from wavesim.optics.surfaces import Surface
from wavesim.parts.aiming import LEAST_TURN
from wavesim.parts.base import Exits
from wavesim.parts.lenses import not_zero
from wavesim.parts.reflectors import Mirror
from wavesim.schema.quantities import Coordinate

OUT_OF_PLANE = 1e-6
"""The sine of an angle to its plane of symmetry that is more than rounding."""


class ParabolicMirror(Mirror):
    """A piece of a paraboloid. It turns a collimated beam by `turn`, and brings it to a perfect focus.

    Its position and normal are those of its centre, and `diameter` is measured in the tangent plane there.

    Args:
        focal_length: From its centre to the focus, in m: a data sheet's "reflected focal length". A negative one is
            convex. Required.
        turn: The angle by which it is made to turn the beam, in rad: 180° less a data sheet's off-axis angle. With
            `after` and no `normal`, that aims it too; 90° takes +z to +x. Default: none, for 180°.
        collimates: Whether the beam comes from the focus, and leaves along the axis. Default: False.
        angle: By which it is turned about its normal, from x′ toward y′, in rad. Default: 0.
        curvature_radius: Not for this part, whose shape follows from `focal_length` and `turn`. Default: "flat".
        conic: Not for this part either. Default: 0.
    """

    type: ClassVar = "parabolic_mirror"
    spectrally_plain: ClassVar = False
    displaces: ClassVar = {"at": ("after", "distance", "visit"), "after": ("at",)}

    focal_length: Annotated[Coordinate, AfterValidator(not_zero)]
    collimates: bool = False

    @model_validator(mode="after")
    def _aimed_once(self) -> "ParabolicMirror":
        """`turn` is part of its shape, so it may stand beside `normal`."""
        if abs(math.remainder(self._turn, math.tau)) < LEAST_TURN:
            raise SceneError("field 'turn': a reflection cannot leave the beam unturned. Try '90 deg'.")
        if self.conic or any(map(math.isfinite, self.curvature_radius)):
            raise SceneError("its shape follows from 'focal_length' and 'turn'. Remove 'curvature_radius' and 'conic'.")
        return self

    @property
    def focuses(self) -> bool:  # type: ignore[override]
        return True

    @property
    def _turn(self) -> float:
        """From 0 to 2π."""
        return (self.default_turn if self.turn is None else self.turn) % math.tau

    def chief(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        x, y = pose.components(ray.frame.w)
        side = -math.cos(self._turn / 2)  # of x′, toward which a level beam goes
        aimed = self.after is not None and self.normal is None and "angle" not in self.model_fields_set
        if aimed and (abs(y) > OUT_OF_PLANE or x * side < -OUT_OF_PLANE):
            needed = math.degrees(math.atan2(y * side, x * side))
            raise SceneError(f"the beam is not level, so it must be turned to match. Give angle = '{needed:.6g} deg'.")
        return super().chief(ray, face, pose)

    def _shape(self, pose: Plane) -> tuple[Surface, Plane]:
        frame, half = pose.rolled(self.angle), self._turn / 2
        upstream: Vector = frame.spanned(math.cos(half), 0.0, math.sin(half))
        downstream: Vector = frame.spanned(-math.cos(half), 0.0, math.sin(half))
        axis, to_focus = (downstream, upstream) if self.collimates else (upstream, downstream)
        parent = self.focal_length * (1 + dot(axis, to_focus)) / 2
        vertex = plus(plus(pose.at, self.focal_length, to_focus), -parent, axis)
        return Surface(curvature=1 / (2 * parent), conic=-1.0), Plane(vertex, cross(frame.v, axis), frame.v, axis)
