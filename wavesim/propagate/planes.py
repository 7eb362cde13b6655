"""The planes on which a path is sampled, from the first to the last, each with its plan."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wavesim.optics.apertures import Circle, Rectangle, is_plain_shape
from wavesim.optics.beam import Beam
from wavesim.optics.grid import Box
from wavesim.optics.ideal_lenses import with_lenses_made_for_it
from wavesim.optics.steps import ThinLens, propagate_gaussian
from wavesim.propagate.abcd import AbcdSystem, largest_per_axis
from wavesim.propagate.characteristic import NoSingleRay
from wavesim.propagate.departure import Comparison, Departure, Emitter, Receiver, gaussian_departure, is_surely_paraxial
from wavesim.propagate.profiles import GaussianProfile, Support
from wavesim.propagate.ray_sampling import RayPlane
from wavesim.propagate.sampling import SamplingPlan, StopPlane
from wavesim.propagate.stops import NextStop, PathStops, Scatterer
from wavesim.propagate.vignetting import pupils_after
from wavesim.runtime.settings import Settings
from wavesim.shortcuts import Shortcut

VIGNETTING = Shortcut("vignetting", "along real rays, the field is sampled on each wide opening before an image")

WIDEST_PIXEL = 1e9
"""In m. A pixel at a focus traces back to the whole opening, and this stands in for its endless size."""
BRIGHT_EDGES = 1
"""Edge density times half-width is 2 for an evenly lit opening. From half of that on, its own edges are taken to
outshine the light that earlier edges have scattered."""
SIGMAS_IN_A_BAND = 2
"""A pattern's band, or the bulk's, is taken to be so many standard deviations of its spectrum. An even one has 1.7."""
SPOT_MARGIN = 1.2
"""On the standard deviation of a Gaussian spot. `Comparison` finds it so much wider from its few rays."""
_NO_DETAIL = np.zeros(2)


class Target(NamedTuple):
    """Where a profile is wanted."""

    name: str
    """Of the detector, for messages."""
    box: Box
    """The window, seen from the chief ray, in m."""
    pitch: np.ndarray
    """The size (x, y) of the cells that it will be averaged over, in m. Finer detail matters less."""
    real_rays: bool | None = None
    """Whether to follow the path along real rays. None: if its own irradiance needs that."""
    keeps_phase: bool = True
    """False if nothing but the profile's own irradiance will be read."""
    sums_power: bool = False
    """Whether only the power in the whole window will be read."""
    by_way_of: str = ""
    """For messages: the lenses and curved mirrors before it, as " through 'lens'"."""

    def receiver(self, step: int, detail: np.ndarray) -> Receiver:
        """For a comparison with real rays."""
        pixel = 2 * self.box.half if self.sums_power else self.pitch
        return Receiver(step=step, window=self.box, pixel=pixel, detail=detail, sums_power=self.sums_power)


class PlannedPlane(NamedTuple):
    """One sampled plane."""

    step: int
    plane: StopPlane
    plan: SamplingPlan


def plan_planes(stops: PathStops, step: int, arriving: Support, target: Target, with_rims: bool) -> list[PlannedPlane]:
    """Each sampled plane from this step on; none at all if the light dies out."""
    planned: list[PlannedPlane] = []
    scatterers: list[Scatterer] = []
    edge_density = stops.at[step].edge_density if step in stops.at else np.zeros(2)
    while True:
        here, last = stops.in_contact(step)
        opening = arriving.box
        for one in here:
            opening &= one.lit_box
            if one.stop is not stops.at.get(step):  # whose edges are counted already
                edge_density = edge_density + one.per_length(one.stop.edge_density)
        if opening.empty:
            return []

        to_detector = AbcdSystem(stops.steps[step:], arriving.curvature, stops.wavelength)
        pixel = _pixel_traced_back(to_detector, target.pitch)
        if min(edge_density * opening.half) >= BRIGHT_EDGES:
            scatterers.clear()
        scatterers.append(
            Scatterer(
                step=step,
                edge_density=edge_density,
                source=arriving.within(opening),
                pixel=pixel,
                to_detector=to_detector,
            )
        )
        kind: Callable[..., StopPlane] = RayPlane if stops.real_rays else StopPlane
        plane = kind(
            name=here[0].stop.part if here else "the source",
            stops=here,
            arriving=arriving,
            opening=opening,
            edge_density=edge_density,
            pixel=pixel,
            system=to_detector,
            next_window=target.box,
            lens_ahead=any(isinstance(later, ThinLens) for later in to_detector.steps),
            settings=stops.settings,
        )
        if isinstance(plane, RayPlane):
            plane.keeps_phase, plane.has_hard_edges = target.keeps_phase, stops.starts_with_hard_edges
        plane, plan, following = _next_hop(plane, stops, step, last, scatterers if with_rims else [])
        if plan is None:
            return []
        planned.append(PlannedPlane(step=step, plane=plane, plan=plan))
        if following is None:
            return planned
        step, edge_density = following.step, following.edge_density
        arriving = plan.integral.output


def _next_hop(
    plane: StopPlane, stops: PathStops, step: int, last: int, scatterers: list[Scatterer]
) -> tuple[StopPlane, SamplingPlan | None, NextStop | None]:
    """From a plane that looks toward the detector: that plane with its next window, its plan, and where it ends."""

    def toward(following: NextStop | None) -> StopPlane:
        if following is None:
            return plane
        system = AbcdSystem(stops.steps[step : following.step], plane.arriving.curvature, stops.wavelength)
        shorter = dataclasses.replace(plane, system=system, next_window=stops.window(following.step), is_last=False)
        if isinstance(shorter, RayPlane):
            shorter.keeps_phase = True
        return shorter

    following = stops.following(last, scatterers)
    if isinstance(plane, RayPlane) and VIGNETTING.on and following and scatterers:
        pupils = pupils_after(stops, last, scatterers, plane.arriving.bulk_bandwidth + _pattern_band(plane))
        if pupils and pupils.last >= following.step:
            beyond = stops.following(pupils.last, scatterers)
            steps = pupils.as_rims(stops, step, None if beyond is None else beyond.step)
            arriving, making_up = pupils.refocused(plane.arriving, plane.opening, stops.wavelength)
            system = AbcdSystem(steps, arriving.curvature, stops.wavelength)
            filtered = dataclasses.replace(toward(beyond), arriving=arriving, system=system)
            assert isinstance(filtered, RayPlane)
            filtered.softness, filtered.making_up = pupils.softness, making_up
            if pupils.end_near_an_image(system):
                with contextlib.suppress(NoSingleRay):
                    plan = filtered.plan()
                    if plan is None or filtered.pupil_pays(plan, pupils.parts > 1 or stops.prefers_pupils):
                        return filtered, plan, beyond
    plane = toward(following)
    return plane, plane.plan(), following


class ParaxialPath:
    """A path as the paraxial model takes it. Nothing is worked out before it is asked for."""

    def __init__(self, beam: Beam, target: Target, settings: Settings) -> None:
        self.beam = with_lenses_made_for_it(beam)
        self.target = target
        self.settings = settings

    @functools.cached_property
    def stops(self) -> PathStops:
        return PathStops(self.beam, self.target.box, self.settings)

    @functools.cached_property
    def start(self) -> GaussianProfile | None:
        """The light that arrives at the first sampled plane; None if the path has a closed form."""
        if self._first_step is None:
            return None
        arriving = propagate_gaussian(self.beam.start, self.stops.steps[: self._first_step])
        return GaussianProfile(arriving, self.settings.accuracy)

    @functools.cached_property
    def planes(self) -> list[PlannedPlane]:
        if self._first_step is None or self.start is None:
            return []
        return plan_planes(self.stops, self._first_step, self.start.support, self.target, with_rims=True)

    @functools.cached_property
    def departure(self) -> Departure:
        """From real rays: the largest of that of the source's light, and that of what each sampled plane scatters."""
        beam, box = self.beam, self.target.box
        if beam.diffracted is None and is_surely_paraxial(beam, self.settings.accuracy):
            return Departure()
        if beam.is_gaussian and box.left < 0 < box.right and box.bottom < 0 < box.top:
            return gaussian_departure(beam, self.target.receiver(len(beam.steps), _NO_DETAIL))

        stops, planes = self.stops, self.planes
        ends = [*(one.step for one in planes), len(stops.steps)][1:]
        exact = [(one.step, end) for one, end in zip(planes, ends, strict=True) if one.plan.integral.non_paraxial]
        comparison = Comparison(stops.steps, stops.wavelength, exact)
        detail = planes[-1].plan.integral.output.bulk_bandwidth / SIGMAS_IN_A_BAND if planes else _NO_DETAIL

        emitter, worst = self._source(), Departure()
        receivers: list[Receiver] = []
        for following in (*planes, None):
            if following is not None:
                receivers.insert(0, self._receiver(following))
            receivers.append(self.target.receiver(len(stops.steps), _NO_DETAIL if following is None else detail))
            if planes and following is planes[0] and (lit := self._surely_paraxial_spot(following.step)):
                departures, spot = [Departure()], lit
            else:
                departures, spot = comparison.between(emitter, receivers)
            worst = Departure(
                irradiance=max(worst.irradiance, *(one.irradiance for one in departures)),
                phase=max(worst.phase, departures[-1].phase),
            )
            if following is not None:
                emitter = self._scatterer(following, spot)
                imaged = _imaged_steps(stops, following.step, following.plane)
                receivers = [Receiver(at, stops.window(at), following.plane.pixel, _NO_DETAIL) for at in imaged]
        return worst

    @functools.cached_property
    def _first_step(self) -> int | None:
        from_source = (
            self.settings.engine == "sampled" and self.beam.counted_radius is None
        )  # no grid holds a plane wave
        return 0 if from_source else self.stops.first()

    def _surely_paraxial_spot(self, step: int) -> Box | None:
        """The source's light at the first sampled plane, if that needs no rays. Those from that plane tell the rest."""
        arriving = self.beam.first_steps(step)
        if not (step and is_surely_paraxial(arriving, self.settings.accuracy)):
            return None
        return Box.around(np.zeros(2), SPOT_MARGIN * np.sqrt(arriving.gaussian.moments().diagonal()[:2]))

    def _receiver(self, planned: PlannedPlane) -> Receiver:
        """If only power is read in the end, it is only power that matters at a plain opening on the way."""
        plane = planned.plane
        sums_power = self.target.sums_power and all(
            type(one.stop.aperture) in (Circle, Rectangle) for one in plane.stops
        )
        pixel = np.minimum(plane.pixel, 2 * plane.opening.half) if sums_power else plane.pixel
        return Receiver(planned.step, plane.opening, pixel, _NO_DETAIL, sums_power)

    def _source(self) -> Emitter:
        spread = np.sqrt(self.beam.start.moments().diagonal())
        return Emitter(
            step=0,
            support=GaussianProfile(self.beam.start, self.settings.accuracy).support,
            spot=Box.around(np.zeros(2), spread[:2]),
            spectrum=spread[2:] / self.stops.wavelength,
            edge_density=np.zeros(2),
        )

    def _scatterer(self, planned: PlannedPlane, spot: Box) -> Emitter:
        plane = planned.plane
        own = plane.arriving.bulk_bandwidth / SIGMAS_IN_A_BAND
        if planned is self.planes[0] and self.start is not None:  # exp(−ax²) has a spectrum of the width √a/2π
            own = np.sqrt(self.start.decay[::3]) / math.tau
        pattern = _pattern_band(plane) / SIGMAS_IN_A_BAND
        return Emitter(planned.step, planned.plan.source, spot, np.hypot(own, pattern), plane.edge_density)


def _pattern_band(plane: StopPlane) -> np.ndarray:
    """That of its masks and modulators. The light of plain openings is told by their edges."""
    patterned = [one for one in plane.stops if not is_plain_shape(one.stop.aperture)]
    return sum((one.per_length(one.stop.aperture.bandwidth) for one in patterned), np.zeros(2))


def _imaged_steps(stops: PathStops, step: int, plane: StopPlane) -> list[int]:
    """The steps of the stops that share a sampled plane, though they do not lie on it."""
    sharing = [at for at, stop in stops.at.items() if any(stop is one.stop for one in plane.stops)]
    return [at for at in sharing if not stops.coincide(step, at)]


def _pixel_traced_back(to_detector: AbcdSystem, pitch: np.ndarray) -> np.ndarray:
    """How far a point must move, along x and along y, for its undiffracted ray to move by a pixel: pitch/|A|."""
    pixels_per_length = largest_per_axis(to_detector.a / pitch[:, None])
    return 1 / np.maximum(pixels_per_length, 1 / WIDEST_PIXEL)
