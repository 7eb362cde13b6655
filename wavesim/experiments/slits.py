"""Tomography of a slit qudit: one modulator prepares it, a second projects it, and a counter sees what is left."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import xarray as xr

from wavesim.detect.noise import clicks
from wavesim.detect.photodetector import PhotodetectorReadout
from wavesim.detect.response import NotLinearized, Response
from wavesim.errors import ReconstructionError, SceneError, about
from wavesim.experiments.base import Analysis, Comparison, Outcome, named_part, one_source
from wavesim.experiments.simulation import Simulation
from wavesim.parts.base import Part
from wavesim.parts.detectors import Counting, Photodetector
from wavesim.parts.slm import Slm
from wavesim.parts.slm_patterns import SlitQudit
from wavesim.reconstruct.metrics import density
from wavesim.reconstruct.projections import (
    ProjectionEstimate,
    Projector,
    next_projectors,
    reconstruct_projections,
    reconstruct_unbiased,
    unbiased_bases,
)
from wavesim.runtime.seeds import random_stream
from wavesim.schema.quantities import KEYWORD, Positive

Project = Callable[[np.ndarray], np.ndarray]
"""From kets [projector, slit] to how much light each passes, where 1 is a slit projected on itself."""


class SlitAnalysis(Analysis):
    method: ClassVar = "slit_qudit"

    preparer: str
    """The modulator whose slit_qudit pattern is the state."""
    projector: str
    detector: str
    protocol: Annotated[Literal["adaptive", "unbiased_bases"], KEYWORD] = "adaptive"
    mean_photons: Positive = 0.18
    """The source is attenuated until a slit projected on itself gives the counter this many in a pulse."""
    realistic: dict[str, Any] = {}  # noqa: RUF012
    """The fields that both modulators get in the study of a realistic bench."""

    def check(self, parts: Mapping[str, Part]) -> None:
        named_part(parts, "detector", self.detector, Photodetector)
        one_source(parts, self.method)
        for key in ("preparer", "projector"):
            slm = parts[named_part(parts, key, getattr(self, key), Slm)]
            assert isinstance(slm, Slm)
            if not slm.pattern or not isinstance(slm.pattern[0], SlitQudit) or len(slm.pattern[0].amplitudes) < 2:
                raise SceneError(f"field '{key}': its first pattern must be a slit_qudit of two or more slits.")

    def run(self, simulation: Simulation, seed: int) -> Outcome:
        bench = SlitBench(simulation, self)
        ket, rng = (
            np.array(bench.patterns[0].amplitudes),
            np.random.default_rng(random_stream(seed, self.detector, "projections")),
        )
        project = bench.preparing(ket)
        figures: dict[str, Any] = {}
        if self.protocol == "adaptive":
            estimate, table = measure_adaptively(project, len(ket), bench.counter, rng)
            rho, kets = estimate.rho, np.array([projector.ket(len(ket)) for projector in table])
            labels, counts = list(map(str, table)), np.array(list(table.values()))
            figures = {
                name: getattr(estimate, name) for name in ("reference", "certificate", "certificate_error", "pure")
            }
            for warning in estimate.warnings:
                simulation.log.warn(f"analysis: {warning}")
        else:
            rho, counts = measure_unbiased(project, len(ket), bench.counter, rng)
            kets, counts = unbiased_bases(len(ket)).reshape(-1, len(ket)), counts.ravel()
            labels = [f"b{basis}s{state}" for basis, state in np.ndindex(len(ket) + 1, len(ket))]

        optical, ideal = project(kets), np.abs(kets.conj() @ ket) ** 2 / np.vdot(ket, ket).real
        scale = float(optical @ ideal / (ideal @ ideal))
        seen = bench.counter.probabilities(counts) / scale
        figures |= {"projections": len(kets), "counts": dict(zip(labels, counts.tolist(), strict=True))}
        figures["probabilities"] = optical.tolist()
        figures["worst_probability_error"] = float(np.abs(optical / scale - ideal).max())
        comparison = (
            Comparison(f"probability {row[0]}", *map(float, row[1:]))
            for row in zip(labels, ideal, optical / scale, seen, strict=True)
        )
        fit = xr.Dataset(
            {
                "data": ("projector", seen, {"units": "probability"}),
                "model": ("projector", np.einsum("pi,ij,pj->p", kets.conj(), rho, kets).real),
            },
            {"projector": ("projector", np.arange(len(kets)), {"units": "number"})},
        )
        return Outcome(
            self.method, rho, density(ket), tuple(map(str, range(len(ket)))), figures, tuple(comparison), fit, {}, ""
        )


@dataclasses.dataclass(frozen=True)
class Counter:
    """Turns probabilities into what the detector reports. With no `counting`, that is the probabilities themselves."""

    counting: Counting | None
    mean_photons: float

    @property
    def known(self) -> dict[str, Any]:
        """What reconstruction is told of the detector."""
        return (
            {"pulses": self.counting.pulses, "dark": self.counting.pulses * self.counting.dark_counts}
            if self.counting
            else {}
        )

    def count(self, probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        probabilities = np.maximum(probabilities, 0)
        return clicks(self.mean_photons * probabilities, self.counting, rng) if self.counting else probabilities

    def probabilities(self, counts: np.ndarray) -> np.ndarray:
        if self.counting is None:
            return counts
        return (-np.log1p(-counts / self.counting.pulses) - self.counting.dark_counts) / self.mean_photons


def measure_adaptively(
    project: Project, dimension: int, counter: Counter, rng: np.random.Generator
) -> tuple[ProjectionEstimate, dict[Projector, float]]:
    table: dict[Projector, float] = {}
    wanted = [Projector(k) for k in range(dimension)]
    for _ in range(2):
        counts = counter.count(project(np.array([projector.ket(dimension) for projector in wanted])), rng)
        table |= zip(wanted, counts.tolist(), strict=True)
        wanted = next_projectors(table) if len(table) == dimension else []
    return reconstruct_projections(table, noisy=counter.counting is not None, **counter.known), table


def measure_unbiased(
    project: Project, dimension: int, counter: Counter, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    counts = counter.count(project(unbiased_bases(dimension).reshape(-1, dimension)), rng).reshape(-1, dimension)
    return reconstruct_unbiased(counts, **counter.known), counts


class SlitBench:
    """The light at the detector for any state on the first modulator and any projector on the second."""

    def __init__(
        self, simulation: Simulation, analysis: SlitAnalysis, states: int = 1, dimension: int | None = None
    ) -> None:
        parts = simulation.parts
        self.names = (
            named_part(parts, "preparer", analysis.preparer),
            named_part(parts, "projector", analysis.projector),
        )
        self.detector, self.simulation, self.states = (
            named_part(parts, "detector", analysis.detector),
            simulation,
            states,
        )
        self.slms = [slm for name in self.names if isinstance(slm := parts[name], Slm)]
        self.patterns: list[SlitQudit] = [slm.pattern[0] for slm in self.slms]
        self.dimension = dimension or len(self.patterns[0].amplitudes)
        meter = parts[self.detector]
        assert isinstance(meter, Photodetector)
        self.counter = Counter(meter.counting, analysis.mean_photons)

        # As in a lab: find whether the relay mirrors the slits, and how much light one slit gives on itself.
        slits = np.eye(self.dimension)
        ends = self.powers(slits[0])(slits[[0, -1]])
        self.order = 1 if ends[0] > ends[1] else -1
        middle = slits[self.dimension // 2]
        self.scale = float(self.powers(middle)(middle[None, :: self.order])[0])
        if not self.scale > 1e-15 * simulation.light.power:
            raise ReconstructionError(
                f"no light reaches '{self.detector}' from the slits. Check the filters and the fibre's place."
            )

    def preparing(self, ket: np.ndarray) -> Project:
        raw = self.powers(ket)
        return lambda kets: raw(kets.conj()[:, :: self.order]) / self.scale

    def run_alone(self, first: np.ndarray, second: np.ndarray) -> float:
        """The power for one pair of patterns, by an ordinary run."""
        simulation = self._showing(first, second)
        readout = simulation.readouts[self.detector]
        assert isinstance(readout, PhotodetectorReadout)
        return readout.power(simulation.light)

    def _showing(self, *kets: np.ndarray) -> Simulation:
        simulation = self.simulation
        for name, slm, ket in zip(self.names, self.slms, kets, strict=True):
            pattern = slm.pattern[0].model_copy(update={"amplitudes": tuple(ket.tolist())})
            simulation = simulation.changed(name, pattern=(pattern, *slm.pattern[1:]))
        return simulation

    @functools.cached_property
    def response(self) -> Response | None:
        if any(len(slm.pattern) > 1 for slm in self.slms):
            return None
        busy = np.exp(2j * np.arange(self.dimension))
        simulation = self._showing(busy, busy)
        readout = simulation.readouts[self.detector]
        assert isinstance(readout, PhotodetectorReadout)
        try:
            with about(f"part '{self.detector}'"):
                return Response(readout, simulation.light, self.names, self.states)
        except NotLinearized:
            return None

    def powers(self, ket: np.ndarray) -> Project:
        """With this ket on the first modulator: the watts for each ket on the second, shown just as it is."""
        if self.response is None:
            return lambda kets: np.array([self.run_alone(ket, other) for other in kets])
        powers = self.response.showing(self.patterns[0].tables(ket))
        return lambda kets: powers(self.patterns[1].tables(kets))
