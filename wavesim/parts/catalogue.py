"""The catalogue of named materials, sensors and parts, kept as data in the `elements` folder."""

import functools
from typing import Any

from wavesim.files import data_folder, read_toml
from wavesim.model import pick


@functools.cache
def _built_in() -> dict[str, dict[str, Any]]:
    entries: dict[str, dict[str, Any]] = {}
    for path in sorted(data_folder("elements").glob("*.toml")):
        for kind, table in read_toml(path).items():
            if kind != "format":
                entries.setdefault(kind, {}).update(table)
    return entries


def look_up(kind: str, name: str) -> dict[str, Any]:
    """The fields of the material, sensor or part called `name`."""
    return dict(pick(_built_in().get(kind + "s", {}), name, kind))
