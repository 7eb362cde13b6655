"""The pieces of `wavesim live` that need neither a server nor a browser."""

import asyncio
import functools
import json
import math
import os
import time

import numpy as np
import psutil
import pytest
import tifffile

import wavesim as ws
from wavesim.live import fitter, messages, readings, running, worker
from wavesim.live.bench_file import BenchFile, Taken
from wavesim.live.binning import Span, binned, hidden_share
from wavesim.live.differences import carried_over, changed_fields, changed_parts
from wavesim.live.history import History
from wavesim.live.knobs import knobs_of
from wavesim.live.lab_frames import as_shown, matched, read_lab_frame
from wavesim.live.names import menus_of
from wavesim.live.readings import Shot
from wavesim.parts.addresses import numeric_value
from wavesim.scene.library import built_in

LASER = {"type": "laser", "wavelength": "633 nm", "waist": "0.2 mm", "power": "1 mW"}
CAMERA = {"type": "camera", "at": [0, 0, "10 cm"], "pixels": [120, 90], "pitch": "20 um"}
SMALL = ws.Bench({"laser": LASER, "camera": CAMERA})


# Binning


def whole(frame, step):
    return binned(frame, Span(0, frame.shape[0], step), Span(0, frame.shape[1], step))


@pytest.mark.parametrize("step", [2, 3, 5])
@pytest.mark.parametrize("cycles_per_bin", [0.1, 0.3, 0.9, 0.97, 1.0])
def test_binned_fringes_have_the_contrast_and_the_phase_of_a_triangular_mean(step, cycles_per_bin):
    frequency, pixel = cycles_per_bin / step, np.arange(60 * step)
    frame = np.tile(1 + np.cos(math.tau * frequency * pixel + 1), (2 * step, 1))
    box = math.sin(math.pi * frequency * step) / (step * math.sin(math.pi * frequency))
    contrast = box**2 * (1 if step % 2 else math.cos(math.pi * frequency))  # an even bin's middle is between pixels
    middles = step * np.arange(60) + (step - 1) / 2
    expected = 1 + contrast * np.cos(math.tau * frequency * middles + 1)
    assert np.abs(whole(frame, step)[0] - expected)[1:-1].max() < 1e-5
    assert cycles_per_bin < 0.9 or abs(contrast) < 0.02  # those that would come out as broad fringes


def test_binning_keeps_power_and_says_what_it_hides():
    y, x = np.mgrid[:301, :400]
    beam = np.exp(-((x - 190) ** 2 + (y - 160) ** 2) / 40**2)
    spans = Span(0, 301, 4), Span(0, 400, 4)
    assert 16 * binned(beam, *spans).sum() == pytest.approx(beam.sum(), rel=1e-5)
    assert hidden_share(beam, binned(beam, *spans), *spans) < 0.01
    fringes = beam * (1 + np.cos(math.tau * x / 4.1))
    assert hidden_share(fringes, binned(fringes, *spans), *spans) == pytest.approx(1 / 3, abs=0.01)
    assert np.allclose(whole(np.ones((7, 10)), 3), 1)


def unpacked(message):
    length = int.from_bytes(message[:4], "little")
    floats = np.frombuffer(message, "<f4", offset=4 + length)

    def with_arrays(entry):
        return floats[entry["float32_at"] :][: entry["size"]] if "float32_at" in entry else entry

    return json.loads(message[4 : 4 + length], object_hook=with_arrays)


def test_a_reading_has_no_more_pixels_than_the_canvas_and_every_pixel_when_zoomed():
    bench = SMALL.set({"laser.shift": ["0.3 mm", "-0.2 mm"]})
    frame, shot = bench.run()["camera"].irradiance.values, Shot.of(bench, 7, noise=False)

    def camera(**view):
        return unpacked(readings.read(shot, {"camera": messages.View(**view)}, {}))["detectors"][0]

    far = camera(canvas=(50, 40), cut="y", through=(0.31e-3, 0))
    assert [span["bins"] for span in far["spans"]] == [40, 30]
    assert far["centroid"] == pytest.approx([0.3e-3, -0.2e-3], abs=1e-8)
    assert np.array_equal(far["layers"]["model"]["cut"], frame[:, 75])
    near = camera(canvas=(50, 40), box=(0.01e-3, 0.59e-3, -0.39e-3, -0.01e-3))
    assert np.array_equal(near["layers"]["model"]["bins"].reshape(20, 30), frame[25:45, 60:90])
    assert camera(box=(5, 6, -9, -8))["layers"]["model"]["bins"].size == 1


def test_the_model_is_brought_to_the_scale_and_background_of_a_lab_frame():
    frame = SMALL.run()["camera"].irradiance.values
    assert np.allclose(matched(frame, 0.2 * frame + 30), 0.2 * frame + 30, rtol=1e-4)
    assert np.allclose(matched(0 * frame, frame), frame.mean())


def test_a_stack_is_shown_as_its_mean_and_the_right_way_up(tmp_path):
    rising = np.arange(90.0)[:, None] * np.ones(120)
    stack = np.array([rising, rising + 2], np.float32)
    stack[0, 0, 0] = np.nan
    tifffile.imwrite(tmp_path / "stack.tif", stack[:, ::-1], photometric="minisblack")  # a picture's top row is first
    frame = read_lab_frame(SMALL, "camera", tmp_path / "stack.tif", tmp_path)
    assert np.array_equal(as_shown(frame.path)[:, 1:], rising[:, 1:] + 1) and as_shown(frame.path)[0, 0] == 46
    assert "mean of its 2 frames" in frame.notes[-2] and "1 of its pixels" in frame.notes[-1]


# Knobs


def unusual_parts():
    placed = {"at": [0, 0, 0.1]}
    yield "laser", {**LASER, "linewidth": "1 GHz", "waist": ["1 mm", "2 mm"]}
    yield "band", {**LASER, "spectrum": {"width": "3 nm"}}
    yield "grating", {"type": "grating", "period": "2 um", **placed}
    yield "mirror", {"type": "mirror", "zernike": {"z11": "0.1 waves"}, "figure": {"rms": "3 nm"}, **placed}
    lens = {"radii": ["50 mm", "flat"], "thickness": "3 mm", "coating": "v_coat"}
    yield "lens", {"type": "thick_lens", **lens, **placed}
    panel = {"type": "slm", "pixels": 8, "pitch": "1 mm", **placed}
    yield "one_pattern", {**panel, "pattern": {"type": "vortex", "charge": 1}}
    yield "two_patterns", {**panel, "pattern": [{"type": "vortex", "charge": 1}] * 2}
    yield "mask", {"type": "mask", "array": np.ones((4, 4)), "pitch": "1 mm", **placed}


def one_part_of_each_type():
    seen = set()
    for bench in map(ws.load, ws.scenes()):
        for name, part in bench.parts.items():
            if part.type not in seen:
                seen.add(part.type)
                yield ws.Bench(bench.parts), name
    bench = ws.Bench(dict(unusual_parts()))
    yield from ((bench, name) for name in bench.parts)


def test_every_knob_shows_its_field_and_takes_its_own_value_back():
    menus, numbers = menus_of(SMALL), 0
    for bench, name in one_part_of_each_type():
        for address, knob in knobs_of(name, bench[name], menus).items():
            if knob.kind == "fixed" or knob.value in (None, "custom", "given"):
                continue
            given = knob.value
            if knob.kind == "number":
                given = f"{knob.value!r} {ws.units.si_unit(knob.dimension)}"
                numbers += 1
            try:
                again = bench.set({address: knob.read(given)})
            except ws.SceneError as error:  # a default that may not be given by itself, such as a plate's order
                assert not knob.near and "no entry" not in str(error), (address, error)
                continue
            assert knobs_of(name, again[name], menus)[address].value == knob.value, address
            if knob.kind == "number":
                assert numeric_value(again.parts, address) == knob.value, address
    assert numbers > 300


def test_knobs_have_units_names_and_blanks():
    bench = ws.load("qsi_sagnac")
    menus = menus_of(bench)
    knobs = {key: knob for name, part in bench.parts.items() for key, knob in knobs_of(name, part, menus).items()}
    assert (knobs["bs.tilt.yaw"].value, knobs["bs.tilt.yaw"].dimension) == (6e-4, "angle")
    assert (knobs["camera.exposure"].value, knobs["camera.exposure"].dimension) == (None, "time")
    assert knobs["window.material"].value == "N-BK7" and knobs["laser.polarization"].value == "V"
    assert knobs["m1.curvature_radius"].read("") == "flat" and knobs["camera.exposure"].read(" None") == "none"
    assert knobs["pbs.extinction"].read("1000:1") == "1000:1" and knobs["laser.linewidth"].read("2 GHz") == "2 GHz"
    assert knobs["laser.waist"].read("0,5 mm") == "0.5 mm"
    with pytest.raises(ws.SceneError, match="dimension of power, but length"):
        knobs["laser.waist"].read("2 mW")


def test_one_gesture_is_one_step_of_the_history():
    history = History("start")
    for bench, gesture in [("a", 1), ("b", 1), ("c", 2), ("d", None), ("e", None)]:
        history.add(bench, gesture)
    assert list(history.past) == ["start", "b", "c", "d"]
    history.undo()
    history.undo()
    history.redo()
    assert history.present == "d"
    history.add("f")
    history.redo()
    assert history.present == "f"


# The scene file


def test_an_edit_of_the_file_keeps_the_knobs_that_it_does_not_touch():
    turned = SMALL.set({"laser.tilt.yaw": "1 mrad", "laser.power": "2 mW", "laser.linewidth": "1 nm"})
    edited = SMALL.set({"laser.power": "3 mW", "laser.spectrum": {"width": "5 nm"}, "camera.pixels": 50})
    bench, kept = carried_over(turned, SMALL, edited)
    assert kept == ["laser.tilt"] and bench["laser"].tilt == (1e-3, 0)
    assert changed_parts(edited, bench) == ["laser"] and changed_fields(edited["laser"], bench["laser"]) == ["tilt"]


@pytest.fixture
def sagnac(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(built_in()["qsi_sagnac"].read_text("utf-8"), "utf-8")
    return path


def test_saving_changes_only_the_lines_of_the_knobs(sagnac):
    before, file = sagnac.read_text("utf-8"), BenchFile(sagnac)
    bench = file.bench.set({"hwp.angle": "20 deg", "qwp.tilt.yaw": "1 mrad", "camera.sensor.read_noise": 3})
    assert file.save(bench, "other", overwrite=False) == (sagnac.with_name("other.toml"), True)
    expected = before.replace('"15 deg"', '"20 deg"').replace("read_noise = 6", "read_noise = 3.0")
    expected = expected.replace('angle = "60 deg"\n', 'angle = "60 deg"\ntilt = ["1 mrad", 0.0]\n')
    assert sagnac.with_name("other.toml").read_text("utf-8") == expected
    assert sorted(path.name for path in sagnac.parent.iterdir()) == ["mine.toml", "other.toml"]


def test_saving_keeps_the_unit_and_the_one_value_that_the_file_had(tmp_path):
    scene = """format = 1
    [parts.laser]
    type = "laser"
    wavelength = "0.633 µm"
    waist = "0.06 cm"  # measured
    tilt = 0
    shift = ["2000 um", "1 mm"]
    """
    (tmp_path / "a.toml").write_text(scene, "utf-8")
    file = BenchFile(tmp_path / "a.toml")
    changes = {"wavelength": "532 nm", "waist": "550.14 um", "tilt": ["1 mrad", "1 mrad"], "shift.x": "3 mm"}
    path, _ = file.save(file.bench.set({f"laser.{key}": value for key, value in changes.items()}), "b", overwrite=False)
    saved = path.read_text("utf-8")
    for line in ('"0.532 µm"', 'waist = "0.055014 cm"  # measured', '["1 mrad", "1 mrad"]', '["3000 um", "1 mm"'):
        assert line in saved


def test_a_saved_scene_still_names_its_files_and_its_catalogue_parts(tmp_path):
    np.save(tmp_path / "hole.npy", np.eye(4))
    scene = """format = 1
    parts.laser = { type = "laser", Wavelength = "633 nm", waist = "1 mm", polarization = "D" }
    parts.mask = { type = "mask", array = "hole.npy", pitch = "1 mm", at = [0, 0, 0.1] }
    parts.camera = { type = "camera", pixels = 9, pitch = "1 mm", at = [0, 0, 0.2], sensor = "IMX178" }
    """
    (tmp_path / "a.toml").write_text(scene, "utf-16")
    file = BenchFile(tmp_path / "a.toml")
    changes = {
        "laser.wavelength": "532 nm",
        "laser.polarization.phi": 0.3,
        "mask.angle": 0.1,
        "camera.sensor.offset": 7,
    }
    bench = file.bench.set(changes)
    path, is_own_text = file.save(bench, "b.toml", overwrite=False)
    assert is_own_text and "hole.npy" in path.read_text("utf-8") and not changed_parts(bench, ws.load(path))


def test_saving_replaces_only_its_own_file_and_only_when_asked(sagnac):
    before, file = sagnac.read_bytes(), BenchFile(sagnac)
    bench = file.bench.set({"hwp.angle": "20 deg"})
    with pytest.raises(Taken):
        file.save(bench, "mine.toml", overwrite=False)
    sagnac.with_name("pyproject.toml").write_bytes(b"precious")
    with pytest.raises(ws.WavesimError, match="not this page's scene"):
        file.save(bench, "pyproject.toml", overwrite=True)
    assert sagnac.read_bytes() == before and sagnac.with_name("pyproject.toml").read_bytes() == b"precious"
    file.save(bench, "mine", overwrite=True)
    assert ws.load(sagnac)["hwp"].angle == bench["hwp"].angle and not file.is_edited()


def test_a_save_that_fails_halfway_leaves_the_file_as_it_was(sagnac, monkeypatch):
    before, file = sagnac.read_bytes(), BenchFile(sagnac)

    def disk_fills(path, text, encoding):
        path.write_bytes(text[:100].encode(encoding))
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(type(sagnac), "write_text", disk_fills)
    with pytest.raises(ws.WavesimError):
        file.save(file.bench.set({"hwp.angle": 0}), "mine", overwrite=True)
    assert sagnac.read_bytes() == before and list(sagnac.parent.iterdir()) == [sagnac]


def test_a_built_in_scene_is_saved_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    file = BenchFile("qsi_sagnac")
    assert file.save(file.bench, "qsi_sagnac.toml", overwrite=False)[0] == tmp_path / "qsi_sagnac.toml"


# Keeping up with the knobs


class Held:
    """In place of a worker. Each job lasts until it is let go."""

    def __init__(self):
        self.versions, self.let_go = [], asyncio.Semaphore(0)

    def start(self):
        pass

    stop = start

    async def run(self, job, shot, *_, is_stale):
        if job is readings.draw:
            return {}
        self.versions.append(shot.version)
        await self.let_go.acquire()
        return b"reading" if job is readings.read else {}


def test_stale_settings_are_never_run_and_the_analysis_waits_for_the_last(monkeypatch):
    monkeypatch.setattr(running, "Worker", lambda *_, **__: Held())
    monkeypatch.setattr(running, "REST", 0)
    bench = ws.load("qsi_sagnac")

    async def settle():
        for _ in range(20):
            await asyncio.sleep(0)

    async def turn():
        runner = running.Runner(Shot.of(bench, 0, False), lambda message: None)
        task = asyncio.create_task(runner.run())
        for version in range(1, 51):
            runner.take(Shot.of(bench, version, False))
            await settle()
        for _ in range(3):
            runner._reader.let_go.release()
            await settle()
        task.cancel()
        return runner._reader.versions, runner._analyst.versions

    assert asyncio.run(turn()) == ([1, 50], [50])


def test_a_fit_can_be_stopped_and_a_poor_one_does_not_set_the_knobs(monkeypatch):
    class Poor(Held):
        async def run(self, job, shot, frames, ranges, free_phases):
            await self.let_go.acquire()
            return {
                "values": {"laser.shift.x": 1.000312e-4},
                "resolutions": {"laser.shift.x": 3e-7},
                "good_fit": False,
                "asked": (ranges, free_phases),
            }

    monkeypatch.setattr(fitter, "Worker", lambda *_, **__: Poor())
    knob, posted = knobs_of("laser", SMALL["laser"], {})["laser.shift.x"], []

    async def fit():
        one = fitter.Fitter(posted.append)
        start = functools.partial(one.start, None, {"camera": None}, free_phases=True, adopt=pytest.fail)
        with pytest.raises(ws.SceneError, match=r"the range of 'laser\.shift\.x'.*dimension of angle"):
            start(free={knob: "1 mrad"})
        for end in (one.stop, one._worker.let_go.release):
            start(free={knob: "0,2 mm"})
            with pytest.raises(ws.WavesimError, match="a fit is running"):
                start(free={knob: "1 mm"})
            end()
            await asyncio.wait([one._task])
        return one.found

    assert asyncio.run(fit()) == {"laser.shift.x": "0.1 mm"}
    assert posted[1]["message"] == "the fit was stopped."
    assert posted[3]["asked"] == ({"laser.shift.x": "0.2 mm"}, True) and posted[3]["applied"] is False


def test_a_worker_is_stopped_in_a_stale_job_and_starts_again_after_a_crash(monkeypatch):
    monkeypatch.setattr(worker, "PATIENCE", 0)

    async def work(one):
        first = await one.run(os.getpid)
        with pytest.raises(worker.Abandoned):
            await one.run(time.sleep, 1000, is_stale=lambda: True)
        assert not psutil.pid_exists(first)
        with pytest.raises(ws.WavesimError, match="process died"):
            await one.run(os._exit, 1)
        assert await one.run(abs, -2) == 2

    one = worker.Worker("math")
    try:
        asyncio.run(work(one))
    finally:
        one.stop()
