"""The catalogue of named materials, coatings, sensors and parts: the `elements` folder, and users' own files."""

import contextlib
import contextvars
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from wavesim.errors import SceneError, about, shown, suggest
from wavesim.files.package_data import data_folder
from wavesim.files.text import read_toml
from wavesim.schema.model import pick, plain, plain_keys
from wavesim.shortcuts import memoized

FORMAT = 1
KINDS = ("materials", "coatings", "sensors", "parts")
VARIABLE = "WAVESIM_CATALOGUE"
CURVE_FIELDS = ("spectrum", "transmission", "quantum_efficiency", "efficiency")
"""Those that may name a file with a curve against wavelength."""

Entries = dict[str, dict[str, dict[str, Any]]]
"""By kind, then by name."""

_added: contextvars.ContextVar[tuple[Entries, ...]] = contextvars.ContextVar("catalogues", default=())


def read_catalogue(path: Path) -> Entries:
    """The entries of one file. Their fields are checked only when they are used."""
    with about(str(path)):
        data = plain_keys(read_toml(path))
        if data.pop("format", None) != FORMAT:
            raise SceneError(f"a catalogue starts with 'format = {FORMAT}'. If it is a newer one, upgrade wavesim.")
        for kind, section in data.items():
            if kind not in KINDS:
                raise SceneError(f"there is no section {shown(kind)}. {suggest(kind, KINDS)}")
            if not isinstance(section, dict) or not all(isinstance(entry, dict) for entry in section.values()):
                raise SceneError(f"each of its {kind} needs a table of its own, such as [{kind}.NAME].")
        return {kind: files_in(path.parent, section) for kind, section in data.items()}


def names_an_index_file(value: Any) -> bool:
    """Whether a value is the name of a material's file from refractiveindex.info."""
    return isinstance(value, str) and value.lower().endswith((".yml", ".yaml"))


def names_a_curve_file(value: Any) -> bool:
    """Whether the value of one of `CURVE_FIELDS` is a file's name, such as "850nm.csv", and not a number."""
    return isinstance(value, os.PathLike) or (isinstance(value, str) and bool(re.search(r"\.[A-Za-z]\w*$", value)))


def files_in(folder: Path, named: Any) -> Any:
    """The same parts or entries by name, with the files of their materials and curves taken to lie in a folder."""
    if not isinstance(named, dict):
        return named
    return {name: _curve_files_in(folder, fields) for name, fields in _index_files_in(folder, named).items()}


def _curve_files_in(folder: Path, fields: Any, of_a_curve: bool = False) -> Any:
    if not isinstance(fields, dict):
        return fields
    found = {}
    for key, value in fields.items():
        is_curve = plain(key) in (("table", "rows") if of_a_curve else CURVE_FIELDS)
        is_file = names_a_curve_file(value) if is_curve else of_a_curve and plain(key) == "file"
        found[key] = folder / value if is_file and isinstance(value, str) else _curve_files_in(folder, value, is_curve)
    return found


def _index_files_in(folder: Path, value: Any) -> Any:
    """The same nested dicts and lists, with the materials' files that they name taken to lie in a folder."""
    if isinstance(value, dict):
        return {key: item if plain(key) == "source" else _index_files_in(folder, item) for key, item in value.items()}
    if isinstance(value, list):
        return [_index_files_in(folder, item) for item in value]
    return str(folder / value) if names_an_index_file(value) else value


@memoized()
def built_in() -> tuple[Entries, ...]:
    """The entries of each file that comes with wavesim."""
    return tuple(read_catalogue(path) for path in sorted(data_folder("elements").glob("*.toml")))


@contextlib.contextmanager
def including(catalogues: Sequence[Entries]) -> Iterator[None]:
    """Let names be looked up in these as well."""
    token = _added.set((*_added.get(), *catalogues))
    try:
        yield
    finally:
        _added.reset(token)


def entries(kind: str) -> dict[str, dict[str, Any]]:
    """All of one kind. A user's entry takes the place of a built-in one with the same name."""
    in_environment = [read_catalogue(Path(path)) for path in os.environ.get(VARIABLE, "").split(os.pathsep) if path]
    by_plain_name = {}
    for catalogue in (*built_in(), *in_environment, *_added.get()):
        for name, entry in catalogue.get(kind, {}).items():
            by_plain_name[plain(name)] = name, entry
    return dict(by_plain_name.values())


def look_up(kind: str, name: Any) -> dict[str, Any]:
    """The fields of the material, coating, sensor or part called `name`."""
    return plain_keys(pick(entries(kind + "s"), name, f"{kind} in the catalogue called"))
