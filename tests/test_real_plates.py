"""Tilted and coated plates, displacers, Wollaston prisms and Faraday rotators."""

import cmath
import math

import numpy as np
import pytest
from scipy.linalg import expm

import wavesim as ws
from validation.benches import line
from wavesim.optics.real_rays import Rays, trace_rays
from wavesim.runtime.log import Log
from wavesim.trace.layout import lay_out
from wavesim.trace.tracer import trace
from wavesim.units import deg, mm, nm

WAVELENGTH = 632.8 * nm
K = math.tau / WAVELENGTH
QUARTZ, CALCITE = (
    [ws.BeamDisplacer(length=1e-3, material=name).material.indices(WAVELENGTH, e)[0] for e in (False, True)]
    for name in ("quartz", "calcite")
)
TENTH_ORDER = {"design_wavelength": WAVELENGTH, "order": 10}
METER = 0.05, ws.Photodetector, {}


def laser(polarization="D", waist=1 * mm, **fields):
    return ws.Laser(wavelength=WAVELENGTH, waist=waist, polarization=polarization, power=1, **fields)


def leaving(kind, source=None, **fields):
    """The rays that leave one part at the origin, and its pose. The light comes from −z unless a source is given."""
    table = lay_out({"laser": source or laser(at=[0, 0, -0.05]), "part": kind(at=[0, 0, 0], **fields)})
    return trace(table, 1e-6, Log()).rays_at["part"].leaving, table.placed["part"].pose


def retardance_in_waves(**fields):
    (ray,), _ = leaving(ws.HalfWavePlate, **fields)
    return cmath.phase(ray.jones[1, 1] / ray.jones[0, 0]) / math.tau % 1


def plane_wave_sum(rays, point):
    """The field on the table at a point, [xyz, source's H and V], were the rays plane waves."""
    return sum(
        ray.field * cmath.exp(1j * K * (ray.optical_path + ray.direction @ (point - ray.position))) for ray in rays
    )


def berreman(layers, pose):
    """The transmitted and reflected fields, [xyz, H and V], of a plane wave along z on layers (ε on the table, d).

    Maxwell's equations for (Ex, Ey, Hx, Hy) in the part's frame are integrated by a matrix exponential.
    """
    axes = np.array([pose.u, pose.v, pose.w])
    a, b, c = axes[:, 2]
    transfer = np.eye(4)
    for epsilon, thickness in layers:
        e = axes @ epsilon @ axes.T
        ex, ey, hx, hy = np.eye(4)
        ez, hz = (b * hx - a * hy - e[2, 0] * ex - e[2, 1] * ey) / e[2, 2], a * ey - b * ex
        dx, dy, _ = e @ [ex, ey, ez]
        transfer = expm(1j * K * thickness * np.array([hy + a * ez, b * ez - hx, a * hz - dy, dx + b * hz])) @ transfer

    def waves(fields, direction):
        return np.vstack([fields[:2], np.cross(direction, fields.T).T[:2]])

    forward, backward = axes[:, :2], axes[:, :2] * [[1], [1], [-1]]
    incident = waves(forward, [a, b, c])
    amplitudes = np.linalg.solve(np.hstack([incident, -transfer @ waves(backward, [a, b, -c])]), transfer @ incident)
    return axes.T @ forward @ amplitudes[:2], axes.T @ backward @ amplitudes[2:]


def uniaxial(indices, axis):
    n_o, n_e = indices
    return n_o**2 * np.eye(3) + (n_e**2 - n_o**2) * np.outer(axis, axis)


def summed(rays, pose, near, far):
    """The light that goes on, at `far` along the normal, and that which goes back, at `near`."""
    onward = [ray for ray in rays if ray.direction @ pose.normal > 0]
    back = [ray for ray in rays if ray.direction @ pose.normal < 0]
    return plane_wave_sum(onward, far * pose.normal), plane_wave_sum(back, near * pose.normal)


def difference_but_for_a_phase(actual, expected):
    actual, expected = np.ravel(actual), np.ravel(expected)
    return np.abs(actual * cmath.exp(1j * cmath.phase(np.vdot(actual, expected))) - expected).max()


# Wave plates


@pytest.mark.parametrize(("tilt", "waves"), [([10 * deg, 0], 0.5668), ([0, 10 * deg], 0.4333)])
def test_a_tenth_order_plate_tilted_about_either_axis(tilt, waves):
    assert retardance_in_waves(tilt=tilt, **TENTH_ORDER) == pytest.approx(waves, abs=5e-5)


def test_a_compound_plate_feels_a_tilt_by_its_whole_thickness_and_a_true_zero_order_one_hardly():
    n_o, n_e = QUARTZ
    net, s = WAVELENGTH / 2 / (n_e - n_o), math.sin(5 * deg)
    q_o, about_axis, of_axis = math.sqrt(n_o**2 - s * s), math.sqrt(n_e**2 - s * s), n_e * math.sqrt(1 - (s / n_o) ** 2)
    compound = ((2 * mm + net) * (about_axis - q_o) - (2 * mm - net) * (of_axis - q_o)) / 2 / WAVELENGTH
    fields = {"design_wavelength": WAVELENGTH, "tilt": 5 * deg}
    assert retardance_in_waves(thickness=2 * mm, **fields) == pytest.approx(compound, abs=1e-9)
    assert retardance_in_waves(**fields) == pytest.approx(net * (about_axis - q_o) / WAVELENGTH, abs=1e-9)
    assert compound > 0.54


@pytest.mark.parametrize("fields", [{}, {"order": 7, "material": "calcite"}, {"thickness": 2 * mm}])
@pytest.mark.parametrize("retardance", [1.1, -0.7])
def test_at_normal_incidence_a_real_plate_is_the_ideal_one(fields, retardance):
    common = {"angle": 0.4, "retardance": retardance, "retardance_error": 0.05}
    (ideal,), _ = leaving(ws.WavePlate, **common)
    (real,), _ = leaving(ws.WavePlate, design_wavelength=WAVELENGTH, **common, **fields)
    assert np.abs(real.jones - ideal.jones).max() < 1e-10
    assert real.frame == ideal.frame
    assert real.beam.gaussian == ideal.beam.gaussian
    assert (real.optical_path, real.group_path) == pytest.approx((ideal.optical_path, ideal.group_path), abs=1e-16)


def test_a_tilt_shifts_and_delays_the_beam_as_it_does_in_a_window():
    crystal = {"ordinary": {"a": 1.5**2}, "extraordinary": {"a": 1.500001**2}}
    fields = {"design_wavelength": WAVELENGTH, "material": crystal, "retardance": K * 1e-6 * mm}
    (plate,), _ = leaving(ws.WavePlate, tilt=[0.2, 0.3], **fields)
    (window,), _ = leaving(ws.Window, tilt=[0.2, 0.3], thickness=1 * mm, material=1.5)
    assert plate.position[:2] == pytest.approx(window.position[:2], rel=1e-5)
    delays = [ray.optical_path - ray.position[2] for ray in (plate, window)]
    assert delays[1] - delays[0] == pytest.approx(0.5 * mm, abs=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_a_coated_plate_and_its_ghosts_solve_maxwells_equations(seed):
    rng = np.random.default_rng(seed)
    angle, films = rng.uniform(0, math.pi), [(1.38, 90 * nm), (2.1 + 0.02j, 40 * nm)][: seed % 3]
    coating = {"layers": films}
    fields = {"design_wavelength": WAVELENGTH, "material": "calcite", "order": 3, "coating": coating}
    rays, pose = leaving(ws.QuarterWavePlate, angle=angle, tilt=rng.uniform(-0.6, 0.6, 2).tolist(), **fields)

    thickness = 3.25 * WAVELENGTH / (CALCITE[0] - CALCITE[1])
    outer = [(n**2 * np.eye(3), d) for n, d in films]
    expected = berreman([*outer, (uniaxial(CALCITE, pose.along(angle)), thickness), *outer[::-1]], pose)
    assert difference_but_for_a_phase(summed(rays, pose, -thickness / 2, thickness / 2), expected) < 3e-6


def test_a_tilted_compound_plate_at_any_azimuth_solves_maxwells_equations():
    """But for the reflection between its halves, whose amplitude is Δn/2n = 3e-3 at each face."""
    fields = {"design_wavelength": WAVELENGTH, "thickness": 1 * mm, "coating": "uncoated"}
    rays, pose = leaving(ws.HalfWavePlate, angle=0.5, tilt=[0.3, -0.1], **fields)
    net = WAVELENGTH / 2 / (QUARTZ[1] - QUARTZ[0])
    halves = [(0.5 + math.pi / 2, (1 * mm + net) / 2), (0.5, (1 * mm - net) / 2)]
    expected, _ = berreman([(uniaxial(QUARTZ, pose.along(angle)), d) for angle, d in halves], pose)
    assert difference_but_for_a_phase(summed(rays, pose, 0, 0)[0], expected) < 2e-3


def test_a_tilted_plate_depolarizes_broad_light_as_a_sum_over_wavelengths_does():
    wide = 0.05, ws.Photodetector, {"diameter": 0.1}
    fields = {"design_wavelength": WAVELENGTH, "thickness": 4 * mm, "diameter": 0.1}
    plate = ws.HalfWavePlate, {"angle": 0.3, "tilt": [0.7, 0.1], **fields}
    bench = line(laser(waist=6 * mm), (0.05, *plate), (0.05, ws.Polarizer, {"angle": 1.0, "diameter": 0.1}), wide)
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    wavelengths = WAVELENGTH / (1 + nodes * 0.01 / math.sqrt(math.log(256)))
    powers = [float(bench.set({"source.wavelength": one}).run()["end"].power) for one in wavelengths]
    broad = float(bench.set({"source.linewidth": f"{WAVELENGTH / 100} m"}).run()["end"].power)
    assert broad == pytest.approx(np.average(powers, weights=weights), abs=2e-4)
    assert abs(broad - powers[7]) > 2e-3


def test_a_spinning_tilted_plate_is_the_mean_over_its_angle():
    bench = line(laser(), (0.05, ws.HalfWavePlate, {"tilt": 0.2, **TENTH_ORDER}), (0.05, ws.Polarizer, {}), METER)
    angles = np.arange(16) * math.pi / 16
    powers = [float(bench.set({"half_wave_plate0.angle": angle}).run()["end"].power) for angle in angles]
    spinning = bench.set({"half_wave_plate0.spinning": True}).run()
    assert float(spinning["end"].power) == pytest.approx(np.mean(powers), abs=1e-9)


def test_a_wedge_sends_the_ghosts_of_a_plate_where_a_window_does():
    fields = {"design_wavelength": WAVELENGTH, "coating": "uncoated", "wedge": 1e-3}
    rays, _ = leaving(ws.HalfWavePlate, **fields)
    apex = 1e-3 / (QUARTZ[0] - 1)
    front, main, back, ghost = (ray.direction[0] for ray in rays[:4])
    assert main == pytest.approx(1e-3, rel=1e-5)
    assert (back - front, ghost - main) == pytest.approx((2 * QUARTZ[0] * apex,) * 2, rel=1e-5)


def test_a_spread_of_angles_that_matters_is_warned_of_with_its_size():
    # To first order the retardance changes by 10.5 waves × sin θ cos θ/n² × σ, where σ = λ/2πw = 5 mrad.
    plate = 0.01, ws.HalfWavePlate, {"tilt": 10 * deg, **TENTH_ORDER}
    with pytest.warns(ws.WavesimWarning, match="half_wave_plate0.*by 0.004 waves rms"):
        line(laser(waist=0.02 * mm), plate, METER).run()
    assert not line(laser(), plate, METER).run().warnings


def test_an_ideal_plate_stays_ideal_when_tilted_and_says_so():
    assert retardance_in_waves(tilt=10 * deg) == pytest.approx(0.5, abs=1e-12)
    with pytest.warns(ws.WavesimWarning, match="it is ideal.*10°.*0.003 waves"):
        line(laser(), (0.05, ws.HalfWavePlate, {"tilt": 10 * deg}), METER).run()


def test_a_coated_plate_acts_on_a_field_by_what_it_transmits():
    plate = ws.HalfWavePlate(coating="uncoated", **TENTH_ORDER)
    field = ws.Field(np.ones((16, 16)), pitch=0.1 * mm, wavelength=WAVELENGTH, polarization="H", accuracy=1e-6)
    reflectance, n = ((QUARTZ[0] - 1) / (QUARTZ[0] + 1)) ** 2, QUARTZ[0]
    phase = K * n * 10.5 * WAVELENGTH / (QUARTZ[1] - n)
    airy = 1 / (1 + 4 * reflectance / (1 - reflectance) ** 2 * math.sin(phase) ** 2)
    assert field.apply(plate).power / field.power == pytest.approx(airy, rel=1e-5)


# Polarizers and rotators


def test_a_bare_polarizer_at_brewsters_angle_passes_all_p_light_and_reflects_s():
    polarizer = 0.05, ws.Polarizer, {"coating": "uncoated", "material": 1.5, "tilt": math.atan(1.5)}
    bench = line(laser("H", waist=0.3 * mm), polarizer, METER)
    assert float(bench.run()["end"].power) == pytest.approx(1, abs=1e-9)
    ledger = bench.set({"source.polarization": "D"}).run().ledger
    assert (ledger.total("escaped"), ledger.total("absorbed")) == pytest.approx((25 / 338, 144 / 338), abs=1e-9)


@pytest.mark.parametrize(("kind", "turn"), [(ws.FaradayRotator, 90 * deg), (ws.HalfWavePlate, 0)])
def test_two_passes_double_a_faraday_rotation_and_undo_that_of_a_plate(kind, turn):
    fields = {"angle": 22.5 * deg} if kind is ws.HalfWavePlate else {}
    parts = line(laser("H"), (0.05, kind, fields), (0.05, ws.Mirror, {"normal": [0, 0, -1]})).parts
    there, back = trace(lay_out(parts), 1e-3, Log()).rays_at[f"{kind.type}0"].leaving
    assert there.field[:, 0] == pytest.approx([0.5**0.5, 0.5**0.5, 0])
    assert np.abs(back.field[:, 0]) == pytest.approx([math.cos(turn), math.sin(turn), 0], abs=1e-12)


@pytest.mark.parametrize("rotation", [45 * deg, 43 * deg])
def test_an_isolator_passes_light_one_way(rotation):
    parts = {
        "first": ws.Polarizer(at=[0, 0, 0]),
        "rotator": ws.FaradayRotator(at=[0, 0, 0.02], rotation=rotation),
        "second": ws.Polarizer(at=[0, 0, 0.04], angle=45 * deg),
    }
    for sense, share in ((1, math.cos(rotation - 45 * deg) ** 2), (-1, math.cos(rotation + 45 * deg) ** 2)):
        ends = {
            "laser": laser("unpolarized", at=[0, 0, -0.1 * sense], normal=[0, 0, sense]),
            "meter": ws.Photodetector(at=[0, 0, 0.1 * sense], normal=[0, 0, sense]),
        }
        traced = trace(lay_out(parts | ends), 1e-3, Log())
        assert sum(ray.strength**2 for ray in traced.rays_at["meter"].recorded) == pytest.approx(share, abs=1e-12)


def test_the_first_ghost_of_a_rotator_is_turned_three_times():
    rays, _ = leaving(ws.FaradayRotator, rotation=10 * deg, coating="uncoated", material=2)
    for ray, turn, amplitude in ((rays[1], 10 * deg, 8 / 9), (rays[3], 30 * deg, 8 / 81)):
        assert ray.field[:2, 0] == pytest.approx([amplitude * math.cos(turn), amplitude * math.sin(turn)])


# Displacers and Wollaston prisms


def test_each_wave_of_a_bare_displacer_reflects_by_its_own_index():
    n_o, n_e = CALCITE
    rays, _ = leaving(ws.BeamDisplacer, length=10 * mm, coating="uncoated")
    front = rays[0]
    for column, n in ((0, (0.5 / n_o**2 + 0.5 / n_e**2) ** -0.5), (1, n_o)):
        reflectance = ((n - 1) / (n + 1)) ** 2
        assert np.linalg.norm(front.jones[:, column]) ** 2 == pytest.approx(reflectance)
        onward = [abs(ray.jones[column, column]) for ray in rays if ray.direction[2] > 0]
        assert [one for one in onward if one > 1e-9][:2] == pytest.approx(
            np.array([1, reflectance]) * (1 - reflectance)
        )


@pytest.mark.parametrize("seed", range(3))
def test_a_coated_displacer_and_its_ghosts_solve_maxwells_equations(seed):
    rng = np.random.default_rng(seed)
    angle, cut, length, film = rng.uniform(0, math.pi), rng.uniform(0.2, 1.4), 0.05 * mm, 70 * nm * seed
    fields = {"length": length, "angle": angle, "cut": cut, "coating": {"layers": [[1.38, film]]}}
    rays, pose = leaving(ws.BeamDisplacer, tilt=rng.uniform(-0.5, 0.5, 2).tolist(), **fields)
    crystal = uniaxial(CALCITE, pose.rolled(angle).spanned(-math.sin(cut), 0, math.cos(cut))), length
    outer = 1.38**2 * np.eye(3), film
    assert difference_but_for_a_phase(summed(rays, pose, 0, length), berreman([outer, crystal, outer], pose)) < 2e-5


@pytest.mark.parametrize("angle", [0, 2.0])
def test_a_calcite_wollaston_prism_with_wedges_of_20_degrees(angle):
    (s, p), pose = leaving(ws.WollastonPrism, wedge=20 * deg, angle=angle)
    toward = np.array(pose.along(angle))
    assert np.degrees(np.arcsin([p.direction @ toward, s.direction @ toward])) == pytest.approx(
        [3.540, -3.591], abs=5e-4
    )
    assert np.linalg.norm(p.jones @ toward[:2]) == pytest.approx(1)
    assert np.linalg.norm(s.jones @ toward[:2]) < 1e-12


@pytest.mark.parametrize("material", ["calcite", "quartz"])
@pytest.mark.parametrize("normal", [[0, 0, 1], [0.1, 0, 1], [0.1, 0, -1]])
def test_parts_follow_the_ports_of_a_wollaston_prism_from_either_side(material, normal):
    parts = {
        "laser": laser([0.6, 0.8], waist=0.2 * mm),
        "prism": ws.WollastonPrism(after="laser", distance=0.05, wedge=40 * deg, material=material, normal=normal),
        "p": ws.Photodetector(after="prism.p", distance=0.6, diameter=6 * mm),
        "s": ws.Photodetector(after="prism.s", distance=0.6, diameter=6 * mm),
    }
    result = ws.Bench(parts).run()
    assert [float(result[port].power) for port in "ps"] == pytest.approx([0.36, 0.64], abs=1e-6)


def test_a_tilted_wollaston_prism_obeys_snells_law_at_each_face():
    (n_o, n_e), tilt, wedge = CALCITE, 0.2, 30 * deg
    (s, _), _ = leaving(ws.WollastonPrism, wedge=wedge, tilt=tilt)
    first = math.asin(math.sin(-tilt) / n_o)
    second = wedge + math.asin(n_o / n_e * math.sin(first - wedge))
    assert math.asin(s.direction[0]) == pytest.approx(tilt + math.asin(n_e * math.sin(second)), abs=1e-12)


def test_a_steep_wedge_reflects_one_beam_totally():
    rays, _ = leaving(
        ws.WollastonPrism, wedge=60 * deg, tilt=0.2, size=4 * mm, source=laser(waist=1e-4, at=[0, 0, -0.01])
    )
    assert [np.linalg.norm(ray.jones[:, 1]) < 1e-12 for ray in rays] == [True]


@pytest.mark.parametrize(
    ("kind", "fields"), [(ws.WollastonPrism, {"wedge": 0.6, "size": 0.02}), (ws.BeamDisplacer, {"length": 0.02})]
)
def test_the_real_rays_in_a_crystal_are_the_chief_rays_of_a_displaced_laser(kind, fields):
    def arriving(at, normal):
        crystal = kind(at=[0, 0, 0.01], tilt=[0.2, -0.1], angle=0.7, **fields)
        parts = {"laser": laser(waist=1e-4, at=at, normal=normal), "crystal": crystal}
        table = lay_out(parts | {"end": ws.Photodetector(at=[0, 0, 0.05])})
        return trace(table, 1e-3, Log()).rays_at["end"].recorded, table.placed["end"].pose

    x, y, px, py = 5e-4, -3e-4, 0.03, 0.02
    chiefs, end = arriving([0, 0, 0], [0, 0, 1])
    others, _ = arriving([x, y, 0], [px, py, math.sqrt(1 - px**2 - py**2)])
    for chief, other in zip(chiefs, others, strict=True):
        real = trace_rays(chief.beam_on(end).steps, Rays(*np.array([x, y, px, py, 0])))
        offset = other.spot(end) - chief.spot(end)
        assert np.abs([real.x, real.y] - offset).max() < 1e-13
        assert abs(real.path - (other.optical_path - chief.optical_path - chief.slope(end) @ offset)) < 1e-14


def test_a_ghost_that_enters_a_crystal_by_its_side_is_stopped_there():
    parts = {
        "laser": laser(waist=0.3 * mm),
        "plate": ws.Polarizer(at=[0, 0, 0.05], normal=[1, 0, -1], coating="uncoated", extinction=1),
        "crystal": ws.BeamDisplacer(at=[0.025, 0, 0.03], normal=[1, 0, 0.8], length=0.032, diameter=0.02),
        "end": ws.Photodetector(at=[0, 0, 0.1]),
    }
    ledger = ws.Bench(parts).run().ledger
    assert ledger.total("blocked") == pytest.approx(1 - ledger.total("detected"), abs=1e-6)
    assert ledger.total("blocked") > 0.05


def test_a_slanted_real_plate_in_contact_with_another_slanted_part_is_warned_of():
    plate = 0.05, ws.HalfWavePlate, {"tilt": 0.1, **TENTH_ORDER}
    assert not line(laser(), plate, (0, ws.Polarizer, {}), METER).run().warnings
    with pytest.warns(ws.WavesimWarning, match="polarizer1.*in contact"):
        line(laser(), plate, (0, ws.Polarizer, {"tilt": 0.1}), METER).run()


def test_ghosts_do_not_mislead_the_placing_of_parts():
    plates = {f"plate{i}": ws.HalfWavePlate(at=[0, 0, 0.01 * i]) for i in range(1, 6)}
    far = {"lens": ws.Lens(at=[0, 0, 1], focal_length=1), "end": ws.Photodetector(after="lens", distance=0.1)}
    assert float(ws.Bench({"laser": laser(), **plates, **far}).run()["end"].power) == pytest.approx(1)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: ws.HalfWavePlate(coating="uncoated"), "design_wavelength"),
        (lambda: ws.HalfWavePlate(thickness=1 * mm), "design_wavelength"),
        (lambda: ws.HalfWavePlate(thickness=1 * mm, **TENTH_ORDER), "'thickness' and 'order'"),
        (lambda: ws.HalfWavePlate(thickness="10 um", design_wavelength=WAVELENGTH), "takes 35"),
        (lambda: ws.Polarizer(thickness=1 * mm), "Give 'coating'"),
        (lambda: ws.WollastonPrism(wedge=20), "wedge"),
        (lambda: ws.WollastonPrism(wedge=45 * deg, length=5 * mm), "need 10 mm"),
        (lambda: ws.WollastonPrism(wedge=45 * deg, diameter=5 * mm), "'size'"),
        (lambda: ws.WollastonPrism(wedge=45 * deg, material="N-BK7"), "not birefringent"),
    ],
)
def test_mistakes_are_named(make, words):
    with pytest.raises(ws.SceneError, match=words):
        make()


def test_they_are_saved_loaded_and_set(tmp_path):
    steps = [
        (0.05, ws.HalfWavePlate, {"design_wavelength": WAVELENGTH, "thickness": 1 * mm, "tilt": 0.02}),
        (0.05, ws.FaradayRotator, {"coating": "uncoated", "tilt": 0.3}),
        (0.05, ws.WollastonPrism, {"wedge": 20 * deg}),
    ]
    bench = line(laser(waist=0.5 * mm), *steps, (0.2, ws.Photodetector, {"radius": 5 * mm}))
    bench = bench.set({"faraday_rotator1.rotation": "30 deg", "wollaston_prism2.wedge": "25 deg"})
    bench.save(tmp_path / "scene.toml")
    assert float(ws.load(tmp_path / "scene.toml").run()["end"].power) == float(bench.run()["end"].power) > 0.1
