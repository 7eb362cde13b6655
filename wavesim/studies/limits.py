"""How tightly each field must be held for the metric to reach a target.

Near an optimum the loss goes as a power of the offset, loss = a·sizeᵖ, usually with p = 1 or 2. From two trials, p is
the slope of log loss against log size, and the size that uses a share of the margin up is size·(share/loss)^(1/p).
`shares` says what share each field gets. The limits are then tried together, and tightened if too many builds fail.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from wavesim.studies.budget import Limit
from wavesim.studies.fields import WIDEST, Reach, bound_of, reach_of
from wavesim.studies.imperfections import Trial, metric_of
from wavesim.studies.shares import RESERVE, Need, share_out
from wavesim.studies.workers import Workers

LEAST_YIELD = 0.9
"""The share of builds within all the limits that must reach the target."""

# These steer the search, and are choices rather than physics.
_MOST_STEPS = 10
_CLOSE_ENOUGH = 0.05  # of the share; for p = 2 that is 2.5 % of a limit, which a last step without a run takes out
_LEAST_LOSS = 1e-12  # of the margin; it stands for none or a gain, whose logarithm cannot be taken
_USUAL_POWER = 2.0
_LEAST_POWER = 0.5  # the bounds keep a flat or a noisy pair of trials from throwing the search far
_MOST_POWER = 4.0
_RETREAT = 10  # the factor by which the size falls while no trial has yet been good
_SECOND_TRIAL = 1 / 3  # of the given tolerance, for p
_INSIDE = tuple(math.sqrt(prime) % 1 for prime in (2, 3, 5, 7, 11, 17, 23, 29))
"""Fractions of a limit at which to look for a larger loss. Irrational ones do not fall in step with a period."""
_NEAR_FORESEEN, _NO_LOSS = 0.1, 1e-4  # of the loss foreseen and of the share: a trial this near it bears the law out
_TIGHTENINGS = ((10, 1), (3, 1), (3, 1 / 2), (3, 1 / 4), (3, 1 / 8))
"""At each step, no limit is more than so many times its tolerance, and all are then scaled by so much."""


class Limits(NamedTuple):
    """The limit at each address, the metric for builds within all of them, and whether enough reach the target."""

    each: dict[str, Limit]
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
    addresses = list(trial.spreads)
    reaches = {address: reach_of(trial.bench, trial.spreads, address) for address in addresses}
    search = _Search(trial, nominal, margin, reaches)
    found = workers.map(search.need, addresses, "Sharing the margin")
    needs = {address: Need(**need) for address, need in zip(addresses, found, strict=True)}
    shares = share_out(margin, needs, most_scale=WIDEST)
    tasks = [(address, needs[address], shares[address]) for address in addresses]
    found = workers.map(search.limit, tasks, "Finding the limits")
    alone = {address: Limit(**limit) for address, limit in zip(addresses, found, strict=True)}

    # Every check has the same draws, so that two checks differ only by their limits.
    check = _Check(trial, reaches, rng.uniform(0, 1, (builds, len(addresses))), workers)
    return _held_together(alone, check, target, margin)


@dataclass(frozen=True)
class _Search:
    """For one field at a time. Its methods run on workers, and give dicts, which a resumed study can read back."""

    trial: Trial
    nominal: float
    margin: float
    reaches: Mapping[str, Reach]

    def need(self, address: str) -> dict[str, Any]:
        """The fields of its `Need`. If the run fails at the given tolerance, it needs the whole margin."""
        given = self._tried(address, bound_of(self.trial.spreads[address]))
        if given.loss == math.inf:
            return Need(self.margin, _USUAL_POWER)._asdict()
        smaller = self._tried(address, _SECOND_TRIAL * given.size)
        if given.loss < smaller.loss < math.inf:  # the loss has passed a peak, as a periodic one does
            return Need(smaller.loss / _SECOND_TRIAL**_USUAL_POWER, _USUAL_POWER)._asdict()
        return Need(given.loss, _power(smaller, given))._asdict()

    def limit(self, task: tuple[str, Need, float]) -> dict[str, Any]:
        """The fields of its `Limit`: the size of offset at which the worse sign costs its share."""
        address, need, share = task
        reach = self.reaches[address]
        size = min(bound_of(self.trial.spreads[address]) * (share / need.loss) ** (1 / need.power), max(reach))
        limit, as_foreseen = self._crossing(address, need, share, size, least_bad=_Point(math.inf, 0.0))

        # A loss that is periodic, as that of an angle or a path is, may have been crossed on a later fringe.
        for _ in range(0 if as_foreseen else _MOST_STEPS):
            inner = (self._tried(address, part * min(limit.size, limit.searched)) for part in _INSIDE if limit.size)
            bad = next((point for point in inner if point.loss > (1 + _CLOSE_ENOUGH) * share), None)
            if bad is None:
                break
            limit = self._crossing(address, need, share, bad.size / _RETREAT, least_bad=bad)[0]
        return limit._asdict()

    def _crossing(self, address: str, need: Need, share: float, size: float, least_bad: _Point) -> tuple[Limit, bool]:
        """A limit below `least_bad`, sought from `size` on; and whether the first trial bore the power law out."""
        reach = self.reaches[address]
        widest = max(reach)
        none = Limit(size=math.inf, set_by=None, side=reach.side, searched=widest, share=share, shorter=reach.shorter)
        largest_good, earlier, as_foreseen = 0.0, None, False
        for step in range(_MOST_STEPS):
            latest = self._tried(address, size)
            if step == 0:
                foreseen = need.loss * (size / bound_of(self.trial.spreads[address])) ** need.power
                as_foreseen = abs(latest.loss - foreseen) < _NEAR_FORESEEN * foreseen + _NO_LOSS * share
            if abs(latest.loss / share - 1) < _CLOSE_ENOUGH and size < widest:
                size *= (share / latest.loss) ** (1 / _power(earlier, latest, usual=need.power))
                return none._replace(size=min(size, widest), set_by="share"), as_foreseen
            if latest.loss > share:
                least_bad = latest
            elif size < widest:
                largest_good = size
            else:
                return none, as_foreseen

            size = min(size * (share / latest.loss) ** (1 / _power(earlier, latest)), widest)
            if least_bad.size == math.inf and step >= _MOST_STEPS // 2:  # the loss has levelled off
                size = widest
            elif not largest_good < size < least_bad.size:
                size = math.sqrt(largest_good * least_bad.size) if largest_good else least_bad.size / _RETREAT
            if latest.loss < math.inf:
                earlier = latest
        return none._replace(size=largest_good, set_by="failure" if least_bad.loss == math.inf else "share"), False

    def _tried(self, address: str, size: float) -> _Point:
        """The loss is that of the worse sign, and is infinite if a run fails."""
        reach = self.reaches[address]
        loss = _LEAST_LOSS * self.margin
        for sign in [reach.side] if reach.side else [1.0, -1.0]:
            value = metric_of(self.trial({address: reach.offset(sign, size)}))
            loss = max(loss, math.inf if math.isnan(value) else self.nominal - value)
        return _Point(size, loss)


def _power(earlier: _Point | None, latest: _Point, usual: float = _USUAL_POWER) -> float:
    """p in loss = a·sizeᵖ."""
    if earlier is None or math.inf in (earlier.loss, latest.loss) or earlier.size == latest.size:
        return usual
    slope = math.log(latest.loss / earlier.loss) / math.log(latest.size / earlier.size)
    return min(max(slope, _LEAST_POWER), _MOST_POWER)


@dataclass(frozen=True)
class _Check:
    """Builds with every field drawn evenly within its limit."""

    trial: Trial
    reaches: Mapping[str, Reach]
    fractions: np.ndarray
    """[build, field]: how far each offset is from its least to its most."""
    workers: Workers

    def values(self, limits: Mapping[str, Limit]) -> np.ndarray:
        """The metric of each build."""
        draws = []
        for fractions in self.fractions.tolist():
            pairs = zip(self.reaches, fractions, strict=True)
            draws.append({address: self._offset(address, limits[address].size, part) for address, part in pairs})
        return np.array([metric_of(one) for one in self.workers.map(self.trial, draws, "Checking the limits")])

    def _offset(self, address: str, size: float, fraction: float) -> float:
        least, most = (self.reaches[address].offset(sign, size) for sign in (-1, 1))
        return most if self.trial.spreads[address].kind == "jitter" else least + fraction * (most - least)


def _held_together(alone: dict[str, Limit], check: _Check, target: float, margin: float) -> Limits:
    """For imperfections that are harmless alone and not together. The loosest limits give way first."""
    typical = {address: spread.typical.size for address, spread in check.trial.spreads.items()}
    for limits in _ever_tighter(alone, typical):
        values = check.values(limits)
        if np.mean(values >= target) >= LEAST_YIELD:
            break
    else:
        return Limits(limits, values, suffice=False)

    # A loose field may have been tightened for the sake of others. It has its own limit back if that spoils no
    # build, and hardly changes any: otherwise the first of several like fields would get what the rest are denied.
    loosest_kept = _TIGHTENINGS[-1][0]
    for address, own in alone.items():
        if limits[address] != own and own.size > loosest_kept * typical[address]:
            with_own = check.values(limits | {address: own})
            good = values >= target
            if np.all(with_own[good] >= np.maximum(target, values[good] - RESERVE * margin)):
                limits, values = limits | {address: own}, with_own
    return Limits(limits, values, suffice=True)


def _ever_tighter(limits: dict[str, Limit], typical: dict[str, float]) -> Iterator[dict[str, Limit]]:
    yield limits
    latest = limits
    for most, scale in _TIGHTENINGS:
        tighter = {}
        for address, limit in limits.items():
            size = min(limit.size, most * typical[address]) * scale
            is_tighter = size < min(limit.size, limit.searched)
            tighter[address] = limit._replace(size=size, set_by="together") if is_tighter else limit
        if tighter != latest:
            latest = tighter
            yield tighter
