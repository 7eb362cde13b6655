"""report.html: one file that needs no network."""

import base64
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from wavesim import units
from wavesim.detect.ledger import Ledger
from wavesim.experiments import Outcome
from wavesim.experiments.simulation import Simulation
from wavesim.report.figures import fit_figure, frame_figure, gallery_figure, state_figure
from wavesim.report.paper import values_by_part, verdict
from wavesim.report.top_view import top_view

PICTURE_DPI = 130
PNG_COMPRESSION = 3
"""On zlib's scale of 0 to 9. Higher levels take longer, and gain little on noisy frames."""


def embedded(figure: Figure) -> str:
    """A figure as a PNG in a data URL, to stand in an image's `src`."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=PICTURE_DPI, pil_kwargs={"compress_level": PNG_COMPRESSION})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode("ascii")


def _number(value: float | None, style: str = ".5f") -> str:
    return "undetermined" if value is None else format(value, style)


def lens_angles(state: Outcome) -> list[str]:
    """A title for each frame of an analysis that turns a cylindrical lens."""
    return ["lens out" if angle is None else f"{angle:.2f}°" for angle in state.figures["angles_deg"]]


def analysis_frames(state: Outcome) -> dict[str, np.ndarray]:
    """The frames of an analysis that the detectors' own pictures do not show, by their titles."""
    if "measurement" not in state.frames:
        return {label.replace("_", " "): stack[0] for label, stack in state.frames.items()}
    if "angles_deg" in state.figures:
        return dict(zip(lens_angles(state), state.frames["measurement"], strict=True))
    return {}


def _alike(idealized: list[dict[str, Any]]) -> dict[tuple[str, str], list[str]]:
    """The names of the parts that share each idealization and its remedy."""
    parts: dict[tuple[str, str], list[str]] = {}
    for row in idealized:
        parts.setdefault((row["what"], row["remedy"]), []).append(row["part"])
    return parts


def template(name: str) -> jinja2.Template:
    """The HTML template of that name in this folder. It escapes all that is put in, so users' text stays text."""
    loader = jinja2.FileSystemLoader(Path(__file__).parent, encoding="utf-8")
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters.update(pretty=units.pretty, number=_number)
    return environment.get_template(name)


def render(
    summary: dict[str, Any],
    readings: Mapping[str, xr.Dataset],
    ledger: Ledger,
    state: Outcome | None,
    simulation: Simulation | None = None,
    description: str = "",
) -> str:
    """The page of one result, as HTML.

    Args:
        summary: The result's numbers and settings, as in summary.json.
        readings: What each detector recorded.
        ledger: Where the power went.
        state: What the analysis found, or None if there is none.
        simulation: For the picture of the table. A result that was read from disk has none, the default.
        description: The bench's own. Default: none.
    """
    frames = {
        name: embedded(frame_figure(name, reading)) for name, reading in readings.items() if "irradiance" in reading
    }
    gallery = analysis_frames(state) if state else {}
    paper = summary.get("prediction")
    return template("page.html").render(
        paper=paper,
        verdict=paper and verdict(paper),
        values=paper and values_by_part(paper),
        run=summary,
        state=state,
        ledger=ledger,
        description=description,
        idealized=_alike(summary["idealized"] or []),
        table=embedded(top_view(simulation)) if simulation else None,
        frames=frames,
        fit=embedded(fit_figure(state.fit)) if state else None,
        gallery=embedded(gallery_figure(gallery)) if gallery else None,
        matrices=embedded(state_figure(state)) if state else None,
    )
