"""The only lines that know CuPy. None has run on a GPU; the tests check them against CuPy's own names."""

import ctypes
import importlib.util
import os
import sys
from typing import Any, ClassVar

import numpy as np

from wavesim.devices.backend import Array, Backend, RandomNumbers
from wavesim.errors import DeviceError
from wavesim.shortcuts import memoized

MOST_PLAN_BYTES = 256_000_000
"""The GPU memory that idle FFT plans may hold. It is a choice: a small share of any GPU's memory."""
CUDA_SUCCESS = 0
"""What the driver's functions return when all is well."""

_started = False


class WideSeed(np.random.SeedSequence):
    """A seed that gives CuPy's generator a key of 63 bits, where an ordinary one gives 32.

    CuPy 13 and 14 ask their seed for one 32-bit word, and hand whatever they get to cuRAND as a 64-bit key. Frames
    with the same key have the same noise, and a million frames make 5e11 pairs. With random keys of 32 bits, 116 of
    those would match; with 63 bits, the chance that any does is 5e-8. The 64th bit is left clear, as a comment in
    CuPy's source warns against it.
    """

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        """`n_words` words of 63 bits, whichever `dtype` is asked for."""
        return super().generate_state(n_words, np.uint64) >> np.uint64(1)


class CudaBackend(Backend):
    """CuPy, on the process's current GPU."""

    name: ClassVar[str] = "cuda"

    def get(self, array: Array) -> np.ndarray:
        return array.get()

    def wait(self) -> None:
        import cupy

        cupy.cuda.get_current_stream().synchronize()

    def fft(self, values: Array, axes: tuple[int, ...], inverse: bool = False) -> Array:
        """CuPy keeps 16 plans, however large. Its own bound on their memory would refuse a larger plan outright."""
        import cupy

        out, plans = super().fft(values, axes, inverse), cupy.fft.config.get_plan_cache()
        if plans.get_curr_size() > 1 and plans.get_curr_memsize() > MOST_PLAN_BYTES:
            plans.clear()
        return out

    def random(self, seed: np.random.SeedSequence) -> RandomNumbers:
        """Each distribution is one kernel. Poisson's and gamma's work in float64, and give 0 for a parameter of 0."""
        import cupy

        bits = cupy.random.Philox4x3210(WideSeed(seed.entropy, spawn_key=seed.spawn_key))
        return RandomNumbers(cupy.random.Generator(bits), self.xp)


def cuda_backend(precision: str) -> Backend:
    """The backend on the process's current GPU, which CUDA_VISIBLE_DEVICES chooses.

    Args:
        precision: "single" or "double".
    """
    global _started
    if problem := cuda_problem():
        raise DeviceError(f"device 'cuda' cannot be used: {problem}. Mend that, or use device 'cpu'.")
    import array_api_compat.cupy as xp

    _started = True
    return CudaBackend(xp, None, precision)


def has_started() -> bool:
    """Whether this process has paid for the GPU's start-up."""
    return _started


@memoized()
def _driver() -> ctypes.CDLL | None:
    """NVIDIA's driver, if there is one. Looking for it takes no time, and importing CuPy takes a second."""
    try:
        return ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return None


def has_driver() -> bool:
    """Whether NVIDIA's driver is installed. A cluster's login node may have it, and no GPU."""
    return _driver() is not None


def gpu_count() -> int:
    """How many GPUs the driver lets this process see. Asking opens no context.

    The driver reads CUDA_VISIBLE_DEVICES once, so a worker must have that variable before it asks.
    """
    driver = _driver()
    if driver is None or driver.cuInit(0) != CUDA_SUCCESS:
        return 0
    count = ctypes.c_int(0)
    if driver.cuDeviceGetCount(ctypes.pointer(count)) != CUDA_SUCCESS:
        return 0
    return count.value


def gpu_names() -> list[str]:
    """For each GPU that this process may use, the value of CUDA_VISIBLE_DEVICES that gives a worker that one alone.

    There are none without CuPy. Asking opens no context, so it cannot tell whether CuPy's libraries load.
    """
    count = gpu_count()
    if count == 0 or not _has_cupy():
        return []
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    if visible is None:
        return [str(index) for index in range(count)]
    # The driver stops at the first entry that names no GPU, so those that it counts come first.
    names = [name.strip() for name in visible.split(",") if name.strip()]
    return names[:count]


def _has_cupy() -> bool:
    return importlib.util.find_spec("cupy") is not None


@memoized()
def cuda_problem() -> str | None:
    """Why CuPy cannot work here, or None if it can. Finding that out starts the GPU."""
    if not _has_cupy():
        return "CuPy is not installed (it comes with the 'cuda12' or the 'cuda13' extra, for those versions of CUDA)"
    try:
        import cupy

        # CuPy imports without a driver, and loads cuFFT and cuBLAS late: only real work shows that it has them.
        square = cupy.fft.fft(cupy.zeros((2, 2)))
        cupy.matmul(square, square)
        cupy.random.Generator(cupy.random.Philox4x3210(0)).standard_normal(size=1).get()
    except Exception as error:
        missing = "a CUDA library or a working GPU" if has_driver() else "the NVIDIA driver"
        return f"CuPy is installed, but {missing} is missing ({str(error).strip()})"
    return None
