"""PART.FIELD=VALUE, as it is typed on a command line."""

import re
import tomllib
from typing import Any

from wavesim.errors import SceneError, shown


def parse_assignment(text: str) -> tuple[str, Any]:
    """PART.FIELD=VALUE from a command line. The value is TOML, with quotes optional around words and quantities."""
    address, equals, value = text.partition("=")
    if not equals or not value.strip():
        raise SceneError(f"--set {shown(text)} is not of the form PART.FIELD=VALUE, such as hwp.angle=10deg.")
    value = value.strip()
    attempts = [value]
    if value[0] in "[{":
        attempts.append(re.sub(r"[^\[\]{},=]+", _quoted, value))
    for attempt in attempts:
        try:
            return address.strip(), tomllib.loads(f"value = {attempt}")["value"]
        except (ValueError, RecursionError):
            continue
    return address.strip(), value


def _quoted(match: re.Match[str]) -> str:
    """A word between brackets and commas, in quotes unless TOML reads it as it is."""
    word = match[0].strip()
    if not word or re.fullmatch(r"[+-]?\d+(\.\d+)?([eE][+-]?\d+)?|true|false", word):
        return word
    return f'"{word}"'
