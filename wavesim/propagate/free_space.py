"""Free propagation of a user's array, on a grid that holds the result.

Light of the spatial frequency f leaves at sin θ = λf (Goodman, Introduction to Fourier Optics, chapter 3), and moves by

    z tan θ

So the array's extent in space and in frequency is measured first, and tells where the light will be. If that is within
the grid, the angular spectrum is taken as it is. If it is not far outside, the grid is padded with zeros. Otherwise,
and for a field that has a carrier or a window of the user's own, the Collins integral takes it onto another grid.
"""

import cmath
import math

import numpy as np
import scipy.fft

from wavesim.optics.grid import PASSBAND, REACH, Axis, Box, Grid
from wavesim.optics.steps import FreeSpace
from wavesim.propagate.abcd import AbcdSystem
from wavesim.propagate.angular_spectrum import AngularSpectrum, extent, propagate_periodic
from wavesim.propagate.collins import CollinsIntegral
from wavesim.propagate.profiles import SampledProfile
from wavesim.propagate.resampling import NYQUIST
from wavesim.propagate.sampled_field import SampledField
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings

MOST_GROWTH = 4
"""A grid is padded to at most this many times its width. A beam that spreads more is better on a coarser grid."""
STEEPEST_SINE = 0.99
"""It keeps tan θ finite, at 7. Light that steep overfills any padded grid within a few of its widths."""
ALIAS_MARGIN = 1.125
"""A sum that reads up to the frequency F, of a field with the band W, meets no alias if 1/pitch > F + W. A refined grid
is finer than that by this margin."""
EXACT_KERNEL_BUDGET = 16
"""Times `cheap_samples`²: the largest array that is spent on the non-paraxial kernel. By default that is 4096²."""
STEEP_SLOPE = 0.25
"""Paraxial rays steeper than this get a warning. Here tan θ is 3 % more than sin θ."""
ARRAYS_ALIVE = 4
"""Arrays of the largest size that are allowed for at once."""
EVERYWHERE = Box.around(np.zeros(2), np.full(2, 1e6))
"""The target of a field that follows its beam: 1000 km each way."""


def propagate_freely(
    field: SampledField, distance: float, out: Grid | None, paraxial: bool, settings: Settings, log: Log
) -> SampledField:
    """The field `distance` farther on: on `out`, or if that is None, on a grid that holds it."""
    backend = settings.backend
    row_power = backend.power_along(field.envelope, 1)
    lit = extent(backend.power_along(field.envelope, 0), row_power, settings.accuracy)
    spectrum = AngularSpectrum(field, row_power, settings)
    # Light at the array's border has an edge there, which the unpadded spectrum does not show.
    at_border = (lit[:, 0] == 0) | (lit[:, 1] == field.sizes - 1)
    frequencies = np.where(at_border[:, None], np.outer(NYQUIST / field.pitch, [-1, 1]), spectrum.frequencies)

    overflow = _overflow(field, lit, frequencies, distance)
    keeps_pitch = out is None and not field.has_carrier
    if keeps_pitch and not overflow.any():
        return spectrum.propagated(distance, paraxial)
    del spectrum  # its memory is needed
    if keeps_pitch and np.all(field.sizes + 2 * overflow <= MOST_GROWTH * field.sizes):
        return propagate_periodic(_padded(field, overflow, settings), distance, paraxial, settings)

    first = np.array([axis.first for axis in field.grid])
    window = Box.between(first + (lit[:, 0] - 0.5) * field.pitch, first + (lit[:, 1] + 0.5) * field.pitch)
    # A window has a band of its own, of about one over its half-width.
    bandwidth = np.maximum(np.abs(frequencies).max(axis=1), 1 / window.half)
    return _CollinsHop(field, window, bandwidth, out, settings).propagated(distance, paraxial, log)


def _overflow(field: SampledField, lit: np.ndarray, frequencies: np.ndarray, distance: float) -> np.ndarray:
    """By how many samples the light will pass the grid's border, along x and along y."""
    sines = np.clip(field.wavelength * frequencies, -STEEPEST_SINE, STEEPEST_SINE)
    moves = np.sort(distance * sines / np.sqrt(1 - sines**2), axis=1)
    first, last = (lit + moves / field.pitch[:, None]).T
    return np.maximum(np.maximum(-first, last - field.sizes + 1), 0)


def _padded(field: SampledField, overflow: np.ndarray, settings: Settings) -> SampledField:
    """The field with zeros added evenly about it."""
    x, y = field.grid
    columns, rows = _padded_size(x.size, overflow[0]), _padded_size(y.size, overflow[1])
    _require_memory(field, columns * rows, settings)
    corner = (rows - y.size) // 2, (columns - x.size) // 2
    return field._replace(
        envelope=settings.backend.padded(field.envelope, rows, columns, corner),
        grid=(x._replace(size=columns), y._replace(size=rows)),
    )


def _padded_size(size: int, overflow: float) -> int:
    """A length that is quick to transform, and that adds as many samples on one side as on the other."""
    if not overflow:
        return size
    padded = scipy.fft.next_fast_len(size + 2 * (math.ceil(overflow) + REACH))
    while (padded - size) % 2:
        padded = scipy.fft.next_fast_len(padded + 1)
    return int(padded)


def _require_memory(field: SampledField, samples: float, settings: Settings) -> None:
    size = samples * field.components * settings.backend.complex_bytes * ARRAYS_ALIVE
    settings.require_memory(size, f"a grid of {samples:.3g} samples", "Ask for a smaller window with pixels and pitch")


class _CollinsHop:
    """A field whose light lies in `window` and within `bandwidth`, on its way to `out` or to wherever it goes."""

    def __init__(
        self, field: SampledField, window: Box, bandwidth: np.ndarray, out: Grid | None, settings: Settings
    ) -> None:
        self.field = field
        self.window = window
        self.bandwidth = bandwidth
        self.out = out
        self.target = Box.of(out) if out else EVERYWHERE
        self.settings = settings

    def propagated(self, distance: float, paraxial: bool, log: Log) -> SampledField:
        field = self.field
        system = AbcdSystem([FreeSpace(length=distance)], field.curvature, field.wavelength)
        source = field.support.within(self.window)
        band = np.minimum(self.bandwidth, system.reaching_band(source, self.target))
        source = source._replace(bandwidth=band, bulk_bandwidth=band)

        forms = CollinsIntegral.possible_forms(system, source, self.target)
        if self.out and any(form.output.box.empty for form in forms):
            return self._dark(self.out)
        integral = min(forms, key=self._cost)
        if not paraxial:
            integral = self._exact_if_needed(integral, log)
        return self._carried_out(integral, field.axial_phase(distance))

    def _dark(self, out: Grid) -> SampledField:
        backend = self.settings.backend
        shape = (*self.field.envelope.shape[:-2], out[1].size, out[0].size)
        return SampledField(envelope=backend.zeros(shape, backend.complex), grid=out, wavelength=self.field.wavelength)

    def _exact_if_needed(self, integral: CollinsIntegral, log: Log) -> CollinsIntegral:
        """The integral with the non-paraxial kernel, if that matters and can be afforded."""
        system, source, settings = integral.system, integral.source, self.settings
        wavelength = self.field.wavelength
        slope = min(wavelength * float(source.bandwidth.max()), 1.0)
        phase_left_out = math.tau / wavelength * abs(system.non_paraxial_path(slope**2))
        if not self.field.has_carrier and phase_left_out > settings.accuracy:
            exact = CollinsIntegral(system, source, self.target, direct=(False, False), non_paraxial=True)
            if self._cost(exact) < EXACT_KERNEL_BUDGET * settings.cheap_samples**2:
                return exact
        steepest = max(slope, wavelength * float(source.carrier_bandwidth(wavelength).max()))
        if steepest > STEEP_SLOPE:
            log.warn(
                f"Field.propagate: rays as steep as {steepest:.2f} rad are treated paraxially. Ask for a smaller "
                "window, or pass paraxial=True to accept that."
            )
        return integral

    def _carried_out(self, integral: CollinsIntegral, axial_phase: float) -> SampledField:
        field, out, backend = self.field, self.out, self.settings.backend
        grid, natural = self._input_grid(integral), self._natural_grid(integral)
        samples_asked = out[0].size * out[1].size if out else 0
        _require_memory(field, max(integral.largest_array(grid, natural), samples_asked), self.settings)
        values = integral.apply(field.envelope_on(grid, backend), grid, natural, backend)

        # The carrier was written about the lit window on the way in, and is about the final grid on the way out.
        k = math.tau / field.wavelength
        final = out or natural
        support = integral.output.within(Box.of(final))
        phase = field.support.phase_at(self.window.centre, k) + integral.output.phase_at(support.centre, k)
        values *= cmath.exp(1j * (phase + axial_phase))
        if out:
            values = SampledProfile(values=values, grid=natural, support=support).envelope(out, backend)
        return field._replace(envelope=values, grid=final, curvature=support.curvature, slope=support.slope)

    def _cost(self, integral: CollinsIntegral) -> float:
        return integral.largest_array(self._input_grid(integral), self._natural_grid(integral))

    def _input_grid(self, integral: CollinsIntegral) -> Grid:
        return self._input_axis(integral, 0), self._input_axis(integral, 1)

    def _input_axis(self, integral: CollinsIntegral, axis: int) -> Axis:
        """The field's own lit samples, or finer ones if a direct sum would alias on those."""
        own = self.field.grid[axis]
        low, high = self.window.span(axis)
        band = self.bandwidth[axis]
        pitch = min(1 / (ALIAS_MARGIN * (integral.needed_band[axis] + band)), PASSBAND / band)
        if integral.direct[axis] and own.step * PASSBAND > pitch * NYQUIST:
            return Axis.covering(low - REACH * own.step, high + REACH * own.step, pitch)
        _, lit_samples = own.within(low, high)
        return lit_samples

    def _natural_grid(self, integral: CollinsIntegral) -> Grid:
        """Where the light arrives, finely enough for |E|², which has twice the band. `out` is interpolated from it."""
        output = integral.output
        return output.box.grid(PASSBAND / (2 * output.bandwidth), REACH if self.out else 0)
