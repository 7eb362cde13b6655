"""Ideal thin lenses."""

import math
from typing import Annotated, ClassVar

from pydantic import AfterValidator

from wavesim.errors import SceneError
from wavesim.optics.geometry import Matrix, Plane, as_array
from wavesim.optics.ray import Ray
from wavesim.parts.aberrations import Aberrated
from wavesim.parts.base import Exits, Turnable
from wavesim.schema.quantities import Coordinate


def _not_zero(length: float) -> float:
    if abs(length) < 1e-9:
        raise SceneError("a focal length cannot be zero. Remove the lens, or give a length such as '100 mm'.")
    return length


class Lens(Turnable, Aberrated):
    """Adds the optical path f − √(f² + r²), which brings a plane wave to a perfect focus."""

    type: ClassVar = "lens"
    focuses: ClassVar = True

    focal_length: Annotated[Coordinate, AfterValidator(_not_zero)]

    @property
    def loss(self) -> None:
        return None

    def _projector(self) -> Matrix:
        """Onto the directions in which it focuses."""
        return 1.0, 0.0, 0.0, 1.0

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        f, (a, b, c, d), (u, v) = self.focal_length, self._projector(), pose.local(ray.frame.at)
        x, y = a * u + b * v, c * u + d * v
        slant = math.copysign(math.hypot(f, x, y), f)
        p, q = x / slant, y / slant
        power = as_array((a - p * p, b - p * q, c - p * q, d - q * q)) / slant
        if out := self.aberrate(ray, pose.rolled(self.angle)):
            yield "transmitted", out.screen(pose, -(x * x + y * y) / (f + slant), (-p, -q), power)


class CylindricalLens(Lens):
    """Focuses along the direction `angle` alone."""

    type: ClassVar = "cylindrical_lens"

    def _projector(self) -> Matrix:
        c, s = math.cos(self.angle), math.sin(self.angle)
        return c * c, c * s, c * s, s * s
