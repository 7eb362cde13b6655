"""A plane wave, an opening, a lens, and its focus on the 512 × 512 pixels of a camera, with nothing kept between runs.

All are checked against the Airy pattern averaged over each pixel, which is what a camera records. wavesim's time
includes its trace and its plan. Each peer gets a grey-edged opening, and the coarsest grid and the fewest points to a
pixel that meet wavesim's default accuracy: prysm samples evenly and bins, and HCIPy is given Gauss-Legendre nodes. The
peers are timed with one point to a pixel too, which is quicker and ten times outside that accuracy.
"""

import functools
import itertools
import math
from collections.abc import Callable

import hcipy
import numpy as np
import prysm.conf
import prysm.fttools
import prysm.propagation
import scipy.special

import wavesim as ws
from benchmarks.harness import afresh, error, on_one_core, race, show, verdict

PIXELS, PITCH, WAVELENGTH, RADIUS, FOCAL_LENGTH = 512, 5.2e-6, 632.8e-9, 2e-3, 0.2


AXIS = (np.arange(PIXELS) - PIXELS // 2) * PITCH
"""The peers' pixels. wavesim's camera is moved half a pixel to match."""


def airy(axis: np.ndarray, rows: np.ndarray) -> np.ndarray:
    u = math.tau * RADIUS * np.hypot(axis, rows[:, None]) / (WAVELENGTH * FOCAL_LENGTH) + 1e-30
    return (math.pi * RADIUS**2 / (WAVELENGTH * FOCAL_LENGTH) * 2 * scipy.special.j1(u) / u) ** 2


def _opening(size: int) -> tuple[np.ndarray, float]:
    pitch = 2 * RADIUS / (size - 3)
    axis = np.arange(size) - size // 2
    return np.clip(RADIUS / pitch + 0.5 - np.hypot(axis, axis[:, None]), 0, 1), pitch


def _binned(field: np.ndarray, points: int) -> np.ndarray:
    squared = field.real**2 + field.imag**2
    rows = functools.reduce(np.add, (squared[i::points] for i in range(points)))
    return functools.reduce(np.add, (rows[:, i::points] for i in range(points))) / np.float32(points**2)


def _prysm(size: int, points: int) -> np.ndarray:
    prysm.conf.config.precision = 32
    prysm.fttools.mdft.clear()
    (opening, pitch), step = _opening(size), PITCH / points
    lengths = pitch * 1e3, FOCAL_LENGTH * 1e3, WAVELENGTH * 1e6, step * 1e6
    shift = (points - 1) / 2 * step * 1e6  # its axis lies on a sample
    field = prysm.propagation.focus_fixed_sampling(
        opening.astype(np.complex64), *lengths, PIXELS * points, (shift, shift)
    )
    return _binned(field, points) * (pitch / step) ** 2


def _hcipy(size: int, points: int) -> np.ndarray:
    opening, pitch = _opening(size)
    nodes = (AXIS[:, None] + PITCH / 2 * np.polynomial.legendre.leggauss(points)[0]).ravel()
    focal = hcipy.CartesianGrid(
        hcipy.SeparatedCoords([nodes * math.tau / (WAVELENGTH * FOCAL_LENGTH)] * 2), weights=np.float64(1)
    )
    pupil = hcipy.make_uniform_grid([size] * 2, [size * pitch] * 2, has_center=True)
    field = hcipy.MatrixFourierTransform(pupil, focal).forward(hcipy.Field(opening.ravel().astype(np.complex64), pupil))
    return _binned(np.asarray(field).reshape(nodes.size, -1), points) / (WAVELENGTH * FOCAL_LENGTH) ** 2


BENCH = ws.Bench(
    {
        "wave": ws.PlaneWave(wavelength=WAVELENGTH),
        "iris": ws.Iris(after="wave", distance=0.01, radius=RADIUS),
        "lens": ws.Lens(after="iris", distance=0, focal_length=FOCAL_LENGTH),
        "camera": ws.Camera(after="lens", distance=FOCAL_LENGTH, pixels=(PIXELS,) * 2, pitch=(PITCH,) * 2),
    }
)


@on_one_core()
def run() -> bool:
    nodes = zip(*np.polynomial.legendre.leggauss(4), strict=True)
    lines = [(AXIS + node * PITCH / 2, weight / 2) for node, weight in nodes]
    exact = sum(u * v * airy(x, y) for x, u in lines for y, v in lines)
    entries: dict[str, Callable[[], np.ndarray]] = {"wavesim": afresh(BENCH.set({"camera.shift": [-PITCH / 2] * 2}))}
    for name, peer in (("prysm", _prysm), ("HCIPy", _hcipy)):
        choices = itertools.product(range(1, 7), range(48, 161, 16))
        points, size = next((points, size) for points, size in choices if error(peer(size, points), exact) <= 1e-3)
        for count in (points, 1):
            entries[f"{name}, {size}², {count} × {count} to a pixel"] = functools.partial(peer, size, count)
    errors, times = {name: error(work(), exact) for name, work in entries.items()}, race(entries, rounds=15)
    show("An opening, a lens and its focus on a camera, all in single precision", times, errors)
    ours = times.pop("wavesim")
    print(f"  → against the fastest peer with one point to a pixel: {min(times.values()) / ours:.2g}×")
    return verdict(
        "against the fastest as accurate", min(times[name] for name in times if errors[name] <= 1e-3) / ours, 2
    )
