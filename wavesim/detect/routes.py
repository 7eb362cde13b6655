"""Which route each path at a detector takes, and how finely.

A window's faces send echoes after a beam, which meet the same parts. An echo whose amplitude is ρ times the beam's
changes the frame by 2ρ at most, so it is propagated to the accuracy ε/2ρ, and one with 2ρ far below ε is left out.
So is a beam that passes far beside a lit detector, if the light of its edges is as faint there.
"""

import math
from collections.abc import Hashable, Sequence

import numpy as np

from wavesim.detect.doubts import warn_of
from wavesim.detect.real_rays import needs_real_rays
from wavesim.detect.waves import Wave, Waves
from wavesim.optics.apertures import Circle, Rectangle
from wavesim.optics.beam import GAUSSIAN_WINGS, Beam
from wavesim.optics.blemishes import is_blemish
from wavesim.optics.geometry import Plane
from wavesim.optics.grid import Box
from wavesim.optics.ray import Ray
from wavesim.optics.steps import Stop, ray_matrix
from wavesim.propagate.abcd import NO_LENGTH
from wavesim.propagate.edges import scattered_fraction
from wavesim.propagate.plan import Target, propagate
from wavesim.propagate.profiles import Profile
from wavesim.propagate.split_plan import SplitPlan, plan_split_step, uncut
from wavesim.propagate.split_step import split_step
from wavesim.runtime.log import Doubt, Log
from wavesim.runtime.progress import with_progress
from wavesim.runtime.settings import Settings
from wavesim.shortcuts import Shortcut

FAINT_ECHOES = Shortcut("faint_echoes", "a faint echo that stops have cut is propagated as finely as its beam")

LEFT_OUT = 0.1
"""Times `accuracy`: the sum of ρ over the echoes that are left out."""
WELL_SEEN = 0.25
"""The share of a beam's power that must fall on the detector, for its echoes to be measured against it."""
FAINT, BRIGHT_SIGMAS = 0.1, 3.5
"""What an echo with a smaller ρ scatters counts only within so many standard deviations of itself or of a beam. The
light beyond those has 3 % of the amplitude in all."""
SAME_POLARIZATION = 1e-6
"""An echo's Jones matrix must be a matrix times its beam's to this much, so that no state lights the echo alone."""


def waves_of(
    rays: Sequence[Ray], plane: Plane, target: Target, settings: Settings, log: Log, reads_phase: bool
) -> Waves:
    """A wave for each ray that stands on a detector's plane."""
    beams = [ray.beam_on(plane) for ray in rays]
    targets = [target._replace(box=target.box.moved(-ray.spot(plane))) for ray in rays]
    plans = _plans(rays, beams, targets, settings, log)
    followed = sorted(plans)
    plain = [rays[i]._replace(beam=uncut(rays[i].beam)) if plans[i] else rays[i] for i in followed]
    choices = needs_real_rays(plain, plane, target, settings, reads_phase)
    if any(choices) and any(plans.values()):  # paths that interfere decide together, and by their true light
        choices = needs_real_rays([rays[i] for i in followed], plane, target, settings, reads_phase)
    waves: list[Wave | None] = [None] * len(rays)
    doubts: dict[int, list[Doubt]] = {}
    for index, choice in zip(with_progress(followed, "Paths"), choices, strict=True):
        ray, beam, plan = rays[index], beams[index], plans[index]
        profile: Profile | None
        if plan and not choice:
            profile = split_step(plan, settings, log)
        else:
            with log.holding_doubts() as doubts[index]:
                profile = propagate(beam, targets[index]._replace(real_rays=choice), settings, log)
        if profile is None:
            continue
        wave = Wave.placed(profile, beam.start.k, ray.spot(plane), ray.slope(plane), ray.phase, target)
        waves[index] = wave._replace(is_mostly_smooth=True) if plan and not choice else wave
    warn_of(doubts, rays, waves, settings.backend, log)
    return waves


def _plans(
    rays: Sequence[Ray], beams: list[Beam], targets: list[Target], settings: Settings, log: Log
) -> dict[int, SplitPlan | None]:
    """For each ray that is not left out: its plan, or None for the general route."""
    if not any(beam.stops for beam in beams):
        return dict.fromkeys(range(len(rays)))
    plans: dict[int, SplitPlan | None] = {}
    to_spend, brightest = LEFT_OUT * settings.accuracy * FAINT_ECHOES.on, 0.0
    groups = _with_echoes(rays)
    for first, *echoes in groups:
        plans[first] = plan = plan_split_step(beams[first], targets[first], settings, log)
        seen = plan.seen if plan else _share_seen(beams[first], targets[first].box)
        if seen > WELL_SEEN:
            brightest = max(brightest, rays[first].strength * math.sqrt(seen * beams[first].gaussian.power))
        for index in reversed(echoes):
            share = _share(rays[index], rays[first]) if seen > WELL_SEEN and beams[index].stops else 1.0
            if share < to_spend:
                to_spend -= share
            else:
                lit = [index, *(group[0] for group in groups)]
                bright = _bright_part(targets[index].box, lit, beams, targets) if share < FAINT else None
                plans[index] = plan_split_step(beams[index], targets[index], settings, log, share, bright)
    for index in [index for index, plan in plans.items() if brightest and beams[index].stops and not plan]:
        amplitude = rays[index].strength * math.sqrt(beams[index].gaussian.power)
        if (share := amplitude / brightest * _seen_from_aside(beams[index], targets[index])) < to_spend:
            to_spend -= share
            del plans[index]
    return plans


def _bright_part(window: Box, lit: list[int], beams: list[Beam], targets: list[Target]) -> Box | None:
    """The part of the window that the paths `lit` make bright. Each path sees the window from its own chief ray."""
    boxes = []
    for index in lit:
        beam = beams[index]
        is_gaussian = not beam.counted_radius and all(map(is_blemish, beam.stops))
        box = beam.moments().box(BRIGHT_SIGMAS if is_gaussian else beam.sigmas)
        boxes.append(box.moved(window.centre - targets[index].box.centre))
    bright = window & Box.holding(boxes)
    return None if bright.empty else bright


def _with_echoes(rays: Sequence[Ray]) -> list[list[int]]:
    """The numbers of the rays, in groups of a beam and its echoes, from the strongest down.

    Paths that are as strong as each other, as the two of Babinet's principle are, may cancel. They have no echoes.
    """
    if not FAINT_ECHOES.on:
        return [[index] for index in range(len(rays))]
    routes: dict[Hashable, list[int]] = {}
    for index in sorted(range(len(rays)), key=lambda index: -rays[index].strength):
        routes.setdefault((rays[index].route, rays[index].emission.beam, rays[index].instants), []).append(index)
    groups = []
    for group in routes.values():
        stands_out = sum(rays[index].strength for index in group[1:]) < rays[group[0]].strength / 2
        groups += [group] if stands_out else [[index] for index in group]
    return groups


def _share_seen(beam: Beam, window: Box) -> float:
    """That of a Gaussian beam's power which falls in a window; 0 for any other beam."""
    return window.share_of_gaussian(beam.gaussian.moments().diagonal()[:2]) if beam.is_gaussian else 0.0


def _seen_from_aside(beam: Beam, target: Target) -> float:
    """For a beam that passes far beside the window: its light there as an amplitude, over the root of its power.

    Edges send the share e/2π²F beyond the spatial frequency F that crosses the gap, and the window takes a part of
    that. Its fringes with other light have that frequency too, so pixels average them. Infinite for any other beam.
    """
    window, bulk = target.box, beam.moments().box(GAUSSIAN_WINGS * beam.sigmas)
    gap = float(np.max(np.maximum(window.low - bulk.high, bulk.low - window.high)))
    if gap < bulk.half.max() or not all(
        is_blemish(one) or type(one.aperture) in (Circle, Rectangle) for one in beam.stops
    ):
        return math.inf
    total = 0.0
    for index, step in enumerate(steps := beam.steps):
        if isinstance(step, Stop) and not step.rim:
            frequency = gap * beam.start.k / math.tau / max(np.abs(ray_matrix(steps[index:])[:2, 2:]).max(), NO_LENGTH)
            power = scattered_fraction(step.edge_density, np.full(2, frequency)).max() * 2 * window.half.max() / gap
            total += math.sqrt(power) * max(min(1 / (math.pi * frequency * target.pitch.min()), 1), math.sqrt(power))
    return total


def _share(echo: Ray, beam: Ray) -> float:
    """ρ: the most that the echo's peak amplitude can be, over the beam's, for any state of the source."""
    own, other = np.reshape(echo.jones_matrix, (2, 2)), np.reshape(beam.jones_matrix, (2, 2))
    ratio = own @ np.linalg.pinv(other, rcond=SAME_POLARIZATION)
    if np.linalg.norm(ratio @ other - own) > SAME_POLARIZATION * beam.strength:
        return 1.0
    peaks = abs(echo.beam.gaussian.amplitude / beam.beam.gaussian.amplitude)
    return min(float(np.linalg.norm(ratio, 2)) * max(peaks, 1.0), 1.0) or 1e-30
