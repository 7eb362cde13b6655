"""A source's `spectrum`, in each form that a user may write, against the closed forms of its coherence."""

import math
import pickle

import numpy as np
import pytest

import wavesim as ws
from wavesim.optics.source_spectrum import GaussianLine, Lines, LorentzianLine
from wavesim.parts.addresses import numeric_value

C = 299_792_458.0


def laser(spectrum, wavelength="600 nm", **fields):
    return ws.Laser(waist="1 mm", spectrum=spectrum, **({"wavelength": wavelength} if wavelength else {}), **fields)


def bench_of(source):
    return ws.Bench({"laser": source, "meter": ws.Photodetector(after="laser", distance="5 cm")})


@pytest.mark.parametrize(
    ("spectrum", "expected"),
    [
        ({"shape": "gaussian", "width": "30 nm"}, GaussianLine),
        ({"FWHM": f"{0.05 * C / 600e-9} Hz"}, GaussianLine),
        ("30 nm", GaussianLine),
        ({"shape": "Lorentzian", "fwhm": 30e-9}, LorentzianLine),
    ],
)
def test_a_band_has_its_relative_width(spectrum, expected):
    colours = laser(spectrum).colours
    assert type(colours) is expected and colours.fwhm == pytest.approx(0.05, rel=1e-12)


def test_a_band_that_is_flat_in_frequency_has_a_sinc_for_its_coherence():
    cycles = np.linspace(0, 90, 19)
    colours = laser({"shape": "top-hat", "width": "25 THz"}).colours
    assert colours.coherence(cycles) == pytest.approx(np.sinc(25e12 * 600e-9 / C * cycles), abs=1e-5)


@pytest.mark.parametrize(
    "spectrum",
    [
        {"shape": "flat", "width": "300 nm"},
        {"range": ["450 nm", "750 nm"]},
        [["750 nm", 2], ["450 nm", 2]],
        [[450, 1], [750, 1]],
        ([450, 750], [1, 1]),
        (np.linspace(450e-9, 750e-9, 4), np.ones(4)),
        {"wavelengths": [0.45, 0.75], "intensity": [5, 5], "unit": "um"},
        {"table": [[400, 1], [800, 1]], "range": [450e-9, 750e-9]},
    ],
)
def test_a_band_that_is_flat_in_wavelength_has_equal_power_in_equal_steps_of_it(spectrum):
    wavelengths = np.linspace(450, 750, 7)
    longer = laser(spectrum).colours.share_below(600 / wavelengths - 1)
    assert longer == pytest.approx((750 - wavelengths) / 300, abs=2e-6)


def test_a_table_gives_the_wavelength_as_its_mean():
    source = laser([["500 nm", 0], ["800 nm", 1]], wavelength=None)
    assert source.wavelength == pytest.approx(700e-9, rel=1e-6)
    assert source.colours.share_below(np.array([700 / 650 - 1])) == pytest.approx(0.75, abs=1e-6)


def test_lines_keep_their_own_wavelengths_and_weights():
    source = laser({"lines": ["532 nm", "633 nm"], "weights": [1, 3]}, wavelength=None)
    assert source.wavelength == pytest.approx((532e-9 + 3 * 633e-9) / 4)
    for one in (source, source.model_copy(update={"wavelength": 532e-9})):
        assert one.wavelength / (1 + np.array(one.colours.detunings)) == pytest.approx([633e-9, 532e-9], rel=1e-12)
        assert one.colours.shares == (0.75, 0.25)
    assert laser(np.array([532e-9, 633e-9, 532e-9])).colours.shares == pytest.approx([1 / 3, 2 / 3])
    assert laser(["633 nm"], wavelength=None).colours is None
    assert laser(["500 THz"], wavelength=None).wavelength == C / 500e12


@pytest.mark.parametrize(
    "modes",
    [{"lines": ["-500 MHz", 0, "500 MHz"]}, {"count": 3, "spacing": "500 MHz"}, {"modes": 3, "spacing": "0.5 GHz"}],
)
def test_the_coherence_of_a_lasers_modes_returns_after_a_round_trip_of_its_cavity(modes):
    colours = laser(modes | {"width": "50 MHz"}).colours
    delays = np.linspace(0, 2e-9, 9)
    expected = (
        (1 + 2 * np.cos(math.tau * 500e6 * delays)) / 3 * np.exp(-((math.pi * 50e6 * delays) ** 2) / math.log(16))
    )
    assert isinstance(colours, Lines)
    assert colours.coherence(delays * C / 600e-9) == pytest.approx(expected, abs=1e-9)


def test_each_number_has_an_address_and_one_way_of_saying_it_displaces_the_other():
    bench = bench_of(ws.Laser(wavelength="600 nm", waist="1 mm", linewidth="3 nm"))
    broad = bench.set({"laser.spectrum.width": "10 nm", "laser.spectrum.shape": "lorentzian"})
    assert broad["laser"].linewidth == 0 and broad["laser"].colours == LorentzianLine(10e-9 / 600e-9)
    assert numeric_value(broad.set({"laser.spectrum.fwhm": "1 GHz"}).parts, "laser.spectrum.width") == 1e9
    assert broad.set({"laser.spectrum.width": 0})["laser"].colours is None
    assert broad.set({"laser.linewidth": "3 nm"})["laser"] == bench["laser"]
    two = bench.set({"laser.spectrum": {"lines": ["590 nm", "610 nm"], "weights": [1, 1]}})
    changed = two.set({"laser.spectrum.lines[1]": "620 nm", "laser.spectrum.weights.0": 3})
    assert changed["laser"].spectrum.lines == (590e-9, 620e-9) and changed["laser"].colours.shares == (0.25, 0.75)


@pytest.mark.parametrize(
    "spectrum",
    [
        {"shape": "flat", "width": "1 GHz"},
        {"lines": ["-500 MHz", 0, "2 kHz"], "weights": [1, 2, 3], "width": "1 MHz"},
        {"count": 2, "spacing": "0.1 nm"},
        ["532 nm", "633 nm"],
        [[590, -0.01], [595, 0.3], [600, 1], [613.7, 0]],
        [[590, 600], [613.7, 601]],
    ],
)
def test_a_spectrum_survives_a_scene_file_and_pickling(spectrum, tmp_path):
    bench = bench_of(laser(spectrum))
    bench.save(tmp_path / "scene.toml")
    assert ws.load(tmp_path / "scene.toml")["laser"] == bench["laser"] == pickle.loads(pickle.dumps(bench))["laser"]
    assert bench.set({"laser.power": "2 mW"})["laser"].colours == bench["laser"].colours


@pytest.mark.parametrize(
    ("spectrum", "message"),
    [
        ({"width": "-3 nm"}, "not a linewidth"),
        ({"width": 40}, "Did you mean '40 nm'"),
        ({"width": "40 um"}, "at most 240 nm wide"),
        ({"shape": "flat"}, "give a 'width'"),
        ({"shape": "gausian", "width": "1 nm"}, "Did you mean 'gaussian'"),
        ({"width": "1 nm", "fwhm": "1 nm"}, "given twice"),
        ({"width": "1 nm", "centre": "600 nm"}, "centred on the source's"),
        ("gaussian", "not a spectrum"),
        ([532, 1064], "Did you mean '532 nm'"),
        (["600 nm", "1 GHz"], "wavelengths, or else offsets"),
        (["-1 nm", "1 nm"], "not a line"),
        ([], "at least one"),
        (["-1 GHz"] * 1001, "limit of 1,000"),
        ({"count": 3}, "'count' and 'spacing'"),
        ({"count": 3, "spacing": "900 nm"}, "too far"),
        ({"lines": ["600 nm"], "weights": [1, 2]}, "one for each"),
        ({"lines": ["600 nm"], "shape": "flat"}, "is a Gaussian"),
        (["800 nm", "900 nm"], "600 nm is far outside .* the mean, 850 nm"),
        ([[400, 0], [800, 0], [850, 1], [900, 0]], "far outside"),
        ([[500, 0], [600, 0], [700, 0]], "must be positive"),
        ("missing.csv", "missing.csv: cannot be read"),
    ],
)
def test_a_spectrum_that_makes_no_sense_is_refused(spectrum, message):
    with pytest.raises(ws.WavesimError, match=message):
        laser(spectrum)


def test_a_band_needs_a_wavelength_and_takes_the_place_of_a_linewidth():
    with pytest.raises(ws.SceneError, match="'wavelength' is missing"):
        laser({"width": "3 nm"}, wavelength=None)
    with pytest.raises(ws.SceneError, match="'linewidth' and 'spectrum'"):
        laser({"width": "3 nm"}, linewidth="3 nm")
