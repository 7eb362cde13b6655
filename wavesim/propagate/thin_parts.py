"""What a thin part does to a sampled field.

    E′(r) = Σ_j J_j · t_j(r) · exp(ik(δ_j + p_j·r − rᵀP_j r/2)) · E(r)

A part says what it does only to rays. So one ray is sent through it, and each ray j that comes out gives a term: its
Jones matrix J, the transmission t of the stops that it met, its optical path δ, its slope p and the power P of its
lenses (Goodman, Introduction to Fourier Optics, the chapter on lenses). The first term's p and P join the field's
carrier. Only what the other terms differ by is sampled.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from wavesim.devices.backend import Array, Backend
from wavesim.errors import WavesimError
from wavesim.optics.beam import Beam, Moments, clear_sigmas
from wavesim.optics.gaussian import Gaussian
from wavesim.optics.geometry import Plane, vector
from wavesim.optics.grid import PASSBAND, Axis, Box, Grid
from wavesim.optics.history import History
from wavesim.optics.ray import IDENTITY, Emission, Ray
from wavesim.optics.steps import Stop, ThinLens, ray_matrix
from wavesim.parts.base import Part
from wavesim.parts.lenses import Lens
from wavesim.parts.plate_base import Plate
from wavesim.parts.plates import PhaseShifter
from wavesim.parts.stops import Obstacle, Screen
from wavesim.propagate.banded import interpolate
from wavesim.propagate.profiles import Support, times_carrier
from wavesim.propagate.resampling import RINGING, resample
from wavesim.propagate.sampled_field import SampledField
from wavesim.propagate.sampling import ARRAYS_ALIVE
from wavesim.runtime.settings import Settings

EDGE_BAND = 0.5
"""Times the edge density over `edge_accuracy`: the band that is kept of an edge. The fraction of the power beyond it is
edge_accuracy/π² (see edges.py), which is about `accuracy`."""
SCALAR_TOLERANCE = 1e-3
"""A Jones matrix this near to a multiple of the identity acts on a scalar field. It is the default accuracy."""
ROUNDING = 1e-9
"""A turn this small is none, and a ratio this near to a whole number is that number."""


class _TurnedStop(NamedTuple):
    """A stop that takes the offset r from the grid's centre to be turn·r + stop.offset."""

    stop: Stop
    turn: np.ndarray


class _Term(NamedTuple):
    """One term of the module's equation."""

    jones: np.ndarray
    """J·exp(ikδ)."""
    stops: list[_TurnedStop]
    slope: np.ndarray
    power: np.ndarray

    @classmethod
    def of(cls, ray: Ray) -> "_Term":
        steps = ray.beam.steps
        stops = [
            _TurnedStop(stop=step, turn=ray_matrix(steps[:index])[:2, :2])
            for index, step in enumerate(steps)
            if isinstance(step, Stop)
        ]
        power = sum((step.power for step in steps if isinstance(step, ThinLens)), np.zeros((2, 2)))
        return cls(jones=ray.jones * cmath.exp(1j * ray.phase), stops=stops, slope=ray.direction[:2], power=power)

    @property
    def cutting_stops(self) -> list[_TurnedStop]:
        return [one for one in self.stops if not one.stop.rim]

    def carrier_over(self, first: "_Term", field: SampledField) -> Support:
        """The field's support, with the carrier by which this term differs from the first."""
        return field.support._replace(slope=self.slope - first.slope, curvature=first.power - self.power)


def apply_part(field: SampledField, part: object, settings: Settings) -> SampledField:
    """The field just behind a part that stands in its plane."""
    if not isinstance(part, Lens | Plate | PhaseShifter | Screen | Obstacle):
        raise WavesimError("only lenses, plates, stops and masks act on a Field. Put others on a Bench.")
    if isinstance(part, Plate) and part.spinning:
        raise WavesimError("a spinning plate makes a mixture, and a Field is coherent. Put it on a Bench.")
    if not part.present:
        return field
    if any(part.tilt) or part.shift[2] or (part.at, part.after, part.normal) != (None, None, None):
        raise WavesimError("a part acts in the field's own plane. Move it with shift = [x, y] alone.")

    backend = settings.backend
    terms = [_Term.of(ray) for ray in _rays_behind(part, _ray_for(field, part, clear_sigmas(settings.accuracy)))]
    if not terms:
        return field._replace(envelope=backend.zeros(field.envelope.shape, backend.complex))
    field = _refined(field, terms, settings)
    first = terms[0]
    total = backend.zeros(field.envelope.shape, backend.complex)
    for term in terms:
        values = _times_jones(field.envelope, term.jones, backend)
        for stop in term.stops:
            values *= _transmission(stop, field.grid, backend)
        carrier = term.carrier_over(first, field)
        if carrier.slope.any() or carrier.curvature.any():
            values = times_carrier(values, field.grid, carrier, field.wavelength, backend)
        total += values
    return field._replace(envelope=total, curvature=field.curvature - first.power, slope=field.slope + first.slope)


def _ray_for(field: SampledField, part: Part, sigmas: float) -> Ray:
    """A ray along z through the grid's centre, whose bulk holds the whole grid, corners and all."""
    box = Box.of(field.grid)
    gaussian = Gaussian.at_waist(wx=box.half[0], wy=box.half[1], peak_irradiance=1.0, wavelength=field.wavelength)
    to_the_corners = Moments(centre=np.zeros(4), covariance=np.diag([*(2 * (box.half / sigmas) ** 2), 0, 0]))
    return Ray(
        frame=Plane.facing(vector((*box.centre, 0)), (0.0, 0.0, 1.0)),
        jones_matrix=IDENTITY,
        beam=Beam(start=gaussian, gaussian=gaussian, sigmas=sigmas, diffracted=to_the_corners),
        parts_met=History(None, part.type),
        emission=Emission(source="", wavelength=field.wavelength),
    )


def _rays_behind(part: Part, ray: Ray) -> list[Ray]:
    pose = Plane.facing(part.shift, (0.0, 0.0, 1.0))
    if isinstance(part, Obstacle):  # Babinet's principle: all of the light, less that on the obstacle
        face = part.faces(pose)[0]
        shadow = ray.through(face.plane, face.outline)
        return [ray] if shadow is None else [ray, shadow.scaled(-1)]
    inside = ray.through(pose, part.outline()) if "diameter" in part.model_fields_set else ray
    return [] if inside is None else [out for port, out in part.interact(inside, pose, pose) if port != "reflected"]


def _refined(field: SampledField, terms: list[_Term], settings: Settings) -> SampledField:
    """The field on a grid that holds the band of every term. If that is finer, it is cropped to their openings."""
    band = np.max([_band(term, terms[0], field, settings) for term in terms], axis=0)
    refinement = np.maximum(np.ceil(band * field.pitch / PASSBAND - ROUNDING), 1)
    if refinement.max() == 1:
        return field

    pitch = field.pitch / refinement
    half = Box.of(field.grid).half
    if all(term.cutting_stops for term in terms):
        firsts = [term.cutting_stops[0] for term in terms]
        opening = Box.holding([one.stop.box.mapped(one.turn.T) for one in firsts])
        half = np.minimum(half, np.abs(opening.centre) + opening.half + RINGING * pitch)
    columns, rows = (math.ceil(count) for count in 2 * half * refinement / field.pitch)
    settings.require_memory(
        float(ARRAYS_ALIVE * columns * rows * field.components * settings.backend.complex_bytes),
        f"a grid fine enough for it ({columns} × {rows})",
        "Start from a smaller field, loosen accuracy",
    )
    x, y = field.grid
    grid = x._replace(size=columns, step=pitch[0]), y._replace(size=rows, step=pitch[1])
    return field._replace(envelope=field.envelope_on(grid, settings.backend), grid=grid)


def _band(term: _Term, first: _Term, field: SampledField, settings: Settings) -> np.ndarray:
    """The spatial frequency (x, y) that a grid must hold for one term."""
    band = np.zeros(2)
    for stop, turn in term.cutting_stops:
        scattered = stop.aperture.bandwidth + EDGE_BAND * stop.edge_density / settings.edge_accuracy
        band = np.maximum(band, np.abs(turn).T @ np.maximum(stop.aperture.min_bandwidth, scattered))
    return band + term.carrier_over(first, field).carrier_bandwidth(field.wavelength)


def _times_jones(values: Array, jones: np.ndarray, backend: Backend) -> Array:
    if values.ndim == 3:
        horizontal, vertical = values[0, ...], values[1, ...]
        return backend.xp.stack([complex(row[0]) * horizontal + complex(row[1]) * vertical for row in jones])
    if np.abs(jones - jones[0, 0] * np.eye(2)).max() > SCALAR_TOLERANCE:
        raise WavesimError("it acts on polarization, and this field has none. Make the Field with 'polarization'.")
    return values * complex(jones[0, 0])


def _transmission(turned: _TurnedStop, grid: Grid, backend: Backend) -> Array:
    """A stop's amplitude on a grid. A turned one is drawn along its own axes first, and then resampled."""
    aperture, offset, turn = turned.stop.aperture, turned.stop.offset, turned.turn
    x, y = grid[0]._replace(centre=0.0), grid[1]._replace(centre=0.0)
    if abs(turn[0, 1]) < ROUNDING:
        return aperture.amplitude((x.mapped(turn[0, 0], offset[0]), y.mapped(turn[1, 1], offset[1])), backend)

    pitch = np.full(2, max(x.step, y.step))
    own_x, own_y = Box.of((x, y)).mapped(turn).moved(offset).grid(pitch, RINGING)
    values = aperture.amplitude((own_x, own_y), backend)
    if abs(turn[0, 1]) > abs(turn[0, 0]):  # past 45°, so exchange its axes: `resample` needs a large diagonal
        values, own_x, own_y = values.T, own_y, own_x
        turn, offset = turn[::-1], offset[::-1]
    # A shear of up to 45° adds the band in x to that in y.
    finer_y = Axis(size=2 * own_y.size, step=own_y.step / 2, centre=own_y.centre)
    values = interpolate(values, own_y, finer_y, 1, backend)
    return resample(values, (own_x, finer_y), turn, offset, (x, y), backend)
