"""What the headings of a lab's spreadsheet say of its columns: which hold times or angles, and in what unit."""

import re

import numpy as np

from wavesim import units
from wavesim.errors import ReconstructionError, about, shown
from wavesim.files.spreadsheets import Row, Spreadsheet
from wavesim.reconstruct.likelihood import MAX_COUNT

DURATION = r"(duration|integration|exposure|dwell|dt|(int\w*|acq\w*|exp\w*|gate|live|count\w*|meas\w*)\.? ?time)\b"
TIME = rf"{DURATION}|(times?|t|seconds?|secs?)\b"
RATE = r"rates?\b|cps|kcps|k?hz\b|per s|.*/ ?s(ec)?\b"

NOT_A_COUNTING_TIME = (
    rf"{RATE}|(counts?|coincidences?)\b(?! ?time)|dead|window|coinc\w* time|stamp|date|start|end\b|clock|elapsed"
)

_TIME_UNITS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), units.s),
    **dict.fromkeys(("ms", "msec", "milliseconds"), units.ms),
    **dict.fromkeys(("us", "µs", "μs", "microseconds"), units.us),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0),
    "ns": units.ns,
}
_ANGLE_UNITS = {
    **dict.fromkeys(("deg", "degs", "degree", "degrees", "°", "º"), units.deg),
    **dict.fromkeys(("rad", "radian", "radians"), units.rad),
    "mrad": units.mrad,
}
_UNITS = {"time": _TIME_UNITS, "angle": _ANGLE_UNITS}
_CLOCK = re.compile(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)")
_FEWEST_RISING = 4
"""Counting times that rise through so many rows, and through every row, are more likely a clock's readings."""


def words(heading: str) -> str:
    """A heading in lower case, with spaces for brackets and underscores, and between words run together."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])|[_()\[\],]|(?=[°º])", " ", heading)
    return " ".join(spaced.lower().split())


def headed(sheet: Spreadsheet, pattern: str) -> list[int]:
    """The columns that hold numbers, and in whose heading a word starts with the pattern."""
    named = [column for column, text in enumerate(sheet.headings) if re.search(rf"\b({pattern})", words(text))]
    return [column for column in named if any(re.match(r"[-+−.,]*\d|=", row.cell(column)) for row in sheet.rows)]


def unit_in(text: str, dimension: str) -> float | None:
    """The size, in s or rad, of the unit that a heading or a cell ends in. None if it ends in none."""
    last_word = re.search(r"([^\W\d]+|°)\.?$", words(text))
    return _UNITS[dimension].get(last_word[1]) if last_word else None


def with_unit(sheet: Spreadsheet, dimension: str) -> list[int]:
    """The columns whose first cell is a number with a unit of time, or of angle."""
    cells = sheet.rows[0].cells
    return [column for column, cell in enumerate(cells) if cell[:1].isdigit() and unit_in(cell, dimension)]


def heading_of(sheet: Spreadsheet, column: int) -> str:
    return sheet.headings[column] if column < len(sheet.headings) else ""


def quantity(row: Row, column: int, dimension: str, default_unit: float) -> float:
    """The number in a cell, times its own unit or else the default one."""
    text = row.cell(column)
    unit = unit_in(text, dimension)
    if unit is not None:
        text = re.sub(r"\s*([^\W\d]+|°)\.?$", "", text)
    return row._replace(cells=[text]).number(0, dimension) * (unit or default_unit)


def time_column(sheet: Spreadsheet, notes: list[str]) -> int | None:
    """That of the counting times, by its heading or by the unit in its cells."""
    others = headed(sheet, NOT_A_COUNTING_TIME)
    columns = [column for column in headed(sheet, DURATION) if column not in others]
    if not columns:
        columns = [column for column in headed(sheet, TIME) or with_unit(sheet, "time") if column not in others]
        if len(columns) == 1 and ":" in sheet.rows[0].cell(columns[0]):
            notes.append(
                f"the column {shown(heading_of(sheet, columns[0]))} is taken as the time of day, and is not used. "
                "If it holds counting times, head it 'duration'."
            )
            return None
    if len(columns) > 1:
        raise ReconstructionError(
            f"the columns {columns[0] + 1} and {columns[1] + 1} could both be the counting time. Remove one."
        )
    if not columns and any(re.match(DURATION + r"|time( \w+)?$", words(text)) for text in sheet.headings[1:]):
        notes.append("its column of times holds no numbers, so the counting times are taken as equal.")
    return columns[0] if columns else None


def counting_times(sheet: Spreadsheet, column: int) -> np.ndarray:
    """In s. A number with no unit is in that of its heading, or else in s."""
    heading = heading_of(sheet, column)
    heading_unit = unit_in(heading, "time")
    own_units = {unit_in(row.cell(column), "time") for row in sheet.rows}
    times = []
    for row in sheet.rows:
        with about(f"line {row.line}"):
            if clock := _CLOCK.fullmatch(row.cell(column)):
                times.append(3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3]))
                continue
            times.append(quantity(row, column, "time", heading_unit or units.s))
            if heading_unit is None and own_units - {None, units.s} and row.is_number(column):
                raise ReconstructionError(f"the time {shown(row.cell(column))} has no unit, and others have. Give one.")
    is_duration = re.search(rf"\b{DURATION}", words(heading)) is not None
    if not is_duration and len(times) >= _FEWEST_RISING and np.all(np.diff(times) > 0):
        raise ReconstructionError(
            f"the times in column {column + 1} rise from row to row, as a clock's do. If they are counting times, head "
            "the column 'duration'. If not, remove it."
        )
    return checked_times(np.array(times), [f"line {row.line}" for row in sheet.rows])


def checked_times(times: np.ndarray, places: list[str]) -> np.ndarray:
    """The times, if all are above zero. If all are zero they were not recorded, and are taken as 1 s."""
    if not times.any():
        return np.ones(len(times))
    for place, time in zip(places, times, strict=True):
        if not time > 0:
            raise ReconstructionError(f"{place}: the counting time is {time:g}. It must be more than zero.")
    return times


def count_in(row: Row, column: int, what: str = "count") -> float:
    count = row.number(column, what)
    if count < 0:
        raise ReconstructionError(f"the {what} is {count:g}. Give raw counts, zero or more, with nothing subtracted.")
    if count > MAX_COUNT:
        raise ReconstructionError(f"the {what} is {count:g}, past the limit of {MAX_COUNT:g}. Is it mistyped?")
    return count
