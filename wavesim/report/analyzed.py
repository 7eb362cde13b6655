"""Pictures of what `analyze beam` and `analyze fringes` fitted."""

import math
from pathlib import Path

import numpy as np
import scipy  # its subpackages are imported when they are first used
from matplotlib import patches
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from wavesim.errors import WavesimError
from wavesim.files.writing import refuse_taken, staged
from wavesim.reconstruct.beam_size import BeamMeasurement
from wavesim.reconstruct.ellipse import Ellipse
from wavesim.reconstruct.fringe_search import FringeReport

FORMATS = (".png", ".pdf", ".svg")
_RECORDED, _FITTED, _MOMENTS, _AREA, _STRAY, _CLIPPED = "#2b7bba", "#d62728", "#2ca02c", "#999999", "#ff9f1c", "#e040fb"
_PERIODS_SHOWN = 8
_MOST_PIXELS_ACROSS = 1500  # of a picture of the whole frame; a panel has fewer dots than that


def check_picture(path: Path, overwrite: bool) -> None:
    """Refuse a name that is of no known format, or is taken."""
    if path.suffix.lower() not in FORMATS:
        raise WavesimError(f"{path}: the picture's name must end in .png, .pdf or .svg.")
    if path.is_dir():
        raise WavesimError(f"{path} is a folder. Give the picture a file's name.")
    refuse_taken(path.parent, [] if overwrite else [path.name])


def save_figure(figure: Figure, path: Path, overwrite: bool) -> None:
    """Write it whole or not at all."""
    check_picture(path, overwrite)
    with staged(path.parent, overwrite) as scratch:
        figure.savefig(scratch / path.name, dpi=110)


def beam_figure(title: str, found: BeamMeasurement, origin: tuple[int, int], top_first: bool) -> Figure:
    """The frame, the beam's light, what the Gaussian leaves of it, and cuts along the beam's axes.

    Args:
        title: The file's name.
        found: The measurement.
        origin: The file's (column, row) of the frame's first pixel.
        top_first: Whether the first row is the top one.
    """
    figure = Figure((14, 8), layout="constrained")
    figure.suptitle(title, parse_math=False)
    panels = figure.subplot_mosaic("aabbcc;dddeee", height_ratios=(3, 2))
    area, shift = found.area, np.array(origin)
    corner = shift + np.array([area.bins.columns.start, area.bins.rows.start])

    floor = float(np.median(area.background.total))
    stretch = AsinhNorm(0.02 * area.peak, -0.03 * area.peak, area.peak)
    _show(panels["a"], found.frame - floor, shift, 1, cmap="gray", norm=stretch)
    panels["a"].set_title("the frame, with faint light brought out")
    _show(panels["b"], area.counts - area.background.total, corner, area.bins.size, cmap="gray", norm=stretch)
    panels["b"].set_title("above the fitted background")
    for axes in (panels["a"], panels["b"]):
        _outline(axes, area.moments.scaled(1, shift), color=_MOMENTS)
        if found.gaussian is not None:
            _outline(axes, found.gaussian.scaled(1, shift), color=_FITTED, linestyle="--")
    masks = {_AREA: area.summed, _STRAY: area.masks.stray, _CLIPPED: area.bins.means(found.clipped) > 0}
    for colour, mask in masks.items():
        _contour(panels["b"], mask, corner, area.bins.size, colour)

    _draw_residual(panels["c"], found, corner)
    for name in "abc":
        panels[name].set(xlabel="column", ylabel="row")
        panels[name].yaxis.set_inverted(top_first)
    _draw_cut(panels["d"], found, 0)
    _draw_cut(panels["e"], found, 1)
    _add_key(figure)
    return figure


def _show(axes: Axes, values: np.ndarray, corner: np.ndarray, size: int, **style: object) -> None:
    """An array of bins of `size` pixels, whose first pixel is at the (x, y) `corner`."""
    left, bottom = corner - 0.5
    extent = (left, left + size * values.shape[1], bottom, bottom + size * values.shape[0])
    step = math.ceil(max(values.shape) / _MOST_PIXELS_ACROSS)
    if step > 1:
        values = scipy.ndimage.uniform_filter(values, step)[step // 2 :: step, step // 2 :: step]
    axes.imshow(values, origin="lower", extent=extent, **style)  # type: ignore[arg-type]
    axes.autoscale(False)


def _outline(axes: Axes, ellipse: Ellipse, **style: str) -> None:
    major, minor = ellipse.diameters
    axes.add_patch(patches.Ellipse(tuple(ellipse.centre), major, minor, angle=ellipse.angle_deg, fill=False, **style))


def _contour(axes: Axes, mask: np.ndarray, corner: np.ndarray, size: int, colour: str) -> None:
    if mask.any() and not mask.all():
        x = corner[0] - 0.5 + size * (np.arange(mask.shape[1]) + 0.5)
        y = corner[1] - 0.5 + size * (np.arange(mask.shape[0]) + 0.5)
        axes.contour(x, y, mask.astype(float), [0.5], colors=colour, linewidths=0.8)


def _draw_residual(axes: Axes, found: BeamMeasurement, corner: np.ndarray) -> None:
    area = found.area
    if found.fit is None:
        axes.set_title("no Gaussian could be fitted")
        axes.set_axis_off()
        return
    left = 100 * (area.light - found.fit.model(area.light.shape)) / area.peak
    limit = float(np.abs(left[area.summed]).max()) or 1.0
    _show(axes, left, corner, area.bins.size, cmap="RdBu_r", vmin=-limit, vmax=limit)
    axes.set_title("what the Gaussian leaves")
    axes.figure.colorbar(axes.images[0], ax=axes, shrink=0.7, label="% of the peak")


def _draw_cut(axes: Axes, found: BeamMeasurement, which: int) -> None:
    """Through the centroid, along the major axis (0) or the minor one (1)."""
    area = found.area
    diameter, angle = area.moments.diameters[which], math.radians(area.moments.angle_deg + 90 * which)
    distance = np.arange(-1.5 * diameter, 1.5 * diameter, area.bins.size / 2)
    x, y = area.bins.from_frame(area.moments).centre
    places = [y + distance * math.sin(angle) / area.bins.size, x + distance * math.cos(angle) / area.bins.size]

    def along(values: np.ndarray) -> np.ndarray:
        return scipy.ndimage.map_coordinates(values, places, order=1, cval=np.nan)

    axes.plot(distance, along(area.counts), ".", markersize=4, color=_RECORDED)
    axes.plot(distance, along(area.background.total), color="black", linewidth=0.8)
    title = f"{('major', 'minor')[which]} axis: D4σ {diameter:.4g} px"
    if found.fit is not None and found.gaussian is not None:
        axes.plot(distance, along(area.background.total + found.fit.model(area.light.shape)), "--", color=_FITTED)
        title += f", Gaussian {found.gaussian.diameters[which]:.4g} px"
    for side in (-1, 1):
        axes.axvline(side * diameter / 2, color=_MOMENTS, linewidth=1)
    axes.set(title=title, xlabel="pixels from the centre", ylabel="counts")


def _add_key(figure: Figure) -> None:
    lines = [
        Line2D([], [], color=_RECORDED, marker=".", linestyle="", label="recorded"),
        Line2D([], [], color=_MOMENTS, label="D4σ"),
        Line2D([], [], color=_FITTED, linestyle="--", label="Gaussian fit"),
        Line2D([], [], color="black", label="background"),
        Line2D([], [], color=_AREA, label="area summed"),
        Line2D([], [], color=_STRAY, label="stray, left out"),
        Line2D([], [], color=_CLIPPED, label="saturated"),
    ]
    figure.legend(handles=lines, loc="outside lower center", ncols=len(lines), frameon=False)


def fringe_figure(title: str, frame: np.ndarray, found: FringeReport) -> Figure:
    """The frame; and where the fringes are strongest, their fitted crests and a cut across them.

    Args:
        title: The file's name.
        frame: Counts [y, x], with y rising.
        found: Its fringes.
    """
    figure = Figure((6, 5) if found.period_px is None else (14, 8), layout="constrained")
    panels = figure.subplot_mosaic("a" if found.period_px is None else "aab;aab;ccc")
    corner = -(np.array(frame.shape[::-1]) - 1) / 2
    low, high = np.quantile(frame, [0.0001, 0.9999])
    _show(panels["a"], frame, corner, 1, cmap="gray", vmin=low, vmax=high)
    panels["a"].set(xlabel="x from the centre (px)", ylabel="y from the centre (px)")
    if found.period_px is None or found.angle_deg is None or found.phase_rad is None:
        figure.suptitle(f"{title}: no fringes", parse_math=False)
        return figure
    figure.suptitle(
        f"{title}: period {found.period_px:.4g} px, visibility {found.visibility:.3f}, by {found.method}",
        parse_math=False,
    )
    angle = math.radians(found.angle_deg)
    k = math.tau / found.period_px * np.array([math.cos(angle), math.sin(angle)])
    close_up = _strongest_part(frame, round(_PERIODS_SHOWN * found.period_px))
    part, start = frame[close_up], corner + np.array([close_up[1].start, close_up[0].start])
    x, y = start[0] + np.arange(part.shape[1]), start[1] + np.arange(part.shape[0])
    phase = k[0] * x + k[1] * y[:, None] - found.phase_rad

    panels["a"].add_patch(patches.Rectangle(tuple(start - 0.5), x.size, y.size, fill=False, color=_FITTED))
    _show(panels["b"], part, start, 1, cmap="gray")
    crests = math.tau * np.arange(math.floor(phase.min() / math.tau), math.ceil(phase.max() / math.tau) + 1)
    panels["b"].contour(x, y, phase, crests, colors=_FITTED, linewidths=0.8, linestyles="solid")
    panels["b"].set_title("the fitted crests")
    _draw_fringe_cut(panels["c"], part, phase / math.tau, found)
    return figure


def _strongest_part(frame: np.ndarray, side: int) -> tuple[slice, slice]:
    """The rows and columns of the square in which the counts vary most."""
    sides = np.minimum(side, frame.shape)
    mean = scipy.ndimage.uniform_filter(frame, max(side // _PERIODS_SHOWN, 2))
    variation = scipy.ndimage.uniform_filter(np.abs(frame - mean), sides, mode="constant")
    middle = np.array(np.unravel_index(variation.argmax(), frame.shape))
    row, column = np.clip(middle - sides // 2, 0, frame.shape - sides)
    return slice(row, row + sides[0]), slice(column, column + sides[1])


def _draw_fringe_cut(axes: Axes, part: np.ndarray, cycles: np.ndarray, found: FringeReport) -> None:
    """The counts, averaged along the crests, against the fitted wave on their own running mean."""
    steps = 12  # in each period
    first = math.floor(cycles.min())
    slots = np.rint((cycles.ravel() - first) * steps).astype(int)
    pixels = np.bincount(slots)
    filled = pixels > 0
    places = np.bincount(slots, cycles.ravel())[filled] / pixels[filled]
    counts = np.bincount(slots, part.ravel())[filled] / pixels[filled]

    fine = np.arange(places[0], places[-1], 1 / (4 * steps))
    level = scipy.ndimage.uniform_filter1d(np.interp(fine, places, counts), 4 * steps)
    background = found.background or 0.0
    model = background + (level - background) * (1 + (found.visibility or 0.0) * np.cos(math.tau * fine))
    whole = (fine > places[0] + 0.5) & (fine < places[-1] - 0.5)  # where the running mean spans a period
    axes.plot(places - first, counts, ".", color=_RECORDED, label="recorded")
    axes.plot(fine[whole] - first, model[whole], color=_FITTED, linewidth=1, label="fit")
    axes.set(xlabel="periods across the red square", ylabel="counts")
    axes.legend(loc="upper right")
