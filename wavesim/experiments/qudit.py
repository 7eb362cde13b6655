"""Quantum state interferography of the paths of a beam array.

Each pair of neighbouring beams gives a band of fringes, with

    mean = (2|c_k|² + |c_{k+1}|²)/4,    complex fringe amplitude = c_k* c_{k+1}/2

(Sahoo, Chakraborti, Pati and Sinha, Phys. Rev. Lett. 125, 123601, 2020). Here the frames are taken; `reconstruct.qudit`
finds the state.
"""

import cmath
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
import xarray as xr

from wavesim.detect.light import Light
from wavesim.errors import SceneError
from wavesim.experiments.base import Analysis, leaving_sources, named_part, one_source, warn
from wavesim.experiments.cuts import fringe_cut
from wavesim.experiments.outcome import Comparison, Outcome, numbered_basis
from wavesim.experiments.recorder import MEASUREMENT, Recorder
from wavesim.experiments.simulation import Simulation
from wavesim.parts.base import Part
from wavesim.parts.beam_array import BeamArray
from wavesim.parts.detectors import Camera
from wavesim.reconstruct.qudit import QuditEstimate, reconstruct_qudit
from wavesim.reconstruct.qudit_calibration import (
    MeasuredBands,
    QuditCalibration,
    calibrate_qudit,
    ideal_bands,
    with_level_bands,
)
from wavesim.schema.quantities import whole

NO_FRINGES = 1e-6
"""A band whose ideal amplitude is below this has no phase to compare."""


class QuditAnalysis(Analysis):
    """`method = "qsi_qudit"`: the pure state of a beam array's paths, from one frame of fringe bands.

    Args:
        detector: The name of a camera. Required.
        frames: How many to take of the unknown state, from 1 to 200. Each of two references has one. Default: 5.
    """

    method: ClassVar = "qsi_qudit"

    detector: str
    frames: Annotated[int, *whole(1, 200)] = 5

    def check(self, parts: Mapping[str, Part]) -> None:
        named_part(parts, "detector", self.detector, Camera)
        source = parts[one_source(parts, self.method)]
        if not isinstance(source, BeamArray) or len(source.centres) < 2:
            raise SceneError("method 'qsi_qudit' needs a beam_array of two or more beams as its source.")

    def run(self, simulation: Simulation, seed: int) -> Outcome:
        readout = simulation.camera(named_part(simulation.parts, "detector", self.detector))
        name = one_source(simulation.parts, self.method)
        source, before_drift = simulation.parts[name], simulation.calibrated.parts[name]
        assert isinstance(source, BeamArray) and isinstance(before_drift, BeamArray)
        if len(source.centres) != len(before_drift.centres):
            raise SceneError(f"the drift changes the number of beams of '{name}', so no calibration holds. Use `set`.")

        # The noiseless frames: two known states before any drift, and then the source's own.
        k = np.arange(len(source.centres))
        references = {"reference_1": np.ones(len(k)), "reference_2": (k + 1) * 1j**k}
        scenes = {}
        for label, ket in references.items():
            modes = np.kron(ket[:, None] / np.linalg.norm(ket), before_drift.polarization.modes)
            light = Light(simulation.calibrated.light.sources, {name: modes})
            scenes[label] = simulation.calibrated.camera(readout.name).frame(light)
        scenes[MEASUREMENT] = readout.frame(simulation.light)

        # What the camera records of them.
        recorder = Recorder(readout, list(scenes.values()), seed)
        frames = {label: recorder.take(label, scenes[label]) for label in references}
        frames[MEASUREMENT] = recorder.take(MEASUREMENT, scenes[MEASUREMENT], self.frames)

        # The state, from those frames alone.
        calibration = calibrate_qudit([(ket, frames[label]) for label, ket in references.items()])
        estimate = reconstruct_qudit(frames[MEASUREMENT], calibration)
        warn(simulation, estimate.warnings)

        measured = noiseless = calibration.measure(frames[MEASUREMENT])
        if readout.part.sensor:
            without_noise = calibrate_qudit([(ket, scenes[label].irradiance) for label, ket in references.items()])
            noiseless = without_noise.measure(scenes[MEASUREMENT].irradiance)
        return Outcome(
            method=self.method,
            rho=estimate.rho,
            prepared=source.path_modes @ source.path_modes.conj().T,
            basis=numbered_basis(len(k)),
            figures=_figures(estimate),
            comparison=_compare(source.path_modes, noiseless, measured),
            fit=_clearest_band(frames[MEASUREMENT], calibration, measured, readout.part),
            frames=frames,
            calibration=calibration.to_json(),
            plane=leaving_sources(simulation.parts, [name]),
        )


def _figures(estimate: QuditEstimate) -> dict[str, Any]:
    return {
        "amplitudes": estimate.amplitudes.tolist(),
        "amplitude_errors": estimate.amplitude_errors.tolist(),
        "phases": list(estimate.phases),
        "phase_errors": list(estimate.phase_errors),
        "groups": [list(group) for group in estimate.groups],
    }


def _compare(modes: np.ndarray, noiseless: MeasuredBands, measured: MeasuredBands) -> tuple[Comparison, ...]:
    """For each band with fringes. The columns of `modes` are kets that add incoherently, and so their bands add."""
    of_each_mode = [ideal_bands(ket) for ket in modes.T]
    ideal_means = np.sum([means for means, _ in of_each_mode], axis=0)
    ideal_amplitudes = np.sum([amplitudes for _, amplitudes in of_each_mode], axis=0)
    rows = []
    for k in range(1, len(modes)):
        label = f"band {k - 1}–{k}"
        means = ideal_means[k], noiseless.means[k], measured.means[k]
        amplitudes = ideal_amplitudes[k], noiseless.amplitudes[k], measured.amplitudes[k]
        rows.append(Comparison(f"{label}: mean", *map(float, means)))
        rows.append(Comparison(f"{label}: fringe amplitude", *np.abs(amplitudes).tolist()))
        if abs(ideal_amplitudes[k]) > NO_FRINGES:
            rows.append(Comparison(f"{label}: phase (rad)", *map(cmath.phase, amplitudes)))
    return tuple(rows)


def _clearest_band(
    frames: np.ndarray, calibration: QuditCalibration, measured: MeasuredBands, camera: Camera
) -> xr.Dataset:
    stack = with_level_bands(frames, calibration.transposed)
    band = calibration.bands[1 + int(np.argmax(np.abs(measured.amplitudes[1:-1])))]
    return fringe_cut(stack[0, slice(*band.rows)], band.fit(stack), camera)
