"""Paths as waves on a detector's plane, and the weights with which they interfere."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wavesim.backend import Array, Backend
from wavesim.optics.beam import Beam
from wavesim.optics.geometry import Plane, inverted
from wavesim.optics.grid import Box, Grid
from wavesim.optics.ray import Ray
from wavesim.parts.sources import Source
from wavesim.propagate.plan import Target, propagate
from wavesim.propagate.profiles import GaussianProfile, Profile, quadratic_phasor
from wavesim.settings import Log, Settings


class Wave(NamedTuple):
    """E(r) = envelope(r − origin)·exp(i(phase + gradient·r + rᵀ·curvature·r/2)), in a plane's coordinates."""

    profile: Profile
    origin: np.ndarray
    box: Box
    phase: float
    gradient: np.ndarray
    curvature: np.ndarray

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
        """A beam whose chief ray meets the plane at `origin`, with this slope and phase, within the target."""
        profile = propagate(beam, Target(target.name, target.box.moved(-origin), target.pitch), settings, log)
        return None if profile is None else cls.placed(profile, beam.start.k, origin, slope, phase, target)

    @classmethod
    def placed(
        cls, profile: Profile, k: float, origin: np.ndarray, slope: np.ndarray, phase: float, target: Target
    ) -> "Wave":
        support = profile.support
        (x, y), (sx, sy), (px, py) = origin.tolist(), slope.tolist(), support.slope.tolist()
        ((a, b), (c, d)), cx, cy = support.curvature.tolist(), x + support.centre.item(0), y + support.centre.item(1)
        bx, by = a * cx + b * cy, c * cx + d * cy
        phase += k * (cx * (bx / 2 - px) + cy * (by / 2 - py) - sx * x - sy * y)
        gradient = np.array((k * (sx + px - bx), k * (sy + py - by)))
        return cls(profile, origin, support.box.moved(origin) & target.box, phase, gradient, k * support.curvature)

    @classmethod
    def on(cls, plane: Plane, ray: Ray, target: Target, settings: Settings, log: Log) -> "Wave | None":
        """A ray that stands on `plane`."""
        return cls.of(ray.beam_on(plane), ray.spot(plane), ray.slope(plane), ray.phase, target, settings, log)

    def envelope(self, grid: Grid, backend: Backend) -> Array:
        return self.profile.envelope((grid[0].mapped(1, -self.origin[0]), grid[1].mapped(1, -self.origin[1])), backend)

    def crop(self, grid: Grid) -> tuple[slice, slice, Grid]:
        return crop(grid, self.box)

    def field(self, grid: Grid, backend: Backend, like: "Wave | None" = None) -> Array:
        """E at a grid's points; with `like`, divided by that wave's carrier."""
        curvature, gradient = self.curvature, self.gradient
        if like is not None:
            curvature, gradient = curvature - like.curvature, gradient - like.gradient
        values = quadratic_phasor(
            self.envelope(grid, backend), grid[0].points, grid[1].points, curvature, gradient, backend
        )
        values *= complex(math.cos(self.phase), math.sin(self.phase))
        return values

    def shared(self, other: "Wave", accuracy: float) -> Box:
        """Where the product of two waves counts. For Gaussians it is a Gaussian, narrower than either."""
        box, a, b = self.box & other.box, self.profile, other.profile
        if not (isinstance(a, GaussianProfile) and isinstance(b, GaussianProfile)):
            return box
        (x, y), (ox, oy), (xx, xy, _, yy) = self.origin.tolist(), other.origin.tolist(), b.decay
        sxx, sxy, _, syy = inverted((a.decay[0] + xx, a.decay[1] + xy, a.decay[2] + xy, a.decay[3] + yy))
        dx, dy = ox - x, oy - y
        pull_x, pull_y = xx * dx + xy * dy, xy * dx + yy * dy
        mx, my = sxx * pull_x + sxy * pull_y, sxy * pull_x + syy * pull_y
        room = max(-math.log(accuracy * 1e-5) - pull_x * (dx - mx) - pull_y * (dy - my), 0.0)
        x, y, wide, high = x + mx, y + my, math.sqrt(sxx * room), math.sqrt(syy * room)
        return box & Box(x - wide, y - high, x + wide, y + high)

    def beat(self, other: "Wave", box: Box) -> np.ndarray:
        """The highest spatial frequency (x, y), within `box`, of the fringes between two waves' carriers."""
        curvature = self.curvature - other.curvature
        at_centre = self.gradient - other.gradient + curvature @ box.centre
        return (np.abs(at_centre) + np.abs(curvature) @ box.half) / math.tau


def crop(grid: Grid, box: Box) -> tuple[slice, slice, Grid]:
    """The rows, columns and grid of the cells that overlap a box."""
    (columns, x), (rows, y) = grid[0].within(*box.span(0)), grid[1].within(*box.span(1))
    return rows, columns, (x, y)


def coherence(rays: Sequence[Ray]) -> np.ndarray:
    """γ[a, b] for paths from one source: what is left of their interference after averaging over time.

    A Gaussian spectrum gives exp(−(πΔν τ)²/(4 ln 2)) at the delay τ. Paths that belong to different stages of a
    part's motion never meet, and a path that belongs to one of n stages carries an amplitude of 1/√n.
    """
    out = np.ones((len(rays), len(rays)))
    if rays[0].emission.linewidth:
        cycles = np.array([ray.group_path for ray in rays]) / rays[0].wavelength
        out = np.exp(-((math.pi * rays[0].emission.linewidth * (cycles[:, None] - cycles)) ** 2) / math.log(16))
    for part, count in {(part, count) for ray in rays for part, _, count in ray.instants}:
        stages = np.array([next((i for name, i, _ in ray.instants if name == part), -1) for ray in rays])
        always = stages < 0
        out *= np.where(always[:, None] != always, count**-0.5, stages[:, None] == stages)
    return out


class Light:
    """What the sources emit. It is kept apart from the trace, which serves every state alike."""

    def __init__(self, sources: Mapping[str, Source], modes: Mapping[str, np.ndarray] | None = None) -> None:
        self.sources = sources
        self.modes = {name: source.modes for name, source in sources.items()} | dict(modes or {})

    @property
    def power(self) -> float:
        return sum(source.emitted_power for source in self.sources.values())

    def weights(self, rays: Sequence[Ray]) -> np.ndarray:
        """W[a, b] = Tr(J_a ρ J_b†)·γ[a, b], so that the irradiance is Σ W[a, b] E_a E_b*."""
        weights = np.zeros((len(rays), len(rays)), complex)
        for name, modes in self.modes.items():
            if own := [i for i, ray in enumerate(rays) if ray.emission.source == name]:
                emitted = [rays[i] for i in own]
                vectors = np.array([ray.field_rows() for ray in emitted]).dot(modes).reshape(len(own), -1)
                block = vectors.dot(vectors.conj().T)
                if emitted[0].emission.linewidth or any(ray.instants for ray in emitted):
                    block *= coherence(emitted)
                if len(own) == len(rays):
                    return block
                weights[np.ix_(own, own)] = block
        return weights
