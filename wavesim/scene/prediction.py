"""What a bench of real parts predicts for a paper's figures, and what each part costs.

A lab cannot know the state that its parts really prepare. So each reconstruction is scored against the state that was
meant: the one that the same bench prepares when all its parts are ideal. A part costs what the score gains when that
part alone is made ideal again. The costs need not add up to the whole loss, and one is negative where a fault partly
undoes another. They are means over the states, whichever average the paper takes: the median of a few states is the
score of just one, and its changes would rank the parts by chance. Detector noise would hide small costs, and
is left out.
"""

import itertools
import math
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from wavesim.errors import DeviceError, SceneError, WavesimError, about
from wavesim.experiments import Outcome
from wavesim.experiments.paper import SCORES, Paper
from wavesim.experiments.simulation import Simulation
from wavesim.parts.addresses import flattened
from wavesim.parts.base import Part
from wavesim.parts.ideal import made_ideal
from wavesim.parts.sources import Source
from wavesim.reconstruct.metrics import fidelity, root_fidelity
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings
from wavesim.scene.plainer import noise_addresses, without_second_estimate
from wavesim.scene.scene import Scene
from wavesim.scene.scene_file import write_scene

_NOT_VALUES = ("type", "after", "source")
_FAINT = 1e-4
"""Smaller eigenvalues were not meant. Even an ideal lens leaves 1e-5, as it tilts the polarizations of paths apart."""


def beside_paper(scene: Scene, paper: Paper, settings: Settings) -> dict[str, Any]:
    """The prediction, the ranked costs and the assumed values, ready for JSON. docs/studies.md lists the keys."""
    published = {score: getattr(paper, score) for score in SCORES}
    ranked_by = next((score for score, value in published.items() if value is not None), SCORES[0])
    found: dict[str, Any] = {
        "source": paper.source,
        "remark": paper.remark,
        "published": published,
        "average": paper.average,
        "states": len(paper.each_state),
        "ranked_by": ranked_by,
        "values": _values(scene, paper),
    }
    try:
        scorer = _Scorer(scene, paper, settings)
        each = scorer.scores(ideal=[])
    except DeviceError:
        raise
    except WavesimError as error:  # the run itself is good, and is not to be lost for this
        return found | {"error": str(error)}
    for_costs = each[: paper.cost_states]
    predicted, mean = _averaged(each, paper.average), _averaged(for_costs, "mean")
    costs = [_cost(scorer, name, len(for_costs), mean, ranked_by) for name in scorer.real_parts]
    return found | {
        "error": None,
        "predicted": predicted,
        "cost_states": len(for_costs),
        "mean": mean,
        "all_ideal": _averaged(scorer.all_ideal, paper.average),
        "explained": {score: _explained(predicted[score], published[score]) for score in SCORES},
        "costs": sorted(costs, key=lambda row: np.inf if row["cost"] is None else -row["cost"]),
    }


def _averaged(scores: np.ndarray, average: str) -> dict[str, float]:
    """By name, from [state, score]."""
    values = np.median(scores, axis=0) if average == "median" else np.mean(scores, axis=0)
    return dict(zip(SCORES, values.tolist(), strict=True))


def _explained(predicted: float, published: float | None) -> float | None:
    """The predicted shortfall from 1, as a share of the paper's."""
    return None if published in (None, 1) else (1 - predicted) / (1 - published)


def _cost(scorer: "_Scorer", name: str, states: int, mean: dict[str, float], ranked_by: str) -> dict[str, Any]:
    try:
        scores = _averaged(scorer.scores(ideal=[name], states=states), "mean")
    except DeviceError:
        raise
    except WavesimError as error:
        return {"part": name, "cost": None, "error": str(error), **dict.fromkeys(SCORES)}
    return {"part": name, "cost": scores[ranked_by] - mean[ranked_by], "error": None, **scores}


class _Scorer:
    """The scores of each of a paper's states, with any of the parts made ideal."""

    def __init__(self, scene: Scene, paper: Paper, settings: Settings) -> None:
        self.settings = settings
        with about("analysis: field 'paper'"):
            quick = without_second_estimate(scene.set(flattened(paper.set)))
            quiet = quick.set(dict.fromkeys(noise_addresses(quick)))
            self.scenes = [quiet.set(state) for state in paper.each_state]
        self.wavelength = next(part.wavelength for part in scene.parts.values() if isinstance(part, Source))
        parts = self.scenes[0].parts
        self.real_parts = [name for name, part in parts.items() if part.present and self._ideal(part) is not part]
        outcomes = self._outcomes(self.real_parts)
        self.meant = [_without_faint_terms(outcome.prepared) for outcome in outcomes]
        self.all_ideal = self._scored(outcomes)

    def scores(self, ideal: list[str], states: int | None = None) -> np.ndarray:
        """[state, score], for so many states or for all."""
        return self._scored(self._outcomes(ideal, states))

    def _ideal(self, part: Part) -> Part:
        return made_ideal(part, self.wavelength)

    def _outcomes(self, ideal: list[str], states: int | None = None) -> list[Outcome]:
        outcomes: list[Outcome] = []
        for analysis, scenes in itertools.groupby(self.scenes[:states], key=lambda scene: scene.analysis):
            assert analysis is not None
            outcomes += analysis.run_each([self._simulation(scene, ideal) for scene in scenes], seed=0)
        return outcomes

    def _simulation(self, scene: Scene, ideal: list[str]) -> Simulation:
        parts = {name: self._ideal(part) if name in ideal else part for name, part in scene.parts.items()}
        return Scene(parts, scene.analysis, jitter=scene.jitter).simulation(self.settings, Log())

    def _scored(self, outcomes: list[Outcome]) -> np.ndarray:
        rows = []
        for outcome, meant in zip(outcomes, self.meant, strict=False):
            if outcome.rho.shape != meant.shape:
                raise SceneError(f"the state has the dimension {len(outcome.rho)}, and {len(meant)} with ideal parts.")
            rows.append([fidelity(outcome.rho, meant), root_fidelity(outcome.rho, meant), outcome.purity])
        return np.array(rows)


def _without_faint_terms(rho: np.ndarray) -> np.ndarray:
    """An eigenvalue λ of the meant state adds up to √(λλ′) to the root fidelity, which would hide some of a loss λ′."""
    values, vectors = np.linalg.eigh(rho)
    values[values < _FAINT] = 0
    return (vectors * values / values.sum()) @ vectors.conj().T


def _values(scene: Scene, paper: Paper) -> list[dict[str, Any]]:
    """Each value that the scene gives, as its file would hold it, and whether it is assumed."""
    rows, stated = [], flattened(paper.stated)
    for name in scene.parts:
        for field, value in _flat(_as_written(scene, name)):
            address = f"{name}.{field}"
            assumed = address not in stated or not _has(scene, address, stated[address])
            rows.append({"part": name, "field": field, "value": value, "assumed": assumed})
    return rows


def _as_written(scene: Scene, name: str) -> dict[str, Any]:
    """A part's fields. One that is code, which no file can hold, is only named."""
    part = scene.parts[name]
    fields = {field: "a function" if callable(value) else value for field, value in part.given().items()}
    text, _ = write_scene({"parts": {name: fields}}, "scene")
    return tomllib.loads(text)["parts"][name]


def _flat(fields: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for field, value in fields.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{field}.")
        elif field not in _NOT_VALUES:
            yield prefix + field, _text(value)


def _text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    if isinstance(value, dict):
        if value.keys() == {"material", "thickness"}:  # a layer of a coating
            return f"{value['thickness']} of {_text(value['material'])}"
        if value.keys() == {"ordinary"} and value["ordinary"].keys() == {"a"}:  # n² = a
            return f"index {_text(math.sqrt(value['ordinary']['a']))}"
        return "{" + ", ".join(f"{key} = {_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _has(scene: Scene, address: str, value: Any) -> bool:
    """Whether the scene still has this value, which a user may have changed."""
    try:
        return scene.set({address: value}).parts == scene.parts
    except SceneError:
        return False
