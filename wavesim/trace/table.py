"""Placed parts, and the search for the next one that a beam touches."""

import functools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from wavesim.optics.geometry import Plane, Vector, dot, make
from wavesim.optics.ray import Ray
from wavesim.parts.base import Face, Part
from wavesim.parts.detectors import Detector
from wavesim.parts.sources import Source

CONTACT = 1e-11
"""Surfaces closer than this, in metres, are in contact and are met in the order of their `after` chain."""
HALO = 10.0
"""A detector also looks for the light that edges scatter, out to this many times a beam's bulk."""
_FEW = 40  # for more faces than this, it pays to sort them with NumPy
_PlaneRow = tuple[int, float, float, float, float, float, float, float]  # number, least cosine, point and normal
_Candidate = tuple[int, float, int, float, bool]
"""A face that a beam may touch: its rank, distance and number, how far wings count, and whether it holds the beam."""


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
        self._faces: list[tuple[Placed, Face, Vector, float, bool, bool]] = []
        """With each one's centre and outer radius, and whether it is a detector's, or a source's."""
        self._planes: list[_PlaneRow] = []
        for one in placed.values():
            is_detector, is_source = isinstance(one.part, Detector), isinstance(one.part, Source)
            for face in one.part.faces(one.pose):
                ((x, y, z), _, _, (nx, ny, nz)), outline, least = face
                self._planes.append((len(self._faces), least, x, y, z, nx, ny, nz))
                self._faces.append((one, face, (x, y, z), outline.outer, is_detector, is_source))

    def next_hit(self, ray: Ray, last: int | None) -> Hit | None:
        """The first face that the beam, wings included, falls on after leaving face number `last`."""
        (sx, sy, sz), (hx, hy, hz), (vx, vy, vz), (dx, dy, dz) = ray.frame
        beam, sigmas, left = ray.beam, ray.beam.sigmas, None if last is None else self._faces[last][0]
        (x, y, px, py), ((xx, xy, xu, xv), (_, yy, yu, yv), (_, _, uu, uv), (_, _, _, vv)) = beam.envelope_numbers()
        tied: list[_Candidate] = []
        for planes in (self._planes,) if len(self._planes) <= _FEW else self._nearest_first(ray):
            crossed = [
                (distance, number, cosine)
                for number, least, ox, oy, oz, nx, ny, nz in planes
                if ((cosine := nx * dx + ny * dy + nz * dz) >= least or cosine <= -least)
                and (distance := ((ox - sx) * nx + (oy - sy) * ny + (oz - sz) * nz) / cosine) >= -CONTACT
            ]
            crossed.sort()
            for distance, number, cosine in crossed:
                if tied and distance > tied[0][1] + CONTACT:
                    if hit := self._first_touched(ray, tied):
                        return hit
                    tied = []
                placed, face, (ox, oy, oz), outer, is_detector, is_source = self._faces[number]
                if placed is left:
                    continue
                ox, oy, oz = ox - sx, oy - sy, oz - sz
                z = ox * dx + oy * dy + oz * dz
                apart = math.hypot(x + z * px - ox * hx - oy * hy - oz * hz, y + z * py - ox * vx - oy * vy - oz * vz)
                across, up = xx + z * (2 * xu + z * uu), yy + z * (2 * yv + z * vv)
                radius = sigmas * abs((across if across > up else up) + abs(xy + z * (xv + yu + z * uv))) ** 0.5
                widen = HALO if is_detector and beam.diffracted else 1.0
                if apart > outer + widen * radius:
                    continue
                if is_source:  # its housing takes whole beams, and none at its own exit
                    if distance > CONTACT and apart < outer:
                        tied.append((number, distance, number, widen, True))
                    continue
                sense = 1 if dot(ray.frame.w, placed.forward) > 0 else -1
                if distance > CONTACT or last is None or (number - last) * sense > 0:
                    inside = apart + radius < 0.99 * face.outline.inner * abs(cosine)
                    tied.append((number * sense, distance, number, widen, inside))
        return self._first_touched(ray, tied)

    def _first_touched(self, ray: Ray, tied: list[_Candidate]) -> Hit | None:
        """Among faces that are in contact."""
        tied.sort()
        for _, distance, number, widen, inside in tied:
            placed, face = self._faces[number][:2]
            arrived = ray.advance(distance if distance > CONTACT else 0.0, placed.name)
            if inside:
                return make(Hit, (arrived, placed, face, number, True))
            clearance = arrived.clearance(face.plane, face.outline)
            if clearance > -ray.beam.sigmas * widen:
                return Hit(arrived, placed, face, number, clearance > ray.beam.sigmas)
        return None

    def _nearest_first(self, ray: Ray) -> Iterator[list[_PlaneRow]]:
        """The planes that are not well behind the ray, a few at a time."""
        normals, heights = self._arrays
        distances = (heights - normals.dot(ray.position)) / (normals.dot(ray.direction) + 1e-100)
        order = distances.argsort()
        for start in range(np.count_nonzero(distances < -1e-6), len(order), 6):
            yield [self._planes[number] for number in order[start : start + 6].tolist()]

    @functools.cached_property
    def _arrays(self) -> tuple[np.ndarray, np.ndarray]:
        planes = np.array(self._planes)
        return planes[:, 5:].copy(), np.vecdot(planes[:, 2:5], planes[:, 5:])
