"""How tightly each field must be held for the metric to reach a target.

Each field gets an equal share of the margin. Near an optimum the loss goes as a power of the offset, loss = a·sizeᵖ,
usually with p = 2. So from one trial the size that uses the share up is size·(share/loss)^(1/p), and from two, p is
the slope of log loss against log size. The limits are then tried together, and tightened if too many builds fail.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wavesim.scene.tolerances import Spread
from wavesim.studies.imperfections import Trial, metric_of
from wavesim.studies.workers import Workers

WIDEST = 30.0
"""A limit is sought up to this many times the tolerance that was given. Past that a field is "not critical"."""
LEAST_YIELD = 0.9
"""The share of builds within all the limits that must reach the target."""

# These steer the search, and are choices rather than physics.
_MOST_STEPS = 8
_CLOSE_ENOUGH = 0.05  # of the share; for p = 2 that is 2.5 % of a limit, which is printed to two digits
_LEAST_LOSS = 1e-9  # of the share; it stands for none or a gain, whose logarithm cannot be taken
_USUAL_POWER = 2.0
_LEAST_POWER = 0.5  # the bounds keep a flat or a noisy pair of trials from throwing the search far
_MOST_POWER = 4.0
_RETREAT = 10  # the factor by which the size falls while no trial has yet been good
_TIGHTENINGS = ((10, 1), (3, 1), (3, 1 / 2), (3, 1 / 4), (3, 1 / 8))
"""At each step, no limit is more than so many times its tolerance, and all are then scaled by so much."""


class Limits(NamedTuple):
    """The limit at each address, the metric for builds within all of them, and whether enough reach the target."""

    sizes: dict[str, float]
    values: np.ndarray
    suffice: bool


class _Point(NamedTuple):
    size: float
    loss: float


def find_limits(
    trial: Trial, nominal: float, margin: float, target: float, builds: int, rng: np.random.Generator, workers: Workers
) -> Limits:
    """The loosest limits tried that suffice together, or else the tightest.

    Args:
        trial: Runs the bench.
        nominal: The metric with no imperfection.
        margin: How much of it the imperfections may cost together.
        target: The least value of the metric that will do.
        builds: How many are drawn to check a set of limits.
        rng: For those.
        workers: Where the runs are made.
    """
    spreads = trial.spreads
    search = functools.partial(_limit_alone, trial, nominal, margin / max(len(spreads), 1))
    alone = dict(zip(spreads, workers.map(search, list(spreads), "Finding the limits"), strict=True))
    typical = {address: spread.typical.size for address, spread in spreads.items()}
    for sizes in _ever_tighter(alone, typical):
        draws = []
        for _ in range(builds):
            draws.append({address: _draw_within(spreads[address], size, rng) for address, size in sizes.items()})
        values = np.array([metric_of(one) for one in workers.map(trial, draws, "Checking the limits")])
        if np.mean(values >= target) >= LEAST_YIELD:
            return Limits(sizes, values, suffice=True)
    return Limits(sizes, values, suffice=False)


def _limit_alone(trial: Trial, nominal: float, share: float, address: str) -> float:
    """The size of offset at which the worse sign costs `share`."""
    spread = trial.spreads[address]
    signs: Sequence[float] = [spread.side] if spread.side else [1.0, -1.0]
    size = spread.typical.size
    widest = WIDEST * size
    largest_good, least_bad = 0.0, math.inf
    earlier = None
    for step in range(_MOST_STEPS):
        losses = {sign: nominal - metric_of(trial({address: sign * size})) for sign in signs}
        if step == 0:  # one sign may be impossible, such as a reflectance above 1
            signs = [sign for sign in signs if not math.isnan(losses[sign])] or signs
        loss = max(math.inf if math.isnan(losses[sign]) else losses[sign] for sign in signs)
        latest = _Point(size, max(loss, _LEAST_LOSS * share))
        if abs(latest.loss / share - 1) < _CLOSE_ENOUGH:
            return size
        if latest.loss < share:
            largest_good = size
        else:
            least_bad = size
        if largest_good >= widest:
            return math.inf

        size = min(size * (share / latest.loss) ** (1 / _power(earlier, latest)), widest)
        if not largest_good < size < least_bad:
            size = math.sqrt(largest_good * least_bad) if largest_good else least_bad / _RETREAT
        if latest.loss < math.inf:
            earlier = latest
    return largest_good


def _power(earlier: _Point | None, latest: _Point) -> float:
    """p in loss = a·sizeᵖ."""
    if earlier is None or latest.loss == math.inf:
        return _USUAL_POWER
    slope = math.log(latest.loss / earlier.loss) / math.log(latest.size / earlier.size)
    return min(max(slope, _LEAST_POWER), _MOST_POWER)


def _ever_tighter(limits: dict[str, float], typical: dict[str, float]) -> Iterator[dict[str, float]]:
    """For imperfections that are harmless alone and not together. The loosest limits give way first."""
    yield limits
    for most, scale in _TIGHTENINGS:
        tighter = {address: min(limit, most * typical[address]) * scale for address, limit in limits.items()}
        if tighter != limits:
            yield tighter


def _draw_within(spread: Spread, limit: float, rng: np.random.Generator) -> float:
    limit = min(limit, WIDEST * spread.typical.size)
    if spread.kind == "jitter":
        return limit
    if spread.side:
        return limit * spread.side * float(rng.uniform(0, 1))
    return limit * float(rng.uniform(-1, 1))
