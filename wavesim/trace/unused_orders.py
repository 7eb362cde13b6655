"""Warnings about diffraction orders, which count only if the order is used.

A grating fans its light across the table, so some order always falls on the edge of a mount. That is worth a warning
only if the light then comes to a detector.
"""

import math
from collections.abc import Iterator, Mapping, Sequence

from wavesim.optics.geometry import Plane
from wavesim.optics.history import History
from wavesim.optics.orders import is_faint_light, orders_taken
from wavesim.optics.ray import Ray
from wavesim.parts.grating import Grating
from wavesim.trace.faint_light import falls_on
from wavesim.trace.optical_table import OpticalTable

TURN_MARGIN = 2
"""A pattern at 60° of incidence turns light by twice λf."""


def is_order(ray: Ray, table: OpticalTable) -> bool:
    """Whether a ray that has come to a part is an order of a grating or a pattern."""
    return bool(orders_taken(ray)) or any(isinstance(table.placed[name].part, Grating) for name in ray.route[:-1])


def slants_as_an_order(ray: Ray, pose: Plane) -> bool:
    """Whether the turns that patterns have given a ray could account for its slant on a part.

    Light that a pattern scatters always meets a lens at a slant, whether or not it has a path of its own.
    """
    turn = ray.wavelength * sum(math.hypot(*order.frequency) for order in orders_taken(ray))
    return turn > 0 and math.hypot(*pose.components(ray.frame.w)) < TURN_MARGIN * turn


class HeldWarnings:
    """Those that wait for the end of the trace."""

    def __init__(self, table: OpticalTable) -> None:
        self.table = table
        self._held: dict[History[str] | None, list[str]] = {}
        """By the meeting of a path with a part, which all the later branches of that path have in their history."""

    def hold(self, ray: Ray, warning: str) -> None:
        """Keep a warning about the part that a ray has just met."""
        self._held.setdefault(ray.parts_met, []).append(warning)

    def __bool__(self) -> bool:
        return bool(self._held)

    def that_matter(self, recorded: Mapping[str, Sequence[Ray]]) -> Iterator[str]:
        """The warnings about light that has gone on to a detector, given the rays at each."""
        for name, rays in recorded.items():
            for ray in rays:
                is_used = not is_faint_light(ray) and falls_on(ray, self.table.placed[name])
                meeting = ray.parts_met if is_used else None
                while meeting is not None:
                    yield from self._held.pop(meeting, [])
                    meeting = meeting.before
