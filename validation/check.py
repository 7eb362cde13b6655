"""What a check is."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import wavesim as ws
from validation.benches import error

SMOOTH, EDGES = 1e-3, 1e-2
"""The errors that wavesim promises at its default accuracy."""


ENGINES = ("auto", "sampled")
"""The one that users get, and the one that puts even Gaussian beams on grids. Every check must hold for both."""


class Run(NamedTuple):
    """Runs a bench as a check has been asked to."""

    accuracy: float
    engine: str

    def __call__(self, bench: ws.Bench) -> ws.Result:
        return bench.run(0, engine=self.engine, accuracy=self.accuracy)


class Curve(NamedTuple):
    """What the simulation gave, and what it should have."""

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
    """One comparison. It passes if its curve's error is at most `tolerance`."""

    group: str
    title: str
    formula: str
    tolerance: float
    quick: bool
    function: Callable[[Run], Curve]

    def __call__(self, accuracy: float = 1e-3, engine: str = "auto") -> Curve:
        return self.function(Run(accuracy, engine))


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
