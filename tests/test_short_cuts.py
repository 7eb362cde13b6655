"""Each quick way of working something out, against the plain way."""

import math
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import wavesim as ws
from validation.benches import camera, error, line, pixel_mean
from validation.closed_forms import gaussian_line, plate_displacement
from wavesim.devices.cpu import CpuBackend
from wavesim.optics.apertures import Circle, Outline, Rectangle
from wavesim.optics.grid import HOST, Axis
from wavesim.optics.history import history_of, listed
from wavesim.propagate import transforms
from wavesim.propagate.banded import BandedMatrix, interpolate
from wavesim.runtime.log import Log
from wavesim.trace.layout import lay_out
from wavesim.trace.tracer import trace

WAVELENGTH = 632.8e-9
LASER = ws.Laser(wavelength=WAVELENGTH, waist=1e-3)
UNIT = st.floats(-1, 1)


@pytest.mark.parametrize("by_matrix", [True, False])
@given(
    st.integers(1, 40), st.integers(1, 40), st.sampled_from([0, 3.3]), st.sampled_from([0, -0.21]), st.integers(0, 1)
)
def test_a_fourier_sum_is_the_plain_sum(by_matrix, inputs, outputs, middle, frequency, axis):
    x, f, rng = Axis(inputs, 0.7, middle), Axis(outputs, -0.013, frequency), np.random.default_rng(0)
    values, weights = (rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in ((2, inputs, inputs), (inputs,)))
    matrix = weights[:, None] * np.exp(-2j * np.pi * np.outer(x.points, f.points))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(transforms, "uses_matrix", lambda *_: by_matrix)
        found = transforms.fourier_sum(values.copy(), weights, x, f, axis, HOST)
    assert error(found, values @ matrix if axis == 0 else matrix.T @ values) < 1e-12


@given(st.floats(0.02, 30), st.floats(-300, 300), st.integers(1, 300))
@example(1.0, 0.0, 300)
@example(30.0, 0.0, 300)
def test_banded_means_and_interpolation_follow_a_smooth_function(pitch, middle, count):
    def bump(t):
        return np.exp(-((t / 25) ** 2)) * np.cos(t)

    source, pixels = Axis(301, 1.0), Axis(count + 1, pitch, middle)
    means = BandedMatrix.of_means(source, pixels, middle - pixels.half, middle + pixels.half, 0.3, HOST)
    values = bump(source.points)[None]
    assert np.abs(means.apply(values, 0)[0] - pixel_mean(bump, pixels.points, 40)).max() < 3e-6
    backwards = pixels.mapped(-1)
    assert np.abs(interpolate(values.T, source, backwards, 1, HOST)[:, 0] - bump(backwards.points)).max() < 3e-6


@settings(max_examples=60)
@given(st.floats(-5.7, -3.3), st.floats(-4, -3), st.floats(-3, 3), UNIT, st.sampled_from([0, 0.3]), st.integers(40, 41))
def test_two_gaussians_interfere_as_their_closed_forms_do(pitch, waist, apart, side, up, rows):
    """Pixels from far finer than the fringes to wider than a beam, and beams from centred to all but off the edge."""
    pitch, waist, z, focal_length = 10**pitch, 10**waist, 0.1, 0.4
    shift = [side * min(100 * pitch + 1.5 * waist, 4e-3), up * waist]
    source = ws.BeamArray(
        wavelength=WAVELENGTH, waist=waist, power=1.0, positions=[[0, 0], [apart * waist, 0]], amplitudes=[0.6, 0.8j]
    )
    lens = ws.Lens, {"focal_length": focal_length}
    bench = line(source, (0, *lens), (z, *camera([200, rows], pitch, shift=shift)))
    found = bench.run(precision="double")["end"]

    def along_x(x):
        centre = apart * waist
        slant = math.hypot(centre, focal_length)
        slope, k = -centre / slant, math.tau / WAVELENGTH
        path = focal_length - slant + slope * (x - centre) + z * math.sqrt(1 - slope**2)
        second = gaussian_line(x - centre - slope * z, waist, WAVELENGTH, z, focal_length) * np.exp(1j * k * (path - z))
        return np.abs(0.6 * gaussian_line(x, waist, WAVELENGTH, z, focal_length) + 0.8j * second) ** 2

    def along_y(y):
        return np.abs(gaussian_line(y, waist, WAVELENGTH, z, focal_length)) ** 2

    exact = np.outer(
        pixel_mean(along_y, found.y.values + shift[1], 60), pixel_mean(along_x, found.x.values + shift[0], 60)
    )
    assert np.abs(found.irradiance.values - exact).max() < 1e-3 * exact.max() + 1e-7 / waist**2
    assert float(found.power) == pytest.approx(found.irradiance.values.sum() * pitch**2, rel=1e-9, abs=1e-15)


@pytest.mark.parametrize("power", [1e-8, 1e-14])
def test_a_faint_beam_is_whole_beside_a_bright_one(power):
    parts = {
        "pump": ws.Laser(wavelength=WAVELENGTH, waist=2e-4, power=1.0, at=[-2e-3, 0, 0], diameter=1e-3),
        "signal": ws.Laser(wavelength=WAVELENGTH, waist=2e-4, power=power, at=[2e-3, 0, 0], diameter=1e-3),
        "camera": ws.Camera(at=[0, 0, 0.01], pixels=[600, 201], pitch=1e-5),
    }
    frame = ws.Bench(parts).run()["camera"].irradiance.values
    assert error(frame[:, 300:].astype(float) / power, frame[:, 299::-1]) < 1e-4


@pytest.mark.parametrize(("rows", "inner"), [(1, 3), (2, 3), (15, 1), (16, 3), (17, 32), (301, 1), (2001, 3)])
def test_a_sum_of_outer_products_is_the_matrix_product(rows, inner):
    rng = np.random.default_rng(rows)
    left, right = rng.normal(size=(rows, inner)).astype("f"), rng.normal(size=(inner, 1100)).astype("f")
    for clean, expected in ((True, np.abs(left @ right)), (False, left @ right)):
        assert error(CpuBackend().outer_sum(left, right, clean), expected) < 1e-6


@given(st.integers(60, 63), st.integers(70, 73), st.sampled_from([1.0, -1.0, 0.8]))
def test_a_centred_circle_is_one_that_is_all_but_centred(columns, rows, step):
    centred, moved = (Circle(22.3).amplitude((Axis(columns, 1.0, t), Axis(rows, step, t)), HOST) for t in (0, 1e-12))
    assert np.abs(centred - moved).max() < 1e-9


@given(UNIT, UNIT, st.floats(0.01, 1), st.floats(0.01, 1), st.floats(-0.9, 0.9))
def test_closed_clearances_are_those_of_the_support_function(x, y, across, up, correlation):
    centre, skew = np.array([3 * x, 3 * y]), correlation * across * up
    for outline, spot in ((Circle(2.0), across * np.eye(2)), (Rectangle(5, 3), [[across**2, skew], [skew, up**2]])):
        plain = Outline.clearance(outline, centre, np.array(spot))
        assert outline.clearance(centre, np.array(spot)) == pytest.approx(plain, abs=1e-9)


@given(st.floats(-0.2, 0.2))
def test_both_ports_of_a_turned_cube_are_displaced_as_by_a_plate(yaw):
    cube = ws.BeamSplitter(after="laser", distance=0.1, cube=0.025, material=1.5, tilt=[yaw, 0])
    traced = trace(lay_out({"laser": LASER, "cube": cube}), 1e-3, Log())
    straight, turned = traced.rays_at["cube"].leaving
    inside = 0.025 / math.sqrt(1 - (math.sin(yaw) / 1.5) ** 2)
    for ray in (straight, turned):
        from_centre = ray.position - [0, 0, 0.1]
        aside = np.linalg.norm(np.cross(from_centre, ray.direction))
        assert aside == pytest.approx(abs(plate_displacement(0.025, 1.5, yaw)), abs=1e-12)
        assert ray.optical_path == pytest.approx(0.1 - 0.0125 / math.cos(yaw) + 1.5 * inside, abs=1e-12)
    normal = traced.table.placed["cube"].pose.normal
    assert turned.direction == pytest.approx(straight.direction - 2 * (straight.direction @ normal) * normal)


def test_a_spreading_beam_misses_a_part_behind_it_whose_plane_it_crosses():
    parts = {
        "laser": LASER,
        "lens": ws.Lens(after="laser", distance=0.2, focal_length=0.012),
        "mirror": ws.Mirror(at=[0.02, 0, 0.05], normal=[1, 0, 0.067]),
    }
    traced = trace(lay_out(parts), 1e-3, Log())
    assert [ray.route for ray in traced.rays_at["lens"].escaped] == [("laser", "lens")]


@given(st.floats(-3, 3), st.floats(-1, 1))
def test_parts_in_contact_are_met_however_far_they_are_from_the_origin(azimuth, rise):
    laser = ws.Laser(wavelength=WAVELENGTH, waist=1e-3, at=["900 km"] * 3, normal=[math.sin(azimuth), rise, 0.3])
    parts = line(laser, (0.1, ws.HalfWavePlate, {}), (0, ws.QuarterWavePlate, {}), (0, ws.Polarizer, {})).parts
    assert trace(lay_out(parts), 1e-3, Log()).segments[-1].ray.route == tuple(parts)


def test_memory_grows_as_the_number_of_parts():
    def peak(count):
        parts = line(LASER, *[(0.01, ws.HalfWavePlate, {})] * count).parts
        tracemalloc.start()
        traced = trace(lay_out(parts), 1e-3, Log())
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert len(traced.segments) == count + 1
        return size

    assert peak(800) < 5 * peak(200)


def test_a_long_history_can_be_sent_to_a_worker():
    assert listed(pickle.loads(pickle.dumps(history_of(range(5000))))) == tuple(range(5000))


def test_readings_share_nothing_that_can_be_changed():
    bench = line(LASER, (0.1, *camera(8, 1e-3)))
    first = bench.run()["end"]
    kept = first.copy(deep=True)
    for labelled in (first, first.irradiance, first.x):
        labelled.attrs["units"] = "changed"
    first.irradiance.values[:] = 0
    first.power.values[()] = 0
    first["more"] = 1
    assert bench.run()["end"].identical(kept)


def test_a_thick_part_on_the_laser_is_drawn():
    figure = line(LASER, (0, ws.Window, {"thickness": 0.01}), (0.1, *camera(8, 1e-3))).show()
    assert {text.get_text() for text in figure.axes[0].texts} == {"source", "window0", "end"}
