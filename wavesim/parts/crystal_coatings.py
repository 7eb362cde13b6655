"""A part's `coating` on a face of crystal. `wavesim.optics.crystal_faces` has the equations."""

import math
from collections.abc import Iterator

from wavesim.optics.crystal import AIR, Incidence, Medium
from wavesim.optics.crystal_faces import NO_LIGHT, Scattering, coated_face, strength
from wavesim.optics.geometry import Plane
from wavesim.optics.ray import JonesMatrix, Ray
from wavesim.parts.coatings import Coating, FaceCoating, faintest_ghost, other_substrates
from wavesim.parts.materials import Material


def coated_crystal(
    coating: Coating, crystal: Medium, face: Plane, inward: Incidence, wavelength: float
) -> tuple[Scattering, Scattering]:
    """What a face does to light that enters by it, and to light that leaves by it.

    Args:
        coating: That of the face.
        crystal: The medium behind it. It may be glass.
        face: Its normal is the axis of the air's `Medium`, so that the air's waves are s and p.
        inward: The incidence of the light that enters. It may be too steep for any to come from the air.
        wavelength: In vacuum, in m.
    """
    n = max(crystal.ordinary[0], crystal.extraordinary[0])
    sine = math.hypot(*inward.tangential)
    from_glass = coating.coefficients(wavelength, math.asin(sine / n), n, AIR[0], entering=False)
    from_air = coating.coefficients(wavelength, math.asin(min(sine, 1.0)), AIR[0], n)
    entering, leaving = coated_face(crystal, Medium.isotropic((n, n), face), inward, from_air, from_glass)
    if coating.ghosts:
        return entering, leaving
    return entering._replace(reflected=NO_LIGHT), leaving._replace(reflected=NO_LIGHT)


def as_ghost(ray: Ray, amplitudes: JonesMatrix) -> float | None:
    """`Ray.ghost` of the light that a part's reflections leave a ray with; None if it is too faint to follow."""
    ghost = ray.ghost * strength(amplitudes)
    return ghost if ghost >= faintest_ghost(ray) else None


def crystal_cautions(
    coating: FaceCoating, crystal: Material, thickness: float, wavelength: float, accuracy: float
) -> Iterator[str]:
    """Warnings of what is left out of a crystal and its coating. Lengths are in m."""
    yield from other_substrates([coating], crystal, wavelength)
    if crystal.absorbs and 1 - (left := crystal.attenuation(wavelength, thickness)) > accuracy:
        yield f"its crystal would absorb about {100 * (1 - left * left):.2g}% of the light, which is left out."
