"""MATLAB's MAT files: up to version 7 by scipy.io, and version 7.3, which is HDF5, by h5py.

MATLAB has the top row first, and its further axes last: [row, column, frame] or [row, column, channel, frame].
"""

import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from wavesim.errors import LimitError, WavesimError
from wavesim.files.formats import hdf5
from wavesim.files.formats.common import MAX_VALUES, Frames, as_stack, choose_array, damaged, real_numbers
from wavesim.files.formats.pixels import one_channel

_NUMBER_CLASSES = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_HEADER_BYTES = 128
_COMPRESSED = 15
"""The type of a top-level element that holds a variable compressed by zlib."""
_MAX_STRUCT_BYTES = 2 * MAX_VALUES
"""A struct is loaded whole, as the sizes of its fields are not known before."""


def read_mat(path: Path, key: str | None) -> Frames:
    """The variable that `key` names, or the only frame. A struct's field is named as in MATLAB: "shot.frame"."""
    import scipy.io

    with path.open("rb") as file:
        is_version_4 = scipy.io.matlab.matfile_version(file)[0] == 0
        variables = scipy.io.whosmat(file)
    sizes = [0] * len(variables) if is_version_4 else _unpacked_sizes(path)
    shapes = {}
    for (name, shape, matlab_class), size in zip(variables, sizes, strict=True):
        if matlab_class in _NUMBER_CLASSES and not name.startswith("__"):  # scipy's name for MATLAB's own data
            shapes[name] = shape
        elif matlab_class == "struct" and shape == (1, 1) and (key is None or key not in shapes):
            if size > _MAX_STRUCT_BYTES:
                raise LimitError(
                    f"its struct '{name}' is past the limit of {_MAX_STRUCT_BYTES // 10**6} MB. "
                    "Save the frames as a variable of their own, or with -v7.3."
                )
            shapes |= {field: array.shape for field, array in _load(path, name).items()}
    name = choose_array(shapes, key)
    variable = name.partition(".")[0]
    values = _load(path, variable).get(name)
    if values is None:
        raise WavesimError(f"'{name}' is a sparse matrix. Save full({name}).")
    # MATLAB packs whole doubles as integers. scipy can undo that, but would then drop imaginary parts unasked.
    if values.dtype.kind in "iu":
        values = _load(path, variable, as_in_matlab=True)[name]
    return _frames(values)


def read_mat_hdf5(path: Path, key: str | None) -> Frames:
    """The same for version 7.3. MATLAB stores column by column, so HDF5 shows the axes in reverse order."""
    import h5py

    with h5py.File(path, "r") as file:
        datasets = {
            name.replace("/", "."): dataset
            for name, dataset in hdf5.all_datasets(file).items()
            if not name.startswith("#")  # where the contents of cells and objects are kept
            and hdf5.text_attribute(dataset, "MATLAB_class") in {*_NUMBER_CLASSES, ""}
            and dataset.dtype.kind != "O"
        }
        name = choose_array({name: dataset.shape[::-1] for name, dataset in datasets.items()}, key)
        return _frames(hdf5.load(datasets[name]).T)


def _unpacked_sizes(path: Path) -> list[int]:
    """The bytes of each variable once it is decompressed. Each begins with its type and its length."""
    sizes = []
    file_size = path.stat().st_size
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(_HEADER_BYTES).endswith(b"IM") else ">II")
        while file.tell() < file_size:
            element_type, size = tag.unpack(file.read(tag.size))
            end = file.tell() + size
            if end > file_size:
                raise damaged(f"its last variable lacks {end - file_size} bytes")
            if element_type == _COMPRESSED:
                start = file.read(min(size, 1024))  # more than zlib's longest preamble
                size = tag.unpack(zlib.decompressobj().decompress(start, tag.size))[1]
            sizes.append(size)
            file.seek(end)
    return sizes


def _load(path: Path, variable: str, as_in_matlab: bool = False) -> dict[str, np.ndarray]:
    """The arrays of numbers in one variable, by their full names."""
    import scipy.io

    with path.open("rb") as file:
        return _arrays(variable, scipy.io.loadmat(file, variable_names=[variable], mat_dtype=as_in_matlab)[variable])


def _arrays(name: str, value: Any) -> dict[str, np.ndarray]:
    if not isinstance(value, np.ndarray):
        return {}
    if value.dtype.kind in "biufc":
        return {name: value}
    arrays = {}
    if value.size == 1:
        for field in value.dtype.names or ():
            arrays |= _arrays(f"{name}.{field}", value[field].item())
    return arrays


def _frames(values: np.ndarray) -> Frames:
    """Three planes of bytes are a colour picture, as `imread` gives it. Three of any other type are three frames."""
    values = real_numbers(values)
    notes: tuple[str, ...] = ()
    if values.ndim >= 3 and values.shape[2] == 3 and (values.ndim == 4 or values.dtype == np.uint8):
        values, notes = one_channel(np.moveaxis(values, 2, -1))
    stack = as_stack(np.moveaxis(values, (0, 1), (-2, -1)))
    count, rows, columns = stack.shape
    if count > rows:
        notes += (f"its axes are taken in MATLAB's order, as {rows} rows, {columns} columns and {count} frames.",)
    return Frames(np.ascontiguousarray(stack), True, notes)
