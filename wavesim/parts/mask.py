"""A thin mask, given as an array, a picture or a function.

    E_out(x, y) = t(x, y) · E_in(x, y)

t is the amplitude transmittance of Goodman, Introduction to Fourier Optics: a complex number, or a Jones matrix.
"""

import functools
import math
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import model_validator

from wavesim.errors import SceneError
from wavesim.optics.apertures import Aperture, Circle
from wavesim.optics.functions import apertures_from_function
from wavesim.optics.geometry import Plane, dot
from wavesim.optics.grid import Axis
from wavesim.optics.lighting import Lighting
from wavesim.optics.pixelated import PixelatedAperture
from wavesim.optics.ray import Ray
from wavesim.parts.arrays import ArrayField
from wavesim.parts.base import Exits
from wavesim.parts.mask_functions import GAIN_ROUNDING, CheckedFunction, as_amplitude
from wavesim.parts.stops import Screen
from wavesim.schema.quantities import KEYWORD, OrNone, PitchXY
from wavesim.shortcuts import Shortcut

MASK_PIXELS = Shortcut("mask_pixels", "a mask's array is analysed afresh for each ray that meets it")

_ENTRIES = np.eye(4).reshape(4, 2, 2)
"""The Jones matrices with a single 1, row by row."""


class Layer(NamedTuple):
    """One term of t(x, y) = Σ pattern(x, y)·jones."""

    pattern: Aperture
    jones: np.ndarray | None = None
    """In the part's x′ and y′, for light that goes along its normal. None stands for the identity."""


class Patterned(Screen):
    """A thin plate that multiplies the field by a pattern. It is reciprocal: from behind, Jones matrices transpose."""

    @property
    def reach(self) -> float:
        return 0.0

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        plane = pose.rolled(self.angle)
        from_behind = dot(ray.frame.w, plane.w) < 0
        for pattern, jones in self._layers(ray, plane):
            if out := ray.through(plane, pattern):
                if jones is not None:
                    out = out.transformed(plane, jones.T if from_behind else jones)
                yield "transmitted", out

    def _layers(self, ray: Ray, plane: Plane) -> list[Layer]:
        """What it is, for a ray that stands on its rolled plane."""
        raise NotImplementedError

    @property
    def _rim(self) -> Circle:
        return Circle(max(self.diameter / 2, self.reach))


class Mask(Patterned):
    """A thin mask that multiplies the field by t(x′, y′). It is opaque outside its array, or its `diameter`.

    Args:
        array: t as sharp square pixels: [y, x] with y rising, or [2, 2, y, x] for Jones matrices, or the name of a
            .npy file or a picture, whose white is 1. Give this or `function`. Default: none.
        pitch: The size (x, y) of the array's pixels, in m. One value serves for both. Default: none.
        function: t as a function of arrays x′ and y′ in m, point by point. It returns an array of their shape, or
            [[xx, xy], [yx, yy]] of arrays and numbers for Jones matrices. It is sampled as finely as it needs, and
            cannot be saved in a scene file. Default: none.
        values: What the numbers are: "amplitude" (t, which may be complex), "intensity" (|t|²), "phase" in rad, or
            "waves". Default: "amplitude".
    """

    type: ClassVar = "mask"
    displaces: ClassVar = {**Screen.displaces, "array": ("function",), "function": ("array",)}

    array: OrNone[ArrayField] = None
    pitch: OrNone[PitchXY] = None
    function: OrNone[Callable[[np.ndarray, np.ndarray], Any]] = None
    values: Annotated[Literal["amplitude", "intensity", "phase", "waves"], KEYWORD] = "amplitude"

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
        amplitude = as_amplitude(self.array, self.values)
        gain = np.abs(amplitude) if amplitude.ndim == 2 else np.linalg.norm(amplitude, 2, axis=(0, 1))
        if not gain.max() <= 1 + GAIN_ROUNDING:
            raise SceneError(
                f"field 'array': its values run from {self.array.real.min():g} to {np.abs(self.array).max():g}, "
                "and a mask cannot add light. Scale them to 0 to 1, or set values = 'phase'."
            )
        return self

    @classmethod
    def from_lightpipes(cls, command: Callable[[Any], Any], blank: Any, **fields: Any) -> "Mask":
        """The mask that a LightPipes command is, if that command only multiplies the field.

        Args:
            command: Takes a LightPipes field and returns one, as `lambda F: CircAperture(F, 1e-3)` does.
            blank: A field of ones from LightPipes' `Begin`. Its grid becomes the mask's pixels.
            fields: The mask's other arguments, such as `after` and `distance`.
        """
        values = np.array(command(blank).field)
        if len(values) % 2 == 0:  # LightPipes' axis lies on a sample, and a mask's in the middle of its array
            values = np.pad(values, (0, 1), "edge")
        return cls(array=values, pitch=(blank.dx, blank.dx), **fields)

    @property
    def reach(self) -> float:
        if self.array is None or self.pitch is None:
            return 0.0
        return math.hypot(self.array.shape[-1] * self.pitch[0], self.array.shape[-2] * self.pitch[1]) / 2

    def _layers(self, ray: Ray, plane: Plane) -> list[Layer]:
        if self.function is None:
            return self._kept_array_layers if MASK_PIXELS.on else self._array_layers()
        function = CheckedFunction(self.function, self.values, self._rim.radius, ray.last_part)
        light = Lighting.of(ray.beam_on(plane), ray.spot(plane))
        patterns = apertures_from_function(function, self._rim, light, ray.wavelength, ray.last_part)
        return [Layer(pattern, _ENTRIES[i] if function.layers > 1 else None) for i, pattern in patterns.items()]

    def _array_layers(self) -> list[Layer]:
        """The array as one scalar pattern, or as one for each entry of its Jones matrices."""
        assert self.array is not None and self.pitch is not None
        grid = Axis(self.array.shape[-1], self.pitch[0]), Axis(self.array.shape[-2], self.pitch[1])
        if self.array.ndim == 2:
            return [Layer(PixelatedAperture.of_pixels(as_amplitude(self.array, self.values), grid))]
        entries = self.array.reshape(4, *self.array.shape[2:])
        return [
            Layer(PixelatedAperture.of_pixels(entry, grid), jones)
            for entry, jones in zip(entries, _ENTRIES, strict=True)
            if entry.any()
        ]

    @functools.cached_property
    def _kept_array_layers(self) -> list[Layer]:
        return self._array_layers()
