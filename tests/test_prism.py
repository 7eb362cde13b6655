"""The prism, against Snell's law and Fresnel's equations."""

import cmath
import math

import numpy as np
import pytest

import wavesim as ws
from validation.benches import moments
from wavesim.units import deg, mm, nm

HENE, BK7 = 632.8 * nm, 1.515089


def bench(source=None, end=None, **prism):
    laser = {"wavelength": HENE, "waist": 0.5 * mm, "power": 1} | (source or {})
    return ws.Bench(
        {
            "laser": ws.Laser(**laser),
            "prism": ws.Prism(after="laser", distance=0.1, **prism),
            "end": end or ws.Photodetector(after="prism", distance=0.1),
        }
    )


def brightest(result):
    return max(result.simulation.traced.rays_at["end"].arriving, key=lambda ray: ray.strength)


def deviation(n, apex, incidence):
    return incidence - apex + math.asin(n * math.sin(apex - math.asin(math.sin(incidence) / n)))


def test_it_stands_at_least_deviation():
    result = bench().run()
    x, y, z = brightest(result).direction
    assert math.atan2(x, z) / deg == pytest.approx(38.496, abs=5e-4) and y == 0
    assert float(result["end"].power) == pytest.approx(1)
    for yaw in (-0.01, 0.01):
        assert brightest(bench(tilt=yaw).run()).direction[0] > x


@pytest.mark.parametrize(
    ("normal", "angle"), [((0, 0, 1), 90), ((0, 0, 1), 180), ((0, 0, 1), 35), ((1, 0.3, -0.5), -120), ((0, 1, 0), -90)]
)
def test_it_does_so_at_any_angle_on_any_beam(normal, angle):
    leaving = brightest(bench({"normal": normal}, angle=angle * deg).run()).direction
    assert math.acos(leaving @ normal / np.linalg.norm(normal)) / deg == pytest.approx(38.496, abs=5e-4)
    if angle == 90:
        assert leaving[1] == pytest.approx(math.sin(38.496 * deg), abs=1e-5)


def test_it_disperses_once_it_is_aligned_for_one_wavelength():
    aligned = bench(design_wavelength=HENE, material="N-SF11")
    red, blue = (aligned["prism"].material.indices(wavelength)[0] for wavelength in (HENE, 620 * nm))
    result = aligned.set({"laser.wavelength": 620 * nm}).run()
    incidence = math.asin(red / 2)
    assert math.acos(brightest(result).direction[2]) == pytest.approx(deviation(blue, 60 * deg, incidence), abs=1e-12)
    facing = result.simulation.traced.table.placed["end"].pose.w
    assert math.acos(facing[2]) == pytest.approx(deviation(red, 60 * deg, incidence), abs=1e-12)


def test_off_least_deviation_it_widens_the_beam_in_one_direction():
    camera = ws.Camera(after="prism", distance=0.02, pixels=300, pitch=30e-6)
    frame = bench({"waist": 1 * mm}, camera, apex_angle=30 * deg, incidence=60 * deg, material=1.5).run()["end"]
    inside = math.asin(math.sin(60 * deg) / 1.5)
    second = 30 * deg - inside
    widening = math.cos(inside) / math.cos(60 * deg) * math.cos(math.asin(1.5 * math.sin(second))) / math.cos(second)
    assert moments(frame.irradiance)[1] == pytest.approx([widening * mm, 1 * mm], rel=1e-3)


@pytest.mark.parametrize(("entrance", "direction", "reflections"), [("side", (-1, 0, 0), 1), ("base", (0, 0, -1), 2)])
def test_a_right_angle_prism_reflects_totally_with_fresnels_phase(entrance, direction, reflections):
    shift = {"shift": [4 * mm, 0]} if entrance == "base" else {}
    parts = {
        "laser": ws.Laser(wavelength=HENE, waist=0.5 * mm, power=1, diameter=2 * mm),
        "prism": ws.Prism(after="laser", distance=0.1, apex_angle="90 deg", entrance=entrance, **shift),
    }
    (ray,) = ws.Bench(parts).run().simulation.traced.rays_at["prism"].leaving
    assert ray.direction == pytest.approx(direction, abs=1e-12)
    assert np.abs(ray.jones) == pytest.approx(np.eye(2))
    # tan(δ/2) = cos θ √(sin²θ − 1/n²)/sin²θ, by which p light leads s light. An ideal mirror flips H against V.
    lead = 2 * math.atan(math.sqrt(2) * math.sqrt(0.5 - 1 / BK7**2))
    assert ray.jones[0, 0] / ray.jones[1, 1] == pytest.approx(cmath.exp(-1j * lead * reflections), abs=1e-5)


def test_its_faces_reflect_and_a_metal_base_absorbs():
    brewster = {"apex_angle": 2 * math.atan(1 / 1.5), "material": 1.5, "coating": "uncoated"}
    assert float(bench(**brewster).run()["end"].power) == pytest.approx(1)
    result = bench({"polarization": "V"}, **brewster | {"coating": {"name": "uncoated", "ghosts": False}}).run()
    assert float(result["end"].power) == pytest.approx((1 - (1.25 / 3.25) ** 2) ** 2)

    metal, along = 1.45 + 7.54j, 1.5 * math.sqrt(0.5)
    r_s = (along - cmath.sqrt(metal**2 - along**2)) / (along + cmath.sqrt(metal**2 - along**2))
    backed = bench({"polarization": "V"}, apex_angle="90 deg", material=1.5, base_coating={"substrate": metal})
    assert backed.run().ledger.total("absorbed") == pytest.approx(1 - abs(r_s) ** 2)


def test_a_wide_beam_whose_wing_touches_the_base_still_goes_through():
    with pytest.warns(ws.WavesimWarning, match="rim to clip"):
        result = bench({"waist": 4 * mm}, ws.Photodetector(after="prism", distance=0.1, diameter=0.05)).run()
        passed = float(result["end"].power)
    half_width = 12.5 * mm * math.cos(math.asin(BK7 / 2))
    assert passed == pytest.approx(math.erf(math.sqrt(2) * half_width / (4 * mm)), abs=1e-3)


def test_it_saves_and_is_refused_when_it_cannot_be_aimed(tmp_path):
    original = bench(apex_angle="45 deg", coating="antireflection", base_coating="silver", incidence="30 deg")
    original.save(tmp_path / "scene.toml")
    assert ws.load(tmp_path / "scene.toml").parts == original.parts
    with pytest.raises(ws.SceneError, match="part 'prism': on so steep a beam"):
        bench({"normal": (0, 1, 0)}).run()
    with pytest.raises(ws.SceneError, match="Did you mean '60 deg'"):
        ws.Prism(apex_angle=60)
