"""The short cuts for rims, grazed parts and faint echoes, against the general route."""

import re

import numpy as np
import pytest
from fresnel_steps import Light

import wavesim as ws
from validation.benches import camera, error, line
from wavesim.detect import power
from wavesim.shortcuts import switched_off

pytestmark = pytest.mark.filterwarnings("ignore::wavesim.WavesimWarning")

LASER = ws.Laser(wavelength=633e-9, waist=4e-4, power=1e-3)
CAMERA = camera(64, 2e-5)


def frame(bench):
    return bench.run()["end"].irradiance.values


def plates(count, **fields):
    return [(0.03, ws.HalfWavePlate, fields)] * count


@pytest.mark.parametrize(("radius", "shift"), [(5e-4, [0, 0]), (3e-4, [1e-4, -5e-5]), (9e-4, [0, 0])])
def test_an_iris_before_many_rims(radius, shift):
    bench = line(LASER, (0.02, ws.Iris, {"radius": radius, "shift": shift}), *plates(3), (0.06, *CAMERA))
    quick = bench.run()
    assert "split-step" in quick.sampling[0]
    assert error(quick["end"].irradiance, Light(4e-4, size=640).go(0.02).iris(radius, shift).go(0.15).frame(64)) < 1e-3
    with switched_off("split_step"):
        assert error(quick["end"].irradiance, frame(bench)) < 1e-3


def test_rims_that_clip_only_the_wings():
    bench = line(LASER, *plates(4, diameter=1.8e-3), (0.1, *CAMERA))
    expected = Light(4e-4)
    for _ in range(4):
        expected.go(0.03).iris(9e-4)
    assert error(frame(bench), expected.go(0.1).frame(64)) < 2e-3


def beside_a_disc(gap, *steps):
    return line(LASER, (0.02, ws.Disc, {"radius": 3e-3, "shift": [3e-3 + gap, 0]}), *steps)


def test_a_part_that_a_far_wing_touches_is_passed_unchanged():
    bench = beside_a_disc(9e-4, (0.05, *CAMERA))
    quick = bench.run()
    assert len(quick.sampling) == 1 and "closed form" in quick.sampling[0]
    with switched_off("grazed_parts"):
        general = bench.run()
    assert len(general.sampling) > 1
    assert 0 < error(quick["end"].irradiance, general["end"].irradiance) < 1e-3


@pytest.mark.parametrize(
    "steps",
    [[(0.02, ws.Lens, {"focal_length": 0.3}), (0.3, *CAMERA)], [(0.02, *camera(16, 1e-5, shift=[9e-4, 0]))]],
    ids=["in a focus", "in the wing"],
)
def test_unless_the_detector_could_tell(steps):
    bench = beside_a_disc(9e-4, *steps)
    quick = frame(bench)
    with switched_off("grazed_parts"):
        assert np.array_equal(quick, frame(bench))


def test_echoes_are_propagated_only_as_finely_as_they_count():
    window = 0.01, ws.Window, {"thickness": 2e-3, "tilt": 0.15, "figure": "λ/2", "coating": "uncoated"}
    dust = 0.01, ws.Dust, {"count": 3, "spread": 4e-4, "radius": 2e-5}
    bench = line(LASER, dust, window, (0.15, *CAMERA)).set({"source.polarization": "D"})
    quick = bench.run()
    with switched_off("faint_echoes"):
        general = bench.run()
    assert quick.sampling != general.sampling
    assert error(quick["end"].irradiance, general["end"].irradiance) < 1e-3


def test_an_echo_that_is_alone_on_a_detector_keeps_its_rings():
    window = 0.01, ws.Window, {"thickness": 6e-3, "tilt": 0.6, "reflectance": 0.005}
    dust = 0.01, ws.Dust, {"count": 3, "spread": 4e-4, "radius": 2e-5}
    bench = line(LASER, dust, window, (0.15, *camera(32, 2e-5)))
    places = {
        "end.shift.x": max(
            (-3.9e-3, 3.9e-3), key=lambda x: frame(bench.set({"end.shift.x": x, "dust0.count": 0})).sum()
        )
    }
    quick = frame(bench.set(places))
    with switched_off("faint_echoes"):
        assert np.array_equal(quick, frame(bench.set(places)))


def test_a_dump_takes_a_wide_beam_whole_unless_a_detector_stands_behind_it():
    dump = 0.02, ws.Disc, {"radius": 9e-4}
    alone = line(LASER, dump).run()
    assert alone.ledger.total("blocked") == pytest.approx(1e-3, rel=1e-4) and not alone.ledger.total("escaped")
    bench = line(LASER, dump, (0.1, *CAMERA))
    quick = frame(bench)
    with switched_off("grazed_parts"):
        assert quick.max() > 0 and np.array_equal(quick, frame(bench))


def test_rings_from_a_slanted_face_near_the_camera_come_with_a_warning():
    mirror = ws.Mirror, {"turn": "90 deg", "dust": {"count": 30, "spread": 8e-4, "radius": 1e-5}}
    [warning] = line(LASER, (0.05, *mirror), (0.04, *camera(128, 1e-5))).run().warnings
    assert "the rings of its dust are taken as paraxial" in warning


def watts(bench):
    return {(entry.fate, entry.part): entry.power for entry in bench.run().ledger.entries}


@pytest.mark.parametrize("count", [5, 30])
def test_the_ledger_of_a_dusty_michelson_is_that_of_all_its_scattered_light(count):
    parts = {
        "laser": LASER,
        "dust": ws.Dust(at=[0, 0, 0.08], count=count, spread=6e-4),
        "splitter": ws.BeamSplitter(at=[0, 0, 0.05], normal=[1, 0, -1]),
        "near": ws.Mirror(at=[0, 0, 0.1]),
        "far": ws.Mirror(after="splitter.reflected", distance=0.05 + 633e-9 / 4),
    }
    rough = watts(ws.Bench(parts))
    with switched_off("rough_ledger"):
        full = watts(ws.Bench(parts))
    assert max(abs(rough.get(key, 0) - full.get(key, 0)) for key in rough | full) < 3e-3 * LASER.power
    assert abs(sum(rough.values()) / LASER.power - 1) < 3e-3


def test_faint_echoes_pass_soft_openings_in_the_ledger():
    window = 0.02, ws.Window, {"thickness": 3e-3, "reflectance": 0.04, "tilt": [0.1, 0]}
    bench = line(LASER, window, (0.02, ws.Iris, {"radius": 5e-4}))
    rough = watts(bench)
    with switched_off("rough_ledger"):
        full = watts(bench)
    assert 0 < max(abs(rough[key] - full[key]) for key in full) < 1e-3 * LASER.power


def test_a_dusty_echo_is_right_beside_its_beam_too():
    echoing = {"thickness": 3e-3, "material": 1.5, "tilt": [0.5, 0]}
    parts = {
        "laser": LASER,
        "dust": ws.Dust(after="laser", distance=0.02, count=3, radius=6e-5, spread=5e-4),
        "window": ws.Window(after="dust", distance=0.02, reflectance=0.04, **echoing),
        "end": ws.Camera(at=[0, 0, 0.6], pixels=100, pitch=6e-5),
    }
    whole = ws.Bench(parts).run()["end"].irradiance
    with switched_off("faint_echoes"):
        general = ws.Bench(parts).run()["end"].irradiance
    assert error(whole.values, general.values) < 1e-3
    beam = float((general * general.x).sum() / general.sum())
    echo = abs(general.x - beam) > 1.2e-3
    assert error(whole.values[:, echo], general.values[:, echo]) < 1e-2


def strips(light, centres, width):
    """[strip, x]: each from its exact spectrum."""
    spectra = np.sinc(light.f * width) * np.exp(-2j * np.pi * np.outer(np.subtract(centres, light.x[0]), light.f))
    return np.fft.ifft(spectra * width / light.pitch).real


@pytest.mark.parametrize("kind", ["slits", "slits with their own plates", "mask"])
@pytest.mark.parametrize("is_mirrored", [False, True])
def test_a_pattern_between_two_planes_of_dust(kind, is_mirrored):
    before, after = ({"count": 6, "radius": 4e-5, "spread": 4e-4, "seed": seed} for seed in (1, 2))
    expected = Light(4e-4, size=640).go(0.02).specks(ws.Dust(**before).centres, 4e-5).go(0.02)
    if kind == "mask":
        values = np.exp(2j * np.random.default_rng(0).random((6, 6)))
        pattern, cells = (ws.Mask, {"array": values, "pitch": 3e-4}), strips(expected, np.arange(-2.5, 3) * 3e-4, 3e-4)
        expected.times(cells.T @ values @ cells)
    else:
        own = {"elements": [{"type": "phase_shifter"}, {"type": "phase_shifter", "phase": 1}]} if "own" in kind else {}
        pattern = ws.Slits, {"count": 2, "width": 1.5e-4, "separation": 4e-4, "shift": [5e-5, 0], **own}
        expected.times([1, np.exp(1j * bool(own))] @ strips(expected, [-1.5e-4, 2.5e-4], 1.5e-4))
    expected = expected.go(0.02).specks(ws.Dust(**after).centres, 4e-5).go(0.08).frame(64)

    last = [(0.04, ws.Mirror, {"turn": "90 deg"}), (0.04, *CAMERA)] if is_mirrored else [(0.08, *CAMERA)]
    result = line(LASER, (0.02, ws.Dust, before), (0.02, *pattern), (0.02, ws.Dust, after), *last).run()
    assert all("split-step" in note for note in result.sampling)
    assert error(result["end"].irradiance.values[:, :: -1 if is_mirrored else 1], expected) < 3e-3


def test_a_ledger_leaves_out_the_paths_that_the_state_does_not_light(monkeypatch):
    monkeypatch.setattr(power, "MANY_RAYS", 1)
    brewster = {"thickness": 2e-3, "material": 1.5, "tilt": [np.arctan(1.5), 0], "coating": "uncoated"}
    bench = line(LASER, (0.02, ws.Window, brewster))
    assert watts(bench) == pytest.approx({("escaped", "end"): LASER.power})
    with switched_off("rough_ledger"):
        full = watts(bench.set({"source.polarization": "V"}))
    assert watts(bench.set({"source.polarization": "V"})) == pytest.approx(full)


def test_dust_on_the_cover_gets_a_fine_grid_only_where_the_camera_sees():
    far, near = {"count": 6, "radius": 4e-5, "spread": 4e-4}, [[1e-4, 0], [-2.9e-4, 2e-4], [3.4e-4, 0]]
    cover = {"positions": near, "radius": 4e-5, "distance": 0.01}
    wide = ws.Laser(wavelength=633e-9, waist=9e-4, power=1e-3)
    result = line(wide, (0.02, ws.Dust, far), (0.1, *camera(32, 2e-5, dust=cover))).run()
    expected = Light(9e-4, size=640).go(0.02).specks(ws.Dust(**far).centres, 4e-5).go(0.09).specks(near, 4e-5)
    assert error(result["end"].irradiance, expected.go(0.01).frame(32)) < 3e-3
    samples, pitch = re.search(r"up to (\d+) × \d+ samples at ([\d.]+) µm", result.sampling[0]).groups()
    assert int(samples) * float(pitch) < 4000  # the beam's own window is 5.5 mm wide


def test_an_opaque_speck_that_is_met_twice_casts_the_shadow_of_one():
    narrow, speck = ws.Laser(wavelength=633e-9, waist=2e-4), {"positions": [[5e-5, 0]], "radius": 4e-5}
    once, twice = (
        line(narrow, (0.02, ws.Dust, speck), *again, (0.05, *camera(32, 2e-5))) for again in ([], [(0, ws.Dust, speck)])
    )
    assert error(frame(twice), frame(once)) < 5e-3


def test_one_very_dusty_plane_turns_the_steep_light_of_another_back():
    dense = {"count": 150, "radius": 3e-5, "spread": 7e-4, "opacity": 0, "optical_path": 633e-9 / 2}
    expected, steps = Light(4e-4, size=800), []
    for seed in (1, 2):
        expected.go(0.02).specks(ws.Dust(seed=seed, **dense).centres, 3e-5, transmission=-1)
        steps.append((0.02, ws.Dust, {"seed": seed, **dense}))
    assert error(frame(line(LASER, *steps, (0.2, *camera(32, 2e-5)))), expected.go(0.2).frame(32)) < 5e-3
