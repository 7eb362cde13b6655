"""PGM and PPM with any maxval, the count that stands for white. Pillow would rescale that to 255 or 65535."""

import math
import re
from pathlib import Path

import numpy as np

from wavesim.errors import LimitError, WavesimError
from wavesim.files.formats.common import MAX_VALUES, Shape, check_size, damaged
from wavesim.files.formats.pictures import read_picture
from wavesim.files.formats.pixels import Picture
from wavesim.files.text import read_bytes

_GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"
_HEADER = re.compile(rb"\s*P([2356])" + _GAP + rb"(\d+)" + _GAP + rb"(\d+)" + _GAP + rb"(\d+)(?:#[^\r\n]*)?\s")
"""The kind, the columns, the rows and maxval. Kinds 2 and 3 are text, and 3 and 6 are in colour."""
_MAX_BYTES = 2 * MAX_VALUES
_MAX_MAXVAL = 65535


def read_netpbm(path: Path) -> Picture:
    """A picture, or several that follow one another in a file."""
    if read_bytes(path, 2) in (b"P1", b"P4", b"Pf"):  # bits and floats have no maxval
        return read_picture(path)
    if path.stat().st_size > _MAX_BYTES:
        raise LimitError(f"it is past the limit of {_MAX_BYTES // 10**6} MB for a PGM or PPM file. Crop or split it.")
    content = path.read_bytes()
    first = header = _HEADER.match(content)
    if first is None or not 0 < int(first[4]) <= _MAX_MAXVAL:
        raise damaged(f"its header lacks a maxval from 1 to {_MAX_MAXVAL}")
    maxval = int(first[4])
    shape = (int(first[3]), int(first[2]), 3 if first[1] in b"36" else 1)
    read_samples = _text_samples if first[1] in b"23" else _binary_samples
    frames: list[np.ndarray] = []
    while header is not None:
        if header.groups() != first.groups():
            raise WavesimError("its pictures differ in size or depth. Save each in a file of its own.")
        check_size((len(frames) + 1, *shape))
        samples, end = read_samples(content, header.end(), shape, maxval)
        frames.append(samples)
        header = _HEADER.match(content, end)
    stack = np.stack(frames)
    if stack.min() < 0 or stack.max() > maxval:
        raise damaged(f"it holds counts from {stack.min()} to {stack.max()}, and its header allows 0 to {maxval}")
    notes = (f"its last {len(content) - end} bytes belong to no whole picture.",) if content[end:].strip() else ()
    return Picture(stack.astype(np.min_scalar_type(maxval), copy=False), maxval, notes=notes)


def _binary_samples(content: bytes, start: int, shape: Shape, maxval: int) -> tuple[np.ndarray, int]:
    """The samples from `start` on, and where they end. Of two bytes, the more significant is first."""
    dtype = np.dtype(np.uint8 if maxval <= 255 else ">u2")
    size = math.prod(shape) * dtype.itemsize
    if content[start - 1 : start + 1] == b"\r\n" and len(content) > start + size:  # a header written on Windows
        start += 1
    if len(content) < start + size:
        raise damaged(f"it has {len(content) - start} of the {size} bytes of a picture")
    return np.frombuffer(content, dtype, math.prod(shape), start).reshape(shape), start + size


def _text_samples(content: bytes, start: int, shape: Shape, maxval: int) -> tuple[np.ndarray, int]:
    """The same for numbers in text, of which a file holds one picture."""
    samples = np.fromstring(re.sub(rb"#[^\r\n]*", b"", content[start:]), np.int64, sep=" ")
    if samples.size != math.prod(shape):
        raise damaged(f"it has {samples.size} numbers, and its header promises {math.prod(shape)}")
    return samples.reshape(shape), len(content)
