"""A square array of small lenses, as in a Shack-Hartmann sensor.

    t = exp(ik(f − √(f² + ρ²))),      ρ the distance from the centre of the nearest lenslet

Each is an ideal thin lens (Goodman, Introduction to Fourier Optics, the chapter on lenses), so a wavefront of the local
slope θ moves its spot by fθ.
"""

import math
from collections.abc import Iterable
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import model_validator

from wavesim import units
from wavesim.errors import SceneError
from wavesim.optics.apertures import Circle, Rectangle
from wavesim.optics.drawing import Fineness, phasor
from wavesim.optics.functions import Detail
from wavesim.optics.geometry import Plane
from wavesim.optics.periodic import PeriodicAperture
from wavesim.optics.ray import Ray
from wavesim.optics.survey import CELLS_PER_PERIOD, ROUGH_SPECTRUM
from wavesim.parts.base import Idealization
from wavesim.parts.mask import Layer, Patterned
from wavesim.parts.stops import Screen
from wavesim.schema.quantities import KEYWORD, XY, Coordinate, OrNone, Pitch, Size, whole

CELLS_PER_LENSLET = 16
"""The fewest across one, so that the cells on its border leave smooth ones between them."""
BEYOND_STEEPEST = 1.5
"""Times the highest local frequency: from about there on, the spectrum is that of the kinks alone. It is a margin."""
CLEAR_RIM = 2
"""Times the array's half-diagonal: a round rim this wide cuts nothing, on any grid that can draw it."""
ROUNDING = 1e-9
"""A ratio this near to a whole number is that number."""

Count = Annotated[int, *whole(1, 10_000)]


class LensletArray(Patterned):
    """Ideal thin lenses on a square grid, centred on the part. It is opaque around them.

    Args:
        pitch: From the centre of one lenslet to the next, in m. Required.
        focal_length: In m, the same at every wavelength. A negative one diverges. Required.
        count: Lenslets along (x′, y′). One value serves for both. An even count has a corner on the centre.
            Default: none, so that with no `size` they fill `diameter`, with a lenslet on the centre.
        size: The array's (width, height) in m, in place of `count`. It holds as many whole lenslets as fit.
            Default: none.
        shape: Of each lenslet, "square" or "round". Default: "square".
        lenslet_diameter: Across each lenslet, in m. Default: none, which means `pitch`.
        between: What lies between the lenslets: "opaque", as with a chrome mask, or "clear" flat glass.
            Default: "opaque".
    """

    type: ClassVar = "lenslet_array"
    displaces: ClassVar = {**Screen.displaces, "count": ("size",), "size": ("count",)}

    pitch: Pitch
    focal_length: Coordinate
    count: OrNone[Annotated[tuple[Count, Count], XY]] = None
    size: OrNone[Annotated[tuple[Size, Size], XY]] = None
    shape: Annotated[Literal["square", "round"], KEYWORD] = "square"
    lenslet_diameter: OrNone[Pitch] = None
    between: Annotated[Literal["opaque", "clear"], KEYWORD] = "opaque"

    @model_validator(mode="after")
    def _fits(self) -> "LensletArray":
        if abs(self.focal_length) < units.um:
            raise SceneError("field 'focal_length' is zero, or nearly. Give a length such as '5.2 mm'.")
        if self.count is not None and self.size is not None:
            raise SceneError("fields 'count' and 'size' both say how large it is. Remove one.")
        pitch = units.pretty(self.pitch, "length")
        if self._width > self.pitch * (1 + ROUNDING):
            raise SceneError(f"field 'lenslet_diameter': the lenslets would overlap. Give at most the pitch, {pitch}.")
        if self._counts is not None and not self._counts.all():
            raise SceneError(f"field 'size': not one lenslet fits. Give at least the pitch, {pitch}.")
        return self

    @property
    def reach(self) -> float:
        return 0.0 if self._counts is None else math.hypot(*self._counts) * self.pitch / 2

    def idealizations(self) -> Iterable[Idealization]:
        yield Idealization("thin lenslets with no aberration, dispersion or reflection", ("tilt", "wavelength"))

    @property
    def _width(self) -> float:
        return self.lenslet_diameter or self.pitch

    @property
    def _counts(self) -> np.ndarray | None:
        if self.size is not None:
            return np.floor(np.array(self.size) / self.pitch + ROUNDING)
        return None if self.count is None else np.array(self.count, float)

    def _layers(self, ray: Ray, plane: Plane) -> list[Layer]:
        wavelength = ray.wavelength
        steepest = self._width / 2 / math.hypot(self.focal_length, self._width / 2) / wavelength
        detail = self._detail(steepest)
        cell = min(1 / (CELLS_PER_PERIOD * steepest), self._width / CELLS_PER_LENSLET)
        counts, rim = self._counts, Circle(CLEAR_RIM * self.reach)
        if counts is None:  # an odd number that covers the rim
            counts, rim = np.full(2, 2 * math.ceil(self._rim.radius / self.pitch) + 1), self._rim
        box = Rectangle(*(counts * self.pitch)).box
        pattern = PeriodicAperture(
            function=lambda x, y: self._transmission(x, y, counts, wavelength),
            unit=lambda x, y: self._transmission(x, y, np.ones(2), wavelength),
            period=self.pitch,
            rim=rim,
            box=box,
            bandwidth=detail.bandwidth,
            steps=detail.steps,
            fineness=Fineness(np.full(2, cell), support=box),
            part=ray.last_part,
            detail_within=lambda box: detail,
        )
        return [Layer(pattern)]

    def _detail(self, steepest: float) -> Detail:
        """From the local spatial frequency F₀ at a lenslet's border.

        Where two lenslets meet, the phase has a kink, which sends the share 2F₀²/(3π²·pitch·F³) of the power beyond F.
        Across an opaque border each row has two unit steps for each lenslet.
        """
        touching = self.shape == "square" and self._width >= self.pitch * (1 - ROUNDING)
        if not touching and self.between == "opaque":
            mean_chord = self._width * (math.pi / 4 if self.shape == "round" else 1)
            return Detail(np.full(2, steepest + 1 / self._width), np.full(2, 2 / mean_chord))
        of_kinks = (2 * steepest**2 / (3 * math.pi**2 * self.pitch * ROUGH_SPECTRUM)) ** (1 / 3)
        bandwidth = math.hypot(BEYOND_STEEPEST * steepest, of_kinks) + 1 / self.pitch
        steps = 2 * math.pi**2 * bandwidth * ROUGH_SPECTRUM
        if not touching and self.shape == "square":  # its sides stand above the flat: the mean of |Δt|² is 2
            steps += 4 / self.pitch
        return Detail(np.full(2, bandwidth), np.full(2, steps))

    def _transmission(self, x: np.ndarray, y: np.ndarray, counts: np.ndarray, wavelength: float) -> np.ndarray:
        first_centre = (1 - counts) / 2 * self.pitch
        u, v = x - first_centre[0], y - first_centre[1]
        u -= self.pitch * np.rint(u / self.pitch)
        v -= self.pitch * np.rint(v / self.pitch)
        squared, radius = u * u + v * v, self._width / 2
        if self.shape == "round":
            inside = squared <= radius**2
        else:
            inside = np.maximum(np.abs(u), np.abs(v)) <= radius * (1 + ROUNDING)
        squared = np.where(inside, squared, radius**2)  # the flat is level with the lenslets' rims
        f = self.focal_length
        path = -squared / (f + np.copysign(np.sqrt(f * f + squared), f))
        values = phasor(math.tau / wavelength * path)
        if self.between == "opaque":
            values *= inside
        values *= (np.abs(x) <= counts[0] * self.pitch / 2) & (np.abs(y) <= counts[1] * self.pitch / 2)
        return values
