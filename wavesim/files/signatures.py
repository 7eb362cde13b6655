"""The format of a file, told from its first bytes, and what to do with one that wavesim does not read."""

import re
import zipfile
from pathlib import Path
from typing import NamedTuple

SIGNATURE_BYTES = 8192
"""Every signature below lies within this many bytes of the start."""


class FileFormat(NamedTuple):
    """A kind of file.

    Attributes:
        name: As it stands in a message, after "it is".
        way_out: How to make a readable file of it. Empty for the formats that `read_frames` opens.
    """

    name: str
    way_out: str = ""


TIFF = FileFormat("a TIFF picture")
PNG = FileFormat("a PNG picture")
NETPBM = FileFormat("a PBM, PGM or PPM picture")
BMP = FileFormat("a BMP picture")
GIF = FileFormat("a GIF picture")
JPEG = FileFormat("a JPEG picture")
NPY = FileFormat("a NumPy array")
NPZ = FileFormat("an NPZ archive of NumPy arrays")
HDF5 = FileFormat("an HDF5 file")
MAT = FileFormat("a MATLAB file")
MAT_HDF5 = FileFormat("a MATLAB v7.3 file")
FITS = FileFormat("a FITS file")
XLSX = FileFormat("an Excel workbook")

_EXPORT = "Export the frames as TIFF from the program that took them."
_EXTRACT = "Extract its frames, as with: ffmpeg -i VIDEO frame%04d.png"
_SAVE_SHEET = "Save it as xlsx or CSV."
_SAVE_PICTURE = "Save it as TIFF or PNG."
_UNPACK = "Unpack it, and give the file inside."
_COPY_OUT = "Give the file that it was made from, or copy its content into a plain text file."

ZIP = FileFormat("a zip archive", _UNPACK)
BROKEN_ZIP = FileFormat("a zip, NPZ or xlsx file that is cut short or damaged", "Save or copy it again.")
SPE = FileFormat("a Princeton Instruments SPE file", _EXPORT)
RAW_PHOTO = FileFormat("a photo camera's raw file", "Convert it to a linear 16-bit TIFF, as with: dcraw -4 -T FILE")
UNKNOWN_BINARY = FileFormat(
    "a raw dump or an unknown binary format",
    "Export frames as TIFF and counts as CSV. A raw dump does not state its size or type, so convert it with your own: "
    'numpy.save("frame.npy", numpy.fromfile(FILE, "<u2").reshape(ROWS, COLUMNS)[::-1])',
)

# Patterns of the first bytes, in which `.{n}` passes over n of them. The first that matches holds.
_SIGNATURES = (
    (rb"II\*\0.{4}CR\x02|.{4}ftypcrx |FUJIFILMCCD-RAW", RAW_PHOTO),
    (rb".{128}DICM", FileFormat("a DICOM file", _EXPORT)),  # before TIFF, whose header its first 128 bytes may hold
    (rb"II[*+]\0|MM\0[*+]", TIFF),
    (rb"\x89PNG", PNG),
    (rb"P[1-6](\s|#[^\r\n]*[\r\n])+\d+(\s|#[^\r\n]*[\r\n])+\d+[\s#]|Pf\s+\d+\s+\d+\s", NETPBM),
    (rb"BM.{13}\0\0\0", BMP),
    (rb"GIF8[79]a", GIF),
    (rb"\xff\xd8\xff", JPEG),
    (rb"\x93NUMPY", NPY),
    (rb"PK\x03\x04.{26}mimetype.*?opendocument\.spreadsheet", FileFormat("an OpenDocument sheet (ods)", _SAVE_SHEET)),
    (rb"PK(\x03\x04|\x05\x06)", ZIP),
    (rb".{124}(\0\x02IM|\x02\0MI).{384}\x89HDF", MAT_HDF5),
    (rb".{124}(\0\x01IM|\x01\0MI)|MATLAB \d\.\d MAT-file", MAT),
    (rb".\0\0\0.{8}[\0\x01]\0\0\0[\x02-\x40]\0\0\0[A-Za-z]\w*\0", MAT),  # version 4: five integers, then a name
    (rb"(|.{512}|.{1024}|.{2048}|.{4096})\x89HDF\r\n\x1a\n", HDF5),  # a user's own block may come first
    (rb"SIMPLE  = +[TF] ", FITS),
    (rb".{2996}\x67\x45\x23\x01", SPE),
    (rb"Andor Technology Multi-Channel File", FileFormat("an Andor SIF file", _EXPORT)),
    (rb"ZISRAWFILE", FileFormat("a Zeiss CZI file", _EXPORT)),
    (rb"\xda\xce\xbe\x0a", FileFormat("a Nikon ND2 file", _EXPORT)),
    (rb"DCIMG\0", FileFormat("a Hamamatsu DCIMG file", _EXPORT)),
    (rb"TDSm.{3}\0", FileFormat("a LabVIEW TDMS file", "Export frames as TIFF and counts as CSV.")),
    (rb"\x0e\x03\x13\x01", FileFormat("an HDF4 file", "Convert it to HDF5, as with h4toh5.")),
    (rb"CDF[\x01\x02\x05]", FileFormat("a classic netCDF file", "Save it as netCDF-4, which is HDF5.")),
    (rb"RIFF.{4}AVI ", FileFormat("an AVI video", _EXTRACT)),
    (rb"RIFF.{4}WEBP", FileFormat("a WebP picture", _SAVE_PICTURE)),
    (rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51", FileFormat("a JPEG 2000 picture", _SAVE_PICTURE)),
    (rb"\0.{3}ftyp(hei[cx]|mif1|avif)", FileFormat("a HEIF or AVIF picture", _SAVE_PICTURE)),
    (rb"\0.{3}ftyp", FileFormat("an MP4 or QuickTime video", _EXTRACT)),
    (rb"\x1a\x45\xdf\xa3", FileFormat("a Matroska or WebM video", _EXTRACT)),
    (
        rb"\xd0\xcf\x11\xe0",
        FileFormat("an old Office file (xls) or a locked workbook", "Save it as xlsx with no password, or as CSV."),
    ),
    (rb"%PDF-\d", FileFormat("a PDF document", _COPY_OUT)),
    (rb"\{\\rtf1", FileFormat("a rich text (RTF) document", "Save it as plain text.")),
    (rb"\x1f\x8b\x08", FileFormat("a gzip archive", _UNPACK)),
    (rb"BZh[1-9]1AY&SY", FileFormat("a bzip2 archive", _UNPACK)),
    (rb"\xfd7zXZ\0", FileFormat("an xz archive", _UNPACK)),
    (rb"\x28\xb5\x2f\xfd", FileFormat("a Zstandard archive", _UNPACK)),
    (rb"7z\xbc\xaf\x27\x1c", FileFormat("a 7-Zip archive", _UNPACK)),
    (rb"Rar!\x1a\x07", FileFormat("a RAR archive", _UNPACK)),
    (rb".{257}ustar(\0|  \0)", FileFormat("a tar archive", _UNPACK)),
    (
        rb"\x80[\x02\x03][c\]}(]|\x80[\x04\x05]\x95",
        FileFormat("a Python pickle", "Opening one can run any code. Save the array with numpy.save."),
    ),
)

_ZIP_MEMBERS = {
    "xl/workbook.xml": XLSX,
    "xl/workbook.bin": FileFormat("a binary Excel workbook (xlsb)", _SAVE_SHEET),
    "word/document.xml": FileFormat("a Word document", _COPY_OUT),
}


def identify(path: Path, start: bytes) -> FileFormat | None:
    """The format of the file that begins with the bytes `start`, or None if they hold no known signature."""
    start = start[:SIGNATURE_BYTES]
    for pattern, file_format in _SIGNATURES:
        if re.match(pattern, start, re.DOTALL):
            return _kind_of_zip(path) if file_format is ZIP else file_format
    return None


def _kind_of_zip(path: Path) -> FileFormat:
    """Several formats are zip archives, and differ only in the files inside."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return BROKEN_ZIP
    for member, file_format in _ZIP_MEMBERS.items():
        if member in members:
            return file_format
    return NPZ if any(member.endswith(".npy") for member in members) else ZIP
