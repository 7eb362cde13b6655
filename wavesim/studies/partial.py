"""An unfinished dataset, STORE.partial. It has no root metadata, and so does not open as a dataset.

Its plan says which dataset it is to be. Each chunk leaves a note once its large arrays are written. The note holds the
chunk's labels, which are small, and are gathered into larger chunks at the end. After a power cut any of these files
may be missing or damaged, whatever the order in which they were written, so each is checked before it is trusted.
"""

import json
import math
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from wavesim.studies.chunks import Chunk, Layout
from wavesim.studies.marks import checksum, mark_of, write_marks
from wavesim.studies.metrics import MOST_KINDS
from wavesim.studies.store import (
    METADATA,
    SUFFIX,
    Variable,
    create_array,
    is_whole,
    label_names,
    read_json,
    remove_chunk,
    spans,
    write_json,
)

NOTES = "chunks_done"
PLAN = "plan.json"
_LARGEST_LABEL = 256  # numbers to a sample. More than a 16 × 16 density matrix would make the notes slow to read
_LABELS_TO_A_FILE = 4096  # 32 kB of a number in float64; in smaller files the disk's blocks would be mostly empty


def partial_folder(store: Path) -> Path:
    """Where a store is built."""
    return store.with_name(store.name + SUFFIX)


def is_ours(folder: Path) -> bool:
    """Whether a folder with no readable plan is one that wavesim began, and may be cleared."""
    if not folder.is_dir():
        return False
    names = {file.name for file in folder.iterdir()}
    return names <= {PLAN, Path(PLAN).with_suffix(SUFFIX).name} or NOTES in names


def remove_notes(store: Path) -> None:
    """From a finished store. They stay until it has its name, so that a kill before that loses nothing."""
    shutil.rmtree(store / NOTES, ignore_errors=True)
    if (store / PLAN).exists():
        (store / PLAN).unlink(missing_ok=True)


class PartialStore:
    """Begin a store, or take up one that has the same plan.

    Args:
        folder: STORE.partial.
        plan: All that the samples depend on, with their `count`.
        layout: What each sample holds.
        chunk: Samples to a file.
    """

    def __init__(self, folder: Path, plan: dict[str, Any], layout: Layout, chunk: int) -> None:
        self.folder = folder
        self.plan = plan
        self.layout = layout
        self.chunk = chunk
        self.rows = range(plan["count"])
        self._plan_checksum = checksum(plan)
        if folder.exists() and read_json(folder / PLAN) != plan | {"chunk": chunk}:
            shutil.rmtree(folder)  # nothing says any more which dataset its chunks belong to
        folder.mkdir(parents=True, exist_ok=True)
        write_json(folder / PLAN, plan | {"chunk": chunk})
        (folder / NOTES).mkdir(exist_ok=True)
        (folder / METADATA).unlink(missing_ok=True)
        self.large = {
            name: create_array(folder / name, len(self.rows), chunk, variable, {})
            for name, variable in layout.items()
            if math.prod(variable.shape) > _LARGEST_LABEL
        }

    def missing(self) -> list[range]:
        """The rows of each chunk that is not there, or not whole. What is left of those is removed."""
        missing = [rows for rows in spans(self.rows, self.chunk) if not self._has(rows)]
        for rows in missing:
            self._note_file(rows).unlink(missing_ok=True)
            for name, array in self.large.items():
                remove_chunk(self.folder / name, array, rows.start // self.chunk)
        return missing

    def keep(self, rows: range, chunk: Chunk) -> None:
        """Write the large arrays that the worker has not written, and then the note."""
        labels = {}
        for name, values in chunk.arrays.items():
            if name in self.large:
                self.large[name][rows.start : rows.stop] = values
            else:
                labels[name] = values.tolist()
        note = {"start": rows.start, "failures": chunk.failures, "warnings": chunk.warnings, "labels": labels}
        write_json(self._note_file(rows), note | {"crc32": self._checksum(note, rows)})

    def finish(self, units: Mapping[str, str], coordinates: Mapping[str, np.ndarray], exposure: float) -> list[str]:
        """Write the labels, the coordinates and the root. Gives what to warn of.

        Args:
            units: For the field at each address, its SI unit, or "".
            coordinates: The camera's x and y, in m.
            exposure: The camera's, in s.
        """
        labels = self._create_labels(units)
        failures, warnings = self._gather(labels)
        names = label_names(units)
        arrays = {names.get(name, name): array for name, array in (self.large | labels).items()}
        for name, points in coordinates.items():
            axis = Variable((), "float64", (name,))
            arrays[name] = create_array(self.folder / name, len(points), len(points), axis, {"units": "m"})
            arrays[name][:] = points
        for name, array in arrays.items():
            write_marks(self.folder / name, array, self._plan_checksum)
        if failures:
            first_cause = next(iter(failures.values()))
            warnings.insert(0, f"{len(failures)} of {len(self.rows)} samples failed; the first because {first_cause}")
        outcome = {"complete": True, "exposure": exposure, "failures": failures, "warnings": warnings}
        self._write_root(list(arrays), outcome)
        return warnings

    def _has(self, rows: range) -> bool:
        note = read_json(self._note_file(rows))
        if note is None:
            return False
        number = rows.start // self.chunk
        if not all(is_whole(self.folder / name, array, number) for name, array in self.large.items()):
            return False
        stored = note.pop("crc32", None)
        return stored == self._checksum(note, rows)

    def _checksum(self, note: dict[str, Any], rows: range) -> int:
        """It ties a note to its place, its dataset and its large arrays, so that no other can stand in for any."""
        number = rows.start // self.chunk
        marks = [mark_of(self.folder / name, array, number, self._plan_checksum) for name, array in self.large.items()]
        return checksum([self._plan_checksum, rows.start, marks, note])

    def _note_file(self, rows: range) -> Path:
        return self.folder / NOTES / f"{rows.start}.json"

    def _create_labels(self, units: Mapping[str, str]) -> dict[str, Any]:
        """The small arrays. They are made afresh, so any that an earlier attempt left go first."""
        for entry in self.folder.iterdir():
            if entry.name not in self.large and (entry / METADATA).exists():
                shutil.rmtree(entry)
        names = label_names(units)
        labels = {}
        for name, variable in self.layout.items():
            if name in self.large:
                continue
            stored = names.get(name, name)
            attributes = {"units": units[name]} if units.get(name) else {}
            if stored != name:
                attributes["long_name"] = name
            labels[name] = create_array(self.folder / stored, len(self.rows), self._block, variable, attributes)
        return labels

    @property
    def _block(self) -> int:
        """Samples to a file of labels: a whole number of chunks."""
        return self.chunk * max(_LABELS_TO_A_FILE // self.chunk, 1)

    def _gather(self, labels: Mapping[str, Any]) -> tuple[dict[str, str], list[str]]:
        """Move the labels from the notes into their arrays. Gives the failures, and the first few warnings."""
        failures: dict[str, str] = {}
        warnings: dict[str, str] = {}
        for block in spans(self.rows, self._block):
            notes = [json.loads(self._note_file(rows).read_text("utf-8")) for rows in spans(block, self.chunk)]
            for name, array in labels.items():
                array[block.start : block.stop] = np.concatenate([note["labels"][name] for note in notes])
            for note in notes:
                failures |= note["failures"]
                for kind, message in note["warnings"].items():
                    if len(warnings) < MOST_KINDS:
                        warnings.setdefault(kind, message)
        return failures, list(warnings.values())

    def _write_root(self, arrays: list[str], outcome: dict[str, Any]) -> None:
        """It repeats the arrays' metadata ("consolidated"), so that a reader opens one file and not all."""
        for leftover in self.folder.rglob(f"*{SUFFIX}"):
            leftover.unlink()
        metadata = {name: json.loads((self.folder / name / METADATA).read_text("utf-8")) for name in sorted(arrays)}
        root = {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": self.plan | outcome,
            "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": metadata},
        }
        write_json(self.folder / METADATA, root)
