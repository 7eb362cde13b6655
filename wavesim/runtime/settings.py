"""What a run was asked for."""

from collections.abc import Callable
from dataclasses import dataclass, field

from wavesim import units
from wavesim.devices.backend import Backend
from wavesim.devices.choice import choose_backend
from wavesim.devices.cpu import cpu_backend
from wavesim.errors import LimitError, WavesimError, about, check_choice, shown
from wavesim.schema.model import plain

DEFAULT_ACCURACY = 1e-3
FINEST_ACCURACY = 1e-6
"""About ten times the rounding of single precision."""
COARSEST_ACCURACY = 0.1
"""At this, the error allowed behind hard edges is as large as the field itself."""
DEFAULT_MEMORY_LIMIT = 4e9
"""In bytes: half of what a small laptop has."""
EDGE_ALLOWANCE = 10
"""The error allowed behind hard edges, over `accuracy`. Their error falls only as the root of the bandwidth."""


@dataclass(frozen=True)
class Settings:
    """The settings that every stage reads. `Bench.run` describes them."""

    engine: str = "auto"
    accuracy: float = DEFAULT_ACCURACY
    memory_limit: float = DEFAULT_MEMORY_LIMIT
    """In bytes."""
    backend: Backend = field(default_factory=cpu_backend)
    cheap_samples: int = 1024
    """Samples across a hard-edged opening that cost too little to be worth saving: their FFT takes some 10 ms."""

    def __post_init__(self) -> None:
        check_choice("engine", self.engine, ("auto", "sampled"))
        if not isinstance(self.accuracy, float) or not FINEST_ACCURACY <= self.accuracy <= COARSEST_ACCURACY:
            raise WavesimError(
                f"accuracy is {shown(self.accuracy)}. It is a relative error: give a number from 1e-6 to 0.1."
            )
        if not self.memory_limit > 0:
            raise WavesimError(f"memory_limit is {shown(self.memory_limit)}. Give a size such as '8 GB'.")

    @classmethod
    def from_options(
        cls,
        engine: str = "auto",
        device: str = "auto",
        precision: str = "single",
        accuracy: float = DEFAULT_ACCURACY,
        memory_limit: float | str = DEFAULT_MEMORY_LIMIT,
        *,
        work: float = 0.0,
        warn: Callable[[str], None] | None = None,
    ) -> "Settings":
        """From the options of `Bench.run`, as users write them. `work` and `warn` are those of `choose_backend`."""
        with about("memory_limit"):
            limit = units.parse(memory_limit, "memory")
        backend = choose_backend(plain(device), plain(precision), work, warn)
        return cls(engine=plain(engine), accuracy=accuracy, memory_limit=limit, backend=backend)

    @property
    def edge_accuracy(self) -> float:
        """The relative L2 error allowed behind hard edges."""
        return EDGE_ALLOWANCE * self.accuracy

    def require_memory(self, size: float, what: str, remedy: str) -> None:
        """Refuse work that needs `size` bytes, if that is past the memory limit.

        Args:
            size: In bytes.
            what: The work, as the subject of the message's first sentence.
            remedy: What the user can do, as the start of its second.
        """
        if not size <= self.memory_limit:
            raise LimitError(
                f"{what} needs about {units.pretty(size, 'memory', 3)}, past the memory limit of "
                f"{units.pretty(self.memory_limit, 'memory', 3)}. {remedy}, or raise memory_limit "
                "(--memory-limit)."
            )
