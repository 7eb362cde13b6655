"""The qubit behind an interferogram, for a lab that knows its bench, its sensor and the power that goes in.

    mean photoelectrons in a region = N·Tr[ρ M] + background

M is the region's measurement operator, from the engine, and N the photoelectrons that all of the light would free. The
state is the one of greatest Poisson likelihood, so imperfect parts do not bias it as they do the ideal formula.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from wavesim.detect.coincidences import expectation
from wavesim.detect.light import Light
from wavesim.detect.noise import MICROMETRE, PLANCK_TIMES_C
from wavesim.detect.operators import binned, measurement_operators
from wavesim.detect.readout import Readout
from wavesim.detect.weighed_light import as_counted, mean_response
from wavesim.errors import ReconstructionError, SceneError
from wavesim.experiments.lab_data import as_numbers
from wavesim.experiments.recorder import MEASUREMENT
from wavesim.optics.polarization import KETS, density
from wavesim.parts.beam_array import BeamArray
from wavesim.parts.detectors import Camera
from wavesim.reconstruct.likelihood import LikelihoodEstimate, maximum_likelihood
from wavesim.reconstruct.photon_transfer import ROUNDING_VARIANCE
from wavesim.reconstruct.stacks import saturation_warnings
from wavesim.schema.model import pick

REFERENCE = "reference_"
"""With a letter of HVDARL after it, the label of a known state's frames."""
REGIONS = 40_000
"""Pixels are summed in square blocks, down to about this many regions: 200 × 200, which still resolves 50 fringes."""
FAINTEST_REGION = 1e-4
"""Regions with less than this share of the brightest one's light hold little but background, and are left out."""
MONITOR_GAIN = 1e3
"""The known power enters as a detector with so many times all of the photons, so that its own noise is negligible."""
NOISELESS_PHOTONS, NOISELESS_BACKGROUND = 1e9, 1e-3
"""With no sensor, the light is taken as so many photons, and each region gets this much so that none is empty."""


class _Counts(NamedTuple):
    """Photoelectrons in each region, summed over some frames. Their mean is fixed + exposure·(dark + rate·Tr[ρM])."""

    in_regions: np.ndarray
    fixed: np.ndarray
    dark: np.ndarray
    rate: float


class KnownBench:
    """The operators of an interferometer's detector, and the state that they give for its readings.

    Readings are [setting, frame, y, x]. A photodetector is taken as one pixel. With no sensor, the exposure stands for
    the readings' scale: it is 1 if they are in W/m², or in W.

    Args:
        readouts: The detector at each setting: one for fringes across a camera, and one for each step of a scan.
        light: Only its power and its spectrum are used.
    """

    def __init__(self, readouts: Sequence[Readout], light: Light) -> None:
        ((name, source),) = light.sources.items()
        if isinstance(source, BeamArray):
            raise SceneError(f"part '{name}': the operators of a beam array are not those of one qubit. Use a laser.")
        first = readouts[0]
        self.name = first.name
        self.log = first.log
        self.camera = first.part if isinstance(first.part, Camera) else None
        self.sensor = self.camera.sensor if self.camera else None
        self.shape = self.camera.pixels[::-1] if self.camera else (1, 1)
        self.block = math.ceil(math.sqrt(len(readouts) * math.prod(self.shape) / REGIONS))
        self.power = source.emitted_power * float(np.linalg.norm(light.modes[name])) ** 2
        self.electron_rate = self.power * mean_response(first, source) * MICROMETRE / PLANCK_TIMES_C

        counted = as_counted(first, light, name) if self.sensor else light
        each = [measurement_operators(one, counted, name, gather=self._binned) for one in readouts]
        operators = np.reshape(each, (len(readouts), -1, 2, 2))
        self.lit = np.trace(operators, axis1=-2, axis2=-1).real > FAINTEST_REGION * np.abs(operators).max()
        self.operators = operators[self.lit]

    def estimate(self, readings: np.ndarray, exposure: float, resamples: int = 0) -> LikelihoodEstimate:
        """The likeliest state. `exposure` is that of each frame, in s."""
        counts = self._counts(readings)
        # One interferogram cannot tell the state from the brightness, so the known power enters as one more count.
        return maximum_likelihood(
            np.concatenate([self.operators, MONITOR_GAIN * np.eye(2)[None]]),
            np.append(np.maximum(counts.in_regions, 0), MONITOR_GAIN * counts.rate * exposure),
            np.append(counts.fixed + counts.dark * exposure, 0),
            resamples,
        )

    def readings_and_exposure(self, data: Any) -> tuple[np.ndarray, float]:
        """The unknown state's readings and their exposure, from data as `Bench.reconstruct` takes them."""
        labelled = data if isinstance(data, Mapping) else {MEASUREMENT: data}
        if MEASUREMENT not in labelled:
            raise ReconstructionError(f"the data have no '{MEASUREMENT}'. Give the unknown state's frames that label.")
        references = [
            (density(pick(KETS, label.removeprefix(REFERENCE), "reference state")), self._checked(label, frames))
            for label, frames in labelled.items()
            if str(label).startswith(REFERENCE)
        ]
        return self._checked(MEASUREMENT, labelled[MEASUREMENT]), self._exposure(references)

    def _exposure(self, references: list[tuple[np.ndarray, np.ndarray]]) -> float:
        """That with which the references hold as much light as they should. It takes up any error in the power."""
        if not references:
            if self.camera and self.sensor and not self.camera.exposure:
                raise ReconstructionError(
                    "one interferogram cannot tell the state from the brightness. Add the frames of a known state, as "
                    f"in {{'{MEASUREMENT}': …, '{REFERENCE}D': …}}, or set '{self.name}.exposure'."
                )
            return (self.camera.exposure if self.camera and self.sensor else None) or 1.0
        seen = expected = 0.0
        for state, readings in references:
            counts = self._counts(readings)
            seen += float(np.sum(counts.in_regions - counts.fixed))
            expected += float(np.sum(counts.dark + counts.rate * expectation(self.operators, state)))
        if not (seen > 0 and expected > 0):
            raise ReconstructionError("the references show no light. Check their frames, and the sensor's offset.")
        return seen / expected

    def _checked(self, label: str, frames: Any) -> np.ndarray:
        array, steps = as_numbers(frames, f"the readings of '{label}'"), len(self.lit)
        pixels = self.shape if self.camera else ()
        is_stack = steps == 1 and array.ndim in (2, 3) and array.shape[-2:] == pixels
        if not (is_stack or array.shape == (steps, *pixels)):
            raise ReconstructionError(
                f"the readings of '{label}' have the shape {array.shape}, and '{self.name}' gives "
                f"{pixels if steps == 1 else (steps, *pixels)}. Set its 'pixels', and any 'analysis.steps', to match."
            )
        for warning in saturation_warnings(array.reshape(-1, *self.shape)) if self.sensor else ():
            self.log.warn(f"analysis: '{label}': {warning}")
        return array.reshape(steps, -1, *self.shape)

    def _binned(self, frames: np.ndarray) -> np.ndarray:
        return binned(frames, self.block)

    def _counts(self, readings: np.ndarray) -> _Counts:
        def in_regions(values: np.ndarray) -> np.ndarray:
            return self._binned(values).reshape(self.lit.shape)[self.lit]

        sensor, frames = self.sensor, readings.shape[1]
        total = readings.sum(axis=1, dtype=float)
        if sensor is None:
            pixel_area = math.prod(self.camera.pitch) if self.camera else 1.0
            photons = in_regions(total) * (pixel_area * NOISELESS_PHOTONS / self.power)
            background = np.full(photons.shape, NOISELESS_BACKGROUND)
            return _Counts(photons + background, background, 0 * background, frames * NOISELESS_PHOTONS)
        reads = frames * in_regions(np.ones(total.shape))
        gain = sensor.counts_per_electron * sensor.em_gain
        electrons = (in_regions(total) - reads * sensor.offset) / gain
        # Other noise is as much Poisson noise as a background of its variance would make. The pixels' gains differ
        # alike in every frame.
        variance = reads * ((sensor.read_noise / sensor.em_gain) ** 2 + ROUNDING_VARIANCE / gain**2)
        variance += (sensor.gain_nonuniformity * electrons) ** 2 * frames / reads
        return _Counts(
            in_regions=electrons + variance,
            fixed=variance + reads * sensor.clock_induced_charge,
            dark=reads * sensor.dark_current,
            rate=frames * self.electron_rate,
        )
