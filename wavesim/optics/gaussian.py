"""The general astigmatic Gaussian beam, in closed form.

    E(r) = amplitude · exp(ik rᵀQr/2)

Q is a complex symmetric 2 × 2 matrix. For a round beam in air it is the identity times 1/q = 1/R + iλ/(πw²). A system
with the ray matrix [[A, B], [C, D]] takes Q to (C + DQ)(A + BQ)⁻¹, and divides the amplitude by √det(A + BQ), which
holds the Gouy phase (Arnaud and Kogelnik, Appl. Opt. 8, 1687, 1969; Siegman, Lasers, chapters 17 and 20).
"""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavesim.optics.geometry import Matrix, inverted
from wavesim.optics.records import often_replaced

Complex = complex | np.ndarray
"""One number, or an array with one for each of many beams."""
Entries = Sequence[Complex] | np.ndarray


def root_of_determinant(trace: complex, determinant: complex) -> complex:
    """√λ₁·√λ₂ for the eigenvalues of a 2 × 2 matrix: the branch of √det that is continuous in the matrix."""
    gap = cmath.sqrt(trace * trace - 4 * determinant)
    larger = (trace + gap) / 2 if abs(trace + gap) >= abs(trace - gap) else (trace - gap) / 2
    return cmath.sqrt(larger) * cmath.sqrt(determinant / larger)


def gaussian_integral(
    xx: Complex, xy: Complex, yy: Complex, beta_x: Complex, beta_y: Complex, gamma: Complex
) -> Complex:
    """∫ exp(−rᵀMr/2 + β·r + γ) d²r = 2π/√det M · exp(βᵀM⁻¹β/2 + γ), where M has the entries `xx`, `xy` and `yy`.

    Re M is positive, so det M is never a negative number, and its principal root is the right one.
    """
    det = xx * yy - xy * xy
    exponent = (yy * beta_x**2 - 2 * xy * beta_x * beta_y + xx * beta_y**2) / (2 * det) + gamma
    if isinstance(exponent, complex):  # on one number, NumPy's functions take as long as all the rest
        return math.tau / cmath.sqrt(det) * cmath.exp(exponent)
    return math.tau / np.sqrt(det) * np.exp(exponent)


def overlap_integral(q: Entries, other_q: Entries, offset: Entries, slope: Entries, k: float) -> Complex:
    """∫ u u_other* d²r, for u = exp(ik(p·r + rᵀQr/2)) and u_other = exp(ik(r + d)ᵀQ_other(r + d)/2).

    Args:
        q: The entries (xx, xy, yy) of Q, in 1/m.
        other_q: Those of Q_other.
        offset: d = (x, y), from the other beam's centre to this one's, in m.
        slope: p = (px, py), this beam's slope less the other's, in rad.
        k: The vacuum wavenumber, in rad/m.
    """
    ik, (x, y), (px, py) = 1j * k, offset, slope
    xx, xy, yy = other_q[0].conjugate(), other_q[1].conjugate(), other_q[2].conjugate()
    bend_x, bend_y = xx * x + xy * y, xy * x + yy * y  # Q_other* d
    return gaussian_integral(
        ik * (xx - q[0]),
        ik * (xy - q[1]),
        ik * (yy - q[2]),
        beta_x=ik * (px - bend_x),
        beta_y=ik * (py - bend_y),
        gamma=-ik * (bend_x * x + bend_y * y) / 2,
    )


@often_replaced
class Gaussian(NamedTuple):
    """The beam on one plane."""

    xx: complex
    """An entry of Q, in 1/m, as are `xy` and `yy`."""
    xy: complex
    yy: complex
    amplitude: complex
    """On the axis, in √(W/m²). It carries the Gouy phase, but not the phase kz."""
    k: float
    """The vacuum wavenumber, in rad/m."""

    @classmethod
    def at_waist(cls, wx: float, wy: float, peak_irradiance: float, wavelength: float) -> "Gaussian":
        """From the 1/e² radii (m), the irradiance on the axis (W/m²) and the wavelength (m)."""
        k = math.tau / wavelength
        return cls(2j / (k * wx * wx), 0j, 2j / (k * wy * wy), complex(math.sqrt(peak_irradiance)), k)

    @property
    def matrix(self) -> np.ndarray:
        """Q."""
        return np.array([[self.xx, self.xy], [self.xy, self.yy]])

    @property
    def power(self) -> float:
        """∫|E|² d²r = π|amplitude|²/(k √det Im Q), in W."""
        det = self.xx.imag * self.yy.imag - self.xy.imag**2
        return abs(self.amplitude) ** 2 * math.pi / (self.k * math.sqrt(det))

    def after_space(self, length: float) -> "Gaussian":
        """Q → Q(1 + LQ)⁻¹ and amplitude → amplitude/√det(1 + LQ), for the reduced length L = distance/n."""
        xx, xy, yy = self.xx, self.xy, self.yy
        a, b, d = 1 + length * xx, length * xy, 1 + length * yy
        det = a * d - b * b
        # If x and y are not coupled, a and d are the eigenvalues. Finding them again would lose a plane wave's tiny
        # imaginary parts, whose sign says which way the phase turns at a focus.
        if not b or abs(b) ** 2 <= 1e-30 * abs(det):
            return Gaussian(xx / a, xy / det, yy / d, self.amplitude / (cmath.sqrt(a) * cmath.sqrt(d)), self.k)
        root = root_of_determinant(a + d, det)
        return Gaussian((xx * d - xy * b) / det, xy / det, (yy * a - xy * b) / det, self.amplitude / root, self.k)

    def after_lens(self, power: np.ndarray) -> "Gaussian":
        """Q → Q − P, for the matrix P of focusing power."""
        (xx, xy), (_, yy) = power.tolist()
        return self._replace(xx=self.xx - xx, xy=self.xy - xy, yy=self.yy - yy)

    def in_coordinates(self, matrix: Matrix) -> "Gaussian":
        """The same light in the coordinates r′ = T r: Q → T⁻ᵀ Q T⁻¹, with |E|² d²r kept."""
        xx, xy, yy = self.xx, self.xy, self.yy
        a, b, c, d = inverted(matrix)
        if not (b or c):  # each axis is only stretched or flipped
            return Gaussian(a * a * xx, a * d * xy, d * d * yy, self.amplitude * math.sqrt(abs(a * d)), self.k)
        return Gaussian(
            a * a * xx + 2 * a * c * xy + c * c * yy,
            a * b * xx + (a * d + b * c) * xy + c * d * yy,
            b * b * xx + 2 * b * d * xy + d * d * yy,
            self.amplitude * math.sqrt(abs(a * d - b * c)),
            self.k,
        )

    def moments(self) -> np.ndarray:
        """The 4 × 4 covariance of position and slope (x, y, px, py) in the beam's Wigner function.

        With Q = C + iG, the positions have S = G⁻¹/2k, slopes against positions have CS, and the slopes CSC + G/2k.
        """
        cxx, cxy, cyy = self.xx.real, self.xy.real, self.yy.real
        gxx, gxy, gyy = self.xx.imag, self.xy.imag, self.yy.imag
        half = 0.5 / self.k
        scale = half / (gxx * gyy - gxy * gxy)
        sxx, sxy, syy = gyy * scale, -gxy * scale, gxx * scale
        mxx, mxy = cxx * sxx + cxy * sxy, cxx * sxy + cxy * syy
        myx, myy = cxy * sxx + cyy * sxy, cxy * sxy + cyy * syy
        pxx = mxx * cxx + mxy * cxy + half * gxx
        pxy = mxx * cxy + mxy * cyy + half * gxy
        pyy = myx * cxy + myy * cyy + half * gyy
        return np.array(((sxx, sxy, mxx, myx), (sxy, syy, mxy, myy), (mxx, mxy, pxx, pxy), (myx, myy, pxy, pyy)))

    def radius_and_divergence(self) -> tuple[float, float]:
        """Upper bounds on the standard deviations of position (m) and slope (rad), along any direction."""
        gxx, gxy, gyy = self.xx.imag, self.xy.imag, self.yy.imag
        at_waist = ((gxx if gxx > gyy else gyy) + abs(gxy)) / (2 * self.k)  # at least the largest eigenvalue of G/2k
        radius = math.sqrt(at_waist / (gxx * gyy - gxy * gxy))
        curvature = math.hypot(self.xx.real, self.xy.real, self.xy.real, self.yy.real)
        return radius, math.sqrt(at_waist) + radius * curvature
