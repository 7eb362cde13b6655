"""The only lines that know CuPy. None has run on a GPU; the tests check them against CuPy's own names."""

import ctypes
import functools
import importlib.util
import sys
from typing import ClassVar

import numpy as np

from wavesim.devices.backend import Array, Backend, RandomNumbers
from wavesim.errors import DeviceError

MOST_PLAN_BYTES = 256_000_000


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
        import cupy

        generator = cupy.random.Generator(cupy.random.Philox4x3210(seed.generate_state(4).tolist()))
        return RandomNumbers(generator, self.xp)


def cuda_backend(precision: str) -> Backend:
    """On the process's current GPU, which CUDA_VISIBLE_DEVICES chooses."""
    if problem := cuda_problem():
        raise DeviceError(f"device 'cuda' cannot be used: {problem}. Mend that, or use device 'cpu'.")
    import array_api_compat.cupy as xp

    return CudaBackend(xp, None, precision)


@functools.cache
def has_driver() -> bool:
    """Asking this takes no time, and importing CuPy takes a second."""
    try:
        ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return False
    return True


@functools.cache
def cuda_problem() -> str | None:
    if importlib.util.find_spec("cupy") is None:
        return "CuPy is not installed (it comes with the 'cuda' extra)"
    try:
        import cupy

        # CuPy imports without a driver, and loads cuFFT and cuBLAS late: only real work shows that it has them.
        square = cupy.fft.fft(cupy.zeros((2, 2)))
        cupy.matmul(square, square)
    except Exception as error:
        missing = "a CUDA library or a working GPU" if has_driver() else "the NVIDIA driver"
        return f"CuPy is installed, but {missing} is missing ({str(error).strip()})"
    return None
