"""Light in which some wavelengths count for more than others: those that a filter has passed, or a counter prefers.

I = ∫ S(ν)·f(ν)·I(ν) dν
"""

from collections.abc import Callable, Sequence

import numpy as np

from wavesim.detect.light import Light
from wavesim.detect.readout import Readout
from wavesim.optics.ray import Ray
from wavesim.optics.spectral_rules import HIGHEST_ORDER, colours_of
from wavesim.parts.sources import Source


class WeighedLight(Light):
    """The light of one source, with its spectrum multiplied by a function.

    Args:
        light: It may be weighed already.
        source: That source's name.
        factor: f, of the detuning.
    """

    def __init__(self, light: Light, source: str, factor: Callable[[float], float]) -> None:
        super().__init__(light.sources, light.modes)
        self.factors: list[tuple[str, Callable[[float], float]]] = [*getattr(light, "factors", ()), (source, factor)]

    def weights(self, rays: Sequence[Ray]) -> np.ndarray:
        weights = super().weights(rays)
        for source, factor in self.factors:
            for row, ray in zip(weights, rays, strict=True):
                if ray.source == source:
                    row *= factor(ray.emission.detuning)
        return weights


def as_counted(readout: Readout, light: Light, source: str) -> Light:
    """With each wavelength weighed by the photons in a joule of it, and by the detector's efficiency for them.

    The weights have the mean 1 over the source's spectrum, so a reading over the source's power is a share of photons.
    """
    part = light.sources[source]
    if part.colours is None or not (mean := mean_response(readout, part)):
        return light
    return WeighedLight(light, source, lambda detuning: _response(readout, part.wavelength / (1 + detuning)) / mean)


def mean_response(readout: Readout, source: Source) -> float:
    """⟨η·λ⟩ over a source's spectrum, in the units of `Readout.response`."""
    if (spectrum := source.colours) is None:
        return _response(readout, source.wavelength)
    colours = colours_of(spectrum, spectrum.stretches(readout.settings.accuracy), HIGHEST_ORDER)
    return sum(one.weight * _response(readout, source.wavelength / (1 + one.detuning)) for one in colours)


def _response(readout: Readout, wavelength: float) -> float:
    """A detector that has no efficiency of its own counts every photon."""
    response = readout.response(wavelength)
    return wavelength if response is None else response
