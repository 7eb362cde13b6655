"""What a run has to say back."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from wavesim.errors import WavesimWarning


class Doubt(NamedTuple):
    """A fault whose relative error in a frame has been estimated."""

    what: str
    """The start of the warning, which names the part."""
    error: float
    allowed: float
    """An error up to this needs no warning."""
    remedy: str


@dataclass
class Log:
    """Warnings, and the reasons for each grid that the engine chose. Each message is kept once."""

    warnings: list[str] = field(default_factory=list)
    sampling: list[str] = field(default_factory=list)
    work: float = 0.0
    """Of the hops that were planned, in about seconds of one core. It is counted, not timed, so runs repeat exactly."""
    _announced: int = 0
    _held: list[Doubt] | None = None

    def warn(self, message: str) -> None:
        """Say that a result may be wrong, or not what was meant."""
        if message not in self.warnings:
            self.warnings.append(message)

    def doubt(self, doubt: Doubt) -> None:
        """Warn of a fault, with its error, if that is more than is allowed."""
        if doubt.error <= doubt.allowed:
            return
        if self._held is None:
            self.warn(f"{doubt.what} (an error of about {min(doubt.error, 1):.1%}). {doubt.remedy}")
        else:
            self._held.append(doubt)

    @contextlib.contextmanager
    def holding_doubts(self) -> Iterator[list[Doubt]]:
        """Collect the doubts that arise, and warn of none."""
        before = self._held
        held: list[Doubt] = []
        self._held = held
        try:
            yield held
        finally:
            self._held = before

    def note(self, message: str) -> None:
        """Say how a field was sampled."""
        if message not in self.sampling:
            self.sampling.append(message)

    def announce(self) -> None:
        """Raise the new warnings through Python's `warnings`. A public function calls this, so they name its caller."""
        fresh = self.warnings[self._announced :]
        self._announced = len(self.warnings)
        for message in fresh:
            warnings.warn(message, WavesimWarning, stacklevel=3)
