"""What all detectors share: the paths that end on one, and the steps from those to a reading."""

import functools
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, Protocol, Self

import numpy as np
import xarray as xr

from wavesim.detect.ghosts import waves_with_ghosts
from wavesim.detect.light import Light
from wavesim.detect.refinement import Values
from wavesim.detect.routes import waves_of
from wavesim.detect.validity import check_validity
from wavesim.detect.waves import Wave, Waves
from wavesim.devices.backend import Array
from wavesim.optics.grid import Box, Grid
from wavesim.optics.orders import is_faint_light
from wavesim.optics.ray import Ray
from wavesim.optics.source_spectrum import Stretches
from wavesim.parts.detectors import Detector
from wavesim.propagate.plan import Target
from wavesim.propagate.profiles import SampledProfile
from wavesim.runtime.cache import Cache
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings
from wavesim.trace.traced import Emitted, Trace

NO_LIGHT = 1e-24
"""A share of the source's power that only rounding leaves: the square of an amplitude of 1e-12."""
BEHIND_STOPS = 2
"""Times `accuracy`: how near two sums over a spectrum must be, where each term has a grid's own error too."""
KEPT_SHARE = 1 / 8
"""Of the memory limit: what the fields of a mixture's parts may take, while they wait for another state."""
BYTES_OF_A_PATH = 1e5
"""About what its trace and its matrices of pixel means take."""


class Reading(NamedTuple):
    """One of the plain things that detectors record. Short cuts can work it out for a whole source at once."""

    kind: Literal["irradiance", "power", "stokes"]
    grid: Grid | None = None
    """The pixels of a camera, or the points of a probe."""


class Measurement(NamedTuple):
    """Something that is linear in the light, such as a frame or the ledger."""

    of: Callable[[Emitted, Light], Values]
    """Its value for one coherent part of a source's light, were that all of its power."""
    readout: "Readout | None"
    """The detector that makes it; None if it concerns the whole table."""
    tolerance: float
    """The relative L2 error that sums of it may have."""
    sensed: bool = False
    """Whether the mixture adds a last array: the first, with each wavelength weighed by the readout's `response`."""
    over_spectrum: Callable[[str, Stretches, Light], Values | None] | None = None
    """Any short cut to its sum over these stretches of a source's spectrum. It gives None where it does not serve."""
    reading: Reading | None = None
    """What `of` gives, if it is one."""
    is_broad: bool = False
    """Whether it has been found already that one wavelength will not do."""


class MixedLight(Protocol):
    """What a readout asks of a `wavesim.detect.mixture.Mixture`, which describes each of these."""

    settings: Settings
    log: Log

    def trace(self, emitted: Emitted) -> Trace: ...

    def pass_on(self, log: Log, with_notes: bool = False) -> None: ...

    def mean(self, measurement: Measurement, light: Light) -> Values: ...

    def is_one_wavelength(self, measurement: Measurement, light: Light) -> bool: ...

    def of_traces(
        self, of: Callable[[Emitted, Light], Values], light: Light, source: str, tolerance: float
    ) -> Values: ...


class _Kept:
    """What a readout remembers of the parts of a mixture."""

    def __init__(self) -> None:
        self.asked: set[Emitted] = set()
        self.caches: dict[Emitted, Cache] = {}
        self.size = 0.0
        """In bytes."""


class Readout:
    """The paths at one detector. `propagate` depends on the optics alone, so one call serves every input state.

    `rays` are those of each source at its own `wavelength`. With a `mixture`, readings are sums over the coherent parts
    of the light, each of which has a readout of its own. With `source`, it sees that source's light alone.
    """

    def __init__(
        self,
        name: str,
        traced: Trace,
        settings: Settings,
        log: Log,
        cache: Cache,
        mixture: MixedLight | None = None,
        source: str | None = None,
    ) -> None:
        placed = traced.table.placed[name]
        assert isinstance(placed.part, Detector)
        self.name = name
        self.part = placed.part
        self.plane = placed.pose.rolled(placed.part.angle)
        self.rays = [ray for ray in traced.rays_at[name].recorded if source in (None, ray.source)]
        self.settings = settings
        self.log = log
        self.cache = cache
        self.mixture = mixture
        self._placed = traced.table.placed
        if mixture is None:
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

    def read(self, light: Light, seed: int) -> xr.Dataset:
        """What the detector records when the sources emit `light`."""
        raise NotImplementedError

    def response(self, wavelength: float) -> float | None:
        """In proportion to the electrons or clicks for each joule at a wavelength in m; None if it counts none."""
        return None

    def mean(
        self,
        measure: Callable[[Self, Light], Array],
        light: Light,
        sensed: bool = False,
        reading: Reading | None = None,
    ) -> Values:
        """The sum over the coherent parts of the light, of something that is linear in it.

        Args:
            measure: It gives a new array from the readout of one part.
            light: What the sources emit.
            sensed: Whether a second array follows, in which each wavelength is weighed by any `response`.
            reading: What `measure` gives, if it is one of those.
        """
        if self.mixture is None:
            return [measure(self, light)]
        return self.mixture.mean(self.measurement(measure, sensed)._replace(reading=reading), light)

    def is_one_wavelength(self, light: Light) -> bool:
        """Whether `rays` alone give its reading, with the weights of `light`."""
        return self.mixture is None or self.mixture.is_one_wavelength(self.measurement(lambda readout, light: 0), light)

    def measurement(self, measure: Callable[[Self, Light], Array], sensed: bool = False) -> Measurement:
        """That which `mean` makes."""
        has_stops = any(ray.beam.stops for ray in self.rays)
        tolerance = self.settings.accuracy * (BEHIND_STOPS if has_stops else 1)
        return Measurement(functools.partial(self._of_part, measure), self, tolerance, sensed)

    def of(self, emitted: Emitted, log: Log) -> Self:
        """The readout of one coherent part of the light.

        Its fields are kept only once it has been asked for twice, as it is for an analysis's many states. A single
        frame then takes no more memory for many wavelengths than for one.
        """
        mixture, kept = self.mixture, self._kept
        assert mixture is not None
        has_room = kept.size < KEPT_SHARE * self.settings.memory_limit
        if emitted not in kept.caches and (
            (emitted.is_nominal and len(self._sources) == 1) or (emitted in kept.asked and has_room)
        ):
            kept.caches[emitted] = Cache()
        kept.asked.add(emitted)
        cache = kept.caches.get(emitted, Cache())
        traced = cache.get("trace", self.log, lambda _: mixture.trace(emitted))
        return type(self)(self.name, traced, self.settings, log, cache, source=emitted.source)

    def at(self, emitted: Emitted) -> Self:
        """That of `of`; or itself, if the light is one coherent wave."""
        return self.of(emitted, self.log) if self.mixture else self

    def _of_part(self, measure: Callable[[Self, Light], Array], emitted: Emitted, light: Light) -> Values:
        assert self.mixture is not None
        log = Log()
        readout = self.of(emitted, log)
        was_propagated = "waves" in readout.cache
        values = [measure(readout, light)]
        kept = self._kept
        if emitted in kept.caches and not was_propagated and "waves" in readout.cache:
            kept.size += BYTES_OF_A_PATH * len(readout.rays) + sum(map(_bytes_of, readout.propagate()))
        self.mixture.pass_on(log, with_notes=emitted.is_nominal)
        return values

    def waves_of(self, emitted: Emitted, window: Box, pitch: np.ndarray) -> Waves:
        """The waves of one coherent part of the light, within any window. They are kept as those of `of` are."""
        assert self.mixture is not None
        log, key = Log(), (window, *pitch.tolist())
        readout = self.of(emitted, log)
        readout.part = self.part  # its trace may have a wider one
        is_new = key not in readout.cache
        waves = readout.cache.get(key, log, lambda log: readout._waves(readout.rays, window, pitch, log))
        kept = self._kept
        if is_new and emitted in kept.caches:
            kept.size += BYTES_OF_A_PATH * len(waves) + sum(map(_bytes_of, waves))
        self.mixture.pass_on(log)
        return waves

    @property
    def _kept(self) -> _Kept:
        return self.cache.get("parts", self.log, lambda _: _Kept())

    @functools.cached_property
    def _sources(self) -> set[str]:
        return {ray.source for ray in self.rays}

    def is_lit(self, light: Light) -> bool:
        """Whether one of `rays` with any power falls on it, however dark interference may leave it."""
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
        in_full = functools.partial(self._full_waves, target=target, log=log)
        return waves_with_ghosts(rays, self.plane, target, self.settings, log, in_full)

    def _full_waves(self, rays: Sequence[Ray], target: Target, log: Log) -> Waves:
        return waves_of(rays, self.plane, target, self.settings, log, self.reads_phase)


def _bytes_of(wave: Wave | None) -> float:
    """Of its samples, at double precision."""
    if wave is None or not isinstance(wave.profile, SampledProfile):
        return 0.0
    return 16.0 * wave.profile.grid[0].size * wave.profile.grid[1].size


def coordinates(grid: Grid) -> xr.Coordinates:
    """The y and x of a grid's points, as labels."""
    x, y = grid
    return xr.Coordinates({"y": ("y", y.points, {"units": "m"}), "x": ("x", x.points, {"units": "m"})})
