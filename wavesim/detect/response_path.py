"""One path through two modulators to a photodetector, as products of matrices.

Where a hop does not mix x with y, its Collins integral is Y @ u @ X. A modulator's transmission has the same form in
the values T of its cells. So the amplitude in one of the detector's modes is linear in each modulator's values:

    a = Σ_r (Y₂ T₂ X₂)(r) · forward(Y₁ T₁ X₁)(r) · backward(mode)(r)

`forward` carries the light from the first modulator to the second. `backward` is the transpose of the hops from there
on, and carries the mode against the light. The windows, grids and apertures are those of an ordinary run.
A hop along real rays is no such product, but is linear all the same, and has its transpose.
A stop that is turned about the beam does not turn the grids: see turned_stops.py.
"""

import cmath
import functools
import math
from typing import NamedTuple

import numpy as np

from wavesim.detect.photodetector import PhotodetectorReadout
from wavesim.detect.turned_stops import MOST_SHEAR, Turn, straightened
from wavesim.detect.waves import Wave
from wavesim.devices.backend import Array
from wavesim.optics.apertures import Circle
from wavesim.optics.beam import Beam
from wavesim.optics.functions import FunctionAperture
from wavesim.optics.grid import Grid
from wavesim.optics.pixelated import PixelatedAperture
from wavesim.optics.ray import Ray
from wavesim.optics.steps import Stop
from wavesim.propagate.banded import interpolation_matrix
from wavesim.propagate.plan import Hop, PathPlan, Target, plan_path
from wavesim.propagate.profiles import SampledProfile
from wavesim.propagate.ray_integral import RayIntegral, RayOperator
from wavesim.propagate.stops import ImagedStop
from wavesim.shortcuts import Shortcut

MODULATOR_BASIS = Shortcut("modulator_basis", "each pattern on the first modulator is carried to the second in 2-D")

SEPARABLE_TOLERANCE = 1e-5
"""Of its peak: how near a mask must be to a row times a column. Single precision leaves about 1e-6."""
SLIGHT_MIXING = 10
"""Times `accuracy`, in rad: the phase in the product of x and y that a hop may leave out. A beam that is a little askew
has some. This is its size for the finest detail at the window's corner, and the bulk of the light has far less."""
BATCH_SAMPLES = 2e6
"""Patterns are propagated together in arrays of up to this size, which is 16 MB."""


class NotLinearized(Exception):
    """The bench has no such short cut. Each pattern must be run by itself. The message says why, as a clause."""


class _Separable(NamedTuple):
    """The linear map u → along_y @ u @ along_x."""

    along_x: Array
    along_y: Array

    def apply(self, values: Array) -> Array:
        return self.along_y @ values @ self.along_x

    def transposed(self, values: Array) -> Array:
        return self.along_y.T @ values @ self.along_x.T


class _Modulator(NamedTuple):
    plane: int
    """Which of the path's sampled planes it lies on."""
    from_cells: _Separable
    """From its values to its transmission: on that plane's grid, or on the `own_grid` of its turn."""
    turn: Turn | None

    def onto_own(self, values: Array) -> Array:
        return self.turn.onto_own(values) if self.turn else values


class _SampledFunction(NamedTuple):
    stop: int
    """Its place in `Beam.stops`."""
    grid: Grid
    values: np.ndarray


def shows_pattern(stop: Stop, modulators: tuple[str, ...]) -> bool:
    """Whether a stop is the pixels of one of these modulators, and not its rim or its aberration."""
    return stop.part in modulators and isinstance(stop.aperture, PixelatedAperture)


class LinearPath:
    """All of a path that the patterns leave unchanged.

    Args:
        ray: On the detector's plane. Its own patterns set the grids.
        readout: The detector.
        modulators: Their names, as light meets them.
        target: The detector's window.

    Attributes:
        wave: The path's carrier and support on the detector. It has no envelope.
    """

    def __init__(self, ray: Ray, readout: PhotodetectorReadout, modulators: tuple[str, str], target: Target) -> None:
        self.backend = readout.settings.backend
        origin = ray.spot(readout.plane)
        from_chief_ray = target._replace(box=target.box.moved(-origin))
        beam, self._turns = straightened(ray.beam_on(readout.plane))
        path = plan_path(beam, from_chief_ray, readout.settings, readout.log)
        if not isinstance(path, PathPlan):
            raise NotLinearized("a path's light dies out on its way")
        planned = {one.stop for hop in path.hops for one in hop.plan.stops}
        for stop in self._turns:
            if not (stop.rim or stop in planned or isinstance(stop.aperture, Circle)):
                raise NotLinearized(f"'{stop.part}' is turned against another opening of its size")
        self._hops = self._linear_maps(path, readout.settings.accuracy)
        self._first, self._second = (self._modulator(name, path) for name in modulators)
        if self._first.plane >= self._second.plane:
            raise NotLinearized(f"nothing filters the light of '{modulators[0]}' before it meets '{modulators[1]}'")
        self._functions: list[_SampledFunction] = []
        self._masks = [self._fixed_mask(hop, beam, modulators) for hop in path.hops]

        start = path.start.envelope(path.hops[0].plan.grid, self.backend)
        arriving = self._forward(start, 0, self._first.plane)
        self._illumination = self._first.onto_own(arriving * self._masks[self._first.plane])
        last = path.hops[-1]
        self._last_grid = last.out
        support = last.plan.integral.output
        if isinstance(last.plan.integral, RayIntegral):
            support = support._replace(bandwidth=last.plan.integral.bandwidth)
        profile = SampledProfile(values=None, grid=last.out, support=support)
        self.wave = Wave.placed(profile, ray.beam.start.k, origin, ray.slope(readout.plane), ray.phase, target)

    @property
    def bytes(self) -> float:
        """About what it holds. A hop's two matrices are each about as large as a mask."""
        return 3 * 16.0 * sum(math.prod(mask.shape) for mask in self._masks)

    @property
    def follows_real_rays(self) -> bool:
        """Between the two modulators."""
        return any(isinstance(hop, RayOperator) for hop in self._hops[self._first.plane : self._second.plane])

    def has_functions_of(self, ray: Ray) -> bool:
        """Whether a ray with the same stops in the same places met the same smooth masks and aberrations.

        Each ray has its own copy of such a function, so they are compared by their values.
        """
        for function in self._functions:
            theirs = ray.beam.stops[function.stop].aperture.amplitude(function.grid, self.backend)
            if not np.array_equal(self.backend.get(theirs), function.values):
                return False
        return True

    def backward(self, points: np.ndarray, modes: np.ndarray) -> Array:
        """[mode, y, x]: what each sample on the second modulator adds to Σ_n modes[mode, n]·E(points[n])."""
        wave = self.wave
        along_x = interpolation_matrix(self._last_grid[0], points[:, 0] - wave.origin[0])
        along_y = interpolation_matrix(self._last_grid[1], points[:, 1] - wave.origin[1])
        phase = wave.phase + points @ wave.gradient + np.sum(points @ wave.curvature * points, axis=1) / 2
        factors = along_y.T, (modes * np.exp(1j * phase))[:, None, :], along_x
        rows, weights, columns = (self.backend.put(one, self.backend.complex) for one in factors)
        values = (rows * weights) @ columns
        for plane in reversed(range(self._second.plane, len(self._hops))):
            values = self._hops[plane].transposed(values) * self._masks[plane]
        return self._second.onto_own(values)

    def couplings(self, patterns: np.ndarray, modes: Array) -> np.ndarray:
        """[pattern, mode, cell]: a mode's amplitude for a unit value in one cell of the second modulator.

        Args:
            patterns: [pattern, row, column]: the values of the first modulator's cells.
            modes: From `backward`.
        """
        backend, transposed = self.backend, self.backend.xp.matrix_transpose
        second = self._second.from_cells
        onto_cells = _Separable(along_x=transposed(second.along_x), along_y=transposed(second.along_y))
        batch_size = max(int(BATCH_SAMPLES / np.prod(modes.shape)), 1)
        batches = []
        for start in range(0, len(patterns), batch_size):
            light = self._light_on_second(backend.put(patterns[start : start + batch_size], backend.complex))
            light = self._second.onto_own(light)
            batches.append(backend.get(onto_cells.apply(light[:, None, ...] * modes)))
        return np.concatenate(batches).reshape(len(patterns), modes.shape[0], -1)

    def basis(self, modes: Array, needed: np.ndarray | None = None) -> np.ndarray:
        """`couplings` for each pattern that has a 1 in a single cell, row by row. Those not `needed` may be zero."""
        xp, first, second = self.backend.xp, self._first.from_cells, self._second.from_cells
        rows, columns = first.along_y.shape[1], first.along_x.shape[0]
        if self._relay is None or self._second.turn:
            cells = np.arange(rows * columns) if needed is None else np.flatnonzero(needed)
            found = self.couplings(np.eye(rows * columns)[cells].reshape(-1, rows, columns), modes)
            whole = np.zeros((rows * columns, *found.shape[1:]), found.dtype)
            whole[cells] = found
            return whole
        # Each pair of columns, one on each modulator, has a profile in x, and each pair of rows one in y.
        in_x = self._relay.along_x[:, None, :] * second.along_x
        in_y = self._relay.along_y[:, :, None] * second.along_y[:, None, :]
        sums = xp.reshape(in_y, (in_y.shape[0], -1)).T @ modes @ xp.reshape(in_x, (-1, in_x.shape[2])).T
        by_cell = self.backend.get(sums).reshape(modes.shape[0], rows, in_y.shape[2], columns, in_x.shape[1])
        return np.einsum("mrRcC->rcmRC", by_cell).reshape(rows * columns, modes.shape[0], -1)

    def _light_on_second(self, patterns: Array) -> Array:
        if self._relay is not None:
            return self._relay.apply(patterns)
        leaving = self._first.from_cells.apply(patterns) * self._illumination
        if self._first.turn:
            leaving = self._first.turn.from_own(leaving)
        if self._between is not None:
            return self._between.apply(leaving)
        return self._forward(self._hops[self._first.plane].apply(leaving), self._first.plane + 1, self._second.plane)

    def _forward(self, values: Array, start: int, end: int) -> Array:
        """The light that arrives at the plane `end`, from that which arrives at the plane `start`."""
        for plane in range(start, end):
            values = self._hops[plane].apply(values * self._masks[plane])
        return values

    @functools.cached_property
    def _relay(self) -> _Separable | None:
        """From the first modulator's values to the light on the second, if all on the way is separable."""
        if self._between is None or self._first.turn:
            return None
        return self._joined(self._first.from_cells, self._illumination, self._between)

    @functools.cached_property
    def _between(self) -> _Separable | None:
        """All the hops from the first modulator to the second as one, if they and the masks between are separable."""
        first = self._hops[self._first.plane]
        whole = first if MODULATOR_BASIS.on and isinstance(first, _Separable) else None
        for plane in range(self._first.plane + 1, self._second.plane):
            hop = self._hops[plane]
            whole = self._joined(whole, self._masks[plane], hop) if whole and isinstance(hop, _Separable) else None
        return whole

    def _joined(self, before: _Separable, mask: Array, after: _Separable) -> _Separable | None:
        """One map, a mask and another map; None unless the mask is a row times a column."""
        backend = self.backend
        if (factors := _row_and_column(backend.get(mask))) is None:
            return None
        row, column = factors
        return _Separable(
            along_x=(before.along_x * backend.along(row, 0)) @ after.along_x,
            along_y=after.along_y @ (before.along_y * backend.along(column, 1)),
        )

    def _linear_maps(self, path: PathPlan, accuracy: float) -> list[_Separable | RayOperator]:
        """One for each hop. Those along real rays are fitted to the light that the ray's own patterns send."""
        backend = self.backend
        maps: list[_Separable | RayOperator] = []
        light = None
        for plan, to, out in path.hops:
            if isinstance(plan.integral, RayIntegral):
                light = path.start.envelope(plan.grid, backend) if light is None else maps[-1].apply(light)
                for one in plan.stops:
                    light = light * one.amplitude(plan.grid, backend)
                maps.append(RayOperator(plan.integral, light, plan.grid, out, backend))
            elif matrices := plan.integral.matrices(plan.grid, out, backend, SLIGHT_MIXING * accuracy):
                maps.append(_Separable(*matrices))
            else:
                raise NotLinearized(
                    f"the way from '{plan.name}' to '{to}' mixes x with y, as a turned part or steep light does"
                )
        return maps

    def _modulator(self, name: str, path: PathPlan) -> _Modulator:
        backend = self.backend
        for plane, hop in enumerate(path.hops):
            for one in hop.plan.stops:
                if one.stop.part == name and isinstance(one.stop.aperture, PixelatedAperture):
                    turn = self._turn_of(one, hop.plan.grid)
                    x, y = turn.own_grid if turn else one.own_grid(hop.plan.grid)
                    columns, rows = one.stop.aperture.cells
                    from_cells = _Separable(
                        along_x=backend.put(columns.weights(x).T, backend.complex),
                        along_y=backend.put(rows.weights(y), backend.complex),
                    )
                    return _Modulator(plane=plane, from_cells=from_cells, turn=turn)
        raise NotLinearized(f"the pixels of '{name}' are on no sampled plane")

    def _turn_of(self, one: ImagedStop, grid: Grid) -> Turn | None:
        if one.stop not in self._turns:
            return None
        turn = Turn(self._turns[one.stop], one.own_grid(grid), self.backend)
        if turn.shear > MOST_SHEAR:
            raise NotLinearized(f"'{one.stop.part}' is turned too far about the beam, against the detector")
        return turn

    def _fixed_mask(self, hop: Hop, beam: Beam, modulators: tuple[str, str]) -> Array:
        """The transmission of a plane's stops, the patterns aside. Notes the functions for `has_functions_of`."""
        backend, plan = self.backend, hop.plan
        mask = backend.zeros((plan.grid[1].size, plan.grid[0].size), backend.complex) + cmath.exp(1j * plan.phase)
        for one in plan.stops:
            if shows_pattern(one.stop, modulators):
                continue
            turn = self._turn_of(one, plan.grid)
            grid = turn.own_grid if turn else one.own_grid(plan.grid)
            amplitude = one.stop.aperture.amplitude(grid, backend)
            mask *= turn.from_own(amplitude) if turn else amplitude
            if isinstance(one.stop.aperture, FunctionAperture):
                self._functions.append(_SampledFunction(beam.stops.index(one.stop), grid, backend.get(amplitude)))
        return mask


def _row_and_column(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Two factors whose outer product is the mask, if it has such."""
    peak_row, peak_column = np.unravel_index(np.argmax(np.abs(mask)), mask.shape)
    peak = mask[peak_row, peak_column]
    if not peak:
        return None
    row, column = mask[peak_row] / peak, mask[:, peak_column]
    if np.abs(mask - np.outer(column, row)).max() > SEPARABLE_TOLERANCE * abs(peak):
        return None
    return row, column
