"""Frames as every estimator takes them: checked, stacked as [frame, y, x], and with x and y from their centre."""

from typing import Any

import numpy as np

from wavesim.errors import ReconstructionError
from wavesim.reconstruct.clipping import count_clipped, saturation_note

MIN_PIXELS = 8
"""Along each side. A line with fewer could not fix the seven parameters of fringes under a Gaussian."""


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
    """A warning if the frames [frame, y, x] are clipped, however small a part of them the beam fills."""
    count = count_clipped(stack)
    return (saturation_note(count, stack[0].size),) if count else ()


def pixel_coordinates(size: int) -> np.ndarray:
    """Where each of `size` pixels in a line is, in pixels from the line's centre."""
    return np.arange(size) - (size - 1) / 2
