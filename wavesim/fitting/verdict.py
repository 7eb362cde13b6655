"""Whether a model explains the data: its noise is measured, and what is left beyond that noise is weighed."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from wavesim.fitting.least_squares import Point
from wavesim.fitting.misfit import Misfit, misfit_of, widening
from wavesim.fitting.model import Model
from wavesim.fitting.noise import Weights, frame_weights, series_weights
from wavesim.fitting.observations import Recording
from wavesim.fitting.views import Levels, Pixels, dot

LEAST_SIGNAL = 100
"""In χ², or ten standard deviations. A search over all the ranges can find less than this in noise alone."""
LEAST_EXCESS = 30
"""In χ². A misfit that only just stands out widens the errors, but may be chance, and does not make the fit poor."""
MOST_SCATTER = 0.1
"""Of a series' own variation. Where its noise is not known, a larger residual cannot be taken for noise."""


class Weighing(NamedTuple):
    """The noise of the data, as it shows beside one model."""

    view: Pixels
    """It gives χ²."""
    misfits: dict[Recording, Misfit]
    freedom: float
    """The χ² that noise alone would give."""
    hot_pixels: int
    unjudged: list[Recording]
    """Series of unknown noise that are too short, or scatter widely about the model."""
    has_signal: bool
    """Whether the model matches anything in the data."""
    allowed: float
    """The share of a signal by which the engine itself may be off."""

    @property
    def excess(self) -> float:
        """The χ² that is not noise."""
        return sum(misfit.excess for misfit in self.misfits.values())

    @property
    def widening(self) -> float:
        """The factor for the errors."""
        return widening(self.excess)

    @property
    def misfit(self) -> float:
        """The largest share of any recording's signal that is not explained."""
        return max(misfit.share for misfit in self.misfits.values())

    @property
    def is_off(self) -> bool:
        """Whether the model plainly differs from the data."""
        return self.misfit > self.allowed and self.excess > LEAST_EXCESS

    @property
    def is_explained(self) -> bool:
        return self.has_signal and not self.unjudged and not self.is_off


def expected_values(point: Point, recording: Recording) -> np.ndarray:
    """The model in the units of the data."""
    return point.signals[recording] * point.match.scales[recording] + point.match.backgrounds[recording]


def weigh(model: Model, point: Point, levels: Levels, noise: Mapping[str, float]) -> Weighing:
    """Measure the noise about a point, which must have been matched pixel by pixel, and judge what is left."""
    weights = {one: _weights(model, point, one, levels, noise.get(one.detector)) for one in model.recordings}
    unjudged = [
        one
        for one in model.recordings
        if not weights[one].is_known and 1 / weights[one].values.max() > MOST_SCATTER * np.std(one.values[one.usable])
    ]
    view = Pixels({one: weights[one].values for one in weights}, levels)
    point = point.seen_by(view)
    misfits = {}
    for one, rows in point.rows.items():
        deviations = view.residual(one, rows, point.match).reshape(one.values.shape)
        energy = point.match.scales[one] ** 2 * dot(rows, rows)
        misfits[one] = misfit_of(deviations, energy, weights[one].freedom)
    dark = view.match({one: np.zeros_like(rows) for one, rows in point.rows.items()})
    has_signal = dark.cost - point.cost > LEAST_SIGNAL
    allowed = model.settings.edge_accuracy if model.has_edges else model.settings.accuracy
    freedom, hot_pixels = sum(one.freedom for one in weights.values()), sum(one.hot_pixels for one in weights.values())
    return Weighing(view, misfits, freedom, hot_pixels, unjudged, has_signal, allowed)


def _weights(model: Model, point: Point, recording: Recording, levels: Levels, noise: float | None) -> Weights:
    expected = expected_values(point, recording)
    if recording.is_frame:
        return frame_weights(recording, expected, noise)
    fitted = len(model.acting_on(recording)) + sum(level.number is not None for level in levels[recording])
    detector = model.unknowns.shots[recording.shots[0]].bench[recording.detector]
    return series_weights(recording, detector, expected, noise, fitted)
