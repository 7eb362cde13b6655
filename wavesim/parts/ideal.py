"""A real part made ideal again, in the same place and for the same job. The difference is what that part costs."""

import math

from wavesim.optics.geometry import Plane, dot, plus
from wavesim.optics.ray import Ray
from wavesim.parts.base import Exits, Face, Part
from wavesim.parts.cardinal_points import cardinal_points
from wavesim.parts.filters import Filter
from wavesim.parts.lenses import CylindricalLens, Lens
from wavesim.parts.plate_base import Plate
from wavesim.parts.plates import WavePlate
from wavesim.parts.reflectors import BeamSplitter, Mirror, Reflector, Splitter
from wavesim.parts.slabs import Window
from wavesim.parts.slm import Slm
from wavesim.parts.thick_lens import ThickLens

FAULTS: dict[type[Part], tuple[str, ...]] = {
    Part: ("coating", "zernike", "linewidth", "spectrum", "extinction", "reflected_extinction", "stray_light"),
    Filter: ("blocking",),
    Plate: ("wedge",),
    WavePlate: ("retardance_error", "design_wavelength", "material", "order", "thickness"),
    Reflector: ("phase_s", "phase_p", "reflectance_s", "reflectance_p"),
    Mirror: ("reflectance",),
    Splitter: ("absorption", "diagonal_coating", "back_coating"),
    Window: ("reflectance",),
    Slm: (
        "phase_range",
        "response",
        "fill_factor",
        "efficiency",
        "crosstalk",
        "flicker",
        "modulated_angle",
        "unmodulated",
    ),
}
"""For each kind of part, the fields whose defaults are ideal. `tilt` and `shift` are not among them: they are often
meant, as those that make a Sagnac loop's fringes are."""
SMOOTH_LEVELS = 4096
"""Greys of an ideal modulator. Rounding to them scatters (π/4096)²/3, or 2e-7, of the light."""


def made_ideal(part: Part, wavelength: float) -> Part:
    """The part without its faults; the very same object if it has none.

    Args:
        part: Any.
        wavelength: In m. A thick lens becomes a perfect one with the focal length that it has there.
    """
    if isinstance(part, ThickLens):
        return _perfect_lens(part, wavelength)
    fields = type(part).model_fields
    faults = {name for kind, names in FAULTS.items() if isinstance(part, kind) for name in names if name in fields}
    ideal = {name: fields[name].get_default(call_default_factory=True) for name in faults}
    if isinstance(part, Slm):
        ideal["levels"] = max(part.levels, SMOOTH_LEVELS)
    if isinstance(part, BeamSplitter) and None not in (part.reflectance_s, part.reflectance_p):
        ideal["reflectance"] = sum(part.reflectances()) / 2
    if all(getattr(part, name) == value for name, value in ideal.items()):
        return part
    made = part.model_copy(update=ideal)
    made.model_fields_set.difference_update(faults)  # they are defaults again, and are no longer given
    return made


class _PerfectLens(Lens):
    """An ideal lens that takes light in at one principal plane and lets it out at the other.

    Args:
        planes: The two, along the normal from the first vertex, in m. Default: [0, 0].
        depth: From the first vertex to the last, in m. Default: 0.
    """

    planes: tuple[float, float] = (0.0, 0.0)
    depth: float = 0.0

    def faces(self, pose: Plane) -> list[Face]:
        return [Face(pose.moved(z=self.planes[0]), self.outline())]

    def chief(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        last_vertex = pose.moved(z=self.depth) if dot(ray.frame.w, pose.w) > 0 else pose
        for port, out in self.interact(ray, face, pose):
            yield port, out.to(last_vertex)

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        entrance, way_out = self.planes if dot(ray.frame.w, pose.w) > 0 else self.planes[::-1]
        plane = pose.moved(z=entrance)
        for port, out in super().interact(ray.to(plane), plane, plane):
            yield port, out._replace(frame=out.frame._replace(at=plus(out.frame.at, way_out - entrance, pose.w)))


class _PerfectCylinder(_PerfectLens, CylindricalLens):
    """The same, for a lens that focuses in one direction."""


def _perfect_lens(lens: ThickLens, wavelength: float) -> Part:
    points = cardinal_points(lens, wavelength)
    kept = {name: getattr(lens, name) for name in (*Part.model_fields, "angle")}
    kept["diameter"] = math.hypot(lens.diameter, lens.length or 0)
    kind = _PerfectCylinder if lens.cylindrical else _PerfectLens
    planes = points.first_plane, points.second_plane
    perfect = kind(focal_length=f"{points.focal_length!r} m", planes=planes, depth=lens.heights[-1])
    return perfect.model_copy(update=kept)
