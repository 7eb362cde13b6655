"""Stops that are turned a little about the beam, on a path whose grids all keep the detector's axes.

A stop's own coordinates are R·r, where r has the detector's axes and each is scaled so that R has ones on its diagonal.
A roll gives such an R, and so does a tilt about a slanted axis. The path is planned in r, so that its hops do not mix x
with y. R itself is two shears and a stretch,

    R = [[1, a], [b, 1]] = [[1, 0], [0, 1 − ab]] · [[1, 0], [b/(1 − ab), 1]] · [[1, a], [0, 1]]

A shear shifts each line of an array, which is a phase ramp on that line's spectrum (Goodman, Introduction to Fourier
Optics, chapter 2). The stretch changes only a pitch.
"""

import dataclasses
import math

import numpy as np
import scipy.fft

from wavesim.devices.backend import Array, Backend
from wavesim.optics.beam import Beam
from wavesim.optics.geometry import as_array, inverse
from wavesim.optics.grid import Axis, Grid
from wavesim.optics.history import history_of
from wavesim.optics.steps import CoordinateChange, Step, Stop
from wavesim.propagate.stops import SAME_RATIO

MOST_TURN = 0.2
"""In rad. A stop that is turned farther keeps its own axes."""
MOST_SHEAR = 0.125
"""In samples for each line. It takes the corner of a grid's band, at 0.4 cycles a sample, halfway to aliasing."""


def straightened(beam: Beam) -> tuple[Beam, dict[Stop, np.ndarray]]:
    """The beam for a plan, with its turned stops put straight; and the R of each of those, by the stop in its place."""
    steps: list[Step] = []
    replaced: dict[Stop, Stop] = {}
    turns = {}
    from_detector = np.eye(2)
    for step in reversed(beam.steps):
        if isinstance(step, CoordinateChange):
            from_detector = inverse(as_array(step.matrix)) @ from_detector
        mixing, scales = np.abs(from_detector[::-1].diagonal()), np.abs(from_detector.diagonal())
        is_turned_a_little = np.any(mixing > SAME_RATIO * scales) and np.all(mixing < MOST_TURN * scales)
        if not (isinstance(step, Stop) and is_turned_a_little):
            steps.append(step)
            continue
        turn = from_detector / from_detector.diagonal()
        back = inverse(turn)
        straight = replaced[step] = dataclasses.replace(
            step, offset=back @ step.offset, box=step.box.mapped(back), edge_density=np.abs(turn.T) @ step.edge_density
        )
        turns[straight] = turn
        steps += [_change(turn), straight, _change(back)]
    if not turns:
        return beam, turns
    stops = tuple(replaced.get(stop, stop) for stop in beam.stops)
    return beam._replace(history=history_of(reversed(steps)), stops=stops), turns


def _change(matrix: np.ndarray) -> CoordinateChange:
    (a, b), (c, d) = matrix.tolist()
    return CoordinateChange((a, b, c, d))


class Turn:
    """Between a grid of a plan and one with a turned stop's own axes. Arrays are [..., y, x].

    Args:
        matrix: R.
        grid: That of the plan, as `ImagedStop.own_grid` gives it for the straightened stop.
        backend: Where the arrays are.

    Attributes:
        own_grid: It holds all of `grid`, in cells of the same area. So a sum over either is the same integral.
        shear: The larger of the two, in samples for each line.
    """

    def __init__(self, matrix: np.ndarray, grid: Grid, backend: Backend) -> None:
        self.backend = backend
        x, y = grid
        (_, a), (b, _) = matrix.tolist()
        along_x, along_y = a * y.step / x.step, b / (1 - a * b) * x.step / y.step
        self.shear = max(abs(along_x), abs(along_y))

        left = math.ceil(abs(along_x) * y.size / 2)
        columns = scipy.fft.next_fast_len(x.size + 2 * left)
        below = math.ceil(abs(along_y) * columns / 2)
        rows = scipy.fft.next_fast_len(y.size + 2 * below)
        self._shape, self._corner = (rows, columns), (below, left)
        self._within = slice(below, below + y.size), slice(left, left + x.size)

        # Both shears leave the middle of `grid` in its place. These count samples from there.
        i, j = np.arange(columns) - left - (x.size - 1) / 2, np.arange(rows) - below - (y.size - 1) / 2
        centre_x, centre_y = (matrix @ (x.centre, y.centre)).tolist()
        y_step = (1 - a * b) * y.step
        self.own_grid: Grid = (
            Axis(columns, x.step, centre_x + float(i.mean()) * x.step),
            Axis(rows, y_step, centre_y + float(j.mean()) * y_step),
        )
        phases = np.outer(along_x * j, np.fft.fftfreq(columns)), np.outer(np.fft.fftfreq(rows), along_y * i)
        self._ramps_there, self._ramps_back = (
            [backend.put(np.exp(sign * 1j * math.tau * phase), backend.complex) for phase in phases] for sign in (-1, 1)
        )

    def onto_own(self, values: Array) -> Array:
        """From the plan's grid to `own_grid`."""
        values = self.backend.padded(values, *self._shape, self._corner)
        for axis in (0, 1):
            values = self._shifted(values, self._ramps_there[axis], axis)
        return values

    def from_own(self, values: Array) -> Array:
        """From `own_grid` to the plan's grid."""
        values = self.backend.padded(values, *self._shape)  # a complex copy
        for axis in (1, 0):
            values = self._shifted(values, self._ramps_back[axis], axis)
        return values[..., self._within[0], self._within[1]]

    def _shifted(self, values: Array, ramps: Array, axis: int) -> Array:
        spectrum = self.backend.fft(values, (-1 - axis,))
        spectrum *= ramps
        return self.backend.fft(spectrum, (-1 - axis,), inverse=True)
