"""One fit, from a user's arguments to its result. Start reading here."""

import math
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

from wavesim import units
from wavesim.errors import WavesimError, about, shown
from wavesim.fitting.model import Model
from wavesim.fitting.observations import Observations, read_observations
from wavesim.fitting.result import Fit, describe
from wavesim.fitting.search import Search
from wavesim.fitting.solution import solve
from wavesim.fitting.unknowns import Unknowns
from wavesim.fitting.views import Level, Levels
from wavesim.runtime.settings import Settings
from wavesim.scene.ranges import read_ranges
from wavesim.scene.scene import Scene
from wavesim.schema.model import pick, plain

MOST_STARTS = 1000
"""Each takes a second or more."""
SHARED = "shared"


class Request(NamedTuple):
    """How the data are to be compared. `Bench.fit` describes each of these."""

    settings: Settings
    scale: Any = None
    background: Any = None
    noise: Any = None
    free_phases: bool = False
    starts: int = 8


def fit_scene(scene: Scene, data: Any, mask: Any, free: Any, each: Any, tied: Any, request: Request) -> Fit:
    """Read the data, search, settle the solution and describe it. `Bench.fit` describes the arguments."""
    observations = read_observations(scene, data, mask)
    starts = request.starts
    if not isinstance(starts, int) or isinstance(starts, bool) or not 1 <= starts <= MOST_STARTS:
        raise WavesimError(f"starts is {shown(starts)}. Give a whole number from 1 to {MOST_STARTS}.")
    with about("free"):
        shared = read_ranges(scene, free) if free or not each else {}
    with about("each"):
        own = read_ranges(scene, each) if each else {}
    search = search_of(observations, Unknowns(scene, observations.shots, shared, own, tied), request)
    solved = solve(search, starts, request.free_phases)
    return describe(search.model, solved, observations.notes, request.free_phases)


def search_of(observations: Observations, unknowns: Unknowns, request: Request) -> Search:
    """One that is ready to run."""
    model = Model(observations, unknowns, request.settings, request.free_phases)
    with about("noise"):
        noise = {name: _positive(one) for name, one in _by_detector(model, request.noise).items() if one is not None}
    return Search(model, _levels(model, request), noise)


def _by_detector(model: Model, given: Any) -> dict[str, Any]:
    """An argument that is one value for all the detectors, or a dictionary by their names."""
    names = {one.detector: one.detector for one in model.recordings}
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, given)
    return dict.fromkeys(names) | {pick(names, str(name), "detector with data"): one for name, one in given.items()}


def _number(given: Any) -> float:
    """In the units of the data, which may be watts."""
    value = units.parse(given, "power" if units.dimension_of(given) else "number")
    if not math.isfinite(value):
        raise WavesimError(f"it is {shown(given)}. Give a finite number.")
    return value


def _positive(given: Any) -> float:
    if not (value := _number(given)) > 0:
        raise WavesimError(f"it is {shown(given)}. Give a number above zero.")
    return value


def _levels(model: Model, request: Request) -> Levels:
    """The scale and the background of each recording: fixed, or by its number among those that are fitted."""
    numbers: dict[Hashable, int] = {}
    found: dict[str, list[Level]] = {}
    for kind, argument in (("scale", request.scale), ("background", request.background)):
        with about(kind):
            given, found[kind] = _by_detector(model, argument), []
            for recording in model.recordings:
                one = given[recording.detector]
                if one is None or (isinstance(one, str) and plain(one) == SHARED):
                    owner = kind, recording if one is None else recording.detector
                    found[kind].append(Level(numbers.setdefault(owner, len(numbers))))
                elif kind == "scale":
                    found[kind].append(Level(None, _positive(one) * model.units[recording.detector]))
                else:
                    found[kind].append(Level(None, _number(one)))
    return dict(zip(model.recordings, zip(found["scale"], found["background"], strict=True), strict=True))
