"""Interferograms in time: a phase shifter is stepped through one turn, and a detector is read at each step.

signal(ϕ) = level + Re[amplitude* exp(iϕ)],    ϕ = 2π·step/steps
"""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr

from wavesim.detect.camera import CameraReadout
from wavesim.detect.light import Light
from wavesim.detect.noise import Frame
from wavesim.detect.photodetector import PhotodetectorReadout
from wavesim.experiments.outcome import fit_curve
from wavesim.experiments.recorder import BYTES_PER_PIXEL, MEASUREMENT, Recorder
from wavesim.experiments.simulation import Simulation
from wavesim.reconstruct.fringes import Fringes

DARK = "dark"
"""The label of the frames with no light."""


class Shot(NamedTuple):
    """A state, and the bench that it is sent through."""

    simulation: Simulation
    light: Light


class Scan(NamedTuple):
    """What the detector gave at each phase, by the label of each state."""

    phases: np.ndarray
    signals: dict[str, np.ndarray]
    """With the dark level taken off."""
    noiseless: dict[str, np.ndarray]
    unit: str
    """Of `signals`."""
    frames: dict[str, np.ndarray]
    """[step, y, x], with the dark ones too. A photodetector has none."""

    def curve(self, fit: Fringes) -> xr.Dataset:
        """The unknown state's signals, beside their fit."""
        model = fit.level + (fit.amplitude.conjugate() * np.exp(1j * self.phases)).real
        return fit_curve(self.signals[MEASUREMENT], model, self.unit, against=("phase", self.phases, "rad"))


def scan_phase(shots: dict[str, Shot], shifter: str, detector: str, steps: int, seed: int) -> Scan:
    """Scan each of the labelled states."""
    phases = _phases(steps)
    at_each_step = {one: stepped(one, shifter, steps) for one in {shot.simulation for shot in shots.values()}}
    benches = {label: at_each_step[shot.simulation] for label, shot in shots.items()}
    lights = {label: shot.light for label, shot in shots.items()}

    if isinstance(shots[MEASUREMENT].simulation.readouts[detector], CameraReadout):
        return _with_camera(phases, benches, detector, lights, seed)
    powers = {
        label: np.array([_power(bench, detector, light) for bench in benches[label]]) for label, light in lights.items()
    }
    return Scan(phases, signals=powers, noiseless=powers, unit="W", frames={})


def _phases(steps: int) -> np.ndarray:
    return np.arange(steps) * math.tau / steps


def stepped(simulation: Simulation, shifter: str, steps: int) -> list[Simulation]:
    """The lab steps the shifter from wherever it is, so a drift of its own phase is an error in every step."""
    now, before = (getattr(one.parts[shifter], "phase", 0.0) for one in (simulation, simulation.calibrated))
    return [simulation.changed(shifter, phase=float(phase) + (now - before)) for phase in _phases(steps)]


def _power(simulation: Simulation, detector: str, light: Light) -> float:
    readout = simulation.readouts[detector]
    assert isinstance(readout, PhotodetectorReadout)
    return readout.power(light)


def _with_camera(
    phases: np.ndarray, benches: dict[str, list[Simulation]], detector: str, lights: dict[str, Light], seed: int
) -> Scan:
    """One frame at each step, whose mean pixel is the signal."""
    first = benches[MEASUREMENT][0]
    readout = first.camera(detector)
    size = BYTES_PER_PIXEL * math.prod(readout.part.pixels) * len(phases) * len(lights)
    first.settings.require_memory(size, "the frames of the scan", "Use fewer steps or pixels")

    scenes = {}
    for label, light in lights.items():
        scenes[label] = [bench.camera(detector).frame(light) for bench in benches[label]]
    recorder = Recorder(readout, [scene for series in scenes.values() for scene in series], seed)
    dark = recorder.take(DARK, Frame.dark(readout.part, first.settings.backend), len(phases))

    frames, signals, noiseless = {}, {}, {}
    for label, series in scenes.items():
        frames[label] = np.concatenate([recorder.take(f"{label} {step}", scene) for step, scene in enumerate(series)])
        signals[label] = frames[label].mean(axis=(1, 2), dtype=float) - dark.mean(dtype=float)
        noiseless[label] = np.array([scene.irradiance.mean(dtype=float) for scene in series])
    unit = "counts per pixel" if readout.part.sensor else "W/m²"
    return Scan(phases, signals, noiseless, unit, frames | {DARK: dark})
