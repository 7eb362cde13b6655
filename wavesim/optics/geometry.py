"""Directions, frames and planes on the table. The table frame is right-handed with y up.

The trace keeps its vectors and matrices as tuples of floats: at this size NumPy costs several times the arithmetic.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import numpy as np

Vector = tuple[float, float, float]
Point = tuple[float, float]
"""Components along a plane's x′ and y′."""
Matrix = tuple[float, float, float, float]
"""2 × 2, row by row."""
_UP = 0.0, 1.0, 0.0
N = TypeVar("N", float, complex)
make = tuple.__new__
"""make(Kind, fields) is Kind(*fields) for a named tuple, in under half the time. The trace makes hundreds."""


def vector(components: Iterable[float]) -> Vector:
    x, y, z = map(float, components)
    return x, y, z


def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vector, b: Vector) -> Vector:
    (ax, ay, az), (bx, by, bz) = a, b
    return ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx


def plus(a: Vector, t: float, b: Vector) -> Vector:
    """a + t·b."""
    return a[0] + t * b[0], a[1] + t * b[1], a[2] + t * b[2]


def mirrored(a: Vector, normal: Vector) -> Vector:
    (x, y, z), (nx, ny, nz) = a, normal
    twice = 2.0 * (x * nx + y * ny + z * nz)
    return x - twice * nx, y - twice * ny, z - twice * nz


def unit(a: Vector) -> Vector:
    x, y, z = a
    size = math.hypot(x, y, z)
    return x / size, y / size, z / size


def product(left: tuple[N, N, N, N], right: tuple[N, N, N, N]) -> tuple[N, N, N, N]:
    (a, b, c, d), (e, f, g, h) = left, right
    return a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h


def inverted(matrix: Matrix) -> Matrix:
    a, b, c, d = matrix
    det = a * d - b * c
    return d / det, -b / det, -c / det, a / det


def as_array(matrix: Matrix) -> np.ndarray:
    return np.array(matrix).reshape(2, 2)


def inverse(matrix: np.ndarray) -> np.ndarray:
    """`inverted` for an array."""
    return as_array(inverted(matrix.ravel().tolist()))


class Plane(NamedTuple):
    """A point, and a right-handed frame (u, v, w): a part's x′, y′ and normal, or a beam's H, V and direction."""

    at: Vector
    u: Vector
    v: Vector
    w: Vector

    @classmethod
    def facing(cls, at: Vector, normal: Vector) -> "Plane":
        """v is nearest to up. Along the vertical, where no direction is nearest to up, u is +x."""
        x, y, z = normal
        level = math.hypot(x, z)
        if not y:
            x, z = x / level, z / level
            return make(cls, (at, (z, 0.0, -x), _UP, (x, 0.0, z)))
        size = math.hypot(level, y)
        ux, uz = (z / level, -x / level) if level > 1e-9 * size else (1.0, 0.0)
        x, y, z = x / size, y / size, z / size
        return make(cls, (at, (ux, 0.0, uz), (y * uz, z * ux - x * uz, -y * ux), (x, y, z)))

    @property
    def origin(self) -> np.ndarray:
        return np.array(self.at)

    @property
    def axes(self) -> np.ndarray:
        """The rows u and v."""
        return np.array((self.u, self.v))

    @property
    def normal(self) -> np.ndarray:
        return np.array(self.w)

    def components(self, direction: Vector) -> Point:
        (ux, uy, uz), (vx, vy, vz), (x, y, z) = self.u, self.v, direction
        return ux * x + uy * y + uz * z, vx * x + vy * y + vz * z

    def local(self, point: Vector) -> Point:
        """The coordinates (x′, y′) of a point."""
        return self.components(plus(point, -1.0, self.at))

    def spanned(self, x: float, y: float, z: float = 0.0) -> Vector:
        """x·u + y·v + z·w."""
        (ux, uy, uz), (vx, vy, vz), (wx, wy, wz) = self.u, self.v, self.w
        return x * ux + y * vx + z * wx, x * uy + y * vy + z * wy, x * uz + y * vz + z * wz

    def along(self, angle: float) -> Vector:
        """The direction in the plane at `angle` from x′ toward y′."""
        return self.spanned(math.cos(angle), math.sin(angle))

    def rolled(self, angle: float) -> "Plane":
        if angle == 0:
            return self
        c, s = math.cos(angle), math.sin(angle)
        return Plane(self.at, self.spanned(c, s), self.spanned(-s, c), self.w)

    def moved(self, x: float = 0.0, y: float = 0.0, z: float = 0.0) -> "Plane":
        """The plane shifted along its own x′, y′ and normal."""
        at, u, v, w = self
        return make(Plane, (plus(at, 1.0, self.spanned(x, y, z)) if x or y else plus(at, z, w), u, v, w))

    def tilted(self, yaw: float, pitch: float) -> "Plane":
        """The plane with its normal turned toward x′ by `yaw`, then toward y′ by `pitch`."""
        cy, sy, cp, sp = math.cos(yaw), math.sin(yaw), math.cos(pitch), math.sin(pitch)
        v = self.spanned(-sy * sp, cp, -cy * sp) if pitch else self.v
        return Plane(self.at, self.spanned(cy, 0.0, -sy), v, self.spanned(sy * cp, sp, cy * cp))

    def projection(self, onto: "Plane", normal: Vector) -> Matrix:
        """From this plane's coordinates to `onto`'s, for points carried along w to a surface with this normal."""
        (ux, uy, uz), (wx, wy, wz), (ax, ay, az), (nx, ny, nz) = self.u, self.w, onto.u, normal
        if not ny and self.v == onto.v == _UP:  # as on a level table
            s = (nx * ux + nz * uz) / (nx * wx + nz * wz)
            return ax * (ux - s * wx) + az * (uz - s * wz), 0.0, 0.0, 1.0
        (vx, vy, vz), (bx, by, bz), cosine = self.v, onto.v, nx * wx + ny * wy + nz * wz
        s, t = (nx * ux + ny * uy + nz * uz) / cosine, (nx * vx + ny * vy + nz * vz) / cosine
        ux, uy, uz = ux - s * wx, uy - s * wy, uz - s * wz
        vx, vy, vz = vx - t * wx, vy - t * wy, vz - t * wz
        return (
            ax * ux + ay * uy + az * uz,
            ax * vx + ay * vy + az * vz,
            bx * ux + by * uy + bz * uz,
            bx * vx + by * vy + bz * vz,
        )

    def rotation(self, onto: "Plane") -> Matrix:
        """From this plane's coordinates to `onto`'s, for vectors that turn with w by the shortest way."""
        (a, b, c), (d, e, f) = self.w, onto.w
        return self.projection(onto, (a + d, b + e, c + f))

    def carried(self, direction: Vector, onto: "Plane") -> Vector:
        """A direction in this plane, turned into `onto` by `rotation`."""
        (a, b, c, d), (x, y) = self.rotation(onto), self.components(direction)
        return onto.spanned(a * x + b * y, c * x + d * y)
