"""A lab's file of polarization settings and counts.

A setting is the state that the analyzers transmit: a letter, or two amplitudes (H, V), for each photon. Its count
has the mean N t |⟨setting|ψ⟩|², where t is the counting time (James, Kwiat, Munro and White, Phys. Rev. A 64, 052312).
"""

import itertools
import re
import warnings
from pathlib import Path

import numpy as np

from wavesim.errors import ReconstructionError, WavesimWarning, about, shown
from wavesim.files.spreadsheets import Row, Spreadsheet, is_number, read_rows
from wavesim.optics.polarization import KETS
from wavesim.reconstruct import measurements, quantum_tomography
from wavesim.reconstruct.amplitude_rows import from_amplitudes, is_value
from wavesim.reconstruct.labelled_counts import read_numbers
from wavesim.reconstruct.measurements import Measurements

_LETTERS = re.compile(r"[|(<⟨]?\s*([HVDARL][\s,]*)+[>)⟩|]?", re.IGNORECASE)
_COUNT_HEADING = re.compile(r"count|coinc|clicks|n$|rate|power", re.IGNORECASE)
_EXAMPLE = "Each row needs a setting and a count, with a comma, semicolon or tab between."


def read_counts(
    path: str | Path, left_handed: bool = False, sheet: str | None = None, conf: str | Path | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The kets [setting, 2ⁿ] and their counts, as `maximum_likelihood` takes them.

    Where the counting times differ, each ket is scaled by the root of its time over the mean time. With crosstalk
    there are operators [setting, 2ⁿ, 2ⁿ] in place of kets. `read_measurements` gives the accidentals too.

    Args:
        path: A text file or an xlsx workbook, or a data file of the Quantum-Tomography package.
        left_handed: Whether the letter R is (H − iV)/√2. By default it is (H + iV)/√2.
        sheet: The name of a workbook's sheet. By default, the only one with data.
        conf: The Quantum-Tomography package's file of settings. By default, the one beside the data.
    """
    found = read_measurements(path, left_handed, sheet, conf)
    notes = list(found.warnings)
    if found.background.any():
        notes.append("its accidentals are left out. read_measurements gives them, as the background of the fit.")
    for note in notes:
        warnings.warn(f"{path}: {note}", WavesimWarning, stacklevel=2)
    return found.operators, found.counts


def read_measurements(
    path: str | Path, left_handed: bool = False, sheet: str | None = None, conf: str | Path | None = None
) -> Measurements:
    """The operators, the counts and the accidentals of a lab's file, as `maximum_likelihood` takes them.

    Args:
        path: A text file or an xlsx workbook, or a data file of the Quantum-Tomography package.
        left_handed: Whether the letter R is (H − iV)/√2. By default it is (H + iV)/√2.
        sheet: The name of a workbook's sheet. By default, the only one with data.
        conf: The Quantum-Tomography package's file of settings. By default, the one beside the data.
    """
    path = Path(path)
    conf = None if conf is None else Path(conf)
    with about(str(path)):
        if sheet is None and quantum_tomography.is_its_file(path):
            found = quantum_tomography.read_data(path, conf)
        else:
            data = read_rows(path, _is_data, _EXAMPLE, sheet)
            if any(_has_letters(row.cells) for row in data.rows):
                if conf is not None:
                    raise ReconstructionError("a conf file goes with rows of the Quantum-Tomography package only.")
                return _from_letters(data, left_handed)
            found = from_amplitudes(data, conf)
    if left_handed:
        note = "its settings are given by their amplitudes, so the meaning of the letter R is not used."
        return found._replace(warnings=(*found.warnings, note))
    return found


def _has_letters(cells: list[str]) -> bool:
    """Whether a setting stands first or second, or after nothing but numbers."""
    numbers = len(list(itertools.takewhile(is_number, cells)))
    return any(map(_LETTERS.fullmatch, cells[: max(numbers + 1, 2)]))


def _is_data(cells: list[str]) -> bool:
    cells = [cell for cell in cells if cell]
    if len(cells) > 1 and _has_letters(cells):
        # Headings may be letters too, as in "A, B, counts".
        return any(map(is_number, cells)) or not any(map(_COUNT_HEADING.match, cells))
    return len(cells) >= 3 and all(map(is_value, cells[:3]))


def _from_letters(sheet: Spreadsheet, left_handed: bool) -> Measurements:
    label_columns = _letter_columns(sheet.rows)
    _refuse_further_settings(sheet.rows, label_columns[-1])
    kets = []
    for row in sheet.rows:
        with about(f"line {row.line}"):
            letters = _letters(row, label_columns)
            measurements.check_photons(len(letters))
            kets.append(measurements.product_ket([np.array(KETS[letter], complex) for letter in letters]))
            if len(kets[-1]) != len(kets[0]):
                raise ReconstructionError(
                    f"it has {len(letters)} photons, and the first row has {len(kets[0]).bit_length() - 1}."
                )
    row_numbers = [0] if _numbers_its_rows(sheet, label_columns) else []
    numbers = read_numbers(sheet, label_columns, row_numbers)
    operators = measurements.weighted(kets, numbers.times)
    if left_handed:
        operators = operators.conj()
    return Measurements(operators, numbers.counts, numbers.background, tuple(numbers.notes))


def _letter_columns(rows: list[Row]) -> list[int]:
    """The first columns, side by side, in which at least half of the rows have letters."""

    def is_lettered(column: int) -> bool:
        return 2 * sum(_LETTERS.fullmatch(row.cell(column)) is not None for row in rows) >= len(rows)

    found = [next(filter(is_lettered, range(len(rows[-1].cells))), 0)]
    while is_lettered(found[-1] + 1):
        found.append(found[-1] + 1)
    return found


def _refuse_further_settings(rows: list[Row], last_label: int) -> None:
    """Letters that stand apart, with a number after them, are hardly notes. A photon would be left out."""
    for column in range(last_label + 2, len(rows[-1].cells) - 1):
        is_setting = all(_LETTERS.fullmatch(row.cell(column)) and row.is_number(column + 1) for row in rows)
        if is_setting and len({row.cell(column) for row in rows}) > 2:
            raise ReconstructionError(
                f"the columns {last_label + 1} and {column + 1} both hold settings. Put the photons' letters side by "
                "side, with one count in each row."
            )


def _letters(row: Row, label_columns: list[int]) -> list[str]:
    """One for each photon."""
    cells = [row.cell(column) for column in label_columns]
    if _LETTERS.fullmatch(row.cell(label_columns[-1] + 1)):
        cells.append(row.cell(label_columns[-1] + 1))
    for cell in cells:
        if not _LETTERS.fullmatch(cell):
            raise ReconstructionError(
                f"{shown(cell) if cell else 'an empty cell'} is not a setting. Write one of H V D A R L for each "
                "photon. If the line is no data, start it with #."
            )
    return re.findall("[HVDARL]", "".join(cells).upper())


def _numbers_its_rows(sheet: Spreadsheet, label_columns: list[int]) -> bool:
    """Whether the first column counts up by one, and there are numbers after the letters."""
    if label_columns[0] == 0 or not any(row.is_number(label_columns[-1] + 1) for row in sheet.rows):
        return False
    first_cells = [row.cells[0] for row in sheet.rows]
    return any(first_cells == [str(start + i) for i in range(len(first_cells))] for start in (0, 1))
