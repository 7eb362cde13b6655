"""A user's formula, set against the simulation."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from wavesim.errors import SceneError
from wavesim.runtime.settings import DEFAULT_ACCURACY
from wavesim.scene.scene import Scene
from wavesim.studies.metrics import Metric, named
from wavesim.studies.sweep import sweep
from wavesim.studies.workers import Workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class FormulaCheck:
    data: xr.Dataset
    """`simulation`, `formula`, `residual`, `error` and `holds`, over the swept fields.

    `error` is the simulation's own: how much it changed on going to a tenth of the error in double precision.
    """

    @property
    def ranges(self) -> dict[str, list[tuple[Any, Any]]]:
        """For each field, the runs of its values over which the formula holds at every value of the others."""
        out = {}
        for name in self.data.holds.dims:
            holds = self.data.holds.all([dim for dim in self.data.holds.dims if dim != name])
            runs = itertools.groupby(
                zip(holds[name].values.tolist(), holds.values, strict=True), key=lambda pair: pair[1]
            )
            out[str(name)] = [(points[0][0], points[-1][0]) for good, group in runs if good and (points := list(group))]
        return out

    def plot(self) -> "Figure":
        from wavesim.report.budget import formula_figure

        return formula_figure(self.data)

    def __repr__(self) -> str:
        worst = float(abs(self.data.residual).max())
        held, points = int(self.data.holds.sum()), self.data.holds.size
        return f"<The formula holds at {held} of {points} points; worst residual {worst:.2g}; {self.ranges}>"


def compare(
    bench: Scene,
    formula: Callable[..., Any],
    fields: Mapping[str, Any],
    metric: Metric,
    tolerance: float,
    workers: Workers,
    options: dict[str, Any],
) -> FormulaCheck:
    finer = options | {"accuracy": max(options.get("accuracy", DEFAULT_ACCURACY) / 10, 1e-6), "precision": "double"}
    rough, fine = (sweep(bench, fields, {"simulation": metric}, workers, one) for one in (options, finer))
    simulation = fine.simulation
    if simulation.ndim != len(fields):
        raise SceneError("the metric must be one number.")
    points = itertools.product(*(simulation[name].values.tolist() for name in fields))
    expected = simulation.copy(data=np.reshape([float(formula(*point)) for point in points], simulation.shape))
    residual, error = simulation - expected, abs(simulation - rough.simulation)
    holds = abs(residual) <= tolerance * float(abs(simulation).max()) + error
    return FormulaCheck(
        xr.Dataset(
            {"simulation": simulation, "formula": expected, "residual": residual, "error": error, "holds": holds},
            attrs=fine.attrs | {"metric": next(iter(named(metric)))},
        )
    )
