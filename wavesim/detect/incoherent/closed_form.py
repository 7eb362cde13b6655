"""A short cut for a Gaussian Schell-model beam that no edge cuts. Its whole reading has a closed form.

The readings below are those of `wavesim.optics.schell_pairs`. That is paraxial, so some real rays first go along each
path, drawn from the whole beam's spread of places and slopes. They must stay near the paraxial ones.
"""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
import scipy.special

from wavesim.detect.acceptance import gaussian_within_cone
from wavesim.detect.image import Image
from wavesim.detect.incoherent.gauges import AreaGauge, FrameGauge, ModeGauge, StokesGauge
from wavesim.detect.light import Light
from wavesim.detect.pairs import Pair
from wavesim.detect.power import CELLS, lit_window
from wavesim.detect.refinement import Values
from wavesim.detect.separable import SeparablePair, separable
from wavesim.detect.waves import Wave
from wavesim.optics.gaussian import Gaussian
from wavesim.optics.geometry import Plane
from wavesim.optics.grid import Box, Grid
from wavesim.optics.ideal_lenses import with_lenses_made_for_it
from wavesim.optics.ray import Ray
from wavesim.optics.real_rays import Rays, trace_rays
from wavesim.optics.schell_pairs import Exponent, SchellPairs
from wavesim.optics.steps import ray_matrix
from wavesim.propagate.profiles import GaussianProfile
from wavesim.runtime.settings import Settings

MOST_PATHS = 8
"""So many of the brightest are compared with real rays."""
FRAME_PER_RAY_ERROR = 0.4
"""A frame's error, over the RMS error of its rays in standard deviations of the beam. It is 0.35 in a far field."""
FAINTEST = -40.0
"""The logarithm of a term, over that of its two beams, below which it is left out."""
_NORMAL = scipy.special.ndtri(np.outer(np.sqrt([2, 3, 5, 7]), np.arange(1, 129)) % 1)
"""[(x, y, px, py), ray]: an even sample of the normal distribution, by Weyl's sequence."""


def has_closed_form(rays: Sequence[Ray]) -> bool:
    """Whether these are uncut Gaussians, each along one path."""
    return all(ray.beam.is_gaussian and ray.beam.spread is not None and not ray.is_sum for ray in rays)


def closed_form(gauge: FrameGauge, rays: Sequence[Ray], light: Light) -> Values | None:
    """The reading of rays for which `has_closed_form`; None if it would not be accurate, or this detector has none."""
    plane, settings = gauge.readout.plane, gauge.settings
    pairs, weights = SchellPairs(rays, plane), gauge.weights(light, rays)
    if paraxial_error(rays, plane, pairs, reads_phase=isinstance(gauge, ModeGauge)) > settings.accuracy:
        return None
    if isinstance(gauge, ModeGauge):
        return [np.array(np.sum(weights[0] * pairs.coupled(gauge.radius)).real)]
    if isinstance(gauge, StokesGauge):
        return [_at_points(pairs, weights, gauge.pixels)]
    if not isinstance(gauge, AreaGauge):
        return [_SchellImage(pairs, gauge.pixels, settings).irradiance(weights[0], light.is_signed)]
    if gauge.na and not all(gaussian_within_cone(ray, plane, gauge.na) for ray in rays):
        return None
    area = gauge.readout.part.sensitive()
    if all(ray.clearance(plane, area) > ray.beam.sigmas for ray in rays):
        return [np.array(np.sum(weights[0] * pairs.overlaps()).real)]
    if (window := lit_window(rays, plane) & area.box).empty:
        return [np.zeros(())]
    backend, (x, y) = settings.backend, window.pixels(CELLS)
    irradiance = _SchellImage(pairs, (x, y), settings).irradiance(weights[0], signed=True)
    passed = irradiance * area.transmittance((x, y), backend)
    return [np.array(float(backend.xp.sum(passed, dtype=backend.xp.float64)) * x.step * y.step)]


def paraxial_error(rays: Sequence[Ray], plane: Plane, pairs: SchellPairs, reads_phase: bool) -> float:
    """An estimate of the closed form's relative error, for rays that stand on a plane."""
    brightest = sorted(range(len(rays)), key=lambda index: -rays[index].strength)[:MOST_PATHS]
    worst, first_path = 0.0, None
    for index in brightest:
        ray = rays[index]
        beam, share = ray.beam_on(plane), ray.strength / (rays[brightest[0]].strength or 1)
        assert beam.spread is not None
        at_laser, matrix = beam.start.moments() + beam.spread, ray_matrix(beam.steps)
        whole = matrix @ at_laser @ matrix.T
        leaving = np.sqrt(at_laser.diagonal())[:, None] * _NORMAL
        paraxial = matrix @ leaving
        real = trace_rays(with_lenses_made_for_it(beam).steps, Rays._make([*leaving, 0 * leaving[0]]))
        astray = np.array(real[:4]) - paraxial
        errors = [share**2 * FRAME_PER_RAY_ERROR * _rms(astray[:2] / np.sqrt(whole.diagonal()[:2, None]))]
        if reads_phase:
            errors.append(share**2 * FRAME_PER_RAY_ERROR * _rms(astray[2:] / np.sqrt(whole.diagonal()[2:, None])))
        # A paraxial ray's path is half the growth of r·p. The real one is taken back to where the paraxial ray ends.
        of_paraxial = paraxial[2:] * (astray[:2] + paraxial[:2] / 2) - leaving[2:] * leaving[:2] / 2
        path = real.path - np.sum(of_paraxial, axis=0)
        if first_path is None:
            first_path = path
        else:
            places = paraxial[:2] + ray.spot(plane)[:, None]
            term, own, other = (pairs.term(*ab) for ab in ((index, brightest[0]), (index, index), (brightest[0],) * 2))
            brighter = np.maximum(own.at(*places).real, other.at(*places).real)  # a logarithm, as the terms are
            contrast = np.exp(np.minimum(term.at(*places).real - brighter, 0))
            fringes = (term.form @ places + term.linear[:, None]).imag
            phase = beam.start.k * (path - first_path) + np.sum(fringes * astray[:2], axis=0)
            errors.append(share * _rms((contrast * phase)[None]) / 2)
        worst = max(worst, math.inf if np.isnan(errors).any() else max(errors))
    return worst


def _rms(vectors: np.ndarray) -> float:
    return math.sqrt(np.mean(np.sum(vectors**2, axis=0)))


def _at_points(pairs: SchellPairs, weights: list[np.ndarray], grid: Grid) -> np.ndarray:
    """[W, y, x]."""
    x, y = grid[0].points, grid[1].points[:, None]
    out = np.zeros((len(weights), y.size, x.size))
    for a, b in itertools.combinations_with_replacement(range(pairs.count), 2):
        if any(one[a, b] for one in weights):
            term = np.exp(pairs.term(a, b).at(x, y))
            for total, one in zip(out, weights, strict=True):
                total += ((1 if a == b else 2) * one[a, b] * term).real
    return out


class _SchellImage(Image):
    """Each term is written as the product of two Gaussian waves, so that it is averaged over pixels as any other is."""

    def __init__(self, pairs: SchellPairs, pixels: Grid, settings: Settings) -> None:
        super().__init__([], pixels, settings)
        self._lit = list(range(pairs.count))
        self._schell = pairs

    @functools.cached_property
    def _common_grid(self) -> None:
        return None

    def _pair(self, a: int, b: int) -> Pair | SeparablePair | None:
        term, accuracy = self._schell.term(a, b), self.settings.accuracy
        if a != b:
            own, other = self._schell.term(a, a).peak()[1], self._schell.term(b, b).peak()[1]
            if term.peak()[1] < FAINTEST + (own + other) / 2:
                return None
        root = _root(term, self._schell.k, Box.of(self.pixels), accuracy)
        if root.box.empty:
            return None
        one = root
        if a != b:  # one of the two waves carries all of the term's phase
            one = root._replace(phase=term.constant.imag, gradient=term.linear.imag, curvature=term.form.imag)
        return separable(one, root, root.box, accuracy) or Pair(one, root, root.box, self.pixels, self.settings)


def _root(term: Exponent, k: float, window: Box, accuracy: float) -> Wave:
    """The real Gaussian whose square is a term's modulus."""
    centre, logarithm = term.peak()
    (xx, xy), (_, yy) = (-0.5j / k * term.form.real).tolist()
    profile = GaussianProfile(Gaussian(xx, xy, yy, complex(math.exp(logarithm / 2)), k), accuracy)
    return Wave(profile, centre, profile.support.box.moved(centre) & window, 0.0, np.zeros(2), np.zeros((2, 2)))
