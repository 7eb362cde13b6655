"""Whether what a fit leaves is only noise. Noise is white. A misfit is not, and stands out in the spectrum."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special

MISFIT_SIGMAS, NOISE_SLACK = 6, 0.1
"""A band of the spectrum stands out if it is so many of its errors too high, and by this share too."""
MISFIT_PATTERNS = 16
"""A misfit is taken to be made of about so many patterns, any one of which a free field may imitate."""
BLOCK = 16
"""Frequencies along each side of the blocks of a spectrum, among which its quietest part is sought."""


class Misfit(NamedTuple):
    """What a fit leaves of one recording, beyond its noise."""

    excess: float
    """In χ². It is 0 if nothing stands out."""
    share: float
    """Its norm, over that of the model's signal."""


def misfit_of(deviations: np.ndarray, energy: float, freedom: float) -> Misfit:
    """Look for a band of spatial frequencies, narrow or wide, in which a residual is stronger than noise would be.

    In white noise the powers of M frequencies are exponential, and the mean of the K largest is 1 + H_M − H_K, where
    H is the harmonic number. Each frequency holds two of the degrees of freedom of χ².

    Args:
        deviations: (data − model)/σ, in the recording's shape.
        energy: Σ (signal/σ)², for the model without its background.
        freedom: The χ² that noise alone would give.
    """
    deviations = np.squeeze(deviations) if deviations.size > 1 else deviations
    spectrum = np.abs(scipy.fft.rfftn(deviations)) ** 2 / freedom
    # Where pixels are left out, neighbouring frequencies are not independent.
    alike = max(deviations.size / freedom, 1.0)
    floor = _noise_floor(spectrum, alike)
    power = spectrum.ravel() / floor
    running = np.cumsum(np.sort(power)[::-1], dtype=float)
    largest = np.unique(np.geomspace(1, power.size, 12).round().astype(int))
    usual = 1 + scipy.special.digamma(power.size + 1) - scipy.special.digamma(largest + 1)
    above = running[largest - 1] / largest - usual
    errors = np.sqrt((2 - largest / power.size) / np.maximum(largest / alike, 1))
    stands_out = above > MISFIT_SIGMAS * errors + NOISE_SLACK * usual
    excess = float(np.max(2 * largest * above * stands_out, initial=0.0)) / alike
    return Misfit(excess, math.sqrt(floor * excess / max(energy, 1e-30)))


def _noise_floor(spectrum: np.ndarray, alike: float) -> float:
    """1, unless fine fringes in the residual have been taken for noise. Then other frequencies are plainly quieter."""
    scatter = math.sqrt(alike) / BLOCK
    if spectrum.ndim < 2 or min(spectrum.shape) < BLOCK or scatter > 0.2 or spectrum.mean() < 0.01:
        return 1.0
    rows, columns = (size // BLOCK for size in spectrum.shape)
    blocks = spectrum[: rows * BLOCK, : columns * BLOCK].reshape(rows, BLOCK, columns, BLOCK).mean(axis=(1, 3))
    return float(np.clip(np.quantile(blocks, 0.1) / (0.85 - 2.5 * scatter), 1e-3, 1.0))


def widening(excess: float) -> float:
    """The factor for a fit's errors, if it leaves this much χ² beyond the noise.

    With it, a field that moves by one error changes the model by a quarter of what the model fails to explain.
    """
    return math.sqrt(1 + excess / MISFIT_PATTERNS)
