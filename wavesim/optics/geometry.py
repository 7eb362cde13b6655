"""Directions, frames and planes on the table. The table frame is right-handed with y up."""

import math
from typing import NamedTuple

import numpy as np

Vector = np.ndarray


def cross(a: Vector, b: Vector) -> Vector:
    """a × b, many times faster than `numpy.cross` for one pair."""
    (ax, ay, az), (bx, by, bz) = a.tolist(), b.tolist()
    return np.array([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx])


def dot(a: Vector, b: Vector) -> float:
    (ax, ay, az), (bx, by, bz) = a.tolist(), b.tolist()
    return ax * bx + ay * by + az * bz


def unit(a: Vector) -> Vector:
    return a / math.hypot(*a.tolist())


def transverse_axes(direction: Vector) -> np.ndarray:
    """The rows (H, V) that make (H, V, direction) right-handed with V nearest to up.

    Along the vertical, where no direction is nearest to up, H is +x.
    """
    x, y, z = direction.tolist()
    level = math.hypot(x, z)
    hx, hz = (z / level, -x / level) if level > 1e-9 else (1.0, 0.0)
    return np.array([[hx, 0.0, hz], [y * hz, z * hx - x * hz, -y * hx]])


def inverse(matrix: np.ndarray) -> np.ndarray:
    """The inverse of a 2 × 2 matrix."""
    (a, b), (c, d) = matrix.tolist()
    det = a * d - b * c
    return np.array([[d / det, -b / det], [-c / det, a / det]])


def turn(vector: Vector, axis: Vector, angle: float) -> Vector:
    """`vector` turned right-handedly about the unit vector `axis` (Rodrigues' formula)."""
    c = math.cos(angle)
    return vector * c + cross(axis, vector) * math.sin(angle) + axis * (axis @ vector) * (1 - c)


class Plane(NamedTuple):
    """A point and a right-handed frame (x′, y′, normal); `axes` holds x′ and y′ as rows."""

    origin: Vector
    axes: np.ndarray
    normal: Vector

    @classmethod
    def facing(cls, origin: Vector, normal: Vector) -> "Plane":
        normal = unit(normal)
        return cls(origin, transverse_axes(normal), normal)

    def local(self, point: Vector) -> np.ndarray:
        """The coordinates (x′, y′) of a point."""
        return self.axes.dot(point - self.origin)

    def along(self, angle: float) -> Vector:
        """The direction in the plane at `angle` from x′ toward y′."""
        return math.cos(angle) * self.axes[0] + math.sin(angle) * self.axes[1]

    def rolled(self, angle: float) -> "Plane":
        if angle == 0:
            return self
        c, s = math.cos(angle), math.sin(angle)
        return self._replace(axes=np.array([[c, s], [-s, c]]) @ self.axes)

    def moved(self, x: float = 0.0, y: float = 0.0, z: float = 0.0) -> "Plane":
        """The plane shifted along its own x′, y′ and normal."""
        origin = self.origin + z * self.normal
        return Plane(origin + np.dot((x, y), self.axes) if x or y else origin, self.axes, self.normal)

    def tilted(self, yaw: float, pitch: float) -> "Plane":
        """The plane with its normal turned toward x′ by `yaw`, then toward y′ by `pitch`."""
        cy, sy, cp, sp = math.cos(yaw), math.sin(yaw), math.cos(pitch), math.sin(pitch)
        turned = np.array([[cy, 0, -sy], [-sy * sp, cp, -cy * sp], [sy * cp, sp, cy * cp]])
        frame = turned.dot([*self.axes.tolist(), self.normal.tolist()])
        return Plane(self.origin, frame[:2], frame[2])
