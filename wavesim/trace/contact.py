"""A warning for parts in contact whose order the trace cannot keep."""

import math

from wavesim.optics.ray import NORMAL_INCIDENCE
from wavesim.parts.plate_base import CoatedPlate
from wavesim.runtime.log import Log
from wavesim.schema.model import plain
from wavesim.trace.optical_table import OpticalTable, PlacedPart


def check_contacts(table: OpticalTable, log: Log) -> None:
    """A real plate at a slant moves a beam sideways, which can take it across the plane of a slanted neighbour."""
    for one in table.placed.values():
        if one.part.distance != 0 or not isinstance(one.part.after, str) or not _is_slanted(one):
            continue
        leader = one.part.after.partition(".")[0]
        for other in table.placed.values():
            if plain(other.name) == plain(leader) and _is_slanted(other) and (_shifts(one) or _shifts(other)):
                log.warn(
                    f"part '{one.name}': it is in contact with '{other.name}', both are slanted, and one is a real "
                    "plate. They would overlap, and light may miss one or meet it twice. Give a 'distance' of 1 mm "
                    "or more."
                )


def _is_slanted(placed: PlacedPart) -> bool:
    return math.hypot(*placed.pose.components(placed.forward)) > NORMAL_INCIDENCE


def _shifts(placed: PlacedPart) -> bool:
    return isinstance(placed.part, CoatedPlate) and placed.part.is_real
