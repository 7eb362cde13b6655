"""The array library, device and precision of a run.

Code that touches two-dimensional arrays takes a `Backend` and uses only the array API standard through
`backend.xp`, so the same lines serve NumPy and CuPy. One-dimensional factors and phases are worked out on the
host in float64 and handed over with `put`.
"""

import functools
import importlib.util
import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import scipy.fft

from wavesim.errors import WavesimError, shown, suggest

Array = Any  # an array of the backend's library, on its device

THREADS = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_STRIP_SAMPLES = 2**15

T = TypeVar("T")
U = TypeVar("U")


def on_threads(work: Callable[[U], T], items: Sequence[U]) -> list[T]:
    """`work` on each item, with the items shared evenly among the cores."""
    size = math.ceil(len(items) / THREADS)
    if size >= len(items):
        return [work(item) for item in items]
    shares = [items[start : start + size] for start in range(0, len(items), size)]
    with ThreadPoolExecutor(len(shares) - 1) as pool:
        others = [pool.submit(lambda share: [work(item) for item in share], share) for share in shares[1:]]
        return [work(item) for item in shares[0]] + [result for other in others for result in other.result()]


@dataclass(frozen=True)
class Backend:
    xp: Any = np
    device: Any = "cpu"
    precision: str = "single"

    @property
    def name(self) -> str:
        return "cuda" if self.device is None else str(self.device)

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
            dtype = self.complex if np.iscomplexobj(host) else self.real
        return self.xp.asarray(host, dtype=dtype, device=self.device)

    def get(self, array: Array) -> np.ndarray:
        """A device array on the host."""
        if isinstance(array, np.ndarray | np.generic):
            return np.asarray(array)
        if hasattr(array, "get"):
            return array.get()
        return np.from_dlpack(array.to_device(self.xp.__array_namespace_info__().default_device()))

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
        return self.xp.clip(values, 0.0, None)

    def thin_product(self, left: Array, right: Array, clean: bool) -> Array:
        """left @ right for a short inner dimension; with `clean`, passed through `at_least_zero`."""
        (rows, inner), columns = left.shape, right.shape[1]
        if inner == 0:
            return self.zeros((rows, columns), self.real)
        if self.xp is not np or inner > 32:
            return self.at_least_zero(left @ right) if clean else left @ right
        # The work is all in writing the result. Small strips stay in cache, and do not wake BLAS's threads.
        out, height = np.empty((rows, columns), self.real), max(2**19 // (inner * columns), 1)
        for start in range(0, rows, height):
            strip = np.matmul(left[start : start + height], right, out=out[start : start + height])
            if clean:
                self.at_least_zero(strip)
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
        reduced = xp.astype(phase - math.tau * xp.round(phase / math.tau), self.real)
        out = xp.astype(xp.sin(reduced), self.complex)
        out *= 1j
        out += xp.cos(reduced)
        return out


def choose_backend(device: str = "auto", precision: str = "single") -> Backend:
    """The backend for `device`. "auto" takes a working GPU and otherwise the CPU."""
    check_choice("device", device, ("auto", "cpu", "cuda"))
    check_choice("precision", precision, ("single", "double"))
    if device == "cpu":
        return Backend(precision=precision)
    problem = _cuda_problem()
    if problem is None:
        import array_api_compat.cupy as xp

        return Backend(xp, None, precision)
    if device == "cuda":
        raise WavesimError(f"device 'cuda' cannot be used: {problem}. Mend that, or use device 'cpu'.")
    return Backend(precision=precision)


def check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise WavesimError(f"{name} cannot be {shown(value)}. {suggest(str(value), choices)}")


@functools.cache
def _cuda_problem() -> str | None:
    if importlib.util.find_spec("cupy") is None:
        return "CuPy is not installed (it comes with the 'cuda' extra)"
    try:
        import cupy

        cupy.fft.fft(cupy.zeros(2))  # CuPy imports without a driver; only real work shows that it has one
    except Exception as error:
        return f"CuPy found no working GPU ({error})"
    return None
