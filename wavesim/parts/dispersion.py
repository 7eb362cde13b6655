"""A complex refractive index n + ik, in any of the forms of the refractiveindex.info database.

n is a constant, rows that are interpolated linearly, or one of the database's nine formulas. With λ in µm, and sums
over the successive pairs (a, b) of the coefficients C₁, C₂, … that are left:

    1   n² = 1 + C₁ + Σ aλ²/(λ² − b²)
    2   n² = 1 + C₁ + Σ aλ²/(λ² − b)
    3   n² = C₁ + Σ aλ^b
    4   n² = C₁ + C₂λ^C₃/(λ² − C₄^C₅) + C₆λ^C₇/(λ² − C₈^C₉) + Σ aλ^b
    5   n = C₁ + Σ aλ^b
    6   n = 1 + C₁ + Σ a/(b − λ⁻²)
    7   n = C₁ + C₂/(λ² − 0.028) + C₃/(λ² − 0.028)² + C₄λ² + C₅λ⁴ + C₆λ⁶
    8   (n² − 1)/(n² + 2) = C₁ + C₂λ²/(λ² − C₃) + C₄λ²
    9   n² = C₁ + C₂/(λ² − C₃) + C₄(λ − C₅)/((λ − C₅)² + C₆)

k is a constant or rows. The group index is n − λ dn/dλ.
"""

import cmath
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator, model_validator

from wavesim import units
from wavesim.errors import LimitError, SceneError, shown
from wavesim.files.frames import read_array
from wavesim.schema.model import Model
from wavesim.schema.quantities import Number, OrNone, Wavelength, several, whole

MOST_ROWS = 100_000
"""As many as fill the largest text file that is read."""
MOST_COEFFICIENTS = {1: 41, 2: 41, 3: 41, 4: 17, 5: 41, 6: 41, 7: 6, 8: 4, 9: 6}
"""By formula. 41 is a margin for the sums that have no last term."""
NOISE_IN_K = 1e-3
"""Measurements of a clear material scatter about k = 0. One this little below zero is taken as zero. A margin."""
ROUNDING = 1e-9
"""A wavelength this little outside a range, as a fraction of itself, is at its end: the two come in different units."""
_STEP = 1e-20  # in µm. Im n(λ + ih)/h is dn/dλ, with no difference taken, and so no digits lost.

Range = Annotated[tuple[Wavelength, Wavelength], several("shortest", "longest")]


class Rows:
    """Values against wavelength.

    Args:
        array: [row, (λ in µm, value)], in any order.
    """

    def __init__(self, array: np.ndarray) -> None:
        self.array = array[np.argsort(array[:, 0], kind="stable")]
        self.array.flags.writeable = False
        self._wavelengths, self._values = self.array.T.copy()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rows) and np.array_equal(self.array, other.array)

    def __hash__(self) -> int:
        return hash(self.array.tobytes())

    def __repr__(self) -> str:
        return f"<{len(self.array)} rows from {self._wavelengths[0]:g} to {self._wavelengths[-1]:g} µm>"

    def at(self, wavelength: float) -> tuple[float, float]:
        """The value at a wavelength in m, and its slope per µm."""
        x, y = self._wavelengths, self._values
        check_range(wavelength, (x[0] * units.um, x[-1] * units.um))
        microns = wavelength / units.um
        after = min(max(int(x.searchsorted(microns)), 1), len(x) - 1)
        before = max(after - 1, 0)
        slope = (y[after] - y[before]) / (x[after] - x[before]) if x[after] > x[before] else 0.0
        return float(y[before] + slope * (microns - x[before])), float(slope)


def check_range(wavelength: float, limits: tuple[float, float] | None) -> None:
    """Refuse a wavelength at which a material is not known. All are in m."""
    if limits and not limits[0] * (1 - ROUNDING) <= wavelength <= limits[1] * (1 + ROUNDING):
        low, high, used = (units.pretty(value, "length") for value in (*limits, wavelength))
        raise SceneError(
            f"field 'material': its index is known from {low} to {high}, and the light is {used}. "
            "Choose another material, or give its refractive index as a number."
        )


def _read_values(value: Any) -> float | Rows:
    if isinstance(value, Rows):
        return value
    if units.is_bare(value):
        return units.parse(value, "number")
    if isinstance(value, os.PathLike) or (isinstance(value, str) and value.endswith(".npy")):
        value = read_array(Path(value))
    elif isinstance(value, str):
        value = [row.split() for row in value.replace(";", "\n").splitlines() if row.strip()]
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        array = np.empty(0)
    if array.ndim != 2 or array.shape[1] != 2 or not array.size or not np.isfinite(array).all():
        raise SceneError(f"{shown(value)} is neither a number nor rows of the form [wavelength in µm, value].")
    if len(array) > MOST_ROWS:
        raise LimitError(f"{len(array):,} rows is past the limit of {MOST_ROWS:,}.")
    if array[:, 0].min() <= 0:
        raise SceneError("each row begins with a wavelength in µm, which must be greater than zero.")
    return Rows(array)


def _write_values(values: float | Rows) -> Any:
    return values.array if isinstance(values, Rows) else values


Values = Annotated[float | Rows, PlainValidator(_read_values), PlainSerializer(_write_values)]


class Dispersion(Model):
    """One complex index n + ik as a function of wavelength, in the forms of refractiveindex.info.

    Args:
        formula: The number of that database's formula for n, from 1 to 9. Default: none, with `n`.
        coefficients: The formula's, for λ in µm. Those left off the end are 0. Default: none.
        n: A number, or rows [λ in µm, n], which may be text: "0.4 1.47; 0.7 1.45". Default: none, with `formula`.
        k: The extinction coefficient: a number, or rows [λ in µm, k]. Default: 0.
        range: The shortest and the longest wavelength at which the formula holds, in m. Default: none.
    """

    formula: OrNone[Annotated[int, *whole(1, 9)]] = None
    coefficients: tuple[Number, ...] = ()
    n: OrNone[Values] = None
    k: Values = 0.0
    range: OrNone[Range] = None

    @model_validator(mode="after")
    def _complete(self) -> "Dispersion":
        if (self.n is None) == (self.formula is None) or (self.formula is None) == bool(self.coefficients):
            raise SceneError("give either 'n', or a 'formula' with its 'coefficients'.")
        if self.formula and len(self.coefficients) > MOST_COEFFICIENTS[self.formula]:
            raise SceneError(
                f"formula {self.formula} has at most {MOST_COEFFICIENTS[self.formula]} coefficients, "
                f"and {len(self.coefficients)} are given. Check the formula's number."
            )
        if isinstance(self.k, float) and self.k < 0:
            raise SceneError(f"k is {self.k:g}, which would be gain. Here an absorber is n + ik: make k positive.")
        if isinstance(self.n, float) and not self.n > 0:
            raise SceneError(f"n is {self.n:g}, and must be greater than zero.")
        return self

    @property
    def absorbs(self) -> bool:
        """Whether it has a k at any wavelength."""
        return bool(self.k.array[:, 1].any() if isinstance(self.k, Rows) else self.k)

    def indices(self, wavelength: float) -> tuple[float, float]:
        """The phase index n and the group index n − λ dn/dλ.

        Args:
            wavelength: In vacuum, in m.
        """
        check_range(wavelength, self.range)
        microns = wavelength / units.um
        if self.n is None:
            n, slope = _formula_and_slope(self.formula or 0, self.coefficients, microns)
        else:
            n, slope = self.n.at(wavelength) if isinstance(self.n, Rows) else (self.n, 0.0)
        if not (0 < n < math.inf and math.isfinite(slope)):
            raise SceneError(
                f"field 'material': it has no positive index at {units.pretty(wavelength, 'length')}. "
                "Check its figures, which take λ in µm."
            )
        return n, n - microns * slope

    def extinction(self, wavelength: float) -> float:
        """k.

        Args:
            wavelength: In vacuum, in m.
        """
        k = self.k.at(wavelength)[0] if isinstance(self.k, Rows) else self.k
        if k < -NOISE_IN_K:
            raise SceneError(f"field 'material': k is {k:g}, which would be gain. An absorber is n + ik, with k > 0.")
        return max(k, 0.0)


def _formula_and_slope(number: int, coefficients: Sequence[float], microns: float) -> tuple[float, float]:
    """n and dn/dλ per µm. n is 0 where the formula gives no real index."""
    padded = [*coefficients, *[0.0] * (MOST_COEFFICIENTS[number] - len(coefficients))]
    try:
        real = _formula(number, padded, microns)
        slope = _formula(number, padded, complex(microns, _STEP)).imag / _STEP
    except (ZeroDivisionError, OverflowError):
        return 0.0, 0.0
    return (0.0, 0.0) if real.imag else (real.real, slope)


def _formula(number: int, c: Sequence[float], x: complex) -> complex:
    """n at the wavelength x. The module's docstring has the formulas; c[0] is C₁."""
    x2 = x * x
    match number:
        case 1:
            return cmath.sqrt(1 + c[0] + sum(a * x2 / (x2 - b * b) for a, b in _pairs(c[1:])))
        case 2:
            return cmath.sqrt(1 + c[0] + sum(a * x2 / (x2 - b) for a, b in _pairs(c[1:])))
        case 3:
            return cmath.sqrt(c[0] + _powers(c[1:], x))
        case 4:
            poles = sum(c[i] * x ** c[i + 1] / (x2 - c[i + 2] ** c[i + 3]) for i in (1, 5) if c[i])
            return cmath.sqrt(c[0] + poles + _powers(c[9:], x))
        case 5:
            return c[0] + _powers(c[1:], x)
        case 6:
            return 1 + c[0] + sum(a / (b - 1 / x2) for a, b in _pairs(c[1:]))
        case 7:
            pole = 1 / (x2 - 0.028)
            return c[0] + c[1] * pole + c[2] * pole**2 + c[3] * x2 + c[4] * x2**2 + c[5] * x2**3
        case 8:
            ratio = c[0] + c[1] * x2 / (x2 - c[2]) + c[3] * x2
            return cmath.sqrt((1 + 2 * ratio) / (1 - ratio))
        case _:
            return cmath.sqrt(c[0] + c[1] / (x2 - c[2]) + c[3] * (x - c[4]) / ((x - c[4]) ** 2 + c[5]))


def _pairs(coefficients: Sequence[float]) -> list[tuple[float, float]]:
    """The terms (a, b) of a sum, without those that are 0."""
    return [(a, b) for a, b in zip(coefficients[::2], coefficients[1::2], strict=True) if a]


def _powers(coefficients: Sequence[float], x: complex) -> complex:
    return sum(a * x**b for a, b in _pairs(coefficients))
