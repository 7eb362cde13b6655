"""Pictures give back the counts that were stored, and as masks their white is 1."""

import struct
import zlib

import matplotlib
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

import wavesim as ws

Y, X = np.mgrid[:22, :29]
SPOT = np.exp(-((X - 9) ** 2 + (Y - 6) ** 2) / 60)
JET = matplotlib.colormaps["jet"](np.arange(256), bytes=True)[:, :3]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "picture.dat"


def counts(bits):
    """A spot off the centre, from 0 to full scale."""
    return np.rint(SPOT * (2**bits - 1)).astype(np.uint8 if bits <= 8 else np.uint16)


def packed_rows(values, bits):
    digits = (values.reshape(len(values), -1, 1) >> np.arange(bits)[::-1]) & 1
    return [np.packbits(row.astype(np.uint8)).tobytes() for row in digits]


def write_png(path, values, depth, colour_type=0, **chunks):
    def chunk(name, content):
        return struct.pack(">I", len(content)) + name + content + struct.pack(">I", zlib.crc32(name + content))

    header = struct.pack(">IIBBBBB", values.shape[1], values.shape[0], depth, colour_type, 0, 0, 0)
    pixels = zlib.compress(b"".join(b"\0" + row for row in packed_rows(values, depth)))
    chunks = {"IHDR": header, **chunks, "IDAT": pixels, "IEND": b""}
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(chunk(name.encode(), data) for name, data in chunks.items()))


def write_packed_tiff(path, values, bits, tags=None):
    strip = b"".join(packed_rows(values, bits))
    rows, columns = values.shape
    tags = {256: columns, 257: rows, 258: bits, 273: 8, 278: rows, 279: len(strip)} | (tags or {})
    entries = b"".join(struct.pack("<HHII", tag, 4, 1, tags[tag]) for tag in sorted(tags))
    path.write_bytes(
        b"II*\0" + struct.pack("<I", 8 + len(strip)) + strip + struct.pack("<H", len(tags)) + entries + bytes(4)
    )


def write_palette(path, indices, palette, kind):
    image = Image.fromarray(indices)
    image.putpalette(palette.astype(np.uint8).tobytes())
    image.save(path, kind, **({"optimize": False} if kind == "GIF" else {}))


def mask(path):
    return ws.Mask(array=path, pitch=1e-4).array[::-1]


def assert_reads(path, expected, full_scale):
    frames = ws.read_frames(path)
    assert np.array_equal(frames.values, [expected])
    assert frames.top_first and frames.full_scale == full_scale
    assert mask(path) == pytest.approx(expected / full_scale)


@pytest.mark.parametrize("bits", [1, 2, 4, 8, 16])
def test_grey_png(bits, path):
    write_png(path, counts(bits), bits)
    assert_reads(path, counts(bits), 2**bits - 1)


@pytest.mark.parametrize(("colour_type", "channels"), [(2, (0.2, 1, 0.1)), (4, (1, 0.5)), (6, (1, 1, 1, 0.5))])
def test_colour_png_keeps_all_16_bits(colour_type, channels, path):
    write_png(path, (counts(16)[..., None] * np.array(channels)).astype(int), 16, colour_type)
    assert_reads(path, counts(16), 65535)


@pytest.mark.parametrize(("bits", "depth"), [(6, 8), (10, 16), (12, 16)])
def test_png_with_fewer_significant_bits(bits, depth, path):
    true, spare = counts(bits).astype(int), depth - bits
    scaled = np.rint(true * (2**depth - 1) / (2**bits - 1)).astype(int)
    for stored in (true << spare, true << spare | true >> (bits - spare), scaled, true):
        write_png(path, stored, depth, sBIT=bytes([bits]))
        assert_reads(path, true, 2**bits - 1)
    write_png(path, counts(depth), depth, sBIT=bytes([bits]))  # the lower bits are not idle after all
    assert_reads(path, counts(depth), 2**depth - 1)


@pytest.mark.parametrize("maxval", [1, 15, 100, 255, 256, 1023, 4095, 65535])
def test_pgm_and_ppm_with_any_maxval(maxval, path):
    true = np.rint(SPOT * maxval).astype("u1" if maxval < 256 else ">u2")
    size = f"\n# a remark 7\n29 22\n{maxval}\n".encode()
    for content in (
        b"P5" + size + true.tobytes(),
        b"P5" + size.replace(b"\n", b"\r\n") + true.tobytes(),
        b"P6" + size + np.repeat(true, 3).tobytes(),
        b"P2" + size + " ".join(map(str, true.ravel())).encode(),
    ):
        path.write_bytes(content)
        assert_reads(path, true, maxval)
    path.write_bytes(b"P5" + size + true.tobytes() + b"P5" + size + true[::-1].tobytes())
    assert np.array_equal(ws.read_frames(path).values, [true, true[::-1]])


def test_pgm_in_the_wrong_byte_order_is_refused(path):
    path.write_bytes(b"P5 29 22 4095\n" + counts(12).astype("<u2").tobytes())
    with pytest.raises(ws.WavesimError, match="header allows 0 to 4095"):
        ws.read_frames(path)


@pytest.mark.parametrize("bits", [1, 2, 4, 8, 10, 12, 14])
def test_packed_tiff_with_zero_as_black_or_white(bits, path):
    full_scale = 2**bits - 1
    for stored, photometric in ((counts(bits), {262: 1}), (counts(bits), {}), (full_scale - counts(bits), {262: 0})):
        write_packed_tiff(path, stored, bits, photometric)
        assert_reads(path, counts(bits), full_scale)


@pytest.mark.parametrize("compression", ["lzw", "zlib", "packbits", "zstd", "lzma", "png", "jpeg2000"])
def test_compressed_tiff(compression, path):
    tifffile.imwrite(path, counts(16), compression=compression, tile=(16, 16))
    assert_reads(path, counts(16), 65535)


@pytest.mark.parametrize("planar", ["contig", "separate"])
def test_a_stack_of_colour_tiffs_keeps_all_16_bits(planar, path):
    stack = np.stack([counts(16), counts(16)[::-1]])
    colours = np.stack([stack // 9, stack // 3, stack], axis=-1 if planar == "contig" else 1)
    tifffile.imwrite(path, colours, photometric="rgb", planarconfig=planar, compression="lzw", predictor=True)
    frames = ws.read_frames(path)
    assert np.array_equal(frames.values, stack) and "blue" in frames.notes[0]


def test_tiff_pages_written_one_by_one_after_a_thumbnail(path):
    with tifffile.TiffWriter(path) as file:
        file.write(counts(8)[::4, ::4], subfiletype=1)
        for step in range(3):
            file.write(counts(12) + step)
    frames = ws.read_frames(path)
    assert np.array_equal(frames.values, [counts(12) + step for step in range(3)]) and not frames.notes


def test_jpeg_within_tiff_is_called_lossy(path):
    tifffile.imwrite(path, np.dstack([counts(8)] * 3), compression="jpeg")
    frames = ws.read_frames(path)
    assert frames.values[0] == pytest.approx(counts(8).astype(int), abs=5) and "lossy" in frames.notes[0]


@pytest.mark.parametrize("kind", ["PNG", "BMP", "TIFF", "GIF", "PPM"])
@pytest.mark.parametrize("width", [1, 3, 4, 29])
def test_a_bilevel_mask_is_open_where_it_is_white(kind, width, path):
    white = ((X + 2 * Y) % 3 == 0)[:, :width]
    Image.fromarray(white).save(path, kind, **({"compression": "group4"} if kind == "TIFF" else {}))
    assert np.array_equal(mask(path), white)


@pytest.mark.parametrize("kind", ["PNG", "BMP", "TIFF", "GIF"])
def test_false_colour_gives_the_counts_and_a_mask_what_is_seen(kind, path):
    warns_of_clipping = np.array([[0, 0, 255], *([grey] * 3 for grey in range(1, 255)), [255, 0, 0]])
    for palette in (JET, warns_of_clipping):
        for true in (counts(8), counts(5)):
            write_palette(path, true, palette, kind)
            frames = ws.read_frames(path)
            assert np.array_equal(frames.values[0], true) and "false colour" in frames.notes[0]
    write_palette(path, counts(1), np.array([[255, 255, 255], [0, 0, 40]]), kind)
    assert np.array_equal(mask(path) == 1, counts(1) == 0)


@pytest.mark.parametrize("kind", ["PNG", "BMP", "TIFF", "GIF"])
def test_indices_in_no_order_are_not_taken_for_counts(kind, path):
    order = np.random.default_rng(0).permutation(256)
    indices = np.argsort(order)[counts(8)].astype(np.uint8)
    write_palette(path, indices, np.outer(order, [1, 1, 1]), kind)
    assert_reads(path, counts(8), 255)
    for red in (Image.fromarray(np.dstack([counts(8), counts(4), counts(3)])).quantize(), None):
        red.save(path, kind) if red else write_palette(path, indices, np.outer(order, [1, 0, 0]), kind)
        frames = ws.read_frames(path)
        assert np.array_equal(frames.values[0], counts(8)) and "not a colour map" in frames.notes[0]


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("kind", ["TIFF", "PNG", "JPEG"])
def test_a_picture_is_turned_as_pillow_shows_it(kind, orientation, path):
    image = Image.fromarray(counts(8))
    exif = image.getexif()
    exif[274] = orientation
    image.save(path, kind, exif=exif, **({"quality": 100} if kind == "JPEG" else {}))
    shown = np.asarray(ImageOps.exif_transpose(image), int)
    assert ws.read_frames(path).values[0] == pytest.approx(shown, abs=2 if kind == "JPEG" else 0)


def test_a_white_bilevel_mask_passes_all_the_light(path):
    Image.new("1", (32, 32), 1).save(path, "PNG")
    parts = {
        "laser": ws.Laser(wavelength="633 nm", waist="0.3 mm", power="1 mW"),
        "mask": ws.Mask(after="laser", distance=0.05, array=path, pitch="0.1 mm"),
        "meter": ws.Photodetector(after="mask", distance=0.05),
    }
    assert float(ws.Bench(parts).run()["meter"].power) == pytest.approx(1e-3, rel=1e-3)
