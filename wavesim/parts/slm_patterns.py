"""What a spatial light modulator is asked to show. Each pattern gives a wanted phase φ for every pixel.

    blazed grating: φ = 2π·depth·frac(u/period),      lens: φ = −πr²/λf,      vortex: φ = charge·atan2(y, x)

A sawtooth of P steps, M turns deep, sends this amplitude into its first order, where sinc x = sin(πx)/πx:

    sinc(1/P) · sinc(1 − M) / sinc((1 − M)/P)

For M = 1 that is the stepped grating of Goodman, Introduction to Fourier Optics. A slit qudit sets M for each slit.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import model_validator

from wavesim.errors import SceneError, shown
from wavesim.optics.grid import Grid
from wavesim.parts.arrays import ArrayField
from wavesim.schema.model import Model, pick, plain_keys
from wavesim.schema.quantities import LIST, Angle, Complex, Coordinate, Number, Phase, Position, Positive, whole

Pixels = Annotated[int, *whole(1, 100_000)]
PATTERNS: dict[str, type["Pattern"]] = {}
"""Each class by its `type`. A class is entered when it is defined."""

DEPTH_SAMPLES = 2049
"""Depths from 0 to 1 turn, between which the first order's amplitude is inverted: 8 to each of 256 greys."""
ROUNDING = 1e-12
"""In periods. A pixel at the very start of a tooth must not be rounded to the end of the one before."""


class Picture(NamedTuple):
    """A phase for every pixel. That of the pixel [y, x] is phases[rows[y], columns[x]].

    Most patterns repeat their rows or columns, and so need few numbers in this form.

    Attributes:
        phases: The distinct rows and columns, in rad.
        columns: For each pixel along x′, its column in `phases`.
        rows: For each pixel along y′, its row in `phases`.
    """

    phases: np.ndarray
    columns: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, phase: np.ndarray, grid: Grid) -> "Picture":
        """The picture of an array.

        Args:
            phase: In rad. It broadcasts to [y, x].
            grid: The modulator's pixels.
        """
        height, width = phase.shape
        return cls(phases=phase, columns=np.arange(grid[0].size) % width, rows=np.arange(grid[1].size) % height)

    @property
    def table(self) -> np.ndarray:
        """The older name of `phases`."""
        return self.phases

    def plus(self, other: "Picture") -> "Picture":
        """The picture whose phases are the sums.

        Args:
            other: One for the same pixels.
        """
        # The sum has a column for each pair of columns that meet on a pixel, and likewise for rows.
        (own_columns, other_columns), columns = np.unique([self.columns, other.columns], axis=1, return_inverse=True)
        (own_rows, other_rows), rows = np.unique([self.rows, other.rows], axis=1, return_inverse=True)
        phases = self.phases[np.ix_(own_rows, own_columns)] + other.phases[np.ix_(other_rows, other_columns)]
        return Picture(phases=phases, columns=columns.ravel(), rows=rows.ravel())


class Pattern(Model):
    """Something that a modulator can show. To add one, subclass this, set `type` and write `picture`."""

    type: ClassVar[str]
    """Its name in scene files."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        PATTERNS[cls.type] = cls

    def picture(self, grid: Grid, wavelength: float) -> Picture:
        """The phase that it wants on each pixel.

        Args:
            grid: The centres of the modulator's pixels along x′ and y′, in m.
            wavelength: That which the pattern is designed for, in m.
        """
        raise NotImplementedError


class BlazedGrating(Pattern):
    """A sawtooth, φ = offset + 2π·depth·frac(u/period), with u counted in pixels from the first one.

    Args:
        period: In pixels, at least 2. It need not be whole. Required.
        angle: The direction of u, toward which the first order goes: from x′ toward y′, in rad. Default: 0.
        depth: In turns. Default: 1.
        offset: In rad. Default: 0.
    """

    type: ClassVar = "blazed_grating"

    period: Positive
    angle: Angle = 0.0
    depth: Number = 1.0
    offset: Phase = 0.0

    @model_validator(mode="after")
    def _resolved(self) -> "BlazedGrating":
        if self.period < 2:
            raise SceneError(f"field 'period' is in pixels, and {self.period:g} is less than two.")
        return self

    def picture(self, grid: Grid, wavelength: float) -> Picture:
        # Rounded, so that a grating along one axis is constant along the other, and needs only one line.
        cosine, sine = round(math.cos(self.angle), 12), round(math.sin(self.angle), 12)
        x = np.arange(grid[0].size if cosine else 1)
        y = np.arange(grid[1].size if sine else 1)[:, None]
        periods = (x * cosine + y * sine) / self.period
        return Picture.of(self.offset + math.tau * self.depth * ((periods + ROUNDING) % 1), grid)


class LensPattern(Pattern):
    """A paraxial lens about the modulator's centre, φ = −πr²/λf.

    Args:
        focal_length: f, in m. A negative one diverges. Required.
    """

    type: ClassVar = "lens"

    focal_length: Coordinate

    def picture(self, grid: Grid, wavelength: float) -> Picture:
        if self.focal_length == 0:
            raise SceneError("field 'pattern': a focal length cannot be zero.")
        x, y = grid[0].points, grid[1].points[:, None]
        return Picture.of(-math.pi * (x**2 + y**2) / (wavelength * self.focal_length), grid)


class Vortex(Pattern):
    """A spiral phase, φ = charge·atan2(y′, x′).

    Args:
        charge: The turns of phase in one circuit from x′ toward y′. Default: 1.
        centre: (x′, y′), in m. Default: [0, 0].
    """

    type: ClassVar = "vortex"

    charge: Number = 1.0
    centre: Position = (0, 0)

    def picture(self, grid: Grid, wavelength: float) -> Picture:
        x = grid[0].points - self.centre[0]
        y = grid[1].points[:, None] - self.centre[1]
        return Picture.of(self.charge * np.arctan2(y, x), grid)


class ArrayPattern(Pattern):
    """A phase for each pixel, in the middle of the modulator. The pixels around it have the phase 0.

    Args:
        array: In rad, as [y, x] with y rising; or the name of a .npy file. Required.
    """

    type: ClassVar = "array"

    array: ArrayField

    @property
    def phases(self) -> np.ndarray:
        """[y, x], in rad."""
        return self.array

    def picture(self, grid: Grid, wavelength: float) -> Picture:
        height, width = self.array.shape[-2:]
        if self.array.ndim != 2 or np.iscomplexobj(self.array) or width > grid[0].size or height > grid[1].size:
            raise SceneError(
                f"field 'pattern': it must be real and fit on {grid[0].size} × {grid[1].size} pixels, and its shape "
                f"[y, x] is {self.array.shape}."
            )
        x, on_x = _centred(width, grid[0].size)
        y, on_y = _centred(height, grid[1].size)
        with_blank = np.pad(self.phases, ((0, 1), (0, 1)))
        return Picture(phases=with_blank, columns=np.where(on_x, x, width), rows=np.where(on_y, y, height))


class ImagePattern(ArrayPattern):
    """An 8-bit picture as a real modulator is sent it: grey 0 to 255 is the phase 0 to 255/256 of a turn.

    Args:
        array: The name of a picture, or its greys as [y, x] with y rising. If none is above 1, then 1 is grey 255.
            Required.
    """

    type: ClassVar = "image"

    @property
    def phases(self) -> np.ndarray:
        return self.array * (math.tau / 256) * (255 if self.array.max() <= 1 else 1)


class SlitQudit(Pattern):
    """Slits side by side along x′, each a blazed grating along y′.

    A slit's first order has its complex amplitude, in units of what a full blaze gives. The depth sets the modulus.
    Each sawtooth is centred on its phase, so the depth adds none.

    Args:
        amplitudes: One for each slit, from −x′ on, such as [1, "0.5i"]. They are normalized. Required.
        width: Of a slit, in pixels. Default: 8.
        separation: From centre to centre, in pixels. Default: 12.
        height: Of a slit, in pixels. Default: 128.
        period: Of the gratings, in pixels, at least 3. Default: 8.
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

    def phases_for(self, kets: np.ndarray) -> np.ndarray:
        """`Picture.phases` for any number of states: [..., step, slit] in rad, with a last row and column of blank.

        Args:
            kets: [..., slit], in place of `amplitudes`.
        """
        kets = kets / np.linalg.norm(kets, axis=-1, keepdims=True)
        depths = np.linspace(0, 1, DEPTH_SAMPLES)
        first_order = np.sinc(1 - depths) / np.sinc((1 - depths) / self.period)
        depth = np.interp(np.abs(kets), first_order, depths)
        sawtooth = math.tau * (np.arange(self.period) - (self.period - 1) / 2) / self.period
        phases = np.zeros((*kets.shape[:-1], self.period + 1, kets.shape[-1] + 1))
        phases[..., :-1, :-1] = np.angle(kets)[..., None, :] + sawtooth[:, None] * depth[..., None, :]
        return phases

    tables = phases_for  # its older name

    def picture(self, grid: Grid, wavelength: float) -> Picture:
        count = len(self.amplitudes)
        span = (count - 1) * self.separation + self.width
        if span > grid[0].size or self.height > grid[1].size:
            raise SceneError(
                f"field 'pattern': its slits take {span} × {self.height} pixels, more than the modulator has."
            )
        x, on_x = _centred(span, grid[0].size)
        y, on_y = _centred(self.height, grid[1].size)
        in_a_slit = on_x & (x % self.separation < self.width)
        return Picture(
            phases=self.phases_for(np.array(self.amplitudes)),
            columns=np.where(in_a_slit, x // self.separation, count),
            rows=np.where(on_y, y % self.period, self.period),
        )


def _centred(length: int, pixels: int) -> tuple[np.ndarray, np.ndarray]:
    """For a pattern in the middle of a line of pixels: each pixel's place in it, and whether that lies within it."""
    places = np.arange(pixels) - (pixels - length) // 2
    return places, (places >= 0) & (places < length)


def read_patterns(value: Any) -> tuple[Pattern, ...]:
    """One pattern, or a list of them whose phases add. A bare array holds phases, and a file name a picture."""
    if value is None or (isinstance(value, str) and value.lower() == "none"):
        return ()
    if isinstance(value, list | tuple) and all(isinstance(item, Mapping | Pattern) for item in value):
        return tuple(_read_pattern(item) for item in value)
    return (_read_pattern(value),)


def _read_pattern(value: Any) -> Pattern:
    if isinstance(value, Pattern):
        return value
    if not isinstance(value, Mapping):
        holds_phases = isinstance(value, np.ndarray | list | tuple) or str(value).lower().endswith(".npy")
        return ArrayPattern(array=value) if holds_phases else ImagePattern(array=value)
    fields = plain_keys(value)
    if "type" not in fields:
        raise SceneError(f"{shown(value)} has no 'type'. Choose from: {', '.join(PATTERNS)}.")
    return pick(PATTERNS, fields.pop("type"), "pattern")(**fields)


def write_patterns(patterns: Sequence[Pattern]) -> Any:
    """As a scene file holds them."""
    written = [{"type": pattern.type, **pattern.given()} for pattern in patterns]
    return written[0] if len(written) == 1 else written
