"""Whether a whole chunk is the one that belongs in its place.

A chunk's own checksum shows that it is undamaged. It passes too if the chunk is another one, as when a copy of one
store over another is cut short. So each chunk has a mark, which is kept apart from it: the checksum of the store's
plan and of the chunk's own checksum.
"""

import json
import os
import zlib
from pathlib import Path
from typing import Any

from wavesim.studies.store import chunk_key, read_json, write_json

MARKS = "marks.json"
"""In each array's folder, where Zarr ignores it."""
_CHECKSUM_BYTES = 4


def checksum(data: Any) -> int:
    """Of anything that JSON can hold."""
    return zlib.crc32(json.dumps(data).encode("ascii"))


def mark_of(folder: Path, array: Any, number: int, plan_checksum: int) -> int:
    """That of a whole chunk, in the folder of its array."""
    with (folder / chunk_key(array, number)).open("rb") as file:
        file.seek(-_CHECKSUM_BYTES, os.SEEK_END)
        return zlib.crc32(file.read(), plan_checksum)


def write_marks(folder: Path, array: Any, plan_checksum: int) -> None:
    """Those of an array whose chunks are all there. An older one, whose chunks have no checksums, gets none."""
    from zarr.codecs import Crc32cCodec

    if array.shards is None and array.compressors and isinstance(array.compressors[-1], Crc32cCodec):
        marks = [mark_of(folder, array, number, plan_checksum) for number in range(array.cdata_shape[0])]
        write_json(folder / MARKS, {"marks": marks})


def read_marks(folder: Path, array: Any) -> list[int] | None:
    """One for each chunk. None for an older store, or a copy that another program has written."""
    marks = (read_json(folder / MARKS) or {}).get("marks")
    return marks if isinstance(marks, list) and len(marks) == array.cdata_shape[0] else None
