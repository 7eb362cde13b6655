"""Round specks on a clear plate, as one aperture.

    t(r) = 1 − Σ_j (1 − t_j)·disc((r − r_j)/a_j)

A grid seldom resolves a speck, so each is drawn without the spatial frequencies that the grid cannot hold. A disc is a
stack of chords. The one at the height a·sin θ reaches to ±a·cos θ, so the filtered disc is

    a ∫ cos θ · h(y − a sin θ) · [H(x + a cos θ) − H(x − a cos θ)] dθ

where h is the grid's kernel and H is its integral. The integrand is smooth and periodic, so a few nodes give it in
full. Each node is a row times a column, and the work for each speck is the same however many there are.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from wavesim.devices.backend import Array, Backend
from wavesim.optics.apertures import Aperture, Outline
from wavesim.optics.grid import PASSBAND, REACH, TAPS, Box, Grid, kernel

RINGS = 1.2
"""Over a speck's radius: the spatial frequency of the second dark ring of its Airy pattern, 1.12, and a little more."""
SPARE_CHORDS = 6
"""Beyond the number that the kernel's highest frequency asks for. With them a disc is right to 1e-5."""
ENTRIES_AT_ONCE = 2**20
"""Of the small arrays on which discs are drawn. It bounds their memory."""


@dataclass(frozen=True, eq=False)
class Specks(Aperture):
    """Specks that do not overlap.

    Attributes:
        centres: [speck, (x, y)], in m.
        radii: In m.
        transmission: t_j, which is the same for all.
        plate: The outline of what they lie on.
    """

    centres: np.ndarray
    radii: np.ndarray
    transmission: complex
    plate: Outline

    is_random = True
    """So the trace need not look for orders in it."""

    @property
    def box(self) -> Box:
        return self.plate.box

    @functools.cached_property
    def bandwidth(self) -> np.ndarray:
        """That of the rings of a typical speck, where each counts for its area."""
        return np.full(2, RINGS * self.radii.sum() / np.sum(self.radii**2))

    @property
    def min_bandwidth(self) -> np.ndarray:
        return np.zeros(2)

    def shares(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """A bound on the share of a Gaussian spot's power that each speck scatters."""
        (xx, xy), (_, yy) = covariance.tolist()
        determinant = xx * yy - xy * xy
        x, y = (self.centres - centre).T
        sigmas = np.sqrt((yy * x * x - 2 * xy * x * y + xx * y * y) / determinant)
        nearest = np.maximum(sigmas - self.radii * math.sqrt((xx + yy) / determinant), 0)
        covered = np.minimum(self.radii**2 / (2 * math.sqrt(determinant)), 1)
        return abs(1 - self.transmission) ** 2 * covered * np.exp(-(nearest**2) / 2)

    def edge_density(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """A line along x or y crosses the edge of a disc twice, which gives it 4a for its area πa²."""
        return np.full(2, 4 / math.pi * float(np.sum(self.shares(centre, covariance) / self.radii)))

    def amplitude(self, grid: Grid, backend: Backend) -> Array:
        return backend.put(self.seen_through(np.eye(2), np.zeros(2), grid, backend))

    def seen_through(self, matrix: np.ndarray, offset: np.ndarray, grid: Grid, backend: Backend) -> np.ndarray:
        """t(matrix·r + offset) at a grid's points r, on the host."""
        covered = discs(self.centres - offset, self.radii, matrix, grid, backend.precision)
        depth = 1 - self.transmission
        out = covered * (-depth if depth.imag else -depth.real)
        out += 1
        return out

    def transmittance(self, grid: Grid, backend: Backend) -> Array:
        covered = discs(self.centres, self.radii, np.eye(2), grid, backend.precision)
        return backend.put(1 - (1 - abs(self.transmission) ** 2) * covered)


def discs(centres: np.ndarray, radii: np.ndarray, matrix: np.ndarray, grid: Grid, precision: str) -> np.ndarray:
    """The sum of some discs at the points matrix·r, for the points r of a grid and within its band, as [y, x].

    Args:
        centres: [disc, (x, y)], in m.
        radii: In m.
        matrix: From the grid's coordinates to those of the discs.
        grid: Where they are drawn.
        precision: "single" or "double".
    """
    x, y = grid
    out = np.zeros((y.size, x.size), np.float32 if precision == "single" else np.float64)
    to_samples = np.linalg.inv(matrix) / np.array([[x.step], [y.step]])
    places = centres @ to_samples.T - (x.first / x.step, y.first / y.step)
    # On the grid a unit disc is an ellipse. Its chord at the height `high`·s lies `shear`·s to the side.
    (xx, xy), (_, yy) = (to_samples @ to_samples.T).tolist()
    high, shear, wide = math.sqrt(yy), xy / math.sqrt(yy), math.sqrt(xx - xy * xy / yy)
    reach = radii[:, None] * (math.sqrt(xx), high) + REACH + 1
    seen = np.flatnonzero(((places + reach > 0) & (places - reach < (x.size, y.size))).all(axis=1))
    seen = seen[np.argsort(-radii[seen], kind="stable")]
    while seen.size:
        largest = radii[seen[0]]
        size = np.minimum(2 * np.ceil(reach[seen[0]]).astype(int), (x.size, y.size))
        count = math.ceil(math.pi * (1 - PASSBAND) * largest * math.sqrt(xx + yy)) + SPARE_CHORDS
        some, seen = np.split(seen, [max(ENTRIES_AT_ONCE // int(size.max() * max(size.max(), count)), 1)])
        angles = (np.arange(count) + 0.5) * (math.pi / count) - math.pi / 2
        corners = np.clip(np.round(places[some] - size / 2).astype(int), 0, (x.size, y.size) - size)
        middle_x, middle_y = (places[some] - corners).T[:, :, None]
        sines, cosines = radii[some, None] * np.sin(angles), radii[some, None] * np.cos(angles)
        middles = middle_x + shear * sines
        rows = _spread(middles + wide * cosines, size[0], out.dtype, integrated=True)
        rows -= _spread(middles - wide * cosines, size[0], out.dtype, integrated=True)
        columns = _spread(middle_y + high * sines, size[1], out.dtype, integrated=False)
        columns *= (math.pi / count * high * cosines)[..., None].astype(out.dtype)
        for (left, bottom), disc in zip(corners.tolist(), columns.transpose(0, 2, 1) @ rows, strict=True):
            out[bottom : bottom + size[1], left : left + size[0]] += disc
    return out


def _spread(points: np.ndarray, size: int, dtype: np.dtype, integrated: bool) -> np.ndarray:
    """[..., sample]: the kernel about each point; or, if `integrated`, a step that falls from 1 to 0 there."""
    points = points.clip(-REACH - 1, size + REACH)
    before = np.floor(points).astype(int)
    spare = 2 * REACH + 1  # on each side, for the taps that fall outside
    out = np.zeros((*points.shape, size + 2 * spare), dtype)
    if integrated:
        out[...] = np.arange(-spare, size + spare) < before[..., None]
    np.put_along_axis(out, spare + before[..., None] + TAPS, kernel(points - before, integrated), axis=-1)
    return out[..., spare:-spare]
