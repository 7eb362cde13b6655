"""Figures of merit for density matrices (Nielsen and Chuang, Quantum Computation and Quantum Information).

    root fidelity = Tr√(√ρ σ √ρ),    trace distance = ½ Tr|ρ − σ|,    purity = Tr ρ²,    entropy = −Tr ρ log₂ρ

The fidelity is the square of the first. A vector is taken as a ket, and every state is scaled to unit trace.
"""

from typing import Any

import numpy as np

from wavesim.errors import ReconstructionError
from wavesim.optics.polarization import density

ROUNDING = 1e-15
"""An eigenvalue below this is taken as zero. Its square root would make an error of 1e-16 into one of 1e-8."""
SPIN_FLIP = np.fliplr(np.diag([-1, 1, 1, -1]))
"""σy ⊗ σy."""


def root_fidelity(rho: Any, sigma: Any) -> float:
    """Tr√(√ρ σ √ρ), from 0 to 1. For two kets it is |⟨ψ|φ⟩|.

    Args:
        rho: A ket or a density matrix. It need not be normalized.
        sigma: Another, of the same dimension.
    """
    rho, sigma = _of_one_dimension(rho, sigma)
    sum_of_singular_values = np.linalg.norm(_square_root(rho) @ _square_root(sigma), "nuc")
    return min(float(sum_of_singular_values), 1.0)


def fidelity(rho: Any, sigma: Any) -> float:
    """(Tr√(√ρ σ √ρ))², from 0 to 1. For two kets it is |⟨ψ|φ⟩|².

    Args:
        rho: A ket or a density matrix. It need not be normalized.
        sigma: Another, of the same dimension.
    """
    return root_fidelity(rho, sigma) ** 2


def purity(rho: Any) -> float:
    """Tr ρ², from 1/d to 1.

    Args:
        rho: A ket or a density matrix. It need not be normalized.
    """
    return float(np.sum(np.abs(density(rho)) ** 2))


def nearest_state(matrix: np.ndarray) -> np.ndarray:
    """The density matrix that is nearest to an estimate, in the Frobenius norm.

    All the eigenvalues are lowered alike, and cut off at zero, until they add up to 1 (Smolin, Gambetta and Smith,
    Phys. Rev. Lett. 108, 070502, 2012).

    Args:
        matrix: Hermitian and of unit trace. It may have negative eigenvalues.
    """
    values, vectors = np.linalg.eigh(matrix)
    shifts = (np.cumsum(values[::-1]) - 1) / np.arange(1, len(values) + 1)  # if the largest 1, 2, … were all that stay
    return (vectors * np.maximum(values - shifts.max(), 0)) @ vectors.conj().T


def trace_distance(rho: Any, sigma: Any) -> float:
    """½ Tr|ρ − σ|, from 0 to 1.

    Args:
        rho: A ket or a density matrix. It need not be normalized.
        sigma: Another, of the same dimension.
    """
    rho, sigma = _of_one_dimension(rho, sigma)
    return float(np.abs(np.linalg.eigvalsh(rho - sigma)).sum() / 2)


def entropy(rho: Any) -> float:
    """Von Neumann's entropy −Tr ρ log₂ρ, in bits.

    Args:
        rho: A ket or a density matrix. It need not be normalized.
    """
    values = np.linalg.eigvalsh(density(rho))
    positive = values[values > 0]
    return abs(float(np.sum(positive * np.log2(positive))))


def concurrence(rho: Any) -> float:
    """The entanglement of two qubits, from 0 to 1 (Wootters, Phys. Rev. Lett. 80, 2245, 1998).

    It is λ₁ − λ₂ − λ₃ − λ₄ if that is positive, where λ are the singular values of √ρ (σy⊗σy) √ρ*, largest first.

    Args:
        rho: A ket or a density matrix in the basis HH, HV, VH, VV. It need not be normalized.
    """
    rho, _ = _of_one_dimension(rho, np.eye(4))
    root = _square_root(rho)
    values = np.linalg.svd(root @ SPIN_FLIP @ root.conj(), compute_uv=False)
    return max(float(values[0] - values[1:].sum()), 0.0)


def _square_root(rho: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(rho)
    return (vectors * np.sqrt(np.where(values > ROUNDING, values, 0))) @ vectors.conj().T


def _of_one_dimension(rho: Any, sigma: Any) -> tuple[np.ndarray, np.ndarray]:
    rho, sigma = density(rho), density(sigma)
    if rho.shape != sigma.shape:
        raise ReconstructionError(f"the states have different dimensions, {len(rho)} and {len(sigma)}.")
    return rho, sigma
