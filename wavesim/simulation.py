"""One trace of a set of parts, and the detectors' views of it."""

import functools
from collections.abc import Mapping

from wavesim.detect.readout import View, view_of
from wavesim.detect.waves import Light
from wavesim.parts.base import Part
from wavesim.parts.detectors import Detector
from wavesim.parts.sources import Source
from wavesim.settings import Log, Settings
from wavesim.trace.layout import lay_out
from wavesim.trace.tracer import trace


class Simulation:
    def __init__(
        self, parts: Mapping[str, Part], settings: Settings, log: Log, prepare_after: str | None = None
    ) -> None:
        self.parts, self.settings, self.log, self.prepare_after = parts, settings, log, prepare_after
        self.traced = trace(lay_out(parts), settings.accuracy, log, prepare_after)
        self.light = Light({name: part for name, part in parts.items() if isinstance(part, Source)})

    @functools.cached_property
    def views(self) -> dict[str, View]:
        names = [name for name, part in self.parts.items() if isinstance(part, Detector)]
        return {name: view_of(name, self.traced, self.settings, self.log) for name in names}

    def changed(self, name: str, **fields: object) -> "Simulation":
        """The simulation with some fields of one part replaced, unchecked."""
        parts = {**self.parts, name: self.parts[name].model_copy(update=fields)}
        return Simulation(parts, self.settings, self.log, self.prepare_after)

    def prepared_after(self, name: str) -> "Simulation":
        """The simulation in which any state can be put in where light first leaves that part."""
        return Simulation(self.parts, self.settings, self.log, name)
