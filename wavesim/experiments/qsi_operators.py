"""The qubit behind an interferogram, for a lab that knows its bench, its sensor and the power that goes in.

    mean photoelectrons in a region = N·Tr[ρ M] + background

M is the region's measurement operator, from the engine, and N the photoelectrons that all of the light would free. The
state is the one of greatest Poisson likelihood, so imperfect parts do not bias it as they do the ideal formula.
"""

import math
from typing import NamedTuple

import numpy as np

from wavesim.detect.camera import CameraReadout
from wavesim.detect.light import Light
from wavesim.detect.noise import MICROMETRE, PLANCK_TIMES_C
from wavesim.detect.operators import binned, measurement_operators
from wavesim.detect.weighed_light import as_counted, mean_response
from wavesim.parts.beam_array import BeamArray
from wavesim.parts.detectors import Sensor
from wavesim.reconstruct.likelihood import maximum_likelihood
from wavesim.reconstruct.photon_transfer import ROUNDING_VARIANCE

REGIONS = 40_000
"""Pixels are summed in square blocks, down to about this many regions: 200 × 200, which still resolves 50 fringes."""
FAINTEST_REGION = 1e-4
"""Regions with less than this share of the brightest one's light hold little but background, and are left out."""
MONITOR_GAIN = 1e3
"""The known power enters as a detector with so many times all of the photons, so that its own noise is negligible."""
NOISELESS_PHOTONS, NOISELESS_BACKGROUND = 1e9, 1e-3
"""With no sensor, the light is taken as so many photons, and each region gets this much so that none is empty."""


class _Counts(NamedTuple):
    """In photoelectrons."""

    in_regions: np.ndarray
    background: np.ndarray
    """The mean in each region with no light."""
    photons: float
    """N."""


def state_with_operators(
    readout: CameraReadout, light: Light, frames: np.ndarray, exposure: float
) -> np.ndarray | None:
    """The density matrix; None for a beam array, whose operators are not those of one qubit.

    Args:
        readout: The camera on the bench as the lab knows it.
        light: Only its power and its spectrum are used.
        frames: [frame, y, x], as a `Recorder` took them.
        exposure: Of each, in s.
    """
    ((name, source),) = light.sources.items()
    if isinstance(source, BeamArray):
        return None
    camera = readout.part
    block = math.ceil(math.sqrt(frames[0].size / REGIONS))
    counted = as_counted(readout, light, name) if camera.sensor else light
    operators = measurement_operators(readout, counted, name, gather=lambda frame: binned(frame, block))
    power = source.emitted_power * float(np.linalg.norm(light.modes[name])) ** 2
    if camera.sensor:
        electron_rate = power * mean_response(readout, source) * MICROMETRE / PLANCK_TIMES_C
        counts = _from_sensor(frames, block, camera.sensor, exposure, electron_rate)
    else:
        counts = _from_irradiance(frames, block, math.prod(camera.pitch), power)

    lit = np.trace(operators, axis1=-2, axis2=-1).real > FAINTEST_REGION * np.abs(operators).max()
    # One interferogram cannot tell the state from the brightness, so the known power enters as one more count.
    estimate = maximum_likelihood(
        np.concatenate([operators[lit], MONITOR_GAIN * np.eye(2)[None]]),
        np.append(counts.in_regions[lit], MONITOR_GAIN * counts.photons),
        np.append(counts.background[lit], 0),
        resamples=0,
    )
    if not estimate.converged:
        readout.log.warn(f"analysis: with the bench's own operators, {estimate.warnings[0]}")
    return estimate.rho


def _from_sensor(frames: np.ndarray, block: int, sensor: Sensor, exposure: float, electron_rate: float) -> _Counts:
    reads = len(frames) * binned(np.ones(frames[0].shape), block)
    gain = sensor.counts_per_electron * sensor.em_gain
    electrons = (binned(frames.sum(axis=0, dtype=float), block) - reads * sensor.offset) / gain
    # Read noise is as much Poisson noise as a background of its variance would make.
    read_variance = reads * ((sensor.read_noise / sensor.em_gain) ** 2 + ROUNDING_VARIANCE / gain**2)
    return _Counts(
        in_regions=np.maximum(electrons + read_variance, 0),
        background=read_variance + reads * (sensor.dark_current * exposure + sensor.clock_induced_charge),
        photons=electron_rate * exposure * len(frames),
    )


def _from_irradiance(frames: np.ndarray, block: int, pixel_area: float, power: float) -> _Counts:
    photons = binned(frames.sum(axis=0, dtype=float), block) * (pixel_area * NOISELESS_PHOTONS / power)
    background = np.full(photons.shape, NOISELESS_BACKGROUND)
    return _Counts(in_regions=photons + background, background=background, photons=NOISELESS_PHOTONS)
