"""The syntax of the files of the Kwiat group's Quantum-Tomography package. They are parsed, and never run.

Its older files hold assignments: `tomo_input = np.array([[…]])`, `intensity = […]` and `conf['Window'] = 0`, or
`conf.Window=0;` as its web page writes them. Its newer ones are JSON for the data and TOML for the settings.
Here all become one dict, whose keys are in lower case with no underscores, and whose values are text or nested lists.
"""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from wavesim.errors import ReconstructionError, WavesimError, shown
from wavesim.files.text import read_text, read_toml
from wavesim.schema.quantities import complex_number

_ASSIGNMENT = re.compile(r"(?:^|;)[ \t]*(?:conf\[\s*['\"](\w+)['\"]\s*\]|conf\.(\w+)|(\w+))[ \t]*=", re.MULTILINE)
_OLDER_FILE = re.compile(r"^[ \t]*(tomo_input[ \t]*=|conf\[|conf\.\w+[ \t]*=)", re.MULTILINE | re.IGNORECASE)
_SWITCHED_ON = ("1", "1.0", "yes", "y", "true", "t")
_SWITCHED_OFF = ("0", "0.0", "no", "n", "false", "f", "none", "[]", "]", "")


def is_json(text: str) -> bool:
    return text.lstrip().startswith("{") or '"measurement_states"' in text


def has_assignments(text: str) -> bool:
    return _OLDER_FILE.search(text) is not None


def read_fields(path: Path) -> dict[str, Any]:
    """Those of a data file or a conf file, in any of the three syntaxes."""
    text = read_text(path)
    if has_assignments(text):
        pairs = _assignments(text)
    else:
        pairs = list((_json(text) if is_json(text) else read_toml(path)).items())
    fields = {}
    for name, value in pairs:
        key = name.lower().replace("_", "")
        if key in fields:
            raise ReconstructionError(f"{shown(name)} is given twice. Remove one.")
        fields[key] = value
    return fields


def find_conf(data: Path) -> Path | None:
    """The conf file beside a data file: bell_conf.txt for bell_data.txt, or else conf.txt; for JSON, conf.toml."""
    ending = ".toml" if data.suffix.lower() == ".json" else ".txt"
    stems = [re.sub("(?i)data", word, data.stem) for word in ("conf", "config")]
    beside = {path.name.lower(): path for path in data.parent.glob("*[cC][oO][nN][fF]*") if path.name != data.name}
    names = [f"{stem}{ending}".lower() for stem in (*stems, "conf")]
    return next((beside[name] for name in names if name in beside), None)


def _json(text: str) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise ReconstructionError(f"line {error.lineno}: it is not valid JSON ({error.msg}). Mend it.") from None
    except (RecursionError, ValueError):
        raise ReconstructionError("its JSON is nested too deeply, or has a number that is too long.") from None


def _assignments(text: str) -> list[tuple[str, Any]]:
    text = re.sub(r"(?m)#.*|^(import|from) .*", "", text)
    starts = list(_ASSIGNMENT.finditer(text))
    if not starts or text[: starts[0].start()].strip():
        line = text.count("\n", 0, len(text) - len(text.lstrip())) + 1
        raise ReconstructionError(f"line {line} is not of the form name = value. Start it with #, or remove it.")
    ends = [start.start() for start in starts[1:]] + [len(text)]
    pairs = []
    for start, end in zip(starts, ends, strict=True):
        name = start[1] or start[2] or start[3]
        value = text[start.end() : end].strip(" \t\n;")
        try:
            pairs.append((name, _nested_lists(value) if "[" in value else value.strip("'\"")))
        except (ValueError, RecursionError):
            line = text.count("\n", 0, start.end()) + 1
            raise ReconstructionError(
                f"line {line}: {shown(name)} is not a list of numbers in matching brackets. Is the file cut short?"
            ) from None
    return pairs


def _nested_lists(text: str) -> Any:
    """Lists of the text of each number. With that text in quotes, they are JSON."""
    text = re.sub(r"\b(np|numpy)\.(array|\w+\d\d)|,\s*dtype\s*=\s*[\w.]+|[()]", "", text)
    text = re.sub(r",\s*\]", "]", text)
    return json.loads(re.sub(r"[^\[\],\s][^\[\],]*", lambda entry: json.dumps(entry[0].strip()), text))


def numbers(value: Any, name: str) -> np.ndarray:
    """A number or nested lists of them, as a complex array."""
    try:
        entries = np.array(value, object)
    except ValueError:
        entries = np.array(None)
    found = np.zeros(entries.shape, complex)
    for index, entry in enumerate(entries.reshape(-1)):
        if isinstance(entry, list):
            raise ReconstructionError(f"the rows of '{name}' differ in length. Is a number missing?")
        try:
            # The web page writes 0.707i as i0.707.
            found.reshape(-1)[index] = complex_number(re.sub(r"i([\d.]+)$", r"\1i", str(entry).replace("−", "-")))
        except WavesimError:
            raise ReconstructionError(f"in '{name}', {shown(entry)} is not a number.") from None
    return found


def real_numbers(value: Any, name: str) -> np.ndarray:
    """The same for numbers that must be real, and zero or more."""
    found = numbers(value, name)
    if found.imag.any() or np.any(found.real < 0):
        raise ReconstructionError(f"'{name}' must hold real numbers, zero or more, and is {shown(value)}.")
    return found.real


def is_off(value: Any) -> bool:
    return str(value).lower() in _SWITCHED_OFF


def is_on(value: Any, name: str) -> bool:
    """A switch, which must be plainly on or off."""
    if not is_off(value) and str(value).lower() not in _SWITCHED_ON:
        raise ReconstructionError(f"'{name}' is {shown(value)}. Write 'yes' or 'no'.")
    return not is_off(value)
