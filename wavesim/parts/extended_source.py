"""A flat lamp, each point of which shines by itself: an LED, or a lit diffuser that moves.

It obeys Lambert's law. With the area A and the power P into the hemisphere, its radiance is L = P/πA in every
direction, and a cone of half-angle θ about its normal holds P·sin²θ (Born and Wolf, Principles of Optics, chapter 4).
"""

from collections.abc import Hashable, Iterable
from typing import Annotated, ClassVar

from pydantic import model_validator

from wavesim import units
from wavesim.errors import SceneError
from wavesim.optics.apertures import Circle, Outline, Rectangle
from wavesim.optics.beam import Beam
from wavesim.optics.geometry import Plane
from wavesim.optics.history import History, history_of
from wavesim.optics.ray import Ray
from wavesim.optics.spherical_wave import lambertian_wave
from wavesim.parts.base import Idealization
from wavesim.parts.sources import Source, SourcePoint
from wavesim.parts.states import NAMED_STATES, Polarization, PolarizationField
from wavesim.schema.quantities import XY, OrNone, Size, quantity

SEARCH_CONE = 0.2
"""The sine of the cone that is drawn, and in which the parts that it lights are first looked for: about 12°."""


class ExtendedSource(Source):
    """A spatially incoherent disc or rectangle that obeys Lambert's law. Give it `radius` or `size`.

    Args:
        radius: Of a disc, in m. Default: none.
        size: The (width, height) of a rectangle, in m. One value gives a square. Default: none.
        power: Into the whole hemisphere, in W. A lens of numerical aperture NA catches NA² of it. Default: 1 mW.
        polarization: As for any source. Default: "unpolarized".
    """

    type: ClassVar = "extended_source"
    overfills: ClassVar = True
    displaces: ClassVar = {**Source.displaces, "radius": ("size",), "size": ("radius",)}

    radius: OrNone[Size] = None
    size: OrNone[Annotated[tuple[Size, Size], XY]] = None
    power: Annotated[float, *quantity("power", 0)] = 1e-3
    polarization: PolarizationField = Polarization(**NAMED_STATES["unpolarized"])

    @model_validator(mode="after")
    def _one_shape(self) -> "ExtendedSource":
        if (self.radius is None) == (self.size is None):
            raise SceneError("give exactly one of the fields 'radius' and 'size'.")
        if 2 * self.shape.inner < self.wavelength:
            raise SceneError(
                f"field '{'radius' if self.radius else 'size'}': it is {units.pretty(2 * self.shape.inner, 'length')} "
                "across, which is less than a wavelength. Check the units, or use a point_source."
            )
        return self

    @property
    def shape(self) -> Outline:
        """The area that shines, in the frame turned by `angle`."""
        return Rectangle(*self.size) if self.size else Circle(self.radius or 0.0)

    @property
    def is_spatially_coherent(self) -> bool:
        return False

    @property
    def emitted_power(self) -> float:
        return self.power

    def idealizations(self) -> Iterable[Idealization]:
        if self.colours is None:
            yield Idealization("one exact wavelength", remedy="give 'linewidth' or 'spectrum'")
        yield Idealization("a flat face with no lens, equally bright at every point and from every side")

    def profile(self, sigmas: float) -> Beam:
        return lambertian_wave(self.power, self.wavelength, SEARCH_CONE, sigmas)

    def emit_point(self, name: str, pose: Plane, sigmas: float, point: Hashable) -> list[Ray]:
        assert isinstance(point, SourcePoint)
        wave = lambertian_wave(self.power, self.wavelength, point.cone, sigmas)
        ray = self.chief_ray(name, pose, wave)
        if point.screen is None:
            return [point.moved(ray, pose.rolled(self.angle))]
        plane, route, jones_matrix = point.screen
        frame = Plane.facing(at=plane.at, normal=plane.w)
        beam = wave.remapped(plane.projection(frame, plane.w))
        ray = ray._replace(
            frame=frame, jones_matrix=jones_matrix, beam=beam, parts_met=History(history_of(route[:-1]), route[-1])
        )
        return [point.moved(ray, plane)]
