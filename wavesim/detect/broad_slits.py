"""A short cut for broad light behind slits: each wavelength's frame is a few rows times columns, in closed form.

A Gaussian exp(ikQs²/2) passes an opening from s₁ to s₂, and then a system ABCD. Along each axis, Collins's integral is

    E(x) = E_uncut(x)·(erf z₂ − erf z₁)/2,      z = √α·(s − x/(A + BQ)),      α = −ik(Q + A/B)/2

(Siegman, Lasers, chapter 18). That is paraxial, takes x and y to be independent, and knows no rim. So it serves a
spectrum only if, at the source's own wavelength, it gives the frame that the general route gives.
"""

import cmath
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.special

from wavesim.detect.separable import FAINTEST_FACTOR
from wavesim.devices.backend import Array, Backend
from wavesim.optics.apertures import Bars, Rectangle
from wavesim.optics.beam import Beam
from wavesim.optics.drawing import phasor
from wavesim.optics.geometry import Plane
from wavesim.optics.grid import Axis, Grid
from wavesim.optics.ray import Ray
from wavesim.optics.steps import ray_matrix
from wavesim.propagate.banded import gauss_legendre
from wavesim.shortcuts import Shortcut

BROAD_SLITS = Shortcut("broad_slits", "the light behind slits is sampled on a grid at every wavelength of a spectrum")

MOST_PATHS, MOST_SLITS = 8, 20
"""With more, a grid is as quick."""
MOST_POINTS = 12
"""Across a pixel. Finer fringes are left to the general route."""
SMOOTH = 0.05
"""In fringes to a pixel. Below this, its mean follows from its own middle and its neighbours', to 3e-5."""
UNLIT = 1e-6
"""An edge on which the amplitude is below this share of its peak scatters nothing that counts."""
SAME_OPTICS = 3e-3
"""In rad, and as a share of a ray matrix's entries: how far another wavelength may be from the one that was checked."""


def are_behind_slits(rays: Sequence[Ray]) -> bool:
    """Whether some have been cut by one rectangle or row of slits, and none by anything else."""
    apertures = [stop.aperture for ray in rays for stop in ray.beam.stops]
    return (
        bool(apertures)
        and len(rays) <= MOST_PATHS
        and all(len(ray.beam.stops) <= 1 for ray in rays)
        and all(type(one) is Rectangle or (type(one) is Bars and len(one.centres) <= MOST_SLITS) for one in apertures)
    )


def have_the_same_optics(rays: Sequence[Ray], others: Sequence[Ray]) -> bool:
    """Whether the paths at two wavelengths are so alike that a check of one holds for the other."""
    return len(rays) == len(others) and all(
        one.route == other.route
        and len(one.beam.stops) == len(other.beam.stops)
        and math.dist(one.frame.w, other.frame.w) < SAME_OPTICS
        and np.allclose(ray_matrix(one.beam.steps), ray_matrix(other.beam.steps), rtol=SAME_OPTICS)
        for one, other in zip(rays, others, strict=True)
    )


class BehindSlits(NamedTuple):
    """The pixel means of E_a E_b* for some paths, as `columns[a, b]` times `rows[a, b]`."""

    rows: np.ndarray
    columns: np.ndarray

    @classmethod
    def of(cls, rays: Sequence[Ray], plane: Plane, pixels: Grid) -> "BehindSlits | None":
        """On a camera; None if the fringes are too fine for its pixels."""
        beams = [ray.beam_on(plane) for ray in rays]
        rows, columns = (
            _mean_products([_Line(ray, beam, plane, axis) for ray, beam in zip(rays, beams, strict=True)], pixels[axis])
            for axis in range(2)
        )
        if rows is None or columns is None:
            return None
        amplitudes = np.array([beam.gaussian.amplitude for beam in beams]) * np.exp([1j * ray.phase for ray in rays])
        return cls(rows, columns * np.outer(amplitudes, amplitudes.conj())[:, :, None])

    def irradiance(self, weights: np.ndarray, backend: Backend) -> Array:
        """Σ weights[a, b] E_a E_b*, as [y, x] on the device."""
        rows, columns = [], []
        for a, b in itertools.combinations_with_replacement(range(len(weights)), 2):
            row, column = _without_denormals(self.rows[a, b]), _without_denormals(self.columns[a, b])
            for turn in (1,) if a == b else (1, 1j):  # Re(y xᵀ) = Re y·Re xᵀ + Re(iy)·Re(−ix)ᵀ
                rows.append((row / turn).real)
                columns.append((weights[a, b] * (1 if a == b else 2) * turn * column).real)
        return backend.outer_sum(backend.put(np.array(columns).T), backend.put(np.array(rows)), non_negative=False)


class _Line:
    """One path along one axis of the camera, over the amplitude that its uncut Gaussian has on the chief ray."""

    def __init__(self, ray: Ray, beam: Beam, plane: Plane, axis: int) -> None:
        self.k = beam.start.k
        self.spot, self.slope = float(ray.spot(plane)[axis]), float(ray.slope(plane)[axis])
        self.q = complex(beam.gaussian.matrix[axis, axis])
        self.edges: list[tuple[float, int]] = []
        """Each as its place s, and 1 where the opening ends or −1 where it begins."""
        if beam.stops:
            [stop] = beam.stops
            onward = beam.matrix_from(stop)
            (self.a, self.b), (_, self.d) = onward[axis::2, axis::2].tolist()
            self.q_on_stop = complex(beam.before(stop).gaussian.matrix[axis, axis])
            opening = stop.aperture
            assert isinstance(opening, Bars | Rectangle)
            centres = opening.centres if isinstance(opening, Bars) and axis == 0 else (0.0,)
            half = (opening.width, opening.height)[axis] / 2
            self.edges = [(centre + side * half - stop.offset[axis], side) for centre in centres for side in (-1, 1)]

    def _is_lit(self, s: float) -> bool:
        return self.k * self.q_on_stop.imag * s * s / 2 < -math.log(UNLIT)

    def frequencies(self, x: float) -> list[complex]:
        """At a point of the camera: the rates of ln E over 2πi, of the uncut beam and of each lit edge's wave."""
        x -= self.spot
        slopes = [(self.d * x - s) / self.b for s, _ in self.edges if self._is_lit(s)]
        return [self.k / math.tau * (self.slope + slope) for slope in slopes or [self.q * x]]

    def field(self, x: np.ndarray) -> np.ndarray:
        """With erf z = ±(1 − exp(−z²)·w(±iz)) for Faddeeva's w, no term can overflow."""
        x = x - self.spot
        carrier, lit, total = self.slope * x, np.zeros(len(x)), np.zeros(len(x), complex)
        if not self.edges:
            return np.exp(1j * self.k * (self.q * x * x / 2 + carrier))
        root = cmath.sqrt(-0.5j * self.k * (self.q_on_stop + self.a / self.b))
        for s, side in self.edges:
            z = root * (s - x / (self.a + self.b * self.q_on_stop))
            sign = np.where(z.real < 0, -1.0, 1.0)
            lit += side * sign / 2
            if self._is_lit(s):
                at_edge = cmath.exp(0.5j * self.k * (self.q_on_stop + self.a / self.b) * s * s)
                phase = self.k * (carrier + (self.d * x / 2 - s) * x / self.b)
                total -= side * at_edge / 2 * sign * phasor(phase) * scipy.special.wofz(1j * sign * z)
        inside = np.flatnonzero(lit)  # not in the shadow
        total[inside] += np.exp(1j * self.k * (self.q * x[inside] ** 2 / 2 + carrier[inside]))
        return total


def _mean_products(lines: list[_Line], pixels: Axis) -> np.ndarray | None:
    """[a, b, pixel]: the means of E_a E_b*, by Gauss's rule with enough points for the finest fringes."""
    if any(line.edges and not line.b for line in lines):  # in an image, the edges are steps
        return None
    finest = max(math.sqrt(line.k * line.q.imag) / math.pi if len(line.frequencies(0)) == 1 else 0.0 for line in lines)
    for end in (-pixels.half, pixels.half):
        finest = max(finest, np.ptp([one.real for line in lines for one in line.frequencies(pixels.centre + end)]))
    if finest * pixels.step < SMOOTH:  # a pixel's mean is f + f″·pitch²/24
        fields = np.array([line.field(Axis(pixels.size + 2, pixels.step, pixels.centre).points) for line in lines])
        products = fields[:, None] * fields.conj()
        return (products[..., :-2] + 22 * products[..., 1:-1] + products[..., 2:]) / 24
    count = 2 + int(3 * finest * pixels.step)
    if count > MOST_POINTS:
        return None
    nodes, shares = gauss_legendre(count)
    points = (pixels.points[:, None] + (nodes - 0.5) * pixels.step).ravel()
    fields = np.array([line.field(points) for line in lines]).reshape(len(lines), -1, count)
    return np.einsum("apn,bpn->abp", fields * shares, fields.conj())


def _without_denormals(values: np.ndarray) -> np.ndarray:
    sizes = np.abs(values)
    return values * (sizes > FAINTEST_FACTOR * sizes.max())
