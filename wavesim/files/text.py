"""Text and TOML files, in the encodings that people's programs save them in."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from wavesim.errors import LimitError, SceneError, WavesimError
from wavesim.files import signatures

MAX_TEXT_BYTES = 2_000_000
"""Far more than any scene or list of counts needs, and little enough to parse in a moment."""
MAX_NESTING = 12
"""Levels of TOML tables and arrays. Deeper ones would only exhaust the stack of what reads them."""

_BYTE_ORDER_MARKS = (  # UTF-32's first, as its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SHARED_SYMBOLS = "µ°²".encode("latin-1")
"""The only symbols beyond ASCII that a quantity needs. Windows' Western code page and Latin-1 agree on them."""
_END_OF_FILE = "\x1a"
"""DOS programs put this last."""
_CONTROL_CHARACTER = r"[\x00-\x08\x0e-\x19\x1c-\x1f]"
_MAX_CONTROL_FRACTION = 0.01
"""Text has next to no control characters, and random bytes have 10 %. This is a margin between the two."""
_LONG_LINE = 1000
"""Characters. A margin: a line this long is a row of numbers or JSON, so it is nearly all ASCII if it is text."""


def read_bytes(path: Path, count: int) -> bytes:
    """The first `count` bytes of a file, or all that it has."""
    try:
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise WavesimError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def read_text(path: Path, limit: int = MAX_TEXT_BYTES, *, any_code_page: bool = False) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. Its lines end in "\\n".

    A binary file is refused under the name of its format.

    Args:
        path: The file.
        limit: The largest size that is read, in bytes. Default: 2 MB.
        any_code_page: Accept a legacy code page, whose letters beyond ASCII may then come out wrong. That does no
            harm where only the numbers are used. Default: False.
    """
    raw = read_bytes(path, limit + 1)
    _refuse_binary(path, raw[: signatures.SIGNATURE_BYTES])
    if len(raw) > limit:
        raise LimitError(f"{path}: larger than the limit of {limit // 10**6} MB for a text file.")
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or not (any_code_page or raw.translate(None, _SHARED_SYMBOLS).isascii()):
            line = raw.count(b"\n", 0, error.start) + 1
            raise WavesimError(
                f"{path}: line {line} is not {encoding.upper()} text. Save the file with UTF-8 encoding."
            ) from None
        text = raw.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    return text.lstrip("\ufeff").rstrip(_END_OF_FILE).replace("\r\n", "\n").replace("\r", "\n")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    # With no mark, the zero bytes of the first character, which is taken to be ASCII, tell its width and order.
    if raw[:3] == bytes(3):
        return "utf-32-be"
    if raw[1:4] == bytes(3):
        return "utf-32-le"
    if b"\0" in raw[:4]:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8"


def _refuse_binary(path: Path, start: bytes) -> None:
    file_format = signatures.identify(path, start)
    if file_format in (None, signatures.NETPBM) and not _looks_binary(start):  # a row of counts may begin "P1 20 30"
        return
    if file_format is None:
        file_format = signatures.SPE if path.suffix.lower() == ".spe" else signatures.UNKNOWN_BINARY
    if file_format.way_out:
        raise WavesimError(f"{path}: it is {file_format.name}, which wavesim does not read. {file_format.way_out}")
    remedy = "Save the sheet as CSV." if file_format is signatures.XLSX else "Frames are for `wavesim analyze`."
    raise WavesimError(
        f"{path}: it is {file_format.name}, and a text file (TOML, JSON or CSV) is needed here. {remedy}"
    )


def _looks_binary(start: bytes) -> bool:
    """Whether the first bytes of a file with no signature are something other than text, in any code page."""
    text = start.decode(_encoding(start), errors="replace")
    controls = len(re.findall(_CONTROL_CHARACTER, text))
    if controls > max(1, _MAX_CONTROL_FRACTION * len(text)):
        return True
    # The counts of a bright frame are no control characters, but neither do they break into lines.
    if len(text) < _LONG_LINE or "\n" in text or "\r" in text:
        return False
    beyond_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    return beyond_ascii > len(text) / 10 or not re.search("[ \t,;]", text)


def read_toml(path: Path) -> dict[str, Any]:
    """The content of a TOML file, with a message that helps if it is not valid."""
    text = read_text(path)
    too_deep = LimitError(f"{path}: nested deeper than the limit of {MAX_NESTING} levels.")
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        quotes = " Replace the curly quotes by straight ones." if set(text) & set("“”‘’") else ""
        raise SceneError(
            f"{path}: not valid TOML: {error}.{quotes} Values with units go in quotes, "
            'as in waist = "1.5 mm", and bare numbers take a decimal point.'
        ) from None
    if _deeper_than(data, MAX_NESTING):
        raise too_deep
    return data


def _deeper_than(value: Any, levels: int) -> bool:
    """Whether dicts and lists are nested in more than this many levels, counting `value` itself."""
    if not isinstance(value, dict | list):
        return False
    children = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_deeper_than(child, levels - 1) for child in children)
