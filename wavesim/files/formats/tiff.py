"""TIFF, by tifffile. Its compressions and packed integers are decoded by imagecodecs."""

import logging
import struct
from pathlib import Path
from typing import Any

import numpy as np

from wavesim.errors import WavesimError
from wavesim.files.formats.common import as_stack, check_size, damaged
from wavesim.files.formats.pictures import read_picture
from wavesim.files.formats.pixels import LOSSY, PALETTE_WHITE, Picture
from wavesim.files.signatures import RAW_PHOTO

_JPEG = ("OJPEG", "JPEG", "ALT_JPEG", "JPEG_LOSSY")
_MAX_CHANNELS = 4
"""Red, green, blue and alpha."""
_PLANES = (
    "tifffile saves a stack of three or four frames as the colours of one, unless it is given "
    "photometric='minisblack'. If these are frames, save them again with that."
)


def read_tiff(path: Path) -> Picture:
    """All the pages that are like the first. Thumbnails are passed over."""
    import tifffile

    logging.getLogger("tifffile").setLevel(logging.CRITICAL)  # it logs each odd tag of a camera's maker
    with tifffile.TiffFile(path) as file:
        _check_whole(file)
        stacks = [series for series in file.series if not series.keyframe.is_reduced] or file.series
        page = stacks[0].keyframe
        alike = [series for series in stacks if _layout(series.keyframe) == _layout(page)]
        check_size((sum(series.size // page.size for series in alike), *page.shape))
        _check_readable(page)
        if _needs_colour_conversion(page):
            return read_picture(path)
        samples = [_samples(series) for series in alike]
        picture = _described(samples[0] if len(samples) == 1 else np.concatenate(samples), page)
        in_planes = file.is_shaped and page.shaped[0] > 1 and len(picture.samples) == 1
        if in_planes and np.any(picture.samples[..., 1:3] != picture.samples[..., :1]):
            picture = picture._replace(notes=(*picture.notes, _PLANES))
    if len(alike) < len(stacks):
        return picture._replace(notes=(*picture.notes, "its pages differ, and only those like the first are read."))
    return picture


def _check_whole(file: Any) -> None:
    """Each page points to the next, and the last to 0. tifffile takes a pointer past the file's end for the last."""
    if not len(file.pages):
        raise damaged("it has no page")
    file.filehandle.seek(file.pages.next_page_offset)
    pointer = file.filehandle.read(file.tiff.offsetsize)
    if len(pointer) < file.tiff.offsetsize or struct.unpack(file.tiff.offsetformat, pointer)[0]:
        raise damaged(f"the pages break off after number {len(file.pages)}")
    last = file.pages[-1]
    ends = [start + count for start, count in zip(last.dataoffsets, last.databytecounts, strict=False)]
    # A decompressor may fill in what is missing. Plain data that fall short are refused as they are read.
    if not ends or (last.compression != 1 and max(ends) > file.filehandle.size):
        raise damaged("the last page lacks its end")


def _layout(page: Any) -> tuple[object, ...]:
    return page.shape, page.dtype, page.bitspersample, _photometric(page)


def _photometric(page: Any) -> str:
    """What the samples mean. Without the tag they are counts, though tifffile would then have 0 as white."""
    if "PhotometricInterpretation" not in page.tags:
        return "MINISBLACK"
    return getattr(page.photometric, "name", "unknown")


def _compression(page: Any) -> str:
    import tifffile

    names = {int(member): member.name for member in tifffile.COMPRESSION}
    return names.get(int(page.compression), str(page.compression))


def _check_readable(page: Any) -> None:
    import tifffile

    if _photometric(page) == "CFA":
        raise WavesimError(f"it is {RAW_PHOTO.name}, which wavesim does not read. {RAW_PHOTO.way_out}")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise WavesimError(f"its compression, {_compression(page)}, is not read. Save it with none, LZW or deflate.")
    if page.samplesperpixel > _MAX_CHANNELS:
        raise WavesimError(f"it has {page.samplesperpixel} channels. Save one of them, or a page for each.")


def _needs_colour_conversion(page: Any) -> bool:
    """tifffile leaves CMYK, Lab and YCbCr as they are stored, except within JPEG data."""
    if _photometric(page) == "YCBCR":
        return _compression(page) not in _JPEG
    return _photometric(page) in ("SEPARATED", "CIELAB")


def _samples(series: Any) -> np.ndarray:
    """[frame, row, column, channel], whether the channels are stored in planes or pixel by pixel."""
    if series.kind == "ome" and any(page is None for page in series.pages):
        raise damaged("some frames that it lists are missing, or in files that are not beside it")
    planes, _, rows, columns, interleaved = series.keyframe.shaped
    values = series.asarray()
    if values.ndim > 3 and planes * interleaved == 1 and values.shape[-2:] == (rows, columns):
        values = as_stack(values)
    if planes > 1:
        return np.moveaxis(values.reshape(-1, planes, rows, columns), 1, -1)
    return values.reshape(-1, rows, columns, interleaved)


def _described(samples: np.ndarray, page: Any) -> Picture:
    """The samples with what the page's tags say of them."""
    notes: tuple[str, ...] = (LOSSY,) if _compression(page) in _JPEG else ()
    full_scale = _full_scale(page)
    if _photometric(page) == "MINISWHITE":
        if full_scale is None or samples.dtype.kind == "i":
            notes += ("it is marked as having 0 for white, but states no black. Its values are taken as they are.",)
        else:
            samples = full_scale - samples.astype(np.min_scalar_type(full_scale))
            notes += (f"it is marked as having 0 for white, so the counts are {full_scale} less what is stored.",)
    palette = _palette(page.colormap) if _photometric(page) == "PALETTE" else None
    return Picture(samples, full_scale, palette, int(page.tags.valueof("Orientation", 1)), notes)


def _full_scale(page: Any) -> int | None:
    if page.dtype.kind not in "biu":
        return None
    # Where the channels have unlike numbers of bits, tifffile scales each to fill its type.
    bits = page.bitspersample if isinstance(page.bitspersample, int) else 8 * page.dtype.itemsize
    return 2 ** (bits - 1) - 1 if page.dtype.kind == "i" else 2**bits - 1


def _palette(colour_map: np.ndarray) -> np.ndarray:
    """TIFF's palette has 16 bits a channel, of which some programs fill only the lower 8."""
    if colour_map.max() > PALETTE_WHITE:
        colour_map = colour_map >> 8
    return colour_map.T.astype(np.uint8)
