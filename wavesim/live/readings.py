"""A worker's job: run the bench, and pack the table and each detector's reading as the page shows them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from wavesim.bench import Bench
from wavesim.experiments import Analysis
from wavesim.experiments.simulation import Simulation
from wavesim.live.binning import Span, binned, hidden_share
from wavesim.live.lab_frames import LabFrame, as_shown, matched
from wavesim.live.messages import Packet, View
from wavesim.parts.addresses import Quantity
from wavesim.parts.base import Part
from wavesim.parts.detectors import Camera, Photodetector, Probe
from wavesim.pipeline import run_scene
from wavesim.report.table_drawing import draw_table
from wavesim.result import SimulatedResult
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings
from wavesim.scene.scene import Scene


class Shot(NamedTuple):
    """One setting of the page, for a worker. A whole bench would check all its tolerances when it was unpickled."""

    version: int
    """It rises with every change, and seeds the noise."""
    noise: bool
    parts: dict[str, Part]
    jitter: Mapping[str, Quantity]
    analysis: Analysis | None

    @classmethod
    def of(cls, bench: Bench, version: int, noise: bool) -> "Shot":
        return cls(version, noise, dict(bench.parts), bench.jitter, bench.analysis)


_latest: dict[int, SimulatedResult] = {}
"""The last good run by its version, in which the page may zoom."""


def _result(shot: Shot) -> SimulatedResult:
    if shot.version not in _latest:
        result = run_scene(_to_run(shot), shot.version, device="cpu")
        _latest.clear()
        _latest[shot.version] = result
    return _latest[shot.version]


def draw(shot: Shot) -> dict[str, Any]:
    """The message of the table. The beams' widths are left out, as they would take several times as long as a frame."""
    result = _latest.get(shot.version)
    simulation = result.simulation if result is not None else Simulation(shot.parts, Settings(), Log())
    return {"is": "table", **draw_table(simulation, most_widths=0).as_json()}


def read(shot: Shot, views: Mapping[str, View], lab_frames: Mapping[str, LabFrame]) -> bytes:
    """The message of a reading. The bench is run only if this shot is new."""
    result = _result(shot)
    packet = Packet()
    detectors = [
        _detector(name, shot.parts[name], reading, views.get(name, View()), lab_frames.get(name), packet)
        for name, reading in result.items()
    ]
    header = {"version": shot.version, "noise": shot.noise, "warnings": result.warnings}
    return packet.finished({"is": "reading", **header, "detectors": detectors})


def _to_run(shot: Shot) -> Scene:
    """The bench without its analysis, and unless noise is wanted, without what makes noise."""
    parts = dict(shot.parts)
    for name, part in parts.items():
        if not shot.noise and isinstance(part, Camera | Photodetector):
            parts[name] = part.model_copy(update={"sensor" if isinstance(part, Camera) else "counting": None})
    return Scene(parts, jitter=shot.jitter)


def _detector(
    name: str, part: Part, reading: xr.Dataset, view: View, lab: LabFrame | None, packet: Packet
) -> dict[str, Any]:
    data = {str(key): variable.values for key, variable in reading.variables.items()}
    out: dict[str, Any] = {"name": name, "type": part.type, "power": float(data["power"])}
    if not isinstance(part, Camera | Probe):
        return out | {"counts": int(data["counts"]) if "counts" in data else None}

    irradiance, x, y = data["irradiance"], data["x"], data["y"]
    layers, unit = ({"model": data["counts"]}, "counts") if "counts" in data else ({"model": irradiance}, "W/m²")
    if lab and lab.shape == irradiance.shape:
        measured = as_shown(lab.path)
        model = matched(irradiance, measured)
        layers, unit = {"model": model, "lab": measured, "difference": measured - model}, "counts"
        out["rms"] = float(np.sqrt(np.mean(np.square(layers["difference"]))))
    if lab:
        out["lab"] = {"name": lab.name, "notes": lab.notes, "fits": lab.shape == irradiance.shape}
    pitch = part.pitch or (float(x[1] - x[0]), float(y[1] - y[0]))
    corner = float(x[0]) - pitch[0] / 2, float(y[0]) - pitch[1] / 2
    out |= {"unit": unit, "exposure": float(data["exposure"]) if "exposure" in data else None}
    return out | _moments(irradiance, x, y) | _picture(layers, corner, pitch, view, packet)


def _moments(irradiance: np.ndarray, x: np.ndarray, y: np.ndarray) -> dict[str, Any]:
    """The centroid of the noiseless frame, in m."""
    along_x = (np.ones_like(irradiance[:, 0]) @ irradiance).astype(float)
    along_y = (irradiance @ np.ones_like(irradiance[0])).astype(float)
    is_lit = along_x.sum() > 0
    return {"centroid": [along_x @ x / along_x.sum(), along_y @ y / along_y.sum()] if is_lit else None}


def _picture(
    layers: dict[str, np.ndarray], corner: tuple[float, float], pitch: tuple[float, float], view: View, packet: Packet
) -> dict[str, Any]:
    """The part of each frame that is in view, at no more than the canvas's size; and its cut, in every pixel."""
    size = layers["model"].shape[::-1]

    def in_pixels(metres: float, axis: int) -> float:
        return (metres - corner[axis]) / pitch[axis]

    def span(axis: int) -> Span:
        low, high = (in_pixels(view.box[2 * axis + end], axis) for end in (0, 1)) if view.box else (0, size[axis])
        return Span.between(low, high, size[axis], view.canvas[axis])

    columns, rows = span(0), span(1)
    column, row = (int(np.clip(in_pixels(view.through[axis], axis), 0, size[axis] - 1)) for axis in (0, 1))
    cut = (row, columns.pixels) if view.cut == "x" else (rows.pixels, column)
    pictures, hidden = {}, 0.0
    for label, frame in layers.items():
        bins = binned(frame, rows, columns)
        if label == "model":
            hidden = hidden_share(frame, bins, rows, columns)
        largest = float(np.abs(bins).max() if label == "difference" else frame.max())
        pictures[label] = {"bins": packet.add(bins), "largest": largest, "cut": view.cut and packet.add(frame[cut])}
    return {
        "corner": corner,
        "pitch": pitch,
        "pixels": size,
        "spans": [{**one._asdict(), "bins": one.bins} for one in (columns, rows)],
        "cut": view.cut and {"along": view.cut, "pixel": (column, row)},
        "hidden": hidden,
        "layers": pictures,
    }
