"""A lab's table of polarization settings and counts."""

import functools
import re
from pathlib import Path

import numpy as np

from wavesim.errors import ReconstructionError, WavesimError, about, shown
from wavesim.files.spreadsheets import Row, read_rows
from wavesim.optics.polarization import KETS
from wavesim.schema.quantities import complex_number

MAX_PHOTONS = 5
_LETTERS = re.compile(r"[|(<⟨]?\s*((?:[HVDARL][\s,]*)+)[>)⟩|]?", re.IGNORECASE)


def _filled(row: Row) -> list[str]:
    last = max(i for i, cell in enumerate(row.cells) if cell)
    return row.cells[: last + 1]


def _number(text: str) -> complex | None:
    try:
        return complex_number(text.replace(",", "."))
    except WavesimError:
        return None


def _is_data(cells: list[str]) -> bool:
    cells = [cell for cell in cells if cell]
    if len(cells) > 1 and any(_LETTERS.fullmatch(cell) for cell in cells[:2]):
        return True
    return len(cells) >= 3 and all(_number(cell) is not None for cell in cells)


def _setting_first(rows: list[Row]) -> list[Row]:
    """The rows without a first column that numbers them, and with a count that stands first moved to the end."""
    if not all(len(row.cells) > 1 and row.is_number(0) and _LETTERS.fullmatch(row.cells[1]) for row in rows):
        return rows
    if all(_LETTERS.fullmatch(_filled(row)[-1]) for row in rows):
        return [Row(row.line, [*_filled(row)[1:], row.cells[0]]) for row in rows]
    if [row.cells[0] for row in rows] in ([str(i + start) for i in range(len(rows))] for start in (0, 1)):
        return [Row(row.line, row.cells[1:]) for row in rows]
    return rows


def _from_letters(row: Row, left_handed: bool) -> tuple[list[np.ndarray], float]:
    cells = _filled(row)
    named = next((i for i, cell in enumerate(cells) if not _LETTERS.fullmatch(cell)), len(cells))
    if not named:
        raise ReconstructionError(f"{shown(cells[0])} is not a setting. Write one of H V D A R L for each photon.")
    if len(cells) > named + 1 and row.is_number(named + 1):
        raise ReconstructionError("it has more than one number. Keep the setting and one count, with a decimal point.")
    kets = [np.array(KETS[letter], complex) for letter in re.findall("[HVDARL]", "".join(cells[:named]).upper())]
    return [ket.conj() if left_handed else ket for ket in kets], row.number(named, "count")


def _from_kets(row: Row) -> tuple[list[np.ndarray], float]:
    """Two amplitudes for each photon and then the count; or a time, n singles, the count, and then the amplitudes."""
    cells = _filled(row)
    numbers = [_number(cell) for cell in cells]
    if None in numbers:
        text = cells[numbers.index(None)]
        raise ReconstructionError(f"{shown(text)} is not a number." if text else "a cell is empty. Fill it in.")
    values, layouts = np.array(numbers), []
    if len(cells) % 2:
        layouts.append((values[:-1].reshape(-1, 2), len(cells) - 1))
    if len(cells) % 3 == 2 and len(cells) > 2:
        layouts.append((values[len(cells) // 3 + 2 :].reshape(-1, 2), len(cells) // 3 + 1))
    if len(layouts) == 2:
        layouts = [one for one in layouts if np.allclose(np.linalg.norm(one[0], axis=1), 1, atol=0.01)]
    if len(layouts) != 1 or not np.linalg.norm(layouts[0][0], axis=1).all():
        raise ReconstructionError(
            f"its {len(cells)} numbers are not kets and a count; is one missing? Give two normalized amplitudes for "
            "each photon, and then the count."
        )
    kets, column = layouts[0]
    count = row.number(column, "count") if row.is_number(column) else float(values[column].real)
    return list(kets / np.linalg.norm(kets, axis=1, keepdims=True)), count


def read_counts(path: str | Path, left_handed: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The kets [setting, 2ⁿ] and their counts. With `left_handed`, the letter R is (H − iV)/√2."""
    kets, counts = [], []
    with about(str(path)):
        rows = _setting_first(read_rows(Path(path), _is_data))
        lettered = any(_LETTERS.fullmatch(row.cells[0]) for row in rows)
        for row in rows:
            with about(f"line {row.line}"):
                photons, count = _from_letters(row, left_handed) if lettered else _from_kets(row)
                if len(photons) > MAX_PHOTONS:
                    raise ReconstructionError(f"it has {len(photons)} photons, past the limit of {MAX_PHOTONS}.")
                kets.append(functools.reduce(np.kron, photons))
                if len(kets[-1]) != len(kets[0]):
                    raise ReconstructionError(
                        f"it has {len(photons)} photons, and the first row has {len(kets[0]).bit_length() - 1}."
                    )
                if count < 0:
                    raise ReconstructionError(
                        f"the count is {count:g}. Give raw counts, zero or more, with nothing subtracted."
                    )
                counts.append(count)
    return np.array(kets), np.array(counts)
