"""Light with a spectrum, against closed forms and dense sums of single wavelengths."""

import math
import tracemalloc
from unittest import mock

import numpy as np
import pytest
import random_benches

import wavesim as ws
from validation import broad_light
from validation.benches import camera, error, line, pixel_mean, probe
from wavesim.detect import broad_gaussians, spectral_sum
from wavesim.detect import camera as camera_module
from wavesim.experiments.simulation import Simulation
from wavesim.optics.source_spectrum import GaussianLine, Lines, LorentzianLine, Table
from wavesim.optics.spectral_rules import colours_of, nodes_for
from wavesim.shortcuts import switched_off
from wavesim.units import mm, nm, um

WAVELENGTH = 550 * nm
FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
BK7 = ws.Window(thickness=1 * mm).material


def laser(**fields):
    return ws.Laser(**{"wavelength": WAVELENGTH, "waist": 3 * mm, **fields})


def michelson(source, tilt=(0, 0), delay=0.0, glass=0.0, end=None):
    """`delay` is the group path by which the far arm is the longer, there and back."""
    kind, fields = end or (ws.Photodetector, {})
    longer = delay / 2 + (BK7.indices(WAVELENGTH)[1] - 1) * glass
    parts = {
        "laser": source,
        "bs": ws.BeamSplitter(after="laser", distance=0.1),
        "near": ws.Mirror(at=[0, 0, 0.2], tilt=list(tilt)),
        "far": ws.Mirror(after="bs.reflected", distance=0.1 + longer),
        "end": kind(at=[-0.02, 0, 0.1], normal=[-1, 0, 0], **fields),
    }
    return ws.Bench(parts | ({"glass": ws.Window(at=[0, 0, 0.15], thickness=glass)} if glass else {}))


def frame(bench, **options):
    return bench.run(0, **options)["end"].irradiance.values


def wavelengths_used(result):
    return sum(int(note.split()[-2]) for note in result.sampling if "the spectrum of" in note)


# The nodes


@pytest.mark.parametrize(
    "spectrum", [GaussianLine(0.1), Table((-0.1, 0.1), (1, 1)), Table((-0.1, -0.05, 0.2), (0, 1, 0))], ids=repr
)
@pytest.mark.parametrize("accuracy", [1e-2, 1e-4])
def test_the_nodes_give_the_degree_of_coherence(spectrum, accuracy):
    stretches = spectrum.stretches(1e-4)
    for cycles in np.geomspace(0.02, 400, 80):
        colours = colours_of(spectrum, stretches, nodes_for(spectrum, stretches, cycles, accuracy))
        plain = sum(colour.weight * np.exp(2j * np.pi * colour.detuning * cycles) for colour in colours)
        assert plain == pytest.approx(spectrum.coherence(np.array([cycles]))[0], abs=accuracy)


@pytest.mark.parametrize("spectrum", [GaussianLine(0.1), Table((-0.1, -0.05, 0.2), (0, 1, 0))], ids=repr)
@pytest.mark.parametrize("cycles", [0.3, 4, 30, 300])
def test_with_their_own_coherence_three_nodes_do_for_any_delay(spectrum, cycles):
    stretches = spectrum.stretches(1e-3)
    terms = (
        colour.weight * colour.coherence(np.array([cycles]))[0] * np.exp(2j * np.pi * colour.detuning * cycles)
        for colour in colours_of(spectrum, stretches, 3)
    )
    assert sum(terms) == pytest.approx(spectrum.coherence(np.array([cycles]))[0], abs=1e-5)


def test_each_spectrum_has_the_coherence_of_its_fourier_transform():
    cycles = np.array([-7.0, 0, 3, 12, 1e6])
    flat = Table((0.0, 0.1), (1, 1)).coherence(cycles)
    assert flat == pytest.approx(np.sinc(0.1 * cycles) * np.exp(0.1j * np.pi * cycles), abs=1e-5)
    doublet = np.cos(0.02 * np.pi * cycles) + 0.5j * np.sin(0.02 * np.pi * cycles)
    assert Lines((-0.01, 0.01), (0.25, 0.75)).coherence(cycles) == pytest.approx(doublet)
    assert LorentzianLine(0.01).coherence(cycles) == pytest.approx(np.exp(-0.01 * np.pi * np.abs(cycles)))


# Closed forms


@pytest.mark.parametrize("general", [(), ("broad_gaussians",)])
@pytest.mark.parametrize("delay", [0, 3 * um, -6 * um])
def test_white_light_fringes_live_only_where_the_delay_is_zero(delay, general):
    """With a delay they lie far from the chief rays, which are wholly out of step."""
    bench = michelson(laser(linewidth=100 * nm), (1e-3, 0), delay, end=camera([400, 1], 20 * um))
    with switched_off(*general):
        reading = bench.run()["end"].irradiance

    def irradiance(x):
        cycles = (-2e-3 * (x + 1.2e-4) - delay) / WAVELENGTH
        one, other = np.exp(-((x / 3e-3) ** 2)), np.exp(-(((x + 2.4e-4) / 3e-3) ** 2))
        gamma = np.exp(-((np.pi * 100 / 550 * cycles) ** 2) / (4 * np.log(2)))
        return (one**2 + other**2 + 2 * one * other * gamma * np.cos(2 * np.pi * cycles)) / 4

    assert error(reading[0], pixel_mean(irradiance, reading.x.values) * 2e-3 / (np.pi * 9e-6)) < 1e-3


@pytest.mark.parametrize("end", [None, camera(8, 3 * mm)])
@pytest.mark.parametrize("delay", [0, 20 * um])
def test_glass_in_one_arm_costs_contrast_and_shifts_the_phase(delay, end):
    wavenumbers = (1 + np.linspace(-5, 5, 4001) * 30 / 550 / FWHM_PER_SIGMA) / WAVELENGTH
    weights = np.exp(-(np.linspace(-5, 5, 4001) ** 2) / 2)
    n = np.array([BK7.indices(1 / one)[0] for one in wavenumbers])
    for more in (0, WAVELENGTH / 4):
        phases = 2 * np.pi * wavenumbers * (2e-2 * (n - BK7.indices(WAVELENGTH)[1]) - delay - more)
        power = michelson(laser(linewidth=30 * nm), delay=delay + more, glass=0.01, end=end).run()["end"].power
        assert float(power) == pytest.approx(0.5e-3 * (1 + np.average(np.cos(phases), weights=weights)), rel=1e-3)


@pytest.mark.parametrize(
    ("spectrum", "gamma"),
    [
        ({"shape": "lorentzian", "width": "1 GHz"}, lambda t: math.exp(-math.pi * 1e9 * t)),
        ({"shape": "flat", "width": "5 GHz"}, lambda t: np.sinc(5e9 * t)),
        ({"count": 3, "spacing": "1 GHz"}, lambda t: (1 + 2 * math.cos(math.tau * 1e9 * t)) / 3),
    ],
)
@pytest.mark.parametrize("delay", [0.03, 0.09, 0.3])
def test_a_long_delay_gives_the_coherence_of_the_line(spectrum, gamma, delay):
    delay = round(delay / WAVELENGTH) * WAVELENGTH
    ours, single = (michelson(laser(**one), delay=delay).run()["end"].power for one in ({"spectrum": spectrum}, {}))
    assert float((ours - 0.5e-3) / (single - 0.5e-3)) == pytest.approx(gamma(delay / 299_792_458), abs=1e-3)


@pytest.mark.parametrize("width", [3 * nm, 30 * nm, 120 * nm])
def test_a_scan_of_the_delay_follows_the_coherence_on_bright_and_dark_fringes(width):
    for cycles in np.unique(np.round(2 * np.linspace(0, 1.3, 27) * WAVELENGTH / width) / 2):
        gamma = math.exp(-((math.pi * width / WAVELENGTH * cycles) ** 2) / (4 * math.log(2)))
        power = michelson(laser(linewidth=width), delay=cycles * WAVELENGTH).run()["end"].power
        assert float(power) == pytest.approx(0.5e-3 * (1 + gamma * math.cos(math.tau * cycles)), rel=1e-3)


def double_slit(source, **slits):
    fields = {"count": 2, "width": 10 * um, "separation": 0.2 * mm, "height": 0.5 * mm} | slits
    return line(
        source, (0.01, ws.Slits, fields), (0, ws.Lens, {"focal_length": 0.1}), (0.1, *camera([300, 1], 20 * um))
    )


@pytest.mark.parametrize("general", [(), ("broad_slits",)])
def test_the_orders_of_a_double_slit_fade(general):
    with switched_off(*general):
        reading = double_slit(ws.PlaneWave(wavelength=WAVELENGTH, linewidth=40 * nm)).run()["end"].irradiance

    def far_field(x, wavelength):
        scale = wavelength * 0.1
        across = pixel_mean(lambda x: (np.sinc(1e-5 * x / scale) * np.cos(np.pi * 2e-4 * x / scale)) ** 2, x)
        along = pixel_mean(lambda y: np.sinc(5e-4 * y / scale) ** 2, np.array([0, 20 * um]))[0]
        return across * along * (2 * 1e-5 * 5e-4 / scale) ** 2

    offsets = np.linspace(-5, 5, 61)
    frames = [far_field(reading.x.values, WAVELENGTH / (1 + t * 40 / 550 / FWHM_PER_SIGMA)) for t in offsets]
    assert error(reading[0], np.average(frames, 0, np.exp(-(offsets**2) / 2))) < 3e-3
    assert error(reading[0], frames[30]) > 0.2


def spectrometer(source, *behind):
    parts = {
        "laser": source,
        "grating": ws.Grating(after="laser", distance=0.05, period=10 * um, efficiencies={"1": 1}),
        "lens": ws.Lens(after="grating.order_1", distance=0.1, focal_length=0.1),
    }
    for name, distance, kind, fields in behind:
        parts[name] = kind(after=list(parts)[-1], distance=distance, **fields)
    return ws.Bench(parts)


@pytest.mark.parametrize("general", [(), ("broad_gaussians",)])
def test_a_grating_spreads_a_band_by_its_equation(general):
    source = laser(waist=0.4 * mm, spectrum={"shape": "flat", "width": 40 * nm})
    with switched_off(*general):
        reading = spectrometer(source, ("end", 0.1, *camera([80, 1], [10 * um, 1 * mm]))).run()["end"].irradiance
    wavelengths = WAVELENGTH + np.linspace(-20, 20, 801)[1::2] * nm
    angles = np.arcsin(wavelengths / 1e-5)
    places, radii = 0.1 * np.tan(angles - math.asin(0.055)), wavelengths * 0.1 / (np.pi * 4e-4 * np.cos(angles))

    def spots(x):
        return np.mean(np.exp(-2 * ((x[..., None] - places) / radii) ** 2) / radii, axis=-1) * math.sqrt(2 / np.pi)

    assert error(reading[0], pixel_mean(spots, reading.x.values)) < 2e-3


def test_a_monochromator_finds_a_band_that_is_far_from_the_centre():
    """The detector takes a twentieth of the band, and the first few nodes would all miss it."""
    source = laser(waist=1 * mm, spectrum={"shape": "flat", "width": 200 * nm})
    end = "end", 0.1, ws.Camera, {"pixels": 1, "pitch": [0.1 * mm, 1 * mm], "shift": [0.3 * mm, 0]}
    edges = 1e-5 * np.sin(math.asin(0.055) + np.arctan(np.array([0.25, 0.35]) * 1e-2))
    assert float(spectrometer(source, end).run()["end"].power) == pytest.approx(np.ptp(edges) / 2e-4, rel=2e-3)


def test_an_order_that_sweeps_over_a_lit_detector_is_found():
    """At the source's own wavelength, and at the band's ends, the order misses even the detector's housing."""
    sines = np.array([0.40, 0.404]) / np.hypot(1, [0.40, 0.404])
    parts = {
        "laser": laser(wavelength=600 * nm, waist=0.3 * mm, spectrum={"shape": "flat", "width": 200 * nm}),
        "splitter": ws.BeamSplitter(at=[0, 0, 0.1], normal=[1, 0, -1]),
        "grating": ws.Grating(at=[0, 0, 0.2], period=1.5 * um, efficiencies={"1": 0.5, "-1": 0.5}),
        "mirror": ws.Mirror(at=[0.402, 0, 0.1], normal=[-1, 0, 1]),
        "end": ws.Camera(at=[0.402, 0, 1.2], pixels=1, pitch=[4 * mm, 8 * mm]),
    }
    both = ws.Bench(parts).run()["end"].power
    alone = ws.Bench(parts).set({"grating.efficiencies": {"0": 1}}).run()["end"].power
    assert float(both - alone) == pytest.approx(0.25e-3 * np.ptp(sines) * 1500 / 200, abs=1e-3 * float(both))


def test_a_modulator_shows_one_pattern_to_all_wavelengths():
    """A blaze of one wave at the source's wavelength sends sinc²(λ₀/λ) of another into the zero order."""
    slm = {
        "pixels": 256,
        "pitch": 10 * um,
        "pattern": {"type": "blazed_grating", "period": 16},
        "reflective": False,
    }
    source = laser(waist=0.3 * mm, spectrum={"lines": [0.8 * WAVELENGTH, 1.25 * WAVELENGTH]})
    steps = (0.05, ws.Slm, slm), (0.01, ws.Lens, {"focal_length": 0.2}), (0.2, ws.Photodetector, {"radius": 0.28 * mm})
    zero_order = [abs(np.exp(2j * np.pi * stretch * np.arange(16) / 16).mean()) ** 2 for stretch in (1.25, 0.8)]
    assert float(line(source, *steps).run()["end"].power) == pytest.approx(1e-3 * np.mean(zero_order), rel=0.02)


def test_a_plate_of_many_waves_depolarizes_a_band():
    plate = {"design_wavelength": WAVELENGTH, "order": 40, "angle": math.pi / 4}
    bench = line(laser(linewidth=30 * nm), (0.1, ws.QuarterWavePlate, plate), (0.1, *probe(3, 1 * mm)))
    stokes = bench.run()["end"].stokes.values[:, 1, 1]
    assert np.abs(stokes[1:]).max() < 1e-3 * stokes[0]


def test_photons_are_counted_at_their_own_energy():
    lines = [400 * nm, 800 * nm]
    counting = {"pulses": 10**12, "repetition_rate": 1e12}
    source = laser(wavelength=600 * nm, waist=0.2 * mm, power=1e-9, spectrum={"lines": lines, "weights": [1, 3]})
    photons = 1e-9 * (0.25 * lines[0] + 0.75 * lines[1]) / (6.62607015e-34 * 299_792_458)
    counts = line(source, (0.1, ws.Photodetector, {"counting": counting})).run(1)["end"].counts
    assert int(counts) == pytest.approx(1e12 * -math.expm1(-photons / 1e12), rel=1e-4)
    sensor = {"quantum_efficiency": 1, "gain": 1, "bit_depth": 32, "full_well": 1e9}
    counts = line(source, (0.1, *camera(8, 0.3 * mm, sensor=sensor, exposure=0.01))).run(1)["end"].counts
    assert int(counts.sum()) == pytest.approx(photons / 100, rel=1e-3)


def test_the_ledger_follows_the_spectrum():
    source = laser(waist=0.4 * mm, spectrum={"shape": "flat", "width": 100 * nm})
    bench = line(source, (0.1, ws.Filter, {"cut_on": 570 * nm}), (0.1, ws.Photodetector, {}))
    ledger = bench.run().ledger
    assert (ledger.total("detected"), ledger.total("absorbed")) == pytest.approx((0.3e-3, 0.7e-3), rel=1e-3)
    ledger = michelson(laser(linewidth=30 * nm), delay=3.3 * um, glass=1 * mm).run().ledger
    assert abs(ledger.imbalance) < 1e-6 and 0.1e-3 < ledger.total("detected") < 0.9e-3


def test_a_wing_that_the_glass_is_not_known_at_is_left_out_with_a_warning():
    source = laser(wavelength=405 * nm, spectrum={"shape": "lorentzian", "width": 5 * nm})
    bench = line(source, (0.1, ws.Window, {"thickness": 1 * mm}), (0.1, ws.Photodetector, {}))
    with pytest.warns(ws.WavesimWarning, match=r"'window0'.*300 nm.*last 0\.1\d%"):
        assert float(bench.run()["end"].power) == pytest.approx(1e-3)
    with pytest.raises(ws.SceneError, match=r"'source' at 2\d\d.* nm.*'window0'"):
        bench.set({"source.wavelength": 310 * nm, "source.spectrum": "60 nm"}).run()


def test_a_spectrum_that_is_not_resolved_warns(monkeypatch):
    monkeypatch.setattr(spectral_sum, "MOST_WAVELENGTHS", 8)
    words = "'end'.*8 wavelengths do not resolve the spectrum of 'laser'"
    with switched_off("broad_gaussians"), pytest.warns(ws.WavesimWarning, match=words):
        michelson(laser(linewidth=30 * nm), glass=0.01).run()


def test_a_dark_port_settles():
    bench = michelson(laser(linewidth=50 * nm), end=probe(8, 1 * mm))
    shifter = ws.PhaseShifter(at=[0, 0, 0.15], phase=math.pi / 2)
    result = ws.Bench({**bench.parts, "shifter": shifter}).run()
    assert float(result["end"].irradiance.max()) < 1e-4 and wavelengths_used(result) < 10


# Dense sums, and the short cuts


@pytest.mark.filterwarnings("ignore::wavesim.WavesimWarning")
@pytest.mark.parametrize("seed", [5, 11, 13, 15, 16, 27, 33, 38, 44, 55, 63, 83])
def test_random_benches_agree_with_a_dense_sum(seed):
    case = broad_light.case(seed)
    assert error(broad_light.reading(case.bench.run(0)), case.dense_sum()[0]) < 1e-3


def served(module, name):
    """A spy on a function, and the list of what it gives."""
    function, results = getattr(module, name), []

    def spy(*arguments):
        results.append(function(*arguments))
        return results[-1]

    return mock.patch.object(module, name, spy), results


@pytest.mark.parametrize("seed", range(10))
def test_gaussian_beams_from_a_few_traces(seed):
    rng = np.random.default_rng(seed)
    width = rng.choice([3, 30, 100]) * nm
    spectrum = [width, {"shape": "flat", "width": width}, {"count": 5, "spacing": width / 5}][seed % 3]
    source = laser(waist=rng.uniform(2e-4, 1e-3), spectrum=spectrum, polarization="D")
    sensor = {"quantum_efficiency": 1, "gain": 1, "bit_depth": 32, "full_well": 1e12}
    end = camera([40, 30], rng.choice([20, 60]) * um, sensor=sensor, exposure=1e-4)
    bench = michelson(source, rng.normal(0, 7e-4, 2), rng.normal(0, 2e-6), rng.choice([0, 3e-4]), end)
    if seed % 2:
        plate = ws.QuarterWavePlate(at=[0, 0, 0.18], design_wavelength=WAVELENGTH, order=seed // 4, angle=0.3)
        bench = ws.Bench({**bench.parts, "plate": plate})
    patch, results = served(broad_gaussians, "broad_frame")
    with patch:
        quick = bench.run(0)["end"]
    with switched_off("broad_gaussians"):
        general = bench.run(0)["end"]
    assert results[0] is not None
    assert error(quick.irradiance, general.irradiance) < 1e-3
    assert error(quick.counts.astype(float), general.counts.astype(float)) < 1e-3


@pytest.mark.parametrize("tilt", [0, 2e-4])
def test_a_photodetector_is_a_camera_of_one_pixel(tilt):
    end = ws.Photodetector, {"counting": {"pulses": 10**15, "repetition_rate": 1e15}}
    bench = michelson(laser(waist=1 * mm, linewidth=30 * nm), (tilt, 0), 1.3 * um, 1 * mm, end)
    patch, results = served(broad_gaussians, "broad_frame")
    with patch:
        quick = bench.run(0)["end"]
    with switched_off("broad_gaussians"):
        general = bench.run(0)["end"]
    assert results[0] is not None
    assert (float(quick.power), int(quick.counts)) == pytest.approx(
        (float(general.power), int(general.counts)), rel=1e-3
    )


@pytest.mark.parametrize("seed", range(8))
def test_slits_in_closed_form(seed):
    rng = np.random.default_rng(seed)
    source = laser(waist=rng.uniform(3e-4, 1e-3, 2).tolist(), linewidth=40 * nm, polarization="D")
    count, shift = int(rng.integers(1, 4)), rng.normal(0, 1e-4, 2).tolist()
    elements = ["open", ws.PhaseShifter(phase=1), ws.HalfWavePlate(angle=0.3)][:count]
    slits = {"count": count, "width": 1e-4, "separation": 3e-4, "height": rng.choice([5e-4, 1e-2]), "shift": shift}
    stop = (
        (ws.BeamBlock, {"width": 1e-4, "height": 2e-2, "shift": shift})
        if seed == 0
        else (ws.Slits, slits | {"elements": elements})
    )
    lens = {"focal_length": rng.uniform(0.3, 1), "shift": rng.normal(0, 2e-4, 2).tolist()}
    bench = line(source, (0.1, *stop), (0.05, ws.Lens, lens), (0.3, *camera([60, 12], rng.choice([1e-5, 5e-5]))))
    patch, results = served(camera_module, "have_the_same_optics")
    with patch:
        quick = frame(bench)
    with switched_off("broad_slits"):
        assert error(quick, frame(bench)) < 2e-3
    assert results and all(results)


def test_slits_at_a_slant_are_left_to_the_general_route():
    patch, results = served(camera_module, "have_the_same_optics")
    with patch:
        double_slit(laser(linewidth=40 * nm), angle=0.5).run()
    assert not results


@pytest.mark.parametrize("linewidth", ["1 MHz", "2 GHz", "0.02 nm", "0.3 nm", "2 nm"])
@pytest.mark.parametrize("kind", range(3))
def test_one_wavelength_stands_for_a_line_only_where_it_may(kind, linewidth):
    source = laser(waist=1 * mm, linewidth=linewidth)
    bench = [
        michelson(source, (2e-3, 0), delay=5e-3, end=camera([40, 2], 30 * um)),
        spectrometer(source, ("end", 0.1, *camera([30, 4], 4 * um))),
        line(source, (0.1, ws.Iris, {"radius": 5e-4}), (0.1, *camera([30, 4], 20 * um))),
    ][kind]
    with switched_off("broad_gaussians"):
        result = bench.run()
        with switched_off("narrow_lines"):
            assert error(result["end"].irradiance, frame(bench)) < 1e-3
    assert linewidth != "1 MHz" or not wavelengths_used(result)


@pytest.mark.parametrize("linewidth", [0.03 * nm, 0.1 * nm, 0.3 * nm, 1 * nm])
@pytest.mark.parametrize("seed", range(6))
def test_among_plain_parts_one_trace_tells_a_narrow_line(seed, linewidth):
    bench = random_benches.interferometer(seed) if seed % 2 else random_benches.row(seed)
    name = next(iter(bench.parts))
    bench = bench.set({f"{name}.linewidth": linewidth})
    with switched_off("broad_gaussians"):
        result = bench.run()
        with switched_off("narrow_lines"):
            general = bench.run()
    assert all(error(result[one].irradiance, general[one].irradiance) < 1e-3 for one in result)


def test_a_line_too_narrow_to_matter_takes_no_second_trace():
    with mock.patch.object(Simulation, "_trace_of_part", side_effect=AssertionError):
        assert ws.load("qsi_sagnac").set({"laser.linewidth": "0.01 nm", "camera.pixels": 16}).run()["camera"].power


def test_memory_does_not_grow_with_the_wavelengths():
    def peak(count):
        source = laser(waist=0.5 * mm, spectrum={"count": count, "spacing": 1 * nm})
        bench = line(source, (0.1, ws.Iris, {"radius": 5e-4}), (0.3, *camera(400, 5 * um)))
        tracemalloc.start()
        bench.run()
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    few = peak(3)
    assert peak(30) < 2 * few
