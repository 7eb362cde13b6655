"""The interface to an array library on a device.

Code that touches two-dimensional arrays takes a `Backend`, and uses only its methods and the array API standard
(through `backend.xp`), so the same lines serve NumPy and CuPy. Factors along one axis are worked out on the host in
float64, and handed over with `put`.

Each method here is the plain way, right on any device. `cpu.py` overrides some with quicker ones, and `cuda.py`
overrides those that the standard does not cover. Arrays are [..., y, x], and `axis` is 0 for x and 1 for y.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np

Array = Any
"""An array of the backend's library, on its device."""

T = TypeVar("T")


class RandomNumbers:
    """One stream of random numbers on a device. Its arrays are flat.

    Args:
        generator: NumPy's or CuPy's `Generator`.
        xp: The array library that it draws for.
    """

    def __init__(self, generator: Any, xp: Any) -> None:
        self.generator = generator
        self.xp = xp

    def normal(self, size: int) -> Array:
        """`size` numbers of mean 0 and variance 1, in float32."""
        return self.generator.standard_normal(size=size, dtype=np.float32)

    def poisson(self, mean: Array) -> Array:
        """A Poisson count for each mean, in the type of `mean`."""
        return self.xp.astype(self.generator.poisson(mean, size=mean.shape), mean.dtype)

    def gamma(self, shape: Array) -> Array:
        """A gamma variate of scale 1 for each shape parameter, which is 0, or 1 or more."""
        return self.xp.astype(self.generator.standard_gamma(shape, size=shape.shape), shape.dtype)


@dataclass(frozen=True)
class Backend:
    """An array library, a device and a precision. As it stands it is plain NumPy.

    Args:
        xp: The library's array API namespace.
        device: The library's name for the device.
        precision: "single" or "double".
    """

    xp: Any = np
    device: Any = "cpu"
    precision: str = "single"

    name: ClassVar[str] = "cpu"
    """As users give it in `device=`."""
    band_block_width: ClassVar[int] = 128
    """The columns that one block of a banded matrix advances by. Each block is a call, which is dear on a GPU."""
    selects_cheaply: ClassVar[bool] = False
    """Whether it pays to pick entries by their values and work on those alone. A GPU would have to wait for that."""

    @property
    def real(self) -> Any:
        """The type of real arrays."""
        return self.xp.float32 if self.precision == "single" else self.xp.float64

    @property
    def complex(self) -> Any:
        """The type of complex arrays."""
        return self.xp.complex64 if self.precision == "single" else self.xp.complex128

    @property
    def complex_bytes(self) -> int:
        """The size of one complex number."""
        return 8 if self.precision == "single" else 16

    # Between the host and the device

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

    def along(self, factor: np.ndarray, axis: int) -> Array:
        """A 1-D host array on the device, shaped to multiply along x (axis 0) or y (axis 1)."""
        return self.put(factor[None, :] if axis == 0 else factor[:, None])

    def mesh(self, x: np.ndarray, y: np.ndarray) -> tuple[Array, Array]:
        """A row and a column in float64 on the device, which broadcast to [y, x]."""
        return self.put(x[None, :], self.xp.float64), self.put(y[:, None], self.xp.float64)

    # New arrays

    def zeros(self, shape: tuple[int, ...], dtype: Any) -> Array:
        """An array of zeros on the device."""
        return self.xp.zeros(shape, dtype=dtype, device=self.device)

    def padded(self, values: Array, rows: int, columns: int, corner: tuple[int, int] = (0, 0)) -> Array:
        """A complex array of zeros, with a copy of `values` from `corner` = (row, column) on."""
        out = self.zeros((*values.shape[:-2], rows, columns), self.complex)
        below, left = corner
        out[..., below : below + values.shape[-2], left : left + values.shape[-1]] = values
        return out

    def random(self, seed: np.random.SeedSequence) -> RandomNumbers:
        """The stream of random numbers that a seed gives on this device."""
        return RandomNumbers(np.random.default_rng(seed), self.xp)

    # Dividing work

    def in_strips(self, work: Callable[[slice], T], shape: tuple[int, ...], stretch: int = 1) -> list[T]:
        """`work` on slices that together cover the rows of an array of this shape.

        `stretch` makes the strips that many times as high, for work that has little to keep in a CPU's cache.
        """
        return [work(slice(0, shape[-2]))]

    def in_noise_tiles(self, work: Callable[[int, slice], None], size: int) -> None:
        """work(number, tile) on slices that cover `size` pixels, each of which gets a random stream of its own."""
        work(0, slice(0, size))

    def into(self, out: Array, place: tuple[Any, ...], work: Callable[..., Array], *arrays: Array) -> None:
        """out[place] = work(*arrays), for a function `work` of the array library."""
        out[place] = work(*arrays)

    # Entry by entry

    def clip(self, values: Array, low: float | None, high: float | None) -> Array:
        """`values` held between two bounds. The standard's own `clip` makes CuPy wait for the GPU."""
        if low is not None:
            values = self.xp.maximum(values, low)
        if high is not None:
            values = self.xp.minimum(values, high)
        return values

    def at_least_zero(self, values: Array) -> Array:
        """`values` without the tiny negative ones that rounding leaves. It may overwrite them."""
        return self.xp.abs(values)

    def phasor(self, phase: Array) -> Array:
        """exp(i·phase). A float64 `phase` is reduced to one turn before it is rounded to the working precision."""
        xp = self.xp
        reduced = xp.astype(phase - math.tau * xp.round(phase / math.tau), self.real)
        out = xp.astype(xp.sin(reduced), self.complex)
        out *= 1j
        out += xp.cos(reduced)
        return out

    def scale(self, values: Array, along_x: np.ndarray, along_y: np.ndarray) -> None:
        """values[y, x] *= along_y[y]·along_x[x], for two host arrays."""
        row, column = self.along(along_x, 0), self.along(along_y, 1)

        def multiply(strip: slice) -> None:
            values[..., strip, :] *= column[strip, :] * row

        self.in_strips(multiply, values.shape, 4)

    # Sums and products

    def power_along(self, values: Array, axis: int) -> np.ndarray:
        """Σ|values|² at each x (axis 0) or each y (axis 1), on the host."""
        others = (*range(values.ndim - 2), values.ndim - 2 + axis)
        return self.get(self.xp.sum(self.xp.abs(values) ** 2, axis=others)).astype(float)

    def outer_sum(self, columns: Array, rows: Array, non_negative: bool) -> Array:
        """columns @ rows: the sum of a few outer products. With `non_negative`, passed through `at_least_zero`."""
        out = columns @ rows
        return self.at_least_zero(out) if non_negative else out

    # Fourier transforms

    def fft(self, values: Array, axes: tuple[int, ...], inverse: bool = False) -> Array:
        """The discrete Fourier transform along `axes`, which are counted as NumPy does. It may overwrite `values`."""
        if not axes:
            return values
        transform = self.xp.fft.ifftn if inverse else self.xp.fft.fftn
        return transform(values, axes=axes)

    def fft_into(self, values: Array, rows: slice, columns: slice, axis: int, inverse: bool = False) -> None:
        """Replace one block of `values` by its transform along x (axis 0) or y (axis 1)."""
        values[..., rows, columns] = self.fft(values[..., rows, columns], (-1 - axis,), inverse)

    def filtered(self, values: Array, along_x: np.ndarray, along_y: np.ndarray) -> Array:
        """A new array, whose spectrum is that of `values` times the outer product of two host arrays."""
        spectrum = self.xp.fft.fftn(values, axes=(-2, -1))
        self.scale(spectrum, along_x, along_y)
        return self.fft(spectrum, (-2, -1), inverse=True)
