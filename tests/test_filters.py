"""The `filter` part against its data sheet, and the spectral edges of filters and coatings."""

import itertools
import math

import numpy as np
import pytest
import scipy.special
import tmm

import wavesim as ws
from validation.benches import line
from wavesim.units import deg, mm, nm, um

BAND = {"centre": 810 * nm, "width": 10 * nm}


def bench_with(fields, wavelength, waist=1 * mm):
    laser = ws.Laser(wavelength=wavelength, waist=waist, power=1)
    return line(laser, (5 * mm, ws.Filter, fields), (5 * mm, ws.Photodetector, {}))


def passed(fields, wavelength, **beam):
    return float(bench_with(fields, wavelength, **beam).run()["end"].power)


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        (BAND | {"transmission": "90 %", "blocking": 4}, {810: 0.9, 814.9: 0.9, 815.1: 1e-4, 400: 1e-4}),
        ({"center": 810 * nm, "FWHM": 10 * nm, "shape": "Gaussian"}, {810: 1, 805: 0.5, 820: 1 / 16}),
        (BAND | {"shape": "lorentzian"}, {810: 1, 815: 0.5, 800: 0.2}),
        (BAND | {"edge_width": 2 * nm}, {810: 1, 804: 0.1, 805: 0.5, 806: 0.9, 816: 0.1}),
        ({"cut_on": 700 * nm, "edge_width": 10 * nm}, {695: 0.1, 700: 0.5, 1550: 1}),
        ({"cut_off": 700 * nm, "blocking": 2}, {400: 1, 701: 0.01}),
        ({"cut_on": 500 * nm, "cut_off": 700 * nm, "blocking": 3}, {499: 1e-3, 600: 1, 701: 1e-3}),
        ({"transmission": 0.1}, {400: 0.1}),
        ({"transmission": [["500 nm", "20 %"], ["700 nm", "60 %"]]}, {500: 0.2, 650: 0.5}),
    ],
)
def test_it_passes_what_its_data_sheet_says(fields, expected):
    assert {one: passed(fields, one * nm) for one in expected} == pytest.approx(expected, rel=1e-6)


@pytest.mark.filterwarnings("ignore:.*no light")
@pytest.mark.parametrize(("wavelength", "kept"), [(810 * nm, 0.8), (633 * nm, 0)])
def test_the_ledger_counts_what_it_stops(wavelength, kept):
    result = bench_with(BAND | {"transmission": 0.8}, wavelength).run()
    assert float(result["end"].power) == pytest.approx(kept)
    assert result.ledger.total("absorbed") == pytest.approx(1 - kept)


def test_a_tilt_moves_it_as_it_moves_a_real_cavity():
    index, thickness = 2.0, 405 * nm
    mirror = [1e3, 810 * nm / 4e3]  # a quarter wave of a very high index: it reflects with no phase but π

    def cavity(wavelength):
        indices, thicknesses = (
            [1, mirror[0], index, mirror[0], 1],
            [math.inf, mirror[1], thickness, mirror[1], math.inf],
        )
        return tmm.coh_tmm("s", indices, thicknesses, 20 * deg, wavelength)["t"]

    trials = np.linspace(795, 801, 61) * nm
    peak = trials[np.argmax([abs(cavity(one)) for one in trials])]
    fields = BAND | {"shape": "gaussian", "effective_index": index, "tilt": 20 * deg}
    assert passed(fields, peak) == pytest.approx(1, abs=1e-3)
    assert passed(fields | {"effective_index": None}, peak) < 0.03


def test_it_warns_of_a_cone_and_of_light_beyond_its_curve():
    fields = {"centre": 810 * nm, "width": 0.5 * nm, "shape": "gaussian", "effective_index": 1.5}
    assert passed(fields, 810 * nm, waist=50 * um) == pytest.approx(1)
    with pytest.warns(ws.WavesimWarning, match="spread of angles"):
        passed(fields, 810 * nm, waist=7 * um)
    with pytest.warns(ws.WavesimWarning, match="known from 500 nm to 700 nm.*longer"):
        assert passed({"transmission": [[500, 0.2], [700, 0.6]]}, 810 * nm) == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"centre": 810 * nm}, "'centre' and 'width'"),
        ({"centre": 810 * nm, "width": 10}, "Did you mean '10 nm'"),
        ({"centre": 810 * nm, "width": "10 um"}, "Check its unit"),
        (BAND | {"cut_on": 700 * nm}, "not by both"),
        (BAND | {"edge_width": 8 * nm}, "would not reach its peak"),
        (BAND | {"blocking": 1, "transmission": 0.05}, "more outside its band"),
        (BAND | {"transmission": 90}, "at most 1"),
        (BAND | {"transmission": [[500, 0.2], [700, 0.6]]}, "a whole curve"),
        ({"cut_on": 700 * nm, "cut_off": 500 * nm}, "must be shorter"),
        ({"cut_on": 700 * nm, "shape": "gaussian"}, "has a 'centre'"),
        ({"blocking": 3}, "no band"),
    ],
)
def test_a_filter_that_makes_no_sense_is_refused(fields, message):
    with pytest.raises(ws.SceneError, match=message):
        ws.Filter(**fields)


def integral(response, part, incidence=0.0, low=760 * nm, high=860 * nm):
    """By a Gauss rule of six nodes between each two of a part's edges, in nm."""
    edges = [low, *part.spectral_edges(low, high, incidence), high]
    assert edges == sorted(edges) and len(edges) < 30
    nodes, weights = scipy.special.roots_sh_legendre(6)
    pieces = [(b - a) * weights @ [response(a + (b - a) * x) for x in nodes] for a, b in itertools.pairwise(edges)]
    return sum(pieces) / nm


NARROW = np.linspace(700, 900, 2001)


@pytest.mark.parametrize(
    ("fields", "area"),
    [
        ({"centre": 823 * nm, "width": 0.5 * nm}, 0.5),
        ({"centre": 823 * nm, "width": 0.5 * nm, "edge_width": 0.1 * nm}, 0.5),
        ({"centre": 823 * nm, "width": 0.5 * nm, "shape": "gaussian"}, 0.5 * math.sqrt(math.pi / math.log(16))),
        ({"centre": 810 * nm, "width": 0.01 * nm, "shape": "lorentzian"}, 0.01 * math.pi / 2),
        ({"transmission": (NARROW, np.exp(-(((NARROW - 823) / 0.3) ** 2)))}, 0.3 * math.sqrt(math.pi)),
        ({"transmission": [[700, 0], [822, 0], [822.2, 1], [822.6, 0], [900, 0]]}, 0.3),
    ],
)
@pytest.mark.parametrize("incidence", [0, 15 * deg])
def test_its_edges_let_a_few_nodes_find_a_narrow_band(fields, area, incidence):
    part = ws.Filter(**fields, effective_index=2)
    found = integral(lambda wavelength: part.transmission_at(wavelength, incidence), part, incidence)
    assert found == pytest.approx(area * math.sqrt(1 - math.sin(incidence) ** 2 / 4), rel=5e-3)


def cavities(pairs, count):
    """The indices and thicknesses of a band-pass filter for 823 nm."""
    one = [2.3, 1.45] * pairs + [2.3, 2.3] + [1.45, 2.3] * pairs
    indices = ([*one, 1.45] * count)[:-1]
    return [(n, 823 * nm / (4 * n)) for n in indices]


def stack_transmittance(layers, n_before, angle, wavelengths):
    """For s light, onto glass of index 1.5, by characteristic matrices."""
    q_before, q_glass = (math.sqrt(n * n - (n_before * math.sin(angle)) ** 2) for n in (n_before, 1.5))
    e, h = 1.0, q_glass
    for n, thickness in reversed(layers):
        q = math.sqrt(n * n - (n_before * math.sin(angle)) ** 2)
        phase = math.tau * q * thickness / wavelengths
        e, h = e * np.cos(phase) - 1j * h * np.sin(phase) / q, h * np.cos(phase) - 1j * q * e * np.sin(phase)
    return 4 * q_before * q_glass / np.abs(q_before * e + h) ** 2


@pytest.mark.parametrize(
    ("kind", "fields", "pairs", "count", "degrees"),
    [
        (ws.Window, {"thickness": 1 * mm, "material": 1.5}, 7, 1, 0),
        (ws.Mirror, {"material": 1.5}, 9, 1, 20),
        (ws.ThickLens, {"radii": [1.0, "flat"], "thickness": 3 * mm, "material": 1.5}, 7, 2, 0),
        (ws.Prism, {"apex_angle": 5 * deg, "material": 1.5}, 7, 1, 0),
        (ws.BeamSplitter, {"cube": 10 * mm, "material": 1.5}, 5, 1, 45),
    ],
)
def test_a_coatings_edges_let_a_few_nodes_find_its_resonance(kind, fields, pairs, count, degrees):
    layers, in_a_cube = cavities(pairs, count), "cube" in fields
    part = kind(**fields, **{"diagonal_coating" if in_a_cube else "coating": {"layers": layers}})
    low, high = (640 * nm, 740 * nm) if in_a_cube else (760 * nm, 860 * nm)

    def response(wavelengths):
        return stack_transmittance(layers, 1.5 if in_a_cube else 1.0, degrees * deg, wavelengths)

    dense = np.linspace(low, high, 50_001)
    area = np.trapezoid(response(dense), dense) / nm
    assert response(dense).max() > 0.5 > area
    assert integral(response, part, degrees * deg, low, high) == pytest.approx(area, rel=0.01)


def test_two_coarse_sums_over_a_resonance_do_not_agree_by_chance():
    """With two nodes in each stretch and with three, this stack's power comes out the same, and 5 % too low."""
    layers = [(n, thickness * 837.1478 / 823) for n, thickness in cavities(7, 1)]
    window = {"thickness": 1 * mm, "material": 1.5, "tilt": 0.2, "back_coating": "ideal"}
    window["coating"] = {"layers": layers, "ghosts": False}
    laser = ws.Laser(waist=3 * mm, power=1, polarization="V", spectrum={"range": [760 * nm, 860 * nm]})
    power = line(laser, (20 * mm, ws.Window, window), (20 * mm, ws.Photodetector, {})).run()["end"].power
    dense = np.linspace(760, 860, 20_001)
    share = np.trapezoid(stack_transmittance(layers, 1.0, 0.2, dense * nm), dense) / 100
    assert float(power) == pytest.approx(share, rel=1e-3)


@pytest.mark.parametrize("coating", ["ideal", "uncoated", "v_coat", "dielectric_mirror", {"substrate": "gold"}])
def test_a_smooth_coating_has_no_edges(coating):
    assert not list(ws.Mirror(coating=coating).spectral_edges(610 * nm, 660 * nm, 0.0))
