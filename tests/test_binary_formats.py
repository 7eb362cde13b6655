"""A binary file is named for what it is, wherever text or a frame was expected."""

import bz2
import gzip
import io
import lzma
import pickle
import tarfile
import zipfile

import numpy as np
import pytest
from PIL import Image

import wavesim as ws
from wavesim.files.text import read_text

Y, X = np.mgrid[:64, :80]
SPOT = np.exp(-((X - 40) ** 2 + (Y - 30) ** 2) / 200)
NOISE = np.random.default_rng(0).normal(0, 3, SPOT.shape)
FILLER = np.random.default_rng(1).bytes(500)


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred():
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        archive.addfile(tarfile.TarInfo("counts.csv"))
    return buffer.getvalue()


def picture(kind):
    Image.new("RGB", (8, 8)).save(buffer := io.BytesIO(), kind)
    return buffer.getvalue()


UNREAD = {
    "SPE.*TIFF": bytes(2996) + (0x01234567).to_bytes(4, "little") + bytes(2000),
    "SIF.*TIFF": b"Andor Technology Multi-Channel File\n65538 1\n" + FILLER,
    "DICOM.*TIFF": bytes(128) + b"DICM" + FILLER,
    "CZI.*TIFF": b"ZISRAWFILE" + bytes(6) + FILLER,
    "ND2.*TIFF": (0x0ABECEDA).to_bytes(4, "little") + FILLER,
    "AVI.*ffmpeg": b"RIFF\x10\x20\0\0AVI LIST" + FILLER,
    "MP4.*ffmpeg": b"\0\0\0\x20ftypisom" + FILLER,
    "xls.*xlsx": bytes.fromhex("d0cf11e0a1b11ae1") + FILLER,
    "ods.*xlsx": zipped({"mimetype": "application/vnd.oasis.opendocument.spreadsheet"}),
    "Word.*text": zipped({"word/document.xml": ""}),
    "PDF.*text": picture("PDF"),
    "WebP.*PNG": picture("WEBP"),
    "a zip archive.*Unpack": zipped({"counts.csv": "H,1"}),
    "cut short": zipped({"counts.csv": "H,1"})[:40],
    "gzip.*Unpack": gzip.compress(b"H,1"),
    "bzip2.*Unpack": bz2.compress(b"H,1"),
    "xz.*Unpack": lzma.compress(b"H,1"),
    "tar.*Unpack": tarred(),
    "pickle.*numpy.save": pickle.dumps(SPOT),
}


@pytest.mark.parametrize("message", UNREAD)
@pytest.mark.parametrize("read", [ws.read_frames, ws.load, ws.reconstruct.read_counts])
def test_a_format_that_is_not_read_is_named_with_a_way_out(read, message, tmp_path):
    (tmp_path / "data.toml").write_bytes(UNREAD[message])
    with pytest.raises(ws.WavesimError, match=f"data.toml: it is .*{message}"):
        read(tmp_path / "data.toml")


@pytest.mark.parametrize("dtype", ["u1", "<u2", ">u2", "<i4", "<f4", "<f8"])
@pytest.mark.parametrize("background", [0, 12, 100, 180])
def test_a_raw_dump_is_not_called_bad_text(dtype, background, tmp_path):
    (tmp_path / "frame").write_bytes(np.clip(background + 60 * SPOT + NOISE, 0, 255).astype(dtype).tobytes())
    with pytest.raises(ws.WavesimError, match=r"raw dump.*numpy.fromfile"):
        ws.read_frames(tmp_path / "frame")


def test_a_picture_given_as_a_scene_is_named_however_large(tmp_path):
    (tmp_path / "scene.toml").write_bytes(picture("PNG") + bytes(3_000_000))
    with pytest.raises(ws.WavesimError, match="it is a PNG picture, and a text file"):
        ws.load(tmp_path / "scene.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be"])
def test_text_is_not_mistaken_for_a_binary_format(encoding, tmp_path):
    for text in ("P1 20 30\nP2 40 50\n", "BM,1\n", "PK,1\n", "SIMPLE = 1\n", "# Пучок\n" * 300, "1,2," * 3000 + "µ"):
        (tmp_path / "text").write_text(text, encoding, newline="")
        assert read_text(tmp_path / "text") == text
