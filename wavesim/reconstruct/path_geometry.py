"""Which lens settings a set of paths needs, and whether path tomography can work on it at all.

One focal length f behind a lens, two paths that are L apart along its direction of focus give fringes of

    period = λf/L

So the spacings on one line must all differ, and pixels of pitch γ sample the fringes only if L < λf/2γ (Curic, Giner
and Lundeen, arXiv:1906.04122).
"""

import itertools
import math
from collections.abc import Iterator
from typing import Annotated, Literal, NamedTuple

import numpy as np

from wavesim import units
from wavesim.errors import ReconstructionError
from wavesim.schema.model import Model
from wavesim.schema.quantities import (
    KEYWORD,
    Coordinate,
    PitchXY,
    Positions,
    Size,
    Wavelength,
)

Pair = tuple[int, int]
"""The numbers i < j of two paths."""

MOST_PATHS = 32
"""They make 496 pairs, each of which may need a frame of its own."""
IN_LINE = 0.1
"""In waists: how far off a line two paths may be and still be measured at its angle. Their overlap is then 0.995."""
IN_BAND = 3 * IN_LINE
"""In waists: how far apart two paths may land and still be one band. It is a margin over `IN_LINE`."""
RESOLVED = 1.0
"""In waists: how much two spacings must differ to be told apart. Their peaks are then one standard deviation apart."""
ANGLE_ROUNDING = 1e-5
"""In radians. A direction this close below 180° is taken as 0°."""
MOST_NAMED, MOST_NAMED_ALIKE = 8, 6
"""A message lists so many pairs, or so many pairs of pairs."""


class Setting(NamedTuple):
    """One frame to take.

    Attributes:
        angle: The direction in which the lens focuses, in radians from the camera's x toward its y. None with the
            lens taken out.
        pairs: The (i, j) of each coherence ρ_ij that it measures.
    """

    angle: float | None
    pairs: tuple[Pair, ...]

    @property
    def label(self) -> str:
        """A name that is fit for a file, such as "034_02_deg" or "no_lens"."""
        return "no_lens" if self.angle is None else f"{math.degrees(self.angle):06.2f}".replace(".", "_") + "_deg"


class PathGeometry(Model):
    """The paths as the camera sees them with the lens taken out, and the lens one focal length before it.

    Lengths are numbers in m, or text with a unit, such as "2.7 mm".

    Args:
        positions: The (x, y) of each of 2 to 32 paths on the camera, in m. Only their differences matter. Required.
        waist: The 1/e² radius of each beam there, in m. Required.
        wavelength: In vacuum, in m. Required.
        focal_length: Of the lens, in m. Required.
        pitch: Of the pixels, in m: one length, or (x, y). Required.
        lens: "cylindrical" or "spherical". Default: "cylindrical".
    """

    positions: Positions
    waist: Size
    wavelength: Wavelength
    focal_length: Coordinate
    pitch: PitchXY
    lens: Annotated[Literal["cylindrical", "spherical"], KEYWORD] = "cylindrical"

    @property
    def centred(self) -> np.ndarray:
        """[path, (x, y)]: the positions from their centroid, in m."""
        return np.array(self.positions) - np.mean(self.positions, axis=0)

    def focused(self, setting: Setting) -> np.ndarray:
        """The 2 × 2 projector on the directions in which the lens takes a Fourier transform.

        Args:
            setting: One of `settings()`.
        """
        if setting.angle is None:
            return np.zeros((2, 2))
        direction = np.array([math.cos(setting.angle), math.sin(setting.angle)])
        return np.eye(2) if self.lens == "spherical" else np.outer(direction, direction)

    def landing_places(self, setting: Setting) -> np.ndarray:
        """[path, (x, y)]: where the centre of each beam lands, in m from where the centroid does.

        Args:
            setting: One of `settings()`.
        """
        return self.centred @ (np.eye(2) - self.focused(setting))

    def bands(self, setting: Setting) -> list[list[int]]:
        """The numbers of the paths, in groups that land on one another.

        Args:
            setting: One of `settings()`.
        """
        places = self.landing_places(setting)
        bands: list[list[int]] = []
        for path, place in enumerate(places):
            near = [band for band in bands if math.dist(places[band[0]], place) < IN_BAND * self.waist]
            if near:
                near[0].append(path)
            else:
                bands.append([path])
        return bands

    def settings(self) -> list[Setting]:
        """A lens angle for each direction that joins two paths, and the lens out if the populations need that.

        A geometry on which the method cannot work is refused here, with the offending pairs named.
        """
        self._check()
        lens_out = Setting(angle=None, pairs=())
        if self.lens == "spherical":
            return [Setting(angle=0.0, pairs=tuple(self._pairs())), lens_out]

        settings, unmeasured = [], self._pairs()
        while unmeasured:
            setting = self._setting_along(max(unmeasured, key=self._spacing), unmeasured)
            settings.append(setting)
            unmeasured = [pair for pair in unmeasured if pair not in setting.pairs]
        settings.sort(key=lambda setting: setting.angle or 0.0)
        if np.linalg.matrix_rank(band_membership(self, settings)) < len(self.positions):
            settings.append(lens_out)
        return settings

    def _pairs(self) -> list[Pair]:
        return list(itertools.combinations(range(len(self.positions)), 2))

    def _joining(self, pair: Pair) -> np.ndarray:
        i, j = pair
        return np.subtract(self.positions[j], self.positions[i])

    def _spacing(self, pair: Pair) -> float:
        return math.hypot(*self._joining(pair))

    def _setting_along(self, pair: Pair, candidates: list[Pair]) -> Setting:
        """The lens turned to the line that joins a pair, with those of the candidates that are parallel to it."""
        x, y = self._joining(pair)
        across = np.array([-y, x]) / math.hypot(x, y)
        parallel = [other for other in candidates if abs(self._joining(other) @ across) < IN_LINE * self.waist]
        angle = (math.atan2(y, x) + ANGLE_ROUNDING) % math.pi - ANGLE_ROUNDING
        return Setting(angle=max(angle, 0.0), pairs=tuple(parallel))

    def _check(self) -> None:
        if not 2 <= len(self.positions) <= MOST_PATHS or not self.focal_length > 0:
            raise ReconstructionError(
                f"path tomography needs 2 to {MOST_PATHS} paths, not {len(self.positions)}, and a converging lens."
            )
        if close := [pair for pair in self._pairs() if self._spacing(pair) < 2 * self.waist]:
            raise ReconstructionError(
                f"the paths {_named(close)} are less than two waists apart. Spread them out, or narrow the beams."
            )
        longest = self.wavelength * self.focal_length / (2 * max(self.pitch))
        if fine := [pair for pair in self._pairs() if self._spacing(pair) >= longest]:
            raise ReconstructionError(
                f"the fringes of the paths {_named(fine)} are finer than two pixels: their spacings must be below "
                f"λf/2γ = {units.pretty(longest, 'length', 3)}. Use a longer focal length, or bring the paths closer."
            )
        if alike := list(itertools.islice(self._pairs_with_one_peak(), MOST_NAMED_ALIKE)):
            listed = "; ".join(f"{one} and {other}" for one, other in alike)
            where = "" if self.lens == "spherical" else " on one line"
            remedy = "Use a Golomb ruler or a cylindrical lens" if self.lens == "spherical" else "Block or move a path"
            raise ReconstructionError(
                f"these pairs of paths have equal spacings{where}, so their fringes coincide: {listed}. {remedy}."
            )

    def _pairs_with_one_peak(self) -> Iterator[tuple[Pair, Pair]]:
        """Two pairs at a time whose fringes have the same period and direction, and fall in the same band."""
        pairs = self._pairs()
        joining = np.array([self._joining(pair) for pair in pairs])
        from_equal = np.linalg.norm(joining[:, None] - joining, axis=-1)
        from_opposite = np.linalg.norm(joining[:, None] + joining, axis=-1)
        alike = np.minimum(from_equal, from_opposite) < RESOLVED * self.waist
        for a, b in np.argwhere(np.triu(alike, 1)):
            x, y = joining[a] / np.linalg.norm(joining[a])
            between_middles = (self.centred[list(pairs[a])] - self.centred[list(pairs[b])]).mean(axis=0)
            if self.lens == "spherical" or abs(between_middles @ [-y, x]) < RESOLVED * self.waist:
                yield pairs[a], pairs[b]


def band_membership(geometry: PathGeometry, settings: list[Setting]) -> np.ndarray:
    """[band, path]: 1 where a path is in a band, for every band of each setting. It maps populations to their light."""
    paths = range(len(geometry.positions))
    return np.array([np.isin(paths, band) for setting in settings for band in geometry.bands(setting)], float)


def _named(pairs: list[Pair]) -> str:
    more = f" and {len(pairs) - MOST_NAMED} more" if len(pairs) > MOST_NAMED else ""
    return ", ".join(map(str, pairs[:MOST_NAMED])) + more
