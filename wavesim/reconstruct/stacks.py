"""Frames as every estimator takes them: checked, stacked as [frame, y, x], and with x and y from their centre."""

from typing import Any

import numpy as np

from wavesim.errors import ReconstructionError

MIN_PIXELS = 8
"""Along each side. A line with fewer could not fix the seven parameters of fringes under a Gaussian."""
FEWEST_SATURATED, LEAST_SATURATED_SHARE = 20, 1e-4
"""Fewer pixels than this at the highest value, or a smaller share, may be chance or hot pixels. Both are margins."""
JUST_BELOW = 3
"""In counts. Rounding fills the values this far below the highest about as well as the highest. Clipping does not."""


def as_stack(frames: Any) -> np.ndarray:
    """One frame or several as [frame, y, x], checked."""
    try:
        stack = np.asarray(frames)
    except ValueError:
        raise ReconstructionError("the frames differ in size. Crop them alike.") from None
    if stack.dtype.kind not in "iuf" or stack.ndim not in (2, 3) or stack.size == 0:
        raise ReconstructionError(
            f"frames must be real arrays [y, x] or [frame, y, x], not {stack.dtype} {stack.shape}."
        )
    if min(stack.shape[-2:]) < MIN_PIXELS:
        raise ReconstructionError(
            f"{stack.shape[-1]} × {stack.shape[-2]} pixels are too few to fit. Give at least {MIN_PIXELS} each way."
        )
    if stack.dtype.kind == "f" and not np.isfinite(stack.sum(dtype=float)):
        raise ReconstructionError("a frame holds NaN or infinite values. Mend or crop those pixels.")
    return stack.reshape(-1, *stack.shape[-2:])


def saturation_warnings(stack: np.ndarray) -> tuple[str, ...]:
    """A warning if the first frame is clipped, which shows as a pile of pixels at the highest value."""
    frame = stack[0]
    highest_in_row = frame.max(axis=1)
    highest = highest_in_row.max()
    piled = int(np.count_nonzero(frame[highest_in_row == highest] == highest))
    if piled < max(FEWEST_SATURATED, LEAST_SATURATED_SHARE * frame.size) or piled == frame.size:
        return ()
    if frame.dtype.kind != "f":
        near_the_top = np.count_nonzero(frame >= highest - min(highest, JUST_BELOW))
        if piled < near_the_top / 2:
            return ()
    return (f"{piled / frame.size:.2%} of the pixels are saturated, which biases the fit. Shorten the exposure.",)


def pixel_coordinates(size: int) -> np.ndarray:
    """Where each of `size` pixels in a line is, in pixels from the line's centre."""
    return np.arange(size) - (size - 1) / 2
