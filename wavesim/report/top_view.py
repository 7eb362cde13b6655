"""The table from above, and from the side if its beams leave its plane. `table_drawing` says what stands where.

Places on the page are in millimetres, with +z to the right. The figure's sizes are in inches, and were chosen by eye.
"""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from wavesim.experiments.simulation import Simulation
from wavesim.report.figures import RED
from wavesim.report.labels import write_labels
from wavesim.report.table_drawing import PART_COLOURS, BeamShape, PartShape, draw_table, shows_rise

FAINTEST_BEAM = 0.15
"""The opacity of the line of a path with next to no light."""
BEAM_FILL = 0.25
"""That of a full beam's width."""

WIDTH, LEFT, RIGHT, TOP, BELOW_A_PANEL = 9.0, 0.85, 0.15, 0.35, 0.55
PANEL_WIDTH = WIDTH - LEFT - RIGHT
LOWEST_PANEL, HIGHEST_PANEL = 1.7, 7.0
POINTS_IN_AN_INCH = 72
CROWD_RADIUS = 0.13
LEAST_CROWD = 8
"""So many parts within that share of the table's length get a panel of their own."""
BORDER = 0.1
"""The room around the parts, as a share of their extent."""

ARROW = np.array([[3.5, 0], [-3.5, 2.4], [-2, 0], [-3.5, -2.4]])
"""An arrow's head, along its beam and across it, in points."""
ARROW_AT = 0.38
"""The share of its stretch at which an arrow stands. It is not half, so that those of a beam and its return differ."""
SHORTEST_WITH_ARROW, SAME_ARROW = 18, 4
"""In points: the shortest stretch that gets one, and the distance within which two are one."""
FAINTEST_WITH_ARROW = 0.05
"""An amplitude."""

# Bounds that keep a crowded table quick to draw.
MOST_NAMES = 100
MOST_BEAMS_AVOIDED = 200


class _Panel(NamedTuple):
    shown: list[PartShape]
    named: list[PartShape]
    beams: list[BeamShape]
    up: str
    """The label of the axis that runs up the page."""

    def frame(self) -> tuple[np.ndarray, float, float]:
        """The middle of the panel, the millimetres in an inch of it, and its height in inches."""
        corners = np.concatenate([shape for part in self.shown for shape in part.shapes])
        extent = np.ptp(corners, axis=0)
        width, height = extent + 2 * BORDER * max(extent.max(), 1.0)
        scale = max(width / PANEL_WIDTH, height / HIGHEST_PANEL)
        return corners.min(axis=0) + extent / 2, scale, max(height / scale, LOWEST_PANEL)


def top_view(simulation: Simulation, title: str = "") -> Figure:
    """Draw the table. If many parts crowd into a corner of a long one, that corner gets a second panel.

    Args:
        simulation: Its parts and its trace are drawn.
        title: Written above the table. Default: none.
    """
    top = draw_table(simulation)
    crowd = _crowd(top.parts)
    in_crowd = {part.name for part in crowd}
    panels = [_Panel(top.parts, [part for part in top.parts if part.name not in in_crowd], top.beams, "x (mm)")]
    if crowd:
        panels.append(_Panel(crowd, crowd, top.beams, "x (mm)"))
    if top.leaves_plane or (crowd and shows_rise(top.rise, crowd)):
        side = draw_table(simulation, "side")
        shown = [part for part in side.parts if top.leaves_plane or part.name in in_crowd]
        named = [part for part in shown if not (top.leaves_plane and part.name in in_crowd)]
        panels.append(_Panel(shown, named, side.beams, "y (mm), from the side"))

    heights = [panel.frame()[2] for panel in panels]
    whole = TOP + sum(heights) + BELOW_A_PANEL * len(panels)
    figure = Figure((WIDTH, whole))
    figure.set_layout_engine("none")
    below = whole - TOP
    for panel, height in zip(panels, heights, strict=True):
        below -= height
        _draw_panel(figure.add_axes((LEFT / WIDTH, below / whole, PANEL_WIDTH / WIDTH, height / whole)), panel)
        below -= BELOW_A_PANEL
    figure.axes[0].set_title(title, parse_math=False)
    return figure


def _crowd(parts: list[PartShape]) -> list[PartShape]:
    """The largest group of parts that stand close together, or none if it is too small to need a panel."""
    centres = np.array([part.centre for part in parts])
    distances = np.linalg.norm(centres[:, None] - centres, axis=-1)
    close = distances < CROWD_RADIUS * np.ptp(centres, axis=0).max()
    most_neighbours = np.argmax(close.sum(axis=1))
    crowd = [parts[index] for index in np.flatnonzero(close[most_neighbours])]
    return crowd if len(crowd) >= LEAST_CROWD else []


def _draw_panel(axes: Axes, panel: _Panel) -> None:
    middle, scale, height = panel.frame()
    half = scale * np.array([PANEL_WIDTH, height]) / 2
    low, high, point = middle - half, middle + half, scale / POINTS_IN_AN_INCH
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xlabel="z (mm)", ylabel=panel.up, aspect="equal")
    axes.grid(color="#eeeeee")
    axes.set_axisbelow(True)
    _draw_parts(axes, panel.shown)
    _draw_beams(axes, panel.beams)
    arrows = _arrows(panel.beams, point)
    axes.add_collection(PolyCollection(arrows, facecolors=RED, linewidths=0, zorder=4, gid="arrows"))
    if panel.named:
        outlines = {part.name: part.shapes for part in panel.named[:MOST_NAMES]}
        bodies = [shape for part in panel.shown for shape in part.shapes]
        beams = [beam.line for beam in panel.beams[:MOST_BEAMS_AVOIDED]]
        write_labels(axes, outlines, bodies, beams + arrows[:MOST_BEAMS_AVOIDED], point)


def _draw_parts(axes: Axes, parts: list[PartShape]) -> None:
    shapes = [(shape, PART_COLOURS[part.kind]) for part in parts for shape in part.shapes]
    if lines := [one for one in shapes if len(one[0]) == 2]:
        ends, colours = zip(*lines, strict=True)
        axes.add_collection(LineCollection(ends, colors=colours, linewidths=2.5, zorder=2))
    if polygons := [one for one in shapes if len(one[0]) > 2]:
        corners, colours = zip(*polygons, strict=True)
        fills = [(colour, 0.15) for colour in colours]
        axes.add_collection(PolyCollection(corners, facecolors=fills, edgecolors=colours, linewidths=1))


def _draw_beams(axes: Axes, beams: list[BeamShape]) -> None:
    """Each is darker where it is stronger. One that leaves the table is dashed."""
    if not beams:
        return
    wide = [(beam.edges, beam.amplitude) for beam in beams if beam.edges is not None]
    fills = [(RED, BEAM_FILL * amplitude) for _, amplitude in wide]
    axes.add_collection(PolyCollection([edges for edges, _ in wide], facecolors=fills, linewidths=0, gid="widths"))
    axes.add_collection(
        LineCollection(
            [beam.line for beam in beams],
            colors=[(RED, FAINTEST_BEAM + (1 - FAINTEST_BEAM) * beam.amplitude) for beam in beams],
            linestyles=["--" if beam.escapes else "-" for beam in beams],
            linewidths=0.8,
            zorder=3,
        )
    )


def _arrows(beams: list[BeamShape], point: float) -> list[np.ndarray]:
    """A head on each stretch that has room for one, and at the end of each that leaves the table."""
    heads: dict[tuple[int, ...], np.ndarray] = {}
    for beam in beams:
        start, end = beam.line
        length = float(np.linalg.norm(end - start))
        if beam.inside or beam.amplitude < FAINTEST_WITH_ARROW or length < SHORTEST_WITH_ARROW * point:
            continue
        x, y = (end - start) / length
        at = end if beam.escapes else start + ARROW_AT * (end - start)
        place = np.round([*(at / (SAME_ARROW * point)), x, y]).astype(int)  # beams that run together share one
        heads.setdefault(tuple(place), at + point * ARROW @ np.array([[x, y], [-y, x]]))
    return list(heads.values())
