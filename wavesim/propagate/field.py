"""A sampled field for direct use: make one from an array, apply thin parts, propagate.

The field is Re[E(x, y) exp(−iωt)], scaled so that |E|² is the irradiance. This module checks what users give it. The
optics is in thin_parts.py and free_space.py.
"""

import copy
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from wavesim import units
from wavesim.devices.choice import choose_backend
from wavesim.errors import WavesimError, WavesimWarning, about
from wavesim.optics.grid import Axis, Grid
from wavesim.parts.base import Part
from wavesim.parts.detectors import PixelCount
from wavesim.parts.states import PolarizationField
from wavesim.propagate.angular_spectrum import propagate_periodic
from wavesim.propagate.exchange import from_lightpipes, to_lightpipes
from wavesim.propagate.free_space import propagate_freely
from wavesim.propagate.profiles import times_carrier
from wavesim.propagate.sampled_field import SampledField
from wavesim.propagate.thin_parts import apply_part
from wavesim.runtime.log import Log
from wavesim.runtime.settings import DEFAULT_ACCURACY, DEFAULT_MEMORY_LIMIT, Settings
from wavesim.schema.model import Model
from wavesim.schema.quantities import XY, Coordinate, Pitch, Wavelength

if TYPE_CHECKING:
    import xarray

FAINTEST = 1e-18
"""Of the peak. Fainter values are set to zero, since their squares would be denormal numbers, which are very slow."""
USUAL_PROPAGATIONS = 10
"""How often a field is taken to be propagated, when "auto" weighs the start-up of a GPU. It is a guess."""


class _Description(Model):
    pitch: Annotated[tuple[Pitch, Pitch], XY]
    wavelength: Wavelength
    polarization: PolarizationField | None = None


class _Request(Model):
    distance: Coordinate
    pixels: Annotated[tuple[PixelCount, PixelCount], XY] | None = None
    pitch: Annotated[tuple[Pitch, Pitch], XY] | None = None


class Field:
    """An immutable field on a plane, travelling along +z.

    The phases of lenses and wedges are held apart from the array, so they never alias. A length is a number in m, or
    text such as "20 um".

    Args:
        values: The complex amplitude in √(W/m²), on a grid that is symmetric about the axis, with x and y rising.
            [y, x] for a scalar field, or [2, y, x] for the H and V parts of a Jones field. It is copied.
        pitch: The distance between samples, in m: one length, or [x, y].
        wavelength: In m.
        polarization: A pure state, such as "D" or [1, 1j], which makes a Jones field of scalar `values`.
            Default: none.
        precision: "single" or "double". Default: "single".
        device: "cpu", "cuda" or "auto". "auto" takes a GPU if one is started already, or if ten propagations of
            `values` would repay its start-up. If that GPU is unusable, a WavesimWarning says why. Default: "auto".
        accuracy: The relative error allowed, from 1e-6 to 0.1. Behind hard edges it is ten times that. Default: 1e-3.
        memory_limit: Work that needs more is refused. In bytes, or text such as "8 GB". Default: 4 GB.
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
            values = _checked(values, given)
            problems: list[str] = []
            backend = choose_backend(device, precision, work=USUAL_PROPAGATIONS * values.size, warn=problems.append)
            limit = units.parse(memory_limit, "memory")
            self._settings = Settings(accuracy=accuracy, memory_limit=limit, backend=backend)
        for problem in problems:
            warnings.warn(problem, WavesimWarning, stacklevel=2)
        rows, columns = values.shape[-2:]
        modulus = np.abs(values)
        values = np.where(modulus > FAINTEST * modulus.max(), values, 0)
        self._sampled = SampledField(
            envelope=backend.padded(backend.put(values, backend.complex), rows, columns),
            grid=(Axis(size=columns, step=given.pitch[0]), Axis(size=rows, step=given.pitch[1])),
            wavelength=given.wavelength,
        )

    @property
    def wavelength(self) -> float:
        """In m."""
        return self._sampled.wavelength

    @property
    def x(self) -> np.ndarray:
        """The position of each column, in m."""
        return self._sampled.grid[0].points

    @property
    def y(self) -> np.ndarray:
        """The position of each row, in m."""
        return self._sampled.grid[1].points

    @property
    def pitch(self) -> tuple[float, float]:
        """The distance between samples (x, y), in m."""
        x, y = self._sampled.grid
        return float(x.step), float(y.step)

    @property
    def values(self) -> np.ndarray:
        """The whole complex field at the grid's points, in √(W/m²), exp(ikz) included, as a read-only host array."""
        field, backend = self._sampled, self._settings.backend
        whole = field.envelope
        if field.has_carrier:
            whole = times_carrier(whole, field.grid, field.support, field.wavelength, backend)
        view = backend.get(whole).view()
        view.flags.writeable = False
        return view

    @property
    def irradiance(self) -> "xarray.DataArray":
        """|E|² at the grid's points, in W/m², summed over the polarizations."""
        import xarray

        squared = np.abs(self._settings.backend.get(self._sampled.envelope)) ** 2
        return xarray.DataArray(
            squared.sum(axis=0) if squared.ndim == 3 else squared,
            coords={"y": ("y", self.y, {"units": "m"}), "x": ("x", self.x, {"units": "m"})},
            dims=("y", "x"),
            name="irradiance",
            attrs={"units": "W/m²"},
        )

    @property
    def power(self) -> float:
        """On the whole grid, in W."""
        field = self._sampled
        return float(self._settings.backend.power_along(field.envelope, 1).sum() * field.pitch.prod())

    def __repr__(self) -> str:
        kind = "Jones" if self._sampled.components == 2 else "scalar"
        x, y, wavelength = (units.pretty(length, "length") for length in (*self.pitch, self.wavelength))
        return f"<{kind} Field, {self.x.size} × {self.y.size} samples at {x} × {y}, λ = {wavelength}>"

    def apply(self, *parts: Part | Callable[[Any], Any]) -> "Field":
        """The field behind thin parts that stand square to it, in this plane.

        The grid is refined if an opening or a pattern needs that.

        Args:
            *parts: Lenses, plates, stops and masks, in the order that light meets them. Each may be moved with
                `shift`, and has a rim only if its `diameter` is given. A function from one LightPipes field to
                another acts as a part too, on each polarization by itself.
        """
        field, settings = self._sampled, self._settings
        for part in parts:
            if callable(part) and not isinstance(part, type):
                field = from_lightpipes([part(one) for one in to_lightpipes(field, settings)], settings)
            else:
                with about(f"Field.apply({getattr(part, 'type', type(part).__name__)})"):
                    field = apply_part(field, part, settings)
        return self._holding(field)

    def propagate(
        self,
        distance: Any,
        *,
        pixels: Any = None,
        pitch: Any = None,
        paraxial: bool = False,
        periodic: bool = False,
    ) -> "Field":
        """The field farther on, through free space.

        The grid stays as it is while it holds the light, and otherwise grows or follows the beam. Give `pixels` or
        `pitch` for a window of your own, centred on the axis.

        Args:
            distance: In m. A negative one goes back.
            pixels: The number of samples in your window: one number, or [x, y]. Default: as many as the field has.
            pitch: The distance between them, in m: one length, or [x, y]. Default: the field's own.
            paraxial: Whether to use Fresnel's approximation even where the exact kernel could be used. Behind a lens
                or a wedge it always is used. Default: False.
            periodic: Whether the array is one cell of an endless pattern, so that light which leaves on one side
                comes back on the other. Default: False.
        """
        field, log = self._sampled, Log()
        with about("Field.propagate"):
            request = _Request(distance=distance, pixels=pixels, pitch=pitch)
            out = self._window(request)
            if periodic and (out or field.has_carrier):
                raise WavesimError("a periodic field keeps its grid, and cannot carry the phase of a lens or wedge.")
            if periodic:
                field = propagate_periodic(field, request.distance, paraxial, self._settings)
            else:
                field = propagate_freely(field, request.distance, out, paraxial, self._settings, log)
        log.announce()
        return self._holding(field)

    @classmethod
    def from_lightpipes(cls, field: Any, **options: Any) -> "Field":
        """A scalar field with the same samples in the same places.

        Args:
            field: A LightPipes field, whose lengths are in m.
            **options: `precision`, `device`, `accuracy` and `memory_limit`, as for `Field`.
        """
        blank = cls(np.ones((2, 2)), pitch=1e-3, wavelength=1e-6, **options)
        return blank._holding(from_lightpipes([field], blank._settings))

    def to_lightpipes(self) -> Any:
        """A LightPipes field, or for a Jones field the pair of its H and V parts."""
        fields = to_lightpipes(self._sampled, self._settings)
        return fields[0] if len(fields) == 1 else tuple(fields)

    def _window(self, request: _Request) -> Grid | None:
        """The grid that was asked for, if one was."""
        if not (request.pixels or request.pitch):
            return None
        columns, rows = request.pixels or (self.x.size, self.y.size)
        along_x, along_y = request.pitch or self.pitch
        return Axis(size=columns, step=along_x), Axis(size=rows, step=along_y)

    def _holding(self, sampled: SampledField) -> "Field":
        """Another field with the same settings."""
        field = copy.copy(self)
        field._sampled = sampled
        return field


def _checked(values: Any, given: _Description) -> np.ndarray:
    """The user's array, as [y, x] or [2, y, x]."""
    values = np.asarray(values)
    if values.dtype.kind not in "biufc" or not np.isfinite(values).all():
        raise WavesimError("the values must all be finite numbers.")
    if values.shape[:-2] not in ((), (2,)) or values.ndim < 2 or min(values.shape[-2:]) < 2:
        raise WavesimError(f"the values have the shape {values.shape}. Give [y, x] or [2, y, x].")
    if given.polarization is None:
        return values
    modes = given.polarization.modes
    if values.ndim == 3 or modes.shape[1] > 1:
        raise WavesimError("'polarization' takes a pure state, and values of the shape [y, x].")
    return modes[:, :, None] * values
