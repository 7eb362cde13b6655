"""The scenes of real parts: how they mark their values, and their costs against independent calculations."""

import math
import re
import tomllib

import numpy as np
import pytest

import wavesim as ws
from wavesim.experiments.slit_protocols import Counter, measure_adaptively
from wavesim.parts.ideal import made_ideal
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings
from wavesim.scene.library import built_in
from wavesim.scene.prediction import _values, beside_paper
from wavesim.shortcuts import switched_off

LABS = ["qsi_sagnac_lab", "path_tomography_lab", "slit_qudit_lab"]


def with_only(name, real, states):
    """The scene with all other parts ideal, and only so many of its states."""
    bench = ws.load(name)
    wavelength = bench["laser"].wavelength
    parts = {key: part if key in real else made_ideal(part, wavelength) for key, part in bench.parts.items()}
    fewer = {address: values[:states] for address, values in bench.analysis.paper.states.items()}
    paper = bench.analysis.paper.model_copy(update={"states": fewer})
    return ws.Bench(parts, bench.analysis.model_copy(update={"paper": paper}))


def costs_of(bench):

    found = beside_paper(bench, bench.analysis.paper, Settings())
    return found, {row["part"]: row["cost"] for row in found["costs"]}


@pytest.mark.parametrize("name", LABS)
def test_the_file_marks_every_value_as_the_report_does(name):
    bench, table, marked = ws.load(name), "", {}
    for line in built_in()[name].read_text("utf-8").splitlines():
        if line.startswith("["):
            table = line.strip("[]")
        elif table.startswith("parts.") and re.match(r"(?!type|after)\w+ =", line):
            (field,) = tomllib.loads(line)
            marked[f"{table.removeprefix('parts.')}.{field}"] = re.search("# (paper|assumed)", line)[1]
    rows = _values(bench, bench.analysis.paper)
    stated = {f"{row['part']}.{row['field']}" for row in rows if not row["assumed"]}
    coatings = {row["value"] for row in rows if row["field"] == "coating.layers"}
    assert coatings == {"[114.9 nm of MgF2, 96.5 nm of index 1.64]"}
    assert stated == {address for address, mark in marked.items() if mark == "paper"}


def plate(angle, retardance):
    turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    return turn @ np.diag([1, np.exp(1j * retardance)]) @ turn.T


def test_the_leaky_cube_costs_what_jones_matrices_say():
    bench = with_only("qsi_sagnac_lab", ["pbs"], states=5)
    kets = []
    for state in bench.analysis.paper.each_state:
        one = bench.set(state)
        kets.append(plate(one["qwp"].angle, math.pi / 2) @ plate(one["hwp"].angle, math.pi) @ [0, 1])

    def fringes(ket, cube):
        """The mean and the complex amplitude. A pixel is a 50th of a fringe, and takes 6e-4 of that."""
        straight, swapped = cube @ ket, ket[::-1]
        return np.vdot(straight, straight).real + 1, 2 * np.vdot(straight, swapped) * np.sinc(5.2 / 263.67)

    def fidelity(ket, cube):
        references = np.array([[1, 0], [0, 1], [0.5**0.5, 0.5**0.5], [0.5**0.5, 0.5**0.5 * 1j]])
        ideal_means = 1 + np.abs(references[:, 0]) ** 2
        scale = ideal_means @ [fringes(one, cube)[0] for one in references] / (ideal_means @ ideal_means)
        ideal = np.array([fringes(one, np.diag([1, 0]))[1] for one in references])
        zero = np.angle(np.vdot(ideal, [fringes(one, cube)[1] for one in references]))
        mean, amplitude = fringes(ket, cube)
        z, coherence = 2 * mean / scale - 3, amplitude / scale * np.exp(-1j * zero)
        along = z * (abs(ket[0]) ** 2 - abs(ket[1]) ** 2) + (coherence * 2 * ket[0] * ket[1].conjugate()).real
        return (1 + along / max(1, math.hypot(z, abs(coherence)))) / 2

    leaky = math.sqrt(0.95) * 0.999 * np.diag([1, math.sqrt(1e-3)])  # each coated face reflects 0.1 %
    expected = np.mean([fidelity(ket, np.diag([1, 0])) - fidelity(ket, leaky) for ket in kets])
    assert costs_of(bench)[1] == {"pbs": pytest.approx(expected, rel=0.005)}


def test_the_leaky_polarizer_mixes_in_the_state_with_the_other_sign():
    # The leak ε has the opposite sign on the V paths. With ⟨Z⟩ = 1/7 for H against V, F = 1 − ε(1 − ⟨Z⟩²).
    found, costs = costs_of(with_only("path_tomography_lab", ["polarizer"], states=1))
    loss = 1e-3 * (1 - 1 / 7**2)
    assert costs == {"polarizer": pytest.approx(loss / 2, rel=0.02)}
    assert found["predicted"]["purity"] == pytest.approx(1 - 2 * loss, abs=1e-4)


def test_a_panel_costs_what_the_fourier_series_of_its_gratings_says():
    bench = with_only("slit_qudit_lab", ["slm_1"], states=3)
    panel = bench["slm_1"]
    slits = panel.pattern[0]
    places = (np.arange(7) - 3) * 6 * 40e-6 / 16e-3
    aberration = np.exp(1j * math.tau * 0.3 * (2 * math.sqrt(3) + math.sqrt(6)) * places**2)

    def root_fidelity(ket):
        greys = slits.phases_for(ket)[:8, :7] / math.tau % 1
        phases = math.tau * np.interp(greys, np.linspace(0, 1, 5), panel.response)
        swings = 1 + panel.flicker * np.sin(math.tau * np.arange(16) / 16)
        shown = np.fft.fft(np.exp(1j * swings[:, None, None] * phases), axis=1)[:, 1] * aberration

        def project(kets):
            return np.mean(np.abs(kets.conj() @ shown.T) ** 2, axis=1)

        estimate, _ = measure_adaptively(project, 7, Counter(None, 1), np.random.default_rng(0))
        return abs(np.vdot(estimate.ket, ket)) / np.linalg.norm(ket)

    kets = [np.array(bench.set(state)["slm_1"].pattern[0].amplitudes) for state in bench.analysis.paper.each_state]
    expected = 1 - np.mean([root_fidelity(ket) for ket in kets])
    # The series leaves out the blur between pixels, and the light that the filter and the fibre take from each slit.
    assert costs_of(bench)[1] == {"slm_1": pytest.approx(expected, rel=0.05)}


def test_states_that_share_the_optics_come_out_as_they_do_alone():
    bench = with_only("slit_qudit_lab", [], states=1).set({"counter.counting": None})
    changes = [{"slm_1.pattern.amplitudes": ket} for ket in ([1, 1j, 0.5], [0.2, -1, 1j], [1, 1j])]
    changes.append(changes[-1] | {"slm_2.shift.x": "60 um"})
    simulations = [bench.set(one).simulation(Settings(), Log()) for one in changes]
    shared = list(bench.analysis.run_each(simulations, 0))
    with switched_off("shared_slit_bench"):
        for quick, general in zip(shared, bench.analysis.run_each(simulations, 0), strict=True):
            assert quick.figures["probabilities"] == pytest.approx(general.figures["probabilities"], abs=1e-6)
            assert np.array_equal(quick.prepared, general.prepared)


@pytest.mark.parametrize("lens", [{}, {"lens.length": "30 mm"}])
def test_a_trace_that_is_taken_up_at_the_lens_is_the_whole_trace(lens):
    ideal = with_only("path_tomography_lab", ["lens", "polarizer"], states=1).set(lens)
    paths = []
    for off in ([], ["shared_start"]):
        with switched_off(*off):
            turning = ideal.simulation(Settings(), Log()).for_turning("lens")
            traces = [turning.changed("lens", angle=angle).traced for angle in (0.4, 1.3)]
            traces.append(turning.changed("hwp_phi", angle=0.1).traced)
        rays = [ray for traced in traces for ray in traced.rays_at["camera"].recorded]
        ends = [(ray.route, ray.frame, ray.jones_matrix, ray.optical_path, ray.beam.gaussian) for ray in rays]
        paths.append((sorted(map(repr, ends)), [len(traced.segments) for traced in traces]))
    assert paths[0] == paths[1] and len(paths[0][0]) >= 18


def test_the_ledger_counts_the_same_power_behind_a_panel_with_or_without_its_aberration():
    bench = with_only("slit_qudit_lab", ["slm_1"], states=1).set({"slm_1.flicker": 0})
    bent, flat = (one.run(1).ledger for one in (bench, bench.set({"slm_1.zernike": {}})))
    through = math.erf(math.sqrt(2) * 1.2 / 8) * 0.6 * 0.7  # the beam's share on the panel, fill factor and efficiency
    for ledger in (bent, flat):
        (blocked,) = (entry.power for entry in ledger.entries if entry.part == "slm_1")
        assert 1 - blocked / ledger.launched == pytest.approx(through, rel=0.01)
