"""A coating treats a whole beam as it does the chief ray. It must be right, or warn."""

import math

import numpy as np
import pytest
import tmm

import wavesim as ws
from validation.benches import line
from wavesim.runtime.log import Log
from wavesim.trace.layout import lay_out
from wavesim.trace.tracer import trace
from wavesim.units import mm, nm, um

WAVELENGTH = 632.8 * nm
INDICES = [2.1, 1.457] * 4 + [2.1, 2.1] + [1.457, 2.1] * 4
FILTER = [(n, WAVELENGTH / (4 * n)) for n in INDICES]
METER = 5 * mm, ws.Photodetector, {}
pytestmark = pytest.mark.filterwarnings("ignore:.*paraxial")


def laser(**fields):
    return ws.Laser(**{"wavelength": WAVELENGTH, "waist": 1 * mm, "power": 1} | fields)


def transmittance(polarization, angle, wavelength):
    thicknesses = [math.inf, *(thickness for _, thickness in FILTER), math.inf]
    return tmm.coh_tmm(polarization, [1, *INDICES, 1.5], thicknesses, angle, wavelength)["T"]


def through_filter(source):
    fields = {"thickness": 1 * mm, "material": 1.5, "coating": {"layers": FILTER}, "back_coating": "ideal"}
    return float(line(source, (5 * mm, ws.Window, fields), METER).run()["end"].power)


@pytest.mark.parametrize(("waist", "is_right"), [(20 * um, True), (2 * um, False)])
def test_a_filter_in_a_cone_is_right_or_warns(waist, is_right, recwarn):
    nodes, weights = np.polynomial.laguerre.laggauss(12)
    angles = np.sqrt(nodes / 2) * WAVELENGTH / (math.pi * waist)
    truth = weights @ [np.mean([transmittance(one, angle, WAVELENGTH) for one in "sp"]) for angle in angles]
    assert (abs(through_filter(laser(waist=waist)) - truth) < 1e-3) == is_right
    assert any("spread of angles" in str(one.message) for one in recwarn) != is_right


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        (ws.Mirror, {"turn": "70 deg", "coating": "dielectric_mirror"}),
        (ws.BeamSplitter, {"coating": "uncoated", "turn": "50 deg"}),
        (ws.BeamSplitter, {"cube": 10 * mm, "diagonal_coating": "plate_splitter"}),
        (ws.Prism, {"apex_angle": "90 deg", "size": 10 * mm}),
        (ws.Polarizer, {"coating": "uncoated", "tilt": "65 deg"}),
    ],
)
def test_each_kind_of_face_warns_in_a_steep_cone_alone(kind, fields):
    parts = (10 * mm, kind, fields), (20 * mm, ws.Photodetector, {})
    assert not line(laser(waist=0.5 * mm), *parts).run().warnings
    with pytest.warns(ws.WavesimWarning, match="spread of angles"):
        line(laser(waist=3 * um), *parts).run()


def traced(source, kind, fields):
    """The power that a part sends on by its first port, and the warnings."""
    rays = trace(lay_out(line(source, (20 * mm, kind, fields)).parts), 1e-3, log := Log()).segments
    return float(np.sum(np.abs(rays[-1].ray.jones[:, 0]) ** 2)), " ".join(log.warnings)


def filter_at_a_sine(sine):
    return np.mean([transmittance(one, math.asin(sine), WAVELENGTH) for one in "sp"])


def by_a_mirror(height):
    return 1 - filter_at_a_sine(height / (30 * mm))


def by_a_plano_convex_lens(height):
    inside = math.asin(height / (30 * mm)) - math.asin(height / (30 * mm) / 1.5)
    return filter_at_a_sine(height / (30 * mm)) * filter_at_a_sine(1.5 * math.sin(inside))


def by_an_equiconvex_lens(height):
    return filter_at_a_sine(height / (30 * mm)) * filter_at_a_sine(2 * height / (30 * mm))


COATING = {"layers": FILTER, "substrate": 1.5, "ghosts": False}
CURVED = [
    (ws.Mirror, {"curvature_radius": 30 * mm}, by_a_mirror),
    (ws.ThickLens, {"radii": [30 * mm, "flat"], "thickness": 4 * mm, "material": 1.5}, by_a_plano_convex_lens),
    (ws.Lens, {"focal_length": 30 * mm}, by_an_equiconvex_lens),
]


@pytest.mark.parametrize(("kind", "fields", "power_at"), CURVED)
@pytest.mark.parametrize(("waist", "is_right"), [(0.3 * mm, True), (3 * mm, False)])
def test_a_filter_on_a_curved_face_is_right_or_warns(kind, fields, power_at, waist, is_right):
    nodes, weights = np.polynomial.laguerre.laggauss(6)
    truth = weights @ [power_at(height) for height in np.sqrt(nodes / 2) * waist]
    power, warnings = traced(laser(waist=waist), kind, fields | {"coating": COATING})
    assert (abs(power - truth) < 1e-3) == is_right
    assert ("spread of angles" in warnings) != is_right


@pytest.mark.parametrize(("radius", "warns"), [(30 * mm, False), (-30 * mm, True)])
def test_light_from_a_mirrors_centre_of_curvature_meets_it_square_on(radius, warns):
    mirror = ws.Mirror(after="laser", distance=30 * mm, curvature_radius=radius, coating=COATING)
    trace(lay_out({"laser": laser(waist=3 * um), "mirror": mirror}), 1e-3, log := Log())
    assert any("spread of angles" in warning for warning in log.warnings) == warns


@pytest.mark.parametrize("coating", [{"layers": [[1.38, 115 * nm]]}, "v_coat", "uncoated"])
@pytest.mark.parametrize(
    ("kind", "fields"),
    [(ws.Lens, {"focal_length": 100 * mm}), (ws.ThickLens, {"radii": [51.5 * mm, "flat"], "thickness": 3.6 * mm})],
)
def test_a_plain_coating_on_an_ordinary_lens_does_not_warn(kind, fields, coating):
    assert not traced(laser(waist=2 * mm, linewidth=1 * nm), kind, fields | {"coating": coating})[1]


def test_a_beam_on_the_roof_of_a_porro_prism_warns():
    def warnings(shift):
        prism = ws.Prism(after="laser", distance=0.05, apex_angle="90 deg", entrance="base", shift=[shift, 0, 0])
        trace(lay_out({"laser": laser(), "prism": prism}), 1e-3, log := Log())
        return " ".join(log.warnings)

    assert "an edge between two faces" in warnings(0)
    assert not warnings(5 * mm)


def test_the_glass_of_a_coated_rotator_moves_a_focus():
    rotator = 10 * mm, ws.FaradayRotator, {"coating": {"name": "uncoated", "ghosts": False}, "material": 2}
    (ray,) = line(laser(waist=0.1 * mm), rotator, (40 * mm, ws.Photodetector, {})).run().simulation.readouts["end"].rays
    assert (1 / ray.beam.gaussian.xx).real == pytest.approx(50 * mm - 20 * mm * (1 - 1 / 2))


@pytest.mark.parametrize("material", ["1.45+7.54i", 1.45 + 7.54j, "copper.yml", "main/Cu/Johnson"])
def test_a_material_given_as_a_coating_is_shown_its_place(material):
    with pytest.raises(ws.WavesimError, match=r"is a material.*substrate"):
        ws.Mirror(coating=material)


def test_a_metal_as_the_material_of_an_ideal_mirror_warns():
    with pytest.warns(ws.WavesimWarning, match="is a metal"):
        line(laser(), (10 * mm, ws.Mirror, {"turn": "90 deg", "material": "gold"}), METER).run()
