"""One source at one wavelength, and what is to be measured of it."""

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Literal, NamedTuple

from wavesim.detect.light import Light
from wavesim.detect.refinement import Values
from wavesim.optics.grid import Grid
from wavesim.optics.source_spectrum import Stretches
from wavesim.trace.tracer import Emitted, Trace

if TYPE_CHECKING:
    from wavesim.detect.readout import Readout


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
