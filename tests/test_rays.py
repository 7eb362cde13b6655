"""Rays as records, the search for the next part, and paths that must not be taken for one another."""

import math
import pickle
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wavesim as ws
from validation.benches import camera, error, line
from validation.closed_forms import gaussian_line, plate_displacement
from wavesim.optics.apertures import Circle, Outline, Rectangle
from wavesim.optics.history import history_of, listed
from wavesim.runtime.log import Log
from wavesim.trace.layout import lay_out
from wavesim.trace.tracer import trace

WAVELENGTH = 632.8e-9
LASER = ws.Laser(wavelength=WAVELENGTH, waist=1e-3)
UNIT = st.floats(-1, 1)


@given(st.floats(-0.2, 0.2))
def test_both_ports_of_a_turned_cube_are_displaced_as_by_a_plate(yaw):
    cube = ws.BeamSplitter(after="laser", distance=0.1, cube=0.025, material=1.5, tilt=[yaw, 0])
    traced = trace(lay_out({"laser": LASER, "cube": cube}), 1e-3, Log())
    straight, turned = traced.rays_at["cube"].leaving
    inside = 0.025 / math.sqrt(1 - (math.sin(yaw) / 1.5) ** 2)
    for ray in (straight, turned):
        from_centre = ray.position - [0, 0, 0.1]
        aside = np.linalg.norm(np.cross(from_centre, ray.direction))
        assert aside == pytest.approx(abs(plate_displacement(0.025, 1.5, yaw)), abs=1e-12)
        assert ray.optical_path == pytest.approx(0.1 - 0.0125 / math.cos(yaw) + 1.5 * inside, abs=1e-12)
    normal = traced.table.placed["cube"].pose.normal
    assert turned.direction == pytest.approx(straight.direction - 2 * (straight.direction @ normal) * normal)


def test_a_spreading_beam_misses_a_part_behind_it_whose_plane_it_crosses():
    parts = {
        "laser": LASER,
        "lens": ws.Lens(after="laser", distance=0.2, focal_length=0.012),
        "mirror": ws.Mirror(at=[0.02, 0, 0.05], normal=[1, 0, 0.067]),
    }
    traced = trace(lay_out(parts), 1e-3, Log())
    assert [ray.route for ray in traced.rays_at["lens"].escaped] == [("laser", "lens")]


@given(st.floats(-3, 3), st.floats(-1, 1))
def test_parts_in_contact_are_met_however_far_they_are_from_the_origin(azimuth, rise):
    laser = ws.Laser(wavelength=WAVELENGTH, waist=1e-3, at=["900 km"] * 3, normal=[math.sin(azimuth), rise, 0.3])
    parts = line(laser, (0.1, ws.HalfWavePlate, {}), (0, ws.QuarterWavePlate, {}), (0, ws.Polarizer, {})).parts
    assert trace(lay_out(parts), 1e-3, Log()).segments[-1].ray.route == tuple(parts)


def test_memory_grows_as_the_number_of_parts():
    def peak(count):
        parts = line(LASER, *[(0.01, ws.HalfWavePlate, {})] * count).parts
        tracemalloc.start()
        traced = trace(lay_out(parts), 1e-3, Log())
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert len(traced.segments) == count + 1
        return size

    assert peak(800) < 5 * peak(200)


def test_a_long_history_can_be_sent_to_a_worker():
    assert listed(pickle.loads(pickle.dumps(history_of(range(5000))))) == tuple(range(5000))


def test_a_thick_part_on_the_laser_is_drawn():
    figure = line(LASER, (0, ws.Window, {"thickness": 0.01}), (0.1, *camera(8, 1e-3))).show()
    assert {text.get_text() for text in figure.axes[0].texts} == {"source", "window0", "end"}


@given(UNIT, UNIT, st.floats(0.01, 1), st.floats(0.01, 1), st.floats(-0.9, 0.9))
def test_clearances_have_their_closed_forms(x, y, across, up, correlation):
    centre, skew = np.array([2 * x, y]), correlation * across * up
    for clearance in (Circle.clearance, Outline.clearance):
        assert clearance(Circle(2.0), centre, across**2 * np.eye(2)) == pytest.approx(
            (2 - math.hypot(2 * x, y)) / across
        )
    expected = min((2.5 - abs(2 * x)) / across, (1.5 - abs(y)) / up)
    assert Rectangle(5, 3).clearance(centre, np.array([[across**2, skew], [skew, up**2]])) == pytest.approx(expected)


NEW_FIELDS = """
import numpy as np, wavesim as ws
from wavesim.parts.sources import Source

launch = Source.chief_ray
def marked(*arguments):
    ray = launch(*arguments)
    return ray._replace(mark="ray", beam=ray.beam._replace(mark="beam"))
Source.chief_ray = marked

for scene in ("qsi_sagnac", "path_tomography"):
    bench = ws.load(scene).set({"camera.pixels": 64, "camera.pitch": "0.1 mm"}, jitter={"camera.shift.x": "1 um"})
    result = bench.run(0)
    rays = result.simulation.readouts["camera"].rays
    assert rays and all((ray.mark, ray.beam.mark) == ("ray", "beam") for ray in rays)
    print(float(result["camera"].power))
"""


def test_a_new_field_of_a_ray_is_carried_along_and_changes_nothing(tmp_path):
    """A copy of the package gets a new field in the middle of `Ray` and of `Beam`, and at the end of `Plane`."""
    root = Path(ws.__file__).parent.parent
    for folder in ("wavesim", "scenes", "elements"):
        shutil.copytree(root / folder, tmp_path / folder)
    last_required = {"ray": "    emission: Emission\n", "beam": "    sigmas: float\n", "geometry": "    w: Vector\n"}
    for module, before in last_required.items():
        path = tmp_path / "wavesim" / "optics" / f"{module}.py"
        path.write_text(path.read_text("utf-8").replace(before, before + '    mark: str = ""\n', 1), "utf-8")
    done = subprocess.run(
        [sys.executable, "-c", NEW_FIELDS], cwd=tmp_path, capture_output=True, text=True, check=False, encoding="utf-8"
    )
    assert done.returncode == 0, done.stderr
    benches = map(ws.load, ("qsi_sagnac", "path_tomography"))
    expected = [
        float(
            bench.set({"camera.pixels": 64, "camera.pitch": "0.1 mm"}, jitter={"camera.shift.x": "1 um"})
            .run(0)["camera"]
            .power
        )
        for bench in benches
    ]
    assert list(map(float, done.stdout.split())) == pytest.approx(expected, rel=1e-6, abs=0)


def behind_specks(x, y, places, radius, z):
    """|E|² at the points (x, y), z behind opaque discs in a beam of 1 mm waist: a direct Fresnel sum over each disc."""
    k, (nodes, weights) = math.tau / WAVELENGTH, np.polynomial.legendre.leggauss(12)
    r, angles = radius * (nodes + 1) / 2, np.arange(32) * math.tau / 32
    areas = np.repeat(weights * r * radius / 2 * math.tau / 32, 32)
    field = np.outer(gaussian_line(y, 1e-3, WAVELENGTH, z), gaussian_line(x, 1e-3, WAVELENGTH, z))
    for centre in places:
        u, v = (
            middle + np.outer(r, turn(angles)).ravel() for middle, turn in zip(centre, (np.cos, np.sin), strict=True)
        )
        lit = gaussian_line(u, 1e-3, WAVELENGTH, 0) * gaussian_line(v, 1e-3, WAVELENGTH, 0) * areas
        to_x, to_y = (np.exp(0.5j * k * (t[:, None] - s) ** 2 / z) for t, s in ((x, u), (y, v)))
        field = field - (to_y * lit) @ to_x.T / (1j * WAVELENGTH * z)
    return 1e-3 * np.abs(field) ** 2


@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("before", [[], [(0, ws.HalfWavePlate, {"spinning": True})]], ids=["still", "spinning"])
def test_each_speck_casts_its_rings_where_it_lies(count, before):
    places = [(3e-4, -2e-4), (-5e-4, 1e-4), (0, 6e-4)][:count]
    dust = ws.Dust, {"positions": places, "radius": 3e-5}
    frame = line(LASER, *before, (0, *dust), (0.1, *camera(200, 8e-6))).run()["end"].irradiance
    expected, clean = (behind_specks(frame.x.values, frame.y.values, some, 3e-5, 0.1) for some in (places, []))
    assert error(frame.values - clean, expected - clean) < 0.02  # of the rings alone


class GreyCircle(Circle):
    def amplitude(self, grid, backend):
        return 0.5 * super().amplitude(grid, backend)


@pytest.mark.parametrize("distance", [0, 0.1])
def test_a_users_own_kind_of_circle_acts_even_on_a_beam_that_clears_its_edge(distance):
    class Grey(ws.Part):
        def interact(self, ray, face, pose):
            yield "transmitted", ray.through(pose, GreyCircle(0.012))

    parts = {"laser": LASER, "grey": Grey(after="laser", distance=0.1)}
    parts["end"] = ws.Camera(after="grey", distance=distance, pixels=60, pitch=1e-4)
    assert float(ws.Bench(parts).run()["end"].power) == pytest.approx(0.25e-3, rel=1e-3)


def test_a_function_in_place_of_an_aperture_is_explained():
    class Apodizer(ws.Part):
        def interact(self, ray, face, pose):
            yield "transmitted", ray.through(pose, lambda x, y: 1)

    with pytest.raises(ws.SceneError, match=r"part 'soft'.*Mask\(function="):
        ws.Bench({"laser": LASER, "soft": Apodizer(after="laser", distance=0.1)}).run()


@pytest.mark.parametrize("yaw", [0, 1e-5])
def test_beams_that_were_split_and_rejoined_are_one_prepared_state_behind_an_iris(yaw):
    steps = [
        (0.05, ws.BeamDisplacer, {"length": 0.01, "tilt": [yaw, 0]}),
        (0.05, ws.BeamDisplacer, {"length": 0.01, "angle": math.pi}),
        (0.05, ws.Iris, {"radius": 1e-3}),
    ]
    log = Log()
    traced = trace(lay_out(line(LASER, *steps).parts), 1e-3, log, prepare_after="end")
    assert len(traced.prepared) == 2 and len(traced.rays_at["end"].leaving) == 1 and not log.warnings


def test_polarizations_that_stops_cut_differently_are_not_taken_for_one_state_in_silence():
    elements = [{"type": "polarizer"}, {"type": "polarizer", "angle": 1.0}]
    slits = ws.Slits, {"count": 2, "width": 1e-4, "separation": 4e-4, "elements": elements}
    log = Log()
    trace(lay_out(line(LASER, (0.05, *slits)).parts), 1e-3, log, prepare_after="end")
    assert "part 'end': stops have cut the polarizations" in log.warnings[0]
