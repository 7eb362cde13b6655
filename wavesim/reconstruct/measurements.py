"""A lab's counts, each with the operator that it measured.

Count k has the mean N w_k Tr[M_k ρ] + background_k. The weight w_k is the product of the counting time, the source's
intensity and the detectors' efficiency. It is folded into the operator, and not divided out of the count, so that
the counts keep their Poisson noise.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavesim.errors import ReconstructionError
from wavesim.reconstruct.likelihood import check_size

MAX_PHOTONS = 5


class Measurements(NamedTuple):
    """What `maximum_likelihood` takes, from a lab's file.

    Attributes:
        operators: A ket [count, 2ⁿ] for each count or, with crosstalk, an operator [count, 2ⁿ, 2ⁿ]. Each is scaled
            by its counting time, intensity and efficiency, relative to their mean.
        counts: [count].
        background: [count]: the mean number of accidental coincidences.
        warnings: A sentence for each thing in the file that was assumed or not used.
        conf: The file of the Quantum-Tomography package's settings that was used, if any.
    """

    operators: np.ndarray
    counts: np.ndarray
    background: np.ndarray
    warnings: tuple[str, ...] = ()
    conf: str | None = None


def check_photons(photons: int) -> None:
    if photons > MAX_PHOTONS:
        raise ReconstructionError(f"it has {photons} photons, past the limit of {MAX_PHOTONS}.")


def normalized(kets: np.ndarray) -> np.ndarray:
    """Each photon's ket [photon, 2], scaled to unit length."""
    lengths = np.hypot(*np.abs(kets).T)[:, None]
    if not np.all((lengths > 0) & np.isfinite(lengths)):
        raise ReconstructionError("a photon's amplitudes are both zero, or too large. Give a ket such as 1, 0.")
    return kets / lengths


def product_ket(kets: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """|a⟩ ⊗ |b⟩ ⊗ …, with the first photon changing slowest."""
    return functools.reduce(np.multiply.outer, kets).ravel()


def outcome_kets(transmitted: np.ndarray) -> np.ndarray:
    """[outcome, 2ⁿ] behind polarizing splitters that transmit the kets [photon, 2], and reflect the orthogonal ones.

    For two photons the order is TT, TR, RT, RR.
    """
    pairs = [(ket, np.array([ket[1], -ket[0]]).conj()) for ket in transmitted]
    return np.array([product_ket(kets) for kets in itertools.product(*pairs)])


def with_crosstalk(outcomes: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Σ_l shares[l] |l⟩⟨l|: what detectors measure that receive a share of each of the kets [outcome, 2ⁿ]."""
    return (outcomes.T * shares) @ outcomes.conj()


def weighted(operators: Sequence[np.ndarray], weights: np.ndarray) -> np.ndarray:
    """The kets or operators, scaled so that the mean counts go as the weights. Equal weights change nothing."""
    check_size(len(operators), len(operators[0]))
    stacked = np.array(operators, complex)
    if np.ptp(weights) == 0:
        return stacked
    relative = weights / weights.mean()
    return stacked * (np.sqrt(relative)[:, None] if stacked.ndim == 2 else relative[:, None, None])
