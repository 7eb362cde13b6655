"""Any function t(x, y), limited to the band of a grid.

    t_i = ∫ t(r) h((r − r_i)/pitch) d²r / pitch²

h is the kernel of `wavesim.optics.grid`. This is the low-pass filter that must come before sampling if nothing is to
alias (Goodman, Introduction to Fourier Optics, chapter 2). The integral is summed over cells much finer than the grid,
one tile of them at a time, so the fine array is never held whole.

Where t is smooth, its value at a cell's centre is all that the sum needs. A cell that a jump crosses is integrated
over many points. Across it h is taken as the polynomial Σ_j h_j L_j through the 5 × 5 cells about it, so the integral
becomes a correction to each of those 25 values: the mean over the cell of (t − t_j)·L_j.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wavesim.devices.cpu import cpu_backend
from wavesim.errors import LimitError
from wavesim.optics.grid import REACH, TAPS, Axis, Box, Grid, kernel
from wavesim.shortcuts import Shortcut, memoized

STRIPED_TILES = Shortcut("striped_tiles", "every cell along a function's straight stripes is integrated by itself")

Function = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From arrays of x and y of one shape, in m, to the complex transmission at each of those points."""

CELLS_PER_SAMPLE = 2
"""The fewest for a rough function. The top of the grid's band then has five cells to a period, which the
polynomial follows to about 2 %."""
CHEAP_CELLS, CHEAP_POINTS = 2**21, 2**24
"""So many cells, and so many points within those on jumps, take well under a second. A rough function gets them."""
MOST_CELLS = 2**29
"""In one drawing. So many take about a minute."""
TILE = 160
"""Cells along each side of a tile. It affects only the time."""
HALO = 3
"""Cells around a tile that the search for jumps reads."""
NEIGHBOURS = np.arange(-2, 3)
"""The cells that the polynomial passes through, along each axis."""
FIBONACCI = 8, 13, 21, 34, 55, 89, 144, 233, 377, 610
"""The points in a cell form a Fibonacci lattice. No two share an x or a y, so n of them place an edge to 1/2n."""
SMALLEST_JUMP = 1e-3
"""In amplitude. To misplace a smaller one by half a cell does no harm."""
DENSER_ALONG_A_ROW = 8
"""Stripes are checked at points this many times closer than the rows of cells, between which specks could hide too."""
NEARLY_LARGEST = 0.75
"""A jump's third differences are (1, −2, 1), and those of a feature one cell wide (1, −3, 3, −1). This share of the
largest neighbour parts the middle ones from the outer ones."""


class Fineness(NamedTuple):
    """How closely a function must be looked at."""

    cell: np.ndarray
    """The widest cell (x, y) that follows its pattern, in m. It may be infinite."""
    marks: np.ndarray = np.zeros((0, 2))
    """[n, (x, y)]: points of small features, which could hide between the centres of cells."""
    support: Box = Box(-math.inf, -math.inf, math.inf, math.inf)
    """It is zero outside this."""
    rough: bool = True
    """Whether it has jumps, kinks or singular points."""


class _Strip(NamedTuple):
    """A tile's place along one axis."""

    points: np.ndarray
    """The centres of its cells, with the halo."""
    step: float
    samples: slice
    """Those of the grid that it adds to."""
    weights: np.ndarray
    """[sample, cell]."""


def sampled(function: Function, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The function's values at all pairs of these coordinates, as [..., y, x]."""
    return function(*np.meshgrid(x, y))


def phasor(phase: np.ndarray) -> np.ndarray:
    """exp(i·phase), to 1e-7. In single precision it takes a fifth of the time."""
    return cpu_backend("single").phasor(np.asarray(phase, float))


def find_jumps(values: np.ndarray) -> np.ndarray:
    """Whether there is a jump between each entry and the next, along the last axis.

    A wave of under a sixth of a cycle per entry has third differences smaller than its first. At a jump they are
    twice as large. The steps two places away are allowed for too, or each crest of a smooth curve would count.
    """
    steps = np.diff(values)
    jumps = np.zeros(steps.shape, bool)
    third = np.abs(steps[..., 2:] - 2 * steps[..., 1:-1] + steps[..., :-2])
    first = np.abs(steps)
    smooth = first[..., 2:-2] + np.minimum(first[..., :-4], first[..., 4:]) + SMALLEST_JUMP
    beside = NEARLY_LARGEST * np.maximum(third[..., :-2], third[..., 2:])
    jumps[..., 2:-2] = third[..., 1:-1] > np.maximum(smooth, beside)
    return jumps


def beside_jumps(values: np.ndarray) -> np.ndarray:
    """Whether each entry of [..., y, x] has a jump between it and one of its four neighbours."""
    along_x = find_jumps(values)
    along_y = find_jumps(values.swapaxes(-1, -2)).swapaxes(-1, -2)
    beside = np.zeros(values.shape, bool)
    beside[..., :-1] |= along_x
    beside[..., 1:] |= along_x
    beside[..., :-1, :] |= along_y
    beside[..., 1:, :] |= along_y
    return beside


def band_limited(function: Function, grid: Grid, fineness: Fineness, single: bool) -> np.ndarray:
    """The module's equation at a grid's points, as [y, x]. `single` chooses the precision."""
    real, complex_ = (np.float32, np.complex64) if single else (np.float64, np.complex128)
    out = np.zeros((grid[1].size, grid[0].size), complex_)
    cells = _cells(grid, fineness)
    if cells is None:
        return out
    if STRIPED_TILES.on and (stripes := _as_stripes(function, cells, grid, fineness.marks)) is not None:
        return stripes.astype(complex_)
    columns = _strips(cells[0], grid[0], real)
    rows = _strips(cells[1], grid[1], real)
    points_per_tile = CHEAP_POINTS // (len(rows) * len(columns))
    for row in rows:
        marks = fineness.marks[(fineness.marks[:, 1] > row.points[0]) & (fineness.marks[:, 1] < row.points[-1])]
        for column in columns:
            values = sampled(function, column.points, row.points)
            values = values.astype(complex_ if np.iscomplexobj(values) else real)
            values = _with_jumps_integrated(function, values, column, row, marks, points_per_tile)
            filtered_in_y = _real_product(row.weights, values)
            out[row.samples, column.samples] += _real_product(column.weights, filtered_in_y.T).T
    return out


def _cells(grid: Grid, fineness: Fineness) -> Grid | None:
    """The fine cells, wherever the grid's kernels reach and the function may not be zero; None if that is nowhere."""
    pitch = np.array([abs(axis.step) for axis in grid])
    reached = Box.around(Box.of(grid).centre, Box.of(grid).half + REACH * pitch)
    box = reached & fineness.support
    if box.empty:
        return None
    step = np.minimum(pitch / (CELLS_PER_SAMPLE if fineness.rough else 1), fineness.cell)
    count = float(np.prod(np.maximum(2 * box.half / step, 1)))
    if count > MOST_CELLS:
        raise LimitError(
            f"its pattern is too fine to follow over the {2e3 * box.half[0]:.3g} × {2e3 * box.half[1]:.3g} mm that "
            f"are lit: that takes {count:.1e} samples, and the limit is {MOST_CELLS:.1e}. Light less of it or lower "
            "its diameter. If it has straight lines, write them along y′ and turn the part with 'angle'."
        )
    if fineness.rough and count < CHEAP_CELLS:
        step = np.minimum(step, 2 * box.half) * math.sqrt(count / CHEAP_CELLS)
    return box.grid(step, margin=1)


def _as_stripes(function: Function, cells: Grid, grid: Grid, marks: np.ndarray) -> np.ndarray | None:
    """`band_limited` from one line of cells, if the function depends on x alone or on y alone; otherwise None."""
    if (drawn := _from_one_row(function, cells, grid, marks)) is not None:
        return drawn
    drawn = _from_one_row(lambda y, x: function(x, y), cells[::-1], grid[::-1], marks[:, ::-1])
    return None if drawn is None else drawn.T


def _from_one_row(function: Function, cells: Grid, grid: Grid, marks: np.ndarray) -> np.ndarray | None:
    """[y, x] if the function depends on x alone, in its first, middle and last rows of cells and all over the rest."""
    x, y = cells
    points = Axis(x.size + 2 * HALO, x.step, x.centre).points
    rows = sampled(function, points, y.points[[0, y.size // 2, -1]])
    line = rows[0]
    if np.any(rows != line):
        return None
    marks = marks[np.all(np.abs(marks - Box.of(cells).centre) < Box.of(cells).half, axis=1)]
    if len(marks) and np.any(function(*marks.T) != function(marks[:, 0], np.full(len(marks), y.first))):
        return None
    thinning = math.sqrt(x.size * y.size / CHEAP_CELLS)  # no small feature that a cheap drawing shows is passed over
    every_x, every_y = (max(int(min(thinning, abs(grid[i].step) / cells[i].step)), 1) for i in range(2))
    every_x = max(every_x, int(y.step / (DENSER_ALONG_A_ROW * x.step)))
    checked = y.points[::every_y]
    batches = np.array_split(checked, min(len(checked), 1 + len(checked) * x.size // (every_x * TILE**2)))
    for index, batch in enumerate(batches):
        some = slice(index % every_x, None, every_x)  # staggered, so as not to keep step with the stripes
        if np.any(sampled(function, points[some], batch) != line[some]):
            return None

    jumps = np.flatnonzero(find_jumps(line))
    marked = np.rint((marks[:, 0] - points[0]) / x.step).astype(int)
    rough = np.unique(np.concatenate([jumps, jumps + 1, marked - 1, marked, marked + 1]))
    rough = rough[(rough >= HALO) & (rough < HALO + x.size)]
    summed = np.pad(line[HALO:-HALO].astype(complex), HALO)
    if rough.size:
        count = int(np.clip(CHEAP_CELLS // rough.size, FIBONACCI[-4], FIBONACCI[-1]))
        u = Axis(count, 1 / count).points
        within = sampled(function, (points[rough] + x.step * u[:, None]).ravel(), y.points[[0, -1]])
        if np.any(within[0] != within[1]):  # an edge leans by less than a cell
            return None
        for neighbour, basis in zip(NEIGHBOURS, _lagrange(u) / count, strict=True):
            summed[rough + neighbour] += basis @ (within[0].reshape(count, -1) - line[rough + neighbour])
    return np.outer(_filtered(np.ones(y.size), y.points, y.step, grid[1]), _filtered(summed, points, x.step, grid[0]))


def _filtered(values: np.ndarray, points: np.ndarray, step: float, axis: Axis) -> np.ndarray:
    """The module's equation along one axis, for values at points `step` apart."""
    out = np.zeros(axis.size, values.dtype)
    for start in range(0, points.size, TILE):
        samples, weights = kernel_weights(points[start : start + TILE], step, axis)
        out[samples] += weights @ values[start : start + TILE]
    return out


def _strips(cells: Axis, axis: Axis, dtype: type) -> list[_Strip]:
    """The cells along one axis in runs of TILE, each with the kernel that takes it to the grid."""
    strips = []
    for start in range(0, cells.size, TILE):
        points = cells.first + cells.step * np.arange(start - HALO, min(start + TILE, cells.size) + HALO)
        samples, weights = kernel_weights(points, cells.step, axis)
        if len(weights):
            strips.append(_Strip(points, cells.step, samples, weights.astype(dtype)))
    return strips


def kernel_weights(points: np.ndarray, step: float, axis: Axis) -> tuple[slice, np.ndarray]:
    """The samples of a grid that values at these points, `step` apart, add to; and their weights [sample, point]."""
    position = (points - axis.first) / axis.step
    before = np.floor(position).astype(int)
    lowest = int(before.min()) + TAPS[0]
    weights = np.zeros((int(before.max()) + TAPS[-1] + 1 - lowest, points.size))
    taps = kernel(position - before) * (step / abs(axis.step))
    weights[before[:, None] + TAPS - lowest, np.arange(points.size)[:, None]] = taps
    first = max(lowest, 0)
    stop = max(min(lowest + len(weights), axis.size), first)
    return slice(first, stop), weights[first - lowest : stop - lowest]


def _real_product(matrix: np.ndarray, values: np.ndarray) -> np.ndarray:
    """matrix @ values for a real matrix, which acts on real and imaginary parts alike."""
    values = np.ascontiguousarray(values)
    return (matrix @ values.view(matrix.dtype)).view(values.dtype)


def _with_jumps_integrated(
    function: Function, values: np.ndarray, x: _Strip, y: _Strip, marks: np.ndarray, points: int
) -> np.ndarray:
    """What each cell adds to the sum. Those of the halo get only the corrections of the tile's own cells."""
    own = np.s_[HALO:-HALO, HALO:-HALO]
    out = np.zeros_like(values)
    out[own] = values[own]
    rough = beside_jumps(values)
    marked = _marked(marks, x, y)
    rows, columns = (index + HALO for index in np.nonzero((rough | marked)[own]))
    if not rows.size:
        return out

    corrections = None
    if STRIPED_TILES.on and np.all(rough[own] >= marked[own]):
        corrections = _corrections_of_stripes(function, values, rows, columns, x, y, points)
    if corrections is None:
        corrections = _corrections(function, values, rows, columns, x, y, points)
    out = out.astype(np.result_type(out, np.complex64)) if np.iscomplexobj(corrections) else out
    places = rows * out.shape[1] + columns
    for i, j in np.ndindex(NEIGHBOURS.size, NEIGHBOURS.size):
        out.ravel()[places + NEIGHBOURS[i] * out.shape[1] + NEIGHBOURS[j]] += corrections[i, j]
    return out


def _marked(marks: np.ndarray, x: _Strip, y: _Strip) -> np.ndarray:
    """Whether each cell of a tile holds a mark, or touches a cell that does."""
    marked = np.zeros((y.points.size, x.points.size), bool)
    columns = np.rint((marks[:, 0] - x.points[0]) / x.step).astype(int)
    rows = np.rint((marks[:, 1] - y.points[0]) / y.step).astype(int)
    inside = (columns > 0) & (columns < x.points.size - 1) & (rows > 0) & (rows < y.points.size - 1)
    if inside.any():
        for i, j in np.ndindex(3, 3):
            marked[rows[inside] + i - 1, columns[inside] + j - 1] = True
    return marked


def _corrections(
    function: Function, values: np.ndarray, rows: np.ndarray, columns: np.ndarray, x: _Strip, y: _Strip, points: int
) -> np.ndarray:
    """[neighbour in y, neighbour in x, cell]: the mean of (t − t_j)·L_j over some cells, from about `points` in all."""
    count = max(n for n in FIBONACCI[1:] if n == FIBONACCI[1] or n * rows.size <= points)
    u, v, basis = _lattice(count)
    within = function(x.points[columns] + x.step * u[:, None], y.points[rows] + y.step * v[:, None])
    within = within.astype(np.result_type(values, np.complex64) if np.iscomplexobj(within) else values.dtype)
    basis = basis.astype(values.real.dtype)
    means = _real_product(basis.reshape(-1, count), within).reshape(*basis.shape[:2], -1)
    neighbours = values[rows + NEIGHBOURS[:, None, None], columns + NEIGHBOURS[:, None]]
    return means - neighbours * basis.sum(axis=2, keepdims=True)


def _corrections_of_stripes(
    function: Function, values: np.ndarray, rows: np.ndarray, columns: np.ndarray, x: _Strip, y: _Strip, points: int
) -> np.ndarray | None:
    """`_corrections` from three cuts across a tile of straight stripes along x or y; None for any other tile."""
    if np.all(values == values[0]):
        along, across = rows, columns
    elif np.all(values == values[:, :1]):
        along, across = columns, rows
    else:
        return None
    cuts = []
    for place in (along.min(), along[along.size // 2], along.max()):  # an edge may bend or lean by under a cell
        cut = along == place
        cuts.append(_corrections(function, values, rows[cut], columns[cut], x, y, points // 3))
    if not (np.array_equal(cuts[0], cuts[1]) and np.array_equal(cuts[0], cuts[2])):
        return None
    return cuts[0][..., np.unique(across, return_inverse=True)[1]]


@memoized()
def _lattice(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points (u, v) in a unit cell about the origin, and L_j/count at them, as [j in y, j in x, point]."""
    index = np.arange(count)
    u = (index + 0.5) / count - 0.5
    v = u[index * FIBONACCI[FIBONACCI.index(count) - 1] % count]
    return u, v, _lagrange(v)[:, None] * _lagrange(u) / count


def _lagrange(u: np.ndarray) -> np.ndarray:
    """[j, point]: the polynomials that are 1 at one of NEIGHBOURS and 0 at the others."""
    powers = np.arange(NEIGHBOURS.size)[:, None]
    return np.linalg.solve(NEIGHBOURS.astype(float) ** powers, u**powers)
