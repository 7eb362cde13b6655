"""Placed parts, and the search for the next one that a beam touches."""

import math
from collections.abc import Mapping
from typing import NamedTuple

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
        self._planes = [(*face.plane.origin.tolist(), *face.plane.normal.tolist()) for _, face in self._faces]
        self._outer = [face.outline.outer for _, face in self._faces]

    def next_hit(self, ray: Ray, last: int | None) -> Hit | None:
        """The first face that the beam, wings included, falls on after leaving face number `last`."""
        (sx, sy, sz), (dx, dy, dz) = ray.position.tolist(), ray.direction.tolist()
        (hx, hy, hz), (vx, vy, vz) = ray.axes.tolist()
        centre, covariance = ray.beam.envelope()
        x, y, px, py = centre.tolist()
        m, sigmas, diffracted = covariance.tolist(), ray.beam.sigmas, ray.beam.diffracted is not None
        left = None if last is None else self._faces[last][0]

        candidates = []
        for number, (ox, oy, oz, nx, ny, nz) in enumerate(self._planes):
            ox, oy, oz, cosine = ox - sx, oy - sy, oz - sz, nx * dx + ny * dy + nz * dz
            if abs(cosine) < 1e-6 or (distance := (ox * nx + oy * ny + oz * nz) / cosine) < -CONTACT:
                continue
            placed, face = self._faces[number]
            z = ox * dx + oy * dy + oz * dz
            apart = math.hypot(x + z * px - ox * hx - oy * hy - oz * hz, y + z * py - ox * vx - oy * vy - oz * vz)
            widest = max(m[0][0] + z * (2 * m[0][2] + z * m[2][2]), m[1][1] + z * (2 * m[1][3] + z * m[3][3]), 0)
            radius = sigmas * math.sqrt(widest + abs(m[0][1] + z * (m[0][3] + m[1][2] + z * m[2][3])))
            widen = HALO if diffracted and isinstance(placed.part, Detector) else 1.0
            if apart > self._outer[number] + widen * radius or placed is left or abs(cosine) < face.least_cosine:
                continue
            if isinstance(placed.part, Source):  # its housing takes whole beams, and none at its own exit
                if distance > CONTACT and apart < self._outer[number]:
                    candidates.append((distance, number, number, widen, True))
                continue
            sense = 1 if dot(ray.direction, placed.forward) > 0 else -1
            if distance > CONTACT or last is None or (number - last) * sense > 0:
                inside = (apart + radius) / abs(cosine) < 0.99 * face.outline.inner
                candidates.append((distance, number * sense, number, widen, inside))

        candidates.sort()
        while candidates:
            tied = [entry for entry in candidates if entry[0] <= candidates[0][0] + CONTACT]
            distance, _, number, widen, inside = entry = min(tied, key=lambda entry: entry[1])
            candidates.remove(entry)
            placed, face = self._faces[number]
            arrived = ray.advance(distance if distance > CONTACT else 0.0)
            if inside:
                return Hit(arrived, placed, face, number, True)
            clearance = arrived.clearance(face.plane, face.outline)
            if clearance > -ray.beam.sigmas * widen:
                return Hit(arrived, placed, face, number, clearance > ray.beam.sigmas)
        return None
