"""The sum over the points of a source that is not spatially coherent."""

from collections.abc import Hashable

from wavesim.detect.colour import OneColour
from wavesim.detect.refinement import Values


class SourcePoints:
    """One source's points, for one measurement. It is asked about the source's own `wavelength` first."""

    def mean(self, colour: OneColour) -> Values:
        """The mean over the points, of what is measured at one wavelength."""
        point: Hashable = None
        return colour.measured(point)
