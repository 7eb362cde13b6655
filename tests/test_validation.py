"""The quick checks, the proof that they can fail, random benches, users' formulas and LightPipes."""

import cmath
import math
import warnings

import LightPipes
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wavesim as ws
from validation import __main__, slips  # noqa: F401  (the first registers the checks)
from validation.benches import camera, error, line, mach_zehnder
from validation.check import CHECKS, ENGINES
from wavesim.optics.ray import Ray
from wavesim.units import mm, nm, um


@pytest.mark.parametrize("check", [one for one in CHECKS if one.quick], ids=lambda check: check.title)
@pytest.mark.parametrize("engine", ENGINES)
def test_a_quick_check(check, engine):
    assert check(engine=engine).error <= check.tolerance


def flip_lens(patch):
    screen = Ray.screen
    patch.setattr(
        Ray, "screen", lambda ray, plane, real, **terms: screen(ray, plane, *map(np.negative, terms.values()))
    )


def flip_retarder(patch):
    patch.setattr(
        ws.WavePlate, "polarize", lambda plate, ray, axis: [ray.filtered(axis, 1, cmath.exp(-1j * plate.retardance))]
    )


def flip_reflection(patch):
    reflect = Ray.reflect
    patch.setattr(Ray, "reflect", lambda ray, plane, s=1, p=1: reflect(ray, plane, s, -p))


@pytest.mark.parametrize(
    ("flip", "title"), [(flip_lens, "just past a focus"), (flip_retarder, "retarder"), (flip_reflection, "reflections")]
)
def test_a_flipped_sign_is_caught(flip, title, monkeypatch):
    (check,) = (one for one in CHECKS if title in one.title)
    flip(monkeypatch)
    assert check().error > 100 * check.tolerance


ANGLE, SMALL = st.floats(-3, 3), st.floats(-3e-4, 3e-4)
EXTRAS = st.one_of(
    st.builds(lambda a, d: (ws.WavePlate, {"angle": a, "retardance": d}), ANGLE, ANGLE),
    st.builds(lambda a: (ws.Polarizer, {"angle": a, "extinction": 10}), ANGLE),
    st.builds(lambda a, f: (ws.CylindricalLens, {"angle": a, "focal_length": f}), ANGLE, st.floats(0.5, 3)),
    st.builds(lambda x, f: (ws.Lens, {"shift": [x, 0], "focal_length": f}), SMALL, st.floats(-3, -0.8)),
    st.builds(lambda t: (ws.Window, {"thickness": 2 * mm, "tilt": [t, t / 2]}), st.floats(-0.2, 0.2)),
    st.builds(lambda a: (ws.BeamDisplacer, {"length": 3 * mm, "angle": a}), ANGLE),
)


@settings(max_examples=12)
@given(st.lists(EXTRAS, min_size=1, max_size=3), SMALL, SMALL, ANGLE, st.tuples(*[st.floats(-2, 2)] * 3))
def test_a_random_bench(extras, yaw, pitch, turn, move):
    parts = dict(
        mach_zehnder(0.3, camera(48, 0.1 * mm), waist=0.6 * mm, polarization=[1, 0.5j])
        .set({"m1.tilt": [yaw, pitch]})
        .parts
    )
    for index, (kind, fields) in enumerate(extras):
        parts[f"extra{index}"] = kind(after=("bs1.reflected", "laser", "m2")[index], distance=0.05, **fields)
    bench = ws.Bench(parts)
    with warnings.catch_warnings(action="ignore", category=ws.WavesimWarning):
        result, sampled = bench.run(), bench.run(engine="sampled")
        moved = bench.set({"laser.at": move, "laser.normal": [math.sin(turn), 0, math.cos(turn)]}).run()
    assert abs(result.ledger.imbalance) < 1e-6
    scale = np.linalg.norm(result["a"].irradiance + result["b"].irradiance)
    for name in "ab":
        assert np.linalg.norm(sampled[name].irradiance - result[name].irradiance) < 1e-3 * scale
        assert np.linalg.norm(moved[name].irradiance - result[name].irradiance) < 1e-5 * scale


def test_a_formula_holds_where_it_should():
    bench = line(ws.Laser(wavelength=1 * um, waist=0.5 * mm, power=1), (0, ws.Photodetector, {"radius": 1 * mm}))
    radii = np.array([5, 10, 15, 100, 200]) * um
    found = bench.compare(lambda radius: 2 * (radius / (0.5 * mm)) ** 2, {"end.radius": radii}, "power", 1e-4)
    assert found.ranges == {"end.radius": [(radii[0], radii[2])]} and float(found.data.error.max()) < 1e-4
    assert found.data.residual.values == pytest.approx(1 - np.exp(-8e6 * radii**2) - 8e6 * radii**2, abs=2e-5)
    assert len(found.plot().axes) == 2 and "3 of 5" in repr(found)


@pytest.mark.parametrize("size", [200, 201])
def test_fields_go_to_and_from_lightpipes(size):
    theirs = LightPipes.GaussBeam(LightPipes.Begin(4 * mm, 633 * nm, size), 0.4 * mm, x_shift=0.2 * mm)
    ours = ws.Field.from_lightpipes(theirs)
    assert ours.x == pytest.approx(theirs.xvalues) and error(ours.to_lightpipes().field, theirs.field) < 1e-6
    by_them = ours.apply(lambda field: LightPipes.Lens(field, 0.8)).propagate(0.2, pixels=60, pitch=30 * um)
    assert (
        error(by_them.values, ours.apply(ws.Lens(focal_length=0.8)).propagate(0.2, pixels=60, pitch=30 * um).values)
        < 1e-3
    )
    focusing = ws.Field(ours.values, ours.pitch, 633 * nm, polarization="D").apply(ws.Lens(focal_length=0.05))
    h, _ = focusing.to_lightpipes()
    assert LightPipes.Power(LightPipes.CircAperture(LightPipes.Forvard(h, 0.05), 0.1 * mm)) == pytest.approx(
        ours.power / 2, rel=1e-3
    )


def test_a_lightpipes_command_as_a_part_of_a_bench():
    blank = LightPipes.Begin(3 * mm, 633 * nm, 300)
    mask = ws.Mask.from_lightpipes(
        lambda field: LightPipes.GaussAperture(field, 0.3 * mm, x_shift=0.1 * mm), blank, after="laser", distance=0
    )
    result = ws.Bench(
        {
            "laser": ws.PlaneWave(wavelength=633 * nm),
            "mask": mask,
            "camera": ws.Camera(after="mask", distance=0.05, pixels=50, pitch=60 * um),
        }
    ).run()
    frame = result["camera"].irradiance
    assert float((frame * frame.x).sum() / frame.sum()) == pytest.approx(0.1 * mm, abs=0.5 * um)
    assert float(result["camera"].power) == pytest.approx(math.pi * (0.3 * mm) ** 2, rel=2e-3)


def test_benches_and_results_show_in_a_notebook():
    bench = line(ws.Laser(wavelength=1 * um, waist=0.5 * mm), (0.1, *camera(16, 0.2 * mm)))
    assert "data:image/png" in bench._repr_html_() and "Power ledger" in bench.run()._repr_html_()


def test_each_listed_slip_can_still_be_made():
    for slip in slips.slips():
        assert (slips.ROOT / "wavesim" / slip.file).read_text("utf-8").count(slip.right) == 1, slip.title
