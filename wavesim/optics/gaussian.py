"""The general astigmatic Gaussian beam, E(r) = amplitude · exp(ik rᵀQr/2), in closed form."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from wavesim.optics.geometry import Matrix, make


def root_of_determinant(trace: complex, determinant: complex) -> complex:
    """√λ₁·√λ₂ for the eigenvalues of a 2 × 2 matrix: the branch of √det that is continuous in the matrix."""
    gap = cmath.sqrt(trace * trace - 4 * determinant)
    larger = (trace + gap) / 2 if abs(trace + gap) >= abs(trace - gap) else (trace - gap) / 2
    return cmath.sqrt(larger) * cmath.sqrt(determinant / larger)


class Gaussian(NamedTuple):
    """Q is complex and symmetric; for a round beam in air it is 1/q = 1/R + iλ/(πw²).

    `amplitude` carries the Gouy phase, but not the phase kz. k is the vacuum wavenumber.
    """

    xx: complex
    xy: complex
    yy: complex
    amplitude: complex
    k: float

    @classmethod
    def at_waist(cls, wx: float, wy: float, peak_irradiance: float, wavelength: float) -> "Gaussian":
        k = math.tau / wavelength
        return cls(2j / (k * wx * wx), 0j, 2j / (k * wy * wy), complex(math.sqrt(peak_irradiance)), k)

    @property
    def matrix(self) -> np.ndarray:
        return np.array([[self.xx, self.xy], [self.xy, self.yy]])

    @property
    def power(self) -> float:
        """∫|E|² d²r."""
        spread = self.xx.imag * self.yy.imag - self.xy.imag**2
        return abs(self.amplitude) ** 2 * math.pi / (self.k * math.sqrt(spread))

    def after_space(self, length: float) -> "Gaussian":
        """Q → Q(1 + LQ)⁻¹ and amplitude → amplitude/√det(1 + LQ), for the reduced length L = distance/n."""
        xx, xy, yy, amplitude, k = self
        a, d = 1 + length * xx, 1 + length * yy
        if not xy:
            return make(Gaussian, (xx / a, xy, yy / d, amplitude / (cmath.sqrt(a) * cmath.sqrt(d)), k))
        b = length * xy
        det = a * d - b * b
        uncoupled = abs(b) ** 2 <= 1e-30 * abs(a * d)
        amplitude /= cmath.sqrt(a) * cmath.sqrt(d) if uncoupled else root_of_determinant(a + d, det)
        return Gaussian((xx * d - xy * b) / det, xy / det, (yy * a - xy * b) / det, amplitude, k)

    def after_focus(self, power: np.ndarray) -> "Gaussian":
        """Q → Q − P, for the matrix P of focusing power."""
        (a, b), (_, d) = power.tolist()
        return Gaussian(self.xx - a, self.xy - b, self.yy - d, self.amplitude, self.k)

    def after_remap(self, matrix: Matrix) -> "Gaussian":
        """The same light in the coordinates r′ = T r, with |E|² d²r kept."""
        d, b, c, a = matrix
        if not (b or c or self.xy) and a * a == 1.0 and abs(d * d - 1.0) < 1e-15:  # a flip, but for rounding
            return self
        (xx, xy, yy, amplitude, k), det = self, a * d - b * c
        amplitude /= math.sqrt(abs(det))
        if not (b or c):
            return make(Gaussian, (xx / (d * d), xy / det, yy / (a * a), amplitude, k))
        a, b, c, d = a / det, -b / det, -c / det, d / det
        return Gaussian(
            a * a * xx + 2 * a * c * xy + c * c * yy,
            a * b * xx + (a * d + b * c) * xy + c * d * yy,
            b * b * xx + 2 * b * d * xy + d * d * yy,
            amplitude,
            k,
        )

    def moments(self) -> np.ndarray:
        """The 4 × 4 covariance of position and slope (x, y, px, py) in the beam's Wigner function."""
        return np.array(self.moment_rows())

    def moment_rows(self) -> list[list[float]]:
        xx, xy, yy, _, k = self
        a, b, d, cxx, cxy, cyy, half = xx.imag, xy.imag, yy.imag, xx.real, xy.real, yy.real, 0.5 / k
        scale = half / (a * d - b * b)
        sxx, sxy, syy = d * scale, -b * scale, a * scale
        mxx, mxy = cxx * sxx + cxy * sxy, cxx * sxy + cxy * syy
        myx, myy = cxy * sxx + cyy * sxy, cxy * sxy + cyy * syy
        pxy = mxx * cxy + mxy * cyy + half * b
        return [
            [sxx, sxy, mxx, myx],
            [sxy, syy, mxy, myy],
            [mxx, mxy, mxx * cxx + mxy * cxy + half * a, pxy],
            [myx, myy, pxy, myx * cxy + myy * cyy + half * d],
        ]
