"""HDF5, by h5py. Only the file itself is read: links to other files and data stored in them are not followed."""

import posixpath
from pathlib import Path
from typing import Any

import numpy as np

from wavesim.errors import WavesimError, shown
from wavesim.files.formats.common import Frames, choose_array
from wavesim.files.formats.pixels import array_frames

_ELSEWHERE = "which is not followed. Give the file that holds the data, or save a copy with the data inside."
_CHANNELS = (1, 3, 4)
"""The lengths of a last axis that is taken for colour."""
_FRAME_AXES = ("frame", "time", "t", "z")
"""Unless it has one of these names."""
_NARROW = 4
"""A margin. A last axis that is so many times shorter than both others may well be that of the frames."""


def read_hdf5(path: Path, key: str | None) -> Frames:
    """The dataset that `key` names, or the only frame. The top row is first, as cameras write it.

    Where the rows have a coordinate y that rises, as in wavesim's own results, the bottom row is first.
    """
    import h5py

    with h5py.File(path, "r") as file:
        datasets = {name: dataset for name, dataset in all_datasets(file).items() if _could_be_frames(dataset)}
        key = _behind_links(file, datasets, key)
        dataset = datasets[choose_array({name: dataset.shape for name, dataset in datasets.items()}, key)]
        values, notes = _in_order(_unpacked(load(dataset), dataset), dataset)
        origin = text_attribute(dataset, "DISPLAY_ORIGIN")  # an HDF5 image's first corner: UL, LL, UR or LR
        frames = array_frames(values, top_first=not (_y_rises(dataset) or origin in ("LL", "LR")))
        notes += _unwritten(frames.values, dataset.fillvalue)
    frames = frames._replace(notes=(*notes, *frames.notes))
    return frames._replace(values=frames.values[:, :, ::-1]) if origin in ("UR", "LR") else frames


def _unpacked(values: np.ndarray, dataset: Any) -> np.ndarray:
    """netCDF packs numbers as integers: value = stored × scale_factor + add_offset, and _FillValue marks a gap."""
    attributes = dataset.attrs
    if values.dtype.kind not in "iu" or not ("scale_factor" in attributes or "add_offset" in attributes):
        return values
    unpacked = values * np.asarray(attributes.get("scale_factor", 1), float) + attributes.get("add_offset", 0)
    return np.where(values == attributes.get("_FillValue", np.nan), np.nan, unpacked)


def _in_order(values: np.ndarray, dataset: Any) -> tuple[np.ndarray, tuple[str, ...]]:
    """[..., row, column], or [..., row, column, channel], by what the file says of its axes; and any doubt of that."""
    if text_attribute(dataset, "INTERLACE_MODE") == "INTERLACE_PLANE":  # an HDF5 image, as [channel, row, column]
        return np.moveaxis(values, 0, -1), ()
    names = _axis_names(dataset)
    if "x" in names and "y" in names:
        in_colour = values.shape[-1] in _CHANNELS and names[-1] not in ("x", "y", *_FRAME_AXES)
        return np.moveaxis(values, (names.index("y"), names.index("x")), (-3, -2) if in_colour else (-2, -1)), ()
    if values.ndim == 3 and values.shape[2] not in _CHANNELS and _NARROW * values.shape[2] <= min(values.shape[:2]):
        count, rows, columns = values.shape
        order = f"its axes are taken as {count} frames, {rows} rows and {columns} columns."
        return values, (f"{order} If the frames are along the last axis, save them along the first.",)
    return values, ()


def _unwritten(stack: np.ndarray, fill: Any) -> tuple[str, ...]:
    """A note if a recording stopped before the room that was made for it was full."""
    written = len(stack)
    while written and np.all(stack[written - 1] == fill):
        written -= 1
    if written in (0, len(stack)):
        return ()
    return (f"only its first {written} of {len(stack)} frames hold anything. The rest may never have been recorded.",)


def all_datasets(file: Any) -> dict[str, Any]:
    """Each dataset in the file once, by its path. h5py's walk follows no soft or external link."""
    import h5py

    members: dict[str, Any] = {}
    file.visititems(members.__setitem__)
    return {name: member for name, member in members.items() if isinstance(member, h5py.Dataset) and member.shape}


def load(dataset: Any) -> np.ndarray:
    """A dataset's values, if they are in this file and can be decompressed."""
    import h5py

    if dataset.external or dataset.is_virtual:
        raise WavesimError(f"{shown(dataset.name)} is only a reference to data stored elsewhere, {_ELSEWHERE}")
    try:
        return dataset[()]
    except OSError:
        properties = dataset.id.get_create_plist()
        for index in range(properties.get_nfilters()):
            number = properties.get_filter(index)[0]
            if not h5py.h5z.filter_avail(number):
                raise WavesimError(
                    f"{shown(dataset.name)} is compressed by the HDF5 plug-in {number}, which is not installed. "
                    "Save it with gzip or no compression."
                ) from None
        raise


def text_attribute(dataset: Any, name: str) -> str:
    """An attribute as text, however it is stored. Empty if there is none."""
    value = dataset.attrs.get(name, "")
    return value.decode("ascii", errors="replace") if isinstance(value, bytes) else str(value)


def _could_be_frames(dataset: Any) -> bool:
    return dataset.ndim >= 2 and dataset.dtype.kind in "biufc" and text_attribute(dataset, "CLASS") != "PALETTE"


def _behind_links(file: Any, datasets: dict[str, Any], key: str | None) -> str | None:
    """The name in `datasets` for which `key` is another name, as NeXus files have them. Otherwise `key` itself."""
    import h5py

    links: dict[str, Any] = {}
    file.visititems_links(links.__setitem__)
    wanted = (key or "").lstrip("/")
    if isinstance(links.get(wanted), h5py.SoftLink):
        key = wanted = posixpath.normpath(posixpath.join(posixpath.dirname(wanted), links[wanted].path)).lstrip("/")
    for name, link in links.items():
        if isinstance(link, h5py.ExternalLink) and (not datasets or f"{wanted}/".startswith(f"{name}/")):
            raise WavesimError(f"{shown(name)} is a link to the file {shown(link.filename)}, {_ELSEWHERE}")
    if isinstance(links.get(wanted), h5py.HardLink):
        return next((name for name, dataset in datasets.items() if dataset == file[wanted]), key)
    return key


def _axis_names(dataset: Any) -> list[str]:
    """In lower case, from each axis's coordinate or else its label. Empty for an axis that has neither."""
    return [(posixpath.basename(axis[0].name) if len(axis) else axis.label).lower() for axis in dataset.dims]


def _y_rises(dataset: Any) -> bool:
    """Whether an axis y has a coordinate that rises. netCDF marks the axes that have a name alone."""
    names = _axis_names(dataset)
    if "y" not in names:
        return False
    index = names.index("y")
    scales = dataset.dims[index]
    if not len(scales) or "not a netCDF variable" in text_attribute(scales[0], "NAME"):
        return False
    return scales[0].shape == (dataset.shape[index],) and bool(np.all(np.diff(load(scales[0]) * 1.0) > 0))
