"""The fringes and the beam in a lab's frame."""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
import tifffile
from beam_frames import mode, random_frame, stamp
from click.testing import CliRunner
from PIL import Image

import wavesim as ws
from wavesim.cli import main
from wavesim.errors import WavesimError
from wavesim.reconstruct import analyze_beam, analyze_fringes, fit_fringes
from wavesim.reconstruct.stacks import saturation_warnings

DATA = Path(os.environ.get("WAVESIM_LAB_DATA", ""))
needs_data = pytest.mark.skipif(not DATA.name, reason="WAVESIM_LAB_DATA does not name the published frames")
Y, X = np.mgrid[:40, :60]
FRAME = np.rint(100 + 60 * np.cos(0.9 * X - 0.3 * Y + 1)).astype(np.uint8)


def ask(*words):
    outcome = CliRunner().invoke(main, [*map(str, words), "--json"], catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.stderr
    return json.loads(outcome.stdout, parse_constant=pytest.fail)


def refusal(*words):
    outcome = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert outcome.exit_code == 2
    return outcome.stderr


def beam(name="HG00", diameters=(40, 40), centre=(80.3, 60.6), angle=0.0, shape=(120, 160)):
    return mode(name, centre, diameters, angle, shape)


def noisy(light, noise=1.0):
    return 20 + 200 * light + np.random.default_rng(0).normal(0, noise, light.shape)


def warns(found, words):
    return any(words in warning for warning in found.warnings)


def test_fringes_with_and_without_a_dark_frame(tmp_path):
    tifffile.imwrite(tmp_path / "frame.tif", FRAME)
    tifffile.imwrite(tmp_path / "dark.tif", np.full_like(FRAME, 20))
    tifffile.imwrite(tmp_path / "full.tif", np.minimum(FRAME, 140))
    found = ask("analyze", "fringes", tmp_path / "frame.tif")
    assert (found["period_px"], found["angle_deg"]) == pytest.approx(
        (2 * np.pi / np.hypot(0.9, 0.3), np.degrees(np.arctan(1 / 3))), rel=3e-3
    )
    assert found["visibility"] == pytest.approx(0.6, abs=0.01)
    assert np.exp(1j * found["phase_rad"]) == pytest.approx(np.exp(-1j * (0.9 * 29.5 - 0.3 * 19.5 + 1)), abs=0.02)
    assert ask("analyze", "fringes", tmp_path / "frame.tif", "--dark", tmp_path / "dark.tif")[
        "visibility"
    ] == pytest.approx(0.75, abs=0.01)
    assert (
        "saturated" in ask("analyze", "fringes", tmp_path / "full.tif", "--dark", tmp_path / "dark.tif")["warnings"][0]
    )


def test_a_beam_has_a_size_and_no_fringes(tmp_path):
    y, x = np.mgrid[:300, :400]
    spot = np.exp(-2 * ((x - 210) / 50) ** 2 - 2 * ((y - 140) / 30) ** 2)
    for name, frame in (("spot", 50 + 3000 * spot), ("flat", 50 + 0 * spot)):
        tifffile.imwrite(tmp_path / f"{name}.tif", np.random.default_rng(0).poisson(frame).astype(np.uint16))
        assert ask("analyze", "fringes", tmp_path / f"{name}.tif")["period_px"] is None
    found = ask("analyze", "beam", tmp_path / "spot.tif", "--region", "10:290,20:400")
    assert found["centre_px"] == pytest.approx([210, 140], abs=0.1) and found["diameters_px"] == pytest.approx(
        [100, 60], rel=0.01
    )


@needs_data
def test_real_frames():
    found = ask("analyze", "fringes", DATA / "mz_reference.png", "--region", "50:400,200:800")
    assert found["period_px"] == pytest.approx(5.04, abs=0.01) and found["visibility"] == pytest.approx(0.56, abs=0.03)
    assert "Choose a region" in ask("analyze", "fringes", DATA / "mz_reference.png")["warnings"][-1]
    found = ask("analyze", "fringes", DATA / "hologram_cell.npz", "--key", "bg_data")
    assert found["period_px"] == pytest.approx(4.246, abs=0.005) and found["visibility"] == pytest.approx(
        0.31, abs=0.02
    )
    assert "lossy" in ask("analyze", "fringes", DATA / "I0_Fresnel_Lens.bmp")["warnings"][0]
    found = ask("analyze", "beam", DATA / "t-hene.pgm")
    assert found["centre_px"] == pytest.approx([651, 492], abs=2)
    # Its source gives 369 and 347 px, but three bright pixels that the camera stamps in a corner bias that background.
    frame, (y, x) = ws.read_frames(DATA / "t-hene.pgm").values[0, 2::4, 2::4], np.mgrid[2:960:4, 2:1280:4]
    gaussian = scipy.optimize.least_squares(
        lambda p: (p[0] * np.exp(-8 * ((x - p[1]) / p[3]) ** 2 - 8 * ((y - p[2]) / p[4]) ** 2) - frame).ravel(),
        [200, 651, 492, 369, 347],
    )
    assert found["gaussian_diameters_px"] == pytest.approx(gaussian.x[3:], rel=0.01) and not found["warnings"]
    # Its top is flatter than a Gaussian's, so its moments are checked against a plain sum over a disc.
    radius = np.hypot(x - 651, y - 492)
    light = (frame - frame[(radius > 400) & (radius < 440)].mean()) * (radius < 400)
    offsets = np.array([x - 651, y - 492])
    variances = np.linalg.eigvalsh(np.einsum("iyx,jyx,yx", offsets, offsets, light) / light.sum())[::-1]
    assert found["diameters_px"] == pytest.approx(4 * np.sqrt(variances), rel=0.015)
    assert "no fringes" in ask("analyze", "fringes", DATA / "t-hene.pgm")["warnings"][-1]


def test_a_strip_shows_the_fringes_that_cross_it_and_invents_none():
    y, x = np.mgrid[-200:200, -200:200]
    light = 100 + 1800 * np.exp(-2 * (x**2 + y**2) / 50**2) * (1 + 0.97 * np.cos(x * 2 * np.pi / 13.3))
    frame = np.random.default_rng(0).poisson(light)
    for rows in (8, 12, 30):
        found = ws.reconstruct.analyze_fringes(frame[196 : 196 + rows])
        assert (found.period_px, found.visibility) == pytest.approx((13.3, 0.97), rel=0.01)
    assert not any(ws.reconstruct.analyze_fringes(frame[:, x : x + 8]).period_px for x in range(170, 230, 3))


@pytest.mark.parametrize("seed", range(1000, 1024))
def test_any_mode_under_two_or_three_nuisances(seed):
    frame, centre, diameters, angle, contents = random_frame(seed)
    found = analyze_beam(frame)
    assert found.diameters_px == pytest.approx(diameters, rel=0.02), contents
    assert found.centre_px == pytest.approx(centre, abs=0.01 * diameters[0])
    if diameters[0] > 1.2 * diameters[1]:
        assert (found.angle_deg - angle + 90) % 180 == pytest.approx(90, abs=2)
    assert warns(found, "not Gaussian") == (contents[0] != "HG00")
    assert warns(found, "stamp") == ("stamp" in contents)
    if contents[0] == "HG00":
        assert found.gaussian_diameters_px == pytest.approx(diameters, rel=0.01)
    if "ghost" not in contents:
        assert not warns(found, "ghost")


@pytest.mark.parametrize("name", ["HG00", "HG10", "HG33", "LG02", "LG20", "top hat"])
def test_a_frame_with_no_noise_gives_the_closed_form(name):
    found = analyze_beam(beam(name, (60, 45), angle=0.5))
    assert found.diameters_px == pytest.approx((60, 45), rel=0.003)
    assert found.angle_deg == pytest.approx(np.degrees(0.5), abs=0.5)
    assert found.hot_pixels == 0 and len(found.warnings) == (name != "HG00")


@pytest.mark.parametrize(("scale", "offset"), [(1, -500), (1e-12, 0), (1, 1e7)])
def test_the_unit_and_the_zero_of_the_counts_do_not_matter(scale, offset):
    found = analyze_beam(scale * noisy(beam()) + offset)
    assert found.diameters_px == pytest.approx((40, 40), rel=0.01) and not found.warnings
    assert (found.background - offset) / scale == pytest.approx(20, abs=0.1)


@pytest.mark.parametrize("diameters", [(4, 4), (8, 6), (100, 7)])
def test_a_tiny_or_thin_beam_is_no_hot_pixel(diameters):
    found = analyze_beam(noisy(beam(diameters=diameters, angle=0.4), 0.2))
    assert found.diameters_px == pytest.approx(diameters, rel=0.02)
    assert found.hot_pixels == 0 and warns(found, "pixels wide") == (diameters[1] < 5)


@pytest.mark.parametrize(
    ("diameters", "centre"), [((40, 30), (10, 60)), ((40, 30), (2, 3)), ((150, 120), (80, 60)), ((300, 250), (80, 60))]
)
def test_a_beam_that_runs_off_the_frame_is_still_fitted(diameters, centre):
    found = analyze_beam(noisy(beam(diameters=diameters, centre=centre), 0.3))
    assert warns(found, "runs off the frame")
    assert found.gaussian_diameters_px == pytest.approx(diameters, rel=0.02)
    assert found.gaussian_centre_px == pytest.approx(centre, abs=0.3)


def test_a_top_hat_may_nearly_fill_the_frame():
    found = analyze_beam(noisy(beam("top hat", (105, 105))))
    assert found.diameters_px == pytest.approx((105, 105), rel=0.005) and not warns(found, "runs off")


def test_a_halo_is_counted_and_is_no_background():
    found = analyze_beam(noisy(beam(diameters=(16, 16)) + 0.05 * beam(diameters=(40, 40)), 0.2))
    power = 0.05 * (40 / 16) ** 2
    assert found.diameters_px == pytest.approx([np.sqrt((16**2 + power * 40**2) / (1 + power))] * 2, rel=0.02)
    assert warns(found, "differ by")


def test_a_ghost_is_left_out_and_the_size_with_it_is_given():
    found = analyze_beam(noisy(beam(diameters=(30, 30)) + 0.1 * beam(diameters=(30, 30), centre=(120.3, 60.6)), 0.2))
    assert found.diameters_px == pytest.approx((30, 30), rel=0.01)
    (warning,) = found.warnings
    both = np.sqrt(30**2 + 16 * 40**2 * 0.1 / 1.1**2)
    assert float(re.search(r"diameters are (\S+)", warning)[1]) == pytest.approx(both, rel=0.02)


def test_of_two_beams_the_stronger_is_measured():
    found = analyze_beam(noisy(0.6 * beam(diameters=(16, 16), centre=(30, 60)) + beam("HG00", (16, 16), (130, 50))))
    assert found.centre_px == pytest.approx((130, 50), abs=0.1) and warns(found, "more than one bright spot")


def test_a_stamp_and_hot_pixels_may_outshine_the_beam():
    frame = noisy(beam(diameters=(14, 14), shape=(120, 240)), 0.5)
    frame += 60_000 * stamp(frame.shape, (5, 2), 14)
    frame[100:102, 30:32] = frame[62, 83] = 65_535
    found = analyze_beam(np.rint(frame).astype(np.uint16), full_scale=65_535)
    assert found.diameters_px == pytest.approx((14, 14), rel=0.02)
    assert (found.hot_pixels, found.saturated_pixels) == (5, 0)


def test_single_photons_are_not_hot_pixels_and_their_noise_is_told():
    found = analyze_beam(np.random.default_rng(0).poisson(2 * beam() + 0.05))
    assert found.gaussian_diameters_px == pytest.approx((40, 40), rel=0.1)
    assert found.hot_pixels == 0 and warns(found, "uncertain")


@pytest.mark.parametrize("slope", [0, 0.01])
@pytest.mark.parametrize("noise", [0, 1])
def test_no_beam_is_invented(slope, noise):
    with pytest.raises(WavesimError, match="no beam"):
        analyze_beam(noisy(np.tile(slope * np.arange(160), (120, 1)), noise))


@pytest.mark.parametrize("ceiling", [255, 1023, 4095, 16383, 65520, 3900])
def test_clipping_is_judged_against_the_beam_and_left_out_of_the_fit(ceiling, tmp_path):
    dark = np.random.default_rng(0).integers(5, 15, (300, 400))
    light = ceiling * beam(diameters=(12, 12), shape=dark.shape)
    tifffile.imwrite(tmp_path / "dark.tif", dark.astype(np.uint16))
    for exposure in (4, 0.9):
        frame = np.minimum(np.rint(dark + exposure * light), ceiling).astype(np.uint16)
        tifffile.imwrite(tmp_path / "beam.tif", frame)
        found = ask("analyze", "beam", tmp_path / "beam.tif", "--dark", tmp_path / "dark.tif")
        assert found["saturated_pixels"] == np.count_nonzero(frame == ceiling)
        assert ("saturated" in str(found["warnings"])) == (exposure > 1)
        assert found["gaussian_diameters_px"] == pytest.approx([12, 12], rel=0.01)


def test_one_clipped_pixel_in_one_frame_of_a_stack_is_told():
    light = beam(diameters=(10, 10), centre=(80, 60))
    stack = np.minimum(np.rint([900 * light, 1040 * light]), 1023).astype(np.uint16)
    assert analyze_beam(stack).saturated_pixels == 1
    assert analyze_beam(np.minimum(stack, 1000)).saturated_pixels == 0
    assert analyze_beam(np.minimum(stack, 1000), full_scale=1000).saturated_pixels == 1


def test_a_few_clipped_crests_are_told_and_a_hot_pixel_is_not():
    light = beam(diameters=(50, 50)) * (1 + 0.8 * np.cos(0.9 * np.arange(160))) / 1.8
    assert warns(analyze_fringes(np.minimum(np.rint(1120 * light), 1023)), "saturated")
    frame = np.rint(900 * light)
    frame[10, 10] = 1023
    assert not warns(analyze_fringes(frame), "saturated")


def test_oblong_pixels_give_the_sizes_and_angles_on_the_sensor(tmp_path):
    y, x = np.ogrid[:120, :160]
    x, y = 4e-6 * (x - 80), 6e-6 * (y - 60)
    along, across = x * np.cos(0.6) + y * np.sin(0.6), y * np.cos(0.6) - x * np.sin(0.6)
    np.save(tmp_path / "beam.npy", np.exp(-8 * (along / 200e-6) ** 2 - 8 * (across / 120e-6) ** 2))
    found = ask("analyze", "beam", tmp_path / "beam.npy", "--pixel-pitch", "4um, 6 µm", "--region", "5:,10:")
    assert list(found)[:4] == ["centre_px", "diameters_px", "angle_deg", "background"]
    for kind in ("", "gaussian_"):
        assert found[f"{kind}diameters_m"] == pytest.approx([200e-6, 120e-6], rel=0.002)
        assert found[f"{kind}centre_m"] == pytest.approx([320e-6, 360e-6], rel=0.001)
        assert found[f"{kind}sensor_angle_deg"] == pytest.approx(np.degrees(0.6), abs=0.1)
    found = analyze_fringes(2 + np.cos(2 * np.pi * along / 40e-6), ("4 um", 6e-6))
    assert (found.period_m, found.sensor_angle_deg) == pytest.approx((40e-6, np.degrees(0.6)), rel=0.002)


@pytest.mark.parametrize(
    ("pitch", "cause"),
    [
        ("3.75", "3.75 m"),
        ("5,6um", "unclear"),
        ("-2um", "not between"),
        ("3 mW", "length"),
        ("1um,2um,3um", "3 values"),
    ],
)
def test_a_pitch_that_could_be_misread_is_refused(pitch, cause):
    assert cause in refusal("analyze", "beam", "frame.tif", "--pixel-pitch", pitch)


def test_a_dark_frame_must_match_and_may_be_stored_the_other_way_up(tmp_path):
    dark = np.random.default_rng(0).uniform(0, 300, (120, 160))
    tifffile.imwrite(tmp_path / "beam.tif", noisy(beam()) + dark)
    np.save(tmp_path / "dark.npy", dark[::-1])
    found = ask("analyze", "beam", tmp_path / "beam.tif", "--dark", tmp_path / "dark.npy")
    assert found["diameters_px"] == pytest.approx([40, 40], rel=0.01)
    with pytest.raises(WavesimError, match="dark frame's is"):
        analyze_beam(dark, dark=dark[1:])


@pytest.mark.parametrize(("command", "frame"), [("beam", noisy(beam())), ("fringes", FRAME)])
def test_the_picture_shows_the_fit_and_replaces_nothing_unasked(command, frame, tmp_path):
    source, picture = tmp_path / "frame.png", tmp_path / "fit.png"
    Image.fromarray(frame.astype(np.uint8)).save(source)
    picture.write_text("mine", encoding="utf-8")
    words = ("analyze", command, source, "--picture")
    assert "already exists" in refusal(*words, picture) and picture.read_text(encoding="utf-8") == "mine"
    assert "being measured" in refusal(*words, source, "--overwrite")
    assert "must end in" in refusal(*words, tmp_path / "fit.doc")
    ask(*words, picture, "--overwrite")
    with Image.open(picture) as drawn:
        red, green, _ = np.asarray(drawn.convert("RGB"), int).T
    assert np.count_nonzero(red > green + 100) > 500  # the fit's lines
    assert {file.name for file in tmp_path.iterdir()} == {"frame.png", "fit.png"}


@needs_data
def test_a_real_beam_with_a_smear_stripe():
    found = ask("analyze", "beam", DATA / "t-510mm.pgm")
    assert found["gaussian_diameters_px"] == pytest.approx([135, 123], rel=0.03)
    assert found["diameters_px"] == pytest.approx([135, 123], rel=0.1) and "smear" in str(found["warnings"])


@needs_data
def test_a_real_caustic_gives_its_waist_and_beam_quality():
    fits = {200: (214, 177), 400: (145, 131), 470: (128, 117), 550: (123, 110), 700: (162, 145), 800: (217, 197)}
    radii = []
    for distance, diameters in fits.items():
        found = analyze_beam(ws.read_frames(DATA / "caustic" / f"k-{distance}mm.png").values, "3.75 um")
        assert found.gaussian_diameters_px == pytest.approx(diameters, rel=0.02)
        assert found.diameters_px == pytest.approx(diameters, rel=0.15)
        assert warns(found, "saturated") == (distance != 800)
        radii.append(np.sqrt(np.prod(found.gaussian_diameters_m)) / 2)
    a, b, c = np.polyfit(np.array(list(fits)) * 1e-3, np.square(radii), 2)  # w² = w₀² + θ²(z − z₀)²
    waist = np.sqrt(c - b**2 / (4 * a))
    assert (waist, -b / (2 * a)) == pytest.approx((0.22e-3, 0.50), rel=0.03)
    assert np.pi * waist * np.sqrt(a) / 632.8e-9 == pytest.approx(1.1, abs=0.05)


ROWS, COLUMNS = np.mgrid[:120, :160]


def fringed(phase=0.0, period=8.0, visibility=0.6, **shape):
    shape.setdefault("diameters", (70, 70))
    return beam(**shape) * (1 + visibility * np.cos(2 * np.pi * COLUMNS / period - phase)) / 2


@pytest.mark.parametrize("blemish", ["hot pixels", "stamp", "hot column"])
def test_blemishes_neither_hide_fringes_nor_lower_their_visibility(blemish):
    frame = noisy(fringed())
    if blemish == "hot pixels":
        frame.flat[np.random.default_rng(1).choice(frame.size, 30)] = 65535
    elif blemish == "stamp":
        frame += 4000 * stamp(frame.shape, (3, 1), 11)
    else:
        frame[:, 70] = 4095
    found = analyze_fringes(frame)
    assert (found.period_px, found.visibility) == pytest.approx((8, 0.6), rel=0.01)
    assert not warns(found, "saturated")


@pytest.mark.parametrize("period", [3, 4, 5])
def test_fine_fringes_near_an_edge_are_no_stamp(period):
    lit = np.hypot(COLUMNS - 30, ROWS - 25) < 18
    found = analyze_fringes(noisy(lit * (1 + np.cos(2 * np.pi * COLUMNS / period)) / 2))
    assert found.period_px == pytest.approx(period, rel=0.01)
    assert not warns(found, "stamp")


@pytest.mark.parametrize(("phases", "kept"), [((0, 1, 2), "69%"), (np.arange(4) * np.pi / 2, "0%")])
def test_fringes_that_move_in_a_stack_are_told(phases, kept):  # (1 + 2 cos 1)/3 is 0.69
    assert warns(analyze_fringes([noisy(fringed(phase)) for phase in phases]), f"keeps {kept} of their visibility")


def test_a_beam_that_moves_in_a_stack_is_told():
    found = analyze_beam([noisy(beam(centre=(80 + shift, 60))) for shift in (-7.5, 7.5)])
    assert found.diameters_px == pytest.approx((4 * np.hypot(10, 7.5), 40), rel=0.01)
    assert warns(found, "about 20% narrower")


def test_noise_in_a_stack_is_no_motion():
    rng = np.random.default_rng(2)
    assert not warns(analyze_beam(rng.poisson(0.3 * beam() + 0.2, (30, 120, 160))), "frame to frame")
    faint = analyze_fringes(rng.poisson(0.3 * fringed() + 0.2, (30, 120, 160)))
    assert faint.period_px == pytest.approx(8, rel=0.01)
    assert not warns(faint, "frame to frame")


def test_a_colour_mosaic_is_named():
    filters = np.tile([[1, 0.25], [0.25, 0.05]], (60, 80))
    assert warns(analyze_fringes(noisy(fringed() * filters)), "mosaic")


@pytest.mark.parametrize(("line", "count"), [(np.s_[:, 84], 4095), (np.s_[:, 84], 0), (np.s_[20], 4095)])
def test_a_hot_or_dead_line_is_filled_in(line, count):
    frame = noisy(beam())
    frame[line] = count
    found = analyze_beam(frame)
    assert found.diameters_px == pytest.approx((40, 40), rel=0.01)
    assert (found.hot_pixels, found.warnings) == (frame[line].size, ())


def test_the_bands_of_a_flickering_lamp_are_taken_off():
    found = analyze_beam(noisy(beam(diameters=(26, 26)) + 0.04 * np.sin(ROWS / 4.5) + COLUMNS / 800, 0.3))
    assert found.diameters_px == pytest.approx((26, 26), rel=0.02)


def test_a_glow_from_a_corner_is_not_the_beam():
    found = analyze_beam(noisy(beam(diameters=(20, 20)) + 1.5 * np.exp(-np.hypot(ROWS, COLUMNS) / 20)))
    assert (*found.centre_px, *found.diameters_px) == pytest.approx((80.3, 60.6, 20, 20), rel=0.02)


def test_a_beam_beside_a_stamp_keeps_its_shape():
    frame = noisy(beam(centre=(50, 40))) + 400 * stamp(ROWS.shape, (3, 8), 14)
    found = analyze_beam(frame)
    assert found.gaussian_diameters_px == pytest.approx((40, 40), rel=0.01)
    assert warns(found, "a stamp hides part of the beam")


def test_wings_that_were_lost_are_told():
    cut = np.maximum(np.rint(noisy(beam())) - 24, 0)
    assert warns(analyze_beam(cut), "cut off at zero")
    assert analyze_beam(np.rint(4000 * beam())).warnings == ()
    halo = beam(diameters=(10, 10)) + 0.01 * beam(diameters=(90, 90))
    assert warns(analyze_beam(noisy(halo, 0.2)), "rises toward the beam")


def test_a_frame_swapped_with_its_dark_frame_is_refused():
    with pytest.raises(WavesimError, match="swapped"):
        analyze_beam(noisy(0 * beam()), dark=20 + 200 * beam())


@pytest.mark.parametrize("ceiling", [4095, 3000])
def test_reconstruction_tells_a_small_clipped_beam_in_a_large_frame(ceiling):
    rng = np.random.default_rng(3)
    frame = rng.poisson(100, (512, 640))
    frame[200:320, 200:360] += rng.poisson(ceiling * 1.2 * fringed(period=5, visibility=1, diameters=(24, 24)))
    clipped = np.minimum(frame, ceiling)
    count = np.count_nonzero(frame >= ceiling)
    assert 5 <= count < 20
    assert warns(fit_fringes(clipped), f"({count}) are saturated")
    assert saturation_warnings(np.array([clipped // 2, clipped]))
    unclipped = frame // 2
    assert not saturation_warnings(unclipped[None])
    unclipped.flat[rng.choice(frame.size, 200)] = ceiling  # hot pixels
    assert not saturation_warnings(unclipped[None])
