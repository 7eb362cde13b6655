"""A frame saved as text: a matrix of numbers, with whatever headings and marks its program gave it."""

import re

import numpy as np

from wavesim.errors import WavesimError, shown

_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
_COMMENT = re.compile(r"\s*#(?!DIV/|N/A|REF!|VALUE!|NUM!|NAME\?|NULL!|#+[,;\t])")  # a spreadsheet's errors are none
_GROUPED = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_UNGROUP = "Save the numbers without a mark for thousands."


def parse_matrix(text: str) -> tuple[np.ndarray, tuple[str, ...]]:
    """The numbers as [row, column], and notes on what was set aside."""
    numbered = enumerate(text.replace("−", "-").split("\n"), 1)
    lines = [(number, line) for number, line in numbered if line.strip(' \t,;|"') and not _COMMENT.match(line)]
    if not lines:
        raise WavesimError("it is empty.")
    middle = lines[len(lines) * 2 // 3][1].strip()
    delimiter = next((mark for mark in "\t;|" if mark in middle), None)
    if delimiter is None and re.search(r",\s|^\S*$|\s,|\d,\d+[ \xa0\u202f]\d{3},", middle):
        delimiter = ","
        if quoted := re.search(r'"\d+,\d{3}"', text):
            raise WavesimError(f"in {quoted[0]} the comma could mark thousands or decimals. {_UNGROUP}")
    rows = _rows([(number, _cells(line, delimiter)) for number, line in lines], len(_cells(middle, delimiter)))
    if delimiter and middle.endswith(delimiter) and not text.endswith(("\n", delimiter)):
        raise WavesimError(f"line {lines[-1][0]} does not end as the others do. Is the file cut short?")
    _refuse_grouped_digits(
        _cells(max((line for _, line in lines), key=lambda line: line.count(".") + line.count(",")), delimiter)
    )
    values, notes = np.array(rows), []
    for axis, name in ((1, "column"), (0, "row")):
        first = values[1:, 0] if axis else values[0, 1:]
        if first.size > 4 and np.all(np.diff(first) == 1):
            values = np.delete(values, 0, axis)
            notes.append(f"its first {name} counts up by one, and is taken as labels.")
    if not np.isfinite(values).all():
        raise WavesimError("it holds NaN or infinite values. Mend or crop those pixels.")
    return values, tuple(notes)


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter == ",":
        line = re.sub(r'"(-?\d+),(\d+)"', r"\1.\2", line) if '"' in line else line
    else:
        line = line.replace(",", ".")
    return line.replace('"', "").strip(" \t" + (delimiter or "")).split(delimiter)


def _rows(lines: list[tuple[int, list[str]]], width: int) -> list[np.ndarray]:
    """The rows of numbers below any titles and headings. A faulty row is never taken for one of those."""
    rows: list[np.ndarray] = []
    first = 0
    for number, cells in lines:
        try:
            row = np.array(cells, float)
        except ValueError:
            numeric = [re.fullmatch(r"[-+\d.eE\s]+", cell) is not None for cell in cells]
            if rows or sum(numeric) > 0.8 * width > 1:
                raise WavesimError(f"line {number}: {_fault(cells)}") from None
            continue
        if len(rows) == 1 and len(row) == len(rows[0]) + 1:
            steps = np.diff(rows.pop())
            if not (steps.all() and np.allclose(steps, steps[:1], rtol=0.05)):  # headings with no corner cell are even
                raise WavesimError(f"line {first} has one number fewer than the next. Fill in its empty cell.")
        if rows and len(row) != len(rows[0]):
            raise WavesimError(
                f"line {number} has {len(row)} numbers, and the lines before it have {len(rows[0])}. "
                "Is a cell empty, or the file cut short?"
            )
        if rows or len(row) >= width - 1:
            rows.append(row)
            first = first or number
    if len(rows) < 2 or width < 2:
        raise WavesimError("it is not a picture, an array or a table of numbers.")
    return rows


def _fault(cells: list[str]) -> str:
    bad = next(cell for cell in cells if not _NUMBER.fullmatch(cell)).strip()
    if re.fullmatch(r"\d{1,3}([\s.'’]\d{3})+([.,]\d*)?", bad):
        return f"the digits of {shown(bad)} are grouped. {_UNGROUP}"
    return f"{shown(bad) if bad else 'an empty cell'} is not a number. Mend it, or remove the line."


def _refuse_grouped_digits(cells: list[str]) -> None:
    """Numbers like 1.234, alone or among whole numbers below 1000, could be counts with a mark for thousands."""
    cells = [cell.strip() for cell in cells]
    grouped = [cell for cell in cells if _GROUPED.fullmatch(cell)]
    if grouped and all(_GROUPED.fullmatch(cell) or re.fullmatch(r"\d{1,3}", cell) for cell in cells):
        raise WavesimError(
            f"in numbers like {grouped[0]} the mark could be for thousands or decimals. "
            "Save them without one, or with other than three decimals."
        )
