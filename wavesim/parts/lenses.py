"""Ideal thin lenses.

At the distance r from its centre, a lens adds the optical path

    W(r) = f − √(f² + r²) ≈ −r²/2f

which makes all paths from a plane wave to the focus equal. The approximation is the paraxial lens of Goodman,
Introduction to Fourier Optics. Real rays get all of W: see `wavesim.optics.ideal_lenses`. A paraxial beam gets it to
second order about its chief ray: with s = √(f² + r²), signed as f,

    ∇W = −r/s,      −∇∇W = (1 − r·rᵀ/s²)/s
"""

import math
from collections.abc import Iterable
from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator

from wavesim import units
from wavesim.errors import SceneError
from wavesim.optics.geometry import Matrix, Plane, as_array, dot
from wavesim.optics.ideal_lenses import IdealLens
from wavesim.optics.ray import Ray
from wavesim.parts.aberrations import Aberrated
from wavesim.parts.base import Exits, Idealization, Turnable
from wavesim.parts.coating_spread import CurvedFace, lit_from_air, spread_over
from wavesim.parts.coatings import Coated, Coating, lost_as, through_both_faces
from wavesim.parts.finish import Polished
from wavesim.parts.materials import built_in_material
from wavesim.parts.oblique_lens import CROWN_GLASS, missing_power
from wavesim.runtime.settings import EDGE_ALLOWANCE
from wavesim.schema.quantities import KEYWORD, Coordinate


def not_zero(length: float) -> float:
    if abs(length) < units.nm:
        raise SceneError("a focal length cannot be zero. Remove the lens, or give a length such as '100 mm'.")
    return length


class Lens(Turnable, Aberrated, Polished, Coated):
    """An ideal thin lens. It adds the optical path f − √(f² + r²), which brings a plane wave to a perfect focus.

    Args:
        focal_length: f, in m, the same at every wavelength. A negative one diverges. Required.
        corrected_for: "any" takes it to be made for the conjugates at which it is used, so that it forms perfect
            images too. "infinity" makes it just that phase screen, which has aberrations at other conjugates.
            Default: "any".
        coating: That of both faces, as for any part. They are taken as flat, and as N-BK7 unless it names a substrate.
            What they reflect is lost, and makes no ghosts. Default: "ideal".
    """

    type: ClassVar = "lens"
    spectrally_plain: ClassVar = True
    focuses: ClassVar = True

    focal_length: Annotated[Coordinate, AfterValidator(not_zero)]
    corrected_for: Annotated[Literal["any", "infinity"], KEYWORD] = "any"

    @property
    def loss(self) -> str | None:
        return "absorbed" if self.dust else lost_as([self.coating])

    def _projector(self) -> Matrix:
        """Onto the directions in which it focuses."""
        return 1.0, 0.0, 0.0, 1.0

    def idealizations(self) -> Iterable[Idealization]:
        what = "no thickness and no ghosts, a perfect focus, and one focal length at every wavelength and angle"
        yield Idealization(what, unfelt=("tilt", "wavelength"), remedy="use a thick_lens")

    def cautions(self, ray: Ray, pose: Plane, accuracy: float) -> Iterable[str]:
        if ray.ghost < 1:
            return
        if not isinstance(self.coating, str):
            yield from spread_over(self._faces_of_glass(self.coating, ray, pose), accuracy)
        if more := missing_power(ray, pose, self.focal_length, self._projector(), EDGE_ALLOWANCE * accuracy):
            percent = float(f"{100 * more:.1g}")
            yield (
                "it is an ideal lens, and the beam meets it at a slant, where one of glass would have "
                f"{percent:g}% more power, and coma. Use a thick_lens, or turn it to face the beam."
            )

    def _faces_of_glass(self, coating: Coating, ray: Ray, pose: Plane) -> list[CurvedFace]:
        """Those of an equiconvex lens of this power, with R = 2(n − 1)f, each as seen from the air.

        At the second, the light has been turned by −r/f, which counts as so much more curvature.
        """
        glass = built_in_material("N-BK7")
        face = lit_from_air(coating, ray, pose, glass)
        power = math.copysign(1, dot(ray.frame.w, pose.w)) * as_array(self._projector()) / self.focal_length
        first = power / (2 * (CROWN_GLASS - 1))
        return [CurvedFace(face, ray, pose, curvature) for curvature in (first, -first - power)]

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        f = self.focal_length
        xx, xy, yx, yy = self._projector()
        spot_x, spot_y = pose.local(ray.frame.at)
        x = xx * spot_x + xy * spot_y
        y = yx * spot_x + yy * spot_y

        slant = math.copysign(math.hypot(f, x, y), f)
        sine_x, sine_y = x / slant, y / slant
        path = -(x * x + y * y) / (f + slant)  # f − slant, without the loss of digits
        mixed = sine_x * sine_y
        power = as_array((xx - sine_x * sine_x, xy - mixed, yx - mixed, yy - sine_y * sine_y)) / slant
        real = IdealLens(f, self._projector(), (spot_x, spot_y), suits_its_use=self.corrected_for == "any")
        if not isinstance(self.coating, str):
            ray = through_both_faces(self.coating, ray, pose, built_in_material("N-BK7"))
        if self.is_blemished:  # its two faces are taken as N-BK7, and as square to the light
            step = built_in_material("N-BK7").index(ray.wavelength).real - 1
            ray = self.blemished(ray, self.blemished(ray, ray, pose, face=0, gain=-step), pose, face=1, gain=step)
        if out := self.aberrate(ray, pose.rolled(self.angle)) if self.zernike else ray:
            yield "transmitted", out.screen(pose, path=path, gradient=(-sine_x, -sine_y), power=power, real=real)


class CylindricalLens(Lens):
    """An ideal thin lens that focuses in one direction. It adds f − √(f² + u²), with u measured in that direction.

    Args:
        angle: The direction in which it focuses, from x′ toward y′, in rad. Default: 0.
    """

    type: ClassVar = "cylindrical_lens"

    def _projector(self) -> Matrix:
        c, s = math.cos(self.angle), math.sin(self.angle)
        return c * c, c * s, c * s, s * s
