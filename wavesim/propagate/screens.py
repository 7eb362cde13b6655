"""A path as a row of thin screens in free space, in coordinates that follow the beam.

Let the light on the first screen have the wavefront curvature K, and let A′ = A + BK for the system from there to a
later plane. The field there is a spherical wave times v(A′⁻¹r), where v is the first envelope after the distance
A′⁻¹B of free space (Sziklas and Siegman, Appl. Opt. 14, 1874, 1975). So lenses, mirrors and a beam's spread drop out.
Here every plane is written in the coordinates ξ of the detector, and is known by the distance T that is left to it:

    r = A′·A′_last⁻¹·ξ,      T = A′_last·(A′_last⁻¹B_last − A′⁻¹B)·A′_lastᵀ

T is a symmetric 2 × 2 matrix. It has no bound near the focus of the spherical wave. So for a path with a plane there,
K is taken to differ from the light's own curvature, and the envelope holds the rest.
"""

import math
from typing import NamedTuple

import numpy as np

from wavesim.optics.beam import Beam
from wavesim.optics.gaussian import Gaussian, root_of_determinant
from wavesim.optics.geometry import inverse
from wavesim.optics.grid import Box
from wavesim.optics.steps import Stop

FOCUS = 1e-8
"""A plane with a smaller det A′ is a focus: the beam has shrunk by 10⁴ each way."""


class Screen(NamedTuple):
    """One stop of a path."""

    stop: Stop
    step: int
    """Its index among the beam's steps."""
    matrix: np.ndarray
    """The point ξ lies at matrix·ξ + `stop.offset` on its aperture."""
    distance: np.ndarray
    """T, in m."""
    light: Gaussian
    """That which would arrive if nothing had cut it, in the stop's own coordinates."""

    def in_common(self, box: Box) -> Box:
        """A box on its aperture, in the coordinates ξ."""
        return box.moved(-self.stop.offset).mapped(inverse(self.matrix))

    def on_aperture(self, box: Box) -> Box:
        """The converse."""
        return box.mapped(self.matrix).moved(self.stop.offset)


class Row(NamedTuple):
    """All the stops of a path, with the Gaussian that arrives on the first: amplitude·exp(−ξᵀ·decay·ξ)."""

    screens: list[Screen]
    amplitude: complex
    decay: np.ndarray
    """Complex, 2 × 2, in 1/m²."""
    curvature: np.ndarray
    """Of the spherical wave on the detector, in 1/m."""
    wavelength: float

    def gaussian_at(self, distance: np.ndarray) -> tuple[complex, np.ndarray]:
        """The amplitude and the decay, which is complex, on another plane of a beam that no screen has changed."""
        spread = 1j * self.wavelength / math.pi * (self.screens[0].distance - distance) @ self.decay
        return self.amplitude / _root_of_determinant(spread), self.decay @ np.linalg.inv(np.eye(2) + spread)

    def walk(self, distance: np.ndarray, band: np.ndarray) -> np.ndarray:
        """How far light of these spatial frequencies (x, y) can move sideways over a distance, in m."""
        return self.wavelength * np.abs(distance) @ band

    def zone(self, distance: np.ndarray) -> np.ndarray:
        """The radius √(λz) of the first Fresnel zone, along x and y."""
        return np.sqrt(self.wavelength * np.abs(distance).sum(axis=1))


def row_of(beam: Beam, defocus: float = 0.0) -> Row | None:
    """For a beam that has met a stop; None if a stop or the detector lies at the focus of the spherical wave.

    Args:
        beam: On the detector's plane.
        defocus: K less the light's own curvature, over the imaginary part of its Q. Default: 0.
    """
    light, planes = beam.start, []
    system: np.ndarray | None = None
    for index, step in enumerate(beam.steps):
        if isinstance(step, Stop):
            if system is None:
                system = np.eye(4)
                system[2:, :2] = light.matrix.real + defocus * light.matrix.imag
            planes.append((step, index, system, light))
        else:
            light = step.apply(light)
            system = None if system is None else step.ray_matrix().dot(system)
    assert system is not None
    systems = np.array([*(plane[2] for plane in planes), system])
    a, b = systems[:, :2, :2], systems[:, :2, 2:]
    if np.abs(np.linalg.det(a)).min() < FOCUS:
        return None
    undone = np.linalg.inv(a)
    travelled = undone @ b
    distances, matrices = a[-1] @ (travelled[-1] - travelled) @ a[-1].T, a @ undone[-1]
    screens = [
        Screen(stop, index, matrices[i], distances[i], there) for i, (stop, index, _, there) in enumerate(planes)
    ]

    # The closed form of the uncut beam gives the factor that the change of coordinates brings, Gouy's phase included.
    wavelength = math.tau / light.k
    decay = (1 + 1j * defocus) * light.k / 2 * undone[-1].T @ screens[0].light.matrix.imag @ undone[-1]
    amplitude = light.amplitude * _root_of_determinant(1j * wavelength / math.pi * distances[0] @ decay)
    return Row(screens, amplitude, decay, system[2:, :2] @ undone[-1], wavelength)


def _root_of_determinant(spread: np.ndarray) -> complex:
    """√det(1 + spread), on the branch that is continuous along the beam."""
    (a, b), (c, d) = spread.tolist()
    return root_of_determinant(2 + a + d, (1 + a) * (1 + d) - b * c)
