"""From free phases to true ones: the whole numbers n for which the lengths of the paths give φ(fields) = ψ + 2πn.

The period, place and contrast of the fringes fix the fields roughly, and their phase fixes them finely but only up to
a whole fringe. The same problem arises with the carrier phase in satellite navigation, and has the same solution: the
misclosure φ − ψ − 2πn is weighed by its covariance, and the orders are rounded one after another, the best known first
(Teunissen, J. Geodesy 72, 606, 1998).
"""

import math
from typing import NamedTuple

import numpy as np

from wavesim.errors import LimitError, SceneError
from wavesim.fitting.information import RANGE_INFORMATION, Information, covariance, square_root
from wavesim.fitting.least_squares import bounded_step
from wavesim.fitting.model import Model

PHASE_INFORMATION = 1e-2
"""In rad⁻²: next to nothing, so that a phase that makes no fringes still has a finite error."""
UNSEEN_PHASE = 1.0
"""In rad. A phase with a larger error makes no fringes that the data show, and says nothing of the fields."""
SLOPE_STEP = 1e-3
"""In units of a field's range. A phase of 10⁷ rad is rounded to 10⁻⁹, and so its slope to 10⁻⁶."""
PLAUSIBLE = 16
"""In χ², or four standard deviations: solutions within this of the best cannot be ruled out."""
MOST_ORDERS, ORDERS_EITHER_WAY = 200, 30
"""Sets of orders that are kept while the next phase is rounded, and the orders that are tried for that phase."""
MOST_TRIED = 4
"""Sets of orders, the likeliest first, that are tried until one can be had within the bounds."""
NEWTON_STEPS, CLOSED = 6, 1e-7
"""On the true φ; and the change of a phase, in rad, at which they have converged."""


class Tied(NamedTuple):
    """A solution in which the paths have their own phases."""

    x: np.ndarray
    covariance: np.ndarray
    """Of the unknowns, for these orders."""
    others: np.ndarray
    """[set of orders, unknown]: the offsets of the solutions with plausible orders, this one included."""
    chances: np.ndarray
    """Of each of those. They sum to 1."""


def free_covariance(model: Model, information: Information) -> np.ndarray:
    """That of all of x, while the phases are free."""
    return covariance(square_root(information)[0], _known(model))


def _known(model: Model) -> np.ndarray:
    return np.where(np.isfinite(model.most), RANGE_INFORMATION, PHASE_INFORMATION)


def tie_phases(model: Model, x: np.ndarray, information: Information) -> Tied | None:
    """The likeliest solution near x, which is a minimum with free phases. None if no field can close the gap."""
    count = len(model.unknowns)
    spread = free_covariance(model, information)
    seen = np.flatnonzero((np.diag(spread)[count:] < UNSEEN_PHASE**2) & ~np.isnan(model.phases(x)))
    slopes = _slopes(model, x)
    closing = np.hstack([slopes, -np.eye(model.size - count)])[seen]
    gap = (model.phases(x) - x[count:])[seen]
    gap_spread = closing @ spread @ closing.T
    gap_spread += np.diag(1e-12 * np.diag(gap_spread))  # against rounding, where several phases move as one

    orders, costs = _likeliest_orders(gap, gap_spread)
    steps = -(spread @ closing.T @ np.linalg.solve(gap_spread, (gap - math.tau * orders).T)).T[:, :count]
    beyond = np.maximum(model.least[:count] - x[:count] - steps, x[:count] + steps - model.most[:count])
    costs = costs + np.sum(np.maximum(beyond, 0) ** 2 / np.diag(spread)[:count] * 1e2, axis=1)  # those come last
    ranking = np.argsort(costs, kind="stable")

    for best in ranking[:MOST_TRIED]:
        cost, tied, tied_spread = _solve(model, x, information, seen, orders[best], slopes)
        if cost < PLAUSIBLE + 2 * len(seen):
            break
    else:
        return None
    plausible = (costs < costs[best] + PLAUSIBLE) & (beyond.max(axis=1) <= 0)
    plausible[best] = True
    chances = np.exp(-(costs[plausible] - costs[plausible].min()) / 2)
    return Tied(tied, tied_spread, steps[plausible] - steps[best], chances / chances.sum())


def _slopes(model: Model, x: np.ndarray) -> np.ndarray:
    """∂φ/∂x [phase, unknown]."""
    columns = []
    for place in range(len(model.unknowns)):
        ends = [x.copy(), x.copy()]
        for end, sign in zip(ends, (1, -1), strict=True):
            end[place] = np.clip(x[place] + sign * SLOPE_STEP, model.least[place], model.most[place])
        columns.append((_phases(model, ends[0]) - _phases(model, ends[1])) / (ends[0] - ends[1])[place])
    return np.nan_to_num(np.column_stack(columns))


def _phases(model: Model, x: np.ndarray) -> np.ndarray:
    try:
        return model.phases(x)
    except (SceneError, LimitError):
        return np.full(model.size - len(model.unknowns), math.nan)


def _likeliest_orders(gap: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sets n [set, phase] with the least (gap − 2πn)ᵀ·spread⁻¹·(gap − 2πn), and those values."""
    orders, expected, costs = np.zeros((1, len(gap))), gap[None].copy(), np.zeros(1)
    spread, waiting = spread.copy(), list(range(len(gap)))
    tried = np.arange(-ORDERS_EITHER_WAY, ORDERS_EITHER_WAY + 1)
    while waiting:
        phase = min(waiting, key=lambda one: spread[one, one])
        waiting.remove(phase)
        variance = max(spread[phase, phase], CLOSED**2)
        options = np.rint(expected[:, phase, None] / math.tau) + tried
        misses = expected[:, phase, None] - math.tau * options
        totals = costs[:, None] + misses**2 / variance
        kept = np.argsort(totals, axis=None)[:MOST_ORDERS]
        kept = kept[totals.ravel()[kept] < totals.min() + 4 * PLAUSIBLE]
        parents, choices = np.unravel_index(kept, totals.shape)

        # What is known of the other phases, given this one's order
        following = spread[phase] / variance
        orders, costs = orders[parents], totals[parents, choices]
        orders[:, phase] = options[parents, choices]
        expected = expected[parents] - misses[parents, choices, None] * following
        spread -= np.outer(following, spread[phase])
    return orders, costs


def _solve(
    model: Model, x: np.ndarray, information: Information, seen: np.ndarray, orders: np.ndarray, at_x: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """For one set of orders: the rise in χ² by its quadratic form, the solution, and the covariance of the unknowns.

    `at_x` holds the `_slopes` there.
    """
    count = len(model.unknowns)
    known = np.full(count, RANGE_INFORMATION)
    tied, slopes = x.copy(), np.zeros((model.size - count, count))

    def close_gap() -> None:
        tied[count + seen] = _phases(model, tied)[seen] - math.tau * orders

    close_gap()
    for iteration in range(NEWTON_STEPS):
        slopes[seen] = (_slopes(model, tied) if iteration else at_x)[seen]
        here = information._replace(gradient=information.gradient - information.matrix @ (tied - x))
        root, target = square_root(here.along(np.vstack([np.eye(count), slopes])))
        step = bounded_step(root, target, known, (model.least - tied)[:count], (model.most - tied)[:count])
        foreseen = tied[count:] + slopes @ step
        tied[:count] += step
        close_gap()
        if np.isnan(tied).any():
            return math.inf, x, np.diag(1 / known)
        # The step was right if the phases came out as foreseen, to within what the data can tell.
        surprise = np.append(np.zeros(count), tied[count:] - foreseen)
        if surprise @ information.matrix @ surprise < 0.01 or np.abs(surprise).max() < CLOSED:
            break
    moved = tied - x
    rise = moved @ information.matrix @ moved - 2 * information.gradient @ moved + known @ moved[:count] ** 2
    return float(rise), tied, covariance(root, known)
