"""Straight fringes under a Gaussian envelope, fitted to a whole frame at once.

    I = B + exp(−(x − x₀)²/2σx² − (y − y₀)²/2σy²) · (A + Re[Z* exp(i k·r)])

This is the interference of two beams that cross (Hecht, Optics, chapter 9), on a flat background. x and y are in pixels
from the frame's centre. The visibility is |Z|/A and the phase arg Z, so the fringes go as cos(k·r − phase).

`carrier` makes the first guess, `fringe_model` holds the model's derivatives, and `fringe_fit` takes the steps.
"""

import cmath
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from wavesim.errors import ReconstructionError
from wavesim.reconstruct.carrier import Carrier, find_carrier, first_envelope
from wavesim.reconstruct.fringe_fit import ScaledFrame, covariance_of_totals, fit_pattern
from wavesim.reconstruct.fringe_model import Pattern
from wavesim.reconstruct.stacks import as_stack, pixel_coordinates, saturation_warnings

SIGNIFICANT_SIGMAS = 8
"""Noise alone reaches about 5 standard errors in the tallest of a million frequencies. The rest is a margin."""
LEAST_VISIBILITY = 2e-3
"""Fainter fringes may be the misfit of the envelope, even where there is no noise. This is a margin."""
UNSETTLED = 1e-2
"""A fit that runs out of steps while they are this long, in σ, gets a warning."""
JUDGED_ROWS = 128
"""`Fringes.unexplained` is defined on evenly spaced rows, at least this many."""


@dataclass(frozen=True)
class Fringes:
    """An interferogram's mean level and complex fringe amplitude, as `fit_fringes`, `fit_slices` and `fit_scan` give.

    Args:
        level: The light under the whole envelope, in the frame's unit summed over pixels. For a scan, the mean signal.
        amplitude: level × visibility × exp(i·phase), in the same unit.
        covariance: 3 × 3, of (level, Re amplitude, Im amplitude).
        carrier: The fringes' wave vector, and where their phase is quoted. Default: none, as for a scan.
        background: In one pixel, in the frame's unit. Default: 0.
        centre: The envelope's (x, y), in pixels from the frame's centre. Default: (0, 0).
        sigma: The envelope's standard deviations (x, y), in pixels: half of its 1/e² radii. Default: infinite.
        warnings: Reasons to doubt the fit. Default: none.
    """

    level: float
    amplitude: complex
    covariance: np.ndarray = field(repr=False)
    carrier: Carrier | None = None
    background: float = 0.0
    centre: tuple[float, float] = (0.0, 0.0)
    sigma: tuple[float, float] = (math.inf, math.inf)
    warnings: tuple[str, ...] = ()

    @property
    def visibility(self) -> float:
        """(I_max − I_min)/(I_max + I_min), without the background."""
        return abs(self.amplitude) / self.level

    @property
    def phase(self) -> float:
        """In radians, from −π to π. The fringes go as cos(k·r − phase)."""
        return cmath.phase(self.amplitude)

    @property
    def significant(self) -> bool:
        """Whether there are fringes beyond what noise could make."""
        error = math.sqrt(np.trace(self.covariance[1:, 1:]) / 2)
        return abs(self.amplitude) > max(SIGNIFICANT_SIGMAS * error, LEAST_VISIBILITY * self.level)

    def model(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The fitted frame, in its own unit.

        Args:
            x: In pixels from the frame's centre.
            y: Likewise. It is broadcast against `x`.
        """
        carrier = self.carrier
        assert carrier is not None
        tx = (x - self.centre[0]) / self.sigma[0]
        ty = (y - self.centre[1]) / self.sigma[1]
        envelope = np.exp(-(tx**2 + ty**2) / 2)
        phase = carrier.kx * (x - carrier.x) + carrier.ky * (y - carrier.y)
        wave = (self.amplitude.conjugate() * np.exp(1j * phase)).real
        return self.background + envelope * (self.level + wave) / (math.tau * self.sigma[0] * self.sigma[1])

    def unexplained(self, frame: np.ndarray) -> float:
        """The share of a frame's variance that the fit leaves.

        Args:
            frame: [y, x], in the size and the unit of that which was fitted.
        """
        height, width = frame.shape
        rows = slice(None, None, max(height // JUDGED_ROWS, 1))
        fitted = self.model(pixel_coordinates(width), pixel_coordinates(height)[rows, None])
        return float(np.var(frame[rows] - fitted) / np.var(frame[rows]))


def fit_fringes(frames: Any, carrier: Carrier | None = None, envelope: Any = None) -> Fringes:
    """The fast estimator: straight fringes under a Gaussian, on a flat background, fitted to the mean of the frames.

    Args:
        frames: [y, x] or [frame, y, x], in any unit that is linear in the light, such as counts.
        carrier: That of an earlier fit. The fringes' spacing and direction are then taken as known, which holds up at
            any visibility. Default: they are found from the frames.
        envelope: (centre, sigma) of an earlier fit, in pixels. The beam's shape is then taken as known too, which
            holds up even in the dark. It needs `carrier`. Default: it is fitted.
    """
    stack = as_stack(frames)
    frame = stack[0] if len(stack) == 1 else stack.mean(axis=0, dtype=np.float32)
    darkest, brightest = float(frame.min()), float(frame.max())
    if darkest == brightest:
        if envelope is None:
            raise ReconstructionError("the frame is blank: every pixel has the same value.")
        centre, sigma = envelope
        return Fringes(0.0, 0j, np.zeros((3, 3)), carrier, background=darkest, centre=centre, sigma=sigma)

    scaled = ScaledFrame.between(frame, darkest, brightest)
    guess = _first_guess(frame, carrier, envelope)
    pattern, last_step = fit_pattern(scaled, guess, free_envelope=envelope is None, free_carrier=carrier is None)
    background, level, real, imaginary = last_step.linear.tolist()
    if envelope is None and not level > 0:
        raise ReconstructionError("the frame shows no beam: no bright spot stands above the background.")

    warnings = saturation_warnings(stack)
    if last_step.length > UNSETTLED:
        warnings += ("the fit of the envelope did not settle: the beam is far from Gaussian, or overfills the frame.",)
    area = math.tau * float(pattern.sigma.prod()) * scaled.scale  # from a scaled peak height to a total
    return Fringes(
        level=area * level,
        amplitude=area * complex(real, imaginary),
        covariance=covariance_of_totals(scaled, last_step, area),
        carrier=Carrier(*pattern.k.tolist(), *pattern.origin.tolist()),
        background=scaled.floor + scaled.scale * background,
        centre=tuple(pattern.centre.tolist()),
        sigma=tuple(pattern.sigma.tolist()),
        warnings=warnings,
    )


def _first_guess(frame: np.ndarray, carrier: Carrier | None, envelope: Any) -> Pattern:
    if carrier is None and envelope is not None:
        raise ReconstructionError("a known envelope needs a known carrier too. Pass both from one earlier fit.")
    centre, sigma = first_envelope(frame) if envelope is None else np.array(envelope, float)
    if carrier is None:
        return Pattern(centre, sigma, k=np.array(find_carrier(frame)), origin=centre)
    carrier = Carrier(*carrier)  # it may be any four numbers
    return Pattern(centre, sigma, k=np.array([carrier.kx, carrier.ky]), origin=np.array([carrier.x, carrier.y]))


def fit_scan(phases: Any, signals: Any) -> Fringes:
    """level + Re[amplitude* exp(i·phase)], fitted by least squares to signals that were taken at known phases.

    Args:
        phases: In radians: four or more, of which at least three differ.
        signals: One for each phase, with the dark level taken off, in any unit that is linear in the light.
    """
    phases, signals = np.asarray(phases, float), np.asarray(signals, float)
    if phases.ndim != 1 or phases.shape != signals.shape or not np.isfinite([phases, signals]).all():
        raise ReconstructionError(
            f"a scan needs one finite signal for each phase, not {signals.shape} for {phases.shape}."
        )
    design = np.column_stack([np.ones_like(phases), np.cos(phases), np.sin(phases)])
    if len(phases) < 4 or np.linalg.matrix_rank(design, tol=1e-6) < 3:
        raise ReconstructionError("a scan needs at least four signals, at three or more different phases.")
    solver = np.linalg.pinv(design)
    level, real, imaginary = solver @ signals
    if not level > 0:
        raise ReconstructionError("the scan shows no light above the dark level.")
    variance = np.sum((signals - design @ solver @ signals) ** 2) / (len(phases) - 3)
    return Fringes(float(level), complex(real, imaginary), variance * solver @ solver.T)
