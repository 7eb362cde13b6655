"""Placed parts, and the search for the next one that a beam touches."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from wavesim.optics.geometry import Plane, Vector
from wavesim.optics.ray import Ray
from wavesim.parts.base import Face, Part
from wavesim.parts.detectors import Detector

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
        self._origins = np.array([face.plane.origin for _, face in self._faces]).reshape(-1, 3)
        self._normals = np.array([face.plane.normal for _, face in self._faces]).reshape(-1, 3)

    def next_hit(self, ray: Ray, last: int | None) -> Hit | None:
        """The first face that the beam, wings included, falls on after leaving face number `last`."""
        offsets = self._origins - ray.position
        cosines = (self._normals @ ray.direction).tolist()
        heights = (offsets * self._normals).sum(axis=1).tolist()
        seen = (offsets @ ray.axes.T).tolist()
        depths = (offsets @ ray.direction).tolist()
        centre, covariance = ray.beam.envelope()
        x, y, px, py = centre.tolist()
        moments = covariance.tolist()
        xx, xp, pp = (
            moments[0][0] + moments[1][1],
            moments[0][2] + moments[1][3],
            moments[2][2] + moments[3][3],
        )

        def spot(z: float, u: float, v: float) -> tuple[float, float]:
            """At the depth z, the beam's radius and its centre's distance from the point (u, v)."""
            radius = ray.beam.sigmas * math.sqrt(max(xx + z * (2 * xp + z * pp), 0))
            return radius, math.hypot(x + z * px - u, y + z * py - v)

        candidates = []
        for number, (placed, face) in enumerate(self._faces):
            if abs(cosines[number]) < 1e-6 or (last is not None and self._faces[last][0] is placed):
                continue
            distance = heights[number] / cosines[number]
            if distance < -CONTACT:
                continue
            widen = HALO if ray.beam.diffracted and isinstance(placed.part, Detector) else 1.0
            radius, apart = spot(depths[number], *seen[number])
            if apart > face.outline.outer + widen * radius:
                continue
            sense = 1 if ray.direction @ placed.forward > 0 else -1
            if distance > CONTACT or last is None or (number - last) * sense > 0:
                inside = (apart + radius) / abs(cosines[number]) < 0.95 * face.outline.inner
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
