"""Imperfections, sweeps and tolerance budgets."""

import json
import math

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import wavesim as ws
from validation import closed_forms as exact
from validation.benches import camera, error, line, mach_zehnder, moments, radial_pixel_mean
from wavesim.cli import main
from wavesim.units import deg, mm, nm, um

LASER = ws.Laser(wavelength=632.8 * nm, waist=1 * mm)
WAVE = ws.PlaneWave(wavelength=632.8 * nm)
BINNED = {"camera.pixels": [160, 64], "camera.pitch": ["41.6 um", "83.2 um"]}


def with_tolerances(bench, fields, **more):
    return ws.Bench(bench.parts, bench.analysis, tolerance={"fields": fields, **more})


def test_dust_casts_rings():
    dust = ws.Dust, {"positions": [[0.2 * mm, 0]], "radius": 30 * um, "opacity": 0.75}
    frame = line(WAVE, (0.1, *dust), (0.02, *camera(120, 8 * um))).run()["end"].irradiance
    expected = radial_pixel_mean(
        lambda r: abs(1 - 0.5 * exact.fresnel_circle(r, 30 * um, 632.8 * nm, 0.02)) ** 2, frame, (0.2 * mm, 0)
    )
    assert error(frame, expected) < 1e-3
    assert len(ws.Dust(count=12, seed=3).centres) == 12


@pytest.mark.parametrize("extra", [0, 0.1, 0.25])
def test_a_window_is_an_etalon(extra):
    window = ws.Window, {"thickness": (1000 + extra) * 632.8 * nm / 1.5, "material": 1.5, "reflectance": 0.04}
    result = line(LASER, (0.1, *window), (0.1, ws.Photodetector, {})).run()
    assert float(result["end"].power) == pytest.approx(
        1e-3 * exact.etalon_transmission(0.04, 4 * math.pi * extra), rel=1e-5
    )
    assert abs(result.ledger.imbalance) < 1e-6


def test_a_wedge_makes_a_ghost_and_its_fringes():
    window = ws.Window, {"thickness": 3 * mm, "material": 1.5, "reflectance": 0.04, "wedge": 1e-3}
    frame = line(WAVE, (0.1, *window), (0.01, *camera([1000, 2], 5 * um))).run()["end"].irradiance[0].astype(float)
    taper = np.hanning(1000)
    assert 2 * abs(np.sum(taper * frame.values * np.exp(2j * np.pi * frame.x.values * 3e-3 / (632.8 * nm)))) / np.sum(
        taper * frame.values
    ) == pytest.approx(0.08, abs=1e-3)


def test_stray_light_and_hot_pixels():
    sensor = {"gain": 1, "bit_depth": 16, "hot_pixels": 0.01, "hot_current": 5e5}
    bench = line(
        ws.PlaneWave(wavelength=500 * nm, irradiance=1e-4),
        (0.1, *camera(300, 10 * um, sensor=sensor, exposure=0.01, stray_light=3e-4)),
    )
    one, two = (bench.run(seed)["end"].counts.values for seed in (1, 2))
    assert np.array_equal(one > 3000, two > 3000) and np.mean(one > 3000) == pytest.approx(0.01, abs=1e-3)
    assert one[one < 3000].mean() == pytest.approx(4e-4 * 1e-10 * 0.01 * 0.6 * 500e-9 / 1.98644586e-25, rel=1e-3)


def test_photon_transfer_returns_the_gain_and_the_read_noise():
    sensor = {
        "gain": 0.37,
        "read_noise": 7,
        "offset": 60,
        "bit_depth": 14,
        "gain_nonuniformity": 0.02,
        "dark_nonuniformity": 5,
    }
    bench = line(WAVE, (0.1, *camera(400, 5 * um, sensor=sensor, exposure=1e-9)))
    dark, *lit = (
        [bench.set({"end.exposure": t}).run(10 * i + j)["end"].counts for j in (0, 1)]
        for i, t in enumerate([1e-15, 2e-5, 6e-5, 2e-4])
    )
    assert ws.reconstruct.photon_transfer(lit, dark) == pytest.approx((0.37, 7), rel=0.02)


@pytest.mark.parametrize("sigma", [0.1, 1.0])
def test_phase_jitter_lowers_the_visibility(sigma):
    result = mach_zehnder().set({}, jitter={"shifter.phase": sigma}).run()
    assert float(result["a"].power) == pytest.approx(0.5e-3 * (1 + math.exp(-(sigma**2) / 2)), rel=1e-6)
    assert abs(result.ledger.imbalance) < 1e-6


@pytest.mark.parametrize(
    "jitter", [{"source.tilt.yaw": "0.2 mrad"}, {"end.shift.x": "0.2 mm", "end.tilt.pitch": "1 mrad"}]
)
def test_pointing_jitter_widens_the_spot(jitter, tmp_path):
    line(LASER, (1, *camera(100, 0.1 * mm))).set({}, jitter=jitter).save(tmp_path / "bench.toml")
    still = exact.beam_radius(1 * mm, 632.8 * nm, 1)
    assert moments(ws.load(tmp_path / "bench.toml").run()["end"].irradiance)[1] == pytest.approx(
        [math.hypot(still, 0.4 * mm), still], rel=1e-4
    )


def test_a_sweep_is_labelled():
    bench = line(LASER, (0.1, ws.HalfWavePlate, {}), (0.1, ws.Polarizer, {}), (0.1, *camera(6, 1.5 * mm)))
    metrics = {"power": "end.power", "frame": "end.irradiance", "own": lambda result: len(result)}
    swept = bench.sweep({"half_wave_plate0.angle": "0 deg:40 deg:5", "source.power": ["1 mW", "3 mW"]}, metrics)
    assert error(swept.power, np.cos(2 * swept["half_wave_plate0.angle"]) ** 2 * swept["source.power"]) < 1e-6
    assert swept.frame.dims[2:] == ("y", "x") and swept["source.power"].units == "W" and (swept.own == 1).all()
    with pytest.raises(ws.SceneError, match="Did you mean 'power'"):
        bench.sweep({"source.power": [1e-3]}, "end.powr")


def test_a_point_that_fails_is_recorded(tmp_path):
    words = [
        "sweep",
        "qsi_sagnac",
        "--vary",
        "bs.tilt.yaw=0,0.6mrad",
        "--vary",
        "laser.polarization=H,D",
        "--out",
        str(tmp_path / "out"),
    ]
    outcome = CliRunner().invoke(
        main,
        [*words, "--set", "camera.pixels=128", "--set", "camera.pitch=40um", "--set", "window.present=false"],
        catch_exceptions=False,
    )
    swept = xr.load_dataset(tmp_path / "out" / "sweep.nc")
    assert (
        np.isnan(swept.fidelity[0]).all() and (swept.fidelity[1] > 0.9).all() and "fringes" in swept.error.values[0, 0]
    )
    assert "in 2 of 4 runs, failed" in outcome.stderr and (tmp_path / "out" / "sweep.png").exists()


def dark_port(result):
    return float(result["a"].power - result["b"].power) / 1e-3


def test_sensitivities_match_their_closed_forms():
    parts = {**mach_zehnder().parts, "plate": ws.WavePlate(after="m2", distance=0.02, retardance=0, angle=45 * deg)}
    fields = {
        "plate.retardance_error": {"normal": 0.05},
        "bs1.reflectance": {"uniform": 0.06},
        "m1.tilt.pitch": {"normal": "10 urad"},
        "shifter.phase": {"normal": 0.04, "kind": "jitter"},
    }
    budget = with_tolerances(ws.Bench(parts), fields).tolerances(dark_port, 0.98, samples=60, workers=1)
    # Each lowers the overlap of the two arms: by δ²/4, by 2ε², by (kθw)²/8 with θ = √2·pitch, and by σ²/2.
    overlap = (math.tau / (632.8 * nm) * 1 * mm) ** 2 / 4
    per_square = dict(zip(fields, (1 / 4, 2, overlap, 1 / 2), strict=True))
    variances = dict(zip(fields, (0.05**2, 0.06**2 / 3, 1e-10, 0.04**2), strict=True))
    # The given tolerances as bounds, all scaled by one factor until their losses add up to the margin.
    bounds = dict(zip(fields, (math.sqrt(3) * 0.05, 0.06, math.sqrt(3) * 1e-5, 0.04), strict=True))
    scale = math.sqrt(0.02 / sum(per_square[address] * bound**2 for address, bound in bounds.items()))
    for cost in budget.costs:
        assert cost.loss == pytest.approx(per_square[cost.address] * variances[cost.address], rel=0.01)
        assert cost.limit == pytest.approx(scale * bounds[cost.address], rel=0.03)
    assert [cost.address for cost in budget.costs[:2]] == ["m1.tilt.pitch", "bs1.reflectance"]
    assert 1 - budget.values.mean() == pytest.approx(sum(cost.loss for cost in budget.costs), rel=0.15)
    assert budget.within_limits.min() > 0.98


def test_limits_are_tightened_when_imperfections_matter_only_together():
    bench = ws.Bench(
        {
            "laser": ws.Laser(wavelength=632.8 * nm, waist=1 * mm, power=1, polarization="H"),
            "plate": ws.WavePlate(after="laser", distance=0.02, retardance=0, angle=0),
            "polarizer": ws.Polarizer(after="plate", distance=0.02, angle=0),
            "meter": ws.Photodetector(after="polarizer", distance=0.02),
        }
    )
    fields = {"plate.retardance_error": {"normal": "50 mrad"}, "plate.angle": {"uniform": [0, "80 mrad"]}}
    budget = with_tolerances(bench, fields).tolerances("power", 0.999, workers=1)
    limits = {cost.address: cost.limit for cost in budget.costs}
    assert all(abs(cost.loss) < 1e-9 for cost in budget.costs)
    assert 1e-4 < (math.sin(2 * limits["plate.angle"]) * math.sin(limits["plate.retardance_error"] / 2)) ** 2 < 1e-3
    assert budget.summary()["yield_within_limits"] == 1
    texts = {row["field"]: row["hold_to"] for row in budget.summary()["budget"]}
    assert texts == {
        "plate.retardance_error": "±150 mrad suffices, with the others",
        "plate.angle": "0 to +139 mrad suffices, with the others",
    }


def test_calibration_absorbs_a_static_phase_and_not_one_that_drifts_or_jitters():
    small = {
        "camera.pixels": 8,
        "camera.pitch": "0.6 mm",
        "analysis.steps": 4,
        "hwp.angle": "22.5 deg",
        "qwp.retardance": 0,
    }
    bench, shift = ws.load("qsi_mach_zehnder").set(small), 0.2 * 632.8 * nm / (math.tau * math.sqrt(2))
    losses = {}
    for kind in ("static", "drift", "jitter"):
        fields = {"m1.shift.z": {"normal" if kind == "jitter" else "fixed": shift, "kind": kind}}
        losses[kind] = (
            with_tolerances(bench.set({"analysis.calibrate_contrast": False}), fields)
            .tolerances(samples=1)
            .costs[0]
            .loss
        )
    assert losses == pytest.approx(
        {"static": 0, "drift": math.sin(0.1) ** 2, "jitter": (1 - math.exp(-0.02)) / 2}, abs=1e-5
    )


def test_the_report_says_what_the_paper_explains(tmp_path):
    bench = ws.load("qsi_sagnac").set(BINNED)
    given = bench.tolerance.given()
    given["fields"] = {key: given["fields"][key] for key in ("bs.reflectance_s", "hwp.wedge", "window.tilt.yaw")}
    ws.Bench(bench.parts, bench.analysis, tolerance=given).save(tmp_path / "bench.toml")
    words = [
        "tolerance",
        str(tmp_path / "bench.toml"),
        "--samples",
        "4",
        "--json",
        "--workers",
        "1",
        "--out",
        str(tmp_path / "out"),
    ]
    summary = json.loads(CliRunner().invoke(main, words, catch_exceptions=False).stdout)
    assert (
        summary["published"]["stated"] == ["bs.reflectance_s", "hwp.wedge"]
        and 0 < summary["published"]["share_with_stated"] < 1
    )
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert all(text in page for text in ("0.925", "hold to", "window.tilt.yaw", "assumed", "paper"))


@pytest.mark.parametrize(
    ("scene", "changes", "drift"),
    [
        ("qsi_sagnac", BINNED, {"camera.shift.x": "20 um"}),
        ("qsi_qudit", {}, {"m2.shift.z": "30 nm"}),
        ("qsi_pair", {}, {"m2_b.shift.z": "30 nm"}),
        ("path_tomography_photons", {"spinner.spinning": False}, {"camera.shift.x": "15 um"}),
        ("fourier_tomography", {}, {"plate.angle": "5 deg"}),
    ],
)
@pytest.mark.filterwarnings("ignore::wavesim.errors.WavesimWarning")
def test_every_analysis_tells_drift_from_a_static_error(scene, changes, drift):
    bench = ws.load(scene).set(changes)
    assert 1 - bench.run(1, drift=drift).fidelity > 3 * (1 - bench.set(drift).run(1).fidelity)


def test_path_tomography_under_jitter():
    bench = ws.load("path_tomography_photons").set(
        {"spinner.spinning": False, "camera.sensor": None}, jitter={"camera.shift.x": "2 um"}
    )
    assert 0.99 < bench.run().fidelity < 0.9995


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"source.tilt": {"normal": "1 mrad"}}, "not one number"),
        ({"source.waist": {"normal": "1 deg"}}, "angle.*length"),
        ({"source.wasit": {"normal": "1 um"}}, "Did you mean 'waist'"),
        ({"source.waist": {"normal": "1 um", "uniform": "1 um"}}, "exactly one"),
        ({"source.waist": {"normal": "-1 um"}}, "negative"),
        ({"source.waist": {"uniform": "1 um", "kind": "jitter"}}, "Gaussian"),
    ],
)
def test_a_bad_tolerance_is_named(fields, message):
    with pytest.raises(ws.SceneError, match=f"tolerance: .*{message}"):
        with_tolerances(line(LASER, (0.1, ws.Photodetector, {})), fields)
