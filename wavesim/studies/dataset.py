"""Labelled samples, streamed to a Zarr store. The same call resumes an unfinished store, and mends a damaged one."""

import contextlib
import functools
import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wavesim import __version__, units
from wavesim.errors import WavesimError, WavesimWarning, check_choice, shown
from wavesim.files.claims import claimed, unwritable
from wavesim.runtime.settings import Settings
from wavesim.scene.scene import Scene, work_of_a_run
from wavesim.studies.chunks import Layout, bytes_of_sample, find_layout, make_chunk
from wavesim.studies.marks import MARKS, checksum
from wavesim.studies.mending import find_damage, lost_metadata, mend, restore_metadata
from wavesim.studies.partial import PLAN, PartialStore, is_ours, partial_folder, remove_notes
from wavesim.studies.processes import WorkersLost
from wavesim.studies.samples import STATES, Sampler
from wavesim.studies.store import FORMAT, METADATA, finished_attributes, read_json, scene_and_digest
from wavesim.studies.workers import Workers

MAX_SAMPLES = 100_000_000
_CHUNK_BYTES = 8e6  # large enough that opening a file costs little beside reading it
_MOST_TO_A_CHUNK = 64  # so that a set of small samples still has enough chunks to share among the workers
_COPIES_OF_A_CHUNK = 4  # a margin for those in memory while one is pickled or compressed
_SAME_EXPOSURE = 1e-5  # relative; it comes from a frame in single precision


@dataclass(frozen=True)
class Request:
    """Which dataset is wanted. `Bench.dataset` describes the fields."""

    bench: Scene
    count: int
    seed: int
    states: str
    noiseless: bool
    test_share: float
    detector: str | None
    chunk: int | None

    def __post_init__(self) -> None:
        check_choice("states", self.states, STATES)
        if not isinstance(self.count, int) or not 1 <= self.count <= MAX_SAMPLES:
            raise WavesimError(f"count is {shown(self.count)}. It must be from 1 to {MAX_SAMPLES:,}.")
        if not 0 <= self.test_share <= 1:
            raise WavesimError(f"the test share is {shown(self.test_share)}. It must be from 0 to 1.")
        if self.chunk and not (isinstance(self.chunk, int) and self.chunk >= 1):
            raise WavesimError(f"chunk is {shown(self.chunk)}. Give a whole number from 1.")

    def plan(self, device: str) -> dict[str, Any]:
        """All that the samples depend on. It becomes the store's attributes."""
        scene, digest = scene_and_digest(self.bench)
        settings = Settings()
        return {
            "format": FORMAT,
            "version": __version__,
            "scene": scene,
            "scene_sha256": digest,
            "seed": self.seed,
            "count": self.count,
            "states": self.states,
            "noiseless": self.noiseless,
            "test_share": self.test_share,
            "detector": self.detector,
            "device": device,
            "precision": settings.backend.precision,
            "accuracy": settings.accuracy,
        }


def make_dataset(request: Request, out: Path, workers: Workers) -> None:
    """Begin, resume or check the store at `out`, whichever it needs."""
    try:
        if out.is_symlink():  # a folder cannot be renamed onto a link
            out = out.resolve()
        if finished_attributes(out):
            problems = _check_finished(request, out, workers)
        else:
            with claimed(out):
                # Another command may have finished it just now.
                problems = (_check_finished if finished_attributes(out) else _build)(request, out, workers)
    except WorkersLost as error:
        raise WorkersLost(f"{out}: {error} It will resume from the chunks that are finished.") from None
    except OSError as error:
        raise unwritable(out, error, "Mend that, and run the same command to resume") from None
    for message in problems:
        warnings.warn(message, WavesimWarning, stacklevel=3)


def _build(request: Request, out: Path, workers: Workers) -> list[str]:
    """Gives what to warn of."""
    folder = partial_folder(out)
    begun = read_json(folder / PLAN) or {}
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise _not_a_dataset(out)
    if "scene_sha256" in begun:
        _refuse_another(request, begun | {"version": __version__}, folder, workers)  # another version's is made anew
    elif begun or (folder.exists() and not is_ours(folder)):
        raise _not_a_dataset(folder)
    sampler, layout = _prepare(request, workers)
    chunk = _chunk_size(request, layout, begun.get("chunk"))
    store = PartialStore(folder, request.plan(sampler.device), layout, chunk)

    # Workers on this machine write their own chunks. A cluster's may not see this disk.
    task = functools.partial(make_chunk, sampler, layout, request.test_share, {} if workers.cluster else store.large)
    missing = store.missing()
    with contextlib.closing(workers.map(task, missing, "Sampling")) as made:
        for rows, one in zip(missing, made, strict=True):
            store.keep(rows, one)

    problems = store.finish(_label_units(sampler), sampler.coordinates(), sampler.exposure)
    if out.exists():
        out.rmdir()  # Windows renames nothing onto a folder, even an empty one
    folder.rename(out)
    remove_notes(out)
    return problems


def _check_finished(request: Request, out: Path, workers: Workers) -> list[str]:
    """A whole store is only read, so it may be on a disk that cannot be written. Gives what to warn of."""
    attributes = finished_attributes(out)
    _refuse_another(request, attributes, out, workers)
    remove_notes(out)
    problems = []
    if lost := lost_metadata(out):
        with claimed(out):
            restore_metadata(out, lost)
        problems.append(f"{out}: the {METADATA} of {', '.join(lost)} was missing or damaged, and is written again.")
    plan_checksum = checksum(request.plan(workers.device))
    damage = find_damage(out, plan_checksum)
    if not damage:
        return problems
    with claimed(out):
        sampler, layout = _prepare(request, workers)
        if not math.isclose(sampler.exposure, attributes["exposure"], rel_tol=_SAME_EXPOSURE):
            raise WavesimError(
                f"{out} is damaged, and this wavesim would not make the same samples. Delete it, and make it anew."
            )
        mended = mend(out, damage, sampler, layout, request.test_share, workers, plan_checksum)
    if mended:
        problems.append(f"{out}: {mended} of its chunks were missing or damaged, and have been made again.")
    return problems


def _not_a_dataset(folder: Path) -> WavesimError:
    if (folder / "sample" / MARKS).exists() and read_json(folder / METADATA) is None:
        return WavesimError(f"{folder} has lost its {METADATA}, which says what it holds. Delete it, and make it anew.")
    return WavesimError(f"{folder} already exists, and is not a wavesim dataset. Choose another place.")


def _refuse_another(request: Request, stored: dict[str, Any], folder: Path, workers: Workers) -> None:
    """Each device draws other noise, so for a store that is begun, "auto" means the device that began it."""
    if workers.device == "auto":
        workers.device = stored.get("device", "auto")
    plan = request.plan(workers.device)
    differing = dict.fromkeys(key.removesuffix("_sha256") for key in plan if stored.get(key) != plan[key])
    if differing:
        raise WavesimError(
            f"{folder} holds a dataset with another {' and '.join(differing)}. Choose another place, or delete it."
        )


def _prepare(request: Request, workers: Workers) -> tuple[Sampler, Layout]:
    device = workers.settle_device(work_of_a_run(request.bench) * request.count)
    sampler = workers.once(
        functools.partial(
            Sampler, request.bench, request.seed, request.states, request.noiseless, request.detector, device
        )
    )
    return sampler, workers.once(functools.partial(find_layout, sampler, request.count))


def _chunk_size(request: Request, layout: Layout, begun_with: object) -> int:
    """Samples to a file."""
    size = bytes_of_sample(layout)
    if isinstance(begun_with, int) and begun_with >= 1:
        chunk = begun_with
    else:
        chunk = request.chunk or min(max(int(_CHUNK_BYTES // size), 1), _MOST_TO_A_CHUNK)
    chunk = min(chunk, request.count)
    Settings().require_memory(_COPIES_OF_A_CHUNK * size * chunk, f"a chunk of {chunk} samples", "Use smaller chunks")
    return chunk


def _label_units(sampler: Sampler) -> dict[str, str]:
    """For the field at each address, its SI unit, or ""."""
    dimensions = {address: spread.typical.dimension for address, spread in sampler.spreads.items()}
    return {address: units.si_unit(dimension) if dimension else "" for address, dimension in dimensions.items()}
