"""The response of response.py for light that is not one coherent wave: a sum of one for each wavelength and point.

Each set of projections is summed by itself, and as finely as it needs. A part's `Response` is made only once.
"""

from collections.abc import Callable

import numpy as np

from wavesim.detect.light import Light
from wavesim.detect.photodetector import PhotodetectorReadout
from wavesim.detect.readout import KEPT_SHARE
from wavesim.detect.refinement import Values
from wavesim.detect.response import Response
from wavesim.runtime.log import Log
from wavesim.trace.traced import Emitted


class MixedResponse:
    """It has the arguments of a `Response`. Its readout has a `mixture`.

    Raises:
        NotLinearized: From any call, if some part of the light does not suit the method.
    """

    def __init__(
        self,
        readout: PhotodetectorReadout,
        light: Light,
        names: tuple[str, str],
        uses: int = 1,
        changing: np.ndarray | None = None,
    ) -> None:
        assert readout.mixture is not None
        self.readout = readout
        self.mixture = readout.mixture
        self.light = light
        self.names = names
        self.uses = uses
        self.changing = changing
        self._kept: dict[Emitted, Response | None] = {}
        self._room = KEPT_SHARE * readout.settings.memory_limit

    def showing(self, wanted: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """See `Response.showing`."""
        shown: dict[Emitted, Callable[[np.ndarray, Light], np.ndarray]] = {}

        def powers(patterns: np.ndarray) -> np.ndarray:
            def of_part(emitted: Emitted, light: Light) -> Values:
                if emitted in shown:
                    return [shown[emitted](patterns, light)]
                if (response := self._response(emitted)) is None:
                    return [np.zeros(len(patterns))]
                with_this_pattern = response.showing(wanted)
                if emitted in self._kept:
                    shown[emitted] = with_this_pattern
                return [with_this_pattern(patterns, light)]

            measurement = self.readout.measurement(lambda readout, light: 0)._replace(of=of_part)
            return np.maximum(self.mixture.mean(measurement, self.light)[0], 0)

        return powers

    def _response(self, emitted: Emitted) -> Response | None:
        """None if no path leads to the detector."""
        if emitted in self._kept:
            return self._kept[emitted]
        log, has_room = Log(), self._room > 0
        readout = self.readout.of(emitted, log)
        uses = self.uses if has_room else 1
        response = Response(readout, self.light, self.names, uses, self.changing) if readout.rays else None
        self.mixture.pass_on(log, with_notes=emitted.is_nominal)
        if has_room:
            self._kept[emitted] = response
            self._room -= response.bytes if response else 0
        return response
