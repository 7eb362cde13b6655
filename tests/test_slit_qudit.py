import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import wavesim as ws
from wavesim.cli import main
from wavesim.experiments.simulation import Simulation
from wavesim.experiments.slit_studies import counting_noise, haar_states, purity_certificates, random_states
from wavesim.experiments.slits import Counter, SlitBench, measure_adaptively
from wavesim.parts.detectors import Counting
from wavesim.reconstruct import read_projection_counts, reconstruct_projections, reconstruct_unbiased, unbiased_bases
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings
from wavesim.trace import jitter

EXACT = Counter(None, 1.0)


def optics(changes=None, **options):
    bench = ws.load("slit_qudit").set(changes or {})
    return SlitBench(Simulation(bench.parts, Settings(), Log()), bench.analysis, **options)


@pytest.fixture(scope="module")
def ideal():
    return optics(states=200)


def test_optical_probabilities_are_inner_products(ideal):
    rng = np.random.default_rng(0)
    kets = np.vstack([haar_states(30, 7, rng), np.eye(7), unbiased_bases(7)[1]])
    found = np.array([ideal.preparing(ket)(kets) for ket in kets])
    expected = np.abs(kets @ kets.conj().T) ** 2
    assert np.abs(found * np.sum(expected**2) / np.sum(found * expected) - expected).max() < 0.01


def test_two_hundred_random_states(ideal):
    found = random_states(ideal, 200, np.random.default_rng(1))
    assert min(np.mean(found["adaptive"]), np.mean(found["unbiased_bases"])) > 0.995


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"counter.fibre.NA": 0.22},
        {"counter.fibre": {"mode_field_diameter": "60 um"}, "counter.shift": ["10 um", 0]},
        {"slm_1.flicker": 0.2, "slm_2.crosstalk": "3 um", "slm_1.unmodulated": 0.02, "slm_2.fill_factor": 0.9},
        {"slm_1.zernike": {"astigmatism_45": "2 waves"}, "slm_1.modulated_angle": 0.3, "slm_2.modulated_angle": 0},
    ],
)
def test_the_short_cut_gives_what_an_ordinary_run_does(changes):
    bench = optics(changes, states=200 if "slm_1.zernike" not in changes else 1)
    first, second = haar_states(2, 7, np.random.default_rng(2))
    assert bench.response is not None
    assert bench.powers(first)(second[None])[0] == pytest.approx(bench.run_alone(first, second), abs=1e-3 * bench.scale)


REFLECTING = {"field_stop_1.distance": "300 mm", "slm_1.reflective": True, "slm_1.turn": "160 deg"}


@pytest.mark.parametrize(
    ("changes", "states"),
    [
        ({"slm_1.angle": "1.5 deg"}, 1),
        ({"slm_1.tilt": ["0.35 deg", "0.35 deg"]}, 1),
        ({"slm_2.angle": "-1 deg", "slm_2.shift": ["10 um", "20 um"], "field_stop_2.angle": "-1 deg"}, 200),
        ({"filter_1.angle": "1 deg", "slm_1.angle": "-1 deg", "slm_1.zernike": {"astigmatism_45": "2 waves"}}, 1),
        (REFLECTING, 1),
        ({"laser.tilt": ["0.1 mrad", "0.3 mrad"]}, 1),
    ],
)
def test_turned_modulators_keep_the_short_cut(changes, states):
    bench = optics(changes, states=states, dimension=3)
    first, second = haar_states(2, 3, np.random.default_rng(2))
    assert bench.response is not None
    assert bench.powers(first)(second[None])[0] == pytest.approx(bench.run_alone(first, second), abs=2e-4 * bench.scale)


def test_a_modulator_that_is_rolled_gives_each_slit_the_phase_of_its_grating():
    """A roll of θ moves the grating at x by θx, which is the phase 2πθx/period."""
    bench = optics({"slm_1.angle": "0.5 deg", "counter.fibre.core": "10 um"}, dimension=2)
    shifts = np.arange(4) * np.pi / 2
    projected = bench.preparing(np.ones(2))(np.stack([np.ones(4), np.exp(1j * shifts)], axis=1))
    assert np.angle(projected @ np.exp(1j * shifts)) == pytest.approx(-2 * np.pi * np.radians(0.5) * 12 / 8, rel=0.02)


def test_a_wide_slanted_panel_is_its_blank_light_and_that_of_the_slits():
    wide = {"field_stop_1.present": False, "laser.waist": ["0.8 mm", "0.5 mm"]}
    bench = optics(REFLECTING | wide, states=200, dimension=2)
    first, second = haar_states(2, 2, np.random.default_rng(2))
    assert bench.response._blanks
    assert bench.powers(first)(second[None])[0] == pytest.approx(bench.run_alone(first, second), abs=2e-4 * bench.scale)


def test_a_bench_that_loses_the_short_cut_says_why_and_warns_before_a_long_study(monkeypatch):
    monkeypatch.setattr(SlitBench, "run_alone", lambda *kets: 1.0)  # each would take seconds
    changes = {"slm_1.angle": "8 deg"}
    log = optics(changes, dimension=2).simulation.log
    assert any("'slm_1' is turned too far" in note for note in log.sampling) and not log.warnings
    with pytest.warns(ws.WavesimWarning, match="ordinary run.*'slm_1' is turned too far.*1,000 or more"):
        optics(changes, states=200, dimension=2)


def test_a_fibre_whose_cone_cuts_the_light_takes_ordinary_runs():
    assert optics({"counter.fibre.NA": 0.22, "counter.tilt": np.arcsin(0.22)}).response is None


def before_the_first_modulator(kind, **fields):
    bench = ws.load("slit_qudit")
    added = kind(after="laser", distance=0.05, **fields)
    stop = bench["field_stop_1"].model_copy(update={"after": "added", "distance": 0.0})
    return ws.Bench({**bench.parts, "added": added, "field_stop_1": stop}, analysis=bench.analysis)


def jones_mask():
    """H stays H on the left of the slits, and becomes V on the right."""
    array = np.zeros((2, 2, 1, 2))
    array[0, 0, 0, 0] = array[1, 0, 0, 1] = 1
    return before_the_first_modulator(ws.Mask, array=array, pitch=[1e-3, 4e-3])


def dust():
    return before_the_first_modulator(ws.Dust, radius=6e-5, positions=[[-2e-4, 0], [1e-4, 2e-4]])


def flickering_and_aberrated():
    return ws.load("slit_qudit").set({"slm_1.flicker": 0.2, "slm_1.zernike": {"astigmatism_0": "2 waves"}})


def jittering(address, value, spread):
    return lambda: ws.load("slit_qudit").set({address: value}, jitter={address: spread})


@pytest.mark.parametrize(
    ("make", "rays", "paths"),
    [
        (jones_mask, 2, 2),
        (dust, 3, 3),
        (flickering_and_aberrated, 3, 1),
        pytest.param(jittering("slm_1.fill_factor", 0.7, 0.1), 3, 3, id="cells"),
        pytest.param(jittering("slm_2.zernike.tilt_x", "1 waves", "3 waves"), 3, 3, id="aberration"),
    ],
)
def test_rays_share_a_path_only_if_nothing_but_the_modulators_values_differs(make, rays, paths, monkeypatch):
    monkeypatch.setitem(jitter.NODES_PER_FIELD, 1, 3)  # three instants show as much as nine
    scene = make()
    bench = SlitBench(Simulation(scene.parts, Settings(), Log(), jitter=scene.jitter), scene.analysis)
    ket = haar_states(1, 7, np.random.default_rng(5))[0]
    projector = ket.conj()[:: bench.order]
    assert bench.powers(ket)(projector[None])[0] / bench.run_alone(ket, projector) == pytest.approx(1, abs=1e-3)
    assert (len(bench.response.rays), len(bench.response.paths)) == (rays, paths)


@pytest.mark.parametrize("changes", [{"counter.fibre.core": "800 um"}, {"filter_1.height": "3.2 mm"}])
def test_a_wide_fibre_or_a_wide_filter_lowers_the_fidelity(changes):
    found = random_states(optics({"counter.counting": None, **changes}), 3, np.random.default_rng(3), unbiased=False)
    assert np.mean(found["adaptive"]) < 0.98


def test_the_scene_with_an_empty_first_slit(tmp_path):
    result = ws.load("slit_qudit").set({"slm_1.pattern.amplitudes": [0, 1, 1j, 0, -1, 0.5, 2]}).run(1)
    assert result.state.root_fidelity > 0.995
    assert (result.state.figures["projections"], result.state.figures["reference"], result.state.figures["pure"]) == (
        25,
        6,
        True,
    )
    result.save(tmp_path / "out")
    assert ws.load_result(tmp_path / "out").summary() == result.summary() and (tmp_path / "out" / "slm_1.png").exists()


@pytest.mark.parametrize(("dimension", "mean"), [(7, 0.9995), (16, 0.9989), (32, 0.9979), (64, 0.9958)])
def test_counting_noise_alone(dimension, mean):
    found = counting_noise(dimension, Counter(Counting(), 0.18), 200, np.random.default_rng(dimension))
    assert 1 - found == pytest.approx(1 - mean, rel=0.12)


def test_the_certificate_follows_its_closed_form():
    rows = purity_certificates(optics(dimension=8), np.random.default_rng(4), repeats=3)
    assert np.mean([abs(row["certificate"] - row["closed_form"]) / row["error"] for row in rows]) < 1.3
    assert all(row["pure"] for row in rows if row["purity"] == 1) and not any(
        row["pure"] for row in rows if row["purity"] < 0.7
    )


@given(st.integers(2, 12), st.integers(0, 10**6))
def test_exact_probabilities_give_the_state_in_any_dimension(dimension, seed):
    ket = haar_states(1, dimension, np.random.default_rng(seed))[0]
    estimate, table = measure_adaptively(lambda kets: np.abs(kets.conj() @ ket) ** 2, dimension, EXACT, None)
    assert (
        len(table) == 4 * dimension - 3
        and abs(np.vdot(estimate.ket, ket)) == pytest.approx(1)
        and estimate.certificate == pytest.approx(1)
    )


@pytest.mark.parametrize("dimension", [2, 3, 7])
def test_unbiased_bases(dimension):
    bases = unbiased_bases(dimension)
    for a, b in itertools.combinations_with_replacement(range(dimension + 1), 2):
        assert np.abs(bases[a] @ bases[b].conj().T) ** 2 == pytest.approx(
            np.eye(dimension) if a == b else 1 / dimension
        )
    kets = haar_states(2, dimension, np.random.default_rng(0))
    rho = kets.T @ kets.conj() / 2
    assert reconstruct_unbiased(np.einsum("bsi,ij,bsj->bs", bases.conj(), rho, bases).real) == pytest.approx(rho)
    with pytest.raises(ws.ReconstructionError, match="prime"):
        unbiased_bases(8)


def test_a_lab_is_told_what_to_set_next_and_gets_its_state(tmp_path):
    ket, table = np.array([0.6, 0.64j, -0.48]), tmp_path / "counts.csv"

    def ask():
        return json.loads(CliRunner().invoke(main, ["reconstruct", "projections", str(table), "--json"]).stdout)

    table.write_text(
        "projector,counts\n" + "".join(f"{k},{1e6 * abs(c) ** 2:.0f}\n" for k, c in enumerate(ket)), encoding="utf-8"
    )
    wanted = ask()["next"]
    assert [one["label"] for one in wanted] == [f"r1k{k}l{step}" for k in (0, 2) for step in (1, 2, 3)]
    counts = (
        1e6 * abs(np.vdot(np.array(one["ket_real"]) + 1j * np.array(one["ket_imag"]), ket)) ** 2 for one in wanted
    )
    table.write_text(
        table.read_text(encoding="utf-8")
        + "".join(f"{one['label']},{count:.0f}\n" for one, count in zip(wanted, counts, strict=True)),
        encoding="utf-8",
    )
    found = ask()
    assert np.array(found["rho_real"]) + 1j * np.array(found["rho_imag"]) == pytest.approx(
        np.outer(ket, ket.conj()), abs=1e-5
    )


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Run 7, Tuesday\n\nProjector;Counts;\n0;10,5;\n1;2 000;\nR1K0L2;3;\n", "utf-16"),
        ('"0"\t"10.5"\r\n# a note\r\n"1"\t2e3\r\n r1k0l2 \t3\r\n', "utf-8-sig"),
        (",0,10.5\n,1,2000\n,,\n,r1k0l2,3", "ascii"),
        ("0   10.5\n1   2000\nr1k0l2 3", "ascii"),
    ],
)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "counts.csv").write_bytes(text.encode(encoding))
    assert {str(key): value for key, value in read_projection_counts(tmp_path / "counts.csv").items()} == {
        "0": 10.5,
        "1": 2000,
        "r1k0l2": 3,
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,5\n1,\n", "line 2: the count is missing"),
        ("0,5\n1,many\n", "line 2.*not a number"),
        ("0,5\n0,6\n", "listed twice"),
        ("0,5\n1,2,5\n", "more than one number"),
        ("0;5\n1;1,500\n", "thousands or decimals"),
        ("0;5\n1;1.500\n", "thousands or decimals"),
        ("0,5\nr0k0l1,5\n", "names no projector"),
        ("0,5\n1,-2\n", "zero or more"),
        ("0,0\n1,0\n", "zero counts"),
        ("0,5\n2,5\n", r"slits \[1\] are missing"),
        ("0,5\n1,5\n", "3 projectors are still to be measured"),
        ("hello\n", "no row of data"),
    ],
)
def test_a_bad_table_is_named(tmp_path, text, message):
    (tmp_path / "counts.csv").write_text(text, encoding="utf-8")
    with pytest.raises(ws.WavesimError, match=message):
        reconstruct_projections(read_projection_counts(tmp_path / "counts.csv"))


def test_one_command_gives_the_three_studies(tmp_path):
    words = [
        "study",
        "slit_qudit",
        "--states",
        "4",
        "--out",
        str(tmp_path / "out"),
        "--set",
        "analysis.realistic={phase_range = 5}",
    ]
    assert "0.94" in CliRunner().invoke(main, words, catch_exceptions=False).stdout
    studies = json.loads(Path(tmp_path / "out" / "studies.json").read_text("utf-8"))
    assert np.mean(studies["root_fidelity"]["realistic"]["adaptive"]) < np.mean(
        studies["root_fidelity"]["as_built"]["adaptive"]
    )
    assert (tmp_path / "out" / "report.html").read_text("utf-8").count("data:image/png") == 3


def folded(turn_1, turn_2):
    """The scene without its taps and stops, with each modulator masked to the slits, and reflective if it turns."""
    bench = ws.load("slit_qudit")
    changes = {"counter.counting": None}
    for name, leader, distance in (("slm_1", "laser", 0.2), ("filter_1", "lens_1", 0.2), ("slm_2", "lens_2", 0.2)):
        changes |= {f"{name}.after": leader, f"{name}.distance": distance}
    for name, turn in (("slm_1", turn_1), ("slm_2", turn_2)):
        changes |= {f"{name}.pixels": [150, 1000], f"{name}.reflective": bool(turn), f"{name}.turn": turn}
    parts = bench.set(changes | {"lens_3.distance": 0.2}).parts
    kept = {name: part for name, part in parts.items() if not any(word in name for word in ("tap", "camera", "stop"))}
    return ws.Bench(kept, bench.analysis)


@pytest.mark.parametrize(("turn_2", "order", "slants"), [("160 deg", 1, 0), ("-160 deg", 1, 2), (None, -1, 1)])
def test_reflective_modulators_mirror_foreshorten_and_defocus_the_slits(turn_2, order, slants):
    bench = folded("160 deg", turn_2)
    found = SlitBench(Simulation(bench.parts, Settings(), Log()), bench.analysis)
    # The relay mirrors the slits. A second modulator that faces the light has its own x′ mirrored too.
    assert found.order == order

    # At 10°, a slit is seen at cos 10° of its place and its width. If the second modulator is square on, they slip.
    # Unless it lies along the image of the first, each slit is out of focus too, by `depths`. That delays the first
    # order, whose frequency is v. The overlap of two slits is that of their spectra, as far as the filter passes them.
    places = 96e-6 * np.arange(-3, 4)[:, None]
    first, second = np.cos(np.radians([10, 10 if turn_2 else 0]))
    depths = slants * np.sin(np.radians(10)) * places
    u, v = np.linspace(-1, 1, 2001) * 6e-3 / (405e-9 * 0.2), 1 / 64e-6
    phases = 2 * np.pi * (first - second) * places * u - np.pi * 405e-9 * depths * (u**2 + v**2)
    overlaps = np.exp(1j * phases) @ (np.sinc(first * 64e-6 * u) * np.sinc(second * 64e-6 * u))
    gains = np.exp(-((first * places[:, 0] / 8e-3) ** 2)) * overlaps / overlaps[3]

    even = np.ones(7) / np.sqrt(7)
    on_slits = found.preparing(even)(np.eye(7))
    assert on_slits / on_slits[3] == pytest.approx(abs(gains) ** 2, abs=0.01)
    pairs = np.array([[1, 0, 0, 0, 0, 0, 1j], [1, 0, 0, 0, 0, 0, -1j]]) / np.sqrt(2)
    one, other = found.preparing(even)(pairs)
    assert abs(one - other) / (one + other) == pytest.approx(abs(np.sin(np.angle(gains[6] / gains[0]))), abs=0.005)


def test_the_short_cut_follows_real_rays_as_an_ordinary_run_does():
    bench = folded("160 deg", "-160 deg")
    log = Log()
    found = SlitBench(Simulation(bench.parts, Settings(), log), bench.analysis)
    assert found.response is not None and "along real rays" in log.sampling[0] and not log.warnings
    first, second = np.exp(1j * np.random.default_rng(5).normal(size=(2, 7))) / np.sqrt(7)
    assert found.powers(first)(second[None])[0] == pytest.approx(found.run_alone(first, second), abs=1e-3 * found.scale)


def test_a_state_is_found_with_reflective_modulators():
    assert folded("160 deg", "160 deg").run(1).fidelity > 0.9999
