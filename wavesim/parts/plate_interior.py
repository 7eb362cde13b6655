"""The way of light through a real plate: one or two sheets of crystal or glass, between parallel faces.

A plane wave with the normal component q of its wave vector gains the phase k·q·d in a sheet of thickness d. For an
optic axis that lies in the faces, and the sines (a, b) of the angles along it and across it,

    q_o = √(n_o² − a² − b²),      q_e = √(n_e² − a² n_e²/n_o² − b²)

So the retardance k·d·(q_e − q_o) rises with a tilt about the axis, and falls with a tilt of the axis itself. Each
crossing and each face is a 2 × 2 matrix on the two waves, and their products give the beam and its ghosts.

A plate takes up no room on the table. The optical path, group path and diffraction that light along its first axis
gains in one crossing at normal incidence are taken from every beam that leaves. All else is kept: the change of path
with tilt, the sideways shift, and the delay of each ghost. The two waves are so close that they leave as one beam.
The glass of a polarizer or a rotator may be thick, so it keeps its diffraction too, and moves a focus by d(1 − 1/n).
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wavesim.errors import LimitError
from wavesim.optics.crystal import AIR, WAVES, Incidence, Medium
from wavesim.optics.crystal_faces import (
    NO_LIGHT,
    ROUNDING,
    Scattering,
    added,
    frame_from_waves,
    ideal_face,
    strength,
    waves_from_frame,
)
from wavesim.optics.geometry import Plane, Vector, dot, plus, product
from wavesim.optics.ray import JonesMatrix, Ray
from wavesim.optics.steps import FreeSpace
from wavesim.parts.coatings import FaceCoating
from wavesim.parts.crystal_coatings import as_ghost, coated_crystal

NEGLIGIBLE_LAG = 1e-3
"""The lag between a plate's axes, over λ²/Δλ. A Gaussian spectrum loses 3.6 times its square in contrast: 4e-6."""
MOST_CROSSINGS = 3000
"""For one ray that arrives. Faces that reflect 99 % of the power need 1,400 at the default accuracy."""
_ORIGIN = 0.0, 0.0, 0.0


class Sheet(NamedTuple):
    """One thickness of one medium."""

    medium: Medium
    thickness: float
    """In m."""
    first_wave: int
    """Which of its waves the light along the plate's first axis is."""
    onward: JonesMatrix = (1, 0, 0, 1)
    """What else it does to the two waves, as they cross it the way that the ray came."""
    back: JonesMatrix = (1, 0, 0, 1)
    """The same, as they cross it again after a reflection."""
    moves_a_focus: bool = False
    """Whether a beam diffracts in it as in glass, and not as in the air that it displaces."""


class _Share(NamedTuple):
    """Light that is coherent with itself."""

    amplitudes: JonesMatrix
    """From the H and V of the ray that met the plate to the two waves here."""
    lag: float
    """The group path by which it follows the light along the first axis, in m."""


class _Crossing(NamedTuple):
    """What a plane wave gains across one sheet, between two points that face each other. Lengths are in m."""

    path: float
    group_path: float
    offset: Vector
    """How far its ray moves along the faces."""

    @classmethod
    def of(cls, sheet: Sheet, wave: int, incidence: Incidence) -> "_Crossing":
        k = sheet.medium.wave_vector(wave, incidence)
        flow = sheet.medium.flow(wave, k)
        step = plus(_ORIGIN, sheet.thickness / dot(flow, incidence.normal), flow)
        _, group_path = sheet.medium.paths(wave, step)
        return cls(
            path=sheet.thickness * dot(k, incidence.normal),
            group_path=group_path - dot(incidence.tangential, step),
            offset=plus(step, -sheet.thickness, incidence.normal),
        )


def incidence_on(pose: Plane, direction: Vector) -> Incidence:
    """That of a ray in air on a plate, from either side."""
    forward = Incidence.of(direction, pose.w)
    return forward if dot(direction, pose.w) > 0 else forward.reflected


def on_s_and_p(ray: Ray, pose: Plane) -> JonesMatrix:
    """The Jones matrix of a ray, which is written for its own H and V, for its s and p light at a plate."""
    air, incidence = Medium.isotropic(AIR, pose), incidence_on(pose, ray.frame.w)
    from_waves = product(ray.jones_matrix, frame_from_waves(air, incidence, ray.frame))
    return product(waves_from_frame(air, incidence, ray.frame), from_waves)


def retardance_spread(sheets: Sequence[Sheet], ray: Ray, pose: Plane) -> float:
    """The rms amount by which the retardance of a beam's plane waves differs from its chief ray's, in rad.

    Gauss-Hermite rules of three points along each principal axis of the slopes are exact for a quadratic retardance.
    """
    moments = ray.beam.moments()
    variances, axes = np.linalg.eigh(moments.covariance[2:, 2:])
    nodes, weights = math.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6
    grid = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)
    slopes = moments.centre[2:] + (grid * np.sqrt(np.abs(variances))) @ axes.T

    def lag(x: float, y: float) -> float:
        incidence = Incidence.of(ray.frame.spanned(x, y, math.sqrt(max(1 - x * x - y * y, 0))), pose.w)
        total = 0.0
        for sheet in sheets:
            q = [sheet.medium.normal_component(wave, incidence).real for wave in WAVES]
            total += sheet.thickness * (q[1 - sheet.first_wave] - q[sheet.first_wave])
        return total

    lags = np.array([lag(x, y) for x, y in slopes.tolist()]) - lag(0, 0)
    return math.tau / ray.wavelength * math.sqrt(np.outer(weights, weights).ravel() @ lags**2)


class PlateInterior:
    """One ray's way through a plate.

    Args:
        sheets: In the order in which the plate's normal meets them.
        coating: That of its two outer faces.
        ray: The light that arrives.
        pose: The plate's.
    """

    def __init__(self, sheets: Sequence[Sheet], coating: FaceCoating, ray: Ray, pose: Plane) -> None:
        self.sheets = list(sheets if dot(ray.frame.w, pose.w) > 0 else reversed(sheets))
        self.coating = coating
        self.ray = ray
        self.pose = pose
        self.air = Medium.isotropic(AIR, pose)
        self.onward = incidence_on(pose, ray.frame.w)
        # Each optic axis lies in the faces or along their normal, so a crossing is the same both ways.
        self.crossings = [[_Crossing.of(sheet, wave, self.onward) for wave in WAVES] for sheet in self.sheets]

    def leaving(self) -> Iterator[tuple[int, Ray]]:
        """The beam and its ghosts, each with how often it has crossed the plate. After an odd number it goes on."""
        entering, at_near_face = self._face(self.sheets[0], self.onward)
        _, at_far_face = self._face(self.sheets[-1], self.onward.reflected)
        shares = [_Share(waves_from_frame(self.air, self.onward, self.ray.frame), lag=0.0)]
        yield from self._in_air(_times(entering.reflected, shares), crossings=0)
        shares = _times(entering.transmitted, shares)
        for crossings in range(1, MOST_CROSSINGS):
            face = at_far_face if crossings % 2 else at_near_face
            shares = self._across(shares, going_back=not crossings % 2)
            yield from self._in_air(_times(face.transmitted, shares), crossings)
            shares = [share for share in _times(face.reflected, shares) if as_ghost(self.ray, share.amplitudes)]
            if not shares:
                return
        raise LimitError(
            f"field 'coating': light crosses it {MOST_CROSSINGS:,} times before it fades. Choose a coating that "
            "reflects less."
        )

    def _face(self, sheet: Sheet, inward: Incidence) -> tuple[Scattering, Scattering]:
        """What an outer face does to light that enters by it, and to light that leaves."""
        if isinstance(self.coating, str):
            return ideal_face(self.air, sheet.medium, inward), ideal_face(sheet.medium, self.air, inward.reflected)
        return coated_crystal(self.coating, sheet.medium, self.pose, inward, self.ray.wavelength)

    def _across(self, shares: list[_Share], going_back: bool) -> list[_Share]:
        """The light at one outer face, from that at the other."""
        incidence = self.onward.reflected if going_back else self.onward
        layers = list(zip(self.sheets, self.crossings, strict=True))
        before = None
        for sheet, crossings in reversed(layers) if going_back else layers:
            if before is not None:
                shares = _times(ideal_face(before, sheet.medium, incidence).transmitted, shares)
            shares = _times(sheet.back if going_back else sheet.onward, shares)
            shares = self._delayed(shares, crossings, first=crossings[sheet.first_wave])
            before = sheet.medium
        return shares

    def _delayed(self, shares: list[_Share], crossings: list[_Crossing], first: _Crossing) -> list[_Share]:
        """Each wave with its phase and its lag behind `first`. Waves that stay coherent are one share."""
        ray = self.ray
        delayed: list[_Share] = []
        for share in shares:
            for wave in sorted(WAVES, key=lambda wave: crossings[wave] is not first):
                factor = cmath.exp(1j * math.tau * (crossings[wave].path - first.path) / ray.wavelength)
                amplitudes = product((0, 0, 0, factor) if wave else (factor, 0, 0, 0), share.amplitudes)
                lag = share.lag + crossings[wave].group_path - first.group_path
                for index, other in enumerate(delayed):
                    if abs(lag - other.lag) * ray.emission.linewidth < NEGLIGIBLE_LAG * ray.wavelength:
                        delayed[index] = other._replace(amplitudes=added(other.amplitudes, amplitudes))
                        break
                else:
                    delayed.append(_Share(amplitudes, lag))
        return [share for share in delayed if strength(share.amplitudes) > ROUNDING]

    def _in_air(self, shares: list[_Share], crossings: int) -> Iterator[tuple[int, Ray]]:
        """The rays of the light that leaves after so many crossings."""
        if not shares:
            return
        transmitted = crossings % 2
        moved = self.moved(self.ray if transmitted else self.ray.reflect(self.pose), crossings)
        to_frame = frame_from_waves(self.air, self.onward if transmitted else self.onward.reflected, moved.frame)
        for share in shares:
            ghost = self.ray.ghost if crossings == 1 else as_ghost(self.ray, share.amplitudes)
            if ghost:
                jones = product(to_frame, product(share.amplitudes, self.ray.jones_matrix))
                yield (
                    crossings,
                    moved._replace(jones_matrix=jones, group_path=moved.group_path + share.lag, ghost=ghost),
                )

    def moved(self, ray: Ray, crossings: int) -> Ray:
        """A ray with the paths, the shift and the diffraction of so many crossings, less those of the module's rule."""
        cosine = dot(self.ray.frame.w, self.onward.normal)
        beam, path, group_path, shift = ray.beam, 0.0, 0.0, _ORIGIN
        for sheet, waves in zip(self.sheets, self.crossings, strict=True):
            n, n_group = sheet.medium.across_axis(sheet.first_wave)
            first = waves[sheet.first_wave]
            path += crossings * first.path - sheet.thickness * (cosine + n - 1)
            group_path += crossings * first.group_path - sheet.thickness * (cosine + n_group - 1)
            shift = plus(shift, -sheet.thickness / cosine, self.onward.tangential)
            for wave in waves:
                shift = plus(shift, crossings / len(waves), wave.offset)
            if sheet.moves_a_focus:
                beam = beam.then(FreeSpace(crossings * sheet.thickness, n)).then(FreeSpace(-sheet.thickness))
            elif crossings != 1:
                beam = beam.then(FreeSpace((crossings - 1) * sheet.thickness, n))
        across = ray.frame.spanned(*ray.frame.components(shift))  # along a wavefront, so the phase is the same
        return ray._replace(
            frame=ray.frame._replace(at=plus(ray.frame.at, 1.0, across)),
            beam=beam,
            optical_path=ray.optical_path + path,
            group_path=ray.group_path + group_path,
        )


def _times(matrix: JonesMatrix, shares: list[_Share]) -> list[_Share]:
    if matrix == NO_LIGHT:
        return []
    return [share._replace(amplitudes=product(matrix, share.amplitudes)) for share in shares]
