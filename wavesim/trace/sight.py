"""Faces as a beam's light meets them, which need not be as its chief ray does.

Light at the distance d from the chief ray meets a plane that is slanted by θ sooner or later than that ray, by
d·tan θ. For a part that stands beside a wide beam, that can be more than the gap to its neighbour. So two faces are
put in order along a ray that goes through both. Of the light at r, with the moments m and Σ, the mean slope is

    p = m_p + Σ_pr Σ_rr⁻¹ (r − m_r)

which in a far field points away from the last stop. A *depth* is a distance along the chief ray, from where it stands.
"""

import math
from typing import NamedTuple

import numpy as np

from wavesim.optics.beam import Moments
from wavesim.optics.geometry import Plane, Vector, as_array, dot, inverse, minus, plus
from wavesim.optics.ray import Ray
from wavesim.optics.steps import FreeSpace
from wavesim.parts.base import Face

ALONG_A_PLANE = 1e-9
"""The cosine of incidence at which a ray is taken never to cross a plane."""


class View(NamedTuple):
    """The points of a face that stand for it, on the table."""

    plane: Plane
    """That by which it is put in order: see `Face.ranked_at`."""
    radius: float
    """Of a circle that holds its outline, in m."""
    nearest: Vector
    """The point within that circle which is nearest to the light's central ray."""
    middle: Vector
    """The lit point that is nearest to its centre, where a part has its opening."""
    holds_centre: bool
    """Whether the light's central ray goes through its outline."""


class Sight:
    """The bulk of a beam on a straight stretch.

    Args:
        ray: Anywhere on the stretch.
        origin: The plane that the light has left. Its normal points to the side on which the light is.
    """

    def __init__(self, ray: Ray, origin: Plane) -> None:
        self.ray = ray
        self.origin = origin
        self._moments = ray.beam.moments()
        frame = ray.frame
        x, y, px, py = self._moments.centre.tolist()
        self._covariance = self._moments.covariance.tolist()
        self._central = plus(frame.at, 1.0, frame.spanned(x, y)), frame.spanned(px / ray.n, py / ray.n, 1.0)
        start = _crossing(*self._central, origin)
        self.start = start if math.isfinite(start) else 0.0
        """The depth at which the light's central ray leaves the origin."""

    def depth(self, point: Vector) -> float:
        """That of a point on the table, in m."""
        return dot(minus(point, self.ray.frame.at), self.ray.frame.w)

    def height(self, point: Vector) -> float:
        """How far a point lies from the origin's plane, in m; negative on the side that the light came from."""
        return dot(minus(point, self.origin.at), self.origin.w)

    def reach_to(self, point: Vector) -> tuple[float, float]:
        """Where the light comes nearest to a point: how far its centre is from that, and its bulk's greatest radius."""
        depth = self.depth(point)
        z = max(depth, self.start)
        return math.dist(plus(self._central[0], z, self._central[1]), point), self._radius(z)

    def view(self, face: Face, plane: Plane) -> View:
        """Of a face that is put in order by `plane`."""
        depth = _crossing(*self._central, plane)
        radius = face.outline.outer
        if not math.isfinite(depth):
            return View(plane, radius, plane.at, plane.at, holds_centre=False)
        centre = plus(self._central[0], depth, self._central[1])
        gap, nearest = math.dist(centre, plane.at), _within(centre, plane, radius)
        lit = self._radius(max(self.depth(plane.at), self.start))
        middle = _within(nearest, plane, max(gap - lit, 0.0))
        holds_centre = gap < face.outline.inner or (
            gap < radius and face.outline.clearance(np.array(plane.local(centre)), np.eye(2)) > 0
        )
        return View(plane, radius, nearest, middle, holds_centre)

    def clearance(self, arrived: Ray, face: Face, view: View) -> float:
        """`Ray.clearance` of a ray that stands on a face, with the beam as wide as it is where it comes nearest."""
        moments = self._moments_at(self.depth(view.nearest) - face.ranked_at * dot(face.plane.w, self.ray.frame.w))
        onto = as_array(arrived.onto(face.plane))
        centre = arrived.spot(face.plane) + onto @ moments.centre[:2]
        return face.outline.clearance(centre, onto @ moments.covariance[:2, :2] @ onto.T)

    def lead(self, one: View, other: View) -> tuple[float, bool]:
        """By how much light meets one face before another, in m; and whether that light is within both outlines.

        It is the light that goes to the middle of the first, or as near to that as the other's outline reaches.
        """
        point = one.middle
        direction = self.direction_at(point)
        lead = _crossing(point, direction, other.plane)
        if not math.isfinite(lead):
            return self.depth(other.middle) - self.depth(point), False
        on_other = plus(point, lead, direction)
        if math.dist(on_other, other.plane.at) <= other.radius:
            return lead, True
        point = _within(on_other, other.plane, other.radius)
        direction = self.direction_at(point)
        lead = -_crossing(point, direction, one.plane)
        if math.isfinite(lead) and math.dist(plus(point, -lead, direction), one.plane.at) <= one.radius:
            return lead, False
        return self.depth(other.nearest) - self.depth(one.nearest), False  # neither hides any of the other

    def direction_at(self, point: Vector) -> Vector:
        """That of the light at a point. Its component along the chief ray is 1."""
        frame = self.ray.frame
        centre, covariance = self._moments_at(self.depth(point))
        off_centre = np.array(frame.local(point)) - centre[:2]
        x, y = ((centre[2:] + covariance[2:, :2] @ inverse(covariance[:2, :2]) @ off_centre) / self.ray.n).tolist()
        return frame.spanned(x, y, 1.0)

    def _moments_at(self, depth: float) -> Moments:
        return self._moments.through(FreeSpace(max(depth, self.start), self.ray.n).ray_matrix())

    def _radius(self, depth: float) -> float:
        z = depth / self.ray.n
        (xx, xy, xpx, xpy), (_, yy, ypx, ypy), (_, _, pxpx, pxpy), (_, _, _, pypy) = self._covariance
        along_x, along_y = xx + z * (2 * xpx + z * pxpx), yy + z * (2 * ypy + z * pypy)
        return self.ray.beam.sigmas * math.sqrt(max(along_x, along_y, 0.0) + abs(xy + z * (xpy + ypx + z * pxpy)))


def _crossing(point: Vector, direction: Vector, plane: Plane) -> float:
    """The t for which point + t·direction lies on a plane; infinite if there is none."""
    cosine = dot(direction, plane.w)
    return dot(minus(plane.at, point), plane.w) / cosine if abs(cosine) > ALONG_A_PLANE else math.inf


def _within(point: Vector, plane: Plane, radius: float) -> Vector:
    """A point of a plane, drawn in toward its origin until it is within a radius of that."""
    gap = math.dist(point, plane.at)
    return point if gap <= radius else plus(plane.at, radius / gap, minus(point, plane.at))
