"""Random figure errors: their size and spectrum, and the phase that each kind of face gives to light."""

import math

import numpy as np
import pytest
from fresnel_steps import Light
from scipy.special import j0

import wavesim as ws
from validation.benches import camera, error, line
from wavesim.shortcuts import switched_off

WAIST = 5e-4
LASER = ws.Laser(wavelength=633e-9, waist=WAIST, power=1e-3)
CAMERA = camera(48, 6e-5)
ROUGH = {"rms": "60 nm", "exponent": 2, "shortest_period": "0.5 mm", "seed": 3}
POINTS = np.linspace(-0.0127, 0.0127, 201)


def light(wavelength=633e-9):
    return Light(WAIST, wavelength, size=192, pitch=3e-5)


def frame(bench, **options):
    return bench.run(**options)["end"].irradiance.values


def heights(figure):
    x, y = np.meshgrid(POINTS, POINTS)
    inside = np.hypot(x, y) <= 0.0127
    return ws.Mirror(figure=figure).figure_error(x[inside], y[inside]), x[inside], y[inside]


@pytest.mark.parametrize("figure", ["λ/10", "lambda/10", "L / 10", "0.1 waves", {"flatness": "63.28 nm", "seed": 7}])
def test_a_flatness_is_from_peak_to_valley(figure):
    assert np.ptp(heights(figure)[0]) == pytest.approx(63.28e-9, rel=0.03)


def test_an_rms_is_about_the_best_plane():
    values, x, y = heights({"rms": "20 nm"})
    assert values.std() == pytest.approx(20e-9, rel=0.01)
    assert np.abs(np.linalg.lstsq(np.column_stack([x**0, x / 0.0127, y / 0.0127]), values)[0]).max() < 3e-10


@pytest.mark.parametrize("exponent", [2.5, 3.0])
def test_the_structure_function_follows_the_spectrum(exponent):
    """D(s) = 4π∫PSD·(1 − J₀(2πfs))·f df. The plane that is taken out hardly changes it over short steps."""
    f, x = np.geomspace(1 / 0.0508, 5e3, 2000), np.linspace(-8e-3, 8e-3, 801)
    ratios = []
    for seed in range(12):
        figure = {"rms": "20 nm", "exponent": exponent, "shortest_period": "0.2 mm", "seed": seed}
        values = ws.Mirror(figure=figure).figure_error(x, np.array([[-4e-3], [0], [4e-3]]))
        ratios.append([np.mean((values[:, step:] - values[:, :-step]) ** 2) for step in (5, 40)])
    short, long = (np.sum(f ** (2 - exponent) * (1 - j0(2 * np.pi * f * step))) for step in (1e-4, 8e-4))
    assert np.divide(*np.mean(ratios, axis=0)) == pytest.approx(short / long, rel=0.2)


@pytest.mark.parametrize(
    ("figure", "words"),
    [({}, "exactly one"), ({"rms": 1e-8, "flatness": 1e-7}, "exactly one"), ("λ/0", "zero"), (10, "at most|unit"),
     ("smooth", "flatness"), ({"rms": "1 nm", "sed": 1}, "seed")],
)  # fmt: skip
def test_a_wrong_figure_is_refused(figure, words):
    with pytest.raises(ws.SceneError, match=words):
        ws.Mirror(figure=figure)


@pytest.mark.parametrize("turn", [math.pi / 2, 2.6])
def test_a_bump_on_a_mirror_shortens_the_path_by_twice_its_height_and_the_cosine(turn):
    bench = line(LASER, (0.1, ws.Mirror, {"turn": turn, "figure": ROUGH, "shift": [0, 2e-3]}), (0.3, *CAMERA))
    mirror, cosine, expected = list(bench.parts.values())[1], math.sin(turn / 2), light().go(0.1)
    expected.delayed(-2 * cosine * mirror.figure_error(expected.x / cosine, expected.y - 2e-3)).go(0.3)
    assert error(frame(bench), expected.frame(48)) < 1e-3
    assert error(frame(bench), light().go(0.4).frame(48)) > 0.1


@pytest.mark.parametrize("more", [{}, {"coating": "uncoated"}, {"reflectance": 0.04}])
def test_a_window_has_two_faces_and_its_echo_meets_both_again(more):
    thickness, n = 2.11e-3, 1.5
    bench = line(
        LASER, (0.1, ws.Window, {"thickness": thickness, "material": n, "figure": ROUGH, **more}), (0.3, *CAMERA)
    )
    window, beam = list(bench.parts.values())[1], light().go(0.1)
    front, back = (window.figure_error(beam.x, beam.y, face) for face in (0, 1))
    beam.delayed((1 - n) * front).go(thickness / n)
    total, reflectance = 0, 0.04 * bool(more)
    for _ in range(4):
        total = total + (1 - reflectance) * beam.field * np.exp(1j * beam.k * (n - 1) * back)
        beam.delayed(2 * n * (back + thickness)).go(thickness / n).delayed(-2 * n * front).go(thickness / n)
        beam.times(reflectance)
    beam.field = total
    assert error(frame(bench), beam.go(0.3).frame(48)) < 1e-3


@pytest.mark.parametrize("distance", [0.3, 1.0])
@pytest.mark.parametrize("is_thick", [False, True])
def test_a_lens_has_two_faces(distance, is_thick):
    """The second camera is at the focus."""
    n = 1.51508
    kind, fields = ws.Lens, {"focal_length": 1.0}
    if is_thick:
        kind, fields = ws.ThickLens, {"radii": ["flat", 1 - n], "thickness": 1e-3, "material": n}
    bench = line(LASER, (0.1, kind, {"figure": ROUGH, **fields}), (distance, *CAMERA))
    lens, beam = list(bench.parts.values())[1], Light(WAIST, size=320, pitch=3e-5).go(0.1)
    front, back = (lens.figure_error(beam.x, beam.y, face) for face in (0, 1))
    beam.delayed((1 - n) * front).go(is_thick * 1e-3 / n).delayed((n - 1) * back).lens(1.0).go(distance)
    assert error(frame(bench), beam.frame(48)) < 1e-3


def test_a_figure_is_a_height_so_its_phase_goes_as_one_over_the_wavelength():
    lines = [450e-9, 900e-9]
    source = ws.Laser(wavelength=600e-9, waist=WAIST, power=1e-3, spectrum={"lines": lines})
    bench = line(source, (0.1, ws.Mirror, {"turn": "90 deg", "figure": ROUGH}), (0.3, *CAMERA))
    beams = [light(one).go(0.1) for one in lines]
    path = -math.sqrt(2) * list(bench.parts.values())[1].figure_error(math.sqrt(2) * beams[0].x, beams[0].y)
    assert error(2 * frame(bench), sum(beam.delayed(path).go(0.3).frame(48) for beam in beams)) < 1e-3


@pytest.mark.parametrize("count", [1, 2, 3])
def test_split_steps_give_the_frames_of_the_general_route(count):
    mirrors = [
        (0.06, ws.Mirror, {"turn": (-1) ** i * 1.5, "tilt": [2e-4, 3e-4], "figure": {"flatness": "λ/2", "seed": i}})
        for i in range(count)
    ]
    lens = 0.05, ws.CylindricalLens, {"focal_length": 0.8, "angle": 0.5, "zernike": {"coma_x": "0.5 waves"}}
    bench = line(LASER, lens, *mirrors, (0.1, *CAMERA))
    quick = bench.run()
    assert "split-step" in quick.sampling[0] and abs(quick.ledger.imbalance) < 1e-3
    with switched_off("split_step"):
        assert error(quick["end"].irradiance, frame(bench)) < 1e-3


def test_a_figure_moves_no_part_and_is_saved(tmp_path):
    bench = line(LASER, (0.1, ws.Mirror, {"turn": "90 deg"}), (0.3, *CAMERA))
    name = list(bench.parts)[1]
    dirty = bench.set({f"{name}.figure.rms": "30 nm", f"{name}.dust.count": 50, "end.dust.count": 3})
    assert dirty.set({f"{name}.figure.flatness": "λ/4"})[name].figure.rms is None
    dirty.save(tmp_path / "bench.toml")
    assert dict(ws.load(tmp_path / "bench.toml").parts) == dict(dirty.parts)
    assert dirty[name].nominal() == bench[name].model_copy(update={"figure": None, "dust": None})
