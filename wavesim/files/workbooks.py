"""The cells of an Excel workbook (xlsx), as text. It is recognized by its content, and read by openpyxl."""

import contextlib
import datetime
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from wavesim.errors import LimitError, WavesimError, shown, suggest

MAX_UNPACKED_BYTES = 30_000_000
MAX_CELLS = 500_000
"""In all the sheets that are read, with the empty cells to the left of and above the filled ones."""

Cells = list[list[str]]
"""[row][column], from the cell A1."""


def is_workbook(path: Path) -> bool:
    """Whether the file is an xlsx workbook, whatever its name."""
    try:
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def read_sheets(path: Path, sheet: str | None = None) -> dict[str, Cells]:
    """The cells of each sheet, by the sheet's name.

    A formula gives the value that was stored with it. If none was, it gives its own text, which starts with "=".

    Args:
        path: The workbook.
        sheet: The only sheet to read, in any letter case. By default, all that are not hidden.
    """
    try:
        _check_size(path)
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that openpyxl does not keep
            return _read(path, sheet)
    except WavesimError:
        raise
    except Exception as error:  # the archive and its XML have many ways of failing
        raise WavesimError(f"the workbook is cut short or damaged ({error}). Save or copy it again.") from None


def _check_size(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        size = sum(entry.file_size for entry in archive.infolist() if "/media/" not in entry.filename)
    if size > MAX_UNPACKED_BYTES:
        raise LimitError(
            f"the workbook unpacks to {size / 1e6:.0f} MB, past the limit of {MAX_UNPACKED_BYTES // 10**6} MB. "
            "Save the sheet of data by itself."
        )


def _read(path: Path, sheet: str | None) -> dict[str, Cells]:
    import openpyxl

    # Given a name, openpyxl would judge by its ending. And it gives either the values or the formulas, never both.
    with (
        path.open("rb") as file,
        contextlib.closing(openpyxl.load_workbook(file, read_only=True, keep_links=False, data_only=True)) as values,
        contextlib.closing(openpyxl.load_workbook(file, read_only=True, keep_links=False)) as formulas,
    ):
        sheets = {}
        room = MAX_CELLS
        for name in _chosen(values.worksheets, sheet):
            sheets[name] = _cells(values[name], formulas[name], room)
            room -= sum(map(len, sheets[name]))
        return sheets


def _chosen(worksheets: list[Any], sheet: str | None) -> list[str]:
    if sheet is None:
        return [one.title for one in worksheets if one.sheet_state == "visible"]
    names = [one.title for one in worksheets]
    matching = [name for name in names if name.strip().lower() == sheet.strip().lower()]
    if not matching:
        raise WavesimError(f"it has no sheet {shown(sheet)}. {suggest(sheet, names)}")
    return matching


def _cells(values: Any, formulas: Any, room: int) -> Cells:
    values.reset_dimensions()  # some programs state them wrongly
    formulas.reset_dimensions()
    rows = []
    for stored, written in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        room -= max(len(stored), 1)
        if room < 0:
            raise LimitError(f"the workbook is past the limit of {MAX_CELLS:,} cells. Save the data by itself.")
        rows.append([_text(*pair) for pair in zip(stored, written, strict=True)])
    return rows


def _text(stored: Any, written: Any) -> str:
    value = stored.value
    if value is None:
        never_computed = written.data_type == "f" and stored.data_type == "n"  # an empty result has the type of text
        return str(getattr(written.value, "text", written.value)) if never_computed else ""
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds()} s"
    if isinstance(value, float) and re.fullmatch(r"\d+\.\d{3}", str(value)):
        return f"{value}0"  # so that its point cannot be taken for a mark of thousands
    return " ".join(str(value).split())
