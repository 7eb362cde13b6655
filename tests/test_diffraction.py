"""Hard edges, masks and turned parts against integrals worked out another way."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wavesim as ws
from validation import closed_forms as exact
from validation.benches import camera, error, line, moments, pixel_mean, probe, radial_pixel_mean
from wavesim.optics.apertures import Blade, Circle, Rectangle
from wavesim.optics.steps import Stop
from wavesim.propagate.stops import ImagedStop
from wavesim.units import mm, nm, um

WAVELENGTH = 633 * nm
WAVE = ws.PlaneWave(wavelength=WAVELENGTH)


@pytest.mark.parametrize(
    ("z", "pitch", "limit"), [(0, 5 * um, 1e-2), (0.01, 5 * um, 1e-2), (0.1, 5 * um, 1e-3), (10, 50 * um, 1e-3)]
)
def test_a_rectangle_from_its_shadow_to_its_far_field(z, pitch, limit):
    bench = line(WAVE, (0.1, ws.Slits, {"width": 0.5 * mm, "height": 0.8 * mm}), (z, *camera([200, 201], pitch)))
    frame = bench.run()["end"].irradiance
    x, y = (
        pixel_mean(
            lambda t, a=half: abs(exact.fresnel_slit(t, -a, a, WAVELENGTH, z + 1e-9)) ** 2, frame[axis].values, 200
        )
        for axis, half in (("x", 0.25 * mm), ("y", 0.4 * mm))
    )
    assert error(frame, np.outer(y, x)) < limit


@pytest.mark.parametrize("z", [0.03, 0.3, 3])
def test_an_iris_off_the_axis(z):
    bench = line(WAVE, (0.1, ws.Iris, {"radius": 0.5 * mm, "shift": [0.1 * mm, -0.2 * mm]}), (z, *camera(150, 10 * um)))
    frame = bench.run()["end"].irradiance
    expected = radial_pixel_mean(
        lambda r: abs(exact.fresnel_circle(r, 0.5 * mm, WAVELENGTH, z)) ** 2, frame, (0.1 * mm, -0.2 * mm), 6
    )
    assert error(frame, expected) < 2e-3


def test_a_disc_casts_poissons_spot():
    result = line(WAVE, (0.1, ws.Disc, {"radius": 0.5 * mm}), (0.2, *camera(201, 8 * um))).run()
    frame = result["end"].irradiance
    assert (
        error(
            frame, radial_pixel_mean(lambda r: abs(1 - exact.fresnel_circle(r, 0.5 * mm, WAVELENGTH, 0.2)) ** 2, frame)
        )
        < 1e-3
    )
    assert float(frame[100, 100]) == pytest.approx(1, abs=0.01)
    blocked = {entry.part: entry.power for entry in result.ledger.entries if entry.fate == "blocked"}
    assert blocked["disc0"] == pytest.approx(math.pi * (0.5 * mm) ** 2, rel=5e-3)


def test_a_lens_is_the_opening_for_a_plane_wave_that_it_focuses():
    frame = line(WAVE, (0.1, ws.Lens, {"focal_length": 1}), (1, *camera(100, 2 * um))).run()["end"].irradiance
    assert error(frame, radial_pixel_mean(lambda r: exact.airy(r, 12.7 * mm, WAVELENGTH, 1), frame)) < 1e-3
    halfway = line(WAVE, (0.1, ws.Lens, {"focal_length": 1}), (0.5, *camera(10, 2 * um))).run()["end"].irradiance
    assert halfway.values == pytest.approx(4, rel=1e-5)


@pytest.mark.parametrize("angle", [0.3, math.pi / 4, 1.2, math.pi / 2])
@pytest.mark.parametrize(("z", "pitch"), [(0.05, 6 * um), (2, 100 * um)])
def test_a_turned_slit_has_the_turned_field(angle, z, pitch):
    slit = ws.Slits, {"width": 0.2 * mm, "height": 0.4 * mm, "angle": angle}
    field = line(WAVE, (0, *slit), (z, *probe(100, pitch))).run()["end"].field.sel(polarization="H")
    turned = (field.x.values + 1j * field.y.values[:, None]) * np.exp(-1j * angle)
    expected = exact.fresnel_slit(turned.real, -0.1 * mm, 0.1 * mm, WAVELENGTH, z)
    expected *= exact.fresnel_slit(turned.imag, -0.2 * mm, 0.2 * mm, WAVELENGTH, z) * np.exp(
        2j * np.pi * z / WAVELENGTH
    )
    assert error(field, expected) < 1e-3


def test_each_slit_has_its_own_element():
    elements = [ws.PhaseShifter(phase=1.0), "open", {"type": "half_wave_plate", "angle": "45 deg"}]
    slits = ws.Slits, {"count": 3, "width": 0.1 * mm, "separation": 0.3 * mm, "height": 1 * mm, "elements": elements}
    field = line(WAVE, (0, *slits), (0.5, *probe([200, 1], 30 * um))).run()["end"].field[:, 0]
    common = exact.fresnel_slit(np.zeros(1), -0.5 * mm, 0.5 * mm, WAVELENGTH, 0.5) * np.exp(1j * np.pi / WAVELENGTH)
    left, middle, right = (
        common * exact.fresnel_slit(field.x.values - c, -0.05 * mm, 0.05 * mm, WAVELENGTH, 0.5)
        for c in (-0.3 * mm, 0, 0.3 * mm)
    )
    assert error(field, [left * np.exp(1j) + middle, right]) < 1e-3


def test_two_stops_in_a_row_match_a_direct_double_integral():
    first, second = (ws.Slits, {"width": 0.3 * mm}), (ws.Slits, {"width": 0.4 * mm, "shift": [0.15 * mm, 0]})
    laser = ws.Laser(wavelength=WAVELENGTH, waist=1 * mm, power=1)
    field = line(laser, (0, *first), (0.05, *second), (0.1, *probe([150, 1], 10 * um))).run()["end"].field[0, 0]

    def hop(x, u, weights, to, z):
        return (
            np.exp(1j * np.pi * (to[:, None] - x) ** 2 / (WAVELENGTH * z))
            @ (u * weights)
            / np.sqrt(1j * WAVELENGTH * z)
        )

    t, w = np.polynomial.legendre.leggauss(300)
    a, b = 0.15 * mm * t, 0.15 * mm + 0.2 * mm * t
    between = hop(a, exact.gaussian_line(a, 1 * mm, WAVELENGTH, 0), 0.15 * mm * w, b, 0.05)
    expected = hop(b, between, 0.2 * mm * w, field.x.values, 0.1) * exact.gaussian_line(
        np.zeros(1), 1 * mm, WAVELENGTH, 0.15
    )
    assert error(field, expected * np.exp(2j * np.pi * 0.15 / WAVELENGTH)) < 1e-3


def relayed(first, second, magnification, z, pitch):
    """The frame z behind a stop that stands on the inverted image of another, for an image of unit irradiance."""
    near, far = 0.1, 0.1 * magnification
    lenses = [(ws.Lens, {"focal_length": length, "diameter": 0.2}) for length in (near, far)]
    steps = (0, *first), (near, *lenses[0]), (near + far, *lenses[1]), (far, *second), (z, *camera(64, pitch))
    return line(WAVE, *steps).run()["end"].irradiance * magnification**2


@pytest.mark.parametrize(
    ("magnification", "second_radius", "lit_radius"),
    [(2, 0.2 * mm, 0.2 * mm), (2, 0.4 * mm, 0.4 * mm), (0.5, 0.2 * mm, 0.1 * mm), (1, 0.2 * mm, 0.2 * mm)],
)
def test_of_an_iris_and_its_image_on_another_the_smaller_one_diffracts(magnification, second_radius, lit_radius):
    frame = relayed((ws.Iris, {"radius": 0.2 * mm}), (ws.Iris, {"radius": second_radius}), magnification, 0.1, 15 * um)
    expected = radial_pixel_mean(lambda r: abs(exact.fresnel_circle(r, lit_radius, WAVELENGTH, 0.1)) ** 2, frame)
    assert error(frame, expected) < 1e-3


def imaged(aperture, offset, magnification):
    stop = Stop(aperture, np.array([offset, 0.0]), "part", np.zeros(2), aperture.box)
    return ImagedStop(stop, np.array(magnification, float))


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        ((Circle(1), 0, [1, 1]), (Circle(1), 0, [-1, -1]), True),
        ((Circle(1), 0, [1, 1]), (Circle(1), 0, [2, 2]), False),
        ((Circle(1), 0, [1, 1]), (Circle(1), 0, [1, 2]), False),
        ((Circle(1), 0.3, [1, 1]), (Circle(2), -0.6, [-2, -2]), True),
        ((Circle(1), 0.3, [1, 1]), (Circle(1), 0.3, [-1, -1]), False),
        ((Circle(1), 0, [1, 1]), (Rectangle(2, 2), 0, [1, 1]), False),
        ((Rectangle(2, 2), 0, [1, 1]), (Blade(2, 2), 0, [1, 1]), False),
        ((Blade(2, 2), 0, [1, 1]), (Blade(2, 2), 0, [1, -1]), True),
        ((Blade(2, 2), 0, [1, 1]), (Blade(2, 2), 0, [-1, 1]), False),
    ],
)
def test_an_opening_repeats_only_if_its_image_is_the_same(first, second, same):
    assert imaged(*first).repeats(imaged(*second)) == same


def test_an_iris_off_the_axis_misses_its_own_inverted_image():
    iris = ws.Iris, {"radius": 0.2 * mm, "shift": [0.15 * mm, 0]}
    frame = relayed(iris, iris, 1, 0, 10 * um)
    angle = 2 * math.acos(0.15 / 0.2)  # the two circles share two segments of this angle
    shared_area = (0.2 * mm) ** 2 * (angle - math.sin(angle))
    assert float(frame.sum()) * (10 * um) ** 2 == pytest.approx(shared_area, rel=1e-2)


def test_a_pinhole_at_a_focus_passes_what_a_gaussian_has_inside_it():
    lens = ws.Lens, {"focal_length": 0.1}
    steps = (0, *lens), (0.1, ws.Iris, {"radius": 25 * um}), (0.02, ws.Photodetector, {})
    result = line(ws.Laser(wavelength=WAVELENGTH, waist=1 * mm), *steps).run()
    inside = 1 - math.exp(-2 * (25 * um / (WAVELENGTH * 0.1 / (math.pi * mm))) ** 2)
    assert float(result["end"].power) == pytest.approx(1e-3 * inside, rel=1e-3)
    assert abs(result.ledger.imbalance) < 1e-3


def test_a_beam_on_a_mirrors_edge_is_shared():
    parts = {
        "laser": ws.Laser(wavelength=WAVELENGTH, waist=0.2 * mm),
        "mirror": ws.Mirror(at=[0, 12.8 * mm, 0.01], normal=[1, 0, -1]),
        "past": ws.Camera(at=[0, 0, 0.11], pixels=300, pitch=20 * um),
        "side": ws.Camera(at=[0.1, 0, 0.01], normal=[1, 0, 0], pixels=300, pitch=20 * um),
    }
    with pytest.warns(ws.WavesimWarning, match=r"mirror.*straddles"):
        result = ws.Bench(parts).run()
    caught = math.erfc(math.sqrt(2) * 0.1 / 0.2) / 2
    assert float(result["side"].power) == pytest.approx(1e-3 * caught, rel=0.03)  # the edge is curved, and scatters
    assert float(result["past"].power) == pytest.approx(1e-3 * (1 - caught), rel=0.01)


def test_an_array_mask_is_made_of_square_pixels():
    pattern = np.array([[1, 0, 0.5j], [0, -1, 0]])
    field = (
        line(WAVE, (0, ws.Mask, {"array": pattern, "pitch": [0.1 * mm, 0.2 * mm]}), (0.1, *probe(80, 15 * um)))
        .run()["end"]
        .field[0]
    )
    expected = sum(
        value
        * np.outer(
            exact.fresnel_slit(field.y.values, (row - 1) * 0.2 * mm, row * 0.2 * mm, WAVELENGTH, 0.1),
            exact.fresnel_slit(field.x.values, (column - 1.5) * 0.1 * mm, (column - 0.5) * 0.1 * mm, WAVELENGTH, 0.1),
        )
        for (row, column), value in np.ndenumerate(pattern)
    )
    assert error(field, expected * np.exp(0.2j * np.pi / WAVELENGTH)) < 1e-3


def test_a_jones_mask_acts_as_the_plate_that_it_describes():
    laser = ws.Laser(wavelength=WAVELENGTH, waist=0.2 * mm, polarization=[1, 0.5j])
    c, s = math.cos(0.6), math.sin(0.6)
    mask = ws.Mask, {"array": np.array([[c, s], [s, -c]])[:, :, None, None], "pitch": 3 * mm}
    fields = [
        line(laser, (0.01, *part), (0.1, *probe(40, 30 * um))).run()["end"].field
        for part in (mask, (ws.HalfWavePlate, {"angle": 0.3}))
    ]
    assert error(*fields) < 1e-3


def test_a_function_mask_sends_its_order_where_the_grating_equation_says():
    grating = ws.Mask, {"function": lambda x, y: x / (40 * um), "values": "waves"}
    result = line(
        ws.Laser(wavelength=WAVELENGTH, waist=0.3 * mm), (0, *grating), (0.1, *camera([300, 120], 20 * um))
    ).run()
    assert moments(result["end"].irradiance)[0] == pytest.approx(
        [0.1 * math.tan(math.asin(WAVELENGTH / (40 * um))), 0], abs=1e-3 * 0.3 * mm
    )
    assert float(result["end"].power) == pytest.approx(1e-3, rel=1e-3)


LENSES = st.tuples(
    st.floats(0, 0.3),
    st.sampled_from([ws.Lens, ws.CylindricalLens]),
    st.fixed_dictionaries(
        {
            "focal_length": st.floats(0.15, 0.5) | st.floats(-0.8, -0.4),
            "angle": st.floats(0, 3.1),
            "shift": st.tuples(st.floats(-3e-4, 3e-4), st.floats(-3e-4, 3e-4)),
            "diameter": st.just(0.1),
        }
    ),
)


@given(st.lists(LENSES, max_size=3), st.floats(0, 0.4), st.floats(0, 3.1))
def test_the_two_engines_agree_on_any_train_of_lenses(lenses, last, roll):
    laser = ws.Laser(wavelength=WAVELENGTH, waist=[0.5 * mm, 0.3 * mm], polarization="R")
    bench = line(laser, *lenses, (last, *probe(60, 40 * um, angle=roll)), (0, *camera([70, 50], 40 * um, angle=roll)))
    closed, sampled = bench.run(), bench.run(engine="sampled")
    name = next(iter(closed))
    assert error(sampled[name].field, closed[name].field) < 1e-3
    assert error(sampled["end"].irradiance, closed["end"].irradiance) < 1e-3


def test_a_tight_focus_warns_of_the_field_along_the_beam():
    bench = line(
        ws.Laser(wavelength=WAVELENGTH, waist=2 * mm),
        (0, ws.Lens, {"focal_length": 0.01}),
        (0.01, *camera(32, 0.2 * um)),
    )
    with pytest.warns(ws.WavesimWarning, match=r"end.*0.2.*scalar model"):
        bench.run()


def test_a_grid_past_the_memory_limit_is_refused_before_it_is_allocated():
    bench = line(WAVE, (0, ws.Iris, {"radius": 10 * mm}), (0.01, *camera(2000, 5 * um, shift=[5 * mm, 0])))
    with pytest.raises(ws.LimitError, match=r"iris0.*memory limit.*memory_limit"):
        bench.run(memory_limit="100 MB")
    with pytest.raises(ws.LimitError, match=r"part 'end'.*100000 × 100000 pixels"):
        line(WAVE, (0.1, *camera(100_000, 10 * nm))).run()


def orders(result, centres):
    frame = result["end"].irradiance.astype(float)
    area = float((frame.x[1] - frame.x[0]) * (frame.y[1] - frame.y[0]))
    return [float(frame.sel(x=slice(centre - 0.3 * mm, centre + 0.3 * mm)).sum()) * area for centre in centres]


def far_field(*mask, focal_length=0.1, gap=0.05, pixels=(800, 16)):
    laser = ws.Laser(wavelength=WAVELENGTH, waist=0.5 * mm, power=1)
    return line(
        laser, (0.01, *mask), (gap, ws.Lens, {"focal_length": focal_length}), (focal_length, *camera(pixels, 20 * um))
    ).run()


def test_every_order_of_a_stepped_grating_reaches_the_focal_plane():
    result = far_field(
        ws.Mask, {"array": np.tile(np.arange(400) % 4 / 4, (400, 1)), "pitch": 8 * um, "values": "waves"}
    )
    place = WAVELENGTH * 0.1 / (32 * um)
    assert orders(result, [place, -3 * place]) == pytest.approx(np.sinc([1 / 4, 3 / 4]) ** 2, rel=1e-3)


def test_high_orders_of_slits_arrive_unless_the_lens_misses_them():
    slits, place = (ws.Slits, {"count": 40, "width": 50 * um, "separation": 100 * um}), WAVELENGTH * 0.1 / (100 * um)
    assert orders(far_field(*slits), [7 * place, 9 * place]) == pytest.approx(
        1 / (np.pi * np.array([7, 9])) ** 2, rel=2e-3
    )
    passed, missed = orders(far_field(*slits, gap=0.25), [7 * place, 9 * place])
    assert passed == pytest.approx(1 / (7 * np.pi) ** 2, rel=0.01) and missed < 1e-5


@pytest.mark.parametrize("period", [16 * um, 12.5 * um, 8 * um, 6 * um])
def test_a_fine_function_does_not_alias(period):
    result = far_field(ws.Mask, {"function": lambda x, y: x / period, "values": "waves"}, focal_length=0.05, gap=0.01)
    assert orders(result, [WAVELENGTH * 0.05 / period]) == pytest.approx([1], rel=1e-3)


@pytest.mark.parametrize("radius", [5 * um, 0.5 * mm])
def test_a_sharp_function_acts_as_the_stop_that_it_describes(radius):
    laser = ws.Laser(wavelength=WAVELENGTH, waist=1 * mm)
    parts = (
        (ws.Mask, {"function": lambda x, y: np.hypot(x - 0.1 * mm, y - 0.2 * mm) < radius}),
        (ws.Iris, {"radius": radius, "shift": [0.1 * mm, 0.2 * mm]}),
    )
    assert (
        error(*(line(laser, (0, *part), (0.1, *camera(100, 20 * um))).run()["end"].irradiance for part in parts)) < 1e-2
    )


@pytest.mark.parametrize(("z", "pitch"), [(0.2, 10 * um), (0.002, 1 * um)])
def test_a_knife_edge_gives_fresnels_fringes(z, pitch):
    frame = line(WAVE, (0.1, ws.KnifeEdge, {}), (z, *camera([300, 4], pitch))).run()["end"].irradiance[0]
    expected = pixel_mean(lambda x: abs(exact.fresnel_slit(x, -1e3, 0, WAVELENGTH, z)) ** 2, frame.x.values)
    assert error(frame, expected) < 1e-2


def test_a_small_camera_on_the_edge_of_a_wide_opening():
    steps = (0.1, ws.Iris, {"radius": 10 * mm}), (0.001, *camera([80, 10], 8 * um, shift=[10 * mm, 0], diameter=0.1))
    frame = line(WAVE, *steps).run()["end"].irradiance[5]
    assert (
        error(
            frame, pixel_mean(lambda x: abs(exact.fresnel_slit(x, -1e3, 0, WAVELENGTH, 0.001)) ** 2, frame.x.values, 60)
        )
        < 1e-2
    )


def test_a_coarse_far_field_says_that_the_circle_set_its_pitch():
    (note,) = line(WAVE, (0.1, ws.Iris, {"radius": 0.5 * mm}), (1, *camera(20, 0.1 * mm))).run().sampling
    assert "at 10 µm to" in note and note.endswith("the pitch is set by the shape of its opening")
