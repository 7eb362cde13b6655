"""Quantum state interferography of a pure qudit, from one frame of fringe bands.

A displacer merges each pair of neighbouring beams into one polarization qubit, and one interferometer turns each
into a band with

    mean = (2|c_k|² + |c_{k+1}|²)/4,    complex fringe amplitude = c_k* c_{k+1}/2

That is d − 1 bands with fringes, and at each end a spot without, which holds one amplitude alone. All are fitted
together: solving them in turn would hand each one's noise on to the next.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from wavesim.errors import ReconstructionError
from wavesim.reconstruct.calibration import Calibration, Complex
from wavesim.reconstruct.fringes import Carrier, Fringes, as_stack, fit_fringes, saturation_warnings
from wavesim.schema.model import Model
from wavesim.schema.quantities import NonNegative, Positive

_FLOOR = 1e-5  # the least error that a band is given, as a share of the light


def ideal_bands(ket: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the complex fringe amplitude of the d + 1 spots, from the one that holds c_0 alone."""
    h, v = np.append(0, ket), np.append(ket, 0)
    return (2 * np.abs(h) ** 2 + np.abs(v) ** 2) / 4, h.conj() * v / 2


class Band(Model):
    rows: tuple[int, int]
    centre: tuple[float, float]
    sigma: tuple[Positive, Positive]
    carrier: Carrier
    scale: Positive = 1.0
    gain: Complex = 0j

    def fit(self, stack: np.ndarray) -> Fringes:
        return fit_fringes(stack[:, slice(*self.rows)], self.carrier, (self.centre, self.sigma))


class QuditCalibration(Calibration):
    method: ClassVar = "qsi_qudit"

    bands: tuple[Band, ...]
    """In the order of `ideal_bands`."""
    transposed: bool = False
    """Whether the bands lie side by side, not one above another."""
    mirrored: bool = False
    misfit: NonNegative = 0.0

    def measure(self, frames: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each band's mean, its complex amplitude and the error of either, on the formula's scale."""
        stack = as_stack(frames)
        fits = [band.fit(stack.transpose(0, 2, 1) if self.transposed else stack) for band in self.bands]
        scales, gains = np.array([band.scale for band in self.bands]), np.array([band.gain for band in self.bands])
        amplitudes = np.array([fit.amplitude.conjugate() if self.mirrored else fit.amplitude for fit in fits])
        errors = np.sqrt([np.diag(fit.covariance).max() for fit in fits]) / scales
        amplitudes = np.divide(amplitudes, gains, out=np.zeros_like(amplitudes), where=gains != 0)
        return np.array([fit.level for fit in fits]) / scales, amplitudes, errors


@dataclass(frozen=True)
class QuditEstimate:
    amplitudes: np.ndarray
    """|c_k|."""
    phases: tuple[float | None, ...]
    """arg c_k, from the first amplitude of the strongest group. None outside that group."""
    groups: tuple[tuple[int, ...], ...]
    """Runs of amplitudes that fringes link. The phases between two groups are undetermined."""
    rho: np.ndarray = field(repr=False)
    """Pure if there is one group. It has no coherence between groups."""
    amplitude_errors: np.ndarray = field(repr=False)
    phase_errors: tuple[float | None, ...] = field(repr=False)
    warnings: tuple[str, ...] = ()


def _ket(state: Any) -> np.ndarray:
    ket = np.asarray(state, dtype=complex)
    if ket.ndim != 1 or len(ket) < 2 or not np.all(np.abs(ket) > 1e-3 * np.abs(ket).max()):
        raise ReconstructionError("a reference must be a ket of two or more amplitudes, none of them zero.")
    return ket / np.linalg.norm(ket)


def _prominent(profile: np.ndarray, least: float) -> np.ndarray:
    """As scipy.signal.find_peaks with that prominence. To import that takes longer than a whole reconstruction."""
    moves = np.flatnonzero(np.diff(profile))
    rising = profile[moves + 1] > profile[moves]
    tops = np.flatnonzero(rising[:-1] & ~rising[1:])
    peaks = (moves[tops] + 1 + moves[tops + 1]) // 2

    def drop(side: np.ndarray) -> float:
        """From a peak to the lowest point before any that is higher."""
        return side[0] - side[np.maximum.accumulate(side) <= side[0]].min()

    return peaks[[min(drop(profile[peak:]), drop(profile[peak::-1])) >= least for peak in peaks]]


def _find_bands(frame: np.ndarray, count: int) -> list[tuple[int, int]] | None:
    """The rows of each of so many evenly spaced spots, if the frame has them one above another."""
    import scipy.ndimage

    profile = scipy.ndimage.gaussian_filter1d(frame.mean(axis=1, dtype=float), len(frame) / (40 * count))
    peaks = _prominent(profile, 0.08 * np.ptp(profile))
    if len(peaks) != count or np.ptp(np.diff(peaks)) > 0.2 * np.diff(peaks).mean() + 2:
        return None
    spacing, first = np.polyfit(np.arange(count), peaks, 1)
    borders = np.clip(np.rint(first + spacing * (np.arange(count + 1) - 0.5)), 0, len(frame)).astype(int)
    return list(itertools.pairwise(borders.tolist()))


def calibrate_qudit(references: Sequence[tuple[Any, Any]]) -> QuditCalibration:
    """From two known kets, each with its frames, at the same power.

    The first should have equal amplitudes. The second must differ from it in phases and in which end is brighter.
    """
    if len(references) != 2:
        raise ReconstructionError(f"calibration takes two known states, not {len(references)}.")
    (first, one), (second, other) = ((_ket(state), as_stack(frames)) for state, frames in references)
    for transposed in (False, True):
        stack = one.transpose(0, 2, 1) if transposed else one
        if rows := _find_bands(stack.mean(axis=0), len(first) + 1):
            break
    else:
        raise ReconstructionError(
            f"the first reference does not show {len(first) + 1} separate, evenly spaced spots. Check that all fall on "
            "the camera, and that the displacer's shift equals the beams' spacing."
        )
    inner = [fit_fringes(stack[:, low:high]) for low, high in rows[1:-1]]
    if not all(fit.significant for fit in inner):
        raise ReconstructionError("a band of the first reference shows no fringes. Check that the two arms overlap.")
    fits = [
        fit_fringes(stack[:, slice(*rows[0])], inner[0].carrier),
        *inner,
        fit_fringes(stack[:, slice(*rows[-1])], inner[-1].carrier),
    ]
    means, amplitudes = ideal_bands(first)

    candidates = []
    for order, mirrored in itertools.product((1, -1), (False, True)):
        bands = [
            Band(
                rows=span,
                centre=fit.centre,
                sigma=fit.sigma,
                carrier=fit.carrier or Carrier(0, 0, 0, 0),
                scale=fit.level / mean,
                gain=(fit.amplitude.conjugate() if mirrored else fit.amplitude) / amplitude if amplitude else 0,
            )
            for span, fit, mean, amplitude in zip(rows[::order], fits[::order], means, amplitudes, strict=True)
        ]
        candidate = QuditCalibration(bands=tuple(bands), transposed=transposed, mirrored=mirrored)
        misfit = max(
            np.abs(seen - ideal).max()
            for seen, ideal in zip(candidate.measure(other), ideal_bands(second), strict=False)
        )
        candidates.append(candidate.model_copy(update={"misfit": float(misfit)}))
    best, runner_up = sorted(candidates, key=lambda candidate: candidate.misfit)[:2]
    if runner_up.misfit < 2 * best.misfit + 1e-4:
        raise ReconstructionError(
            "the second reference does not settle the order of the beams and the sign of the phase. Use one like "
            "(k + 1)·iᵏ, at the same power as the first."
        )
    return best


def reconstruct_qudit(frames: Any, calibration: QuditCalibration) -> QuditEstimate:
    """The pure state that best explains all the bands at once."""
    import scipy.optimize

    means, amplitudes, errors = calibration.measure(frames)
    total, size = means.sum() * 4 / 3, len(means) - 1
    if not total > 5 * errors.max():
        raise ReconstructionError("the frame shows no light above its noise.")
    means, amplitudes, errors = means / total, amplitudes / total, np.maximum(errors / total, _FLOOR)

    def residual(parts: np.ndarray) -> np.ndarray:
        ideal_means, ideal_amplitudes = ideal_bands(parts[:size] * np.exp(1j * np.cumsum(np.append(0, parts[size:]))))
        off = ((ideal_amplitudes - amplitudes) / errors)[1:-1]
        return np.concatenate([(ideal_means - means) / errors, off.real, off.imag])

    mixing = np.array([ideal_bands(ket)[0] for ket in np.eye(size)]).T
    start = np.sqrt(np.maximum(scipy.optimize.nnls(mixing, means)[0], 1e-8))
    lowest = np.append(np.zeros(size), np.full(size - 1, -np.inf))
    fit = scipy.optimize.least_squares(residual, np.append(start, np.angle(amplitudes[1:-1])), bounds=(lowest, np.inf))
    moduli, steps = fit.x[:size] / np.linalg.norm(fit.x[:size]), fit.x[size:]
    linked = np.abs(amplitudes[1:-1]) > 5 * errors[1:-1]
    runs = np.split(np.arange(size), np.flatnonzero(~linked) + 1)
    angles = np.cumsum(np.append(0, steps))
    ket = moduli * np.exp(1j * angles)
    run_of = np.cumsum(np.append(0, ~linked))
    rho = np.outer(ket, ket.conj()) * (run_of[:, None] == run_of)

    groups = [run for run in runs if len(run) > 1 or moduli[run[0]] ** 2 > 10 * errors.max()]
    main = max(runs, key=lambda run: float(np.sum(moduli[run] ** 2)))
    step_variances = np.append(0, (errors[1:-1] / np.maximum(np.abs(amplitudes[1:-1]), 1e-300)) * linked) ** 2
    drift = np.sqrt(np.abs(np.cumsum(step_variances) - np.cumsum(step_variances)[main[0]]))
    warnings = saturation_warnings(as_stack(frames))
    if len(groups) > 1:
        listed = " and ".join(str(run.tolist()) for run in groups)
        warnings += (
            f"a zero amplitude cuts the chain of phases: the phase between the beams {listed} is undetermined.",
        )
    if (
        worst := float(np.abs(fit.fun * np.concatenate([errors, errors[1:-1], errors[1:-1]])).max())
    ) > 2e-3 + 6 * errors.max() + calibration.misfit:
        warnings += (f"no pure state explains the bands: the best is off by {worst:.3f}. The state may be mixed.",)
    information = np.sum(fit.jac[:, :size] ** 2, axis=0)
    return QuditEstimate(
        amplitudes=moduli,
        phases=tuple(math.remainder(angles[k] - angles[main[0]], math.tau) if k in main else None for k in range(size)),
        groups=tuple(tuple(run.tolist()) for run in groups),
        rho=rho,
        amplitude_errors=np.minimum(1 / np.sqrt(np.maximum(information, 1e-300)), math.sqrt(2 * errors.max())),
        phase_errors=tuple(float(drift[k]) if k in main else None for k in range(size)),
        warnings=warnings,
    )
