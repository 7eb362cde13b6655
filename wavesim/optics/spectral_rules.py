"""The few wavelengths that stand for a spectrum.

    ∫ S(u) F(u) du ≈ Σ_j w_j F(u_j)

The nodes u_j and weights w_j are Gauss's, for the spectrum S itself as the weight function (Golub and Welsch, Math.
Comp. 23, 221, 1969). So n of them serve any F that is a polynomial of degree 2n − 1, however jagged S may be.

Two paths with a delay of c cycles have F = f(u)·exp(2πi·u·c), which may turn millions of times across the spectrum.
As in Filon's method, only f is taken to be a polynomial, Σ_j f(u_j)·L_j(u). The rest is integrated exactly:

    ∫ S F du ≈ Σ_j w_j γ_j(c) F(u_j),      γ_j(c) = ∫ S(u) L_j(u) exp(2πi(u − u_j)c) du / w_j

γ_j is each node's own degree of coherence. It is 1 for delays that the nodes resolve, and falls to 0 for longer ones.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.special

from wavesim.optics.source_spectrum import FWHM_PER_SIGMA, Bins, GaussianLine, Lines, Spectrum, Stretches
from wavesim.shortcuts import memoized

HIGHEST_ORDER = 40
"""Nodes of one Gauss rule. For more, a stretch is divided, so that each node always has many bins about it."""
MARGIN = 4
"""On the leading term of a rule's error. That of Gauss and Legendre is up to π times its Bessel function."""
NO_POWER = 1e-12
"""A share of the spectrum that only rounding leaves."""
CENTRAL = 1e-9
"""Of its stretch. A node this near to u = 0 is put there, so that the trace at the source's `wavelength` serves."""
INCOHERENT = 1e-7
"""A node's weight times its degree of coherence, below which two paths are taken not to interfere."""


class Colour(NamedTuple):
    """One node."""

    detuning: float
    """u_j."""
    weight: float
    """w_j."""
    bins: Bins | None = None
    """S·L_j/w_j. None for an exact line."""

    def coherence(self, cycles: np.ndarray) -> np.ndarray:
        """γ_j(c)."""
        if self.bins is None or not cycles.any():
            return np.ones(cycles.shape)
        gamma = self.bins.transform(cycles) * np.exp(-1j * math.tau * self.detuning * cycles)
        gamma[np.abs(gamma) * self.weight < INCOHERENT] = 0
        return gamma


def weights_with(colours: Sequence[Colour], phase: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """∫ S(u) L_j(u) exp(i·phase(u)) du: the nodes' weights, with a known phase in rad integrated exactly."""
    weights: list[complex] = []
    for _, of_one_rule in itertools.groupby(colours, key=lambda colour: colour.bins and colour.bins.detunings[0]):
        rule = list(of_one_rule)
        assert rule[0].bins is not None
        phases = phase(rule[0].bins.detunings)
        cycles_in_a_bin = np.abs(np.gradient(phases)) / math.tau
        factors = np.exp(1j * phases) * np.sinc(np.minimum(cycles_in_a_bin, 1)) ** 2  # as in `Bins.transform`
        shares = np.array([colour.weight * colour.bins.shares for colour in rule if colour.bins])
        weights += (shares @ factors.real + 1j * (shares @ factors.imag)).tolist()
    return np.array(weights)


def is_exact(spectrum: Spectrum) -> bool:
    """Whether it has only lines of no width. Those are their own nodes."""
    return isinstance(spectrum, Lines) and not spectrum.fwhm


def split_at(stretches: Stretches, edges: Sequence[float]) -> Stretches:
    """The stretches, divided at the detunings `edges`."""
    found: Stretches = []
    for low, high in stretches:
        found += itertools.pairwise([low, *sorted({edge for edge in edges if low < edge < high}), high])
    return found


def nodes_for(spectrum: Spectrum, stretches: Stretches, cycles: float, accuracy: float) -> int:
    """How many each stretch needs, to give γ(c) for delays up to so many cycles.

    Over a phase from −z to z, the rule of n nodes errs by about the Bessel function J_2n(z). For a Gaussian of σ, with
    z = 2πcσ, it errs by less than z²ⁿ·n!/(2n)!; and by about exp(−(2√n − z)²/2), as its nodes are πσ/√n apart.
    """
    turn = math.pi * cycles * max(high - low for low, high in stretches)
    count = _for_one_rule(turn, accuracy)
    if isinstance(spectrum, GaussianLine):
        z = math.tau * cycles * spectrum.fwhm / FWHM_PER_SIGMA + 1e-30
        count = min(count, math.ceil((z + math.sqrt(2 * math.log(MARGIN / accuracy))) ** 2 / 4))
        for n in range(1, min(count, HIGHEST_ORDER)):
            if 2 * n * math.log(z) + math.lgamma(n + 1) - math.lgamma(2 * n + 1) < math.log(accuracy):
                return n
    if count <= HIGHEST_ORDER:
        return count
    spare = _for_one_rule(2 * HIGHEST_ORDER, accuracy) - HIGHEST_ORDER  # each piece of a divided stretch needs its own
    return HIGHEST_ORDER * math.ceil(turn / 2 / (HIGHEST_ORDER - spare))


def _for_one_rule(turn: float, accuracy: float) -> int:
    """The least n past turn/2 at which J_2n(turn) is small enough."""
    count = math.floor(turn / 2) + 1
    while MARGIN * abs(scipy.special.jv(2 * count, turn)) > accuracy:
        count += 1
    return count


def colours_of(spectrum: Spectrum, stretches: Stretches, count: int) -> list[Colour]:
    """About `count` nodes in each stretch. Their weights add up to 1."""
    if is_exact(spectrum):
        assert isinstance(spectrum, Lines)
        return [Colour(*line) for line in zip(spectrum.detunings, spectrum.shares, strict=True) if line[1]]
    pieces = math.ceil(count / HIGHEST_ORDER)
    found: list[Colour] = []
    for low, high in stretches:
        for ends in itertools.pairwise(np.linspace(low, high, pieces + 1).tolist()):
            found += _gauss_rule(spectrum, *ends, math.ceil(count / pieces))
    total = sum(colour.weight for colour in found)
    return [colour._replace(weight=colour.weight / total) for colour in found]


@memoized(32)
def _gauss_rule(spectrum: Spectrum, low: float, high: float, count: int) -> list[Colour]:
    """Lanczos's method gives √S times the orthogonal polynomials. The nodes are the eigenvalues of u among those."""
    detunings, shares, step = spectrum.bins(low, high)
    total = float(shares.sum())
    if total < NO_POWER:
        return []
    x, root = (detunings - low) / (high - low), np.sqrt(shares / total)
    basis = root[None]
    for _ in range(min(count, int(np.count_nonzero(shares > NO_POWER * total))) - 1):
        following = x * basis[-1]
        for _ in range(2):  # the second time takes out what rounding has left
            following -= (basis @ following) @ basis
        basis = np.vstack([basis, following / np.linalg.norm(following)])
    nodes, vectors = np.linalg.eigh((basis * x) @ basis.T)

    colours = []
    for node, vector in zip(nodes.tolist(), vectors.T, strict=True):
        detuning = low + node * (high - low)
        if abs(detuning) < CENTRAL * (high - low):
            detuning = 0.0
        if (weight := total * float(vector[0]) ** 2) > NO_POWER:
            colours.append(Colour(detuning, weight, Bins(detunings, root * (vector @ basis) / vector[0], step)))
    return colours
