"""Choose the method, window and pitch of every hop on a path, from the one `accuracy` setting.

A path is sampled at each stop that cuts it. The window there is the lit part of the opening. The band is the
lesser of what can reach the next window and what the edges' error allows to be left out.
"""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wavesim import units
from wavesim.errors import LimitError
from wavesim.optics.beam import Beam
from wavesim.optics.geometry import inverse
from wavesim.optics.grid import PASSBAND, REACH, Box, Grid
from wavesim.optics.steps import Focus, Stop, carry, ray_matrix
from wavesim.propagate.hop import Hop, Run, fold_curvature, fold_values
from wavesim.propagate.profiles import GaussianProfile, Profile, SampledProfile, Support
from wavesim.settings import Log, Settings

DETECTOR_MARGIN = 30
_COPIES = 6  # arrays of the largest size that are alive at once, float64 phases included


class Target(NamedTuple):
    """Where a profile is wanted, seen from the chief ray, and how fine the detail is that will be read."""

    name: str
    box: Box
    pitch: np.ndarray


@dataclass
class Station:
    """A plane on which the field is sampled, and the hop that leaves it."""

    name: str
    stops: list[tuple[Stop, np.ndarray]]
    """Stops in contact, each with the scale (x, y) from this plane's coordinates to its own."""
    source: Support
    phase: float
    """Added by describing the arriving light about the centre of this window."""
    hop: Hop
    grid: Grid
    reason: str


def edge_error(edges: np.ndarray, band: np.ndarray, pixel: np.ndarray) -> np.ndarray:
    """The relative L2 error of a frame that lacks the light which edges scatter beyond `band`.

    That light's share of the power is edges/(2π²·band); pixels average out the part that is finer than they are.
    """
    return np.sqrt(edges / (2 * math.pi**2 * band)) * np.minimum(1, 0.3 / np.sqrt(band * pixel))


def edge_band(edges: np.ndarray, error: float, pixel: np.ndarray) -> np.ndarray:
    """The inverse of `edge_error`."""
    tail = edges / (2 * math.pi**2)
    return np.minimum(tail / error**2, 0.3 * np.sqrt(tail / pixel) / error)


def propagate(beam: Beam, target: Target, settings: Settings, log: Log) -> Profile | None:
    """The profile at the end of a beam's steps, within the target's window; None if no light falls there."""
    planner = _Planner(beam, target, settings, log)
    first = planner.first_stop()
    if first is None and (settings.engine == "auto" or beam.counted_radius is not None):
        profile = GaussianProfile(beam.guide, settings.accuracy)
        log.note(f"to '{target.name}': a Gaussian beam, in closed form")
        return None if (profile.support.box & target.box).empty else profile
    start = 0 if first is None or (settings.engine == "sampled" and beam.counted_radius is None) else first
    origin = GaussianProfile(carry(beam.start, beam.steps[:start]), settings.accuracy)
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
    return _execute(origin, stations, planner) if stations else None


def detector_grid(support: Support) -> Grid:
    """A grid fine enough for |E|²."""
    return support.box.grid(PASSBAND / (support.band + support.core), DETECTOR_MARGIN)


def _execute(origin: GaussianProfile, stations: list[Station], planner: "_Planner") -> SampledProfile:
    backend = planner.settings.backend
    values = origin.envelope(stations[0].grid, backend)
    for station, (name, out) in zip(stations, planner.ends(stations), strict=True):
        values *= cmath.exp(1j * station.phase)
        for stop, scale in station.stops:
            x, y = (station.grid[i].mapped(scale[i], stop.offset[i]) for i in range(2))
            values *= stop.aperture.amplitude((x, y), backend)
        if station.hop.exact:
            values = fold_values(values, station.grid, station.source, planner.wavelength, backend)
        values = station.hop.apply(values, station.grid, out, backend)
        planner.log.note(
            f"'{station.name}' to '{name}': {station.hop.method(station.grid, out)}, from {describe(station.grid)} "
            f"to {describe(out)}; the pitch is set by {station.reason}"
        )
    return SampledProfile(values, out, stations[-1].hop.support)


def describe(grid: Grid) -> str:
    x, y = (units.pretty(axis.step, "length", 3) for axis in grid)
    return f"{grid[0].size} × {grid[1].size} samples at {x if x == y else f'{x} × {y}'}"


class _Scatterer(NamedTuple):
    index: int  # type: ignore[assignment]
    edges: np.ndarray
    core: np.ndarray
    pixel: np.ndarray


class _Planner:
    def __init__(self, beam: Beam, target: Target, settings: Settings, log: Log) -> None:
        self.beam, self.steps, self.target, self.settings, self.log = beam, beam.steps, target, settings, log
        self.wavelength = math.tau / beam.start.k
        self.stops = {i: step for i, step in enumerate(beam.steps) if isinstance(step, Stop)}
        self.rims_kept: dict[str, float] = {}
        self._lens_ahead = False

    def first_stop(self) -> int | None:
        """The first stop that matters. A plane wave is cut by a lens's rim if the next window sees that rim."""
        solid = next((i for i, stop in self.stops.items() if not stop.rim), None)
        window = self.target.box if solid is None else self.stops[solid].box
        for index, stop in self.stops.items():
            if index == solid:
                break
            curvature = carry(self.beam.start, self.steps[:index]).matrix.real
            run = Run(self.steps[index:solid], curvature, self.wavelength)
            if abs(np.linalg.det(run.a)) < 1e-12:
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
        edges = self.stops[index].edges if index in self.stops else np.zeros(2)
        while True:
            stops, last = self._in_contact(index)
            box = arriving.box
            for stop, scale in stops:
                box &= stop.box.mapped(np.diag(1 / scale))
            if box.empty:
                return []
            edges = sum(
                (stop.edges * np.abs(scale) for stop, scale in stops if stop is not self.stops.get(index)),
                edges,
            )
            source, phase = arriving.on(box, math.tau / self.wavelength)
            to_detector = Run(self.steps[index:], source.curvature, self.wavelength)
            pixel = 1 / np.maximum((np.abs(to_detector.a) / self.target.pitch[:, None]).max(axis=0), 1e-9)
            if np.min(edges * box.half) >= 1:
                scatterers.clear()
            scatterers.append(_Scatterer(index, edges, source.core + 1.5 * edges, pixel))

            onward, next_edges = self._next_stop(last, scatterers if rims else [])
            window = self.target.box if onward is None else self.stops[onward].box
            run = Run(self.steps[index:onward], source.curvature, self.wavelength)
            self._lens_ahead = any(isinstance(step, Focus) for step in self.steps[index:])
            name = stops[0][0].part if stops else "the source"
            station = self._station(name, stops, source, phase, edges, pixel, run, window)
            if station is None:
                return []
            stations.append(station)
            if onward is None:
                break
            arriving, index, edges = station.hop.support, onward, next_edges

        for station, (name, out) in zip(stations, self.ends(stations), strict=True):
            self.settings.afford(
                station.hop.samples(station.grid, out) * self.settings.backend.complex_bytes * _COPIES,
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
        stops, last = [], index
        for later, stop in self.stops.items():
            if later == index or (later > index and not stop.rim):
                matrix = ray_matrix(self.steps[index:later])
                if np.abs(matrix[:2, 2:]).max() > 1e-12 or max(abs(matrix[0, 1]), abs(matrix[1, 0])) > 1e-9:
                    break
                stops.append((stop, np.diag(matrix)[:2]))
                last = later
        return stops, last

    def _next_stop(self, last: int, scatterers: list[_Scatterer]) -> tuple[int | None, np.ndarray]:
        """The next stop that matters, and its edge density. A rim matters if the light it cuts would show."""
        for index, stop in self.stops.items():
            if index <= last:
                continue
            if stop.margin is None:
                return index, stop.edges
            for one in scatterers:
                throw = np.abs(ray_matrix(self.steps[one.index : index])[:2, 2:]).max(axis=0)
                passed = one.core + stop.margin / (self.wavelength * np.maximum(throw, 1e-15))
                error = float(edge_error(one.edges, passed, one.pixel).max())
                if error > 0.8 * self.settings.edge_accuracy:
                    self.rims_kept[stop.part] = error
                    return index, stop.edges * float(np.max(one.edges / passed)) / (2 * math.pi**2)
        return None, np.zeros(2)

    def _station(
        self,
        name: str,
        stops: list[tuple[Stop, np.ndarray]],
        arriving: Support,
        phase: float,
        edges: np.ndarray,
        pixel: np.ndarray,
        run: Run,
        window: Box,
    ) -> Station | None:
        settings, half = self.settings, arriving.box.half
        pattern = sum((stop.aperture.band * np.abs(scale) for stop, scale in stops), np.zeros(2))
        least = np.max([arriving.band, *(stop.aperture.least_band * np.abs(scale) for stop, scale in stops)], axis=0)
        cheap = np.where(edges * half > settings.accuracy**2, PASSBAND * settings.cheap_samples / (2 * half), 0)
        scattered = np.maximum(cheap, edge_band(edges, settings.edge_accuracy / 2, pixel))
        present = np.maximum(arriving.band + pattern, arriving.core + scattered)
        useful = np.minimum(run.useful_band(arriving, window), 1 / self.wavelength)
        band = np.minimum(present, useful)
        source = arriving._replace(band=band, core=np.minimum(band, arriving.core + np.maximum(pattern, 1.5 * edges)))

        def grid(hop: Hop) -> Grid:
            folded = hop.source.band - band
            needed = hop.needed_band + (arriving.core + folded) * (1 if stops else hop.far)
            if stops:  # the margin of the next grid, too, must lie clear of the filtered edges' transition band
                needed = needed + hop.far * REACH * PASSBAND / half
            return source.box.grid(PASSBAND / np.maximum(needed, least + folded), REACH)

        def cost(hop: Hop) -> float:
            return hop.samples(grid(hop), detector_grid(hop.support))

        hops = Hop.choices(run, source, window)
        if any(hop.support.box.empty for hop in hops):
            return None
        hop = self._beyond_paraxial(min(hops, key=cost), name, window, cost, edges, pixel)
        if not stops or not edges.any():
            reason = "the beam's own spectrum"
        elif np.all(useful <= present):
            reason = "the steepest ray that reaches the next window"
        else:
            reason = f"the edges, whose error is held below {settings.edge_accuracy:g}"
        return Station(name, stops, source, phase, hop, grid(hop), reason)

    def _beyond_paraxial(
        self, hop: Hop, name: str, window: Box, cost: Callable[[Hop], float], edges: np.ndarray, pixel: np.ndarray
    ) -> Hop:
        """The hop with the exact kernel in place of the paraxial one, where that matters and can be done."""
        run, source, settings = hop.run, hop.source, self.settings
        k, half = math.tau / self.wavelength, float(source.box.half.max())

        def error(slope: float) -> float:
            """The phase left out, or its change across the opening plus the obliquity factor if that is less."""
            return min(-k * float(run.beyond_paraxial(min(slope**2, 1.0))), k * half * slope**3 / 2 + 2 * slope**2)

        # An ideal lens has no aberration, and nor has the wave that it makes: both are paraxial by definition.
        flat = fold_curvature(source, self.wavelength)
        bent = self.wavelength * float(np.max(flat.band - source.band))
        if self._lens_ahead or error(bent) > settings.accuracy or not _nearly_round(run.matrix):
            return hop
        hard = bool(edges.any())
        bands = source.band * np.array([[1], [0.8], [0.6], [0.4], [0.2]])
        bulk_error = max(
            0.3 * error(self.wavelength * float(source.core.max()) * (1 if hard else 0.4)),
            *(float(edge_error(edges, f, pixel).max()) * min(error(self.wavelength * f.max()), 1) for f in bands),
        )
        if bulk_error < settings.accuracy / 2:
            return hop
        exact = Hop(Run(run.steps, flat.curvature, self.wavelength), flat, window, (False, False), exact=True)
        needed = bulk_error > (settings.edge_accuracy if hard else settings.accuracy)
        affordable = settings.memory_limit / (settings.backend.complex_bytes * _COPIES)
        if cost(exact) < (affordable if needed else min(4 * settings.cheap_samples**2, affordable)):
            return exact
        if needed:
            self.log.warn(
                f"part '{name}': light leaves it at angles too steep for the paraxial method (an error of about "
                f"{min(bulk_error, 1):.1%} at '{self.target.name}'), and the exact one would pass the memory limit. "
                "Use a smaller detector or a wider opening, or raise memory_limit."
            )
        return hop


def _nearly_round(matrix: np.ndarray) -> bool:
    """Whether a lens-free run starts on a plane that is nearly square to the beam."""
    sizes = np.linalg.svd(inverse(matrix[:2, :2]) @ matrix[:2, 2:], compute_uv=False)
    return bool(sizes[0] <= 1.05 * sizes[1])
