"""The strongest fringes in a frame, of which nothing is known beforehand.

    I = background + level(r) · (1 + visibility · cos(k·r − phase))

Straight fringes under a Gaussian are fitted. Any others are demodulated: the frame is multiplied by exp(−ik·r) and
low-pass filtered, which leaves level · visibility · exp(−i·phase)/2 (Takeda, Ina and Kobayashi, J. Opt. Soc. Am. 72,
156, 1982). The constants are margins found by trial, unless a reason is given.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from wavesim.errors import ReconstructionError
from wavesim.reconstruct.carrier import find_carrier
from wavesim.reconstruct.fringes import Fringes, fit_fringes
from wavesim.reconstruct.stacks import pixel_coordinates

LEAST_FRINGES = 2.5
"""Across the frame. Fewer cannot be told from the shape of the light."""
PASS_BAND = 0.45
"""Of |k|. The mean level lies |k| from the fringes in the spectrum, so the filter must end short of half of that."""
STRAIGHT_SHARE = 0.7
"""Fringes are straight if their amplitudes, summed with their phases, keep this share of their sum without."""
BENT_SHARE = 0.5
"""They are so bent that one phase means little if they keep less than this."""
STRAIGHT_CONTRAST = 10
"""Straight fringes are so many times as strong as what is found in another direction."""
BENT_CONTRAST = 3
"""The same for bent fringes, whose amplitudes are summed without their phases."""
MOST_UNEXPLAINED = 0.02
"""Of the frame's variance. A fit that leaves more gives way to demodulation."""
SIGMAS_IN_VIEW = 2.5
"""The fit can tell the background from the beam only if so many σ of the beam are in view along one axis."""
LEAST_PHASE_ACROSS = 2
"""In radians for each σ of the beam. A slower wave is part of the beam's shape."""
BARE_VISIBILITY = 0.25
"""Of the mean visibility: light with less shows no fringes."""
MOST_BARE = 0.15
"""The share of the light that may show no fringes without a warning."""


class FringeReport(NamedTuple):
    """The fringes in a frame, which go as cos(k·r − phase) with r from the frame's centre.

    Attributes:
        period_px: In pixels. Like all but `warnings`, it is None if there are no fringes.
        angle_deg: Of k, from +x toward +y, which is up.
        visibility: (Imax − Imin)/(Imax + Imin), above the background.
        phase_rad: At the frame's centre.
        warnings: Reasons to doubt the result.
        method: Either "fit" or "demodulation".
        background: The counts that were taken as no light: fitted, or zero for demodulation.
        period_m: In metres. None if no pixel pitch was given.
        sensor_angle_deg: The angle of k on the sensor, which differs from `angle_deg` if pixels are not square.
            None if no pixel pitch was given.
    """

    period_px: float | None
    angle_deg: float | None
    visibility: float | None
    phase_rad: float | None
    warnings: tuple[str, ...]
    method: str | None = None
    background: float | None = None
    period_m: float | None = None
    sensor_angle_deg: float | None = None


class _Demodulated(NamedTuple):
    """Over the frame, which is tapered toward its borders."""

    taper: np.ndarray
    level: np.ndarray
    wave: np.ndarray
    """The fringes' complex amplitude."""
    elsewhere: np.ndarray
    """The same for a wave vector at which there should be nothing."""

    @property
    def weight(self) -> np.ndarray:
        """Bright parts count for more."""
        return np.maximum(self.level - self.level.min(), 0)


def strongest_fringes(frame: np.ndarray) -> FringeReport | None:
    """Those of a frame [y, x], or None if it has none that run one way."""
    try:
        k = np.array(find_carrier(frame))
    except ReconstructionError:
        return None
    if not _resolved(k, frame.shape):
        return None
    demodulated = _demodulate(frame, k)
    if not _stand_out(demodulated):
        return None
    fit = _good_fit(frame)
    if fit is None:
        return _report_of_demodulation(frame, k, demodulated)
    return _report_of_fit(fit)


def _resolved(k: np.ndarray, shape: tuple[int, ...]) -> bool:
    return math.hypot(k[0] * shape[1], k[1] * shape[0]) > math.tau * LEAST_FRINGES


def _mixed(frame: np.ndarray, k: np.ndarray) -> np.ndarray:
    """frame · exp(−ik·r)."""
    x, y = pixel_coordinates(frame.shape[1]), pixel_coordinates(frame.shape[0])[:, None]
    return frame * np.exp(-1j * k[0] * x) * np.exp(-1j * k[1] * y)


def _demodulate(frame: np.ndarray, k: np.ndarray) -> _Demodulated:
    windows = [np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 0.5 for size in frame.shape]
    taper = np.outer(*windows)
    ky, kx = (math.tau * np.fft.fftfreq(size) for size in frame.shape)
    passed = np.exp(-((np.hypot(kx, ky[:, None]) / (PASS_BAND * math.hypot(*k))) ** 6)).astype(np.float32)

    def amplitude(wave_vector: np.ndarray) -> np.ndarray:
        mixed = _mixed(frame * taper, wave_vector).astype(np.complex64)
        return scipy.fft.ifft2(scipy.fft.fft2(mixed) * passed)

    turned = np.array([-k[1], k[0]])
    # A strip has no other direction. There, look between the fringes and their second harmonic.
    elsewhere = turned if _resolved(turned / 2, frame.shape) else 1.6 * k
    return _Demodulated(taper, amplitude(np.zeros(2)).real, 2 * amplitude(k), 2 * amplitude(elsewhere))


def _stand_out(found: _Demodulated) -> bool:
    """Noise and speckle give as much in any other direction; fringes do not."""
    weight = found.weight
    strength, coherent = np.sum(weight * np.abs(found.wave)), abs(np.sum(weight * found.wave))
    if coherent > max(STRAIGHT_CONTRAST * abs(np.sum(weight * found.elsewhere)), STRAIGHT_SHARE * strength):
        return True
    return bool(strength > BENT_CONTRAST * np.sum(weight * np.abs(found.elsewhere)))


def _good_fit(frame: np.ndarray) -> Fringes | None:
    """Straight fringes under a Gaussian, if that is what the frame shows."""
    try:
        fit = fit_fringes(frame)
    except ReconstructionError:
        return None
    in_view = np.abs(fit.centre) + SIGMAS_IN_VIEW * np.array(fit.sigma) < np.array(frame.shape[::-1]) / 2
    return fit if in_view.any() and fit.unexplained(frame) < MOST_UNEXPLAINED else None


def _report_of_fit(fit: Fringes) -> FringeReport | None:
    carrier = fit.carrier
    assert carrier is not None
    if math.hypot(carrier.kx * fit.sigma[0], carrier.ky * fit.sigma[1]) < LEAST_PHASE_ACROSS:
        return None
    phase = math.remainder(fit.phase + carrier.kx * carrier.x + carrier.ky * carrier.y, math.tau)
    return FringeReport(carrier.period, math.degrees(carrier.angle), fit.visibility, phase, (), "fit", fit.background)


def _report_of_demodulation(frame: np.ndarray, k: np.ndarray, found: _Demodulated) -> FringeReport | None:
    # What is left of k shows as the mean step in phase from pixel to pixel.
    inner = found.wave * found.taper**2  # the filter bends the phase near the borders
    k = k + np.angle([np.vdot(inner[:, :-1], inner[:, 1:]), np.vdot(inner[:-1], inner[1:])])
    if not _resolved(k, frame.shape):
        return None
    amplitude, light = np.abs(found.wave), found.weight * np.abs(found.level)
    visibility = float(np.sum(found.weight * amplitude) / light.sum())
    summed = 2 * complex(_mixed(found.taper * (frame * found.taper - found.level), k).sum())

    notes = []
    if abs(summed) < BENT_SHARE * np.sum(found.taper * amplitude):
        notes.append("the fringes are bent, so the period is a mean and the phase means little.")
    bare = light[amplitude < BARE_VISIBILITY * visibility * np.abs(found.level)].sum() / light.sum()
    if bare > MOST_BARE:
        notes.append(f"{bare:.0%} of the light shows no fringes, which lowers the visibility. Choose a region.")
    period, angle = math.tau / math.hypot(*k), math.degrees(math.atan2(k[1], k[0]))
    return FringeReport(period, angle, visibility, -cmath.phase(summed), tuple(notes), "demodulation", 0.0)
