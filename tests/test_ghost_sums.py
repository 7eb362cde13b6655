"""Ghosts among several parts, against `tmm`, which takes all their faces as one stack."""

import math

import numpy as np
import pytest
import tmm

import wavesim as ws
from validation.benches import line
from wavesim.trace import waiting_rays
from wavesim.units import mm, nm, um

WAVELENGTH, GLASS, THICKNESS, GAP = 632.8 * nm, 1.515089, 3 * mm, 10 * mm


def laser(**fields):
    return ws.Laser(**{"wavelength": WAVELENGTH, "waist": 1 * mm, "power": 1, "polarization": "V"} | fields)


def windows(count, **fields):
    return [(GAP, ws.Window, {"thickness": THICKNESS, "material": GLASS, "coating": "uncoated", **fields})] * count


def stack(count):
    return [1, *[GLASS, 1] * count], [math.inf, *([THICKNESS, GAP] * count)[:-1], math.inf]


def plane_waves(count, waist):
    """The weights of a Gaussian beam's plane waves, and what `tmm` says of each."""
    nodes, weights = np.polynomial.laguerre.laggauss(20)
    angles = np.sqrt(nodes / 2) * WAVELENGTH / (math.pi * waist)
    return weights, [tmm.coh_tmm("s", *stack(count), angle, WAVELENGTH) for angle in angles]


@pytest.mark.parametrize(("count", "waist"), [(2, 1 * mm), (3, 1 * mm), (4, 1 * mm), (3, 0.2 * mm)])
def test_bare_windows_in_a_row_are_one_etalon(count, waist):
    result = line(laser(waist=waist), *windows(count), (GAP, ws.Photodetector, {})).run()
    weights, waves = plane_waves(count, waist)
    assert float(result["end"].power) == pytest.approx(weights @ [wave["T"] for wave in waves], rel=1e-3)
    assert result.ledger.total("blocked") == pytest.approx(weights @ [wave["R"] for wave in waves], abs=5e-4)
    assert abs(result.ledger.imbalance) < 1e-3


def test_their_sum_has_the_right_phase():
    wide = laser(waist=20 * mm, diameter=0.3)
    probe = GAP, ws.Probe, {"pixels": 1, "pitch": 1 * um}
    real, ideal = (
        line(wide, *windows(3, diameter=0.3, coating=coating), probe).run()["end"].field.values.ravel()[1]
        for coating in ("uncoated", "ideal")
    )
    straight_through = np.exp(1j * math.tau * (3 * GLASS * THICKNESS + 2 * GAP) / WAVELENGTH)
    assert real / ideal == pytest.approx(tmm.coh_tmm("s", *stack(3), 0, WAVELENGTH)["t"] / straight_through, abs=5e-4)


def test_in_broad_light_a_pile_of_unequal_plates_obeys_stokes():
    """N faces that each reflect R pass (1 − R)/(1 + (N − 1)R), but for ghosts that happen to have equal delays."""
    pile = [(GAP * 1.37**i, ws.Window, windows(1, thickness=THICKNESS * 1.23**i)[0][2]) for i in range(2)]
    result = line(laser(linewidth=1 * nm), *pile, (GAP, ws.Photodetector, {})).run()
    reflectance = ((GLASS - 1) / (GLASS + 1)) ** 2
    assert float(result["end"].power) == pytest.approx((1 - reflectance) / (1 + 3 * reflectance), rel=1e-3)


def test_ghosts_that_are_slightly_askew_are_summed_as_they_would_interfere(monkeypatch):
    askew = [windows(1, tilt=tilt, coating="antireflection")[0] for tilt in ([3e-6, 0], [-2e-6, 4e-6])]
    bench = line(laser(), *askew, (0.5, ws.Camera, {"pixels": 24, "pitch": 0.2 * mm}))
    summed = bench.run()
    monkeypatch.setattr(waiting_rays, "MOST_COMPARED", 0)
    apart = bench.run(accuracy=1e-4)
    assert len(summed.simulation.readouts["end"].rays) < len(apart.simulation.readouts["end"].rays) / 2
    ours, theirs = summed["end"].irradiance.values, apart["end"].irradiance.values
    assert np.linalg.norm(ours - theirs) < 3e-4 * np.linalg.norm(theirs)


def test_too_many_ghosts_are_dropped_with_a_warning(monkeypatch):
    monkeypatch.setattr(waiting_rays, "MOST_GHOSTS", 20)
    with pytest.warns(ws.WavesimWarning, match=r"too many ghosts.*'window.*ghosts = false"):
        result = line(laser(), *windows(3), (GAP, ws.Photodetector, {})).run()
    assert abs(result.ledger.total("dropped")) > 1e-2 and abs(result.ledger.imbalance) < 1e-3


@pytest.mark.parametrize("coating", ["uncoated", "v_coat"])
def test_a_ghost_that_strays_onto_a_rim_is_cut_unless_it_is_faint(coating):
    """They lie 2.15 mm apart, so the mirror's rim halves the first, and the others pass by."""
    window = windows(1, normal=[math.tan(math.radians(40)), 0, 1], coating=coating)[0]
    mirror = 0.05, ws.Mirror, {"turn": "90 deg", "diameter": 6.09 * mm}
    bench = line(laser(waist=0.3 * mm), window, mirror, (0.3, ws.Camera, {"pixels": 32, "pitch": 0.2 * mm}))
    result = bench.run()
    alone = float(bench.set({"window0.coating.ghosts": False}).run()["end"].power)
    ghost = alone * (1 - math.sqrt(alone)) ** 2
    assert float(result["end"].power) == pytest.approx(alone + ghost / 2, abs=3e-4)
    assert abs(result.ledger.imbalance) < 1e-3
    assert any(ray.beam.stops for ray in result.simulation.readouts["end"].rays) == (ghost > 1e-3)
