"""What each detector should record, for any values of a fit's unknowns.

The vector x holds the unknowns of `unknowns.py`, and after them the free phases ψ of `paths.py`, in rad.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavesim.detect.noise import Frame
from wavesim.detect.photodetector import PhotodetectorReadout
from wavesim.errors import about
from wavesim.experiments.simulation import Simulation
from wavesim.fitting.observations import Observations, Recording
from wavesim.fitting.paths import PathName, ShiftedLight, Wavefront, interfering_paths, wavefronts
from wavesim.fitting.unknowns import Unknowns
from wavesim.optics.ray import Ray
from wavesim.parts.detectors import Camera, Photodetector
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings
from wavesim.shortcuts import Shortcut

KEPT_TRACES = Shortcut("kept_traces", "a fit traces the bench again for every phase and every frame")

KEPT_SIMULATIONS = 3
"""Each may hold large fields. They serve again when only a phase ψ has changed."""
KEPT_WAVEFRONTS = 256
"""They are small, and every shot of a `Fringes` asks for the same."""
BRIGHT_SHARE = 0.2
"""Of a frame's range. Pixels above it say where its light is, whatever the background."""

Offsets = tuple[tuple[str, float], ...]


class Fringes(NamedTuple):
    """Frames of one camera that share their free phases."""

    recordings: list[Recording]
    anchor: Recording
    """The frame in which ψ is the phase of each path. In the others, the paths are shifted by as much."""
    paths: list[PathName]
    """The first is the reference, and each of the others has a phase relative to it."""
    point: np.ndarray
    """Where on the camera the phases are taken, in m."""
    pitch: np.ndarray
    """Of its pixels, in m."""
    places: range
    """Of those phases in x."""


class Model:
    """The engine, as a function from x to signals.

    A signal is in counts if the detector has a model of them, and otherwise in W/m² or W. It comes divided by the
    detector's entry in `units`, which keeps its square within single precision.

    Args:
        observations: The data.
        unknowns: The free fields.
        settings: Of the engine.
        phases_drift: Whether each frame has free phases of its own, as it has anyway if a field differs among them.
    """

    def __init__(self, observations: Observations, unknowns: Unknowns, settings: Settings, phases_drift: bool) -> None:
        self.recordings = observations.recordings
        self.unknowns = unknowns
        self.settings = settings
        self.steps: dict[tuple[Recording, int], float] = {}
        """Those of the finite differences, which are kept from one iteration to the next."""
        self._simulation = functools.lru_cache(KEPT_SIMULATIONS * KEPT_TRACES.on)(self._new_simulation)
        self._wavefronts = functools.lru_cache(KEPT_WAVEFRONTS * KEPT_TRACES.on)(self._new_wavefronts)

        self.size = len(unknowns)
        self.fringes: list[Fringes] = []
        apart = phases_drift or any(one.shot is not None for one in unknowns.list)
        groups: dict[object, list[Recording]] = {}
        for recording in self.recordings:
            if recording.is_frame:
                groups.setdefault(recording if apart else recording.detector, []).append(recording)
        for group in groups.values():
            self._add_fringes(group)
        self._fringes_of = {recording: one for one in self.fringes for recording in one.recordings}

        unbounded = np.full(self.size - len(unknowns), math.inf)
        self.least, self.most = np.append(unknowns.least, -unbounded), np.append(unknowns.most, unbounded)
        self.units = {one.detector: self._unit(one) for one in self.recordings}
        self.has_edges = any(ray.beam.stops for one in self.recordings for ray in self._first_rays(one))

    def acting_on(self, recording: Recording) -> list[int]:
        """The places in x of all that a recording depends on, the phases first."""
        fringes = self._fringes_of.get(recording)
        return [*(fringes.places if fringes else ()), *self.unknowns.of_shots(recording.shots)]

    def signal(self, recording: Recording, x: np.ndarray, own_phases: bool = False) -> np.ndarray:
        """In the shape of the recording. With `own_phases`, the paths have those of their lengths, and ψ is ignored."""
        if not recording.is_frame:
            return np.array([self._reading(self.simulation(shot, x), recording.detector) for shot in recording.shots])
        fringes = None if own_phases else self._fringes_of.get(recording)
        shifts = {}
        if fringes:
            missing = np.nan_to_num(x[fringes.places] - self.phases_of(fringes, x))
            shifts = dict(zip(fringes.paths, [0.0, *missing.tolist()], strict=True))
        simulation = self.simulation(recording.shots[0], x)
        readout = simulation.camera(recording.detector)
        with about(f"part '{readout.name}'"):
            frame = readout.frame(ShiftedLight(simulation.light, shifts) if shifts else simulation.light)
        light = frame.irradiance if frame.sensed is None else frame.backend.get(frame.sensed)
        return np.multiply(light, _counts_per_light(frame) / self.units[recording.detector], dtype=np.float32)

    def warnings(self, x: np.ndarray) -> list[str]:
        """Those of the engine, for every shot."""
        found: list[str] = []
        for recording in self.recordings:
            for shot in recording.shots:
                simulation = self.simulation(shot, x)
                if recording.is_frame:
                    simulation.camera(recording.detector).frame(simulation.light)
                else:
                    self._reading(simulation, recording.detector)
                found += simulation.log.warnings
        return list(dict.fromkeys(found))

    def camera_of(self, frame: Recording) -> Camera:
        """The part that recorded it."""
        camera = self.unknowns.shots[frame.shots[0]].bench[frame.detector]
        assert isinstance(camera, Camera)
        return camera

    def simulation(self, shot: int, x: np.ndarray) -> Simulation:
        """That of one shot."""
        return self._simulation(shot, self._offsets(shot, x))

    def phases(self, x: np.ndarray) -> np.ndarray:
        """For each ψ, the phase that the lengths of the paths give, in rad. It is NaN for a path that is lost."""
        return np.concatenate([np.zeros(0), *(self.phases_of(fringes, x) for fringes in self.fringes)])

    def phases_of(self, fringes: Fringes, x: np.ndarray) -> np.ndarray:
        """The entries of `phases` for one camera."""
        phases = np.array([wavefront.phase for wavefront in self.wavefronts_of(fringes, x)])
        return phases[1:] - phases[0]

    def wavefronts_of(self, fringes: Fringes, x: np.ndarray) -> list[Wavefront]:
        """That of each of its paths, in its anchor."""
        shot = fringes.anchor.shots[0]
        found = self._wavefronts(shot, self._offsets(shot, x), fringes.anchor.detector, tuple(fringes.point))
        return [found.get(name, Wavefront(math.nan, np.full(2, math.nan))) for name in fringes.paths]

    def _offsets(self, shot: int, x: np.ndarray) -> Offsets:
        return tuple(self.unknowns.offsets(x, shot).items())

    def _new_simulation(self, shot: int, offsets: Offsets) -> Simulation:
        return self.unknowns.bench_of(shot, dict(offsets)).simulation(self.settings, Log())

    def _new_wavefronts(
        self, shot: int, offsets: Offsets, camera: str, point: Sequence[float]
    ) -> dict[PathName, Wavefront]:
        readout = self._simulation(shot, offsets).readouts[camera]
        return wavefronts(readout.rays, readout.plane, np.array(point))

    def _reading(self, simulation: Simulation, name: str) -> float:
        readout = simulation.readouts[name]
        assert isinstance(readout, PhotodetectorReadout)
        with about(f"part '{name}'"):
            reading = (
                readout.mean_clicks(simulation.light) if readout.part.counting else readout.power(simulation.light)
            )
        return reading / self.units[name]

    def _unit(self, recording: Recording) -> float:
        """The signal if all the light fell evenly on the detector; or for a counter, if every pulse clicked."""
        simulation = self._first_simulation(recording)
        part, power = simulation.parts[recording.detector], simulation.light.power or 1.0
        if isinstance(part, Photodetector):
            return part.counting.pulses if part.counting else power
        camera = self.camera_of(recording)
        wavelength = next(iter(simulation.light.sources.values())).wavelength
        factor = _counts_per_light(Frame(camera, np.zeros(0), wavelength, self.settings.backend)) or 1.0
        return factor * power / (math.prod(camera.pixels) * math.prod(camera.pitch))

    def _first_simulation(self, recording: Recording) -> Simulation:
        return self.simulation(recording.shots[0], np.zeros(self.size))

    def _first_rays(self, recording: Recording) -> list[Ray]:
        return self._first_simulation(recording).readouts[recording.detector].rays

    def _add_fringes(self, group: list[Recording]) -> None:
        paths = {recording: interfering_paths(self._first_rays(recording)) for recording in group}
        anchor = max(group, key=lambda recording: len(paths[recording]))
        if paths[anchor]:
            pitch = np.array(self.camera_of(anchor).pitch)
            places = range(self.size, self.size + len(paths[anchor]) - 1)
            self.fringes.append(Fringes(group, anchor, paths[anchor], _centre_of_light(anchor) * pitch, pitch, places))
            self.size = places.stop


def _counts_per_light(frame: Frame) -> float:
    """A camera that has a sensor but no set exposure is taken to expose for one second."""
    return frame.counts_per_light(frame.camera.exposure or 1.0) if frame.camera.sensor else 1.0


def _centre_of_light(frame: Recording) -> np.ndarray:
    """(x, y), in pixels from the frame's middle."""
    values = frame.values
    bright = np.maximum(values - (values.min() + BRIGHT_SHARE * np.ptp(values)), 0)
    profiles = (bright.sum(axis=axis, dtype=float) for axis in range(2))
    return np.array([np.average(np.arange(one.size) - (one.size - 1) / 2, weights=one) for one in profiles])
