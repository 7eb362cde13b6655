"""Sources of light. Different sources never interfere with one another. A source blocks light that comes back.

At its waist, a laser of power P has the field (Siegman, Lasers)

    E(x, y) = √(2P / (π·w_x·w_y)) · exp(−x²/w_x² − y²/w_y²)

so that |E|² is the irradiance in W/m². A higher mode has a Hermite or Laguerre polynomial too, and the same power.
"""

import math
import re
from collections.abc import Hashable, Iterable
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import BeforeValidator, model_validator

from wavesim import units
from wavesim.errors import SceneError, about, shown
from wavesim.optics.apertures import Circle
from wavesim.optics.beam import PLANE_WAVE_WAIST, Beam, Moments
from wavesim.optics.functions import FAR_RIM, FunctionAperture
from wavesim.optics.gaussian import Gaussian
from wavesim.optics.geometry import Plane, product
from wavesim.optics.grid import Box
from wavesim.optics.history import History
from wavesim.optics.modes import hermite_gauss, laguerre_gauss
from wavesim.optics.ray import IDENTITY, Emission, JonesMatrix, Ray
from wavesim.optics.schell_model import SchellBeam
from wavesim.optics.source_spectrum import GaussianLine, Spectrum
from wavesim.optics.steps import Stop
from wavesim.parts.base import Exits, Idealization, Turnable
from wavesim.parts.spectrum_field import Linewidth, SpectrumField, in_detuning, read_spectrum, relative
from wavesim.parts.states import Polarization, PolarizationField
from wavesim.schema.quantities import XY, Coordinate, Size, Wavelength, quantity

STATE_FIELDS = ("polarization", "amplitudes", "density")
"""The fields of a source that no trace depends on."""
HIGHEST_MODE = 30
"""The largest index of a mode."""
MODE_MARGIN = 0.7
"""A higher mode is sampled this many waists beyond its bulk, and as far in its spectrum. A margin, not derived."""

BeamQuality = Annotated[float, *quantity("number", 1, 1000)]


def _read_mode(value: Any) -> str:
    """A mode's name in one form, such as "HG1,0" for "TEM10"."""
    match = re.fullmatch(r"(HG|TEM|LG)_?(?:(\d)([+-]?\d)|(\d\d?)[,_ ]+([+-]?\d\d?))", str(value).strip().upper())
    if match:
        family = "LG" if match[1] == "LG" else "HG"
        first, second = int(match[2] or match[4]), int(match[3] or match[5])
        if max(first, abs(second)) <= HIGHEST_MODE and (second >= 0 or family == "LG"):
            return f"{family}{first},{second}"
    raise SceneError(
        f"{shown(value)} is not a mode. Write it like 'HG10', 'LG01' or 'LG2,-3', with indices up to {HIGHEST_MODE}."
    )


class LitScreen(NamedTuple):
    """A screen that a lamp floods, and whose opening then shines in the lamp's place."""

    plane: Plane
    route: tuple[str, ...]
    """From the lamp to it."""
    jones_matrix: JonesMatrix
    """Of the light that leaves it."""


class SourcePoint(NamedTuple):
    """One coherent wave of a source that is not spatially coherent."""

    move: tuple[float, float, float, float]
    """Where its chief ray starts, in m, and that ray's direction cosines: (x, y, px, py) in the source's own axes."""
    directions: tuple[float, float] = (0.0, 0.0)
    """For a laser: those of `SchellBeam.copy`."""
    cone: float = 0.0
    """For an extended source: the sine of `lambertian_wave`."""
    screen: LitScreen | None = None
    """For an extended source: the screen on which the point lies, if it is not on the source itself."""
    ends_at: str | None = None
    """A part behind which its light is not followed, since that part is taken as a `screen`."""
    aimed_at: frozenset[str] = frozenset()
    """The parts that the source's light as a whole is aimed at. Their mounts stop what passes their edges."""

    def moved(self, ray: Ray, plane: Plane) -> Ray:
        """The ray that leaves this point, from one that leaves a plane's origin along its normal."""
        x, y, px, py = self.move
        return ray._replace(frame=ray.frame._replace(at=plane.moved(x, y).at)).screen(plane, 0.0, (px, py))


class Source(Turnable):
    """A part that emits light along its normal.

    Args:
        wavelength: In vacuum, in m. The table is aligned for it. A `spectrum` with wavelengths of its own supplies
            their mean. Otherwise: Required.
        polarization: One of "H", "V", "D", "A", "R", "L" and "unpolarized"; a Jones vector such as [1, "0.5i"]; a
            2 × 2 density matrix; {"theta": ..., "phi": ..., "mu": ...} for cos(θ/2) H + e^{iφ} sin(θ/2) V with the
            coherence μ; or {"stokes": [S0, S1, S2, S3]}. Default: "H".
        linewidth: The full width at half maximum of a Gaussian spectrum, such as "3 nm" or "1 GHz". Default: 0.
        spectrum: In place of `linewidth`: a band, {"shape": "gaussian", "lorentzian" or "flat", "width": "40 nm"};
            lines, {"lines": ["532 nm", "633 nm"], "weights": [1, 2]}; a laser's modes, {"count": 3, "spacing":
            "500 MHz"}; or the power per unit of wavelength, as a file's name or as rows. Default: none.
        angle: Turns its shape and its polarization together, from x′ toward y′, in rad. Default: 0.
        at: Its position (x, y, z) on the table, in m, with y up. Default: none, for the origin.
        normal: The direction (x, y, z) of its light, of any length. Default: none, for +z.
        after: Not for a source, which cannot follow a beam. Default: none.
        distance: Not for a source. Default: none.
        visit: Not for a source. Default: 1.
    """

    ports: ClassVar = ("output",)
    overfills: ClassVar[bool] = False
    """Whether its light overfills every part by nature, so that a rim which cuts it needs no warning."""
    displaces: ClassVar = {**Turnable.displaces, "spectrum": ("linewidth",), "linewidth": ("spectrum",)}

    wavelength: Wavelength
    polarization: PolarizationField = Polarization()
    linewidth: Linewidth = 0.0
    spectrum: SpectrumField = None

    @model_validator(mode="before")
    @classmethod
    def _mean_wavelength(cls, fields: Any) -> Any:
        if not isinstance(fields, dict) or fields.get("wavelength") is not None or "spectrum" not in fields:
            return fields
        with about("field 'spectrum'"):
            spectrum = read_spectrum(fields["spectrum"])
        mean = spectrum and spectrum.mean_wavelength
        return fields | {"spectrum": spectrum} | ({"wavelength": mean} if mean else {})

    @model_validator(mode="after")
    def _one_spectrum(self) -> "Source":
        if self.spectrum and self.linewidth:
            raise SceneError("fields 'linewidth' and 'spectrum' both give its spectrum. Remove one.")
        if self.spectrum:
            self.spectrum.check_about(self.wavelength)
        return self

    @model_validator(mode="after")
    def _not_after(self) -> "Source":
        if self.after is not None:
            raise SceneError("field 'after': a source cannot follow a beam. Place it with 'at' and 'normal'.")
        return self

    @property
    def relative_linewidth(self) -> float:
        """Δν/ν, which is Δλ/λ."""
        colours = self.colours
        return colours.width if colours else 0.0

    @property
    def colours(self) -> Spectrum | None:
        """Its spectrum about `wavelength`; None if it has that one exact wavelength."""
        if self.spectrum:
            return in_detuning(self.spectrum, self.wavelength)
        return GaussianLine(relative(self.linewidth, self.wavelength)) if self.linewidth else None

    @property
    def is_spatially_coherent(self) -> bool:
        """If not, its light is an incoherent sum over points, each of which `emit_point` gives."""
        return True

    @property
    def modes(self) -> np.ndarray:
        """The state that the source emits, as columns that add incoherently."""
        return self.polarization.modes

    @property
    def emitted_power(self) -> float:
        """What the ledger counts as launched, in W."""
        raise NotImplementedError

    @property
    def loss(self) -> str:
        return "blocked"

    def idealizations(self) -> Iterable[Idealization]:
        if self.colours is None:
            yield Idealization("one exact wavelength", remedy="give 'linewidth' or 'spectrum'")
        yield Idealization("a perfect, steady beam, which light that comes back does not disturb")

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        yield from ()

    def profile(self, sigmas: float) -> Beam:
        """The scalar field that leaves it.

        Args:
            sigmas: How many standard deviations hold the bulk of a beam. See `wavesim.optics.beam.clear_sigmas`.
        """
        raise NotImplementedError

    def emit(self, name: str, pose: Plane, sigmas: float) -> list[Ray]:
        """The rays that leave it.

        Args:
            name: The part's name on the bench.
            pose: Its centre and axes on the table.
            sigmas: As for `profile`.
        """
        return [self.chief_ray(name, pose, self.profile(sigmas))]

    def emit_point(self, name: str, pose: Plane, sigmas: float, point: Hashable) -> list[Ray]:
        """The rays of one point of a source that is not spatially coherent, with the power of the whole source.

        Args:
            name: As for `emit`.
            pose: As for `emit`.
            sigmas: As for `emit`.
            point: Which point. `wavesim.detect.source_points` chooses them.
        """
        raise NotImplementedError

    def chief_ray(self, name: str, pose: Plane, profile: Beam) -> Ray:
        """The ray along its normal.

        Args:
            name: The part's name on the bench.
            pose: Its centre and axes on the table.
            profile: The field in the part's own axes, before `angle` turns it.
        """
        frame = Plane.facing(at=pose.at, normal=pose.w)
        rotation = pose.rolled(self.angle).projection(frame, pose.w)
        colours = self.colours
        return Ray(
            frame=frame,
            jones_matrix=product(rotation, IDENTITY),
            beam=profile.remapped(rotation),
            parts_met=History(None, name),
            emission=Emission(source=name, wavelength=self.wavelength, linewidth=colours.width if colours else 0.0),
        )


class Laser(Source):
    """A Gaussian beam. Its waist is at the part, unless `waist_distance` puts it elsewhere.

        E(x, y) = √(2P / (π·w_x·w_y)) · exp(−x²/w_x² − y²/w_y²),      |E|² in W/m²

    Every argument is given by name, as a number in SI units or with its unit:
    `Laser(wavelength="633 nm", waist="1 mm")`.

    Args:
        waist: The radius w at which the irradiance falls to 1/e², in m: one value, or (w_x, w_y). Required.
        power: P, in W. Default: 1 mW.
        mode: Hermite–Gauss, such as "HG10"; or Laguerre–Gauss, such as "LG01" or "LG2,-3", with p dark rings and the
            phase exp(ilφ). Indices go up to 30. `waist` is that of the fundamental. Default: "HG00".
        m2: The beam quality M² of ISO 11146: one value, or (M²_x, M²_y). The beam keeps its `waist`, and spreads by the
            half-angle M²λ/πw. Above 1 it is partly coherent: a Gaussian Schell-model beam. Default: 1.
        waist_distance: From the part to the waist, along the beam, in m. It is negative if the waist lies behind the
            part, as it does within many lasers. Default: 0.
    """

    type: ClassVar = "laser"
    spectrally_plain: ClassVar = True

    waist: Annotated[tuple[Size, Size], XY]
    power: Annotated[float, *quantity("power", 0)] = 1e-3
    mode: Annotated[str, BeforeValidator(_read_mode)] = "HG0,0"
    m2: Annotated[tuple[BeamQuality, BeamQuality], XY] = (1.0, 1.0)
    waist_distance: Coordinate = 0.0

    @model_validator(mode="after")
    def _wider_than_a_wavelength(self) -> "Laser":
        if min(self.waist) < self.wavelength / 2:
            raise SceneError(
                f"field 'waist': {units.pretty(min(self.waist), 'length')} is less than half the wavelength "
                f"of {units.pretty(self.wavelength, 'length')}. Check the units of both."
            )
        return self

    @model_validator(mode="after")
    def _a_possible_quality(self) -> "Laser":
        if self.is_spatially_coherent:
            return self
        if self.mode[2:] != "0,0":
            raise SceneError("fields 'mode' and 'm2' both say how it spreads: a mode has an M² of its own. Remove one.")
        for waist, m2 in zip(self.waist, self.m2, strict=True):
            if waist < m2 * self.wavelength / 2:
                raise SceneError(
                    f"field 'm2': {m2:g} would spread a waist of {units.pretty(waist, 'length')} by "
                    f"{m2 * self.wavelength / (math.pi * waist):.2g} rad, which is no beam. Check both, or use an "
                    "extended_source."
                )
        return self

    @property
    def is_spatially_coherent(self) -> bool:
        return self.m2 == (1, 1)

    @property
    def schell_beam(self) -> SchellBeam:
        """Its light, if that is not spatially coherent."""
        return SchellBeam(waist=self.waist, m2=self.m2, power=self.power, wavelength=self.wavelength)

    @property
    def emitted_power(self) -> float:
        return self.power

    def emit(self, name: str, pose: Plane, sigmas: float) -> list[Ray]:
        at_waist = pose.moved(z=self.waist_distance)
        return [self._back_at_the_part(self.chief_ray(name, at_waist, self.profile(sigmas)), pose)]

    def emit_point(self, name: str, pose: Plane, sigmas: float, point: Hashable) -> list[Ray]:
        assert isinstance(point, SourcePoint)
        start, at_waist = self.schell_beam.copy(point.directions), pose.moved(z=self.waist_distance)
        ray = self.chief_ray(name, at_waist, Beam(start=start, gaussian=start, sigmas=sigmas))
        return [self._back_at_the_part(point.moved(ray, at_waist.rolled(self.angle)), pose)]

    def _back_at_the_part(self, ray: Ray, pose: Plane) -> Ray:
        """A ray that is described at the waist, taken along its own line to the part. Its path counts from there."""
        if not self.waist_distance:
            return ray
        ray = ray.to(pose)
        length = self.waist_distance
        return ray._replace(optical_path=ray.optical_path + length, group_path=ray.group_path + length)

    def profile(self, sigmas: float) -> Beam:
        if not self.is_spatially_coherent:
            start = self.schell_beam.embedded
            return Beam(start=start, gaussian=start, sigmas=sigmas, spread=self.schell_beam.spread)
        wx, wy = self.waist
        peak_irradiance = 2 * self.power / (math.pi * wx * wy)
        if self.mode[2:] != "0,0":
            return self._higher_mode(peak_irradiance, sigmas)
        start = Gaussian.at_waist(wx, wy, peak_irradiance, self.wavelength)
        return Beam(start=start, gaussian=start, sigmas=sigmas)

    def _higher_mode(self, irradiance: float, sigmas: float) -> Beam:
        """A plane wave of this irradiance, behind a mask that has the mode's shape."""
        first, second = map(int, self.mode[2:].split(","))
        is_hermite = self.mode.startswith("HG")
        shape = hermite_gauss if is_hermite else laguerre_gauss
        orders = np.array([first, second]) if is_hermite else np.full(2, 2 * first + abs(second))  # along x and y
        waist = np.array(self.waist)
        # A mode of order N oscillates out to √(N + ½) waists. Beyond that, it is given the room that the fundamental
        # needs, whose bulk ends at sigmas/2 waists. Its spectrum has the same shape, with 1/(πw) in place of w.
        bulk = np.sqrt(orders + 0.5) + sigmas / 2 - math.sqrt(0.5)
        box = Box.around(np.zeros(2), (bulk + MODE_MARGIN) * waist)
        mask = FunctionAperture(
            function=lambda x, y: shape(first, second, x / self.waist[0], y / self.waist[1]),
            rim=Circle(FAR_RIM * box.half.max()),
            box=box,
            bandwidth=(bulk + MODE_MARGIN) / (math.pi * waist),
        )
        stop = Stop(aperture=mask, offset=np.zeros(2), part="the source", edge_density=np.zeros(2), box=box)
        deviations = np.concatenate([bulk * waist, bulk * self.wavelength / (math.pi * waist)]) / sigmas
        moments = Moments(centre=np.zeros(4), covariance=np.diag(deviations**2))
        wave = Gaussian.at_waist(PLANE_WAVE_WAIST, PLANE_WAVE_WAIST, irradiance, self.wavelength)
        return Beam(start=wave, gaussian=wave, sigmas=sigmas).stopped(stop, moments)


class PlaneWave(Source):
    """An ideal wave, E = √irradiance · exp(ikz). It has no edge: put an iris after it for one.

    Args:
        irradiance: In W/m². Default: 1 W/m².
        diameter: The ledger counts the power within it, in m. Default: 25.4 mm.
    """

    type: ClassVar = "plane_wave"

    irradiance: Annotated[float, *quantity("irradiance", 0)] = 1.0

    @property
    def emitted_power(self) -> float:
        return self.irradiance * math.pi * self.diameter**2 / 4

    def profile(self, sigmas: float) -> Beam:
        start = Gaussian.at_waist(PLANE_WAVE_WAIST, PLANE_WAVE_WAIST, self.irradiance, self.wavelength)
        return Beam(start=start, gaussian=start, sigmas=sigmas, counted_radius=self.diameter / 2)
