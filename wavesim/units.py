"""Units: float constants in SI, and the reading and writing of strings such as "632.8 nm".

Each constant is the size of its unit in SI, so `5 * mm` is 0.005, and `laser.wavelength / nm` is in nanometres.

    length      km m cm mm um nm pm inch
    angle       rad mrad urad deg arcmin arcsec
    power       W mW uW nW pW
    time        s ms us ns
    frequency   Hz kHz MHz GHz THz

A `dimension` is one of those five words, or "irradiance", "memory", or "number" for a pure number.
"""

import math
import numbers
import re
from decimal import Decimal
from typing import Any

from wavesim.errors import SceneError, shown, suggest
from wavesim.shortcuts import memoized

km, m, cm, mm, um, nm, pm, inch = 1e3, 1.0, 1e-2, 1e-3, 1e-6, 1e-9, 1e-12, 0.0254
rad, mrad, urad = 1.0, 1e-3, 1e-6
deg = math.pi / 180
arcmin, arcsec = deg / 60, deg / 3600
W, mW, uW, nW, pW = 1.0, 1e-3, 1e-6, 1e-9, 1e-12
s, ms, us, ns = 1.0, 1e-3, 1e-6, 1e-9
Hz, kHz, MHz, GHz, THz = 1.0, 1e3, 1e6, 1e9, 1e12

# The units that results are written in, SI first. Any other unit is looked up in pint, which is slow to load.
_WRITTEN: dict[str, dict[str, float]] = {
    "length": {"m": m, "mm": mm, "um": um, "nm": nm},
    "angle": {"rad": rad, "deg": deg, "mrad": mrad, "urad": urad, "arcsec": arcsec},
    "power": {"W": W, "mW": mW, "uW": uW, "nW": nW, "pW": pW},
    "irradiance": {"W/m^2": 1.0},
    "time": {"s": s, "ms": ms, "us": us, "ns": ns},
    "frequency": {"Hz": Hz, "kHz": kHz, "MHz": MHz, "GHz": GHz, "THz": THz},
    "number": {"": 1.0},
    "memory": {"B": 1.0, "kB": 1e3, "MB": 1e6, "GB": 1e9},
}
_ALSO_READ: dict[str, dict[str, float]] = {
    "length": {"km": km, "cm": cm, "pm": pm, "in": inch, "inch": inch, "inches": inch},
    "angle": {"°": deg, "degrees": deg, "arcmin": arcmin, "wave": math.tau, "waves": math.tau},
    "irradiance": {"W/m2": 1.0, "W/cm^2": 1e4, "mW/cm^2": 10.0},
    "number": {"%": 0.01},
}
_UNITS = {
    unit: (dimension, factor)
    for by_dimension in (_WRITTEN, _ALSO_READ)
    for dimension, units in by_dimension.items()
    for unit, factor in units.items()
}
_EXAMPLES = {
    "length": "'1.5 mm'",
    "angle": "'22.5 deg'",
    "power": "'1 mW'",
    "irradiance": "'1 W/m^2'",
    "time": "'10 ms'",
    "frequency": "'1 MHz'",
    "number": "0.5",
    "memory": "'8 GB'",
}
_QUANTITY = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d{1,3})?)\s*(.*)", re.DOTALL)
_UNIT = re.compile(r"[A-Za-z_]+(?:\^?-?\d)?(?:/[A-Za-z_]+(?:\^?\d)?)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_PLAIN_SIGNS = str.maketrans({"−": "-", "µ": "u", "μ": "u", "²": "^2", "º": "°"})
_LONGEST_TEXT = 100  # characters; a float needs 24 at most, and longer text would only slow the patterns down
_LARGEST_FLOAT = 1e308  # a Python integer can be larger, and would not convert
_MOST_DECADES = 300  # of a power in dBm, so that it stays a float


def parse(value: Any, dimension: str) -> float:
    """A value in SI units: `parse("1.5 mm", "length")` is 0.0015.

    Args:
        value: A string with a unit, a pint quantity, or a number, which is taken to be SI already.
        dimension: What it must be: "length", "angle", "power", "irradiance", "time", "frequency", "memory" or
            "number".

    Raises:
        SceneError: If it is not one finite number of that dimension.
    """
    if isinstance(value, str):
        number = _parse_text(value, dimension)
    elif isinstance(value, (float, numbers.Real)) and not isinstance(value, bool):
        number = float(value) if abs(value) < _LARGEST_FLOAT else math.inf  # type: ignore[operator]
    elif hasattr(value, "magnitude") and hasattr(value, "units"):
        number = _parse_text(f"{value.magnitude} {value.units:~C}", dimension)
    else:
        raise SceneError(f"{shown(value)} is not a single value. Write it like {_EXAMPLES[dimension]}.")
    if not math.isfinite(number):
        raise SceneError(f"{shown(value)} is not a finite number. Write it like {_EXAMPLES[dimension]}.")
    return number


def is_bare(value: Any) -> bool:
    """Whether a value is a number with no unit, as 5 and "5" are.

    Args:
        value: A number or a string.
    """
    if isinstance(value, str):
        match = _QUANTITY.fullmatch(_tidy(value))
        return match is not None and not match[2]
    return isinstance(value, numbers.Real)


def dimension_of(value: Any) -> str | None:
    """The dimension of a string's unit, such as "length" for "3 mm"; None if it has no unit.

    Args:
        value: A number or a string.
    """
    match = _QUANTITY.fullmatch(_tidy(value)) if isinstance(value, str) else None
    if match is None or not match[2] or re.match(r"[\d.,]", match[2]):
        return None
    unit = match[2].replace(" ", "")
    likely = "angle" if unit.lower() in _WRITTEN["angle"] else "length"
    found, _ = _look_up(unit, likely)
    if found not in _WRITTEN:
        raise SceneError(f"{shown(value)} has the dimension {found}, which no field has.")
    return found


def si_unit(dimension: str) -> str:
    """The symbol of the unit that a bare number is in, such as "m".

    Args:
        dimension: As for `parse`.
    """
    return next(iter(_WRITTEN[dimension]))


def write(value: float, dimension: str) -> str | float:
    """The shortest text that `parse` reads back as exactly this value. Zero and pure numbers stay numbers.

    Args:
        value: In SI units.
        dimension: As for `parse`.
    """
    if dimension == "number" or value == 0:
        return value
    return _shortest_text(value, dimension)


def pretty(value: float, dimension: str, digits: int = 4) -> str:
    """A value rounded for reading, in the largest unit that keeps it at or above one: "632.8 nm".

    Args:
        value: In SI units.
        dimension: As for `parse`.
        digits: How many significant digits to keep. Default: 4.
    """
    largest_first = sorted(_WRITTEN[dimension].items(), key=lambda item: -item[1])
    fitting = [(unit, factor) for unit, factor in largest_first if abs(value) >= factor or value == 0]
    unit, factor = fitting[0] if fitting else largest_first[-1]
    rounded = float(f"{value / factor:.{digits}g}")
    # Four digits or more, so that 630 is not written 6.3e+02.
    return f"{rounded:.{max(digits, 4)}g} {unit}".replace(" u", " µ").strip()


@memoized(1024)
def _shortest_text(value: float, dimension: str) -> str:
    texts = [f"{value / factor:.12g} {unit}" for unit, factor in _WRITTEN[dimension].items()]
    exact = [text for text in texts if _parse_text(text, dimension) == value]
    return min(exact, key=lambda text: ("e-" in text, len(text)), default=f"{value!r} {si_unit(dimension)}")


def _tidy(text: str) -> str:
    return text.translate(_PLAIN_SIGNS).replace("**", "^").strip()


def _parse_text(text: str, dimension: str) -> float:
    match = _QUANTITY.fullmatch(_tidy(text)) if len(text) < _LONGEST_TEXT else None
    if match is None or re.match(r"[\d.,]|[x×*]\s*\d", match[2]):
        raise SceneError(f"{shown(text)} is not one number and a unit. Write it like {_EXAMPLES[dimension]}.")
    digits, unit = match[1], match[2].replace(" ", "")
    if _THOUSANDS.fullmatch(digits):
        raise SceneError(
            f"in {shown(text)} the comma could mark thousands or decimals. "
            f"Write {digits.replace(',', '')} or {digits.replace(',', '.')}."
        )
    digits = digits.replace(",", ".")
    if unit == "dBm" and dimension == "power":
        return mW * 10 ** min(float(digits) / 10, _MOST_DECADES)
    found, factor = _look_up(unit, dimension) if unit else (dimension, 1.0)
    if found != dimension:
        raise SceneError(
            f"{shown(text)} has the dimension of {found}, but {dimension} is needed. "
            f"Write it like {_EXAMPLES[dimension]}."
        )
    # Decimal arithmetic makes one length the same float whichever unit it came in.
    return float(Decimal(digits) * Decimal(repr(factor)))


def _look_up(unit: str, expected: str) -> tuple[str, float]:
    """A unit's dimension, which need not be the expected one, and its size in SI."""
    if unit in _UNITS:
        return _UNITS[unit]
    known = [name for name, (dimension, _) in _UNITS.items() if dimension == expected and name]
    # "NM" and "Deg" have one meaning; "MW" and "mHz" are units in their own right.
    if expected in ("length", "angle") and unit.lower() in known:
        return _UNITS[unit.lower()]
    found = _ask_pint(unit) if _UNIT.fullmatch(unit) else None
    if found is None:
        raise SceneError(f"'{unit}' is not a known unit. {suggest(unit, known)}")
    return found


@memoized(1024)
def _ask_pint(unit: str) -> tuple[str, float] | None:
    """The same for a rarer unit; None if it is unknown, or is no plain factor, as °C and dB are not."""
    import pint

    registry = pint.get_application_registry()
    try:
        one = registry.Quantity(1.0, unit).to_root_units()
        zero = registry.Quantity(0.0, unit).to_root_units()
    except (pint.PintError, ValueError):
        return None
    if zero.magnitude:
        return None
    for dimension in _WRITTEN:
        reference = registry.Quantity(1.0, si_unit(dimension)).to_root_units()
        if reference.units == one.units:
            return dimension, float(f"{one.magnitude / reference.magnitude:.15g}")
    return str(one.dimensionality), 1.0
