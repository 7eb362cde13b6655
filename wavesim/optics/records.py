"""Rays, beams and planes are named tuples, and are changed by field name: `ray._replace(n=1.5)`."""

from typing import Any, TypeVar

Record = TypeVar("Record", bound=type)


def often_replaced(kind: Record) -> Record:
    """Give a named tuple a `_replace` that is much quicker than Python's own. A trace calls it thousands of times.

    As `dataclasses` does for `__init__`, it writes out the function from the names of the fields. For (a, b) that is

        def _replace(self, a=_same, b=_same):
            _a, _b = self
            return _new(type(self), (_a if a is _same else a, _b if b is _same else b))
    """
    record: Any = kind
    parameters = ", ".join(f"{name}=_same" for name in record._fields)
    present = ", ".join(f"_{name}" for name in record._fields)
    values = ", ".join(f"_{name} if {name} is _same else {name}" for name in record._fields)
    names: dict[str, Any] = {"_same": object(), "_new": tuple.__new__}
    exec(f"def _replace(self, {parameters}):\n {present}, = self\n return _new(type(self), ({values},))", names)
    record._replace = names["_replace"]
    return kind
