"""Broad light through filters and coatings, and onto detectors with a curve, against integrals over its spectrum."""

import math
import shutil

import numpy as np
import pytest
import tmm

import wavesim as ws
from validation.benches import line
from wavesim.units import deg, mm, nm

PLANCK_TIMES_C = 6.62607015e-34 * 299_792_458
METER = 20 * mm, ws.Photodetector, {}
FLAT = {"shape": "flat", "width": 100 * nm}


def laser(**fields):
    return ws.Laser(**{"wavelength": 810 * nm, "waist": 0.5 * mm, "power": 1} | fields)


def power_behind(source, *parts):
    return float(line(source, *((20 * mm, kind, fields) for kind, fields in parts), METER).run()["end"].power)


@pytest.mark.parametrize(
    ("fields", "share"),
    [
        ({"centre": 823 * nm, "width": 0.5 * nm}, 0.005),
        ({"centre": 823 * nm, "width": 0.5 * nm, "transmission": 0.8, "blocking": 3}, 0.004 + 0.995e-3),
        ({"centre": 790 * nm, "width": 2 * nm, "shape": "gaussian"}, 0.02 * math.sqrt(math.pi / math.log(16))),
        ({"cut_on": 830 * nm, "edge_width": 5 * nm}, 0.3),
        ({"cut_off": 830 * nm, "effective_index": 2, "tilt": 30 * deg}, (830 * math.sqrt(15 / 16) - 760) / 100),
        ({"transmission": [[700, 0], [822, 0], [822.2, 1], [822.6, 0], [900, 0]]}, 0.003),
    ],
)
def test_a_filter_passes_its_share_of_a_flat_band(fields, share):
    assert power_behind(laser(spectrum=FLAT), (ws.Filter, fields)) == pytest.approx(share, rel=2e-3)


def test_two_filters_pass_what_they_share_though_the_first_stops_the_central_wavelength():
    filters = (ws.Filter, {"cut_on": 830 * nm}), (ws.Filter, {"centre": 830 * nm, "width": 1 * nm})
    assert power_behind(laser(spectrum=FLAT), *filters) == pytest.approx(0.005, rel=2e-3)


def test_a_filter_picks_one_of_two_lines():
    source = laser(spectrum={"lines": [532 * nm, 1064 * nm], "weights": [1, 3]})
    assert power_behind(source, (ws.Filter, {"centre": 532 * nm, "width": 1 * nm})) == pytest.approx(0.25)


def cavity(pairs):
    indices = [2.3, 1.45] * pairs + [2.3, 2.3] + [1.45, 2.3] * pairs
    return [(n, 823 * nm / (4 * n)) for n in indices]


def transmittance(layers, wavelength):
    indices, thicknesses = zip(*layers, strict=True)
    return tmm.coh_tmm("s", [1, *indices, 1.5], [math.inf, *thicknesses, math.inf], 0, wavelength)["T"]


def share_of_the_flat_band(layers, resonance):
    angles = np.linspace(math.atan((760 - resonance) / 0.2), math.atan((860 - resonance) / 0.2), 300)
    wavelengths = np.union1d(resonance + 0.2 * np.tan(angles), np.linspace(760, 860, 201))  # dense at the resonance
    return np.trapezoid([transmittance(layers, one * nm) for one in wavelengths], wavelengths) / 100


def test_a_stack_passes_its_narrow_band():
    coating = {"layers": cavity(7), "ghosts": False}
    window = ws.Window, {"thickness": 1 * mm, "material": 1.5, "coating": coating, "back_coating": "ideal"}
    assert power_behind(laser(spectrum=FLAT), window) == pytest.approx(share_of_the_flat_band(cavity(7), 823), rel=5e-3)


def test_a_stack_leaves_a_notch_in_what_it_reflects():
    mirror = 5.0, ws.Mirror, {"material": 1.5, "coating": {"layers": cavity(7)}, "turn": 179 * deg}
    bench = line(laser(spectrum=FLAT, waist=2 * mm), mirror, (4.0, ws.Photodetector, {}))
    missing = 1 - float(bench.run(accuracy=1e-4)["end"].power)
    assert missing == pytest.approx(share_of_the_flat_band(cavity(7), 823), abs=1e-4)


@pytest.mark.parametrize("linewidth", [2 * nm, 40 * nm])
@pytest.mark.parametrize(
    ("kind", "fields", "faces"),
    [
        (ws.Window, {"thickness": 1 * mm, "material": 1.5, "back_coating": "ideal"}, 1),
        (ws.ThickLens, {"radii": [0.5, "flat"], "thickness": 3 * mm, "material": 1.5}, 2),
    ],
)
def test_a_coating_is_taken_at_each_wavelength_of_a_line(kind, fields, faces, linewidth):
    layers, steps = cavity(3), np.linspace(-4.5, 4.5, 121)
    wavelengths = 823 * nm / (1 + steps * linewidth / (823 * nm) / math.sqrt(8 * math.log(2)))
    truth = np.average([transmittance(layers, one) ** faces for one in wavelengths], weights=np.exp(-(steps**2) / 2))
    part = kind, fields | {"coating": {"layers": layers, "ghosts": False}}
    assert power_behind(laser(wavelength=823 * nm, linewidth=linewidth), part) == pytest.approx(truth, abs=1e-3)


RAMP = [[760 * nm, 0.2], [860 * nm, 0.8]]
RAMP_TIMES_WAVELENGTH = 0.5 * 810 * nm + 0.6 * 100 * nm / 12
"""The mean of their product over the flat band."""


def test_a_sensor_weighs_each_photon_with_its_curve():
    sensor = {"quantum_efficiency": RAMP, "full_well": 1e9, "gain": 1, "bit_depth": 32}
    camera = 20 * mm, ws.Camera, {"pixels": 16, "pitch": 0.25 * mm, "sensor": sensor, "exposure": 1e-9}
    counts = line(laser(spectrum=FLAT), camera).run(seed=1)["end"].counts
    assert float(counts.sum()) == pytest.approx(1e-9 * RAMP_TIMES_WAVELENGTH / PLANCK_TIMES_C, rel=1e-3)


def test_a_counter_weighs_each_photon_with_its_curve():
    counter = 20 * mm, ws.Photodetector, {"counting": {"efficiency": RAMP, "pulses": 10**10}}
    counts = line(laser(spectrum=FLAT, power=1e-13), counter).run(seed=1)["end"].counts
    photons = 1e-19 * RAMP_TIMES_WAVELENGTH / PLANCK_TIMES_C
    assert float(counts) == pytest.approx(1e10 * -math.expm1(-photons), rel=1e-3)


def test_a_sensor_warns_of_light_beyond_its_curve():
    camera = 20 * mm, ws.Camera, {"pixels": 8, "pitch": 0.5 * mm, "sensor": {"quantum_efficiency": RAMP}}
    with pytest.warns(ws.WavesimWarning, match="'quantum_efficiency' is known from 760 nm to 860 nm.*longer"):
        line(laser(wavelength=850 * nm, spectrum={"shape": "flat", "width": 60 * nm}), camera).run()


def test_a_saved_result_runs_again_without_the_files_of_its_curves(tmp_path):
    (lab := tmp_path / "lab").mkdir()
    (lab / "led.csv").write_text("nm,counts\n800,0\n810,900\n820,0\n", "utf-8")
    (lab / "filter.csv").write_text("nm,T (%)\n790,20\n830,80\n", "utf-8")
    parts = (20 * mm, ws.Filter, {"transmission": lab / "filter.csv"}), METER
    line(laser(spectrum=lab / "led.csv"), *parts).run().save(tmp_path / "kept")
    shutil.rmtree(lab)
    assert float(ws.load_result(tmp_path / "kept")["end"].power) == pytest.approx(0.5, rel=1e-3)
    assert float(ws.load(tmp_path / "kept" / "scene.toml").run()["end"].power) == pytest.approx(0.5, rel=1e-3)
