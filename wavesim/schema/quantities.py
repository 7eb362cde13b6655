"""The types of fields: numbers with units and bounds, short lists, keywords.

A field of one of these types takes a string such as "1.5 mm" or a number in SI units, and stores a float in SI units.
"""

import math
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import numpy as np
import pydantic
from pydantic import BeforeValidator, PlainSerializer

from wavesim import units
from wavesim.errors import SceneError, shown
from wavesim.schema.model import plain

T = TypeVar("T")


def quantity(
    dimension: str, low: float = -1e30, high: float = 1e30, *, bare: float = math.inf, usual: str = ""
) -> tuple[BeforeValidator, PlainSerializer]:
    """The annotations of a number with a unit, as in `Annotated[float, *quantity("power", 0)]`.

    Args:
        dimension: As for `wavesim.units.parse`.
        low: The least value, in SI units. Default: −1e30.
        high: The greatest value, in SI units. Default: 1e30.
        bare: A number with no unit that is larger than this is refused, as a likely slip. Default: no limit.
        usual: The unit that such a number was probably meant in, for the message. Default: none.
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
            which, bound = ("least", low) if number < low else ("most", high)
            raise SceneError(f"{shown(value)} must be at {which} {units.pretty(bound, dimension)}.")
        return number

    return BeforeValidator(read), PlainSerializer(lambda number: units.write(number, dimension))


def several(*names: str, single: Callable[[Any], list[Any]] | None = None, least: int = 0) -> BeforeValidator:
    """The annotation of a short list, such as (x, y, z).

    Args:
        names: Those of its entries.
        single: Makes the list from one value. Default: none, so one value is refused.
        least: So many entries are enough, and the rest are 0. Default: all are needed.
    """
    fewest = least or len(names)

    def read(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if single and not isinstance(value, list | tuple):
            return single(value)
        if isinstance(value, list | tuple) and fewest <= len(value) <= len(names):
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
    """The annotations of a whole number, as in `Annotated[int, *whole(1, 100)]`.

    Args:
        low: The least value.
        high: The greatest value.
    """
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


def _listed(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


def _extinction(value: Any) -> float:
    if isinstance(value, str) and value.count(":") == 1:
        low, high = sorted(units.parse(side, "number") for side in value.split(":"))
        ratio = low / high if high > 0 else -1
    else:
        ratio = units.parse(value, "number")
    if ratio < 0:
        raise SceneError(f"{shown(value)} is negative. Write an extinction like '1000:1', 1000 or 0.001.")
    return 1 / ratio if ratio > 1 else ratio


OR_NONE = BeforeValidator(_none)
"""Lets "none" stand for None, which TOML lacks."""
KEYWORD = BeforeValidator(plain)
"""Lets a `Literal` be written in any letter case."""
LIST = BeforeValidator(_listed)
"""Lets a NumPy array stand for a list."""
XY = several("x", "y", single=_both)
"""Lets one value stand for both of a pair."""

OrNone = Annotated[T | None, OR_NONE]
"""`OrNone[Size]` is a `Size` that may be left out."""

Number = Annotated[float, *quantity("number")]
NonNegative = Annotated[float, *quantity("number", 0)]
Positive = Annotated[float, *quantity("number", 1e-30)]
Fraction = Annotated[float, *quantity("number", 0, 1)]
"""From 0 to 1, or a percentage such as "3 %"."""
Complex = Annotated[complex, BeforeValidator(complex_number), PlainSerializer(lambda z: z if z.imag else z.real)]
Extinction = Annotated[float, BeforeValidator(_extinction)]
"""Unwanted power over wanted power. "1000:1", 1000 and 0.001 say the same; 0 is ideal."""
Seed = Annotated[int, *whole(0, 2**63 - 1)]
"""Of random numbers. A TOML file holds no larger integer."""

# The bounds lie far outside any bench. `bare` lies just above what is plausible in SI units.
Coordinate = Annotated[float, *quantity("length", -1e6, 1e6, bare=50, usual="mm")]
"""A length of either sign, on the scale of the table: a position, a focal length."""
Distance = Annotated[float, *quantity("length", 0, 1e6, bare=50, usual="mm")]
"""The same, but zero or more."""
Size = Annotated[float, *quantity("length", 1e-12, 100, bare=0.999, usual="mm")]
"""A positive length on the scale of a part: a radius, a thickness."""
Offset = Annotated[float, *quantity("length", -1e3, 1e3, bare=0.999, usual="mm")]
"""The same, but of either sign."""
Pitch = Annotated[float, *quantity("length", 1e-12, 100, bare=0.1, usual="um")]
"""From one pixel to the next."""
Wavelength = Annotated[float, *quantity("length", 1e-12, 1, bare=1e-2, usual="nm")]
Angle = Annotated[float, *quantity("angle", -1e6, 1e6, bare=math.tau + 1e-9, usual="deg")]
SmallAngle = Annotated[float, *quantity("angle", -math.pi / 2, math.pi / 2, bare=0.999, usual="deg")]
"""Within a right angle either way: a tilt, a wedge."""
Phase = Annotated[float, *quantity("angle", -1e6, 1e6, bare=4 * math.tau + 1e-9, usual="deg")]
"""An angle that may well be several turns."""
Duration = Annotated[float, *quantity("time", 1e-15, 1e6)]

Position = Annotated[tuple[Offset, Offset], several("x", "y")]
"""(x′, y′) on a part."""
Positions = Annotated[tuple[Position, ...], LIST]
PitchXY = Annotated[tuple[Pitch, Pitch], XY]
