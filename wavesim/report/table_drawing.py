"""What a picture of the table holds: the parts' outlines, and the beams with their widths. It draws nothing.

Places on the page are in millimetres: (z, x) from above, and (z, y) from the side.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from wavesim.detect.arriving import arriving
from wavesim.experiments.simulation import Simulation
from wavesim.optics.geometry import dot, minus
from wavesim.optics.ray import Ray
from wavesim.parts.base import Part
from wavesim.parts.detectors import Detector
from wavesim.parts.lenses import Lens
from wavesim.parts.prism import Prism
from wavesim.parts.reflectors import Mirror, Splitter
from wavesim.parts.solids import Solid
from wavesim.parts.sources import Source
from wavesim.parts.stops import Obstacle, Screen
from wavesim.parts.thick_lens import ThickLens
from wavesim.parts.two_faces import Slab
from wavesim.report.part_shapes import MM, VIEWS, View, shapes_of
from wavesim.trace.traced import Trace
from wavesim.trace.widths import Spread, Widths

KINDS = {
    "source": Source,
    "detector": Detector,
    "mirror": Mirror,
    "glass": Splitter | Slab | Lens | Prism | ThickLens,
    "stop": Screen | Obstacle,
    "other": Part,
}
"""A part is of the first kind that it can be."""
PART_COLOURS = {
    "source": "#8c1d18",
    "detector": "#1b7837",
    "mirror": "#555555",
    "glass": "#2b7bba",
    "stop": "#000000",
    "other": "#b8860b",
}

STUB = 0.08
"""How far a beam that leaves the table is drawn, as a share of the table's extent."""
STRAIGHT_ON = 0.99
"""The cosine above which light is drawn as going straight through a thick part."""
LEAST_RISE, VISIBLE_RISE = 1.0, 0.008
"""Beams are at one height unless they differ by so many millimetres, which a tilted mirror's do not; and by this share
of the parts' extent, below which they would be one line on the page."""
EDGE_POINTS = 9
"""Along each edge of a beam; twice as many if it has a waist."""

# Bounds that keep a crowded table quick to draw.
MOST_SEGMENTS = 2000
MOST_WIDTHS = 200
MOST_ARRIVING = 50
MOST_LEAVING = 100


class PartShape(NamedTuple):
    """A part on the page."""

    name: str
    type: str
    kind: str
    """A key of `PART_COLOURS`."""
    shapes: list[np.ndarray]
    """Each is [point, 2]: a line of two points, or a polygon."""
    centre: np.ndarray


class BeamShape(NamedTuple):
    """A straight stretch of a path on the page."""

    line: np.ndarray
    """From its start to its end, [2, 2]."""
    edges: np.ndarray | None
    """The polygon of its 1/e² radius, to scale. None for a ghost or a lamp."""
    amplitude: float
    """Relative to the source's, from 0 to 1."""
    wavelength: float
    """In m."""
    escapes: bool = False
    """Whether it leaves the table, and so is cut short."""
    inside: bool = False
    """Whether it is within a thick part."""


class TableDrawing(NamedTuple):
    """One view of the table."""

    parts: list[PartShape]
    beams: list[BeamShape]
    rise: float
    """From the lowest beam to the highest, in mm."""
    leaves_plane: bool
    """Whether that is enough for the view from the side to have something to show."""

    def as_json(self) -> dict[str, Any]:
        """The same as dictionaries, lists and numbers."""

        def plain(value: Any) -> Any:
            if isinstance(value, TableDrawing | PartShape | BeamShape):
                return {name: plain(entry) for name, entry in value._asdict().items()}
            if isinstance(value, list):
                return [plain(entry) for entry in value]
            return value.round(6).tolist() if isinstance(value, np.ndarray) else value

        return plain(self)


def draw_table(simulation: Simulation, view: str = "top", most_widths: int = MOST_WIDTHS) -> TableDrawing:
    """The parts and the beams of a simulation's trace.

    Args:
        simulation: It is traced, and no field is propagated.
        view: "top" (the default) or "side".
        most_widths: How many beams get their `edges`, which take most of the time. Default: 200.
    """
    projection, table = VIEWS[view], simulation.traced.table
    parts = []
    for name, placed in table.placed.items():
        kind = next(kind for kind, classes in KINDS.items() if isinstance(placed.part, classes))  # type: ignore[arg-type]
        shapes = shapes_of(placed, projection)
        middle = (shapes[0].min(axis=0) + shapes[0].max(axis=0)) / 2
        parts.append(PartShape(name, placed.part.type, kind, shapes, middle))
    places = np.array([placed.pose.at for placed in table.placed.values()])
    stub = STUB * (np.ptp(places, axis=0).max() + 2 * max(placed.part.diameter for placed in table.placed.values()))

    traces, widths = traces_to_draw(simulation), Widths(table)
    beams: list[BeamShape] = []
    heights: list[float] = []
    for ray, length in [segment for traced in traces for segment in traced.segments][:MOST_SEGMENTS]:
        escapes = math.isinf(length)
        length = stub if escapes else length
        start = ray.position + ray.beam.moments().centre[:2] @ ray.frame.axes
        end = start + length * ray.direction
        edges = _edges(ray, length, widths, projection) if len(beams) < most_widths and ray.ghost == 1 else None
        beams.append(
            BeamShape(projection.on_page(start, end), edges, _amplitude(ray, simulation), ray.wavelength, escapes)
        )
        heights += [start[1], end[1]] if ray.ghost == 1 else []
    for entered, left in _inner_paths(traces):
        line = projection.on_page(entered.position, left.position)
        edges = (
            _inner_edges(entered, left, widths, projection) if len(beams) < most_widths and left.ghost == 1 else None
        )
        beams.append(BeamShape(line, edges, _amplitude(left, simulation), left.wavelength, inside=True))
    rise = float(np.ptp(heights)) / MM if heights else 0.0
    return TableDrawing(parts, beams, rise, leaves_plane=shows_rise(rise, parts))


def shows_rise(rise: float, parts: list[PartShape]) -> bool:
    """Whether beams whose heights differ by `rise` millimetres are seen apart in a side view of these parts."""
    return bool(rise > max(LEAST_RISE, VISIBLE_RISE * np.ptp([part.centre for part in parts], axis=0).max()))


def traces_to_draw(simulation: Simulation) -> list[Trace]:
    """That of the sources' own wavelengths; and for each detector which those miss, that of one which reaches it."""
    light, mixture = simulation.light, simulation.mixture
    traces = [simulation.traced]
    if mixture:
        for readout, source in itertools.product(simulation.readouts.values(), light.sources):
            if not any(ray.source == source for traced in traces for ray in traced.rays_at[readout.name].recorded):
                share, central = arriving(readout, light, source)
                traces += [mixture.trace(central)] if share > 0 else []
    return traces


def _amplitude(ray: Ray, simulation: Simulation) -> float:
    return min(float(np.linalg.norm(ray.field @ simulation.light.modes[ray.source])), 1.0)


def _edges(ray: Ray, length: float, widths: Widths, view: View) -> np.ndarray | None:
    sideways = np.cross(view.toward_viewer, ray.direction)
    if (sine := np.linalg.norm(sideways)) < 1 - STRAIGHT_ON or (moments := widths.moments(ray)) is None:
        return None  # it is seen end on, or is a lamp's
    if any(isinstance(getattr(widths.table.placed.get(stop.part), "part", None), Obstacle) for stop in ray.beam.stops):
        return None  # it is the shadow, which is taken away from the whole beam
    across = ray.frame.axes @ sideways / sine
    spread = Spread.of(moments, across, ray.n)
    z = spread.samples(length, EDGE_POINTS)
    middle = moments.centre[:2] @ across + moments.centre[2:] @ across * z / ray.n
    offsets = np.concatenate([middle + spread.radius(z), (middle - spread.radius(z))[::-1]])
    along = np.concatenate([z, z[::-1]])
    return view.on_page(*(ray.position + np.outer(along, ray.direction) + np.outer(offsets, sideways / sine)))


def _inner_edges(entered: Ray, left: Ray, widths: Widths, view: View) -> np.ndarray | None:
    """Straight from the beam's width at one end of a stretch in glass to that at the other."""
    ends = view.on_page(entered.position, left.position)
    first, last = (_edges(ray, 0.0, widths, view) for ray in (entered, left))
    x, y = ends[1] - ends[0]
    if first is None or last is None or not math.hypot(x, y):
        return None
    sideways = np.array([-y, x]) / math.hypot(x, y)
    offsets = np.outer([math.dist(edges[0], edges[-1]) / 2 for edges in (first, last)], sideways)
    return np.concatenate([ends + offsets, (ends - offsets)[::-1]])


def _inner_paths(traces: list[Trace]) -> Iterator[tuple[Ray, Ray]]:
    """The two ends of each straight stretch inside the thick parts."""
    for traced in traces:
        for name, rays in traced.rays_at.items():
            _, part, pose, _ = traced.table.placed[name]
            if isinstance(part, Prism) or (isinstance(part, Splitter) and part.thickness):
                yield from _in_solid(part.solid(pose), rays.arriving)
            else:
                yield from _crossings(rays.arriving, rays.leaving)


def _in_solid(solid: Solid, arriving: list[Ray]) -> Iterator[tuple[Ray, Ray]]:
    """The two ends of each straight stretch inside a piece of glass."""
    for ray in arriving[:MOST_ARRIVING]:
        entrance = min(solid.sides, key=lambda side: abs(dot(minus(ray.frame.at, side.plane.at), side.plane.w)))
        _, entered = solid.enter(ray, entrance)
        stretches = solid.stretches(entered, entrance, ray) if entered else ()
        for stretch in itertools.islice(stretches, MOST_LEAVING):
            yield stretch.start, stretch.end


def _crossings(arriving: list[Ray], leaving: list[Ray]) -> Iterator[tuple[Ray, Ray]]:
    """The two ends of each straight stretch inside a thick part."""
    for arrived in arriving[:MOST_ARRIVING]:
        for left in leaving[:MOST_LEAVING]:
            same_path = left.parts_met is arrived.parts_met and left.optical_path > arrived.optical_path
            if not same_path:
                continue
            if left.direction @ arrived.direction > STRAIGHT_ON:
                yield arrived, left
            else:
                bend = arrived.advance(float((left.position - arrived.position) @ arrived.direction))
                yield arrived, bend
                yield bend, left
