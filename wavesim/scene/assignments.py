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

    def quoted(match: re.Match[str]) -> str:
        word = match[0].strip()
        return word if not word or re.fullmatch(r"[+-]?\d+(\.\d+)?([eE][+-]?\d+)?|true|false", word) else f'"{word}"'

    value = value.strip()
    attempts = [value, re.sub(r"[^\[\]{},=]+", quoted, value)] if value[0] in "[{" else [value]
    for attempt in attempts:
        try:
            parsed = tomllib.loads(f"value = {attempt}")["value"]
        except (ValueError, RecursionError):
            continue
        return address.strip(), parsed
    return address.strip(), value
