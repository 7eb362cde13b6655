"""A lab's file of readings behind turning plates: a row for each reading, with or without the plates' angles."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wavesim import units
from wavesim.errors import LimitError, ReconstructionError, WavesimError, about, check_choice, shown
from wavesim.files.spreadsheets import Row, Spreadsheet, is_number, read_rows, refuse_thousands
from wavesim.files.text import read_text
from wavesim.files.workbooks import MAX_CELLS, is_workbook
from wavesim.reconstruct import columns, plate_outcomes

_EXAMPLE = "Each row needs a reading, or an angle and a reading, or a count for each outcome."
_ANGLE = r"angle|theta|θ|phi\b|φ|deg|rad(ians?)?\b|position|orientation|rotation|qwp|plate"
_READING = r"power|counts|signal|temp|\d+ ?(deg|°)"
"""Such a heading may name an angle too, as in "counts at 45 deg"."""
_LABEL = r"(bin|index|idx|step|row|sample|no|nr)\b"
_NOT_A_READING = (
    r"err|std|sd\b|dev(iation)?\b|sigma|σ|uncert|monitor|ref\b|reference|temp|total|sum\b|single|wavel|fit(ted)?\b"
)
_OTHER_ANGLE_UNIT = r"steps|turns|rev(s|olutions?)?\b|pi\b|π|ticks"
_MOST_RADIANS = 8 * math.pi
"""Angles with no unit that span up to four turns in radians would be too short a scan in degrees."""
_FEWEST_DEGREES = 90
"""Those that span a period of the 4θ term in degrees would be over 14 turns in radians."""
_ONE_WAY_SHARE = 0.8
"""Angles move one way in nearly every step, even if they wrap at each turn. A periodic signal rises and falls."""
_STEADY_TOTAL = 0.05
"""The counts of all outcomes add up to a total that varies by less than this share, if the source is steady."""
_FEWEST_ON_A_GRID = 5
"""Of distinct angles. Fewer do not determine a state, and so many counts are hardly evenly spaced by chance."""
_EVEN_STEPS = 0.05
"""A margin for the rounding of times in a file, as a share of their step."""


class PlateReadings(NamedTuple):
    """What a file holds.

    Attributes:
        signal: [reading, outcome]: counts or powers. With one detector there is one outcome.
        angles: [reading, plate] in rad, if the file has them.
        times: [reading]: the counting times in s, or ones.
        angle_unit: "deg" or "rad", where the file does not say and the angles' span has decided.
        warnings: A sentence for each thing that was assumed or not used.
    """

    signal: np.ndarray
    angles: np.ndarray | None
    times: np.ndarray
    angle_unit: str | None = None
    warnings: tuple[str, ...] = ()


def read_plate_readings(path: str | Path, sheet: str | None = None, angle_unit: str | None = None) -> PlateReadings:
    """The readings in a text file, an xlsx workbook or an array.

    Args:
        path: The file.
        sheet: The name of a workbook's sheet. By default, the only one with data.
        angle_unit: "deg" or "rad". By default it is that of the heading or the cells, or is judged from the span.
    """
    path = Path(path)
    if angle_unit is not None:
        check_choice("angle_unit", angle_unit, ("deg", "rad"))
    with about(str(path)):
        if is_workbook(path) or _is_text(path):
            return _from_spreadsheet(read_rows(path, _is_data, _EXAMPLE, sheet), angle_unit)
        return _from_spreadsheet(_rows_of_array(path), angle_unit)


def _is_text(path: Path) -> bool:
    try:
        return "\0" not in read_text(path)
    except WavesimError:  # the reader of frames may open it, and will name the cause if not
        return False


def _rows_of_array(path: Path) -> Spreadsheet:
    from wavesim.files.frames import read_frames

    found = read_frames(path)
    if found.values[0].size > MAX_CELLS:
        raise LimitError(f"its shape {found.values[0].shape} is past the limit of {MAX_CELLS:,} numbers. Bin the data.")
    rows = [Row(line, [f"{value:.17e}" for value in row]) for line, row in enumerate(found.values[0].tolist(), 1)]
    return Spreadsheet(rows, [], list(found.notes))


def _is_data(cells: list[str]) -> bool:
    """Numbers, of which two or more may be followed by notes."""
    return all(map(_is_quantity, filter(None, cells[:2])))


def _is_quantity(cell: str) -> bool:
    return is_number(re.sub(r"\s*(°|º|deg\w*|m?rad\w*|m?s)$", "", cell))


def _from_spreadsheet(sheet: Spreadsheet, angle_unit: str | None) -> PlateReadings:
    notes = list(sheet.notes)
    sheet = _without_numbered_headings(sheet, notes)
    width = _width(sheet)
    angle_columns = columns.headed(sheet, _ANGLE) or columns.with_unit(sheet, "angle")
    angle_columns = [column for column in angle_columns if column not in columns.headed(sheet, _READING)]
    left = [column for column in range(width) if column not in angle_columns]
    times = _take_times(sheet, left, bool(angle_columns))
    _take_unused(sheet, left, notes)
    if not left:
        raise ReconstructionError(f"it has no column of readings. {_EXAMPLE}")
    if columns.headed(sheet, r"dbm?\b"):
        raise ReconstructionError("its readings are in decibels. Give them in proportion to the power.")

    left = plate_outcomes.in_order(sheet, left)
    if all(column in columns.rates(sheet) + columns.headed(sheet, columns.POWER) for column in left):
        times = np.ones(len(times))  # such readings do not grow with the time
    values = _numbers(sheet, left)
    if len(left) > 1 and _counts_rows(values[:, 0]) and (angle_columns or len(left) > 2) and angle_unit is None:
        notes.append("its first column counts up by one, and is taken as labels.")
        left, values = left[1:], values[:, 1:]
    if not angle_columns and len(left) > 1 and (angle_unit is not None or _starts_with_angles(values)):
        angle_columns = left[:1]
        left, values = left[1:], values[:, 1:]
    if not all(re.fullmatch(r"\d+\.\d{3}", row.cell(column)) for row in sheet.rows for column in left):
        refuse_thousands(sheet.rows, left)  # otherwise it would only scale them all alike
    plate_outcomes.check(sheet, left, values * (times.mean() / times)[:, None], bool(angle_columns), notes)

    if not angle_columns:
        if angle_unit is not None:
            raise ReconstructionError("it has no column of angles. Leave --angle-unit out, or give --step.")
        return PlateReadings(values, None, times, None, tuple(notes))
    angles = []
    judged_unit = None
    for column in angle_columns:
        column_angles, judged_unit = _angles(sheet, column, angle_unit or judged_unit)
        angles.append(column_angles)
    return PlateReadings(values, np.transpose(angles), times, judged_unit, tuple(notes))


def _without_numbered_headings(sheet: Spreadsheet, notes: list[str]) -> Spreadsheet:
    """pandas heads columns that have no names 0, 1, 2, …, after an empty cell if it numbers the rows too."""
    first = sheet.rows[0].cells
    numbered = first[1:] if first[0] == "" else first
    if sheet.headings or len(first) < 3 - (first[0] == "") or numbered != [str(i) for i in range(len(numbered))]:
        return sheet
    notes.append(f"line {sheet.rows[0].line} counts up by one, and is taken as headings.")
    if len(sheet.rows) == 1:
        raise ReconstructionError(f"it holds no row of data. {_EXAMPLE}")
    return sheet._replace(rows=sheet.rows[1:], headings=["index"] if first[0] == "" else [])


def _width(sheet: Spreadsheet) -> int:
    """How many columns of numbers there are. Notes may follow them."""
    widths = [max((i + 1 for i, cell in enumerate(row.cells) if _is_quantity(cell)), default=0) for row in sheet.rows]
    width = max(sorted(set(widths), reverse=True), key=widths.count)
    for row, found in zip(sheet.rows, widths, strict=True):
        if found > width:
            raise ReconstructionError(f"line {row.line} has {found} numbers, and most lines have {width}. Mend it.")
    if not sheet.headings and width == 2 and all(re.fullmatch(r"\d,\d+", ",".join(row.cells)) for row in sheet.rows):
        raise ReconstructionError(
            f"line {sheet.rows[0].line}: {shown(','.join(sheet.rows[0].cells))} could be one number or two. Write "
            "decimals with a point, or give each of two columns a heading."
        )
    return width


def _numbers(sheet: Spreadsheet, wanted: list[int]) -> np.ndarray:
    values = []
    for row in sheet.rows:
        with about(f"line {row.line}"):
            values.append([row.number(column, f"value in column {column + 1}") for column in wanted])
    return np.array(values)


def _take_times(sheet: Spreadsheet, left: list[int], has_angles: bool) -> np.ndarray:
    """The counting times, or ones. Their column, and any of a clock's readings, are removed from those `left`."""
    times = np.ones(len(sheet.rows))
    for column in columns.headed(sheet, columns.TIME) or columns.with_unit(sheet, "time"):
        if column not in left or column in columns.rates(sheet) + columns.headed(sheet, r"counts\b|power"):
            continue
        if column in columns.headed(sheet, columns.DURATION) or not _is_clock(sheet, column, has_angles):
            if columns.heading_of(sheet, column).lower() == "t":  # for "transmitted"
                continue
            times = columns.counting_times(sheet, column)
        left.remove(column)
    return times


def _is_clock(sheet: Spreadsheet, column: int, has_angles: bool) -> bool:
    if ":" in sheet.rows[0].cell(column):
        return True
    times = []
    for row in sheet.rows:
        with about(f"line {row.line}"):
            times.append(columns.quantity(row, column, "time", units.s))
    steps = np.diff(times)
    if not np.all(steps > 0):
        return False
    if not has_angles and not np.allclose(steps, steps[:1], rtol=_EVEN_STEPS, atol=0):
        raise ReconstructionError("its readings are not evenly spaced in time. Give a column of angles.")
    return True


def _take_unused(sheet: Spreadsheet, left: list[int], notes: list[str]) -> None:
    """Remove from those `left` the columns that number the rows, or hold errors and the like."""
    for column in columns.headed(sheet, _LABEL):
        if column in left and np.all(np.diff(_numbers(sheet, [column]), axis=0) > 0):
            left.remove(column)
    others = columns.headed(sheet, _NOT_A_READING)
    for column in others:
        if column in left and not set(left) <= set(others):  # "singles T" and "singles R" alone are the readings
            left.remove(column)
            notes.append(f"the column {shown(sheet.headings[column])} is not used.")
    for column in columns.backgrounds(sheet):
        if column in left and len(left) > 1:
            raise ReconstructionError(
                f"the column {shown(sheet.headings[column])} is no outcome. Remove it, and give an offset with --dark."
            )


def _counts_rows(first: np.ndarray) -> bool:
    return len(first) > 2 and first[0] in (0, 1) and bool(np.all(np.diff(first) == 1))


def _starts_with_angles(values: np.ndarray) -> bool:
    """Whether a first column with no telling heading holds angles, and not the counts of an outcome."""
    first = values[:, 0]
    totals = values.sum(axis=1)
    steps = np.sign(np.diff(first))
    steps = steps[steps != 0]  # an angle may be read several times
    one_way = steps.size > 0 and max(np.mean(steps > 0), np.mean(steps < 0)) >= _ONE_WAY_SHARE
    like_angles = one_way or _is_on_a_grid(first)
    if _counts_rows(first) and len(first) % 180 > 1:
        raise ReconstructionError(
            "its first column counts up by one, as degrees or as the rows' numbers. Head it 'angle (deg)' or 'bin'."
        )
    if values.shape[1].bit_count() > 1:  # 2ⁿ outcomes would be an even number of columns
        return like_angles
    # A faint power beside its angles would give a total that is the angle, which is far from steady.
    return like_angles and bool(totals.std() > _STEADY_TOTAL * abs(totals.mean()))


def _is_on_a_grid(values: np.ndarray) -> bool:
    """Whether they are evenly spaced once sorted, as in a scan there and back. Faint counts are too, but by 1."""
    steps = np.diff(np.unique(values))
    return len(steps) + 1 >= _FEWEST_ON_A_GRID and steps[0] != 1 and np.allclose(steps, steps[0], _EVEN_STEPS, 0)


def _angles(sheet: Spreadsheet, column: int, given_unit: str | None) -> tuple[np.ndarray, str | None]:
    """In rad; and the unit that they are taken to have, if the file states none."""
    heading = columns.heading_of(sheet, column)
    stated = columns.unit_in(heading, "angle") or columns.unit_in(sheet.rows[0].cell(column), "angle")
    if stated is not None and given_unit is not None and stated != getattr(units, given_unit):
        raise ReconstructionError(f"its angles are not in {given_unit}, by their heading or cells. Leave the unit out.")
    if stated is None and given_unit is None and column in columns.headed(sheet, _OTHER_ANGLE_UNIT):
        raise ReconstructionError(f"the angles under {shown(heading)} must be in degrees or radians. Convert them.")
    angles = []
    for row in sheet.rows:
        with about(f"line {row.line}"):
            angles.append(columns.quantity(row, column, "angle", stated or 1))
    if stated is not None:
        return np.array(angles), None
    span = np.ptp(angles)
    if given_unit is None and _MOST_RADIANS < span < _FEWEST_DEGREES:
        raise ReconstructionError(f"its angles span {span:g}, which could be degrees or radians. Give --angle-unit.")
    unit = given_unit or ("deg" if span >= _FEWEST_DEGREES else "rad")
    return np.array(angles) * getattr(units, unit), unit
