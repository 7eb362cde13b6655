"""A pure qudit from 4d − 3 projections (Pears Stefano, Rebón, Ledesma and Iemmi, arXiv:1903.05709).

Measure the d populations, and take the largest as the reference r. For each other k, project on
(|r⟩ + e^{iπ(ℓ − ½)/2}|k⟩)/√2 for ℓ = 1, 2, 3. Then √2 c_r c_k* = (p₁ − p₂) + i(p₃ − p₂). The state is pure exactly
when |ρ_rk|² = ρ_rr ρ_kk for every k, so the same counts certify its purity.
"""

import cmath
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wavesim.errors import ReconstructionError, about, shown
from wavesim.files.spreadsheets import read_rows
from wavesim.reconstruct.metrics import nearest_state

MAX_DIMENSION = 1024


class Projector(NamedTuple):
    """|slit⟩ alone, or the step-th of its three superpositions with the reference."""

    slit: int
    reference: int | None = None
    step: int = 0

    def __str__(self) -> str:
        return str(self.slit) if self.reference is None else f"r{self.reference}k{self.slit}l{self.step}"

    @classmethod
    def parse(cls, label: Any) -> "Projector":
        if isinstance(label, Projector):
            return label
        match = re.fullmatch(
            r"k?(\d{1,4})(?:[.,]0+)?|r(\d{1,4})k(\d{1,4})l([123])", re.sub(r"\s", "", str(label).lower())
        )
        if match is None or (match[2] and int(match[2]) == int(match[3])):
            raise ReconstructionError(
                f"{shown(label)} names no projector. Write a slit's number, from 0, or 'r2k5l1' for the first of the "
                "three superpositions of the reference 2 with the slit 5."
            )
        return cls(int(match[1])) if match[1] else cls(int(match[3]), int(match[2]), int(match[4]))

    def ket(self, dimension: int) -> np.ndarray:
        ket = np.zeros(dimension, complex)
        if self.reference is None:
            ket[self.slit] = 1
        else:
            ket[[self.reference, self.slit]] = np.array([1, cmath.exp(0.5j * math.pi * (self.step - 0.5))]) / math.sqrt(
                2
            )
        return ket


@dataclass(frozen=True)
class ProjectionEstimate:
    ket: np.ndarray
    """With the reference's amplitude real."""
    reference: int
    certificate: float
    """Σ|ρ_rk|²/Σρ_rr ρ_kk, with the bias of the noise taken out. It is 1 for a pure state, and less otherwise."""
    certificate_error: float
    pure: bool | None
    """Whether the certificate is within 0.03 and three errors of 1. None if the counts are too few to tell."""
    warnings: tuple[str, ...] = field(default=())

    @property
    def rho(self) -> np.ndarray:
        return np.outer(self.ket, self.ket.conj())


def _checked(counts: Mapping[Any, Any]) -> tuple[dict[Projector, float], int]:
    table = {Projector.parse(label): float(count) for label, count in counts.items()}
    for projector, count in table.items():
        if not 0 <= count < math.inf:
            raise ReconstructionError(
                f"the count of '{projector}' is {count:g}. Counts must be finite, and zero or more."
            )
    dimension = 1 + max((max(one.slit, one.reference or 0) for one in table), default=0)
    if not 2 <= dimension <= MAX_DIMENSION:
        raise ReconstructionError(f"the counts are of {dimension} slits, and from 2 to {MAX_DIMENSION} are needed.")
    if missing := [k for k in range(dimension) if Projector(k) not in table]:
        raise ReconstructionError(f"the counts of the slits {missing[:10]} are missing. Slits are numbered from 0.")
    if not any(table[Projector(k)] for k in range(dimension)):
        raise ReconstructionError("every slit has zero counts. Check the source and the detector.")
    return table, dimension


def _reference(table: dict[Projector, float], dimension: int) -> int:
    used = {one.reference for one in table if one.reference is not None}
    if len(used) > 1:
        raise ReconstructionError(f"the projectors use the references {sorted(used)}. Keep to one.")
    return used.pop() if used else max(range(dimension), key=lambda k: table[Projector(k)])


def next_projectors(counts: Mapping[Any, Any]) -> list[Projector]:
    """Those still to be measured, once `counts` holds at least every slit's."""
    table, dimension = _checked(counts)
    reference = _reference(table, dimension)
    wanted = (Projector(k, reference, step) for k in range(dimension) if k != reference for step in (1, 2, 3))
    return [projector for projector in wanted if projector not in table]


def photon_numbers(clicks: Any, pulses: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Counts in proportion to the light, and their variances. A pulse clicks with the probability 1 − exp(−n)."""
    clicks = np.asarray(clicks, float)
    if pulses is None:
        return clicks, clicks
    if not clicks.max() < pulses:
        raise ReconstructionError(
            f"a count of {clicks.max():g} is not below the {pulses} pulses. Attenuate the source."
        )
    return -pulses * np.log1p(-clicks / pulses), clicks / (1 - clicks / pulses)


def reconstruct_projections(
    counts: Mapping[Any, Any], pulses: int | None = None, dark: float = 0.0, noisy: bool = True
) -> ProjectionEstimate:
    """The paper's linear estimate, from the count for each projector or its label.

    `pulses` undoes the saturation of a detector that clicks once a pulse. `dark` is the count with no light.
    With `noisy` false the numbers are exact powers or probabilities, not counts.
    """
    table, dimension = _checked(counts)
    if missing := next_projectors(table):
        raise ReconstructionError(
            f"{len(missing)} projectors are still to be measured: {', '.join(map(str, missing[:12]))}."
        )
    r = _reference(table, dimension)
    others = [k for k in range(dimension) if k != r]
    populations, population_noise = photon_numbers([table[Projector(k)] for k in range(dimension)], pulses)
    p, noise = photon_numbers([[table[Projector(k, r, step)] for k in others] for step in (1, 2, 3)], pulses)
    populations, noise, population_noise = populations - dark, noise * noisy, population_noise * noisy
    if not populations[r] > 0:
        raise ReconstructionError(f"the reference slit {r} has no counts above the dark ones. Use the brightest slit.")
    products = ((p[0] - p[1]) + 1j * (p[2] - p[1])) / math.sqrt(2)
    ket = np.insert(products.conj() / populations[r], r, 1)

    coherent = float(np.sum(np.abs(products) ** 2 - (noise[0] + 2 * noise[1] + noise[2]) / 2))
    rest = float(populations[others].sum())
    if rest < 1e-3 * populations[r] + 3 * math.sqrt(population_noise[others].sum()):
        certificate, error = 1.0, 0.0  # all the light is in one slit, which is a pure state
    else:
        certificate = coherent / (populations[r] * rest)
        a, b = products.real, products.imag
        variance = 2 * np.sum(a * a * noise[0] + (a + b) ** 2 * noise[1] + b * b * noise[2]) + np.sum(noise[1] ** 2) * 5
        relative = population_noise[r] / populations[r] ** 2 + population_noise[others].sum() / rest**2
        error = math.sqrt(variance / (populations[r] * rest) ** 2 + certificate**2 * relative)
    pure = False if abs(certificate - 1) > 0.03 + 3 * error else None if error > 0.1 else True
    warnings: tuple[str, ...] = ()
    if pure is False:
        warnings = (
            f"the purity certificate is {certificate:.3f} ± {error:.3f}, not 1. The state is mixed, the projectors are "
            "not what they should be, or dark counts were not taken out; the pure estimate may mislead.",
        )
    return ProjectionEstimate(ket / np.linalg.norm(ket), r, float(certificate), error, pure, warnings)


def read_projection_counts(path: str | Path) -> dict[Projector, float]:
    """A table whose rows hold a projector's label and then its count."""
    counts: dict[Projector, float] = {}
    with about(str(path)):
        for row in read_rows(
            Path(path),
            starts_data=lambda cells: (
                re.fullmatch(r"(?i)k?\d+([.,]0+)?|r\s*\d+\s*k.*", cells[0]) is not None and len(cells) > 1
            ),
        ):
            with about(f"line {row.line}"):
                projector = Projector.parse(row.cells[0])
                if projector in counts:
                    raise ReconstructionError(
                        f"the projector '{projector}' is listed twice. Add its counts, or remove one."
                    )
                if len(row.cells) > 2 and row.is_number(2):
                    raise ReconstructionError(
                        "it has more than one number. Keep a label and a count, with a decimal point."
                    )
                counts[projector] = row.number(1, "count")
    return counts


def unbiased_bases(dimension: int) -> np.ndarray:
    """[basis, state, amplitude]: the d + 1 mutually unbiased bases of a prime dimension."""
    if dimension < 2 or any(dimension % n == 0 for n in range(2, math.isqrt(dimension) + 1)):
        raise ReconstructionError(f"these mutually unbiased bases need a prime dimension, and {dimension} is not one.")
    basis, state, k = np.ogrid[:dimension, :dimension, :dimension]
    turns = (basis * k * k / (2 if dimension == 2 else 1) + state * k) / dimension
    return np.concatenate([np.eye(dimension)[None], np.exp(1j * math.tau * turns) / math.sqrt(dimension)])


def reconstruct_unbiased(counts: Any, pulses: int | None = None, dark: float = 0.0) -> np.ndarray:
    """ρ = Σ p|ψ⟩⟨ψ| − 1, made physical, from the counts [basis, state] for `unbiased_bases`."""
    counts = np.asarray(counts, float)
    if counts.ndim != 2 or counts.shape[0] != counts.shape[1] + 1 or not np.all(counts >= 0):
        raise ReconstructionError(f"the counts must be d + 1 rows of d numbers, none negative, not {counts.shape}.")
    light = photon_numbers(counts, pulses)[0] - dark
    if not np.all(light.sum(axis=1) > 0):
        raise ReconstructionError("a basis has no counts above the dark ones.")
    bases = unbiased_bases(counts.shape[1])
    rho = np.einsum("bs,bsi,bsj->ij", light / light.sum(axis=1, keepdims=True), bases, bases.conj())
    return nearest_state(rho - np.eye(len(rho)))
