"""Parts that are aimed by the angle through which they turn a beam.

By the law of reflection, the normal that sends the direction d into d′ lies along d′ − d (Hecht, Optics, chapter 4).
"""

import math
from typing import ClassVar

from pydantic import model_validator

from wavesim.errors import SceneError
from wavesim.optics.geometry import Plane, Vector, unit
from wavesim.parts.base import Part
from wavesim.schema.quantities import Angle, OrNone

LEAST_TURN = 1e-2
"""In rad. A smaller turn needs incidence within 0.3° of grazing; most likely 0 was meant as "straight back"."""


class Aimed(Part):
    """A part that reflects.

    Args:
        turn: With `after` and no `normal`: the angle by which the reflected beam turns about the vertical, in rad.
            90° takes +z to +x. Default: none, for 90° at a splitter and otherwise 180°.
    """

    default_turn: ClassVar[float]

    turn: OrNone[Angle] = None

    @model_validator(mode="after")
    def _aimed_once(self) -> "Aimed":
        if self.turn is not None:
            if self.after is None or self.normal is not None:
                raise SceneError("field 'turn' aims a part that has 'after' and no 'normal'. Remove one.")
            if abs(math.remainder(self.turn, math.tau)) < LEAST_TURN:
                raise SceneError("field 'turn': a reflection cannot leave the beam unturned. Try '90 deg'.")
        return self

    def default_normal(self, direction: Vector) -> Vector:
        turn = self.default_turn if self.turn is None else self.turn
        beam_frame = Plane.facing(at=(0.0, 0.0, 0.0), normal=direction)
        return unit(beam_frame.spanned(math.sin(turn), 0.0, math.cos(turn) - 1))
