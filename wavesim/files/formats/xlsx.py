"""A frame in a sheet of an xlsx workbook, by openpyxl. The top row is first, and labels are treated as in text."""

import itertools
import re
import zipfile
from pathlib import Path
from typing import Any

from wavesim.errors import LimitError, WavesimError, about, shown
from wavesim.files.formats.common import Frames, choose_name
from wavesim.files.text_frames import MAX_MATRIX_BYTES, Line, matrix_of_lines, refuse_grouped_digits

_ROWS_SEARCHED = 200
"""A sheet with no numbers side by side in this many rows is taken to hold no frame. A margin on any title's length."""


def read_xlsx(path: Path, key: str | None) -> Frames:
    """The sheet that `key` names, or the only one with a matrix. A formula gives the value that was saved with it."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_MATRIX_BYTES:
            raise LimitError(f"unpacked, it is past the limit of {MAX_MATRIX_BYTES // 10**6} MB. Save it as CSV.")
    with path.open("rb") as file:  # given a name, openpyxl would judge the file by its ending
        workbook = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheets = {sheet.title: sheet for sheet in workbook.worksheets}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # some programs state them wrongly
        names = [name for name, sheet in sheets.items() if key is not None or _has_matrix(sheet)]
        if not names:
            raise WavesimError("none of its sheets holds a matrix of numbers. Put each pixel in a cell of its own.")
        name = choose_name(names, key, "sheet")
        with about(f"sheet {shown(name)}"):
            values, notes = matrix_of_lines(_lines(sheets[name]))
    return Frames(values[None], True, notes)


def _has_matrix(sheet: Any) -> bool:
    rows = itertools.islice(sheet.iter_rows(values_only=True), _ROWS_SEARCHED)
    return any(sum(map(_is_number, row)) > 1 for row in rows)


def _is_number(cell: object) -> bool:
    return re.fullmatch(r"[-+]?\d[-+\d.eE\s]*", _text(cell)) is not None


def _text(cell: object) -> str:
    """A cell as Python would read it. Numbers that were pasted in are often stored as text."""
    return "" if cell is None else str(cell).strip().replace("−", "-").replace(",", ".")


def _lines(sheet: Any) -> list[Line]:
    lines = []
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [_text(cell) for cell in row]
        filled = [column for column, cell in enumerate(cells) if cell]
        if filled:
            refuse_grouped_digits([_text(cell) for cell in row if isinstance(cell, str)])
            lines.append(Line(number, cells[filled[0] : filled[-1] + 1]))
    return lines
