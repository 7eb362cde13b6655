"""What all detectors share: the paths that end on one, and the two steps from those to a reading."""

import functools
from collections.abc import Sequence

import numpy as np
import xarray as xr

from wavesim.detect.broad_light import check_linewidth
from wavesim.detect.chromatic_focus import check_chromatic_focus
from wavesim.detect.ghosts import waves_with_ghosts
from wavesim.detect.light import Light
from wavesim.detect.real_rays import needs_real_rays
from wavesim.detect.validity import check_validity
from wavesim.detect.waves import Wave, Waves
from wavesim.optics.grid import Box, Grid
from wavesim.optics.orders import is_faint_light
from wavesim.optics.ray import Ray
from wavesim.parts.detectors import Detector
from wavesim.propagate.plan import Target
from wavesim.runtime.cache import Cache
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings
from wavesim.trace.tracer import Trace

NO_LIGHT = 1e-24
"""A share of the source's power that only rounding leaves: the square of an amplitude of 1e-12."""


class Readout:
    """The paths at one detector. `propagate` depends on the optics alone, so one call serves every input state."""

    def __init__(self, name: str, traced: Trace, settings: Settings, log: Log, cache: Cache) -> None:
        placed = traced.table.placed[name]
        assert isinstance(placed.part, Detector)
        self.name = name
        self.part = placed.part
        self.plane = placed.pose.rolled(placed.part.angle)
        self.rays = traced.rays_at[name].recorded
        self.settings = settings
        self.log = log
        self.cache = cache
        self._placed = traced.table.placed
        cache.get("validity", log, self._check)

    @property
    def reads_phase(self) -> bool:
        """Whether its reading depends on the phase of a path that is alone."""
        return False

    @property
    def sums_power(self) -> bool:
        """Whether it reads only the power in its whole window."""
        return False

    def propagate(self) -> Waves:
        """The profile of each path on the detector's plane."""
        return self.cache.get("waves", self.log, self._propagate)

    def detect(self, waves: Waves, light: Light, seed: int) -> xr.Dataset:
        """What the detector records of the waves that `propagate` gave, when the sources emit `light`."""
        raise NotImplementedError

    def read(self, light: Light, seed: int) -> xr.Dataset:
        """Both steps in one."""
        return self.detect(self.propagate(), light, seed)

    def is_lit(self, light: Light) -> bool:
        """Whether a beam with any power falls on it, however dark interference may leave it."""
        aimed = [ray for ray in self.rays if ray.near(self.plane, self.part.sensitive(), ray.beam.sigmas)]
        aimed = [ray for ray in aimed if not is_faint_light(ray)]
        return bool(np.trace(light.weights(aimed)).real > NO_LIGHT)

    @functools.cached_property
    def _by_way_of(self) -> str:
        """See `Target.by_way_of`."""
        route = dict.fromkeys(self.rays[0].route if self.rays else ())
        lenses = [f"'{name}'" for name in route if self._placed[name].part.focuses]
        return f" through {' and '.join(lenses)}" if lenses else ""

    def _check(self, log: Log) -> None:
        check_validity(self.name, self._by_way_of, self.rays, self.settings, log)
        check_linewidth(self.name, self.plane, self.part.sensitive().box, self.rays, self.settings, log)

    def _propagate(self, log: Log) -> Waves:
        raise NotImplementedError

    def _waves(self, rays: Sequence[Ray], window: Box, pitch: np.ndarray, log: Log) -> Waves:
        """These rays' profiles within a window, good enough to be read at this pitch (x, y).

        Ghosts are followed only as well as their share of the light asks.
        """
        keeps_phase = self.reads_phase or len(rays) > 1
        target = Target(
            self.name, window, pitch, keeps_phase=keeps_phase, sums_power=self.sums_power, by_way_of=self._by_way_of
        )
        check_chromatic_focus(rays, target, self.settings, log)
        in_full = functools.partial(self._full_waves, target=target, log=log)
        return waves_with_ghosts(rays, self.plane, target, self.settings, log, in_full)

    def _full_waves(self, rays: Sequence[Ray], target: Target, log: Log) -> Waves:
        choices = needs_real_rays(rays, self.plane, target, self.settings, self.reads_phase)
        return [
            Wave.on(self.plane, ray, target._replace(real_rays=choice), self.settings, log)
            for ray, choice in zip(rays, choices, strict=True)
        ]


def coordinates(grid: Grid) -> xr.Coordinates:
    """The y and x of a grid's points, as labels."""
    x, y = grid
    return xr.Coordinates({"y": ("y", y.points, {"units": "m"}), "x": ("x", x.points, {"units": "m"})})
