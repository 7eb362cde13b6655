"""Quantum state interferography of a pure qudit, from one frame of fringe bands.

The method is that of Sahoo, Chakraborti, Pati and Sinha, Phys. Rev. Lett. 125, 123601 (2020). A displacer merges each
pair of neighbouring beams into one polarization qubit, and one interferometer turns each into a band with

    mean = (2|c_k|² + |c_{k+1}|²)/4,    complex fringe amplitude = c_k* c_{k+1}/2

That is d − 1 bands with fringes, and at each end a spot without, which holds one amplitude alone. All are fitted
together: solving them in turn would hand each one's noise on to the next.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from wavesim.errors import ReconstructionError
from wavesim.reconstruct.qudit_calibration import Band, MeasuredBands, QuditCalibration, calibrate_qudit, ideal_bands
from wavesim.reconstruct.stacks import as_stack, saturation_warnings

__all__ = ["Band", "QuditCalibration", "QuditEstimate", "calibrate_qudit", "ideal_bands", "reconstruct_qudit"]

INNER = slice(1, -1)
"""The bands that have fringes."""
LEAST_ERROR = 1e-5
"""The least that a band is given, as a share of the light, so that a noiseless frame has finite weights."""
SIGNAL_SIGMAS = 5
"""Light, or fringes, are there if they are above so many standard errors."""
LONE_BEAM_SIGMAS = 10
"""A beam that no fringes link to another is lit if its population is above so many: a population is noisier than a
band's mean, of which it makes a half or a quarter."""
LARGEST_MISFIT, MISFIT_SIGMAS = 2e-3, 6
"""A pure state may miss a band by this share of the light, and so many standard errors. Both are margins."""


@dataclass(frozen=True)
class QuditEstimate:
    """A pure state Σ c_k |k⟩, from `reconstruct_qudit`. Errors are one standard deviation of the frame's noise.

    Attributes:
        amplitudes: |c_k|. Their squares add up to 1.
        phases: arg c_k in radians, from the first amplitude of the strongest group. None outside that group.
        groups: Runs of beams that fringes link. The phases between two groups are undetermined.
        rho: d × d. It is pure if there is one group, and has no coherence between groups.
        amplitude_errors: Of `amplitudes`.
        phase_errors: Of `phases`, in radians. None where those are.
        warnings: Reasons to doubt the result.
    """

    amplitudes: np.ndarray
    phases: tuple[float | None, ...]
    groups: tuple[tuple[int, ...], ...]
    rho: np.ndarray = field(repr=False)
    amplitude_errors: np.ndarray = field(repr=False)
    phase_errors: tuple[float | None, ...] = field(repr=False)
    warnings: tuple[str, ...] = ()


class _PureFit(NamedTuple):
    moduli: np.ndarray
    phases: np.ndarray
    """In radians from the first, not reduced to one turn."""
    modulus_errors: np.ndarray
    misfit: float
    """The largest difference from a band's mean or from a quadrature of its amplitude."""


def reconstruct_qudit(frames: Any, calibration: QuditCalibration) -> QuditEstimate:
    """The pure state that best explains all the bands at once.

    Args:
        frames: [y, x] or [frame, y, x], cropped as the references were. Their power and exposure may differ.
        calibration: From `calibrate_qudit` or `QuditCalibration.load`.
    """
    bands = _of_unit_power(calibration.measure(frames))
    fit = _fit_pure_state(bands)
    size, noise = len(fit.moduli), bands.errors.max()

    linked = np.abs(bands.amplitudes[INNER]) > SIGNAL_SIGMAS * bands.errors[INNER]  # each beam with the next
    runs = np.split(np.arange(size), np.flatnonzero(~linked) + 1)
    groups = [run.tolist() for run in runs if len(run) > 1 or fit.moduli[run[0]] ** 2 > LONE_BEAM_SIGMAS * noise]
    strongest = max(runs, key=lambda run: float(np.sum(fit.moduli[run] ** 2)))
    phases = fit.phases - fit.phases[strongest[0]]
    phase_errors = _phase_errors(bands, linked, strongest[0])

    ket = fit.moduli * np.exp(1j * fit.phases)
    run_of_beam = np.cumsum(np.append(0, ~linked))
    in_one_run = run_of_beam[:, None] == run_of_beam

    warnings = saturation_warnings(as_stack(frames))
    if len(groups) > 1:
        listed = " and ".join(map(str, groups))
        warnings += (
            f"a zero amplitude cuts the chain of phases: the phase between the beams {listed} is undetermined.",
        )
    if fit.misfit > LARGEST_MISFIT + MISFIT_SIGMAS * noise + calibration.misfit:
        warnings += (f"no pure state explains the bands: the best is off by {fit.misfit:.3f}. The state may be mixed.",)
    return QuditEstimate(
        amplitudes=fit.moduli,
        phases=tuple(math.remainder(phases[k], math.tau) if k in strongest else None for k in range(size)),
        groups=tuple(map(tuple, groups)),
        rho=np.outer(ket, ket.conj()) * in_one_run,
        amplitude_errors=fit.modulus_errors,
        phase_errors=tuple(float(phase_errors[k]) if k in strongest else None for k in range(size)),
        warnings=warnings,
    )


def _of_unit_power(bands: MeasuredBands) -> MeasuredBands:
    power = bands.means.sum() * 4 / 3  # each |c_k|² is in two means, with the weights 2/4 and 1/4
    if not power > SIGNAL_SIGMAS * bands.errors.max():
        raise ReconstructionError("the frame shows no light above its noise.")
    return MeasuredBands(
        means=bands.means / power,
        amplitudes=bands.amplitudes / power,
        errors=np.maximum(bands.errors / power, LEAST_ERROR),
    )


def _fit_pure_state(bands: MeasuredBands) -> _PureFit:
    """Weighted least squares, in the d moduli and the d − 1 steps of phase from each beam to the next."""
    import scipy.optimize

    size = len(bands.means) - 1

    def residual(parameters: np.ndarray) -> np.ndarray:
        moduli, steps = np.split(parameters, [size])
        means, amplitudes = ideal_bands(moduli * np.exp(1j * np.cumsum(np.append(0, steps))))
        of_fringes = ((amplitudes - bands.amplitudes) / bands.errors)[INNER]
        return np.concatenate([(means - bands.means) / bands.errors, of_fringes.real, of_fringes.imag])

    # The means are linear in the populations, which gives a start. It is kept off zero, where the means have no slope.
    means_per_population = np.array([ideal_bands(ket)[0] for ket in np.eye(size)]).T
    populations, _ = scipy.optimize.nnls(means_per_population, bands.means)
    start = np.append(np.sqrt(np.maximum(populations, 1e-8)), np.angle(bands.amplitudes[INNER]))
    lowest = np.append(np.zeros(size), np.full(size - 1, -np.inf))
    fit = scipy.optimize.least_squares(residual, start, bounds=(lowest, np.inf))

    moduli, steps = np.split(fit.x, [size])
    information = np.sum(fit.jac[:, :size] ** 2, axis=0)
    at_zero = math.sqrt(2 * bands.errors.max())  # with no slope, the error is the modulus whose |c|²/2 is the noise
    residual_errors = np.concatenate([bands.errors, bands.errors[INNER], bands.errors[INNER]])
    return _PureFit(
        moduli=moduli / np.linalg.norm(moduli),
        phases=np.cumsum(np.append(0, steps)),
        modulus_errors=np.minimum(1 / np.sqrt(np.maximum(information, 1e-300)), at_zero),
        misfit=float(np.abs(fit.fun * residual_errors).max()),
    )


def _phase_errors(bands: MeasuredBands, linked: np.ndarray, reference: int) -> np.ndarray:
    """Of each beam's phase from that of the beam `reference`. The variances of the steps between them add."""
    step_errors = np.zeros(len(linked))
    step_errors[linked] = bands.errors[INNER][linked] / np.abs(bands.amplitudes[INNER][linked])
    variances = np.cumsum(np.append(0, step_errors**2))
    return np.sqrt(np.abs(variances - variances[reference]))
