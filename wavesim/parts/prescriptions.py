"""A lens file as the fields of a `thick_lens`.

The lens runs from the first surface with glass behind it to the last with glass before it. Surfaces with air on both
sides do nothing to a ray, and are left out.
"""

import math
from pathlib import Path
from typing import Any

from wavesim import units
from wavesim.errors import SceneError, about, shown
from wavesim.files.zemax import ZemaxSurface, read_zemax
from wavesim.parts.glass_names import glass_named
from wavesim.parts.lens_shapes import MOST_SURFACES
from wavesim.parts.model_glass import model_glass

FIRST_ASPHERIC = {"STANDARD": None, "EVENASPH": 1, "TOROIDAL": 2}
"""The types of surface that are read, each with the number of the parameter that holds A₂."""
LAST_PARAMETER = 8
TOUCHING = 1e-12
"""In m: the least thickness that a lens takes."""
_UNSUPPORTED = {
    "ELAP": "an elliptical aperture",
    "UDAD": "a user's aperture",
    "OBSC": "an obscuration",
    "SQOB": "an obscuration",
    "ELOB": "an obscuration",
    "SPID": "a spider",
}


def read_prescription(path: Path, with_materials: bool = True) -> dict[str, Any]:
    """The fields of the lens in a .zmx file, in SI units but for `aspheric`.

    Args:
        path: The file.
        with_materials: Whether to look its glasses up. Default: True.
    """
    surfaces, unit, catalogues = read_zemax(path)
    fields: dict[str, Any] = {"radii": [], "conic": [], "aspheric": [], "thickness": [], "material": []}
    with about(str(path)):
        for number, surface in enumerate(surfaces):
            with about(f"surface {number}"):
                _check_supported(surface)
        numbers = _refracting(surfaces)
        if len(numbers) > MOST_SURFACES:
            raise SceneError(f"it has {len(numbers)} surfaces, past the limit of {MOST_SURFACES}. Make it two lenses.")
        for number in range(numbers[0], numbers[-1] + 1):
            with about(f"surface {number}"):
                surface = surfaces[number]
                if number in numbers:
                    _add_shape(fields, surface, unit)
                if number in numbers[:-1]:
                    fields["thickness"].append(0.0)
                    fields["material"].append(_material(surface, catalogues) if with_materials else None)
                if number != numbers[-1]:
                    fields["thickness"][-1] += unit * surface.number("DISZ", default=None)
                if number + 1 in numbers[1:] and not fields["thickness"][-1] > 0:
                    _close_gap(fields)
        fields |= _outline([surfaces[number] for number in numbers], unit)
    if not any(fields["aspheric"]):
        del fields["aspheric"]
    return fields


def _check_supported(surface: ZemaxSurface) -> None:
    kind = surface.word("TYPE", "STANDARD")
    if kind not in FIRST_ASPHERIC:
        raise SceneError(
            f"its type {shown(kind)} is not supported. Only {', '.join(FIRST_ASPHERIC)} are. Give the lens by "
            "'radii', 'conic' and 'aspheric', or remove that surface if it is no part of it."
        )
    if surface.word("GLAS") == "MIRROR":
        raise SceneError("it is a MIRROR, and only lenses are read. Use a mirror with 'curvature_radius'.")
    found = [f"{what} ({key})" for key, what in _UNSUPPORTED.items() if key in surface.lines]
    if surface.number("CLAP"):
        found.append("a central hole (CLAP)")
    if surface.number("OBDC") or surface.number("OBDC", 1):
        found.append("a decentred aperture (OBDC)")
    if any(surface.number("SCBD", index) for index in range(3, 8)):
        found.append("a tilt or decentre (SCBD)")
    if found:
        raise SceneError(f"it has {found[0]}, which is not supported. Remove that line; the bench can add its like.")


def _refracting(surfaces: list[ZemaxSurface]) -> list[int]:
    """The numbers of the surfaces that have glass on either side."""
    glass = [bool(surface.word("GLAS")) for surface in surfaces]
    if not any(glass):
        raise SceneError("it has no glass, so it holds no lens.")
    if glass[0] or any(glass[-2:]):
        raise SceneError(
            "its object or its image lies in glass, or the file is cut short. Only lenses in air are read, with an "
            "image surface after the last of their own."
        )
    return [number for number in range(1, len(glass)) if glass[number - 1] or glass[number]]


def _add_shape(fields: dict[str, Any], surface: ZemaxSurface, unit: float) -> None:
    kind, curvature = surface.word("TYPE", "STANDARD"), surface.number("CURV", default=None)
    terms = {}
    if first := FIRST_ASPHERIC[kind]:
        for order, parameter in enumerate(range(first, LAST_PARAMETER + 1), start=1):
            if coefficient := surface.number(f"PARM {parameter}"):
                terms[f"a{2 * order}"] = coefficient * (units.mm / unit) ** (2 * order - 1)
    radius, conic = unit / curvature if curvature else math.inf, surface.number("CONI")
    if kind == "TOROIDAL" and (across := surface.number("PARM 1")):
        if curvature or terms:
            raise SceneError("it is TOROIDAL and curved both ways. Of such surfaces only cylinders are supported.")
        radius, conic = unit * across, 0.0
    fields["radii"].append(radius)
    fields["conic"].append(conic)
    fields["aspheric"].append(terms)


def _close_gap(fields: dict[str, Any]) -> None:
    """Surfaces may touch, but not pass each other."""
    if fields["thickness"][-1] < 0:
        raise SceneError("its thickness (DISZ) is negative. Only lenses that light crosses forward are read.")
    fields["thickness"][-1] = TOUCHING


def _material(surface: ZemaxSurface, catalogues: list[str]) -> Any:
    name = surface.word("GLAS")
    if not name:
        return "air"
    solve = surface.number("GLAS", 1) if len(surface.lines["GLAS"]) > 1 else 0
    if solve == 1:
        departure = surface.number("GLAS", 5) if surface.lines["GLAS"][5:] else 0.0
        return model_glass(surface.number("GLAS", 3), surface.number("GLAS", 4), departure)
    if solve == 4:
        raise SceneError(f"its glass {shown(name)} has an offset, which is not supported. Give 'material'.")
    # The n_d and V_d that stand beside a name are often placeholders, so they are never used.
    return glass_named(name, catalogues)


def _outline(surfaces: list[ZemaxSurface], unit: float) -> dict[str, Any]:
    """`cylindrical`, `diameter` and `length`, as far as the file gives them."""
    axes = {axis for surface in surfaces if (axis := _curved_along(surface))}
    if len(axes) > 1:
        raise SceneError("it has a TOROIDAL cylinder, and a surface that is curved another way. Make them two lenses.")
    fields: dict[str, Any] = {"cylindrical": True} if axes & {"x", "y"} else {}
    rectangles = [surface for surface in surfaces if "SQAP" in surface.lines]
    if rectangles and not fields:
        raise SceneError("it has a rectangular aperture (SQAP), which only a cylinder may have. Remove that line.")
    if rectangles:
        x, y = (2 * unit * min(surface.number("SQAP", index) for surface in rectangles) for index in (0, 1))
        return fields | ({"diameter": x, "length": y} if "x" in axes else {"diameter": y, "length": x})
    apertures = [surface.number("CLAP", 1) for surface in surfaces if "CLAP" in surface.lines]
    radius = min(apertures, default=max(surface.number("DIAM") for surface in surfaces))
    return fields | ({"diameter": 2 * unit * radius} if radius > 0 else {})


def _curved_along(surface: ZemaxSurface) -> str:
    """It is "x" or "y" for a cylinder, "both" for a round surface, and "" for a flat one."""
    kind = surface.word("TYPE", "STANDARD")
    if kind == "TOROIDAL" and surface.number("PARM 1"):
        return "x"
    parameters = range(FIRST_ASPHERIC[kind] or LAST_PARAMETER + 1, LAST_PARAMETER + 1)
    if not (surface.number("CURV") or any(surface.number(f"PARM {number}") for number in parameters)):
        return ""
    return "y" if kind == "TOROIDAL" else "both"
