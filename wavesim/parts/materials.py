"""Transparent materials and their dispersion, by Sellmeier's equation (Born and Wolf, Principles of Optics).

    n² = a + Σ b·λ²/(λ² − c),      n_group = n − λ dn/dλ = n + (1/n) Σ b·c·λ²/(λ² − c)²

λ is the wavelength in vacuum, in µm, as catalogues give it.
"""

import math
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from wavesim import units
from wavesim.errors import SceneError
from wavesim.parts.catalogue import built_in, look_up
from wavesim.schema.model import Model
from wavesim.schema.quantities import Number, OrNone, Wavelength, several
from wavesim.shortcuts import memoized

HIGHEST_INDEX = 10
"""No optical material comes near it, so a larger one is a slip in the coefficients."""
_AT_RESONANCE = 1e-100  # stands for λ² − c = 0, so that the index is refused as too large


class Sellmeier(Model):
    """One refractive index as a function of wavelength: n² = a + Σ b·λ²/(λ² − c), with λ in µm.

    Args:
        a: The constant term. Default: 1.
        b: The strength of each resonance. Default: none.
        c: The square of each resonance's wavelength, in µm². Default: none.
    """

    a: Number = 1.0
    b: tuple[Number, ...] = ()
    c: tuple[Number, ...] = ()

    @model_validator(mode="after")
    def _paired(self) -> "Sellmeier":
        if len(self.b) != len(self.c):
            raise SceneError(f"b has {len(self.b)} terms and c has {len(self.c)}. Give one c for each b.")
        return self

    def indices(self, wavelength: float) -> tuple[float, float]:
        """The phase index n and the group index n − λ dn/dλ.

        Args:
            wavelength: In vacuum, in m.
        """
        square = (wavelength / units.um) ** 2
        n_squared, dispersion = self.a, 0.0
        for b, c in zip(self.b, self.c, strict=True):
            gap = square - c or _AT_RESONANCE
            n_squared += b * square / gap
            dispersion += b * c * square / (gap * gap)
        if not 1 <= n_squared < HIGHEST_INDEX**2:
            raise SceneError(
                f"field 'material': n² is {n_squared:.4g} at {units.pretty(wavelength, 'length')}. "
                "Check the coefficients, which take λ in µm."
            )
        n = math.sqrt(n_squared)
        return n, n + dispersion / n


class Material(Model):
    """A glass or a uniaxial crystal. A part's `material` takes one, a name from the catalogue, or a refractive index.

    Args:
        ordinary: The coefficients {"a": ..., "b": [...], "c": [...]} of n² = a + Σ b·λ²/(λ² − c), with λ in µm.
            Required.
        extraordinary: The same for a crystal's extraordinary index. Default: none, for a glass.
        range: The shortest and the longest wavelength at which they hold, in m. Others are refused. Default: none.
        source: Where the figures come from. Default: "".
    """

    ordinary: Sellmeier
    extraordinary: OrNone[Sellmeier] = None
    range: OrNone[Annotated[tuple[Wavelength, Wavelength], several("shortest", "longest")]] = None
    source: str = ""

    def indices(self, wavelength: float, extraordinary: bool = False) -> tuple[float, float]:
        """The phase index and the group index.

        Args:
            wavelength: In vacuum, in m.
            extraordinary: Whether for light that is polarized along a crystal's optic axis. Default: False.
        """
        if self.range and not self.range[0] <= wavelength <= self.range[1]:
            low, high, used = (units.pretty(value, "length") for value in (*self.range, wavelength))
            raise SceneError(
                f"field 'material': its formula holds from {low} to {high}, and the light is {used}. "
                "Choose another material, or give its refractive index as a number."
            )
        formula = self.extraordinary if extraordinary and self.extraordinary else self.ordinary
        return formula.indices(wavelength)

    def index(self, wavelength: float) -> complex:
        """The complex index n + ik; a crystal's ordinary one.

        Args:
            wavelength: In vacuum, in m.
        """
        return complex(self.indices(wavelength)[0])

    def attenuation(self, wavelength: float, length: float) -> float:
        """The factor exp(−2πk·length/λ) by which absorption in the bulk multiplies the amplitude.

        Args:
            wavelength: In vacuum, in m.
            length: Along the ray, in m.
        """
        return math.exp(-math.tau * self.index(wavelength).imag * length / wavelength)


def _read_material(value: Any) -> Any:
    if units.is_bare(value):
        n = units.parse(value, "number")
        if not 1 <= n < HIGHEST_INDEX:
            raise SceneError(f"a refractive index of {n:g} is not from 1 to {HIGHEST_INDEX}.")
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


MaterialField = Annotated[Material, BeforeValidator(_read_material)]
"""Any material."""
GlassField = Annotated[Material, BeforeValidator(_read_material), AfterValidator(_glass)]
"""A name from the catalogue, a refractive index, or a dict of coefficients."""
CrystalField = Annotated[Material, BeforeValidator(_read_material), AfterValidator(_crystal)]
"""The same, for a material with two indices."""


def default_material(name: str) -> Any:
    """The default of a material field: a built-in one, which is read from the catalogue when it is first needed."""
    return Field(default_factory=lambda: _built_in_material(name))


@memoized()
def _built_in_material(name: str) -> Material:
    materials = next(catalogue["materials"] for catalogue in built_in() if "materials" in catalogue)
    return Material(**materials[name])
