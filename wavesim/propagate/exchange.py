"""Sheets to and from LightPipes, whose grids are square with a sample on the axis."""

import math
from typing import Any

import numpy as np

from wavesim.errors import WavesimError
from wavesim.optics.grid import Axis, Box
from wavesim.propagate.hop import fold_curvature, fold_values
from wavesim.propagate.profiles import SampledProfile
from wavesim.propagate.sheet import Sheet
from wavesim.runtime.settings import Settings


def lightpipes() -> Any:
    try:
        import LightPipes
    except ImportError:
        raise WavesimError("LightPipes is not installed. It comes with the 'lightpipes' extra.") from None
    return LightPipes


def lightpipes_axis(size: int, pitch: float) -> Axis:
    return Axis(size, pitch, 0.0 if size % 2 else -pitch / 2)


def to_lightpipes(sheet: Sheet, settings: Settings) -> list[Any]:
    """One field for each component. The grid is refined if a lens's phase needs that, and squared up."""
    folded = fold_curvature(sheet.support, sheet.wavelength).bandwidth - sheet.support.bandwidth
    pitch = float(sheet.pitch.min() / math.ceil(max(float(np.max(4 * folded * sheet.pitch)), 1)))
    box = Box.of(sheet.grid)
    size = round(2 * float(np.max(box.half + np.abs(box.centre) * (np.abs(box.centre) > pitch))) / pitch)
    settings.require_memory(
        48.0 * size * size, f"a LightPipes grid of {size} × {size}", "Propagate it onto a smaller window first"
    )
    grid, backend = (lightpipes_axis(size, pitch),) * 2, settings.backend
    values = SampledProfile(sheet.envelope, sheet.grid, sheet.support).envelope((grid[0], grid[1]), backend)
    values = backend.get(fold_values(values, (grid[0], grid[1]), sheet.support, sheet.wavelength, backend))
    fields = [lightpipes().Begin(size * pitch, sheet.wavelength, size) for _ in range(values.ndim - 1)]
    for field, component in zip(fields, values.reshape(-1, size, size), strict=True):
        field.field = component.astype(complex)
    return fields


def from_lightpipes(fields: list[Any], settings: Settings) -> Sheet:
    if not all(isinstance(field, lightpipes().Field) for field in fields):
        raise WavesimError("a LightPipes field is needed. A command must take one and give one back.")
    fields = [lightpipes().Convert(field) for field in fields]  # out of spherical coordinates, if it is in them
    values, axis = np.array([field.field for field in fields]), lightpipes_axis(fields[0].N, fields[0].dx)
    envelope = settings.backend.put(values[0] if len(fields) == 1 else values, settings.backend.complex)
    return Sheet(envelope, (axis, axis), fields[0].lam)
