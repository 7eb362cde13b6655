"""Directions, frames and planes on the table. The table frame is right-handed with y up.

Vectors and 2 × 2 matrices are tuples of floats, since at this size a NumPy call costs several times its arithmetic.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from wavesim.optics.records import often_replaced

Vector = tuple[float, float, float]
"""(x, y, z) on the table."""
Point = tuple[float, float]
"""Components along a plane's x′ and y′."""
Matrix = tuple[float, float, float, float]
"""2 × 2, row by row."""
N = TypeVar("N", float, complex)

UP = 0.0, 1.0, 0.0
VERTICAL = 1e-9
"""A direction within this many radians of the y axis is vertical: any nearer, rounding would choose its frame."""


def vector(components: Iterable[float]) -> Vector:
    """Three numbers of any type as a `Vector`."""
    x, y, z = map(float, components)
    return x, y, z


def dot(a: Vector, b: Vector) -> float:
    """a·b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vector, b: Vector) -> Vector:
    """a × b."""
    (ax, ay, az), (bx, by, bz) = a, b
    return ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx


def plus(a: Vector, t: float, b: Vector) -> Vector:
    """a + t·b."""
    return a[0] + t * b[0], a[1] + t * b[1], a[2] + t * b[2]


def minus(a: Vector, b: Vector) -> Vector:
    """a − b."""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


def mirrored(a: Vector, normal: Vector) -> Vector:
    """The law of reflection: a − 2(a·n)n, for a unit normal n."""
    return plus(a, -2.0 * dot(a, normal), normal)


def unit(a: Vector) -> Vector:
    """a/|a|."""
    x, y, z = a
    size = math.hypot(x, y, z)
    return x / size, y / size, z / size


def product(left: tuple[N, N, N, N], right: tuple[N, N, N, N]) -> tuple[N, N, N, N]:
    """Of two real or complex 2 × 2 matrices."""
    (a, b, c, d), (e, f, g, h) = left, right
    return a * e + b * g, a * f + b * h, c * e + d * g, c * f + d * h


def inverted(matrix: Matrix) -> Matrix:
    """The inverse of a 2 × 2 matrix."""
    a, b, c, d = matrix
    det = a * d - b * c
    return d / det, -b / det, -c / det, a / det


def as_array(matrix: Matrix) -> np.ndarray:
    """A `Matrix` as a 2 × 2 array."""
    return np.array(matrix).reshape(2, 2)


def inverse(matrix: np.ndarray) -> np.ndarray:
    """`inverted` for a 2 × 2 array."""
    return as_array(inverted(matrix.ravel().tolist()))


@often_replaced
class Plane(NamedTuple):
    """A point, and a right-handed frame (u, v, w): a part's x′, y′ and normal, or a beam's H, V and direction."""

    at: Vector
    """In m."""
    u: Vector
    v: Vector
    w: Vector

    @classmethod
    def facing(cls, at: Vector, normal: Vector) -> "Plane":
        """The plane whose v is nearest to up. If the normal is vertical, no direction is nearest to up, and u is +x."""
        x, y, z = normal
        level = math.hypot(x, z)
        size = math.hypot(level, y)
        ux, uz = (z / level, -x / level) if level > VERTICAL * size else (1.0, 0.0)
        x, y, z = x / size, y / size, z / size
        v = (y * uz, z * ux - x * uz, -y * ux) if y else UP  # w × u, which is exactly up on a level table
        return cls(at, (ux, 0.0, uz), v, (x, y, z))

    @property
    def origin(self) -> np.ndarray:
        """`at`, as an array."""
        return np.array(self.at)

    @property
    def axes(self) -> np.ndarray:
        """The rows u and v."""
        return np.array((self.u, self.v))

    @property
    def normal(self) -> np.ndarray:
        """w, as an array."""
        return np.array(self.w)

    def components(self, direction: Vector) -> Point:
        """Those of a direction along u and v."""
        (ux, uy, uz), (vx, vy, vz), (x, y, z) = self.u, self.v, direction
        return ux * x + uy * y + uz * z, vx * x + vy * y + vz * z

    def local(self, point: Vector) -> Point:
        """The coordinates (x′, y′) of a point on the table."""
        return self.components(minus(point, self.at))

    def spanned(self, x: float, y: float, z: float = 0.0) -> Vector:
        """x·u + y·v + z·w."""
        (ux, uy, uz), (vx, vy, vz), (wx, wy, wz) = self.u, self.v, self.w
        return x * ux + y * vx + z * wx, x * uy + y * vy + z * wy, x * uz + y * vz + z * wz

    def along(self, angle: float) -> Vector:
        """The direction in the plane at `angle` radians from x′ toward y′."""
        return self.spanned(math.cos(angle), math.sin(angle))

    def rolled(self, angle: float) -> "Plane":
        """The plane turned about its normal, by `angle` radians from x′ toward y′."""
        if not angle:
            return self
        c, s = math.cos(angle), math.sin(angle)
        return self._replace(u=self.spanned(c, s), v=self.spanned(-s, c))

    def moved(self, x: float = 0.0, y: float = 0.0, z: float = 0.0) -> "Plane":
        """The plane shifted along its own x′, y′ and normal, in m."""
        return self._replace(at=plus(self.at, 1.0, self.spanned(x, y, z)) if x or y else plus(self.at, z, self.w))

    def tilted(self, yaw: float, pitch: float) -> "Plane":
        """The plane with its normal turned toward x′ by `yaw`, then toward y′ by `pitch`, in radians."""
        cy, sy, cp, sp = math.cos(yaw), math.sin(yaw), math.cos(pitch), math.sin(pitch)
        return self._replace(
            u=self.spanned(cy, 0.0, -sy),
            v=self.spanned(-sy * sp, cp, -cy * sp),
            w=self.spanned(sy * cp, sp, cy * cp),
        )

    def projection(self, onto: "Plane", normal: Vector) -> Matrix:
        """From this plane's coordinates to `onto`'s, for points carried along w to a surface with this normal.

        Such a point r goes to r − (r·normal)/(w·normal) w.
        """
        (ux, uy, uz), (vx, vy, vz), (wx, wy, wz), (nx, ny, nz) = self.u, self.v, self.w, normal
        cosine = nx * wx + ny * wy + nz * wz
        s = (nx * ux + ny * uy + nz * uz) / cosine
        t = (nx * vx + ny * vy + nz * vz) / cosine
        ux, uy, uz = ux - s * wx, uy - s * wy, uz - s * wz
        vx, vy, vz = vx - t * wx, vy - t * wy, vz - t * wz
        (ax, ay, az), (bx, by, bz) = onto.u, onto.v
        return (
            ax * ux + ay * uy + az * uz,
            ax * vx + ay * vy + az * vz,
            bx * ux + by * uy + bz * uz,
            bx * vx + by * vy + bz * vz,
        )

    def rotation(self, onto: "Plane") -> Matrix:
        """From this plane's coordinates to `onto`'s, for vectors that turn with w by the shortest way.

        That is the projection by way of the surface that lies half way between the two planes.
        """
        return self.projection(onto, plus(self.w, 1.0, onto.w))

    def carried(self, direction: Vector, onto: "Plane") -> Vector:
        """A direction in this plane, turned into `onto` by `rotation`."""
        a, b, c, d = self.rotation(onto)
        x, y = self.components(direction)
        return onto.spanned(a * x + b * y, c * x + d * y)
