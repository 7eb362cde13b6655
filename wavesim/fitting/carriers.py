"""First guesses from the fringes in a frame: the places where the model's fringes would match their period and phase.

Two paths whose phase gradients differ by K make the fringes cos(K·r + ψ), and so a peak at ±K in the frame's spectrum
(Takeda, Ina and Kobayashi, J. Opt. Soc. Am. 72, 156, 1982). K is nearly linear in the fields. So the fields that put
every pair of paths on a peak are found by linear algebra, however many fringes away they are. The sign of K is open,
and so is a multiple of 2π per pixel: each choice gives another guess.
"""

import itertools
import math

import numpy as np
import scipy.fft

from wavesim.errors import LimitError, SceneError
from wavesim.fitting.least_squares import Point, attempt
from wavesim.fitting.model import Model
from wavesim.fitting.observations import Recording
from wavesim.fitting.views import Pixels, dot

PEAK_OVER_NOISE = 50
"""Times the median power. White noise passes it at one frequency in 10¹⁵."""
PEAK_OVER_TALLEST, PEAK_OVER_MEAN = 0.02, 1e-6
"""Of the power of the tallest fringes, and of that at zero frequency. Below these lie side lobes and ghosts."""
MOST_PEAKS = 10
"""Five paths make so many."""
MOST_PAIRED_PATHS = 5
"""The brightest so many are matched with the peaks."""
RANDOM_STARTS, MATCHING_ROUNDS = 300, 4
"""From each start, every pair takes its nearest peak and the fields move to suit. It needs no simulation."""
MOST_GUESSES = 8
"""Two signs for each of four aliases."""
PLAINLY_WORSE = 0.9
"""A guess that misses about one more peak than the best is not simulated."""
NEWTON_STEPS = 2
"""On the true K. They mend what the linear map missed."""
SLOPE_STEP = 1e-3
"""In units of a field's range. Rays are traced in double precision, so any small step will do."""
NEAR, FAR = 0.3, 3.0
"""In fringes across the frame: how well a peak's place is known, and beyond what a pair has plainly missed it."""
PHASES = 24
"""That are tried for each ψ. The best is within 8° of the truth."""


def spectral_peaks(frame: Recording) -> tuple[np.ndarray, np.ndarray]:
    """The wave vectors [peak, (x, y)] of a frame's fringes, in rad per pixel, and their powers over the tallest's."""
    values = np.where(frame.usable, frame.values, np.mean(frame.values, dtype=float).astype(np.float32))
    height, width = values.shape
    values -= np.quantile(values[:: max(height // 64, 1)], 0.02).astype(np.float32)
    for axis, size in enumerate(values.shape):
        values *= np.expand_dims(np.hanning(size + 2)[1:-1].astype(np.float32), 1 - axis)
    power = np.abs(scipy.fft.rfft2(values / np.abs(values).max(), norm="forward")) ** 2
    least = max(PEAK_OVER_NOISE * float(np.median(power[:: max(height // 64, 1)])), PEAK_OVER_MEAN * float(power[0, 0]))

    def at(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Half of the spectrum is stored. The rest is its mirror image."""
        columns = columns % width
        mirrored = columns > width // 2
        return power[np.where(mirrored, -rows, rows) % height, np.where(mirrored, width - columns, columns)]

    rows, columns = np.nonzero(power > least)
    is_top = (rows > 0) | (columns > 0)
    for down, right in itertools.product((-1, 0, 1), repeat=2):
        is_top &= power[rows, columns] >= at(rows + down, columns + right)
    is_top &= (columns > 0) | (rows <= height // 2)
    tallest_first = np.argsort(-power[rows[is_top], columns[is_top]])[:MOST_PEAKS]
    rows, columns = rows[is_top][tallest_first], columns[is_top][tallest_first]
    heights = power[rows, columns] / power[rows, columns].max(initial=1e-30)

    def between_bins(before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """The top of the Gaussian through three neighbouring powers."""
        low, middle, high = np.log(np.maximum([before, power[rows, columns], after], 1e-30))
        return (low - high) / np.minimum(2 * (low - 2 * middle + high), -1e-9)

    kx = (columns + between_bins(at(rows, columns - 1), at(rows, columns + 1))) / width
    ky = (rows + between_bins(at(rows - 1, columns), at(rows + 1, columns))) / height
    tall = heights > PEAK_OVER_TALLEST
    return _wrapped(math.tau * np.column_stack([kx, ky]))[tall], heights[tall]


def _wrapped(angles: np.ndarray) -> np.ndarray:
    return (angles + math.pi) % math.tau - math.pi


class Carriers:
    """The peaks in the data, and the pairs of paths in the model that should make them."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.peaks = {one: spectral_peaks(one) for one in model.recordings if one.is_frame}
        self.steering: set[int] = set()
        """The places in x of the unknowns that can move the fringes plainly off their peaks."""
        self._pairs = [
            (fringes, *pair)
            for fringes in model.fringes
            for pair in itertools.combinations(range(min(len(fringes.paths), MOST_PAIRED_PATHS)), 2)
        ]

    @property
    def any_fringes(self) -> bool:
        """Whether the data show some, whatever has made them."""
        return any(len(heights) for _, heights in self.peaks.values())

    def guesses(self, x: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
        """Points near x at which the pairs lie on peaks, the best match first."""
        count, here = len(self.model.unknowns), self._of_model(x)
        if not (self._pairs and count) or np.isnan(here).any():
            return []
        slopes = np.nan_to_num(np.stack([self._slope(x, place, here) for place in range(count)], axis=-1))
        in_fringes = np.array([fringes.anchor.values.shape[::-1] for fringes, _, _ in self._pairs]) / math.tau
        matrix = (slopes * in_fringes[..., None]).reshape(-1, count)
        self.steering |= set(np.flatnonzero(np.abs(matrix).max(axis=0) > FAR).tolist())
        # Fields that hardly move the fringes stay where they are.
        inverse = np.linalg.solve(matrix.T @ matrix + NEAR**2 * np.eye(count), matrix.T) * in_fringes.ravel()
        least, most = (self.model.least - x)[:count], (self.model.most - x)[:count]

        steps = rng.uniform(least, most, (RANDOM_STARTS, count))
        steps[0] = 0
        for _ in range(MATCHING_ROUNDS):
            targets = self._nearest_peaks(here + np.einsum("pak,sk->spa", slopes, steps))
            steps = np.clip((targets - here).reshape(len(steps), -1) @ inverse.T, least, most)
        _, distinct = np.unique(np.round(targets * in_fringes).reshape(len(steps), -1), axis=0, return_index=True)
        reached = here + np.einsum("pak,sk->spa", slopes, steps[distinct])
        missed = self._missed(reached, targets[distinct], in_fringes) + 0.01 * np.sum(steps[distinct] ** 2, axis=1)

        guesses = []
        ranking = np.argsort(missed)[:MOST_GUESSES]
        for index in distinct[ranking[missed[ranking] < missed.min() + PLAINLY_WORSE]]:
            guess = x.copy()
            guess[:count] += steps[index]
            for _ in range(NEWTON_STEPS):
                guess[:count] += inverse @ np.nan_to_num(targets[index] - self._of_model(guess)).ravel()
                guess = np.clip(guess, self.model.least, self.model.most)
            guesses.append(guess)
        return guesses

    def _of_model(self, x: np.ndarray) -> np.ndarray:
        """K [pair, (x, y)], in rad per pixel. It is NaN where a path is lost, or the bench is refused."""
        found = np.full((len(self._pairs), 2), math.nan)
        for row, (fringes, one, other) in zip(found, self._pairs, strict=True):
            try:
                wavefronts = self.model.wavefronts_of(fringes, x)
            except (SceneError, LimitError):
                break
            row[:] = (wavefronts[one].gradient - wavefronts[other].gradient) * fringes.pitch
        return found

    def _slope(self, x: np.ndarray, place: int, here: np.ndarray) -> np.ndarray:
        moved = x.copy()
        step = SLOPE_STEP if x[place] + SLOPE_STEP <= self.model.most[place] else -SLOPE_STEP
        moved[place] += step
        return (self._of_model(moved) - here) / step

    def _nearest_peaks(self, carriers: np.ndarray) -> np.ndarray:
        """For K [start, pair, (x, y)]. In a frame with no peak the fringes are taken to be too wide to show."""
        targets = np.empty_like(carriers)
        for pair, (fringes, _, _) in enumerate(self._pairs):
            peaks, _ = self.peaks[fringes.anchor]
            # Among three paths, two may be parallel.
            unseen = np.zeros((int(len(peaks) == 0 or len(fringes.paths) > 2), 2))
            offsets = _wrapped(np.vstack([peaks, -peaks, unseen]) - carriers[:, pair, None])
            nearest = np.argmin(np.sum(offsets**2, axis=-1), axis=1)
            targets[:, pair] = carriers[:, pair] + offsets[np.arange(len(offsets)), nearest]
        return targets

    def _missed(self, carriers: np.ndarray, targets: np.ndarray, in_fringes: np.ndarray) -> np.ndarray:
        """For each start: about how many pairs are off their peak, and how many tall peaks have no pair."""

        def miss(offsets: np.ndarray) -> np.ndarray:
            return np.minimum(np.sum(offsets**2, axis=-1) / FAR**2, 1.0)

        missed = miss((carriers - targets) * in_fringes).sum(axis=1)
        for fringes in self.model.fringes:
            own = [pair for pair, (other, _, _) in enumerate(self._pairs) if other is fringes]
            for peak, height in zip(*self.peaks[fringes.anchor], strict=True):
                either = [miss(_wrapped(carriers[:, own] - sign * peak) * in_fringes[own]) for sign in (1, -1)]
                missed += 2 * math.sqrt(height) * np.min(either, axis=(0, 2))
        return missed


def with_best_phases(model: Model, view: Pixels, x: np.ndarray) -> Point | None:
    """The point at x, with each ψ at the best of its values round the circle. None if the bench is refused.

    A frame is A + B·cos ψ + C·sin ψ, so three of them give all the others.
    """
    if (point := attempt(model, view, x)) is None or not model.fringes:
        return point
    sums = {recording: view.sums(recording, rows) for recording, rows in point.rows.items()}
    thirds, turns = math.tau * np.arange(3) / 3, math.tau * np.arange(PHASES) / PHASES
    mixtures = (1 + 2 * np.cos(turns[:, None] - thirds)) / 3
    x = x.copy()
    for fringes in model.fringes:
        # With three paths, the best phase of one depends on the others', so they are gone through twice.
        for place in [*fringes.places] * min(len(fringes.places), 2):
            turned = {}
            for recording in fringes.recordings:
                moved = (x + third * (np.arange(model.size) == place) for third in thirds)
                rows = [view.rows(recording, model.signal(recording, one)) for one in moved]
                products = np.array([[dot(one, other) for other in rows] for one in rows])
                linear = np.array([view.sums(recording, one)[1:] for one in rows])
                turned[recording] = np.column_stack([np.sum(mixtures @ products * mixtures, axis=1), mixtures @ linear])
            options = [sums | {recording: one[turn] for recording, one in turned.items()} for turn in range(PHASES)]
            best = int(np.argmin([view.match_of_sums(option).cost for option in options]))
            x[place], sums = x[place] + turns[best], options[best]
    return attempt(model, view, x)
