"""The planes on which a path is sampled, from the first to the last, each with its plan."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wavesim.optics.apertures import is_plain_shape
from wavesim.optics.grid import Box
from wavesim.optics.steps import ThinLens
from wavesim.propagate.abcd import AbcdSystem, largest_per_axis
from wavesim.propagate.departure import Comparison, Departure, Emitter, Receiver
from wavesim.propagate.profiles import GaussianProfile, Support
from wavesim.propagate.ray_sampling import RayPlane
from wavesim.propagate.sampling import SamplingPlan, StopPlane
from wavesim.propagate.stops import PathStops, Scatterer

WIDEST_PIXEL = 1e9
"""In m. A pixel at a focus traces back to the whole opening, and this stands in for its endless size."""
BRIGHT_EDGES = 1
"""Edge density times half-width is 2 for an evenly lit opening. From half of that on, its own edges are taken to
outshine the light that earlier edges have scattered."""
SIGMAS_IN_A_BAND = 2
"""A pattern's band, or the bulk's, is taken to be so many standard deviations of its spectrum. An even one has 1.7."""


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
        following = stops.following(last, scatterers if with_rims else [])

        system, next_window = to_detector, target.box
        if following is not None:
            system = AbcdSystem(stops.steps[step : following.step], arriving.curvature, stops.wavelength)
            next_window = stops.window(following.step)
        kind: Callable[..., StopPlane] = RayPlane if stops.real_rays else StopPlane
        plane = kind(
            name=here[0].stop.part if here else "the source",
            stops=here,
            arriving=arriving,
            opening=opening,
            edge_density=edge_density,
            pixel=pixel,
            system=system,
            next_window=next_window,
            lens_ahead=any(isinstance(later, ThinLens) for later in to_detector.steps),
            settings=stops.settings,
        )
        if isinstance(plane, RayPlane) and following is None:
            plane.keeps_phase = target.keeps_phase
        if (plan := plane.plan()) is None:
            return []
        planned.append(PlannedPlane(step=step, plane=plane, plan=plan))
        if following is None:
            return planned
        step, edge_density = following.step, following.edge_density
        arriving = plan.integral.output


def departure_of(stops: PathStops, planned: list[PlannedPlane], target: Target) -> Departure:
    """Of a paraxial plan from real rays: that of the light from the source, and from each sampled plane, together."""
    ends = [one.step for one in planned[1:]] + [len(stops.steps)]
    exact_kernels = [(one.step, end) for one, end in zip(planned, ends, strict=False) if one.plan.integral.non_paraxial]
    comparison = Comparison(stops.steps, stops.wavelength, exact_kernels)
    detail = planned[-1].plan.integral.output.bulk_bandwidth / SIGMAS_IN_A_BAND if planned else np.zeros(2)
    detector = Receiver(step=len(stops.steps), window=target.box, pixel=target.pitch, detail=detail)
    receivers = [Receiver(one.step, one.plane.opening, one.plane.pixel, detail=np.zeros(2)) for one in planned]

    spread = np.sqrt(stops.start.moments().diagonal())
    spectrum = spread[2:] / stops.wavelength
    source = GaussianProfile(stops.start, stops.settings.accuracy).support
    emitter = Emitter(0, source, spot=Box.around(np.zeros(2), spread[:2]), spectrum=spectrum, edge_density=np.zeros(2))
    departures, spot = comparison.between(emitter, [*receivers[:1], detector])
    irradiance, phase = max(one.irradiance for one in departures), departures[-1].phase

    for index, (step, plane, plan) in enumerate(planned):
        own = plane.arriving.bulk_bandwidth / SIGMAS_IN_A_BAND
        if index == 0:  # a Gaussian's band runs far into its wings
            own = plane.arriving.bulk_bandwidth * spectrum / source.bandwidth
        patterns = [
            one.per_length(one.stop.aperture.bandwidth) for one in plane.stops if not is_plain_shape(one.stop.aperture)
        ]
        emitter = Emitter(step, plan.source, spot, np.hypot(own, sum(patterns) / SIGMAS_IN_A_BAND), plane.edge_density)
        later = receivers[index + 1 : index + 2]
        imaged = [Receiver(at, stops.window(at), plane.pixel, np.zeros(2)) for at in _imaged_steps(stops, step, plane)]
        last = detector._replace(detail=np.zeros(2)) if not later else detector
        departures, spot = comparison.between(emitter, [*later, *imaged, last])
        irradiance = max(irradiance, *(one.irradiance for one in departures))
        phase = max(phase, departures[-1].phase)
    return Departure(irradiance=irradiance, phase=phase)


def _imaged_steps(stops: PathStops, step: int, plane: StopPlane) -> list[int]:
    """The steps of the stops that share a sampled plane, though they do not lie on it."""
    sharing = [at for at, stop in stops.at.items() if any(stop is one.stop for one in plane.stops)]
    return [at for at in sharing if not stops.coincide(step, at)]


def _pixel_traced_back(to_detector: AbcdSystem, pitch: np.ndarray) -> np.ndarray:
    """How far a point must move, along x and along y, for its undiffracted ray to move by a pixel: pitch/|A|."""
    pixels_per_length = largest_per_axis(to_detector.a / pitch[:, None])
    return 1 / np.maximum(pixels_per_length, 1 / WIDEST_PIXEL)
