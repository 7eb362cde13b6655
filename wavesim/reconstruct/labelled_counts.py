"""The numbers beside the labels in a lab's spreadsheet: each row's count, its counting time and its accidentals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavesim.errors import ReconstructionError, about, shown
from wavesim.files.spreadsheets import Spreadsheet, refuse_thousands
from wavesim.reconstruct import columns

_NOT_THE_COUNT = r"single|err|std|sigma|uncert|window|corrected|net\b|sub(tr|\b)|minus|without"


class LabelledCounts(NamedTuple):
    """One entry of each array for each row."""

    counts: np.ndarray
    times: np.ndarray
    """In s. All are 1 if the file gives none."""
    background: np.ndarray
    notes: list[str]


def read_numbers(sheet: Spreadsheet, label_columns: Sequence[int], other_columns: Sequence[int] = ()) -> LabelledCounts:
    """The counts, from the column that is headed so, or else from the only other column of numbers.

    Args:
        sheet: The rows and their headings.
        label_columns: Those that name the setting.
        other_columns: Those that are known to hold nothing of use.
    """
    notes = list(sheet.notes)
    taken = {*label_columns, *other_columns}
    time_column = columns.time_column(sheet, notes)
    times = np.ones(len(sheet.rows)) if time_column is None else columns.counting_times(sheet, time_column)
    if time_column is not None:
        taken.add(time_column)
    accidentals = [column for column in columns.backgrounds(sheet) if column not in taken]
    numeric = [column for column in _number_columns(sheet) if column not in taken]
    if len(accidentals) != 1 or numeric == accidentals:
        accidentals = []
    numeric = [column for column in numeric if column not in accidentals]

    count_column = _count_column(sheet, numeric, default=max(label_columns) + 1)
    unused = [column for column in numeric if column != count_column]
    if unused:
        heading = shown(columns.heading_of(sheet, count_column))
        others = ", ".join(shown(columns.heading_of(sheet, column)) for column in unused)
        notes.append(f"the counts are those under {heading}. Not used: {others}.")
    if time_column is None:
        columns.refuse_unused_times(sheet, unused)
    if accidentals:
        _check_background(sheet, accidentals[0], count_column, time_column is not None)
    if time_column is None and count_column in columns.rates(sheet):
        notes.append(
            "rates are taken as counts, so the error bars and the deviance are wrong. Add a 'duration' column."
        )

    def read(column: int, what: str) -> np.ndarray:
        refuse_thousands(sheet.rows, [column])
        numbers = []
        for row in sheet.rows:
            with about(f"line {row.line}"):
                numbers.append(columns.count_in(row, column, what))
        return np.array(numbers) * (1 if time_column is None else columns.to_counts(sheet, column, times))

    background = read(accidentals[0], "background") if accidentals else np.zeros(len(times))
    return LabelledCounts(read(count_column, "count"), times, background, notes)


def _check_background(sheet: Spreadsheet, background: int, count: int, has_times: bool) -> None:
    """It must be in the counts' own unit, unless it is a rate that the counting times turn into a count."""
    headings = [columns.heading_of(sheet, column) for column in (background, count)]
    background_unit, count_unit = map(columns.rate_unit, headings)
    if background_unit != count_unit and not (background_unit and has_times):
        raise ReconstructionError(
            f"the columns {shown(headings[0])} and {shown(headings[1])} are not in one unit. Give both as counts, or "
            "head both as rates in one unit."
        )


def _number_columns(sheet: Spreadsheet) -> list[int]:
    return sorted({column for row in sheet.rows for column in range(len(row.cells)) if row.is_number(column)})


def _count_column(sheet: Spreadsheet, numeric: list[int], default: int) -> int:
    if len(numeric) <= 1:
        return numeric[0] if numeric else default
    candidates = [column for column in numeric if column not in columns.headed(sheet, _NOT_THE_COUNT)]
    candidates = [column for column in candidates if column not in columns.headed(sheet, columns.BACKGROUND)]
    rates = columns.rates(sheet)
    if all(columns.heading_of(sheet, column) for column in numeric):
        for pattern in (r"coinc|cc\b|pairs\b", r"count|clicks|n$"):
            named = [column for column in columns.headed(sheet, pattern) if column in candidates]
            named = [column for column in named if column not in rates] or named
            if len(named) == 1:
                return named[0]
    crowded = [row for row in sheet.rows if sum(map(row.is_number, numeric)) > 1]
    if not crowded:  # a row has its count in another column than the rest, and will be refused
        return max(numeric, key=lambda column: sum(row.is_number(column) for row in sheet.rows))
    raise ReconstructionError(
        f"line {crowded[0].line}: it has more than one number. Keep the setting and one count, with a decimal point. "
        "Or give each column a heading, such as 'counts' and 'duration (s)'."
    )
