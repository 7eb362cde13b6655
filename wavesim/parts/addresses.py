"""Fields addressed as `part.field`, or deeper as `part.tilt.yaw` and `part.sensor.read_noise`."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from wavesim import units
from wavesim.errors import SceneError, about, shown
from wavesim.parts.base import Part
from wavesim.parts.dicts import part_from_dict, part_to_dict
from wavesim.schema.model import Model, pick, plain

_POSITIONS = {"x": 0, "y": 1, "z": 2, "yaw": 0, "pitch": 1}


class Quantity(NamedTuple):
    """A number in SI units. It has no dimension if it came with no unit."""

    size: float
    dimension: str | None

    @classmethod
    def of(cls, value: Any) -> "Quantity":
        dimension = units.dimension_of(value)
        return cls(units.parse(value, dimension or "number"), dimension)

    @property
    def written(self) -> str | float:
        """For `set`, which then checks the dimension."""
        return f"{self.size!r} {units.si_unit(self.dimension)}" if self.dimension else self.size


def split_address(address: Any) -> tuple[str, list[str]]:
    name, _, rest = str(address).partition(".")
    if not rest:
        raise SceneError(f"{shown(address)} is not of the form part.field, such as 'hwp.angle'.")
    return name.strip(), [plain(step) for step in re.sub(r"\[(\d+)\]", r".\1", rest).split(".")]


def _index(items: Sequence[Any], name: str, step: str) -> int:
    index = int(step) if step.isdecimal() and len(step) < 9 else _POSITIONS.get(step, len(items))
    if index >= len(items):
        raise SceneError(f"field '{name}' has no entry '{step}'. Use 0 to {len(items) - 1}; x, y, z; or yaw, pitch.")
    return index


def numeric_value(parts: Mapping[str, Part], address: str) -> float:
    """The number at an address, in SI units."""
    name, path = split_address(address)
    value: Any = pick(parts, name, "part")
    with about(f"part '{name}'"):
        for step in path:
            if isinstance(value, tuple) and len(value) == 1 and isinstance(value[0], Model) and not step.isdecimal():
                value = value[0]
            if isinstance(value, Model):
                pick(type(value).model_fields, step, "field")
                value = value.in_effect(step)
            elif path[0] == "zernike":
                value = next((term.size for term in value if term.name == step), 0.0)
            else:
                value = value[_index(value, path[0], step)] if isinstance(value, tuple) else None
        if isinstance(value, tuple) and len(set(value)) == 1 and path[-1] not in ("tilt", "shift", "at", "normal"):
            value = value[0]
        if not isinstance(value, int | float) or isinstance(value, bool):
            raise SceneError(
                f"'{address}' is {shown(value)}, not one number. Give it a value, or name one entry, as in 'tilt.yaw'."
            )
    return float(value)


def change(table: dict[str, Any], model: Model, path: Sequence[str], value: Any) -> None:
    """Put `value` at `path` in the table of `model`, which supplies the fields that the table leaves at default."""
    field, *deeper = path
    is_none = value is None or (isinstance(value, str) and plain(value) == "none")
    for displaced in model.displaces.get(field, ()) if deeper or not is_none else ():
        table.pop(displaced, None)
    if not deeper:
        table[field] = value
        return
    pick(type(model).model_fields, field, "field")
    current = table[field] if field in table else model.model_dump(include={field})[field]
    table[field] = _replaced(
        {} if current is None and field in ("sensor", "fibre", "counting") else current, field, deeper, value
    )


def _replaced(current: Any, name: str, path: Sequence[str], value: Any) -> Any:
    if not path:
        return value
    step, *deeper = path
    if isinstance(current, dict):
        step = next((key for key in current if plain(key) == step), step)
        return current | {step: _replaced(current.get(step), f"{name}.{step}", deeper, value)}
    if isinstance(current, list | tuple):
        index = _index(current, name, step)
        return [
            _replaced(item, f"{name}.{step}", deeper, value) if i == index else item for i, item in enumerate(current)
        ]
    if name in ("at", "normal"):
        raise SceneError(
            f"field '{name}' is not given. Change 'distance', 'shift.z' or 'tilt.yaw', or set '{name}' as a whole."
        )
    raise SceneError(f"field '{name}' has no entry '{step}' to change. Set '{name}' as a whole.")


def with_changes(parts: Mapping[str, Part], changes: Mapping[str, Any]) -> dict[str, Part]:
    """The parts with each address given its value."""
    out, tables, names = dict(parts), {}, {name: name for name in parts}
    whole: set[tuple[str, str]] = set()
    for address, value in changes.items():
        name, path = split_address(address)
        name = pick(names, name, "part")
        with about(f"part '{name}'"):
            if name not in tables:
                tables[name] = part_to_dict(out[name])
            elif len(path) > 1 and (name, path[0]) in whole:  # it may have been given in a short form
                tables[name] = part_to_dict(part_from_dict(tables[name]))
            change(tables[name], out[name], path, value)
            if len(path) == 1:
                whole.add((name, path[0]))
    for name, table in tables.items():
        with about(f"part '{name}'"):
            out[name] = part_from_dict(table)
    return out
