"""A thin mask, given as an array, a picture or a function."""

import functools
import math
import os
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, model_validator

from wavesim.errors import SceneError
from wavesim.files.frames import read_array
from wavesim.optics.apertures import Circle
from wavesim.optics.functions import aperture_from_function
from wavesim.optics.geometry import Plane
from wavesim.optics.grid import Axis
from wavesim.optics.pixelated import PixelatedAperture
from wavesim.optics.ray import Ray
from wavesim.parts.base import Exits
from wavesim.parts.stops import Screen
from wavesim.schema.quantities import KEYWORD, OR_NONE, XY, Pitch, complex_number


def _array(value: Any) -> np.ndarray:
    if isinstance(value, str | os.PathLike):
        value = read_array(Path(value))
    try:
        array = np.array(value)
        if array.dtype.kind in "UO":
            array = np.vectorize(complex_number, otypes=[complex])(array)
        array = array.astype(complex if np.iscomplexobj(array) else float)
    except (TypeError, ValueError):
        raise SceneError("it is not a rectangular array of numbers, nor the name of a file.") from None
    if array.size == 0 or (array.ndim != 2 and (array.ndim, *array.shape[:2]) != (4, 2, 2)):
        raise SceneError(f"its shape is {array.shape}. Give [y, x], or [2, 2, y, x] for Jones matrices.")
    if not np.isfinite(array).all():
        raise SceneError("it holds NaN or infinite values. Replace them.")
    array.flags.writeable = False
    return array


ArrayField = Annotated[np.ndarray, BeforeValidator(_array), PlainSerializer(lambda array: array)]
"""An array [y, x] with y rising, or the name of a .npy file or a picture, whose greys run from 0 to 1."""


class Mask(Screen):
    """Multiplies the field by `array` (with `pitch`) or by `function(x, y)`, and is opaque outside it."""

    type: ClassVar = "mask"
    displaces: ClassVar = {**Screen.displaces, "array": ("function",), "function": ("array",)}

    array: Annotated[ArrayField | None, OR_NONE] = None
    pitch: Annotated[tuple[Pitch, Pitch], XY] | None = None
    function: Callable[[np.ndarray, np.ndarray], Any] | None = None
    values: Annotated[Literal["amplitude", "intensity", "phase", "waves"], KEYWORD] = "amplitude"
    """What the numbers are. A phase is in radians."""

    @model_validator(mode="after")
    def _passive(self) -> "Mask":
        if (self.array is None) == (self.function is None):
            raise SceneError("give exactly one of the fields 'array' and 'function'.")
        if self.array is None:
            return self
        if self.pitch is None:
            raise SceneError("field 'pitch' is missing. Give the size of the array's pixels.")
        if self.values != "amplitude" and (self.array.ndim == 4 or np.iscomplexobj(self.array)):
            raise SceneError(f"field 'values': a complex or Jones array holds amplitudes, not '{self.values}'.")
        amplitude = self._amplitude(self.array)
        gain = np.abs(amplitude) if amplitude.ndim == 2 else np.linalg.norm(amplitude, 2, axis=(0, 1))
        if not gain.max() <= 1 + 1e-6:
            raise SceneError(
                f"field 'array': its values run from {self.array.real.min():g} to {np.abs(self.array).max():g}, "
                "and a mask cannot add light. Scale them to 0 to 1, or set values = 'phase'."
            )
        return self

    @classmethod
    def from_lightpipes(cls, command: Callable[[Any], Any], blank: Any, **fields: Any) -> "Mask":
        """The mask that a LightPipes command is, if it only multiplies the field. `blank` is from its `Begin`."""
        values = np.array(command(blank).field)
        # Its axis lies on a sample, so an even grid gets one more row and column.
        return cls(array=np.pad(values, (0, 1 - len(values) % 2), "edge"), pitch=(blank.dx, blank.dx), **fields)

    def _amplitude(self, numbers: Any) -> np.ndarray:
        numbers = np.asarray(numbers)
        if self.values == "intensity":
            return np.sqrt(np.where(numbers < 0, np.nan, numbers))
        if self.values == "amplitude":
            return numbers
        return np.exp(1j * numbers * (math.tau if self.values == "waves" else 1))

    @functools.cached_property
    def _entries(self) -> list[tuple[np.ndarray | None, PixelatedAperture]]:
        """One scalar pattern, or one for each entry of the Jones matrix beside that entry's unit matrix."""
        assert self.array is not None and self.pitch is not None
        grid = Axis(self.array.shape[-1], self.pitch[0]), Axis(self.array.shape[-2], self.pitch[1])
        if self.array.ndim == 2:
            return [(None, PixelatedAperture.of_pixels(self._amplitude(self.array), grid))]
        unit = np.eye(2)
        return [
            (np.outer(unit[i], unit[j]), PixelatedAperture.of_pixels(self.array[i, j], grid))
            for i, j in np.ndindex(2, 2)
            if self.array[i, j].any()
        ]

    @property
    def reach(self) -> float:
        if self.array is None or self.pitch is None:
            return 0.0
        return math.hypot(self.array.shape[-1] * self.pitch[0], self.array.shape[-2] * self.pitch[1]) / 2

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        plane = pose.rolled(self.angle)
        if (function := self.function) is not None:
            beam = ray.beam_on(plane)
            lit = beam.lit() if beam.diffracted is None else beam.moments().box(4 * beam.sigmas)
            sigma = None if beam.diffracted or beam.unbounded else np.sqrt(beam.moments().covariance.diagonal()[:2])
            lit, rim = lit.moved(ray.spot(plane)), Circle(self.diameter / 2)
            aperture = aperture_from_function(
                lambda x, y: self._amplitude(function(x, y)), rim, lit, sigma, ray.wavelength
            )
            if aperture and (out := ray.through(plane, aperture)):
                yield "transmitted", out
            return
        for matrix, pixels in self._entries:
            if out := ray.through(plane, pixels):
                yield "transmitted", out if matrix is None else out.transformed(plane, matrix)
