"""A few of the random benches. `python -m validation.random_benches` runs hundreds."""

import numpy as np
import pytest

import wavesim as ws
from validation.benches import camera, line
from validation.random_benches import verdicts
from validation.random_benches.cases import case
from wavesim.propagate import plan
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings
from wavesim.trace.layout import lay_out
from wavesim.trace.tracer import trace


@pytest.mark.parametrize("seed", [3, 4, 7, 46, 47, 55, 2066, 2097, 3162, 4188, 4213, 4226, 6040])
def test_a_random_bench_is_within_the_promise(seed):
    verdict = verdicts.judge(case(seed))
    assert verdict.kind in (verdicts.RIGHT, verdicts.GLASS_DIFFERS), str(verdict)


def test_a_wrong_frame_is_not_excused_by_a_warning_of_something_else():
    tilted_lens = case(46)
    verdict = verdicts.judge(tilted_lens._replace(frame=1.02 * tilted_lens.frame))
    assert verdict.kind == verdicts.SILENT
    assert not verdicts.rates([verdict])[0].passes


def test_the_warning_of_a_slanted_lens_is_needless_if_glass_would_give_the_same_frame():
    tilted_lens = case(46)
    assert verdicts.judge(tilted_lens).kind == verdicts.GLASS_DIFFERS
    square_on = dict.fromkeys(tilted_lens.slants, 0.0)
    assert verdicts.judge(tilted_lens._replace(slants=square_on)).kind == verdicts.NEEDLESS


def test_rays_that_cross_are_not_taken_for_the_only_ones():
    """Far off the axis of a slanted lens, a second sheet of rays reaches the focus, and it carries no light."""
    verdict = verdicts.judge(case(1021))
    assert verdict.kind != verdicts.SILENT and verdict.error < 0.02


def test_wings_that_would_graze_the_camera_are_faded_out_on_the_lens():
    verdict = verdicts.judge(case(3171))
    assert verdict.kind in (verdicts.RIGHT, verdicts.GLASS_DIFFERS) and verdict.error < 1e-3


@pytest.mark.parametrize("bend", [0.03, 0.13])
def test_a_fade_that_cuts_the_beam_is_warned_about_with_its_error(bend, monkeypatch):
    monkeypatch.setattr(plan, "BENDS", [bend])
    verdict = verdicts.judge(case(3171))
    assert verdict.kind == verdicts.WARNED and verdict.figure_holds, str(verdict)


def test_a_lens_that_is_slanted_more_than_an_order_is_turned_is_warned_about():
    assert verdicts.judge(case(5290)).kind == verdicts.GLASS_DIFFERS


def test_smooth_masks_in_a_row_are_held_to_the_error_of_a_smooth_beam():
    """The trace's bound on this light reaches the second mask's rim, but the light itself does not."""
    soft = {"function": lambda x, y: np.exp(-(x * x + y * y) / 30e-6**2)}
    ripple = {"function": lambda x, y: np.sin(2e3 * x), "values": "phase"}
    laser = ws.Laser(wavelength=633e-9, waist=0.1e-3)
    bench = line(laser, (0.01, ws.Mask, soft), (0.45, ws.Mask, ripple), (0.1, *camera(16, 1e-4)))
    settings = Settings.from_options()
    beam = trace(lay_out(bench.parts), settings.accuracy, Log()).rays_at["end"].recorded[0].beam
    assert beam.stops[1].has_lit_edges(settings.accuracy)
    assert plan.allowed_departure(beam, settings) < 1e-3


def test_light_that_two_stops_aim_at_a_camera_is_counted_once():
    """The slit's path toward the camera must leave out the grating's first order, which has a path of its own."""
    verdict = verdicts.judge(case(6110))
    assert verdict.kind == verdicts.RIGHT, str(verdict)


def test_a_slanted_camera_whose_plane_the_beams_axis_crosses_before_its_lens_gets_its_light():
    verdict = verdicts.judge(case(7069))
    assert verdict.kind in (verdicts.RIGHT, verdicts.GLASS_DIFFERS), str(verdict)
