"""What a run has to say back."""

import warnings
from dataclasses import dataclass, field

from wavesim.errors import WavesimWarning


@dataclass
class Log:
    """Warnings, and the reasons for each grid that the engine chose. Each message is kept once."""

    warnings: list[str] = field(default_factory=list)
    sampling: list[str] = field(default_factory=list)
    work: float = 0.0
    """Of the hops that were planned, in about seconds of one core. It is counted, not timed, so runs repeat exactly."""
    _announced: int = 0

    def warn(self, message: str) -> None:
        """Say that a result may be wrong, or not what was meant."""
        if message not in self.warnings:
            self.warnings.append(message)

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
