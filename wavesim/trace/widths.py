"""The radius of a beam along its path, from its second moments (ISO 11146).

Along a stretch of a medium of index n, with the reduced distance s = z/n, the variance of position grows as

    σ²(s) = Σ_xx + 2s·Σ_xp + s²·Σ_pp

and the radius is w = 2σ. For a Gaussian beam that is the 1/e² radius. It is exact, within paraxial optics, for any
astigmatism, mode or M². A hard edge gives an infinite Σ_pp, so a stop is replaced by the soft Gaussian opening that
leaves the beam as wide as the stop does. That is a sketch: it gives the shadow, and about the spread of the main lobe.
"""

import math
from typing import NamedTuple

import numpy as np

from wavesim.optics.beam import Beam, Moments
from wavesim.optics.history import History
from wavesim.optics.ray import Ray
from wavesim.optics.steps import Step, Stop
from wavesim.parts.point_sources import PointSource
from wavesim.parts.sources import Laser, PlaneWave, Source
from wavesim.trace.optical_table import OpticalTable


class Spread(NamedTuple):
    """The variance of a beam along one direction across it, as a function of the distance z along a stretch."""

    constant: float
    """In m²."""
    linear: float
    """Half of the coefficient of z, in m."""
    quadratic: float
    """That of z²."""

    @classmethod
    def of(cls, moments: Moments, across: np.ndarray, n: float) -> "Spread":
        """Along a unit vector (H, V), in a medium of index n."""
        (positions, mixed), (_, slopes) = moments.covariance.reshape(2, 2, 2, 2).transpose(0, 2, 1, 3) @ across @ across
        return cls(float(positions), float(mixed) / n, float(slopes) / n**2)

    def radius(self, z: np.ndarray | float) -> np.ndarray:
        """2σ, in m."""
        return 2 * np.sqrt(np.maximum(self.constant + z * (2 * self.linear + z * self.quadratic), 0.0))

    @property
    def waist_at(self) -> float:
        """The z of its least radius; infinite if it does not spread."""
        return -self.linear / self.quadratic if self.quadratic > 0 else math.inf

    def samples(self, length: float, count: int) -> np.ndarray:
        """Distances from 0 to `length` at which to draw it. Half of them crowd about a waist, however sharp."""
        even = np.linspace(0, length, count)
        waist = self.waist_at
        if not 0 < waist < length:
            return even
        rayleigh = max(float(self.radius(waist)) / (2 * math.sqrt(self.quadratic)), 1e-9 * length)
        first, last = math.asinh(-waist / rayleigh), math.asinh((length - waist) / rayleigh)
        return np.unique([*even, waist, *(waist + rayleigh * np.sinh(np.linspace(first, last, count)[1:-1]))])


class Widths:
    """The second moments of the beams on one table. Paths that share a start share the work."""

    def __init__(self, table: OpticalTable) -> None:
        self.table = table
        self._known: dict[History[Step], Moments] = {}
        self._launched: dict[tuple[str, float], tuple[int, Moments] | None] = {}

    def launched(self, ray: Ray) -> tuple[int, Moments] | None:
        """How many of a beam's steps are its source's own, and its moments then. None for a lamp, which has no beam."""
        key = ray.source, ray.wavelength
        if key not in self._launched:
            source = self.table.placed[ray.source].part
            assert isinstance(source, Source)
            self._launched[key] = _launched(source.model_copy(update={"wavelength": ray.wavelength}), ray.beam.sigmas)
        return self._launched[key]

    def moments(self, ray: Ray) -> Moments | None:
        """Those of a beam where it stands, in its own frame; None for a lamp."""
        if (launched := self.launched(ray)) is None:
            return None
        own_steps, moments = launched
        pending, link = [], ray.beam.history
        while link is not None and link.size > own_steps and link not in self._known:
            pending.append(link)
            link = link.before
        moments = self._known.get(link, moments) if link else moments
        for link in reversed(pending):
            self._known[link] = moments = after_step(moments, link.last, ray.wavelength)
        return moments


def after_step(moments: Moments, step: Step, wavelength: float) -> Moments:
    """The moments behind one more step."""
    if not isinstance(step, Stop):
        return moments.through(step.ray_matrix())
    if step.rim:
        return moments
    centre, covariance = moments
    for axis in (0, 1):
        variance, box = covariance[axis, axis], step.box
        low, high = (box.left, box.right) if axis == 0 else (box.bottom, box.top)
        radius = 2 * math.sqrt(variance)
        lit = max(low, centre[axis] - radius), min(high, centre[axis] + radius)
        low, high = lit if lit[0] < lit[1] else (low, high)
        narrowed = min(((high - low) / 4) ** 2, variance)
        # What goes with position, as a curved wavefront's slope does, is narrowed and moved along with it.
        regression = covariance[axis] / variance
        centre = centre + regression * ((low + high) / 2 - centre[axis])
        covariance = covariance - np.outer(regression, regression) * (variance - narrowed)
        covariance[2 + axis, 2 + axis] += (wavelength / (2 * math.tau)) ** 2 * (1 / narrowed - 1 / variance)
    return Moments(centre, covariance)


def _launched(source: Source, sigmas: float) -> tuple[int, Moments] | None:
    if not (source.is_spatially_coherent or isinstance(source, Laser)):
        return None
    beam: Beam = source.profile(sigmas)
    if isinstance(source, Laser):
        waist = np.array(source.waist)
        radii = waist * np.sqrt(_orders(source.mode))
        slopes = radii / waist * np.array(source.m2) * source.wavelength / (math.pi * waist)
    elif isinstance(source, PlaneWave):
        radii, slopes = np.full(2, source.diameter / 2), np.zeros(2)
    elif isinstance(source, PointSource):
        slopes = np.full(2, math.tan(source.half_angle))
        radii = source.wavelength / (math.pi * slopes)
    else:
        return len(beam.steps), beam.moments()
    return len(beam.steps), Moments(np.zeros(4), np.diag(np.concatenate([radii, slopes]) ** 2 / 4))


def _orders(mode: str) -> np.ndarray:
    """M² along x and y of a mode such as "HG1,0": 2m + 1 for Hermite's, and 2p + |l| + 1 for Laguerre's."""
    first, second = map(int, mode[2:].split(","))
    return np.array([2 * first + 1, 2 * second + 1] if mode.startswith("HG") else [2 * first + abs(second) + 1] * 2)
