"""A Gaussian beam along complex rays: against the general route, closed forms and the Rayleigh-Sommerfeld sum."""

import numpy as np
import pytest

import wavesim as ws
from gpu import strict
from validation.benches import error
from validation.lenses import SINGLET, WAVELENGTH, focus, summed_focus
from wavesim.optics.beam import Beam
from wavesim.optics.gaussian import Gaussian
from wavesim.optics.grid import HOST, Box
from wavesim.optics.steps import FreeSpace, ThinLens
from wavesim.propagate.gaussian_rays import gaussian_along_rays
from wavesim.propagate.profiles import GaussianProfile, times_carrier
from wavesim.runtime.settings import Settings
from wavesim.shortcuts import switched_off
from wavesim.units import deg, mm, um

FORWARD, BACKWARD = ["25.75 mm", "flat"], ["flat", "-25.75 mm"]


def bench(waist, lens, distance, detector, before=0.05):
    parts = {
        "laser": ws.Laser(wavelength=WAVELENGTH, waist=waist, power=1),
        "lens": ws.ThickLens(after="laser", distance=before, thickness=5.34 * mm, **lens),
        "end": {"after": "lens", "distance": distance, **detector},
    }
    return ws.Bench(parts)


@pytest.mark.parametrize(
    ("waist", "lens", "distance", "pitch"),
    [
        ((1.5 * mm, 1 * mm), {"radii": FORWARD, "tilt": (2 * deg, 1 * deg)}, 46.4 * mm, 6 * um),
        (1 * mm, {"radii": BACKWARD, "shift": (0.2 * mm, 0)}, 80 * mm, 50 * um),
        (1 * mm, {"radii": BACKWARD, "cylindrical": True}, 50 * mm, (2 * um, 80 * um)),
        (1.5 * mm, {"radii": ["-20 mm", "flat"], "cylindrical": True, "angle": 30 * deg}, 20 * mm, 100 * um),
    ],
    ids=["a focus", "past it", "a focal line", "a rolled cylinder"],
)
def test_the_field_is_that_of_the_general_route(waist, lens, distance, pitch):
    one = bench(waist, lens, distance, {"type": "probe", "pixels": 32, "pitch": pitch})
    quick = one.run()
    with switched_off("complex_rays"):
        general = ws.Bench(one.parts).run()
    assert "made complex" in quick.sampling[0] and "samples" in general.sampling[0]
    assert error(quick["end"].field, general["end"].field) < 1e-3


@pytest.mark.parametrize("distance", [0.3, 0.99, 1.0, 1.6, 2.0, 3.5])
def test_a_twisted_beam_keeps_its_closed_form_and_gouy_phase_through_both_foci(distance):
    start = Gaussian.at_waist(2 * mm, 1 * mm, 1.0, WAVELENGTH)
    beam = Beam(start=start, gaussian=start, sigmas=5.5).then(ThinLens(np.array([[0.9, 0.2], [0.2, 0.6]])))
    beam = beam.then(FreeSpace(distance))
    exact = GaussianProfile(beam.gaussian, 1e-3)
    ours = gaussian_along_rays(beam, Box(-1, -1, 1, 1), Settings(backend=HOST), keeps_phase=True, is_last=True)
    grid = ours.support.box.pixels(41)
    fields = [times_carrier(one.envelope(grid, HOST), grid, one.support, WAVELENGTH, HOST) for one in (ours, exact)]
    assert error(*fields) < 1e-3


@pytest.mark.parametrize("before", [0, 0.05])
@pytest.mark.parametrize(
    ("radii", "back_focus", "nearer", "peaks"),
    [(FORWARD, 46.467, 0.165, (0.247, 0.553)), (BACKWARD, 49.991, 0.38, (0.083, 0.266))],
)
def test_the_peak_of_a_plano_convex_lens_over_a_perfect_ones(radii, back_focus, nearer, peaks, before):
    perfect = 2 * np.pi * (3 * mm / (WAVELENGTH * 49.991 * mm)) ** 2
    for distance, peak in zip((back_focus, back_focus - nearer), peaks, strict=True):
        camera = {"type": "camera", "pixels": 3, "pitch": 0.05 * um}
        result = bench(3 * mm, {"radii": radii}, distance * mm, camera, before).run()
        assert result["end"].irradiance.values[1, 1] / perfect == pytest.approx(peak, rel=1e-2)


def test_a_focus_with_coma_is_the_rayleigh_sommerfeld_sum():
    lens = SINGLET._replace(tilt=(3 * deg, 1 * deg), shift=(0, 0.5 * mm))
    one, _ = focus(lens, 46.1 * mm, 6, 1 * um, waist=2.5 * mm)
    assert error(one.run()["camera"].irradiance, summed_focus(lens, one["camera"], 2.5 * mm, np.inf)) < 1e-3


def test_an_iris_behind_the_lens_is_lit_by_them():
    one = bench(1.5 * mm, {"radii": BACKWARD}, 25 * mm, {"type": "iris", "radius": 0.4 * mm})
    parts = {**one.parts, "camera": ws.Camera(after="end", distance=24.9 * mm, pixels=32, pitch=3 * um)}
    quick = ws.Bench(parts).run()
    with switched_off("complex_rays"):
        general = ws.Bench(parts).run()
    assert len(quick.sampling) < len(general.sampling)
    assert error(quick["camera"].irradiance, general["camera"].irradiance) < 1e-3


def test_rays_that_cross_far_behind_a_telescope_are_sampled_from_its_last_lens():
    """Against the field just behind that lens, carried on by hand."""
    second = {"type": "thick_lens", "radii": ["flat", "-51.5 mm"], "thickness": 3.6 * mm}
    parts = bench(2 * mm, {"radii": FORWARD}, 144.07 * mm, second).parts
    near = ws.Probe(after="end", distance=0.01, pixels=256, pitch=100 * um)
    result = ws.Bench(
        {**parts, "near": near, "far": ws.Probe(after="near", distance=2, pixels=64, pitch=0.2 * mm)}
    ).run()
    field = ws.Field(result["near"].field.values[0], 100 * um, WAVELENGTH).propagate(2, pixels=64, pitch=0.2 * mm)
    assert "angular spectrum" in result.sampling[-1]
    assert error(result["far"].irradiance, field.irradiance) < 1e-3


@pytest.mark.parametrize(("distance", "pitch"), [(46.4 * mm, 1 * um), (10 * mm, 0.2 * mm)])
def test_a_device_that_refuses_host_arrays_gives_the_same_field(distance, pitch):
    one = bench(2 * mm, {"radii": FORWARD}, distance, {"type": "probe", "pixels": 16, "pitch": pitch})
    with strict.transfers():
        on_device = one.run(device="strict")
    assert "made complex" in on_device.sampling[0]
    assert error(on_device["end"].field, one.run(device="cpu")["end"].field) < 1e-5
