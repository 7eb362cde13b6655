"""Thin plates that act on polarization or phase.

In its own axes, each is a diagonal Jones matrix (Hecht, Optics, chapter 8):

    wave plate: diag(1, e^{iδ}),      polarizer: diag(1, √extinction),      phase shifter: e^{i·phase}

A crystal of thickness d has the retardance δ = 2π·Δn·d/λ, where Δn is its birefringence. A plate of a given crystal,
or with coated faces, is a real one: `wavesim.parts.plate_interior` follows the light through it at any angle.
"""

import cmath
import math
from collections.abc import Iterable
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field, model_validator

from wavesim import units
from wavesim.errors import SceneError
from wavesim.optics.crystal import EXTRAORDINARY, ORDINARY, Medium
from wavesim.optics.geometry import Plane, Vector, dot
from wavesim.optics.ray import IDENTITY, Ray
from wavesim.parts.base import Exits, Idealization, Part
from wavesim.parts.coating_spread import spread_from_air
from wavesim.parts.coatings import angle_of_incidence, lost_as, other_substrates
from wavesim.parts.crystal_coatings import crystal_cautions
from wavesim.parts.materials import CrystalField, GlassField, Material, default_material
from wavesim.parts.plate_base import HALF_WAVE_SPIN_STEPS, QUARTZ_INDEX, CoatedPlate
from wavesim.parts.plate_base import Plate as Plate  # where the first release had it
from wavesim.parts.plate_interior import PlateInterior, Sheet, on_s_and_p, retardance_spread
from wavesim.runtime.settings import EDGE_ALLOWANCE
from wavesim.schema.quantities import Angle, Extinction, OrNone, Phase, Size, Wavelength, whole

GARNET_INDEX = 1.95
"""About that of terbium gallium garnet in the near infrared."""


class WavePlate(CoatedPlate):
    """A linear retarder: diag(1, e^{iδ}) in its fast and slow axes, where δ = retardance + retardance_error.

    With `design_wavelength` it is a plate of `material`, so thick that its retardance is `retardance` + 2π·order at
    that wavelength. At any other, δ goes as the birefringence over the wavelength. Such a plate responds to tilt, and
    may have a `coating`. With `thickness` it is a compound zero-order plate: two crossed ones that differ by that much.

    Args:
        angle: Of the fast axis, from x′ toward y′, in rad. Default: 0.
        retardance: In rad, or like "0.25 waves". Required.
        retardance_error: Added to it, in rad. Default: 0.
        design_wavelength: In m. Default: none, for the same δ at every wavelength.
        material: A crystal from the catalogue, or its coefficients. It needs `design_wavelength`. Default: "quartz".
        order: Whole waves of retardance beyond `retardance`. It needs `design_wavelength`. Default: 0.
        thickness: Of both halves of a compound plate together, in m. It needs `design_wavelength`. Default: none, for a
            single crystal.
    """

    type: ClassVar = "wave_plate"
    spectrally_plain: ClassVar = True

    retardance: Phase
    retardance_error: Phase = 0.0
    design_wavelength: OrNone[Wavelength] = None
    material: CrystalField = default_material("quartz")
    order: Annotated[int, *whole(0, 10_000)] = 0
    thickness: OrNone[Size] = None

    @model_validator(mode="after")
    def _designed(self) -> "WavePlate":
        if self.design_wavelength is None and (self.order or "material" in self.model_fields_set):
            raise SceneError(
                "field 'design_wavelength' is missing. 'material' and 'order' need it to fix the thickness."
            )
        if self.design_wavelength is None and (self.thickness or self.is_coated):
            raise SceneError("field 'design_wavelength' is missing. 'thickness' and 'coating' need a real crystal.")
        if self.thickness and self.order:
            raise SceneError(
                "fields 'thickness' and 'order' disagree. Give 'thickness' for a compound zero-order plate, or "
                "'order' for a multi-order one, whose thickness follows from it."
            )
        if self.thickness and self.thickness < (least := abs(self._net_thickness())):
            raise SceneError(
                f"field 'thickness': this retardance takes {units.pretty(least, 'length', 3)} of its material. "
                "Give more, or leave it out for a single crystal."
            )
        return self

    @property
    def is_real(self) -> bool:
        return self.design_wavelength is not None

    def idealizations(self) -> Iterable[Idealization]:
        if not self.is_real:
            yield Idealization(
                "the same retardance at every angle and wavelength",
                unfelt=("tilt", "wavelength"),
                remedy="give 'design_wavelength', and 'order' or 'thickness'",
            )
        yield from super().idealizations()

    def cautions(self, ray: Ray, pose: Plane, accuracy: float) -> Iterable[str]:
        if ray.ghost < 1:  # it would only repeat the beam's warning
            return
        yield from super().cautions(ray, pose, accuracy)
        # A retardance that is out by Δ puts each axis out by Δ/2 from their mean, which is the error in the field.
        if self.is_real:
            yield from crystal_cautions(self.coating, self.material, self._depth(), ray.wavelength, accuracy)
            yield from spread_from_air(self.coating, ray, pose, self.material, accuracy)
            spread = retardance_spread(self._sheets(ray, pose, self.angle), ray, pose)
            if spread / 2 > accuracy * (1 if ray.beam.diffracted is None else EDGE_ALLOWANCE):
                yield (
                    f"the beam's spread of angles changes its retardance by {spread / math.tau:.1g} waves rms, which "
                    "is left out: all the light gets that of the central ray. Put it in a collimated beam, tilt it "
                    "less, or use a thinner plate."
                )
            return
        cosine = dot(ray.frame.w, pose.w)
        change = abs(self.retardance) * (1 - cosine * cosine) / (2 * QUARTZ_INDEX**2)
        if change / 2 > accuracy:
            yield (
                f"it is ideal, and the beam meets it at {math.degrees(angle_of_incidence(ray, pose)):.0f}°. There the "
                f"retardance of even a true zero-order plate changes by up to {change / math.tau:.1g} waves. Give "
                "'design_wavelength', and 'order' or 'thickness'."
            )

    def delays(self, wavelength: float) -> tuple[float, float]:
        """δ in rad, and the group path in m by which the slow axis lags.

        Args:
            wavelength: In vacuum, in m.
        """
        if self.design_wavelength is None:
            return self.retardance + self.retardance_error, 0.0
        thickness = self._net_thickness()
        birefringence, group_birefringence = self._birefringence(wavelength)
        retardance = math.tau * thickness * birefringence / wavelength
        return retardance + self.retardance_error, thickness * group_birefringence

    def polarize(self, ray: Ray, axis: Vector) -> list[Ray]:
        if self.is_real:  # as if the plate faced the ray
            facing = ray.frame
            x, y = facing.components(axis)
            inside = PlateInterior(self._sheets(ray, facing, math.atan2(y, x)), "ideal", ray, facing)
            return [out for _, out in inside.leaving()]
        return [ray.filtered(axis, 1, cmath.exp(1j * (self.retardance + self.retardance_error)))]

    def _index(self, wavelength: float) -> float:
        return self.material.indices(wavelength)[0] if self.is_real else QUARTZ_INDEX

    def _depth(self) -> float:
        return self.thickness or abs(self._net_thickness())

    def _net_thickness(self) -> float:
        """In m. It is positive if the optic axis is the slow one, as in quartz, and negative if it is the fast one."""
        assert self.design_wavelength is not None
        birefringence, _ = self._birefringence(self.design_wavelength)
        return (self.retardance / math.tau + self.order) * self.design_wavelength / birefringence

    def _sheets(self, ray: Ray, pose: Plane, angle: float) -> list[Sheet]:
        ordinary = self.material.indices(ray.wavelength)
        extraordinary = self.material.indices(ray.wavelength, extraordinary=True)
        turned, net = pose.rolled(angle), self._net_thickness()
        # The optic axis across the fast axis or along it, with the wave that the fast light is then.
        cuts = [(turned.v, ORDINARY), (turned.u, EXTRAORDINARY)]
        (axis, fast), (crossed_axis, fast_when_crossed) = cuts if net > 0 else reversed(cuts)
        thinner = (self.thickness - abs(net)) / 2 if self.thickness else 0.0

        error = cmath.exp(1j * self.retardance_error)
        on_slow = (1, 0, 0, error) if fast == ORDINARY else (error, 0, 0, 1)
        sheets = [Sheet(Medium(ordinary, extraordinary, axis), thinner + abs(net), fast, onward=on_slow, back=on_slow)]
        if thinner:
            sheets.append(Sheet(Medium(ordinary, extraordinary, crossed_axis), thinner, fast_when_crossed))
        return sheets

    def _birefringence(self, wavelength: float) -> tuple[float, float]:
        """n_e − n_o, of the phase indices and of the group indices."""
        n_e, group_e = self.material.indices(wavelength, extraordinary=True)
        n_o, group_o = self.material.indices(wavelength)
        if n_e == n_o and wavelength == self.design_wavelength:
            raise SceneError("field 'material': its two indices are equal at 'design_wavelength'. Choose another.")
        return n_e - n_o, group_e - group_o

    def _spin_steps(self, ray: Ray, pose: Plane) -> int:
        if not self.is_real and self.retardance + self.retardance_error == math.pi:
            return HALF_WAVE_SPIN_STEPS
        return super()._spin_steps(ray, pose)


class HalfWavePlate(WavePlate):
    """A wave plate diag(1, −1), which mirrors linear polarization about its fast axis: H goes to 2·angle.

    Args:
        retardance: In rad. Default: 0.5 waves.
    """

    type: ClassVar = "half_wave_plate"

    retardance: Phase = math.pi


class QuarterWavePlate(WavePlate):
    """A wave plate diag(1, i), which makes light circular if it is polarized at 45° to its fast axis.

    Args:
        retardance: In rad. Default: 0.25 waves.
    """

    type: ClassVar = "quarter_wave_plate"

    retardance: Phase = math.pi / 2


class GlassPlate(CoatedPlate):
    """An ideal element in a plate of glass, which counts only when its faces have a `coating`.

    Args:
        material: A glass from the catalogue, a refractive index, or coefficients. Default: "N-BK7".
        thickness: In m. It moves a focus, and sets the delay and the shift of ghosts. Default: 2 mm.
    """

    material: GlassField = default_material("N-BK7")
    thickness: Size = 2e-3

    @model_validator(mode="after")
    def _glass_counts(self) -> "GlassPlate":
        if not self.is_coated and "coating" not in self.model_fields_set:
            for name in sorted({"material", "thickness"} & self.model_fields_set):
                raise SceneError(f"field '{name}' counts only with real faces. Give 'coating' too, such as 'uncoated'.")
        return self

    @property
    def loss(self) -> str | None:
        return "absorbed" if self.dust else lost_as([self.coating], self.material if self.is_coated else None)

    def cautions(self, ray: Ray, pose: Plane, accuracy: float) -> Iterable[str]:
        yield from super().cautions(ray, pose, accuracy)
        if self.is_coated:
            yield from other_substrates([self.coating], self.material, ray.wavelength)
            yield from spread_from_air(self.coating, ray, pose, self.material, accuracy)

    def _index(self, wavelength: float) -> float:
        return self.material.indices(wavelength)[0]

    def _depth(self) -> float:
        return self.thickness

    def _sheets(self, ray: Ray, pose: Plane, angle: float) -> list[Sheet]:
        indices = self.material.indices(ray.wavelength)
        length = self.thickness / math.sqrt(1 - (math.sin(angle_of_incidence(ray, pose)) / indices[0]) ** 2)
        onward = ray._replace(jones_matrix=IDENTITY).scaled(self.material.attenuation(ray.wavelength, length))
        back = ray.reflect(pose)._replace(jones_matrix=onward.jones_matrix)
        there, again = (on_s_and_p(self._behind(one, pose, angle)[0], pose) for one in (onward, back))
        glass = Medium.isotropic(indices, pose)
        return [Sheet(glass, self.thickness, first_wave=ORDINARY, onward=there, back=again, moves_a_focus=True)]


class Polarizer(GlassPlate):
    """A linear polarizer: diag(1, √extinction) in its own axes. It absorbs the rest.

    Args:
        angle: Of the axis that passes, from x′ toward y′, in rad. Default: 0.
        extinction: The fraction of the power that passes across that axis. "1000:1", 1000 and 0.001 say the same.
            Default: 0, which is ideal.
    """

    type: ClassVar = "polarizer"
    spectrally_plain: ClassVar = True

    extinction: Extinction = 0.0

    @property
    def loss(self) -> str:
        return "absorbed"

    def idealizations(self) -> Iterable[Idealization]:
        if not self.extinction:
            yield Idealization("it passes nothing across its axis", remedy="give 'extinction'")
        yield Idealization("the same extinction at every angle", unfelt=("tilt",))
        yield from super().idealizations()

    def polarize(self, ray: Ray, axis: Vector) -> list[Ray]:
        return [ray.filtered(axis, 1, math.sqrt(self.extinction))]


class FaradayRotator(GlassPlate):
    """Turns the polarization about its normal, the same way on the table whichever way the light goes.

    So a second pass, from behind, doubles the turn. Between polarizers 45° apart, it makes an isolator.

    Args:
        rotation: From x′ toward y′, in rad. It is the same at every wavelength and angle. Default: 45 deg.
        material: A glass from the catalogue, a refractive index, or coefficients. Default: 1.95, which is about that
            of terbium gallium garnet.
        thickness: In m. It moves a focus, and sets the delay and the shift of ghosts. Default: 20 mm.
    """

    type: ClassVar = "faraday_rotator"

    rotation: Angle = math.pi / 4
    material: GlassField = Field(default_factory=lambda: Material(ordinary={"a": GARNET_INDEX**2}))
    thickness: Size = 0.02

    def idealizations(self) -> Iterable[Idealization]:
        yield Idealization("the same rotation at every wavelength, and all across the beam", unfelt=("wavelength",))
        yield from super().idealizations()

    def _behind(self, ray: Ray, pose: Plane, angle: float) -> list[Ray]:
        cosine, sine = math.cos(self.rotation), math.sin(self.rotation)
        return [ray.transformed(pose, np.array([[cosine, -sine], [sine, cosine]]))]


class PhaseShifter(Part):
    """Multiplies the field by e^{i·phase}, as a longer path would, and delays nothing.

    Args:
        phase: In rad, the same at every wavelength. Default: 0.
    """

    type: ClassVar = "phase_shifter"
    spectrally_plain: ClassVar = True

    phase: Phase = 0.0

    @property
    def loss(self) -> None:
        return None

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        yield "transmitted", ray.scaled(cmath.exp(1j * self.phase))
