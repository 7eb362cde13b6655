"""Whether several columns of readings behind turning plates are the outcomes of one measurement, and in what order.

Each photon is either transmitted or reflected. So with a steady source and equal detectors, the total of the outcomes
does not depend on the plates' angles.
"""

import re

import numpy as np

from wavesim.errors import ReconstructionError, shown
from wavesim.files.spreadsheets import Spreadsheet
from wavesim.reconstruct import columns

_UNSTEADY_TOTAL = 0.2
"""A margin: a total that varies by more, beyond its counting noise, is hardly a drifting source."""
_NOISE_MARGIN = 3
"""The variance of a few totals may exceed that of their counting noise by this factor, by chance."""
_LOPSIDED = 0.1
"""Over half a turn of a quarter-wave plate each outcome gets at least a quarter of the light. This is well below."""
_UNEQUAL_DETECTORS = 0.05
"""A margin: efficiencies that differ by this share move an outcome's probability by about 0.01."""
_STANDARD_ERRORS = 5
"""A margin against chance, in a test that is made of every file."""


def in_order(sheet: Spreadsheet, readings: list[int]) -> list[int]:
    """The columns with the all-transmitted one first, if their headings name the outcomes. Otherwise as they stand."""
    named = _named_outcomes(sheet, readings)
    return [named[outcome] for outcome in sorted(named)] or readings


def _named_outcomes(sheet: Spreadsheet, readings: list[int]) -> dict[str, int]:
    """The column of each outcome, such as "01" for TR or HV. Empty unless each column names another one."""
    photons = len(readings).bit_length() - 1
    for letters in ("tr", "hv"):
        named = {}
        for column in readings:
            heading = columns.words(columns.heading_of(sheet, column))
            heading = re.sub(r"\b(trans|refl|horiz|vert)\w*", lambda word: word[0][0], heading)
            if found := re.search(rf"\b[{letters}]{{{photons}}}\b", heading):
                named[found[0].translate(str.maketrans(letters, "01"))] = column
        if len(named) == len(readings):
            return named
    return {}


def check(sheet: Spreadsheet, readings: list[int], values: np.ndarray, has_angles: bool, notes: list[str]) -> None:
    """Refuse columns that cannot be outcomes, and add a note on those that are doubtful.

    Args:
        sheet: The rows and their headings.
        readings: The columns.
        values: [row, outcome]: their numbers, scaled to one counting time.
        has_angles: Whether another column holds angles.
        notes: Where a warning goes.
    """
    outcomes = len(readings)
    if outcomes.bit_count() > 1:
        raise ReconstructionError(
            f"it has {outcomes} columns of readings. Give one, or one for each outcome: 2 for one photon, 4 for two. "
            "Head a column of angles 'angle'."
        )
    if outcomes == 1:
        return
    for row, numbers in zip(sheet.rows, values, strict=True):
        if numbers.min() < 0:
            raise ReconstructionError(
                f"line {row.line}: a count is negative. Give raw counts, with nothing subtracted."
            )
    totals = values.sum(axis=1)
    counted = all(row.cell(column).isdigit() for row in sheet.rows for column in readings) or np.all(values % 1 == 0)
    counting_variance = totals.mean() if counted else 0
    if totals.var() <= (_UNSTEADY_TOTAL * totals.mean()) ** 2 + _NOISE_MARGIN * counting_variance:
        if outcomes == 2:
            notes += _unequal_detectors(values)
        return

    _refuse_split_numbers(sheet, values)
    doubt = (
        f"the {outcomes} columns are taken as outcomes, but their total varies by {totals.std() / totals.mean():.0%}."
    )
    if not has_angles:
        notes.append(
            f"{doubt} If the first holds angles, head it 'angle'. If the detectors differ, give the transmitted one "
            "alone."
        )
    elif _named_outcomes(sheet, readings):
        notes.append(f"{doubt} If the detectors differ, give the transmitted one alone.")
    else:
        raise ReconstructionError(
            f"{doubt} Keep one column of readings. If they are outcomes of a source that drifts, head them T and R, or "
            "TT, TR, RT and RR."
        )


def _refuse_split_numbers(sheet: Spreadsheet, values: np.ndarray) -> None:
    """One column of numbers such as 634,2 or 14,969 passes for two, of which the second has a fixed length."""
    if sheet.headings or any(len(row.cells) != 2 or not "".join(row.cells).isdigit() for row in sheet.rows):
        return
    share = values[:, 0].sum() / values.sum()
    if len({len(row.cells[1]) for row in sheet.rows}) == 1 and not _LOPSIDED < share < 1 - _LOPSIDED:
        first = sheet.rows[0]
        raise ReconstructionError(
            f"line {first.line}: {shown(','.join(first.cells))} could be one number or two. Write numbers without a "
            "comma, or give each of two columns a heading."
        )


def _unequal_detectors(values: np.ndarray) -> list[str]:
    """If the second detector is η times as efficient as the first, T + R = constant + (1 − η)/(1 + η) · (T − R)."""
    totals = values.sum(axis=1) - values.sum(axis=1).mean()
    differences = values[:, 0] - values[:, 1]
    differences -= differences.mean()
    spread = differences @ differences
    if len(values) <= 2 or not spread > totals @ totals:  # then the total hardly follows the plate
        return []
    slope = differences @ totals / spread
    error = np.linalg.norm(totals - slope * differences) / np.sqrt((len(values) - 2) * spread)
    efficiency = (1 - slope) / (1 + slope)
    if abs(efficiency - 1) < _UNEQUAL_DETECTORS or abs(slope) < _STANDARD_ERRORS * error:
        return []
    return [
        f"the total follows the plate, as if the second detector were {efficiency:.2f} times as efficient as the "
        "first. They are taken as equal. If they are not, give the transmitted one alone."
    ]
