"""Free propagation of an array on its own grid, which is taken to repeat without end.

    U(f; z) = U(f; 0) · exp(ikz√(1 − p²)),    p = λf

U is the field's Fourier transform: its angular spectrum (Goodman, Introduction to Fourier Optics, chapter 3). Waves
with p > 1 are evanescent. They are made to decay whichever way z runs, since their growth would only amplify rounding.
"""

import math

import numpy as np

from wavesim.devices.backend import Array, Backend
from wavesim.propagate.sampled_field import SampledField
from wavesim.runtime.settings import Settings
from wavesim.shortcuts import Shortcut

SKIP_DARK_LINES = Shortcut("skip_dark_lines", "a Field's rows and columns are all transformed, even the dark ones")
SEPARABLE_KERNEL = Shortcut("separable_kernel", "a Field's transfer function is worked out at every point in 2-D")

MISPLACED_AMPLITUDE = 0.1
"""Of `accuracy`: what may lie beyond each side of a field's extent. There are four sides in space and four in
frequency, which come to √8 × 0.1 of `accuracy` together."""
DARK_POWER_SINGLE = 1e-13
"""The share of the power in lines that count as dark: a few times the square of single precision's 1.2e-7."""
DARK_AMPLITUDE_DOUBLE = 1e-4
"""The same in double precision, as an amplitude and in units of `accuracy`. It is a margin."""
WORTH_SKIPPING = 0.9
"""If more than this share of the columns is lit, one block of all of them is as quick as two."""
SEPARABLE_SLOPE_SQUARED = 0.1
"""Up to this p², kz·px²py²/4 is within a fifth of all that two 1-D kernels leave out."""


def lit_range(power: np.ndarray, share: float) -> tuple[int, int]:
    """The first and last index that leave at most `share` of the total outside on each side."""
    limit = share * power.sum()
    if limit == 0:
        return power.size // 2, power.size // 2
    dark_before = int(np.searchsorted(np.cumsum(power), limit, side="right"))
    dark_after = int(np.searchsorted(np.cumsum(power[::-1]), limit, side="right"))
    return dark_before, power.size - 1 - dark_after


def extent(power_along_x: np.ndarray, power_along_y: np.ndarray, accuracy: float) -> np.ndarray:
    """[axis, (first, last)]: the indices between which the light that matters lies."""
    share = (MISPLACED_AMPLITUDE * accuracy) ** 2
    return np.array([lit_range(power_along_x, share), lit_range(power_along_y, share)])


class AngularSpectrum:
    """A field's 2-D FFT. `propagated` works in place, so it can be called only once.

    Args:
        field: Its carrier is ignored.
        row_power: Σ|envelope|² in each row.
        settings: The accuracy and the device.

    Attributes:
        frequencies: [axis, (lowest, highest)] of the spatial frequencies that matter, in cycles/m.
    """

    def __init__(self, field: SampledField, row_power: np.ndarray, settings: Settings) -> None:
        self.field = field
        self.settings = settings
        backend = settings.backend
        x, y = field.grid

        rows = self._lit_rows(row_power)
        self._values = backend.padded(field.envelope[..., rows, :], y.size, x.size, (rows.start, 0))
        backend.fft_into(self._values, rows, slice(None), 0)
        power_along_x = np.fft.fftshift(backend.power_along(self._values[..., rows, :], 0))

        self._blocks = self._lit_columns(power_along_x)
        if len(self._blocks) == 2:
            self._values[..., rows, self._blocks[0].stop : self._blocks[1].start] = 0
        power_along_y = np.zeros(y.size)
        for columns in self._blocks:
            backend.fft_into(self._values, slice(None), columns, 1)
            power_along_y += np.fft.fftshift(backend.power_along(self._values[..., columns], 1))

        cycles = extent(power_along_x, power_along_y, settings.accuracy) - field.sizes[:, None] // 2
        self.frequencies = cycles / (field.sizes * field.pitch)[:, None]

    def propagated(self, distance: float, paraxial: bool) -> SampledField:
        """The field `distance` farther on."""
        field, backend = self.field, self.settings.backend
        px, py = _slopes(field)
        separable = SEPARABLE_KERNEL.on and (paraxial or self._is_nearly_separable(distance))
        for columns in self._blocks:
            block = self._values[..., columns]
            if separable:
                along_x = _kernel_along(px[columns], field, distance, paraxial)
                backend.scale(block, along_x, _kernel_along(py, field, distance, paraxial))
            else:
                _apply_kernel(block, px[columns], py, field, distance, paraxial, backend)
            backend.fft_into(self._values, slice(None), columns, 1, inverse=True)
        return field._replace(envelope=backend.fft(self._values, (-1,), inverse=True))

    def _is_nearly_separable(self, distance: float) -> bool:
        """Whether √(1 − px² − py²) may be taken as √(1 − px²) + √(1 − py²) − 1, which errs by px²py²/4."""
        wavelength = self.field.wavelength
        squares = (wavelength * np.abs(self.frequencies).max(axis=1)) ** 2
        phase_left_out = math.tau * abs(distance) / wavelength * squares.prod() / 4
        return bool(phase_left_out < self.settings.accuracy and squares.sum() < SEPARABLE_SLOPE_SQUARED)

    @property
    def _dark_share(self) -> float:
        if self.settings.backend.precision == "single":
            return DARK_POWER_SINGLE
        return (DARK_AMPLITUDE_DOUBLE * self.settings.accuracy) ** 2

    def _lit_rows(self, row_power: np.ndarray) -> slice:
        if not SKIP_DARK_LINES.on:
            return slice(0, row_power.size)
        first, last = lit_range(row_power, self._dark_share)
        return slice(first, last + 1)

    def _lit_columns(self, power: np.ndarray) -> list[slice]:
        """An FFT has its low frequencies at its two ends, so a narrow band about zero is two blocks of columns."""
        size = power.size
        first, last = lit_range(power, self._dark_share)
        lowest, highest = first - size // 2, last - size // 2
        if SKIP_DARK_LINES.on and highest - lowest < WORTH_SKIPPING * size and lowest < 0 <= highest:
            return [slice(0, highest + 1), slice(size + lowest, size)]
        return [slice(0, size)]


def propagate_periodic(field: SampledField, distance: float, paraxial: bool, settings: Settings) -> SampledField:
    """The field `distance` farther on. Light that leaves the grid on one side comes back on the other."""
    backend = settings.backend
    if paraxial and SEPARABLE_KERNEL.on:  # the kernel is separable whatever the spectrum, so that is not measured
        along_x, along_y = (_kernel_along(slopes, field, distance, paraxial) for slopes in _slopes(field))
        return field._replace(envelope=backend.filtered(field.envelope, along_x, along_y))
    return AngularSpectrum(field, backend.power_along(field.envelope, 1), settings).propagated(distance, paraxial)


def _slopes(field: SampledField) -> list[np.ndarray]:
    """p = λf along x and along y, in the order of an FFT."""
    return [field.wavelength * np.fft.fftfreq(axis.size, axis.step) for axis in field.grid]


def _kernel_along(slopes: np.ndarray, field: SampledField, distance: float, paraxial: bool) -> np.ndarray:
    """The factor of the kernel for one axis. Each of the two takes half of the phase kz."""
    squared = slopes**2
    lag = squared / 2 if paraxial else squared / (1 + np.sqrt(np.maximum(1 - squared, 0)))
    return np.exp(1j * (field.axial_phase(distance) / 2 - math.tau * distance / field.wavelength * lag))


def _apply_kernel(
    spectrum: Array,
    px: np.ndarray,
    py: np.ndarray,
    field: SampledField,
    distance: float,
    paraxial: bool,
    backend: Backend,
) -> None:
    """Multiply by the kernel in 2-D. The lag 1 − √(1 − p²) is written p²/(1 + √(1 − p²)), so that nothing cancels."""
    xp = backend.xp
    kz = math.tau * distance / field.wavelength
    row, column = backend.mesh(px, py)
    has_evanescent_waves = not paraxial and np.max(px**2) + np.max(py**2) > 1

    def multiply(rows: slice) -> None:
        squared = row * row + column[rows, :] ** 2
        travelling = backend.clip(squared, None, 1.0)
        lag = squared / 2 if paraxial else travelling / (1 + xp.sqrt(1 - travelling))
        factor = backend.phasor(field.axial_phase(distance) - kz * lag)
        if has_evanescent_waves:
            factor *= xp.astype(xp.exp(-abs(kz) * xp.sqrt(squared - travelling)), backend.real)
        spectrum[..., rows, :] *= factor

    backend.in_strips(multiply, spectrum.shape, 2)
