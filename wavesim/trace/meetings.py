"""What a path has done at each part, for paths that a stop has cut or that have passed beside a part.

Light that passes beside a part is the whole beam less its *shadow*, the share that falls on the part (Babinet's
principle). Those two paths cancel behind the part, but only if all later parts treat them alike. So each remembers its
meetings, which tell what it has passed already, and which beam a shadow belongs to.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

from wavesim.optics.beam import Beam
from wavesim.optics.geometry import as_array, dot, minus, plus, unit
from wavesim.optics.ray import Ray
from wavesim.optics.steps import Stop, ray_matrix
from wavesim.trace.optical_table import Hit, OpticalTable, Start, opening_of
from wavesim.trace.sight import Sight

DEEP_SHADOW = 0.25
"""In rad. An edge sends 1e-5 of its irradiance so far into its shadow, 25 mm on, in fringes of four wavelengths."""
STRAIGHT_ON, MOST_REMEMBERED = math.cos(1e-6), 16
"""The cosine between a ray that a part has not turned and itself; and the latest of such parts, of which alone one
could be near enough to be met again."""

Way = int | Literal["beside", "shadow", "order"]
"""How a path left a part: by which of the rays that `Part.interact` yields; as one of the two that pass beside it;
or as one order of its pattern."""


class Meeting(NamedTuple):
    """Of a path with a part."""

    start: Start
    """Where the light last left a part that acted on it."""
    hit: Hit
    inside: Ray
    """The light that the part acted on: `hit.ray`, with any cut or rim of the outline."""
    way: Way
    leaving: Ray
    before: "Meeting | None"

    def backwards(self) -> Iterator["Meeting"]:
        """Itself, and then all the earlier ones."""
        meeting: Meeting | None = self
        while meeting is not None:
            yield meeting
            meeting = meeting.before

    @property
    def new_stops(self) -> tuple[Stop, ...]:
        """Those that have cut the beam at this part."""
        return self.leaving.beam.stops[len(self.hit.ray.beam.stops) :]


def faces_passed(last: Meeting | None, table: OpticalTable) -> list[int]:
    """The faces that a path cannot meet next.

    They are those that it has passed beside since a part last acted on it, and those that they cover. And a beam that
    goes straight on crosses a plane only once, though two planes may cross within it.
    """
    if last is None:
        return []
    faces = [face for hit in _passed(last) for face in (hit.number, *table.covered_by(hit.number))]
    for meeting in itertools.islice(last.backwards(), MOST_REMEMBERED):
        if dot(meeting.hit.ray.frame.w, meeting.leaving.frame.w) < STRAIGHT_ON:
            break
        faces.append(meeting.hit.number)
    return faces


def is_shaded(hit: Hit, last: Meeting | None) -> bool:
    """Whether a part's opening lies deep in the shadow of a mount that scattered light has passed beside.

    The two paths would only cancel there. The mount's edge sends a wave of the relative irradiance λ/(z(2πθ)²) to the
    distance z, at the angle θ into its shadow.
    """
    centre = hit.face.plane.at
    for cover in _passed(last):
        if cover.placed.part.mounted and cover.ray.beam.diffracted is not None:
            plane = cover.face.plane
            direction = unit(Sight(cover.ray, plane).direction_at(plane.at))
            cosine = dot(direction, plane.w)
            distance = dot(minus(centre, plane.at), plane.w) / cosine
            aside = math.dist(plus(centre, -distance, direction), plane.at)
            margin = (cover.face.outline.inner - aside) * abs(cosine) - opening_of(hit.placed)
            if 0 < DEEP_SHADOW * distance < margin:
                return True
    return False


def _passed(last: Meeting | None) -> Iterator[Hit]:
    for meeting in last.backwards() if last else ():
        if meeting.way not in ("beside", "shadow"):
            return
        yield meeting.hit


def shadow_of(last: Meeting | None) -> Beam | None:
    """If a path is a shadow: the beam that it belongs to, where the two parted."""
    whole = None
    for meeting in last.backwards() if last else ():
        if meeting.way == "shadow":
            whole = meeting.hit.ray.beam
        elif meeting.new_stops:  # an opening has chosen the same light from both
            break
    return whole


def centre_offset(hit: Hit, last: Meeting | None) -> float:
    """`Ray.centre_offset` on the face that is hit; for a shadow, that of the beam which it belongs to."""
    ray, plane, whole = hit.ray, hit.face.plane, shadow_of(last)
    if whole is None:
        return ray.centre_offset(plane)
    centre = ray_matrix(ray.beam.steps[len(whole.steps) :]) @ whole.moments().centre
    return math.hypot(*(ray.spot(plane) + as_array(ray.onto(plane)) @ centre[:2]))
