"""PNG, BMP, GIF and JPEG, by Pillow. Where it rescales or drops bits of a PNG, the stored counts are restored."""

import logging
import struct
from pathlib import Path
from typing import Any

import numpy as np

from wavesim.errors import LimitError
from wavesim.files.formats.common import check_size, damaged
from wavesim.files.formats.pixels import LOSSY, PALETTE_WHITE, Picture
from wavesim.files.images import MAX_PIXELS

_EXIF_ORIENTATION = 274
_PNG_DEPTH_AT = 24
"""The byte that holds the bits of a sample. The next is the colour type."""
_PNG_GREY, _PNG_PALETTE, _PNG_GREY_ALPHA = 0, 3, 4
_FULL_SCALES = {"1": 1, "I;16": 65535, "I": 65535, "F": None}
"""Of Pillow's modes. The others have 8 bits."""


def read_picture(path: Path) -> Picture:
    """Every frame of a picture that Pillow decodes as it was stored."""
    with _open(path) as image:
        is_jpeg = image.format in ("JPEG", "MPO")
        count = 1 if is_jpeg else getattr(image, "n_frames", 1)  # the further pictures in a photo are previews
        check_size((count, image.height, image.width, len(image.getbands())))
        picture = _still(image) if count == 1 else _animation(image)
        orientation = image.getexif().get(_EXIF_ORIENTATION, 1)
    return picture._replace(orientation=orientation, notes=(LOSSY,) if is_jpeg else ())


def read_png(path: Path) -> Picture:
    """A PNG of any depth, with as many bits as its sBIT chunk says that the camera gave."""
    with _open(path) as image:
        image.verify()  # the checksums, which Pillow does not compare as it decodes
    picture = read_picture(path)
    with path.open("rb") as file:
        depth, colour_type = file.read(_PNG_DEPTH_AT + 2)[_PNG_DEPTH_AT:]
    if colour_type == _PNG_PALETTE:
        return picture
    samples, full_scale = picture.samples, 2**depth - 1
    if depth in (2, 4):
        samples = samples // (255 // full_scale)
    elif depth == 16 and colour_type != _PNG_GREY:
        samples = _colour_of_16_bits(path).reshape(*samples.shape[:3], -1)
    picture = picture._replace(samples=samples, full_scale=full_scale)
    channels = 1 if colour_type in (_PNG_GREY, _PNG_GREY_ALPHA) else 3
    significant = set(_png_chunk(path, b"sBIT")[:channels])
    if len(significant) == 1 and 0 < min(significant) < depth:
        return _significant_bits(picture._replace(samples=samples[..., :channels]), min(significant), depth)
    return picture


def _open(path: Path) -> Any:
    from PIL import Image

    try:
        return Image.open(path, formats=("PNG", "BMP", "GIF", "JPEG", "PPM", "TIFF"))
    except Image.DecompressionBombError:
        raise LimitError(f"it is past the limit of {MAX_PIXELS:,} pixels. Crop it.") from None
    except Image.UnidentifiedImageError:
        raise damaged("its header makes no sense") from None


def _still(image: Any) -> Picture:
    if image.mode in ("CMYK", "YCbCr", "LAB"):
        image = image.convert("RGB")
    if image.format == "GIF" and image.mode == "P" and _has_few_greys(image):
        image = image.convert("L")
    samples = np.array(image).reshape(1, image.height, image.width, -1)
    if image.mode == "1":
        samples = samples.view(np.uint8) != 0  # Pillow's True is the byte 255
    if image.mode != "P":
        return Picture(samples, _FULL_SCALES.get(image.mode, 255))
    palette = np.array(image.getpalette("RGB"), np.uint8).reshape(-1, 3)
    return Picture(samples, len(palette) - 1, palette)


def _has_few_greys(image: Any) -> bool:
    """A GIF's writer drops the greys that are not used and numbers the rest anew, so the indices are not counts."""
    palette = np.reshape(image.getpalette("RGB"), (-1, 3))
    return len(palette) <= PALETTE_WHITE and bool(np.all(palette == palette[:, :1]))


def _animation(image: Any) -> Picture:
    """Each frame may have its own palette, so their colours are taken."""
    from PIL import ImageSequence

    has_palette = image.mode == "P" or image.format == "GIF"
    frames = [_still(frame.convert("RGB") if has_palette else frame) for frame in ImageSequence.Iterator(image)]
    return frames[0]._replace(samples=np.concatenate([frame.samples for frame in frames]))


def _colour_of_16_bits(path: Path) -> np.ndarray:
    """Pillow keeps only the upper 8."""
    import imagecodecs

    logging.getLogger("imagecodecs").setLevel(logging.CRITICAL)  # it logs faults of colour profiles, which are not used
    decode = imagecodecs.apng_decode if _png_chunk(path, b"acTL") else imagecodecs.png_decode
    return decode(path.read_bytes())


def _png_chunk(path: Path, name: bytes) -> bytes:
    """The content of a chunk that comes before the pixels, or nothing if there is none."""
    with path.open("rb") as file:
        file.seek(8)  # the signature
        while True:
            length, found = struct.unpack(">I4s", file.read(8))
            if found == name:
                return file.read(length)
            if found == b"IDAT":
                return b""
            file.seek(length + 4, 1)  # the content and its checksum


def _significant_bits(picture: Picture, bits: int, depth: int) -> Picture:
    """The camera's own counts of `bits` bits, which the writer scaled up to `depth`.

    They are the upper bits. The lower are dropped only if they hold nothing but that scaling.
    """
    full_scale = 2**bits - 1
    counts = picture.samples >> (depth - bits)
    shifted = np.array_equal(counts << (depth - bits), picture.samples)
    if shifted or np.abs(counts * np.float32((2**depth - 1) / full_scale) - picture.samples).max() <= 1:
        return picture._replace(samples=counts, full_scale=full_scale)
    if picture.samples.max() <= full_scale:  # against the standard, they were not scaled
        return picture._replace(full_scale=full_scale)
    return picture
