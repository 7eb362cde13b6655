"""Masks given as functions t(x′, y′). The engine only calls them. The solver also asks where their edges are."""

import math
from dataclasses import dataclass

import numpy as np

from validation.reference.quadrature import Opening

GAUSSIAN_BAND = 2.5 / math.pi
"""The spectrum of exp(−r²/w²) is exp(−(πwf)²), which is 2e-3 at f = this/w."""


@dataclass(frozen=True, kw_only=True)
class Pattern:
    """t = 1 within `opening` and 0 outside, or 1 everywhere if there is none. Its subclasses multiply that."""

    opening: Opening | None = None

    def __call__(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        x, y = np.broadcast_arrays(x, y)
        return self.inside(x, y) if self.opening is None else self.inside(x, y) * self.opening.holds(x, y)

    def inside(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """t, away from the edges."""
        return np.ones(x.shape)

    def carrier(self) -> np.ndarray:
        """The middle of the spectrum of `inside`, along (x′, y′), in cycles/m."""
        return np.zeros(2)

    def band(self) -> np.ndarray:
        """How far that spectrum reaches to each side of the carrier."""
        return np.zeros(2)


@dataclass(frozen=True)
class Ramp(Pattern):
    """t = exp(2πi·frequency·x′): a perfect blaze, with one order. `frequency` is in cycles/m."""

    frequency: float

    def inside(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.exp(1j * math.tau * self.frequency * x)

    def carrier(self) -> np.ndarray:
        return np.array([self.frequency, 0])


@dataclass(frozen=True)
class CosineGrating(Pattern):
    """t = ½ + ½ cos(2π·frequency·x′), which has three orders. `frequency` is in cycles/m."""

    frequency: float

    def inside(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return (1 + np.cos(math.tau * self.frequency * x)) / 2

    def band(self) -> np.ndarray:
        return np.array([abs(self.frequency), 0])


@dataclass(frozen=True)
class Ripples(Pattern):
    """t = exp(i Σ depth·sin(2π f·r + phase)). `waves` has a row (depth, f_x, f_y, phase), in rad and cycles/m."""

    waves: np.ndarray

    def inside(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        phase = sum(depth * np.sin(math.tau * (fx * x + fy * y) + start) for depth, fx, fy, start in self.waves)
        return np.exp(1j * phase)

    def band(self) -> np.ndarray:
        frequencies = np.abs(self.waves[:, 1:3])
        return self.waves[:, 0] @ frequencies + 2 * frequencies.max(axis=0)  # the steepest slope, and two orders more


@dataclass(frozen=True)
class Vortex(Pattern):
    """t = exp(i·charge·φ)."""

    charge: int

    def inside(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.exp(1j * self.charge * np.arctan2(y, x))


@dataclass(frozen=True)
class SoftAperture(Pattern):
    """t = exp(−r²/radius²), with `radius` in m."""

    radius: float

    def inside(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.exp(-(x * x + y * y) / self.radius**2)

    def band(self) -> np.ndarray:
        return np.full(2, GAUSSIAN_BAND / self.radius)
