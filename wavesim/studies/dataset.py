"""Labelled samples, streamed to a Zarr store.

A store is built as STORE.partial, which has no root metadata and so does not open as a dataset. Each chunk leaves
a note once all its arrays are written. When none is missing, the root is written and the folder is renamed.
"""

import functools
import hashlib
import json
import shutil
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from wavesim import __version__, units
from wavesim.devices.choice import choose_backend
from wavesim.errors import WavesimError, WavesimWarning, check_choice, shown
from wavesim.files.writing import file_names
from wavesim.runtime.settings import Settings
from wavesim.scene.scene import Scene
from wavesim.scene.scene_file import write_scene
from wavesim.schema.model import plain
from wavesim.studies.samples import STATES, Sampler, is_test
from wavesim.studies.workers import Workers

FORMAT = 1
MAX_SAMPLES = 100_000_000
_CHUNK_BYTES = 8e6
_NOTES, _PLAN = "chunks_done", "plan.json"
_AXES = {0: (), 1: ("setting",), 2: ("bin", "outcome")}


def _chunk(
    sampler: Sampler, layout: dict[str, Any], stores: dict[str, Any], indices: range
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The arrays of some samples, but for those that it writes to `stores`, and what went wrong in them.

    A sample that failed has no counts and a NaN state.
    """
    arrays = {name: np.zeros((len(indices), *shape), dtype) for name, (shape, dtype, _) in layout.items()}
    note: dict[str, Any] = {"failures": {}, "warnings": {}}
    for row, index in enumerate(indices):
        sample = sampler(index)
        if "error" in sample:
            note["failures"][str(index)] = sample["error"]
            sample |= {"failed": True, "rho_real": np.nan, "rho_imag": np.nan}
        for message in sample.get("warnings", ())[:3]:
            note["warnings"].setdefault("".join(filter(str.isalpha, message))[:70], f"sample {index}: {message}")
        for name in arrays.keys() & sample.keys():
            arrays[name][row] = sample[name]
    for name, store in stores.items():
        store[indices.start : indices.stop] = arrays.pop(name)
    return arrays, note


def _layout(sampler: Sampler, count: int) -> dict[str, tuple[tuple[int, ...], str, tuple[str, ...]]]:
    """The shape, type and dimensions of each array for one sample."""
    for index in range(min(count, 20)):
        if "error" not in (sample := sampler(index)):
            break
    else:
        raise WavesimError(f"the first {min(count, 20)} samples all fail: {sample['error']}")
    layout = {"failed": ((), "bool", ())}
    for name, value in sample.items():
        if name != "warnings":
            array = np.asarray(value)
            axes = (
                ("row", "column")
                if name.startswith("rho_")
                else ("y", "x")
                if array.ndim == 2 and sampler.detector
                else _AXES[array.ndim]
            )
            layout[name] = array.shape, str(array.dtype), axes  # type: ignore[assignment]
    return layout  # type: ignore[return-value]


def _device_name(device: str) -> str:
    return choose_backend(device).name


def _stored_plan(folder: Path, name: str) -> dict[str, Any] | None:
    try:
        found = json.loads((folder / name).read_text("utf-8"))
    except (OSError, ValueError):
        return None
    return found.get("attributes", found) if isinstance(found, dict) else None


def _write_json(path: Path, data: Any) -> None:
    path.with_suffix(".partial").write_text(json.dumps(data), "utf-8")
    path.with_suffix(".partial").replace(path)


def make_dataset(
    bench: Scene,
    out: Path,
    count: int,
    seed: int,
    states: str,
    noiseless: bool,
    test_share: float,
    detector: str | None,
    chunk: int | None,
    device: str,
    workers: Workers,
) -> None:
    check_choice("states", states := plain(states), STATES)
    if not isinstance(count, int) or not 1 <= count <= MAX_SAMPLES or not 0 <= test_share <= 1 or (chunk or 1) < 1:
        raise WavesimError(
            f"count is {shown(count)}. It must be from 1 to {MAX_SAMPLES:,}, "
            "the test share from 0 to 1, and a chunk 1 or more."
        )
    scene, masks = write_scene(bench.to_dict(), "scene")
    digest = hashlib.sha256(b"".join([scene.encode(), *(array.tobytes() for array in masks.values())])).hexdigest()
    plan = {
        "format": FORMAT,
        "version": __version__,
        "scene": scene,
        "scene_sha256": digest,
        "seed": seed,
        "count": count,
    }
    plan |= {"states": states, "noiseless": noiseless, "test_share": test_share, "detector": detector}
    device, settings = workers.once(functools.partial(_device_name, device)), Settings()
    plan |= {"device": device, "precision": settings.backend.precision, "accuracy": settings.accuracy}
    work = out.with_name(out.name + ".partial")
    for folder, name in ((out, "zarr.json"), (work, _PLAN)):
        found = _stored_plan(folder, name)
        if (
            found is None
            and folder.exists()
            and (not folder.is_dir() or any(file.name != "plan.partial" for file in folder.iterdir()))
        ):
            raise WavesimError(f"{folder} already exists, and is not a wavesim dataset. Choose another place.")
        if found is not None and (
            differ := [key.removesuffix("_sha256") for key in plan if found.get(key) != plan[key]]
        ):
            raise WavesimError(
                f"{folder} holds a dataset with another {' and '.join(dict.fromkeys(differ))}. "
                "Choose another place, or delete it."
            )
        if found is not None and folder == out:
            return _tidy(out)

    sampler = workers.once(functools.partial(Sampler, bench, seed, states, noiseless, detector, device))
    layout = workers.once(functools.partial(_layout, sampler, count))
    size = sum(np.dtype(dtype).itemsize * int(np.prod(shape)) for shape, dtype, _ in layout.values())
    chunk = (found or {}).get("chunk") or min(chunk or int(np.clip(_CHUNK_BYTES // size, 1, 64)), count)
    settings.require_memory(4.0 * size * chunk, f"a chunk of {chunk} samples", "Use smaller chunks")
    try:
        work.mkdir(parents=True, exist_ok=True)
        _write_json(work / _PLAN, plan | {"chunk": chunk})
        _fill(work, sampler, layout, count, chunk, test_share, workers)
        problems = _finish(work, sampler, plan, count, chunk)
        work.rename(out)
        _tidy(out)
    except OSError as error:
        raise WavesimError(
            f"{work}: cannot be written ({error.strerror or error}). Mend that, and run the same command to resume."
        ) from None
    for message in problems:
        warnings.warn(message, WavesimWarning, stacklevel=3)


def _create(
    work: Path,
    name: str,
    shape: tuple[int, ...],
    chunks: tuple[int, ...],
    dtype: str,
    axes: tuple[str, ...],
    **attributes: Any,
) -> Any:
    """Its metadata is the same every time, so it is simply written again on resuming."""
    import zarr
    from zarr.codecs import BloscCodec

    (work / name / "zarr.json").unlink(missing_ok=True)
    codec = BloscCodec(cname="lz4", clevel=1, shuffle="bitshuffle")
    return zarr.create_array(
        (work / name).absolute(),
        shape=shape,
        chunks=chunks,
        dtype=dtype,
        compressors=codec,
        dimension_names=axes,
        attributes=attributes,
        config={"write_empty_chunks": True},  # looking for them takes longer than the compression
    )


def _fill(
    work: Path, sampler: Sampler, layout: dict[str, Any], count: int, chunk: int, test_share: float, workers: Workers
) -> None:
    (work / _NOTES).mkdir(exist_ok=True)
    big = [name for name, (shape, _, _) in layout.items() if np.prod(shape) > 256]
    arrays = {
        name: _create(
            work,
            name,
            (count, *layout[name][0]),
            (chunk, *layout[name][0]),
            layout[name][1],
            ("sample", *layout[name][2]),
        )
        for name in big
    }
    starts = [start for start in range(0, count, chunk) if not (work / _NOTES / f"{start}.json").exists()]
    spans = [range(start, min(start + chunk, count)) for start in starts]
    # Workers on this machine write their own chunks. A cluster's may not see this disk.
    make = functools.partial(_chunk, sampler, layout, {} if workers.scheduler else dict(arrays))
    for span, (values, note) in zip(spans, workers.map(make, spans, "Sampling"), strict=True):
        for name in values.keys() & big:
            arrays[name][span.start : span.stop] = values.pop(name)
        # Labels are small, so they wait in the notes and are gathered into larger chunks at the end.
        _write_json(
            work / _NOTES / f"{span.start}.json",
            note | {"labels": {name: array.tolist() for name, array in values.items()}},
        )

    block, small = chunk * max(4096 // chunk, 1), {name: one for name, one in layout.items() if name not in big}
    small |= {"test": ((), "bool", ()), "sample": ((), "int64", ())}
    for name, (shape, dtype, axes) in small.items():
        dimension = sampler.spreads[name].typical.dimension if name in sampler.spreads else None
        unit = {"units": units.si_unit(dimension)} if dimension else {}
        safe = ".".join(file_names([step])[step] for step in name.split("."))
        arrays[name] = _create(
            work, safe, (count, *shape), (min(block, count), *shape), dtype, ("sample", *axes), **unit
        )
    for first in range(0, count, block):
        indices = range(first, min(first + block, count))
        labels = [
            json.loads((work / _NOTES / f"{start}.json").read_text("utf-8"))["labels"] for start in indices[::chunk]
        ]
        columns = {
            "sample": np.array(indices),
            "test": np.array([is_test(sampler.seed, i, test_share) for i in indices]),
        }
        for name in small:
            arrays[name][first : indices.stop] = (
                columns[name] if name in columns else np.concatenate([one[name] for one in labels])
            )


def _finish(work: Path, sampler: Sampler, plan: dict[str, Any], count: int, chunk: int) -> list[str]:
    """Write the coordinates and the root. Gives what to warn of."""
    for name, axis in zip("xy", getattr(sampler.bench.parts.get(sampler.detector or ""), "grid", ()), strict=False):
        _create(work, name, (axis.size,), (axis.size,), "float64", (name,), units="m")[:] = axis.points
    failures: dict[str, str] = {}
    notes: dict[str, str] = {}
    for start in range(0, count, chunk):
        note = json.loads((work / _NOTES / f"{start}.json").read_text("utf-8"))
        failures |= note["failures"]
        notes |= {key: text for key, text in note["warnings"].items() if key not in notes and len(notes) < 8}
    problems = [
        *(
            [f"{len(failures)} of {count} samples failed; the first because {next(iter(failures.values()))}"]
            if failures
            else []
        ),
        *notes.values(),
    ]
    attributes = plan | {"complete": True, "exposure": sampler.exposure, "failures": failures, "warnings": problems}
    names = sorted(path.name for path in work.iterdir() if (path / "zarr.json").exists())
    consolidated = {
        "kind": "inline",
        "must_understand": False,
        "metadata": {name: json.loads((work / name / "zarr.json").read_text()) for name in names},
    }
    for leftover in work.rglob("*.partial"):
        leftover.unlink()
    _write_json(
        work / "zarr.json",
        {"zarr_format": 3, "node_type": "group", "attributes": attributes, "consolidated_metadata": consolidated},
    )
    return problems


def _tidy(out: Path) -> None:
    shutil.rmtree(out / _NOTES, ignore_errors=True)
    (out / _PLAN).unlink(missing_ok=True)
