"""Changes addressed as `part.field`, or deeper as `part.tilt.yaw` and `part.sensor.read_noise`."""

import re
import tomllib
from collections.abc import Sequence
from typing import Any

from wavesim.errors import SceneError, shown
from wavesim.model import Model, pick, plain

_POSITIONS = {"x": 0, "y": 1, "z": 2, "yaw": 0, "pitch": 1}


def split_address(address: Any) -> tuple[str, list[str]]:
    name, _, rest = str(address).partition(".")
    if not rest:
        raise SceneError(f"{shown(address)} is not of the form part.field, such as 'hwp.angle'.")
    return name.strip(), [plain(step) for step in re.sub(r"\[(\d+)\]", r".\1", rest).split(".")]


def change(table: dict[str, Any], model: Model, path: Sequence[str], value: Any) -> None:
    """Put `value` at `path` in the table of `model`, which supplies the fields that the table leaves at default."""
    field, *deeper = path
    for displaced in model.displaces.get(field, ()) if deeper or not _is_none(value) else ():
        table.pop(displaced, None)
    if not deeper:
        table[field] = value
        return
    pick(type(model).model_fields, field, "field")
    current = table[field] if field in table else model.model_dump(include={field})[field]
    table[field] = _replaced(
        {} if current is None and field in ("sensor", "fibre", "counting") else current, field, deeper, value
    )


def _is_none(value: Any) -> bool:
    return value is None or (isinstance(value, str) and plain(value) == "none")


def _replaced(current: Any, name: str, path: Sequence[str], value: Any) -> Any:
    if not path:
        return value
    step, *deeper = path
    if isinstance(current, dict):
        return current | {step: _replaced(current.get(step), f"{name}.{step}", deeper, value)}
    if isinstance(current, list | tuple):
        index = int(step) if step.isdecimal() and len(step) < 9 else _POSITIONS.get(step, len(current))
        if index >= len(current):
            raise SceneError(
                f"field '{name}' has no entry '{step}'. Use 0 to {len(current) - 1}; x, y, z; or yaw, pitch."
            )
        return [
            _replaced(item, f"{name}.{step}", deeper, value) if i == index else item for i, item in enumerate(current)
        ]
    raise SceneError(f"field '{name}' has no entry '{step}' to change. Set '{name}' as a whole.")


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
