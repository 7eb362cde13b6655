"""What a tolerance study gives back."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wavesim import units
from wavesim.parts.base import Idealization
from wavesim.scene.tolerances import Spread

FORMAT = 1
_QUANTILES = {"low": 0.05, "median": 0.5, "high": 0.95}


class Limit(NamedTuple):
    """How tightly one field must be held, and how that was found.

    Attributes:
        size: The largest offset, or jitter, that the target allows, in SI units. It is infinite if none was found.
        set_by: "share" if at that size the field alone uses up its share of the margin; "failure" if runs fail beyond
            it; "together" if it was tightened, to a size that is enough, because of what it does with the other
            fields; None if there is no limit.
        side: The sign of the offsets that it is for; 0 for both.
        searched: The largest offset that the search could try, in SI units.
        share: Of the margin, in the metric's unit.
        shorter: The largest offset that the search could try on the other side, with its sign, if the field's range
            ends sooner there; otherwise 0.
    """

    size: float
    set_by: str | None
    side: float
    searched: float
    share: float
    shorter: float = 0.0


class Cost(NamedTuple):
    """What one imperfection costs when it is the only one.

    Attributes:
        address: Of its field, such as "hwp.angle".
        spread: Its entry in the scene's tolerances.
        loss: The mean fall of the metric, in the metric's unit.
        scatter: The standard deviation of the metric that it causes.
        limit: The largest offset, or jitter, that the target allows, in SI units. It is infinite if none was found,
            and None if none was sought.
        search: That limit, with how it was found. None if none was sought.
        value: The field's own, from which offsets are counted, in SI units.
        dimension: The field's, such as "angle". None for a pure number.
        unfelt: The idealizations of its part, if any, through which it costs less than it would in a real one.
    """

    address: str
    spread: Spread
    loss: float
    scatter: float
    limit: float | None = None
    search: Limit | None = None
    value: float = 0.0
    dimension: str | None = None
    unfelt: tuple[Idealization, ...] = ()


@dataclass(frozen=True)
class Budget:
    """The error budget of a bench. `Bench.tolerances` gives one. Values of the metric are in its SI unit.

    Attributes:
        title: That of the bench.
        metric: Its name.
        nominal: The metric with no imperfection.
        values: The metric for each draw of all the imperfections together; NaN where the run failed.
        draws: The offset of the field at each address in those draws, in SI units.
        costs: One `Cost` for each imperfection, the dearest first.
        noise_loss: The mean fall of the metric from detector noise, which the other figures then leave out. None if
            there is no noise to set apart.
        target: The least value of the metric that will do, or None.
        within_limits: The metric for draws of every field evenly within its limit. None if no limits were found.
        published: A paper's figure, beside the medians with the imperfections that it states and with all; or None.
        warnings: The first few kinds of failure and warning in the runs.
    """

    title: str
    metric: str
    nominal: float
    values: np.ndarray
    draws: dict[str, np.ndarray]
    costs: tuple[Cost, ...]
    noise_loss: float | None
    target: float | None
    within_limits: np.ndarray | None
    published: dict[str, Any] | None
    warnings: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        """The study's numbers, ready for JSON. `low` and `high` are the 5 % and 95 % quantiles of the metric."""
        return {
            "format": FORMAT,
            "title": self.title,
            "metric": self.metric,
            "nominal": self.nominal,
            "mean": float(np.nanmean(self.values)),
            "deviation": float(np.nanstd(self.values)),
            **{name: float(np.nanquantile(self.values, share)) for name, share in _QUANTILES.items()},
            "samples": len(self.values),
            "target": self.target,
            "yield": self._share_on_target(self.values),
            "yield_within_limits": self._share_on_target(self.within_limits),
            "noise_loss": self.noise_loss,
            "budget": [_row(cost) for cost in self.costs],
            "published": self.published,
            "warnings": list(self.warnings),
            "values": [_finite(value) for value in self.values.tolist()],
            "draws": {address: values.tolist() for address, values in self.draws.items()},
        }

    def save(self, folder: str | Path, overwrite: bool = False) -> None:
        """Write report.html and tolerance.json.

        Args:
            folder: Where to put them. It is made if need be.
            overwrite: Whether files that are there already may be replaced. Default: False.
        """
        from wavesim.report.budget import save_budget

        save_budget(self.summary(), Path(folder), overwrite)

    def _share_on_target(self, values: np.ndarray | None) -> float | None:
        if self.target is None or values is None:
            return None
        return float(np.mean(values >= self.target))


def _row(cost: Cost) -> dict[str, Any]:
    from wavesim.report.limits import limit_text

    spread, search = cost.spread, cost.search
    dimension = cost.dimension or spread.typical.dimension
    row = {
        "field": cost.address,
        "kind": spread.kind,
        "source": spread.source,
        "given": {key: value for key, value in spread.given().items() if key not in ("kind", "source")},
        "dimension": dimension,
        "unit": units.si_unit(dimension or "number"),
        "value": cost.value,
        "loss": _finite(cost.loss),
        "scatter": _finite(cost.scatter),
        "limit": _finite(cost.limit),
        "side": search.side if search else spread.side,
        "limit_found": math.isfinite(search.size) if search else None,
        "limit_set_by": search.set_by if search else None,
        "searched": search.searched if search else None,
        "offsets": _offsets(search) if search else None,
        "share": search.share if search else None,
        "unfelt": [{"what": one.what, "remedy": one.remedy} for one in cost.unfelt],
    }
    return row | {"hold_to": limit_text(row) if search else None}


def _offsets(limit: Limit) -> list[float]:
    """The least and the most offset that a limit allows; with no limit, those that were tried."""
    size = min(limit.size, limit.searched)
    down, up = size * (limit.side <= 0), size * (limit.side >= 0)
    if limit.shorter < 0:
        down = min(down, -limit.shorter)
    elif limit.shorter > 0:
        up = min(up, limit.shorter)
    return [-down or 0.0, up]


def _finite(value: float | None) -> float | None:
    """JSON has no NaN or infinity."""
    return value if value is not None and math.isfinite(value) else None
