"""What each short cut and cache saves of a task that users wait for. One that saves less than a fifth should go.

Each task is timed with that one switch on, and with it off. Nothing is kept between runs but what the task names.
"""

import contextlib
import itertools
import statistics
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import wavesim as ws
from benchmarks import broad, cavity, dirt, focus, paths, scaling, singlet, slits
from benchmarks.harness import afresh, verdict
from validation.fitting import recovery
from wavesim.experiments import SlitAnalysis
from wavesim.experiments.slit_studies import random_states
from wavesim.experiments.slits import SlitBench
from wavesim.reconstruct import PathCalibration, fit_fringes, reconstruct_paths
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings
from wavesim.shortcuts import switched_off

Task = Callable[[], Any]
SECONDS_FOR_EACH, SHORT_TASK = 4.0, 0.5


def _sagnac() -> Task:
    return afresh(ws.load("qsi_sagnac").set({"camera.sensor": None}))


def _states_through_an_iris() -> Task:
    states = itertools.cycle("HDRL")
    return lambda: focus.BENCH.set({"wave.polarization": next(states)}).run(device="cpu")


def _small_frames_of_states() -> Task:
    bench = ws.load("qsi_sagnac").set({"camera.sensor": None, "camera.pixels": 256, "camera.pitch": "20 um"})
    states = itertools.cycle("HDRL")
    return lambda: bench.set({"laser.polarization": next(states)}).run(device="cpu")


def _six_paths(changes: dict[str, Any]) -> Task:
    return afresh(ws.load("path_tomography").set(paths.CHANGES | changes))


def _wide_focus() -> Task:
    changes = {"iris.radius": "10 mm", "lens.focal_length": "1 m", "camera.distance": "1 m", "camera.pitch": "20 um"}
    return afresh(focus.BENCH.set(changes))


def _small_spot() -> Task:
    laser = ws.Laser(wavelength="632.8 nm", waist="0.2 mm")
    camera = ws.Camera(after="laser", distance="10 cm", pixels=[3088, 2076], pitch="2.4 um", sensor="IMX178")
    return afresh(ws.Bench({"laser": laser, "camera": camera}))


def _dusty_beam() -> Task:
    parts = {
        "laser": ws.Laser(wavelength="632.8 nm", waist="1 mm"),
        "dust": ws.Dust(after="laser", distance="5 cm", count=20),
        "camera": ws.Camera(after="dust", distance="30 cm", pixels=512, pitch="10 um"),
    }
    return afresh(ws.Bench(parts))


def _dusty_ledger() -> Task:
    parts = dirt.benches()["20 specks"].parts
    return lambda: ws.Bench(parts).run(device="cpu").ledger


def _beam_beside_a_mirror() -> Task:
    parts = {
        "laser": ws.Laser(wavelength="632.8 nm", waist="2 mm"),
        "mirror": ws.Mirror(at=["13.5 mm", 0, "5 cm"], normal=[1, 0, -1]),
        "camera": ws.Camera(at=[0, 0, "30 cm"], pixels=512, pitch="10 um"),
    }
    return afresh(ws.Bench(parts))


def _binary_grating() -> Task:
    parts = {
        "laser": ws.Laser(wavelength="632.8 nm", waist="1 mm"),
        "mask": ws.Mask(after="laser", distance="5 cm", function=lambda x, y: np.cos(2 * np.pi * x / 2e-5) > 0),
        "camera": ws.Camera(after="mask", distance="10 cm", pixels=[512, 256], pitch="20 um"),
    }
    return afresh(ws.Bench(parts))


def _shack_hartmann() -> Task:
    parts = {
        "laser": ws.Laser(wavelength="632.8 nm", waist="1 mm"),
        "array": ws.LensletArray(after="laser", distance="5 cm", pitch="300 um", focal_length="14.2 mm"),
        "camera": ws.Camera(after="array", distance="14.2 mm", pixels=512, pitch="10 um"),
    }
    return afresh(ws.Bench(parts))


def _beam_over_a_mask() -> Task:
    x = np.linspace(-1, 1, 1024)
    parts = {
        "laser": ws.Laser(wavelength="632.8 nm", waist="0.3 mm"),
        "mask": ws.Mask(after="laser", distance="5 cm", array=np.exp(20j * (x**2 + x[:, None] ** 2)), pitch="8 um"),
        "camera": ws.Camera(after="mask", distance="10 cm", pixels=256, pitch="10 um"),
    }
    bench, shifts = ws.Bench(parts), itertools.cycle([0, 1e-4, 2e-4])
    return lambda: bench.set({"laser.shift.x": next(shifts)}).run(device="cpu")


def _relay_of_singlets() -> Task:
    lens = {"radii": [0.1, -0.1], "thickness": "3 mm", "diameter": "12.7 mm"}
    parts = {
        "laser": ws.Laser(wavelength="632.8 nm", waist="0.5 mm"),
        "slit": ws.Slits(after="laser", distance="1 cm", width="0.3 mm"),
        "first": ws.ThickLens(after="slit", distance="96.6 mm", **lens),
        "second": ws.ThickLens(after="first", distance="193 mm", **lens),
        "camera": ws.Camera(after="second", distance="96.6 mm", pixels=128, pitch="10 um"),
    }
    return afresh(ws.Bench(parts))


def _cavity() -> Task:
    parts = cavity.plano_concave(30).parts
    return lambda: ws.Bench(parts).run(device="cpu")


def _defocused_mirror() -> Task:
    parts = {
        "laser": ws.Laser(wavelength="632.8 nm", waist="1 mm"),
        "mirror": ws.Mirror(after="laser", distance="5 cm", turn="150 deg", zernike={"defocus": "5 waves"}),
        "camera": ws.Camera(after="mirror", distance="20 cm", pixels=512, pitch="10 um"),
    }
    return afresh(ws.Bench(parts))


def _hop_of_a_gaussian() -> Task:
    line = np.exp(-(np.linspace(-4.3, 4.3, 2048) ** 2))
    field = ws.Field(np.outer(line, line), "5 um", "632.8 nm", device="cpu")
    return lambda: field.propagate("8 cm")


def _hop_of_speckle() -> Task:
    field = ws.Field(
        np.random.default_rng(0).standard_normal((2048, 4096)).view(complex), "5 um", "632.8 nm", device="cpu"
    )
    return lambda: field.propagate("8 cm", paraxial=True, periodic=True)


def _state(scene: str, changes: dict[str, Any]) -> Task:
    bench = ws.load(scene).set(changes)
    return lambda: ws.Bench(bench.parts, bench.analysis).run(1, device="cpu").state


def _realistic_slit_study() -> Task:
    bench = ws.load("slit_qudit")
    assert isinstance(bench.analysis, SlitAnalysis)
    analysis = bench.analysis
    changes = {f"{slm}.{field}": value for slm in ("slm_1", "slm_2") for field, value in analysis.realistic.items()}
    optics = SlitBench(bench.set(changes).simulation(Settings(), Log()), analysis, states=20)
    return lambda: random_states(optics, 20, np.random.default_rng(0))


def _slit_prediction() -> Task:
    bench = ws.load("slit_qudit_lab")
    return lambda: bench.run(1, device="cpu").prediction


def _fringe_fit(scene: str) -> Task:
    frame = ws.load(scene).run(1, device="cpu")["camera"].counts.values
    carrier = fit_fringes(frame).carrier
    return lambda: fit_fringes(frame, carrier)


def _state_from_path_frames() -> Task:
    state = ws.load("path_tomography").run(1, device="cpu").state
    assert state is not None
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "calibration.json").write_text(state.calibration, "utf-8")
        calibration = PathCalibration.load(Path(folder) / "calibration.json")
    return lambda: reconstruct_paths(state.frames["measurement"], calibration)


def _fit_of_a_michelson() -> Task:
    trial = recovery.michelson(0)
    free = {address: reach for address, reach in trial.free.items() if address != "near.shift.z"}
    return lambda: trial.bench.fit({"camera": trial.counts}, free, free_phases=True)


def _multimode_sagnac() -> Task:
    return afresh(ws.load("qsi_sagnac").set({"camera.sensor": None, "laser.m2": 5}))


def _lamp(radius: str, **parts: ws.Part) -> Task:
    return afresh(ws.Bench({"lamp": ws.ExtendedSource(wavelength="550 nm", radius=radius), **parts}))


def _young() -> Task:
    slits = ws.Slits(after="lamp", distance="0.5 m", count=2, width="40 um", separation="0.4 mm")
    return _lamp("0.15 mm", slits=slits, camera=ws.Camera(after="slits", distance="0.5 m", pixels=500, pitch="10 um"))


def _pinhole_before_a_lamp() -> Task:
    run = _lamp(
        "1.2 mm",
        pinhole=ws.Iris(after="lamp", distance="20 cm", radius="0.15 mm"),
        slits=ws.Slits(after="pinhole", distance="1 m", count=2, width="40 um", separation="0.4 mm", height="0.2 mm"),
        camera=ws.Camera(after="slits", distance="0.5 m", pixels=100, pitch="40 um"),
    )

    def task() -> None:
        with contextlib.suppress(ws.LimitError):  # the general route may give up, after a minute
            run()

    return task


TASKS: dict[str, tuple[str, Callable[[], Task]]] = {
    "bounding_cone": ("a Sagnac frame", _sagnac),
    "presorted_faces": ("a table of 300 parts", lambda: scaling.parts(300)[0]),
    "separable_gaussians": ("a Sagnac frame", _sagnac),
    "fine_pixels": ("a Sagnac frame", _sagnac),
    "narrow_lines": ("the fringes of a line 1 GHz wide", lambda: afresh(broad.michelson(linewidth="1 GHz"))),
    "broad_gaussians": ("white-light fringes", lambda: afresh(broad.michelson(linewidth="100 nm"))),
    "broad_slits": ("a double slit in a band of 40 nm", lambda: afresh(broad.double_slit(linewidth="40 nm"))),
    "common_grid": ("six paths behind an oblique lens", lambda: _six_paths({})),
    "shared_profiles": ("the same with a spinning plate", lambda: _six_paths({"spinner.spinning": True})),
    "blank_readings": ("a sweep of states on 256² pixels", _small_frames_of_states),
    "reused_optics": ("a sweep of states through an iris", _states_through_an_iris),
    "lookup_tables": ("a focus", lambda: afresh(focus.BENCH)),
    "dark_pixels": ("a noisy frame of a small spot", _small_spot),
    "cpu_tuning": ("a noisy Sagnac frame", lambda: afresh(ws.load("qsi_sagnac"))),
    "split_step": ("a Sagnac frame with figure errors", lambda: afresh(dirt.benches()["figure on three mirrors"])),
    "specks_as_a_screen": ("twenty specks before a camera", _dusty_beam),
    "faint_echoes": ("a Sagnac frame with ghosts", lambda: afresh(dirt.benches()["ghosts of the window"])),
    "rough_ledger": ("the ledger of a dusty Sagnac bench", _dusty_ledger),
    "grazed_parts": ("a wide beam beside a mirror", _beam_beside_a_mirror),
    "mask_pixels": ("a beam scanned over a 1024² mask", _beam_over_a_mask),
    "striped_tiles": ("a binary grating given as a function", _binary_grating),
    "repeated_unit": ("a Shack-Hartmann frame", _shack_hartmann),
    "vignetting": ("the image of a slit through two singlets", _relay_of_singlets),
    "plain_fft": ("the focus of a 20 mm beam", _wide_focus),
    "regular_grids": ("a focus", lambda: afresh(focus.BENCH)),
    "complex_rays": ("the focus of a real singlet", lambda: afresh(singlet.BENCH)),
    "skip_dark_lines": ("a 2048² hop of a Gaussian", _hop_of_a_gaussian),
    "separable_kernel": ("a 2048² hop of speckle", _hop_of_speckle),
    "summed_round_trips": ("a curved cavity of finesse 30", _cavity),
    "zernike_lens": ("a frame behind a mirror with a defocus", _defocused_mirror),
    "linear_response": (
        "a slit qudit of three slits",
        lambda: _state("slit_qudit", {"slm_1.pattern.amplitudes": [1, 1j, 1]}),
    ),
    "modulator_basis": ("200 slit qudits", lambda: slits.study),
    "projector_cache": ("20 slit qudits on real modulators", _realistic_slit_study),
    "shared_slit_bench": ("a prediction for 20 slit qudits", _slit_prediction),
    "plate_harmonics": ("Fourier tomography of one photon", lambda: _state("fourier_tomography", {})),
    "fringe_strips": ("a fit of Sagnac fringes", lambda: _fringe_fit("qsi_sagnac")),
    "fringe_sampled_errors": ("a fit of Sagnac fringes", lambda: _fringe_fit("qsi_sagnac")),
    "fringe_rough_steps": ("a fit of double-slit fringes", lambda: _fringe_fit("qsi_double_slit")),
    "shared_start": (
        "path tomography through real parts",
        lambda: _state("path_tomography_lab", {"camera.pixels": [386, 260], "camera.pitch": "19.2 um"}),
    ),
    "rescaled_paths": (
        "path tomography through real parts",
        lambda: _state("path_tomography_lab", {"camera.pixels": [386, 260], "camera.pitch": "19.2 um"}),
    ),
    "schell_model": ("a Sagnac frame with M² = 5", _multimode_sagnac),
    "shifted_points": ("Young's fringes from a lamp", _young),
    "flooded_screens": ("Young's fringes behind a lamp's pinhole", _pinhole_before_a_lamp),
    "kept_traces": ("a fit to Michelson fringes", _fit_of_a_michelson),
    "path_binning": ("a state from the frames of six paths", _state_from_path_frames),
}
"""For each short cut, a task and what makes it."""


def _seconds(task: Task) -> float:
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def _share_saved(name: str, task: Task) -> float:
    """The median over pairs of runs, one just after the other, since a machine's speed wanders."""
    task()  # this also imports the module that holds the switch
    shares: list[float] = []
    end = time.perf_counter() + SECONDS_FOR_EACH
    while time.perf_counter() < end:
        # A short task is run three times, and the first run warms the caches for the route that it takes.
        with switched_off(name):
            off = _seconds(task)
            repeats = 2 if off < SHORT_TASK else 0
            off = min([off, *(_seconds(task) for _ in range(repeats))])
        on = min(_seconds(task) for _ in range(1 + repeats))
        shares.append(1 - on / off)
    return statistics.median(shares)


def run() -> bool:
    print("\nWhat each short cut saves")
    met = []
    for name, (title, make) in TASKS.items():
        met.append(verdict(f"{name}, of {title}", 100 * _share_saved(name, make()), 20, " %"))
    return all(met)
