"""What each short cut and cache saves of a task that users wait for. One that saves less than a fifth should go.

Each task is timed with that one switch on, and with it off. Nothing is kept between runs but what the task names.
"""

import itertools
from collections.abc import Callable
from typing import Any

import wavesim as ws
from benchmarks import focus, paths, scaling
from benchmarks.harness import afresh, race, verdict
from wavesim.shortcuts import switched_off

Task = Callable[[], Any]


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


def _small_spot() -> Task:
    laser = ws.Laser(wavelength="632.8 nm", waist="0.2 mm")
    camera = ws.Camera(after="laser", distance="10 cm", pixels=[3088, 2076], pitch="2.4 um", sensor="IMX178")
    return afresh(ws.Bench({"laser": laser, "camera": camera}))


def _near_field() -> Task:
    parts = {
        "laser": ws.Laser(wavelength="632.8 nm", waist="1 mm"),
        "iris": ws.Iris(after="laser", distance="5 cm", radius="1 mm"),
        "camera": ws.Camera(after="iris", distance="20 cm", pixels=256, pitch="12 um"),
    }
    return afresh(ws.Bench(parts))


TASKS: dict[str, tuple[str, Callable[[], Task]]] = {
    "bounding_cone": ("a Sagnac frame", _sagnac),
    "presorted_faces": ("a table of 300 parts", lambda: scaling.parts(300)[0]),
    "separable_gaussians": ("a Sagnac frame", _sagnac),
    "fine_pixels": ("a Sagnac frame", _sagnac),
    "common_grid": ("six paths behind an oblique lens", lambda: _six_paths({})),
    "shared_profiles": ("the same with a spinning plate", lambda: _six_paths({"spinner.spinning": True})),
    "circle_edge_only": ("an iris's near field", _near_field),
    "blank_readings": ("a sweep of states on 256² pixels", _small_frames_of_states),
    "reused_optics": ("a sweep of states through an iris", _states_through_an_iris),
    "lookup_tables": ("a focus", lambda: afresh(focus.BENCH)),
    "dark_pixels": ("a noisy frame of a small spot", _small_spot),
    "cpu_tuning": ("a noisy Sagnac frame", lambda: afresh(ws.load("qsi_sagnac"))),
}
"""For each short cut, a task and what makes it."""


def _share_saved(name: str, task: Task) -> float:
    def by_the_general_route() -> None:
        with switched_off(name):
            task()

    task()  # this also imports the module that holds the switch
    times = race({"on": task, "off": by_the_general_route}, rounds=3)
    return 1 - times["on"] / times["off"]


def run() -> bool:
    print("\nWhat each short cut saves")
    met = []
    for name, (title, make) in TASKS.items():
        met.append(verdict(f"{name}, of {title}", 100 * _share_saved(name, make()), 20, " %"))
    return all(met)
