"""A real beam through its focus: six frames that Scott Prahl measured and published with laserbeamsize."""

from pathlib import Path

import wavesim as ws
from wavesim.fitting.result import Fit

DISTANCES = (200, 400, 470, 550, 700, 800)
"""Of the camera, in mm, as the files' names give them."""
EXPECTED = {"laser.waist": (0.22e-3, 0.022e-3), "laser.waist_distance": (0.50, 0.03), "laser.m2": (1.1, 0.15)}
"""What Gaussian fits to the single frames give together, and how near to it the fit must come."""


def fit_caustic(folder: Path) -> Fit:
    """The start is a rough guess. The camera was moved sideways between the frames, by amounts that nobody noted."""
    bench = ws.Bench(
        {
            "laser": ws.Laser(wavelength="632.8 nm", waist="0.3 mm", waist_distance="0.4 m", m2=1.5),
            "camera": ws.Camera(after="laser", distance="0.5 m", pixels=[1280, 960], pitch="3.75 um"),
        }
    )
    shots = [({"camera.distance": f"{z} mm"}, {"camera": folder / f"k-{z}mm.png"}) for z in DISTANCES]
    free = {"laser.waist": "0.2 mm", "laser.waist_distance": "30 cm", "laser.m2": 1}
    return bench.fit(shots, free, each={"camera.shift.x": "1 mm", "camera.shift.y": "1 mm"})
