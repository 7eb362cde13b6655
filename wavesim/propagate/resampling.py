"""A band-limited array under a linear change of coordinates, such as the turn from one part's axes to the next's.

    g(r) = f(M r + offset)

M is split into two shears. In each, every line of the array is only stretched and shifted, and a shift is a phase ramp
on the line's spectrum (the shift theorem: Goodman, Introduction to Fourier Optics, chapter 2).
"""

import math

import numpy as np

from wavesim.devices.backend import Array, Backend
from wavesim.optics.grid import PASSBAND, REACH, Axis, Grid
from wavesim.propagate.banded import interpolate
from wavesim.propagate.transforms import periodic_axis, roll_off, zero_padded

NYQUIST = 0.5
"""In cycles per sample."""
RINGING = 2 * REACH
"""In samples: the whole width of the interpolation kernel, which is allowed for a filter's ringing to die out."""


def resample(
    values: Array, source: Grid, matrix: np.ndarray, offset: np.ndarray, target: Grid, backend: Backend
) -> Array:
    """g on `target`, from f on `source`. `matrix` should be largest on its diagonal.

    f must be sampled finely enough along y to hold its band in y plus |matrix[0,1]/matrix[1,1]| times that in x.
    """
    (xx, xy), (yx, yy) = matrix.tolist()
    x, y = target
    slant = xy / yy
    along_x = x.mapped(xx - slant * yx, offset[0] - slant * offset[1])
    values = _shear(values, source[0], along_x, slant * source[1].points, 0, backend)
    return _shear(values, source[1], y.mapped(yy, offset[1]), yx * x.points, 1, backend)


def _shear(values: Array, source: Axis, wanted: Axis, shifts: np.ndarray, axis: int, backend: Backend) -> Array:
    """Line j of `values` at the points `wanted` + shifts[j]."""
    mean_shift = float(shifts.mean())
    wanted = wanted.mapped(1, mean_shift)
    shifts = shifts - mean_shift
    period = periodic_axis(source, wanted, float(np.abs(shifts).max()) + RINGING * source.step)
    frequency = np.fft.fftfreq(period.size, source.step)

    spectrum = backend.fft(zero_padded(values, period.size, axis, backend), (-1 - axis,))
    ramps = math.tau * (shifts + period.first - source.first)
    row, column = backend.mesh(frequency, ramps) if axis == 0 else backend.mesh(ramps, frequency)
    spectrum *= backend.phasor(row * column)
    spectrum *= backend.along(roll_off(frequency * source.step, PASSBAND, NYQUIST), axis)
    shifted = backend.fft(spectrum, (-1 - axis,), inverse=True)
    return interpolate(shifted, period, wanted, axis, backend)
