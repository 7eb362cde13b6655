"""A real beam through its focus: six frames that Scott Prahl measured and published with laserbeamsize."""

from pathlib import Path

import numpy as np

import wavesim as ws
from wavesim.fitting.result import Fit

DISTANCES = (200, 400, 470, 550, 700, 800)
"""Of the camera, in mm, as the files' names give them."""
EXPECTED = {"laser.waist": (0.22e-3, 0.022e-3), "laser.waist_distance": (0.50, 0.03), "laser.m2": (1.1, 0.15)}
"""What Gaussian fits to the single frames give together, and how near to it the fit must come."""


def _binned(path: Path, size: int) -> np.ndarray:
    """The means of square blocks. One with a clipped pixel is NaN."""
    frames = ws.read_frames(path)
    values = np.where(frames.upright[0] == frames.full_scale, np.nan, frames.upright[0])
    return values.reshape(len(values) // size, size, -1, size).mean(axis=(1, 3))


def fit_caustic(folder: Path, binned: int = 1) -> Fit:
    """The start is a rough guess. The camera was moved sideways between the frames, by amounts that nobody noted."""
    pixels = (1280 // binned, 960 // binned)
    bench = ws.Bench(
        {
            "laser": ws.Laser(wavelength="632.8 nm", waist="0.3 mm", waist_distance="0.4 m", m2=1.5),
            "camera": ws.Camera(after="laser", distance="0.5 m", pixels=pixels, pitch=3.75e-6 * binned),
        }
    )
    files = {z: folder / f"k-{z}mm.png" for z in DISTANCES}
    frames = {z: file if binned == 1 else _binned(file, binned) for z, file in files.items()}
    shots = [({"camera.distance": f"{z} mm"}, {"camera": frame}) for z, frame in frames.items()]
    free = {"laser.waist": "0.2 mm", "laser.waist_distance": "30 cm", "laser.m2": 1}
    return bench.fit(shots, free, each={"camera.shift.x": "1 mm", "camera.shift.y": "1 mm"})
