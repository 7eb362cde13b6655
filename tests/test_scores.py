"""Scores that can fall: a fault in the measuring optics costs what Jones calculus says, and leaves the truth alone."""

import itertools
import json
import math

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from click.testing import CliRunner

import wavesim as ws
from wavesim.cli import main
from wavesim.shortcuts import switched_off
from wavesim.units import deg, mm, nm, um

pytestmark = pytest.mark.filterwarnings("ignore::wavesim.errors.WavesimWarning")

PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def jones(angle, across):
    """Of a plate or a polarizer that multiplies the field across its axis by a number."""
    turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    return turn @ np.diag([1, across]) @ turn.T


def plate(angle, retardance):
    return jones(angle, np.exp(1j * retardance))


def pure(ket):
    return np.outer(ket, np.conj(ket)) / np.vdot(ket, ket).real


def of_bloch(vector):
    """Shortened to the length 1, if it is longer."""
    return np.tensordot([1, *(vector / max(1, np.linalg.norm(vector)))], PAULI, 1) / 2


def qubit_fidelity(one, other):
    return (np.trace(one @ other) + 2 * np.sqrt(abs(scipy.linalg.det(one) * scipy.linalg.det(other)))).real


def with_a_ramp(ket, step):
    """The fidelity of a ket with the same one, when amplitude k has gained k times a phase."""
    populations = np.diag(pure(ket)).real
    return abs(populations @ np.exp(1j * step * np.arange(len(ket)))) ** 2


# Fourier transform tomography

FOURIER = ws.load("fourier_tomography")
PHOTON = np.array([[0.5, -0.4 * np.exp(0.25j * math.pi)], [-0.4 * np.exp(-0.25j * math.pi), 0.5]])


def transmitting(error=0.0, slip=0.0, leak=0.0):
    """[bin, 2, 2]: the operator of the H counter, by the midpoint rule."""
    angles = (np.arange(32 * 16) + 0.5) * math.pi / (32 * 16) + slip
    plates = np.array([plate(angle, 132 * deg + error) for angle in angles])
    return (plates.conj().mT @ np.diag([1 - leak, 0]) @ plates).reshape(32, 16, 2, 2).mean(axis=1)


def shares(operators, rho):
    return np.einsum("bij,ji->b", operators, rho).real


def by_least_squares(**faults):
    matrix = np.column_stack([shares(transmitting(), sigma) for sigma in PAULI])
    stokes = np.linalg.lstsq(matrix, shares(transmitting(**faults), PHOTON))[0]
    return qubit_fidelity(of_bloch(stokes[1:] / stokes[0]), PHOTON)


@pytest.mark.parametrize(
    ("changes", "drift", "faults"),
    [
        ({"plate.retardance_error": "20 deg"}, {}, {"error": 20 * deg}),
        ({"plate.retardance_error": "1 deg"}, {}, {"error": 1 * deg}),
        (
            {"plate.retardance": "125 deg", "analysis.nominal": {"plate": {"retardance": "132 deg"}}},
            {},
            {"error": -7 * deg},
        ),
        ({"plate.angle": "2 deg", "analysis.nominal": {"plate.angle": 0}}, {}, {"slip": 2 * deg}),
        ({"plate.retardance_error": "-5 deg"}, {"plate.angle": "3 deg"}, {"error": -5 * deg, "slip": 3 * deg}),
        ({"pbs.reflected_extinction": 0.05}, {}, {"leak": 0.05}),
    ],
)
def test_the_formula_of_fourier_tomography_is_not_told_of_faults(changes, drift, faults):
    state = FOURIER.set({"analysis.counting": None, **changes}).run(drift=drift).state
    assert state.prepared == pytest.approx(PHOTON) and state.plane == "as it leaves 'photon'"
    assert 1 - state.fidelity == pytest.approx(1 - by_least_squares(**faults), rel=0.01)


def test_nor_is_its_likelihood_but_a_model_of_the_bench_can_be():
    bench = FOURIER.set({"plate.retardance_error": "20 deg"})
    state, nominal = bench.run(1).state, transmitting()
    seen = shares(transmitting(error=20 * deg), PHOTON)

    def misfit(vector):
        expected = shares(nominal, of_bloch(vector))
        return -np.sum(seen * np.log(expected) + (1 - seen) * np.log(1 - expected))

    likeliest = of_bloch(scipy.optimize.minimize(misfit, np.zeros(3), bounds=[(-0.7, 0.7)] * 3).x)
    assert state.fidelity == pytest.approx(qubit_fidelity(likeliest, PHOTON), abs=1e-3) and state.fidelity < 0.99
    assert state.figures["fidelity_with_operators"] > 0.9999

    informed = bench.reconstruct(state.figures["counts"], resamples=20)
    assert informed.good_fit and np.abs(informed.rho - PHOTON).max() < 4 * np.abs(informed.rho_error).max() < 0.01
    assert FOURIER.reconstruct(state.figures["counts"]).rho == pytest.approx(state.rho, abs=1e-4)


def test_a_value_that_is_set_is_known_and_one_that_a_tolerance_draws_is_not():
    exact = FOURIER.set({"analysis.counting": None})
    assert exact.set({"plate.angle": "2 deg", "plate.retardance": "125 deg"}).run().fidelity == pytest.approx(1)
    fields = {"plate.angle": {"fixed": "2 deg"}, "plate.retardance": {"fixed": "-7 deg"}}
    budget = ws.Bench(exact.parts, exact.analysis, tolerance={"fields": fields}).tolerances(samples=2, workers=1)
    assert 1 - np.mean(budget.values) == pytest.approx(1 - by_least_squares(error=-7 * deg, slip=2 * deg), rel=0.01)


def test_nominal_values_are_checked_and_saved(tmp_path):
    with pytest.raises(ws.SceneError, match=r"analysis: field 'nominal'.*no part 'plat'"):
        FOURIER.set({"analysis.nominal": {"plat.angle": 0}})
    bench = FOURIER.set({"plate.angle": "9 deg", "analysis.nominal": {"plate.angle": "0 deg"}})
    bench.save(tmp_path / "bench.toml")
    assert ws.load(tmp_path / "bench.toml").run(1).fidelity == pytest.approx(bench.run(1).fidelity)


def test_the_plane_is_named_wherever_the_score_is(tmp_path):
    arguments = ["run", "fourier_tomography", "--set", "plate.retardance_error=20deg", "--out", str(tmp_path / "out")]
    printed = CliRunner().invoke(main, arguments, catch_exceptions=False).stdout
    page = (tmp_path / "out" / "report.html").read_text("utf-8").replace("&#39;", "'")
    plane = json.loads((tmp_path / "out" / "summary.json").read_text("utf-8"))["plane"]
    assert plane == ws.load_result(tmp_path / "out").state.plane == "as it leaves 'photon'"
    assert all(plane in text and "knows the true bench" in text for text in (printed, page))


# Interferography

SMALL = {"camera.pixels": [256, 32], "camera.pitch": ["25 um", "200 um"]}
INTERFEROMETERS = {
    "fast": ws.load("qsi_sagnac").set(SMALL),
    "slices": ws.load("qsi_sagnac").set({**SMALL, "analysis.estimator": "slices"}),
    "scan": ws.load("qsi_mach_zehnder").set({"camera.pixels": 8, "camera.pitch": "0.7 mm", "analysis.steps": 4}),
}
INTERFEROMETERS["photodetector"] = ws.Bench(
    {**INTERFEROMETERS["scan"].parts, "camera": ws.Photodetector(after="bs2.transmitted", distance="6 cm")},
    INTERFEROMETERS["scan"].analysis,
)


def noiseless(kind):
    bench = INTERFEROMETERS[kind].set({"analysis.with_operators": False})
    return bench if kind == "photodetector" else bench.set({"camera.sensor": None})


def qubit(error=0.0):
    return pure(plate(60 * deg, math.pi / 2 + error) @ plate(15 * deg, math.pi) @ [0, 1])


def by_the_formula(rho, swapping, projecting):
    """The paper's estimate behind two arms with these Jones matrices, calibrated on H, V, D and R."""

    def fringes(state):
        level = sum(np.trace(arm @ state @ arm.conj().T).real for arm in (swapping, projecting))
        return level, np.trace(swapping @ state @ projecting.conj().T)

    levels, amplitudes = np.array([fringes(pure(ket)) for ket in ([1, 0], [0, 1], [1, 1], [1, 1j])]).T
    scale, gain = levels.real @ [4, 2, 3, 3] / 38, amplitudes @ [0, 0, 1, -1j] / 2
    level, amplitude = fringes(rho)
    coherence = amplitude / gain
    return qubit_fidelity(of_bloch(np.array([coherence.real, coherence.imag, level / scale - 3])), rho)


@pytest.mark.parametrize("kind", INTERFEROMETERS)
@pytest.mark.parametrize(("error", "turn"), [(20, 0), (2, 0), (-8, 3)])
def test_a_faulty_plate_in_the_interferometer(kind, error, turn):
    changes = {"sigma_x.retardance_error": error * deg, "sigma_x.angle": (45 + turn) * deg}
    state = noiseless(kind).set(changes).run().state
    swapping = plate((45 + turn) * deg, (180 + error) * deg)
    if kind in ("fast", "slices"):  # in the loop, one reflection comes before the plate, and turns H over
        swapping = swapping @ PAULI[3]
    assert state.prepared == pytest.approx(qubit()) and state.plane == "behind 'qwp'"
    assert 1 - state.fidelity == pytest.approx(1 - by_the_formula(qubit(), swapping, np.diag([1, 0])), rel=0.03)


def test_a_turned_polarizer_on_one_of_two_slits():
    changes = {"camera.pixels": [640, 16], "camera.pitch": ["10.4 um", "300 um"], "camera.sensor": None}
    changes |= {"slits.elements.0.angle": "8 deg", "analysis.with_operators": False}
    found = ws.load("qsi_double_slit").set(changes).run().fidelity
    assert 1 - found == pytest.approx(1 - by_the_formula(qubit(), PAULI[1], jones(8 * deg, 0)), rel=0.03)


@pytest.mark.parametrize("kind", INTERFEROMETERS)
def test_a_faulty_plate_ahead_of_the_interferometer_changes_the_truth(kind):
    state = noiseless(kind).run(drift={"qwp.retardance_error": "20 deg"}).state
    assert state.prepared == pytest.approx(qubit(20 * deg)) and state.fidelity > 0.9995


def test_the_references_do_not_foresee_a_loss_of_light():
    """One interferogram takes its mean for ⟨σz⟩. For D, 10 % less light gives (0.9, 0, −0.3)."""
    parts = dict(noiseless("photodetector").parts)
    parts["qwp"] = ws.Polarizer(after="hwp", distance="3 cm", angle="45 deg")
    bench = ws.Bench(parts, INTERFEROMETERS["scan"].analysis).set({"laser.polarization": "H", "hwp.angle": "22.5 deg"})
    state = bench.run(drift={"hwp.angle": 22.5 * deg + math.acos(math.sqrt(0.9)) / 2}).state
    assert state.rho == pytest.approx(of_bloch(np.array([0.9, 0, -0.3])), abs=1e-5)


@pytest.mark.parametrize("kind", ["fast", "scan"])
def test_a_model_of_the_interferometer_serves_reconstruction(kind):
    bench = INTERFEROMETERS[kind].set({"sigma_x.retardance_error": "20 deg", "analysis.with_operators": False})
    state = bench.run(1).state
    brighter = bench.set({"laser.power": "150 nW", "hwp.angle": 0})  # the model need not know the power or the state
    assert qubit_fidelity(brighter.reconstruct(state.frames).rho, qubit()) > 0.998 > 0.995 > state.fidelity
    assert qubit_fidelity(INTERFEROMETERS[kind].reconstruct(state.frames).rho, qubit()) < 0.995
    assert bench.reconstruct(state.frames).good_fit


def test_a_model_takes_a_known_exposure_or_the_powers_of_a_scan():
    bench = INTERFEROMETERS["fast"].set({"camera.exposure": "20 us", "sigma_x.angle": "50 deg"})
    assert qubit_fidelity(bench.reconstruct(bench.run(1)["camera"].counts).rho, qubit()) > 0.998
    with pytest.warns(ws.WavesimWarning, match="saturat"):
        bench.reconstruct(np.minimum(bench.run(1)["camera"].counts, 500))
    bench = INTERFEROMETERS["photodetector"].set({"sigma_x.angle": "50 deg"})
    powers = [float(bench.set({"shifter.phase": step * 90 * deg}).run()["camera"].power) for step in range(4)]
    assert bench.reconstruct(powers).rho == pytest.approx(qubit(), abs=1e-3)


@pytest.mark.parametrize(
    ("bench", "data", "message"),
    [
        (FOURIER, np.ones((31, 2)), r"shape \(31, 2\).*\(32, 2\)"),
        (FOURIER, "counts.csv", "array of real numbers"),
        (FOURIER, np.full((32, 2), np.nan), "NaN"),
        (INTERFEROMETERS["fast"], np.ones((32, 256)), "known state.*'camera.exposure'"),
        (INTERFEROMETERS["fast"], {"reference_D": np.ones((32, 256))}, "no 'measurement'"),
        (INTERFEROMETERS["fast"], {"measurement": np.ones((256, 32))}, r"\(256, 32\).*\(32, 256\)"),
        (INTERFEROMETERS["fast"], dict.fromkeys(["measurement", "reference_D"], np.ones((32, 256))), "no light"),
        (ws.load("qsi_pair"), np.ones(4), "cannot take a bench as its model"),
    ],
)
def test_data_that_a_model_cannot_take(bench, data, message):
    with pytest.raises(ws.WavesimError, match=message):
        bench.reconstruct(data)


@pytest.mark.parametrize(("shift", "phase"), [(20 * nm, 0), (2 * nm, 0), (0, 0.2)])
def test_a_qudit_whose_bands_have_drifted(shift, phase):
    """A mirror at 45° lengthens its arm by √2 times its shift."""
    ket = [1, 0.5j, -0.8]
    bench = ws.load("qsi_qudit").set({"source.amplitudes": ket, "camera.sensor": None, "camera.pixels": [128, 640]})
    state = bench.run(drift={"m2.shift.z": shift, "source.polarization": [1, np.exp(1j * phase)]}).state
    expected = with_a_ramp(ket, phase + math.tau * math.sqrt(2) * shift / (632.8 * nm))
    assert state.prepared == pytest.approx(pure(ket)) and state.plane == "as it leaves 'source'"
    assert 1 - state.fidelity == pytest.approx(1 - expected, rel=0.03)


def test_a_qudit_whose_state_has_drifted_is_found_as_it_is_now():
    bench = ws.load("qsi_qudit").set({"source.amplitudes": [1, 1], "camera.sensor": None, "camera.pixels": [128, 640]})
    state = bench.run(drift={"source.amplitudes": [1, 0.5j]}).state
    assert state.prepared == pytest.approx(pure([1, 0.5j])) and state.fidelity > 0.9999


@pytest.mark.parametrize(("slip", "shift", "drifts"), [(5, 0, False), (0.5, 0, True), (3, 30, True)])
def test_a_pair_with_a_slipped_herald_and_a_moved_mirror(slip, shift, drifts):
    """The plate turns A by 2·slip about y, and the mirror turns B about z. In a Bell state the two losses multiply."""
    plain = {f"camera_{photon}.sensor": None for photon in "ab"} | {"analysis.herald_counts": None}
    bench = ws.load("qsi_pair").set({**plain, "analysis.state": "phi+", "analysis.nominal": {"herald_plate.angle": 0}})
    faults = {"herald_plate.angle": slip * deg, "m2_b.shift.z": shift * nm}
    state = (bench.run(drift=faults) if drifts else bench.set(faults).run()).state
    expected = (math.cos(2 * slip * deg) * math.cos(math.pi * math.sqrt(2) * shift / 810)) ** 2
    assert state.plane == "as it leaves 'photon_a' and 'photon_b'"
    assert 1 - state.fidelity == pytest.approx(1 - expected, rel=0.02)


# Slits

KET = [1, 0.5j, -0.8]
SLITS = ws.load("slit_qudit").set(
    {"slm_1.pattern.amplitudes": KET, "filter_camera.present": False, "image_camera.present": False}
)


@pytest.mark.parametrize(
    ("protocol", "shift"), [("adaptive", 300 * um), ("adaptive", 60 * um), ("unbiased_bases", 300 * um)]
)
def test_a_fibre_off_the_axis_sees_a_ramp_across_the_slits(protocol, shift):
    state = SLITS.set({"counter.counting": None, "counter.shift.x": shift, "analysis.protocol": protocol}).run().state
    assert state.prepared == pytest.approx(pure(KET)) and "'slm_1'" in state.plane
    assert 1 - state.fidelity == pytest.approx(1 - with_a_ramp(KET, math.tau * 96 * um * shift / (405 * nm)), rel=0.1)


def test_light_that_is_lost_after_calibration_is_not_made_up_for():
    own, dimmed = (SLITS.run(1, drift=drift).state.figures for drift in ({}, {"slm_2.efficiency": 0.1}))
    assert dimmed["probabilities"][:3] == pytest.approx(0.1 * np.array(own["probabilities"][:3]), rel=1e-3)


# Paths

COARSE = {"camera.pixels": 180, "camera.pitch": 19.2 * um, "camera.sensor": None, "spinner.spinning": False}
PATHS = ws.load("path_tomography").set(COARSE)
PHOTONS = ws.load("path_tomography_photons").set({**COARSE, "camera.pixels": 128, "camera.pitch": 24 * um})


def six_paths(error=0.0):
    """The ket in the order of the trace, where the ordinary beam comes first; and which of the paths are H."""
    ket, is_h = [], []
    for first, second, third in itertools.product((1, 0), (0, 1), (1, 0)):  # 0 is H
        if 0 in (first, third):
            steps = plate(22.5 * deg, math.pi), plate(45 * deg, math.pi / 2 + error), plate(22.5 * deg, math.pi)
            ket.append(steps[2][third, second] * steps[1][second, first] * steps[0][first, 1])
            is_h.append(third == 0)
    return np.array(ket), np.array(is_h)


def behind_a_polarizer(angle, leak=0.0):
    ket, is_h = six_paths()
    fields = jones(angle, math.sqrt(leak))[:, np.where(is_h, 0, 1)] * ket
    return np.sum(np.abs(fields @ ket.conj()) ** 2) / np.sum(np.abs(fields) ** 2) / np.vdot(ket, ket).real


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"polarizer.present": False}, 5 / 9),
        ({"polarizer.angle": "43 deg"}, behind_a_polarizer(43 * deg)),
        ({"polarizer.angle": "30 deg", "polarizer.extinction": 0.02}, behind_a_polarizer(30 * deg, 0.02)),
    ],
)
def test_the_polarizer_is_part_of_the_measurement(changes, expected):
    state = PATHS.set(changes).run().state
    assert state.prepared == pytest.approx(pure(six_paths()[0])) and state.plane == "behind 'block'"
    assert 1 - state.fidelity == pytest.approx(1 - expected, rel=0.03)


@pytest.mark.parametrize(("removed", "expected"), [(["glass_2"], 8 / 16), (["glass_1", "glass_2"], 6 / 16)])
def test_so_is_the_glass_that_evens_the_delays(removed, expected):
    """Of the 16 equal elements of ρ, those between paths of one delay are left."""
    state = PHOTONS.set({f"{name}.present": False for name in removed}).run().state
    assert np.abs(state.prepared) == pytest.approx(np.full((4, 4), 0.25))
    assert state.fidelity == pytest.approx(expected, abs=2e-3)


def test_a_path_that_is_lost_on_the_way_stays_in_the_truth():
    stop = ws.BeamBlock(at=[6.7 * mm, 2.7 * mm, 0.25], width=2.7 * mm, height=2.7 * mm)
    result = ws.Bench({**PATHS.parts, "stop": stop}, PATHS.analysis).run()
    assert result.state.prepared == pytest.approx(pure(six_paths()[0]))
    assert result.fidelity == pytest.approx(5 / 6, abs=1e-3) and "paths [5] of the 6" in result.warnings[0]


def test_faults_in_the_preparation_change_the_truth_of_paths():
    bench = PATHS.set({"qwp_zeta.retardance_error": "20 deg"})
    state = bench.run().state
    assert state.prepared == pytest.approx(pure(six_paths(20 * deg)[0])) and state.fidelity > 0.9999
    # A tilt by ε delays a beam that the crystal moves by d against the other by d·ε.
    drifted = bench.run(drift={"crystal_1.tilt.yaw": 50e-6}).state
    gained = np.angle(drifted.prepared[0, -1] / state.prepared[0, -1])
    assert (
        abs(gained) == pytest.approx(math.tau * 2.7 * mm * 50e-6 / (808 * nm), rel=0.01) and drifted.fidelity > 0.9999
    )


def two_beams(**analysis):
    parts = {
        "source": ws.BeamArray(wavelength=808 * nm, waist=0.2 * mm, spacing=1 * mm, amplitudes=[1, 1j]),
        "first": ws.Lens(after="source", distance=0.25, focal_length=0.25),
        "second": ws.Lens(after="first", distance=0.5, focal_length=0.25),
        "lens": ws.CylindricalLens(after="second", distance=0.15, focal_length=0.1),
        "camera": ws.Camera(after="lens", distance=0.1, pixels=200, pitch=10 * um),
    }
    return ws.Bench(parts, {"method": "path_tomography", "detector": "camera", "lens": "lens", **analysis})


def test_a_lens_that_is_not_as_its_mount_and_its_label_say():
    """Turned by ε, it lands beams that are d apart ε·d beside each other. At most exp(−(εd)²/2w²) of ρ₀₁ is left."""
    assert two_beams().set({"lens.angle": "3 deg"}).run().fidelity > 0.9999
    slipped = two_beams(nominal={"lens.angle": 0}).set({"lens.angle": "3 deg"}).run().state
    assert slipped.plane == "behind 'source'" and 0.9 < slipped.fidelity < (1 + math.exp(-((3 * deg * 5) ** 2) / 2)) / 2
    # A wrong focal length puts the fringes' peak off by δ = d·Δf/f, which leaves exp(−δ²/4w²).
    mislabelled = two_beams(nominal={"lens.focal_length": 0.104}).run().fidelity
    assert 1 - mislabelled == pytest.approx((1 - math.exp(-((0.04 * 5) ** 2) / 4)) / 2, rel=0.1)


def test_jitter_ahead_of_the_plane_mixes_the_truth():
    """A pitch ε of the source puts the phase k·d·ε between its beams."""
    spread = 0.5 * 808 * nm / (math.tau * mm)
    state = two_beams().set({}, jitter={"source.tilt.pitch": spread}).run().state
    assert abs(state.prepared[0, 1]) == pytest.approx(math.exp(-(0.5**2) / 2) / 2, abs=1e-4)


def test_a_scene_that_names_no_plane_and_no_references():
    bench = PATHS.set({"analysis.prepared_after": None, "analysis.references": [], "hwp_phi.angle": 0})
    state = bench.set({"hwp_omega.angle": 0, "qwp_zeta.angle": "30 deg"}).run().state
    assert state.plane == "behind 'block'" and len(state.figures["references"]) == 2 and state.fidelity > 0.9999


def test_a_bench_that_can_make_only_one_state():
    parts = dict(two_beams().parts)
    parts["source"] = ws.Laser(wavelength=808 * nm, waist=0.2 * mm, polarization="R")
    parts["crystal"] = ws.BeamDisplacer(after="source", distance=0.01, material="calcite", length=9.4 * mm)
    parts["polarizer"] = ws.Polarizer(after="crystal", distance=0.01, angle=45 * deg)
    bench = ws.Bench(parts, two_beams().analysis).set({"camera.pixels": 300})
    state = bench.run(drift={"source.polarization": [1, np.exp(0.5j)]}).state
    assert state.plane == "behind 'crystal'" and state.figures["references"] == ["the bench as it stands"]
    assert abs(np.angle(state.prepared[0, 1])) == pytest.approx(0.5) and state.fidelity > 0.999


def test_paths_that_a_second_splitter_sets_side_by_side():
    """Its other port is no part of the state, and the phase of one arm is."""
    parts = {
        "source": ws.Laser(wavelength=808 * nm, waist=0.2 * mm),
        "bs": ws.BeamSplitter(after="source", distance=0.02, turn="90 deg"),
        "shifter": ws.PhaseShifter(after="bs.transmitted", distance=0.02, phase=1),
        "m1": ws.Mirror(after="shifter", distance=0.02, turn="90 deg", shift=[0, 0, 0.7 * mm]),
        "m2": ws.Mirror(after="bs.reflected", distance=0.04, turn="-90 deg"),
        "joiner": ws.BeamSplitter(after=["m2", "m1"]),
        "first": ws.Lens(after="joiner.transmitted", distance=0.17, focal_length=0.25),
    }
    bench = ws.Bench({**two_beams().parts, **parts}, two_beams().analysis).set({"camera.pixels": 300})
    state = bench.run(drift={"shifter.phase": 1.5}).state
    assert state.plane == "behind 'joiner'" and state.fidelity > 0.999
    assert abs(np.angle(state.prepared[0, 1])) == pytest.approx(1.5) and np.abs(state.prepared) == pytest.approx(0.5)


def test_paths_that_have_no_part_in_common_before_the_lens():
    """A mirror that moves by s at 45° lengthens its path by √2·s. That is ahead of the plane."""
    parts = {
        "laser": ws.Laser(wavelength=808 * nm, waist=0.6 * mm),
        "bs": ws.BeamSplitter(after="laser", distance=0.02, turn="90 deg", diameter=8 * mm, reflectance=0.2),
        "mirror": ws.Mirror(after="bs.reflected", distance=12 * mm, turn="-90 deg", diameter=8 * mm),
        "lens": ws.CylindricalLens(at=[6 * mm, 0, 0.05], focal_length=1, diameter=0.05),
        "camera": ws.Camera(at=[6 * mm, 0, 1.05], pixels=(900, 200), pitch=20 * um),
    }
    bench = ws.Bench(parts, two_beams().analysis)
    own, moved = (bench.run(drift=drift).state for drift in ({}, {"mirror.shift.z": 50 * nm}))
    assert own.plane == "as it reaches 'lens'" and np.diag(own.prepared) == pytest.approx([0.8, 0.2])
    gained = np.angle(moved.prepared[0, 1] / own.prepared[0, 1])
    assert abs(gained) == pytest.approx(math.tau * math.sqrt(2) * 50 / 808, rel=1e-3) and moved.fidelity > 0.98


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"analysis.prepared_after": "crystal_1"}, "6 beams reach the camera, and they come from 2 behind 'crystal_1'"),
        ({"analysis.prepared_after": "lens"}, "Name an earlier part"),
        ({"analysis.prepared_after": "blok"}, "no part 'blok'"),
        ({"analysis.references": [{"hwp.angle": 0}]}, "field 'references'.*no part 'hwp'"),
        ({"analysis.references": [{"block.present": False}]}, "not those that were calibrated"),
    ],
)
def test_a_plane_or_a_reference_that_cannot_serve(changes, message):
    with pytest.raises(ws.SceneError, match=message):
        PATHS.set(changes).run().summary()


@pytest.mark.parametrize("changes", [{"polarizer.angle": "30 deg", "polarizer.extinction": 0.1}, {"hwp_phi.angle": 0}])
def test_rescaled_references_are_those_that_a_trace_gives(changes):
    bench = PHOTONS.set({"laser.linewidth": 0, **changes})
    quick = bench.run().state
    with switched_off("rescaled_paths"):
        general = bench.run().state
    one, other = (json.loads(state.calibration) for state in (quick, general))
    assert np.exp(1j * np.array(one["phases"])) == pytest.approx(np.exp(1j * np.array(other["phases"])), abs=1e-5)
    assert one["misfit"] == pytest.approx(other["misfit"], abs=1e-5) and quick.rho == pytest.approx(
        general.rho, abs=1e-5
    )


@pytest.mark.parametrize("states", ["scene", "haar"])
def test_a_dataset_labels_the_state_ahead_of_the_damage(states, tmp_path):
    """With the polarizer at 0°, only the H paths reach the camera."""
    bench = ws.Bench(PATHS.parts, PATHS.analysis).set({"polarizer.angle": 0, "lens.present": False})
    bench.dataset(tmp_path / "set.zarr", 1, states=states, noiseless=True, workers=1)
    sample = ws.Samples(tmp_path / "set.zarr")[0]
    populations, (_, is_h) = np.diag(sample["rho_real"]), six_paths()
    power = sample["irradiance"].sum() * (19.2 * um) ** 2
    assert populations.min() > 1e-3 and power == pytest.approx(0.75e-6 * populations[is_h].sum(), rel=2e-3)
