"""New values in a scene file's own text, which keeps its comments, its order and the files that it names."""

from collections.abc import Mapping, MutableMapping
from typing import Any

import tomlkit
from tomlkit.items import Table

from wavesim.schema.model import plain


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
            table[key] = _inline(new)
        else:
            _add(table, key, _inline(new))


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
