"""Loops that keep most of their light, and the one lap that stands for all their round trips.

A ray that keeps leaving one face is followed along its brightest branch. If that comes back to the face, the loop is a
cavity. `wavesim.optics.circulating` sums its round trips as a few beams. Those go round once as any ray does, and what
leaves the loop on the way joins the queue. What comes back is already in the sum, and goes no farther.
"""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from typing import NamedTuple

from wavesim.errors import SceneError
from wavesim.optics.circulating import LEAST_GAIN, SUMMED_ROUND_TRIPS, Circulating, can_be_summed, circulating
from wavesim.optics.geometry import Plane, dot
from wavesim.optics.ray import Ray
from wavesim.optics.round_trip import afresh
from wavesim.parts.detectors import Probe
from wavesim.runtime.log import Log
from wavesim.trace.optical_table import Hit, OpticalTable

BUSY = 4
"""Rays that have left a part, before a cavity is looked for there."""
MOST_PARTS = 60
"""Met in one round trip."""
SAME_DIRECTION = math.cos(0.03)
"""A ray is back when it leaves a face within this of the way it first did. A folded cavity turns by more."""
MOST_SUMS = 300
"""In one trace. Each takes some 10 ms. Cavities that feed each other may never run out of them."""


class Leg(NamedTuple):
    """One meeting of a loop with a part."""

    face: int
    exit: int
    """Which of the rays that leave goes on in the loop."""


class Loop(NamedTuple):
    """The way round a cavity. Its last leg leaves the face at which it starts."""

    legs: list[Leg]
    face: Plane
    gain: float
    """The amplitude that a round trip keeps, but for what edges take."""
    parts: list[str]
    cut_by: list[str]
    """The part of each meeting at which the beam is cut, or is otherwise no longer Gaussian."""

    @property
    def names(self) -> str:
        """Those of its parts, for a message."""
        return ", ".join(f"'{name}'" for name in sorted(set(self.parts)))

    @property
    def finesse(self) -> float:
        """π√g/(1 − g)."""
        return math.pi * math.sqrt(self.gain) / max(1 - self.gain, 1e-9)


class Cavities:
    """The search for cavities in one trace.

    Args:
        table: The placed parts.
        accuracy: That of the run.
        log: Where warnings go.
        is_uncut: Whether a part's outline leaves a beam as it is.
    """

    def __init__(self, table: OpticalTable, accuracy: float, log: Log, is_uncut: Callable[[Hit], bool]) -> None:
        self.table = table
        self.accuracy = accuracy
        self.log = log
        self.is_uncut = is_uncut
        self.sums_left = MOST_SUMS
        self._seen: Counter[Hashable] = Counter()
        self._next_try: dict[Hashable, int] = {}
        self._errors_told: set[float] = set()

    def summed(self, ray: Ray, face: int | None) -> tuple[Loop, Circulating] | None:
        """The loop of a ray that leaves a face, and the light in it; None if the ray must be followed as it is."""
        if ray.cavity_error:
            self.warn_of_error(ray, f"'{ray.last_part}'")
        if face is None or not (self.sums_left and SUMMED_ROUND_TRIPS.on and ray.strength):
            return None
        # Where a search fails, the next waits until twice as many rays have gone that way.
        way = face, *(round(4 * component) for component in ray.frame.w)
        self._seen[way] += 1
        if self._seen[way] < self._next_try.get(way, 0) or ray.route.count(ray.last_part) < 2:
            return None
        loop = self._loop(ray, face)
        if loop and not loop.cut_by and (light := circulating(ray, lambda one: self._lap(one, loop), loop.face)):
            self.sums_left -= 1
            self.warn_of_error(light.rays[0], loop.names)
            self.log.note(f"the cavity of {loop.names}: {light.trips:,} round trips as {len(light.rays)} beams")
            return loop, light
        self._next_try[way] = 2 * self._seen[way]
        return None

    def warn_of_error(self, ray: Ray, names: str) -> None:
        """Once for each sum, if it is beyond the accuracy."""
        if ray.cavity_error > self.accuracy and ray.cavity_error not in self._errors_told:
            self._errors_told.add(ray.cavity_error)
            self.log.warn(
                f"the cavity of {names}: its round trips are summed as paraxial beams, and their aberrations build up "
                f"(an error of up to about {100 * min(ray.cavity_error, 1):.2g}%). Match the beam to the cavity's "
                "mode, lower the finesse, or loosen accuracy."
            )

    def _loop(self, ray: Ray, face: int) -> Loop | None:
        """Along the brightest branch, with the beam as if no edge cut it."""
        start, last, legs, parts, cut_by = ray, face, [], [], []
        for _ in range(MOST_PARTS):
            hit = self.table.next_hit(afresh(ray), last)
            if hit is None or not (exits := _exits(hit)):
                return None
            brightest = max(range(len(exits)), key=lambda index: exits[index].strength)
            ray, last = exits[brightest], hit.number
            if ray.strength < LEAST_GAIN * start.strength:
                return None
            legs.append(Leg(last, brightest))
            parts.append(hit.placed.name)
            if not self._stays_gaussian(hit, ray):
                cut_by.append(hit.placed.name)
            if last == face and dot(ray.frame.w, start.frame.w) > SAME_DIRECTION:
                return Loop(legs, hit.face.plane, ray.strength / start.strength, parts, cut_by)
        return None

    def _lap(self, ray: Ray, loop: Loop) -> Ray | None:
        """See `round_trip.Lap`."""
        last = loop.legs[-1].face
        for leg in loop.legs:
            hit = self.table.next_hit(ray, last)
            if hit is None or hit.number != leg.face or len(exits := _exits(hit)) <= leg.exit:
                return None
            ray, last = exits[leg.exit], leg.face
            if not self._stays_gaussian(hit, ray):
                return None
        return ray

    def _stays_gaussian(self, hit: Hit, leaving: Ray) -> bool:
        return (isinstance(hit.placed.part, Probe) or self.is_uncut(hit)) and leaving.beam.diffracted is None


def _exits(hit: Hit) -> list[Ray]:
    """The rays that leave a part. Any refusal is left to the trace itself."""
    _, part, pose, _ = hit.placed
    try:
        return [ray for _, ray in part.interact(hit.ray, hit.face.plane, pose)]
    except SceneError:
        return []
