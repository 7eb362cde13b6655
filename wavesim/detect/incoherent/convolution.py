"""A short cut for the sum over a source's points: the pattern of one point, convolved with the source.

Let the point t give the pattern J(t, r − S·t), where S is the shift of `wavesim.detect.incoherent.emitters`. Behind a
single stop J does not depend on t at all, and otherwise it often changes slowly. So J is interpolated between a few
nodes, and the shift is summed exactly:

    I(r) = Σ_ij ∫ J(t_ij, r − u)·K_ij(u) d²u

with the kernels of `wavesim.detect.incoherent.kernels`. This holds for any optics, given nodes enough.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.fft

from wavesim.detect.incoherent.emitters import Emitter
from wavesim.detect.incoherent.fringe_phases import FITTED_POINTS, Arms
from wavesim.detect.incoherent.gauges import FrameGauge
from wavesim.detect.incoherent.kernels import FEWEST_SAMPLES, FINE_SAMPLES, KernelAxis, Kernels
from wavesim.detect.incoherent.nodes import Arrays, Counts, chebyshev_nodes, distance, norm
from wavesim.detect.incoherent.openings import mirrored, reach, widened
from wavesim.detect.incoherent.points import KEPT_SHARE, NEGLIGIBLE_NODE, Points
from wavesim.detect.waves import Waves
from wavesim.optics.grid import REACH, Axis, Box
from wavesim.optics.ray import Ray
from wavesim.runtime.progress import with_progress

NO_SHIFT = 0.25
"""In pixels. A pattern that shifts by less over the whole source is left to the nodes."""
MOST_CELLS = 5e6
"""In one convolution. Its FFT then takes a tenth of a second."""
SMOOTH_SAMPLES = 10
"""To the finest period of a pattern, on cells that are wider than the pixels."""
FEWEST_CELLS = 160
"""Across a window. A kernel's margins then widen it by no more than a third."""
SPLINE_MARGIN = 4
"""Cells around the detector, so that the ends of a spline do not lie on it."""
FEW_TURNS = 10
"""Of fringes over the source: `FEWEST_SAMPLES` still take their mean to 1e-3."""
SURVEYED_SIGMAS = 3.0
"""How far out a laser's points are looked at, before the sum is planned."""


class _Layout(NamedTuple):
    """The cells along one axis."""

    kernel: KernelAxis
    pattern: Axis
    """Of J, for t = 0."""
    out: Axis
    first: int
    """The index of the first of `out` in the full convolution."""
    length: int
    """Of an FFT in which nothing wraps onto `out`."""


class Convolution:
    """The sums of one reading at one wavelength. Use `planned`."""

    def __init__(self, points: Points, emitter: Emitter, gauge: FrameGauge, shift: np.ndarray) -> None:
        self.points = points
        self.emitter = emitter
        self.gauge = gauge
        self.shift = shift
        """The diagonal of S."""
        self.spread = emitter.domain.mapped(np.diag(shift))
        """All the shifts."""
        self.window = widened(gauge.box, mirrored(self.spread))
        """Where J is wanted."""
        self._widened = widened(self.window, self.spread)
        self.arms = Arms.one(emitter.domain)
        self.grid_error = 0.0
        """Of cells that do not resolve the pattern."""
        self._spectra: dict[tuple[float, float], list[Arrays]] = {}

    @classmethod
    def planned(cls, points: Points, emitter: Emitter, gauge: FrameGauge, shift: np.ndarray) -> "Convolution | None":
        """With the diagonal of S. None if the nodes alone do as well."""
        shift = np.where(np.abs(shift) * 2 * emitter.domain.half > NO_SHIFT * gauge.pitch, shift, 0.0)
        self = cls(points, emitter, gauge, shift)
        centre = self._rays(*emitter.domain.centre.tolist())
        is_worth_it = emitter.shape is not None or shift.any()  # a laser's uncut waves are quick, and need few nodes
        if is_worth_it and len({ray.route for ray in centre if ray.ghost == 1}) > 1:
            self.arms = Arms.fitted(
                self._survey(FITTED_POINTS), gauge.readout.plane, shift, self._surveyed, self.window
            )
        if not (centre and (shift.any() or self.arms.pairs)):
            return None
        self._crop_window()
        return self if self._lay_out(centre) else None

    def sum_over(self, counts: Counts) -> Arrays:
        """The reading, with so many nodes."""
        (xs, along_x), (ys, along_y) = (self._kernels.polynomials(axis, counts[axis]) for axis in range(2))
        sizes = self._kernels.weights(np.abs(along_x), np.abs(along_y))
        total: Arrays = []
        nodes = np.argwhere(sizes > NEGLIGIBLE_NODE * self.points.accuracy * sizes.sum()).tolist()
        for j, i in with_progress(nodes, "Source points"):
            if not (spectra := self._spectra_of(float(xs[i]), float(ys[j]))):
                continue
            kernels = [self._transformed(self._kernels.of(along_x[i], along_y[j], one)) for one in self._brightnesses]
            sums = [product for terms in spectra for product in _products(terms, kernels)]
            total = [old + new for old, new in zip(total, sums, strict=True)] if total else sums
        x, y = self._layouts
        maps = [np.zeros((y.out.size, x.out.size)) for _ in range(self._map_count)]
        rows, columns = slice(y.first, y.first + y.out.size), slice(x.first, x.first + x.out.size)
        parts = (scipy.fft.irfft2(one, (y.length, x.length))[rows, columns] for one in total)
        for out in maps if total else ():
            out += next(parts)
            for pair in self.arms.pairs:
                out += ((next(parts) + 1j * next(parts)) * self.arms.rings(pair, (x.out, y.out))).real
        return self.gauge.read(maps, (x.out, y.out))

    # The plan

    @property
    def _surveyed(self) -> Box:
        return self.emitter.domain if self.emitter.shape else Box.around(np.zeros(2), np.full(2, SURVEYED_SIGMAS))

    def _survey(self, count: int) -> dict[tuple[float, float], Sequence[Ray]]:
        xs, ys = (chebyshev_nodes(*self._surveyed.span(axis), count).tolist() for axis in range(2))
        return {(x, y): self._rays(x, y) for x in xs for y in ys}

    def _crop_window(self) -> None:
        """To where J has any light that counts; unless the detector sees only its faint wings."""
        plane, boxes = self.gauge.readout.plane, []
        for t, rays in self._survey(3).items():
            for ray in rays:
                if not ray.lens_reflections:
                    if (box := reach(ray.beam_on(plane), self.points.accuracy)) is None:
                        return
                    boxes.append(box.moved(ray.spot(plane) - self.shift * t))
        if boxes and not (cropped := Box.holding(boxes) & self.window).empty:
            self.window = cropped

    def _lay_out(self, rays: Sequence[Ray]) -> bool:
        """Choose the cells, by the waves of the middle point. False if none will do."""
        gauge, t = self.gauge, self.emitter.domain.centre
        self._map_count = len(gauge.weights(self.points.light, rays))
        self._spot = rays[0].spot(gauge.readout.plane) - self.shift * t
        self._shifts = self.spread & widened(gauge.box, mirrored(self.window)) if self.shift.all() else self.spread
        waves = self.points.waves(
            self.emitter.point(*t.tolist()),
            self._widened,
            gauge.window(self.window.moved(self.shift * t), rays),
            gauge.pitch,
        )
        lit = [wave for wave in waves if wave is not None and not wave.box.empty]
        if not lit:
            return False
        steps, is_resolved = self._steps(*gauge.bandwidths(lit))
        if gauge.is_sampled and not is_resolved.all():
            return False
        if not is_resolved.all():
            self._use(2 * steps, np.zeros(2, bool))  # the sum on cells twice as wide tells the grid's error
            coarse = self.sum_over((1, 1))
        self._use(steps, is_resolved)
        if not is_resolved.all():
            fine = self.sum_over((1, 1))
            self.grid_error = distance(fine, coarse) / (2 * norm(fine) or 1)
        return True

    def _steps(self, bulk: np.ndarray, whole: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells' widths (x, y), and whether each resolves the pattern."""
        gauge = self.gauge
        out = widened(self.window, self._shifts) & gauge.box
        extent = 2 * np.maximum(np.maximum(self.window.half, self._shifts.half), out.half)
        smooth = np.minimum(1 / (SMOOTH_SAMPLES * whole + 1e-30), extent / FEWEST_CELLS)
        needed = 1 / (gauge.samples_per_period * bulk + 1e-30)
        steps = np.where(smooth > gauge.pitch, smooth, gauge.pitch / np.ceil(gauge.pitch / needed).clip(1))
        if gauge.is_sampled:
            steps = needed.copy()
        elif type(gauge) is FrameGauge:  # with no shift, the pixels themselves are exact
            steps = np.where((self.shift == 0) & (smooth <= gauge.pitch), gauge.pitch, steps)
            needed = np.where(self.shift == 0, np.inf, needed)
        while np.prod(extent / steps + 2 * REACH) > MOST_CELLS:
            axis = int(np.argmax(np.where(self.shift != 0, extent / steps, np.sqrt(extent / steps))))
            per_pixel = round(gauge.pitch[axis] / steps[axis])
            steps[axis] = gauge.pitch[axis] / int(0.9 * per_pixel) if per_pixel > 1 else 1.1 * steps[axis]
        return steps, steps <= np.maximum(needed, smooth) * (1 + 1e-9)

    def _use(self, steps: np.ndarray, is_resolved: np.ndarray) -> None:
        x, y = self._layouts = [self._layout(axis, float(steps[axis]), bool(is_resolved[axis])) for axis in range(2)]
        self._kernels = Kernels(self.emitter, x.kernel, y.kernel)
        self._brightnesses = [self._kernels.shares]
        for pair in self.arms.pairs:
            turned = self._kernels.turned(functools.partial(self.arms.phase, pair))
            self._brightnesses += [turned.real.copy(), turned.imag.copy()]
        self._spectra.clear()

    def _layout(self, axis: int, step: float, is_resolved: bool) -> _Layout:
        """The cells of `out` share edges with the pixels, and those of J have one centred on the chief ray."""
        pixels, shift = self.gauge.pixels[axis], float(self.shift[axis])
        on_out = pixels.centre if self.gauge.is_sampled else pixels.centre - pixels.half + step / 2
        on_pattern = float(self._spot[axis]) if shift else on_out
        if shift:
            kernel = KernelAxis.shifted(*self._shifts.span(axis), shift, step, on_out - on_pattern, is_resolved)
        else:
            is_plain = not self.emitter.template.screen and self.arms.turns(self.emitter.domain) < FEW_TURNS
            kernel = KernelAxis.unshifted(*self.emitter.domain.span(axis), FEWEST_SAMPLES if is_plain else FINE_SAMPLES)
        least, most = kernel.cells.first, kernel.cells.points[-1]
        low, high = self.gauge.box.span(axis)
        low, high = low - SPLINE_MARGIN * step, high + SPLINE_MARGIN * step
        start, end = self.window.span(axis)
        whole_start, whole_end = widened(self.gauge.box, mirrored(self.spread)).span(axis)
        # Where the window has not been cropped, J is wanted for the kernel's margins too.
        if start <= whole_start:
            start = low - most
        if end >= whole_end:
            end = high - least
        pattern = _cells(start, end, step, on_pattern)
        out = _cells(max(low, pattern.first + least), min(high, pattern.points[-1] + most), step, on_out)
        first = round((out.first - pattern.first - least) / step)
        full = pattern.size + kernel.cells.size - 1
        length = max(first + out.size, full - first, pattern.size, kernel.cells.size)
        return _Layout(kernel, pattern, out, first, scipy.fft.next_fast_len(length, real=True))

    # One node

    def _rays(self, x: float, y: float) -> Sequence[Ray]:
        return self.points.rays(self.emitter.point(x, y), self._widened)

    def _spectra_of(self, x: float, y: float) -> list[Arrays]:
        """[map, term]: the transforms of J, for the terms of `Arms.terms`. It is empty for a point that gives none."""
        if (x, y) in self._spectra:
            return self._spectra[x, y]
        spectra = []
        if rays := self._rays(x, y):
            across, up = (
                one.pattern.mapped(1, move) for one, move in zip(self._layouts, self.shift * (x, y), strict=True)
            )
            window = self.gauge.window(Box.of((across, up)), rays)
            waves: Waves = self.points.waves(self.emitter.point(x, y), self._widened, window, self.gauge.pitch)
            map_of = self.gauge.map_of(waves, rays, (across, up))
            terms = self.arms.terms(rays, x, y) if self.arms.pairs else [np.ones(())]
            for weights in self.gauge.weights(self.points.light, rays):
                maps = [map_of(weights * terms[0])]
                for pair, cosine, sine in zip(self.arms.pairs, terms[1::2], terms[2::2], strict=True):
                    fringes = map_of(weights * cosine) - 1j * map_of(weights * sine)
                    fringes *= self.arms.rings(pair, (across, up)).conj()
                    maps += [fringes.real, fringes.imag]
                spectra.append([self._transformed(one) for one in maps])
        size = sum(one.nbytes for terms in spectra for one in terms)
        if size * len(self._spectra) < KEPT_SHARE * self.gauge.settings.memory_limit:
            self._spectra[x, y] = spectra
        return spectra

    def _transformed(self, values: np.ndarray) -> np.ndarray:
        x, y = self._layouts
        real = np.float32 if self.gauge.settings.backend.precision == "single" else np.float64
        return scipy.fft.rfft2(values.astype(real, copy=False), (y.length, x.length))


def _products(terms: Arrays, kernels: Arrays) -> Iterator[np.ndarray]:
    """Of two lists of spectra: first that of a real array, and then those of complex ones' real and imaginary parts."""
    yield terms[0] * kernels[0]
    for a, b, c, d in zip(terms[1::2], terms[2::2], kernels[1::2], kernels[2::2], strict=True):
        yield a * c - b * d
        yield a * d + b * c


def _cells(low: float, high: float, step: float, place: float) -> Axis:
    """Those that overlap a range, of the cells of which one is centred at `place`."""
    first, last = (round((end - place) / step) for end in (low, high))
    return Axis(max(last - first + 1, 1), step, place + step * (first + max(last, first)) / 2)
