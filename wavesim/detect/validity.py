"""Warnings where the paraxial model, or the taking of a detector as one plane of the beam, would show."""

import math
from collections.abc import Sequence

import numpy as np

from wavesim.optics.geometry import Plane, dot
from wavesim.optics.ray import Ray
from wavesim.optics.steps import Stop, ThinLens, ray_matrix
from wavesim.parts.detectors import Detector
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings

_MOST_RAYS = 50
_RING = np.exp(1j * math.tau * np.arange(8) / 8).view(float).reshape(-1, 2)


def check_validity(name: str, part: Detector, plane: Plane, rays: Sequence[Ray], settings: Settings, log: Log) -> None:
    rays, smooth = rays[:_MOST_RAYS], []
    for ray in rays:
        if ray.beam.diffracted is None and not ray.beam.unbounded:
            (here, steepest), accuracy = _of_gaussian(ray), settings.accuracy
            smooth.append((ray, here))
        else:
            (here, steepest), accuracy = _of_diffracted(ray, part), settings.edge_accuracy
        if steepest**2 / 2 > accuracy:
            log.warn(
                f"part '{name}': a beam on its way here converges or spreads by {steepest:.2g} rad, where the "
                f"paraxial model errs by about {50 * steepest**2:.2g}%. Use wider beams or longer focal lengths, "
                "or loosen accuracy to accept that."
            )
        cosine = dot(ray.frame.w, plane.w)
        if (error := min(here, 0.1) * math.sqrt(max(1 - cosine**2, 0)) / cosine / 2) > accuracy:
            log.warn(
                f"part '{name}': a spreading beam meets it at {math.degrees(math.acos(cosine)):.0f}°, and the change "
                f"of focus across it is left out (an error of about {100 * error:.2g}%). Turn it to face the beam."
            )
    if len(smooth) > 1 and max(here for _, here in smooth) > 1e-3:
        error = _fringe_error([ray for ray, _ in smooth], part, plane)
        if error > 2 * settings.accuracy:
            log.warn(
                f"part '{name}': strongly curved beams interfere on it, and the paraxial model misplaces their "
                f"fringes by about {error:.1g} rad. Use less divergence or tilt, or loosen accuracy to accept that."
            )


def _divergence(moments: np.ndarray | list[list[float]]) -> float:
    """The 1/e² half-angle."""
    return 2 * math.sqrt(max(moments[2][2], moments[3][3]))


def _of_gaussian(ray: Ray) -> tuple[float, float]:
    """The divergence here, and the most on the way."""
    beam, steps = ray.beam, ray.beam.steps
    gaussian, steepest = beam.start, _divergence(beam.start.moments())
    for step in steps if ThinLens in map(type, steps) else ():
        if not isinstance(step, Stop):
            gaussian = step.apply(gaussian)
        if isinstance(step, ThinLens):
            steepest = max(steepest, _divergence(gaussian.moments()))
    return _divergence(beam.gaussian.moments()), steepest


def _of_diffracted(ray: Ray, part: Detector) -> tuple[float, float]:
    beam = ray.beam
    here = _divergence(beam.moments().covariance) * beam.sigmas / 2
    if not any(isinstance(step, ThinLens) for step in beam.steps):
        return here, 0.0  # without lenses, propagation uses the exact kernel or says why not
    if not beam.stops:
        return here, here
    # Only the light that reaches this detector counts.
    start = next(i for i, step in enumerate(beam.steps) if step is beam.stops[-1])
    (a, b), (c, d) = np.abs(ray_matrix(beam.steps[start:])).reshape(2, 2, 2, 2).max(axis=(1, 3))
    opening, window = beam.stops[-1].box.half.max(), part.sensitive().box.half.max()
    return here, min(here, (c * opening + d * (window + a * opening) / max(b, 1e-15)) / 2)


def _fringe_error(rays: list[Ray], part: Detector, plane: Plane) -> float:
    """The rms phase between the strongest beam and another that their parabolic wavefronts leave out.

    At ρ from a beam's axis and z along it, where its slope is p, a sphere lags by p²(z/2 + ρ·p/8).
    """
    strengths = np.array([ray.strength for ray in rays])
    lead = rays[int(np.argmax(strengths))]
    half = part.sensitive().box.half
    ring = _RING * np.sqrt(2 * lead.beam.gaussian.moments().diagonal()[:2])
    points = plane.origin + np.clip(lead.spot(plane) + ring, -half, half) @ plane.axes

    def lag(ray: Ray) -> tuple[np.ndarray, np.ndarray]:
        """And the beam's amplitude at the points, over that on its axis."""
        gaussian, across = ray.beam.gaussian, (points - ray.position) @ ray.frame.axes.T
        slopes = across @ gaussian.matrix
        along, bent = (points - ray.position) @ ray.direction, gaussian.k * np.sum(across * slopes, axis=1)
        return np.sum(slopes.real**2, axis=1) * (gaussian.k * along / 2 + bent.real / 8), np.exp(-bent.imag / 2)

    (first, bright), worst = lag(lead), 0.0
    for ray, strength in zip(rays, strengths / (strengths.max() or 1), strict=True):
        if ray.source == lead.source and ray.instants == lead.instants:
            other, lit = lag(ray)
            contrast = np.minimum(strength * lit / (bright + 1e-30), 1)
            worst = max(worst, float(np.sqrt(np.mean(((other - first) * contrast) ** 2))))
    return worst
