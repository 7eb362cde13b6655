"""Plain sequential rays through a lens of spheres or cylinders. It shares no code with wavesim.

A ray from r along d meets the sphere c(x² + y² + z²) = 2z at the root of a quadratic, and is bent there by Snell's law
(Welford, Aberrations of Optical Systems). Points and directions are arrays [(x, y, z), ray], in m.
"""

import math
from typing import NamedTuple

import numpy as np


class Prescription(NamedTuple):
    """A lens whose first vertex is at the origin, before it is shifted and then tilted as wavesim does."""

    radii: tuple[float, ...]
    thicknesses: tuple[float, ...]
    indices: tuple[float, ...]
    tilt: tuple[float, float] = (0.0, 0.0)
    shift: tuple[float, float] = (0.0, 0.0)
    cylindrical: bool = False

    @property
    def axes(self) -> np.ndarray:
        """The rows x′, y′ and the normal."""
        (cy, cp), (sy, sp) = np.cos(self.tilt), np.sin(self.tilt)
        return np.array([[cy, 0, -sy], [-sy * sp, cp, -cy * sp], [sy * cp, sp, cy * cp]])

    def fields(self) -> dict[str, object]:
        """Those of the `thick_lens`."""
        named = self._asdict()
        return {"thickness": named.pop("thicknesses"), "material": named.pop("indices"), **named}


class Bundle(NamedTuple):
    """Rays on the table."""

    at: np.ndarray
    direction: np.ndarray
    path: np.ndarray

    @classmethod
    def along_z(cls, x: np.ndarray, y: np.ndarray) -> "Bundle":
        """From the plane z = 0."""
        return cls(np.array([x, y, 0 * x]), np.array([0 * x, 0 * x, 1 + 0 * x]), 0 * x)

    def to(self, z: float) -> "Bundle":
        """Through air."""
        distance = (z - self.at[2]) / self.direction[2]
        return Bundle(self.at + distance * self.direction, self.direction, self.path + distance)


def through(lens: Prescription, rays: Bundle) -> Bundle:
    """The rays on its last surface."""
    axes, origin = lens.axes, np.array([[lens.shift[0]], [lens.shift[1]], [0.0]])
    at, direction, path = axes @ (rays.at - origin), axes @ rays.direction, rays.path
    curved = np.array([[1.0], [0.0 if lens.cylindrical else 1.0], [1.0]])
    n = 1.0
    for radius, depth, beyond in zip(lens.radii, (0.0, *lens.thicknesses), (*lens.indices, 1.0), strict=True):
        at[2] -= depth
        c = curved / radius
        a = np.sum(c * direction**2, axis=0)
        b = direction[2] - np.sum(c * at * direction, axis=0)
        rest = np.sum(c * at**2, axis=0) - 2 * at[2]
        cosine = np.sqrt(b * b - a * rest)  # of incidence
        distance = rest / (b + cosine)
        at, path = at + distance * direction, path + n * distance
        normal = -c * at
        normal[2] += 1
        direction = (n * direction + (np.sqrt(beyond**2 - n**2 * (1 - cosine**2)) - n * cosine) * normal) / beyond
        n = beyond
    at[2] += sum(lens.thicknesses)
    return Bundle(axes.T @ at + origin, axes.T @ direction, path)


def nodes_behind(
    lens: Prescription, waist: float, radius: float, wavelength: float, rings: int, spokes: int
) -> tuple[np.ndarray, np.ndarray]:
    """A quadrature of the field on the plane of the last vertex: rows (x, y), and E times the area of each.

    The light is exp(−r²/waist²) on z = 0, out to `radius`. It crosses the few millimetres of glass along rays, and each
    tube of rays keeps its power.
    """
    roots, weights = np.polynomial.legendre.leggauss(rings)
    r, angles = radius * (roots + 1) / 2, math.tau * np.arange(spokes) / spokes
    x, y = np.outer(r, np.cos(angles)).ravel(), np.outer(r, np.sin(angles)).ravel()
    area = np.repeat(weights * r * radius / 2 * math.tau / spokes, spokes)
    step = 1e-6 * radius
    rays, beside, above = (
        through(lens, Bundle.along_z(x + dx, y + dy)).to(sum(lens.thicknesses))
        for dx, dy in ((0, 0), (step, 0), (0, step))
    )
    (xx, yx, _), (xy, yy, _) = (beside.at - rays.at) / step, (above.at - rays.at) / step
    field = np.exp(-(x * x + y * y) / waist**2 + 1j * math.tau * rays.path / wavelength)
    return rays.at[:2].T, field * area * np.sqrt(xx * yy - xy * yx)
