"""Free propagation of an array whose content is unknown until it is measured."""

import cmath
import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from wavesim.devices.backend import Array, Backend
from wavesim.optics.grid import PASSBAND, REACH, Axis, Box, Grid
from wavesim.optics.steps import FreeSpace
from wavesim.propagate.hop import Hop, Run
from wavesim.propagate.profiles import SampledProfile, Support
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings

_MOST_GROWTH = 4  # a lattice is padded to at most this many times its size before a coarser one is sought


class Sheet(NamedTuple):
    """An envelope on a grid, with a curvature and a slope about the grid's centre held apart."""

    envelope: Array
    grid: Grid
    wavelength: float
    curvature: np.ndarray = np.zeros((2, 2))
    slope: np.ndarray = np.zeros(2)

    @property
    def flat(self) -> bool:
        return not (self.curvature.any() or self.slope.any())

    @property
    def pitch(self) -> np.ndarray:
        return np.array([axis.step for axis in self.grid])

    @property
    def sizes(self) -> np.ndarray:
        return np.array([axis.size for axis in self.grid])

    @property
    def support(self) -> Support:
        box, nyquist = Box.of(self.grid), 0.5 / self.pitch
        return Support(box, nyquist, nyquist, self.curvature, self.slope, box.centre)

    def carrier(self, distance: float) -> float:
        """kz, reduced to one turn."""
        return math.tau * math.remainder(distance / self.wavelength, 1.0)


class _Spectrum:
    """A sheet's 2-D FFT. Rows and columns that hold next to nothing are not transformed."""

    def __init__(self, sheet: Sheet, row_power: np.ndarray, settings: Settings) -> None:
        backend, (x, y) = settings.backend, sheet.grid
        self.sheet, self.settings = sheet, settings
        nothing = 1e-13 if backend.precision == "single" else (1e-4 * settings.accuracy) ** 2
        bottom, top = _extent(row_power, nothing)
        self.values = backend.padded(sheet.envelope[..., bottom : top + 1, :], y.size, x.size, (bottom, 0))
        backend.fft_into(self.values, slice(bottom, top + 1), slice(None), 0)
        power = [np.fft.fftshift(backend.power_along(self.values[..., bottom : top + 1, :], 0)), np.zeros(y.size)]

        low, high = (index - x.size // 2 for index in _extent(power[0], nothing))
        self.blocks = [slice(0, x.size)]
        if high - low < 0.9 * x.size and low < 0 <= high:
            self.blocks = [slice(0, high + 1), slice(x.size + low, x.size)]
            self.values[..., bottom : top + 1, high + 1 : x.size + low] = 0
        for columns in self.blocks:
            backend.fft_into(self.values, slice(None), columns, 1)
            power[1] += np.fft.fftshift(backend.power_along(self.values[..., columns], 1))
        cells = np.array([_extent(side, _share(settings)) for side in power])
        self.frequencies = (cells - sheet.sizes[:, None] // 2) / (sheet.sizes * sheet.pitch)[:, None]
        """The lowest and highest that matter, along x and along y."""

    def advanced(self, distance: float, paraxial: bool) -> Sheet:
        """Multiply by exp(ikz√(1 − p²)), p = λf, and transform back. Evanescent waves decay, whichever way z runs.

        The kernel is one factor for each axis. The rest, kz·px²py²/4 at first, is added only where it counts.
        """
        sheet, backend = self.sheet, self.settings.backend
        kz, carrier = math.tau * distance / sheet.wavelength, sheet.carrier(distance)
        px, py = (sheet.wavelength * np.fft.fftfreq(axis.size, axis.step) for axis in sheet.grid)
        steepest = (sheet.wavelength * np.abs(self.frequencies).max(axis=1)) ** 2
        separable = paraxial or (abs(kz) * steepest.prod() / 4 < self.settings.accuracy and steepest.sum() < 0.1)
        for columns in self.blocks:
            block = self.values[..., columns]
            if separable:
                lags = (p**2 / (2 if paraxial else 1 + np.sqrt(np.maximum(1 - p**2, 0))) for p in (px[columns], py))
                backend.scale(block, *(np.exp(1j * (carrier / 2 - kz * lag)) for lag in lags))
            else:
                _exact_kernel(block, [px[columns], py], kz, carrier, backend)
            backend.fft_into(self.values, slice(None), columns, 1, inverse=True)
        return sheet._replace(envelope=backend.fft(self.values, (-1,), inverse=True))


def advance(
    sheet: Sheet, distance: float, out: Grid | None, paraxial: bool, periodic: bool, settings: Settings, log: Log
) -> Sheet:
    """By the angular spectrum on the sheet's own lattice, padded if need be; failing that, by a `Hop`."""
    backend, (x, y) = settings.backend, sheet.grid
    if periodic and paraxial:  # there is nothing to measure
        phases = (math.pi * sheet.wavelength * distance * np.fft.fftfreq(axis.size, axis.step) ** 2 for axis in (x, y))
        factors = (np.exp(1j * (sheet.carrier(distance) / 2 - phase)) for phase in phases)
        return sheet._replace(envelope=backend.filtered(sheet.envelope, *factors))
    row_power = backend.power_along(sheet.envelope, 1)
    spectrum = _Spectrum(sheet, row_power, settings)
    if periodic:
        return spectrum.advanced(distance, paraxial)

    cells = np.array(
        [_extent(power, _share(settings)) for power in (backend.power_along(sheet.envelope, 0), row_power)]
    )
    # Light at the array's border has an edge there, which the unpadded spectrum does not show.
    at_border = (cells[:, 0] == 0) | (cells[:, 1] == sheet.sizes - 1)
    frequencies = np.where(at_border[:, None], np.outer(0.5 / sheet.pitch, [-1, 1]), spectrum.frequencies)
    bandwidth = np.abs(frequencies).max(axis=1)
    sines = np.clip(sheet.wavelength * frequencies, -0.99, 0.99)
    reached = cells + np.sort(distance * sines / np.sqrt(1 - sines**2), axis=1) / sheet.pitch[:, None]
    margins = np.maximum(np.maximum(-reached[:, 0], reached[:, 1] - sheet.sizes + 1), 0)
    if out is None and sheet.flat and not margins.any():
        return spectrum.advanced(distance, paraxial)
    del spectrum
    if out is None and sheet.flat and np.all(2 * margins <= (_MOST_GROWTH - 1) * sheet.sizes):
        sheet = _widened(sheet, margins, settings)
        return _Spectrum(sheet, backend.power_along(sheet.envelope, 1), settings).advanced(distance, paraxial)
    first = np.array([x.first, y.first])
    lit = Box.between(first + (cells[:, 0] - 0.5) * sheet.pitch, first + (cells[:, 1] + 0.5) * sheet.pitch)
    return _hop(sheet, distance, out, lit, np.maximum(bandwidth, 1 / lit.half), paraxial, settings, log)


def _share(settings: Settings) -> float:
    """The part of the power that may be misplaced on one side."""
    return (settings.accuracy / 10) ** 2


def _extent(power: np.ndarray, share: float) -> tuple[int, int]:
    """The first and last index that leave at most `share` of the total outside on each side."""
    limit = share * power.sum()
    if limit == 0:
        return power.size // 2, power.size // 2
    low, high = (int(np.searchsorted(np.cumsum(side), limit, side="right")) for side in (power, power[::-1]))
    return low, power.size - 1 - high


def _afford(sheet: Sheet, samples: float, settings: Settings) -> None:
    size = samples * settings.backend.complex_bytes * 4 * (sheet.envelope.ndim - 1)
    settings.require_memory(size, f"a grid of {samples:.3g} samples", "Ask for a smaller window with pixels and pitch")


def _widened(sheet: Sheet, margins: np.ndarray, settings: Settings) -> Sheet:
    sizes = []
    for axis, margin in zip(sheet.grid, margins, strict=True):
        wide = scipy.fft.next_fast_len(axis.size + 2 * (math.ceil(margin) + REACH)) if margin else axis.size
        while (wide - axis.size) % 2:
            wide = scipy.fft.next_fast_len(wide + 1)
        sizes.append(wide)
    _afford(sheet, math.prod(sizes), settings)
    x, y = sheet.grid
    left, below = (sizes[0] - x.size) // 2, (sizes[1] - y.size) // 2
    envelope = settings.backend.padded(sheet.envelope, sizes[1], sizes[0], (below, left))
    return sheet._replace(envelope=envelope, grid=(x._replace(size=sizes[0]), y._replace(size=sizes[1])))


def _exact_kernel(spectrum: Array, slopes: list[np.ndarray], kz: float, carrier: float, backend: Backend) -> None:
    xp = backend.xp
    row, column = backend.mesh(*slopes)
    evanescent = sum(float(np.max(p**2)) for p in slopes) > 1

    def multiply(rows: slice) -> None:
        p2 = row * row + column[rows, :] ** 2
        real = backend.clip(p2, None, 1.0)
        factor = backend.phasor(carrier - kz * real / (1 + xp.sqrt(1 - real)))
        if evanescent:
            factor *= xp.astype(xp.exp(-abs(kz) * xp.sqrt(p2 - real)), backend.real)
        spectrum[..., rows, :] *= factor

    backend.in_strips(multiply, spectrum.shape, 2)


def _hop(
    sheet: Sheet,
    distance: float,
    out: Grid | None,
    lit: Box,
    bandwidth: np.ndarray,
    paraxial: bool,
    settings: Settings,
    log: Log,
) -> Sheet:
    """Onto `out`, or onto whatever grid suits the result."""
    backend, wavelength, k = settings.backend, sheet.wavelength, math.tau / sheet.wavelength
    source, phase = sheet.support.on(lit, k)
    run = Run([FreeSpace(distance)], sheet.curvature, wavelength)
    target = Box.of(out) if out else Box.around(np.zeros(2), np.full(2, 1e6))
    kept = np.minimum(bandwidth, run.useful_band(source, target))
    source = source._replace(bandwidth=kept, core_bandwidth=kept)

    def grids(hop: Hop) -> tuple[Grid, Grid]:
        needed = np.maximum(0.45 * (hop.needed_band + bandwidth), bandwidth)
        x, y = (
            Axis.covering(lit.low[i] - REACH * axis.step, lit.high[i] + REACH * axis.step, PASSBAND / needed[i])
            if hop.far[i] and needed[i] * axis.step > 0.5
            else axis.within(*lit.span(i))[1]
            for i, axis in enumerate(sheet.grid)
        )
        return (x, y), hop.support.box.grid(PASSBAND / (2 * hop.support.bandwidth), REACH if out else 0)

    hops = Hop.choices(run, source, target)
    if out and any(hop.support.box.empty for hop in hops):
        dark = backend.zeros((*sheet.envelope.shape[:-2], out[1].size, out[0].size), backend.complex)
        return Sheet(dark, out, wavelength)
    hop = min(hops, key=lambda hop: hop.samples(*grids(hop)))
    steep = min(wavelength * float(kept.max()), 1.0)
    if not paraxial and sheet.flat and k * abs(run.beyond_paraxial(steep**2)) > settings.accuracy:
        exact = Hop(run, source, target, (False, False), exact=True)
        hop = exact if exact.samples(*grids(exact)) < 16 * settings.cheap_samples**2 else hop
    steep = max(steep, float(np.max(np.abs(sheet.curvature) @ lit.half + np.abs(source.slope))))
    if not paraxial and not hop.exact and steep > 0.25:
        log.warn(
            f"Field.propagate: rays as steep as {steep:.2f} rad are treated paraxially. Ask for a smaller window, "
            "or pass paraxial=True to accept that."
        )

    lattice, natural = grids(hop)
    _afford(sheet, max(hop.samples(lattice, natural), out[0].size * out[1].size if out else 0), settings)
    values = hop.apply(
        SampledProfile(sheet.envelope, sheet.grid, source).envelope(lattice, backend),
        lattice,
        natural,
        backend,
    )
    support, recentring = hop.support.on(Box.of(out or natural), k)
    values *= cmath.exp(1j * (phase + recentring + sheet.carrier(distance)))
    if out:
        values = SampledProfile(values, natural, support).envelope(out, backend)
    return Sheet(values, out or natural, wavelength, support.curvature, support.slope)
