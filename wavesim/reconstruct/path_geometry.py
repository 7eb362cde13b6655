"""Which lens settings a set of paths needs, and whether the method can work on it at all."""

import itertools
import math
from collections.abc import Iterator
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BeforeValidator

from wavesim import units
from wavesim.errors import ReconstructionError
from wavesim.schema.model import Model
from wavesim.schema.quantities import KEYWORD, XY, Coordinate, Offset, Pitch, Size, Wavelength, several

Pair = tuple[int, int]
_IN_LINE = 0.1  # in waists: how far off a line two paths may be and still share a band
_RESOLVED = 1.0  # in waists: how much two spacings, or two positions, must differ to be told apart


class Setting(NamedTuple):
    """One frame to take."""

    angle: float | None
    """The direction in which the lens focuses, from the camera's x toward its y. None with the lens taken out."""
    pairs: tuple[Pair, ...]
    """The coherences that it measures."""

    @property
    def label(self) -> str:
        return "no_lens" if self.angle is None else f"{math.degrees(self.angle):06.2f}".replace(".", "_") + "_deg"


def _rows(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


class PathGeometry(Model):
    """The paths as the camera sees them with the lens taken out, and the lens one focal length before it."""

    positions: Annotated[tuple[Annotated[tuple[Offset, Offset], several("x", "y")], ...], BeforeValidator(_rows)]
    """Only their differences matter."""
    waist: Size
    wavelength: Wavelength
    focal_length: Coordinate
    pitch: Annotated[tuple[Pitch, Pitch], XY]
    lens: Annotated[Literal["cylindrical", "spherical"], KEYWORD] = "cylindrical"

    @property
    def centred(self) -> np.ndarray:
        return np.array(self.positions) - np.mean(self.positions, axis=0)

    def focused(self, setting: Setting) -> np.ndarray:
        """The projector on the directions in which the lens takes a Fourier transform."""
        if setting.angle is None:
            return np.zeros((2, 2))
        direction = np.array([math.cos(setting.angle), math.sin(setting.angle)])
        return np.eye(2) if self.lens == "spherical" else np.outer(direction, direction)

    def bands(self, setting: Setting) -> list[list[int]]:
        """The groups of paths that land on one another."""
        spots = self.centred @ (np.eye(2) - self.focused(setting))
        groups: list[list[int]] = []
        for i, spot in enumerate(spots):
            near = (group for group in groups if math.dist(spots[group[0]], spot) < 3 * _IN_LINE * self.waist)
            if (group := next(near, None)) is None:
                groups.append([i])
            else:
                group.append(i)
        return groups

    def settings(self) -> list[Setting]:
        """A lens angle for each direction that joins two paths, and the lens out if the populations need that."""
        self._check()
        pairs = list(itertools.combinations(range(len(self.positions)), 2))
        if self.lens == "spherical":
            return [Setting(0.0, tuple(pairs)), Setting(None, ())]
        settings: list[Setting] = []
        while pairs:
            x, y = self._joining(max(pairs, key=lambda pair: math.hypot(*self._joining(pair))))
            along = [
                pair for pair in pairs if abs(self._joining(pair) @ [-y, x]) < _IN_LINE * self.waist * math.hypot(x, y)
            ]
            angle = (math.atan2(y, x) + 1e-5) % math.pi - 1e-5
            settings.append(Setting(max(angle, 0.0), tuple(along)))
            pairs = [pair for pair in pairs if pair not in along]
        settings.sort(key=lambda setting: setting.angle or 0.0)
        sums = [np.isin(range(len(self.positions)), band) for setting in settings for band in self.bands(setting)]
        return (
            settings
            if np.linalg.matrix_rank(np.array(sums, float)) == len(self.positions)
            else [*settings, Setting(None, ())]
        )

    def _joining(self, pair: Pair) -> np.ndarray:
        return np.subtract(self.positions[pair[1]], self.positions[pair[0]])

    def _check(self) -> None:
        if not 2 <= len(self.positions) <= 32 or not self.focal_length > 0:
            raise ReconstructionError(
                f"path tomography needs 2 to 32 paths, not {len(self.positions)}, and a converging lens."
            )
        pairs = list(itertools.combinations(range(len(self.positions)), 2))
        spacing = {pair: math.hypot(*self._joining(pair)) for pair in pairs}
        if close := [pair for pair in pairs if spacing[pair] < 2 * _RESOLVED * self.waist]:
            raise ReconstructionError(
                f"the paths {_named(close)} are less than two waists apart. Spread them out, or narrow the beams."
            )
        longest = self.wavelength * self.focal_length / (2 * max(self.pitch))
        if fine := [pair for pair in pairs if spacing[pair] >= longest]:
            raise ReconstructionError(
                f"the fringes of the paths {_named(fine)} are finer than two pixels: their spacings must be below "
                f"λf/2γ = {units.pretty(longest, 'length', 3)}. Use a longer focal length, or bring the paths closer."
            )
        if alike := list(itertools.islice(self._alike(pairs), 6)):
            where, remedy = (
                ("", "Use a Golomb ruler or a cylindrical lens")
                if self.lens == "spherical"
                else (" on one line", "Block or move a path")
            )
            listed = "; ".join(f"{one} and {other}" for one, other in alike)
            raise ReconstructionError(
                f"these pairs of paths have equal spacings{where}, so their fringes coincide: {listed}. {remedy}."
            )

    def _alike(self, pairs: list[Pair]) -> Iterator[tuple[Pair, Pair]]:
        joining = np.array([self._joining(pair) for pair in pairs])
        gaps = np.minimum(*(np.linalg.norm(joining[:, None] + sign * joining, axis=-1) for sign in (1, -1)))
        for a, b in np.argwhere(np.triu(gaps < _RESOLVED * self.waist, 1)):
            x, y = joining[a] / np.linalg.norm(joining[a])
            apart = (self.centred[list(pairs[a])] - self.centred[list(pairs[b])]).mean(axis=0) @ [-y, x]
            if self.lens == "spherical" or abs(apart) < _RESOLVED * self.waist:
                yield pairs[a], pairs[b]


def _named(pairs: list[Pair]) -> str:
    return ", ".join(map(str, pairs[:8])) + (f" and {len(pairs) - 8} more" if len(pairs) > 8 else "")
