"""Warnings for a `reflectance` that is one number, where a real face has one for each angle and polarization.

Bare glass stands in for a real window or splitter: Fresnel's equations give the factors by which its R_s and R_p differ
from a common value. A metal stands in for a real mirror: a good conductor that absorbs A = 1 − R square on absorbs
about A cos θ of s light and A/cos θ of p light (Born and Wolf, Principles of Optics, on the optics of metals).

Splitters are sold for use at 0° or at 45°, and mirrors for any angle between, so there `reflectance` is taken to be
the data sheet's. A window is sold for use square on.
"""

import math
from collections.abc import Iterable

from wavesim.optics.geometry import Plane
from wavesim.optics.ray import Ray
from wavesim.optics.thin_films import coefficients
from wavesim.parts.base import Part
from wavesim.parts.coatings import angle_of_incidence
from wavesim.parts.materials import Material

SOLD_FOR = (0.0, math.pi / 4)
"""Angles of incidence, in rad."""
NEAR = math.radians(5)
"""How far from those a data sheet's figure is trusted. A margin."""
TYPICAL_INDEX = 1.5
"""Of the glass that stands in for a splitter's coating."""
REFLECTANCES = ("reflectance", "reflectance_s", "reflectance_p", "extinction", "reflected_extinction")
"""The fields that say what an ideal face reflects."""


def window_at_a_slant(reflectance: float, glass: Material, ray: Ray, pose: Plane, accuracy: float) -> Iterable[str]:
    """A warning if faces that have this reflectance square on would have another for this ray."""
    angle, n = angle_of_incidence(ray, pose), glass.indices(ray.wavelength)[0]
    square_on, _ = _bare(0.0, n)
    s, p = _bare(angle, n)
    if reflectance * max(s - square_on, abs(p - square_on)) > accuracy * square_on:
        yield (
            f"light meets it at {math.degrees(angle):.0f}°, and its 'reflectance' is the same at every angle. There, "
            f"bare glass reflects {s:.1%} of s light and {p:.1%} of p light. Give coating = 'uncoated', or a real "
            "coating, in its place."
        )


def mirror_at_a_slant(reflectance: float, ray: Ray, pose: Plane, accuracy: float) -> Iterable[str]:
    """A warning if a metal with this reflectance would tell s from p, at an angle that no data sheet is for."""
    angle = angle_of_incidence(ray, pose)
    cosine = math.cos(angle)
    if angle > max(SOLD_FOR) + NEAR and (1 - reflectance) * (1 - cosine**2) > accuracy * cosine:
        yield _at_a_slant(angle)


def splitter_at_a_slant(reflectance: float, ray: Ray, pose: Plane, accuracy: float) -> Iterable[str]:
    """The same for a splitter, by the share in which bare glass tells s from p."""
    angle = angle_of_incidence(ray, pose)
    if all(abs(angle - usual) > NEAR for usual in SOLD_FOR):
        s, p = _bare(angle, TYPICAL_INDEX)
        if reflectance * (1 - reflectance) * (s - p) / (s + p) > accuracy:
            yield _at_a_slant(angle)


def ignored_reflectances(part: Part, coating: str) -> Iterable[str]:
    """A warning for each of a part's reflectances that is set, though its field `coating` takes their place."""
    for name in REFLECTANCES:
        if name in part.model_fields_set and getattr(part, name) != type(part).model_fields[name].default:
            yield f"its '{name}' is ignored, as its '{coating}' says what it reflects. Remove one of the two."


def _bare(angle: float, n: float) -> tuple[float, float]:
    """(R_s, R_p) of bare glass, which has no dispersion here, so that any wavelength will do."""
    face = coefficients(wavelength=1.0, angle=angle, n_before=1.0, films=[], n_behind=n)
    return abs(face.r_s) ** 2, abs(face.r_p) ** 2


def _at_a_slant(angle: float) -> str:
    return (
        f"light meets it at {math.degrees(angle):.0f}°, where a real one reflects s and p light differently, and its "
        "'reflectance' is the same for both. Give a 'coating', or 'reflectance_s' and 'reflectance_p' for that angle."
    )
