"""Quantum state interferography of a qubit (Sahoo, Chakraborti, Pati and Sinha, Phys. Rev. Lett. 125, 123601, 2020).

One arm holds σx and the other the projector on H. Against the phase ϕ between the arms,

    I(ϕ) = (3 + cosθ + 2μ sinθ cos(ϕ − φ))/8

The mean gives z = cosθ, and the complex fringe amplitude gives the coherence μ sinθ e^{iφ}: together, the Bloch vector.
"""

import cmath
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wavesim.errors import ReconstructionError
from wavesim.reconstruct.fringes import Fringes
from wavesim.reconstruct.metrics import purity
from wavesim.reconstruct.qsi_calibration import (
    QsiCalibration,
    bloch,
    calibrate_from_frames,
    calibrate_qsi,
    fit_with_carrier,
)

__all__ = [
    "QsiCalibration",
    "QubitEstimate",
    "bloch",
    "calibrate_from_frames",
    "calibrate_qsi",
    "fit_with_carrier",
    "ideal_fringes",
    "reconstruct_qsi",
]

DRAWS = 4000
"""Of the noise, from which the errors are found. They give each to 1/√(2 × 4000), or 1 %."""
LEAST_NOISE = 1e-5
"""In the Bloch vector. Noiseless frames are taken to have this much, a margin over single precision's rounding."""
COHERENCE_SIGMAS = 4
"""Noise alone makes a coherence of so many standard errors with the chance e⁻⁸, or 3e-4."""
POLE_SIGMAS = 3
"""A state with no coherence is at a pole if |z| is within so many standard errors of 1."""
LONGEST_VECTOR, LENGTH_SIGMAS = 1.01, 4
"""A Bloch vector gets a warning if it is longer than this, and so many standard errors. The 1 % is a margin."""
LARGEST_MISFIT, MISFIT_PER_ERROR = 0.05, 30
"""The references get a warning if they miss by more than this margin, and so many times the calibration's relative
errors. An error in the scale moves z by up to four times itself, and one reference is noisier than their mean."""


def ideal_fringes(state: Any) -> tuple[float, float, float]:
    """The mean (3 + cosθ)/8, the visibility 2μ sinθ/(3 + cosθ) and the phase φ that ideal parts give."""
    coherence, z = bloch(state)
    return (3 + z) / 8, 2 * abs(coherence) / (3 + z), cmath.phase(coherence)


@dataclass(frozen=True)
class QubitEstimate:
    """A physical state, ρ = ½ [[1 + cosθ, μ sinθ e^{−iφ}], [μ sinθ e^{iφ}, 1 − cosθ]], from `reconstruct_qsi`.

    Errors are one standard deviation of the noise, the calibration's included. They hold no bias from imperfect parts.

    Attributes:
        rho: 2 × 2, in the basis H, V.
        rho_error: Its real and imaginary parts are the errors of ρ's.
        theta: In radians, from 0 for H to π for V.
        theta_error: In radians.
        phi: In radians. None where the state has no coherence that the noise could not have made.
        phi_error: In radians. None if `phi` is.
        mu: The share of a pure state's coherence, from 0 to 1. None at the poles.
        mu_error: None if `mu` is.
        mean: The interferogram's mean, as a share of the input light.
        visibility: The interferogram's, not corrected for the contrast.
        phase: The interferogram's, in radians from the calibration's zero.
        warnings: Reasons to doubt the result.
    """

    rho: np.ndarray
    rho_error: np.ndarray = field(repr=False)
    theta: float
    theta_error: float
    phi: float | None
    phi_error: float | None
    mu: float | None
    mu_error: float | None
    mean: float
    visibility: float
    phase: float
    warnings: tuple[str, ...] = ()

    @property
    def purity(self) -> float:
        """Tr ρ²."""
        return purity(self.rho)


def reconstruct_qsi(fringes: Fringes, calibration: QsiCalibration) -> QubitEstimate:
    """The state behind an interferogram. A Bloch vector longer than 1 is shortened to 1, with a warning if by much.

    Args:
        fringes: The fit of the unknown state's frames, such as `calibration.fit(frames)`. They must have the power,
            the exposure and the carrier of the references.
        calibration: From `calibrate_qsi` or `QsiCalibration.load`.
    """
    if fringes.carrier != calibration.carrier:
        raise ReconstructionError("the frames were not fitted with the calibration's carrier. Pass it to the fit.")
    # Each array holds the estimate first, and then what other noise would have given.
    z, coherence = _bloch_vectors(fringes, calibration)
    length = np.hypot(z, np.abs(coherence))
    coherence_error = max(float(np.std(coherence)) / math.sqrt(2), LEAST_NOISE)
    near_pole = 1 - abs(z[0]) < max(POLE_SIGMAS * float(np.std(z)), LEAST_NOISE)
    at_pole = near_pole and abs(coherence[0]) < COHERENCE_SIGMAS * coherence_error

    z = z / np.maximum(length, 1)
    coherence = coherence / np.maximum(length, 1)
    has_phase = abs(coherence[0]) > COHERENCE_SIGMAS * coherence_error
    theta = np.arccos(np.clip(z, -1, 1))
    mu = np.minimum(np.abs(coherence) / np.maximum(np.sin(theta), 1e-12), 1)
    rho = np.moveaxis(np.array([[1 + z, coherence.conj()], [coherence, 1 - z]]), -1, 0) / 2

    mean, amplitude = calibration.normalized(fringes)
    return QubitEstimate(
        rho=rho[0],
        rho_error=_spread(rho.real) + 1j * _spread(rho.imag),
        theta=float(theta[0]),
        theta_error=float(_spread(theta)),
        phi=cmath.phase(coherence[0]) if has_phase else None,
        phi_error=float(_spread(np.angle(coherence * coherence[0].conjugate()))) if has_phase else None,
        mu=None if at_pole else float(mu[0]),
        mu_error=None if at_pole else float(_spread(mu)),
        mean=mean,
        visibility=abs(amplitude) / mean,
        phase=cmath.phase(amplitude),
        warnings=fringes.warnings + _warnings(fringes, calibration, length),
    )


def _bloch_vectors(fringes: Fringes, calibration: QsiCalibration) -> tuple[np.ndarray, np.ndarray]:
    """z and the coherence for each of `DRAWS` draws of the fit's noise and the calibration's. The first has none."""
    rng = np.random.default_rng(0)  # so that one fit always gives the same errors
    covariance = fringes.covariance / calibration.scale**2
    of_fit = rng.multivariate_normal([0, 0, 0], covariance, DRAWS, method="eigh", check_valid="ignore")
    relative_errors = [calibration.scale_error, calibration.fringe_error, calibration.fringe_error]
    of_calibration = rng.standard_normal((DRAWS, 3)) * relative_errors
    of_fit[0] = of_calibration[0] = 0

    mean_noise, real_noise, imaginary_noise = of_fit.T
    sign = -1 if calibration.mirrored else 1
    amplitude_noise = (real_noise + sign * 1j * imaginary_noise) * cmath.exp(-1j * calibration.phase_zero)
    scale_noise, contrast_noise, phase_noise = of_calibration.T

    mean, amplitude = calibration.normalized(fringes)
    z = 8 * (mean + mean_noise) * (1 + scale_noise) - 3
    coherence = 4 * (amplitude + amplitude_noise) * (1 + contrast_noise + 1j * phase_noise) / calibration.contrast
    return z, coherence


def _spread(values: np.ndarray) -> Any:
    """The root mean square distance of the draws from the first."""
    return np.sqrt(np.mean((values - values[0]) ** 2, axis=0))


def _warnings(fringes: Fringes, calibration: QsiCalibration, length: np.ndarray) -> tuple[str, ...]:
    warnings = []
    if length[0] > LONGEST_VECTOR + LENGTH_SIGMAS * np.std(length):
        warnings.append(
            f"the data give a Bloch vector of length {length[0]:.3f}, which no state has; it was shortened to 1. "
            "The power or the alignment differs from the calibration's, or the parts are far from ideal."
        )
    carrier = fringes.carrier
    if carrier and math.dist(fringes.centre, (carrier.x, carrier.y)) > max(fringes.sigma):
        warnings.append("the beam is far from where it was in the calibration. Are the frames cropped or turned alike?")
    if calibration.misfit > LARGEST_MISFIT + MISFIT_PER_ERROR * (calibration.scale_error + calibration.fringe_error):
        warnings.append(
            f"the reference states miss the ideal formula by up to {calibration.misfit:.2f} in the Bloch vector. "
            "Expect a bias of that size, which the error bars leave out."
        )
    return tuple(warnings)
