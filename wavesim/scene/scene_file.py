"""A scene to and from the tables of its TOML file."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from wavesim.errors import LimitError, SceneError, about, shown, suggest
from wavesim.experiments import ANALYSES, Analysis
from wavesim.files.text import read_toml
from wavesim.files.writing import file_names
from wavesim.parts.base import Part
from wavesim.parts.catalogue import built_in
from wavesim.parts.detectors import Sensor
from wavesim.parts.dicts import part_from_dict
from wavesim.parts.materials import Material
from wavesim.parts.states import NAMED_STATES, Polarization
from wavesim.schema.model import Model, pick, plain, plain_keys

FORMAT = 1
MAX_PARTS = 1000
ANALYSIS = "analysis"
_SECTIONS = ("format", "title", "description", "catalogue", "parts", ANALYSIS, "jitter", "tolerance")
_CATALOGUED: dict[str, type[Model]] = {"material": Material, "sensor": Sensor}
_FILE_FIELDS = ("array", "pattern")


def read_scene(path: Path) -> dict[str, Any]:
    """The arguments of `Bench` that a scene file holds."""
    data = plain_keys(read_toml(path))
    version = data.pop("format", None)
    if version is None:
        raise SceneError(f"it does not say its format. Put 'format = {FORMAT}' on its first line.")
    if version not in (FORMAT, str(FORMAT)) or version is True:
        raise SceneError(f"its format is {shown(version)}, and this wavesim reads format {FORMAT}. Upgrade wavesim.")
    for section in data.keys() - _SECTIONS:
        raise SceneError(f"there is no section {shown(section)}. {suggest(section, _SECTIONS)}")
    if "catalogue" in data:
        listed = data["catalogue"] if isinstance(data["catalogue"], list) else [data["catalogue"]]
        data["catalogue"] = [path.parent / str(name) for name in listed]
    data["parts"] = _with_paths(data.get("parts", {}), path.parent)
    return data


def _with_paths(value: Any, folder: Path, key: str = "", depth: int = 0) -> Any:
    """The same tables, with the files that they name taken to lie beside the scene."""
    if isinstance(value, dict):
        return {name: _with_paths(item, folder, plain(name), depth + 1) for name, item in value.items()}
    if isinstance(value, list) and key == "pattern":
        return [_with_paths(item, folder, "", depth) for item in value]
    named = isinstance(value, str) and key in _FILE_FIELDS and plain(value) != "none"
    return folder / value if named and depth > 1 else value


def read_parts(parts: Any) -> dict[str, Part]:
    if not isinstance(parts, Mapping) or not parts:
        raise SceneError("there are no parts. Give each a name and a table of its own, such as [parts.laser].")
    if len(parts) > MAX_PARTS:
        raise LimitError(f"{len(parts):,} parts is past the limit of {MAX_PARTS:,}.")
    out = {}
    for name, part in parts.items():
        if (
            not isinstance(name, str)
            or not re.fullmatch(r"[^.=]{1,100}", name)
            or not name.isprintable()
            or plain(name) == ANALYSIS
        ):
            raise SceneError(
                f"{shown(name)} cannot name a part. Use up to 100 characters, with no '.' or '=', and not 'analysis'."
            )
        with about(f"part '{name}'"):
            out[name] = part if isinstance(part, Part) else part_from_dict(part)
    return out


def read_analysis(table: Any) -> Analysis | None:
    if table is None or isinstance(table, Analysis):
        return table
    if not isinstance(table, Mapping) or "method" not in (fields := plain_keys(table)):
        raise SceneError(f"field 'method' is missing. Choose from: {', '.join(ANALYSES)}.")
    return pick(ANALYSES, fields.pop("method"), "method")(**fields)


def write_scene(data: dict[str, Any], stem: str) -> tuple[str, dict[str, np.ndarray]]:
    """The TOML text, and the arrays that it names as files beside it."""
    arrays: dict[str, np.ndarray] = {}

    def storable(value: Any, file: str, key: str = "") -> Any:
        if isinstance(value, np.ndarray):
            arrays[name := f"{file}.npy" if f"{file}.npy" not in arrays else f"{file}.{len(arrays)}.npy"] = value
            return name
        if callable(value):
            raise SceneError(f"field '{key}': a scene file holds no code. Give the pattern as an array to save it.")
        if isinstance(value, dict):
            if key == "polarization":
                state = Polarization(**value)
                letters = (name for name, fields in NAMED_STATES.items() if Polarization(**fields) == state)
                if letter := next(letters, None):
                    return letter
            if key in _CATALOGUED:
                kind, entry = _CATALOGUED[key], _CATALOGUED[key](**value)
                names = (
                    name
                    for one in built_in()
                    for name, known in one.get(key + "s", {}).items()
                    if kind(**known) == entry
                )
                if name := next(names, ""):
                    return name
            return {name: storable(item, file, name) for name, item in value.items()}
        if isinstance(value, list | tuple):
            return [storable(item, file) for item in value]
        if isinstance(value, complex):
            return repr(value).strip("()")
        return "none" if value is None else value

    parts = {}
    for name, file in file_names(data["parts"]).items():
        with about(f"part '{name}'"):
            parts[name] = storable(data["parts"][name], f"{stem}.{file}")
    rest = {key: storable(value, stem) for key, value in data.items() if key != "parts" and value}
    return tomli_w.dumps({"format": FORMAT, "parts": parts, **rest}), arrays
