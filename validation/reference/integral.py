"""The Rayleigh-Sommerfeld integral from one plane to another, at any angle between them.

    E₂(P) = ∬ E₁(Q) · √(cos θ₁ cos θ₂) · exp(ikr)/(iλr) dQ

r runs from Q to P, and θ₁ and θ₂ are its angles to the two normals. |E|² is the power per area of the plane that E is
on. The kernel is the same in both directions, and conserves that power. Between parallel planes this is the first
Rayleigh-Sommerfeld integral for r ≫ λ (Goodman, Introduction to Fourier Optics, chapter 3). What it leaves out is of
the order of 1/kr, which is 1e-4 at a millimetre.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numba
import numpy as np

single = np.float32
_COS_TERMS = np.array([(-1) ** n / math.factorial(2 * n) for n in range(5, -1, -1)], single)
_SIN_TERMS = np.array([(-1) ** n / math.factorial(2 * n + 1) for n in range(5, -1, -1)], single)


class Pose(NamedTuple):
    """A plane on the table.

    Attributes:
        origin: Its centre, in m.
        axes: The rows x′, y′ and the normal.
    """

    origin: np.ndarray
    axes: np.ndarray

    @classmethod
    def facing(cls, at: Sequence[float] | np.ndarray, normal: Sequence[float] | np.ndarray, angle: float = 0) -> "Pose":
        """The right-handed frame whose y′ is nearest to up, then turned by `angle` from x′ toward y′."""
        w = np.array(normal, float) / np.linalg.norm(normal)
        u = np.array([w[2], 0, -w[0]]) if w[0] or w[2] else np.array([1.0, 0, 0])
        u /= np.linalg.norm(u)
        v = np.cross(w, u)
        cos, sin = math.cos(angle), math.sin(angle)
        return cls(np.array(at, float), np.array([cos * u + sin * v, cos * v - sin * u, w]))

    @property
    def normal(self) -> np.ndarray:
        return self.axes[2]

    def on_table(self, points: np.ndarray) -> np.ndarray:
        """Rows (x, y, z) on the table, from rows (x′, y′)."""
        return self.origin + points @ self.axes[:2]

    def local(self, points: np.ndarray) -> np.ndarray:
        """Rows (x′, y′, height above the plane), from rows (x, y, z) on the table."""
        return (points - self.origin) @ self.axes.T


def field_at(
    target: Pose, points: np.ndarray, source: Pose, nodes: np.ndarray, weighted_field: np.ndarray, wavelength: float
) -> np.ndarray:
    """E at points of one plane, from the nodes of a quadrature on another.

    Args:
        target: The plane that the light arrives at.
        points: Rows (x′, y′) on it, in m.
        source: The plane that the light leaves, toward whichever side the points are on.
        nodes: Rows (x′, y′) on it, in m.
        weighted_field: E at each node, times the area in m² that the node stands for.
        wavelength: In m.
    """
    # r cos θ₁ is the height of P above the first plane, and r cos θ₂ is that of Q above the second.
    seen = source.local(target.on_table(points)) / wavelength
    node_heights = target.local(source.on_table(nodes))[:, 2] / wavelength
    strengths = weighted_field / wavelength**2 * np.sqrt(np.abs(node_heights))
    x, y = np.ascontiguousarray(nodes.T / wavelength)
    total = _sum_of_waves(seen, x, y, strengths.real.astype(single), strengths.imag.astype(single))
    return total * np.sqrt(np.abs(seen[:, 2])) / 1j


@numba.njit(fastmath=True, error_model="numpy")
def _sum_of_waves(points: np.ndarray, x: np.ndarray, y: np.ndarray, real: np.ndarray, imag: np.ndarray) -> np.ndarray:
    """Σ (real + i·imag) · exp(2πir)/r² at each point, over nodes at (x, y, 0). Lengths are in wavelengths.

    Whole wavelengths are taken off r in double precision. The rest is in single, and in a loop of its own, which the
    compiler can then give twice as many numbers at a time.
    """
    total = np.empty(len(points), np.complex128)
    distance = np.empty(len(x), single)
    turns = np.empty(len(x), single)
    for i in range(len(points)):
        px, py, pz = points[i]
        for j in range(len(x)):
            dx, dy = px - x[j], py - y[j]
            r = math.sqrt(dx * dx + dy * dy + pz * pz)
            distance[j] = r
            turns[j] = r - np.rint(r)
        sum_real = sum_imag = single(0)
        for j in range(len(x)):
            cos, sin = _cos_and_sin(turns[j])
            falloff = single(1) / (distance[j] * distance[j])
            sum_real += falloff * (cos * real[j] - sin * imag[j])
            sum_imag += falloff * (cos * imag[j] + sin * real[j])
        total[i] = complex(sum_real, sum_imag)
    return total


@numba.njit(fastmath=True, inline="always")
def _cos_and_sin(turns: np.float32) -> tuple[np.float32, np.float32]:
    """Of up to half a turn either way, to 1e-6, by Taylor's series for half the angle. math.cos is not vectorized."""
    half = single(math.pi) * turns
    cos = sin = single(0)
    for n in range(len(_COS_TERMS)):
        cos = cos * (half * half) + _COS_TERMS[n]
        sin = sin * (half * half) + _SIN_TERMS[n]
    sin *= half
    return cos * cos - sin * sin, single(2) * sin * cos
