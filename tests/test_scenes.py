"""Scene files, units and `set`."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import wavesim as ws
from wavesim import units
from wavesim.scene.assignments import parse_assignment

SCENE = """format = 1

[parts.laser]
type = "laser"
wavelength = "632.8 nm"
waist = "0.5 mm"

[parts.plate]
type = "half_wave_plate"
after = "laser"
distance = "10 cm"
angle = "22.5 °"

[parts.camera]
type = "camera"
after = "plate"
distance = "10 cm"
pixels = [64, 48]
pitch = "50 µm"
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "bench.toml").write_bytes(text.encode(encoding))
        return ws.load(tmp_path / "bench.toml")

    return load


def test_a_file_and_python_describe_the_same_bench(load):
    parts = {
        "laser": ws.Laser(wavelength=632.8e-9, waist=0.5 * units.mm),
        "plate": ws.HalfWavePlate(after="laser", distance=0.1, angle=22.5 * units.deg),
        "camera": ws.Camera(after="plate", distance="100 mm", pixels=(64, 48), pitch=50e-6),
    }
    assert np.array_equal(load(SCENE).run()["camera"].irradiance, ws.Bench(parts).run()["camera"].irradiance)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_any_usual_encoding_gives_the_same_bench(load, encoding):
    assert load(SCENE.replace("\n", "\r\n"), encoding).parts == load(SCENE).parts


@pytest.mark.parametrize(
    ("old", "new"),
    [('"0.5 mm"', '"0,5 mm"'), ('"0.5 mm"', '"500UM"'), ("half_wave_plate", "Half-Wave Plate"), ("waist", "Waist"),
     ('"0.5 mm"', '" 0.5\u00a0millimeters "'), ("[parts.laser]", "[parts.laser]\nshift = [0, 0]")],
)  # fmt: skip
def test_other_spellings_mean_the_same(load, old, new):
    assert load(SCENE.replace(old, new)).parts == load(SCENE).parts


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"camera"', '"camra"', "part 'camera'.*'camra'.*Did you mean 'camera'"),
        ("waist", "wasit", "part 'laser'.*'wasit'.*Did you mean 'waist'"),
        ('"0.5 mm"', '"0.5 mW"', "part 'laser': field 'waist'.*power.*length"),
        ('"0.5 mm"', '"0.5 kg"', "part 'laser': field 'waist'.*mass.*length"),
        ('"22.5 °"', '"22.5 mm"', "part 'plate': field 'angle'.*length.*angle"),
        ('"0.5 mm"', '"0.5 mmm"', "field 'waist'.*Did you mean 'mm'"),
        ('"0.5 mm"', "nan", "part 'laser': field 'waist'.*finite"),
        ('"0.5 mm"', '"inf mm"', "part 'laser': field 'waist'"),
        ('"0.5 mm"', '"-1 mm"', "part 'laser': field 'waist'.*greater than zero"),
        ('"0.5 mm"', '"1,500 um"', "thousands or decimals"),
        ('"0.5 mm"', '"2 3 mm"', "not one number"),
        ('"0.5 mm"', "true", "field 'waist'"),
        ('"632.8 nm"', "633", "field 'wavelength'.*Did you mean '633 nm'"),
        ('"22.5 °"', "45", "field 'angle'.*Did you mean '45 deg'"),
        ("[64, 48]", "[64, 0]", "part 'camera': field 'pixels'"),
        ("[64, 48]", "[64, 4.5]", "whole number"),
        ("[64, 48]", "[64, 48, 3]", r"form \[x, y\]"),
        ('after = "laser"', 'after = "lazer"', "part 'plate': field 'after'.*Did you mean 'laser'"),
        ('after = "laser"', 'after = "plate"', "part 'plate'.*cycle: plate → plate"),
        ('after = "plate"', 'after = "plate.reflected"', "no port 'reflected'"),
        ('after = "laser"', 'after = "laser"\nat = [0, 0, 1]', "part 'plate'.*both place it"),
        ('after = "laser"\ndistance = "10 cm"', "", "part 'plate': it has no place"),
        ('wavelength = "632.8 nm"', "", "field 'wavelength' is missing"),
        ("format = 1", "format = 2", "Upgrade"),
        ("format = 1", "", "format = 1"),
        ("parts.camera", "prats.camera", "Did you mean 'parts'"),
        ('"0.5 mm"', "0.5 mm", "not valid TOML.*line 6.*quotes"),
        ('"0.5 mm"', "[" * 5000 + "]" * 5000, "nested deeper"),
        ("format = 1", "format = 1\n#" + "x" * 2_000_000, "limit of 2 MB"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named(load, old, new, message):
    with pytest.raises(ws.WavesimError, match=f"bench.toml: .*{message}"):
        load(SCENE.replace(old, new))


@given(st.floats(1e-12, 1e3), st.sampled_from(["length", "angle", "power", "time"]))
def test_a_written_quantity_reads_back_exactly(value, dimension):
    assert units.parse(units.write(value, dimension), dimension) == value


def test_set_reaches_every_depth_and_leaves_the_original():
    bench = ws.load("qsi_sagnac")
    changed = bench.set(
        {
            "hwp.angle": "10 deg",
            "m1.tilt.pitch": "5 urad",
            "m2.at[0]": 0.2,
            "laser.waist.y": "2 mm",
            "laser.polarization": "D",
            "laser.polarization.mu": 0.5,
            "camera.sensor.read_noise": 3,
            "analysis.frames": 2,
            "qwp.at": [0, 0, 0.08],
        }
    )
    assert changed["hwp"].angle == pytest.approx(math.radians(10)) and bench["hwp"].angle == pytest.approx(
        math.radians(15)
    )
    assert (changed["m1"].tilt, changed["m2"].at[0], changed["laser"].waist) == ((0, 5e-6), 0.2, (1e-3, 2e-3))
    assert changed["laser"].polarization.density == pytest.approx(np.array([[0.5, 0.25], [0.25, 0.5]]))
    assert (changed["camera"].sensor.read_noise, changed["camera"].sensor.offset, changed.analysis.frames) == (3, 32, 2)
    assert changed["qwp"].after is None


@pytest.mark.parametrize(
    ("address", "message"),
    [("hpw.angle", "Did you mean 'hwp'"), ("hwp.angel", "Did you mean 'angle'"), ("hwp", "part.field"),
     ("bs.tilt.roll", "no entry 'roll'"), ("hwp.angle.x", "as a whole"), ("camera.sensor.noise", "read_noise")],
)  # fmt: skip
def test_a_wrong_address_is_named(address, message):
    with pytest.raises(ws.SceneError, match=message):
        ws.load("qsi_sagnac").set({address: 0.1})


@pytest.mark.parametrize(
    ("text", "value"),
    [("10 deg", "10 deg"), ("0.5", 0.5), ("1,5 mm", "1,5 mm"), ("[1, 2]", [1, 2]), ("[1 mm, 0]", ["1 mm", 0]),
     ('"V"', "V"), ("{theta = 60 deg, mu = 0.5}", {"theta": "60 deg", "mu": 0.5}), ("false", False)],
)  # fmt: skip
def test_values_on_the_command_line(text, value):
    assert parse_assignment(f"a.b={text}") == ("a.b", value)


@pytest.mark.parametrize(
    "state",
    [
        "L",
        [1, "-1i"],
        [[0.5, "0.5i"], ["-0.5i", 0.5]],
        {"stokes": [2, 0, 0, -2]},
        {"theta": "90 deg", "phi": "-90 deg"},
    ],
)
def test_the_ways_of_writing_a_polarization(state):
    laser = ws.Laser(wavelength=1e-6, waist=1e-3, polarization=state)
    assert laser.polarization.density == pytest.approx(np.array([[1, 1j], [-1j, 1]]) / 2)


@pytest.mark.parametrize(
    "state", ["X", [0, 0], [[1, 2], [2, 1]], [[1, 1], [0, 1]], {"mu": 2}, {"stokes": [1, 1, 1, 1]}, 3]
)
def test_an_unphysical_polarization_is_refused(state):
    with pytest.raises(ws.SceneError, match="polarization"):
        ws.Laser(wavelength=1e-6, waist=1e-3, polarization=state)


@pytest.mark.parametrize("name", ws.scenes())
def test_a_built_in_scene_survives_saving_and_pickling(name, tmp_path):
    bench = ws.load(name)
    bench.save(tmp_path / "copy.toml")
    for copy in (ws.load(tmp_path / "copy.toml"), pickle.loads(pickle.dumps(bench))):
        assert (copy.parts, copy.analysis, copy.title) == (bench.parts, bench.analysis, bench.title)
    with pytest.raises(ws.WavesimError, match="already exists"):
        bench.save(tmp_path / "copy.toml")


def test_masks_come_from_pictures_and_are_saved_beside_the_scene(load, tmp_path):
    Image.fromarray(np.array([[255, 0], [0, 51]], np.uint8)).save(tmp_path / "mark.png")
    bench = load(
        SCENE + '[parts.mask]\ntype = "mask"\nafter = "laser"\ndistance = 0\narray = "mark.png"\npitch = "1 mm"'
    )
    assert bench["mask"].array.tolist() == [[0, 0.2], [1, 0]]
    bench.save(tmp_path / "elsewhere" / "copy.toml")
    assert ws.load(tmp_path / "elsewhere" / "copy.toml")["mask"].array.tolist() == [[0, 0.2], [1, 0]]
    np.save(tmp_path / "objects.npy", np.array([{}], dtype=object))
    for name in ("objects.npy", "bench.toml", "absent.png"):
        with pytest.raises(ws.SceneError, match=f"part 'mask'.*{name}.*cannot be read"):
            bench.set({"mask.array": tmp_path / name})
    with pytest.raises(ws.SceneError, match=r"part 'mask'.*holds no code"):
        bench.set({"mask.array": None, "mask.function": np.hypot}).save(tmp_path / "code.toml")


def test_a_logarithmic_unit_is_not_a_factor():
    assert [units.parse(text, "power") for text in ("10 dBm", "0 dBm", "-30 dBm")] == pytest.approx([1e-2, 1e-3, 1e-6])
    with pytest.raises(ws.SceneError, match="dBW"):
        units.parse("10 dBW", "power")


@pytest.mark.parametrize(
    ("scene", "change", "shared"),
    [
        ("qsi_sagnac", {"laser.polarization": "R"}, True),
        ("qsi_sagnac", {"Laser.polarization.mu": 0.3, "analysis.frames": 2}, True),
        ("qsi_sagnac", {"laser.polarization": "R", "hwp.angle": 0.1}, False),
        ("qsi_qudit", {"source.amplitudes": [1, 0, "1i", 2, -1]}, True),
        ("qsi_qudit", {"source.amplitudes": [1, -1]}, False),
    ],
)
def test_a_new_state_reuses_the_trace_and_gives_what_a_fresh_bench_does(scene, change, shared):
    bench = ws.load(scene).set({"camera.pixels": 64, "camera.pitch": "80 um"})
    first, second = bench.run(1), bench.set(change).run(1)
    fresh = ws.Bench(bench.set(change).parts).run(1)
    assert (second.simulation.traced is first.simulation.traced) == shared
    assert second["camera"].identical(fresh["camera"]) and second.sampling == fresh.sampling
    assert second.ledger == fresh.ledger


def test_a_second_run_warns_again_and_calls_a_users_function_again():
    level = [1.0]
    laser = ws.Laser(wavelength=1e-6, waist=3e-4)
    end = ws.Camera(after="part", distance=0.1, pixels=16, pitch=2e-4)
    mask = ws.Mask(after="laser", distance=0, function=lambda x, y: level[0] + 0 * x)
    bench = ws.Bench({"laser": laser, "part": mask, "end": end})
    first = float(bench.run()["end"].power)
    level[0] = 0.5
    assert float(bench.run()["end"].power) == pytest.approx(first / 4)
    bench = ws.Bench({"laser": laser, "part": ws.Polarizer(after="laser", distance=0, diameter=1e-3), "end": end})
    for _ in range(2):
        with pytest.warns(ws.WavesimWarning, match="clip"):
            bench.run()
