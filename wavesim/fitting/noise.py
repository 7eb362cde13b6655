"""The noise of the data.

A camera's variance grows with its signal s as a + b·s + c·s²: read noise, shot noise and the pixels' uneven response
(the standard EMVA 1288). It is measured in the frame itself, from the way that the residual scatters between
neighbouring pixels, so no data sheet is needed.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.optimize

from wavesim.fitting.observations import Recording
from wavesim.fitting.views import dot
from wavesim.parts.base import Part
from wavesim.parts.detectors import Photodetector
from wavesim.reconstruct.blemishes import HOT_SIGMAS, robust_sigma

SAMPLED_PIXELS = 100_000
"""So many give the variance at each level of light to a few per cent."""
LEVELS, LEAST_IN_LEVEL = 12, 60
"""Of light, at which the variance is measured; and the fewest pixels that give it, to about a quarter."""
LEAST_NOISE = 1e-4
"""Of the data's range. Data with no noise are taken to have this much, which single precision can resolve."""
DARKEST_VARIANCE = 1e-3
"""Of the brightest pixel's. Shot noise alone would let one stray count in the dark rule the fit."""
LEAST_OF_A_STEP = 1 / 12
"""Times the square of one count: the variance of rounding. It also keeps a single photon within four σ."""
HOT_STEPS = 4
"""In counts. A pixel that is nearer than this to the model may hold a few photons, and is not hot."""
FEW_PHOTONS = 10
"""Below so many in a pixel, the noise is far from normal, and single photons stand out."""
LEAST_FREEDOM = 4
"""Readings beyond the number of unknowns. With fewer, their scatter gives the noise to no better than a half."""
MOST_UNEVENNESS = 0.05
"""Of the pixels' response. Sensors have up to about 3 %, and what looks like more is a misfit."""
CLIPPING_SIGMAS = 3
"""A pixel whose mean is so near to the end of the converter's range is clipped often enough to be biased."""


def rough_noise(recording: Recording) -> float:
    """The standard deviation of a typical pixel or reading, before there is any model."""
    values = recording.values
    least = LEAST_NOISE * _span(recording)
    if not recording.is_frame:
        return 100 * least  # a series does not show its noise, so this only sets it on a par with frames
    sizes = [np.sqrt(np.mean(bends**2)) for bends, _ in _bends(values, values, recording.usable) if bends.size]
    return max(float(min(sizes, default=0.0)), least)


def _span(recording: Recording) -> float:
    values = recording.values[recording.usable]
    return float(np.ptp(values) or np.abs(values).max() or 1.0)


def _bends(values: np.ndarray, level: np.ndarray, usable: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Along each axis: a sample of second differences, scaled to the noise of one pixel, and the level at each."""
    found = []
    every = max(values.size // SAMPLED_PIXELS, 1)
    for arrays in ((values, level, usable), (values.T, level.T, usable.T)):
        lines, levels, good = (array[::every] for array in arrays)
        good = good[:, :-2] & good[:, 1:-1] & good[:, 2:]
        bends = (lines[:, :-2] - 2 * lines[:, 1:-1] + lines[:, 2:])[good].astype(float)
        # The weights 1, −2 and 1 add the three variances in the ratio 1 : 4 : 1.
        found.append((bends / math.sqrt(6), (levels[:, :-2] + 4 * levels[:, 1:-1] + levels[:, 2:])[good] / 6))
    return found


class Weights(NamedTuple):
    """How much each pixel or reading counts."""

    values: np.ndarray
    """1/σ, or 0 for one that is left out."""
    freedom: float
    """The χ² that noise alone would give. Pixels that have less noise than they are allowed add less than 1."""
    hot_pixels: int = 0
    """That were left out. Dead ones count too."""
    is_known: bool = True
    """Whether σ is known apart from how well the model fits."""


def frame_weights(frame: Recording, expected: np.ndarray, noise: float | None) -> Weights:
    """Those of a frame.

    Args:
        frame: The data.
        expected: The model of them, with its scale and background.
        noise: σ, if the user has given it.
    """
    residual = (frame.values - expected) * frame.usable
    step, kept = _step(frame, residual, expected), frame.usable.copy()
    variance, sigma = _noise(frame, kept, residual, expected, step, noise)
    if _is_clipped_at_zero(frame, residual, expected, step):
        for _ in range(2):  # clipped pixels seem quieter than they are, so the noise is measured again without them
            kept = frame.usable & (expected > CLIPPING_SIGMAS * sigma)
            variance, sigma = _noise(frame, kept, residual, expected, step, noise)
        kept |= residual > HOT_SIGMAS * sigma  # light that the model lacks
    if frame.ceiling is not None:
        kept &= expected + CLIPPING_SIGMAS * sigma < frame.ceiling
    if np.count_nonzero(kept) < LEAST_IN_LEVEL:  # the model is far off, or the frame is very dim
        kept = frame.usable
    weights = kept / sigma
    rows, columns = _lone_outliers(residual * weights)
    hot = np.abs(residual[rows, columns]) > HOT_STEPS * step
    weights[rows[hot], columns[hot]] = 0
    freedom = dot(variance.ravel(), (weights * weights).ravel())
    return Weights(
        weights, max(freedom, min(int(np.count_nonzero(weights)), LEAST_IN_LEVEL)), int(np.count_nonzero(hot))
    )


def _noise(
    frame: Recording, kept: np.ndarray, residual: np.ndarray, expected: np.ndarray, step: float, noise: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The variance of each pixel, as those that are kept show it; and the σ that it is allowed, which is no less."""
    if noise is not None:
        return np.full_like(expected, noise**2), np.full_like(expected, noise)
    kept = kept if np.count_nonzero(kept) >= LEAST_IN_LEVEL else frame.usable
    variance = _variance(kept, residual, expected, step)
    brightest = float(np.max(variance, where=kept, initial=0.0))
    least = max(DARKEST_VARIANCE * brightest, (LEAST_NOISE * _span(frame)) ** 2, LEAST_OF_A_STEP * step**2)
    return variance, np.sqrt(np.maximum(variance, least))


def _step(frame: Recording, residual: np.ndarray, expected: np.ndarray) -> float:
    """The least by which a pixel can change: one count; or one photon, where the brightest pixel has only a few."""
    every = max(frame.values.size // SAMPLED_PIXELS, 1)
    levels = np.unique(frame.values[::every])
    count = float(np.diff(levels).min()) if levels.size > 1 and np.all(levels == np.rint(levels)) else 0.0
    signal = expected[::every] - expected[::every].min()
    bright = frame.usable[::every] & (signal > signal.max() / 2)
    if not bright.any():
        return count
    photon = float(np.mean(residual[::every][bright] ** 2) / np.mean(signal[bright]))  # shot noise: variance over mean
    return max(count, photon) if photon < signal.max() < FEW_PHOTONS * photon else count


def _variance(kept: np.ndarray, residual: np.ndarray, expected: np.ndarray, step: float) -> np.ndarray:
    """Fringes that the model lacks would pass for noise across their direction, so the quieter axis is taken."""
    lowest, span = float(expected.min()), float(np.ptp(expected)) or 1.0
    level = (expected - lowest) / span
    samples = [sample for sample in _bends(residual, level, kept) if sample[0].size]
    if not samples:
        return np.full_like(expected, np.mean(residual[kept] ** 2))
    laws = [_noise_law(*sample, step) for sample in samples]
    brightest = float(np.max(level, where=kept, initial=0.0))
    halfway = [np.polynomial.polynomial.polyval(brightest / 2, law) for law in laws]
    # Two measurements of the same noise are averaged, since the smaller of them would be too small.
    alike = max(halfway) < 1.3 * min(halfway)
    a, b, c = (np.mean(laws, axis=0) if alike else laws[int(np.argmin(halfway))]).tolist()
    if c > 4 * (a + b):  # rings that the model lacks have no quiet axis, but they grow with the signal
        c = min(c, (MOST_UNEVENNESS * span) ** 2)
    return a + level * (b + c * level)


def _noise_law(bends: np.ndarray, level: np.ndarray, step: float) -> np.ndarray:
    """(a, b, c) of the module's equation."""
    grades = np.minimum((np.sqrt(np.maximum(level, 0)) * LEVELS).astype(int), LEVELS - 1)
    rows: list[tuple[float, ...]] = []
    waiting = np.zeros(len(bends), bool)
    for grade in range(LEVELS - 1, -1, -1):
        waiting |= grades == grade
        if np.count_nonzero(waiting) >= LEAST_IN_LEVEL or (grade == 0 and not rows):
            own, light = bends[waiting], level[waiting].astype(float)
            quiet = own[np.abs(own) <= max(HOT_SIGMAS * robust_sigma(own), HOT_STEPS * step)]
            rows.append((np.mean(quiet**2), own.size, 1.0, light.mean(), np.mean(light**2)))
            waiting[:] = False
    table = np.array(rows)
    variances, counts, powers = table[:, 0], table[:, 1], table[:, 2:]
    if not variances.any():
        return np.zeros(3)
    # Many pixels cannot buy a level more than about 3 %, since the law itself is no better.
    weights = np.sqrt(np.minimum(counts, 2000)) / np.maximum(variances, DARKEST_VARIANCE * variances.max())
    terms = min(len(rows), 3)
    law = scipy.optimize.nnls(powers[:, :terms] * weights[:, None], variances * weights)[0]
    return np.append(law, np.zeros(3 - terms))


def _is_clipped_at_zero(frame: Recording, residual: np.ndarray, expected: np.ndarray, step: float) -> bool:
    """Whether read noise or rounding piles dark pixels up at zero. Counts of single photons are zero with no bias."""
    if not step or frame.values.min() != 0:
        return False
    if np.count_nonzero(frame.usable & (frame.values == 0)) < 0.01 * np.count_nonzero(frame.usable):
        return False
    # Photon counts are known by a variance that equals their mean, down to the dark, and by steps of one photon.
    dim = frame.usable & (expected < FEW_PHOTONS * step)
    variance, mean = float(np.sum(residual[dim] ** 2, dtype=float)), float(np.sum(frame.values[dim], dtype=float))
    count = float(frame.values[frame.values > 0].min())
    return not abs(variance - count * mean) < count * (0.2 * mean + 4 * math.sqrt(count * mean))


def _lone_outliers(deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the pixels that are far off the model while most of their neighbours are not."""
    rows, columns = np.nonzero(np.abs(deviations) > HOT_SIGMAS)
    if rows.size > deviations.size / 4:  # that is a misfit
        return rows[:0], columns[:0]
    down, right = np.divmod([0, 1, 2, 3, 5, 6, 7, 8], 3)
    around = np.pad(deviations, 1, mode="symmetric")[rows[:, None] + down, columns[:, None] + right]
    third_largest = np.sort(np.abs(around), axis=1)[:, -3]
    lone = np.abs(deviations[rows, columns]) > np.maximum(HOT_SIGMAS, 4 * third_largest)
    return rows[lone], columns[lone]


def series_weights(
    series: Recording, detector: Part, expected: np.ndarray, noise: float | None, fitted: int
) -> Weights:
    """Those of a photodetector's readings.

    Args:
        series: The data.
        detector: The part.
        expected: The model of them, with its scale and background.
        noise: σ, if the user has given it. Otherwise whole numbers are taken for counts, with Poisson's noise.
        fitted: How many numbers were fitted to them.
    """
    values = series.values[series.usable]
    counting = detector.counting if isinstance(detector, Photodetector) else None
    if noise is not None:
        return Weights(series.usable / noise, values.size)
    if counting or (np.all(values == np.rint(values)) and values.min() >= 0 and values.max() > 1):
        unclicked = 1 - expected / counting.pulses if counting else 1.0
        # Below one count the variance is held at one, or a single dark count would rule the fit.
        return Weights(series.usable / np.sqrt(np.maximum(expected * unclicked, 1.0)), values.size)
    scatter = math.sqrt(np.sum((values - expected[series.usable]) ** 2) / max(values.size - fitted, 1))
    if values.size < fitted + LEAST_FREEDOM:  # the noise may then be almost anything
        scatter = max(scatter, _span(series) / 2)
    return Weights(series.usable / max(scatter, LEAST_NOISE * _span(series)), values.size, is_known=False)
