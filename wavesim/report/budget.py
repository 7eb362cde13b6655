"""The report of a tolerance study, and the plots of a sweep and of a formula's check."""

import json
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wavesim import units
from wavesim.files.writing import staged
from wavesim.report.limits import completed, unfelt_notes
from wavesim.report.page import embedded, template

FILES = ["report.html", "tolerance.json"]
BLUE, ORANGE, GREEN, RED, GREY = "#2b7bba", "#e69500", "#1b7837", "#d62728", "#555555"
KINDS = {"static": BLUE, "drift": ORANGE, "jitter": GREEN}

# These are choices of what reads well.
_AXIS_IN_DEGREES = 0.05  # rad, about 3°
_MOST_BARS = 25
_LEAST_BAR = 1e-5  # of the longest
_BINS = 30
_LABEL_WIDTH = 36  # characters, which is about the height of one plot
_DIMENSIONS = {"m": "length", "rad": "angle", "W": "power", "s": "time"}


class _Scaled(NamedTuple):
    """Values in a unit that suits them, and a label that says which."""

    values: np.ndarray
    label: str


def save_budget(summary: dict[str, Any], folder: Path, overwrite: bool) -> None:
    """Write both of `FILES`, or neither."""
    study = summary | {"budget": [completed(row) for row in summary["budget"]]}
    picture = embedded(_budget_figure(study))
    page = template("budget.html").render(study=study, picture=picture, unfelt=unfelt_notes(study["budget"]))
    with staged(folder, overwrite, last="tolerance.json") as scratch:
        (scratch / "report.html").write_text(page, "utf-8")
        (scratch / "tolerance.json").write_text(json.dumps(summary, indent=1), "utf-8")


def _budget_figure(summary: dict[str, Any]) -> Figure:
    rows = summary["budget"][:_MOST_BARS][::-1]
    figure = Figure((11, max(3.4, 1.2 + 0.27 * len(rows))), layout="constrained")
    left, right = figure.subplots(1, 2)
    _draw_spread(left, summary)
    _draw_costs(right, rows)
    return figure


def _draw_spread(axes: Axes, summary: dict[str, Any]) -> None:
    values = np.array([value for value in summary["values"] if value is not None])
    # Values that differ only by rounding have no room between them for so many bins.
    only_rounding = values.size and 0 < np.ptp(values) <= _BINS * np.spacing(np.abs(values).max())
    axes.hist(values, 1 if only_rounding else _BINS, color=BLUE)
    for key, colour in (("nominal", GREY), ("target", RED)):
        if summary[key] is not None:
            axes.axvline(summary[key], color=colour, linestyle="--", label=key)
    axes.set_xlabel(_cut_short(summary["metric"]), parse_math=False)
    axes.set_ylabel("draws")
    axes.locator_params("x", nbins=5)
    axes.legend()


def _draw_costs(axes: Axes, rows: list[dict[str, Any]]) -> None:
    sizes = np.array([math.hypot(row["loss"] or 0, row["scatter"] or 0) for row in rows])
    for kind, colour in KINDS.items():
        chosen = [number for number, row in enumerate(rows) if row["kind"] == kind]
        if chosen:
            axes.barh(chosen, sizes[chosen], color=colour, label=kind)
    names = [_cut_short(row["field"]) + ("*" if row["unfelt"] else "") for row in rows]
    axes.set_yticks(range(len(rows)), names, parse_math=False)
    if sizes.any():
        axes.set(xscale="log", xlim=(_LEAST_BAR * sizes.max(), 2 * sizes.max()))
    axes.set_xlabel("rms change that each causes alone")
    if rows:
        axes.legend(loc="lower right")


def _cut_short(name: str) -> str:
    """A long name would leave no room for the plot. Its end names the field, so the middle goes."""
    half = _LABEL_WIDTH // 2
    return name if len(name) <= _LABEL_WIDTH else f"{name[: half - 1]}…{name[-half:]}"


def _scaled(array: xr.DataArray) -> _Scaled:
    values = array.values
    unit = array.attrs.get("units", "")
    dimension = _DIMENSIONS.get(unit)
    largest = float(np.abs(values[np.isfinite(values)]).max(initial=0)) if dimension else 0.0
    if dimension and largest:
        in_degrees = dimension == "angle" and largest > _AXIS_IN_DEGREES
        unit = "deg" if in_degrees else units.pretty(largest, dimension).split()[1]
        values = values / units.parse(f"1 {unit}", dimension)
    label = _cut_short(str(array.name)) + (f" ({unit})" if unit else "")
    return _Scaled(values, label.replace("$", r"\$"))  # Matplotlib reads what stands between two as mathematics


def _is_frame(array: xr.DataArray) -> bool:
    """The axes of a second camera are x_2 and y_2."""
    return any(re.fullmatch(r"[xy](_\d+)?", str(dimension)) for dimension in array.dims)


def sweep_figure(swept: xr.Dataset) -> Figure:
    """Each number against the first field; against the first two as a map. Further fields are at their first value."""
    shown = [array for array in swept.data_vars.values() if array.dtype.kind in "fiu" and not _is_frame(array)]
    plots = max(len(shown), 1)
    figure = Figure((6.5, 0.6 + 2.6 * plots), layout="constrained")
    for axes, array in zip(figure.subplots(plots, squeeze=False)[:, 0], shown, strict=False):
        array = array.isel(dict.fromkeys(array.dims[2:], 0))
        metric = _scaled(array)
        first = _scaled(array[array.dims[0]])
        if array.ndim == 1:
            axes.plot(first.values, metric.values, ".-")
            axes.set(xlabel=first.label, ylabel=metric.label)
        else:
            second = _scaled(array[array.dims[1]])
            mesh = axes.pcolormesh(first.values, second.values, metric.values.T, shading="nearest")
            figure.colorbar(mesh, label=metric.label)
            axes.set(xlabel=first.label, ylabel=second.label)
    figure.suptitle(swept.attrs.get("title", ""), parse_math=False)
    return figure


def formula_figure(data: xr.Dataset) -> Figure:
    """Against the first field, with a curve for each value of the others."""
    field = _scaled(data[data.simulation.dims[0]])
    curves = {name: array.values.reshape(len(field.values), -1) for name, array in data.data_vars.items()}
    figure = Figure((6.5, 4.6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    top.plot(field.values, curves["formula"], color=RED)[0].set_label("formula")
    top.plot(field.values, curves["simulation"], ".", color=BLUE)[0].set_label("simulation")
    top.set_ylabel(data.simulation.attrs.get("units", data.attrs["metric"]), parse_math=False)
    top.legend()
    for residual, error, holds in zip(curves["residual"].T, curves["error"].T, curves["holds"].T, strict=True):
        for chosen, colour in ((holds, GREEN), (~holds, RED)):
            bottom.errorbar(field.values[chosen], residual[chosen], error[chosen], fmt=".", color=colour)
    bottom.axhline(0, color="#999999", linewidth=0.8)
    bottom.set(xlabel=field.label, ylabel="residual (green: holds)")
    return figure
