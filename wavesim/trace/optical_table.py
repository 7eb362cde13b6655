"""The optical table: placed parts, and the search for the next one that a beam touches.

A ray from s along d meets the plane through c with the normal n after the distance (c − s)·n/(d·n). The faces are
tried in that order, and the first whose outline the bulk of the beam overlaps is the one that it hits.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from wavesim.optics.geometry import Plane, Vector, dot, minus, plus
from wavesim.optics.ray import Ray
from wavesim.parts.base import Face, Part
from wavesim.parts.detectors import Detector
from wavesim.parts.sources import Source
from wavesim.shortcuts import Shortcut

BOUNDING_CONE = Shortcut("bounding_cone", "the beam's own footprint is worked out on every face that it crosses")

CONTACT = 1e-11
"""Surfaces closer than this, in metres, are in contact and are met in the order of their `after` chain."""
ROUNDING = 1e-14
"""Of a position, over its distance from the origin, after some dozens of operations. It passes `CONTACT` at 1 km."""
HALO = 10.0
"""A detector also looks for the light that edges scatter, out to this many times a beam's bulk."""
WELL_INSIDE = 0.99
"""A cone is taken to lie within an outline only with 1 % to spare, so that rounding never decides."""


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


class _Crossing(NamedTuple):
    """A face whose plane a ray crosses."""

    rank: int
    """Among faces in contact, the lowest is met first."""
    distance: float
    number: int
    holds_cone: bool
    """Whether the face is known to hold the whole bulk."""


class OpticalTable:
    """Parts by name, in the order of their `after` chains."""

    def __init__(self, placed: Mapping[str, PlacedPart]) -> None:
        self.placed = dict(placed)
        self._faces = [(one, face) for one in placed.values() for face in one.part.faces(one.pose)]
        self._centres = np.array([face.plane.at for _, face in self._faces]).reshape(-1, 3)
        self._normals = np.array([face.plane.w for _, face in self._faces]).reshape(-1, 3)
        self._radius = max((math.hypot(*face.plane.at) + face.outline.outer for _, face in self._faces), default=0.0)
        """No face is farther than this from the origin."""
        self._contact = max(CONTACT, ROUNDING * self._radius)

    def next_hit(self, ray: Ray, last: int | None) -> Hit | None:
        """The first face that the beam, wings included, falls on after leaving face number `last`."""
        in_contact: list[_Crossing] = []
        for crossing in self._crossings(ray, last):
            if in_contact and crossing.distance > in_contact[0].distance + self._contact:
                if hit := self._first_touched(ray, in_contact):
                    return hit
                in_contact = []
            in_contact.append(crossing)
        return self._first_touched(ray, in_contact)

    def _crossings(self, ray: Ray, last: int | None) -> Iterator[_Crossing]:
        """The faces ahead that the beam may touch, nearest first."""
        start, direction = ray.frame.at, ray.frame.w
        cosines = self._normals.dot(direction)
        distances = np.vecdot(self._centres - start, self._normals) / (cosines + 1e-100)
        order = distances.argsort()

        # The bulk stays within radius + slope·z of the chief ray, and so within `widest` all across the table.
        radius, slope = ray.beam.cone() if BOUNDING_CONE.on else (math.inf, 0.0)
        widest = (radius + slope * (self._radius + math.hypot(*start))) * (HALO if ray.beam.diffracted else 1.0)
        just_left = None if last is None else self._faces[last][0]

        for index in range(distances[order].searchsorted(-self._contact), len(order)):
            number = order.item(index)
            placed, face = self._faces[number]
            distance, cosine = distances.item(number), abs(cosines.item(number))
            if placed is just_left or cosine < face.min_cosine:
                continue
            off_centre = math.dist(face.plane.at, plus(start, distance, direction))
            if off_centre * cosine > face.outline.outer + widest:
                continue
            sense = 1 if dot(placed.forward, direction) > 0.0 else -1
            if distance <= self._contact and last is not None and (number - last) * sense <= 0:
                continue  # it is in contact with the last face, but on the side that the light came from
            holds_cone = radius + slope * distance < (WELL_INSIDE * face.outline.inner - off_centre) * cosine
            yield _Crossing(number * sense, distance, number, holds_cone)

    def _first_touched(self, ray: Ray, in_contact: list[_Crossing]) -> Hit | None:
        for crossing in sorted(in_contact):
            if hit := self._touched(ray, crossing):
                return hit
        return None

    def _touched(self, ray: Ray, crossing: _Crossing) -> Hit | None:
        placed, face = self._faces[crossing.number]
        distance = crossing.distance if crossing.distance > self._contact else 0.0

        if isinstance(placed.part, Source):  # its housing takes whole beams, and none at its own exit
            if not distance or _closest_approach(ray, face)[0] >= face.outline.outer:
                return None
        elif not crossing.holds_cone:
            # A beam that spreads can be wide where it crosses the plane of a part that it passed when it was narrow.
            reach = HALO if ray.beam.diffracted and isinstance(placed.part, Detector) else 1.0
            apart, radius = _closest_approach(ray, face)
            if apart > face.outline.outer + reach * radius:
                return None
            arrived = ray.advance(distance, placed.name)
            clearance = arrived.clearance(face.plane, face.outline)
            if clearance <= -reach * ray.beam.sigmas:
                return None
            return Hit(arrived, placed, face, crossing.number, whole=clearance > ray.beam.sigmas)
        return Hit(ray.advance(distance, placed.name), placed, face, crossing.number, whole=True)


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
