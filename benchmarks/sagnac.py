"""A noiseless 1280 × 1024 frame of the scene qsi_sagnac, with the layout and the trace done afresh each time.

The LightPipes script is wired by hand for this one table. It propagates one scalar field for each direction, in as
few hops as the two tilts allow, fills the start from NumPy because that is quicker than its own Gaussian, and
applies polarization as plain numbers. Both run on one core, in single precision. Errors are against the NumPy script of
`dirty_script` in double precision. The phase between the two arms is matched, as a script does not model it.
"""

import itertools
from typing import Any

import LightPipes
import numpy as np

import wavesim as ws
from benchmarks.dirty_script import (
    CUBE,
    CUBE_SHIFT,
    GLASS,
    PITCH,
    POWER,
    SAVED,
    TILT,
    WAVELENGTH,
    YAW,
    Dirt,
    Script,
    numpy_hop,
    phase_between_the_arms,
    polarization,
)
from benchmarks.harness import afresh, error, on_one_core, peak_memory, race, show, verdict
from validation.closed_forms import gaussian_line, plate_displacement

WAIST = 1e-3


def _gaussian(x: float, z: float) -> Any:
    field = LightPipes.Begin(1280 * PITCH, WAVELENGTH, 1280, dtype=np.complex64)
    axis = (np.arange(1280) - 639.5) * PITCH
    field.field = np.outer(*(gaussian_line(t, WAIST, WAVELENGTH, z).astype(np.complex64) for t in (axis, axis - x)))
    return field


def lightpipes_frame(phase_zero: float, yaw: float = YAW) -> np.ndarray:
    h, v = polarization()
    to_splitter, loop, to_camera = 0.150 - 6.7e-3 * SAVED, 0.400 - CUBE * SAVED, 0.072 - 18.7e-3 * SAVED
    # The window and the yawed cube shift one beam sideways; it is launched with that shift.
    shift = plate_displacement(3e-3, GLASS, TILT) - CUBE_SHIFT * yaw / YAW
    through = LightPipes.Forvard(_gaussian(0, to_splitter), loop + to_camera - 12.7e-3 * SAVED)
    around = LightPipes.Tilt(_gaussian(shift, to_splitter), 2 * yaw, 0)
    around = LightPipes.Forvard(around, loop - 3e-3 * SAVED)
    around = LightPipes.Forvard(LightPipes.Tilt(around, 2 * yaw, 0), to_camera)
    a, b = (beam.field[128:-128] for beam in (through, around))
    turn = complex(np.exp(1j * (phase_zero + np.angle(a[512, 640] / b[512, 640]))))
    return (np.abs(h * a + v * turn * b) ** 2 + np.abs(h * b) ** 2) * POWER / 4


@on_one_core()
def run() -> bool:
    bench = ws.load("qsi_sagnac").set({"camera.sensor": None})

    states = itertools.cycle("HDRL")

    def another_state() -> np.ndarray:
        return bench.set({"laser.polarization": next(states)}).run(device="cpu")["camera"].irradiance.values

    ours, reference = afresh(bench)(), Script(numpy_hop, 512, 4 * PITCH, band=25e3, double=True)
    exact = reference.frame(Dirt(), phase_between_the_arms(lambda phase: reference.frame(Dirt(), phase), ours))
    phase_zero = phase_between_the_arms(lightpipes_frame, exact)
    errors = {"wavesim": error(ours, exact), "LightPipes": error(lightpipes_frame(phase_zero), exact)}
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
