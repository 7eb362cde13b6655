"""Real rays about a chief ray, against rays traced on the table."""

import numpy as np
import pytest

import wavesim as ws
from wavesim.optics.real_rays import Rays, trace_rays
from wavesim.optics.steps import ray_matrix
from wavesim.runtime.log import Log
from wavesim.trace.layout import lay_out
from wavesim.trace.tracer import trace


def on_camera(parts):
    table = lay_out(parts)
    (ray,) = trace(table, 1e-3, Log()).rays_at["camera"].recorded
    return ray, table.placed["camera"].pose


def slanted_bench(rng, at, normal):
    tilts = rng.uniform(-0.4, 0.4, (4, 2)).tolist()
    return {
        "laser": ws.Laser(wavelength=633e-9, waist=1e-4, at=at, normal=normal),
        "window": ws.Window(at=[0, 0, 0.01], thickness=4e-3, wedge=0.03, tilt=tilts[0]),
        "lens": ws.Lens(at=[1e-3, 0, 0.03], focal_length=0.04, tilt=tilts[1]),
        "cylinder": ws.CylindricalLens(at=[0, 1e-3, 0.05], focal_length=-0.06, angle=0.5, tilt=tilts[2]),
        "mirror": ws.Mirror(at=[0, 0, 0.07], normal=[1, 0.2, -1]),
        "camera": ws.Camera(at=[0.02, 0.004, 0.07], normal=[1, 0, 0], tilt=tilts[3], pixels=200, pitch=1e-4),
    }


@pytest.mark.parametrize("seed", range(5))
def test_a_real_ray_is_the_chief_ray_of_a_displaced_laser(seed):
    x, y, px, py = np.random.default_rng(seed).uniform(-1, 1, 4) * [1e-3, 1e-3, 0.03, 0.03]
    chief, camera = on_camera(slanted_bench(np.random.default_rng(seed), [0, 0, 0], [0, 0, 1]))
    other, _ = on_camera(slanted_bench(np.random.default_rng(seed), [x, y, 0], [px, py, np.sqrt(1 - px**2 - py**2)]))

    real = trace_rays(chief.beam_on(camera).steps, Rays(*np.array([x, y, px, py, 0])))
    offset = other.spot(camera) - chief.spot(camera)
    assert np.abs([real.x, real.y] - offset).max() < 1e-13
    assert np.abs([real.px, real.py] - (other.slope(camera) - chief.slope(camera))).max() < 1e-12
    assert abs(real.path - (other.optical_path - chief.optical_path - chief.slope(camera) @ offset)) < 1e-14


def test_the_ray_matrix_is_the_first_order_of_real_rays():
    chief, camera = on_camera(slanted_bench(np.random.default_rng(7), [0, 0, 0], [0, 0, 1]))
    steps = chief.beam_on(camera).steps
    ahead, behind = (np.array(trace_rays(steps, Rays(*step * np.eye(5, 4)))[:4]) for step in (1e-7, -1e-7))
    assert np.abs((ahead - behind) / 2e-7 - ray_matrix(steps)).max() < 1e-7
