"""Modulators, aberrations, modes and fibres."""

import math

import hcipy
import numpy as np
import pytest
import scipy.special
from PIL import Image

import wavesim as ws
from validation import closed_forms as exact
from validation.benches import camera, error, line, moments, probe
from wavesim.optics.modes import zernike
from wavesim.units import mm, nm, um

PITCH = 8 * um


def orders(numbers, period, wavelength=1 * um, waist=0.5 * mm, polarization="H", **fields):
    """The power in each order of a grating along x′, in the focal plane of a lens."""
    slm = {"pixels": [1920, 600], "pitch": PITCH, "pattern": {"type": "blazed_grating", "period": period}, **fields}
    laser = ws.Laser(wavelength=wavelength, waist=[waist, 0.4 * mm], power=1, polarization=polarization)
    spacing, found = wavelength * 0.1 / (period * PITCH), []
    for number in numbers:
        end = camera(1, [0.9 * spacing, 0.6 * mm], shift=[number * spacing, 0], diameter=0.3)
        bench = line(laser, (0, ws.Slm, slm), (0.01, ws.Lens, {"focal_length": 0.1, "diameter": 0.1}), (0.1, *end))
        found.append(float(bench.run(accuracy=1e-2 if period < 4 else 1e-3)["end"].power))
    return np.array(found)


@pytest.mark.parametrize(("steps", "efficiency"), [(2, 0.405), (4, 0.811), (8, 0.950)])
def test_a_stepped_blaze(steps, efficiency):
    assert orders([1], steps, wavelength=0.5 * um) == pytest.approx([efficiency], abs=5e-4)
    assert orders([1], 4 * steps, levels=steps) == pytest.approx([efficiency], abs=5e-4)


def test_a_blaze_at_the_wrong_wavelength():
    zero, first = orders([0, 1], 128, wavelength=1035 * nm, waist=2 * mm, design_wavelength=1065 * nm)
    assert zero == pytest.approx(0.0008, abs=5e-5) and first == pytest.approx(0.997, abs=5e-4)


@pytest.mark.parametrize("fill", [0.93, 0.6])
def test_the_orders_of_pixels_with_gaps(fill):
    numbers = np.array([1, -3, 5])
    assert orders(numbers, 4, wavelength=0.4 * um, fill_factor=fill) == pytest.approx(
        fill**2 * np.sinc(math.sqrt(fill) * numbers / 4) ** 2, rel=2e-3
    )


def staircase(phases, number):
    """The amplitude in one order of a period made of equal steps."""
    j = np.arange(len(phases))
    return np.mean(phases * np.exp(-2j * np.pi * number * j / len(j))) * np.sinc(number / len(j))


def test_the_response_the_range_and_the_cover():
    greys = np.arange(8) / 8
    inner = math.sqrt(0.8) * np.exp(5j * np.interp(greys, [0, 0.5, 1], [0, 0.3, 1]))
    expected = [abs(staircase((0.2 + inner) / (1 + 0.2 * inner), number)) ** 2 for number in (0, 1, 2)]
    assert orders([0, 1, 2], 8, phase_range=5, response=[0, 0.3, 1], efficiency=0.8, unmodulated=0.04) == pytest.approx(
        expected, rel=2e-3
    )


def test_flicker_is_the_mean_over_a_sine():
    swing = 1 + 0.2 * np.sin(np.linspace(0, math.tau, 50, endpoint=False))
    expected = [
        np.mean([abs(staircase(np.exp(2j * np.pi * gain * np.arange(8) / 8), n)) ** 2 for gain in swing])
        for n in (0, 1)
    ]
    assert orders([0, 1], 8, flicker=0.2) == pytest.approx(expected, abs=2e-4)


def test_crosstalk_blurs_the_phase():
    import scipy.ndimage

    blurred = scipy.ndimage.gaussian_filter1d(np.repeat(np.arange(8) * math.tau / 8, 100), 50, mode="wrap")
    assert orders([0, 1], 8, crosstalk=4 * um) == pytest.approx(
        [abs(staircase(np.exp(1j * blurred), n)) ** 2 for n in (0, 1)], abs=3e-3
    )


def test_only_one_polarization_is_modulated():
    assert orders([0, 1], 8, polarization=[0.6, 0.8], modulated_angle=0) == pytest.approx(
        [0.64, 0.36 * np.sinc(1 / 8) ** 2], rel=1e-3
    )


@pytest.mark.parametrize("reflective", [False, True])
def test_a_lens_pattern_focuses_and_a_grating_adds_to_it(reflective):
    patterns = [{"type": "lens", "focal_length": 0.3}, {"type": "blazed_grating", "period": 64, "angle": "90 deg"}]
    slm = (
        ws.Slm,
        {
            "pixels": 400,
            "pitch": PITCH,
            "pattern": patterns,
            "reflective": reflective,
            **({"turn": "175 deg"} if reflective else {}),
        },
    )
    frame = (
        line(
            ws.Laser(wavelength=633 * nm, waist=0.5 * mm, diameter=1 * mm),
            (0.01, *slm),
            (0.3, *camera(100, 10 * um, shift=[0, 0.37 * mm])),
        )
        .run()["end"]
        .irradiance
    )
    centre, radii = moments(frame)
    assert centre == pytest.approx([0, 633 * nm * 0.3 / (64 * PITCH) - 0.37 * mm], abs=1 * um)
    assert radii == pytest.approx([633 * nm * 0.3 / (math.pi * 0.5 * mm)] * 2, rel=0.01)


def test_a_vortex_pattern_makes_its_charge():
    slm = ws.Slm, {"pixels": 300, "pitch": PITCH, "pattern": {"type": "vortex", "charge": -2}}
    field = (
        line(ws.Laser(wavelength=633 * nm, waist=0.3 * mm), (0, *slm), (0.5, *probe(3, 0.3 * mm)))
        .run()["end"]
        .field[0]
        .values
    )
    assert field[2, 2] / field[0, 2] == pytest.approx(-1, abs=1e-2) and field[2, 1] / field[1, 2] == pytest.approx(
        -1, abs=1e-2
    )
    assert np.angle(field[2, 2] / field[0, 0]) == pytest.approx(0, abs=1e-2) and abs(field[1, 1]) < 1e-2 * abs(
        field[1, 2]
    )


def test_a_pattern_exports_as_the_picture_that_shows_it_again(tmp_path):
    slm = ws.Slm(pixels=[64, 40], pitch=PITCH, pattern=[{"type": "vortex"}, {"type": "blazed_grating", "period": 4}])
    slm.save_image(tmp_path / "shown.png")
    assert np.array_equal(np.asarray(Image.open(tmp_path / "shown.png"))[::-1], slm.image())
    assert np.array_equal(ws.Slm(pixels=[64, 40], pitch=PITCH, pattern=tmp_path / "shown.png").image(), slm.image())
    assert ws.Slm(pixels=[5, 1], pitch=PITCH, pattern={"type": "blazed_grating", "period": 4}).image().tolist() == [
        [0, 64, 128, 192, 0]
    ]
    assert ws.Slm(pixels=[4, 1], pitch=PITCH, pattern=np.array([[np.pi, -np.pi / 2]])).image().tolist() == [
        [0, 128, 192, 0]
    ]
    bench = ws.Bench(
        {
            "laser": ws.Laser(wavelength=1e-6, waist=1e-4),
            "slm": {
                "type": "slm",
                "after": "laser",
                "distance": 0,
                "pixels": 64,
                "pitch": PITCH,
                "pattern": tmp_path / "shown.png",
            },
        }
    )
    bench.save(tmp_path / "copy" / "bench.toml")
    assert np.array_equal(ws.load(tmp_path / "copy" / "bench.toml")["slm"].image(), bench["slm"].image())


@pytest.mark.parametrize("noll", range(2, 29))
def test_zernike_polynomials_match_hcipy(noll):
    grid = hcipy.make_pupil_grid(16, 1.4)
    assert zernike(noll, grid.x, grid.y) == pytest.approx(np.asarray(hcipy.zernike_noll(noll, 2, grid)), abs=1e-9)


@pytest.mark.parametrize("kind", [ws.Lens, ws.Mirror, ws.Slm])
def test_defocus_is_a_lens_of_the_right_sign(kind):
    radius, focal_length = 5 * mm, 0.8
    terms = {"zernike": {"defocus": -(radius**2) / (4 * math.sqrt(3) * focal_length)}, "zernike_radius": radius}
    extra = {ws.Lens: {"focal_length": "1 km"}, ws.Mirror: {}, ws.Slm: {"pixels": 1000, "pitch": PITCH}}[kind]
    laser = ws.Laser(wavelength=633 * nm, waist=0.5 * mm, power=1, diameter=1e-6, tilt=1e-4)
    result = line(laser, (0.01, kind, terms | extra), (0.6, *camera(100, 20 * um))).run()
    f = 1 / (1 / focal_length + (1e-3 if kind is ws.Lens else 0))
    side = np.linspace(-2 * mm, 2 * mm, 2001)
    expected = 2 * math.sqrt(
        np.average(side**2, weights=abs(exact.gaussian_line(side, 0.5 * mm, 633 * nm, 0.6, f)) ** 2)
    )
    assert moments(result["end"].irradiance)[1] == pytest.approx([expected] * 2, rel=5e-3)


def test_a_small_aberration_lowers_the_peak_as_marechal_says():
    def peak(**terms):
        lens = {"focal_length": 0.5, "diameter": 5 * mm, "zernike": terms}
        with pytest.warns(ws.WavesimWarning, match="rim"):
            return float(
                line(ws.PlaneWave(wavelength=500 * nm), (0, ws.Lens, lens), (0.5, *probe(1, 1 * um)))
                .run()["end"]
                .irradiance[0, 0]
            )

    assert peak(spherical="0.03 waves", z7="10 nm") / peak() == pytest.approx(
        math.exp(-(math.tau**2) * (0.03**2 + 0.02**2)), abs=1e-3
    )


@pytest.mark.parametrize(("mode", "order"), [("HG10", 1), ("TEM2,5", 7), ("LG01", 1), ("LG2,-3", 7)])
def test_a_mode_keeps_its_shape_and_gains_its_gouy_phase(mode, order):
    waist, wavelength, z = 0.2 * mm, 800 * nm, 0.2
    laser = ws.Laser(wavelength=wavelength, waist=waist, power=1, mode=mode)
    result = line(laser, (z, *probe(100, 30 * um))).run()
    w, rayleigh = exact.beam_radius(waist, wavelength, z), math.pi * waist**2 / wavelength
    x, y = np.meshgrid(*[result["end"].x.values * math.sqrt(2) / w] * 2)
    shape = {
        "HG10": x,
        "TEM2,5": (4 * x**2 - 2) * (32 * y**5 - 160 * y**3 + 120 * y),
        "LG01": x + 1j * y,
        "LG2,-3": (x - 1j * y) ** 3 * scipy.special.genlaguerre(2, 3)(x**2 + y**2),
    }[mode]
    side = exact.gaussian_line(result["end"].x.values, waist, wavelength, z)
    expected = (
        shape * np.outer(side, side) * np.exp(-1j * order * math.atan(z / rayleigh) + 2j * np.pi * z / wavelength)
    )
    assert error(result["end"].field[0], expected / (np.linalg.norm(expected) * 30 * um)) < 1e-3
    assert abs(result.ledger.imbalance) < 1e-3


@pytest.mark.parametrize("engine", ["auto", "sampled"])
def test_a_single_mode_fibre_takes_the_overlap(engine):
    def coupled(laser, **fields):
        fibre = ws.Photodetector, {"fibre": {"mode_field_diameter": 60 * um}, **fields}
        return float(line(laser, (0, *fibre)).run(engine=engine)["end"].power)

    laser = ws.Laser(wavelength=1 * um, waist=40 * um, power=1)
    matched = (2 * 30 * 40 / (30**2 + 40**2)) ** 2
    assert coupled(laser) == pytest.approx(matched, rel=1e-4)
    assert coupled(laser, shift=[20 * um, 0]) == pytest.approx(
        matched * math.exp(-2 * 20**2 / (30**2 + 40**2)), rel=1e-4
    )
    assert coupled(laser, tilt=5e-3) == pytest.approx(
        matched * math.exp(-2 * (math.pi * 5e-3 * 30 * 40) ** 2 / (30**2 + 40**2)), rel=1e-3
    )
    assert coupled(ws.Laser(wavelength=1 * um, waist=40 * um, power=1, mode="LG01")) < 1e-8


def test_pulses_are_counted():
    counting = {"pulses": 10**8, "repetition_rate": "1 MHz", "efficiency": 0.5, "dark_counts": 0.01}
    power = 0.6 * 1e6 * 6.62607015e-34 * 299_792_458 / 1e-6
    reading = line(
        ws.Laser(wavelength=1e-6, waist=1e-4, power=power),
        (0.1, ws.Photodetector, {"fibre": {"core": "2 mm"}, "counting": counting}),
    ).run(1)
    assert int(reading["end"].counts) == pytest.approx(1e8 * (1 - math.exp(-0.31)), rel=1e-3)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"pattern": {"type": "blaze"}}, "blazed_grating"),
        ({"pattern": {"type": "blazed_grating", "period": "64 um"}}, "period"),
        ({"pattern": {"type": "slit_qudit", "amplitudes": [1] * 20}}, "more than the modulator has"),
        ({"pattern": np.zeros((300, 3))}, "fit on 100 × 200"),
        ({"crosstalk": 0.3}, "crosstalk"),
        ({"zernike": {"comma_x": 1e-8}}, "Did you mean 'coma_x'"),
        ({"zernike": {"coma_x": 0.1}}, "0.1 waves"),
    ],
)
def test_bad_input_is_named(fields, message):
    with pytest.raises(ws.SceneError, match=message):
        ws.Slm(pixels=[100, 200], pitch=PITCH, **fields)
