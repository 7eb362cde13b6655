"""A laser's M², against ISO 11146 and the closed forms of the Gaussian Schell model."""

import math

import numpy as np
import pytest
import random_benches

import wavesim as ws
from validation.benches import camera, error, line, moments, probe
from wavesim.detect import source_points  # noqa: F401  (it declares the switches)
from wavesim.detect.incoherent import nodes
from wavesim.shortcuts import switched_off

WAVELENGTH = 633e-9
K = math.tau / WAVELENGTH


def laser(waist, m2, **fields):
    return ws.Laser(wavelength=WAVELENGTH, waist=waist, m2=m2, power=1, **fields)


def coherence(distance, waist, m2):
    return math.exp(-(m2**2 - 1) * distance**2 / (2 * waist**2))


def sheared(source, shear, end, **mirror):
    """A Mach-Zehnder whose two beams leave side by side."""
    kind, fields = end
    return ws.Bench(
        {
            "source": source,
            "bs1": ws.BeamSplitter(after="source", distance=0.02),
            "m1": ws.Mirror(after="bs1", distance=0.04, turn=math.pi / 2, shift=[0, 0, shear / math.sqrt(8)], **mirror),
            "m2": ws.Mirror(
                after="bs1.reflected", distance=0.04, turn=-math.pi / 2, shift=[0, 0, -shear / math.sqrt(8)]
            ),
            "bs2": ws.BeamSplitter(after="m2", distance=0.04),
            "end": kind(after="bs2.transmitted", distance=0.02, **fields),
        }
    )


@pytest.mark.parametrize("m2", [(1.1, 3), (20, 20)])
@pytest.mark.parametrize("off", [(), ("schell_model",)])
def test_a_beam_spreads_and_focuses_by_iso_11146(m2, off):
    waist, f = 0.5e-3, 0.3
    divergence = np.array(m2) * WAVELENGTH / (math.pi * waist)
    for steps, expected in (
        ([(1.0,)], np.hypot(waist, divergence)),
        ([(0.1, ws.Lens, {"focal_length": f}), (f,)], f * divergence),
    ):
        bench = line(laser(waist, m2), *steps[:-1], (*steps[-1], *camera(101, expected / 16)))
        with switched_off(*off):
            frame = bench.run()["end"]
        assert moments(frame.irradiance)[1] == pytest.approx(expected, rel=2e-4)
        assert float(frame.power) == pytest.approx(1, abs=1e-4)


def test_a_turned_diode_has_turned_axes():
    frame = line(laser(0.2e-3, (1.1, 3), angle=0.5), (1, *camera(121, 1.5e-4))).run()["end"].irradiance
    u, v = (frame.x * math.cos(0.5) + frame.y * math.sin(0.5)), (frame.y * math.cos(0.5) - frame.x * math.sin(0.5))
    radii = [2 * math.sqrt((frame * t**2).sum() / frame.sum() - 1.5e-4**2 / 12) for t in (u, v)]
    assert radii == pytest.approx(np.hypot(0.2e-3, np.array([1.1, 3]) * WAVELENGTH / (math.pi * 0.2e-3)), rel=2e-4)


@pytest.mark.parametrize("m2", [1.5, 20])
def test_slits_show_the_contrast_of_the_schell_model(m2):
    waist, apart, width, z = 2e-3 * m2 / 4, 0.4e-3, 1e-5, 0.5
    slits = {"count": 2, "width": width, "separation": apart, "height": 1e-3}
    frame = line(laser(waist, m2), (0, ws.Slits, slits), (z, *camera([201, 3], 1e-5))).run()["end"].irradiance
    x = frame.x.values
    design = np.sinc(width * x / (WAVELENGTH * z)) ** 2 * np.array([1 + 0 * x, np.cos(K * apart * x / z)])
    mean, fringes = np.linalg.lstsq(design.T, frame.values[1])[0]
    assert fringes / mean == pytest.approx(coherence(apart, waist, m2), abs=1e-3)


@pytest.mark.parametrize("off", [(), ("schell_model",)])
def test_sheared_beams_interfere_by_their_overlap_and_the_ledger_agrees(off):
    """∫ W(x + d/2, x − d/2) dx = exp(−M⁴d²/2w²)."""
    shear, waist, m2 = 0.2e-3, 1e-3, 5
    powers = []
    for quality in (1, m2):
        with switched_off(*off):
            result = sheared(laser(waist, quality), shear, (ws.Photodetector, {})).run()
            assert abs(result.ledger.imbalance) < 1e-3
        powers.append(2 * float(result["end"].power) - 1)
    assert abs(powers[0]) > 0.1
    assert powers[1] / powers[0] == pytest.approx(coherence(shear, waist, m2), abs=1e-3)


@pytest.mark.parametrize("off", [(), ("schell_model",)])
def test_a_single_mode_fibre_takes_the_lowest_coherent_mode(off):
    """That mode has the waist w/M, and 2/(M² + 1) of the power along each axis."""
    m2, waist = np.array([4, 4]), 2e-5
    fibre = {"fibre": {"mode_field_diameter": 2 * waist / 2}}
    with switched_off(*off):
        power = line(laser(waist, tuple(m2)), (0, ws.Photodetector, fibre)).run()["end"].power
    assert float(power) == pytest.approx(np.prod(2 / (m2 + 1)), rel=1e-3)


def test_an_iris_and_a_fibres_cone_pass_their_share():
    waist, m2 = 1e-4, 20
    iris = line(laser(waist, m2), (0, ws.Iris, {"radius": waist}), (1e-3, ws.Photodetector, {"radius": 1e-3})).run()
    assert float(iris["end"].power) == pytest.approx(1 - math.exp(-2), rel=5e-3)
    assert iris.ledger.total("blocked") == pytest.approx(math.exp(-2), abs=5e-3)
    fibre = {"fibre": {"core": 6 * waist, "NA": m2 * WAVELENGTH / (math.pi * waist)}}
    taken = line(laser(waist, m2), (0, ws.Photodetector, fibre)).run()["end"].power
    assert float(taken) == pytest.approx(1 - math.exp(-2), rel=5e-3)


@pytest.mark.parametrize("end", [camera(41, 1e-4), probe(41, 1e-4), (ws.Photodetector, {"radius": 4e-4})])
def test_the_closed_form_is_the_sum_over_points(end):
    source = laser((5e-4, 7e-4), (2, 4), angle=0.4, polarization=[1, 0.3 + 0.6j])
    bench = sheared(source, 1e-4, end, tilt=[4e-4, 2e-4])
    quick = bench.run()
    with switched_off("schell_model", "shifted_points"):
        general = ws.Bench(bench.parts).run()
    assert "Schell" in str(quick.sampling) and "summed over" in str(general.sampling)
    for name in {"irradiance", "stokes", "power"} & set(quick["end"]):
        assert error(quick["end"][name], general["end"][name]) < 1e-4


@pytest.mark.filterwarnings("ignore::wavesim.WavesimWarning")
@pytest.mark.parametrize("seed", range(3))
def test_the_same_on_random_benches(seed):
    for made in (random_benches.row(seed), random_benches.interferometer(seed)):
        name, old = next((name, part) for name, part in made.parts.items() if isinstance(part, ws.Laser))
        new = ws.Laser(wavelength=old.wavelength, waist=old.waist, polarization=old.polarization, m2=[1.3, 2])
        bench = ws.Bench({**made.parts, name: new})
        quick = bench.run(0)
        with switched_off("schell_model", "shifted_points"):
            general = ws.Bench(bench.parts).run(0)
        for one, other in zip(quick.values(), general.values(), strict=True):
            assert error(one.irradiance, other.irradiance) < 1e-3


def test_a_steep_beam_leaves_the_closed_form():
    """A ray of the sine s lands at z·s/√(1 − s²), which widens the far field by half of its divergence squared."""
    waist, m2, z = 2e-5, 10, 0.1
    sine = m2 * WAVELENGTH / (math.pi * waist)
    result = line(laser(waist, m2), (z, *camera(101, 7e-4))).run()
    assert "Schell" not in str(result.sampling)
    assert moments(result["end"].irradiance)[1] == pytest.approx(z * sine * (1 + sine**2 / 2), rel=5e-4)


def test_a_quality_of_one_is_the_plain_laser():
    assert line(laser(1e-3, 1), (0.1, *camera(5, 1e-4))).run().sampling == ["to 'end': a Gaussian beam, in closed form"]


@pytest.mark.parametrize(
    ("part", "fields", "message"),
    [
        (ws.Laser, {"m2": 0.9}, "m2"),
        (ws.Laser, {"m2": 2, "mode": "HG10"}, "a mode has an M² of its own"),
        (ws.Laser, {"m2": 500}, "which is no beam"),
        (ws.BeamArray, {"m2": 2, "count": 2, "spacing": 1e-3}, "Use a laser and beam splitters"),
    ],
)
def test_impossible_qualities_are_refused(part, fields, message):
    with pytest.raises(ws.SceneError, match=message):
        part(wavelength=WAVELENGTH, waist=1e-4, **fields)


def test_a_sum_over_points_is_judged_by_its_imaginary_part_too():
    """The density matrix of paths is complex."""
    assert nodes.distance([np.array([1 + 3j, 0])], [np.array([1, 4])]) == pytest.approx(5)
