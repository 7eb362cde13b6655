"""Quantum state interferography on any two-path bench: spatial fringes on a camera, or a scanned phase."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
import xarray as xr

from wavesim.detect.camera import CameraReadout
from wavesim.detect.light import Light, coherence, coherent_modes
from wavesim.detect.noise import PLANCK_TIMES_C, Frame
from wavesim.detect.operators import binned, measurement_operators
from wavesim.errors import ReconstructionError, SceneError, about
from wavesim.experiments.base import Analysis, Comparison, Outcome, Recorder, named_part, one_source
from wavesim.experiments.simulation import Simulation
from wavesim.optics.polarization import KETS, qubit_angles
from wavesim.parts.base import Part
from wavesim.parts.beam_array import BeamArray
from wavesim.parts.detectors import Camera, Photodetector
from wavesim.parts.plates import PhaseShifter
from wavesim.reconstruct.fringes import Carrier, Fringes, fit_scan, pixel_coordinates
from wavesim.reconstruct.likelihood import maximum_likelihood
from wavesim.reconstruct.metrics import fidelity
from wavesim.reconstruct.qsi import (
    QsiCalibration,
    QubitEstimate,
    bloch,
    calibrate_qsi,
    fit_with_carrier,
    ideal_fringes,
    reconstruct_qsi,
)
from wavesim.schema.model import pick
from wavesim.schema.quantities import KEYWORD, OR_NONE, whole

UNKNOWN = "measurement"
_REGIONS = 40_000  # pixels are summed in blocks, down to about this many, for the likelihood


class _Data(NamedTuple):
    """The fits for the unknown state and for each reference."""

    measured: dict[str, Fringes]
    noiseless: dict[str, Fringes]
    frames: dict[str, np.ndarray]
    fit: xr.Dataset
    informed: np.ndarray | None = None
    """The state by maximum likelihood with the bench's own operators."""


class QsiAnalysis(Analysis):
    method: ClassVar = "qsi"

    detector: str
    prepared_after: str
    """The state is that of the beam as it first leaves this part. Reference states are put in there."""
    references: tuple[str, ...] = ("H", "V", "D", "R")
    frames: Annotated[int, *whole(1, 200)] = 5
    estimator: Annotated[Literal["fast", "slices"], KEYWORD] = "fast"
    calibrate_contrast: bool = True
    with_operators: bool = True
    scan: Annotated[str | None, OR_NONE] = None
    """A phase shifter to step through one turn, in place of fringes across the camera."""
    steps: Annotated[int, *whole(4, 1000)] = 16

    def check(self, parts: Mapping[str, Part]) -> None:
        named_part(parts, "detector", self.detector, *((Camera, Photodetector) if self.scan else (Camera,)))
        named_part(parts, "prepared_after", self.prepared_after)
        if self.scan:
            named_part(parts, "scan", self.scan, PhaseShifter)
        one_source(parts, self.method)
        with about("field 'references'"):
            for reference in self.references:
                pick(KETS, reference, "state")

    def run(self, simulation: Simulation, seed: int) -> Outcome:
        parts = simulation.parts
        detector = named_part(parts, "detector", self.detector)
        simulation = simulation.prepared_after(named_part(parts, "prepared_after", self.prepared_after))
        rays, sources = simulation.traced.prepared, simulation.light.sources
        if len({(ray.position.round(6) + 0).tobytes() for ray in rays}) != 1:
            raise SceneError(
                f"field 'prepared_after': {len(rays)} beams leave '{self.prepared_after}', and one is needed. Name the "
                "last part before the interferometer, and check that light reaches it."
            )
        ray = rays[0]
        jones = np.array(
            [one.jones @ simulation.light.modes[ray.source] * np.exp(1j * (one.phase - ray.phase)) for one in rays]
        )
        modes = np.einsum("as,apm->psm", coherent_modes(coherence(rays) + 0j), jones).reshape(2, -1)
        strength = float(np.linalg.norm(modes))
        if strength < 1e-9 or not simulation.readouts[detector].rays:
            raise ReconstructionError(f"no light reaches '{detector}', so there is no state to reconstruct.")
        prepared = modes @ modes.conj().T / strength**2
        states = {name.upper(): strength * np.array(pick(KETS, name, "state"))[:, None] for name in self.references}
        lights = {label: Light(sources, {ray.source: state}) for label, state in {**states, UNKNOWN: modes}.items()}

        readout = simulation.readouts[detector]
        if self.scan:
            data = self._scan(simulation, detector, lights, seed)
        else:
            data = self._fringes(simulation, detector, lights, seed)
        calibration, estimate = self._reconstruct(data.measured)
        calibration = calibration.model_copy(update={"estimator": self.estimator})
        ideal_calibration, ideal = self._reconstruct(data.noiseless)
        for warning in (*estimate.warnings, *(w for fit in data.measured.values() for w in fit.warnings)):
            simulation.log.warn(f"analysis: {warning}")

        comparison = _compare(prepared, ideal, estimate, ideal_calibration.carrier)
        if isinstance(readout, CameraReadout) and ideal_calibration.carrier and calibration.carrier:
            periods = (_period(one, readout.part) for one in (ideal_calibration.carrier, calibration.carrier))
            comparison.append(Comparison("fringe period (µm)", _crossing_period(readout), *periods))
        names = "theta", "theta_error", "phi", "phi_error", "mu", "mu_error", "mean", "visibility", "phase"
        figures = {name: getattr(estimate, name) for name in names} | {
            "rho_real_error": estimate.rho_error.real.tolist(),
            "rho_imag_error": estimate.rho_error.imag.tolist(),
            "contrast": calibration.contrast,
        }
        if data.informed is not None:
            figures["fidelity_of_formula"] = fidelity(estimate.rho, prepared)
            figures["fidelity_with_operators"] = fidelity(data.informed, prepared)
            figures |= {
                "with_operators_real": data.informed.real.tolist(),
                "with_operators_imag": data.informed.imag.tolist(),
            }
        frames = {
            label if label == UNKNOWN or label == "dark" else f"reference_{label}": f
            for label, f in data.frames.items()
        }
        return Outcome(
            self.method,
            estimate.rho,
            prepared,
            ("H", "V"),
            figures,
            tuple(comparison),
            data.fit,
            frames,
            calibration.to_json(),
        )

    def _reconstruct(self, fits: dict[str, Fringes]) -> tuple[QsiCalibration, QubitEstimate]:
        references = [(label, fit) for label, fit in fits.items() if label != UNKNOWN]
        calibration = calibrate_qsi(references, self.calibrate_contrast)
        return calibration, reconstruct_qsi(fits[UNKNOWN], calibration)

    def _fringes(self, simulation: Simulation, detector: str, lights: dict[str, Light], seed: int) -> _Data:
        readout, earlier = simulation.camera(detector), simulation.calibrated.camera(detector)
        scenes = {label: (readout if label == UNKNOWN else earlier).frame(light) for label, light in lights.items()}
        recorder = Recorder(readout, list(scenes.values()), seed)
        frames = {
            label: recorder.take(label, scene, self.frames if label == UNKNOWN else 1)
            for label, scene in scenes.items()
        }
        clearest = max(
            (label for label in lights if label != UNKNOWN),
            key=lambda label: abs(bloch(label)[0]),
            default=UNKNOWN,
        )

        measured = fit_with_carrier(frames, clearest, self.estimator)
        clean = (
            measured
            if readout.part.sensor is None
            else fit_with_carrier({label: s.irradiance for label, s in scenes.items()}, clearest)
        )
        known = Light(simulation.calibrated.light.sources, lights[UNKNOWN].modes)
        informed = _with_operators(earlier, known, frames[UNKNOWN], recorder.exposure) if self.with_operators else None
        return _Data(measured, clean, frames, fringe_cut(frames[UNKNOWN][0], measured[UNKNOWN], readout.part), informed)

    def _scan(self, simulation: Simulation, detector: str, lights: dict[str, Light], seed: int) -> _Data:
        shifter = named_part(simulation.parts, "scan", self.scan or "")
        phases = np.arange(self.steps) * math.tau / self.steps
        # The lab steps the shifter from wherever it is, so an error in its own phase is an error in every step.
        now, then = (getattr(one.parts[shifter], "phase", 0.0) for one in (simulation, simulation.calibrated))
        readouts = [simulation.changed(shifter, phase=float(phase) + now - then).readouts[detector] for phase in phases]
        earlier = (
            readouts
            if simulation.before_drift is None
            else [simulation.calibrated.changed(shifter, phase=float(phase)).readouts[detector] for phase in phases]
        )
        seen_by: dict[str, list[Any]] = {label: readouts if label == UNKNOWN else earlier for label in lights}
        frames: dict[str, np.ndarray] = {}
        if isinstance(readouts[0], CameraReadout):
            cameras = [readout for readout in readouts if isinstance(readout, CameraReadout)]
            size = 12.0 * math.prod(cameras[0].part.pixels) * self.steps * len(lights)
            simulation.settings.require_memory(size, "the frames of the scan", "Use fewer steps or pixels")
            scenes = {label: [readout.frame(light) for readout in seen_by[label]] for label, light in lights.items()}
            recorder = Recorder(cameras[0], [scene for row in scenes.values() for scene in row], seed)
            for label, row in scenes.items():
                frames[label] = np.concatenate([recorder.take(f"{label} {i}", scene) for i, scene in enumerate(row)])
            darkness = Frame.dark(cameras[0].part, simulation.settings.backend)
            dark = recorder.take("dark", darkness, self.steps)
            signals = {
                label: stack.mean(axis=(1, 2), dtype=float) - dark.mean(dtype=float) for label, stack in frames.items()
            }
            clean = {
                label: np.array([scene.irradiance.mean(dtype=float) for scene in row]) for label, row in scenes.items()
            }
            frames["dark"] = dark
            unit = "counts per pixel" if cameras[0].part.sensor else "W/m²"
        else:
            clean = signals = {
                label: np.array([meter.power(light) for meter in seen_by[label]]) for label, light in lights.items()
            }
            unit = "W"
        measured = {label: fit_scan(phases, signal) for label, signal in signals.items()}
        curve = measured[UNKNOWN].level + (measured[UNKNOWN].amplitude.conjugate() * np.exp(1j * phases)).real
        fit = xr.Dataset(
            {"data": ("phase", signals[UNKNOWN], {"units": unit}), "model": ("phase", curve)},
            {"phase": ("phase", phases, {"units": "rad"})},
        )
        return _Data(measured, {label: fit_scan(phases, signal) for label, signal in clean.items()}, frames, fit)


def _with_operators(readout: CameraReadout, light: Light, frames: np.ndarray, exposure: float) -> np.ndarray | None:
    """What a lab finds that knows its bench, its sensor and the power that goes in, but not the state."""
    ((source, part),) = light.sources.items()
    if isinstance(part, BeamArray):
        return None
    camera, size = readout.part, math.ceil(math.sqrt(frames[0].size / _REGIONS))
    operators = measurement_operators(readout, light, source, gather=lambda frame: binned(frame, size))
    power, total = (
        part.emitted_power * float(np.linalg.norm(light.modes[source])) ** 2,
        binned(frames.sum(axis=0, dtype=float), size),
    )
    if sensor := camera.sensor:
        # Read noise is as much Poisson noise as a background of its variance would make.
        reads = len(frames) * binned(np.ones(frames[0].shape), size)
        gain = sensor.counts_per_electron * sensor.em_gain
        noise = reads * ((sensor.read_noise / sensor.em_gain) ** 2 + 1 / (12 * gain**2))
        photons = power * exposure * len(frames) * sensor.quantum_efficiency * part.wavelength / PLANCK_TIMES_C
        counts = np.maximum((total - reads * sensor.offset) / gain + noise, 0)
        background = noise + reads * (sensor.dark_current * exposure + sensor.clock_induced_charge)
    else:
        photons = 1e9
        counts, background = total * (math.prod(camera.pitch) * photons / power), np.full(total.shape, 1e-3)
        counts += background
    lit = np.trace(operators, axis1=-2, axis2=-1).real > 1e-4 * np.abs(operators).max()
    # One interferogram cannot tell the state from the brightness, so the known power enters as one more count.
    monitor = 1e3 * np.eye(2)[None]
    everything = (
        np.concatenate([operators[lit], monitor]),
        np.append(counts[lit], 1e3 * photons),
        np.append(background[lit], 0),
    )
    return maximum_likelihood(*everything, resamples=0).rho


def fringe_cut(frame: np.ndarray, fit: Fringes, camera: Camera) -> xr.Dataset:
    """The line of pixels through the beam's centre that runs most nearly across the fringes."""
    assert fit.carrier is not None
    along = int(abs(fit.carrier.ky) > abs(fit.carrier.kx))
    lines = frame.T if along else frame
    t, heights = pixel_coordinates(lines.shape[1]), pixel_coordinates(len(lines))
    index = int(np.argmin(np.abs(heights - fit.centre[1 - along])))
    model = fit.model(heights[index], t) if along else fit.model(t, heights[index])
    name = "xy"[along]
    return xr.Dataset(
        {
            "data": (name, lines[index], {"units": "counts" if camera.sensor else "W/m²"}),
            "model": (name, model),
        },
        {name: (name, t * camera.pitch[along], {"units": "m"})},
    )


def _compare(
    prepared: np.ndarray, ideal: QubitEstimate, estimate: QubitEstimate, carrier: Carrier | None
) -> list[Comparison]:
    mean, visibility, phase = ideal_fringes(prepared)
    theta, _, mu = qubit_angles(prepared)
    averaging = float(np.prod(np.sinc(np.array(carrier[:2]) / math.tau))) if carrier else 1.0
    return [
        Comparison("mean", mean, ideal.mean, estimate.mean),
        Comparison("visibility", visibility * averaging, ideal.visibility, estimate.visibility),
        Comparison("phase φ (rad)", phase if visibility > 1e-6 else None, ideal.phi, estimate.phi),
        Comparison("θ (rad)", theta, ideal.theta, estimate.theta),
        Comparison("μ", mu if math.sin(theta) > 1e-6 else None, ideal.mu, estimate.mu),
    ]


def _period(carrier: Carrier, camera: Camera) -> float:
    return 1e6 * math.tau / math.hypot(carrier.kx / camera.pitch[0], carrier.ky / camera.pitch[1])


def _crossing_period(readout: CameraReadout) -> float | None:
    """λ over the angle between the two strongest beams, if they cross."""
    rays = sorted(readout.rays, key=lambda ray: -ray.strength)
    if len(rays) < 2:
        return None
    crossing = float(np.linalg.norm(readout.plane.axes @ (rays[0].direction - rays[1].direction)))
    return 1e6 * rays[0].wavelength / crossing if crossing > 1e-9 else None
