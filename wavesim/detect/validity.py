"""A warning where the scalar model would show.

All of a path has one Jones vector, that of its chief ray. In truth a ray at the angle θ to it carries its field turned
by θ, so up to sin²θ of its power lies along the chief ray (Richards and Wolf, Proc. R. Soc. A 253, 358, 1959). That
part interferes with a pattern of its own. It matters where steep rays from all sides meet: at the focus of a fast lens.
"""

import math
from collections.abc import Sequence

import numpy as np

from wavesim.optics.ray import Ray
from wavesim.optics.steps import Stop, ThinLens
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings

MOST_RAYS = 50
"""The first paths to arrive are the strongest. The later ones of a cavity or a ghost only repeat them."""
VECTOR_ERROR = 0.5
"""Times the numerical aperture squared: the error of a scalar focus. A quarter of that power is along the axis, and is
missing from the rest."""
WARNING_FACTOR = 2
"""Times `edge_accuracy`: the error from which this is said. By default that is a numerical aperture of 0.2."""
NEAR_FOCUS = 30
"""In focal spots: farther from the focus, the rays at any one point are nearly parallel."""


def check_validity(name: str, rays: Sequence[Ray], settings: Settings, log: Log) -> None:
    """Warn if a detector lies in a focus that is too tight for the scalar model."""
    for ray in rays[:MOST_RAYS]:
        sine = _numerical_aperture(ray)
        if VECTOR_ERROR * sine**2 * ray.strength**2 / 2 > WARNING_FACTOR * settings.edge_accuracy:
            log.warn(
                f"part '{name}': light is focused on it with a numerical aperture of {sine:.2g}, where the scalar "
                f"model, which leaves out the field along the beam, errs by about {VECTOR_ERROR * sine**2:.1%}. "
                "Use a narrower beam or a longer focal length, or loosen accuracy to accept that."
            )


def _numerical_aperture(ray: Ray) -> float:
    """The sine of the half-angle of the cone in which a lens has focused the light here; 0 if none has."""
    beam = ray.beam
    if beam.gaussian.radius_and_divergence()[1] < 1e-2 and not beam.stops:
        return 0.0
    if not any(isinstance(step, ThinLens) for step in beam.steps):
        return 0.0
    # Follow the edge of the geometrical beam: at 1/e² of a Gaussian, or at the narrowest opening that it fills.
    spread = np.sqrt(beam.start.moments().diagonal())
    edge = np.diag(2 * spread)
    for step in beam.steps:
        if not isinstance(step, Stop):
            edge = step.ray_matrix() @ edge
        else:
            radius = np.hypot.reduce(edge[:2], axis=1)
            edge = edge * np.minimum(step.box.half / radius, 1)[[0, 1, 0, 1], None]
    radius, tangent = np.hypot.reduce(edge, axis=1).reshape(2, 2)
    focused = radius * tangent < NEAR_FOCUS * ray.wavelength
    return math.sin(math.atan(np.max(tangent * focused)))
