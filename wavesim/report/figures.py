"""Frames, fits and density matrices as figures."""

import functools

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.image import BboxImage
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from matplotlib.transforms import Bbox, IdentityTransform, TransformedBbox

from wavesim.experiments.base import Outcome

_LENGTHS = ((1e-3, "mm"), (1e-6, "µm"), (1e-9, "nm"))


def figure_of(width: float, height: float, margins: tuple[float, float, float, float], **spaces: float) -> Figure:
    """All in inches; the margins are left, bottom, right and top. Matplotlib's own layout would double the time."""
    figure, (left, bottom, right, top) = Figure((width, height)), margins
    figure.set_layout_engine("none")
    figure.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - top / height, **spaces)
    return figure


def _length_unit(extent: float) -> tuple[float, str]:
    return next((entry for entry in _LENGTHS if extent >= entry[0]), _LENGTHS[-1])


def _binned(values: np.ndarray, most: int) -> np.ndarray:
    """Block means, so that a frame far larger than its picture is quick to draw."""
    step = max(min(values.shape) // most, 1)
    height, width = (size // step for size in values.shape)
    if step == 1:
        return values
    return (
        values[: height * step, : width * step]
        .reshape(height, step, -1)
        .mean(axis=1, dtype=np.float32)
        .reshape(height, width, step)
        .mean(axis=2)
    )


def gallery_figure(frames: dict[str, np.ndarray]) -> Figure:
    """Small pictures of frames, each on its own grey scale."""
    height, width = next(iter(frames.values())).shape
    shown, columns = min(len(frames), 24), min(len(frames), 4)
    rows = -(-shown // columns)
    wide = 2.5 * min(1.5 * width / height, 1)  # in inches, as are the places below
    high = wide * height / width
    figure = Figure((2.6 * columns, (high + 0.35) * rows))
    inches = figure.dpi_scale_trans
    for index, (title, frame) in enumerate(list(frames.items())[:shown]):  # axes would double the time
        middle, bottom = 2.6 * (index % columns + 0.5), (high + 0.35) * (rows - 1 - index // columns) + 0.05
        box = TransformedBbox(Bbox.from_bounds(middle - wide / 2, bottom, wide, high), inches)
        picture = BboxImage(box, cmap="gray", origin="lower", interpolation_stage="data")
        picture.set_data(_binned(frame, 300))
        figure.add_artist(picture)
        figure.text(middle, bottom + high + 0.07, title, transform=inches, ha="center", fontsize=10)
    return figure


def frame_figure(name: str, reading: xr.Dataset) -> Figure:
    panels: list[tuple[str, np.ndarray, str, tuple[float | None, float | None]]]
    panels = [("irradiance (W/m²)", reading.irradiance.values, "inferno", (0, None))]
    if "counts" in reading:
        panels.append(("counts", reading.counts.values, "gray", (None, None)))
    if "field" in reading and reading.field.ndim == 3:
        field = max(reading.field.values, key=lambda part: float(np.abs(part).max()))
        phase = np.where(np.abs(field) > 1e-2 * np.abs(field).max(), np.angle(field), np.nan)
        panels.append(("phase of the stronger component (rad)", phase, "twilight", (-np.pi, np.pi)))
    x, y = reading.x.values, reading.y.values
    halves = [np.ptp(t) / max(t.size - 1, 1) / 2 or 1e-6 for t in (x, y)]
    factor, unit = _length_unit(max(np.ptp(x), np.ptp(y)))
    extent = np.array([x[0] - halves[0], x[-1] + halves[0], y[0] - halves[1], y[-1] + halves[1]]) / factor
    shape = (extent[3] - extent[2]) / (extent[1] - extent[0])
    figure = figure_of(5.4 * len(panels), 1 + 3.5 * float(np.clip(shape, 0.45, 1.2)), (0.8, 0.55, 0.5, 0.4), wspace=0.3)
    for axes, (label, values, colours, (low, high)) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True
    ):
        picture = axes.imshow(
            values if colours == "twilight" else _binned(values, 500),
            colours,
            origin="lower",
            interpolation_stage="data",
            extent=tuple(extent),
            vmin=low,
            vmax=high if values.any() else 1,
            aspect="equal" if 0.15 < shape < 7 else "auto",
        )
        axes.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})")
        figure.colorbar(picture, label=label, shrink=0.85)
    figure.suptitle(name, parse_math=False)
    return figure


def fit_figure(fit: xr.Dataset) -> Figure:
    (name,) = fit["data"].dims
    t, unit = fit[name].values, fit[name].attrs["units"]
    if unit == "m":
        factor, unit = _length_unit(float(np.ptp(t)))
        t = t / factor
    figure = figure_of(9, 4, (1.0, 0.55, 0.15, 0.25), hspace=0.12)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    size = 2 if t.size > 100 else 7
    top.plot(t, fit["data"], ".", markersize=size, color="#2b7bba", label="recorded")
    top.plot(t, fit["model"], linewidth=1, color="#d62728", label="fit")
    top.set(ylabel=fit["data"].attrs["units"])
    top.legend()
    bottom.plot(t, fit["data"] - fit["model"], ".", markersize=size, color="#555555")
    bottom.set(xlabel=f"{name} ({unit})", ylabel="residual")
    return figure


def state_figure(state: Outcome) -> Figure:
    size = len(state.rho)
    limit = float(max(np.abs(state.rho).max(), np.abs(state.prepared).max()))
    figure = figure_of(*((10, 2.7) if size < 4 else (9, 7.6)), (0.45, 0.4, 0.1, 0.35), wspace=0.25, hspace=0.2)
    panels = figure.subplots(1, 4) if size < 4 else figure.subplots(2, 2).ravel()
    matrices = {
        f"{part} ρ, {label}": take(rho)
        for part, take in (("Re", np.real), ("Im", np.imag))
        for label, rho in (("reconstructed", state.rho), ("prepared", state.prepared))
    }
    for axes, (title, values) in zip(panels, matrices.items(), strict=True):
        picture = axes.imshow(values, "RdBu_r", vmin=-limit, vmax=limit)
        axes.set_title(title, fontsize=10)
        axes.set_xticks(range(size), state.basis, parse_math=False)
        axes.set_yticks(range(size), state.basis, parse_math=False)
        if size <= 8:
            _write_in_cells(axes, values, np.where(np.abs(values) > 0.6 * limit, "white", "black"))
    figure.colorbar(picture, ax=panels, shrink=0.8, fraction=0.1, pad=0.02, label="element of ρ")
    return figure


def _write_in_cells(axes: Axes, values: np.ndarray, colours: np.ndarray) -> None:
    """As one collection of outlines, which draws several times as fast as so many texts."""
    digits, points = (4, 10) if len(values) < 4 else (3, 7)
    numbers = PathCollection(
        [_outline(f"{value:z.{digits}f}") for value in values.flat],
        offsets=[(column, row) for row, column in np.ndindex(values.shape)],
        offset_transform=axes.transData,
        sizes=[points**2],
        transform=IdentityTransform(),
        facecolors=colours.ravel(),
        linewidths=0,
    )
    axes.add_collection(numbers, autolim=False)


@functools.lru_cache(maxsize=256)
def _outline(text: str) -> Path:
    """In ems, about its middle."""
    path = TextPath((0, 0), text, size=1)
    drawn = np.asarray(path.vertices)[path.codes != Path.CLOSEPOLY]
    return Path(path.vertices - (drawn.min(axis=0) + drawn.max(axis=0)) / 2, path.codes)
