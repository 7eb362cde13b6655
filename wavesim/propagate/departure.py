"""How far a paraxial plan departs from real rays. It decides whether a path must be followed along them.

Some hundreds of rays, drawn as the light is, go through the steps both ways. A real ray lands Δr′ from its paraxial
twin. Where the light's pattern has the spatial frequency f′, that is an error of

    φ = 2π f′·Δr′

in the field. The estimate is the RMS of φ over the rays. f′ is the slope with which the ray arrives, less that of the
wavefront, over λ. The estimate is meant to err on the high side, since that costs only time.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.special

from wavesim.optics.beam import Beam
from wavesim.optics.geometry import inverse
from wavesim.optics.grid import Box
from wavesim.optics.halo import RING
from wavesim.optics.real_rays import Rays, trace_rays
from wavesim.optics.steps import CoordinateChange, Step, Stop, ThinLens, ray_matrix
from wavesim.propagate.abcd import NO_LENGTH, AbcdSystem
from wavesim.propagate.edges import BLURRED_PIXELS
from wavesim.propagate.profiles import Support
from wavesim.propagate.ray_system import RaySystem, joined_flights

RUNGS = (1, 2, 3, 5, 10, 25, 60, 150, 400, 1000, 3000, 10000)
"""The borders of the cells of spatial frequency, in widths of the light's spectrum. Each cell gets one ray."""
CORE_CELLS = 4
"""Light is scattered along x or along y, and seldom far along both. Of two cells, one is among so many brightest."""
POSITIONS, POSITION_WEIGHTS = np.array([-1.0, 0.0, 1.0]), np.array([0.25, 0.5, 0.25])
OF_AN_OPENING, OF_A_SPOT = 0.8, 1.9
"""The outer positions, in half-widths of an evenly lit opening or in σ of a Gaussian spot: near Gauss's nodes."""
FINEST_SEEN = 0.3
"""In cycles per pixel. Finer detail that is moved by less than a pixel leaves that pixel its power."""
PIXEL_AVERAGING = 0.5
"""As in edges.py, with a wider margin."""

OUTER_ZONE = 4
"""In σ of a spot. The amplitude of a Gaussian beam is 2 % there."""
NEARLY_ALL = 0.99
"""Of an emitter's width. If rays from so much of it may reach a window, those of its outer zones are drawn anyway."""
SIGMAS_OF_A_CORE = 4
"""Beyond so many standard deviations of a spectrum, all the light is from edges."""
BRIGHT_RADIUS = 2.5
"""Times the light's mean distance from its centre: how far it is taken to be as bright as there. An evenly lit opening
ends at 2, and a Gaussian beam has fallen to 1/e² at 2.5."""
PLAIN_ABERRATION = 100
"""Times `accuracy`: the width of a halo over that of its spot, from which no rays need be drawn. The halo's rays lie so
far out that the light as a whole is moved by a quarter of that at third order, and by a fifteenth at fifth order."""

_NEVER_SINGULAR = 1 + 1e-12 * np.eye(2)
_LATTICE_WEIGHTS = np.outer(POSITION_WEIGHTS, POSITION_WEIGHTS).reshape(-1, 1)
_THREE_POINTS = np.indices((3, 3, 3, 3)).reshape(4, -1)
_GAUSSIAN_RAYS = OF_A_SPOT * POSITIONS[_THREE_POINTS]
_GAUSSIAN_WEIGHTS = np.array([1, 2 * OF_A_SPOT**2 - 2, 1])[_THREE_POINTS].prod(axis=0) / (2 * OF_A_SPOT**2) ** 4


class Departure(NamedTuple):
    """Two estimates of what the paraxial model leaves out."""

    irradiance: float = 0.0
    """The relative L2 error of the path's own irradiance."""
    phase: float = 0.0
    """The RMS error of its phase, in rad, which shows only where it meets another path."""


class Emitter(NamedTuple):
    """The light that leaves one plane. Pairs are (x, y)."""

    step: int
    support: Support
    spot: Box
    """The centre of the light, with its standard deviation as the half-width."""
    spectrum: np.ndarray
    """The standard deviation of its spatial frequency, hard edges aside, in cycles/m."""
    edge_density: np.ndarray


class Receiver(NamedTuple):
    """A later plane."""

    step: int
    window: Box
    pixel: np.ndarray
    detail: np.ndarray
    """A spatial frequency that the pattern has there whatever the ray, since other stops lie between."""
    sums_power: bool = False
    """Whether only the power in the whole window is read. `pixel` is then the window's size."""


class Comparison:
    """One path, as the plan takes it and as real rays do.

    Args:
        steps: Of the path.
        wavelength: In vacuum, in m.
        exact_kernels: The first and last step of each hop that takes the non-paraxial kernel of free space.
    """

    def __init__(self, steps: Sequence[Step], wavelength: float, exact_kernels: list[tuple[int, int]]) -> None:
        self.steps = steps
        self.wavelength = wavelength
        self.exact_kernels = exact_kernels

    def between(self, emitter: Emitter, receivers: list[Receiver]) -> tuple[list[Departure], Box]:
        """For each receiver, of the light that gets to them all; and the `spot` of that light on the first."""
        curvature = emitter.support.curvature
        systems = [AbcdSystem(self.steps[emitter.step : one.step], curvature, self.wavelength) for one in receivers]
        launch, weight = self._drawn(emitter, *self._reaching_all(emitter, receivers, systems))
        launched = RaySystem((), emitter.support, self.wavelength).launched(*launch)
        from_edges = (np.abs(launch[2:]) > SIGMAS_OF_A_CORE * self.wavelength * emitter.spectrum[:, None]).any(axis=0)
        departures, spots = [], []
        for receiver, system in zip(receivers, systems, strict=True):
            planned = self._as_planned(launched, emitter.step, receiver.step)
            real = _real(system.steps, launched)
            scattered = np.abs(system.b @ launch[2:])
            blurred = from_edges & (scattered > BLURRED_PIXELS * receiver.pixel[:, None]).any(axis=0)
            departures.append(_compared(planned, real, weight, receiver, self.wavelength, blurred))
            landing = np.array(planned[:2])
            centre = landing @ weight
            spots.append(Box.around(centre, math.sqrt(math.pi / 2) * np.abs(landing - centre[:, None]) @ weight))
        return departures, spots[0]

    def _as_planned(self, rays: Rays, start: int, end: int) -> Rays:
        for first, last in self.exact_kernels:
            if start <= first and last <= end:
                rays = _paraxial(self.steps[start:first], rays)
                square = (
                    step._replace(real=None) if isinstance(step, CoordinateChange) else step
                    for step in self.steps[first:last]
                )
                rays, start = trace_rays(square, rays), last
        return _paraxial(self.steps[start:end], rays)

    def _reaching_all(self, emitter: Emitter, receivers: list[Receiver], systems: list[AbcdSystem]) -> tuple[Box, Box]:
        """The positions and the slopes of the rays that may land in every window."""
        support = emitter.support
        positions, slopes = support.box, Box.around(np.zeros(2), self.wavelength * support.bandwidth)
        for receiver, system in zip(receivers, systems, strict=True):
            narrowed = _reaching(system, support, positions, slopes, receiver.window)
            if (narrowed[0].half < NEARLY_ALL * positions.half).any():
                window = Box.around(receiver.window.centre, receiver.window.half + self._aberration(emitter, receiver))
                narrowed = _reaching(system, support, positions, slopes, window)
            positions, slopes = narrowed
        return positions, slopes

    def _drawn(self, emitter: Emitter, positions: Box, slopes: Box) -> tuple[np.ndarray, np.ndarray]:
        """[(x, y, qx, qy), ray], and the share of the power that each ray stands for."""
        (qx, share_x), (qy, share_y) = (self._slopes(emitter, slopes, axis) for axis in range(2))
        in_core = [(-share).argsort().argsort() < CORE_CELLS for share in (share_x, share_y)]
        i, j = (in_core[0][:, None] | in_core[1]).nonzero()
        half = np.minimum(OF_AN_OPENING * positions.half, OF_A_SPOT * emitter.spot.half)
        centre = emitter.spot.centre.clip(positions.low + half, positions.high - half)

        rays = np.empty((4, POSITIONS.size, POSITIONS.size, i.size))
        rays[0], rays[1] = centre[0] + half[0] * POSITIONS[:, None, None], centre[1] + half[1] * POSITIONS[:, None]
        rays[2], rays[3] = qx[i], qy[j]
        weight = (_LATTICE_WEIGHTS * (share_x[i] * share_y[j])).ravel()
        return rays.reshape(4, -1), weight / weight.sum()

    def _aberration(self, emitter: Emitter, receiver: Receiver) -> np.ndarray:
        """How far real rays from the outer zones land from their twins. They may light a window that those miss."""
        steps = self.steps[emitter.step : receiver.step]
        if ThinLens not in map(type, steps):
            return np.zeros(2)
        lit = emitter.support.box & Box.around(emitter.spot.centre, OUTER_ZONE * emitter.spot.half)
        x, y = lit.centre[:, None] + np.abs(lit.half)[:, None] * RING
        launched = RaySystem((), emitter.support, self.wavelength).launched(x, y, 0 * x, 0 * y)
        apart = np.array(_real(steps, launched)[:2]) - _paraxial(steps, launched)[:2]
        return np.abs(np.nan_to_num(apart)).max(axis=1)

    def _slopes(self, emitter: Emitter, slopes: Box, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """The middles of the cells along one axis, and their shares of the power.

        The spectrum is a Gaussian with the tails of a Cauchy distribution. The width e/4π gives those of edges.py.
        """
        low, high = slopes.span(axis)
        sigma = self.wavelength * emitter.spectrum.item(axis)
        tail = self.wavelength * emitter.edge_density.item(axis) / (4 * math.pi)
        rungs = [sign * max(sigma, tail) * rung for rung in RUNGS for sign in (-1, 1)]
        borders = np.array(sorted({low, (low + high) / 2, high, *[one for one in (0.0, *rungs) if low < one < high]}))
        in_core, in_tails = scipy.special.ndtr(borders / sigma), np.arctan2(borders, tail) / math.pi
        shares = np.maximum(in_core[1:] - in_core[:-1], in_tails[1:] - in_tails[:-1] if tail else 1e-30)
        return (borders[1:] + borders[:-1]) / 2, shares / shares.sum()


def gaussian_departure(beam: Beam, receiver: Receiver) -> Departure:
    """For the whole of a beam that nothing has cut. Its rays are drawn at its waist."""
    x, y, px, py = np.sqrt(beam.start.moments().diagonal())[:, None] * _GAUSSIAN_RAYS
    launched = Rays(x, y, px, py, path=0 * x)
    planned, real = _paraxial(beam.steps, launched), _real(beam.steps, launched)
    return _compared(planned, real, _GAUSSIAN_WEIGHTS, receiver, math.tau / beam.start.k)


def _compared(
    planned: Rays,
    real: Rays,
    weight: np.ndarray,
    receiver: Receiver,
    wavelength: float,
    blurred: np.ndarray | bool = False,
) -> Departure:
    """`blurred` marks light from edges that lands far from their image. It only makes fringes with the rest.

    Those move by the difference of the two phases, and pixels average them.
    """
    landing, slope = np.array(planned[:2]), np.array(planned[2:4])
    misplaced = np.array(real[:2]) - landing
    pixel = receiver.pixel[:, None]

    # The wavefront is the least-squares line of slope against position.
    landing -= (landing @ weight)[:, None]
    slope -= (slope @ weight)[:, None]
    spot = (landing * weight) @ landing.T
    slope -= (slope * weight) @ landing.T @ inverse(spot * _NEVER_SINGULAR) @ landing
    frequency = np.maximum(np.abs(slope) / wavelength, receiver.detail[:, None])

    # Rays that are spread or crowded by a share of the spot change the irradiance by as much, however smooth it is.
    size = np.maximum(np.sqrt(spot.diagonal())[:, None], pixel if receiver.sums_power else 0)
    crowding = np.abs(misplaced - (np.where(np.isfinite(misplaced), misplaced, 0) @ weight)[:, None]) / size
    moved = math.tau * np.minimum(frequency, FINEST_SEEN / pixel) * np.abs(misplaced)
    error = np.fmin(np.maximum(moved, crowding).sum(axis=0), 1)
    phase = np.fmin(np.abs(_lag(planned, real)) * (math.tau / wavelength), 1)
    if receiver.sums_power:  # each ray counts for its power, and not for its amplitude
        change = np.abs(_taken(real, receiver.window) - _taken(planned, receiver.window))
        error = np.fmin(error, change)
        return Departure(irradiance=float(error @ weight), phase=float(phase @ weight))
    error = np.where(blurred, np.minimum(error, phase + phase @ weight), error)
    cycles = np.maximum((frequency * pixel).max(axis=0), PIXEL_AVERAGING**2)
    averaged = np.where(blurred, np.minimum(1 / (math.pi * cycles) ** 2, 1), PIXEL_AVERAGING**2 / cycles)
    seen = weight * averaged * _brightness(landing, weight)
    return Departure(irradiance=math.sqrt(error**2 @ seen), phase=math.sqrt(phase**2 @ seen))


def _taken(rays: Rays, window: Box) -> np.ndarray:
    """The share of each ray that a window takes. Its edge is made soft, since each ray stands for many."""
    offsets = (np.array(rays[:2]) - window.centre[:, None]) / window.half[:, None]
    return np.exp(-np.sum(offsets**2, axis=0))


def _brightness(landing: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The irradiance where each ray lands, over its mean for all of them. An error δE changes a frame by 2E·δE.

    The light is taken to fall off from its centre no faster than that from an edge does, as 1/r².
    """
    radius = BRIGHT_RADIUS * np.abs(landing) @ weight
    irradiance = 1 / np.maximum((landing / np.maximum(radius, NO_LENGTH)[:, None]) ** 2, 1).prod(axis=0)
    return irradiance / (irradiance @ weight)


def is_surely_paraxial(beam: Beam, accuracy: float) -> bool:
    """A quick test, for a Gaussian beam that has met no lens.

    A plane that is slanted by α lies x·tan α farther along the beam at x. There a ray of the slope p gains the phase
    kp²x·tan α/2. Over a beam of the radius w and the divergence θ, that has an RMS of about kwθ²·tan α/8, and
    changes the irradiance by up to twice as much. The paraxial kernel errs by less than a slant of θ does.
    """
    slants = 0.0
    for step in beam.steps:
        if isinstance(step, ThinLens):
            return False
        if isinstance(step, CoordinateChange) and step.real is not None:
            a, b, c, d = step.matrix
            squared = (a * d - b * c) ** 2  # cos²α, or its inverse
            slants += math.sqrt(max(squared, 1 / squared) - 1)
    at_start, divergence = beam.start.radius_and_divergence()
    radius = max(at_start, beam.gaussian.radius_and_divergence()[0])
    w, theta = 2 * radius, 2 * divergence
    return beam.start.k * w * theta**2 * (theta + slants) / 4 < accuracy / 2


def is_plainly_aberrated(beam: Beam, pixel: np.ndarray, accuracy: float) -> bool:
    """A quick test that a Gaussian beam needs real rays: its halo is not small beside its spot, or beside a pixel."""
    if beam.halo is None or not beam.is_gaussian:
        return False
    spot = np.maximum(beam.gaussian.moments().diagonal()[:2], pixel**2)
    return bool(np.any(beam.halo.covariance(beam.sigmas).diagonal()[:2] > (PLAIN_ABERRATION * accuracy) ** 2 * spot))


def wavefront_error(beam: Beam, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For a beam that nothing has cut: the phase that its closed form leaves out, and its amplitude over its peak's.

    The phase is that of the likeliest ray to land on each of the points, [(x, y), point].
    """
    steps = beam.steps
    spread = np.sqrt(beam.start.moments().diagonal())
    to_landing = ray_matrix(steps)[:2] * spread
    sigmas = to_landing.T @ inverse(to_landing @ to_landing.T) @ points
    x, y, px, py = spread[:, None] * sigmas
    launched = Rays(x, y, px, py, path=0 * x)
    phase = beam.start.k * _lag(_paraxial(steps, launched), _real(steps, launched))
    return phase, np.exp(-np.sum(sigmas**2, axis=0) / 4)


def _real(steps: Sequence[Step], rays: Rays) -> Rays:
    return trace_rays(joined_flights([step for step in steps if not isinstance(step, Stop)]), rays)


def _paraxial(steps: Sequence[Step], rays: Rays) -> Rays:
    """The optical path of a paraxial ray is half the change in r·p."""
    x, y, px, py = ray_matrix(steps) @ rays[:4]
    return Rays(x, y, px, py, path=rays.path + (x * px + y * py - rays.x * rays.px - rays.y * rays.py) / 2)


def _lag(planned: Rays, real: Rays) -> np.ndarray:
    """The real optical path less the planned one, at the same point."""
    sideways = (real.x - planned.x) * (real.px + planned.px) + (real.y - planned.y) * (real.py + planned.py)
    return real.path - planned.path - sideways / 2


def _reaching(system: AbcdSystem, source: Support, positions: Box, slopes: Box, window: Box) -> tuple[Box, Box]:
    """The two boxes, narrowed to the paraxial rays that may land in a window, if there are any."""
    landing, _ = system.central_ray(source)
    window = window.moved(-landing)

    def narrowed(own: Box, inverse_block: np.ndarray, other: Box, other_block: np.ndarray) -> Box:
        through, by_other = window.mapped(inverse_block), other.mapped(inverse_block @ other_block)
        part = own & Box.around(through.centre - by_other.centre, through.half + by_other.half)
        return own if part.empty else part

    positions = positions.moved(-source.centre)
    slopes = narrowed(slopes, system.inverse_b, positions, system.a)
    if not system.ends_at_focus:
        positions = narrowed(positions, inverse(system.a), slopes, system.b)
    return positions.moved(source.centre), slopes
