"""Zernike errors in the wavefront that leaves a part.

    t(x, y) = exp(ik Σ_j a_j Z_j(x/R, y/R))

Z_j is the polynomial of Noll's index j, with unit RMS over the circle of radius R, so a_j is an RMS optical path
(Noll, J. Opt. Soc. Am. 66, 207, 1976).
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BeforeValidator, PlainSerializer

from wavesim import units
from wavesim.errors import SceneError, about, shown
from wavesim.optics.apertures import Circle
from wavesim.optics.functions import FAR_RIM, FunctionAperture
from wavesim.optics.geometry import Plane
from wavesim.optics.grid import Box
from wavesim.optics.modes import ZERNIKE_NAMES, polynomial_on, radial_order, zernike
from wavesim.optics.ray import Ray
from wavesim.parts.base import Part
from wavesim.parts.zernike_lens import LAST_QUADRATIC, ZERNIKE_LENS, behind_quadratic_phase
from wavesim.schema.model import pick, plain_keys
from wavesim.schema.quantities import OrNone, Size

HIGHEST_INDEX = 120
"""The last term of radial order 14."""
SLOPE_SAMPLES = 96
"""Across the beam, to find the steepest slope of the phase: several to each ripple of the highest term."""
BULK_MARGIN = 1.05
"""A round beam's slopes are taken out to this many times its radius, so that the samples at its edge count."""
SLOPE_MARGIN = 1.2
"""On the steepest slope that those samples show, as finite differences fall short of it. A margin, not derived."""


class Term(NamedTuple):
    """One Zernike term of a part.

    Attributes:
        name: As the user wrote it, such as "coma_x" or "z11".
        noll: Noll's index.
        size: Its RMS, in m or in rad.
        dimension: "length" for an optical path, or "angle" for a phase.
    """

    name: str
    noll: int
    size: float
    dimension: str


def _read_term(name: str, value: Any) -> Term:
    with about(f"term '{name}'"):
        numbered = re.fullmatch(r"z?(\d{1,3})", name)
        noll = int(numbered[1]) if numbered else pick(ZERNIKE_NAMES, name, "Zernike term")
        if not 1 <= noll <= HIGHEST_INDEX:
            raise SceneError(f"Noll's index runs from 1 to {HIGHEST_INDEX}.")
        is_phase = isinstance(value, str) and re.search(r"wave|rad|deg", value, re.IGNORECASE)
        dimension = "angle" if is_phase else "length"
        size = units.parse(value, dimension)
        if dimension == "length" and abs(size) > units.mm:
            raise SceneError(f"{shown(value)} would be over a millimetre. Write it like '50 nm' or '0.1 waves'.")
    return Term(name=name, noll=noll, size=size, dimension=dimension)


def _read_terms(value: Any) -> tuple[Term, ...]:
    if not isinstance(value, dict):
        raise SceneError(f"{shown(value)} is not a table of terms, such as {{ coma_x = '0.1 waves', z11 = '20 nm' }}.")
    return tuple(_read_term(name, size) for name, size in plain_keys(value).items())


def _write_terms(terms: tuple[Term, ...]) -> Any:
    return {term.name: units.write(term.size, term.dimension) for term in terms}


@dataclass(frozen=True, eq=False)
class PhaseScreen(FunctionAperture):
    """It changes only the phase, so it takes no power from light that has passed the same part's opening."""

    phase: Callable[[np.ndarray, np.ndarray], np.ndarray]
    """In rad. It is a polynomial."""
    degree: int


class Aberrated(Part):
    """A part that can spoil the wavefront that leaves it.

    Args:
        zernike: The RMS optical path that each term adds to the light that leaves, in m or as a phase:
            {"defocus": "0.1 waves", "z11": "20 nm"}. A term is z1 to z120 in Noll's order, or tilt_x, tilt_y, defocus,
            astigmatism_0, astigmatism_45, coma_x, coma_y, trefoil_x, trefoil_y or spherical. Default: none.
        zernike_radius: Of the unit circle of those terms, in m. Default: none, for the part's rim or a modulator's
            corners.
    """

    zernike: Annotated[tuple[Term, ...], BeforeValidator(_read_terms), PlainSerializer(_write_terms)] = ()
    zernike_radius: OrNone[Size] = None

    def nominal(self) -> Part:
        part = super().nominal()
        return part.model_copy(update={"zernike": ()}) if self.zernike else part

    def aberrate(self, ray: Ray, plane: Plane, rim: float | None = None) -> Ray | None:
        """The ray with the Zernike terms added to its phase; None if no light passes.

        Args:
            ray: It must stand on `plane`.
            plane: The frame that the terms are written in.
            rim: The radius at which they end, in m. Default: half of `diameter`.
        """
        if not self.zernike or not any(term.size for term in self.zernike):
            return ray
        if rim is None and ray.beam.is_gaussian and ZERNIKE_LENS.on and self._is_quadratic:
            radius = self.zernike_radius or self.diameter / 2
            return behind_quadratic_phase(ray, plane, self._phase_function(radius, ray.wavelength), radius)
        rim = rim or self.diameter / 2
        if ray.beam.unbounded:  # the terms end at the rim, so a plane wave must too
            ray = ray.through(plane, Circle(rim)) or ray
        beam, centre = ray.beam_on(plane), ray.spot(plane)
        lit = Circle(rim).box & beam.lit().moved(centre)
        bulk = lit & beam.moments().box(beam.sigmas).moved(centre)
        if bulk.empty:
            return ray

        phase = self._phase_function(self.zernike_radius or rim, ray.wavelength)
        degree = max(radial_order(term.noll) for term in self.zernike)
        frequency = _highest_frequency(phase, degree, bulk, rim, round_beam=beam.diffracted is None)
        screen = PhaseScreen(
            function=lambda x, y: np.exp(1j * phase(x, y)),
            rim=Circle(FAR_RIM * rim),
            box=lit,
            bandwidth=SLOPE_MARGIN * frequency + 1 / bulk.half,  # and one cycle over the beam's radius
            phase=phase,
            degree=degree,
        )
        return ray.through(plane, screen)

    @property
    def _is_quadratic(self) -> bool:
        return all(term.noll <= LAST_QUADRATIC for term in self.zernike if term.size)

    def _phase_function(self, radius: float, wavelength: float) -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
        """The phase in rad at (x′, y′) in m."""
        k = math.tau / wavelength

        def phase(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            total = 0 * x
            for term in self.zernike:
                if term.size:
                    radians = term.size * k if term.dimension == "length" else term.size
                    total = total + radians * zernike(term.noll, x / radius, y / radius)
            return total

        return phase


def _highest_frequency(
    phase: Callable[[np.ndarray, np.ndarray], np.ndarray], degree: int, bulk: Box, rim: float, round_beam: bool
) -> np.ndarray:
    """The largest local spatial frequency |∇φ|/2π along x′ and y′ where the bulk of the light is, in cycles/m."""
    x_axis, y_axis = bulk.pixels(SLOPE_SAMPLES)
    x, y = x_axis.points, y_axis.points[:, None]
    lit = x * x + y * y < rim**2
    if round_beam:  # it leaves the corners of its box dark
        centre, half = bulk.centre, bulk.half
        lit &= ((x - centre[0]) / half[0]) ** 2 + ((y - centre[1]) / half[1]) ** 2 < BULK_MARGIN**2
    along_y, along_x = np.gradient(polynomial_on(phase, degree, (x_axis, y_axis)), y_axis.step, x_axis.step)
    return np.array([np.abs(slope[lit]).max(initial=0) for slope in (along_x, along_y)]) / math.tau
