"""What the headings of a lab's spreadsheet say of its columns: which hold times or angles, and in what unit."""

import re

import numpy as np

from wavesim import units
from wavesim.errors import ReconstructionError, about, shown
from wavesim.files.spreadsheets import Row, Spreadsheet
from wavesim.reconstruct.likelihood import MAX_COUNT

DURATION = r"(duration|integration|exposure|dwell|dt|(int\w*|acq\w*|exp\w*|gate|live|count\w*|meas\w*)\.? ?time)\b"
TIME = rf"{DURATION}|(times?|t|t ?int|δt|acquisition|seconds?|secs?)\b"
BACKGROUND = r"accid\w*|acc\b|background|bkg|bg\b|dark"
_BACKGROUND_HEADING = re.compile(
    r"((mean|expected|estimated|measured) )?"
    rf"({BACKGROUND})(\.|s)?"
    r"( ?(counts?|coinc\w*|cc|rates?|level|measured|estimated|[km]?hz|[km]?cps|cpm|(1?/|per) ?(s|sec|second|min)))*"
)
"""The whole of it. Others that name the background, such as "counts - dark", hold something else."""
POWER = r"power|intensity|voltage|[munµμ]w\b"
"""Like a rate, such a reading does not grow with the counting time."""
_NOT_A_COUNTING_TIME = (
    r"(counts?|coincidences?)\b(?! ?time| (integration|acquisition) time\D*$)|dead|window|coinc\w* time|stamp|date"
    rf"|start|end\b|clock|elapsed|{BACKGROUND}"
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
_RATE_UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "cps": 1.0, "kcps": 1e3, "mcps": 1e6, "cpm": 1 / 60}
"""In counts a second. No count is given in millihertz."""
_ANY_TIME_UNIT = "|".join(_TIME_UNITS)
_PER_TIME = re.compile(rf"(?:\bper|/) ?(?P<number>\d+\.?\d*)? ?(?P<unit>{_ANY_TIME_UNIT})\b")
_INVERSE_TIME = re.compile(rf"\b(?P<unit>{_ANY_TIME_UNIT}) ?\^?[-−⁻][1¹]")
_TIME_OVER_ITS_UNIT = re.compile(rf"\b({TIME}) ?/")
"""As in "time/s", which is no rate."""
_CLOCK = re.compile(r"(\d+):(\d\d):(\d\d(?:\.\d+)?)")
_FEWEST_RISING = 4
_ONE_WAY_SHARE = 0.8
"""Times that move one way through so many rows, in this share of the steps, are more likely a clock's readings."""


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


def rate_unit(heading: str) -> float | None:
    """How many counts a second the number 1 stands for under a heading. None if it is not that of a rate."""
    text = words(heading)
    for word in re.findall(r"[^\W\d]+", text):
        if word in _RATE_UNITS:
            return _RATE_UNITS[word]
    if per := _PER_TIME.search(text):
        seconds = float(per["number"] or 1) * _TIME_UNITS[per["unit"]]
        return 1 / seconds if seconds and not _TIME_OVER_ITS_UNIT.search(text) else None
    if inverse := _INVERSE_TIME.search(text):
        return 1 / _TIME_UNITS[inverse["unit"]]
    return 1.0 if re.search(r"\b((count)?rates?\b|freq)", text) else None


def rates(sheet: Spreadsheet) -> list[int]:
    """The columns whose headings are those of rates."""
    return [column for column, heading in enumerate(sheet.headings) if rate_unit(heading)]


def backgrounds(sheet: Spreadsheet) -> list[int]:
    """The columns of accidentals or dark counts."""
    named = headed(sheet, BACKGROUND)
    return [column for column in named if _BACKGROUND_HEADING.fullmatch(words(sheet.headings[column]))]


def to_counts(sheet: Spreadsheet, column: int, times: np.ndarray) -> np.ndarray:
    """For each row, the factor that makes the number in a column grow with the counting time, as a count does."""
    if unit := rate_unit(heading_of(sheet, column)):
        return unit * times
    return times / times.mean() if column in headed(sheet, POWER) else np.ones(len(times))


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
    others = headed(sheet, _NOT_A_COUNTING_TIME) + rates(sheet)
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
    checked = checked_times(np.array(times), [f"line {row.line}" for row in sheet.rows])
    if not is_duration and _runs_like_a_clock(checked):
        raise ReconstructionError(
            f"the times in column {column + 1} move one way from row to row, as a clock's do. If they are counting "
            "times, head the column 'duration'. If not, remove it."
        )
    return checked


def _runs_like_a_clock(times: np.ndarray) -> bool:
    """It may be started again, be read twice in one tick, or be listed with the latest first."""
    steps = np.diff(times)
    return len(times) >= _FEWEST_RISING and bool(max(np.mean(steps > 0), np.mean(steps < 0)) >= _ONE_WAY_SHARE)


def refuse_unused_times(sheet: Spreadsheet, unused: list[int]) -> None:
    """A column in a unit of time, whose numbers differ, may hold counting times under a name that is not known."""
    for column in unused:
        heading = heading_of(sheet, column)
        is_other = rate_unit(heading) or column in headed(sheet, rf"stamp|clock|elapsed|start|end\b|dead|{BACKGROUND}")
        in_time_unit = words(heading) != "h" and unit_in(heading, "time") not in (None, units.ns)
        if in_time_unit and not is_other and len({row.cell(column) for row in sheet.rows}) > 1:
            raise ReconstructionError(
                f"the column {shown(heading)} holds times that differ. If they are counting times, head it "
                "'duration', with the unit. If not, remove it."
            )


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
