"""Each short cut and cache of the trace, the optics, the detection and the CPU, against the general route.

Those of propagation and of reconstruction have files of their own.
"""

import contextlib
import importlib
import pkgutil
import re
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import random_benches
from hypothesis import given, settings
from hypothesis import strategies as st

import wavesim as ws
from validation.benches import camera, error, line, pixel_mean
from wavesim.detect import camera as camera_module
from wavesim.detect import noise, separable
from wavesim.detect.common_grid import CommonGrid
from wavesim.detect.fine_pixels import averaged_exponent
from wavesim.devices.backend import Backend
from wavesim.devices.cpu import CpuBackend
from wavesim.errors import LimitError
from wavesim.optics.beam import Beam
from wavesim.runtime.log import Log
from wavesim.shortcuts import SHORTCUTS, switched_off
from wavesim.trace import tracer
from wavesim.trace.layout import lay_out
from wavesim.trace.optical_table import OpticalTable

pytestmark = pytest.mark.filterwarnings("ignore::wavesim.WavesimWarning")
for module in pkgutil.walk_packages(ws.__path__, "wavesim."):
    if module.name != "wavesim.__main__":
        importlib.import_module(module.name)

ROOT = Path(__file__).parent.parent
UNIT = st.floats(-1, 1)
SMOOTH = [*(random_benches.row(seed) for seed in range(12)), *map(random_benches.interferometer, range(6))]
CUT = [random_benches.row(seed, stops=1) for seed in range(8)]


def frames(bench, **options):
    return [reading.irradiance.values for reading in bench.run(0, device="cpu", **options).values()]


def spy(owner, name):
    return mock.patch.object(owner, name, autospec=True, side_effect=getattr(owner, name))


@pytest.mark.parametrize(
    ("name", "quick_way", "benches", "allowed"),
    [
        # Where the two routes differ by design, the bound is a tenth of the default accuracy, or of that at edges.
        ("separable_gaussians", (separable.SeparableSum, "real_part"), SMOOTH, 1e-4),
        ("common_grid", (CommonGrid, "irradiance"), SMOOTH + CUT, 1e-3),
        ("shared_profiles", (camera_module, "_summed"), SMOOTH + CUT, 1e-3),
        # Elsewhere it is a few times the rounding error of single precision.
        ("fine_pixels", (separable, "averaged_exponent"), SMOOTH, 3e-6),
        ("cpu_tuning", (CpuBackend, "outer_sum"), SMOOTH + CUT, 3e-6),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_short_cut_gives_the_frames_of_the_general_route(name, quick_way, benches, allowed):
    with spy(*quick_way) as taken:
        quick = [frames(bench) for bench in benches]
        assert taken.call_count >= 2
        taken.reset_mock()
        with switched_off(name):
            general = [frames(bench) for bench in benches]
        assert not taken.called
    assert max(error(one, other) for one, other in zip(quick, general, strict=True)) < allowed


@pytest.mark.parametrize(("bench", "allowed"), [(SMOOTH[0], 1e-4), (SMOOTH[-1], 1e-4), (CUT[0], 1e-3)])
def test_with_every_short_cut_off_a_bench_gives_the_same_readings(bench, allowed):
    quick = bench.run(0)
    with switched_off(*SHORTCUTS):
        general = bench.run(0)
        assert general.ledger.total("detected") == pytest.approx(quick.ledger.total("detected"), rel=allowed)
    for name, reading in general.items():
        assert error(quick[name].irradiance, reading.irradiance) < allowed


@pytest.mark.parametrize("name", ["lookup_tables", "blank_readings"])
def test_what_is_kept_is_what_would_be_worked_out(name):
    sensor = {"gain_nonuniformity": 0.02, "hot_pixels": 0.01, "read_noise": 2}
    for bench in (SMOOTH[1], SMOOTH[2], CUT[1]):
        kept = bench.set({"end.sensor": sensor}).run(0)["end"]
        with switched_off(name):
            assert bench.set({"end.sensor": sensor}).run(0)["end"].identical(kept)


@pytest.mark.parametrize("bench", [*SMOOTH[:6], *CUT[:2]])
def test_the_optics_of_one_run_serve_the_next_only_if_just_a_state_has_changed(bench):
    changes = [{"source.polarization": "R"}, {"end.shift.x": 1e-4}, {"source.polarization": "A"}, {"source.power": 1}]
    benches = [bench := bench.set(change) for change in changes]
    with mock.patch("wavesim.experiments.simulation.trace", side_effect=tracer.trace) as traces:
        quick = [frames(one) for one in benches]
        assert traces.call_count == 3
        with switched_off("reused_optics"):
            general = [frames(one) for one in benches]
        assert traces.call_count == 7
    assert np.array_equal(quick, general)


@pytest.mark.parametrize(
    ("name", "quick_way"), [("bounding_cone", (Beam, "cone")), ("presorted_faces", (OpticalTable, "_in_batches"))]
)
def test_a_quick_search_finds_the_same_paths(name, quick_way, monkeypatch):
    monkeypatch.setattr(tracer, "MAX_MEETINGS", 150)

    def paths(bench):
        walk = tracer._Tracer(lay_out(bench.parts), 1e-3, Log(), None, False)
        with contextlib.suppress(LimitError):  # the first 150 meetings are enough
            walk.run()
        return [(ray.route, ray.frame, len(ray.beam.stops), length) for ray, length in walk.out.segments]

    benches = [*map(random_benches.scattered, range(8)), *SMOOTH, *CUT]
    with spy(*quick_way) as taken:
        quick = list(map(paths, benches))
        assert taken.call_count > 100
        taken.reset_mock()
        with switched_off(name):
            assert list(map(paths, benches)) == quick
        assert not taken.called


@pytest.mark.parametrize("name", ["dark_pixels", "cpu_tuning"])
@pytest.mark.parametrize("seed", range(3))
def test_quick_noise_has_the_statistics_of_the_general_route(name, seed):
    rng = np.random.default_rng(seed)
    sensor = {"read_noise": rng.uniform(0.5, 4), "offset": 50, "gain": 1, "em_gain": [1, 1, 20][seed], "full_well": 400}
    laser = ws.Laser(wavelength=633e-9, waist=rng.uniform(1e-4, 2e-4))
    bench = line(laser, (0.1, *camera(300, 1e-5, sensor=sensor)))
    with spy(noise._Chip, "_read_mostly_dark") as taken:
        quick = np.array([bench.run(i)["end"].counts for i in range(4)], float)
        assert taken.call_count == 4
        with switched_off(name):
            general = np.array([bench.run(i)["end"].counts for i in range(4, 8)], float)
        assert taken.call_count == 4
    # Each sum is of independent differences whose mean is zero if the two routes agree.
    spreads = [(counts[::2] - counts[1::2]) ** 2 for counts in (quick, general)]
    irradiance = bench.run(0)["end"].irradiance.values
    for pixels in (irradiance < 1e-6 * irradiance.max(), irradiance > 1e-2 * irradiance.max()):
        for difference in (quick - general, spreads[0] - spreads[1]):
            assert abs(difference[:, pixels].sum()) < 4 * np.linalg.norm(difference[:, pixels])


def test_every_short_cut_is_tested_and_timed_and_no_cache_lacks_a_switch():
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests").glob("test_*.py"))
    timed = (ROOT / "benchmarks" / "shortcuts.py").read_text("utf-8")
    assert not [name for name in SHORTCUTS if f'"{name}"' not in tests or f'"{name}"' not in timed]
    # Devices keep threads and drivers, not results. Any other cache is `memoized`, or stands beside its own switch.
    for path in (ROOT / "wavesim").rglob("*.py"):
        text = path.read_text("utf-8")
        if path.parent.name != "devices" and re.search(r"functools\.(lru_)?cache\b", text):
            assert "Shortcut(" in text, path


@settings(max_examples=300)
@given(st.floats(1, 3), st.floats(-7, -2), UNIT, UNIT, st.floats(-5, 5))
def test_the_closed_form_of_a_pixel_mean_holds_its_error(wide, chirp, sense, offset, fringes):
    reach = 10**wide
    a, b = complex(-4 / reach**2, sense * 10**chirp), complex(8 * offset / reach, fringes)
    if found := averaged_exponent((a, b, 0.3j), 1.0, reach, 1e-6):
        t = np.arange(-int(reach), reach)
        exact = pixel_mean(lambda t: np.exp((a * t + b) * t + 0.3j), t, 12)
        assert np.abs(np.exp(np.polyval(found, t)) / exact - 1).max() < 2e-6
    else:
        assert abs(a) > 4e-3 or abs(b) / 2 + abs(a) * reach > 0.08


@pytest.mark.parametrize(("rows", "inner"), [(1, 3), (2, 3), (15, 1), (16, 3), (17, 32), (20, 33), (301, 1), (2001, 3)])
@pytest.mark.parametrize("non_negative", [True, False])
def test_a_sum_of_outer_products_is_the_matrix_product(rows, inner, non_negative):
    rng = np.random.default_rng(rows)
    left, right = rng.normal(size=(rows, inner)).astype("f"), rng.normal(size=(inner, 1100)).astype("f")
    expected = np.abs(left @ right) if non_negative else left @ right
    assert error(CpuBackend().outer_sum(left, right, non_negative), expected) < 1e-6


@pytest.mark.parametrize("shape", [(5, 7), (2, 64, 128), (701, 530)])
def test_each_tuned_method_of_the_cpu_is_the_plain_one(shape):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(*shape, 2)) @ [1, 1j]
    along_y, along_x = (np.exp(1j * rng.normal(size=size)) for size in shape[-2:])

    def results(backend):
        scaled, block = values.copy(), values.copy()
        backend.scale(scaled, along_x, along_y)
        backend.fft_into(block, slice(1, 4), slice(None), 0)
        return [
            scaled,
            block,
            backend.padded(values, shape[-2] + 3, shape[-1] + 64, (2, 1)),
            backend.clip(values.real, -0.5, None),
            backend.phasor(100 * values.real),
            backend.power_along(values, 0),
            backend.power_along(values, 1),
            backend.fft(values.copy(), (-2, -1), inverse=True),
            backend.filtered(values, along_x, along_y),
        ]

    for tuned, plain in zip(results(CpuBackend(precision="double")), results(Backend(precision="double")), strict=True):
        assert error(tuned, plain) < 1e-12
