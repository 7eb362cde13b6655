"""A lab's file of polarization settings and counts.

A setting is the state that the analyzers transmit: a letter, or two amplitudes (H, V), for each photon. Its count
has the mean N t |⟨setting|ψ⟩|², where t is the counting time (James, Kwiat, Munro and White, Phys. Rev. A 64, 052312).
"""

import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wavesim.errors import ReconstructionError, WavesimError, WavesimWarning, about, shown
from wavesim.files.spreadsheets import Row, Spreadsheet, is_number, read_rows, refuse_thousands
from wavesim.optics.polarization import KETS
from wavesim.reconstruct import columns, measurements, quantum_tomography
from wavesim.reconstruct.labelled_counts import read_numbers
from wavesim.reconstruct.measurements import MAX_PHOTONS, Measurements
from wavesim.schema.quantities import complex_number

_LETTERS = re.compile(r"[|(<⟨]?\s*([HVDARL][\s,]*)+[>)⟩|]?", re.IGNORECASE)
_COUNT_HEADING = re.compile(r"count|coinc|clicks|n$", re.IGNORECASE)
_EXAMPLE = "Each row needs a setting and a count, with a comma, semicolon or tab between."
_UNIT_LENGTH = 0.01
"""How far from 1 the length of a ket may be when its amplitudes are typed with two decimals."""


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
            if any(_LETTERS.fullmatch(cell) for row in data.rows for cell in row.cells[:2]):
                if conf is not None:
                    raise ReconstructionError("a conf file goes with rows of the Quantum-Tomography package only.")
                return _from_letters(data, left_handed)
            found = _from_amplitudes(data, conf)
    if left_handed:
        note = "its settings are given by their amplitudes, so the meaning of the letter R is not used."
        return found._replace(warnings=(*found.warnings, note))
    return found


def _complex(text: str) -> complex | None:
    try:
        return complex_number(text.replace(",", ".").replace("−", "-"))
    except WavesimError:
        return None


def _is_data(cells: list[str]) -> bool:
    cells = [cell for cell in cells if cell]
    if len(cells) > 1 and any(_LETTERS.fullmatch(cell) for cell in cells[:2]):
        # Headings may be letters too, as in "A, B, counts".
        return any(map(is_number, cells)) or not any(map(_COUNT_HEADING.match, cells))
    return len(cells) >= 3 and sum(_complex(cell) is None for cell in cells) <= len(cells) // 4


def _from_letters(sheet: Spreadsheet, left_handed: bool) -> Measurements:
    label_columns = _letter_columns(sheet.rows)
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
    """The first or second column, and those next to it, in which at least half of the rows have letters."""

    def is_lettered(column: int) -> bool:
        return 2 * sum(_LETTERS.fullmatch(row.cell(column)) is not None for row in rows) >= len(rows)

    found = [1 if is_lettered(1) and not is_lettered(0) else 0]
    while is_lettered(found[-1] + 1):
        found.append(found[-1] + 1)
    return found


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


class _Layout(NamedTuple):
    """One way to read rows of numbers."""

    amplitudes: list[int]
    """Their columns."""
    counts: list[int]
    detectors: int | None = None
    """For each photon, if the rows are those of the Quantum-Tomography package."""


def _from_amplitudes(sheet: Spreadsheet, conf: Path | None) -> Measurements:
    notes = list(sheet.notes)
    time_column = columns.time_column(sheet, notes)
    values = _values(sheet.rows, time_column)
    with about(f"line {sheet.rows[0].line}"):
        layout = _layout(values, time_column)
    refuse_thousands(sheet.rows, layout.counts)
    times = np.ones(len(values)) if time_column is None else columns.counting_times(sheet, time_column)
    places = [f"line {row.line}" for row in sheet.rows]
    for index, row in enumerate(sheet.rows):
        with about(places[index]):
            for column in filter(row.is_number, layout.counts):
                values[index, column] = columns.count_in(row, column)
    if layout.detectors is not None:
        if time_column is not None:
            values[:, time_column] = times
        found = quantum_tomography.from_rows(values, places, conf)
        return found._replace(warnings=(*notes, *found.warnings))
    if conf is not None:
        raise ReconstructionError("a conf file goes with rows of the Quantum-Tomography package only.")
    kets, counts = [], []
    for place, numbers in zip(places, values, strict=True):
        with about(place):
            kets.append(measurements.product_ket(measurements.normalized(numbers[layout.amplitudes].reshape(-1, 2))))
            counts.extend(quantum_tomography.checked_counts(numbers[layout.counts]))
    return Measurements(measurements.weighted(kets, times), np.array(counts), np.zeros(len(counts)), tuple(notes))


def _values(rows: list[Row], time_column: int | None) -> np.ndarray:
    """[row, column], as complex numbers. The column of times, which may have units, is left at zero."""
    widths = [len(row.cells) for row in rows]
    width = max(set(widths), key=widths.count)
    values = np.zeros((len(rows), width), complex)
    for index, row in enumerate(rows):
        with about(f"line {row.line}"):
            if len(row.cells) != width:
                raise ReconstructionError(
                    f"it has {len(row.cells)} cells, and most rows have {width}; is a number missing? If the line is "
                    "no data, start it with #."
                )
            for column, cell in enumerate(row.cells):
                if column != time_column:
                    number = _complex(cell)
                    values[index, column] = row.number(column, "value") if number is None else number
    return values


def _layout(values: np.ndarray, time_column: int | None) -> _Layout:
    """The one that has so many columns. If several have, the one whose kets are normalized."""
    width = values.shape[1]
    layouts = []
    others = [column for column in range(width) if column != time_column]
    if len(others) % 2 and 1 < len(others) <= 2 * MAX_PHOTONS + 1:
        layouts.append(_Layout(amplitudes=others[:-1], counts=others[-1:]))
    shape = quantum_tomography.shape_of_row(width)
    if shape is not None and time_column in (None, 0):
        first_amplitude = width - 2 * shape.photons
        counts = list(range(first_amplitude - shape.outcomes, first_amplitude))
        layouts.append(_Layout(list(range(first_amplitude, width)), counts, shape.detectors))
    if not layouts and len(others) % 2:
        measurements.check_photons(len(others) // 2)

    def is_normalized(layout: _Layout) -> bool:
        kets = values[:, layout.amplitudes].reshape(-1, 2)
        return np.allclose(np.linalg.norm(kets, axis=1), 1, atol=_UNIT_LENGTH)

    if len(layouts) > 1:
        # Three photons' amplitudes need not be normalized to be told from one photon with two detectors.
        layouts = list(filter(is_normalized, layouts)) or layouts[: int(layouts[1].detectors == 2)]
    if len(layouts) != 1:
        raise ReconstructionError(
            f"its {width} numbers are not kets and a count; is one missing? Give two normalized amplitudes for each "
            "photon, and then the count."
        )
    return layouts[0]
