"""NumPy, tuned for a CPU. Each method gives what the one in `backend.py` gives, and says why it is quicker.

Most of the gain has one cause. A large array does not fit in the cache, so the work is done in strips that do, and
the strips are shared among the cores.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np
import scipy.fft

from wavesim.devices import threads
from wavesim.devices.backend import Array, Backend, RandomNumbers
from wavesim.devices.cpu_random import CpuRandomNumbers
from wavesim.shortcuts import Shortcut

CPU_TUNING = Shortcut("cpu_tuning", "plain NumPy on whole arrays, on one thread, with NumPy's own random numbers")

STRIP_SAMPLES = 2**15
"""256 kB in single precision, so that a strip and its temporaries fit in one core's second-level cache."""
FEW_STRIPS = 3
"""Up to this many strips are done before another thread would have woken."""
UNTILED_PIXELS = 2**17
"""The noise of a frame up to this size takes a millisecond or two, which is too little to share."""
TILE_PIXELS = 2**19
"""The most pixels that share one random stream. To change this would change the noise that a seed gives."""
FEW_TERMS = 32
"""With more outer products than this, arithmetic costs more than writing the result, and BLAS is best left alone."""
ROWS_PER_PRODUCT = 8
"""So few rows can be prefetched as they are written, and do not wake BLAS's own threads."""
THREADED_PIXELS = 2**21
"""A smaller frame is written before another thread would have woken."""
THREADED_FFT = 2**18
"""A smaller transform takes under a millisecond, and sharing it costs more than it saves."""

T = TypeVar("T")


def cpu_backend(precision: str = "single") -> Backend:
    """The backend of the device "cpu"."""
    return CpuBackend(precision=precision) if CPU_TUNING.on else Backend(precision=precision)


@dataclass(frozen=True)
class CpuBackend(Backend):
    """NumPy and SciPy on all the cores."""

    band_block_width: ClassVar[int] = 32  # calls are cheap, and a narrow block holds few zeros
    selects_cheaply: ClassVar[bool] = True

    def padded(self, values: Array, rows: int, columns: int, corner: tuple[int, int] = (0, 0)) -> Array:
        """Rows get some slack: a stride that a large power of two divides maps a whole column to one cache set."""
        slack = 8 if columns % 64 == 0 else 0
        out = self.zeros((*values.shape[:-2], rows, columns + slack), self.complex)[..., :columns]
        below, left = corner

        def fill(strip: slice) -> None:
            out[..., below + strip.start : below + strip.stop, left : left + values.shape[-1]] = values[..., strip, :]

        self.in_strips(fill, values.shape, 32)
        return out

    def random(self, seed: np.random.SeedSequence) -> RandomNumbers:
        return CpuRandomNumbers(seed)

    def in_strips(self, work: Callable[[slice], T], shape: tuple[int, ...], stretch: int = 1) -> list[T]:
        rows = shape[-2]
        height = max(stretch * STRIP_SAMPLES // shape[-1], 1)
        strips = [slice(start, min(start + height, rows)) for start in range(0, rows, height)]
        if len(strips) <= FEW_STRIPS:
            return [work(strip) for strip in strips]
        return threads.on_threads(work, strips)

    def in_noise_tiles(self, work: Callable[[int, slice], None], size: int) -> None:
        """An even number of equal tiles. They do not depend on the number of cores, so the noise does not either."""
        count = 2 * math.ceil(size / (2 * TILE_PIXELS)) if size > UNTILED_PIXELS else 1
        step = math.ceil(size / count)
        threads.on_threads(
            lambda start: work(start // step, slice(start, min(start + step, size))), range(0, size, step)
        )

    def into(self, out: Array, place: tuple[Any, ...], work: Callable[..., Array], *arrays: Array) -> None:
        """NumPy writes straight into `out`, with no copy on the way."""
        work(*arrays, out=out[place])

    def clip(self, values: Array, low: float | None, high: float | None) -> Array:
        """One pass for both bounds."""
        return values.clip(-math.inf if low is None else low, math.inf if high is None else high)

    def at_least_zero(self, values: Array) -> Array:
        """In place."""
        return np.abs(values, out=values)

    def phasor(self, phase: Array) -> Array:
        """The cosine and the sine are written straight into the two halves of each complex number."""
        reduced = phase
        if phase.dtype != np.float32:  # to reduce one that is rounded already would win no digits
            reduced = (phase - math.tau * np.rint(phase * (1 / math.tau))).astype(self.real, copy=False)
        out = np.empty(reduced.shape, self.complex)
        np.cos(reduced, out=out.real)
        np.sin(reduced, out=out.imag)
        return out

    def power_along(self, values: Array, axis: int) -> np.ndarray:
        """As a dot product of the real and imaginary parts with themselves, which makes no temporary array."""
        if values.strides[-1] != values.itemsize:
            values = np.ascontiguousarray(values)

        def sums(strip: slice) -> np.ndarray:
            parts = values[..., strip, :].view(self.real)
            total = np.vecdot(parts, parts) if axis == 1 else np.einsum("...ij,...ij->...j", parts, parts)
            return total.reshape(-1, total.shape[-1]).sum(axis=0, dtype=float)

        strips = self.in_strips(sums, values.shape, 32)
        if axis == 1:
            return np.concatenate(strips)
        return np.sum(strips, axis=0).reshape(-1, 2).sum(axis=1)

    def outer_sum(self, columns: Array, rows: Array, non_negative: bool) -> Array:
        """With few terms the work is all in writing the result, so each strip is finished while it is in the cache."""
        height, terms = columns.shape
        width = rows.shape[1]
        if terms > FEW_TERMS:
            return super().outer_sum(columns, rows, non_negative)
        if terms == 1:  # NumPy would not hand a single outer product to BLAS
            columns, rows, terms = np.hstack([columns, np.zeros_like(columns)]), np.vstack([rows, rows]), 2

        products = math.ceil(height / ROWS_PER_PRODUCT)
        stacked = np.zeros((products, ROWS_PER_PRODUCT, terms), self.real)
        stacked.reshape(-1, terms)[:height] = columns
        out = np.empty((products, ROWS_PER_PRODUCT, width), self.real)
        threaded = height * width > THREADED_PIXELS
        per_strip = max((4 if threaded else 2) * STRIP_SAMPLES // (ROWS_PER_PRODUCT * width), 1)

        def fill(start: int) -> None:
            strip = np.matmul(stacked[start : start + per_strip], rows, out=out[start : start + per_strip])
            if non_negative:
                self.at_least_zero(strip)

        starts = range(0, products, per_strip)
        if threaded:
            threads.on_threads(fill, starts)
        else:
            for start in starts:
                fill(start)
        return out.reshape(-1, width)[:height]

    def fft(self, values: Array, axes: tuple[int, ...], inverse: bool = False) -> Array:
        """SciPy's transform works in place, and on several threads."""
        if not axes:
            return values
        transform = scipy.fft.ifftn if inverse else scipy.fft.fftn
        workers = threads.THREADS if values.size > THREADED_FFT else 1
        return transform(values, axes=axes, overwrite_x=True, workers=workers)

    def fft_into(self, values: Array, rows: slice, columns: slice, axis: int, inverse: bool = False) -> None:
        """There is nothing to copy back if the transform was done in place."""
        block = values[..., rows, columns]
        out = self.fft(block, (-1 - axis,), inverse)
        if not np.may_share_memory(out, block):
            values[..., rows, columns] = out

    def filtered(self, values: Array, along_x: np.ndarray, along_y: np.ndarray) -> Array:
        """One axis at a time: each strip is transformed, multiplied and transformed back while it is in the cache."""
        rows, columns = values.shape[-2:]
        out = self.padded(values[..., :0, :], rows, columns)
        row, column = self.along(along_x / columns, 0), self.along(along_y / rows, 1)

        def there_and_back(block: np.ndarray, factor: np.ndarray, axis: int, overwrite: bool) -> np.ndarray:
            block = scipy.fft.fft(block, axis=axis, overwrite_x=overwrite, workers=1)
            block *= factor
            return scipy.fft.ifft(block, axis=axis, norm="forward", overwrite_x=True, workers=1)

        def along_rows(strip: slice) -> None:
            out[..., strip, :] = there_and_back(values[..., strip, :], row, -1, overwrite=False)

        def along_columns(strip: slice) -> None:
            out[..., strip] = there_and_back(out[..., strip].copy(), column, -2, overwrite=True)

        self.in_strips(along_rows, (rows, columns), 3)
        self.in_strips(along_columns, (columns, rows), 3)
        return out
