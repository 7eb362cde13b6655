"""Orders of masks, slits and modulators far off the beam; rows of irises; and light on rims."""

import math
import re

import numpy as np
import pytest
import scipy.special

import wavesim as ws
from validation.benches import camera, error, line, moments, pixel_mean, radial_pixel_mean
from wavesim.optics.grid import HOST, Axis
from wavesim.optics.orders import orders_taken
from wavesim.runtime.log import Log
from wavesim.trace.layout import lay_out
from wavesim.trace.tracer import trace
from wavesim.units import mm, nm, um

WAVELENGTH, WAIST, POWER = 632.8 * nm, 0.1 * mm, 1e-3
K = math.tau / WAVELENGTH
LASER = ws.Laser(wavelength=WAVELENGTH, waist=WAIST, polarization="V")


def facing(sine_x, sine_y, distance):
    """The place of a part that faces the origin."""
    direction = np.array([sine_x, sine_y, math.sqrt(1 - sine_x**2 - sine_y**2)])
    return {"at": distance * direction, "normal": direction}


def ronchi(period, **fields):
    return ws.Mask(after="laser", distance=0, array=np.tile([1.0, 0], (1, 300)), pitch=[period / 2, 2 * mm], **fields)


def spot(place):
    return ws.Camera(pixels=64, pitch=50 * um, **place)


@pytest.mark.parametrize(("degrees", "azimuth"), [(11, 0.6), (58, 0)])
def test_two_cameras_see_two_orders_of_a_function(degrees, azimuth):
    sine = math.sin(math.radians(degrees))
    sx, sy = sine * math.cos(azimuth), sine * math.sin(azimuth)
    mask = ws.Mask(after="laser", distance=0, function=lambda x, y: 0.5 + 0.5 * np.cos(K * (sx * x + sy * y)))
    result = ws.Bench(
        {"laser": LASER, "mask": mask, "up": spot(facing(sx, sy, 0.1)), "down": spot(facing(-sx, -sy, 0.1))}
    ).run()
    for name in ("up", "down"):
        centre, radii = moments(result[name].irradiance)
        waists = WAIST * np.array([math.sqrt(1 - sine**2), 1])
        expected = np.hypot(waists, WAVELENGTH * 0.1 / (math.pi * waists))
        assert np.linalg.norm(radii) == pytest.approx(np.linalg.norm(expected), rel=2e-3)
        assert centre == pytest.approx([0, 0], abs=2 * um)
        assert float(result[name].power) == pytest.approx(POWER / 16, rel=2e-3)


def test_a_lens_takes_an_order_of_slits_behind_a_polarizer_and_a_dump_takes_the_middle():
    sine = 4 * WAVELENGTH / (10 * um)
    result = ws.Bench({
        "laser": LASER,
        "slits": ws.Slits(after="laser", distance=0, count=100, width=3 * um, separation=10 * um),
        "polarizer": ws.Polarizer(after="slits", distance=1 * mm, angle="90 deg"),
        "dump": ws.Disc(after="slits", distance=0.1, radius=3 * mm),
        "lens": ws.Lens(focal_length=0.1, **facing(sine, 0, 0.3)),
        "camera": spot({"after": "lens", "distance": 0.1}),
    }).run()  # fmt: skip
    assert float(result["camera"].power) == pytest.approx(POWER * (0.3 * np.sinc(1.2)) ** 2, rel=5e-3)
    assert moments(result["camera"].irradiance)[0] == pytest.approx([0, 0], abs=2 * um)
    assert ("blocked", "dump", pytest.approx(0.09 * POWER, rel=5e-3)) in result.ledger.entries
    assert abs(result.ledger.imbalance) < 3e-3


def test_a_tilted_reflective_modulator_obeys_the_grating_equation():
    incidence, pitch = math.radians(30), 2 * um
    sine = math.sin(incidence) + WAVELENGTH / (2 * pitch)
    laser = ws.Laser(wavelength=WAVELENGTH, waist=WAIST, at=[-0.005, 0, 0.01 * math.cos(incidence)],
                     normal=[0.5, 0, -math.cos(incidence)], diameter=2 * mm)  # fmt: skip
    slm = ws.Slm(at=[0, 0, 0], pixels=600, pitch=pitch, reflective=True, pattern=np.tile([0, math.pi], (600, 300)))
    result = ws.Bench({"laser": laser, "slm": slm, "camera": spot(facing(sine, 0, 0.15) | {"diameter": 5 * mm})}).run()
    assert moments(result["camera"].irradiance)[0] == pytest.approx([0, 0], abs=2 * um)
    assert float(result["camera"].power) == pytest.approx(POWER * 4 / math.pi**2, rel=3e-3)


def test_the_orders_add_up_to_the_pattern():
    """Even at the ends of the slits, and between the orders."""
    slits = ws.Slits(after="laser", distance=0, count=12, width=4 * um, separation=10 * um, height=0.1 * mm)
    rays = trace(lay_out({"laser": LASER, "slits": slits}), 1e-3, Log()).rays_at["slits"].leaving
    orders = [order for ray in rays for order in orders_taken(ray)]
    assert len(orders) > 10
    x, _ = grid = Axis(3001, -0.1 * um, 3 * um), Axis(1, 0.1 * um)
    total = sum(
        math.sqrt(order.share) * order.amplitude(grid, HOST)[0] * np.exp(1j * math.tau * order.frequency[0] * x.points)
        for order in orders
    )
    frequencies = np.linspace(-0.9, 0.9, 401) / WAVELENGTH
    spectrum = np.exp(-1j * math.tau * np.outer(frequencies, x.points)) @ total * abs(x.step)
    waves = np.exp(-1j * math.tau * np.outer(frequencies, slits.centres)).sum(axis=1)
    assert error(spectrum, slits.width * np.sinc(slits.width * frequencies) * waves) < 2e-3


@pytest.mark.parametrize("paths", [1, 3])
def test_the_talbot_pattern_is_the_same_on_one_path_as_on_several(paths):
    """A part between the mask and the camera makes the path fork."""
    period, z, shift = 4 * um, 0.13 * mm, 0.7 * um
    mask = {"function": lambda x, y: 0.5 + 0.5 * np.cos(math.tau * x / period), "shift": [shift, 0]}
    between = [(0, ws.PhaseShifter, {})] if paths > 1 else []
    result = line(LASER, (0, ws.Mask, mask), *between, (z, *camera([60, 1], 0.4 * um))).run()
    assert len(result.simulation.traced.rays_at["end"].recorded) == paths

    f = np.linspace(-1.5, 1.5, 301) / WAIST
    weights = math.sqrt(math.pi) * WAIST * np.exp(-((math.pi * WAIST * f) ** 2)) * (f[1] - f[0])

    def irradiance(x):
        field = 0
        for m, c in ((-1, 0.25), (0, 0.5), (1, 0.25)):
            along = f + m / period
            phase = x[..., None] * along - m * shift / period + z * np.sqrt(WAVELENGTH**-2 - along**2)
            field = field + c * np.exp(1j * math.tau * phase) @ weights
        return 2 * POWER / (math.pi * WAIST**2) * abs(field) ** 2

    frame = result["end"].irradiance
    assert error(frame.values[0], pixel_mean(irradiance, frame.x.values)) < 1e-2


def test_evanescent_orders_are_lost_at_the_mask():
    mask = ws.Mask(after="laser", distance=0, function=lambda x, y: 0.5 + 0.5 * np.cos(1.5 * K * x))
    result = ws.Bench({"laser": LASER, "mask": mask, "camera": spot(facing(0, 0, 0.1))}).run()
    assert float(result["camera"].power) == pytest.approx(POWER / 4, rel=1e-3)
    assert ("blocked", "mask", pytest.approx(0.75 * POWER, rel=1e-3)) in result.ledger.entries


@pytest.mark.parametrize("through_a_lens", [False, True])
def test_a_pixel_order_reaches_a_camera_that_no_beam_does(through_a_lens):
    sine = WAVELENGTH / (8 * um)
    parts = {"laser": LASER, "slm": ws.Slm(after="laser", distance=0, pixels=200, pitch=8 * um, fill_factor=0.81)}
    if through_a_lens:
        parts["lens"] = ws.Lens(after="slm", distance=0.02, focal_length=0.4)
        parts["camera"] = ws.Camera(after="lens", distance=0.4, shift=[0.4 * sine, 0], pixels=64, pitch=80 * um,
                                    diameter=5 * mm)  # fmt: skip
    else:
        parts["camera"] = spot(facing(2 * sine, 0, 0.2))
    result = ws.Bench(parts).run()
    expected = POWER * (0.81 * np.sinc(0.9 * (1 if through_a_lens else 2))) ** 2
    assert float(result["camera"].power) == pytest.approx(expected, rel=5e-3)
    assert abs(result.ledger.imbalance) < 1e-3 and result.ledger.total("detected") == float(result["camera"].power)


@pytest.mark.parametrize(
    ("width", "degrees", "by_a_mirror"), [(2 * um, 40, False), (30 * um, 25, False), (30 * um, 25, True)]
)
def test_far_side_lobes_of_a_slit_reach_a_camera(width, degrees, by_a_mirror):
    angle, pixels = math.radians(degrees), {"pixels": [64, 16], "pitch": 0.1 * mm}
    parts = {"laser": LASER, "slit": ws.Slits(after="laser", distance=0, width=width)}
    place = facing(math.sin(angle), 0, 0.2)
    if by_a_mirror:
        middle, direction = place["at"] / 2, place["normal"]
        parts["mirror"] = ws.Mirror(at=middle, normal=direction + np.array([0, 0, 1]), diameter=0.01)
        place = {"at": middle - [0, 0, 0.1], "normal": [0, 0, -1]}  # behind the slit, out of its direct light
    result = ws.Bench({**parts, "camera": ws.Camera(**place, **pixels)}).run()
    frame = result["camera"].irradiance
    t, w = np.polynomial.legendre.leggauss(100)

    def per_length(x):
        """Each plane wave keeps its power, and goes to its own place."""
        turned = np.arctan((-x if by_a_mirror else x) / 0.2)
        waves = np.cos(K * np.sin(angle + turned)[..., None] * t * width / 2)
        spectrum = waves @ (w * np.exp(-((t * width / 2 / WAIST) ** 2))) * width / 2
        stretch = np.cos(angle + turned) * np.cos(turned) ** 2 / (0.2 * WAVELENGTH)
        return POWER * math.sqrt(2 / math.pi) / WAIST * spectrum**2 * stretch

    assert error(frame.sum("y") * 0.1 * mm, pixel_mean(per_length, frame.x.values)) < 1e-2


def test_patterns_in_a_row_make_a_bounded_number_of_paths():
    parts = {"laser": LASER, "first": ronchi(3 * um)}
    parts["second"] = ws.Mask(after="first", distance=0, array=parts["first"].array, pitch=[1.5 * um, 2 * mm], angle=1)
    rays = trace(lay_out(parts), 1e-3, Log()).rays_at["second"].leaving
    straight = max(rays, key=lambda ray: ray.strength)
    assert straight.direction == pytest.approx([0, 0, 1])
    steps = WAVELENGTH / (3 * um) * np.array([[1, math.cos(1)], [0, math.sin(1)]])
    orders = np.array([np.linalg.solve(steps, ray.direction[:2]) for ray in rays])
    assert orders == pytest.approx(orders.round(), abs=1e-3)
    pairs = {tuple(pair) for pair in orders.round().tolist()}
    assert len(pairs) == len(rays) and pairs >= {(m, n) for m in (-1, 0, 1) for n in (-3, -1, 0, 1, 3)}


def behind_irises(count, radius, gap, waist, r):
    """The irradiance `gap` behind the last of a row of irises, by Fresnel's integral in its Hankel form."""
    t, w = np.polynomial.legendre.leggauss(200)
    nodes, weights = radius * (t + 1) / 2, w * radius / 2

    def hop(to):
        chirp = np.exp(0.5j * K * (to[:, None] ** 2 + nodes**2) / gap)
        return K / gap * chirp * scipy.special.j0(K * np.outer(to, nodes) / gap) * nodes * weights

    field = np.linalg.matrix_power(hop(nodes), count - 1) @ np.exp(-((nodes / waist) ** 2))
    return 2 * POWER / (math.pi * waist**2) * abs(hop(r) @ field) ** 2


@pytest.mark.parametrize("count", [13, 30])
def test_any_number_of_irises_in_a_row(count):
    iris = ws.Iris, {"radius": 0.5 * mm}
    laser = ws.Laser(wavelength=WAVELENGTH, waist=0.6 * mm)
    result = line(laser, (0, *iris), *[(0.1, *iris)] * (count - 1), (0.1, *camera(48, 30 * um))).run()
    frame = result["end"].irradiance
    assert error(frame, radial_pixel_mean(lambda r: behind_irises(count, 0.5 * mm, 0.1, 0.6 * mm, r), frame)) < 1e-2


@pytest.mark.parametrize(
    ("height", "waist", "length", "aside"), [(0.5 * mm, 15 * um, 0.1, 2.5 * mm), (2 * mm, 20 * um, 0.05, 7 * mm)]
)
def test_lloyds_mirror_is_warned_of_with_its_true_error(height, waist, length, aside):
    z = 0.5
    bench = ws.Bench({
        "laser": ws.Laser(wavelength=WAVELENGTH, waist=waist, polarization="V"),
        "mirror": ws.Mirror(at=[-height, 0, 0.1], normal=[1, 0, 0], diameter=length),
        "camera": ws.Camera(at=[aside, 0, z], pixels=[250, 2], pitch=20 * um),
    })  # fmt: skip
    with pytest.warns(ws.WavesimWarning, match="part 'mirror': a beam grazes") as caught:
        frame = bench.run()["camera"].irradiance
    said = float(re.search(r"([\d.]+)%", str(caught[0].message))[1]) / 100

    def beam(x, z):
        q = z - 1j * math.pi * waist**2 / WAVELENGTH
        return np.exp(0.5j * K * x**2 / q) / np.sqrt(q)

    # The mirror is a sheet of sources, as strong as the slope of the light that falls on it.
    x, along = frame.x.values + aside, 0.1 + np.linspace(-length, length, 2001) / 2
    waves = np.exp(0.5j * K * (x[:, None] + height) ** 2 / (z - along)) / np.sqrt(1j * WAVELENGTH * (z - along))
    reflected = -np.trapezoid(beam(-height, along) * height / along * waves, along)
    assert 1 / 3 < said / error(abs(beam(x, z)) ** 2, abs(beam(x, z) + reflected) ** 2) < 3
    assert not bench.set({"mirror.at.x": "-6 mm"}).run().warnings


def test_a_grazing_mirror_that_takes_the_whole_beam_is_exact():
    mirror = ws.Mirror, {"turn": "6 deg", "diameter": 0.05}
    result = line(LASER, (0.05, *mirror), (0.1, *camera(64, 30 * um))).run()
    assert not result.warnings and float(result["end"].power) == pytest.approx(POWER, rel=1e-6)


def test_a_rim_warns_of_the_beam_that_it_cuts_and_not_of_scattered_light():
    lens, end = (0.2, ws.Lens, {"focal_length": 0.2}), (0.2, *camera([64, 8], 50 * um))
    result = line(LASER, (0, ws.Slits, {"width": 20 * um}), lens, end).run()
    row = result["end"].irradiance.sum("y")
    expected = np.sinc(20 * um * row.x.values / (WAVELENGTH * 0.2)) ** 2
    assert not result.warnings and error(row / row.sum(), expected / expected.sum()) < 1e-2
    wide = ws.Laser(wavelength=WAVELENGTH, waist=2 * mm)
    with pytest.warns(ws.WavesimWarning, match="rim to clip"):
        line(wide, (0, ws.Iris, {"radius": 2 * mm}), (0.01, ws.Polarizer, {"diameter": 3 * mm})).run()


@pytest.mark.parametrize("kind", ["grating", "mask"])
def test_an_order_on_a_rim_is_warned_of_only_if_it_is_used(kind):
    period, z = 5 * um, 0.1
    mask = ws.Mask, {"function": lambda x, y: 0.5 + 0.5 * np.cos(math.tau * x / period)}
    lens = z, ws.Lens, {"focal_length": z}
    bench = line(LASER, (0, *(mask if kind == "mask" else (ws.Grating, {"period": period}))), lens, (z, *camera(8, um)))

    def warnings_with_the_camera_at(x):
        log = Log()
        trace(lay_out(bench.set({"end.shift.x": x}).parts), 1e-3, log)
        return [warning for warning in log.warnings if "straddles" in warning]

    assert not warnings_with_the_camera_at(0)
    assert warnings_with_the_camera_at(z * WAVELENGTH / period)


def test_an_order_that_a_strong_lens_cannot_bend_is_lost():
    grating = ws.Grating, {"period": 2 * WAVELENGTH, "efficiencies": {0: 0.5, -1: 0.5}}
    lens = ws.Lens, {"focal_length": -2 * mm, "tilt": 1e-3}
    result = line(LASER, (0, *grating), (10 * mm, *lens), (1 * mm, ws.Photodetector, {})).run(accuracy=1e-2)
    assert float(result["end"].power) == pytest.approx(POWER / 2, rel=1e-3)
    assert ("blocked", "lens1", pytest.approx(POWER / 2, rel=1e-3)) in result.ledger.entries


def test_orders_that_meet_only_stops_and_one_detector_stay_one_path():
    sine = 3 * WAVELENGTH / (10 * um)
    parts = {
        "laser": ws.Laser(wavelength=WAVELENGTH, waist=30 * um),
        "slits": ws.Slits(after="laser", distance=0, count=25, width=5 * um, separation=10 * um),
        "camera": spot(facing(sine, 0, 0.05)),
    }
    result = ws.Bench(parts).run()
    assert len(result.simulation.traced.rays_at["slits"].leaving) == 1
    assert float(result["camera"].power) == pytest.approx(POWER / (3 * math.pi) ** 2, rel=5e-3)


def test_the_orders_of_two_masks_interfere_and_have_no_edges():
    """The orders (1, 0) and (0, 1) go the same way, and a shift s of one mask gives them the phase 2πs/period."""
    period = 8 * um
    mask = {"function": lambda x, y: 0.5 + 0.5 * np.cos(math.tau * x / period)}
    end = 0.1, *camera(16, 80 * um, shift=[0.1 * math.tan(math.asin(WAVELENGTH / period)), 0])
    result = line(LASER, (0, ws.Mask, mask), (0, ws.Mask, mask | {"shift": [period / 6, 0]}), end).run()
    assert float(result["end"].power) == pytest.approx(POWER * (2 / 8 * math.cos(math.pi / 6)) ** 2, rel=1e-3)
    rays = result.simulation.traced.rays_at["end"].recorded
    assert not any(order.steps.any() for ray in rays for order in orders_taken(ray))


@pytest.mark.parametrize("by_a_mirror", [False, True])
@pytest.mark.parametrize(("radius", "is_left_out"), [(20 * um, False), (10 * mm, True)])
def test_faint_light_that_would_take_too_large_a_grid_warns(radius, is_left_out, by_a_mirror):
    parts = {"wave": ws.PlaneWave(wavelength=633e-9), "iris": ws.Iris(after="wave", distance=0.01, radius=radius)}
    if by_a_mirror:
        parts["mirror"] = ws.Mirror(at=[0.2, 0, 0.41], normal=[-1, 0, -2 - math.sqrt(5)], diameter=0.1)
        parts["meter"] = ws.Photodetector(at=[0.2, 0, -0.1], normal=[0, 0, -1])
    else:
        parts["meter"] = ws.Photodetector(at=[0.2, 0, 0.41], normal=[1, 0, 2], diameter=0.1)
    recorded = trace(lay_out(parts), 1e-3, log := Log()).rays_at["meter"].recorded
    warnings = [warning for warning in log.warnings if "too large a grid" in warning]
    assert bool(warnings) == is_left_out != bool(recorded)
    assert all(f"'{name}'" in warning for warning in warnings for name in parts.keys() - {"wave"})
