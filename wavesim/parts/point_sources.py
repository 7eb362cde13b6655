"""Coherent light that spreads from one place: a point, and the tip of a single-mode fibre.

A point of power P that shines evenly into a cone of half-angle α has the radiant intensity

    I = P / (2π(1 − cos α))

so a plane at the distance z gets I·cos³θ/z² (Born and Wolf, Principles of Optics, chapter 4). A fibre's mode is taken
as a Gaussian, whose 1/e² diameter is the mode field diameter (Marcuse, Bell Syst. Tech. J. 56, 703, 1977).
"""

import math
from collections.abc import Iterable
from typing import Annotated, ClassVar

from pydantic import model_validator

from wavesim import units
from wavesim.errors import SceneError
from wavesim.optics.beam import Beam
from wavesim.optics.gaussian import Gaussian
from wavesim.optics.spherical_wave import cone_of_light
from wavesim.parts.base import Idealization
from wavesim.parts.sources import Source
from wavesim.schema.quantities import Angle, Size, quantity

NARROWEST_CONE, WIDEST_CONE = 1e-5, math.radians(40)
"""In rad. A cone is sampled on the square around it, whose corners would pass 90° if it were any wider."""


class PointSource(Source):
    """A spherical wave, with the same power in each unit of solid angle within a cone about its normal.

    The cone's edge is soft: the irradiance falls from 99 % to 1 % between 0.96 and 1.04 of its sine. Nearer than
    1000·λ/half_angle² it has Fresnel's rings, as any cone of light has near its focus.

    Args:
        half_angle: Of the cone, in rad, up to 40°. Required.
        power: In the cone, in W. Default: 1 mW.
    """

    type: ClassVar = "point_source"

    half_angle: Angle
    power: Annotated[float, *quantity("power", 0)] = 1e-3

    @model_validator(mode="after")
    def _a_cone(self) -> "PointSource":
        given = f"field 'half_angle': {math.degrees(self.half_angle):.3g}°"
        if self.half_angle < NARROWEST_CONE:
            raise SceneError(f"{given} is no cone. Give at least 10 µrad, or use a plane_wave.")
        if self.half_angle > WIDEST_CONE * (1 + 1e-9):
            share = (1 - math.cos(WIDEST_CONE)) / (1 - math.cos(min(self.half_angle, math.pi)))
            raise SceneError(
                f"{given} is wider than the limit of 40°. For the same light within that, give '40 deg' and "
                f"{share:.4g} of the power."
            )
        return self

    @property
    def emitted_power(self) -> float:
        return self.power

    def profile(self, sigmas: float) -> Beam:
        return cone_of_light(self.power, self.wavelength, self.half_angle, sigmas)


class FibreSource(Source):
    """The light that leaves a single-mode fibre: a Gaussian beam with its waist w = mode_field_diameter/2 at the tip.

    It spreads by the 1/e² half-angle λ/πw. That is less than the NA on a data sheet, which is the glass's.

    Args:
        mode_field_diameter: Where the irradiance falls to 1/e², in m. Required.
        power: That which leaves the tip, in W. Default: 1 mW.
    """

    type: ClassVar = "fibre_source"
    spectrally_plain: ClassVar = True

    mode_field_diameter: Size
    power: Annotated[float, *quantity("power", 0)] = 1e-3

    @model_validator(mode="after")
    def _wider_than_a_wavelength(self) -> "FibreSource":
        if self.mode_field_diameter < self.wavelength:
            raise SceneError(
                f"field 'mode_field_diameter': {units.pretty(self.mode_field_diameter, 'length')} is less than the "
                f"wavelength of {units.pretty(self.wavelength, 'length')}. Check the units of both."
            )
        return self

    @property
    def emitted_power(self) -> float:
        return self.power

    def idealizations(self) -> Iterable[Idealization]:
        yield from super().idealizations()
        yield Idealization("a Gaussian mode, of one size at every wavelength, from a tip that is cut square")

    def profile(self, sigmas: float) -> Beam:
        waist = self.mode_field_diameter / 2
        start = Gaussian.at_waist(waist, waist, 2 * self.power / (math.pi * waist**2), self.wavelength)
        return Beam(start=start, gaussian=start, sigmas=sigmas)
