"""A filter as its data sheet gives it. It multiplies the field by √T, with

    T(λ) = T_blocked + (T_peak − T_blocked)·f(λ′),      T_blocked = 10^(−blocking)

where f runs from 0 to 1, or with a measured T(λ′). An interference filter that is tilted by θ moves toward the blue
(Macleod, Thin-Film Optical Filters), so that it treats λ as it would treat λ′ square on:

    λ′ = λ/√(1 − sin²θ/n_eff²)
"""

import math
from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, Literal

from pydantic import model_validator

from wavesim import units
from wavesim.errors import SceneError
from wavesim.optics.geometry import Plane
from wavesim.optics.ray import Ray
from wavesim.parts.base import Exits, Idealization, Part
from wavesim.parts.coatings import angle_of_incidence
from wavesim.parts.curves import Curve, FractionOrCurve, beyond_its_ends, curve_edges
from wavesim.schema.model import plain_keys
from wavesim.schema.quantities import KEYWORD, OrNone, Wavelength, quantity

OTHER_NAMES = {"center": "centre", "fwhm": "width", "bandwidth": "width", "file": "transmission"}
RISE = 2 * math.asin(0.8) / math.pi
"""An edge is half a period of a sine. It climbs from 10 to 90 % within this share of its whole length."""
BAND_EDGES = {"gaussian": (1, 2.5), "lorentzian": (0.5, 2, 8, 32, 128, 512)}
"""In widths, to either side of the centre: the ends of the stretches within which each shape has one scale."""
NOTICEABLE_CHANGE = 0.01
"""Of the peak transmission. No data sheet is closer, so a smaller change across a beam's angles is not warned of."""

_Width = Annotated[float, *quantity("length", 1e-18, 1, bare=1e-3, usual="nm")]
_EdgeWidth = Annotated[float, *quantity("length", 0, 1, bare=1e-3, usual="nm")]


class Filter(Part):
    """A thin filter that passes a band, the long or the short wavelengths, or what a measured curve says.

    `Filter(centre="810 nm", width="3 nm", transmission=0.9)`. With `transmission` alone, it is a neutral density.

    Args:
        centre: Of the band that it passes, in m. It may be written `center`. Default: none.
        width: The band's full width at half maximum, in m. It may be written `fwhm`. Default: none.
        shape: The band's, against wavelength: "flat", "gaussian" or "lorentzian". Default: "flat".
        cut_on: It passes longer wavelengths than this, at which it passes half its peak, in m. Default: none.
        cut_off: It passes shorter wavelengths than this, in m. Default: none.
        edge_width: That in which an edge, or the side of a flat band, climbs from 10 to 90 %, in m. Default: 0.
        transmission: The fraction of the power at its peak; or the whole curve against wavelength, as a file's name
            or as rows [wavelength, fraction]. Default: 1.
        blocking: The optical density outside its band: 4 lets 1e-4 through. Default: none, which lets nothing through.
        effective_index: n_eff of an interference filter, which moves it toward the blue as it is tilted. Default:
            none, for a filter that is the same at any angle, as coloured glass is.
    """

    type: ClassVar = "filter"
    not_fields: ClassVar = {
        "wavelength": "Give 'centre' and 'width', or 'cut_on', or 'cut_off'.",
        **dict.fromkeys(("od", "optical_density"), "Give 'blocking'; or, for a neutral density, 'transmission'."),
    }

    centre: OrNone[Wavelength] = None
    width: OrNone[_Width] = None
    shape: Annotated[Literal["flat", "gaussian", "lorentzian"], KEYWORD] = "flat"
    cut_on: OrNone[Wavelength] = None
    cut_off: OrNone[Wavelength] = None
    edge_width: _EdgeWidth = 0.0
    transmission: FractionOrCurve = 1.0
    blocking: OrNone[Annotated[float, *quantity("number", 0, 30)]] = None
    effective_index: OrNone[Annotated[float, *quantity("number", 1.01, 10)]] = None

    def __init__(self, /, **fields: Any) -> None:
        spelt = {OTHER_NAMES.get(name, name): value for name, value in plain_keys(fields).items()}
        if len(spelt) < len(fields):
            raise SceneError("a field is given twice, under two names. Use 'centre', 'width' and 'transmission'.")
        super().__init__(**spelt)

    @model_validator(mode="after")
    def _one_band(self) -> "Filter":
        if (self.centre is None) != (self.width is None):
            raise SceneError("give both of the fields 'centre' and 'width', or neither.")
        if self.centre and (self.cut_on or self.cut_off):
            raise SceneError("give its band by 'centre' and 'width', or by 'cut_on' and 'cut_off', and not by both.")
        if self.centre and self.width and self.width >= 2 * self.centre:
            raise SceneError("field 'width': the band would reach below a wavelength of zero. Check its unit.")
        if self.shape != "flat" and (self.edge_width or not self.centre):
            raise SceneError(f"field 'shape': a {self.shape} band has a 'centre' and a 'width', and no 'edge_width'.")
        low, high = self._band
        if low >= high:
            raise SceneError("field 'cut_on' must be shorter than 'cut_off': it passes the light between them.")
        if self.edge_width > RISE * (high - low):
            most = units.pretty(RISE * (high - low), "length", 3)
            raise SceneError(f"field 'edge_width': beyond {most}, the band would not reach its peak. Lower it.")
        has_band = bool(self.centre or self.cut_on or self.cut_off)
        if isinstance(self.transmission, Curve):
            if has_band or self.edge_width or self.blocking is not None:
                raise SceneError("field 'transmission' is a whole curve. Remove its band, 'edge_width' and 'blocking'.")
        elif not has_band and (self.edge_width or self.blocking is not None):
            raise SceneError("it has no band. Give 'centre' and 'width', or 'cut_on', or 'cut_off'.")
        elif self._leak > self.transmission:
            raise SceneError("field 'blocking': it would pass more outside its band than inside. Raise it.")
        return self

    @property
    def _band(self) -> tuple[float, float]:
        """The wavelengths at which it passes half its peak, square on. One that it lacks is infinite."""
        if self.centre and self.width:
            return self.centre - self.width / 2, self.centre + self.width / 2
        return self.cut_on or -math.inf, self.cut_off or math.inf

    @property
    def _leak(self) -> float:
        return 0.0 if self.blocking is None else 10**-self.blocking

    def transmission_at(self, wavelength: float, incidence: float = 0.0) -> float:
        """The fraction of the power that it passes.

        Args:
            wavelength: In vacuum, in m.
            incidence: The angle between the light and its normal, in rad. Default: 0.
        """
        square_on = wavelength / _blue_shift(incidence, self.effective_index)
        if isinstance(self.transmission, Curve):
            return self.transmission.at(square_on)
        return self._leak + (self.transmission - self._leak) * self._profile(square_on)

    def _profile(self, wavelength: float) -> float:
        """f(λ)."""
        low, high = self._band
        if self.shape == "flat":
            return self._edge(wavelength - low) * self._edge(high - wavelength)
        x = (2 * wavelength - low - high) / (high - low)  # ±1 at half the peak
        return 2 ** -(x * x) if self.shape == "gaussian" else 1 / (1 + x * x)

    def _edge(self, inside: float) -> float:
        """f at this distance inside an edge, in m."""
        length = self.edge_width / RISE
        if abs(inside) < length / 2:
            return (1 + math.sin(math.pi * inside / length)) / 2
        return 0.5 if inside == 0 else float(inside > 0)

    def spectral_edges(self, shortest: float, longest: float, incidence: float) -> Iterable[float]:
        shift = _blue_shift(incidence, self.effective_index)
        if isinstance(self.transmission, Curve):
            edges = set(curve_edges(self.transmission, shortest / shift, longest / shift))
        elif self.centre and self.width and self.shape != "flat":
            edges = {self.centre + side * reach * self.width for side in (-1, 1) for reach in BAND_EDGES[self.shape]}
        else:
            edges = {middle + side * self.edge_width / RISE / 2 for middle in self._band for side in (-1, 1)}
        return sorted(edge * shift for edge in edges if shortest < edge * shift < longest)

    def chief(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        yield "transmitted", ray  # later parts stand on the line of the beam, even if this wavelength is stopped

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        yield "transmitted", ray.scaled(math.sqrt(self.transmission_at(ray.wavelength, angle_of_incidence(ray, face))))

    def idealizations(self) -> Iterable[Idealization]:
        yield Idealization("no thickness, no phase and no reflection: what it does not pass is absorbed")
        if self.effective_index is None:
            yield Idealization("the same at every angle", ("tilt",), "give 'effective_index'")
        else:
            yield Idealization("the same for s and p light")
        if self._band != (-math.inf, math.inf):
            if self.shape == "flat" and not self.edge_width:
                yield Idealization("perfectly steep edges", ("wavelength",), "give 'edge_width'")
            if self.blocking is None:
                yield Idealization("no leak outside its band", remedy="give 'blocking'")

    def cautions(self, ray: Ray, pose: Plane, accuracy: float) -> Iterable[str]:
        incidence = angle_of_incidence(ray, pose)
        shift = _blue_shift(incidence, self.effective_index)
        yield from beyond_its_ends(self.transmission, "transmission", ray.wavelength / shift)
        if self.effective_index is None:
            return
        peak = self.transmission.values.max() if isinstance(self.transmission, Curve) else self.transmission
        passed = self.transmission_at(ray.wavelength, incidence)
        # Three plane waves that have the beam's mean square angles, along the plane of incidence and across it.
        step = math.sqrt(3) * ray.beam.cone()[1] / ray.beam.sigmas
        angles = (incidence - step, 1 / 6), (incidence + step, 1 / 6), (math.hypot(incidence, step), 1 / 3)
        change = sum(share * (self.transmission_at(ray.wavelength, angle) - passed) for angle, share in angles)
        if abs(change) > max(accuracy, NOTICEABLE_CHANGE) * peak:
            yield (
                "the beam's spread of angles changes what it passes, which is left out: all the light is treated as "
                "the central ray is. Put it in a collimated beam."
            )


def _blue_shift(incidence: float, effective_index: float | None) -> float:
    """The factor by which a tilt shortens the wavelengths of a filter's features."""
    return math.sqrt(1 - (math.sin(incidence) / effective_index) ** 2) if effective_index else 1.0
