"""A thin mask, given as an array, a picture or a function.

    E_out(x, y) = t(x, y) · E_in(x, y)

t is the amplitude transmittance of Goodman, Introduction to Fourier Optics: a complex number, or a Jones matrix.
"""

import functools
import math
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import model_validator

from wavesim.errors import SceneError
from wavesim.optics.apertures import Aperture, Circle
from wavesim.optics.functions import aperture_from_function
from wavesim.optics.geometry import Plane
from wavesim.optics.grid import Axis
from wavesim.optics.pixelated import PixelatedAperture
from wavesim.optics.ray import Ray
from wavesim.parts.arrays import ArrayField
from wavesim.parts.base import Exits
from wavesim.parts.stops import Screen
from wavesim.schema.quantities import KEYWORD, OrNone, PitchXY
from wavesim.shortcuts import Shortcut

MASK_PIXELS = Shortcut("mask_pixels", "a mask's array is analysed afresh for each ray that meets it")

GAIN_ROUNDING = 1e-6
"""An amplitude may pass 1 by this much, as one that was worked out in single precision can."""
SAMPLED_WINGS = 4
"""A function is sampled out to this many times the bulk of a diffracted beam. A margin, not derived."""

Layers = list[tuple[np.ndarray | None, PixelatedAperture]]
"""Patterns whose light adds, each with the Jones matrix that it multiplies; None for a scalar mask."""


class Mask(Screen):
    """A thin mask that multiplies the field by t(x′, y′). It is opaque outside its array, or its `diameter`.

    Args:
        array: t as sharp square pixels: [y, x] with y rising, or [2, 2, y, x] for Jones matrices, or the name of a
            .npy file or a picture, whose white is 1. Give this or `function`. Default: none.
        pitch: The size (x, y) of the array's pixels, in m. One value serves for both. Default: none.
        function: t as a function of arrays x′ and y′ in m. It is sampled as finely as it needs, and cannot be saved
            in a scene file. Default: none.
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
        amplitude = self._amplitude(self.array)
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

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        plane = pose.rolled(self.angle)
        if self.function is not None:
            aperture = self._sampled(self.function, ray, plane)
            out = ray.through(plane, aperture) if aperture else None
            if out:
                yield "transmitted", out
            return
        for matrix, pixels in self._kept_layers if MASK_PIXELS.on else self._layers():
            if out := ray.through(plane, pixels):
                yield "transmitted", out if matrix is None else out.transformed(plane, matrix)

    def _amplitude(self, numbers: Any) -> np.ndarray:
        """t, from numbers of the kind that `values` names."""
        numbers = np.asarray(numbers)
        if self.values == "intensity":
            return np.sqrt(np.where(numbers < 0, np.nan, numbers))
        if self.values == "amplitude":
            return numbers
        return np.exp(1j * numbers * (math.tau if self.values == "waves" else 1))

    def _sampled(self, function: Callable[[np.ndarray, np.ndarray], Any], ray: Ray, plane: Plane) -> Aperture | None:
        """The function as an aperture, where this ray lights it; None if it passes no light there."""
        beam = ray.beam_on(plane)
        lit = beam.lit() if beam.diffracted is None else beam.moments().box(SAMPLED_WINGS * beam.sigmas)
        sigma = np.sqrt(beam.moments().covariance.diagonal()[:2]) if beam.is_gaussian else None
        return aperture_from_function(
            lambda x, y: self._amplitude(function(x, y)),
            Circle(self.diameter / 2),
            lit.moved(ray.spot(plane)),
            sigma,
            ray.wavelength,
        )

    def _layers(self) -> Layers:
        """The array as one scalar pattern, or as one for each entry of its Jones matrices."""
        assert self.array is not None and self.pitch is not None
        grid = Axis(self.array.shape[-1], self.pitch[0]), Axis(self.array.shape[-2], self.pitch[1])
        if self.array.ndim == 2:
            return [(None, PixelatedAperture.of_pixels(self._amplitude(self.array), grid))]
        basis = np.eye(2)
        return [
            (np.outer(basis[i], basis[j]), PixelatedAperture.of_pixels(self.array[i, j], grid))
            for i, j in np.ndindex(2, 2)
            if self.array[i, j].any()
        ]

    @functools.cached_property
    def _kept_layers(self) -> Layers:
        return self._layers()
