"""Finding the chunks that a finished dataset has lost, and making them again where they belong."""

import contextlib
import functools
from pathlib import Path
from typing import Any

import numpy as np

from wavesim.studies.chunks import Chunk, Layout, make_chunk
from wavesim.studies.samples import Sampler
from wavesim.studies.store import COORDINATES, is_whole, label_names, open_arrays, remove_chunk, spans
from wavesim.studies.workers import Workers

Damage = dict[range, list[str]]
"""For the rows of a chunk, the arrays in which it is missing or damaged."""

_ROWS_TO_A_TASK = 64  # a file of labels covers thousands of samples, which the workers share


def find_damage(store: Path) -> Damage:
    """Read every chunk."""
    damage: Damage = {}
    for name, array in open_arrays(store).items():
        for number, rows in enumerate(spans(range(array.shape[0]), array.chunks[0])):
            if not is_whole(store / name, array, number):
                damage.setdefault(rows, []).append(name)
    return damage


def mend(store: Path, damage: Damage, sampler: Sampler, layout: Layout, test_share: float, workers: Workers) -> int:
    """Each file is replaced in one rename, and no other is touched. Gives how many there were."""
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
