"""Commands on one bench."""

import atexit
import gc
import importlib
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wavesim.cli.common import (
    PATH,
    friendly,
    load_bench,
    out_folder,
    overwrite_option,
    print_table,
    scene_argument,
    set_option,
    unused_name,
)
from wavesim.cli.out_folder import own_folder
from wavesim.cli.output import print_json
from wavesim.errors import WavesimError, about

if TYPE_CHECKING:
    from wavesim.experiments import Outcome
    from wavesim.result import Result

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")
PICTURE_DPI = 150

OBJECTS_BETWEEN_SEARCHES = 200_000
"""For the garbage collector, in place of Python's 700. Arrays are freed at once without it, so few bytes wait."""


@click.command()
@scene_argument
@set_option
@out_folder
@click.option("--seed", type=click.IntRange(min=0), metavar="N", help="For the noise. [default: drawn, and recorded]")
@click.option("--json", "as_json", is_flag=True, help="Print the summary as one JSON object.")
@click.option("--engine", type=click.Choice(["auto", "sampled"]), default="auto", show_default=True)
@click.option("--device", type=click.Choice(["auto", "cpu", "cuda"]), default="auto", show_default=True)
@click.option("--precision", type=click.Choice(["single", "double"]), default="single", show_default=True)
@click.option("--accuracy", type=float, default=1e-3, show_default=True, help="Relative error for smooth beams.")
@click.option("--memory-limit", default="4 GB", show_default=True, metavar="SIZE")
@overwrite_option
@friendly
def run(
    scene: str, changes: tuple[str, ...], out: Path | None, as_json: bool, overwrite: bool, **settings: Any
) -> None:
    """Run a scene, and write its frames, results and report."""
    _import_at_once("wavesim.files.results", "wavesim.report.page")
    from wavesim.files.results import FILES

    bench = load_bench(scene, changes)
    with own_folder(out, scene, "", FILES, overwrite) as out:
        with about(scene):
            result = bench.run(**settings)
            summary = result.summary()
        result.save(out, overwrite)
    if as_json:
        print_json(summary | {"out": str(out)})
    else:
        _print_result(result)
        click.echo(f"Report: {out / 'report.html'}")


def _import_at_once(*modules: str) -> None:
    """Import modules with the garbage collector off, and keep what they make out of its later searches.

    Searching the libraries' objects, none of which is garbage, would add a sixth to a short run. More are
    imported during the run, so later searches are made rare too.
    """
    if all(name in sys.modules for name in modules):
        return
    gc.disable()
    try:
        for name in modules:
            importlib.import_module(name)
        gc.freeze()
        atexit.register(gc.freeze)
        gc.set_threshold(OBJECTS_BETWEEN_SEARCHES)
    finally:
        gc.enable()


def _print_result(result: "Result") -> None:
    from wavesim.units import pretty

    click.echo(f"{result.title} (seed {result.settings['seed']})")
    rows = [[name, pretty(float(reading.power), "power")] for name, reading in result.items()]
    if rows:
        print_table(["detector", "power"], rows)
    if result.state:
        _print_state(result.state)
    if result.prediction:
        _print_prediction(result.prediction)


def _print_prediction(paper: dict[str, Any]) -> None:
    from wavesim.report.paper import verdict

    if paper["error"]:
        click.echo(f"Warning: no prediction could be made: {paper['error']}", err=True)
        return
    rows = []
    for score, published in paper["published"].items():
        figures = [f"{paper[key][score]:.5f}" for key in ("all_ideal", "predicted")]
        rows.append([score, *figures, "not given" if published is None else f"{published:g}"])
    print_table([f"{paper['average']} of {paper['states']}", "all parts ideal", "predicted", "the paper's"], rows)
    click.echo(verdict(paper))
    rows = [[row["part"], "failed" if row["error"] else f"{row['cost']:+.1e}"] for row in paper["costs"]]
    print_table(["made ideal again", f"gain in {paper['ranked_by']}"], rows)


def _print_state(state: "Outcome") -> None:
    from wavesim.report.page import lens_angles

    rows = []
    for quantity, *values in state.comparison:
        rows.append([quantity, *("-" if value is None else f"{value:.5f}" for value in values)])
    print_table(["", "closed form", "noiseless", "from frames"], rows)
    click.echo(f"Fidelity {state.fidelity:.6f} (root {state.root_fidelity:.6f}), purity {state.purity:.5f}")
    if state.plane:
        click.echo(f"It is scored against the state {state.plane}, from nominal values and calibration data alone.")

    figures = state.figures
    if "fidelity_with_operators" in figures:
        click.echo(
            f"By the paper's formula {figures['fidelity_of_formula']:.6f}; "
            f"by an estimator that knows the true bench {figures['fidelity_with_operators']:.6f}"
        )
    if "published" in figures:
        click.echo(f"Published: {figures['published']}")
    if "angles_deg" in figures:
        click.echo(f"Lens angles: {', '.join(lens_angles(state))}")


@click.command()
@friendly
def scenes() -> None:
    """List the built-in scenes."""
    from wavesim.scene import library

    titles = library.scenes()
    width = max(map(len, titles))
    for name, title in titles.items():
        click.echo(f"{name:{width}}  {title}")


@click.command()
@friendly
def catalogue() -> None:
    """List the named materials, coatings, sensors and parts."""
    from wavesim.parts.catalogue import KINDS, entries

    rows = []
    for kind in KINDS:
        for name, entry in entries(kind).items():
            rows.append([name, kind.removesuffix("s"), str(entry.get("source", ""))])
    print_table(["name", "kind", "source"], rows)


@click.command()
@scene_argument
@click.option("--out", type=PATH, metavar="FILE", help="[default: SCENE.toml]")
@overwrite_option
@friendly
def init(scene: str, out: Path | None, overwrite: bool) -> None:
    """Copy a built-in scene to a file that you can edit."""
    from wavesim.files.text import read_text
    from wavesim.files.writing import staged
    from wavesim.scene.library import built_in
    from wavesim.schema.model import pick

    source = pick(built_in(), scene.removesuffix(".toml"), "built-in scene")
    out = out or Path()
    if out.is_dir():
        out = out / source.name
    with staged(out.parent, overwrite) as scratch:
        (scratch / out.name).write_text(read_text(source), encoding="utf-8")
    click.echo(f"Wrote {out}. Edit it, then: wavesim run {out}")


@click.command()
@scene_argument
@set_option
@click.option(
    "--out",
    type=PATH,
    metavar="FILE",
    help="A .png, .svg or .pdf. [default: SCENE.png]",
)
@overwrite_option
@friendly
def show(scene: str, changes: tuple[str, ...], out: Path | None, overwrite: bool) -> None:
    """Draw the table from above with its beams, and list where each part stands."""
    from wavesim.files.writing import staged
    from wavesim.trace.layout import lay_out

    bench = load_bench(scene, changes)
    out = out or unused_name(Path(f"{Path(scene).stem}.png"))
    if out.suffix.lower() not in PICTURE_SUFFIXES:
        raise WavesimError(f"{out}: the picture's name must end in .png, .svg or .pdf.")
    with about(scene):
        figure = bench.show()
        placed = lay_out(bench.parts).placed
    with staged(out.parent, overwrite) as scratch:
        figure.savefig(scratch / out.name, dpi=PICTURE_DPI)

    rows = [
        [name, one.part.type, _rounded(1e3 * one.pose.origin, 3), _rounded(one.pose.normal, 4)]
        for name, one in placed.items()
    ]
    print_table(["part", "type", "at (mm)", "normal"], rows)
    click.echo(f"Picture: {out}")


def _rounded(vector: Iterable[float], decimals: int) -> str:
    """The format's "z" prints −0 as 0."""
    return ", ".join(f"{round(component, decimals):zg}" for component in vector)
