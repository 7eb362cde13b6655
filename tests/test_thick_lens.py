"""Real lenses: their rays, their first-order optics, their place among other parts, their rims and their ghosts."""

import math
import warnings

import numpy as np
import pytest

import wavesim as ws
from validation.benches import camera, error, line, moments
from validation.lens_rays import through
from validation.lenses import CYLINDER, DOUBLET, SINGLET, WAVELENGTH, real_rays, skew_rays
from wavesim.optics.real_rays import Rays, trace_rays
from wavesim.optics.steps import ThinLens, ray_matrix
from wavesim.parts.addresses import numeric_value
from wavesim.runtime.log import Log
from wavesim.trace.layout import lay_out
from wavesim.trace.tracer import trace
from wavesim.units import deg, mm, nm, um

N = 1.51509
LA1131 = {"radii": [25.75 * mm, "flat"], "thickness": 5.34 * mm}
METER = ws.Photodetector, {}


def laser(waist=0.2 * mm, **fields):
    return ws.Laser(**{"wavelength": WAVELENGTH, "waist": waist, "power": 1, **fields})


def traced(bench):
    return trace(lay_out(bench.parts), 1e-3, Log())


def behind(lens, wavelength=WAVELENGTH):
    """The ray on the plane of the last vertex."""
    parts = {
        "laser": laser(wavelength=wavelength),
        "lens": {"type": "thick_lens", "after": "laser", "distance": 0.05, **lens},
        "end": ws.Photodetector(after="lens", distance=0),
    }
    (ray,) = traced(ws.Bench(parts)).rays_at["end"].recorded
    return ray


def foci(ray, axis=0):
    """The focal length and the back focal length."""
    matrix = ray_matrix(ray.beam.steps)
    return -1 / matrix[axis + 2, axis], -matrix[axis, axis] / matrix[axis + 2, axis]


def crossing(ray, heights):
    """How far on rays that came in parallel cross the axis."""
    heights = np.array(heights)
    rays = trace_rays(ray.beam.steps, Rays(heights, *np.zeros((4, 1))))
    return -rays.x * np.sqrt(1 - rays.px**2) / rays.px


def quietly(bench, **options):
    with warnings.catch_warnings(action="ignore", category=ws.WavesimWarning):
        return bench.run(**options)


@pytest.mark.parametrize(
    ("lens", "back_focus", "short"),
    [
        ({"part": "LA1131"}, 46.47, 0.548),
        (LA1131 | {"radii": ["flat", "-25.75 mm"]}, 49.99, 2.201),
        ({"part": "LA1131", "normal": [0, 0, -1]}, 49.99, 2.201),
    ],
    ids=["curved side first", "flat side first", "met from behind"],
)
def test_the_foci_of_a_plano_convex_lens(lens, back_focus, short):
    ray = behind(lens)
    assert foci(ray) == pytest.approx((49.99 * mm, back_focus * mm), abs=5 * um)
    assert foci(ray)[1] - crossing(ray, [5 * mm]) == pytest.approx(short * mm, abs=0.5 * um)


def test_a_singlet_has_chromatic_focus_and_an_achromat_next_to_none():
    def spread(part):
        return foci(behind({"part": part}, 656.27 * nm))[0] - foci(behind({"part": part}, 486.13 * nm))[0]

    assert spread("LA1509") == pytest.approx(51.5 * mm / 0.5168 / 64.17, rel=0.01)  # f/V
    assert abs(spread("AC254-100-A")) < spread("LA1509") / 10
    assert foci(behind({"part": "AC254-100-A"}, 587.56 * nm)) == pytest.approx((100.1 * mm, 97.1 * mm), abs=0.1 * mm)


@pytest.mark.parametrize(
    ("part", "distance", "linewidth", "blurs"),
    [
        ("LA1509", 97.5, 40, True),
        ("LA1509", 97.5, 3, False),
        ("LA1509", 20, 40, False),
        ("AC254-100-A", 97.1, 10, False),
    ],
)
def test_the_colours_of_a_line_focus_apart(part, distance, linewidth, blurs):
    parts = {
        "laser": laser(3 * mm),
        "lens": {"part": part, "after": "laser", "distance": 0.05},
        "end": ws.Camera(after="lens", distance=distance * mm, pixels=24, pitch=2 * um),
    }
    bench, offsets = ws.Bench(parts), np.linspace(-3.6, 3.6, 9)
    colours = WAVELENGTH / (1 + offsets * linewidth * nm / WAVELENGTH / 2.3548)
    frames = [bench.set({"laser.wavelength": one}).run()["end"].irradiance.values for one in colours]
    frame = bench.set({"laser.linewidth": linewidth * nm}).run()["end"].irradiance
    assert error(frame, np.average(frames, 0, np.exp(-(offsets**2) / 2))) < 1e-3
    assert (error(frame, frames[4]) > 1e-2) == blurs


def test_a_pulse_is_delayed_by_the_group_index():
    ray = behind(LA1131)
    n, n_group = ws.Window(thickness=1 * mm).material.indices(WAVELENGTH)
    assert (ray.optical_path, ray.group_path) == pytest.approx((0.05 + 5.34 * mm * n, 0.05 + 5.34 * mm * n_group))


@pytest.mark.parametrize("lens", [SINGLET, DOUBLET, CYLINDER], ids=["singlet", "doublet", "cylinder"])
def test_real_rays_are_those_of_a_plain_tracer(lens):
    lens = lens._replace(tilt=(-9 * deg, 5 * deg), shift=(2 * mm, 1 * mm))
    start = skew_rays(6 * mm)
    ours, expected = real_rays(lens.fields(), start, 0.06), through(lens, start).to(0.06)
    for one, other in zip(ours, expected, strict=True):
        assert np.abs(one - other).max() < 1e-14


@pytest.mark.parametrize("seed", range(6))
def test_the_ray_matrix_is_the_slope_of_the_real_rays(seed):
    random = np.random.default_rng(seed)
    lens = {
        "radii": (random.uniform(30 * mm, 90 * mm, 3) * random.choice([-1, 1], 3)).tolist(),
        "thickness": [6 * mm, 7 * mm],
        "material": [1.5, 1.7],
        "conic": random.uniform(-2, 1, 3),
        "aspheric": [{"a2": 1e-3, "a4": 1e-5, "a6": -2e-8}, {}, {"a4": -2e-5}],
        "cylindrical": seed % 2 == 1,
        "angle": 0.4,
        "tilt": random.uniform(-0.2, 0.2, 2),
        "shift": random.uniform(-3 * mm, 3 * mm, 2),
    }
    steps, nudges = behind(lens).beam.steps, 1e-7 * np.eye(4)
    forth, back = (np.array(trace_rays(steps, Rays(*sign * nudges, np.zeros(4)))[:4]) for sign in (1, -1))
    assert (forth - back) / 2e-7 == pytest.approx(ray_matrix(steps), abs=1e-8)


def test_a_hyperbolic_exit_face_focuses_every_ray_to_one_point():
    ray = behind({"radii": ["flat", -15 * mm], "thickness": 8 * mm, "material": N, "conic": -(N**2)})
    assert crossing(ray, [1 * mm, 6 * mm, 12 * mm]) == pytest.approx(15 * mm / (N - 1), abs=1e-14)


def test_aspheric_terms_are_in_millimetres():
    """A parabola with the first terms of a sphere's series is that sphere."""
    terms = {"a4": 1 / (8 * 25.75**3), "a6": 1 / (16 * 25.75**5), "a8": 5 / (128 * 25.75**7)}
    series = behind(LA1131 | {"conic": -1, "aspheric": terms})
    assert crossing(series, [3 * mm]) == pytest.approx(crossing(behind(LA1131), [3 * mm]), abs=5 * nm)


def test_a_cylinder_focuses_along_its_angle():
    matrix = ray_matrix(behind({"part": "LJ1598L1", "angle": 0.5}).beam.steps)
    along = np.array([math.cos(0.5), math.sin(0.5)])
    assert -matrix[2:, :2] == pytest.approx(np.outer(along, along) * (N - 1) / (2.02 * mm), rel=1e-5)


def test_rays_that_miss_are_nan_and_the_maps_compare_by_value():
    one, other = (
        next(step.real for step in behind(LA1131 | {"aspheric": {"a4": 1e-6}}).beam.steps if isinstance(step, ThinLens))
        for _ in range(2)
    )
    assert one == other and hash(one) == hash(other)
    rays = one(Rays(np.array([0, 15 * mm, 30 * mm, 0, np.nan]), 0.0, np.array([0, 0, 0, 1.2, 0]), 0.0, 0.0))
    assert np.isnan(rays.path).tolist() == [False, False, True, True, True]


def test_a_tilted_lens_has_coddingtons_foci_and_an_ideal_one_warns():
    angle, f, waist = 15 * deg, 0.2, 0.5 * mm
    glass = {"radii": [2 * f * (N - 1), -2 * f * (N - 1)], "thickness": 0.2 * mm, "material": N, "tilt": angle}
    frame = quietly(line(laser(waist), (0.1, ws.ThickLens, glass), (0.17, *camera(128, 5 * um))))["end"].irradiance
    sagittal = f * (N - 1) / (math.sqrt(N * N - math.sin(angle) ** 2) - math.cos(angle))
    q = 0.1 - 1j * math.pi * waist**2 / WAVELENGTH
    ends = 1 / (1 / q - 1 / np.array([sagittal * math.cos(angle) ** 2, sagittal])) + 0.17
    assert moments(frame)[1] == pytest.approx(np.sqrt(WAVELENGTH / math.pi / (1 / ends).imag), rel=5e-3)

    def cautions(tilt, waist):
        result = quietly(line(laser(waist), (0.1, ws.Lens, {"focal_length": f, "tilt": tilt}), (0.1, *METER)))
        return [text for text in result.warnings if "thick_lens" in text]

    assert "2% more power" in cautions(angle, 2 * mm)[0]
    assert not cautions(1 * deg, 2 * mm) and not cautions(8 * deg, 0.2 * mm)


@pytest.mark.parametrize("radii", [(30 * mm, -30 * mm), (-30 * mm, 30 * mm), (20 * mm, 25 * mm)])
@pytest.mark.parametrize("errors", [{}, {"shift": [3 * mm, 0], "tilt": 0.1}, {"shift": [0, -4 * mm], "tilt": [0, 0.1]}])
def test_parts_in_contact_with_a_lens_are_met_in_order_both_ways(radii, errors):
    lens = {"radii": radii, "thickness": 7 * mm, **errors}
    steps = (0, ws.PhaseShifter, {}), (0, ws.ThickLens, lens), (0, ws.PhaseShifter, {}), (0, ws.Mirror, {})
    route = traced(line(laser(), (0.1, ws.Polarizer, {}), *steps)).segments[-1].ray.route
    there = ("polarizer0", "phase_shifter1", "thick_lens2", "phase_shifter3")
    assert route[:10] == ("source", *there, "end", *there[::-1])


def test_a_spreading_beam_is_cut_where_the_rim_really_is():
    """The rim of this hemisphere lies 2 mm behind its vertex, where the beam is a tenth wider."""
    lens = {"radii": [2.02 * mm, "flat"], "thickness": 2.5 * mm, "diameter": 4 * mm}
    bench = line(laser(2.5 * um), (20 * mm, ws.ThickLens, lens), (1 * mm, *METER))
    (ray,) = traced(bench).rays_at["end"].recorded
    (stop,) = ray.beam.stops
    sag = 2.02 * mm - math.sqrt((2.02 * mm) ** 2 - (2 * mm) ** 2)
    assert ray_matrix(ray.beam.before(stop).steps)[0, 2] == pytest.approx(20 * mm + sag)


def test_a_lens_that_is_filled_to_a_numerical_aperture_of_a_fifth():
    """Against Huygens's integral over the iris, along rays that are traced back from a point on the axis."""
    radius, thickness, distance, opening = 25.75 * mm, 5.34 * mm, 45.27 * mm, 10 * mm
    angle = np.linspace(0, 0.24, 50_001)[1:]
    height, inside = distance * np.tan(angle), np.arcsin(np.sin(angle) / N)
    along = height * np.sin(inside) + (radius - thickness) * np.cos(inside)
    in_glass = np.sqrt(along**2 - height**2 - (radius - thickness) ** 2 + radius**2) - along
    height += in_glass * np.sin(inside)
    normal = np.arcsin(height / radius)
    outside = normal - np.arcsin(N * np.sin(normal - inside))
    in_air = (thickness + 1 * mm - in_glass * np.cos(inside)) / np.cos(outside)
    r, path = height + in_air * np.sin(outside), distance / np.cos(angle) + N * in_glass + in_air
    waves = np.sqrt(np.sin(angle) * np.cos(angle) * np.gradient(angle, r) * r) * np.exp(2j * np.pi * path / WAVELENGTH)
    expected = abs(2 * np.pi / WAVELENGTH * np.trapezoid(waves[r < opening], r[r < opening])) ** 2

    steps = (0.01, ws.Iris, {"radius": opening}), (1 * mm, ws.ThickLens, LA1131 | {"material": N})
    frame = (
        line(ws.PlaneWave(wavelength=WAVELENGTH), *steps, (distance, *camera(201, 0.1 * um))).run()["end"].irradiance
    )
    assert frame.values[100, 100] == pytest.approx(expected, rel=1e-2)


def test_the_exit_rim_cuts_a_beam_that_has_spread_in_the_glass():
    rod = {"radii": [-5 * mm, "flat"], "thickness": 40 * mm, "diameter": 2 * mm, "material": 1.5}
    result = quietly(line(laser(0.25 * mm), (0, ws.ThickLens, rod), (10 * mm, *METER)))
    radius = 0.25 * mm * math.hypot(1 + 40 / 15, 40 * mm / 1.5 * WAVELENGTH / (math.pi * (0.25 * mm) ** 2))
    assert float(result["end"].power) == pytest.approx(1 - math.exp(-2 * (1 * mm / radius) ** 2), rel=5e-3)


def test_a_beam_whose_centre_cannot_get_through_is_warned_of():
    lens = {"radii": ["flat", -5 * mm], "thickness": 5 * mm, "shift": [4 * mm, 0]}
    assert "totally reflected" in " ".join(quietly(line(laser(), (0.1, ws.ThickLens, lens), (0.01, *METER))).warnings)


def test_the_ghosts_of_a_bare_singlet():
    rays_at = traced(line(laser(), (0, ws.ThickLens, LA1131 | {"coating": "uncoated"}), (0, *METER))).rays_at
    r = (N - 1) / (N + 1)
    leaving = sorted(rays_at["thick_lens0"].leaving, key=lambda ray: -ray.strength)
    expected = [1 - r * r, r, *((1 - r * r) * r**m for m in range(1, 4))]
    assert [ray.strength / math.sqrt(2) for ray in leaving] == pytest.approx(expected, rel=1e-4)
    assert [ray.direction[2] for ray in leaving] == pytest.approx([1, -1, -1, 1, -1])
    assert foci(leaving[1], axis=1)[0] == pytest.approx(-25.75 * mm / 2)

    def face(power):
        return np.array([[1, 0], [-power, 1]])

    glass = np.array([[1, 5.34 * mm / N], [0, 1]])
    twice_reflected = glass @ face(2 * N / (25.75 * mm)) @ glass @ glass @ face((N - 1) / (25.75 * mm))
    assert foci(leaving[3])[0] == pytest.approx(-1 / twice_reflected[1, 0], rel=1e-4)


def test_a_flat_lens_is_an_etalon():
    r_squared, thickness = 0.04, 1.0001 * mm
    plate = {"radii": ["flat", "flat"], "thickness": thickness, "material": 1.5, "coating": "uncoated"}
    power = line(laser(1 * mm), (0.1, ws.ThickLens, plate), (0.1, *METER)).run(accuracy=1e-5)["end"].power
    finesse = 4 * r_squared / (1 - r_squared) ** 2
    assert float(power) == pytest.approx(
        1 / (1 + finesse * math.sin(math.tau * 1.5 * thickness / WAVELENGTH) ** 2), 1e-4
    )


def test_only_the_outer_faces_of_a_doublet_are_coated():
    layer = {"layers": [[1.38, WAVELENGTH / 4 / 1.38]]}
    bench = line(laser(), (0.1, ws.ThickLens, DOUBLET.fields() | {"coating": layer}), (0.1, *METER))
    crown, flint = DOUBLET.indices
    amplitudes = [(n - 1.38**2) / (n + 1.38**2) for n in (crown, flint)] + [(flint - crown) / (flint + crown)]
    main = max(traced(bench).rays_at["end"].recorded, key=lambda ray: ray.strength)
    assert main.strength**2 / 2 == pytest.approx(math.prod(1 - r * r for r in amplitudes))


def test_a_telescope_of_bare_lenses_runs_and_loses_what_four_faces_reflect():
    first, second = (lens.fields() | {"coating": "uncoated"} for lens in (SINGLET, SINGLET._replace(radii=(0.05, 9))))
    bench = line(laser(0.5 * mm), (0.1, ws.ThickLens, first), (0.143, ws.ThickLens, second), (0.2, *METER))
    result = quietly(bench, memory_limit="200 MB")
    passed = (1 - ((N - 1) / (N + 1)) ** 2) ** 4
    assert passed < float(result["end"].power) < passed * (1 + 6 * 0.042**2)  # six ghosts are reflected twice
    assert abs(result.ledger.imbalance) < 1e-3
    assert not [text for text in result.warnings if "raise its diameter" in text]


def test_a_gaussian_stands_in_well_enough_for_a_faint_ghost_that_is_cut(monkeypatch):
    lens = {"radii": [0.2, "flat"], "thickness": 3 * mm, "coating": "uncoated"}
    steps = (0.05, ws.ThickLens, lens), (0.3, ws.Iris, {"radius": 1 * mm}), (0.06, *camera(48, 12 * um))
    frame = quietly(line(laser(0.5 * mm), *steps))["end"].irradiance
    monkeypatch.setattr("wavesim.detect.readout.waves_with_ghosts", lambda rays, *rest: rest[-1](list(rays)))
    assert 0 < error(frame, quietly(line(laser(0.5 * mm), *steps))["end"].irradiance) < 1e-3


def test_a_lens_is_saved_and_its_entries_are_addressed(tmp_path):
    lens = {"part": "AC254-100-A", "after": "laser", "distance": 0.1, "aspheric": [{"a4": 1e-6}]}
    changes = {"lens.radii.2": "flat", "lens.thickness.0": "5 mm", "lens.conic.1": -1, "lens.aspheric.0.a6": 1e-9}
    bench = ws.Bench({"laser": laser(), "lens": lens}).set(changes | {"lens.material.0": "fused_silica"})
    bench.save(tmp_path / "lens.toml")
    assert '"SF5"' in (tmp_path / "lens.toml").read_text("utf-8")
    loaded = ws.load(tmp_path / "lens.toml")["lens"]
    assert loaded.surfaces == bench["lens"].surfaces and loaded.material == bench["lens"].material
    assert (loaded.radii[2], loaded.thickness[0], loaded.conic) == (math.inf, 5 * mm, (0, -1, 0))
    assert loaded.surfaces[0].aspheric == pytest.approx((0, 1e3, 1e6))


def test_a_spherical_lens_can_be_given_an_aspheric_term():
    bench = line(laser(), (0.05, ws.ThickLens, LA1131), (0.05, *METER))
    name = list(bench.parts)[1]
    added = bench.set({f"{name}.aspheric.0.a4": 1e-5})[name].surfaces[0].sag(10 * mm)
    assert added - bench[name].surfaces[0].sag(10 * mm) == pytest.approx(0.1 * mm)


def test_a_lens_with_no_diameter_ends_where_its_faces_meet():
    lens = ws.ThickLens(radii=[50 * mm, -50 * mm], thickness=2 * mm)
    assert lens.outline().radius == pytest.approx(math.sqrt(50**2 - 49**2) * mm)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"radii": [25.75, "flat"]}, "Did you mean '25.75 mm'"),
        ({"radii": [0, 0.1]}, "write 'flat'"),
        ({"radii": "25 mm"}, "one entry for each"),
        ({"radii": [0.1, -0.1, 0.2]}, "'thickness': 3 surfaces need 2"),
        ({"radii": [0.1, -0.1], "conic": -1}, "which surface"),
        ({"conic": [0, 0, 1]}, "more entries"),
        ({"diameter": "50 mm"}, "end or meet at a diameter of 31.4"),
        ({"aspheric": {"a4": 1e3}}, "which is in mm"),
        ({"aspheric": [[1e-6, 1e-9]]}, "a4"),
        ({"length": "5 mm"}, "cylinder"),
        ({"material": "calcite"}, "birefringent"),
        ({"file": "lens.zmx"}, "Remove one"),
    ],
)
def test_a_lens_that_cannot_be_made_is_refused(fields, message):
    with pytest.raises(ws.SceneError, match=message):
        ws.ThickLens(**LA1131 | fields)


def test_a_focal_length_is_shown_its_place():
    remedy = "Give 'radii' and 'thickness', or use a lens"
    with pytest.raises(ws.SceneError, match=remedy):
        ws.ThickLens(focal_length="100 mm")
    lens = ws.ThickLens(after="laser", distance=0.1, radii=["50 mm", "flat"], thickness="3 mm")
    with pytest.raises(ws.SceneError, match=remedy):
        ws.Bench({"laser": ws.Laser(wavelength=633e-9, waist=1e-3), "lens": lens}).set({"lens.focal_length": 0.1})
    with pytest.raises(ws.SceneError, match=remedy):
        numeric_value({"lens": lens}, "lens.focal_length")
