"""A user's function for a mask: whatever it returns becomes an array of amplitudes, or a message that says why not."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavesim.errors import SceneError, about, shown
from wavesim.optics.drawing import phasor

GAIN_ROUNDING = 1e-6
"""An amplitude may pass 1 by this much, as one that was worked out in single precision can."""
NUDGE = 1e-15
"""In m. A point is moved by this if the function fails on it, as sin(r)/r does at r = 0."""

_FORMS = (
    "Return an array of the shape of x and y, or a number, or for Jones matrices [[xx, xy], [yx, yy]] with such "
    "entries."
)


def as_amplitude(numbers: np.ndarray, values: str) -> np.ndarray:
    """t, from numbers of the kind that a mask's field `values` names."""
    if values == "amplitude":
        return numbers
    if values == "intensity":
        return np.sqrt(np.where(numbers < 0, np.nan, numbers))
    return phasor(numbers * (2 * np.pi if values == "waves" else 1))


@dataclass
class CheckedFunction:
    """Gives t as [layer, ...]: one layer for a scalar mask, or the four entries of a Jones matrix row by row."""

    function: Callable[[np.ndarray, np.ndarray], Any]
    values: str
    """What its numbers are."""
    radius: float
    """Of the mask, in m. What the function gives farther out does not count."""
    part: str
    layers: int = 0
    """How many it has given so far; 0 before the first call."""

    def __call__(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        with about(f"part '{self.part}'"), np.errstate(all="ignore"):
            amplitude = self._amplitude(x, y)
            if _is_passive(amplitude).all():
                return amplitude
            amplitude = np.where(_is_passive(amplitude), amplitude, self._amplitude(x + NUDGE, y + 2 * NUDGE))
            passive = _is_passive(amplitude)
            wrong = ~passive & (np.hypot(x, y) <= self.radius)
            if wrong.any():
                raise SceneError(
                    f"its function returns NaN or a modulus above 1, at x = {x[wrong][0]:.3g} m and y = "
                    f"{y[wrong][0]:.3g} m. A mask cannot add light: return finite amplitudes of modulus at most 1, "
                    "or set values = 'phase'."
                )
            return np.where(passive, amplitude, 0)

    def _amplitude(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        try:
            returned = self.function(x.copy(), y.copy())  # it may write to its arguments
        except MemoryError:
            raise
        except Exception as error:
            raise SceneError(
                f"its function raised {type(error).__name__}: {error}. It is called with two arrays x and y, in m, "
                "and must work on each point by itself: use NumPy's functions, and np.where in place of 'if'."
            ) from error
        numbers = _as_layers(returned, x.shape)
        if self.layers not in (0, len(numbers)):
            raise SceneError("its function returns Jones matrices in one call and numbers in another. Keep to one.")
        self.layers = len(numbers)
        if self.values != "amplitude" and (self.layers > 1 or np.iscomplexobj(numbers)):
            raise SceneError(
                f"field 'values': its function returns complex numbers or Jones matrices, which are amplitudes, not "
                f"'{self.values}'. Remove that field."
            )
        return as_amplitude(numbers, self.values)


def _as_layers(returned: Any, shape: tuple[int, ...]) -> np.ndarray:
    """[layer, *shape]."""
    if _is_pair(returned, shape) and all(_is_pair(row, shape) for row in returned):
        return np.stack([_as_numbers(entry, shape) for row in returned for entry in row])
    return _as_numbers(returned, shape)[None]


def _is_pair(value: Any, shape: tuple[int, ...]) -> bool:
    """Whether it is two things, and not one value for each point."""
    if isinstance(value, np.ndarray):
        return value.ndim > 0 and len(value) == 2 and value.shape != shape
    return isinstance(value, list | tuple) and len(value) == 2


def _as_numbers(value: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        numbers = np.asarray(value)
    except (TypeError, ValueError):  # rows of unequal lengths
        numbers = np.asarray(None)
    if numbers.dtype.kind not in "biufc":
        raise SceneError(f"its function returns {shown(value)}, which is not an array of numbers. {_FORMS}")
    if numbers.shape != shape and numbers.size != 1:
        raise SceneError(f"its function returns the shape {numbers.shape} for x and y of the shape {shape}. {_FORMS}")
    if numbers.dtype.kind in "biu":
        numbers = numbers.astype(float)
    return numbers if numbers.shape == shape else np.full(shape, numbers.item())


def _is_passive(layers: np.ndarray) -> np.ndarray:
    """Whether no light is added at each point. NaN counts as adding some.

    A Jones matrix's singular values have s₁² + s₂² = Σ|entries|² and s₁s₂ = |det|. Neither is above 1 if that sum is
    at most 2, and (1 − s₁²)(1 − s₂²) is not negative.
    """
    if len(layers) == 1:
        return np.abs(layers[0]) <= 1 + GAIN_ROUNDING
    xx, xy, yx, yy = layers
    squares = np.sum(np.abs(layers) ** 2, axis=0)
    product = 1 - squares + np.abs(xx * yy - xy * yx) ** 2
    return (squares <= 2 + 4 * GAIN_ROUNDING) & (product >= -4 * GAIN_ROUNDING)
