"""Analyses, operators and datasets in broad light, against closed forms and sums of runs at single wavelengths."""

import json
import math

import numpy as np
import pytest

import wavesim as ws
from validation.benches import error
from wavesim.detect.mixed_response import MixedResponse
from wavesim.experiments.slits import SlitBench
from wavesim.report.table_drawing import traces_to_draw
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings

NM = 1e-9
SIGMA_PER_FWHM = 1 / math.sqrt(8 * math.log(2))

# n² = a + Σ b·λ²/(λ² − c), with λ in µm: Ghosh, Opt. Commun. 163, 95 (1999), and Schott's catalogue.
CALCITE_O = 1.73358749, (0.96464345, 1.82831454), (1.94325203e-2, 120)
CALCITE_E = 1.35859695, (0.82427830, 0.14429128), (1.06689543e-2, 120)
QUARTZ_O = 1.28604141, (1.07044083, 1.10202242), (1.00585997e-2, 100)
QUARTZ_E = 1.28851804, (1.09509924, 1.15662475), (1.02101864e-2, 100)
BK7 = 1, (1.03961212, 0.231792344, 1.01046945), (0.00600069867, 0.0200179144, 103.560653)


def index(material, wavelength):
    constant, strengths, poles = material
    square = (wavelength * 1e6) ** 2
    return np.sqrt(constant + sum(b * square / (square - c) for b, c in zip(strengths, poles, strict=True)))


def gaussian_band(centre, width, count=401):
    """Wavelengths and their shares of the power, evenly spaced in frequency."""
    sigmas = np.linspace(-5, 5, count)
    shares = np.exp(-(sigmas**2) / 2)
    return centre / (1 + sigmas * SIGMA_PER_FWHM * width / centre), shares / shares.sum()


def flat_band(low, high, count):
    points, weights = np.polynomial.legendre.leggauss(count)
    return (low + high) / 2 + points * (high - low) / 2, weights / 2


def with_filter(bench, source, **fields):
    return ws.Bench({**bench.parts, "filter": ws.Filter(after=source, distance=1e-3, **fields)}, bench.analysis)


def at_one_wavelength(bench, source, wavelength):
    return bench.set({f"{source}.spectrum": None, f"{source}.wavelength": float(wavelength)})


def multi_order_state(wavelengths, shares):
    """V light behind a quartz plate of 10¼ waves at 632.8 nm, whose fast axis is at 45°."""

    def waves(wavelength):
        return (index(QUARTZ_E, wavelength) - index(QUARTZ_O, wavelength)) / wavelength

    turned = np.exp(2j * math.pi * 10.25 * waves(wavelengths) / waves(632.8 * NM))
    kets = np.array([1 - turned, 1 + turned]) / 2
    return (kets * shares) @ kets.conj().T / shares.sum()


MULTI_ORDER = {"hwp.angle": 0, "qwp.angle": "45 deg", "qwp.design_wavelength": "632.8 nm", "qwp.order": 10}
SCAN = ws.load("qsi_mach_zehnder").set(
    {"camera.pixels": 24, "camera.pitch": "0.2 mm", "camera.sensor": None, "analysis.steps": 4} | MULTI_ORDER
)
FRINGES = SCAN.set({"camera.pixels": [96, 24], "camera.pitch": ["50 um", "0.2 mm"], "m1.tilt.yaw": "0.5 mrad"}).set(
    {"analysis.scan": None}
)
BAND = {"laser.spectrum": {"shape": "flat", "width": "40 nm"}}


@pytest.mark.parametrize(
    ("spectrum", "passed", "band"),
    [
        ("20 nm", {}, gaussian_band(632.8 * NM, 20 * NM)),
        ({"lines": ["625 nm", "645 nm"], "weights": [1, 3]}, {}, (np.array([625, 645]) * NM, np.array([1, 3]))),
        ({"shape": "flat", "width": "60 nm"}, {"cut_on": "640 nm"}, flat_band(640 * NM, 662.8 * NM, 20)),
    ],
)
def test_a_multi_order_plate_depolarizes_a_band_and_a_scan_finds_that(spectrum, passed, band):
    result = with_filter(SCAN, "laser", **passed).set({"laser.spectrum": spectrum}).run()
    expected = multi_order_state(*band)
    assert np.trace(expected @ expected).real < 0.9
    assert np.abs(result.state.prepared - expected).max() < 1e-3
    assert np.abs(result.state.rho - expected).max() < 2e-3
    assert not result.warnings


def test_the_unknown_frame_keeps_each_wavelength_in_its_own_state():
    bench = FRINGES.set(BAND)
    state = bench.run().state
    wavelengths, shares = flat_band(612.8 * NM, 652.8 * NM, 12)
    frames = [at_one_wavelength(bench, "laser", one).run()["camera"].irradiance.values for one in wavelengths]
    assert error(state.frames["measurement"][0], np.tensordot(shares, frames, 1)) < 1e-3


def test_references_have_the_spectrum_that_a_filter_leaves():
    bench = with_filter(FRINGES, "laser", centre="645 nm", width="8 nm", shape="gaussian").set(BAND)
    bench = bench.set({"analysis.references": ["D", "R"], "analysis.with_operators": False})
    state = bench.run().state
    wavelengths, shares = flat_band(612.8 * NM, 652.8 * NM, 24)
    plain = bench.set({f"{name}.present": False for name in ("filter", "hwp", "qwp")} | {"laser.polarization": "D"})
    passed = shares * 2 ** -(((wavelengths - 645 * NM) / (4 * NM)) ** 2)
    frames = [at_one_wavelength(plain, "laser", one).run()["camera"].irradiance.values for one in wavelengths]
    assert error(state.frames["reference_D"][0], np.tensordot(passed, frames, 1)) < 1e-3
    period = next(row for row in state.comparison if "period" in row[0])[1] * 1e-6
    assert period == pytest.approx(passed @ wavelengths / passed.sum() / 1e-3, rel=1e-3)


def test_the_likelihood_counts_the_electrons_of_each_wavelength():
    """It takes the population of H from the brightness. At the nominal wavelength alone, that is off by a fifth."""
    sensor = {"quantum_efficiency": [["600 nm", 0.2], ["632.8 nm", 0.7], ["660 nm", 0.4]], "full_well": 60000}
    bench = ws.load("qsi_mach_zehnder").set({"analysis.scan": None, "m1.tilt.yaw": "0.5 mrad", "camera.sensor": sensor})
    bench = bench.set(BAND | {"camera.pixels": 96, "camera.pitch": "50 um", "qwp.angle": "20 deg"})
    assert bench.run(seed=1).state.figures["fidelity_with_operators"] > 0.999


def test_arms_that_differ_by_more_than_the_coherence_length_are_named_as_a_cause():
    bench = ws.load("qsi_sagnac").set({"camera.pixels": 100, "camera.pitch": "40 um", "laser.linewidth": "3 nm"})
    with pytest.raises(ws.ReconstructionError, match="coherence length"):
        _ = bench.run(seed=1).state


def test_a_dataset_labels_the_state_of_the_band_that_a_filter_passes(tmp_path):
    bench = with_filter(FRINGES, "laser", cut_on="640 nm").set(BAND)
    bench.dataset(tmp_path / "own", 1, states="scene", noiseless=True, workers=1)
    own = ws.Samples(tmp_path / "own")[0]
    expected = multi_order_state(*flat_band(640 * NM, 652.8 * NM, 20))
    assert np.abs(own["rho_real"] + 1j * own["rho_imag"] - expected).max() < 1e-3
    assert error(own["irradiance"], bench.run()["camera"].irradiance.values) < 1e-3

    bench.dataset(tmp_path / "random", 1, states="haar", noiseless=True, workers=1)
    drawn = ws.Samples(tmp_path / "random")[0]
    rho = drawn["rho_real"] + 1j * drawn["rho_imag"]
    plain = bench.set({f"{name}.present": False for name in ("filter", "hwp", "qwp")} | {"laser.polarization": rho})
    wavelengths, shares = flat_band(640 * NM, 652.8 * NM, 5)
    frames = [at_one_wavelength(plain, "laser", one).run()["camera"].irradiance.values for one in wavelengths]
    assert error(drawn["irradiance"], np.tensordot(shares, frames, 1)) < 1e-3


def test_a_drawing_and_a_dark_port_follow_the_light_that_a_filter_passes():
    bench = with_filter(SCAN, "laser", cut_on="640 nm").set(BAND)
    traces = traces_to_draw(bench.simulation(Settings(), Log()))
    assert [bool(traced.rays_at["camera"].recorded) for traced in traces] == [False, True]
    lines = with_filter(SCAN, "laser", centre="632.8 nm", width="2 nm").set({"laser.spectrum": ["620 nm", "640 nm"]})
    with pytest.warns(ws.WavesimWarning, match="no light reaches"):
        lines.run()


ANALYSER = ws.Bench(
    {
        "laser": ws.Laser(wavelength="632.8 nm", waist="0.5 mm", spectrum={"shape": "flat", "width": "120 nm"}),
        "plate": ws.QuarterWavePlate(after="laser", distance=0.05, angle=0.5, design_wavelength="632.8 nm", order=2),
        "cube": ws.PolarizingBeamSplitter(after="plate", distance=0.05),
        "h": ws.Photodetector(after="cube.transmitted", distance=0.05),
        "v": ws.Photodetector(after="cube.reflected", distance=0.05),
    }
)


def test_operators_are_means_over_the_power_or_over_the_counts():
    bench = ANALYSER.set({"h.counting": {"efficiency": [["500 nm", 0.9], ["700 nm", 0.1]]}})
    wavelengths, shares = flat_band(572.8 * NM, 692.8 * NM, 12)
    each = np.array([at_one_wavelength(bench, "laser", one).operators("h") for one in wavelengths])
    counted = shares * wavelengths * np.interp(wavelengths, [500 * NM, 700 * NM], [0.9, 0.1])
    by_power, by_counts = np.tensordot(shares, each, 1), np.tensordot(counted / counted.sum(), each, 1)
    assert np.abs(by_power - by_counts).max() > 0.02
    assert np.abs(bench.operators("h") - by_power).max() < 3e-4
    assert np.abs(bench.operators("h", photons=True) - by_counts).max() < 3e-4
    assert np.abs(bench.operators("h") + bench.operators("v") - np.eye(2)).max() < 3e-4


def test_the_operators_of_pixels_are_positive_and_give_any_frame():
    bench = FRINGES.set({"laser.linewidth": "1 nm"})
    operators = bench.operators("camera")
    assert np.linalg.eigvalsh(operators).min() > -1e-12 * np.abs(operators).max()
    ket = np.array([0.6, 0.8 * np.exp(1j)])
    frame = bench.set({"laser.polarization": ket}).run()["camera"].irradiance.values
    assert error((operators @ ket @ ket.conj()).real * 100e-9 / (50e-6 * 200e-6), frame) < 1e-3


def test_a_beam_of_poor_quality_has_the_operators_and_the_states_of_its_frames():
    bench = FRINGES.set({"laser.m2": 2, "laser.linewidth": "10 nm"})
    ket = np.array([0.6, 0.8 * np.exp(1j)])
    frame = bench.set({"laser.polarization": ket}).run()["camera"].irradiance.values
    assert error((bench.operators("camera") @ ket @ ket.conj()).real * 100e-9 / (50e-6 * 200e-6), frame) < 1e-3
    expected = multi_order_state(*gaussian_band(632.8 * NM, 10 * NM))
    assert np.abs(SCAN.set({"laser.m2": 2, "laser.linewidth": "10 nm"}).run().state.rho - expected).max() < 2e-3


def test_fourier_tomography_counts_the_photons_of_each_line():
    bench = ws.load("fourier_tomography").set({"analysis.counting": None, "analysis.bins": 16})
    centre = bench["photon"].wavelength
    bench = bench.set({"plate.design_wavelength": centre})
    lines = np.array([0.8, 1.2]) * centre
    found = bench.set({"photon.spectrum": {"lines": lines.tolist()}}).run().state.figures["probabilities"]
    each = [at_one_wavelength(bench, "photon", one).run().state.figures["probabilities"] for one in lines]
    assert np.abs(found - np.tensordot([0.4, 0.6], each, 1)).max() < 1e-9


def test_a_slit_bench_sums_one_response_for_each_wavelength():
    lines = np.array([403, 409]) * NM
    bench = ws.load("slit_qudit").set({"slm_1.pattern.amplitudes": [1, 1j], "counter.counting": None})
    bench = bench.set({f"{name}.present": False for name in ("filter_camera", "image_camera")})
    mixed = bench.set({"laser.spectrum": {"lines": lines.tolist(), "weights": [1, 3]}})
    optics = SlitBench(mixed.simulation(Settings(), Log()), bench.analysis)
    state, projector = np.array([1, 0.5j]), np.array([0.7, -1j])
    found = optics.powers(state)(projector[None])[0]
    assert isinstance(optics.response, MixedResponse)
    shown = bench.set({"slm_1.pattern.amplitudes": state, "slm_2.pattern.amplitudes": projector})
    each = [float(at_one_wavelength(shown, "laser", one).run()["counter"].power) for one in lines]
    assert found == pytest.approx(np.dot([0.25, 0.75], each), rel=3e-3)


PHOTONS = ws.load("path_tomography_photons").set({"camera.sensor": None, "spinner.spinning": False})
CRYSTAL, GLASS, WAIST, SPEED_OF_LIGHT = 25.413e-3, 4.7542e-3, 340e-6, 299792458


def phase_left(wavelength):
    """Of the undisplaced beam against the displaced one and its glass. The optic axis is at 45° to the wave normal."""
    ordinary = index(CALCITE_O, wavelength)
    extraordinary = (ordinary**-2 / 2 + index(CALCITE_E, wavelength) ** -2 / 2) ** -0.5
    return math.tau / wavelength * (CRYSTAL * (ordinary - extraordinary) - GLASS * (index(BK7, wavelength) - 1))


def walk_off(wavelength):
    ordinary, extraordinary = index(CALCITE_O, wavelength) ** 2, index(CALCITE_E, wavelength) ** 2
    return CRYSTAL * (ordinary - extraordinary) / (ordinary + extraordinary)


def coherence_left(width, crystals):
    """(1 + σ⁴φ″²)^(−1/4), for a Gaussian band whose standard deviation is σ in rad/s."""
    sigma = math.tau * SPEED_OF_LIGHT * width * SIGMA_PER_FWHM / (808 * NM) ** 2
    return (1 + (sigma**2 * crystals * derivatives()[1]) ** 2) ** -0.25


def derivatives():
    """Of `phase_left` by the angular frequency: the group delay and its dispersion."""
    step = 1e12
    below, at, above = phase_left(1 / (1 / (808 * NM) + np.array([-step, 0, step]) / (math.tau * SPEED_OF_LIGHT)))
    return (above - below) / (2 * step), (above - 2 * at + below) / step**2


def test_the_figures_that_the_scene_of_photons_states():
    delay, dispersion = derivatives()
    assert abs(delay) < 0.1e-15 and dispersion == pytest.approx(272e-30, abs=0.5e-30)
    assert walk_off(808.5 * NM) - walk_off(807.5 * NM) == pytest.approx(-0.26e-6, abs=0.005e-6)
    assert 1 - coherence_left(2 * NM, crystals=2) == pytest.approx(3e-6, abs=0.5e-6)
    assert coherence_left(15.5 * NM, crystals=2) > 0.99 > coherence_left(16.5 * NM, crystals=2)
    assert all(figure in PHOTONS.description for figure in ("272 fs²", "0.26 µm", "3e-6", "16 nm"))


@pytest.mark.parametrize("width", [2 * NM, 20 * NM])
def test_the_glass_leaves_the_dispersion_of_calcite(width):
    """Paths 1 and 2 have each been displaced by one crystal, and path 3 by both."""
    state = PHOTONS.set({"laser.linewidth": width}).run().state
    wavelengths, shares = gaussian_band(808 * NM, width)
    for path, crystals in ((1, 1), (2, 1), (3, 2)):
        expected = shares @ np.exp(1j * crystals * (phase_left(wavelengths) - phase_left(808 * NM)))
        assert abs(expected) == pytest.approx(coherence_left(width, crystals), abs=1e-4)
        assert 4 * abs(state.prepared[0, path]) == pytest.approx(1)
        # The fringes have the frequency d/λf, so their peak is spread as if the spacing d were, by this much.
        spacings = math.sqrt(crystals) * walk_off(wavelengths) * 808 * NM / wavelengths
        overlaps = np.exp(-(((spacings - math.sqrt(crystals) * walk_off(808 * NM)) / (2 * WAIST)) ** 2))
        seen = shares @ (overlaps * np.exp(1j * crystals * (phase_left(wavelengths) - phase_left(808 * NM))))
        assert np.angle(state.rho[0, path] / state.prepared[0, path]) == pytest.approx(np.angle(seen), abs=3e-4)
        variance = shares @ spacings**2 - (shares @ spacings) ** 2
        assert 4 * abs(state.rho[0, path]) == pytest.approx(abs(expected) * (1 - variance / (4 * WAIST**2)), abs=5e-4)


@pytest.mark.parametrize("spectrum", [{"shape": "flat", "width": "60 nm"}, ["790 nm", "834 nm"]])
def test_path_tomography_is_calibrated_at_the_wavelength_that_a_filter_passes(spectrum):
    bench = with_filter(PHOTONS, "laser", centre="834 nm", width="2 nm").set({"laser.spectrum": spectrum})
    state = bench.run().state
    geometry = ws.reconstruct.PathGeometry(**json.loads(state.calibration)["geometry"])
    assert geometry.wavelength == pytest.approx(834 * NM, rel=1e-4)
    assert state.root_fidelity > 0.9995
