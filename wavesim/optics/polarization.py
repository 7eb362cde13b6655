"""Polarization states in the (H, V) basis, with R = (H + iV)/√2.

A pure state is a Jones vector e, and any state is a density matrix ρ = ⟨e e†⟩ of unit trace: the coherency matrix of
Born and Wolf, Principles of Optics, chapter 10.
"""

import math
from typing import Any

import numpy as np

from wavesim.errors import ReconstructionError

_HALF = math.sqrt(0.5)
KETS: dict[str, tuple[complex, complex]] = {
    "H": (1, 0),
    "V": (0, 1),
    "D": (_HALF, _HALF),
    "A": (_HALF, -_HALF),
    "R": (_HALF, 1j * _HALF),
    "L": (_HALF, -1j * _HALF),
}


def qubit(theta: float, phi: float, mu: float = 1.0) -> np.ndarray:
    """ρ = [[cos²(θ/2), ½μ e^{−iφ} sinθ], [½μ e^{iφ} sinθ, sin²(θ/2)]]."""
    coherence = 0.5 * mu * math.sin(theta) * complex(math.cos(phi), math.sin(phi))
    return np.array([[math.cos(theta / 2) ** 2, coherence.conjugate()], [coherence, math.sin(theta / 2) ** 2]])


def qubit_angles(rho: np.ndarray) -> tuple[float, float, float]:
    """(θ, φ, μ) of a 2 × 2 density matrix. At the poles φ is given as 0 and μ as 1."""
    h, v = (math.sqrt(max(rho[i, i].real, 0.0)) for i in range(2))
    theta = 2 * math.atan2(v, h)
    if h * v < 1e-12:
        return theta, 0.0, 1.0
    return theta, float(np.angle(rho[1, 0])), min(float(abs(rho[1, 0])) / (h * v), 1.0)


def density(state: Any) -> np.ndarray:
    """A ket or a matrix as a density matrix of unit trace.

    Args:
        state: A vector of amplitudes, or a square matrix. It need not be normalized.
    """
    array = np.asarray(state, dtype=complex)
    rho = np.outer(array, array.conj()) if array.ndim == 1 else array
    if rho.ndim != 2 or rho.shape[0] != rho.shape[1] or not np.isfinite(rho).all() or not np.trace(rho).real > 0:
        raise ReconstructionError("a state must be a non-zero ket or a square matrix of positive trace.")
    return rho / np.trace(rho).real


def stokes(field: np.ndarray) -> np.ndarray:
    """(S₀, S₁, S₂, S₃) = (H + V, H − V, D − A, R − L) of a Jones field whose first axis is (H, V)."""
    h, v, cross = np.abs(field[0]) ** 2, np.abs(field[1]) ** 2, 2 * field[0].conj() * field[1]
    return np.stack([h + v, h - v, cross.real, cross.imag])
