"""The band and the edges of a pattern, from samples of it.

    P(F) = the share of the transmitted power at spatial frequencies beyond ±F, along one axis

is found from the differences between samples, whose spectrum is that of t times 2 sin(πf·pitch). A pattern that does
not change then has no spectrum at all, however the samples end. Edges of the density e give P = e/(2π²F) (see
`Aperture.edge_density`). Kinks and singular points give tails that fall faster, so the same form bounds those too.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from wavesim.optics.drawing import SMALLEST_JUMP, find_jumps

FREQUENCIES = np.geomspace(1e-2, 1e9, 1280)
"""In cycles/m, and 2 % apart: the values of F."""
TAPER = 0.04
"""The share of a row at each end over which it fades, so that its ends do not look like edges."""
JUMP_MARGIN = 2
"""A grating's orders make P a staircase about e/(2π²F). Up to this many times that, it is put down to the jumps."""
NARROW_GAPS, NARROW_ROWS, FEWEST_ROWS = 0.1, 0.25, 3
"""The narrowest feature is this quantile of a row's gaps between jumps, and that quantile over the rows, if so many
rows have gaps. The very least gap would only tell how near some row came to a corner."""


class Tail(NamedTuple):
    """What rows of samples along one axis show. The sums are over their area, so they can be set side by side."""

    power: float
    """∫|t·amplitude|² d²r."""
    beyond: np.ndarray
    """The part of that beyond each of FREQUENCIES."""

    @classmethod
    def of(cls, rows: np.ndarray, amplitude: np.ndarray, pitch: float, spacing: float) -> "Tail":
        """From t as [layer, row, point], under light of this amplitude. The rows are `spacing` apart."""
        size = rows.shape[-1]
        from_end = np.minimum(np.arange(size), np.arange(size)[::-1]) / (TAPER * size)
        amplitude = amplitude * (np.sin(np.pi / 2 * np.minimum(from_end, 1)) ** 2).astype(np.float32)
        power = float(np.sum(np.abs(rows * amplitude) ** 2, dtype=float))
        steps = np.diff(rows) * amplitude[..., 1:]
        if not steps.any():
            return cls(power * pitch * spacing, np.zeros(FREQUENCIES.size))

        density = np.sum(np.abs(scipy.fft.fft(steps, size)) ** 2, axis=(0, 1), dtype=float) / size
        cycles = np.arange(1, size // 2)
        both_signs = (density[cycles] + density[-cycles]) / (2 * np.sin(np.pi * cycles / size)) ** 2
        beyond = np.cumsum(both_signs[::-1])[::-1]
        at_frequencies = np.interp(FREQUENCIES, cycles / (size * pitch), beyond, right=0)
        return cls(power * pitch * spacing, np.minimum(at_frequencies, power) * pitch * spacing)

    def from_on(self, lowest: float) -> np.ndarray:
        """`beyond`, without the light below a spatial frequency."""
        return np.minimum(self.beyond, np.interp(lowest, FREQUENCIES, self.beyond))

    @property
    def share(self) -> np.ndarray:
        """P at FREQUENCIES."""
        return self.beyond / (self.power or math.inf)


class Jumps(NamedTuple):
    """The lit jumps along rows that are sampled finely enough to tell them from steep slopes."""

    density: float
    """Their edge density, in 1/m."""
    narrowest: float
    """The width of the narrow features between them, in m. It is infinite if there are too few to tell."""

    @classmethod
    def of(cls, rows: np.ndarray, amplitude: np.ndarray, pitch: float) -> "Jumps":
        """From t as [layer, row, point], under light of this amplitude."""
        is_lit = amplitude[..., 1:] > SMALLEST_JUMP * amplitude.max()
        jumps = find_jumps(rows).any(axis=0) & is_lit
        power = float(np.sum(np.abs(rows * amplitude) ** 2, dtype=float))
        if not (jumps.any() and power):
            return cls(0.0, math.inf)
        heights = (rows[..., 1:][:, jumps] - rows[..., :-1][:, jumps]) * amplitude[..., 1:][jumps]
        gaps = [np.diff(np.flatnonzero(row)) for row in jumps]
        narrow = [np.quantile(row, NARROW_GAPS) for row in gaps if row.size]
        return cls(
            density=float(np.sum(np.abs(heights) ** 2)) / power / pitch,
            narrowest=pitch * float(np.quantile(narrow, NARROW_ROWS)) if len(narrow) >= FEWEST_ROWS else math.inf,
        )


def band_holding(share: np.ndarray, left_out: float, jump_density: float = 0.0) -> float:
    """The F beyond which P stays below `left_out`, apart from the light that jumps of this density scatter."""
    from_jumps = JUMP_MARGIN * jump_density / (2 * math.pi**2 * FREQUENCIES)
    above = np.flatnonzero(share > left_out + from_jumps)
    return float(FREQUENCIES[min(above[-1] + 1, FREQUENCIES.size - 1)]) if above.size else 0.0


def equivalent_edges(share: np.ndarray, bandwidth: float) -> float:
    """The least edge density whose tail lies above P at every frequency beyond a bandwidth."""
    return float(np.max(2 * math.pi**2 * FREQUENCIES * share, where=bandwidth <= FREQUENCIES, initial=0))
