"""Which points of a source are traced, and when there are enough.

What a point t = (t_x, t_y) gives is interpolated between nodes by polynomials, and that is integrated exactly:

    ∫ ρ(t)·F(t) d²t ≈ Σ_ij F(t_i, t_j) ∫ ρ(t)·ℓ_i(t_x)·ℓ_j(t_y) d²t

ρ is the source's brightness, and ℓ are Lagrange's polynomials. On a source with an edge the nodes are Chebyshev's
extreme points, which take in that edge, and hold those of every coarser rule. For a Gaussian they are Gauss and
Hermite's (Trefethen, Approximation Theory and Approximation Practice). Each axis is refined by itself.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wavesim.detect.refinement import NEARLY

Counts = tuple[int, int]
"""The number of nodes along each axis: 1, 3, 5, 9, 17 and so on."""
Arrays = list[np.ndarray]

MOST_NODES = 129
"""Along one axis. The products in Lagrange's polynomials overflow at a few hundred."""
SUMS_HELD = 4
"""The three that a step compares, and the one that it makes for the next."""


def chebyshev_nodes(low: float, high: float, count: int) -> np.ndarray:
    """From `low` to `high`. A node of a coarser rule comes out as the very same number."""
    fractions = np.arange(count) / (count - 1) - 0.5 if count > 1 else np.zeros(1)
    return (low + high) / 2 + (high - low) / 2 * np.array([math.sin(math.pi * one) for one in fractions])


def hermite_nodes(count: int) -> np.ndarray:
    """For a normal distribution of unit variance."""
    return np.polynomial.hermite_e.hermegauss(count)[0].round(12)


def lagrange(nodes: np.ndarray, t: np.ndarray) -> np.ndarray:
    """[node, t]: the polynomial that is 1 at that node, and 0 at the others."""
    out = np.ones((len(nodes), len(t)))
    for index, node in enumerate(nodes):
        others = np.arange(len(nodes)) != index
        out[others] *= (t - node) / (nodes[others, None] - node)
    return out


class Converged(NamedTuple):
    """The last sum that was made."""

    values: Arrays
    counts: Counts
    """The nodes that gave it; or (1, 1), if that one node is enough."""
    error: float
    """An estimate of its relative L2 error, from the sums with half as many nodes."""


def converged_sum(
    sum_over: Callable[[Counts], Arrays],
    allowed: float,
    can_afford: Callable[[int], bool],
    has_corners: bool,
    least_norm: Callable[[], float],
) -> Converged:
    """The first sum that half as many nodes along either axis would not change; or the last that can be afforded.

    Args:
        sum_over: The sum with so many nodes.
        allowed: A relative L2 error.
        can_afford: Whether a sum of so many nodes is worth waiting for.
        has_corners: Whether the source has. Those, or else a cross of nodes, can show that one node is enough.
        least_norm: A darker sum is judged against this. It is asked for only if the first sums disagree.
    """
    sum_over = _each_once(sum_over)
    # A single number may agree with another by chance, as a whole frame will not.
    is_number = all(one.size == 1 for one in sum_over((1, 1)))
    centre = sum_over((1, 1))
    if not has_corners:
        along_x, along_y = sum_over((3, 1)), sum_over((1, 3))
        cross = [x + y - one for x, y, one in zip(along_x, along_y, centre, strict=True)]
        if (error := math.hypot(distance(along_x, centre), distance(along_y, centre))) < allowed * norm(cross):
            return Converged(cross, (1, 1), error / norm(cross))
    elif not is_number:
        corners = sum_over((2, 2))
        simpson = [(2 * one + other) / 3 for one, other in zip(centre, corners, strict=True)]
        if (error := distance(simpson, centre)) < allowed * norm(simpson):
            return Converged(simpson, (1, 1), error / norm(simpson))

    counts, floor, earlier = (3, 3), least_norm(), [0.0, 0.0]
    while True:
        coarser = [sum_over(_with(counts, axis, counts[axis] // 2 + 1 if counts[axis] > 3 else 1)) for axis in range(2)]
        values = sum_over(counts)
        scale = max(norm(values), floor, *map(norm, coarser)) or 1.0
        changes = [distance(values, one) / scale for one in coarser]
        # A change is the error of the coarser sum. That of this one is less by the rate at which the changes fall.
        rates = [
            1 if is_number else min(2 * now / (before or now or 1), 1)
            for now, before in zip(changes, earlier, strict=True)
        ]
        errors = [change * rate for change, rate in zip(changes, rates, strict=True)]
        is_sure = not is_number or max(earlier) <= NEARLY * allowed
        is_settled = math.hypot(*errors) <= allowed
        axis = int(np.argmax(earlier if is_settled else errors))
        finer = _with(counts, axis, 2 * counts[axis] - 1)
        if is_settled and is_sure:
            is_even = counts == (3, 3) and distance(values, centre) <= allowed * scale
            return Converged(values, (1, 1) if is_even else counts, math.hypot(*errors))
        if max(finer) > MOST_NODES or not can_afford(math.prod(finer)):
            return Converged(values, counts, math.hypot(*changes))
        counts, earlier[axis] = finer, changes[axis]


def _each_once(sum_over: Callable[[Counts], Arrays]) -> Callable[[Counts], Arrays]:
    """Each step compares three sums, of which the step before has made one or two."""
    latest: dict[Counts, Arrays] = {}

    def remembered(counts: Counts) -> Arrays:
        latest[counts] = latest.pop(counts) if counts in latest else sum_over(counts)
        if len(latest) > SUMS_HELD:
            del latest[next(iter(latest))]
        return latest[counts]

    return remembered


def norm(arrays: Arrays) -> float:
    """The L2 norm of them all."""
    return math.hypot(*(float(np.linalg.norm(np.abs(one).ravel().astype(float))) for one in arrays))


def distance(arrays: Arrays, others: Arrays) -> float:
    """The `norm` of their difference."""
    return norm([one - other for one, other in zip(arrays, others, strict=True)])


def _with(counts: Counts, axis: int, count: int) -> Counts:
    return (count, counts[1]) if axis == 0 else (counts[0], count)
