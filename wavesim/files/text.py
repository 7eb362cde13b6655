"""Text and TOML files, in the encodings that people's programs save them in."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from wavesim.errors import LimitError, SceneError, WavesimError

MAX_TEXT_BYTES = 2_000_000
MAX_NESTING = 12

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark."""
    try:
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise WavesimError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    if len(raw) > limit:
        raise LimitError(f"{path}: larger than the limit of {limit // 10**6} MB for a text file.")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:4]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        # Western code pages agree on the only symbols that a quantity needs: µ, ° and ².
        if encoding != "utf-8" or any(byte > 127 and byte not in b"\xb5\xb0\xb2" for byte in raw):
            line = raw.count(b"\n", 0, error.start) + 1
            raise WavesimError(
                f"{path}: line {line} is not {encoding.upper()} text. Save the file with UTF-8 encoding."
            ) from None
        text = raw.decode("latin-1")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        data = tomllib.loads(text)
        level: list[Any] = [data]
        for _ in range(MAX_NESTING):
            groups = (item.values() if isinstance(item, dict) else item for item in level)
            level = [child for group in groups for child in group if isinstance(child, dict | list)]
        if level:
            raise RecursionError
    except RecursionError:
        raise LimitError(f"{path}: nested deeper than the limit of {MAX_NESTING} levels.") from None
    except ValueError as error:
        quotes = " Replace the curly quotes by straight ones." if set(text) & set("“”‘’") else ""
        raise SceneError(
            f"{path}: not valid TOML: {error}.{quotes} Values with units go in quotes, "
            'as in waist = "1.5 mm", and bare numbers take a decimal point.'
        ) from None
    return data
