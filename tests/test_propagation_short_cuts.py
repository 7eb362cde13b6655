"""Each short cut of propagation against its general route, and both against the plain sum."""

import contextlib
from unittest import mock

import numpy as np
import pytest
import random_benches
from hypothesis import example, given
from hypothesis import strategies as st

import wavesim as ws
from validation.benches import error, line, pixel_mean
from wavesim.detect import response
from wavesim.detect.response_path import LinearPath
from wavesim.experiments.simulation import Simulation
from wavesim.experiments.slit_studies import haar_states
from wavesim.experiments.slits import SlitBench
from wavesim.optics.grid import HOST, Axis
from wavesim.propagate import angular_spectrum, transforms
from wavesim.propagate.angular_spectrum import AngularSpectrum
from wavesim.propagate.banded import BandedMatrix, interpolate
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings
from wavesim.shortcuts import switched_off

WAVELENGTH = 632.8e-9


def spy(owner, name):
    return mock.patch.object(owner, name, autospec=True, side_effect=getattr(owner, name))


def route(name, on):
    return contextlib.nullcontext() if on else switched_off(name)


# Sums and interpolation


@given(
    st.integers(1, 40), st.integers(1, 40), st.sampled_from([0, 3.3]), st.sampled_from([0, -0.21]), st.integers(0, 1)
)
def test_a_fourier_sum_is_the_plain_sum(inputs, outputs, middle, frequency, axis):
    x, f, rng = Axis(inputs, 0.7, middle), Axis(outputs, -0.013, frequency), np.random.default_rng(0)
    values, weights = (rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in ((2, inputs, inputs), (inputs,)))
    matrix = weights[:, None] * np.exp(-2j * np.pi * np.outer(x.points, f.points))
    found = transforms.fourier_sum(values.copy(), weights, x, f, axis, HOST)
    assert error(found, values @ matrix if axis == 0 else matrix.T @ values) < 1e-12


@given(st.integers(4, 40), st.integers(4, 40), st.floats(0.1, 0.5), st.sampled_from([1, -1]), st.integers(0, 1))
def test_a_slightly_finer_step_makes_it_one_fft(inputs, outputs, spare, sign, axis):
    x, rng = Axis(inputs, 0.7, 3.3), np.random.default_rng(0)
    wanted = Axis(outputs, sign / (0.7 * (max(inputs, outputs) + spare * min(inputs, outputs))), -0.21)
    step = transforms.step_for_fft(wanted, x)
    assert 0.85 < step / wanted.step < 1 + 1e-12
    f = wanted._replace(step=step, size=round(outputs * wanted.step / step))
    values, weights = (rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in ((2, inputs, inputs), (inputs,)))
    matrix = weights[:, None] * np.exp(-2j * np.pi * np.outer(x.points, f.points))
    with spy(transforms, "_plain_fft") as taken:
        found = transforms.fourier_sum(values.copy(), weights, x, f, axis, HOST)
    assert taken.called
    assert error(found, values @ matrix if axis == 0 else matrix.T @ values) < 1e-12


@pytest.mark.parametrize("regular", [True, False])
@given(st.floats(0.02, 30), st.floats(-300, 300), st.integers(1, 300))
@example(1.0, 0.0, 300)
@example(7.9, 150.0, 300)
@example(30.0, 0.0, 300)
def test_banded_means_and_interpolation_follow_a_smooth_function(regular, pitch, middle, count):
    def bump(t):
        return np.exp(-((t / 25) ** 2)) * np.cos(t)

    source, pixels = Axis(301, 1.0), Axis(count + 1, pitch, middle)
    values, backwards = bump(source.points)[None], pixels.mapped(-1)
    with route("regular_grids", regular):
        means = BandedMatrix.of_means(source, pixels, middle - pixels.half, middle + pixels.half, 0.3, HOST)
        at_points = interpolate(values.T, source, backwards, 1, HOST)[:, 0]
    assert np.abs(means.apply(values, 0)[0] - pixel_mean(bump, pixels.points, 40)).max() < 3e-6
    assert np.abs(at_points - bump(backwards.points)).max() < 3e-6


@given(st.integers(1, 30), st.integers(0, 20), st.integers(0, 1))
def test_points_that_are_known_already_are_taken_as_they_are(size, skipped, axis):
    source, values = Axis(50, 0.3, 1.7), np.random.default_rng(size).normal(size=(50, 50))
    target = Axis(size, 0.3, source.points[skipped : skipped + size].mean())
    quick = interpolate(values, source, target, axis, HOST)
    with switched_off("regular_grids"):
        general = interpolate(values, source, target, axis, HOST)
    assert np.shares_memory(quick, values) and not np.shares_memory(general, values)
    assert np.abs(quick - general).max() < 1e-9


def far_field(seed):
    rng = np.random.default_rng(seed)
    lens = ws.Lens, {"focal_length": 0.2}
    steps = (0.05, *random_benches.stop(rng)), (0.02, *lens), (rng.uniform(0.17, 0.2), *random_benches.camera(rng))
    return line(ws.Laser(wavelength=WAVELENGTH, waist=rng.uniform(3e-4, 6e-4)), *steps)


@pytest.mark.parametrize(
    ("name", "quick_way"),
    [
        ("plain_fft", (transforms, "_plain_fft")),
        ("regular_grids", (BandedMatrix, "_of_integrals")),
    ],
)
def test_a_short_cut_gives_the_frames_of_the_general_route(name, quick_way):
    benches = [far_field(seed) for seed in range(6)]
    with spy(*quick_way) as taken:
        quick = [bench.run()["end"].irradiance for bench in benches]
        assert taken.call_count >= 2
        taken.reset_mock()
        with switched_off(name):
            general = [bench.run()["end"].irradiance for bench in benches]
        assert not taken.called
    # The method's cost takes part in the choice of grids, so the bound is a tenth of the default accuracy.
    assert max(map(error, quick, general)) < 1e-4


# Fields


def spots(seed, **options):
    """A few tilted Gaussian spots in a dark array, as a scalar or a Jones field."""
    rng = np.random.default_rng(seed)
    y, x = (Axis(size, 1e-5).points for size in rng.integers(150, 200, 2))
    values = 0
    for centre, slope in zip(rng.uniform(-1e-4, 1e-4, (3, 2)), rng.normal(0, 1e-3, (3, 2)), strict=True):
        squared = (x - centre[0]) ** 2 + (y[:, None] - centre[1]) ** 2
        tilt = 2j * np.pi * (slope[0] * x + slope[1] * y[:, None]) / WAVELENGTH
        values = values + np.exp(tilt - squared / rng.uniform(7e-5, 1e-4) ** 2)
    field = ws.Field(values, 1e-5, WAVELENGTH, polarization="R" if seed % 2 else None, **options)
    return field, rng.uniform(-0.08, 0.08)


@pytest.mark.parametrize(("precision", "allowed"), [("single", 3e-6), ("double", 1e-6)])
@pytest.mark.parametrize("seed", range(6))
def test_dark_rows_and_columns_hold_nothing(seed, precision, allowed):
    field, distance = spots(seed, precision=precision)
    with spy(AngularSpectrum, "propagated") as spectra:
        quick = field.propagate(distance)
        with switched_off("skip_dark_lines"):
            general = field.propagate(distance)
    assert [len(call.args[0]._blocks) for call in spectra.call_args_list] == [2, 1]
    assert error(quick.values, general.values) < allowed


@pytest.mark.parametrize("paraxial", [False, True])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_two_kernels_in_one_dimension_do_what_one_does_in_two(seed, periodic, paraxial):
    field, distance = spots(seed, precision="double")
    with switched_off("skip_dark_lines"), spy(angular_spectrum, "_apply_kernel") as in_two_dimensions:
        quick = field.propagate(distance, paraxial=paraxial, periodic=periodic)
        assert not in_two_dimensions.called
        with switched_off("separable_kernel"):
            general = field.propagate(distance, paraxial=paraxial, periodic=periodic)
        assert in_two_dimensions.called
    assert error(quick.values, general.values) < (1e-10 if paraxial else 1e-4)


# Two modulators


def modulators(seed):
    """The slit bench with three slits, a little out of line, and with modulators that are not ideal."""
    rng = np.random.default_rng(seed)
    changes = {
        "slm_1.phase_range": rng.uniform(5.5, 6.5),
        "slm_1.unmodulated": rng.uniform(0, 0.03),
        "slm_2.fill_factor": rng.uniform(0.9, 1),
        "slm_2.shift.x": rng.normal(0, 4e-6),
        "counter.shift.x": rng.normal(0, 1e-5),
    }
    if seed % 2:  # the light on the first modulator is then no row times a column
        changes["slm_1.zernike"] = {"astigmatism_45": "1 waves"}
    scene = ws.load("slit_qudit").set(changes)
    bench = SlitBench(Simulation(scene.parts, Settings(), Log()), scene.analysis, states=200, dimension=3)
    return bench, haar_states(4, 3, rng)


@pytest.mark.parametrize("seed", range(2))
def test_the_response_of_two_modulators_is_that_of_ordinary_runs(seed):
    with spy(LinearPath, "basis") as basis:
        bench, kets = modulators(seed)
        quick = bench.powers(kets[0])(kets)
        assert basis.call_count == 1
        assert (bench.response.paths[0]._relay is None) == bool(seed % 2)
        with switched_off("modulator_basis"):
            plain, _ = modulators(seed)
            assert np.abs(plain.powers(kets[0])(kets) - quick).max() < 1e-5 * bench.scale
        assert basis.call_count == 1 and plain.response.paths[0]._relay is None
    with switched_off("linear_response"):
        del plain.response  # so that it is asked for again
        assert plain.response is None
        assert np.abs(plain.powers(kets[0])(kets[:2]) - quick[:2]).max() < 1e-3 * bench.scale


def test_kept_projectors_are_those_that_would_be_worked_out(monkeypatch):
    monkeypatch.setattr(response, "KEPT_SETS", 3)
    bench, kets = modulators(2)
    powers, rng = bench.powers(kets[0]), np.random.default_rng(0)
    sets = [haar_states(2, 3, rng) for _ in range(5)]
    shown = [sets[index] for index in rng.integers(5, size=30)]
    with spy(response, "_values") as worked_out:
        quick = [powers(one) for one in shown]
        assert 5 < worked_out.call_count < 30
        worked_out.reset_mock()
        with switched_off("projector_cache"):
            assert np.array_equal([powers(one) for one in shown], quick)
        assert worked_out.call_count == 30
