"""Rows of data, from text files and workbooks as people and their programs save them.

A file holds titles, then perhaps a row of headings, and then the data. The reader of each kind of data says what a
sound row looks like. A faulty row is kept with the data wherever it stands, so that the reader refuses it by its line.
"""

import csv
import itertools
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from wavesim.errors import WavesimError, about, shown
from wavesim.files import workbooks
from wavesim.files.text import read_text

IsData = Callable[[list[str]], bool]
"""Whether a row's cells, from its first filled one, are plainly data."""

_DELIMITERS = ("\t", ";", "|", ",", " ")
_GROUP_MARK = re.compile(r"(?<=\d)[\s'’](?=\d{3}\b)")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+|\d{1,3}(,\d{3})+(\.\d*)?|\d{1,3}(\.\d{3})+(,\d*)?)([eE][+-]?\d+)?")
_SURE_DECIMAL_COMMA = re.compile(r"[+-]?(\d+,(\d{1,2}|\d{4,})|(0|\d{4,}),\d{3})")
_NO_VALUE = r"#(DIV/0!|N/A|REF!|VALUE!|NUM!|NAME\?|NULL!)"
"""What a spreadsheet shows in place of a value."""
_NO_READING = r"(over|under)\W?(flow|load|range)?|ol|ovf|err(or)?|fail(ed)?|invalid|missing|saturated|timeout"
"""What a meter or its program writes in place of one."""
_MISSING = re.compile(rf"(?i)nan|n/?a|none|null|inf|-+|\?+|=.*|{_NO_VALUE}|{_NO_READING}")
_SPOILT_NUMBER = re.compile(rf"{_MISSING.pattern}|\D?\D?\d[\d\s.,+-]*\D?\d*\s?\D{{0,6}}")
"""A missing value, or digits with a slip or a short unit."""
_DATE = re.compile(r"\d{1,4}([-/.])\d{1,2}\1\d{2,4}")
_UNIT_ALONE = re.compile(r"(?i)[\[(].*[\])]|m?s|sec|min|deg(rees)?|°|rad|[mµunk]?[wv]|cps|k?hz|-?")
_SPELT_LABEL = re.compile(r"(?i)\W*(hori|vert|diag|anti|right|left|slit)")
_SHORT_TITLE = re.compile(r"(?i)(run|lab|day|set|no|nr|id|λ)\b")
_LABEL_SLIPS = 2
"""A label with up to this many stray characters is a mistyped one, and not a title."""


class Row(NamedTuple):
    """The cells of one line of a text file, or one row of a sheet, which are counted from 1."""

    line: int
    cells: list[str]
    decimal_comma: bool = False
    """Whether other numbers in the file show that a comma marks decimals."""

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def is_number(self, column: int) -> bool:
        return is_number(self.cell(column))

    def number(self, column: int, what: str) -> float:
        """The number in a cell. `what` names it in a refusal."""
        text = self.cell(column)
        if not text:
            raise WavesimError(f"the {what} is missing. Fill it in, or remove the line.")
        if text.startswith("="):
            raise WavesimError(
                f"the {what} {shown(text)} is a formula with no stored value. Open the file in a spreadsheet program, "
                "and save it again."
            )
        digits = _digits(text)
        if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", digits) and not self.decimal_comma:
            raise WavesimError(
                f"in the {what} {shown(text)} the comma could mark thousands or decimals. Write it without one."
            )
        if re.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}", digits) and self.decimal_comma:
            raise WavesimError(
                f"in the {what} {shown(text)} the point could mark thousands or decimals. Write it without one."
            )
        if re.fullmatch(r"[+-]?\d{1,3}(,\d{3})+\.\d*|[+-]?\d{1,3}(,\d{3}){2,}", digits):
            digits = digits.replace(",", "")
        elif re.fullmatch(r"[+-]?\d{1,3}(\.\d{3})+,\d*|[+-]?\d{1,3}(\.\d{3}){2,}", digits):
            digits = digits.replace(".", "")
        try:
            number = float(digits.replace(",", ".").replace("_", "?"))  # Python would take 1_0 for 10
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise WavesimError(f"the {what} {shown(text)} is not a number.")
        return number


class Spreadsheet(NamedTuple):
    """The data of a file."""

    rows: list[Row]
    headings: list[str]
    """One for each column, from the first. Empty if there are none, or if they do not line up with the data."""
    notes: list[str]


def is_number(text: str) -> bool:
    """Whether a cell holds one real number, with any marks for decimals and thousands."""
    return _NUMBER.fullmatch(_digits(text)) is not None


def _digits(text: str) -> str:
    return _GROUP_MARK.sub("", text).replace("−", "-")


def refuse_thousands(rows: Sequence[Row], columns: Sequence[int]) -> None:
    """A point before exactly three digits may mark thousands, if the other counts are whole and could be written so."""
    cells = [(row.line, row.cell(column)) for row in rows for column in columns if row.is_number(column)]
    grouped = [(line, cell) for line, cell in cells if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cell)]
    small = [cell for _, cell in cells if re.fullmatch(r"\d{1,3}", cell)]
    if grouped and len(grouped) + len(small) == len(cells):
        line, cell = grouped[0]
        raise WavesimError(
            f"line {line}: in {shown(cell)} the point could mark thousands or decimals. Write the numbers without one, "
            "or with other than three decimals."
        )


def read_rows(
    path: Path, is_data: IsData, example: str, sheet: str | None = None, *, any_code_page: bool = False
) -> Spreadsheet:
    """The rows of data and their headings. Titles, empty rows and rows that start with # are passed over.

    Args:
        path: A text file or an xlsx workbook.
        is_data: The test of a sound row.
        example: A sentence on what a row holds, for a file in which none is sound.
        sheet: Of a workbook. By default, the only one with data.
        any_code_page: As for `read_text`.
    """
    if workbooks.is_workbook(path):
        return _from_workbook(path, is_data, example, sheet)
    lines = read_text(path, any_code_page=any_code_page).split("\n")
    if sheet is not None:
        raise WavesimError(f"it is not a workbook, so it has no sheet {shown(sheet)}. Leave the sheet out.")
    return _data_of(_split(lines, is_data), is_data, example)


def _from_workbook(path: Path, is_data: IsData, example: str, sheet: str | None) -> Spreadsheet:
    sheets = {}
    for name, cells in workbooks.read_sheets(path, sheet).items():
        if all(len(row) <= 1 for row in cells):  # perhaps whole lines of text, pasted into the first column
            sheets[name] = _split(["".join(row) for row in cells], is_data)
        else:
            sheets[name] = [_row(line, row) for line, row in enumerate(cells, 1) if any(row)]
    with_data = [name for name, rows in sheets.items() if any(_is_sound(row, is_data) for row in rows)]
    if len(with_data) > 1:
        raise WavesimError(f"the sheets {', '.join(map(shown, with_data))} all hold data. Name one with --sheet.")
    if not with_data:
        return _data_of([row for rows in sheets.values() for row in rows], is_data, example)
    with about(f"sheet {shown(with_data[0])}"):
        return _data_of(sheets[with_data[0]], is_data, example)


def _row(line: int, cells: list[str]) -> Row:
    """With no spaces round the cells, and no empty cells at the end."""
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells)


def _split(lines: list[str], is_data: IsData) -> list[Row]:
    """The lines that are not empty, split at the delimiter that gives the most sound rows, and then the most cells."""

    def merit(rows: list[Row]) -> tuple[int, int]:
        sound = [row for row in rows if _is_sound(row, is_data)]
        return len(sound), sum(len(_filled(row)) for row in sound)

    # In one column of numbers such as 1,05 or 0,4 the commas mark decimals: no count starts with 0, nor is always 0.
    numeric = [line.strip() for line in lines if re.match(r"\s*-?\d", line)]
    if all(map(is_number, numeric)) and (
        any(re.search(r",0\d", line) for line in numeric) or all(line.startswith("0,") for line in numeric)
    ):
        one_column = _split_at(lines, "\t")
        if any(_is_sound(row, is_data) for row in one_column):
            return one_column
    return max((_split_at(lines, delimiter) for delimiter in _DELIMITERS), key=merit)


def _split_at(lines: list[str], delimiter: str) -> list[Row]:
    rows = []
    for number, text in enumerate(lines, 1):
        if delimiter == " ":
            text = re.sub(r"(?<=\d) +#.*", "", text)  # a note after the numbers
            text = re.sub(r" +(?=[\[(][^\W\d]+[\])])", "", text)  # a heading keeps its unit
        try:
            cells = next(csv.reader([text.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            cells = [text]
        rows.append(_row(number, cells))
    return [row for row in rows if row.cells]


def _filled(row: Row) -> list[str]:
    return [cell for cell in row.cells if cell]


def _indent(row: Row) -> int:
    return row.cells.index(_filled(row)[0])


def _is_comment(row: Row) -> bool:
    first = _filled(row)[0]
    return first.startswith("#") and not re.fullmatch(_NO_VALUE, first)


def _is_sound(row: Row, is_data: IsData) -> bool:
    return not _is_comment(row) and is_data(row.cells[_indent(row) :])


def _data_of(rows: list[Row], is_data: IsData, example: str) -> Spreadsheet:
    sound = [row for row in rows if _is_sound(row, is_data)]
    if not sound:
        if any(cell.startswith("=") for row in rows for cell in row.cells):
            example += " Its formulas have no stored values: open it in a spreadsheet program, and save it again."
        raise WavesimError(f"it holds no row of data. {example}")
    margin = min(map(_indent, sound))
    rows = [row._replace(cells=row.cells[min(margin, _indent(row)) :]) for row in rows]
    first = next(row for row in rows if row.line == sound[0].line)

    above = [row for row in rows if row.line < first.line]
    faulty: list[Row] = []
    while above and (_is_comment(above[-1]) or _resembles(above[-1], first, is_data)):
        if _is_comment(above[-1]) and _headings(above, first):
            break
        faulty.insert(0, above.pop())
    headings = _headings(above, first)
    notes = []
    if not headings:  # then rows such as "Wavelength, 810" may be the last of the titles
        while faulty and (_is_comment(faulty[0]) or _is_named_value(faulty[0], first)):
            title = faulty.pop(0)
            if not _is_comment(title):
                notes.append(f"line {title.line}, {shown(' '.join(title.cells))}, is taken as a title and not as data.")

    data = [row for row in faulty + [row for row in rows if row.line >= first.line] if not _is_comment(row)]
    if any(_SURE_DECIMAL_COMMA.fullmatch(cell) for row in data for cell in row.cells):
        data = [row._replace(decimal_comma=True) for row in data]
    if len(first.cells) == 1:
        notes += _gaps(above[-1:], data)
    return Spreadsheet(data, headings, notes)


def _gaps(heading: list[Row], data: list[Row]) -> list[str]:
    """In a single column, a spoilt first value looks like a title, and a missing one like an empty line."""
    doubtful = [row.line for row in heading if re.search(r"\d[.,]\d|\d\d", row.cells[0]) and not _is_comment(row)]
    pairs = list(itertools.pairwise(row.line for row in heading + data))
    spacing = min((below - above for above, below in pairs), default=1)
    doubtful += [below - 1 for above, below in pairs if below - above > spacing]
    return [f"line {line} is passed over. If it should hold a value, mend it." for line in doubtful[:1]]


def _number_columns(row: Row) -> list[int]:
    """Those that hold numbers, complex or with a unit."""
    return [column for column, cell in enumerate(row.cells) if re.match(r"[(+−.,-]*\d", cell)]


def _resembles(row: Row, sound: Row, is_data: IsData) -> bool:
    """Whether a row above the first sound one may be a faulty row of data."""
    if all(map(_UNIT_ALONE.fullmatch, row.cells)) and not is_data([row.cells[0], *sound.cells[1:]]):
        return False
    if len(_filled(row)) == 1 and len(sound.cells) > 1:
        text = _filled(row)[0]
        pieces = re.split(r"[\s,;:|.]+|(?<=[A-Za-z])(?=\d+$)", text)
        wrongly_split = len(pieces) >= len(sound.cells) and is_data(pieces) and any(map(is_number, pieces[1:]))
        label_alone = len(text) == len(sound.cells[0]) and is_data([text, *sound.cells[1:]])
        return wrongly_split or label_alone or is_number(text)
    cells = [row.cell(column) for column in _number_columns(sound)]
    if len(sound.cells) > 1 and any(map(is_number, row.cells[1:])) and len(row.cells) >= len(sound.cells):
        return True
    spoilt = [cell for cell in cells if _SPOILT_NUMBER.fullmatch(cell) and not _DATE.match(cell)]
    # Headings such as D1 and ch2 end in a digit too, but then none of them is a plain number.
    numbered = [cell for cell in spoilt if re.fullmatch(r"[^\W\d]+[ _]?\d", cell)]
    return any(map(is_number, cells)) or (len(spoilt) == len(cells) > 0 and not numbered)


def _is_named_value(row: Row, sound: Row) -> bool:
    """Whether a row starts with a date, or with a word that is neither a mistyped label nor a missing reading."""
    name = row.cells[0]
    if len(row.cells) == 1 or _MISSING.fullmatch(name):
        return False
    if _SHORT_TITLE.match(name) or (_DATE.match(name) and not is_number(name)):
        return True
    is_word = re.match(r"[^\W\d]{4}", name) is not None and not _SPELT_LABEL.match(name)
    return is_word and (sound.is_number(0) or len(name) > len(sound.cells[0]) + _LABEL_SLIPS)


def _headings(above: list[Row], sound: Row) -> list[str]:
    """Those in the last row above the data. If that holds only units, they are joined to the row above it."""
    if not above:
        return []
    cells = above[-1].cells
    if len(above) > 1 and all(map(_UNIT_ALONE.fullmatch, cells)) and len(above[-2].cells) >= len(cells):
        cells = [f"{name} {above[-1].cell(column)}".strip() for column, name in enumerate(above[-2].cells)]
    if cells[0] == "#" and len(cells) > len(sound.cells):
        cells = cells[1:]
    cells = [cell.lstrip("# ") or cell for cell in cells]
    lines_up = len(cells) > max(_number_columns(sound), default=0)
    return cells if lines_up and not any(map(is_number, cells)) else []
