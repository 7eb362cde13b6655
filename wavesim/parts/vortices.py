"""Plates with a singular point on their centre: a phase that winds about it, or a cone.

    vortex plate:   t = exp(iℓφ)
    q-plate:        a retarder whose fast axis lies at α = qφ + α₀
    axicon:         t = exp(−ikr sin β)

φ runs from x′ toward y′. A vortex gives each photon the orbital angular momentum ℓħ (Allen, Beijersbergen, Spreeuw
and Woerdman, 1992). A q-plate of half a wave turns circular light to the other hand and gives it the charge ±2q
(Marrucci, Manzo and Paparo, 2006). An axicon makes the Bessel beam J₀(kr sin β) (McLeod, 1954).

The spectrum of exp(iℓφ) is |ℓ|/(2πf²). Under a beam of waist w, the share ℓ²/(2πFw)² of the power therefore lies beyond
±F along one axis. That of a cone falls off beyond its ring as that of ℓ = ½ does.
"""

import cmath
import math
from collections.abc import Iterable
from typing import Annotated, ClassVar

import numpy as np
from pydantic import model_validator

from wavesim.errors import SceneError
from wavesim.optics.apertures import Circle
from wavesim.optics.drawing import Fineness, Function, phasor
from wavesim.optics.functions import DrawnAperture
from wavesim.optics.geometry import Plane
from wavesim.optics.ray import Ray
from wavesim.optics.survey import ALIASED_SPECTRUM, CELLS_PER_PERIOD, ROUGH_SPECTRUM
from wavesim.parts.base import Idealization
from wavesim.parts.mask import Layer, Patterned
from wavesim.parts.materials import GlassField, default_material
from wavesim.parts.stops import Screen
from wavesim.schema.quantities import Angle, OrNone, Phase, SmallAngle, Wavelength, quantity, whole

RADIAL_EDGE = 1 / math.sqrt(2 * math.pi)
"""Over the waist: the edge density of a unit step along one radius of a Gaussian beam."""
NOTHING = 1e-12
"""An amplitude that only rounding leaves."""

_UP = np.array([[1, -1j], [-1j, -1]]) / 2
"""A half-wave plate with its axis at α is exp(2iα) times this, plus the complex conjugate."""


def _waist(ray: Ray, plane: Plane) -> float:
    """Twice the smaller standard deviation of the light on a plane."""
    return 2 * math.sqrt(ray.footprint(plane)[1].diagonal().min())


def _band_of_winding(charge: float, waist: float, left_out: float) -> float:
    """The F of the module's equation beyond which the share `left_out` lies."""
    return abs(charge) / (math.tau * waist * math.sqrt(left_out))


def _singular(function: Function, rim: Circle, bandwidth: float, steps: float, cell: float, part: str) -> DrawnAperture:
    return DrawnAperture(
        function=function,
        rim=rim,
        box=rim.box,
        bandwidth=np.full(2, bandwidth),
        steps=np.full(2, steps),
        fineness=Fineness(cell=np.full(2, cell), marks=np.zeros((1, 2))),
        part=part,
    )


def _spiral(charge: float, levels: int | None, rim: Circle, ray: Ray, plane: Plane) -> DrawnAperture:
    """exp(i·charge·φ) for φ from 0 to 2π, which may be rounded down to so many levels."""

    def transmission(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        turns = 0.5 + np.arctan2(-y, -x) / math.tau
        if levels:
            turns = np.minimum(np.floor(turns * levels), levels - 1) / levels
        return phasor(math.tau * charge * turns)

    def squared_jump(turns: float) -> float:
        return 4 * math.sin(math.pi * charge * turns) ** 2

    jumps = (levels - 1) * squared_jump(1 / levels) + squared_jump(1 - 1 / levels) if levels else squared_jump(1)
    waist = _waist(ray, plane)
    bandwidth = _band_of_winding(charge, waist, ROUGH_SPECTRUM)
    steps = 2 * math.pi**2 * bandwidth * ROUGH_SPECTRUM + RADIAL_EDGE * jumps / waist
    return _singular(transmission, rim, bandwidth, steps, cell=1 / bandwidth, part=ray.last_part)


class VortexPlate(Patterned):
    """A spiral phase plate: t = exp(iℓφ). Light from behind gets the same t, which is the charge −ℓ about its own way.

    Args:
        charge: ℓ. The optical path rises by ℓ wavelengths in a turn from x′ toward y′. It need not be whole. Required.
        design_wavelength: In m. At any other, ℓ goes as (n − 1)/λ. Default: none, for the same ℓ at every wavelength.
        material: A glass from the catalogue, or a refractive index. It counts only with `design_wavelength`.
            Default: "fused_silica".
        steps: The flat sectors in one whole turn. Default: none, for a smooth ramp.
        angle: Of the radius on which the ramp starts, from x′ toward y′, in rad. Default: 0.
    """

    type: ClassVar = "vortex_plate"

    charge: Annotated[float, *quantity("number", -1000, 1000)]
    design_wavelength: OrNone[Wavelength] = None
    material: GlassField = default_material("fused_silica")
    steps: OrNone[Annotated[int, *whole(2, 100_000)]] = None

    def idealizations(self) -> Iterable[Idealization]:
        yield Idealization("a thin plate with a perfect centre and no reflection")
        if self.design_wavelength is None:
            yield Idealization(
                "the same charge at every wavelength", ("wavelength",), remedy="give 'design_wavelength'"
            )

    def _layers(self, ray: Ray, plane: Plane) -> list[Layer]:
        charge = self.charge
        if self.design_wavelength is not None:
            charge *= self._waves_per_height(ray.wavelength) / self._waves_per_height(self.design_wavelength)
        return [Layer(_spiral(charge, self.steps, self._rim, ray, plane) if charge else self._rim)]

    def _waves_per_height(self, wavelength: float) -> float:
        n, _ = self.material.indices(wavelength)
        if n == 1:
            raise SceneError("field 'material': an index of 1 delays no light. Give a glass, such as 'fused_silica'.")
        return (n - 1) / wavelength


class QPlate(Patterned):
    """A vortex retarder: diag(1, e^{iδ}) in fast and slow axes that turn about the centre, with α = qφ + fast_axis.

    Args:
        q: A multiple of ½. A vortex retarder of order m has q = m/2. Required.
        retardance: δ, in rad. The share sin²(δ/2) of circular light is converted. Default: "0.5 waves".
        design_wavelength: In m. At any other, δ goes as 1/λ. Default: none, for the same δ at every wavelength.
        fast_axis: Its direction on the +x′ axis, from x′ toward y′, in rad. Default: 0.
    """

    type: ClassVar = "q_plate"

    q: Annotated[float, *quantity("number", -500, 500)]
    retardance: Phase = math.pi
    design_wavelength: OrNone[Wavelength] = None
    fast_axis: Angle = 0.0

    @model_validator(mode="after")
    def _single_valued(self) -> "QPlate":
        if not (2 * self.q).is_integer():
            raise SceneError(f"field 'q': at {self.q:g} the axes do not join up in a turn. Give a multiple of 0.5.")
        return self

    def idealizations(self) -> Iterable[Idealization]:
        yield Idealization("a perfect centre, no reflection, and the same retardance at every angle", ("tilt",))
        if self.design_wavelength is None:
            yield Idealization(
                "the same retardance at every wavelength", ("wavelength",), remedy="give 'design_wavelength'"
            )

    def _layers(self, ray: Ray, plane: Plane) -> list[Layer]:
        """A retarder is (1 + e^{iδ})/2 times the identity, and (1 − e^{iδ})/2 times a half-wave plate."""
        delay = cmath.exp(1j * self.retardance * (self.design_wavelength or ray.wavelength) / ray.wavelength)
        unchanged, converted = (1 + delay) / 2, (1 - delay) / 2
        up = cmath.exp(2j * self.fast_axis) * _UP
        layers = [Layer(self._rim, unchanged * np.eye(2))] if abs(unchanged) > NOTHING else []
        if abs(converted) > NOTHING:
            for charge, jones in ((2 * self.q, up), (-2 * self.q, up.conj())):
                pattern = _spiral(charge, None, self._rim, ray, plane) if charge else self._rim
                layers.append(Layer(pattern, converted * jones))
        return layers


class Axicon(Patterned):
    """A thin cone of glass. It bends light toward its axis by β = asin(n sin α) − α, or about (n − 1)α.

    That is Snell's law for light that enters by the flat face. A beam of radius w becomes a Bessel beam for w/tan β,
    and then a ring.

    Args:
        physical_angle: α, between the cone and its base, in rad. A negative one is a hollow cone. Give this or
            `apex_angle`. Default: none.
        apex_angle: The full angle at the tip, 180° − 2α, in rad. Default: none.
        material: A glass from the catalogue, or a refractive index. Default: "fused_silica".
        angle: Not used: on other parts it is the roll, and a cone has none. Default: 0.
    """

    type: ClassVar = "axicon"
    displaces: ClassVar = {**Screen.displaces, "physical_angle": ("apex_angle",), "apex_angle": ("physical_angle",)}

    physical_angle: OrNone[SmallAngle] = None
    apex_angle: OrNone[Annotated[float, *quantity("angle", 1e-6, math.tau, bare=math.tau, usual="deg")]] = None
    material: GlassField = default_material("fused_silica")

    @model_validator(mode="after")
    def _one_angle(self) -> "Axicon":
        if self.angle:
            raise SceneError("field 'angle' would only roll it. Give the cone's angle as 'physical_angle'.")
        if (self.physical_angle is None) == (self.apex_angle is None):
            raise SceneError("give exactly one of the fields 'physical_angle' and 'apex_angle'.")
        return self

    def idealizations(self) -> Iterable[Idealization]:
        yield Idealization("a thin cone with a perfectly sharp tip and no reflection")

    def _deviation(self, wavelength: float) -> float:
        """β."""
        alpha = self.physical_angle or 0.0 if self.apex_angle is None else (math.pi - self.apex_angle) / 2
        n, _ = self.material.indices(wavelength)
        if abs(n * math.sin(alpha)) >= 1:
            raise SceneError(
                f"a cone {math.degrees(abs(alpha)):.3g}° from its base reflects all light inside. Give a "
                f"'physical_angle' below {math.degrees(math.asin(1 / n)):.3g}°."
            )
        return math.asin(n * math.sin(alpha)) - alpha

    def _layers(self, ray: Ray, plane: Plane) -> list[Layer]:
        ring = math.sin(self._deviation(ray.wavelength)) / ray.wavelength
        bandwidth = abs(ring) + _band_of_winding(0.5, _waist(ray, plane), ALIASED_SPECTRUM)
        pattern = _singular(
            function=lambda x, y: phasor(-math.tau * ring * np.sqrt(x * x + y * y)),
            rim=self._rim,
            bandwidth=bandwidth,
            steps=2 * math.pi**2 * bandwidth * ALIASED_SPECTRUM,
            cell=1 / (CELLS_PER_PERIOD * abs(ring)) if ring else math.inf,
            part=ray.last_part,
        )
        return [Layer(pattern)]
