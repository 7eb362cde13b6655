"""Quantum state interferography of a qubit (Sahoo, Chakraborti, Pati and Sinha, 2020).

One arm holds σx and the other the projector on H, so that

    I(ϕ) = (3 + cosθ + 2μ sinθ cos(ϕ − φ))/8

The mean gives cosθ, and the complex fringe amplitude gives μ sinθ e^{iφ}: together, the Bloch vector.
"""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np

from wavesim.errors import ReconstructionError
from wavesim.optics.polarization import KETS
from wavesim.reconstruct.calibration import Calibration
from wavesim.reconstruct.fringes import Carrier, Fringes, as_stack, fit_fringes, fit_scan
from wavesim.reconstruct.metrics import density, purity
from wavesim.reconstruct.slices import fit_slices
from wavesim.schema.model import pick
from wavesim.schema.quantities import NonNegative, Number, Positive

_DRAWS = 4000


def bloch(state: Any) -> tuple[complex, float]:
    """(μ sinθ e^{iφ}, cosθ) of a letter, a ket or a density matrix."""
    rho = density(pick(KETS, state, "state") if isinstance(state, str) else state)
    if rho.shape != (2, 2):
        raise ReconstructionError(f"a qubit has dimension 2, and this state has {len(rho)}.")
    return complex(2 * rho[1, 0]), float((rho[0, 0] - rho[1, 1]).real)


def ideal_fringes(state: Any) -> tuple[float, float, float]:
    """The mean (3 + cosθ)/8, the visibility 2μ sinθ/(3 + cosθ) and the phase φ that ideal parts give."""
    coherence, z = bloch(state)
    return (3 + z) / 8, 2 * abs(coherence) / (3 + z), cmath.phase(coherence)


class QsiCalibration(Calibration):
    """A fit's level is scale·mean; its amplitude is scale·contrast·e^{i·phase_zero} times the ideal one."""

    method: ClassVar = "qsi"

    scale: Positive
    contrast: Positive = 1.0
    phase_zero: Number = 0.0
    mirrored: bool = False
    """Whether the fringes move against φ."""
    carrier: Carrier | None = None
    scale_error: NonNegative = 0.0
    """Relative."""
    fringe_error: NonNegative = 0.0
    """Relative, in each quadrature."""
    misfit: NonNegative = 0.0
    """The largest distance of a reference's Bloch vector from where this calibration puts it."""

    estimator: Literal["fast", "slices"] = "fast"

    def fit(self, frames: Any, estimator: str | None = None) -> Fringes:
        """Fit frames as the references were fitted. With no carrier, they are the dark-subtracted steps of a scan."""
        if self.carrier is None:
            return _fit_steps(frames)
        return (fit_slices if (estimator or self.estimator) == "slices" else fit_fringes)(frames, self.carrier)

    def normalized(self, fringes: Fringes) -> tuple[float, complex]:
        """The mean and the complex amplitude, on the formula's scale. The contrast is left in."""
        amplitude = fringes.amplitude.conjugate() if self.mirrored else fringes.amplitude
        return fringes.level / self.scale, amplitude * cmath.exp(-1j * self.phase_zero) / self.scale


def calibrate_qsi(references: Sequence[tuple[Any, Fringes]], contrast: bool = True) -> QsiCalibration:
    """From known states, each with the fit of its frames. Two must have phases that are neither equal nor opposite.

    With `contrast` false, only the intensity scale and the phase zero are taken from them, as in the paper.
    """
    known = [bloch(state) for state, _ in references]
    fits = [fit for _, fit in references]
    means, ideal = (
        np.array([(3 + z) / 8 for _, z in known]),
        np.array([coherence / 4 for coherence, _ in known]),
    )
    if np.abs(np.outer(ideal, ideal.conj()).imag).max(initial=0) < 1e-3:
        raise ReconstructionError(
            "the reference states do not fix the sign of the phase. Include two with different φ, such as D and R."
        )
    if len({fit.carrier for fit in fits}) > 1:
        raise ReconstructionError(
            "the references were fitted with different carriers. Pass one fit's carrier to the others."
        )
    levels, amplitudes = np.array([fit.level for fit in fits]), np.array([fit.amplitude for fit in fits])
    variances = np.array([np.diag(fit.covariance) for fit in fits])
    scale = float(means @ levels / (means @ means))
    weight = float(np.vdot(ideal, ideal).real)
    direct, mirror = (complex(np.vdot(ideal, seen)) / weight for seen in (amplitudes, amplitudes.conj()))
    mirrored = abs(mirror) > abs(direct)
    gain = mirror if mirrored else direct
    gain_error = math.sqrt(np.abs(ideal) ** 2 @ variances[:, 1:].mean(axis=1)) / weight
    if abs(gain) < max(5 * gain_error, 1e-3 * scale):
        raise ReconstructionError(
            "the reference frames show no fringes. Check that the two beams overlap on the camera."
        )
    seen = (amplitudes.conj() if mirrored else amplitudes) / gain
    return QsiCalibration(
        scale=scale,
        contrast=abs(gain) / scale if contrast else 1.0,
        phase_zero=cmath.phase(gain),
        mirrored=mirrored,
        carrier=fits[0].carrier,
        scale_error=math.sqrt(means**2 @ variances[:, 0]) / (means @ means) / scale,
        fringe_error=gain_error / abs(gain),
        misfit=float(np.hypot(8 * (levels / scale - means), 4 * np.abs(seen - ideal)).max()),
    )


def fit_with_carrier(stacks: Mapping[str, np.ndarray], clearest: str, estimator: str = "fast") -> dict[str, Fringes]:
    """Fit every stack with the fringes that are found in the clearest."""
    found = fit_fringes(stacks[clearest])
    assert found.carrier is not None
    if not found.significant or math.hypot(*np.multiply(found.carrier[:2], found.sigma)) < 2:
        raise ReconstructionError(
            f"the frame of the reference state {clearest} shows fewer than two fringes across the beam. Check "
            "that the beams overlap and cross at an angle, with a period above two pixels."
        )
    fit = fit_slices if estimator == "slices" else fit_fringes
    return {label: fit(stack, found.carrier) for label, stack in stacks.items()}


def _fit_steps(frames: Any) -> Fringes:
    signals = as_stack(frames).mean(axis=(1, 2), dtype=float)
    return fit_scan(np.arange(len(signals)) * math.tau / len(signals), signals)


def calibrate_from_frames(
    references: Sequence[tuple[Any, Any]], estimator: str = "fast", scan: bool = False
) -> QsiCalibration:
    """From known states, each with its frames. With `scan`, those are dark-subtracted steps through one turn."""
    stacks = {f"{index + 1} ({state})": frames for index, (state, frames) in enumerate(references)}
    clearest = max(zip(stacks, references, strict=True), key=lambda pair: abs(bloch(pair[1][0])[0]))[0]
    fits = map(_fit_steps, stacks.values()) if scan else fit_with_carrier(stacks, clearest, estimator).values()
    calibration = calibrate_qsi([(state, fit) for (state, _), fit in zip(references, fits, strict=True)])
    return calibration.model_copy(update={"estimator": estimator})


@dataclass(frozen=True)
class QubitEstimate:
    """A physical state. Errors are one standard deviation of the noise, the calibration's included."""

    rho: np.ndarray
    rho_error: np.ndarray = field(repr=False)
    """Its real and imaginary parts are the errors of ρ's."""
    theta: float
    theta_error: float
    phi: float | None
    """None where the state has no coherence that the noise could not have made."""
    phi_error: float | None
    mu: float | None
    """None at the poles."""
    mu_error: float | None
    mean: float
    visibility: float
    phase: float
    warnings: tuple[str, ...] = ()

    @property
    def purity(self) -> float:
        return purity(self.rho)


def reconstruct_qsi(fringes: Fringes, calibration: QsiCalibration) -> QubitEstimate:
    """The state behind an interferogram. A Bloch vector longer than 1 is shortened to 1, with a warning if by much."""
    if fringes.carrier != calibration.carrier:
        raise ReconstructionError("the frames were not fitted with the calibration's carrier. Pass it to the fit.")
    mean, amplitude = calibration.normalized(fringes)
    rng = np.random.default_rng(0)
    draws = rng.multivariate_normal(
        [0, 0, 0], fringes.covariance / calibration.scale**2, _DRAWS, method="eigh", check_valid="ignore"
    )
    draws[0] = 0  # the estimate itself
    drift = rng.standard_normal((_DRAWS, 3)) * [
        calibration.scale_error,
        calibration.fringe_error,
        calibration.fringe_error,
    ]
    drift[0] = 0
    turn = cmath.exp(-1j * calibration.phase_zero)
    noise = (draws[:, 1] + (-1j if calibration.mirrored else 1j) * draws[:, 2]) * turn
    z = 8 * (mean + draws[:, 0]) * (1 + drift[:, 0]) - 3
    coherence = 4 * (amplitude + noise) * (1 + drift[:, 1] + 1j * drift[:, 2]) / calibration.contrast
    length = np.hypot(z, np.abs(coherence))
    blur = max(float(np.std(coherence)) / math.sqrt(2), 1e-5)
    at_pole = 1 - abs(z[0]) < max(3 * float(np.std(z)), 1e-5) and abs(coherence[0]) < 4 * blur
    warnings = fringes.warnings
    if length[0] > 1.01 + 4 * np.std(length):
        warnings += (
            f"the data give a Bloch vector of length {length[0]:.3f}, which no state has; it was shortened to 1. "
            "The power or the alignment differs from the calibration's, or the parts are far from ideal.",
        )
    if fringes.carrier and math.dist(fringes.centre, fringes.carrier[2:]) > max(fringes.sigma):
        warnings += ("the beam is far from where it was in the calibration. Are the frames cropped or turned alike?",)
    if calibration.misfit > 0.05 + 30 * (calibration.scale_error + calibration.fringe_error):
        warnings += (
            f"the reference states miss the ideal formula by up to {calibration.misfit:.2f} in the Bloch vector. "
            "Expect a bias of that size, which the error bars leave out.",
        )

    z, coherence = z / np.maximum(length, 1), coherence / np.maximum(length, 1)
    theta = np.arccos(np.clip(z, -1, 1))
    mu = np.minimum(np.abs(coherence) / np.maximum(np.sin(theta), 1e-12), 1)
    rho = np.moveaxis(np.array([[1 + z, coherence.conj()], [coherence, 1 - z]]), -1, 0) / 2
    has_phase = abs(coherence[0]) > 4 * blur

    def spread(values: np.ndarray) -> Any:
        return np.sqrt(np.mean((values - values[0]) ** 2, axis=0))

    return QubitEstimate(
        rho=rho[0],
        rho_error=spread(rho.real) + 1j * spread(rho.imag),
        theta=float(theta[0]),
        theta_error=float(spread(theta)),
        phi=cmath.phase(coherence[0]) if has_phase else None,
        phi_error=float(spread(np.angle(coherence * coherence[0].conjugate()))) if has_phase else None,
        mu=None if at_pole else float(mu[0]),
        mu_error=None if at_pole else float(spread(mu)),
        mean=mean,
        visibility=abs(amplitude) / mean,
        phase=cmath.phase(amplitude),
        warnings=warnings,
    )
