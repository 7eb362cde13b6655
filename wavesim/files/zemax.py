"""The surfaces of a sequential Zemax lens file (.zmx).

Each line starts with a word of four letters. `SURF n` opens a surface, and the lines that follow describe it. The first
surface is the object, and the last is the image. Lines that say nothing of the lens's shape or glass are passed over.
"""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path

from wavesim import units
from wavesim.errors import SceneError, about, shown
from wavesim.files.text import read_text

LENS_UNITS = {"MM": units.mm, "CM": units.cm, "IN": units.inch, "METER": units.m, "M": units.m}
_OF_A_SURFACE = set("TYPE CURV DISZ CONI PARM GLAS DIAM CLAP SQAP ELAP OBSC SQOB ELOB SPID UDAD OBDC SCBD".split())  # noqa: SIM905
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(E[+-]?\d{1,3})?")


@dataclass
class ZemaxSurface:
    """The lines of one surface."""

    lines: dict[str, list[str]] = field(default_factory=dict)
    """The words of each line, in capitals, by its first word. Those of PARM are under "PARM 1", "PARM 2" and so on."""

    def word(self, key: str, default: str = "") -> str:
        """The first word of a line."""
        return next(iter(self.lines.get(key, ())), default)

    def number(self, key: str, index: int = 0, default: float | None = 0.0) -> float:
        """A number of a line, in the file's units. With no `default`, the line must be there."""
        if key not in self.lines and default is not None:
            return default
        words = self.lines.get(key, [])
        if index >= len(words):
            raise SceneError(f"its line {key} is missing or cut short. Save the file again from Zemax.")
        number = float(words[index].replace(",", ".")) if _NUMBER.fullmatch(words[index]) else math.nan
        if not math.isfinite(number):
            raise SceneError(f"its line {key} has {shown(words[index])} where a finite number belongs.")
        return number


def read_zemax(path: Path) -> tuple[list[ZemaxSurface], float, list[str]]:
    """A file's surfaces from the object to the image, its unit of length in m, and its glass catalogues."""
    if path.suffix.lower() in (".zar", ".zos", ".zmf"):
        raise SceneError(f"{path}: only Zemax's text format is read. Open it in Zemax, and save it as .zmx.")
    text = read_text(path, any_code_page=True)
    surfaces: list[ZemaxSurface] = []
    unit = "MM"
    catalogues: list[str] = []
    with about(str(path)):
        for line in text.upper().replace("−", "-").split("\n"):
            key, *words = line.split() or [""]
            if key == "MODE" and words[:1] != ["SEQ"]:
                raise SceneError(f"its mode is {shown(' '.join(words))}. Only sequential files (SEQ) are read.")
            if key == "UNIT":
                unit = next(iter(words), "")
            elif key == "GCAT":
                catalogues += words
            elif key == "SURF":
                if words[:1] != [str(len(surfaces))]:
                    raise SceneError(f"{shown(line.strip())} stands where surface {len(surfaces)} belongs.")
                surfaces.append(ZemaxSurface())
            elif key in _OF_A_SURFACE and surfaces:
                _add_line(surfaces, key, words)
        if not surfaces:
            raise SceneError("it has no SURF lines, so it is not a Zemax lens file.")
        if unit not in LENS_UNITS:
            raise SceneError(f"its unit is {shown(unit)}, and not one of {', '.join(LENS_UNITS)}.")
    return surfaces, LENS_UNITS[unit], catalogues


def _add_line(surfaces: list[ZemaxSurface], key: str, words: list[str]) -> None:
    if key == "PARM" and words:
        key, words = f"PARM {words[0]}", words[1:]
    if surfaces[-1].lines.setdefault(key, words) != words:
        raise SceneError(f"surface {len(surfaces) - 1} has two lines {key}. Remove one.")
