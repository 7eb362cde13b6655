"""The array code on a device that, like a GPU, refuses to mix with host arrays."""

import importlib.util

import array_api_strict
import numpy as np
import pytest

import wavesim as ws
from validation.benches import camera, error, line, probe
from wavesim.backend import Backend

LASER = ws.Laser(wavelength=633e-9, waist=0.4e-3, polarization="D")
CYLINDER = ws.CylindricalLens, {"focal_length": 0.2, "angle": 0.5}
PLATE = ws.BeamSplitter, {"reflectance": 0.6, "normal": [0, 0, 1]}
BENCHES = {
    "sagnac": ws.load("qsi_sagnac").set({"camera.pixels": 100, "camera.pitch": 40e-6}),
    "slits": ws.load("qsi_double_slit").set({"camera.pixels": 100, "camera.pitch": 40e-6}),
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


@pytest.fixture
def strict(monkeypatch):
    def use():
        backend = Backend(array_api_strict, array_api_strict.Device("device1"))
        for module in ("wavesim.bench", "wavesim.propagate.field"):
            monkeypatch.setattr(f"{module}.choose_backend", lambda *_: backend)

    return use


@pytest.mark.parametrize("name", BENCHES)
@pytest.mark.parametrize("engine", ["auto", "sampled"])
def test_a_bench_runs_on_a_strict_device(name, engine, strict):
    expected = BENCHES[name].run(1, engine=engine)
    strict()
    result = BENCHES[name].run(1, engine=engine)
    for detector, reading in expected.items():
        for key in reading.data_vars.keys() - {"counts"}:
            assert error(result[detector][key], reading[key]) < 1e-5
    assert result.ledger.total() == pytest.approx(expected.ledger.total(), rel=1e-5)


def test_a_field_runs_on_a_strict_device(strict):
    def chain():
        x = np.linspace(-4, 4, 90)
        field = ws.Field(np.exp(-(x**2) - x[:, None] ** 2), 1e-6, 633e-9, polarization="D").propagate(1e-3)
        field = field.apply(ws.Slits(width=3e-5, angle=0.3), ws.Lens(focal_length=5e-3), ws.Polarizer())
        return field.propagate(5e-3, pixels=50, pitch=4e-6).values

    expected = chain()
    strict()
    assert error(chain(), expected) < 1e-4


def test_double_precision_is_double():
    single, double = (BENCHES["cylinder"].run(precision=name)["end"].irradiance for name in ("single", "double"))
    assert (single.dtype, double.dtype) == (np.float32, np.float64)
    assert error(single, double) < 1e-5


@pytest.mark.skipif(importlib.util.find_spec("cupy") is not None, reason="CuPy is installed")
def test_cuda_without_cupy_says_what_is_missing():
    with pytest.raises(ws.WavesimError, match="CuPy is not installed"):
        BENCHES["sagnac"].run(device="cuda")
