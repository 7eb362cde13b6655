"""What a run was asked for, and what it has to say back."""

import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from wavesim import units
from wavesim.backend import Backend
from wavesim.cuda import cuda_backend, cuda_problem, has_driver
from wavesim.errors import LimitError, WavesimError, WavesimWarning, check_choice, shown

DEFAULT_ACCURACY = 1e-3
DEFAULT_MEMORY_LIMIT = 4e9
DEVICES: dict[str, Callable[[str], Backend]] = {"cpu": lambda name: Backend(precision=name), "cuda": cuda_backend}
"""Each makes a backend of a given precision."""

T = TypeVar("T")


def choose_backend(device: str = "auto", precision: str = "single") -> Backend:
    """The device "auto" is a working GPU if there is one, and otherwise the CPU."""
    check_choice("device", device, ("auto", *DEVICES))
    check_choice("precision", precision, ("single", "double"))
    if device == "auto":
        device = "cuda" if has_driver() and cuda_problem() is None else "cpu"
    return DEVICES[device](precision)


@dataclass(frozen=True)
class Settings:
    engine: str = "auto"
    accuracy: float = DEFAULT_ACCURACY
    memory_limit: float = DEFAULT_MEMORY_LIMIT
    backend: Backend = field(default_factory=Backend)
    cheap_samples: int = 1024
    """Samples across a hard-edged opening that cost too little to be worth saving."""

    def __post_init__(self) -> None:
        check_choice("engine", self.engine, ("auto", "sampled"))
        if not isinstance(self.accuracy, float) or not 1e-6 <= self.accuracy <= 0.1:
            raise WavesimError(
                f"accuracy is {shown(self.accuracy)}. It is a relative error: give a number from 1e-6 to 0.1."
            )
        if not self.memory_limit > 0:
            raise WavesimError(f"memory_limit is {shown(self.memory_limit)}. Give a size such as '8 GB'.")

    @property
    def edge_accuracy(self) -> float:
        """The error allowed behind hard edges."""
        return 10 * self.accuracy

    def afford(self, size: float, what: str, remedy: str) -> None:
        """Refuse work that needs `size` bytes, if that is past the memory limit."""
        if not size <= self.memory_limit:
            raise LimitError(
                f"{what} needs about {units.pretty(size, 'memory', 3)}, past the memory limit of "
                f"{units.pretty(self.memory_limit, 'memory', 3)}. {remedy}, or raise memory_limit "
                "(--memory-limit)."
            )


@dataclass
class Log:
    """Warnings, and the reasons for each grid that the engine chose."""

    warnings: list[str] = field(default_factory=list)
    sampling: list[str] = field(default_factory=list)
    _announced: int = 0

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def note(self, message: str) -> None:
        if message not in self.sampling:
            self.sampling.append(message)

    def announce(self) -> None:
        """Raise the new warnings through Python's `warnings`, at the caller of the public function."""
        fresh, self._announced = self.warnings[self._announced :], len(self.warnings)
        for message in fresh:
            warnings.warn(message, WavesimWarning, stacklevel=3)


class Memo:
    """Work that holds for any state of the sources, kept with what it had to say."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, tuple[Any, Log]] = {}

    def get(self, key: Hashable, log: Log, make: Callable[[Log], T]) -> T:
        if key not in self._kept:
            self._kept[key] = make(said := Log()), said
        value, said = self._kept[key]
        for message in said.warnings:
            log.warn(message)
        for message in said.sampling:
            log.note(message)
        return value

    def branch(self, key: Hashable) -> "Memo":
        return self.get(key, Log(), lambda _: Memo())
