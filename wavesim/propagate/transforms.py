"""Fourier sums between any two regular grids, and what an FFT convolution needs.

    F_m = Σ_n u_n exp(−2πi x_n f_m)

An FFT ties the pitch of f to the width of x. The chirp-z transform (Rabiner, Schafer and Rader, IEEE Trans. Audio
Electroacoust. 17, 86, 1969) does not, so a field can be found on just the window where it is wanted.
Where one of the pitches is free, it is chosen so that a plain FFT will do all the same.
"""

import math

import numpy as np
import scipy.fft
import scipy.special

from wavesim.devices.backend import Array, Backend
from wavesim.optics.grid import REACH, Axis
from wavesim.shortcuts import Shortcut

PLAIN_FFT = Shortcut("plain_fft", "Fourier sums keep the coarsest pitch, and go by chirp-z transform")

ROUNDING = 1e-14
"""The relative error of a product of a few floats."""
ROLL_OFF_STEEPNESS = 7
"""The roll-off is erfc(t)/2 for t from −3.5 to 3.5. It ends within 4e-7 of 1 and of 0, below the finest `accuracy`."""


def cis(turns: np.ndarray) -> np.ndarray:
    """exp(2πi·turns), on the host."""
    return np.exp(1j * math.tau * (turns - np.round(turns)))


def roll_off(frequency: np.ndarray, keep: float, stop: float) -> np.ndarray:
    """A smooth low-pass filter: 1 up to `keep` and 0 from `stop`."""
    progress = (np.abs(frequency) - keep) / (stop - keep)
    return 0.5 * scipy.special.erfc(ROLL_OFF_STEEPNESS * (progress - 0.5))


def zero_padded(values: Array, size: int, axis: int, backend: Backend) -> Array:
    """A copy of `values`, with zeros added to make it `size` long on one axis."""
    rows, columns = values.shape[-2:]
    return backend.padded(values, size if axis == 1 else rows, size if axis == 0 else columns)


def periodic_axis(source: Axis, wanted: Axis, spread: float) -> Axis:
    """An axis of `source`'s pitch, for an FFT convolution that moves light by up to `spread`.

    It holds `wanted` with room to interpolate, and is so long that no light wraps around into `wanted`.
    """
    half = wanted.half + REACH * source.step
    without_wrapping = abs(wanted.centre - source.centre) + half + source.half + spread
    length = max(without_wrapping, 2 * half, 2 * source.half)
    size = scipy.fft.next_fast_len(math.ceil(length / source.step))
    return Axis(size=size, step=source.step, centre=wanted.centre)


def fft_size(x: Axis, f: Axis) -> int | None:
    """1/|Δx·Δf|, if that is a whole number and an FFT of that length pays."""
    rate = abs(x.step * f.step)
    size = round(1 / rate) if rate else 0
    return size if PLAIN_FFT.on and abs(size * rate - 1) < ROUNDING and _suits_fft(size, x, f) else None


def step_for_fft(one: Axis, other: Axis) -> float:
    """The step of one axis of a Fourier sum, made a little finer if the sum is then a single FFT."""
    length = 1 / abs(one.step * other.step)
    if not (PLAIN_FFT.on and _suits_fft(length, one, other)):
        return one.step
    return one.step * length / scipy.fft.next_fast_len(math.ceil(length))


def fourier_sum(values: Array, weights: np.ndarray, x: Axis, f: Axis, axis: int, backend: Backend) -> Array:
    """Σ_n values[n]·weights[n]·exp(−2πi x_n f_m), along one axis."""
    if size := fft_size(x, f):
        return _plain_fft(values, weights, x, f, size, axis, backend)
    return _chirp_z(values, weights, x, f, axis, backend)


def _suits_fft(length: float, x: Axis, f: Axis) -> bool:
    """It must hold both axes. A longer one than a chirp-z transform's would be mostly zeros."""
    return max(x.size, f.size) <= length <= x.size + f.size


def _plain_fft(values: Array, weights: np.ndarray, x: Axis, f: Axis, size: int, axis: int, backend: Backend) -> Array:
    """x_n f_m = x_0 f_m + nΔx·f_0 ± nm/size."""
    inverse = x.step * f.step < 0
    before = weights * cis(-np.arange(x.size) * x.step * f.first) * (size if inverse else 1)
    shape = list(values.shape)
    shape[-1 - axis] = size
    work = backend.zeros(tuple(shape), backend.complex)
    across = (slice(None),) * axis
    backend.into(work, (..., slice(x.size), *across), backend.xp.multiply, values, backend.along(before, axis))
    kept = backend.fft(work, (-1 - axis,), inverse)[(..., slice(f.size), *across)]
    kept *= backend.along(cis(-x.first * f.points), axis)
    return kept


def _chirp_z(values: Array, weights: np.ndarray, x: Axis, f: Axis, axis: int, backend: Backend) -> Array:
    """Bluestein's identity nm = (n² + m² − (m − n)²)/2 turns the sum into a convolution with a chirp."""
    n, m = np.arange(x.size), np.arange(f.size)
    rate = x.step * f.step
    size = scipy.fft.next_fast_len(x.size + f.size - 1)
    lag = np.arange(size, dtype=float)  # m − n, with the negative ones wrapped around to the end
    lag[f.size :] -= size

    before = np.zeros(size, complex)
    before[: x.size] = weights * cis(-n * x.step * f.first - rate * n * n / 2)
    chirp = cis(rate * lag * lag / 2)
    after = cis(-x.first * f.points - rate * m * m / 2)

    work = zero_padded(values, size, axis, backend)
    work *= backend.along(before, axis)
    work = backend.fft(work, (-1 - axis,))
    work *= backend.along(scipy.fft.fft(chirp), axis)
    work = backend.fft(work, (-1 - axis,), inverse=True)
    kept = work[..., : f.size] if axis == 0 else work[..., : f.size, :]
    return kept * backend.along(after, axis)
