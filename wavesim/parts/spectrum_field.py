"""A source's `spectrum` as a user writes it, and its translation into the detuning u = ν/ν₀ − 1 = λ₀/λ − 1.

A spectrometer gives the power per unit of wavelength. The same power lies in dλ and in dν = c·dλ/λ², so

    S(ν) = S(λ)·λ²/c
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, model_validator

from wavesim import units
from wavesim.errors import LimitError, SceneError, about, shown
from wavesim.optics.source_spectrum import GaussianLine, Lines, LorentzianLine, Spectrum, Table
from wavesim.parts import curves
from wavesim.parts.catalogue import names_a_curve_file
from wavesim.schema.model import Model, pick, plain, plain_keys
from wavesim.schema.quantities import LIST, NonNegative, OrNone, whole
from wavesim.shortcuts import memoized

SPEED_OF_LIGHT = 299_792_458.0
"""In m/s, exact in the SI."""
LINEWIDTH_DIVIDE = 1e-3
"""A linewidth is kept as one number. Below this it is in m, and from here on in Hz: none is 1 mm, or under 1 mHz."""
LEAST_BARE_OFFSET = 1e5
"""In Hz. A smaller number with no unit, such as 1064, was meant as a wavelength."""
LEAST_OPTICAL_FREQUENCY = 1e14
"""In Hz, which is 3 µm. A line at a higher frequency is no offset, but the light's own frequency."""
MOST_LINES = 1000
"""Each may cost a run of its own."""
WIDEST = {"gaussian": 0.4, "lorentzian": 0.2, "flat": 1.5}
"""Δν/ν. The first two are cut off at half and at one and a half times their frequency, which then takes 0.3 % and 13 %
of their power. The flat band then spans a factor of seven."""
FARTHEST_OUTSIDE = 0.05
"""`wavelength` may lie this share of itself outside its spectrum. A margin: farther off, one of the two is a slip."""
LONGEST_STEP = 1e-3
"""Δλ/λ. Rows farther apart get others between them, as a straight line against λ is a curve against ν."""
FAINT_ENDS = 1e-3
"""The share of a table's power, at either end, that does not count when `wavelength` is checked against it."""

OTHER_NAMES = curves.OTHER_NAMES | {
    **dict.fromkeys(("fwhm", "linewidth", "bandwidth"), "width"),
    **dict.fromkeys(("power", "powers", "intensity", "intensities"), "values"),
    **dict.fromkeys(("modes", "offsets"), "lines"),
    **dict.fromkeys(("mode_spacing", "fsr"), "spacing"),
    "type": "shape",
}
_SHAPES = {shape: shape for shape in WIDEST} | {"gauss": "gaussian", "lorentz": "lorentzian"}
_SHAPES |= dict.fromkeys(("rectangular", "top_hat", "tophat", "flat_top", "uniform"), "flat")


def _read_linewidth(value: Any) -> float:
    width = units.parse(value, "frequency" if _is_frequency(value) else "length")
    bare = units.is_bare(value)
    would_be_misread = width > 0 and not bare and _is_frequency(value) != (width >= LINEWIDTH_DIVIDE)
    if width < 0 or would_be_misread:
        raise SceneError(f"{shown(value)} is not a linewidth. Write it like '3 nm' or '1 GHz'.")
    if bare and LINEWIDTH_DIVIDE <= width < units.kHz:
        raise SceneError(f"{width:g} has no unit, so it would be {width:g} Hz. Did you mean '{width:g} nm'?")
    return width


def _is_frequency(value: Any) -> bool:
    return str(value).strip().lower().endswith(("hz", "hertz"))


def _is_length(number: float) -> bool:
    return 0 < number < LINEWIDTH_DIVIDE


def _write(number: float) -> str | float:
    return units.write(number, "length" if _is_length(number) else "frequency")


def relative(width: float, wavelength: float) -> float:
    """Δν/ν, which is Δλ/λ, of a width in m or in Hz at a wavelength in m."""
    return width / wavelength if width < LINEWIDTH_DIVIDE else width * wavelength / SPEED_OF_LIGHT


def _read_line(value: Any) -> float:
    number = units.parse(value, "frequency" if _is_frequency(value) else "length")
    if units.is_bare(value):
        if LINEWIDTH_DIVIDE <= abs(number) < LEAST_BARE_OFFSET:
            raise SceneError(f"{number:g} has no unit. Did you mean '{number:g} nm', or an offset of '{number:g} MHz'?")
    elif number and _is_frequency(value) == _is_length(number):
        raise SceneError(f"{shown(value)} is not a line. Give a wavelength, '633 nm', or an offset, '-500 MHz'.")
    return SPEED_OF_LIGHT / number if number >= LEAST_OPTICAL_FREQUENCY else number


def _few(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        raise SceneError(f"{shown(value)} is not a list. Put it in brackets.")
    if len(value) > MOST_LINES:
        raise LimitError(f"{len(value):,} lines is past the limit of {MOST_LINES:,}. Give a 'table' instead.")
    return value


Linewidth = Annotated[float, BeforeValidator(_read_linewidth), PlainSerializer(_write)]
"""In m or in Hz."""
_Line = Annotated[float, BeforeValidator(_read_line), PlainSerializer(_write)]
_Shape = Annotated[Literal["gaussian", "lorentzian", "flat"], BeforeValidator(lambda x: pick(_SHAPES, x, "shape"))]


class SourceSpectrum(Model):
    """How a source's power is shared among wavelengths: as one band, as lines, or as a measured table.

    Args:
        shape: Of a band about the source's `wavelength`: "gaussian" or "lorentzian", in frequency; or "flat", per unit
            of what `width` is in. Default: "gaussian".
        width: The full width at half maximum of the band, or of each line, in m or in Hz. Default: none.
        lines: Wavelengths in m, or offsets in Hz from the frequency of `wavelength`. Default: none.
        count: In place of `lines`: so many, evenly spaced about `wavelength`. Default: none.
        spacing: From each of those to the next, in Hz or in m. Default: none.
        weights: The power of each line, in any unit. Default: none, for equal ones.
        table: Power per unit of wavelength, as a curve: see `wavesim.parts.curves`. Default: none.
    """

    shape: _Shape = "gaussian"
    width: OrNone[Linewidth] = None
    lines: OrNone[Annotated[tuple[_Line, ...], BeforeValidator(_few), LIST]] = None
    count: OrNone[Annotated[int, *whole(1, MOST_LINES)]] = None
    spacing: OrNone[Linewidth] = None
    weights: OrNone[Annotated[tuple[NonNegative, ...], BeforeValidator(_few), LIST]] = None
    table: OrNone[curves.PowerCurve] = None

    not_fields = dict.fromkeys(("centre", "center"), "A band is centred on the source's 'wavelength'.")

    @model_validator(mode="after")
    def _one_form(self) -> "SourceSpectrum":
        if (self.count is None) != (self.spacing is None):
            raise SceneError("give both of the fields 'count' and 'spacing', or neither.")
        forms = [name for name in ("lines", "count", "table") if getattr(self, name) is not None]
        if len(forms) > 1:
            raise SceneError(f"fields '{forms[0]}' and '{forms[1]}' each give a whole spectrum. Remove one.")
        if not forms and self.width is None:
            raise SceneError("give a 'width', such as '40 nm'; or 'lines'; or a 'file' or a 'table'.")
        if self.table and (self.width is not None or self.shape != "gaussian"):
            raise SceneError("a table has its own shape and width. Remove 'shape' and 'width'.")
        if forms and self.shape != "gaussian":
            raise SceneError("field 'shape': each of several lines is a Gaussian. Remove 'shape', or give a 'table'.")
        if self.lines is not None and len({_is_length(line) for line in self.lines}) != 1:
            raise SceneError("field 'lines': give wavelengths, or else offsets in Hz, and at least one.")
        count = self.count or len(self.lines or ())
        if self.weights is not None and (len(self.weights) != count or not any(self.weights)):
            raise SceneError(f"field 'weights': give one for each of the {count} lines, and not all zero.")
        return self

    @property
    def mean_wavelength(self) -> float | None:
        """Weighted by power, in m; None if the spectrum only says how the light lies about the source's own."""
        if self.table:
            x, y = self.table.wavelengths, self.table.values
            moment = np.trapezoid(x * y, x) - np.diff(x) ** 2 @ np.diff(y) / 6  # exact, as x·y is a parabola
            return float(moment / np.trapezoid(y, x))
        if self.lines and _is_length(self.lines[0]):
            return float(np.average(self.lines, weights=self.weights)) if len(self.lines) > 1 else self.lines[0]
        return None

    def check_about(self, wavelength: float) -> None:
        """Refuse a spectrum that makes no sense about a source's wavelength.

        Args:
            wavelength: In vacuum, in m.
        """
        centre = self.mean_wavelength or wavelength
        if relative(self.width or 0.0, centre) > WIDEST[self.shape]:
            widest = units.pretty(WIDEST[self.shape] * centre, "length", 3)
            raise SceneError(
                f"field 'spectrum': a {self.shape} band at {units.pretty(centre, 'length')} can be at most {widest} "
                f"wide, not {_write(self.width or 0.0)}. Check the unit. For white light, give a 'range' or a 'table'."
            )
        if self.mean_wavelength:
            shortest, longest = self._extent()
            if not shortest * (1 - FARTHEST_OUTSIDE) <= wavelength <= longest * (1 + FARTHEST_OUTSIDE):
                low, high, own, mean = (units.pretty(one, "length") for one in (shortest, longest, wavelength, centre))
                raise SceneError(
                    f"field 'wavelength': {own} is far outside the 'spectrum', whose light runs from {low} to {high}. "
                    f"It is the wavelength that the table is aligned for: give one such as the mean, {mean}."
                )
        elif (self.lines or self.count) and np.abs(self._detunings(wavelength)).max() > WIDEST["flat"] / 2:
            raise SceneError("field 'spectrum': its lines lie too far from 'wavelength'. Check their unit.")

    def _extent(self) -> tuple[float, float]:
        """The shortest and the longest wavelength with light that counts."""
        if not self.table:
            return min(self.lines or ()), max(self.lines or ())
        wavelengths, values = _finer(self.table)
        running = np.concatenate([[0], np.cumsum(np.diff(wavelengths) * (values[1:] + values[:-1]))])
        shortest, longest = np.interp([FAINT_ENDS, 1 - FAINT_ENDS], running / running[-1], wavelengths)
        return shortest, longest

    def _detunings(self, wavelength: float) -> np.ndarray:
        """Those of its lines, in the order of `weights`."""
        if self.count:
            return (np.arange(self.count) - (self.count - 1) / 2) * relative(self.spacing or 0.0, wavelength)
        lines = np.array(self.lines)
        return wavelength / lines - 1 if _is_length(lines[0]) else lines * wavelength / SPEED_OF_LIGHT


@memoized(64)
def in_detuning(spectrum: SourceSpectrum, wavelength: float) -> Spectrum | None:
    """A spectrum in the detuning about a wavelength in m; None if all the light has just that wavelength."""
    if spectrum.table:
        return _per_frequency(spectrum.table, wavelength)
    if spectrum.lines or spectrum.count:
        return _lines(spectrum, wavelength)
    if not spectrum.width:
        return None
    fwhm = relative(spectrum.width, wavelength)
    if spectrum.shape != "flat":
        return GaussianLine(fwhm) if spectrum.shape == "gaussian" else LorentzianLine(fwhm)
    if _is_length(spectrum.width) and fwhm < 2:
        # λ = λ₀·(1 + x), so u = −x/(1 + x). Unlike λ₀/λ − 1, that keeps its digits in a narrow band.
        x = np.linspace(fwhm / 2, -fwhm / 2, 2 + int(fwhm / LONGEST_STEP))
        return Table(tuple((-x / (1 + x)).tolist()), tuple(((1 + x) ** 2).tolist()))
    return Table((-fwhm / 2, fwhm / 2), (1.0, 1.0))


def _lines(spectrum: SourceSpectrum, wavelength: float) -> Spectrum | None:
    detunings, places = np.unique(spectrum._detunings(wavelength), return_inverse=True)
    powers = np.bincount(places, spectrum.weights)
    detunings, shares = detunings[powers > 0], powers[powers > 0] / powers.sum()
    centre = spectrum.mean_wavelength or wavelength
    fwhm = relative(spectrum.width or 0.0, centre) * wavelength / centre
    if not detunings.any():
        return GaussianLine(fwhm) if fwhm else None
    return Lines(tuple(detunings.tolist()), tuple(shares.tolist()), fwhm)


def _finer(table: curves.Curve) -> tuple[np.ndarray, np.ndarray]:
    """The same curve, with no step longer than `LONGEST_STEP`."""
    logarithms = np.log(table.wavelengths)
    pieces = np.ceil(np.diff(logarithms) / LONGEST_STEP).clip(1)
    rows = np.concatenate([[0], np.cumsum(pieces)])
    wavelengths = np.exp(np.interp(np.arange(rows[-1] + 1), rows, logarithms))
    wavelengths[rows.astype(int)] = table.wavelengths
    return wavelengths, np.interp(wavelengths, table.wavelengths, table.values)


def _per_frequency(table: curves.Curve, wavelength: float) -> Table:
    wavelengths, values = (column[::-1] for column in _finer(table))
    ratios = wavelengths / wavelength
    return Table(tuple((1 / ratios - 1).tolist()), tuple((values / values.max() * ratios**2).tolist()))


def read_spectrum(value: Any) -> SourceSpectrum | None:
    """A spectrum in any of the forms that a user may write."""
    if value is None or isinstance(value, SourceSpectrum):
        return value
    if isinstance(value, Mapping):
        return SourceSpectrum(**_as_fields(value))
    if names_a_curve_file(value):
        return SourceSpectrum(table=curves.read_curve(value, is_fraction=False))
    if isinstance(value, str) and plain(value) == "none":
        return None
    if isinstance(value, str) and value.strip()[:1].isalpha():
        raise SceneError(
            f"{shown(value)} is not a spectrum. Write it like {{ shape = 'gaussian', width = '40 nm' }}, "
            "{ lines = ['532 nm', '633 nm'] } or { file = 'led.csv' }."
        )
    if not curves.is_list(value):
        return SourceSpectrum(width=value)
    if hasattr(value, "columns") or any(map(curves.is_list, value)):
        return SourceSpectrum(table=curves.read_curve(value, is_fraction=False))
    return SourceSpectrum(lines=list(value))


def _as_fields(given: Mapping[str, Any]) -> dict[str, Any]:
    """The fields of a `SourceSpectrum`, from a dict that may use other names, or hold the options of a curve."""
    fields = {OTHER_NAMES.get(name, name): value for name, value in plain_keys(given).items()}
    if len(fields) < len(given):
        raise SceneError("one of its fields is given twice, under two names. Remove one.")
    if "wavelengths" in fields and not curves.is_list(fields["wavelengths"]):
        raise SceneError("a band is centred on the source's own 'wavelength'. Give it there, outside 'spectrum'.")
    if "wavelengths" in fields and not fields.keys() & {"values", "lines"}:
        fields["lines"] = fields.pop("wavelengths")
    if "values" in fields and fields.keys() & {"lines", "count"} and "weights" not in fields:
        fields["weights"] = fields.pop("values")
    if "spacing" in fields and "count" not in fields and units.is_bare(fields.get("lines")):
        fields["count"] = fields.pop("lines")
    options = {name: fields.pop(name) for name in curves.OPTIONS if fields.get(name) is not None}
    if options.keys() == {"range"}:
        if pick(_SHAPES, fields.pop("shape", "flat"), "shape") != "flat":
            raise SceneError("field 'range' gives a flat band. For another shape, give 'width'.")
        with about("field 'range'"):
            fields["table"] = curves.Curve(np.array(curves.read_range(options["range"])), np.ones(2))
    elif options:
        fields["table"] = curves.read_curve(options["table"] if options.keys() == {"table"} else options, False)
    return fields


SpectrumField = Annotated[SourceSpectrum | None, BeforeValidator(read_spectrum)]
