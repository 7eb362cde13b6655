"""Mirrors and splitters that are curved.

A mirror of radius R, met at the incidence a, focuses at (R cos a)/2 in the plane of incidence and at R/(2 cos a) across
it (Hecht, Optics, chapter 6). That, and its aberrations, follow from `wavesim.optics.curved_faces`.
"""

import functools
import math
from collections.abc import Callable
from typing import Annotated

from pydantic import model_validator

from wavesim import units
from wavesim.errors import SceneError
from wavesim.optics.apertures import Circle, Outline
from wavesim.optics.curved_faces import Contact, meet, not_past
from wavesim.optics.geometry import Plane, dot
from wavesim.optics.ray import Ray
from wavesim.optics.surfaces import Surface
from wavesim.parts.base import Exits, Face, Turnable
from wavesim.parts.lens_shapes import SAME_WIDTH, Radius
from wavesim.schema.quantities import XY, Number

FLAT = math.inf, math.inf


class Curved(Turnable):
    """A thin reflecting part that may be curved. Light that it transmits goes straight on.

    Args:
        curvature_radius: In m: positive if it is concave toward its normal. A pair (along `angle`, across it) makes a
            toroid, or with one "flat" a cylinder. Default: "flat".
        conic: κ: 0 for a sphere, −1 for a parabola. In a toroid, that of the more strongly curved section. Default: 0.
        angle: The direction of the first of two radii, from x′ toward y′, in rad. Default: 0.
    """

    curvature_radius: Annotated[tuple[Radius, Radius], XY] = FLAT
    conic: Number = 0.0

    @model_validator(mode="after")
    def _can_be_so_wide(self) -> "Curved":
        if "diameter" in self.model_fields_set and 2 * self._radius < (1 - SAME_WIDTH) * self.diameter:
            width = units.pretty(2 * self._radius, "length")
            raise SceneError(f"its surface ends at a diameter of {width}. Lower 'diameter', or check its curvature.")
        return self

    @property
    def focuses(self) -> bool:  # type: ignore[override]
        return self.curvature_radius != FLAT

    @functools.cached_property
    def _surface(self) -> Surface:
        weak, strong = sorted((1 / radius for radius in self.curvature_radius), key=abs)
        return Surface(curvature=strong, conic=self.conic, sweep=None if weak == strong else weak)

    @property
    def _radius(self) -> float:
        """Half of `diameter`, or less if the surface turns back before that."""
        if self.curvature_radius == FLAT:
            return self.diameter / 2
        curvature, _, _, sweep = self._surface
        bend = max(abs(curvature) * math.sqrt(max(1 + self.conic, 0)), abs(sweep or 0))
        return min(self.diameter / 2, (1 - SAME_WIDTH / 2) / bend if bend else math.inf)

    def outline(self) -> Outline:
        return Circle(self._radius)

    def faces(self, pose: Plane) -> list[Face]:
        if self.curvature_radius == FLAT:
            return super().faces(pose)
        surface = self._surface
        height = float(surface.sag(self._radius))
        if surface.sweep is not None:  # its rim is not level, so the mean height is taken
            height = (height + float(Surface(surface.sweep).sag(self._radius))) / 2
        return [Face(pose.moved(z=height), self.outline(), ranked_at=-height)]

    def _shape(self, pose: Plane) -> tuple[Surface, Plane]:
        """Its surface, and the frame of that surface's vertex on the table."""
        first, second = map(abs, self.curvature_radius)
        return self._surface, pose.rolled(self.angle + (0 if first <= second else math.pi / 2))

    def _contact(self, ray: Ray, pose: Plane) -> Contact | None:
        """Where a chief ray meets its surface; None if it misses."""
        return meet(ray, *self._shape(pose), sense=math.copysign(1, dot(ray.frame.w, pose.w)))

    def _off_curve(self, ray: Ray, pose: Plane, flat: Callable[[Ray, Plane, Plane], Exits]) -> Exits:
        """What leaves it. `flat` is the `interact` of a flat part with the same coating."""
        contact = self._contact(ray, pose)
        if contact is None:
            return
        for port, leaving in flat(contact.ray, contact.tangent, contact.tangent):
            onward = contact.curved(leaving) if port == "reflected" else leaving
            yield port, not_past(onward, pose, most=self._radius)
