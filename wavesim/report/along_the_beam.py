"""Figures with the beam's axis across the page: its radius, and a section of its irradiance. Sizes are in inches."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from wavesim.report.figures import BLUE, GREY, LENGTH_UNITS, LIGHT_GREY, RED, figure_of, length_unit
from wavesim.units import pretty

WIDTH, HEIGHT = 9.0, 3.9
COLOURS = {"x": RED, "y": BLUE}
ROUND = 1e-3
"""A beam whose two radii never differ by more than this share is drawn as one curve."""
MOST_WAISTS_NAMED = 8
NEAREST_NAMES = 0.018
"""The share of the axis that a part's upright name takes. Parts that stand closer together share the last one's."""
LONGEST_NAME = 14
"""Letters."""
DECADES = 4
"""Of a logarithmic colour scale."""


def caustic_figure(
    distance: np.ndarray,
    radii: dict[str, np.ndarray],
    waists: Sequence[tuple[str, float, float]],
    parts: Sequence[tuple[str, float]],
) -> Figure:
    """A beam's radii along its path. All lengths are in m.

    Args:
        distance: From the source.
        radii: Those along "x" and "y".
        waists: The axis, the distance and the radius of each.
        parts: The name and the distance of each.
    """
    figure = figure_of(WIDTH, HEIGHT, (0.85, 0.55, 0.25, 1.0))
    axes = figure.subplots()
    widest = max(radius.max() for radius in radii.values())
    along, across = length_unit(distance[-1]), length_unit(widest)
    per_z, per_radius = 1 / LENGTH_UNITS[along], 1 / LENGTH_UNITS[across]
    is_round = np.allclose(radii["x"], radii["y"], rtol=ROUND, atol=0)
    drawn = ["x"] if is_round else ["x", "y"]
    for axis in drawn:
        axes.plot(distance * per_z, radii[axis] * per_radius, color=COLOURS[axis], label=f"along {axis}")
        axes.fill_between(distance * per_z, radii[axis] * per_radius, color=COLOURS[axis], alpha=0.08, linewidth=0)
    waists = [waist for waist in waists if waist[0] in drawn]
    for number, (axis, z, radius) in enumerate(waists):
        axes.plot(z * per_z, radius * per_radius, "o", color=COLOURS[axis], markersize=4, clip_on=False)
        if number < MOST_WAISTS_NAMED:
            share = z / distance[-1]
            axes.annotate(
                f"{pretty(radius, 'length', 3)} at {pretty(z, 'length')}" if z > 1e-9 else pretty(radius, "length", 3),
                (z * per_z, radius * per_radius),
                (3 if share < 0.1 else -3 if share > 0.9 else 0, 10 if axis == "x" else 24),
                textcoords="offset points",
                ha="left" if share < 0.1 else "right" if share > 0.9 else "center",
                color=COLOURS[axis],
                fontsize=8,
                bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1},
            )
    axes.set(xlim=(0, distance[-1] * per_z), ylim=(0, 1.25 * widest * per_radius))
    axes.set(xlabel=f"distance along the path ({along})", ylabel=f"radius, 1/e² ({across})")
    if not is_round:
        axes.legend(frameon=False, loc="best")
    _mark_parts(axes, [(name, z * per_z) for name, z in parts], LIGHT_GREY)
    return figure


def section_figure(irradiance: xr.DataArray, parts: Sequence[tuple[str, float]], scale: str) -> Figure:
    """The irradiance [z, across], with the parts at their z. `Section.show` describes `scale`."""
    irradiance = irradiance.sortby("z")
    axis = str(irradiance.dims[1])
    z, x, values = irradiance.z.values, irradiance[axis].values, irradiance.values
    along, across = length_unit(np.abs(z).max()), length_unit(np.ptp(x))
    label = "irradiance (W/m²)"
    if scale == "each":
        peaks = values.max(axis=1, keepdims=True)
        values, label = values / np.where(peaks > 0, peaks, 1), "irradiance over each plane's peak"
    peak = float(np.nan_to_num(values).max()) or 1.0
    norm = Normalize(0, peak)
    if scale == "log":
        norm, values = LogNorm(peak / 10**DECADES, peak), np.maximum(values, peak / 10**DECADES)

    figure = figure_of(WIDTH, HEIGHT + 0.6, (0.85, 0.55, 0.45, 1.0))
    axes = figure.subplots()
    colours = colormaps["inferno"].with_extremes(bad=GREY)
    mesh = axes.pcolormesh(
        z / LENGTH_UNITS[along], x / LENGTH_UNITS[across], values.T, cmap=colours, norm=norm, rasterized=True
    )
    bar = figure.colorbar(mesh, label=label, fraction=0.08, pad=0.02)
    if scale == "linear":
        bar.ax.ticklabel_format(axis="y", scilimits=(-2, 4))
    axes.set_xlabel(f"z, from {parts[-1][0]} ({along})", parse_math=False)
    axes.set_ylabel(f"{axis} ({across})")
    _mark_parts(axes, [(name, at / LENGTH_UNITS[along]) for name, at in parts], "white")
    return figure


def _mark_parts(axes: Axes, parts: list[tuple[str, float]], colour: str) -> None:
    """A line at each that is within the axes, and its name above them."""
    left, right = axes.get_xlim()
    room = NEAREST_NAMES * (right - left)
    groups: list[tuple[float, list[str]]] = []
    for name, z in parts:
        if not left - room <= z <= right + room:
            continue
        axes.axvline(z, color=colour, linewidth=0.6, linestyle=":")
        if groups and z - groups[-1][0] < room:
            groups[-1][1].append(name)
        else:
            groups.append((z, [name]))
    axes.set_xlim(left, right)
    for z, (*others, name) in groups:
        text = name if len(name) <= LONGEST_NAME else name[: LONGEST_NAME - 1] + "…"
        text += f" +{len(others)}" if others else ""
        place = axes.get_xaxis_transform()
        axes.text(z, 1.02, text, transform=place, rotation=90, ha="center", va="bottom", fontsize=8, parse_math=False)
