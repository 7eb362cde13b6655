"""Least squares by the method of Levenberg and Marquardt, on finite differences that find their own steps.

With the residual r and the Jacobian J of the model, a step δ within the bounds makes |r − Jδ|² + |Dδ|² least. The
damping D shortens the step until the cost falls (Nocedal and Wright, Numerical Optimization, chapter 10). SciPy's own
routine would keep all of J in double precision, and factorize it: gigabytes, for a few frames. Here only JᵀJ is kept.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.optimize

from wavesim.errors import LimitError, SceneError
from wavesim.fitting.information import Information, square_root
from wavesim.fitting.model import Model
from wavesim.fitting.observations import Recording
from wavesim.fitting.views import DARK, Match, View, dot

SMOOTH_CHANGE = 1e-3
"""The share by which a finite difference should change a signal: about the root of single precision's rounding."""
CHANGE_BEHIND_EDGES = 1e-2
"""The same where grids are chosen afresh for each frame, which makes it jump by up to about 1e-3."""
LONGEST_FORWARD = 5e-3
"""In units of a field's range. A longer step may bend too much to show which combinations the data leave open."""
JUMPS = 3
"""Times the square of the change that is sought: about the most by which a signal jumps, or is rounded."""
CENTRAL_STEPS = (4.0, 2.5)
"""Times the forward step. Central differences allow longer ones, and two of them show their own error."""
STEP_SLACK = 5
"""A step is kept while its change is within this factor of that which is sought."""
FIRST_STEP, LONGEST_STEP, SHORTEST_STEP = 1e-4, 0.05, 1e-12
"""In units of a field's range."""
MOST_STEP_TRIALS = 5
"""Each can alter the step a thousandfold."""
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING = 1e-4, 1e-12, 1e2
"""Marquardt's λ. At the most, a step is a hundredth of the way down the gradient."""
MOST_ITERATIONS = 30
"""Near a minimum each gains several digits. Only a narrow, curved valley needs more than ten."""
COLUMN_CHUNK = 8192
"""So many rows of J fit in the processor's cache in double precision."""


class Point(NamedTuple):
    """The model at one x, compared with the data."""

    x: np.ndarray
    signals: dict[Recording, np.ndarray]
    rows: dict[Recording, np.ndarray]
    match: Match

    @property
    def cost(self) -> float:
        return self.match.cost

    def seen_by(self, view: View) -> "Point":
        """The same signals in another comparison."""
        return point_of(view, self.x, self.signals)


def point_of(view: View, x: np.ndarray, signals: dict[Recording, np.ndarray]) -> Point:
    """Compare signals that have been worked out."""
    rows = {recording: view.rows(recording, signal) for recording, signal in signals.items()}
    return Point(x, signals, rows, view.match(rows))


def evaluate(model: Model, view: View, x: np.ndarray, own_phases: bool = False) -> Point:
    """Simulate every shot, and compare."""
    return point_of(view, x, {recording: model.signal(recording, x, own_phases) for recording in model.recordings})


def attempt(model: Model, view: View, x: np.ndarray, own_phases: bool = False) -> Point | None:
    """`evaluate`; or None where the engine refuses the bench, which a search simply keeps away from."""
    try:
        return evaluate(model, view, x, own_phases)
    except (SceneError, LimitError):
        return None


def descend(
    model: Model,
    view: View,
    point: Point,
    enough: Callable[[float], float],
    stiffness: float,
    to_beat: float = math.inf,
) -> Point:
    """Go downhill to a minimum.

    Args:
        model: The bench.
        view: The comparison.
        point: The start, in that comparison.
        enough: From the cost to the gain that is too small to be worth another iteration.
        stiffness: The gain for which a field may cross its whole range. It keeps still those that the data do not fix.
        to_beat: A cost. The descent is given up once it plainly cannot come down to that.
    """
    damping, small_gains = FIRST_DAMPING, 0
    for iteration in range(MOST_ITERATIONS):
        information = linearize(model, view, point)
        root, target = square_root(information)
        least, most = model.least - point.x, model.most - point.x
        stiff = np.where(np.isfinite(model.least), stiffness, 1e-6 * stiffness)

        undamped = bounded_step(root, target, stiff, least, most)
        hoped = float(target.dot(target) - np.sum((target - root @ undamped) ** 2))
        if hoped < enough(point.cost) or (iteration and point.cost - 2 * hoped > to_beat):
            break
        while damping <= MOST_DAMPING:
            held = stiff + damping * (np.diag(information.matrix) + point.cost * np.isfinite(model.least))
            trial = attempt(model, view, point.x + bounded_step(root, target, held, least, most))
            if trial and trial.cost < point.cost:
                break
            damping = max(damping * 30, FIRST_DAMPING / 100)
        else:
            break
        assert trial is not None
        gain, point = point.cost - trial.cost, trial
        damping = max(damping / (100 if gain > hoped / 2 else 10), LEAST_DAMPING)
        small_gains = small_gains + 1 if gain < enough(point.cost) else 0
        if small_gains == 2 or max(hoped - gain, gain * 1e-3) < enough(point.cost) > abs(hoped - gain):
            break
    return point


def bounded_step(
    root: np.ndarray, target: np.ndarray, held: np.ndarray, least: np.ndarray, most: np.ndarray
) -> np.ndarray:
    """The δ from `least` to `most` that makes |target − root·δ|² + Σ held·δ² least."""
    matrix = np.vstack([root, np.diag(np.sqrt(held))])
    sizes = np.linalg.norm(matrix, axis=0)
    wanted = np.append(target, np.zeros(len(held)))
    found = scipy.optimize.lsq_linear(matrix / sizes, wanted, (least * sizes, most * sizes), method="bvls", tol=1e-14)
    return np.clip(found.x / sizes, least, most)


def information_at(model: Model, view: View, point: Point) -> Information:
    """With the error of J. Short forward differences do, unless a generous bound on their error hides a direction."""
    information = linearize(model, view, point, longest_forward=LONGEST_FORWARD)
    if len(square_root(information)[0]) == model.size:
        return information
    return linearize(model, view, point, longest_forward=0.0)


def linearize(model: Model, view: View, point: Point, longest_forward: float | None = None) -> Information:
    """JᵀJ and Jᵀr, with the scales and backgrounds taken to follow x.

    With `longest_forward`, the error of J is given too. It is measured for each unknown whose step is longer than that,
    and bounded for the others.
    """
    size = model.size + view.linear
    matrix, error, gradient = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    for recording, rows in point.rows.items():
        acting, scale = model.acting_on(recording), point.match.scales[recording]
        differences = _Differences(model, view, point, recording)
        columns, errors, steps = zip(*(differences.of(place, longest_forward) for place in acting), strict=True)
        linear = view.linear_columns(recording, rows)
        places = [*acting, *(model.size + number for number in linear)]
        factors = np.append(scale / np.array(steps), np.ones(len(linear)))

        products = _products([*columns, *linear.values(), view.residual(recording, rows, point.match)])
        matrix[np.ix_(places, places)] += products[:-1, :-1] * np.outer(factors, factors)
        gradient[places] += products[-1, :-1] * factors
        if longest_forward is not None:
            # A forward difference is off by about its own relative size, and by the jumps of the signal.
            bent = (differences.sought + np.abs(steps)) ** 2 * np.diag(products)[: len(acting)]
            own = np.diag(bent + (JUMPS * differences.sought**2) ** 2 * dot(rows, rows))
            if measured := [index for index, one in enumerate(errors) if one is not None]:
                own[np.ix_(measured, measured)] = _products([errors[index] for index in measured])
            error[np.ix_(acting, acting)] += own * np.outer(factors, factors)[: len(acting), : len(acting)]
    return Information(matrix, gradient, error).without_last(view.linear)


def _products(columns: Sequence[np.ndarray]) -> np.ndarray:
    """The scalar product of each with each, in double precision."""
    total, length = np.zeros((len(columns), len(columns))), columns[0].size
    chunk = np.empty((len(columns), min(COLUMN_CHUNK, length)))
    for start in range(0, length, COLUMN_CHUNK):
        block = chunk[:, : length - start]
        for row, column in zip(block, columns, strict=True):
            row[:] = column[start : start + COLUMN_CHUNK]
        total += block @ block.T
    return total


class _Differences:
    """The derivatives of one recording's rows. Each comes as a difference, that difference's error, and its step."""

    def __init__(self, model: Model, view: View, point: Point, recording: Recording) -> None:
        self.model, self.view, self.recording = model, view, recording
        self.x, self.signal, self.rows = point.x, point.signals[recording], point.rows[recording]
        self.sought = CHANGE_BEHIND_EDGES if model.has_edges else SMOOTH_CHANGE
        self.energy = max(dot(self.signal.ravel(), self.signal.ravel()), DARK)

    def of(self, place: int, longest_forward: float | None) -> tuple[np.ndarray, np.ndarray | None, float]:
        step = self.model.steps.get((self.recording, place), math.inf)
        return self.forward(place) if longest_forward is None or step <= longest_forward else self.central(place)

    def forward(self, place: int) -> tuple[np.ndarray, None, float]:
        key, step = (self.recording, place), 0.0
        signal: np.ndarray | None = None
        for _ in range(MOST_STEP_TRIALS):
            length = self.model.steps.get(key, FIRST_STEP if math.isfinite(self.model.most[place]) else self.sought)
            step = length if self.x[place] + length <= self.model.most[place] else -length
            if (signal := self._moved(place, step)) is None:
                step = -step
                signal = self._moved(place, step)
            factor = 1e-3 if signal is None else self.sought / max(self._change(signal), 1e-3 * self.sought)
            self.model.steps[key] = better = min(max(length * factor, SHORTEST_STEP), LONGEST_STEP)
            if 1 / STEP_SLACK < better / length < STEP_SLACK:
                break
        if signal is None:
            return np.zeros_like(self.rows), None, step
        difference = self.view.rows(self.recording, signal)
        difference -= self.rows
        return difference, None, step

    def central(self, place: int) -> tuple[np.ndarray, np.ndarray, float]:
        if (self.recording, place) not in self.model.steps:
            self.forward(place)
        length = min(self.model.steps[self.recording, place], LONGEST_STEP / CENTRAL_STEPS[0])
        longer, shorter = (self._across(place, length * times) * (0.5 / times) for times in CENTRAL_STEPS)
        return longer + shorter, longer - shorter, length

    def _across(self, place: int, step: float) -> np.ndarray:
        """The change over one step. It is one-sided only at a value that the field cannot pass."""
        ends = [signal for sign in (1, -1) if (signal := self._moved(place, sign * step)) is not None]
        if len(ends) == 2:
            return self.view.rows(self.recording, (ends[0] - ends[1]) / 2)
        for sign in (1, -1):
            near, far = self._moved(place, sign * step / 2), self._moved(place, sign * step)
            if near is not None and far is not None:
                return self.view.rows(self.recording, sign * (4 * (near - self.signal) - (far - self.signal)))
        return np.zeros_like(self.rows)

    def _moved(self, place: int, step: float) -> np.ndarray | None:
        x = self.x.copy()
        x[place] += step
        try:
            return self.model.signal(self.recording, x)
        except (SceneError, LimitError):
            return None

    def _change(self, signal: np.ndarray) -> float:
        """Relative to the signal, judged on a sample of a large frame's rows."""
        every = max(signal.shape[0] // 128, 1) if signal.ndim == 2 else 1
        difference = (signal[::every] - self.signal[::every]).ravel()
        return math.sqrt(every * dot(difference, difference) / self.energy)
