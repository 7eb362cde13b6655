"""Which of a source's wavelengths reach a detector, from traces alone.

A readout's own rays are those of the source's `wavelength`, which a filter may stop while it passes others.
"""

from typing import NamedTuple

import numpy as np

from wavesim.detect.light import Light
from wavesim.detect.readout import NO_LIGHT, Readout
from wavesim.detect.refinement import Values
from wavesim.trace.traced import Emitted

ROUGHLY = 0.01
"""The tolerance of the sums here. They are of whole rays, so they may have steps where a ray leaves the detector."""
CENTRAL = 0.1
"""Times `accuracy`. A mean detuning below this is taken as none, so that the trace which is at hand serves."""


class Arriving(NamedTuple):
    """One source's light at a detector, were no two paths to interfere."""

    share: float
    """Of the source's power."""
    central: Emitted
    """The light at its mean wavelength; or at the best passed one, if there is no ray at the mean."""


def arriving(readout: Readout, light: Light, source: str) -> Arriving:
    """What reaches a detector when the sources emit `light`."""
    spectrum, mixture = light.sources[source].colours, readout.mixture
    shares: dict[Emitted, float] = {}

    def share_of(emitted: Emitted, light: Light) -> float:
        recorded = mixture.trace(emitted).rays_at[readout.name].recorded if mixture else readout.rays
        return float(np.trace(light.weights([ray for ray in recorded if ray.source == source])).real)

    if spectrum is None or mixture is None:
        return Arriving(share_of(Emitted(source), light), Emitted(source))
    scale = spectrum.width or 1.0

    def moments(emitted: Emitted, light: Light) -> Values:
        shares[emitted] = share_of(emitted, light)
        return [shares[emitted] * np.array([1.0, emitted.detuning / scale])]

    share, moment = mixture.of_traces(moments, light, source, ROUGHLY)[0].tolist()
    mean = scale * moment / share if share > 0 else 0.0
    central = Emitted(source, mean if abs(mean) > CENTRAL * readout.settings.accuracy else 0.0)
    if share > 0 and not share_of(central, light):
        central = max(shares, key=shares.__getitem__)
    return Arriving(share, central)


def is_lit(readout: Readout, light: Light) -> bool:
    """`Readout.is_lit`, for any wavelength of the light."""
    found = (arriving(readout, light, source) for source in light.sources)
    return any(share > NO_LIGHT and readout.at(central).is_lit(light) for share, central in found)
