"""The type of a field that holds an array of pixels, or names a file with one."""

import os
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, PlainSerializer

from wavesim.errors import SceneError
from wavesim.files.frames import read_array
from wavesim.schema.quantities import complex_number


def _read(value: Any) -> np.ndarray:
    if isinstance(value, str | os.PathLike):
        value = read_array(Path(value))
    try:
        array = np.array(value)
        if array.dtype.kind in "UO":  # text, such as "0.5+0.5i"
            array = np.vectorize(complex_number, otypes=[complex])(array)
        array = array.astype(complex if np.iscomplexobj(array) else float)
    except (TypeError, ValueError):
        raise SceneError("it is not a rectangular array of numbers, nor the name of a file.") from None
    holds_matrices = array.ndim == 4 and array.shape[:2] == (2, 2)
    if array.size == 0 or not (array.ndim == 2 or holds_matrices):
        raise SceneError(f"its shape is {array.shape}. Give [y, x], or [2, 2, y, x] for Jones matrices.")
    if not np.isfinite(array).all():
        raise SceneError("it holds NaN or infinite values. Replace them.")
    array.flags.writeable = False
    return array


ArrayField = Annotated[np.ndarray, BeforeValidator(_read), PlainSerializer(lambda array: array)]
"""An array [y, x] with y rising, or the name of a .npy file or a picture, whose greys run from 0 to 1."""
