"""One measurement of one source, summed over its spectrum.

    I = ∫ S(u) I(u) du

A line that is too narrow to matter is taken at one wavelength. Otherwise the wavelengths are those of
`wavesim.optics.spectral_rules`, in ever greater number until two sums agree. Two sums could also agree because both
miss something, so `chromatic.py` first tells from the trace what there is to miss.
"""

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from wavesim import units
from wavesim.detect.chromatic import Chromatic, error_on_any_table, nodes_to_miss_nothing
from wavesim.detect.colour import Measurement, OneColour
from wavesim.detect.light import Light
from wavesim.detect.refinement import Rule, Values, refined
from wavesim.detect.source_points import SourcePoints
from wavesim.errors import SceneError, about
from wavesim.optics.geometry import dot
from wavesim.optics.ray import Ray
from wavesim.optics.source_spectrum import FWHM_PER_SIGMA, Spectrum
from wavesim.optics.spectral_rules import Colour, colours_of, is_exact, split_at
from wavesim.parts.detectors import Detector
from wavesim.shortcuts import Shortcut
from wavesim.trace.tracer import Emitted, Trace

if TYPE_CHECKING:
    from wavesim.detect.mixture import Mixture

NARROW_LINES = Shortcut("narrow_lines", "a line is summed over wavelengths, however narrow it is")

MOST_WAVELENGTHS = 4000
"""In one sum. They resolve a spectrum into about a thousand spots or fringes."""
GROWTH = 1.5
"""Of the number of wavelengths from one sum to the next. All the sums then cost three times the last."""
SMALL_DETUNING = 1e-5
"""For the rates at which beams move: a grating turns one by about this angle, so it still meets the same parts."""
BISECTIONS = 12
"""In the search for where a part starts to refuse a spectrum's wing. They find it to a 2000th of that wing."""
MOST_REFERENCES = 12
"""Wavelengths at which the trace is looked at beforehand, if the source's own does not tell all."""
MOST_LOST = 0.1
"""Of a spectrum. If a part refuses more, the run is refused too."""
NEVER_NARROW = 0.02
"""Δν/ν. Across a wider line, even a plain beam's spread changes by about the default accuracy."""
NARROW_SHARE = 0.5
"""Of the tolerance: the error that may be foreseen for one wavelength, and still be left."""


class SpectralSum:
    """One measurement of one source's light."""

    def __init__(self, mixture: "Mixture", name: str, measurement: Measurement, light: Light) -> None:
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
        if values := self._by_short_cut():
            return values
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
        if not NARROW_LINES.on or self.colours.width > NEVER_NARROW or self._meets_an_edge():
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

    def _by_short_cut(self) -> Values | None:
        """It takes all to be smooth in the wavelength."""
        over_spectrum = self.measurement.over_spectrum
        if over_spectrum is None or self.points is not None or self._meets_an_edge():
            return None
        try:
            return over_spectrum(self.name, self._stretches, self.light)
        except SceneError:  # between two lines, say, where there is no light
            return None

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
        while True:
            colours = colours_of(self.spectrum, stretches, count)
            turn = math.tau * self._spread * self.spectrum.width / FWHM_PER_SIGMA  # in rad, over a standard deviation
            yield Rule([(colour.weight, colour) for colour in colours], is_trusted=count > max(turn, 2))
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
    def _references(self) -> list[float]:
        """The detunings at which the trace is asked what a sum could miss. The light may be blocked at some."""
        lit = any(self._rays(self.mixture.traced, name) for name in self._places)
        if lit and not self._meets_an_edge():
            return [0.0]
        colours = colours_of(self.spectrum, self._stretches, 1 if len(self._stretches) > 1 else MOST_REFERENCES)
        return [colour.detuning for colour in sorted(colours, key=lambda colour: -colour.weight)[:MOST_REFERENCES]]

    @functools.cached_property
    def _spread(self) -> float:
        """In cycles of the source's `wavelength`. See `Chromatic.spread`."""
        if is_exact(self.spectrum):
            return 0.0
        spreads = [0.0]
        for start in self._references:
            reach = max(start - self._stretches[0][0], self._stretches[-1][1] - start)
            for one in self._chromatic(self._small_detuning, start):
                spreads.append(one.spread(self.spectrum, reach) / (1 + start))
        return max(spreads)

    @property
    def _fewest(self) -> int:
        """Nodes in each stretch."""
        step = self._small_detuning
        density = max(nodes_to_miss_nothing(*self._traces(step, start), step) for start in self._references)
        return max(math.ceil(density * max(high - low for low, high in self._stretches)), 1)

    def _traces(self, step: float, start: float) -> tuple[Trace, Trace]:
        """At one detuning, and at a frequency that is 1 + `step` times that one's."""
        end = start + step + start * step
        with self._about(end):
            return self.mixture.trace(Emitted(self.name, start)), self.mixture.trace(Emitted(self.name, end))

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

    def _chromatic(self, detuning: float, start: float = 0.0) -> Iterator[Chromatic]:
        traced, other = self._traces(detuning, start)
        for name in self._places:
            _, part, pose, _ = traced.table.placed[name]
            rays, others = self._rays(traced, name), self._rays(other, name)
            if isinstance(part, Detector):
                yield Chromatic(rays, others, detuning, pose.rolled(part.angle), part.sensitive().box)
            else:
                yield Chromatic(rays, others, detuning, pose, part.faces(pose)[0].outline.box)
