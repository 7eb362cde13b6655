"""A frame saved as text: a matrix of numbers, with whatever titles, labels and marks its program gave it.

A faulty row is refused by its line number. It is never passed over as if it were a title.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavesim.errors import WavesimError, shown

MAX_MATRIX_BYTES = 100_000_000
"""Some 20 million pixels, whose cells take over 1 GB while they are parsed."""

_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")
_LIKE_A_NUMBER = re.compile(r"[-+\d.eE\s'’]*\d[-+\d.eE\s]*")
_ONLY_NUMBERS = re.compile(r"[-+0-9.,eE \t\xa0;|\"']+")
_SHEET_ERROR = r"#(DIV/|N/A|REF!|VALUE!|NUM!|NAME\?|NULL!)"
_COMMENT = re.compile(rf"(?!\s*{_SHEET_ERROR}|\s*##+[,;\t])\s*#|[-=*_`]{{3,}}\s*$")
"""A line that starts with #, but not with a spreadsheet's error or a cell too narrow to show. Or a ruled line."""
_MISSING = re.compile(rf"\s*([-+]?(nan|inf|infinity)|n/?a|null|none|#+|{_SHEET_ERROR}.*)\s*", re.IGNORECASE)
"""What programs write in place of a number."""
_WORD = re.compile(r"\W*[^\W\d]")
"""The start of a title or a label: a letter before any digit."""
_GROUPED = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_UNGROUP = "Save the numbers without a mark for thousands."
_NO_MATRIX = "it is not a picture, an array or a table of numbers. In text, give each row of pixels a line."

_MIN_LABELS = 5
"""Fewer counts than this could well rise one by one by chance."""
_MIN_COORDINATES = 10
"""The same for even steps of any size. Both are margins."""
_EVEN_STEPS = 0.05
"""Coordinates are even if their steps agree to this fraction, which is a margin for their rounding."""
_MAX_NUMBERS_IN_TITLE = 0.8
"""A margin: a line with numbers in more than this fraction of the matrix's columns is one of its rows."""


class Line(NamedTuple):
    """The cells of a line, without the empty ones at either end. Its number counts from 1."""

    number: int
    cells: list[str]


def parse_matrix(text: str) -> tuple[np.ndarray, tuple[str, ...]]:
    """The numbers as [row, column], and notes on what was set aside."""
    texts = {
        number: line
        for number, line in enumerate(text.replace("−", "-").split("\n"), 1)
        if line.strip(' \t\xa0,;|"') and not _COMMENT.match(line)
    }
    if not texts:
        raise WavesimError("it is empty.")
    numeric = [line for line in texts.values() if _ONLY_NUMBERS.fullmatch(line)]
    rows = numeric if len(numeric) > 1 else list(texts.values())
    typical = rows[_typical_index(rows)].strip()
    delimiter = _delimiter(typical)
    quoted = re.search(r'"\d+,\d{3}"', text) if delimiter == "," else None
    if quoted:
        raise WavesimError(f"in {quoted[0]} the comma could mark thousands or decimals. {_UNGROUP}")
    values, notes = matrix_of_lines([Line(number, _cells(line, delimiter)) for number, line in texts.items()])
    last = max(texts)
    if delimiter and typical.endswith(delimiter) and texts[last] is rows[-1] and not text.endswith(("\n", delimiter)):
        raise WavesimError(f"line {last} does not end as the others do. Is the file cut short?")
    most_marked = max(rows, key=lambda line: line.count(".") + line.count(","))
    refuse_grouped_digits(_cells(most_marked, delimiter))
    return values, notes


def matrix_of_lines(lines: list[Line]) -> tuple[np.ndarray, tuple[str, ...]]:
    """The same for lines that are already split into cells, as those of a spreadsheet are."""
    lines, notes = _without_row_names(lines)
    starting_with_numbers = [line for line in lines if _LIKE_A_NUMBER.fullmatch(line.cells[0])]
    if not starting_with_numbers:
        raise WavesimError(_NO_MATRIX)
    width = len(starting_with_numbers[_typical_index(starting_with_numbers)].cells)
    start, stop = 0, len(lines)
    while start < stop and _is_title(lines[start].cells, width):
        start += 1
    while start < stop and _is_footer(lines[stop - 1].cells, width):
        stop -= 1
    if stop - start < 2 or width < 2:
        raise WavesimError(_NO_MATRIX)
    if stop < len(lines):
        notes += (f"the text from line {lines[stop].number} on is passed over.",)
    body = lines[start:stop]
    if _has_coordinates(body):
        values = _numbers(body[1:])[:, 1:]
        notes += ("its first row and column rise or fall evenly, and are taken as coordinates.",)
    else:
        values, label_notes = _without_labels(_numbers(body))
        notes += label_notes
    return values, notes + _note_on_blocks(body)


def _typical_index(lines: Sequence[object]) -> int:
    """A line well below any titles, and above a last one that may be cut short."""
    return (len(lines) - 1) * 2 // 3 if len(lines) > 2 else len(lines) - 1


def _delimiter(line: str) -> str | None:
    """The mark between the cells of a typical row, or None for spaces."""
    for mark in "\t;|":
        if mark in line:
            return mark
    # In "1,5 2,5" the commas are decimal. They part cells if there is no space, or none between two of them, or one
    # beside a comma, or if the spaces mark thousands, as in "7,1 234,8".
    return "," if re.search(r"^\S*$|,\S*,|,\s|\s,|\d,\d+[ \xa0\u202f]\d{3},", line) else None


def _cells(line: str, delimiter: str | None) -> list[str]:
    """A line's cells, unquoted and with decimal points."""
    if delimiter != ",":
        line = line.replace(",", ".")
    elif '"' in line:
        line = re.sub(r'"(-?\d+),(\d+([eE][-+]?\d+)?)"', r"\1.\2", line)
    return line.replace('"', "").strip(" \t\xa0" + (delimiter or "")).split(delimiter) or [""]


def _without_row_names(lines: list[Line]) -> tuple[list[Line], tuple[str, ...]]:
    """Drop a first column of names, such as "Row 1", if every one of the longest lines has one."""
    longest = max((len(line.cells) for line in lines), default=0)
    names = [line.cells[0] for line in lines if len(line.cells) == longest]
    if longest < 3 or len(set(names)) < _MIN_LABELS or not all(_WORD.match(name) for name in names):
        return lines, ()
    unnamed = [line._replace(cells=line.cells[1:]) if len(line.cells) == longest else line for line in lines]
    return unnamed, ("its first column holds names, and is taken as labels.",)


def _count_numbers(cells: list[str]) -> int:
    return sum(_LIKE_A_NUMBER.fullmatch(cell) is not None for cell in cells)


def _is_title(cells: list[str], width: int) -> bool:
    """Whether a line above a matrix of this width is a title, a setting or the names of the columns."""
    numbers = _count_numbers(cells)
    if numbers == len(cells):  # such as the frame's size
        return numbers <= width / 2 and numbers < width - 1
    is_setting = len(cells) == 2 and re.fullmatch(r"\D*[^\W\d]\D*", cells[0]) and not _MISSING.fullmatch(cells[0])
    if len(cells) == width and not is_setting and numbers >= width / 2:
        return False
    return numbers <= _MAX_NUMBERS_IN_TITLE * width and not all(_MISSING.fullmatch(cell) for cell in cells)


def _is_footer(cells: list[str], width: int) -> bool:
    """Whether a line below the matrix is a remark or a setting. A row of sums is not: it is refused."""
    return _WORD.match(cells[0]) is not None and not _MISSING.fullmatch(cells[0]) and _count_numbers(cells) < width / 2


def _has_coordinates(body: list[Line]) -> bool:
    """Whether the first line is the columns' coordinates, with an empty cell or a name above those of the rows."""
    first, width = body[0], len(body[1].cells)
    if len(first.cells) == width - 1:
        if _is_even(first.cells) and _is_even([line.cells[0] for line in body[1:]]):
            return True
        raise WavesimError(f"line {first.number} has one number fewer than the next. Fill in its empty cell.")
    if len(first.cells) != width or not _WORD.match(first.cells[0]):
        return False
    return _is_even(first.cells[1:]) and _is_even([line.cells[0] for line in body[1:]])


def _is_even(cells: list[str] | np.ndarray) -> bool:
    """Whether these are numbers that rise or fall in even steps."""
    try:
        steps = np.diff(np.array(cells, float))
    except ValueError:
        return False
    return bool(steps.all()) and np.allclose(steps, steps[:1], rtol=_EVEN_STEPS, atol=0)


def _numbers(lines: list[Line]) -> np.ndarray:
    rows: list[np.ndarray] = []
    for line in lines:
        try:
            row = np.array(line.cells, float)
        except ValueError:
            raise WavesimError(f"line {line.number}: {_fault(line.cells)}") from None
        if rows and len(row) != len(rows[0]):
            raise WavesimError(
                f"line {line.number} has {len(row)} numbers, and line {lines[0].number} has {len(rows[0])}. "
                "Is a cell empty, or the file cut short?"
            )
        if not np.isfinite(row).all():
            raise WavesimError(f"line {line.number} holds NaN or infinite values. Mend or crop those pixels.")
        rows.append(row)
    return np.array(rows)


def _fault(cells: list[str]) -> str:
    bad = next(cell for cell in cells if not _NUMBER.fullmatch(cell)).strip()
    if re.fullmatch(r"\d{1,3}([\s.'’]\d{3})+([.,]\d*)?", bad):
        return f"the digits of {shown(bad)} are grouped. {_UNGROUP}"
    return f"{shown(bad) if bad else 'an empty cell'} is not a number. Mend it, or remove the line."


def _without_labels(values: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """Drop a first column, and a first row, that numbers the others. In a ramp, the next one is even too."""
    notes = []
    for name in ("column", "row"):
        if values.shape[1] > 1 and _could_be_labels(values[1:, 0]) and not _is_even(values[1:, 1]):
            how = "counts up by one" if values[2, 0] - values[1, 0] == 1 else "runs in even steps"
            notes.append(f"its first {name} {how}, and is taken as labels.")
            values = values[:, 1:]
        values = values.T  # the rows' turn, and then back
    return values, tuple(notes)


def _could_be_labels(numbers: np.ndarray) -> bool:
    if numbers.size >= _MIN_COORDINATES:
        return _is_even(numbers)
    return numbers.size >= _MIN_LABELS and bool(np.all(np.diff(numbers) == 1))


def _note_on_blocks(body: list[Line]) -> tuple[str, ...]:
    """Several frames in one file show as blocks of equal height, with empty lines or comments between."""
    after_gaps = np.flatnonzero(np.diff([line.number for line in body]) > 1) + 1
    heights = np.diff([0, *after_gaps, len(body)])
    if len(heights) == 1 or heights[0] == 1 or np.ptp(heights):
        return ()
    return (f"its {len(heights)} blocks of {heights[0]} lines are read as one frame. If they are several, split it.",)


def refuse_grouped_digits(cells: list[str]) -> None:
    """Numbers like 1.234, alone or among whole numbers below 1000, could be counts with a mark for thousands."""
    cells = [cell.strip() for cell in cells if not _WORD.match(cell)]
    grouped = [cell for cell in cells if _GROUPED.fullmatch(cell)]
    if grouped and all(_GROUPED.fullmatch(cell) or re.fullmatch(r"-?\d{1,3}", cell) for cell in cells):
        raise WavesimError(
            f"in numbers like {grouped[0]} the mark could be for thousands or decimals. "
            "Save them without one, or with other than three decimals."
        )
