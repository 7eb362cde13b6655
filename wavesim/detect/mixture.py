"""Light that is not one coherent wave, as a sum of waves that are.

    I = Σ_sources ∫ S(ν) ⟨I(ν, point)⟩ dν

Different sources, different frequencies ν and different points of an incoherent source never interfere (Mandel and
Wolf, Optical Coherence and Quantum Optics, chapter 4). The table is laid out once. Each wavelength and point is then
traced and propagated by itself, so that whatever a part does at one wavelength, it does within a spectrum too.

The wavelengths are those of `wavesim.optics.spectral_rules`, in ever greater number until two sums agree.
"""

import contextlib
import functools
import math
import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from wavesim import units
from wavesim.detect.chromatic import Chromatic, error_on_any_table, nodes_to_miss_nothing
from wavesim.detect.colour import Measurement, OneColour
from wavesim.detect.light import Light
from wavesim.detect.refinement import Rule, Values, refined, weighted_sum
from wavesim.detect.source_points import SourcePoints
from wavesim.errors import SceneError, about
from wavesim.optics.geometry import dot
from wavesim.optics.ray import Ray
from wavesim.optics.source_spectrum import FWHM_PER_SIGMA, Spectrum
from wavesim.optics.spectral_rules import Colour, colours_of, is_exact, split_at
from wavesim.parts.detectors import Detector
from wavesim.runtime.cache import Cache
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings
from wavesim.shortcuts import Shortcut
from wavesim.trace.tracer import Emitted, Trace

NARROW_LINES = Shortcut("narrow_lines", "a line is summed over wavelengths, however narrow it is")

MOST_WAVELENGTHS = 4000
"""In one sum. They resolve a spectrum into about a thousand spots or fringes."""
GROWTH = 1.5
"""Of the number of wavelengths from one sum to the next. All the sums then cost three times the last."""
KEPT_TRACES = 100
"""Beyond so many, a trace is made anew for each detector, so that memory does not grow with the wavelengths."""
SMALL_DETUNING = 1e-5
"""For the rates at which beams move: a grating turns one by about this angle, so it still meets the same parts."""
BISECTIONS = 12
"""In the search for where a part starts to refuse a spectrum's wing. They find it to a 2000th of that wing."""
MOST_LOST = 0.1
"""Of a spectrum. If a part refuses more, the run is refused too."""
NARROW_SHARE = 0.5
"""Of the tolerance: the error that may be foreseen for one wavelength, and still be left."""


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

    def mean(self, measurement: Measurement, light: Light) -> Values:
        """What is measured of all the light."""
        lit = [name for name, modes in light.modes.items() if modes.any()] or list(light.modes)[:1]
        return weighted_sum(((1.0, name) for name in lit), lambda name: _Sum(self, name, measurement, light).mean())

    def is_one_wavelength(self, measurement: Measurement, light: Light) -> bool:
        """Whether the rays of `traced` alone, with `Light.weights`, give what is measured."""
        sums = (_Sum(self, name, measurement, light) for name in light.sources)
        return all(one.source.is_spatially_coherent and one.is_narrow() for one in sums)


class _Sum:
    """One measurement of one source's light."""

    def __init__(self, mixture: Mixture, name: str, measurement: Measurement, light: Light) -> None:
        self.mixture = mixture
        self.name = name
        self.source = light.sources[name]
        self.measurement = measurement
        self.light = light
        self.colours = self.source.colours
        self.points = None if self.source.is_spatially_coherent else SourcePoints()

    @property
    def spectrum(self) -> Spectrum:
        assert self.colours is not None
        return self.colours

    def mean(self) -> Values:
        if self.is_narrow():
            return self._at(0.0, self.light)
        readout, tolerance = self.measurement.readout, self.measurement.tolerance
        if self.points is not None:
            self._at(0.0, self.light.with_coherence(self.name, np.ones_like))
        found = refined(
            self._rules(),
            self._of_colour,
            tolerance,
            self.mixture.settings.backend,
            lambda: self._at(0.0, self.light.with_coherence(self.name, lambda delays: np.eye(len(delays)))),
        )
        where = f"part '{readout.name}'" if readout else "the power ledger"
        self.mixture.log.note(f"{where}: the spectrum of '{self.name}' at {len(found.rule.terms)} wavelengths")
        if found.change > tolerance:
            self.mixture.log.warn(
                f"{where}: {len(found.rule.terms):,} wavelengths do not resolve the spectrum of '{self.name}' (an "
                f"error of about {100 * found.change:.2g}%). Narrow the spectrum, or loosen accuracy."
            )
        return found.values

    def is_narrow(self) -> bool:
        """Whether one wavelength will do, with the spectrum's degree of coherence at the delays of the chief rays."""
        if self.colours is None:
            return True
        if not NARROW_LINES.on or self._meets_an_edge():
            return False
        allowed, readout = NARROW_SHARE * self.measurement.tolerance, self.measurement.readout
        rays = [ray for name in self._places for ray in self._rays(self.mixture.traced, name)]
        if rays and error_on_any_table(self.mixture.traced, rays, self.spectrum) <= allowed:
            return True
        if is_exact(self.spectrum):  # the lines need not lie where a second trace would
            return False
        detuning = math.sqrt(3) * self.spectrum.width / FWHM_PER_SIGMA
        wavelength = self.source.wavelength
        if readout and (response := readout.response(wavelength)) is not None:
            beside = [readout.response(wavelength / (1 + sign * detuning)) or 0.0 for sign in (-1, 1)]
            if abs(sum(beside) - 2 * response) / 6 > allowed * response:
                return False
        reads_polarization = readout is not None and readout.reads_phase
        return all(
            one.error(self.spectrum, self.light, reads_polarization) <= allowed for one in self._chromatic(detuning)
        )

    def _meets_an_edge(self) -> bool:
        whole = self.spectrum.stretches(self.mixture.settings.accuracy)
        try:
            return len(self._split(whole)) > len(whole)
        except SceneError:  # its wings reach beyond what is known of a coating
            return True

    def _at(self, detuning: float, light: Light) -> Values:
        colour = OneColour(Emitted(self.name, detuning), light, self.measurement, self.mixture.trace)
        with self._about(detuning) if detuning else contextlib.nullcontext():
            values = colour.measured() if self.points is None else self.points.mean(colour)
        readout = self.measurement.readout
        response = readout and readout.response(self.source.wavelength / (1 + detuning))
        if self.measurement.sensed and response is not None:
            values.append(values[0] * response)
        return values

    def _of_colour(self, colour: Colour) -> Values:
        def coherence(delays: np.ndarray) -> np.ndarray:
            """Only the delay that two paths have all over the detector is integrated exactly."""
            return colour.coherence(np.sign(delays) * np.maximum(np.abs(delays) - self._spread, 0))

        return self._at(colour.detuning, self.light.with_coherence(self.name, coherence))

    def _about(self, detuning: float) -> about:
        return about(
            f"the light of '{self.name}' at {units.pretty(self.source.wavelength / (1 + detuning), 'length', 4)}"
        )

    def _rules(self) -> Iterator[Rule[Colour]]:
        stretches = self._stretches
        most = max(MOST_WAVELENGTHS // len(stretches), 2)
        count = 1 if is_exact(self.spectrum) else min(self._fewest, math.ceil(most / GROWTH))
        doubtful = 4 if self._meets_an_edge() else 2  # a part's edges leave stretches that need four nodes each
        while True:
            colours = colours_of(self.spectrum, stretches, count)
            turn = math.tau * self._spread * self.spectrum.width / FWHM_PER_SIGMA  # in rad, over a standard deviation
            yield Rule([(colour.weight, colour) for colour in colours], is_trusted=count > max(turn, doubtful))
            if is_exact(self.spectrum) or count >= most:
                return
            count = min(math.ceil(GROWTH * count), most)

    @functools.cached_property
    def _stretches(self) -> list[tuple[float, float]]:
        """Those of the spectrum, as far as it can be traced, and divided wherever a part changes abruptly."""
        whole = self.spectrum.stretches(self.mixture.settings.accuracy)
        if is_exact(self.spectrum):
            return whole
        low, high = self._farthest(whole[0][0]), self._farthest(whole[-1][1])
        return self._split([(max(start, low), min(end, high)) for start, end in whole if end > low and start < high])

    def _farthest(self, end: float) -> float:
        """The detuning toward an end of the spectrum past which a part refuses the light, as glass does in the UV."""
        good, bad, trial, refusal = 0.0, end, end, None
        for _ in range(BISECTIONS):
            try:
                with self._about(trial):
                    self.mixture.trace(Emitted(self.name, trial))
                good = trial
            except SceneError as error:
                bad, refusal = trial, error
            if refusal is None:
                return end
            trial = (good + bad) / 2
        assert refusal is not None
        lost = abs(float(np.diff(self.spectrum.share_below(np.array([good, end])))[0]))
        if lost > MOST_LOST:
            raise refusal
        if lost > NARROW_SHARE * self.mixture.settings.accuracy:
            self.mixture.log.warn(f"{refusal} So the last {lost:.2%} of that spectrum is left out.")
        return good

    def _split(self, whole: list[tuple[float, float]]) -> list[tuple[float, float]]:
        wavelength = self.source.wavelength
        shortest, longest = wavelength / (1 + whole[-1][1]), wavelength / (1 + whole[0][0])
        edges: list[float] = []
        for name, part, pose, forward in self.mixture.traced.table.placed.values():
            with about(f"part '{name}'"):
                edges += part.spectral_edges(shortest, longest, math.acos(min(abs(dot(pose.w, forward)), 1.0)))
        return split_at(whole, [wavelength / edge - 1 for edge in edges])

    @property
    def _small_detuning(self) -> float:
        return min(SMALL_DETUNING, self.spectrum.width)

    @functools.cached_property
    def _spread(self) -> float:
        if is_exact(self.spectrum):
            return 0.0
        reach = max(abs(self._stretches[0][0]), abs(self._stretches[-1][1]))
        return max((one.spread(self.spectrum, reach) for one in self._chromatic(self._small_detuning)), default=0.0)

    @property
    def _fewest(self) -> int:
        """Nodes in each stretch."""
        detuning = self._small_detuning
        density = nodes_to_miss_nothing(self.mixture.traced, self.mixture.trace(Emitted(self.name, detuning)), detuning)
        return max(math.ceil(density * max(high - low for low, high in self._stretches)), 1)

    @functools.cached_property
    def _places(self) -> list[str]:
        """The parts at which the light is judged."""
        if readout := self.measurement.readout:
            return [readout.name]
        return [name for name, at_part in self.mixture.traced.rays_at.items() if at_part.arriving]

    def _rays(self, traced: Trace, name: str) -> Sequence[Ray]:
        at_part = traced.rays_at[name]
        rays = at_part.recorded if self.measurement.readout else at_part.arriving
        return [ray for ray in rays if ray.source == self.name]

    def _chromatic(self, detuning: float) -> Iterator[Chromatic]:
        traced = self.mixture.traced
        with self._about(detuning):
            other = self.mixture.trace(Emitted(self.name, detuning))
        for name in self._places:
            _, part, pose, _ = traced.table.placed[name]
            rays, others = self._rays(traced, name), self._rays(other, name)
            if isinstance(part, Detector):
                yield Chromatic(rays, others, detuning, pose.rolled(part.angle), part.sensitive().box)
            else:
                yield Chromatic(rays, others, detuning, pose, part.faces(pose)[0].outline.box)


def _without_figures(message: str) -> str:
    return re.sub(r"\s[\d.,e+-]*\d\s?\S*", "", message)
