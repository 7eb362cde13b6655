"""Printing to a stream that cannot encode every character.

On Windows, output that goes to a pipe or a file is in a code page such as cp1252, which has no Greek. Python would
stop at the first ρ. Here such a character is spelled out instead, and all that the stream can hold stays as it is.
"""

import codecs
import io
import sys
import unicodedata
from typing import Any

import click

SPELL_OUT = "wavesim.spell_out"
"""The name under which Python's codecs know `_spell_out`."""
RAW_BYTES = range(0xDC80, 0xDD00)
"""The code points in which Python holds the bytes of a file's name that it could not decode (PEP 383)."""

SPELLINGS = {
    "µ": "u",  # the micro sign; the Greek letter is another character
    "°": " deg",
    "×": "x",
    "·": "*",
    "−": "-",
    "–": "-",
    "—": "-",
    "±": "+/-",
    "√": "sqrt ",
    "≈": "~",
    "≤": "<=",
    "≥": ">=",
    "→": "->",
    "⟨": "<",
    "⟩": ">",
    "′": "'",
    "‘": "'",
    "’": "'",
    "“": '"',
    "”": '"',
    "…": "...",
    "λ": "lambda",  # Unicode's own name for it is "lamda"
    "Λ": "Lambda",
    "⁻": "^-",
}


def spelled(character: str) -> str:
    """A character in ASCII: "rho" for ρ, "^2" for ², or its escape, such as \\u043a, if it has no usual spelling."""
    if character in SPELLINGS:
        return SPELLINGS[character]
    name = unicodedata.name(character, "")
    if name.startswith("GREEK SMALL LETTER"):
        return name.split()[3].lower()
    if name.startswith("GREEK CAPITAL LETTER"):
        return name.split()[3].capitalize()
    if name.startswith(("SUPERSCRIPT", "SUBSCRIPT")) and character.isdigit():
        mark = "^" if name.startswith("SUPERSCRIPT") else "_"
        return f"{mark}{unicodedata.digit(character)}"
    return character.encode("ascii", "backslashreplace").decode("ascii")


def _spell_out(error: UnicodeError) -> tuple[str | bytes, int]:
    """An error handler for codecs: what to write for the first character that failed, and where to go on."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    if ord(character) in RAW_BYTES:
        return character.encode("ascii", "surrogateescape"), error.start + 1
    follows_minus = error.object[: error.start].endswith("⁻")
    spelling = spelled(character)
    return spelling.removeprefix("^") if follows_minus else spelling, error.start + 1


codecs.register_error(SPELL_OUT, _spell_out)


def printable(text: str) -> str:
    """`text` as stdout will show it, for output whose widths must be known beforehand."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding, "surrogateescape")


def spell_out_on_streams() -> None:
    """From now on, stdout and stderr spell out what they cannot encode."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)


class Program(click.Command):
    """A command that is started from the shell. It sets up the streams before anything is printed, --help too."""

    def main(self, *arguments: Any, **options: Any) -> Any:
        """Run as click's own `main` does, with the same arguments."""
        spell_out_on_streams()
        return super().main(*arguments, **options)


class ProgramGroup(Program, click.Group):
    """A `Program` that has subcommands."""
