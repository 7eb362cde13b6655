"""Light that is not one coherent wave, as a sum of waves that are.

    I = Σ_sources ∫ S(ν) ⟨I(ν, point)⟩ dν

Different sources, different frequencies ν and different points of an incoherent source never interfere (Mandel and
Wolf, Optical Coherence and Quantum Optics, chapter 4). The table is laid out once. Each wavelength and point is then
traced and propagated by itself, so that whatever a part does at one wavelength, it does within a spectrum too.
"""

import functools
import re
from collections.abc import Callable

from wavesim.detect.light import Light
from wavesim.detect.readout import Measurement
from wavesim.detect.refinement import Values, weighted_sum
from wavesim.detect.spectral_sum import SpectralSum, SumOfTraces
from wavesim.runtime.cache import Cache
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings
from wavesim.trace.traced import Emitted, Trace

KEPT_TRACES = 100
"""Beyond so many, a trace is made anew for each detector, so that memory does not grow with the wavelengths."""


class Mixture:
    """The coherent parts of the light on one table.

    Args:
        traced: That of all the sources, each at its `wavelength`.
        make_trace: The trace of one coherent part.
        settings: Those of the run.
        log: Where warnings go.
        cache: It keeps some traces.
    """

    def __init__(
        self, traced: Trace, make_trace: Callable[[Emitted, Log], Trace], settings: Settings, log: Log, cache: Cache
    ) -> None:
        self.traced = traced
        self.settings = settings
        self.log = log
        self.cache = cache
        self._make_trace = make_trace

    def trace(self, emitted: Emitted) -> Trace:
        """The paths of one coherent part. Those of other sources may be among them."""
        if emitted.is_nominal:
            return self.traced
        log, make = Log(), functools.partial(self._make_trace, emitted)
        keeps = emitted in self.cache or len(self.cache) < KEPT_TRACES
        traced = self.cache.get(emitted, log, make) if keeps else make(log)
        self.pass_on(log)
        return traced

    def pass_on(self, log: Log, with_notes: bool = False) -> None:
        """Give the warnings of one coherent part, but for those that differ from earlier ones only in a figure."""
        for warning in log.warnings:
            if _without_figures(warning) not in map(_without_figures, self.log.warnings):
                self.log.warn(warning)
        for note in log.sampling if with_notes else ():
            self.log.note(note)
        self.log.work += log.work

    def mean(self, measurement: Measurement, light: Light) -> Values:
        """What is measured of all the light."""
        lit = [name for name, modes in light.modes.items() if modes.any()] or list(light.modes)[:1]
        return weighted_sum(
            ((1.0, name) for name in lit), lambda name: SpectralSum(self, name, measurement, light).mean()
        )

    def of_traces(self, of: Callable[[Emitted, Light], Values], light: Light, source: str, tolerance: float) -> Values:
        """The mean over one source's spectrum of something that its traces alone give, such as a polarization."""
        return SumOfTraces(self, source, Measurement(of, None, tolerance), light).mean()

    def is_one_wavelength(self, measurement: Measurement, light: Light) -> bool:
        """Whether the rays of `traced` alone, with `Light.weights`, give what is measured."""
        sums = (SpectralSum(self, name, measurement, light) for name in light.sources)
        return all(one.source.is_spatially_coherent and one.is_narrow() for one in sums)


def _without_figures(message: str) -> str:
    return re.sub(r"\s[\d.,e+-]*\d\s?\S*", "", message)
