"""A real beam through its focus: six frames that Scott Prahl measured and published with laserbeamsize."""

from pathlib import Path

import wavesim as ws
from wavesim.fitting.result import Fit

DISTANCES = (200, 400, 470, 550, 700, 800)
"""Of the camera, in mm, as the files' names give them."""
EXPECTED = {"laser.waist": (0.22e-3, 0.022e-3), "laser.shift.z": (0.50, 0.03), "laser.m2": (1.1, 0.15)}
"""What Gaussian fits to the single frames give together, and how near to it the fit must come."""


def fit_caustic(folder: Path) -> Fit:
    """The waist lies somewhere among the frames, so a lens of no thickness is not needed: the laser stands before it."""
    bench = ws.Bench(
        {
            "laser": ws.Laser(wavelength="632.8 nm", waist="0.5 mm", m2=1.3),
            "lens": ws.Lens(after="laser", distance="1 mm", focal_length="600 mm"),
            "camera": ws.Camera(after="lens", distance="0.5 m", pixels=[1280, 960], pitch="3.75 um"),
        }
    )
    shots = [({"camera.distance": f"{z} mm"}, {"camera": folder / f"k-{z}mm.png"}) for z in DISTANCES]
    free = {"laser.waist": "0.4 mm", "lens.focal_length": "300 mm", "laser.m2": 1}
    return bench.fit(shots, free, each={"camera.shift.x": "1 mm", "camera.shift.y": "1 mm"})
