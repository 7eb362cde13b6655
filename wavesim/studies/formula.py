"""A user's formula, set against the simulation.

The formula holds at a point if |simulation − formula| ≤ tolerance · max|simulation| + error, where the error is the
simulation's own.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from wavesim.errors import SceneError
from wavesim.runtime.settings import DEFAULT_ACCURACY, FINEST_ACCURACY
from wavesim.scene.scene import Scene, work_of_a_run
from wavesim.studies.metrics import Metric, named
from wavesim.studies.sweep import checked_axes, sweep
from wavesim.studies.workers import Workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REFINEMENT = 10  # so that the finer run's own error is a small part of the difference between the two


@dataclass(frozen=True)
class FormulaCheck:
    """Where a formula agrees with the simulation. `Bench.compare` gives one.

    Attributes:
        data: `simulation`, `formula`, `residual`, `error` and `holds`, over the swept fields, in SI units. `error` is
            the simulation's own: how much it changed on going to a tenth of the error in double precision.
    """

    data: xr.Dataset

    @property
    def ranges(self) -> dict[str, list[tuple[Any, Any]]]:
        """For each field, the (first, last) values between which the formula holds at every value of the others."""
        fields = self.data.holds.dims
        ranges = {}
        for field in fields:
            holds = self.data.holds.all([other for other in fields if other != field])
            ranges[str(field)] = _stretches(holds[field].values.tolist(), holds.values.tolist())
        return ranges

    def plot(self) -> "Figure":
        """The formula, the simulation and their residual against the first field, as a Matplotlib figure."""
        from wavesim.report.budget import formula_figure

        return formula_figure(self.data)

    def __repr__(self) -> str:
        worst = float(abs(self.data.residual).max())
        held, points = int(self.data.holds.sum()), self.data.holds.size
        return f"<The formula holds at {held} of {points} points; worst residual {worst:.2g}; {self.ranges}>"


def _stretches(values: list[Any], holds: list[bool]) -> list[tuple[Any, Any]]:
    """The first and the last value of each unbroken stretch that holds."""
    stretches = []
    for good, group in itertools.groupby(range(len(values)), key=lambda index: holds[index]):
        indices = list(group)
        if good:
            stretches.append((values[indices[0]], values[indices[-1]]))
    return stretches


def compare(
    bench: Scene,
    formula: Callable[..., Any],
    fields: Mapping[str, Any],
    metric: Metric,
    tolerance: float,
    workers: Workers,
    options: dict[str, Any],
) -> FormulaCheck:
    """`Bench.compare` describes the arguments. `options` are those of each run, but for the device."""
    axes = checked_axes(bench, fields)
    workers.settle_device(2 * work_of_a_run(bench) * math.prod(len(values) for values in axes.values()))
    accuracy = max(options.get("accuracy", DEFAULT_ACCURACY) / _REFINEMENT, FINEST_ACCURACY)
    rough = sweep(bench, axes, {"simulation": metric}, workers, options)
    fine = sweep(bench, axes, {"simulation": metric}, workers, options | {"accuracy": accuracy, "precision": "double"})
    simulation = fine.simulation
    if simulation.ndim != len(axes):
        raise SceneError("the metric must be one number.")

    points = itertools.product(*(simulation[address].values.tolist() for address in axes))
    expected = simulation.copy(data=np.reshape([float(formula(*point)) for point in points], simulation.shape))
    residual = simulation - expected
    error = abs(simulation - rough.simulation)
    holds = abs(residual) <= tolerance * float(abs(simulation).max()) + error
    variables = {"simulation": simulation, "formula": expected, "residual": residual, "error": error, "holds": holds}
    return FormulaCheck(xr.Dataset(variables, attrs=fine.attrs | {"metric": next(iter(named(metric)))}))
