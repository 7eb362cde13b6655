"""Results stay whole: under two commands at once, kills, lost files, full disks, odd names and lost workers."""

import contextlib
import csv
import errno
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import filelock
import numpy as np
import psutil
import pytest
import xarray as xr
from click.testing import CliRunner

import wavesim as ws
from wavesim.cli import main
from wavesim.devices import choice, cuda
from wavesim.devices.cpu import CpuBackend, cpu_backend
from wavesim.files.claims import claimed
from wavesim.files.writing import file_names, staged
from wavesim.scene.scene import work_of_a_run
from wavesim.studies import cluster, partial
from wavesim.studies.processes import WorkersLost
from wavesim.studies.resuming import resumable_workers
from wavesim.studies.store import label_names
from wavesim.studies.workers import Workers

ROOT = Path(__file__).parent.parent
LASER = {"type": "laser", "wavelength": "633 nm", "waist": "1 mm"}
CAMERA = {"type": "camera", "distance": "5 cm", "pixels": [20, 20], "pitch": "300 um"}
BENCH = ws.Bench(
    {"laser": LASER, "camera": CAMERA | {"after": "laser"}},
    tolerance={"fields": {"laser.power": {"normal": "10 uW"}}},
)
OPTIONS = {"count": 7, "chunk": 2, "seed": 3, "workers": 1}
COMMANDS = {
    "sweep": ["sweep", "bench.toml", "--vary", "laser.power=1mW,2mW"],
    "tolerance": ["tolerance", "bench.toml", "--samples", "2"],
    "study": ["study", "slit_qudit", "--states", "1"],
    "dataset": ["dataset", "bench.toml", "--count", "2"],
    "export": ["export", str(ROOT / "tests" / "samples" / "format1" / "dataset.zarr")],
    "run": ["run", "bench.toml"],
}


def wavesim(*words):
    return CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)


def files(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def listed(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def wait_until(condition, seconds=60):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.02)


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    BENCH.save("bench.toml")
    return tmp_path


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    store = tmp_path_factory.mktemp("whole") / "set"
    BENCH.dataset(store, **OPTIONS)
    return store


@contextlib.contextmanager
def claimed_by_another(place):
    held, done = threading.Event(), threading.Event()

    def hold():
        with claimed(place):
            held.set()
            done.wait()

    thread = threading.Thread(target=hold)
    thread.start()
    try:
        assert held.wait(30)
        yield
    finally:
        done.set()
        thread.join()


# Two commands at once


@pytest.mark.parametrize("name", COMMANDS)
def test_a_second_command_on_one_place_is_refused(name, here):
    overwrite = [] if name == "dataset" else ["--overwrite"]
    with claimed_by_another(here / "out"):
        outcome = wavesim(*COMMANDS[name], "--out", Path("results", "..", "out"), *overwrite)
    assert outcome.exit_code == 2 and "another wavesim command" in outcome.stderr
    assert listed(here) == ["bench.toml"]


@pytest.mark.parametrize(("name", "folder"), [("sweep", "bench-sweep"), ("run", "bench")])
def test_a_default_folder_that_is_being_written_is_passed_over(name, folder, here):
    with claimed_by_another(here / "results" / folder):
        assert wavesim(*COMMANDS[name]).exit_code == 0
    assert listed("results") == [f"{folder}-2"]


def test_other_files_may_be_saved_beside_a_running_command(here):
    with claimed_by_another(here):
        BENCH.save("other.toml")
    assert listed(here) == ["bench.toml", "other.toml"]


def test_a_drive_without_locks_is_written_with_a_warning(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    with pytest.warns(ws.WavesimWarning, match="no locks"), staged(tmp_path / "out", False, "last") as scratch:
        (scratch / "last").touch()
    assert [path.name for path in tmp_path.rglob("*")] == ["out", "last"]


KILLED_MIDWAY = """
import sys, time
from pathlib import Path
from wavesim.files.writing import staged
from wavesim.studies.processes import Processes

with staged(Path(sys.argv[1]), False, "last") as scratch:
    (scratch / "half").touch()
    results = Processes(1, []).map(time.sleep, [0, 600])
    print(next(results), flush=True)
    next(results)
"""


def test_a_killed_command_leaves_no_worker_and_nothing_in_the_way(tmp_path):
    words = [sys.executable, "-c", KILLED_MIDWAY, tmp_path / "out"]
    with subprocess.Popen(words, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            assert process.stdout.readline().strip() == b"None"
            children = psutil.Process(process.pid).children(recursive=True)
            with pytest.raises(ws.WavesimError, match="another wavesim command"), claimed(tmp_path / "out"):
                pass
        finally:
            process.kill()

    def has_ended(child):
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert children
    wait_until(lambda: all(map(has_ended, children)))
    with staged(tmp_path / "out", False, "last") as scratch:
        (scratch / "last").touch()
    assert [path.name for path in tmp_path.rglob("*")] == ["out", "last"]


def test_overwriting_leaves_no_frame_of_the_earlier_result(whole, tmp_path):
    BENCH.set({"camera.sensor": {}}).run(1).save(tmp_path / "run")
    (tmp_path / "run" / "mine.tif").touch()
    ws.Bench({"laser": LASER, "ccd": CAMERA | {"after": "laser"}}).run(1).save(tmp_path / "run", overwrite=True)
    assert sorted(path.name for path in (tmp_path / "run").glob("*.tif")) == ["ccd.tif", "mine.tif"]

    ws.Samples(whole).export(tmp_path / "frames")
    assert wavesim(*COMMANDS["export"], "--out", tmp_path / "frames", "--overwrite").exit_code == 0
    assert listed(tmp_path / "frames") == ["counts_000000.tif", "counts_000001.tif", "labels.csv"]


@pytest.mark.skipif(os.name == "nt", reason="Windows has access lists in place of modes")
def test_no_folder_is_private_even_while_it_is_written(tmp_path):
    (tmp_path / "ordinary").mkdir()
    with staged(tmp_path / "out", False, "last") as scratch:
        (scratch / "last").touch()
        assert {path.stat().st_mode for path in tmp_path.rglob("*") if path.is_dir()} == {
            (tmp_path / "ordinary").stat().st_mode
        }


# Lost and damaged files


def interrupted(store, monkeypatch):
    """A store that lacks only its root."""

    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(partial.PartialStore, "_write_root", stop)
        BENCH.dataset(store, **OPTIONS)
    return partial.partial_folder(store)


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def change_a_label(path):
    note = json.loads(path.read_text("utf-8"))
    note["labels"]["laser.power"][0] *= 2
    path.write_text(json.dumps(note), "utf-8")


def cut_short(path):
    path.write_bytes(path.read_bytes()[:20])


def chunks_made(monkeypatch):
    made, keep = [], partial.PartialStore.keep
    monkeypatch.setattr(partial.PartialStore, "keep", lambda *given: (made.append(given[1].start), keep(*given)))
    return made


@pytest.mark.parametrize(
    ("harms", "remade"),
    [
        ({"counts/c/0/0/0": Path.unlink, "counts/c/1/0/0": flip_a_bit, "counts/c/3/0/0": cut_short}, [0, 2, 6]),
        (
            {"chunks_done/2.json": cut_short, "chunks_done/4.json": change_a_label, "rho_real/c/0/0/0": cut_short},
            [2, 4],
        ),
        ({"plan.json": cut_short}, [0, 2, 4, 6]),
    ],
)
def test_a_resume_makes_again_just_what_is_damaged(harms, remade, whole, tmp_path, monkeypatch):
    folder = interrupted(tmp_path / "set", monkeypatch)
    for name, harm in harms.items():
        harm(folder / name)
    made = chunks_made(monkeypatch)
    BENCH.dataset(tmp_path / "set", **OPTIONS)
    assert made == remade
    assert files(tmp_path / "set") == files(whole) and listed(tmp_path) == ["set"]


def test_a_resume_trusts_no_chunk_that_belongs_elsewhere(whole, tmp_path, monkeypatch):
    def stop(*arguments):
        raise KeyboardInterrupt

    for name, seed in (("set", OPTIONS["seed"]), ("other", 99)):
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(partial.PartialStore, "finish", stop)
            BENCH.dataset(tmp_path / name, **OPTIONS | {"seed": seed})
    store, other = tmp_path / "set.partial", tmp_path / "other.partial"
    shutil.copy(store / "counts/c/0/0/0", store / "counts/c/1/0/0")
    for file in ("counts/c/2/0/0", "chunks_done/4.json"):
        shutil.copy(other / file, store / file)
    BENCH.dataset(tmp_path / "set", **OPTIONS)
    assert files(tmp_path / "set") == files(whole)


def test_a_store_that_another_was_partly_copied_over_is_mended(whole, tmp_path):
    store, other = tmp_path / "set", tmp_path / "other"
    shutil.copytree(whole, store)
    BENCH.dataset(other, **OPTIONS | {"seed": 99})
    shutil.copy(other / "counts/c/2/0/0", store / "counts/c/2/0/0")
    shutil.copytree(other / "laser.power", store / "laser.power", dirs_exist_ok=True)
    shutil.rmtree(store / "x")
    with pytest.warns(ws.WavesimWarning) as warned:
        BENCH.dataset(store, **OPTIONS)
    assert "zarr.json of x" in str(warned[0].message) and "3 of its chunks" in str(warned[1].message)
    assert files(store) == files(whole)

    (store / "zarr.json").write_text("", encoding="utf-8")
    with pytest.raises(ws.WavesimError, match="has lost its zarr"):
        BENCH.dataset(store, **OPTIONS)


def test_an_unfinished_store_without_checksums_is_made_anew(whole, tmp_path, monkeypatch):
    folder = interrupted(tmp_path / "set", monkeypatch)
    for path in (folder / "chunks_done").iterdir():
        note = json.loads(path.read_text("utf-8"))
        path.write_text(json.dumps({key: note[key] for key in ("failures", "warnings", "labels")}), "utf-8")
    for path in (folder / "counts" / "c").glob("*/0/0"):
        path.write_bytes(path.read_bytes()[:-4])
    BENCH.dataset(tmp_path / "set", **OPTIONS)
    assert files(tmp_path / "set") == files(whole)


def test_a_finished_store_that_lost_chunks_is_not_read_as_zeros_and_is_mended(whole, tmp_path):
    store = shutil.copytree(whole, tmp_path / "set")
    (store / "counts/c/1/0/0").unlink()
    with pytest.raises(ws.WavesimError, match="counts/c/1/0/0 is missing or damaged"):
        ws.Samples(store)[2]
    for name in ("counts/c/3/0/0", "laser.power/c/0", "failed/c/0", "x/c/0"):
        flip_a_bit(store / name)
    with pytest.warns(ws.WavesimWarning, match="5 of its chunks"):
        BENCH.dataset(store, **OPTIONS)
    assert files(store) == files(whole)


FULL_DISK = """
import resource, signal, sys
from click.testing import CliRunner
from wavesim.cli import main
import json, matplotlib.font_manager  # it may write its cache

signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))
for words in json.loads(sys.argv[1]):
    outcome = CliRunner().invoke(main, [*words, "--out", words[0]], catch_exceptions=False)
    print(outcome.exit_code, outcome.stderr, end="")
"""


@pytest.mark.skipif(os.name == "nt", reason="the limit on a file's size, which stands in for a full disk, is POSIX")
def test_a_full_disk_gives_one_message(here):
    commands = [words for name, words in COMMANDS.items() if name in ("sweep", "dataset", "export", "run")]
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONDONTWRITEBYTECODE": "1"}
    words = [sys.executable, "-c", FULL_DISK, json.dumps(commands)]
    outcome = subprocess.run(words, capture_output=True, encoding="utf-8", env=environment)
    assert (outcome.returncode, outcome.stderr) == (0, "")
    lines = outcome.stdout.splitlines()
    assert len(lines) == len(commands), lines
    assert all(line.startswith("2 Error: ") and "cannot be written" in line for line in lines), lines
    assert listed(here) == ["bench.toml", "dataset.partial"]


# Names

ODD_NAMES = ["λ/2 $a$", "Λ_2 $a$", "λ_2 $a$", "CON", "x", "-analysis-", "𝜓" * 100]


def test_file_names_suit_every_system():
    assert file_names(["a b", "a_b", "A_B", "Nul", "COM¹", "com10", "..", "Ω", "ω"]) == {
        "a b": "a_b_2",
        "a_b": "a_b",
        "A_B": "A_B_3",
        "Nul": "Nul_",
        "COM¹": "COM¹_",
        "com10": "com10",
        "..": "_",
        "Ω": "Ω",
        "ω": "ω_2",
    }
    assert list(label_names(["aux.angle", "m.tilt.yaw", "m.Tilt.Yaw", "m.tilt[0]"]).values()) == [
        "aux_.angle",
        "m.tilt.yaw",
        "m.Tilt.Yaw_2",
        "m.tilt_0_",
    ]


@pytest.mark.filterwarnings("ignore:Glyph")
def test_any_part_name_works_in_every_command(here):
    """Each name is that of a camera with a laser of its own, whose power tells them apart."""
    parts = {}
    for number, name in enumerate(ODD_NAMES, start=1):
        parts[f"laser{number}"] = LASER | {"power": number * 1e-3, "at": [0, 0.1 * number, 0]}
        parts[name] = CAMERA | {"after": f"laser{number}", "distance": 0.01 * number}
    fields = {f"{name}.distance": {"fixed": "1 um"} for name in ODD_NAMES}
    ws.Bench(parts, tolerance={"fields": fields}).save("odd.toml")
    numbers = np.arange(1, len(ODD_NAMES) + 1)

    assert wavesim("run", "odd.toml", "--out", "run").exit_code == 0
    result = ws.load_result("run")
    assert [float(result[name].power) for name in ODD_NAMES] == pytest.approx(1e-3 * numbers, rel=1e-3)
    assert len({path.name.casefold() for path in Path("run").glob("*.tif")}) == len(ODD_NAMES)

    assert wavesim("sweep", "odd.toml", "--vary", "λ/2 $a$.distance=1cm,2cm", "--out", "sweep").exit_code == 0
    swept = xr.load_dataset("sweep/sweep.nc")
    powers = {array.attrs.get("long_name", name): float(array[0]) for name, array in swept.data_vars.items()}
    assert [powers[f"{name}.power"] for name in ODD_NAMES] == pytest.approx(1e-3 * numbers, rel=1e-3)

    outcome = wavesim("tolerance", "odd.toml", "--samples", 2, "--workers", 1, "--json", "--out", "tolerance")
    assert {row["field"] for row in json.loads(outcome.stdout)["budget"]} == set(fields)

    assert wavesim("dataset", "odd.toml", "--count", 1, "--detector", "x", "--out", "set").exit_code == 0
    assert wavesim("export", "set", "--out", "frames").exit_code == 0
    (row,) = csv.DictReader(Path("frames/labels.csv").read_text("utf-8").splitlines())
    stored = {array.attrs.get("long_name", name): name for name, array in xr.open_zarr("set").data_vars.items()}
    assert [float(row[stored[address]]) for address in fields] == pytest.approx(0.01 * numbers + 1e-6)
    assert len({name.casefold() for name in row}) == len(row)


def test_no_metric_of_a_sweep_takes_the_place_of_another():
    parts = {**BENCH.parts, "other": LASER | {"at": [0, 0.1, 0]}, "fine": CAMERA | {"after": "other", "pitch": "99 um"}}
    bench = ws.Bench(parts).set({"camera.sensor": {}})
    metrics = ["camera.exposure", "camera.irradiance", "fine.irradiance", lambda result: 1, lambda result: 2]
    swept = bench.sweep({"camera.exposure": [1e-12, 2e-12]}, metrics)
    assert swept["camera.exposure_2"].values == pytest.approx([1e-12, 2e-12], rel=1e-6, abs=0)
    assert (int(swept["lambda"][0]), int(swept["lambda_2"][0])) == (1, 2)
    assert np.array_equal(swept["fine.irradiance"][0], bench.run()["fine"].irradiance)
    assert np.diff(swept.x_2) == pytest.approx(99e-6) and np.diff(swept.x) == pytest.approx(300e-6)
    with pytest.warns(ws.WavesimWarning, match="coordinates of 'camera.irradiance' change"):
        BENCH.sweep({"camera.pitch": ["0.3 mm", "0.4 mm"]}, "camera.irradiance")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--vary", "laser.power=1mW:2mW:1000000000"], "past the limit of 1,000,000"),
        (["--vary", "laser.power=1mW:2mW:2.5"], "COUNT is a whole number"),
        (["--vary", "laser.power=1mW:2mm:3"], "of power and of length"),
        (["--vary", "laser.power=1mW", "--vary", "laser.power=2mW"], "varied twice"),
        (["--vary", "laser.power=1mW", "--vary", "Laser.Power=2mW"], "varied twice"),
        (["--vary", "camera.pixels=20,30", "--metric", "camera.irradiance"], "changes its shape"),
    ],
)
def test_a_bad_sweep_is_named_and_leaves_nothing(words, message, here):
    outcome = wavesim("sweep", "bench.toml", *words)
    assert outcome.exit_code == 2 and message in outcome.stderr
    assert listed(here) == ["bench.toml"]


# Clusters. Their workers are threads of this process.


@pytest.fixture
def local(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "COUNT_WORKERS_EVERY", 0.05)
    monkeypatch.setattr(cluster, "WAIT_FOR_SCHEDULER", 2.0)
    options = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "threads_per_worker": 1}
    options |= {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=1, **options) as one:
        yield one


@pytest.mark.filterwarnings("ignore")
def test_work_spreads_to_workers_that_join_later(local, tmp_path):
    def work(item):
        """All but the first end only once six have begun, which is more than one worker is sent at a time."""
        (tmp_path / str(item)).touch()
        end = time.monotonic() + 20
        while item and len(listed(tmp_path)) < 7 and time.monotonic() < end:
            time.sleep(0.02)
        return len(listed(tmp_path))

    with Workers(scheduler=local.scheduler_address) as workers:
        results = workers.map(work, range(13), "")
        next(results)
        local.new_spec["options"]["nthreads"] = 8
        local.scale(2)
        assert min(results) >= 7


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("loss", "message"), [("workers", "has had no workers"), ("scheduler", "was lost")])
def test_a_lost_cluster_gives_one_message_and_the_dataset_resumes(loss, message, local, whole, tmp_path, monkeypatch):
    write = partial.write_json

    def write_and_lose(path, data):
        write(path, data)
        if path.name == "0.json":
            monkeypatch.setattr(cluster, "WAIT_FOR_WORKERS", 0.5)
            local.scale(0) if loss == "workers" else local.close()
            wait_until(lambda: not local.scheduler.workers)

    with monkeypatch.context() as patch, pytest.raises(ws.WavesimError, match=f"{message}.*same command.*resume"):
        patch.setattr(partial, "write_json", write_and_lose)
        BENCH.dataset(tmp_path / "set", **OPTIONS, scheduler=local.scheduler_address)
    made = chunks_made(monkeypatch)
    BENCH.dataset(tmp_path / "set", **OPTIONS)
    assert 0 not in made and files(tmp_path / "set") == files(whole)


@pytest.mark.parametrize(
    ("words", "file"),
    [
        ("sweep bench.toml --vary laser.power=1mW:4mW:4 --metric power --metric camera.irradiance", "sweep.nc"),
        ("tolerance bench.toml --samples 4 --target 0.9mW", "tolerance.json"),
    ],
)
def test_a_study_that_loses_its_workers_resumes(words, file, here, monkeypatch):
    runs = []
    on_this_machine = Workers._on_this_machine

    def run(*more, lost_after=None):
        def counted(self, function, items):
            for result in on_this_machine(self, function, items):
                if len(runs) == lost_after:
                    raise WorkersLost("the workers were lost.")
                runs.append(result)
                yield result

        runs.clear()
        monkeypatch.setattr(Workers, "_on_this_machine", counted)
        return wavesim(*words.split(), "--workers", 1, *more)

    run("--out", "whole")
    total = len(runs)
    assert "It will resume" in run("--out", "resumed", lost_after=2).stderr
    for other in (["--seed", 1], ["--set", "laser.waist=0.9mm"]):
        assert "It will resume" not in run("--out", "other", *other, lost_after=0).stderr
    assert "It will resume" in run("--out", "resumed", lost_after=total - 3).stderr
    assert run("--out", "resumed").exit_code == 0 and len(runs) == 1
    assert Path("resumed", file).read_bytes() == Path("whole", file).read_bytes()
    assert not list(Path().glob(".wavesim-runs*"))


def test_damaged_runs_are_not_resumed(tmp_path):
    with pytest.raises(WorkersLost), resumable_workers(tmp_path, BENCH, [], count=1) as workers:
        list(workers.map(float, [1, 2], ""))
        raise WorkersLost
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-1])
    with resumable_workers(tmp_path, BENCH, [], count=1) as workers:
        assert list(workers.map(float, [3, 4], "")) == [3, 4]


# GPUs. The CPU stands in for them.


class PretendGpu(CpuBackend):
    name = "cuda"


@pytest.fixture
def gpu_uses(monkeypatch):
    """One working GPU. The list grows whenever it is chosen."""
    uses = []

    def backend(precision):
        uses.append(precision)
        pretend = object.__new__(PretendGpu)
        pretend.__dict__.update(cpu_backend(precision).__dict__)
        return pretend

    monkeypatch.setitem(choice.DEVICES, "cuda", backend)
    for name, answer in {"gpu_count": 1, "gpu_names": ["0"], "cuda_problem": None, "has_started": False}.items():
        monkeypatch.setattr(cuda, name, lambda answer=answer: answer)
    return uses


def test_auto_weighs_the_whole_study(gpu_uses, tmp_path, monkeypatch):
    def on_gpu(result):
        return float(result.settings["device"] == "cuda")

    monkeypatch.setattr(choice, "LEAST_GPU_WORK", 2.5 * work_of_a_run(BENCH))
    assert BENCH.sweep({"laser.power": [1e-3, 2e-3]}, on_gpu).on_gpu.values.tolist() == [0, 0]
    assert BENCH.sweep({"laser.power": [1e-3, 2e-3, 3e-3]}, on_gpu).on_gpu.values.tolist() == [1, 1, 1]
    assert BENCH.tolerances(on_gpu, samples=2).values.tolist() == [1, 1]
    assert BENCH.tolerances(on_gpu, samples=2, device="cpu").values.tolist() == [0, 0]
    for count, device in ((2, "cpu"), (3, "cuda")):
        BENCH.dataset(tmp_path / device, count)
        assert ws.Samples(tmp_path / device).attributes["device"] == device


def test_a_resume_keeps_the_device_that_began_the_store(gpu_uses, whole, tmp_path, monkeypatch):
    interrupted(tmp_path / "set", monkeypatch)
    monkeypatch.setattr(choice, "LEAST_GPU_WORK", 1)
    BENCH.dataset(tmp_path / "set", **OPTIONS)
    assert not gpu_uses and files(tmp_path / "set") == files(whole)


@pytest.mark.parametrize("name", ["sweep", "tolerance", "study", "dataset"])
def test_every_study_takes_a_device(name, here, monkeypatch):
    monkeypatch.setattr(cuda, "cuda_problem", lambda: "it is pretended away")
    outcome = wavesim(*COMMANDS[name], "--device", "cuda", "--out", "out")
    assert outcome.exit_code == 2 and "pretended away" in outcome.stderr


def test_each_gpu_gets_one_worker_which_sees_it_alone(monkeypatch):
    monkeypatch.setattr(cuda, "gpu_names", lambda: ["3", "GPU-5"])
    monkeypatch.setattr("wavesim.devices.threads.THREADS", 16)
    monkeypatch.setattr("wavesim.studies.workers._WORTH_PROCESSES", -1)

    def where(item):
        return os.getpid(), os.environ.get("CUDA_VISIBLE_DEVICES")

    with Workers(device="cuda") as workers:
        places = {place for _ in range(2) for place in workers.map(where, range(10), "") if place[0] != os.getpid()}
    assert sorted(gpu for _, gpu in places) == ["3", "GPU-5"]
    assert not any(psutil.pid_exists(pid) for pid, _ in places)
