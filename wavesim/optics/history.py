"""A history that only grows. Paths that fork share what lies behind them, so memory is linear in their length."""

from collections.abc import Iterable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class History(Generic[T]):
    """One link. None stands for an empty chain."""

    __slots__ = ("before", "last", "size")

    def __init__(self, before: "History[T] | None", last: T) -> None:
        self.before, self.last = before, last
        self.size: int = 1 if before is None else before.size + 1

    def __reduce__(self) -> tuple[Any, ...]:
        """Flat, since copying link by link would pass Python's limit on recursion."""
        return history_of, (listed(self),)


def history_of(items: Iterable[T]) -> History[T] | None:
    chain: History[T] | None = None
    for item in items:
        chain = History(chain, item)
    return chain


def listed(chain: History[T] | None) -> tuple[T, ...]:
    """The items, first to last."""
    items = []
    while chain is not None:
        items.append(chain.last)
        chain = chain.before
    return tuple(reversed(items))
