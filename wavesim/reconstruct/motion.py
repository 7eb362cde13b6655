"""Whether a beam or its fringes moved between the frames of a stack, so that their mean is blurred.

A beam whose centre wanders with the variance s² has the variance σ² + s² in the mean. Fringes whose phases are φₙ keep
the share |mean of exp(iφₙ)| of their visibility. The levels at which a warning is given are margins found by trial.
"""

import math

import numpy as np

from wavesim.reconstruct.beam_area import BeamArea
from wavesim.reconstruct.ellipse import PIXEL_VARIANCE
from wavesim.reconstruct.stacks import pixel_coordinates

MOST_BLUR = 0.02
"""The share by which motion may change a diameter or a visibility without a warning."""
NOISE_MARGIN = 3
"""Fringes have moved only if their amplitudes scatter so many times as much as noise makes them."""
_MOST_FRAMES = 50  # bounds the time


def _some_frames(stack: np.ndarray) -> np.ndarray:
    if len(stack) <= _MOST_FRAMES:
        return stack
    return stack[np.random.default_rng(0).choice(len(stack), _MOST_FRAMES, replace=False)]


def beam_motion(stack: np.ndarray, area: BeamArea) -> list[str]:
    """A warning if the beam in an area of the mean frame is elsewhere in each of the frames [frame, row, column]."""
    if len(stack) < 2:
        return []
    bins, beam = area.bins, area.bins.from_frame(area.moments).widened(PIXEL_VARIANCE)
    rows, columns = np.nonzero(area.summed)
    # In units of the beam's own σ along each axis.
    places = np.linalg.solve(np.linalg.cholesky(beam.covariance), np.array([columns, rows]) - beam.centre[:, None])
    changes = np.array([bins.means(frame)[area.summed] for frame in _some_frames(stack)], float)
    changes -= changes.mean(axis=0)
    weighted = changes / area.light[area.summed].sum()
    # Alternate bins give two estimates of each shift. Their product keeps the motion, and loses the noise.
    even = (rows + columns) % 2 == 0
    first, second = 2 * weighted[:, even] @ places[:, even].T, 2 * weighted[:, ~even] @ places[:, ~even].T
    wander = np.linalg.eigvalsh(first.T @ second + second.T @ first).max() / (2 * len(changes))
    noise = np.mean((first - second) ** 2) / 2
    narrower = 1 - math.sqrt(max(1 - wander, 0))
    if narrower < MOST_BLUR or wander < NOISE_MARGIN * noise:
        return []
    return [
        f"the beam moves from frame to frame, and their mean was measured. In one frame it is about {narrower:.0%} "
        "narrower along its motion."
    ]


def fringe_motion(stack: np.ndarray, period: float, angle_deg: float) -> list[str]:
    """A warning if fringes of this period, in pixels, and direction shift between the frames [frame, y, x]."""
    if len(stack) < 2:
        return []
    angle = math.radians(angle_deg)
    k = math.tau / period * np.array([math.cos(angle), math.sin(angle)])
    frames = _some_frames(stack)
    amplitudes = _amplitudes(frames, k)
    noise = np.mean([np.var(_amplitudes(frames, scale * k)) for scale in (1.3, 1.45, 1.6)])
    kept = abs(amplitudes.mean()) / np.abs(amplitudes).mean()
    if kept > 1 - MOST_BLUR or np.var(amplitudes) < NOISE_MARGIN**2 * noise:
        return []
    return [
        f"the fringes, with a period of {period:.3g} px, move from frame to frame. Their mean was measured, which "
        f"keeps {kept:.0%} of their visibility. Measure one frame."
    ]


def _amplitudes(stack: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Each frame's Fourier component at k. A Hann window keeps the mean level out of it."""
    _, height, width = stack.shape
    along_x = np.hanning(width) * np.exp(-1j * k[0] * pixel_coordinates(width))
    along_y = np.hanning(height) * np.exp(-1j * k[1] * pixel_coordinates(height))
    return np.array([along_y @ frame @ along_x for frame in stack])
