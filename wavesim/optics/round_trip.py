"""One round trip of a cavity as a first-order system, and a Gaussian beam after any number of them.

On a plane across the cavity's axis, a beam has a chief ray z = (r, p), a matrix Q and a Jones matrix J. A round trip
with the ray matrix M = [[A, B], [C, D]] and the Jones matrix T takes them to

    z′ = M z + d,      Q′ = (C + DQ)(A + BQ)⁻¹,      J′ = T J

where d is where the axis itself comes back (Siegman, Lasers, chapters 15 and 21). With (r″, p″) = M z, the chief ray's
optical path is longer than that of the axis by p_d·r″ + (r″·p″ − r·p)/2. So the parts are traced only once.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wavesim.optics.beam import Beam
from wavesim.optics.gaussian import Gaussian, overlap_integral
from wavesim.optics.geometry import Plane, as_array, dot
from wavesim.optics.ray import IDENTITY, Ray
from wavesim.optics.steps import FreeSpace, Stop, ray_matrix

Lap = Callable[[Ray], Ray | None]
"""It takes a ray once round through the parts themselves. It gives None if an edge cuts the beam, or it misses."""

NO_AXIS = 1e-9
"""Where |det(1 − M)| is less, the mirrors are as good as flat, and no ray comes back onto itself."""
ON_AXIS = 1e-9
"""In m and in rad. A beam this near to the axis is taken for it."""
FARTHEST, STEEPEST, WIDEST = 1.0, 0.3, 1e4
"""No cavity holds a beam that is so many metres off its axis, has this slope, or has grown so many times."""
GRAZING = 0.1
"""The cosine below which rays are not moved along their lines to a face."""


class Gaussians(NamedTuple):
    """Beams of unit power on one plane, along the last axis of each array. About the position r₀ of its chief ray,

    u = √(k √det Im Q/π) · exp(i·gouy + ik(path + p·(r − r₀) + (r − r₀)ᵀQ(r − r₀)/2))
    """

    chief: np.ndarray
    """[(x, y, px, py), beam], in m and rad."""
    q: np.ndarray
    """[(xx, xy, yy), beam], in 1/m."""
    path: np.ndarray
    """In m."""
    gouy: np.ndarray
    """In rad."""
    k: float

    def at(self, numbers: slice | list[int]) -> "Gaussians":
        """Some of them."""
        return Gaussians(self.chief[:, numbers], self.q[:, numbers], self.path[numbers], self.gouy[numbers], self.k)

    @property
    def amplitudes(self) -> np.ndarray:
        """On their chief rays, without the phase of `path`."""
        xx, xy, yy = self.q.imag
        return np.sqrt(self.k * np.sqrt(xx * yy - xy * xy) / math.pi) * np.exp(1j * self.gouy)

    def overlaps(self, other: "Gaussians") -> np.ndarray:
        """∫ u u_other* d²r, beam by beam."""
        x, y, px, py = self.chief - other.chief
        path = self.path - other.path - other.chief[2] * x - other.chief[3] * y  # on this one's chief ray
        integral = overlap_integral(self.q, other.q, (x, y), (px, py), self.k)
        return self.amplitudes * other.amplitudes.conj() * np.exp(1j * self.k * path) * integral


class OnPlane(NamedTuple):
    """A ray as a plane sees it."""

    beam: Gaussians
    """One beam. Its `path` is 0."""
    jones: np.ndarray
    """2 × 2, along the plane's axes, times the root of the beam's power."""
    optical_path: float
    group_path: float

    @classmethod
    def of(cls, ray: Ray, plane: Plane) -> "OnPlane":
        """Where a ray's line crosses the plane."""
        ray = ray.to(plane)
        gaussian = ray.beam_on(plane).gaussian
        beam = Gaussians(
            chief=np.concatenate([ray.spot(plane), ray.slope(plane)])[:, None],
            q=np.array(gaussian[:3])[:, None],
            path=np.zeros(1),
            gouy=np.angle([gaussian.amplitude]),
            k=gaussian.k,
        )
        jones = as_array(ray.frame.rotation(plane)) @ np.reshape(ray.jones_matrix, (2, 2))
        return cls(beam, jones * math.sqrt(gaussian.power), ray.optical_path, ray.group_path)


def afresh(ray: Ray, gaussian: Gaussian | None = None) -> Ray:
    """The ray as if its Gaussian, or another, started here."""
    beam, gaussian = ray.beam, gaussian or ray.beam.gaussian
    return ray._replace(beam=Beam(gaussian, gaussian, beam.sigmas, counted_radius=beam.counted_radius))


class RoundTrip:
    """The module's system, about one ray.

    Args:
        axis: That ray. It has the identity as its Jones matrix, and its beam starts `afresh`.
        back: The same after one round trip.
        face: The normal of the face that it leaves.
    """

    def __init__(self, axis: Ray, back: Ray, face: Plane) -> None:
        self.axis = axis
        self.plane = plane = axis.frame
        self.face = face._replace(at=plane.at) if abs(dot(face.w, plane.w)) > GRAZING else plane
        self.steps = back.to(plane).beam_on(plane).steps
        self.matrix = ray_matrix(self.steps)
        arrived = OnPlane.of(back, plane)
        self.offset = arrived.beam.chief[:, 0]
        self.optical_path = arrived.optical_path - axis.optical_path
        self.group_path = arrived.group_path - axis.group_path
        turns = math.remainder(self.optical_path / axis.wavelength, 1.0)
        self.jones = arrived.jones / math.sqrt(axis.beam.gaussian.power) * np.exp(1j * math.tau * turns)
        """T, with the phase of the axis."""

    @classmethod
    def of(cls, ray: Ray, lap: Lap, face: Plane) -> "RoundTrip | None":
        """About the ray that comes back onto itself, if there is one near; else about this. None if the lap fails."""

        def about(axis: Ray) -> RoundTrip | None:
            axis = afresh(axis)._replace(jones_matrix=IDENTITY)
            back = lap(axis)
            return None if back is None else cls(axis, back, face)

        trip = about(ray)
        if trip is None or abs(np.linalg.det(np.eye(4) - trip.matrix)) < NO_AXIS:
            return trip
        closed = np.linalg.solve(np.eye(4) - trip.matrix, trip.offset)
        if not ON_AXIS < np.abs(closed).max() < STEEPEST:
            return trip
        return about(trip.ray(OnPlane.of(ray, trip.plane).beam._replace(chief=closed[:, None]), ray)) or trip

    @property
    def is_flat(self) -> bool:
        """Whether nothing in it focuses or cuts."""
        return not self.matrix[2:, :2].any() and Stop not in map(type, self.steps)

    def ray(self, beam: Gaussians, like: Ray) -> Ray:
        """A ray on the face, for one beam on the plane. The rest of it is as `like`, which stands on the plane."""
        x, y, px, py = beam.chief[:, 0].tolist()
        xx, xy, yy = beam.q[:, 0].tolist()
        there = self.plane.moved(x, y)
        ray = afresh(like._replace(frame=there), Gaussian(xx, xy, yy, complex(beam.amplitudes[0]), beam.k))
        return ray.screen(there, float(beam.path[0]), (px, py)).to(self.face)

    def jones_matrices(self, first: np.ndarray, count: int) -> np.ndarray:
        """[row, column, n]: TⁿJ, for n below `count`."""
        return _powers(self.jones, first, count)

    def beams(self, first: Gaussians, count: int) -> Gaussians:
        """One beam after 0, 1, … round trips: `count` of them, or fewer if it has plainly left the cavity by then."""
        affine = np.block([[self.matrix, self.offset[:, None]], [np.zeros(4), 1.0]])
        xx, xy, yy = first.q[:, 0]
        with np.errstate(all="ignore"):  # an unstable cavity overflows
            chief = _powers(affine, np.vstack([first.chief, 1.0]), count)[:4, 0]
            # The columns (X, P) are two complex rays, with Q = P X⁻¹.
            rays = _powers(self.matrix, np.array([[1, 0], [0, 1], [xx, xy], [xy, yy]]), count)
            bounds = np.array([[FARTHEST], [FARTHEST], [STEEPEST], [STEEPEST]])
            held = (np.abs(chief) < bounds).all(axis=0) & (np.abs(rays[:2]) < WIDEST).all(axis=(0, 1))
        count = count if held.all() else max(int(held.argmin()), 1)
        chief, rays = chief[:, :count], rays[..., :count]

        moved = self.matrix @ chief
        longer = self.offset[2:] @ moved[:2] + np.sum(moved[:2] * moved[2:] - chief[:2] * chief[2:], axis=0) / 2
        return Gaussians(chief, _q_of(rays), _before(longer), first.gouy + _before(self._gouy_phases(rays)), first.k)

    def _gouy_phases(self, rays: np.ndarray) -> np.ndarray:
        """That of each beam's next round trip: the sum of −arg √det(1 + LQ) over the free spaces.

        The two eigenvalues of 1 + LQ lie in one half of the complex plane, so the argument of their sum tells the
        branch of that of their product.
        """
        gouy = np.zeros(rays.shape[-1])
        for step in self.steps:
            if isinstance(step, FreeSpace):
                xx, xy, yy = _q_of(rays) * (step.length / step.n)
                trace, det = 2 + xx + yy, (1 + xx) * (1 + yy) - xy * xy
                gouy -= np.angle(trace) + np.angle(det * trace.conj() ** 2) / 2
            if not isinstance(step, Stop):
                rays = np.tensordot(step.ray_matrix(), rays, 1)
        return gouy


def _powers(matrix: np.ndarray, first: np.ndarray, count: int) -> np.ndarray:
    """[row, column, n]: matrixⁿ·first, by doubling."""
    found = first[..., None]
    while found.shape[-1] < count:
        found = np.concatenate([found, np.tensordot(matrix, found[..., : count - found.shape[-1]], 1)], axis=-1)
        matrix = matrix @ matrix
    return found


def _q_of(rays: np.ndarray) -> np.ndarray:
    """(xx, xy, yy) of P X⁻¹."""
    (a, b), (c, d), (e, f), (g, h) = rays
    return np.array([e * d - f * c, f * a - e * b, h * a - g * b]) / (a * d - b * c)


def _before(gains: np.ndarray) -> np.ndarray:
    """The sum of all the earlier ones."""
    return np.concatenate([[0.0], np.cumsum(gains[:-1])])
