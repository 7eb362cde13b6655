"""Other solutions that explain the data as well as the best, such as its mirror images.

A field can have a second solution only if the frames turn back as it crosses its range: a spot that shrinks and grows
again, say. So each field is first moved to the ends of its range. Those that bend the model are then started from
elsewhere. Fields that move fringes need none of that, since `carriers.py` has listed their choices already.
"""

import math
from collections.abc import Iterator

import numpy as np

from wavesim.fitting.carriers import with_best_phases
from wavesim.fitting.fringe_orders import PLAUSIBLE
from wavesim.fitting.least_squares import Point, attempt
from wavesim.fitting.search import FINE_CELLS, Found, Search
from wavesim.fitting.views import Blurred, dot

STRAIGHT = 0.3
"""The cosine between successive changes of the model along a field's range, above which it cannot come back."""
SAME_PLACE = 1e-3
"""In units of a field's range."""
RESEMBLANCE = 0.3
"""A point may lead to a rival if it leaves less than this share of what the best solution explains."""
MOST_RIVALS = 4
"""Descents on the pixels toward other solutions."""
WORK_PER_START = 8
"""In small frames for each iteration. A small fit gets all its `starts`, and a large one fewer, but at least one."""
PIXELS_PER_FRAME, FRAMES_BEHIND_EDGES = 3e5, 10
"""So many pixels cost as much as the trace of a small frame, and a frame behind hard edges about so many of those."""


def find_rivals(search: Search, best: Found, starts: int) -> list[Point]:
    """Other minima whose χ² is not plainly worse than the best."""
    point, weighing = best
    here = point.seen_by(search.even)
    dark = search.even.match({one: np.zeros_like(rows) for one, rows in here.rows.items()})
    near = here.cost + RESEMBLANCE * (dark.cost - here.cost)
    to_beat = point.cost + PLAUSIBLE * weighing.widening**2

    candidates = search.seen + [(one.cost, one.x) for one in _leads(search, here, starts) if one]
    known = [here]
    rivals: list[Point] = []
    for cost, x in sorted(candidates, key=lambda pair: pair[0]):
        if cost > near or len(rivals) == MOST_RIVALS:
            break
        if all(_are_apart(search, x, cost, one) for one in known) and (
            start := attempt(search.model, weighing.view, x)
        ):
            rivals.append(search.to_minimum(weighing, start, to_beat))
            known.append(rivals[-1].seen_by(search.even))
    return [one for one in rivals if one.cost < to_beat]


def _are_apart(search: Search, x: np.ndarray, cost: float, other: Point) -> bool:
    """Whether the cost bulges between two points, as it does not within one valley. ψ goes the short way round."""
    fields, offset = len(search.model.unknowns), x - other.x
    if np.abs(offset[:fields]).max() < SAME_PLACE:
        return False
    offset[fields:] = np.angle(np.exp(1j * offset[fields:]))
    middle = attempt(search.model, search.even, other.x + offset / 2)
    return middle is None or middle.cost > (cost + other.cost) / 2 + 1


def _leads(search: Search, here: Point, starts: int) -> Iterator[Point | None]:
    """The solution's opposite; its mirror images in each field that bends the model; and minima from other starts."""
    from scipy.stats import qmc

    model = search.model
    yield with_best_phases(model, search.even, np.clip(-here.x, model.least, model.most))
    shared = [place for place, one in enumerate(model.unknowns.list) if one.shot is None]
    bending = [place for place in shared if place not in search.carriers.steering and _bends(search, here, place)]
    for place in bending:
        unknown = model.unknowns.list[place]
        for value in {-here.x[place], -here.x[place] - 2 * unknown.range.start / unknown.width}:  # about start and zero
            if model.least[place] <= value <= model.most[place]:
                yield with_best_phases(model, search.even, _with(here.x, [place], value))

    count = min(max(round(starts * WORK_PER_START / _work_of_an_iteration(search)), 1), max(starts, 2))
    count -= search.restarts
    if bending and count > 0 and search.has_frames:
        views = [search.coarse_views[-1], Blurred(model.recordings, FINE_CELLS[0])]
        shares = qmc.LatinHypercube(len(bending), scramble=False, seed=search.rng).random(count)
        for values in qmc.scale(shares, model.least[bending], model.most[bending]):
            yield attempt(model, search.even, search.roughly(views, _with(here.x, bending, values)))


def _with(x: np.ndarray, places: list[int], values: np.ndarray | float) -> np.ndarray:
    changed = x.copy()
    changed[places] = values
    return changed


def _work_of_an_iteration(search: Search) -> float:
    model = search.model
    frames = sum((len(model.acting_on(one)) + 1) * (1 + one.values.size / PIXELS_PER_FRAME) for one in model.recordings)
    return frames * (FRAMES_BEHIND_EDGES if model.has_edges else 1)


def _bends(search: Search, here: Point, place: int) -> bool:
    """Whether the model, with its scale and background fitted, changes direction along one field's range."""
    model, value = search.model, here.x[place]
    near_end, far_end = sorted((model.least[place], model.most[place]), key=lambda end: abs(end - value))
    values = [near_end, value, (value + far_end) / 2, far_end][int(abs(near_end - value) < SAME_PLACE) :]
    earlier = change = None
    for one in values:
        if (point := here if one == value else attempt(model, search.even, _with(here.x, [place], one))) is None:
            return True
        residual = np.concatenate([search.even.residual(key, rows, point.match) for key, rows in point.rows.items()])
        if earlier is not None:
            step = residual - earlier
            sizes = 0.0 if change is None else math.sqrt(dot(step, step) * dot(change, change))
            if change is not None and sizes > 1 and dot(step, change) < STRAIGHT * sizes:
                return True
            change = step
        earlier = residual
    return False
