"""A phase-only spatial light modulator.

    t(x, y) = exp(iφ) on each pixel,      φ = the sum of its patterns, rounded to a grey level

`slm_patterns` says what phase is wanted, and `slm_panel` what a real panel makes of it.
"""

import functools
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator, PlainSerializer, model_validator

from wavesim.errors import LimitError, SceneError
from wavesim.files.images import MAX_PIXELS, write_picture
from wavesim.files.writing import staged
from wavesim.optics.geometry import Plane, Vector
from wavesim.optics.grid import Axis, Box, Grid
from wavesim.optics.ray import Ray
from wavesim.parts.aberrations import Aberrated
from wavesim.parts.aiming import Aimed
from wavesim.parts.base import Exits, Idealization, is_built_in
from wavesim.parts.slm_panel import LitPixels, Panel, greys
from wavesim.parts.slm_patterns import LensPattern, Picture, Pixels, read_patterns, write_patterns
from wavesim.parts.stops import Screen
from wavesim.schema.quantities import (
    LIST,
    XY,
    Angle,
    Distance,
    Fraction,
    OrNone,
    Phase,
    PitchXY,
    Wavelength,
    quantity,
    whole,
)

FLICKER_INSTANTS = (-math.sqrt(0.75), 0.0, math.sqrt(0.75))
"""A sine at three even steps of its period. These have its first five moments."""
NO_LIGHT = 1e-12
"""An amplitude, relative to the source's, that only rounding leaves."""
_ANY_WAVELENGTH = 1.0  # for patterns that do not depend on it
_IDEAL_PANEL = {
    "fill_factor": 1,
    "efficiency": 1,
    "response": (0, 1),
    "crosstalk": 0,
    "flicker": 0,
    "unmodulated": 0,
    "modulated_angle": None,
    "zernike": (),
}


class Slm(Screen, Aberrated, Aimed):
    """A phase-only spatial light modulator: t = √efficiency · exp(iφ) on each pixel. Its port is "output".

    φ is the sum of its patterns, rounded to a grey level and then passed through `response`.

    Args:
        pixels: How many there are, (x, y). One value serves for both. Required.
        pitch: From one pixel to the next, (x, y) in m. One value serves for both. Required.
        pattern: What it shows: a dict such as {"type": "blazed_grating", "period": 8}, an array of phases in rad, the
            name of a picture, or a list of dicts whose phases add. The types are blazed_grating, lens, vortex,
            slit_qudit, array and image; `wavesim.parts.slm_patterns` describes them. Default: none, for a blank.
        reflective: Whether it reflects, aimed by `turn`. Otherwise it transmits, as benches are drawn. Default: False.
        levels: How many greys there are. Default: 256.
        phase_range: The phase that all the greys span at the design wavelength, in rad. Patterns take it to be one
            turn. Default: 360 deg.
        response: The phase over `phase_range`, at evenly spaced greys from black to full. Default: [0, 1].
        design_wavelength: In m. The phase goes as this over the light's wavelength. Default: none, for the
            source's `wavelength`.
        fill_factor: The fraction of the area that pixels cover. The gaps are dark. Default: 1.
        efficiency: The fraction of the power that comes back from a pixel. Default: 1.
        crosstalk: The σ of a Gaussian that blurs the phase, in m, up to one pitch. Default: 0.
        flicker: The amplitude of a swing of each pixel's phase within an exposure, as a fraction of that phase.
            Default: 0.
        modulated_angle: The one polarization that it modulates, from its own x′, in rad. Default: none, for both.
        unmodulated: The fraction of the power that its cover glass reflects, up to 0.9. The cover forms an etalon
            with the pixels. Default: 0.
    """

    type: ClassVar = "slm"
    ports: ClassVar = ("output",)
    default_turn: ClassVar = math.pi

    pixels: Annotated[tuple[Pixels, Pixels], XY]
    pitch: PitchXY
    pattern: Annotated[tuple[Any, ...], BeforeValidator(read_patterns), PlainSerializer(write_patterns)] = ()
    reflective: bool = False
    levels: Annotated[int, *whole(2, 65_536)] = 256
    phase_range: Phase = math.tau
    response: Annotated[tuple[Fraction, ...], LIST] = (0.0, 1.0)
    design_wavelength: OrNone[Wavelength] = None
    fill_factor: Annotated[float, *quantity("number", 0.01, 1)] = 1.0
    efficiency: Fraction = 1.0
    crosstalk: Distance = 0.0
    flicker: Fraction = 0.0
    modulated_angle: OrNone[Angle] = None
    unmodulated: Annotated[float, *quantity("number", 0, 0.9)] = 0.0

    @model_validator(mode="after")
    def _possible(self) -> "Slm":
        if math.prod(self.pixels) > MAX_PIXELS:
            raise LimitError(f"field 'pixels': more than the limit of {MAX_PIXELS:,}.")
        if len(self.response) < 2:
            raise SceneError("field 'response' needs at least two values, such as [0, 0.4, 1].")
        if self.crosstalk > min(self.pitch):
            raise SceneError("field 'crosstalk' is a length, and may be at most one pixel's pitch.")
        if self.turn is not None and not self.reflective:
            raise SceneError("field 'turn' aims a reflection. Set reflective = true, or remove it.")
        if not self._shows_a_lens:
            self.picture(_ANY_WAVELENGTH)  # refuses a pattern that does not fit
        return self

    @property
    def grid(self) -> Grid:
        """The centres of its pixels along x′ and y′, in m."""
        return Axis(self.pixels[0], self.pitch[0]), Axis(self.pixels[1], self.pitch[1])

    @property
    def reach(self) -> float:
        return math.hypot(*Box.of(self.grid).half)

    @property
    def settled(self) -> bool:
        return super().settled and all(map(is_built_in, self.pattern))

    # What it shows

    def picture(self, wavelength: float) -> Picture:
        """The phase that its patterns want on each pixel.

        Args:
            wavelength: The light's, in m. A lens pattern needs it, unless `design_wavelength` is given.
        """
        if not self.pattern:
            return Picture.of(np.zeros((1, 1)), self.grid)
        pictures = (pattern.picture(self.grid, self.design_wavelength or wavelength) for pattern in self.pattern)
        return functools.reduce(Picture.plus, pictures)

    def image(self, wavelength: float | None = None) -> np.ndarray:
        """The 8-bit picture that a real modulator would be sent, as [y, x] with y rising. Grey 128 is half a turn.

        Args:
            wavelength: The light's, in m. A lens pattern needs it, unless `design_wavelength` is given. Default: none.
        """
        if self._shows_a_lens and not (wavelength or self.design_wavelength):
            raise SceneError("a lens pattern depends on the wavelength. Pass one, or set design_wavelength.")
        picture = self.picture(wavelength or _ANY_WAVELENGTH)
        eight_bit = (np.rint(256 * greys(picture.phases, self.levels)) % 256).astype(np.uint8)
        return eight_bit[np.ix_(picture.rows, picture.columns)]

    def save_image(self, path: str | Path, wavelength: float | None = None, overwrite: bool = False) -> None:
        """Write `image` to a file, with up at the top.

        Args:
            path: It ends in .png or .bmp.
            wavelength: As for `image`, in m. Default: none.
            overwrite: Whether to replace a file that is there. Default: False.
        """
        with staged(Path(path).parent, overwrite) as scratch:
            write_picture(scratch / Path(path).name, self.image(wavelength))

    @property
    def _shows_a_lens(self) -> bool:
        return any(isinstance(pattern, LensPattern) for pattern in self.pattern)

    # What it does to light

    def idealizations(self) -> Iterable[Idealization]:
        yield Idealization("the same phase at every angle of incidence", unfelt=("tilt", "turn"))
        if absent := [f"'{field}'" for field, ideal in _IDEAL_PANEL.items() if getattr(self, field) == ideal]:
            yield Idealization("a panel that lacks some faults of a real one", remedy=f"give {', '.join(absent)}")

    def default_normal(self, direction: Vector) -> Vector:
        return super().default_normal(direction) if self.reflective else direction

    def chief(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        yield "output", ray.reflect(pose) if self.reflective else ray

    def interact(self, ray: Ray, face: Plane, pose: Plane) -> Exits:
        plane = pose.rolled(self.angle)
        lit = ray.beam_on(plane).lit().moved(ray.spot(plane)) & Box.of(self.grid)
        if lit.empty:
            return
        designed_for = self.design_wavelength or ray.emission.nominal_wavelength
        pixels = LitPixels(self._panel(designed_for / ray.wavelength), self.picture(designed_for), lit)
        for modulation, share in self._shares(ray, plane):
            if share.strength <= NO_LIGHT:
                continue
            out = share.through(plane, pixels.aperture(modulation))
            if out:
                out = self.aberrate(out, plane, self.reach)
            if out:
                yield "output", out.reflect(pose) if self.reflective else out

    def _shares(self, ray: Ray, plane: Plane) -> list[tuple[float, Ray]]:
        """The light, divided by polarization and in time. Each share comes with its factor on the phase."""
        shares = []
        if self.modulated_angle is not None:
            axis = plane.along(self.modulated_angle)
            shares.append((0.0, ray.filtered(axis, along=0, across=1)))
            ray = ray.filtered(axis, along=1, across=0)
        if not self.flicker:
            return [*shares, (1.0, ray)]
        for instant, share in ray.in_stages(len(FLICKER_INSTANTS)):
            shares.append((1 + self.flicker * FLICKER_INSTANTS[instant], share))
        return shares

    def _panel(self, stretch: float) -> Panel:
        """`stretch` is the design wavelength over the light's."""
        return Panel(
            grid=self.grid,
            levels=self.levels,
            response=self.response,
            phase_range=self.phase_range * stretch,
            fill_factor=self.fill_factor,
            efficiency=self.efficiency,
            crosstalk=self.crosstalk,
            unmodulated=self.unmodulated,
        )
