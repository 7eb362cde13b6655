"""What a detector would read if it stood at each point of its plane.

A pattern that shifts across a detector is a detector that shifts under the pattern. So any reading can be convolved
like a frame, once it is known as a map. For a camera, a probe or a plain photodetector the map is the irradiance. For a
multimode fibre it is that of the light within its cone, and for a single-mode fibre the power that it would take.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import scipy.interpolate
import scipy.ndimage

from wavesim.detect.acceptance import Accepted, with_surroundings
from wavesim.detect.fibre import MODE_RADII
from wavesim.detect.image import Image
from wavesim.detect.light import Light
from wavesim.detect.power import CELLS
from wavesim.detect.readout import Measurement, Readout
from wavesim.detect.refinement import Values
from wavesim.detect.waves import Wave, Waves, crop
from wavesim.optics.geometry import as_array
from wavesim.optics.grid import HOST, PASSBAND, Axis, Box, Grid
from wavesim.optics.ray import Ray
from wavesim.parts.detectors import Photodetector

Map = Callable[[np.ndarray], np.ndarray]
"""From any Hermitian weights W[a, b] among some paths to the reading, as [y, x] on the host."""

SPLINE_DEGREE = 5
"""Of the spline that takes means over cells to means over pixels. It errs by 1e-4 at eight cells to a period."""
MODE_BAND = 1.2
"""Over a fibre's mode radius: the spatial frequency at which its spectrum has fallen to 1e-6."""


class FrameGauge:
    """The mean irradiance on each pixel.

    Args:
        readout: The detector's.
        pixels: Its cells.
    """

    samples_per_period = 1 / PASSBAND
    """Of the map's finest detail, on cells that resolve it."""
    is_sampled = False
    """Whether the map is taken at points. Cells must then resolve it."""

    def __init__(self, readout: Readout, pixels: Grid) -> None:
        self.readout = readout
        self.settings = readout.settings
        self.pixels = pixels
        self.box = Box.of(pixels)
        self.pitch = np.array([pixels[0].step, pixels[1].step])

    def weights(self, light: Light, rays: Sequence[Ray]) -> list[np.ndarray]:
        """One W for each map."""
        return [light.weights(rays)]

    def window(self, box: Box, rays: Sequence[Ray]) -> Box:
        """Where the waves must be known, for a map within a box."""
        return box

    def bandwidths(self, waves: Sequence[Wave]) -> tuple[np.ndarray, np.ndarray]:
        """Of the map's bulk, and of all of it, in cycles/m."""
        beats = [a.beat(b, box) for a in waves for b in waves if not (box := a.box & b.box).empty]
        bulk = np.max([wave.profile.support.bulk_bandwidth for wave in waves], axis=0)
        whole = np.max([wave.profile.support.bandwidth for wave in waves], axis=0)
        return 2 * bulk + np.max(beats, axis=0), bulk + whole + np.max(beats, axis=0)

    def map_of(self, waves: Waves, rays: Sequence[Ray], cells: Grid) -> Map:
        """The means over some cells."""
        image = Image(waves, cells, self.settings)
        return lambda weights: self.settings.backend.get(image.irradiance(weights, signed=True))

    def read(self, maps: list[np.ndarray], cells: Grid) -> Values:
        """What is measured, from maps that are zero beyond these cells."""
        return [_resampled(maps[0], cells, self.pixels, at_points=False)]


class StokesGauge(FrameGauge):
    """The Stokes vector at each point of a probe."""

    samples_per_period = 8

    def weights(self, light: Light, rays: Sequence[Ray]) -> list[np.ndarray]:
        state, plane = light.modes[rays[0].source], self.readout.plane
        jones = np.array([as_array(ray.frame.rotation(plane)) @ ray.jones @ state for ray in rays])
        (hh, hv), (vh, vv) = np.einsum("apm,bqm->pqab", jones, jones.conj()) * light.coherence(rays)
        return [hh + vv, hh - vv, vh + hv, -1j * (vh - hv)]

    def read(self, maps: list[np.ndarray], cells: Grid) -> Values:
        return [np.stack([_resampled(one, cells, self.pixels, at_points=True) for one in maps])]


class AreaGauge(FrameGauge):
    """The power on a photodetector's area, or that which enters a multimode fibre."""

    def __init__(self, readout: Readout, na: float | None) -> None:
        super().__init__(readout, readout.part.sensitive().box.pixels(CELLS // 2))
        self.na = na

    def window(self, box: Box, rays: Sequence[Ray]) -> Box:
        return with_surroundings(box, rays, self.na) if self.na else box

    def map_of(self, waves: Waves, rays: Sequence[Ray], cells: Grid) -> Map:
        if self.na is None:
            return super().map_of(waves, rays, cells)
        accepted = Accepted.of(waves, rays, self.na, Box.of(cells), self.settings)
        of_both = super().map_of(accepted.waves, rays, cells)
        return lambda weights: of_both(accepted.weights(weights, 1) - accepted.weights(weights, -1))

    def read(self, maps: list[np.ndarray], cells: Grid) -> Values:
        lit = Box.of(cells) & self.box
        if lit.empty:
            return [np.zeros(())]
        x, y = fine = lit.pixels(CELLS)
        irradiance = _resampled(maps[0], cells, fine, at_points=False)
        passed = irradiance * self.readout.part.sensitive().transmittance(fine, HOST)
        return [np.array(passed.sum() * x.step * y.step)]


class ModeGauge(FrameGauge):
    """The power that enters a single-mode fibre: |∫ E(r)·u(r − centre) d²r|²."""

    is_sampled = True

    def __init__(self, readout: Readout, radius: float) -> None:
        super().__init__(readout, (Axis(1, radius / 4), Axis(1, radius / 4)))
        self.radius = radius

    def window(self, box: Box, rays: Sequence[Ray]) -> Box:
        return Box.around(box.centre, box.half + MODE_RADII * self.radius)

    def bandwidths(self, waves: Sequence[Wave]) -> tuple[np.ndarray, np.ndarray]:
        """The field is sampled with its carrier, so finely that none of it aliases into the mode's band."""
        flat = waves[0]._replace(gradient=np.zeros(2), curvature=np.zeros((2, 2)))
        field = np.max([wave.profile.support.bandwidth + wave.beat(flat, wave.box) for wave in waves], axis=0)
        band = np.maximum(PASSBAND * (field + MODE_BAND / self.radius), MODE_BAND / self.radius)
        return band, 10 * band

    def map_of(self, waves: Waves, rays: Sequence[Ray], cells: Grid) -> Map:
        backend, steps = self.settings.backend, np.array([cells[1].step, cells[0].step])
        margin = np.ceil(MODE_RADII * self.radius / steps).astype(int)
        y, x = (
            Axis(axis.size + 2 * int(more), axis.step, axis.centre)
            for axis, more in zip(cells[::-1], margin, strict=True)
        )
        coupled = np.zeros((len(waves), cells[1].size, cells[0].size), np.complex64)
        for index, wave in enumerate(waves):
            if wave is not None and not wave.box.empty:
                field = np.zeros((y.size, x.size), np.complex64)
                rows, columns, lit = crop((x, y), wave.box)
                field[rows, columns] = backend.get(wave.field(lit, backend))
                smoothed = scipy.ndimage.gaussian_filter(field, self.radius / math.sqrt(2) / steps, radius=margin)
                coupled[index] = smoothed[margin[0] : -margin[0], margin[1] : -margin[1]]
        coupled *= math.sqrt(math.tau) * self.radius  # the mode's integral, since the filter's is 1

        def power(weights: np.ndarray) -> np.ndarray:
            """Σ W_ab c_a c_b*, where c is each path's amplitude in the mode."""
            return (np.tensordot(weights.astype(np.complex64), coupled.conj(), 1) * coupled).real.sum(axis=0)

        return power

    def read(self, maps: list[np.ndarray], cells: Grid) -> Values:
        centre = [[-cells[1].first / cells[1].step], [-cells[0].first / cells[0].step]]
        return [np.array(scipy.ndimage.map_coordinates(maps[0].astype(float), centre, order=1)[0])]


def gauge_of(measurement: Measurement) -> FrameGauge | None:
    """None if it is no plain reading of a detector."""
    readout, reading = measurement.readout, measurement.reading
    if readout is None or reading is None:
        return None
    if isinstance(readout.part, Photodetector):
        fibre = readout.part.fibre
        if fibre and fibre.mode_radius:
            return ModeGauge(readout, fibre.mode_radius)
        return AreaGauge(readout, fibre.na if fibre else None)
    assert reading.grid is not None
    return (StokesGauge if reading.kind == "stokes" else FrameGauge)(readout, reading.grid)


def _resampled(means: np.ndarray, cells: Grid, pixels: Grid, at_points: bool) -> np.ndarray:
    """From the means over cells to those over pixels, or to the values at their centres. All else is zero."""
    for index, (old, new) in enumerate(zip(cells, pixels, strict=True)):
        means = np.moveaxis(_along(np.moveaxis(means, 1 - index, 0), old, new, at_points), 0, 1 - index)
    return np.ascontiguousarray(means)


def _along(means: np.ndarray, old: Axis, new: Axis, at_points: bool) -> np.ndarray:
    """Along the first index, by a spline through the running integral, so that power is kept."""
    integral = np.zeros((old.size + 1, means.shape[1]))
    np.cumsum(means, axis=0, dtype=float, out=integral[1:])
    places = ((new if at_points else Axis(new.size + 1, new.step, new.centre)).points - old.first) / old.step + 0.5
    inside = np.clip(places, 0, old.size)
    if not at_points and np.abs(inside - np.rint(inside)).max() < 1e-6:  # each pixel is a whole number of cells
        return np.diff(integral[np.rint(inside).astype(int)], axis=0) * (old.step / new.step)
    spline = scipy.interpolate.make_interp_spline(np.arange(old.size + 1), integral, min(SPLINE_DEGREE, old.size))
    if at_points:
        return spline(inside, nu=1) * (inside == places)[:, None]
    return np.diff(spline(inside), axis=0) * (old.step / new.step)
