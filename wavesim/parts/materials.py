"""Transparent materials and their dispersion."""

import functools
import math
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from wavesim import units
from wavesim.errors import SceneError
from wavesim.parts.catalogue import built_in, look_up
from wavesim.schema.model import Model
from wavesim.schema.quantities import Number, Wavelength, several


class Sellmeier(Model):
    """n² = a + Σ b·λ²/(λ² − c), with λ in µm."""

    a: Number = 1.0
    b: tuple[Number, ...] = ()
    c: tuple[Number, ...] = ()

    @model_validator(mode="after")
    def _paired(self) -> "Sellmeier":
        if len(self.b) != len(self.c):
            raise SceneError(f"b has {len(self.b)} terms and c has {len(self.c)}. Give one c for each b.")
        return self

    def indices(self, wavelength: float) -> tuple[float, float]:
        """The phase index n and the group index n − λ dn/dλ."""
        return _indices(self.a, self.b, self.c, wavelength)


@functools.lru_cache(maxsize=64)
def _indices(a: float, bs: tuple[float, ...], cs: tuple[float, ...], wavelength: float) -> tuple[float, float]:
    square = (wavelength / units.um) ** 2
    n_squared, dispersion = a, 0.0
    for b, c in zip(bs, cs, strict=True):
        gap = square - c or 1e-100
        n_squared += b * square / gap
        dispersion += b * c * square / (gap * gap)
    if not 1 <= n_squared < 100:
        raise SceneError(
            f"field 'material': n² is {n_squared:.4g} at {units.pretty(wavelength, 'length')}. "
            "Check the coefficients, which take λ in µm."
        )
    n = math.sqrt(n_squared)
    return n, n + dispersion / n


class Material(Model):
    ordinary: Sellmeier
    extraordinary: Sellmeier | None = None
    """For a uniaxial crystal."""
    range: Annotated[tuple[Wavelength, Wavelength], several("shortest", "longest")] | None = None
    source: str = ""

    def indices(self, wavelength: float, extraordinary: bool = False) -> tuple[float, float]:
        """The phase and group index."""
        if self.range and not self.range[0] <= wavelength <= self.range[1]:
            low, high, used = (units.pretty(value, "length") for value in (*self.range, wavelength))
            raise SceneError(
                f"field 'material': its formula holds from {low} to {high}, and the light is {used}. "
                "Choose another material, or give its refractive index as a number."
            )
        return (self.extraordinary if extraordinary and self.extraordinary else self.ordinary).indices(wavelength)


def _material(value: Any) -> Any:
    if units.is_bare(value):
        n = units.parse(value, "number")
        if not 1 <= n < 10:
            raise SceneError(f"a refractive index of {n:g} is not from 1 to 10.")
        return {"ordinary": {"a": n * n}}
    return look_up("material", value) if isinstance(value, str) else value


def _glass(value: Material) -> Material:
    if value.extraordinary:
        raise SceneError("it is birefringent, and this part needs a glass. For a crystal, use a beam_displacer.")
    return value


def _crystal(value: Material) -> Material:
    if not value.extraordinary:
        raise SceneError("it is not birefringent. Choose a crystal, such as 'calcite', 'quartz' or 'YVO4'.")
    return value


GlassField = Annotated[Material, BeforeValidator(_material), AfterValidator(_glass)]
"""A name from the catalogue, a refractive index, or a table of coefficients."""
CrystalField = Annotated[Material, BeforeValidator(_material), AfterValidator(_crystal)]


def material(name: str) -> Any:
    """The default of a material field, read from the catalogue when first needed."""
    return Field(
        default_factory=functools.cache(
            lambda: Material(**next(one["materials"] for one in built_in() if "materials" in one)[name])
        )
    )
