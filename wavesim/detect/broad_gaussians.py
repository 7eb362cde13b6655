"""A short cut for broad light in Gaussian beams: a few traces serve hundreds of wavelengths.

At the detuning u, the product of two beams is a row times a column (`separable.py`),

    W_ab E_a E_b* = weight(u)·exp(iφ(u) + X(x, u) + Y(y, u))

Its fringes may slide by many periods across the spectrum. But the weight, φ and the coefficients of the quadratics X
and Y are smooth in u, so each is a short Chebyshev series. They are traced at Chebyshev's points until the last term
is negligible, and the series are then read at as many wavelengths as each pair's fringes need. The whole frame is one
matrix product.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from wavesim.detect.refinement import Values
from wavesim.detect.separable import SeparablePair, SeparableSum, separable
from wavesim.detect.waves import Wave
from wavesim.optics.grid import Box, Grid
from wavesim.optics.ray import Ray
from wavesim.optics.source_spectrum import Spectrum
from wavesim.optics.spectral_rules import colours_of, is_exact
from wavesim.propagate.profiles import GaussianProfile
from wavesim.runtime.settings import Settings
from wavesim.shortcuts import Shortcut

BROAD_GAUSSIANS = Shortcut("broad_gaussians", "Gaussian beams are traced anew at every wavelength of a spectrum")

MOST_PATHS = 8
"""The work grows as the number of their pairs."""
TRACES = (3, 5, 9, 17)
"""Numbers of Chebyshev points, each of which holds those before it."""
LAST_TERM = 3
"""Times `accuracy`. A series errs by its next term, which is several times smaller than its last."""
SLOPE_OF_A_WEIGHT = 10
"""Times `accuracy`. Three points cannot tell a line from a sine, so with them a weight may change only by this much."""
FAINT = 1e-2
"""Times `accuracy`: a term of the frame, beside the brightest, that is left out."""
MOST_TERMS = 8000
"""In one frame. Their rows and columns take about 150 MB, on a camera of a million pixels."""
AT_ONCE = 32
"""Terms whose rows and columns are worked out together, in double precision."""
LIT_SIGMAS = 4.0
"""Standard deviations of a pair's product, within which its fringes count. It is 3e-4 of its peak there."""
SPARE_NODES = 1.0
"""Gauss's rule needs about z/2 + this·∛z nodes for a phase that runs from −z to z, as Bessel's J_n(z) falls off."""


class Beams(NamedTuple):
    """Those of one source at a camera, at one wavelength."""

    rays: Sequence[Ray]
    waves: Sequence[Wave | None]
    weights: np.ndarray
    """W[a, b], as if the light had no spectrum."""


class _Series(NamedTuple):
    """A pair of beams, as Chebyshev series in the detuning."""

    pair: SeparablePair
    """At one of the points."""
    values: np.ndarray
    """[point, quantity]: the weight, iφ, the delay in cycles times 2πi, and the coefficients of X and Y."""
    coefficients: np.ndarray
    """[term, quantity]."""


def broad_frame(
    beams_at: Callable[[float], Beams],
    spectrum: Spectrum,
    stretches: Sequence[tuple[float, float]],
    response: Callable[[float], float] | None,
    pixels: Grid,
    settings: Settings,
) -> Values | None:
    """The frame, and with `response` the frame in which each detuning is weighed by that; None if this will not do."""
    low, high = stretches[0][0], stretches[-1][1]
    middle, half = (low + high) / 2, (high - low) / 2
    found = _converged_series(lambda x: beams_at(middle + half * x), half, settings) if half else None
    if found is None:
        return None

    pairs, weights, detunings = [], [], []
    brightest = max(_size(series) for series in found)
    for series in found:
        share = _size(series) / brightest
        nodes, shares = _rule(series, spectrum, stretches, FAINT * settings.accuracy / max(share, 1e-300))
        if len(pairs) + len(nodes) > MOST_TERMS:
            return None
        values = chebyshev.chebvander((nodes - middle) / half, len(series.coefficients) - 1) @ series.coefficients
        pairs += (series.pair.with_exponents(tuple(row[3:6]), tuple(row[6:])) for row in values.tolist())
        weights += (shares * values[:, 0] * np.exp(1j * values[:, 1].imag)).tolist()
        detunings += nodes.tolist()

    columns, rows, owners = [], [], []
    for start in range(0, len(pairs), AT_ONCE):
        some = slice(start, start + AT_ONCE)
        factors = SeparableSum(pairs[some], pixels, settings).factors(weights[some])
        columns.append(factors.columns)
        rows.append(factors.rows)
        owners += (start + pair for pair in factors.pairs)
    backend, all_columns = settings.backend, np.hstack(columns)
    all_rows = backend.put(np.vstack(rows))
    frames = [backend.outer_sum(backend.put(all_columns), all_rows, non_negative=False)]
    if response is not None:
        responses = np.array([response(detuning) for detuning in detunings], all_columns.dtype)
        frames.append(backend.outer_sum(backend.put(all_columns * responses[owners]), all_rows, non_negative=False))
    return frames


def _converged_series(beams_at: Callable[[float], Beams], half: float, settings: Settings) -> list[_Series] | None:
    """Those of all pairs. `beams_at` takes a place from −1 to 1 in a range of detunings of this half-width."""
    traced = {0.0: beams_at(0.0)}
    routes = [ray.route for ray in traced[0.0].rays]
    if not 0 < len(routes) <= MOST_PATHS or _series_of(traced, half, settings) is None:
        return None
    for count in TRACES:
        for place in np.sin(np.linspace(-math.pi / 2, math.pi / 2, count)).round(14).tolist():
            if place not in traced:
                traced[place] = beams_at(place)
                if [ray.route for ray in traced[place].rays] != routes:
                    return None
        found = _series_of(traced, half, settings)
        if not found or not (brightest := max(_size(series) for series in found)):
            return None
        if all(_error(series) <= settings.accuracy * brightest for series in found):
            return found
    return None


def _series_of(traced: dict[float, Beams], half: float, settings: Settings) -> list[_Series] | None:
    """Through the points that have been traced. None unless every pair is a row times a column at each."""
    all_beams = list(traced.values())
    if not all(wave and isinstance(wave.profile, GaussianProfile) for beams in all_beams for wave in beams.waves):
        return None
    waves = [[wave for wave in beams.waves if wave] for beams in all_beams]
    to_terms = np.linalg.inv(chebyshev.chebvander(np.array(list(traced)), len(traced) - 1))
    found = []
    for a, b in itertools.combinations_with_replacement(range(len(waves[0])), 2):
        boxes = [box for own in waves if not (box := own[a].overlap_box(own[b], settings.accuracy)).empty]
        if not boxes or not any(beams.weights[a, b] for beams in all_beams):
            continue
        box, rows = Box.holding(boxes), []
        for beams, own in zip(all_beams, waves, strict=True):
            if (pair := separable(own[a], own[b], box, settings.accuracy)) is None:
                return None
            one, other = beams.rays[a], beams.rays[b]
            # A ray's phase has been reduced to one turn. Its optical path tells which.
            turns = (one.optical_path - other.optical_path) / one.wavelength - (one.phase - other.phase) / math.tau
            delay = (one.group_path - other.group_path) / one.emission.nominal_wavelength
            weight = beams.weights[a, b] * pair.amplitude * (1 if a == b else 2)
            phases = pair.phase + math.tau * round(turns), math.tau * delay * half
            rows.append([weight, 1j * phases[0], 1j * phases[1], *pair.exponents[0], *pair.exponents[1]])
        found.append(_Series(pair, np.array(rows), to_terms @ np.array(rows)))
    return found


def _profile(series: _Series) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For x and then y: the coefficients [point, 3], and the centre and the standard deviation of the modulus."""
    for start in (3, 6):
        quadratic = series.values[:, start : start + 3]
        a, b = quadratic[:, 0].real, quadratic[:, 1].real
        yield quadratic, -b / (2 * a), np.sqrt(-0.5 / a)


def _size(series: _Series) -> float:
    """The greatest modulus of a pair's term within its box."""
    logarithm = np.zeros(len(series.values))
    for (quadratic, centre, _), reach in zip(_profile(series), series.pair.box.half, strict=True):
        t = centre.clip(-reach, reach)
        logarithm += (quadratic[:, 0].real * t + quadratic[:, 1].real) * t + quadratic[:, 2].real
    return float(np.max(np.abs(series.values[:, 0]) * np.exp(logarithm)))


def _error(series: _Series) -> float:
    """About that of a pair's term, from the last terms of its series. An even or an odd function lacks every other."""
    weight, is_short = np.abs(series.values[:, 0]).max(), len(series.values) == TRACES[0]
    last = np.abs(series.coefficients[-1 if is_short else -2 :]).max(axis=0)
    error = last[0] / weight + last[1] + last[2]
    for start, (_, centre, sigma), reach in zip((3, 6), _profile(series), series.pair.box.half, strict=True):
        t = min(float(np.max(np.abs(centre) + 2 * sigma)), reach)
        error += (last[start] * t + last[start + 1]) * t + last[start + 2]
    slope = abs(series.coefficients[1, 0]) / weight if is_short else 0.0
    return _size(series) * max(error / LAST_TERM, slope / SLOPE_OF_A_WEIGHT)


def _rule(
    series: _Series, spectrum: Spectrum, stretches: Sequence[tuple[float, float]], faint: float
) -> tuple[np.ndarray, np.ndarray]:
    """The detunings at which a pair is read, and their weights. There are none if its coherence is below `faint`."""
    half = (stretches[-1][1] - stretches[0][0]) / 2
    places = np.linspace(-1, 1, 2 * len(series.values))
    rates = chebyshev.chebval(places, chebyshev.chebder(series.coefficients)) / half  # [quantity, place], per detuning

    # The delay, in cycles, is the rate of the phase. It is least and greatest within these bounds over the box.
    at_centre, across, moving = rates[1].imag + rates[5].imag + rates[8].imag, np.zeros(len(places)), 0.0
    for start, (_, centre, sigma), reach in zip((3, 6), _profile(series), series.pair.box.half, strict=True):
        t = min(float(np.max(np.abs(centre) + LIT_SIGMAS * sigma)), reach)
        across += (np.abs(rates[start].imag) * t + np.abs(rates[start + 1].imag)) * t
        moving += LIT_SIGMAS * (np.ptp(centre) + np.ptp(sigma)) / sigma.min() / (2 * half)
    least, most = float(np.min(at_centre - across)) / math.tau, float(np.max(at_centre + across)) / math.tau

    carrier, swing = 0.0, max(-least, most)
    if faint > 1:
        return np.zeros(0), np.zeros(0)
    if not is_exact(spectrum) and least * most > 0:
        if np.abs(spectrum.coherence(np.linspace(least, most, 2 * AT_ONCE))).max() < faint:
            return np.zeros(0), np.zeros(0)
        if most - least < swing:  # Filon's rule about the middle delay needs twice the nodes for its smaller swing
            carrier, swing = (least + most) / 2, most - least
    turn = (math.tau * swing + moving) * max(high - low for low, high in stretches) / 2
    count = math.ceil(turn / 2 + SPARE_NODES * turn ** (1 / 3)) + len(series.values) // (1 if carrier else 2) + 1
    colours = colours_of(spectrum, stretches, min(count, MOST_TERMS + 1))
    shares = [
        colour.weight * colour.coherence(np.array([carrier]))[0] if carrier else colour.weight for colour in colours
    ]
    return np.array([colour.detuning for colour in colours]), np.array(shares)
