"""The two columns of a curve against wavelength, from the export of a spectrometer or from a vendor's data sheet."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wavesim.errors import WavesimError, about, shown
from wavesim.files import workbooks
from wavesim.files.spreadsheets import Row, Spreadsheet, is_number, read_rows

_EXAMPLE = "Each row holds a wavelength and a value, such as 632.8, 0.93."
_WAVELENGTH = re.compile(r"(?i)wave\W?l|lambda|λ|wellenl|longueur|longitud|^\W*(wl|nm|[uµμ]m)\W*$")
_ROW_NUMBER = re.compile(r"(?i)\W*(pixel|px|index|idx|channel|row|no|nr|unnamed: 0)?\W*")
_WITH_SYMBOL = re.compile(r"(.*\d)\s*(%|nm|[uµμ]m)")
_DENSITY = re.compile(r"(?i)\bo\.?d\b|optical density|absorbance")


class Columns(NamedTuple):
    """The numbers as they were written, and the words that say what they are in."""

    wavelengths: np.ndarray
    values: np.ndarray
    wavelength_heading: str = ""
    value_heading: str = ""
    notes: tuple[str, ...] = ()
    """One for each line that was passed over, but may have been meant as data."""


def read_columns(path: Path, column: int | str | None = None, sheet: str | None = None) -> Columns:
    """The wavelengths and the values in a text file or a workbook.

    Args:
        path: The file.
        column: That of the values: its heading, or its number, counted from 1. By default, the only one.
        sheet: Of a workbook. By default, the only one with data.
    """
    # A vendor's workbook has its notes beside the data.
    is_data = _holds_two_numbers if workbooks.is_workbook(path) else _starts_with_two_numbers
    try:
        table = read_rows(path, is_data, _EXAMPLE, sheet, any_code_page=True)
    except WavesimError as error:
        raise type(error)(str(error).replace("--sheet", "'sheet'")) from None
    table, symbols = _without_symbols(table)
    numeric = _numeric_columns(table.rows)
    headings = {index: f"{Row(0, table.headings).cell(index)} {symbols.get(index, '')}".strip() for index in numeric}
    of_wavelengths = _wavelength_column(table, headings)
    of_values = _value_column(headings, of_wavelengths, column)
    if column is None:
        _refuse_split_decimals(table, numeric)
    pairs = []
    rows, closing = _data_and_closing_lines(table.rows, of_wavelengths, of_values)
    for row in rows:
        with about(f"line {row.line}"):
            if len(row.cells) > max(numeric[-1] + 1, len(table.headings)) and row.is_number(numeric[-1] + 1):
                raise WavesimError("it has more numbers than the other lines. Check its commas.")
            pairs.append((row.number(of_wavelengths, "wavelength"), row.number(of_values, "value")))
    wavelengths, values = np.array(pairs).reshape(-1, 2).T
    notes = [*table.notes, *_doubts(Row(0, table.headings), closing, of_wavelengths, of_values)]
    return Columns(wavelengths, values, headings[of_wavelengths], headings[of_values], tuple(notes))


def _is_reading(cell: str) -> bool:
    match = _WITH_SYMBOL.fullmatch(cell)
    return is_number(match[1] if match else cell)


def _starts_with_two_numbers(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return len(filled) > 1 and _is_reading(filled[0]) and _is_reading(filled[1])


def _holds_two_numbers(cells: list[str]) -> bool:
    return sum(map(_is_reading, cells)) > 1


def _without_symbols(table: Spreadsheet) -> tuple[Spreadsheet, dict[int, str]]:
    """The table with "93 %" and "633 nm" as plain numbers, and the symbol of each column that had one."""
    symbols: dict[int, str] = {}
    rows = []
    for row in table.rows:
        cells = list(row.cells)
        for index, cell in enumerate(cells):
            if (match := _WITH_SYMBOL.fullmatch(cell)) and is_number(match[1]):
                cells[index] = match[1]
                if symbols.setdefault(index, match[2]) != match[2]:
                    raise WavesimError(f"line {row.line}: {shown(cell)} is not in {symbols[index]}. Use one unit.")
        rows.append(row._replace(cells=cells))
    return table._replace(rows=rows), symbols


def _numeric_columns(rows: list[Row]) -> list[int]:
    """Those with at least half as many numbers as the fullest has."""
    counts = [sum(row.is_number(index) for row in rows) for index in range(max(len(row.cells) for row in rows))]
    numeric = [index for index, count in enumerate(counts) if 2 * count >= max(counts)]
    if len(numeric) < 2:
        raise WavesimError(f"most of its rows lack a second number. {_EXAMPLE}")
    return numeric


def _wavelength_column(table: Spreadsheet, headings: dict[int, str]) -> int:
    """The one that is headed so, or else the first that does not just number the rows."""
    named = [index for index, heading in headings.items() if _WAVELENGTH.search(heading)]
    if len(named) > 1:
        raise WavesimError("it has several columns of wavelengths. Save one of them, with its values, by itself.")
    first, second, *others = headings
    numbers_the_rows = bool(table.headings and others and _ROW_NUMBER.fullmatch(headings[first]))
    return named[0] if named else second if numbers_the_rows else first


def _value_column(headings: dict[int, str], of_wavelengths: int, wanted: int | str | None) -> int:
    others = {index: heading for index, heading in headings.items() if index != of_wavelengths}
    if wanted is None:
        found = [index for index in others if index > of_wavelengths] or list(others)
        # Vendors list a transmission a second time, as an optical density.
        if len(found) == 2 and sum(bool(_DENSITY.search(others[index])) for index in found) == 1:
            found = [index for index in found if re.search(r"(?i)trans|%\s*T\b|\bT\b", others[index])] or found
    else:
        word = str(wanted).strip().lower()
        found = [index for index, heading in others.items() if word in (str(index + 1), heading.lower())]
        if not found and not word.isdecimal():
            found = [index for index, heading in others.items() if word in heading.lower()]
    if len(found) == 1:
        return found[0]
    listed = ", ".join(f"{index + 1} ({shown(text)})" if text else str(index + 1) for index, text in others.items())
    problem = "it has several columns of values" if wanted is None else f"{shown(wanted)} is not one of its columns"
    commas = "" if any(others.values()) else " If its commas mark decimals, part the columns by semicolons."
    raise WavesimError(f"{problem}. Give {{ file = …, column = … }} with one of: {listed}.{commas}")


def _refuse_split_decimals(table: Spreadsheet, numeric: list[int]) -> None:
    if table.headings and numeric[-1] >= len(table.headings):
        raise WavesimError("it has more columns than headings. If its commas mark decimals, part it by semicolons.")


def _data_and_closing_lines(rows: list[Row], *columns: int) -> tuple[list[Row], list[Row]]:
    """The data, without any notes beside it; and the words after it, such as ">>>>>End Spectral Data<<<<<"."""
    rows = [row for row in rows if any(row.cell(index) for index in columns)]
    closing: list[Row] = []
    while rows and not re.match(r"[+-]?[.,]?\d", rows[-1].cell(columns[0])):
        if not rows[-1].cell(columns[0]):  # a value that has lost its wavelength
            break
        closing.append(rows.pop())
    return rows, closing[::-1]


def _doubts(headings: Row, closing: list[Row], of_wavelengths: int, of_values: int) -> Iterator[str]:
    """A first or last row with a spoilt wavelength, such as "about 400", looks like words. Its value gives it away."""
    if re.search(r"\d", headings.cell(of_wavelengths)) and _is_reading(headings.cell(of_values)):
        yield f"{shown(' '.join(headings.cells))} is taken as the headings and not as data."
    for row in closing:
        if row.is_number(of_values):
            yield f"line {row.line}, {shown(' '.join(row.cells))}, is taken as a closing line and not as data."
