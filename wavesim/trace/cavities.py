"""Loops that keep most of their light, and the one lap that stands for all their round trips.

A ray that keeps leaving one face is followed along its brightest branch. If that comes back to the face, the loop is a
cavity. `wavesim.optics.circulating` sums its round trips as a few beams. Those go round once as any ray does, and what
leaves the loop on the way joins the queue. What comes back is already in the sum, and goes no farther.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from wavesim.errors import LimitError, SceneError
from wavesim.optics.blemishes import is_blemish
from wavesim.optics.circulating import FEWEST_TRIPS, LEAST_GAIN, LEFT_OUT, SUMMED_ROUND_TRIPS, Circulating, circulating
from wavesim.optics.geometry import Plane, dot
from wavesim.optics.history import History
from wavesim.optics.ray import Ray
from wavesim.optics.round_trip import afresh
from wavesim.parts.detectors import Probe
from wavesim.runtime.log import Log
from wavesim.trace import exit_rims
from wavesim.trace.optical_table import Hit, OpticalTable

BUSY = 4
"""Rays that have left a part, before a cavity is looked for there."""
FEWEST_PASSES = 3
"""Of one path through that part. An interferometer has two."""
MOST_PARTS = 60
"""Met in one round trip."""
SAME_DIRECTION = math.cos(0.03)
"""A ray is back when it leaves a face within this of the way it first did. A folded cavity turns by more."""
MOST_BEAMS = 1000
"""Of all the sums of one trace. So many take a few seconds. Cavities that feed each other may never run out of them."""
FAINT_GHOST, GAIN_OF_A_FAINT_GHOST = 0.5, 0.9
"""Such a ghost is summed only at this gain. Each beam of its sum makes more ghosts, and it fades soon by itself."""
STRONG_FEEDBACK = 0.3
"""Of the amplitude that was summed. If more comes back into that cavity, sum after sum would not fade."""
HOPELESS = 0.5
"""If the trace would drop a cut beam while it still has so much of its amplitude, it is not followed at all."""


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
    rims: list[Hit]
    """The meetings at which the beam overfills a part or straddles its edge."""
    stops: list[str]
    """The part of each meeting at which an opening or a pattern makes it other than Gaussian."""
    back: Ray
    """The ray after one round trip."""
    has_flaws: bool
    """Whether dust or a figure error is among `stops`."""

    @property
    def names(self) -> str:
        """Those of its parts, for a message."""
        return _names(self.parts)

    @property
    def finesse(self) -> float:
        """π√g/(1 − g)."""
        return math.pi * math.sqrt(self.gain) / max(1 - self.gain, 1e-9)


@dataclass
class _Way:
    """What has left one face in about one direction."""

    rays: int = 0
    brightest: float = 0.0
    next_try: int = 0
    """The count of `rays` at which a cavity is next looked for."""
    summed: dict[History[str], float] = field(default_factory=dict)
    """The strength of each ray whose round trips were summed, by its `parts_met`."""

    def is_fed_back(self, ray: Ray) -> bool:
        """Whether a ray comes from one of those sums, and is not much fainter than the ray that started it."""
        earlier = ray.parts_met.before
        while earlier is not None and earlier not in self.summed:
            earlier = earlier.before
        return earlier is not None and ray.strength > STRONG_FEEDBACK * self.summed[earlier]


class Limits(NamedTuple):
    """Those of the trace, for a path that is followed trip by trip."""

    parts: int
    stops: int


class Cavities:
    """The search for cavities in one trace.

    Args:
        table: The placed parts.
        accuracy: That of the run.
        log: Where warnings go.
        is_uncut: Whether a part's outline leaves a beam as it is.
        limits: After how many parts, and how many edges in a loop, the trace drops a path.
    """

    def __init__(
        self, table: OpticalTable, accuracy: float, log: Log, is_uncut: Callable[[Hit], bool], limits: Limits
    ) -> None:
        self.table = table
        self.accuracy = accuracy
        self.log = log
        self.is_uncut = is_uncut
        self.limits = limits
        self.beams_left = MOST_BEAMS
        self._ways: dict[Hashable, _Way] = {}
        self._errors_told: set[float] = set()
        self._told: dict[Hashable, float] = {}
        """The largest figure that each kind of warning has given."""

    def summed(self, ray: Ray, face: int | None) -> tuple[Loop, Circulating] | None:
        """The loop of a ray that leaves a face, and the light in it; None if the ray must be followed as it is."""
        if ray.cavity_error:
            self._warn_of_error(ray, _names([ray.last_part]))
        if face is None or not (self.beams_left > 0 and SUMMED_ROUND_TRIPS.on and ray.strength):
            return None
        way = self._ways.setdefault((face, *(round(4 * component) for component in ray.frame.w)), _Way())
        way.rays += 1
        way.brightest = max(way.brightest, ray.strength)
        if way.rays < way.next_try or ray.route.count(ray.last_part) < FEWEST_PASSES:
            return None
        if loop := self._loop(ray, face):
            if way.is_fed_back(ray):
                self.beams_left = 0
                return None
            if not (loop.rims or loop.stops) and (light := circulating(ray, partial(self._lap, loop), loop.face)):
                self.beams_left -= len(light.rays)
                way.summed[ray.parts_met] = ray.strength
                self._warn_of_error(light.rays[0], loop.names)
                self.log.note(f"the cavity of {loop.names}: its round trips summed as Gaussian beams")
                has_light = light.rest.strength > LEFT_OUT * self.accuracy * way.brightest
                rest = light.rest._replace(parts_met=History(ray.parts_met.before, ray.last_part))  # it is no feedback
                return loop, light._replace(rest=rest, goes_on=light.goes_on and has_light)
            share = min(ray.ghost, ray.strength / way.brightest)
            if self._is_lost(ray, loop, share):
                return loop, Circulating(rays=[], rest=ray, goes_on=False)
        # Near a rim the next round trip may be lost. Elsewhere, the search waits until twice as many rays have come.
        way.next_try = way.rays + 1 if loop and self._nears_a_rim(ray, loop) else 2 * way.rays
        return None

    def _nears_a_rim(self, ray: Ray, loop: Loop) -> bool:
        """Whether an edge cuts a beam within fewer round trips than are ever summed."""
        later: Ray | None = ray
        for _ in range(FEWEST_TRIPS):
            later = later and self._lap(loop, afresh(later))
        return not ray.beam.stops and later is None

    def _is_lost(self, ray: Ray, loop: Loop, share: float) -> bool:
        """Whether a ray whose round trips are not summed is to be dropped. It warns of what the trace will miss.

        `share` is the ray's amplitude over that of the light that entered the cavity.
        """
        where, finesse = f"the cavity of {loop.names}", f"a finesse of {loop.finesse:,.0f}"
        if not (cuts := len(loop.rims) + len(loop.stops)):
            missed = share * loop.gain ** (self.limits.parts / len(loop.legs))
            if ray.beam.stops and missed > self.accuracy:
                raise LimitError(
                    f"{where}: the beam that enters it has been cut or scattered by "
                    f"{_names([stop.part for stop in ray.beam.stops])}. Only a Gaussian beam can be summed over the "
                    f"round trips of {finesse}. Widen or remove that part, or lower a reflectance."
                )
            return False

        face = loop.legs[-1].face
        if not ((again := self._loop(loop.back, face)) and self._loop(again.back, face)):
            return False  # it is soon out of the loop
        missed = share * loop.gain ** (self.limits.stops / cuts)
        straddles = any(hit.ray.centre_offset(hit.face.plane) > hit.face.outline.inner / 2 for hit in loop.rims)
        cutting = _names(loop.stops + [hit.placed.name for hit in loop.rims])
        if loop.stops and missed > HOPELESS:
            remedy = (
                "Dust and figure errors count even in the beam's far wing. Take them off"
                if loop.has_flaws
                else f"Let the beam clear it by {ray.beam.sigmas / 2:.1f} radii"
            )
            raise LimitError(
                f"{where}: {cutting} cuts or scatters the beam in each round trip, and {finesse} has too many of those "
                f"to follow. {remedy}, and put any loss into a reflectance."
            )
        is_lost = straddles or missed > HOPELESS * share
        self._warn(
            (where, "cut"),
            1 - (1 - (share if is_lost else missed)) ** 2,  # of the power, on resonance
            f"{where}: its beam meets the edge of {cutting} again and again, and its later round trips are dropped",
            "Raise that diameter, or align the cavity.",
        )
        return is_lost

    def _warn_of_error(self, ray: Ray, names: str) -> None:
        """Once for each sum."""
        if ray.cavity_error not in self._errors_told:
            self._errors_told.add(ray.cavity_error)
            self._warn(
                (names, "aberrated"),
                ray.cavity_error,
                f"the cavity of {names}: its round trips are summed as paraxial beams, and what that leaves out builds "
                "up",
                "Match the beam to the cavity's mode, lower the finesse, or loosen accuracy.",
            )

    def _warn(self, kind: Hashable, error: float, what: str, remedy: str) -> None:
        """If the error is beyond the accuracy, and beyond any of its kind so far."""
        if error > self._told.get(kind, self.accuracy):
            self._told[kind] = error
            self.log.warn(f"{what} (an error of up to about {100 * min(error, 1):.3g}%). {remedy}")

    def _loop(self, ray: Ray, face: int) -> Loop | None:
        """Along the brightest branch, with the beam as if no edge cut it."""
        start, last, legs, parts, rims, stops = ray, face, [], [], [], []
        has_flaws = False
        least_gain = GAIN_OF_A_FAINT_GHOST if ray.ghost < FAINT_GHOST else LEAST_GAIN
        for _ in range(MOST_PARTS):
            hit = self.table.next_hit(afresh(ray), last)
            if hit is None or not _centre_meets(hit) or not (exits := _exits(hit, self.table)):
                return None
            brightest = max(range(len(exits)), key=lambda index: exits[index].strength)
            ray, last = exits[brightest], hit.number
            if ray.strength < least_gain * start.strength:
                return None
            legs.append(Leg(last, brightest))
            parts.append(hit.placed.name)
            if ray.beam.stops:
                stops.append(hit.placed.name)
                has_flaws = has_flaws or any(map(is_blemish, ray.beam.stops))
            elif not self._stays_gaussian(hit, ray):
                rims.append(hit)
            if last == face and dot(ray.frame.w, start.frame.w) > SAME_DIRECTION:
                return Loop(legs, hit.face.plane, ray.strength / start.strength, parts, rims, stops, ray, has_flaws)
        return None

    def _lap(self, loop: Loop, ray: Ray) -> Ray | None:
        """See `round_trip.Lap`."""
        last = loop.legs[-1].face
        for leg in loop.legs:
            hit = self.table.next_hit(ray, last)
            if hit is None or hit.number != leg.face or len(exits := _exits(hit, self.table)) <= leg.exit:
                return None
            ray, last = exits[leg.exit], leg.face
            if not self._stays_gaussian(hit, ray):
                return None
        return ray

    def _stays_gaussian(self, hit: Hit, leaving: Ray) -> bool:
        return (isinstance(hit.placed.part, Probe) or self.is_uncut(hit)) and not leaving.beam.stops


def _exits(hit: Hit, table: OpticalTable) -> list[Ray]:
    """The rays that leave a part. Any refusal is left to the trace itself."""
    try:
        return exit_rims.leaving(hit, hit.ray, table.faces_of[hit.placed.name]).rays
    except SceneError:
        return []


def _centre_meets(hit: Hit) -> bool:
    """Whether the chief ray is on the part, and not only the beam's wings."""
    return hit.whole or hit.face.outline.clearance(hit.ray.spot(hit.face.plane), np.eye(2)) > 0


def _names(names: list[str]) -> str:
    return ", ".join(f"'{name}'" for name in sorted(set(names)))
