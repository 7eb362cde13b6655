"""The further measurement that would tell apart some benches which all explain the data so far.

Each thing that a lab can do in a minute is simulated on every bench: another detector, another polarization, the
camera farther back, one part lifted out. The best is that in which most pairs of benches differ by more than the noise.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from wavesim.errors import LimitError, SceneError
from wavesim.fitting.observations import Observations
from wavesim.fitting.search import Found
from wavesim.fitting.views import dot
from wavesim.parts.detectors import Camera, Detector
from wavesim.parts.sources import Source
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings
from wavesim.scene.scene import Scene

PLAINLY_APART = 100
"""In χ², or ten standard deviations, which leaves room for the fields to be fitted again."""
FARTHER = (0.1, 0.5)
"""In m: by how much a camera can be moved back on a usual table."""
LEAST_LIGHT = 0.01
"""Of the power so far. Less would be lost in stray light."""
POLARIZATIONS = {"H": "horizontally", "V": "vertically", "D": "at 45°", "R": "circularly"}


class Measurement(NamedTuple):
    """One more shot to take.

    Attributes:
        text: What to do, in words.
        settings: The same, as for `set`.
        detector: The name of the one to read.
    """

    text: str
    settings: dict[str, Any]
    detector: str


def best_measurement(
    rivals: Sequence[Sequence[Scene]], observations: Observations, found: Found, settings: Settings
) -> Measurement | None:
    """None if nothing tells any two apart. The new data are taken to be as good as those so far.

    Args:
        rivals: For each explanation of the data, its bench in each shot.
        observations: The data so far.
        found: One of the explanations, with the noise of the data.
        settings: Of the engine.
    """
    if len(rivals) < 2:
        return None
    recording, weighing = observations.recordings[0], found.weighing
    point = found.point.seen_by(weighing.view)
    signal = point.match.scales[recording] ** 2 * dot(point.rows[recording], point.rows[recording])
    rivals = [[benches[shot] for shot in recording.shots] for benches in rivals]
    _, power = _observe(rivals[0], Measurement("", {}, recording.detector), settings)

    scale_is_free = weighing.view.levels[recording][0].number is not None

    best, best_score = None, (0, 0.0)
    for measurement in _options(rivals[0][0], recording.detector):
        try:
            views = [_observe(benches, measurement, settings) for benches in rivals]
        except (SceneError, LimitError):
            continue
        if min(light for _, light in views) <= LEAST_LIGHT * power:
            continue
        apart = [
            signal * _unlike(one, other, scale_is_free) for (one, _), (other, _) in itertools.combinations(views, 2)
        ]
        told = [distance for distance in apart if distance > PLAINLY_APART * weighing.widening**2]
        if (score := (len(told), min(told, default=0.0))) > best_score:
            best, best_score = measurement, score
            if len(told) < len(apart):
                best = best._replace(text=f"{best.text} That separates {len(told)} of the {len(apart)} pairs.")
    return best


def _options(bench: Scene, detector: str) -> Iterator[Measurement]:
    again = f"and record '{detector}' again."
    for name, part in bench.parts.items():
        if not part.present:
            continue
        if isinstance(part, Camera) and name != detector:
            yield Measurement(f"record '{name}' too.", {}, name)
        elif isinstance(part, Camera):
            for distance in FARTHER:
                changes = {f"{name}.shift.z": part.shift[2] + distance}
                yield Measurement(f"move '{name}' back by {100 * distance:.0f} cm, and record it again.", changes, name)
        elif isinstance(part, Source):
            for state, words in POLARIZATIONS.items():
                yield Measurement(f"polarize '{name}' {words}, {again}", {f"{name}.polarization": state}, detector)
        elif not isinstance(part, Detector):
            yield Measurement(f"lift '{name}' out, {again}", {f"{name}.present": False}, detector)


def _observe(benches: Sequence[Scene], measurement: Measurement, settings: Settings) -> tuple[np.ndarray, float]:
    """All that the detector would record in these shots, and the most power that it gets."""
    values, powers = [], []
    for bench in benches[:1] if isinstance(benches[0][measurement.detector], Camera) else benches:
        simulation = bench.set(measurement.settings).simulation(settings, Log())
        reading = simulation.readouts[measurement.detector].read(simulation.light, seed=0)
        values.append(reading["irradiance" if "irradiance" in reading else "power"].values.ravel())
        powers.append(float(reading.power))
    return np.concatenate(values, dtype=float), max(powers)


def _unlike(one: np.ndarray, other: np.ndarray, scale_is_free: bool) -> float:
    """The share of |one|² that `other` cannot match with any background, and with any scale if that is free."""
    varying, rival = one - one.mean(), other - other.mean()
    if not scale_is_free:
        return float(np.sum((varying - rival) ** 2) / one.dot(one))
    matched = max(varying.dot(rival), 0.0) ** 2 / rival.dot(rival) if rival.any() else 0.0
    return float((varying.dot(varying) - matched) / one.dot(one))
