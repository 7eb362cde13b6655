"""Quantum state interferography of the paths of a beam array."""

import math
from collections.abc import Mapping
from typing import Annotated, ClassVar

import numpy as np

from wavesim.detect.light import Light
from wavesim.errors import SceneError
from wavesim.experiments.base import Analysis, Comparison, Outcome, Recorder, named_part, one_source
from wavesim.experiments.qsi import fringe_cut
from wavesim.experiments.simulation import Simulation
from wavesim.parts.base import Part
from wavesim.parts.beam_array import BeamArray
from wavesim.parts.detectors import Camera
from wavesim.reconstruct.qudit import calibrate_qudit, ideal_bands, reconstruct_qudit
from wavesim.schema.quantities import whole


class QuditAnalysis(Analysis):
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
        source = simulation.parts[name]
        assert isinstance(source, BeamArray)
        prepared, k = source.path_modes @ source.path_modes.conj().T, np.arange(len(source.centres))
        kets = {"reference_1": np.ones(len(k)), "reference_2": (k + 1) * 1j**k}
        modes = {
            label: np.kron(ket[:, None] / np.linalg.norm(ket), source.polarization.modes) for label, ket in kets.items()
        }
        lights = {label: Light(simulation.light.sources, {name: state}) for label, state in modes.items()}
        scenes = {label: simulation.calibrated.camera(readout.name).frame(light) for label, light in lights.items()}
        scenes["measurement"] = readout.frame(simulation.light)
        recorder = Recorder(readout, list(scenes.values()), seed)
        frames = {
            label: recorder.take(label, scene, 1 if label in kets else self.frames) for label, scene in scenes.items()
        }

        calibration = calibrate_qudit([(ket, frames[label]) for label, ket in kets.items()])
        estimate = reconstruct_qudit(frames["measurement"], calibration)
        for warning in estimate.warnings:
            simulation.log.warn(f"analysis: {warning}")

        clean = (
            calibrate_qudit([(ket, scenes[label].irradiance) for label, ket in kets.items()])
            if readout.part.sensor
            else calibration
        )
        ideal = [np.sum(bands, axis=0) for bands in zip(*map(ideal_bands, source.path_modes.T), strict=True)]
        columns = ideal, clean.measure(scenes["measurement"].irradiance), calibration.measure(frames["measurement"])
        comparison = []
        for band in k[1:]:
            label = f"band {band - 1}–{band}"
            comparison += [
                Comparison(f"{label}: mean", *(float(column[0][band]) for column in columns)),
                Comparison(f"{label}: fringe amplitude", *(float(abs(column[1][band])) for column in columns)),
            ]
            if abs(ideal[1][band]) > 1e-6:
                comparison.append(
                    Comparison(
                        f"{label}: phase (rad)", *(math.atan2(c[1][band].imag, c[1][band].real) for c in columns)
                    )
                )
        figures = {
            "amplitudes": estimate.amplitudes.tolist(),
            "amplitude_errors": estimate.amplitude_errors.tolist(),
            "phases": list(estimate.phases),
            "phase_errors": list(estimate.phase_errors),
            "groups": [list(group) for group in estimate.groups],
        }
        stack = frames["measurement"].transpose(0, 2, 1) if calibration.transposed else frames["measurement"]
        clearest = calibration.bands[1 + int(np.argmax(np.abs(columns[2][1][1:-1])))]
        cut = fringe_cut(stack[0, slice(*clearest.rows)], clearest.fit(stack), readout.part)
        return Outcome(
            self.method,
            estimate.rho,
            prepared,
            tuple(map(str, k)),
            figures,
            tuple(comparison),
            cut,
            frames,
            calibration.to_json(),
        )
