"""Follow one path to a detector: plan a hop from each stop that matters, and carry the hops out.

    u_{j+1} = Collins_j[t_j · u_j]

u_1 is the Gaussian beam that arrives at the first stop, in closed form. t_j is the transmission of the stops on plane
j, which are thin screens (Goodman, Introduction to Fourier Optics, chapter 3). Collins_j is the diffraction integral
to the next plane. All the grids are chosen, and checked against the memory limit, before any array is made.
"""

import cmath
import itertools
from typing import NamedTuple

import numpy as np

from wavesim import units
from wavesim.errors import LimitError
from wavesim.optics.beam import Beam
from wavesim.optics.grid import Box, Grid
from wavesim.optics.steps import ThinLens, propagate_gaussian
from wavesim.propagate.abcd import AbcdSystem, largest_per_axis
from wavesim.propagate.profiles import GaussianProfile, Profile, SampledProfile, Support, times_carrier
from wavesim.propagate.sampling import ARRAYS_ALIVE, SamplingPlan, StopPlane, detector_grid
from wavesim.propagate.stops import PathStops, Scatterer
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings

WIDEST_PIXEL = 1e9
"""In m. A pixel at a focus traces back to the whole opening, and this stands in for its endless size."""
BRIGHT_EDGES = 1
"""Edge density times half-width is 2 for an evenly lit opening. From half of that on, its own edges are taken to
outshine the light that earlier edges have scattered."""


class Target(NamedTuple):
    """Where a profile is wanted."""

    name: str
    """Of the detector, for messages."""
    box: Box
    """The window, seen from the chief ray, in m."""
    pitch: np.ndarray
    """The size (x, y) of the cells that it will be averaged over, in m. Finer detail matters less."""


class Hop(NamedTuple):
    """From one sampled plane to the next."""

    plan: SamplingPlan
    to: str
    """The name of the part that it ends on."""
    out: Grid
    """The grid there."""


class PathPlan(NamedTuple):
    """A path that needs sampling."""

    start: GaussianProfile
    """The light that arrives at the first sampled plane."""
    hops: list[Hop]


def propagate(beam: Beam, target: Target, settings: Settings, log: Log) -> Profile | None:
    """The profile at the end of a beam's steps, within the target's window; None if no light falls there."""
    path = plan_path(beam, target, settings, log)
    if not isinstance(path, PathPlan):
        return path
    backend = settings.backend
    values = path.start.envelope(path.hops[0].plan.grid, backend)
    for hop in path.hops:
        plan = hop.plan
        values *= cmath.exp(1j * plan.phase)
        for stop in plan.stops:
            values *= stop.amplitude(plan.grid, backend)
        if plan.integral.non_paraxial:
            values = times_carrier(values, plan.grid, plan.source, plan.integral.system.wavelength, backend)
        values = plan.integral.apply(values, plan.grid, hop.out, backend)
    last = path.hops[-1]
    return SampledProfile(values=values, grid=last.out, support=last.plan.integral.output)


def plan_path(beam: Beam, target: Target, settings: Settings, log: Log) -> PathPlan | GaussianProfile | None:
    """The hops of a path; or its closed form, if it needs none; or None, if no light falls on the target."""
    if settings.engine == "auto" and beam.is_gaussian:
        return _closed_form(beam, target, settings, log)
    stops = PathStops(beam, target.box, settings)
    from_source = settings.engine == "sampled" and beam.counted_radius is None  # no grid holds a plane wave
    step = 0 if from_source else stops.first()
    if step is None:
        return _closed_form(beam, target, settings, log)

    start = GaussianProfile(propagate_gaussian(beam.start, stops.steps[:step]), settings.accuracy)
    try:
        hops = _hops(_plan_planes(stops, step, start.support, target, with_rims=True), target, settings)
    except LimitError:
        if not stops.rim_errors:
            raise
        for part, error in stops.rim_errors.items():
            log.warn(
                f"part '{part}': its rim cuts faint diffracted light on the way to '{target.name}', which is left "
                f"out to stay within the memory limit (an error of about {error:.1%}). Raise memory_limit."
            )
        hops = _hops(_plan_planes(stops, step, start.support, target, with_rims=False), target, settings)
    for hop in hops:
        _report(hop, target, log)
    return PathPlan(start=start, hops=hops) if hops else None


def _closed_form(beam: Beam, target: Target, settings: Settings, log: Log) -> GaussianProfile | None:
    profile = GaussianProfile(beam.gaussian, settings.accuracy)
    log.note(f"to '{target.name}': a Gaussian beam, in closed form")
    return None if (profile.support.box & target.box).empty else profile


def _plan_planes(stops: PathStops, step: int, arriving: Support, target: Target, with_rims: bool) -> list[SamplingPlan]:
    """A plan for each sampled plane from this step on; none at all if the light dies out."""
    plans: list[SamplingPlan] = []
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
        plan = StopPlane(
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
        ).plan()
        if plan is None:
            return []
        plans.append(plan)
        if following is None:
            return plans
        step, edge_density = following.step, following.edge_density
        arriving = plan.integral.output


def _pixel_traced_back(to_detector: AbcdSystem, pitch: np.ndarray) -> np.ndarray:
    """How far a point must move, along x and along y, for its undiffracted ray to move by a pixel: pitch/|A|."""
    pixels_per_length = largest_per_axis(to_detector.a / pitch[:, None])
    return 1 / np.maximum(pixels_per_length, 1 / WIDEST_PIXEL)


def _hops(plans: list[SamplingPlan], target: Target, settings: Settings) -> list[Hop]:
    """Join each plane to the next, and the last to the detector. Refuse a hop that passes the memory limit."""
    if not plans:
        return []
    hops = [Hop(plan=plan, to=onto.name, out=onto.grid) for plan, onto in itertools.pairwise(plans)]
    hops.append(Hop(plan=plans[-1], to=target.name, out=detector_grid(plans[-1].integral.output)))
    for hop in hops:
        plan = hop.plan
        settings.require_memory(
            plan.integral.largest_array(plan.grid, hop.out) * settings.backend.complex_bytes * ARRAYS_ALIVE,
            f"the field from '{plan.name}' to '{hop.to}' ({_described(plan.grid)})",
            "Narrow the opening or the detector, use larger pixels, loosen accuracy",
        )
    return hops


def _report(hop: Hop, target: Target, log: Log) -> None:
    plan = hop.plan
    for warning in plan.warnings:
        log.warn(f"part '{plan.name}': on the way to '{target.name}', {warning}")
    log.note(
        f"'{plan.name}' to '{hop.to}': {plan.integral.method(plan.grid, hop.out)}, from {_described(plan.grid)} "
        f"to {_described(hop.out)}; the pitch is set by {plan.reason}"
    )


def _described(grid: Grid) -> str:
    along_x = units.pretty(grid[0].step, "length", 3)
    along_y = units.pretty(grid[1].step, "length", 3)
    pitch = along_x if along_x == along_y else f"{along_x} × {along_y}"
    return f"{grid[0].size} × {grid[1].size} samples at {pitch}"
