"""What ten times the pixels, parts or grid samples cost. Memory is the peak that Python and NumPy allocate."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

import wavesim as ws
from benchmarks import focus
from benchmarks.harness import afresh, allocated, error, race, verdict
from validation.closed_forms import gaussian_line

WAVELENGTH, WAIST = 632.8e-9, 1e-3
Case = tuple[Callable[[], Any], Callable[[Any], float]]
"""The work, and the error of what it gives."""


def _power_error(power: float, area: float) -> Callable[[Any], float]:
    return lambda frame: abs(frame.sum(dtype=float) * area / frame.size / power - 1)


def noisy_pixels(size: int) -> Case:
    """The error is that of the power, against the closed form."""
    bench = ws.load("qsi_sagnac").set({"camera.pixels": size, "camera.pitch": 8e-3 / size, "hwp.angle": "45 deg"})
    return afresh(bench.set({"qwp.angle": 0})), _power_error(100e-9 / 2, 8e-3**2)


def diffracted_pixels(size: int) -> Case:
    """The error is that of the power, against the coarsest frame's in double precision."""
    side = focus.PIXELS * focus.PITCH
    power = float(focus.BENCH.run(precision="double", accuracy=1e-5)["camera"].power)
    return afresh(focus.BENCH.set({"camera.pixels": size, "camera.pitch": side / size})), _power_error(power, side**2)


def parts(count: int) -> Case:
    """A row of plates and windows. The error is that of the power."""
    row: dict[str, ws.Part] = {"0": ws.Laser(wavelength=WAVELENGTH, waist=(WAIST, WAIST))}
    for i in range(1, count - 1):
        place: dict[str, Any] = {"after": str(i - 1), "distance": 5e-3}
        row[str(i)] = ws.QuarterWavePlate(angle=math.sin(i), **place) if i % 2 else ws.Window(thickness=1e-3, **place)
    row["camera"] = ws.Camera(after=str(count - 2), distance=0.01, pixels=(32, 32), pitch=(3e-4, 3e-4))
    return afresh(ws.Bench(row)), _power_error(1e-3, 9.6e-3**2)


def samples(size: int) -> Case:
    """One hop of a Gaussian. The error is that of the irradiance."""
    axis = (np.arange(size) - (size - 1) / 2) * 9e-3 / size
    before, after = (gaussian_line(axis, WAIST, WAVELENGTH, z) for z in (0, 0.1))
    field = ws.Field(np.outer(before, before), 9e-3 / size, WAVELENGTH, device="cpu")
    return lambda: field.propagate(0.1).values, lambda found: error(abs(found) ** 2, abs(np.outer(after, after)) ** 2)


def _grows(title: str, case: Callable[[int], Case], few: int, many: int) -> bool:
    cases = {str(size): case(size) for size in (few, many)}
    times = race({name: work for name, (work, _) in cases.items()})
    memory = {name: allocated(work) for name, (work, _) in cases.items()}
    print(f"\nTen times the {title}")
    for name, (work, wrong) in cases.items():
        print(f"  {name:>8} {1e3 * times[name]:9.1f} ms {memory[name] / 1e6:9.2f} MB   error {wrong(work()):.1e}")
    at_most = functools.partial(verdict, at_most=True)
    in_time = at_most("time", times[str(many)] / times[str(few)], 13)
    return at_most("memory", memory[str(many)] / memory[str(few)], 10) and in_time


def run() -> bool:
    return all(
        [
            _grows("pixels of a noisy Sagnac frame", noisy_pixels, 1000, 3162),
            _grows("pixels of a diffracted frame", diffracted_pixels, 1000, 3162),
            _grows("parts", parts, 10, 100),
            _grows("parts", parts, 30, 300),
            _grows("samples of a hop", samples, 1000, 3168),
        ]
    )
