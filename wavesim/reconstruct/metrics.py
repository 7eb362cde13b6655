"""Figures of merit for density matrices. A vector is taken as a ket."""

from typing import Any

import numpy as np

from wavesim.errors import ReconstructionError


def density(state: Any) -> np.ndarray:
    """A ket or a matrix as a density matrix of unit trace."""
    array = np.asarray(state, dtype=complex)
    rho = np.outer(array, array.conj()) if array.ndim == 1 else array
    if rho.ndim != 2 or rho.shape[0] != rho.shape[1] or not np.isfinite(rho).all() or not np.trace(rho).real > 0:
        raise ReconstructionError("a state must be a non-zero ket or a square matrix of positive trace.")
    return rho / np.trace(rho).real


def _root(rho: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(rho)
    return (vectors * np.sqrt(np.where(values > 1e-15, values, 0))) @ vectors.conj().T


def root_fidelity(rho: Any, sigma: Any) -> float:
    """Tr√(√ρ σ √ρ), as the sum of the singular values of √ρ√σ."""
    rho, sigma = density(rho), density(sigma)
    if rho.shape != sigma.shape:
        raise ReconstructionError(f"the states have different dimensions, {len(rho)} and {len(sigma)}.")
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
