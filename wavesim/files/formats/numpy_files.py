"""NumPy's NPY and NPZ. Arrays are [y, x] with y rising, as everywhere in wavesim. Nothing is unpickled."""

import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from wavesim.errors import WavesimError
from wavesim.files.formats.common import Frames, Shape, check_size, choose_array
from wavesim.files.formats.pixels import array_frames

_NUMBERS = "biufc"


def load_npy(path: Path) -> np.ndarray:
    """The array of an NPY file, of any shape and any type of number."""
    with path.open("rb") as file:
        shape, dtype = _header(file)
    if dtype.hasobject:
        raise WavesimError("it holds Python objects, which are not unpickled. Save a plain array of numbers.")
    check_size(shape)
    return np.array(np.load(path, mmap_mode="r", allow_pickle=False))  # mapping fails at once if the file is short


def read_npz(path: Path, key: str | None) -> Frames:
    """The array of an NPZ file that `key` names, or its only frame."""
    shapes = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shape, dtype = _header(file)
                if dtype.kind in _NUMBERS:
                    shapes[member.removesuffix(".npy")] = shape
        with archive.open(choose_array(shapes, key) + ".npy") as file:
            return array_frames(np.lib.format.read_array(file, allow_pickle=False), top_first=False)


def _header(file: IO[bytes]) -> tuple[Shape, np.dtype]:
    major_version, _ = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0 if major_version == 1 else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype
