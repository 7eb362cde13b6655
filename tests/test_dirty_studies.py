"""Samples that each draw their own dust and figure."""

import math

import numpy as np
import pytest
import xarray as xr

import wavesim as ws
from validation.benches import camera, error, line

LASER = ws.Laser(wavelength=633e-9, waist=4e-4, power=1e-6)
MIRROR = 0.05, ws.Mirror, {"turn": "90 deg", "figure": "λ/4"}


def with_fields(bench, fields):
    return ws.Bench(bench.parts, tolerance={"fields": fields})


def test_the_labels_of_a_sample_give_its_frame_again(tmp_path):
    bench = line(LASER, (0.02, ws.Dust, {"spread": 6e-4, "radius": 2e-5}), MIRROR, (0.15, *camera(48, 3e-5)))
    fields = {
        "dust0.seed": {"random": True},
        "dust0.count": {"uniform": [0, 10]},
        "mirror1.figure.seed": {"random": True},
        "mirror1.figure.flatness": {"normal": "20 nm"},
    }
    with_fields(bench, fields).dataset(tmp_path / "set.zarr", 4, states="scene", noiseless=True, workers=1)
    stored = xr.open_zarr(tmp_path / "set.zarr", consolidated=False)
    frames = stored.irradiance.values
    assert len(set(stored["dust0.seed"].values)) == len(set(stored["mirror1.figure.seed"].values)) == 4
    for index, frame in enumerate(frames):
        labelled = bench.set({address: float(stored[address][index]) for address in fields})
        assert error(frame, labelled.run()["end"].irradiance) < 1e-6
        assert error(frame, frames[index - 1]) > 1e-2


def test_a_budget_has_the_mean_loss_of_random_dust_and_a_limit_for_its_count():
    """A speck that falls evenly within R takes a²/R² of the beam, and scatters as much past a small detector."""
    dust = ws.Dust, {"count": 0, "spread": 1e-3, "radius": 1e-5}
    bench = line(LASER, (0.02, *dust), (0.5, ws.Photodetector, {"radius": 1.2e-3}))
    fields = {"dust0.seed": {"random": True}, "dust0.count": {"fixed": 200}}
    budget = with_fields(bench, fields).tolerances("power", target=0.9e-6, samples=12, workers=1)
    assert 1 - budget.values.mean() / budget.nominal == pytest.approx(2 * 200 * 1e-4, rel=0.12)
    assert 0 < budget.values.std() / budget.nominal < 0.01
    count, seed = budget.costs
    assert seed.limit is None and math.isfinite(count.limit) and 350 < count.limit < 750
    assert np.isfinite(budget.summary()["mean"])


def test_only_a_seed_can_be_random():
    with pytest.raises(ws.SceneError, match="'random' is for a seed"):
        with_fields(line(LASER, MIRROR, (0.1, *camera(8, 1e-4))), {"mirror0.figure.flatness": {"random": True}})
