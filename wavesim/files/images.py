"""Writing frames and pictures. A picture has up at the top; an array is [y, x] with y rising."""

from pathlib import Path

import numpy as np

from wavesim.errors import WavesimError

MAX_PIXELS = 70_000_000
"""In one frame. It admits a 61-megapixel sensor, and such a frame takes about half a gigabyte as doubles."""
_MAX_CLASSIC_TIFF_BYTES = 4e9
"""Classic TIFF has offsets of 32 bits, which reach 4.29 GB. The rest is left for the pages' tags."""
_LOSSLESS_SUFFIXES = (".png", ".bmp", ".tif", ".tiff", ".pgm")


def write_frame(path: Path, frame: np.ndarray) -> None:
    """A frame as TIFF. A stack [n, y, x] becomes n pages."""
    import tifffile

    pages = (page[::-1] for page in frame.reshape(-1, *frame.shape[-2:]))  # one by one, as a stack can be large
    is_big = frame.nbytes > _MAX_CLASSIC_TIFF_BYTES
    tifffile.imwrite(path, pages, shape=frame.shape, dtype=frame.dtype, photometric="minisblack", bigtiff=is_big)


def write_picture(path: Path, greys: np.ndarray) -> None:
    """8-bit greys [y, x], in the lossless format that the name's ending says."""
    from PIL import Image

    if path.suffix.lower() not in _LOSSLESS_SUFFIXES:
        raise WavesimError(f"{path.name}: the picture's name must end in .png, .bmp, .tif or .pgm.")
    Image.fromarray(np.ascontiguousarray(greys[::-1])).save(path)
