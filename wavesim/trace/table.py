"""Placed parts, and the search for the next one that a beam touches."""

import functools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from wavesim.optics.geometry import Plane, Vector, dot, make, plus
from wavesim.optics.ray import Ray
from wavesim.parts.base import Face, Part
from wavesim.parts.detectors import Detector
from wavesim.parts.sources import Source

CONTACT = 1e-11
"""Surfaces closer than this, in metres, are in contact and are met in the order of their `after` chain."""
HALO = 10.0
"""A detector also looks for the light that edges scatter, out to this many times a beam's bulk."""
_FEW = 24  # for more parts than this, it pays to sort their faces with NumPy
_PlaneRow = tuple[int, float, float, float, float, Vector]  # a face's number, least cosine, normal and centre
_Candidate = tuple[int, float, int, bool]
"""A face that a beam may touch: its rank, distance and number, and whether it surely holds the beam."""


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
        self._faces: list[tuple[Placed, Face]] = []
        self._planes: list[_PlaneRow] = []
        self._balls: list[tuple[float, float, float, list[_PlaneRow]]] = []
        """For each part, the x, z and radius of a ball that holds it, and its planes."""
        self._size = 0.0
        """No face is farther than this from the origin."""
        for one in placed.values():
            centre, reach, planes = one.pose.at, 0.0, []
            for face in one.part.faces(one.pose):
                (at, _, _, normal), outline, least = face
                planes.append((len(self._faces), least, *normal, at))
                self._faces.append((one, face))
                if (far := math.dist(at, centre) + outline.outer) > reach:
                    reach = far
            self._planes += planes
            self._balls.append((centre[0], centre[2], reach, planes))
            if (far := math.hypot(*centre) + reach) > self._size:
                self._size = far
        self._contact = max(CONTACT, 1e-14 * self._size)  # kilometres from the origin, places are rounded more coarsely

    def next_hit(self, ray: Ray, last: int | None) -> Hit | None:
        """The first face that the beam, wings included, falls on after leaving face number `last`."""
        frame, beam, contact = ray.frame, ray.beam, self._contact
        (sx, sy, sz), (dx, dy, dz) = frame.at, frame.w
        left, (wide, rising) = None if last is None else self._faces[last][0], beam.cone()
        margin = (wide + rising * (self._size + math.hypot(sx, sy, sz))) * (HALO if beam.diffracted else 1.0)
        tied: list[_Candidate] = []
        for planes in self._nearest_first(ray) if len(self._balls) > _FEW else (self._near(frame, margin),):
            crossed = []
            for number, least, nx, ny, nz, at in planes:
                cosine = nx * dx + ny * dy + nz * dz
                if cosine >= least or -cosine >= least:
                    x, y, z = at
                    distance = ((x - sx) * nx + (y - sy) * ny + (z - sz) * nz) / cosine
                    if distance >= -contact:
                        crossed.append((distance, number, abs(cosine)))
            crossed.sort()
            for distance, number, cosine in crossed:
                if tied and distance > tied[0][1] + contact:
                    if hit := self._first_touched(ray, tied):
                        return hit
                    tied = []
                placed, face = self._faces[number]
                if placed is left:
                    continue
                off_centre = math.dist(face.plane.at, (sx + distance * dx, sy + distance * dy, sz + distance * dz))
                if off_centre * cosine > face.outline.outer + margin:
                    continue
                fx, fy, fz = placed.forward
                sense = 1 if fx * dx + fy * dy + fz * dz > 0.0 else -1
                if distance > contact or last is None or (number - last) * sense > 0:
                    holds = wide + rising * distance < (0.99 * face.outline.inner - off_centre) * cosine
                    tied.append((number * sense, distance, number, holds))
        return self._first_touched(ray, tied)

    def _near(self, frame: Plane, margin: float) -> list[_PlaneRow]:
        """The planes of the parts that, seen from above, lie neither well to one side of a ray nor behind it."""
        (sx, _, sz), (dx, _, dz) = frame.at, frame.w
        level = math.hypot(dx, dz)
        dx, dz = (dx / level, dz / level) if level > 1e-100 else (0.0, 0.0)
        side, start, near = sx * dz - sz * dx, sx * dx + sz * dz - margin, []
        for x, z, reach, planes in self._balls:
            if abs(x * dz - z * dx - side) < reach + margin and x * dx + z * dz + reach > start:
                near += planes
        return near

    def _first_touched(self, ray: Ray, tied: list[_Candidate]) -> Hit | None:
        """Among faces that are in contact."""
        tied.sort()
        for _, distance, number, holds in tied:
            placed, face = self._faces[number]
            if isinstance(placed.part, Source):  # its housing takes whole beams, and none at its own exit
                if not (holds := distance > self._contact and _abreast(ray, face)[0] < face.outline.outer):
                    continue
            elif not holds:
                widen = HALO if ray.beam.diffracted and isinstance(placed.part, Detector) else 1.0
                apart, radius = _abreast(ray, face)
                if apart > face.outline.outer + widen * radius:
                    continue
            arrived = ray.advance(distance if distance > self._contact else 0.0, placed.name)
            if holds:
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
        normals = np.array([plane[2:5] for plane in self._planes])
        return normals, np.vecdot(normals, [plane[5] for plane in self._planes])


def _abreast(ray: Ray, face: Face) -> tuple[float, float]:
    """Where a beam comes nearest to a face's centre: how far its own centre is from that, and its greatest radius."""
    offset = plus(face.plane.at, -1.0, ray.frame.at)
    (across, up), ahead = ray.frame.components(offset), dot(offset, ray.frame.w)
    z = max(ahead, 0.0)
    (x, y, px, py), ((xx, xy, xu, xv), (_, yy, yu, yv), (_, _, uu, uv), (_, _, _, vv)) = ray.beam.envelope_numbers()
    widest = max(xx + z * (2 * xu + z * uu), yy + z * (2 * yv + z * vv), 0.0) + abs(xy + z * (xv + yu + z * uv))
    return math.hypot(x + z * px - across, y + z * py - up, z - ahead), ray.beam.sigmas * math.sqrt(widest)
