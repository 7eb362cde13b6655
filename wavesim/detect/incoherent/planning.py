"""Choose the `Emitter` for one detector, or for the ledger, from a few traces. No field is sampled here."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wavesim.detect.incoherent.emitters import Emitter, pivot_of
from wavesim.detect.incoherent.flooding import Flooded, casts_sharp_shadow, flooded, lit_by, rays_taken
from wavesim.detect.incoherent.openings import (
    FRESNEL_ZONES,
    NO_LENGTH,
    Opening,
    narrowed,
    openings_of,
    reach,
    stops_of,
    widened,
)
from wavesim.detect.incoherent.points import Points
from wavesim.optics.apertures import Circle
from wavesim.optics.gaussian import Gaussian
from wavesim.optics.geometry import dot, minus
from wavesim.optics.grid import Box
from wavesim.optics.orders import is_faint_light
from wavesim.optics.ray import Ray
from wavesim.optics.spherical_wave import steps_from_the_point
from wavesim.optics.steps import ray_matrix
from wavesim.parts.detectors import Photodetector
from wavesim.parts.extended_source import SEARCH_CONE, ExtendedSource
from wavesim.parts.lenses import Lens
from wavesim.parts.sources import Laser, LitScreen, SourcePoint
from wavesim.parts.stops import Iris, Screen
from wavesim.shortcuts import Shortcut

FLOODED_SCREENS = Shortcut("flooded_screens", "a screen that a lamp floods is lit from each point of the lamp in turn")

MOST_PATHS = 16
"""So many of the brightest decide the plan."""
SEARCHED_POINTS = 9
"""Along each axis of a lamp whose middle does not light the detector."""
CROP_MARGIN = 1.05
"""The points that can light an opening are found paraxially, and this allows for distortion."""
WORTH_CROPPING = 0.8
"""A domain is cropped only to less than this share of its area, for a whole disc needs fewer nodes."""
SQUARE_ON = math.cos(0.05)
"""A screen is taken for a source only if the light is within so many radians of its normal."""
TOO_MANY_CELLS = 4
"""Of coherence across a screen. The lamp's own points could not resolve more, so the screen then does better."""
MODE_DIVERGENCES = 2.3
"""A single-mode fibre takes 3e-5 of its light from beyond so many times its own 1/e² half-angle."""
POINT_WAIST = 1e-9
"""In m: a Gaussian so narrow stands for a point."""
SLOPES = np.eye(4)[:, 2:]
"""The light of a lamp's point has every slope, and one position."""


class Plan(NamedTuple):
    """An emitter, and its paths to the detector as seen from the chief ray of t = 0."""

    emitter: Emitter
    paths: list[list[Opening]]
    screen: Flooded | None = None
    """If the emitter is a flooded screen."""
    before: "Plan | None" = None
    """For the ledger of a flooded screen: the lamp's light as far as that."""


def shift_of(points: Points, plan: Plan) -> np.ndarray:
    """The diagonal of S, for the brightest path."""
    if isinstance(points.source, Laser):
        start = points.source.schell_beam.copy(plan.emitter.template.directions)
    else:
        start = Gaussian.at_waist(POINT_WAIST, POINT_WAIST, 1.0, points.wavelength)
    return plan.emitter.pattern_shift(plan.paths[0], start).diagonal()


def plan_for(points: Points, allowed: float) -> Plan:
    """`allowed` is the relative error that a flooded screen may make."""
    if isinstance(points.source, Laser):
        return _of_laser(points, points.source)
    assert isinstance(points.source, ExtendedSource)
    shape = points.source.shape
    area = math.pi * shape.outer**2 if isinstance(shape, Circle) else 4 * float(shape.box.half.prod())
    lamp = Emitter(SourcePoint((0.0, 0.0, 0.0, 0.0), cone=SEARCH_CONE), np.eye(4)[:, :2], shape.box, shape, area)
    plan = _flooded_screen(points, lamp, allowed) if FLOODED_SCREENS.on else None
    if points.readout:
        return plan or _of_lamp(points, lamp)
    whole = _for_the_ledger(points, lamp)
    if plan is None or (screen := plan.emitter.template.screen) is None:
        return whole
    template = whole.emitter.template._replace(ends_at=screen.route[-1])
    return plan._replace(before=whole._replace(emitter=dataclasses.replace(whole.emitter, template=template)))


def _brightest(rays: Sequence[Ray]) -> list[Ray]:
    """The beams among some rays, or else its ghosts and faint light."""
    beams = [ray for ray in rays if not (ray.lens_reflections or is_faint_light(ray))] or rays
    return sorted(beams, key=lambda ray: -ray.strength)[:MOST_PATHS]


def _of_laser(points: Points, laser: Laser) -> Plan:
    beam = laser.schell_beam
    paths = [openings_of(ray, points.table) for ray in _brightest(points.rays(None))]
    widths = np.sqrt(beam.embedded.moments() + beam.spread)
    pivot = pivot_of(paths or _stopped_paths(points), widths)
    if pivot is None and paths:
        # Waves that differ only by a tilt give a detector the same irradiance. A fibre feels tilts, so it gets shifts.
        pivot = paths[0][-1]
        if fibre_cone(points):
            pivot = pivot._replace(matrix=np.roll(pivot.matrix, 2, axis=0))
    emitter = Emitter.of_laser(beam, pivot)
    return Plan(emitter.square_to(paths[0][-1]) if paths and points.readout else emitter, paths)


def _stopped_paths(points: Points) -> list[list[Opening]]:
    """The stops of each ray that has just met one which is no mere rim."""
    rays = [ray for at_part in points.nominal.rays_at.values() for ray in at_part.leaving if ray.source == points.name]
    paths = [stops_of(ray.beam, points.table) for ray in rays if ray.ghost == 1]
    return [path for path in paths if path and not path[-1].is_mount]


def _for_the_ledger(points: Points, lamp: Emitter) -> Plan:
    """One cone serves all the detectors and screens."""
    paths = [openings_of(ray, points.table) for ray in _brightest(points.rays(None))] + _stopped_paths(points)
    firsts = [[next(one for one in path if not one.is_mount)] for path in paths]
    pivot = pivot_of(firsts, SLOPES) or pivot_of(paths, SLOPES)
    return Plan((lamp.pivoted(pivot) if pivot else lamp).with_cone_for(paths, points.wavelength), paths)


def _of_lamp(points: Points, lamp: Emitter) -> Plan:
    """For a lamp, or for a screen that shines as one."""
    for emitter, t in _first_tries(points, lamp):
        if all_paths := _paths_from(points, emitter, t):
            break
    else:
        return Plan(lamp, [])
    # In a narrower cone, the rims that cut no light which counts are no longer stops.
    paths = _paths_from(points, emitter.with_cone_for(all_paths, points.wavelength), t) or all_paths
    pivot = pivot_of(paths, SLOPES)
    if pivot:
        emitter = emitter.pivoted(pivot)
    elif cone := fibre_cone(points):
        emitter = _within_cone(emitter, paths, cone, points.wavelength)
        if points.readout and not points.readout.sums_power:  # a mode's overlaps are quicker than their map
            emitter = emitter.pivoted(paths[0][-1])
    else:
        emitter = _aimed_at_fringes(emitter, paths)
    all_paths = _paths_from(points, emitter, t) or all_paths
    emitter = emitter.with_cone_for(all_paths, points.wavelength)
    emitter = _cropped(points, emitter, t).square_to(paths[0][-1])
    return Plan(emitter, paths)


def _first_tries(points: Points, lamp: Emitter) -> Iterator[tuple[Emitter, np.ndarray]]:
    """The middle of a lamp; then the same, aimed at each part in front of it; then its other points."""
    middle = lamp.domain.centre
    yield lamp, middle
    screen = lamp.template.screen
    pose = points.table.placed[points.name].pose
    plane = screen.plane if screen else pose.rolled(points.source.angle)
    for placed in points.table.placed.values():
        toward = minus(placed.pose.at, plane.at)
        x, y = plane.components(toward)
        if 0 < math.hypot(x, y) < 20 * (ahead := dot(toward, plane.w)):
            aimed = lamp.template._replace(move=(0.0, 0.0, x / ahead, y / ahead))
            yield dataclasses.replace(lamp, template=aimed), middle
    across = np.linspace(-1, 1, SEARCHED_POINTS)
    for step in sorted(itertools.product(across, across), key=lambda step: math.hypot(*step))[1:]:
        yield lamp, middle + lamp.domain.half * step


def _paths_from(points: Points, emitter: Emitter, t: np.ndarray) -> list[list[Opening]]:
    """Found from the point t, and seen from the chief ray of t = 0."""
    rays = _brightest(points.rays(emitter.point(*t.tolist())))
    return [[one.moved(emitter.shift_on(one) @ t) for one in openings_of(ray, points.table)] for ray in rays]


def fibre_cone(points: Points) -> float | None:
    """The slope beyond which the detector takes no light, if it is a fibre that has one."""
    part = points.readout and points.readout.part
    if not (isinstance(part, Photodetector) and part.fibre):
        return None
    if part.fibre.mode_radius:
        return MODE_DIVERGENCES * points.wavelength / (math.pi * part.fibre.mode_radius)
    return part.fibre.na


def _within_cone(lamp: Emitter, paths: list[list[Opening]], cone: float, wavelength: float) -> Emitter:
    """With no stop: the points whose light a fibre can take, with chief rays that all meet it at one angle."""
    end, domain = paths[0][-1], lamp.domain
    c, d = end.matrix[2:, :2], end.matrix[2:, 2:]
    if len(paths) == 1 and end.least_b > NO_LENGTH:
        curvature = d @ np.linalg.inv(end.b)
        zones = FRESNEL_ZONES * math.sqrt(wavelength / end.least_b)
        slopes = widened(Box.around(-end.slope, np.full(2, CROP_MARGIN * cone + zones)), end.box.mapped(-curvature))
        if not (cropped := narrowed(domain, c - curvature @ end.a, slopes)).empty:
            domain = cropped
    return dataclasses.replace(lamp, domain=domain).aimed(-np.linalg.pinv(d) @ c)


def _aimed_at_fringes(lamp: Emitter, paths: list[list[Opening]]) -> Emitter:
    """With no stop, the chief rays are aimed so that they follow the fringes of the first two paths; or stay put.

    The point s gives a path the phase k(rᵀ·DB⁻¹·r − 2sᵀB⁻¹r)/2, and a term in s alone. The difference of two such is
    shifted with s, unless their curvatures DB⁻¹ are the same.
    """
    first = paths[0][-1]
    ends = [path[-1] for path in paths[:2]]
    if any(end.least_b <= NO_LENGTH for end in ends):
        return lamp
    shift = np.zeros((2, 2))
    if len(ends) == 2:
        inverses = [np.linalg.inv(end.b) for end in ends]
        one, other = (end.matrix[2:, 2:] @ inverse for end, inverse in zip(ends, inverses, strict=True))
        if np.linalg.norm(one - other, -2) > 1e-9 * np.linalg.norm(inverses[0]):
            shift = np.linalg.solve(one - other, (inverses[0] - inverses[1]).T)
        if np.any(lamp.domain.mapped(shift).half > 4 * (first.box.half + lamp.domain.half)):
            shift = np.zeros((2, 2))
    return lamp.aimed(np.linalg.solve(first.b, shift - first.a))


def _cropped(points: Points, lamp: Emitter, t: np.ndarray) -> Emitter:
    """To the points whose light can pass the openings on which it is narrow, such as a pinhole on the lamp's image."""
    traced, domains = points.trace(lamp.point(*t.tolist())), []
    for path in _paths_from(points, lamp, t):
        domain = lamp.domain
        for opening in path:
            spots = [reach(ray.beam, points.accuracy) for ray in _brightest(traced.rays_at[opening.part].arriving)]
            if spots and None not in spots and not domain.empty:
                radius = max(max(map(abs, spot)) for spot in spots if spot)
                target = Box.around(opening.box.centre, CROP_MARGIN * (opening.box.half + radius))
                domain = narrowed(domain, lamp.shift_on(opening), target)
        if not domain.empty:
            domains.append(domain)
    if not domains or (domain := Box.holding(domains)).half.prod() > WORTH_CROPPING * lamp.domain.half.prod():
        return lamp
    return dataclasses.replace(lamp, domain=domain)


def _flooded_screen(points: Points, lamp: Emitter, allowed: float) -> Plan | None:
    """The plan for the last screen that the lamp floods, if all the detector's light passes it, and a later stop.

    The rim of a thin lens counts too. One that images the lamp on a pinhole is flooded, as seen from that pinhole.
    """
    tries = (points.rays(emitter.point(*t.tolist())) for emitter, t in _first_tries(points, lamp))
    rays = _brightest(next(filter(None, tries), []))
    for name in reversed(rays[0].route if rays else ()):
        arriving = [ray for ray in points.nominal.rays_at[name].arriving if ray.source == points.name]
        is_on_every_path = all(ray.route.count(name) == 1 for ray in rays)
        if isinstance(points.table.placed[name].part, Screen | Lens) and len(arriving) == 1 and is_on_every_path:
            plan = _as_a_lamp(points, lamp, arriving[0], allowed)
            if plan and plan.screen and (plan.screen.error <= allowed or plan.screen.cells > TOO_MANY_CELLS):
                return plan
    return None


def _as_a_lamp(points: Points, lamp: Emitter, arriving: Ray, allowed: float) -> Plan | None:
    name, part, pose, _ = points.table.placed[arriving.last_part]
    assert isinstance(part, Screen | Lens) and isinstance(points.source, ExtendedSource)
    plane = pose if isinstance(part, Iris | Lens) else pose.rolled(part.angle)
    if isinstance(part, Lens):
        leaving = [ray for ray in points.nominal.rays_at[name].leaving if ray.source == points.name]
    else:  # before the trace has forked its orders
        leaving = [ray for _, ray in part.interact(arriving, pose, pose)]
    if len(leaving) != 1 or dot(arriving.frame.w, pose.w) < SQUARE_ON or arriving.n != 1 or arriving.instants:
        return None
    beam = leaving[0].beam_on(plane)
    if not (stops := stops_of(beam, points.table)):
        return None
    *earlier, opening = stops
    opening, stop = opening._replace(matrix=ray_matrix(steps_from_the_point(beam))), opening.stop
    if stop is None or stop.part != name or (isinstance(part, Lens) and not opening.is_mount):
        return None
    screen = LitScreen(plane, arriving.route, leaving[0].jones_matrix)
    template = lamp.template._replace(screen=screen)
    plan = _of_lamp(points, dataclasses.replace(lamp, template=template, domain=stop.aperture.box, shape=stop.aperture))
    if pivot_of(plan.paths, SLOPES) is None:  # the screen is the only stop, and the lamp's own points are exact
        return None
    if not all(casts_sharp_shadow(one, opening, points.wavelength) for one in earlier):
        return None
    chief = np.concatenate([stop.offset, leaving[0].slope(plane)])
    is_lit = lit_by(points.source.shape, opening, earlier, chief)
    if is_lit is None:
        return None
    seen = plan.emitter.domain.mapped(plan.emitter.turn) & stop.aperture.box
    is_round = not plan.emitter.has_corners
    found = []
    searching = dataclasses.replace(plan.emitter, template=plan.emitter.template._replace(cone=SEARCH_CONE))
    for path in _paths_from(points, searching, plan.emitter.domain.centre):
        ways = (
            flooded(stop, seen, rays, is_lit, points.wavelength, allowed)
            for rays in rays_taken(seen, is_round, path, points.wavelength, points.accuracy)
        )
        if (best := min(filter(None, ways), key=lambda one: one.error, default=None)) is None:
            return None
        found.append(best)
    if not found:
        return None
    worst = max(found, key=lambda one: one.error)
    emitter = plan.emitter
    if worst.brightness:  # it reaches a little beyond the opening
        domain = worst.brightness.box.mapped(emitter.turn.T)
        emitter = dataclasses.replace(emitter, brightness=worst.brightness, domain=domain)
    return Plan(emitter, plan.paths, worst)
