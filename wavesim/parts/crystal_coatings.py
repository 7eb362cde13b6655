"""A part's `coating` on a face of crystal. `wavesim.optics.crystal_faces` has the equations."""

import math

from wavesim.optics.crystal import AIR, Incidence, Medium
from wavesim.optics.crystal_faces import Scattering, coated_face
from wavesim.optics.geometry import Plane
from wavesim.parts.coatings import Coating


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
    return coated_face(crystal, Medium.isotropic((n, n), face), inward, from_air, from_glass)
