"""Wide openings as a filter on the angular spectrum, for a hop from a small opening to its image.

Each plane wave that leaves the small opening is a narrow pencil at a wide one, such as the rim of a lens, and passes it
or does not:

    ũ(q) → P(q)·ũ(q)

P is the pupil function (Goodman, Introduction to Fourier Optics, chapter 6), found from the rays that leave the middle
of the small opening. That saves sampling the field across each wide one. The spectrum is taken about a spherical wave
that comes to a point on the narrowest of them, so that its pencils have no width there. At any other rim, the light
within a pencil's width is misjudged. If that is the share η of all the power, a frame errs by √(2η), in fringes.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from wavesim.optics.apertures import Circle, Rectangle
from wavesim.optics.geometry import inverse
from wavesim.optics.grid import Box, Grid
from wavesim.optics.real_rays import Rays, trace_rays
from wavesim.optics.steps import Step, Stop
from wavesim.propagate.abcd import NO_LENGTH, AbcdSystem, largest_per_axis
from wavesim.propagate.edges import scattered_fraction
from wavesim.propagate.profiles import Support
from wavesim.propagate.ray_system import RaySystem, lattice
from wavesim.propagate.stops import PathStops, Scatterer
from wavesim.propagate.transforms import roll_off

SOFTEST, HARDEST = 0.1, 0.001
"""P falls from 1 to 0 between 1 − s and 1 + s times a rim's radius. The less s is, the farther its image rings."""
MISJUDGED_PER_SOFTNESS = 0.25
"""Times s: the η of such a step. It is 0.1 if the step falls on a peak of the spectrum, and the rest is a margin."""
PUPIL_SHARE = 0.7
"""Of `edge_accuracy`."""
BEHIND_THE_NARROWEST = 1.05
"""A rim that passes so many times the band of the narrowest gets no light."""
MOST_ADDED_BAND = 0.5
"""Of the band that the pupil passes: what the spherical wave may add to the envelope's."""
EVEN_SPREAD, GAUSSIAN_SPREAD = 0.58, 0.17
"""The RMS width of the light over the half-width of its window: 1/√3 behind edges, and about 1/6 for a laser's beam."""
FAINT_EDGES = 0.01
"""Edge density times half-width, which is twice the relative irradiance there. Below it, the light is a laser's."""
MOST_DEFOCUS = 0.1
"""Of the distance to the pupil."""
RAYS_ACROSS = 41
"""Along each axis. How far out a ray meets a rim is nearly linear in its slope, and is interpolated between them."""
SEARCHED_SLOPES, DARK = 200, 1e-3
"""In the search for the ends of P: the slopes along each axis, and the value that counts as nothing."""


class Pupils(NamedTuple):
    """The openings after a plane that may act as its pupil."""

    last: int
    """The step of the last of them."""
    parts: int
    """How many they belong to."""
    softness: float
    """s."""
    distance: float
    """The largest B from the plane to one of them, in m."""
    curvature: np.ndarray
    """What the carrier gains, so that it comes to a point on the narrowest; 2 × 2, in 1/m."""

    def refocused(self, arriving: Support, opening: Box, wavelength: float) -> tuple[Support, Support]:
        """The arriving light with that carrier; and the carrier by which its envelope is multiplied to make up."""
        slope, extra = (
            self.curvature @ (arriving.centre - opening.centre),
            np.abs(self.curvature) @ opening.half / wavelength,
        )
        gained = arriving._replace(
            curvature=arriving.curvature + self.curvature,
            slope=arriving.slope + slope,
            bandwidth=arriving.bandwidth + extra,
            bulk_bandwidth=arriving.bulk_bandwidth + extra,
        )
        return gained, arriving._replace(curvature=-self.curvature, slope=-slope)

    def end_near_an_image(self, hop: AbcdSystem) -> bool:
        """Whether a hop through them does. Nearer to a focus, each plane wave has a caustic of its own."""
        return not hop.ends_at_focus and bool(np.abs(inverse(hop.a) @ hop.b).max() < MOST_DEFOCUS * self.distance)

    def as_rims(self, stops: PathStops, start: int, end: int | None) -> list[Step]:
        """The steps of the hop, with each of these openings marked as a rim, which a `RaySystem` heeds."""
        steps = list(stops.steps)
        for step, stop in stops.at.items():
            if step <= self.last and not stop.rim and not stops.coincide(start, step):
                steps[step] = dataclasses.replace(stop, margin=0.0, box=stop.aperture.box.moved(-stop.offset))
        return steps[start:end]


def pupils_after(stops: PathStops, last: int, scatterers: list[Scatterer], bulk_band: np.ndarray) -> Pupils | None:
    """As many stops in a row as are within the error allowed; None if the next one is not.

    Args:
        stops: Of the path.
        last: The step of the last stop on this plane.
        scatterers: This plane is the last of them.
        bulk_band: That of its light, hard edges aside, in cycles/m.
    """
    here = scatterers[-1]
    edge_density = np.max([one.edge_density for one in scatterers], axis=0)
    if here.to_detector.ends_at_focus or np.all(edge_density * here.source.box.half < FAINT_EDGES):
        return None
    rims: list[_Rim] = []
    for step, stop in stops.at.items():
        if step > last:
            if type(stop.aperture) not in (Circle, Rectangle):
                break
            rims.append(
                _Rim(step, stop, AbcdSystem(stops.steps[here.step : step], here.source.curvature, stops.wavelength))
            )
    allowed = PUPIL_SHARE * stops.settings.edge_accuracy
    for count in range(len(rims), 0, -1):
        if found := _as_pupils(rims[:count], here._replace(edge_density=edge_density), bulk_band, allowed):
            return found
    return None


class _Rim(NamedTuple):
    """A wide opening, as the small one sees it. Pairs are along the small one's axes."""

    step: int
    stop: Stop
    system: AbcdSystem

    def per_radius(self, block: np.ndarray) -> np.ndarray:
        """How far a unit position or slope moves a ray there, in radii."""
        return np.maximum(np.hypot(*(block / self.stop.aperture.box.half[:, None])), NO_LENGTH)

    def passed(self, source: Support, side: int = -1) -> np.ndarray:
        """The band that it passes from the middle of the small opening: on its near side, or on its far one (+1)."""
        off_centre = (self.system.central_ray(source)[0] + self.stop.offset) / self.stop.aperture.box.half
        return max(1 + side * math.hypot(*off_centre), NO_LENGTH) / (
            self.system.wavelength * self.per_radius(self.system.b)
        )


def _as_pupils(rims: list[_Rim], here: Scatterer, bulk_band: np.ndarray, allowed: float) -> Pupils | None:
    """None if they would err by more than is allowed."""
    half, wavelength = here.source.box.half, here.to_detector.wavelength
    has_edges = here.edge_density * half >= FAINT_EDGES
    narrowest = min(rims, key=lambda rim: rim.passed(here.source)[has_edges].min())
    least = narrowest.passed(here.source)
    curvature = -np.diag((narrowest.system.inverse_b @ narrowest.system.a).diagonal() * has_edges)
    if np.any(np.abs(curvature) @ half > MOST_ADDED_BAND * wavelength * least):
        return None
    defocus = largest_per_axis(inverse(here.to_detector.a) @ here.to_detector.b)

    softness = SOFTEST
    for rim in rims:
        a, b = rim.system.a, rim.system.b
        pencil, passed = rim.per_radius(a + b @ curvature) * half, rim.passed(here.source)
        if np.any(passed * (1 - rim.per_radius(a) * half) < bulk_band):
            return None
        is_lit = has_edges & (passed * (1 - pencil) < BEHIND_THE_NARROWEST * narrowest.passed(here.source, +1))
        along_the_rim = (pencil * np.where(has_edges, EVEN_SPREAD, GAUSSIAN_SPREAD))[::-1]
        blur = rim.per_radius(a) * np.sqrt(wavelength * defocus)
        misjudged = pencil + (blur + along_the_rim**2) / 2  # a round rim curves away by y²/2R
        # The edge density is twice that of even light, which gives the 2 in √(2η). Pixels average the fringes.
        fringes = scattered_fraction(here.edge_density, passed) / np.maximum(math.pi * passed * here.pixel, 1) ** 2
        for axis in np.flatnonzero(is_lit):
            softness = min(softness, float(allowed**2 / fringes[axis] - misjudged[axis]) / MISJUDGED_PER_SOFTNESS)
    if softness < HARDEST:
        return None
    return Pupils(
        last=rims[-1].step,
        parts=len({rim.stop.part for rim in rims}),
        softness=softness,
        distance=max(float(np.abs(rim.system.b).max()) for rim in rims),
        curvature=curvature,
    )


def pupil(system: RaySystem, softness: float, direct: np.ndarray, central: np.ndarray, s_grid: Grid) -> np.ndarray:
    """P, as [sy, sx].

    Args:
        system: The hop, with its rims.
        softness: s.
        direct: The form of each axis.
        central: The ray (x, y, qx, qy) that gives each axis the coordinate which s is not.
        s_grid: Positions along a direct axis, and slopes along the other kind.
    """
    import scipy.interpolate  # it is slow to import, and few runs need it

    box = Box.of(s_grid)
    s = lattice(box, RAYS_ACROSS)
    (x, qx), (y, qy) = ((s[i], central[2 + i]) if direct[i] else (central[i], s[i]) for i in range(2))
    rays, farthest = system.launched(x, y, qx, qy), np.zeros(s[0].shape)
    for step in system.steps:
        if isinstance(step, Stop):
            farthest = np.maximum(farthest, _share_of_radius(rays, step))
        rays = trace_rays([step], rays)
    between = scipy.interpolate.RectBivariateSpline(s[1][:, 0], s[0][0], np.fmin(farthest, 2), kx=1, ky=1)
    return roll_off(between(s_grid[1].points, s_grid[0].points), keep=1 - softness, stop=1 + softness)


def pupil_box(system: RaySystem, softness: float, central: np.ndarray, slopes: Box) -> Box:
    """The part of a box of slopes outside which P is nothing; all of it if P is nothing anywhere."""
    x, y = grid = slopes.pixels(SEARCHED_SLOPES)
    lit = pupil(system, softness, np.zeros(2, bool), central, grid) > DARK
    if not lit.any():
        return slopes
    along_x, along_y = x.points[lit.any(axis=0)], y.points[lit.any(axis=1)]
    return slopes & Box(along_x[0] - x.step, along_y[0] - y.step, along_x[-1] + x.step, along_y[-1] + y.step)


def _share_of_radius(rays: Rays, rim: Stop) -> np.ndarray:
    """1 on the rim, and 0 in its middle."""
    half = rim.aperture.box.half
    x, y = (rays.x + rim.offset[0]) / half[0], (rays.y + rim.offset[1]) / half[1]
    return np.hypot(x, y) if isinstance(rim.aperture, Circle) else np.maximum(np.abs(x), np.abs(y))
