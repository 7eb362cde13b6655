"""Zernike errors in the wavefront that leaves a part."""

import math
import re
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, PlainSerializer

from wavesim import units
from wavesim.errors import SceneError, about, shown
from wavesim.optics.apertures import Circle
from wavesim.optics.functions import FunctionAperture
from wavesim.optics.geometry import Plane
from wavesim.optics.modes import ZERNIKE_NAMES, zernike
from wavesim.optics.ray import Ray
from wavesim.parts.base import Part
from wavesim.schema.model import pick, plain_keys
from wavesim.schema.quantities import OR_NONE, Size

_MOST = 120


class Term(NamedTuple):
    name: str
    noll: int
    size: float
    dimension: str
    """A length of optical path, or an angle of phase."""


def _term(name: str, value: Any) -> Term:
    with about(f"term '{name}'"):
        numbered = re.fullmatch(r"z?(\d{1,3})", name)
        noll = int(numbered[1]) if numbered else pick(ZERNIKE_NAMES, name, "Zernike term")
        if not 1 <= noll <= _MOST:
            raise SceneError(f"Noll's index runs from 1 to {_MOST}.")
        dimension = "angle" if isinstance(value, str) and re.search(r"wave|rad|deg", value, re.IGNORECASE) else "length"
        size = units.parse(value, dimension)
        if dimension == "length" and abs(size) > 1e-3:
            raise SceneError(f"{shown(value)} would be over a millimetre. Write it like '50 nm' or '0.1 waves'.")
    return Term(name, noll, size, dimension)


def _terms(value: Any) -> tuple[Term, ...]:
    if not isinstance(value, dict):
        raise SceneError(f"{shown(value)} is not a table of terms, such as {{ coma_x = '0.1 waves', z11 = '20 nm' }}.")
    return tuple(_term(name, size) for name, size in plain_keys(value).items())


class Aberrated(Part):
    zernike: Annotated[
        tuple[Term, ...],
        BeforeValidator(_terms),
        PlainSerializer(lambda terms: {term.name: units.write(term.size, term.dimension) for term in terms}),
    ] = ()
    """The RMS optical path that each term adds to the light that leaves."""
    zernike_radius: Annotated[Size | None, OR_NONE] = None
    """The unit circle of those terms; by default, the part's own."""

    def nominal(self) -> Part:
        return self.model_copy(update={"zernike": ()}) if self.zernike else self

    def aberrate(self, ray: Ray, plane: Plane, rim: float | None = None) -> Ray | None:
        if not (terms := self.zernike and tuple(term for term in self.zernike if term.size)):
            return ray
        rim = rim or self.diameter / 2
        if ray.beam.unbounded:  # the terms end at the rim, so a plane wave must too
            ray = ray.through(plane, Circle(rim)) or ray
        radius, k = self.zernike_radius or rim, math.tau / ray.wavelength

        def phase(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            sizes = (term.size * (k if term.dimension == "length" else 1) for term in terms)
            return sum(
                (size * zernike(term.noll, x / radius, y / radius) for size, term in zip(sizes, terms, strict=True)),
                0 * x,
            )

        beam, centre = ray.beam_on(plane), ray.spot(plane)
        box = Circle(rim).box & beam.lit().moved(centre)
        bulk = box & beam.moments().box(beam.sigmas).moved(centre)
        if bulk.empty:
            return ray
        grid = bulk.pixels(96)
        x, y = np.meshgrid(grid[0].points, grid[1].points)
        inside = np.hypot(x, y) < rim
        if beam.diffracted is None:
            inside &= np.hypot(*((t - bulk.centre[i]) / bulk.half[i] for i, t in enumerate((x, y)))) < 1.05
        slopes = np.gradient(phase(x, y), grid[1].step, grid[0].step)[::-1]
        bandwidth = np.array([np.abs(slope[inside]).max(initial=0) for slope in slopes]) / math.tau
        return ray.through(
            plane,
            FunctionAperture(
                lambda x, y: np.exp(1j * phase(x, y)), Circle(3 * rim), box, 1.2 * bandwidth + 1 / bulk.half
            ),
        )
