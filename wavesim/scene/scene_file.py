"""A scene to and from its TOML file."""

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
from wavesim.parts.catalogue import built_in, files_in
from wavesim.parts.coatings import Coating
from wavesim.parts.detectors import Sensor
from wavesim.parts.dicts import part_from_dict
from wavesim.parts.materials import Material
from wavesim.parts.states import NAMED_STATES, Polarization
from wavesim.schema.model import Model, pick, plain, plain_keys

FORMAT = 1
MAX_PARTS = 1000
"""Far more than a table holds. The trace tests rays against every part, so its time grows with their number."""
ANALYSIS = "analysis"
_SECTIONS = ("format", "title", "description", "catalogue", "parts", ANALYSIS, "jitter", "tolerance")
_CATALOGUED: dict[str, tuple[str, type[Model]]] = {
    "material": ("materials", Material),
    "substrate": ("materials", Material),
    "coating": ("coatings", Coating),
    "sensor": ("sensors", Sensor),
}
"""For each field that may hold a name: the section of the catalogue, and the class."""
_ROWS_FIELDS = ("n", "k")
"""A material's rows, which a saved scene keeps in files beside it."""
_FILE_FIELDS = ("array", "file", "pattern")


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
    data["parts"] = _with_paths(files_in(path.parent, data.get("parts", {})), path.parent)
    return data


def _with_paths(value: Any, folder: Path, key: str = "", depth: int = 0) -> Any:
    """The same nested dicts, with the files that they name taken to lie beside the scene."""
    if isinstance(value, dict):
        return {name: _with_paths(item, folder, plain(name), depth + 1) for name, item in value.items()}
    if isinstance(value, list) and key in ("pattern", "layers", "material"):
        return [_with_paths(item, folder, "", depth) for item in value]
    is_field = depth > 1  # the keys of the first level are the parts' names
    names_a_file = is_field and key in _FILE_FIELDS and isinstance(value, str) and plain(value) != "none"
    names_rows = is_field and key in _ROWS_FIELDS and isinstance(value, str) and value.endswith(".npy")
    return folder / value if names_a_file or names_rows else value


def read_parts(parts: Any) -> dict[str, Part]:
    """The parts by name, from `Part` objects or dicts of their fields."""
    if not isinstance(parts, Mapping) or not parts:
        raise SceneError("there are no parts. Give each a name and a table of its own, such as [parts.laser].")
    if len(parts) > MAX_PARTS:
        raise LimitError(f"{len(parts):,} parts is past the limit of {MAX_PARTS:,}.")
    out = {}
    for name, part in parts.items():
        if not _can_name_a_part(name):
            raise SceneError(
                f"{shown(name)} cannot name a part. Use up to 100 characters, with no '.' or '=', and not 'analysis'."
            )
        with about(f"part '{name}'"):
            out[name] = part if isinstance(part, Part) else part_from_dict(part)
    return out


def _can_name_a_part(name: Any) -> bool:
    """Whether addresses such as PART.FIELD=VALUE can be written with it."""
    if not isinstance(name, str) or not re.fullmatch(r"[^.=]{1,100}", name):
        return False
    return name.isprintable() and plain(name) != ANALYSIS


def read_analysis(given: Any) -> Analysis | None:
    """The analysis of a dict's "method"."""
    if given is None or isinstance(given, Analysis):
        return given
    fields = plain_keys(given) if isinstance(given, Mapping) else {}
    if "method" not in fields:
        raise SceneError(f"field 'method' is missing. Choose from: {', '.join(ANALYSES)}.")
    return pick(ANALYSES, fields.pop("method"), "method")(**fields)


def write_scene(data: dict[str, Any], stem: str) -> tuple[str, dict[str, np.ndarray]]:
    """The TOML text of `Scene.tables`, and the arrays that it names as files beside it. Their names begin `stem`."""
    arrays: dict[str, np.ndarray] = {}
    parts = {}
    for name, file in file_names(data["parts"]).items():
        with about(f"part '{name}'"):
            parts[name] = _storable(data["parts"][name], f"{stem}.{file}", arrays)
    rest = {key: _storable(value, stem, arrays) for key, value in data.items() if key != "parts" and value}
    return tomli_w.dumps({"format": FORMAT, "parts": parts, **rest}), arrays


def _storable(value: Any, stem: str, arrays: dict[str, np.ndarray], field: str = "") -> Any:
    """A value in the types that TOML has. An array is put into `arrays`, and its file's name takes its place."""
    if isinstance(value, np.ndarray):
        if field in _ROWS_FIELDS:  # a stack has the same few materials many times
            for file, array in arrays.items():
                if np.array_equal(array, value):
                    return file
        file = f"{stem}.npy" if f"{stem}.npy" not in arrays else f"{stem}.{len(arrays)}.npy"
        arrays[file] = value
        return file
    if callable(value):
        raise SceneError(f"field '{field}': a scene file holds no code. Give the pattern as an array to save it.")
    if isinstance(value, dict):
        return _short_name(field, value) or {key: _storable(item, stem, arrays, key) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_storable(item, stem, arrays, field) for item in value]
    if isinstance(value, complex):
        return repr(value).strip("()")
    return "none" if value is None else value


def _short_name(field: str, fields: dict[str, Any]) -> str | None:
    """The name that says the same as these fields, such as "D" or "N-BK7"; None if there is none."""
    kind: type[Model]
    named: list[tuple[str, dict[str, Any]]] = []
    if field == "polarization":
        kind = Polarization
        named += NAMED_STATES.items()
    elif (last_word := field.rpartition("_")[2]) in _CATALOGUED:  # "back_coating" is a coating
        section, kind = _CATALOGUED[last_word]
        for catalogue in built_in():
            named += catalogue.get(section, {}).items()
    else:
        return None
    given = kind(**fields)
    return next((name for name, known in named if kind(**known) == given), None)
