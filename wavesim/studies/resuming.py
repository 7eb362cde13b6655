"""The runs that a sweep or a tolerance study has finished when it loses its workers, kept for the same command.

A study makes its runs in an order that its scene and options fix. So the file holds only their results, in that order,
and is named by a digest of the scene and the options. It is gzipped JSON, so that damage shows in gzip's checksum.
"""

import base64
import contextlib
import gzip
import hashlib
import io
import json
import zlib
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from wavesim import __version__
from wavesim.files.writing import staged
from wavesim.scene.scene import Scene
from wavesim.studies.metrics import Evaluation
from wavesim.studies.processes import WorkersLost
from wavesim.studies.store import scene_and_digest
from wavesim.studies.workers import Workers


class _RecordingWorkers(Workers):
    """Each call of `map` is a stage of the study. Results that are known already are given without a run."""

    def __init__(self, known: dict[str, list[Any]], **where: Any) -> None:
        super().__init__(**where)
        self.known = known
        self._stages = 0

    def map(self, function: Callable[[Any], Any], items: Sequence[Any], description: str) -> Generator[Any, None, None]:
        self._stages += 1
        results = self.known.setdefault(f"stage {self._stages} on {self.device}", [])  # each device has its own noise
        yield from list(results)
        with contextlib.closing(super().map(function, items[len(results) :], description)) as rest:
            for result in rest:
                results.append(result)
                yield result


@contextlib.contextmanager
def resumable_workers(folder: Path, bench: Scene, options: Any, **where: Any) -> Iterator[Workers]:
    """Workers that leave their results in a hidden file if they are lost, and take those up if the file is there.

    Args:
        folder: Where the file is kept. It is removed when the `with` block ends well.
        bench: That of the study.
        options: All else that the runs depend on, as JSON can hold it. So no metric may be a function.
        where: The arguments of `Workers`.
    """
    _, scene_digest = scene_and_digest(bench)
    digest = hashlib.sha256(json.dumps([__version__, scene_digest, options]).encode("ascii")).hexdigest()
    file = folder / f".wavesim-runs-{digest[:16]}.gz"
    known = _read(file)
    try:
        with _RecordingWorkers(known, **where) as workers:
            yield workers
    except WorkersLost as error:
        if not any(known.values()):
            raise
        with staged(folder, overwrite=True) as scratch, gzip.open(scratch / file.name, "wt", 1, "ascii") as stream:
            for stage, results in known.items():
                stream.writelines(json.dumps([stage, one], default=_tagged) + "\n" for one in results)
        raise WorkersLost(f"{error} It will resume from the finished runs, which are kept in {file}.") from None
    file.unlink(missing_ok=True)


def _read(file: Path) -> dict[str, list[Any]]:
    """Nothing, if it is missing or damaged."""
    known: dict[str, list[Any]] = {}
    try:
        with gzip.open(file, "rt", encoding="ascii") as stream:
            for line in stream:
                stage, result = json.loads(line, object_hook=_untagged)
                known.setdefault(stage, []).append(Evaluation(*result) if isinstance(result, list) else result)
    except (OSError, EOFError, ValueError, TypeError, zlib.error):
        return {}
    return known


def _tagged(value: Any) -> dict[str, Any]:
    """An array, as JSON can hold it."""
    if isinstance(value, xr.DataArray):
        return {"=xarray": value.to_dict(data="array")}
    memory = io.BytesIO()
    np.save(memory, value, allow_pickle=False)
    return {"=numpy": base64.b64encode(memory.getvalue()).decode("ascii")}


def _untagged(entry: dict[str, Any]) -> Any:
    if "=numpy" in entry:
        return np.load(io.BytesIO(base64.b64decode(entry["=numpy"])), allow_pickle=False)[()]
    return xr.DataArray.from_dict(entry["=xarray"]) if "=xarray" in entry else entry
