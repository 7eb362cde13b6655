"""Tables of counts, as people and spreadsheets save them."""

import csv
import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from wavesim.errors import WavesimError, shown
from wavesim.files.text import read_text

_DELIMITERS = ("\t", ";", "|", ",", " ")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def is_number(self, column: int) -> bool:
        return re.fullmatch(r"[+-]?[\d.,]+([eE][+-]?\d+)?", self.cells[column]) is not None

    def number(self, column: int, what: str) -> float:
        text = self.cells[column] if column < len(self.cells) else ""
        if not text:
            raise WavesimError(f"the {what} is missing. Fill it in, or remove the line.")
        digits = re.sub(r"(?<=\d)[\s'’](?=\d{3}\b)", "", text).replace("−", "-")
        if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", digits):
            raise WavesimError(
                f"in the {what} {shown(text)} the comma could mark thousands or decimals. Write it without one."
            )
        if re.fullmatch(r"[+-]?\d{1,3}(,\d{3})+\.\d*|[+-]?\d{1,3}(,\d{3}){2,}", digits):
            digits = digits.replace(",", "")
        elif re.fullmatch(r"[+-]?\d{1,3}(\.\d{3})+,\d*|[+-]?\d{1,3}(\.\d{3}){2,}", digits):
            digits = digits.replace(".", "")
        try:
            number = float(digits.replace(",", ".").replace("_", "?"))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise WavesimError(f"the {what} {shown(text)} is not a number.")
        return number


def _like_data(row: Row, below: Row) -> bool:
    """Whether a row has the short label of the row below it, and a number or nothing where that has its last number."""
    last = max(i for i, cell in enumerate(below.cells) if cell)
    if len(row.cells) <= last or not 0 < len(row.cells[0]) <= len(below.cells[0]):
        return False
    return below.is_number(last) and (not row.cells[last] or row.is_number(last))


def read_rows(path: Path, starts_data: Callable[[list[str]], bool]) -> list[Row]:
    """The rows from the first one that `starts_data` accepts. Titles and headers before it are passed over.

    So are empty rows, rows that start with #, and empty columns at either side.
    """
    lines = read_text(path).split("\n")
    best: list[Row] = []
    score = 0
    for delimiter in _DELIMITERS:
        rows = []
        for number, text in enumerate(lines, 1):
            try:
                cells = [
                    cell.strip()
                    for cell in next(csv.reader([text.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
                ]
            except csv.Error:
                cells = [text]
            if any(cells) and not next(filter(None, cells)).startswith("#"):
                rows.append(Row(number, cells))
        margin = min(
            (next(i for i, cell in enumerate(row.cells) if cell) for row in rows if sum(map(bool, row.cells)) > 1),
            default=0,
        )
        rows = [Row(row.line, row.cells[margin:] or row.cells) for row in rows]
        accepted = [i for i, row in enumerate(rows) if starts_data(row.cells)]
        if len(accepted) > score:
            first = accepted[0]
            while first and _like_data(rows[first - 1], rows[first]):
                first -= 1  # a faulty first row is reported, not passed over as a header
            best, score = rows[first:], len(accepted)
    if not best:
        raise WavesimError(
            "it holds no row of data. Each row needs a setting and a count, with a comma, semicolon or tab between."
        )
    # A point before exactly three digits marks thousands, if the other numbers are whole and could be written so.
    numbers = [cell for row in best for cell in row.cells if re.fullmatch(r"[\d.]+", cell)]
    grouped = [cell for cell in numbers if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cell)]
    if grouped and all(cell in grouped or re.fullmatch(r"\d{1,3}", cell) for cell in numbers):
        raise WavesimError(
            f"in {shown(grouped[0])} the point could mark thousands or decimals. Write the counts without one."
        )
    return best
