"""Parts that record light. They see only light that travels along their normal.

    P = ∫ |E|² dA,      over a pixel or a photodetector's area

These classes say where that area is. `wavesim.detect` works out what falls on it.
"""

import math
from collections.abc import Iterable
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, model_validator

from wavesim.errors import SceneError
from wavesim.optics.apertures import Circle, Outline, Rectangle
from wavesim.optics.blemishes import behind_specks
from wavesim.optics.geometry import Plane
from wavesim.optics.grid import Axis, Grid
from wavesim.optics.ray import Ray
from wavesim.parts.base import Exits, Idealization, Turnable
from wavesim.parts.catalogue import look_up
from wavesim.parts.curves import beyond_its_ends, curve_edges
from wavesim.parts.sensors import Counting, Fibre, Sensor
from wavesim.parts.specks import CoverDust
from wavesim.schema.model import plain
from wavesim.schema.quantities import XY, Duration, OrNone, PitchXY, Size, quantity, whole

_BARE = Idealization("no cover glass, and the same response at every angle", unfelt=("tilt",))
LEAST_V_NUMBER = 10
"""A fibre guides about V²/2 modes, with V = π·core·NA/λ. Below 50 of them, one more or less matters by 2 %."""
MODE_RADII = 3.5
"""A single-mode fibre takes light out to this many mode radii, where its mode's amplitude is exp(−3.5²) = 5e-6."""

PixelCount = Annotated[int, *whole(1, 1_000_000)]
PixelsXY = Annotated[tuple[PixelCount, PixelCount], XY]


def _read_sensor(value: Any) -> Any:
    if isinstance(value, str):
        return None if plain(value) == "none" else look_up("sensor", value)
    return value


class Detector(Turnable):
    """A part that records light.

    Args:
        diameter: Of its housing, in m, which grows to hold the area that records. Default: 25.4 mm.
    """

    @property
    def loss(self) -> str | None:
        return "blocked"

    def sensitive(self) -> Outline:
        """The area that records light, in the frame turned by `angle`."""
        raise NotImplementedError

    def outline(self) -> Outline:
        return Circle(max(self.diameter / 2, self.sensitive().outer))

    def recorded(self, ray: Ray, pose: Plane) -> Ray:
        """The light that falls on the area that records, of a ray that has come to it.

        Args:
            ray: It stands on `pose`.
            pose: The part's centre and axes on the table.
        """
        return ray

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        yield from ()


class Camera(Detector):
    """Records the irradiance |E|² in W/m², averaged over each pixel. With a `sensor` it records noisy counts too.

    Args:
        pixels: How many there are, (x, y). One value serves for both. Required.
        pitch: From one pixel to the next, (x, y) in m. One value serves for both. Required.
        sensor: A `Sensor`, a dict of its arguments, or a name from the catalogue such as "IMX178". Default: none.
        exposure: In s. Default: none, for as long as brings the brightest pixel to half of saturation.
        stray_light: An even glow in W/m². It adds to the counts, and to neither the irradiance nor the ledger.
            Default: 0.
        dust: Specks on the chip's cover: a dict such as {"count": 50, "radius": "10 um", "distance": "1 mm"}. See
            `wavesim.parts.specks.CoverDust`. Default: none.
    """

    type: ClassVar = "camera"
    spectrally_plain: ClassVar = True
    ports: ClassVar = ()

    pixels: PixelsXY
    pitch: PitchXY
    sensor: Annotated[Sensor | None, BeforeValidator(_read_sensor)] = None
    exposure: OrNone[Duration] = None
    stray_light: Annotated[float, *quantity("irradiance", 0)] = 0.0
    dust: OrNone[CoverDust] = None

    @property
    def grid(self) -> Grid:
        """The centres of its pixels along x′ and y′, in m."""
        return Axis(self.pixels[0], self.pitch[0]), Axis(self.pixels[1], self.pitch[1])

    def idealizations(self) -> Iterable[Idealization]:
        yield _BARE
        if self.sensor is None:
            yield Idealization("no noise", remedy="give 'sensor'")

    def spectral_edges(self, shortest: float, longest: float, incidence: float) -> Iterable[float]:
        return curve_edges(self.sensor.quantum_efficiency, shortest, longest) if self.sensor else ()

    def cautions(self, ray: Ray, pose: Plane, accuracy: float) -> Iterable[str]:
        if self.sensor:
            yield from beyond_its_ends(self.sensor.quantum_efficiency, "quantum_efficiency", ray.wavelength)

    def sensitive(self) -> Outline:
        return Rectangle(self.pixels[0] * self.pitch[0], self.pixels[1] * self.pitch[1])

    def recorded(self, ray: Ray, pose: Plane) -> Ray:
        if self.dust is None:
            return ray
        cover = pose.rolled(self.angle).moved(z=-self.dust.distance)
        specks = self.dust.aperture(self.sensitive(), self.outline(), ray.wavelength)
        return ray._replace(beam=behind_specks(ray.to(cover), cover, specks).to(pose).beam)


class Photodetector(Detector):
    """Records the power ∫ |E|² dA on a disc, or that which enters a fibre, in W. It can count photons too.

    Args:
        radius: Of the disc, in m. Default: none, for the whole part.
        fibre: In place of `radius`: {"core": "62.5 um", "NA": 0.275} for a multimode fibre, whose NA may be left out,
            or {"mode_field_diameter": "5 um"} for a single-mode one. Default: none.
        counting: A dict of any of `pulses`, `repetition_rate`, `efficiency` and `dark_counts`, for which see
            `wavesim.parts.sensors.Counting`. The reading then has `counts`. Default: none.
    """

    type: ClassVar = "photodetector"
    spectrally_plain: ClassVar = True
    ports: ClassVar = ()

    radius: OrNone[Size] = None
    fibre: OrNone[Fibre] = None
    counting: OrNone[Counting] = None

    @model_validator(mode="after")
    def _one_opening(self) -> "Photodetector":
        if self.radius and self.fibre:
            raise SceneError("fields 'radius' and 'fibre' both say what light it takes. Remove one.")
        return self

    def idealizations(self) -> Iterable[Idealization]:
        if self.fibre is None:
            yield _BARE
        else:
            yield Idealization("a fibre that reflects and loses nothing")
            if self.fibre.core and not self.fibre.na:
                yield Idealization("a fibre that takes light at any angle", ("tilt",), "give its 'NA'")
        yield Idealization("no dead time") if self.counting else Idealization("no noise", remedy="give 'counting'")

    def spectral_edges(self, shortest: float, longest: float, incidence: float) -> Iterable[float]:
        return curve_edges(self.counting.efficiency, shortest, longest) if self.counting else ()

    def cautions(self, ray: Ray, pose: Plane, accuracy: float) -> Iterable[str]:
        if self.counting:
            yield from beyond_its_ends(self.counting.efficiency, "efficiency", ray.wavelength)
        if self.fibre and self.fibre.core and self.fibre.na:
            v_number = math.pi * self.fibre.core * self.fibre.na / ray.wavelength
            if v_number < LEAST_V_NUMBER:
                yield (
                    f"its fibre has V = {v_number:.2g}, and so guides only a few modes, but it is taken to guide many. "
                    "For a single mode, give 'mode_field_diameter'."
                )

    def sensitive(self) -> Circle:
        if self.fibre and self.fibre.core:
            return Circle(self.fibre.core / 2)
        if self.fibre and self.fibre.mode_radius:
            return Circle(MODE_RADII * self.fibre.mode_radius)
        return Circle(self.radius or self.diameter / 2)


class Probe(Detector):
    """Records the complex Jones field E(x′, y′), in √W/m, and lets the light go on.

    Args:
        pixels: How many points to record, (x, y). Give it with `pitch`. Default: none, for a grid that fits the beam.
        pitch: From one point to the next, (x, y) in m. Default: none.
    """

    type: ClassVar = "probe"
    spectrally_plain: ClassVar = True

    pixels: OrNone[PixelsXY] = None
    pitch: OrNone[PitchXY] = None

    @model_validator(mode="after")
    def _whole_grid(self) -> "Probe":
        if (self.pixels is None) != (self.pitch is None):
            raise SceneError("give both of the fields 'pixels' and 'pitch', or neither.")
        return self

    @property
    def loss(self) -> None:
        return None

    def sensitive(self) -> Outline:
        if self.pixels and self.pitch:
            return Rectangle(self.pixels[0] * self.pitch[0], self.pixels[1] * self.pitch[1])
        return Circle(self.diameter / 2)

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        yield "transmitted", ray
