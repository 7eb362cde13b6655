"""HDF5, by h5py. Only the file itself is read: links to other files and data stored in them are not followed."""

import posixpath
from pathlib import Path
from typing import Any

import numpy as np

from wavesim.errors import WavesimError, shown
from wavesim.files.formats.common import Frames, choose_array
from wavesim.files.formats.pixels import array_frames

_ELSEWHERE = "which is not followed. Give the file that holds the data, or save a copy with the data inside."


def read_hdf5(path: Path, key: str | None) -> Frames:
    """The dataset that `key` names, or the only frame. The top row is first, as cameras write it.

    Where the rows have a coordinate y that rises, as in wavesim's own results, the bottom row is first.
    """
    import h5py

    with h5py.File(path, "r") as file:
        datasets = {name: dataset for name, dataset in all_datasets(file).items() if _could_be_frames(dataset)}
        key = _behind_links(file, datasets, key)
        dataset = datasets[choose_array({name: dataset.shape for name, dataset in datasets.items()}, key)]
        values = load(dataset)
        if text_attribute(dataset, "INTERLACE_MODE") == "INTERLACE_PLANE":  # an HDF5 image, as [channel, row, column]
            values = np.moveaxis(values, 0, -1)
        rows, columns = _coordinate(dataset, -2), _coordinate(dataset, -1)
        if _name(rows) == "x" and _name(columns) == "y":
            values, rows = values.swapaxes(-2, -1), columns
        y_rises = _name(rows) == "y" and rows.shape == values.shape[-2:-1] and np.all(np.diff(load(rows) * 1.0) > 0)
        origin = text_attribute(dataset, "DISPLAY_ORIGIN")  # an HDF5 image's first corner: UL, LL, UR or LR
    frames = array_frames(values, top_first=not (y_rises or origin in ("LL", "LR")))
    return frames._replace(values=frames.values[:, :, ::-1]) if origin in ("UR", "LR") else frames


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


def _coordinate(dataset: Any, axis: int) -> Any:
    """The dataset that holds the coordinate along an axis, or None. netCDF marks the axes that have a name alone."""
    scales = dataset.dims[dataset.ndim + axis]
    if not len(scales) or "not a netCDF variable" in text_attribute(scales[0], "NAME"):
        return None
    return scales[0]


def _name(coordinate: Any) -> str:
    return "" if coordinate is None else posixpath.basename(coordinate.name).lower()
