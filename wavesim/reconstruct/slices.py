"""The slice estimator of Sahoo, Chakraborti, Pati and Sinha, Phys. Rev. Lett. 125, 123601 (2020).

    I(x) = B + A exp(−c(x − m)²)(1 + v cos(kx − ϕ))

is fitted to each of 100 slices about the beam's centre, in each frame. Slices are weighted by the envelope across
them, those with an adjusted R² below 0.99 are left out, and phases are averaged on the circle.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from wavesim.errors import ReconstructionError
from wavesim.reconstruct.carrier import Carrier
from wavesim.reconstruct.fringes import Fringes, fit_fringes
from wavesim.reconstruct.stacks import as_stack, pixel_coordinates

HALF_MAXIMUM = 1.18
"""√(2 ln 2): a Gaussian falls to half at so many σ. Slices farther from the centre are not used."""
TETHER = 0.01
"""A change of k by 1/σ costs as much as one pixel that is off by this share of the peak. It holds k near its start
where there are no fringes to fix it, and is too weak to matter where there are."""
TOLERANCE, MOST_EVALUATIONS = 1e-6, 50
"""Of one slice's fit: on its sum of squares, and on its model. It starts from the whole frame's fit, so few do."""


class _Slice(NamedTuple):
    """What one slice says of the whole interferogram."""

    level: float
    visibility: float
    phase: float
    weight: float


class _Line(NamedTuple):
    """The parameters of one slice's model. Lengths are in pixels."""

    background: float
    """B."""
    height: float
    """A."""
    centre: float
    """m."""
    inverse_sigma: float
    """√(2c)."""
    in_phase: float
    """v cos ϕ."""
    quadrature: float
    """v sin ϕ."""
    k: float


def fit_slices(frames: Any, carrier: Carrier | None = None, slices: int = 100, least_r2: float = 0.99) -> Fringes:
    """The paper's estimator. Its errors are the paper's too: the scatter of the slices, or of the frames if larger.

    Args:
        frames: [y, x] or [frame, y, x], in any unit that is linear in the light, such as counts.
        carrier: That of an earlier fit, which fixes the fringes' direction and the point at which their phase is
            quoted. Default: it is found from the frames.
        slices: The most rows or columns to fit in each frame, nearest to the beam's centre first. Default: 100.
        least_r2: A slice with a lower adjusted R² is left out. Default: 0.99.
    """
    stack = as_stack(frames)
    whole = fit_fringes(stack, carrier)  # finds the fringes' direction, and the envelope across the slices
    means, scatters = [], []
    for frame in stack:
        fits = _fit_frame(frame, whole, slices, least_r2)
        if not fits:
            raise ReconstructionError(
                f"no slice fits the model with an adjusted R² of {least_r2}. The frames are too noisy or the beam is "
                "not Gaussian: raise the exposure, or use the fast estimator."
            )
        mean, scatter = _mean_and_scatter(fits)
        means.append(mean)
        scatters.append(scatter)

    covariance = np.mean(scatters, axis=0)
    if len(means) > 1:
        between_frames = np.cov(np.transpose(means))
        if np.trace(between_frames) > np.trace(covariance):
            covariance = between_frames
    level, real, imaginary = np.mean(means, axis=0)
    return dataclasses.replace(whole, level=float(level), amplitude=complex(real, imaginary), covariance=covariance)


def _mean_and_scatter(fits: list[_Slice]) -> tuple[np.ndarray, np.ndarray]:
    """(level, Re amplitude, Im amplitude) of one frame, and their covariance among its slices."""
    levels = np.array([fit.level for fit in fits])
    visibilities = np.array([fit.visibility for fit in fits])
    phases = np.array([fit.phase for fit in fits])
    weights = np.array([fit.weight for fit in fits])

    level = np.average(levels, weights=weights)
    phase = np.angle(np.average(np.exp(1j * phases), weights=weights))
    amplitude = level * np.average(visibilities, weights=weights) * np.exp(1j * phase)
    mean = np.array([level, amplitude.real, amplitude.imag])

    amplitudes = levels * visibilities * np.exp(1j * phases)
    deviations = np.column_stack([levels, amplitudes.real, amplitudes.imag]) - mean
    return mean, deviations.T * weights @ deviations / weights.sum()


def _fit_frame(frame: np.ndarray, whole: Fringes, count: int, least_r2: float) -> list[_Slice]:
    """The slices that fit."""
    assert whole.carrier is not None
    k = whole.carrier.kx, whole.carrier.ky
    origin = whole.carrier.x, whole.carrier.y
    # Slices run along whichever pixel axis is nearer to across the fringes, so no pixel is interpolated.
    along, across = (1, 0) if abs(k[1]) > abs(k[0]) else (0, 1)
    lines = frame.T if along else frame
    x = pixel_coordinates(lines.shape[1]) - origin[along]
    heights = pixel_coordinates(len(lines))
    from_centre = np.abs(heights - whole.centre[across])
    nearest = np.sort(np.argsort(from_centre)[:count])
    peak = whole.level / (math.tau * whole.sigma[0] * whole.sigma[1])

    fits = []
    for index in nearest[from_centre[nearest] <= max(HALF_MAXIMUM * whole.sigma[across], 1)]:
        weight = math.exp(-((from_centre[index] / whole.sigma[across]) ** 2) / 2)
        lean = k[across] * (heights[index] - origin[across])  # the phase by which slanted fringes shift in this slice
        fringe = whole.amplitude / whole.level * np.exp(-1j * lean)
        start = _Line(
            background=0,
            height=1,
            centre=whole.centre[along] - origin[along],
            inverse_sigma=1 / whole.sigma[along],
            in_phase=fringe.real,
            quadrature=fringe.imag,
            k=k[along],
        )
        line, r2 = _fit_line(x, (lines[index].astype(float) - whole.background) / (peak * weight), start)
        if r2 >= least_r2:
            level = line.height * whole.level / (abs(line.inverse_sigma) * whole.sigma[along])
            visibility = math.hypot(line.in_phase, line.quadrature)
            fits.append(_Slice(level, visibility, math.atan2(line.quadrature, line.in_phase) + lean, weight))
    return fits


def _fit_line(x: np.ndarray, values: np.ndarray, start: _Line) -> tuple[_Line, float]:
    """The best parameters for one slice, and the adjusted R². The last residual is the tether on k."""
    import scipy.optimize

    tether = TETHER / start.inverse_sigma

    def residual(parameters: np.ndarray) -> np.ndarray:
        line = _Line(*parameters.tolist())
        return np.append(_model(line, x) - values, tether * (line.k - start.k))

    def jacobian(parameters: np.ndarray) -> np.ndarray:
        slopes = np.zeros((len(start), x.size + 1))
        slopes[:, :-1] = _slopes(_Line(*parameters.tolist()), x)
        slopes[_Line._fields.index("k"), -1] = tether
        return slopes

    best, _, info, _, _ = scipy.optimize.leastsq(
        residual, start, Dfun=jacobian, col_deriv=True, full_output=True, ftol=TOLERANCE, maxfev=MOST_EVALUATIONS
    )
    unexplained = np.sum(info["fvec"] ** 2) / (x.size - len(start))
    return _Line(*best), 1 - unexplained / (np.var(values, ddof=1) or 1e-300)


def _model(line: _Line, x: np.ndarray) -> np.ndarray:
    t = (x - line.centre) * line.inverse_sigma
    fringes = 1 + line.in_phase * np.cos(line.k * x) + line.quadrature * np.sin(line.k * x)
    return line.background + line.height * np.exp(-t * t / 2) * fringes


def _slopes(line: _Line, x: np.ndarray) -> list[np.ndarray]:
    """The derivatives of `_model` by each of the line's fields, in their order."""
    t = (x - line.centre) * line.inverse_sigma
    gaussian = np.exp(-t * t / 2)
    cos, sin = np.cos(line.k * x), np.sin(line.k * x)
    fringes = 1 + line.in_phase * cos + line.quadrature * sin
    envelope = line.height * gaussian
    return [
        np.ones_like(x),
        gaussian * fringes,
        envelope * fringes * t * line.inverse_sigma,
        -envelope * fringes * t * (x - line.centre),
        envelope * cos,
        envelope * sin,
        envelope * x * (line.quadrature * cos - line.in_phase * sin),
    ]
