"""Zernike polynomials, and Hermite- and Laguerre-Gauss modes.

Z_j = √(2n + 2)·R_n^m(ρ)·cos mφ or sin mφ          (Noll, J. Opt. Soc. Am. 66, 207, 1976)
HG_mn ∝ H_m(√2 x)·H_n(√2 y)·exp(−r²)               (Siegman, Lasers, chapter 16)
LG_pl ∝ (√2 r)^|l|·L_p^|l|(2r²)·exp(−r² + ilφ)
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.special

from wavesim.optics.grid import Axis, Grid

ZERNIKE_NAMES = {
    "tilt_x": 2,
    "tilt_y": 3,
    "defocus": 4,
    "astigmatism_45": 5,
    "astigmatism_0": 6,
    "coma_y": 7,
    "coma_x": 8,
    "trefoil_y": 9,
    "trefoil_x": 10,
    "spherical": 11,
}


def radial_order(noll: int) -> int:
    """n, the degree of the polynomial of Noll's index."""
    return math.ceil((math.sqrt(8 * noll + 1) - 3) / 2)


def chebyshev_interpolation(axis: Axis, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev's nodes across an axis, and the matrix [point, node] from a polynomial there to the axis's points."""
    orders = np.arange(degree + 1)
    angles = (orders + 0.5) * (math.pi / orders.size)
    # Lagrange's formula in barycentric form. At a node, that node's own huge term gives the row its single 1.
    apart = ((axis.points - axis.centre) / axis.half)[:, None] - np.cos(angles)
    apart[apart == 0] = 1e-100
    terms = (-1.0) ** orders * np.sin(angles) / apart
    terms /= terms.sum(axis=1, keepdims=True)
    return axis.centre + axis.half * np.cos(angles), terms


def polynomial_on(function: Callable[[np.ndarray, np.ndarray], np.ndarray], degree: int, grid: Grid) -> np.ndarray:
    """A polynomial in x and y at a grid's points, as [y, x], from its values at (degree + 1)² nodes."""
    (x, along_x), (y, along_y) = (chebyshev_interpolation(axis, degree) for axis in grid)
    return along_y @ function(*np.meshgrid(x, y)) @ along_x.T


def zernike(noll: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The polynomial of Noll's index, of unit RMS over the unit circle. Even indices go as cos mφ, odd as sin mφ."""
    n = radial_order(noll)
    place = noll - n * (n + 1) // 2
    m = place - (place + n) % 2
    # R_n^m(ρ) is ρ^m times a Jacobi polynomial in 1 − 2ρ². The factor ρ^m comes with (x + iy)^m.
    radial = (-1) ** ((n - m) // 2) * scipy.special.eval_jacobi((n - m) // 2, m, 0, 1 - 2 * (x * x + y * y))
    if m == 0:
        return math.sqrt(n + 1) * radial
    around = (x + 1j * y) ** m
    return math.sqrt(2 * n + 2) * radial * (around.imag if noll % 2 else around.real)


def hermite_gauss(m: int, n: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """At the waist, with x and y in waists. It has the power of exp(−x² − y²)."""
    norm = math.sqrt(2.0 ** (m + n) * math.factorial(m) * math.factorial(n))
    along_x = scipy.special.eval_hermite(m, math.sqrt(2) * x) * np.exp(-x * x)
    along_y = scipy.special.eval_hermite(n, math.sqrt(2) * y) * np.exp(-y * y)
    return along_x * along_y / norm


def laguerre_gauss(p: int, charge: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The same for the mode with p dark rings and the phase exp(i·charge·φ)."""
    r2, size = x * x + y * y, abs(charge)
    vortex = (math.sqrt(2) * (x + 1j * math.copysign(1, charge) * y)) ** size
    norm = math.sqrt(math.factorial(p) / math.factorial(p + size))
    return norm * vortex * scipy.special.eval_genlaguerre(p, size, 2 * r2) * np.exp(-r2)
