"""Fields to and from LightPipes, whose grids are square with a sample on the axis.

LightPipes holds the whole field in its array, so the carrier of sampled_field.py is multiplied in on the way there.
"""

import math
from typing import Any

import numpy as np

from wavesim.errors import WavesimError
from wavesim.optics.grid import Axis, Box
from wavesim.propagate.profiles import times_carrier
from wavesim.propagate.sampled_field import SampledField
from wavesim.runtime.settings import Settings

SAMPLES_PER_CARRIER_CYCLE = 4
"""So the carrier takes at most half of the grid's band, and leaves the other half to the envelope."""
BYTES_PER_SAMPLE = 3 * 16
"""Three arrays in double precision, which is all that LightPipes uses."""


def to_lightpipes(field: SampledField, settings: Settings) -> list[Any]:
    """One field for each component. The grid is refined if a lens's phase needs that, and squared up."""
    backend = settings.backend
    size, pitch = _square_grid(field)
    settings.require_memory(
        float(BYTES_PER_SAMPLE * size * size),
        f"a LightPipes grid of {size} × {size}",
        "Propagate it onto a smaller window first",
    )
    grid = _axis(size, pitch), _axis(size, pitch)
    values = times_carrier(field.envelope_on(grid, backend), grid, field.support, field.wavelength, backend)
    theirs = []
    for component in backend.get(values).reshape(-1, size, size):
        one = _lightpipes().Begin(size * pitch, field.wavelength, size)
        one.field = component.astype(complex)
        theirs.append(one)
    return theirs


def from_lightpipes(theirs: list[Any], settings: Settings) -> SampledField:
    """A scalar field from one LightPipes field, or a Jones field from two."""
    if not all(isinstance(one, _lightpipes().Field) for one in theirs):
        raise WavesimError("a LightPipes field is needed. A command must take one and give one back.")
    theirs = [_lightpipes().Convert(one) for one in theirs]  # out of spherical coordinates, if it is in them
    first = theirs[0]
    values = np.array(first.field if len(theirs) == 1 else [one.field for one in theirs])
    axis = _axis(first.N, first.dx)
    envelope = settings.backend.put(values, settings.backend.complex)
    return SampledField(envelope=envelope, grid=(axis, axis), wavelength=first.lam)


def _square_grid(field: SampledField) -> tuple[int, float]:
    """The size and the pitch of a grid about the axis that holds the field and its carrier."""
    cycles_per_sample = float(np.max(field.support.carrier_bandwidth(field.wavelength) * field.pitch))
    refinement = math.ceil(max(SAMPLES_PER_CARRIER_CYCLE * cycles_per_sample, 1))
    pitch = float(field.pitch.min() / refinement)
    box = Box.of(field.grid)
    off_axis = np.abs(box.centre)
    off_axis[off_axis <= pitch] = 0  # LightPipes' own even grids lie half a sample off, and must come back unchanged
    return round(2 * float(np.max(box.half + off_axis)) / pitch), pitch


def _axis(size: int, pitch: float) -> Axis:
    return Axis(size=size, step=pitch, centre=0.0 if size % 2 else -pitch / 2)


def _lightpipes() -> Any:
    try:
        import LightPipes
    except ImportError:
        raise WavesimError("LightPipes is not installed. It comes with the 'lightpipes' extra.") from None
    return LightPipes
