"""The lines that know CuPy, against the real wheel. None of this needs a GPU."""

import ast
import functools
import importlib
import inspect
import re
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import wavesim as ws
from wavesim.devices import choice, cuda

cupy = pytest.importorskip("cupy")
SOURCES = list(Path(ws.__file__).parent.rglob("*.py"))
BENCH = ws.load("qsi_sagnac").set({"camera.pixels": 32, "camera.pitch": 1e-4})
no_driver = pytest.mark.skipif(cuda.has_driver(), reason="there is a driver")


def calls(root):
    """Each dotted name under `root` in the package, with its call if it is called."""
    for path in SOURCES:
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        called = {node.func: node for node in nodes if isinstance(node, ast.Call)}
        for node in (node for node in nodes if isinstance(node, ast.Attribute)):
            if match := re.fullmatch(rf"(?:\w+\.)*{root}\.([\w.]+)", ast.unparse(node)):
                yield match[1], called.get(node)


@pytest.mark.parametrize(("root", "module"), [("cupy", "cupy"), ("xp", "array_api_compat.cupy")])
def test_every_name_exists_and_takes_its_arguments(root, module):
    bound = 0
    for name, call in calls(root):
        found = functools.reduce(getattr, name.split("."), importlib.import_module(module))
        if call and inspect.isfunction(found):
            inspect.signature(found).bind(*call.args, **{keyword.arg: None for keyword in call.keywords})
            bound += 1
        assert name not in ("clip", "nonzero")  # these wait for the GPU
    assert bound


def test_methods_of_what_only_a_gpu_can_make():
    generator = cupy.random.Generator
    assert re.match(r"Generator.standard_normal\(self, size=None, dtype=", generator.standard_normal.__doc__)
    assert re.match(r"Generator.poisson\(self, lam=1.0, size=None", generator.poisson.__doc__)
    assert re.match(r"Generator.standard_gamma\(self, shape, size=None", generator.standard_gamma.__doc__)
    assert callable(cupy.ndarray.get) and callable(cupy.cuda.stream._BaseStream.synchronize)


def test_cupys_own_constructor_hands_all_63_bits_to_curand(monkeypatch):
    init_curand = mock.Mock()
    for module in ("_generator_api", "_bit_generator"):  # versions of CuPy differ in where they look it up
        monkeypatch.setattr(f"cupy.random.{module}.init_curand", init_curand, raising=False)
    monkeypatch.setattr(cupy, "zeros", mock.Mock())
    monkeypatch.setattr(cupy.cuda, "get_device_id", lambda: 0)
    for runtime in ("cupy.cuda.runtime", "cupy_backends.cuda.api.runtime"):
        monkeypatch.setattr(f"{runtime}.deviceGetAttribute", lambda *_: 16)  # the count of multiprocessors
    seed = np.random.SeedSequence(7, spawn_key=(1, 2))
    assert isinstance(cuda.CudaBackend().random(seed).generator, cupy.random.Generator)
    _, _, key, _ = init_curand.call_args.args
    assert int(key) == int(seed.generate_state(1, np.uint64)[0]) // 2 > 2**32


@pytest.mark.parametrize(("held", "cleared"), [(1e6, False), (1e9, True)])
def test_the_plan_cache_is_bounded(held, cleared, monkeypatch):
    plans = mock.create_autospec(importlib.import_module("cupy.fft._cache").PlanCache, instance=True)
    plans.get_curr_size.return_value, plans.get_curr_memsize.return_value = 3, held
    monkeypatch.setattr(type(cupy.fft.config), "get_plan_cache", lambda *_: plans)
    assert cuda.CudaBackend().fft(np.ones(4, complex), (-1,)) == pytest.approx([4, 0, 0, 0])
    assert plans.clear.called == cleared


@no_driver
def test_with_no_driver_cuda_says_so_and_auto_takes_the_cpu():
    with pytest.raises(ws.DeviceError, match=r"CuPy is installed, but the NVIDIA driver is missing.*use device 'cpu'"):
        BENCH.run(device="cuda")
    assert BENCH.run().settings["device"] == "cpu"


@no_driver
def test_with_no_driver_cupy_is_not_even_imported():
    code = "import sys, wavesim.devices.choice as s; s.choose_backend(work=1e12); sys.exit('cupy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_backend_of_a_gpu_that_works_is_cupy(monkeypatch):
    monkeypatch.setattr(cuda, "cuda_problem", lambda: None)
    monkeypatch.setattr(cuda, "_started", False)
    backend = choice.choose_backend("cuda", "double")
    assert (backend.name, backend.complex, backend.xp.exp) == ("cuda", cupy.complex128, cupy.exp)
    assert choice.choose_backend("auto", work=1).name == "cuda"  # its start-up is paid


def test_running_out_of_memory_gives_a_remedy_and_spoils_no_dataset(monkeypatch, tmp_path):
    monkeypatch.setattr(
        "wavesim.detect.noise.Frame.counts", mock.Mock(side_effect=cupy.cuda.memory.OutOfMemoryError(10, 20, 30))
    )
    with pytest.raises(ws.DeviceError, match=r"part 'camera': the GPU ran out of memory. Use fewer pixels"):
        BENCH.run()
    with pytest.raises(ws.DeviceError, match="sample 0: the GPU ran out"):
        BENCH.dataset(tmp_path / "set.zarr", 2)
