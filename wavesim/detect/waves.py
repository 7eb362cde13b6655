"""A path as a scalar wave on a detector's plane.

    E(r) = envelope(r − origin)·exp(i(phase + gradient·r + rᵀ·curvature·r/2))

The exponential is the carrier. It holds the path's optical length, its slant to the plane and its wavefront's
curvature, all in closed form, so the envelope is smooth however fine the fringes between two waves may be.
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavesim.devices.backend import Array, Backend
from wavesim.optics.beam import Beam
from wavesim.optics.geometry import Plane, inverted
from wavesim.optics.grid import Box, Grid
from wavesim.optics.ray import Ray
from wavesim.propagate.plan import Target, propagate
from wavesim.propagate.profiles import GaussianProfile, Profile, quadratic_phasor
from wavesim.propagate.split_plan import plan_split_step
from wavesim.propagate.split_step import split_step
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings

FAINTEST_PRODUCT = 1e-5
"""Times `accuracy`: the product of two Gaussians, over that of their peaks, below which it is left out."""


class Wave(NamedTuple):
    """The wave of the module's equation. Pairs are (x, y) on the plane."""

    profile: Profile
    """It gives the envelope."""
    origin: np.ndarray
    """Where the chief ray meets the plane, in m."""
    box: Box
    """Outside it the wave is dark, or is not wanted."""
    phase: float
    """In rad."""
    gradient: np.ndarray
    """In rad/m."""
    curvature: np.ndarray
    """2 × 2, in rad/m²."""
    share: float = 1.0
    """For the ghost of a lens, its amplitude over the brightest path's."""
    is_mostly_smooth: bool = False
    """Whether the light beyond its `bulk_bandwidth` is known to make fringes that count only with the bulk."""

    @classmethod
    def on(cls, plane: Plane, ray: Ray, target: Target, settings: Settings, log: Log) -> "Wave | None":
        """Propagate a ray that stands on `plane`. None if it leaves the target dark."""
        return cls.of(ray.beam_on(plane), ray.spot(plane), ray.slope(plane), ray.phase, target, settings, log)

    @classmethod
    def of(
        cls,
        beam: Beam,
        origin: np.ndarray,
        slope: np.ndarray,
        phase: float,
        target: Target,
        settings: Settings,
        log: Log,
    ) -> "Wave | None":
        """Propagate a beam whose chief ray meets the plane at `origin`, with this slope and phase."""
        seen = target._replace(box=target.box.moved(-origin))
        plan = plan_split_step(beam, seen, settings, log)
        profile = split_step(plan, settings, log) if plan else propagate(beam, seen, settings, log)
        return None if profile is None else cls.placed(profile, beam.start.k, origin, slope, phase, target)

    @classmethod
    def placed(
        cls, profile: Profile, k: float, origin: np.ndarray, slope: np.ndarray, phase: float, target: Target
    ) -> "Wave":
        """Write a profile's carrier about the plane's origin.

        The chief ray gives k·slope·(r − origin), and the profile k(p·Δ + ΔᵀCΔ/2) with Δ = r − centre.
        """
        support = profile.support
        (x, y), (slope_x, slope_y), (px, py) = origin.tolist(), slope.tolist(), support.slope.tolist()
        cx, cy = x + support.centre.item(0), y + support.centre.item(1)
        bend_x, bend_y = support.curvature.dot((cx, cy)).tolist()
        return cls(
            profile=profile,
            origin=origin,
            box=support.box.moved(origin) & target.box,
            phase=phase + k * (cx * (bend_x / 2 - px) + cy * (bend_y / 2 - py) - slope_x * x - slope_y * y),
            gradient=np.array((k * (slope_x + px - bend_x), k * (slope_y + py - bend_y))),
            curvature=k * support.curvature,
        )

    def envelope(self, grid: Grid, backend: Backend) -> Array:
        """At a grid's points."""
        x, y = grid
        return self.profile.envelope((x.mapped(1, -self.origin[0]), y.mapped(1, -self.origin[1])), backend)

    def field(self, grid: Grid, backend: Backend, like: "Wave | None" = None) -> Array:
        """E at a grid's points. With `like`, that wave's gradient and curvature are taken out."""
        curvature, gradient = self.curvature, self.gradient
        if like is not None:
            curvature, gradient = curvature - like.curvature, gradient - like.gradient
        x, y = grid
        values = quadratic_phasor(self.envelope(grid, backend), x.points, y.points, curvature, gradient, backend)
        values *= cmath.exp(1j * self.phase)
        return values

    def overlap_box(self, other: "Wave", accuracy: float) -> Box:
        """Where the product of two waves counts.

        Gaussians exp(−rᵀAr) and exp(−(r − d)ᵀB(r − d)) have a Gaussian product, narrower than either. It is centred
        at m = (A + B)⁻¹Bd, where it has the value exp(−(Bd)·(d − m)).
        """
        box, one, two = self.box & other.box, self.profile, other.profile
        if not (isinstance(one, GaussianProfile) and isinstance(two, GaussianProfile)):
            return box
        (axx, axy, _, ayy), (bxx, bxy, _, byy) = one.decay, two.decay
        sxx, sxy, _, syy = inverted((axx + bxx, axy + bxy, axy + bxy, ayy + byy))
        x, y = self.origin.tolist()
        dx, dy = (other.origin - self.origin).tolist()
        bdx, bdy = bxx * dx + bxy * dy, bxy * dx + byy * dy
        mx, my = sxx * bdx + sxy * bdy, sxy * bdx + syy * bdy
        decay_left = max(-math.log(accuracy * FAINTEST_PRODUCT) - bdx * (dx - mx) - bdy * (dy - my), 0.0)
        wide, high = math.sqrt(sxx * decay_left), math.sqrt(syy * decay_left)
        return box & Box(x + mx - wide, y + my - high, x + mx + wide, y + my + high)

    def beat(self, other: "Wave", box: Box) -> np.ndarray:
        """The highest spatial frequency (x, y) within `box` of the fringes between two carriers, in cycles/m."""
        curvature = self.curvature - other.curvature
        at_centre = self.gradient - other.gradient + curvature @ box.centre
        return (np.abs(at_centre) + np.abs(curvature) @ box.half) / math.tau


Waves = Sequence[Wave | None]
"""One for each of some paths: None for a path that leaves the window dark."""


def crop(grid: Grid, box: Box) -> tuple[slice, slice, Grid]:
    """The rows, columns and grid of the cells that overlap a box."""
    columns, x = grid[0].within(*box.span(0))
    rows, y = grid[1].within(*box.span(1))
    return rows, columns, (x, y)
