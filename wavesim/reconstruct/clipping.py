"""Which pixels of a beam a camera has clipped.

A file seldom says where its camera saturates: 12 bits are often kept in 16. So the highest count in the beam is
taken as the ceiling if a converter ends there, or if pixels pile up at it.
"""

import numpy as np

CONVERTER_BITS = (8, 10, 12, 14, 16)
LEAST_PILE = 5
"""Pixels. Four can share the peak of a noiseless beam by symmetry."""
LEVELS_BELOW = 3
"""A pile outnumbers the pixels at so many levels below it together. The crests of noiseless fringes just do not."""
LEAST_BRIGHT_NEIGHBOURS = 2
"""The crest of the finest fringe has two. A hot pixel has none, or one if it is of a pair."""
MOST_HOT = 2000
"""More pixels than this at the highest count are worth a warning even if they are hot. It bounds the time."""
_SAMPLED_ROWS, _SAMPLED_COUNTS = 64, 1000  # these too


def clipped_pixels(stack: np.ndarray, judged: np.ndarray, full_scale: float | None = None) -> np.ndarray:
    """True at each pixel [row, column] that is clipped in any frame.

    Args:
        stack: Counts [frame, row, column] as the camera gave them, with no dark frame taken off.
        judged: True at the pixels that matter, such as those of the beam that are not hot.
        full_scale: The highest count that the camera or its file can hold, if that is known.
    """
    highest = stack.max(axis=0)
    counts = highest[judged]
    if counts.size == 0:
        return np.zeros_like(judged)
    top = float(counts.max())
    if full_scale is not None and top >= full_scale:
        return judged & (highest >= full_scale)
    if (top == highest.max() and _ends_a_converter(top)) or _piled_up(counts):
        return judged & (highest == top)
    return np.zeros_like(judged)


def count_clipped(stack: np.ndarray) -> int:
    """How many pixels are clipped in the worst frame of [frame, row, column], where the beam has not been sought.

    Every fit asks this, so only the rows that reach the highest count are looked at unless they hold a pile.
    """
    highest_in_row = stack.max(axis=2)
    top = highest_in_row.max()
    worst = np.count_nonzero(highest_in_row == top, axis=1).argmax()
    frame, rows = stack[worst], np.flatnonzero(highest_in_row[worst] == top)
    at_top = frame[rows] == top
    if np.count_nonzero(at_top) < LEAST_PILE:
        return 0
    span = float(top) - float(frame[:: max(len(frame) // _SAMPLED_ROWS, 1)].min())
    which, columns = np.divmod(np.flatnonzero(at_top), frame.shape[1])
    count = columns.size
    if count <= MOST_HOT:
        neighbours = _bright_neighbours(frame, rows[which], columns, top - span / 2)
        count = int(np.count_nonzero(neighbours >= LEAST_BRIGHT_NEIGHBOURS))
    if count < LEAST_PILE or count == frame.size:
        return 0
    if _ends_a_converter(float(top)):
        return count
    for depth in (span / 32, span / 2):  # the first is quicker, and holds enough levels unless the light is steep
        near = frame[highest_in_row[worst] > top - depth]
        counts = near[near > top - depth]
        if np.unique(counts[counts < top][:_SAMPLED_COUNTS]).size >= LEVELS_BELOW:
            break
    return count if _piled_up(counts) else 0


def saturation_note(count: int, pixels: int) -> str:
    """The warning for a fit to so many pixels, of which `count` are clipped."""
    share = f"{100 * count / pixels:.2g}" if count < pixels / 10 else f"{100 * count / pixels:.0f}"
    return f"{share}% of the pixels ({count:,}) are saturated, which biases the fit. Shorten the exposure."


def _bright_neighbours(frame: np.ndarray, rows: np.ndarray, columns: np.ndarray, level: float) -> np.ndarray:
    """For each of the given pixels, how many of the eight around it are above a level."""
    down, right = np.divmod([0, 1, 2, 3, 5, 6, 7, 8], 3)
    rows, columns = rows[:, None] + down - 1, columns[:, None] + right - 1
    inside = (rows >= 0) & (rows < frame.shape[0]) & (columns >= 0) & (columns < frame.shape[1])
    return np.sum(inside & (frame[rows * inside, columns * inside] > level), axis=1)


def _ends_a_converter(count: float) -> bool:
    """Whether this is 2ⁿ − 1, as it stands or moved to the top of 16 bits."""
    return any(count in (2**bits - 1, 2**16 - 2 ** (16 - bits)) for bits in CONVERTER_BITS)


def _piled_up(counts: np.ndarray) -> bool:
    at_top = counts == counts.max()
    pile = np.count_nonzero(at_top)
    if pile < LEAST_PILE or pile == counts.size:
        return False
    _, populations = np.unique(counts[~at_top], return_counts=True)
    return bool(pile > populations[-LEVELS_BELOW:].sum())
