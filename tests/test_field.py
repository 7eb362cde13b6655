import math

import numpy as np
import pytest

import wavesim as ws
from validation import closed_forms as exact
from validation.benches import error, line, moments, probe
from wavesim.units import mm, nm, um

WAVELENGTH = 632.8 * nm
TWO_SLITS = {"count": 2, "width": 0.2 * mm, "separation": 0.5 * mm, "height": 1 * mm}


def beam(x, y, waist, z=0.0, focal_length=math.inf):
    lines = (exact.gaussian_line(t, waist, WAVELENGTH, z, focal_length) for t in (y, x))
    return np.outer(*lines) * np.exp(2j * np.pi * z / WAVELENGTH)


def gaussian(waist, pitch, shape=(128, 128), **options):
    y, x = ((np.arange(size) - (size - 1) / 2) * pitch for size in shape)
    return ws.Field(beam(x, y, waist), pitch, WAVELENGTH, **options)


@pytest.mark.parametrize("shape", [(128, 128), (127, 127), (101, 160)])
@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("z", [0, 0.05, -0.3, 1, 2, 50])
def test_a_gaussian_keeps_its_closed_form_at_any_distance(shape, precision, z):
    field = gaussian(0.3 * mm, 25 * um, shape, precision=precision).propagate(z)
    assert field.values.dtype == ("complex64" if precision == "single" else "complex128")
    assert error(field.values, beam(field.x, field.y, 0.3 * mm, z)) < 2e-4
    assert field.power == pytest.approx(1, abs=1e-5)


def test_the_grid_stays_while_it_holds_the_light():
    start = gaussian(0.3 * mm, 25 * um, precision="double")
    end = start.propagate(0.1, paraxial=True)
    assert np.array_equal(end.x, start.x)
    assert error(end.values, beam(end.x, end.y, 0.3 * mm, 0.1)) < 1e-6


@pytest.mark.parametrize("z", [0.5, 1.5, 3])
def test_a_lens_never_aliases(z):
    field = gaussian(10 * mm, 0.6 * mm).apply(ws.Lens(focal_length=1.5)).propagate(z)
    assert error(field.values, beam(field.x, field.y, 10 * mm, z, 1.5)) < 1e-3


def test_a_window_of_ones_own():
    field = gaussian(1 * mm, 60 * um).apply(ws.Lens(focal_length=0.2)).propagate(0.2, pixels=[51, 40], pitch="3 um")
    assert field.values.shape == (40, 51)
    assert error(field.values, beam(field.x, field.y, 1 * mm, 0.2, 0.2)) < 1e-3


@pytest.mark.parametrize(
    "parts",
    [
        [ws.Iris(radius=0.4 * mm, shift=[0.1 * mm, 0])],
        [ws.Disc(radius=0.2 * mm)],
        [ws.Slits(count=2, width=0.2 * mm, separation=0.5 * mm, height=1 * mm, angle=0.5)],
        [ws.Slits(width=0.3 * mm, height=1 * mm, angle=1.1), ws.QuarterWavePlate(angle=0.3)],
        [ws.Slits(**TWO_SLITS, elements=[ws.Polarizer(wedge=1e-3), "open"])],
        [ws.Slits(**TWO_SLITS, elements=[ws.HalfWavePlate(wedge=2e-3), ws.Polarizer(wedge=1e-3, wedge_angle=2)])],
        [ws.CylindricalLens(focal_length=0.2, angle=0.7, shift=[0.2 * mm, 0]), ws.Polarizer(angle=1, wedge=1e-3)],
    ],
)
def test_a_field_agrees_with_a_bench(parts):
    start = gaussian(0.5 * mm, 8 * um, (400, 400), polarization="D")
    field = start.apply(*parts).propagate(0.3, pixels=64, pitch=30 * um)
    steps = [(0, type(part), part.given()) for part in parts]
    laser = ws.Laser(wavelength=WAVELENGTH, waist=0.5 * mm, power=1, polarization="D")
    assert error(field.values, line(laser, *steps, (0.3, *probe(64, 30 * um))).run()["end"].field) < 1e-3


def test_a_tilted_array_moves_and_does_not_wrap():
    start = gaussian(0.1 * mm, 5 * um, (160, 160))
    tilted = ws.Field(start.values * np.exp(2j * np.pi * 0.025 * start.x / WAVELENGTH), 5 * um, WAVELENGTH)
    for z in (0.03, 0.1):
        assert moments(tilted.propagate(z).irradiance)[0] == pytest.approx(
            [z * math.tan(math.asin(0.025)), 0], abs=1 * um
        )


def test_a_full_array_has_edges_unless_it_is_periodic():
    field = ws.Field(np.ones((100, 100)), 10 * um, WAVELENGTH)
    assert np.abs(field.propagate(0.3, periodic=True).values) == pytest.approx(1, abs=1e-5)
    spread = field.propagate(0.3, pixels=100)
    side = exact.fresnel_slit(spread.x, -0.5 * mm, 0.5 * mm, WAVELENGTH, 0.3)
    assert error(spread.irradiance, np.abs(np.outer(side, side)) ** 2) < 1e-2


def test_the_kernel_is_not_paraxial():
    x = np.arange(64) * 0.25 * um
    wave = np.exp(2j * np.pi * (10 * x + 7 * x[:, None]) / (16 * um))
    moved = ws.Field(wave, 0.25 * um, WAVELENGTH).propagate(5 * um, periodic=True)
    assert (
        error(moved.values, wave * np.exp(2j * np.pi * 5 * um * math.sqrt(WAVELENGTH**-2 - 149 / (16 * um) ** 2)))
        < 1e-5
    )


def test_a_field_is_immutable_and_owns_its_array():
    values = np.ones((8, 8), np.complex64)
    field = ws.Field(values, 1 * mm, WAVELENGTH)
    values[:] = 0
    field.propagate(1, periodic=True)
    assert np.all(field.values == 1)
    with pytest.raises(ValueError, match="read-only"):
        field.values[0, 0] = 2


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: ws.Field([[np.nan, 1], [1, 1]], 1e-6, 1e-6), "finite"),
        (lambda: ws.Field(np.ones(4), 1e-6, 1e-6), "shape"),
        (lambda: ws.Field(np.ones((4, 4)), 1e-6, 633), "wavelength.*633 nm"),
        (lambda: ws.Field(np.ones((4, 4)), 1e-6, 1e-6).apply(ws.Polarizer()), "polarization"),
        (lambda: ws.Field(np.ones((4, 4)), 1e-6, 1e-6).apply(ws.Mirror()), "Bench"),
        (lambda: gaussian(1e-3, 1e-4).propagate(1, pixels=100_000, pitch=1e-7), "memory limit"),
    ],
)
def test_bad_input_is_named(act, message):
    with pytest.raises(ws.WavesimError, match=message):
        act()


def test_a_coarse_field_is_refined_for_what_is_applied_to_it():
    start = gaussian(0.7 * mm, 20 * um, (256, 256))
    slits = ws.Slits(count=2, width=30 * um, separation=0.2 * mm)
    laser = ws.Laser(wavelength=WAVELENGTH, waist=0.7 * mm, power=1)
    bench = line(laser, (0, ws.Slits, slits.given()), (0.2, *probe([200, 20], 0.1 * mm))).run()["end"]
    assert (
        error(start.apply(slits).propagate(0.2, pixels=[200, 20], pitch=0.1 * mm).irradiance, bench.irradiance) < 1e-2
    )
    turned = start.apply(ws.Mask(function=lambda x, y: x / (30 * um), values="waves")).propagate(0.1)
    assert moments(turned.irradiance)[0][0] == pytest.approx(0.1 * WAVELENGTH / (30 * um), rel=1e-3)
    rimmed = start.apply(ws.Lens(focal_length=1, diameter=1 * mm))
    assert rimmed.power == pytest.approx(1 - math.exp(-2 * (0.5 / 0.7) ** 2), abs=3e-3)
