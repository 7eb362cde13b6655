"""A noiseless 1280 × 1024 frame of the scene qsi_sagnac, with the layout and the trace done afresh each time.

The LightPipes script is wired by hand for this one table. It propagates one scalar field for each direction, in as
few hops as the two tilts allow, fills the start from NumPy because that is quicker than its own Gaussian, and
applies polarization as plain numbers.
"""

import itertools
import math
from typing import Any

import LightPipes
import numpy as np

import wavesim as ws
from benchmarks.harness import afresh, error, peak_memory, race, show, verdict
from validation.closed_forms import gaussian_line, plate_displacement

WAVELENGTH, WAIST, POWER, PITCH = 632.8e-9, 1e-3, 100e-9, 5.2e-6
YAW, GLASS, CUBE, WINDOW_TILT = 0.6e-3, 1.51509, 25.4e-3, math.radians(31.018)
_SAVED = 1 - 1 / GLASS  # a length of glass diffracts as this much less air


def _retarder(angle: float, retardance: float) -> np.ndarray:
    turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    return turn @ np.diag([1, np.exp(1j * retardance)]) @ turn.T


def _gaussian(x: float, z: float) -> Any:
    field = LightPipes.Begin(1280 * PITCH, WAVELENGTH, 1280)
    axis = (np.arange(1280) - 640) * PITCH
    field.field = np.outer(gaussian_line(axis, WAIST, WAVELENGTH, z), gaussian_line(axis - x, WAIST, WAVELENGTH, z))
    return field


def lightpipes_frame(phase_zero: float, yaw: float = YAW) -> np.ndarray:
    h, v = _retarder(math.radians(60), math.pi / 2) @ _retarder(math.radians(15), math.pi) @ [0, 1]
    to_splitter, loop, to_camera = 0.150 - 6.7e-3 * _SAVED, 0.400 - CUBE * _SAVED, 0.072 - 18.7e-3 * _SAVED
    # The window and the yawed cube shift one beam sideways; it is launched with that shift.
    shift = plate_displacement(3e-3, GLASS, WINDOW_TILT) + 2 * CUBE * _SAVED * yaw
    through = LightPipes.Forvard(_gaussian(0, to_splitter), loop + to_camera - 12.7e-3 * _SAVED)
    around = LightPipes.Tilt(_gaussian(shift, to_splitter), 2 * yaw, 0)
    around = LightPipes.Forvard(around, loop - 3e-3 * _SAVED)
    around = LightPipes.Forvard(LightPipes.Tilt(around, 2 * yaw, 0), to_camera)
    a, b = (beam.field[128:-128] for beam in (through, around))
    turn = np.exp(1j * phase_zero) * a[512, 640] / b[512, 640] * abs(b[512, 640] / a[512, 640])
    return (np.abs(h * a + v * turn * b) ** 2 + np.abs(h * b) ** 2) * POWER / 4


def run() -> bool:
    bench = ws.load("qsi_sagnac").set({"camera.sensor": None})

    states = itertools.cycle("HDRL")

    def another_state() -> np.ndarray:
        return bench.set({"laser.polarization": next(states)}).run(device="cpu")["camera"].irradiance.values

    # The two are compared on LightPipes' grid, half a pixel off, and with the loop's phase zero matched, which a
    # script does not model. Each error is against wavesim's sampled engine in double precision.
    moved = bench.set({"camera.shift": [-PITCH / 2, -PITCH / 2]})
    exact = moved.run(engine="sampled", precision="double", accuracy=1e-5)["camera"].irradiance.values
    quarters = [lightpipes_frame(phase) for phase in (0, math.pi / 2, math.pi)]
    mean = (quarters[0] + quarters[2]) / 2
    phase_zero = math.atan2(*(np.vdot(quarter - mean, exact - mean) for quarter in quarters[1::-1]))
    errors = {
        "wavesim": error(moved.run()["camera"].irradiance, exact),
        "LightPipes": error(lightpipes_frame(phase_zero), exact),
    }
    times = race(
        {
            "wavesim": afresh(bench),
            "wavesim, another input state": another_state,
            "LightPipes": lambda: lightpipes_frame(phase_zero),
        },
        rounds=21,
    )
    show("A noiseless Sagnac frame, trace included", times, errors)
    print(f"  → against LightPipes: {times['LightPipes'] / times['wavesim']:.3g}×")
    memory = peak_memory("import wavesim as ws; ws.load('qsi_sagnac').set({'camera.sensor': None}).run()")
    return all(
        [
            verdict(
                "another state, against a fresh frame", times["wavesim"] / times["wavesim, another input state"], 1
            ),
            verdict("peak memory of the whole process", memory / 1e6, 500, " MB", at_most=True),
        ]
    )
