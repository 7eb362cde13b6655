"""From the minima of a search to the solution: its values, their covariance, and the others that are as good."""

import math
from typing import NamedTuple

import numpy as np

from wavesim.fitting.fringe_orders import ORDERS_EITHER_WAY, PLAUSIBLE, free_covariance, tie_phases
from wavesim.fitting.information import RANGE_INFORMATION
from wavesim.fitting.least_squares import Point, attempt, descend, information_at
from wavesim.fitting.model import Model
from wavesim.fitting.rivals import find_rivals
from wavesim.fitting.search import FINAL_GAIN, ROUGH_GAIN, Found, Search
from wavesim.fitting.verdict import Weighing

DISTINCT = 4
"""Standard deviations by which some field must differ, for a solution to be another one."""
TYING_ROUNDS = 3
"""A long step to a whole fringe can leave the region where χ² is quadratic. It is then taken again from there."""


class Solution(NamedTuple):
    """One minimum."""

    point: Point
    covariance: np.ndarray
    """Of the unknowns, in units of their ranges."""
    has_own_phases: bool
    """False if the paths' phases were left free, or if no field could give them the values that the data show."""
    periods: dict[int, float]
    """For each unknown that the data fix only up to a whole fringe: the step to the next, in units of its range."""


class Solved(NamedTuple):
    """All that a fit has found."""

    best: Solution
    others: list[Solution]
    weighing: Weighing


def solve(search: Search, starts: int, free_phases: bool, hopeless: float = math.inf) -> Solved:
    """Search, and then settle each minimum. Of those that are equally good, the nearest to the start is the best.

    No rivals are sought for a fit whose errors must be widened by more than `hopeless`.
    """
    found = search.run(starts)
    rivals = (
        find_rivals(search, found, starts) if found.weighing.has_signal and found.weighing.widening < hopeless else []
    )
    unit = found.weighing.widening**2
    lowest = min([found.point, *rivals], key=lambda point: point.cost)
    if lowest.cost < found.point.cost - PLAUSIBLE - ROUGH_GAIN * found.weighing.excess:
        search.seen.append((found.point.seen_by(search.even).cost, found.point.x))
        found = search.polished(lowest)
        rivals, unit = find_rivals(search, found, starts), found.weighing.widening**2

    fields = len(search.model.unknowns)

    def cost(one: Solution) -> float:
        untied = 0.0 if free_phases or one.has_own_phases else 4 * PLAUSIBLE
        return one.point.cost / unit + untied + RANGE_INFORMATION * float(np.sum(one.point.x[:fields] ** 2))

    points = [found.point, *rivals]
    best, *rest = sorted((_settled(search.model, found._replace(point=one), free_phases) for one in points), key=cost)
    distinct = [best]
    for one in rest:
        if cost(one) < cost(best) + PLAUSIBLE and all(_differ(one, other) for other in distinct):
            distinct.append(one)
    return Solved(best, distinct[1:], found.weighing)


def _differ(one: Solution, other: Solution) -> bool:
    variances = np.diag(one.covariance + other.covariance).copy()
    variances[[*one.periods, *other.periods]] = np.inf
    return bool(np.any((one.point.x - other.point.x)[: len(variances)] ** 2 > DISTINCT**2 * variances))


def _settled(model: Model, found: Found, free_phases: bool) -> Solution:
    """Find a minimum's errors, and give its paths their own phases."""
    point, weighing = found
    view, unit, fields = weighing.view, weighing.widening**2, len(model.unknowns)
    information = information_at(model, view, point).widened(weighing.widening)
    spread = free_covariance(model, information)[:fields, :fields]
    untied = Solution(point, spread, has_own_phases=not model.fringes, periods={})
    if free_phases or not model.fringes:
        return untied

    allowed = point.cost + (PLAUSIBLE + 2 * (model.size - fields)) * unit
    for _ in range(TYING_ROUNDS):
        if (tied := tie_phases(model, point.x, information)) is None:
            break
        if (reached := attempt(model, view, tied.x, own_phases=True)) is None:
            break
        if reached.cost < allowed:
            # A field that only the phase shows is known finely, up to a period. Any other scatters with the order.
            only_phase = np.diag(spread) > 0.25 / RANGE_INFORMATION
            scatter = (tied.others.T * tied.chances) @ tied.others
            if len(tied.chances) >= ORDERS_EITHER_WAY:  # they were too many to list, so the phase has added nothing
                scatter = spread - tied.covariance
            scatter = scatter * np.outer(~only_phase, ~only_phase)
            periods = {}
            for place in np.flatnonzero(only_phase).tolist():
                steps = np.abs(tied.others[:, place])
                if (steps := steps[steps > DISTINCT * np.sqrt(tied.covariance[place, place])]).size:
                    periods[place] = float(steps.min())
            return Solution(reached, tied.covariance + scatter, True, periods)
        if (nearby := attempt(model, view, tied.x)) is None:
            break
        point = descend(model, view, nearby, lambda _: FINAL_GAIN * unit, RANGE_INFORMATION * unit)
        information = information_at(model, view, point).widened(weighing.widening)
    return untied
