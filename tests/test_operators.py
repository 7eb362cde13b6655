"""Measurement operators, and the reconstructions that use them."""

import functools
import itertools
import json
import math
import os
from pathlib import Path

import numpy as np
import pytest
import qutip
import scipy.optimize
import scipy.special
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

import wavesim as ws
from validation.benches import camera, line
from wavesim import reconstruct
from wavesim.cli import main
from wavesim.optics.polarization import KETS, density, qubit, qubit_angles
from wavesim.reconstruct import FourierDesign, best_retardance, fidelity, maximum_likelihood

DATA = Path(os.environ.get("WAVESIM_LAB_DATA", ""))
needs_data = pytest.mark.skipif(not DATA.name, reason="WAVESIM_LAB_DATA does not name the published count files")
BETA = 11 * math.pi / 15


def random_state(size, seed, rank=None):
    factor = np.random.default_rng(seed).standard_normal((size, 2 * (rank or size))).view(complex)
    return density(factor @ factor.conj().T)


def kets(photons, letters="HVDARL"):
    return np.array(
        [
            functools.reduce(np.kron, one)
            for one in itertools.product([np.array(KETS[a], complex) for a in letters], repeat=photons)
        ]
    )


def chances(settings, rho):
    return np.einsum("ki,ij,kj->k", settings.conj(), rho, settings).real


def test_a_plate_and_a_polarizer_project_on_circular_light():
    steps = (0.1, ws.QuarterWavePlate, {"angle": "45 deg"}), (0.1, ws.Polarizer, {}), (0.1, ws.Photodetector, {})
    assert line(ws.Laser(wavelength=1e-6, waist=1e-3), *steps).operators("end") == pytest.approx(
        density(KETS["R"]), abs=1e-12
    )


def test_the_operators_of_pixels_give_the_frame():
    state = {"theta": 1.0, "phi": -2.0, "mu": 0.7}
    bench = ws.load("qsi_sagnac").set(
        {"laser.polarization": state, "bs.reflectance_p": 0.4, "camera.pixels": [90, 50], "camera.pitch": "60 um"}
    )
    frame = bench.run(1)["camera"].irradiance.values * 60e-6**2 / 100e-9
    each = bench.operators("camera")
    assert np.einsum("yxij,ji->yx", each, qubit(1.0, -2.0, 0.7)).real == pytest.approx(
        frame, abs=1e-5 * float(frame.max())
    )
    assert np.linalg.eigvalsh(each).min() > -1e-9
    assert bench.operators("camera", 7)[1, 2] == pytest.approx(each[7:14, 14:21].sum(axis=(0, 1)))
    assert bench.operators("camera", [frame > frame.mean()])[0] == pytest.approx(each[frame > frame.mean()].sum(axis=0))


def test_the_centre_of_a_far_field_projects_on_the_even_sum_of_paths():
    source = ws.BeamArray(wavelength=1e-6, waist=0.2e-3, spacing=1e-3, count=3)
    bench = line(source, (0.2, ws.Lens, {"focal_length": 0.2}), (0.2, *camera(1, 1e-6, shift=[0, 25e-6])))
    assert density(bench.operators("end", space="paths")[0, 0]) == pytest.approx(
        density(np.exp(0.25j * np.pi * np.arange(3))), abs=1e-3
    )


def test_coincidences_with_losses_dark_counts_and_accidentals():
    arm = np.array([density(KETS[letter]) for letter in "HV"])
    counting = ws.Coincidences(rate="1 MHz", duration="2 s", efficiency=0.5, dark_rate="1 kHz", window="10 ns")
    true, accidental = counting.expected([1, 0, 0, 1], [arm, arm])
    assert true == pytest.approx([250_000, 0, 0, 250_000]) and accidental == pytest.approx([2 * 251_000**2 * 1e-8] * 4)
    drawn = counting.sample([1, 0, 0, 1], [np.array([arm] * 4000), arm], seed=1)
    assert drawn.mean(axis=0) == pytest.approx(true + accidental, rel=2e-3) and drawn.var(axis=0) == pytest.approx(
        true + accidental, rel=0.08
    )


def test_the_one_photon_reference_values():
    state = ws.load("fourier_tomography").set({"analysis.counting": None}).run().state
    a, b = state.figures["a"], state.figures["b"]
    assert (a[0], b[1], a[2], b[2]) == pytest.approx((1, 0.2102, 0, -0.2361), abs=5e-5)
    assert state.rho[0, 1] == pytest.approx(-0.2828 - 0.2828j, abs=1e-4)


@pytest.mark.parametrize("changes", [{}, {"plate_a.angle": 0.3, "plate_b.angle": -1.0, "analysis.bins": 25}])
def test_the_two_photon_reference_state(changes):
    state = ws.load("fourier_tomography_pair").set({"analysis.counting": None, **changes}).run().state
    expected = (
        np.array([[1, 2 + 1j, -1j, 1], [2 - 1j, 5, -1 - 2j, 2 - 1j], [1j, -1 + 2j, 1, 1j], [1, 2 + 1j, -1j, 1]]) / 8
    )
    assert state.rho == pytest.approx(expected, abs=1e-9)
    assert max(abs(row.difference) for row in state.comparison) < 1e-9


def test_the_corrected_coefficients():
    rho, c, s = random_state(4, 0), math.cos(BETA / 2), math.sin(BETA / 2)
    figures = (
        ws.load("fourier_tomography_pair").set({"analysis.counting": None, "analysis.state": rho}).run().state.figures
    )
    pauli = [qutip.qeye(2), qutip.sigmax(), qutip.sigmay(), qutip.sigmaz()]
    stokes = np.array([[np.trace(np.kron(i.full(), j.full()) @ rho).real for j in pauli] for i in pauli])
    a, b = figures["a"], figures["b"]
    assert b[2] == pytest.approx(s * s * (c * c * stokes[1, 3] + stokes[1, 0]) / 4)
    assert (a[3], -a[7]) == pytest.approx([c * s**3 * stokes[1, 2] / 4] * 2)
    assert 4 * (a[8] + a[12]) / s**4 == pytest.approx(stokes[3, 3])


def test_ranks_and_the_best_retardance():
    def design(ratios, bins=200, beta=BETA):
        return FourierDesign(retardances=[beta] * len(ratios), ratios=ratios, bins=bins)

    assert [design([1, ratio]).rank for ratio in (2, 3, 4, 5)] == [11, 15, 14, 16] and design([1, 5, 25]).rank == 64
    assert design([1, 5], 25).rank == 16 > design([1, 5], 24).rank
    assert design([1], 2000, math.pi / 2).variance == pytest.approx(84, abs=0.005)
    assert best_retardance() == pytest.approx((2.277, 41.72), abs=0.005)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"analysis.arms.1.ratio": 4}, "rank 14.*coincide"),
        ({"analysis.bins": 24}, "alias.*at least 25"),
        ({"plate_a.retardance": "180 deg"}, "half waves"),
    ],
)
def test_a_design_without_full_rank_is_refused(changes, message):
    with pytest.raises(ws.ReconstructionError, match=message):
        ws.load("fourier_tomography_pair").set(changes)


def test_three_photons_in_a_ghz_state():
    parts, arms = {}, []
    for i in range(3):
        parts |= {
            f"s{i}": ws.Laser(wavelength=8e-7, waist=5e-4, polarization="D", at=[0, 0.1 * i, 0]),
            f"p{i}": ws.WavePlate(after=f"s{i}", distance=0.05, retardance=BETA),
            f"b{i}": ws.PolarizingBeamSplitter(after=f"p{i}", distance=0.05),
            f"h{i}": ws.Photodetector(after=f"b{i}", distance=0.05),
            f"v{i}": ws.Photodetector(after=f"b{i}.reflected", distance=0.05),
        }
        arms.append({"source": f"s{i}", "plate": f"p{i}", "detectors": [f"h{i}", f"v{i}"], "ratio": 5**i})
    state = (
        ws.Bench(parts, {"method": "fourier_tomography", "state": {"HHH": 1, "VVV": 1}, "arms": arms, "bins": 125})
        .run()
        .state
    )
    assert np.abs(state.rho - density([1, 0, 0, 0, 0, 0, 0, 1])).max() < 1e-9


def test_counted_photons_and_a_plate_that_is_not_what_it_says():
    bench = ws.load("fourier_tomography_pair").set({"plate_a.retardance_error": "10 deg"})
    with pytest.warns(ws.WavesimWarning, match="the fit is poor"):
        figures = bench.run(1).summary()
    assert 1 - figures["fidelity_with_operators"] < min(1e-3, (1 - figures["fidelity_of_formula"]) / 10)
    informed = bench.reconstruct(figures["counts"])
    assert informed.deviance == pytest.approx(informed.degrees_of_freedom, rel=0.3) and figures["fidelity"] < 0.99


@pytest.mark.parametrize(
    "state", ["phi+", "phi-", "psi+", "psi-", "VD", "HR", "AL", *(random_state(4, seed, 1) for seed in range(4))]
)
def test_a_pair_from_four_interferograms(state):
    assert ws.load("qsi_pair").set({"analysis.state": state}).run(1).fidelity > 0.999


def test_three_interferograms_miss_the_phase_of_a_bell_state():
    bench = ws.load("qsi_pair").set({"analysis.interferograms": 3})
    assert bench.run(1).fidelity > 0.999
    with pytest.warns(ws.WavesimWarning, match="phase between them is undetermined"):
        figures = bench.set({"analysis.state": "psi-"}).run(1).summary()
    assert figures["relative_phase"] is None and figures["entanglement_entropy"] == pytest.approx(1, abs=1e-3)
    with pytest.warns(ws.WavesimWarning, match="do not fit a pure state"):
        bench.set({"analysis.state": random_state(4, 0), "analysis.interferograms": 4}).run(1).summary()


@pytest.mark.filterwarnings("ignore::wavesim.errors.WavesimWarning")
@pytest.mark.parametrize("contrast", [False, True])
def test_knowing_the_bench_beats_the_formula(contrast):
    faults = {
        "bs.reflectance_s": 0.515,
        "bs.reflectance_p": 0.485,
        "window.tilt.yaw": "-22 deg",
        "analysis.calibrate_contrast": contrast,
    }
    faults |= {f"{plate}.retardance_error": "2 deg" for plate in ("hwp", "qwp", "sigma_x")}
    bench = ws.load("qsi_sagnac").set({**faults, "camera.pixels": [320, 256], "camera.pitch": "20.8 um"})
    runs = [bench.set({"hwp.angle": 0.3 * i, "qwp.angle": 1.1 * i}).run(i).state.figures for i in range(1, 6)]
    formula, informed = (
        np.mean([1 - run[key] for run in runs]) for key in ("fidelity_of_formula", "fidelity_with_operators")
    )
    assert formula > 10 * informed


@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 4))
def test_the_metrics_match_qutip(seed, rank, other_rank):
    rho, sigma = random_state(4, seed, rank), random_state(4, seed + 1, other_rank)
    a, b = (qutip.Qobj(matrix, dims=[[2, 2], [2, 2]]) for matrix in (rho, sigma))
    assert reconstruct.trace_distance(rho, sigma) == pytest.approx(qutip.tracedist(a, b), abs=1e-6)
    assert reconstruct.concurrence(rho) == pytest.approx(qutip.concurrence(a), abs=1e-6)
    assert reconstruct.entropy(rho) == pytest.approx(qutip.entropy_vn(a, 2), abs=1e-9)
    assert reconstruct.purity(rho) == pytest.approx(a.purity())
    full = [0.99 * one + 0.0025 * qutip.qeye([2, 2]) for one in (a, b)]  # QuTiP warns of singular matrices
    assert fidelity(*(one.full() for one in full)) == pytest.approx(qutip.fidelity(*full) ** 2, abs=1e-7)


@given(st.integers(0, 10**6), st.integers(2, 5), st.integers(1, 5), st.sampled_from([3, 100, 1e6]))
def test_the_likelihood_is_at_its_maximum_among_physical_states(seed, size, rank, brightness):
    rng = np.random.default_rng(seed)
    settings = rng.standard_normal((3 * size**2, 2 * size)).view(complex)
    counts = rng.poisson(brightness * chances(settings, random_state(size, seed, min(rank, size))))
    rho = maximum_likelihood(settings, counts, resamples=0).rho
    means = chances(settings, rho) * counts.sum() / chances(settings, rho).sum()
    slope = np.einsum("k,ki,kj->ij", 1 - counts / means, settings, settings.conj()) / len(settings)
    # At the optimum the slope is positive, and zero wherever ρ has weight.
    assert (
        np.linalg.eigvalsh(rho)[0] > -1e-12
        and np.linalg.eigvalsh(slope)[0] > -2e-4
        and np.abs(slope @ rho).max() < 1e-5
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_likelihood_reaches_its_maximum_when_the_brightness_is_known_far_better_than_the_state(seed):
    """Fringes of one phase cannot see ⟨σz⟩ apart from the brightness, which a monitor with 1e13 counts supplies."""
    rng, phases = np.random.default_rng(seed), np.linspace(0, 60, 2000)
    kets = np.column_stack([np.ones(2000), np.exp(1j * phases)])
    fringes = kets[:, :, None] * kets[:, None, :].conj() + np.diag([1, 0])
    operators = np.concatenate([fringes * np.exp(-phases / 8)[:, None, None], [1e6 * np.eye(2)]])
    background = np.append(np.full(2000, 3000.0), 0)

    def means(rho):
        return 1e7 * np.einsum("nij,ji->n", operators, rho).real + background

    truth = qubit(*rng.uniform(0.5, 2.5, 2))
    counts = np.append(rng.poisson(means(truth)[:-1]), 1e13)
    found = maximum_likelihood(operators, counts, background, resamples=0).rho

    def misfit(rho):
        return 2 * scipy.special.kl_div(counts[:-1], means(rho)[:-1]).sum()

    start = np.array(qubit_angles(truth))
    best = scipy.optimize.minimize(
        lambda p: misfit(qubit(p[0], p[1], min(p[2], 1))),
        start,
        method="Nelder-Mead",
        options={"initial_simplex": [start, *(start - 1e-4 * np.eye(3))], "xatol": 1e-9},
    )
    assert misfit(found) < best.fun + 0.1


def test_the_intervals_cover_the_truth():
    settings, rho, rng = kets(1), qubit(1.0, 0.7, 0.7), np.random.default_rng(0)
    quantities = [reconstruct.purity, lambda state: state[0, 0].real, lambda state: state[1, 0].imag]
    fits = [
        maximum_likelihood(settings, rng.poisson(2000 * chances(settings, rho)), resamples=60, seed=seed)
        for seed in range(500)
    ]
    for quantity in quantities:
        assert 0.60 <= np.mean([abs(quantity(fit.rho) - quantity(rho)) < fit.error(quantity) for fit in fits]) <= 0.76
    assert np.mean([fit.good_fit for fit in fits]) > 0.99


def test_what_the_settings_cannot_see_is_stated():
    estimate = maximum_likelihood(kets(1, "HVDA"), [70, 30, 60, 40])
    assert estimate.undetermined == 1 and "⟨Y⟩" in estimate.warnings[0] and "⟨X⟩" not in estimate.warnings[0]


def counted(path, *options):
    return CliRunner().invoke(main, ["reconstruct", "counts", str(path), "--json", *options], catch_exceptions=False)


def state_of(outcome):
    summary = json.loads(outcome.stdout)
    return np.array(summary["rho_real"]) + 1j * np.array(summary["rho_imag"]), summary


@needs_data
def test_the_counts_of_james_and_others():
    rho, summary = state_of(outcome := counted(DATA / "james2001_counts.csv", "--circular", "H-iV"))
    assert (summary["purity"], fidelity(rho, [1, 0, 0, 1]), summary["concurrence"]) == pytest.approx(
        (0.932, 0.960, 0.921), abs=6e-4
    )
    assert summary["deviance"] == pytest.approx(701, abs=1) and not summary["good_fit"] and "poor" in outcome.stderr
    published = np.loadtxt(DATA / "james2001_published_rho.csv", complex, delimiter=",", encoding="utf-8")
    assert fidelity(rho, published) > 0.99


@needs_data
def test_thirty_six_settings_given_as_kets():
    assert fidelity(state_of(counted(DATA / "spdc_36_settings.csv"))[0], [1, 0, 0, 1]) == pytest.approx(0.996, abs=6e-4)


@pytest.mark.parametrize(
    "text",
    [
        "setting,count\nH,500\nV,500\nD,500\nR,900\n",
        "Monday's run\n\nBasis;Counts\nh;500,0\nv;500\n|d>;5e2\nr;900\n",
        "1,0,500\n0,1,500\n1,1,500\n1,1i,900\n",
        "1,0,500,1,0\n1,0,500,0,1\n1,0,500,0.7071,0.7071\n1,0,900,0.7071,0+0.7071i\n",
    ],
)
def test_the_forms_of_a_table(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    assert state_of(counted(tmp_path / "t.csv"))[0] == pytest.approx(np.array([[0.5, -0.4j], [0.4j, 0.5]]), abs=1e-5)
    assert state_of(counted(tmp_path / "t.csv", "--circular", "h-iv"))[0][1, 0] == pytest.approx(
        -0.4j if "H," in text or "h;" in text else 0.4j, abs=1e-5
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("H,5\nV,-1\nD,3\nR,2", "line 2: the count is -1"),
        ("H,5\nV,\nD,3\nR,2", "line 2: the count is missing"),
        ("H,\nV,1\nD,3\nR,2\nL,1", "line 1: the count is missing"),
        ("H,5\nV,NaN\nD,3\nR,2", "not a number"),
        ("H,5\nV,1\nD,3", "too few settings"),
        ("H,0\nV,0\nD,0\nR,0", "every count is zero"),
        ("H,5\nVV,1", "line 2: it has 2 photons"),
        ("H,5\nX,1", "not a setting"),
        ("X,5\nH,5\nV,1\nD,3\nR,2", "not a setting"),
        ("HHHHHH,5", "limit of 5"),
    ],
)
def test_a_bad_table_is_named(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    outcome = counted(tmp_path / "t.csv")
    assert outcome.exit_code == 2 and message in outcome.stderr and "t.csv" in outcome.stderr
