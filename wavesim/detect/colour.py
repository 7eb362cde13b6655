"""One source at one wavelength, and what is to be measured of it."""

from collections.abc import Callable
from typing import NamedTuple

from wavesim.detect.light import Light
from wavesim.detect.readout import Measurement
from wavesim.detect.refinement import Values
from wavesim.trace.traced import Emitted, Trace


class OneColour(NamedTuple):
    """A source at one wavelength, with the rays of `Source.emit`. `incoherent.points` takes its points one by one."""

    emitted: Emitted
    light: Light
    measurement: Measurement
    trace_of: Callable[[Emitted], Trace]

    def trace(self) -> Trace:
        """Its paths."""
        return self.trace_of(self.emitted)

    def measured(self) -> Values:
        """What is measured of it."""
        return self.measurement.of(self.emitted, self.light)
