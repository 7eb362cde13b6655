"""Warnings where steep rays behind a lens take the light beyond the model.

All of a path has one Jones vector, that of its chief ray. In truth a ray at the angle θ to it carries its field turned
by θ, so up to sin²θ of its power lies along the chief ray (Richards and Wolf, Proc. R. Soc. A 253, 358, 1959). That
part has a pattern of its own. It matters where steep rays from all sides meet: at the focus of a fast lens.

And an ideal lens is taken to be made for its conjugates. For a fast one that is much to assume.
"""

import math
from collections.abc import Sequence

from wavesim.optics.gaussian import Gaussian
from wavesim.optics.ideal_lenses import light_at_each_step, phase_of_correction, with_lenses_made_for_it
from wavesim.optics.ray import Ray
from wavesim.optics.steps import ThinLens
from wavesim.propagate.plan import allowed_departure
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings

MOST_RAYS = 50
"""The first paths to arrive are the strongest. The later ones of a cavity or a ghost only repeat them."""
VECTOR_ERROR = 0.27
"""Times the numerical aperture squared: the error of a scalar focus, by Richards and Wolf's integrals. A quarter of NA²
of the power lies along the axis, and is missing from the rest."""
NEAR_FOCUS = 10
"""In radii of the focal spot. Where a beam is wider, the rays at any one point are nearly parallel."""
FAST = 0.045
"""In rad: the half-angle from which an ideal lens counts as fast. There cos θ falls short of 1 by a thousandth."""
FAINT = 0.1
"""A path with less of the source's amplitude is a ghost, whose focus nobody is looking at."""


def check_validity(name: str, by_way_of: str, rays: Sequence[Ray], settings: Settings, log: Log) -> None:
    """Warn of each way in which the beams on a detector are beyond the model. `by_way_of` names the lenses."""
    brightest = max((ray.strength for ray in rays), default=0.0)
    for ray in rays[:MOST_RAYS]:
        if ray.strength < FAINT * brightest or ThinLens not in map(type, ray.beam.steps):
            continue
        lights = light_at_each_step(ray.beam)
        _check_focus(name, by_way_of, lights[-1], settings, log)
        _check_conjugates(name, by_way_of, ray, lights, settings, log)


def _check_focus(name: str, by_way_of: str, light: Gaussian, settings: Settings, log: Log) -> None:
    covariance = light.moments()
    for axis in range(2):
        radius, tangent = 2 * math.sqrt(covariance[axis, axis]), 2 * math.sqrt(covariance[2 + axis, 2 + axis])
        sine = math.sin(math.atan(tangent))
        if VECTOR_ERROR * sine**2 > settings.edge_accuracy and light.k * radius * tangent / 2 < NEAR_FOCUS:
            log.warn(
                f"part '{name}': light is focused on it{by_way_of} with a numerical aperture of {sine:.2g}. That is "
                "beyond the paraxial range, and the scalar model leaves out the field along the beam (an error of "
                f"about {VECTOR_ERROR * sine**2:.1%}). Use a narrower or slower beam, or loosen accuracy."
            )
            return


def _check_conjugates(
    name: str, by_way_of: str, ray: Ray, lights: list[Gaussian], settings: Settings, log: Log
) -> None:
    """A phase of δ at a beam's 1/e² radius changes its focus by about δ."""
    lenses = [index for index, step in enumerate(ray.beam.steps) if isinstance(step, ThinLens)]
    angles = {index: max(_divergence(lights[index]), _divergence(lights[index + 1])) for index in lenses}
    if max(angles.values()) <= FAST:
        return
    steps = with_lenses_made_for_it(ray.beam).steps
    for index, steepest in angles.items():
        error = phase_of_correction(steps[index], lights[index])
        if steepest > FAST and error > allowed_departure(ray.beam, settings):
            log.warn(
                f"part '{name}': on the way here{by_way_of}, rays leave the paraxial range ({steepest:.2g} rad) at an "
                "ideal lens that has collimated light on neither side. It is taken to be made for that use. One made "
                f"for collimated light would differ by about {min(error, 1):.1%}. Use a thick_lens, or set "
                "corrected_for = 'infinity'."
            )


def _divergence(light: Gaussian) -> float:
    """The 1/e² half-angle, in radians."""
    covariance = light.moments()
    return 2 * math.sqrt(max(covariance.item(2, 2), covariance.item(3, 3)))
