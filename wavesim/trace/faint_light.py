"""Light that a stop sends far outside the bulk of its beam: high orders, a modulator's pixel orders, far side lobes.

A path carries all of it, but is followed only where its bulk goes. So a part that stands well off the beam gets a
path of its own, whose chief ray is aimed at it. By the grating equation, light that leaves in the direction d comes
from the spatial frequency

    f = (d − the chief ray's direction)/λ,      along the stop's plane

so that path is an `Order` whose windows hold the directions of the whole part. The first path keeps that light too.
It is counted once in a frame, as only one of the two reaches any detector by a given way. The ledger allows for it.
Of stops in a row, each aims a path of its own, and a path from an earlier one leaves out what a later one aims.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from wavesim.optics.apertures import Circle, Outline
from wavesim.optics.geometry import Plane, dot, minus, unit
from wavesim.optics.grid import PASSBAND, Box
from wavesim.optics.history import history_of
from wavesim.optics.orders import STEP_WIDTHS, Border, Order, Window
from wavesim.optics.ray import Ray
from wavesim.optics.steps import Stop
from wavesim.parts.detectors import Detector
from wavesim.parts.sources import Source
from wavesim.parts.stops import Obstacle, Screen
from wavesim.trace.forks import SAME_DIRECTION, Scattered, goes_straight_on, may_have_orders, spread_of
from wavesim.trace.optical_table import Hit, OpticalTable, PlacedPart

ASIDE = 0.1
"""In rad. A part that lies wholly farther off a beam than this is not paraxial to it."""
STEEPEST = math.cos(math.radians(66))
"""Of the angle from a beam to the centre of a part that is aimed at: 60°, and a tenth more."""
FRESNEL_ZONES, WINDOW_MARGIN = 2, 1.1
"""Light reaches a point from so many zones √(λz) about its ray. The factor allows for the curve of the part's edges."""
BORDER_WIDTH, LEAST_BORDER_WIDTH = 1 / 8, 0.002
"""Of an aimed window: over its half-width, and in rad. A narrower border would ring for over 300 wavelengths."""
MOST_STOPS, MOST_PATTERNS, MOST_FAINT_ORDERS = 8, 4, 64
"""Bounds on the work: the stops that aim at one part, the patterns whose faint orders are tried, and those orders."""
MOST_SAMPLES, MOST_FINE_SAMPLES = 1e7, 3e8
"""Of an aimed envelope, and of the pattern that it is drawn from. Faint light is not worth more than some seconds."""

Follow = Callable[[Ray, int, Callable[[Ray], bool]], dict[str, list[Ray]]]
"""Traces a ray that leaves a face, and of its branches those that pass a test. It gives each detector's rays."""


class _View(NamedTuple):
    """A part as a stop sees it."""

    source: Scattered
    order: Order
    brightness: float
    """A bound on the share of the source's light that goes there."""
    too_large: bool
    """Whether its grids would pass `MOST_SAMPLES` or `MOST_FINE_SAMPLES`, so that it is left out."""


class _Former(NamedTuple):
    """What a stop was before its path got a new chief ray."""

    stop: Stop
    frame: Plane
    """Of the old chief ray, where it was replaced."""
    new_frame: Plane
    """Of the new one there."""


class FaintLight:
    """The stops that light has left, and the paths that are aimed from them.

    Args:
        table: The placed parts.
        follow: The tracer.

    Attributes:
        recorded: The aimed rays at each detector.
    """

    def __init__(self, table: OpticalTable, follow: Follow) -> None:
        self.table = table
        self.follow = follow
        self.sources: dict[Stop, Scattered] = {}
        self.recorded: dict[str, list[Ray]] = {}
        self._aimed: set[tuple[Stop, str]] = set()
        self._left_out: set[tuple[str, str, str]] = set()
        """The stop's part, the part aimed at and the detector reached, of each path that was too large."""
        self._former: dict[Stop, _Former] = {}

    def recentre(self, old: Ray, new: Ray) -> None:
        """Note that a path has a new chief ray. It still gives up the same light to aimed paths as the old one did."""
        olds = {(stop.part, _pattern_of(stop)): stop for stop in reversed(old.beam.stops)}
        for stop in new.beam.stops:
            was = stop if stop in old.beam.stops else olds.get((stop.part, _pattern_of(stop)))
            if was is not None:
                was, ray = self._as_it_was(was, old)
                self._former[stop] = _Former(was, ray.frame, new.frame)

    def _as_it_was(self, stop: Stop, ray: Ray) -> tuple[Stop, Ray]:
        """One of a ray's stops; and the ray, with its old direction if nothing but `recentre` has turned it."""
        if (former := self._former.get(stop)) is None:
            return stop, ray
        if dot(former.new_frame.w, ray.frame.w) < SAME_DIRECTION:
            return former.stop, ray
        return former.stop, ray._replace(frame=former.frame.moved(*former.new_frame.local(ray.frame.at)))

    def takes_over(self, hit: Hit, radius: float) -> bool:
        """Whether all within a radius of a part's centre lies aside from this beam. If so, aim its light there."""
        rays = dict(self._as_it_was(stop, hit.ray) for stop in hit.ray.beam.stops)
        stops = [stop for stop in rays if stop in self.sources]
        if not stops:
            return False
        widest = self.sources[max(stops, key=spread_of)]
        ray = rays[widest.stop]
        towards = minus(hit.face.plane.at, widest.ray.frame.at)
        distance, lit = math.hypot(*towards), widest.stop.box
        reach = radius + math.hypot(max(-lit.left, lit.right), max(-lit.bottom, lit.top))
        if distance <= reach:
            return False
        off_beam = math.acos(max(-1.0, min(dot(towards, ray.frame.w) / distance, 1.0)))
        if off_beam - math.asin(reach / distance) < ASIDE or not goes_straight_on(widest.ray, ray):
            return False
        if not isinstance(hit.placed.part, Obstacle):
            if (view := _view(widest, hit.placed)) is None or view.too_large:
                return False
            self._aim([self.sources[stop] for stop in stops], hit.placed)
        return True

    def reach(self, unlit: list[str]) -> None:
        """Send light to the parts that no beam has reached, or for a detector, its sensitive area."""
        met = {name for rays in self.recorded.values() for ray in rays for name in ray.route}
        parts = [self.table.placed[name] for name in unlit if name not in met]
        parts = [placed for placed in parts if not isinstance(placed.part, Source | Obstacle)]
        if not parts:
            return
        sources = list(self.sources.values())
        detectors = [placed for placed in parts if isinstance(placed.part, Detector)]
        for placed in detectors:
            self._aim(sources, placed)
        self._try_faint_orders({placed.name for placed in parts})
        if dark := {placed.name for placed in detectors} - self.recorded.keys():
            for placed in parts:
                if not isinstance(placed.part, Detector):
                    self._aim(sources, placed, only_for=dark)

    def warnings(self, unlit: list[str]) -> Iterator[str]:
        """Of light that was left out, and that goes straight to a detector, or to one that has no other."""
        for stop, target, detector in sorted(self._left_out):
            if detector == target or (detector in unlit and detector not in self.recorded):
                onward = "" if detector == target else f", and on to '{detector}',"
                yield (
                    f"part '{stop}': the light that it sends off the beam to '{target}'{onward} would take too large a "
                    f"grid, and is left out. Light less of '{stop}', or make '{target}' smaller or move it farther off."
                )

    def _aim(self, sources: list[Scattered], target: PlacedPart, only_for: set[str] | None = None) -> None:
        """Record the light that goes straight to a detector; or to another part, and is turned or focused there."""
        views = [view for source in sources if (view := _view(source, target))]
        views.sort(key=lambda view: -view.brightness)
        kept = [view for view in views if not view.too_large][:MOST_STOPS]
        brightest = kept[0].brightness if kept else 0.0
        missed = [view for view in views if view.too_large and view.brightness > view.source.accuracy * brightest]
        for source, order, _, too_large in kept + missed[:MOST_STOPS]:
            if (source.stop, target.name) in self._aimed or (start := source.by(order)) is None:
                continue
            self._aimed.add((source.stop, target.name))
            found = self.follow(start, source.hit.number, _on_its_way(start, target))
            later = [view for view in kept if source.stop in view.source.arriving.stops]
            for name, rays in found.items():
                if only_for is None or name in only_for:
                    by_target = [ray for ray in rays if target.name in ray.route[len(start.route) :]]
                    if not too_large:
                        self._record(name, [_without(ray, later) for ray in by_target])
                    elif by_target:
                        self._left_out.add((source.stop.part, target.name, name))

    def _try_faint_orders(self, unlit: set[str]) -> None:
        """Follow each order of the patterns, and record those that lenses or mirrors take by way of an unlit part."""
        patterns = [source for source in self.sources.values() if may_have_orders(source.stop)]
        for source in sorted(patterns, key=lambda source: -source.share * source.ray.strength**2)[:MOST_PATTERNS]:
            orders = source.pattern.orders(source.accuracy**2, MOST_FAINT_ORDERS) if source.pattern else []
            for order in orders:
                start = source.by(dataclasses.replace(order, aimed=True)) if order.frequency.any() else None
                if start is None:
                    continue
                for name, rays in self.follow(start, source.hit.number, lambda ray: True).items():
                    new = [ray for ray in rays if unlit.intersection(ray.route) and not goes_straight_on(start, ray)]
                    self._record(name, [ray for ray in new if falls_on(ray, self.table.placed[name])])

    def _record(self, name: str, rays: list[Ray]) -> None:
        if rays:
            self.recorded.setdefault(name, []).extend(rays)


def falls_on(ray: Ray, detector: PlacedPart) -> bool:
    """Whether any of the bulk of a beam, which stands on a detector's plane, is on its sensitive area."""
    assert isinstance(detector.part, Detector)
    return ray.near(detector.pose.rolled(detector.part.angle), detector.part.sensitive(), ray.beam.sigmas)


def _pattern_of(stop: Stop) -> type:
    """Its kind of aperture, which tells a part's outline from its opening or pattern."""
    return type(stop.aperture.pattern if isinstance(stop.aperture, Order) else stop.aperture)


def _on_its_way(start: Ray, target: PlacedPart) -> Callable[[Ray], bool]:
    """The test that keeps light which goes straight to the target, and that which is turned or focused there."""

    def keeps(ray: Ray) -> bool:
        since = ray.route[len(start.route) :]
        if target.name in since[:-1]:
            return True
        return goes_straight_on(start, ray) != (target.name in since)

    return keeps


def _without(ray: Ray, later: list[_View]) -> Ray:
    """An aimed ray, less the light that later stops on its way aim at the same part. That has paths of its own."""
    views = {(view.source.stop.part, type(view.source.stop.aperture)): view for view in later}
    rests = {
        stop: _rest_of(stop, view.order, ray.wavelength)
        for stop in ray.beam.stops
        if (view := views.get((stop.part, type(stop.aperture))))
    }
    if not rests:
        return ray
    steps = [rests.get(step, step) if isinstance(step, Stop) else step for step in ray.beam.steps]
    stops = tuple(rests.get(stop, stop) for stop in ray.beam.stops)
    return ray._replace(beam=ray.beam._replace(history=history_of(steps), stops=stops))


def _rest_of(stop: Stop, aimed: Order, wavelength: float) -> Stop:
    """The stop with only the spatial frequencies on the near side of an aimed order's window."""
    axis = int(np.argmax(np.abs(aimed.frequency) - aimed.bandwidth))
    window = aimed.windows[axis]
    every = Window(window.low._replace(at=-2 / wavelength), window.high._replace(at=2 / wavelength))
    near = every._replace(high=window.low) if aimed.frequency[axis] > 0 else every._replace(low=window.high)
    windows = (near, every) if axis == 0 else (every, near)
    rest = Order(stop.aperture, np.zeros(2), windows, stop.aperture.bandwidth, stop.edge_density)
    ringing = near.ringing * (np.arange(2) == axis)
    return dataclasses.replace(stop, aperture=rest, box=Box.around(stop.box.centre, stop.box.half + ringing))


def _opening(target: PlacedPart) -> tuple[Plane, Outline]:
    """What of a part can take light."""
    part = target.part
    if isinstance(part, Detector):
        return target.pose.rolled(part.angle), part.sensitive()
    if isinstance(part, Screen) and part.reach:
        return target.pose, Circle(part.reach)
    return target.pose, part.outline()


def _view(source: Scattered, target: PlacedPart) -> _View | None:
    """None if the stop sends no light there that is worth a path."""
    ray, face = source.ray, source.hit.face.plane
    plane, outline = _opening(target)
    distance = math.dist(plane.at, ray.frame.at)
    if target.name == ray.last_part or distance <= outline.inner:
        return None
    direction = unit(minus(plane.at, ray.frame.at))
    in_front = dot(direction, face.w) * dot(ray.frame.w, face.w) > 0
    faces_it = dot(direction, plane.w) > 0 or not isinstance(target.part, Detector)
    if dot(direction, ray.frame.w) < STEEPEST or not (in_front and faces_it) or source.pattern is None:
        return None
    if source.pattern.box.empty:
        return None

    needed = _frequencies_towards(source, plane, outline.box)
    own = source.arriving.moments()
    own_slopes = np.abs(own.centre[2:]) + source.arriving.sigmas * np.sqrt(own.covariance.diagonal()[2:])
    half = WINDOW_MARGIN * needed.half + own_slopes / ray.wavelength
    half += FRESNEL_ZONES / math.sqrt(ray.wavelength * distance)
    nearest = float(np.max(np.abs(needed.centre) - half))
    if nearest <= 0 and source.arriving.diffracted is not None:
        return None  # light from an earlier stop goes there too, and is aimed from that one

    beyond = float(source.stop.edge_density.max()) / (2 * math.pi**2 * nearest) if nearest > 0 else 1.0
    if nearest < math.hypot(*source.stop.aperture.bandwidth):
        beyond = 1.0
    if beyond < source.accuracy**2:
        return None
    samples = 2 * source.pattern.box.half / PASSBAND
    too_large = np.prod(samples * half) > MOST_SAMPLES
    too_large |= np.prod(samples * (np.abs(needed.centre) + half)) > MOST_FINE_SAMPLES
    width = np.maximum(BORDER_WIDTH * half, LEAST_BORDER_WIDTH / ray.wavelength)
    low, high = needed.centre - half - STEP_WIDTHS * width, needed.centre + half + STEP_WIDTHS * width
    x, y = (Window(Border(low[i], width[i]), Border(high[i], width[i])) for i in range(2))
    order = Order(source.stop.aperture, needed.centre, (x, y), bandwidth=half, steps=np.zeros(2), aimed=True)
    return _View(source=source, order=order, brightness=beyond * ray.strength**2, too_large=bool(too_large))


def _frequencies_towards(source: Scattered, plane: Plane, target: Box) -> Box:
    """Those of a stop that send its chief ray's direction from anywhere on it to anywhere in a box on a plane."""
    assert source.pattern is not None and source.onto_face is not None
    ray, face = source.ray, source.hit.face.plane
    lit = _nine_points(source.pattern.box.moved(-source.stop.offset))
    starts = ray.position + lit @ source.onto_face.T @ face.axes
    ends = plane.origin + _nine_points(target) @ plane.axes
    directions = (ends[:, None] - starts).reshape(-1, 3)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    frequencies = (ray.n * directions @ face.axes.T - ray.slope(face)) @ source.onto_face / ray.wavelength
    return Box.between(frequencies.min(axis=0), frequencies.max(axis=0))


def _nine_points(box: Box) -> np.ndarray:
    """[point, (x, y)]: its centre, its corners and the middles of its sides."""
    return box.centre + box.half * np.array(list(itertools.product((-1, 0, 1), repeat=2)))
