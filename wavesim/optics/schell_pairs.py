"""The interference of two paths of a Gaussian Schell-model beam, in closed form.

The beam is its embedded Gaussian u, moved at random in position and slope (see `wavesim.optics.schell_model`). A
path's ray matrix takes a move at the laser to a move (d, p) at its end, where the field is then

    E(r) = u(r − d)·exp(ik·p·(r − d/2))

(Bastiaans, J. Opt. Soc. Am. 69, 1710, 1979). So the exponent of E_a E_b* is quadratic in r and the move together. The
move has a normal distribution, and the mean over it is a Gaussian integral, which leaves a complex Gaussian in r.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavesim.optics.geometry import Plane
from wavesim.optics.ray import Ray
from wavesim.optics.steps import ray_matrix


class Exponent(NamedTuple):
    """zᵀ·form·z/2 + linear·z + constant, all complex."""

    form: np.ndarray
    linear: np.ndarray
    constant: complex

    def times_conjugate(self, other: "Exponent") -> "Exponent":
        """That of the product of its exponential and the conjugate of another's."""
        return Exponent(
            self.form + other.form.conj(), self.linear + other.linear.conj(), self.constant + other.constant.conjugate()
        )

    def integrated(self, kept: slice, over: slice, is_mean: bool = False) -> "Exponent":
        """That of its exponential's integral over some entries of z; or of its mean, if they are normal variables."""
        inner, mixed, linear = -self.form[over, over], self.form[kept, over], self.linear[over]
        inner = inner + np.eye(len(inner)) if is_mean else inner
        inverse = np.linalg.inv(inner)
        # The real part of `inner` is positive, so each eigenvalue's principal logarithm is the right one.
        volume = -np.log(np.linalg.eigvals(inner)).sum() / 2 + (0 if is_mean else len(inner) * math.log(math.tau) / 2)
        return Exponent(
            self.form[kept, kept] + mixed @ inverse @ mixed.T,
            self.linear[kept] + mixed @ inverse @ linear,
            complex(self.constant + linear @ inverse @ linear / 2 + volume),
        )

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Its value, if z is (x, y)."""
        (xx, xy), (_, yy) = self.form
        return (xx / 2 * x + self.linear[0]) * x + self.constant + (yy / 2 * y + self.linear[1]) * y + xy * x * y

    def peak(self) -> tuple[np.ndarray, float]:
        """Where its real part is greatest, and that value."""
        centre = np.linalg.solve(-self.form.real, self.linear.real)
        return centre, self.constant.real + float(self.linear.real @ centre) / 2


_PLACE, _MOVE, _ALL, _NONE = slice(0, 2), slice(2, 6), slice(None), slice(0, 0)


class SchellPairs:
    """Uncut paths from one laser, which stand on a plane. Each has its `Beam.spread`."""

    def __init__(self, rays: Sequence[Ray], plane: Plane) -> None:
        self.count = len(rays)
        self.k = rays[0].beam.start.k
        self._fields = [_field(ray, plane) for ray in rays]
        self._terms: dict[tuple[int, int], Exponent] = {}

    def term(self, a: int, b: int) -> Exponent:
        """Of ⟨E_a E_b*⟩, in the plane's (x, y)."""
        if (a, b) not in self._terms:
            self._terms[a, b] = self._fields[a].times_conjugate(self._fields[b]).integrated(_PLACE, _MOVE, is_mean=True)
        return self._terms[a, b]

    def overlaps(self) -> np.ndarray:
        """[a, b]: ∫ ⟨E_a E_b*⟩ d²r."""
        numbers = range(self.count)
        return np.exp([[self.term(a, b).integrated(_NONE, _PLACE).constant for b in numbers] for a in numbers])

    def coupled(self, radius: float) -> np.ndarray:
        """[a, b]: ⟨c_a c_b*⟩, for the amplitudes c that enter a Gaussian mode of this 1/e² radius, in m."""
        form = np.diag([-2 / radius**2] * 2 + [0] * 4) + 0j
        mode = Exponent(form, np.zeros(6, complex), complex(math.log(math.sqrt(2 / math.pi) / radius)))
        taken = [field.times_conjugate(mode).integrated(_MOVE, _PLACE) for field in self._fields]
        return np.exp(
            [[a.times_conjugate(b).integrated(_NONE, _ALL, is_mean=True).constant for b in taken] for a in taken]
        )


def _field(ray: Ray, plane: Plane) -> Exponent:
    """Of E, in z = (x, y, ξ), where ξ is the move at the laser in standard deviations."""
    beam = ray.beam_on(plane)
    assert beam.spread is not None
    moves = ray_matrix(beam.steps) * np.sqrt(beam.spread.diagonal())
    k, curvature, origin, slope = beam.gaussian.k, beam.gaussian.matrix, ray.spot(plane), ray.slope(plane)
    from_beam = np.hstack([np.eye(2), -moves[:2]])  # r − d
    halfway = np.hstack([np.eye(2), -moves[:2] / 2])
    tilt = np.hstack([np.zeros((2, 2)), moves[2:]])
    form = 1j * k * (from_beam.T @ curvature @ from_beam + tilt.T @ halfway + halfway.T @ tilt)
    # So far r is counted from the chief ray.
    chief = np.concatenate([origin, np.zeros(4)])
    linear = 1j * k * np.concatenate([slope, np.zeros(4)])
    constant = np.log(beam.gaussian.amplitude) + 1j * ray.phase + chief @ form @ chief / 2 - linear @ chief
    return Exponent(form, linear - form @ chief, complex(constant))
