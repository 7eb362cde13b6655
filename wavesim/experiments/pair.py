"""Interferography of two photons: an interferometer for each, and a herald that can tell A's polarization instead."""

import math
from collections.abc import Mapping
from typing import Annotated, ClassVar

import numpy as np

from wavesim.detect.camera import CameraReadout
from wavesim.detect.coincidences import expectation
from wavesim.detect.operators import measurement_operators, only
from wavesim.errors import ReconstructionError, SceneError
from wavesim.experiments.base import Analysis, Comparison, Outcome, Recorder, named_part
from wavesim.experiments.photons import JointState, basis_labels, joint_state
from wavesim.experiments.qsi import fringe_cut
from wavesim.experiments.simulation import Simulation
from wavesim.optics.polarization import KETS
from wavesim.parts.base import Part
from wavesim.parts.detectors import Camera, Photodetector
from wavesim.parts.plates import HalfWavePlate
from wavesim.parts.sources import Laser
from wavesim.reconstruct.fringes import Fringes
from wavesim.reconstruct.metrics import concurrence, entropy
from wavesim.reconstruct.pair import reconstruct_pair
from wavesim.reconstruct.qsi import QubitEstimate, calibrate_qsi, fit_with_carrier, reconstruct_qsi
from wavesim.runtime.seeds import random_stream
from wavesim.schema.quantities import OR_NONE, several, whole

_REFERENCES = "HVDR"


class PairAnalysis(Analysis):
    method: ClassVar = "qsi_pair"

    state: JointState
    sources: Annotated[tuple[str, str], several("A", "B")]
    """Lasers that give the photons their beams. Their polarizations are not used."""
    cameras: Annotated[tuple[str, str], several("A", "B")]
    herald_plate: str
    """Before the herald's polarizing splitter: at 0 for H, and turned to 22.5° for D."""
    heralds: Annotated[tuple[str, str], several("transmitted", "reflected")]
    interferograms: Annotated[int, *whole(3, 4)] = 4
    herald_counts: Annotated[Annotated[int, *whole(1, 10**15)] | None, OR_NONE] = 10_000_000
    """From which the probability of A = H is found. With none, it is exact."""

    def check(self, parts: Mapping[str, Part]) -> None:
        if len(joint_state(self.state)) != 4:
            raise SceneError("field 'state' must be one of two photons.")
        named_part(parts, "herald_plate", self.herald_plate, HalfWavePlate)
        for key, kind in (("sources", Laser), ("cameras", Camera), ("heralds", Photodetector)):
            for name in getattr(self, key):
                named_part(parts, key, name, kind)

    def run(self, simulation: Simulation, seed: int) -> Outcome:
        parts, prepared = simulation.parts, joint_state(self.state)
        (a, b), cameras, heralds = (
            [named_part(parts, key, name) for name in getattr(self, key)] for key in ("sources", "cameras", "heralds")
        )
        plate, joint = named_part(parts, "herald_plate", self.herald_plate), prepared.reshape(2, 2, 2, 2)
        alone = {"a": np.einsum("ikjk->ij", joint), "b": np.einsum("kikj->ij", joint)}

        # A click at the herald leaves B in Tr_A[ρ M⊗1]. Heralded frames are taken for a fixed number of clicks.
        given, chances = {}, np.zeros(2)
        for label, angle in (("b_given_h", 0.0), ("b_given_d", math.pi / 8))[: self.interferograms - 2]:
            turned = simulation.changed(plate, angle=angle)
            operators = np.array([measurement_operators(turned.readouts[name], turned.light, a) for name in heralds])
            if not (both := np.maximum(expectation(operators, alone["a"]), 0)).sum() > 1e-12:
                raise ReconstructionError(f"no light from '{a}' reaches the heralds.")
            chances = both if angle == 0 else chances
            if both[0] > 1e-7 * both.sum():
                given[label] = np.einsum("ji,ikjl->kl", operators[0], joint) / both[0]
        probability = float(chances[0] / chances.sum())
        if self.herald_counts:
            probability = (
                np.random.default_rng(random_stream(seed, "heralds")).binomial(self.herald_counts, probability)
                / self.herald_counts
            )

        readouts = [simulation.camera(name) for name in cameras]
        first, frames, _, one = _interferograms(simulation, readouts[0], a, {"a": alone["a"]}, seed)
        others, more, fits, other = _interferograms(simulation, readouts[1], b, {"b": alone["b"]} | given, seed)
        estimate = reconstruct_pair(
            first["a"], others["b"], others.get("b_given_h"), probability, others.get("b_given_d")
        )
        for warning in (
            *estimate.warnings,
            *(warning for each in (first | others).values() for warning in each.warnings),
        ):
            simulation.log.warn(f"analysis: {warning}")
        figures = {
            "entanglement_entropy": estimate.entanglement_entropy,
            "concurrence": None if estimate.ket is None else concurrence(estimate.rho),
            "relative_phase": estimate.phase,
            "probability_h": probability,
        }
        comparison = (
            Comparison("entanglement entropy (bits)", entropy(alone["a"]), None, estimate.entanglement_entropy),
            Comparison("concurrence", concurrence(prepared), None, figures["concurrence"]),
            Comparison("probability of A = H", float(alone["a"][0, 0].real), None, probability),
        )
        shown = next(iter(given), "b")
        cut = fringe_cut(more[shown][0], fits[shown], readouts[1].part)
        return Outcome(
            self.method, estimate.rho, prepared, basis_labels(2), figures, comparison, cut, frames | more, one, other
        )


def _interferograms(
    simulation: Simulation, readout: CameraReadout, source: str, states: dict[str, np.ndarray], seed: int
) -> tuple[dict[str, QubitEstimate], dict[str, np.ndarray], dict[str, Fringes], str]:
    """Calibrate one camera, and find the qubit behind each state's frame."""
    modes = {name: np.array(KETS[name], complex)[:, None] for name in _REFERENCES}
    for label, rho in states.items():
        values, vectors = np.linalg.eigh(rho)
        modes[label] = vectors * np.sqrt(np.maximum(values, 0))
    earlier = simulation.calibrated.camera(readout.name)
    scenes = {
        label: (readout if label in states else earlier).frame(only(simulation.light, source, state))
        for label, state in modes.items()
    }
    recorder = Recorder(readout, list(scenes.values()), seed)
    frames = {label: recorder.take(label, scene) for label, scene in scenes.items()}
    fits = fit_with_carrier(frames, "D")
    calibration = calibrate_qsi([(name, fits[name]) for name in _REFERENCES])
    return (
        {label: reconstruct_qsi(fits[label], calibration) for label in states},
        {label: frames[label] for label in states},
        fits,
        calibration.to_json(),
    )
