"""A noiseless 3088 × 2076 frame of the scene path_tomography at an oblique lens angle, trace included.

The LightPipes script is given the six beams' amplitudes, and starts from them just before the cylindrical lens, so
it is spared the crystals and the relay. It needs one lens and one hop, on its square grid.
"""

import math

import LightPipes
import numpy as np

import wavesim as ws
from benchmarks.harness import afresh, error, peak_memory, race, show, verdict
from wavesim.optics.ray import Ray

SIZE, ROWS, PITCH, FOCAL_LENGTH = 3088, 2076, 2.4e-6, 0.25
CHANGES = {"camera.sensor": None, "spinner.spinning": False, "lens.angle": "34.02 deg"}


def lightpipes_frame(beams: list[tuple[float, float, complex, complex, complex]], wavelength: float) -> np.ndarray:
    """Each beam is (x, y, amplitude, 1/q along x, 1/q along y) on the lens."""
    field = LightPipes.Begin(SIZE * PITCH, wavelength, SIZE)
    axis, k = (np.arange(SIZE) - SIZE // 2) * PITCH, math.tau / wavelength
    rows = np.array([np.exp(0.5j * k * qx * (axis - x) ** 2) for x, _, _, qx, _ in beams])
    columns = np.array([amplitude * np.exp(0.5j * k * qy * (axis - y) ** 2) for _, y, amplitude, _, qy in beams])
    field.field = columns.T @ rows
    field = LightPipes.CylindricalLens(field, FOCAL_LENGTH, angle=math.radians(34.02))
    spare = (SIZE - ROWS) // 2
    return np.abs(LightPipes.Forvard(field, FOCAL_LENGTH).field[spare:-spare]) ** 2


def _described(ray: Ray) -> tuple[float, float, complex, complex, complex]:
    gaussian = ray.beam.gaussian
    amplitude = gaussian.amplitude * np.exp(1j * ray.phase) * ray.jones[:, 0].sum() * math.sqrt(0.5)
    return ray.position[0] - 4.7e-3, ray.position[1] - 1.35e-3, amplitude, gaussian.xx, gaussian.yy


def run() -> bool:
    bench = ws.load("path_tomography").set(CHANGES)
    moved = bench.set({"camera.shift": [-PITCH / 2, -PITCH / 2]})  # onto LightPipes' grid
    result = moved.run()
    beams = [_described(ray) for ray in result.simulation.traced.rays_at["lens"].arriving]  # type: ignore[attr-defined]
    exact = moved.run(engine="sampled", precision="double", accuracy=1e-4)["camera"].irradiance.values
    errors = {
        "wavesim": error(result["camera"].irradiance, exact),
        "LightPipes": error(lightpipes_frame(beams, 808e-9), exact),
    }
    times = race(
        {
            "wavesim": afresh(bench),
            "LightPipes": lambda: lightpipes_frame(beams, 808e-9),
        },
        3,
    )
    show("A noiseless six-path frame at an oblique lens, trace included", times, errors)
    memory = peak_memory(f"import wavesim as ws; ws.load('path_tomography').set({CHANGES!r}).run()")
    fast = verdict("against LightPipes", times["LightPipes"] / times["wavesim"], 40)
    return verdict("peak memory of the whole process", memory / 1e6, 1000, " MB", at_most=True) and fast
