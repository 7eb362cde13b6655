"""A pure qudit from 4d − 3 projections (Pears Stefano, Rebón, Ledesma and Iemmi, arXiv:1903.05709).

Measure the d populations, and take the largest as the reference r. For each other k, project on
(|r⟩ + e^{iπ(ℓ − ½)/2}|k⟩)/√2 for ℓ = 1, 2, 3. Then √2 c_r c_k* = (p₁ − p₂) + i(p₃ − p₂). The state is pure exactly
when |ρ_rk|² = ρ_rr ρ_kk for every k, so the same counts certify its purity.

Any state follows from the d + 1 mutually unbiased bases instead: ρ = Σ p|ψ⟩⟨ψ| − 1, summed over all their states
(Wootters and Fields, Ann. Phys. 191, 363).
"""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wavesim.errors import ReconstructionError, WavesimWarning
from wavesim.reconstruct.metrics import nearest_state
from wavesim.reconstruct.primes import is_prime
from wavesim.reconstruct.projection_files import read_projector_rows
from wavesim.reconstruct.projectors import STEPS, Projector

MAX_DIMENSION = 1024
_SIGNIFICANT = 3
"""Standard errors."""
_CERTIFICATE_MARGIN = 0.03
"""A margin for imperfect projectors: how far from 1 the certificate of a pure state may be, beyond its noise."""
_LARGEST_USEFUL_ERROR = 0.1
"""With a larger standard error, the certificate cannot tell a pure state from a clearly mixed one."""
_ONE_SLIT = 1e-3
"""With less than this share of the reference's light in all the other slits, the certificate would be 0/0."""
_MOST_NAMED = 12
"""Slits or projectors in one message."""


@dataclass(frozen=True)
class ProjectionEstimate:
    """A pure state, and whether the counts bear out that it is pure.

    Attributes:
        ket: The normalized amplitude of each slit, with the reference's real.
        reference: The number of the reference slit.
        certificate: Σ|ρ_rk|²/Σρ_rr ρ_kk, with the bias of the noise taken out. It is 1 for a pure state, and less
            otherwise.
        certificate_error: Its standard error from the counting noise.
        pure: Whether the certificate is within 0.03 and three errors of 1. None if the counts are too few to tell.
        warnings: A sentence for each reason to doubt the estimate.
    """

    ket: np.ndarray
    reference: int
    certificate: float
    certificate_error: float
    pure: bool | None
    warnings: tuple[str, ...] = ()

    @property
    def rho(self) -> np.ndarray:
        """|ket⟩⟨ket|."""
        return np.outer(self.ket, self.ket.conj())


class Photons(NamedTuple):
    """Counts in proportion to the light."""

    number: np.ndarray
    variance: np.ndarray


def photon_numbers(clicks: Any, pulses: int | None) -> Photons:
    """From a detector's clicks. A pulse of n photons on average clicks with the probability 1 − exp(−n)."""
    clicks = np.asarray(clicks, float)
    if pulses is None:
        return Photons(clicks, clicks)
    if not clicks.max() < pulses:
        raise ReconstructionError(
            f"a count of {clicks.max():g} is not below the {pulses} pulses. Attenuate the source."
        )
    return Photons(-pulses * np.log1p(-clicks / pulses), clicks / (1 - clicks / pulses))


def read_projection_counts(path: str | Path, sheet: str | None = None) -> dict[Projector, float]:
    """The counts in a file whose rows hold a projector's label and then its count.

    If a column gives counting times, the counts are scaled to the shortest.

    Args:
        path: A text file or an xlsx workbook.
        sheet: The name of a workbook's sheet. By default, the only one with data.
    """
    counts, notes = read_projector_rows(Path(path), sheet)
    for note in notes:
        warnings.warn(f"{path}: {note}", WavesimWarning, stacklevel=2)
    return counts


def next_projectors(counts: Mapping[Any, Any]) -> list[Projector]:
    """Those still to be measured.

    Args:
        counts: The count of each projector so far, by the projector or its label. It holds at least every slit's.
    """
    measured, dimension = _checked(counts)
    reference = _reference(measured, dimension)
    others = [slit for slit in range(dimension) if slit != reference]
    wanted = [Projector(slit, reference, step) for slit in others for step in STEPS]
    return [projector for projector in wanted if projector not in measured]


def reconstruct_projections(
    counts: Mapping[Any, Any], pulses: int | None = None, dark: float = 0.0, noisy: bool = True
) -> ProjectionEstimate:
    """The paper's linear estimate of a pure state.

    Args:
        counts: The count of each of the 4d − 3 projectors, by the projector or its label.
        pulses: For each projector, if the detector clicks at most once a pulse. Its saturation is then undone. By
            default None, for a linear detector.
        dark: The count that a projector gets with no light. Default 0.
        noisy: False if the numbers are exact powers or probabilities, and not counts. Default True.
    """
    measured, dimension = _checked(counts)
    if missing := next_projectors(measured):
        raise ReconstructionError(
            f"{len(missing)} projectors are still to be measured: {', '.join(map(str, missing[:_MOST_NAMED]))}."
        )
    r = _reference(measured, dimension)
    others = [k for k in range(dimension) if k != r]
    slits = photon_numbers([measured[Projector(k)] for k in range(dimension)], pulses)
    pairs = photon_numbers([[measured[Projector(k, r, step)] for k in others] for step in STEPS], pulses)
    slits = Photons(number=slits.number - dark, variance=slits.variance * noisy)
    if not slits.number[r] > 0:
        raise ReconstructionError(f"the reference slit {r} has no counts above the dark ones. Use the brightest slit.")

    p1, p2, p3 = pairs.number  # the dark count cancels in their differences
    coherences = ((p1 - p2) + 1j * (p3 - p2)) / math.sqrt(2)  # c_r c_k*
    ket = np.insert(coherences.conj() / slits.number[r], r, 1)

    certificate, error = _certificate(coherences, pairs.variance * noisy, slits, r)
    pure = True if error <= _LARGEST_USEFUL_ERROR else None
    doubts: tuple[str, ...] = ()
    if abs(certificate - 1) > _CERTIFICATE_MARGIN + _SIGNIFICANT * error:
        pure = False
        doubts = (
            f"the purity certificate is {certificate:.3f} ± {error:.3f}, not 1. The state is mixed, the projectors are "
            "not what they should be, or dark counts were not taken out; the pure estimate may mislead.",
        )
    return ProjectionEstimate(ket / np.linalg.norm(ket), r, certificate, error, pure, doubts)


def _certificate(coherences: np.ndarray, variances: np.ndarray, slits: Photons, reference: int) -> tuple[float, float]:
    """Σ|ρ_rk|²/(ρ_rr Σρ_kk) and its standard error. `variances` are those of p₁, p₂ and p₃, as [step, k]."""
    in_reference = slits.number[reference]
    in_rest = float(np.delete(slits.number, reference).sum())
    rest_variance = np.delete(slits.variance, reference).sum()
    if in_rest < _ONE_SLIT * in_reference + _SIGNIFICANT * math.sqrt(rest_variance):
        return 1.0, 0.0  # all the light is in one slit, which is a pure state

    v1, v2, v3 = variances
    a, b = coherences.real, coherences.imag
    noise_bias = (v1 + 2 * v2 + v3) / 2  # var a + var b, which the noise adds to a² + b²
    numerator = float(np.sum(np.abs(coherences) ** 2 - noise_bias))
    denominator = in_reference * in_rest
    certificate = numerator / denominator

    # To first order, through ∂(a² + b²)/∂p. Where a and b are small the second order leads: twice the trace of the
    # square of their covariance, which is 5v² when the three variances are alike.
    numerator_variance = 2 * np.sum(a * a * v1 + (a + b) ** 2 * v2 + b * b * v3) + 5 * np.sum(v2**2)
    relative_variance = slits.variance[reference] / in_reference**2 + rest_variance / in_rest**2
    return float(certificate), math.sqrt(numerator_variance / denominator**2 + certificate**2 * relative_variance)


def _checked(counts: Mapping[Any, Any]) -> tuple[dict[Projector, float], int]:
    """The counts by projector, and the number of slits."""
    measured = {Projector.parse(label): float(count) for label, count in counts.items()}
    for projector, count in measured.items():
        if not 0 <= count < math.inf:
            raise ReconstructionError(
                f"the count of '{projector}' is {count:g}. Counts must be finite, and zero or more."
            )
    dimension = 1 + max((max(one.slit, one.reference or 0) for one in measured), default=0)
    if not 2 <= dimension <= MAX_DIMENSION:
        raise ReconstructionError(f"the counts are of {dimension} slits, and from 2 to {MAX_DIMENSION} are needed.")
    if missing := [k for k in range(dimension) if Projector(k) not in measured]:
        raise ReconstructionError(
            f"the counts of the slits {missing[:_MOST_NAMED]} are missing. Slits are numbered from 0."
        )
    if not any(measured[Projector(k)] for k in range(dimension)):
        raise ReconstructionError("every slit has zero counts. Check the source and the detector.")
    return measured, dimension


def _reference(measured: dict[Projector, float], dimension: int) -> int:
    """The one that is in use already, or else the brightest slit."""
    used = {one.reference for one in measured if one.reference is not None}
    if len(used) > 1:
        raise ReconstructionError(f"the projectors use the references {sorted(used)}. Keep to one.")
    return used.pop() if used else max(range(dimension), key=lambda k: measured[Projector(k)])


def unbiased_bases(dimension: int) -> np.ndarray:
    """[basis, state, amplitude]: the slits, and then the d bases with the amplitudes exp(2πi(bk² + sk)/d)/√d.

    Args:
        dimension: The number of slits d, which must be prime.
    """
    if not is_prime(dimension):
        raise ReconstructionError(f"these mutually unbiased bases need a prime dimension, and {dimension} is not one.")
    basis, state, k = np.ogrid[:dimension, :dimension, :dimension]
    quadratic = basis * k * k / (2 if dimension == 2 else 1)  # for d = 2, k² = k would only repeat the first basis
    turns = (quadratic + state * k) / dimension
    return np.concatenate([np.eye(dimension)[None], np.exp(1j * math.tau * turns) / math.sqrt(dimension)])


def reconstruct_unbiased(counts: Any, pulses: int | None = None, dark: float = 0.0) -> np.ndarray:
    """ρ = Σ p|ψ⟩⟨ψ| − 1, made physical.

    Args:
        counts: [basis, state], for the states of `unbiased_bases`.
        pulses: For each state, if the detector clicks at most once a pulse. By default None, for a linear detector.
        dark: The count that a state gets with no light. Default 0.
    """
    counts = np.asarray(counts, float)
    if counts.ndim != 2 or counts.shape[0] != counts.shape[1] + 1 or not np.all(counts >= 0):
        raise ReconstructionError(f"the counts must be d + 1 rows of d numbers, none negative, not {counts.shape}.")
    light = photon_numbers(counts, pulses).number - dark
    if not np.all(light.sum(axis=1) > 0):
        raise ReconstructionError("a basis has no counts above the dark ones.")
    bases = unbiased_bases(counts.shape[1])
    probabilities = light / light.sum(axis=1, keepdims=True)
    rho = np.einsum("bs,bsi,bsj->ij", probabilities, bases, bases.conj())
    return nearest_state(rho - np.eye(len(rho)))
