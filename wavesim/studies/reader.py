"""Reading a dataset back: sample by sample for training, or as TIFF files with their labels in a CSV file."""

import csv
import re
from pathlib import Path
from typing import Any

import numpy as np

from wavesim.errors import WavesimError, check_choice
from wavesim.files.claims import claimed
from wavesim.files.images import write_frame
from wavesim.files.writing import distinct_names, refuse_taken, staged
from wavesim.studies.store import (
    COORDINATES,
    FORMAT,
    SUFFIX,
    DamagedChunk,
    finished_attributes,
    open_arrays,
    read_chunk,
)

LABELS = "labels.csv"
_OFTEN_ALL_ZERO = ("test", "failed", "rho_imag", "sample")  # xarray leaves such chunks out when it copies a store
_FRAME_FILE = re.compile(r"\w+_\d{6,}\.tif")


class Samples:
    """A dataset as a sequence, which a PyTorch DataLoader takes as it is. Failed samples are left out.

    Each item is a dictionary of arrays: `counts` as float32, `rho_real`, `rho_imag`, the sample's number, and the value
    of each field that has a tolerance, in SI units. A chunk is read at a time, so reading in order is fastest.

    Args:
        store: The folder that `Bench.dataset` or `wavesim dataset` wrote.
        split: "all" (the default), "train" or "test".

    Attributes:
        attributes: Those of the store, such as its scene, seed and exposure.
        indices: For each item, the number of its sample in the store.
    """

    def __init__(self, store: str | Path, split: str = "all") -> None:
        check_choice("split", split, ("all", "train", "test"))
        self.store = Path(store)
        self.attributes = _checked_attributes(self.store)
        self._arrays: dict[str, Any] = {}
        self._held: dict[str, tuple[int, np.ndarray]] = {}
        wanted = ~self._column("failed")
        if split != "all":
            wanted &= self._column("test") == (split == "test")
        self.indices = np.flatnonzero(wanted)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_arrays": {}, "_held": {}}

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, position: int) -> dict[str, np.ndarray]:
        sample = self.stored(position)
        return sample | {"counts": sample["counts"].astype(np.float32)} if "counts" in sample else sample

    def stored(self, position: int) -> dict[str, np.ndarray]:
        """One sample, in the types that it is stored in.

        Args:
            position: Its place in this sequence, from 0. A negative one counts from the end.
        """
        index = int(self.indices[position])
        sample = {}
        for name, array in self._open().items():
            if name != "failed":
                number, row = divmod(index, array.chunks[0])
                sample[name] = np.array(self._chunk(name, number)[row])
        return sample

    def export(self, folder: str | Path, overwrite: bool = False) -> None:
        """Write each frame as a TIFF file, and everything else in labels.csv, a row for each sample.

        Args:
            folder: Where to put them. It is made if need be.
            overwrite: Whether an export that is there already may be replaced, with all its frames. Default: False.
        """
        folder = Path(folder)
        with claimed(folder):
            refuse_taken(folder, [] if overwrite else [LABELS])
            with (
                staged(folder, overwrite, LABELS, obsolete=_exported_frames(folder)) as scratch,
                (scratch / LABELS).open("w", newline="", encoding="utf-8") as file,
            ):
                rows = csv.writer(file)
                for position in range(len(self)):
                    cells = self._export_one(position, scratch)
                    if position == 0:
                        rows.writerow(_headings([heading for heading, _ in cells]))
                    rows.writerow(value for _, value in cells)

    def _export_one(self, position: int, folder: Path) -> list[tuple[str, Any]]:
        """Write a sample's frames. Gives the heading and the value of each cell of its row."""
        sample = self.stored(position)
        number = int(sample.pop("sample"))
        cells: list[tuple[str, Any]] = [("sample", number)]
        for name, values in sample.items():
            if "y" in self._open()[name].metadata.dimension_names:
                file = f"{name}_{number:06d}.tif"
                write_frame(folder / file, values)
                cells.append((name, file))
            else:
                for index, entry in np.ndenumerate(values):
                    cells.append(("_".join([name, *map(str, index)]), entry.item()))
        return cells

    def _open(self) -> dict[str, Any]:
        if not self._arrays:
            self._arrays = {name: array for name, array in open_arrays(self.store).items() if name not in COORDINATES}
        return self._arrays

    def _chunk(self, name: str, number: int) -> np.ndarray:
        """The latest of each array is kept."""
        if name not in self._held or self._held[name][0] != number:
            try:
                values = read_chunk(self.store / name, self._open()[name], number, name in _OFTEN_ALL_ZERO)
            except DamagedChunk as file:
                raise WavesimError(
                    f"{self.store}: its chunk {file} is missing or damaged. "
                    "Run the command that wrote the dataset again, to mend it."
                ) from None
            self._held[name] = number, values
        return self._held[name][1]

    def _column(self, name: str) -> np.ndarray:
        return np.concatenate([self._chunk(name, number) for number in range(self._open()[name].cdata_shape[0])])


def _checked_attributes(store: Path) -> dict[str, Any]:
    attributes = finished_attributes(store)
    if not attributes:
        if store.suffix == SUFFIX or Path(f"{store}{SUFFIX}").exists():
            raise WavesimError(f"{store}: it is unfinished. Run the same command again to resume it.")
        raise WavesimError(f"{store}: not a wavesim dataset.")
    if attributes.get("format") != FORMAT:
        raise WavesimError(
            f"{store}: its format is {attributes.get('format')}, and this wavesim reads {FORMAT}. Upgrade wavesim."
        )
    return attributes


def _headings(names: list[str]) -> list[str]:
    """No two alike, and none that a spreadsheet would run as a formula."""
    headings: list[str] = []
    used: set[str] = set()
    for name in names:
        heading = f"'{name}" if name[0] in "=+-@" else name
        if heading in used:
            heading = distinct_names({name: heading}, taken=[*used, *names])[name]
        headings.append(heading)
        used.add(heading)
    return headings


def _exported_frames(folder: Path) -> list[str]:
    """Those that the labels in the folder name. Beside the next export's labels they would pass for its own."""
    frames = []
    try:
        with (folder / LABELS).open(newline="", encoding="utf-8") as file:
            for row in csv.reader(file):
                frames += [cell for cell in row if _FRAME_FILE.fullmatch(cell)]
    except (OSError, ValueError, csv.Error):
        return []
    return frames
