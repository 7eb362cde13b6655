"""What a bench's imperfections cost: the spread of a metric, a ranked budget, and how tightly each must be held."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wavesim.errors import SceneError, WavesimError, shown
from wavesim.parts.addresses import numeric_value
from wavesim.parts.detectors import Camera
from wavesim.pipeline import run_scene
from wavesim.result import Result
from wavesim.scene.scene import Scene
from wavesim.scene.tolerances import Spread, Tolerance
from wavesim.studies.metrics import Evaluation, Metric, default_metrics, evaluate, named, troubles
from wavesim.studies.workers import Workers

_WIDEST = 30.0  # a limit is sought up to this many times the tolerance that was given
_YIELD = 0.9  # the share of builds within all the limits that must reach the target


def imperfect(
    bench: Scene, spreads: Mapping[str, Spread], offsets: Mapping[str, float]
) -> tuple[Scene, dict[str, Any]]:
    """The bench with its static errors and its jitter, and the changes that then drift in after calibration."""
    kinds: dict[str, dict[str, Any]] = {"static": {}, "drift": {}, "jitter": {}}
    for address, offset in offsets.items():
        spread = spreads[address]
        base = 0.0 if spread.kind == "jitter" else numeric_value(bench.parts, address)
        kinds[spread.kind][address] = spread.typical._replace(size=base + offset).written
    return bench.set(kinds["static"], jitter=kinds["jitter"]), kinds["drift"]


class Cost(NamedTuple):
    address: str
    spread: Spread
    loss: float
    """The mean fall of the metric when this is the only imperfection."""
    scatter: float
    """The standard deviation of the metric that it causes."""
    limit: float | None = None
    """The largest offset, or jitter, that the target allows. Infinite if none was found."""


@dataclass(frozen=True)
class Budget:
    title: str
    metric: str
    nominal: float
    values: np.ndarray
    """The metric for each draw of all the imperfections together; NaN where the run failed."""
    draws: dict[str, np.ndarray]
    costs: tuple[Cost, ...]
    """The dearest first."""
    noise_loss: float | None
    target: float | None
    within_limits: np.ndarray | None
    """The metric for draws of every field evenly within its limit."""
    published: dict[str, Any] | None
    warnings: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        """Ready for JSON."""

        def met(values: np.ndarray | None) -> float | None:
            return None if self.target is None or values is None else float(np.mean(values >= self.target))

        def finite(value: float | None) -> float | None:
            return value if value is not None and math.isfinite(value) else None

        quantiles = np.nanquantile(self.values, [0.05, 0.5, 0.95]).tolist()
        rows = [
            {
                "field": cost.address,
                "kind": cost.spread.kind,
                "source": cost.spread.source,
                "given": {key: value for key, value in cost.spread.given().items() if key not in ("kind", "source")},
                "dimension": cost.spread.typical.dimension,
                "loss": finite(cost.loss),
                "scatter": finite(cost.scatter),
                "limit": finite(cost.limit),
                "side": cost.spread.side,
            }
            for cost in self.costs
        ]
        return {
            "format": 1,
            "title": self.title,
            "metric": self.metric,
            "nominal": self.nominal,
            "mean": float(np.nanmean(self.values)),
            "deviation": float(np.nanstd(self.values)),
            **dict(zip(("low", "median", "high"), quantiles, strict=True)),
            "samples": len(self.values),
            "target": self.target,
            "yield": met(self.values),
            "yield_within_limits": met(self.within_limits),
            "noise_loss": self.noise_loss,
            "budget": rows,
            "published": self.published,
            "warnings": list(self.warnings),
            "values": [finite(value) for value in self.values.tolist()],
            "draws": {address: values.tolist() for address, values in self.draws.items()},
        }

    def save(self, folder: str | Path, overwrite: bool = False) -> None:
        """Write report.html and tolerance.json."""
        from wavesim.report.budget import save_budget

        save_budget(self.summary(), Path(folder), overwrite)


def _trial(
    bench: Scene, spreads: Mapping[str, Spread], metric: Metric, seed: int, offsets: Mapping[str, float]
) -> Evaluation:
    def run() -> Result:
        built, drift = imperfect(bench, spreads, offsets)
        return run_scene(built, seed, drift=drift)

    return evaluate(bench, run, {"": metric})


def _value(one: Evaluation) -> float:
    if np.ndim(value := one.values.get("", math.nan)):
        raise SceneError("the metric of a tolerance study must be one number.")
    return float(value)


def _limit(
    trial: Callable[[Mapping[str, float]], Evaluation], nominal: float, share: float, case: tuple[str, Spread]
) -> float:
    """The size of offset at which the worse sign costs `share`. The loss is taken to go as a power of the size."""
    address, spread = case
    signs = [spread.side] if spread.side else [1.0, -1.0]
    size, good, bad, last = spread.typical.size, 0.0, math.inf, None
    for _ in range(8):
        losses = [nominal - _value(trial({address: sign * size})) for sign in signs]
        if size == spread.typical.size and not all(map(math.isnan, losses)):  # one sign may be impossible
            signs = [sign for sign, loss in zip(signs, losses, strict=True) if not math.isnan(loss)]
            losses = [loss for loss in losses if not math.isnan(loss)]
        loss = math.inf if any(map(math.isnan, losses)) else max(*losses, 1e-9 * share)
        if abs(loss / share - 1) < 0.05:
            return size
        good, bad = (size, bad) if loss < share else (good, size)
        if good >= _WIDEST * spread.typical.size:
            return math.inf
        power = (
            float(np.clip(math.log(loss / last[1]) / math.log(size / last[0]), 0.5, 4))
            if last and loss < math.inf
            else 2
        )
        last = (size, loss) if loss < math.inf else last
        size = min(size * (share / loss) ** (1 / power), _WIDEST * spread.typical.size)
        if not good < size < bad:
            size = math.sqrt(good * bad) if good else bad / 10
    return good


def _quiet(bench: Scene, metric: Metric) -> tuple[Scene, Scene]:
    """The bench without work that the metric does not need, and the same without sensor or counting noise."""
    analysis, parts = bench.analysis, bench.parts.items()
    if (
        getattr(analysis, "with_operators", False)
        and isinstance(metric, str)
        and metric not in ("fidelity_with_operators", "fidelity_of_formula")
    ):
        bench = bench.set({"analysis.with_operators": False})
    if not isinstance(metric, str) or analysis is None:
        return bench, bench
    noisy = [f"{name}.sensor" for name, part in parts if isinstance(part, Camera) and part.sensor]
    noisy += [f"{name}.counting" for name, part in parts if getattr(part, "counting", None)]
    noisy += [f"analysis.{key}" for key in ("counting", "herald_counts") if getattr(analysis, key, None)]
    if any(address.startswith(key) for key in noisy for address in (bench.tolerance.fields if bench.tolerance else ())):
        return bench, bench
    return bench, bench.set(dict.fromkeys(noisy)) if noisy else bench


def study(
    bench: Scene, metric: Metric | None, target: float | None, samples: int, seed: int, workers: Workers
) -> Budget:
    given = bench.tolerance
    if given is None or not given.fields:
        raise SceneError(
            'the bench has no tolerances. Add some, such as [tolerance.fields] "hwp.angle" = { normal = "0.5 deg" }.'
        )
    if not isinstance(samples, int) or not 1 <= samples <= 1_000_000:
        raise WavesimError(f"samples is {shown(samples)}. Give a whole number from 1 to 1,000,000.")
    target = given.target if target is None and metric in (None, given.metric) else target
    ((label, metric),) = named(metric or given.metric or default_metrics(bench)[0]).items()
    noisy, quiet = _quiet(bench, metric)
    spreads = {address: spread for address, spread in given.fields.items() if spread.typical.size}
    trial, rng = functools.partial(_trial, quiet, spreads, metric, seed), np.random.default_rng(seed)
    if (perfect := trial({})).error:
        raise WavesimError(f"the bench fails even without its imperfections: {perfect.error}")
    nominal, problems = _value(perfect), []

    draws = [{address: spread.draw(rng) for address, spread in spreads.items()} for _ in range(samples)]
    together = list(workers.map(trial, draws, "All imperfections together"))
    if all(one.error for one in together):
        raise WavesimError(f"every run with imperfections failed: {together[0].error}")
    cases = [{address: offset} for address, spread in spreads.items() for _, offset in spread.rule()]
    alone = list(workers.map(trial, cases, "Each alone"))
    costs, found = [], iter(map(_value, alone))
    for address, spread in spreads.items():
        weights = np.array([weight for weight, _ in spread.rule()])
        values = np.array([next(found) for _ in weights])
        mean = float(weights @ values)
        costs.append(Cost(address, spread, nominal - mean, math.sqrt(weights @ (values - mean) ** 2)))
    noise_loss = None
    if noisy is not quiet:
        noise_loss = nominal - float(np.mean([_value(_trial(noisy, {}, metric, seed + i, {})) for i in range(3)]))

    within = None
    if target is not None and (margin := nominal - max(noise_loss or 0, 0) - target) <= 0:
        problems.append(f"the target of {target:g} is not met even without imperfections, so no limits are given.")
    elif target is not None:
        search = functools.partial(_limit, trial, nominal, margin / len(spreads))
        limits = list(workers.map(search, list(spreads.items()), "Finding the limits"))
        for held in _tightening(limits, [spread.typical.size for spread in spreads.values()]):
            costs = [cost._replace(limit=limit) for cost, limit in zip(costs, held, strict=True)]
            checks = [{cost.address: _within(cost, rng) for cost in costs} for _ in range(max(samples // 3, 1))]
            within = np.array([_value(one) for one in workers.map(trial, checks, "Checking the limits")])
            if np.mean(within >= target) >= _YIELD:
                break
        else:
            problems.append("even the tightest limits tried miss the target together. Do not order parts from them.")
    costs.sort(key=lambda cost: -math.hypot(cost.loss, cost.scatter) if math.isfinite(cost.loss) else -math.inf)
    return Budget(
        bench.title,
        label,
        nominal,
        np.array([_value(one) for one in together]),
        {address: np.array([draw[address] for draw in draws]) for address in spreads},
        tuple(costs),
        noise_loss,
        target,
        within,
        _explained(bench, given, max(samples // 2, 1), seed, workers),
        (*problems, *troubles([*together, *alone])),
    )


def _tightening(limits: list[float], typical: list[float]) -> Iterator[list[float]]:
    """Ever tighter limits, for imperfections that are harmless alone and not together. The loosest give way first."""
    yield limits
    for most, scale in ((10, 1), (3, 1), (3, 1 / 2), (3, 1 / 4), (3, 1 / 8)):
        held = [min(limit, most * size) * scale for limit, size in zip(limits, typical, strict=True)]
        if held != limits:
            yield held


def _within(cost: Cost, rng: np.random.Generator) -> float:
    limit, side = min(cost.limit or 0.0, _WIDEST * cost.spread.typical.size), cost.spread.side
    if cost.spread.kind == "jitter":
        return limit
    return limit * float(side * rng.uniform(0, 1) if side else rng.uniform(-1, 1))


def _explained(bench: Scene, given: Tolerance, samples: int, seed: int, workers: Workers) -> dict[str, Any] | None:
    """The median of the published metric with only the imperfections that the paper states, and with all."""
    if (paper := given.published) is None:
        return None
    quiet, rng = _quiet(bench.set(paper.set), paper.metric)[1], np.random.default_rng([seed, 1])
    stated = {address: spread for address, spread in given.fields.items() if spread.source.lower().startswith("paper")}
    out: dict[str, Any] = {"metric": paper.metric, "value": paper.value, "stated": list(stated)}
    for key, spreads in (("with_stated", stated | paper.vary), ("with_all", given.fields | paper.vary)):
        draws = [{address: spread.draw(rng) for address, spread in spreads.items()} for _ in range(samples)]
        found = workers.map(
            functools.partial(_trial, quiet, spreads, paper.metric, seed), draws, "The published figure"
        )
        values = [value for one in found if math.isfinite(value := _value(one))]
        if not values:
            return None
        out[key], out[f"share_{key}"] = (
            float(np.median(values)),
            (1 - float(np.median(values))) / ((1 - paper.value) or math.inf),
        )
    return out
