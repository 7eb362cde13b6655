"""Maximum likelihood for Poisson counts with any set of measurement operators.

The mean of count k is μ_k = N Tr[M_k ρ] + background_k, and both the state ρ and the brightness N are fitted
(Hradil, Phys. Rev. A 55, R1561; James, Kwiat, Munro and White, Phys. Rev. A 64, 052312). poisson_fit.py finds the
maximum. This module judges it: the deviance is compared with χ² (Wilks' theorem), and the error bars come from
fitting counts that are drawn afresh from μ (a parametric bootstrap).
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.special

from wavesim.errors import LimitError, ReconstructionError
from wavesim.reconstruct import poisson_fit
from wavesim.reconstruct.metrics import purity
from wavesim.reconstruct.poisson_fit import PoissonFit, Solution

MAX_DIMENSION = 32
MAX_ENTRIES = 30_000_000
"""Of all the operators together."""
MAX_COUNT = 1e100
"""Past this, the products in the fit could overflow."""
_BATCH_ENTRIES = 2e6
"""Of the arrays of the resamples that are fitted together. It holds their memory to some tens of MB."""
_LARGEST_POISSON_MEAN = 1e18
"""NumPy draws 64-bit integers, which end at 9.2e18."""
_POOR_FIT_CHANCE = 1e-3
"""One right fit in a thousand is called poor."""
_FEWEST_RESAMPLES = 10
"""With fewer, their largest deviance says little."""
_SHORTFALL_ALLOWED = 0.1
"""The deviance rises by 1 at one standard error from the maximum, so this is a third of an error bar."""
_ROUNDING = 1e-24
"""The deviance for each photon counted when the means are right to 1e-12, as nearly as doubles give them."""
_ZERO_EIGENVALUE = 1e-6
"""A smaller eigenvalue of ρ lies on the boundary of the physical states, and is no free parameter."""
_ZERO_MEAN = 1e-3
"""A count with a smaller mean is nearly always zero, and is no degree of freedom."""
_ZERO_OVERLAP = 1e-4
"""A Pauli string with less of its length along the unseen directions is determined."""
_HERMITIAN_TOLERANCE = 1e-6
"""Relative. It lets through operators that were computed in single precision."""
_MOST_NAMED = 12
"""Pauli strings in one message."""
_PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


@dataclass(frozen=True)
class LikelihoodEstimate:
    """The likeliest state, and how far it can be trusted.

    Attributes:
        rho: The density matrix. It is always physical.
        deviance: Twice the logarithm of the likelihood of a perfect fit over that of this one.
        degrees_of_freedom: The counts less the fitted parameters. A right fit has a deviance of about this.
        p_value: The chance of so large a deviance, if the operators are right and the noise is Poisson.
        good_fit: False if that chance is below 0.001, and no resample fits as badly.
        undetermined: How many directions in the space of states the operators cannot see.
        resamples: [resample, d, d]: the estimates from counts drawn afresh from the fit.
        warnings: A sentence for each reason to doubt the estimate.
        converged: False if the search stopped short of the maximum of the likelihood.
    """

    rho: np.ndarray
    deviance: float
    degrees_of_freedom: int
    p_value: float
    good_fit: bool
    undetermined: int
    resamples: np.ndarray = field(repr=False)
    warnings: tuple[str, ...] = ()
    converged: bool = True

    @property
    def purity(self) -> float:
        """Tr ρ²."""
        return purity(self.rho)

    @property
    def rho_error(self) -> np.ndarray:
        """Its real and imaginary parts are the standard errors of ρ's."""
        return self.error(np.real) + 1j * self.error(np.imag)

    def error(self, function: Callable[[np.ndarray], Any]) -> Any:
        """The standard error of any function of ρ, by the bootstrap.

        Args:
            function: It takes a density matrix, and gives a number or an array. `purity` is one.
        """
        if len(self.resamples) < 2:
            raise ReconstructionError("error bars need resamples. Ask for some, such as resamples=100.")
        return np.std([function(rho) for rho in self.resamples], axis=0, ddof=1)


def maximum_likelihood(
    operators: Any, counts: Any, background: Any = 0.0, resamples: int = 100, seed: Any = 0
) -> LikelihoodEstimate:
    """The state that makes the counts likeliest. The brightness is fitted too.

    Args:
        operators: A positive operator [..., d, d] or a ket [..., d] for each count, with d up to 32. They need not
            add up to anything. Scale each operator by its counting time and its efficiency, if those differ.
        counts: [...]: numbers of photons or coincidences, with nothing subtracted.
        background: The known mean number of false counts: one for all, or one for each count. Default 0.
        resamples: How many fits to counts drawn afresh give the error bars. Default 100.
        seed: Of those draws. Default 0.
    """
    operators, counts, background = _checked(operators, counts, background)
    dimension = operators.shape[-1]
    fit = PoissonFit(operators, background)
    best = fit.solve(counts[None])
    means = fit.means(best.roots)[0]
    rho = fit.states(best.roots)[0]
    drawn, again = _bootstrap(fit, means, resamples, seed)

    rounding = _ROUNDING * float(counts.sum())
    deviance = max(float(poisson_fit.deviance(counts, means)), 0.0)
    freedom = _degrees_of_freedom(rho, means, fit.rank)
    p_value = float(scipy.special.chdtrc(max(freedom, 1), deviance)) if deviance > rounding else 1.0
    good = p_value > _POOR_FIT_CHANCE
    if not good and len(drawn) >= _FEWEST_RESAMPLES:
        # With few counts the deviance does not follow χ², so the resamples must find it extreme too.
        good = deviance <= float(poisson_fit.deviance(drawn, fit.means(again.roots)).max())

    warnings = []
    converged = bool(best.shortfall[0] <= _SHORTFALL_ALLOWED + rounding)
    if not converged:
        warnings.append(
            "the fit stopped short of the maximum of the likelihood: its deviance may still fall by "
            f"{best.shortfall[0]:.2g}, so ρ may be off by more than its error bars. Look for counts or operators that "
            "differ from the rest by many orders of magnitude."
        )
    elif short := np.count_nonzero(again.shortfall > _SHORTFALL_ALLOWED + rounding):
        warnings.append(
            f"the fits of {short} of the {len(drawn)} resamples stopped short of their maximum, so the error bars are "
            "in doubt."
        )
    if not good:
        warnings.append(
            f"the fit is poor: the deviance is {deviance:.4g} for {freedom} degrees of freedom. The operators are not "
            "what was measured, or the source drifted. The error bars cover only the counting noise."
        )
    undetermined = dimension**2 - fit.rank
    if undetermined:
        warnings.append(
            f"the settings leave {undetermined} of the {dimension**2} numbers in ρ and the brightness undetermined, so "
            f"this is one of many states that fit.{_unseen_pauli_strings(fit, dimension)}"
        )
    return LikelihoodEstimate(
        rho=rho,
        deviance=deviance,
        degrees_of_freedom=freedom,
        p_value=p_value,
        good_fit=good,
        undetermined=undetermined,
        resamples=fit.states(again.roots),
        warnings=tuple(warnings),
        converged=converged,
    )


def pauli_strings(qubits: int) -> np.ndarray:
    """[4ⁿ, 2ⁿ, 2ⁿ], in the order (1, σx, σy, σz) with the first qubit changing slowest."""
    strings = np.ones((1, 1, 1), complex)
    for _ in range(qubits):
        size = 2 * strings.shape[1]
        strings = np.einsum("aij,bkl->abikjl", strings, _PAULI).reshape(-1, size, size)
    return strings


def name_unseen(strings: np.ndarray, unseen_directions: np.ndarray) -> str:
    """Text such as "⟨X⟩, ⟨Y⟩", for the Pauli strings [4ⁿ, entry] with a part along some [entry, direction]."""
    qubits = len(strings).bit_length() // 2
    overlaps = np.linalg.norm(strings @ unseen_directions, axis=1)
    unseen = overlaps > _ZERO_OVERLAP * np.linalg.norm(strings, axis=1)
    every_name = itertools.product("IXYZ", repeat=qubits)
    names = [f"⟨{''.join(letters)}⟩" for letters in itertools.compress(every_name, unseen)]
    return ", ".join(names[:_MOST_NAMED]) + (" and more" if len(names) > _MOST_NAMED else "")


def _unseen_pauli_strings(fit: PoissonFit, dimension: int) -> str:
    qubits = dimension.bit_length() - 1
    if dimension != 2**qubits or fit.size < dimension:
        return ""
    strings = poisson_fit.as_real(fit.in_basis(pauli_strings(qubits)))
    return f" It cannot find {name_unseen(strings, fit.unseen_directions)}."


def _bootstrap(fit: PoissonFit, means: np.ndarray, resamples: int, seed: Any) -> tuple[np.ndarray, Solution]:
    """Counts [resample, count] drawn afresh from the means, and their fits."""
    rng = np.random.default_rng(seed)
    drawn = rng.poisson(np.minimum(means, _LARGEST_POISSON_MEAN), (resamples, len(means))).astype(float)
    drawn = drawn[drawn.any(axis=1)]
    entries_each = fit.size**2 * (len(means) + 2 * fit.size**2)  # the Jacobian's and the Hessian's
    batch = max(int(_BATCH_ENTRIES / entries_each), 1)
    roots = np.empty((len(drawn), fit.size, fit.size), complex)
    shortfall = np.empty(len(drawn))
    for start in range(0, len(drawn), batch):
        some = slice(start, start + batch)
        solution = fit.solve(drawn[some])
        roots[some] = solution.roots
        shortfall[some] = solution.shortfall
    return drawn, Solution(roots, shortfall)


def _degrees_of_freedom(rho: np.ndarray, means: np.ndarray, seen_directions: int) -> int:
    """A d × d matrix of rank r has r(2d − r) real parameters, its brightness among them."""
    rank = int(np.sum(np.linalg.eigvalsh(rho) > _ZERO_EIGENVALUE))
    parameters = min(rank * (2 * len(rho) - rank), seen_directions)
    return max(int(np.count_nonzero(means > _ZERO_MEAN)) - parameters, 0)


def _checked(operators: Any, counts: Any, background: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The operators as [count, d, d], and the counts and the background as [count]."""
    counts = np.asarray(counts, float)
    operators = _one_for_each_count(np.asarray(operators), counts)
    background = np.broadcast_to(np.asarray(background, float), counts.shape).ravel()
    counts = counts.ravel()
    bad = np.flatnonzero(~((counts >= 0) & (counts <= MAX_COUNT)))
    if bad.size:
        problem = "missing" if np.isnan(counts[bad[0]]) else f"{counts[bad[0]]:g}"
        raise ReconstructionError(
            f"count number {bad[0] + 1} is {problem}. Give raw counts, zero or more, with any background apart."
        )
    if not counts.any():
        raise ReconstructionError("every count is zero. Check the source and the detectors.")
    scale = np.abs(operators).max()
    usable = 0 < scale < math.inf and np.abs(operators - operators.conj().mT).max() <= _HERMITIAN_TOLERANCE * scale
    if not (usable and np.all((background >= 0) & (background <= MAX_COUNT))):
        raise ReconstructionError(
            "the operators must be finite, Hermitian and not all zero, and the background finite and zero or more."
        )
    return operators, counts, background


def _one_for_each_count(operators: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """[count, d, d], from operators or kets."""
    own_axes = operators.ndim - counts.ndim
    if (
        operators.ndim < 2
        or not counts.size
        or operators.shape[: counts.ndim] != counts.shape
        or own_axes not in (1, 2)
    ):
        raise ReconstructionError(
            "there must be one operator or ket for each count, "
            f"and their shapes are {operators.shape} and {counts.shape}."
        )
    size = operators.shape[-1]
    check_size(counts.size, size)
    if own_axes == 1:
        operators = operators[..., :, None] * operators[..., None, :].conj()
    if operators.shape[-2] != size:
        raise ReconstructionError(f"operators must be square, not {operators.shape[-2]} × {size}.")
    return operators.reshape(-1, size, size).astype(complex)


def check_size(operators: int, dimension: int) -> None:
    """Refuse a fit that is past the limits, before its operators are made."""
    if dimension > MAX_DIMENSION or operators * dimension**2 > MAX_ENTRIES:
        raise LimitError(
            f"{operators:,} operators of dimension {dimension} are past the limits: dimension {MAX_DIMENSION}, and "
            f"{MAX_ENTRIES:,} entries in all. Bin the data."
        )
