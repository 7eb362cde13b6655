"""A warning where real lenses would focus the colours within a source's linewidth in different places.

Each path is followed at its central wavelength. At another, a face's power differs by the share δλ/λ times its
`dispersion`. The error is that between the central colour's spot and the mean over the spectrum, with each spot taken
as a Gaussian. Two of unit power, with the covariances Σ₁ and Σ₂, have ∫I₁I₂ ∝ 1/√det(Σ₁ + Σ₂).
"""

import math
from collections.abc import Sequence

import numpy as np

from wavesim.detect.ghosts import SoftOpenings
from wavesim.optics.curved_faces import SurfaceMap
from wavesim.optics.ray import FWHM_PER_SIGMA, Ray
from wavesim.optics.steps import Step, ThinLens
from wavesim.propagate.plan import Target
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings

MOST_RAYS = 4
"""Of the brightest. The others have met the same lenses, as a rule."""
COLOURS = np.array([0, -1, 1]) * math.sqrt(3)
"""In standard deviations of the spectrum: Gauss's three nodes."""
MEAN_LESS_CENTRE = np.array([-1 / 3, 1 / 6, 1 / 6])
"""His weights, less 1 for the central colour."""


def check_chromatic_focus(rays: Sequence[Ray], target: Target, settings: Settings, log: Log) -> None:
    """Warn if that error passes the one allowed behind hard edges."""
    broad = sorted((ray for ray in rays if ray.emission.linewidth), key=lambda ray: -ray.strength)[:MOST_RAYS]
    if not broad or not broad[0].strength:
        return
    cell = 2 * target.box.half if target.sums_power else target.pitch
    blur = np.diag(cell**2 / 12)  # the covariance of an even cell
    error = max((ray.strength / broad[0].strength) ** 2 * _error(ray, blur) for ray in broad)
    if error > settings.edge_accuracy:
        log.warn(
            f"part '{target.name}': the lenses would focus the colours within the linewidth of its light in different "
            f"places, which is left out (an error of up to {min(error, 1):.1%}). Add up runs at several single "
            "wavelengths to see that."
        )


def _error(ray: Ray, blur: np.ndarray) -> float:
    beam = ray.beam
    if ray.ghost < 1 or not any(map(_dispersion, beam.steps)):
        return 0.0
    spots = []
    for detuning in COLOURS * ray.emission.linewidth / FWHM_PER_SIGMA:
        steps = [_detuned(step, detuning) for step in beam.steps]
        spots.append(SoftOpenings().after(beam.start, steps).moments()[:2, :2] + blur)
    overlaps = 1 / np.sqrt(np.linalg.det(np.add(spots, np.array(spots)[:, None])))
    return math.sqrt(abs(MEAN_LESS_CENTRE @ overlaps @ MEAN_LESS_CENTRE) / overlaps[0, 0])


def _dispersion(step: Step) -> float:
    return step.real.dispersion if isinstance(step, ThinLens) and isinstance(step.real, SurfaceMap) else 0.0


def _detuned(step: Step, detuning: float) -> Step:
    return ThinLens(step.power * (1 + detuning * _dispersion(step))) if isinstance(step, ThinLens) else step
