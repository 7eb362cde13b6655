"""Figures of merit for density matrices. A vector is taken as a ket."""

from typing import Any

import numpy as np

from wavesim.errors import ReconstructionError
from wavesim.optics.polarization import density


def _root(rho: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(rho)
    return (vectors * np.sqrt(np.where(values > 1e-15, values, 0))) @ vectors.conj().T


def root_fidelity(rho: Any, sigma: Any) -> float:
    """Tr√(√ρ σ √ρ), as the sum of the singular values of √ρ√σ."""
    rho, sigma = _alike(rho, sigma)
    return min(float(np.linalg.norm(_root(rho) @ _root(sigma), "nuc")), 1.0)


def fidelity(rho: Any, sigma: Any) -> float:
    """(Tr√(√ρ σ √ρ))²."""
    return root_fidelity(rho, sigma) ** 2


def purity(rho: Any) -> float:
    """Tr ρ²."""
    return float(np.sum(np.abs(density(rho)) ** 2))


def nearest_state(matrix: np.ndarray) -> np.ndarray:
    """The density matrix nearest to a Hermitian one of unit trace: its eigenvalues, projected on the simplex."""
    values, vectors = np.linalg.eigh(matrix)
    shifts = (np.cumsum(values[::-1]) - 1) / np.arange(1, len(values) + 1)
    return (vectors * np.maximum(values - shifts.max(), 0)) @ vectors.conj().T


def trace_distance(rho: Any, sigma: Any) -> float:
    """½ Tr|ρ − σ|."""
    return float(np.abs(np.linalg.eigvalsh(np.subtract(*_alike(rho, sigma)))).sum() / 2)


def entropy(rho: Any) -> float:
    """−Tr ρ log₂ρ, in bits."""
    values = np.linalg.eigvalsh(density(rho))
    return abs(float(np.sum(values[values > 0] * np.log2(values[values > 0]))))


def concurrence(rho: Any) -> float:
    """Wootters' measure for two qubits, from the singular values of √ρ (σy⊗σy) √ρ*."""
    root = _root(_alike(rho, np.eye(4))[0])
    values = np.linalg.svd(root @ np.fliplr(np.diag([-1, 1, 1, -1])) @ root.conj(), compute_uv=False)
    return max(float(values[0] - values[1:].sum()), 0.0)


def _alike(rho: Any, sigma: Any) -> tuple[np.ndarray, np.ndarray]:
    rho, sigma = density(rho), density(sigma)
    if rho.shape != sigma.shape:
        raise ReconstructionError(f"the states have different dimensions, {len(rho)} and {len(sigma)}.")
    return rho, sigma
