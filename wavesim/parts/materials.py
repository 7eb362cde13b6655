"""Materials and their dispersion, by Sellmeier's equation (Born and Wolf, Principles of Optics).

    n² = a + Σ b·λ²/(λ² − c),      n_group = n − λ dn/dλ = n + (1/n) Σ b·c·λ²/(λ² − c)²

λ is the wavelength in vacuum, in µm, as catalogues give it. `dispersion` has the other forms of an index, which may
be complex: n + ik. Over a length L, k multiplies the amplitude by exp(−2πkL/λ).
"""

import math
import os
import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from wavesim import units
from wavesim.errors import SceneError, about, shown
from wavesim.parts.catalogue import built_in, entries, look_up, names_an_index_file
from wavesim.parts.dispersion import Dispersion, Range, check_range
from wavesim.parts.index_database import look_up_page, read_index_file
from wavesim.schema.model import Model, plain_keys
from wavesim.schema.quantities import Number, OrNone, complex_number
from wavesim.shortcuts import memoized

HIGHEST_INDEX = 10
"""No optical material comes near it, so a larger one is a slip in the coefficients."""
OPAQUE = 1e-3
"""A piece of material with a larger k is opaque: at 633 nm, a millimetre of it passes 2e-9 of the power."""
_AT_RESONANCE = 1e-100  # stands for λ² − c = 0, so that the index is refused as too large
_COMPLEX_INDEX = re.compile(r"[-+\d.,eE ()]+[ijIJ][ )]*")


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

    @property
    def absorbs(self) -> bool:
        """It does not."""
        return False

    def extinction(self, wavelength: float) -> float:
        """k, which is 0.

        Args:
            wavelength: In vacuum, in m.
        """
        return 0.0


def _read_index(value: Any) -> Sellmeier | Dispersion:
    if isinstance(value, Sellmeier | Dispersion):
        return value
    if not isinstance(value, dict):  # it is written as a whole material would be
        return Material.model_validate(_read_material(value)).ordinary
    fields = plain_keys(value)
    return Dispersion(**fields) if fields.keys() & Dispersion.model_fields.keys() else Sellmeier(**fields)


def _write_index(index: Sellmeier | Dispersion) -> Any:
    return index.given()


Index = Annotated[Sellmeier | Dispersion, PlainValidator(_read_index), PlainSerializer(_write_index)]


class Material(Model):
    """A glass, a metal or a uniaxial crystal.

    A part's `material` takes one of these, a name from the catalogue, an index such as 1.5 or "1.45+7.54i", a .yml
    file from refractiveindex.info, or the "shelf/book/page" under which that database keeps it.

    Args:
        ordinary: The coefficients {"a": ..., "b": [...], "c": [...]} of n² = a + Σ b·λ²/(λ² − c), with λ in µm; the
            fields of a `Dispersion`; or an index, a file or a page, as above. Required.
        extraordinary: The same for a crystal's extraordinary index. Default: none, for a glass.
        range: The shortest and the longest wavelength at which they hold, in m. Others are refused. Default: none.
        source: Where the figures come from. Default: "".
    """

    ordinary: Index
    extraordinary: OrNone[Index] = None
    range: OrNone[Range] = None
    source: str = ""

    @property
    def absorbs(self) -> bool:
        """Whether it has a k at any wavelength."""
        return self.ordinary.absorbs

    def indices(self, wavelength: float, extraordinary: bool = False) -> tuple[float, float]:
        """The phase index and the group index, for light that goes through it. An opaque material is refused.

        Args:
            wavelength: In vacuum, in m.
            extraordinary: Whether for light that is polarized along a crystal's optic axis. Default: False.
        """
        check_range(wavelength, self.range)
        formula = self.extraordinary if extraordinary and self.extraordinary else self.ordinary
        n, n_group = formula.indices(wavelength)
        k = formula.extinction(wavelength)
        if n < 1 or k > OPAQUE:
            raise SceneError(
                f"field 'material': its index is {n:.3g}+{k:.3g}i at {units.pretty(wavelength, 'length')}, so it is "
                "no clear glass. Use it as a layer or the substrate of a coating."
            )
        return n, n_group

    def index(self, wavelength: float) -> complex:
        """The complex index n + ik; a crystal's ordinary one.

        Args:
            wavelength: In vacuum, in m.
        """
        check_range(wavelength, self.range)
        return complex(self.ordinary.indices(wavelength)[0], self.ordinary.extinction(wavelength))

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
    if isinstance(value, complex) or (isinstance(value, str) and _COMPLEX_INDEX.fullmatch(value)):
        index = complex_number(value.lower() if isinstance(value, str) else value)
        return {"ordinary": Dispersion(n=index.real, k=index.imag)}
    if isinstance(value, os.PathLike) or names_an_index_file(value):
        fields = read_index_file(Path(value))
        with about(str(value)):
            return Material(**fields)
    if isinstance(value, str):
        names_a_page = value.count("/") == 2 and value not in entries("materials")
        return look_up_page(value) if names_a_page else look_up("material", value)
    if not isinstance(value, dict | Material):
        raise SceneError(f"{shown(value)} is not a material. Give a name, an index such as '1.45+7.54i', or a file.")
    return value


def is_written_as_material(text: str) -> bool:
    """Whether it is a complex index, a file or a page of the database, and so no name from the catalogue."""
    return bool(_COMPLEX_INDEX.fullmatch(text)) or names_an_index_file(text) or text.count("/") == 2


def _glass(value: Material) -> Material:
    if value.extraordinary:
        raise SceneError("it is birefringent, and this part needs a glass. For a crystal, use a beam_displacer.")
    return value


def _crystal(value: Material) -> Material:
    if not value.extraordinary:
        raise SceneError(
            "it is not birefringent: it has one index. Choose a crystal, such as 'calcite', 'quartz' or 'YVO4', or "
            "give { ordinary = …, extraordinary = … }."
        )
    return value


MaterialField = Annotated[Material, BeforeValidator(_read_material)]
"""Any material."""
GlassField = Annotated[Material, BeforeValidator(_read_material), AfterValidator(_glass)]
"""A name from the catalogue, a refractive index, a file, a page of refractiveindex.info, or a dict."""
CrystalField = Annotated[Material, BeforeValidator(_read_material), AfterValidator(_crystal)]
"""The same, for a material with two indices."""


def default_material(name: str) -> Any:
    """The default of a material field: a built-in one, which is read from the catalogue when it is first needed."""
    return Field(default_factory=lambda: built_in_material(name))


@memoized()
def built_in_material(name: str) -> Material:
    """One that comes with wavesim, whatever a user's catalogue calls by that name."""
    return Material(**next(one["materials"][name] for one in built_in() if name in one.get("materials", {})))
