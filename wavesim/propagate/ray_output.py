"""The carrier, the band and the grid of the light that real rays bring to a window.

A ray arrives with the slope p′ = ∂Φ/∂r′. The carrier is the paraxial wave whose slope, p + K·(r′ − centre), fits those
of the bulk of the light best. What is left, over λ, is the envelope's local spatial frequency.
"""

import numpy as np

from wavesim.optics.grid import PASSBAND, REACH, Box
from wavesim.propagate.characteristic import Characteristic
from wavesim.propagate.chebyshev import Points
from wavesim.propagate.profiles import Support

MARGIN = REACH + 4
"""Samples around the window. The interpolation kernel has fallen to 1e-6 of its peak by REACH."""
FEWEST_SAMPLES = 192
"""Across the window, so that the margin adds at most an eighth on each side. Real rays must be found there too."""
SPARE_CYCLES = 1
"""Over the window's half-width. A local frequency is known no better than that."""
POINTS = 7
"""Along each variable, at which slopes are compared."""


def with_margin(box: Box) -> Box:
    """A box that holds the grid of any output in this window."""
    return Box.around(box.centre, box.half * (1 + 2 * (MARGIN + 1) / FEWEST_SAMPLES))


def least_band(box: Box) -> np.ndarray:
    """That of any grid that reads an output in this window. A coarser one's margin would reach past the output's."""
    return PASSBAND * FEWEST_SAMPLES / (2 * box.half)


class RayOutput:
    """The light on the last plane of a hop.

    Args:
        characteristic: Of the hop.
        carried: The values of s that have any light.
        bulk: Those that have the bulk of it.
        box: The window.
        wavelength: In vacuum, in m.
        keeps_phase: If False, only |E| will be read. The whole wavefront is then left out, and is not sampled.
        is_last: Whether a detector reads it. Its bandwidth is then no less than `least_band`.

    Attributes:
        s_centre: The middle of `bulk`.
        bandwidth: That of the light itself, in cycles/m.
        support: Of the envelope.
        grid: That holds the envelope.
    """

    def __init__(
        self,
        characteristic: Characteristic,
        carried: Box,
        bulk: Box,
        box: Box,
        wavelength: float,
        keeps_phase: bool,
        is_last: bool,
    ) -> None:
        self.wavelength = wavelength
        self.s_centre = bulk.centre
        self._path = characteristic.path
        self._keeps_phase = keeps_phase

        across, up = _spaced(box)
        slopes = [characteristic.arriving_slope(axis) for axis in range(2)]
        of_all, of_bulk = (np.array([p.on_lattice([*_spaced(s), across, up]) for p in slopes]) for s in (carried, bulk))
        central = of_bulk[:, POINTS // 2, POINTS // 2]
        offsets = np.array(np.meshgrid(across - box.centre[0], up - box.centre[1], indexing="ij"))

        # The lattice is symmetric, so each term of the least-squares fit can be found by itself.
        slope = central.mean(axis=(1, 2))
        moments, squares = np.einsum("ixy,jxy->ij", central, offsets), np.sum(offsets**2, axis=(1, 2))
        curvature = (moments + moments.T) / np.add.outer(squares, squares)
        of_carrier = slope[:, None, None] + np.tensordot(curvature, offsets, 1) if keeps_phase else central

        def band(arriving: np.ndarray) -> np.ndarray:
            return np.abs(arriving - of_carrier[:, None, None]).max(axis=(1, 2, 3, 4)) / wavelength

        self.bandwidth = bandwidth = band(of_all) + SPARE_CYCLES / box.half
        sampled_band = np.maximum(bandwidth, least_band(box))
        self.support = Support(
            box=box,
            bandwidth=sampled_band if is_last else bandwidth,
            bulk_bandwidth=np.minimum(band(of_bulk) + SPARE_CYCLES / box.half, bandwidth),
            curvature=curvature,
            slope=slope,
            centre=box.centre,
        )
        self.grid = box.grid(PASSBAND / sampled_band, MARGIN)

    def carrier_path(self, axes: Points) -> np.ndarray:
        """[y, x]: the optical path that is taken out of the field to leave the envelope, in m."""
        if not self._keeps_phase:
            return self._path.over_r(self.s_centre, axes)
        support = self.support
        x, y = axes[0][None, :] - support.centre[0], axes[1][:, None] - support.centre[1]
        (xx, xy), (_, yy) = support.curvature.tolist()
        return x * (support.slope[0] + xx / 2 * x) + y * (support.slope[1] + yy / 2 * y) + xy * x * y


def _spaced(box: Box) -> list[np.ndarray]:
    return [np.linspace(*box.span(axis), POINTS) for axis in range(2)]
