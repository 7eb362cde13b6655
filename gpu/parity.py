"""The same work on the CPU and on a device, and how far the two differ."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import wavesim as ws
from wavesim.devices.choice import choose_backend
from wavesim.reconstruct import trace_distance

LIGHT = 1e-4
"""The relative L2 difference allowed in noiseless light, a tenth of the default accuracy."""
NOISE = 5.0
"""In standard errors, for the mean and the variance of counts. The devices' random numbers differ."""
STATE = 0.05
"""The trace distance allowed between two states, each from its own noise."""

_SMALL_CAMERA = {"camera.pixels": [160, 64], "camera.pitch": ["41.6 um", "83.2 um"]}
SMALLER: dict[str, dict[str, Any]] = {
    "qsi_sagnac": _SMALL_CAMERA,
    "qsi_sagnac_lab": _SMALL_CAMERA,
    "qsi_double_slit": {"camera.pixels": 160, "camera.pitch": "30 um"},
    "qsi_mach_zehnder": {"analysis.steps": 4, "camera.pixels": 48, "camera.pitch": "0.1 mm"},
    "qsi_qudit": {"analysis.frames": 1},
    "qsi_pair": {f"camera_{arm}.{key}": value for arm in "ab" for key, value in (("pixels", 100), ("pitch", "52 um"))},
    "path_tomography": {"camera.pixels": [386, 260], "camera.pitch": "19.2 um", "spinner.spinning": False},
    "path_tomography_lab": {"camera.pixels": [386, 260], "camera.pitch": "19.2 um"},
    "path_tomography_photons": {"spinner.spinning": False},
    "slit_qudit": {"slm_1.pattern.amplitudes": [1, 1j], "filter_camera.present": False},
    "slit_qudit_lab": {"slm_1.pattern.amplitudes": [1, 1j], "slm_1.flicker": 0, "slm_2.flicker": 0},
}
"""Changes that make each scene quick."""


class Parity(NamedTuple):
    """How a device differs from the CPU, in the measures of `LIGHT`, `NOISE` and `STATE`. None where there is none."""

    light: float
    noise: float | None
    state: float | None
    cpu_seconds: float
    device_seconds: float

    @property
    def holds(self) -> bool:
        """Whether every difference is within what is allowed."""
        return self.light <= LIGHT and (self.noise or 0) <= NOISE and (self.state or 0) <= STATE


def _timed(work: Callable[[str], Any], device: str) -> tuple[Any, float]:
    start = time.perf_counter()
    found = work(device)
    choose_backend(device).wait()
    return found, time.perf_counter() - start


def _difference(one: Any, other: Any) -> float:
    return float(np.linalg.norm(np.asarray(one - other)) / (np.linalg.norm(np.asarray(other)) or 1))


def noise_difference(counts: np.ndarray, first: np.ndarray, second: np.ndarray) -> float:
    """By how many standard errors a frame's mean or variance differs from that of two frames from the CPU."""
    counts, first, second = (frame.astype(float) for frame in (counts, first, second))
    excesses = counts - first, (counts - first) ** 2 - (second - first) ** 2
    return max(float(abs(excess.sum()) / (np.linalg.norm(excess) or 1)) for excess in excesses)


def of_bench(bench: ws.Bench, device: str, precision: str = "single") -> Parity:
    """The time is that of the detectors and the analysis."""

    def work(device: str) -> ws.Result:
        result = bench.run(1, device=device, precision=precision)
        _ = result.state
        return result

    others = [bench.run(seed, device="cpu", precision=precision) for seed in (2, 3)]
    found, seconds = _timed(work, device)
    expected, cpu_seconds = _timed(work, "cpu")
    light = max(
        _difference(found[name][key], reading[key])
        for name, reading in expected.items()
        for key in reading.data_vars.keys() & {"irradiance", "field", "power"}
    )
    noisy = [name for name, reading in expected.items() if "exposure" in reading]
    noise = [noise_difference(*(one[name].counts.values for one in (found, *others))) for name in noisy]
    state = trace_distance(found.state.rho, expected.state.rho) if found.state and expected.state else None
    return Parity(light, max(noise, default=None), state, cpu_seconds, seconds)


def of_hop(size: int, device: str, precision: str = "single") -> Parity:
    """Speckle, by the angular spectrum. The time leaves out the copies to and from the device."""
    values = np.random.default_rng(0).standard_normal((size, 2 * size)).view(complex)
    fields = {one: ws.Field(values, 5e-6, 633e-9, device=one, precision=precision) for one in (device, "cpu")}

    def work(device: str) -> ws.Field:
        return fields[device].propagate(0.08, paraxial=True, periodic=True)

    _timed(work, device)
    found, seconds = _timed(work, device)
    expected, cpu_seconds = _timed(work, "cpu")
    return Parity(_difference(found.values, expected.values), None, None, cpu_seconds, seconds)
