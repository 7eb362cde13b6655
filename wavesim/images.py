"""Pictures and arrays on disk. A picture has up at the top; an array is [y, x] with y rising."""

import warnings
from pathlib import Path

import numpy as np

from wavesim.errors import LimitError, WavesimError

MAX_PIXELS = 70_000_000


def read_array(path: Path) -> np.ndarray:
    """A .npy array as it is, or a picture's greys scaled so that white is 1. Recognized by content."""
    from PIL import Image

    try:
        with path.open("rb") as file:
            is_array = file.read(6) == b"\x93NUMPY"
        if is_array:
            mapped = np.load(path, mmap_mode="r", allow_pickle=False)
            _check_size(path, mapped.size)
            return np.array(mapped)
        with warnings.catch_warnings(action="ignore"), Image.open(path) as picture:
            _check_size(path, picture.width * picture.height)
            deep = picture.mode.startswith(("I", "F"))
            grey = np.asarray(picture if deep else picture.convert("L"))
    except WavesimError:
        raise
    except (OSError, ValueError, SyntaxError, EOFError, Image.DecompressionBombError) as error:
        cause = getattr(error, "strerror", None) or "it is damaged, or not a picture or a .npy array of numbers"
        raise WavesimError(f"{path}: cannot be read ({cause}).") from None
    return grey[::-1] / (1 if grey.dtype.kind == "f" else 65535 if deep else 255)


def write_frame(path: Path, frame: np.ndarray) -> None:
    """A frame as TIFF. A stack [n, y, x] becomes n pages."""
    import tifffile

    tifffile.imwrite(path, np.ascontiguousarray(frame[..., ::-1, :]), photometric="minisblack")


def write_picture(path: Path, greys: np.ndarray) -> None:
    """8-bit greys, without loss."""
    from PIL import Image

    if path.suffix.lower() not in (".png", ".bmp", ".tif", ".tiff", ".pgm"):
        raise WavesimError(f"{path.name}: the picture's name must end in .png, .bmp, .tif or .pgm.")
    Image.fromarray(np.ascontiguousarray(greys[::-1])).save(path)


def read_stack(path: Path) -> np.ndarray:
    """A TIFF of `write_frame`'s, as [n, y, x]."""
    import tifffile

    pages = tifffile.imread(path)
    return pages.reshape(-1, *pages.shape[-2:])[:, ::-1]


def _check_size(path: Path, pixels: int) -> None:
    if pixels > MAX_PIXELS:
        raise LimitError(f"{path}: {pixels:,} pixels is past the limit of {MAX_PIXELS:,}. Crop or bin it.")
