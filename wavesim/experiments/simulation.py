"""The engine as an analysis sees it: a set of parts, their trace, and a readout for each detector."""

import dataclasses
import functools
from collections.abc import Callable, Mapping

from wavesim.detect.camera import CameraReadout
from wavesim.detect.light import Light
from wavesim.detect.mixture import Mixture
from wavesim.detect.photodetector import PhotodetectorReadout
from wavesim.detect.probe import ProbeReadout
from wavesim.detect.readout import Readout
from wavesim.parts.addresses import Quantity
from wavesim.parts.base import Part
from wavesim.parts.detectors import Camera, Detector, Probe
from wavesim.parts.sources import Source
from wavesim.runtime.cache import Cache
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings
from wavesim.trace.jitter import instants, mixture
from wavesim.trace.layout import lay_out
from wavesim.trace.optical_table import OpticalTable
from wavesim.trace.traced import Emitted, Trace
from wavesim.trace.tracer import trace
from wavesim.trace.turning import SHARED_START, TraceUpTo


@dataclasses.dataclass(frozen=True, eq=False)
class Simulation:
    """One set of parts under one set of settings. Each stage is worked out when it is first asked for."""

    parts: Mapping[str, Part]
    settings: Settings
    log: Log
    prepare_after: str | None = None
    """See `prepared_after`."""
    dark_paths: bool = False
    """See `with_dark_paths`."""
    jitter: Mapping[str, Quantity] = dataclasses.field(default_factory=dict)
    """The standard deviation of each field that wanders within an exposure."""
    before_drift: Mapping[str, Part] | None = None
    """The parts as they were at calibration, if they have changed since."""
    cache: Cache = dataclasses.field(default_factory=Cache)
    """It may be shared with simulations that differ only in the states of the sources."""
    start: TraceUpTo | None = None
    """See `for_turning`."""

    @functools.cached_property
    def traced(self) -> Trace:
        """Every path of the light."""
        return self.cache.get("trace", self.log, self._trace)

    def _trace(self, log: Log) -> Trace:
        def trace_of(table: OpticalTable) -> Trace:
            if self.start and self.prepare_after is None and self.start.serves(table):
                return self.start.finished(table, log)
            return trace(table, self.settings.accuracy, log, self.prepare_after, self.dark_paths)

        return self._with_jitter(trace_of, lay_out(self.parts))

    def _trace_of_part(self, emitted: Emitted, log: Log) -> Trace:
        """That of one wavelength or point of a source, on the table as it was laid out for the nominal light."""

        def trace_of(table: OpticalTable) -> Trace:
            start = self.start.of(emitted) if self.start and self.prepare_after is None else None
            if start and start.serves(table):
                for warning in start.log.warnings:
                    log.warn(warning)
                return start.finished(table, log)
            return trace(table, self.settings.accuracy, log, self.prepare_after, self.dark_paths, emitted)

        return self._with_jitter(trace_of, self.traced.table)

    def _with_jitter(self, trace_of: Callable[[OpticalTable], Trace], table_at_rest: OpticalTable) -> Trace:
        at_rest = trace_of(table_at_rest)
        if not self.jitter:
            return at_rest
        return mixture(at_rest, [(weight, trace_of(table)) for weight, table in self._jittered_tables])

    @functools.cached_property
    def _jittered_tables(self) -> list[tuple[float, OpticalTable]]:
        return [(weight, lay_out(parts)) for weight, parts in instants(self.parts, self.jitter)]

    @functools.cached_property
    def mixture(self) -> Mixture | None:
        """The coherent parts of the light; None if it is one coherent wave."""
        sources = self.light.sources.values()
        if len(sources) <= 1 and all(source.colours is None and source.is_spatially_coherent for source in sources):
            return None
        return Mixture(self.traced, self._trace_of_part, self.settings, self.log, self.cache.branch("mixture"))

    @functools.cached_property
    def light(self) -> Light:
        """The states that the sources emit."""
        return Light({name: part for name, part in self.parts.items() if isinstance(part, Source) and part.present})

    @functools.cached_property
    def readouts(self) -> dict[str, Readout]:
        """For each detector on the table."""
        return {
            name: _readout_class(part)(
                name, self.traced, self.settings, self.log, self.cache.branch(("readout", name)), self.mixture
            )
            for name, part in self.parts.items()
            if isinstance(part, Detector) and part.present
        }

    def camera(self, name: str) -> CameraReadout:
        """The readout of a part that is known to be a camera."""
        readout = self.readouts[name]
        assert isinstance(readout, CameraReadout)
        return readout

    @functools.cached_property
    def calibrated(self) -> "Simulation":
        """The simulation in which reference frames are taken: this one before any drift."""
        if self.before_drift is None:
            return self
        return dataclasses.replace(self, parts=self.before_drift, before_drift=None, cache=Cache())

    def changed(self, name: str, **fields: object) -> "Simulation":
        """The simulation with some fields of one part replaced. They are in SI units, and are not checked."""

        def with_fields(parts: Mapping[str, Part]) -> dict[str, Part]:
            return {**parts, name: parts[name].model_copy(update=fields)}

        before_drift = None if self.before_drift is None else with_fields(self.before_drift)
        return dataclasses.replace(self, parts=with_fields(self.parts), before_drift=before_drift, cache=Cache())

    def prepared_after(self, name: str) -> "Simulation":
        """The simulation in which any state can be put in where light first leaves that part."""
        return dataclasses.replace(self, prepare_after=name, cache=self.cache.branch(("after", name)))

    def with_dark_paths(self) -> "Simulation":
        """The simulation that keeps the paths which other settings of the plates would light."""
        return dataclasses.replace(self, dark_paths=True, cache=self.cache.branch("dark"))

    def for_turning(self, name: str) -> "Simulation":
        """The simulation, with dark paths, from which `changed` can turn that part without tracing up to it again."""
        if not SHARED_START.on:
            return self.with_dark_paths()
        start = TraceUpTo(lay_out(self.parts), name, self.settings.accuracy, self.log)
        return dataclasses.replace(self.with_dark_paths(), start=start)


def _readout_class(detector: Detector) -> type[Readout]:
    if isinstance(detector, Camera):
        return CameraReadout
    return ProbeReadout if isinstance(detector, Probe) else PhotodetectorReadout
