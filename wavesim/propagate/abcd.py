"""The spaces and lenses between two planes, as one first-order system.

    r′ = A r + B p,     p′ = C r + D p

for a ray at the position r with the slope p. A, B, C and D are 2 × 2 (Siegman, Lasers, chapter 15). Light whose
wavefront has the curvature K is a smooth envelope behind a thin lens, so that lens is counted into the system:
A → A + BK and C → C + DK. The slope p is then only what diffraction adds: λf, for the envelope's spatial frequency f.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from wavesim.devices.backend import Array
from wavesim.optics.geometry import inverse
from wavesim.optics.grid import Box
from wavesim.optics.steps import FreeSpace, Step, ray_matrix
from wavesim.propagate.profiles import Support

FIRST_ZONE_RADII = 4
"""A point takes its light from the Fresnel zones about a ray, not from the ray alone. So many radii √(λz) of the first
zone are kept beyond the steepest ray. Zone m ends at √m radii, so that is 16 zones as Hecht counts them.
The number is a margin, and is not derived."""
FOCUS_DETERMINANT = 1e-12
"""A smaller det A is a focus: a beam that shrinks by 10⁶ each way, or to rounding along one."""
NEARLY_SINGULAR = 1e-6
"""A matrix with a determinant this small against its entries would lose six of its sixteen digits when inverted."""
NO_LENGTH = 1e-15
"""In m. It stands in for B = 0 at an image, so that slopes come out huge but finite."""


class AbcdSystem:
    """A sequence of steps, as light of a given curvature sees it.

    Args:
        steps: Any stops among them are passed over.
        curvature: K of the light that enters, 2 × 2, in 1/m.
        wavelength: In vacuum, in m.

    Attributes:
        matrix: The 4 × 4 ray matrix of the steps alone.
        a, b, c, d: Its blocks, with the curvature counted in.
    """

    def __init__(self, steps: Sequence[Step], curvature: np.ndarray, wavelength: float) -> None:
        self.steps = steps
        self.curvature = curvature
        self.wavelength = wavelength
        self.matrix = ray_matrix(steps)
        self.b = self.matrix[:2, 2:]
        self.d = self.matrix[2:, 2:]
        self.a = self.matrix[:2, :2] + self.b.dot(curvature)
        self.c = self.matrix[2:, :2] + self.d.dot(curvature)

    @property
    def ends_at_focus(self) -> bool:
        """Whether the light comes to a point or a line, so that A has no inverse."""
        (xx, xy), (yx, yy) = self.a.tolist()
        return bool(abs(xx * yy - xy * yx) < FOCUS_DETERMINANT)

    def central_ray(self, source: Support) -> tuple[np.ndarray, np.ndarray]:
        """The position and the slope at the end, of the ray from the centre of `source`."""
        ray = self.matrix.dot(source.centre.tolist() + source.slope.tolist())
        return ray[:2], ray[2:]

    def reaching_band(self, source: Support, target: Box) -> np.ndarray:
        """The highest spatial frequency that goes from anywhere in `source` to anywhere in `target`.

        The ray from r to r′ leaves with p = B⁻¹(r′ − Ar), and a Fresnel zone about it spans the slopes √(λ|B⁻¹A|).
        In free space the band is (the two half-widths added)/λz + FIRST_ZONE_RADII/√(λz).
        """
        position, _ = self.central_ray(source)
        to_target = target.moved(-position).mapped(self.inverse_b)
        per_offset = np.abs(self.inverse_b.dot(self.a))
        steepest = np.abs(to_target.centre) + to_target.half + per_offset.dot(source.box.half)
        fresnel_zone = np.sqrt(self.wavelength * per_offset.sum(axis=1))
        return (steepest + FIRST_ZONE_RADII * fresnel_zone) / self.wavelength

    def non_paraxial_path(self, slope_squared: Array, xp: Any = np) -> Array:
        """The optical path of a plane wave, less its paraxial value: Σ L(√(n² − p²) − n + p²/2n) over the spaces.

        That is −Lp⁴/8n³ at first. It is worked out in a form in which nothing cancels, and needs p² ≤ n².
        """
        total = 0 * slope_squared
        for n, length in self._length_by_index.items():
            root = xp.sqrt(n * n - slope_squared)
            total = total - length * slope_squared**2 / (2 * n * (n + root) ** 2)
        return total

    @functools.cached_property
    def inverse_b(self) -> np.ndarray:
        """B⁻¹, kept finite at an image."""
        (xx, xy), (yx, yy) = self.b.tolist()
        size = math.hypot(xx, xy, yx, yy)
        if size > NO_LENGTH and abs(xx * yy - xy * yx) > NEARLY_SINGULAR * size**2:
            return inverse(self.b)
        left, lengths, right = np.linalg.svd(self.b)
        return right.T @ np.diag(1 / np.maximum(lengths, NO_LENGTH)) @ left.T

    @functools.cached_property
    def _length_by_index(self) -> dict[float, float]:
        """The whole length in each medium, by its refractive index."""
        lengths: dict[float, float] = {}
        for step in self.steps:
            if isinstance(step, FreeSpace):
                lengths[float(step.n)] = lengths.get(step.n, 0.0) + float(step.length)
        return lengths


def largest_per_axis(block: np.ndarray) -> np.ndarray:
    """For x and for y at the start, the largest factor by which a 2 × 2 block takes it to either axis at the end."""
    return np.maximum(*np.abs(block))
