"""The device "strict": array-api-strict's second device, which refuses what a GPU refuses. Import this to have it."""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any, ClassVar
from unittest import mock

import array_api_strict as xp
import numpy as np

from wavesim.devices.backend import Array, Backend, RandomNumbers
from wavesim.devices.choice import DEVICES

_ARRAY = type(xp.zeros(0))
_NO_KERNEL = {"shape", "dtype", "device", "ndim", "size", "__getitem__", "reshape", "empty", "__init__", "__hash__"}
"""These only describe, view or allocate an array, so they would launch nothing on a GPU."""


def _to_host(array: Array) -> np.ndarray:
    return np.from_dlpack(array.to_device(xp.Device("CPU_DEVICE"))).copy()


class StrictGenerator:
    """Stands in for CuPy's generator. The array API has no random numbers, so NumPy's are sent over."""

    def __init__(self, seed: np.random.SeedSequence, device: Any) -> None:
        self.rng = np.random.default_rng(seed)
        self.device = device

    def standard_normal(self, size: int, dtype: Any) -> Array:
        return xp.asarray(self.rng.standard_normal(size, dtype), device=self.device)

    def poisson(self, lam: Array, size: tuple[int, ...]) -> Array:
        return xp.asarray(self.rng.poisson(_to_host(lam), size), device=self.device)

    def standard_gamma(self, shape: Array, size: tuple[int, ...]) -> Array:
        return xp.asarray(self.rng.standard_gamma(_to_host(shape), size), device=self.device)


class StrictBackend(Backend):
    """The plain backend, on a device whose arrays NumPy cannot read."""

    name: ClassVar[str] = "strict"

    def get(self, array: Array) -> np.ndarray:
        if array.device != self.device:
            raise ValueError("an array has strayed off the device")
        return _to_host(array)

    def random(self, seed: np.random.SeedSequence) -> RandomNumbers:
        return RandomNumbers(StrictGenerator(seed, self.device), xp)


def _backend(precision: str) -> Backend:
    # A result whose shape depends on the data would make a GPU wait.
    xp.set_array_api_strict_flags(boolean_indexing=False, data_dependent_shapes=False)
    return StrictBackend(xp, xp.Device("device1"), precision)


DEVICES["strict"] = _backend


@contextlib.contextmanager
def transfers() -> Iterator[list[tuple[int, ...]]]:
    """Lists the shape of all that comes back to the host. A single number has the shape ()."""
    shapes: list[tuple[int, ...]] = []

    def counted(method: Callable[..., Any], *arguments: Any) -> Any:
        shapes.append(arguments[-1].shape)
        return method(*arguments)

    ways = [(StrictBackend, "get"), *((_ARRAY, f"__{name}__") for name in ("bool", "int", "index", "float", "complex"))]
    with contextlib.ExitStack() as stack:
        for kind, name in ways:
            original = getattr(kind, name)
            stack.enter_context(
                mock.patch.object(kind, name, autospec=True, side_effect=functools.partial(counted, original))
            )
        yield shapes


@contextlib.contextmanager
def operations() -> Iterator[list[str]]:
    """Lists each array operation and random draw that wavesim asks of this device. Each is about one GPU kernel."""
    names: list[str] = []

    def on_call(frame: FrameType, event: str, _: Any) -> None:
        if event != "call" or frame.f_back is None:
            return
        from_wavesim = frame.f_back.f_globals.get("__name__", "").startswith("wavesim.")
        to_library = frame.f_globals.get("__name__", "").startswith("array_api_strict")
        to_generator = frame.f_code.co_qualname.startswith(StrictGenerator.__name__)
        if from_wavesim and (to_library or to_generator) and frame.f_code.co_name not in _NO_KERNEL:
            names.append(frame.f_code.co_name)

    earlier = sys.getprofile()
    sys.setprofile(on_call)
    try:
        yield names
    finally:
        sys.setprofile(earlier)
