"""The options and the reading that all commands on a lab's frames share.

NumPy and the readers are imported only when a frame is read, so that `wavesim --help` is quick.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from wavesim.cli.common import PATH
from wavesim.errors import WavesimError, shown

if TYPE_CHECKING:
    import numpy as np

    from wavesim.files.frames import Frames

dark_option = click.option(
    "--dark", type=PATH, help="A frame with no light, to be taken off. FILE:NAME names an array in a file."
)
key_option = click.option("--key", help="The array or sheet to take from an NPZ, HDF5, MAT, FITS or xlsx file.")
region_option = click.option(
    "--region",
    metavar="ROW:ROW,COLUMN:COLUMN",
    help="Only this part, counted from the file's first row, as in 50:400,200:800.",
)


class FrameReader:
    """Reads frames, cuts out the region, takes off the dark frame, and keeps what there is to say of them.

    Attributes:
        key: The array to take from a file that has several, unless its path is given as FILE:NAME.
        rows: Those of the region, counted from the file's first.
        columns: The same.
        dark: The mean of the dark frames, whole, as [y, x] with y rising. None if there are none.
        notes: Warnings on the files read so far.
    """

    def __init__(self, dark: Path | None, key: str | None, region: str | None = None) -> None:
        self.key = key
        self.rows, self.columns = _parse_region(region or ":,:")
        self.notes: list[str] = []
        self.dark: np.ndarray | None = None
        self._dark_path = dark
        self._dark_full_scale: int | None = None
        if dark is not None:
            frames = self._read(dark)
            self.dark = frames.upright.mean(axis=0, dtype="float32")
            self._dark_full_scale = frames.full_scale

    def one(self, path: Path) -> "Frames":
        """The region of a file's frames, less the dark frame. Once that is off, they have no one full scale."""
        from wavesim.reconstruct.stacks import saturation_warnings

        frames, dark = self.with_dark(path)
        if dark is None:
            return frames
        self.notes += saturation_warnings(frames.values)  # it would not show once the dark frame is off
        return frames._replace(values=frames.values - dark.values, full_scale=None)

    def with_dark(self, path: Path) -> tuple["Frames", "Frames | None"]:
        """The region of a file's frames as they are, and the same pixels of the dark frame in the same row order."""
        whole = self._read(path)
        frames = whole._replace(values=self._region_of(whole.values, path))
        if self.dark is None:
            return frames, None
        self._check_dark(self.dark, whole, path)
        dark = self.dark[::-1] if whole.top_first else self.dark
        return frames, whole._replace(values=dark[None, self.rows, self.columns], notes=())

    def stack(self, paths: Sequence[Path]) -> "np.ndarray":
        """The frames of several files, as [frame, y, x] with y rising."""
        import numpy as np

        stacks = [self.one(path).upright for path in paths]
        if len({stack.shape[1:] for stack in stacks}) > 1:
            raise WavesimError(f"the frames of {', '.join(map(str, paths))} differ in size.")
        return np.concatenate(stacks)

    def _read(self, path: Path) -> "Frames":
        from wavesim.files.frames import read_frames, split_key

        file, own_key = split_key(path)
        frames = read_frames(file, own_key or self.key)
        self.notes += [f"{path}: {note}" for note in frames.notes]
        return frames

    def _region_of(self, values: "np.ndarray", path: Path) -> "np.ndarray":
        height, width = values.shape[1:]
        region = values[:, self.rows, self.columns]
        if (self.rows.stop or 0) > height or (self.columns.stop or 0) > width or not region.size:
            raise WavesimError(f"{path}: the region does not lie within its {height} rows and {width} columns.")
        return region

    def _check_dark(self, dark: "np.ndarray", frames: "Frames", path: Path) -> None:
        if dark.shape != frames.values.shape[1:]:
            raise WavesimError(f"{path}: its shape is {frames.values.shape[1:]}, and the dark frame's is {dark.shape}.")
        if path == self._dark_path and self.key is not None:
            raise WavesimError(f"{path}: it would be its own dark frame. Name that one as in --dark {path}:NAME.")
        scales = (frames.full_scale, self._dark_full_scale)
        if None not in scales and scales[0] != scales[1]:
            self.notes.append(
                f"{path}: its counts run to {scales[0]}, and the dark frame's to {scales[1]}. Were both saved alike?"
            )


def _parse_region(text: str) -> tuple[slice, slice]:
    """ROW:ROW,COLUMN:COLUMN as slices of the rows and of the columns. Any end may be left out."""
    match = re.fullmatch(r"(\d*)[:-](\d*)[,;](\d*)[:-](\d*)", text.replace(" ", ""))
    if match is None:
        raise WavesimError(f"--region {shown(text)} is not ROW:ROW,COLUMN:COLUMN, such as 50:400,200:800.")
    first_row, end_row, first_column, end_column = [int(end) if end else None for end in match.groups()]
    return slice(first_row, end_row), slice(first_column, end_column)
