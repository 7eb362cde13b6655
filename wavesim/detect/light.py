"""The weights with which paths interfere: the state of the sources, and their coherence.

    I(r) = Σ_ab W_ab E_a(r) E_b*(r),      W_ab = Tr(J_a ρ J_b†)·γ_ab

J is a path's Jones matrix from its source, ρ is that source's state, and γ is the complex degree of coherence at
the two paths' delay (Born and Wolf, Principles of Optics, chapter 10). Different sources never interfere.
"""

import copy
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from wavesim.optics.ray import Ray
from wavesim.optics.wave_trains import coherence_of_trains
from wavesim.parts.sources import Source

RANK_TOLERANCE = 1e-12
"""A mode with less than this share of the brightest path's weight is rounding error."""
SIGNED_RANK_TOLERANCE = 1e-7
"""The same for one node of a spectrum, whose degree of coherence is no better known."""

Coherence = Callable[[np.ndarray], np.ndarray]
"""From the delays [a, b] among some paths, in cycles of their source's `wavelength`, to γ[a, b]."""


class Light:
    """What the sources emit. It is kept apart from the trace, which serves every state alike.

    Args:
        sources: By name.
        modes: States to take the place of some sources' own: columns c that add incoherently, so that ρ = c c†.
    """

    def __init__(self, sources: Mapping[str, Source], modes: Mapping[str, np.ndarray] | None = None) -> None:
        self.sources = sources
        self.modes = {name: source.modes for name, source in sources.items()} | dict(modes or {})
        self._coherences: dict[str, Coherence] = {}

    def with_coherence(self, source: str, coherence: Coherence) -> "Light":
        """This light, with another degree of coherence in place of that of one source's whole spectrum."""
        light = copy.copy(self)
        light._coherences = {**self._coherences, source: coherence}
        return light

    @property
    def is_signed(self) -> bool:
        """Whether it may give a negative irradiance. That of one node of a spectrum may, though their sum does not."""
        return bool(self._coherences)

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
                block = block * self.coherence(emitted)
            if len(own) == len(rays):
                return block
            weights[np.ix_(own, own)] = block
        return weights

    def coherence(self, rays: Sequence[Ray]) -> np.ndarray:
        """γ[a, b] for paths from one source: what is left of their interference after averaging over time.

        A spectrum gives its `Spectrum.coherence` at the paths' difference in group delay.

        A moving part forks a path into n stages, each of amplitude 1/√n. Two different stages never meet. A path that
        missed the part is there during all of them, with 1/√n of its amplitude in each.
        """
        gamma, first = np.ones((len(rays), len(rays))), rays[0]
        if colours := self.sources[first.source].colours:
            cycles = np.array([ray.group_path for ray in rays]) / first.emission.nominal_wavelength
            of_delay = self._coherences.get(first.source, colours.coherence)
            trains, wavelength = [ray.train for ray in rays], first.emission.nominal_wavelength
            gamma = coherence_of_trains(cycles, trains, of_delay, wavelength, first.emission.linewidth)
        for part, count in {(instant.part, instant.stages) for ray in rays for instant in ray.instants}:
            stages = np.array([ray.stage_of(part, default=-1) for ray in rays])
            missed = stages < 0
            gamma = gamma * np.where(missed[:, None] != missed, count**-0.5, stages[:, None] == stages)
        return gamma


def signed_modes(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns c and d with weights = c c† − d d†, for any Hermitian weights. There may be no column d."""
    values, vectors = np.linalg.eigh(weights)
    columns, floor = vectors * np.sqrt(np.abs(values)), SIGNED_RANK_TOLERANCE * np.abs(values).max(initial=0)
    return columns[:, values >= min(floor, values.max(initial=0))], columns[:, values < -floor]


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
