"""Diffraction orders as paths.

A factor exp(2πi f·r) on a plane adds λf to the components of n × a ray's direction along that plane: the grating
equation (Hecht, Optics, chapter 10). Any pattern can be written as a sum of such factors, each times a smooth envelope:

    t(r) = Σ_m t_m(r)·exp(2πi f_m·r),      T_m(f − f_m) = W_m(f)·T(f)

T is the Fourier transform of t, and the windows W_m add up to 1. So nothing is approximated, in the near field either.
Each t_m is paraxial about a chief ray of its own, however steep that is.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from wavesim.devices import threads
from wavesim.devices.backend import Array, Backend
from wavesim.errors import LimitError
from wavesim.optics.apertures import Aperture
from wavesim.optics.functions import DrawnAperture, FunctionAperture
from wavesim.optics.geometry import Plane, Point
from wavesim.optics.grid import PASSBAND, REACH, Axis, Box, Grid
from wavesim.optics.ray import LEAST_COSINE_SQUARED, Ray
from wavesim.optics.steps import Stop

STEP_WIDTHS = 4.5
"""A smooth step, the integral of a Gaussian, is within 4e-6 of its ends this many standard deviations away."""
RINGING = 0.65
"""Over such a step's width σ: how far it spreads a point. The tail goes as exp(−2π²σ²x²), which is 2e-4 there."""
GRID_STEP_WIDTH = (0.5 - PASSBAND) / STEP_WIDTHS
"""In cycles per sample. The step at 0.5 is then flat within PASSBAND, as the kernel of `wavesim.optics.grid` is."""
SAMPLES_AT_ONCE = 2**21
"""Of a finely drawn pattern, which is never held whole: 16 MB."""
MOST_FINE_SAMPLES = 4e9
"""In one drawing of an order. So many take minutes."""
ESTIMATED_SHARE = 0.01
"""For its power alone, a fainter order is taken to be spread as the whole pattern's light is, and is not drawn."""
LOST_SHARE, POINTS_ACROSS = 0.003, (64, 2048)
"""For the power of a brighter one: the share of its edges' light that may be left out, and the bounds on its grid."""


def diffracted(ray: Ray, plane: Plane, frequency: Point, cycles: float) -> Ray | None:
    """The ray times exp(2πi f·r) on a plane that it stands on; None if that wave is evanescent.

    The factor is the same at every wavelength, so it adds a phase and no group delay.

    Args:
        ray: The light that arrives.
        plane: The grating.
        frequency: f along x′ and y′, in cycles/m.
        cycles: f·r where the ray stands.
    """
    if not any(frequency):
        return ray
    gradient = ray.wavelength * frequency[0], ray.wavelength * frequency[1]
    x, y = plane.components(ray.frame.w)
    x, y = x + gradient[0] / ray.n, y + gradient[1] / ray.n
    if 1 - x * x - y * y <= LEAST_COSINE_SQUARED:
        return None
    return ray.screen(plane, ray.wavelength * cycles, gradient)._replace(group_path=ray.group_path)


class Border(NamedTuple):
    """A smooth step in spatial frequency, from one window to the next. Both numbers are in cycles/m."""

    at: float
    width: float
    """The standard deviation of its slope."""

    def __call__(self, frequency: np.ndarray) -> np.ndarray:
        return scipy.special.ndtr((frequency - self.at) / self.width)


class Window(NamedTuple):
    """The spatial frequencies between two borders, along one axis. Windows that share borders add up to 1."""

    low: Border
    high: Border

    def __call__(self, frequency: np.ndarray) -> np.ndarray:
        return self.low(frequency) - self.high(frequency)

    @property
    def span(self) -> tuple[float, float]:
        """It is zero outside these frequencies."""
        return self.low.at - STEP_WIDTHS * self.low.width, self.high.at + STEP_WIDTHS * self.high.width

    @property
    def ringing(self) -> float:
        """How far it spreads a point, in m."""
        return RINGING / min(self.low.width, self.high.width)


@dataclass(frozen=True, eq=False)
class Order:
    """An `Aperture` whose transmission is t_m/√share. The ray carries the factor √share, and the carrier."""

    pattern: Aperture
    """t."""
    frequency: np.ndarray
    """f_m, in cycles/m."""
    windows: tuple[Window, Window]
    """Along x and y. W_m is their product."""
    bandwidth: np.ndarray
    steps: np.ndarray
    """`Aperture.edge_density`, for all in the windows that lies beyond `bandwidth`."""
    share: float = 1.0
    """An estimate of the fraction of the pattern's light that it holds. No frame depends on it being right."""
    aimed: bool = False
    """Whether it repeats faint light that another path carries too, though to no detector."""
    is_whole: bool = False
    """Whether its windows hold all of the pattern, so that it only gives a path another chief ray."""

    min_bandwidth = np.zeros(2)

    @property
    def max_bandwidth(self) -> float:
        return float(self.bandwidth.max())

    @property
    def box(self) -> Box:
        box = self.pattern.box
        return Box.around(box.centre, box.half + [window.ringing for window in self.windows])

    def edge_density(self, centre: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        return self.steps

    def amplitude(self, grid: Grid, backend: Backend) -> Array:
        return backend.put(self._drawn(grid, backend))

    def transmittance(self, grid: Grid, backend: Backend) -> Array:
        if self.share < ESTIMATED_SHARE:
            return self.pattern.transmittance(grid, backend)
        # |t_m|² has twice the band of t_m. It is taken to the cells by a cosine series, which keeps its mean.
        box = Box.of(grid)
        band = np.maximum(2 * self.bandwidth, self.steps / (2 * math.pi**2 * LOST_SHARE))
        counts = np.clip(2 * box.half * band / PASSBAND, *POINTS_ACROSS).astype(int)
        fine = box.pixels(counts[0])[0], box.pixels(counts[1])[1]
        means = np.abs(self._drawn(fine, backend)) ** 2
        for cells in grid:
            spectrum = scipy.fft.dct(means, norm="forward")
            means = scipy.fft.idct(spectrum, n=cells.size, norm="forward")[:, :: 1 if cells.step > 0 else -1].T
        return backend.put(means)

    def _drawn(self, grid: Grid, backend: Backend) -> np.ndarray:
        """[y, x], on the host. The pattern is drawn finely, a strip at a time, and filtered down to the grid."""
        along_x, along_y = (_Demodulator(self, axis, grid[axis]) for axis in range(2))
        x, y = along_x.fine, along_y.fine
        if not (x.size and y.size):
            return np.zeros((grid[1].size, grid[0].size), complex)
        if float(along_x.period) * y.size > MOST_FINE_SAMPLES:
            raise LimitError(
                f"an order of a pattern needs {x.size:,} × {y.size:,} samples to be drawn, past the limit of "
                f"{MOST_FINE_SAMPLES:.0e}. Light less of the pattern, or use a grating part."
            )
        strips, rows = [], max(SAMPLES_AT_ONCE // along_x.period, 1)
        for start in range(0, y.size, rows):
            count = min(rows, y.size - start)
            strip = Axis(count, y.step, y.first + (start + (count - 1) / 2) * y.step)
            strips.append(along_x(backend.get(_finely_drawn(self.pattern, (x, strip), backend))))
        columns, count = np.concatenate(strips).T, max(SAMPLES_AT_ONCE // along_y.period, 1)
        blocks = [along_y(columns[start : start + count]) for start in range(0, len(columns), count)]
        return np.ascontiguousarray(np.concatenate(blocks).T) / math.sqrt(self.share)


def _finely_drawn(pattern: Aperture, grid: Grid, backend: Backend) -> Array:
    """On a grid that holds its `min_bandwidth`. A smooth function then needs no filter."""
    if isinstance(pattern, DrawnAperture) and not (pattern.fineness.rough or pattern.fineness.marks.size):
        return FunctionAperture.amplitude(pattern, grid, backend)
    return pattern.amplitude(grid, backend)


class _Demodulator:
    """Along one axis: from fine samples of t to samples of t_m, limited to the bandwidth of a grid.

    Every `ratio`-th fine point is a point of the grid. To keep only those is to add up `ratio` equal parts of the
    spectrum, so the inverse FFT is a short one.
    """

    def __init__(self, order: Order, axis: int, grid: Axis) -> None:
        window, carrier, pitch = order.windows[axis], float(order.frequency[axis]), abs(grid.step)
        grid_band = (1 - PASSBAND) / pitch
        low, high = max(window.span[0], carrier - grid_band), min(window.span[1], carrier + grid_band)
        band = max(abs(low), abs(high), order.pattern.min_bandwidth[axis])
        self.ratio = math.ceil(band * pitch / PASSBAND)
        self.margin = math.ceil(max(window.ringing / pitch, RINGING / GRID_STEP_WIDTH))
        self.grid = grid
        self.period = scipy.fft.next_fast_len(grid.size + 2 * self.margin) * self.ratio

        step, count = pitch / self.ratio, (grid.size + 2 * self.margin - 1) * self.ratio + 1
        start, end = order.pattern.box.span(axis)
        self.place, self.fine = Axis(count, step, grid.centre).within(start - REACH * step, end + REACH * step)
        self.phasor = np.exp(-1j * math.tau * carrier * self.fine.points)
        offset = np.fft.fftfreq(self.period, step)
        within_grid = Border(-0.5 / pitch, GRID_STEP_WIDTH / pitch)(-np.abs(offset))
        self.response = window(carrier + offset) * within_grid / self.ratio

    def __call__(self, lines: np.ndarray) -> np.ndarray:
        """From [line, fine point] to [line, point of the grid]."""
        dtype = np.result_type(lines.dtype, np.complex64)
        work = np.zeros((len(lines), self.period), dtype)
        np.multiply(lines, self.phasor.astype(dtype), out=work[:, self.place])
        work = scipy.fft.fft(work, overwrite_x=True, workers=threads.THREADS)
        work *= self.response.astype(work.real.dtype)
        folded = work.reshape(len(lines), self.ratio, -1).sum(axis=1)
        values = scipy.fft.ifft(folded, overwrite_x=True, workers=threads.THREADS)
        values = values[:, self.margin : self.margin + self.grid.size]
        return values if self.grid.step > 0 else values[:, ::-1]


def is_smooth(aperture: Aperture) -> bool:
    """Whether it is a function with no edge but its rim, or an order of one."""
    pattern = aperture.pattern if isinstance(aperture, Order) else aperture
    return not pattern.fineness.rough if isinstance(pattern, DrawnAperture) else type(pattern) is FunctionAperture


def orders_taken(ray: Ray) -> list[Order]:
    """The orders of patterns by which a path has come."""
    return [stop.aperture for stop in ray.beam.stops if isinstance(stop.aperture, Order) and not stop.aperture.is_whole]


def is_faint_light(ray: Ray) -> bool:
    """Whether a path was aimed at a part that stands off the beam. Another path's power includes its own."""
    return any(map(is_aimed, ray.beam.stops))


def is_aimed(stop: Stop) -> bool:
    """Whether faint light was aimed from this stop."""
    return isinstance(stop.aperture, Order) and stop.aperture.aimed
