"""One labelled sample of a dataset. It depends only on the bench, the seed and its own number."""

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavesim.detect.noise import Frame, exposure_for
from wavesim.detect.operators import only
from wavesim.devices.choice import choose_backend
from wavesim.errors import DeviceError, SceneError, WavesimError, WavesimWarning, about
from wavesim.experiments import FourierAnalysis, PathAnalysis, QsiAnalysis, SlitAnalysis
from wavesim.experiments.base import named_part
from wavesim.experiments.photons import joint_state
from wavesim.experiments.simulation import Simulation
from wavesim.optics.polarization import density
from wavesim.parts.addresses import numeric_value
from wavesim.parts.beam_array import BeamArray
from wavesim.parts.detectors import Camera, Photodetector
from wavesim.runtime.log import Log
from wavesim.runtime.seeds import random_stream
from wavesim.runtime.settings import Settings
from wavesim.scene.scene import Scene
from wavesim.schema.model import pick
from wavesim.studies.tolerance import imperfect

STATES = ("haar", "hilbert_schmidt", "scene")


def random_modes(kind: str, size: int, rng: np.random.Generator) -> np.ndarray:
    """Columns c, with ρ = c c† drawn from the Haar measure on pure states or the Hilbert-Schmidt one on all."""
    modes = rng.standard_normal((size, 2 if kind == "haar" else 2 * size)).view(complex)
    return modes / np.linalg.norm(modes)


@dataclass
class Sampler:
    bench: Scene
    seed: int
    states: str
    noiseless: bool
    detector: str | None
    device: str
    """By name, so that only the process that makes a sample needs to have it."""
    exposure: float = 0.0
    size: int = 0
    """The dimension of the state."""

    def __post_init__(self) -> None:
        bench, analysis = self.bench, self.bench.analysis
        self.spreads = bench.tolerance.fields if bench.tolerance else {}
        if isinstance(analysis, FourierAnalysis | SlitAnalysis) and self.detector is None:
            if isinstance(analysis, SlitAnalysis) and self.states == "hilbert_schmidt":
                raise SceneError("a modulator shows only pure states. Use the states 'haar'.")
            self.size = len(self._scene_state())
            return
        able = {
            name: name
            for name, part in bench.parts.items()
            if isinstance(part, Camera) or getattr(part, "counting", None)
        }
        if not able:
            raise SceneError("a dataset needs a camera, or a photodetector with 'counting'. Add one.")
        self.detector = pick(
            able, self.detector or getattr(analysis, "detector", None) or next(iter(able)), "camera or counter"
        )
        part = bench.parts[self.detector]
        if isinstance(part, Camera) and part.sensor is None:
            self.bench = bench = bench.set({f"{self.detector}.sensor": {}})
        simulation = self._simulation(bench, Log())
        self.source = next((ray.source for ray in simulation.readouts[self.detector].rays), "")
        if not self.source:
            raise SceneError(f"no light reaches '{self.detector}'. Run the scene to see where it goes.")
        self.size = len(self._own_state(simulation))
        if isinstance(camera := bench.parts[self.detector], Camera):
            # One exposure serves every sample. No state is brighter anywhere than all the basis states together.
            brightest = self._frame(simulation, None if self.states == "scene" else np.eye(self.size))
            self.exposure = exposure_for(camera, brightest.peak_rate)

    @property
    def settings(self) -> Settings:
        return Settings(backend=choose_backend(self.device))

    def _scene_state(self) -> np.ndarray:
        analysis = self.bench.analysis
        if isinstance(analysis, FourierAnalysis):
            return joint_state(analysis.state)
        assert isinstance(analysis, SlitAnalysis)
        return density(self.bench[analysis.preparer].pattern[0].amplitudes)  # type: ignore[attr-defined]

    def _simulation(self, bench: Scene, log: Log) -> Simulation:
        simulation = bench.simulation(self.settings, log)
        if isinstance(bench.analysis, PathAnalysis):
            return simulation.with_dark_paths()
        if isinstance(bench.analysis, QsiAnalysis) and self.states != "scene":
            return simulation.prepared_after(named_part(bench.parts, "prepared_after", bench.analysis.prepared_after))
        return simulation

    def _own_state(self, simulation: Simulation) -> np.ndarray:
        """The state that the scene itself prepares."""
        source, analysis = simulation.light.sources[self.source], self.bench.analysis
        if isinstance(analysis, PathAnalysis):
            weights = simulation.camera(self.detector or "").path_state(simulation.light)
            return weights / np.trace(weights).real
        modes = source.path_modes if isinstance(source, BeamArray) else source.polarization.modes
        if isinstance(analysis, QsiAnalysis):
            rays = simulation.prepared_after(
                named_part(simulation.parts, "prepared_after", analysis.prepared_after)
            ).traced.prepared
            modes = np.hstack([ray.jones @ modes for ray in rays])
        return modes @ modes.conj().T / np.linalg.norm(modes) ** 2

    def _light(self, simulation: Simulation, modes: np.ndarray | None) -> Any:
        source = simulation.light.sources[self.source]
        if modes is None:
            return simulation.light
        return only(
            simulation.light,
            self.source,
            np.kron(modes, source.polarization.modes) if isinstance(source, BeamArray) else modes,
        )

    def _frame(self, simulation: Simulation, modes: np.ndarray | None) -> Frame:
        readout = simulation.camera(self.detector or "")
        if isinstance(self.bench.analysis, PathAnalysis) and modes is not None:
            if len(readout.paths()) != self.size:
                raise SceneError(f"{len(readout.paths())} paths reach the camera, not {self.size}.")
            return readout.of_paths(modes @ modes.conj().T * np.trace(readout.path_state(simulation.light)).real)
        return readout.frame(self._light(simulation, modes))

    def __call__(self, index: int) -> dict[str, Any]:
        """The arrays of one sample; or only its labels and an `error`, if the bench refuses it."""
        rng = np.random.default_rng(random_stream(self.seed, index, "labels"))
        offsets = {address: spread.draw(rng) for address, spread in self.spreads.items()}
        modes = None if self.states == "scene" else random_modes(self.states, self.size, rng)
        out: dict[str, Any] = {
            address: offset
            + (0 if self.spreads[address].kind == "jitter" else numeric_value(self.bench.parts, address))
            for address, offset in offsets.items()
        }
        log = Log()
        try:
            bench, drift = imperfect(self.bench, self.spreads, offsets)
            bench = bench.set(drift) if drift else bench
            with about(f"sample {index}"):
                rho, arrays = (self._detect if self.detector else self._record)(bench, modes, index, log)
        except DeviceError:
            raise
        except WavesimError as error:
            return out | {"error": str(error).removeprefix(f"sample {index}: ")}
        return out | arrays | {"rho_real": rho.real, "rho_imag": rho.imag, "warnings": log.warnings}

    def _detect(
        self, bench: Scene, modes: np.ndarray | None, index: int, log: Log
    ) -> tuple[np.ndarray, dict[str, Any]]:
        simulation, name = self._simulation(bench, log), self.detector or ""
        part, readout = bench.parts[name], simulation.readouts[name]
        if not readout.rays:
            raise SceneError(f"part '{name}': no light reaches it.")
        rho = self._own_state(simulation) if modes is None else modes @ modes.conj().T
        if isinstance(part, Photodetector):
            reading = readout.read(
                self._light(simulation, modes), int(random_stream(self.seed, index).generate_state(1)[0])
            )
            return rho, {"counts": reading.counts.values} | ({"power": reading.power.values} if self.noiseless else {})
        assert isinstance(part, Camera) and part.sensor
        frame = self._frame(simulation, modes)
        counts = frame.counts(part.exposure or self.exposure, random_stream(self.seed, index, "noise"))
        return rho, {"counts": counts} | ({"irradiance": frame.irradiance} if self.noiseless else {})

    def _record(
        self, bench: Scene, modes: np.ndarray | None, index: int, log: Log
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """The counts of a whole protocol."""
        analysis = bench.analysis
        if modes is not None and isinstance(analysis, SlitAnalysis):
            bench = bench.set({f"{analysis.preparer}.pattern.amplitudes": modes[:, 0]})
        elif modes is not None:
            bench = bench.set({"analysis.state": modes @ modes.conj().T})
        assert bench.analysis is not None
        with warnings.catch_warnings(action="ignore", category=WavesimWarning):
            outcome = bench.analysis.run(
                bench.simulation(self.settings, log), int(random_stream(self.seed, index).generate_state(1)[0])
            )
        counts = outcome.figures["counts"]
        arrays = {"counts": np.array(list(counts.values()) if isinstance(counts, dict) else counts)}
        if "reference" in outcome.figures:
            arrays["reference"] = np.array(outcome.figures["reference"])
        if self.noiseless:
            arrays["probabilities"] = np.array(outcome.figures["probabilities"])
        return outcome.prepared, arrays


def is_test(seed: int, index: int, share: float) -> bool:
    """Whether a sample is held out. That does not depend on how many there are."""
    return share > 0 and (index * 0.6180339887498949 + math.fmod(seed, 997) / 997) % 1 < share
