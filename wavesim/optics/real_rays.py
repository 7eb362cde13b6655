"""Real rays about a chief ray, with no paraxial approximation (Born and Wolf, Principles of Optics, chapters 3 and 4).

On a plane through the chief ray, a ray has the position (x, y) and the momentum K = n × its direction. Both are
counted from the chief ray's, and so is the optical path:

    p = (K − K_chief) along the plane,      path = L − L_chief − K_chief·(x, y)

So k·path is the phase that the beam's profile has on that ray, and p is its gradient. A thin wedge or a grating
changes K and K_chief alike, and leaves all five numbers as they were. A ray that cannot go on becomes NaN.
"""

from collections.abc import Iterable
from typing import NamedTuple, Protocol

import numpy as np

from wavesim.optics.geometry import Matrix, Plane, Vector, dot, inverted


class Rays(NamedTuple):
    """A bundle. The five arrays broadcast against each other."""

    x: np.ndarray
    """In m, as are `y` and `path`."""
    y: np.ndarray
    px: np.ndarray
    py: np.ndarray
    path: np.ndarray

    def after_space(self, length: float, n: float) -> "Rays":
        """From one plane that is square to the chief ray to another, `length` metres on."""
        squared = self.px**2 + self.py**2
        along = np.sqrt(n * n - squared)
        t = length / along
        longer = t * n * squared / (n + along)  # n²t − n·length, without the loss of digits
        return self._replace(x=self.x + t * self.px, y=self.y + t * self.py, path=self.path + longer)

    def after_screen(self, path: np.ndarray, along_x: np.ndarray, along_y: np.ndarray) -> "Rays":
        """Behind a thin screen that adds an optical path with this gradient."""
        return self._replace(px=self.px + along_x, py=self.py + along_y, path=self.path + path)

    def in_coordinates(self, matrix: Matrix) -> "Rays":
        """The same rays in the coordinates r′ = matrix·r."""
        a, b, c, d = matrix
        e, f, g, h = inverted(matrix)
        return self._replace(
            x=a * self.x + b * self.y,
            y=c * self.x + d * self.y,
            px=e * self.px + g * self.py,
            py=f * self.px + h * self.py,
        )


class RayMap(Protocol):
    """What one step does to real rays. It leaves the chief ray, whose five numbers are zero, as it is."""

    def __call__(self, rays: Rays) -> Rays: ...


class Flight(NamedTuple):
    """The `RayMap` from one plane to another that crosses the chief ray at the same point. Only their axes count."""

    start: Plane
    end: Plane
    direction: Vector
    """Of the chief ray, on the table."""
    n: float
    """The refractive index."""

    def __call__(self, rays: Rays) -> Rays:
        start, n, px, py = self.start, self.n, rays.px, rays.py
        chief_x, chief_y, chief_z = (n * dot(self.direction, axis) for axis in (start.u, start.v, start.w))
        gain = px * (2 * chief_x + px) + py * (2 * chief_y + py)  # of the squared momentum along the plane
        pz = -gain / (chief_z + np.copysign(np.sqrt(chief_z**2 - gain), chief_z))

        position, momentum, chief = [], [], []
        for axis in (self.end.u, self.end.v, self.end.w):
            from_x, from_y, from_z = dot(axis, start.u), dot(axis, start.v), dot(axis, start.w)
            position.append(from_x * rays.x + from_y * rays.y)
            momentum.append(from_x * px + from_y * py + from_z * pz)
            chief.append(n * dot(axis, self.direction))

        approach = chief[2] + momentum[2]
        t = -position[2] / np.where(approach * chief[2] > 0, approach, np.nan)  # the ray moves by t·K
        return Rays(
            x=position[0] + t * (chief[0] + momentum[0]),
            y=position[1] + t * (chief[1] + momentum[1]),
            px=momentum[0],
            py=momentum[1],
            path=rays.path + t * (px**2 + py**2 + pz**2) / 2,  # t·(n² − K·K_chief)
        )


class Traceable(Protocol):
    """A step of a beam."""

    def trace(self, rays: Rays) -> Rays:
        """The real rays behind it."""


def trace_rays(steps: Iterable[Traceable], rays: Rays) -> Rays:
    """Real rays at the end of a sequence of steps. Stops let all of them pass."""
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        for step in steps:
            rays = step.trace(rays)
    return rays
