"""How a real thin lens at a slant differs from an ideal one.

An ideal lens adds the same optical path at any incidence θ. By Coddington's equations, one of glass has more power,

    P(θ)/P(0) = (√(n² − sin²θ) − cos θ)/(n − 1) ≈ 1 + θ²/2n

For a spot with the covariance Σ, the extra power ΔP is a phase whose RMS is k·√(tr((ΔP·Σ)²)/2).
"""

import math

import numpy as np

from wavesim.optics.geometry import Matrix, Plane, as_array
from wavesim.optics.ray import Ray

CROWN_GLASS = 1.515
"""The index of N-BK7 in the red."""
LEAST_SINE = 1e-3
"""Below this incidence the focal length changes by less than one part in a million."""


def missing_power(ray: Ray, pose: Plane, focal_length: float, projector: Matrix, allowed: float) -> float:
    """The share by which a real lens would have more power; 0 if the RMS phase of that is within `allowed` radians.

    `projector` is onto the directions in which the lens focuses.
    """
    sine = math.hypot(*pose.components(ray.frame.w))
    if sine < LEAST_SINE:
        return 0.0
    more = (math.sqrt(CROWN_GLASS**2 - sine**2) - math.sqrt(max(1 - sine**2, 0))) / (CROWN_GLASS - 1) - 1
    beam = ray.beam
    if beam.is_gaussian:  # no more than for a round spot as wide as its widest section
        widest, _ = beam.gaussian.radius_and_divergence()
        if beam.start.k * more * widest**2 < allowed * abs(focal_length) * (1 - sine**2):
            return 0.0
    power, onto = as_array(projector) / focal_length, as_array(ray.onto(pose))
    spots = [beam.gaussian.moments()[:2, :2]]
    if not beam.is_gaussian:  # an evenly lit disc of radius a has the RMS of r² that a Gaussian of σ² = a²/√48 has
        spots.append(beam.moments().covariance[:2, :2] * beam.sigmas**2 / math.sqrt(48))
    products = [more * power @ onto @ spot @ onto.T for spot in spots]
    phase = min(beam.start.k * math.sqrt(max(np.trace(one @ one), 0) / 2) for one in products)
    return more if phase > allowed else 0.0
