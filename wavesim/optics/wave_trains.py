"""Light that has left a cavity after any number of round trips, as one path.

Such a path stands for a train of copies, Σ_n a_n E(t − nτ), where τ is the time of a round trip. Two such paths, whose
first copies are the delay c apart, interfere with the degree of coherence

    Σ_nm a_n b_m* γ(c + nτ_a − mτ_b)

where γ is that of the source. By the Wiener-Khinchin theorem, this is Airy's function averaged over the spectrum.
Behind two cavities, each copy from the second is the whole train of the first, and the sum runs over both.
"""

import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from wavesim.errors import LimitError

SAME_DELAY = 1e-5
"""Times the coherence length. Delays that differ by less have the same degree of coherence."""
MOST_DELAYS = 4e6
"""Between the trains of two cavities of different lengths, each of a finesse of about 270. So many take 100 MB."""


@dataclass(frozen=True, eq=False)
class WaveTrain:
    """The copies that one path stands for."""

    amplitudes: np.ndarray
    """a_n, with their phases at the path's own wavelength. Their moduli add up to 1."""
    period: float
    """The group path of a round trip, in m."""
    earlier: "WaveTrain | None" = None
    """That of a cavity with another period, which the light left before."""


_ALONE = WaveTrain(np.ones(1), 0.0)


def coherence_of_trains(
    cycles: np.ndarray,
    trains: Sequence[WaveTrain | None],
    coherence: Callable[[np.ndarray], np.ndarray],
    wavelength: float,
    linewidth: float,
) -> np.ndarray:
    """The module's sum, as [a, b].

    Args:
        cycles: Each path's group delay, in cycles of `wavelength`.
        trains: Each path's; None for one that has none.
        coherence: γ, of an array of delays in cycles.
        wavelength: In m.
        linewidth: Δν/ν.
    """
    gamma = coherence(cycles[:, None] - cycles)
    if not any(trains):
        return gamma
    gamma = gamma.astype(complex)
    firsts, seconds = _by_cavity(trains, wavelength / linewidth)
    in_step: dict[Hashable, list[int]] = {}
    places = np.round((cycles - cycles[0]) * linewidth / SAME_DELAY)
    for index, (first, second) in enumerate(zip(firsts, seconds, strict=True)):
        in_step.setdefault((first, len(second.amplitudes), places[index]), []).append(index)
    known: dict[Hashable, np.ndarray] = {}

    for ours, theirs in itertools.combinations_with_replacement(in_step.values(), 2):
        i, j = ours[0], theirs[0]
        if not (trains[i] or trains[j]):
            continue
        # γ depends on n − m alone, so each sum over a pair of trains is a convolution.
        of_first, of_second = (_lags(one[i], one[j]) / wavelength for one in (firsts, seconds))
        check_count(len(of_first) * len(of_second))
        key = places[i] - places[j], of_first[0], of_first[-1], of_second[0], of_second[-1]
        if key not in known:
            if sum(one.size for one in known.values()) > MOST_DELAYS:
                known.clear()
            known[key] = coherence(cycles[i] - cycles[j] + np.add.outer(of_first, of_second))
        by_lag = convolved(firsts[i].amplitudes, firsts[j].amplitudes[::-1].conj()) @ known[key]
        a, b = (np.array([seconds[index].amplitudes for index in group]) for group in (ours, theirs))
        block = a @ convolved(by_lag, b.conj())[:, b.shape[1] - 1 : len(by_lag)].T
        gamma[np.ix_(ours, theirs)] = block
        gamma[np.ix_(theirs, ours)] = block.conj().T
    return gamma


def check_count(delays: float) -> None:
    """Refuse too many delays between the trains of different cavities."""
    if delays > MOST_DELAYS:
        raise LimitError(
            "light with a spectrum is stored in too many cavities, or in two of a high finesse. Lower a reflectance, "
            "or run one wavelength at a time."
        )


def _by_cavity(trains: Sequence[WaveTrain | None], coherence_length: float) -> tuple[list[WaveTrain], list[WaveTrain]]:
    """Each path's train from a first cavity, and from a second. If there is only one cavity, it is the second."""
    outer = [one for one in trains if one]
    second = next((one for one in outer if one.earlier), outer[0])
    firsts, seconds, first = [_ALONE] * len(trains), [_ALONE] * len(trains), None
    for index, one in enumerate(trains):
        for train in filter(None, (one, one and one.earlier)):
            if have_one_period(train, second, coherence_length):
                seconds[index] = train
            else:
                firsts[index], first = train, first or train
                check_count(0 if have_one_period(train, first, coherence_length) else math.inf)
    return firsts, seconds


def _lags(one: WaveTrain, other: WaveTrain) -> np.ndarray:
    """Each (n − m)τ, in m."""
    return np.arange(1 - len(other.amplitudes), len(one.amplitudes)) * max(one.period, other.period)


def have_one_period(one: WaveTrain, other: WaveTrain, coherence_length: float) -> bool:
    """Whether two trains stay in step to their ends. The coherence length is in m."""
    longest = max(len(one.amplitudes), len(other.amplitudes))
    return abs(one.period - other.period) * longest < SAME_DELAY * coherence_length


def convolved(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The whole convolution along the last axes."""
    if 1 in (one.shape[-1], other.shape[-1]):
        return one * other
    count = one.shape[-1] + other.shape[-1] - 1
    size = scipy.fft.next_fast_len(count)
    return scipy.fft.ifft(scipy.fft.fft(one, size) * scipy.fft.fft(other, size))[..., :count]
