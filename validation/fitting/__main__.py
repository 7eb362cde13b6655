"""Run the seeded trials of fitting. Exits with 1 if a target is missed."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import click
import numpy as np

import wavesim as ws
from validation.fitting import alignment, caustic, faults, recovery
from wavesim.cli.streams import Program

LEAST_FOUND, LEAST_NAMED, LEAST_ALIGNED = 0.95, 0.90, 0.95
COVERAGE = (0.60, 0.76)
"""Of the 1σ intervals. The normal distribution gives 68 %."""

Line = tuple[str, bool]
"""A finding, and whether it meets its target."""


def _recovery(name: str) -> Callable[[range], Iterator[Line]]:
    def lines(seeds: range) -> Iterator[Line]:
        outcomes = {seed: recovery.outcome(recovery.BENCHES[name](seed)) for seed in seeds}
        lost = [seed for seed, one in outcomes.items() if not one.is_found]
        good = sum(one.good_fit for one in outcomes.values())
        found = len(seeds) - len(lost)
        yield (
            f"found in {found} of {len(seeds)}, and called good in {good}; lost: {lost}",
            found >= LEAST_FOUND * len(seeds),
        )
        inside = np.abs([one.deviations for one in outcomes.values()]) < 1
        by_field = ", ".join(f"{share:.0%}" for share in inside.mean(axis=0))
        yield f"1σ covers {inside.mean():.1%} (by field: {by_field})", COVERAGE[0] <= inside.mean() <= COVERAGE[1]

    return lines


def _faults(seeds: range) -> Iterator[Line]:
    outcomes = {seed: faults.outcome(seed) for seed in seeds}
    missed = {seed: one for seed, one in outcomes.items() if not one.passes}
    named, shared = len(seeds) - len(missed), sum(len(one.first_group) > 1 for one in outcomes.values())
    text = f"in a pure first group in {named} of {len(seeds)}, with look-alikes in {shared}; missed: {missed}"
    yield text, named >= LEAST_NAMED * len(seeds)


def _alignment(seeds: range) -> Iterator[Line]:
    runs = [alignment.visibilities(seed) for seed in seeds]
    moves = [len(run) for run in runs if run[-1] >= alignment.GOAL]
    counts = ", ".join(f"{moves.count(number)} in {number}" for number in sorted(set(moves)))
    text = f"simulated visibility of {alignment.GOAL} in {len(moves)} of {len(seeds)} ({counts} moves)"
    yield text, len(moves) >= LEAST_ALIGNED * len(seeds)


def _caustic(_: range) -> Iterator[Line]:
    folder = Path(os.environ.get("WAVESIM_LAB_DATA", "")) / "caustic"
    if not folder.is_dir():
        yield "skipped, since WAVESIM_LAB_DATA names no folder that holds these frames", True
        return
    fit = caustic.fit_caustic(folder)
    for address, (value, within) in caustic.EXPECTED.items():
        found = f"{address} = {fit.values[address]:.4g} ± {fit.errors[address]:.2g}"
        yield f"{found}, against {value:g}", abs(fit.values[address] - value) < within
    yield fit.verdict, not fit.good_fit  # the beam is not round, and has a ghost


TRIALS = {name: _recovery(name) for name in recovery.BENCHES}
TRIALS |= {"faults": _faults, "alignment": _alignment, "caustic": _caustic}


@click.command(cls=Program, help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(TRIALS)))
@click.option("--first", type=click.IntRange(0), default=2000, show_default=True, help="Seed.")
@click.option("--count", type=click.IntRange(1), default=100, show_default=True, help="Of trials of each kind.")
def main(names: tuple[str, ...], first: int, count: int) -> None:
    warnings.simplefilter("ignore", ws.WavesimWarning)  # each trial judges the result itself
    all_met = True
    for name in names or TRIALS:
        for text, is_met in TRIALS[name](range(first, first + count)):
            click.echo(f"{name}: {text}{'' if is_met else '  MISSED'}")
            all_met &= is_met
    sys.exit(0 if all_met else 1)


if __name__ == "__main__":
    main()
