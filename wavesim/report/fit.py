"""The report of a fit: its values, and data, model and residual side by side."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from wavesim.files.writing import staged
from wavesim.report.figures import BLUE, LIGHT_GREY, RED
from wavesim.report.page import embedded, template

FORMAT = 1
"""The version of fit.json."""
FILES = ["report.html", "fit.json", "scene.toml"]
MOST_SHOWN = 8
"""Recordings in one figure. Of more, some are taken at even steps."""
SHOWN_PIXELS = 400
"""About as many as a panel has on the page. A larger frame is binned down toward that."""
LIT_SHARE, MARGIN = 0.02, 0.3
"""The panels show where the model is above this share of its range, and so much of that region's size around it."""
MOST_CORRELATED = 12
"""Of more fields than these, the table would be wider than the page. Only the strong pairs are listed then."""
STRONG = 0.9
"""A correlation at which each field's error is more than twice what it would be if the other were known."""


def comparison_figure(frames: Sequence[xr.Dataset]) -> Figure:
    """A row for each recording: the data, the model, and their difference in units of the noise.

    Args:
        frames: Those of a `Fit`.
    """
    shown = [frames[index] for index in np.unique(np.linspace(0, len(frames) - 1, MOST_SHOWN).round().astype(int))]
    figure = Figure((11, 3.0 * len(shown)), layout="constrained")
    for row, frame in zip(figure.subfigures(len(shown), squeeze=False)[:, 0], shown, strict=True):
        if frame.data.ndim == 2:
            _draw_frame(row.subplots(1, 3, sharex=True, sharey=True), frame)
        else:
            _draw_series(row.subplots(1, 2), frame)
    return figure


def _lit_part(frame: xr.Dataset) -> xr.Dataset:
    model = frame.model.values
    lit = model >= model.min() + LIT_SHARE * np.ptp(model)
    residual = np.nan_to_num(np.abs(frame.residual.values))
    unexplained = residual > max(5 * np.median(residual), np.ptp(model) / 4)  # light that the model lacks is shown too
    spans = {}
    for name, axis in (("y", 1), ("x", 0)):
        where = np.flatnonzero(lit.any(axis=axis) | (unexplained.sum(axis=axis) > 3))
        margin = int(MARGIN * np.ptp(where)) + 2
        spans[name] = slice(max(where[0] - margin, 0), where[-1] + margin)
    return frame.isel(spans)


def _draw_frame(panels: Sequence[Axes], frame: xr.Dataset) -> None:
    title = f"{frame.detector}, shot {frame.shots[0]}"
    frame = _lit_part(frame)
    blocks = {name: max(size // SHOWN_PIXELS, 1) for name, size in frame.sizes.items()}
    frame = frame.assign(deviation=frame.residual / frame.noise * np.sqrt(np.prod(list(blocks.values()))))
    frame = frame.coarsen(blocks, boundary="trim").mean()  # type: ignore[attr-defined]
    extent = []
    for name in ("x", "y"):
        centres = frame[name].values * 1e3
        half = np.ptp(centres) / (2 * (centres.size - 1)) if centres.size > 1 else 0.5
        extent += [centres[0] - half, centres[-1] + half]
    aspect: Literal["equal", "auto"] = (
        "equal" if 0.3 < (extent[3] - extent[2]) / (extent[1] - extent[0]) < 3 else "auto"
    )
    both = np.append(frame.data.values, frame.model.values)
    same = {"cmap": "inferno", "vmin": np.nanquantile(both, 0.001), "vmax": np.nanquantile(both, 0.9999)}
    largest = max(float(np.nanquantile(np.abs(np.nan_to_num(frame.deviation.values)), 0.999)), 3.0)
    either_way = {"cmap": "RdBu_r", "vmin": -largest, "vmax": largest}
    pictures = (
        ("data", f"data: {title}", same),
        ("model", "model", same),
        ("deviation", "residual / noise", either_way),
    )
    for axes, (name, label, colours) in zip(panels, pictures, strict=True):
        image = axes.imshow(frame[name].values, origin="lower", extent=tuple(extent), aspect=aspect, **colours)
        axes.set_facecolor(LIGHT_GREY)  # pixels that were left out show this
        axes.set_title(label, fontsize=10, parse_math=False)
        axes.set_xlabel("x (mm)")
        axes.figure.colorbar(image, ax=axes, shrink=0.85)
    panels[0].set_ylabel("y (mm)")


def _draw_series(panels: Sequence[Axes], series: xr.Dataset) -> None:
    left, right = panels
    left.errorbar(series.shot, series.data, series.noise, fmt=".", color=BLUE, label="data")
    left.plot(series.shot, series.model, color=RED, linewidth=1, label="model")
    left.set_title(series.detector, fontsize=10, parse_math=False)
    left.set_xlabel("shot")
    left.legend()
    right.axhline(0, color=LIGHT_GREY, linewidth=1)
    right.plot(series.shot, series.residual / series.noise, ".", color=BLUE)
    right.set_title("residual / noise", fontsize=10)
    right.set_xlabel("shot")


def save_fit(
    summary: Mapping[str, Any],
    verdict: str,
    table: Sequence[Sequence[str]],
    frames: Sequence[xr.Dataset],
    title: str,
    scene: tuple[str, Mapping[str, np.ndarray]],
    folder: Path,
    overwrite: bool,
) -> None:
    """Write `FILES`.

    Args:
        summary: That of the `Fit`.
        verdict: Likewise.
        table: Likewise.
        frames: Likewise.
        title: The bench's.
        scene: The text of the fitted bench's scene file, and the arrays that go beside it, by their files' names.
        folder: Where the files go.
        overwrite: Whether files that are there already may be replaced.
    """
    names, matrix = summary["correlations"]["fields"], summary["correlations"]["matrix"]
    strong = [
        (names[a], names[b], matrix[a][b]) for b in range(len(names)) for a in range(b) if abs(matrix[a][b]) > STRONG
    ]
    page = template("fit.html").render(
        title=title or "Bench",
        fit=summary,
        verdict=verdict,
        table=table,
        picture=embedded(comparison_figure(frames)),
        shown=min(len(frames), MOST_SHOWN),
        whole_matrix=1 < len(names) <= MOST_CORRELATED,
        strong=strong,
    )
    text, arrays = scene
    with staged(folder, overwrite, last="fit.json") as scratch:
        (scratch / "report.html").write_text(page, encoding="utf-8")
        (scratch / "fit.json").write_text(json.dumps({"format": FORMAT, **summary}, indent=1), encoding="utf-8")
        (scratch / "scene.toml").write_text(text, encoding="utf-8")
        for name, array in arrays.items():
            np.save(scratch / name, array)
