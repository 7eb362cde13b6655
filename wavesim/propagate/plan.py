"""Follow one path to a detector: plan a hop from each stop that matters, and carry the hops out.

    u_{j+1} = Collins_j[t_j · u_j]

u_1 is the Gaussian beam that arrives at the first stop, in closed form. t_j is the transmission of the stops on plane
j, which are thin screens (Goodman, Introduction to Fourier Optics, chapter 3). Collins_j is the diffraction integral
to the next plane. All the grids are chosen, and checked against the memory limit, before any array is made.

Each path is planned paraxially first. If real rays show that this would err (departure.py), it is planned again, and
every hop then takes their optical paths (ray_integral.py).
"""

import cmath
import contextlib
import dataclasses
import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from wavesim import units
from wavesim.errors import LimitError
from wavesim.optics.beam import Beam
from wavesim.optics.grid import Grid
from wavesim.optics.orders import is_smooth
from wavesim.optics.steps import FreeSpace, ThinLens
from wavesim.propagate.characteristic import NoSingleRay
from wavesim.propagate.departure import is_plainly_aberrated, is_surely_paraxial
from wavesim.propagate.fades import BENDS, Fade, error_from_change
from wavesim.propagate.gaussian_rays import gaussian_along_rays
from wavesim.propagate.plane_waves import plane_wave_along_rays
from wavesim.propagate.planes import ParaxialPath, PlannedPlane, Target, plan_planes
from wavesim.propagate.profiles import GaussianProfile, Profile, SampledProfile, times_carrier
from wavesim.propagate.ray_integral import RayIntegral
from wavesim.propagate.ray_sampling import EVERYWHERE
from wavesim.propagate.sampling import ARRAYS_ALIVE, SamplingPlan, detector_grid
from wavesim.propagate.stops import ImagedStop, PathStops
from wavesim.runtime.log import Doubt, Log
from wavesim.runtime.progress import with_progress
from wavesim.runtime.settings import Settings

__all__ = ["Hop", "PathPlan", "Target", "allowed_departure", "plan_path", "propagate"]

SMOOTH_SHARE, EDGE_SHARE = 0.9, 0.7
"""Of the error allowed: the estimated departure from real rays for which a path stays paraxial. The estimate errs on
the high side. Behind hard edges, the cut of the band has a share too: √(0.7² + 0.5²) is below 1."""
LAUNCH_SHARE = 0.5
"""Of `accuracy`: the error of the closed form, up to the plane from which a laser's beam goes along real rays."""
RAY_BOX_MARGIN = 10
"""Along real rays, a laser's beam is sampled out to where its amplitude is `accuracy` over this. Aberrations grow so
fast toward its wings that a wider margin would be dear."""
_GENTLER = "Use narrower beams or longer focal lengths, or slant the parts less."
PARAXIAL_WORK, RAY_WORK = (0.02, 5e-8), (0.06, 8e-7)
"""See `Log.work`: that of a hop, and that of each sample on its two grids, as measured."""


class Hop(NamedTuple):
    """From one sampled plane to the next."""

    plan: SamplingPlan
    to: str
    """The name of the part that it ends on."""
    out: Grid
    """The grid there."""


class PathPlan(NamedTuple):
    """A path that needs sampling."""

    start: Profile
    """The light that arrives at the first sampled plane."""
    hops: list[Hop]


def propagate(beam: Beam, target: Target, settings: Settings, log: Log) -> Profile | None:
    """The profile at the end of a beam's steps, within the target's window; None if no light falls there."""
    path = plan_path(beam, target, settings, log)
    if isinstance(path, SampledProfile):
        log.work += RAY_WORK[0] / 2 + PARAXIAL_WORK[1] * path.grid[0].size * path.grid[1].size
    return _carried_out(path, beam, settings, log) if isinstance(path, PathPlan) else path


def _carried_out(path: PathPlan, beam: Beam, settings: Settings, log: Log) -> SampledProfile:
    backend = settings.backend
    values = path.start.envelope(path.hops[0].plan.grid, backend)
    if isinstance(path.start, SampledProfile):  # they may be its own, and a second run needs those unchanged
        values = backend.xp.asarray(values, copy=True)
    for hop in with_progress(path.hops, "Planes"):
        plan = hop.plan
        values *= cmath.exp(1j * plan.phase)
        for stop in plan.stops:
            values *= stop.amplitude(plan.grid, backend)
        if plan.integral.non_paraxial:
            values = times_carrier(values, plan.grid, plan.source, math.tau / beam.start.k, backend)
        values = plan.integral.apply(values, plan.grid, hop.out, backend)
        if isinstance(plan.integral, RayIntegral):
            what = (
                f"part '{plan.name}': on the way to '{hop.to}', the aberrations change too fast across the window to "
                "be followed in full"
            )
            log.doubt(Doubt(what, plan.integral.left_out, allowed_departure(beam, settings), "Use a smaller detector."))
    last = path.hops[-1]
    return SampledProfile(values=values, grid=last.out, support=last.plan.integral.output)


def plan_path(beam: Beam, target: Target, settings: Settings, log: Log) -> PathPlan | Profile | None:
    """The hops of a path; or its profile, if it needs none; or None, if no light falls on the target."""
    if target.real_rays is False and settings.engine == "auto" and beam.is_gaussian:
        return _closed_form(beam, target, settings, log)
    paraxial = ParaxialPath(beam, target, settings)
    real_rays = target.real_rays
    if real_rays is None and not target.sums_power and is_plainly_aberrated(beam, target.pitch, settings.accuracy):
        real_rays = True
    if real_rays is None:
        real_rays = paraxial.departure.irradiance > allowed_departure(beam, settings)
    if real_rays:
        try:
            return _along_real_rays(paraxial.beam, target, settings, log)
        except (NoSingleRay, LimitError) as reason:
            _warn_of_paraxial(paraxial, reason, log)
    if (settings.engine == "auto" and beam.is_gaussian) or paraxial.start is None:
        return _closed_form(beam, target, settings, log)
    return _within_memory(paraxial.stops, paraxial.start, paraxial.planes, target, log)


def allowed_departure(beam: Beam, settings: Settings) -> float:
    """The relative error for which a path is kept paraxial.

    Behind the first stop, light is only feared to reach the rim of a smooth mask. So that is not taken for a hard edge.
    """
    sure = [*beam.stops[:1], *(stop for stop in beam.stops[1:] if not is_smooth(stop.aperture))]
    has_edges = any(stop.has_lit_edges(settings.accuracy) for stop in sure)
    return EDGE_SHARE * settings.edge_accuracy if has_edges else SMOOTH_SHARE * settings.accuracy


def _closed_form(beam: Beam, target: Target, settings: Settings, log: Log) -> GaussianProfile | None:
    profile = GaussianProfile(beam.gaussian, settings.accuracy)
    log.note(f"to '{target.name}': a Gaussian beam, in closed form")
    return None if (profile.support.box & target.box).empty else profile


def _along_real_rays(beam: Beam, target: Target, settings: Settings, log: Log) -> PathPlan | Profile | None:
    stops = PathStops(beam, target.box, settings, real_rays=True)
    step = stops.first()
    arriving = beam if step is None else beam.before(stops.at[step])
    start: Profile | None = GaussianProfile(arriving.gaussian, settings.accuracy)
    if is_surely_paraxial(arriving, settings.accuracy):
        if step is None:
            return _closed_form(beam, target, settings, log)
    elif beam.counted_radius is not None:
        start = plane_wave_along_rays(arriving, stops.window(step), settings, is_last=step is None)
        if step is None:
            log.note(f"to '{target.name}': a plane wave, along real rays")
            return start
    else:
        try:
            keeps_phase = target.keeps_phase or step is not None
            start = gaussian_along_rays(arriving, stops.window(step), settings, keeps_phase, is_last=step is None)
            if step is None:
                log.note(f"to '{target.name}': a Gaussian beam, along real rays made complex")
                return start
        except NoSingleRay:
            step, start = _first_sampled(arriving, settings)
    if start is None:
        return None
    plan = functools.partial(plan_planes, stops, step, start.support, target, with_rims=True)
    try:
        planned = plan()
    except NoSingleRay:  # the corners of a fast lens's rim may be beyond its rays
        stops.prefers_pupils = True
        try:
            planned = plan()
        except NoSingleRay:
            return _sampled_at_lenses(beam, stops, step, start, target, log)
    return _within_memory(stops, start, planned, target, log)


def _sampled_at_lenses(
    beam: Beam, stops: PathStops, step: int, start: Profile, target: Target, log: Log
) -> Profile | None:
    """The profile, through the widest fades that real rays can be followed from, and checked against narrower ones."""
    if ThinLens not in map(type, stops.steps[step:]):
        raise NoSingleRay
    for bend in BENDS:
        stops.sample_at_lenses(bend, step)
        with contextlib.suppress(NoSingleRay, LimitError):
            planned = plan_planes(stops, step, start.support, target, with_rims=True)
            path = _within_memory(stops, start, planned, target, log)
            break
    else:
        raise NoSingleRay
    if path is None:
        if bend < BENDS[0]:  # it may be the fades that took all the light
            raise NoSingleRay
        return None
    settings = stops.settings
    profile = _carried_out(path, beam, settings, log)
    other = _carried_out(_through_narrower_fades(path), beam, settings, Log())
    frame, other_frame = (np.abs(settings.backend.get(one.values)).astype(float) ** 2 for one in (profile, other))
    change = float(np.linalg.norm(other_frame - frame) / (np.linalg.norm(frame) or 1))
    if change > allowed_departure(beam, settings):
        what = (
            f"part '{target.name}': some rays on their way here{target.by_way_of} are too steep to follow, and are "
            "left out"
        )
        log.doubt(Doubt(what, error_from_change(change), allowed_departure(beam, settings), _GENTLER))
    return profile


def _through_narrower_fades(path: PathPlan) -> PathPlan:
    def narrowed(one: ImagedStop) -> ImagedStop:
        fade = one.stop.aperture
        return (
            one._replace(stop=dataclasses.replace(one.stop, aperture=fade.narrowed()))
            if isinstance(fade, Fade)
            else one
        )

    hops = [hop._replace(plan=hop.plan._replace(stops=list(map(narrowed, hop.plan.stops)))) for hop in path.hops]
    return path._replace(hops=hops)


def _first_sampled(beam: Beam, settings: Settings) -> tuple[int, Profile | None]:
    """For a Gaussian beam whose rays cross by the end of its steps: the step from which it is sampled, and its profile.

    If they have not crossed by its last lens, that is the place, since free space alone is a single Fourier sum.
    """
    lenses = [index for index, step in enumerate(beam.steps) if isinstance(step, ThinLens)]
    spaces = [index for index, step in enumerate(beam.steps) if isinstance(step, FreeSpace) and step.n == 1]
    if behind_lenses := [index for index in spaces if lenses and index > lenses[-1]]:
        step = behind_lenses[0]
        with contextlib.suppress(NoSingleRay):
            return step, gaussian_along_rays(beam.first_steps(step), EVERYWHERE, settings, True, is_last=False)
    step = _last_paraxial_step(beam, settings.accuracy)
    return step, GaussianProfile(beam.first_steps(step).gaussian, settings.accuracy, box_margin=RAY_BOX_MARGIN)


def _last_paraxial_step(beam: Beam, accuracy: float) -> int:
    """How many steps a Gaussian beam may take in closed form. Rays that start so late are least apt to cross."""
    last = 0
    for index, step in enumerate(beam.steps):
        if isinstance(step, FreeSpace):
            if not is_surely_paraxial(beam.first_steps(index + 1), LAUNCH_SHARE * accuracy):
                break
            last = index + 1
    return last


def _warn_of_paraxial(paraxial: ParaxialPath, reason: Exception, log: Log) -> None:
    target, error = paraxial.target, paraxial.departure
    size = error.irradiance if target.real_rays is None else max(error)
    remedy = _GENTLER
    if isinstance(reason, LimitError):
        remedy = "Following them would pass the memory limit: use a smaller detector, or raise memory_limit."
    what = (
        f"part '{target.name}': rays on their way here{target.by_way_of} are too steep for the paraxial model, which "
        "was used all the same"
    )
    log.doubt(Doubt(what, size, allowed_departure(paraxial.beam, paraxial.settings), remedy))


def _within_memory(
    stops: PathStops, start: Profile, planned: list[PlannedPlane], target: Target, log: Log
) -> PathPlan | None:
    """The hops between these planes; or, if they pass the memory limit, between those that are not mere rims."""
    try:
        hops = _hops([one.plan for one in planned], target, stops.settings)
    except LimitError:
        if not stops.rim_errors:
            raise
        rim_errors = dict(stops.rim_errors)
        planned = plan_planes(stops, planned[0].step, start.support, target, with_rims=False)
        hops = _hops([one.plan for one in planned], target, stops.settings)
        for part, error in rim_errors.items():
            log.warn(
                f"part '{part}': its rim cuts faint diffracted light on the way to '{target.name}', which is left "
                f"out to stay within the memory limit (an error of about {error:.1%}). Raise memory_limit."
            )
    for hop in hops:
        _report(hop, target, log)
    return PathPlan(start=start, hops=hops) if hops else None


def _hops(plans: list[SamplingPlan], target: Target, settings: Settings) -> list[Hop]:
    """Join each plane to the next, and the last to the detector. Refuse a hop that passes the memory limit."""
    if not plans:
        return []
    hops = [Hop(plan=plan, to=onto.name, out=onto.grid) for plan, onto in itertools.pairwise(plans)]
    last, out = plans[-1], detector_grid(plans[-1].integral.output)
    if not isinstance(last.integral, RayIntegral):
        out = last.integral.suited_to_fft(last.grid, out)
    hops.append(Hop(plan=last, to=target.name, out=out))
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
    for_the_hop, for_a_sample = RAY_WORK if isinstance(plan.integral, RayIntegral) else PARAXIAL_WORK
    log.work += for_the_hop + for_a_sample * sum(x.size * y.size for x, y in (plan.grid, hop.out))
    for warning in plan.warnings:
        log.warn(f"part '{plan.name}': on the way to '{target.name}', {warning}")
    for doubt in plan.doubts:
        log.doubt(doubt._replace(what=f"part '{plan.name}': on the way to '{target.name}', {doubt.what}"))
    log.note(
        f"'{plan.name}' to '{hop.to}': {plan.integral.method(plan.grid, hop.out)}, from {_described(plan.grid)} "
        f"to {_described(hop.out)}; the pitch is set by {plan.reason}"
    )


def _described(grid: Grid) -> str:
    along_x = units.pretty(grid[0].step, "length", 3)
    along_y = units.pretty(grid[1].step, "length", 3)
    pitch = along_x if along_x == along_y else f"{along_x} × {along_y}"
    return f"{grid[0].size} × {grid[1].size} samples at {pitch}"
