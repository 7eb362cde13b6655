"""One measurement of one source, summed over its spectrum.

    I = ∫ S(u) I(u) du

A line that is too narrow to matter is taken at one wavelength. Otherwise the wavelengths are those of
`wavesim.optics.spectral_rules`, in ever greater number until two sums agree.
"""

import contextlib
import functools
import math
from collections.abc import Iterator

import numpy as np

from wavesim.detect.colour import OneColour
from wavesim.detect.forecast import Forecast, at_detuning
from wavesim.detect.light import Light
from wavesim.detect.readout import Measurement, MixedLight
from wavesim.detect.refinement import Values, refined, weighted_sum
from wavesim.errors import SceneError
from wavesim.optics.source_spectrum import Stretches
from wavesim.optics.spectral_rules import Colour, colours_of, is_exact
from wavesim.shortcuts import Shortcut
from wavesim.trace.traced import Emitted

NARROW_LINES = Shortcut("narrow_lines", "a line is summed over wavelengths, however narrow it is")

MOST_WAVELENGTHS = 4000
"""In one sum. They resolve a spectrum into about a thousand spots or fringes."""
GROWTH = 1.5
"""Of the number of wavelengths from one sum to the next. All the sums then cost three times the last."""
MOST_LOST = 0.1
"""Of a spectrum. If a part refuses more, the run is refused too."""
NEGLIGIBLE = 0.5
"""Of the tolerance: an error that is foreseen, and still left."""


class SpectralSum:
    """One measurement of one source's light."""

    def __init__(self, mixture: MixedLight, name: str, measurement: Measurement, light: Light) -> None:
        self.mixture = mixture
        self.name = name
        self.source = light.sources[name]
        self.measurement = measurement
        self.light = light
        self.points = None
        if not self.source.is_spatially_coherent:
            from wavesim.detect.source_points import SourcePoints  # late, for it takes SciPy's splines

            self.points = SourcePoints(mixture.settings, mixture.log)

    @functools.cached_property
    def forecast(self) -> Forecast:
        mixture = self.mixture
        return Forecast(self.name, self.light, self.measurement.readout, mixture.trace, mixture.settings.accuracy)

    def is_narrow(self) -> bool:
        """Whether one wavelength will do."""
        if self.source.colours is None:
            return True
        return NARROW_LINES.on and self.forecast.is_narrow(NEGLIGIBLE * self.measurement.tolerance)

    def mean(self) -> Values:
        """What is measured of all the source's light."""
        if not self.measurement.is_broad and self.is_narrow():
            return self._at(0.0, self.light)
        whole = self.forecast.whole
        try:
            return self._over(whole)
        except SceneError:
            if is_exact(self.forecast.spectrum) or (known := self._without_refused_wings(whole)) == whole:
                raise
        return self._over(known)

    def _over(self, whole: Stretches) -> Values:
        stretches, over_spectrum = self.forecast.divided(whole), self.measurement.over_spectrum
        if over_spectrum and self.points is None and stretches == whole:
            with contextlib.suppress(SceneError):  # it may trace where there is no light, as between two lines
                has_one_set_of_paths = not self.forecast.other_paths(stretches)
                if has_one_set_of_paths and (values := over_spectrum(self.name, stretches, self.light)):
                    return values
        if self.points is not None:  # they are chosen at the source's own wavelength
            self._at(0.0, self.light.with_coherence(self.name, np.ones_like))
        if is_exact(self.forecast.spectrum):
            lines = [(line.weight, line) for line in colours_of(self.forecast.spectrum, stretches, 1)]
            return weighted_sum(lines, functools.partial(self._of_colour, resolved=0.0))
        return self._refined(stretches)

    def _refined(self, stretches: Stretches) -> Values:
        readout, tolerance = self.measurement.readout, self.measurement.tolerance
        resolved, fewest = self.forecast.plan(stretches)
        found = refined(
            self._rules(stretches, fewest),
            functools.partial(self._of_colour, resolved=resolved),
            tolerance,
            self.mixture.settings.backend,
            lambda: self._at(0.0, self.light.with_coherence(self.name, lambda delays: np.eye(len(delays)))),
        )
        where = f"part '{readout.name}'" if readout else "the power ledger"
        self.mixture.log.note(f"{where}: the spectrum of '{self.name}' at {found.terms} wavelengths")
        if found.change > tolerance:
            self.mixture.log.warn(
                f"{where}: {found.terms:,} wavelengths do not resolve the spectrum of '{self.name}' (an "
                f"error of about {100 * found.change:.2g}%). Narrow the spectrum, or loosen accuracy."
            )
        return found.values

    def _rules(self, stretches: Stretches, fewest: int) -> Iterator[list[tuple[float, Colour]]]:
        most = max(MOST_WAVELENGTHS // len(stretches), 2)
        count = min(fewest, math.floor(most / GROWTH))
        if count > 1:  # one node costs little. If the next sum is near it, one more that agrees is enough.
            yield [(colour.weight, colour) for colour in colours_of(self.forecast.spectrum, stretches, 1)]
        while True:
            yield [(colour.weight, colour) for colour in colours_of(self.forecast.spectrum, stretches, count)]
            if count >= most:
                return
            count = min(math.ceil(GROWTH * count), most)

    def _of_colour(self, colour: Colour, resolved: float) -> Values:
        """Paths whose delay is within `resolved` cycles interfere in full at each node. See `Forecast.plan`."""

        def coherence(delays: np.ndarray) -> np.ndarray:
            return colour.coherence(np.where(np.abs(delays) > resolved, delays, 0.0))

        return self._at(colour.detuning, self.light.with_coherence(self.name, coherence))

    def _at(self, detuning: float, light: Light) -> Values:
        colour = OneColour(Emitted(self.name, detuning), light, self.measurement, self.mixture.trace)
        with at_detuning(self.name, self.source, detuning) if detuning else contextlib.nullcontext():
            values = colour.measured() if self.points is None else self.points.mean(colour)
        readout = self.measurement.readout
        response = readout and readout.response(self.source.wavelength / (1 + detuning))
        if self.measurement.sensed and response is not None:
            values.append(values[0] * response)
        return values

    def _without_refused_wings(self, whole: Stretches) -> Stretches:
        """The spectrum as far as it can be traced, with a warning if more than a trifle is lost."""
        ends = []
        for end in (whole[0][0], whole[-1][1]):
            farthest, refusal = self.forecast.farthest(end)
            lost = abs(float(np.diff(self.forecast.spectrum.share_below(np.array([farthest, end])))[0]))
            if refusal and lost > MOST_LOST:
                raise refusal
            if lost > NEGLIGIBLE * self.mixture.settings.accuracy:
                self.mixture.log.warn(f"{refusal} So the last {lost:.2%} of that spectrum is left out.")
            ends.append(farthest)
        low, high = ends
        return [(max(start, low), min(end, high)) for start, end in whole if end > low and start < high]


class SumOfTraces(SpectralSum):
    """Of something that the chief rays alone give. It needs no points of the source, and has no fringes to resolve."""

    def mean(self) -> Values:
        self.points = None
        return super().mean()

    def is_narrow(self) -> bool:
        if self.source.colours is None:
            return True
        return NARROW_LINES.on and self.forecast.is_narrow(NEGLIGIBLE * self.measurement.tolerance, by_one_trace=True)

    def _refined(self, stretches: Stretches) -> Values:
        tolerance, of_colour = self.measurement.tolerance, functools.partial(self._of_colour, resolved=0.0)
        found = refined(self._rules(stretches, 1), of_colour, tolerance, self.mixture.settings.backend)
        if found.change > tolerance:
            self.mixture.log.warn(
                f"{found.terms:,} wavelengths do not resolve the state of the light of '{self.name}' (an error of "
                f"about {100 * found.change:.2g}%). Narrow the spectrum, or loosen accuracy."
            )
        return found.values
