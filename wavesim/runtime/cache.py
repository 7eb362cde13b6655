"""The traces and fields that one run hands on to the next."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

from wavesim.runtime.log import Log

T = TypeVar("T")


class Cache:
    """Work that holds for any state of the sources, kept with the messages that it gave."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, tuple[Any, Log]] = {}

    def __contains__(self, key: Hashable) -> bool:
        return key in self._kept

    def __len__(self) -> int:
        return len(self._kept)

    def get(self, key: Hashable, log: Log, make: Callable[[Log], T]) -> T:
        """What `make` gives, worked out only the first time. Its messages go to `log` every time."""
        if key not in self._kept:
            messages = Log()
            self._kept[key] = make(messages), messages
        value, messages = self._kept[key]
        for message in messages.warnings:
            log.warn(message)
        for message in messages.sampling:
            log.note(message)
        log.work += messages.work
        return value

    def branch(self, key: Hashable) -> "Cache":
        """A cache within this one, whose keys are its own."""
        return self.get(key, Log(), lambda _: Cache())
