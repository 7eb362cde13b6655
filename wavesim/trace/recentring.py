"""A new chief ray, for a path whose light has come to lie far from the old one.

An iris in the first order of a modulator passes only light that is well off the chief ray. A lens behind it would bend
that ray, and not the light, and a slanted part would meet the two at different places. The chief ray is only a choice
of coordinates, and any earlier stop can turn it without changing the field:

    t(r) = [t(r)·exp(−2πi f·r)]·exp(2πi f·r)

The bracket is the stop's new pattern, and the last factor turns the ray by the grating equation. f is chosen to send
it through the middle of the opening, as a lens designer aims a chief ray at the stop. The path then meets the same
parts again, in the same ways.
"""

import dataclasses
import math

import numpy as np

from wavesim.errors import WavesimError
from wavesim.optics.apertures import Circle
from wavesim.optics.beam import Moments
from wavesim.optics.blemishes import is_blemish
from wavesim.optics.geometry import Plane, Vector, as_array, dot, inverse, minus, plus, unit
from wavesim.optics.history import history_of
from wavesim.optics.orders import Border, Order, Window, diffracted, orders_taken
from wavesim.optics.ray import Ray
from wavesim.optics.steps import Stop, ray_matrix
from wavesim.parts.stops import Screen
from wavesim.trace import exit_rims
from wavesim.trace.faint_light import STEEPEST
from wavesim.trace.forks import Scattered, goes_straight_on, spread_of
from wavesim.trace.meetings import Meeting
from wavesim.trace.optical_table import CONTACT, HALO, Hit
from wavesim.trace.sight import Sight

BEND = 0.1
"""In rad: the most by which a lens may bend the chief ray and the light differently. Its focus is then out by 1 %."""
SLIP = 0.5
"""Of the light's radius: the most by which a slanted part may put the trace's bound on it out of place."""
UNSURE_AT_A_LENS, UNSURE_ELSEWHERE = 3, HALO / SLIP
"""Times those limits. Beyond them, a detector could miss the light of a path that keeps its chief ray."""
MOST_TRIALS, WELL_AIMED = 6, 0.01
"""Of Newton's method, which stops when the chief ray misses by this share of what it did."""


def misfit(hit: Hit, inside: Ray) -> float:
    """How badly the chief ray stands for the light that a part acts on. Up to 1, it serves."""
    part, plane, ray = hit.placed.part, hit.face.plane, hit.ray
    cosine = abs(dot(ray.frame.w, plane.w))
    if not part.focuses and cosine == 1:
        return 0.0
    point, radius = _middle(hit, inside)
    aside = math.dist(point, ray.frame.at)
    if not aside:
        return 0.0
    later = abs(dot(minus(point, ray.frame.at), ray.frame.w))
    slope = math.dist(Sight(ray, Plane.facing(point, ray.frame.w)).direction_at(point), ray.frame.w)
    slip = later * slope / (SLIP * radius)
    if not part.focuses or aside < math.dist(point, plane.at):  # a lens is nearest to paraxial about its own axis
        return slip
    # Few lenses and mirrors are faster than f/1.
    focal_length = abs(getattr(part, "focal_length", None) or 2 * hit.face.outline.outer)
    return max(slip, aside / (BEND * focal_length))


def is_unsure(hit: Hit, inside: Ray) -> bool:
    """Whether the trace may lose bright light that a part acts on, if the chief ray stays as it is."""
    ray, plane = hit.ray, hit.face.plane
    if orders_taken(ray):  # its bulk lies about a chief ray of its own
        return False
    point, radius = _middle(hit, inside)
    takes_bulk = ray.near(plane._replace(at=point), Circle(radius), ray.beam.sigmas)
    return takes_bulk and misfit(hit, inside) > (UNSURE_AT_A_LENS if hit.placed.part.focuses else UNSURE_ELSEWHERE)


def recentred(hit: Hit, inside: Ray, last: Meeting | None, accuracy: float) -> tuple[Hit, Ray] | None:
    """The same hit, and the same light that the part acts on, about a better chief ray; None if there is none."""
    if last is None:
        return None
    meetings = [*reversed(list(last.backwards())), Meeting(last.start, hit, inside, "beside", inside, last)]
    openings = [index for index, meeting in enumerate(meetings) if index and _chooses_light(meeting)]
    for opening in reversed(openings):
        stops = [
            (index, Scattered(meeting.hit, meeting.leaving, accuracy))
            for index, meeting in enumerate(meetings[:opening])
            if meeting.new_stops and not any(map(is_blemish, meeting.new_stops))
        ]
        stops = [(index, stop) for index, stop in stops if stop.onto_face is not None]
        if not stops:
            continue
        target = meetings[opening]
        index, stop = max(stops, key=lambda pair: spread_of(pair[1].stop) * _lever(pair[1], target.hit.ray))
        if any(meeting.way == "order" for meeting in meetings[index + 1 :]):
            continue
        try:
            ray = _aimed(stop, meetings[index + 1 : opening], target)
            ray = ray and _repeated(ray, meetings[index + 1 : -1])
            arrived = ray and _arrived(ray, hit)
            acted_on = arrived and _within_outline(arrived, meetings[-1])
        except (WavesimError, np.linalg.LinAlgError):  # the new ray goes where no ray can
            continue
        if arrived and acted_on and misfit(hit._replace(ray=arrived), acted_on) < misfit(hit, inside) / 2:
            return hit._replace(ray=arrived), acted_on
    return None


def _middle(hit: Hit, inside: Ray) -> tuple[Vector, float]:
    """The centre and the radius of the light that a part takes, given that within its outline."""
    part, plane = hit.placed.part, hit.face.plane
    centre, covariance = inside.footprint(plane)
    radius = inside.beam.sigmas * math.sqrt(covariance.diagonal().max())
    if isinstance(part, Screen) and 0 < part.reach < radius:
        return plane.at, part.reach
    return plus(plane.at, 1.0, plane.spanned(*centre.tolist())), radius


def _chooses_light(meeting: Meeting) -> bool:
    """Whether the part takes only some of the beam."""
    part = meeting.hit.placed.part
    is_cut = meeting.inside.beam.stops is not meeting.hit.ray.beam.stops
    if meeting.way == "beside":
        return is_cut or (isinstance(part, Screen) and part.reach > 0)
    return bool(meeting.new_stops)


def _to_face(stop: Stop, ray: Ray) -> np.ndarray:
    """B, from one of a ray's stops to where it is."""
    return ray.beam.matrix_from(stop)[:2, 2:]


def _lever(stop: Scattered, ray: Ray) -> float:
    """How far a unit of slope at a stop moves a later ray, in m."""
    return float(np.abs(_to_face(stop.stop, ray)).max())


def _aimed(stop: Scattered, between: list[Meeting], target: Meeting) -> Ray | None:
    """The ray that leaves a stop so as to come to the middle of the light that a later part takes."""
    assert stop.onto_face is not None
    face, plane, wavelength = stop.hit.face.plane, target.hit.face.plane, stop.ray.wavelength
    point, _ = _middle(target.hit, target.leaving)
    if goes_straight_on(stop.ray, target.hit.ray):
        direction = unit(minus(point, stop.ray.frame.at))
        if dot(direction, stop.ray.frame.w) < STEEPEST or dot(direction, face.w) * dot(stop.ray.frame.w, face.w) <= 0:
            return None
        turn = stop.ray.n * np.array(face.components(direction)) - stop.ray.slope(face)
        return _turned(stop, turn @ stop.onto_face / wavelength)

    frequency, ray = np.zeros(2), stop.ray
    arrived: Ray | None = target.hit.ray
    first_miss = math.dist(point, target.hit.ray.frame.at)
    which = next(index for index, one in enumerate(ray.beam.stops) if one is stop.stop)
    for _ in range(MOST_TRIALS):
        if arrived is None:
            return None
        miss = np.array(plane.local(point)) - arrived.spot(plane)
        if math.hypot(*miss) <= WELL_AIMED * first_miss:
            return ray
        lever = as_array(arrived.onto(plane)) @ _to_face(ray.beam.stops[which], arrived)
        frequency = frequency + np.linalg.solve(lever, miss) / wavelength
        if (turned := _turned(stop, frequency)) is None or (onward := _repeated(turned, between)) is None:
            return None
        ray, arrived = turned, _arrived(onward, target.hit)
    return None


def _turned(scattered: Scattered, frequency: np.ndarray) -> Ray | None:
    """The same light behind a stop, with this spatial frequency moved from its pattern to the chief ray."""
    assert scattered.onto_face is not None
    ray, old = scattered.ray, scattered.stop
    pattern = old.aperture
    if not isinstance(pattern, Order):
        # No wave beyond 2/λ can leave a plane, and a step of this width is level up to 2.5/λ.
        every = Window(Border(-7 / ray.wavelength, 1 / ray.wavelength), Border(7 / ray.wavelength, 1 / ray.wavelength))
        pattern = Order(pattern, np.zeros(2), (every, every), pattern.bandwidth, old.edge_density, is_whole=True)
    pattern = dataclasses.replace(
        pattern, frequency=pattern.frequency + frequency, bandwidth=pattern.bandwidth + np.abs(frequency)
    )
    new = dataclasses.replace(old, aperture=pattern)
    steps = ray.beam.steps
    index = next(index for index, step in enumerate(steps) if step is old)
    moments = ray.beam.moments()
    centre = moments.centre - ray_matrix(steps[index:])[:, 2:] @ frequency * ray.wavelength
    beam = ray.beam._replace(
        history=history_of([*steps[:index], new, *steps[index + 1 :]]),
        stops=tuple(new if stop is old else stop for stop in ray.beam.stops),
        diffracted=Moments(centre, moments.covariance),
    )
    x, y = (inverse(scattered.onto_face).T @ frequency).tolist()
    return diffracted(ray._replace(beam=beam), scattered.hit.face.plane, (x, y), cycles=float(frequency @ old.offset))


def _repeated(start: Ray, meetings: list[Meeting]) -> Ray | None:
    """A ray after it has done what another did at these parts; None if it cannot."""
    ray: Ray | None = start
    for meeting in meetings:
        if ray is None or (ray := _arrived(ray, meeting.hit)) is None:
            return None
        (_, part, pose, _), face = meeting.hit.placed, meeting.hit.face
        if meeting.way == "shadow":
            shadow = ray.through(face.plane, face.outline)
            ray = shadow and shadow.scaled(-1)
        elif isinstance(meeting.way, int):
            inside = _within_outline(ray, meeting)
            exits = exit_rims.leaving(meeting.hit, inside, part.faces(pose)).rays if inside else []
            ray = exits[meeting.way] if meeting.way < len(exits) else None
    return ray


def _arrived(ray: Ray, hit: Hit) -> Ray | None:
    """A ray on the face that another has hit; None if it runs along that face."""
    plane = hit.face.plane
    if abs(dot(ray.frame.w, plane.w)) <= hit.face.least_cosine:
        return None
    distance = ray.distance_to(plane)
    return ray.advance(distance if abs(distance) > CONTACT else 0.0, hit.placed.name)


def _within_outline(ray: Ray, meeting: Meeting) -> Ray | None:
    """A ray on a face, with the cut or the rim that the outline gave to another."""
    face, arrived, inside = meeting.hit.face, meeting.hit.ray.beam, meeting.inside.beam
    if inside.stops is not arrived.stops:
        return ray.through(face.plane, face.outline)
    return ray if inside.history is arrived.history else ray.past_rim(face.plane, face.outline)
