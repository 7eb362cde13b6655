"""The one pattern that a split-step path may meet: slits, a mask or a modulator.

Dust scatters little, but a pattern scatters all of the light. So along an axis on which it has lit edges, it keeps
the whole band that can reach the detector. It also turns faint light of earlier specks toward the detector, and later
specks turn some of its own light back. Those bands are wider by what the bulk of its light is turned by.
"""

from typing import NamedTuple

import numpy as np

from wavesim.optics.apertures import Bars
from wavesim.optics.beam import BULK_BANDWIDTH
from wavesim.optics.functions import DrawnAperture, FunctionAperture
from wavesim.optics.grid import Box
from wavesim.optics.pixelated import PixelatedAperture
from wavesim.propagate.screens import Screen

PATTERNS = Bars, FunctionAperture, DrawnAperture, PixelatedAperture
"""The exact types. An order of a steep pattern is not among them: it has a chief ray of its own."""


class Pattern(NamedTuple):
    """Pairs are (x, y), in the coordinates ξ of `screens`. Spatial frequencies are in cycles/m."""

    screen: Screen
    box: Box
    """It is opaque outside this."""
    bandwidth: np.ndarray
    """Up to which it sends light, edges aside."""
    least_band: np.ndarray
    """On which it can be drawn."""
    edge_density: np.ndarray
    turned: np.ndarray
    """By how much it changes the spatial frequency of the bulk of the light."""

    @classmethod
    def on(cls, screen: Screen) -> "Pattern":
        """That of a screen whose aperture is one of `PATTERNS`."""
        aperture, stretch = screen.stop.aperture, np.abs(screen.matrix)
        bandwidth, density = aperture.bandwidth @ stretch, screen.stop.edge_density @ stretch
        turned = np.maximum(bandwidth, BULK_BANDWIDTH * density)
        return cls(screen, screen.in_common(aperture.box), bandwidth, aperture.min_bandwidth @ stretch, density, turned)

    def has_lit_edges(self, lit: Box, accuracy: float) -> np.ndarray:
        """Along x and y. Density times half-width is a relative irradiance."""
        return self.edge_density * lit.half > accuracy**2
