"""The orders of any pattern, found by looking at it where it is lit.

Lines along x and along y give the peaks of its spectrum along each axis (`line_spectra`). If both axes have several,
as for an oblique or a crossed grating, the spectra of small patches tell which pairs of them hold light. The plane of
frequencies is cut into columns between the orders, and each column into rows, so the windows add up to 1.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.special

from wavesim.optics.beam import Beam
from wavesim.optics.functions import DrawnAperture, FunctionAperture
from wavesim.optics.grid import HOST, KAISER_BETA, PASSBAND, REACH, Axis, Box, Grid
from wavesim.optics.line_spectra import EDGE_MARGIN, LineSpectrum, Peak, spacings_of, windows_about
from wavesim.optics.orders import STEP_WIDTHS, Border, Order, Window
from wavesim.optics.pixelated import PixelatedAperture
from wavesim.optics.steps import Stop

LINES = 16
"""Along each axis. They are spaced by the golden ratio, so that no periodic pattern can hide between them."""
GOLDEN_RATIO = (math.sqrt(5) - 1) / 2
LONGEST_LINE = 2**20
"""In samples: some 20 cm in visible light. A wider pattern is left on one path."""
UNFILTERED_FINER = 3
"""Lines of a function are this much finer. A ruling's aliases then hold 1/60 of the power of its steepest order."""
LAST_SINE, LAST_BORDER_WIDTH = 1.1, 0.02
"""Where the outermost windows end, as the sine of an angle. They are still flat at 1, past which nothing propagates."""
FADE_AT, FADE_WIDTH = 1.5, 0.15
"""Diffracted light is taken to be even across its bulk, and to fade out at this many times that half-width."""
PATCHES_ACROSS, PERIODS_IN_A_PATCH = 4, 12
"""A patch's taper spreads a peak by 4 cycles over its width, which is then a third of the peaks' spacing."""
MOST_PATCH_SAMPLES = 2e7
"""In all the patches. Past this there are fewer of them."""


class _Lines(NamedTuple):
    """What the lines along one axis show."""

    spectrum: LineSpectrum
    points: np.ndarray
    irradiance: np.ndarray
    """Behind the pattern at those points, summed over the lines."""

    def places(self, count: int) -> np.ndarray:
        """So many points that are spread as the light is."""
        cumulative = np.cumsum(self.irradiance)
        return self.points[np.searchsorted(cumulative, _golden(count) * cumulative[-1])]


class LitPattern:
    """A stop's pattern under the light that arrives at it. Lengths and frequencies are in the stop's coordinates.

    Args:
        stop: The pattern.
        arriving: The beam just before it.
        sines: n times the direction of the chief ray that leaves, along the stop's axes.
        n: The refractive index.
        accuracy: The relative error in a field that is too small to matter.
    """

    def __init__(self, stop: Stop, arriving: Beam, sines: np.ndarray, n: float, accuracy: float) -> None:
        self.pattern = stop.aperture
        self.detail = np.maximum(stop.aperture.bandwidth, stop.edge_density)
        self.arriving = arriving
        self.accuracy = accuracy
        self.wavelength = math.tau / arriving.start.k
        self.bulk = arriving.moments().box(arriving.sigmas).moved(stop.offset)
        self.box = stop.box.moved(stop.offset)
        """Where it is lit."""
        if arriving.diffracted is not None:
            faded = Box.around(self.bulk.centre, (FADE_AT + STEP_WIDTHS * FADE_WIDTH) * self.bulk.half)
            self.box &= faded
            # A smooth function's box ends with the light. Lines that ended there too would show it as an edge.
            if isinstance(self.pattern, DrawnAperture) and _is_smooth_all_over(self.pattern):
                self.box = faded & self.pattern.rim.box

        width = LAST_BORDER_WIDTH / self.wavelength
        ends = (np.array([-LAST_SINE, LAST_SINE]) * n - sines[:, None]) / self.wavelength
        self.whole = [Window(Border(low, width), Border(high, width)) for low, high in ends.tolist()]
        self.band = np.array([max(map(abs, window.span)) for window in self.whole])
        """Beyond these frequencies, all light is evanescent."""
        self.pitch = PASSBAND / np.maximum(self.band, self.pattern.min_bandwidth)

    def orders(self, faintest: float, most: int) -> list[Order]:
        """The brightest first; none if its light is not in well separated orders.

        Args:
            faintest: The least share of the light that has an order of its own.
            most: How many there may be. Other light stays in their windows.
        """
        if self._lines is None:
            return []
        along_x, along_y = (lines.spectrum.peaks(faintest, most, self.accuracy) for lines in self._lines)
        if not (along_x or along_y):
            return []
        along_x = along_x or [self._lines[0].spectrum.as_one_peak(self.accuracy)]
        along_y = along_y or [self._lines[1].spectrum.as_one_peak(self.accuracy)]
        shares = self._shares(along_x, along_y)
        least = max(faintest, np.sort(shares, axis=None)[-most:][0])
        kept = shares >= min(least, shares.max())

        orders = []
        frequencies_x, frequencies_y = _frequencies(along_x), _frequencies(along_y)
        columns = np.flatnonzero(kept.any(axis=1))
        for i, window_x in zip(columns, windows_about(frequencies_x[columns], self.whole[0]), strict=True):
            rows = np.flatnonzero(kept[i])
            for j, window_y in zip(rows, windows_about(frequencies_y[rows], self.whole[1]), strict=True):
                x, y = along_x[i], along_y[j]
                others = shares * ~kept * np.outer(window_x(frequencies_x), window_y(frequencies_y)) / shares[i, j]
                away = others.sum(axis=1) @ np.abs(frequencies_x - x.frequency)
                up = others.sum(axis=0) @ np.abs(frequencies_y - y.frequency)
                of_others = EDGE_MARGIN * 2 * math.pi**2 * np.array([away, up])  # as edges that would scatter as much
                order = Order(
                    pattern=self.pattern,
                    frequency=np.array([x.frequency, y.frequency]),
                    windows=(window_x, window_y),
                    bandwidth=np.array([x.bandwidth, y.bandwidth]),
                    steps=np.array([x.edge_density, y.edge_density]) + of_others,
                    share=float(shares[i, j]),
                )
                orders.append(order)
        return sorted(orders, key=lambda order: -order.share)

    @property
    def evanescent_share(self) -> float:
        """Of the light, as far as the lines show it."""
        return max(lines.spectrum.evanescent_share for lines in self._lines) if self._lines else 0.0

    @functools.cached_property
    def _lines(self) -> tuple[_Lines, _Lines] | None:
        """None if they see no light, or would be too long.

        Those along the finer detail go first. The others are then laid where light passes, as they could miss slits.
        """
        if self.box.empty or np.max(2 * self.box.half / self.pitch) > LONGEST_LINE:
            return None
        first = int(np.argmax(self.detail))
        low, high = self.box.span(1 - first)
        places = low + (high - low) * _golden(LINES)
        axis, values = self._drawn(first, places)
        values *= self._amplitude(1 - first, places)[:, None]
        if not values.any():
            return None
        one = self._seen(first, axis, values)
        axis, values = self._drawn(1 - first, one.places(LINES))
        norms = np.linalg.norm(values, axis=1, keepdims=True)
        if not norms.any():
            return None
        other = self._seen(1 - first, axis, values / np.where(norms, norms, 1))
        return (one, other) if first == 0 else (other, one)

    def _drawn(self, along: int, places: np.ndarray) -> tuple[Axis, np.ndarray]:
        """[line, point]: the pattern times the light's profile along it, on lines through these places."""
        finer = UNFILTERED_FINER if isinstance(self.pattern, FunctionAperture) else 1
        axis = Axis.covering(*self.box.span(along), self.pitch[along] / finer, REACH)
        if isinstance(self.pattern, PixelatedAperture):
            values = self.pattern.on_lines(along, axis, places, self.pitch[1 - along])
            return axis, values * self._amplitude(along, axis.points)
        lines = []
        for place in places:
            across = Axis(1, self.pitch[1 - along], place)
            lines.append(self._on((axis, across) if along == 0 else (across, axis)).ravel())
        return axis, np.array(lines) * self._amplitude(along, axis.points)

    def _on(self, grid: Grid) -> np.ndarray:
        """The pattern, as [y, x]. A function is only sampled: to filter it would take 80 lines for each one."""
        if not isinstance(self.pattern, FunctionAperture):
            return self.pattern.amplitude(grid, HOST)
        x, y = np.meshgrid(grid[0].points, grid[1].points)
        return self.pattern.function(x, y) * (np.hypot(x, y) < self.pattern.rim.radius)

    def _seen(self, along: int, axis: Axis, values: np.ndarray) -> _Lines:
        spectrum = LineSpectrum.of(values, axis, self.whole[along], self.wavelength)
        return _Lines(spectrum=spectrum, points=axis.points, irradiance=np.sum(np.abs(values) ** 2, axis=0))

    def _amplitude(self, axis: int, points: np.ndarray) -> np.ndarray:
        """That of the arriving light along one axis, over its peak."""
        if self.arriving.unbounded:
            return np.ones(points.size)
        half_widths = np.abs(points - self.bulk.centre[axis]) / self.bulk.half[axis]
        if self.arriving.diffracted is None:
            return np.exp(-((self.arriving.sigmas * half_widths) ** 2) / 4)
        return scipy.special.ndtr((FADE_AT - half_widths) / FADE_WIDTH)

    def _shares(self, along_x: list[Peak], along_y: list[Peak]) -> np.ndarray:
        """[peak in x, peak in y]: the share of the light at each pair of frequencies."""
        in_x, in_y = np.array([peak.share for peak in along_x]), np.array([peak.share for peak in along_y])
        if min(len(along_x), len(along_y)) == 1:
            return np.outer(in_x, in_y)
        seen = self._in_patches(_frequencies(along_x), _frequencies(along_y))
        # Light that the lines saw and the patches missed may be at any pair of the peaks that lack it.
        missed_x = np.where(seen.sum(axis=1) < in_x / 4, in_x, 0)
        missed_y = np.where(seen.sum(axis=0) < in_y / 4, in_y, 0)
        partners_x, partners_y = (
            (missed if missed.any() else every) for missed, every in ((missed_x, in_x), (missed_y, in_y))
        )
        seen = np.maximum(seen, np.outer(missed_x, partners_y / partners_y.sum()))
        return np.maximum(seen, np.outer(partners_x / partners_x.sum(), missed_y))

    def _in_patches(self, frequencies_x: np.ndarray, frequencies_y: np.ndarray) -> np.ndarray:
        """[peak in x, peak in y]: the share of the light nearest to each pair, in small patches of the pattern."""
        assert self._lines is not None
        axes, nearest = [], []
        for axis, frequencies in enumerate((frequencies_x, frequencies_y)):
            length = PERIODS_IN_A_PATCH / spacings_of(frequencies, math.inf).min()
            axes.append(Axis(scipy.fft.next_fast_len(math.ceil(length / self.pitch[axis])), self.pitch[axis]))
            windows = windows_about(frequencies, self.whole[axis])
            nearest.append(np.array([window(np.fft.fftfreq(axes[-1].size, axes[-1].step)) for window in windows]))
        x, y = axes
        taper = np.outer(np.kaiser(y.size, KAISER_BETA), np.kaiser(x.size, KAISER_BETA))
        across = int(np.clip(math.sqrt(MOST_PATCH_SAMPLES / taper.size), 1, PATCHES_ACROSS))
        power = np.zeros(taper.shape)
        for centre_x in self._lines[0].places(across):
            for centre_y in self._lines[1].places(across):
                patch = self._on((x._replace(centre=centre_x), y._replace(centre=centre_y)))
                power += np.abs(scipy.fft.fft2(patch * taper)) ** 2
        return nearest[0] @ power.T @ nearest[1].T / (power.sum() or 1)


def _is_smooth_all_over(pattern: DrawnAperture) -> bool:
    return not pattern.fineness.rough and bool(np.isinf(pattern.fineness.support).all())


def _golden(count: int) -> np.ndarray:
    """So many numbers between 0 and 1, spread evenly but with no period."""
    return (np.arange(count) + 0.5) * GOLDEN_RATIO % 1


def _frequencies(peaks: list[Peak]) -> np.ndarray:
    return np.array([peak.frequency for peak in peaks])
