"""Fourier transforms between chosen grids, and resampling under a linear change of coordinates."""

import math

import numpy as np
import scipy.fft
import scipy.special

from wavesim.devices.backend import Array, Backend
from wavesim.optics.grid import PASSBAND, REACH, Axis, Grid
from wavesim.propagate.banded import interpolate


def cis(turns: np.ndarray) -> np.ndarray:
    """exp(2πi·turns), on the host."""
    return np.exp(1j * math.tau * (turns - np.round(turns)))


def roll_off(frequency: np.ndarray, keep: float, stop: float) -> np.ndarray:
    """A smooth low-pass filter: 1 up to `keep` and 0 from `stop`."""
    return 0.5 * scipy.special.erfc(7 * ((np.abs(frequency) - keep) / (stop - keep) - 0.5))


def extended(values: Array, size: int, axis: int, backend: Backend) -> Array:
    """A copy of `values` with zeros added along one axis."""
    rows, columns = values.shape[-2:]
    return backend.padded(values, size if axis == 1 else rows, size if axis == 0 else columns)


def uses_matrix(inputs: int, outputs: int) -> bool:
    """Whether a matrix product beats the three FFTs of the chirp-z transform."""
    return inputs * outputs < 300 * (inputs + outputs)


def fourier_sum(values: Array, weights: np.ndarray, x: Axis, f: Axis, axis: int, backend: Backend) -> Array:
    """Σ_n values[n]·weights[n]·exp(−2πi x_n f_m) along one axis, by matrix product or by chirp-z transform."""
    if uses_matrix(x.size, f.size):
        if axis == 1:
            return _folded_sum(values, weights, x, f, backend)
        turned = backend.xp.matrix_transpose
        return turned(_folded_sum(turned(values), weights, x, f, backend))
    # Bluestein: nm = (n² + m² − (m − n)²)/2 turns the sum into a convolution with a chirp.
    n, m, rate = np.arange(x.size), np.arange(f.size), x.step * f.step
    size = scipy.fft.next_fast_len(x.size + f.size - 1)
    lag = np.arange(size, dtype=float)
    lag[f.size :] -= size
    work = extended(values, size, axis, backend)
    before = np.zeros(size, complex)
    before[: x.size] = weights * cis(-n * x.step * f.first - rate * n * n / 2)
    work *= backend.along(before, axis)
    work = backend.fft(work, (-1 - axis,))
    work *= backend.along(scipy.fft.fft(cis(rate * lag * lag / 2)), axis)
    work = backend.fft(work, (-1 - axis,), inverse=True)
    kept = work[..., : f.size] if axis == 0 else work[..., : f.size, :]
    return kept * backend.along(cis(-x.first * f.points - rate * m * m / 2), axis)


def _folded_sum(values: Array, weights: np.ndarray, x: Axis, f: Axis, backend: Backend) -> Array:
    """`fourier_sum` along y. About the axes' centres, the even part needs only cosines and the odd part only sines.

    That leaves two real matrices of half the rows and half the columns: a quarter of the arithmetic.
    """
    xp, inputs, outputs = backend.xp, x.size // 2, f.size // 2
    positions = Axis(x.size, x.step).points
    weights = weights * np.exp(-1j * math.tau * f.centre * positions)
    weights[inputs] *= 0.5 if x.size % 2 else 1  # a middle sample is in both halves
    values = backend.scaled_rows(values, weights)
    upper, lower = values[..., inputs:, :], values[..., x.size - 1 - inputs :: -1, :]
    even, odd = upper + lower, upper - lower
    odd *= 1j

    # Row 16a + b is the product of a coarse row a and a fine row b, so few sines are needed.
    coarse_and_fine = np.concatenate([np.arange(16) * x.step, positions[inputs::16]])
    frequency, position = backend.mesh(Axis(f.size, -math.tau * f.step).points[outputs:], coarse_and_fine)
    rows = backend.phasor(position * frequency)
    matrix = xp.reshape(rows[16:, None, :] * rows[:16, :], (-1, f.size - outputs))[: x.size - inputs, :]
    even, odd = backend.real_product(xp.real(matrix).T, even), backend.real_product(xp.imag(matrix).T, odd)
    out = xp.empty((*values.shape[:-2], f.size, values.shape[-1]), dtype=backend.complex, device=backend.device)
    backend.into(out, (..., slice(f.size - 1 - outputs, None, -1), slice(None)), xp.subtract, even, odd)
    backend.into(out, (..., slice(outputs, None), slice(None)), xp.add, even, odd)
    return backend.scaled_rows(out, cis(-x.centre * f.points)) if x.centre else out


def periodic_axis(source: Axis, wanted: Axis, spread: float) -> Axis:
    """An axis of `source`'s pitch, for an FFT convolution that moves light by up to `spread`.

    It holds `wanted` with room to interpolate, and is so long that no light wraps around into `wanted`.
    """
    half = wanted.half + REACH * source.step
    length = max(abs(wanted.centre - source.centre) + half + source.half + spread, 2 * half, 2 * source.half)
    return Axis(scipy.fft.next_fast_len(math.ceil(length / source.step)), source.step, wanted.centre)


def resample(
    values: Array, source: Grid, matrix: np.ndarray, offset: np.ndarray, target: Grid, backend: Backend
) -> Array:
    """g(r) = f(matrix·r + offset) on `target`, in two shears. `matrix` should be largest on its diagonal.

    f must be sampled finely enough along y to hold its band in y plus |matrix[0,1]/matrix[1,1]| times that in x.
    """
    (a, b), (c, d) = matrix.tolist()
    x, y = target
    slant = b / d
    wanted = x.mapped(a - slant * c, offset[0] - slant * offset[1])
    values = _shear(values, source[0], wanted, slant * source[1].points, 0, backend)
    return _shear(values, source[1], y.mapped(d, offset[1]), c * x.points, 1, backend)


def _shear(values: Array, source: Axis, wanted: Axis, shifts: np.ndarray, axis: int, backend: Backend) -> Array:
    """Line j of `values` at the points `wanted` + shifts[j]."""
    mean = float(shifts.mean())
    wanted, shifts = wanted.mapped(1, mean), shifts - mean
    period = periodic_axis(source, wanted, float(np.abs(shifts).max()) + 2 * REACH * source.step)
    frequency = np.fft.fftfreq(period.size, source.step)
    work = backend.fft(extended(values, period.size, axis, backend), (-1 - axis,))
    moves = math.tau * (shifts + period.first - source.first)
    row, column = backend.mesh(frequency, moves) if axis == 0 else backend.mesh(moves, frequency)
    work *= backend.phasor(row * column)
    work *= backend.along(roll_off(frequency * source.step, PASSBAND, 0.5), axis)
    return interpolate(backend.fft(work, (-1 - axis,), inverse=True), period, wanted, axis, backend)
