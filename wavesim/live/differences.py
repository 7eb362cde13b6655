"""What the knobs have changed, and how those changes are carried over to a file that has been edited."""

import contextlib
from typing import Any

import numpy as np

from wavesim.bench import Bench
from wavesim.errors import WavesimError
from wavesim.parts.base import Part


def same(one: Any, other: Any) -> bool:
    """Whether two values are equal. They may be nested dicts and lists that hold arrays."""
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(same(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(same, one, other))
    if isinstance(one, np.ndarray) or isinstance(other, np.ndarray):
        return np.array_equal(one, other)
    return bool(one == other)


def changed_fields(before: Part, after: Part) -> list[str]:
    """Those that differ. Between parts of two types, that is the `type`."""
    if before is after:
        return []
    if before.type != after.type:
        return ["type"]
    old, new = before.model_dump(), after.model_dump()
    return [field for field in new if not same(old[field], new[field])]


def changed_parts(before: Bench, after: Bench) -> list[str]:
    """The names of those in `after` that are new or differ."""
    return [
        name for name, part in after.parts.items() if name not in before.parts or changed_fields(before[name], part)
    ]


def carried_over(turned: Bench, old_file: Bench, new_file: Bench) -> tuple[Bench, list[str]]:
    """The edited file's bench with the knobs as they were turned, and the addresses of those that it keeps.

    Where the edit and a knob have changed the same field, or cannot both hold, the edit wins.
    """
    bench = new_file
    kept: list[str] = []
    for name, part in turned.parts.items():
        if name not in old_file.parts or name not in new_file.parts or new_file[name].type != part.type:
            continue
        edited = changed_fields(old_file[name], new_file[name])
        displaced = [other for field in edited for other in part.displaces.get(field, ())]
        given = part.given()
        changes = {
            f"{name}.{field}": given[field]
            for field in changed_fields(old_file[name], part)
            if field in given and field not in edited + displaced
        }
        with contextlib.suppress(WavesimError):
            bench = bench.set(changes) if changes else bench
            kept += changes
    return bench, kept
