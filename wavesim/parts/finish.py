"""What is wrong with the faces of a polished part: their figure, and the dust on them.

`wavesim.optics.figure` gives the surface and its phase, and `wavesim.optics.specks` the dust.
"""

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, model_validator

from wavesim.errors import SceneError, shown
from wavesim.optics.apertures import Circle, Outline
from wavesim.optics.beam import accuracy_of
from wavesim.optics.blemishes import behind_figure, behind_specks
from wavesim.optics.figure import FigureScreen, Relief
from wavesim.optics.geometry import Plane, dot, minus
from wavesim.optics.ray import Ray
from wavesim.parts.base import Part
from wavesim.parts.solids import Side, Solid
from wavesim.parts.specks import Scatter
from wavesim.schema.model import Model, plain
from wavesim.schema.quantities import OrNone, Seed, quantity
from wavesim.shortcuts import memoized

TEST_WAVELENGTH = 632.8e-9
"""In m. Data sheets count a surface's error in waves of a helium-neon laser."""
HIGHEST = 1e-4
"""In m: the largest error that is taken. A surface that is worse is ground, not polished: use a diffuser."""
BAND_MARGIN = 3
"""A figure's band ends where the amplitude left out is `accuracy` over this, since a path may meet many."""
OTHER_FACE = 2**64
"""Times a face's number, it is added to the seed of the dust there. No seed that is given or drawn is so large."""
_NUMBER = r"\d+\.?\d*|\.\d+"
_WAVES = re.compile(rf"({_NUMBER})?\s*(?:λ|lambda|waves?|l)\s*(?:/\s*({_NUMBER}))?", re.IGNORECASE)


def _read_height(value: Any) -> Any:
    """A length, or waves as in "λ/10", "lambda/4" and "0.05 waves"."""
    if not isinstance(value, str) or not (waves := _WAVES.fullmatch(value.strip())):
        return value
    if float(waves[2] or 1) == 0:
        raise SceneError(f"{shown(value)} divides by zero. Write it like 'lambda/10'.")
    return TEST_WAVELENGTH * float(waves[1] or 1) / float(waves[2] or 1)


Height = Annotated[float, *quantity("length", 0, HIGHEST, bare=HIGHEST, usual="nm"), BeforeValidator(_read_height)]


class Figure(Model):
    """A random error in the height of each face of a part, with no mean and no tilt. Give `flatness` or `rms`.

    Either is taken over the part's whole `diameter`; or for a cube or a prism, over the circle that holds its largest
    face. "λ/10", "lambda/10" and "0.1 waves" count waves of 632.8 nm.

    Args:
        flatness: From its highest peak to its lowest valley, in m. Default: none.
        rms: Its root mean square, in m. Default: none.
        exponent: Its power spectral density, over the plane of spatial frequencies f, goes as f^−exponent. From 0 to
            6; the larger, the smoother. Default: 3.
        shortest_period: Where that spectrum ends, in m. It starts at twice the diameter. Default: 1 mm.
        seed: Each one is another surface. Parts with the same seed and diameter have the same shape. Default: 0.
    """

    displaces: ClassVar = {"flatness": ("rms",), "rms": ("flatness",)}

    flatness: OrNone[Height] = None
    rms: OrNone[Height] = None
    exponent: Annotated[float, *quantity("number", 0, 6)] = 3.0
    shortest_period: Annotated[float, *quantity("length", 1e-5, 100, bare=0.999, usual="mm")] = 1e-3
    seed: Seed = 0

    @model_validator(mode="after")
    def _has_one_size(self) -> "Figure":
        if (self.flatness is None) == (self.rms is None):
            raise SceneError("give exactly one of 'flatness' and 'rms', as in { flatness = 'lambda/10' }.")
        return self


def _read_figure(value: Any) -> Any:
    if value is None or isinstance(value, Mapping | Figure):
        return value
    return None if plain(value) == "none" else {"flatness": value}


@memoized(64)
def _relief(figure: Figure, radius: float, face: int) -> Relief:
    rng = np.random.default_rng([figure.seed, face])
    relief, heights = Relief.random(radius, figure.shortest_period, figure.exponent, rng)
    if figure.flatness is not None:
        return relief.scaled(figure.flatness / np.ptp(heights))
    return relief.scaled((figure.rms or 0.0) / heights.std())


@memoized(64)
def _screen(figure: Figure, radius: float, face: int, radians_per_metre: float, accuracy: float) -> FigureScreen:
    return FigureScreen(_relief(figure, radius, face).scaled(radians_per_metre), Circle(radius), accuracy)


class Polished(Part):
    """A part whose faces can be out of shape, and dusty.

    Args:
        figure: The random error of each face: a flatness such as "lambda/10", or a dict of `flatness` or `rms`, and
            any of `exponent`, `shortest_period` and `seed`. See `wavesim.parts.finish.Figure`. Default: none.
        dust: Specks on its first face, or on each outer face of a cube or a prism: a dict such as {"count": 200,
            "radius": "10 um", "seed": 1}. See `wavesim.parts.specks.Scatter`. Default: none.
    """

    figure: Annotated[Figure | None, BeforeValidator(_read_figure)] = None
    dust: OrNone[Scatter] = None

    def nominal(self) -> Part:
        part = super().nominal()
        return part.model_copy(update={"figure": None, "dust": None}) if self.is_blemished else part

    @property
    def is_blemished(self) -> bool:
        """Whether it has a `figure` or `dust`."""
        return self.figure is not None or self.dust is not None

    def figure_error(self, x: ArrayLike, y: ArrayLike, face: int = 0) -> np.ndarray:
        """How far a face is out of shape along the part's normal, in m.

        Args:
            x: x′ in m, in the frame that any `angle` has turned.
            y: y′ in m. It broadcasts with `x`.
            face: Which, counted from the first that light meets. Each face of a cube or a prism has its own frame,
                with its normal outward: see docs/dirt.md. Default: 0, the first.
        """
        x, y = np.asarray(x, float), np.asarray(y, float)
        return 0 * (x + y) if self.figure is None else _relief(self.figure, self._figure_radius(), face).at(x, y)

    def _figure_radius(self) -> float:
        """That of the circle over which the size of its `figure` is taken, in m."""
        return self.diameter / 2

    def blemished(self, before: Ray, after: Ray, pose: Plane, face: int = 0, gain: float | None = None) -> Ray:
        """A ray that leaves a face, with what the figure and the dust there do to it.

        Args:
            before: The light that arrived.
            after: The light that a perfect face would send on. It stands on that face.
            pose: The part's centre and axes on the table.
            face: Which, counted along the normal. Default: 0, the first.
            gain: The optical path for each metre of height. Default: none, for what the two rays give.
        """
        if not self.is_blemished:
            return after
        plane = pose.rolled(vars(self).get("angle", 0.0)).moved(z=dot(minus(after.frame.at, pose.at), pose.w))
        dust = self.dust if face == 0 else None
        return self._behind_face(before, after, plane, Circle(self.diameter / 2), face, dust, gain)

    def _with_blemished_sides(self, solid: Solid) -> Solid:
        """A cube or a prism with the figure and the dust of each side. They are counted from any film inside it."""
        if not self.is_blemished:
            return solid
        surfaces = [solid.film, *solid.sides] if solid.film else list(solid.sides)

        def blemished(before: Ray, after: Ray, side: Side) -> Ray:
            face, dust = surfaces.index(side), self.dust
            if dust and side is not solid.sides[0]:  # `positions` are on the first side alone
                dust = (
                    dust.model_copy(update={"seed": dust.seed + face * OTHER_FACE}) if dust.positions is None else None
                )
            return self._behind_face(before, after, side.plane, side.outline, face, dust)

        return solid._replace(blemished=blemished)

    def _behind_face(
        self,
        before: Ray,
        after: Ray,
        plane: Plane,
        rim: Outline,
        face: int,
        dust: Scatter | None,
        gain: float | None = None,
    ) -> Ray:
        """`blemished`, for a face that has this plane and outline."""
        if gain is None:
            gain = before.n * dot(before.frame.w, plane.w) - after.n * dot(after.frame.w, plane.w)
        has_figure = self.figure is not None and (self.figure.flatness or self.figure.rms) and gain
        has_dust = dust is not None and 1 in (before.n, after.n)
        if after.beam.unbounded and (has_figure or has_dust):  # the surface ends at the rim, so a plane wave must too
            after = after.through(plane, rim) or after
        if self.figure and has_figure:
            accuracy = accuracy_of(after.beam.sigmas) / BAND_MARGIN
            screen = _screen(self.figure, self._figure_radius(), face, math.tau / after.wavelength * gain, accuracy)
            after = behind_figure(after, plane, screen)
        if dust and has_dust:
            after = behind_specks(after, plane, dust.aperture(rim, rim, after.wavelength))
        return after
