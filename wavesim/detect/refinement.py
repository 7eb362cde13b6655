"""Weighted sums that are made ever finer, until two agree. Only those two are held, however many terms they have."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from wavesim.devices.backend import Array, Backend
from wavesim.runtime.progress import with_progress

Node = TypeVar("Node")
Values = list[Array]
"""What is measured of some light, such as a frame. Each array is linear in the light, and is new."""

NEARLY = 30
"""Times the tolerance. Two sums that follow a greater change may agree by chance, so one more is asked for."""
DARK = 1e-3
"""Of the light that there would be without interference. A darker result is judged against this, not itself."""
SUMS_BEFORE_DARK = 3
"""That light takes a sum of its own to find, so it is looked for only when so many have not agreed."""


class Refined(NamedTuple):
    """The last sum that was made."""

    values: Values
    terms: int
    change: float
    """Its relative L2 distance from the one before: the largest among the arrays. It is 0 if there was only one."""


def weighted_sum(terms: Iterable[tuple[float, Node]], measure: Callable[[Node], Values]) -> Values:
    """Σ weight × measure(node)."""
    total: Values = []
    for weight, node in with_progress(terms, "Wavelengths"):
        values = measure(node)
        for index in range(len(values)):
            if weight != 1:
                values[index] *= weight
            if total:
                total[index] += values[index]
        total = total or values
        del values  # before the next is made
    return total


def refined(
    rules: Iterable[Sequence[tuple[float, Node]]],
    measure: Callable[[Node], Values],
    tolerance: float,
    backend: Backend,
    without_interference: Callable[[], Values] | None = None,
) -> Refined:
    """The first sum that agrees with the one before it; or the last, if none does.

    Args:
        rules: Ever finer ones, each as its weights and nodes. There must be at least one.
        measure: What is summed.
        tolerance: A relative L2 distance.
        backend: Where the arrays are.
        without_interference: The light if no two paths interfered. Without it, a dark port's rounding never settles.
    """
    last: Refined | None = None
    floors: list[float] = []
    earlier_change = math.inf
    for number, rule in enumerate(rules):
        values = weighted_sum(rule, measure)
        if last is None:
            last, floors = Refined(values, len(rule), 0.0), [0.0] * len(values)
            continue
        distances = []
        for new, old in zip(values, last.values, strict=True):
            old -= new
            distances.append((norm(old, backend), norm(new, backend)))
        del old
        change = _greatest_share(distances, floors)
        if number >= SUMS_BEFORE_DARK and change > tolerance and without_interference:
            floors = [DARK * norm(one, backend) for one in without_interference()]
            without_interference = None
            change = _greatest_share(distances, floors)
        last = Refined(values, len(rule), change)
        if change <= tolerance and earlier_change <= NEARLY * tolerance:
            break
        earlier_change = change
    assert last is not None
    return last


def _greatest_share(distances: list[tuple[float, float]], floors: list[float]) -> float:
    """Of each distance in its array's size, or in its floor if that is greater."""
    pairs = zip(distances, floors, strict=True)
    return max((distance / max(size, floor, distance) for (distance, size), floor in pairs if distance), default=0.0)


def norm(values: Array, backend: Backend) -> float:
    """The root of the sum of their squares."""
    if isinstance(values, np.ndarray):
        return float(np.linalg.norm(values.ravel()))
    return math.sqrt(float(backend.xp.sum(values * values)))
