"""The Zarr arrays of a dataset: their names, how they are made, and how a chunk is known to be whole."""

import hashlib
import json
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wavesim.files.claims import shortened
from wavesim.files.writing import distinct_on_disk, file_names, safe_stem
from wavesim.scene.scene import Scene
from wavesim.scene.scene_file import write_scene

FORMAT = 1
METADATA = "zarr.json"
SUFFIX = ".partial"
"""Of a store or a file that is not finished."""
COORDINATES = ("x", "y")
_LONGEST_LABEL = 240  # bytes, of the 255 that a folder's name may have; the rest is for a number
_BLOSC_HEADER = struct.Struct("<12xI")  # its last field is the size of the whole compressed chunk


class Variable(NamedTuple):
    """What one sample holds under one name."""

    shape: tuple[int, ...]
    dtype: str
    dimensions: tuple[str, ...]


class DamagedChunk(Exception):
    """Its file is missing, cut short or altered. The argument is that file's path within the store."""


def read_json(path: Path) -> dict[str, Any] | None:
    """None if it is missing or damaged."""
    try:
        found = json.loads(path.read_text("utf-8"))
    except (OSError, ValueError):
        return None
    return found if isinstance(found, dict) else None


def write_json(path: Path, data: Any) -> None:
    """It appears in one rename."""
    scratch = path.with_suffix(SUFFIX)
    scratch.write_text(json.dumps(data), "utf-8")
    scratch.replace(path)


def scene_and_digest(bench: Scene) -> tuple[str, str]:
    """The text of its scene file, and the SHA-256 of that and of the arrays that it names."""
    scene, arrays = write_scene(bench.tables(), "scene")
    digest = hashlib.sha256(scene.encode("utf-8"))
    for array in arrays.values():
        digest.update(array.tobytes())
    return scene, digest.hexdigest()


def finished_attributes(store: Path) -> dict[str, Any]:
    """Empty unless a finished dataset is there."""
    attributes = (read_json(store / METADATA) or {}).get("attributes")
    return attributes if isinstance(attributes, dict) and attributes.get("complete") else {}


def label_names(addresses: Iterable[str]) -> dict[str, str]:
    """For the field at each address, the name of its array: safe on any disk, and unlike that of any other field.

    Each has a dot, so none is that of another variable, such as "counts" or "x".
    """
    steps = {address: address.split(".") for address in addresses}
    parts = file_names(path[0] for path in steps.values())
    wishes = {}
    for address, (part, *fields) in steps.items():
        name = ".".join([parts[part], *map(safe_stem, fields)])
        wishes[address] = shortened(name, _LONGEST_LABEL).rstrip(".")
    return distinct_on_disk(wishes)


def create_array(folder: Path, count: int, chunk: int, variable: Variable, attributes: dict[str, str]) -> Any:
    """An array of `count` rows, `chunk` to a file. Chunks that are in the folder already stay.

    Each chunk ends in a CRC-32C checksum, which every Zarr reader checks.
    """
    import zarr
    from zarr.codecs import BloscCodec, Crc32cCodec

    (folder / METADATA).unlink(missing_ok=True)
    return zarr.create_array(
        folder.absolute(),
        shape=(count, *variable.shape),
        chunks=(min(chunk, count), *variable.shape),
        dtype=variable.dtype,
        compressors=[BloscCodec(cname="lz4", clevel=1, shuffle="bitshuffle"), Crc32cCodec()],
        dimension_names=variable.dimensions,
        attributes=attributes,  # type: ignore[arg-type]
        config={"write_empty_chunks": True},  # so that a missing file always means a loss
    )


def open_arrays(store: Path, mode: str = "r") -> dict[str, Any]:
    """Every array of a finished store, by name."""
    import zarr

    return dict(sorted(zarr.open_group(store, mode=mode).arrays()))  # type: ignore[arg-type]


def spans(rows: range, size: int) -> Iterator[range]:
    """`rows`, cut into pieces of `size`."""
    for start in rows[::size]:
        yield range(start, min(start + size, rows.stop))


def chunk_key(array: Any, number: int) -> str:
    """The path of a chunk's file within its array's folder."""
    return array.metadata.encode_chunk_key((number, *[0] * (array.ndim - 1)))


def read_chunk(folder: Path, array: Any, number: int, may_be_missing: bool = False) -> np.ndarray:
    """The rows of one chunk, or a `DamagedChunk`. Zarr itself reads a missing file as zeros.

    Args:
        folder: That of the array.
        array: The Zarr array.
        number: Of the chunk, along the first dimension.
        may_be_missing: Whether to take a missing file for zeros all the same. Default: False.
    """
    key = chunk_key(array, number)
    size = array.chunks[0]
    try:
        if array.shards is None and (not may_be_missing or (folder / key).exists()):
            _check_file(folder / key, array)
        return array[number * size : (number + 1) * size]
    except (OSError, ValueError, RuntimeError, struct.error):
        raise DamagedChunk(f"{folder.name}/{key}") from None


def is_whole(folder: Path, array: Any, number: int) -> bool:
    """Whether a chunk is there and can be read. The arguments are those of `read_chunk`."""
    try:
        read_chunk(folder, array, number)
    except DamagedChunk:
        return False
    return True


def remove_chunk(folder: Path, array: Any, number: int) -> None:
    """A damaged file must go before it is written again, since Zarr reads a last, short chunk to fill it up."""
    (folder / chunk_key(array, number)).unlink(missing_ok=True)


def _check_file(file: Path, array: Any) -> None:
    """Older stores have no checksums, and Blosc would read past the end of a file that is cut short."""
    from zarr.codecs import BloscCodec

    size = file.stat().st_size
    if array.compressors and isinstance(array.compressors[-1], BloscCodec):
        with file.open("rb") as stream:
            (expected,) = _BLOSC_HEADER.unpack(stream.read(_BLOSC_HEADER.size))
        if size != expected:
            raise ValueError(f"{size} bytes of {expected}")
