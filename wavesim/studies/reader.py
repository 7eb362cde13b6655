"""Reading a dataset back: sample by sample for training, or as TIFF files with a table."""

import csv
import json
from pathlib import Path
from typing import Any

import numpy as np

from wavesim.errors import WavesimError, check_choice
from wavesim.files.images import write_frame
from wavesim.files.writing import staged

FORMAT = 1


class Samples:
    """A sequence of dictionaries of arrays, which a PyTorch DataLoader takes as it is. Failed samples are left out.

    `split` is "all", "train" or "test". Frames come as float32, and reading them in order is fastest.
    """

    def __init__(self, store: str | Path, split: str = "all") -> None:
        check_choice("split", split, ("all", "train", "test"))
        self.store = Path(store)
        try:
            self.attributes = json.loads((self.store / "zarr.json").read_text("utf-8"))["attributes"]
        except (OSError, ValueError, KeyError):
            self.attributes = {}
        if not self.attributes.get("complete"):
            begun = self.store.with_name(self.store.name + ".partial").exists() or self.store.suffix == ".partial"
            problem = "it is unfinished. Run the same command again to resume it" if begun else "not a wavesim dataset"
            raise WavesimError(f"{store}: {problem}.")
        if self.attributes["format"] != FORMAT:
            raise WavesimError(
                f"{store}: its format is {self.attributes['format']}, and this wavesim reads {FORMAT}. Upgrade wavesim."
            )
        self._arrays: dict[str, Any] = {}
        self._held: dict[str, tuple[int, np.ndarray]] = {}
        failed, test = (self._open()[name][:] for name in ("failed", "test"))
        self.indices = np.flatnonzero(~failed & ((test == (split == "test")) | (split == "all")))

    def _open(self) -> dict[str, Any]:
        if not self._arrays:
            import zarr

            arrays = zarr.open_group(self.store, mode="r").arrays()
            self._arrays = {name: array for name, array in sorted(arrays) if name not in ("x", "y")}
        return self._arrays

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_arrays": {}, "_held": {}}

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, position: int) -> dict[str, np.ndarray]:
        return {
            name: value.astype(np.float32) if name == "counts" else value
            for name, value in self.stored(position).items()
        }

    def stored(self, position: int) -> dict[str, np.ndarray]:
        """One sample, in the types that it is stored in."""
        out = {}
        for name, array in self._open().items():
            chunk, row = divmod(int(self.indices[position]), array.chunks[0])
            if name not in self._held or self._held[name][0] != chunk:
                self._held[name] = chunk, array[chunk * array.chunks[0] : (chunk + 1) * array.chunks[0]]
            if name != "failed":
                out[name] = np.array(self._held[name][1][row])
        return out

    def export(self, folder: str | Path, overwrite: bool = False) -> None:
        """Each frame as a TIFF file, and everything else in labels.csv."""
        frames = [name for name, array in self._open().items() if "y" in array.metadata.dimension_names]
        with (
            staged(Path(folder), overwrite, last="labels.csv") as scratch,
            (scratch / "labels.csv").open("w", newline="", encoding="utf-8") as file,
        ):
            table = csv.writer(file)
            for position in range(len(self)):
                sample = self.stored(position)
                row: dict[str, Any] = {"sample": int(sample.pop("sample"))}
                for name, value in sample.items():
                    if name in frames:
                        row[name] = f"{name}_{row['sample']:06d}.tif"
                        write_frame(scratch / row[name], value)
                    else:
                        row |= {
                            "_".join([name, *map(str, index)]): entry.item() for index, entry in np.ndenumerate(value)
                        }
                if position == 0:  # a spreadsheet would run a heading that starts like a formula
                    table.writerow(f"'{name}" if name[0] in "=+-@" else name for name in row)
                table.writerow(row.values())
