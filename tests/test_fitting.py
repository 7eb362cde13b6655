"""Fits to frames that closed forms, the reference solver or the engine have made."""

import json
import math
import os
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

import wavesim as ws
from validation.fitting import alignment, caustic, recovery
from wavesim.cli import main
from wavesim.fitting.information import Information, covariance, square_root, undetermined_groups
from wavesim.shortcuts import switched_off

pytestmark = pytest.mark.filterwarnings("ignore::wavesim.errors.WavesimWarning")

WAVELENGTH, WAIST, PITCH = 633e-9, 5e-4, 4e-5
K = math.tau / WAVELENGTH
X, Y = np.meshgrid((np.arange(64) - 31.5) * PITCH, (np.arange(48) - 23.5) * PITCH)


def camera(**fields):
    return ws.Camera(**{"pixels": [64, 48], "pitch": PITCH} | fields)


def laser(**fields):
    return ws.Laser(**{"wavelength": WAVELENGTH, "waist": WAIST, "power": 1e-9} | fields)


SPOT = ws.Bench({"laser": laser(), "camera": camera(after="laser", distance=0.01)})
MICHELSON = ws.Bench(
    {
        "laser": laser(),
        "splitter": ws.BeamSplitter(after="laser", distance=0.05),
        "near": ws.Mirror(after="splitter.transmitted", distance=0.05, normal=[0, 0, -1]),
        "far": ws.Mirror(after="splitter.reflected", distance=0.05, normal=[-1, 0, 0]),
        "camera": camera(at=[-0.05, 0, 0.05], normal=[-1, 0, 0], sensor={"read_noise": 6, "offset": 32}),
    }
)
PLACE = {"laser.shift.x": 4e-4, "laser.shift.y": 4e-4, "laser.waist": 2e-4}


def gaussian(x=0.0, y=0.0, waist=WAIST):
    """Its mean over a pixel is nearly the Gaussian whose variance is larger by pitch²/12."""
    return np.exp(-2 * ((X - x) ** 2 + (Y - y) ** 2) / (waist**2 + PITCH**2 / 3))


def noisy(frame, seed=0, peak=2000, read=5, offset=40):
    rng = np.random.default_rng(seed)
    return np.rint(rng.poisson(peak * frame) + rng.normal(offset, read, frame.shape))


def frame_of(bench, changes, seed=1):
    return {"camera": bench.set(changes).run(seed)["camera"].counts}


def assert_near(fit, truth):
    for address, value in truth.items():
        assert np.all(np.abs(fit.values[address] - value) < 4 * fit.errors[address]), (address, fit)


# Values and errors


def test_the_errors_are_those_of_the_cramer_rao_bound():
    """With even noise σ, the centre of a Gaussian of height A is known to √(2/π)·σ·pitch/A, whatever its width."""
    frame = 1000 * gaussian(1e-4, -2e-4) + np.random.default_rng(0).normal(7, 10, X.shape)
    fit = SPOT.fit({"camera": frame}, PLACE)
    assert fit.good_fit and not fit.warnings
    assert_near(fit, {"laser.shift.x": 1e-4, "laser.shift.y": -2e-4, "laser.waist": WAIST})
    assert fit.errors["laser.shift.x"] == pytest.approx(math.sqrt(2 / math.pi) * 10 * PITCH / 1000, rel=0.1)
    assert fit.frames[0].background == pytest.approx(7, abs=1)
    assert fit.frames[0].scale == pytest.approx(1000 / (2e-9 / (math.pi * WAIST**2)), rel=0.01)
    assert abs(fit.correlations.sel(field="laser.shift.x", other="laser.shift.y")) < 0.05


def test_one_error_covers_the_truth_two_times_in_three():
    fits = [SPOT.fit({"camera": noisy(gaussian(), seed)}, PLACE, starts=1) for seed in range(16)]
    truth = {"laser.shift.x": 0, "laser.shift.y": 0, "laser.waist": WAIST}
    deviations = [(fit.values[one] - truth[one]) / fit.errors[one] for fit in fits for one in truth]
    assert all(fit.good_fit for fit in fits) and 0.75 < np.std(deviations) < 1.25


@pytest.mark.parametrize(("yaw", "pitch"), [(2.5e-3, -1e-3), (-6e-3, 5e-4)], ids=["resolved", "aliased"])
def test_the_tilt_and_its_sign_are_found_from_fringes_in_closed_form(yaw, pitch):
    """Two Gaussian beams cross, each at its waist. The second is moved too, which tells a tilt from its opposite."""
    parts = {
        "beams": laser(waist_distance=0.2),
        "splitter": ws.BeamSplitter(after="beams", distance=0.05),
        **{name: MICHELSON[name] for name in ("near", "far", "camera")},
    }
    # The near mirror faces back, so its x′ is the table's −x. The splitter takes the table's x to the camera's.
    slope_x, slope_y = -2 * yaw, 2 * pitch
    fine = (np.arange(8) - 3.5) / 8 * PITCH
    x, y = X[..., None, None] + fine[:, None], Y[..., None, None] + fine
    moved = ((x - 0.1 * slope_x) ** 2 + (y - 0.1 * slope_y) ** 2) / WAIST**2
    field = np.exp(-(x**2 + y**2) / WAIST**2) + np.exp(-moved + 1j * (K * (slope_x * x + slope_y * y) + 1.0))
    frame = noisy(np.mean(np.abs(field) ** 2, axis=(2, 3)) / 4)
    fit = ws.Bench(parts).fit({"camera": frame}, {"near.tilt.yaw": 7e-3, "near.tilt.pitch": 2e-3}, free_phases=True)
    assert fit.good_fit and not fit.alternatives
    assert_near(fit, {"near.tilt.yaw": yaw, "near.tilt.pitch": pitch})


@pytest.mark.parametrize("name", ["sagnac", "michelson", "slits"])
def test_the_truth_is_found_from_tens_of_fringes_away(name):
    outcome = recovery.outcome(recovery.BENCHES[name](0))
    assert outcome.is_found and outcome.good_fit


def test_a_mach_zehnder_is_aligned_by_looking_and_turning():
    assert alignment.visibilities(1)[-1] > alignment.GOAL


def test_rings_that_are_far_too_few_at_the_start():
    bench = MICHELSON.set({"near.curvature_radius": 1.0, "camera.pitch": 2e-5})
    free = {"near.curvature_radius": ["-0.9 m", "1 m"], "near.tilt.yaw": 1e-3}
    truth = {"near.curvature_radius": 0.25, "near.tilt.yaw": 3e-4}
    fit = bench.fit(frame_of(bench, truth), free, free_phases=True)
    assert fit.good_fit
    assert_near(fit, truth)


def test_white_light_fixes_the_order_that_a_laser_leaves_open():
    truth, free = {"near.tilt.yaw": 1e-3, "near.shift.z": 1e-6}, {"near.tilt.yaw": 2e-3, "near.shift.z": 3e-6}
    sharp = MICHELSON.fit(frame_of(MICHELSON, truth), free)
    assert sharp.periods == {"near.shift.z": pytest.approx(WAVELENGTH / 2, rel=1e-3)}
    assert abs(math.remainder(sharp.values["near.shift.z"] - 1e-6, WAVELENGTH / 2)) < 4 * sharp.errors["near.shift.z"]
    loose = MICHELSON.fit(frame_of(MICHELSON, truth), {"near.tilt.yaw": 2e-3}, free_phases=True)
    wide = MICHELSON.fit(frame_of(MICHELSON, truth), free | {"near.shift.z": 1e-5})
    assert wide.errors["near.tilt.yaw"] == pytest.approx(loose.errors["near.tilt.yaw"], rel=0.05)
    white = MICHELSON.set({"laser.linewidth": "40 nm"})
    broad = white.fit(frame_of(white, truth), free)
    assert broad.good_fit and not broad.periods
    assert_near(broad, truth)


def test_counts_against_a_setting_give_the_zero_of_its_mount():
    """Malus's law. The settings name the free field, so one offset is added to them all."""
    parts = {
        "laser": laser(),
        "polarizer": ws.Polarizer(after="laser", distance=0.1),
        "meter": ws.Photodetector(after="polarizer", distance=0.1),
    }
    angles = np.linspace(0, math.pi, 12)
    counts = np.random.default_rng(0).poisson(5000 * np.cos(angles + 0.4) ** 2 + 30)
    shots = [({"polarizer.angle": angle}, {"meter": count}) for angle, count in zip(angles, counts, strict=True)]
    fit = ws.Bench(parts).fit(shots, {"polarizer.angle": "60 deg"}, starts=3)
    assert fit.good_fit and fit.frames[0].background == pytest.approx(30, abs=20)
    assert_near(fit, {"polarizer.angle": 0.4})
    assert fit.benches[3]["polarizer"].angle == pytest.approx(angles[3] + fit.values["polarizer.angle"])

    wild = [(settings, {"meter": 1e-9 * (number % 3)}) for number, (settings, _) in enumerate(shots)]
    assert not ws.Bench(parts).fit(wild, {"polarizer.angle": "60 deg"}, starts=1).good_fit


def test_fields_that_differ_among_shots_and_fields_that_are_tied():
    places = np.array([-2e-4, 0, 3e-4])
    shots = [{"camera": noisy(gaussian(x, -2 * x, 4.5e-4), seed)} for seed, x in enumerate(places)]
    tied = {"laser.shift.y": ("laser.shift.x", -2)}
    fit = SPOT.fit(shots, {"laser.waist": 2e-4}, each={"laser.shift.x": 5e-4}, tied=tied, scale="shared")
    assert fit.good_fit and len({frame.scale for frame in fit.frames}) == 1
    assert_near(fit, {"laser.shift.x": places, "laser.shift.y": -2 * places, "laser.waist": 4.5e-4})
    assert fit.bench["laser"].shift == (0, 0, 0) and fit.benches[2]["laser"].shift[0] == fit.values["laser.shift.x"][2]


def test_a_fixed_scale_lets_the_power_be_fitted():
    bench = SPOT.set({"camera.sensor": {"read_noise": 5, "offset": 30}, "camera.exposure": "0.5 ms"})
    data = frame_of(bench, {"laser.power": 1.2e-9})
    assert bench.fit(data, {"laser.power": 5e-10}).undetermined == [["laser.power"]]
    fit = bench.fit(data, {"laser.power": 5e-10}, scale=1, background=30)
    assert_near(fit, {"laser.power": 1.2e-9})
    assert fit.errors["laser.power"] < 5e-12


def test_kept_traces_change_nothing():
    data, free = frame_of(MICHELSON, {"near.tilt.yaw": 1e-3}), {"near.tilt.yaw": 2e-3}
    with switched_off("kept_traces"):
        general = MICHELSON.fit(data, free)
    assert MICHELSON.fit(data, free).values == general.values


# Bad pixels


def test_clipped_hot_masked_and_missing_pixels_do_not_bias_it():
    frame = noisy(gaussian(waist=4.5e-4), peak=600, read=6, offset=0).clip(0, 255)
    frame[5, 7] = frame[40, 50] = 250
    frame[20:22, 10] = np.nan
    mask = np.zeros(frame.shape, bool)
    mask[30:36, 15:25], frame[30:36, 15:25] = True, 200
    fit = SPOT.fit({"camera": frame}, PLACE, mask=mask)
    assert fit.good_fit and len(fit.notes) == 2
    assert_near(fit, {"laser.waist": 4.5e-4, "laser.shift.x": 0})
    assert not SPOT.fit({"camera": frame}, PLACE, starts=1).good_fit


def test_a_few_hundred_photons():
    fit = SPOT.fit({"camera": np.random.default_rng(3).poisson(2 * gaussian(2e-4))}, PLACE)
    assert fit.good_fit
    assert_near(fit, {"laser.waist": WAIST, "laser.shift.x": 2e-4})
    photons = 2 * gaussian().sum()
    assert fit.errors["laser.shift.x"] == pytest.approx(WAIST / 2 / math.sqrt(photons), rel=0.35)


def test_a_frame_with_no_noise():
    fit = SPOT.fit({"camera": gaussian(1e-4)}, PLACE)
    assert fit.good_fit and fit.values["laser.shift.x"] == pytest.approx(1e-4, rel=1e-4)


# What the data cannot tell


def test_a_combination_is_named_and_spoils_no_other_field():
    alone = SPOT.fit({"camera": noisy(gaussian(1e-4))}, PLACE)
    fit = SPOT.fit({"camera": noisy(gaussian(1e-4))}, PLACE | {"camera.shift.x": 4e-4, "laser.power": 1e-10})
    assert fit.undetermined == [["laser.shift.x", "camera.shift.x"], ["laser.power"]]
    assert fit.values["laser.shift.x"] - fit.values["camera.shift.x"] == pytest.approx(1e-4, abs=2e-6)
    assert fit.errors["laser.shift.x"] > 1e-4 and fit.correlations[0, 3] > 0.999
    assert fit.errors["laser.waist"] == pytest.approx(alone.errors["laser.waist"], rel=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_a_lost_direction_is_found_through_the_error_of_the_derivatives(seed):
    rng = np.random.default_rng(seed)
    exact = rng.normal(size=(500, 5)) * 10 ** rng.uniform(2, 6, 5)
    exact[:, 3] = exact[:, 1] * rng.uniform(0.5, 2)
    one, other = (1e-4 * np.abs(exact).mean(axis=0) * rng.normal(size=exact.shape) for _ in range(2))
    root, _ = square_root(Information((exact + one).T @ (exact + one), np.zeros(5), other.T @ other))
    spread = covariance(root, np.full(5, 3.0))
    assert undetermined_groups(spread) == [[1, 3]]
    reduced = np.delete(exact, 3, axis=1)
    assert np.diag(spread)[[0, 2, 4]] == pytest.approx(np.diag(np.linalg.inv(reduced.T @ reduced))[[0, 2, 3]], rel=0.05)


def test_the_mirror_image_about_a_waist_is_named_until_a_second_shot_decides():
    bench = SPOT.set({"laser.waist": 2e-4, "laser.waist_distance": 0.35, "camera.distance": 0.3})
    rayleigh = math.pi * 2e-4**2 / WAVELENGTH
    shots = [
        ({"camera.distance": z}, {"camera": noisy(gaussian(waist=2e-4 * math.hypot(1, (z - 0.6) / rayleigh)))})
        for z in (0.3, 0.4)
    ]
    fit = bench.fit(shots[:1], {"laser.waist_distance": 0.5})
    found = [fit.values["laser.waist_distance"], *(one["laser.waist_distance"] for one in fit.alternatives)]
    assert found == pytest.approx([0.6, 0.0], abs=2e-3) and "another solution" in fit.warnings[0]
    assert not bench.fit(shots, {"laser.waist_distance": 0.5}).alternatives


# Poor fits


def test_a_model_that_lacks_something_is_poor_and_its_errors_cover_the_truth():
    fit = SPOT.fit({"camera": noisy(gaussian() + 0.05 * gaussian(4e-4, 0, 3e-4))}, PLACE)
    assert not fit.good_fit and fit.widening > 2 and "does not explain" in fit.warnings[0]
    assert_near(fit, {"laser.waist": WAIST, "laser.shift.x": 0})


@pytest.mark.parametrize("phase", [1.9 * X / PITCH, (X**2 + Y**2) / (14 * PITCH**2)], ids=["fringes", "rings"])
def test_fine_fringes_that_the_model_lacks_are_not_taken_for_noise(phase):
    assert not SPOT.fit({"camera": noisy(gaussian() * (1 + 0.3 * np.cos(phase)))}, PLACE, starts=1).good_fit


def test_a_phase_that_no_field_explains_is_reported():
    data = frame_of(MICHELSON, {"near.tilt.yaw": 1e-3, "near.shift.z": 1.2 / (2 * K)})
    with pytest.warns(ws.WavesimWarning, match="off by up to 1.2 rad.*free_phases"):
        fit = MICHELSON.fit(data, {"near.tilt.yaw": 2e-3})
    assert not fit.good_fit and fit.widening == 1
    assert_near(fit, {"near.tilt.yaw": 1e-3})


def test_a_field_at_its_bound_and_a_frame_of_noise():
    fit = SPOT.fit({"camera": noisy(gaussian(2e-4))}, {"laser.shift.x": [-4e-4, 1e-4]}, starts=1)
    assert fit.at_bound == ["laser.shift.x"] and fit.values["laser.shift.x"] == pytest.approx(1e-4)
    narrow = SPOT.fit({"camera": noisy(gaussian(waist=4e-4))}, {"laser.waist": 1e-5}, starts=1)
    assert narrow.at_bound == ["laser.waist"] and not narrow.undetermined
    dark = SPOT.fit({"camera": noisy(0 * X)}, PLACE, starts=1)
    assert not dark.good_fit and "matches nothing" in dark.warnings[0]


def test_a_real_beam_through_its_focus(tmp_path):
    """The frames are binned here, to be quick. `python -m validation.fitting caustic` fits them whole."""
    folder = Path(os.environ.get("WAVESIM_LAB_DATA", tmp_path)) / "caustic"
    if not folder.is_dir():
        pytest.skip("WAVESIM_LAB_DATA names no folder that holds the frames of laserbeamsize")
    fit = caustic.fit_caustic(folder, binned=8)
    assert all(abs(fit.values[one] - value) < within for one, (value, within) in caustic.EXPECTED.items())
    assert not fit.good_fit


# Files, commands and bad input


def test_a_picture_is_turned_upright_and_the_fit_is_saved_whole(tmp_path):
    Image.fromarray(noisy(gaussian(0, 2e-4)).astype(np.uint16)[::-1]).save(tmp_path / "frame.png")
    bench = ws.Bench(SPOT.parts, title="<b>mine</b>")
    fit = bench.fit({"Camera": tmp_path / "frame.png"}, PLACE)
    assert_near(fit, {"laser.shift.y": 2e-4})
    fit.save(tmp_path / "fit")
    assert ws.load(tmp_path / "fit" / "scene.toml").parts == fit.bench.parts
    assert "<b>mine" not in (tmp_path / "fit" / "report.html").read_text("utf-8")
    stored = json.loads((tmp_path / "fit" / "fit.json").read_text("utf-8"))
    sample = json.loads((Path(__file__).parent / "samples" / "fit_format1.json").read_text("utf-8"))
    assert stored["values"] == fit.values and {key: type(stored[key]) for key in sample} == {
        key: type(value) for key, value in sample.items()
    }
    with pytest.raises(ws.WavesimError, match="overwrite"):
        fit.save(tmp_path / "fit")


def test_the_command_takes_settings_ties_and_a_dark_frame(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SPOT.save("spot.toml")
    slope = 3e4 * X
    np.save("dark.npy", slope + 0 * Y)
    np.save("stack.npy", [noisy(gaussian(x + 1e-4, -1e-4), seed) + slope for seed, x in enumerate((0, 2e-4))])
    arguments = "fit spot.toml stack.npy --dark dark.npy --at laser.shift.x=0,0.2mm --free laser.shift.x=0.3mm --json"
    done = CliRunner().invoke(main, [*arguments.split(), "--tie", "laser.shift.y=-laser.shift.x"])
    found = json.loads(done.stdout)
    assert found["good_fit"] and found["values"]["laser.shift.y"] == pytest.approx(-1e-4, abs=2e-6)
    assert (Path(found["folder"]) / "report.html").exists()


GOOD = {"camera": noisy(gaussian())}


@pytest.mark.parametrize(
    ("data", "arguments", "message"),
    [
        (GOOD["camera"], {}, "which detector"),
        ([], {}, "no data"),
        ([({"laser.waist": 1e-3},)], {}, "shot 0"),
        ({"cammera": X}, {}, "Did you mean 'camera'"),
        ({"camera": X.T}, {}, "Transpose"),
        ({"camera": "missing.png"}, {}, "missing.png"),
        ({"camera": X * 0}, {}, "nothing to fit"),
        ({"camera": X * 1j}, {}, "real numbers"),
        ({"camera": [[1, 2], [3]]}, {}, "differ in length"),
        ([GOOD] * 2001, {}, "2000 shots"),
        (GOOD, {"mask": X < 1}, "True at the pixels to leave out"),
        (GOOD, {"mask": X[:5] < 0}, "the mask is"),
        (GOOD, {"free": {}}, "no field is free"),
        (GOOD, {"each": {"laser.waist": 1e-4}}, "both 'free' and 'each'"),
        (GOOD, {"tied": {"camera.shift.x": "camera.shift.y"}}, "not free"),
        (GOOD, {"tied": {"camera.tilt.yaw": "laser.waist"}}, "different units"),
        (GOOD, {"scale": -1}, "scale: .*above zero"),
        (GOOD, {"noise": {"meter": 1}}, "noise: .*meter"),
        (GOOD, {"starts": 0}, "whole number"),
    ],
)
def test_bad_input_is_named(data, arguments, message):
    with pytest.raises(ws.WavesimError, match=message):
        SPOT.fit(data, **{"free": PLACE} | arguments)


# Cases that are easy to get wrong


def test_a_beam_seen_at_two_planes_has_two_waists():
    """The same two radii follow from a narrow waist between the planes, and from a wider one elsewhere."""
    bench = SPOT.set({"laser.waist": 3e-4})
    radii = {z: 1.8e-4 * math.hypot(1, (z - 0.33) * WAVELENGTH / (math.pi * 1.8e-4**2)) for z in (0.2, 0.8)}
    shots = [({"camera.distance": z}, {"camera": noisy(gaussian(waist=w))}) for z, w in radii.items()]
    fit = bench.fit(shots, {"laser.waist": 2e-4, "laser.waist_distance": 0.5})
    waists = sorted(one["laser.waist"] for one in (fit.values, *fit.alternatives))
    assert len(waists) == 2 and waists[0] == pytest.approx(1.8e-4, rel=0.02)


def test_noise_that_is_cut_off_at_zero_does_not_bias_it():
    frames = (noisy(gaussian(), seed, peak=200, read=3, offset=0).clip(0) for seed in range(8))
    fits = [SPOT.fit({"camera": frame}, {"laser.waist": 1e-4}) for frame in frames]
    deviations = [(fit.values["laser.waist"] - WAIST) / fit.errors["laser.waist"] for fit in fits]
    assert all(fit.good_fit for fit in fits) and np.abs(deviations).max() < 3.5


def test_where_many_orders_are_plausible_the_error_is_that_of_a_free_phase():
    bench = MICHELSON.set({"laser.waist": 5e-5, "far.shift.z": 0.02})
    data = frame_of(bench, {"far.shift.z": 0.021})
    tied, free = (
        bench.fit(data, {"far.shift.z": 5e-3}, free_phases=one).errors["far.shift.z"] for one in (False, True)
    )
    assert free > 10 * WAVELENGTH and tied == pytest.approx(free, rel=0.1)
