"""A frame at the size of the canvas that shows it.

Taking every k-th pixel would turn fine fringes into broad ones that are not there. The plain mean of k pixels still
lets through up to a third of them, as its response is a sinc. So the mean is weighted by a triangle of half-width k:

    b_j = Σ_i w(i − c_j) I_i / Σ_i w(i − c_j),      w(d) = max(0, 1 − |d|/k),      c_j the middle of bin j

Its response is sinc², with double zeros at the frequencies that would look broadest. It conserves power, and is never
negative.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from wavesim.shortcuts import memoized


class Span(NamedTuple):
    """The pixels from `start` up to `stop` along one axis, in bins of `step`."""

    start: int
    stop: int
    step: int

    @classmethod
    def between(cls, low: float, high: float, size: int, most_bins: int) -> "Span":
        """That which covers from `low` to `high`, counted in pixels from the edge of an axis that has `size`."""
        start = min(max(math.floor(low), 0), size - 1)
        stop = min(max(math.ceil(high), start + 1), size)
        step = max(math.ceil((min(high, size) - max(low, 0)) / most_bins), 1)
        return cls(start - start % step, stop, step)  # bins stay where they are while the view is dragged

    @property
    def pixels(self) -> slice:
        return slice(self.start, self.stop)

    @property
    def bins(self) -> int:
        return math.ceil((self.stop - self.start) / self.step)


def binned(frame: np.ndarray, rows: Span, columns: Span) -> np.ndarray:
    """That part of a frame [y, x], with one value for each bin."""
    values = np.asarray(frame[rows.pixels, columns.pixels], np.float32)
    if rows.step > 1:
        values = _weights(rows) @ values
    if columns.step > 1:
        values = (_weights(columns) @ values.T).T
    return values


def hidden_share(frame: np.ndarray, bins: np.ndarray, rows: Span, columns: Span) -> float:
    """The share of ⟨I²⟩ that binning has smoothed away: 1/3 for fringes of full contrast that it hides entirely."""
    if rows.step == columns.step == 1:
        return 0.0
    values = np.asarray(frame[rows.pixels, columns.pixels], np.float32)
    whole = float(np.vecdot(values, values).sum(dtype=float))
    kept = float(_widths(rows) @ np.square(bins) @ _widths(columns))
    return max(1 - kept / whole, 0.0) if whole > 0 else 0.0


def _widths(span: Span) -> np.ndarray:
    """The pixels in each bin. The last may have fewer than the others."""
    return np.minimum(span.stop - np.arange(span.start, span.stop, span.step), span.step).astype(np.float32)


@memoized(16)
def _weights(span: Span) -> sparse.csr_array:
    """[bin, pixel]. Each pixel is shared between the two nearest bins, and each bin's weights add up to 1."""
    pixel = np.arange(span.stop - span.start)
    place = np.clip((pixel + 0.5) / span.step - 0.5, 0, span.bins - 1)
    lower = place.astype(int)
    bins = np.concatenate([lower, np.minimum(lower + 1, span.bins - 1)])
    weights = np.concatenate([1 - (place - lower), place - lower])
    weights /= np.bincount(bins, weights)[bins]
    return sparse.csr_array((weights.astype(np.float32), (bins, np.tile(pixel, 2))), (span.bins, pixel.size))
