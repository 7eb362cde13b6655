"""A lab's camera frames, recognized by their content: TIFF, PNG, PGM, BMP, JPEG, NPY, NPZ and tables of numbers."""

import logging
import math
import warnings
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wavesim.errors import LimitError, WavesimError, about, shown, suggest
from wavesim.files.images import MAX_PIXELS
from wavesim.files.signatures import NPZ, identify
from wavesim.files.text import read_text
from wavesim.files.text_frames import parse_matrix

MAX_VALUES = 4 * MAX_PIXELS
"""In all the frames of one file."""
MAX_TABLE_BYTES = 100_000_000
_PICTURES = (b"\x89PNG", b"\xff\xd8\xff", b"GIF8", b"P2", b"P3", b"P5", b"P6")


class Frames(NamedTuple):
    values: np.ndarray
    """[frame, row, column], as the file has them."""
    top_first: bool
    """True for pictures and tables. Arrays are taken to be [y, x] with y rising."""
    notes: tuple[str, ...] = ()
    full_scale: int | None = None
    """The greatest count that the file says it can hold, such as 4095 for 12 bits. None where it says nothing.

    A camera may clip below it: many store 12 bits in a file that declares 16.
    """

    @property
    def upright(self) -> np.ndarray:
        """[frame, y, x] with y rising, as reconstruction takes them."""
        return self.values[:, ::-1] if self.top_first else self.values


def read_frames(path: str | Path, key: str | None = None) -> Frames:
    """The frames of a file, in its own counts. `key` names an array of an NPZ file."""
    with about(str(path)):
        try:
            with Path(path).open("rb") as file:
                start = file.read(8192)
        except OSError as error:
            raise WavesimError(f"cannot be read ({error.strerror}). Check the path.") from None
        try:
            found = _read(Path(path), start, key)
        except WavesimError:
            raise
        except Exception as error:  # each decoder has its own ways of failing on a damaged file
            raise WavesimError(f"it is cut short or damaged ({error}). Save or copy it again.") from None
        values, notes = _grey(found.values)
        if values.dtype.kind not in "biuf" or values.ndim not in (2, 3) or not values.size:
            raise WavesimError(
                f"it holds {values.dtype} values of the shape {values.shape}, not frames of real numbers."
            )
        values = values.astype(np.uint8) if values.dtype == bool else values
        return found._replace(values=values.reshape(-1, *values.shape[-2:]), notes=found.notes + notes)


def _within_limit(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_VALUES or math.prod(sorted(shape)[-2:]) > MAX_PIXELS:
        raise LimitError(
            f"its shape {shape} is past the limits of {MAX_PIXELS:,} pixels a frame and {MAX_VALUES:,} in all. Crop it."
        )


def _read(path: Path, start: bytes, key: str | None) -> Frames:
    if start.startswith(b"\x93NUMPY"):
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
        _within_limit(mapped.shape)
        return Frames(np.array(mapped), False)
    if identify(path, start) is NPZ:
        return Frames(_from_archive(path, key), False)
    if start[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
        return _from_tiff(path)
    if (
        (start.startswith(_PICTURES) and not start[2:3].isalpha())
        or start.startswith((b"\x89PNG", b"GIF8"))
        or (start[:2] == b"BM" and b"\0" in start)
    ):
        return _from_picture(path)
    values, notes = parse_matrix(read_text(path, MAX_TABLE_BYTES))
    return Frames(values, True, notes)


def _from_archive(path: Path, key: str | None) -> np.ndarray:
    shapes = {}
    with zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(name) as file:
                header = (
                    np.lib.format.read_array_header_1_0
                    if np.lib.format.read_magic(file)[0] == 1
                    else np.lib.format.read_array_header_2_0
                )
                if len(shape := header(file)[0]) >= 2:
                    shapes[name.removesuffix(".npy")] = shape
    if not shapes:
        raise WavesimError("it is an archive with no frame in it. If it is a spreadsheet, save it as CSV.")
    if key is None and len(shapes) > 1:
        raise WavesimError(f"it holds the arrays {', '.join(shapes)}. Name one with --key.")
    if (key := key or next(iter(shapes))) not in shapes:
        raise WavesimError(f"it has no frame {shown(key)}. {suggest(key, shapes)}")
    _within_limit(shapes[key])
    with np.load(path, allow_pickle=False) as arrays:
        return arrays[key]


def _from_tiff(path: Path) -> Frames:
    import tifffile

    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    with tifffile.TiffFile(path) as file:
        series, page = file.series[0], file.pages.first
        _within_limit(series.shape)
        if int(page.compression) not in (1, 8, 32946) or int(page.photometric) == 3:  # LZW, JPEG, a palette
            return _from_picture(path)
        pages = [one.asarray() for one in file.series if one.shape == series.shape]
        values = np.stack(pages) if len(pages) > 1 else pages[0]
        return Frames(np.moveaxis(values, -3, -1) if series.axes.endswith("SYX") else values, True)


def _from_picture(path: Path) -> Frames:
    from PIL import Image, ImageSequence

    with warnings.catch_warnings(action="ignore"):
        try:
            picture = Image.open(path)
        except Image.DecompressionBombError:
            raise LimitError(f"it is past the limit of {MAX_PIXELS:,} pixels. Crop it.") from None
    with picture:
        _within_limit((getattr(picture, "n_frames", 1), picture.height, picture.width))
        notes = ["it is JPEG data, whose compression is lossy: fine fringes and weak light are altered."] * (
            picture.format == "JPEG"
        )
        if picture.format == "PNG" and picture.mode.startswith("RGB") and ";16" in str(picture.tile):
            notes.append("only the top 8 bits of this 16-bit colour picture are read. Save it as grey, or as TIFF.")
        pages = (
            page.convert("RGB") if page.mode in ("P", "LA", "CMYK") else page
            for page in ImageSequence.Iterator(picture)
        )
        return Frames(np.array([np.asarray(page) for page in pages]), True, tuple(notes))


def _grey(values: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    if values.ndim < 3 or values.shape[-1] not in (1, 3, 4):
        return values, ()
    colours = values[..., :3]
    if np.array_equal(colours.min(axis=-1), colours.max(axis=-1)):
        return colours[..., 0], ()
    strongest = int(np.argmax(colours.reshape(-1, 3).sum(axis=0, dtype=float)))
    return colours[..., strongest], (
        f"it is in colour, and only its strongest channel, the {('red', 'green', 'blue')[strongest]}, is used.",
    )


def read_array(path: Path) -> np.ndarray:
    """A mask or a pattern: an array as it is, or a picture's greys with white as 1."""
    with about(str(path)):
        try:
            with path.open("rb") as file:
                is_array = file.read(6) == b"\x93NUMPY"
            if is_array:
                _within_limit((mapped := np.load(path, mmap_mode="r", allow_pickle=False)).shape)
                return np.array(mapped)
            grey = read_frames(path).upright[0]
        except LimitError:
            raise
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or str(error).removeprefix(f"{path}: ").rstrip(".")
            raise WavesimError(f"cannot be read ({cause}).") from None
    return grey / (1 if grey.dtype.kind == "f" else 255 if grey.dtype.itemsize == 1 else 65535)
