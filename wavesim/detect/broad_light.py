"""Warnings where a source's linewidth would do more than the model lets it.

The model lowers the contrast between two paths by γ(c) = exp(−2π²σ²c²), for the delay of c cycles between their chief
rays (light.py). σ is the standard deviation of the spectrum over its mean. Three effects are left out:

- The delay changes across the detector, so the fringes of white light fade away from their centre.
- Unequal glass delays each colour differently. A phase β(δν/σν)²/2 leaves the contrast (1 + β²)^(−1/4).
- The light from the two ends of an opening has a delay too, so the high orders of its pattern fade.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from wavesim.optics.geometry import Plane
from wavesim.optics.grid import Box
from wavesim.optics.ray import FWHM_PER_SIGMA, Ray
from wavesim.optics.steps import ray_matrix
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings

MOST_RAYS = 12
"""Of the brightest. The others are ghosts."""
SECOND_OVER_FIRST_ORDER = 2.3
"""λ²·d²n/dλ² over n_group − n. For N-BK7 it is 2.4 at 550 nm and 2.0 at 800 nm, and other glass is much the same."""


def check_linewidth(name: str, plane: Plane, window: Box, rays: Sequence[Ray], settings: Settings, log: Log) -> None:
    """Warn of the largest of those effects at a detector, if it passes the error allowed behind hard edges."""
    broad = sorted((ray for ray in rays if ray.emission.linewidth), key=lambda ray: -ray.strength)[:MOST_RAYS]
    if not broad or not broad[0].strength:
        return
    errors = [
        ((ray.strength / broad[0].strength) ** 2 * _of_diffraction(ray, window), "blur its diffraction")
        for ray in broad
    ]
    for one, other in itertools.combinations(broad, 2):
        if one.source == other.source:
            overlap = abs(np.vdot(one.field, other.field)) / broad[0].strength ** 2
            errors.append((overlap * _of_fringes(one, other, plane, window), "change the contrast of its fringes"))
    error, effect = max(errors)
    if error > settings.edge_accuracy:
        log.warn(
            f"part '{name}': the linewidth of its light would {effect} in a way that is left out (an error of up to "
            f"{error:.1%}). Add up runs at several single wavelengths to see that."
        )


def _coherence(ray: Ray, cycles: float) -> float:
    return math.exp(-2 * (math.pi * ray.emission.linewidth / FWHM_PER_SIGMA * cycles) ** 2)


def _of_fringes(one: Ray, other: Ray, plane: Plane, window: Box) -> float:
    """The true contrast against the model's, at the middle of the two spots and a standard deviation from there."""
    (here, spot), (there, other_spot) = one.footprint(plane), other.footprint(plane)
    sigma = np.sqrt((spot + other_spot).diagonal() / 2)
    overlap = math.exp(-float(np.sum(((here - there) / sigma) ** 2)) / 8)
    offsets = np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)]) * np.minimum(sigma, window.half)
    points = np.clip((here + there) / 2, window.low, window.high) + offsets

    def delays(ray: Ray) -> np.ndarray:
        across, curvature = points - ray.spot(plane), ray.beam_on(plane).gaussian.matrix.real
        return ray.group_path + across @ ray.slope(plane) + np.sum(across @ curvature * across, axis=1) / 2

    glass = (one.group_path - one.optical_path - other.group_path + other.optical_path) / one.wavelength
    beta = math.tau * (one.emission.linewidth / FWHM_PER_SIGMA) ** 2 * SECOND_OVER_FIRST_ORDER * glass
    stretch = math.hypot(1, beta)
    true = [
        _coherence(one, delay / one.wavelength / stretch) / math.sqrt(stretch) for delay in delays(one) - delays(other)
    ]
    modelled = _coherence(one, (one.group_path - other.group_path) / one.wavelength)
    return overlap * max(abs(contrast - modelled) for contrast in true)


def _of_diffraction(ray: Ray, window: Box) -> float:
    """The contrast lost between the two ends of an opening, at the angle to which it sends its light.

    A near field has only the delay λzf²/2 between the direct light and that of the spatial frequency f.
    """
    steps, cycles = ray.beam.steps, 0.0
    for stop in ray.beam.stops:
        a, b = np.abs(ray_matrix(steps[steps.index(stop) :])[:2]).max(axis=0).reshape(2, 2)
        frequency = np.maximum(stop.aperture.bandwidth / 3, stop.edge_density / 4)  # the first zero, for a slit
        on_detector = np.minimum(ray.wavelength * b * frequency, window.half + a * stop.box.half)
        apart = np.minimum(2 * stop.box.half, on_detector / np.maximum(2 * a, 1e-9))
        cycles = max(cycles, float(np.max(apart * on_detector / (ray.wavelength * np.maximum(b, 1e-15)))) / 2)
    return (1 - _coherence(ray, cycles)) / 3  # it grows as the square of the angle, whose mean is a third of its end
