"""Checks on the frames and counts that a user hands to `Bench.reconstruct`."""

from typing import Any

import numpy as np

from wavesim.errors import ReconstructionError


def as_numbers(data: Any, what: str) -> np.ndarray:
    """An array of finite real numbers. `what` names it in the message, if it is anything else."""
    try:
        array = np.asarray(data)
    except ValueError:  # rows of different lengths
        array = np.array(None)
    if array.dtype.kind not in "iuf" or not array.size:
        raise ReconstructionError(f"{what} must be an array of real numbers. Read a file into one first.")
    if not np.isfinite(array).all():
        raise ReconstructionError(f"some of {what} are NaN or infinite. Fill them in, or leave those readings out.")
    return array
