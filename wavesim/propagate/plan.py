"""Follow one path to a detector: find the stops that matter, plan a hop from each, and carry them out."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from wavesim import units
from wavesim.errors import LimitError
from wavesim.optics.apertures import Circle, Outline, Rectangle
from wavesim.optics.beam import Beam
from wavesim.optics.geometry import inverse
from wavesim.optics.grid import Box, Grid
from wavesim.optics.steps import Stop, ThinLens, propagate_gaussian, ray_matrix
from wavesim.propagate.hop import Run, fold_values
from wavesim.propagate.profiles import GaussianProfile, Profile, SampledProfile, Support
from wavesim.propagate.station import COPIES, Site, Station, detector_grid, edge_error, scattered_fraction, thrown_clear
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings


class Target(NamedTuple):
    """Where a profile is wanted, seen from the chief ray, and how fine the detail is that will be read."""

    name: str
    box: Box
    pitch: np.ndarray


class Route(NamedTuple):
    """A planned path: the Gaussian on its first station, and the name and grid on which each station's hop lands."""

    origin: GaussianProfile
    stations: list[Station]
    ends: list[tuple[str, Grid]]


def aperture_grid(grid: Grid, stop: Stop, scale: np.ndarray) -> Grid:
    """A station's grid, in the coordinates of one of its stops."""
    return grid[0].mapped(scale[0], stop.offset[0]), grid[1].mapped(scale[1], stop.offset[1])


def propagate(beam: Beam, target: Target, settings: Settings, log: Log) -> Profile | None:
    """The profile at the end of a beam's steps, within the target's window; None if no light falls there."""
    route = plan_route(beam, target, settings, log)
    if not isinstance(route, Route):
        return route
    backend, values = settings.backend, route.origin.envelope(route.stations[0].grid, settings.backend)
    for station, (_, out) in zip(route.stations, route.ends, strict=True):
        values *= cmath.exp(1j * station.phase)
        for stop, scale in station.stops:
            values *= stop.aperture.amplitude(aperture_grid(station.grid, stop, scale), backend)
        if station.hop.exact:
            values = fold_values(values, station.grid, station.source, math.tau / beam.start.k, backend)
        values = station.hop.apply(values, station.grid, out, backend)
    return SampledProfile(values, out, route.stations[-1].hop.support)


def plan_route(beam: Beam, target: Target, settings: Settings, log: Log) -> Route | GaussianProfile | None:
    """The hops of a path, or its closed form if it needs none."""
    if settings.engine == "auto" and beam.diffracted is None and beam.counted_radius is None:
        return _closed_form(beam, target, settings, log)
    planner = _Planner(beam, target, settings, log)
    first = planner.first_stop()
    if first is None and (settings.engine == "auto" or beam.counted_radius is not None):
        return _closed_form(beam, target, settings, log)
    start = 0 if first is None or (settings.engine == "sampled" and beam.counted_radius is None) else first
    origin = GaussianProfile(propagate_gaussian(beam.start, beam.steps[:start]), settings.accuracy)
    try:
        stations = planner.plan(origin.support, start)
    except LimitError:
        if not planner.rims_kept:
            raise
        for part, error in planner.rims_kept.items():
            log.warn(
                f"part '{part}': its rim cuts faint diffracted light on the way to '{target.name}', which is left "
                f"out to stay within the memory limit (an error of about {error:.1%}). Raise memory_limit."
            )
        stations = planner.plan(origin.support, start, rims=False)
    if not stations:
        return None
    route = Route(origin, stations, planner.ends(stations))
    for station, (name, out) in zip(stations, route.ends, strict=True):
        for warning in station.warnings:
            log.warn(f"part '{station.name}': on the way to '{target.name}', {warning}")
        log.note(
            f"'{station.name}' to '{name}': {station.hop.method(station.grid, out)}, from {describe(station.grid)} "
            f"to {describe(out)}; the pitch is set by {station.reason}"
        )
    return route


def _closed_form(beam: Beam, target: Target, settings: Settings, log: Log) -> GaussianProfile | None:
    profile = GaussianProfile(beam.gaussian, settings.accuracy)
    log.note(f"to '{target.name}': a Gaussian beam, in closed form")
    return None if (profile.support.box & target.box).empty else profile


def describe(grid: Grid) -> str:
    x, y = (units.pretty(axis.step, "length", 3) for axis in grid)
    return f"{grid[0].size} × {grid[1].size} samples at {x if x == y else f'{x} × {y}'}"


def _images(matrix: np.ndarray) -> bool:
    """Whether a ray matrix has B = 0."""
    return all(abs(matrix.item(row, column)) <= 1e-12 for row in (0, 1) for column in (2, 3))


class _Scatterer(NamedTuple):
    index: int  # type: ignore[assignment]
    edges: np.ndarray
    source: Support
    pixel: np.ndarray
    onward: Run
    """To the detector."""


class _Planner:
    def __init__(self, beam: Beam, target: Target, settings: Settings, log: Log) -> None:
        self.beam, self.steps, self.target, self.settings, self.log = beam, beam.steps, target, settings, log
        self.wavelength = math.tau / beam.start.k
        self.stops = {
            i: step for i, step in enumerate(self.steps) if isinstance(step, Stop) and not self._open(i, step)
        }
        self.rims_kept: dict[str, float] = {}

    def _open(self, index: int, stop: Stop) -> bool:
        """Whether the detector lies on this opening, or on its image, and wholly inside it."""
        if not isinstance(stop.aperture, Circle) and type(stop.aperture) is not Rectangle:
            return False
        matrix = ray_matrix(self.steps[index:])
        if not _images(matrix) or any(isinstance(step, Stop) for step in self.steps[index + 1 :]):
            return False
        seen = self.target.box.mapped(inverse(matrix[:2, :2])).moved(stop.offset)
        corner = np.abs(seen.centre) + seen.half
        return bool(
            math.hypot(*corner) < stop.aperture.radius
            if isinstance(stop.aperture, Circle)
            else np.all(corner < stop.aperture.box.half)
        )

    def first_stop(self) -> int | None:
        """The first stop that matters. A plane wave is cut by a lens's rim if the next window sees that rim."""
        solid = next((i for i, stop in self.stops.items() if not stop.rim), None)
        window = self.target.box if solid is None else self.stops[solid].box
        for index, stop in self.stops.items():
            if index == solid:
                break
            curvature = propagate_gaussian(self.beam.start, self.steps[:index]).matrix.real
            run = Run(self.steps[index:solid], curvature, self.wavelength)
            if run.focuses:
                return index
            back = inverse(run.a)
            seen = window.mapped(back).moved(stop.offset)
            fresnel_zone = math.sqrt(self.wavelength * np.abs(back @ run.b).max())
            if math.hypot(*(np.abs(seen.centre) + seen.half)) + 10 * fresnel_zone > stop.box.half.min():
                return index
        return solid

    def plan(self, arriving: Support, index: int, rims: bool = True) -> list[Station]:
        """The stations from step `index` on; none if the light dies out."""
        stations: list[Station] = []
        scatterers: list[_Scatterer] = []
        edges = self.stops[index].edge_density if index in self.stops else np.zeros(2)
        while True:
            stops, last = self._in_contact(index)
            box = arriving.box
            for stop, scale in stops:
                box &= stop.box.mapped(np.diag(1 / scale))
            if box.empty:
                return []
            edges = sum(
                (stop.edge_density * np.abs(scale) for stop, scale in stops if stop is not self.stops.get(index)),
                edges,
            )
            source = arriving.on(box, 1)[0]
            to_detector = Run(self.steps[index:], source.curvature, self.wavelength)
            pixel = 1 / np.maximum(np.maximum(*np.abs(to_detector.a) / self.target.pitch[:, None]), 1e-9)
            if min(edges * box.half) >= 1:
                scatterers.clear()
            scatterers.append(_Scatterer(index, edges, source, pixel, to_detector))

            onward, next_edges = self._next_stop(last, scatterers if rims else [])
            window = self.target.box if onward is None else self.stops[onward].box
            run = to_detector if onward is None else Run(self.steps[index:onward], source.curvature, self.wavelength)
            lens_ahead = any(isinstance(step, ThinLens) for step in self.steps[index:])
            name = stops[0][0].part if stops else "the source"
            station = Site(name, stops, arriving, box, edges, pixel, run, window, lens_ahead, self.settings).station()
            if station is None:
                return []
            stations.append(station)
            if onward is None:
                break
            arriving, index, edges = station.hop.support, onward, next_edges

        for station, (name, out) in zip(stations, self.ends(stations), strict=True):
            self.settings.require_memory(
                station.hop.samples(station.grid, out) * self.settings.backend.complex_bytes * COPIES,
                f"the field from '{station.name}' to '{name}' ({describe(station.grid)})",
                "Narrow the opening or the detector, use larger pixels, loosen accuracy",
            )
        return stations

    def ends(self, stations: list[Station]) -> list[tuple[str, Grid]]:
        """The name and grid on which each station's hop lands."""
        last = self.target.name, detector_grid(stations[-1].hop.support)
        return [*((station.name, station.grid) for station in stations[1:]), last]

    def _in_contact(self, index: int) -> tuple[list[tuple[Stop, np.ndarray]], int]:
        """The stops that share the plane of step `index` and its axes, and the last step among them."""
        stops: list[tuple[Stop, np.ndarray]] = []
        last = index
        for later, stop in self.stops.items():
            if later == index or (later > index and not stop.rim):
                matrix = ray_matrix(self.steps[index:later])
                if not _images(matrix) or max(abs(matrix[0, 1]), abs(matrix[1, 0])) > 1e-9:
                    break
                # The square of a band-limited edge is not that edge, so an opening that repeats is taken once.
                if not any(
                    isinstance(stop.aperture, Outline)
                    and stop.aperture == one.aperture
                    and np.allclose(stop.offset, one.offset, 0, 1e-12)
                    for one, _ in stops
                ):
                    stops.append((stop, matrix.diagonal()[:2]))
                last = later
        return stops, last

    def _next_stop(self, last: int, scatterers: list[_Scatterer]) -> tuple[int | None, np.ndarray]:
        """The next stop that matters, and its edge density. A rim matters if the light it cuts would show."""
        solid = next((i for i, stop in self.stops.items() if i > last and not stop.rim), None)
        allowed = 0.8 * self.settings.edge_accuracy
        for index, stop in self.stops.items():
            if index <= last:
                continue
            if stop.margin is None:
                return index, stop.edge_density
            for one in scatterers:
                throw = np.maximum(*np.abs(ray_matrix(self.steps[one.index : index])[:2, 2:]))
                passed = (
                    one.source.core_bandwidth
                    + 1.5 * one.edges
                    + stop.margin / (self.wavelength * np.maximum(throw, 1e-15))
                )
                blur, share = edge_error(one.edges, passed, one.pixel), scattered_fraction(one.edges, passed)
                if max(*blur, 4 * sum(share)) <= allowed:
                    continue
                # Light that the next solid stop would take anyway is not the rim's to cut.
                run = Run(self.steps[one.index : solid], one.source.curvature, self.wavelength)
                arrives = passed < run.useful_band(
                    one.source, self.target.box if solid is None else self.stops[solid].box
                )
                shows = arrives & thrown_clear(one.onward, one.source.box.half, passed)
                shows &= passed < one.onward.useful_band(one.source, self.target.box)
                if (error := float(max(*blur * arrives, 4 * sum(share * shows)))) > allowed:
                    self.rims_kept[stop.part] = error
                    return index, stop.edge_density * float(share.max())
        return None, np.zeros(2)
