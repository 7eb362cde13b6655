"""Parts that record light. They see only light that travels along their normal."""

from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, model_validator

from wavesim.errors import SceneError
from wavesim.optics.apertures import Circle, Outline, Rectangle
from wavesim.optics.geometry import Plane
from wavesim.optics.grid import Axis, Grid
from wavesim.optics.ray import Ray
from wavesim.parts.base import Exits, Turnable
from wavesim.parts.catalogue import look_up
from wavesim.schema.model import Model, plain
from wavesim.schema.quantities import (
    OR_NONE,
    XY,
    Duration,
    Fraction,
    NonNegative,
    Pitch,
    Positive,
    Size,
    quantity,
    whole,
)

PixelCount = Annotated[int, *whole(1, 1_000_000)]


class Sensor(Model):
    """The linear camera model of EMVA 1288. Charges are in electrons."""

    quantum_efficiency: Fraction = 0.6
    full_well: Positive = 15_000.0
    read_noise: NonNegative = 0.0
    dark_current: NonNegative = 0.0
    """Per pixel and second."""
    gain: Annotated[Positive | None, OR_NONE] = None
    """K, in counts per electron. By default a full well just fills the range above `offset`."""
    offset: NonNegative = 0.0
    """In counts."""
    bit_depth: Annotated[int, *whole(1, 32)] = 12
    gain_nonuniformity: Fraction = 0.0
    """The pixel-to-pixel standard deviation of the response (PRNU), as a fraction."""
    dark_nonuniformity: NonNegative = 0.0
    """The pixel-to-pixel standard deviation of the dark level (DSNU)."""
    hot_pixels: Fraction = 0.0
    """The share of the pixels that have `hot_current` more dark current."""
    hot_current: NonNegative = 1e6
    pattern_seed: Annotated[int, *whole(0, 2**63 - 1)] = 0
    """Fixes the non-uniformities and the hot pixels, which belong to the chip and do not change with a run's seed."""
    em_gain: Annotated[float, *quantity("number", 1, 1e5)] = 1.0
    """The mean gain of an EMCCD's register. `full_well` and `read_noise` are counted after it."""
    clock_induced_charge: NonNegative = 0.0
    """Per pixel and frame."""
    source: str = ""

    @model_validator(mode="after")
    def _has_range(self) -> "Sensor":
        if self.offset >= self.top:
            raise SceneError(f"field 'offset': {self.offset:g} counts fill all {self.bit_depth} bits. Lower it.")
        if self.full_well > 1e12:
            raise SceneError(f"field 'full_well': {self.full_well:g} electrons is past the limit of 1e12.")
        return self

    @property
    def top(self) -> int:
        return 2**self.bit_depth - 1

    @property
    def counts_per_electron(self) -> float:
        return self.gain or (self.top - self.offset) / self.full_well

    @property
    def saturation(self) -> float:
        """The photoelectrons at which the well or the converter is full."""
        return min(self.full_well, (self.top - self.offset) / self.counts_per_electron) / self.em_gain


def _sensor(value: Any) -> Any:
    if isinstance(value, str):
        return None if plain(value) == "none" else look_up("sensor", value)
    return value


class Detector(Turnable):
    @property
    def loss(self) -> str | None:
        return "blocked"

    def sensitive(self) -> Outline:
        """The area that records light, in the frame turned by `angle`."""
        raise NotImplementedError

    def outline(self) -> Outline:
        return Circle(max(self.diameter / 2, self.sensitive().outer))

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        yield from ()


class Camera(Detector):
    type: ClassVar = "camera"
    ports: ClassVar = ()

    pixels: Annotated[tuple[PixelCount, PixelCount], XY]
    pitch: Annotated[tuple[Pitch, Pitch], XY]
    sensor: Annotated[Sensor | None, BeforeValidator(_sensor)] = None
    exposure: Annotated[Duration | None, OR_NONE] = None
    """By default, as long as brings the brightest pixel to half of saturation."""
    stray_light: Annotated[float, *quantity("irradiance", 0)] = 0.0
    """An even glow that adds to the counts, and to neither `irradiance` nor the ledger."""

    @property
    def grid(self) -> Grid:
        return Axis(self.pixels[0], self.pitch[0]), Axis(self.pixels[1], self.pitch[1])

    def sensitive(self) -> Outline:
        return Rectangle(self.pixels[0] * self.pitch[0], self.pixels[1] * self.pitch[1])


class Fibre(Model):
    """A multimode fibre takes all the light on its `core`; a single-mode one, the overlap with a Gaussian."""

    core: Annotated[Size | None, OR_NONE] = None
    """The diameter."""
    mode_field_diameter: Annotated[Size | None, OR_NONE] = None

    @model_validator(mode="after")
    def _one_kind(self) -> "Fibre":
        if (self.core is None) == (self.mode_field_diameter is None):
            raise SceneError("give 'core' for a multimode fibre, or 'mode_field_diameter' for a single-mode one.")
        return self

    @property
    def mode_radius(self) -> float | None:
        return self.mode_field_diameter and self.mode_field_diameter / 2


class Counting(Model):
    """Weak coherent pulses on a detector that clicks at most once for each."""

    pulses: Annotated[int, *whole(1, 10**15)] = 50_000
    repetition_rate: Annotated[float, *quantity("frequency", 1e-3)] = 1e6
    efficiency: Fraction = 1.0
    dark_counts: Fraction = 0.0
    """The mean number in one pulse."""


class Photodetector(Detector):
    """Records the power within `radius`, which by default is the whole part."""

    type: ClassVar = "photodetector"
    ports: ClassVar = ()

    radius: Annotated[Size | None, OR_NONE] = None

    fibre: Annotated[Fibre | None, OR_NONE] = None
    counting: Annotated[Counting | None, OR_NONE] = None

    @model_validator(mode="after")
    def _one_opening(self) -> "Photodetector":
        if self.radius and self.fibre:
            raise SceneError("fields 'radius' and 'fibre' both say what light it takes. Remove one.")
        return self

    def sensitive(self) -> Circle:
        if self.fibre:
            return Circle(self.fibre.core / 2 if self.fibre.core else 3.5 * (self.fibre.mode_radius or 0))
        return Circle(self.radius or self.diameter / 2)


class Probe(Detector):
    """Records the complex Jones field and lets the light go on. Its grid is chosen for it unless given."""

    type: ClassVar = "probe"

    pixels: Annotated[tuple[PixelCount, PixelCount], XY] | None = None
    pitch: Annotated[tuple[Pitch, Pitch], XY] | None = None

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
