"""Each reason in `result.sampling` is tested by changing the thing that it names."""

import re

import numpy as np
import pytest

import wavesim as ws
from wavesim.devices import choice, cuda
from wavesim.errors import WavesimWarning


def note_for(stop, waist=1e-3, distance=0.2, pixels=100, pitch=40e-6, **options):
    camera = ws.Camera(after="stop", distance=distance, pixels=pixels, pitch=pitch)
    bench = ws.Bench({"laser": ws.Laser(wavelength=532e-9, waist=waist), "stop": stop, "camera": camera})
    return bench.run(**options).sampling[0]


def pitches(note):
    """(x, y) in µm."""
    text = re.search(r"samples at (.*?) to", note)[1]
    found = [float(number) * {"n": 1e-3, "µ": 1}[prefix] for number, prefix in re.findall(r"([\d.]+) (.)m", text)]
    return found[0], found[-1]


def slit(width=0.3e-3):
    return ws.Slits(after="laser", distance=0.1, width=width)


def test_a_slit_has_a_reason_for_each_axis():
    note = note_for(slit())
    assert note.endswith("the steepest ray that reaches the next window in x, and by the beam's own spectrum in y")
    x, y = pitches(note)
    assert pitches(note_for(slit(), pixels=200))[0] < 0.7 * x
    assert pitches(note_for(slit(), waist=0.5e-3))[1] < 0.6 * y


@pytest.mark.parametrize("radius", [0.45e-3, 0.3e-3])
def test_an_iris_is_sampled_for_its_shape(radius):
    note = note_for(ws.Iris(after="laser", distance=0.1, radius=radius))
    assert note.endswith("set by the shape of its opening")
    assert pitches(note)[0] == pytest.approx(radius * 1e6 / 50, rel=0.01)


def test_a_wider_iris_is_sampled_for_the_steepest_ray():
    iris = ws.Iris(after="laser", distance=0.1, radius=0.5e-3)
    note = note_for(iris)
    assert note.endswith("set by the steepest ray that reaches the next window")
    assert pitches(note_for(iris, pixels=110))[0] < pitches(note)[0] < 500 / 50


def test_an_image_is_sampled_for_the_error_or_with_the_cheap_samples():
    for accuracy, width, reason, ratio in [(1e-4, 1e-3, "error allowed", 2), (1e-2, 0.3e-3, "always gets", 1)]:
        note = note_for(slit(width), distance=0, accuracy=accuracy)
        looser = note_for(slit(width), distance=0, accuracy=2 * accuracy)
        assert reason in note
        assert pitches(looser)[0] == pytest.approx(ratio * pitches(note)[0], rel=0.02)


def test_a_large_field_tells_of_an_unusable_gpu(monkeypatch):
    monkeypatch.setattr(cuda, "has_started", lambda: False)
    monkeypatch.setattr(cuda, "gpu_count", lambda: 1)
    monkeypatch.setattr(cuda, "cuda_problem", lambda: "no driver")
    monkeypatch.setattr(choice, "_problems_told", set())
    monkeypatch.setattr(choice, "LEAST_GPU_WORK", 10 * 64**2)
    ws.Field(np.ones((32, 32)), 1e-5, 633e-9)
    with pytest.warns(WavesimWarning, match="no driver"):
        ws.Field(np.ones((64, 64)), 1e-5, 633e-9)
