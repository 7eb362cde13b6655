"""Finding the chunks that a finished dataset has lost, and making them again where they belong."""

import contextlib
import functools
import json
from pathlib import Path
from typing import Any

import numpy as np

from wavesim.studies.chunks import Chunk, Layout, make_chunk
from wavesim.studies.marks import mark_of, read_marks, write_marks
from wavesim.studies.samples import Sampler
from wavesim.studies.store import (
    COORDINATES,
    METADATA,
    is_whole,
    label_names,
    open_arrays,
    read_json,
    remove_chunk,
    spans,
)
from wavesim.studies.workers import Workers

Damage = dict[range, list[str]]
"""For the rows of a chunk, the arrays in which it is missing or damaged."""

_ROWS_TO_A_TASK = 64  # a file of labels covers thousands of samples, which the workers share


def lost_metadata(store: Path) -> dict[str, Any]:
    """By name, the root's copy of the metadata of each array that has lost its own."""
    consolidated = (read_json(store / METADATA) or {}).get("consolidated_metadata") or {}
    copies = {name: copy for name, copy in consolidated.get("metadata", {}).items() if _is_plain_name(name)}
    return {name: copy for name, copy in copies.items() if read_json(store / name / METADATA) is None}


def _is_plain_name(name: str) -> bool:
    """So that nothing is written outside the store."""
    return name not in ("", "..") and Path(name).name == name


def restore_metadata(store: Path, lost: dict[str, Any]) -> None:
    """Without it, a reader that opens one array by itself finds none."""
    for name, metadata in lost.items():
        (store / name).mkdir(exist_ok=True)
        (store / name / METADATA).write_text(json.dumps(metadata, indent=2), "utf-8")


def find_damage(store: Path, plan_checksum: int) -> Damage:
    """Read every chunk. One that is whole, but belongs elsewhere, counts as damaged."""
    damage: Damage = {}
    for name, array in open_arrays(store).items():
        folder = store / name
        marks = read_marks(folder, array)
        for number, rows in enumerate(spans(range(array.shape[0]), array.chunks[0])):
            whole = is_whole(folder, array, number)
            if not whole or (marks and marks[number] != mark_of(folder, array, number, plan_checksum)):
                damage.setdefault(rows, []).append(name)
    return damage


def mend(
    store: Path,
    damage: Damage,
    sampler: Sampler,
    layout: Layout,
    test_share: float,
    workers: Workers,
    plan_checksum: int,
) -> int:
    """Each file is replaced in one rename, and no other chunk is touched. Gives how many there were."""
    arrays = {name: _writing_empty_chunks(array) for name, array in open_arrays(store, "r+").items()}
    names = label_names(sampler.spreads)
    variables = {names.get(name, name): name for name in layout}  # an array that a user has added is not among them
    mended = 0
    lost: dict[range, dict[str, str]] = {}
    for rows, damaged in damage.items():
        for name in damaged:
            if name in COORDINATES:
                _replace_chunk(store / name, arrays[name], rows, sampler.coordinates()[name])
                mended += 1
            elif name in variables:
                lost.setdefault(rows, {})[name] = variables[name]

    tasks = []
    for rows, wanted in lost.items():
        tasks += [(piece, {name: layout[name] for name in wanted.values()}) for piece in spans(rows, _ROWS_TO_A_TASK)]
    with contextlib.closing(workers.map(functools.partial(_remake, sampler, test_share), tasks, "Mending")) as made:
        for rows, wanted in lost.items():
            pieces = [next(made) for _ in spans(rows, _ROWS_TO_A_TASK)]
            for name, variable in wanted.items():
                values = np.concatenate([one.arrays[variable] for one in pieces])
                _replace_chunk(store / name, arrays[name], rows, values)
                mended += 1
    for name in set().union(*damage.values()) & {*variables, *COORDINATES}:
        write_marks(store / name, arrays[name], plan_checksum)  # another machine may round otherwise
    return mended


def _remake(sampler: Sampler, test_share: float, task: tuple[range, Layout]) -> Chunk:
    rows, layout = task
    return make_chunk(sampler, layout, test_share, {}, rows)


def _writing_empty_chunks(array: Any) -> Any:
    """That setting is not stored with an array."""
    import zarr

    return zarr.Array(zarr.AsyncArray(array.metadata, array.store_path, {"write_empty_chunks": True}))


def _replace_chunk(folder: Path, array: Any, rows: range, values: np.ndarray) -> None:
    remove_chunk(folder, array, rows.start // array.chunks[0])
    array[rows.start : rows.stop] = values
