"""Maximum likelihood for Poisson counts with any set of measurement operators.

The mean of count k is Tr[M_k TT†] + background_k. Any T gives a physical state, and its size is the unknown
brightness. T is found by damped Newton steps, for many sets of counts at once, so that a bootstrap is cheap.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.special

from wavesim.errors import LimitError, ReconstructionError
from wavesim.reconstruct.metrics import purity

MAX_DIMENSION = 32
MAX_ENTRIES = 30_000_000
"""Of all the operators together."""
_BATCH_ENTRIES = 2e6
_PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


@dataclass(frozen=True)
class LikelihoodEstimate:
    rho: np.ndarray
    deviance: float
    degrees_of_freedom: int
    p_value: float
    """The chance of so large a deviance, if the operators are right and the noise is Poisson."""
    good_fit: bool
    undetermined: int
    """How many directions in the space of states the operators cannot see."""
    resamples: np.ndarray = field(repr=False)
    """The estimates from counts drawn afresh from the fit."""
    warnings: tuple[str, ...] = ()

    @property
    def purity(self) -> float:
        return purity(self.rho)

    @property
    def rho_error(self) -> np.ndarray:
        """Its real and imaginary parts are the standard errors of ρ's."""
        return self.error(np.real) + 1j * self.error(np.imag)

    def error(self, function: Callable[[np.ndarray], Any]) -> Any:
        """The standard error of any function of ρ, by the bootstrap."""
        if len(self.resamples) < 2:
            raise ReconstructionError("error bars need resamples. Ask for some, such as resamples=100.")
        return np.std([function(rho) for rho in self.resamples], axis=0, ddof=1)


def pauli_strings(qubits: int) -> np.ndarray:
    """[4ⁿ, 2ⁿ, 2ⁿ], in the order (1, σx, σy, σz) with the first qubit changing slowest."""
    strings = np.ones((1, 1, 1), complex)
    for _ in range(qubits):
        strings = np.einsum("aij,bkl->abikjl", strings, _PAULI).reshape(4 * len(strings), *[2 * strings.shape[1]] * 2)
    return strings


def _as_real(matrices: np.ndarray) -> np.ndarray:
    """Hermitian matrices as real vectors, whose dot products are the traces of products."""
    return (matrices.real + matrices.imag).reshape(*matrices.shape[:-2], -1)


def _as_matrix(vectors: np.ndarray) -> np.ndarray:
    square = vectors.reshape(*vectors.shape[:-1], *[math.isqrt(vectors.shape[-1])] * 2)
    return ((1 + 1j) * square + (1 - 1j) * square.mT) / 2


def _deviance(counts: np.ndarray, means: np.ndarray) -> np.ndarray:
    return 2 * scipy.special.kl_div(counts, means).sum(axis=-1)


class _Problem:
    """The operators, in a basis in which they add up to the identity."""

    def __init__(self, operators: np.ndarray, background: np.ndarray) -> None:
        values, vectors = np.linalg.eigh(operators.sum(axis=0))
        seen = values > 1e-12 * values[-1]
        self.back = vectors[:, seen] / np.sqrt(values[seen])
        self.operators = self.back.conj().T @ operators @ self.back
        self.design, self.background, self.size = _as_real(self.operators), background, int(seen.sum())
        sizes = np.maximum(np.linalg.norm(self.design, axis=1), 1e-300)[:, None]
        level, self.directions = np.linalg.eigh((self.design / sizes).T @ (self.design / sizes))
        self.visible = level > 1e-11 * level[-1]
        directions = self.directions[:, self.visible]
        self.inverse = (self.design / sizes**2) @ (directions / level[self.visible]) @ directions.T

    def _signal(self, roots: np.ndarray) -> np.ndarray:
        return _as_real(roots @ roots.conj().mT) @ self.design.T

    def means(self, roots: np.ndarray) -> np.ndarray:
        return np.maximum(self._signal(roots) + self.background, 1e-100)

    def solve(self, counts: np.ndarray) -> np.ndarray:
        """The best T for each row of counts."""
        d, total = self.size, np.maximum(counts.sum(axis=1), 1e-300)
        values, vectors = np.linalg.eigh(_as_matrix((counts - self.background) @ self.inverse))
        floor = np.maximum(0.3 * np.abs(np.minimum(values[:, :1], 0)), 1e-5 * total[:, None] / d)
        roots = vectors * np.sqrt(np.maximum(values, floor))[:, None, :]
        means = self.means(roots)
        cost, damping, active = _deviance(counts, means), np.full(len(counts), 1e-3), np.arange(len(counts))
        flat, identity, diagonal = self.operators.reshape(-1, d), np.eye(d), np.arange(2 * d * d)
        for _ in range(500):
            t, n, mu = roots[active], counts[active], means[active]
            # The gradient is 2RT. The Hessian's second term is R on each column of T, and |R| keeps it positive.
            r = _as_matrix((1 - n / mu) @ self.design)
            values, vectors = np.linalg.eigh(r)
            size = (vectors * np.abs(values)[:, None, :]) @ vectors.conj().mT
            slopes = (flat @ t).reshape(len(t), -1, d * d).view(float) * (np.sqrt(2 * n) / mu)[..., None]
            hessian = slopes.mT @ slopes
            turn = size.real[..., None, None] * np.eye(2) + size.imag[..., None, None] * np.array([[0, -1], [1, 0]])
            hessian += np.einsum("bijpq,kl->bikpjlq", turn, identity).reshape(hessian.shape)
            hessian[:, diagonal, diagonal] += damping[active, None]
            gradient = (r @ t).reshape(len(t), -1).view(float)
            step = np.linalg.solve(hessian, gradient[..., None])[..., 0]
            tried, tried_means = self._rescaled(t - step.view(complex).reshape(t.shape), n)
            tried_cost = _deviance(n, tried_means)
            better = tried_cost < cost[active]
            taken = active[better]
            roots[taken], means[taken], cost[taken] = tried[better], tried_means[better], tried_cost[better]
            damping[active] = np.where(better, np.maximum(damping[active] / 10, 1e-10), damping[active] * 30)
            # Done when Newton's step promises nothing more, and no empty direction wants to grow.
            promise = np.sum(gradient * step, axis=1)
            settled = (promise < 1e-9 + 1e-15 * total[active]) & (values[:, 0] > -1e-4)
            active = active[~(settled | (damping[active] > 1e8))]
            if not active.size:
                break
        return roots

    def _rescaled(self, roots: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The roots at a likelier brightness, and their means.

        A step's square adds to the total count. If that is known far better than the rest, only tiny steps would pass.
        """
        signal = np.maximum(self._signal(roots), 1e-100)
        scale = np.maximum(np.vecdot(counts, signal / (signal + self.background)) / signal.sum(axis=1), 0.01)
        return roots * np.sqrt(scale)[:, None, None], signal * scale[:, None] + self.background

    def states(self, roots: np.ndarray) -> np.ndarray:
        roots = self.back @ roots
        rho = roots @ roots.conj().mT
        return rho / np.trace(rho, axis1=-2, axis2=-1).real[..., None, None]

    def blind_spots(self, dimension: int) -> tuple[int, str]:
        """How many directions no operator sees, and for qubits the Pauli strings that lie among them."""
        count, qubits = dimension**2 - int(self.visible.sum()), dimension.bit_length() - 1
        if not count or dimension != 2**qubits or self.size < dimension:
            return count, ""
        strings = _as_real(self.back.conj().T @ pauli_strings(qubits) @ self.back)
        hidden = np.linalg.norm(strings @ self.directions[:, ~self.visible], axis=1) > 1e-4 * np.linalg.norm(
            strings, axis=1
        )
        names = ["".join(name) for name in itertools.compress(itertools.product("IXYZ", repeat=qubits), hidden)]
        return count, f" It cannot find ⟨{'⟩, ⟨'.join(names[:12])}⟩{' and more' if len(names) > 12 else ''}."


def _checked(operators: Any, counts: Any, background: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    operators, counts = np.asarray(operators), np.asarray(counts, float)
    if (
        operators.ndim < 2
        or not counts.size
        or operators.shape[: counts.ndim] != counts.shape
        or operators.ndim - counts.ndim not in (1, 2)
    ):
        raise ReconstructionError(
            "there must be one operator or ket for each count, "
            f"and their shapes are {operators.shape} and {counts.shape}."
        )
    size = operators.shape[-1]
    if size > MAX_DIMENSION or counts.size * size * size > MAX_ENTRIES:
        raise LimitError(
            f"{counts.size:,} operators of dimension {size} are past the limits: dimension {MAX_DIMENSION}, and "
            f"{MAX_ENTRIES:,} entries in all. Bin the data."
        )
    if operators.ndim == counts.ndim + 1:
        operators = operators[..., :, None] * operators[..., None, :].conj()
    if operators.shape[-2] != size:
        raise ReconstructionError(f"operators must be square, not {operators.shape[-2]} × {size}.")
    background = np.broadcast_to(np.asarray(background, float), counts.shape).ravel()
    operators, counts = operators.reshape(-1, size, size).astype(complex), counts.ravel()
    if (bad := np.flatnonzero(~(counts >= 0) | np.isinf(counts))).size:
        problem = "missing" if np.isnan(counts[bad[0]]) else f"{counts[bad[0]]:g}"
        raise ReconstructionError(
            f"count number {bad[0] + 1} is {problem}. Give raw counts, zero or more, with any background apart."
        )
    if not counts.any():
        raise ReconstructionError("every count is zero. Check the source and the detectors.")
    scale = np.abs(operators).max()
    if not (
        np.all(background >= 0)
        and 0 < scale < math.inf
        and np.abs(operators - operators.conj().mT).max() <= 1e-6 * scale
    ):
        raise ReconstructionError(
            "the operators must be finite, Hermitian and not all zero, and the background zero or more."
        )
    return operators, counts, background


def maximum_likelihood(
    operators: Any, counts: Any, background: Any = 0.0, resamples: int = 100, seed: Any = 0
) -> LikelihoodEstimate:
    """The likeliest state, from a positive operator [..., d, d] or a ket [..., d] for each count [...].

    The operators need not add up to anything, and the brightness is fitted. `background` is the known mean of
    false counts.
    """
    operators, counts, background = _checked(operators, counts, background)
    problem, dimension = _Problem(operators, background), operators.shape[-1]
    roots = problem.solve(counts[None])
    means, rho = problem.means(roots)[0], problem.states(roots)[0]
    deviance = float(_deviance(counts, means))

    drawn = np.random.default_rng(seed).poisson(np.minimum(means, 1e18), (resamples, len(counts))).astype(float)
    drawn = drawn[drawn.any(axis=1)]
    size = max(int(_BATCH_ENTRIES / (dimension**2 * (len(counts) + 2 * dimension**2))), 1)
    again = np.concatenate([roots[:0], *(problem.solve(drawn[i : i + size]) for i in range(0, len(drawn), size))])

    rank = int(np.sum(np.linalg.eigvalsh(rho) > 1e-6))
    parameters = min(rank * (2 * dimension - rank), int(problem.visible.sum()))
    freedom = max(int(np.count_nonzero(means > 1e-3)) - parameters, 0)
    p_value = float(scipy.special.chdtrc(max(freedom, 1), deviance))
    # With few counts the deviance does not follow χ², so the resamples must find it extreme too.
    good = p_value > 1e-3 or (len(drawn) >= 10 and deviance <= float(_deviance(drawn, problem.means(again)).max()))
    undetermined, named = problem.blind_spots(dimension)
    warnings = []
    if not good:
        warnings.append(
            f"the fit is poor: the deviance is {deviance:.4g} for {freedom} degrees of freedom. "
            "The operators are not what "
            "was measured, or the source drifted. The error bars cover only the counting noise."
        )
    if undetermined:
        warnings.append(
            f"the settings leave {undetermined} of the {dimension**2} numbers in ρ and the brightness "
            "undetermined, so this "
            f"is one of many states that fit.{named}"
        )
    return LikelihoodEstimate(
        rho, deviance, freedom, p_value, good, undetermined, problem.states(again), tuple(warnings)
    )
