"""What wave plates, polarizers and rotators share: a rotation mount, a wedge, and faces that may be real ones.

`wavesim.parts.plates` has those parts. Each says only what it does to polarization, and what it is made of.
"""

import math
from collections.abc import Iterable, Sequence
from typing import ClassVar

from wavesim.optics.geometry import Plane, Vector, dot, minus
from wavesim.optics.ray import NORMAL_INCIDENCE, Ray
from wavesim.parts.base import Exits, Face, Idealization, Part, Turnable
from wavesim.parts.coatings import NO_REFLECTIONS, Coated, angle_of_incidence, lost_as
from wavesim.parts.finish import Polished
from wavesim.parts.plate_interior import PlateInterior, Sheet
from wavesim.schema.quantities import Angle, SmallAngle

# A spinning plate is averaged over N even steps of its angle θ. That removes each harmonic mθ of the irradiance
# unless N divides m.
SPIN_STEPS = 5
"""On two passes through a plate, the harmonics are 2θ, 4θ, 6θ and 8θ."""
HALF_WAVE_SPIN_STEPS = 3
"""An exact half-wave plate has only 4θ and 8θ."""
WEDGED_SPIN_STEPS = 15
"""A wedge sweeps the beam round a cone, and a slant makes a real plate's retardance swing. Either has every harmonic.
This removes those up to 14θ."""
QUARTZ_INDEX = 1.55
"""Stands for the index of a plate that is given no material: for its figure, and in a warning of what a tilt does."""


class Plate(Turnable, Polished):
    """A plate in a rotation mount. Its wedge, its figure and its dust turn with it.

    Args:
        wedge: The angle by which it deviates a beam, in rad. The parts after it do not move with it. Default: 0.
        wedge_angle: The direction of that deviation, counted on from `angle`, in rad. Default: 0.
        spinning: Whether it turns many times within an exposure, so that frames are averaged over its angle.
            Default: False.
    """

    wedge: SmallAngle = 0.0
    wedge_angle: Angle = 0.0
    spinning: bool = False

    def polarize(self, ray: Ray, axis: Vector) -> list[Ray]:
        """The rays behind it, before any wedge.

        Args:
            ray: The light that arrives.
            axis: The direction of the plate's own axis, on the table.
        """
        raise NotImplementedError

    def nominal(self) -> Part:
        part = super().nominal()
        return part.model_copy(update={"wedge": 0.0, "spinning": False}) if self.wedge or self.spinning else part

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        for angle, share in self._angles(ray, pose):
            for out in self._behind(share, pose, angle):
                leaving = self._deviated(out, pose, angle) if self.wedge else out
                yield "transmitted", self._behind_faces(ray, leaving, pose, angle, crossings=1)

    def cautions(self, ray: Ray, pose: Plane, accuracy: float) -> Iterable[str]:
        if self.spinning and self.dust:
            yield (
                f"its turn is taken in {WEDGED_SPIN_STEPS} steps, so each speck is drawn that many times, faintly, "
                "where a real one would smear into a ring. Remove 'dust' or 'spinning' if that matters."
            )

    def _index(self, wavelength: float) -> float:
        """The refractive index of what it is made of, for the effect of its `figure`."""
        return QUARTZ_INDEX

    def _behind_faces(self, arriving: Ray, leaving: Ray, pose: Plane, angle: float, crossings: int) -> Ray:
        """A ray that has crossed the plate so many times, with what the figure and the dust of its faces do to it.

        Each crossing of a thickness d adds the path d·n·cos θ′, and air adds cos θ for each metre that a face recedes.
        """
        if not self.is_blemished:
            return leaving
        cosine = dot(arriving.frame.w, pose.w)
        inside = math.copysign(math.sqrt(self._index(arriving.wavelength) ** 2 - 1 + cosine**2), cosine)
        near, far = (2 - crossings % 2) * cosine - crossings * inside, crossings * inside - crossings % 2 * cosine
        faces = [(int(cosine < 0), near), (int(cosine > 0), far)]
        for face, gain in faces if crossings else faces[:1]:
            leaving = self.blemished(arriving, leaving, pose.rolled(angle - self.angle), face, gain)
        return leaving

    def _behind(self, ray: Ray, pose: Plane, angle: float) -> list[Ray]:
        """The rays behind the ideal plate when it is turned to `angle`, before any wedge."""
        return self.polarize(ray, pose.along(angle))

    def _deviated(self, ray: Ray, pose: Plane, angle: float, times: float = 1.0) -> Ray:
        """The ray behind `times` the wedge of the plate at `angle`: an optical path that rises evenly across it."""
        slope_x = times * math.sin(self.wedge) * math.cos(angle + self.wedge_angle)
        slope_y = times * math.sin(self.wedge) * math.sin(angle + self.wedge_angle)
        x, y = pose.local(ray.frame.at)
        return ray.screen(pose, path=slope_x * x + slope_y * y, gradient=(slope_x, slope_y))

    def _spin_steps(self, ray: Ray, pose: Plane) -> int:
        return SPIN_STEPS

    def _angles(self, ray: Ray, pose: Plane) -> list[tuple[float, Ray]]:
        """Each angle that it has within an exposure, with the share of the light that meets it then."""
        if not self.spinning:
            return [(self.angle, ray)]
        steps = WEDGED_SPIN_STEPS if self.wedge or self.is_blemished else self._spin_steps(ray, pose)
        return [(self.angle + math.tau * step / steps, share) for step, share in ray.in_stages(steps)]


class CoatedPlate(Coated, Plate):
    """A plate that may be a real one. With a `coating` its faces make ghosts, and send light back by "reflected"."""

    ports: ClassVar = ("transmitted", "reflected")
    ghost_ports: ClassVar = ("reflected",)

    @property
    def is_real(self) -> bool:
        """Whether light is followed through its inside."""
        return self.is_coated

    @property
    def loss(self) -> str | None:
        return "absorbed" if self.dust else lost_as([self.coating])

    @property
    def has_exit_rim(self) -> bool:
        return self.is_real

    def exit_face(self, arriving: Ray, leaving: Ray, faces: Sequence[Face]) -> Face | None:
        # It takes up no room, but a ray that goes on is in line with where it would leave the real far face.
        (face,) = faces
        cosine = dot(arriving.frame.w, face.plane.w)
        if cosine * dot(leaving.frame.w, face.plane.w) < 0:
            return face
        return face._replace(plane=face.plane.moved(z=math.copysign(self._depth(), cosine)))

    def _depth(self) -> float:
        """From one face of the real plate to the other, in m."""
        raise NotImplementedError

    def _sheets(self, ray: Ray, pose: Plane, angle: float) -> list[Sheet]:
        """What the real plate is made of, when it is turned to `angle`."""
        raise NotImplementedError

    def idealizations(self) -> Iterable[Idealization]:
        if not self.is_coated:
            yield NO_REFLECTIONS
        yield Idealization("its thickness does not delay a beam at normal incidence")

    def chief(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        if self.is_real:
            inside = PlateInterior(self._sheets(ray, pose, self.angle), "ideal", ray, pose)
            yield "transmitted", inside.moved(ray, crossings=1)
        else:
            yield from super().chief(ray, face, pose)
        yield "reflected", ray.reflect(face)

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        return self._through_real(ray, pose) if self.is_real else super().interact(ray, face, pose)

    def _through_real(self, ray: Ray, pose: Plane) -> Exits:
        for angle, share in self._angles(ray, pose):
            # Half of the wedge is on each face, so that the plate is the same from either side.
            entering = self._deviated(share, pose, angle, times=0.5) if self.wedge else share
            sheets = self._sheets(entering, pose, angle)
            n = sheets[0].medium.ordinary[0]
            for crossings, out in PlateInterior(sheets, self.coating, entering, pose).leaving():
                if self.wedge:  # a thickness d adds the path (crossings·n − 1)·d
                    times = (crossings * n - 1) / (n - 1) if n > 1 else 1.0
                    out = self._rest_of_wedge(entering, out.to(pose), pose, angle, times)
                out = self._behind_faces(ray, out, pose, angle, crossings)
                yield "transmitted" if crossings % 2 else "reflected", out

    def _rest_of_wedge(self, entering: Ray, out: Ray, pose: Plane, angle: float, times: float) -> Ray:
        """A ray that has had half of the wedge, with `times` of it in all. Its path is that midway along its zigzag."""
        behind = dot(minus(entering.frame.at, out.frame.at), pose.along(angle + self.wedge_angle))
        path = (times - 1) / 2 * math.sin(self.wedge) * behind
        out = self._deviated(out, pose, angle, times - 0.5)
        return out._replace(optical_path=out.optical_path + path, group_path=out.group_path + path)

    def _spin_steps(self, ray: Ray, pose: Plane) -> int:
        return WEDGED_SPIN_STEPS if self.is_real and angle_of_incidence(ray, pose) > NORMAL_INCIDENCE else SPIN_STEPS
