"""Curves against wavelength: a measured spectrum, a filter's transmission, a detector's efficiency.

A curve is linear between its rows. It is given as a file's name, as rows [wavelength, value], as a pair of arrays, or
as a dict of `OPTIONS`. A saved scene keeps it in a .npy file beside it, with the wavelengths in m.
"""

import os
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from wavesim import units
from wavesim.errors import LimitError, SceneError, WavesimWarning, about, shown, suggest
from wavesim.files.curves import Columns, read_columns
from wavesim.files.frames import read_array
from wavesim.optics.spectral_features import sharp_edges
from wavesim.parts.catalogue import names_a_curve_file
from wavesim.parts.dispersion import MOST_ROWS, ROUNDING
from wavesim.schema.model import pick, plain, plain_keys
from wavesim.shortcuts import memoized

OPTIONS = ("file", "table", "wavelengths", "values", "unit", "scale", "column", "sheet", "range")
"""The keys of a curve that is given as a dict."""
OTHER_NAMES = {"rows": "table", "units": "unit", "wavelength": "wavelengths"}
USUAL_RANGES = {"m": (1e-12, 1e-2), "um": (0.1, 30.0), "nm": (100.0, 3000.0)}
"""Wavelengths with no unit are in the one whose range holds them all. Beyond 3000 they may be in Å, or wavenumbers."""
NOISE = 0.05
"""A fraction may be this far below 0 or above 1, by the noise of its measurement. A margin."""
NOISE_IN_A_SPECTRUM = 0.2
"""A power may be this share of its peak below zero. A margin: a spectrum with more noise says little."""
HIGHEST_DENSITY = 12.0
"""No instrument measures a higher optical density. So values that reach beyond it, with no heading, are percentages."""

_SCALES = {"fraction": "fraction", "linear": "fraction", "percent": "percent", "%": "percent", "od": "od", "db": "db"}
_SCALES |= {"optical_density": "od", "absorbance": "od", "dbm": "db"}
_SCALE_IN_A_HEADING = {
    "percent": r"%|per\s?cent|prozent|\bpct\b",
    "od": r"\bo\.?d\b(?!\W*\d)|optical density|absorbance|^\W*abs\W*$",
    "db": r"\bdbm?\b",
    "fraction": r"fraction",
}
_UNITS = {"m": 1.0, "um": units.um, "nm": units.nm} | dict.fromkeys(("angstrom", "å", "a"), 1e-10)
_UNIT_IN_A_HEADING = {
    "nm": r"\bnm\b|nanomet",
    "um": r"(?<![a-z])[uµμ]m\b|micron|micromet",
    "angstrom": r"[\[(/ ]å(?!\w)|[\[(]a[\])]|[aå]ngstr",
    "m": r"[\[(]m[\])]",
}
_NO_WAVELENGTH = r"wave\W?number|cm\W{0,2}[1¹]|1/cm|\bm?ev\b|energy|\b[tgm]?hz\b|freq|pixel|raman"


class Curve:
    """Values against wavelength, with straight lines between them.

    Args:
        wavelengths: In vacuum, in m, rising.
        values: One for each.
    """

    def __init__(self, wavelengths: np.ndarray, values: np.ndarray) -> None:
        self.wavelengths, self.values = np.array(wavelengths, float), np.array(values, float)
        self.wavelengths.flags.writeable = self.values.flags.writeable = False

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Curve) and np.array_equal(self.rows, other.rows)

    def __hash__(self) -> int:
        return hash((len(self.values), self.wavelengths[0], self.wavelengths[-1], self.values.sum()))

    def __repr__(self) -> str:
        return f"<{len(self.values)} rows {self.extent}>"

    @property
    def rows(self) -> np.ndarray:
        """[row, (wavelength in m, value)]."""
        return np.column_stack([self.wavelengths, self.values])

    @property
    def extent(self) -> str:
        """For messages: "from 400 nm to 700 nm"."""
        return f"from {units.pretty(self.wavelengths[0], 'length')} to {units.pretty(self.wavelengths[-1], 'length')}"

    def covers(self, wavelength: float) -> bool:
        """Whether a wavelength, in m, lies within its rows."""
        return bool(self.wavelengths[0] * (1 - ROUNDING) <= wavelength <= self.wavelengths[-1] * (1 + ROUNDING))

    def at(self, wavelength: float) -> float:
        """The value at a wavelength in m. Beyond its ends, that of the nearer end."""
        return float(np.interp(wavelength, self.wavelengths, self.values))


def value_at(value: float | Curve, wavelength: float) -> float:
    """That of a number or a curve, at a wavelength in m."""
    return value.at(wavelength) if isinstance(value, Curve) else value


def beyond_its_ends(value: float | Curve, field: str, wavelength: float) -> Iterator[str]:
    """A warning if a field is a curve that does not reach a wavelength, in m."""
    if isinstance(value, Curve) and not value.covers(wavelength):
        side, end = ("shorter", 0) if wavelength < value.wavelengths[0] else ("longer", -1)
        yield (
            f"its '{field}' is known {value.extent}. Light of {side} wavelengths meets it, and is given the value at "
            f"that end, {value.values[end]:.3g}. Add a row that covers it."
        )


@memoized(64)
def curve_edges(value: float | Curve, shortest: float, longest: float) -> tuple[float, ...]:
    """The wavelengths between two, in m, that bracket the sharp features of a curve. A number has none."""
    if not isinstance(value, Curve) or shortest >= longest:
        return ()
    rows = value.wavelengths[(value.wavelengths > shortest) & (value.wavelengths < longest)]
    wavelengths = np.concatenate([[shortest], rows, [longest]])
    values = np.interp(wavelengths, value.wavelengths, value.values)
    return sharp_edges(wavelengths, values[None] / (values.max() or 1.0))


def read_curve(given: Any, is_fraction: bool) -> Curve:
    """A curve in any of its forms.

    Args:
        given: What the user wrote.
        is_fraction: Whether its values lie from 0 to 1. Otherwise they are powers, in any unit.
    """
    if isinstance(given, Curve):
        return given
    options = _options(given)
    if "file" not in options:
        return _curve(_inline(options), options, is_fraction)
    if not isinstance(options["file"], str | os.PathLike):
        raise SceneError(f"{shown(options['file'])} is not the name of a file.")
    path = Path(options["file"])
    with about(str(path)):
        if path.suffix.lower() == ".npy":
            return _curve(_inline({"table": read_array(path)}), options, is_fraction)
        sheet = str(options["sheet"]) if "sheet" in options else None
        columns = read_columns(path, options.get("column"), sheet)
        curve = _curve(columns, options, is_fraction)
    for note in columns.notes:
        warnings.warn(f"{path}: {note} Mend it, or remove it.", WavesimWarning, stacklevel=2)
    return curve


def _options(given: Any) -> dict[str, Any]:
    fields = plain_keys(given) if isinstance(given, Mapping) else {"table": given}
    options = {OTHER_NAMES.get(name, name): value for name, value in fields.items()}
    for name in options.keys() - OPTIONS:
        raise SceneError(f"a curve has no field {shown(name)}. {suggest(name, OPTIONS)}")
    forms = options.keys() & {"file", "table", "wavelengths"}
    if len(forms) != 1 or ("wavelengths" in options) != ("values" in options):
        raise SceneError("give a curve by one of: 'file'; 'table', with its rows; or 'wavelengths' and 'values'.")
    if isinstance(options.get("table"), str | os.PathLike):
        options["file"] = options.pop("table")
    if "file" not in options and options.keys() & {"column", "sheet"}:
        raise SceneError("'column' and 'sheet' are for a file. Remove them.")
    return options


def _inline(options: dict[str, Any]) -> Columns:
    """The columns of a curve that is written out."""
    wavelengths, values = _pair(options["table"]) if "table" in options else (options["wavelengths"], options["values"])
    if not (is_list(wavelengths) and is_list(values)) or len(wavelengths) != len(values):
        raise SceneError("give a list of wavelengths, and a list of as many values.")
    _check_rows(len(values))
    with_units = {not units.is_bare(one) for one in wavelengths}
    if len(with_units) > 1:
        raise SceneError("some of its wavelengths have a unit, and some have none. Write them all alike.")
    in_percent = any(isinstance(one, str) and "%" in one for one in values)
    if ("unit" in options and True in with_units) or ("scale" in options and in_percent):
        raise SceneError("its rows say what they are in. Remove 'unit' or 'scale'.")
    return Columns(
        np.array([units.parse(one, "length") for one in wavelengths]),
        np.array([units.parse(one, "number") for one in values]),
        wavelength_heading="(m)" if True in with_units else "",
        value_heading="fraction" if in_percent else "",
    )


def is_list(value: Any) -> bool:
    """Whether it is a list, a tuple or an array."""
    return not isinstance(value, str | Mapping) and hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0


def _pair(table: Any) -> tuple[Any, Any]:
    """The wavelengths and the values, from rows or from a pair of lists."""
    rows = table.to_numpy() if hasattr(table, "to_numpy") else table
    if is_list(rows) and all(map(is_list, rows)):
        if len(rows) == 2 and (len(rows[0]) != 2 or len(rows[1]) != 2 or not _starts_rows(rows[0][0], rows[1][0])):
            return rows[0], rows[1]
        if all(len(row) == 2 for row in rows):
            return [row[0] for row in rows], [row[1] for row in rows]
    raise SceneError(f"{shown(table)} is not a curve. Give a file's name, or rows such as [['500 nm', 0.4], …].")


def _starts_rows(first: Any, second: Any) -> bool:
    """Whether two lists of two are rows: they are if both start with a wavelength."""
    if not (units.is_bare(first) and units.is_bare(second)):
        return not units.is_bare(second) and "%" not in str(second)
    low, high = sorted(units.parse(one, "number") for one in (first, second))
    return any(least <= low and high <= most for least, most in (*USUAL_RANGES.values(), (100.0, np.inf)))


def _check_rows(count: int) -> None:
    if count > MOST_ROWS:
        raise LimitError(f"{count:,} rows is past the limit of {MOST_ROWS:,}.")
    if count < 2:
        raise SceneError("a curve needs at least two rows, at different wavelengths.")


def _curve(columns: Columns, options: dict[str, Any], is_fraction: bool) -> Curve:
    _check_rows(len(columns.values))
    if columns.wavelengths.min() <= 0:
        raise SceneError(f"it has the wavelength {columns.wavelengths.min():g}. Each must be greater than zero.")
    unit = _unit(columns, options.get("unit"))
    rows = np.unique(np.column_stack([columns.wavelengths, columns.values]), axis=0)  # in rising order
    for twice in rows[1:, 0][np.diff(rows[:, 0]) == 0]:
        raise SceneError(f"it has two different values at {twice:g}. Keep one, or part them a little for a step.")
    _check_rows(len(rows))
    wavelengths = rows[:, 0] * unit
    values = _linear(rows[:, 1], _scale(columns, options.get("scale"), is_fraction))
    if "range" in options:
        wavelengths, values = _within(wavelengths, values, options["range"])
    if is_fraction and re.search(r"(?i)\bm?a\s*/\s*w\b|responsivity", columns.value_heading):
        raise SceneError("it holds a responsivity in A/W. Multiply that by 1240 nm/λ for the quantum efficiency.")
    return Curve(wavelengths, _fractions(values) if is_fraction else _powers(wavelengths, values))


def _words(heading: str) -> str:
    return heading.lower().replace("_", " ")


def _unit(columns: Columns, given: Any) -> float:
    """That of the wavelengths, in m: as given, or as their heading says, or as their size shows."""
    heading, low, high = _words(columns.wavelength_heading), columns.wavelengths.min(), columns.wavelengths.max()
    if given is not None:
        with about("field 'unit'"):
            return _UNITS.get(plain(given)) or units.parse(f"1 {given}", "length")
    if re.search(_NO_WAVELENGTH, heading):
        raise SceneError(f"its column {shown(columns.wavelength_heading)} is no wavelength. Convert it to nm.")
    stated = [unit for unit, pattern in _UNIT_IN_A_HEADING.items() if re.search(pattern, heading)]
    likely = [unit for unit, (least, most) in USUAL_RANGES.items() if least <= low and high <= most]
    if not (stated or likely):
        raise SceneError(f"its wavelengths run from {low:g} to {high:g}, with no unit. Give 'unit', such as 'nm'.")
    return _UNITS[(stated or likely)[0]]


def _scale(columns: Columns, given: Any, is_fraction: bool) -> str:
    """That of the values: as given, or as their heading says, or as their size shows."""
    if given is not None:
        return pick(_SCALES, given, "scale")
    heading, peak = _words(columns.value_heading), columns.values.max()
    stated = next((scale for scale, pattern in _SCALE_IN_A_HEADING.items() if re.search(pattern, heading)), None)
    if not is_fraction:
        return "db" if stated == "db" else "fraction"
    if stated == "percent" and peak <= 1 + NOISE:  # a spreadsheet keeps the cell that it shows as 93 % as 0.93
        raise SceneError(
            f"it is headed as percentages, but its values reach only {peak:g}. Give 'scale': 'percent' or 'fraction'."
        )
    if stated:
        return stated
    if 1 + NOISE < peak <= HIGHEST_DENSITY:
        raise SceneError(
            f"its values reach {peak:g}, and may be percentages or optical densities. Give 'scale': 'percent' or 'od'."
        )
    return "percent" if peak > HIGHEST_DENSITY else "fraction"


def _linear(values: np.ndarray, scale: str) -> np.ndarray:
    if scale in ("od", "db"):
        decades = -values if scale == "od" else values / 10
        return 10.0 ** np.minimum(decades, 100)  # so that it stays a float
    return values / 100 if scale == "percent" else values


def _within(wavelengths: np.ndarray, values: np.ndarray, limits: Any) -> tuple[np.ndarray, np.ndarray]:
    """The part of a curve between two wavelengths."""
    with about("field 'range'"):
        low, high = read_range(limits)
        low, high = max(low, wavelengths[0]), min(high, wavelengths[-1])
        if low >= high:
            raise SceneError(f"it holds none of the curve, which runs {Curve(wavelengths, values).extent}.")
    kept = np.concatenate([[low], wavelengths[(wavelengths > low) & (wavelengths < high)], [high]])
    return kept, np.interp(kept, wavelengths, values)


def read_range(limits: Any) -> list[float]:
    """The shortest and the longest of two wavelengths, in m."""
    if is_list(limits) and len(limits) == 2:
        low, high = sorted(units.parse(one, "length") for one in limits)
        if 0 < low < high < USUAL_RANGES["m"][1]:
            return [low, high]
    raise SceneError(f"{shown(limits)} is not a range of wavelengths. Write it like ['400 nm', '700 nm'].")


def _fractions(values: np.ndarray) -> np.ndarray:
    for wrong in values[(values < -NOISE) | (values > 1 + NOISE)]:
        raise SceneError(
            f"it has a value of {100 * wrong:.4g} %, and each must lie from 0 to 100 %. Check its 'scale' (fraction, "
            "percent, od or db), or leave out its noisy ends with 'range'."
        )
    return np.clip(values, 0, 1)


def _powers(wavelengths: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Powers with none below zero.

    To raise those to zero would turn the noise of a long dark stretch into light. So each is set against its
    neighbours: the running integral is replaced by the nearest one that never falls.
    """
    if values.min() >= 0 and values.max() > 0:
        return values
    steps = np.diff(wavelengths, prepend=wavelengths[0], append=wavelengths[-1])
    widths = (steps[1:] + steps[:-1]) / 2
    running = np.concatenate([[0], np.cumsum(values * widths)])
    if values.min() < -NOISE_IN_A_SPECTRUM * values.max() or running[-1] <= 0:
        raise SceneError(
            f"its powers run from {values.min():g} to {values.max():g}, and must be positive but for a little noise. "
            "If they are in dB, give scale = 'db'. Otherwise check its dark level, or keep a part with 'range'."
        )
    from scipy.optimize import isotonic_regression

    return np.maximum(np.diff(np.clip(isotonic_regression(running).x, 0, running[-1])), 0) / widths


def _read_fraction_or_curve(value: Any) -> float | Curve:
    if isinstance(value, Curve | Mapping) or is_list(value) or names_a_curve_file(value):
        return read_curve(value, is_fraction=True)
    number = units.parse(value, "number")
    if not 0 <= number <= 1:
        raise SceneError(f"{shown(value)} must be {'zero or more' if number < 0 else 'at most 1'}.")
    return number


def _write(value: float | Curve) -> Any:
    return value.rows if isinstance(value, Curve) else value


FractionOrCurve = Annotated[float | Curve, PlainValidator(_read_fraction_or_curve), PlainSerializer(_write)]
"""A number from 0 to 1, or a curve of such numbers."""
PowerCurve = Annotated[Curve, PlainValidator(lambda value: read_curve(value, False)), PlainSerializer(_write)]
"""Power per unit of wavelength, in any unit."""
