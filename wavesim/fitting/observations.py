"""A lab's data as a fit takes it: the settings of each shot, and what each detector recorded."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from wavesim import units
from wavesim.errors import LimitError, SceneError, WavesimError, about, shown
from wavesim.files.formats.common import Frames, as_stack, real_numbers
from wavesim.files.frames import read_frames, split_key
from wavesim.parts.detectors import Camera, Photodetector
from wavesim.reconstruct.clipping import clipped_pixels
from wavesim.scene.scene import Scene
from wavesim.schema.model import pick

MOST_SHOTS = 2000
"""Each is traced some hundreds of times, so this many take an hour."""
MOST_PIXELS = 10**8
"""In all the frames together. A fit keeps about 30 bytes for each."""
LEAST_PIXELS = 8
"""Fewer than these cannot show their own noise."""
LARGEST_VALUE = 1e30
"""Single precision holds this, with room for sums."""
_FORM = 'Give {"camera": frame}, or a list of (settings, {"camera": frame}) with one entry for each shot.'


class Shot(NamedTuple):
    """The bench at one setting of its knobs."""

    settings: Mapping[str, Any]
    bench: Scene


@dataclass(frozen=True, eq=False)
class Recording:
    """One frame of a camera, or the series of all the readings of one photodetector."""

    detector: str
    shots: tuple[int, ...]
    """The number of the frame's shot, or of each reading's."""
    values: np.ndarray
    """[y, x] with y rising, or [reading]. They are 0 where not `usable`."""
    usable: np.ndarray
    ceiling: float | None = None
    """The count at which a camera has clipped, if it has."""

    @property
    def is_frame(self) -> bool:
        return self.values.ndim == 2

    @property
    def label(self) -> str:
        """For messages."""
        return f"'{self.detector}' in shot {self.shots[0]}" if self.is_frame else f"'{self.detector}'"


class Observations(NamedTuple):
    """All the data of a fit, with what there is to say of its files."""

    shots: list[Shot]
    recordings: list[Recording]
    notes: list[str]


def read_observations(bench: Scene, data: Any, mask: Any = None) -> Observations:
    """Check the arguments `data` and `mask` of `Bench.fit`, and read their files."""
    entries = _entries(data)
    shots: list[Shot] = []
    recordings: list[Recording] = []
    notes: list[str] = []
    series: dict[str, dict[int, float]] = {}
    masks = {_detector(bench, name): one for name, one in mask.items()} if isinstance(mask, Mapping) else None
    for number, (settings, readings) in enumerate(entries):
        with about(f"shot {number}" if len(entries) > 1 else "data"):
            shots.append(Shot(dict(settings), bench.set(settings)))
            for given, reading in readings.items():
                name = _detector(shots[-1].bench, given)
                part = shots[-1].bench[name]
                with about(f"part '{name}'"):
                    if isinstance(part, Camera):
                        own_mask = mask if masks is None else masks.get(name)
                        recordings.append(_frame(name, number, part, reading, own_mask, notes))
                    else:
                        series.setdefault(name, {})[number] = _number(reading)
        if sum(one.values.size for one in recordings) > MOST_PIXELS:
            raise LimitError(f"the frames have more than {MOST_PIXELS:,} pixels together. Bin them, or fit fewer.")
    for name, by_shot in series.items():
        values = np.array(list(by_shot.values()))
        if np.isnan(values).all():
            raise WavesimError(f"part '{name}': none of its readings is a number.")
        recordings.append(Recording(name, tuple(by_shot), np.nan_to_num(values), ~np.isnan(values)))
    return Observations(shots, recordings, notes)


def _entries(data: Any) -> list[tuple[Mapping[str, Any], Mapping[str, Any]]]:
    """(settings, readings) for each shot."""
    listed = [data] if isinstance(data, Mapping) else data
    if isinstance(listed, str | Path | np.ndarray | xr.DataArray | Frames) or not hasattr(listed, "__iter__"):
        raise WavesimError(f"the data do not say which detector recorded them. {_FORM}")
    entries: list[tuple[Mapping[str, Any], Mapping[str, Any]]] = []
    for entry in listed:
        pair: Any = ({}, entry) if isinstance(entry, Mapping) else entry
        if not (isinstance(pair, Sequence) and len(pair) == 2 and all(isinstance(one, Mapping) for one in pair)):
            raise WavesimError(f"shot {len(entries)} is {shown(entry)}. {_FORM}")
        if not pair[1]:
            raise WavesimError(f"shot {len(entries)} has no reading. {_FORM}")
        entries.append((pair[0], pair[1]))
        if len(entries) > MOST_SHOTS:
            raise LimitError(f"there are more than {MOST_SHOTS} shots. Average those that have the same settings.")
    if not entries:
        raise WavesimError(f"there are no data. {_FORM}")
    return entries


def _detector(bench: Scene, name: Any) -> str:
    names = {key: key for key, part in bench.parts.items() if isinstance(part, Camera | Photodetector) and part.present}
    if not names:
        raise SceneError("the bench has no camera or photodetector. Add the one that recorded the data.")
    return pick(names, str(name), "camera or photodetector")


def _recorded(reading: Any, noiseless: str) -> Any:
    """A detector's entry in a `Result` stands for its counts, if it has any."""
    if isinstance(reading, xr.Dataset) and (names := [name for name in ("counts", noiseless) if name in reading]):
        reading = reading[names[0]]
    if isinstance(reading, xr.DataArray):
        return (reading.transpose(..., "y", "x") if {"x", "y"} <= set(reading.dims) else reading).values
    return reading


def _number(reading: Any) -> float:
    """A photodetector's reading: counts or watts. NaN marks one that is missing."""
    reading = _recorded(reading, "power")
    if isinstance(reading, str):
        return units.parse(reading, "number" if units.is_bare(reading) else "power")
    value = np.asarray(reading)
    if value.size != 1 or value.dtype.kind not in "iuf" or np.abs(value) > LARGEST_VALUE:
        raise WavesimError(f"its reading is {shown(reading)}. Give one number for each shot: counts, or watts.")
    return float(value.item())


def _stack(given: Any, notes: list[str]) -> tuple[np.ndarray, int | None]:
    """[frame, y, x] with y rising, and the highest count that its file can hold."""
    if isinstance(given, str | Path):
        path, given = given, read_frames(*split_key(Path(given)))
        notes += [f"{path}: {note}" for note in given.notes]
    if isinstance(given, Frames):
        return given.upright, given.full_scale
    if np.ma.is_masked(given):
        given = given.astype(float).filled(np.nan)
    try:
        return as_stack(real_numbers(np.asarray(given))), None
    except WavesimError:
        raise
    except ValueError:
        raise WavesimError("its rows differ in length. Give an array [y, x], or a file's name.") from None


def _frame(name: str, shot: int, camera: Camera, given: Any, mask: Any, notes: list[str]) -> Recording:
    """Several frames of one shot are averaged."""
    stack, full_scale = _stack(_recorded(given, "irradiance"), notes)
    _check_shape(f"the frame {given}" if isinstance(given, str | Path) else "the frame", stack.shape[1:], camera)
    usable = (np.abs(stack) < LARGEST_VALUE).all(axis=0) if stack.dtype.kind == "f" else np.ones(stack.shape[1:], bool)
    if mask is not None:
        with about("mask"):
            left_out = _stack(mask, notes)[0]
            _check_shape("the mask", left_out.shape[1:], camera)
        usable &= ~left_out.any(axis=0)
    if not usable.all():
        stack = np.where(usable, stack, 0)
    clipped = clipped_pixels(stack, usable, full_scale)
    ceiling = float(stack[:, clipped].max()) if clipped.any() else None
    usable &= ~clipped
    if np.count_nonzero(usable) < LEAST_PIXELS:
        raise WavesimError(
            f"fewer than {LEAST_PIXELS} of its pixels are neither clipped, masked nor NaN. "
            "A mask is True at the pixels to leave out."
        )
    values = stack.mean(axis=0, dtype=np.float32) * usable
    if np.ptp(values[usable]) == 0:
        raise WavesimError(f"all its pixels are {values[usable][0]:g}, so there is nothing to fit. Check the frame.")
    return Recording(name, (shot,), values, usable, ceiling)


def _check_shape(what: str, shape: tuple[int, ...], camera: Camera) -> None:
    height, width = shape
    if (width, height) != tuple(camera.pixels):
        turned = "Transpose it, since a frame is [y, x]; or set" if shape == tuple(camera.pixels) else "Set"
        raise WavesimError(
            f"{what} is {width} pixels wide and {height} high, and the camera has {camera.pixels[0]} by "
            f"{camera.pixels[1]}. {turned} the camera's 'pixels' to [{width}, {height}]."
        )
