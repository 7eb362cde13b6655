"""Quantum state interferography on any two-path bench: spatial fringes on a camera, or a scanned phase.

    I(ϕ) = (3 + cosθ + 2μ sinθ cos(ϕ − φ))/8

(Sahoo, Chakraborti, Pati and Sinha, Phys. Rev. Lett. 125, 123601, 2020). Here the frames are taken; `reconstruct.qsi`
inverts the formula.
"""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
import xarray as xr

from wavesim.detect.arriving import arriving
from wavesim.errors import ReconstructionError, about
from wavesim.experiments.base import Analysis, named_part, no_light, one_source, warn
from wavesim.experiments.cuts import fringe_cut
from wavesim.experiments.outcome import Comparison, Outcome
from wavesim.experiments.preparation import Preparation
from wavesim.experiments.qsi_operators import REFERENCE, KnownBench
from wavesim.experiments.qsi_scan import DARK, Shot, scan_phase, stepped
from wavesim.experiments.recorder import MEASUREMENT, Recorder
from wavesim.experiments.simulation import Simulation
from wavesim.optics.polarization import KETS, qubit_angles
from wavesim.parts.base import Part
from wavesim.parts.beam_array import BeamArray
from wavesim.parts.detectors import Camera, Photodetector
from wavesim.parts.plates import PhaseShifter
from wavesim.reconstruct.carrier import Carrier
from wavesim.reconstruct.fringes import Fringes, fit_scan
from wavesim.reconstruct.likelihood import LikelihoodEstimate
from wavesim.reconstruct.metrics import fidelity
from wavesim.reconstruct.qsi import QubitEstimate, ideal_fringes, reconstruct_qsi
from wavesim.reconstruct.qsi_calibration import QsiCalibration, calibrate_qsi, fit_with_carrier, most_coherent
from wavesim.schema.model import pick
from wavesim.schema.quantities import KEYWORD, OrNone, whole

NOTHING = 1e-9
"""An amplitude, relative to the source's, or an angle between two beams, that only rounding leaves."""
UNDEFINED = 1e-6
"""With a visibility or a sinθ below this, the closed form has no φ or no μ."""


class _Interferograms(NamedTuple):
    """Those of the unknown state and of each reference, by label."""

    measured: dict[str, Fringes]
    noiseless: dict[str, Fringes]
    frames: dict[str, np.ndarray]
    curve: xr.Dataset
    with_operators: np.ndarray | None = None
    """The state by maximum likelihood with the bench's own operators."""


class QsiAnalysis(Analysis):
    """`method = "qsi"`: a polarization qubit from the mean, the visibility and the phase of one interferogram.

    Args:
        detector: The name of a camera. For a scan, a photodetector will do. Required.
        prepared_after: The name of a part. The state is that of the beam as it first leaves that part, and the
            reference states are put in there, with the same power and spectrum. Required.
        references: Known states for the calibration, as letters of HVDARL. Two must have phases φ that are neither
            equal nor opposite. Default: H, V, D and R.
        frames: How many to take of the unknown state, from 1 to 200. Each reference has one. Default: 5.
        estimator: "fast" fits the whole frame at once, and "slices" is the paper's. Default: "fast".
        calibrate_contrast: If false, only the intensity scale and the phase zero are calibrated, as in the paper.
            Default: True.
        with_operators: Whether to reconstruct a second time, by an estimator that knows the true bench. A scan does
            not. Default: True.
        scan: The name of a phase shifter to step through one turn, in place of fringes across the camera.
            Default: none.
        steps: Of the scan, from 4 to 1000, with one frame at each. Default: 16.
    """

    method: ClassVar = "qsi"

    detector: str
    prepared_after: str
    references: tuple[str, ...] = ("H", "V", "D", "R")
    frames: Annotated[int, *whole(1, 200)] = 5
    estimator: Annotated[Literal["fast", "slices"], KEYWORD] = "fast"
    calibrate_contrast: bool = True
    with_operators: bool = True
    scan: OrNone[str] = None
    steps: Annotated[int, *whole(4, 1000)] = 16

    def check(self, parts: Mapping[str, Part]) -> None:
        kinds = (Camera, Photodetector) if self.scan else (Camera,)
        named_part(parts, "detector", self.detector, *kinds)
        named_part(parts, "prepared_after", self.prepared_after)
        if self.scan:
            named_part(parts, "scan", self.scan, PhaseShifter)
        one_source(parts, self.method)
        with about("field 'references'"):
            for reference in self.references:
                pick(KETS, reference, "state")

    def run(self, simulation: Simulation, seed: int) -> Outcome:
        detector = named_part(simulation.parts, "detector", self.detector)
        preparer = named_part(simulation.parts, "prepared_after", self.prepared_after)
        preparation = Preparation(simulation, preparer, one_source(simulation.parts, self.method))
        shots = self._shots(simulation, preparation, detector)
        prepared = preparation.state / preparation.share

        if self.scan:
            interferograms = self._scanned(shots, detector, seed)
        else:
            interferograms = self._across_the_camera(shots, preparation, detector, seed)
        calibration, estimate = self._reconstruct(interferograms.measured)
        noiseless_calibration, noiseless = self._reconstruct(interferograms.noiseless)
        warn(simulation, estimate.warnings)
        for fit in interferograms.measured.values():
            warn(simulation, fit.warnings)

        comparison = _compare_states(prepared, noiseless, estimate, noiseless_calibration.carrier)
        if noiseless_calibration.carrier and calibration.carrier:
            carriers = noiseless_calibration.carrier, calibration.carrier
            comparison.append(_compare_periods(shots[MEASUREMENT], detector, preparation.source, *carriers))
        return Outcome(
            method=self.method,
            rho=estimate.rho,
            prepared=prepared,
            basis=("H", "V"),
            figures=_figures(estimate, calibration, interferograms.with_operators, prepared),
            comparison=tuple(comparison),
            fit=interferograms.curve,
            frames={_frames_name(label): stack for label, stack in interferograms.frames.items()},
            calibration=calibration.to_json(),
            plane=f"behind '{preparer}'",
        )

    def reconstruct(self, model: Simulation, data: Any, resamples: int) -> LikelihoodEstimate:
        detector = named_part(model.parts, "detector", self.detector)
        preparer = named_part(model.parts, "prepared_after", self.prepared_after)
        preparation = Preparation(model, preparer, one_source(model.parts, self.method))
        _check_light(preparation, detector)
        benches = [preparation.onward]
        if self.scan:
            benches = stepped(preparation.onward, named_part(model.parts, "scan", self.scan), self.steps)
        known = KnownBench([bench.readouts[detector] for bench in benches], preparation.light(preparation.modes()))
        return known.estimate(*known.readings_and_exposure(data), resamples)

    def _shots(self, simulation: Simulation, preparation: Preparation, detector: str) -> dict[str, Shot]:
        """By label: each reference before any drift, and then the prepared state."""
        _check_light(preparation, detector)
        before_drift = preparation.before_drift
        shots = {}
        for name in self.references:
            ket = math.sqrt(max(before_drift.share, 0.0)) * np.array(pick(KETS, name, "state"))[:, None]
            shots[name.upper()] = Shot(before_drift.onward, before_drift.light(ket))
        if preparation.is_broad:  # each wavelength has a state of its own, so the light comes all the way
            return shots | {MEASUREMENT: Shot(simulation, simulation.light)}
        return shots | {MEASUREMENT: Shot(preparation.onward, preparation.light(preparation.modes()))}

    def _across_the_camera(
        self, shots: dict[str, Shot], preparation: Preparation, detector: str, seed: int
    ) -> _Interferograms:
        readout = shots[MEASUREMENT].simulation.camera(detector)
        references = [label for label in shots if label != MEASUREMENT]
        scenes = {label: simulation.camera(detector).frame(light) for label, (simulation, light) in shots.items()}
        recorder = Recorder(readout, list(scenes.values()), seed)
        frames = {label: recorder.take(label, scenes[label]) for label in references}
        frames[MEASUREMENT] = recorder.take(MEASUREMENT, scenes[MEASUREMENT], self.frames)

        clearest = most_coherent({letter: letter for letter in references})
        try:
            measured = noiseless = fit_with_carrier(frames, clearest, self.estimator)
        except ReconstructionError as error:
            if not preparation.is_broad:
                raise
            raise ReconstructionError(f"{error} The arms must also match within the coherence length.") from error
        if readout.part.sensor is not None:
            noiseless = fit_with_carrier({label: scene.irradiance for label, scene in scenes.items()}, clearest)
        with_operators = None
        before_drift = preparation.before_drift
        if self.with_operators and not isinstance(before_drift.onward.parts[preparation.source], BeamArray):
            known = KnownBench([before_drift.onward.camera(detector)], before_drift.light(before_drift.modes()))
            estimate = known.estimate(frames[MEASUREMENT][None], recorder.exposure or 1.0)
            if not estimate.converged:
                readout.log.warn(f"analysis: with the bench's own operators, {estimate.warnings[0]}")
            with_operators = estimate.rho
        curve = fringe_cut(frames[MEASUREMENT][0], measured[MEASUREMENT], readout.part)
        return _Interferograms(measured, noiseless, frames, curve, with_operators)

    def _scanned(self, shots: dict[str, Shot], detector: str, seed: int) -> _Interferograms:
        shifter = named_part(shots[MEASUREMENT].simulation.parts, "scan", self.scan or "")
        scan = scan_phase(shots, shifter, detector, self.steps, seed)
        measured = {label: fit_scan(scan.phases, signals) for label, signals in scan.signals.items()}
        noiseless = {label: fit_scan(scan.phases, signals) for label, signals in scan.noiseless.items()}
        return _Interferograms(measured, noiseless, scan.frames, scan.curve(measured[MEASUREMENT]))

    def _reconstruct(self, fits: dict[str, Fringes]) -> tuple[QsiCalibration, QubitEstimate]:
        references = [(label, fit) for label, fit in fits.items() if label != MEASUREMENT]
        calibration = calibrate_qsi(references, self.calibrate_contrast)
        calibration = calibration.model_copy(update={"estimator": self.estimator})
        return calibration, reconstruct_qsi(fits[MEASUREMENT], calibration)


def _check_light(preparation: Preparation, detector: str) -> None:
    """Refuse a bench on which no one beam leads from the preparing part to the detector."""
    preparation.check_one_beam()
    unpolarized = preparation.light(np.eye(2, dtype=complex))
    readout = preparation.onward.readouts[detector]
    is_dark = preparation.share < NOTHING**2
    if is_dark or not (readout.rays or arriving(readout, unpolarized, preparation.source).share):
        raise no_light(detector)


def _frames_name(label: str) -> str:
    return label if label in (MEASUREMENT, DARK) else REFERENCE + label


def _figures(
    estimate: QubitEstimate, calibration: QsiCalibration, with_operators: np.ndarray | None, prepared: np.ndarray
) -> dict[str, Any]:
    names = "theta", "theta_error", "phi", "phi_error", "mu", "mu_error", "mean", "visibility", "phase"
    figures = {name: getattr(estimate, name) for name in names}
    figures["rho_real_error"] = estimate.rho_error.real.tolist()
    figures["rho_imag_error"] = estimate.rho_error.imag.tolist()
    figures["contrast"] = calibration.contrast
    if with_operators is not None:
        figures["fidelity_of_formula"] = fidelity(estimate.rho, prepared)
        figures["fidelity_with_operators"] = fidelity(with_operators, prepared)
        figures["with_operators_real"] = with_operators.real.tolist()
        figures["with_operators_imag"] = with_operators.imag.tolist()
    return figures


def _compare_states(
    prepared: np.ndarray, noiseless: QubitEstimate, measured: QubitEstimate, carrier: Carrier | None
) -> list[Comparison]:
    mean, visibility, phase = ideal_fringes(prepared)
    theta, _, mu = qubit_angles(prepared)
    # A pixel takes the mean of the fringes over its area, which lowers their visibility by a sinc along each axis.
    averaging = float(np.sinc(carrier.kx / math.tau) * np.sinc(carrier.ky / math.tau)) if carrier else 1.0
    return [
        Comparison("mean", mean, noiseless.mean, measured.mean),
        Comparison("visibility", visibility * averaging, noiseless.visibility, measured.visibility),
        Comparison("phase φ (rad)", phase if visibility > UNDEFINED else None, noiseless.phi, measured.phi),
        Comparison("θ (rad)", theta, noiseless.theta, measured.theta),
        Comparison("μ", mu if math.sin(theta) > UNDEFINED else None, noiseless.mu, measured.mu),
    ]


def _compare_periods(shot: Shot, detector: str, source: str, noiseless: Carrier, measured: Carrier) -> Comparison:
    """The closed form is the mean λ over the angle between the strongest beam and the strongest that crosses it."""
    readout = shot.simulation.camera(detector)
    readout = readout.at(arriving(readout, shot.light, source).central)
    pitch_x, pitch_y = readout.part.pitch

    def micrometres(carrier: Carrier) -> float:
        return 1e6 * math.tau / math.hypot(carrier.kx / pitch_x, carrier.ky / pitch_y)

    rays = sorted((ray for ray in readout.rays if ray.ghost == 1), key=lambda ray: -ray.strength)
    angles = (float(np.linalg.norm(readout.plane.axes @ (rays[0].direction - ray.direction))) for ray in rays)
    closed_form = next((1e6 * rays[0].wavelength / angle for angle in angles if angle > NOTHING), None)
    return Comparison("fringe period (µm)", closed_form, micrometres(noiseless), micrometres(measured))
