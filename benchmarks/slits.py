"""The scene slit_qudit: 200 random states, with 25 projections each.

wavesim runs the whole study, trace, counting and reconstruction included. The peers are timed on a sample of states
and projections, and scaled up. Their scripts take patterns from a look-up table, propagate each state to the second
modulator only once, and leave out the counting and the reconstruction. All run on one core, in single
precision. Errors are the largest in a probability, against Fraunhofer's integrals by Gauss's rule in double precision.

The same study is then timed with modulators that are turned, or that reflect. Those errors are against ordinary runs at
the default accuracy, which turn the whole field onto each part's axes. Finer ones would pass the memory limit.
"""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import LightPipes
import numpy as np
import prysm.conf
from prysm.fttools import mdft

import wavesim as ws
from benchmarks.harness import on_one_core, peak_memory, race, show, verdict
from validation.closed_forms import gaussian_line
from wavesim.experiments import SlitAnalysis
from wavesim.experiments.simulation import Simulation
from wavesim.experiments.slit_studies import haar_states, random_states
from wavesim.experiments.slits import SlitBench
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings

STATES, PROJECTIONS, SLITS = 200, 25, 7
WAVELENGTH, PITCH, WAISTS = 405e-9, 8e-6, (8e-3, 0.5e-3)
PASSED_X, FIRST_ORDER = 6e-3 / (WAVELENGTH * 0.2), 1 / (8 * PITCH)
CORE = 31.25e-6 / (WAVELENGTH * 1.0)  # the fibre's radius, as a spatial frequency
_ON_CORE = (np.arange(15) - 7) * CORE / 7
_FINE = (np.arange(150) - 74.5) * CORE / 70
_CORE_WEIGHTS = (np.hypot(_FINE, _FINE[:, None]) < CORE).reshape(15, 10, 15, 10).mean(axis=(1, 3))

_FIRST_REFLECTS = {"slm_1.reflective": True, "slm_1.turn": "160 deg", "field_stop_1.distance": "300 mm"}
_SECOND_REFLECTS = {"slm_2.reflective": True, "slm_2.turn": "160 deg", "lens_3.distance": "200 mm"}
_OUT_OF_ITS_WAY = {"tap_2.present": False, "image_camera.present": False}
_NO_STOP = {"field_stop_1.present": False}
MISALIGNED: dict[str, dict[str, Any]] = {
    "first modulator rolled by 0.5°": {"slm_1.angle": "0.5 deg"},
    "second modulator rolled by 0.5°": {"slm_2.angle": "0.5 deg"},
    "both rolled by 0.5°": {"slm_1.angle": "0.5 deg", "slm_2.angle": "-0.5 deg"},
    "first yawed by 0.5°": {"slm_1.tilt.yaw": "0.5 deg"},
    "first tilted by 0.5° about a diagonal": {"slm_1.tilt": ["0.354 deg", "0.354 deg"]},
    "both reflective at 10°": _FIRST_REFLECTS | _SECOND_REFLECTS | _OUT_OF_ITS_WAY,
}
WHOLE_PANEL: dict[str, dict[str, Any]] = {"aligned": _NO_STOP, "first reflective at 10°": _FIRST_REFLECTS | _NO_STOP}
"""With no field stop on the first modulator, the beam lights all 15 mm of it. Slanted, that needs real rays."""

Script = tuple[Callable[[np.ndarray], object], Callable[[object, np.ndarray], float]]
"""Prepare a state, and project what was prepared."""


def optics(states: int, settings: Settings, changes: dict[str, Any] | None = None) -> SlitBench:
    bench = ws.load("slit_qudit").set(changes or {})
    assert isinstance(bench.analysis, SlitAnalysis)
    return SlitBench(Simulation(bench.parts, settings, Log()), bench.analysis, states)


def study(changes: dict[str, Any] | None = None) -> float:
    found = random_states(optics(STATES, Settings(), changes), STATES, np.random.default_rng(0), unbiased=False)
    return float(np.mean(found["adaptive"]))


def _display(x: np.ndarray, y: np.ndarray, dtype: type = np.complex64) -> Callable[[np.ndarray], np.ndarray]:
    """The modulator's transmission at these points, for a ket."""
    pattern = ws.load("slit_qudit")["slm_1"].pattern[0]  # type: ignore[attr-defined]
    column, row = np.floor(x / PITCH).astype(int) + 40, np.floor(y / PITCH).astype(int) + 256
    columns = np.where((column >= 0) & (column < 80) & (column % 12 < 8), column // 12, SLITS)
    rows = np.where((row >= 0) & (row < 512), row % 8, 8)

    def transmission(ket: np.ndarray) -> np.ndarray:
        levels = np.rint(pattern.phases_for(ket) * 2048 / math.pi)
        return np.exp(1j * levels * math.pi / 2048).astype(dtype)[:, columns][rows]

    return transmission


def by_quadrature(pairs: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The power in the fibre for each pair of a state and a projector, up to one factor.

    The relay convolves the first modulator's light with the transform of its filter, a sinc along each axis, and turns
    it over. The fibre takes the second modulator's spectrum within a disc.
    """

    def nodes(pixels: int, order: int) -> tuple[np.ndarray, np.ndarray]:
        points, weights = np.polynomial.legendre.leggauss(order)
        centres = (np.arange(pixels) - (pixels - 1) / 2) * PITCH
        return (centres[:, None] + points * PITCH / 2).ravel(), np.tile(weights, pixels)

    (x, along_x), (y, along_y) = nodes(150, 6), nodes(480, 3)  # the field stop's width, and 3.8 waists each way
    display = _display(x, y, np.complex128)
    row, column = (gaussian_line(t, waist, WAVELENGTH, 0.05) for t, waist in zip((x, y), WAISTS, strict=True))
    relay_x = np.sinc(2 * PASSED_X * (x[:, None] + x)) * along_x * row
    apart = -y[:, None] - y
    relay_y = np.sinc(FIRST_ORDER * apart) * np.exp(2j * math.pi * FIRST_ORDER * apart) * along_y * column

    points, weights = np.polynomial.legendre.leggauss(8)
    radii, angles = CORE * (points + 1) / 2, np.arange(24) * math.tau / 24
    core, areas = np.outer(radii, np.exp(1j * angles)).ravel(), np.repeat(weights * radii, angles.size)
    onto_x, onto_y = np.exp(-2j * math.pi * np.outer(x, core.real)), np.exp(-2j * math.pi * np.outer(y, core.imag))
    powers = []
    for state, projector in pairs:
        leaving = relay_y @ display(state) @ relay_x.T * display(projector) * np.outer(along_y, along_x)
        powers.append(areas @ np.abs(np.sum(onto_y * (leaving @ onto_x), axis=0)) ** 2)
    return np.array(powers)


def prysm_script() -> Script:
    """Four samples to a pixel across the slits, where the filter passes more than the pixels' own band."""
    prysm.conf.config.precision = 32
    mdft.clear()
    x, y = (np.arange(600) - 299.5) * PITCH / 4, (np.arange(384) - 191.5) * PITCH
    display, beam = _display(x, y), np.outer(np.exp(-((y / WAISTS[1]) ** 2)), np.exp(-((x / WAISTS[0]) ** 2)))
    untilt = np.exp(-2j * math.pi * FIRST_ORDER * y)[:, None].astype(np.complex64)
    beam = beam.astype(np.float32) * untilt
    window, sizes = (48, 356), (1.0, 2.0)  # the filter's opening, sampled at 1 and 1/2 of the natural step
    middle = slice(200 - 60, 400 + 60)
    second = _display(x[middle], y)
    on_core = (1 / (384 * PITCH * CORE / 7), 1 / (320 * PITCH / 4 * CORE / 7))

    def prepare(ket: np.ndarray) -> object:
        passed = mdft.dft2(beam * display(ket), sizes, window)
        image = mdft.idft2(passed, (384 / 48 * 1.0, 600 / 356 * 2.0), (384, 600))[::-1, ::-1]
        return image[:, middle] * untilt

    def project(image: object, ket: np.ndarray) -> float:
        return float(np.sum(np.abs(mdft.dft2(image * second(ket), on_core, 15)) ** 2 * _CORE_WEIGHTS))

    return prepare, project


def lightpipes_script() -> Script:
    size, pitch = 1024, PITCH / 4
    t = (np.arange(size) - (size - 1) / 2) * pitch
    display, f = _display(t, t), (np.arange(size) - size // 2) / (size * pitch)
    beam = np.outer(np.exp(-((t / WAISTS[1]) ** 2)), np.exp(-((t / WAISTS[0]) ** 2)) * (np.abs(t) < 0.6e-3))
    beam = beam.astype(np.float32)
    opening = np.outer(np.abs(f - FIRST_ORDER) < FIRST_ORDER / 2, np.abs(f) < PASSED_X)
    # The core is smaller than one sample of the transform, so that is interpolated.
    onto = np.exp(-2j * math.pi * np.outer(_ON_CORE, t)) @ np.exp(2j * math.pi * np.outer(t + pitch / 2, f))
    onto = onto.astype(np.complex64)

    def prepare(ket: np.ndarray) -> object:
        field = LightPipes.Begin(size * pitch, WAVELENGTH, size, dtype=np.complex64)
        field.field = beam * display(ket)
        field = LightPipes.PipFFT(field, 1)
        field.field *= opening
        return LightPipes.PipFFT(field, -1).field[::-1, ::-1]

    def project(image: object, ket: np.ndarray) -> float:
        field = LightPipes.Begin(size * pitch, WAVELENGTH, size, dtype=np.complex64)
        field.field = image * display(ket)
        return float(np.sum(np.abs(onto @ LightPipes.PipFFT(field, 1).field @ onto.T) ** 2 * _CORE_WEIGHTS))

    return prepare, project


def misaligned(title: str, cases: dict[str, dict[str, Any]]) -> bool:
    """Whether each study costs at most ten times the first."""
    kets = haar_states(3, SLITS, np.random.default_rng(1))
    errors = {}
    for name, changes in cases.items():
        bench = optics(STATES, Settings(), changes)
        pairs = (kets[0], kets[0].conj()[:: bench.order]), (kets[1], kets[2])
        differences = [bench.powers(first)(second[None])[0] - bench.run_alone(first, second) for first, second in pairs]
        errors[name] = float(np.abs(differences).max() / bench.scale)
    times = race({name: partial(study, changes) for name, changes in cases.items()}, 3)
    show(title, times, errors)
    aligned, *others = times.values()
    return verdict("the slowest, over the aligned one", max(others) / aligned, 10, at_most=True)


@on_one_core()
def run() -> bool:
    kets = haar_states(6, SLITS, np.random.default_rng(1))
    pairs = [(kets[0], kets[0].conj()[::-1]), (kets[0], kets[1]), (kets[2], kets[3]), (kets[4], kets[5])]
    exact = by_quadrature(pairs)
    quick = optics(STATES, Settings())

    def error(powers: list[float]) -> float:
        return float(np.abs(np.divide(powers, powers[0]) - exact / exact[0]).max())

    errors = {"wavesim": error([quick.powers(first)(second[None])[0] for first, second in pairs])}
    times = race({"wavesim": study}, 3)
    for peer, script in (("prysm", prysm_script), ("LightPipes", lightpipes_script)):
        name, start = f"{peer}, extrapolated", time.perf_counter()
        prepare, project = script()
        image, setup = prepare(kets[0]), time.perf_counter() - start
        errors[name] = error([project(prepare(first), second) for first, second in pairs])
        each = race({"state": partial(prepare, kets[0]), "projection": partial(project, image, kets[1])}, 3)
        times[name] = setup + STATES * (each["state"] + PROJECTIONS * each["projection"])
    show("200 states × 25 projections", times, errors)
    memory = peak_memory("from benchmarks.slits import study; study()")
    return all(
        [
            verdict("against LightPipes", times["LightPipes, extrapolated"] / times["wavesim"], 50),
            verdict("against prysm", times["prysm, extrapolated"] / times["wavesim"], 5),
            verdict("peak memory of the whole process", memory / 1e6, 2000, " MB", at_most=True),
            misaligned("The same study, misaligned", {"aligned": {}} | MISALIGNED),
            misaligned("The same study, with the whole first panel lit", WHOLE_PANEL),
        ]
    )
