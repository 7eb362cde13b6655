"""A plane wave behind lenses, by geometrical optics. No grid holds it, and until an edge cuts it, it needs none.

    u′(r′) = c·u·A(0, r′)·exp(ikΦ(0, r′))

This is the integral of ray_integral.py for a spectrum that is a single plane wave. It does not hold near a focus, but
there the rim of a lens has been met, and the field is sampled from that on.
"""

import math

import numpy as np

from wavesim.optics.beam import Beam
from wavesim.optics.grid import Box
from wavesim.propagate.characteristic import Characteristic
from wavesim.propagate.profiles import GaussianProfile, SampledProfile
from wavesim.propagate.ray_integral import unit_constant
from wavesim.propagate.ray_output import RayOutput, with_margin
from wavesim.propagate.ray_system import RaySystem
from wavesim.runtime.settings import Settings

ONE_SLOPE = Box(-1e-9, -1e-9, 1e-9, 1e-9)
"""A series needs a range. This one is too narrow to matter."""
SERIES_SHARE = 0.1
"""Of `accuracy`: the size of the last terms of Φ."""


def plane_wave_along_rays(beam: Beam, window: Box, settings: Settings, is_last: bool) -> SampledProfile:
    """The profile at the end of a plane wave's steps, within a window. `is_last`: whether that is a detector's.

    Raises:
        NoSingleRay: If rays cross in the window, or none gets to some part of it.
    """
    k, backend, spectral = beam.start.k, settings.backend, np.zeros(2, bool)
    system = RaySystem(beam.steps, GaussianProfile(beam.start, settings.accuracy).support, math.tau / k)
    fit = Characteristic.of(
        system, spectral, ONE_SLOPE, with_margin(window), np.zeros(4), SERIES_SHARE * settings.accuracy
    )
    arriving = RayOutput(fit, ONE_SLOPE, ONE_SLOPE, window, math.tau / k, keeps_phase=True, is_last=is_last)
    x, y = arriving.grid
    settings.require_memory(4 * 16.0 * x.size * y.size, "a plane wave behind a lens", "Use a smaller detector")

    slope, axes = np.zeros(2), (x.points, y.points)
    exponent = fit.log_amplitude.over_r(slope, axes) + 1j * k * (
        fit.path.over_r(slope, axes) - arriving.carrier_path(axes)
    )
    constant = unit_constant(system, spectral, fit.ray(slope, window.centre))
    return SampledProfile(
        backend.put(constant * beam.start.amplitude * np.exp(exponent)), arriving.grid, arriving.support
    )
