"""The array code on a device that, like a GPU, refuses to mix with host arrays."""

import math
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.stats
from click.testing import CliRunner

import wavesim as ws
from gpu import parity, strict
from gpu.__main__ import main
from validation.benches import camera, error, line, probe
from wavesim.detect.camera import CameraReadout
from wavesim.detect.noise import Frame
from wavesim.devices import cuda
from wavesim.devices.choice import choose_backend
from wavesim.runtime.seeds import random_stream

LASER = ws.Laser(wavelength=633e-9, waist=0.4e-3, polarization="D")
CYLINDER = ws.CylindricalLens, {"focal_length": 0.2, "angle": 0.5}
PLATE = ws.BeamSplitter, {"reflectance": 0.6, "normal": [0, 0, 1]}
DEFECTS = {"gain_nonuniformity": 0.01, "dark_nonuniformity": 1, "dark_current": 5, "hot_pixels": 0.01}
BENCHES = {
    "sagnac": ws.load("qsi_sagnac").set({"camera.pixels": 100, "camera.pitch": 40e-6}),
    "cylinder": line(LASER, (0.1, *CYLINDER), (0.15, *probe(40, 30e-6)), (0, *camera(40, 30e-6))),
    "stops": line(
        LASER,
        (0, ws.Iris, {"radius": 4e-4}),
        (0.1, ws.Disc, {"radius": 1e-4}),
        (0.1, *CYLINDER),
        (0.1, *camera(40, 30e-6)),
    ),
    "mask": line(LASER, (0, ws.Mask, {"array": [[1, 1j]], "pitch": 3e-4}), (0.01, ws.Photodetector, {"radius": 2e-4})),
    "etalon": line(LASER, (0.1, *PLATE), (1e-3, *PLATE), (0.1, *camera(40, 50e-6))),
}


# Two of the lab scenes take too long here. `python -m gpu --device strict --quick` compares them too.
@pytest.mark.parametrize("scene", sorted(ws.scenes().keys() - {"path_tomography_lab", "slit_qudit_lab"}))
def test_every_scene_agrees_and_each_frame_comes_back_once(scene, monkeypatch):
    made = []
    for name in ("frame", "of_paths_at", "interfere", "counts"):
        monkeypatch.setattr(CameraReadout, name, listing(getattr(CameraReadout, name), made))
    bench = ws.load(scene).set(parity.SMALLER.get(scene, {}))
    with strict.transfers() as shapes:
        found = parity.of_bench(bench, "strict")
    assert found.holds, found
    sizes = {math.prod(part.pixels) for part in bench.parts.values() if isinstance(part, ws.Camera)}
    others = [shape for shape in shapes if math.prod(shape) not in sizes]
    # Counts always come back, and a noiseless frame if it is looked at. A scan has a dark frame too.
    on_device = [one for device, one in made if device == "strict"]
    wanted = [one for one in on_device if not isinstance(one, Frame) or "irradiance" in vars(one)]
    assert len(shapes) - len(others) == len(wanted) + (scene == "qsi_mach_zehnder")
    if scene in ("path_tomography_photons", "qsi_pair"):  # a sum over a mixture reads its peak and its change
        others = [shape for shape in others if shape != ()]
    # The modulators' short cut reads two masks, once, and a few amplitudes.
    assert len(others) == (6 if scene == "slit_qudit" else 0)


def listing(method, made):
    """It lists whole frames. Those of one source or wavelength are made within them, and must stay on the device."""

    def listed(view, *arguments):
        before = len(made)
        result = method(view, *arguments)
        made[before:] = [(view.settings.backend.name, result)]
        return result

    return listed


def test_a_dataset_copies_only_its_counts(tmp_path):
    counted = []
    for count in (2, 7):
        with strict.transfers() as shapes:
            BENCHES["sagnac"].dataset(tmp_path / str(count), count, device="strict", workers=1)
        counted.append(len(shapes))
    assert counted[1] - counted[0] == 5


def test_the_gpu_command_runs_on_the_strict_device_and_can_fail(monkeypatch):
    words = ["qsi_sagnac", "--device", "strict", "--quick"]
    assert CliRunner().invoke(main, words).output.count("same") == 2
    poisson = strict.StrictGenerator.poisson
    monkeypatch.setattr(strict.StrictGenerator, "poisson", lambda one, lam, size: poisson(one, 1.02 * lam, size))
    assert CliRunner().invoke(main, words).exit_code == 1


@pytest.mark.parametrize("name", BENCHES)
@pytest.mark.parametrize("engine", ["auto", "sampled"])
def test_a_bench_runs_on_a_strict_device(name, engine):
    expected, result = (BENCHES[name].run(1, engine=engine, device=device) for device in ("cpu", "strict"))
    for detector, reading in expected.items():
        for key in reading.data_vars.keys() - {"counts"}:
            assert error(result[detector][key], reading[key]) < 1e-5
    if engine == "auto":  # the ledger is the same for both engines
        assert result.ledger.total() == pytest.approx(expected.ledger.total(), rel=1e-5)


def test_a_field_runs_on_a_strict_device():
    def chain(device):
        x = np.linspace(-4, 4, 90)
        field = ws.Field(np.exp(-(x**2) - x[:, None] ** 2), 1e-6, 633e-9, polarization="D", device=device)
        field = field.propagate(3e-4).apply(ws.Slits(width=3e-5, angle=0.3), ws.Lens(focal_length=5e-3), ws.Polarizer())
        return field.propagate(5e-3, pixels=50, pitch=4e-6).values

    assert error(chain("strict"), chain("cpu")) < 1e-4


@pytest.mark.parametrize(("device", "size"), [("cpu", 2_000_000), ("strict", 100_000)])
def test_random_numbers_have_their_distributions(device, size):
    backend = choose_backend(device)
    draws, limit = backend.random(np.random.SeedSequence(0)), 1.7 / math.sqrt(size)
    for mean in (0.01, 0.99, 1.0, 7.9, 8, 40, 20_000):
        counts = backend.get(draws.poisson(backend.put(np.full(size, mean))))
        levels, times = np.unique(counts, return_counts=True)
        assert np.abs(np.cumsum(times) / size - scipy.stats.poisson.cdf(levels, mean)).max() < limit
        assert scipy.stats.poisson.sf(levels[-1] - 1, mean) > 1e-9
    assert scipy.stats.kstest(backend.get(draws.normal(size)), "norm").statistic < limit
    for shape in (1.0, 30.0):
        found = backend.get(draws.gamma(backend.put(np.full(size, shape))))
        assert scipy.stats.kstest(found, "gamma", (shape,)).statistic < limit


@pytest.mark.parametrize(
    ("sensor", "draws", "most"),
    [
        ({"read_noise": 3}, ["poisson", "standard_normal"], 16),
        ({"read_noise": 30, "em_gain": 100, **DEFECTS}, ["poisson", "standard_gamma", "standard_normal"], 32),
    ],
)
def test_a_frames_noise_takes_few_operations_on_a_device(sensor, draws, most):
    backend = choose_backend("strict")
    light = backend.put(np.full((40, 50), 1e-3))
    frame = Frame(ws.Camera(pixels=(50, 40), pitch=5e-6, sensor=sensor), light, 633e-9, backend)
    frame.counts(1e-3, np.random.SeedSequence(0))  # this sends the chip's fixed patterns over, once
    with strict.operations() as names:
        frame.counts(1e-3, np.random.SeedSequence(1))
    assert [name for name in names if hasattr(np.random.Generator, name) and not name.startswith("_")] == draws
    assert len(draws) < len(names) <= most, names


def test_an_emccd_makes_nothing_of_no_electrons_on_a_device():
    backend = choose_backend("strict")
    camera = ws.Camera(pixels=8, pitch=5e-6, sensor={"em_gain": 100, "offset": 20})
    assert np.all(Frame.dark(camera, backend).counts(1.0, np.random.SeedSequence(0)) == 20)


def test_double_precision_is_double():
    single, double = (BENCHES["cylinder"].run(precision=name)["end"].irradiance for name in ("single", "double"))
    assert (single.dtype, double.dtype) == (np.float32, np.float64)
    assert error(single, double) < 1e-5


def test_samples_do_not_share_a_stream_on_a_generator_that_cuts_seeds_as_cupy_does(monkeypatch):
    def key_of(seed):
        sequence = seed if isinstance(seed, np.random.SeedSequence) else np.random.SeedSequence(seed)
        return int(sequence.generate_state(1, np.uint32)[0])

    stand_in = SimpleNamespace(random=SimpleNamespace(Philox4x3210=key_of, Generator=lambda key: key))
    monkeypatch.setitem(sys.modules, "cupy", stand_in)
    twins = [random_stream(seed, sample, "noise", 0) for seed, sample in ((1, 148284), (0, 275689))]
    assert key_of(twins[0]) == key_of(twins[1])  # found by a search: with 32 bits, these two have the same noise
    others = [random_stream(0, sample, "noise", 0) for sample in range(200)]
    keys = np.array([cuda.CudaBackend().random(seed).generator for seed in twins + others], np.uint64)
    assert len(set(keys)) == len(keys)
    assert np.bitwise_or.reduce(keys) == 2**63 - 1 and np.bitwise_and.reduce(keys) == 0  # each of 63 bits varies


def test_cuda_without_cupy_says_what_is_missing(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda _: None)
    monkeypatch.setattr(cuda, "cuda_problem", cuda.cuda_problem.__wrapped__)
    with pytest.raises(ws.DeviceError, match="CuPy is not installed"):
        BENCHES["sagnac"].run(device="cuda")
