"""Rows of numbers that give each photon's setting as its amplitudes (H, V), and a count.

They are told by their width from the rows of the Quantum-Tomography package, which have a time and singles too.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from wavesim.errors import ReconstructionError, WavesimError, about, shown
from wavesim.files.spreadsheets import Row, Spreadsheet, is_number, refuse_thousands
from wavesim.reconstruct import columns, measurements, quantum_tomography
from wavesim.reconstruct.measurements import MAX_PHOTONS, Measurements
from wavesim.schema.quantities import complex_number

_UNIT_LENGTH = 0.01
"""How far from 1 the length of a ket may be when its amplitudes are typed with two decimals."""
_LARGEST_AMPLITUDE = 10
"""Kets need not be normalized, but a larger number is more likely a count."""


def _complex(text: str) -> complex | None:
    try:
        return complex_number(text.replace(",", ".").replace("−", "-"))
    except WavesimError:
        return None


def is_value(text: str) -> bool:
    """Whether a cell holds a number: real, complex, or with a unit of time."""
    return is_number(text) or _complex(text) is not None or (text[:1].isdigit() and bool(columns.unit_in(text, "time")))


class _Layout(NamedTuple):
    """One way to read rows of numbers."""

    amplitudes: list[int]
    """Their columns."""
    counts: list[int]
    detectors: int | None = None
    """For each photon, if the rows are those of the Quantum-Tomography package."""


def from_amplitudes(sheet: Spreadsheet, conf: Path | None) -> Measurements:
    """The measurements in such rows. `conf` is the Quantum-Tomography package's file of settings, if any."""
    notes = list(sheet.notes)
    time_column = columns.time_column(sheet, notes)
    values = _values(sheet.rows, time_column)
    with about(f"line {sheet.rows[0].line}"):
        layout = _layout(values, time_column)
    _check_count_column(sheet, layout, values, notes)
    refuse_thousands(sheet.rows, layout.counts)
    times = np.ones(len(values)) if time_column is None else columns.counting_times(sheet, time_column)
    places = [f"line {row.line}" for row in sheet.rows]
    for index, row in enumerate(sheet.rows):
        with about(places[index]):
            for column in filter(row.is_number, layout.counts):
                values[index, column] = columns.count_in(row, column)
    if time_column is not None:
        for column in layout.counts:
            values[:, column] *= columns.to_counts(sheet, column, times)
    if layout.detectors is not None:
        if time_column is not None:
            values[:, time_column] = times
        found = quantum_tomography.from_rows(values, places, conf)
        return found._replace(warnings=(*notes, *found.warnings))
    if conf is not None:
        raise ReconstructionError("a conf file goes with rows of the Quantum-Tomography package only.")
    kets = []
    counts: list[float] = []
    for place, numbers in zip(places, values, strict=True):
        with about(place):
            kets.append(measurements.product_ket(measurements.normalized(numbers[layout.amplitudes].reshape(-1, 2))))
            counts.extend(quantum_tomography.checked_counts(numbers[layout.counts]))
    return Measurements(measurements.weighted(kets, times), np.array(counts), np.zeros(len(counts)), tuple(notes))


def _check_count_column(sheet: Spreadsheet, layout: _Layout, values: np.ndarray, notes: list[str]) -> None:
    """A count that stands before the amplitudes would pass for one of them."""
    for column in columns.headed(sheet, "count(s|$)|coinc"):
        if column in layout.amplitudes:
            raise ReconstructionError(
                f"its column {shown(sheet.headings[column])} stands among the amplitudes. Give the amplitudes of H and "
                "V for each photon, and then the count."
            )
    largest = np.abs(values[:, layout.amplitudes]).max()
    if largest > _LARGEST_AMPLITUDE:
        notes.append(f"a number as large as {largest:g} is taken as an amplitude. The count must stand after those.")


def _values(rows: list[Row], time_column: int | None) -> np.ndarray:
    """[row, column], as complex numbers. The column of times, which may have units, is left at zero."""
    widths = [len(row.cells) for row in rows]
    width = max(set(widths), key=widths.count)
    while not any(is_value(row.cell(width - 1)) for row in rows):  # a last column of notes
        width -= 1
    values = np.zeros((len(rows), width), complex)
    for index, row in enumerate(rows):
        with about(f"line {row.line}"):
            if len(row.cells) < width or any(map(is_value, row.cells[width:])):
                raise ReconstructionError(
                    f"it does not have {width} numbers, as most rows do. Is one missing? If the line is "
                    "no data, start it with #."
                )
            for column, cell in enumerate(row.cells[:width]):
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
