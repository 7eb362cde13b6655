"""Parts that stand beside the chief ray of a wide beam, as in the first order of a modulator."""

import math

import numpy as np
import pytest

import wavesim as ws
from validation.benches import error
from validation.reference.solver import Setup, solve
from wavesim.detect.doubts import warn_of
from wavesim.detect.waves import Wave
from wavesim.optics.grid import HOST, Box
from wavesim.propagate.plan import Target
from wavesim.runtime.log import Doubt, Log
from wavesim.runtime.settings import Settings
from wavesim.trace.layout import lay_out
from wavesim.trace.tracer import trace
from wavesim.units import mm, nm, um

WAVELENGTH, STEPS, COLUMNS = 633 * nm, 8, 96
MODULATOR = np.array([0, 0, 0.05])


def towards(angle):
    return np.array([math.sin(angle), 0, math.cos(angle)])


def in_first_order(turn, *parts):
    """A blaze that turns light by less than makes a path fork, and (distance, slant, fields) along its order."""
    pitch = WAVELENGTH / abs(turn) / STEPS
    blaze = np.sign(turn) * np.arange(COLUMNS)[None] % STEPS / STEPS * math.tau
    bench = {
        "laser": {"type": "laser", "waist": (0.4 * mm, 0.4 * mm), "power": 1e-3, "wavelength": WAVELENGTH},
        "slm": {"type": "slm", "pixels": (COLUMNS, 1), "pitch": (pitch, COLUMNS * pitch), "pattern": blaze},
    }
    bench["slm"]["at"] = tuple(MODULATOR)
    for index, (distance, slant, fields) in enumerate(parts):
        place = {"at": tuple(MODULATOR + distance * towards(turn)), "normal": tuple(towards(turn + slant))}
        bench["camera" if fields["type"] == "camera" else f"{fields['type']}{index}"] = fields | place
    return bench


def iris(radius, **fields):
    return {"type": "iris", "radius": radius, **fields}


def lens(focal_length, **fields):
    return {"type": "lens", "focal_length": focal_length, **fields}


def camera(pitch, **fields):
    return {"type": "camera", "pixels": (12, 12), "pitch": (pitch, pitch), **fields}


def with_plain_lenses(parts):
    """The solver's lens is just a screen."""
    plain = {"corrected_for": "infinity"}
    return ws.Bench({name: part | plain if part["type"] == "lens" else part for name, part in parts.items()})


def traced(parts):
    log = Log()
    return trace(lay_out(ws.Bench(parts).parts), 1e-3, log), log


def short_lens(turn, camera_slant=0.0):
    return in_first_order(turn, (0.3, 0, iris(0.5 * mm)), (0.3, 0, lens(0.01)), (0.3103, camera_slant, camera(3 * um)))


BENCHES = {
    "a short lens in order 1": short_lens(0.04),
    "a short lens in order -1": short_lens(-0.04),
    "a camera whose plane the axis crosses before the lens's": short_lens(0.04, -0.8),
    "a camera slanted the other way": short_lens(0.04, 0.8),
    "an iris and a lens in contact, whose plane the axis crosses far beyond them": in_first_order(
        0.045, (0.7, 0.45, iris(0.6 * mm)), (0.7, 0.45, lens(0.03)), (0.725, 0, camera(25 * um))
    ),
    "two irises whose planes the axis crosses in the wrong order": in_first_order(
        0.045, (0.4, 0.6, iris(0.12 * mm)), (0.415, -0.3, iris(0.1 * mm)), (0.43, 0, camera(30 * um))
    ),
    "an iris, a lens and a pinhole, with small tilts": in_first_order(
        0.04,
        (0.4, 0.02, iris(0.3 * mm)),
        (0.4, 0.02, lens(0.015)),
        (0.4155, -0.01, iris(20 * um)),
        (0.425, 0.01, camera(40 * um)),
    ),
}


@pytest.mark.filterwarnings("ignore:.*one of glass would have")
@pytest.mark.parametrize("name", BENCHES)
def test_parts_in_an_order_give_the_solvers_frame(name):
    solution = solve(Setup(BENCHES[name]), 1e-3)
    assert solution.difference < 1e-3
    assert error(with_plain_lenses(BENCHES[name]).run()["camera"].irradiance.values, solution.frame) < 3e-3


def test_the_new_chief_ray_is_aimed_by_way_of_a_mirror_and_keeps_the_phase():
    """The mirror's image of the bench gives the same field, but for its sign and the flip of x."""
    parts = short_lens(0.04)
    fold = MODULATOR + np.array([0, 0, 0.05])

    def image(vector):
        return vector[2], vector[1], vector[0]

    folded = {name: parts[name] for name in ("laser", "slm")}
    folded["mirror"] = {"type": "mirror", "at": tuple(fold), "normal": (1, 0, -1), "diameter": 0.1}
    for name in ("iris0", "lens1", "camera"):
        at = tuple(fold + image(np.array(parts[name]["at"]) - fold))
        folded[name] = parts[name] | {"at": at, "normal": image(parts[name]["normal"])}
    fields = []
    for bench in (parts, folded):
        readout = with_plain_lenses(bench).run().simulation.readouts["camera"]
        [ray], [wave] = readout.rays, readout.propagate()
        assert np.abs(ray.spot(readout.plane)).max() < 0.1 * mm
        fields.append(wave.field(Box.around(np.zeros(2), np.full(2, 15 * um)).pixels(10), HOST))
    assert np.linalg.norm(fields[1][:, ::-1] - fields[0]) < 3e-3 * np.linalg.norm(fields[0])


def test_a_new_chief_ray_leaves_the_field_as_it_was(monkeypatch):
    parts = in_first_order(0.02, (0.2, 0, iris(0.5 * mm)), (0.2, 0, lens(0.03)), (0.23, 0, camera(8 * um)))
    fields, spots = [], []
    for bend in (0.1, 1.0):
        monkeypatch.setattr("wavesim.trace.recentring.BEND", bend)
        readout = with_plain_lenses(parts).run().simulation.readouts["camera"]
        target = Target("camera", readout.part.sensitive().box, np.full(2, 8 * um), real_rays=True)
        [ray] = readout.rays
        wave = Wave.on(readout.plane, ray, target, Settings.from_options(), Log())
        fields.append(wave.field(target.box.pixels(12), HOST))
        spots.append(ray.direction)
    assert math.dist(*spots) > 0.1
    assert np.linalg.norm(fields[1] - fields[0]) < 1e-2 * np.linalg.norm(fields[0])


def test_light_that_passes_beside_an_iris_also_passes_the_lens_in_its_mount():
    parts = in_first_order(0.045, (0.4, 0.3, iris(0.8 * mm)), (0.4, 0.31, lens(0.1)), (0.9, 0, camera(0.1 * mm)))
    paths, _ = traced(parts)
    [through_the_lens] = paths.rays_at["lens1"].arriving
    assert through_the_lens.beam.stops[-1].aperture.radius == 0.8 * mm


def test_a_shadow_is_stopped_by_the_mount_that_stops_its_beam():
    """The disc's shadow lies on the mount. Were it to pass beside the window alone, it would be light."""
    parts = {
        "laser": ws.Laser(wavelength=WAVELENGTH, waist=4 * mm),
        "disc": ws.Disc(at=[3 * mm, 0, 0.1], radius=0.5 * mm),
        "window": ws.Polarizer(at=[0, 0, 0.11], diameter=6 * mm),
        "camera": ws.Camera(at=[3.3 * mm, 0, 0.12], pixels=4, pitch=20 * um),
    }
    paths, _ = traced(parts)
    assert len(paths.rays_at["window"].arriving) == 2
    assert all(ray.beam.stops[-1].part == "window" for ray in paths.rays_at["window"].leaving)


def test_parts_that_cut_through_one_another_in_the_beam_are_warned_about():
    parts = {
        "laser": ws.Laser(wavelength=WAVELENGTH, waist=5 * mm),
        "one": ws.Iris(at=[-2 * mm, 0, 0.1], normal=towards(0.5), radius=6 * mm),
        "two": ws.Iris(at=[2 * mm, 0, 0.1], normal=towards(-0.5), radius=5 * mm),
    }
    _, log = traced(parts)
    assert any("'one'" in one and "'two'" in one and "cuts through" in one for one in log.warnings)


def test_a_short_lens_far_off_the_axis_of_a_wide_laser_beam_is_warned_about():
    """No earlier stop can turn the chief ray toward the pinhole."""
    parts = {
        "laser": ws.Laser(wavelength=WAVELENGTH, waist=3 * mm),
        "pinhole": ws.Iris(at=[3 * mm, 0, 0.1], radius=0.2 * mm),
        "lens": ws.Lens(at=[3 * mm, 0, 0.1], focal_length=3 * mm),
    }
    _, log = traced(parts)
    assert any(one.startswith("part 'lens': the light that it takes lies far off the axis") for one in log.warnings)


@pytest.mark.parametrize(("amplitude", "stated"), [(1.0, "50.0%"), (0.1, "5.0%"), (0.01, None)])
def test_the_error_of_a_path_counts_by_its_amplitude(amplitude, stated):
    laser = ws.Laser(wavelength=WAVELENGTH, waist=0.5 * mm)
    bench = ws.Bench({"laser": laser, "camera": ws.Camera(after="laser", distance=0.1, pixels=50, pitch=0.1 * mm)})
    readout = bench.run().simulation.readouts["camera"]
    [ray], [wave], log = readout.rays, readout.propagate(), Log()
    other = ray.scaled(amplitude)._replace(frame=ray.frame.moved(1 * um))
    warn_of({1: [Doubt("part 'camera': it errs", 0.5, 0.01, "Mend it.")]}, [ray, other], [wave, None], HOST, log)
    assert log.warnings == ([f"part 'camera': it errs (an error of about {stated}). Mend it."] if stated else [])
