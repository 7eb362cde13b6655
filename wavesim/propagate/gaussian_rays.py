"""A Gaussian beam that no edge has cut, behind real lenses and mirrors: its field in a window, from its complex rays.

    u(r) = ∫ ũ(s)·exp(ik Σ p_i r_i) Π dp_i

The integral runs over the axes on which s is a slope: both near a focus, one near a focal line, and none elsewhere.
It is one Fourier sum between regular grids, where the general route of ray_integral.py takes several uneven ones.
"""

import itertools
import math

import numpy as np

from wavesim.optics.beam import Beam
from wavesim.optics.gaussian import Gaussian, root_of_determinant
from wavesim.optics.grid import PASSBAND, Axis, Box, Grid
from wavesim.propagate.characteristic import NoSingleRay
from wavesim.propagate.complex_rays import ComplexRays, imaginary_shares
from wavesim.propagate.profiles import LEAST_EXPONENT, SampledProfile, Support
from wavesim.propagate.ray_output import MARGIN, SPARE_CYCLES, least_band, with_margin
from wavesim.propagate.sampling import detector_grid
from wavesim.propagate.transforms import fourier_sum, step_for_fft
from wavesim.runtime.settings import Settings
from wavesim.shortcuts import Shortcut

COMPLEX_RAYS = Shortcut("complex_rays", "a Gaussian beam that needs real rays is sampled from its source on")

PRICE_OF_A_SUM = 10
"""A form with one more Fourier sum is tried first only if its rays are so many times nearer to real."""
MOST_SAMPLES = 2**23
"""Of ũ. A beam that needs more is far wider than the window, and the general route leaves out what misses that."""
BYTES_PER_SAMPLE = 48
"""Of the arrays that are alive at once."""
BULK_SHARE = 0.5
"""Of the band of a focus: what the grid for |E|² needs beside it. A Gaussian's square has √2 times its band."""
POINTS = 33
"""Along each axis, at which the local spatial frequency is found."""
SPARE = 1.1
"""On the highest of those, which may lie between the points."""
NUDGE = 1e-4
"""Of their spacing, for a derivative."""


def gaussian_along_rays(
    beam: Beam, window: Box, settings: Settings, keeps_phase: bool, is_last: bool
) -> SampledProfile | None:
    """The profile at the end of a beam's steps, within a window; None if that is dark.

    Args:
        beam: Its stops are passed over.
        window: Seen from the chief ray.
        settings: Of the run.
        keeps_phase: False if only the irradiance will be read.
        is_last: Whether the window is a detector's.

    Raises:
        NoSingleRay: If no form holds, and the general route must be taken.
    """
    if not COMPLEX_RAYS.on or settings.engine != "auto":
        raise NoSingleRay
    forms = np.array(list(itertools.product((False, True), repeat=2)))
    prices = imaginary_shares(beam, forms) * PRICE_OF_A_SUM ** np.sum(forms, axis=1)
    for spectral in forms[np.argsort(prices)]:
        try:
            rays = ComplexRays.of(beam, spectral, settings.accuracy)
            return _profile(rays, beam.gaussian, window, settings, keeps_phase or bool(spectral.any()), is_last)
        except NoSingleRay:
            continue
    raise NoSingleRay


def _profile(
    rays: ComplexRays, paraxial: Gaussian, window: Box, settings: Settings, keeps_phase: bool, is_last: bool
) -> SampledProfile | None:
    backend, k = settings.backend, paraxial.k
    lit = _lit_box(rays)
    support = None if (lit & window).empty else _support(rays, lit & window, k, keeps_phase)
    if support is None:
        return None
    if is_last and rays.spectral.all():
        support = support._replace(bulk_bandwidth=BULK_SHARE * support.bulk_bandwidth)
    padded = support._replace(bandwidth=np.maximum(support.bandwidth, least_band(support.box)))
    grid = detector_grid(padded) if is_last else support.box.grid(PASSBAND / padded.bandwidth, MARGIN)
    sx, sy = s_grid = _s_grid(rays, lit, grid, math.tau / k)
    samples = max(sx.size, grid[0].size) * max(sy.size, grid[1].size)
    if samples > MOST_SAMPLES or samples * BYTES_PER_SAMPLE > settings.memory_limit:
        raise NoSingleRay

    log_size, phase = rays.exponent.on_grid(sx.points, sy.points)
    log_size[~rays.is_lit(sx.points, sy.points)] = LEAST_EXPONENT
    if not keeps_phase:
        phase[:] = 0
    elif not rays.spectral.all():
        x, y = sx.points - support.centre[0], sy.points[:, None] - support.centre[1]
        (xx, xy), (_, yy) = (k * support.curvature).tolist()
        slope_x, slope_y = k * support.slope
        phase -= x * (slope_x + xx / 2 * x) + y * (slope_y + yy / 2 * y + xy * x)
    values = backend.phasor(backend.put(phase, backend.xp.float64))
    values *= backend.xp.exp(backend.clip(backend.put(log_size), LEAST_EXPONENT, None))
    values *= _peak(paraxial, rays.spectral)
    del log_size, phase  # the sums then reuse their memory
    for axis in np.flatnonzero(rays.spectral).tolist():
        slopes = s_grid[axis]
        weights = np.full(slopes.size, complex(slopes.step))
        values = fourier_sum(values, weights, slopes.mapped(-k / math.tau), grid[axis], axis, backend)
    return SampledProfile(values, grid, padded if is_last else support)


def _peak(paraxial: Gaussian, spectral: np.ndarray) -> complex:
    """ũ(0). The transform of exp(ikQx²/2) has the peak √(k/2π)/√(−iQ)."""
    along_x, along_y = spectral.tolist()
    scale = -1j * math.tau / paraxial.k
    xx, yy = scale * paraxial.xx if along_x else 1, scale * paraxial.yy if along_y else 1
    xy = scale * paraxial.xy if along_x and along_y else 0
    return paraxial.amplitude / root_of_determinant(trace=xx + yy, determinant=xx * yy - xy * xy)


def _lit_box(rays: ComplexRays) -> Box:
    """Near a focus, the imaginary part of r is the width that diffraction gives to the spot."""
    spread = np.abs(rays.landing.imag).max(axis=1) * rays.spectral
    return Box.between(rays.landing.real.min(axis=1) - spread, rays.landing.real.max(axis=1) + spread)


def _support(rays: ComplexRays, box: Box, k: float, keeps_phase: bool) -> Support | None:
    """Along an axis of position, the carrier is the line that fits the rays' slopes, and the band holds the rest."""
    slope, curvature = np.zeros(2), np.zeros((2, 2))
    steepest = np.abs(rays.border).max(axis=1)
    if direct := np.flatnonzero(~rays.spectral).tolist():
        wanted = with_margin(box)
        low = np.where(rays.spectral, rays.border.min(axis=1), wanted.low)
        high = np.where(rays.spectral, rays.border.max(axis=1), wanted.high)
        sampled = list(np.linspace(low, high, POINTS).T)
        lit = rays.is_lit(*sampled)
        if not lit.any():
            return None
        offsets = np.array(np.meshgrid(*sampled))[:, lit] - box.centre[:, None]
        slopes = np.zeros(offsets.shape)
        for axis in direct if keeps_phase else ():
            step = NUDGE * (sampled[axis][1] - sampled[axis][0])
            nudged = [points + step * (axis == other) for other, points in enumerate(sampled)]
            slopes[axis] = (rays.exponent.on_grid(*nudged)[1] - rays.exponent.on_grid(*sampled)[1])[lit] / (k * step)
        line = np.vstack([np.ones(lit.sum()), offsets[direct]]).T
        fit = np.linalg.lstsq(line, slopes[direct].T, rcond=None)[0]
        slope[direct], curvature[np.ix_(direct, direct)] = fit[0], (fit[1:] + fit[1:].T) / 2
        rest = np.abs(slopes - slope[:, None] - curvature @ offsets).max(axis=1)
        # The imaginary part of p is the band of the beam's own amplitude.
        steepest[direct] = SPARE * (rest + np.abs(rays.slope.imag).max(axis=1))[direct]
    band = steepest * k / math.tau + SPARE_CYCLES / box.half
    return Support(box, band, band, curvature, slope, box.centre)


def _s_grid(rays: ComplexRays, lit: Box, grid: Grid, wavelength: float) -> Grid:
    """Slopes are so closely spaced that no light wraps around into the grid."""
    axes = list(grid)
    for axis in np.flatnonzero(rays.spectral).tolist():
        period = abs(lit.centre[axis] - grid[axis].centre) + lit.half[axis] + grid[axis].half
        low, high = float(rays.border[axis].min()), float(rays.border[axis].max())
        coarsest = Axis.covering(low, high, wavelength / period)
        axes[axis] = Axis.covering(low, high, step_for_fft(coarsest, grid[axis].mapped(1 / wavelength)))
    return axes[0], axes[1]
