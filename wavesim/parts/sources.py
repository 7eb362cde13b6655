"""Sources of light. Different sources never interfere with one another. A source blocks light that comes back."""

import math
import re
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, model_validator

from wavesim import units
from wavesim.errors import SceneError, shown
from wavesim.optics.apertures import Circle
from wavesim.optics.beam import PLANE_WAVE_WAIST, Beam, Moments
from wavesim.optics.functions import FunctionAperture
from wavesim.optics.gaussian import Gaussian
from wavesim.optics.geometry import Plane, product
from wavesim.optics.grid import Box
from wavesim.optics.history import History
from wavesim.optics.modes import hermite_gauss, laguerre_gauss
from wavesim.optics.ray import IDENTITY, Emission, Ray
from wavesim.optics.steps import Stop
from wavesim.parts.base import Exits, Turnable
from wavesim.parts.states import Polarization, PolarizationField
from wavesim.schema.quantities import XY, Size, Wavelength, quantity

STATE_FIELDS = ("polarization", "amplitudes", "density")
"""The fields of a source that no trace depends on."""
SPEED_OF_LIGHT = 299_792_458.0
_LONGEST_WIDTH = 1e-3  # a linewidth below this many SI units is a length, and above it a frequency


def _linewidth(value: Any) -> float:
    frequency = isinstance(value, str) and value.strip().lower().endswith(("hz", "hertz"))
    width = units.parse(value, "frequency" if frequency else "length")
    if width < 0 or (width and not units.is_bare(value) and frequency != (width >= _LONGEST_WIDTH)):
        raise SceneError(f"{shown(value)} is not a linewidth. Write it like '3 nm' or '1 GHz'.")
    if units.is_bare(value) and _LONGEST_WIDTH <= width < 1e3:
        raise SceneError(f"{width:g} has no unit, so it would be {width:g} Hz. Did you mean '{width:g} nm'?")
    return width


def _write_linewidth(width: float) -> str | float:
    return units.write(width, "length" if width < _LONGEST_WIDTH else "frequency")


def _mode(value: Any) -> str:
    match = re.fullmatch(r"(HG|TEM|LG)_?(?:(\d)([+-]?\d)|(\d\d?)[,_ ]+([+-]?\d\d?))", str(value).strip().upper())
    first, second = (int(group) for group in match.groups()[1:] if group) if match else (0, 0)
    if match is None or (second < 0 and match[1] != "LG") or max(first, abs(second)) > 30:
        raise SceneError(
            f"{shown(value)} is not a mode. Write it like 'HG10', 'LG01' or 'LG2,-3', with indices up to 30."
        )
    return f"{'LG' if match[1] == 'LG' else 'HG'}{first},{second}"


class Source(Turnable):
    ports: ClassVar = ("output",)

    wavelength: Wavelength
    polarization: PolarizationField = Polarization()
    linewidth: Annotated[float, BeforeValidator(_linewidth), PlainSerializer(_write_linewidth)] = 0.0
    """The full width at half maximum of a Gaussian spectrum, as a wavelength or a frequency."""

    @model_validator(mode="after")
    def _not_after(self) -> "Source":
        if self.after is not None:
            raise SceneError("field 'after': a source cannot follow a beam. Place it with 'at' and 'normal'.")
        return self

    @property
    def relative_linewidth(self) -> float:
        """Δν/ν."""
        if self.linewidth < _LONGEST_WIDTH:
            return self.linewidth / self.wavelength
        return self.linewidth * self.wavelength / SPEED_OF_LIGHT

    @property
    def modes(self) -> np.ndarray:
        """The state that the source emits, as columns that add incoherently."""
        return self.polarization.modes

    @property
    def loss(self) -> str:
        return "blocked"

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        yield from ()

    def emit(self, name: str, pose: Plane, sigmas: float) -> list[Ray]:
        """The rays that leave it."""
        return [self.chief_ray(name, pose, self.profile(sigmas))]

    def chief_ray(self, name: str, pose: Plane, profile: Beam) -> Ray:
        """The ray along its normal. `angle` turns the beam's shape and polarization together."""
        frame = Plane.facing(pose.at, pose.w)
        turn = pose.rolled(self.angle).projection(frame, pose.w)
        emission = Emission(name, self.wavelength, self.relative_linewidth)
        return Ray(frame, product(turn, IDENTITY), profile.remapped(turn), History(None, name), emission)

    @property
    def emitted_power(self) -> float:
        raise NotImplementedError

    def profile(self, sigmas: float) -> Beam:
        raise NotImplementedError


class Laser(Source):
    """A Gaussian beam with its waist at the part."""

    type: ClassVar = "laser"

    waist: Annotated[tuple[Size, Size], XY]
    power: Annotated[float, *quantity("power", 0)] = 1e-3
    mode: Annotated[str, BeforeValidator(_mode)] = "HG0,0"
    """Either "HGm,n", or "LGp,l" with p dark rings and the phase exp(ilφ). `waist` is that of the fundamental."""

    @model_validator(mode="after")
    def _wider_than_a_wavelength(self) -> "Laser":
        if min(self.waist) < self.wavelength / 2:
            raise SceneError(
                f"field 'waist': {units.pretty(min(self.waist), 'length')} is less than half the wavelength "
                f"of {units.pretty(self.wavelength, 'length')}. Check the units of both."
            )
        return self

    @property
    def emitted_power(self) -> float:
        return self.power

    def profile(self, sigmas: float) -> Beam:
        wx, wy = self.waist
        start = Gaussian.at_waist(wx, wy, 2 * self.power / (math.pi * wx * wy), self.wavelength)
        family, first, second = self.mode[:2], *map(int, self.mode[2:].split(","))
        if first == second == 0:
            return Beam(start, start, sigmas)
        # A higher mode is an even wave times its own shape. Mode N reaches √(N + ½) waists, and then decays.
        orders = np.array([first, second] if family == "HG" else [2 * first + abs(second)] * 2)
        reach, shape = (
            np.sqrt(orders + 0.5) + sigmas / 2 - math.sqrt(0.5),
            hermite_gauss if family == "HG" else laguerre_gauss,
        )
        box, bandwidth = (
            Box.around(np.zeros(2), (reach + 0.7) * self.waist),
            (reach + 0.7) / (math.pi * np.array(self.waist)),
        )
        formula = FunctionAperture(
            lambda x, y: shape(first, second, x / wx, y / wy), Circle(3 * box.half.max()), box, bandwidth
        )
        even = Gaussian.at_waist(PLANE_WAVE_WAIST, PLANE_WAVE_WAIST, abs(start.amplitude) ** 2, self.wavelength)
        spread = (
            np.concatenate([reach * self.waist, reach * self.wavelength / (math.pi * np.array(self.waist))]) / sigmas
        )
        stop = Stop(formula, np.zeros(2), "the source", np.zeros(2), box)
        return Beam(even, even, sigmas).stopped(stop, Moments(np.zeros(4), np.diag(spread**2)))


class PlaneWave(Source):
    """An ideal wave with no edge. The ledger counts the power within `diameter`."""

    type: ClassVar = "plane_wave"

    irradiance: Annotated[float, *quantity("irradiance", 0)] = 1.0

    @property
    def emitted_power(self) -> float:
        return self.irradiance * math.pi * self.diameter**2 / 4

    def profile(self, sigmas: float) -> Beam:
        start = Gaussian.at_waist(PLANE_WAVE_WAIST, PLANE_WAVE_WAIST, self.irradiance, self.wavelength)
        return Beam(start, start, sigmas, counted_radius=self.diameter / 2)
