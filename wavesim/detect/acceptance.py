"""The light that a multimode fibre takes: that which falls on its core, within the cone sin θ < NA.

Let F be the field E with only those of its plane waves that lie within the cone, which are the spatial frequencies
below NA/λ (Goodman, Introduction to Fourier Optics, on the angular spectrum). The power that is taken is

    P = Re ∫_core E F* d²r = ∫_core (|E + F|² − |E − F|²)/4 d²r

For light that is all within the cone, this is the power on the core. For light that is all on the core, it is the power
within the cone. Where both limits cut, it counts the rays that pass both. To cut by the one and then by the other would
lose the light that the first edge diffracts past the second. The fibre's own modes are not worked out, so it must have
many. Where both edges are lit, the result is good to about 1/V, with V = π·core·NA/λ.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavesim.detect.waves import Wave, Waves
from wavesim.devices.backend import Array
from wavesim.optics.apertures import Circle
from wavesim.optics.geometry import Plane
from wavesim.optics.grid import PASSBAND, REACH, Axis, Box, Grid
from wavesim.optics.ray import Ray
from wavesim.propagate.profiles import SampledProfile, Support
from wavesim.propagate.sampling import detector_grid
from wavesim.runtime.settings import Settings

FADE = 30
"""Times λ/NA. The light around the core is faded out over this width, which blurs the cone's edge by 1/30 of NA."""
FADE_CYCLES = 3
"""Over that width: how far the fade spreads a spectrum. This holds its main lobe and two side lobes."""
ARRAYS_ALIVE = 4
"""The field, its padded copy, its spectrum and the cone."""


def gaussian_within_cone(ray: Ray, plane: Plane, na: float) -> bool:
    """Whether the bulk of a Gaussian beam's plane waves lie within the cone about a plane's normal."""
    slopes = ray.beam_on(plane).moments().covariance[2:, 2:]
    return Circle(na).clearance(ray.slope(plane), slopes) > ray.beam.sigmas


def wave_within_cone(wave: Wave, cutoff: float) -> bool:
    """Whether a wave has no spatial frequency above `cutoff`, which is NA/λ."""
    band = _band(wave)
    return math.hypot(*(np.abs(band.centre) + band.half)) < cutoff


def with_surroundings(window: Box, rays: Sequence[Ray], na: float) -> Box:
    """The box in which the light must be known, to tell its directions within `window`."""
    return Box.around(window.centre, window.half + FADE * max(ray.wavelength for ray in rays) / na)


class Accepted(NamedTuple):
    """The fields E and F of some paths."""

    waves: list[Wave | None]
    """E of each path, and then F of each that the cone cuts."""
    in_cone: np.ndarray
    """[path, wave]: 1 for the wave that is the path's F, if it has any."""

    @classmethod
    def of(cls, waves: Waves, rays: Sequence[Ray], na: float, window: Box, settings: Settings) -> "Accepted":
        """Within `window`, from the waves of these rays within `with_surroundings`."""
        fields = [wave and wave._replace(box=wave.box & window) for wave in waves]
        in_cone = np.zeros((len(waves), 2 * len(waves)))
        for path, (wave, ray) in enumerate(zip(waves, rays, strict=True)):
            if wave is None or wave.box.empty:
                continue
            cutoff, band = na / ray.wavelength, _band(wave)
            if wave_within_cone(wave, cutoff):
                in_cone[path, path] = 1
            elif math.hypot(*np.maximum(np.abs(band.centre) - band.half, 0)) < cutoff:
                in_cone[path, len(fields)] = 1
                fields.append(_cut_to_cone(wave, cutoff, window, settings))
        return cls(waves=fields, in_cone=in_cone[:, : len(fields)])

    def weights(self, of_paths: np.ndarray, sign: int) -> np.ndarray:
        """The weights of `waves` that give |E + sign·F|²/4, from those of the paths."""
        halves = (np.eye(*self.in_cone.shape) + sign * self.in_cone) / 2
        return halves.T @ of_paths @ halves


def _band(wave: Wave) -> Box:
    """The spatial frequencies that a wave has within its box, in cycles/m."""
    centre = (wave.gradient + wave.curvature @ wave.box.centre) / math.tau
    return Box.around(centre, wave.profile.support.bandwidth + np.abs(wave.curvature) @ wave.box.half / math.tau)


def _cut_to_cone(wave: Wave, cutoff: float, window: Box, settings: Settings) -> Wave:
    """F within a window: the wave with no spatial frequency above `cutoff`, in cycles/m."""
    backend, band, fade = settings.backend, _band(wave), FADE / cutoff
    bandwidth = band.half + FADE_CYCLES / fade
    carrier = wave._replace(gradient=math.tau * band.centre, curvature=np.zeros((2, 2)), phase=0.0)

    x, y = grid = _padded_grid(wave.box, window, PASSBAND / bandwidth, cutoff)
    settings.require_memory(
        ARRAYS_ALIVE * backend.complex_bytes * float(x.size) * y.size,
        "telling which light lies within a fibre's NA",
        "Use a smaller core, leave out 'na'",
    )
    columns, lit_x = x.within(*wave.box.span(0))
    rows, lit_y = y.within(*wave.box.span(1))
    values = wave.field((lit_x, lit_y), backend, like=carrier)
    backend.scale(values, _faded(lit_x, window.span(0), fade), _faded(lit_y, window.span(1), fade))
    spectrum = backend.fft(backend.padded(values, y.size, x.size, (rows.start, columns.start)), (0, 1))
    spectrum *= _cone(grid, band.centre, cutoff, settings)

    support = Support(
        box=window,
        bandwidth=bandwidth,
        bulk_bandwidth=bandwidth,
        curvature=np.zeros((2, 2)),
        slope=np.zeros(2),
        centre=window.centre,
    )
    filtered = SampledProfile(values=backend.fft(spectrum, (0, 1), inverse=True), grid=grid, support=support)
    fine = detector_grid(support)
    profile = SampledProfile(values=filtered.envelope(fine, backend), grid=fine, support=support)
    return carrier._replace(profile=profile, origin=np.zeros(2), box=window)


def _padded_grid(lit: Box, window: Box, pitch: np.ndarray, cutoff: float) -> Grid:
    """So wide that the cone's band-limited edge acts as a sharp one, from any lit point to any in the window."""
    from scipy.fft import next_fast_len

    farthest = np.abs(lit.centre - window.centre) + lit.half + window.half
    # The edge is drawn with a kernel of REACH samples, which must fit within the cone's radius.
    counts = np.maximum(farthest / PASSBAND, REACH / cutoff) / pitch + 2 * REACH
    centre = Box.holding([lit, window]).centre
    x, y = (Axis(next_fast_len(math.ceil(counts[i])), float(pitch[i]), float(centre[i])) for i in range(2))
    return x, y


def _faded(axis: Axis, span: tuple[float, float], width: float) -> np.ndarray:
    """1 within a span, and falling smoothly to 0 over a width on either side."""
    outside = np.maximum(span[0] - axis.points, axis.points - span[1])
    return np.cos(math.pi / 2 * np.clip(outside / width, 0, 1)) ** 2


def _cone(grid: Grid, carrier: np.ndarray, cutoff: float, settings: Settings) -> Array:
    """1 at the frequencies within the cone, in the order of an FFT of a field from which `carrier` is taken out."""
    axes = []
    for axis, frequency in zip(grid, carrier.tolist(), strict=True):
        step = 1 / (axis.size * axis.step)
        axes.append(Axis(axis.size, step, frequency - (0 if axis.size % 2 else step / 2)))
    return settings.backend.xp.fft.ifftshift(Circle(cutoff).amplitude((axes[0], axes[1]), settings.backend))
