"""New values in a scene file's own text, which keeps its comments, its order and the files that it names."""

import re
from collections.abc import Mapping, MutableMapping
from typing import Any

import tomlkit
from tomlkit.items import Table

from wavesim import units
from wavesim.schema.model import plain

_QUANTITY = re.compile(r"\s*[-+\d.,]+(?:[eE][-+]?\d+)?\s*(\D\S*)\s*")
"""A number and its unit."""


def patched(text: str, present: Mapping[str, Any], wanted: Mapping[str, Any]) -> str:
    """TOML text, changed wherever two dicts of its tables differ.

    Args:
        text: As the user wrote it.
        present: What it says, as wavesim would write that.
        wanted: What it is to say, in the same form.
    """
    document = tomlkit.parse(text)
    _patch(document, present, wanted)
    return tomlkit.dumps(document)


def _patch(table: MutableMapping[str, Any], present: Mapping[str, Any], wanted: Mapping[str, Any]) -> None:
    for name in {**present, **wanted}:
        old, new = present.get(name), wanted.get(name)
        if old == new:
            continue
        key = name if name in table else next((key for key in table if plain(key) == name), name)
        if new is None:
            table.pop(key, None)
        elif all(isinstance(one, Mapping) for one in (old, new, table.get(key))):
            _patch(table[key], old, new)  # type: ignore[arg-type]
        elif key in table:
            if _is_alike_pair(old) and _is_alike_pair(new) and not isinstance(table[key], list):
                new = new[0]  # the file has shown that one value stands for both
            table[key] = _inline(_written_like(new, table[key]))
        else:
            _add(table, key, _inline(new))


def _is_alike_pair(value: Any) -> bool:
    """Zeros do not count: `tilt = 0` gives two, though its one value is only the yaw."""
    return isinstance(value, list) and len(value) == 2 and value[0] == value[1] != 0


def _written_like(new: Any, written: Any) -> Any:
    """A value in the form that the file had: in the same unit, if that can say it exactly."""
    if isinstance(new, list) and isinstance(written, list):
        return [_written_like(item, written[i]) if i < len(written) else item for i, item in enumerate(new)]
    if isinstance(new, list):
        return [_written_like(item, written) for item in new]
    if not (isinstance(new, str) and isinstance(written, str) and (quantity := _QUANTITY.fullmatch(written))):
        return new
    dimension = units.dimension_of(written)
    if dimension is None or dimension != units.dimension_of(new):
        return new
    value = units.parse(new, dimension)
    text = f"{value / units.parse(f'1 {quantity[1]}', dimension):.12g} {quantity[1]}"
    return text if units.parse(text, dimension) == value else new


def _add(table: MutableMapping[str, Any], key: str, value: Any) -> None:
    """Comments at a table's end are about the next one, so a new key goes before them."""
    body = table.value.body if isinstance(table, Table) else []
    trailing = []
    while body and body[-1][0] is None and body[-1][1].as_string():
        trailing.append(body.pop())
    table[key] = value
    body.extend(reversed(trailing))


def _inline(value: Any) -> Any:
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({key: _inline(item) for key, item in value.items()})
        return table
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(map(_inline, value))
        return array
    return value
