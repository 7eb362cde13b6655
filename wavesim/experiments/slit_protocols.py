"""The two ways to measure a slit qudit, for any optics that can project it on a ket.

A pulse of light with μp photons on average, where p = |⟨projector|ψ⟩|², makes the counter click with the chance

    1 − exp(−μp − dark counts)

(Pears Stefano, Rebón, Ledesma and Iemmi, arXiv:1903.05709).
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from wavesim.detect.noise import clicks
from wavesim.parts.detectors import Counting
from wavesim.reconstruct.projections import (
    ProjectionEstimate,
    Projector,
    next_projectors,
    reconstruct_projections,
    reconstruct_unbiased,
    unbiased_bases,
)

Project = Callable[[np.ndarray], np.ndarray]
"""From kets [projector, slit] to how much light each passes, where 1 is a slit projected on itself."""


@dataclasses.dataclass(frozen=True)
class Counter:
    """Turns probabilities into what the detector reports.

    Args:
        counting: Its pulses and dark counts. With none, it reports the probabilities themselves.
        mean_photons: μ: those in a pulse for a probability of 1.
        nominal: The pulses and dark counts that the lab believes in. Default: those of `counting`.
    """

    counting: Counting | None
    mean_photons: float
    nominal: Counting | None = None

    @property
    def known(self) -> dict[str, Any]:
        """What reconstruction is told of the detector."""
        if self.counting is None:
            return {}
        believed = self.nominal or self.counting
        return {"pulses": believed.pulses, "dark": believed.pulses * believed.dark_counts}

    def count(self, probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The clicks in all the pulses, for each probability."""
        probabilities = np.maximum(probabilities, 0)
        return clicks(self.mean_photons * probabilities, self.counting, rng) if self.counting else probabilities

    def probabilities(self, counts: np.ndarray) -> np.ndarray:
        """The inverse of the mean of `count`."""
        if self.counting is None:
            return counts
        return (-np.log1p(-counts / self.counting.pulses) - self.counting.dark_counts) / self.mean_photons


def measure_adaptively(
    project: Project, dimension: int, counter: Counter, rng: np.random.Generator
) -> tuple[ProjectionEstimate, dict[Projector, float]]:
    """The pure state, and the 4d − 3 counts behind it: the populations, and then three against the brightest slit."""

    def measure(projectors: list[Projector]) -> dict[Projector, float]:
        kets = np.array([projector.ket(dimension) for projector in projectors])
        return dict(zip(projectors, counter.count(project(kets), rng).tolist(), strict=True))

    counts = measure([Projector(slit) for slit in range(dimension)])
    counts |= measure(next_projectors(counts))
    return reconstruct_projections(counts, noisy=counter.counting is not None, **counter.known), counts


def measure_unbiased(
    project: Project, dimension: int, counter: Counter, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The density matrix, and the counts [basis, state] in d + 1 mutually unbiased bases. d must be prime."""
    kets = unbiased_bases(dimension).reshape(-1, dimension)
    counts = counter.count(project(kets), rng).reshape(-1, dimension)
    return reconstruct_unbiased(counts, **counter.known), counts
