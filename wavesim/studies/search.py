"""The least value of a function in the unit cube, with no step size given. It knows no optics.

An optical bench has features of very different sizes: a mirror may travel a centimetre, with a fringe every 0.3 µm.
So each step is measured from the function itself.

1. Survey the cube at Sobol points, and the start's surroundings at every scale. Go on while nothing has been seen.
2. Descend from the start, and from the lowest points that are lower than their neighbours, by Nelder and Mead's
   simplex (Computer Journal 7, 308, 1965). It only compares values, so it follows a Gaussian's faintest wing.
3. Along any axis that has fringes, hop from minimum to minimum by shorter and shorter strides, down their envelope.
"""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.stats import qmc

TIE = 1e-6
"""Values that differ by less than this share of the depth are equal. It is ten times single precision's rounding."""
FINEST, COARSEST = 1e-8, 1 / 8
"""The least and the greatest first step. The least is a thirtieth of a fringe in a range of a metre."""
NOTICEABLE = 0.05
"""The share of the depth by which the value changes over a first step. On a fringe, that is about λ/20."""
ROUGHLY, FINELY = 1e-3, 1e-5
"""Where a descent ends, in first steps. The first gives the value to a `TIE`, and the second is for the final point."""
NEAREST_SCALE = 1e-4
"""The survey about the start goes down to this share of the range. The first descent covers what is nearer."""
MOST_DESCENTS = 4
"""From points of the survey, beyond one for each axis."""
MOST_RESTARTS = 5
"""A simplex can collapse before it has arrived, so it is started again until it gains nothing."""
STEPS_PER_AXIS = 200
"""Evaluations in one descent, as SciPy's default has it."""
FRINGE_RISE = 0.2
"""The share of the depth by which the value must come down again, along an axis, to show another minimum."""
LONGER_SURVEY = 8
"""Times as many points are tried if all the values are equal. If all are zero, as in the dark, there is no limit."""
KEPT_FOR_DESCENT = 0.2
"""The share of the evaluations that the survey leaves."""


class Minimum(NamedTuple):
    """What a search has found."""

    point: np.ndarray
    value: float
    """Infinite if the function had no value anywhere."""
    finished: bool
    """False if the evaluations ran out."""
    idle: list[int]
    """The axes along which the value does not change."""
    at_an_edge: list[int]
    """The axes along which the function has no value just beside the point."""


class _OutOfEvaluations(Exception):
    pass


def find_minimum(
    function: Callable[[np.ndarray], float], start: np.ndarray, samples: int, most: int, seed: int
) -> Minimum:
    """Search the unit cube. Of equal minima, that which is reached from the start is kept.

    Args:
        function: Of a point. It gives infinity where it has no value.
        start: The first point.
        samples: How many points survey the cube.
        most: The limit on evaluations.
        seed: Of the survey.
    """
    search = _Search(function, start, most)
    with contextlib.suppress(_OutOfEvaluations):
        search.survey(samples, np.random.default_rng(seed))
        if not math.isfinite(search.typical):
            return Minimum(start, math.inf, True, [], [])
        best = search.lowest_descent()
        while search.is_lower(hopped := search.across_fringes(best), best):
            best = search.descend(hopped)
            if len(start) == 1:  # with more axes, the descent may have moved the envelope
                break
        return search.tidied(search.descend(best, FINELY))
    return Minimum(search.lowest(), search(search.lowest()), False, [], [])


class _Search:
    def __init__(self, function: Callable[[np.ndarray], float], start: np.ndarray, most: int) -> None:
        self.function = function
        self.start = start
        self.most = most
        self.axes = list(range(len(start)))
        self.seen: dict[tuple[float, ...], float] = {}
        self.typical = math.inf
        """The median of the survey. A point's depth is how far its value is from that."""
        self.minima: list[np.ndarray] = []
        """Those that the descents from the survey have found."""

    def __call__(self, point: np.ndarray) -> float:
        key = tuple(point.tolist())
        if key not in self.seen:
            if len(self.seen) >= self.most:
                raise _OutOfEvaluations
            self.seen[key] = self.function(point)
        return self.seen[key]

    def lowest(self) -> np.ndarray:
        return np.array(min(self.seen, key=self.seen.__getitem__))

    def depth(self, point: np.ndarray) -> float:
        return abs(self(point) - self.typical) or abs(self.typical)

    def is_lower(self, point: np.ndarray, other: np.ndarray) -> bool:
        """By more than a tie."""
        return math.isfinite(self(point)) and self(point) < self(other) - TIE * self.depth(point)

    def survey(self, samples: int, rng: np.random.Generator) -> None:
        sobol = qmc.Sobol(len(self.axes), seed=rng)
        batch = 2 ** math.ceil(math.log2(samples))  # Sobol points are even only in powers of two
        self(self.start)
        while True:
            scales = NEAREST_SCALE ** rng.random((batch // 4, 1))
            near = self.start + scales * rng.uniform(-1, 1, (batch // 4, len(self.axes)))
            evenly = [self(point) for point in sobol.random(batch)]
            for point in np.clip(near, 0, 1):
                self(point)
            values = [value for value in evenly if math.isfinite(value)] or [self(self.lowest())]
            self.typical = float(np.median(values))
            is_level = all(
                math.isclose(value, self.typical, rel_tol=TIE) for value in self.seen.values() if value < math.inf
            )
            limit = (1 - KEPT_FOR_DESCENT) * self.most
            if self.typical:
                limit = min(limit, LONGER_SURVEY * batch)
            if not is_level or len(self.seen) + batch > limit:
                return

    def lowest_descent(self) -> np.ndarray:
        """Descend from the start and from the survey's own minima."""
        points, values = np.array(list(self.seen)), np.array(list(self.seen.values()))
        _, neighbours = KDTree(points).query(points, k=min(2 * len(self.axes) + 1, len(points)))
        is_hollow = (values <= values[neighbours].min(axis=1)) & (values < values[neighbours].max(axis=1))
        hollows = sorted(np.flatnonzero(is_hollow), key=values.__getitem__)[: MOST_DESCENTS + len(self.axes)]

        found = [self.descend(self.start)] if math.isfinite(self(self.start)) else []
        for point in [self.lowest(), *points[hollows]]:
            if not any(self.slopes_down(point, bottom) for bottom in found):
                found.append(self.descend(point))
        self.minima = found
        best = found[0]
        for bottom in found[1:]:
            best = bottom if self.is_lower(bottom, best) else best
        return best

    def slopes_down(self, point: np.ndarray, bottom: np.ndarray) -> bool:
        """Whether a point seems to lie on the way down to a minimum that is known."""
        earlier = point
        for share in (0.03, 0.19, 0.41, 0.73, 1):  # uneven, so as not to fall in step with fringes
            later = point + share * (bottom - point) if share < 1 else bottom
            if self.is_lower(earlier, later):
                return False
            earlier = later
        return True

    def first_step(self, point: np.ndarray, axis: int) -> float:
        """About the least along an axis that changes the value noticeably."""
        step, inward = FINEST, 1 if point[axis] < 0.5 else -1
        while step < COARSEST:
            change = abs(self(_moved(point, axis, point[axis] + inward * step)) - self(point))
            if change > NOTICEABLE * self.depth(point) and math.isfinite(change):
                return step / 2
            step *= 4
        return COARSEST

    def descend(self, point: np.ndarray, tolerance: float = ROUGHLY) -> np.ndarray:
        """To the nearest minimum."""
        for _ in range(MOST_RESTARTS):
            before = point
            steps = {axis: self.first_step(point, axis) for axis in self.axes}
            point = self.simplex(point, steps, tolerance)
            if not self.is_lower(point, before):
                break
        return point

    def simplex(self, point: np.ndarray, steps: dict[int, float], tolerance: float) -> np.ndarray:
        """One descent along some axes, each with its first step. It works in units of those steps."""
        axes, sizes = list(steps), np.array(list(steps.values()))
        sizes = np.where(point[axes] < 0.5, sizes, -sizes)

        def at(offsets: np.ndarray) -> np.ndarray:
            moved = point.copy()
            moved[axes] = 1 - abs(1 - (point[axes] + offsets * sizes) % 2)  # the cube's faces are mirrors
            return moved

        options = {
            "initial_simplex": np.vstack([np.zeros(len(axes)), np.eye(len(axes))]),
            "xatol": tolerance,
            "fatol": math.inf,
            "maxfev": STEPS_PER_AXIS * len(axes),
            "adaptive": len(axes) > 2,
        }
        return at(minimize(lambda x: self(at(x)), np.zeros(len(axes)), method="Nelder-Mead", options=options).x)

    def across_fringes(self, best: np.ndarray) -> np.ndarray:
        """The lowest minimum that hops along each axis find."""
        for axis in self.axes:
            step = self.first_step(best, axis)
            stride = 0.5 if self.has_fringes(best, axis, step) else 0.0
            while stride > step:
                for place in (best[axis] + stride, best[axis] - stride):
                    landed = _moved(best, axis, place)
                    if math.isfinite(self(landed)):
                        landed = self.simplex(landed, {axis: step}, ROUGHLY)
                    if self.is_lower(landed, best):
                        best = landed
                        break
                else:
                    stride /= 2
        return best

    def has_fringes(self, bottom: np.ndarray, axis: int, step: float) -> bool:
        """Whether the value, having risen from a minimum along an axis, comes down again."""
        for other in self.minima:  # a cavity's resonances are too narrow to be met by chance
            is_deep = self(other) < self.typical - FRINGE_RISE * self.depth(bottom)
            if is_deep and abs(other[axis] - bottom[axis]) > step:
                return True
        for sign in (1, -1):
            highest = self(bottom)
            for distance in np.geomspace(step, 1, math.ceil(-2 * math.log2(step))):
                value = self(_moved(bottom, axis, bottom[axis] + sign * distance))
                if value < highest - FRINGE_RISE * self.depth(bottom):
                    return True
                highest = max(highest, value) if math.isfinite(value) else highest
        return False

    def tidied(self, best: np.ndarray) -> Minimum:
        """Put each coordinate back at the start, or else on a face of the cube beside it, if that costs nothing."""
        idle, at_an_edge = [], []
        for axis in self.axes:
            beside = NOTICEABLE * self.first_step(best, axis)
            faces = [face for face in (0.0, 1.0) if abs(best[axis] - face) < beside]
            elsewhere = [_moved(best, axis, place) for place in (self.start[axis], 0, 0.31, 0.73, 1)]
            if all(math.isclose(self(point), self(best), rel_tol=TIE) for point in elsewhere):
                idle.append(axis)
                best = elsewhere[0]
            elif faces and not self.is_lower(best, _moved(best, axis, faces[0])):
                best = _moved(best, axis, faces[0])
            elif any(math.isinf(self(_moved(best, axis, best[axis] + offset))) for offset in (beside, -beside)):
                at_an_edge.append(axis)
        return Minimum(best, self(best), True, idle, at_an_edge)


def _moved(point: np.ndarray, axis: int, place: float) -> np.ndarray:
    """A copy with one coordinate changed, as far as the cube allows."""
    moved = point.copy()
    moved[axis] = min(max(place, 0.0), 1.0)
    return moved
