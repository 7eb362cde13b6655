"""Fields addressed as `part.field`, or deeper as `part.tilt.yaw` and `part.sensor.read_noise`.

An address is split into the part's name and a path of steps. A part is changed by writing its fields out as a dict,
changing that, and reading it again, so that the new value is checked like any other.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from wavesim import units
from wavesim.errors import SceneError, about, shown
from wavesim.parts.base import Part
from wavesim.parts.dicts import part_from_dict, part_to_dict
from wavesim.parts.sensors import OTHER_NAMES_OF_NA
from wavesim.schema.model import Model, pick, plain

_INDEX_OF = {"x": 0, "y": 1, "z": 2, "yaw": 0, "pitch": 1}
_MOST_DIGITS = 8  # of an index; no list is longer, and `int` refuses thousands of digits
_VECTORS = ("tilt", "shift", "at", "normal")
"""Fields whose entries are not one number even when they are equal, as the two of a round `waist` are."""
_OPTIONAL_RECORDS = ("sensor", "fibre", "counting", "spectrum", "figure", "dust")
"""Fields that come into being when one of their own fields is set."""


class Quantity(NamedTuple):
    """A number with its dimension.

    Attributes:
        size: In SI units.
        dimension: Such as "length"; None if it came with no unit.
    """

    size: float
    dimension: str | None

    @classmethod
    def of(cls, value: Any) -> "Quantity":
        """Read one.

        Args:
            value: A number in SI units, or a string with a unit.
        """
        dimension = units.dimension_of(value)
        return cls(size=units.parse(value, dimension or "number"), dimension=dimension)

    @property
    def written(self) -> str | float:
        """For `set`, which then checks the dimension."""
        return f"{self.size!r} {units.si_unit(self.dimension)}" if self.dimension else self.size


def split_address(address: Any) -> tuple[str, list[str]]:
    """The part's name and the path: "m1.tilt[0]" gives ("m1", ["tilt", "0"])."""
    name, _, rest = str(address).partition(".")
    if not rest:
        raise SceneError(f"{shown(address)} is not of the form part.field, such as 'hwp.angle'.")
    steps = re.sub(r"\[(\d+)\]", r".\1", rest).split(".")
    path = [plain(step) for step in steps]
    if path[0] == "fibre" and path[-1] in OTHER_NAMES_OF_NA:
        path[-1] = "na"
    if path[0] == "spectrum" and path[-1] == "fwhm":
        path[-1] = "width"
    return name.strip(), path


def flattened(nested: Any, leaves: frozenset[str] = frozenset()) -> Any:
    """A dict by address: {"m1": {"tilt": 0}}, as TOML reads an address with no quotes, gives {"m1.tilt": 0}.

    A dict that has any of `leaves` as a key is a value, and is left whole.
    """
    if not isinstance(nested, Mapping):
        return nested
    out: dict[str, Any] = {}
    for key, value in nested.items():
        if isinstance(value, Mapping) and value and not leaves & {str(name).lower() for name in value}:
            for rest, item in flattened(value, leaves).items():
                out[f"{key}.{rest}"] = item
        else:
            out[key] = value
    return out


def is_extinction(address: str) -> bool:
    """Whether a field is a leak, which may be written as a ratio such as "1000:1"."""
    return address.strip().lower().endswith("extinction")


def is_seed(address: str) -> bool:
    """Whether a field only chooses among random things."""
    return address.strip().lower().endswith("seed")


def is_whole(address: str) -> bool:
    """Whether a field takes only whole numbers, so that a value drawn for it is rounded."""
    return is_seed(address) or address.strip().lower().endswith(".count")


def numeric_value(parts: Mapping[str, Part], address: str) -> float:
    """The number at an address, in SI units."""
    name, path = split_address(address)
    value: Any = pick(parts, name, "part")
    with about(f"part '{name}'"):
        for step in path:
            value = _entry(value, step, field=path[0])
        if isinstance(value, tuple) and len(set(value)) == 1 and path[-1] not in _VECTORS:
            value = value[0]
        if not isinstance(value, int | float) or isinstance(value, bool):
            raise SceneError(
                f"'{address}' is {shown(value)}, not one number. Give it a value, or name one entry, as in 'tilt.yaw'."
            )
    return float(value)


def with_changes(parts: Mapping[str, Part], changes: Mapping[str, Any]) -> dict[str, Part]:
    """The parts with each address given its value."""
    names = {name: name for name in parts}
    changed: dict[str, dict[str, Any]] = {}
    set_whole: set[tuple[str, str]] = set()
    for address, value in changes.items():
        name, path = split_address(address)
        name = pick(names, name, "part")
        with about(f"part '{name}'"):
            if name not in changed:
                changed[name] = part_to_dict(parts[name])
            elif len(path) > 1 and (name, path[0]) in set_whole:  # it may have been given in a short form
                changed[name] = part_to_dict(part_from_dict(changed[name]))
            change(changed[name], parts[name], path, value)
            if len(path) == 1:
                set_whole.add((name, path[0]))
    out = dict(parts)
    for name, fields in changed.items():
        with about(f"part '{name}'"):
            out[name] = part_from_dict(fields)
    return out


def change(fields: dict[str, Any], model: Model, path: Sequence[str], value: Any) -> None:
    """Put `value` at `path` in the `fields` that `model` was given. The model supplies those left at their default."""
    field, *deeper = path
    clears = value is None or (isinstance(value, str) and plain(value) == "none")
    if deeper or not clears:
        for displaced in model.displaces.get(field, ()):
            fields.pop(displaced, None)
    if not deeper:
        fields[field] = value
        return
    _check_field(model, field)
    current = fields[field] if field in fields else model.model_dump(include={field})[field]
    if current is None and field in _OPTIONAL_RECORDS:
        current = {}
    if isinstance(record := getattr(model, field), Model) and isinstance(current, dict):
        current = {key: item for key, item in current.items() if key not in record.displaces.get(deeper[0], ())}
    fields[field] = _replaced(current, field, deeper, value, record)


def _check_field(model: Model, name: str) -> None:
    if remedy := model.not_fields.get(name):
        raise SceneError(f"there is no field {shown(name)}. {remedy}")
    pick(type(model).model_fields, name, "field")


def _entry(value: Any, step: str, field: str) -> Any:
    """What one step of a path leads to. `field` is the path's first step."""
    if isinstance(value, tuple) and len(value) == 1 and isinstance(value[0], Model) and not step.isdecimal():
        value = value[0]  # a modulator's only pattern needs no index
    if isinstance(value, Model):
        _check_field(value, step)
        return value.in_effect(step)
    if field in ("zernike", "efficiencies"):
        return next((term.size for term in value if term.name == step), 0.0)
    return value[_index(value, field, step)] if isinstance(value, tuple) else None


def _index(items: Sequence[Any], name: str, step: str) -> int:
    index = int(step) if step.isdecimal() and len(step) <= _MOST_DIGITS else _INDEX_OF.get(step)
    if index is None or index >= len(items):
        raise SceneError(f"field '{name}' has no entry '{step}'. Use 0 to {len(items) - 1}; x, y, z; or yaw, pitch.")
    return index


def _replaced(current: Any, name: str, path: Sequence[str], value: Any, held: Any) -> Any:
    """A copy of nested dicts and lists, with `value` at `path`. `name` is their address, for messages.

    `held` is what the model holds there. It supplies a list that was left at its default.
    """
    if not path:
        return value
    step, *deeper = path
    if current is None and isinstance(held, tuple) and held:
        current = held
    if isinstance(current, dict):
        key = next((key for key in current if plain(key) == step), step)
        record = held[0] if isinstance(held, tuple) and len(held) == 1 else held  # a modulator's only pattern
        inner = getattr(record, step, None) if isinstance(record, Model) else None
        return current | {key: _replaced(current.get(key), f"{name}.{key}", deeper, value, inner)}
    if isinstance(current, list | tuple):
        items, index = list(current), _index(current, name, step)
        inner = held[index] if isinstance(held, tuple) and index < len(held) else None
        items[index] = _replaced(items[index], f"{name}.{step}", deeper, value, inner)
        return items
    if name in ("at", "normal"):
        raise SceneError(
            f"field '{name}' is not given. Change 'distance', 'shift.z' or 'tilt.yaw', or set '{name}' as a whole."
        )
    raise SceneError(f"field '{name}' has no entry '{step}' to change. Set '{name}' as a whole.")
