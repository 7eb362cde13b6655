"""Slanted planes, steep orders and fast lenses, against Rayleigh-Sommerfeld sums and closed forms."""

import math

import numpy as np
import pytest
import scipy.special

import wavesim as ws
from validation.benches import camera, error, line, probe
from wavesim.detect import routes
from wavesim.devices.cpu import cpu_backend
from wavesim.optics.grid import Axis, Box
from wavesim.propagate.chebyshev import Series
from wavesim.propagate.departure import Receiver, gaussian_departure, is_plainly_aberrated, is_surely_paraxial
from wavesim.propagate.uneven_sum import UnevenSum
from wavesim.runtime.log import Log
from wavesim.shortcuts import switched_off
from wavesim.trace.layout import lay_out
from wavesim.trace.tracer import trace
from wavesim.units import deg, mm, nm, um

WAVELENGTH = 633 * nm
K = math.tau / WAVELENGTH


def frame_of(yaw, pitch=0.0):
    """The rows x′, y′ and normal of a part whose normal is turned so from +z."""
    normal = np.array([math.sin(yaw) * math.cos(pitch), math.sin(pitch), math.cos(yaw) * math.cos(pitch)])
    across = np.array([math.cos(yaw), 0, -math.sin(yaw)])
    return np.array([across, np.cross(normal, across), normal])


def nodes_of_rectangle(centre, frame, width, height, count):
    t, w = np.polynomial.legendre.leggauss(count)
    x, y = (values.ravel() for values in np.meshgrid(width / 2 * t, height / 2 * t))
    return centre + np.outer(x, frame[0]) + np.outer(y, frame[1]), np.outer(w, w).ravel() * width * height / 4


def huygens(points, normal, weighted_field, onto, onto_normal):
    apart = onto[:, None] - points
    r = np.linalg.norm(apart, axis=2)
    obliquity = np.sqrt(np.abs(apart @ normal) * np.abs(apart @ onto_normal)) / r
    return obliquity * np.exp(1j * K * r) / (1j * WAVELENGTH * r) @ weighted_field


def points_of(reading, centre, frame):
    x, y = (values.ravel() for values in np.meshgrid(reading.x.values, reading.y.values))
    return centre + np.outer(x, frame[0]) + np.outer(y, frame[1])


def field_of(reading):
    """The scalar field of V light. A slanted probe turns its polarization a little, but alike at all points."""
    h, v = reading.field.values.reshape(2, -1)
    return v * math.hypot(1, np.linalg.norm(h) / np.linalg.norm(v))


@pytest.mark.parametrize(
    ("yaw", "pitch", "order", "distance", "facing"),
    [
        (0.5, 0, 0, 5 * mm, 0),
        (10, 0, 0, 3 * mm, 10),
        (60, 0, 0, 3 * mm, 0),
        (0, 60, 0, 50 * mm, 0),
        (-35, 35, 0, 4 * mm, 50),
        (0, 0, 8, 30 * mm, 8),
    ],
)
def test_the_field_behind_a_slanted_opening(yaw, pitch, order, distance, facing):
    opening, detector = frame_of(yaw * deg, pitch * deg), frame_of(facing * deg)
    centre, end = np.array([0, 0, 0.01]), np.array([0, 0, 0.01]) + distance * frame_of(order * deg)[2]
    width = 10 * um if order else 150 * um
    bench = ws.Bench(
        {
            "wave": ws.PlaneWave(wavelength=WAVELENGTH, polarization="V"),
            "opening": ws.Slits(at=centre, normal=opening[2], width=width, height=120 * um),
            "end": ws.Probe(at=end, normal=detector[2], pixels=15, pitch=max(15 * um, distance / 1000)),
        }
    )
    reading = bench.run()["end"]
    points, weights = nodes_of_rectangle(centre, opening, width, 120 * um, 70)
    arriving = math.sqrt(opening[2, 2]) * np.exp(1j * K * points[:, 2]) * weights
    wanted = huygens(points, opening[2], arriving, points_of(reading, end, detector), detector[2])
    assert error(field_of(reading), wanted) < 5e-3


def test_two_slanted_openings_and_a_lens_off_its_axis():
    first, second, lens = frame_of(30 * deg), frame_of(0, -40 * deg), frame_of(5 * deg)
    centres = [np.array([x, 0, z]) for x, z in ((0, 10 * mm), (10 * um, 15 * mm), (0, 19 * mm), (0, 24 * mm))]
    lens_centre, f = centres[2] + 0.1 * mm * lens[0], 4 * mm
    parts = {
        "wave": ws.PlaneWave(wavelength=WAVELENGTH, polarization="V"),
        "first": ws.Slits(at=centres[0], normal=first[2], width=90 * um, height=80 * um, diameter=2 * mm),
        "second": ws.Slits(at=centres[1], normal=second[2], width=70 * um, height=90 * um, diameter=2 * mm),
        "pupil": ws.Slits(at=centres[2], normal=lens[2], width=100 * um, height=100 * um, diameter=2 * mm),
        "lens": ws.Lens(at=lens_centre, normal=lens[2], focal_length=f, diameter=2 * mm, corrected_for="infinity"),
        "end": ws.Probe(at=centres[3] + [0.12 * mm, 0, 0], pixels=13, pitch=10 * um),
    }
    reading = ws.Bench(parts).run()["end"]
    points, weights = nodes_of_rectangle(centres[0], first, 90 * um, 80 * um, 30)
    field, normal = math.sqrt(first[2, 2]) * np.exp(1j * K * points[:, 2]), first[2]
    for centre, frame, size in ((centres[1], second, (70 * um, 90 * um)), (centres[2], lens, (100 * um, 100 * um))):
        onto, new_weights = nodes_of_rectangle(centre, frame, *size, 30)
        field = huygens(points, normal, field * weights, onto, frame[2])
        points, weights, normal = onto, new_weights, frame[2]
    field = field * np.exp(1j * K * (f - np.hypot(f, np.linalg.norm(points - lens_centre, axis=1))))
    onto = points_of(reading, centres[3] + [0.12 * mm, 0, 0], np.eye(3))
    assert error(field_of(reading), huygens(points, normal, field * weights, onto, np.array([0, 0, 1]))) < 5e-3


@pytest.mark.parametrize("slant", [0, 50])
def test_a_diverging_beam_is_a_sphere_on_a_slanted_plane(slant):
    waist, detector, end = 4 * um, frame_of(slant * deg), np.array([0, 0, 5 * mm])
    laser = ws.Laser(wavelength=WAVELENGTH, waist=waist, power=1, polarization="V")
    reading = ws.Bench({"laser": laser, "end": ws.Probe(at=end, normal=detector[2], pixels=15, pitch=50 * um)}).run()[
        "end"
    ]
    points, weights = nodes_of_rectangle(np.zeros(3), np.eye(3), 8 * waist, 8 * waist, 40)
    start = math.sqrt(2 / math.pi) / waist * np.exp(-np.sum(points**2, axis=1) / waist**2) * weights
    wanted = huygens(points, np.array([0, 0, 1]), start, points_of(reading, end, detector), detector[2])
    assert error(field_of(reading), wanted) < 1e-3


@pytest.mark.parametrize("incidence", [10, 45])
def test_the_orders_of_a_reflective_modulator_obey_the_grating_equation(incidence):
    f, period, alpha = 0.3, 32 * um, incidence * deg
    found, wanted = [], []
    for order in (-1, 1):
        wanted.append(abs(f * math.tan(math.asin(math.sin(alpha) + order * WAVELENGTH / period) - alpha)))
        near = order * f * WAVELENGTH / period / math.cos(alpha)
        pattern = np.tile([0, 0, math.pi, math.pi], (400, 150))
        slm = {
            "pixels": [600, 400],
            "pitch": 8 * um,
            "pattern": pattern,
            "reflective": True,
            "turn": math.pi - 2 * alpha,
        }
        steps = (0.05, ws.Slm, slm), (f, ws.Lens, {"focal_length": f}), (f, *camera([96, 40], 20 * um, shift=[near, 0]))
        frame = line(ws.Laser(wavelength=WAVELENGTH, waist=0.4 * mm), *steps).run()["end"].irradiance
        found.append(abs(near + float((frame * frame.x).sum() / frame.sum())))
    assert np.abs(np.sort(found) - np.sort(wanted)).max() < 0.3 * um


@pytest.mark.parametrize("seed", range(6))
def test_real_rays_give_the_paraxial_field_where_that_is_right(seed, monkeypatch):
    """Gouy's phase too, through any number of foci, with turned cylinders and turned openings."""
    rng = np.random.default_rng(seed)
    steps = []
    for index in range(3):
        f = rng.uniform(0.1, 0.3) * rng.choice([1, 1, -1])
        lens = rng.choice([ws.Lens, ws.CylindricalLens]), {"focal_length": f, "angle": f"{rng.uniform(0, 180)} deg"}
        steps.append((rng.uniform(0.05, 0.4), *lens))
        if seed % 2 and index == 0:
            steps.append((0.02, ws.Slits, {"width": 0.5 * mm, "height": 0.6 * mm, "angle": f"{40 * seed} deg"}))
    bench = line(ws.Laser(wavelength=WAVELENGTH, waist=0.3 * mm), *steps, (rng.uniform(0.05, 0.3), *probe(21, 30 * um)))
    fields = []
    for choice in (False, True):
        monkeypatch.setattr(routes, "needs_real_rays", lambda rays, *_, choice=choice: [choice] * len(rays))
        result = bench.set({"source.power": 1e-3 + 1e-15 * choice}).run()
        assert any("real rays" in note for note in result.sampling) == choice
        fields.append(result["end"].field.values)
    assert error(*fields) < (1e-2 if seed % 2 else 1e-3)


def test_an_ideal_lens_forms_a_perfect_image_unless_it_is_corrected_for_infinity():
    def frame(source, **lens):
        steps = (0.1, ws.Lens, {"focal_length": 0.05, **lens}), (0.1, *camera(101, 0.5 * um))
        return line(source, *steps).run()["end"].irradiance

    laser = ws.Laser(wavelength=WAVELENGTH, waist=10 * um)
    perfect = line(laser, (0, *camera(101, 0.5 * um))).run()["end"].irradiance
    assert error(frame(laser), perfect) < 1e-3
    assert error(frame(laser, tilt=["1 urad", 0]), perfect) < 1e-3

    # The screen leaves the spherical aberration 3ρ⁴/32f³ at these conjugates. A ray of slope p meets it at ρ = 2fp.
    p = np.linspace(0, 0.08, 2000)
    spectrum = np.exp(-((K * p * 5 * um) ** 2) + 1j * K * 3 * (0.1 * p) ** 4 / (32 * 0.05**3)) * p
    strehl = abs(spectrum.sum() / np.abs(spectrum).sum()) ** 2
    assert float(frame(laser, corrected_for="infinity").max() / perfect.max()) == pytest.approx(strehl, abs=5e-3)
    assert strehl < 0.95


def test_the_image_of_a_slanted_opening_is_sharp_on_the_plane_that_scheimpflug_gives():
    lens, slant = (ws.Lens, {"focal_length": 0.1, "diameter": 0.1}), 40 * deg
    opening = ws.Slits, {"width": 0.4 * mm, "height": 0.16 * mm, "normal": frame_of(slant)[2]}
    wanted = np.zeros((24, 48))
    wanted[4:20, 4:44] = math.cos(slant)
    errors = []
    for sign in (-1, 1):  # a relay turns the picture over, and keeps its depth
        end = camera([48, 24], 10 * um, normal=frame_of(sign * slant)[2])
        steps = (0.02, *opening), (0.1, *lens), (0.2, *lens), (0.1, *end)
        errors.append(error(line(ws.PlaneWave(wavelength=WAVELENGTH), *steps).run()["end"].irradiance, wanted))
    assert errors[0] < 1e-2 < 4e-2 < errors[1]


def test_a_pinhole_that_clears_the_ideal_focus_cuts_the_real_one():
    lens = ws.ThickLens, {"radii": [25.75 * mm, "flat"], "thickness": 5.34 * mm}
    laser, radius = ws.Laser(wavelength=632.8 * nm, waist=3 * mm, power=1), 12 * um
    frame = line(laser, (0.01, *lens), (46.47 * mm, *camera(250, 0.1 * um))).run()["end"].irradiance
    inside = float(frame.where(np.hypot(frame.x, frame.y) < radius).sum()) * (0.1 * um) ** 2
    assert inside < 0.9
    behind = line(laser, (0.01, *lens), (46.47 * mm, ws.Iris, {"radius": radius}), (1 * mm, ws.Photodetector, {}))
    alone = line(laser, (0.01, *lens), (46.47 * mm, ws.Photodetector, {"radius": radius}))
    for bench in (behind, alone):
        assert float(bench.run()["end"].power) == pytest.approx(inside, rel=5e-3)


def test_the_uneven_sum_is_the_plain_one():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(9, 11)) + 1j * rng.normal(size=(9, 11))
    even_x, even_f = [Axis(11, 0.7), Axis(9, 0.4)], [Axis(8, -0.3), Axis(7, 0.2)]
    for uneven in np.ndindex(2, 2, 2, 2):
        x = [rng.uniform(-3, 3, (9, 11)) if uneven[i] else even_x[i] for i in range(2)]
        f = [rng.uniform(-2, 2, (7, 8)) if uneven[2 + i] else even_f[i] for i in range(2)]
        at_x, at_f = (
            [
                one if isinstance(one, np.ndarray) else np.meshgrid(*(a.points for a in even))[i]
                for i, one in enumerate(own)
            ]
            for own, even in ((x, even_x), (f, even_f))
        )
        turns = sum(np.multiply.outer(at_f[i], at_x[i]) for i in range(2))
        wanted = np.sum(np.exp(-2j * np.pi * turns) * values, axis=(2, 3))
        assert error(UnevenSum(x, f, 1e-6, cpu_backend("double"))(values, (7, 8)), wanted) < 1e-6


def test_a_series_gives_a_function_and_its_derivative():
    s_box, r_box = Box(0, 1, 1, 2), Box(-1, 0, 0, 3)
    a, b, x, y = np.meshgrid(*Series.nodes(s_box, r_box, [12, 5, 12, 4]), indexing="ij")
    series = Series.through(np.sin(a * x) + b**3 * y, s_box, r_box)
    s, r = np.array([0.3, 1.2]), np.array([-0.7, 2.0])
    assert series.at(s, r) == pytest.approx(math.sin(-0.21) + 1.2**3 * 2, abs=1e-10)
    assert series.derivative(2).at(s, r) == pytest.approx(0.3 * math.cos(0.21), abs=1e-9)


# Where the physics stops


def figure(caught):
    return float(str(caught[0].message).split("%")[0].split()[-1]) / 100


def test_a_tight_focus_says_how_far_it_is_from_the_vector_one():
    f, radius = 5 * mm, 1.5 * mm
    steps = (0.01, ws.Iris, {"radius": radius}), (0, ws.Lens, {"focal_length": f}), (f, *camera(41, 0.15 * um))
    with pytest.warns(ws.WavesimWarning, match="'end'.*scalar model") as caught:
        frame = line(ws.PlaneWave(wavelength=WAVELENGTH), *steps).run()["end"].irradiance

    # Richards and Wolf's three integrals. The scalar field is the first with 2 in place of 1 + cos θ.
    theta = (np.arange(200) + 0.5) / 200 * math.atan(radius / f)
    x, y = np.meshgrid(frame.x, frame.y)
    rho, azimuth = K * np.hypot(x, y)[..., None] * np.sin(theta), np.arctan2(y, x)
    weight, cosine = np.sin(theta) / np.cos(theta) ** 1.5, np.cos(theta)
    i0, i1, i2 = (
        scipy.special.jv(n, rho) @ (weight * factor) for n, factor in enumerate((1 + cosine, np.sin(theta), 1 - cosine))
    )
    vector = (i0 + i2 * np.cos(2 * azimuth)) ** 2 + (i2 * np.sin(2 * azimuth)) ** 2 + (2 * i1 * np.cos(azimuth)) ** 2
    scalar = (scipy.special.j0(rho) @ (2 * weight)) ** 2
    assert error(frame / frame.max(), scalar / scalar.max()) < 1e-2
    assert 0.7 < figure(caught) / error(scalar, vector) < 1.5


def test_a_fast_ideal_lens_at_finite_conjugates_says_what_it_assumes():
    def frame(**lens):
        steps = (2 * mm, ws.Lens, {"focal_length": 1 * mm, **lens}), (2 * mm, *camera(32, 0.6 * um))
        return line(ws.Laser(wavelength=WAVELENGTH, waist=4 * um), *steps).run()["end"].irradiance

    with pytest.warns(ws.WavesimWarning, match="'end'.*made for that use") as caught:
        ideal = frame()
    assert 0.5 < figure(caught) / error(ideal, frame(corrected_for="infinity")) < 2


@pytest.mark.parametrize("opening", [(ws.Iris, {"radius": 0.5 * um}), (ws.Slits, {"width": 1 * um, "height": 20 * um})])
def test_an_opening_of_a_wavelength_or_two_warns(opening):
    with pytest.warns(ws.WavesimWarning, match="1.6 wavelengths across"):
        line(ws.PlaneWave(wavelength=WAVELENGTH), (0.01, *opening), (0.01, *camera(8, 10 * um))).run()


def test_rims_as_a_pupil_give_the_image_that_they_give_as_planes():
    def relay(diameter):
        lens = {"radii": [0.1, -0.1], "thickness": 3 * mm, "diameter": diameter}
        return line(
            ws.Laser(wavelength=WAVELENGTH, waist=0.3 * mm),
            (0.01, ws.Slits, {"width": 0.3 * mm, "tilt": [40 * deg, 0]}),
            (0.0966, ws.ThickLens, {"shift": [0.1 * mm, 0.1 * mm], **lens}),
            (0.193, ws.ThickLens, lens),
            (0.0966, *camera([30, 20], [20 * um, 40 * um])),
        ).run()

    quick, without_rims = relay(9 * mm), relay(20 * mm)
    with switched_off("vignetting"):
        general = relay(9 * mm)
    assert (len(quick.sampling), len(general.sampling)) == (1, 3)
    frame = general["end"].irradiance
    assert error(quick["end"].irradiance, frame) < 3e-3 < error(without_rims["end"].irradiance, frame) / 2


def test_a_row_of_irises_stays_paraxial():
    parts = {"0": ws.Laser(wavelength=633e-9, waist=1e-3)}
    parts |= {f"{i + 1}": ws.Iris(after=f"{i}", distance=0.02, radius=1.5e-3) for i in range(3)}
    result = ws.Bench(parts | {"camera": ws.Camera(after="3", distance=0.05, pixels=32, pitch=30e-6)}).run()
    assert not any("real rays" in hop for hop in result.sampling)


def test_the_ledger_sees_the_aberrations_of_one_arm():
    result = ws.Bench({
        "laser": ws.Laser(wavelength=632.8e-9, waist=3e-3),
        "splitter": ws.BeamSplitter(after="laser", distance=0.05),
        "lens": ws.ThickLens(after="splitter", distance=0.05, radii=[51.5e-3, "flat"], thickness=3.6e-3),
        "eye": ws.Mirror(after="lens", distance=0.0975),
        "flat": ws.Mirror(after="splitter.reflected", distance=0.07),
        "camera": ws.Camera(at=[-0.05, 0, 0.05], normal=[-1, 0, 0], pixels=64, pitch=0.25e-3),
    }).run()  # fmt: skip
    assert abs(result.ledger.imbalance) < 3e-3


def test_a_small_window_sees_the_rays_that_aberrations_bring_to_it(monkeypatch):
    def at_best_focus():
        bench = line(
            ws.Laser(wavelength=WAVELENGTH, waist=12 * mm),
            (1 * mm, ws.Iris, {"radius": 7.5 * mm}),
            (1 * mm, ws.ThickLens, {"radii": [25.75 * mm, "flat"], "thickness": 5.34 * mm}),
            (45.87 * mm, *camera(3, 0.02 * um)),
        )
        return bench.run()["end"].irradiance

    as_chosen = at_best_focus()
    monkeypatch.setattr(routes, "needs_real_rays", lambda rays, *_: [True] * len(rays))
    assert error(as_chosen, at_best_focus()) < 1e-2


def test_a_pinhole_takes_the_outer_zones_that_aberrations_bring_to_it(monkeypatch):
    """Paraxial rays get through only from the middle of the lens, which has next to no aberration."""

    def before_the_focus():
        bench = line(
            ws.Laser(wavelength=WAVELENGTH, waist=3 * mm),
            (10 * mm, ws.ThickLens, {"radii": [25.75 * mm, "flat"], "thickness": 5.34 * mm}),
            (45.5 * mm, ws.Iris, {"radius": 1 * um}),
            (10 * mm, *camera(8, 10 * um)),
        )
        return bench.run()["end"].irradiance

    as_chosen = before_the_focus()
    monkeypatch.setattr(routes, "needs_real_rays", lambda rays, *_: [True] * len(rays))
    assert error(as_chosen, before_the_focus()) < 1e-2


def test_a_beam_that_is_plainly_aberrated_is_far_from_its_real_rays():
    rng, plain = np.random.default_rng(0), 0
    for _ in range(60):
        radii = [[25.75 * mm, "flat"], ["flat", -25.75 * mm]][rng.integers(2)]
        lens = {"radii": radii, "thickness": 5.34 * mm, "tilt": rng.uniform(-0.05, 0.05, 2)}
        steps = (
            (0.05, ws.ThickLens, lens | {"cylindrical": rng.random() < 0.3}),
            (rng.uniform(0.03, 0.06), *camera(8, mm)),
        )
        table = lay_out(line(ws.Laser(wavelength=WAVELENGTH, waist=rng.uniform(0.2, 3) * mm), *steps).parts)
        (ray,) = trace(table, 1e-3, Log()).rays_at["end"].recorded
        beam, pixel = ray.beam_on(table.placed["end"].pose), np.full(2, 10 ** rng.uniform(-6, -4))
        if is_plainly_aberrated(beam, pixel, 1e-3):
            plain += 1
            receiver = Receiver(len(beam.steps), Box(-1, -1, 1, 1), pixel, np.zeros(2))
            assert gaussian_departure(beam, receiver).irradiance > 1e-3
    assert 5 < plain < 55


def test_a_beam_that_is_surely_paraxial_is_near_its_real_rays():
    rng, sure = np.random.default_rng(0), 0
    for _ in range(60):
        waist, distance = 10 ** rng.uniform(-5, -2.5), 10 ** rng.uniform(-3, 0)
        steps = [
            (distance, ws.Window, {"thickness": 1 * mm, "tilt": rng.uniform(-0.7, 0.7, 2), "diameter": 0.2}),
            (distance + 0.02, ws.Photodetector, {"tilt": rng.uniform(-0.7, 0.7, 2), "diameter": 0.2}),
        ]
        table = lay_out(line(ws.Laser(wavelength=WAVELENGTH, waist=waist), *steps).parts)
        (ray,) = trace(table, 1e-3, Log()).rays_at["end"].recorded
        beam = ray.beam_on(table.placed["end"].pose)
        if is_surely_paraxial(beam, 1e-3):
            sure += 1
            everywhere = Receiver(len(beam.steps), Box(-1, -1, 1, 1), np.full(2, 1e-7), np.zeros(2))
            assert gaussian_departure(beam, everywhere).irradiance < 1e-3
    assert 10 < sure < 50


@pytest.mark.parametrize("second_radius", [0.56 * mm, 0.6 * mm])
def test_an_iris_just_outside_the_shadow_of_another_changes_the_focus(second_radius):
    radius, apart, focal_length = 0.45 * mm, 15 * mm, 0.1
    bench = line(
        ws.PlaneWave(wavelength=WAVELENGTH, irradiance=1),
        (0.01, ws.Iris, {"radius": radius}),
        (apart, ws.Iris, {"radius": second_radius}),
        (0, ws.Lens, {"focal_length": focal_length}),
        (focal_length, *camera(3, 1 * um)),
    )
    # The focus has the integral of the field over the second opening, and that field is a Hankel transform.
    t, w = np.polynomial.legendre.leggauss(300)
    r, s = radius * (t + 1) / 2, second_radius * (t[:, None] + 1) / 2
    kernel = np.exp(0.5j * K * (r**2 + s**2) / apart) * scipy.special.j0(K * r * s / apart) * K / apart
    total = math.tau * (s[:, 0] * w * second_radius / 2) @ kernel @ (r * w * radius / 2)
    peak = abs(total / (WAVELENGTH * focal_length)) ** 2
    assert float(bench.run()["end"].irradiance[1, 1]) == pytest.approx(peak, rel=5e-3)


def test_a_narrow_slit_is_imaged_through_a_slanted_window_by_a_fast_lens():
    """Most of the light goes to the frame, and none of the rims is sampled."""
    result = line(
        ws.Laser(wavelength=WAVELENGTH, waist=0.5 * mm),
        (0.05, ws.Slits, {"width": 60 * um, "angle": 45 * deg}),
        (0.05, ws.Window, {"thickness": 10 * mm, "normal": [1, 0, 1], "diameter": 0.1}),
        (0.145, ws.ThickLens, {"radii": [51.5 * mm, "flat"], "thickness": 8 * mm, "diameter": 50.8 * mm}),
        (0.197, *camera(40, 10 * um)),
    ).run()
    # The image is of about the slit's own size, and the camera's diagonal holds 0.57 mm of its length.
    passed = 1e-3 * math.erf(math.sqrt(2) * 30 * um / (0.5 * mm)) * math.erf(math.sqrt(2) * 0.283 / 0.5)
    assert 0.8 * passed < float(result["end"].power) < passed
    assert len(result.sampling) == 1
