"""A path's transverse profile as the trace knows it: its history, and a bound on where its light is."""

import math
from typing import NamedTuple

import numpy as np

from wavesim.optics.apertures import Aperture
from wavesim.optics.chain import Chain, chained, listed
from wavesim.optics.gaussian import Gaussian
from wavesim.optics.geometry import Matrix, inverse, make
from wavesim.optics.grid import Box
from wavesim.optics.steps import Focus, Linear, Remap, Step, Stop, carry

PLANE_WAVE_WAIST = 1e3
"""A plane wave is a Gaussian this wide, in metres: flat to 1e-9 across any optic, and finite at a focus."""
_ON_AXIS = np.zeros(4)


def clear_sigmas(accuracy: float) -> float:
    """An edge this many standard deviations from a Gaussian cuts off an amplitude of accuracy/2 at most."""
    return 2 * math.sqrt(math.log(2 / accuracy))


class Envelope(NamedTuple):
    """A Gaussian in (x, y, px, py) that holds the bulk of the light within `Beam.sigmas` of its centre."""

    centre: np.ndarray
    covariance: np.ndarray

    def through(self, matrix: np.ndarray) -> "Envelope":
        return Envelope(matrix.dot(self.centre), matrix.dot(self.covariance).dot(matrix.T))

    def box(self, sigmas: float) -> Box:
        x, y = self.centre.item(0), self.centre.item(1)
        wide, high = (sigmas * math.sqrt(max(self.covariance.item(i, i), 0.0)) for i in range(2))
        return Box(x - wide, y - high, x + wide, y + high)


class Beam(NamedTuple):
    start: Gaussian
    """The profile at the source."""
    guide: Gaussian
    """The profile here, had no stop been met."""
    sigmas: float
    history: Chain[Step] | None = None
    counted_radius: float | None = None
    """For a plane wave, the radius at the source within which its power is counted."""
    diffracted: Envelope | None = None
    """Set once a stop has cut the beam, after which it is no longer Gaussian."""
    stops: tuple[Stop, ...] = ()
    """The stops that cut the bulk of the beam."""

    @property
    def unbounded(self) -> bool:
        return self.counted_radius is not None and self.diffracted is None

    @property
    def steps(self) -> tuple[Step, ...]:
        return listed(self.history)

    def envelope(self) -> Envelope:
        if self.diffracted is not None:
            return self.diffracted
        covariance = self.guide.moments()
        if self.counted_radius is not None:
            covariance *= (2 * self.counted_radius / (self.sigmas * PLANE_WAVE_WAIST)) ** 2
        return Envelope(_ON_AXIS, covariance)

    def envelope_numbers(self) -> tuple[list[float], list[list[float]]]:
        """`envelope` as plain lists, which are quicker in the search for the next part."""
        if self.diffracted is None and self.counted_radius is None:
            return [0.0] * 4, self.guide.moment_rows()
        centre, covariance = self.envelope()
        return centre.tolist(), covariance.tolist()

    def cone(self) -> tuple[float, float]:
        """(r, s) such that, z farther on, the bulk of the light lies within r + |z|·s of the chief ray."""
        if self.diffracted is None and self.counted_radius is None:
            xx, xy, yy, _, k = self.guide
            a, b, d = xx.imag, abs(xy.imag), yy.imag
            most = self.sigmas * self.sigmas / (2.0 * k) * (a + b if a > d else d + b)
            radius = math.sqrt(most / (a * d - b * b))
            return radius, math.sqrt(most) + radius * math.hypot(xx.real, xy.real, xy.real, yy.real)
        (x, y, px, py), m = self.envelope_numbers()
        radius, slope = (self.sigmas * math.sqrt(max(m[i][i], m[i + 1][i + 1]) + abs(m[i][i + 1])) for i in (0, 2))
        return math.hypot(x, y) + radius, math.hypot(px, py) + slope

    def lit(self) -> Box:
        """Where there may be light, the faint wings that edges scatter included."""
        if self.unbounded:
            return Envelope(_ON_AXIS, self.guide.moments()).box(self.sigmas)
        return self.envelope().box(self.sigmas * (1.4 if self.diffracted is None else 30))

    def then(self, step: Linear) -> "Beam":
        start, guide, sigmas, history, counted_radius, diffracted, stops = self
        diffracted = diffracted and diffracted.through(step.ray_matrix())
        return make(Beam, (start, step.move(guide), sigmas, Chain(history, step), counted_radius, diffracted, stops))

    def remapped(self, matrix: Matrix) -> "Beam":
        a, b, c, d = matrix
        return self if math.hypot(a - 1.0, b, c, d - 1.0) < 1e-15 else self.then(make(Remap, (matrix,)))

    def stopped(self, stop: Stop, diffracted: Envelope) -> "Beam":
        return self._replace(history=Chain(self.history, stop), diffracted=diffracted, stops=(*self.stops, stop))

    def before(self, stop: Stop) -> "Beam":
        """The beam that arrived at one of its stops, for propagation only: its envelope is still that of the end."""
        steps = self.steps
        steps = steps[: next(i for i, step in enumerate(steps) if step is stop)]
        return self._replace(
            history=chained(steps), guide=carry(self.start, steps), stops=self.stops[: self.stops.index(stop)]
        )

    def past_rim(self, aperture: Aperture, offset: np.ndarray, part: str) -> "Beam":
        opening, bulk = aperture.box.moved(-offset), self.envelope().box(self.sigmas)
        margin = max(
            min(
                opening.right - bulk.right,
                opening.top - bulk.top,
                bulk.left - opening.left,
                bulk.bottom - opening.bottom,
            ),
            0.0,
        )
        stop = Stop(aperture, offset, part, 2 / opening.half, opening, margin)
        return self._replace(history=Chain(self.history, stop))

    def cut(self, aperture: Aperture, offset: np.ndarray, part: str) -> "Beam | None":
        """The beam behind an aperture that its chief ray meets at `offset`; None if no light falls on it."""
        opening = aperture.box.moved(-offset) & self.lit()
        if opening.empty:
            return None
        centre, covariance = self.envelope()
        spot = covariance[:2, :2]
        bulk = opening & Envelope(centre, covariance).box(self.sigmas)
        if self.unbounded or bulk.empty:
            bulk = opening
        if self.unbounded:
            edges = aperture.edges(offset, self.guide.moments()[:2, :2])
        elif self.diffracted is None:
            edges = aperture.edges(offset, spot)
        else:  # a diffracted beam may be bright right up to the border of its envelope
            edges = aperture.edges(offset + bulk.centre, spot * self.sigmas**2)

        # Keep the wavefront's curvature and its spread of slopes; add the slopes that the aperture scatters.
        curvature = covariance[2:, :2].dot(inverse(spot))
        spread = np.maximum((covariance[2:, 2:] - curvature.dot(covariance[:2, 2:])).diagonal(), 0)
        scattered = (
            math.tau
            / self.guide.k
            * np.maximum(aperture.band, np.minimum(1.5 * edges, aperture.widest + 3 / bulk.half))
        )
        own = np.concatenate([bulk.half, np.minimum(scattered, 1.0)]) ** 2 / self.sigmas**2
        own[2:] += spread
        shear = Focus(-curvature).ray_matrix()
        moved = np.concatenate([bulk.centre, centre[2:] + curvature.dot(bulk.centre - centre[:2])])
        return self.stopped(Stop(aperture, offset, part, edges, opening), Envelope(moved, (shear * own).dot(shear.T)))
