"""Units: float constants in SI, and the reading and writing of strings such as "632.8 nm"."""

import functools
import math
import numbers
import re
from decimal import Decimal
from typing import Any

from wavesim.errors import SceneError, shown, suggest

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
    for table in (_WRITTEN, _ALSO_READ)
    for dimension, units in table.items()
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


def parse(value: Any, dimension: str) -> float:
    """`value` in SI units. It is a number, which is taken to be SI already, or a string with a unit."""
    if isinstance(value, str):
        number = _parse_text(value, dimension)
    elif isinstance(value, (float, numbers.Real)) and not isinstance(value, bool):
        number = float(value) if abs(value) < 1e308 else math.inf  # type: ignore[operator]
    elif hasattr(value, "magnitude") and hasattr(value, "units"):
        number = _parse_text(f"{value.magnitude} {value.units:~C}", dimension)
    else:
        raise SceneError(f"{shown(value)} is not a single value. Write it like {_EXAMPLES[dimension]}.")
    if not math.isfinite(number):
        raise SceneError(f"{shown(value)} is not a finite number. Write it like {_EXAMPLES[dimension]}.")
    return number


def is_bare(value: Any) -> bool:
    """Whether `value` was given with no unit."""
    if isinstance(value, str):
        match = _QUANTITY.fullmatch(_tidy(value))
        return match is not None and not match[2]
    return isinstance(value, numbers.Real)


def dimension_of(value: Any) -> str | None:
    """That of a string's unit; None for a bare number."""
    match = _QUANTITY.fullmatch(_tidy(value)) if isinstance(value, str) else None
    if match is None or not match[2] or re.match(r"[\d.,]", match[2]):
        return None
    unit = match[2].replace(" ", "")
    found = (
        _UNITS[unit][0]
        if unit in _UNITS
        else _look_up(unit, "angle" if unit.lower() in _WRITTEN["angle"] else "length")[0]
    )
    if found not in _WRITTEN:
        raise SceneError(f"{shown(value)} has the dimension {found}, which no field has.")
    return found


def si_unit(dimension: str) -> str:
    return next(iter(_WRITTEN[dimension]))


@functools.lru_cache(maxsize=1024)
def write(value: float, dimension: str) -> str | float:
    """The shortest text that `parse` reads back as exactly `value`."""
    if dimension == "number" or value == 0:
        return value
    units = _WRITTEN[dimension]
    texts = [f"{value / factor:.12g} {unit}" for unit, factor in units.items()]
    exact = [text for text in texts if _parse_text(text, dimension) == value]
    return min(exact, key=lambda text: ("e-" in text, len(text)), default=f"{value!r} {next(iter(units))}")


def pretty(value: float, dimension: str, digits: int = 4) -> str:
    """`value` rounded for reading, in the largest unit that keeps it at or above one."""
    units = sorted(_WRITTEN[dimension].items(), key=lambda item: -item[1])
    unit, factor = next(((u, f) for u, f in units if abs(value) >= f or value == 0), units[-1])
    return f"{float(f'{value / factor:.{digits}g}'):.{max(digits, 4)}g} {unit}".replace(" u", " µ").strip()


def _tidy(text: str) -> str:
    table = str.maketrans({"−": "-", "µ": "u", "μ": "u", "²": "^2", "º": "°"})
    return text.translate(table).replace("**", "^").strip()


def _parse_text(text: str, dimension: str) -> float:
    match = _QUANTITY.fullmatch(_tidy(text)) if len(text) < 100 else None
    if match is None or re.match(r"[\d.,]|[x×*]\s*\d", match[2]):
        raise SceneError(f"{shown(text)} is not one number and a unit. Write it like {_EXAMPLES[dimension]}.")
    digits, unit = match[1], match[2].replace(" ", "")
    if _THOUSANDS.fullmatch(digits):
        raise SceneError(
            f"in {shown(text)} the comma could mark thousands or decimals. "
            f"Write {digits.replace(',', '')} or {digits.replace(',', '.')}."
        )
    if unit == "dBm" and dimension == "power":
        return mW * 10 ** min(float(digits.replace(",", ".")) / 10, 300)
    found, factor = _look_up(unit, dimension) if unit else (dimension, 1.0)
    if found != dimension:
        raise SceneError(
            f"{shown(text)} has the dimension of {found}, but {dimension} is needed. "
            f"Write it like {_EXAMPLES[dimension]}."
        )
    # Decimal arithmetic makes one length the same float whichever unit it came in.
    return float(Decimal(digits.replace(",", ".")) * Decimal(repr(factor)))


@functools.cache
def _look_up(unit: str, dimension: str) -> tuple[str, float]:
    if unit in _UNITS:
        return _UNITS[unit]
    # "NM" and "Deg" have one meaning; "MW" and "mHz" are units in their own right.
    if dimension in ("length", "angle") and _UNITS.get(unit.lower(), ("",))[0] == dimension:
        return _UNITS[unit.lower()]
    if _UNIT.fullmatch(unit):
        import pint

        registry = pint.get_application_registry()
        try:
            base = registry.Quantity(1.0, unit).to_root_units()
            if registry.Quantity(0.0, unit).to_root_units().magnitude:
                raise ValueError("a logarithmic or offset unit is not a factor")
        except (pint.PintError, ValueError):
            pass
        else:
            for name, units in _WRITTEN.items():
                reference = registry.Quantity(1.0, next(iter(units))).to_root_units()
                if reference.units == base.units:
                    return name, float(f"{base.magnitude / reference.magnitude:.15g}")
            return str(base.dimensionality), 1.0
    known = [name for name, (kind, _) in _UNITS.items() if kind == dimension and name]
    raise SceneError(f"'{unit}' is not a known unit. {suggest(unit, known)}")
