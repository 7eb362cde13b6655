"""Ideal thin lenses."""

import math
from typing import Annotated, ClassVar

import numpy as np
from pydantic import AfterValidator

from wavesim.errors import SceneError
from wavesim.model import Coordinate
from wavesim.optics.geometry import Plane, as_array
from wavesim.optics.ray import Ray
from wavesim.parts.aberrations import Aberrated
from wavesim.parts.base import Exits, Turnable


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

    def _projector(self) -> np.ndarray:
        """Onto the directions in which it focuses."""
        return np.eye(2)

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        f, projector = self.focal_length, self._projector()
        x, y = projector.dot(pose.local(ray.frame.at)).tolist()
        slant = math.copysign(math.hypot(f, x, y), f)
        power = (projector - as_array((x * x, x * y, x * y, y * y)) / slant**2) / slant
        if out := self.aberrate(ray, pose.rolled(self.angle)):
            yield "transmitted", out.screen(pose, -(x * x + y * y) / (f + slant), (-x / slant, -y / slant), power)


class CylindricalLens(Lens):
    """Focuses along the direction `angle` alone."""

    type: ClassVar = "cylindrical_lens"

    def _projector(self) -> np.ndarray:
        direction = np.array([math.cos(self.angle), math.sin(self.angle)])
        return np.outer(direction, direction)
