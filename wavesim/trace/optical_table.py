"""The optical table: placed parts, and the search for the next one that a beam touches.

A ray from s along d meets the plane through c with the normal n after the distance (c − s)·n/(d·n). The faces are
tried in that order, and the first whose outline the bulk of the beam overlaps is the one that it hits.
Light that a stop has scattered, or that falls on an edge, may be far from that ray. Its faces are put in order by
where the light itself meets them: see `sight`.
"""

import functools
import itertools
import math
from collections.abc import Container, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from wavesim.optics.geometry import Plane, Vector, dot, minus, plus
from wavesim.optics.ray import BOUNDING_CONE, PARALLEL, WELL_INSIDE, Ray
from wavesim.parts.base import Face, Part
from wavesim.parts.detectors import Camera, Detector, Photodetector
from wavesim.parts.sources import Source
from wavesim.parts.stops import Screen
from wavesim.shortcuts import Shortcut
from wavesim.trace.sight import Sight, View

PRESORTED_FACES = Shortcut(
    "presorted_faces", "the distance to every face is worked out in turn, however many there are"
)

CONTACT = 1e-11
"""Surfaces closer than this, in metres, are in contact and are met in the order of their `after` chain."""
ROUNDING = 1e-14
"""Of a position, over its distance from the origin, after some dozens of operations. It passes `CONTACT` at 1 km."""
HALO = 10.0
"""A detector also looks for the light that edges scatter, out to this many times a beam's bulk."""
MANY_FACES, BATCH = 48, 4
"""NumPy's sort costs about as much as this many faces do in turn. The next face is nearly always in the first batch."""
WELL_BEHIND = 1e-6
"""In metres: far more than NumPy's distances, which are measured from the origin, can be out by rounding."""
SAME_POINT = 1e-9
"""In m. Two slanted faces that the light meets this close together are in contact there."""
CUT_THROUGH = 1e-4
"""In m. Parts that each lie this far before the other, at their middles, cut through one another. Less than that is
only the tilt of parts in contact, and no diffraction could tell."""
NEARLY_PARALLEL = math.cos(0.05)
"""Of the angle within which parts in contact are taken to share a mount."""
STEEPEST_SLOPE = math.tan(math.radians(75))
"""Of light that an edge sends into its own shadow, from the normal: a beam at 60°, and 15° more."""
LEAST_FACING = 0.05
"""The cosine of incidence below which the face that a ray has left tells nothing of what lies ahead."""

_PlaneRow = tuple[int, float, float, float, float, float, float, float]
"""A face's number, centre, normal and `least_cosine`, as plain numbers for the inner loop."""


class PlacedPart(NamedTuple):
    """A part with its place on the table."""

    name: str
    part: Part
    pose: Plane
    """Its centre, x′, y′ and normal."""
    forward: Vector
    """The direction in which parts in contact with it are ranked."""


class Hit(NamedTuple):
    """A beam that has come to a face."""

    ray: Ray
    """The ray on the face's plane."""
    placed: PlacedPart
    face: Face
    number: int
    """Which of the table's faces."""
    whole: bool
    """Whether the bulk of the beam lies inside the outline."""
    cuts_through: str | None = None
    """The name of a part that some of the light meets before this one, and some after it."""


class Start(NamedTuple):
    """Where light has left a part."""

    ray: Ray
    face: int | None
    """Its number; None at a source."""


class _Seen(NamedTuple):
    """A face that lies ahead of the light."""

    least_depth: float
    """Of any point of it, along the chief ray, in m."""
    greatest_depth: float
    number: int
    view: View


_Crossing = tuple[int, float, int, bool]
"""A face whose plane a ray crosses: its rank, of which the lowest among faces in contact is met first; its distance;
its number; and whether it is known to hold the whole bulk."""


class OpticalTable:
    """Parts by name, in the order of their `after` chains."""

    def __init__(self, placed: Mapping[str, PlacedPart]) -> None:
        self.placed = dict(placed)
        self.faces_of = {name: one.part.faces(one.pose) for name, one in placed.items()}
        """By the part's name."""
        self._faces = [(one, face) for name, one in placed.items() for face in self.faces_of[name]]
        self._planes: list[_PlaneRow] = [
            (number, *_ranked(face), *face.plane.w, face.least_cosine) for number, (_, face) in enumerate(self._faces)
        ]
        self._outer = [face.outline.outer for _, face in self._faces]
        reaches = [
            math.hypot(*face.plane.at) + outer for (_, face), outer in zip(self._faces, self._outer, strict=True)
        ]
        self._radius = max(reaches, default=0.0)
        """No face is farther than this from the origin."""
        self._contact = max(CONTACT, ROUNDING * self._radius)
        normals = [face.plane.w for _, face in self._faces]
        self._normal = normals[0] if normals and all(abs(dot(w, normals[0])) > PARALLEL for w in normals) else None
        """That of all the faces, if they are parallel."""

    def with_wider_detector(self, name: str, wide: float, high: float) -> "OpticalTable":
        """The table on which a detector records at least within these half-widths, in m."""
        placed = self.placed[name]
        part = placed.part
        assert isinstance(part, Detector)
        if isinstance(part, Photodetector):  # to the trace, it is a camera of one pixel
            part = Camera(pixels=1, pitch=1e-6).model_copy(update={"diameter": part.diameter, "angle": part.angle})
        wider = part.model_copy(update={"pixels": (1, 1), "pitch": (2 * wide, 2 * high)})
        return OpticalTable({**self.placed, name: placed._replace(part=wider)})

    def next_hit(
        self, ray: Ray, last: int | None, passed: Container[int] = (), start: Start | None = None
    ) -> Hit | None:
        """The first face that the beam, wings included, falls on.

        Args:
            ray: The beam.
            last: The number of the face that it has left; None at a source.
            passed: Faces that it is known to pass by.
            start: If it has only passed beside `last`: where it last left a part that acted on it.
        """
        if self._normal and abs(dot(self._normal, ray.frame.w)) > PARALLEL:  # then all rays meet them in one order
            return self._along_chief_ray(ray, last, passed)
        if start is None and ray.beam.diffracted is None:
            hit = self._along_chief_ray(ray, last, passed)
            if hit is None or hit.whole:
                return hit
        return self._along_the_light(ray, start or Start(ray, last), passed)

    def covered_by(self, number: int) -> list[int]:
        """The faces that lie so close behind one, and so far within its outline, that light beside it misses them.

        The other faces of its own part are among them: light that has gone beside a slab does not meet its back.
        """
        (owner, cover), covered = self._faces[number], []
        for other, (placed, face) in enumerate(self._faces):
            gap = abs(dot(minus(face.plane.at, cover.plane.at), cover.plane.w))
            cosine, outer = abs(dot(face.plane.w, cover.plane.w)), self._outer[other]
            if gap > self._contact or cosine < NEARLY_PARALLEL:
                outer += STEEPEST_SLOPE * (gap + outer * math.sqrt(max(1 - cosine**2, 0.0)))
            aside = math.hypot(*cover.plane.local(face.plane.at))
            if other != number and (placed is owner or aside + outer <= cover.outline.inner + self._contact):
                covered.append(other)
        return covered

    def first_face(self, name: str) -> int:
        """The number of a part's first face."""
        return next(number for number, (placed, _) in enumerate(self._faces) if placed.name == name)

    # In the order of the light

    def _along_the_light(self, ray: Ray, start: Start, passed: Container[int]) -> Hit | None:
        sight = Sight(ray, self._plane_left(start))
        first: tuple[_Seen, Hit] | None = None
        for seen in sorted(self._faces_ahead(sight, start, passed)):
            if first and seen.least_depth > first[0].greatest_depth + self._contact:
                break
            comes_first, cuts_through = self._comes_before(sight, seen, first[0]) if first else (True, False)
            if (comes_first or cuts_through) and (hit := self._lit(sight, seen)):
                if first and cuts_through:
                    hit = hit._replace(cuts_through=first[1].placed.name)
                    first = first[0], first[1]._replace(cuts_through=hit.placed.name)
                if comes_first:
                    first = seen, hit
        return first[1] if first else None

    def _plane_left(self, start: Start) -> Plane:
        """The face that light has left, with its normal along the light; or for a thick part, the ray's own plane."""
        frame = start.ray.frame
        if start.face is not None:
            plane = self._faces[start.face][1].plane
            cosine = dot(frame.w, plane.w)
            if abs(cosine) > LEAST_FACING and abs(dot(minus(frame.at, plane.at), plane.w)) <= self._contact:
                return Plane.facing(frame.at, plane.spanned(0.0, 0.0, math.copysign(1.0, cosine)))
        return frame

    def _faces_ahead(self, sight: Sight, start: Start, passed: Container[int]) -> Iterator[_Seen]:
        """Those near the light that lie beyond the plane which it has left."""
        ray = sight.ray
        just_left = None if start.face is None else self._faces[start.face][0]
        for number, (placed, face) in enumerate(self._faces):
            cosine, outer = abs(dot(ray.frame.w, face.plane.w)), self._outer[number]
            if placed is just_left or number in passed or cosine < face.least_cosine:
                continue
            if sight.height(face.plane.at) < -outer - abs(face.ranked_at):
                continue
            apart, radius = sight.reach_to(face.plane.at)
            if apart > outer + _reach(ray, placed) * radius:
                continue
            view = sight.view(face, face.plane._replace(at=_ranked(face)))
            points = [view.middle, view.nearest] if view.holds_centre else [view.middle]
            is_ahead = [self._lies_ahead(sight.height(point), number, start) for point in points]
            # If the planes cross within the beam, a part is met once all the same.
            if all(is_ahead) or (any(is_ahead) and placed.name not in ray.route):
                depth, extent = sight.depth(view.plane.at), outer * math.sqrt(max(1 - cosine**2, 0.0))
                yield _Seen(depth - extent, depth + extent, number, view)

    def _lies_ahead(self, height: float, number: int, start: Start) -> bool:
        """Whether a point of a face does, at this height over the plane that the light has left."""
        if abs(height) > self._contact:
            return height > 0
        return start.face is None or (number - start.face) * self._sense(number, start.ray) > 0

    def _sense(self, number: int, ray: Ray) -> int:
        """1 if a ray meets faces in contact with this one in the order of their numbers, and −1 if the other way."""
        return 1 if dot(self._faces[number][0].forward, ray.frame.w) > 0.0 else -1

    def _comes_before(self, sight: Sight, one: _Seen, other: _Seen) -> tuple[bool, bool]:
        """Whether the light meets one face before another; and whether some of it does the opposite."""
        ray, placed, rival = sight.ray, self._faces[one.number][0], self._faces[other.number][0]
        cuts_through = False
        if placed is rival or abs(dot(one.view.plane.w, other.view.plane.w)) > PARALLEL:
            lead, contact = ray.distance_to(other.view.plane) - ray.distance_to(one.view.plane), self._contact
        else:
            (lead, overlaps), (lag, overlapped) = sight.lead(one.view, other.view), sight.lead(other.view, one.view)
            cuts_through = overlaps and overlapped and lead * lag > 0 and min(abs(lead), abs(lag)) > CUT_THROUGH
            if overlapped > overlaps or (overlapped == overlaps and opening_of(rival) < opening_of(placed)):
                lead = -lag  # the light that counts is that which goes to the smaller opening
            contact = max(SAME_POINT, self._contact)
        if abs(lead) > contact:
            return lead > 0, cuts_through
        return one.number * self._sense(one.number, ray) < other.number * self._sense(other.number, ray), False

    def _lit(self, sight: Sight, seen: _Seen) -> Hit | None:
        """The hit on a face, if the light touches it. The chief ray may have to go back to its plane."""
        ray, (placed, face) = sight.ray, self._faces[seen.number]
        distance = ray.distance_to(face.plane)
        distance = distance if abs(distance) > self._contact else 0.0
        if isinstance(placed.part, Source):
            return self._touched(ray, max(distance, 0.0), seen.number, holds_cone=False)
        arrived = ray.advance(distance, placed.name)
        if arrived.is_well_inside(face.plane, face.outline):
            return Hit(arrived, placed, face, seen.number, True)
        clearances = arrived.clearance(face.plane, face.outline), sight.clearance(arrived, face, seen.view)
        if max(clearances) <= -_reach(ray, placed) * ray.beam.sigmas:
            return None
        if face.shares_edges and clearances[0] < 0 and _centre_enters(ray, placed):
            return None
        return Hit(arrived, placed, face, seen.number, whole=min(clearances) > ray.beam.sigmas)

    # In the order of the chief ray

    def _along_chief_ray(self, ray: Ray, last: int | None, passed: Container[int]) -> Hit | None:
        start, direction = ray.frame.at, ray.frame.w
        just_left = None if last is None else self._faces[last][0]
        # The bulk stays within radius + slope·z of the chief ray, and so within `widest` all across the table.
        radius, slope = ray.beam.cone() if BOUNDING_CONE.on else (math.inf, 0.0)
        widest = (radius + slope * (self._radius + math.hypot(*start))) * (HALO if ray.beam.diffracted else 1.0)

        in_contact: list[_Crossing] = []
        contact_ends = math.inf
        for distance, number, cosine in self._planes_ahead(ray):
            if distance > contact_ends:
                if hit := self._first_touched(ray, in_contact):
                    return hit
                in_contact, contact_ends = [], math.inf
            placed, face = self._faces[number]
            if placed is just_left or number in passed:
                continue
            to_outline = ray.distance_to(face.plane) if face.ranked_at else distance
            off_centre = math.dist(face.plane.at, plus(start, to_outline, direction))
            if off_centre * cosine > self._outer[number] + widest:
                continue
            sense = 1 if dot(placed.forward, direction) > 0.0 else -1
            if distance <= self._contact and last is not None and (number - last) * sense <= 0:
                continue  # it is in contact with the last face, but on the side that the light came from
            holds_cone = radius + slope * abs(to_outline) < (WELL_INSIDE * face.outline.inner - off_centre) * cosine
            if not in_contact:
                contact_ends = distance + self._contact
            in_contact.append((number * sense, distance, number, holds_cone))
        return self._first_touched(ray, in_contact)

    def _planes_ahead(self, ray: Ray) -> Iterable[tuple[float, int, float]]:
        """The distance, number and cosine of each face that the ray crosses, nearest first."""
        if PRESORTED_FACES.on and len(self._planes) > MANY_FACES:
            return itertools.chain.from_iterable(self._crossed(ray, batch) for batch in self._in_batches(ray))
        return self._crossed(ray, self._planes)

    def _crossed(self, ray: Ray, planes: list[_PlaneRow]) -> list[tuple[float, int, float]]:
        """`_planes_ahead`, among these."""
        (x, y, z), (dx, dy, dz) = ray.frame.at, ray.frame.w
        ahead, least_distance = [], -self._contact
        for number, cx, cy, cz, nx, ny, nz, least_cosine in planes:
            cosine = nx * dx + ny * dy + nz * dz
            if cosine >= least_cosine or -cosine >= least_cosine:
                distance = ((cx - x) * nx + (cy - y) * ny + (cz - z) * nz) / cosine
                if distance >= least_distance:
                    ahead.append((distance, number, abs(cosine)))
        ahead.sort()
        return ahead

    def _in_batches(self, ray: Ray) -> Iterator[list[_PlaneRow]]:
        """The planes that are not well behind the ray, in order and a few at a time. NumPy sorts them all at once."""
        (x, y, z), (dx, dy, dz) = ray.frame.at, ray.frame.w
        # A cosine gets 1e-100 more, so that a plane along the ray is as good as infinitely far.
        heights, cosines = np.array(((-x, -y, -z, 1.0, 0.0), (dx, dy, dz, 0.0, 1e-100))).dot(self._plane_equations)
        distances = heights / cosines
        order = distances.argsort()
        for start in range(distances.searchsorted(-WELL_BEHIND, sorter=order), len(order), BATCH):
            yield [self._planes[number] for number in order[start : start + BATCH].tolist()]

    @functools.cached_property
    def _plane_equations(self) -> np.ndarray:
        """A column (n, c·n, 1) for each face."""
        return np.array([(*face.plane.w, dot(_ranked(face), face.plane.w), 1.0) for _, face in self._faces]).T.copy()

    def _first_touched(self, ray: Ray, in_contact: list[_Crossing]) -> Hit | None:
        in_contact.sort()
        for _, distance, number, holds_cone in in_contact:
            if hit := self._touched(ray, distance if distance > self._contact else 0.0, number, holds_cone):
                return hit
        return None

    def _touched(self, ray: Ray, distance: float, number: int, holds_cone: bool) -> Hit | None:
        placed, face = self._faces[number]
        if face.ranked_at:
            distance = ray.distance_to(face.plane)

        if isinstance(placed.part, Source):  # its housing takes whole beams, and none at its own exit
            if not distance or _closest_approach(ray, face)[0] >= face.outline.outer:
                return None
        elif not holds_cone:
            # A beam that spreads can be wide where it crosses the plane of a part that it passed when it was narrow.
            reach = _reach(ray, placed)
            apart, radius = _closest_approach(ray, face)
            if apart > face.outline.outer + reach * radius:
                return None
            arrived = ray.advance(distance, placed.name)
            if arrived.is_well_inside(face.plane, face.outline):
                return Hit(arrived, placed, face, number, True)
            clearance = arrived.clearance(face.plane, face.outline)
            if clearance <= -reach * ray.beam.sigmas:
                return None
            if face.shares_edges and clearance < 0 and _centre_enters(ray, placed):
                return None
            return Hit(arrived, placed, face, number, whole=clearance > ray.beam.sigmas)
        return Hit(ray.advance(distance, placed.name), placed, face, number, True)


def _reach(ray: Ray, placed: PlacedPart) -> float:
    """Times the bulk of a beam: how far from its centre a part looks for light."""
    return HALO if ray.beam.diffracted and isinstance(placed.part, Detector) else 1.0


def opening_of(placed: PlacedPart) -> float:
    """The radius within which a part passes or records light, in m."""
    part = placed.part
    if isinstance(part, Detector):
        return part.sensitive().outer
    return (isinstance(part, Screen) and part.reach) or part.outline().outer


def _centre_enters(ray: Ray, placed: PlacedPart) -> bool:
    """Whether a chief ray falls within the outline of any face of a part that is turned toward it."""
    for face in placed.part.faces(placed.pose):
        if dot(ray.frame.w, face.plane.w) < -face.least_cosine:
            spot = face.plane.local(plus(ray.frame.at, ray.distance_to(face.plane), ray.frame.w))
            if face.outline.clearance(np.array(spot), np.eye(2)) > 0:
                return True
    return False


def _ranked(face: Face) -> Vector:
    """A point of the plane by which a face is put in order."""
    return plus(face.plane.at, face.ranked_at, face.plane.w) if face.ranked_at else face.plane.at


def _closest_approach(ray: Ray, face: Face) -> tuple[float, float]:
    """Where a beam comes nearest to a face's centre: how far its own centre is from that, and its greatest radius."""
    offset = minus(face.plane.at, ray.frame.at)
    across, up = ray.frame.components(offset)
    ahead = dot(offset, ray.frame.w)
    z = max(ahead, 0.0)
    moments = ray.beam.moments()
    x, y, px, py = moments.centre.tolist()
    (xx, xy, xpx, xpy), (_, yy, ypx, ypy), (_, _, pxpx, pxpy), (_, _, _, pypy) = moments.covariance.tolist()
    along_x, along_y = xx + z * (2 * xpx + z * pxpx), yy + z * (2 * ypy + z * pypy)
    variance = max(along_x, along_y, 0.0) + abs(xy + z * (xpy + ypx + z * pxpy))
    return math.hypot(x + z * px - across, y + z * py - up, z - ahead), ray.beam.sigmas * math.sqrt(variance)
