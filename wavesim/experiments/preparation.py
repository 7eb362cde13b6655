"""The polarization of the beam that leaves a part, and other states that are put in there in its place.

    ρ = ∫ S(ν)·J(ν) ρ₀ J(ν)† dν

ρ₀ is the source's state, and J the Jones matrix up to that part. A plate of high order turns each frequency ν to
another state, so it leaves a band partly depolarized (Born and Wolf, Principles of Optics, chapter 10).
"""

import functools
from collections.abc import Sequence

import numpy as np

from wavesim.detect.light import Light, coherent_modes
from wavesim.detect.refinement import Values
from wavesim.detect.weighed_light import WeighedLight
from wavesim.errors import SceneError
from wavesim.experiments.simulation import Simulation
from wavesim.optics.ray import Ray
from wavesim.trace.traced import Emitted

PLACE_DECIMALS = 6
"""Rays whose positions agree to so many decimals of a metre are one beam."""


class Preparation:
    """The beam of one source, as it first leaves a part.

    Args:
        simulation: The whole bench.
        part: Its name.
        source: Its name.

    Attributes:
        onward: The simulation in which any state can be put in there.
    """

    def __init__(self, simulation: Simulation, part: str, source: str) -> None:
        self.onward = simulation if simulation.prepare_after == part else simulation.prepared_after(part)
        self.source = source
        self.is_broad = simulation.light.sources[source].colours is not None
        self._earlier = None if simulation.before_drift is None else Preparation(simulation.calibrated, part, source)
        self._shares: dict[float, float] = {}
        self._lit: set[float] = set()
        """The detunings at which a beam has been seen to leave the part."""

    @property
    def before_drift(self) -> "Preparation":
        """The same beam when the references were taken."""
        return self._earlier or self

    @property
    def state(self) -> np.ndarray:
        """The density matrix. Its trace is the share of the source's power in that beam."""
        return self._means[0]

    @property
    def share(self) -> float:
        """Of the source's power."""
        return float(np.trace(self.state).real)

    def light(self, modes: np.ndarray) -> Light:
        """For `onward`: the state c c† at each wavelength, with the beam's spectrum and ‖c‖² of the source's power."""
        sources = self.onward.light.sources
        light = Light(sources, {name: modes if name == self.source else 0 * one.modes for name, one in sources.items()})
        if not (self.is_broad and (mean := float(self._means[1])) > 0):
            return light
        return WeighedLight(light, self.source, lambda detuning: self._share_at(detuning) / mean)

    def modes(self) -> np.ndarray:
        """Jones vectors that add incoherently, as columns c, so that `state` is c c†."""
        return coherent_modes(self.state)

    def check_one_beam(self) -> None:
        """Refuse a part that sends out several, or that light does not reach."""
        rays = self._rays(0.0)
        if not rays and self.share > 0:  # a filter stops the nominal wavelength alone
            rays = self._rays(min(self._lit, key=abs))
        if len({tuple(ray.position.round(PLACE_DECIMALS)) for ray in rays if ray.ghost == 1}) != 1:
            raise SceneError(
                f"field 'prepared_after': {len(rays)} beams leave '{self.onward.prepare_after}', and one is needed. "
                "Name the last part before the interferometer, and check that light reaches it."
            )

    @functools.cached_property
    def _means(self) -> Values:
        """Over the spectrum: of the state, and of `_share_at`."""

        def of_colour(emitted: Emitted, light: Light) -> Values:
            return [_state_of(self._rays(emitted.detuning), light), np.array(self._share_at(emitted.detuning))]

        onward = self.onward
        if self.is_broad and onward.mixture:
            return onward.mixture.of_traces(of_colour, onward.light, self.source, onward.settings.accuracy)
        return of_colour(Emitted(self.source), onward.light)

    def _share_at(self, detuning: float) -> float:
        """Rays that stay in step over the whole spectrum add as fields, and the others as powers."""
        if detuning not in self._shares:
            self._shares[detuning] = float(np.trace(_state_of(self._rays(detuning), self.onward.light)).real)
        return self._shares[detuning]

    def _rays(self, detuning: float) -> list[Ray]:
        mixture = self.onward.mixture
        traced = mixture.trace(Emitted(self.source, detuning)) if mixture else self.onward.traced
        rays = [ray for ray in traced.prepared if ray.source == self.source]
        if rays:
            self._lit.add(detuning)
        return rays


def _state_of(rays: Sequence[Ray], light: Light) -> np.ndarray:
    """Σ γ_ab J_a ρ₀ J_b†, with the phase of each ray: they add as far as they are coherent."""
    if not rays:
        return np.zeros((2, 2), complex)
    emitted = light.modes[rays[0].source]
    fields = np.array([ray.jones @ emitted * np.exp(1j * (ray.phase - rays[0].phase)) for ray in rays])
    return np.einsum("ab,apm,bqm->pq", light.coherence(rays), fields, fields.conj())
