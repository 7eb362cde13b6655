"""The way of light through a row of crystals with flat faces.

At each face the light divides into an ordinary and an extraordinary wave, which keep the part of the wave vector that
lies along the face. `wavesim.optics.crystal_ray` carries each to the next face, and `wavesim.optics.crystal_faces` says
how much of it goes on and how much comes back. Waves are followed until they have left, or are too faint to count.
"""

import math
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from wavesim.errors import LimitError
from wavesim.optics.apertures import Outline
from wavesim.optics.crystal import ORDINARY, WAVES, Incidence, Medium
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
from wavesim.optics.crystal_ray import CrystalRay
from wavesim.optics.geometry import Plane, Vector, dot, product
from wavesim.optics.ray import NORMAL_INCIDENCE, JonesMatrix, Ray
from wavesim.parts.coatings import FaceCoating
from wavesim.parts.crystal_coatings import as_ghost, coated_crystal

MOST_CROSSINGS = 5000
"""Of waves from face to face, for one ray that arrives. Bare calcite makes some tens, or hundreds when tilted."""
SAME_PLACE_DIGITS, SAME_PATH_DIGITS = 11, 14
"""Decimals of a metre. Waves that agree to these have made the same crossings in another order, and are one."""


class Arrival(NamedTuple):
    """Light that has come to a face. Face j lies between the media j and j + 1, of which the first and last are air."""

    on_face: Ray
    """As in a `CrystalRay`."""
    k: Vector
    amplitudes: JonesMatrix
    """From the H and V of the ray that met the part to the two waves here."""
    medium: int
    face: int
    wave: int = ORDINARY
    is_ghost: bool = False

    def key(self) -> Hashable:
        """Equal for two waves that have the same profile."""
        numbers = [round(value, SAME_PLACE_DIGITS) for value in (*self.on_face.frame.at, *self.k)]
        return self.medium, self.face, self.wave, round(self.on_face.optical_path, SAME_PATH_DIGITS), *numbers


class Interior(NamedTuple):
    """The faces and media of a part, at one wavelength."""

    faces: list[Plane]
    media: list[Medium]
    coating: FaceCoating
    outline: Outline

    def leaving(self, ray: Ray, first_face: int) -> Iterator[tuple[Arrival, Ray]]:
        """For each beam that comes out: what it was when it came to its last face, and its ray."""
        arrivals, crossings = [self._entering(ray, first_face)], 0
        while arrivals:
            onward: list[Arrival] = []
            for arrival in arrivals:
                for medium, incidence, amplitudes in self._divided(arrival, ray.wavelength):
                    if not self._is_air(medium):
                        onward += self._crossed(arrival, medium, incidence, amplitudes, ray)
                    elif out := self._in_air(arrival, incidence, amplitudes, ray):
                        yield arrival, out
            arrivals = onward if isinstance(self.coating, str) else _merged(onward)
            crossings += len(arrivals)
            if crossings > MOST_CROSSINGS:
                raise LimitError(
                    f"field 'coating': light crosses it more than {MOST_CROSSINGS:,} times before it fades. "
                    "Choose a coating that reflects less."
                )

    def _is_air(self, medium: int) -> bool:
        return medium in (0, len(self.faces))

    def _within_sides(self, point: Vector) -> bool:
        return self.outline.clearance(np.array(self.faces[0].local(point)), np.eye(2)) > 0

    def _entering(self, ray: Ray, face: int) -> Arrival:
        plane = self.faces[face]
        medium = face + 1 if face else 0
        incidence = self._incidence(ray.frame.w, medium, face)
        return Arrival(
            on_face=ray._replace(frame=plane._replace(at=ray.frame.at), beam=ray.beam_on(plane)),
            k=ray.frame.w,
            amplitudes=waves_from_frame(self.media[medium], incidence, ray.frame),
            medium=medium,
            face=face,
        )

    def _incidence(self, k: Vector, medium: int, face: int) -> Incidence:
        forward = Incidence.of(k, self.faces[face].w)
        return forward if medium == face else forward.reflected

    def _divided(self, arrival: Arrival, wavelength: float) -> Iterator[tuple[int, Incidence, JonesMatrix]]:
        """The medium, incidence and amplitudes of the light that goes on, and of that which goes back."""
        incidence = self._incidence(arrival.k, arrival.medium, arrival.face)
        beyond = arrival.face + 1 if arrival.medium == arrival.face else arrival.face
        face = self._scattering(arrival, beyond, incidence, wavelength)
        yield beyond, incidence, product(face.transmitted, arrival.amplitudes)
        if face.reflected != NO_LIGHT:
            yield arrival.medium, incidence.reflected, product(face.reflected, arrival.amplitudes)

    def _scattering(self, arrival: Arrival, beyond: int, incidence: Incidence, wavelength: float) -> Scattering:
        media, plane = self.media, self.faces[arrival.face]
        if not isinstance(self.coating, str):
            if self._is_air(arrival.medium):
                return coated_crystal(self.coating, media[beyond], plane, incidence, wavelength)[0]
            if self._is_air(beyond):
                return coated_crystal(self.coating, media[arrival.medium], plane, incidence.reflected, wavelength)[1]
        return ideal_face(media[arrival.medium], media[beyond], incidence)

    def _crossed(
        self, arrival: Arrival, medium: int, incidence: Incidence, amplitudes: JonesMatrix, ray: Ray
    ) -> Iterator[Arrival]:
        """Each wave that sets off into a crystal, at its other face. One that meets a side first is lost."""
        is_ghost = arrival.is_ghost or medium == arrival.medium
        if is_ghost and not self._within_sides(arrival.on_face.frame.at):
            return
        face = medium if arrival.face < medium else medium - 1
        crystal = self.media[medium]
        a, b, c, d = amplitudes
        for wave, own in zip(WAVES, ((a, b, 0j, 0j), (0j, 0j, c, d)), strict=True):
            if _is_negligible(own, ray, is_ghost):
                continue
            inside = CrystalRay(arrival.on_face, crystal, wave, crystal.wave_vector(wave, incidence))
            if dot(inside.flow, self.faces[face].w) * (face - arrival.face) > 0:
                yield Arrival(inside.to(self.faces[face]), inside.k, own, medium, face, wave, is_ghost)

    def _in_air(self, arrival: Arrival, incidence: Incidence, amplitudes: JonesMatrix, ray: Ray) -> Ray | None:
        """The ray that leaves a face, if any does."""
        is_ghost = arrival.is_ghost or self._is_air(arrival.medium)
        if _is_negligible(amplitudes, ray, is_ghost):
            return None
        air, face = self.media[0], arrival.on_face.frame
        direction = air.wave_vector(ORDINARY, incidence)
        if math.dist(direction, ray.frame.w) < NORMAL_INCIDENCE:  # parallel beams stay so, free of rounding
            frame = ray.frame._replace(at=face.at)
        else:
            frame = Plane.facing(face.at, direction)
        jones = product(frame_from_waves(air, incidence, frame), product(amplitudes, ray.jones_matrix))
        ghost = ray.ghost * strength(amplitudes) if is_ghost else ray.ghost
        return arrival.on_face._replace(jones_matrix=jones, ghost=ghost).off_plane(face, frame, ray.n)


def _is_negligible(amplitudes: JonesMatrix, ray: Ray, is_ghost: bool) -> bool:
    """Whatever the polarization of the ray that arrives, since one trace serves every state."""
    return as_ghost(ray, amplitudes) is None if is_ghost else strength(amplitudes) < ROUNDING


def _merged(arrivals: list[Arrival]) -> list[Arrival]:
    """The same light, with the amplitudes of equal waves added."""
    by_key: dict[Hashable, Arrival] = {}
    for arrival in arrivals:
        first = by_key.setdefault(arrival.key(), arrival)
        if first is not arrival:
            by_key[arrival.key()] = first._replace(amplitudes=added(first.amplitudes, arrival.amplitudes))
    return list(by_key.values())
