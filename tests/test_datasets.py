import csv
import os
import pickle
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
import tifffile
import xarray as xr
from click.testing import CliRunner

import wavesim as ws
from examples.train_regressor import main as train
from wavesim.cli import main
from wavesim.devices.choice import DEVICES
from wavesim.studies import partial
from wavesim.studies.workers import Workers

BENCH = ws.load("qsi_sagnac").set({"camera.pixels": [64, 24], "camera.pitch": ["70 um", "180 um"]})


def files(store):
    return {path.relative_to(store): path.read_bytes() for path in store.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    store = tmp_path_factory.mktemp("whole") / "set.zarr"
    BENCH.dataset(store, 60, seed=5, chunk=4, workers=1, noiseless=True, test_share=0.25)
    return store


def test_a_sample_is_what_its_labels_say(whole):
    data = xr.open_zarr(whole).load()
    assert data.counts.dims == ("sample", "y", "x") and data.counts.dtype == np.uint16 and int(data.test.sum()) == 15
    assert (data.seed, data.version, data.complete) == (5, ws.__version__, True) and "[parts.sigma_x]" in data.scene
    one = data.isel(sample=7)
    changes = {address: float(one[address]) for address in BENCH.tolerance.fields}
    changes |= {
        "laser.polarization": one.rho_real.values + 1j * one.rho_imag.values,
        "hwp.retardance": 0,
        "qwp.retardance": 0,
    }
    again = BENCH.set(changes | {"camera.exposure": data.exposure}).run(1)["camera"]
    assert one.irradiance.values == pytest.approx(again.irradiance.values, abs=1e-4 * float(again.irradiance.max()))
    assert float(one.counts.mean()) == pytest.approx(float(again.counts.mean()), rel=5e-3)
    assert float(data["sigma_x.angle"].std()) == pytest.approx(np.radians(0.5), rel=0.3)


@pytest.mark.parametrize(("states", "purity"), [("haar", 1), ("hilbert_schmidt", 0.8)])
def test_the_random_states(states, purity):
    from wavesim.studies.samples import random_modes

    rng = np.random.default_rng(0)
    rhos = np.array([(modes := random_modes(states, 2, rng)) @ modes.conj().T for _ in range(4000)])
    assert rhos.mean(axis=0) == pytest.approx(np.eye(2) / 2, abs=0.015) and np.mean(
        np.sum(np.abs(rhos) ** 2, axis=(1, 2))
    ) == pytest.approx(purity, abs=0.01)


def test_a_sample_depends_on_no_chunking_count_or_worker(whole, tmp_path):
    BENCH.dataset(tmp_path / "other", 13, seed=5, chunk=5, workers=2, noiseless=True, test_share=0.25)
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "other"), xr.open_zarr(whole).isel(sample=slice(13)))


@pytest.mark.filterwarnings("ignore")
def test_a_cluster_gives_the_same_store_though_it_loses_a_worker(whole, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        victims, write = [next(iter(cluster.workers.values())).pid], partial.write_json

        def write_and_kill(path, data):
            write(path, data)
            if path.name == "8.json":
                psutil.Process(victims.pop()).kill()

        monkeypatch.setattr(partial, "write_json", write_and_kill)
        BENCH.dataset(
            tmp_path / "set.zarr",
            60,
            seed=5,
            chunk=4,
            noiseless=True,
            test_share=0.25,
            scheduler=cluster.scheduler_address,
        )
        with distributed.Client(cluster) as client, monkeypatch.context() as patch:
            client.wait_for_workers(2)
            client.run(lambda: __import__("gpu.strict") and None)  # only the workers have this device
            patch.delitem(DEVICES, "strict", raising=False)
            BENCH.dataset(tmp_path / "device.zarr", 3, device="strict", scheduler=cluster.scheduler_address)
        assert xr.open_zarr(tmp_path / "device.zarr").attrs["device"] == "strict"
        swept = BENCH.sweep(
            {"laser.power": [1e-7, 2e-7]},
            lambda result: float(result["camera"].power),
            scheduler=cluster.scheduler_address,
        )
    assert not victims and files(tmp_path / "set.zarr") == files(whole)
    assert float(swept["lambda"][1] / swept["lambda"][0]) == pytest.approx(2)


def test_a_local_worker_that_dies_costs_only_time(tmp_path):
    def work(item):
        if item == 3 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return item * item

    assert list(Workers(2).map(work, range(8), "")) == [i * i for i in range(8)]


def test_after_a_kill_the_same_command_resumes(whole, tmp_path):
    BENCH.save(tmp_path / "bench.toml")
    words = [
        "dataset",
        str(tmp_path / "bench.toml"),
        "--count",
        "60",
        "--seed",
        "5",
        "--chunk",
        "4",
        "--noiseless",
        "--test-share",
        "0.25",
    ]
    words += ["--workers", "1", "--out", str(tmp_path / "set.zarr")]
    process = subprocess.Popen([sys.executable, "-m", "wavesim", *words])
    while not (tmp_path / "set.zarr.partial" / "chunks_done" / "8.json").exists() and process.poll() is None:
        time.sleep(0.005)
    process.kill()
    process.wait()
    assert not (tmp_path / "set.zarr").exists()
    with pytest.raises(ws.WavesimError, match="unfinished"):
        ws.Samples(tmp_path / "set.zarr")
    with pytest.raises(FileNotFoundError):
        xr.open_zarr(tmp_path / "set.zarr.partial", consolidated=False)
    for _ in range(2):
        assert CliRunner().invoke(main, words, catch_exceptions=False).exit_code == 0
        assert files(tmp_path / "set.zarr") == files(whole)


@pytest.mark.parametrize("name", ["plan.json", "20.json", "zarr.json"])
def test_after_a_full_disk_too(whole, tmp_path, monkeypatch, name):
    def full(path, data, write=partial.write_json):
        if path.name == name:
            path.with_suffix(".partial").write_text("{", "utf-8")
            raise OSError(28, "No space left on device")
        write(path, data)

    options = {"seed": 5, "chunk": 4, "workers": 1, "noiseless": True, "test_share": 0.25}
    with monkeypatch.context() as patch, pytest.raises(ws.WavesimError, match=r"No space left.*resume"):
        patch.setattr(partial, "write_json", full)
        BENCH.dataset(tmp_path / "set.zarr", 60, **options)
    BENCH.dataset(tmp_path / "set.zarr", 60, **options)
    assert files(tmp_path / "set.zarr") == files(whole)


def test_another_store_is_never_overwritten(whole, tmp_path):
    before, options = files(whole), {"noiseless": True, "test_share": 0.25}
    for bench, seed, message in ((BENCH, 6, "another seed"), (BENCH.set({"laser.waist": 2e-3}), 5, "another scene")):
        with pytest.raises(ws.WavesimError, match=message):
            bench.dataset(whole, 60, seed=seed, **options)
    (tmp_path / "notes.txt").write_text("mine", "utf-8")
    with pytest.raises(ws.WavesimError, match="not a wavesim dataset"):
        BENCH.dataset(tmp_path, 1)
    assert files(whole) == before


def test_a_sample_that_fails_is_recorded_with_its_cause(tmp_path):
    bench = ws.Bench(BENCH.parts, tolerance={"fields": {"m1.reflectance": {"normal": 0.01}}})
    with pytest.warns(ws.WavesimWarning, match="samples failed"):
        bench.dataset(tmp_path / "set", 12)
    data = xr.open_zarr(tmp_path / "set").load()
    assert np.array_equal(data.failed, data["m1.reflectance"] > 1) and 0 < data.failed.sum() == len(
        data.failures
    ) == 12 - len(ws.Samples(tmp_path / "set"))
    assert "part 'm1': field 'reflectance'" in next(iter(data.failures.values()))


@pytest.mark.parametrize(
    ("scene", "shape", "size"),
    [
        ("fourier_tomography_pair", (64, 4), 4),
        ("slit_qudit", (25,), 7),
        ("qsi_qudit", (1280, 256), 5),
        ("path_tomography_photons", (512, 512), 4),
    ],
)
def test_other_scenes_give_count_records_or_path_states(scene, shape, size, tmp_path):
    ws.load(scene).dataset(tmp_path / "set", 1, noiseless=True)
    sample = ws.Samples(tmp_path / "set")[0]
    assert sample["counts"].shape == shape and sample["rho_real"].shape == (size, size) and sample["counts"].max() > 100
    target = sample["probabilities" if "probabilities" in sample else "irradiance"]
    assert np.corrcoef(sample["counts"].ravel(), target.ravel())[0, 1] > 0.97


def test_the_reader_and_the_export(whole, tmp_path):
    data, test = xr.open_zarr(whole).load(), pickle.loads(pickle.dumps(ws.Samples(whole, "test")))
    assert (len(test), len(ws.Samples(whole, "train"))) == (15, 45)
    assert (
        np.array_equal(test[-1]["counts"], data.counts[int(test[-1]["sample"])])
        and test[0]["counts"].dtype == np.float32
    )
    assert (
        CliRunner().invoke(main, ["export", str(whole), "--out", str(tmp_path / "out"), "--split", "test"]).exit_code
        == 0
    )
    row = list(csv.DictReader((tmp_path / "out" / "labels.csv").read_text("utf-8").splitlines()))[3]
    assert np.array_equal(tifffile.imread(tmp_path / "out" / row["counts"])[::-1], data.counts[int(row["sample"])])
    assert float(row["rho_imag_1_0"]) == float(data.rho_imag[int(row["sample"]), 1, 0])


def test_the_example_learns(tmp_path):
    assert train(str(tmp_path / "set"), 200) > 0.99


def test_a_store_of_format_1_still_opens():
    store = Path(__file__).parent / "samples" / "format1" / "dataset.zarr"
    assert xr.open_zarr(store).counts.shape == (2, 12, 32)
    assert np.trace(ws.Samples(store)[1]["rho_real"]) == pytest.approx(1) and ws.Samples(store)[1]["counts"].max() > 500
