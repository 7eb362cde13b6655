"""The irradiance of interfering waves, averaged over each pixel.

    I = Σ_a W_aa |E_a|² + 2 Re Σ_(a<b) W_ab E_a E_b*

This is the law of interference for partially coherent light (Born and Wolf, Principles of Optics, chapter 10).
`pairs.py` gives any one term. `separable.py` and `common_grid.py` are short cuts, and this module chooses among them.
"""

import functools
import itertools
import math

import numpy as np

from wavesim.detect.common_grid import CommonGrid
from wavesim.detect.light import coherent_modes, signed_modes
from wavesim.detect.pairs import Pair
from wavesim.detect.separable import SeparablePair, SeparableSum, separable
from wavesim.detect.waves import Waves
from wavesim.devices.backend import Array
from wavesim.optics.grid import Grid
from wavesim.runtime.settings import Settings
from wavesim.shortcuts import Shortcut

COMMON_GRID = Shortcut("common_grid", "waves are always taken in pairs")

MANY_WAVES = 12
"""Past this, even to list the pairs takes longer than a common grid would, so their cost is taken to be `PAIR_COST`."""
PAIR_COST = 4e4
"""That of a typical `Pair`: two envelopes of 100 × 100 samples, in complex numbers."""
MOST_COMMON_SAMPLES = 4e6
"""A common grid is used only up to this size, 32 MB for each mode, since pairs need far less memory."""
MOST_KEPT_PAIRS = 500
"""Each holds its quadrature matrices for the next state. This bounds their memory."""
FAINT_FRINGES = 0.1
"""Times `accuracy`: the product of two ghosts' shares below which their fringes with each other are left out."""
INCOHERENT = 1e-9
"""A degree of coherence that only rounding leaves."""


class Image:
    """Waves on a grid of pixels. Whatever does not depend on the weights is worked out once."""

    def __init__(self, waves: Waves, pixels: Grid, settings: Settings) -> None:
        lit = {i: wave for i, wave in enumerate(waves) if wave is not None and not wave.box.empty}
        self._lit = list(lit)
        self.waves = list(lit.values())
        self.pixels = pixels
        self.settings = settings
        self._pairs: dict[tuple[int, int], Pair | SeparablePair | None] = {}
        self._latest_sum: SeparableSum | None = None

    def irradiance(self, weights: np.ndarray, signed: bool = False) -> Array:
        """The pixel means of Σ weights[a, b] E_a E_b*, as [y, x] on the device. See `Light.is_signed`."""
        return self.irradiance_and_sum(weights, signed)[0]

    def irradiance_and_sum(self, weights: np.ndarray, signed: bool = False) -> tuple[Array, float | None]:
        """`irradiance`, and its sum over the pixels where a closed form gives that too."""
        if len(self._lit) < len(weights):
            weights = weights[np.ix_(self._lit, self._lit)]
        if self._common_grid is not None:
            added, taken = signed_modes(weights) if signed else (coherent_modes(weights), np.zeros(0))
            frame = self._common_grid.irradiance(added)
            return frame - self._common_grid.irradiance(taken) if taken.size else frame, None

        terms = self._terms(weights)
        closed = {pair: weight for pair, weight in terms if isinstance(pair, SeparablePair)}
        sampled = [(pair, weight) for pair, weight in terms if isinstance(pair, Pair)]
        if closed and not sampled:
            return self._separable_sum(closed, non_negative=not signed)

        backend, (x, y) = self.settings.backend, self.pixels
        if closed:
            frame, _ = self._separable_sum(closed, non_negative=False)
        elif sampled and sampled[0][0].is_whole_frame(self.pixels):
            pair, weight = sampled.pop(0)
            frame = pair.image(weight)
        else:
            frame = backend.zeros((y.size, x.size), backend.real)
        for pair, weight in sampled:
            image = pair.image(weight)
            frame[pair.rows, pair.columns] += image if pair.a is pair.b else backend.xp.real(image)
        return frame if signed else backend.at_least_zero(frame), None

    def _separable_sum(self, terms: dict[SeparablePair, complex], non_negative: bool) -> tuple[Array, float]:
        if self._latest_sum is None or self._latest_sum.pairs != list(terms):
            self._latest_sum = SeparableSum(list(terms), self.pixels, self.settings)
        return self._latest_sum.real_part(list(terms.values()), non_negative)

    def _terms(self, weights: np.ndarray) -> list[tuple[Pair | SeparablePair, complex]]:
        """The pairs a ≤ b that overlap and are coherent, each with its factor in the module's equation."""
        w = weights.tolist()
        terms = []
        for a, b in itertools.combinations_with_replacement(range(len(w)), 2):
            if abs(w[a][b]) > INCOHERENT * math.sqrt(abs(w[a][a] * w[b][b])) and (pair := self._pair(a, b)):
                terms.append((pair, complex(w[a][b]) * (1 if a == b else 2)))
        return terms

    def _pair(self, a: int, b: int) -> Pair | SeparablePair | None:
        """None if the two waves do not overlap."""
        if (a, b) in self._pairs:
            return self._pairs[a, b]
        one, other, accuracy = self.waves[a], self.waves[b], self.settings.accuracy
        if a != b and max(one.share, other.share) < 1 and one.share * other.share < FAINT_FRINGES * accuracy:
            return None
        pair: Pair | SeparablePair | None = None
        if not (box := one.overlap_box(other, accuracy)).empty:
            pair = separable(one, other, box, accuracy) or Pair(one, other, box, self.pixels, self.settings)
        if len(self._pairs) < MOST_KEPT_PAIRS:
            self._pairs[a, b] = pair
        return pair

    @functools.cached_property
    def _common_grid(self) -> CommonGrid | None:
        """If that is less work than taking the waves in pairs."""
        count = len(self.waves)
        if count < 2 or not COMMON_GRID.on:
            return None
        if count > MANY_WAVES:
            by_pairs = PAIR_COST * count**2 / 2
        else:
            pairs = (self._pair(a, b) for a, b in itertools.combinations_with_replacement(range(count), 2))
            by_pairs = sum(pair.cost for pair in pairs if isinstance(pair, Pair))
        if not by_pairs:
            return None
        common = CommonGrid(self.waves, self.pixels, self.settings)
        return common if common.cost < by_pairs and common.samples < MOST_COMMON_SAMPLES else None
