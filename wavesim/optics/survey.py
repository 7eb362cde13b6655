"""Look a function t(x, y) over, to learn where it is open and how fine its pattern is where the light falls.

Three kinds of samples are taken, since no one of them is enough:

- *Scans* cover the lit area coarsely, and close in on the beam's centre and on the mask's. They find small features.
- *Lines* cross it at under half a wavelength per sample. They find jumps, and gratings too fine for a scan.
- A *search* of many more points is made if the mask is nearly opaque, where one pinhole may be all of the light.

A function may have several layers, [layer, y, x], whose powers add. Most numbers here are margins, and are not
derived. The tests hold their results against closed forms.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from wavesim.optics.drawing import SMALLEST_JUMP, Fineness, Function, beside_jumps, sampled
from wavesim.optics.grid import Axis, Box, Grid
from wavesim.optics.lighting import Lighting
from wavesim.optics.spectra import Jumps, Tail, band_holding, equivalent_edges

LINES_FOR_ENDS = 3
"""Along each axis, in the search for the true ends of an opening."""
MAIN_SCAN, WIDE_SCAN, CLOSE_SCAN = 1024, 512, 192
"""Points across the bulk of the light, across all of it, and across each of the boxes that close in on a centre."""
CLOSING_IN = 4
"""Each of those boxes is this many times narrower than the one before."""
SEARCH, SEARCH_ROWS = 6000, 32
"""Points across a search, and the rows of it that are taken at once."""
NEARLY_OPAQUE, BRIGHT = 1e-2, 0.1
"""A mask that passes less than this share of the power is searched, for points that pass this amplitude."""
PADDING = 1.2
"""A box is widened by this before it is measured, so that edges on its border are seen."""
SAMPLES_PER_WAVELENGTH, LINE_SAMPLES = 2.5, (2048, 2**17)
"""On a line, with the least and the most. Over two to a wavelength, no grating that can diffract light aliases."""
LINES, ALL_LINE_SAMPLES = (12, 40), 2**20
"""Along each axis: the fewest and the most, and the samples that they take together between those bounds."""
GOLDEN_RATIO = 0.6180339887
"""The lines are spaced by it, so that no periodic pattern can hide between them."""
SMOOTH_SPECTRUM, ROUGH_SPECTRUM, ALIASED_SPECTRUM = 1e-6, 1e-3, 1e-5
"""The shares of the power left outside the bandwidth of a smooth function, outside that of one whose tail counts as
edges, and beyond the frequency of the cells that it is drawn from."""
SAMPLES_PER_PERIOD = 4
"""A scan is trusted up to the frequency of which it has so many."""
SMOOTH_RATIO, TAPER_CYCLES = 2, 150
"""A function is smooth if the first of those bands is within this many times the second, and so many cycles more
over its half-width, which the fading of the rows' ends can add."""
CELLS_PER_PERIOD, CELLS_PER_FEATURE, CELLS_PER_ALIAS = 6, 2, 1.5
"""For the pattern's band, as `find_jumps` needs; across its narrow features; and to a period of its faint detail."""
UNSEEN_BACKGROUND = 1e-6
"""A function is taken as opaque below an amplitude that, all over the lit area, would add this share to ∫|t| d²r."""
BEYOND_THE_BULK = 2e-8
"""The share of the light on each side of its bulk: that of a Gaussian beyond 5.5σ, as at the default accuracy."""
MOST_MARKS = 20_000
"""From one scan. More make a dense pattern, which the lines measure."""


class Survey(NamedTuple):
    """What was learnt. Pairs are (x, y)."""

    box: Box
    """The lit part of the opening."""
    bulk: Box
    """It holds the bulk of the light that passes. It is narrower than `box` only behind a soft edge."""
    bandwidth: np.ndarray
    steps: np.ndarray
    """`Aperture.edge_density` for whatever scatters light beyond `bandwidth`. It is zero for a smooth function."""
    fineness: Fineness
    layers: np.ndarray
    """Whether each layer is anywhere other than zero."""


class _Scan(NamedTuple):
    """A function on a grid."""

    grid: Grid
    values: np.ndarray
    """[layer, y, x]."""
    amplitude: np.ndarray
    """Of the light."""

    @classmethod
    def of(cls, function: Function, grid: Grid, light: Lighting) -> "_Scan":
        x, y = grid[0].points, grid[1].points
        return cls(grid, _layers(function, x, y), light.amplitude(x, y))

    @property
    def transmittance(self) -> float:
        return float(np.sum(np.abs(self.values * self.amplitude) ** 2) / (np.sum(self.amplitude**2) or math.inf))

    @property
    def open_area(self) -> float:
        """∫|t| d²r, in m²."""
        return float(np.abs(self.values).sum(dtype=float)) * self.grid[0].step * self.grid[1].step

    def bulk(self) -> Box:
        """Where the light passes, made endless on each side where that runs out of the scan."""
        power = np.sum(np.abs(self.values * self.amplitude) ** 2, axis=0, dtype=float)
        columns, rows = (_is_in_bulk(power.sum(axis=axis)) for axis in range(2))
        return _unbounded_beyond(_open_box(self.grid, np.outer(rows, columns)) or Box.of(self.grid), Box.of(self.grid))

    def points(self, where: np.ndarray) -> np.ndarray:
        """[n, (x, y)], for a mask [y, x]."""
        rows, columns = np.nonzero(where)
        return np.stack([self.grid[0].points[columns], self.grid[1].points[rows]], axis=1)

    def marks(self) -> np.ndarray:
        """The lit points beside jumps, unless there are too many."""
        rough = beside_jumps(self.values).any(axis=0) & (self.amplitude > SMALLEST_JUMP * self.amplitude.max())
        return self.points(rough if np.count_nonzero(rough) <= MOST_MARKS else np.zeros_like(rough))

    def tail(self, axis: int) -> Tail:
        along, across = self.grid[axis], self.grid[1 - axis]
        if axis == 0:
            return Tail.of(self.values, self.amplitude, along.step, across.step)
        return Tail.of(self.values.swapaxes(1, 2), self.amplitude.T, along.step, across.step)


class _Along(NamedTuple):
    """What is known along one axis."""

    share: np.ndarray
    """P of `wavesim.optics.spectra`."""
    jumps: Jumps
    bandwidth: float
    """Without the tail."""
    cell: float


def survey(function: Function, light: Lighting, wavelength: float, search: bool = True) -> Survey | None:
    """What a function is like where it is lit; None if it is opaque there. `search` allows the slow kind of look."""
    if light.lit.empty:
        return None
    scans = _scans(function, light.lit, light, wavelength)
    opaque_below = UNSEEN_BACKGROUND * max(scan.open_area for scan in scans) / (4 * light.lit.half.prod())
    openings: list[Box | None] = [
        _open_box(scan.grid, np.abs(scan.values).max(axis=0) > opaque_below) for scan in scans
    ]
    if openings[0]:  # a slit that runs out of the bulk may be too narrow for the wider scan to show how far it goes
        openings.append(_unbounded_beyond(openings[0], Box.of(scans[0].grid)) & light.lit)
    pinholes = np.zeros((0, 2))
    if search and scans[0].transmittance < NEARLY_OPAQUE:
        opening, pinholes = _search(function, light.lit, wavelength, opaque_below)
        openings.append(opening)
    if not any(openings):
        return None
    support = Box.holding([opening for opening in openings if opening])
    support = _with_thin_lines(function, support, light.lit, wavelength, opaque_below)
    box = support & light.lit
    area = _padded(box) & light.lit
    if np.any(area.half < light.lit.half / 2):
        scans = _scans(function, area, light, wavelength) + scans
    if len(pinholes):
        scans.append(_Scan.of(function, _about(pinholes[0], 2 * light.lit.half / SEARCH).pixels(CLOSE_SCAN), light))

    along = [_measured(function, axis, scans, pinholes, light, wavelength) for axis in range(2)]
    marks = [scan.marks() for scan in scans]
    whole_band = np.array([band_holding(one.share, SMOOTH_SPECTRUM) for one in along])
    bandwidth = np.array([one.bandwidth for one in along])
    rough = _has_tail(along, whole_band, scans[0].grid) or _has_specks(scans, marks, whole_band)
    return Survey(
        box=box,
        bulk=box if rough else box & scans[0].bulk(),
        bandwidth=bandwidth if rough else 2 * whole_band - bandwidth,  # where it has fallen as far again
        steps=np.array([equivalent_edges(one.share, one.bandwidth) if rough else 0.0 for one in along]),
        fineness=Fineness(
            cell=np.array([one.cell for one in along]),
            marks=np.concatenate([pinholes, *marks]) if rough else pinholes,
            support=_unbounded_beyond(support, light.lit),
            rough=rough,
        ),
        layers=np.any([scan.values.any(axis=(1, 2)) for scan in scans], axis=0),
    )


def _layers(function: Function, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """[layer, y, x], in single precision."""
    values = sampled(function, x, y).reshape(-1, y.size, x.size)
    return values.astype(np.complex64 if np.iscomplexobj(values) else np.float32)


def _padded(box: Box) -> Box:
    return Box.around(box.centre, PADDING * box.half)


def _about(point: np.ndarray, pitch: np.ndarray) -> Box:
    """The neighbourhood of a point that a search at this pitch has found."""
    return Box.around(point, CLOSING_IN * pitch)


# Where it is open


def _scans(function: Function, area: Box, light: Lighting, wavelength: float) -> list[_Scan]:
    """The first is of the bulk of the light within `area`."""
    main = area & _padded(light.bulk)
    main = area if main.empty else main
    grids = [main.pixels(MAIN_SCAN)]
    if main != area:
        grids.append(area.pixels(WIDE_SCAN))
    for centre in {(0.0, 0.0), tuple(light.bulk.centre.tolist())}:
        half = main.half / CLOSING_IN
        while half.max() > wavelength * CLOSE_SCAN / CLOSING_IN:
            half = half / CLOSING_IN
            if not (close := Box.around(np.array(centre), half) & area).empty:
                grids.append(close.pixels(CLOSE_SCAN))
    return [_Scan.of(function, grid, light) for grid in grids]


def _open_box(grid: Grid, is_open: np.ndarray) -> Box | None:
    """A box that holds the opening which these points [y, x] show, if any."""
    if not is_open.any():
        return None
    x, y = grid
    columns, rows = x.points[is_open.any(axis=0)], y.points[is_open.any(axis=1)]
    # A straight edge lies within one step of the last open point. The tip of a corner may lie farther.
    spare_x, spare_y = 3 * x.step, 3 * y.step
    return Box(columns[0] - spare_x, rows[0] - spare_y, columns[-1] + spare_x, rows[-1] + spare_y)


def _with_thin_lines(function: Function, support: Box, lit: Box, wavelength: float, opaque_below: float) -> Box:
    """The support, with the openings beside it that a few fine lines cross.

    A scan that keeps step with a grating falls between its bars for a long way, and so can miss its ends.
    """
    low, high, within = support.low, support.high, support & lit
    for axis in range(2):
        if within.empty or within.half[axis] >= lit.half[axis]:
            continue
        count = min(math.ceil(SAMPLES_PER_WAVELENGTH * 2 * lit.half[axis] / wavelength), LINE_SAMPLES[1])
        along, across = lit.pixels(count)[axis], within.pixels(LINES_FOR_ENDS)[1 - axis]
        x, y = (along, across) if axis == 0 else (across, along)
        if found := _open_box((x, y), np.abs(_layers(function, x.points, y.points)).max(axis=0) > opaque_below):
            low[axis], high[axis] = min(low[axis], found.low[axis]), max(high[axis], found.high[axis])
    return Box.between(low, high)


def _is_in_bulk(power: np.ndarray) -> np.ndarray:
    """For each entry of a profile."""
    least = BEYOND_THE_BULK * power.sum()
    return (np.cumsum(power) > least) & (np.cumsum(power[::-1])[::-1] > least)


def _search(function: Function, area: Box, wavelength: float, opaque_below: float) -> tuple[Box | None, np.ndarray]:
    """The box that holds all open points, and the first bright point [n, (x, y)] of each run of them along x."""
    grid = area.pixels(min(SEARCH, math.ceil(2 * area.half.max() / wavelength) + 1))
    x, y = grid[0].points, grid[1].points
    is_open = np.zeros((y.size, x.size), bool)
    found = [np.zeros((0, 2))]
    for start in range(0, y.size, SEARCH_ROWS):
        rows = slice(start, start + SEARCH_ROWS)
        amplitude = np.abs(sampled(function, x, y[rows])).reshape(-1, y[rows].size, x.size).max(axis=0)
        is_open[rows] = amplitude > opaque_below
        if is_open[rows].any():
            bright = amplitude > BRIGHT
            row, column = np.nonzero(bright[:, 1:] & ~bright[:, :-1])
            found.append(np.stack([x[column + 1], y[rows][row]], axis=1))
    points = np.concatenate(found)
    return _open_box(grid, is_open), points[:: 1 + len(points) // MOST_MARKS]


def _unbounded_beyond(support: Box, seen: Box) -> Box:
    """The support, made endless on each side where it runs out of the area that was looked at."""
    low = np.where(support.low > seen.low, support.low, -np.inf)
    high = np.where(support.high < seen.high, support.high, np.inf)
    return Box.between(low, high)


# How fine it is


def _measured(
    function: Function, axis: int, scans: list[_Scan], pinholes: np.ndarray, light: Lighting, wavelength: float
) -> _Along:
    """From lines along one axis, and from the scans' rows."""
    box = Box.of(scans[0].grid)
    length = 2 * box.half[axis]
    count = scipy.fft.next_fast_len(int(np.clip(SAMPLES_PER_WAVELENGTH * length / wavelength, *LINE_SAMPLES)))
    along = Axis(count, length / count, box.centre[axis])
    spacing = (np.arange(np.clip(ALL_LINE_SAMPLES // count, *LINES)) + 0.5) * GOLDEN_RATIO % 1
    across = box.low[1 - axis] + 2 * box.half[1 - axis] * spacing
    if len(pinholes):  # which evenly spread lines would miss
        chosen = pinholes[(spacing[::2] * len(pinholes)).astype(int), 1 - axis]
        across[::2] = chosen
    if axis == 0:
        rows, amplitude = _layers(function, along.points, across), light.amplitude(along.points, across)
    else:
        rows = np.ascontiguousarray(_layers(function, across, along.points).swapaxes(1, 2))
        amplitude = np.ascontiguousarray(light.amplitude(across, along.points).T)
    jumps = Jumps.of(rows, amplitude, along.step)
    on_lines = Tail.of(rows, amplitude, along.step, 1.0).share

    # Each kind of look sees only a part of the tail, so the largest is the best estimate.
    tails = [scan.tail(axis) for scan in scans]
    beyond = [tail.from_on(_followed_by_others(scan, scans, axis)) for scan, tail in zip(scans, tails, strict=True)]
    share = np.maximum(on_lines, np.max(beyond, axis=0) / (max(tail.power for tail in tails) or math.inf))
    bandwidth = band_holding(share, ROUGH_SPECTRUM, jumps.density)
    cells_per_metre = max(
        CELLS_PER_PERIOD * bandwidth,
        CELLS_PER_FEATURE / jumps.narrowest,
        CELLS_PER_ALIAS * band_holding(on_lines, ALIASED_SPECTRUM, jumps.density),
    )
    return _Along(share, jumps, bandwidth, cell=1 / cells_per_metre if cells_per_metre else math.inf)


def _followed_by_others(scan: _Scan, scans: list[_Scan], axis: int) -> float:
    """The spatial frequency up to which wider scans know better. A short row's fading ends look like detail."""
    own = Box.of(scan.grid)
    wider = [one for one in scans if Box.of(one.grid) != own and Box.of(one.grid) & own == own]
    return max((1 / (SAMPLES_PER_PERIOD * one.grid[axis].step) for one in wider), default=0.0)


def _has_tail(along: list[_Along], whole_band: np.ndarray, grid: Grid) -> bool:
    """Whether its spectrum dies away slowly, as that of jumps, kinks and singular points does."""
    smooth_band = SMOOTH_RATIO * np.array([one.bandwidth for one in along]) + TAPER_CYCLES / Box.of(grid).half
    return any(one.jumps.density for one in along) or bool(np.any(whole_band > smooth_band))


def _has_specks(scans: list[_Scan], marks: list[np.ndarray], whole_band: np.ndarray) -> bool:
    """Whether a scan that is fine enough for the pattern shows jumps all the same."""
    for scan, points in zip(scans, marks, strict=True):
        pitch = np.array([axis.step for axis in scan.grid])
        if len(points) and np.all(CELLS_PER_PERIOD * whole_band * pitch < 1):
            return True
    return False
