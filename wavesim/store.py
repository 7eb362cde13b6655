"""Results on disk. result.nc holds everything but the frames of an analysis, which are large and stay in TIFF."""

import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from wavesim.backend import on_threads
from wavesim.detect.ledger import Entry, Ledger
from wavesim.errors import SceneError, WavesimError
from wavesim.experiments.base import Comparison, Outcome
from wavesim.files import staged
from wavesim.frames import read_frames
from wavesim.images import write_frame, write_picture
from wavesim.parts.slm import Slm
from wavesim.result import FORMAT, Result, SimulatedResult
from wavesim.scene.tables import file_names, write_scene

FILES = ["result.nc", "report.html", "summary.json"]
_PARTS = "complex"  # the dimension (real, imaginary) that stands in for complex numbers, which netCDF lacks
_SETTINGS = ("seed", "engine", "device", "precision", "accuracy", "version")


def save_result(result: Result, folder: Path, overwrite: bool) -> None:
    from wavesim.report.page import render

    summary, state = result.summary(), result.state
    scene = ""
    arrays: dict[str, np.ndarray] = {}
    if isinstance(result, SimulatedResult):
        try:
            scene, arrays = write_scene(result.scene(), "scene")
        except SceneError as error:
            summary["warnings"] = [*summary["warnings"], f"the scene was not saved with the result: {error}"]
    text = json.dumps(summary, indent=2, ensure_ascii=False, allow_nan=False)
    names = file_names(result)
    groups = {"/": xr.Dataset(attrs={"format": FORMAT, "summary": text, "scene": scene})}
    frames: dict[str, np.ndarray] = {}
    for name, reading in result.items():
        groups[names[name]] = reading.map(_split, keep_attrs=True).assign_attrs(part=name)
        if "irradiance" in reading:
            frames[names[name]] = reading.get("counts", reading.irradiance).values
        if "irradiance" in reading and "counts" in reading:
            frames[f"{names[name]}.irradiance"] = reading.irradiance.values
    if state is not None:
        groups["analysis"] = xr.Dataset(
            attrs={
                "calibration": state.calibration,
                "second_calibration": state.second_calibration,
                "figures": json.dumps(state.figures),
                "frames": json.dumps(list(state.frames)),
            }
        )
        groups["analysis/fit"] = state.fit
        for label, stack in state.frames.items():
            frames[f"analysis.{label}"] = stack

    with staged(folder, overwrite, last="summary.json") as scratch:
        xr.DataTree.from_dict(groups).to_netcdf(scratch / "result.nc", engine="h5netcdf")
        tasks: list[Callable[[], Any]] = [functools.partial(render, result, summary)]
        tasks += [functools.partial(write_frame, scratch / f"{name}.tif", frame) for name, frame in frames.items()]
        report = on_threads(lambda task: task(), tasks)[0]
        if isinstance(result, SimulatedResult):
            wavelength = next((source.wavelength for source in result.simulation.light.sources.values()), None)
            slms = {name: part for name, part in result.simulation.parts.items() if isinstance(part, Slm)}
            for name, file in file_names(slms).items():
                write_picture(scratch / f"{file}.png", slms[name].image(wavelength))
        for name, array in arrays.items():
            np.save(scratch / name, array)
        texts = {"summary.json": text, "report.html": report, "scene.toml": scene}
        if state is not None:
            texts |= {
                "calibration.json": state.calibration,
                "calibration_b.json": state.second_calibration,
                "analysis.counts.csv": _counts_table(state),
            }
        for name, content in texts.items():
            if content:
                (scratch / name).write_text(content, encoding="utf-8")


def _counts_table(state: Outcome) -> str:
    """As `wavesim reconstruct` reads it."""
    counts = state.figures.get("counts", [])
    return "".join(",".join(map(str, row)) + "\n" for row in (counts.items() if isinstance(counts, dict) else counts))


def _split(array: xr.DataArray) -> xr.DataArray:
    return xr.concat([array.real, array.imag], _PARTS, combine_attrs="override") if array.dtype.kind == "c" else array


def _join(array: xr.DataArray) -> xr.DataArray:
    return array[0].copy(data=array.values[0] + 1j * array.values[1]) if _PARTS in array.dims else array


def load_result(path: str | Path) -> Result:
    """A saved result, from its folder or its result.nc."""
    path = Path(path) / "result.nc" if Path(path).is_dir() else Path(path)
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as tree:
            if (version := tree.attrs["format"]) != FORMAT:
                raise WavesimError(
                    f"{path}: its format is {version}, and this wavesim reads {FORMAT}. Upgrade wavesim."
                )
            return _from_tree(tree.load(), path.parent)
    except WavesimError:
        raise
    except (OSError, ValueError, KeyError):
        cause = "it is damaged, or was not written by wavesim" if path.exists() else "there is no such file"
        raise WavesimError(f"{path}: cannot be read as a result: {cause}.") from None


def _from_tree(tree: xr.DataTree, folder: Path) -> Result:
    summary: dict[str, Any] = json.loads(tree.attrs["summary"])
    result = Result()
    result.title, result.warnings, result.sampling = (
        summary["title"],
        summary["warnings"],
        summary["sampling"],
    )
    result.settings = {key: summary[key] for key in _SETTINGS}
    result.ledger = Ledger(
        summary["ledger"]["launched"], tuple(Entry(**entry) for entry in summary["ledger"]["entries"])
    )
    nodes = {node.attrs["part"]: node for node in tree.children.values() if "part" in node.attrs}
    result.readings = {
        name: nodes[name].to_dataset().map(_join, keep_attrs=True).drop_attrs(deep=False)
        for name in summary["detectors"]
    }
    result.state = None
    if "method" in summary:
        node = tree.children["analysis"]
        files = {label: folder / f"analysis.{Path(label).name}.tif" for label in json.loads(node.attrs["frames"])}
        rho, prepared = (
            np.array(summary[f"{name}_real"]) + 1j * np.array(summary[f"{name}_imag"]) for name in ("rho", "prepared")
        )
        result.state = Outcome(
            summary["method"],
            rho,
            prepared,
            tuple(summary["basis"]),
            json.loads(node.attrs["figures"]),
            tuple(Comparison(**row) for row in summary["comparison"]),
            node.children["fit"].to_dataset(),
            {label: read_frames(file).upright for label, file in files.items() if file.exists()},
            node.attrs["calibration"],
            node.attrs.get("second_calibration", ""),
        )
    return result
