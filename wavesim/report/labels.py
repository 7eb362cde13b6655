"""Names on a drawing, each at the nearest spot that is clear of the lines and of the other names."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from wavesim.report.figures import LIGHT_GREY

FONT_SIZE = 9
HALF_LETTER = 3.0
HALF_HEIGHT = 8.0
"""In points: half of the room that one letter, and one line, is given in that font."""
LONGEST_NAME = 23
"""Letters. A longer name is cut short."""
GAPS = range(4, 120, 5)
"""In points: how far from its anchor a name is tried, nearest first."""
BEARINGS = np.radians([90, 270, 0, 180, 45, 135, 225, 315])
"""The directions in which it is tried: above, below, to either side, and then the corners."""
DOTS_ON_A_SIDE = 40
"""A line takes up room as so many dots."""
LEADER_END = 0.8
"""The line from an anchor to its name ends this share of the way out from the name's middle to its edge."""


def write_labels(axes: Axes, anchors: dict[str, np.ndarray], strokes: list[np.ndarray], point: float) -> None:
    """Write each name near its anchor, with a thin line between the two.

    Args:
        axes: The drawing, with the same scale along both axes.
        anchors: The place that each name belongs to, in the axes' units.
        strokes: The lines and polygons to keep clear of, each as [corner, 2] in the axes' units.
        point: The size of a printer's point in the axes' units.
    """
    taken = np.concatenate([_dots_along(stroke) for stroke in strokes])
    taken = np.unique(np.round(taken / point), axis=0) * point
    leaders = []
    for name, anchor in anchors.items():
        text = name if len(name) <= LONGEST_NAME else name[: LONGEST_NAME - 1] + "…"
        half_size = point * np.array([HALF_LETTER * (len(text) + 1), HALF_HEIGHT])
        spot = _clear_spot(anchor, half_size, taken, point)
        axes.text(spot[0], spot[1], text, ha="center", va="center", fontsize=FONT_SIZE, parse_math=False)
        taken = np.vstack([taken, _dots_over(spot, half_size)])
        leaders.append([anchor, np.clip(anchor, spot - LEADER_END * half_size, spot + LEADER_END * half_size)])
    axes.add_collection(LineCollection(leaders, colors=LIGHT_GREY, linewidths=0.5), autolim=False)


def _dots_along(corners: np.ndarray) -> np.ndarray:
    """Dots on each side of a polygon, as [dot, 2]."""
    share = np.linspace(0, 1, DOTS_ON_A_SIDE)[:, None, None]
    previous = np.roll(corners, 1, axis=0)
    return (corners * share + previous * (1 - share)).reshape(-1, 2)


def _dots_over(middle: np.ndarray, half_size: np.ndarray) -> np.ndarray:
    """Three rows of nine dots that cover a name, as [dot, 2]."""
    x, y = np.meshgrid(np.linspace(-1, 1, 9), np.linspace(-1, 1, 3))
    return middle + half_size * np.column_stack([x.ravel(), y.ravel()])


def _clear_spot(anchor: np.ndarray, half_size: np.ndarray, taken: np.ndarray, point: float) -> np.ndarray:
    """The middle of the nearest box that holds no taken dot, or the anchor itself if there is none."""
    directions = np.column_stack([np.cos(BEARINGS), np.sin(BEARINGS)])
    x, y = taken.T
    for gap in GAPS:
        for spot in anchor + (half_size + gap * point) * directions:
            covered = (abs(x - spot[0]) < half_size[0]) & (abs(y - spot[1]) < half_size[1])
            if not covered.any():
                return spot
    return anchor
