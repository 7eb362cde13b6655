"""Signs and factors that hardly show in an intensity on an aligned bench, each against a closed form of its own.

validation/slips.toml lists the wrong changes that these tests are there to notice.
"""

import cmath
import math

import numpy as np
import pytest

import wavesim as ws
from validation.benches import camera, error, line, moments, probe

WAVELENGTH = 632.8e-9
K = math.tau / WAVELENGTH
POINT = probe(1, 1e-6)


def laser(waist=1e-3, **fields):
    return ws.Laser(wavelength=WAVELENGTH, waist=waist, **fields)


def field_on_axis(bench):
    return bench.run(precision="double")["end"].field.values[:, 0, 0]


@pytest.mark.parametrize("kind", [ws.Mirror, ws.BeamSplitter])
@pytest.mark.parametrize("upward", [False, True])
def test_a_reflectors_phases_and_reflectances_act_on_s_and_on_p(kind, upward):
    """On a level table V is s. In a turn toward the ceiling, H is."""
    place = {"normal": [0, 1, -1] if upward else [1, 0, -1], "after": "laser", "distance": 0.1}

    def reflected(polarization, **fields):
        end = ws.Probe(after="part.reflected", distance=0.1, **POINT[1])
        return field_on_axis(
            ws.Bench({"laser": laser(polarization=polarization), "part": kind(**place, **fields), "end": end})
        )

    coating = {"phase_s": 0.3, "phase_p": -1.1, "reflectance_s": 0.81, "reflectance_p": 0.25}
    s, p = "HV" if upward else "VH"
    for polarization, factor in ((s, cmath.rect(0.9, 0.3)), (p, cmath.rect(0.5, -1.1))):
        assert error(reflected(polarization, **coating), factor * reflected(polarization, reflectance=1)) < 1e-9


@pytest.mark.parametrize("engine", ["auto", "sampled"])
@pytest.mark.parametrize(("angle", "cut"), [(0, math.pi / 4), (0.6, math.pi / 4), (2.0, 1.2)])
def test_the_extraordinary_wave_diffracts_as_its_plane_waves_do(angle, cut, engine):
    """A narrow beam, taken apart into plane waves that each get the exact k_z of the index surface."""
    waist, length, n_o, n_e = 40e-6, 0.02, 1.66, 1.49
    crystal = {"ordinary": {"a": n_o**2}, "extraordinary": {"a": n_e**2}}
    # The optic axis of a negative crystal leans away from the walk-off.
    axis = np.array([-math.sin(cut) * math.cos(angle), -math.sin(cut) * math.sin(angle), math.cos(cut)])
    surface = np.outer(axis, axis) * (n_o**-2 - n_e**-2) + np.eye(3) / n_e**2
    walk_off = length * surface[:2, 2] / surface[2, 2]

    def kz(kx, ky):
        b = surface[0, 2] * kx + surface[1, 2] * ky
        c = surface[0, 0] * kx**2 + 2 * surface[0, 1] * kx * ky + surface[1, 1] * ky**2 - 1
        return (np.sqrt(b * b - surface[2, 2] * c) - b) / surface[2, 2]

    source = laser(waist, power=math.pi * waist**2 / 2, polarization=[math.cos(angle), math.sin(angle)])
    fields = {"length": length, "angle": angle, "cut": cut, "material": crystal}
    bench = line(source, (0, ws.BeamDisplacer, fields), (0, *probe(41, 8e-6, shift=walk_off)))
    found = bench.run(engine=engine, precision="double")["end"].field

    slopes = np.linspace(-1, 1, 121) * 8 / (K * waist)
    spectrum = np.exp(-((K * waist / 2) ** 2) * (slopes**2 + slopes[:, None] ** 2))
    spectrum = spectrum / spectrum.sum() * np.exp(1j * K * length * kz(slopes, slopes[:, None]))
    to_x, to_y = (np.exp(1j * K * np.outer(found[t].values + walk_off[i], slopes)) for i, t in enumerate("xy"))
    along = found.values[0] * math.cos(angle) + found.values[1] * math.sin(angle)
    assert error(along, to_y @ spectrum @ to_x.T) < 2e-3  # the third order in the slope is left out


@pytest.mark.parametrize("azimuth", [0, 0.7, math.pi / 2])
def test_an_ideal_lens_focuses_a_beam_far_off_its_axis_without_astigmatism(azimuth):
    """Every parallel ray reaches the focus in phase, so the spot there is the far field of the slanted beam."""
    focal_length, height, waist = 0.05, 0.012, 0.5e-3
    x, y, slant = height * math.cos(azimuth), height * math.sin(azimuth), math.hypot(focal_length, height)
    parts = {
        "laser": laser(waist, at=[x, y, 0]),
        "lens": ws.Lens(at=[0, 0, 1e-3], focal_length=focal_length, diameter=0.05),
        "end": ws.Probe(at=[0, 0, 1e-3 + focal_length], normal=[-x, -y, focal_length], **POINT[1]),
    }
    cosine, peak = focal_length / slant, 2e-3 / (math.pi * waist**2)
    gain = (math.pi * waist**2 / (WAVELENGTH * slant)) ** 2 * cosine
    assert np.sum(np.abs(field_on_axis(ws.Bench(parts))) ** 2) == pytest.approx(peak * gain, rel=2e-3)


@pytest.mark.parametrize("count", range(1, 7))
def test_jitter_adds_its_variance_to_a_spot_however_many_fields_wander(count):
    """Each field moves the spot along x by its own lever arm, and independent variances add."""
    wedge = ws.HalfWavePlate, {"wedge": 1e-4}
    bench = line(
        laser(0.5e-3), (0.1, *wedge), (0.1, ws.Lens, {"focal_length": 2}), (0.2, *camera([240, 60], [2e-5, 6e-5]))
    )
    levers = {
        "end.shift.x": (6e-5, 1),
        "source.shift.x": (5e-5, 0.9),
        "source.tilt.yaw": (2e-4, 0.2 * 0.9 + 0.2),
        "lens1.shift.x": (4e-4, 0.1),
        "half_wave_plate0.wedge": (2e-4, 0.1 * 0.9 + 0.2),
        "end.shift.y": (3e-5, 0),
    }
    chosen = dict(list(levers.items())[:count])
    shaken = bench.set({}, jitter={address: size for address, (size, _) in chosen.items()}).run()["end"]
    still = bench.run()["end"]
    added = (moments(shaken.irradiance)[1][0] ** 2 - moments(still.irradiance)[1][0] ** 2) / 4
    assert added == pytest.approx(sum((size * lever) ** 2 for size, lever in chosen.values()), rel=1e-3)
    assert float(shaken.power) == pytest.approx(float(still.power), rel=1e-5)
