"""The fringes and the beam in a lab's frame."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
import tifffile
from click.testing import CliRunner

import wavesim as ws
from wavesim.cli import main

DATA = Path(os.environ.get("WAVESIM_LAB_DATA", ""))
needs_data = pytest.mark.skipif(not DATA.name, reason="WAVESIM_LAB_DATA does not name the published frames")
Y, X = np.mgrid[:40, :60]
FRAME = np.rint(100 + 60 * np.cos(0.9 * X - 0.3 * Y + 1)).astype(np.uint8)


def ask(*words):
    outcome = CliRunner().invoke(main, [*map(str, words), "--json"], catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.stderr
    return json.loads(outcome.stdout)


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
    assert found["diameters_px"] == pytest.approx(gaussian.x[3:], rel=0.03)
    assert "no fringes" in ask("analyze", "fringes", DATA / "t-hene.pgm")["warnings"][-1]


def test_a_strip_shows_the_fringes_that_cross_it_and_invents_none():
    y, x = np.mgrid[-200:200, -200:200]
    light = 100 + 1800 * np.exp(-2 * (x**2 + y**2) / 50**2) * (1 + 0.97 * np.cos(x * 2 * np.pi / 13.3))
    frame = np.random.default_rng(0).poisson(light)
    for rows in (8, 12, 30):
        found = ws.reconstruct.analyze_fringes(frame[196 : 196 + rows])
        assert (found.period_px, found.visibility) == pytest.approx((13.3, 0.97), rel=0.01)
    assert not any(ws.reconstruct.analyze_fringes(frame[:, x : x + 8]).period_px for x in range(170, 230, 3))
