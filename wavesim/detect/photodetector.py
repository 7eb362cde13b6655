"""A photodetector's power, and its clicks.

Over an area the power is ∫ Σ W_ab E_a E_b* d²r. A single-mode fibre takes only the overlap c_a = ∫ E_a u* d²r with
its own mode u, so there the power is Σ W_ab c_a c_b* (Saleh and Teich, Fundamentals of Photonics, on fibre coupling).
A multimode fibre may take only a cone of directions: see `wavesim.detect.acceptance`.
"""

import functools
from typing import Any

import numpy as np
import xarray as xr

from wavesim.detect.acceptance import Accepted, gaussian_within_cone, with_surroundings
from wavesim.detect.broad_gaussians import Beams, of_gaussians
from wavesim.detect.fibre import fibre_mode, overlap
from wavesim.detect.light import Light
from wavesim.detect.noise import PLANCK_TIMES_C, chance_of_a_click, clicks
from wavesim.detect.power import PowerMeter, cell_pitch, lit_window, power_through
from wavesim.detect.readout import Reading, Readout
from wavesim.detect.refinement import Values
from wavesim.detect.waves import Waves
from wavesim.optics.grid import Box
from wavesim.optics.source_spectrum import Stretches
from wavesim.parts.detectors import Photodetector
from wavesim.runtime.log import Log
from wavesim.runtime.seeds import random_stream

SAMPLES_PER_MODE_RADIUS = 4
"""Detail in the light that is finer than this couples nothing into a fibre's Gaussian mode."""


class PhotodetectorReadout(Readout):
    """The paths at a photodetector."""

    part: Photodetector

    @property
    def reads_phase(self) -> bool:
        return bool(self._mode_radius or self._na)

    @property
    def sums_power(self) -> bool:
        return not self._mode_radius

    def read(self, light: Light, seed: int) -> xr.Dataset:
        power, photons = self._power_and_photons(light)
        data: dict[str, Any] = {"power": ((), power, {"units": "W"})}
        if counting := self.part.counting:
            counts = clicks(photons, counting, np.random.default_rng(random_stream(seed, self.name)))
            data["counts"] = (), counts, {"units": "counts"}
        return xr.Dataset(data)

    def mean_clicks(self, light: Light) -> float:
        """The counts of a detector that has `counting`, with no noise."""
        assert self.part.counting is not None
        _, photons = self._power_and_photons(light)
        return self.part.counting.pulses * float(chance_of_a_click(photons, self.part.counting))

    def _power_and_photons(self, light: Light) -> tuple[float, np.ndarray]:
        """In watts; and the mean number that a counter detects in one pulse."""
        power, *sensed = (max(float(one), 0.0) for one in self._powers(light))
        if not (self.part.counting and (sensed or self.rays)):
            return power, np.array(0.0)
        weighed = sensed[0] if sensed else power * (self.response(self.rays[0].wavelength) or 0.0)
        return power, np.array(weighed / (self.part.counting.repetition_rate * PLANCK_TIMES_C))

    def power(self, light: Light) -> float:
        """In watts, when the sources emit `light`."""
        return max(float(self._powers(light)[0]), 0.0)

    def response(self, wavelength: float) -> float | None:
        return self.part.counting.efficiency_at(wavelength) * wavelength if self.part.counting else None

    def _powers(self, light: Light) -> Values:
        """The power; and for a counter in a mixture, that with each wavelength weighed by its `response`."""
        if self.mixture is None:
            return [_power(self, light)]
        measurement = self.measurement(_power, sensed=True)
        return self.mixture.mean(
            measurement._replace(over_spectrum=self._of_gaussians, reading=Reading("power")), light
        )

    def _of_gaussians(self, name: str, stretches: Stretches, light: Light) -> Values | None:
        """For beams that it holds whole, it is a camera of one pixel."""
        box = self.part.sensitive().box
        means = of_gaussians(self, PhotodetectorReadout._whole_beams, box.pixels(1), name, stretches, light)
        return means and [np.array(float(mean[0, 0]) * 4 * box.half.prod()) for mean in means]

    def _whole_beams(self, light: Light) -> Beams | None:
        if self._mode_radius or not self._holds_whole_gaussians:
            return None
        box = self.part.sensitive().box
        return Beams(self.rays, self._waves(self.rays, box, 2 * box.half, self.log), light.weights(self.rays))

    def _propagate(self, log: Log) -> Waves:
        if radius := self._mode_radius:
            pitch = np.full(2, radius / SAMPLES_PER_MODE_RADIUS)
            return self._waves(self.rays, self.part.sensitive().box, pitch, log)
        if self._holds_whole_gaussians or self._window.empty:
            return []
        if na := self._na:
            around = with_surroundings(self._window, self.rays, na)
            return self._waves(self.rays, around, cell_pitch(self._window), log)
        return self._waves(self.rays, self._window, cell_pitch(self._window), log)

    def _power(self, waves: Waves, light: Light) -> float:
        if radius := self._mode_radius:
            modes = [fibre_mode(radius, ray.wavelength, self.settings) for ray in self.rays]
            coupled = np.array([overlap(wave, mode, self.settings) for wave, mode in zip(waves, modes, strict=True)])
            return float((coupled @ light.weights(self.rays) @ coupled.conj()).real)
        if self._holds_whole_gaussians:
            return PowerMeter(light, self.settings, self.log).total(self.rays)
        if self._window.empty:
            return 0.0
        if na := self._na:
            return self._power_within_cone(waves, light, na)
        return power_through(
            self.part.sensitive(), waves, light.weights(self.rays), self._window, self.settings, light.is_signed
        )

    def _power_within_cone(self, waves: Waves, light: Light, na: float) -> float:
        weights = light.weights(self.rays)
        accepted = self.cache.get(
            "accepted", self.log, lambda log: Accepted.of(waves, self.rays, na, self._window, self.settings)
        )
        more, less = (
            power_through(
                self.part.sensitive(),
                accepted.waves,
                accepted.weights(weights, sign),
                self._window,
                self.settings,
                light.is_signed,
            )
            for sign in (1, -1)
        )
        return more - less

    @property
    def _na(self) -> float | None:
        """That of a multimode fibre."""
        return self.part.fibre.na if self.part.fibre else None

    @property
    def _mode_radius(self) -> float | None:
        """That of a single-mode fibre."""
        return self.part.fibre.mode_radius if self.part.fibre else None

    @functools.cached_property
    def _holds_whole_gaussians(self) -> bool:
        """Whether every beam is Gaussian and lies well inside the area and any cone, so the power has a closed form."""
        area, na = self.part.sensitive(), self._na
        if not all(ray.beam.is_gaussian and ray.clearance(self.plane, area) > ray.beam.sigmas for ray in self.rays):
            return False
        return na is None or all(gaussian_within_cone(ray, self.plane, na) for ray in self.rays)

    @functools.cached_property
    def _window(self) -> Box:
        """The part of the sensitive area where there may be light."""
        return lit_window(self.rays, self.plane) & self.part.sensitive().box


def _power(readout: PhotodetectorReadout, light: Light) -> np.ndarray:
    return np.array(readout._power(readout.propagate(), light))
