"""Which device "auto" takes, and which GPUs are found, with a stand-in for NVIDIA's driver."""

from unittest import mock

import pytest

import wavesim as ws
from wavesim.devices import choice, cuda
from wavesim.scene.scene import work_of_a_run

SMALL = ws.load("qsi_sagnac").set({"camera.pixels": 32, "camera.pitch": 1e-4})
NO_DEVICE = 100  # the driver's CUDA_ERROR_NO_DEVICE


class Driver:
    """It has none of the functions that open a context."""

    def __init__(self, gpus):
        self.gpus = gpus

    def cuInit(self, flags):
        return 0 if self.gpus else NO_DEVICE

    def cuDeviceGetCount(self, count):
        count.contents.value = self.gpus
        return 0


@pytest.fixture
def machine(monkeypatch):
    """Sets up a machine, and returns the stand-in for the check that starts its GPU."""

    def with_gpus(gpus, problem=None):
        start = mock.Mock(return_value=problem)
        monkeypatch.setattr(cuda, "_driver", lambda: None if gpus is None else Driver(gpus))
        monkeypatch.setattr(cuda, "_has_cupy", lambda: True)
        monkeypatch.setattr(cuda, "cuda_problem", start)
        monkeypatch.setattr(cuda, "_started", False)
        monkeypatch.setattr(choice, "_problems_told", set())
        monkeypatch.setitem(choice.DEVICES, "cuda", lambda precision: cuda.CudaBackend(precision=precision))
        return start

    return with_gpus


@pytest.mark.parametrize(
    ("gpus", "visible", "names"),
    [
        (None, None, []),
        (0, None, []),
        (0, "", []),
        (0, "-1", []),
        (3, None, ["0", "1", "2"]),
        (2, "3, 1", ["3", "1"]),
        (2, "0,2,-1,1", ["0", "2"]),
        (1, "GPU-8932f937", ["GPU-8932f937"]),
    ],
)
def test_each_visible_gpu_is_named_and_none_is_started(gpus, visible, names, machine, monkeypatch):
    start = machine(gpus)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    if visible is not None:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    assert cuda.gpu_names() == names
    assert not start.called
    monkeypatch.setattr(cuda, "_has_cupy", lambda: False)
    assert cuda.gpu_names() == []


def test_auto_starts_a_gpu_only_for_work_that_repays_it(machine):
    start = machine(1)
    frame = 1280 * 1024
    assert choice.choose_backend(work=frame).name == "cpu"
    assert SMALL.run().settings["device"] == "cpu"
    assert not start.called
    assert choice.choose_backend(work=1000 * frame).name == "cuda"
    assert choice.choose_backend("cpu", work=1000 * frame).name == "cpu"


@pytest.mark.parametrize(("gpus", "warnings"), [(None, 0), (0, 0), (1, 1)])
def test_auto_says_once_that_a_gpu_cannot_be_used(gpus, warnings, machine):
    machine(gpus, "CuPy is not installed")
    told = []
    for warn in (None, told.append, told.append):
        assert choice.choose_backend(work=1e12, warn=warn).name == "cpu"
    assert len(told) == warnings


def test_a_run_passes_that_warning_on(machine, monkeypatch):
    machine(1, "CuPy is not installed")
    monkeypatch.setattr(choice, "LEAST_GPU_WORK", 32 * 32)
    with pytest.warns(ws.WavesimWarning, match="has a GPU, but the CPU does the work: CuPy is not installed"):
        assert SMALL.run().settings["device"] == "cpu"


def test_the_work_of_a_run_counts_pixels_and_stops_that_are_on_the_table():
    bench = ws.Bench(
        {
            "laser": ws.Laser(wavelength="633 nm", waist="1 mm"),
            "iris": ws.Iris(after="laser", distance="10 cm", radius="1 mm"),
            "camera": ws.Camera(after="iris", distance="10 cm", pixels=(300, 200), pitch="5 um"),
        }
    )
    assert work_of_a_run(bench.set({"iris.present": False})) == 60_000
    assert work_of_a_run(bench) == 60_000 + 2048**2
