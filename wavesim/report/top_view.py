"""The table from above, with its beams. +z runs to the right and +x up the page."""

import math
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from wavesim.experiments.simulation import Simulation
from wavesim.parts.detectors import Detector
from wavesim.parts.lenses import Lens
from wavesim.parts.reflectors import Mirror, Splitter
from wavesim.parts.slabs import Slab
from wavesim.parts.sources import Source
from wavesim.parts.stops import Obstacle, Screen
from wavesim.report.figures import figure_of
from wavesim.trace.optical_table import PlacedPart

_BEAM = "#d62728"
_COLOURS = (
    (Source, "#8c1d18"),
    (Detector, "#1b7837"),
    (Mirror, "#555555"),
    (Splitter | Slab | Lens, "#2b7bba"),
    (Screen | Obstacle, "#000000"),
    (object, "#b8860b"),
)
_MOST_SEGMENTS = 2000


def _page(points: np.ndarray) -> np.ndarray:
    return 1e3 * np.asarray(points)[..., [2, 0]]


def top_view(simulation: Simulation, title: str = "") -> Figure:
    """If most parts crowd into a corner of a long table, that corner gets a panel of its own."""
    placed = list(simulation.traced.table.placed.values())
    centres = _page(np.array([one.pose.origin for one in placed]))
    close = np.linalg.norm(centres[:, None] - centres, axis=-1) < 0.13 * np.ptp(centres, axis=0).max()
    crowd = close[np.argmax(close.sum(axis=1))]
    panels = [(placed, placed)]
    if crowd.sum() >= 8:
        near, far = (
            [one for one, inside in zip(placed, crowd, strict=True) if inside == side] for side in (True, False)
        )
        panels = [(placed, far), (near, near)]
    limits = [_limits(shown) for shown, _ in panels]
    heights = [float(np.clip(8 * (high - low)[1] / (high - low)[0] + 0.9, 2.8, 8)) for low, high in limits]
    figure = figure_of(9, sum(heights) + 0.1, (0.85, 0.55, 0.15, 0.35), hspace=1.4 / sum(heights))
    column = figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0]
    for axes, (low, high), (shown, named) in zip(column, limits, panels, strict=True):
        _beams(axes, simulation, 1e-3 * 0.08 * float((high - low).max()))
        for one in shown:
            colour = next(colour for kind, colour in _COLOURS if isinstance(one.part, kind))
            for shape in _shapes(one):
                if len(shape) == 2:
                    axes.plot(*shape.T, color=colour, linewidth=2.5, solid_capstyle="butt")
                else:
                    axes.add_patch(Polygon(shape, facecolor=(colour, 0.15), edgecolor=colour, linewidth=1))
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="z (mm)", ylabel="x (mm)", aspect="equal")
        axes.grid(color="#eeeeee")
        axes.set_axisbelow(True)
        if named:
            _labels(axes, named, [_shapes(one) for one in named], float((high - low)[0]) / 600)
    column[0].set_title(title, parse_math=False)
    return figure


def _limits(placed: list[PlacedPart]) -> tuple[np.ndarray, np.ndarray]:
    corners = np.concatenate([shape for one in placed for shape in _shapes(one)])
    pad = 0.12 * max(np.ptp(corners, axis=0).max(), 1.0)
    return corners.min(axis=0) - pad, corners.max(axis=0) + pad


def _shapes(placed: PlacedPart) -> list[np.ndarray]:
    """Lines (two points) and polygons, on the page."""
    part, pose = placed.part, placed.pose
    half = part.outline().box.half[0]
    if isinstance(part, Obstacle):
        pose = pose._replace(at=part.faces(pose)[0].plane.at)
    if isinstance(part, Splitter) and part.cube:
        half = part.cube / math.sqrt(2)
        corners = [(half, 0.0), (0.0, half), (-half, 0.0), (0.0, -half)]
        return [_page(np.array([pose.moved(x, 0, z).origin for x, z in group])) for group in (corners, corners[::2])]
    if isinstance(part, Source):
        half /= 2
    depth = part.depth if isinstance(part, Slab) else -3 * half if isinstance(part, Source) else 0.0
    if isinstance(part, Detector) and not part.ports:
        depth = half
    points = [(-half, 0.0), (half, 0.0), (half, depth), (-half, depth)][: 4 if depth else 2]
    if abs(pose.normal[1]) > 0.1:  # it leans, so from above it shows as an ellipse
        turn = np.linspace(0, math.tau, 32)
        return [_page(np.array([pose.moved(half * math.cos(t), half * math.sin(t)).origin for t in turn]))]
    return [_page(np.array([pose.moved(x, 0, z).origin for x, z in points]))]


def _beams(axes: Axes, simulation: Simulation, stub: float) -> None:
    """Each path, darker where it is stronger; dashed where it leaves the table."""
    lines, strengths, styles = [], [], []
    for ray, length in simulation.traced.segments[:_MOST_SEGMENTS]:
        start = ray.position + ray.beam.moments().centre[:2] @ ray.frame.axes
        lines.append(_page(np.array([start, start + (stub if math.isinf(length) else length) * ray.direction])))
        strengths.append(float(np.linalg.norm(ray.field @ simulation.light.modes[ray.source])))
        styles.append("--" if math.isinf(length) else "-")
    colours = [(_BEAM, float(np.clip(0.15 + 0.85 * strength, 0, 1))) for strength in strengths]
    if lines:
        axes.add_collection(LineCollection(lines, colors=colours, linestyles=styles, linewidths=1.2, zorder=3))
    inner = [
        _page(np.array([arrived.position, left.position]))
        for traffic in simulation.traced.rays_at.values()
        for arrived, left in _crossings(traffic.arriving, traffic.leaving)
    ]
    axes.add_collection(LineCollection(inner, colors=[(_BEAM, 0.5)], linewidths=1.0, zorder=3))


def _crossings(arriving: list, leaving: list) -> Iterator[tuple]:
    """The two ends of each stretch inside a thick part."""
    for arrived in arriving[:50]:
        for left in leaving[:100]:
            if left.parts_met is arrived.parts_met and left.optical_path > arrived.optical_path:
                if left.direction @ arrived.direction > 0.99:
                    yield arrived, left
                else:
                    bend = arrived.advance(float((left.position - arrived.position) @ arrived.direction))
                    yield from ((arrived, bend), (bend, left))


def _labels(axes: Axes, placed: list[PlacedPart], shapes: list[list[np.ndarray]], point: float) -> None:
    """Each name goes to the nearest spot that is clear of parts, beams and other names."""
    strokes = [shape for group in shapes for shape in group]
    strokes += [
        line
        for collection in axes.collections
        if isinstance(collection, LineCollection)
        for line in collection.get_segments()[:200]
    ]
    t = np.linspace(0, 1, 40)[:, None, None]
    taken = np.concatenate([(stroke * t + np.roll(stroke, 1, axis=0) * (1 - t)).reshape(-1, 2) for stroke in strokes])
    turns = np.exp(1j * np.radians([90, 270, 0, 180, 45, 135, 225, 315])).view(float).reshape(-1, 2)
    taken, leaders = np.unique(np.round(taken / point), axis=0) * point, []
    for one, group in zip(placed[:100], shapes, strict=False):
        name = one.name if len(one.name) < 24 else one.name[:22] + "…"
        centre, half = group[0].mean(axis=0), point * np.array([3.0 * len(name) + 3, 8])
        spots = (spot for reach in range(4, 120, 5) for spot in centre + (half + reach * point) * turns)
        x, y = taken.T
        spot = next((s for s in spots if not np.any((abs(x - s[0]) < half[0]) & (abs(y - s[1]) < half[1]))), centre)
        taken = np.vstack([taken, spot + half * np.mgrid[-1:1:9j, -1:1:3j].reshape(2, -1).T])
        axes.text(spot[0], spot[1], name, ha="center", va="center", fontsize=9, parse_math=False)
        leaders.append([centre, np.clip(centre, spot - 0.8 * half, spot + 0.8 * half)])
    axes.add_collection(LineCollection(leaders, colors="#999999", linewidths=0.5), autolim=False)
