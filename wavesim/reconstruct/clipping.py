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
