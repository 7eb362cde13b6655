"""Seeded random benches that are small enough for the reference solver. Nothing here knows of the engine."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from validation.random_benches.clearance import clear_the_way
from validation.random_benches.layout import lay_out, parts_of
from validation.random_benches.plan import SMOOTH_SHARE, STEEP_SHARE, Plan, draw_plan
from validation.random_benches.windows import windows_of
from validation.reference.quadrature import Unsolvable
from validation.reference.solver import Setup, pair_count

AFFORDABLE = 4e8
"""Terms of the solver's sums at level 1, which is the first that can be checked. They take about a second."""
DRAWS_OF_A_PLAN = 150
"""After so many draws of its sizes, a plan is given up for another."""
OFFERS_OF_A_PLAN = 4
"""And so it is after so many that the solver has tried in vain."""


class Candidate(NamedTuple):
    """A bench that has yet to be solved.

    Attributes:
        setup: Its parts.
        smooth: Whether it has no hard edge.
        steep: Whether it is beyond the stated limits, by the rays behind a lens.
        description: One line.
        draw: Which of the seed's draws it is.
        slants: The sine of the beam's incidence on each part, by name.
    """

    setup: Setup
    smooth: bool
    steep: bool
    description: str
    draw: int
    slants: dict[str, float]


def candidates(seed: int, first_draw: int = 0) -> Iterator[Candidate]:
    """Benches without end. The seed's bench is the first of them that converges and has light on its camera."""
    smooth, steep = np.random.default_rng(seed).random(2) < (SMOOTH_SHARE, STEEP_SHARE)
    for number in itertools.count(first_draw // DRAWS_OF_A_PLAN):
        plan = draw_plan(np.random.default_rng([seed, 1, number]), bool(smooth), bool(steep))
        offered = 0
        for draw in range(max(first_draw, number * DRAWS_OF_A_PLAN), (number + 1) * DRAWS_OF_A_PLAN):
            try:
                yield _candidate(seed, draw, plan)
            except Unsolvable:
                continue
            offered += 1
            if offered == OFFERS_OF_A_PLAN:
                break


def _candidate(seed: int, draw: int, plan: Plan) -> Candidate:
    source, stations = lay_out(np.random.default_rng([seed, 2, draw]), plan)
    clear_the_way(source, stations)
    parts, windows, slants = {"source": source}, {}, {}
    for index, window in enumerate(windows_of(stations, source["wavelength"])):
        drawn = stations[index].drawn
        name = "camera" if index == len(stations) - 1 else f"{drawn.fields['type']}{index + 1}"
        parts |= parts_of(drawn, name)
        slants[name] = math.hypot(*stations[index].arriving.mean[2:])
        if window is not None:
            windows[name] = window
    setup = Setup(parts, windows)
    if pair_count(setup, 1) > AFFORDABLE:
        raise Unsolvable("it would take too long")

    smooth = not any(station.drawn.hard for station in stations)
    description = ", ".join([plan.source, *(station.note for station in stations)])
    if plan.steep:
        description += f"; rays at {max(station.steepness for station in stations):.2f} rad"
    return Candidate(setup, smooth, plan.steep, description, draw, slants)
