"""The device "strict": array-api-strict's second device, which refuses what a GPU refuses. Import this to have it."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, ClassVar
from unittest import mock

import array_api_strict as xp
import numpy as np

from wavesim.devices.backend import Array, Backend, RandomNumbers
from wavesim.devices.choice import DEVICES

_ARRAY = type(xp.zeros(0))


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
