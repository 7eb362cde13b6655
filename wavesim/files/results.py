"""A result's folder. result.nc holds everything but the frames of an analysis, which are large and stay in TIFF."""

import functools
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr

from wavesim.devices.threads import on_threads
from wavesim.errors import WavesimError
from wavesim.files.claims import claimed
from wavesim.files.frames import read_frames
from wavesim.files.images import write_frame, write_picture
from wavesim.files.writing import file_names, staged, write_netcdf

FORMAT = 1
FILES = ["result.nc", "report.html", "summary.json"]
"""Those that every result has."""
_CALIBRATIONS = {"calibration": "calibration.json", "second_calibration": "calibration_b.json"}
_COUNTS = "analysis.counts.csv"
_COMPLEX = "complex"  # the dimension (real, imaginary) that stands in for complex numbers, which netCDF lacks

T = TypeVar("T")


class StoredAnalysis(NamedTuple):
    """What an analysis leaves beside the numbers of the summary. The fields are those of `Outcome`."""

    figures: dict[str, Any]
    fit: xr.Dataset
    frames: dict[str, np.ndarray]
    calibration: str
    second_calibration: str


class StoredResult(NamedTuple):
    """All that is written and read back."""

    summary: dict[str, Any]
    readings: dict[str, xr.Dataset]
    analysis: StoredAnalysis | None


class Attachments(NamedTuple):
    """What is written for the user's sake, and not read back."""

    scene: str = ""
    """The text of the scene file."""
    arrays: Mapping[str, np.ndarray] = MappingProxyType({})
    """Those that the scene file names, by file name."""
    pictures: Mapping[str, np.ndarray] = MappingProxyType({})
    """What each modulator shows, by its name."""


def write_result(
    folder: Path, result: StoredResult, attachments: Attachments, report: Callable[[], str], overwrite: bool
) -> None:
    """Write all the files or none. `report` gives the HTML page, and runs while the frames are being written."""
    summary = json.dumps(result.summary, indent=2, ensure_ascii=False, allow_nan=False)
    texts = {"summary.json": summary, "scene.toml": attachments.scene}
    if analysis := result.analysis:
        texts |= {file: getattr(analysis, key) for key, file in _CALIBRATIONS.items()}
        texts[_COUNTS] = _counts_as_csv(analysis.figures.get("counts", []))

    with claimed(folder), staged(folder, overwrite, "summary.json", _earlier_data(folder)) as scratch:
        write_netcdf(scratch / "result.nc", _tree(result, summary, attachments.scene))
        tasks: list[Callable[[], Any]] = [report]
        for name, frame in _frames(result).items():
            tasks.append(functools.partial(write_frame, scratch / f"{name}.tif", frame))
        texts["report.html"] = on_threads(lambda task: task(), tasks)[0]
        for name, file in file_names(attachments.pictures).items():
            write_picture(scratch / f"{file}.png", attachments.pictures[name])
        for name, array in attachments.arrays.items():
            np.save(scratch / name, array)
        for name, text in texts.items():
            if text:
                (scratch / name).write_text(text, encoding="utf-8")


def read_result(path: Path, build: Callable[[StoredResult], T]) -> T:
    """What `build` makes of the result in a folder or a result.nc. A key that it misses counts as damage too."""
    if path.is_dir():
        path = path / "result.nc"
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as tree:
            if (version := tree.attrs["format"]) != FORMAT:
                raise WavesimError(
                    f"{path}: its format is {version}, and this wavesim reads {FORMAT}. Upgrade wavesim."
                )
            return build(_from_tree(tree.load(), path.parent))
    except WavesimError:
        raise
    except (OSError, ValueError, KeyError):
        cause = "it is damaged, or was not written by wavesim" if path.exists() else "there is no such file"
        raise WavesimError(f"{path}: cannot be read as a result: {cause}.") from None


def _earlier_data(folder: Path) -> list[str]:
    """The frames, counts and calibrations of a result that is in the folder. They would pass for the next one's."""
    names = []
    try:
        if not (folder / "result.nc").is_file():
            return []
        with xr.open_datatree(folder / "result.nc", engine="h5netcdf", decode_timedelta=False) as tree:
            for stem, node in tree.children.items():
                if "part" in node.attrs and "irradiance" in node:
                    names.append(f"{stem}.tif")
                    if "counts" in node:
                        names.append(f"{stem}.irradiance.tif")
                elif "frames" in node.attrs:
                    names += [_analysis_file(label) for label in json.loads(node.attrs["frames"])]
                    names += [file for key, file in _CALIBRATIONS.items() if node.attrs.get(key)]
                    names.append(_COUNTS)
    except (OSError, ValueError, KeyError):
        return []
    return names


def _analysis_file(label: str) -> str:
    return f"analysis.{Path(label).name}.tif"


def _stems(result: StoredResult) -> dict[str, str]:
    """For each detector, the name of its group in result.nc and of its frames."""
    return file_names(result.readings, taken=["analysis"])


def _tree(result: StoredResult, summary: str, scene: str) -> xr.DataTree:
    groups = {"/": xr.Dataset(attrs={"format": FORMAT, "summary": summary, "scene": scene})}
    for name, group in _stems(result).items():
        groups[group] = result.readings[name].map(_split_complex, keep_attrs=True).assign_attrs(part=name)
    if analysis := result.analysis:
        groups["analysis"] = xr.Dataset(
            attrs={
                "calibration": analysis.calibration,
                "second_calibration": analysis.second_calibration,
                "figures": json.dumps(analysis.figures),
                "frames": json.dumps(list(analysis.frames)),
            }
        )
        groups["analysis/fit"] = analysis.fit
    return xr.DataTree.from_dict(groups)


def _from_tree(tree: xr.DataTree, folder: Path) -> StoredResult:
    summary: dict[str, Any] = json.loads(tree.attrs["summary"])
    nodes = {node.attrs["part"]: node for node in tree.children.values() if "part" in node.attrs}
    readings = {
        name: nodes[name].to_dataset().map(_join_complex, keep_attrs=True).drop_attrs(deep=False)
        for name in summary["detectors"]
    }
    if "method" not in summary:
        return StoredResult(summary, readings, None)
    node = tree.children["analysis"]
    files = {label: folder / _analysis_file(label) for label in json.loads(node.attrs["frames"])}
    analysis = StoredAnalysis(
        figures=json.loads(node.attrs["figures"]),
        fit=node.children["fit"].to_dataset(),
        frames={label: read_frames(file).upright for label, file in files.items() if file.exists()},
        calibration=node.attrs["calibration"],
        second_calibration=node.attrs.get("second_calibration", ""),
    )
    return StoredResult(summary, readings, analysis)


def _frames(result: StoredResult) -> dict[str, np.ndarray]:
    """Each picture that is saved as TIFF, by the stem of its file."""
    frames = {}
    for name, stem in _stems(result).items():
        reading = result.readings[name]
        if "irradiance" in reading:
            frames[stem] = reading.get("counts", reading.irradiance).values
            if "counts" in reading:
                frames[f"{stem}.irradiance"] = reading.irradiance.values
    if result.analysis:
        frames |= {f"analysis.{label}": stack for label, stack in result.analysis.frames.items()}
    return frames


def _counts_as_csv(counts: Any) -> str:
    """As `wavesim reconstruct` reads them."""
    rows = counts.items() if isinstance(counts, dict) else counts
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def _split_complex(array: xr.DataArray) -> xr.DataArray:
    if array.dtype.kind != "c":
        return array
    return xr.concat([array.real, array.imag], _COMPLEX, combine_attrs="override")


def _join_complex(array: xr.DataArray) -> xr.DataArray:
    if _COMPLEX not in array.dims:
        return array
    return array[0].copy(data=array.values[0] + 1j * array.values[1])
