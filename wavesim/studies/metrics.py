"""Numbers that a study reads from each run."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wavesim.errors import DeviceError, ReconstructionError, SceneError, WavesimError, WavesimWarning, suggest
from wavesim.parts.detectors import Camera, Detector, Probe
from wavesim.reconstruct.fringes import fit_fringes
from wavesim.result import Result
from wavesim.scene.scene import Scene
from wavesim.schema.model import pick, plain

if TYPE_CHECKING:
    import xarray

Metric = str | Callable[[Result], Any]
"""A figure of the analysis, such as "fidelity"; "power" or "visibility"; "DETECTOR.variable"; or a function."""
_OF_STATE = ("fidelity", "root_fidelity", "purity")


class UnknownMetric(SceneError):
    """It would be unknown in every run, so a study stops."""


def named(metrics: Metric | Sequence[Metric] | Mapping[str, Metric]) -> dict[str, Metric]:
    if isinstance(metrics, Mapping):
        return dict(metrics)
    listed = [metrics] if isinstance(metrics, str) or callable(metrics) else metrics
    return {one if isinstance(one, str) else getattr(one, "__name__", "metric").strip("<>"): one for one in listed}


def default_metrics(bench: Scene) -> list[str]:
    powers = [f"{name}.power" for name, part in bench.parts.items() if isinstance(part, Detector) and part.present]
    if not powers:
        raise SceneError("the bench has no detector, so there is nothing to measure. Add one.")
    return ["fidelity", "purity", *powers] if bench.analysis else powers


def measure(result: Result, metric: Metric, bench: Scene) -> Any:
    if callable(metric):
        return metric(result)
    detector, _, key = metric.rpartition(".")
    key = plain(key)
    if not detector and key != "power" and (state := result.state):
        if key in _OF_STATE:
            return getattr(state, key)
        numbers = {
            name: value for name, value in state.figures.items() if value is None or isinstance(value, int | float)
        }
        if key not in numbers:
            raise UnknownMetric(f"there is no metric '{metric}'. {suggest(metric, [*_OF_STATE, 'power', *numbers])}")
        return np.nan if numbers[key] is None else numbers[key]
    try:
        kinds = Camera if key == "visibility" else Detector
        first = (name for name in result if isinstance(bench[name], kinds) and not isinstance(bench[name], Probe))
        reading = pick(result, detector or next(first, next(iter(result), "")), "detector")
        if key == "visibility":
            return _visibility(reading)
        return pick({str(name): reading[name] for name in reading.data_vars}, key, "metric")
    except SceneError as error:
        raise UnknownMetric(str(error)) from None


def _visibility(reading: "xarray.Dataset") -> float:
    if "irradiance" not in reading:
        raise SceneError("the metric 'visibility' is that of fringes on a camera. Add one, or use 'power'.")
    fit = fit_fringes(frame := reading.irradiance.values)
    if fit.unexplained(frame) > 0.05:
        raise ReconstructionError(
            "the metric 'visibility' is that of straight fringes across one beam, and the frame shows something "
            "else. Tilt a mirror, or give a function of the result as the metric."
        )
    return fit.visibility


class Evaluation(NamedTuple):
    values: dict[str, Any]
    warnings: tuple[str, ...] = ()
    error: str = ""


def evaluate(bench: Scene, run: Callable[[], Result], metrics: Mapping[str, Metric]) -> Evaluation:
    """A run that the bench or the reconstruction refuses is reported, not raised."""
    try:
        with warnings.catch_warnings(action="ignore", category=WavesimWarning):
            result = run()
            return Evaluation(
                {name: measure(result, metric, bench) for name, metric in metrics.items()}, tuple(result.warnings)
            )
    except (UnknownMetric, DeviceError):
        raise
    except WavesimError as error:
        return Evaluation({}, (), str(error))


def troubles(evaluations: Sequence[Evaluation]) -> list[str]:
    """The first few distinct failures and warnings, with how often each kind came."""
    found: dict[str, list[str]] = {}
    for one in evaluations:
        for message in [*([f"failed: {one.error}"] if one.error else []), *one.warnings]:
            found.setdefault("".join(c for c in message if c.isalpha())[:70], []).append(message)
    return [f"in {len(alike)} of {len(evaluations)} runs, {alike[0]}" for alike in list(found.values())[:8]]
