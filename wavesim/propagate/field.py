"""A sampled field for direct use: make one from an array, apply thin parts, propagate."""

import cmath
import copy
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from wavesim import units
from wavesim.devices.backend import Array, Backend
from wavesim.devices.choice import choose_backend
from wavesim.errors import WavesimError, about
from wavesim.optics.beam import Beam, Moments
from wavesim.optics.gaussian import Gaussian
from wavesim.optics.geometry import Plane, vector
from wavesim.optics.grid import PASSBAND, REACH, Axis, Box, Grid
from wavesim.optics.history import History
from wavesim.optics.ray import IDENTITY, Emission, Ray
from wavesim.optics.steps import Stop, ThinLens, ray_matrix
from wavesim.parts.base import Part
from wavesim.parts.detectors import PixelCount
from wavesim.parts.lenses import Lens
from wavesim.parts.plates import PhaseShifter, Plate
from wavesim.parts.states import PolarizationField
from wavesim.parts.stops import Obstacle, Screen
from wavesim.propagate.banded import interpolate
from wavesim.propagate.exchange import from_lightpipes, to_lightpipes
from wavesim.propagate.hop import fold_values
from wavesim.propagate.profiles import SampledProfile
from wavesim.propagate.sheet import Sheet, advance
from wavesim.propagate.transforms import resample
from wavesim.runtime.log import Log
from wavesim.runtime.settings import DEFAULT_ACCURACY, DEFAULT_MEMORY_LIMIT, Settings
from wavesim.schema.model import Model
from wavesim.schema.quantities import XY, Coordinate, Pitch, Wavelength

if TYPE_CHECKING:
    import xarray


class _Description(Model):
    pitch: Annotated[tuple[Pitch, Pitch], XY]
    wavelength: Wavelength
    polarization: PolarizationField | None = None


class _Request(Model):
    distance: Coordinate
    pixels: Annotated[tuple[PixelCount, PixelCount], XY] | None = None
    pitch: Annotated[tuple[Pitch, Pitch], XY] | None = None


class Field:
    """An immutable field on a plane, travelling along +z, in √(W/m²).

    `values` is [y, x] for a scalar field or [2, y, x] for the H and V parts of a Jones field, on a grid that is
    symmetric about the axis. The phases of lenses and wedges are held apart from the array, so they never alias.
    """

    def __init__(
        self,
        values: Any,
        pitch: Any,
        wavelength: Any,
        *,
        polarization: Any = None,
        precision: str = "single",
        device: str = "auto",
        accuracy: float = DEFAULT_ACCURACY,
        memory_limit: Any = DEFAULT_MEMORY_LIMIT,
    ) -> None:
        with about("Field"):
            given = _Description(pitch=pitch, wavelength=wavelength, polarization=polarization)
            backend = choose_backend(device, precision)
            self._settings = Settings("auto", accuracy, units.parse(memory_limit, "memory"), backend)
            values = np.asarray(values)
            if values.dtype.kind not in "biufc" or not np.isfinite(values).all():
                raise WavesimError("the values must all be finite numbers.")
            if values.shape[:-2] not in ((), (2,)) or values.ndim < 2 or min(values.shape[-2:]) < 2:
                raise WavesimError(f"the values have the shape {values.shape}. Give [y, x] or [2, y, x].")
            if given.polarization is not None:
                modes = given.polarization.modes
                if values.ndim == 3 or modes.shape[1] > 1:
                    raise WavesimError("'polarization' takes a pure state, and values of the shape [y, x].")
                values = modes[:, :, None] * values
        grid = Axis(values.shape[-1], given.pitch[0]), Axis(values.shape[-2], given.pitch[1])
        size = np.abs(values)
        values = np.where(size > 1e-18 * size.max(), values, 0)  # denormal numbers are very slow
        envelope = backend.padded(backend.put(values, backend.complex), *values.shape[-2:])
        self._sheet = Sheet(envelope, grid, given.wavelength)

    @property
    def wavelength(self) -> float:
        return self._sheet.wavelength

    @property
    def x(self) -> np.ndarray:
        return self._sheet.grid[0].points

    @property
    def y(self) -> np.ndarray:
        return self._sheet.grid[1].points

    @property
    def pitch(self) -> tuple[float, float]:
        return float(self._sheet.grid[0].step), float(self._sheet.grid[1].step)

    @property
    def values(self) -> np.ndarray:
        """The whole complex field at the grid's points, exp(ikz) included, as a read-only host array."""
        sheet, backend = self._sheet, self._settings.backend
        whole = sheet.envelope
        if not sheet.flat:
            whole = fold_values(whole, sheet.grid, sheet.support, sheet.wavelength, backend)
        view = backend.get(whole).view()
        view.flags.writeable = False
        return view

    @property
    def irradiance(self) -> "xarray.DataArray":
        """|E|² at the grid's points."""
        import xarray

        squared = np.abs(self._settings.backend.get(self._sheet.envelope)) ** 2
        coords = {"y": ("y", self.y, {"units": "m"}), "x": ("x", self.x, {"units": "m"})}
        total = squared.sum(axis=0) if squared.ndim == 3 else squared
        return xarray.DataArray(total, coords, ("y", "x"), "irradiance", {"units": "W/m²"})

    @property
    def power(self) -> float:
        return float(self._settings.backend.power_along(self._sheet.envelope, 1).sum() * self._sheet.pitch.prod())

    def __repr__(self) -> str:
        kind = "Jones" if self._sheet.envelope.ndim == 3 else "scalar"
        x, y, wavelength = (units.pretty(length, "length") for length in (*self.pitch, self.wavelength))
        return f"<{kind} Field, {self.x.size} × {self.y.size} samples at {x} × {y}, λ = {wavelength}>"

    def apply(self, *parts: Part | Callable[[Any], Any]) -> "Field":
        """The field behind thin parts that stand square to it, in this plane.

        A part has a rim only if its `diameter` is given. The grid is refined if an opening or a pattern needs that.
        A function from one LightPipes field to another acts as a part, on each polarization by itself.
        """
        sheet = self._sheet
        for part in parts:
            if callable(part) and not isinstance(part, type):
                sheet = from_lightpipes([part(one) for one in to_lightpipes(sheet, self._settings)], self._settings)
                continue
            with about(f"Field.apply({getattr(part, 'type', type(part).__name__)})"):
                if not isinstance(part, Lens | Plate | PhaseShifter | Screen | Obstacle):
                    raise WavesimError("only lenses, plates, stops and masks act on a Field. Put others on a Bench.")
                if isinstance(part, Plate) and part.spinning:
                    raise WavesimError("a spinning plate makes a mixture, and a Field is coherent. Put it on a Bench.")
                if not part.present:
                    continue
                if any(part.tilt) or part.shift[2] or (part.at, part.after, part.normal) != (None, None, None):
                    raise WavesimError("a part acts in the field's own plane. Move it with shift = [x, y] alone.")
                sheet = _behind(sheet, part, self._settings)
        return self._holding(sheet)

    def propagate(
        self,
        distance: Any,
        *,
        pixels: Any = None,
        pitch: Any = None,
        paraxial: bool = False,
        periodic: bool = False,
    ) -> "Field":
        """The field `distance` further on, or back if that is negative.

        The grid stays as it is while it holds the light, and otherwise grows or follows the beam. Give `pixels` and
        `pitch` for a window of your own, centred on the axis. With `periodic`, the array is one cell of an endless
        pattern: light that leaves on one side comes back on the other.
        """
        with about("Field.propagate"):
            ask = _Request(distance=distance, pixels=pixels, pitch=pitch)
            out: Grid | None = None
            if ask.pixels or ask.pitch:
                sizes, steps = ask.pixels or (self.x.size, self.y.size), ask.pitch or self.pitch
                out = Axis(sizes[0], steps[0]), Axis(sizes[1], steps[1])
            if periodic and (out or not self._sheet.flat):
                raise WavesimError("a periodic field keeps its grid, and cannot carry the phase of a lens or wedge.")
            log = Log()
            sheet = advance(self._sheet, ask.distance, out, paraxial, periodic, self._settings, log)
        log.announce()
        return self._holding(sheet)

    @classmethod
    def from_lightpipes(cls, field: Any, **options: Any) -> "Field":
        """With the same samples in the same places. The options are the constructor's."""
        like = cls(np.ones((2, 2)), 1e-3, 1e-6, **options)
        return like._holding(from_lightpipes([field], like._settings))

    def to_lightpipes(self) -> Any:
        """A LightPipes field, or for a Jones field the pair of its H and V parts."""
        fields = to_lightpipes(self._sheet, self._settings)
        return fields[0] if len(fields) == 1 else tuple(fields)

    def _holding(self, sheet: Sheet) -> "Field":
        field = copy.copy(self)
        field._sheet = sheet
        return field


def _behind(sheet: Sheet, part: Part, settings: Settings) -> Sheet:
    """Send one ray through the part, and do to the array what the part does to that ray."""
    backend, box = settings.backend, Box.of(sheet.grid)
    pose = Plane.facing(part.shift, (0.0, 0.0, 1.0))
    gaussian = Gaussian.at_waist(box.half[0], box.half[1], 1.0, sheet.wavelength)
    beam = Beam(gaussian, gaussian, 1.0, diffracted=Moments(np.zeros(4), np.diag([*(2 * box.half**2), 0, 0])))
    frame = pose._replace(at=vector((*box.centre, 0)))
    ray = Ray(frame, IDENTITY, beam, History(None, part.type), Emission("", sheet.wavelength))
    if isinstance(part, Obstacle):
        inside = ray.through(*part.faces(pose)[0][:2])
        rays = [ray] if inside is None else [ray, inside.scaled(-1)]
    else:
        inside = ray.through(pose, part.outline()) if "diameter" in part.model_fields_set else ray
        rays = [out for _, out in part.interact(inside, pose, pose)] if inside else []

    stops = [
        [
            (step, ray_matrix(out.beam.steps[:i])[:2, :2])
            for i, step in enumerate(out.beam.steps)
            if isinstance(step, Stop)
        ]
        for out in rays
    ]
    sheet = _refined(sheet, [[(stop, turn) for stop, turn in path if not stop.rim] for path in stops], settings)
    total = backend.zeros(sheet.envelope.shape, backend.complex)
    for out, path in zip(rays, stops, strict=True):
        values = _polarized(sheet.envelope, out.jones * cmath.exp(1j * out.phase), backend)
        for stop, turn in path:
            values *= _aperture(stop, turn, sheet.grid, backend)
        total += values
    if len(rays) != 1:
        return sheet._replace(envelope=total)
    power = sum(step.power for step in rays[0].beam.steps if isinstance(step, ThinLens))
    return sheet._replace(envelope=total, curvature=sheet.curvature - power, slope=sheet.slope + rays[0].direction[:2])


def _refined(sheet: Sheet, paths: list[list[tuple[Stop, np.ndarray]]], settings: Settings) -> Sheet:
    """The sheet on a grid that holds the light which these stops scatter, cropped to their openings if finer."""
    bands = [
        np.abs(turn).T
        @ np.maximum(
            stop.aperture.min_bandwidth, stop.aperture.bandwidth + stop.edge_density / (2 * settings.edge_accuracy)
        )
        for path in paths
        for stop, turn in path
    ]
    factors = np.ceil(np.max([np.zeros(2), *bands], axis=0) * sheet.pitch / PASSBAND - 1e-9)
    if factors.max() <= 1:
        return sheet
    half, factors = Box.of(sheet.grid).half, np.maximum(factors, 1)
    if all(paths):
        opening = Box.holding([path[0][0].box.mapped(path[0][1].T) for path in paths])
        half = np.minimum(half, np.abs(opening.centre) + opening.half + 2 * REACH * sheet.pitch / factors)
    x, y = (
        Axis(math.ceil(2 * half[i] * factors[i] / axis.step), axis.step / factors[i], axis.centre)
        for i, axis in enumerate(sheet.grid)
    )
    size = 6.0 * x.size * y.size * settings.backend.complex_bytes * (sheet.envelope.ndim - 1)
    settings.require_memory(
        size, f"a grid fine enough for it ({x.size} × {y.size})", "Start from a smaller field, loosen accuracy"
    )
    return sheet._replace(
        envelope=SampledProfile(sheet.envelope, sheet.grid, sheet.support).envelope((x, y), settings.backend),
        grid=(x, y),
    )


def _polarized(values: Array, jones: np.ndarray, backend: Backend) -> Array:
    if values.ndim == 3:
        return backend.xp.stack([complex(h) * values[0, ...] + complex(v) * values[1, ...] for h, v in jones])
    if np.abs(jones - jones[0, 0] * np.eye(2)).max() > 1e-3:
        raise WavesimError("it acts on polarization, and this field has none. Make the Field with 'polarization'.")
    return values * complex(jones[0, 0])


def _aperture(stop: Stop, turn: np.ndarray, grid: Grid, backend: Backend) -> Array:
    """A stop's amplitude on a grid, whose offsets r from its centre are turn·r + offset to the stop."""
    x, y = (axis._replace(centre=0.0) for axis in grid)
    if abs(turn[0, 1]) < 1e-9:
        return stop.aperture.amplitude(
            (x.mapped(turn[0, 0], stop.offset[0]), y.mapped(turn[1, 1], stop.offset[1])), backend
        )
    own = Box.of((x, y)).mapped(turn).moved(stop.offset).grid(np.full(2, max(x.step, y.step)), 2 * REACH)
    values, order = stop.aperture.amplitude(own, backend), [0, 1]
    if abs(turn[0, 1]) > abs(turn[0, 0]):
        values, own, order = values.T, (own[1], own[0]), [1, 0]
    finer = Axis(2 * own[1].size, own[1].step / 2, own[1].centre)
    values = interpolate(values, own[1], finer, 1, backend)
    return resample(values, (own[0], finer), turn[order], stop.offset[order], (x, y), backend)
