"""Rays, beams and planes are named tuples, and are changed by field name: `ray._replace(n=1.5)`."""

from typing import Any, TypeVar

Record = TypeVar("Record", bound=type)


def often_replaced(kind: Record) -> Record:
    """Give a named tuple a `_replace` that takes half the time of Python's own. A trace calls it thousands of times.

    As `dataclasses` does for `__init__`, it writes out the function from the names of the fields. For (a, b) that is

        def _replace(self, *, a=_same, b=_same):
            return _new(type(self), (self[0] if a is _same else a, self[1] if b is _same else b))
    """
    record: Any = kind
    parameters = ", ".join(f"{name}=_same" for name in record._fields)
    values = ", ".join(f"self[{i}] if {name} is _same else {name}" for i, name in enumerate(record._fields))
    source = f"lambda self, *, {parameters}: _new(type(self), ({values},))"
    record._replace = eval(source, {"_same": object(), "_new": tuple.__new__})
    return kind
