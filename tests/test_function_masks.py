"""Masks that are given as functions, and the drawing of fine patterns, against closed forms and plain stops."""

import math
import tracemalloc
from unittest import mock

import numpy as np
import pytest
import scipy.special

import wavesim as ws
from validation.benches import camera, error, line, pixel_mean, probe
from wavesim.optics import drawing, periodic
from wavesim.optics.apertures import Bars, Circle
from wavesim.optics.drawing import Fineness, band_limited
from wavesim.optics.functions import apertures_from_function
from wavesim.optics.grid import HOST, Axis, Box
from wavesim.optics.lighting import Lighting
from wavesim.optics.pixelated import PixelatedAperture
from wavesim.shortcuts import switched_off
from wavesim.units import mm, um

pytestmark = pytest.mark.filterwarnings("error::wavesim.WavesimWarning")

WAVELENGTH = 633e-9
WAVE = ws.PlaneWave(wavelength=WAVELENGTH)
LASER = ws.Laser(wavelength=WAVELENGTH, waist=0.3 * mm, polarization="D")
ANY = Fineness(cell=np.full(2, np.inf))


def frame(*steps):
    return line(*steps).run()["end"].irradiance.values


@pytest.mark.parametrize("step", [3 * um, -3 * um])
def test_jumps_are_drawn_where_they_are(step):
    grid = Axis(90, step, 7 * um), Axis(70, 4 * um)
    drawn = band_limited(lambda x, y: 1.0 * (abs(x - 11 * um) < 40.3 * um) * (abs(y) < 61 * um), grid, ANY, False)
    assert abs(drawn - Bars((11 * um,), 80.6 * um, 122 * um).amplitude(grid, HOST)).max() < 1e-3


@pytest.mark.parametrize("given", ["function", "array"])
@pytest.mark.parametrize("lines_per_mm", [600, 1400])
def test_a_fine_binary_grating_has_its_fourier_series_on_a_strip(given, lines_per_mm):
    period = mm / lines_per_mm
    tracemalloc.start()
    if given == "array":
        pixels = Axis(30_000, period / 4), Axis(1, 8 * mm)
        aperture = PixelatedAperture.of_pixels(np.array([[1.0, 0, 0, 1] * 7500]), pixels)
    else:
        light = Lighting(lit := Box(-3.8 * mm, -3.8 * mm, 3.8 * mm, 3.8 * mm), lit, np.full(2, 0.5 * mm), math.inf)
        grating = lambda x, y: 1.0 * (np.cos(math.tau * x / period) > 0)[None]  # noqa: E731
        (aperture,) = apertures_from_function(grating, Circle(12.7 * mm), light, WAVELENGTH, "grating").values()
    assert aperture.bandwidth[0] > 0.98 / period and aperture.bandwidth[1] < 1e-3 / period
    grid = Axis(8000, period / 3.7, 0.3 * mm), Axis(4, 30 * um, 0.5 * mm)  # it holds the first orders, and no third
    drawn = aperture.amplitude(grid, HOST)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert abs(drawn - (0.5 + 2 / math.pi * np.cos(math.tau * grid[0].points / period))).max() < 5e-3
    assert peak < 200e6


@pytest.mark.parametrize("seed", range(4))
def test_stripes_are_drawn_from_one_row_unless_they_lean_or_have_a_speck(seed):
    rng = np.random.default_rng(seed)
    period, duty = rng.uniform(20, 40) * um, rng.uniform(0.2, 0.8)
    grid, fineness = (Axis(30, 4 * um), Axis(20, -3 * um)), ANY._replace(rough=False, cell=np.full(2, 2 * um))
    for lean, speck in (0, 0), (1e-3, 0), (0, 3 * um):

        def stripes(x, y, lean=lean, speck=speck):
            across, along = (x, y) if seed % 2 else (y, x)
            return np.exp(2j * ((across + lean * along) / period % 1 < duty)) * (np.hypot(x, y - 9 * um) >= speck)

        with mock.patch.object(drawing, "_strips", wraps=drawing._strips) as tiled:
            quick = band_limited(stripes, grid, fineness, False)
        assert tiled.called == bool(lean or speck)
        with switched_off("striped_tiles"):
            assert error(quick, band_limited(stripes, grid, fineness, False)) < 1e-3


@pytest.mark.parametrize("seed", range(4))
@mock.patch.object(drawing, "_as_stripes", lambda *_: None)
def test_striped_tiles_are_drawn_as_any_others_are(seed):
    rng = np.random.default_rng(seed)
    period, duty = rng.uniform(20, 40) * um, rng.uniform(0.2, 0.8)
    stripes = lambda *r: np.exp(2j * (r[seed % 2] / period % 1 < duty))  # noqa: E731
    grid, fineness = (Axis(30, 4 * um),) * 2, ANY._replace(rough=False, cell=np.full(2, 2 * um))
    with mock.patch.object(drawing, "_corrections", wraps=drawing._corrections) as integrated:
        quick = band_limited(stripes, grid, fineness, False)
        most_cells = max(call.args[2].size for call in integrated.call_args_list)
        with switched_off("striped_tiles"):
            general = band_limited(stripes, grid, fineness, False)
    assert most_cells < integrated.call_args.args[2].size / 10
    assert error(quick, general) < 1e-3


@pytest.mark.parametrize("seed", range(2))
def test_a_repeated_lenslet_is_the_array_drawn_whole(seed):
    rng = np.random.default_rng(seed)
    pitch = rng.uniform(100, 200) * um
    fields = {"pitch": pitch, "focal_length": rng.uniform(0.01, 0.03), "count": rng.integers(2, 5, 2), "angle": seed}
    fields |= {"shape": ["round", "square"][seed], "lenslet_diameter": 0.9 * pitch, "between": "clear"}
    steps = LASER, (0, ws.LensletArray, fields), (0.05, *camera(32, 20 * um))
    with mock.patch.object(periodic, "kernel_weights", wraps=periodic.kernel_weights) as repeated:
        with switched_off("repeated_unit"):
            general = frame(*steps)
        assert not repeated.called
        assert error(frame(*steps), general) < 1e-3
        assert repeated.called


def test_a_phase_dot_in_a_focus_adds_its_own_wave_to_the_image():
    """Zernike's method. A dot far smaller than the focus sends on its area times the field there."""
    radius, dot, f = 0.5 * mm, 15 * um, 0.2
    lens = f, ws.Lens, {"focal_length": f}
    mask = f, ws.Mask, {"function": lambda x, y: np.pi * (np.hypot(x, y) < dot), "values": "phase", "diameter": 8 * mm}
    image = frame(WAVE, (0, ws.Iris, {"radius": radius}), lens, mask, lens, (f, *camera(8, 40 * um)))
    u = math.tau * radius * dot / (WAVELENGTH * f)
    through_the_dot = u**2 / 4 - u**4 / 64  # 1 − J₀(u)
    assert image.mean() == pytest.approx((1 - 2 * through_the_dot) ** 2, abs=3e-3)


@pytest.mark.parametrize(("waist", "shift"), [(1 * mm, 2 * mm), (3 * mm, 0)])
def test_a_soft_opening_makes_a_gaussian_beam_of_a_plane_wave(waist, shift):
    soft = ws.Mask, {"function": lambda x, y: np.exp(-((x - shift) ** 2 + y**2) / waist**2)}
    laser = ws.Laser(wavelength=WAVELENGTH, waist=waist, power=math.pi * waist**2 / 2, shift=[shift, 0])
    rest = (0.1, ws.Lens, {"focal_length": 0.5}), (0.5, *camera(16, 0.05 * WAVELENGTH / waist))
    assert error(frame(WAVE, (0, *soft), *rest), frame(laser, *rest)) < 1e-3


@pytest.mark.parametrize("radius", [30 * um, 0.5 * mm])
def test_a_soft_opening_gets_the_band_of_its_spectrum(radius):
    """That is exp(−(πf·radius)²), which falls from 1e-4 to 1e-10 between f·radius = 0.97 and 1.53."""
    light = Lighting.even(Circle(12 * radius).box)
    found = apertures_from_function(
        lambda x, y: np.exp(-(x * x + y * y) / radius**2)[None], Circle(10 * mm), light, 633e-9, "soft"
    )
    assert np.all(found[0].bandwidth * radius > 0.97) and np.all(found[0].bandwidth * radius < 1.53)


def test_a_rolled_function_behind_a_stop_acts_as_slits():
    slits = lambda x, y: (abs(abs(x) - 0.1 * mm) < 20 * um) & (abs(y) < 5 * mm)  # noqa: E731
    parts = (ws.Mask, {"function": slits}), (ws.Slits, {"count": 2, "width": 40 * um, "separation": 0.2 * mm})
    iris, end = (0, ws.Iris, {"radius": 0.4 * mm}), (0.1, *camera(48, 40 * um))
    assert error(*(frame(WAVE, iris, (0.05, kind, {**fields, "angle": 0.5}), end) for kind, fields in parts)) < 5e-3


def test_two_pinholes_are_found_in_a_wide_plane_wave():
    a, b, z = (3.1 * mm, -2.03 * mm), (3.37 * mm, -1.71 * mm), 0.5
    holes = lambda x, y: sum((x - u) ** 2 + (y - v) ** 2 < (4 * um) ** 2 for u, v in (a, b))  # noqa: E731
    field = line(WAVE, (0, ws.Mask, {"function": holes}), (z, *probe(16, 0.1 * mm))).run()["end"].field
    x, y = field.x.values, field.y.values[:, None]
    waves = 0
    for r in (np.hypot(x - u, y - v) for u, v in (a, b)):
        airy = 4 * um / r * scipy.special.j1(math.tau * 4 * um * r / (WAVELENGTH * z))
        waves += airy * np.exp(1j * math.pi * r**2 / (WAVELENGTH * z))
    assert error(abs(field[0]), abs(waves)) < 3e-3


def test_a_small_camera_sees_a_speck_that_is_lost_in_the_whole_lit_area():
    at = [3.1037 * mm, -2.0311 * mm]
    speck = lambda x, y: np.hypot(x - at[0], y - at[1]) > 2 * um  # noqa: E731
    end = 0.05 * mm, *camera(12, 2 * um, shift=at)
    # By Babinet's principle, the wave less the Rayleigh-Sommerfeld integral over the speck.
    nodes, weights = np.polynomial.legendre.leggauss(8)
    r, azimuth = (nodes + 1) * um, np.arange(16)[:, None] * math.tau / 16
    points = (np.arange(48) - 23.5) * 0.5 * um  # four to a pixel
    x, y, z = points[:, None, None], points[:, None, None, None], end[0]
    rho = np.sqrt((x - r * np.cos(azimuth)) ** 2 + (y - r * np.sin(azimuth)) ** 2 + z**2)
    wavelets = z / rho**2 * np.exp(1j * math.tau * (rho - z) / WAVELENGTH) / (1j * WAVELENGTH)
    expected = abs(1 - math.tau * wavelets.mean(axis=2) @ (r * weights * um)) ** 2
    expected = expected.reshape(12, 4, 12, 4).mean(axis=(1, 3))
    assert error(frame(WAVE, (0.01, ws.Mask, {"function": speck}), end) - 1, expected - 1) < 0.05


def test_lenslets_given_as_a_function_fit_in_little_memory():
    pitch, f = 0.3 * mm, 30 * mm
    phase = lambda x: -np.pi * (x % pitch - pitch / 2) ** 2 / (WAVELENGTH * f)  # noqa: E731
    mask = ws.Mask, {"function": lambda x, y: phase(x) + phase(y), "values": "phase"}
    bench = line(WAVE, (0, *mask), (f, *camera(64, 15 * um)))
    image = bench.run(memory_limit="200 MB")["end"].irradiance

    def row(x):
        away = x[..., None] - (np.arange(-200, 200) + 0.5) * pitch
        spots = pitch * np.sinc(pitch * away / (WAVELENGTH * f)) * np.exp(1j * np.pi * away**2 / (WAVELENGTH * f))
        return abs(spots.sum(axis=-1)) ** 2 / (WAVELENGTH * f)

    means = pixel_mean(row, image.x.values)
    assert error(image, np.outer(means, means)) < 5e-3


def test_a_function_may_return_lists_of_arrays_and_numbers_as_jones_matrices():
    jones = lambda x, y: [[0, np.exp(2j * np.pi * x / (0.5 * mm))], [0.5, 0]]  # noqa: E731
    result = line(LASER, (0, ws.Mask, {"function": jones}), (0, *probe(16, 30 * um))).run()
    horizontal, vertical = line(LASER, (0, *probe(16, 30 * um))).run()["end"].field.values
    ramp = np.exp(2j * np.pi * result["end"].field.x.values / (0.5 * mm))
    assert error(result["end"].field, [ramp * vertical, 0.5 * horizontal]) < 1e-3


@pytest.mark.parametrize("given", ["function", "array"])
def test_a_jones_mask_is_reciprocal(given):
    """A rotator of quartz undoes its own turn on the way back, so nothing leaves by the side of the splitter."""
    turn = np.array([[1, -1], [1, 1]]) / math.sqrt(2)
    fields = {"function": lambda x, y: turn} if given == "function" else {"array": turn[..., None, None], "pitch": 0.02}
    bench = ws.Bench({
        "laser": ws.Laser(wavelength=WAVELENGTH, waist=0.5 * mm),
        "cube": ws.PolarizingBeamSplitter(after="laser", distance=0.05),
        "mask": ws.Mask(after="cube", distance=0.05, **fields),
        "mirror": ws.Mirror(after="mask", distance=0.05),
        "side": ws.Photodetector(at=[-0.1, 0, 0.05], normal=[-1, 0, 0]),
    })  # fmt: skip
    assert float(bench.run()["side"].power) < 1e-7


def fails_later():
    """It is well behaved during the trace, and fails on the three rows with which its drawing starts."""
    return lambda x, y: 1 + 0 * x if x.shape[0] != 3 else 1 / 0


@pytest.mark.parametrize(
    ("function", "values", "message"),
    [
        (lambda x, y: math.cos(x), "amplitude", "raised TypeError"),
        (lambda x: x, "amplitude", "raised TypeError"),
        (fails_later(), "amplitude", "raised ZeroDivisionError"),
        (lambda x, y: None, "amplitude", "returns None"),
        (lambda x, y: "clear", "amplitude", "not an array of numbers"),
        (lambda x, y: np.ones((3, 3)), "amplitude", r"shape \(3, 3\)"),
        (lambda x, y: [x, y], "amplitude", "shape"),
        (lambda x, y: [[1, x], [0]], "amplitude", "not an array of numbers"),
        (lambda x, y: [[1, 1], [0, 0]], "amplitude", "cannot add light"),
        (lambda x, y: np.sqrt(x), "amplitude", "NaN"),
        (lambda x, y: np.exp(1j * x), "phase", "field 'values'"),
    ],
)
def test_a_bad_function_is_refused_by_the_name_of_its_part(function, values, message):
    with pytest.raises(ws.SceneError, match=f"part 'mask0': .*{message}"):
        frame(LASER, (0, ws.Mask, {"function": function, "values": values}), (0.1, *camera(8, 10 * um)))
