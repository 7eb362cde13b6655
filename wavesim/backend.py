"""The array library, device and precision of a run.

Code that touches two-dimensional arrays takes a `Backend` and uses only the array API standard through
`backend.xp`, so the same lines serve NumPy and CuPy. One-dimensional factors and phases are worked out on the
host in float64 and handed over with `put`.
"""

import collections
import functools
import math
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import scipy.fft

Array = Any  # an array of the backend's library, on its device

THREADS = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_STRIP_SAMPLES = 2**15
_GROUP = 8  # rows of a thin product
_inside = threading.local()

T = TypeVar("T")
U = TypeVar("U")


@functools.cache
def _pool(process: int, size: int) -> ThreadPoolExecutor:
    """Threads do not survive a fork, so each process has its own."""
    return ThreadPoolExecutor(size, "wavesim")


def on_threads(work: Callable[[U], T], items: Sequence[U]) -> list[T]:
    """`work` on each item. Each core takes the next item when it is free."""
    count = min(THREADS, len(items))
    if count <= 1 or getattr(_inside, "busy", False):
        return [work(item) for item in items]
    results: list[Any] = [None] * len(items)
    waiting = collections.deque(enumerate(items))

    def drain() -> None:
        _inside.busy = True
        try:
            while True:
                try:
                    index, item = waiting.popleft()
                except IndexError:
                    return
                results[index] = work(item)
        finally:
            _inside.busy = False
            waiting.clear()

    helpers = [_pool(os.getpid(), THREADS - 1).submit(drain) for _ in range(count - 1)]
    try:
        drain()
    finally:
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    return results


@dataclass(frozen=True)
class Backend:
    """NumPy on the CPU. Another device overrides `name`, `get` and `uniform`."""

    xp: Any = np
    device: Any = "cpu"
    precision: str = "single"

    @property
    def name(self) -> str:
        return "cpu"

    @property
    def real(self) -> Any:
        return self.xp.float32 if self.precision == "single" else self.xp.float64

    @property
    def complex(self) -> Any:
        return self.xp.complex64 if self.precision == "single" else self.xp.complex128

    @property
    def complex_bytes(self) -> int:
        return 8 if self.precision == "single" else 16

    def put(self, host: np.ndarray, dtype: Any = None) -> Array:
        """A host array on the device, in the working precision unless `dtype` is given."""
        if dtype is None:
            dtype = self.complex if host.dtype.kind == "c" else self.real
        return self.xp.asarray(host, dtype=dtype, device=self.device)

    def get(self, array: Array) -> np.ndarray:
        """A device array on the host."""
        return np.asarray(array)

    def wait(self) -> None:
        """Return when the device has done all that it was given."""

    def uniform(self, seed: np.random.SeedSequence) -> Callable[[int], Array]:
        """A source of flat float32 arrays on the device, uniform from 2⁻³² or less to 1."""
        bits = np.random.SFC64(seed)

        def draw(size: int) -> np.ndarray:
            whole = bits.random_raw((size + 1) // 2).view(np.int32)[:size]
            whole &= 0x7FFFFFFF
            out = whole.astype(np.float32)
            out += 0.5
            out *= 2.0**-31
            return out

        return draw

    def clip(self, values: Array, low: float | None, high: float | None) -> Array:
        """The array API's own `clip` is built on boolean indexing for CuPy, which waits for the GPU."""
        if self.xp is np:  # it is quickest with both bounds
            return values.clip(-math.inf if low is None else low, math.inf if high is None else high)
        values = values if low is None else self.xp.maximum(values, low)
        return values if high is None else self.xp.minimum(values, high)

    def fill_where(self, out: Array, mask: Array, work: Callable[..., Array], *arrays: Array) -> Array:
        """Flat `out`, with work(*arrays) where `mask` holds. The CPU works on those entries alone, and a GPU on all."""
        if self.xp is not np:
            return self.xp.where(mask, work(*arrays), out)
        if (at := np.flatnonzero(mask)).size:
            out[at] = work(*(array.take(at) for array in arrays))
        return out

    def zeros(self, shape: tuple[int, ...], dtype: Any) -> Array:
        return self.xp.zeros(shape, dtype=dtype, device=self.device)

    def in_strips(self, work: Callable[[slice], T], shape: tuple[int, ...], stretch: int = 1) -> list[T]:
        """`work` on the rows of an array of this shape: in cache-sized strips on threads, or at once on a GPU."""
        rows = shape[-2]
        height = max(stretch * _STRIP_SAMPLES // shape[-1], 1) if self.xp is np else rows
        strips = [slice(start, min(start + height, rows)) for start in range(0, rows, height)]
        return on_threads(work, strips) if len(strips) > 3 else [work(strip) for strip in strips]

    def padded(self, values: Array, rows: int, columns: int, corner: tuple[int, int] = (0, 0)) -> Array:
        """A complex copy of `values` at `corner` of an array of zeros, for transforming in place."""
        # A row stride that is a multiple of a large power of two maps every column to one cache set.
        slack = 8 if self.xp is np and columns % 64 == 0 else 0
        out = self.zeros((*values.shape[:-2], rows, columns + slack), self.complex)[..., :columns]
        below, left = corner

        def fill(strip: slice) -> None:
            out[..., below + strip.start : below + strip.stop, left : left + values.shape[-1]] = values[..., strip, :]

        self.in_strips(fill, values.shape, 32)
        return out

    def scale(self, values: Array, along_x: np.ndarray, along_y: np.ndarray) -> None:
        """Multiply `values` in place by the outer product of two host arrays."""
        row, column = self.along(along_x, 0), self.along(along_y, 1)

        def multiply(strip: slice) -> None:
            values[..., strip, :] *= column[strip, :] * row

        self.in_strips(multiply, values.shape, 4)

    def fft(self, values: Array, axes: tuple[int, ...], inverse: bool = False) -> Array:
        """The discrete Fourier transform along `axes`. It may overwrite `values`."""
        if not axes:
            return values
        if self.xp is np:
            transform = scipy.fft.ifftn if inverse else scipy.fft.fftn
            return transform(values, axes=axes, overwrite_x=True, workers=THREADS)
        return (self.xp.fft.ifftn if inverse else self.xp.fft.fftn)(values, axes=axes)

    def filtered(self, values: Array, along_x: np.ndarray, along_y: np.ndarray) -> Array:
        """A copy of `values` whose spectrum has been multiplied by the outer product of two host arrays."""
        rows, columns = values.shape[-2:]
        if self.xp is not np:
            spectrum = self.fft(values, (-2, -1))
            self.scale(spectrum, along_x, along_y)
            return self.fft(spectrum, (-2, -1), inverse=True)
        out = self.padded(values[..., :0, :], rows, columns)
        row, column = self.along(along_x / columns, 0), self.along(along_y / rows, 1)

        def there_and_back(block: np.ndarray, factor: np.ndarray, axis: int, own: bool) -> np.ndarray:
            """While the strip is in the cache."""
            block = scipy.fft.fft(block, axis=axis, overwrite_x=own, workers=1)
            block *= factor
            return scipy.fft.ifft(block, axis=axis, norm="forward", overwrite_x=True, workers=1)

        def across(strip: slice) -> None:
            out[..., strip, :] = there_and_back(values[..., strip, :], row, -1, own=False)

        def upward(strip: slice) -> None:
            out[..., strip] = there_and_back(out[..., strip].copy(), column, -2, own=True)

        self.in_strips(across, (rows, columns), 3)
        self.in_strips(upward, (columns, rows), 3)
        return out

    def fft_into(self, values: Array, rows: slice, columns: slice, axis: int, inverse: bool = False) -> None:
        """Replace one block of `values` by its transform along x (axis 0) or y (axis 1)."""
        block = values[..., rows, columns]
        out = self.fft(block, (-1 - axis,), inverse)
        if self.xp is not np or not np.may_share_memory(out, block):
            values[..., rows, columns] = out

    def power_along(self, values: Array, axis: int) -> np.ndarray:
        """Σ|values|² at each x (axis 0) or each y (axis 1), on the host."""
        xp = self.xp
        if xp is not np:
            others = (*range(values.ndim - 2), values.ndim - 2 + axis)
            return self.get(xp.sum(xp.abs(values) ** 2, axis=others)).astype(float)
        values = values if values.strides[-1] == values.itemsize else np.ascontiguousarray(values)

        def sums(strip: slice) -> np.ndarray:
            parts = values[..., strip, :].view(self.real)
            total = np.vecdot(parts, parts) if axis else np.einsum("...ij,...ij->...j", parts, parts)
            return total.reshape(-1, total.shape[-1]).sum(axis=0, dtype=float)

        strips = self.in_strips(sums, values.shape, 32)
        return np.concatenate(strips) if axis else np.sum(strips, axis=0).reshape(-1, 2).sum(axis=1)

    def at_least_zero(self, values: Array) -> Array:
        """`values` without the negative ones that rounding leaves. It may overwrite them."""
        if self.xp is np:
            return np.abs(values, out=values)  # as good, for errors of rounding, and quicker
        return self.xp.abs(values)

    def into(self, out: Array, place: tuple[Any, ...], work: Callable[..., Array], *arrays: Array) -> None:
        """out[place] = work(*arrays), with no copy on the way where the library can do without."""
        if self.xp is np:
            work(*arrays, out=out[place])
        else:
            out[place] = work(*arrays)

    def scaled_rows(self, values: Array, factor: np.ndarray) -> Array:
        """A new array of each row times an entry of a host array. On the CPU, its rows are contiguous."""
        out = values * self.along(factor, 1)
        return np.ascontiguousarray(out) if self.xp is np else out

    def real_product(self, matrix: Array, values: Array) -> Array:
        """A real matrix @ complex values. NumPy takes their parts as columns of their own, at half the cost."""
        if self.xp is not np:
            return self.xp.astype(matrix, self.complex) @ values
        return (matrix.copy("K") @ np.ascontiguousarray(values).view(self.real)).view(self.complex)

    def thin_product(self, left: Array, right: Array, clean: bool, even: bool = False) -> Array:
        """left @ right for a short inner dimension; with `clean`, passed through `at_least_zero`.

        `even` says that `left` is the same upside down, so that half of the result is a copy.
        """
        (rows, inner), columns = left.shape, right.shape[1]
        if self.xp is not np or inner > 32:
            return self.at_least_zero(left @ right) if clean else left @ right
        if inner == 1:  # NumPy would not hand that to BLAS
            left, right, inner = np.hstack([left, np.zeros_like(left)]), np.vstack([right, right]), 2
        # The work is all in writing the result. BLAS goes down the columns, so it is given a few rows at a time, which
        # the memory can prefetch and which do not wake its threads. A strip of those is cleaned while in the cache.
        groups, threaded = -(-rows // _GROUP), rows * columns > 2**21  # less is done before a thread would wake
        lefts, blocks = np.zeros((groups, _GROUP, inner), self.real), np.empty((groups, _GROUP, columns), self.real)
        lefts.reshape(-1, inner)[:rows], out = left, blocks.reshape(-1, columns)[:rows]
        groups = (groups + 1) // 2 if even else groups
        mirrored = out[groups * _GROUP :][::-1]
        step = max((2**17 if threaded else 2**16) // (_GROUP * columns), 1)

        def fill(start: int) -> None:
            stop = min(start + step, groups)
            block = np.matmul(lefts[start:stop], right, out=blocks[start:stop])
            if clean:
                self.at_least_zero(block)
            if (strip := slice(_GROUP * start, min(_GROUP * stop, len(mirrored)))).stop > strip.start:
                mirrored[strip] = out[strip]

        if threaded:
            on_threads(fill, range(0, groups, step))
        else:
            for start in range(0, groups, step):
                fill(start)
        return out

    def along(self, factor: np.ndarray, axis: int) -> Array:
        """A 1-D host array on the device, shaped to multiply along x (axis 0) or y (axis 1)."""
        return self.put(factor[None, :] if axis == 0 else factor[:, None])

    def mesh(self, x: np.ndarray, y: np.ndarray) -> tuple[Array, Array]:
        """A row and a column in float64 on the device, which broadcast to [y, x]."""
        return self.put(x[None, :], self.xp.float64), self.put(y[:, None], self.xp.float64)

    def phasor(self, phase: Array) -> Array:
        """exp(i·phase), with a float64 `phase` reduced to one turn before it is rounded."""
        xp = self.xp
        if xp is np:
            reduced = (phase - math.tau * np.rint(phase * (1 / math.tau))).astype(self.real, copy=False)
            out = np.empty(reduced.shape, self.complex)
            out.real, out.imag = np.cos(reduced), np.sin(reduced)
            return out
        reduced = xp.astype(phase - math.tau * xp.round(phase / math.tau), self.real)
        out = xp.astype(xp.sin(reduced), self.complex)
        out *= 1j
        out += xp.cos(reduced)
        return out
