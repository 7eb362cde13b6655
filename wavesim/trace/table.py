"""Placed parts, and the search for the next one that a beam touches."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from wavesim.optics.geometry import Plane, Vector, dot
from wavesim.optics.ray import Ray
from wavesim.parts.base import Face, Part
from wavesim.parts.detectors import Detector
from wavesim.parts.sources import Source

CONTACT = 1e-11
"""Surfaces closer than this, in metres, are in contact and are met in the order of their `after` chain."""
HALO = 10.0
"""A detector also looks for the light that edges scatter, out to this many times a beam's bulk."""


class Placed(NamedTuple):
    name: str
    part: Part
    pose: Plane
    forward: Vector
    """The direction in which parts in contact with it are ranked."""


class Hit(NamedTuple):
    ray: Ray
    """The ray on the face's plane."""
    placed: Placed
    face: Face
    number: int
    """Which of the table's faces."""
    whole: bool
    """Whether the bulk of the beam lies inside the outline."""


class Table:
    def __init__(self, placed: Mapping[str, Placed]) -> None:
        self.placed = dict(placed)
        self._faces = [(one, face) for one in placed.values() for face in one.part.faces(one.pose)]
        self._planes = [face.plane.at + face.plane.w for _, face in self._faces]
        planes = np.array(self._planes).reshape(-1, 6)
        self._normals, self._heights = planes[:, 3:].copy(), np.vecdot(planes[:, :3], planes[:, 3:])
        self._kinds = [
            (
                face.outline.outer,
                0.99 * face.outline.inner,
                isinstance(one.part, Detector),
                isinstance(one.part, Source),
            )
            for one, face in self._faces
        ]

    def next_hit(self, ray: Ray, last: int | None) -> Hit | None:
        """The first face that the beam, wings included, falls on after leaving face number `last`."""
        for tied in self._ahead(ray, last):
            for _, distance, number, widen, inside in sorted(tied):
                placed, face = self._faces[number]
                arrived = ray.advance(distance if distance > CONTACT else 0.0, placed.name)
                if inside:
                    return Hit(arrived, placed, face, number, True)
                clearance = arrived.clearance(face.plane, face.outline)
                if clearance > -ray.beam.sigmas * widen:
                    return Hit(arrived, placed, face, number, clearance > ray.beam.sigmas)
        return None

    def _ahead(self, ray: Ray, last: int | None) -> Iterator[list[tuple[int, float, int, float, bool]]]:
        """The faces that the beam may touch, nearest first, in groups that are in contact.

        Each is (rank, distance, number, how far its wings count, whether it surely holds the beam).
        """
        (sx, sy, sz), (hx, hy, hz), (vx, vy, vz), (dx, dy, dz) = ray.frame
        beam, left = ray.beam, None if last is None else self._faces[last][0]
        (x, y, px, py), m = beam.envelope_numbers()
        distances = (self._heights - self._normals.dot(ray.position)) / (self._normals.dot(ray.direction) + 1e-100)
        order, tied = distances.argsort(), list[tuple[int, float, int, float, bool]]()
        for index in range(np.count_nonzero(distances < -1e-6), len(order)):
            ox, oy, oz, nx, ny, nz = self._planes[number := order.item(index)]
            placed, face = self._faces[number]
            cosine = nx * dx + ny * dy + nz * dz
            if placed is left or abs(cosine) < face.least_cosine:
                continue
            ox, oy, oz = ox - sx, oy - sy, oz - sz
            if (distance := (ox * nx + oy * ny + oz * nz) / cosine) < -CONTACT:
                continue
            if tied and distance > tied[0][1] + CONTACT:
                yield tied
                tied = []
            z = ox * dx + oy * dy + oz * dz
            apart = math.hypot(x + z * px - ox * hx - oy * hy - oz * hz, y + z * py - ox * vx - oy * vy - oz * vz)
            widest = max(m[0][0] + z * (2 * m[0][2] + z * m[2][2]), m[1][1] + z * (2 * m[1][3] + z * m[3][3]), 0)
            radius = beam.sigmas * math.sqrt(widest + abs(m[0][1] + z * (m[0][3] + m[1][2] + z * m[2][3])))
            outer, inner, is_detector, is_source = self._kinds[number]
            widen = HALO if is_detector and beam.diffracted else 1.0
            if apart > outer + widen * radius:
                continue
            if is_source:  # its housing takes whole beams, and none at its own exit
                if distance > CONTACT and apart < outer:
                    tied.append((number, distance, number, widen, True))
                continue
            sense = 1 if dot(ray.frame.w, placed.forward) > 0 else -1
            if distance > CONTACT or last is None or (number - last) * sense > 0:
                tied.append((number * sense, distance, number, widen, apart + radius < inner * abs(cosine)))
        yield tied
