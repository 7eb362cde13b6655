"""A plane wave, an opening, a lens, and its focus on the 512 × 512 pixels of a camera, with nothing kept between runs.

wavesim traces, plans and averages over each pixel, and is checked against the Airy pattern averaged likewise. The peers
take one point in each pixel, and are checked against the pattern at those points. Each gets a grey-edged opening on
the coarsest grid that meets wavesim's default accuracy, and prysm is run in both precisions.
"""

import functools
import math
from collections.abc import Callable

import hcipy
import numpy as np
import prysm.conf
import prysm.fttools
import prysm.propagation
import scipy.special

import wavesim as ws
from benchmarks.harness import afresh, error, race, show, verdict

PIXELS, PITCH, WAVELENGTH, RADIUS, FOCAL_LENGTH = 512, 5.2e-6, 632.8e-9, 2e-3, 0.2


def airy(axis: np.ndarray, rows: np.ndarray) -> np.ndarray:
    u = math.tau * RADIUS * np.hypot(axis, rows[:, None]) / (WAVELENGTH * FOCAL_LENGTH) + 1e-30
    return (math.pi * RADIUS**2 / (WAVELENGTH * FOCAL_LENGTH) * 2 * scipy.special.j1(u) / u) ** 2


def _opening(size: int) -> tuple[np.ndarray, float]:
    pitch = 2 * RADIUS / (size - 3)
    axis = np.arange(size) - size // 2
    return np.clip(RADIUS / pitch + 0.5 - np.hypot(axis, axis[:, None]), 0, 1), pitch


def _prysm(bits: int, size: int) -> np.ndarray:
    prysm.conf.config.precision = bits
    prysm.fttools.mdft.clear()
    opening, pitch = _opening(size)
    lengths = pitch * 1e3, FOCAL_LENGTH * 1e3, WAVELENGTH * 1e6, PITCH * 1e6
    field = prysm.propagation.focus_fixed_sampling(opening.astype(f"complex{2 * bits}"), *lengths, PIXELS)
    return (field.real**2 + field.imag**2) * (pitch / PITCH) ** 2


def _hcipy(size: int) -> np.ndarray:
    opening, pitch = _opening(size)
    pupil, focal = (
        hcipy.make_uniform_grid([n, n], [n * step] * 2, has_center=True) for n, step in ((size, pitch), (PIXELS, PITCH))
    )
    transform = hcipy.MatrixFourierTransform(pupil, focal.scaled(math.tau / (WAVELENGTH * FOCAL_LENGTH)))
    field = np.asarray(transform.forward(hcipy.Field(opening.ravel().astype(np.complex64), pupil)))
    return (field.real**2 + field.imag**2).reshape(PIXELS, PIXELS) / (WAVELENGTH * FOCAL_LENGTH) ** 2


BENCH = ws.Bench(
    {
        "wave": ws.PlaneWave(wavelength=WAVELENGTH),
        "iris": ws.Iris(after="wave", distance=0.01, radius=RADIUS),
        "lens": ws.Lens(after="iris", distance=0, focal_length=FOCAL_LENGTH),
        "camera": ws.Camera(after="lens", distance=FOCAL_LENGTH, pixels=PIXELS, pitch=PITCH),
    }
)


def run() -> bool:
    axis, (nodes, weights) = (np.arange(PIXELS) - PIXELS // 2) * PITCH, np.polynomial.legendre.leggauss(4)
    lines = [(axis + (node + 1) * PITCH / 2, weight / 2) for node, weight in zip(nodes, weights, strict=True)]
    averaged, points = sum(u * v * airy(x, y) for x, u in lines for y, v in lines), airy(axis, axis)
    entries: dict[str, Callable[[], np.ndarray]] = {"wavesim": afresh(BENCH)}
    errors = {"wavesim": error(entries["wavesim"](), averaged)}
    peers: dict[str, Callable[[int], np.ndarray]] = {
        "prysm": functools.partial(_prysm, 64),
        "prysm, set to single": functools.partial(_prysm, 32),
        "HCIPy, in single": _hcipy,
    }
    for name, peer in peers.items():
        size = next(size for size in range(96, 2049, 16) if error(peer(size), points) <= 1e-3)
        entries[f"{name}, {size}²"], errors[f"{name}, {size}²"] = (
            functools.partial(peer, size),
            error(peer(size), points),
        )
    times = race(entries)
    show("An opening, a lens and its focus on a camera", times, errors)
    ours = times.pop("wavesim")
    return verdict("against the fastest peer", min(times.values()) / ours, 2)
