"""Broad light on a camera of 1280 × 1024 pixels, with nothing kept between runs.

Each error is against a closed form, summed over evenly spaced frequencies. The peers loop over Gauss-Hermite
wavelengths, on one core and in single precision, as wavesim does. Each gets grey-edged slits, and the fewest
wavelengths and the coarsest grid that meet wavesim's default accuracy of 1e-3. prysm takes Fresnel's integral as one
matrix Fourier transform.
LightPipes has one pitch for the slits and the camera. It is timed at the camera's, where it is ten times less accurate.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import LightPipes
import numpy as np
import prysm.conf
import prysm.fttools

import wavesim as ws
from benchmarks.harness import afresh, allocated, error, on_one_core, race, show, verdict
from validation.benches import pixel_mean
from validation.closed_forms import gaussian_line

WAVELENGTH, WAIST, POWER, PITCH, PIXELS = 632.8e-9, 1e-3, 1e-3, 5.2e-6, (1280, 1024)
X, Y = ((np.arange(count) - count // 2) * PITCH for count in PIXELS)
"""The peers' pixels. wavesim's camera is moved half a pixel to match."""
CAMERA = {"pixels": PIXELS, "pitch": PITCH}
FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
BAND, WIDTH, SEPARATION, DISTANCE = 40e-9, 0.1e-3, 0.5e-3, 0.2
WHITE, YAW, ARM = 100e-9, 1e-3, 0.1
ACCURACY = 1e-3


def _dense(of: Callable[[float], tuple[np.ndarray, np.ndarray]], band: float) -> np.ndarray:
    """The mean over a Gaussian spectrum of a row times a column."""
    offsets = np.linspace(-5, 5, 81)
    rows, columns = zip(*(of(WAVELENGTH / (1 + t * band / WAVELENGTH / FWHM_PER_SIGMA)) for t in offsets), strict=True)
    weights = np.exp(-(offsets**2) / 2)
    return (np.array(columns).T * weights / weights.sum()) @ np.array(rows)


def michelson(glass: float = 0.0, **laser: Any) -> ws.Bench:
    """With `glass`, that thickness of N-BK7 stands in one arm, and the other is longer by its group delay."""
    extra = glass * (ws.Window(thickness=1e-3).material.indices(WAVELENGTH)[1] - 1)
    parts = {
        "laser": ws.Laser(wavelength=WAVELENGTH, waist=1.5 * WAIST, **laser),
        "splitter": ws.BeamSplitter(after="laser", distance=0.1),
        "near": ws.Mirror(at=[0, 0, 0.1 + ARM], tilt=[YAW, 0]),
        "far": ws.Mirror(after="splitter.reflected", distance=ARM + extra),
        "camera": ws.Camera(at=[-0.02, 0, 0.1], normal=[-1, 0, 0], **CAMERA),
    }
    return ws.Bench(parts | ({"glass": ws.Window(at=[0, 0, 0.15], thickness=glass)} if glass else {}))


def double_slit(**laser: Any) -> ws.Bench:
    return ws.Bench(
        {
            "laser": ws.Laser(wavelength=WAVELENGTH, waist=WAIST, power=POWER, **laser),
            "slits": ws.Slits(after="laser", distance=0, count=2, width=WIDTH, separation=SEPARATION),
            "camera": ws.Camera(after="slits", distance=DISTANCE, shift=[-PITCH / 2] * 2, **CAMERA),
        }
    )


def _behind_the_slits(wavelength: float) -> tuple[np.ndarray, np.ndarray]:
    """Fresnel's integral across the slits by Gauss's rule, and the Gaussian beam along them."""
    nodes, weights = np.polynomial.legendre.leggauss(48)
    s = np.concatenate([centre + nodes * WIDTH / 2 for centre in (-SEPARATION / 2, SEPARATION / 2)])
    lit = np.tile(weights, 2) * WIDTH / 2 * np.exp(-((s / WAIST) ** 2))

    def across(x: np.ndarray) -> np.ndarray:
        field = np.exp(1j * math.pi * (x[..., None] - s) ** 2 / (wavelength * DISTANCE)) @ lit
        return np.abs(field) ** 2 / (wavelength * DISTANCE)

    along = pixel_mean(lambda y: np.abs(gaussian_line(y, WAIST, wavelength, DISTANCE)) ** 2, Y, 2)
    along /= abs(gaussian_line(np.zeros(1), WAIST, wavelength, 0)[0]) ** 2
    return pixel_mean(across, X, 2) * 2 * POWER / (math.pi * WAIST**2), along


def _at_the_slits(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    grey = np.clip((WIDTH / 2 - np.abs(np.abs(x) - SEPARATION / 2)) / (x[1] - x[0]) + 0.5, 0, 1)
    return grey * np.exp(-((x / WAIST) ** 2)) * math.sqrt(2 * POWER / math.pi) / WAIST, np.exp(-((y / WAIST) ** 2))


def _loop(of: Callable[[float], np.ndarray], count: int) -> np.ndarray:
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    total = np.zeros(PIXELS[::-1], np.float32)
    for node, weight in zip(nodes, weights / weights.sum(), strict=True):
        field = of(WAVELENGTH / (1 + node * BAND / WAVELENGTH / FWHM_PER_SIGMA))
        total += (field.real**2 + field.imag**2) * np.float32(weight)
    return total


def _prysm(columns: int, rows: int, wavelength: float) -> np.ndarray:
    prysm.conf.config.precision = 32
    prysm.fttools.mdft.clear()
    pitches = (SEPARATION + WIDTH) / (columns - 3), 6 * WAIST / rows
    x, y = ((np.arange(count) - count // 2) * pitch for count, pitch in zip((columns, rows), pitches, strict=True))
    chirps = (np.exp(1j * math.pi * t**2 / (wavelength * DISTANCE)) for t in (x, y))
    row, column = (values * chirp for values, chirp in zip(_at_the_slits(x, y), chirps, strict=True))
    column *= pitches[0] / PITCH  # prysm scales its transform as if both pitches were that along x
    q = tuple(wavelength * DISTANCE / (len(t) * (t[1] - t[0]) * PITCH) for t in (y, x))
    return prysm.fttools.mdft.dft2(np.outer(column, row).astype(np.complex64), q, PIXELS[::-1])


def _lightpipes(size: int, wavelength: float) -> np.ndarray:
    field, axis = (
        LightPipes.Begin(size * PITCH, wavelength, size, dtype=np.complex64),
        (np.arange(size) - size // 2) * PITCH,
    )
    field.field = np.outer(*(line.astype(np.complex64) for line in _at_the_slits(axis, axis)[::-1]))
    width, height = PIXELS
    return LightPipes.Forvard(field, DISTANCE).field[(size - height) // 2 :, (size - width) // 2 :][:height, :width]


def _white_light() -> bool:
    met = True
    for glass in (0, 5e-3):
        entries = {"one wavelength": afresh(michelson(glass))}
        entries |= {f"a line of {one}": afresh(michelson(glass, linewidth=one)) for one in ("1 GHz", "0.05 nm")}
        entries["a band of 100 nm"] = afresh(michelson(glass, linewidth=WHITE))
        times = race(entries, rounds=9)
        errors = {} if glass else {"a band of 100 nm": error(entries["a band of 100 nm"](), _dense(_fringes, WHITE))}
        show("A Michelson's tilt fringes" + ", with 5 mm of glass in one arm" * bool(glass), times, errors)
        ratios = {name: seconds / times["one wavelength"] for name, seconds in times.items()}
        for name in list(ratios)[1:3]:
            print(f"  → {name}, over one wavelength: {ratios[name]:.2f}×")
        met &= verdict("the band, over one wavelength", ratios["a band of 100 nm"], 3, at_most=True)
    return met


def _fringes(wavelength: float) -> tuple[np.ndarray, np.ndarray]:
    """Two Gaussian beams, one of which has been turned by twice the mirror's yaw about that mirror."""
    waist, whole, beyond, angle = 1.5 * WAIST, 0.12 + 2 * ARM, 0.02 + ARM, -2 * YAW
    scale = abs(gaussian_line(np.zeros(1), waist, wavelength, 0)[0]) ** 2

    def across(x: np.ndarray) -> np.ndarray:
        turned = gaussian_line(x - angle * beyond, waist, wavelength, whole)
        turned = turned * np.exp(1j * math.tau / wavelength * angle * (x - angle * beyond / 2))
        return np.abs(gaussian_line(x, waist, wavelength, whole) + turned) ** 2 / 4

    along = pixel_mean(lambda y: np.abs(gaussian_line(y, waist, wavelength, whole)) ** 2, Y + PITCH / 2, 2)
    return pixel_mean(across, X + PITCH / 2, 2) * 2 * POWER / (math.pi * waist**2) / scale**2, along


def _slits() -> bool:
    exact = _dense(_behind_the_slits, BAND)

    def is_enough(of: Callable[[float], np.ndarray], count: int) -> bool:
        return error(_loop(of, count), exact) <= ACCURACY

    count = next(count for count in range(2, 12) if is_enough(functools.partial(_prysm, 512, 512), count))
    sizes = range(64, 513, 32)
    rows = next(rows for rows in sizes if is_enough(functools.partial(_prysm, 512, rows), count))
    grid = next((columns, rows) for columns in sizes if is_enough(functools.partial(_prysm, columns, rows), count))
    entries = {
        "wavesim": afresh(double_slit(linewidth=BAND)),
        "wavesim, one wavelength": afresh(double_slit()),
        f"prysm, {count} wavelengths on {grid[0]} × {grid[1]}": lambda: _loop(functools.partial(_prysm, *grid), count),
        f"LightPipes, {count} wavelengths on 2560²": lambda: _loop(functools.partial(_lightpipes, 2560), count),
    }
    errors = {name: error(work(), exact) for name, work in entries.items()}
    times = race(entries, rounds=5)
    show("A double slit in a band of 40 nm", times, errors)
    ours, _, by_prysm, by_lightpipes = times.values()
    return all([verdict("against prysm", by_prysm / ours, 3), verdict("against LightPipes", by_lightpipes / ours, 20)])


def _lines(count: int) -> dict[str, Any]:
    return {"spectrum": {"lines": (WAVELENGTH + np.linspace(-BAND, BAND, count)).tolist()}}


def _lasers(count: int) -> ws.Bench:
    parts = dict(michelson().parts)
    for number in range(1, count):
        parts[f"laser{number}"] = parts["laser"].model_copy(update={"wavelength": WAVELENGTH + number * 2e-9})
    return ws.Bench(parts)


def _ten_times_the_wavelengths() -> bool:
    met = True
    for title, few, many in (
        ("Lines behind the double slit", double_slit(**_lines(4)), double_slit(**_lines(40))),
        ("Lines in the Michelson", michelson(**_lines(10)), michelson(**_lines(100))),
        ("Lasers in the Michelson", _lasers(2), _lasers(20)),
    ):
        entries = {"some": afresh(few), "ten times as many": afresh(many)}
        times, (less, more) = race(entries), (allocated(work) for work in entries.values())
        show(title, times, {})
        met &= verdict("time", times["ten times as many"] / times["some"], 12, at_most=True)
        met &= verdict("memory", more / less, 2, at_most=True)
    return met


@on_one_core()
def run() -> bool:
    return all([_white_light(), _slits(), _ten_times_the_wavelengths()])
