"""Tomography of a slit qudit: one modulator prepares it, a second projects it, and a counter sees what is left.

With the amplitudes ψ_k on the slits of the first, and φ_k* on the second, the centre of the far field has

    p ∝ |Σ_k φ_k* ψ_k|² = |⟨φ|ψ⟩|²

(Pears Stefano, Rebón, Ledesma and Iemmi, arXiv:1903.05709). Here each p comes from diffraction through the bench.
"""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np

from wavesim.detect.light import Light
from wavesim.detect.mixed_response import MixedResponse
from wavesim.detect.photodetector import PhotodetectorReadout
from wavesim.detect.response import LINEAR_RESPONSE, NotLinearized, Response
from wavesim.detect.weighed_light import as_counted
from wavesim.errors import ReconstructionError, SceneError, about
from wavesim.experiments.base import Analysis, named_part, one_source, warn
from wavesim.experiments.outcome import Comparison, Outcome, fit_curve, numbered_basis
from wavesim.experiments.simulation import Simulation
from wavesim.experiments.slit_protocols import Counter, Project, measure_adaptively, measure_unbiased
from wavesim.optics.polarization import density
from wavesim.parts.base import Part
from wavesim.parts.detectors import Photodetector
from wavesim.parts.slm import Slm
from wavesim.parts.slm_patterns import SlitQudit
from wavesim.reconstruct.projections import unbiased_bases
from wavesim.runtime.seeds import random_stream
from wavesim.schema.model import plain
from wavesim.schema.quantities import KEYWORD, Positive
from wavesim.shortcuts import Shortcut

SHARED_SLIT_BENCH = Shortcut("shared_slit_bench", "the optics are worked out anew for each state of a prediction")

NO_LIGHT = 1e-15
"""A share of the source's power that only rounding leaves."""
MANY_RUNS = 200
"""Ordinary runs of a slit bench. Each takes from 0.1 to 5 s, so a user is warned before more than these."""


class _Measurement(NamedTuple):
    """What a protocol gave."""

    rho: np.ndarray
    labels: list[str]
    """Of each projector."""
    kets: np.ndarray
    """[projector, slit]."""
    counts: np.ndarray
    figures: dict[str, Any]
    warnings: tuple[str, ...] = ()


class SlitAnalysis(Analysis):
    """`method = "slit_qudit"`: the state of d slits on one modulator, from projections that a second one makes.

    Args:
        preparer: The name of the modulator whose first pattern, a slit_qudit, is the state. Required.
        projector: The name of the modulator that shows each projector. Its first pattern is a slit_qudit too. Required.
        detector: The name of a photodetector. If it has no `counting`, powers are used as they are. Required.
        protocol: "adaptive" takes 4d − 3 projections, and assumes a pure state. "unbiased_bases" takes d(d + 1), and
            needs a prime d. Default: "adaptive".
        mean_photons: The source is attenuated until a slit projected on itself gives the counter this many in a
            pulse. Default: 0.18.
        realistic: The fields that both modulators get in the realistic bench of `wavesim study`. Default: none.
    """

    method: ClassVar = "slit_qudit"

    preparer: str
    projector: str
    detector: str
    protocol: Annotated[Literal["adaptive", "unbiased_bases"], KEYWORD] = "adaptive"
    mean_photons: Positive = 0.18
    realistic: dict[str, Any] = {}  # noqa: RUF012

    def check(self, parts: Mapping[str, Part]) -> None:
        named_part(parts, "detector", self.detector, Photodetector)
        one_source(parts, self.method)
        for key in ("preparer", "projector"):
            slm = parts[named_part(parts, key, getattr(self, key), Slm)]
            assert isinstance(slm, Slm)
            if not slm.pattern or not isinstance(slm.pattern[0], SlitQudit) or len(slm.pattern[0].amplitudes) < 2:
                raise SceneError(f"field '{key}': its first pattern must be a slit_qudit of two or more slits.")

    def run(self, simulation: Simulation, seed: int) -> Outcome:
        return self._measured(SlitBench(simulation, self), simulation, seed)

    def run_each(self, simulations: Sequence[Simulation], seed: int) -> Iterator[Outcome]:
        bench = None
        for simulation in simulations:
            if not (bench and SHARED_SLIT_BENCH.on and bench.serves(simulation)):
                bench = SlitBench(simulation, self)
            yield self._measured(bench, simulation, seed)

    def _measured(self, bench: "SlitBench", simulation: Simulation, seed: int) -> Outcome:
        ket = np.array(_slits_on(simulation, bench.names[0]).amplitudes)
        project = bench.preparing(ket)
        rng = np.random.default_rng(random_stream(seed, self.detector, "projections"))
        protocol = _adaptive if self.protocol == "adaptive" else _unbiased
        found = protocol(project, len(ket), bench.counter, rng)
        warn(simulation, found.warnings)

        # The optics give the ideal probabilities but for one factor, which is fitted.
        optical = project(found.kets)
        ideal = np.abs(found.kets.conj() @ ket) ** 2 / np.vdot(ket, ket).real
        scale = float(optical @ ideal / (ideal @ ideal))
        noiseless = optical / scale
        measured = bench.counter.probabilities(found.counts) / scale
        fitted = np.einsum("pi,ij,pj->p", found.kets.conj(), found.rho, found.kets).real
        return Outcome(
            method=self.method,
            rho=found.rho,
            prepared=density(ket),
            basis=numbered_basis(len(ket)),
            figures={
                **found.figures,
                "projections": len(found.kets),
                "counts": dict(zip(found.labels, found.counts.tolist(), strict=True)),
                "probabilities": optical.tolist(),
                "worst_probability_error": float(np.abs(noiseless - ideal).max()),
            },
            comparison=tuple(
                Comparison(f"probability {label}", float(ideal[i]), float(noiseless[i]), float(measured[i]))
                for i, label in enumerate(found.labels)
            ),
            fit=fit_curve(measured, fitted, "probability", against=("projector", np.arange(len(measured)), "number")),
            frames={},
            calibration="",
            plane=f"that the pattern on '{bench.names[0]}' stands for",
        )


def _slits_on(simulation: Simulation, name: str) -> SlitQudit:
    slm = simulation.parts[name]
    assert isinstance(slm, Slm)
    return slm.pattern[0]


def _adaptive(project: Project, dimension: int, counter: Counter, rng: np.random.Generator) -> _Measurement:
    estimate, counts = measure_adaptively(project, dimension, counter, rng)
    return _Measurement(
        rho=estimate.rho,
        labels=[str(projector) for projector in counts],
        kets=np.array([projector.ket(dimension) for projector in counts]),
        counts=np.array(list(counts.values())),
        figures={name: getattr(estimate, name) for name in ("reference", "certificate", "certificate_error", "pure")},
        warnings=estimate.warnings,
    )


def _unbiased(project: Project, dimension: int, counter: Counter, rng: np.random.Generator) -> _Measurement:
    rho, counts = measure_unbiased(project, dimension, counter, rng)
    return _Measurement(
        rho=rho,
        labels=[f"b{basis}s{state}" for basis, state in np.ndindex(counts.shape)],
        kets=unbiased_bases(dimension).reshape(-1, dimension),
        counts=counts.ravel(),
        figures={},
    )


class SlitBench:
    """The light at the detector for any state on the first modulator and any projector on the second.

    Args:
        simulation: The bench.
        analysis: It names the modulators and the detector.
        states: About how many will be prepared. For many, it pays to propagate each of the first modulator's cells
            once. Default: 1.
        dimension: The number of slits. Default: that of the first modulator's own pattern.
    """

    def __init__(
        self, simulation: Simulation, analysis: SlitAnalysis, states: int = 1, dimension: int | None = None
    ) -> None:
        parts = simulation.parts
        self.simulation = simulation
        self.states = states
        self.names = (
            named_part(parts, "preparer", analysis.preparer),
            named_part(parts, "projector", analysis.projector),
        )
        self.slms = [slm for name in self.names if isinstance(slm := parts[name], Slm)]
        self.patterns: list[SlitQudit] = [slm.pattern[0] for slm in self.slms]
        self.dimension = dimension or len(self.patterns[0].amplitudes)
        self.detector = named_part(parts, "detector", analysis.detector)
        detector = parts[self.detector]
        assert isinstance(detector, Photodetector)
        nominal = analysis.nominal_parts(simulation.calibrated.parts)[self.detector]
        self.counter = Counter(detector.counting, analysis.mean_photons, getattr(nominal, "counting", None))

        self.order: int
        self.scale: float
        if simulation.before_drift is None:
            self._calibrate()
        else:
            calibrated = SlitBench(simulation.calibrated, analysis, dimension=self.dimension)
            self.order, self.scale = calibrated.order, calibrated.scale

    def _calibrate(self) -> None:
        """As in a lab: find whether the relay mirrors the slits, and how much light one slit gives on itself."""
        slits = np.eye(self.dimension)
        on_first, on_last = self.powers(slits[0])(slits[[0, -1]])
        self.order = 1 if on_first > on_last else -1
        middle = slits[self.dimension // 2]
        self.scale = float(self.powers(middle)(middle[None, :: self.order])[0])
        if not self.scale > NO_LIGHT * self.simulation.light.power:
            raise self._no_light()

    def serves(self, simulation: Simulation) -> bool:
        """Whether another simulation differs from this one only in the first modulator's amplitudes."""
        own, amplitudes = self.simulation, _slits_on(simulation, self.names[0]).amplitudes
        return (
            len(amplitudes) == self.dimension
            and own.before_drift is simulation.before_drift is None
            and dict(self._showing(np.array(amplitudes)).parts) == dict(simulation.parts)
            and (own.settings, own.jitter) == (simulation.settings, simulation.jitter)
        )

    def preparing(self, ket: np.ndarray) -> Project:
        """With this ket on the first modulator: the probability for each ket that it is projected on."""
        powers = self.powers(ket)
        return lambda kets: powers(kets.conj()[:, :: self.order]) / self.scale

    def powers(self, ket: np.ndarray) -> Project:
        """With this ket on the first modulator: the watts for each ket on the second, shown just as it is."""
        response = self.response
        if response is None:
            return lambda kets: np.array([self.run_alone(ket, other) for other in kets])
        preparer, projector = self.patterns
        powers = response.showing(preparer.phases_for(ket))

        def project(kets: np.ndarray) -> np.ndarray:
            try:
                if self.response is not None:
                    with about(f"part '{self.detector}'"):
                        return powers(projector.phases_for(kets))
            except NotLinearized as reason:  # at a wavelength that had not been needed
                self._say_why(reason)
                self.response = None
            return self.powers(ket)(kets)

        return project

    def run_alone(self, first: np.ndarray, second: np.ndarray) -> float:
        """The watts for one ket on each modulator, by an ordinary run."""
        simulation = self._showing(first, second)
        return self._readout(simulation).power(self._light(simulation))

    @functools.cached_property
    def response(self) -> Response | MixedResponse | None:
        """All that no pattern changes, worked out once. None if the bench does not allow that."""
        if not LINEAR_RESPONSE.on:
            return None
        try:
            return self._linearized()
        except NotLinearized as reason:
            self._say_why(reason)
            return None

    def _linearized(self) -> Response | MixedResponse:
        for name, slm in zip(self.names, self.slms, strict=True):
            if len(slm.pattern) > 1:
                raise NotLinearized(f"'{name}' shows more than one pattern")
            if any(plain(address).startswith(f"{plain(name)}.pattern") for address in self.simulation.jitter):
                raise NotLinearized(f"the pattern of '{name}' jitters")
        # Every slit is lit, each with another phase, so the grids that are planned for this ket serve any other.
        busy = np.exp(2j * np.arange(self.dimension))
        simulation = self._showing(busy, busy)
        readout, light = self._readout(simulation), self._light(simulation)
        if not (readout.rays or simulation.mixture):
            raise self._no_light()
        kind = Response if readout.is_one_wavelength(light) else MixedResponse
        with about(f"part '{self.detector}'"):
            return kind(readout, light, self.names, self.states, changing=self.patterns[0].phases_for(busy) != 0)

    def _no_light(self) -> ReconstructionError:
        return ReconstructionError(
            f"no light reaches '{self.detector}' from the slits. Check the filters and the fibre's place."
        )

    def _say_why(self, reason: NotLinearized) -> None:
        log, runs = self.simulation.log, self.states * (4 * self.dimension - 3)
        message = f"analysis: each projection is an ordinary run, and about a thousand times slower, since {reason}"
        log.note(message)
        if runs > MANY_RUNS:
            log.warn(f"{message}. There will be {runs:,} or more. Change that, or take fewer states.")
            log.announce()  # now, and not when they are done

    def _showing(self, *kets: np.ndarray) -> Simulation:
        """With a ket on the first modulator, and on the second if there are two."""
        simulation = self.simulation
        for name, slm, ket in zip(self.names, self.slms, kets, strict=False):
            pattern = slm.pattern[0].model_copy(update={"amplitudes": tuple(ket.tolist())})
            simulation = simulation.changed(name, pattern=(pattern, *slm.pattern[1:]))
        return simulation

    def _light(self, simulation: Simulation) -> Light:
        """A counter weighs each wavelength by its photons and its efficiency."""
        if self.counter.counting is None:
            return simulation.light
        source = one_source(simulation.parts, SlitAnalysis.method)
        return as_counted(self._readout(simulation), simulation.light, source)

    def _readout(self, simulation: Simulation) -> PhotodetectorReadout:
        readout = simulation.readouts[self.detector]
        assert isinstance(readout, PhotodetectorReadout)
        return readout
