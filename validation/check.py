"""What a check is."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import wavesim as ws
from validation.benches import error

SMOOTH, EDGES = 1e-3, 1e-2
"""The errors that wavesim promises at its default accuracy."""


class Run(NamedTuple):
    accuracy: float

    def __call__(self, bench: ws.Bench) -> ws.Result:
        """By the sampled engine, so that even Gaussian beams are put to the test on grids."""
        return bench.run(0, engine="sampled", accuracy=self.accuracy)


class Curve(NamedTuple):
    simulated: Any
    expected: Any
    x: Any = None
    label: str = "case"
    """Of x."""
    quantity: str = "value"

    @property
    def error(self) -> float:
        return error(self.simulated, self.expected)


class Check(NamedTuple):
    group: str
    title: str
    formula: str
    tolerance: float
    quick: bool
    function: Callable[[Run], Curve]

    def __call__(self, accuracy: float = 1e-3) -> Curve:
        return self.function(Run(accuracy))


CHECKS: list[Check] = []


def check(
    group: str, formula: str, tolerance: float = SMOOTH, quick: bool = True
) -> Callable[[Callable[[Run], Curve]], None]:
    """Register a function, whose docstring is its title."""
    return lambda function: CHECKS.append(Check(group, function.__doc__ or "", formula, tolerance, quick, function))


def ratios(simulated: Any, expected: Any) -> Curve:
    """For a few numbers of unlike size, each of which should count as much."""
    return Curve(np.divide(simulated, expected), np.ones(len(expected)), quantity="simulated / expected")


def along_x(array: Any, expected: Any, quantity: str = "irradiance (W/m²)") -> Curve:
    return Curve(array.values, expected, 1e3 * array.x.values, "x (mm)", quantity)
