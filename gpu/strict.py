"""The device "strict": array-api-strict's second device, which refuses what a GPU refuses. Import this to have it."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import array_api_strict as xp
import numpy as np

from wavesim.backend import Array, Backend
from wavesim.settings import DEVICES

_ARRAY = type(xp.zeros(0))


class StrictBackend(Backend):
    @property
    def name(self) -> str:
        return "strict"

    def get(self, array: Array) -> np.ndarray:
        if array.device != self.device:
            raise ValueError("an array has strayed off the device")
        return np.from_dlpack(array.to_device(xp.Device("CPU_DEVICE"))).copy()

    def uniform(self, seed: np.random.SeedSequence) -> Callable[[int], Array]:
        """The array API has no random numbers, so NumPy's are sent over."""
        draw = super().uniform(seed)
        return lambda size: self.put(draw(size), xp.float32)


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
