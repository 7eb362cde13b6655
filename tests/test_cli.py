"""The command line, and what it writes."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
import xarray as xr
from click.testing import CliRunner

import wavesim as ws
from validation.benches import line
from wavesim.cli import main
from wavesim.files import results

SMALL = ["--set", "camera.pixels=[160, 128]", "--set", "camera.pitch=41.6um"]
SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(main, words, catch_exceptions=False)


def test_run_writes_everything_and_prints_one_object(run):
    outcome = run("run", "qsi_sagnac", *SMALL, "--seed", "3", "--json", "--out", "out")
    summary = json.loads(outcome.stdout)
    assert summary["fidelity"] > 0.999 and summary["seed"] == 3 and not summary["warnings"]
    assert json.loads(Path("out/summary.json").read_text("utf-8"))["rho_real"] == summary["rho_real"]

    stored = ws.load_result("out")
    again = ws.load("out/scene.toml").run(seed=3)
    xr.testing.assert_identical(stored["camera"], again["camera"])
    assert stored.summary() == again.summary()
    assert np.array_equal(tifffile.imread("out/camera.tif")[::-1], again["camera"].counts)

    calibration = ws.reconstruct.QsiCalibration.load("out/calibration.json")
    frames = tifffile.imread("out/analysis.measurement.tif")[:, ::-1]
    estimate = ws.reconstruct.reconstruct_qsi(ws.reconstruct.fit_fringes(frames, calibration.carrier), calibration)
    assert estimate.rho == pytest.approx(again.state.rho, abs=1e-7)

    page = Path("out/report.html").read_text("utf-8")
    assert page.count('src="data:image/png') == 4 and not re.search(r"https?://|<script|<link", page)
    for heading in ("Table", "Frames", "Fit", "State", "Closed form against simulation", "Power ledger", "Warnings"):
        assert f"<h2>{heading}</h2>" in page


def test_nothing_is_overwritten_unasked(run, monkeypatch):
    monkeypatch.setattr("wavesim.report.page.render", lambda *_: "a report")
    line(ws.Laser(wavelength=1e-6, waist=1e-3), (0.1, ws.Photodetector, {})).save("b.toml")
    assert [run("run", "b.toml").stdout.split()[-1] for _ in range(2)] == [
        str(Path(f"results/{name}/report.html")) for name in ("b", "b-2")
    ]
    Path("results/b/notes.txt").write_text("mine", encoding="utf-8")
    refused = run("run", "b.toml", "--out", "results/b", "--seed", "1")
    assert refused.exit_code == 2 and "--overwrite" in refused.stderr
    assert run("run", "b.toml", "--out", "results/b", "--seed", "1", "--overwrite").exit_code == 0
    assert ws.load_result("results/b").settings["seed"] == 1 and Path("results/b/notes.txt").exists()


def test_a_failed_write_leaves_nothing(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(results, "write_frame", full)
    result = line(ws.Laser(wavelength=1e-6, waist=1e-3), (0.1, ws.Camera, {"pixels": 8, "pitch": 1e-3})).run()
    with pytest.raises(ws.WavesimError, match="No space left"):
        result.save(tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_a_users_text_stays_text_and_complex_fields_are_kept(tmp_path):
    name = "<b>$\\frac/&"
    parts = {
        "laser": ws.Laser(wavelength=1e-6, waist=1e-3, polarization="R"),
        name: ws.Probe(after="laser", distance=0.1),
    }
    result = ws.Bench(parts, title="<script>alert(1)</script>").run()
    result.save(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "<script>" not in page and "&lt;b&gt;$" in page
    xr.testing.assert_identical(ws.load_result(tmp_path / "out")[name], result[name])


def test_scenes_init_and_show(run):
    assert all(name in run("scenes").stdout for name in ("qsi_sagnac", "qsi_mach_zehnder", "qsi_double_slit"))
    assert run("init", "qsi_sagnac").exit_code == 0
    assert ws.load("qsi_sagnac.toml").parts == ws.load("qsi_sagnac").parts
    assert run("init", "qsi_sagnac").exit_code == 2
    assert "sigma_x" in run("show", "qsi_sagnac.toml").stdout
    assert Path("qsi_sagnac.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "qsi_sagnak"], "Did you mean 'qsi_sagnac'"),
        (["run", "absent.toml"], "absent.toml: cannot be read"),
        (["run", "qsi_sagnac", "--set", "hwp.angle=45"], "part 'hwp': field 'angle'"),
        (["run", "qsi_sagnac", "--set", "hwp.angle"], "PART.FIELD=VALUE"),
        (["run", "qsi_sagnac", "--accuracy", "nan"], "accuracy"),
        (["run", "qsi_sagnac", "--memory-limit", "1 MB"], "memory limit"),
        (["run", "qsi_sagnac", "--set", "laser.wavelength=5um"], "part 'bs': field 'material'"),
        (["run", "qsi_sagnac", "--set", "camera.shift=[5 cm, 0]"], "misses its centre"),
        (["show", "qsi_sagnac", "--out", "table.doc"], ".png"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(run, words, message):
    outcome = run(*words)
    assert outcome.exit_code == 2 and message in outcome.stderr and not outcome.stdout
    assert not list(Path().iterdir())


def test_files_of_format_1_still_open():
    folder = SAMPLES / "format1"
    result = ws.load_result(folder / "result.nc")
    assert result["camera"].counts.shape == (24, 64) and result.state.frames["measurement"].shape == (1, 24, 64)
    assert result.fidelity == pytest.approx(0.9984477339, abs=1e-9) and abs(result.ledger.imbalance) < 1e-6
    again = ws.load(folder / "scene.toml").run(result.settings["seed"])
    assert again["camera"].irradiance.values == pytest.approx(result["camera"].irradiance.values, abs=1e-6)
    calibration = ws.reconstruct.QsiCalibration.load(folder / "calibration.json")
    fringes = ws.reconstruct.fit_fringes(result.state.frames["measurement"], calibration.carrier)
    assert ws.reconstruct.reconstruct_qsi(fringes, calibration).rho == pytest.approx(result.state.rho, abs=1e-4)
