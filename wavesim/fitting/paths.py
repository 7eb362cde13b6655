"""The paths that interfere on a camera, and light in which their phases can be set at will.

A mirror that moves by λ/2 takes the fringes through a whole period, so a fit's cost has a false minimum for every
fringe. While it searches, a fit therefore gives each path a phase ψ of its own, in place of the one that its length
gives it. The cost is then smooth in the lengths. `fringe_orders.py` brings the two phases together at the end.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wavesim.detect.light import Light
from wavesim.optics.geometry import Plane
from wavesim.optics.ray import Ray

SAME_LENGTH = 5
"""In wavelengths. Rays of one route whose lengths are so near are one path, as are the orders behind a grating."""
LEAST_AMPLITUDE = 0.03
"""Of the brightest path's. A fainter one keeps its phase relative to the path that it is a ghost of."""
MOST_PATHS = 10
"""The phase of each costs three frames whenever it is sought."""


class PathName(NamedTuple):
    """It stays the same while the parts move a little."""

    source: str
    beam: int
    route: tuple[str, ...]
    rank: int
    """Among the paths of that route, in the order of the trace."""

    @property
    def arm(self) -> tuple[str, ...]:
        """The parts on its way, each once. A ghost has the same."""
        return self.source, *dict.fromkeys(self.route)


class Wavefront(NamedTuple):
    """A path near one point of a camera."""

    phase: float
    """In rad, counted from the source."""
    gradient: np.ndarray
    """Of the phase along (x, y), in rad/m."""


def path_names(rays: Sequence[Ray]) -> list[PathName]:
    """That of each ray."""
    names = []
    lengths: dict[tuple[str, int, tuple[str, ...]], list[float]] = {}
    for ray in rays:
        family = ray.source, ray.emission.beam[0], ray.route
        known = lengths.setdefault(family, [])
        near = [i for i, length in enumerate(known) if abs(ray.optical_path - length) < SAME_LENGTH * ray.wavelength]
        if not near:
            known.append(ray.optical_path)
        names.append(PathName(*family, rank=near[0] if near else len(known) - 1))
    return names


def interfering_paths(rays: Sequence[Ray]) -> list[PathName]:
    """The bright paths of the source that has most of them, the brightest first. There are none, or two or more."""
    power: dict[PathName, float] = {}
    for name, ray in zip(path_names(rays), rays, strict=True):
        power[name] = power.get(name, 0.0) + ray.strength**2
    least = LEAST_AMPLITUDE**2 * max(power.values(), default=0.0)
    bright = sorted((name for name in power if power[name] > least), key=lambda name: -power[name])
    for source, count in Counter(name.source for name in bright).most_common(1):
        if count > 1:
            return [name for name in bright if name.source == source][:MOST_PATHS]
    return []


def wavefronts(rays: Sequence[Ray], plane: Plane, point: np.ndarray) -> dict[PathName, Wavefront]:
    """Each path's wavefront at a point of a plane: φ = k·(L + p·d + dᵀCd/2), at the offset d from its chief ray.

    L is the optical path and p the slope. The curvature C is that of the beam's second moments.
    """
    found: dict[PathName, Wavefront] = {}
    for name, ray in zip(path_names(rays), rays, strict=True):
        if name not in found:
            moments = ray.beam_on(plane).moments().covariance
            curvature = np.linalg.solve(moments[:2, :2], moments[:2, 2:]).T
            offset, slope, k = point - ray.spot(plane), ray.slope(plane), math.tau / ray.wavelength
            bend = curvature.dot(offset)
            found[name] = Wavefront(k * (ray.optical_path + (slope + bend / 2).dot(offset)), k * (slope + bend))
    return found


class ShiftedLight(Light):
    """Light in which each named path has a further phase, in rad, which is the same at every wavelength."""

    def __init__(self, light: Light, shifts: Mapping[PathName, float]) -> None:
        super().__init__(light.sources, light.modes)
        self._shifts = shifts
        self._of_arm = {name.arm: shift for name, shift in reversed(list(shifts.items()))}

    def weights(self, rays: Sequence[Ray]) -> np.ndarray:
        shifts = [self._shifts.get(name, self._of_arm.get(name.arm, 0.0)) for name in path_names(rays)]
        factors = np.exp(1j * np.array(shifts))
        return super().weights(rays) * np.outer(factors, factors.conj())
