"""Problems with known answers that trip up grid-based tools. Each runs at default settings."""

import math

import numpy as np
import pytest
import scipy.optimize

import wavesim as ws
from validation import closed_forms as exact
from validation.benches import camera, error, line, mach_zehnder, moments, probe, radial_pixel_mean
from wavesim.units import deg, mm, nm, um

ENGINES = pytest.mark.parametrize("engine", ["auto", "sampled"])


@pytest.mark.parametrize("source", [ws.PlaneWave(wavelength=1 * um), ws.Laser(wavelength=1 * um, waist=2 * mm)])
def test_a_tilted_beam_through_an_opening_makes_one_displaced_spot(source):
    tilted = source.model_copy(update={"normal": (math.sin(0.025), 0, math.cos(0.025))})
    parts = {
        "source": tilted,
        "iris": ws.Iris(at=[0, 0, 0], radius=0.5 * mm),
        "camera": ws.Camera(at=[0, 0, 0.1], pixels=[800, 400], pitch=10 * um),
    }
    frame = ws.Bench(parts).run()["camera"].irradiance
    assert moments(frame.sel(x=slice(1 * mm, 4 * mm)))[0] == pytest.approx([2.5 * mm, 0], abs=2 * um)
    assert frame.sel(x=slice(1.5 * mm, 3.5 * mm)).sum() > 0.97 * frame.sum()


@ENGINES
def test_a_wide_beam_focuses_without_aliasing(engine):
    lens = {"focal_length": 1.5, "diameter": 75 * mm}
    bench = line(ws.Laser(wavelength=800 * nm, waist=10 * mm), (0, ws.Lens, lens), (1.5, *camera(200, 2 * um)))
    assert moments(bench.run(engine=engine)["end"].irradiance)[1] == pytest.approx([38.20 * um] * 2, abs=0.01 * um)


def test_a_lens_too_small_for_the_beam_clips_it_and_says_so():
    bench = line(
        ws.Laser(wavelength=800 * nm, waist=10 * mm), (0, ws.Lens, {"focal_length": 1.5}), (1.5, *camera(100, 4 * um))
    )
    with pytest.warns(ws.WavesimWarning, match=r"lens0.*clip.*diameter"):
        result = bench.run()

    def incident(r):
        return math.sqrt(2e-3 / math.pi) / 0.01 * np.exp(-((r / 0.01) ** 2) - 1j * math.pi * r**2 / (800 * nm * 1.5))

    frame = result["end"].irradiance
    expected = radial_pixel_mean(lambda r: abs(exact.fresnel_circle(r, 12.7 * mm, 800 * nm, 1.5, incident)) ** 2, frame)
    assert error(frame, expected) < 1e-3
    blocked = {entry.part: entry.power for entry in result.ledger.entries if entry.fate == "blocked"}
    assert blocked["lens0"] == pytest.approx(1e-3 * math.exp(-2 * 1.27**2), rel=1e-3)


@ENGINES
@pytest.mark.parametrize(("z", "radius"), [(0.3, 361.3 * um), (2, 1375.9 * um)])
def test_free_space_does_not_wrap_around(engine, z, radius):
    bench = line(ws.Laser(wavelength=632.8 * nm, waist=0.3 * mm), (z, *camera(300, radius / 40)))
    assert moments(bench.run(engine=engine)["end"].irradiance)[1] == pytest.approx([radius] * 2, abs=0.06 * um)


@ENGINES
@pytest.mark.parametrize("order", [1, -1])
def test_a_cylinder_and_a_sphere_in_contact(engine, order):
    lenses = [(0, ws.CylindricalLens, {"focal_length": 0.2}), (0, ws.Lens, {"focal_length": 0.5})][::order]
    bench = line(ws.Laser(wavelength=810 * nm, waist=0.5 * mm), *lenses, (0.15, *camera(600, 5 * um)))
    assert moments(bench.run(engine=engine)["end"].irradiance)[1] == pytest.approx(
        [81.3 * um, 358.4 * um], abs=0.06 * um
    )


@ENGINES
@pytest.mark.parametrize(
    ("lens", "angle", "gain"),
    [(ws.Lens, 0, 3487), *((ws.CylindricalLens, angle * deg, 59.05) for angle in (0, 17, 45, 90, 123))],
)
def test_the_gain_at_a_focus(engine, lens, angle, gain):
    steps = (0, lens, {"focal_length": 0.1, "angle": angle}), (0.1, *camera(21, 0.1 * um))
    frame = line(ws.Laser(wavelength=532 * nm, waist=1 * mm), *steps).run(engine=engine)["end"].irradiance
    assert float(frame.max()) / (2e-3 / (math.pi * 1e-6)) == pytest.approx(gain, rel=3e-4)


def test_a_4f_relay_makes_an_inverted_copy_with_the_same_power():
    lens = ws.Lens, {"focal_length": 0.2}
    mark = ws.Disc, {"radius": 0.5 * mm, "shift": [1 * mm, 1.5 * mm]}
    steps = (0.05, ws.Iris, {"radius": 3 * mm}), (0, *mark), (0.2, *lens), (0.4, *lens), (0.2, *camera(160, 40 * um))
    reading = line(ws.PlaneWave(wavelength=690 * nm), *steps).run()["end"]
    opening = radial_pixel_mean(lambda r: 1.0 * (r < 3 * mm), reading.irradiance, order=12)
    shadow = radial_pixel_mean(lambda r: 1.0 * (r < 0.5 * mm), reading.irradiance, (-1 * mm, -1.5 * mm), order=12)
    assert error(reading.irradiance, opening - shadow) < 1e-2
    assert float(reading.power) == pytest.approx(math.pi * (9 - 0.25) * mm**2, rel=1e-3)


def test_the_airy_pattern():
    steps = (0.05, ws.Iris, {"radius": 2 * mm}), (0, ws.Lens, {"focal_length": 1})
    source = ws.PlaneWave(wavelength=1 * um)
    cut = line(source, *steps, (1, *camera([4001, 1], 0.2 * um))).run()["end"].irradiance[0]
    assert float(cut.sel(x=slice(200 * um, 400 * um)).idxmin()) == pytest.approx(304.9 * um, abs=0.2 * um)
    assert error(cut, exact.airy(abs(cut.x.values), 2 * mm, 1 * um, 1)) < 1e-4
    enclosed = line(source, *steps, (1, ws.Photodetector, {"radius": 304.9 * um})).run()["end"].power
    assert float(enclosed) / (math.pi * 4 * mm**2) == pytest.approx(0.838, abs=5e-4)


def test_on_axis_behind_a_small_opening_is_not_paraxial():
    bench = line(
        ws.PlaneWave(wavelength=10 * nm), (0.01, ws.Iris, {"radius": 800 * nm}), (12 * um, *camera(401, 2 * nm))
    )
    on_axis = float(bench.run()["end"].irradiance[200, 200])
    assert on_axis == pytest.approx(3.025, abs=0.003)
    assert on_axis == pytest.approx(exact.on_axis_behind_circle(800 * nm, 10 * nm, 12 * um), abs=0.003)


@pytest.mark.parametrize("z", [0.01, 0.3, 1.0])
def test_forward_and_back_gives_the_input(z):
    x = (np.arange(200) - 99.5) * 15 * um
    values = np.outer(
        np.exp(-((x / 0.3e-3) ** 2)), (1 + 3j * x / mm) * np.exp(-(((x - 2e-4) / 0.25e-3) ** 2) + 4e3j * x)
    )
    start = ws.Field(values, 15 * um, 632.8 * nm)
    there = start.propagate(z)
    assert there.power == pytest.approx(start.power, rel=1e-5)
    assert error(there.propagate(-z, pixels=200, pitch=15 * um).values, values) < 1e-3


@ENGINES
def test_half_a_wavelength_in_a_metre_swaps_the_ports(engine):
    bench = mach_zehnder(1.0, camera(128, 60 * um))
    before = bench.run(engine=engine)
    assert (float(before["a"].power), float(before["b"].power)) == pytest.approx((1e-3, 0), abs=2e-9)
    # A mirror at 45° that moves back by d adds √2·d of path.
    after = bench.set({"m1.shift.z": -632.8 * nm / 2 / math.sqrt(2)}).run(engine=engine, precision="single")
    assert (float(after["a"].power), float(after["b"].power)) == pytest.approx((0, 1e-3), abs=2e-9)


@ENGINES
@pytest.mark.parametrize("z", [0.05, 0.099, 0.1, 0.101, 0.2, 0.45])
def test_a_gaussian_through_a_focus_has_the_right_phase(engine, z):
    wavelength, waists = 632.8 * nm, (0.6 * mm, 0.4 * mm)
    pitch = 1.5 * um + abs(z - 0.1) * 2e-4
    laser = ws.Laser(wavelength=wavelength, waist=waists, power=1)
    field = line(laser, (0, ws.Lens, {"focal_length": 0.1}), (z, *probe(128, pitch))).run(engine=engine)["end"].field
    x, y = (
        exact.gaussian_line(field[axis].values, w, wavelength, z, 0.1) for axis, w in zip("xy", waists, strict=True)
    )
    assert error(field.sel(polarization="H"), np.outer(y, x) * np.exp(2j * np.pi * z / wavelength)) < 1e-4


@pytest.mark.parametrize("pixels", [(64, 64), (65, 65), (64, 97), (121, 50)])
@pytest.mark.parametrize("stop", [False, True])
def test_any_grid_is_centred_and_transposes(pixels, stop):
    def frame(turn):
        def ordered(pair):
            return list(pair[::turn])

        width, height = ordered((0.3 * mm, 0.5 * mm))
        slit = [(0, ws.Slits, {"width": width, "height": height})] if stop else []
        laser = ws.Laser(wavelength=633 * nm, waist=ordered((0.2 * mm, 0.35 * mm)))
        bench = line(laser, *slit, (0.2, *camera(ordered(pixels), ordered((20 * um, 30 * um)))))
        return bench.run(engine="sampled")["end"].irradiance.values

    assert error(frame(1), frame(1)[::-1, ::-1]) < 1e-5
    assert error(frame(1), frame(-1).T) < 1e-5


def test_a_twisted_periscope_turns_h_into_v():
    parts = {
        "laser": ws.Laser(wavelength=633 * nm, waist=[1 * mm, 0.5 * mm], polarization="H"),
        "low": ws.Mirror(after="laser", distance=0.1, normal=[0, 1, -1]),
        "high": ws.Mirror(after="low", distance=0.1, normal=[1, -1, 0]),
        "probe": ws.Probe(after="high", distance=0.1),
    }
    reading = ws.Bench(parts).run()["probe"]
    assert (reading.stokes.sum(["x", "y"]) / reading.irradiance.sum()).values == pytest.approx([1, -1, 0, 0], abs=1e-6)
    assert moments(reading.irradiance)[1] == pytest.approx([0.5 * mm, 1 * mm], rel=0.05)


@ENGINES
@pytest.mark.parametrize("period", [50 * um, 13 * um, 10 * um, 7 * um])
def test_pixels_average_fringes(engine, period):
    pitch, wavelength = 10 * um, 632.8 * nm
    # The second splitter turns one beam, and the mirror moves it over so that the two cross on the camera.
    angle = math.asin(wavelength / period)
    changes = {"bs2.tilt.yaw": angle / 2, "a.distance": 20 * mm}
    bench = mach_zehnder(0.1, camera([900, 400], pitch), waist=0.5 * mm).set(changes)
    bench = ws.Bench({name: part for name, part in bench.parts.items() if name != "b"})

    def apart(shift):
        first, second = bench.set({"m1.shift.z": shift}).run().simulation.readouts["a"].rays
        return sum(first.position - second.position)

    result = bench.set({"m1.shift.z": scipy.optimize.brentq(apart, -2 * mm, 2 * mm, xtol=1e-8)}).run(engine=engine)
    frame = result["a"].irradiance.astype(float).sum("y")
    if period == pitch:
        assert np.abs(np.diff(frame, 2)).max() < 5e-3 * frame.max()
    else:
        visibility = 2 * abs(frame.values @ np.exp(2j * np.pi * frame.x.values / period)) / frame.values.sum()
        assert visibility == pytest.approx(abs(np.sinc(pitch / period)), abs=1e-3)
    assert float(frame.sum()) * pitch**2 == pytest.approx(0.5e-3, rel=1e-5)


def test_a_tilted_window_displaces_the_beam():
    window = ws.Window, {"thickness": 3 * mm, "material": "N-BK7", "tilt": [10 * deg, 0]}
    bench = line(ws.Laser(wavelength=632.8 * nm, waist=0.3 * mm), (0.05, *window), (0.05, *camera(300, 10 * um)))
    centre = moments(bench.run()["end"].irradiance)[0]
    assert centre == pytest.approx([0.1801 * mm, 0], abs=0.0001 * mm)
    tilt = scipy.optimize.brentq(lambda t: exact.plate_displacement(3 * mm, 1.51509, t) - centre[0], 0, 1)
    assert tilt == pytest.approx(10 * deg, rel=1e-4)


def test_a_sign_changes_no_stokes_vector_and_a_unit_no_frame():
    def reading(polarization, waist):
        laser = ws.Laser(wavelength=633 * nm, waist=waist, polarization=polarization)
        return line(laser, (0.1, *probe(32, 50 * um))).run()["end"]

    one, other = reading([1, 1j], "254000 nm"), reading([-1, -1j], "254 µm")
    assert (one.stokes.sum(["x", "y"]) / one.irradiance.sum()).values == pytest.approx([1, 0, 0, 1], abs=1e-6)
    assert error(one.stokes, other.stokes) < 1e-6
    assert error(one.field, -other.field) < 1e-6
    assert np.array_equal(one.irradiance, reading([1, 1j], "0.01 inch").irradiance)
