"""Parts placed where beams cross or come back, and the warnings of slips in placing."""

import math

import numpy as np
import pytest

import wavesim as ws
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings
from wavesim.trace.layout import lay_out

WAVELENGTH = 633e-9
LASER = ws.Laser(wavelength=WAVELENGTH, waist="0.5 mm", power=1.0, polarization="V")
GLASS = {"thin": {}, "cube": {"cube": 0.02, "material": 1.5}, "plate": {"thickness": 0.006, "material": 1.5}}


def mach_zehnder(first=None, second=None, turns=("90 deg", "90 deg", "-90 deg"), **more):
    return ws.Bench(
        {
            "laser": LASER,
            "bs1": ws.BeamSplitter(after="laser", distance=0.1, turn=turns[0], **(first or {})),
            "m1": ws.Mirror(after="bs1.transmitted", distance=0.15, turn=turns[1]),
            "m2": ws.Mirror(after="bs1.reflected", distance=0.1, turn=turns[2]),
            "bs2": {"type": "beam_splitter", "after": ["m1", "m2"], **(second or {})},
            "a": ws.Photodetector(after="bs2.transmitted", distance=0.05),
            "b": ws.Photodetector(after="bs2.reflected", distance=0.05),
            **more,
        }
    )


def michelson(arms=(0.1, 0.12), **glass):
    return ws.Bench(
        {
            "laser": LASER,
            "bs": ws.BeamSplitter(after="laser", distance=0.1, **glass),
            "straight": ws.Mirror(after="bs.transmitted", distance=arms[0]),
            "side": ws.Mirror(after="bs.reflected", distance=arms[1]),
            "out": ws.Photodetector(after="bs", visit=2, distance=0.05),
        }
    )


def poses(bench):
    return {name: placed.pose for name, placed in lay_out(bench.parts).placed.items()}


def assert_joined(bench, *detectors):
    """Both beams come to the centre of each detector, along its normal."""
    log = Log()
    traced = bench.simulation(Settings(), log).traced
    assert not log.warnings
    for name in detectors:
        rays, pose = traced.rays_at[name].recorded, traced.table.placed[name].pose
        assert len(rays) == 2
        for ray in rays:
            assert math.dist(ray.frame.at, pose.at) < 1e-12 and math.dist(ray.frame.w, pose.w) < 1e-12


def test_a_recombiner_stands_at_the_fourth_corner_and_gives_full_contrast():
    bench = mach_zehnder()
    pose = poses(bench)["bs2"]
    assert pose.at == pytest.approx((0.1, 0, 0.25))
    assert pose.w == pytest.approx(np.array([-1, 0, 1]) / math.sqrt(2))
    result = bench.run()
    assert (float(result["a"].power), float(result["b"].power)) == pytest.approx((0, 1), abs=1e-6)  # t² + r² = 0


@pytest.mark.parametrize("glass", [*GLASS.values(), GLASS["plate"] | {"wedge": "1 deg"}])
@pytest.mark.parametrize("turns", [("90 deg", "90 deg", "-90 deg"), ("80 deg", "95 deg", "-72 deg")])
@pytest.mark.parametrize("after", [["m1", "m2"], ["m2", "m1"]])
def test_any_splitter_joins_the_beams(glass, turns, after):
    assert_joined(mach_zehnder(second={"after": after, **glass}, turns=turns), "a", "b")


def test_a_plate_moves_along_the_first_beam_by_the_shift_of_the_second():
    refracted = math.asin(math.sin(math.pi / 4) / 1.5)
    shift = 0.006 * math.sin(math.pi / 4 - refracted) / math.cos(refracted)
    assert poses(mach_zehnder(second=GLASS["plate"]))["bs2"].at == pytest.approx((0.1 - shift, 0, 0.25))


def test_polarizing_cubes_join_h_and_v_in_one_port():
    cube = {"type": "polarizing_beam_splitter", "cube": 0.02}
    bench = mach_zehnder(second=cube, bs1={"after": "laser", "distance": 0.1, **cube})
    result = bench.set({"laser.polarization": "D", "b.present": False}).run()
    assert float(result["a"].power) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("glass", GLASS.values())
@pytest.mark.parametrize("sideways", [(0, 1), (0.6, -0.8), (0.8, 0.6)])
def test_out_of_the_tables_plane(glass, sideways):
    normal = [*sideways, -1]
    first = glass if "cube" in glass and abs(sideways[1]) > 0.7 else {}
    bench = mach_zehnder(first, glass).set({f"{name}.normal": normal for name in ("bs1", "m1", "m2")})
    assert_joined(bench, "a", "b")
    assert poses(bench)["b"].w == pytest.approx((0, 0, 1))


def test_a_mirror_closes_a_sagnac_loop_whose_output_is_dark():
    for glass in GLASS.values():
        bench = ws.Bench(
            {
                "laser": LASER,
                "bs": ws.BeamSplitter(after="laser", distance=0.1, reflectance=0.4, **glass),
                "m1": ws.Mirror(after="bs.transmitted", distance=0.1, turn="130 deg"),
                "m2": ws.Mirror(after=["m1", "bs.reflected"]),
                "out": ws.Photodetector(after="bs", visit=2, distance=0.05),
            }
        )
        assert_joined(bench, "out")
        assert float(bench.run()["out"].power) == pytest.approx((0.6 - 0.4) ** 2, abs=1e-5)


def test_a_camera_faces_midway_between_two_beams():
    half_angle = 2e-3
    parts = {
        name: LASER.model_copy(update={"at": (-x * 10, 0, 0), "normal": (x, 0, 1), "diameter": 1e-3})
        for name, x in {"left": math.tan(half_angle), "right": -math.tan(half_angle)}.items()
    }
    pose = poses(ws.Bench(parts | {"camera": ws.Camera(after=["left", "right"], pixels=8, pitch=1e-5)}))["camera"]
    assert (*pose.at, *pose.w) == pytest.approx((0, 0, 10, 0, 0, 1))


@pytest.mark.parametrize("glass", GLASS.values())
@pytest.mark.parametrize("arms", [(0.1, 0.12), (0.12, 0.1)])
def test_a_michelsons_output_whichever_arm_is_longer(glass, arms):
    bench = michelson(arms, **glass)
    assert_joined(bench, "out")
    assert poses(bench)["out"].w == pytest.approx((-1, 0, 0))
    assert poses(bench.set({"out.after": "bs.reflected"})) == poses(bench)
    assert poses(bench.set({"out.after": "bs.transmitted"}))["out"].w == pytest.approx((0, 0, -1))


def test_a_michelsons_fringe():
    bench = michelson((0.1, 0.1))
    assert poses(bench)["out"].at == pytest.approx((-0.05, 0, 0.1))
    for shift in (0, WAVELENGTH / 8, WAVELENGTH / 5):
        power = float(bench.set({"side.shift.z": shift}).run()["out"].power)
        assert power == pytest.approx(math.cos(math.tau * shift / WAVELENGTH) ** 2, abs=1e-6)


def test_parts_follow_one_on_a_second_visit_and_a_double_pass_needs_one_arm():
    bench = ws.Bench(
        {
            "laser": LASER,
            "pbs": ws.PolarizingBeamSplitter(at=[0, 0, 0.1], normal=[1, 0, -1], cube=0.02),
            "qwp": ws.QuarterWavePlate(after="pbs.reflected", distance=0.05, angle="45 deg"),
            "back": ws.Mirror(after="qwp", distance=0.05),
            "fold": ws.Mirror(after="pbs", visit=2, distance=0.05, turn="90 deg"),
            "lens": ws.Lens(at=[-0.05, 0, 0.15], focal_length=0.1),
            "out": ws.Photodetector(after="lens", distance=0.1),
        }
    )
    assert poses(bench)["out"].at == pytest.approx((-0.05, 0, 0.25))
    assert float(bench.run()["out"].power) == pytest.approx(1, abs=1e-6)


def test_errors_and_blocks_leave_the_later_parts_where_they_stand():
    for bench, moved, later in [(mach_zehnder(), "m1", ["bs2", "a", "b"]), (michelson(), "straight", ["out"])]:
        for change in ({"tilt": ["3 mrad", "1 mrad"]}, {"shift": [0, 0, "1 mm"]}, {"present": False}):
            changed = poses(bench.set({f"{moved}.{field}": value for field, value in change.items()}))
            assert all(changed[name] == poses(bench)[name] for name in later)
    blocked = ws.Bench({**michelson().parts, "block": ws.Disc(after="bs", distance=0.05, radius="5 mm")})
    assert poses(blocked)["out"] == poses(michelson())["out"]


def test_they_are_saved_and_can_be_replaced(tmp_path):
    for number, bench in enumerate([mach_zehnder(), michelson()]):
        bench.save(tmp_path / f"{number}.toml")
        assert poses(ws.load(tmp_path / f"{number}.toml")) == poses(bench)
    assert poses(michelson().set({"out.at": [1, 2, 3]}))["out"].at == (1, 2, 3)
    assert poses(mach_zehnder().set({"bs2.after.0": "m2", "bs2.after.1": "m1"}))["a"].w == pytest.approx((0, 0, 1))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"m2.turn": "90 deg"}, "part 'bs2'.*do not cross.*150 mm before 'm2'"),
        ({"m2.turn": "180 deg"}, "do not cross: they are parallel"),
        ({"m2.normal": [-1, 0.02, 1]}, r"do not cross: they pass 2.999 mm apart"),
        ({"bs2.cube": "25 mm", "m2.distance": "5 mm"}, "no room for a cube"),
        ({"bs2.after": ["bs1.reflected", "bs1"]}, "both beams leave 'bs1'"),
        ({"bs2.after": ["m1", "m3"]}, "no part 'm3'"),
        ({"bs2.after": ["m1", "m2", "bs1"]}, "or a list of two"),
        ({"bs2.distance": 0.1}, "Remove 'distance'"),
        ({"bs2.turn": "90 deg"}, "Remove 'turn'"),
        ({"bs2.visit": 2}, "Name one part"),
        ({"m2.after": "bs2"}, "cycle: m2 → bs2 → m2"),
        ({"a.visit": 2}, "part 'a': field 'visit': no nominal beam meets 'bs2' 2 times"),
        ({"bs1.visit": 2}, "stops the light that comes back"),
    ],
)
def test_what_cannot_be_placed_is_refused(changes, message):
    with pytest.raises(ws.SceneError, match=message):
        poses(mach_zehnder().set(changes))


def by_hand(distance, **more):
    return mach_zehnder(second={"after": "m1", "distance": distance, "turn": "-90 deg"}, **more)


@pytest.mark.parametrize(
    ("bench", "message"),
    [
        (by_hand(0.103), r"'bs2': the beams from 'm.' and 'm.' miss one another by 3 mm.*after = \['m.', 'm.'\]"),
        (by_hand(0.13), r"'bs2': the beams from 'm1' and 'm2' miss one another: the second passes 30 mm"),
        (mach_zehnder().set({"m1.shift.z": "3 mm"}), "'bs2'.*miss one another.*check the 'tilt' and 'shift'"),
        (michelson((0.1, 0.3)).set({"side.tilt.yaw": "4 mrad"}), "'bs'.*miss one another by 2.4 mm.*mirrors"),
    ],
)
def test_beams_that_miss_are_warned_of(bench, message):
    with pytest.warns(ws.WavesimWarning, match=message) as caught:
        bench.run()
    assert len(caught) == 1


def test_beams_that_overlap_anywhere_or_are_steered_apart_are_not():
    assert not by_hand(0.1005).run().warnings
    assert not michelson().set({"side.tilt.yaw": "10 mrad"}).run().warnings  # so large a tilt is meant
    lens = {"b": ws.Lens(after="bs2.reflected", distance=0.05, focal_length=0.2)}
    focus = {"a": ws.Camera(after="b", distance=0.2, pixels=32, pitch="5 um")}
    assert not by_hand(0.103, **lens, **focus).run().warnings


@pytest.mark.parametrize("scene", ws.scenes())
def test_no_built_in_scene_is_warned_of(scene):
    log = Log()
    assert ws.load(scene).simulation(Settings(), log).traced.segments
    assert not [warning for warning in log.warnings if "one another" in warning or "hidden" in warning]


def test_a_hidden_part_is_warned_of():
    parts = {
        "laser": LASER,
        "fold": ws.Mirror(after="laser", distance=0.1, turn="90 deg"),
        "lens": ws.Lens(after="laser", distance=0.2, focal_length=0.1),
        "iris": ws.Iris(after="lens", distance=0.05, radius="5 mm"),
        "dump": ws.Disc(after="laser", distance=0.11, radius="5 mm"),
    }
    with pytest.warns(
        ws.WavesimWarning, match="'lens': it is hidden behind 'fold', so no light reaches it, nor 'iris'"
    ):
        ws.Bench(parts).run()
    assert not ws.Bench(parts).set({"fold.present": False}).run().warnings
    meters = {name: ws.Photodetector(after="laser", distance=far) for name, far in {"near": 0.1, "far": 0.2}.items()}
    with pytest.warns(ws.WavesimWarning, match="'far': no light reaches.*hidden behind 'near'"):
        ws.Bench({"laser": LASER, **meters}).run()
