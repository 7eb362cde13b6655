"""The weights with which paths interfere: the state of the sources, and their coherence.

    I(r) = Σ_ab W_ab E_a(r) E_b*(r),      W_ab = Tr(J_a ρ J_b†)·γ_ab

J is a path's Jones matrix from its source, ρ is that source's state, and γ is the complex degree of coherence at
the two paths' delay (Born and Wolf, Principles of Optics, chapter 10). Different sources never interfere.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from wavesim.optics.ray import Ray
from wavesim.parts.sources import Source

RANK_TOLERANCE = 1e-12
"""A mode with less than this share of the brightest path's weight is rounding error."""


class Light:
    """What the sources emit. It is kept apart from the trace, which serves every state alike.

    Args:
        sources: By name.
        modes: States to take the place of some sources' own: columns c that add incoherently, so that ρ = c c†.
    """

    def __init__(self, sources: Mapping[str, Source], modes: Mapping[str, np.ndarray] | None = None) -> None:
        self.sources = sources
        self.modes = {name: source.modes for name, source in sources.items()} | dict(modes or {})

    @property
    def power(self) -> float:
        """Of all the sources, in watts."""
        return sum(source.emitted_power for source in self.sources.values())

    def weights(self, rays: Sequence[Ray]) -> np.ndarray:
        """W[a, b]. Fields are compared as vectors on the table, since beams that cross have different H and V."""
        weights = np.zeros((len(rays), len(rays)), complex)
        for name, modes in self.modes.items():
            own = [i for i, ray in enumerate(rays) if ray.source == name]
            if not own:
                continue
            emitted = [rays[i] for i in own]
            vectors = np.array([ray.field_rows() for ray in emitted]).dot(modes).reshape(len(own), -1)
            block = vectors.dot(vectors.conj().T)
            if emitted[0].emission.linewidth or any(ray.instants for ray in emitted):
                block *= coherence(emitted)
            if len(own) == len(rays):
                return block
            weights[np.ix_(own, own)] = block
        return weights


def coherence(rays: Sequence[Ray]) -> np.ndarray:
    """γ[a, b] for paths from one source: what is left of their interference after averaging over time.

    A Gaussian spectrum of full width Δν at half maximum gives exp(−(πΔν τ)²/(4 ln 2)) at the delay τ.

    A moving part forks a path into n stages, each of amplitude 1/√n. Two different stages never meet. A path that
    missed the part is there during all of them, with 1/√n of its amplitude in each.
    """
    gamma = np.ones((len(rays), len(rays)))
    if relative_width := rays[0].emission.linewidth:
        cycles = np.array([ray.group_path for ray in rays]) / rays[0].wavelength
        gamma = np.exp(-((math.pi * relative_width * (cycles[:, None] - cycles)) ** 2) / (4 * math.log(2)))
    for part, count in {(instant.part, instant.stages) for ray in rays for instant in ray.instants}:
        stages = np.array([ray.stage_of(part, default=-1) for ray in rays])
        missed = stages < 0
        gamma *= np.where(missed[:, None] != missed, count**-0.5, stages[:, None] == stages)
    return gamma


def coherent_modes(weights: np.ndarray) -> np.ndarray:
    """Columns c with weights = c c†, as few as will do: a Cholesky factor with pivoting."""
    unexplained = np.diag(weights).real.copy()
    floor = RANK_TOLERANCE * unexplained.max(initial=0)
    columns = np.zeros((len(weights), 0), complex)
    for _ in weights:
        pivot = int(np.argmax(unexplained))
        if not unexplained[pivot] > floor:
            break
        column = (weights[:, pivot] - columns @ columns[pivot].conj()) / math.sqrt(unexplained[pivot])
        columns = np.column_stack([columns, column])
        unexplained -= np.abs(column) ** 2
    return columns if columns.size else np.zeros((len(weights), 1), complex)
