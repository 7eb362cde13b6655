"""A first modulator whose patterns change only a small window of a wide lit panel.

    T = T_blank + (T − T_blank)

The blank panel's light is the same for every pattern, so it is carried once. The rest comes from that window alone. It
has a path of its own, with far smaller grids.
"""

import dataclasses

import numpy as np

from wavesim.optics.grid import Box
from wavesim.optics.history import history_of
from wavesim.optics.pixelated import PixelatedAperture
from wavesim.optics.ray import Ray

SMALL_WINDOW = 0.25
"""Of the lit area. The path of a larger one would save less than it takes to plan."""


def through_window(ray: Ray, pixels: PixelatedAperture, changing: np.ndarray) -> Ray | None:
    """A ray as if only the cells that change were lit; None unless they are a small part of those that are.

    Args:
        ray: It has met the pixels once.
        pixels: Those of the modulator.
        changing: [row, column]: whether that one of their `values` differs between patterns.
    """
    beam = ray.beam
    stop = next(stop for stop in beam.stops if stop.aperture is pixels)
    x, y = pixels.cells
    in_x, in_y = changing[:, x.labels].any(axis=0), changing[y.labels].any(axis=1)
    if not (np.any(in_x) and np.any(in_y)):
        return None
    ends = x.low[in_x].min(), y.low[in_y].min(), x.high[in_x].max(), y.high[in_y].max()
    window = Box(*map(float, ends)).moved(-stop.offset) & stop.box
    if window.empty or window.half.prod() > SMALL_WINDOW * stop.box.half.prod():
        return None
    narrowed = dataclasses.replace(stop, box=window)
    steps = (narrowed if step is stop else step for step in beam.steps)
    stops = tuple(narrowed if one is stop else one for one in beam.stops)
    return ray._replace(beam=beam._replace(history=history_of(steps), stops=stops))
