"""The report of a tolerance study, and the plot of a sweep."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from wavesim import units
from wavesim.files.writing import staged
from wavesim.report.page import embedded, template

FILES = ["report.html", "tolerance.json"]
KINDS = {"static": "#2b7bba", "drift": "#e69500", "jitter": "#1b7837"}


def limit_text(row: dict[str, Any]) -> str:
    if row["limit"] is None:
        return "not critical"
    size, dimension = row["limit"], row["dimension"] or "number"
    text = f"{math.degrees(size):.2g}°" if dimension == "angle" and size > 2e-3 else units.pretty(size, dimension, 2)
    return f"{text} rms" if row["kind"] == "jitter" else {0: "±", 1: "0 to +", -1: "0 to −"}[row["side"]] + text


def _figure(summary: dict[str, Any]) -> Figure:
    rows = summary["budget"][:25][::-1]
    figure = Figure((11, max(3.4, 1.2 + 0.27 * len(rows))), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.hist([value for value in summary["values"] if value is not None], 30, color="#2b7bba")
    for key, colour in (("nominal", "#555555"), ("target", "#d62728")):
        if summary[key] is not None:
            left.axvline(summary[key], color=colour, linestyle="--", label=key)
    left.set_xlabel(summary["metric"], parse_math=False)
    left.set_ylabel("draws")
    left.locator_params("x", nbins=5)
    left.legend()
    sizes = np.array([math.hypot(row["loss"] or 0, row["scatter"] or 0) for row in rows])
    for kind, colour in KINDS.items():
        if chosen := [i for i, row in enumerate(rows) if row["kind"] == kind]:
            right.barh(chosen, sizes[chosen], color=colour, label=kind)
    right.set_yticks(range(len(rows)), [row["field"] for row in rows], parse_math=False)
    if sizes.any():
        right.set(xscale="log", xlim=(1e-5 * sizes.max(), 2 * sizes.max()))
    right.set_xlabel("rms change that each causes alone")
    right.legend(loc="lower right")
    return figure


def save_budget(summary: dict[str, Any], folder: Path, overwrite: bool) -> None:
    page = template("budget.html").render(study=summary, picture=embedded(_figure(summary)), limit=limit_text)
    with staged(folder, overwrite, last="tolerance.json") as scratch:
        (scratch / "report.html").write_text(page, "utf-8")
        (scratch / "tolerance.json").write_text(json.dumps(summary, indent=1), "utf-8")


def _scaled(array: xr.DataArray) -> tuple[np.ndarray, str]:
    """Values in a unit that suits them, and a label that says which."""
    unit, values = array.attrs.get("units", ""), array.values
    dimension = {"m": "length", "rad": "angle", "W": "power", "s": "time"}.get(unit)
    if dimension and (largest := float(np.nanmax(np.abs(values)))):
        unit = "deg" if dimension == "angle" and largest > 0.05 else units.pretty(largest, dimension).split()[1]
        values = values / units.parse(f"1 {unit}", dimension)
    return values, f"{array.name} ({unit})".replace(" ()", "").replace("$", r"\$")


def sweep_figure(swept: xr.Dataset) -> Figure:
    """Each number against the first field; against the first two as a map. Further fields are at their first value."""
    shown = {
        name: array
        for name, array in swept.data_vars.items()
        if array.dtype.kind in "fiu" and not {"x", "y"} & set(array.dims)
    }
    figure = Figure((6.5, 0.6 + 2.6 * max(len(shown), 1)), layout="constrained")
    for axes, array in zip(figure.subplots(max(len(shown), 1), squeeze=False)[:, 0], shown.values(), strict=False):
        array = array.isel(dict.fromkeys(array.dims[2:], 0))
        (values, label), coordinates = _scaled(array), [_scaled(array[dim]) for dim in array.dims]
        if array.ndim == 1:
            axes.plot(coordinates[0][0], values, ".-")
            axes.set(xlabel=coordinates[0][1], ylabel=label)
        else:
            figure.colorbar(
                axes.pcolormesh(coordinates[0][0], coordinates[1][0], values.T, shading="nearest"), label=label
            )
            axes.set(xlabel=coordinates[0][1], ylabel=coordinates[1][1])
    figure.suptitle(swept.attrs.get("title", ""), parse_math=False)
    return figure


def formula_figure(data: xr.Dataset) -> Figure:
    """Against the first field, with a curve for each value of the others."""
    (t, label), figure = _scaled(data[data.simulation.dims[0]]), Figure((6.5, 4.6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    found, expected, residual, error, holds = (
        data[name].values.reshape(len(t), -1) for name in ("simulation", "formula", "residual", "error", "holds")
    )
    top.plot(t, expected, color="#d62728")[0].set_label("formula")
    top.plot(t, found, ".", color="#2b7bba")[0].set_label("simulation")
    top.set_ylabel(data.simulation.attrs.get("units", data.attrs["metric"]))
    top.legend()
    for column in range(found.shape[1]):
        for good, colour in ((True, "#1b7837"), (False, "#d62728")):
            chosen = holds[:, column] == good
            bottom.errorbar(t[chosen], residual[chosen, column], error[chosen, column], fmt=".", color=colour)
    bottom.axhline(0, color="#999999", linewidth=0.8)
    bottom.set(xlabel=label, ylabel="residual (green: holds)")
    return figure
