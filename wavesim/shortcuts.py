"""The switches of the short cuts and caches.

A short cut is a second, quicker way to a result that a general route also gives. Each one is declared beside its
code, as a `Shortcut`, and that code asks `.on` before it takes the quick way. Tests switch it off and compare the
two routes on random benches. `python -m benchmarks shortcuts` shows what each one saves: it stays only while that
is at least a fifth of a task that users wait for.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

SHORTCUTS: dict[str, "Shortcut"] = {}
"""Those of the modules that have been imported, by name."""


class Shortcut:
    """The switch of one short cut or cache.

    Args:
        name: How tests and benchmarks refer to it.
        general_route: What is done instead while it is off.
    """

    def __init__(self, name: str, general_route: str) -> None:
        self.name = name
        self.general_route = general_route
        self.on = True
        SHORTCUTS[name] = self


@contextlib.contextmanager
def switched_off(*names: str) -> Iterator[None]:
    """Take the general route in place of these short cuts, in all threads of this process."""
    switches = [SHORTCUTS[name] for name in names if SHORTCUTS[name].on]
    for switch in switches:
        switch.on = False
    try:
        yield
    finally:
        for switch in switches:
            switch.on = True


def switches() -> frozenset[str]:
    """The names of those that are off. A cache has this in its key, so that one route never serves the other."""
    return frozenset(name for name, switch in SHORTCUTS.items() if not switch.on)


LOOKUP_TABLES = Shortcut("lookup_tables", "kernels, quadrature rules, units and the catalogue are worked out each time")


def memoized(size: int | None = None) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """`functools.lru_cache` with a switch, for a function whose result depends on its arguments alone.

    Args:
        size: How many results to keep. By default, all.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        cached: Callable[..., T] = functools.lru_cache(maxsize=size)(function)

        @functools.wraps(function)
        def either(*arguments: P.args, **keywords: P.kwargs) -> T:
            return (cached if LOOKUP_TABLES.on else function)(*arguments, **keywords)

        return either

    return decorate
