"""Coated faces, against published values, the `tmm` package, and the laws of energy and reciprocity."""

import cmath
import math

import numpy as np
import pytest

import wavesim as ws
from validation.benches import line, mach_zehnder
from validation.coatings import by_tmm, random_films
from wavesim.optics.beam import clear_sigmas
from wavesim.optics.geometry import Plane
from wavesim.optics.thin_films import Film, coefficients
from wavesim.parts.catalogue import entries
from wavesim.trace.optical_table import OpticalTable, PlacedPart
from wavesim.units import deg, mm, nm

HENE, BK7 = 632.8 * nm, 1.515089
QUARTER_WAVES = [[n, HENE / 4 / n] for n in [2.1, 1.457] * 7 + [2.1]]


def laser(polarization="H", waist=0.3 * mm):
    return ws.Laser(wavelength=HENE, waist=waist, power=1, polarization=polarization)


def power(kind, polarization="H", port="transmitted", waist=0.3 * mm, accuracy=1e-3, **fields):
    parts = {
        "laser": laser(polarization, waist),
        "part": kind(after="laser", distance=0.1, **fields),
        "meter": ws.Photodetector(after=f"part.{port}", distance=0.1, diameter=60 * mm),
    }
    return float(ws.Bench(parts).run(accuracy=accuracy)["meter"].power)


def exits(part, start, direction, accuracy=1e-3):
    """(ray, the 3 × 3 matrix from the field launched to the field that leaves) for a part at the origin."""
    source = Plane.facing(tuple(start), tuple(direction))
    (ray,) = laser(waist=0.2 * mm).emit("laser", source, clear_sigmas(accuracy))
    pose = Plane.facing((0.0, 0.0, 0.0), (0.0, 0.0, 1.0))
    hit = OpticalTable({"part": PlacedPart("part", part, pose, pose.w)}).next_hit(ray, None)
    return [(out, out.field @ ray.frame.axes) for _, out in part.interact(hit.ray, hit.face.plane, pose)]


def mirror_jones(coating, angle):
    """(r_s, r_p) of a mirror over those of an ideal one."""
    direction = np.array([math.sin(angle), 0, -math.cos(angle)])
    real, ideal = (exits(ws.Mirror(coating=one), -0.1 * direction, direction)[0][0].jones for one in (coating, "ideal"))
    return real[1, 1] / ideal[1, 1], real[0, 0] / ideal[0, 0]


@pytest.mark.parametrize(
    ("coating", "degrees", "percent_s", "percent_p", "digits", "phase"),
    [
        ("uncoated", 45, 9.557, 0.913, 3, None),
        ("uncoated", 56.574, 15.454, 0, 3, None),
        ({"substrate": "1.45+7.54i"}, 45, 93.41, 87.25, 2, 10.3),
        ({"layers": [[1.457, "100 nm"]], "substrate": "0.056+4.276i"}, 45, 97.55, 97.86, 2, 13.6),
        ({"layers": [[1.38, HENE / 4 / 1.38]], "substrate": "N-BK7"}, 0, 1.296, 1.296, 3, None),
        ({"layers": QUARTER_WAVES}, 0, 99.18, 99.18, 2, 0),
        ({"layers": QUARTER_WAVES}, 45, 99.30, 86.03, 2, 30.6),
    ],
)
def test_known_faces(coating, degrees, percent_s, percent_p, digits, phase):
    s, p = mirror_jones(coating, degrees * deg)
    assert [100 * abs(s) ** 2, 100 * abs(p) ** 2] == pytest.approx([percent_s, percent_p], abs=0.6 * 10**-digits)
    assert phase is None or abs(cmath.phase(s / p)) / deg == pytest.approx(phase, abs=0.06)


def test_a_mirror_has_the_phases_of_tmm_and_a_good_conductor_is_the_ideal_one():
    r_s, r_p, _, _ = by_tmm(HENE, 0.9, 1, [Film(1.457, 100 * nm)], 0.056 + 4.276j)
    coating = {"layers": [[1.457, "100 nm"]], "substrate": "0.056+4.276i"}
    assert mirror_jones(coating, 0.9) == pytest.approx((-r_s, r_p), abs=1e-12)
    assert mirror_jones({"substrate": 1e8j + 1}, 0.9) == pytest.approx((1, 1), abs=1e-6)


def test_a_clear_stack_is_unitary_and_reciprocal_from_both_sides():
    rng = np.random.default_rng(1)
    for _ in range(200):
        films, n, angle = random_films(rng, absorbing=False), rng.uniform(1, 3), rng.uniform(0, 1.55)
        ahead = coefficients(HENE, angle, 1, films, n)
        back = coefficients(HENE, math.asin(math.sin(angle) / n), n, films[::-1], 1)
        for i in (0, 1):
            scattering = np.array([[ahead[i], back[i + 2]], [ahead[i + 2], back[i]]])
            assert np.allclose(scattering.conj().T @ scattering, np.eye(2), rtol=0, atol=1e-10)
            assert abs(scattering[0, 1] - scattering[1, 0]) < 1e-10


def test_a_thick_metal_and_a_film_at_its_critical_angle_give_no_nonsense():
    metal = 1.45 + 7.54j
    assert coefficients(HENE, 0.5, 1, [Film(metal, 1 * mm)], 1.5)[:2] == pytest.approx(
        coefficients(HENE, 0.5, 1, [], metal)[:2]
    )
    at, near = (coefficients(HENE, math.asin(0.5) + more, 2, [Film(1, 200 * nm)], 2) for more in (0, 1e-8))
    assert at == pytest.approx(near, abs=1e-6)


def random_part(rng):
    """A lossless part with real faces, and a direction from which a beam crosses it."""

    def coating():
        return {"layers": [[rng.uniform(1.3, 1.8), rng.uniform(0, 200 * nm)] for _ in range(rng.integers(3))]}

    wedge = {"wedge": rng.uniform(0, 0.02), "wedge_angle": rng.uniform(0, 6)}
    plate = {"thickness": 2 * mm, "diameter": 0.1, "back_coating": coating(), **wedge}
    stack = {"layers": random_films(rng, absorbing=False)}
    part, towards = [
        (ws.Window(coating=coating(), **plate), (0.4, 0, 1)),
        (ws.BeamSplitter(coating=stack, phase_s=0.3), (1, 0, 1)),
        (ws.BeamSplitter(coating=stack, **plate), (1, 0, 1)),
        (ws.BeamSplitter(reflectance_s=0.7, phase_p=0.4, **plate), (1, 0, 1)),
        (ws.BeamSplitter(cube=25 * mm, diagonal_coating=stack), (1, 0, 1)),
        (ws.BeamSplitter(cube=25 * mm, diagonal_coating=stack, coating=coating()), (1, 0, 1)),
        (ws.PolarizingBeamSplitter(cube=25 * mm, extinction=100, coating=coating()), (1, 0, 1)),
        (ws.Prism(height=0.1, coating=coating(), base_coating=coating()), (-1, 0, 1)),
        (ws.Prism(height=0.1, apex_angle="90 deg", coating=coating()), (0, 0, 1)),
    ][rng.integers(9)]
    direction = np.array(towards) + rng.uniform(-0.04, 0.04, 3)
    if not isinstance(part, ws.Prism):
        direction *= rng.choice([-1, 1])
    return part, direction / np.linalg.norm(direction)


@pytest.mark.parametrize("seed", range(40))
def test_a_lossless_part_keeps_all_power_and_is_reciprocal(seed):
    part, direction = random_part(np.random.default_rng(seed))
    leaving = exits(part, -0.1 * direction, direction)
    total = sum(matrix.conj().T @ matrix for _, matrix in leaving)
    assert np.allclose(total, np.eye(3) - np.outer(direction, direction), rtol=0, atol=2e-6)

    for ray, matrix in sorted(leaving, key=lambda pair: -pair[0].strength)[:3]:
        back = exits(part, ray.position + 0.1 * ray.direction, -ray.direction)
        # Within a cube, several paths may coincide. The sums over those that do must be each other's transposes.
        same = [m for one, m in leaving if abs(one.optical_path - ray.optical_path) < 1e-12 and one.frame == ray.frame]
        retraced = [
            m
            for one, m in back
            if abs(one.optical_path + np.dot(one.position, direction) - ray.optical_path) < 1e-12
            and np.allclose(one.direction, -direction, rtol=0, atol=1e-11)
        ]
        assert np.allclose(sum(retraced), sum(same or [matrix]).T, rtol=0, atol=1e-9)


@pytest.mark.parametrize("splitter", [{"coating": "plate_splitter"}, {"cube": 0.02, "coating": "v_coat"}])
@pytest.mark.parametrize("seed", range(2))
def test_the_ledger_of_an_interferometer_of_real_parts_closes(splitter, seed):
    rng = np.random.default_rng(seed)
    changes = {f"{name}.{field}": value for name in ("bs1", "bs2") for field, value in splitter.items()}
    changes |= {"m1.coating": "dielectric_mirror", "m2.coating": "protected_gold", "shifter.phase": rng.uniform(0, 6)}
    ledger = mach_zehnder(polarization="R").set(changes).run().ledger
    assert abs(ledger.imbalance) < 1e-6
    assert abs(ledger.total("dropped")) < 5e-4 * ledger.launched
    assert {entry.part for entry in ledger.entries if entry.fate == "absorbed"} == {"m1", "m2"}


def test_what_a_metal_absorbs_is_in_the_ledger():
    fold = {"turn": 90 * deg, "coating": {"substrate": "1.45+7.54i"}}
    ledger = line(laser("V"), (0.1, ws.Mirror, fold), (0.1, ws.Photodetector, {})).run().ledger
    assert ledger.total("absorbed") == pytest.approx(1 - 0.9341, abs=5e-5)


def test_a_bare_window_at_brewsters_angle():
    window = {"thickness": 3 * mm, "coating": "uncoated", "tilt": math.atan(BK7)}
    reflectance = ((BK7**2 - 1) / (BK7**2 + 1)) ** 2
    assert power(ws.Window, "H", **window) == pytest.approx(1, abs=1e-9)
    assert power(ws.Window, "V", **window) == pytest.approx((1 - reflectance) / (1 + reflectance), abs=2e-5)


@pytest.mark.parametrize("polarization", "VH")
def test_a_thin_tilted_window_is_one_stack(polarization):
    """Its beams overlap, so their phases at a slant count, and so does the order of the back face's layers."""
    front, back = [Film(2.0, 90 * nm)], [Film(2.3, 60 * nm), Film(1.38, 40 * nm)]
    window = {"thickness": 5e-6, "material": 1.5, "coating": {"layers": front}, "back_coating": {"layers": back}}
    t = by_tmm(HENE, 0.7, 1, [*front, Film(1.5, 5e-6), *back[::-1]], 1)[2 + "VH".index(polarization)]
    got = power(ws.Window, polarization, waist=2 * mm, accuracy=1e-4, tilt=0.7, **window)
    assert got == pytest.approx(abs(t) ** 2, abs=1e-4)


def test_an_etalon_of_high_finesse_passes_all_on_resonance():
    coating = {"layers": QUARTER_WAVES[:9]}
    r = abs(by_tmm(HENE, 0, 1.5, [Film(*layer) for layer in QUARTER_WAVES[:9]], 1)[0]) ** 2
    assert r > 0.9
    window = {"material": 1.5, "coating": coating, "waist": 2 * mm}
    assert power(ws.Window, thickness=30 * HENE / 3, **window) == pytest.approx(1, abs=1e-3)
    assert power(ws.Window, thickness=30.5 * HENE / 3, **window) == pytest.approx(((1 - r) / (1 + r)) ** 2, rel=3e-3)


def test_ghosts_are_cut_by_their_own_amplitude_and_not_by_the_beams():
    def rays(coating, accuracy=1e-3):
        return len(exits(ws.Window(thickness=1 * mm, coating=coating), (0, 0, -0.1), (0, 0, 1), accuracy))

    assert rays({"name": "uncoated", "ghosts": False}) == 1 < rays("v_coat") < rays("uncoated") < rays("uncoated", 1e-5)
    dim = (0.1, ws.Polarizer, {"angle": math.pi / 2 - 1e-6})
    half_waves = {"thickness": 100 * HENE / 3, "material": 1.5, "coating": "uncoated"}
    bench = line(laser(waist=2 * mm), dim, (0.1, ws.Window, half_waves), (0.1, ws.Photodetector, {}))
    assert float(bench.run()["end"].power) / 1e-12 == pytest.approx(1, abs=2e-4)


def test_a_window_silvered_behind_and_one_that_absorbs():
    r_metal = abs((1.5 - (0.056 + 4.276j)) / (1.5 + 0.056 + 4.276j)) ** 2
    silvered = {"thickness": 1 * mm, "material": 1.5, "back_coating": {"substrate": "0.056+4.276i"}}
    ((_, matrix),) = exits(ws.Window(**silvered), (0, 0, -0.1), (0, 0, 1))
    assert abs(matrix[0, 0]) ** 2 == pytest.approx(r_metal)
    beer = math.exp(-4 * math.pi * 1e-5 * 10 * mm / HENE)
    assert power(ws.Window, thickness=10 * mm, material="1.5+1e-5i") == pytest.approx(beer)
    assert power(ws.BeamSplitter, cube=10 * mm, material="1.5+1e-5i") == pytest.approx(beer / 2)


def test_the_faces_of_a_cube_a_plate_and_a_lens_take_their_share():
    bare = {"name": "uncoated", "ghosts": False}
    square_on = 1 - ((BK7 - 1) / (BK7 + 1)) ** 2
    assert power(ws.PolarizingBeamSplitter, "V", "reflected", cube=0.02, coating=bare) == pytest.approx(square_on**2)
    assert power(ws.Lens, focal_length=1, coating="uncoated") == pytest.approx(square_on**2)
    plate = {"thickness": 5 * mm, "coating": "plate_splitter", "back_coating": bare}
    r_s = by_tmm(HENE, 45 * deg, 1, [Film(2.1, 80 * nm), Film(1.457, 124.2 * nm), Film(2.1, 80 * nm)], BK7)[0]
    assert power(ws.BeamSplitter, "V", "reflected", **plate) == pytest.approx(abs(r_s) ** 2, abs=1e-6)
    assert power(ws.BeamSplitter, "V", **plate) == pytest.approx((1 - abs(r_s) ** 2) * (1 - 0.09557), abs=1e-5)


def test_a_macneille_cube_polarizes():
    high, low = 2.3, 1.38
    along = high * low / math.hypot(high, low)  # n sin θ at Brewster's angle between the two
    layers = [[n, HENE / 4 / math.sqrt(n * n - along**2)] for n in [high, low] * 4 + [high]]
    cube = {"cube": 0.02, "material": along * math.sqrt(2), "diagonal_coating": {"layers": layers}}
    films, n = [Film(*layer) for layer in layers], along * math.sqrt(2)
    _, _, t_s, t_p = by_tmm(HENE, 45 * deg, n, films, n)
    assert abs(t_p) ** 2 > 0.97 and abs(t_s) ** 2 < 1e-3
    for polarization, t in (("V", t_s), ("H", t_p)):
        assert power(ws.PolarizingBeamSplitter, polarization, **cube) == pytest.approx(abs(t) ** 2)


def test_a_plate_displaces_the_beam_and_the_next_part_is_centred_on_it():
    plate = ws.BeamSplitter(after="laser", distance=0.1, thickness=5 * mm, material=1.5)
    bench = ws.Bench({"laser": laser(), "plate": plate, "meter": ws.Photodetector(after="plate", distance=0.1)})
    inside = math.asin(math.sin(45 * deg) / 1.5)
    meter = bench.run().simulation.traced.table.placed["meter"]
    assert meter.pose.at[0] == pytest.approx(-5 * mm * math.sin(45 * deg - inside) / math.cos(inside))


@pytest.mark.parametrize("angle", [0, 0.7, math.pi / 2, -2.5])
def test_a_wedge_bends_the_beam_away_from_its_angle(angle):
    bend = math.asin(1.5 * math.sin(0.05)) - 0.05
    expected = [-math.sin(bend) * math.cos(angle), -math.sin(bend) * math.sin(angle), math.cos(bend)]
    wedge = {"thickness": 3 * mm, "material": 1.5, "wedge": 0.05, "wedge_angle": angle}
    for faces in ({}, {"reflectance": 0.04}, {"coating": "v_coat"}):
        leaving = [ray for ray, _ in exits(ws.Window(**wedge, **faces), (0, 0, -0.1), (0, 0, 1))]
        assert max(leaving, key=lambda ray: ray.strength).direction == pytest.approx(expected, abs=1e-12)
    through_plate = exits(ws.BeamSplitter(**wedge), (0, 0, 0.1), (0, 0, -1))[1][0]
    assert through_plate.direction * [1, 1, -1] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(
    ("kind", "fields", "words"),
    [
        (ws.Window, {"thickness": 1e-3, "reflectance": 0.04, "tilt": "56.574 deg"}, "15.5% of s light and 0.0% of p"),
        (ws.Window, {"thickness": 1e-3, "reflectance": 0.04, "coating": "uncoated"}, "'reflectance' is ignored"),
        (ws.Window, {"thickness": 1e-3, "coating": {"substrate": 1.7}}, "substrate of index 1.700"),
        (ws.Mirror, {"reflectance": 0.9, "turn": "40 deg"}, "meets it at 70°"),
        (ws.BeamSplitter, {"reflectance": 0.1, "turn": "120 deg"}, "meets it at 30°"),
        (ws.BeamSplitter, {"reflectance_s": 0.1, "coating": "plate_splitter"}, "'reflectance_s' is ignored"),
        (ws.Window, {"thickness": 1e-3, "reflectance": 0.04, "tilt": "2 deg"}, None),
        (ws.Window, {"thickness": 1e-3, "tilt": "50 deg"}, None),
        (ws.Mirror, {"reflectance": 0.9, "turn": "90 deg"}, None),
        (ws.BeamSplitter, {"reflectance": 0.1}, None),
    ],
)
def test_a_fixed_reflectance_warns_where_a_real_face_would_differ(kind, fields, words):
    if words is None:
        assert power(kind, port=kind.ports[0], **fields) > 0.8  # and a warning would be an error
    else:
        with pytest.warns(ws.WavesimWarning, match=words):
            power(kind, port=kind.ports[0], **fields)


@pytest.mark.parametrize(
    ("kind", "fields", "words"),
    [
        (ws.Mirror, {"coating": "aluminum"}, "Did you mean 'aluminium'"),
        (ws.Mirror, {"coating": 0.5}, "not a coating"),
        (ws.Mirror, {"coating": {"layers": [1.38, "100 nm"]}}, "own brackets"),
        (ws.Mirror, {"coating": {"layers": [[1.38, 100]]}}, "100 nm"),
        (ws.Mirror, {"coating": {"layers": [[1.38, "1 nm"]] * 1001}}, "limit of 1,000"),
        (ws.Mirror, {"coating": {"substrate": "1.45-7.54i"}}, "make k positive"),
        (ws.BeamSplitter, {"cube": 0.01, "thickness": 0.001}, "Remove one"),
        (ws.BeamSplitter, {"diagonal_coating": "uncoated"}, "Give 'cube'"),
        (ws.BeamSplitter, {"back_coating": "uncoated"}, "'thickness'"),
        (ws.PolarizingBeamSplitter, {"coating": "antireflection"}, "outer faces"),
    ],
)
def test_a_bad_coating_is_refused(kind, fields, words):
    with pytest.raises(ws.WavesimError, match=words):
        kind(**fields)


@pytest.mark.parametrize("name", entries("coatings"))
def test_each_coating_of_the_catalogue_saves_by_name_and_says_if_it_is_made_up(name, tmp_path):
    bench = line(laser(), (0.1, ws.Mirror, {"coating": name}))
    bench.save(tmp_path / "scene.toml")
    assert f'coating = "{name}"' in (tmp_path / "scene.toml").read_text("utf-8")
    assert ws.load(tmp_path / "scene.toml").parts == bench.parts
    coating = bench["end"].coating
    assert coating.source.startswith("Made up") == bool(coating.layers)


def test_addresses_reach_into_a_coating_and_scale_moves_its_design():
    bench = line(laser(), (0.1, ws.Mirror, {"coating": {"layers": QUARTER_WAVES}}))
    assert bench.set({"end.coating.layers.1.thickness": "7 nm"})["end"].coating.layers[1].thickness == 7e-9
    assert not bench.set({"end.coating": "ideal"})["end"].is_coated
    moved = bench.set({"end.coating.scale": 2})["end"].coating
    assert moved.coefficients(2 * HENE, 0.3, 1, 1.5) == pytest.approx(
        bench["end"].coating.coefficients(HENE, 0.3, 1, 1.5)
    )
