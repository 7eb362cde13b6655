"""Pictures and arrays on disk. A picture has up at the top; an array is [y, x] with y rising."""

from pathlib import Path

import numpy as np

from wavesim.errors import WavesimError

MAX_PIXELS = 70_000_000


def write_frame(path: Path, frame: np.ndarray) -> None:
    """A frame as TIFF. A stack [n, y, x] becomes n pages."""
    import tifffile

    pages = (page[::-1] for page in frame.reshape(-1, *frame.shape[-2:]))  # one by one, as a stack can be large
    tifffile.imwrite(
        path, pages, shape=frame.shape, dtype=frame.dtype, photometric="minisblack", bigtiff=frame.nbytes > 4e9
    )


def write_picture(path: Path, greys: np.ndarray) -> None:
    """8-bit greys, without loss."""
    from PIL import Image

    if path.suffix.lower() not in (".png", ".bmp", ".tif", ".tiff", ".pgm"):
        raise WavesimError(f"{path.name}: the picture's name must end in .png, .bmp, .tif or .pgm.")
    Image.fromarray(np.ascontiguousarray(greys[::-1])).save(path)
