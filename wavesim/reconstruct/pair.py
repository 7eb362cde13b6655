"""A pure state of two photons from interferograms (Sahoo, Chakraborti, Pati and Sinha, supplement XIV).

    ψ = √p |H⟩|b_H⟩ + e^{iφ_r} √(1 − p) |V⟩|b_V⟩

B heralded by A = H gives b_H. B alone is p b_H b_H† + (1 − p) b_V b_V†, which gives b_V. A alone has the coherence
√(p(1 − p)) e^{iφ_r}⟨b_H|b_V⟩, which gives φ_r unless b_H and b_V are orthogonal, as they are for every Bell state.
B heralded by A = D is √p b_H + e^{iφ_r}√(1 − p) b_V, which gives it then.
"""

import cmath
import math
from dataclasses import dataclass, field

import numpy as np

from wavesim.errors import ReconstructionError
from wavesim.reconstruct.metrics import entropy
from wavesim.reconstruct.qsi import QubitEstimate


@dataclass(frozen=True)
class PairEstimate:
    rho: np.ndarray = field(repr=False)
    """If the phase is undetermined, the mean over it."""
    ket: np.ndarray | None
    phase: float | None
    """φ_r, with the larger component of b_H and of b_V taken as real."""
    entanglement_entropy: float
    """In bits, from A alone."""
    warnings: tuple[str, ...] = ()


def _leading(rho: np.ndarray) -> tuple[np.ndarray, float]:
    """The main eigenvector, and the size of the other eigenvalue."""
    values, vectors = np.linalg.eigh(rho)
    return vectors[:, 1] * np.exp(-1j * np.angle(max(vectors[:, 1], key=abs))), abs(float(values[0]))


def reconstruct_pair(
    a: QubitEstimate,
    b: QubitEstimate,
    b_given_h: QubitEstimate | None,
    probability_h: float,
    b_given_d: QubitEstimate | None = None,
) -> PairEstimate:
    """From the state behind each interferogram, and the probability of A = H. A herald that never came gives None."""
    p = probability_h
    if not 0 <= p <= 1 or (b_given_h is None and p > 1e-3):
        raise ReconstructionError(
            f"the probability of A = H is {p:g}. It must be from 0 to 1, and needs its heralded frame."
        )
    noise = max(*(float(np.abs(one.rho_error).max()) for one in (a, b, b_given_h, b_given_d) if one), 1e-4)
    first, impurity = _leading((b_given_h or b).rho)
    second, rest = _leading(b.rho - p * np.outer(first, first.conj()))
    branches = math.sqrt(p) * np.kron([1, 0], first), math.sqrt(1 - p) * np.kron([0, 1], second)

    # Each clue is a measured number times the conjugate of what it would be at φ_r = 0.
    overlap = math.sqrt(p * (1 - p)) * np.vdot(first, second)
    clue, weight = a.rho[1, 0] * np.conj(overlap), abs(overlap) ** 2
    if b_given_d is not None:
        outside = 1 - abs(np.vdot(first, second)) ** 2
        heralded = b_given_d.rho * (1 + 2 * a.rho[1, 0].real) - b.rho  # √(p(1 − p)) (e^{iφ_r} b_V b_H† + its adjoint)
        term = math.sqrt(p * (1 - p)) * np.outer(second, first.conj())
        design = np.array([term + term.conj().T, 1j * (term - term.conj().T)]).reshape(2, -1).view(float)
        seen = np.concatenate([heralded.ravel().view(float), [a.rho[1, 0].real, a.rho[1, 0].imag]])
        design = np.hstack([design, [[overlap.real, overlap.imag], [-overlap.imag, overlap.real]]])
        clue, weight = complex(*np.linalg.lstsq(design.T, seen)[0]), weight + p * (1 - p) * outside
    warnings: tuple[str, ...] = ()
    if max(impurity * p, rest) > 0.02 + 5 * noise:
        warnings = ("the interferograms do not fit a pure state of two photons, which this method assumes.",)

    phase = cmath.phase(clue)
    if math.sqrt(weight) < 10 * noise and p * (1 - p) > 10 * noise:
        warnings += (
            "B's two conditional states are orthogonal, as in a Bell state, so the phase between them is undetermined. "
            "Take the fourth interferogram, heralded by A = D.",
        )
        return PairEstimate(
            np.sum([np.outer(one, one.conj()) for one in branches], axis=0), None, None, entropy(a.rho), warnings
        )
    ket = branches[0] + cmath.exp(1j * phase) * branches[1]
    return PairEstimate(np.outer(ket, ket.conj()), ket, phase, entropy(a.rho), warnings)
