"""Dust in a plane, on a face and on a camera's cover, against plain Fresnel steps and the general route."""

import math

import numpy as np
import pytest
from fresnel_steps import Light
from scipy.special import j1

import wavesim as ws
from validation.benches import camera, error, line
from wavesim.optics.grid import Axis
from wavesim.optics.specks import discs
from wavesim.shortcuts import switched_off

WAIST, RADIUS = 4e-4, 1.5e-5
LASER = ws.Laser(wavelength=633e-9, waist=WAIST, power=1e-3)
CAMERA = camera(64, 2e-5)
PLACES = [(2e-4, -1e-4), (-3e-4, 1e-4), (0, 4e-4)]


def dust(places=PLACES, **fields):
    return ws.Dust, {"positions": places, "radius": RADIUS, **fields}


def frame(bench, **options):
    return bench.run(**options)["end"].irradiance.values


def rings_error(actual, dusty, clean):
    """Over the size of the rings alone, which are a few per cent of a frame."""
    return error(actual - clean, dusty - clean)


@pytest.mark.parametrize("matrix", [np.eye(2), [[1.4, 0], [0, -1]], [[0.6, -1.1], [0.9, 0.5]]])
@pytest.mark.parametrize("radius", [0.2, 3, 30])
def test_a_drawn_disc_has_airys_spectrum(matrix, radius):
    matrix, centre, grid = np.array(matrix), np.array([2.3, -1.6]), (Axis(160, 1.0, 0.4), Axis(150, -1.0))
    drawn = discs(centre[None], np.array([radius]), matrix, grid, "double")
    for f in np.array([[0.01, 0.003], [0.2, -0.1], [-0.35, 0.38]]):
        spectrum = np.exp(-2j * np.pi * f[1] * grid[1].points) @ drawn @ np.exp(-2j * np.pi * f[0] * grid[0].points)
        own = np.linalg.solve(matrix.T, f)
        u, area = 2 * np.pi * radius * np.hypot(*own), np.pi * radius**2 / abs(np.linalg.det(matrix))
        assert abs(spectrum / area - 2 * j1(u) / u * np.exp(-2j * np.pi * own @ centre)) < 2e-5


@pytest.mark.parametrize("places", [PLACES[:1], PLACES[:2], PLACES, [(7e-4, 0)]], ids=["1", "2", "3", "at the edge"])
@pytest.mark.parametrize(("opacity", "path"), [(1, 0), (0.19, 150e-9)], ids=["opaque", "phase"])
def test_specks_cast_their_rings(places, opacity, path):
    bench = line(LASER, (0.05, *dust(places, opacity=opacity, optical_path=path)), (0.1, *CAMERA))
    passed = math.sqrt(1 - opacity) * np.exp(2j * np.pi * path / 633e-9)
    dusty = Light(WAIST).go(0.05).specks(places, RADIUS, passed).go(0.1).frame(64)
    assert rings_error(frame(bench), dusty, Light(WAIST).go(0.15).frame(64)) < 0.01


def test_hundreds_of_specks_in_two_planes_behind_an_iris():
    first, second = (ws.Dust(count=300, spread=1e-3, radius=6e-6, seed=seed).centres for seed in (1, 2))
    steps = [(0.02, ws.Iris, {"radius": 6e-4}), (0.01, *dust(first, radius=6e-6)), (0.03, *dust(second, radius=6e-6))]
    expected = Light(WAIST, size=720).go(0.02).iris(6e-4).go(0.01).specks(first, 6e-6).go(0.03).specks(second, 6e-6)
    assert len(first) > 280
    assert error(frame(line(LASER, *steps, (0.1, *CAMERA))), expected.go(0.1).frame(64)) < 1e-3


@pytest.mark.parametrize(("focal_length", "distance"), [(0.4, 0.08), (-0.3, 0.08), (0.08, 0.17)])
def test_specks_before_a_lens(focal_length, distance):
    """The last camera stands beyond the focus."""
    bench = line(LASER, (0.01, *dust()), (0.03, ws.Lens, {"focal_length": focal_length}), (distance, *CAMERA))
    dusty, clean = (
        Light(WAIST).go(0.01).specks(some, RADIUS, band=0.65).go(0.03).lens(focal_length).go(distance)
        for some in (PLACES, [])
    )
    assert rings_error(frame(bench), dusty.frame(64), clean.frame(64)) < 0.02


def test_specks_on_a_slanted_mirror_and_on_a_window():
    specks = {"positions": PLACES, "radius": RADIUS}
    mirror = line(LASER, (0.05, ws.Mirror, {"turn": "90 deg", "dust": specks}), (0.1, *CAMERA))
    dusty = Light(WAIST).go(0.05).specks(PLACES, RADIUS, squeeze=math.sqrt(0.5)).go(0.1).frame(64)
    clean = Light(WAIST).go(0.15).frame(64)
    assert rings_error(frame(mirror), dusty, clean) < 0.02

    window = line(LASER, (0.05, ws.Window, {"thickness": 3e-3, "material": 1.5, "dust": specks}), (0.098, *CAMERA))
    assert rings_error(frame(window), Light(WAIST).go(0.05).specks(PLACES, RADIUS).go(0.1).frame(64), clean) < 0.01


def test_a_speck_that_is_met_twice_casts_two_sets_of_rings():
    bench = ws.Bench({
        "laser": LASER,
        "splitter": ws.BeamSplitter(after="laser", distance=0.02),
        "dust": ws.Dust(after="splitter.transmitted", distance=0.03, positions=[(0, 2e-4), (0, -3e-4)], radius=RADIUS),
        "mirror": ws.Mirror(after="dust", distance=0.015),
        "end": ws.Camera(at=[-0.06, 0, 0.02], normal=[-1, 0, 0], pixels=64, pitch=2e-5),
    })  # fmt: skip
    if not bench.run()["end"].power:
        bench = bench.set({"end.at": [0.06, 0, 0.02], "end.normal": [1, 0, 0]})
    places = bench["dust"].centres
    dusty = Light(WAIST, size=640).go(0.05).specks(places, RADIUS).go(0.03).specks(places, RADIUS).go(0.09)
    assert rings_error(4 * frame(bench), dusty.frame(64), Light(WAIST).go(0.17).frame(64)) < 0.02


@pytest.mark.parametrize("distance", [0, 1e-3, 5e-3])
def test_specks_on_the_cover_of_a_camera(distance):
    places, laser = [(4e-5, -2e-5), (-6e-5, 3e-5)], ws.Laser(wavelength=633e-9, waist=1.2e-4, power=1e-3)
    cover = {"positions": places, "radius": 8e-6, "distance": distance}
    bench = line(laser, (0.01, ws.Camera, {"pixels": 48, "pitch": 6e-6, "dust": cover}))
    light = Light(1.2e-4, size=1000, pitch=1e-6).go(0.01 - distance).specks(places, 8e-6).go(distance)
    assert error(frame(bench), light.frame(48, 6)) < 1e-2
    assert error(frame(bench), frame(bench.set({"end.dust": None}))) > 0.05


def test_a_speck_in_a_focus_blocks_the_beam():
    steps = [(0.01, ws.Lens, {"focal_length": 0.1}), (0.098, *dust([(1e-5, 0)], radius=3e-5)), (0.1, *CAMERA)]
    light = Light(WAIST, size=720, pitch=1e-5).go(0.01).lens(0.1).go(0.098).specks([(1e-5, 0)], 3e-5).go(0.1)
    assert error(frame(line(LASER, *steps)), light.frame(64)) < 1e-2


RELAY = [(0.05, *dust()), (0.05, ws.Lens, {"focal_length": 0.1})]


def relayed():
    return Light(WAIST).go(0.05).specks(PLACES, RADIUS, band=0.5).go(0.05).lens(0.1).go(0.1)


def test_a_pinhole_in_the_focus_cleans_the_rings_away():
    bench = line(LASER, *RELAY, (0.1, ws.Iris, {"radius": 2e-4}), (0.08, *CAMERA))
    assert error(frame(bench), relayed().iris(2e-4).go(0.08).frame(64)) < 3e-3
    assert error(frame(bench), relayed().go(0.08).frame(64)) > 6e-3


def test_a_disc_in_the_focus_leaves_the_light_of_the_specks_alone():
    bench = line(LASER, *RELAY, (0.1, ws.Disc, {"radius": 3e-4}), (0.08, *CAMERA))
    assert error(frame(bench), relayed().specks([(0, 0)], 3e-4).go(0.08).frame(64)) < 2e-2


def test_an_obstacle_beside_the_focus_takes_its_share_of_the_rings():
    block = ws.Disc, {"radius": 4e-4, "shift": [6.5e-4, 0]}
    actual = frame(line(LASER, *RELAY, (0.1, *block), (0.08, *CAMERA)))
    expected, without = relayed().specks([(6.5e-4, 0)], 4e-4).go(0.08), relayed().go(0.08)
    assert rings_error(actual, expected.frame(64), without.frame(64)) < 0.05


def test_a_camera_beside_the_beam_sees_the_light_of_the_specks():
    aside = ws.Camera, {"pixels": 32, "pitch": 2e-5, "shift": [3e-3, 0], "diameter": 1e-3}
    thin = ws.Laser(wavelength=633e-9, waist=1e-4, power=1e-3)
    for shift in (3e-3, 1.2e-2):
        bench = line(thin, (0.01, *dust([(0, 0)], radius=5e-6)), (0.1, *aside)).set({"end.shift.x": shift})
        with switched_off("specks_as_a_screen"):
            general = frame(bench)
        assert general.min() > 0
        assert error(frame(bench), general) < 2e-2


@pytest.mark.parametrize("tilt", [(0, 0), (3e-4, 5e-4)])
def test_the_short_cuts_give_the_frames_of_the_general_route(tilt):
    steps = [(0.03, *dust(radius=2.5e-5)), (0.04, ws.Mirror, {"turn": "80 deg", "tilt": tilt}), (0.08, *CAMERA)]
    bench = line(LASER, *steps)
    quick = bench.run()
    assert "split-step" in quick.sampling[0]
    for name in ("split_step", "specks_as_a_screen"):
        with switched_off(name):
            assert error(quick["end"].irradiance, frame(bench)) < 1e-3


def test_the_ledger_books_what_specks_stop():
    shares = [2 * RADIUS**2 / WAIST**2 * math.exp(-2 * (x * x + y * y) / WAIST**2) for x, y in PLACES]
    for part in (dust(), (ws.Mirror, {"turn": "179.9 deg", "dust": dust()[1], "diameter": 5e-3})):
        laser = ws.Laser(wavelength=633e-9, waist=WAIST, power=1e-3, diameter=1e-6)
        ledger = line(laser, (0.01, *part), (0.1, *CAMERA)).run().ledger
        [taken] = [entry.power for entry in ledger.entries if entry.part not in ("end", "source")]
        assert taken == pytest.approx(1e-3 * sum(shares), rel=0.03)
        assert abs(ledger.imbalance) < 1e-4


def test_broad_light_gives_each_wavelength_its_own_rings():
    lines = [500e-9, 700e-9]
    specks = dust(opacity=0, optical_path=250e-9)
    source = ws.Laser(wavelength=600e-9, waist=WAIST, power=1e-3, spectrum={"lines": lines})
    dusty, clean = (
        sum(
            Light(WAIST, one).specks(some, RADIUS, np.exp(2j * np.pi * 250e-9 / one)).go(0.1).frame(64) for one in lines
        )
        for some in (PLACES, [])
    )
    assert rings_error(2 * frame(line(source, (0, *specks), (0.1, *CAMERA))), dusty, clean) < 0.02


def test_random_specks_keep_apart_and_follow_their_seed():
    scatter = ws.Dust(count=2000, radius="10 um", radius_spread=0.4, seed=5)
    centres, radii = scatter.drawn(scatter.outline())
    apart = np.hypot(*(centres[:, None] - centres).T) + np.eye(len(radii))
    assert 1500 < len(radii) < 2000 and (apart >= radii + radii[:, None]).all()
    assert np.log(radii).std() == pytest.approx(0.4, rel=0.1)
    assert scatter.centres != ws.Dust(count=2000, radius="10 um", radius_spread=0.4, seed=6).centres
    with pytest.raises(ws.SceneError, match="count"):
        ws.Dust(count=10_001)


@pytest.mark.parametrize("beyond", [0, 4e-3])
def test_specks_and_a_figure_before_a_focus(beyond):
    lens = ws.Lens, {"focal_length": 0.2, "figure": {"rms": "60 nm", "exponent": 2}}
    bench = line(LASER, (0.03, *dust()), (0.02, *lens), (0.2 + beyond, *CAMERA))
    result, beam = bench.run(), Light(WAIST).go(0.03).specks(PLACES, RADIUS, band=0.3).go(0.02)
    front, back = (bench["lens1"].figure_error(beam.x, beam.y, face) for face in (0, 1))
    expected = beam.delayed(0.51508 * (back - front)).lens(0.2).go(0.2 + beyond).frame(64)
    assert "split-step" in result.sampling[0]
    assert error(np.sqrt(result["end"].irradiance), np.sqrt(expected)) < 1e-3  # the root shows the faint halo


def test_a_path_that_leaves_the_quick_route_says_why():
    bench = line(LASER, (0.01, *dust()), (0, ws.Slits, {"width": 3e-4}), (0.3, *CAMERA))
    assert "slower, since the pattern of 'slits1' is turned" in bench.set({"slits1.angle": 0.5}).run().sampling[0]


def test_specks_between_two_irises():
    steps = [(0.02, ws.Iris, {"radius": 6e-4}), (0.01, *dust()), (0.02, ws.Iris, {"radius": 4e-4}), (0.1, *CAMERA)]
    result = line(LASER, *steps).run()
    expected = Light(WAIST, size=640).go(0.02).iris(6e-4).go(0.01).specks(PLACES, RADIUS).go(0.02).iris(4e-4).go(0.1)
    assert "split-step" in result.sampling[0]
    assert error(result["end"].irradiance, expected.frame(64)) < 2e-3
