"""Carry a Gaussian beam through a row of screens, by the split-step Fourier method.

    v_(j+1) = F⁻¹[exp(−iπλ fᵀ(T_j − T_(j+1))f) · F[t_j·v_j]]

This is the Fresnel transfer function (Goodman, Introduction to Fourier Optics, chapter 4), in the coordinates of
screens.py. Grids that span one window differ only by zeros in the spectrum. split_plan.py chooses them.
"""

import math

import numpy as np

from wavesim import units
from wavesim.devices.backend import Array, Backend
from wavesim.optics.apertures import Circle
from wavesim.optics.figure import FigureScreen
from wavesim.optics.geometry import inverse
from wavesim.optics.grid import REACH, Axis, Box, Grid
from wavesim.optics.modes import polynomial_on
from wavesim.optics.specks import Specks, discs
from wavesim.optics.steps import FreeSpace, ray_matrix
from wavesim.parts.aberrations import PhaseScreen
from wavesim.propagate.abcd import AbcdSystem
from wavesim.propagate.profiles import LEAST_FACTOR_EXPONENT, GaussianProfile, Profile, SampledProfile
from wavesim.propagate.screens import Screen
from wavesim.propagate.split_pattern import PATTERNS
from wavesim.propagate.split_plan import SplitPlan
from wavesim.runtime.log import Log
from wavesim.runtime.progress import with_progress
from wavesim.runtime.settings import Settings

NEGLIGIBLE = 0.01
"""Times `accuracy`: a term in xy, at the corner of a grid or a band, that is left out."""
MARGIN = REACH + 10
"""In samples, around the detector's window: what interpolation and the mean over a pixel reach for."""


def split_step(plan: SplitPlan, settings: Settings, log: Log) -> Profile:
    """The profile on the detector."""
    if not plan.stages:
        log.note(f"to '{plan.name}': a Gaussian beam, in closed form")
        return GaussianProfile(plan.beam.gaussian, settings.accuracy)
    for warning in plan.warnings:
        log.warn(warning)
    backend, stages = settings.backend, plan.stages
    negligible = NEGLIGIBLE * settings.accuracy
    values = _gaussian(plan, _grid(stages[0].domain, stages[0].size), negligible, backend)
    for index, stage in enumerate(with_progress(stages, "Screens")):
        screen, grid = stage.screen, _grid(stage.domain, stage.size)
        if isinstance(figure := screen.stop.aperture, FigureScreen):
            figure.phase.seen_through(screen.matrix, screen.stop.offset).shift_phase(values, grid, backend)
        else:
            values *= _transmission(screen, grid, backend)
        following = stages[index + 1] if index + 1 < len(stages) else stage._replace(size=plan.size)
        is_cropped = following.domain != stage.domain
        size = stage.size if is_cropped else following.size
        spectrum = backend.fft(values, (-2, -1))
        _advance(spectrum, plan, index, math.prod(size) / math.prod(stage.size), negligible, backend)
        values = backend.fft(_with_zeros(spectrum, size, backend), (-2, -1), inverse=True)
        if is_cropped:
            within = _within(values, grid, following.domain, plan, backend)
            values = within.envelope(_grid(following.domain, following.size), backend)

    last = _grid(stages[-1].domain, plan.size)
    x, y = max(last, *(_grid(one.domain, one.size) for one in stages), key=lambda grid: grid[0].size * grid[1].size)
    parts = ", ".join(f"'{name}'" for name in dict.fromkeys(stage.screen.stop.part for stage in stages))
    log.note(
        f"{parts} to '{plan.name}': split-step, on up to {x.size} × {y.size} samples at "
        f"{units.pretty(x.step, 'length', 3)} × {units.pretty(y.step, 'length', 3)}"
    )
    return _within(values, last, plan.output.box, plan, backend)


def _grid(domain: Box, size: tuple[int, int]) -> Grid:
    """Its first point is the domain's corner, whatever its size."""
    x, y = domain.pixels(1)
    return (
        Axis(size[0], x.step / size[0], x.centre - x.step / size[0] / 2),
        Axis(size[1], y.step / size[1], y.centre - y.step / size[1] / 2),
    )


def _gaussian(plan: SplitPlan, grid: Grid, negligible: float, backend: Backend) -> Array:
    """The beam that arrives on the first screen."""
    amplitude, decay = plan.row.gaussian_at(plan.stages[0].screen.distance)
    (xx, xy), (_, yy) = decay.tolist()
    x, y = grid[0].points, grid[1].points

    def exp(exponent: np.ndarray) -> np.ndarray:
        return np.exp(np.maximum(exponent.real, LEAST_FACTOR_EXPONENT) + 1j * exponent.imag)

    if abs(xy) * np.abs(x).max() * np.abs(y).max() < negligible:
        return backend.along(amplitude * exp(-yy * y * y), 1) * backend.along(exp(-xx * x * x), 0)
    return backend.put(amplitude * exp(-(xx * x + 2 * xy * y[:, None]) * x - yy * y[:, None] ** 2))


def _transmission(screen: Screen, grid: Grid, backend: Backend) -> Array:
    """t at the grid's points."""
    aperture, matrix, offset = screen.stop.aperture, screen.matrix, screen.stop.offset
    if isinstance(aperture, Specks):
        return backend.put(aperture.seen_through(matrix, offset, grid, backend))
    if isinstance(aperture, Circle):
        return backend.put(discs(-offset[None], np.array([aperture.radius]), matrix, grid, backend.precision))
    if isinstance(aperture, PhaseScreen):
        (a, b), (c, d) = matrix.tolist()

        def phase(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            return aperture.phase(a * x + b * y + offset[0], c * x + d * y + offset[1])

        return backend.phasor(backend.put(polynomial_on(phase, aperture.degree, grid), backend.xp.float64))
    x, y = grid
    if type(aperture) not in PATTERNS:
        return aperture.amplitude((x.mapped(matrix[0, 0], offset[0]), y.mapped(matrix[1, 1], offset[1])), backend)
    box = screen.in_common(aperture.box)  # to draw a pattern is dear, so the dark around it is left out
    (columns, x), (rows, y) = (
        axis.within(box.span(i)[0] - REACH * axis.step, box.span(i)[1] + REACH * axis.step)
        for i, axis in enumerate(grid)
    )
    out = backend.zeros((grid[1].size, grid[0].size), backend.complex)
    out[rows, columns] = aperture.amplitude(
        (x.mapped(matrix[0, 0], offset[0]), y.mapped(matrix[1, 1], offset[1])), backend
    )
    return out


def _advance(spectrum: Array, plan: SplitPlan, index: int, gain: float, negligible: float, backend: Backend) -> None:
    """Multiply the spectrum that leaves a stage by the transfer function to the next, by its fade, and by `gain`."""
    stage, wavelength = plan.stages[index], plan.row.wavelength
    following = plan.stages[index + 1].screen if index + 1 < len(plan.stages) else None
    form = -math.pi * wavelength * (stage.screen.distance - (following.distance if following else 0))
    frequencies = [np.fft.fftfreq(axis.size, axis.step) for axis in _grid(stage.domain, stage.size)]
    factors = [np.exp(1j * form[axis, axis] * f * f) for axis, f in enumerate(frequencies)]
    for axis, f in enumerate(frequencies) if stage.fade else ():
        flat, top = (band[axis] for band in stage.fade or ())
        factors[axis] *= np.cos(math.pi / 2 * np.clip((np.abs(f) - flat) / (top - flat), 0, 1)) ** 2
    backend.scale(spectrum, gain * factors[0], factors[1])

    is_skew = 2 * abs(form[0, 1]) * math.prod(plan.output.bandwidth) > negligible
    if not (is_skew or index in plan.exact_hops):
        return
    along_x, along_y = backend.mesh(*frequencies)
    steps = plan.beam.steps[stage.screen.step : following and following.step]
    spaces = [number for number, step in enumerate(steps) if isinstance(step, FreeSpace)]
    in_air = ray_matrix(steps[: spaces[0] if spaces else 0])[:2, :2] @ stage.screen.matrix
    (a, b), (c, d) = (wavelength * inverse(in_air).T).tolist()
    system = AbcdSystem(steps, np.zeros((2, 2)), wavelength)

    def multiply(rows: slice) -> None:
        f, g = along_x, along_y[rows, :]
        phase = 2 * float(form[0, 1]) * f * g
        if index in plan.exact_hops:
            slope_squared = backend.clip((a * f + b * g) ** 2 + (c * f + d * g) ** 2, None, 1.0)
            phase = phase + math.tau / wavelength * system.non_paraxial_path(slope_squared, backend.xp)
        spectrum[rows, :] *= backend.phasor(phase)

    backend.in_strips(multiply, spectrum.shape)


def _with_zeros(spectrum: Array, size: tuple[int, int], backend: Backend) -> Array:
    """The spectrum on a grid of this size (x, y). If that is smaller, a fade has left nothing beyond it."""
    if spectrum.shape == size[::-1]:
        return spectrum
    out = backend.zeros(size[::-1], backend.complex)
    high, wide = (min(counts) // 2 for counts in zip(spectrum.shape, size[::-1], strict=True))
    for rows in (slice(0, high), slice(-high, None)):
        for columns in (slice(0, wide), slice(-wide, None)):
            out[rows, columns] = spectrum[rows, columns]
    return out


def _within(values: Array, grid: Grid, window: Box, plan: SplitPlan, backend: Backend) -> SampledProfile:
    """The samples in a window, with a margin. The field repeats beyond its grid."""
    axes = []
    for axis in (1, 0):
        points, (low, high) = grid[axis], window.span(axis)
        first = math.floor((low - points.first) / points.step) - MARGIN
        last = math.ceil((high - points.first) / points.step) + MARGIN
        indices = backend.put(np.arange(first, last + 1) % points.size, backend.xp.int64)
        values = backend.xp.take(values, indices, axis=1 - axis)
        axes.append(Axis(last + 1 - first, points.step, points.first + (first + last) / 2 * points.step))
    return SampledProfile(values, (axes[1], axes[0]), plan.output)
