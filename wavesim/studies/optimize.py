"""The values of some fields that make a metric largest, or least."""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Generator, Mapping
from typing import Any, Generic, TypeVar, cast

import numpy as np

from wavesim.errors import SceneError, WavesimError, about, shown
from wavesim.pipeline import run_scene
from wavesim.runtime.progress import with_progress
from wavesim.scene.ranges import Range, read_ranges
from wavesim.scene.scene import Scene
from wavesim.studies.metrics import Evaluation, Metric, evaluate, named
from wavesim.studies.search import find_minimum

S = TypeVar("S", bound=Scene)

SAMPLES_PER_FIELD = 64
"""In the survey. With one field, they meet any peak whose wings cover a thirtieth of its range."""
MOST_FIELDS = 20
"""A simplex is known to stall in more dimensions than about this."""


@dataclasses.dataclass(frozen=True)
class Optimum(Generic[S]):
    """The best setting that a search has found. All numbers are in SI units.

    Attributes:
        bench: The bench with that setting.
        values: The value of each free field, by its address.
        value: The metric there.
        metric: Its name.
        start_value: The metric before the search; NaN if that run was refused.
        ranges: For each free field, its `start`, and the `least` and the `most` that were tried.
        at_bound: The addresses of the fields whose best value is at an end of their range.
        runs: How many were made.
        refused: How many of those gave no value.
        warnings: Those of the search, and those of the best run.
    """

    bench: S
    values: dict[str, float]
    value: float
    metric: str
    start_value: float
    ranges: dict[str, Range]
    at_bound: tuple[str, ...]
    runs: int
    refused: int
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        settings = ", ".join(f"{address} = {self.ranges[address].pretty(at)}" for address, at in self.values.items())
        return f"<Optimum: {self.metric} = {self.value:.6g} at {settings}>"

    def summary(self) -> dict[str, Any]:
        """The numbers, ready for JSON."""
        plain = {name: value for name, value in vars(self).items() if name != "bench"}
        return plain | {"ranges": {address: one._asdict() for address, one in self.ranges.items()}}


def optimize(
    bench: S,
    free: Mapping[str, Any],
    metric: Metric,
    least: bool,
    samples: int | None,
    max_runs: int,
    options: dict[str, Any],
) -> Optimum[S]:
    """`Bench.optimize` describes the arguments. `options` are those of each run, with its seed."""
    with about("free"):
        ranges = read_ranges(bench, free)
        if len(ranges) > MOST_FIELDS:
            raise SceneError(f"{len(ranges)} fields are past the limit of {MOST_FIELDS}. Optimize a few at a time.")
    if not (isinstance(metric, str) or callable(metric)):
        raise SceneError(f"the metric is {shown(metric)}. Give one name, such as 'camera.power', or one function.")
    samples = SAMPLES_PER_FIELD * len(ranges) if samples is None else samples
    for name, count in {"samples": samples, "max_runs": max_runs}.items():
        if not isinstance(count, int | np.integer) or not 1 <= count <= 1_000_000:
            raise WavesimError(f"{name} is {shown(count)}. Give a whole number from 1 to 1,000,000.")

    with contextlib.closing(cast(Generator, with_progress(itertools.count(), "Optimizing"))) as progress:
        trials = _Trials(bench, ranges, metric, -1 if least else 1, options, progress)
        found = find_minimum(trials.cost, trials.start, samples, max_runs, options["seed"])
    if math.isinf(found.value):
        raise WavesimError(f"no run gave a value of '{trials.name}': {trials.run(trials.start).error}")

    addresses, values = list(ranges), trials.values_at(found.point)
    at_bound = [one for axis, one in enumerate(addresses) if found.point[axis] in (0, 1) and axis not in found.idle]
    warnings = [
        f"'{address}': the best value is at an end of its range, {ranges[address].pretty(values[address])}. "
        "If the field can go farther, a wider range may do better."
        for address in at_bound
    ]
    for address in (addresses[axis] for axis in found.at_an_edge):
        warnings.append(f"'{address}': the best value lies beside values that were refused: {trials.latest_refusal}")
    if found.idle:
        warnings.append(
            f"'{trials.name}' did not change with {', '.join(repr(addresses[axis]) for axis in found.idle)}, so "
            "nothing was done to that. If a narrow peak was missed, give a narrower range or more samples."
        )
    if not found.finished:
        warnings.append(f"the search was stopped after {max_runs:,} runs, and may not have arrived. Allow it more.")
    best = trials.run(found.point)
    return Optimum(
        bench=trials.bench_at(found.point),
        values=values,
        value=best.values[trials.name],
        metric=trials.name,
        start_value=trials.run(trials.start).values.get(trials.name, math.nan),
        ranges=ranges,
        at_bound=tuple(at_bound),
        runs=len(trials.made),
        refused=sum(bool(one.error) for one in trials.made.values()),
        warnings=(*warnings, *best.warnings),
    )


class _Trials(Generic[S]):
    """Runs of the bench at points of the unit cube, whose sides are the ranges."""

    def __init__(
        self,
        bench: S,
        ranges: dict[str, Range],
        metric: Metric,
        sign: int,
        options: dict[str, Any],
        progress: Generator,
    ) -> None:
        self.bench, self.ranges, self.sign, self.options, self.progress = bench, ranges, sign, options, progress
        self.metrics = named(metric)
        [self.name] = self.metrics
        self.start = np.array([(one.start - one.least) / (one.most - one.least) for one in ranges.values()])
        self.made: dict[bytes, Evaluation] = {}
        self.latest_refusal = ""

    def values_at(self, point: np.ndarray) -> dict[str, float]:
        """The start and the ends are given without rounding."""
        return {
            address: one.start if share == start else min(one.least * (1 - share) + one.most * share, one.most)
            for (address, one), share, start in zip(self.ranges.items(), point.tolist(), self.start, strict=True)
        }

    def bench_at(self, point: np.ndarray) -> S:
        values = self.values_at(point)
        return self.bench.set({address: one.written(values[address]) for address, one in self.ranges.items()})

    def run(self, point: np.ndarray) -> Evaluation:
        if (key := point.tobytes()) not in self.made:
            next(self.progress)
            found = evaluate(self.bench, lambda: run_scene(self.bench_at(point), **self.options), self.metrics)
            self.made[key] = found if found.error else self._as_a_number(found)
            self.latest_refusal = self.made[key].error or self.latest_refusal
        return self.made[key]

    def cost(self, point: np.ndarray) -> float:
        """What the search makes least."""
        found = self.run(point)
        return math.inf if found.error else -self.sign * found.values[self.name]

    def _as_a_number(self, found: Evaluation) -> Evaluation:
        value = np.asarray(found.values[self.name])
        if value.size != 1 or value.dtype.kind not in "biuf":
            what = f"has the shape {value.shape}" if value.size != 1 else f"is {shown(value.item())}"
            raise SceneError(
                f"the metric '{self.name}' {what}, and is not one real number. Use one such as 'power', or a function "
                "of the result that gives one."
            )
        if not math.isfinite(number := float(value.item())):
            return Evaluation({}, error=f"the metric is {number}.")
        return found._replace(values={self.name: number})
