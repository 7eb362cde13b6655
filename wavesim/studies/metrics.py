"""Numbers that a study reads from each run."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from wavesim.errors import DeviceError, ReconstructionError, SceneError, WavesimError, WavesimWarning, suggest
from wavesim.experiments import Outcome
from wavesim.files.writing import distinct_names
from wavesim.parts.detectors import Camera, Detector, Probe
from wavesim.reconstruct.fringes import fit_fringes
from wavesim.result import Result
from wavesim.scene.scene import Scene
from wavesim.schema.model import pick, plain

if TYPE_CHECKING:
    import xarray

Metric = str | Callable[[Result], Any]
"""A figure of the analysis, such as "fidelity"; "power" or "visibility"; "DETECTOR.variable"; or a function."""
MOST_KINDS = 8
"""Of warning that a study passes on. More would bury the first."""
_KIND_LETTERS = 70  # enough to tell warnings apart, and few enough to end before most of what varies in one
_MOST_UNEXPLAINED = 0.05  # of a frame, by straight fringes; a margin that lets an imperfect beam pass, and not rings
_OF_STATE = ("fidelity", "root_fidelity", "purity")


class UnknownMetric(SceneError):
    """It would be unknown in every run, so a study stops."""


class Evaluation(NamedTuple):
    """The metrics of one run by name, and its warnings; or only why it failed."""

    values: dict[str, Any]
    warnings: tuple[str, ...] = ()
    error: str = ""


def named(metrics: Metric | Sequence[Metric] | Mapping[str, Metric]) -> dict[str, Metric]:
    """Each metric by its name. Functions of one name, such as two lambdas, are numbered."""
    if isinstance(metrics, Mapping):
        return dict(metrics)
    listed = [metrics] if isinstance(metrics, str) or callable(metrics) else metrics
    by_name: dict[str, Metric] = {}
    for metric in listed:
        if metric not in by_name.values():
            name = metric if isinstance(metric, str) else getattr(metric, "__name__", "metric").strip("<>")
            by_name[distinct_names({name: name}, taken=by_name)[name]] = metric
    return by_name


def default_metrics(bench: Scene) -> list[str]:
    """Each detector's power, after the fidelity and the purity if there is an analysis."""
    powers = [f"{name}.power" for name, part in bench.parts.items() if isinstance(part, Detector) and part.present]
    if not powers:
        raise SceneError("the bench has no detector, so there is nothing to measure. Add one.")
    return ["fidelity", "purity", *powers] if bench.analysis else powers


def evaluate(bench: Scene, run: Callable[[], Result], metrics: Mapping[str, Metric]) -> Evaluation:
    """A run that the bench or the reconstruction refuses is reported, not raised."""
    try:
        with warnings.catch_warnings(action="ignore", category=WavesimWarning):
            result = run()
            values = {name: measure(result, metric, bench) for name, metric in metrics.items()}
            return Evaluation(values, warnings=tuple(result.warnings))
    except (UnknownMetric, DeviceError):
        raise
    except WavesimError as error:
        return Evaluation({}, error=str(error))


def measure(result: Result, metric: Metric, bench: Scene) -> Any:
    """One metric of one run."""
    if callable(metric):
        return metric(result)
    detector, _, key = metric.rpartition(".")
    key = plain(key)
    if not detector and key != "power" and result.state:
        return _of_state(result.state, key, metric)
    try:
        reading = pick(result, detector or _first_detector(result, bench, key), "detector")
        if key == "visibility":
            return _visibility(reading)
        return pick({str(name): reading[name] for name in reading.data_vars}, key, "metric")
    except SceneError as error:
        raise UnknownMetric(str(error)) from None


def _of_state(state: Outcome, key: str, metric: str) -> float:
    if key in _OF_STATE:
        return getattr(state, key)
    numbers = {name: value for name, value in state.figures.items() if value is None or isinstance(value, int | float)}
    if key not in numbers:
        raise UnknownMetric(f"there is no metric '{metric}'. {suggest(metric, [*_OF_STATE, 'power', *numbers])}")
    value = numbers[key]
    return np.nan if value is None else value


def _first_detector(result: Result, bench: Scene, key: str) -> str:
    """A probe is taken only if there is nothing else."""
    kind = Camera if key == "visibility" else Detector
    for name in result:
        if isinstance(bench[name], kind) and not isinstance(bench[name], Probe):
            return name
    return next(iter(result), "")


def _visibility(reading: "xarray.Dataset") -> float:
    if "irradiance" not in reading:
        raise SceneError("the metric 'visibility' is that of fringes on a camera. Add one, or use 'power'.")
    frame = reading.irradiance.values
    fit = fit_fringes(frame)
    if fit.unexplained(frame) > _MOST_UNEXPLAINED:
        raise ReconstructionError(
            "the metric 'visibility' is that of straight fringes across one beam, and the frame shows something "
            "else. Tilt a mirror, or give a function of the result as the metric."
        )
    return fit.visibility


def kind_of(message: str) -> str:
    """What is left of a warning without its numbers, which differ from run to run."""
    return "".join(filter(str.isalpha, message))[:_KIND_LETTERS]


def troubles(evaluations: Sequence[Evaluation]) -> list[str]:
    """The first few distinct failures and warnings, with how often each kind came."""
    by_kind: dict[str, list[str]] = {}
    for one in evaluations:
        for message in [f"failed: {one.error}"] if one.error else one.warnings:
            by_kind.setdefault(kind_of(message), []).append(message)
    first_kinds = list(by_kind.values())[:MOST_KINDS]
    return [f"in {len(alike)} of {len(evaluations)} runs, {alike[0]}" for alike in first_kinds]
