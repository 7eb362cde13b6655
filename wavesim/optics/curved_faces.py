"""What a curved face does to a ray.

With K = n × the direction and N the unit normal, Snell's law and the law of reflection are both

    K′ = K + ΓN,      Γ = ±√(n′² − n² + (K·N)²) − K·N

The chief ray obeys this where it meets the true surface. Over the tangent plane there, the surface rises by rᵀHr/2,
so N leans by −Hr, and the beam on that plane meets a thin lens of the power

    P = ΓH

These are the generalized Coddington equations (Kneisly, J. Opt. Soc. Am. 54, 229, 1964). Real rays get all the higher
orders too: they fly from the tangent plane to the surface, turn there, and fly back to the plane.
"""

import math
from typing import NamedTuple

import numpy as np

from wavesim.optics.geometry import Plane, Vector, dot, minus, vector
from wavesim.optics.ray import Ray
from wavesim.optics.real_rays import Rays
from wavesim.optics.steps import ThinLens
from wavesim.optics.surfaces import Surface, along, inner


class SurfaceMap(NamedTuple):
    """The `RayMap` of a curved face, from its tangent plane to its tangent plane."""

    surface: Surface
    tangent: Plane
    """In the frame of the surface's vertex."""
    chief: Vector
    """The chief ray's K as it arrives, along the tangent plane's axes."""
    onward: float
    """Its K·N as it leaves."""

    def __call__(self, rays: Rays) -> Rays:
        with np.errstate(all="ignore"):
            return self._traced(rays)

    def _traced(self, rays: Rays) -> Rays:
        tangent, (chief_x, chief_y, chief_z) = self.tangent, self.chief
        sense, sense_onward = math.copysign(1, chief_z), math.copysign(1, self.onward)
        n_squared = dot(self.chief, self.chief)
        gain = self.onward**2 - chief_z**2  # n′² − n²

        kx, ky = chief_x + rays.px, chief_y + rays.py
        kz = sense * np.sqrt(n_squared - kx * kx - ky * ky)
        start = along(along(tangent.at, rays.x, tangent.u), rays.y, tangent.v)
        arriving = along(along(along((0.0, 0.0, 0.0), kx, tangent.u), ky, tangent.v), kz, tangent.w)
        there = self.surface.distance(start, arriving, sense)  # a ray moves by t·K, and gains the optical path n²t

        normal = self.surface.gradient(along(start, there, arriving))
        size_squared, approach = inner(normal, normal), inner(normal, arriving)
        turn = (sense_onward * np.sqrt(gain * size_squared + approach**2) - approach) / size_squared
        turn_x, turn_y = turn * inner(normal, tangent.u), turn * inner(normal, tangent.v)
        kz_onward = kz + turn * inner(normal, tangent.w)

        back = -there * kz / np.where(kz_onward * sense_onward > 0, kz_onward, np.nan)
        move_x = there * kx + back * (kx + turn_x)
        move_y = there * ky + back * (ky + turn_y)
        flown = n_squared * there + (n_squared + gain) * back
        return Rays(
            x=rays.x + move_x,
            y=rays.y + move_y,
            px=rays.px + turn_x,
            py=rays.py + turn_y,
            path=rays.path + flown - chief_x * move_x - chief_y * move_y,
        )


class Contact(NamedTuple):
    """A chief ray where it meets a surface."""

    ray: Ray
    """As it arrives."""
    tangent: Plane
    """The tangent plane there, on the table. Its normal is on the side of the vertex's."""
    surface: Surface
    vertex: Plane

    def curvature(self) -> np.ndarray:
        """H, along the tangent plane's axes, in 1/m."""
        return _curvature(self.surface, self._local_tangent())

    def curved(self, flat: Ray, aberrated: bool = True) -> Ray:
        """The ray that the surface sends on, given that which the tangent plane would: reflected, or refracted.

        Unless it is `aberrated`, the surface's aberrations do not widen the bounds of a beam.
        """
        if self.surface.is_flat:
            return flat
        ray, tangent, local = self.ray, self.tangent, self._local_tangent()
        chief = vector(ray.n * cosine for cosine in _components(ray.frame.w, tangent))
        onward = flat.n * dot(flat.frame.w, tangent.w)
        height = _curvature(self.surface, local)
        turn = onward - chief[2]  # Γ
        lens = ThinLens(turn * height, SurfaceMap(self.surface, local, chief, onward))
        arriving = ray._replace(beam=ray.beam.with_halo()) if aberrated and ray.ghost == 1 else ray
        return flat.with_beam_on(tangent, arriving.beam_on(tangent).then(lens))

    def _local_tangent(self) -> Plane:
        """In the frame of the vertex."""
        tangent, vertex = self.tangent, self.vertex
        return Plane(
            at=_components(minus(tangent.at, vertex.at), vertex),
            u=_components(tangent.u, vertex),
            v=_components(tangent.v, vertex),
            w=_components(tangent.w, vertex),
        )


def meet(ray: Ray, surface: Surface, vertex: Plane, sense: float) -> Contact | None:
    """Take a ray forth or back to a surface; None if it misses.

    Args:
        ray: It may stand anywhere on its line.
        surface: The shape.
        vertex: Where its vertex and its axes are on the table.
        sense: 1 for a ray that crosses it toward the side of the vertex's normal, and −1 for the other way.
    """
    start, direction = _components(minus(ray.frame.at, vertex.at), vertex), _components(ray.frame.w, vertex)
    with np.errstate(all="ignore"):
        distance = float(surface.distance(start, direction, sense))
        normal = vector(surface.gradient(along(start, distance, direction)))
    if not math.isfinite(distance + sum(normal)):
        return None
    arrived = ray.advance(distance)
    return Contact(arrived, Plane.facing(arrived.frame.at, vertex.spanned(*normal)), surface, vertex)


def not_past(ray: Ray, plane: Plane, most: float) -> Ray:
    """A ray that leaves a part, taken back along its line to a plane if it has passed that, by at most so many metres.

    A curved face reaches beyond the part's own plane. Light that started from there would miss a part in contact.
    """
    if not dot(ray.frame.w, plane.w):
        return ray
    distance = ray.distance_to(plane)
    return ray.advance(max(distance, -most)) if distance < 0 else ray


def _curvature(surface: Surface, tangent: Plane) -> np.ndarray:
    axes = tangent.axes
    return -axes.dot(surface.hessian(tangent.at)).dot(axes.T) / math.hypot(*surface.gradient(tangent.at))


def _components(direction: Vector, frame: Plane) -> Vector:
    return *frame.components(direction), dot(direction, frame.w)
