"""A bench's prediction beside a paper's figures, and what each of its parts costs."""

import json
import math

import numpy as np
import pytest
from click.testing import CliRunner

import wavesim as ws
from wavesim.cli import main
from wavesim.parts.cardinal_points import cardinal_points
from wavesim.parts.ideal import made_ideal
from wavesim.scene import prediction

QUICK = {"camera.pixels": [160, 8], "camera.pitch": ["41.6 um", "666 um"]}
SINGLET = {"radii": ["60 mm", "-200 mm"], "thickness": "8 mm", "material": 1.5}


def with_paper(changes, **paper):
    return ws.load("qsi_sagnac").set(QUICK | changes | {"analysis.paper": paper})


def test_each_plate_costs_what_its_closed_form_says():
    # V meets the first plate at 45°, and the second along its axis. So an error δ in the first turns the state by δ on
    # the sphere, which costs sin²(δ/2). The second then sees that small error alone, and costs nothing.
    changes = {"hwp.angle": "45 deg", "hwp.retardance_error": 0.4, "qwp.angle": 0, "qwp.retardance_error": 0.3}
    found = with_paper(changes, fidelity=0.9).run(1).prediction
    loss = math.sin(0.2) ** 2
    assert found["predicted"] == pytest.approx(
        {"fidelity": 1 - loss, "root_fidelity": math.cos(0.2), "purity": 1}, 1e-4
    )
    assert found["all_ideal"]["fidelity"] == pytest.approx(1, abs=1e-5)
    assert [row["part"] for row in found["costs"]] == ["hwp", "qwp"]
    assert [row["cost"] for row in found["costs"]] == pytest.approx([loss, 0], abs=1e-4)
    assert found["explained"] == {"fidelity": pytest.approx(loss / 0.1, 1e-2), "root_fidelity": None, "purity": None}


@pytest.mark.parametrize("average", ["mean", "median"])
def test_the_prediction_is_the_average_over_the_states(average):
    angles = np.array([0.1, 0.3, 0.7])
    bench = with_paper({"hwp.retardance_error": 0.4}, states={"hwp.angle": angles.tolist()}, average=average)
    losses = (np.sin(2 * angles) * math.sin(0.2)) ** 2
    assert bench.run(1).prediction["predicted"]["fidelity"] == pytest.approx(1 - getattr(np, average)(losses), abs=1e-4)


@pytest.mark.parametrize("count", [None, 2])
def test_a_cost_is_a_mean_even_beside_a_median(count):
    angles = np.array([0.1, 0.3, 0.7])
    paper = {"states": {"hwp.angle": angles.tolist()}, "average": "median", "cost_states": count}
    (row,) = with_paper({"hwp.retardance_error": 0.4}, **paper).run(1).prediction["costs"]
    assert row["cost"] == pytest.approx(np.mean((np.sin(2 * angles[:count]) * math.sin(0.2)) ** 2), abs=1e-4)


def test_a_run_does_not_wait_for_the_prediction(monkeypatch):
    monkeypatch.setattr(prediction, "beside_paper", None)
    assert with_paper({}, fidelity=0.9).run(1).fidelity > 0.99
    assert ws.load("qsi_sagnac").set(QUICK).run(1).prediction is None


def test_the_report_marks_what_is_assumed_and_what_is_unexplained(tmp_path):
    stated = {"laser.wavelength": "632.8 nm", "laser.waist": "2 mm"}  # the scene has another waist
    with_paper({"hwp.retardance_error": 0.1}, fidelity=0.9, stated=stated, source="A <b>").save(tmp_path / "bench.toml")
    words = ["run", str(tmp_path / "bench.toml"), "--out", str(tmp_path / "out")]
    printed = CliRunner().invoke(main, words, catch_exceptions=False).stdout
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "The rest is unexplained" in printed and "The rest is unexplained" in page
    assert "A &lt;b&gt;" in page and "waist = [1 mm, 1 mm]" in page
    found = json.loads((tmp_path / "out" / "summary.json").read_text("utf-8"))["prediction"]
    assert [(row["part"], row["field"]) for row in found["values"] if not row["assumed"]] == [("laser", "wavelength")]
    assert ws.load_result(tmp_path / "out").prediction == found


def test_a_prediction_that_fails_says_why_and_loses_no_result(tmp_path):
    result = with_paper({}, states={"hpw.angle": [0]}).run(1)
    result.save(tmp_path)
    assert "no part 'hpw'" in result.prediction["error"]
    assert "No prediction could be made" in (tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(ws.SceneError, match="same number of values"):
        with_paper({}, states={"hwp.angle": [0, 1], "qwp.angle": [0]})


def test_cardinal_points_are_those_of_the_lensmakers_formula():
    n, first, second, d = 1.5, 0.06, -0.2, 0.008
    f = 1 / ((n - 1) * (1 / first - 1 / second + (n - 1) * d / (n * first * second)))
    expected = f, -f * (n - 1) * d / (n * second), d - f * (n - 1) * d / (n * first)
    assert cardinal_points(ws.ThickLens(**SINGLET), 633e-9) == pytest.approx(expected)


@pytest.mark.parametrize("normal", [(0, 0, 1), (0, 0, -1)])
@pytest.mark.parametrize("shape", [{}, {"cylindrical": True, "angle": 0.5}])
def test_a_thick_lens_made_ideal_gives_a_thin_beam_the_same_frame(normal, shape):
    lens = ws.ThickLens(at=[0, 0, 0.1], normal=normal, shift=["0.2 mm", 0], **SINGLET, **shape)
    frames = []
    for one in (lens, made_ideal(lens, 633e-9)):
        parts = {
            "laser": ws.Laser(wavelength="633 nm", waist="0.3 mm"),
            "lens": one,
            "camera": ws.Camera(after="lens", distance="6 cm", pixels=64, pitch="20 um"),
        }
        frames.append(ws.Bench(parts).run()["camera"].irradiance.values)
    assert np.linalg.norm(frames[0] - frames[1]) < 1e-3 * np.linalg.norm(frames[0])


def test_the_parts_of_the_ideal_scenes_are_ideal_already():
    for scene in ("qsi_sagnac", "path_tomography", "slit_qudit"):
        assert all(made_ideal(part, 633e-9) is part for part in ws.load(scene).parts.values())
