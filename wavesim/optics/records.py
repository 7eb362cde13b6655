"""Rays, beams and planes are named tuples, and are changed by field name: `ray._replace(n=1.5)`."""

from typing import Any, TypeVar

Record = TypeVar("Record", bound=type)


def often_replaced(kind: Record) -> Record:
    """Give a named tuple a `_replace` that does in one call what Python's own does in two. A trace makes thousands."""
    names = kind._fields  # type: ignore[attr-defined]

    def _replace(record: tuple[Any, ...], /, **changes: Any) -> tuple[Any, ...]:
        changed = tuple.__new__(type(record), map(changes.pop, names, record))
        if changes:
            raise ValueError(f"a {kind.__name__} has no field {next(iter(changes))!r}.")
        return changed

    kind._replace = _replace  # type: ignore[attr-defined]
    return kind
