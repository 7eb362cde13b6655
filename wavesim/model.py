"""The base of every validated, immutable description: parts, sensors, materials and analyses."""

import math
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, TypeVar

import numpy as np
import pydantic
from pydantic import BeforeValidator, PlainSerializer

from wavesim import units
from wavesim.errors import SceneError, shown, suggest

T = TypeVar("T")


def plain(word: object) -> str:
    """A keyword with its letter case, spaces and hyphens evened out."""
    text = str(word).strip().lower()
    return text if text.isidentifier() else re.sub(r"[\s-]+", "_", text)


def plain_keys(table: Mapping[Any, Any]) -> dict[str, Any]:
    out: dict[str, Any] = {}
    for key, value in table.items():
        if plain(key) in out:
            raise SceneError(f"field '{plain(key)}' is given twice. Remove one.")
        out[plain(key)] = value
    return out


def pick(choices: Mapping[str, T], name: object, what: str) -> T:
    """The entry called `name`, in any letter case."""
    if isinstance(name, str) and name in choices:
        return choices[name]
    found = [value for key, value in choices.items() if plain(key) == plain(name)]
    if len(found) != 1:
        raise SceneError(f"there is no {what} {shown(name)}. {suggest(str(name), choices)}")
    return found[0]


class Model(pydantic.BaseModel):
    """Validated on construction; a problem raises `SceneError` with the field's name."""

    model_config = pydantic.ConfigDict(
        frozen=True, extra="forbid", defer_build=True, arbitrary_types_allowed=True, allow_inf_nan=False
    )

    displaces: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """The fields that `set` clears when it sets a field, because they would say the same thing another way."""

    def __init__(self, /, **fields: Any) -> None:
        fields = plain_keys(fields)
        known = type(self).model_fields
        for name in fields.keys() - known.keys():
            raise SceneError(f"there is no field {shown(name)}. {suggest(name, known)}")
        try:
            super().__init__(**fields)
        except pydantic.ValidationError as error:
            raise SceneError(" ".join(dict.fromkeys(map(_describe, error.errors()[:3])))) from None

    def in_effect(self, field: str) -> Any:
        """A field's value, or that which stands in for it while it is not given."""
        value = getattr(self, field)
        return getattr(self, "reflectance", None) if value is None and field.startswith("reflectance_") else value

    def given(self) -> dict[str, Any]:
        """The fields that were given, as a scene file holds them."""
        return self.model_dump(exclude_unset=True)


def _describe(problem: Any) -> str:
    field = ".".join(str(step) for step in problem["loc"] if isinstance(step, str))
    if problem["type"] == "missing":
        return f"field '{field}' is missing. Give it a value."
    cause = problem.get("ctx", {}).get("error")
    text = str(cause) if cause else f"{problem['msg']}, not {shown(problem['input'])}."
    return f"field '{field}': {text}" if field else text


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
