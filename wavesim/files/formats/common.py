"""What the readers of all formats share: their result, the limit on size, and the choice among a file's arrays."""

import math
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from wavesim.errors import LimitError, WavesimError, shown
from wavesim.files.images import MAX_PIXELS

MAX_VALUES = 4 * MAX_PIXELS
"""In all the frames of one file: enough for the largest frame in four channels, and 2.2 GB as doubles."""
_MAX_LISTED = 12
"""Names of arrays in one message."""

Shape = tuple[int, ...]


class Frames(NamedTuple):
    """The frames of a file, as `read_frames` returns them.

    Attributes:
        values: [frame, row, column], in the file's own counts and type of number. One frame is a stack of one.
        top_first: Whether row 0 is at the top, as in a picture. If not, y rises with the row, as in wavesim's arrays.
        notes: What was assumed or left out in reading, such as the weaker channels of a colour picture.
        full_scale: The greatest count that the file says it can hold, such as 4095 for 12 bits. None for arrays, text
            and floating-point pictures. A camera may clip below it: many put 12 bits in a file that declares 16.
    """

    values: np.ndarray
    top_first: bool
    notes: tuple[str, ...] = ()
    full_scale: int | None = None

    @property
    def upright(self) -> np.ndarray:
        """[frame, y, x] with y rising, as reconstruction takes them."""
        return self.values[:, ::-1] if self.top_first else self.values


def damaged(cause: object) -> WavesimError:
    """The one message for a file that cannot be decoded."""
    detail = " ".join(str(cause).split()).rstrip(".") or type(cause).__name__
    return WavesimError(f"it is cut short or damaged ({detail[:200]}). Save or copy it again.")


def check_size(shape: Shape) -> None:
    """Refuse an array that is too large, before it is loaded. Its two longest axes are taken for those of a frame."""
    if math.prod(shape) > MAX_VALUES or math.prod(sorted(shape)[-2:]) > MAX_PIXELS:
        raise LimitError(
            f"its shape {shape} is past the limits of {MAX_PIXELS:,} pixels a frame and {MAX_VALUES:,} in all. Crop it."
        )


def real_numbers(values: np.ndarray) -> np.ndarray:
    """The values in this machine's byte order, with True as 1. Anything but frames of real numbers is refused."""
    if values.dtype.kind not in "biuf" or values.ndim < 2 or not values.size:
        raise WavesimError(f"it holds {values.dtype} values of the shape {values.shape}, not frames of real numbers.")
    return values.astype(np.uint8 if values.dtype == bool else values.dtype.newbyteorder("="), copy=False)


def as_stack(values: np.ndarray) -> np.ndarray:
    """[..., row, column] as [frame, row, column]. Two axes of frames, such as time and depth, are never merged."""
    if sum(length > 1 for length in values.shape[:-2]) > 1:
        raise WavesimError(f"its shape {values.shape} has more axes than frame, row and column. Save one stack of it.")
    return values.reshape(-1, *values.shape[-2:])


def choose_array(shapes: Mapping[str, Shape], key: str | None) -> str:
    """The name of the array that `key` means, or of the only one that could be a frame. Its size is checked."""
    usable = {name: shape for name, shape in shapes.items() if len(shape) >= 2 and math.prod(shape) > 1}
    if not usable:
        raise WavesimError("it holds no array of numbers with rows and columns. Save the frame as one.")
    # MATLAB gives every list two axes, so a single row or column counts only where there is nothing else.
    frames = [name for name, shape in usable.items() if sorted(shape)[-2] > 1] or list(usable)
    name = choose_name(frames if key is None else usable, key, "array")
    check_size(usable[name])
    return name


def choose_name(names: Collection[str], key: str | None, kind: str) -> str:
    """The one of `names` that `key` means: the whole name or, in any letter case, its end after a slash or a point.

    `kind` is the word for what they name.
    """
    if key is None:
        matches = list(names)
    elif key.lstrip("/") in names:
        matches = [key.lstrip("/")]
    else:
        ending = re.compile(rf"(^|[/.]){re.escape(key.strip().lstrip('/'))}$", re.IGNORECASE)
        matches = [name for name in names if ending.search(name)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise WavesimError(
            f"it holds the {kind}s {_listed(matches)}. Name one with --key, with key= in Python, or as FILE:NAME."
        )
    raise WavesimError(f"it has no frame {shown(key)}. Choose from: {_listed(list(names))}.")


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(names[:_MAX_LISTED]) + more
