"""What a bench's imperfections cost: the spread of a metric, a ranked budget, and how tightly each must be held.

All the imperfections together are drawn at random. For each alone, the mean and the variance of the metric m are
sums over the Gaussian quadrature of its distribution: mean = Σ wᵢ m(xᵢ), and variance = Σ wᵢ (m(xᵢ) − mean)².
"""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from wavesim.errors import SceneError, WavesimError, shown
from wavesim.parts.addresses import numeric_value
from wavesim.scene.scene import Scene, work_of_a_run
from wavesim.scene.tolerances import Spread, Tolerance
from wavesim.studies.budget import Budget, Cost, Limit
from wavesim.studies.fields import dimension_at, unfelt_by
from wavesim.studies.imperfections import Trial, draw_offsets, metric_of, without_needless_work, without_noise
from wavesim.studies.limits import find_limits
from wavesim.studies.metrics import Evaluation, Metric, default_metrics, named, troubles
from wavesim.studies.workers import Workers

MAX_SAMPLES = 1_000_000

# How many runs the lesser figures get. These are choices that keep their cost below that of the main draws.
_NOISY_RUNS = 3
_SAMPLES_TO_A_CHECK = 3
_SAMPLES_TO_A_PUBLISHED_DRAW = 2
_RUNS_TO_A_LIMIT = 8  # roughly: two trials for its need and two steps, at both signs


def study(
    bench: Scene, metric: Metric | None, target: float | None, samples: int, seed: int, workers: Workers
) -> Budget:
    """The whole study. `Bench.tolerances` describes the arguments."""
    given = _checked_tolerance(bench, samples)
    if target is None and metric in (None, given.metric):
        target = given.target
    ((label, metric),) = named(metric or given.metric or default_metrics(bench)[0]).items()
    spreads = {address: spread for address, spread in given.fields.items() if spread.typical.size}
    device = workers.settle_device(work_of_a_run(bench) * _expected_runs(spreads, samples, target, given))
    noisy = without_needless_work(bench, metric)
    trial = Trial(without_noise(noisy, metric), spreads, metric, seed, device)
    rng = np.random.default_rng(seed)

    perfect = workers.once(functools.partial(trial, {}))
    if perfect.error:
        raise WavesimError(f"the bench fails even without its imperfections: {perfect.error}")
    nominal = metric_of(perfect)

    draws = [draw_offsets(spreads, rng) for _ in range(samples)]
    together = list(workers.map(trial, draws, "All imperfections together"))
    if all(one.error for one in together):
        raise WavesimError(f"every run with imperfections failed: {together[0].error}")
    costs, alone = _costs(trial, nominal, workers)
    noise_loss = None if trial.bench is noisy else nominal - _mean_with_noise(trial, noisy, workers)

    problems = []
    within_limits = None
    if target is not None:
        margin = nominal - max(noise_loss or 0, 0) - target
        if margin <= 0:
            problems.append(f"the target of {target:g} is not met even without imperfections, so no limits are given.")
        elif limited := {address: spread for address, spread in spreads.items() if not spread.random}:
            trial = dataclasses.replace(trial, spreads=limited)  # a seed has no limit, and stays the scene's own
            limits = find_limits(trial, nominal, margin, target, max(samples // _SAMPLES_TO_A_CHECK, 1), rng, workers)
            costs = [cost if cost.spread.random else _with_limit(cost, limits.each[cost.address]) for cost in costs]
            within_limits = limits.values
            if not limits.suffice:
                problems.append(
                    "even the tightest limits tried miss the target together. Do not order parts from them."
                )

    return Budget(
        title=bench.title,
        metric=label,
        nominal=nominal,
        values=np.array([metric_of(one) for one in together]),
        draws={address: np.array([draw[address] for draw in draws]) for address in spreads},
        costs=tuple(sorted(costs, key=_rms_change, reverse=True)),
        noise_loss=noise_loss,
        target=target,
        within_limits=within_limits,
        published=_beside_published(bench, given, max(samples // _SAMPLES_TO_A_PUBLISHED_DRAW, 1), seed, workers),
        warnings=(*problems, *troubles([*together, *alone])),
    )


def _checked_tolerance(bench: Scene, samples: int) -> Tolerance:
    if bench.tolerance is None or not bench.tolerance.fields:
        raise SceneError(
            'the bench has no tolerances. Add some, such as [tolerance.fields] "hwp.angle" = { normal = "0.5 deg" }.'
        )
    if not isinstance(samples, int) or not 1 <= samples <= MAX_SAMPLES:
        raise WavesimError(f"samples is {shown(samples)}. Give a whole number from 1 to {MAX_SAMPLES:,}.")
    return bench.tolerance


def _expected_runs(spreads: Mapping[str, Spread], samples: int, target: float | None, given: Tolerance) -> int:
    """Roughly, for the choice of a device."""
    runs = samples + sum(len(spread.rule()) for spread in spreads.values())
    if target is not None:
        runs += _RUNS_TO_A_LIMIT * len(spreads) + samples // _SAMPLES_TO_A_CHECK
    if given.published:
        runs += 2 * (samples // _SAMPLES_TO_A_PUBLISHED_DRAW)
    return runs


def _costs(trial: Trial, nominal: float, workers: Workers) -> tuple[list[Cost], list[Evaluation]]:
    """The cost of each imperfection alone, and the runs that it was found from."""
    cases = []
    for address, spread in trial.spreads.items():
        cases += [{address: offset} for _, offset in spread.rule()]
    runs = list(workers.map(trial, cases, "Each alone"))
    costs = []
    for address, spread in trial.spreads.items():
        weights = np.array([weight for weight, _ in spread.rule()])
        values = np.array([metric_of(run) for case, run in zip(cases, runs, strict=True) if address in case])
        mean = float(weights @ values)
        cost = Cost(
            address,
            spread,
            loss=nominal - mean,
            scatter=math.sqrt(weights @ (values - mean) ** 2),
            value=numeric_value(trial.bench.parts, address),
            dimension=dimension_at(trial.bench, address, spread),
            unfelt=unfelt_by(trial.bench, address),
        )
        costs.append(cost)
    return costs, runs


def _with_limit(cost: Cost, limit: Limit) -> Cost:
    return cost._replace(limit=limit.size, search=limit)


def _rms_change(cost: Cost) -> float:
    """An imperfection that makes runs fail is the dearest of all."""
    return math.hypot(cost.loss, cost.scatter) if math.isfinite(cost.loss) else math.inf


def _mean_with_noise(trial: Trial, noisy: Scene, workers: Workers) -> float:
    """The metric with detector noise as the only imperfection."""
    values = []
    for number in range(_NOISY_RUNS):
        reseeded = dataclasses.replace(trial, bench=noisy, seed=trial.seed + number)
        values.append(metric_of(workers.once(functools.partial(reseeded, {}))))
    return float(np.mean(values))


def _beside_published(
    bench: Scene, given: Tolerance, samples: int, seed: int, workers: Workers
) -> dict[str, Any] | None:
    """The median of the published metric with only the imperfections that the paper states, and with all.

    Each share is that of the paper's own shortfall from 1, as for a fidelity or a purity.
    """
    paper = given.published
    if paper is None:
        return None
    quiet = without_noise(without_needless_work(bench.set(paper.set), paper.metric), paper.metric)
    rng = np.random.default_rng([seed, 1])
    stated = {address: spread for address, spread in given.fields.items() if spread.source.lower().startswith("paper")}
    out: dict[str, Any] = {"metric": paper.metric, "value": paper.value, "stated": list(stated)}
    for key, spreads in (("with_stated", stated | paper.vary), ("with_all", given.fields | paper.vary)):
        trial = Trial(quiet, spreads, paper.metric, seed, workers.device)
        draws = [draw_offsets(spreads, rng) for _ in range(samples)]
        values = np.array([metric_of(one) for one in workers.map(trial, draws, "The published figure")])
        if not np.isfinite(values).any():
            return None
        median = float(np.median(values[np.isfinite(values)]))
        out[key] = median
        out[f"share_{key}"] = 0.0 if paper.value == 1 else (1 - median) / (1 - paper.value)
    return out
