"""The search for the fields that explain the data, from a start that may be far away.

1. Where paths interfere, the peaks of the frame's spectrum say where to begin (`carriers.py`).
2. If that does not explain the data, the fit goes from blurred frames to sharp ones (`views.py`).
3. If that does not either, it starts again from places that are spread over the ranges.

`rivals.py` then looks for other solutions that are as good, such as mirror images.
"""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wavesim.fitting.carriers import Carriers, with_best_phases
from wavesim.fitting.information import RANGE_INFORMATION
from wavesim.fitting.least_squares import Point, attempt, descend, evaluate
from wavesim.fitting.model import Model
from wavesim.fitting.noise import rough_noise
from wavesim.fitting.verdict import Weighing, weigh
from wavesim.fitting.views import Blurred, Levels, Pixels, Spectral, View, dot
from wavesim.runtime.progress import with_progress

COARSE_CELLS, FINE_CELLS = (4, 12), (36, 108)
"""Across the blurred frames. A minimum at one stage lies well within the valley of the next, three times as sharp."""
SHORTEST_REACH, REACH_GROWTH = 3, 2.5
"""In pixels, for the first `Spectral` view, and from each to the next. The last reaches a quarter of the frame."""
ROUGH_GAIN = 0.03
"""Of the cost. A stage of the search ends when an iteration gains less."""
NEGLIGIBLE_COSTS = (1e-3, 1e-5)
"""For each recording, whose rows have the norm 1: in the coarse views, where a background costs as much, and after."""
ALIKE = 0.02
"""Likewise. Fringes whose autocorrelations are so near lie well within the valley of the next reach."""
FINAL_GAIN = 0.05
"""In χ²: a fifth of a standard deviation from the minimum."""
GUESSES_FOLLOWED = 3
"""Of those that the fringes give, the best matches first."""
SURVEYED_PER_START = 8
"""Points over the ranges that are looked at for each new start."""
AGREEMENTS = 3
"""When so many starts have ended at the same frames, a poor fit is taken to be the model's fault."""


class Found(NamedTuple):
    """A minimum of χ², and the noise by which it was weighed."""

    point: Point
    weighing: Weighing


def _rough_gain(negligible: float, cost: float) -> float:
    return ROUGH_GAIN * cost + negligible


class Search:
    """One search.

    Args:
        model: The bench and its data.
        levels: The scale and the background of each recording.
        noise: The standard deviation of each detector's values, where the user has given it.
    """

    def __init__(self, model: Model, levels: Levels, noise: Mapping[str, float]) -> None:
        self.model = model
        self.levels = levels
        self.noise = noise
        self.rough_noise = {one: noise.get(one.detector) or rough_noise(one) for one in model.recordings}
        self.even = Pixels({one: one.usable / np.float32(sigma) for one, sigma in self.rough_noise.items()}, levels)
        self.carriers = Carriers(model)
        self.has_frames = any(one.is_frame for one in model.recordings)
        self.rng = np.random.default_rng(0)  # a fit always gives the same answer
        self.best: Found | None = None
        self._best_even: Point | None = None
        self._agreements = 0
        self.restarts = 0
        """From places that are spread over the ranges."""
        self.seen: list[tuple[float, np.ndarray]] = []
        """The costs in `even`, and the places, of guesses and of minima. Rivals may be among them."""

    def run(self, starts: int) -> Found:
        """The best minimum from at most so many starts. With none, it takes only the first of the module's steps."""
        start = np.zeros(self.model.size)
        evaluate(self.model, self.even, start)  # here the engine's errors are the user's to see
        for x in with_progress(self._ways_down(start, starts), "Searching"):
            self._finish(x)
            if self.best and self.has_frames and (self.best.weighing.is_explained or self._agreements >= AGREEMENTS):
                break
        assert self.best is not None
        return self.best

    def _ways_down(self, start: np.ndarray, starts: int) -> Iterator[np.ndarray]:
        """Points from which the pixels may lead to the solution, the cheapest first."""
        if self.model.fringes or not (self.has_frames and starts):
            yield from self._by_fringes(start)[:GUESSES_FOLLOWED]
        self._agreements = 0
        if self.has_frames and starts:
            yield from self._coarse_to_fine(start)
        for x in self._spread_starts(starts - 1):
            self.restarts += 1
            yield from self._coarse_to_fine(x) if self.has_frames else [x]

    def _by_fringes(self, x: np.ndarray) -> list[np.ndarray]:
        guesses = (with_best_phases(self.model, self.even, one) for one in [*self.carriers.guesses(x, self.rng), x])
        ranked = sorted(((point.cost, point.x) for point in guesses if point), key=lambda pair: pair[0])
        self.seen += ranked
        return [x for _, x in ranked]

    def _coarse_to_fine(self, x: np.ndarray) -> Iterator[np.ndarray]:
        x = self.roughly(self.coarse_views, x)
        if self.model.fringes:
            x = next(iter(self._by_fringes(x)), x)
            yield x
        yield self.roughly(self._finer_views, x)

    @functools.cached_property
    def coarse_views(self) -> list[View]:
        return [Blurred(self.model.recordings, cells) for cells in COARSE_CELLS]

    @functools.cached_property
    def _finer_views(self) -> list[View]:
        recordings = self.model.recordings
        longest = max(max(one.values.shape) for one in recordings if one.is_frame)
        views: list[View] = []
        reach = float(SHORTEST_REACH)
        while self.carriers.any_fringes and reach < longest / 2:
            views.append(Spectral(recordings, COARSE_CELLS[-1], round(reach), self.rough_noise))
            reach *= REACH_GROWTH
        return views + [Blurred(recordings, cells) for cells in FINE_CELLS if cells < longest / 2]

    def roughly(self, views: Sequence[View], x: np.ndarray) -> np.ndarray:
        """Descend in each of some coarse views in turn."""
        count, point = len(self.model.recordings), with_best_phases(self.model, self.even, x)
        for view in views:
            if point is None:
                break
            seen = point.seen_by(view)
            if isinstance(view, Spectral) and seen.cost < ALIKE * count:
                continue
            negligible = NEGLIGIBLE_COSTS[view not in self.coarse_views] * count
            point = descend(self.model, view, seen, functools.partial(_rough_gain, negligible), negligible)
            x = point.x
            if self.model.fringes:
                point = with_best_phases(self.model, self.even, x)
        return x

    def _spread_starts(self, count: int) -> Iterator[np.ndarray]:
        """The most promising of many points over the ranges."""
        from scipy.stats import qmc

        if count < 1:
            return
        model, fields = self.model, len(self.model.unknowns)
        view: View = self.coarse_views[-1] if self.has_frames else self.even
        if self.carriers.any_fringes:
            view = Spectral(model.recordings, COARSE_CELLS[-1], 4 * SHORTEST_REACH, self.rough_noise)
        # A series is quick to simulate and has no coarse view, so it needs more points and can afford them.
        surveyed = count * SURVEYED_PER_START * (1 if self.has_frames else min(fields, 4))
        points = np.zeros((surveyed, model.size))
        shares = qmc.Halton(fields, seed=self.rng).random(surveyed)
        points[:, :fields] = qmc.scale(shares, model.unknowns.least, model.unknowns.most)
        tried = (attempt(model, view, x) for x in points)
        costs = np.array([point.cost if point else math.inf for point in tried])
        yield from points[np.argsort(costs)[: min(count, np.count_nonzero(np.isfinite(costs)))]]

    def _finish(self, x: np.ndarray) -> None:
        """Descend on the pixels, and if that beats the best so far, to the very minimum of χ²."""
        if (point := with_best_phases(self.model, self.even, x)) is None:
            return
        stiffness = RANGE_INFORMATION + 1e-4 * point.cost
        to_beat = self._best_even.cost if self._best_even else math.inf
        point = descend(self.model, self.even, point, functools.partial(_rough_gain, 0.0), stiffness, 2 * to_beat)
        self.seen = [one for one in self.seen if one[1] is not x] + [(point.cost, point.x)]
        if self._best_even and point.cost > (1 - ROUGH_GAIN) * to_beat:
            self._agreements += self._give_the_same_frames(point, self._best_even)
            return
        self.best, self._agreements = self.polished(point), 1
        self._best_even = min(point, self.best.point.seen_by(self.even), key=lambda one: one.cost)

    def _give_the_same_frames(self, one: Point, other: Point) -> bool:
        """Whether two poor fits differ from each other by much less than from the data."""
        apart = 0.0
        for recording in self.model.recordings:
            first, second = (self.even.residual(recording, at.rows[recording], at.match) for at in (one, other))
            apart += dot(first - second, first - second)
        return apart < ROUGH_GAIN * other.cost

    def weigh(self, point: Point) -> Weighing:
        """The noise and the misfit about a point that has been matched pixel by pixel."""
        return weigh(self.model, point, self.levels, self.noise)

    def polished(self, point: Point) -> Found:
        """Measure the noise and descend to the minimum of χ², until the one no longer changes the other."""
        weighing = self.weigh(point)
        for _ in range(3):
            before = point.seen_by(weighing.view)
            point = self.to_minimum(weighing, before)
            earlier, weighing = weighing, self.weigh(point)
            if before.cost - point.cost < ROUGH_GAIN * point.cost and weighing.widening > earlier.widening / 2:
                break
        return Found(point.seen_by(weighing.view), weighing)

    def to_minimum(self, weighing: Weighing, point: Point, to_beat: float = math.inf) -> Point:
        unit = weighing.widening**2
        return descend(self.model, weighing.view, point, lambda _: FINAL_GAIN * unit, RANGE_INFORMATION * unit, to_beat)
