"""Thin parts, read from the same dicts that `ws.Bench` takes, as docs/parts.md describes them.

    E_out = t(x′, y′) · E_in

A lens has t = exp(ikW) with W = f − √(f² + r²), and a cylindrical one has x′ in place of r. Values are numbers in SI
units, and pairs are given whole. A field that the solver does not know is refused.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from validation.reference.integral import Pose
from validation.reference.patterns import Vortex
from validation.reference.quadrature import Cells, Disc, Opening

Fields = Mapping[str, Any]
OfPoints = Callable[[np.ndarray], np.ndarray]

DIAMETER = 25.4e-3
"""Of a part that gives none, in m."""
GREYS = 256
"""Of a modulator, over one turn."""

_OF_ANY_PART = {"type", "at", "normal", "angle", "diameter"}
_KNOWN_FIELDS = {
    "laser": {"wavelength", "waist", "power"},
    "plane_wave": {"wavelength", "irradiance"},
    "iris": {"radius"},
    "slits": {"count", "width", "separation", "height"},
    "mask": {"array", "pitch", "function"},
    "slm": {"pixels", "pitch", "pattern", "fill_factor", "reflective"},
    "lens": {"focal_length"},
    "cylindrical_lens": {"focal_length"},
    "camera": {"pixels", "pitch"},
}


class Screen(NamedTuple):
    """One plane of a bench.

    Attributes:
        pose: Where it is.
        opening: t is zero outside it, and smooth within each of its cells.
        transmittance: t at rows (x′, y′) within the opening.
        carrier: The local frequency of t at such rows, along (x′, y′), in cycles/m.
        band: How far the spectrum of t reaches to each side of the carrier, in cycles/m.
        reflects: Whether light leaves on the side that it came from.
    """

    pose: Pose
    opening: Opening
    transmittance: OfPoints = lambda points: np.ones(len(points))
    carrier: OfPoints = np.zeros_like
    band: np.ndarray = np.zeros(2)
    reflects: bool = False


def pose_of(part: Fields) -> Pose:
    """Where a part stands."""
    unknown = part.keys() - _OF_ANY_PART - _KNOWN_FIELDS[part["type"]]
    if unknown:
        raise ValueError(f"the reference solver does not know these fields of a {part['type']}: {sorted(unknown)}")
    return Pose.facing(part.get("at", (0, 0, 0)), part.get("normal", (0, 0, 1)), part.get("angle", 0))


def rim_of(part: Fields) -> Disc:
    """The outline that a part's `diameter` gives."""
    return Disc(part.get("diameter", DIAMETER) / 2)


def screen_of(parts: Sequence[Fields], wavelength: float) -> Screen:
    """The screen of one part, or of an iris and then a round part in contact with it."""
    screen = _screen_of_part(parts[-1], wavelength)
    if len(parts) == 1:
        return screen
    iris, _ = parts
    if not isinstance(screen.opening, Disc) or not np.allclose(pose_of(iris).normal, screen.pose.normal, 0, 1e-12):
        raise ValueError("an iris in contact must be parallel to a round part")
    return screen._replace(opening=screen.opening._replace(radius=min(iris["radius"], screen.opening.radius)))


def _screen_of_part(part: Fields, wavelength: float) -> Screen:
    pose = pose_of(part)
    match part["type"]:
        case "iris":
            return Screen(pose, Disc(part["radius"]))
        case "slits":
            counts, pitch = (part.get("count", 1), 1), (part.get("separation", 0), 0)
            return Screen(pose, Cells.regular(counts, pitch, (part["width"], part["height"])))
        case "camera":
            return Screen(pose, Cells.regular(part["pixels"], part["pitch"], part["pitch"]))
        case "lens" | "cylindrical_lens":
            return _lens(pose, part, wavelength)
        case "mask" if "function" in part:
            return _function(pose, part)
        case "mask":
            return _pixels(pose, part["array"], part["pitch"], 1)
        case "slm":
            greys = np.rint(part["pattern"] / math.tau * GREYS)
            screen = _pixels(pose, np.exp(1j * math.tau * greys / GREYS), part["pitch"], part.get("fill_factor", 1))
            return screen._replace(reflects=part.get("reflective", False))
    raise ValueError(f"a {part['type']} is not a thin part")


def _lens(pose: Pose, part: Fields, wavelength: float) -> Screen:
    f = part["focal_length"]
    focused_axes = np.array([1, part["type"] == "lens"])

    def slant(points: np.ndarray) -> np.ndarray:
        """√(f² + r²), with the sign of f."""
        return f * np.sqrt(1 + (points / f) ** 2 @ focused_axes)

    return Screen(
        pose,
        rim_of(part),
        transmittance=lambda points: np.exp(1j * math.tau * (f - slant(points)) / wavelength),
        carrier=lambda points: -points * focused_axes / slant(points)[:, None] / wavelength,
    )


def _function(pose: Pose, part: Fields) -> Screen:
    pattern = part["function"]
    opening = rim_of(part) if pattern.opening is None else pattern.opening
    return Screen(
        pose,
        Disc(opening.radius, singular=True) if isinstance(pattern, Vortex) else opening,
        transmittance=lambda points: pattern.inside(*points.T),
        carrier=lambda points: np.broadcast_to(pattern.carrier(), points.shape),
        band=pattern.band(),
    )


def _pixels(pose: Pose, values: np.ndarray, pitch: tuple[float, float], fill_factor: float) -> Screen:
    """`values` is t as [y, x], with y rising."""
    rows, columns = values.shape
    side = math.sqrt(fill_factor)

    def transmittance(points: np.ndarray) -> np.ndarray:
        column, row = np.floor(points / pitch + [columns / 2, rows / 2]).astype(int).T
        return values[row, column]

    return Screen(pose, Cells.regular((columns, rows), pitch, (side * pitch[0], side * pitch[1])), transmittance)
