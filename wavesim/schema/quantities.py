"""The types of fields: numbers with units and bounds, short lists, keywords."""

import math
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
import pydantic
from pydantic import BeforeValidator, PlainSerializer

from wavesim import units
from wavesim.errors import SceneError, shown
from wavesim.schema.model import plain


def quantity(
    dimension: str, low: float = -1e30, high: float = 1e30, *, bare: float = math.inf, usual: str = ""
) -> tuple[BeforeValidator, PlainSerializer]:
    """The annotations of a number with units, from `low` to `high`.

    A number with no unit that is larger than `bare` was more likely meant in the `usual` unit, and is questioned.
    """

    def read(value: Any) -> float:
        number = units.parse(value, dimension)
        if abs(number) > bare and units.is_bare(value):
            si = units.si_unit(dimension)
            raise SceneError(
                f"{number:g} has no unit, so it would be {number:g} {si}. Did you mean '{number:g} {usual}'? "
                "Write the unit out."
            )
        if number <= 0 < low or number < 0 == low:
            raise SceneError(f"{shown(value)} must be {'greater than zero' if low else 'zero or more'}.")
        if not low <= number <= high:
            bound = f"least {units.pretty(low, dimension)}" if number < low else f"most {units.pretty(high, dimension)}"
            raise SceneError(f"{shown(value)} must be at {bound}.")
        return number

    return BeforeValidator(read), PlainSerializer(lambda number: units.write(number, dimension))


def several(*names: str, single: Callable[[Any], list[Any]] | None = None, least: int = 0) -> BeforeValidator:
    """The annotation of a short list. `single` expands one value; a list of `least` or more is filled with 0."""

    def read(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if single and not isinstance(value, list | tuple):
            return single(value)
        if isinstance(value, list | tuple) and (least or len(names)) <= len(value) <= len(names):
            return [*value, *[0] * (len(names) - len(value))]
        raise SceneError(
            f"{shown(value)} is not of the form [{', '.join(names)}]. "
            f"To change one entry, end the address with its name, as in .{names[-1]}."
        )

    return BeforeValidator(read)


def _none(value: Any) -> Any:
    return None if isinstance(value, str) and plain(value) == "none" else value


def _whole(value: Any) -> int:
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return int(value)
    number = units.parse(value, "number")
    if not number.is_integer():
        raise SceneError(f"{shown(value)} must be a whole number.")
    return int(number)


def whole(low: int, high: int) -> tuple[Any, ...]:
    return pydantic.Field(ge=low, le=high), BeforeValidator(_whole)


def complex_number(value: Any) -> complex:
    """A number, or text such as "0.5+0.5i"."""
    try:
        text = value.replace(" ", "").replace("i", "j") if isinstance(value, str) else value
        number = complex(text)
    except (TypeError, ValueError, OverflowError):
        number = complex(math.nan)
    if not (math.isfinite(number.real) and math.isfinite(number.imag)):
        raise SceneError(f"{shown(value)} is not a finite number. Write it like 0.5 or '0.5+0.5i'.")
    return number


def _both(value: Any) -> list[Any]:
    return [value, value]


OR_NONE = BeforeValidator(_none)
"""Lets "none" stand for None, which TOML lacks."""
KEYWORD = BeforeValidator(plain)
XY = several("x", "y", single=_both)

Number = Annotated[float, *quantity("number")]
NonNegative = Annotated[float, *quantity("number", 0)]
Positive = Annotated[float, *quantity("number", 1e-30)]
Fraction = Annotated[float, *quantity("number", 0, 1)]
Coordinate = Annotated[float, *quantity("length", -1e6, 1e6, bare=50, usual="mm")]
Distance = Annotated[float, *quantity("length", 0, 1e6, bare=50, usual="mm")]
Size = Annotated[float, *quantity("length", 1e-12, 100, bare=0.999, usual="mm")]
Pitch = Annotated[float, *quantity("length", 1e-12, 100, bare=0.1, usual="um")]
Offset = Annotated[float, *quantity("length", -1e3, 1e3, bare=0.999, usual="mm")]
Wavelength = Annotated[float, *quantity("length", 1e-12, 1, bare=1e-2, usual="nm")]
Angle = Annotated[float, *quantity("angle", -1e6, 1e6, bare=math.tau + 1e-9, usual="deg")]
SmallAngle = Annotated[float, *quantity("angle", -math.pi / 2, math.pi / 2, bare=0.999, usual="deg")]
Phase = Annotated[float, *quantity("angle", -1e6, 1e6, bare=4 * math.tau + 1e-9, usual="deg")]
Duration = Annotated[float, *quantity("time", 1e-15, 1e6)]
