"""A pure state of two photons from interferograms.

The method is that of Sahoo, Chakraborti, Pati and Sinha, Phys. Rev. Lett. 125, 123601 (2020), supplement XIV.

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

RARE_HERALD = 1e-3
"""Below this probability of A = H the heralded frame may be missing: a wrong b_H costs about so much fidelity."""
LEAST_NOISE = 1e-4
"""In an element of ρ. Noiseless frames are taken to have this much, a margin for the misfit of their fringes."""
LARGEST_IMPURITY, IMPURITY_SIGMAS = 0.02, 5
"""An eigenvalue that a pure state lacks gets a warning above this margin, and so many standard errors."""
PHASE_SIGMAS = 10
"""φ_r is determined if what shows it is so many times the noise, which gives it to about a tenth of a radian."""


@dataclass(frozen=True)
class PairEstimate:
    """A state of two photons in the basis HH, HV, VH, VV, from `reconstruct_pair`.

    Attributes:
        rho: 4 × 4. If the phase is undetermined, it is the mean over that phase.
        ket: None if the phase is undetermined.
        phase: φ_r in radians, with the larger component of b_H and of b_V taken as real. None if it is undetermined.
        entanglement_entropy: In bits, from A alone.
        warnings: Reasons to doubt the result.
    """

    rho: np.ndarray = field(repr=False)
    ket: np.ndarray | None
    phase: float | None
    entanglement_entropy: float
    warnings: tuple[str, ...] = ()


def reconstruct_pair(
    a: QubitEstimate,
    b: QubitEstimate,
    b_given_h: QubitEstimate | None,
    probability_h: float,
    b_given_d: QubitEstimate | None = None,
) -> PairEstimate:
    """The pure state of two photons, A and B, from the qubit that `reconstruct_qsi` finds in each interferogram.

    Args:
        a: Photon A alone.
        b: Photon B alone.
        b_given_h: Photon B, heralded by A = H. None if that herald never came.
        probability_h: Of A = H, from 0 to 1.
        b_given_d: Photon B, heralded by A = D. A Bell state's phase needs it. Default: none.
    """
    p = probability_h
    if not 0 <= p <= 1 or (b_given_h is None and p > RARE_HERALD):
        raise ReconstructionError(
            f"the probability of A = H is {p:g}. It must be from 0 to 1, and needs its heralded frame."
        )
    errors = [float(np.abs(qubit.rho_error).max()) for qubit in (a, b, b_given_h, b_given_d) if qubit]
    noise = max(*errors, LEAST_NOISE)

    b_h, impurity_h = _main_eigenvector((b_given_h or b).rho)
    b_v, impurity_v = _main_eigenvector(b.rho - p * np.outer(b_h, b_h.conj()))
    warnings: tuple[str, ...] = ()
    if max(impurity_h * p, impurity_v) > LARGEST_IMPURITY + IMPURITY_SIGMAS * noise:
        warnings = ("the interferograms do not fit a pure state of two photons, which this method assumes.",)

    h_branch = math.sqrt(p) * np.kron([1, 0], b_h)
    v_branch = math.sqrt(1 - p) * np.kron([0, 1], b_v)
    phase, signal = _relative_phase(p, b_h, b_v, a, b, b_given_d)
    has_both_branches = p * (1 - p) > PHASE_SIGMAS * noise
    if has_both_branches and signal < PHASE_SIGMAS * noise:
        warnings += (
            "B's two conditional states are orthogonal, as in a Bell state, so the phase between them is undetermined. "
            "Take the fourth interferogram, heralded by A = D.",
        )
        mixture = np.outer(h_branch, h_branch.conj()) + np.outer(v_branch, v_branch.conj())
        return PairEstimate(mixture, ket=None, phase=None, entanglement_entropy=entropy(a.rho), warnings=warnings)
    ket = h_branch + cmath.exp(1j * phase) * v_branch
    return PairEstimate(np.outer(ket, ket.conj()), ket, phase, entanglement_entropy=entropy(a.rho), warnings=warnings)


def _main_eigenvector(rho: np.ndarray) -> tuple[np.ndarray, float]:
    """With its larger component real; and the size of the other eigenvalue."""
    values, vectors = np.linalg.eigh(rho)
    main = vectors[:, 1]
    return main * np.exp(-1j * np.angle(max(main, key=abs))), abs(float(values[0]))


def _relative_phase(
    p: float, b_h: np.ndarray, b_v: np.ndarray, a: QubitEstimate, b: QubitEstimate, b_given_d: QubitEstimate | None
) -> tuple[float, float]:
    """φ_r, and how much the measured elements change for each radian of it."""
    balance = math.sqrt(p * (1 - p))
    coherence = a.rho[1, 0]
    coherence_at_zero = balance * np.vdot(b_h, b_v)  # what it would be for φ_r = 0
    if b_given_d is None:
        return cmath.phase(coherence * np.conj(coherence_at_zero)), abs(coherence_at_zero)

    # With T the cross term, 2·P(A = D)·ρ_{B|D} − ρ_B = e^{iφ_r}·T + its adjoint: linear in cos φ_r and sin φ_r.
    cross_term = balance * np.outer(b_v, b_h.conj())
    seen = np.append(b_given_d.rho * (1 + 2 * coherence.real) - b.rho, coherence)
    per_cosine = np.append(cross_term + cross_term.conj().T, coherence_at_zero)
    per_sine = 1j * np.append(cross_term - cross_term.conj().T, coherence_at_zero)
    design = np.column_stack([per_cosine.view(float), per_sine.view(float)])
    cosine, sine = np.linalg.lstsq(design, seen.view(float))[0]
    return math.atan2(sine, cosine), balance
