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
from wavesim.report.top_view import top_view


def embedded(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, pil_kwargs={"compress_level": 3})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _number(value: float | None, style: str = ".5f") -> str:
    return "undetermined" if value is None else format(value, style)


def analysis_frames(state: Outcome) -> dict[str, np.ndarray]:
    """The frames of an analysis that the detectors' own pictures do not show."""
    if "angles_deg" in state.figures and "measurement" in state.frames:
        titles = ("lens out" if angle is None else f"{angle:.2f}°" for angle in state.figures["angles_deg"])
        return dict(zip(titles, state.frames["measurement"], strict=True))
    return (
        {}
        if "measurement" in state.frames
        else {label.replace("_", " "): stack[0] for label, stack in state.frames.items()}
    )


def template(name: str) -> jinja2.Template:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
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
    """The page of one result. A result that was read from disk has no simulation, and so no picture of its table."""
    return template("page.html").render(
        run=summary,
        state=state,
        ledger=ledger,
        description=description,
        table=None if simulation is None else embedded(top_view(simulation)),
        frames={
            name: embedded(frame_figure(name, reading)) for name, reading in readings.items() if "irradiance" in reading
        },
        fit=state and embedded(fit_figure(state.fit)),
        gallery=state and (panels := analysis_frames(state)) and embedded(gallery_figure(panels)),
        matrices=state and embedded(state_figure(state)),
    )
