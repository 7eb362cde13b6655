"""Commands on one bench."""

import atexit
import gc
import importlib
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wavesim.cli.common import friendly, load_bench, overwrite_option, print_table, scene_argument, set_option, unused
from wavesim.errors import WavesimError, about

if TYPE_CHECKING:
    from wavesim.result import Result


@click.command()
@scene_argument
@set_option
@click.option("--out", type=click.Path(path_type=Path), metavar="DIR", help="[default: a new folder under results/]")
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
    from wavesim.files.writing import refuse_taken

    bench = load_bench(scene, changes)
    out = out or unused(Path("results") / Path(scene).stem.replace(".", "_"))
    refuse_taken(out, [] if overwrite else FILES)
    with about(scene):
        result = bench.run(**settings)
        summary = result.summary()
    result.save(out, overwrite)
    if as_json:
        click.echo(json.dumps(summary | {"out": str(out)}))
    else:
        _print_result(result)
        click.echo(f"Report: {out / 'report.html'}")


def _import_at_once(*modules: str) -> None:
    """Out of the garbage collector's sight. Its searches of the libraries would add a sixth to a short run."""
    if all(name in sys.modules for name in modules):
        return
    gc.disable()
    try:
        for name in modules:
            importlib.import_module(name)
        gc.freeze()
        atexit.register(gc.freeze)
    finally:
        gc.enable()


def _print_result(result: "Result") -> None:
    from wavesim.units import pretty

    click.echo(f"{result.title} (seed {result.settings['seed']})")
    if result:
        print_table(
            ["detector", "power"],
            [[name, pretty(float(data.power), "power")] for name, data in result.items()],
        )
    if state := result.state:
        rows = [[row[0], *("-" if value is None else f"{value:.5f}" for value in row[1:])] for row in state.comparison]
        print_table(["", "closed form", "noiseless", "from frames"], rows)
        click.echo(f"Fidelity {state.fidelity:.6f} (root {state.root_fidelity:.6f}), purity {state.purity:.5f}")
        if "fidelity_with_operators" in state.figures:
            both = state.figures["fidelity_of_formula"], state.figures["fidelity_with_operators"]
            click.echo("By the paper's formula {:.6f}; with the bench's operators {:.6f}".format(*both))
        if "published" in state.figures:
            click.echo(f"Published: {state.figures['published']}")
        if "angles_deg" in state.figures:
            angles = ("lens out" if angle is None else f"{angle:.2f}°" for angle in state.figures["angles_deg"])
            click.echo(f"Lens angles: {', '.join(angles)}")


@click.command()
@friendly
def scenes() -> None:
    """List the built-in scenes."""
    from wavesim.scene import library

    titles = library.scenes()
    for name, title in titles.items():
        click.echo(f"{name:{max(map(len, titles)) + 2}}{title}")


@click.command()
@friendly
def catalogue() -> None:
    """List the named materials, sensors and parts."""
    from wavesim.parts.catalogue import KINDS, entries

    rows = [[name, kind[:-1], str(entry.get("source", ""))] for kind in KINDS for name, entry in entries(kind).items()]
    print_table(["name", "kind", "source"], rows)


@click.command()
@scene_argument
@click.option("--out", type=click.Path(path_type=Path), metavar="FILE", help="[default: SCENE.toml]")
@overwrite_option
@friendly
def init(scene: str, out: Path | None, overwrite: bool) -> None:
    """Copy a built-in scene to a file that you can edit."""
    from wavesim.files.text import read_text
    from wavesim.files.writing import staged
    from wavesim.scene.library import built_in
    from wavesim.schema.model import pick

    source = pick(built_in(), scene.removesuffix(".toml"), "built-in scene")
    out = (out or Path()) / source.name if out is None or out.is_dir() else out
    with staged(out.parent, overwrite) as scratch:
        (scratch / out.name).write_text(read_text(source), encoding="utf-8")
    click.echo(f"Wrote {out}. Edit it, then: wavesim run {out}")


@click.command()
@scene_argument
@set_option
@click.option(
    "--out",
    type=click.Path(path_type=Path),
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
    out = out or unused(Path(f"{Path(scene).stem}.png"))
    if out.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise WavesimError(f"{out}: the picture's name must end in .png, .svg or .pdf.")
    with about(scene):
        figure, placed = bench.show(), lay_out(bench.parts).placed
    with staged(out.parent, overwrite) as scratch:
        figure.savefig(scratch / out.name, dpi=150)

    def vector(values: Any, digits: int) -> str:
        return ", ".join(f"{round(value, digits) + 0:g}" for value in values)

    rows = [
        [name, one.part.type, vector(1e3 * one.pose.origin, 3), vector(one.pose.normal, 4)]
        for name, one in placed.items()
    ]
    print_table(["part", "type", "at (mm)", "normal"], rows)
    click.echo(f"Picture: {out}")
