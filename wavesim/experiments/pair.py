"""Interferography of two photons: an interferometer for each, and a herald that can tell A's polarization instead.

A click of a herald whose operator on A is M leaves B in the state

    ρ_B = Tr_A[ρ (M ⊗ 1)] / Tr[ρ (M ⊗ 1)]

Each such state is sent through B's interferometer as a laser's polarization. The method is that of Sahoo, Chakraborti,
Pati and Sinha, Phys. Rev. Lett. 125, 123601 (2020), supplement XIV, and `reconstruct.pair` finds the state.
"""

import math
from collections.abc import Mapping
from typing import Annotated, ClassVar, NamedTuple

import numpy as np

from wavesim.detect.camera import CameraReadout
from wavesim.detect.coincidences import expectation
from wavesim.detect.operators import only, photon_operators
from wavesim.errors import ReconstructionError, SceneError
from wavesim.experiments.base import Analysis, leaving_sources, named_part, warn
from wavesim.experiments.cuts import fringe_cut
from wavesim.experiments.outcome import Comparison, Outcome
from wavesim.experiments.photons import JointState, basis_labels, joint_state
from wavesim.experiments.recorder import Recorder
from wavesim.experiments.simulation import Simulation
from wavesim.optics.polarization import KETS
from wavesim.parts.base import Part
from wavesim.parts.detectors import Camera, Photodetector
from wavesim.parts.plates import HalfWavePlate
from wavesim.parts.sources import Laser
from wavesim.reconstruct.fringes import Fringes
from wavesim.reconstruct.metrics import concurrence, entropy
from wavesim.reconstruct.pair import reconstruct_pair
from wavesim.reconstruct.qsi import QsiCalibration, QubitEstimate, calibrate_qsi, fit_with_carrier, reconstruct_qsi
from wavesim.runtime.seeds import random_stream
from wavesim.schema.quantities import OrNone, several, whole

REFERENCES = "HVDR"
"""The known states with which each camera is calibrated."""
PLATE_FOR_H, PLATE_FOR_D = 0.0, math.pi / 8
"""The herald's half-wave plate, in radians. It turns the polarization by twice its own angle."""
NO_LIGHT = 1e-12
"""A share of A's light that only rounding leaves."""
NEVER = 1e-7
"""A herald with less than this share of the clicks gives no frame: its state would be mostly rounding error."""


class _Herald(NamedTuple):
    probability: float
    """That a click is the transmitted detector's."""
    state_of_b: np.ndarray | None
    """After such a click. None if it never comes."""


class _Photon(NamedTuple):
    """What one photon's camera gave, by the label of each state."""

    estimates: dict[str, QubitEstimate]
    frames: dict[str, np.ndarray]
    fits: dict[str, Fringes]
    calibration: QsiCalibration


class PairAnalysis(Analysis):
    """`method = "qsi_pair"`: a pure polarization state of two photons, A and B, from three or four interferograms.

    Args:
        state: That of the two photons: a Bell state's name such as "phi+", letters such as "HV", letters with their
            amplitudes such as {"HV": 1, "RL": 1}, a ket or a density matrix. Required.
        sources: The names of the lasers that give A and B their beams. Their polarizations are not used. Required.
        cameras: The names of A's camera and B's. Required.
        herald_plate: The name of the half-wave plate before the herald's polarizing splitter. It is set to 0 for H, and
            to 22.5° for D. Required.
        heralds: The names of the photodetectors behind that splitter: transmitted, then reflected. Required.
        interferograms: 3 for A alone, B alone and B heralded by A = H; 4 adds B heralded by A = D, which a Bell
            state's phase needs. Default: 4.
        herald_counts: The clicks from which the probability of A = H is found. With none, it is exact.
            Default: 10,000,000.
    """

    method: ClassVar = "qsi_pair"

    state: JointState
    sources: Annotated[tuple[str, str], several("A", "B")]
    cameras: Annotated[tuple[str, str], several("A", "B")]
    herald_plate: str
    heralds: Annotated[tuple[str, str], several("transmitted", "reflected")]
    interferograms: Annotated[int, *whole(3, 4)] = 4
    herald_counts: OrNone[Annotated[int, *whole(1, 10**15)]] = 10_000_000

    def check(self, parts: Mapping[str, Part]) -> None:
        if len(joint_state(self.state)) != 4:
            raise SceneError("field 'state' must be one of two photons.")
        named_part(parts, "herald_plate", self.herald_plate, HalfWavePlate)
        for field_name, kind in (("sources", Laser), ("cameras", Camera), ("heralds", Photodetector)):
            for name in getattr(self, field_name):
                named_part(parts, field_name, name, kind)

    def run(self, simulation: Simulation, seed: int) -> Outcome:
        source_a, source_b = (named_part(simulation.parts, "sources", name) for name in self.sources)
        camera_a, camera_b = (simulation.camera(named_part(simulation.parts, "cameras", name)) for name in self.cameras)
        prepared = joint_state(self.state)
        a_alone = _state_of_a(prepared)

        # Heralded frames are taken for a fixed number of clicks, so they are as bright as the others.
        heralds = {"b_given_h": self._herald(simulation, source_a, prepared, PLATE_FOR_H)}
        if self.interferograms == 4:
            heralds["b_given_d"] = self._herald(simulation, source_a, prepared, PLATE_FOR_D)
        heralded = {label: herald.state_of_b for label, herald in heralds.items() if herald.state_of_b is not None}
        probability_h = self._counted(heralds["b_given_h"].probability, seed)
        a = _observe(simulation, camera_a, source_a, {"a": a_alone}, seed)
        b = _observe(simulation, camera_b, source_b, {"b": _state_of_b(prepared, np.eye(2))} | heralded, seed)

        qubits = a.estimates | b.estimates
        estimate = reconstruct_pair(
            qubits["a"], qubits["b"], qubits.get("b_given_h"), probability_h, qubits.get("b_given_d")
        )
        warn(simulation, estimate.warnings)
        for qubit in qubits.values():
            warn(simulation, qubit.warnings)

        found_concurrence = None if estimate.ket is None else concurrence(estimate.rho)
        shown = next(iter(heralded), "b")
        return Outcome(
            method=self.method,
            rho=estimate.rho,
            prepared=prepared,
            basis=basis_labels(2),
            figures={
                "entanglement_entropy": estimate.entanglement_entropy,
                "concurrence": found_concurrence,
                "relative_phase": estimate.phase,
                "probability_h": probability_h,
            },
            comparison=(
                Comparison("entanglement entropy (bits)", entropy(a_alone), None, estimate.entanglement_entropy),
                Comparison("concurrence", concurrence(prepared), None, found_concurrence),
                Comparison("probability of A = H", float(a_alone[0, 0].real), None, probability_h),
            ),
            fit=fringe_cut(b.frames[shown][0], b.fits[shown], camera_b.part),
            frames=a.frames | b.frames,
            calibration=a.calibration.to_json(),
            second_calibration=b.calibration.to_json(),
            plane=leaving_sources(simulation.parts, self.sources),
        )

    def _herald(self, simulation: Simulation, source: str, prepared: np.ndarray, angle: float) -> _Herald:
        """With the plate's mount set to this angle, and photon A in the beam of `source`."""
        plate = named_part(simulation.parts, "herald_plate", self.herald_plate)
        turned = simulation.changed(plate, angle=angle + self.mount_error(simulation, plate))
        readouts = [turned.readouts[named_part(simulation.parts, "heralds", name)] for name in self.heralds]
        operators = np.array([photon_operators(readout, turned.light, source) for readout in readouts])
        transmitted, reflected = np.maximum(expectation(operators, _state_of_a(prepared)), 0)
        if not transmitted + reflected > NO_LIGHT:
            raise ReconstructionError(f"no light from '{source}' reaches the heralds.")
        probability = float(transmitted / (transmitted + reflected))
        return _Herald(probability, _state_of_b(prepared, operators[0]) / transmitted if probability > NEVER else None)

    def _counted(self, probability: float, seed: int) -> float:
        """A probability as `herald_counts` clicks would show it."""
        if not self.herald_counts:
            return probability
        rng = np.random.default_rng(random_stream(seed, "heralds"))
        return rng.binomial(self.herald_counts, probability) / self.herald_counts


def _state_of_a(rho: np.ndarray) -> np.ndarray:
    """Tr_B ρ."""
    return np.einsum("ikjk->ij", rho.reshape(2, 2, 2, 2))


def _state_of_b(rho: np.ndarray, operator: np.ndarray) -> np.ndarray:
    """Tr_A[ρ (operator ⊗ 1)]."""
    return np.einsum("ji,ikjl->kl", operator, rho.reshape(2, 2, 2, 2))


def _observe(
    simulation: Simulation, readout: CameraReadout, source: str, states: dict[str, np.ndarray], seed: int
) -> _Photon:
    """Calibrate one camera, and find the qubit behind the frame of each of these density matrices."""
    calibrated = simulation.calibrated.camera(readout.name)
    scenes = {}
    for letter in REFERENCES:
        ket = np.array(KETS[letter], complex)
        scenes[letter] = calibrated.frame(only(simulation.calibrated.light, source, ket[:, None]))
    for label, rho in states.items():
        values, vectors = np.linalg.eigh(rho)
        scenes[label] = readout.frame(only(simulation.light, source, vectors * np.sqrt(np.maximum(values, 0))))

    recorder = Recorder(readout, list(scenes.values()), seed)
    frames = {label: recorder.take(label, scene) for label, scene in scenes.items()}
    fits = fit_with_carrier(frames, clearest="D")
    calibration = calibrate_qsi([(letter, fits[letter]) for letter in REFERENCES])
    return _Photon(
        estimates={label: reconstruct_qsi(fits[label], calibration) for label in states},
        frames={label: frames[label] for label in states},
        fits=fits,
        calibration=calibration,
    )
