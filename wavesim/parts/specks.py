"""Where specks of dust lie, how large they are and what they pass: the fields that all dust has."""

import cmath
import math
from typing import Annotated

import numpy as np
import pydantic

from wavesim.optics.apertures import Outline, Rectangle
from wavesim.optics.geometry import Point
from wavesim.optics.specks import Specks
from wavesim.schema.model import Model
from wavesim.schema.quantities import Fraction, OrNone, Positions, Seed, Size, quantity, whole
from wavesim.shortcuts import memoized

MAX_SPECKS = 10_000
"""In one plane. So many of 25 µm cover 4 % of a 25 mm optic, and take about a second to draw."""
WIDEST_RADIUS = 3
"""In standard deviations of its logarithm: no speck is drawn larger or smaller than this."""


class Scatter(Model):
    """Round specks, at given places or scattered at random. One that overlaps an earlier one is left out.

    Args:
        radius: Of each speck, in m; with `radius_spread`, their median. Default: 25 µm.
        radius_spread: The standard deviation of the radius's natural logarithm, up to 1. Default: 0.
        positions: A list of up to 10,000 (x′, y′), in m. With it, `count` and `spread` are not used. Default: none.
        count: How many to scatter, at most 10,000. Default: 5.
        spread: The radius of the disc that they are scattered evenly over, in m. Default: none, for the whole surface.
        seed: Fixes where they fall, and their radii. Default: 0.
        opacity: The fraction of the power that a speck stops. Default: 1.
        optical_path: That which a speck adds to the light that it passes, in m: (n − 1) times its height. With
            `opacity` below 1 it makes a phase speck. Default: 0.
    """

    radius: Size = 25e-6
    radius_spread: Fraction = 0.0
    positions: OrNone[Annotated[Positions, pydantic.Field(max_length=MAX_SPECKS)]] = None
    count: Annotated[int, *whole(0, MAX_SPECKS)] = 5
    spread: OrNone[Size] = None
    seed: Seed = 0
    opacity: Fraction = 1.0
    optical_path: Annotated[float, *quantity("length", -1e-3, 1e-3, bare=1e-4, usual="nm")] = 0.0

    def drawn(self, area: Outline) -> tuple[np.ndarray, np.ndarray]:
        """The centres [speck, (x′, y′)] and the radii of the specks, in m.

        Args:
            area: What they are scattered over if there is no `spread`: a `Circle` or a `Rectangle`.
        """
        return _drawn(self.radius, self.radius_spread, self.positions, self.count, self.spread, self.seed, area)

    def aperture(self, area: Outline, plate: Outline, wavelength: float) -> Specks:
        """The specks as light meets them.

        Args:
            area: As for `drawn`.
            plate: The outline of the part that they lie on.
            wavelength: In vacuum, in m.
        """
        transmission = cmath.rect(math.sqrt(1 - self.opacity), math.tau * self.optical_path / wavelength)
        return Specks(*self.drawn(area), transmission, plate)


class CoverDust(Scatter):
    """Specks on the glass before a camera's chip. That glass itself is left out.

    Args:
        distance: From the specks to the chip, in m. Glass counts as its thickness over its index. Default: 1 mm.
    """

    distance: Annotated[float, *quantity("length", 0, 0.1, bare=0.1, usual="mm")] = 1e-3


@memoized(32)
def _drawn(
    radius: float,
    radius_spread: float,
    positions: tuple[Point, ...] | None,
    count: int,
    spread: float | None,
    seed: int,
    area: Outline,
) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    if positions is not None:
        centres = np.array(positions, float).reshape(-1, 2)
    elif spread is None and isinstance(area, Rectangle):
        centres = (2 * rng.random((count, 2)) - 1) * area.box.half
    else:
        within, turn = rng.random((count, 2)).T
        points = (spread or area.inner) * np.sqrt(within) * np.exp(1j * math.tau * turn)
        centres = np.column_stack([points.real, points.imag])
    radii = radius * np.exp(radius_spread * rng.standard_normal(len(centres)).clip(-WIDEST_RADIUS, WIDEST_RADIUS))
    apart = _without_overlaps(centres, radii)
    centres, radii = centres[apart], radii[apart]
    centres.flags.writeable = radii.flags.writeable = False
    return centres, radii


def _without_overlaps(centres: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Which specks are kept: those that overlap no earlier one that is."""
    kept = np.ones(len(centres), bool)
    if len(centres) < 2:
        return kept
    from scipy.spatial import KDTree  # it takes a tenth of a second to import

    tree = KDTree(centres)
    nearest = tree.query(centres, k=2)[0][:, 1]
    for speck in np.flatnonzero(nearest < radii + radii.max()):
        if kept[speck]:
            near = np.array(tree.query_ball_point(centres[speck], radii[speck] + radii.max()))
            overlaps = np.hypot(*(centres[near] - centres[speck]).T) < radii[near] + radii[speck]
            kept[near[overlaps & (near > speck)]] = False
    return kept
