"""What a spatial light modulator is asked to show. Each pattern gives a wanted phase for every pixel."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import model_validator

from wavesim.errors import SceneError, shown
from wavesim.optics.grid import Grid
from wavesim.parts.beam_array import LIST, Complex
from wavesim.parts.mask import ArrayField
from wavesim.schema.model import Model, pick, plain_keys
from wavesim.schema.quantities import Angle, Coordinate, Number, Offset, Phase, Positive, several, whole

Pixels = Annotated[int, *whole(1, 100_000)]
PATTERNS: dict[str, type["Pattern"]] = {}


class Picture(NamedTuple):
    """The phase of the pixel [y, x] is table[rows[y], columns[x]]."""

    table: np.ndarray
    columns: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, phase: np.ndarray, grid: Grid) -> "Picture":
        """From an array that broadcasts to [y, x]."""
        x, y = (np.arange(axis.size) % size for axis, size in zip(grid, phase.shape[::-1], strict=True))
        return cls(phase, x, y)

    def plus(self, other: "Picture") -> "Picture":
        (x, columns), (y, rows) = (np.unique([self[i], other[i]], axis=1, return_inverse=True) for i in (1, 2))
        return Picture(self.table[np.ix_(y[0], x[0])] + other.table[np.ix_(y[1], x[1])], columns.ravel(), rows.ravel())


class Pattern(Model):
    type: ClassVar[str]

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        PATTERNS[cls.type] = cls

    def picture(self, grid: Grid, wavelength: float) -> Picture:
        raise NotImplementedError


class BlazedGrating(Pattern):
    """A sawtooth `period` pixels long, which sends its first order toward `angle`."""

    type: ClassVar = "blazed_grating"

    period: Positive
    angle: Angle = 0.0
    depth: Number = 1.0
    """In turns."""
    offset: Phase = 0.0

    @model_validator(mode="after")
    def _resolved(self) -> "BlazedGrating":
        if self.period < 2:
            raise SceneError(f"field 'period' is in pixels, and {self.period:g} is less than two.")
        return self

    def picture(self, grid: Grid, wavelength: float) -> Picture:
        c, s = (round(value, 12) for value in (math.cos(self.angle), math.sin(self.angle)))
        x, y = (np.arange(axis.size if share else 1) * share for axis, share in zip(grid, (c, s), strict=True))
        return Picture.of(self.offset + math.tau * self.depth * (((x + y[:, None]) / self.period + 1e-12) % 1), grid)


class LensPattern(Pattern):
    type: ClassVar = "lens"

    focal_length: Coordinate

    def picture(self, grid: Grid, wavelength: float) -> Picture:
        if self.focal_length == 0:
            raise SceneError("field 'pattern': a focal length cannot be zero.")
        return Picture.of(
            -math.pi * (grid[0].points ** 2 + grid[1].points[:, None] ** 2) / (wavelength * self.focal_length), grid
        )


class Vortex(Pattern):
    type: ClassVar = "vortex"

    charge: Number = 1.0
    centre: Annotated[tuple[Offset, Offset], several("x", "y")] = (0, 0)

    def picture(self, grid: Grid, wavelength: float) -> Picture:
        return Picture.of(
            self.charge * np.arctan2(grid[1].points[:, None] - self.centre[1], grid[0].points - self.centre[0]), grid
        )


class ArrayPattern(Pattern):
    """Phases in radians, one for each pixel, in the middle of the modulator."""

    type: ClassVar = "array"

    array: ArrayField

    @property
    def phases(self) -> np.ndarray:
        return self.array

    def picture(self, grid: Grid, wavelength: float) -> Picture:
        if (
            self.array.ndim != 2
            or np.iscomplexobj(self.array)
            or np.any(np.greater(self.array.shape, (grid[1].size, grid[0].size)))
        ):
            raise SceneError(
                f"field 'pattern': it must be real and fit on {grid[0].size} × {grid[1].size} pixels, and its shape "
                f"[y, x] is {self.array.shape}."
            )
        x, y = (
            np.arange(axis.size) - (axis.size - size) // 2
            for axis, size in zip(grid, self.array.shape[::-1], strict=True)
        )
        columns, rows = (
            np.where((t >= 0) & (t < size), t, size) for t, size in zip((x, y), self.array.shape[::-1], strict=True)
        )
        return Picture(np.pad(self.phases, ((0, 1), (0, 1))), columns, rows)


class ImagePattern(ArrayPattern):
    """An 8-bit picture as a real modulator is sent it: grey 0 to 255 is the phase 0 to 255/256 of a turn."""

    type: ClassVar = "image"

    @property
    def phases(self) -> np.ndarray:
        return self.array * (math.tau / 256) * (255 if self.array.max() <= 1 else 1)


class SlitQudit(Pattern):
    """Slits side by side along x′, each a blazed grating along y′. All sizes are in pixels.

    A slit's first order has its complex amplitude, in units of what a full blaze gives. The amplitudes are
    normalized. The depth sets the modulus; each sawtooth is centred on its phase, so the depth adds none.
    """

    type: ClassVar = "slit_qudit"

    amplitudes: Annotated[tuple[Complex, ...], LIST]
    width: Pixels = 8
    separation: Pixels = 12
    height: Pixels = 128
    period: Annotated[int, *whole(3, 1000)] = 8

    @model_validator(mode="after")
    def _lit(self) -> "SlitQudit":
        if not any(self.amplitudes):
            raise SceneError("field 'amplitudes': give at least one that is not zero.")
        if self.separation < self.width:
            raise SceneError(f"field 'separation': slits {self.width} pixels wide overlap at {self.separation}.")
        return self

    def tables(self, kets: np.ndarray) -> np.ndarray:
        """`Picture.table` for each ket in [..., slit]."""
        kets = kets / np.linalg.norm(kets, axis=-1, keepdims=True)
        # P steps of depth M turns send sin π(1 − M)/(P sin(π(1 − M)/P)) into the first order.
        depths = np.linspace(0, 1, 2049)
        depth = np.interp(np.abs(kets), np.sinc(1 - depths) / np.sinc((1 - depths) / self.period), depths)
        ramp = math.tau * (np.arange(self.period) - (self.period - 1) / 2) / self.period
        tables = np.zeros((*kets.shape[:-1], self.period + 1, kets.shape[-1] + 1))
        tables[..., :-1, :-1] = np.angle(kets)[..., None, :] + ramp[:, None] * depth[..., None, :]
        return tables

    def picture(self, grid: Grid, wavelength: float) -> Picture:
        count = len(self.amplitudes)
        span = (count - 1) * self.separation + self.width
        if span > grid[0].size or self.height > grid[1].size:
            raise SceneError(
                f"field 'pattern': its slits take {span} × {self.height} pixels, more than the modulator has."
            )
        x, y = (
            np.arange(grid[0].size) - (grid[0].size - span) // 2,
            np.arange(grid[1].size) - (grid[1].size - self.height) // 2,
        )
        columns = np.where((x >= 0) & (x < span) & (x % self.separation < self.width), x // self.separation, count)
        rows = np.where((y >= 0) & (y < self.height), y % self.period, self.period)
        return Picture(self.tables(np.array(self.amplitudes)), columns, rows)


def read_patterns(value: Any) -> tuple[Pattern, ...]:
    """One pattern, or a list of them whose phases add. A bare array holds phases, and a file name a picture."""
    if value is None or (isinstance(value, str) and value.lower() == "none"):
        return ()
    listed = isinstance(value, list | tuple) and all(isinstance(item, Mapping | Pattern) for item in value)
    return tuple(map(_pattern, value)) if listed else (_pattern(value),)


def _pattern(value: Any) -> Pattern:
    if isinstance(value, Pattern):
        return value
    if not isinstance(value, Mapping):
        numbers = isinstance(value, np.ndarray | list | tuple) or str(value).lower().endswith(".npy")
        return (ArrayPattern if numbers else ImagePattern)(array=value)
    fields = plain_keys(value)
    if "type" not in fields:
        raise SceneError(f"{shown(value)} has no 'type'. Choose from: {', '.join(PATTERNS)}.")
    return pick(PATTERNS, fields.pop("type"), "pattern")(**fields)


def write_patterns(patterns: Sequence[Pattern]) -> Any:
    tables = [{"type": pattern.type, **pattern.given()} for pattern in patterns]
    return tables[0] if len(tables) == 1 else tables
