"""Commands that run a bench many times."""

import functools
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from wavesim.cli.common import (
    PATH,
    friendly,
    json_option,
    load_bench,
    out_folder,
    overwrite_option,
    print_table,
    scene_argument,
    set_option,
)
from wavesim.cli.out_folder import own_folder
from wavesim.cli.output import print_json
from wavesim.errors import WavesimError, about

if TYPE_CHECKING:
    from wavesim.studies.budget import Budget

_workers = click.option(
    "--workers", type=click.IntRange(1, 1024), help="Processes. [default: one for each core or GPU, for long work]"
)
_scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
_seed = click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True)
_device = click.option(
    "--device",
    type=click.Choice(["auto", "cpu", "cuda"]),
    default="auto",
    show_default=True,
    help="auto takes a GPU if all the runs together repay its start-up.",
)


@click.command()
@scene_argument
@set_option
@click.option(
    "--states", type=click.IntRange(1, 100_000), default=200, show_default=True, help="Random states in each case."
)
@_seed
@_device
@out_folder
@overwrite_option
@friendly
def study(
    scene: str, changes: tuple[str, ...], states: int, seed: int, device: str, out: Path | None, overwrite: bool
) -> None:
    """For a slit-qudit scene: random states, counting noise and the purity certificate, with plots."""
    from rich.console import Console
    from rich.progress import track

    from wavesim.devices.choice import choose_backend
    from wavesim.experiments import SlitAnalysis
    from wavesim.experiments.slit_studies import run_studies
    from wavesim.report.studies import BENCHES, FILES, PROTOCOLS, save_studies
    from wavesim.runtime.log import Log
    from wavesim.runtime.settings import Settings
    from wavesim.scene.scene import work_of_a_run

    bench = load_bench(scene, changes)
    if not isinstance(bench.analysis, SlitAnalysis):
        raise WavesimError(f"{scene}: these studies need an analysis of method 'slit_qudit'. Try the scene slit_qudit.")
    log = Log()
    console = Console(stderr=True)
    progress = functools.partial(track, console=console, transient=True, disable=not console.is_terminal)
    with own_folder(out, scene, "-studies", FILES, overwrite) as out:
        with about(scene):
            backend = choose_backend(device, work=work_of_a_run(bench) * len(BENCHES) * states, warn=log.warn)
            simulation = bench.simulation(Settings(backend=backend), log)
            studies = run_studies(simulation, bench.analysis, states, seed, progress)
        log.announce()
        save_studies(studies | {"warnings": log.warnings}, bench.title, out, overwrite)
    rows = []
    for which, found in studies["root_fidelity"].items():
        for protocol, values in found.items():
            if values:
                rows.append([BENCHES[which], PROTOCOLS[protocol], f"{sum(values) / len(values):.4f}"])
    print_table(["bench", "protocol", "mean root fidelity"], rows)
    if studies["published"]:
        click.echo(f"Published: {studies['published']}")
    click.echo(f"Report: {out / 'report.html'}")


@click.command()
@scene_argument
@click.option(
    "--vary",
    multiple=True,
    required=True,
    metavar="PART.FIELD=VALUES",
    help="START:STOP:COUNT, or a list with commas. May be repeated.",
)
@click.option("--metric", multiple=True, help="[default: fidelity, purity and each detector's power]")
@set_option
@out_folder
@_seed
@_device
@_workers
@_scheduler
@overwrite_option
@friendly
def sweep(
    scene: str,
    vary: tuple[str, ...],
    metric: tuple[str, ...],
    changes: tuple[str, ...],
    out: Path | None,
    overwrite: bool,
    seed: int,
    workers: int | None,
    **where: Any,
) -> None:
    """Run every combination of some fields' values, and plot the result."""
    from wavesim.files.writing import staged
    from wavesim.report.budget import sweep_figure
    from wavesim.runtime.seeds import checked_seed
    from wavesim.studies.resuming import resumable_workers
    from wavesim.studies.sweep import sweep, write_sweep

    bench = load_bench(scene, changes)
    fields: dict[str, str] = {}
    for text in vary:
        address, _, values = text.partition("=")
        if address.strip() in fields:
            raise WavesimError(f"--vary: '{address.strip()}' is varied twice. Give all its values at once.")
        fields[address.strip()] = values
    with own_folder(out, scene, "-sweep", ["sweep.nc", "sweep.png"], overwrite) as out:
        options = ["sweep", fields, metric, seed]
        with about(scene), resumable_workers(out.parent, bench, options, count=workers, **where) as pool:
            swept = sweep(bench, fields, metric, pool, {"seed": checked_seed(seed)})
        with staged(out, overwrite, last="sweep.nc") as scratch:
            write_sweep(scratch / "sweep.nc", swept)
            sweep_figure(swept).savefig(scratch / "sweep.png", dpi=130)
    click.echo(f"Wrote {out / 'sweep.nc'} and {out / 'sweep.png'}")


@click.command()
@scene_argument
@click.option("--metric", help="[default: the scene's]")
@click.option("--target", help="The least value that the metric may take. [default: the scene's]")
@click.option("--samples", type=click.IntRange(1, 1_000_000), default=60, show_default=True)
@set_option
@out_folder
@_seed
@_device
@_workers
@_scheduler
@json_option
@overwrite_option
@friendly
def tolerance(
    scene: str,
    metric: str | None,
    target: str | None,
    samples: int,
    changes: tuple[str, ...],
    out: Path | None,
    seed: int,
    workers: int | None,
    as_json: bool,
    overwrite: bool,
    **where: Any,
) -> None:
    """Find what a scene's imperfections cost, and how tightly each must be held."""
    from wavesim.parts.addresses import Quantity
    from wavesim.report.budget import FILES
    from wavesim.runtime.seeds import checked_seed
    from wavesim.studies.resuming import resumable_workers
    from wavesim.studies.tolerance import study

    bench = load_bench(scene, changes)
    with about("--target"):
        least = None if target is None else Quantity.of(target).size
    with own_folder(out, scene, "-tolerance", FILES, overwrite) as out:
        options = ["tolerance", metric, least, samples, seed]
        with about(scene), resumable_workers(out.parent, bench, options, count=workers, **where) as pool:
            budget = study(bench, metric, least, samples, checked_seed(seed), pool)
        budget.save(out, overwrite)
    for warning in budget.warnings:
        click.echo(f"Warning: {warning}", err=True)
    if as_json:
        print_json(budget.summary() | {"out": str(out)})
    else:
        _print_budget(budget)
        click.echo(f"Report: {out / 'report.html'}")


def _print_budget(budget: "Budget") -> None:
    from wavesim.report.limits import unfelt_notes

    summary = budget.summary()
    click.echo(f"{budget.metric}: {summary['median']:.5g} (median), against {budget.nominal:.6g} with no imperfection")
    rows = []
    for row in summary["budget"]:
        loss = "failed" if row["loss"] is None else f"{row['loss']:.1e}"
        rows.append([row["field"] + ("*" if row["unfelt"] else ""), row["kind"], loss, row["hold_to"] or ""])
    print_table(["field", "kind", "mean loss", "hold to"], rows)
    for note in unfelt_notes(summary["budget"]):
        click.echo(f"* {note}")
    if paper := budget.published:
        click.echo(
            f"The paper's stated imperfections explain {paper['share_with_stated']:.1%} "
            f"of its loss of {paper['metric']}."
        )


@click.command()
@scene_argument
@click.option("--count", type=int, required=True, metavar="N")
@click.option("--out", type=PATH, required=True, metavar="STORE")
@_seed
@click.option("--states", default="haar", show_default=True, help="haar, hilbert_schmidt, or the scene's own: scene.")
@click.option("--noiseless", is_flag=True, help="Store the noiseless target too.")
@click.option("--test-share", type=click.FloatRange(0, 1), default=0.0, help="The share to hold out.")
@click.option("--detector", help="[default: that of the analysis, or the first]")
@click.option("--chunk", type=click.IntRange(min=1), help="Samples to a chunk. [default: about 8 MB]")
@_device
@set_option
@_workers
@_scheduler
@friendly
def dataset(scene: str, changes: tuple[str, ...], out: Path, **options: Any) -> None:
    """Write labelled samples to a Zarr store. After an interruption, the same command resumes."""
    load_bench(scene, changes).dataset(out, **options)
    click.echo(f"{out} holds {options['count']:,} samples.")


@click.command()
@click.argument("store", type=PATH)
@click.option("--out", type=PATH, required=True, metavar="DIR")
@click.option("--split", type=click.Choice(["all", "train", "test"]), default="all", show_default=True)
@overwrite_option
@friendly
def export(store: Path, out: Path, split: str, overwrite: bool) -> None:
    """Write a dataset as TIFF files, with its labels in a CSV file."""
    from wavesim.studies.reader import LABELS, Samples

    Samples(store, split).export(out, overwrite)
    click.echo(f"Wrote {out / LABELS}")
