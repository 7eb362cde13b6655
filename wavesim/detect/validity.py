"""Warnings where the paraxial model, or the taking of a detector as one plane of the beam, would show.

The paraxial model puts cos θ ≈ 1 in amplitudes and √(z² + ρ²) ≈ z + ρ²/2z in phases (Goodman, Introduction to Fourier
Optics, chapter 4). Each check estimates the first term that this leaves out: θ²/2 in the one, and ρ⁴/8z³ in the other.
"""

import math
from collections.abc import Sequence

import numpy as np

from wavesim.optics.gaussian import Gaussian
from wavesim.optics.geometry import Plane, dot
from wavesim.optics.ray import Ray
from wavesim.optics.steps import Stop, ThinLens, ray_matrix
from wavesim.parts.detectors import Detector
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings

MOST_RAYS = 50
"""The first paths to arrive are the strongest. The later ones of a cavity or a ghost only repeat them."""
STEEPEST_ON_A_DETECTOR = 0.1
"""In radians. A diffracted beam's bound can be far steeper than any light that lands on a detector."""
COLLIMATED = 1e-3
"""Below this divergence, in radians, a sphere and its parabola differ by about 1e-6 rad for each metre."""
_RING = np.exp(1j * math.tau * np.arange(8) / 8).view(float).reshape(-1, 2)  # eight unit vectors


def check_validity(name: str, part: Detector, plane: Plane, rays: Sequence[Ray], settings: Settings, log: Log) -> None:
    """Warn of each way in which the beams on a detector are beyond the model."""
    gaussians, any_curved = [], False
    for ray in rays[:MOST_RAYS]:
        if ray.beam.is_gaussian:
            divergence, steepest = _divergences_of_gaussian(ray)
            allowed = settings.accuracy
            gaussians.append(ray)
            any_curved |= divergence > COLLIMATED
        else:
            divergence, steepest = _divergences_of_diffracted(ray, part)
            allowed = settings.edge_accuracy

        if steepest**2 / 2 > allowed:
            log.warn(
                f"part '{name}': a beam on its way here converges or spreads by {steepest:.2g} rad, where the "
                f"paraxial model errs by about {50 * steepest**2:.2g}%. Use wider beams or longer focal lengths, "
                "or loosen accuracy to accept that."
            )
        # Half a radius from its axis, a slanted detector is w·tanθ/2 farther along, where w has grown by this share.
        cosine = dot(ray.frame.w, plane.w)
        error = min(divergence, STEEPEST_ON_A_DETECTOR) * math.sqrt(max(1 - cosine**2, 0)) / cosine / 2
        if error > allowed:
            log.warn(
                f"part '{name}': a spreading beam meets it at {math.degrees(math.acos(cosine)):.0f}°, and the change "
                f"of focus across it is left out (an error of about {100 * error:.2g}%). Turn it to face the beam."
            )

    # A phase error of δ changes a frame of fringes by about δ/2.
    if len(gaussians) > 1 and any_curved and (error := _fringe_error(gaussians, part, plane)) > 2 * settings.accuracy:
        log.warn(
            f"part '{name}': strongly curved beams interfere on it, and the paraxial model misplaces their "
            f"fringes by about {error:.1g} rad. Use less divergence or tilt, or loosen accuracy to accept that."
        )


def _divergence(covariance: np.ndarray) -> float:
    """The 1/e² half-angle, in radians."""
    return 2 * math.sqrt(max(covariance.item(2, 2), covariance.item(3, 3)))


def _divergences_of_gaussian(ray: Ray) -> tuple[float, float]:
    """The divergence here, and the largest on the way. Only a lens changes it."""
    steps, gaussian = ray.beam.steps, ray.beam.start
    steepest = _divergence(gaussian.moments())
    for step in steps if ThinLens in map(type, steps) else ():
        if not isinstance(step, Stop):
            gaussian = step.apply(gaussian)
        if isinstance(step, ThinLens):
            steepest = max(steepest, _divergence(gaussian.moments()))
    return _divergence(ray.beam.gaussian.moments()), steepest


def _divergences_of_diffracted(ray: Ray, part: Detector) -> tuple[float, float]:
    """The half-angle of the bulk here, and that which counts against the paraxial model."""
    beam, steps = ray.beam, ray.beam.steps
    here = _divergence(beam.moments().covariance) * beam.sigmas / 2
    if not any(isinstance(step, ThinLens) for step in steps):
        return here, 0.0  # without lenses, propagation uses the exact kernel or says why not
    if not beam.stops:
        return here, here
    # Only light that reaches this detector counts. A ray from x on the last stop to x′ here arrives with the slope
    # Cx + D(x′ − Ax)/B. Half of the largest such slope stands for the typical one.
    last_stop = next(i for i, step in enumerate(steps) if step is beam.stops[-1])
    (a, b), (c, d) = np.abs(ray_matrix(steps[last_stop:])).reshape(2, 2, 2, 2).max(axis=(1, 3))
    opening, window = beam.stops[-1].box.half.max(), part.sensitive().box.half.max()
    return here, min(here, (c * opening + d * (window + a * opening) / max(b, 1e-15)) / 2)


def _fringe_error(rays: list[Ray], part: Detector, plane: Plane) -> float:
    """The rms phase between the strongest beam and another that their parabolic wavefronts leave out, in radians.

    It is taken on a ring where the strongest beam has fallen to 1/e, and weighted by the contrast of the fringes.
    """
    strengths = np.array([ray.strength for ray in rays])
    lead = rays[int(np.argmax(strengths))]
    half = part.sensitive().box.half
    ring = _RING * np.sqrt(2 * lead.beam.gaussian.moments().diagonal()[:2])
    points = plane.origin + np.clip(lead.spot(plane) + ring, -half, half) @ plane.axes

    lead_lag, lead_amplitude = _lag_of_sphere(lead.beam.gaussian, lead.frame, points)
    worst = 0.0
    for ray, strength in zip(rays, strengths / (strengths.max() or 1), strict=True):
        if ray.source == lead.source and ray.instants == lead.instants:
            lag, amplitude = _lag_of_sphere(ray.beam.gaussian, ray.frame, points)
            contrast = np.minimum(strength * amplitude / (lead_amplitude + 1e-30), 1)
            worst = max(worst, float(np.sqrt(np.mean(((lag - lead_lag) * contrast) ** 2))))
    return worst


def _lag_of_sphere(beam: Gaussian, frame: Plane, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At points on the table: the phase that a beam's parabola leaves out, and its amplitude over that on its axis.

    At ρ from the axis and z along it, where the wavefront's slope is p, a sphere lags by p²(z/2 + ρ·p/8).
    """
    across, along = (points - frame.origin) @ frame.axes.T, (points - frame.origin) @ frame.normal
    slopes = across @ beam.matrix
    k_rho_p = beam.k * np.sum(across * slopes, axis=1)
    lag = np.sum(slopes.real**2, axis=1) * (beam.k * along / 2 + k_rho_p.real / 8)
    return lag, np.exp(-k_rho_p.imag / 2)
