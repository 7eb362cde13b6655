"""A camera as an analysis uses it: one exposure for all its frames, and fresh noise in each."""

import numpy as np

from wavesim.detect.camera import CameraReadout
from wavesim.detect.noise import Frame, exposure_for
from wavesim.runtime.seeds import random_stream

MEASUREMENT = "measurement"
"""The label of the unknown state's frames."""
BYTES_PER_PIXEL = 12.0
"""For each frame that an analysis holds: its irradiance, its counts and a working copy, at up to four bytes each."""


class Recorder:
    """Takes frames with one camera at one exposure, as a lab must for a calibration to hold.

    Args:
        readout: The camera's.
        scenes: All the noiseless frames that will be recorded. If the camera has no `exposure` of its own, the
            brightest pixel among them fills half of its well.
        seed: The run's.

    Attributes:
        exposure: In s; 0 if the camera has no sensor.
    """

    def __init__(self, readout: CameraReadout, scenes: list[Frame], seed: int) -> None:
        self.readout = readout
        self.seed = seed
        self.exposure = 0.0
        if readout.part.sensor is not None:
            self.exposure = exposure_for(readout.part, max(scene.peak_rate for scene in scenes))

    def take(self, label: str, scene: Frame, count: int = 1) -> np.ndarray:
        """[frame, y, x], in counts; or the one noiseless frame in W/m², if the camera has no sensor.

        Args:
            label: It picks the noise, so frames that should be independent need different ones.
            scene: The noiseless frame.
            count: How many frames. Default: 1.
        """
        if self.readout.part.sensor is None:
            return scene.irradiance[None]
        streams = [random_stream(self.seed, self.readout.name, label, number) for number in range(count)]
        frames = [self.readout.counts(scene, self.exposure, stream) for stream in streams]
        return frames[0][None] if count == 1 else np.stack(frames)  # one frame needs no copy
