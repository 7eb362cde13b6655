"""Parts to and from dicts of their fields, as a scene file holds them."""

from collections.abc import Mapping
from typing import Any

from wavesim.errors import SceneError, about, shown
from wavesim.parts.base import PART_TYPES, Part
from wavesim.parts.catalogue import look_up
from wavesim.schema.model import pick, plain_keys


def part_from_dict(given: Any) -> Part:
    """The part of a dict's "type". With "part", its fields are laid over those of an entry in the catalogue."""
    if not isinstance(given, Mapping):
        raise SceneError(f"{shown(given)} is not a part. Give a table of fields with a 'type'.")
    fields = plain_keys(given)
    if "part" in fields:
        with about("field 'part'"):
            named = look_up("part", fields.pop("part"))
        fields = {key: value for key, value in named.items() if key != "source"} | fields
    if "type" not in fields:
        raise SceneError(f"field 'type' is missing. Choose from: {', '.join(sorted(PART_TYPES))}.")
    return pick(PART_TYPES, fields.pop("type"), "type")(**fields)


def part_to_dict(part: Part) -> dict[str, Any]:
    """Its type, and the fields that it was given."""
    return {"type": part.type, **part.given()}
