"""report.html: one file that needs no network."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

from wavesim import units
from wavesim.experiments import Outcome
from wavesim.report.figures import fit_figure, frame_figure, gallery_figure, state_figure
from wavesim.report.table import top_view
from wavesim.result import Result, SimulatedResult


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


def render(result: Result, summary: dict[str, Any]) -> str:
    live, state = result if isinstance(result, SimulatedResult) else None, result.state
    return template("page.html").render(
        run=summary,
        state=state,
        ledger=result.ledger,
        description=live.scene()["description"] if live is not None else "",
        table=embedded(top_view(live.simulation)) if live is not None else None,
        frames={
            name: embedded(frame_figure(name, reading)) for name, reading in result.items() if "irradiance" in reading
        },
        fit=state and embedded(fit_figure(state.fit)),
        gallery=state and (panels := analysis_frames(state)) and embedded(gallery_figure(panels)),
        matrices=state and embedded(state_figure(state)),
    )
