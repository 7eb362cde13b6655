"""Where a response changes abruptly with wavelength, so that a quadrature of a few nodes would miss it.

The response is cut into stretches on each of which a polynomial of low degree follows it. A stack of films is sampled
first. Its 1/t is a sum of waves exp(2πi·L/λ), with no L beyond the stack's optical thickness, and so is smooth however
sharp a resonance is: the resonance is only where 1/t passes close to zero.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from wavesim.optics.thin_films import Coefficients

DEGREE = 6
"""What a polynomial of this degree follows, a Gauss rule of four nodes integrates."""
TOLERANCE = 0.02
"""Of the response's peak. It only has to let the quadrature see each feature, which then refines it by itself."""
MOST_EDGES, COARSEST_TOLERANCE = 40, 0.3
"""Each edge costs several runs. If there are more, as on a noisy curve, only the taller features get any."""
SAMPLES_PER_FRINGE, FEWEST_SAMPLES = 16, 33
"""The first samples of a stack. A margin over the two that its fastest fringe needs."""
LARGEST_CHANGE = 0.2
"""Of t from one sample to the next, as a share of the smaller. A straight line between them is then good to 1 %."""
NARROWEST = 1e-9
"""Δλ/λ. No closer samples are taken, as where t leaps to zero at the critical angle."""
MOST_SAMPLES = 20_000
"""Those of a hundred sharp resonances. Each takes about a microsecond for each layer."""
WING_STEP = 3
"""A stretch of a resonance's wing is so many times as long as its distance. Four nodes then follow 1/Δλ² to 0.2 %."""
OPAQUE_STACK = 1e-12
"""The features of a transmittance below this do not count."""

_NODES = chebyshev.chebpts1(DEGREE + 1)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE))


def sharp_edges(wavelengths: np.ndarray, responses: np.ndarray) -> tuple[float, ...]:
    """Those of some wavelengths that part the responses into smooth stretches.

    Args:
        wavelengths: Rising, in m.
        responses: [response, wavelength], real or complex, each with a size of up to about 1, and linear in between.
    """
    tolerance = TOLERANCE
    while True:
        edges = [_end_of_stretch(wavelengths, responses, 0, tolerance)]
        while edges[-1] < len(wavelengths) - 1 and (len(edges) <= MOST_EDGES or tolerance > COARSEST_TOLERANCE):
            edges.append(_end_of_stretch(wavelengths, responses, edges[-1], tolerance))
        if edges[-1] == len(wavelengths) - 1:
            return tuple(wavelengths[edges[:-1]].tolist())
        tolerance *= 2


def _end_of_stretch(wavelengths: np.ndarray, responses: np.ndarray, start: int, tolerance: float) -> int:
    """The index up to which the responses are smooth, by bisection."""
    smooth, rough = start + 1, len(wavelengths)
    trial = rough - 1
    while rough - smooth > 1:
        if _misfit(wavelengths[start : trial + 1], responses[:, start : trial + 1]) <= tolerance:
            smooth = trial
        else:
            rough = trial
        trial = (smooth + rough) // 2
    return smooth


def _misfit(wavelengths: np.ndarray, responses: np.ndarray) -> float:
    """How far the responses are from the polynomials through their values at Chebyshev's nodes."""
    x = 2 * (wavelengths - wavelengths[0]) / (wavelengths[-1] - wavelengths[0]) - 1
    at_nodes = np.array([np.interp(_NODES, x, response) for response in responses])
    return float(np.abs(chebyshev.chebval(x, _TO_COEFFICIENTS @ at_nodes.T) - responses).max())


def stack_edges(
    coefficients_at: Callable[[float], Coefficients], optical_thickness: float, shortest: float, longest: float
) -> tuple[float, ...]:
    """The wavelengths that bracket the sharp features of a stack's reflection and transmission.

    Args:
        coefficients_at: The stack's, at a wavelength.
        optical_thickness: Σ n·d over its films, in m.
        shortest: The least wavelength to look at, in m.
        longest: The greatest.
    """
    fringes = 2 * optical_thickness * (1 / shortest - 1 / longest)
    count = min(FEWEST_SAMPLES + math.ceil(SAMPLES_PER_FRINGE * fringes), MOST_SAMPLES)
    wavelengths = np.unique(1 / np.linspace(1 / shortest, 1 / longest, count))
    samples = np.array([coefficients_at(one) for one in wavelengths.tolist()])
    while len(wavelengths) < MOST_SAMPLES:
        r, t = samples[:, :2], samples[:, 2:]
        t_changes = np.abs(np.diff(t, axis=0)) > LARGEST_CHANGE * np.minimum(np.abs(t[1:]), np.abs(t[:-1]))
        r_changes = np.abs(np.diff(r, axis=0)) > LARGEST_CHANGE
        coarse = np.flatnonzero((t_changes | r_changes).any(axis=1) & (np.diff(wavelengths) > NARROWEST * longest))
        if not coarse.size:
            break
        between = (wavelengths[coarse] + wavelengths[coarse + 1]) / 2
        wavelengths = np.insert(wavelengths, coarse + 1, between)
        samples = np.insert(samples, coarse + 1, [coefficients_at(one) for one in between.tolist()], axis=0)
    transmittances = np.abs(samples[:, 2:]) ** 2
    scaled = transmittances / max(transmittances.max(), OPAQUE_STACK)
    edges = sharp_edges(wavelengths, np.vstack([samples[:, :2].T, scaled.T]))
    return _with_wings([shortest, *edges, longest])


def _with_wings(ends: list[float]) -> tuple[float, ...]:
    """The inner ends of some stretches, with each long one divided where it adjoins a short one.

    A resonance falls as 1/Δλ². Its wings are low, but hold several % of its light, most of that close to it.
    """
    edges, lengths = set(ends[1:-1]), np.diff(ends).tolist()
    for end, before, after in zip(ends[1:-1], lengths[:-1], lengths[1:], strict=True):
        reach, side = WING_STEP * min(before, after), 1 if after > before else -1
        while reach < max(before, after) / 2:
            edges.add(end + side * reach)
            reach *= WING_STEP + 1
    return tuple(sorted(edges))
