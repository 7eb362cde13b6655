"""Zernike polynomials, and Hermite- and Laguerre-Gauss modes."""

import math

import numpy as np
import scipy.special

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


def zernike(noll: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The polynomial of Noll's index, of unit RMS over the unit circle. Even indices go as cos mφ, odd as sin mφ."""
    n = math.ceil((math.sqrt(8 * noll + 1) - 3) / 2)
    place = noll - n * (n + 1) // 2
    m = place - (place + n) % 2
    radial = (-1) ** ((n - m) // 2) * scipy.special.eval_jacobi((n - m) // 2, m, 0, 1 - 2 * (x * x + y * y))
    if m == 0:
        return math.sqrt(n + 1) * radial
    around = (x + 1j * y) ** m
    return math.sqrt(2 * n + 2) * radial * (around.imag if noll % 2 else around.real)


def hermite_gauss(m: int, n: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """At the waist, with x and y in waists. It has the power of exp(−x² − y²)."""
    norm = math.sqrt(2.0 ** (m + n) * math.factorial(m) * math.factorial(n))
    along_x, along_y = (
        scipy.special.eval_hermite(order, math.sqrt(2) * t) * np.exp(-t * t) for order, t in ((m, x), (n, y))
    )
    return along_x * along_y / norm


def laguerre_gauss(p: int, charge: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The same for the mode with p dark rings and the phase exp(i·charge·φ)."""
    r2, size = x * x + y * y, abs(charge)
    vortex = (math.sqrt(2) * (x + 1j * math.copysign(1, charge) * y)) ** size
    norm = math.sqrt(math.factorial(p) / math.factorial(p + size))
    return norm * vortex * scipy.special.eval_genlaguerre(p, size, 2 * r2) * np.exp(-r2)
