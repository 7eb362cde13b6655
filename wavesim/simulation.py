"""One trace of a set of parts, and the detectors' views of it."""

import dataclasses
import functools
from collections.abc import Mapping

from wavesim.detect.readout import CameraView, View, view_of
from wavesim.detect.waves import Light
from wavesim.parts.addresses import Quantity
from wavesim.parts.base import Part
from wavesim.parts.detectors import Detector
from wavesim.parts.sources import Source
from wavesim.settings import Log, Memo, Settings
from wavesim.trace.jitter import instants, mixture
from wavesim.trace.layout import lay_out
from wavesim.trace.tracer import Trace, trace


@dataclasses.dataclass(frozen=True, eq=False)
class Simulation:
    parts: Mapping[str, Part]
    settings: Settings
    log: Log
    prepare_after: str | None = None
    dark_paths: bool = False
    jitter: Mapping[str, Quantity] = dataclasses.field(default_factory=dict)
    before_drift: Mapping[str, Part] | None = None
    """The parts as they were at calibration, if they have changed since."""
    memo: Memo = dataclasses.field(default_factory=Memo)
    """It may be shared with simulations that differ only in the states of the sources."""

    @functools.cached_property
    def traced(self) -> Trace:
        return self.memo.get("trace", self.log, self._trace)

    def _trace(self, log: Log) -> Trace:
        def one(parts: Mapping[str, Part]) -> Trace:
            return trace(lay_out(parts), self.settings.accuracy, log, self.prepare_after, self.dark_paths)

        if not self.jitter:
            return one(self.parts)
        return mixture(one(self.parts), [(weight, one(parts)) for weight, parts in instants(self.parts, self.jitter)])

    @functools.cached_property
    def calibrated(self) -> "Simulation":
        """The simulation in which reference frames are taken."""
        if self.before_drift is None:
            return self
        return dataclasses.replace(self, parts=self.before_drift, before_drift=None, memo=Memo())

    @functools.cached_property
    def light(self) -> Light:
        return Light({name: part for name, part in self.parts.items() if isinstance(part, Source) and part.present})

    @functools.cached_property
    def views(self) -> dict[str, View]:
        names = [name for name, part in self.parts.items() if isinstance(part, Detector) and part.present]
        return {
            name: view_of(name, self.traced, self.settings, self.log, self.memo.branch(("view", name)))
            for name in names
        }

    def camera(self, name: str) -> CameraView:
        view = self.views[name]
        assert isinstance(view, CameraView)
        return view

    def changed(self, name: str, **fields: object) -> "Simulation":
        """The simulation with some fields of one part replaced, unchecked."""
        now, before = (
            parts and {**parts, name: parts[name].model_copy(update=fields)}
            for parts in (self.parts, self.before_drift)
        )
        return dataclasses.replace(self, parts=now or {}, before_drift=before, memo=Memo())

    def prepared_after(self, name: str) -> "Simulation":
        """The simulation in which any state can be put in where light first leaves that part."""
        return dataclasses.replace(self, prepare_after=name, memo=self.memo.branch(("after", name)))

    def with_dark_paths(self) -> "Simulation":
        """The simulation that keeps the paths which other settings of the plates would light."""
        return dataclasses.replace(self, dark_paths=True, memo=self.memo.branch("dark"))
