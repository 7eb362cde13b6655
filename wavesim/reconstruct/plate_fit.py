"""The state from a lab's readings behind turning plates, by linear least squares.

One detector behind the polarizer reads I(θ) = ½ Σ_i S_i χ_i(θ), with χ as in fourier.py. For a quarter-wave plate this
is the rotating-plate polarimeter (Schaefer, Collett, Smyth, Barrett and Fraher, Am. J. Phys. 75, 163). The harmonics
give S₁, S₂ and S₃, and the mean then gives S₀, so the power need not be known. An offset of the detector cannot be
told from unpolarized light. With a detector for each outcome, the share of the first is fitted instead.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from wavesim import units
from wavesim.errors import ReconstructionError, about
from wavesim.reconstruct import fourier
from wavesim.reconstruct.fourier import FourierDesign
from wavesim.reconstruct.likelihood import name_unseen
from wavesim.reconstruct.metrics import nearest_state
from wavesim.reconstruct.plate_readings import PlateReadings

# Margins for the warnings: each lets through what a careful measurement gives.
_UNPHYSICAL = -0.02
"""An eigenvalue of ρ. For one photon it is a degree of polarization of 1.04."""
_POOR_FIT = 0.05
"""The rms residual over the mean signal."""
_POOR_FIT_CHANCE = 1e-3
"""Of so large a residual from counting noise alone."""
_NEGATIVE_SHARE = 0.05
"""How far below zero the noise of a power meter may take a reading, as a share of the largest."""
_NOISE_GAIN = 10
"""How many times the standard error may be that of as many readings spread evenly over a period."""


class PlateEstimate(NamedTuple):
    """The state that fits the readings.

    Attributes:
        rho: The physical state that is nearest to the linear estimate.
        least_eigenvalue: That of the linear estimate. Noise can make it slightly negative.
        residual: The rms misfit over the mean signal. None if there are no more readings than unknowns.
        warnings: A sentence for each reason to doubt the estimate.
    """

    rho: np.ndarray
    least_eigenvalue: float
    residual: float | None
    warnings: tuple[str, ...]


def fit_plate_readings(
    readings: PlateReadings,
    retardances: Sequence[Any],
    ratios: Sequence[int] = (),
    start_angles: Sequence[Any] = (),
    step: Any = None,
    turns: float | None = None,
    dark: float = 0.0,
) -> PlateEstimate:
    """The polarization of one photon or several.

    Args:
        readings: From `read_plate_readings`.
        retardances: In rad or with a unit: one for all the plates, or one for each.
        ratios: Each plate's speed, as a whole multiple of the base speed. Default 1, 5, 25, 125.
        start_angles: Of each plate's axis from H when its angle reads 0, in rad or with a unit. Default 0.
        step: If the plate was at rest for each reading and the file has no angles, the angle between readings, in rad
            or with a unit.
        turns: If instead the rows are equal time bins of a moving plate, how many turns they span. Default 0.5.
        dark: What a detector reads with no light, in the unit of the readings. Default 0.
    """
    rows, outcomes = readings.signal.shape
    plates = 1 if readings.angles is None else readings.angles.shape[1]
    photons = outcomes.bit_length() - 1 or max(len(retardances), len(ratios), plates)
    fields: dict[str, Any] = {
        "retardances": tuple(retardances) * photons if len(retardances) == 1 else retardances,
        "ratios": ratios or fourier.usual_ratios(photons),
        "start_angles": start_angles,
    }
    design = FourierDesign(**fields, bins=min(rows, fourier.MAX_BINS))
    if len(design.ratios) != photons:
        raise ReconstructionError(f"its {outcomes} outcomes are those of {photons} photons, not {len(design.ratios)}.")
    if (readings.angles is not None) + (step is not None) + (turns is not None) > 1:
        raise ReconstructionError("give only one of a column of angles, --step and --turns.")

    warnings = list(readings.warnings)
    if readings.angles is None and step is None:
        response = _response_of_bins(design, rows, 0.5 if turns is None else turns)
        if outcomes == 1 and turns is None:
            warnings.append(
                f"it has no angles, so its rows are taken as {rows} equal time bins of half a turn. Confirm that with "
                f"--turns 0.5. If the plate was at rest for each reading, give --step, such as '{180 / rows:.6g} deg'."
            )
    else:
        response = _response_at_angles(design, _angles(design, readings, step), warnings)

    signal, variance = _signal(readings, dark)
    stokes = np.linalg.lstsq(response, signal)[0]
    if not stokes[0] > 0:
        raise ReconstructionError("the fit gives no light. Check the retardance, the angles and the dark reading.")
    residual = _judge_residual(signal, response @ stokes, variance, rows - len(stokes), warnings)
    linear = fourier.density_of_stokes(stokes)
    least = float(np.linalg.eigvalsh(linear)[0])
    if least < _UNPHYSICAL:
        degree = f", a degree of polarization of {1 - 2 * least:.2f}" if photons == 1 else ""
        warnings.append(
            f"the linear estimate has the eigenvalue {least:.3f}{degree}; the nearest physical state is given."
        )
    return PlateEstimate(nearest_state(linear), least, residual, tuple(warnings))


def _response_of_bins(design: FourierDesign, rows: int, turns: float) -> np.ndarray:
    if rows > fourier.MAX_BINS:
        raise ReconstructionError(
            f"its {rows} rows are past the limit of {fourier.MAX_BINS} time bins. Give their spacing with --step."
        )
    periods = 2 * turns
    if not (periods >= 1 and float(periods).is_integer()):
        raise ReconstructionError(f"the bins must span a whole number of half turns, and not {turns:g} turns.")
    design = FourierDesign.model_validate(
        design.model_dump() | {"ratios": [int(periods) * one for one in design.ratios]}
    )
    design.check()
    return design.matrix


def _angles(design: FourierDesign, readings: PlateReadings, step: Any) -> np.ndarray:
    """[plate, reading]. One column of angles is that of a plate at ratio 1."""
    if readings.angles is None:
        with about("--step"):
            if units.is_bare(step) and abs(float(units.parse(step, "number"))) > 1:
                raise ReconstructionError(f"{step} has no unit, so it would be in rad. Did you mean '{step} deg'?")
            angles = units.parse(step, "angle") * np.arange(len(readings.signal))[None]
    else:
        angles = readings.angles.T
    if len(angles) == 1:
        angles = np.array(design.ratios)[:, None] * angles
    if len(angles) != len(design.ratios):
        raise ReconstructionError(
            f"it has {len(angles)} columns of angles for {len(design.ratios)} plates. Keep one each."
        )
    return angles + np.array(design.start_angles or [0.0])[:, None]


def _response_at_angles(design: FourierDesign, angles: np.ndarray, warnings: list[str]) -> np.ndarray:
    response = fourier.stokes_response(design.retardances, angles)
    readings, unknowns = response.shape
    padded = np.vstack([response, np.zeros((unknowns, unknowns))])  # so that there is a direction for each unknown
    _, sizes, directions = np.linalg.svd(padded, full_matrices=False)
    unseen = sizes <= fourier.RANK_TOLERANCE * sizes[0]
    if unseen.any():
        raise ReconstructionError(
            f"these angles and this retardance cannot determine {name_unseen(np.eye(unknowns), directions[unseen].T)}. "
            f"Take at least {5 ** len(angles)} angles spread over half a turn, and not with a half-wave plate."
        )
    photons = len(angles)
    even = design.model_copy(update={"ratios": fourier.usual_ratios(photons), "bins": 4 * 5**photons})
    gain = math.sqrt(readings * np.sum(sizes**-2.0) / even.variance)
    if gain > _NOISE_GAIN:
        warnings.append(
            f"the angles barely determine the state: errors in the readings count {gain:.0f} times as much as with "
            "angles spread evenly over half a turn. Check their unit, or scan further."
        )
    return response


def _signal(readings: PlateReadings, dark: float) -> tuple[np.ndarray, float]:
    """What is fitted; and the mean variance of its counting noise, which is zero unless it is in whole counts."""
    light = readings.signal - dark
    counted = bool(np.all(readings.signal % 1 == 0))
    if light.shape[1] == 1:
        if not light.max() > 0 or light.min() < -_NEGATIVE_SHARE * light.max():
            raise ReconstructionError(
                f"the readings run from {light.min():g} to {light.max():g} above the dark one, and light is positive. "
                "Give them in proportion to the power."
            )
        variance = readings.signal[:, 0] / readings.times**2
        return light[:, 0] / readings.times, float(variance.mean()) * counted
    totals = light.sum(axis=1)
    if empty := np.count_nonzero(~(totals > 0)):
        raise ReconstructionError(f"{empty} of the bins have no counts. Count for longer, or use fewer bins.")
    share = light[:, 0] / totals
    variance = abs(share.mean() * (1 - share.mean())) * readings.signal.sum(axis=1) / totals**2  # binomial
    return share, float(variance.mean()) * counted


def _judge_residual(
    signal: np.ndarray, model: np.ndarray, variance: float, freedom: int, warnings: list[str]
) -> float | None:
    if freedom <= 0:
        return None
    squares = float(np.sum((signal - model) ** 2))
    residual = math.sqrt(squares / freedom) / abs(float(signal.mean()))
    is_counting_noise = variance > 0 and scipy.special.chdtrc(freedom, squares / variance) > _POOR_FIT_CHANCE
    if residual > _POOR_FIT and not is_counting_noise:
        warnings.append(
            f"the fit is poor: it misses the readings by {residual:.0%} of their mean. Check the angles, their unit, "
            "how far the plate turned, and where its axis starts (--start-angle)."
        )
    return residual
