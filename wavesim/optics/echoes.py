"""Light that has left a cavity after any number of round trips, as one path.

A path with echoes stands for Σ_n a_n E(t − nτ), where τ is the time of a round trip. Two such paths, whose first echoes
are the delay c apart, interfere with the degree of coherence

    Σ_nm a_n b_m* γ(c + nτ_a − mτ_b)

where γ is that of the source. By the Wiener-Khinchin theorem, this is Airy's function averaged over the spectrum.
"""

import itertools
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from wavesim.errors import LimitError

SAME_DELAY = 1e-5
"""Times the coherence length. Delays that differ by less have the same degree of coherence."""
MOST_DELAYS = 4e6
"""Between the echoes of two cavities of different lengths. So many take a second, and 100 MB."""


@dataclass(frozen=True, eq=False)
class Echoes:
    """The train of one path."""

    amplitudes: np.ndarray
    """a_n, with their phases at the path's own wavelength. Their moduli add up to 1."""
    period: float
    """The group path of a round trip, in m."""


_ALONE = Echoes(np.ones(1), 0.0)


def coherence_of_trains(
    cycles: np.ndarray,
    echoes: Sequence[Echoes | None],
    coherence: Callable[[np.ndarray], np.ndarray],
    wavelength: float,
    linewidth: float,
) -> np.ndarray:
    """The module's sum, as [a, b].

    Args:
        cycles: Each path's group delay, in cycles of `wavelength`.
        echoes: Each path's; None for one that has none.
        coherence: γ, of an array of delays in cycles.
        wavelength: In m.
        linewidth: Δν/ν.
    """
    gamma = coherence(cycles[:, None] - cycles)
    if not any(echoes):
        return gamma
    gamma = gamma.astype(complex)
    trains = [one or _ALONE for one in echoes]
    in_step: dict[Hashable, list[int]] = {}
    for index, train in enumerate(trains):
        key = train.period, len(train.amplitudes), round(float(cycles[index] - cycles[0]) * linewidth / SAME_DELAY)
        in_step.setdefault(key, []).append(index)

    for ours, theirs in itertools.combinations_with_replacement(in_step.values(), 2):
        one, other = trains[ours[0]], trains[theirs[0]]
        if one is _ALONE and other is _ALONE:
            continue
        a, b = (np.array([trains[index].amplitudes for index in group]) for group in (ours, theirs))
        delay, count_a, count_b = cycles[ours[0]] - cycles[theirs[0]], a.shape[1], b.shape[1]
        if _ALONE in (one, other) or have_one_period(one, other, wavelength / linewidth):
            # γ depends on n − m alone, so the sum over m is a convolution.
            by_lag = coherence(delay + np.arange(1 - count_b, count_a) * max(one.period, other.period) / wavelength)
            block = a @ convolved(by_lag, b.conj())[:, count_b - 1 : count_a + count_b - 1].T
        elif count_a * count_b <= MOST_DELAYS:
            lags = np.subtract.outer(np.arange(count_a) * one.period, np.arange(count_b) * other.period)
            block = a @ coherence(delay + lags / wavelength) @ b.conj().T
        else:
            raise LimitError(
                "light with a spectrum comes here from two cavities of high finesse. Give the source as separate "
                "lines with no width, or lower a reflectance."
            )
        gamma[np.ix_(ours, theirs)] = block
        gamma[np.ix_(theirs, ours)] = block.conj().T
    return gamma


def have_one_period(one: Echoes, other: Echoes, coherence_length: float) -> bool:
    """Whether two trains stay in step to their ends. The coherence length is in m."""
    longest = max(len(one.amplitudes), len(other.amplitudes))
    return abs(one.period - other.period) * longest < SAME_DELAY * coherence_length


def convolved(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The whole convolution along the last axes."""
    count = one.shape[-1] + other.shape[-1] - 1
    size = scipy.fft.next_fast_len(count)
    return scipy.fft.ifft(scipy.fft.fft(one, size) * scipy.fft.fft(other, size))[..., :count]
