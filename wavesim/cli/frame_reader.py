"""The options and the reading that all commands on a lab's frames share."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from wavesim.errors import WavesimError, shown

PATH = click.Path(path_type=Path)
dark_option = click.option("--dark", type=PATH, help="A frame with no light, to be taken off.")
key_option = click.option("--key", help="The array to take from an NPZ file.")
region_option = click.option(
    "--region",
    metavar="ROW:ROW,COLUMN:COLUMN",
    help="Only this part, counted from the file's first row, as in 50:400,200:800.",
)


class FrameReader:
    """Reads frames, takes off the dark one, and keeps what there is to say of them."""

    def __init__(self, dark: Path | None, key: str | None, region: str | None = None) -> None:
        self.key, self.notes, self.dark = key, list[str](), None
        match = re.fullmatch(r"(\d*)[:-](\d*)[,;](\d*)[:-](\d*)", (region or ":,:").replace(" ", ""))
        if match is None:
            raise WavesimError(f"--region {shown(region)} is not ROW:ROW,COLUMN:COLUMN, such as 50:400,200:800.")
        ends = [int(end) if end else None for end in match.groups()]
        self.rows, self.columns = slice(*ends[:2]), slice(*ends[2:])
        if dark is not None:
            self.dark = self.one(dark).upright.mean(axis=0, dtype="float32")

    def one(self, path: Path) -> Any:
        from wavesim.files.frames import read_frames
        from wavesim.reconstruct.fringes import saturation_warnings

        found = read_frames(path, self.key)
        height, width = found.values.shape[1:]
        if (
            (self.rows.stop or 0) > height
            or (self.columns.stop or 0) > width
            or not found.values[:, self.rows, self.columns].size
        ):
            raise WavesimError(f"{path}: the region does not lie within its {height} rows and {width} columns.")
        found = found._replace(values=found.values[:, self.rows, self.columns])
        self.notes += [f"{path}: {note}" for note in found.notes]
        if self.dark is None:
            return found
        if self.dark.shape != found.values.shape[1:]:
            raise WavesimError(
                f"{path}: its shape is {found.values.shape[1:]}, and the dark frame's is {self.dark.shape}."
            )
        self.notes += saturation_warnings(found.values)  # it would not show once the dark frame is off
        return found._replace(values=found.values - (self.dark[::-1] if found.top_first else self.dark))

    def stack(self, paths: Sequence[Path]) -> Any:
        import numpy as np

        stacks = [self.one(path).upright for path in paths]
        if len({stack.shape[1:] for stack in stacks}) > 1:
            raise WavesimError(f"the frames of {', '.join(map(str, paths))} differ in size.")
        return np.concatenate(stacks)
