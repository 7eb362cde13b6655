"""What is in a frame, with no model of the bench: its fringes, or its beam."""

import cmath
import contextlib
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.fft

from wavesim.errors import ReconstructionError
from wavesim.reconstruct.fringes import as_stack, find_carrier, fit_fringes, pixel_coordinates, saturation_warnings

_LEAST_FRINGES = 2.5  # across the frame; fewer cannot be told from the shape of the light
_LEAST_VISIBILITY = 0.03  # windows and filters leave ripples about this strong on any laser beam


class FringeReport(NamedTuple):
    """All None if there are no fringes. They go as cos(k·r − phase), with r from the frame's centre."""

    period_px: float | None
    angle_deg: float | None
    """Of k, from +x toward +y, which is up."""
    visibility: float | None
    phase_rad: float | None
    warnings: tuple[str, ...]
    method: str | None = None
    """Either "fit" or "demodulation"."""


def analyze_fringes(frames: Any) -> FringeReport:
    """Straight fringes under a Gaussian are fitted, background and all. Any others are demodulated.

    Demodulation copes with uneven light and bent fringes, but takes zero counts as dark.
    """
    stack = as_stack(frames)
    notes, found = saturation_warnings(stack), _strongest_fringes(stack.mean(axis=0, dtype=np.float32))
    if found is None:
        return FringeReport(
            None, None, None, None, (*notes, "no fringes were found that run one way, with three or more in view.")
        )
    if (visibility := found.visibility or 0.0) < _LEAST_VISIBILITY:
        ripple = f"only a ripple of {visibility:.1%} with a period of {found.period_px:.3g} px"
        return FringeReport(None, None, None, None, (*notes, f"no fringes were found, {ripple}."))
    if visibility > 1.02:
        notes += (f"a visibility of {visibility:.2f} is not physical. Too much dark level was taken off.",)
    return found._replace(warnings=notes + found.warnings)


def _strongest_fringes(frame: np.ndarray) -> FringeReport | None:
    try:
        k = np.array(find_carrier(frame))
    except ReconstructionError:
        return None

    def resolved(kx: float, ky: float) -> bool:
        return math.hypot(kx * frame.shape[1], ky * frame.shape[0]) > math.tau * _LEAST_FRINGES

    if not resolved(*k):
        return None
    x, y = pixel_coordinates(frame.shape[1]), pixel_coordinates(frame.shape[0])[:, None]
    taper = np.outer(*(np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 0.5 for size in frame.shape))
    fy, fx = (math.tau * np.fft.fftfreq(size) for size in frame.shape)
    passed = np.exp(-((np.hypot(fx, fy[:, None]) / (0.45 * math.hypot(*k))) ** 6)).astype(np.float32)

    def demodulated(kx: float, ky: float) -> np.ndarray:
        mixed = (frame * taper * np.exp(-1j * kx * x) * np.exp(-1j * ky * y)).astype(np.complex64)
        return scipy.fft.ifft2(scipy.fft.fft2(mixed) * passed)

    elsewhere = (-k[1], k[0]) if resolved(-k[1] / 2, k[0] / 2) else 1.6 * k  # a strip has no other direction
    level, wave, turned = demodulated(0, 0).real, 2 * demodulated(*k), 2 * demodulated(*elsewhere)
    weight = np.maximum(level - level.min(), 0)
    strength, coherent = np.sum(weight * np.abs(wave)), abs(np.sum(weight * wave))
    # Noise and speckle give as much in any other direction; fringes do not.
    straight = coherent > max(10 * abs(np.sum(weight * turned)), 0.7 * strength)
    if not (straight or strength > 3 * np.sum(weight * np.abs(turned))):
        return None
    with contextlib.suppress(ReconstructionError):
        fit = fit_fringes(frame)
        assert fit.carrier is not None
        inside = np.any(np.abs(fit.centre) + 2.5 * np.array(fit.sigma) < np.array(frame.shape[::-1]) / 2)
        if inside and fit.unexplained(frame) < 0.02:
            kx, ky, x0, y0 = fit.carrier
            if math.hypot(kx * fit.sigma[0], ky * fit.sigma[1]) < 2:
                return None
            phase = math.remainder(fit.phase + kx * x0 + ky * y0, math.tau)
            return FringeReport(fit.carrier.period, math.degrees(fit.carrier.angle), fit.visibility, phase, (), "fit")

    visibility, notes = float(strength / np.sum(weight * np.abs(level))), []
    inner = wave * taper**2  # the filter bends the phase near the borders
    k = k + np.angle([np.vdot(inner[:, :-1], inner[:, 1:]), np.vdot(inner[:-1], inner[1:])])
    mean = complex(np.sum(taper * (frame * taper - level) * np.exp(-1j * k[0] * x) * np.exp(-1j * k[1] * y)))
    if abs(mean) < 0.25 * np.sum(taper * np.abs(wave)):
        notes.append("the fringes are bent, so the period is a mean and the phase means little.")
    light = weight * np.abs(level)
    if (bare := light[np.abs(wave) < 0.25 * visibility * np.abs(level)].sum() / light.sum()) > 0.15:
        notes.append(f"{bare:.0%} of the light shows no fringes, which lowers the visibility. Choose a region.")
    if not resolved(*k):
        return None
    angle = math.degrees(math.atan2(k[1], k[0]))
    return FringeReport(math.tau / math.hypot(*k), angle, visibility, -cmath.phase(mean), tuple(notes), "demodulation")


class BeamReport(NamedTuple):
    """In pixels. The centre is (column, row) of the array, counted from 0."""

    centre_px: tuple[float, float]
    diameters_px: tuple[float, float]
    """D4σ along the major and the minor axis: for a Gaussian, twice the waist."""
    angle_deg: float
    """Of the major axis, from rising columns toward rising rows."""
    background: float
    warnings: tuple[str, ...]


def analyze_beam(frames: Any) -> BeamReport:
    """Second moments after ISO 11146: within three diameters, less the mean of what lies outside them."""
    stack = as_stack(frames)
    frame = stack.mean(axis=0, dtype=float)
    height, width = frame.shape
    rows, columns = max(height // 25, 2), max(width // 25, 2)
    corners = np.concatenate(
        [
            frame[y, x].ravel()
            for y in (slice(rows), slice(-rows, None))
            for x in (slice(columns), slice(-columns, None))
        ]
    )
    background, noise = float(corners.mean()), float(corners.std())
    if not frame.max() - background > 7 * noise:
        raise ReconstructionError("no beam stands above the background.")
    y, x = np.ogrid[:height, :width]
    light = np.where(frame - background > max(4 * noise, 0.02 * (frame.max() - background)), frame - background, 0)
    for _ in range(12):
        along_x, along_y, total = light.sum(axis=0), light.sum(axis=1), light.sum()
        centre = np.array([along_x @ x[0], along_y @ y[:, 0]]) / total
        dx, dy = x - centre[0], y - centre[1]
        cross = float(dy[:, 0] @ light @ dx[0])
        variances, axes = np.linalg.eigh(
            np.array([[along_x @ dx[0] ** 2, cross], [cross, along_y @ dy[:, 0] ** 2]]) / total
        )
        if not (total > 0 and variances[0] > 0):
            raise ReconstructionError(
                "the beam is too faint or too small for its width to be found. Crop to it with a region."
            )
        inside = np.all(
            [np.abs(axes[0, i] * dx + axes[1, i] * dy) < 6 * math.sqrt(variances[i]) for i in range(2)], axis=0
        )
        if np.count_nonzero(~inside) > 0.02 * frame.size:
            background = float(frame[~inside].mean())
        light = (frame - background) * inside
    diameters, notes = 4 * np.sqrt(variances[::-1]), saturation_warnings(stack)
    if np.min([*centre, width - centre[0], height - centre[1]]) < 0.75 * diameters[1]:
        notes += ("the beam runs off the frame, so its size and the background are uncertain.",)
    angle = math.degrees(math.remainder(math.atan2(axes[1, 1], axes[0, 1]), math.pi))
    return BeamReport(
        (float(centre[0]), float(centre[1])), (float(diameters[0]), float(diameters[1])), angle, background, notes
    )
