"""What a real liquid-crystal panel makes of the phases that it is sent.

    wanted phase → grey level → liquid-crystal phase φ → crosstalk → cover glass → pixels with gaps between them

Crosstalk convolves φ with a Gaussian. The cover, of amplitude reflectance r, forms an etalon with the backplane, and
Airy's sum of its reflections (Hecht, Optics, chapter 9) is

    t = (r + a) / (1 + r·a),      a = √efficiency · exp(iφ)

In the gaps between pixels only the cover reflects, so t = r there.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy  # its subpackages are imported when they are first used
import scipy.special

from wavesim.errors import LimitError
from wavesim.files.images import MAX_PIXELS
from wavesim.optics.grid import Axis, Box, Grid
from wavesim.optics.pixelated import Cells, PixelatedAperture, occupied_band, step_density
from wavesim.parts.slm_patterns import Picture

CELLS_PER_PIXEL = 4
"""Along each axis, where crosstalk makes the phase vary within a pixel. Otherwise a pixel is one cell."""
BLUR_SIGMAS = 3
"""How far crosstalk is followed. A Gaussian has 0.3 % of its area beyond."""
MOST_LINES = 400
"""The spectrum along an axis is estimated from so many evenly spread lines of pixels at most, to bound the work."""


class Panel(NamedTuple):
    """The hardware, at one wavelength. `Slm` describes the fields."""

    grid: Grid
    levels: int
    response: tuple[float, ...]
    phase_range: float
    """At this wavelength, in rad."""
    fill_factor: float
    efficiency: float
    crosstalk: float
    unmodulated: float

    def phase(self, wanted: np.ndarray, modulation: float) -> np.ndarray:
        """φ for each wanted phase, times the factor `modulation`. In rad."""
        response = np.interp(greys(wanted, self.levels), np.linspace(0, 1, len(self.response)), self.response)
        return response * (modulation * self.phase_range)

    def transmission(self, phase: np.ndarray) -> np.ndarray:
        """t for each φ."""
        phase = phase.astype(np.float32)  # enough, since it is a few turns at most
        inner = math.sqrt(self.efficiency) * (np.cos(phase) + 1j * np.sin(phase))
        cover = math.sqrt(self.unmodulated)
        return (cover + inner) / (1 + cover * inner) if cover else inner


def greys(phase: np.ndarray, levels: int) -> np.ndarray:
    """The nearest of so many greys to each phase in rad, as a fraction of the whole range."""
    return np.rint(phase * (levels / math.tau)) % levels / levels


class LitPixels:
    """The pixels of a panel that a beam lights, divided into cells of constant phase.

    Args:
        panel: The hardware.
        picture: The phases that it is sent.
        lit: Where the light is, in m.
    """

    def __init__(self, panel: Panel, picture: Picture, lit: Box) -> None:
        self.panel = panel
        self.wanted = picture.phases
        x_slice, x_axis = panel.grid[0].within(*lit.span(0))
        y_slice, y_axis = panel.grid[1].within(*lit.span(1))
        self.columns = picture.columns[x_slice]
        self.rows = picture.rows[y_slice]
        self.cells_x, self.blur_x = _cells(panel, x_axis, self.columns, self.wanted.shape[1])
        self.cells_y, self.blur_y = _cells(panel, y_axis, self.rows, self.wanted.shape[0])
        if self.blur_x.shape[0] * self.blur_y.shape[0] > MAX_PIXELS:
            raise LimitError(
                "with crosstalk, its lit pixels are too many to follow. Light fewer, or use a simpler pattern."
            )

    def aperture(self, modulation: float) -> PixelatedAperture:
        """What the light passes through, when every phase is multiplied by `modulation`."""
        x_axis, y_axis = self.panel.grid
        band_x, steps_x = self._band_and_steps(self.wanted, self.columns, self.rows, x_axis.step, modulation)
        band_y, steps_y = self._band_and_steps(self.wanted.T, self.rows, self.columns, y_axis.step, modulation)
        cover = math.sqrt(self.panel.unmodulated)
        transmission = self._on_cells(self.wanted, modulation)
        return PixelatedAperture(
            values=_over_cover(transmission, cover),
            cells=(self.cells_x, self.cells_y),
            bandwidth=np.array([band_x, band_y], float),
            steps=np.array([steps_x, steps_y], float),
            power=_over_cover(np.abs(transmission) ** 2, self.panel.unmodulated),
            max_bandwidth=float(max(band_x, band_y)),
            revalue=lambda wanted: _over_cover(self._on_cells(wanted, modulation), cover),
        )

    def _band_and_steps(
        self, wanted: np.ndarray, along: np.ndarray, across: np.ndarray, pitch: float, modulation: float
    ) -> tuple[float, float]:
        """The pattern's bandwidth and its density of edges along the last axis of `wanted`, both in 1/m."""
        chosen = across[np.linspace(0, len(across) - 1, min(len(across), MOST_LINES)).astype(int)]
        lines = np.exp(1j * self.panel.phase(wanted[np.ix_(chosen, along)], modulation))
        gap_edges = 2 / pitch if self.panel.fill_factor < 1 else 0  # each gap has two
        return occupied_band(lines, pitch), step_density(lines, pitch) + gap_edges

    def _on_cells(self, wanted: np.ndarray, modulation: float) -> np.ndarray:
        """t for each kind of cell, [..., y, x], from wanted phases in the form of `Picture.phases`."""
        phase = self.panel.phase(wanted, modulation)
        for axis, blur in ((-1, self.blur_x), (-2, self.blur_y)):
            lines = np.moveaxis(phase, axis, 0)
            blurred = blur @ lines.reshape(len(lines), -1)
            phase = np.moveaxis(blurred.reshape(-1, *lines.shape[1:]), 0, axis)
        return self.panel.transmission(phase)


def _cells(panel: Panel, axis: Axis, labels: np.ndarray, label_count: int) -> tuple[Cells, Any]:
    """The cells along one axis, and the sparse matrix that takes the phase of each label to that of each kind of cell.

    `labels` gives each pixel's row or column in `Picture.phases`. Pixels whose neighbours have the same labels blur
    alike, so they are of one kind. One more cell, the last, spans them all: it is the cover.
    """
    per_pixel = CELLS_PER_PIXEL if panel.crosstalk else 1
    reach = math.ceil(BLUR_SIGMAS * panel.crosstalk / axis.step)  # in pixels, to each side
    neighbours = np.lib.stride_tricks.sliding_window_view(np.pad(labels, reach, "edge"), 2 * reach + 1)
    kinds, kind_of_pixel = np.unique(neighbours, axis=0, return_inverse=True)
    cell_kinds = len(kinds) * per_pixel
    borders = math.sqrt(panel.fill_factor) * np.linspace(-0.5, 0.5, per_pixel + 1)  # from a pixel's centre, in pitches

    weights = np.tile(_blur_weights(borders, reach, panel.crosstalk / axis.step).ravel(), len(kinds))
    to_cell = np.repeat(np.arange(cell_kinds), 2 * reach + 1)
    from_label = np.repeat(kinds, per_pixel, axis=0).ravel()
    blur = scipy.sparse.csr_array((weights, (to_cell, from_label)), shape=(cell_kinds, label_count))

    edges = axis.points[:, None] + borders * axis.step
    cells = Cells(
        low=np.append(edges[:, :-1], axis.centre - axis.half),
        high=np.append(edges[:, 1:], axis.centre + axis.half),
        labels=np.append(kind_of_pixel.reshape(-1, 1) * per_pixel + np.arange(per_pixel), cell_kinds),
    )
    return cells, blur


def _blur_weights(borders: np.ndarray, reach: int, sigma: float) -> np.ndarray:
    """[cell, neighbour]: the area over each neighbouring pixel of a Gaussian about the cell's centre.

    `borders`, `reach` and `sigma` are in pitches.
    """
    if not reach:
        return np.ones((1, 1))
    centres = (borders[1:] + borders[:-1]) / 2
    pixel_edges = np.arange(-reach, reach + 2) - 0.5
    areas = np.diff(scipy.special.ndtr((pixel_edges - centres[:, None]) / sigma))
    return areas / areas.sum(axis=1, keepdims=True)


def _over_cover(on_cells: np.ndarray, cover: float) -> np.ndarray:
    """The values with the cover's cell appended. It has its value everywhere, so each pixel adds only the rest."""
    *leading, rows, columns = on_cells.shape
    values = np.zeros((*leading, rows + 1, columns + 1), on_cells.dtype)
    values[..., :-1, :-1] = on_cells - cover
    values[..., -1, -1] = cover
    return values
