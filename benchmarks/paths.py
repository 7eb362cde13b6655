"""A noiseless 3088 × 2076 frame of the scene path_tomography at an oblique lens angle, trace included.

The LightPipes script is given the six beams' amplitudes, and starts from them just before the cylindrical lens, so
it is spared the crystals and the relay. It needs one lens and one hop, on its square grid. Both run on one core, in
single precision. Errors are against Fresnel's integral of those six beams in closed form, on every 13th row of pixels.
"""

import math

import LightPipes
import numpy as np

import wavesim as ws
from benchmarks.harness import afresh, error, on_one_core, peak_memory, race, show, verdict
from wavesim.optics.ray import Ray

SIZE, ROWS, PITCH, FOCAL_LENGTH = 3088, 2076, 2.4e-6, 0.25
WAVELENGTH, ANGLE, CHECKED = 808e-9, math.radians(34.02), slice(None, None, 13)
CHANGES = {"camera.sensor": None, "spinner.spinning": False, "lens.angle": "34.02 deg"}

BeamOnLens = tuple[float, float, complex, complex, complex]
"""x, y, amplitude, 1/q along x and 1/q along y."""


def lightpipes_frame(beams: list[BeamOnLens]) -> np.ndarray:
    field = LightPipes.Begin(SIZE * PITCH, WAVELENGTH, SIZE, dtype=np.complex64)
    axis, k = (np.arange(SIZE) - SIZE // 2) * PITCH, math.tau / WAVELENGTH
    rows = np.array([np.exp(0.5j * k * qx * (axis - x) ** 2) for x, _, _, qx, _ in beams])
    columns = np.array([amplitude * np.exp(0.5j * k * qy * (axis - y) ** 2) for _, y, amplitude, _, qy in beams])
    field.field = columns.T.astype(np.complex64) @ rows.astype(np.complex64)
    field = LightPipes.CylindricalLens(field, FOCAL_LENGTH, angle=ANGLE)
    spare = (SIZE - ROWS) // 2
    return np.abs(LightPipes.Forvard(field, FOCAL_LENGTH).field[spare:-spare]) ** 2


def _in_closed_form(beams: list[BeamOnLens], x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The irradiance on the camera. ∫ exp(−sᵀMs/2 + β·s) d²s = 2π/√det M · exp(βᵀM⁻¹β/2), over the lens's plane."""
    k, across = math.tau / WAVELENGTH, np.array([math.cos(ANGLE), math.sin(ANGLE)])
    field = np.zeros((y.size, x.size), complex)
    for x0, y0, amplitude, qx, qy in beams:
        form = -1j * k * (np.diag([qx, qy]) + (np.eye(2) - np.outer(across, across)) / FOCAL_LENGTH)
        (xx, xy), (_, yy) = np.linalg.inv(form)
        bx, by = -1j * k * (qx * x0 + x / FOCAL_LENGTH), -1j * k * (qy * y0 + y[:, None] / FOCAL_LENGTH)
        exponent = (xx * bx**2 + 2 * xy * bx * by + yy * by**2) / 2 + 0.5j * k * (qx * x0**2 + qy * y0**2)
        field += amplitude * k / FOCAL_LENGTH / np.sqrt(np.linalg.eigvals(form)).prod() * np.exp(exponent)
    return np.abs(field) ** 2


def _exact_rows(beams: list[BeamOnLens]) -> np.ndarray:
    """The `CHECKED` rows of pixel means, by Gauss's rule of two points each way."""
    x, y = ((np.arange(count) - count // 2) * PITCH for count in (SIZE, ROWS))
    nodes = np.array([-1, 1]) * PITCH / math.sqrt(12)
    return np.mean([_in_closed_form(beams, x + dx, y[CHECKED] + dy) for dx in nodes for dy in nodes], axis=0)


def _described(ray: Ray) -> BeamOnLens:
    gaussian = ray.beam.gaussian
    amplitude = gaussian.amplitude * np.exp(1j * ray.phase) * ray.jones[:, 0].sum() * math.sqrt(0.5)
    return ray.position[0] - 4.7e-3, ray.position[1] - 1.35e-3, amplitude, gaussian.xx, gaussian.yy


@on_one_core()
def run() -> bool:
    bench = ws.load("path_tomography").set(CHANGES)
    moved = bench.set({"camera.shift": [-PITCH / 2, -PITCH / 2]})  # onto LightPipes' grid
    result = moved.run()
    beams = [_described(ray) for ray in result.simulation.traced.rays_at["lens"].arriving]  # type: ignore[attr-defined]
    exact = _exact_rows(beams)
    errors = {
        "wavesim": error(result["camera"].irradiance[CHECKED], exact),
        "LightPipes": error(lightpipes_frame(beams)[CHECKED], exact),
    }
    times = race(
        {
            "wavesim": afresh(bench),
            "LightPipes": lambda: lightpipes_frame(beams),
        },
        3,
    )
    show("A noiseless six-path frame at an oblique lens, trace included", times, errors)
    memory = peak_memory(f"import wavesim as ws; ws.load('path_tomography').set({CHANGES!r}).run()")
    fast = verdict("against LightPipes", times["LightPipes"] / times["wavesim"], 40)
    return verdict("peak memory of the whole process", memory / 1e6, 1000, " MB", at_most=True) and fast
