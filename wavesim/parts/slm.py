"""A phase-only spatial light modulator.

wanted phase → grey level → liquid-crystal phase → crosstalk → cover glass → pixels with gaps between them
"""

import functools
import itertools
import math
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
import scipy.sparse
import scipy.special
from pydantic import BeforeValidator, PlainSerializer, model_validator

from wavesim.errors import LimitError, SceneError
from wavesim.files.images import MAX_PIXELS, write_picture
from wavesim.files.writing import staged
from wavesim.optics.geometry import Plane, Vector
from wavesim.optics.grid import Axis, Box, Grid
from wavesim.optics.pixelated import Cells, PixelatedAperture, occupied_band, step_density
from wavesim.optics.ray import Ray
from wavesim.parts.aberrations import Aberrated
from wavesim.parts.base import Exits
from wavesim.parts.beam_array import LIST
from wavesim.parts.reflectors import Aimed
from wavesim.parts.slm_patterns import LensPattern, Picture, Pixels, read_patterns, write_patterns
from wavesim.parts.stops import Screen
from wavesim.schema.quantities import OR_NONE, XY, Angle, Distance, Fraction, Phase, Pitch, Wavelength, quantity, whole

_SUBPIXELS = 4  # along each axis, where crosstalk makes the phase vary within a pixel
_FLICKER = (-math.sqrt(0.75), 0.0, math.sqrt(0.75))  # three instants of a sine, which have its first five moments


class Slm(Screen, Aberrated, Aimed):
    type: ClassVar = "slm"
    ports: ClassVar = ("output",)
    default_turn: ClassVar = math.pi

    pixels: Annotated[tuple[Pixels, Pixels], XY]
    pitch: Annotated[tuple[Pitch, Pitch], XY]
    pattern: Annotated[tuple[Any, ...], BeforeValidator(read_patterns), PlainSerializer(write_patterns)] = ()
    reflective: bool = False
    levels: Annotated[int, *whole(2, 65_536)] = 256
    phase_range: Phase = math.tau
    """What the whole range of greys gives at the design wavelength. Patterns take it to be one turn."""
    response: Annotated[tuple[Fraction, ...], LIST] = (0.0, 1.0)
    """The phase over `phase_range`, at evenly spaced greys from black to full."""
    design_wavelength: Annotated[Wavelength | None, OR_NONE] = None
    fill_factor: Annotated[float, *quantity("number", 0.01, 1)] = 1.0
    efficiency: Fraction = 1.0
    """The power that comes back from a pixel."""
    crosstalk: Distance = 0.0
    """The σ of a Gaussian that blurs the phase."""
    flicker: Fraction = 0.0
    """The amplitude of a swing in each pixel's phase, as a fraction of that phase, within an exposure."""
    modulated_angle: Annotated[Angle | None, OR_NONE] = None
    """The one polarization that it modulates, from x′. By default it modulates both."""
    unmodulated: Annotated[float, *quantity("number", 0, 0.9)] = 0.0
    """The power that its cover reflects."""

    @model_validator(mode="after")
    def _possible(self) -> "Slm":
        if math.prod(self.pixels) > MAX_PIXELS:
            raise LimitError(f"field 'pixels': more than the limit of {MAX_PIXELS:,}.")
        if len(self.response) < 2:
            raise SceneError("field 'response' needs at least two values, such as [0, 0.4, 1].")
        if self.crosstalk > min(self.pitch):
            raise SceneError("field 'crosstalk' is a length, and may be at most one pixel's pitch.")
        if self.turn is not None and not self.reflective:
            raise SceneError("field 'turn' aims a reflection. Set reflective = true, or remove it.")
        if not any(isinstance(pattern, LensPattern) for pattern in self.pattern):
            self.picture(1.0)
        return self

    @property
    def grid(self) -> Grid:
        return Axis(self.pixels[0], self.pitch[0]), Axis(self.pixels[1], self.pitch[1])

    @property
    def reach(self) -> float:
        return math.hypot(*Box.of(self.grid).half)

    def default_normal(self, direction: Vector) -> Vector:
        return super().default_normal(direction) if self.reflective else direction

    def chief(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        yield "output", ray.reflect(pose) if self.reflective else ray

    def picture(self, wavelength: float) -> Picture:
        pictures = (pattern.picture(self.grid, self.design_wavelength or wavelength) for pattern in self.pattern)
        return functools.reduce(Picture.plus, pictures) if self.pattern else Picture.of(np.zeros((1, 1)), self.grid)

    def image(self, wavelength: float | None = None) -> np.ndarray:
        """The 8-bit picture that a real modulator would be sent, as [y, x] with y rising."""
        if not (wavelength or self.design_wavelength) and any(isinstance(one, LensPattern) for one in self.pattern):
            raise SceneError("a lens pattern depends on the wavelength. Pass one, or set design_wavelength.")
        table, columns, rows = self.picture(wavelength or 1.0)
        return (np.rint(256 * self._greys(table)) % 256).astype(np.uint8)[np.ix_(rows, columns)]

    def save_image(self, path: str | Path, wavelength: float | None = None, overwrite: bool = False) -> None:
        """Write `image` as a .png or .bmp, with up at the top."""
        with staged(Path(path).parent, overwrite) as scratch:
            write_picture(scratch / Path(path).name, self.image(wavelength))

    def _greys(self, phase: np.ndarray) -> np.ndarray:
        """As fractions of the whole range."""
        return np.rint(phase * (self.levels / math.tau)) % self.levels / self.levels

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        plane = pose.rolled(self.angle)
        beam = ray.beam_on(plane)
        lit = beam.lit().moved(ray.spot(plane)) & Box.of(self.grid)
        if lit.empty:
            return
        display = _Display(self, self.picture(ray.wavelength), lit, ray.wavelength)
        shares: list[tuple[float | None, Ray]] = []
        if self.modulated_angle is not None:
            shares.append((None, ray.filtered(plane.along(self.modulated_angle), 0, 1)))
            ray = ray.filtered(plane.along(self.modulated_angle), 1, 0)
        if self.flicker:
            shares += [(1 + self.flicker * _FLICKER[stage], part) for stage, part in ray.in_stages(len(_FLICKER))]
        else:
            shares.append((1.0, ray))
        for gain, part in shares:
            out = part.through(plane, display.tiles(gain or 0.0)) if part.strength > 1e-12 else None
            if out and (out := self.aberrate(out, plane, self.reach)):
                yield "output", out.reflect(pose) if self.reflective else out


class _Display:
    """The lit pixels of a modulator, as cells."""

    def __init__(self, slm: Slm, picture: Picture, lit: Box, wavelength: float) -> None:
        self.slm, self.wavelength = slm, wavelength
        spans = [axis.within(*lit.span(i)) for i, axis in enumerate(slm.grid)]
        self.labels = [labels[span] for labels, (span, _) in zip((picture.columns, picture.rows), spans, strict=True)]
        (x, self.blur_x), (y, self.blur_y) = (
            self._cells(axis, self.labels[i], picture.table.shape[1 - i]) for i, (_, axis) in enumerate(spans)
        )
        if self.blur_x.shape[0] * self.blur_y.shape[0] > MAX_PIXELS:
            raise LimitError(
                "with crosstalk, its lit pixels are too many to follow. Light fewer, or use a simpler pattern."
            )
        self.cells, self.table = (x, y), picture.table

    def _cells(self, axis: Axis, labels: np.ndarray, size: int) -> tuple[Cells, Any]:
        """The cells along one axis, and the matrix from the table's phases to theirs. The last cell is the cover."""
        slm = self.slm
        parts, reach = (_SUBPIXELS, math.ceil(3 * slm.crosstalk / axis.step)) if slm.crosstalk else (1, 0)
        around = np.lib.stride_tricks.sliding_window_view(np.pad(labels, reach, "edge"), 2 * reach + 1)
        kinds, kind = np.unique(around, axis=0, return_inverse=True)
        borders = math.sqrt(slm.fill_factor) * np.linspace(-0.5, 0.5, parts + 1)
        steps = np.arange(-reach, reach + 2) - 0.5 - (borders[1:] + borders[:-1])[:, None] / 2
        shares = np.diff(scipy.special.ndtr(steps * axis.step / slm.crosstalk)) if reach else np.ones((1, 1))
        shares /= shares.sum(axis=1, keepdims=True)
        rows = np.repeat(np.arange(len(kinds) * parts), 2 * reach + 1)
        blur = scipy.sparse.csr_array(
            (np.tile(shares.ravel(), len(kinds)), (rows, np.repeat(kinds, parts, axis=0).ravel())),
            (len(kinds) * parts, size),
        )
        edges = axis.points[:, None] + borders * axis.step
        cells = Cells(
            np.append(edges[:, :-1], axis.centre - axis.half),
            np.append(edges[:, 1:], axis.centre + axis.half),
            np.append(kind.reshape(-1, 1) * parts + np.arange(parts), len(kinds) * parts),
        )
        return cells, blur

    def _phase(self, wanted: np.ndarray, gain: float) -> np.ndarray:
        slm = self.slm
        curve = np.interp(slm._greys(wanted), np.linspace(0, 1, len(slm.response)), slm.response)
        return curve * (gain * slm.phase_range * (slm.design_wavelength or self.wavelength) / self.wavelength)

    def _transmission(self, phase: np.ndarray) -> np.ndarray:
        """The cover and the backplane form an etalon, which conserves power."""
        phase, cover = phase.astype(np.float32), math.sqrt(self.slm.unmodulated)  # a few turns at most
        inner = math.sqrt(self.slm.efficiency) * (np.cos(phase) + 1j * np.sin(phase))
        return (cover + inner) / (1 + cover * inner) if cover else inner

    def _on_cells(self, wanted: np.ndarray, gain: float) -> np.ndarray:
        phase = self._phase(wanted, gain)
        for axis, blur in ((-1, self.blur_x), (-2, self.blur_y)):
            lines = np.moveaxis(phase, axis, 0)
            phase = np.moveaxis((blur @ lines.reshape(len(lines), -1)).reshape(-1, *lines.shape[1:]), 0, axis)
        return self._transmission(phase)

    @staticmethod
    def _over_cover(pixels: np.ndarray, cover: float) -> np.ndarray:
        """The cover reflects everywhere, gaps included; each pixel adds the rest of its own value."""
        out = np.zeros((*pixels.shape[:-2], pixels.shape[-2] + 1, pixels.shape[-1] + 1), pixels.dtype)
        out[..., :-1, :-1], out[..., -1, -1] = pixels - cover, cover
        return out

    def tiles(self, gain: float) -> PixelatedAperture:
        """With every phase multiplied by `gain`."""
        slm, (columns, rows) = self.slm, self.labels
        bandwidth, steps = np.zeros(2), np.zeros(2)
        for i, (along, across) in enumerate(itertools.permutations((columns, rows))):
            across = across[np.linspace(0, len(across) - 1, min(len(across), 400)).astype(int)]
            lines = np.exp(1j * self._phase((self.table if i == 0 else self.table.T)[np.ix_(across, along)], gain))
            bandwidth[i] = occupied_band(lines, slm.pitch[i])
            steps[i] = step_density(lines, slm.pitch[i]) + (2 / slm.pitch[i] if slm.fill_factor < 1 else 0)
        pixels = self._on_cells(self.table, gain)
        return PixelatedAperture(
            self._over_cover(pixels, math.sqrt(slm.unmodulated)),
            self.cells,
            bandwidth,
            steps,
            self._over_cover(np.abs(pixels) ** 2, slm.unmodulated),
            float(np.max(bandwidth)),
            lambda wanted: self._over_cover(self._on_cells(wanted, gain), math.sqrt(slm.unmodulated)),
        )
