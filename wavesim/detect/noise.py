"""From irradiance to counts, by the linear camera model of the standard EMVA 1288.

    electrons ~ Poisson(η·I·A·t·λ/hc + dark charge),      counts = round(K·(electrons + read noise) + offset)

η is the quantum efficiency, A a pixel's area, t the exposure and K the gain. An EMCCD multiplies the electrons
before the read noise is added.
"""

import functools
import statistics
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavesim.detect.dark import DIM, DarkCounts, scattered
from wavesim.devices.backend import Array, Backend, RandomNumbers
from wavesim.parts.detectors import Camera, Counting, Sensor
from wavesim.shortcuts import Shortcut, memoized

DARK_PIXELS = Shortcut("dark_pixels", "shot noise and read noise are drawn for every pixel, however dark")

PLANCK_TIMES_C = 6.62607015e-34 * 299_792_458.0
"""hc in J·m, exact in the SI."""
MICROMETRE = 1e-6
"""Wavelengths weigh a frame in this unit, which keeps its square within single precision."""
LONGEST_EXPOSURE = 1e4
"""In seconds, for a camera that chooses its own; without a bound it would turn rounding error into counts."""
DARK_OVERHEAD = 10_000
"""The short cut for dark pixels has a fixed cost, about that of reading this many pixels one by one."""


@dataclass(frozen=True)
class Frame:
    """The noiseless light on a camera's pixels. It stays on the device, where its noise is drawn."""

    camera: Camera
    on_device: Array
    """The irradiance [y, x], in W/m²."""
    wavelength: float
    """That of the light, in m. If it has several, that of its first source."""
    backend: Backend
    known_sum: float | None = None
    """Of the irradiance over all pixels, if a closed form gave it."""
    sensed: Array | None = None
    """For light of several wavelengths: Σ I·η·λ/µm, which the sensor's electrons are in proportion to."""

    @classmethod
    def dark(cls, camera: Camera, backend: Backend) -> "Frame":
        """With the lens cap on."""
        return cls(camera, backend.zeros(camera.pixels[::-1], backend.real), 1.0, backend)

    @functools.cached_property
    def irradiance(self) -> np.ndarray:
        """On the host, in W/m²."""
        return self.backend.get(self.on_device)

    @property
    def power(self) -> float:
        """On all the pixels, in watts."""
        if self.known_sum is not None:
            return self.known_sum * self._pixel_area
        rows = np.vecdot(self.irradiance, np.ones_like(self.irradiance[0]))  # BLAS sums a row quicker than `sum`
        return float(rows.sum(dtype=float)) * self._pixel_area

    @property
    def sensor(self) -> Sensor:
        """That of a camera which is known to have one."""
        assert self.camera.sensor is not None
        return self.camera.sensor

    @functools.cached_property
    def peak_rate(self) -> float:
        """Photoelectrons per second in the brightest pixel."""
        peak = self.irradiance.max() if self.sensed is None else self.backend.xp.max(self.sensed)
        return self._electrons(float(peak), 1.0)

    def counts_per_light(self, exposure: float) -> float:
        """The mean counts for each unit of `sensed`, or else of the irradiance. `exposure` is in seconds."""
        electrons = self._electrons(1.0, exposure) - self._electrons(0.0, exposure)
        return electrons * self.sensor.em_gain * self.sensor.counts_per_electron

    def counts(self, exposure: float, seed: np.random.SeedSequence) -> np.ndarray:
        """One recorded frame, on the host. `exposure` is in seconds."""
        backend, xp = self.backend, self.backend.xp
        width, height = self.camera.pixels
        bits = self.sensor.bit_depth
        flat = xp.reshape(self.on_device if self.sensed is None else self.sensed, (-1,))
        chip = _Chip(self.sensor, width * height, backend)
        counts = xp.empty((width * height,), dtype=_count_type(bits, xp), device=backend.device)

        def read_tile(number: int, tile: slice) -> None:
            mean = self._electrons(flat[tile], exposure)
            # float32 holds whole numbers up to 2²⁴, which leaves 16-bit counts eight bits to spare.
            mean = xp.astype(mean, xp.float32 if bits <= 16 else xp.float64, copy=False)
            own_seed = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, number))
            chip.read(chip.with_defects(mean, exposure, tile), tile, own_seed, counts)

        backend.in_noise_tiles(read_tile, width * height)
        return backend.get(counts).reshape(height, width)

    @property
    def _pixel_area(self) -> float:
        return self.camera.pitch[0] * self.camera.pitch[1]

    def _electrons(self, light: Array, exposure: float) -> Array:
        """The mean photoelectrons in ideal pixels, from values of `sensed` or else of the irradiance."""
        pitch_x, pitch_y = self.camera.pitch
        scale = exposure * self.sensor.efficiency_at(self.wavelength) * pitch_x * pitch_y / PLANCK_TIMES_C
        scale *= self.wavelength
        electrons = light * (
            scale if self.sensed is None else exposure * self._pixel_area / PLANCK_TIMES_C * MICROMETRE
        )
        return electrons + self.camera.stray_light * scale if self.camera.stray_light else electrons


class _Chip:
    """A sensor with its fixed patterns, as flat arrays of `size` pixels."""

    def __init__(self, sensor: Sensor, size: int, backend: Backend) -> None:
        self.sensor = sensor
        self.backend = backend
        self.response_pattern, self.dark_pattern, self.hot_pattern = (
            _fixed_pattern(sensor.pattern_seed, which, size, backend) if amount else None
            for which, amount in enumerate((sensor.gain_nonuniformity, sensor.dark_nonuniformity, sensor.hot_pixels))
        )

    def with_defects(self, mean: Array, exposure: float, tile: slice) -> Array:
        """The mean electrons in each pixel, from those that the light would free in an ideal one."""
        sensor, xp = self.sensor, self.backend.xp
        if self.response_pattern is not None:
            mean *= self.backend.clip(1 + sensor.gain_nonuniformity * self.response_pattern[tile], 0.0, None)
        if dark_charge := sensor.dark_current * exposure + sensor.clock_induced_charge:
            mean += dark_charge
        if self.hot_pattern is not None:
            threshold = statistics.NormalDist().inv_cdf(min(sensor.hot_pixels, 1 - 1e-15))
            mean += xp.astype(self.hot_pattern[tile] < threshold, mean.dtype) * (sensor.hot_current * exposure)
        return mean

    def read(self, mean: Array, tile: slice, seed: np.random.SeedSequence, counts: Array) -> None:
        """Fill one tile of `counts`, given the mean electrons in its pixels."""
        random = self.backend.random(seed)
        if DARK_PIXELS.on and self.backend.selects_cheaply and self.dark_pattern is None:
            lit = mean > DIM
            if np.count_nonzero(lit) < mean.size / 2 - DARK_OVERHEAD:  # it pays once half of the pixels are dark
                self._read_mostly_dark(mean, np.flatnonzero(lit), random, seed.spawn(1)[0], counts[tile])
                return
        charge = self._amplified(self._with_shot_noise(mean, random), random)
        if self.dark_pattern is not None:
            charge += self.sensor.dark_nonuniformity * self.dark_pattern[tile]
        counts[tile] = self.backend.xp.astype(_digitized(self.sensor, self.backend, charge), counts.dtype)

    def _read_mostly_dark(
        self, mean: np.ndarray, lit: np.ndarray, random: RandomNumbers, seed: np.random.SeedSequence, out: np.ndarray
    ) -> None:
        """Give every pixel read noise alone, and then read those that hold any electrons again."""
        rng = np.random.Generator(np.random.SFC64(seed))
        _dark_counts(self.sensor).fill(out, rng)
        dim, in_dim = scattered(mean, DIM if lit.size else float(mean.max()), rng)
        if lit.size or dim.size:
            electrons = np.concatenate([self._with_shot_noise(mean.take(lit), random), in_dim], dtype=mean.dtype)
            out[np.concatenate([lit, dim])] = _digitized(self.sensor, self.backend, self._amplified(electrons, random))

    def _with_shot_noise(self, mean: Array, random: RandomNumbers) -> Array:
        # A mean this far past the full well fills it whatever is drawn, and a larger one could overflow.
        return random.poisson(self.backend.clip(mean, None, 2 * self.sensor.full_well + 100))

    def _amplified(self, charge: Array, random: RandomNumbers) -> Array:
        """Any EM gain, and read noise."""
        sensor = self.sensor
        if sensor.em_gain > 1:
            # The register multiplies the variance by F² = 2 − 1/G as well as by G².
            excess = 1 - 1 / sensor.em_gain
            charge = random.gamma(charge / excess) * (sensor.em_gain * excess)
        if sensor.read_noise:
            noise = random.normal(charge.shape[0])
            noise *= sensor.read_noise
            charge += noise
        return charge


def _count_type(bits: int, xp: Any) -> Any:
    return xp.uint8 if bits <= 8 else xp.uint16 if bits <= 16 else xp.uint32


def _digitized(sensor: Sensor, backend: Backend, charge: Array) -> Array:
    """The full well, gain, offset, rounding and clipping. It may overwrite `charge`."""
    charge *= sensor.counts_per_electron
    charge += sensor.offset
    most = min(sensor.full_well * sensor.counts_per_electron + sensor.offset, sensor.top)
    return backend.xp.round(backend.clip(charge, 0.0, most))


@memoized(4)
def _dark_counts(sensor: Sensor) -> DarkCounts:
    return DarkCounts(lambda z: _digitized(sensor, Backend(), z * sensor.read_noise), _count_type(sensor.bit_depth, np))


@memoized(4)
def _fixed_pattern(seed: int, which: int, size: int, backend: Backend) -> Array:
    """A normal number for each pixel. They are drawn on the host, so that a chip is the same on every device."""
    return backend.put(np.random.default_rng([seed, which]).standard_normal(size, np.float32), backend.xp.float32)


def exposure_for(camera: Camera, peak_rate: float) -> float:
    """In seconds: the camera's own exposure, or that which fills the brightest pixel to half of saturation."""
    assert camera.sensor is not None
    return camera.exposure or min(0.5 * camera.sensor.saturation / max(peak_rate, 1e-30), LONGEST_EXPOSURE)


def chance_of_a_click(photons: np.ndarray, counting: Counting) -> np.ndarray:
    """A pulse with n detected photons on average, dark counts included, clicks with the chance 1 − e⁻ⁿ."""
    return -np.expm1(-photons - counting.dark_counts)


def clicks(photons: np.ndarray, counting: Counting, rng: np.random.Generator) -> np.ndarray:
    """The clicks in all the pulses."""
    return rng.binomial(counting.pulses, chance_of_a_click(photons, counting))
