"""How a tolerance budget shares its margin, and what it says of each limit."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import wavesim as ws
from wavesim.cli import main
from wavesim.report.budget import save_budget
from wavesim.studies.shares import Need, share_out


def line(fields, **parts):
    """A laser of 1 W polarized along H, the parts 2 cm apart, and a meter."""
    table = {"laser": ws.Laser(wavelength="633 nm", waist="0.5 mm", power=1, polarization="H")}
    for name, (kind, given) in (parts | {"meter": (ws.Photodetector, {})}).items():
        table[name] = kind(after=list(table)[-1], distance="2 cm", **given)
    return ws.Bench(table, tolerance={"fields": fields})


def rows_of(budget):
    return {row["field"]: row for row in budget.summary()["budget"]}


def test_shares_follow_the_needs():
    # With s = 1/4 the first two take 0.8·½ + 2·¼ = 0.9, the third 1.2/16, and the last a quarter of a tenth.
    needs = {"root": Need(0.8, 0.5), "linear": Need(2, 1), "square": Need(1.2, 2), "harmless": Need(1e-9, 2)}
    assert share_out(1, needs, 30) == pytest.approx({"root": 0.4, "linear": 0.5, "square": 0.075, "harmless": 0.025})
    assert share_out(1, {"a": Need(1e-9, 2), "b": Need(1e-12, 1)}, 30) == pytest.approx({"a": 0.5, "b": 0.5})


def test_limits_are_the_closed_form_ones_and_meet_the_target_in_fresh_builds():
    # The power is (1 − R)·cos²(θ)·(1 + ε): the losses are R, θ² and |ε|.
    fields = {
        "tap.reflectance": {"uniform": [0, 0.012]},
        "polarizer.angle": {"uniform": 0.1},
        "laser.power": {"uniform": "1 uW"},
    }
    bench = line(fields, tap=(ws.BeamSplitter, {"reflectance": 0}), polarizer=(ws.Polarizer, {}))
    limits = {cost.address: cost.limit for cost in bench.tolerances("power", 0.99, samples=30, workers=1).costs}
    least = 0.01 / 30
    scale = max(np.roots([0.1**2, 0.012, least - 0.01]))
    expected = {"tap.reflectance": 0.012 * scale, "polarizer.angle": 0.1 * scale, "laser.power": 30e-6 / math.sqrt(3)}
    assert limits.pop("laser.power") == math.inf  # 30 times its rms costs less than the least share
    assert limits == pytest.approx({address: expected[address] for address in limits}, rel=0.05)

    powers = []
    for tap, angle, power in np.random.default_rng(5).uniform([0, -1, -1], 1, (100, 3)):
        build = {
            "tap.reflectance": tap * limits["tap.reflectance"],
            "polarizer.angle": angle * limits["polarizer.angle"],
            "laser.power": 1 + power * expected["laser.power"],
        }
        powers.append(float(bench.set(build).run()["meter"].power))
    assert 0.99 < min(powers) < 0.993  # met, and with little to spare


def test_every_limit_has_its_unit_and_none_is_invented():
    fields = {
        "polarizer.angle": {"normal": 0.01},
        "meter.distance": {"normal": 1e-4},
        "mirror.reflectance": {"normal": 0.001},
        "polarizer.extinction": {"normal": 1e-4},
    }
    bench = line(fields, polarizer=(ws.Polarizer, {}), mirror=(ws.Mirror, {"turn": "90 deg"}))
    budget = bench.tolerances("power", 0.99, samples=12, workers=1)
    rows = rows_of(budget)
    assert budget.summary()["yield_within_limits"] == 1
    angle, distance, mirror = rows["polarizer.angle"], rows["meter.distance"], rows["mirror.reflectance"]
    assert (angle["unit"], angle["limit_found"]) == ("rad", True)
    assert angle["hold_to"] == f"±{math.degrees(angle['limit']):.3g}°"
    assert (distance["limit"], distance["limit_found"], distance["unit"]) == (None, False, "m")
    assert distance["hold_to"] == "no limit found (tried ±3 mm)"
    # A reflectance of 1 can only fall, and an extinction of 0 only rise.
    assert mirror["hold_to"] == f"0 to −{mirror['limit']:.3g} from 1"
    assert rows["polarizer.extinction"]["hold_to"] == "no limit found (tried 0 to +0.003 (333:1))"


def test_a_field_that_is_harmless_even_together_is_not_tightened_for_the_others():
    fields = {
        "plate.retardance_error": {"normal": "50 mrad"},
        "plate.angle": {"uniform": [0, "80 mrad"]},
        "meter.distance": {"normal": "0.1 mm"},
    }
    bench = line(fields, plate=(ws.WavePlate, {"retardance": 0}), polarizer=(ws.Polarizer, {}))
    rows = rows_of(bench.tolerances("power", 0.999, samples=30, workers=1))
    assert [rows[address]["limit_set_by"] for address in fields] == ["together", "together", None]


def test_a_tolerance_that_an_ideal_part_cannot_feel_is_marked_everywhere(tmp_path):
    fields = {"meter.tilt.yaw": {"normal": "1 deg"}, "plate.angle": {"normal": "1 deg"}}
    line(fields, plate=(ws.HalfWavePlate, {}), polarizer=(ws.Polarizer, {})).save(tmp_path / "bench.toml")
    words = ["tolerance", str(tmp_path / "bench.toml"), "--target", "0.99", "--samples", "3", "--workers", "1"]
    printed = CliRunner().invoke(main, [*words, "--out", str(tmp_path / "out")], catch_exceptions=False).stdout
    for text in (printed, (tmp_path / "out" / "report.html").read_text("utf-8")):
        assert "meter.tilt.yaw*" in text and "plate.angle*" not in text
        assert "* meter.tilt.yaw: an ideal model cannot feel" in text and "no limit found" in text
    rows = json.loads((tmp_path / "out" / "tolerance.json").read_text("utf-8"))["budget"]
    assert {row["field"]: bool(row["unfelt"]) for row in rows} == {"meter.tilt.yaw": True, "plate.angle": False}


def leak(result):
    """Less is better, so its sign is turned."""
    return -float(result["meter"].power)


@pytest.mark.parametrize("given", [{"fixed": "1000:1"}, {"fixed": 1000}, {"uniform": [0, "500:1"]}, {"fixed": 0.001}])
def test_a_tolerance_of_an_extinction_may_be_a_ratio(given, tmp_path):
    line({"crossed.extinction": given}, crossed=(ws.Polarizer, {"angle": "90 deg"})).save(tmp_path / "bench.toml")
    (row,) = ws.load(tmp_path / "bench.toml").tolerances(leak, -0.01, samples=3, workers=1).summary()["budget"]
    assert (row["loss"], row["hold_to"]) == (pytest.approx(0.001), "0 to +0.01 (100:1)")


def test_a_limit_ends_where_the_field_does():
    fields = {"crossed.extinction": {"uniform": 2e-4}}
    bench = line(fields, crossed=(ws.Polarizer, {"angle": "90 deg", "extinction": "1000:1"}))
    (row,) = bench.tolerances(leak, -0.004, samples=3, workers=1).summary()["budget"]
    assert row["hold_to"] == "−0.001 to +0.003 (250:1)"
    bench = line({"mirror.reflectance": {"normal": 0.002}}, mirror=(ws.Mirror, {"reflectance": 0.99, "turn": 3}))
    (row,) = bench.tolerances("power", 0.95, samples=3, workers=1).summary()["budget"]
    assert row["hold_to"] == "−0.04 to +0.01 from 0.99" and row["offsets"] == pytest.approx([-0.04, 0.01], 1e-3)


@pytest.mark.parametrize(("width", "depth"), [(math.pi, 0.5), (9.31, 0.0238), (3.29, 0.0135), (0.05, 0.5)])
def test_the_limit_of_a_periodic_loss_is_on_its_first_fringe(width, depth):
    bench = line({"polarizer.angle": {"fixed": f"{width} rad"}}, polarizer=(ws.Polarizer, {}))
    budget = bench.tolerances(lambda result: 1 - depth - depth * leak(result), 0.99, samples=3, workers=1)
    assert budget.costs[0].limit == pytest.approx(math.asin(math.sqrt(0.01 / depth)), rel=0.03)


def test_like_parts_get_like_limits_in_the_unit_that_was_given():
    plates = dict.fromkeys("abc", (ws.HalfWavePlate, {}))
    bench = line({f"{name}.angle": {"normal": "9 mrad"} for name in plates}, **plates, polarizer=(ws.Polarizer, {}))
    rows = rows_of(bench.tolerances("power", 0.99, samples=30, workers=1))
    (text,) = {row["hold_to"] for row in rows.values()}
    assert text.startswith(f"±{1000 * rows['a.angle']['limit']:.3g} mrad")


@pytest.mark.parametrize(
    ("kind", "ideal", "real", "fields"),
    [
        (ws.Window, {"thickness": "3 mm"}, {"coating": "v_coat"}, ["part.tilt.yaw"]),
        (ws.Mirror, {"turn": "90 deg"}, {"coating": "protected_silver"}, ["part.turn", "laser.wavelength"]),
        (ws.BeamSplitter, {}, {"coating": "uncoated"}, ["part.tilt.pitch", "laser.wavelength"]),
        (ws.HalfWavePlate, {}, {"design_wavelength": "633 nm", "order": 3}, ["part.tilt.yaw", "laser.wavelength"]),
    ],
)
def test_the_mark_goes_when_the_part_is_made_real(kind, ideal, real, fields):
    for given, marked in ((ideal, True), (ideal | real, False)):
        bench = line({field: {"fixed": 1e-9} for field in fields}, part=(kind, given))
        costs = bench.tolerances("power", samples=1, workers=1).costs
        assert [bool(cost.unfelt) for cost in costs] == [marked] * len(fields)


def test_a_study_of_the_first_release_has_no_key_that_is_gone_and_still_makes_a_report(tmp_path):
    released = json.loads((Path(__file__).parent / "samples" / "tolerance_format1.json").read_text("utf-8"))
    budget = line({"laser.power": {"normal": "1 mW"}}).tolerances("power", 0.99, samples=3, workers=1).summary()
    assert released.keys() <= budget.keys() and released["budget"][0].keys() <= budget["budget"][0].keys()
    save_budget(released, tmp_path, overwrite=False)
    assert all(text in (tmp_path / "report.html").read_text("utf-8") for text in ("±3.65 µm", "1.85 mrad rms"))
