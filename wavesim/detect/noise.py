"""From irradiance to counts, by the linear camera model of EMVA 1288."""

import functools
import math
import statistics
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavesim.backend import Array, Backend, on_threads
from wavesim.detect.dark import DIM, DarkCounts, scattered
from wavesim.detect.draws import Draws
from wavesim.parts.detectors import Camera, Counting, Sensor

PLANCK_TIMES_C = 6.62607015e-34 * 299_792_458.0
LONGEST_EXPOSURE = 1e4
"""In seconds, for a camera that chooses its own; without a bound it would turn rounding error into counts."""
_SMALL, _TILE = 2**17, 2**19  # pixels: the most that one thread takes whole, and the most to a random stream


@dataclass(frozen=True)
class Frame:
    """The noiseless light on a camera's pixels. It stays on the device, where its noise is drawn."""

    camera: Camera
    by_wavelength: dict[float, Array]
    backend: Backend
    known_sum: float | None = None
    """Of the irradiance over all pixels."""

    @classmethod
    def dark(cls, camera: Camera, backend: Backend) -> "Frame":
        return cls(camera, {1.0: backend.zeros(camera.pixels[::-1], backend.real)}, backend)

    @functools.cached_property
    def irradiance(self) -> np.ndarray:
        """On the host, in W/m²."""
        first, *others = self.by_wavelength.values()
        return self.backend.get(sum(others, first))

    @property
    def power(self) -> float:
        total = self.known_sum
        if total is None:
            total = float(np.vecdot(self.irradiance, np.ones_like(self.irradiance[0])).sum(dtype=float))
        return total * self.camera.pitch[0] * self.camera.pitch[1]

    @property
    def sensor(self) -> Sensor:
        assert self.camera.sensor is not None
        return self.camera.sensor

    def _electrons(self, irradiance: dict[float, Array], exposure: float) -> Array:
        scale = exposure * self.sensor.quantum_efficiency * self.camera.pitch[0] * self.camera.pitch[1] / PLANCK_TIMES_C
        first, *others = (values * (scale * wavelength) for wavelength, values in irradiance.items())
        stray = self.camera.stray_light * scale * next(iter(irradiance))
        return sum([*others, stray] if stray else others, first)

    @functools.cached_property
    def peak_rate(self) -> float:
        """Photoelectrons per second in the brightest pixel."""
        if len(self.by_wavelength) > 1:
            return float(self.backend.xp.max(self._electrons(self.by_wavelength, 1.0)))
        return self._electrons(dict.fromkeys(self.by_wavelength, float(self.irradiance.max())), 1.0)

    def counts(self, exposure: float, seed: np.random.SeedSequence) -> np.ndarray:
        """One recorded frame, on the host."""
        backend, xp, (width, height) = self.backend, self.backend.xp, self.camera.pixels
        flat = {wavelength: xp.reshape(values, (-1,)) for wavelength, values in self.by_wavelength.items()}
        size, bits = width * height, self.sensor.bit_depth
        chip = _Chip(self.sensor, size, backend)
        counts = xp.empty((size,), dtype=_whole(bits, xp), device=backend.device)
        # The tiles are an even number, and do not depend on the threads, so that the frame does not either.
        step = math.ceil(size / (2 * math.ceil(size / (2 * _TILE)))) if xp is np and size > _SMALL else size

        def fill(start: int) -> None:
            tile = slice(start, min(start + step, size))
            own = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, start // step))
            mean = self._electrons({wavelength: values[tile] for wavelength, values in flat.items()}, exposure)
            mean = xp.astype(mean, xp.float32 if bits <= 16 else xp.float64, copy=False)
            chip.read(chip.freed(mean, exposure, tile), tile, own, counts)

        on_threads(fill, range(0, size, step))
        return backend.get(counts).reshape(height, width)


def _whole(bits: int, xp: Any) -> Any:
    return xp.uint8 if bits <= 8 else xp.uint16 if bits <= 16 else xp.uint32


class _Chip:
    def __init__(self, sensor: Sensor, size: int, backend: Backend) -> None:
        self.sensor, self.backend = sensor, backend
        self.response, self.dark, self.hot = (
            _pattern(sensor.pattern_seed, which, size, backend) if amount else None
            for which, amount in enumerate((sensor.gain_nonuniformity, sensor.dark_nonuniformity, sensor.hot_pixels))
        )

    def freed(self, mean: Array, exposure: float, tile: slice) -> Array:
        """The mean electrons in each pixel, from those that the light would free in an ideal one."""
        sensor, xp = self.sensor, self.backend.xp
        if self.response is not None:
            mean *= self.backend.clip(1 + sensor.gain_nonuniformity * self.response[tile], 0.0, None)
        if unlit := sensor.dark_current * exposure + sensor.clock_induced_charge:
            mean += unlit
        if self.hot is not None:
            below = statistics.NormalDist().inv_cdf(min(sensor.hot_pixels, 1 - 1e-15))
            mean += xp.astype(self.hot[tile] < below, mean.dtype) * (sensor.hot_current * exposure)
        return mean

    def read(self, mean: Array, tile: slice, seed: np.random.SeedSequence, counts: Array) -> None:
        """Fill one tile of `counts`."""
        draws, xp = Draws(self.backend, seed), self.backend.xp
        # The short cut pays where half of the pixels are dark, and enough more to make up for its fixed cost.
        if xp is np and self.dark is None and np.count_nonzero(lit := mean > DIM) < mean.size / 2 - 10_000:
            self._read_mostly_dark(mean, np.flatnonzero(lit), draws, seed.spawn(1)[0], counts[tile])
            return
        charge = self._amplified(self._shot(mean, draws), draws)
        if self.dark is not None:
            charge += self.sensor.dark_nonuniformity * self.dark[tile]
        counts[tile] = xp.astype(_converted(self.sensor, self.backend, charge), counts.dtype)

    def _read_mostly_dark(
        self, mean: np.ndarray, lit: np.ndarray, draws: Draws, seed: np.random.SeedSequence, out: np.ndarray
    ) -> None:
        rng = np.random.Generator(np.random.SFC64(seed))
        _dark_counts(self.sensor).fill(out, rng)
        dim, electrons = scattered(mean, DIM if lit.size else float(mean.max()), rng)
        if lit.size or dim.size:
            electrons = np.concatenate([self._shot(mean.take(lit), draws), electrons], dtype=mean.dtype)
            out[np.concatenate([lit, dim])] = _converted(self.sensor, self.backend, self._amplified(electrons, draws))

    def _shot(self, mean: Array, draws: Draws) -> Array:
        return draws.poisson(self.backend.clip(mean, None, 2 * self.sensor.full_well + 100))

    def _amplified(self, charge: Array, draws: Draws) -> Array:
        """Any EM gain, and read noise."""
        sensor = self.sensor
        if sensor.em_gain > 1:
            # The register multiplies the variance by F² = 2 − 1/G as well as by G².
            excess = 1 - 1 / sensor.em_gain
            charge = draws.gamma(charge / excess) * (sensor.em_gain * excess)
        if sensor.read_noise:
            noise = draws.normal(charge.shape[0])
            noise *= sensor.read_noise
            charge += noise
        return charge


def _converted(sensor: Sensor, backend: Backend, charge: Array) -> Array:
    """The full well, gain, offset, rounding and clipping. It may overwrite `charge`."""
    charge *= sensor.counts_per_electron
    charge += sensor.offset
    most = min(sensor.full_well * sensor.counts_per_electron + sensor.offset, sensor.top)
    return backend.xp.round(backend.clip(charge, 0.0, most))


@functools.lru_cache(maxsize=4)
def _dark_counts(sensor: Sensor) -> DarkCounts:
    return DarkCounts(lambda z: _converted(sensor, Backend(), z * sensor.read_noise), _whole(sensor.bit_depth, np))


@functools.lru_cache(maxsize=4)
def _pattern(seed: int, which: int, size: int, backend: Backend) -> Array:
    """It is drawn on the host, so that a chip is the same on every device."""
    return backend.put(np.random.default_rng([seed, which]).standard_normal(size, np.float32), backend.xp.float32)


def exposure_for(camera: Camera, peak_rate: float) -> float:
    """The camera's own exposure, or that which fills the brightest pixel to half of saturation."""
    assert camera.sensor is not None
    return camera.exposure or min(0.5 * camera.sensor.saturation / max(peak_rate, 1e-30), LONGEST_EXPOSURE)


def clicks(photons: np.ndarray, counting: Counting, rng: np.random.Generator) -> np.ndarray:
    """The clicks in all the pulses, given the mean number of photons that each would have detected."""
    return rng.binomial(counting.pulses, -np.expm1(-photons - counting.dark_counts))
