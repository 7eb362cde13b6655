"""A path's transverse profile as the trace knows it: the steps that it has taken, and a bound on where its light is.

The trace never samples a field. A Gaussian is carried exactly. Once a stop has cut it, only its moments are: the
centre m and the covariance Σ of position and slope. A ray matrix M takes them to Mm and MΣMᵀ (Bastiaans, J. Opt. Soc.
Am. 69, 1710, 1979; ISO 11146). They tell which parts the light can touch. `wavesim.propagate` later replays the steps.
"""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from wavesim.optics.apertures import Aperture
from wavesim.optics.gaussian import Gaussian
from wavesim.optics.geometry import Matrix, inverse
from wavesim.optics.grid import Box
from wavesim.optics.halo import Halo
from wavesim.optics.history import History, history_of, listed
from wavesim.optics.real_rays import RayMap
from wavesim.optics.records import often_replaced
from wavesim.optics.steps import CoordinateChange, Linear, Step, Stop, ThinLens, propagate_gaussian, ray_matrix

PLANE_WAVE_WAIST = 1e3
"""A plane wave is a Gaussian this wide, in metres: flat to 1e-9 across any optic, and finite at a focus."""
GAUSSIAN_WINGS = 1.4
"""Times the bulk's radius. The amplitude there is about the square of that at the bulk's edge: (accuracy/2)²."""
DIFFRACTED_WINGS = 30
"""The same for light from hard edges, whose power outside a radius falls only as 1/r: to about 0.1 % here."""
BULK_BANDWIDTH = 1.5
"""Times the edge density: the spatial frequency beyond which edges scatter 1/(2π²·1.5), or 3 %, of the power."""
SIDE_LOBES = 3
"""Over an opening's half-width: the spatial frequency that holds the first five side lobes of its pattern."""
_ON_AXIS = np.zeros(4)


def clear_sigmas(accuracy: float) -> float:
    """How many standard deviations σ of the irradiance hold the bulk of a beam.

    A Gaussian's amplitude at the distance sσ is exp(−s²/4), so an edge there cuts off accuracy/2 at most.
    """
    return 2 * math.sqrt(math.log(2 / accuracy))


def accuracy_of(sigmas: float) -> float:
    """The inverse of `clear_sigmas`."""
    return 2 * math.exp(-(sigmas**2) / 4)


class Moments(NamedTuple):
    """A Gaussian in (x, y, px, py), in m and rad, that holds the bulk of the light within `Beam.sigmas`."""

    centre: np.ndarray
    covariance: np.ndarray

    def through(self, matrix: np.ndarray) -> "Moments":
        """Behind a system with this ray matrix."""
        return Moments(matrix.dot(self.centre), matrix.dot(self.covariance).dot(matrix.T))

    def box(self, sigmas: float) -> Box:
        """The positions within so many standard deviations of the centre."""
        x, y = self.centre.item(0), self.centre.item(1)
        wide = sigmas * math.sqrt(max(self.covariance.item(0, 0), 0.0))
        high = sigmas * math.sqrt(max(self.covariance.item(1, 1), 0.0))
        return Box(x - wide, y - high, x + wide, y + high)


@often_replaced
class Beam(NamedTuple):
    """A scalar profile about a chief ray. Its "bulk" is the light within `sigmas` standard deviations of its centre."""

    start: Gaussian
    """The profile at the source."""
    gaussian: Gaussian
    """The profile here, had no stop been met."""
    sigmas: float
    """See `clear_sigmas`."""
    history: History[Step] | None = None
    counted_radius: float | None = None
    """For a plane wave, the radius at the source within which its power is counted, in m."""
    diffracted: Moments | None = None
    """Set once a stop has cut the beam, after which it is no longer Gaussian."""
    stops: tuple[Stop, ...] = ()
    """The stops that cut the bulk of the beam."""
    halo: Halo | None = None
    """Set once a real lens or curved mirror has given it aberrations."""
    spread: np.ndarray | None = None
    """Set if it stands for a partly coherent beam: the 4 × 4 covariance with which copies of `start` are moved."""

    @property
    def is_gaussian(self) -> bool:
        """Whether it is a Gaussian beam of finite width that nothing has cut."""
        return self.counted_radius is None and self.diffracted is None

    @property
    def unbounded(self) -> bool:
        """Whether it is a plane wave that nothing has cut."""
        return self.counted_radius is not None and self.diffracted is None

    @property
    def steps(self) -> tuple[Step, ...]:
        """From the source to here."""
        return listed(self.history)

    def key(self) -> Hashable:
        """Equal for two beams only if they are the same profile."""
        if self.is_gaussian:
            return self.gaussian
        return self.start, *(step.key() for step in self.steps)

    def moments(self) -> Moments:
        """Where the bulk is. That of a plane wave is the light that left its source's `diameter`."""
        moments = self._paraxial_moments()
        if self.halo is None:
            return moments
        return Moments(moments.centre, moments.covariance + self.halo.covariance(self.sigmas))

    def _paraxial_moments(self) -> Moments:
        if self.diffracted is not None:
            return self.diffracted
        covariance = self.gaussian.moments()
        if self.spread is not None:
            matrix = ray_matrix(self.steps)
            covariance += matrix @ self.spread @ matrix.T
        if self.counted_radius is not None:  # a waist is two standard deviations
            covariance *= (2 * self.counted_radius / (self.sigmas * PLANE_WAVE_WAIST)) ** 2
        return Moments(_ON_AXIS, covariance)

    def cone(self) -> tuple[float, float]:
        """(r, s) such that, z farther on, the bulk lies within r + |z|·s of the chief ray."""
        if self.is_gaussian and self.halo is None and self.spread is None:
            radius, slope = self.gaussian.radius_and_divergence()
            return self.sigmas * radius, self.sigmas * slope
        moments = self.moments()
        (x, y, px, py), m = moments.centre.tolist(), moments.covariance.tolist()
        radius = self.sigmas * math.sqrt(max(m[0][0], m[1][1]) + abs(m[0][1]))
        slope = self.sigmas * math.sqrt(max(m[2][2], m[3][3]) + abs(m[2][3]))
        return math.hypot(x, y) + radius, math.hypot(px, py) + slope

    def lit(self) -> Box:
        """Where there may be light, the faint wings included."""
        if self.unbounded:
            return Moments(_ON_AXIS, self.gaussian.moments()).box(self.sigmas)
        return self.moments().box(self.sigmas * (GAUSSIAN_WINGS if self.diffracted is None else DIFFRACTED_WINGS))

    def then(self, step: Linear) -> "Beam":
        """The beam behind one more step."""
        return self._replace(
            gaussian=step.apply(self.gaussian),
            history=History(self.history, step),
            diffracted=None if self.diffracted is None else self.diffracted.through(step.ray_matrix()),
            halo=None if self.halo is None else self.halo.then(step),
        )

    def with_halo(self) -> "Beam":
        """The beam, with its aberrations followed from here on. A real lens or mirror asks for this before it acts."""
        if self.halo is not None:
            return self
        return self._replace(halo=Halo.around(*self.moments(), self.sigmas))

    def remapped(self, matrix: Matrix, real: RayMap | None = None) -> "Beam":
        """The beam in the coordinates r′ = matrix·r. A change that is only rounding is not recorded."""
        a, b, c, d = matrix
        return self if math.hypot(a - 1.0, b, c, d - 1.0) < 1e-15 else self.then(CoordinateChange(matrix, real))

    def stopped(self, stop: Stop, diffracted: Moments) -> "Beam":
        """The beam behind a stop, where it has these moments."""
        return self._replace(
            history=History(self.history, stop), diffracted=diffracted, stops=(*self.stops, stop), halo=None
        )

    def before(self, stop: Stop) -> "Beam":
        """The beam that arrived at one of its stops, for propagation only: its moments are still those of the end."""
        return self.first_steps(next(i for i, step in enumerate(self.steps) if step is stop))

    def matrix_from(self, stop: Stop) -> np.ndarray:
        """The ray matrix from one of its stops to where it is now."""
        steps = self.steps
        return ray_matrix(steps[next(i for i, step in enumerate(steps) if step is stop) :])

    def first_steps(self, count: int) -> "Beam":
        """The same, after so many of its steps."""
        steps = self.steps[:count]
        return self._replace(
            history=history_of(steps),
            gaussian=propagate_gaussian(self.start, steps),
            stops=tuple(step for step in steps if isinstance(step, Stop) and not step.rim),
        )

    def past_rim(self, aperture: Aperture, offset: np.ndarray, part: str) -> "Beam":
        """The beam behind an opening that its bulk clears. Its chief ray passes at `offset`."""
        opening, bulk = aperture.box.moved(-offset), self.moments().box(self.sigmas)
        gaps = (
            bulk.left - opening.left,
            bulk.bottom - opening.bottom,
            opening.right - bulk.right,
            opening.top - bulk.top,
        )
        stop = Stop(aperture, offset, part, edge_density=2 / opening.half, box=opening, margin=max(min(gaps), 0.0))
        return self._replace(history=History(self.history, stop))

    def cut(self, aperture: Aperture, offset: np.ndarray, part: str) -> "Beam | None":
        """The beam behind an aperture that its chief ray meets at `offset`; None if no light falls on it.

        Its bulk is the part of the arriving bulk that lies in the opening. That spreads by the slope λF, where F is
        the larger of the pattern's bandwidth and the spatial frequency that holds 97 % of what the edges scatter.
        """
        opening = aperture.box.moved(-offset) & self.lit()
        if opening.empty:
            return None
        arriving = self.moments()
        spot = arriving.covariance[:2, :2]
        bulk = opening & arriving.box(self.sigmas)
        if self.unbounded or bulk.empty:
            bulk = opening
        if (soft := getattr(aperture, "bulk", None)) and not (narrower := bulk & soft.moved(-offset)).empty:
            bulk = narrower  # of a function with soft edges
        if self.unbounded:
            edge_density = aperture.edge_density(offset, self.gaussian.moments()[:2, :2])
        elif self.diffracted is None:
            edge_density = aperture.edge_density(offset, spot)
        else:  # a diffracted beam may be bright right up to the border of its bulk
            edge_density = aperture.edge_density(offset + bulk.centre, spot * self.sigmas**2)

        from_edges = np.minimum(BULK_BANDWIDTH * edge_density, aperture.max_bandwidth + SIDE_LOBES / bulk.half)
        scattered_slope = math.tau / self.gaussian.k * np.maximum(aperture.bandwidth, from_edges)
        leaving = self._moments_behind(arriving, bulk, np.minimum(scattered_slope, 1.0))
        return self.stopped(Stop(aperture, offset, part, edge_density, opening), leaving)

    def _moments_behind(self, arriving: Moments, bulk: Box, scattered_slope: np.ndarray) -> Moments:
        """Light that fills `bulk`, with the arriving wavefront and spread of slopes, and the scattered slopes too.

        A slope is p = C·r + q. The curvature C = Σ_pr Σ_rr⁻¹ is kept. So is the variance of q, Σ_pp − C·Σ_rp, and the
        scattered slopes add to it. A box of half-width h gets the standard deviation h/sigmas.
        """
        covariance = arriving.covariance
        curvature = covariance[2:, :2].dot(inverse(covariance[:2, :2]))
        spread = np.maximum((covariance[2:, 2:] - curvature.dot(covariance[:2, 2:])).diagonal(), 0)
        variances = np.concatenate([bulk.half, scattered_slope]) ** 2 / self.sigmas**2
        variances[2:] += spread
        wavefront = ThinLens(-curvature).ray_matrix()
        slope = arriving.centre[2:] + curvature.dot(bulk.centre - arriving.centre[:2])
        return Moments(np.concatenate([bulk.centre, slope]), (wavefront * variances).dot(wavefront.T))
