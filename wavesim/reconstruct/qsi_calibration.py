"""The calibration of qubit interferography: from the fits of known states, the scale and the phase of the formula.

    level = scale × (3 + cosθ)/8,    amplitude = scale × contrast × e^{i·phase_zero} × μ sinθ e^{iφ}/4

The right sides are those of ideal parts (see `qsi`). The unknowns are linear, and are found by least squares.
"""

import cmath
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal

import numpy as np

from wavesim.errors import ReconstructionError
from wavesim.optics.polarization import KETS, density
from wavesim.reconstruct.calibration import Calibration
from wavesim.reconstruct.carrier import Carrier
from wavesim.reconstruct.fringes import Fringes, fit_fringes, fit_scan
from wavesim.reconstruct.slices import fit_slices
from wavesim.reconstruct.stacks import as_stack
from wavesim.schema.model import pick
from wavesim.schema.quantities import NonNegative, Number, Positive

LEAST_CROSS_PRODUCT = 1e-3
"""Of two references' ideal amplitudes. D and R give 1/16, and two pure states whose φ differ by 1° give this."""
FRINGE_SIGMAS, LEAST_CONTRAST = 5, 1e-3
"""The references show fringes if those are above so many standard errors, and above this contrast. Both are margins."""
LEAST_PHASE_PER_SIGMA = 2
"""In radians. Fringes this slow go through two periods across the beam's 6σ."""

_NO_SIGN = "the reference states do not fix the sign of the phase. Include two with different φ, such as D and R."


def bloch(state: Any) -> tuple[complex, float]:
    """The Bloch vector as (μ sinθ e^{iφ}, cosθ), of a letter, a ket or a density matrix."""
    rho = density(pick(KETS, state, "state") if isinstance(state, str) else state)
    if rho.shape != (2, 2):
        raise ReconstructionError(f"a qubit has dimension 2, and this state has {len(rho)}.")
    return complex(2 * rho[1, 0]), float((rho[0, 0] - rho[1, 1]).real)


class QsiCalibration(Calibration):
    """What turns a fit of fringes into a qubit. `calibrate_qsi` makes one, and `load` reads one.

    A fit's level is scale × the ideal mean. Its amplitude is scale × contrast × e^{i·phase_zero} × the ideal one.

    Args:
        scale: The level that all of the input light would give, in the unit of `Fringes.level`. Required.
        contrast: The share of the ideal visibility that the bench gives. Default: 1.
        phase_zero: The fringes' phase for φ = 0, in radians. Default: 0.
        mirrored: Whether the fringes move against φ. Default: False.
        carrier: That with which every frame must be fitted. Default: none, which means a scanned phase.
        scale_error: The standard error of `scale`, as a share of it. Default: 0.
        fringe_error: The standard error of each quadrature of the amplitude's factor, as a share of it. Default: 0.
        misfit: The largest distance of a reference's Bloch vector from where this calibration puts it. Default: 0.
        estimator: "fast" or "slices": how `fit` fits frames. Default: "fast".
    """

    method: ClassVar = "qsi"

    scale: Positive
    contrast: Positive = 1.0
    phase_zero: Number = 0.0
    mirrored: bool = False
    carrier: Carrier | None = None
    scale_error: NonNegative = 0.0
    fringe_error: NonNegative = 0.0
    misfit: NonNegative = 0.0
    estimator: Literal["fast", "slices"] = "fast"

    def fit(self, frames: Any, estimator: str | None = None) -> Fringes:
        """Fit frames as the references were fitted.

        Args:
            frames: [y, x] or [frame, y, x], in the references' unit. If there is no `carrier`, they are the equal
                steps of a scan through one turn, with the dark level taken off.
            estimator: "fast" or "slices". Default: the calibration's own.
        """
        if self.carrier is None:
            return _fit_steps(frames)
        return _estimator(estimator or self.estimator)(frames, self.carrier)

    def normalized(self, fringes: Fringes) -> tuple[float, complex]:
        """The mean and the complex amplitude, as shares of the input light. The contrast is left in.

        Args:
            fringes: A fit with this calibration's carrier.
        """
        amplitude = fringes.amplitude.conjugate() if self.mirrored else fringes.amplitude
        return fringes.level / self.scale, amplitude * cmath.exp(-1j * self.phase_zero) / self.scale


def calibrate_qsi(references: Sequence[tuple[Any, Fringes]], contrast: bool = True) -> QsiCalibration:
    """A calibration from known states. Two must have phases φ that are neither equal nor opposite, as D and R do.

    Args:
        references: Pairs of a state (a letter of HVDARL, a ket or a density matrix) and the fit of its frames. All
            must have one power, one exposure and one carrier.
        contrast: Whether to calibrate the contrast too. If false, only the intensity scale and the phase zero are
            taken from the references, as in the paper. Default: True.
    """
    known = [bloch(state) for state, _ in references]
    ideal_means = np.array([(3 + z) / 8 for _, z in known])
    ideal_amplitudes = np.array([coherence / 4 for coherence, _ in known])
    fits = [fit for _, fit in references]
    _check_references(ideal_amplitudes, fits)
    levels = np.array([fit.level for fit in fits])
    amplitudes = np.array([fit.amplitude for fit in fits])
    level_variances = np.array([fit.covariance[0, 0] for fit in fits])
    quadrature_variances = np.array([np.trace(fit.covariance[1:, 1:]) / 2 for fit in fits])

    # The sign of the phase is that with which the amplitudes add up best.
    mirrored = bool(abs(np.vdot(ideal_amplitudes, amplitudes.conj())) > abs(np.vdot(ideal_amplitudes, amplitudes)))
    if mirrored:
        amplitudes = amplitudes.conj()
    real_factor, scale_error = _factor(ideal_means, levels, level_variances)
    scale = real_factor.real
    gain, gain_error = _factor(ideal_amplitudes, amplitudes, quadrature_variances)
    if abs(gain) < max(FRINGE_SIGMAS * gain_error, LEAST_CONTRAST * scale):
        raise ReconstructionError(
            "the reference frames show no fringes. Check that the two beams overlap on the camera."
        )

    z_misses = 8 * (levels / scale - ideal_means)
    coherence_misses = 4 * np.abs(amplitudes / gain - ideal_amplitudes)
    return QsiCalibration(
        scale=scale,
        contrast=abs(gain) / scale if contrast else 1.0,
        phase_zero=cmath.phase(gain),
        mirrored=mirrored,
        carrier=fits[0].carrier,
        scale_error=scale_error / scale,
        fringe_error=gain_error / abs(gain),
        misfit=float(np.hypot(z_misses, coherence_misses).max()),
    )


def _check_references(ideal_amplitudes: np.ndarray, fits: list[Fringes]) -> None:
    cross_products = np.outer(ideal_amplitudes, ideal_amplitudes.conj()).imag
    if np.abs(cross_products).max(initial=0) < LEAST_CROSS_PRODUCT:
        raise ReconstructionError(_NO_SIGN)
    if len({fit.carrier for fit in fits}) > 1:
        raise ReconstructionError(
            "the references were fitted with different carriers. Pass one fit's carrier to the others."
        )


def _factor(ideal: np.ndarray, seen: np.ndarray, variances: np.ndarray) -> tuple[complex, float]:
    """The least-squares c in seen = c × ideal, and its standard error."""
    weight = float(np.vdot(ideal, ideal).real)
    return complex(np.vdot(ideal, seen)) / weight, math.sqrt(np.abs(ideal) ** 2 @ variances) / weight


def fit_with_carrier(stacks: Mapping[str, np.ndarray], clearest: str, estimator: str = "fast") -> dict[str, Fringes]:
    """Fit every stack of frames with the carrier that is found in the one labelled `clearest`."""
    found = fit_fringes(stacks[clearest])
    carrier = found.carrier
    assert carrier is not None
    phase_per_sigma = math.hypot(carrier.kx * found.sigma[0], carrier.ky * found.sigma[1])
    if not found.significant or phase_per_sigma < LEAST_PHASE_PER_SIGMA:
        raise ReconstructionError(
            f"the frame of the reference state {clearest} shows fewer than two fringes across the beam. Check "
            "that the beams overlap and cross at an angle, with a period above two pixels."
        )
    return {label: _estimator(estimator)(stack, carrier) for label, stack in stacks.items()}


def calibrate_from_frames(
    references: Sequence[tuple[Any, Any]], estimator: str = "fast", scan: bool = False
) -> QsiCalibration:
    """A calibration from the frames of known states.

    Args:
        references: Pairs of a state and its frames, [y, x] or [frame, y, x].
        estimator: "fast" or "slices". Default: "fast".
        scan: Whether the frames are equal steps through one turn, with the dark level taken off. Default: False.
    """
    states, stacks = {}, {}
    for number, (state, frames) in enumerate(references, 1):
        label = f"{number} ({state})"
        states[label], stacks[label] = state, frames
    clearest = most_coherent(states)
    if scan:
        fits = {label: _fit_steps(stack) for label, stack in stacks.items()}
    else:
        fits = fit_with_carrier(stacks, clearest, estimator)
    calibration = calibrate_qsi([(states[label], fits[label]) for label in states])
    return calibration.model_copy(update={"estimator": estimator})


def most_coherent(states: Mapping[str, Any]) -> str:
    """The label of the state that gives the strongest fringes."""
    if not states:
        raise ReconstructionError(_NO_SIGN)
    return max(states, key=lambda label: abs(bloch(states[label])[0]))


def _estimator(name: str) -> Callable[[Any, Carrier], Fringes]:
    if name == "slices":
        return fit_slices
    return fit_fringes


def _fit_steps(frames: Any) -> Fringes:
    signals = as_stack(frames).mean(axis=(1, 2), dtype=float)
    return fit_scan(np.arange(len(signals)) * math.tau / len(signals), signals)
