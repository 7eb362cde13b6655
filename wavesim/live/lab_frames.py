"""A lab's frame, to be laid beside a camera's."""

import secrets
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from wavesim.bench import Bench
from wavesim.errors import WavesimError, about, shown
from wavesim.files import signatures
from wavesim.files.frames import read_frames, split_key
from wavesim.files.text import read_bytes
from wavesim.parts.detectors import Camera
from wavesim.schema.model import pick
from wavesim.shortcuts import memoized


class LabFrame(NamedTuple):
    """A file's frames, kept in the server's scratch folder so that no request need carry them to a worker."""

    name: str
    """That of the user's file."""
    path: Path
    """A .npy file of [frame, y, x], with y rising."""
    shape: tuple[int, ...]
    """Of one frame."""
    notes: tuple[str, ...]


def cameras_of(bench: Bench) -> dict[str, Camera]:
    return {name: part for name, part in bench.parts.items() if isinstance(part, Camera)}


def read_lab_frame(bench: Bench, camera: str, file: Path, scratch: Path) -> LabFrame:
    """The frames of a file, or of FILE:NAME, which must have the camera's pixels."""
    pixels = pick(cameras_of(bench), camera, "camera").pixels
    frames = read_frames(*split_key(file))
    values, notes = frames.upright, list(frames.notes)
    count, rows, columns = values.shape
    missing = ~np.isfinite(values).all(axis=0)
    with about(str(file)):
        if (columns, rows) != pixels:
            raise WavesimError(
                f"it has {columns} × {rows} pixels, and part '{camera}' has {pixels[0]} × {pixels[1]}. "
                "Give the camera the 'pixels' and 'pitch' that the frame was taken with."
            )
        if missing.all():
            raise WavesimError("all its pixels are NaN or infinite. Save the frame again.")
    if count > 1:
        notes.append(f"this is the mean of its {count} frames.")
    if missing.any():
        notes.append(f"a fit leaves out {missing.sum()} of its pixels, which hold no number. They show the median.")
    path = scratch / f"{secrets.token_hex(8)}.npy"
    np.save(path, values)
    return LabFrame(file.name, path, (rows, columns), tuple(notes))


@memoized(4)
def as_shown(path: Path) -> np.ndarray:
    """The one frame [y, x] that the page shows of a `LabFrame`."""
    frame = np.load(path, allow_pickle=False).mean(axis=0, dtype=np.float32)
    is_known = np.isfinite(frame)
    return frame if is_known.all() else np.where(is_known, frame, np.median(frame[is_known]))


def refuse_links(upload: Path) -> None:
    """An OME-TIFF can name other files as its pages, and the user has named only this one.

    An upload lies alone in a folder of its own, so a plain name can lead nowhere.
    """
    if signatures.identify(upload, read_bytes(upload, signatures.SIGNATURE_BYTES)) is not signatures.TIFF:
        return
    import tifffile

    try:
        with tifffile.TiffFile(upload) as file:
            elements = list(ElementTree.fromstring(file.ome_metadata or "<none/>").iter())
    except Exception:  # then its reader can follow nothing either, and says what is wrong with it
        return
    for element in elements:
        if set(linked := element.get("FileName", "")) & set("/\\:"):
            raise WavesimError(f"{upload}: its pages are in the file {shown(linked)}. Save the frame by itself.")


def matched(irradiance: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """a·I + b, with the scale a ≥ 0 and the background b that bring it nearest to a lab's frame, by least squares."""
    peak = irradiance.max()
    ripple = irradiance / peak if peak > 0 else irradiance.copy()
    ripple -= ripple.mean(dtype=float)
    spread = np.vecdot(ripple, ripple).sum(dtype=float)
    scale = max(np.vecdot(ripple, measured).sum(dtype=float) / spread, 0.0) if spread > 0 else 0.0
    return float(scale) * ripple + float(measured.mean(dtype=float))
