"""One free-space hop of a 2048² field, kernel included.

There are two fields: a Gaussian beam, checked against its closed form, and speckle that fills the grid in space and
in frequency, which leaves wavesim nothing to skip and is checked against a plain FFT in double precision.
All have one core, and each precision is compared with the same. The peers get no padding. The floor is a bare pair of
FFTs in place, on padded rows. On the Gaussian wavesim runs at its defaults, so its time includes checking that no
light wraps around; on the speckle it is told to wrap and be paraxial, as the peers are.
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
from benchmarks import torch_optics
from benchmarks.harness import allocated, error, on_one_core, race, show, verdict
from validation.closed_forms import gaussian_line

SIZE, PITCH, WAVELENGTH, WAIST, DISTANCE = 2048, 5e-6, 632.8e-9, 1.2e-3, 0.08
LEAST_GAIN = {"single": 4, "double": 2.5}
"""The targets against the fastest peer."""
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


def _prysm(values: np.ndarray) -> Hop:
    def hop() -> np.ndarray:
        prysm.conf.config.precision = 4 * values.itemsize
        return prysm.propagation.angular_spectrum(values, WAVELENGTH * 1e6, PITCH * 1e3, DISTANCE * 1e3, Q=1)

    return hop


def _hcipy(values: np.ndarray) -> Hop:
    grid = hcipy.make_pupil_grid(SIZE, SIZE * PITCH)
    wavefront = hcipy.Wavefront(hcipy.Field(values.ravel(), grid), WAVELENGTH)

    def hop() -> np.ndarray:
        propagator = hcipy.FresnelPropagator(grid, DISTANCE, num_oversampling=1, zero_padding=1)
        return np.asarray(propagator(wavefront).electric_field).reshape(SIZE, SIZE)

    return hop


def _lightpipes(values: np.ndarray) -> Hop:
    field = LightPipes.Begin(SIZE * PITCH, WAVELENGTH, SIZE, dtype=values.dtype.type)
    field.field = values
    return lambda: LightPipes.Forvard(field, DISTANCE).field


def _bare_pair(values: np.ndarray) -> Hop:
    """In place. Rows that are a little longer than 2048 are kinder to the cache."""
    work = np.zeros((SIZE, SIZE + 8), values.dtype)[:, :SIZE]
    work[:] = values + 1e-9  # no denormal numbers
    return lambda: scipy.fft.ifft2(scipy.fft.fft2(work, overwrite_x=True), overwrite_x=True)


def _field_error(values: Any, expected: np.ndarray) -> float:
    """With the overall phase taken out, since the peers differ on exp(ikz)."""
    overlap = np.vdot(values.astype(complex), expected)
    return error(values * overlap / abs(overlap), expected)


def _compare(title: str, values: np.ndarray, expected: np.ndarray, plain: bool, precision: str) -> bool:
    values = values.astype(np.complex64 if precision == "single" else np.complex128)
    peers = {"prysm": _prysm(values), "HCIPy": _hcipy(values), "LightPipes": _lightpipes(values)}
    if torch_optics.is_installed():
        peers["TorchOptics"] = lambda: torch_optics.hop(values, PITCH, DISTANCE, WAVELENGTH)
    entries = {"wavesim": _wavesim(values, precision, plain)} | peers
    errors = {}
    for name, work in entries.items():
        result = work()
        assert result.dtype == values.dtype, f"{name} has not kept to {precision} precision"
        errors[name] = _field_error(result, expected)
    times = race(entries | {"FFT pair, padded rows": _bare_pair(values)}, rounds=7)
    show(f"{title}, in {precision} precision", times, errors)
    ours, fastest = times["wavesim"], min(peers, key=times.__getitem__)
    copies = 1 + allocated(entries["wavesim"]) / values.nbytes
    return all(
        [
            verdict("over the FFT pair", ours / times["FFT pair, padded rows"], 1.2, at_most=True),
            verdict(f"against {fastest}, the fastest peer", times[fastest] / ours, LEAST_GAIN[precision]),
            verdict("peak memory with the input", copies, 3, " copies", at_most=True),
        ]
    )


@on_one_core()
def run() -> bool:
    met = []
    for precision in LEAST_GAIN:
        met.append(_compare("One 2048² hop of a Gaussian beam", _beam(0), _beam(DISTANCE), False, precision))
        met.append(_compare("One 2048² hop of speckle", *_speckle(), True, precision))
    return all(met)
