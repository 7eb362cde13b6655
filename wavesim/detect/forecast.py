"""What a few traces tell of a source's spectrum at a detector, before a sum over its wavelengths is made.

Two such sums can agree because both miss something: a narrow pass band, a slit that a grating's spectrum sweeps over,
or fringes far from the chief rays. So those are looked for beforehand.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from wavesim import units
from wavesim.detect.chromatic import Chromatic, error_by_one_trace, has_only_plain_parts, nodes_to_miss_nothing
from wavesim.detect.light import Light
from wavesim.detect.readout import Readout
from wavesim.errors import SceneError, about
from wavesim.optics.geometry import dot
from wavesim.optics.ray import Ray
from wavesim.optics.source_spectrum import FWHM_PER_SIGMA, Spectrum, Stretches
from wavesim.optics.spectral_rules import colours_of, is_exact, nodes_for, split_at
from wavesim.parts.detectors import Detector
from wavesim.parts.sources import Source
from wavesim.trace.traced import Emitted, Trace

NEVER_NARROW = 0.02
"""Δν/ν. Across a wider line, even a plain beam's spread changes by about the default accuracy."""
SECOND_TRACE = 6
"""Standard deviations of a spectrum: the farthest at which a second trace tells whether it is narrow."""
SMALL_DETUNING = 1e-5
"""For the rates at which beams move: a grating turns one by about this angle, so it still meets the same parts."""
MOST_REFERENCES = 12
"""Wavelengths at which the trace is looked at, if the source's own does not tell all."""
SWEEP_STEP, MOST_SWEEP_STEPS = 0.02, 200
"""In m: a little less than a part's usual diameter. A dispersed beam is followed across the table in such steps."""
OUT_OF_STEP = 1.5
"""A delay, in units of 1/Δν, at which a Gaussian spectrum's coherence has fallen to 3e-4."""
HARDLY_CHANGES = 10
"""A delay is taken as one number if it is so many times its change across the detector."""
COARSE = 0.3
"""The first sum need only come near: it has the nodes for this accuracy."""
BISECTIONS = 12
"""In the search for where a part starts to refuse a spectrum's wing. They find it to a 2000th of that wing."""


def at_detuning(name: str, source: Source, detuning: float) -> about:
    """A `with` block whose errors name the wavelength."""
    return about(f"the light of '{name}' at {units.pretty(source.wavelength / (1 + detuning), 'length', 4)}")


class Forecast:
    """For one source that has a spectrum.

    Args:
        name: The source's.
        light: What the sources emit.
        readout: The detector; None for every part that the light meets.
        trace_of: The trace of one coherent part of the light.
        accuracy: That of the run.
    """

    def __init__(
        self, name: str, light: Light, readout: Readout | None, trace_of: Callable[[Emitted], Trace], accuracy: float
    ) -> None:
        self.name = name
        self.light = light
        self.source = light.sources[name]
        self.readout = readout
        self.accuracy = accuracy
        self._trace_of = trace_of
        self.nominal = trace_of(Emitted(name))
        spectrum = self.source.colours
        assert spectrum is not None
        self.spectrum: Spectrum = spectrum
        self.whole = spectrum.stretches(accuracy)
        self._other_paths: dict[tuple[float, float], list[float]] = {}

    def is_narrow(self, allowed: float, by_one_trace: bool = False) -> bool:
        """Whether one wavelength errs by less than this, with the spectrum's coherence at the chief rays' delays.

        With `by_one_trace`, no second trace is asked. That could foresee only how a detector's reading changes.
        """
        try:
            if self.spectrum.width > NEVER_NARROW or self.divided(self.whole) != self.whole:
                return False
            rays = [ray for name in self._places for ray in self._rays(self.nominal, name)]
            is_lit = any(ray.strength for ray in rays)  # an analysis keeps the paths that a filter leaves dark
            if is_lit and error_by_one_trace(self.nominal, rays, self.spectrum) <= allowed:
                return True
            if by_one_trace or is_exact(self.spectrum):  # lines need not lie where a second trace would
                return False
            return all(error <= allowed for error in self._errors_by_a_second_trace())
        except SceneError:  # a part refuses one of its wings
            return False

    def _errors_by_a_second_trace(self) -> Iterator[float]:
        sigma, wavelength = self.spectrum.width / FWHM_PER_SIGMA, self.source.wavelength
        detuning = max(self.whole[-1][1], self.whole[0][0], key=abs)  # a sum would trace there too
        detuning = min(max(detuning, -SECOND_TRACE * sigma), SECOND_TRACE * sigma)
        if self.readout and (response := self.readout.response(wavelength)):
            beside = sum(self.readout.response(wavelength / (1 + sign * detuning)) or 0.0 for sign in (-1, 1))
            yield abs(beside / response / 2 - 1) * (sigma / detuning) ** 2
        for one in self._chromatic(0.0, detuning):
            yield one.error(self.spectrum, self.light, self.readout is not None and self.readout.reads_phase)

    def divided(self, stretches: Stretches) -> Stretches:
        """Wherever a part changes abruptly."""
        wavelength = self.source.wavelength
        shortest, longest = wavelength / (1 + stretches[-1][1]), wavelength / (1 + stretches[0][0])
        edges: list[float] = []
        for name, part, pose, forward in self.nominal.table.placed.values():
            with about(f"part '{name}'"):
                edges += part.spectral_edges(shortest, longest, math.acos(min(abs(dot(pose.w, forward)), 1.0)))
        return split_at(stretches, [wavelength / edge - 1 for edge in edges])

    def farthest(self, end: float) -> tuple[float, SceneError | None]:
        """The detuning toward an end past which a part refuses the light, as glass does in the UV; and its refusal."""
        good, bad, trial, refusal = 0.0, end, end, None
        for _ in range(BISECTIONS):
            try:
                self._trace(trial)
                good = trial
            except SceneError as error:
                bad, refusal = trial, refusal or error
            if refusal is None:
                break
            trial = (good + bad) / 2
        return good, refusal

    def plan(self, stretches: Stretches) -> tuple[float, int]:
        """The longest delay that the nodes must resolve, in cycles of `wavelength`; and the fewest in each stretch.

        Longer delays are integrated exactly, by each node's degree of coherence. That takes the delay of the chief
        rays for the whole detector. So it is left to pairs that are out of step all over it, or whose delay hardly
        changes across it. The first sum already resolves the others' chief rays, and steps over no opening.
        """
        spread, density, pairs = 0.0, 0.0, []
        for start in self._references(stretches):
            reach = max(start - stretches[0][0], stretches[-1][1] - start)
            density = max(density, nodes_to_miss_nothing(*self._two_traces(start, self._step), self._step))
            for one in self._chromatic(start, self._step):
                spread = max(spread, one.spread(self.spectrum, reach) / (1 + start))
                pairs.append(one.delays_that_show(self.light, self.accuracy) / (1 + start))
        resolved = min(spread + OUT_OF_STEP / self.spectrum.width, HARDLY_CHANGES * spread)
        delays = np.concatenate([[0.0], *pairs])
        longest = float(delays[delays <= resolved].max())
        for_delays = nodes_for(self.spectrum, stretches, longest, COARSE)
        for_openings = math.ceil(density * max(high - low for low, high in stretches))
        # Where the spectrum slides some fringes by a whole period, two nodes would be wasted.
        return resolved, max(for_openings, for_delays, 3 if spread * self.spectrum.width > 1 else 1)

    @property
    def _step(self) -> float:
        return min(SMALL_DETUNING, self.spectrum.width)

    def other_paths(self, stretches: Stretches) -> list[float]:
        """Detunings at which the light has other ways to the detector, as when a grating's order sweeps onto it."""
        ends = stretches[0][0], stretches[-1][1]
        if ends not in self._other_paths:  # the short cut asks first, and then the general sum
            self._other_paths[ends] = self._found_by_sweeping(*ends)
        return self._other_paths[ends]

    def _found_by_sweeping(self, low: float, high: float) -> list[float]:
        if has_only_plain_parts(self.nominal):
            return []
        traced, other = self._two_traces(0.0, self._step)
        pairs = zip(traced.segments, other.segments, strict=False)
        turn = max((math.dist(one.ray.frame.w, two.ray.frame.w) for one, two in pairs), default=0.0)
        # The beam is tried at least once on each part that it sweeps over, however far off that stands.
        origin = traced.table.placed[self.name].pose.at
        farthest = max(math.dist(origin, one.pose.at) for one in traced.table.placed.values())
        swept = turn / self._step * (high - low) * 2 * farthest
        if swept < SWEEP_STEP / 2:
            return []

        def routes(traced: Trace) -> frozenset[tuple[str, ...]]:
            return frozenset(
                ray.route for name in self._places for ray in traced.rays_at[name].arriving if ray.source == self.name
            )

        found = {routes(traced): 0.0}
        count = min(math.ceil(swept / SWEEP_STEP) + 1, MOST_SWEEP_STEPS)
        for detuning in np.linspace(low, high, count).tolist():
            found.setdefault(routes(self._trace(detuning)), detuning)
        return list(found.values())[1:MOST_REFERENCES]

    def _references(self, stretches: Stretches) -> list[float]:
        """The detunings at which the trace is looked at. The light may be blocked at some."""
        if len(stretches) <= len(self.whole) and any(self._rays(self.nominal, name) for name in self._places):
            return [0.0, *self.other_paths(stretches)]
        colours = colours_of(self.spectrum, stretches, max(MOST_REFERENCES // len(stretches), 1))
        heaviest = sorted(colours, key=lambda colour: -colour.weight)[:MOST_REFERENCES]
        return [*(colour.detuning for colour in heaviest), *self.other_paths(stretches)]

    def _trace(self, detuning: float) -> Trace:
        with at_detuning(self.name, self.source, detuning):
            return self._trace_of(Emitted(self.name, detuning))

    def _two_traces(self, start: float, step: float) -> tuple[Trace, Trace]:
        """At one detuning, and at a frequency that is 1 + `step` times that one's."""
        return self._trace(start), self._trace(start + step + start * step)

    @functools.cached_property
    def _places(self) -> list[str]:
        """The parts at which the light is judged."""
        if self.readout:
            return [self.readout.name]
        return [name for name, at_part in self.nominal.rays_at.items() if at_part.arriving]

    def _rays(self, traced: Trace, name: str) -> Sequence[Ray]:
        at_part = traced.rays_at[name]
        return [ray for ray in (at_part.recorded if self.readout else at_part.arriving) if ray.source == self.name]

    def _chromatic(self, start: float, step: float) -> Iterator[Chromatic]:
        traced, other = self._two_traces(start, step)
        for name in self._places:
            _, part, pose, _ = traced.table.placed[name]
            rays, others = self._rays(traced, name), self._rays(other, name)
            if isinstance(part, Detector):
                yield Chromatic(rays, others, step, pose.rolled(part.angle), part.sensitive().box)
            else:
                yield Chromatic(rays, others, step, pose, part.faces(pose)[0].outline.box)
