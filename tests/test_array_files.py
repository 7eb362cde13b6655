"""Frames in HDF5, MAT, FITS and xlsx, and files of every format that are damaged or too large."""

import struct
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import tifffile
import xarray as xr
from astropy.io import fits
from PIL import Image

import wavesim as ws
from wavesim.cli.frame_reader import FrameReader

STACK = np.random.default_rng(0).integers(0, 65536, (3, 12, 17), np.uint16)
FRAME = STACK[0]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "frames.dat"


def write_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file.create_dataset(f"entry/{name}", data=array, compression="gzip")


def write_mat(path, **arrays):
    scipy.io.savemat(path, arrays, appendmat=False, do_compression=True)


def write_mat_73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            array = np.atleast_2d(array)
            file[name] = array.T
            file[name].attrs["MATLAB_class"] = np.bytes_(array.dtype.name.replace("float64", "double"))
        file["remark"] = np.ones((9, 2), np.uint16)
        file["remark"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


def write_fits(path, **arrays):
    units = [fits.ImageHDU(array, name=name) for name, array in arrays.items()]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(path, overwrite=True)


def write_npz(path, **arrays):
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)


def write_xlsx(path, **arrays):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Taken on Monday", 3])
    for name, array in arrays.items():
        sheet = workbook.create_sheet(name)
        sheet.append(["Exposure", 10, "ms"])
        sheet.append([])
        for row in array.tolist():
            sheet.append([None, *row] if isinstance(row, list) else [row])
    workbook.save(path)


TOP_FIRST = {
    write_hdf5: True,
    write_mat: True,
    write_mat_73: True,
    write_xlsx: True,
    write_fits: False,
    write_npz: False,
}


@pytest.mark.parametrize("write", TOP_FIRST)
def test_the_only_frame_is_found_and_several_need_a_key(write, path):
    write(path, times=np.arange(5.0), frame=FRAME)
    frames = ws.read_frames(path)
    assert np.array_equal(frames.values, [FRAME]) and frames.values.dtype.isnative
    assert frames.top_first == TOP_FIRST[write] and not frames.notes
    write(path, dark=STACK[1], frame=FRAME)
    assert np.array_equal(ws.read_frames(path, key="Frame").values, [FRAME])
    with pytest.raises(ws.WavesimError, match=r"(?i)dark, .*frame.*--key"):
        ws.read_frames(path)
    with pytest.raises(ws.WavesimError, match=r"(?i)no frame 'frames'. Choose from: .*frame"):
        ws.read_frames(path, key="frames")


@pytest.mark.parametrize("write", TOP_FIRST)
def test_the_dark_frame_and_a_mask_can_be_named_in_a_file(write, path):
    write(path, dark=STACK[1], frame=FRAME, mask=(FRAME > 30000).astype(np.uint8))
    found = FrameReader(Path(f"{path}:dark"), "frame").one(path)
    assert np.array_equal(found.values[0], FRAME.astype(int) - STACK[1])
    with pytest.raises(ws.WavesimError, match="its own dark frame"):
        FrameReader(path, "frame").one(path)
    upright = FRAME[::-1] if TOP_FIRST[write] else FRAME
    assert np.array_equal(ws.Mask(array=f"{path}:mask", pitch=1e-4).array, upright > 30000)


def test_a_region_takes_the_same_pixels_of_a_dark_frame_in_the_other_row_order(path, tmp_path):
    tifffile.imwrite(path, FRAME)
    np.save(tmp_path / "dark.npy", STACK[1, ::-1])
    found = FrameReader(tmp_path / "dark.npy", None, "1:5,2:9").one(path)
    assert np.array_equal(found.values[0], (FRAME.astype(int) - STACK[1])[1:5, 2:9])


@pytest.mark.parametrize("write", [write_mat, write_mat_73])
def test_matlab_has_its_frames_and_colours_last(write, path):
    last = np.moveaxis(STACK, 0, -1)
    for stored in (last, last[:, :, None], np.stack([last // 2, last, last // 3], axis=2)):
        write(path, frames=stored)
        assert np.array_equal(ws.read_frames(path).values, STACK)
    write(path, photo=np.dstack([FRAME >> 9, FRAME >> 8, FRAME >> 10]).astype(np.uint8))
    assert np.array_equal(ws.read_frames(path).values, [FRAME >> 8])
    write(path, frames=STACK)
    assert "3 rows, 12 columns and 17 frames" in ws.read_frames(path).notes[0]


def test_matlab_structs_complex_fields_and_version_4(path):
    write_mat(path, shot={"gain": 2, "name": "a", "camera": {"frame": FRAME}})
    assert np.array_equal(ws.read_frames(path).values, [FRAME])
    assert np.array_equal(ws.read_frames(path, "shot.camera.frame").values, [FRAME])
    write_mat(path, field=FRAME * 1j)
    with pytest.raises(ws.WavesimError, match=r"complex128.*not frames of real numbers"):
        ws.read_frames(path)
    scipy.io.savemat(path, {"frame": FRAME * 0.5}, appendmat=False, format="4")
    assert np.array_equal(ws.read_frames(path).values, [FRAME * 0.5])


@pytest.mark.parametrize(("offset", "byte"), [(184, 0), (184, 14), (184, 200), (145, 0x08), (144, 5)])
def test_a_damaged_type_in_a_mat_file_is_refused(offset, byte, path):
    """The type of the values, or the flag and class that say how many follow. scipy.io alone can crash on these."""
    scipy.io.savemat(path, {"frame": FRAME, "gain": 2}, appendmat=False)
    content = bytearray(path.read_bytes())
    content[offset] = byte
    path.write_bytes(content)
    with pytest.raises(ws.WavesimError, match=r"damaged|no array"):
        ws.read_frames(path)


def test_fits_is_scaled_as_its_header_says(path):
    cards = {"SIMPLE": "T", "BITPIX": 16, "NAXIS": 2, "NAXIS1": 17, "NAXIS2": 12, "BZERO": 32768}
    stored = (FRAME.astype(int) - 32768).astype(">i2")
    for more, expected in (({}, FRAME), ({"BSCALE": 0.5}, 32768 + 0.5 * stored)):
        header = "".join(f"{name:8}= {value:>20}".ljust(80) for name, value in (cards | more).items()) + "END"
        path.write_bytes(header.ljust(2880).encode() + stored.tobytes())
        assert np.array_equal(ws.read_frames(path).upright, [expected])


def test_fits_extensions_compression_row_order_and_checksum(path):
    top_down = fits.ImageHDU(FRAME, fits.Header({"ROWORDER": "TOP-DOWN"}))
    catalogue = fits.BinTableHDU.from_columns([fits.Column("time", "E", array=[1.0])])
    fits.HDUList([fits.PrimaryHDU(STACK), catalogue, fits.CompImageHDU(STACK[1]), top_down]).writeto(
        path, checksum=True
    )
    for key, upright in (("primary", STACK), (0, STACK), ("2", STACK[1:2]), ("3", STACK[:1, ::-1])):
        assert np.array_equal(ws.read_frames(path, key).upright, upright)
    content = bytearray(path.read_bytes())
    content[2900] ^= 1
    path.write_bytes(content)
    with pytest.raises(ws.WavesimError, match="checksum"):
        ws.read_frames(path, "0")


def test_hdf5_with_coordinates_has_y_rising(path):
    frame = xr.DataArray(FRAME, coords={"y": np.arange(12.0), "x": np.arange(17.0)}, name="frame")
    for stored in (frame, frame.T, frame[::-1]):
        stored.to_netcdf(path, engine="h5netcdf")
        assert np.array_equal(ws.read_frames(path).upright, [FRAME])


def test_hdf5_follows_links_only_within_the_file(path, tmp_path):
    write_hdf5(tmp_path / "other.h5", frame=FRAME)
    (tmp_path / "raw").write_bytes(FRAME.tobytes())
    layout = h5py.VirtualLayout(FRAME.shape, FRAME.dtype)
    layout[:] = h5py.VirtualSource(tmp_path / "other.h5", "entry/frame", FRAME.shape)
    with h5py.File(path, "w") as file:
        file["outside"] = h5py.ExternalLink(tmp_path / "other.h5", "entry")
    with pytest.raises(ws.WavesimError, match="not followed"):
        ws.read_frames(path)
    with h5py.File(path, "a") as file:
        file["detector/data"] = STACK
        file["hard"] = file["detector/data"]
        file["soft"] = h5py.SoftLink("/detector/data")
        file["detour"] = h5py.SoftLink("/outside/frame")
        file.create_dataset("stored", FRAME.shape, FRAME.dtype, external=[(tmp_path / "raw", 0, FRAME.nbytes)])
        file.create_virtual_dataset("virtual", layout)
    for key in ("/detector/data", "data", "hard", "soft"):
        assert np.array_equal(ws.read_frames(path, key).values, STACK)
    for key in ("outside/frame", "detour", "stored", "virtual"):
        with pytest.raises(ws.WavesimError, match="not followed"):
            ws.read_frames(path, key)


def test_a_missing_hdf5_plug_in_is_named(path):
    with h5py.File(path, "w") as file:
        options = {"chunks": (4, 4), "compression": 32004, "allow_unknown_filter": True}
        file.create_dataset("frame", (4, 4), "u2", **options).id.write_direct_chunk((0, 0), b"packed")
    with pytest.raises(ws.WavesimError, match="plug-in 32004"):
        ws.read_frames(path)


def test_a_bad_cell_of_a_sheet_is_named(path):
    cells = FRAME.astype(object)
    cells[0, 3] = "#DIV/0!"
    write_xlsx(path, frame=cells)
    with pytest.raises(ws.WavesimError, match="sheet 'frame': line 3: '#DIV/0!' is not a number"):
        ws.read_frames(path)


def test_objects_are_not_unpickled(path):
    with path.open("wb") as file:
        np.save(file, FRAME.astype(object))
    with pytest.raises(ws.WavesimError, match="not unpickled"):
        ws.read_frames(path)


def test_sizes_are_checked_before_loading(path):
    def hdf5():
        with h5py.File(path, "w") as file:
            file.create_dataset("frame", (10**5, 10**5), "f8", chunks=(64, 64))

    def patched(write, old, new):
        write()
        path.write_bytes(path.read_bytes().replace(old, new))

    def mat():
        scipy.io.savemat(path, {"frame": FRAME}, appendmat=False)

    def bmp():
        Image.fromarray(FRAME.astype(np.uint8)).save(path, "BMP")

    def tiff():
        tifffile.imwrite(path, FRAME, metadata=None, compression="zlib")
        with tifffile.TiffFile(path, mode="r+") as file:
            file.pages.first.tags["ImageWidth"].overwrite(10**8)

    for write in (
        hdf5,
        tiff,
        lambda: patched(mat, struct.pack("<ii", 12, 17), struct.pack("<ii", 10**4, 10**4)),
        lambda: patched(bmp, struct.pack("<ii", 17, 12), struct.pack("<ii", 10**4, 10**4)),
        lambda: patched(lambda: write_fits(path, frame=FRAME), b"       17", b"100000000"),
    ):
        write()
        with pytest.raises(ws.LimitError, match="70,000,000 pixels"):
            ws.read_frames(path)


def pillow(kind, count=1, **options):
    first, *others = (Image.fromarray((frame >> 8).astype(np.uint8)) for frame in STACK[:count])
    return lambda path: first.save(
        path, kind, **options, **({"save_all": True, "append_images": others} if others else {})
    )


WHOLE_FILES = {
    **{write.__name__: lambda path, write=write: write(path, frame=FRAME) for write in TOP_FIRST},
    "tiff stack": lambda path: tifffile.imwrite(path, STACK, photometric="minisblack"),
    "lzw stack": lambda path: tifffile.imwrite(path, STACK, photometric="minisblack", compression="lzw"),
    "imagej": lambda path: tifffile.imwrite(path, STACK, imagej=True),
    "ome": lambda path: tifffile.imwrite(path, STACK, photometric="minisblack", ome=True),
    "pillow stack": pillow("TIFF", 3),
    "jpeg in tiff": lambda path: tifffile.imwrite(path, (FRAME >> 8).astype(np.uint8), compression="jpeg"),
    "png": pillow("PNG"),
    "animated png": pillow("PNG", 3),
    "gif": pillow("GIF", 3),
    "bmp": pillow("BMP"),
    "jpeg": pillow("JPEG"),
    "pgm": pillow("PPM"),
    "compressed fits": lambda path: fits.CompImageHDU(FRAME).writeto(path),
}


@pytest.mark.parametrize("kind", WHOLE_FILES)
def test_a_file_cut_anywhere_is_refused_or_has_lost_nothing(kind, path, capfd):
    WHOLE_FILES[kind](path)
    content, whole = path.read_bytes(), ws.read_frames(path).values
    refusals = 0
    for length in np.linspace(40, len(content) - 1, 25).astype(int):
        path.write_bytes(content[:length])
        try:
            assert np.array_equal(ws.read_frames(path).values, whole), length
        except ws.WavesimError as error:
            assert str(error).startswith(str(path)) and "cut short" in str(error) and "\n" not in str(error)
            refusals += 1
    assert refusals and capfd.readouterr() == ("", "")
