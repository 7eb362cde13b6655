"""The fields that give a lens its shape, and how wide such a lens can be."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, PlainValidator

from wavesim import units
from wavesim.errors import SceneError, shown
from wavesim.optics.surfaces import Surface
from wavesim.schema.model import Model, plain
from wavesim.schema.quantities import Number, quantity

FLAT = ("flat", "plano", "inf", "infinity", "infinite")
"""The words for a surface with no curvature."""
MOST_SURFACES = 40
"""More than a zoom lens has."""
SAME_WIDTH = 1e-3
"""Widths that differ by this share are one: a rounded diameter still fits, and rims do not cut a beam twice."""
SEARCH_POINTS, SEARCH_ROUNDS = 256, 4
"""The edge of a lens is found to one part in 256⁴."""

_read_length = quantity("length", -1e9, 1e9, bare=20, usual="mm")[0].func


def read_radius(value: Any) -> float:
    """A radius of curvature in m; infinite for "flat"."""
    if (isinstance(value, str) and plain(value) in FLAT) or (isinstance(value, float) and math.isinf(value)):
        return math.inf
    radius = _read_length(value)  # type: ignore[call-arg]
    if abs(radius) < units.nm:
        raise SceneError(f"a radius of {shown(value)} is too small. For a plane, write 'flat'.")
    return radius


def _write_radius(radius: float) -> Any:
    return "flat" if math.isinf(radius) else units.write(radius, "length")


def listed(value: Any) -> Any:
    """A list of one, for a value that is not a list already."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    return value if isinstance(value, list | tuple) else [value]


Radius = Annotated[float, PlainValidator(read_radius), PlainSerializer(_write_radius)]
"""A length of either sign, or "flat", which is held as infinity."""
ONE_OR_MORE = BeforeValidator(listed)
"""Lets one value stand for a list of one."""


class Asphere(Model):
    """The terms a2·r² + a4·r⁴ + … that are added to a conic's sag. As in data sheets, r and the sag are in mm.

    Args:
        a2: In mm⁻¹. Default: 0.
        a4: In mm⁻³. Default: 0.
        a6: In mm⁻⁵. Default: 0.
        a8: In mm⁻⁷. Default: 0.
        a10: In mm⁻⁹. Default: 0.
        a12: In mm⁻¹¹. Default: 0.
        a14: In mm⁻¹³. Default: 0.
        a16: In mm⁻¹⁵. Default: 0.
    """

    a2: Number = 0.0
    a4: Number = 0.0
    a6: Number = 0.0
    a8: Number = 0.0
    a10: Number = 0.0
    a12: Number = 0.0
    a14: Number = 0.0
    a16: Number = 0.0

    def in_si_units(self) -> tuple[float, ...]:
        """A₂, A₄, …, up to the last that is not zero."""
        terms = [getattr(self, name) * units.mm ** (1 - int(name[1:])) for name in type(self).model_fields]
        while terms and not terms[-1]:
            terms.pop()
        return tuple(terms)


def _read_terms(value: Any) -> Any:
    if not isinstance(value, dict | Asphere):
        raise SceneError(f"{shown(value)} does not name its terms. Write them like {{ a4 = 1.2e-6, a6 = -3e-10 }}.")
    return value


AsphereField = Annotated[Asphere, BeforeValidator(_read_terms)]


def for_each_surface(field: str, value: Any, radii: Any, nothing: Any) -> Any:
    """A list with an entry for each surface. One value goes to the only curved one, and the others get `nothing`."""
    radii = listed(radii)
    if isinstance(value, list | tuple | np.ndarray):
        return [*value, *[nothing] * (len(radii) - len(value))]
    curved = [math.isfinite(read_radius(radius)) for radius in radii]
    if sum(curved) != 1 and value != nothing:
        raise SceneError(f"field '{field}': one value does not say which surface. Give a list, with one for each.")
    return [value if is_curved else nothing for is_curved in curved]


def surfaces_of(
    radii: Sequence[float], conic: Sequence[float], aspheric: Sequence[Asphere], cylindrical: bool
) -> tuple[Surface, ...]:
    """One for each radius. Where the other lists end early, the surfaces are spheres."""
    return tuple(
        Surface(
            curvature=1 / radius,
            conic=conic[index] if index < len(conic) else 0.0,
            aspheric=aspheric[index].in_si_units() if index < len(aspheric) else (),
            sweep=0.0 if cylindrical else None,
        )
        for index, radius in enumerate(radii)
    )


def widest(surfaces: Sequence[Surface], thickness: Sequence[float], wanted: float) -> float:
    """The radius, up to `wanted`, at which a surface ends or two of them meet. In m."""
    inside, outside = 0.0, wanted
    for _ in range(SEARCH_ROUNDS):
        radii = np.linspace(inside, outside, SEARCH_POINTS + 1)
        sags = np.array([surface.sag(radii) for surface in surfaces])
        fits = np.isfinite(sags).all(axis=0) & (np.diff(sags, axis=0).T + thickness >= 0).all(axis=1)
        if fits.all():
            return outside
        first = int(np.argmin(fits))
        inside, outside = float(radii[first - 1]), float(radii[first])
    return inside
