"""report.html: one file that needs no network."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from wavesim import units
from wavesim.report.figures import fit_figure, frame_figure, gallery_figure, state_figure
from wavesim.report.table import top_view
from wavesim.result import Result, SimulatedResult


def embedded(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, pil_kwargs={"compress_level": 3})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _number(value: float | None, style: str = ".5f") -> str:
    return "undetermined" if value is None else format(value, style)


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
        gallery=state
        and "angles_deg" in summary
        and embedded(gallery_figure(state.frames["measurement"], summary["angles_deg"])),
        matrices=state and embedded(state_figure(state)),
    )
