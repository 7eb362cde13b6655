"""The command that seeks the best setting of some fields."""

from pathlib import Path

import click

from wavesim.cli.common import (
    PATH,
    free_option,
    friendly,
    json_option,
    load_bench,
    overwrite_option,
    parse_free,
    print_table,
    scene_argument,
    set_option,
)
from wavesim.cli.output import print_json
from wavesim.errors import WavesimError, about


@click.command()
@scene_argument
@free_option
@click.option("--metric", required=True, help="One number, such as fidelity or camera.power.")
@click.option("--least", is_flag=True, help="Seek its least value, and not its largest.")
@set_option
@click.option("--out", type=PATH, metavar="FILE", help="Save the best bench as a scene file.")
@click.option("--samples", type=click.IntRange(1, 1_000_000), help="Runs that survey the ranges. [default: 64 a field]")
@click.option("--max-runs", type=click.IntRange(1, 1_000_000), default=10_000, show_default=True)
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True)
@json_option
@overwrite_option
@friendly
def optimize(
    scene: str,
    free: tuple[str, ...],
    metric: str,
    least: bool,
    changes: tuple[str, ...],
    out: Path | None,
    samples: int | None,
    max_runs: int,
    seed: int,
    as_json: bool,
    overwrite: bool,
) -> None:
    """Find the values of some fields that make a metric largest."""
    bench = load_bench(scene, changes)
    if out and out.is_dir():
        raise WavesimError(f"{out} is a folder. Give --out the name of a scene file, such as best.toml.")
    if out and out.exists() and not overwrite:  # to say so before the search, and not after it
        raise WavesimError(f"{out} is there already. Give another name, or --overwrite.")
    with about(scene):
        best = bench.optimize(parse_free(free), metric, least=least, samples=samples, max_runs=max_runs, seed=seed)
    if out:
        best.bench.save(out, overwrite)
    if as_json:
        print_json(best.summary() | {"out": out and str(out)})
        return
    click.echo(f"{best.metric}: {best.value:.6g}, from {best.start_value:.6g}, in {best.runs:,} runs")
    rows = []
    for address, one in best.ranges.items():
        note = " (at an end)" if address in best.at_bound else ""
        span = f"{one.pretty(one.least)} to {one.pretty(one.most)}"
        rows.append([address, one.pretty(best.values[address], 8) + note, one.pretty(one.start), span])
    print_table(["field", "best", "start", "range"], rows)
    if out:
        click.echo(f"Wrote {out}")
