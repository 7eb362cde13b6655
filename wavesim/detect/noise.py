"""From irradiance to counts, by the linear camera model of EMVA 1288."""

import functools

import numpy as np
import scipy.special

from wavesim.backend import on_threads
from wavesim.parts.detectors import Camera, Counting, Sensor

PLANCK_TIMES_C = 6.62607015e-34 * 299_792_458.0
LONGEST_EXPOSURE = 1e4
"""In seconds, for a camera that chooses its own; without a bound it would turn rounding error into counts."""
_TILE = 2**16  # pixels to a random stream; fixed, so that a frame does not depend on the number of threads


def electron_rate(camera: Camera, irradiance: dict[float, np.ndarray]) -> np.ndarray:
    """Photoelectrons per second and pixel, from the irradiance at each wavelength."""
    assert camera.sensor is not None
    per_watt = camera.sensor.quantum_efficiency * camera.pitch[0] * camera.pitch[1] / PLANCK_TIMES_C
    rate, *others = (
        np.multiply(frame, per_watt * wavelength, dtype=np.float32) for wavelength, frame in irradiance.items()
    )
    for other in others:
        rate += other
    if camera.stray_light:
        rate += camera.stray_light * per_watt * next(iter(irradiance))
    return rate


def exposure_for(camera: Camera, peak_rate: float) -> float:
    """The camera's own exposure, or that which fills the brightest pixel to half of saturation."""
    assert camera.sensor is not None
    return camera.exposure or min(0.5 * camera.sensor.saturation / max(peak_rate, 1e-30), LONGEST_EXPOSURE)


def shot_noise(mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Poisson counts, by the quickest route for each level of light.

    Below 1 the distribution is inverted, which for most pixels ends at zero. Above 500 it is a normal one with
    Poisson's skewness, rounded; its cumulative probabilities are then right to 1e-4.
    """
    counts = np.zeros_like(mean)
    bright = np.flatnonzero(mean > 500)
    z = rng.standard_normal(bright.size, mean.dtype)
    counts[bright] = np.rint(mean[bright] + np.sqrt(mean[bright] - 0.14) * z + (z * z - 1) / 6)
    between = np.flatnonzero((mean >= 1) & (mean <= 500))
    counts[between] = rng.poisson(mean[between])
    if bright.size + between.size < mean.size:
        chance = np.exp(-np.minimum(mean, 1))
        left = rng.random(mean.size, mean.dtype) - chance
        more = np.flatnonzero((left > 0) & (mean < 1))
        left, chance, dim = left[more], chance[more], mean[more]
        for count in range(1, 12):
            counts[more] = count
            chance = chance * dim / count
            left = left - chance
            if not (going := left > 1e-7).any():
                break
            more, left, chance, dim = more[going], left[going], chance[going], dim[going]
    return counts


def expose(rate: np.ndarray, exposure: float, sensor: Sensor, seed: np.random.SeedSequence) -> np.ndarray:
    """One frame: shot noise, any EM gain, read noise, the full well, gain, offset, rounding and clipping."""
    flat = rate.ravel()
    counts = np.empty(
        flat.size, np.uint8 if sensor.bit_depth <= 8 else np.uint16 if sensor.bit_depth <= 16 else np.uint32
    )
    work = np.float32 if sensor.bit_depth <= 16 else np.float64
    response = _pattern(sensor.pattern_seed, 0, flat.size) if sensor.gain_nonuniformity else None
    dark = _pattern(sensor.pattern_seed, 1, flat.size) if sensor.dark_nonuniformity else None
    hot = _pattern(sensor.pattern_seed, 2, flat.size) if sensor.hot_pixels else None
    hot_below = scipy.special.ndtri(sensor.hot_pixels)

    def fill(start: int) -> None:
        tile = slice(start, start + _TILE)
        stream = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, start // _TILE))
        rng = np.random.Generator(np.random.SFC64(stream))
        mean = flat[tile] * work(exposure)
        if response is not None:
            mean *= np.maximum(1 + sensor.gain_nonuniformity * response[tile], 0)
        mean += sensor.dark_current * exposure + sensor.clock_induced_charge
        if hot is not None:
            mean[hot[tile] < hot_below] += sensor.hot_current * exposure
        charge = shot_noise(np.minimum(mean, 2 * sensor.full_well + 100, out=mean), rng)
        if sensor.em_gain > 1:
            # The register multiplies the variance by F² = 2 − 1/G as well as by G².
            excess = 1 - 1 / sensor.em_gain
            charge = rng.standard_gamma(charge / excess, dtype=work) * (sensor.em_gain * excess)
        if sensor.read_noise:
            charge += sensor.read_noise * rng.standard_normal(charge.size, work)
        if dark is not None:
            charge += sensor.dark_nonuniformity * dark[tile]
        level = np.minimum(charge, sensor.full_well) * sensor.counts_per_electron + sensor.offset
        counts[tile] = np.clip(np.rint(level), 0, sensor.top)

    on_threads(fill, range(0, flat.size, _TILE))
    return counts.reshape(rate.shape)


@functools.lru_cache(maxsize=4)
def _pattern(seed: int, which: int, size: int) -> np.ndarray:
    return np.random.default_rng([seed, which]).standard_normal(size, np.float32)


def clicks(photons: np.ndarray, counting: Counting, rng: np.random.Generator) -> np.ndarray:
    """The clicks in all the pulses, given the mean number of photons that each would have detected."""
    return rng.binomial(counting.pulses, -np.expm1(-photons - counting.dark_counts))
