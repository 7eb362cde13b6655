"""The search for the state that makes Poisson counts likeliest.

The mean of count k is μ_k = Tr[M_k TT†] + background_k. Any matrix T gives a physical state, and its size is the
unknown brightness (James, Kwiat, Munro and White, Phys. Rev. A 64, 052312). The search lowers the deviance

    D = 2 Σ_k (n_k ln(n_k/μ_k) − n_k + μ_k)

by damped Newton steps (Levenberg and Marquardt). The slope of D/2 with respect to TT† is R = Σ_k (1 − n_k/μ_k) M_k.
D is convex in TT†, so the likelihood is at its maximum exactly when RT = 0 and R has no negative eigenvalue.

Many sets of counts are fitted at once, so that a bootstrap is cheap: the first axis of every array runs over them.
"""

import math
from typing import NamedTuple

import numpy as np

MAX_STEPS = 500
"""Most fits take about ten."""
_UNSEEN_STATE = 1e-12
"""An eigenvalue of ΣM below this share of the largest is rounding: no detector sees that state."""
_UNSEEN_DIRECTION = 1e-11
"""The same for the normal matrix of the operators: no count depends on that direction in the space of states."""
_TINY = 1e-300
"""Stands for zero in a denominator."""
_LEAST_MEAN = 1e-100
"""Keeps n/μ and its square finite."""
_ROUNDING = 1e-15
"""A few times a double's relative precision of 2.2e-16."""

# The rest steer the search and not its goal. They are margins found by trial.
_START_FLOOR = 1e-5
"""The least weight of an eigenvector at the start, as a share of the mean weight. A column of zeros could not grow."""
_START_NOISE_SHARE = 0.3
"""A negative eigenvalue of the linear estimate shows its noise. Each eigenvector starts with this share of it."""
_FIRST_DAMPING = 1e-3
_LEAST_DAMPING = 1e-10
_MOST_DAMPING = 1e8
_EASING = 10
"""The damping is divided by this after a step that lowers the deviance."""
_STIFFENING = 30
"""It is multiplied by this after one that does not."""
_LEAST_RESCALING = 0.01
_SETTLED_GAIN = 1e-9
"""The search ends when a step promises to lower D/2 by less than this. Rounding adds to it as the counts grow, ..."""
_SETTLED_GAIN_BRIGHT = 1e-5
"""... up to this. With more, a search that crawls along a narrow valley would pass for one that has ended."""
_SETTLED_SLOPE = -1e-4
"""It does not end while R has an eigenvalue below this."""

_TIMES_ONE = np.eye(2)
_TIMES_I = np.array([[0, -1], [1, 0]])
"""Multiplication by 1 and by i, acting on (real part, imaginary part)."""


class Solution(NamedTuple):
    """Where the search ended, for each set of counts."""

    roots: np.ndarray
    """T, as [set, d, d]."""
    shortfall: np.ndarray
    """An estimate of how much further the deviance could fall. It is zero where the search settled."""


class _NewtonStep(NamedTuple):
    change: np.ndarray
    """To be taken off T."""
    gain: np.ndarray
    """The fall of D/2 that it promises."""
    least_slope: np.ndarray
    """The lowest eigenvalue of R."""
    steepest_ket: np.ndarray
    """Its eigenvector."""


def as_real(matrices: np.ndarray) -> np.ndarray:
    """Hermitian matrices as real vectors, whose dot products are the traces of products."""
    return (matrices.real + matrices.imag).reshape(*matrices.shape[:-2], -1)


def _as_matrix(vectors: np.ndarray) -> np.ndarray:
    """The inverse of `as_real`."""
    size = math.isqrt(vectors.shape[-1])
    square = vectors.reshape(*vectors.shape[:-1], size, size)
    return ((1 + 1j) * square + (1 - 1j) * square.mT) / 2


def deviance(counts: np.ndarray, means: np.ndarray) -> np.ndarray:
    """D, summed over the last axis. Rounding can leave it just below zero.

    ln(n/μ) is taken as ln(1 + (n − μ)/μ), so that the rounding error grows as n − μ and not as n.
    """
    excess = counts - means
    logarithm = np.log1p(np.maximum(excess / means, _ROUNDING - 1))
    return 2 * (counts * logarithm - excess).sum(axis=-1)


class PoissonFit:
    """A set of operators, in a basis in which they add up to the identity, so that Tr TT† is the total signal.

    Args:
        operators: M, as [count, d, d].
        background: The mean of the false counts, as [count].
    """

    def __init__(self, operators: np.ndarray, background: np.ndarray) -> None:
        values, vectors = np.linalg.eigh(operators.sum(axis=0))
        seen = values > _UNSEEN_STATE * values[-1]
        self.size = int(seen.sum())
        self.basis = vectors[:, seen] / np.sqrt(values[seen])
        self.operators = self.in_basis(operators)
        self.background = background
        self.design = as_real(self.operators)

        # Linear least squares, with each operator scaled to unit length so that a faint one counts too.
        lengths = np.maximum(np.linalg.norm(self.design, axis=1), _TINY)[:, None]
        unit_design = self.design / lengths
        weights, directions = np.linalg.eigh(unit_design.T @ unit_design)
        visible = weights > _UNSEEN_DIRECTION * weights[-1]
        self.rank = int(visible.sum())
        self.unseen_directions = directions[:, ~visible]
        directions = directions[:, visible]
        self.pseudo_inverse = (unit_design / lengths) @ (directions / weights[visible]) @ directions.T

    def in_basis(self, operators: np.ndarray) -> np.ndarray:
        """Operators [..., d, d], from the user's basis to that of the fit."""
        return self.basis.conj().T @ operators @ self.basis

    def states(self, roots: np.ndarray) -> np.ndarray:
        """ρ for each T, in the user's basis."""
        roots = self.basis @ roots
        rho = roots @ roots.conj().mT
        return rho / np.trace(rho, axis1=-2, axis2=-1).real[..., None, None]

    def means(self, roots: np.ndarray) -> np.ndarray:
        """μ for each T."""
        return np.maximum(self._signal(roots) + self.background, _LEAST_MEAN)

    def solve(self, counts: np.ndarray) -> Solution:
        """The likeliest T for each row of `counts`."""
        totals = np.maximum(counts.sum(axis=1), _TINY)
        roots = self._linear_start(counts, totals)
        means = self.means(roots)
        cost = deviance(counts, means)
        damping = np.full(len(counts), _FIRST_DAMPING)
        small_gain = _SETTLED_GAIN + np.minimum(_ROUNDING * totals, _SETTLED_GAIN_BRIGHT)
        in_doubt = np.ones(len(counts), bool)
        active = np.arange(len(counts))
        for _ in range(MAX_STEPS):
            active_roots, active_counts, active_damping = roots[active], counts[active], damping[active]
            step = self._newton_step(active_roots, active_counts, means[active], active_damping)
            new_roots, new_means = self._rescaled(active_roots - step.change, active_counts)
            new_cost = deviance(active_counts, new_means)

            better = new_cost < cost[active]
            improved = active[better]
            roots[improved] = new_roots[better]
            means[improved] = new_means[better]
            cost[improved] = new_cost[better]
            eased = np.maximum(active_damping / _EASING, _LEAST_DAMPING)
            damping[active] = np.where(better, eased, active_damping * _STIFFENING)

            settled = (step.gain < small_gain[active]) & (step.least_slope > _SETTLED_SLOPE)
            # A heavily damped step promises little wherever it starts, so it proves nothing.
            in_doubt[active] = ~settled | (active_damping > _FIRST_DAMPING)
            active = active[~(settled | (damping[active] > _MOST_DAMPING))]
            if not active.size:
                break
        shortfall = np.zeros(len(counts))
        if in_doubt.any():
            shortfall[in_doubt] = self._shortfall(roots[in_doubt], counts[in_doubt], means[in_doubt])
        # A search that ran out of steps is crawling, and may gain as much in each of as many steps again.
        shortfall[active] *= MAX_STEPS
        return Solution(roots, np.minimum(shortfall, cost))

    def _signal(self, roots: np.ndarray) -> np.ndarray:
        return as_real(roots @ roots.conj().mT) @ self.design.T

    def _linear_start(self, counts: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """A root of the linear estimate, with its eigenvalues raised above zero."""
        values, vectors = np.linalg.eigh(_as_matrix((counts - self.background) @ self.pseudo_inverse))
        noise = np.abs(np.minimum(values[:, :1], 0))
        floor = np.maximum(_START_NOISE_SHARE * noise, _START_FLOOR * totals[:, None] / self.size)
        return vectors * np.sqrt(np.maximum(values, floor))[:, None, :]

    def _newton_step(
        self, roots: np.ndarray, counts: np.ndarray, means: np.ndarray, damping: np.ndarray
    ) -> _NewtonStep:
        """The unknowns are the real and imaginary parts of T. The gradient and the Hessian are those of D/4."""
        sets, d = len(roots), self.size
        slope = _as_matrix((1 - counts / means) @ self.design)
        gradient = (slope @ roots).reshape(sets, -1).view(float)

        # The Hessian's first term is Σ_k (2n_k/μ_k²) (M_k T)(M_k T)ᵀ.
        jacobian = (self.operators.reshape(-1, d) @ roots).reshape(sets, -1, d * d).view(float)
        jacobian = jacobian * (np.sqrt(2 * counts) / means)[..., None]
        hessian = jacobian.mT @ jacobian

        # Its second is R acting on each column of T. With |R| in its place, the step always leads downhill.
        values, vectors = np.linalg.eigh(slope)
        absolute = (vectors * np.abs(values)[:, None, :]) @ vectors.conj().mT
        on_column = absolute.real[..., None, None] * _TIMES_ONE + absolute.imag[..., None, None] * _TIMES_I
        hessian += np.einsum("bijpq,kl->bikpjlq", on_column, np.eye(d)).reshape(hessian.shape)

        diagonal = np.arange(2 * d * d)
        hessian[:, diagonal, diagonal] += damping[:, None]
        change = np.linalg.solve(hessian, gradient[..., None])[..., 0]
        gain = np.vecdot(gradient, change)
        return _NewtonStep(change.view(complex).reshape(roots.shape), gain, values[:, 0], vectors[:, :, 0])

    def _rescaled(self, roots: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The roots at a likelier brightness, and their means.

        A step's square adds to the total count. If that is known far better than the rest, only tiny steps would pass.
        """
        signal = np.maximum(self._signal(roots), _LEAST_MEAN)
        true_counts = np.vecdot(counts, signal / (signal + self.background))
        scale = np.maximum(true_counts / signal.sum(axis=1), _LEAST_RESCALING)
        return roots * np.sqrt(scale)[:, None, None], signal * scale[:, None] + self.background

    def _shortfall(self, roots: np.ndarray, counts: np.ndarray, means: np.ndarray) -> np.ndarray:
        """The fall in deviance that is still to be had: by an undamped step, or by adding a state that T lacks.

        Adding x|v⟩⟨v|, where Rv = λv, changes D by 2λx + cx² with c = Σ_k n_k ⟨v|M_k|v⟩²/μ_k². If λ < 0, D can fall
        by λ²/c.
        """
        step = self._newton_step(roots, counts, means, np.full(len(roots), _LEAST_DAMPING))
        response = self._signal(step.steepest_ket[..., None])
        curvature = np.vecdot(counts, (response / means) ** 2)
        by_adding = np.minimum(step.least_slope, 0) ** 2 / np.maximum(curvature, _TINY)
        return np.maximum(2 * step.gain, by_adding)
