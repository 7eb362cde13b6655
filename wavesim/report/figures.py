"""Frames, fits and density matrices as figures. Sizes are in inches, and were chosen by eye."""

import math
from typing import NamedTuple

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

RED = "#d62728"
BLUE = "#2b7bba"
GREEN = "#1b7837"
GREY = "#555555"
LIGHT_GREY = "#999999"

LENGTH_UNITS = {"mm": 1e-3, "µm": 1e-6, "nm": 1e-9}
"""Those that an axis may have, from the largest down, in metres."""

FRAME_PIXELS = 500
GALLERY_PIXELS = 300
"""About as many pixels as a picture has on the page. A larger frame is binned down toward that, to draw quickly."""
MOST_IN_GALLERY = 24
GALLERY_COLUMNS = 4
GALLERY_COLUMN_WIDTH = 2.6
GALLERY_TITLE_HEIGHT = 0.35

FAINTEST_PHASE = 1e-2
"""The phase is left blank where the amplitude is below this share of its peak, as it means little there."""
LONE_PIXEL_WIDTH = 2e-6
"""In metres: how wide a frame of one pixel is drawn, since its coordinates give no pitch."""
TRUE_SHAPES = (0.15, 7)
"""A frame whose height over its width lies outside these is stretched, or it would show as a line."""

MOST_LARGE_DOTS = 100
"""A fit of more points than this is drawn with small dots."""
LARGEST_IN_A_ROW = 3
"""Density matrices up to this dimension stand four in a row, and larger ones two by two."""
LARGEST_WITH_NUMBERS = 8
"""Beyond this dimension, the cells are too small to hold their numbers."""
DARK_CELL = 0.6
"""The share of the colour scale beyond which a cell needs white digits."""


def figure_of(width: float, height: float, margins: tuple[float, float, float, float], **spaces: float) -> Figure:
    """An empty figure with fixed margins. Matplotlib's own layout would double the time to draw it.

    Args:
        width: In inches.
        height: In inches.
        margins: Left, bottom, right and top, in inches.
        spaces: Matplotlib's `wspace` and `hspace`, the gaps between panels as shares of a panel.
    """
    left, bottom, right, top = margins
    figure = Figure((width, height))
    figure.set_layout_engine("none")
    figure.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - top / height, **spaces)
    return figure


def length_unit(extent: float) -> str:
    """The largest unit that an axis of this many metres spans."""
    for unit, metres in LENGTH_UNITS.items():
        if extent >= metres:
            return unit
    return "nm"


def _binned(values: np.ndarray, least: int) -> np.ndarray:
    """The means of square blocks, as large as leave `least` of them along the shorter side."""
    step = min(values.shape) // least
    if step <= 1:
        return values
    height = values.shape[0] // step
    width = values.shape[1] // step
    whole_blocks = values[: height * step, : width * step]
    binned_rows = whole_blocks.reshape(height, step, -1).mean(axis=1, dtype=np.float32)
    return binned_rows.reshape(height, width, step).mean(axis=2)


def gallery_figure(frames: dict[str, np.ndarray]) -> Figure:
    """Small pictures of frames of one shape, each under its title and on its own grey scale."""
    shown = list(frames.items())[:MOST_IN_GALLERY]
    columns = min(len(shown), GALLERY_COLUMNS)
    rows = math.ceil(len(shown) / columns)
    pixels_y, pixels_x = next(iter(frames.values())).shape
    width = 2.5 * min(1.5 * pixels_x / pixels_y, 1)  # a tall frame is made narrower
    height = width * pixels_y / pixels_x
    row_height = height + GALLERY_TITLE_HEIGHT

    figure = Figure((GALLERY_COLUMN_WIDTH * columns, row_height * rows))
    inches = figure.dpi_scale_trans
    # The pictures go straight on the figure: axes for each would double the time.
    for index, (title, frame) in enumerate(shown):
        row, column = divmod(index, columns)
        middle = GALLERY_COLUMN_WIDTH * (column + 0.5)
        bottom = row_height * (rows - 1 - row) + 0.05
        box = TransformedBbox(Bbox.from_bounds(middle - width / 2, bottom, width, height), inches)
        picture = BboxImage(box, cmap="gray", origin="lower", interpolation_stage="data")
        picture.set_data(_binned(frame, GALLERY_PIXELS))
        figure.add_artist(picture)
        figure.text(middle, bottom + height + 0.07, title, transform=inches, ha="center", fontsize=10, parse_math=False)
    return figure


class _Panel(NamedTuple):
    """One picture of a detector's reading. A limit of None is taken from the values."""

    label: str
    values: np.ndarray
    colour_map: str
    low: float | None = None
    high: float | None = None


def _panels(reading: xr.Dataset) -> list[_Panel]:
    panels = [_Panel("irradiance (W/m²)", _binned(reading.irradiance.values, FRAME_PIXELS), "inferno", low=0)]
    if "counts" in reading:
        panels.append(_Panel("counts", _binned(reading.counts.values, FRAME_PIXELS), "gray"))
    if "field" in reading and reading.field.ndim == 3:
        field = max(reading.field.values, key=lambda component: float(np.abs(component).max()))
        amplitude = np.abs(field)
        phase = np.where(amplitude > FAINTEST_PHASE * amplitude.max(), np.angle(field), np.nan)
        # A phase is not binned, since the mean of π and −π is not 0.
        panels.append(_Panel("phase of the stronger component (rad)", phase, "twilight", -np.pi, np.pi))
    return panels


def _outer_edges(centres: np.ndarray) -> np.ndarray:
    """Where the first pixel begins and the last one ends."""
    pitch = np.ptp(centres) / (centres.size - 1) if centres.size > 1 else LONE_PIXEL_WIDTH
    return np.array([centres[0] - pitch / 2, centres[-1] + pitch / 2])


def frame_figure(name: str, reading: xr.Dataset) -> Figure:
    """A detector's irradiance, with its counts or its phase if it has them.

    Args:
        name: The detector's, for the title.
        reading: What it recorded.
    """
    panels = _panels(reading)
    unit = length_unit(max(np.ptp(reading.x.values), np.ptp(reading.y.values)))
    left, right = _outer_edges(reading.x.values) / LENGTH_UNITS[unit]
    bottom, top = _outer_edges(reading.y.values) / LENGTH_UNITS[unit]
    shape = (top - bottom) / (right - left)
    height = 1 + 3.5 * float(np.clip(shape, 0.45, 1.2))

    figure = figure_of(5.4 * len(panels), height, (0.8, 0.55, 0.5, 0.4), wspace=0.3)
    row = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, panel in zip(row, panels, strict=True):
        picture = axes.imshow(
            panel.values,
            panel.colour_map,
            origin="lower",
            interpolation_stage="data",
            extent=(left, right, bottom, top),
            vmin=panel.low,
            vmax=panel.high if panel.high or panel.values.any() else 1,  # a dark frame has no scale of its own
            aspect="equal" if min(TRUE_SHAPES) < shape < max(TRUE_SHAPES) else "auto",
        )
        axes.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})")
        figure.colorbar(picture, label=panel.label, shrink=0.85)
    figure.suptitle(name, parse_math=False)
    return figure


def fit_figure(fit: xr.Dataset) -> Figure:
    """The `data` and the `model` of a fit along their one coordinate, with the residual below."""
    (name,) = fit["data"].dims
    coordinate = fit[name].values
    unit = fit[name].attrs["units"]
    if unit == "m":
        unit = length_unit(float(np.ptp(coordinate)))
        coordinate = coordinate / LENGTH_UNITS[unit]

    figure = figure_of(9, 4, (1.0, 0.55, 0.15, 0.25), hspace=0.12)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    dot_size = 2 if coordinate.size > MOST_LARGE_DOTS else 7
    top.plot(coordinate, fit["data"], ".", markersize=dot_size, color=BLUE, label="recorded")
    top.plot(coordinate, fit["model"], linewidth=1, color=RED, label="fit")
    top.set(ylabel=fit["data"].attrs["units"])
    top.legend()
    bottom.plot(coordinate, fit["data"] - fit["model"], ".", markersize=dot_size, color=GREY)
    bottom.set(xlabel=f"{name} ({unit})", ylabel="residual")
    return figure


def state_figure(state: Outcome) -> Figure:
    """The real and imaginary parts of the reconstructed and the prepared density matrix, on one colour scale."""
    dimension = len(state.rho)
    limit = float(max(np.abs(state.rho).max(), np.abs(state.prepared).max()))
    matrices = {
        "Re ρ, reconstructed": state.rho.real,
        "Re ρ, prepared": state.prepared.real,
        "Im ρ, reconstructed": state.rho.imag,
        "Im ρ, prepared": state.prepared.imag,
    }
    in_a_row = dimension <= LARGEST_IN_A_ROW
    width, height = (10, 2.7) if in_a_row else (9, 7.6)
    figure = figure_of(width, height, (0.45, 0.4, 0.1, 0.35), wspace=0.25, hspace=0.2)
    panels = figure.subplots(1, 4) if in_a_row else figure.subplots(2, 2).ravel()
    for axes, (title, values) in zip(panels, matrices.items(), strict=True):
        picture = axes.imshow(values, "RdBu_r", vmin=-limit, vmax=limit)
        axes.set_title(title, fontsize=10)
        axes.set_xticks(range(dimension), state.basis, parse_math=False)
        axes.set_yticks(range(dimension), state.basis, parse_math=False)
        if dimension <= LARGEST_WITH_NUMBERS:
            _write_in_cells(axes, values, np.where(np.abs(values) > DARK_CELL * limit, "white", "black"))
    figure.colorbar(picture, ax=panels, shrink=0.8, fraction=0.1, pad=0.02, label="element of ρ")
    return figure


def _write_in_cells(axes: Axes, values: np.ndarray, colours: np.ndarray) -> None:
    """Write each value in its cell. One collection of outlines draws several times as fast as so many texts."""
    decimals, font_size = (4, 10) if len(values) <= LARGEST_IN_A_ROW else (3, 7)
    texts = [f"{value:z.{decimals}f}" for value in values.flat]
    outlines = {text: _centred_outline(text) for text in set(texts)}
    numbers = PathCollection(
        [outlines[text] for text in texts],
        offsets=[(column, row) for row, column in np.ndindex(values.shape)],
        offset_transform=axes.transData,
        sizes=[font_size**2],
        transform=IdentityTransform(),
        facecolors=colours.ravel(),
        linewidths=0,
    )
    axes.add_collection(numbers, autolim=False)


def _centred_outline(text: str) -> Path:
    """The outline of a text in a font of size 1, with its middle at the origin."""
    path = TextPath((0, 0), text, size=1)
    drawn = np.asarray(path.vertices)[path.codes != Path.CLOSEPOLY]
    middle = (drawn.min(axis=0) + drawn.max(axis=0)) / 2
    return Path(path.vertices - middle, path.codes)
