"""The slice estimator of Sahoo, Chakraborti, Pati and Sinha, Phys. Rev. Lett. 125, 123601 (2020).

B + A exp(−c(x − m)²)(1 + v cos(kx − ϕ)) is fitted to each of 100 slices about the beam's centre, in each frame.
Slices are weighted by the vertical envelope, those with an adjusted R² below 0.99 are left out, and phases are
averaged on the circle.
"""

import dataclasses
import math
from typing import Any

import numpy as np

from wavesim.errors import ReconstructionError
from wavesim.reconstruct.fringes import Carrier, Fringes, as_stack, fit_fringes, pixel_coordinates


def fit_slices(frames: Any, carrier: Carrier | None = None, slices: int = 100, least_r2: float = 0.99) -> Fringes:
    """The paper's estimator. Its errors are the paper's too: the scatter of slices or of frames, if larger."""
    stack = as_stack(frames)
    whole = fit_fringes(stack, carrier)  # finds the fringes' direction and the vertical envelope
    assert whole.carrier is not None
    means, scatters = [], []
    for frame in stack:
        rows, weights = _fit_frame(frame, whole, slices, least_r2)
        if not len(rows):
            raise ReconstructionError(
                f"no slice fits the model with an adjusted R² of {least_r2}. The frames are too noisy or the beam is "
                "not Gaussian: raise the exposure, or use the fast estimator."
            )
        level, visibility, phase = rows.T
        direction = np.average(np.exp(1j * phase), weights=weights)
        mean = np.average(level, weights=weights)
        amplitude = mean * np.average(visibility, weights=weights) * np.exp(1j * np.angle(direction))
        means.append([mean, amplitude.real, amplitude.imag])
        spread = (
            np.column_stack([level, level * visibility * np.cos(phase), level * visibility * np.sin(phase)]) - means[-1]
        )
        scatters.append(spread.T * weights @ spread / weights.sum())
    covariance = np.mean(scatters, axis=0)
    if len(means) > 1:
        covariance = max(covariance, np.cov(np.transpose(means)), key=lambda matrix: float(np.trace(matrix)))
    level, real, imaginary = np.mean(means, axis=0)
    return dataclasses.replace(whole, level=float(level), amplitude=complex(real, imaginary), covariance=covariance)


def _fit_frame(frame: np.ndarray, whole: Fringes, count: int, least_r2: float) -> tuple[np.ndarray, np.ndarray]:
    """(level, visibility, phase) and a weight for each slice that fits."""
    assert whole.carrier is not None
    k, origin, centre = np.array(whole.carrier[:2]), np.array(whole.carrier[2:]), np.array(whole.centre)
    # Slices run along whichever pixel axis is nearer to across the fringes, so no pixel is interpolated.
    along = int(abs(k[1]) > abs(k[0]))
    across = 1 - along
    lines = frame.T if along else frame
    t, heights = pixel_coordinates(lines.shape[1]) - origin[along], pixel_coordinates(len(lines))
    chosen = np.sort(np.argsort(np.abs(heights - centre[across]))[:count])
    chosen = chosen[np.abs(heights[chosen] - centre[across]) <= max(1.18 * whole.sigma[across], 1)]
    peak = whole.level / (math.tau * whole.sigma[0] * whole.sigma[1])
    rows, weights = [], []
    for index in chosen:
        weight = math.exp(-(((heights[index] - centre[across]) / whole.sigma[across]) ** 2) / 2)
        lean = k[across] * (heights[index] - origin[across])
        fringe = whole.amplitude / whole.level * np.exp(-1j * lean)
        start = [
            0,
            1,
            centre[along] - origin[along],
            1 / whole.sigma[along],
            fringe.real,
            fringe.imag,
            k[along],
        ]
        line = (lines[index].astype(float) - whole.background) / (peak * weight)
        (_, height, _, width, real, imaginary, _), r2 = _fit_line(t, line, np.array(start))
        if r2 >= least_r2:
            level = height * whole.level / (abs(width) * whole.sigma[along])
            rows.append([level, math.hypot(real, imaginary), math.atan2(imaginary, real) + lean])
            weights.append(weight)
    return np.array(rows), np.array(weights)


def _fit_line(t: np.ndarray, line: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, float]:
    """The parameters (B, A, m, √2c, v cos ϕ, v sin ϕ, k) and the adjusted R²."""
    import scipy.optimize

    tether = 0.01 / start[3]  # holds k near its start where there are no fringes to fix it

    def pieces(p: np.ndarray) -> tuple[np.ndarray, ...]:
        u, cos, sin = (t - p[2]) * p[3], np.cos(p[6] * t), np.sin(p[6] * t)
        return u, np.exp(-u * u / 2), cos, sin, 1 + p[4] * cos + p[5] * sin

    def residual(p: np.ndarray) -> np.ndarray:
        _, spot, _, _, wave = pieces(p)
        return np.append(p[0] + p[1] * spot * wave - line, tether * (p[6] - start[6]))

    def jacobian(p: np.ndarray) -> np.ndarray:
        u, spot, cos, sin, wave = pieces(p)
        out, lit = np.zeros((7, t.size + 1)), p[1] * spot
        out[0, :-1], out[6, -1] = 1, tether
        out[1:, :-1] = (
            spot * wave,
            lit * wave * u * p[3],
            -lit * wave * u * (t - p[2]),
            lit * cos,
            lit * sin,
            lit * t * (p[5] * cos - p[4] * sin),
        )
        return out

    best, _, info, _, _ = scipy.optimize.leastsq(
        residual, start, Dfun=jacobian, col_deriv=True, full_output=True, ftol=1e-6, maxfev=50
    )
    unexplained = np.sum(info["fvec"] ** 2) / (t.size - len(start))
    return best, 1 - unexplained / (np.var(line, ddof=1) or 1e-300)
