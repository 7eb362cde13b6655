"""The scene file behind the page: reading it, noticing edits, and saving beside it."""

import re
import tempfile
import tomllib
from pathlib import Path
from typing import Any

from wavesim.bench import Bench, load
from wavesim.errors import WavesimError, shown
from wavesim.files.text import read_text
from wavesim.files.writing import staged, unreserved
from wavesim.live.differences import changed_parts
from wavesim.live.knobs import knobs_of
from wavesim.live.names import menus_of
from wavesim.live.patching import patched
from wavesim.scene import library
from wavesim.scene.scene_file import write_scene

_PLAIN_NAME = re.compile(r"\w[\w .+()-]{0,99}")
"""No folder, drive or hidden file can be written with these characters."""


class Taken(WavesimError):
    """The file is there already, and may be replaced if the user says so."""


class BenchFile:
    """A scene file, as it was when it last loaded.

    Attributes:
        path: The file that is followed.
        folder: Where the page may save: beside the file, or for a built-in scene in the working folder.
        bench: What it holds.
        menus: What its fields may name.
    """

    def __init__(self, scene: str | Path) -> None:
        self.path = library.locate(scene).absolute()
        is_built_in = isinstance(scene, str) and library.locate(scene) != Path(scene)
        self.folder = Path.cwd() if is_built_in else self.path.parent
        self._replaceable = set() if is_built_in else {self.path.name}
        self.read()

    def read(self) -> None:
        """Load it. If that fails, the last good bench stays."""
        self._stamp = self._present_stamp()
        bench = load(self.path)
        self.bench, self.menus, self._text = bench, menus_of(bench), read_text(self.path)
        self._values: dict[str, dict[str, Any]] = {}

    def values_of(self, name: str) -> dict[str, Any]:
        """Those of one part's knobs, by address; none if the file has no such part."""
        if name not in self._values and name in self.bench.parts:
            knobs = knobs_of(name, self.bench[name], self.menus)
            self._values[name] = {address: knob.value for address, knob in knobs.items()}
        return self._values.get(name, {})

    def is_edited(self) -> bool:
        """Whether it has changed on disk since it was read."""
        return self._present_stamp() != self._stamp

    def _present_stamp(self) -> tuple[int, ...] | None:
        try:
            status = self.path.stat()
        except OSError:
            return None
        return status.st_mtime_ns, status.st_size, status.st_ino

    def save(self, bench: Bench, name: str, overwrite: bool) -> tuple[Path, bool]:
        """Write a scene file into `folder`, all at once. Gives its path, and whether the comments were kept.

        Only the followed file and those that were saved here can be replaced, and only with `overwrite`.
        """
        path = self.folder / _checked_name(name)
        if path.exists() or path.is_symlink():
            if path.name not in self._replaceable:
                raise WavesimError(f"{path.name} already exists, and is not this page's scene. Choose another name.")
            if not overwrite:
                raise Taken(f"{path.name} already exists.")
        overwrite = overwrite and path.name in self._replaceable
        text, arrays = write_scene(bench.tables(), path.stem)
        edited = self._edited_text(bench, tomllib.loads(text), path.stem)
        if edited is None:
            # The user has agreed to replace the scene file, and was not asked about any arrays beside it.
            for file in arrays.keys() - self._replaceable:
                if (self.folder / file).exists():
                    raise WavesimError(f"{file} already exists, and would be replaced too. Choose another name.")
            bench.save(path, overwrite)
            self._replaceable |= arrays.keys()
        else:
            with staged(self.folder, overwrite) as scratch:
                (scratch / path.name).write_text(edited, encoding="utf-8")
        self._replaceable.add(path.name)
        if path == self.path:
            self.read()
        return path, edited is not None

    def _edited_text(self, bench: Bench, wanted: dict[str, Any], stem: str) -> str | None:
        """The file's own text with the bench's values put in; None unless that loads as the same bench."""
        present = tomllib.loads(write_scene(self.bench.tables(), stem)[0])
        try:
            text = patched(self._text, present, wanted)
            # It is tried where it will lie, since it may name files beside it.
            with tempfile.NamedTemporaryFile(dir=self.folder, prefix=".wavesim-", delete=False) as trial:
                trial.write(text.encode("utf-8"))
            try:
                loaded = load(Path(trial.name))
            finally:
                Path(trial.name).unlink()
        except (OSError, ValueError):
            return None
        return text if list(loaded.parts) == list(bench.parts) and not changed_parts(loaded, bench) else None


def _checked_name(name: str) -> str:
    stem = name.strip().removesuffix(".toml")
    if not _PLAIN_NAME.fullmatch(stem) or unreserved(stem.partition(".")[0]) != stem.partition(".")[0]:
        raise WavesimError(f"{shown(name)} cannot name the file. Give a plain name with no folder, such as aligned.")
    return f"{stem}.toml"
