"""A bench with some of its fields off their values, and one run of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavesim.errors import SceneError
from wavesim.parts.addresses import is_whole, numeric_value
from wavesim.pipeline import run_scene
from wavesim.result import Result
from wavesim.scene.plainer import noise_addresses, without_second_estimate
from wavesim.scene.scene import Scene
from wavesim.scene.tolerances import Spread
from wavesim.studies.metrics import Evaluation, Metric, evaluate

Offsets = Mapping[str, float]
"""How far the field at each address is off, in SI units. For jitter it is the standard deviation."""
_NEED_OPERATORS = ("fidelity_with_operators", "fidelity_of_formula")


def draw_offsets(spreads: Mapping[str, Spread], rng: np.random.Generator) -> dict[str, float]:
    """One build of the bench."""
    return {address: spread.draw(rng) for address, spread in spreads.items()}


def value_with(bench: Scene, address: str, spread: Spread, offset: float) -> float:
    """The value that a field takes, in SI units. For jitter, the standard deviation."""
    if spread.kind == "jitter":
        return offset
    value = numeric_value(bench.parts, address) + offset
    return float(round(value)) if is_whole(address) else value


def imperfect(bench: Scene, spreads: Mapping[str, Spread], offsets: Offsets) -> tuple[Scene, dict[str, Any]]:
    """The bench with its static errors and its jitter, and the changes that then drift in after calibration."""
    kinds: dict[str, dict[str, Any]] = {"static": {}, "drift": {}, "jitter": {}}
    for address, offset in offsets.items():
        spread = spreads[address]
        value = spread.typical._replace(size=value_with(bench, address, spread, offset))
        kinds[spread.kind][address] = value.written
    return bench.set(kinds["static"], jitter=kinds["jitter"]), kinds["drift"]


@dataclass(frozen=True)
class Trial:
    """A function from offsets to the metric of one run. It can be sent to a worker."""

    bench: Scene
    spreads: Mapping[str, Spread]
    metric: Metric
    seed: int
    device: str

    def __call__(self, offsets: Offsets) -> Evaluation:
        def run() -> Result:
            built, drift = imperfect(self.bench, self.spreads, offsets)
            return run_scene(self._untold(built, offsets), self.seed, drift=drift, device=self.device)

        return evaluate(self.bench, run, {"metric": self.metric})

    def _untold(self, built: Scene, offsets: Offsets) -> Scene:
        """The bench as it was built, with an analysis that still believes in the values that were meant."""
        static = {address: self.spreads[address] for address in offsets if self.spreads[address].kind == "static"}
        if built.analysis is None or not static:
            return built
        meant = {
            address: spread.typical._replace(size=value_with(self.bench, address, spread, 0.0)).written
            for address, spread in static.items()
        }
        return built.set({"analysis.nominal": meant | built.analysis.nominal})


def metric_of(evaluation: Evaluation) -> float:
    """What a trial found; NaN if its run failed."""
    value = evaluation.values.get("metric", math.nan)
    if np.ndim(value):
        raise SceneError("the metric of a tolerance study must be one number.")
    return float(value)


def without_needless_work(bench: Scene, metric: Metric) -> Scene:
    """The analysis's second estimate, from the bench's own operators, is slow, and few metrics read it."""
    return without_second_estimate(bench) if isinstance(metric, str) and metric not in _NEED_OPERATORS else bench


def without_noise(bench: Scene, metric: Metric) -> Scene:
    """With no sensor or counting noise, which would hide a small loss.

    It is the very same bench if there is no noise, if the metric may read counts, or if the noise has tolerances.
    """
    if not isinstance(metric, str) or bench.analysis is None:
        return bench
    noise = noise_addresses(bench)
    varied = bench.tolerance.fields if bench.tolerance else {}
    if not noise or any(address.startswith(tuple(noise)) for address in varied):
        return bench
    return bench.set(dict.fromkeys(noise))
