"""A lab's camera frames, and pictures of masks, in any format that is recognized by its content.

Each format has its reader in `wavesim.files.formats`.
"""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from wavesim.errors import LimitError, WavesimError, about
from wavesim.files import signatures
from wavesim.files.formats.common import Frames, damaged
from wavesim.files.formats.fits import read_fits
from wavesim.files.formats.hdf5 import read_hdf5
from wavesim.files.formats.matlab import read_mat, read_mat_hdf5
from wavesim.files.formats.netpbm import read_netpbm
from wavesim.files.formats.numpy_files import load_npy, read_npz
from wavesim.files.formats.pictures import read_picture, read_png
from wavesim.files.formats.pixels import array_frames, picture_frames
from wavesim.files.formats.tiff import read_tiff
from wavesim.files.formats.xlsx import read_xlsx
from wavesim.files.text import read_bytes, read_text
from wavesim.files.text_frames import MAX_MATRIX_BYTES, parse_matrix

__all__ = ["Frames", "read_array", "read_frames", "split_key"]

_PICTURE_READERS = {
    signatures.TIFF: read_tiff,
    signatures.PNG: read_png,
    signatures.NETPBM: read_netpbm,
    signatures.BMP: read_picture,
    signatures.GIF: read_picture,
    signatures.JPEG: read_picture,
}
_READERS_WITH_KEY = {
    signatures.NPZ: read_npz,
    signatures.HDF5: read_hdf5,
    signatures.MAT: read_mat,
    signatures.MAT_HDF5: read_mat_hdf5,
    signatures.FITS: read_fits,
    signatures.XLSX: read_xlsx,
}


def read_frames(path: str | Path, key: str | None = None) -> Frames:
    """The frames of a file, in the counts that it stores.

    The format is told from the content: TIFF, PNG, PGM, PPM, PBM, BMP, GIF, JPEG, NPY, NPZ, HDF5, MAT, FITS, xlsx, or
    a matrix in text. Pictures are turned as their orientation tag says. The bottom row is first in NPY, NPZ and FITS,
    and the top row in the others, unless the file says otherwise. `Frames.upright` has y rising in every case.

    Args:
        path: The file.
        key: Which array to take where a file has several: an array of NPZ, a dataset of HDF5 ("entry/frame"), a
            variable of MAT ("shot.frame"), the name or number of a FITS extension, or a sheet of xlsx. Other formats
            ignore it. Default: None, for the only one that could be a frame.

    Returns:
        `Frames`, with `values` as [frame, row, column], `upright`, `top_first`, `notes` and `full_scale`.

    Raises:
        WavesimError: If the file is missing, damaged or of a format that is not read, or if `key` is needed.
        LimitError: If a frame has more than 70 million pixels, or the file more than 280 million values.
    """
    path = Path(path)
    with about(str(path)), _decoding():
        return _read(path, None if key is None else str(key), false_colour=True)


def read_array(path: Path) -> np.ndarray:
    """A mask or a pattern: an NPY array as it is, or the first frame of another file as [y, x], with white as 1."""
    with about(str(path)):
        file, key = split_key(path)
        try:
            with _decoding():
                if _format(file) is signatures.NPY:
                    return load_npy(file)
                frames = _read(file, key, false_colour=False)
        except LimitError:
            raise
        except WavesimError as error:
            cause = str(error).removeprefix(f"{file}: ")
            raise WavesimError(cause if cause.startswith("cannot be read") else f"cannot be read: {cause}") from None
    return frames.upright[0] / _white(frames)


def split_key(path: Path) -> tuple[Path, str | None]:
    """FILE:NAME as the file and the key of an array in it. Any other path comes back as it is, with None."""
    file, _, key = str(path).rpartition(":")
    with contextlib.suppress(OSError):  # as from a name that is too long, which is reported when it is opened
        if key and not path.exists() and Path(file).is_file():
            return Path(file), Path(key).as_posix()
    return path, None


def _format(path: Path) -> signatures.FileFormat | None:
    return signatures.identify(path, read_bytes(path, signatures.SIGNATURE_BYTES))


def _read(path: Path, key: str | None, false_colour: bool) -> Frames:
    file_format = _format(path)
    if file_format in _PICTURE_READERS:
        return picture_frames(_PICTURE_READERS[file_format](path), false_colour)
    if file_format in _READERS_WITH_KEY:
        return _READERS_WITH_KEY[file_format](path, key)
    if file_format is signatures.NPY:
        return array_frames(load_npy(path), top_first=False)
    text = read_text(path, MAX_MATRIX_BYTES, any_code_page=True)  # which names and refuses every other binary format
    values, notes = parse_matrix(text)
    return Frames(values[None], True, notes)


@contextlib.contextmanager
def _decoding() -> Iterator[None]:
    """Give one message for all the ways in which the libraries fail on a file. Their warnings are not for our users."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (WavesimError, MemoryError):
        raise
    except ImportError as error:
        raise WavesimError(f"a library that it needs is missing ({error}). Install wavesim again.") from None
    except (BlockingIOError, PermissionError):
        raise WavesimError("cannot be read while another program holds it. Close it there, or copy it.") from None
    except Exception as error:
        raise damaged(error) from None


def _white(frames: Frames) -> int:
    """The value that stands for white. An array states none, so one of 8 or 16 bits is taken for a picture's greys."""
    values = frames.values
    if frames.full_scale is not None:
        holds_16_bits = values.dtype.itemsize > 2 and values.max() <= 65535  # as Pillow saves them in TIFF
        return 65535 if holds_16_bits else frames.full_scale
    if values.dtype.kind in "iu" and values.dtype.itemsize <= 2 and values.max() > 1:
        return 2 ** (8 * values.dtype.itemsize) - 1
    return 1
