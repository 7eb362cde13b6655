"""A list that only grows. Paths that fork share what lies behind them, so memory is linear in their length."""

from collections.abc import Iterable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class History(Generic[T]):
    """The `last` item, and all those `before` it. None stands for an empty history."""

    __slots__ = ("before", "last", "size")

    def __init__(self, before: "History[T] | None", last: T) -> None:
        self.before, self.last = before, last
        self.size: int = 1 if before is None else before.size + 1

    def __reduce__(self) -> tuple[Any, ...]:
        """Flat, since copying link by link would pass Python's limit on recursion."""
        return history_of, (listed(self),)


def history_of(items: Iterable[T]) -> History[T] | None:
    """From the items, first to last."""
    history: History[T] | None = None
    for item in items:
        history = History(history, item)
    return history


def listed(history: History[T] | None) -> tuple[T, ...]:
    """The items, first to last."""
    items = []
    while history is not None:
        items.append(history.last)
        history = history.before
    return tuple(reversed(items))
