"""MATLAB's MAT files: up to version 7 by scipy.io, and version 7.3, which is HDF5, by h5py.

MATLAB has the top row first, and its further axes last: [row, column, frame] or [row, column, channel, frame].
"""

import io
from pathlib import Path
from typing import Any

import numpy as np

from wavesim.errors import LimitError, WavesimError
from wavesim.files.formats import hdf5
from wavesim.files.formats.common import MAX_VALUES, Frames, Shape, as_stack, choose_array, real_numbers
from wavesim.files.formats.mat_elements import Variable, checked_file, list_variables
from wavesim.files.formats.pixels import one_channel

_NUMBER_CLASSES = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_MAX_STRUCT_BYTES = 2 * MAX_VALUES
"""A struct is loaded whole, as the sizes of its fields are not known before."""


def read_mat(path: Path, key: str | None) -> Frames:
    """The variable that `key` names, or the only frame. A struct's field is named as in MATLAB: "shot.frame"."""
    import scipy.io

    with path.open("rb") as file:
        is_version_4 = scipy.io.matlab.matfile_version(file)[0] == 0
        listed = scipy.io.whosmat(file)
    names = [name for name, _, _ in listed]
    places = {} if is_version_4 else dict(zip(names, list_variables(path), strict=True))
    shapes = {
        name: shape
        for name, shape, matlab_class in listed
        if matlab_class in _NUMBER_CLASSES and not name.startswith("__")  # scipy's name for MATLAB's own data
    }
    structs = [name for name, shape, matlab_class in listed if matlab_class == "struct" and shape == (1, 1)]
    if key not in shapes:
        for name in structs:
            shapes |= _field_shapes(path, name, places[name])
    name = choose_array(shapes, key)
    variable = name.partition(".")[0]
    values = _load(path, variable, places.get(variable)).get(name)
    if values is None:
        raise WavesimError(f"'{name}' is a sparse matrix. Save full({name}).")
    # MATLAB packs whole doubles as integers. scipy can undo that, but would then drop imaginary parts unasked.
    if values.dtype.kind in "iu":
        values = _load(path, variable, places.get(variable), as_in_matlab=True)[name]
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


def _field_shapes(path: Path, name: str, place: Variable) -> dict[str, Shape]:
    if place.size > _MAX_STRUCT_BYTES:
        raise LimitError(
            f"its struct '{name}' is past the limit of {_MAX_STRUCT_BYTES // 10**6} MB. "
            "Save the frames as a variable of their own, or with -v7.3."
        )
    return {field: array.shape for field, array in _load(path, name, place).items()}


def _load(path: Path, name: str, place: Variable | None, as_in_matlab: bool = False) -> dict[str, np.ndarray]:
    """The arrays of numbers in one variable, by their full names. Version 4 has no `place`, and needs no check."""
    import scipy.io

    with path.open("rb") if place is None else io.BytesIO(checked_file(path, place)) as file:
        return _arrays(name, scipy.io.loadmat(file, variable_names=[name], mat_dtype=as_in_matlab)[name])


def _arrays(name: str, value: Any) -> dict[str, np.ndarray]:
    if not isinstance(value, np.ndarray):
        return {}
    if value.dtype.kind in "biufc":
        return {name: value}
    arrays: dict[str, np.ndarray] = {}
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
