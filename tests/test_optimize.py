"""The search for the best setting, against closed forms."""

import json
import math

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.optimize import brentq

import wavesim as ws
from wavesim.cli import main
from wavesim.studies.search import find_minimum

WAVELENGTH = 633e-9


def fibre(**place):
    """A waist of 4 µm on a mode of 5 µm."""
    return ws.Bench(
        {
            "laser": ws.Laser(wavelength=WAVELENGTH, waist="4 um", power=1.0),
            "fibre": ws.Photodetector(after="laser", distance=1e-9, fibre={"mode_field_diameter": "10 um"}, **place),
        }
    )


MATCHED = (2 * 4 * 5 / (4**2 + 5**2)) ** 2
MALUS = ws.Bench(
    {
        "laser": ws.Laser(wavelength=WAVELENGTH, waist="1 mm", power=1.0),
        "polarizer": ws.Polarizer(after="laser", distance=0.1, angle="50 deg"),
        "meter": ws.Photodetector(after="polarizer", distance=0.1),
    }
)


def test_a_fibre_is_found_in_the_dark():
    bench = fibre(shift=["170 um", 0])
    best = bench.optimize({"fibre.shift.x": "1 mm"}, "fibre.power")
    assert best.start_value == 0
    assert best.values["fibre.shift.x"] == pytest.approx(0, abs=5e-9)
    assert best.value == pytest.approx(MATCHED, rel=1e-5)
    assert float(best.bench.run()["fibre"].power) == best.value
    assert not best.at_bound and not best.warnings


def test_a_lens_matches_a_mode():
    """Kogelnik and Li, Appl. Opt. 5, 1550 (1966): d = f + (w/w′)·√(f² − f₀²) on each side, with f₀ = πww′/λ."""
    first, second, focal_length = 200e-6, 50e-6, 0.1
    root = math.sqrt(focal_length**2 - (math.pi * first * second / WAVELENGTH) ** 2)
    bench = ws.Bench(
        {
            "laser": ws.Laser(wavelength=WAVELENGTH, waist=first, power=1.0),
            "lens": ws.Lens(after="laser", distance=0.3, focal_length=focal_length),
            "fibre": ws.Photodetector(after="lens", distance=0.15, fibre={"mode_field_diameter": 2 * second}),
        }
    )
    best = bench.optimize({"lens.distance": ["-10 cm", "40 cm"], "fibre.distance": "10 cm"}, "power", samples=16)
    expected = [focal_length + first / second * root, focal_length + second / first * root]
    assert list(best.values.values()) == pytest.approx(expected, rel=1e-3)
    assert best.value == pytest.approx(1, abs=1e-5)


def test_the_fringe_of_equal_arms_is_found_among_thousands():
    """A path difference Δ lowers the contrast by 1/√(1 + (Δ/2z_R)²), as the wavefronts then differ."""
    bench = ws.Bench(
        {
            "laser": ws.Laser(wavelength=WAVELENGTH, waist="30 um", power=1.0),
            "bs": ws.BeamSplitter(after="laser", distance=0.02),
            "straight": ws.Mirror(after="bs.transmitted", distance=0.02),
            "side": ws.Mirror(after="bs.reflected", distance=0.0213),
            "out": ws.Photodetector(after="bs", visit=2, distance=0.02),
        }
    )
    best = bench.optimize({"side.shift.z": "2 mm"}, "out.power", samples=8)
    assert best.values["side.shift.z"] == pytest.approx(1.3e-3, abs=2e-5)
    assert best.value == pytest.approx(1, abs=5e-6)


def test_the_sagnacs_window_tilt_is_found_from_flat():
    """A plate moves a beam by d(θ) = t·sin θ·(1 − cos θ/√(n² − sin²θ)), which must close the gap between the two."""
    bench = ws.load("qsi_sagnac").set({"window.tilt": 0, "camera.pixels": [96, 8], "camera.pitch": ["40 um", "0.5 mm"]})

    def gap(result):
        one, other = result.simulation.readouts["camera"].rays
        return math.dist(one.position, other.position)

    def moved(angle, n=1.51509):
        return 3e-3 * math.sin(angle) * (1 - math.cos(angle) / math.sqrt(n * n - math.sin(angle) ** 2))

    slant, at_first = 2 * 0.6e-3, gap(bench.run())  # the yawed splitter turns the beam that meets the window
    tilt = -brentq(lambda angle: moved(angle + slant) - moved(slant) - at_first, 0, 1)
    assert math.degrees(tilt) == pytest.approx(-31.018, abs=1e-3)
    best = bench.set({"camera.sensor": None}).optimize({"window.tilt.yaw": "40 deg"}, gap, least=True, samples=8)
    assert best.values["window.tilt.yaw"] == pytest.approx(tilt, abs=1e-5)
    # The visibility is flat at its top: 0.1° from there, the beams are 2.5 µm apart and it has fallen by 3e-6.
    best = bench.optimize({"window.tilt.yaw": "40 deg"}, "camera.visibility", samples=8)
    assert best.values["window.tilt.yaw"] == pytest.approx(tilt, abs=math.radians(0.1))


def test_the_least_and_of_equal_optima_the_nearest():
    best = MALUS.optimize({"polarizer.angle": "360 deg"}, lambda result: result["meter"].power, least=True, samples=8)
    assert best.values["polarizer.angle"] == pytest.approx(math.pi / 2, abs=1e-4)


def test_a_bound_and_an_idle_field_are_named():
    with pytest.warns(ws.WavesimWarning) as caught:
        best = MALUS.optimize({"polarizer.angle": "20 deg", "meter.distance": "1 cm"}, "power", samples=8)
    assert best.values == {"polarizer.angle": pytest.approx(math.radians(30)), "meter.distance": 0.1}
    assert best.value == pytest.approx(0.75) and best.at_bound == ("polarizer.angle",)
    bound, idle = (str(warning.message) for warning in caught)
    assert "at an end of its range, 30 deg" in bound and "did not change with 'meter.distance'" in idle


def test_refused_values_are_passed_over():
    """The meter cannot stand inside the cube, and the beam is narrowest at the laser."""
    bench = ws.Bench(
        {
            "laser": ws.Laser(wavelength=WAVELENGTH, waist="50 um", power=1.0),
            "cube": ws.BeamSplitter(after="laser", distance=0.02, cube=0.02),
            "meter": ws.Photodetector(after="cube", distance=0.005, radius="50 um"),
        }
    )
    with pytest.warns(ws.WavesimWarning, match="beside values that were refused.*puts it into 'cube'"):
        best = bench.optimize({"meter.distance": "5 cm"}, "power", samples=8)
    assert best.values["meter.distance"] == pytest.approx(0.01, abs=1e-6)
    assert best.refused and math.isnan(best.start_value)
    with pytest.raises(ws.WavesimError, match=r"no run gave a value.*puts it into"):
        bench.optimize({"meter.distance": "1 mm"}, "power", samples=2)


def test_a_seed_repeats_and_a_limit_stops():
    with pytest.warns(ws.WavesimWarning, match="stopped after 20 runs"):
        found = [MALUS.optimize({"polarizer.angle": 1}, "power", max_runs=20, seed=seed).values for seed in (1, 1, 2)]
    assert found[0] == found[1] != found[2]


@pytest.mark.parametrize(
    ("metric", "options", "message"),
    [
        ("meter.powr", {}, "Did you mean 'power'"),
        (["power", "visibility"], {}, "Give one name"),
        (lambda result: [1, 2], {}, "not one real number"),
        (lambda result: None, {}, "not one real number"),
        ("power", {"samples": 0}, "samples is 0"),
        ("power", {"engine": "quick"}, "engine cannot be"),
    ],
)
def test_bad_input(metric, options, message):
    with pytest.raises(ws.WavesimError, match=message):
        MALUS.optimize({"polarizer.angle": 1}, metric, max_runs=20, **options)


def fringes(x):
    return -math.cos(math.tau * 3000 * x[0]) * math.exp(-x @ x / 0.1**2)


def resonances(x):
    return -math.exp(-x @ x) / (1 + 4e4 * math.sin(10 * math.pi * x[0]) ** 2)


def ridge(x):
    return -math.exp(-(((x[0] + x[1]) / 0.01) ** 2) - ((x[1] - x[2]) / 0.05) ** 2 - x[2] ** 2)


@pytest.mark.parametrize(("function", "axes"), [(fringes, 1), (resonances, 1), (ridge, 3)])
@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_the_global_minimum(function, axes, seed):
    place = np.random.default_rng(seed).uniform(0.1, 0.9, axes)
    found = find_minimum(lambda x: function(x - place), np.full(axes, 0.5), 64 * axes, 10_000, seed)
    assert found.finished and found.value == pytest.approx(-1, abs=1e-5)


def test_the_command_saves_the_best_scene(tmp_path):
    MALUS.save(scene := tmp_path / "malus.toml")
    words = ["optimize", str(scene), "--free", "polarizer.angle=-80deg:0", "--metric", "power", "--samples", "8"]
    words += ["--set", "laser.polarization=D", "--out", str(tmp_path / "best.toml")]
    summary = json.loads(CliRunner().invoke(main, [*words, "--json"]).stdout)
    assert summary["values"]["polarizer.angle"] == pytest.approx(math.pi / 4, abs=1e-4)
    assert ws.load(tmp_path / "best.toml")["polarizer"].angle == summary["values"]["polarizer.angle"]
    again = CliRunner().invoke(main, words)
    assert again.exit_code == 2 and "--overwrite" in again.stderr
    assert "(at an end)" in CliRunner().invoke(main, [*words, "--least", "--overwrite"]).stdout
