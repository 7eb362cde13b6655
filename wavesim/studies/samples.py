"""One labelled sample of a dataset. It depends only on the bench, the seed and its own number."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from wavesim.detect.arriving import arriving
from wavesim.detect.light import Light
from wavesim.detect.noise import Frame, exposure_for
from wavesim.detect.operators import only
from wavesim.devices.choice import choose_backend
from wavesim.errors import DeviceError, SceneError, WavesimError, WavesimWarning, about
from wavesim.experiments import FourierAnalysis, PathAnalysis, QsiAnalysis, SlitAnalysis
from wavesim.experiments.base import named_part
from wavesim.experiments.path_references import frame_of
from wavesim.experiments.photons import joint_state
from wavesim.experiments.preparation import Preparation
from wavesim.experiments.simulation import Simulation
from wavesim.optics.polarization import density
from wavesim.parts.beam_array import BeamArray
from wavesim.parts.detectors import Camera, Photodetector
from wavesim.runtime.log import Log
from wavesim.runtime.seeds import random_stream
from wavesim.runtime.settings import Settings
from wavesim.scene.scene import Scene
from wavesim.schema.model import exact_name
from wavesim.studies.imperfections import draw_offsets, imperfect, value_with

STATES = ("haar", "hilbert_schmidt", "scene")
_GOLDEN_FRACTION = 0.6180339887498949  # (√5 − 1)/2. Its multiples, modulo 1, fill the interval most evenly
_SPLITS = 997  # how many starting points the seed chooses among; any large number would do


class Sample(NamedTuple):
    """The labels and the arrays by name; or only the labels and the cause, if the bench refuses the sample."""

    values: dict[str, Any]
    warnings: tuple[str, ...] = ()
    error: str = ""


def random_modes(kind: str, size: int, rng: np.random.Generator) -> np.ndarray:
    """Columns c, with ρ = c c† drawn from the Haar measure on pure states or the Hilbert-Schmidt one on all."""
    columns = 1 if kind == "haar" else size
    modes = rng.standard_normal((size, 2 * columns)).view(complex)  # each pair of numbers is one complex Gaussian
    return modes / np.linalg.norm(modes)


@dataclass
class Sampler:
    """A function from a sample's number to that sample. `Bench.dataset` describes the first fields."""

    bench: Scene
    seed: int
    states: str
    noiseless: bool
    detector: str | None
    """None, if a sample is the record of a whole protocol rather than the reading of one detector."""
    device: str
    """By name, so that only the process that makes a sample needs to have it."""
    exposure: float = 0.0
    """In s. One serves every sample."""
    size: int = 0
    """The dimension of the state."""

    def __post_init__(self) -> None:
        analysis = self.bench.analysis
        self.spreads = self.bench.tolerance.fields if self.bench.tolerance else {}
        if isinstance(analysis, FourierAnalysis | SlitAnalysis) and self.detector is None:
            if isinstance(analysis, SlitAnalysis) and self.states == "hilbert_schmidt":
                raise SceneError("a modulator shows only pure states. Use the states 'haar'.")
            self.size = len(self._scene_state())
        else:
            self.detector = self._chosen_detector()
            self._prepare_detector(self.detector)

    def coordinates(self) -> dict[str, np.ndarray]:
        """The x and y of the camera's pixels, in m. A counter has none."""
        camera = self.bench.parts.get(self.detector or "")
        if not isinstance(camera, Camera):
            return {}
        return {name: axis.points for name, axis in zip("xy", camera.grid, strict=True)}

    def _chosen_detector(self) -> str:
        parts = self.bench.parts
        able = [name for name, part in parts.items() if isinstance(part, Camera) or getattr(part, "counting", None)]
        if not able:
            raise SceneError("a dataset needs a camera, or a photodetector with 'counting'. Add one.")
        wanted = self.detector or getattr(self.bench.analysis, "detector", None) or able[0]
        return exact_name(able, wanted, "camera or counter")

    def _prepare_detector(self, name: str) -> None:
        """Find the source that lights it, the dimension of that source's state, and a camera's exposure."""
        part = self.bench.parts[name]
        if isinstance(part, Camera) and part.sensor is None:
            self.bench = self.bench.set({f"{name}.sensor": {}})
        simulation = self._simulation(self.bench, Log())
        self.source = _source_that_lights(simulation, name)
        if not self.source:
            raise SceneError(f"no light reaches '{name}'. Run the scene to see where it goes.")
        self.size = len(self._own_state(simulation))
        camera = self.bench.parts[name]
        if isinstance(camera, Camera):
            # No state is brighter anywhere than all the basis states together.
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
            weights = analysis.plane(simulation).state(simulation)
            return weights / np.trace(weights).real
        if isinstance(analysis, QsiAnalysis):
            preparation = self._preparation(simulation, analysis)
            return preparation.state / preparation.share
        modes = source.path_modes if isinstance(source, BeamArray) else source.polarization.modes
        return modes @ modes.conj().T / np.linalg.norm(modes) ** 2

    def _preparation(self, simulation: Simulation, analysis: QsiAnalysis) -> Preparation:
        preparer = named_part(simulation.parts, "prepared_after", analysis.prepared_after)
        return Preparation(simulation, preparer, self.source)

    def _light(self, simulation: Simulation, modes: np.ndarray | None) -> Light:
        """The light with the source in the state c c†. The state of a beam array is that of its paths."""
        if modes is None:
            return simulation.light
        source = simulation.light.sources[self.source]
        if isinstance(self.bench.analysis, QsiAnalysis):
            return self._preparation(simulation, self.bench.analysis).light(modes)
        if isinstance(source, BeamArray):
            modes = np.kron(modes, source.polarization.modes)
        return only(simulation.light, self.source, modes)

    def _frame(self, simulation: Simulation, modes: np.ndarray | None) -> Frame:
        readout = simulation.camera(self.detector or "")
        if isinstance(self.bench.analysis, PathAnalysis) and modes is not None:
            plane = self.bench.analysis.plane(simulation)
            if len(plane.paths) != self.size:
                raise SceneError(f"there are {len(plane.paths)} paths {plane.name}, not {self.size}.")
            return frame_of(plane, readout, modes @ modes.conj().T, simulation.light)
        return readout.frame(self._light(simulation, modes))

    def __call__(self, index: int) -> Sample:
        rng = np.random.default_rng(random_stream(self.seed, index, "labels"))
        offsets = draw_offsets(self.spreads, rng)
        modes = None if self.states == "scene" else random_modes(self.states, self.size, rng)
        labels: dict[str, Any] = {
            address: value_with(self.bench, address, self.spreads[address], offset)
            for address, offset in offsets.items()
        }
        log = Log()
        try:
            bench, drift = imperfect(self.bench, self.spreads, offsets)
            with about(f"sample {index}"):
                if self.detector:
                    rho, arrays = self._detect(bench.set(drift) if drift else bench, modes, index, log)
                else:
                    rho, arrays = self._record(bench, drift, modes, index, log)
        except DeviceError:
            raise
        except WavesimError as error:
            return Sample(labels, error=str(error).removeprefix(f"sample {index}: "))
        return Sample(labels | arrays | {"rho_real": rho.real, "rho_imag": rho.imag}, warnings=tuple(log.warnings))

    def _counting_seed(self, index: int) -> int:
        """Of 63 bits. With 32, two samples in every 65,000 or so would share their noise."""
        return int(random_stream(self.seed, index).generate_state(1, np.uint64)[0]) >> 1

    def _detect(
        self, bench: Scene, modes: np.ndarray | None, index: int, log: Log
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """The state, and what one camera or counter records of it."""
        name = self.detector or ""
        part = bench.parts[name]
        simulation = self._simulation(bench, log)
        readout = simulation.readouts[name]
        if not _source_that_lights(simulation, name):
            raise SceneError(f"part '{name}': no light reaches it.")
        rho = self._own_state(simulation) if modes is None else modes @ modes.conj().T
        if isinstance(part, Photodetector):
            reading = readout.read(self._light(simulation, modes), self._counting_seed(index))
            arrays = {"counts": reading.counts.values}
            if self.noiseless:
                arrays["power"] = reading.power.values
            return rho, arrays
        assert isinstance(part, Camera) and part.sensor
        frame = self._frame(simulation, modes)
        arrays = {"counts": frame.counts(part.exposure or self.exposure, random_stream(self.seed, index, "noise"))}
        if self.noiseless:
            arrays["irradiance"] = frame.irradiance
        return rho, arrays

    def _record(
        self, bench: Scene, drift: dict[str, Any], modes: np.ndarray | None, index: int, log: Log
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """The state, and the counts of a whole protocol."""
        analysis = bench.analysis
        if modes is not None and isinstance(analysis, SlitAnalysis):
            bench = bench.set({f"{analysis.preparer}.pattern.amplitudes": modes[:, 0]})
        elif modes is not None:
            bench = bench.set({"analysis.state": modes @ modes.conj().T})
        simulation, seed = bench.simulation(self.settings, log, drift), self._counting_seed(index)
        if isinstance(bench.analysis, FourierAnalysis):
            record = bench.analysis.record(simulation, seed)
            exact = {"probabilities": record.probabilities} if self.noiseless else {}
            return joint_state(bench.analysis.state), {"counts": record.counts} | exact
        assert bench.analysis is not None
        with warnings.catch_warnings(action="ignore", category=WavesimWarning):
            outcome = bench.analysis.run(simulation, seed)
        arrays = {"counts": np.array(list(outcome.figures["counts"].values()))}
        if "reference" in outcome.figures:
            arrays["reference"] = np.array(outcome.figures["reference"])
        if self.noiseless:
            arrays["probabilities"] = np.array(outcome.figures["probabilities"])
        return outcome.prepared, arrays


def _source_that_lights(simulation: Simulation, detector: str) -> str:
    """The name of the first that has a path to it, at any of its wavelengths; or "", if none has."""
    readout, light = simulation.readouts[detector], simulation.light
    if readout.rays:
        return readout.rays[0].source
    return next((name for name in light.sources if arriving(readout, light, name).share > 0), "")


def is_test(seed: int, index: int, share: float) -> bool:
    """Whether a sample is held out. That does not depend on how many there are."""
    start = math.fmod(seed, _SPLITS) / _SPLITS
    return (start + index * _GOLDEN_FRACTION) % 1 < share
