"""One free-space hop of a 2048² field, kernel included.

There are two fields: a Gaussian beam, checked against its closed form, and speckle that fills the grid in space and
in frequency, which leaves wavesim nothing to skip and is checked against a plain FFT in double precision.
The peers get every thread and no padding. On the Gaussian wavesim runs at its defaults, so its time includes
checking that no light wraps around; on the speckle it is told to wrap and be paraxial, as the peers are.
"""

from collections.abc import Callable
from typing import Any

import hcipy
import LightPipes
import numpy as np
import prysm.conf
import prysm.propagation
import scipy.fft

import wavesim as ws
from benchmarks.harness import allocated, error, race, show, verdict
from validation.closed_forms import gaussian_line
from wavesim.devices.threads import THREADS

SIZE, PITCH, WAVELENGTH, WAIST, DISTANCE = 2048, 5e-6, 632.8e-9, 1.2e-3, 0.08
Hop = Callable[[], np.ndarray]


def _beam(z: float) -> np.ndarray:
    line = gaussian_line((np.arange(SIZE) - (SIZE - 1) / 2) * PITCH, WAIST, WAVELENGTH, z)
    return np.outer(line, line)


def _speckle() -> tuple[np.ndarray, np.ndarray]:
    values = np.random.default_rng(0).standard_normal((SIZE, 2 * SIZE)).view(complex)
    line = np.exp(-1j * np.pi * WAVELENGTH * DISTANCE * np.fft.fftfreq(SIZE, PITCH) ** 2)
    return values, np.fft.ifft2(np.fft.fft2(values) * np.outer(line, line))


def _wavesim(values: np.ndarray, precision: str, plain: bool) -> Hop:
    field = ws.Field(values, PITCH, WAVELENGTH, precision=precision, device="cpu")
    return lambda: field.propagate(DISTANCE, paraxial=plain, periodic=plain).values


def _prysm(values: np.ndarray, bits: int) -> Hop:
    values = values.astype(f"complex{2 * bits}")

    def hop() -> np.ndarray:
        prysm.conf.config.precision = bits
        with scipy.fft.set_workers(THREADS):
            return prysm.propagation.angular_spectrum(values, WAVELENGTH * 1e6, PITCH * 1e3, DISTANCE * 1e3, Q=1)

    return hop


def _hcipy(values: np.ndarray) -> Hop:
    grid = hcipy.make_pupil_grid(SIZE, SIZE * PITCH)
    wavefront = hcipy.Wavefront(hcipy.Field(values.ravel(), grid), WAVELENGTH)

    def hop() -> np.ndarray:
        with scipy.fft.set_workers(THREADS):
            propagator = hcipy.FresnelPropagator(grid, DISTANCE, num_oversampling=1, zero_padding=1)
            return np.asarray(propagator(wavefront).electric_field).reshape(SIZE, SIZE)

    return hop


def _lightpipes(values: np.ndarray) -> Hop:
    field = LightPipes.Begin(SIZE * PITCH, WAVELENGTH, SIZE)
    field.field = values
    return lambda: LightPipes.Forvard(field, DISTANCE).field


def _bare_pair(values: np.ndarray, dtype: str, slack: int) -> Hop:
    """In place, on every thread. Rows that are `slack` longer than 2048 are kinder to the cache."""
    work = np.zeros((SIZE, SIZE + slack), dtype)[:, :SIZE]
    work[:] = values + 1e-9  # no denormal numbers
    return lambda: scipy.fft.ifft2(
        scipy.fft.fft2(work, overwrite_x=True, workers=THREADS), overwrite_x=True, workers=THREADS
    )


def _field_error(values: Any, expected: np.ndarray) -> float:
    """With the overall phase taken out, since the peers differ on exp(ikz)."""
    overlap = np.vdot(values.astype(complex), expected)
    return error(values * overlap / abs(overlap), expected)


def _compare(title: str, values: np.ndarray, expected: np.ndarray, plain: bool) -> bool:
    entries = {
        "wavesim, single": _wavesim(values, "single", plain),
        "wavesim, double": _wavesim(values, "double", plain),
        "prysm": _prysm(values, 64),
        "HCIPy": _hcipy(values),
        "LightPipes": _lightpipes(values),
        "prysm, set to single": _prysm(values, 32),
    }
    errors = {name: _field_error(work(), expected) for name, work in entries.items()}
    for precision, dtype in (("single", "complex64"), ("double", "complex128")):
        entries[f"FFT pair, {precision}"] = _bare_pair(values, dtype, 0)
        entries[f"FFT pair, {precision}, padded rows"] = _bare_pair(values, dtype, 8)
    times = race(entries, rounds=9)
    show(title, times, errors)
    fastest, met = min(times[name] for name in ("prysm", "HCIPy", "LightPipes")), []
    print(f"  → single, against prysm in single: {times['prysm, set to single'] / times['wavesim, single']:.3g}×")
    for precision, size, target in (("single", 8, 4), ("double", 16, 2.5)):
        ours, copies = times[f"wavesim, {precision}"], allocated(entries[f"wavesim, {precision}"]) / (size * SIZE**2)
        padded = times[f"FFT pair, {precision}, padded rows"]
        print(f"  → {precision}, over the pair with padded rows: {ours / padded:.3g}×")
        met += [
            verdict(f"{precision}, over a bare FFT pair", ours / times[f"FFT pair, {precision}"], 1.2, at_most=True),
            verdict(f"{precision}, against the fastest peer", fastest / ours, target),
            verdict(f"{precision}, peak memory with the input", 1 + copies, 3, " copies", at_most=True),
        ]
    return all(met)


def run() -> bool:
    smooth = _compare("One 2048² hop of a Gaussian beam", _beam(0), _beam(DISTANCE), plain=False)
    return _compare("One 2048² hop of speckle", *_speckle(), plain=True) and smooth
