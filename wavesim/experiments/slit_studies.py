"""The three studies of Pears Stefano, Rebón, Ledesma and Iemmi (arXiv:1903.05709), on any slit_qudit bench.

They are: the root fidelity |⟨estimate|ψ⟩| of random states through the optics; the same with counting noise alone,
against d; and the certificate of purity Σ_k |ρ_rk|² / Σ_k ρ_rr ρ_kk for mixtures, where r is the reference slit.
"""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from wavesim.errors import about
from wavesim.experiments.simulation import Simulation
from wavesim.experiments.slit_protocols import Counter, Project, measure_adaptively, measure_unbiased
from wavesim.experiments.slits import SlitAnalysis, SlitBench
from wavesim.parts.detectors import Counting
from wavesim.parts.dicts import part_from_dict, part_to_dict
from wavesim.reconstruct.metrics import root_fidelity
from wavesim.reconstruct.primes import is_prime

DIMENSIONS = (2, 4, 7, 16, 32, 64)
"""Those at which counting noise is studied. The paper's experiment has 7."""
DARK_COUNTS = (0.0, 2e-4, 5e-4)
"""In a pulse: the paper's three."""
MIXED_DIMENSION = 8
"""That of the paper's mixtures."""
PURE_SHARES = np.linspace(0.3, 1, 8)
"""The weights λ of the pure state in the mixtures."""

Progress = Callable[[Iterable[Any], str], Iterable[Any]]
"""It passes items on, and may show how far they are under a description."""


def _quiet(items: Iterable[Any], description: str) -> Iterable[Any]:
    return items


def haar_states(count: int, dimension: int, rng: np.random.Generator) -> np.ndarray:
    """[state, slit]: kets that are uniform over all pure states, as complex normal amplitudes make them."""
    kets = rng.standard_normal((count, 2 * dimension)).view(complex)
    return kets / np.linalg.norm(kets, axis=1, keepdims=True)


def random_states(
    bench: SlitBench, count: int, rng: np.random.Generator, unbiased: bool = True, progress: Progress = _quiet
) -> dict[str, list[float]]:
    """The root fidelity of each protocol through the optics. Unbiased bases are left out unless d is prime."""
    d = bench.dimension
    found: dict[str, list[float]] = {"adaptive": [], "unbiased_bases": []}
    for ket in progress(haar_states(count, d, rng), "Random states"):
        project = bench.preparing(ket)
        estimate, _ = measure_adaptively(project, d, bench.counter, rng)
        found["adaptive"].append(abs(np.vdot(estimate.ket, ket)))
        if unbiased and is_prime(d):
            rho, _ = measure_unbiased(project, d, bench.counter, rng)
            found["unbiased_bases"].append(root_fidelity(rho, ket))
    return found


def counting_noise(dimension: int, counter: Counter, count: int, rng: np.random.Generator) -> float:
    """The mean root fidelity with perfect optics."""
    total = 0.0
    for ket in haar_states(count, dimension, rng):
        estimate, _ = measure_adaptively(functools.partial(_with_perfect_optics, ket), dimension, counter, rng)
        total += abs(np.vdot(estimate.ket, ket))
    return total / count


def _with_perfect_optics(ket: np.ndarray, projectors: np.ndarray) -> np.ndarray:
    return np.abs(projectors.conj() @ ket) ** 2


def purity_certificates(bench: SlitBench, rng: np.random.Generator, repeats: int = 8) -> list[dict[str, Any]]:
    """For λ|ψ⟩⟨ψ| + (1 − λ)/d, which the modulator makes by showing ψ and each slit in turn; for `repeats` kets ψ."""
    d = bench.dimension
    slits = [bench.preparing(slit) for slit in np.eye(d)]
    rows = []
    for ket in haar_states(repeats, d, rng):
        pure = bench.preparing(ket)
        for share in PURE_SHARES:
            estimate, _ = measure_adaptively(_mixture(share, pure, slits), d, bench.counter, rng)
            of_ket = abs(ket[estimate.reference]) ** 2  # the reference slit's population
            of_mixture = share * of_ket + (1 - share) / d
            rows.append(
                {
                    "purity": share**2 + (1 - share**2) / d,
                    "certificate": estimate.certificate,
                    "error": estimate.certificate_error,
                    "closed_form": share**2 * of_ket * (1 - of_ket) / (of_mixture * (1 - of_mixture)),
                    "pure": estimate.pure,
                }
            )
    return rows


def _mixture(share: float, pure: Project, slits: list[Project]) -> Project:
    """The pure state for this share of the time, and each slit for an equal part of the rest."""

    def project(kets: np.ndarray) -> np.ndarray:
        return share * pure(kets) + (1 - share) * np.mean([slit(kets) for slit in slits], axis=0)

    return project


def run_studies(
    simulation: Simulation, analysis: SlitAnalysis, states: int, seed: int, progress: Progress = _quiet
) -> dict[str, Any]:
    """All three studies, ready for JSON.

    Args:
        simulation: The bench.
        analysis: Its analysis.
        states: How many random ones, for each histogram and each point of the counting noise.
        seed: For the states and the noise.
        progress: Shows how far each study is. Default: nothing is shown.
    """
    as_built_rng, realistic_rng, counting_rng, mixtures_rng = np.random.default_rng(seed).spawn(4)
    bench = SlitBench(simulation, analysis, states)
    as_built = random_states(bench, states, as_built_rng, progress=progress)

    parts = dict(simulation.parts)
    with about("analysis: field 'realistic'"):
        parts |= {name: part_from_dict(part_to_dict(parts[name]) | analysis.realistic) for name in bench.names}
    realistic = random_states(
        SlitBench(dataclasses.replace(simulation, parts=parts), analysis, states),
        states,
        realistic_rng,
        progress=progress,
    )

    counting = bench.counter.counting or Counting()
    counters = [
        Counter(counting.model_copy(update={"dark_counts": dark}), analysis.mean_photons) for dark in DARK_COUNTS
    ]
    cases = [(counter, d) for counter in counters for d in DIMENSIONS]
    means = [counting_noise(d, counter, states, counting_rng) for counter, d in progress(cases, "Counting noise")]
    return {
        "dimension": bench.dimension,
        "states": states,
        "seed": seed,
        "published": analysis.published,
        "realistic_fields": analysis.realistic,
        "root_fidelity": {"as_built": as_built, "realistic": realistic},
        "counting": {
            "dimensions": DIMENSIONS,
            "dark_counts": DARK_COUNTS,
            "root_fidelity": np.reshape(means, (len(DARK_COUNTS), -1)).tolist(),
        },
        "certificates": purity_certificates(SlitBench(simulation, analysis, dimension=MIXED_DIMENSION), mixtures_rng),
    }
