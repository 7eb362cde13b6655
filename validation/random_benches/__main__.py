"""Set wavesim against the reference solver on random benches. Exits with 1 if it does not keep its promise."""

import re
import sys
from pathlib import Path

import click

from validation.random_benches.cases import case
from validation.random_benches.verdicts import GLASS_DIFFERS, RIGHT, judge, rates
from wavesim.cli.streams import Program
from wavesim.errors import WavesimError


def _read_seeds(context: click.Context, option: click.Parameter, text: str) -> list[int]:
    seeds: list[int] = []
    for item in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,9})(?::(\d{1,9}))?\s*", item)
        if not match or (match[2] and not 0 < int(match[2]) - int(match[1]) <= 100_000):
            raise click.BadParameter(f"{item!r} is not a seed, or a range of 1 to 100,000 seeds such as 0:300.")
        seeds += range(int(match[1]), int(match[2] or int(match[1]) + 1))
    return seeds


@click.command(cls=Program, help=__doc__)
@click.option(
    "--seeds", default="0:300", show_default=True, callback=_read_seeds, help="Such as 7, 0:300 (without 300) or 3,8."
)
@click.option("--cache", type=click.Path(file_okay=False, path_type=Path), help="A folder for the solver's frames.")
@click.option("--solver-only", is_flag=True, help="Fill the cache and list the benches, without running wavesim.")
@click.option("--all", "list_all", is_flag=True, help="List the benches that are plainly right too.")
def main(seeds: list[int], cache: Path | None, solver_only: bool, list_all: bool) -> None:
    verdicts = []
    for seed in seeds:
        try:
            one = case(seed, cache)
        except WavesimError as problem:  # the cache cannot be written
            raise click.UsageError(str(problem)) from None
        if solver_only:
            click.echo(f"seed {seed}: solver {one.difference:.0e}: {one.description}")
            continue
        verdicts.append(judge(one))
        if list_all or verdicts[-1].kind not in (RIGHT, GLASS_DIFFERS):
            click.echo(verdicts[-1])
    if not solver_only:
        for rate in rates(verdicts):
            click.echo(rate)
        sys.exit(0 if all(rate.passes for rate in rates(verdicts)) else 1)


if __name__ == "__main__":
    main()
