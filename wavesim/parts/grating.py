"""A ruled or holographic grating, each of whose orders is a path.

    t(x) = Σ_m i^|m| √η_m · exp(2πi·m·x/period)

Along the surface, order m has the arriving direction plus m·λ/period across the grooves. That is the grating equation
(Hecht, Optics, chapter 10), and written so it holds out of the plane of incidence too.

A data sheet gives the efficiencies η_m but no phases. The factor i^|m| is that of a thin phase grating (Goodman,
Introduction to Fourier Optics, chapter 4), and makes a grating with two orders a unitary beam splitter.
"""

import math
import re
from collections.abc import Iterable
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import BeforeValidator, PlainSerializer, model_validator

from wavesim import units
from wavesim.errors import SceneError, about, shown
from wavesim.optics.geometry import Plane, Vector
from wavesim.optics.orders import diffracted
from wavesim.optics.ray import Ray
from wavesim.parts.aiming import Aimed
from wavesim.parts.base import Exits, Idealization, Turnable
from wavesim.schema.model import plain
from wavesim.schema.quantities import OrNone, Wavelength, quantity

HIGHEST_ORDER = 999
"""Echelles are used in orders of a few hundred at most."""
SUM_ROUNDING = 1e-9
"""Efficiencies may add up to this much more than 1."""

_DENSITY = re.compile(r"(.*?)\s*(?:lines?|grooves?|l|g|gr)?\s*(?:/|\bper\b)\s*(\w+)", re.IGNORECASE)


class Efficiency(NamedTuple):
    """The share of the power that goes into one order.

    Attributes:
        order: m.
        size: η_m, from 0 to 1.
    """

    order: int
    size: float

    @property
    def name(self) -> str:
        """The last step of its address."""
        return plain(self.order)


RONCHI_RULING = Efficiency(-1, 1 / math.pi**2), Efficiency(0, 0.25), Efficiency(1, 1 / math.pi**2)
"""The middle orders of equal open and opaque bars: η_m = (sinc(m/2)/2)²."""


def _read_period(value: Any) -> Any:
    """A density of grooves, such as "600 lines/mm", as a length. Anything else is left as it is."""
    density = _DENSITY.fullmatch(value.strip()) if isinstance(value, str) else None
    if density is None:
        return value
    count = units.parse(density[1], "number")
    if count <= 0:
        raise SceneError(f"{shown(value)} must be greater than zero.")
    return units.parse(f"1 {density[2]}", "length") / count


def _read_efficiency(key: Any, value: Any) -> Efficiency:
    # An address turns "-1" into "_1".
    number = re.fullmatch(r"(?:order_)?([-+_]?\d{1,9})", str(key).strip().lower().replace("−", "-"))
    if number is None or abs(order := int(number[1].replace("_", "-"))) > HIGHEST_ORDER:
        raise SceneError(f"{shown(key)} is not an order. Give a whole number up to ±{HIGHEST_ORDER}, such as '-1'.")
    with about(f"order {order}"):
        size = units.parse(value, "number")
        if not 0 <= size <= 1:
            raise SceneError(f"{shown(value)} is not a fraction of the power. Write it like 0.7 or '70 %'.")
    return Efficiency(order=order, size=size)


def _read_efficiencies(value: Any) -> tuple[Efficiency, ...]:
    if isinstance(value, str) and plain(value) == "ronchi":
        return RONCHI_RULING
    if not isinstance(value, dict) or not value:
        raise SceneError(f'{shown(value)} is not a table of orders, such as {{ "0" = 0.1, "1" = 0.7 }}.')
    entries = sorted(_read_efficiency(key, size) for key, size in value.items())
    if len({entry.order for entry in entries}) < len(entries):
        raise SceneError("an order is given twice. Remove one.")
    total = sum(entry.size for entry in entries)
    if total > 1 + SUM_ROUNDING:
        raise SceneError(f"they add up to {total:.6g}, and a grating cannot add light. Lower them to 1 in all.")
    return tuple(entries)


def _write_efficiencies(entries: tuple[Efficiency, ...]) -> dict[str, float]:
    return {str(entry.order): entry.size for entry in entries}


Period = Annotated[float, *quantity("length", 1e-12, 100, bare=0.1, usual="lines/mm"), BeforeValidator(_read_period)]
Efficiencies = Annotated[
    tuple[Efficiency, ...], BeforeValidator(_read_efficiencies), PlainSerializer(_write_efficiencies)
]


class Grating(Turnable, Aimed):
    """A grating: sin β = sin α + m·λ/period. Order m leaves by the port "order_m", such as "order_1" or "order_-1".

    It works from both sides, and treats all polarizations alike. Light in no order that can leave is absorbed.

    Args:
        period: From one groove to the next, in m; or their density, such as "600 lines/mm". Required.
        reflective: Whether it reflects. `turn` then aims its order 0. Default: False.
        efficiencies: The fraction of the power in each order, such as {"0": 0.1, "1": 0.7}. Orders that are not
            listed are dark. "ronchi" is 1/4 in order 0 and 1/π² in each of orders ±1. Default: "ronchi".
        angle: The direction across the grooves, toward which positive orders turn, from x′ toward y′, in rad.
            Default: 0.
        design_wavelength: The wavelength on whose orders the parts `after` it are centred, in m. Default: none, for
            that of the beam on which the grating was placed.
    """

    type: ClassVar = "grating"
    default_turn: ClassVar = math.pi

    period: Period
    reflective: bool = False
    efficiencies: Efficiencies = RONCHI_RULING
    design_wavelength: OrNone[Wavelength] = None

    @model_validator(mode="after")
    def _turns_a_reflection(self) -> "Grating":
        if self.turn is not None and not self.reflective:
            raise SceneError("field 'turn' aims a reflection. Set reflective = true, or give 'normal' or 'tilt'.")
        return self

    @property
    def ports(self) -> tuple[str, ...]:  # type: ignore[override]
        """The names of the ways out, "order_0" first."""
        return tuple(f"order_{order}" for order in self._orders_with_ports)

    @property
    def _orders_with_ports(self) -> list[int]:
        return list(dict.fromkeys([0, 1, -1, *(entry.order for entry in self.efficiencies)]))

    def idealizations(self) -> Iterable[Idealization]:
        yield Idealization("the same efficiencies at every angle, wavelength and polarization", ("tilt", "wavelength"))

    def default_normal(self, direction: Vector) -> Vector:
        return super().default_normal(direction) if self.reflective else direction

    def chief(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        stretch = (self.design_wavelength or ray.wavelength) / ray.wavelength
        for order in self._orders_with_ports:
            if out := self._leaving(ray, pose, order * stretch / self.period):
                yield f"order_{order}", out

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        for order, efficiency in self.efficiencies:
            if efficiency and (out := self._leaving(ray, pose, order / self.period)):
                yield f"order_{order}", out.scaled(1j ** (abs(order) % 4) * math.sqrt(efficiency))

    def _leaving(self, ray: Ray, pose: Plane, frequency: float) -> Ray | None:
        """The order of this spatial frequency, in cycles/m; None if it is evanescent."""
        plane = pose.rolled(self.angle)
        x, _ = plane.local(ray.frame.at)
        out = diffracted(ray, plane, (frequency, 0.0), cycles=frequency * x)
        return out.reflect(pose) if out and self.reflective else out
