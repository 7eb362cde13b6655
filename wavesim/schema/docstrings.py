"""The `Args:` sections of docstrings, by which a field is described once and appears in the help of every subclass.

An entry is written in the Google style, and ends with "Required." or with its default:

    Args:
        power: In W. Default: 1 mW.
"""

import inspect
import re
from collections.abc import Mapping

_SECTION = re.compile(r"^Args:\n((?:    .*\n)*)", re.MULTILINE)
_ENTRY = re.compile(r"^    (\w+)(?: \(.*?\))?:(.*\n(?:     .*\n)*)", re.MULTILINE)
_DEFAULT = re.compile(r"\s+(?:Default:|Required\.).*", re.DOTALL)


def read_arguments(docstring: str | None) -> dict[str, str]:
    """What follows each name and its colon in the `Args:` section, with its line breaks."""
    section = _SECTION.search(_dedented(docstring))
    return dict(_ENTRY.findall(section[1])) if section else {}


def add_arguments(docstring: str | None, entries: Mapping[str, str]) -> str | None:
    """The docstring with more entries at the end of its `Args:` section, which is begun if there is none."""
    if not entries:
        return docstring
    text = _dedented(docstring)
    added = "".join(f"    {name}:{entry}" for name, entry in entries.items())
    section = _SECTION.search(text)
    if section is None:
        # "Args:" must not be the first line, or `help` would take the entries' indentation for the margin.
        return f"{text}\nArgs:\n{added}"
    return text[: section.end()] + added + text[section.end() :]


def without_default(entry: str) -> str:
    """An entry up to where it states its default."""
    return _DEFAULT.sub("\n", entry)


def _dedented(docstring: str | None) -> str:
    return inspect.cleandoc(docstring or "") + "\n"
