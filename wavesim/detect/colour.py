"""One source at one wavelength, and what is to be measured of it."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

from wavesim.detect.light import Light
from wavesim.detect.readout import Measurement
from wavesim.detect.refinement import Values
from wavesim.trace.tracer import Emitted, Trace


class OneColour(NamedTuple):
    """A source at one wavelength. A point is as for `Source.emit_point`, or None for the rays of `Source.emit`."""

    emitted: Emitted
    light: Light
    measurement: Measurement
    trace_of: Callable[[Emitted], Trace]

    def trace(self, point: Hashable = None) -> Trace:
        """The paths from a point."""
        return self.trace_of(self.emitted._replace(point=point))

    def measured(self, point: Hashable = None) -> Values:
        """What is measured of a point."""
        return self.measurement.of(self.emitted._replace(point=point), self.light)
