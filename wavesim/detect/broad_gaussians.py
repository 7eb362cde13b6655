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
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.polynomial import chebyshev

from wavesim.detect.light import Light
from wavesim.detect.readout import Readout
from wavesim.detect.refinement import Values
from wavesim.detect.separable import SeparablePair, SeparableSum, separable
from wavesim.detect.waves import Wave
from wavesim.optics.grid import Box, Grid
from wavesim.optics.ray import Ray
from wavesim.optics.source_spectrum import Lines, Spectrum, Stretches
from wavesim.optics.spectral_rules import colours_of, is_exact, nodes_for, weights_with
from wavesim.propagate.profiles import GaussianProfile
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings
from wavesim.shortcuts import Shortcut, memoized
from wavesim.trace.traced import Emitted

R = TypeVar("R", bound=Readout)

BROAD_GAUSSIANS = Shortcut("broad_gaussians", "Gaussian beams are traced anew at every wavelength of a spectrum")

MOST_PATHS = 8
"""The work grows as the number of their pairs."""
FEW_LINES = 4
"""So many are as quickly traced one by one."""
PLACES = ([0.0, 1.0], *(np.sin(np.linspace(-1, 1, count) * math.pi / 2).round(14).tolist() for count in (3, 5, 9, 17)))
"""Where the spectrum is traced, from −1 to 1: its middle and its blue end, and then ever more of Chebyshev's points."""
LAST_TERM = 3
"""Times `accuracy`. A series errs by its next term, which is several times smaller than its last."""
SLOPE = 10
"""Times `accuracy`. Two or three points cannot tell a line from a sine, so a weight may then change by only this."""
FAINT = 1e-2
"""Times `accuracy`: a term of the frame, beside the brightest, that is left out."""
MOST_TERMS = 8000
"""In one frame. Their rows and columns take about 150 MB, on a camera of a million pixels."""
AT_ONCE = 32
"""Terms whose rows and columns are worked out together, in double precision."""
CORE_SIGMAS, CORE_ERROR = 1.5, 0.1
"""Within so many standard deviations of its centre, a pair's coherence is right to this times `accuracy`. A dark fringe
is the small difference of such terms."""
WING_ERROR = 0.03
"""Its error out in the wings, where the term is so faint that this comes to no more."""
RESPONSE_NODES = 12
"""At which a sensor's efficiency is tried for smoothness."""
TRIED_DELAYS = 64
"""Across a pair's range of them, to see whether it is coherent at any."""


class Beams(NamedTuple):
    """Those of one source at a detector, at one wavelength."""

    rays: Sequence[Ray]
    waves: Sequence[Wave | None]
    weights: np.ndarray
    """W[a, b], as if the light had no spectrum."""
    lag: float = 0.0
    """The most cycles of delay among paths that share a wave, as the two behind a wave plate do."""


class _Series:
    """A pair of beams, as Chebyshev series in the detuning.

    Args:
        pair: At any one of the points.
        values: [point, quantity]: the weight, iφ, the optical path between the two, the group path between them, and
            the coefficients of X and Y. Paths are in wavelengths of the source.
        places: Of the points, from −1 to 1. The first is 0.
        middle: The detuning at 0.
        half: The detuning at 1, less that.
    """

    def __init__(
        self, pair: SeparablePair, values: np.ndarray, places: tuple[float, ...], middle: float, half: float
    ) -> None:
        self.pair = pair
        self.values = values
        self.count = len(places)
        self.middle, self.half = middle, half
        # A wave plate puts its lag in the weight, which then turns quickly. That is the group path which the optical
        # path does not account for. Moved into φ, it leaves the weight smooth.
        path, group_path = values[0, 2:4].real
        slope = _to_slopes(self.count)[self.count] @ _to_terms(places) @ values[:, 2].real / half
        turned = 1j * math.tau * (group_path - path - (1 + middle) * slope) * half * np.array(places)
        values[:, 0] *= np.exp(-turned)
        values[:, 1] += turned
        self.coefficients = _to_terms(places) @ values
        a, b, c = values[:, 4:].real.reshape(-1, 2, 3).transpose(2, 0, 1)
        self.centre, self.sigma = -b / (2 * a), np.sqrt(-0.5 / a)
        """[point, axis]: of the modulus, in m."""
        t = self.centre.clip(-pair.box.half, pair.box.half)
        self.size = float(np.max(np.abs(values[:, 0]) * np.exp(np.sum((a * t + b) * t + c, axis=1))))
        """The greatest modulus of the pair's term within its box."""

    def at(self, places: np.ndarray) -> np.ndarray:
        """[place, quantity]."""
        return chebyshev.chebvander(places, self.count - 1) @ self.coefficients

    def powers(self, sigmas: float) -> np.ndarray:
        """x², x, 1, y², y, 1, so many standard deviations from the centre, or else at the border of the box."""
        x, y = np.minimum(np.max(np.abs(self.centre) + sigmas * self.sigma, axis=0), self.pair.box.half).tolist()
        return np.array([x * x, x, 1, y * y, y, 1])

    def error(self) -> float:
        """About that of the pair's term."""
        middle, half = self.middle, self.half
        effects = np.array([1 / np.abs(self.values[:, 0]).max(), 1, 0, math.tau * half, *self.powers(sigmas=2)])
        slope = self.coefficients[1]
        if self.count == 2:  # they will do if nothing changes, but for phases that go as the frequency
            change = slope - 1j * self.values[0].imag * half / (1 + middle)
            change[0] = slope[0]
            return self.size * float(np.abs(change) @ effects) / SLOPE
        if self.count == 3:
            return self.size * max(
                np.abs(self.coefficients[2]) @ effects / LAST_TERM, abs(slope[0]) * effects[0] / SLOPE
            )
        # An odd function lacks the last term. Its next is then two steps on from the one before.
        last = np.maximum(np.abs(self.coefficients[-1]), np.abs(self.coefficients[-2]) / LAST_TERM)
        return self.size * float(last @ effects) / LAST_TERM


@memoized(8)
def _to_terms(places: tuple[float, ...]) -> np.ndarray:
    """From a function's values at some places to its series."""
    return np.linalg.inv(chebyshev.chebvander(np.array(places), len(places) - 1))


@memoized(8)
def _to_slopes(count: int) -> np.ndarray:
    """From so many terms of a series to its slope, at twice as many places and one from −1 to 1."""
    return chebyshev.chebval(np.linspace(-1, 1, 2 * count + 1), chebyshev.chebder(np.eye(count))).T


def of_gaussians(
    readout: R,
    beams_of: Callable[[R, Light], Beams | None],
    pixels: Grid,
    name: str,
    stretches: Stretches,
    light: Light,
) -> Values | None:
    """As `Measurement.over_spectrum`, for the irradiance on some pixels.

    Args:
        readout: The detector's.
        beams_of: From the readout of one wavelength, which has only uncut rays; None if this short cut will not do.
        pixels: On the detector's plane.
        name: The source's.
        stretches: Of its spectrum.
        light: What the sources emit.
    """
    source, log = light.sources[name], Log()
    if not (BROAD_GAUSSIANS.on and source.colours and readout.mixture):
        return None
    in_step = light.with_coherence(name, np.ones_like)

    def beams_at(detuning: float) -> Beams | None:
        part = readout.of(Emitted(name, detuning), log)
        return beams_of(part, in_step) if part.rays and not any(ray.beam.stops for ray in part.rays) else None

    def response(detuning: float) -> float:
        return readout.response(source.wavelength / (1 + detuning)) or 0.0

    sensed = None if readout.response(source.wavelength) is None else response
    values = broad_frame(beams_at, source.colours, stretches, sensed, pixels, readout.settings)
    if values is not None:
        readout.mixture.pass_on(log)
    return values


def broad_frame(
    beams_at: Callable[[float], Beams | None],
    spectrum: Spectrum,
    stretches: Stretches,
    response: Callable[[float], float] | None,
    pixels: Grid,
    settings: Settings,
) -> Values | None:
    """The frame, and with `response` the frame in which each detuning is weighed by that; None if this will not do."""
    low, high = stretches[0][0], stretches[-1][1]
    middle, half = (low + high) / 2, (high - low) / 2
    if isinstance(spectrum, Lines) and is_exact(spectrum) and len(spectrum.shares) <= FEW_LINES:
        return None
    if not half or (response and not _is_smooth(response, spectrum, stretches, settings.accuracy)):
        return None
    found = _converged_series(beams_at, middle, half, settings)
    if found is None:
        return None

    pairs: list[SeparablePair] = []
    weights: list[complex] = []
    detunings: list[float] = []
    brightest = max(series.size for series in found)
    for series in found:
        faint = FAINT * settings.accuracy * brightest / max(series.size, 1e-300)
        nodes, shares = _rule(series, spectrum, stretches, faint, settings.accuracy)
        if len(pairs) + len(nodes) > MOST_TERMS:
            return None
        values = series.at((nodes - middle) / half)
        pairs += (series.pair.with_exponents(tuple(row[4:7]), tuple(row[7:])) for row in values.tolist())
        weights += (shares * values[:, 0]).tolist()
        detunings += nodes.tolist()

    responses = None if response is None else np.array([response(detuning) for detuning in detunings])
    return _product(pairs, weights, responses, pixels, settings)


def _product(
    pairs: list[SeparablePair], weights: list[complex], responses: np.ndarray | None, pixels: Grid, settings: Settings
) -> Values:
    """Re Σ weight × pair; and with `responses`, the same with each term times its own."""
    backend, (x, y) = settings.backend, pixels
    count = sum(1 if pair.is_real else 2 for pair in pairs)
    real = np.float32 if backend.precision == "single" else np.float64
    columns, rows, owners = np.empty((y.size, count), real), np.empty((count, x.size), real), np.empty(count, int)
    done = 0
    for start in range(0, len(pairs), AT_ONCE):
        some = slice(start, start + AT_ONCE)
        factors = SeparableSum(pairs[some], pixels, settings).factors(weights[some])
        terms = slice(done, done + len(factors.pairs))
        done = terms.stop
        columns[:, terms], rows[terms], owners[terms] = factors.columns, factors.rows, start + np.array(factors.pairs)
    on_device = backend.put(rows)
    frames = [backend.outer_sum(backend.put(columns), on_device, non_negative=False)]
    if responses is not None:
        frames.append(backend.outer_sum(backend.put(columns * responses[owners]), on_device, non_negative=False))
    return frames


def _is_smooth(response: Callable[[float], float], spectrum: Spectrum, stretches: Stretches, accuracy: float) -> bool:
    """Whether it is a parabola across the spectrum. The nodes are chosen for the fringes, and would miss a kink."""
    if is_exact(spectrum):
        return True
    colours = colours_of(spectrum, stretches, RESPONSE_NODES)
    detunings, shares = np.array([(colour.detuning, colour.weight) for colour in colours]).T
    values = np.array([response(detuning) for detuning in detunings.tolist()])
    if values.size <= 3:
        return True
    parabola = np.polynomial.Polynomial.fit(detunings, values, 2, w=np.sqrt(shares))
    return bool(shares @ np.abs(values - parabola(detunings)) <= accuracy * (shares @ values))


def _converged_series(
    beams_at: Callable[[float], Beams | None], middle: float, half: float, settings: Settings
) -> list[_Series] | None:
    """Those of all pairs, for the detunings within `half` of `middle`."""
    traced: dict[float, Beams] = {}
    for places in PLACES:
        for place in places:
            if place not in traced:
                if (beams := beams_at(middle + half * place)) is None:
                    return None
                traced[place] = beams
                routes, first_routes = ([ray.route for ray in one.rays] for one in (beams, traced[0.0]))
                if routes != first_routes or len(routes) > MOST_PATHS or not _are_gaussian(beams):
                    return None
        found = _series_of(traced, middle, half, settings)
        if not found or not (brightest := max(series.size for series in found)):
            return None
        # A weight that turns by a whole cycle from one point to the next would seem to stand still.
        is_resolved = math.tau * traced[0.0].lag * half < len(places) - 1
        if is_resolved and all(series.error() <= settings.accuracy * brightest for series in found):
            return found
    return None


def _are_gaussian(beams: Beams) -> bool:
    return all(wave is not None and isinstance(wave.profile, GaussianProfile) for wave in beams.waves)


def _series_of(traced: dict[float, Beams], middle: float, half: float, settings: Settings) -> list[_Series] | None:
    """Through the points that have been traced. None unless every pair is a row times a column at each."""
    all_beams = list(traced.values())
    waves = [[wave for wave in beams.waves if wave] for beams in all_beams]
    found = []
    for a, b in itertools.combinations_with_replacement(range(len(waves[0])), 2):
        boxes = [box for own in waves if not (box := own[a].overlap_box(own[b], settings.accuracy)).empty]
        if not boxes or not any(beams.weights[a, b] for beams in all_beams):
            continue
        box, pairs, rows = Box.holding(boxes), [], []
        for beams, own in zip(all_beams, waves, strict=True):
            if (pair := separable(own[a], own[b], box, settings.accuracy)) is None:
                return None
            pairs.append(pair)
            one, other = beams.rays[a], beams.rays[b]
            # A ray's phase has been reduced to one turn. Its optical path tells which.
            turns = (one.optical_path - other.optical_path) / one.wavelength - (one.phase - other.phase) / math.tau
            paths = np.array([one.optical_path - other.optical_path, one.group_path - other.group_path])
            weight = beams.weights[a, b] * pair.amplitude * (1 if a == b else 2)
            phase = pair.phase + math.tau * round(turns)
            cycles = paths / one.emission.nominal_wavelength
            rows.append([weight, 1j * phase, *cycles, *pair.exponents[0], *pair.exponents[1]])
        found.append(_Series(pairs[0], np.array(rows), tuple(traced), middle, half))
    return found


def _rule(
    series: _Series, spectrum: Spectrum, stretches: Stretches, faint: float, accuracy: float
) -> tuple[np.ndarray, np.ndarray]:
    """The detunings at which a pair is read, and their weights times exp(iφ). There are none if it is below `faint`."""
    middle, half = (stretches[-1][1] + stretches[0][0]) / 2, (stretches[-1][1] - stretches[0][0]) / 2

    def phase(detunings: np.ndarray) -> np.ndarray:
        return chebyshev.chebval((detunings - middle) / half, series.coefficients[:, 1].imag)

    # The delay, in cycles, is the rate of the phase with the detuning. X and Y add to it, away from the box's centre.
    rates = (_to_slopes(series.count) @ series.coefficients.imag) / (math.tau * half)
    at_centre = rates[:, 1]
    # A spot that moves by its own standard deviation changes as fast as a phase that turns by so many radians as the
    # standard deviations that count.
    moves = (np.ptp(series.centre, axis=0) + np.ptp(series.sigma, axis=0)) / series.sigma.min(axis=0)
    moving = math.sqrt(-2 * math.log(accuracy * CORE_ERROR)) * float(moves.sum()) / (2 * half) / math.tau

    # The weight turns too, by up to a radian for each point that its series has needed beyond three.
    moving += max(series.count - 3, 0) / half / math.tau
    plain = exact = 0
    wing_sigmas = math.sqrt(-2 * math.log(accuracy * CORE_ERROR / WING_ERROR))
    for sigmas, allowed in ((CORE_SIGMAS, CORE_ERROR * accuracy), (wing_sigmas, WING_ERROR)):
        across = np.abs(rates[:, 4:]) @ series.powers(sigmas)
        least, most = float(np.min(at_centre - across)), float(np.max(at_centre + across))
        plain = max(plain, nodes_for(spectrum, stretches, max(-least, most) + moving, allowed))
        # With φ integrated exactly, the nodes must interpolate the rest, which takes those of twice its delay.
        exact = max(exact, nodes_for(spectrum, stretches, 2 * (float(across.max()) + moving), allowed))
    is_out_of_step = least * most > 0 and not is_exact(spectrum)
    if faint > 1 or (
        is_out_of_step and np.abs(spectrum.coherence(np.linspace(least, most, TRIED_DELAYS))).max() < faint
    ):
        return np.zeros(0), np.zeros(0)
    # The series themselves need some more.
    plain, exact = plain + 1 + (series.count - 1) // 4, exact + 1 + (series.count + 1) // 2
    colours = colours_of(spectrum, stretches, min(plain, exact, MOST_TERMS + 1))
    nodes = np.array([colour.detuning for colour in colours])
    if plain <= exact or is_exact(spectrum):
        return nodes, np.array([colour.weight for colour in colours]) * np.exp(1j * phase(nodes))
    return nodes, weights_with(colours, phase)
