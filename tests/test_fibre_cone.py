"""A multimode fibre's numerical aperture, against closed forms."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import j0
from scipy.stats import ncx2

import wavesim as ws
from validation.benches import line
from wavesim.units import mm, nm, um

WAVELENGTH = 800 * nm
pytestmark = pytest.mark.filterwarnings("ignore:.*(paraxial model|no light reaches|change of focus)")


def laser(waist, **fields):
    return ws.Laser(wavelength=WAVELENGTH, waist=waist, power=1, **fields)


def fibre(core, na, **fields):
    return ws.Photodetector, {"fibre": {"core": core, "NA": na}, **fields}


def taken(bench, **options):
    return float(bench.run(**options)["end"].power)


def divergence(waist):
    return WAVELENGTH / (math.pi * waist)


@pytest.mark.parametrize(("na", "distance"), [(0.03, 0.3 * mm), (0.05, 1 * um), (0.09, 0.3 * mm), (0.3, 1 * um)])
def test_a_gaussian_on_the_core_loses_what_lies_outside_the_cone(na, distance):
    bench = line(laser(4 * um), (distance, *fibre(200 * um, na)))
    assert taken(bench) == pytest.approx(1 - math.exp(-2 * (na / divergence(4 * um)) ** 2), abs=1e-4)


@pytest.mark.parametrize("tilt", [[0.09, 0], [0.06, -0.08], [0, 0.11], [0.2, 0.1]])
def test_a_tilted_gaussian_is_taken_as_far_as_its_spectrum_lies_in_the_cone(tilt):
    """That is Rice's distribution. The slant narrows the spectrum by its cosine, which is 0.5 % here."""
    sine, sigma = math.sqrt(1 - (math.cos(tilt[0]) * math.cos(tilt[1])) ** 2), divergence(15 * um) / 2
    expected = ncx2.cdf((0.1 / sigma) ** 2, 2, (sine / sigma) ** 2)
    assert taken(line(laser(15 * um), (1 * um, *fibre(200 * um, 0.1, tilt=tilt)))) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(("tilt", "share"), [(0, 1), (0.19, 1), (0.25, 0)])
def test_a_wide_beam_is_taken_only_within_the_cone(tilt, share):
    on_core = (1 - math.exp(-2 * (25 * um / mm) ** 2)) * math.cos(tilt)
    bench = line(laser(1 * mm), (0.01, *fibre(50 * um, 0.22, tilt=tilt)))
    assert taken(bench) == pytest.approx(share * on_core, abs=1e-3 * on_core)


@pytest.mark.parametrize("na", [0.025, 0.1])
def test_far_from_a_waist_the_narrower_of_the_core_and_the_cone_decides(na):
    """So rays say, to about 1/V. The waves' own answer is a double Hankel integral."""
    waist, z, radius = 4 * um, 4 * mm, 200 * um
    found = taken(line(laser(waist), (z, *fibre(2 * radius, na))))
    by_rays = 1 - math.exp(-2 * (min(na, radius / z) / divergence(waist)) ** 2)
    assert found == pytest.approx(by_rays, rel=WAVELENGTH / (math.tau * radius * na))

    nodes, weights = np.polynomial.legendre.leggauss(400)
    r, f = np.outer([radius, na / WAVELENGTH], (nodes + 1) / 2)

    def spectrum_at(f):
        """With the exact kz: at these angles the paraxial one puts 0.14 % too much on the core."""
        return np.exp(-((math.pi * waist * f) ** 2) + 1j * math.tau * z * np.sqrt(WAVELENGTH**-2 - f * f))

    step = 1.2 / waist / 4000
    every = (np.arange(4000) + 0.5) * step
    field = j0(math.tau * np.outer(r, every)) @ (math.tau * every * step * spectrum_at(every))
    spectrum = spectrum_at(f)
    on_core = (weights * math.pi * radius * r * field) @ j0(math.tau * np.outer(r, f))
    by_waves = math.tau * waist**2 * (weights * math.pi * na / WAVELENGTH * f * on_core) @ spectrum.conj()
    assert found == pytest.approx(by_waves.real, rel=5e-4)


def test_at_the_focus_of_an_evenly_lit_lens_it_takes_the_rays_from_the_middle():
    wave = ws.PlaneWave(wavelength=WAVELENGTH, irradiance=1 / (math.pi * mm**2))
    lens = (0.01, ws.Iris, {"radius": 1 * mm}), (0, ws.Lens, {"focal_length": 25 * mm})
    assert taken(line(wave, *lens, (25 * mm, *fibre(200 * um, 0.024)))) == pytest.approx(0.36, rel=1e-2)


@pytest.mark.parametrize("phase", [0, 1, math.pi])
def test_two_beams_are_taken_by_their_fringes_within_the_cone(phase):
    waist, apart, na = 4 * um, 20 * um, 0.03
    beams = ws.BeamArray(wavelength=WAVELENGTH, waist=waist, power=1, spacing=apart, amplitudes=[1, np.exp(1j * phase)])
    sigma = divergence(waist) / 2

    def fringes(y):
        across = math.erf(math.sqrt((na * na - y * y) / 2) / sigma)
        along = math.exp(-((y / sigma) ** 2) / 2) / (sigma * math.sqrt(math.tau))
        return across * along * (1 + math.cos(math.tau * apart * y / WAVELENGTH - phase))

    assert taken(line(beams, (0.1 * mm, *fibre(200 * um, na)))) == pytest.approx(quad(fringes, -na, na)[0], abs=2e-4)


def test_the_ledger_counts_the_rest_as_blocked():
    result = line(laser(4 * um), (1 * um, *fibre(200 * um, 0.05))).run()
    assert result.ledger.total("blocked") == pytest.approx(math.exp(-2 * (0.05 / divergence(4 * um)) ** 2), abs=1e-4)


@pytest.mark.parametrize("name", ["NA", "na", "numerical_aperture", "Numerical Aperture"])
def test_it_may_be_spelt_in_several_ways(name, tmp_path):
    bench = line(laser(1 * mm), (0.01, ws.Photodetector, {"fibre": {"core": "50 um", name: 0.22}}))
    assert bench.parts["end"].fibre.na == 0.22
    bench.set({f"end.fibre.{name}": 0.1}).save(tmp_path / "scene.toml")
    assert ws.load(tmp_path / "scene.toml").parts["end"].fibre.na == 0.1


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"core": "50 um", "NA": 22}, "'na'"),
        ({"core": "50 um", "NA": 0.2, "numerical_aperture": 0.2}, "twice"),
        ({"mode_field_diameter": "5 um", "NA": 0.12}, "single-mode"),
    ],
)
def test_mistakes_are_named(fields, words):
    with pytest.raises(ws.SceneError, match=words):
        ws.Photodetector(fibre=fields)


def test_a_fibre_with_few_modes_is_warned_of():
    with pytest.warns(ws.WavesimWarning, match="V = 3.8"):
        line(laser(1 * mm), (0.01, *fibre(8 * um, 0.12))).run()
