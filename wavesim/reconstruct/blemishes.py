"""What a camera adds to a frame that is not light: noise, hot and dead pixels and lines, and stamps.

Light that has come through optics changes smoothly from pixel to pixel. A blemish does not, and is known by that.
The thresholds are margins found by trial, unless a reason is given.
"""

from typing import NamedTuple

import numpy as np
import scipy  # its subpackages are imported when they are first used

SIGMA_PER_MEDIAN_DEVIATION = 1.4826
"""For normal noise: one over the upper quartile of the standard normal distribution."""
LARGEST_CLUSTER = 4
"""Of hot pixels within 5 × 5. A fine fringe that crosses that square has at least five bright pixels."""
CLUSTER_CONTRAST = 7
"""Times the spread of its neighbours. A Gaussian beam 3 pixels wide that is centred between four reaches 5."""
SINGLE_CONTRAST = 3
"""The same for a hot pixel on its own. That beam, centred on one pixel, reaches 1.5."""
LINES_BESIDE = 4
"""A hot or dead line is compared with so many on each side, which hold the next crest of any fringe as narrow."""
HOT_SIGMAS = 6
"""Times the noise, which normal noise passes in one pixel of 10⁹."""
STAMP_STEP = 0.15
"""Of the frame's range: the least step between neighbouring pixels at the edge of a stamp's letters."""
STAMP_MARGIN = 0.25
"""Of the frame's height or width: a stamp lies this near to an edge."""
STAMP_CROSSINGS = 5
"""A line along a stamp goes into or out of ink at least this often. A top hat gives 2, and a ring 4."""
FRINGE_BAND, FRINGE_SHARE = 0.05, 0.5
"""Fringes have more than this share of their steps' power within so many cycles a pixel of one frequency."""
_BLOCK = 8  # pixels; letters that are up to two such blocks apart are one stamp
_INK_MARGIN = 3  # pixels, for the soft edges of letters
_PIXELS_AT_ONCE = 100_000  # bounds the memory that their neighbours take


class Mended(NamedTuple):
    """A frame whose blemishes are filled in from their surroundings."""

    frame: np.ndarray
    blemished: np.ndarray
    """True where it was changed."""
    hot_pixels: int
    """Dead ones count too."""
    stamped: np.ndarray
    """True where a stamp was."""


def robust_sigma(deviations: np.ndarray) -> float:
    """The standard deviation about zero, from the median, so that outliers have no say."""
    return SIGMA_PER_MEDIAN_DEVIATION * float(np.median(np.abs(deviations)))


def pixel_noise(frame: np.ndarray) -> float:
    """The noise of a typical pixel. It is at least half a count, so that single photons are not hot pixels."""
    rows = frame[:: max(len(frame) // 100, 1)]
    noise = robust_sigma(np.diff(rows, 2, axis=1)) / np.sqrt(6)  # the weights 1, −2, 1 add six variances
    levels = np.unique(rows)
    count = np.diff(levels).min() if levels.size > 2 else 0.0  # of two levels, one may be a stamp's
    return float(max(noise, count / 2))


def mend(frame: np.ndarray) -> Mended:
    """Find the hot pixels, dead pixels and stamps of a frame [row, column] of floats, and fill them in."""
    noise = pixel_noise(frame)
    mended = frame.copy()
    blemished = _mend_columns(mended, noise) | _mend_columns(mended.T, noise).T
    blemished |= _mend_hot_pixels(mended, noise)
    stamped = np.zeros_like(blemished)
    for rows, columns in _find_stamps(mended, noise):
        _fill_box(mended, rows, columns)
        stamped[rows, columns] = True
    return Mended(mended, blemished | stamped, int(np.count_nonzero(blemished & ~stamped)), stamped)


def _mend_columns(frame: np.ndarray, noise: float) -> np.ndarray:
    """Interpolate across each hot or dead column. Returns where they were.

    Most of its pixels lie far outside the range of the columns on either side. A fringe has others beside it.
    """
    faulty = np.zeros(frame.shape, bool)
    bends = np.abs(np.diff(frame.mean(axis=0), 2))[1:-1] / 2
    least = max(HOT_SIGMAS * noise, 1e-3 * np.ptp(frame))
    for column in (np.flatnonzero(bends > least / 2) + 2).tolist():
        beside = frame[:, max(column - LINES_BESIDE, 0) : column + LINES_BESIDE + 1]
        beside = np.delete(beside, min(column, LINES_BESIDE), axis=1)
        outside = _outside(frame[:, column], beside.min(axis=1), beside.max(axis=1), SINGLE_CONTRAST, least)
        if outside.mean() > 0.5:
            faulty[:, column] = True
            frame[:, column] = (frame[:, column - 1] + frame[:, column + 1]) / 2
    return faulty


def _mend_hot_pixels(frame: np.ndarray, noise: float) -> np.ndarray:
    """Replace by its neighbours' median each pixel that lies far outside their range. Returns where they were."""
    local_mean = scipy.ndimage.uniform_filter(frame, 3, mode="mirror")
    least = max(HOT_SIGMAS * noise, 1e-3 * np.ptp(local_mean))  # the latter for frames with no noise
    suspects = np.flatnonzero(np.abs(frame - local_mean) > least / 2)
    squares = np.lib.stride_tricks.sliding_window_view(frame, (5, 5))
    hot = np.zeros(frame.shape, bool)
    for start in range(0, suspects.size, _PIXELS_AT_ONCE):
        rows, columns = np.unravel_index(suspects[start : start + _PIXELS_AT_ONCE], frame.shape)
        around = squares[np.clip(rows - 2, 0, squares.shape[0] - 1), np.clip(columns - 2, 0, squares.shape[1] - 1)]
        around = around.reshape(-1, 25)
        ranked, values = np.sort(around, axis=1), frame[rows, columns]
        outside = _outside(values, ranked[:, LARGEST_CLUSTER], ranked[:, -1 - LARGEST_CLUSTER], CLUSTER_CONTRAST, least)
        pairs = (around[:, :12] + around[:, :12:-1]) / 2  # of opposite neighbours, which cancels a beam's slope
        alone = _outside(values, ranked[:, 1], ranked[:, -2], 0, least)
        outside |= alone & _outside(values, pairs.min(axis=1), pairs.max(axis=1), SINGLE_CONTRAST, least)
        hot[rows[outside], columns[outside]] = True
        frame[rows[outside], columns[outside]] = ranked[outside, 12]
    return hot


def _outside(values: np.ndarray, low: np.ndarray, high: np.ndarray, contrast: float, least: float) -> np.ndarray:
    margin = np.maximum(contrast * (high - low), least)
    return (values > high + margin) | (values < low - margin)


def _find_stamps(frame: np.ndarray, noise: float) -> list[tuple[slice, slice]]:
    """The rows and columns of each group of sharp edges that is a stamp."""
    step = max(STAMP_STEP * np.ptp(frame), 2 * HOT_SIGMAS * noise)
    sharp = np.abs(np.diff(frame, axis=0, append=frame[-1:])) > step
    sharp[:, :-1] |= np.abs(np.diff(frame, axis=1)) > step
    rows, columns = np.nonzero(sharp)
    blocks = np.zeros([size // _BLOCK + 1 for size in frame.shape], bool)
    blocks[rows // _BLOCK, columns // _BLOCK] = True
    groups, _ = scipy.ndimage.label(scipy.ndimage.maximum_filter(blocks, 3))
    boxes = []
    for block_rows, block_columns in scipy.ndimage.find_objects(groups):
        box = (_in_pixels(block_rows, frame.shape[0]), _in_pixels(block_columns, frame.shape[1]))
        if _is_stamp(frame, box):
            boxes.append((_about_ink(box[0], sharp[box]), box[1]))
    return boxes


def _about_ink(rows: slice, sharp: np.ndarray) -> slice:
    """The rows of a box that hold sharp edges, and a margin, so that a beam close by keeps its light."""
    found = rows.start + np.flatnonzero(sharp.any(axis=1))
    return slice(max(found[0] - _INK_MARGIN, rows.start), min(found[-1] + 1 + _INK_MARGIN, rows.stop))


def _in_pixels(blocks: slice, size: int) -> slice:
    return slice(blocks.start * _BLOCK, min(blocks.stop * _BLOCK, size))


def _is_stamp(frame: np.ndarray, box: tuple[slice, slice]) -> bool:
    """Whether a box holds writing near an edge, or the bytes that some cameras put in the first or last row."""
    patch = frame[box]
    if len(patch) == len(frame):
        return False
    contrast = np.abs(patch - np.median(patch))
    ink = contrast > contrast.max() / 2
    inked_rows = box[0].start + np.flatnonzero(ink.any(axis=1))
    if np.isin(inked_rows, (0, len(frame) - 1)).all():
        return True
    if not any(_near_edge(span, size) for span, size in zip(box, frame.shape, strict=True)):
        return False
    lines = ink if ink.shape[1] >= ink.shape[0] else ink.T
    crossings = np.count_nonzero(np.diff(lines[lines.any(axis=1)], axis=1), axis=1)
    evenly_inked = np.mean(contrast[ink] > 0.85 * contrast.max()) > 0.25  # as speckle and noise are not
    return bool(evenly_inked and crossings.mean() >= STAMP_CROSSINGS and not _is_periodic(patch))


def _is_periodic(patch: np.ndarray) -> bool:
    """Whether the steps from pixel to pixel are mostly of one spatial frequency, as in fringes and not in writing."""
    power = sum(np.abs(np.fft.fft2(np.diff(patch, axis=axis, append=patch.take([-1], axis)))) ** 2 for axis in range(2))
    fy, fx = np.meshgrid(*(np.fft.fftfreq(size) for size in patch.shape), indexing="ij")
    strongest = np.unravel_index(np.argmax(power), patch.shape)
    near = np.hypot(np.abs(fx) - abs(fx[strongest]), np.abs(fy) - abs(fy[strongest])) < FRINGE_BAND
    return bool(np.sum(power * near) > FRINGE_SHARE * np.sum(power))


def _near_edge(span: slice, size: int) -> bool:
    middle = (span.start + span.stop) / 2
    return min(middle, size - middle) < STAMP_MARGIN * size


def _fill_box(frame: np.ndarray, rows: slice, columns: slice) -> None:
    """Interpolate between the rows on either side, or repeat the one that there is."""
    borders = [row for row in (rows.start - 1, rows.stop) if 0 <= row < len(frame)]
    smoothed = scipy.ndimage.uniform_filter1d(frame[borders, columns], _BLOCK + 1, axis=1)
    frame[rows, columns] = np.linspace(smoothed[0], smoothed[-1], rows.stop - rows.start)
