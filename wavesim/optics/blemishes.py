"""How a ray takes on dust or a figure error. Unlike an opening, either leaves the bulk of the beam where it was."""

import math

import numpy as np

from wavesim.optics.apertures import Aperture
from wavesim.optics.beam import GAUSSIAN_WINGS, Beam, Moments
from wavesim.optics.figure import FigureScreen
from wavesim.optics.geometry import Plane
from wavesim.optics.history import history_of
from wavesim.optics.ray import Ray
from wavesim.optics.specks import Specks
from wavesim.optics.steps import Stop

LARGE_SHARE = 0.2
"""Of a beam's power. The light of a speck that scatters more is not faint, and counts as part of the bulk."""
UNLIT = 1e-16
"""The same share for specks that leave a Gaussian beam as it was. They change its field by 1e-8."""


def is_blemish(stop: Stop) -> bool:
    """Whether a stop is dust or a figure error."""
    return isinstance(stop.aperture, Specks | FigureScreen)


def is_dusty(beam: Beam) -> bool:
    """Whether it carries the light of specks along with its own."""
    return any(isinstance(stop.aperture, Specks) for stop in beam.stops)


def without_specks(beam: Beam) -> Beam:
    """The beam, had it met no dust. Its moments stay as they are."""
    specks = [stop for stop in beam.stops if isinstance(stop.aperture, Specks)]
    return beam._replace(
        history=history_of(step for step in beam.steps if not any(step is stop for stop in specks)),
        stops=tuple(stop for stop in beam.stops if stop not in specks),
    )


def behind_specks(ray: Ray, plane: Plane, specks: Specks) -> Ray:
    """The ray behind some specks. It stands on their plane.

    Their faint light goes with the beam, and meets only the parts that the beam meets. `trace.dirt` checks that.
    """
    centre, covariance = ray.footprint(plane)
    shares = specks.shares(centre, covariance)
    if not shares.size or (ray.beam.is_gaussian and shares.sum() < UNLIT):
        return ray
    if ray.beam.counted_radius or not all(map(is_blemish, ray.beam.stops)):
        covariance = covariance * ray.beam.sigmas**2 / 4  # such light may be even out to the border of its bulk
    is_bulk = ray.emission.follows_dust or shares.max() > LARGE_SHARE
    spread = specks.bandwidth if is_bulk else np.zeros(2)
    return _behind(ray, plane, specks, specks.edge_density(centre, covariance), spread)


def behind_figure(ray: Ray, plane: Plane, screen: FigureScreen) -> Ray:
    """The ray behind a figure error. It stands on that surface's plane."""
    return _behind(ray, plane, screen, np.zeros(2), screen.bandwidth)


def _behind(ray: Ray, plane: Plane, aperture: Aperture, edge_density: np.ndarray, spread: np.ndarray) -> Ray:
    """The bulk of the beam spreads by the spatial frequency `spread` more."""
    beam, offset = ray.beam_on(plane), ray.spot(plane)
    arriving = beam.moments()
    is_smooth = not beam.counted_radius and all(isinstance(stop.aperture, FigureScreen) for stop in beam.stops)
    lit = aperture.box.moved(-offset) & (arriving.box(GAUSSIAN_WINGS * beam.sigmas) if is_smooth else beam.lit())
    if lit.empty:
        return ray
    slopes = np.minimum(math.tau / beam.start.k * spread, 1.0) / beam.sigmas
    leaving = Moments(arriving.centre, arriving.covariance + np.diag([0, 0, *slopes**2]))
    return ray.with_beam_on(plane, beam.stopped(Stop(aperture, offset, ray.last_part, edge_density, lit), leaving))
