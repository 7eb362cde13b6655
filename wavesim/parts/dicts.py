"""Parts to and from the tables of a scene file."""

from collections.abc import Mapping
from typing import Any

from wavesim.errors import SceneError, about, shown
from wavesim.parts.base import PART_TYPES, Part
from wavesim.parts.catalogue import look_up
from wavesim.schema.model import pick, plain_keys


def part_from_dict(table: Any) -> Part:
    if not isinstance(table, Mapping):
        raise SceneError(f"{shown(table)} is not a part. Give a table of fields with a 'type'.")
    fields = plain_keys(table)
    if "part" in fields:
        with about("field 'part'"):
            named = look_up("part", fields.pop("part"))
        fields = {key: value for key, value in named.items() if key != "source"} | fields
    if "type" not in fields:
        raise SceneError(f"field 'type' is missing. Choose from: {', '.join(sorted(PART_TYPES))}.")
    return pick(PART_TYPES, fields.pop("type"), "type")(**fields)


def part_to_dict(part: Part) -> dict[str, Any]:
    return {"type": part.type, **part.given()}
