"""The lenslet array, axicon, vortex plate, q-plate and diffuser, each against a closed form."""

import math

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.special import j0, jv

import wavesim as ws
from validation.benches import camera, error, line, moments, pixel_mean, probe
from wavesim.units import mm, um

pytestmark = pytest.mark.filterwarnings("error::wavesim.WavesimWarning")

WAVELENGTH, WAIST = 0.5 * um, 0.3 * mm  # each distance below is a whole number of waves
K = math.tau / WAVELENGTH
PARTS = {
    "lenslet_array": {"pitch": "0.3 mm", "focal_length": "40 mm", "count": [3, 2], "shape": "round"},
    "axicon": {"physical_angle": "0.5 deg", "material": "N-BK7"},
    "vortex_plate": {"charge": -2, "design_wavelength": "625 nm", "steps": 128},
    "q_plate": {"q": 0.5, "retardance": "0.3 waves", "fast_axis": "10 deg"},
    "diffuser": {"divergence": "0.3 deg", "seed": 4},
}


def laser(polarization="H", wavelength=WAVELENGTH):
    """Of unit amplitude on its axis."""
    return ws.Laser(wavelength=wavelength, waist=WAIST, power=math.pi * WAIST**2 / 2, polarization=polarization)


def behind(charge, z, x, y, radial=lambda r: 1):
    """Fresnel's integral of that laser times radial(r)·exp(i·charge·φ), as a Hankel transform."""
    nodes, weights = np.polynomial.legendre.leggauss(300)
    r = (nodes + 1) * 2 * WAIST
    source = np.exp(-((r / WAIST) ** 2) + 0.5j * K * r**2 / z) * radial(r) * r * weights * 2 * WAIST
    rho = np.hypot(x, y[:, None])
    knots = np.linspace(0, rho.max(), 300)
    summed = CubicSpline(knots, jv(abs(charge), K * np.outer(knots, r) / z) @ source)(rho)
    phase = K * rho**2 / (2 * z) + charge * np.arctan2(y[:, None], x)
    return K / z * (-1j) ** (abs(charge) + 1) * summed * np.exp(1j * phase)


def field_behind(source, kind, fields, z=0.1, pitch=25 * um):
    field = line(source, (0, kind, fields), (z, *probe(48, pitch))).run()["end"].field
    return field.values, field.x.values, field.y.values


@pytest.mark.parametrize("charge", [1, -3])
def test_a_vortex_plate_gives_its_charge(charge):
    field, x, y = field_behind(laser(), ws.VortexPlate, {"charge": charge})
    assert error(field[0], behind(charge, 0.1, x, y)) < 2e-3


def test_a_vortex_plate_has_twice_the_charge_at_half_its_wavelength():
    fields = {"charge": 1, "design_wavelength": 2 * WAVELENGTH, "material": 1.5}
    field, x, y = field_behind(laser(), ws.VortexPlate, fields)
    assert error(field[0], behind(2, 0.1, x, y)) < 2e-3


def test_a_stepped_vortex_plate_is_the_fourier_series_of_its_staircase():
    field, x, y = field_behind(laser(), ws.VortexPlate, {"charge": 1, "steps": 4})
    charges = 1 + 4 * np.arange(-9, 10)
    expected = sum(np.sinc(m / 4) * np.exp(-1j * math.pi * m / 4) * behind(m, 0.1, x, y) for m in charges)
    assert error(field[0], expected) < 3e-3


def test_a_vortex_plate_that_is_turned_round_gives_the_opposite_charge():
    field, x, y = field_behind(laser(), ws.VortexPlate, {"charge": 2, "normal": [0, 0, -1]})
    assert error(field[0], behind(-2, 0.1, x, y)) < 2e-3


@pytest.mark.parametrize(("hand", "retardance"), [(1, math.pi), (-1, 1.0)])
def test_a_q_plate_turns_spin_into_orbital_charge(hand, retardance):
    fields = {"q": 1, "retardance": retardance, "fast_axis": 0.3}
    circular = np.array([1, 1j * hand]) / math.sqrt(2)
    field, x, y = field_behind(laser(circular.tolist()), ws.QPlate, fields)
    kept = math.cos(retardance / 2) * behind(0, 0.1, x, y)
    converted = -1j * math.sin(retardance / 2) * np.exp(0.6j * hand) * behind(2 * hand, 0.1, x, y)
    expected = np.multiply.outer(circular, kept) + np.multiply.outer(circular.conj(), converted)
    assert error(field, np.exp(0.5j * retardance) * expected) < 2e-3


def test_an_axicon_makes_a_bessel_beam_that_is_brightest_halfway_along_its_zone():
    alpha = math.radians(2)
    beta = math.asin(1.5 * math.sin(alpha)) - alpha
    z = round(WAIST / beta / 2, 3)
    field, x, y = field_behind(laser(), ws.Axicon, {"apex_angle": "176 deg", "material": 1.5}, z, pitch=1 * um)
    exact = behind(0, z, x, y, radial=lambda r: np.exp(-1j * K * r * math.sin(beta)))
    assert error(field[0], exact) < 3e-3
    by_stationary_phase = math.tau * K * beta**2 * z * math.exp(-2 * (z * beta / WAIST) ** 2)
    assert error(abs(field[0]) ** 2, by_stationary_phase * j0(K * beta * np.hypot(x, y[:, None])) ** 2) < 0.1


@pytest.mark.parametrize("count", [3, 4])
def test_square_lenslets_give_a_row_of_sinc_patterns_that_a_tilt_moves(count):
    pitch, f, tilt = 0.3 * mm, 20 * mm, 1e-3
    bench = ws.Bench({
        "wave": ws.PlaneWave(wavelength=WAVELENGTH, at=[0, 0, 0], normal=[tilt, 0, 1]),
        "array": ws.LensletArray(at=[0, 0, 0.01], pitch=pitch, focal_length=f, size=count * pitch),
        "end": ws.Camera(at=[0, 0, 0.01 + f], pixels=128, pitch=10 * um),
    })  # fmt: skip
    frame = bench.run()["end"].irradiance

    def row(x):
        away = x[..., None] - (np.arange(count) - (count - 1) / 2) * pitch
        spots = pitch * np.sinc(pitch * away / (WAVELENGTH * f)) * np.exp(0.5j * K * away**2 / f)
        return abs(spots.sum(axis=-1)) ** 2 / (WAVELENGTH * f)

    along_x = pixel_mean(lambda x: row(x - f * tilt), frame.x.values)
    assert error(frame, np.outer(pixel_mean(row, frame.y.values), along_x)) < 3e-3


def test_one_round_lenslet_is_an_iris_and_a_lens():
    wave, end = ws.PlaneWave(wavelength=WAVELENGTH), (0.02, *probe(40, 5 * um))
    fields = {"pitch": 0.3 * mm, "lenslet_diameter": 0.28 * mm, "focal_length": 0.025, "count": 1, "shape": "round"}
    lenslet = line(wave, (0, ws.LensletArray, fields), end)
    lens = line(wave, (0, ws.Iris, {"radius": 0.14 * mm}), (0, ws.Lens, {"focal_length": 0.025}), end)
    assert error(lenslet.run()["end"].field, lens.run()["end"].field) < 3e-3


def test_a_diffusers_far_field_has_its_divergence_and_full_contrast():
    source, f, divergence = ws.Laser(wavelength=WAVELENGTH, waist=0.7 * mm), 0.5, 0.012
    diffuser = ws.Diffuser, {"divergence": divergence, "roughness": 0.3 * um}
    result = line(
        source, (0, *diffuser), (0, ws.Lens, {"focal_length": f}), (f, *camera(800, 25 * um, diameter=0.05))
    ).run()
    frame = result["end"].irradiance
    sigma = f * divergence / math.sqrt(8 * math.log(2))
    assert moments(frame)[1] == pytest.approx([2 * sigma, 2 * sigma], rel=0.05)
    assert float(result["end"].power) == pytest.approx(1e-3, rel=1e-3)
    r = np.hypot(frame.x.values, frame.y.values[:, None])
    speckle = (frame.values * np.exp(r**2 / (2 * sigma**2)))[r < 1.5 * sigma]
    assert speckle.std() / speckle.mean() == pytest.approx(1, abs=0.08)


def test_a_diffuser_is_one_surface_for_any_beam_and_another_for_another_seed():
    def just_behind(source, seed):
        field = line(source, (0, ws.Diffuser, {"divergence": 5e-3, "seed": seed}), (0, *probe(20, 20 * um)))
        values = field.run()["end"].field.values[0]
        return values / abs(values)

    wide = ws.Laser(wavelength=WAVELENGTH, waist=2 * WAIST)
    assert error(just_behind(wide, 1), just_behind(laser(), 1)) < 1e-3
    assert error(just_behind(laser(), 2), just_behind(laser(), 1)) > 1


@pytest.mark.parametrize("kind", PARTS)
def test_a_scene_file_and_a_field_give_the_same_light(kind, tmp_path):
    parts = {
        "laser": laser("D"),
        "part": {"type": kind, "after": "laser", "distance": 0, **PARTS[kind]},
        "end": ws.Probe(after="part", distance=0.1, pixels=32, pitch=30 * um),
    }
    ws.Bench(parts).save(tmp_path / "scene.toml")
    bench = ws.load(tmp_path / "scene.toml")
    on_the_bench = bench.run()["end"].field
    x = (np.arange(128) - 63.5) * 20 * um
    start = ws.Field(np.exp(-(x**2 + x[:, None] ** 2) / WAIST**2), 20 * um, WAVELENGTH, polarization="D")
    part = type(bench.parts["part"])(**PARTS[kind])
    alone = start.apply(part).propagate(0.1, pixels=32, pitch=30 * um)
    assert error(alone.values, on_the_bench) < 1e-2


@pytest.mark.parametrize(
    ("kind", "fields", "message"),
    [
        (ws.Axicon, {"angle": "1 deg"}, "physical_angle"),
        (ws.Axicon, {}, "exactly one"),
        (ws.Axicon, {"physical_angle": "60 deg"}, "part 'axicon0'.*reflects all"),
        (ws.QPlate, {"q": 0.3}, "multiple of 0.5"),
        (ws.LensletArray, {"pitch": 1e-4, "focal_length": 0}, "focal_length"),
        (ws.LensletArray, {"pitch": 1e-4, "focal_length": 0.01, "size": 5e-5}, "not one lenslet"),
        (ws.LensletArray, {"pitch": 1e-4, "focal_length": 0.01, "lenslet_diameter": 2e-4}, "overlap"),
        (ws.Diffuser, {"divergence": 5}, "5 deg"),
    ],
)
def test_a_slip_is_refused_with_its_remedy(kind, fields, message):
    with pytest.raises(ws.SceneError, match=message):
        line(laser(), (0, kind, fields), (0.1, *camera(8, 10 * um))).run()
