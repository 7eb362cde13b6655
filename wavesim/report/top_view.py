"""The table from above, with its beams. +z runs to the right and +x up the page.

Places on the page are (z, x) in millimetres. The figure's sizes are in inches, and were chosen by eye.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from wavesim.detect.arriving import arriving
from wavesim.experiments.simulation import Simulation
from wavesim.optics.geometry import Plane, dot, minus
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
from wavesim.report.figures import BLUE, GREEN, GREY, RED, figure_of
from wavesim.report.labels import write_labels
from wavesim.trace.optical_table import PlacedPart
from wavesim.trace.tracer import Trace

MM = 1e-3
"""The page's unit, in metres."""
PART_COLOURS = (
    (Source, "#8c1d18"),
    (Detector, GREEN),
    (Mirror, GREY),
    (Splitter | Slab | Lens | Prism | ThickLens, BLUE),
    (Screen | Obstacle, "black"),
    (Part, "#b8860b"),
)
"""A part takes the colour of the first kind that it is of."""
FAINTEST_BEAM = 0.15
"""The opacity of a path with next to no light."""

CROWD_RADIUS = 0.13
LEAST_CROWD = 8
"""So many parts within that share of the table's length get a panel of their own."""
BORDER = 0.12
"""The room around the parts, as a share of their extent."""
STUB = 0.08
"""How far a beam that leaves the table is drawn, as a share of the panel's extent."""
POINTS_ACROSS = 600
"""A panel's width in printer's points: about 8 inches."""
LEANING = 0.1
"""A part whose normal rises or falls by more than this sine shows its face from above."""
STRAIGHT_ON = 0.99
"""The cosine above which light is drawn as going straight through a thick part."""

# Bounds that keep a crowded table quick to draw.
MOST_SEGMENTS = 2000
MOST_ARRIVING = 50
MOST_LEAVING = 100
MOST_NAMES = 100
MOST_BEAMS_AVOIDED = 200


def top_view(simulation: Simulation, title: str = "") -> Figure:
    """Draw the table. If many parts crowd into a corner of a long one, that corner gets a second panel.

    Args:
        simulation: Its parts and its trace are drawn.
        title: Written above the table. Default: none.
    """
    placed = list(simulation.traced.table.placed.values())
    crowd = _crowd(placed)
    in_crowd = {one.name for one in crowd}
    shown = [placed, crowd] if crowd else [placed]
    named = [[one for one in placed if one.name not in in_crowd], crowd] if crowd else [placed]

    heights = [_panel_height(parts) for parts in shown]
    figure = figure_of(9, sum(heights) + 0.1, (0.85, 0.55, 0.15, 0.35), hspace=1.4 / sum(heights))
    panels = figure.subplots(len(shown), squeeze=False, height_ratios=heights)[:, 0]
    for axes, parts, with_names in zip(panels, shown, named, strict=True):
        _draw_panel(axes, simulation, parts, with_names)
    panels[0].set_title(title, parse_math=False)
    return figure


def _on_page(*points: np.ndarray) -> np.ndarray:
    """Points (x, y, z) in metres, as [point, 2] on the page."""
    return np.array(points)[:, [2, 0]] / MM


def _crowd(placed: list[PlacedPart]) -> list[PlacedPart]:
    """The largest group of parts that stand close together, or none if it is too small to need a panel."""
    centres = _on_page(*(one.pose.origin for one in placed))
    distances = np.linalg.norm(centres[:, None] - centres, axis=-1)
    close = distances < CROWD_RADIUS * np.ptp(centres, axis=0).max()
    most_neighbours = np.argmax(close.sum(axis=1))
    crowd = [placed[index] for index in np.flatnonzero(close[most_neighbours])]
    return crowd if len(crowd) >= LEAST_CROWD else []


def _limits(placed: list[PlacedPart]) -> tuple[np.ndarray, np.ndarray]:
    """The lower left and upper right corners of a panel that shows these parts."""
    corners = np.concatenate([shape for one in placed for shape in _shapes(one)])
    border = BORDER * max(np.ptp(corners, axis=0).max(), 1.0)
    return corners.min(axis=0) - border, corners.max(axis=0) + border


def _panel_height(placed: list[PlacedPart]) -> float:
    """In inches, for a panel 8 wide with room for its axis."""
    low, high = _limits(placed)
    width, height = high - low
    return float(np.clip(8 * height / width + 0.9, 2.8, 8))


def _draw_panel(axes: Axes, simulation: Simulation, shown: list[PlacedPart], named: list[PlacedPart]) -> None:
    low, high = _limits(shown)
    width, height = high - low
    paths = _draw_paths(axes, simulation, STUB * max(width, height) * MM)
    inner_paths = _draw_inner_paths(axes, simulation)
    for one in shown:
        _draw_part(axes, one)
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="z (mm)", ylabel="x (mm)", aspect="equal")
    axes.grid(color="#eeeeee")
    axes.set_axisbelow(True)
    if named:
        anchors = {one.name: _shapes(one)[0].mean(axis=0) for one in named[:MOST_NAMES]}
        strokes = [shape for one in named for shape in _shapes(one)]
        strokes += paths[:MOST_BEAMS_AVOIDED] + inner_paths[:MOST_BEAMS_AVOIDED]
        write_labels(axes, anchors, strokes, width / POINTS_ACROSS)


def _draw_part(axes: Axes, placed: PlacedPart) -> None:
    colour = next(colour for kind, colour in PART_COLOURS if isinstance(placed.part, kind))
    for shape in _shapes(placed):
        if len(shape) == 2:
            axes.plot(*shape.T, color=colour, linewidth=2.5, solid_capstyle="butt")
        else:
            axes.add_patch(Polygon(shape, facecolor=(colour, 0.15), edgecolor=colour, linewidth=1))


def _shapes(placed: PlacedPart) -> list[np.ndarray]:
    """A part on the page, as lines (two points) and polygons."""
    part = placed.part
    pose = placed.pose
    if isinstance(part, Obstacle):
        pose = pose._replace(at=part.faces(pose)[0].plane.at)
    if isinstance(part, Splitter) and part.cube:
        half_diagonal = part.cube / math.sqrt(2)
        coating = [(half_diagonal, 0.0), (-half_diagonal, 0.0)]
        glass = [(half_diagonal, 0.0), (0.0, half_diagonal), (-half_diagonal, 0.0), (0.0, -half_diagonal)]
        return [_shape(pose, glass), _shape(pose, coating)]

    if isinstance(part, Prism):
        return [_prism(part, pose)]

    half_width = part.outline().box.half[0]
    if isinstance(part, Source):
        half_width /= 2
    if abs(pose.normal[1]) > LEANING:
        angles = np.linspace(0, math.tau, 32)
        rim = [pose.moved(half_width * math.cos(angle), half_width * math.sin(angle)).origin for angle in angles]
        return [_on_page(*rim)]
    if isinstance(part, ThickLens):
        return _elements(part, pose)
    corners = [(-half_width, 0.0), (half_width, 0.0)]
    depth = _drawn_depth(part, half_width)
    if depth:
        corners += [(half_width, depth), (-half_width, depth)]
    return [_shape(pose, corners)]


def _elements(lens: ThickLens, pose: Plane) -> list[np.ndarray]:
    """The cut through each piece of a lens's glass, along x′."""
    turned = lens.angle if lens.cylindrical else 0.0
    cosine, sine = abs(math.cos(turned)), abs(math.sin(turned))
    half = lens.outline().box.half
    half_width = 1 / max(cosine / half[0], sine / half[1]) if lens.length else half[0]
    across = np.linspace(-half_width, half_width, 41)
    curves = [
        list(zip(across, height + surface.sag(across * cosine), strict=True))
        for surface, height in zip(lens.surfaces, lens.heights, strict=True)
    ]
    return [_shape(pose, curves[i] + curves[i + 1][::-1]) for i in range(len(lens.thickness)) if not lens.is_gap(i)]


def _prism(prism: Prism, pose: Plane) -> np.ndarray:
    """A prism's shadow on the table, which is a triangle if its apex is vertical."""
    from scipy.spatial import ConvexHull

    turned, half_height = pose.rolled(prism.angle), (prism.height or prism.size) / 2
    corners = _on_page(*(turned.moved(x, y, z).origin for x, z in prism.corners for y in (-half_height, half_height)))
    return corners[ConvexHull(corners).vertices]


def _shape(pose: Plane, corners: list[tuple[float, float]]) -> np.ndarray:
    """Corners given along a part's x′ and its normal, on the page."""
    return _on_page(*(pose.moved(across, 0, along).origin for across, along in corners))


def _drawn_depth(part: Part, half_width: float) -> float:
    """In metres along the normal. A source and a detector that ends the beam are given a housing."""
    if isinstance(part, Slab):
        return part.depth
    if isinstance(part, Splitter):
        return -(part.thickness or 0.0)
    if isinstance(part, Source):
        return -3 * half_width
    if isinstance(part, Detector) and not part.ports:
        return half_width
    return 0.0


def _traces(simulation: Simulation) -> list[Trace]:
    """That of the sources' own wavelengths; and for each detector which those miss, that of one which reaches it."""
    light, mixture = simulation.light, simulation.mixture
    traces = [simulation.traced]
    if mixture:
        for readout, source in itertools.product(simulation.readouts.values(), light.sources):
            if not any(ray.source == source for traced in traces for ray in traced.rays_at[readout.name].recorded):
                share, central = arriving(readout, light, source)
                traces += [mixture.trace(central)] if share > 0 else []
    return traces


def _draw_paths(axes: Axes, simulation: Simulation, stub: float) -> list[np.ndarray]:
    """Draw the paths between parts, darker where they are stronger, and return their lines.

    One that leaves the table is dashed, and `stub` metres long.
    """
    lines = []
    colours = []
    styles = []
    for segment in [segment for traced in _traces(simulation) for segment in traced.segments][:MOST_SEGMENTS]:
        ray = segment.ray
        leaves = math.isinf(segment.length)
        start = ray.position + ray.beam.moments().centre[:2] @ ray.frame.axes
        end = start + (stub if leaves else segment.length) * ray.direction
        amplitude = float(np.linalg.norm(ray.field @ simulation.light.modes[ray.source]))
        lines.append(_on_page(start, end))
        colours.append((RED, min(FAINTEST_BEAM + (1 - FAINTEST_BEAM) * amplitude, 1.0)))
        styles.append("--" if leaves else "-")
    if lines:
        axes.add_collection(LineCollection(lines, colors=colours, linestyles=styles, linewidths=1.2, zorder=3))
    return lines


def _draw_inner_paths(axes: Axes, simulation: Simulation) -> list[np.ndarray]:
    """Draw the paths inside thick parts, and return their lines."""
    lines = []
    for name, rays in (item for traced in _traces(simulation) for item in traced.rays_at.items()):
        placed = simulation.traced.table.placed[name]
        crossings = _crossings(rays.arriving, rays.leaving)
        if isinstance(placed.part, Prism) or (isinstance(placed.part, Splitter) and placed.part.thickness):
            crossings = _in_solid(placed.part.solid(placed.pose), rays.arriving)
        for start, end in crossings:
            lines.append(_on_page(start.position, end.position))
    axes.add_collection(LineCollection(lines, colors=[(RED, 0.5)], linewidths=1.0, zorder=3))
    return lines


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
