"""Names on a drawing, each at the nearest spot that is clear of the parts, the beams and the other names.

The page is divided into cells, a few points wide. A table of running sums then tells at once how many taken cells any
box covers.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import text_to_path

from wavesim.report.figures import LIGHT_GREY

FONT_SIZE = 9
HALF_HEIGHT = 5.5
MARGIN = 2.0
"""In points: half of the height of a line in that font, and the room that is kept around a name."""
CELL = 1.5
"""In points."""
LONGEST_NAME = 23
"""Letters. A longer name is cut short."""
GAPS = np.arange(2, 130, 3)
"""In points: how far from its part a name is tried."""
BEARINGS = np.radians(np.arange(0, 360, 15))
"""The directions in which it is tried."""
OFF_AXIS, ON_A_BEAM, ON_A_PART, CROSSING = 6.0, 60.0, 1000.0, 8.0
"""What each fault of a spot costs, beside its gap in points: to stand off to a side, to cover a beam, to cover a part
or a name, and each cell of those that the line to it crosses."""


def write_labels(
    axes: Axes, outlines: dict[str, list[np.ndarray]], parts: list[np.ndarray], beams: list[np.ndarray], point: float
) -> None:
    """Write each name near its part, with a thin line between the two.

    Args:
        axes: The drawing, with its limits set, and the same scale along both axes.
        outlines: The lines and polygons that each name belongs to, as [corner, 2] in the axes' units.
        parts: Those that a name must keep clear of.
        beams: Those that it covers only for want of room.
        point: The size of a printer's point in the axes' units.
    """
    origin, top_right = np.array([axes.get_xlim(), axes.get_ylim()]).T
    size = (top_right - origin) / point
    solid, lit = _Cells(size), _Cells(size)
    for cells, shapes in ((solid, parts), (lit, beams)):
        for shape in shapes:
            cells.take((shape - origin) / point)

    leaders = []
    for name, shapes in outlines.items():
        text = name if len(name) <= LONGEST_NAME else name[: LONGEST_NAME - 1] + "…"
        half = np.array([_width(text) / 2, HALF_HEIGHT]) + MARGIN
        rim = np.concatenate([_dots_along((shape - origin) / point, size) for shape in shapes])
        if not len(rim):
            continue
        spot, foot = _best_spot(rim, half, size, solid, lit)
        x, y = origin + point * spot
        axes.text(x, y, text, ha="center", va="center", fontsize=FONT_SIZE, parse_math=False, zorder=5)
        solid.take(spot + half * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]))
        leader = np.array([foot, np.clip(foot, spot - half + MARGIN / 2, spot + half - MARGIN / 2)])
        lit.take(leader)
        leaders.append(origin + point * leader)
    axes.add_collection(LineCollection(leaders, colors=LIGHT_GREY, linewidths=0.5), autolim=False)


class _Cells:
    """Which cells of a page are taken. All places are in points from its lower left corner."""

    def __init__(self, size: np.ndarray) -> None:
        self.size = size
        self.taken = np.zeros((size / CELL).astype(int) + 1, bool)

    def index(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, y = np.moveaxis((np.clip(places, 0, self.size) / CELL).astype(int), -1, 0)
        return x, y

    def take(self, corners: np.ndarray) -> None:
        """A line, or a polygon with its inside."""
        self.taken[self.index(_dots_along(corners, self.size))] = True
        if len(corners) > 2:
            (left, right), (bottom, top) = self.index(np.array([corners.min(axis=0), corners.max(axis=0)]))
            cells = np.mgrid[left : right + 1, bottom : top + 1].reshape(2, -1)
            self.taken[tuple(cells[:, Path(corners).contains_points(CELL * (cells.T + 0.5))])] = True

    def covered(self, middles: np.ndarray, half: np.ndarray) -> np.ndarray:
        """Whether each box holds a taken cell."""
        (left, bottom), (right, top) = self.index(middles - half), self.index(middles + half)
        x, y = left.min(), bottom.min()
        near = self.taken[x : right.max() + 1, y : top.max() + 1]
        sums = np.pad(near.cumsum(axis=0, dtype=np.int32).cumsum(axis=1), (1, 0))
        left, right, bottom, top = left - x, right - x + 1, bottom - y, top - y + 1
        return sums[right, top] - sums[left, top] - sums[right, bottom] + sums[left, bottom] > 0


def _best_spot(
    rim: np.ndarray, half: np.ndarray, size: np.ndarray, solid: _Cells, lit: _Cells
) -> tuple[np.ndarray, np.ndarray]:
    """The middle of a name, and the point of its part's rim that it is nearest to."""
    directions = np.column_stack([np.cos(BEARINGS), np.sin(BEARINGS)])
    reach = rim @ directions.T
    is_farthest = reach > reach.max(axis=0) - CELL / 4  # a whole side, if it is square to the direction
    feet = is_farthest.T @ rim / is_farthest.sum(axis=0)[:, None]
    ends = feet + (GAPS[:, None, None] + CELL) * directions
    spots = ends + half * directions / abs(directions).max(axis=1, keepdims=True)

    is_outside = ((spots < half) | (spots > size - half)).any(axis=-1)
    crossed = np.cumsum(solid.taken[solid.index(ends)] & (GAPS[:, None] > GAPS[0]), axis=0)
    costs = GAPS[:, None] + OFF_AXIS * (abs(np.sin(2 * BEARINGS)) ** 0.5 + (1 - directions[:, 1]) / 10)
    costs = costs + ON_A_PART * (solid.covered(spots, half) + 2 * is_outside) + ON_A_BEAM * lit.covered(spots, half)
    gap, bearing = np.unravel_index(np.argmin(costs + CROSSING * crossed), costs.shape)
    return spots[gap, bearing], feet[bearing]


def _dots_along(corners: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Dots on each side of a polygon, a cell apart or less, as [dot, 2]. Those off the page are left out."""
    previous = np.roll(corners, 1, axis=0)
    count = int(min(np.abs(corners - previous).max(), 10 * size.max()) / CELL) + 2
    share = np.linspace(0, 1, count)[:, None, None]
    dots = (corners * share + previous * (1 - share)).reshape(-1, 2)
    return dots[((dots >= 0) & (dots <= size)).all(axis=1)]


def _width(text: str) -> float:
    """In points."""
    return text_to_path.get_text_width_height_descent(text, FontProperties(size=FONT_SIZE), ismath=False)[0]
