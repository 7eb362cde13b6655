"""The noise of the data, and whether what a fit leaves is only that noise.

A camera's variance grows with its signal s as a + b·s + c·s²: read noise, shot noise and the pixels' uneven response
(the standard EMVA 1288). It is measured in the frame itself, from the way that the residual scatters between
neighbouring pixels, so no data sheet is needed. Noise is white. A misfit is not, and stands out in the spectrum.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.optimize
import scipy.special

from wavesim.fitting.observations import Recording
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
CLIPPING_SIGMAS = 3
"""A pixel whose mean is so near to the end of the converter's range is clipped often enough to be biased."""
MISFIT_SIGMAS, NOISE_SLACK = 6, 0.1
"""A band of the spectrum stands out if it is so many of its errors too high, and by this share too."""
MISFIT_PATTERNS = 16
"""A misfit is taken to be made of about so many patterns, any one of which a free field may imitate."""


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


def frame_weights(frame: Recording, expected: np.ndarray, noise: float | None) -> tuple[np.ndarray, int]:
    """1/σ for each pixel, or 0 for one that is left out; and how many of those are hot or dead.

    Args:
        frame: The data.
        expected: The model of them, with its scale and background.
        noise: σ, if the user has given it.
    """
    residual = (frame.values - expected) * frame.usable
    sigma = np.sqrt(_variance(frame, residual, expected)) if noise is None else np.full_like(expected, noise)
    kept = frame.usable.copy()
    if frame.ceiling is not None:
        kept &= expected + CLIPPING_SIGMAS * sigma < frame.ceiling
    if _is_clipped_at_zero(frame, expected, sigma):
        kept &= expected > CLIPPING_SIGMAS * sigma
    if np.count_nonzero(kept) < np.count_nonzero(frame.usable) / 100:  # the model is far off, or the frame is very dim
        kept = frame.usable
    weights = kept / sigma
    hot = _lone_outliers(residual * weights)
    weights[hot] = 0
    return weights, len(hot[0])


def _variance(frame: Recording, residual: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Fringes that the model lacks would pass for noise across their direction, so the quieter axis is taken."""
    lowest, span = float(expected.min()), float(np.ptp(expected)) or 1.0
    level = (expected - lowest) / span
    samples = [sample for sample in _bends(residual, level, frame.usable) if sample[0].size]
    least = (LEAST_NOISE * _span(frame)) ** 2
    if not samples:
        return np.full_like(expected, max(float(np.mean(residual[frame.usable] ** 2)), least))
    laws = [_noise_law(*sample) for sample in samples]
    brightest = min(float(level[frame.usable].max()), 1.0)
    at_mean = [np.polynomial.polynomial.polyval(brightest / 2, law) for law in laws]
    # Two measurements of the same noise are averaged, since the smaller of them would be too small.
    alike = max(at_mean) < 1.3 * min(at_mean)
    a, b, c = (np.mean(laws, axis=0) if alike else laws[int(np.argmin(at_mean))]).tolist()
    floor = max(DARKEST_VARIANCE * (a + b * brightest + c * brightest**2), least)
    return np.maximum(a + level * (b + c * level), floor)


def _noise_law(bends: np.ndarray, level: np.ndarray) -> np.ndarray:
    """(a, b, c) of the module's equation."""
    steps = np.minimum((np.sqrt(np.maximum(level, 0)) * LEVELS).astype(int), LEVELS - 1)
    rows: list[tuple[float, ...]] = []
    waiting = np.zeros(len(bends), bool)
    for step in range(LEVELS - 1, -1, -1):
        waiting |= steps == step
        if np.count_nonzero(waiting) >= LEAST_IN_LEVEL or (step == 0 and not rows):
            own, light = bends[waiting], level[waiting].astype(float)
            # Hot pixels are left out. Single photons in the dark are not, though most of their neighbours are equal.
            typical = robust_sigma(own) or float(np.sqrt(np.mean(own**2)))
            quiet = own[np.abs(own) <= HOT_SIGMAS * typical]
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


def _is_clipped_at_zero(frame: Recording, expected: np.ndarray, sigma: np.ndarray) -> bool:
    """Whether read noise or rounding piles dark pixels up at zero. Counts of single photons are zero with no bias."""
    values = frame.values[frame.usable]
    if values.min() != 0 or np.count_nonzero(values == 0) < 0.01 * values.size or np.any(values != np.rint(values)):
        return False
    dim = frame.usable & (expected < CLIPPING_SIGMAS * sigma) & (expected > 0.5)
    # Photon counts have a variance equal to their mean, and so a chance exp(−mean) of being zero.
    by_poisson = float(np.exp(-expected[dim]).sum())
    zeros = int(np.count_nonzero(frame.values[dim] == 0))
    return abs(zeros - by_poisson) > 0.1 * by_poisson + 4 * math.sqrt(by_poisson + 1)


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
) -> tuple[np.ndarray, bool]:
    """1/σ for each reading of a photodetector, and whether σ is known apart from the fit.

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
        return series.usable / noise, True
    if counting or (np.all(values == np.rint(values)) and values.min() >= 0 and values.max() > 1):
        unclicked = 1 - expected / counting.pulses if counting else 1.0
        # Below one count the variance is held at one, or a single dark count would rule the fit.
        return series.usable / np.sqrt(np.maximum(expected * unclicked, 1.0)), True
    scatter = math.sqrt(np.sum((values - expected[series.usable]) ** 2) / max(values.size - fitted, 1))
    return series.usable / max(scatter, LEAST_NOISE * _span(series)), False


class Misfit(NamedTuple):
    """What a fit leaves of one recording, beyond its noise."""

    excess: float
    """In χ². It is 0 if nothing stands out."""
    share: float
    """Its norm, over that of the model's signal."""


def misfit_of(deviations: np.ndarray, energy: float, count: int) -> Misfit:
    """Look for a band of spatial frequencies, narrow or wide, in which a residual is stronger than noise would be.

    In white noise the powers of M frequencies are exponential, and the mean of the K largest is 1 + H_M − H_K, where
    H is the harmonic number. Each frequency holds two of the degrees of freedom of χ².

    Args:
        deviations: (data − model)/σ, in the recording's shape.
        energy: Σ (signal/σ)², for the model without its background.
        count: How many pixels or readings were compared.
    """
    deviations = np.squeeze(deviations) if deviations.size > 1 else deviations
    power = (np.abs(scipy.fft.rfftn(deviations)) ** 2).ravel() / max(count, 1)
    # Where pixels are left out, neighbouring frequencies are not independent.
    alike = deviations.size / max(count, 1)
    running = np.cumsum(np.sort(power)[::-1], dtype=float)
    largest = np.unique(np.geomspace(1, power.size, 12).round().astype(int))
    usual = 1 + scipy.special.digamma(power.size + 1) - scipy.special.digamma(largest + 1)
    above = running[largest - 1] / largest - usual
    errors = np.sqrt((2 - largest / power.size) / np.maximum(largest / alike, 1))
    stands_out = above > MISFIT_SIGMAS * errors + NOISE_SLACK * usual
    excess = float(np.max(2 * largest * above * stands_out, initial=0.0)) / alike
    return Misfit(excess, math.sqrt(excess / max(energy, 1e-30)))


def widening(excess: float) -> float:
    """The factor for a fit's errors, if it leaves this much χ² beyond the noise.

    With it, a field that moves by one error changes the model by a quarter of what the model fails to explain.
    """
    return math.sqrt(1 + excess / MISFIT_PATTERNS)
