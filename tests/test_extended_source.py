"""A lamp, against van Cittert and Zernike, radiometry, and a sum of Fresnel integrals that shares no code with it."""

import math
from unittest import mock

import numpy as np
import pytest
import scipy.special
from mutual_intensity import profile

import wavesim as ws
from validation.benches import camera, error, line, probe
from wavesim.detect import source_points
from wavesim.detect.incoherent import flooding
from wavesim.shortcuts import switched_off

WAVELENGTH = 550e-9
K = math.tau / WAVELENGTH
APART, WIDTH, Z = 0.4e-3, 1e-5, 0.5
SLITS = {"count": 2, "width": WIDTH, "separation": APART}


def lamp(**fields):
    return ws.ExtendedSource(**{"wavelength": WAVELENGTH, "power": 1, **fields})


def young(source, end=None):
    return line(source, (Z, ws.Slits, SLITS), (Z, *(end or camera([201, 3], 1e-5))))


def coherence_in(frame):
    """The complex degree of coherence μ in I = mean·(1 + Re μ·exp(ik·d·x/z))."""
    x = frame.x.values
    phase = K * APART * x / Z
    design = np.sinc(WIDTH * x / (WAVELENGTH * Z)) ** 2 * np.array([1 + 0 * x, np.cos(phase), -np.sin(phase)])
    mean, real, imaginary = np.linalg.lstsq(design.T, frame.values[len(frame) // 2])[0]
    return complex(real, imaginary) / mean


def of_strip(width):
    return np.sinc(width * APART / (WAVELENGTH * Z))


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"radius": 0.15e-3}, 0.783),
        ({"size": (0.3e-3, 2e-3)}, 0.715),
        ({"size": 1e-3}, of_strip(1e-3)),  # past the first zero, the fringes are reversed
        ({"size": (2e-3, 0.3e-3), "angle": math.pi / 2}, 0.715),
        ({"size": (1e-3, 0.2e-3), "angle": 1.0}, of_strip(1e-3 * math.cos(1)) * of_strip(0.2e-3 * math.sin(1))),
        ({"radius": 0.15e-3, "shift": [1e-4, 0]}, 0.783 * np.exp(1j * K * APART * 1e-4 / Z)),
    ],
)
def test_youngs_fringes_follow_van_cittert_and_zernike(fields, expected):
    assert abs(coherence_in(young(lamp(**fields)).run()["end"].irradiance) - expected) < 1.5e-3


def test_a_probe_sees_the_same_fringes_in_its_stokes_vector():
    reading = young(lamp(radius=0.15e-3, polarization=[1, 0.3 + 0.6j]), probe([201, 3], 1e-5)).run()["end"]
    assert abs(coherence_in(reading.irradiance) - 0.783) < 1e-3
    coherent = ws.Laser(wavelength=WAVELENGTH, waist=1e-3, polarization=[1, 0.3 + 0.6j])
    expected = line(coherent, (0.1, *probe(1, 1e-5))).run()["end"].stokes.values.ravel()
    assert (reading.stokes / reading.irradiance).values[:, 1, 80] == pytest.approx(expected / expected[0], abs=1e-4)


def test_a_disc_lights_a_near_plane_by_lamberts_law():
    radius, z = 5e-3, 0.05
    frame = line(lamp(radius=radius), (z, *camera(21, 4e-4))).run()["end"].irradiance
    squared = frame.x**2 + frame.y**2
    total = z * z + squared + radius**2
    expected = (1 - (total - 2 * radius**2) / np.sqrt(total**2 - 4 * radius**2 * squared)) / (math.tau * radius**2)
    assert error(frame, expected) < 1e-3


def test_a_meter_at_the_side_gets_the_cosine():
    toward = np.array([math.sin(1.0), 0, math.cos(1.0)])
    meter = ws.Photodetector(at=list(0.3 * toward), normal=list(toward), radius=1e-3)
    result = ws.Bench({"lamp": lamp(radius=1e-3), "meter": meter}).run()
    assert float(result["meter"].power) == pytest.approx(math.cos(1.0) * (1e-3 / 0.3) ** 2, rel=1e-3)
    assert abs(result.ledger.imbalance) < 1e-4


def test_the_penumbra_of_an_edge():
    """Fresnel's pattern of one point, shifted against the point by the ratio of the distances."""
    width, near, far = 1e-3, 0.2, 0.1
    bench = line(lamp(size=(width, 0.2e-3)), (near, ws.KnifeEdge, {}), (far, *camera([101, 3], 2e-5)))
    frame = bench.run()["end"].irradiance
    x = frame.x.values[:, None, None] + np.linspace(-8e-6, 8e-6, 5)[:, None]
    shadow = x + ((np.arange(400) + 0.5) / 400 - 0.5) * width * far / near
    s, c = scipy.special.fresnel(-shadow * math.sqrt(2 * near / (WAVELENGTH * far * (near + far))))
    expected = (((0.5 + c) ** 2 + (0.5 + s) ** 2) / 2).mean(axis=(1, 2)) / (math.pi * (near + far) ** 2)
    assert error(frame[1], expected) < 2e-3


def rectangles(size, planes, distance, pixels, pitch):
    """A bench of slits, each with an optional lens; and its frame by the reference."""
    steps = []
    for gap, count, width, apart, height, f in planes:
        steps.append((gap, ws.Slits, {"count": count, "width": width, "separation": apart, "height": height}))
        steps += [(0, ws.Lens, {"focal_length": f})] if f else []
    along_x = [
        (gap, [(c - width / 2, c + width / 2) for c in (np.arange(count) - (count - 1) / 2) * (apart or 0)], f)
        for gap, count, width, apart, _, f in planes
    ]
    along_y = [(gap, [(-height / 2, height / 2)], f) for gap, _, _, _, height, f in planes]
    centres = (np.arange(pixels) - (pixels - 1) / 2) * pitch
    x, y = (profile((-size / 2, size / 2), one, distance, centres, WAVELENGTH, 100) for one in (along_x, along_y))
    return line(lamp(size=size), *steps, (distance, *camera(pixels, pitch))), np.outer(y, x)


PUPIL = (0.2, 1, 2e-3, None, 2e-3, 0.1)
BARS = (0.05, 3, 6e-5, 12e-5, 3e-4, None)


@pytest.mark.parametrize(
    ("size", "planes", "distance", "pitch", "route"),
    [
        (3e-4, [PUPIL], 0.2, 1e-5, "convolved"),
        (3e-4, [PUPIL], 0.22, 2e-5, "convolved"),
        (4e-3, [BARS, PUPIL], 0.2, 1e-5, "floods"),
        (1e-4, [BARS, PUPIL], 0.2, 1e-5, "summed"),
        (1e-3, [(0.01, 1, 5e-5, None, 5e-5, None), (0.3, 2, 4e-5, 1e-3, 1e-3, None)], 0.5, 4e-5, "floods"),
    ],
    ids=["its image", "out of focus", "an incoherent object", "a partly coherent one", "a pinhole before slits"],
)
def test_benches_of_rectangles_agree_with_fresnels_integrals(size, planes, distance, pitch, route):
    bench, expected = rectangles(size, planes, distance, 51, pitch)
    result = bench.run()
    assert route in str(result.sampling)
    assert error(result["end"].irradiance, expected) < 3e-3


def test_the_short_cuts_agree_with_the_plain_sum():
    bench = line(lamp(size=(0.4e-3, 0.05e-3)), (Z, ws.Slits, SLITS | {"height": 2e-4}), (Z, *camera([101, 5], 2e-5)))
    with switched_off("shifted_points"):
        general = ws.Bench(bench.parts).run()
    assert "summed over" in str(general.sampling)
    assert error(bench.run()["end"].irradiance, general["end"].irradiance) < 1e-3


def imaged(source, end, *between):
    return line(source, (0.2, ws.Lens, {"focal_length": 0.1, "diameter": 4e-3}), *between, end)


def test_an_image_has_the_lamps_radiance_and_the_ledger_finds_every_watt():
    result = imaged(lamp(radius=2e-4), (0.2, ws.Photodetector, {})).run()
    caught = 0.01**2  # the lens's sine, squared
    assert float(result["end"].power) == pytest.approx(caught, rel=5e-3)
    entries = {(entry.fate, entry.part): entry.power for entry in result.ledger.entries}
    assert entries["escaped", "source"] + entries["blocked", "lens0"] == pytest.approx(1 - caught, abs=2e-5)


def test_a_single_mode_fibre_takes_the_radiance_times_the_wavelength_squared():
    radius = 1e-3
    fibre = {"fibre": {"mode_field_diameter": 1e-4}}
    power = imaged(lamp(radius=radius), (0.2, ws.Photodetector, fibre)).run()["end"].power
    assert float(power) == pytest.approx(WAVELENGTH**2 / (math.pi * radius) ** 2, rel=5e-3)


def michelson(source, difference, *after):
    parts = {
        "lamp": source,
        "splitter": ws.BeamSplitter(at=[0, 0, 0.05], normal=[1, 0, -1]),
        "m1": ws.Mirror(at=[0, 0, 0.1], normal=[0, 0, -1]),
        "m2": ws.Mirror(at=[0.05 + difference / 2, 0, 0.05], normal=[-1, 0, 0]),
    }
    for index, (x, kind, fields) in enumerate(after):
        parts["end" if index == len(after) - 1 else f"part{index}"] = kind(
            at=[-x, 0, 0.05], normal=[-1, 0, 0], **fields
        )
    return ws.Bench(parts)


def test_the_rings_of_an_unbalanced_michelson_blur_with_the_lamps_size():
    difference, radius, z = 4000.2 * WAVELENGTH, 1e-3, 0.25
    frame = michelson(lamp(radius=radius), difference, (0.1, *camera([301, 1], 2e-5))).run()["end"].irradiance
    t, weights = scipy.special.roots_legendre(24)
    points = radius * np.sqrt((t[:, None] + 1) / 2) * np.exp(1j * math.tau * np.arange(48) / 48)
    near, far = (np.hypot(one, abs(frame.x.values[:, None, None] - points)) for one in (z, z + difference))
    each = abs(z / near**2 + (z + difference) / far**2 * np.exp(1j * K * (far - near))) ** 2 / (4 * math.pi)
    assert error(frame[0], each.mean(axis=2) @ weights / 2) < 1e-3


def test_haidingers_rings_stand_in_the_focal_plane():
    """Their contrast is the overlap of the opening with itself, as the two arms shear it."""
    difference, f, width = 8000 * WAVELENGTH, 0.1, 1e-3
    after = (0.05, ws.Slits, {"width": width, "height": 2e-4}), (0.0501, ws.Lens, {"focal_length": f})
    bench = michelson(lamp(size=(9e-3, 2e-5)), difference, *after, (0.1501, *camera([101, 1], (3e-5, 3e-5))))
    frame = bench.run()["end"].irradiance
    tangent = (frame.x.values[:, None] + np.linspace(-1e-5, 1e-5, 3)) / f
    rings = (1 + (1 - difference * abs(tangent) / width) * np.cos(K * difference / np.hypot(1, tangent))).mean(axis=1)
    assert error(frame[0] / frame[0].mean(), rings / rings.mean()) < 1e-2


def test_a_pinhole_beside_the_middle_of_a_lamps_image_passes_its_share():
    pinhole = (0.2, ws.Iris, {"radius": 1e-4, "shift": [2e-3, 0]})
    bench = line(
        lamp(radius=3e-3),
        (0.2, ws.Lens, {"focal_length": 0.1, "diameter": 0.01}),
        pinhole,
        (2e-3, ws.Photodetector, {}),
    )
    assert float(bench.run()["end"].power) == pytest.approx(0.025**2 * (0.1 / 3) ** 2, rel=1e-2)


def test_a_band_of_wavelengths_is_summed_too():
    small = {"size": (0.3e-3, 0.1e-3)}
    lines = young(lamp(**small, spectrum={"lines": [500e-9, 600e-9]})).run()["end"].irradiance
    each = [young(lamp(**small, wavelength=one)).run()["end"].irradiance for one in (500e-9, 600e-9)]
    assert error(lines, sum(each) / 2) < 5e-3


def test_operators_give_the_reading_of_any_state():
    bench = line(
        lamp(radius=0.15e-3, polarization="D"),
        (0.1, ws.Polarizer, {"angle": 0.3}),
        (0.4, ws.Slits, SLITS),
        (Z, ws.Photodetector, {"radius": 2e-4}),
    )
    operator = np.asarray(bench.operators("end"))
    axis = np.array([math.cos(0.3), math.sin(0.3)])
    assert error(operator / np.trace(operator), np.outer(axis, axis)) < 1e-4
    assert operator.sum().real / 2 == pytest.approx(float(bench.run()["end"].power), rel=1e-3)


def test_a_flooded_screen_agrees_with_the_sum_over_the_lamp():
    """The pinhole is smaller than the short cut is taken for, so that the lamp's own points are few."""
    pinhole, slits = {"width": 1e-4, "height": 1e-4}, SLITS | {"height": 1e-4}
    bench = line(lamp(size=1e-3), (0.3, ws.Slits, pinhole), (2, ws.Slits, slits), (Z, *camera([41, 1], 4e-5)))
    with mock.patch.object(flooding, "FEWEST_CELLS", 0):
        quick = bench.run()
    with switched_off("flooded_screens"):
        general = ws.Bench(bench.parts).run()
    assert "floods" in str(quick.sampling) and "floods" not in str(general.sampling)
    assert error(quick["end"].irradiance, general["end"].irradiance) < 5e-3


def test_a_sum_that_cannot_be_afforded_warns_with_its_error_or_is_refused():
    def bench(width):
        return line(lamp(size=(width, 5e-5)), (Z, ws.Slits, SLITS | {"height": 2e-4}), (Z, *camera([101, 1], 2e-5)))

    expected = bench(1.1e-3).run()["end"].irradiance
    few = mock.patch.multiple(source_points, MOST_WORK=0, FEWEST_POINTS=27)
    with switched_off("shifted_points"), few:
        with pytest.warns(ws.WavesimWarning, match="27 points do not resolve it") as caught:
            frame = bench(1.1e-3).run()["end"].irradiance
        with pytest.raises(ws.LimitError, match=r"too many modes.*Make it smaller"):
            bench(6e-3).run()
    stated = str(caught[0].message).split("an error of up to ")[1].split("%")[0]
    assert error(frame, expected) < float(stated) / 100


@pytest.mark.parametrize(
    ("fields", "message"),
    [({}, "exactly one"), ({"radius": 1e-3, "size": 1e-3}, "exactly one"), ({"radius": "1 nm"}, "use a point_source")],
)
def test_a_lamp_needs_one_shape(fields, message):
    with pytest.raises(ws.SceneError, match=message):
        lamp(**fields)
