"""The three studies of Pears Stefano, Rebón, Ledesma and Iemmi, on any bench with a slit_qudit analysis."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from wavesim.errors import about
from wavesim.experiments.simulation import Simulation
from wavesim.experiments.slits import Counter, Project, SlitAnalysis, SlitBench, measure_adaptively, measure_unbiased
from wavesim.parts.detectors import Counting
from wavesim.parts.dicts import part_from_dict, part_to_dict
from wavesim.reconstruct.metrics import root_fidelity

DIMENSIONS = (2, 4, 7, 16, 32, 64)
DARK_COUNTS = (0.0, 2e-4, 5e-4)
MIXED_DIMENSION = 8

Progress = Callable[[Iterable[Any], str], Iterable[Any]]


def _quiet(items: Iterable[Any], description: str) -> Iterable[Any]:
    return items


def haar_states(count: int, dimension: int, rng: np.random.Generator) -> np.ndarray:
    kets = rng.standard_normal((count, 2 * dimension)).view(complex)
    return kets / np.linalg.norm(kets, axis=1, keepdims=True)


def random_states(
    bench: SlitBench, count: int, rng: np.random.Generator, unbiased: bool = True, progress: Progress = _quiet
) -> dict[str, list[float]]:
    """The root fidelity of each protocol through the optics. Unbiased bases are left out unless d is prime."""
    d = bench.dimension
    unbiased = unbiased and all(d % n for n in range(2, d))
    found: dict[str, list[float]] = {"adaptive": [], "unbiased_bases": []}
    for ket in progress(haar_states(count, d, rng), "Random states"):
        project = bench.preparing(ket)
        found["adaptive"].append(abs(np.vdot(measure_adaptively(project, d, bench.counter, rng)[0].ket, ket)))
        if unbiased:
            found["unbiased_bases"].append(root_fidelity(measure_unbiased(project, d, bench.counter, rng)[0], ket))
    return found


def counting_noise(dimension: int, counter: Counter, count: int, rng: np.random.Generator) -> float:
    """The mean root fidelity with perfect optics."""
    total = 0.0
    for ket in haar_states(count, dimension, rng):
        estimate, _ = measure_adaptively(lambda kets, ket=ket: np.abs(kets.conj() @ ket) ** 2, dimension, counter, rng)  # type: ignore[misc]
        total += abs(np.vdot(estimate.ket, ket))
    return total / count


def purity_certificates(bench: SlitBench, rng: np.random.Generator, repeats: int = 8) -> list[dict[str, Any]]:
    """For λ|ψ⟩⟨ψ| + (1 − λ)/d, which the modulator makes by showing ψ and each slit in turn."""
    d, rows = bench.dimension, []
    slits = [bench.preparing(slit) for slit in np.eye(d)]
    for ket in haar_states(repeats, d, rng):
        pure = bench.preparing(ket)
        for share in np.linspace(0.3, 1, 8):

            def project(kets: np.ndarray, share: float = share, pure: Project = pure) -> np.ndarray:
                return share * pure(kets) + (1 - share) * np.mean([slit(kets) for slit in slits], axis=0)

            estimate, _ = measure_adaptively(project, d, bench.counter, rng)
            own = abs(ket[estimate.reference]) ** 2
            population = share * own + (1 - share) / d
            rows.append(
                {
                    "purity": share**2 + (1 - share**2) / d,
                    "certificate": estimate.certificate,
                    "error": estimate.certificate_error,
                    "closed_form": share**2 * own * (1 - own) / (population * (1 - population)),
                    "pure": estimate.pure,
                }
            )
    return rows


def run_studies(
    simulation: Simulation, analysis: SlitAnalysis, states: int, seed: int, progress: Progress = _quiet
) -> dict[str, Any]:
    """Everything, ready for JSON."""
    rngs = np.random.default_rng(seed).spawn(4)
    bench = SlitBench(simulation, analysis, states)
    as_built = random_states(bench, states, rngs[0], progress=progress)
    parts = dict(simulation.parts)
    with about("analysis: field 'realistic'"):
        parts |= {name: part_from_dict(part_to_dict(parts[name]) | analysis.realistic) for name in bench.names}
    realistic = random_states(
        SlitBench(dataclasses.replace(simulation, parts=parts), analysis, states), states, rngs[1], progress=progress
    )

    counting = bench.counter.counting or Counting()
    counters = [
        Counter(counting.model_copy(update={"dark_counts": dark}), analysis.mean_photons) for dark in DARK_COUNTS
    ]
    cases = [(counter, d) for counter in counters for d in DIMENSIONS]
    means = [counting_noise(d, counter, states, rngs[2]) for counter, d in progress(cases, "Counting noise")]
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
        "certificates": purity_certificates(SlitBench(simulation, analysis, dimension=MIXED_DIMENSION), rngs[3]),
    }
