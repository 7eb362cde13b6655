"""The framing of a MAT file of versions 5 to 7, checked before scipy.io decodes it.

scipy.io cannot tell a struct's size without loading it, and a damaged type code can crash the interpreter in it.
After the header, the file is a series of elements, each a type, a length and that many bytes. A variable is a matrix
element, perhaps compressed, whose content is a series of elements too: flags, shape, name and values.
"""

import struct
import zlib
from pathlib import Path
from typing import NamedTuple

from wavesim.files.formats.common import damaged

_HEADER_BYTES = 128
_TAG_BYTES = 8
"""A type and a length. Every element is padded to a multiple of this."""
_MATRIX, _COMPRESSED = 14, 15
_VALUE_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
"""Integers, floats and Unicode."""
_VALUE_ELEMENTS = {4: 1, 5: 3} | dict.fromkeys(range(6, 16), 1)
"""By a matrix's class: 4 is text, 5 is sparse and 6 to 15 are numbers. A complex one has one more."""
_COMPLEX_FLAG = 0x800


class Variable(NamedTuple):
    """Where a variable lies in the file, from its tag to its end, and its size once decompressed. All are in bytes."""

    start: int
    end: int
    size: int


def list_variables(path: Path) -> list[Variable]:
    """The variables in the file's order."""
    variables = []
    file_size = path.stat().st_size
    with path.open("rb") as file:
        tag = _tag(file.read(_HEADER_BYTES))
        while file.tell() < file_size:
            start = file.tell()
            element_type, size = tag.unpack(file.read(_TAG_BYTES))
            end = file.tell() + size
            if end > file_size:
                raise damaged(f"its last variable lacks {end - file_size} bytes")
            if element_type == _COMPRESSED:
                packed = file.read(min(size, 1024))  # a margin on the code tables that come before zlib's first byte
                size = tag.unpack(zlib.decompressobj().decompress(packed, _TAG_BYTES))[1]
            variables.append(Variable(start, end, size))
            file.seek(end)
    return variables


def checked_file(path: Path, variable: Variable) -> bytes:
    """The content of an uncompressed MAT file that holds only this variable, whose framing is sound."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        file.seek(variable.start)
        element = file.read(variable.end - variable.start)
    tag = _tag(header)
    if tag.unpack_from(element)[0] == _COMPRESSED:
        decompressor = zlib.decompressobj()
        element = decompressor.decompress(memoryview(element)[_TAG_BYTES:], _TAG_BYTES + variable.size + 1)
        if len(element) != _TAG_BYTES + variable.size:
            raise damaged("a variable is not of the length that it states")
    _check_matrix(memoryview(element)[_TAG_BYTES:], tag)
    return header + element


def _tag(header: bytes) -> struct.Struct:
    """The header ends in "MI" as a 16-bit number, which shows the byte order."""
    return struct.Struct("<II" if header.endswith(b"IM") else ">II")


def _check_matrix(content: memoryview, tag: struct.Struct) -> None:
    if not content:  # an empty field of a struct
        return
    types, sizes = [], []
    position = 0
    while position < len(content):
        element_type, size = tag.unpack_from(content, position)
        position += _TAG_BYTES
        if element_type >> 16:  # a small element, whose length and content are within its tag
            element_type, size = element_type & 0xFFFF, 0
        if element_type == _MATRIX:
            _check_matrix(content[position : position + size], tag)
        elif element_type not in _VALUE_TYPES or position + size > len(content):
            raise damaged("a variable holds an element of no known type or length")
        types.append(element_type)
        sizes.append(size)
        position += size + -size % _TAG_BYTES
    flags, _ = tag.unpack_from(content, _TAG_BYTES)
    matrix_class = flags & 0xFF
    if matrix_class in _VALUE_ELEMENTS:
        expected = _VALUE_ELEMENTS[matrix_class] + bool(flags & _COMPLEX_FLAG)
        has_shape = sizes[1] >= 8  # two lengths of four bytes, at least
        if len(types[3:]) != expected or _MATRIX in types or not has_shape:  # after the flags, the shape and the name
            raise damaged("a variable's values do not match its class")
