"""A lab's file of projectors and their counts."""

import re
from pathlib import Path

import numpy as np

from wavesim.errors import ReconstructionError, about
from wavesim.files.spreadsheets import read_rows
from wavesim.reconstruct.labelled_counts import read_numbers
from wavesim.reconstruct.projectors import Projector

_EXAMPLE = "Each row needs a projector and a count, with a comma, semicolon or tab between."


def read_projector_rows(path: Path, sheet: str | None) -> tuple[dict[Projector, float], list[str]]:
    """The count of each projector, and a sentence for each thing that was assumed or not used.

    Counts of unequal times are scaled to the shortest. Their noise is then less than that of so many counts, so error
    bars err on the safe side.
    """
    with about(str(path)):
        data = read_rows(path, _is_data, _EXAMPLE, sheet)
        lines: dict[Projector, int] = {}
        for row in data.rows:
            with about(f"line {row.line}"):
                projector = Projector.parse(row.cells[0])
                if projector in lines:
                    raise ReconstructionError(
                        f"the projector '{projector}' is listed twice, first in line {lines[projector]}. Add its "
                        "counts, or remove one."
                    )
                lines[projector] = row.line
        numbers = read_numbers(data, label_columns=[0])
    notes = list(numbers.notes)
    if numbers.background.any():
        notes.append("its column of background is not used. Give one dark count for all, with --dark.")
    shortest = numbers.times.min()
    if np.ptp(numbers.times) > 0:
        notes.append(
            f"the counting times differ, so the counts are scaled to the shortest, {shortest:g} s. Give any pulses and "
            "dark count for that time."
        )
    counts = numbers.counts * (shortest / numbers.times)
    return dict(zip(lines, counts.tolist(), strict=True)), notes


def _is_data(cells: list[str]) -> bool:
    return len(cells) > 1 and re.fullmatch(r"(?i)k?\d+([.,]0+)?|r\s*\d+\s*k.*", cells[0]) is not None
