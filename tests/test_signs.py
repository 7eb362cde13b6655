"""Signs and factors that hardly show in an intensity on an aligned bench, each against a closed form of its own.

validation/slips.toml lists the wrong changes that these tests are there to notice.
"""

import cmath
import math

import numpy as np
import pytest

import wavesim as ws
from validation.benches import camera, error, line, mach_zehnder, moments, probe
from validation.closed_forms import gaussian_line, plate_displacement
from wavesim.shortcuts import switched_off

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


def contrast_with(*extras):
    """The fringe contrast of a Mach-Zehnder with more parts in its arms."""
    bench = ws.Bench({**mach_zehnder(linewidth="2 nm").parts, **{f"extra{i}": part for i, part in enumerate(extras)}})
    powers = [float(bench.set({"shifter.phase": phase}).run()["a"].power) for phase in np.arange(4) * math.pi / 2]
    return math.hypot(powers[0] - powers[2], powers[1] - powers[3]) / (powers[0] + powers[2])


def contrast_at(delay):
    """Of light with a Gaussian spectrum 2 nm wide, at this difference in group path."""
    return math.exp(-((math.pi * 2e-9 * delay / WAVELENGTH**2) ** 2) / (4 * math.log(2)))


def test_glass_delays_broad_light_by_its_group_index():
    thickness, step = 1e-4, 1e-9

    def index(wavelength):
        return math.sqrt(1 + 1.25 * wavelength**2 / (wavelength**2 - 0.04e-12))

    group = index(WAVELENGTH) - WAVELENGTH * (index(WAVELENGTH + step) - index(WAVELENGTH - step)) / (2 * step)
    glass = {"ordinary": {"b": [1.25], "c": [0.04]}}
    window = ws.Window(after="bs1", distance=0.02, thickness=thickness, material=glass)
    assert contrast_with(window) == pytest.approx(contrast_at((group - 1) * thickness), rel=1e-4)


def test_a_lens_delays_its_rim_less_so_that_all_light_reaches_the_focus_together():
    """Two beams, 3 and 8 mm from the axis, differ by 0.1 mm in air: a whole coherence length."""
    source = ws.BeamArray(wavelength=WAVELENGTH, waist=3e-4, positions=[[3e-3, 0], [8e-3, 0]], linewidth="5 nm")
    bench = line(source, (0.01, ws.Lens, {"focal_length": 0.25}), (0.25, *POINT))
    both, one = (bench.set({"source.amplitudes": state}).run()["end"].irradiance for state in ([1, 1], [1, 0]))
    assert float(both[0, 0] / one[0, 0]) == pytest.approx(2, rel=2e-3)


@pytest.mark.parametrize("tilt", [(0.3, 0), (0, 0.3), (0, -0.3)])
def test_a_tilted_window_displaces_a_beam_about_either_axis(tilt):
    bench = line(
        laser(3e-4), (0.02, ws.Window, {"thickness": 5e-3, "material": 1.5, "tilt": tilt}), (0.02, *camera(100, 4e-5))
    )
    expected = [plate_displacement(5e-3, 1.5, angle) for angle in tilt]
    assert moments(bench.run()["end"].irradiance)[0] == pytest.approx(expected, abs=1e-8)


def test_diffracted_light_spreads_in_glass_as_in_less_air():
    iris, end = (0.01, ws.Iris, {"radius": 3e-4}), camera(80, 1.2e-5)
    in_glass = line(laser(), iris, (0.01, ws.Window, {"thickness": 0.09, "material": 1.5}), (0.01, *end))
    in_air = line(laser(), iris, (0.08, *end))
    assert error(in_glass.run()["end"].irradiance, in_air.run()["end"].irradiance) < 2e-3


@pytest.mark.parametrize("from_behind", [False, True])
def test_a_jones_mask_is_the_plate_that_it_describes_from_either_side(from_behind):
    place = {"normal": [0, 0, -1 if from_behind else 1]}
    c, s = math.cos(0.4), math.sin(0.4)
    jones = np.array([[c, -s], [s, c]]) @ np.diag([1, 1j]) @ np.array([[c, s], [-s, c]])
    mask = ws.Mask, {"array": jones[:, :, None, None], "pitch": 5e-3, **place}
    plate = ws.QuarterWavePlate, {"angle": 0.4, **place}
    found, expected = (field_on_axis(line(laser(3e-4), (0.01, *part), (0.01, *POINT))) for part in (mask, plate))
    assert error(found, expected) < 1e-3


@pytest.mark.parametrize("direction", [(1, 0), (0, 1), (0.6, -0.8)])
def test_a_slanted_beam_has_the_phase_of_its_plane_wave_wherever_it_lands(direction):
    """Its chief ray meets the probe 0.4 mm from the centre, and the field is read along the probe's axes."""
    normal = np.append(2e-3 * np.array(direction), 1) / math.hypot(2e-3, 1)
    parts = {"laser": laser(normal=normal.tolist()), "end": ws.Probe(at=[0, 0, 0.2], pixels=9, pitch=1e-4)}
    field = ws.Bench(parts).run(precision="double")["end"].field.sel(polarization="H")
    points = np.stack(np.broadcast_arrays(field.x.values, field.y.values[:, None], 0.2), axis=-1)
    along = points @ normal
    radius = np.linalg.norm(points - along[..., None] * normal, axis=-1)
    profile = gaussian_line(radius, 1e-3, WAVELENGTH, 0.2) * gaussian_line(0.0, 1e-3, WAVELENGTH, 0.2)
    assert error(field.values, math.sqrt(1e-3) * profile * np.exp(1j * K * along)) < 1e-5


@pytest.mark.parametrize("tilt", [(1e-4, 0), (0, 1e-4), (1e-4, -2e-4)])
def test_a_meters_closed_form_is_the_sum_over_a_cameras_pixels(tilt):
    """The two beams are apart and cross at an angle, so their overlap has a phase."""
    changes = {"m1.tilt": tilt, "m2.shift.z": 2e-4, "shifter.phase": 1.0}
    meter, pixels = (mach_zehnder(end=end).set(changes).run()["a"].power for end in (None, camera(100, 8e-5)))
    assert float(meter) == pytest.approx(float(pixels), rel=1e-5)


def test_an_elliptical_beam_off_a_twisted_fold_is_the_same_by_its_ray_matrices():
    """The closed form carries Q, and the sampled engine the 4 × 4 matrices. A rolled source turns both."""
    source = laser([2e-4, 5e-4], angle=0.5)
    cylinder = ws.CylindricalLens, {"focal_length": 0.2, "angle": 1.0}
    bench = line(source, (0.1, ws.Mirror, {"normal": [1, 1, -1]}), (0.05, *cylinder), (0.3, *probe(41, 5e-5)))
    closed, sampled = (bench.run(engine=engine)["end"].field for engine in ("auto", "sampled"))
    assert error(sampled, closed) < 1e-3


def dark_frame(exposure, **sensor):
    sensor = {"gain": 1, "bit_depth": 16, "full_well": 60_000, **sensor}
    bench = line(laser(power=1e-30), (0.1, *camera(300, 1e-5, sensor=sensor, exposure=exposure)))
    return bench.run(0)["end"].counts.values.astype(float)


@pytest.mark.parametrize("exposure", [0.1, 4.0])
def test_dark_current_grows_with_the_exposure_and_clock_induced_charge_does_not(exposure):
    frame = dark_frame(exposure, dark_current=50, clock_induced_charge=3)
    assert (frame.mean(), frame.var()) == pytest.approx((50 * exposure + 3,) * 2, rel=0.02)


@pytest.mark.parametrize("gain", [1.25, 5, 100])
def test_an_em_register_has_the_excess_noise_of_its_gain(gain):
    frame = dark_frame(1.0, dark_current=100, em_gain=gain)
    assert frame.var() == pytest.approx(100 * gain**2 * (2 - 1 / gain), rel=0.02)


@pytest.mark.parametrize("charge", [1, -2])
def test_a_laguerre_gauss_mode_winds_as_its_charge(charge):
    field = line(laser(3e-4, mode=f"LG0,{charge}"), (0.1, *probe(2, 4e-4))).run()["end"].field.values[0]
    quarter_turn_on = field[1, 0] / field[1, 1]  # from the azimuth 45° to 135°
    assert quarter_turn_on == pytest.approx(1j**charge, abs=1e-3)


@pytest.mark.parametrize("off", [(), ("common_grid",)])
def test_fringes_behind_an_oblique_cylinder_are_those_of_the_summed_fields(off):
    """They are hyperbolas, whose phase has a term in xy. A probe adds the two fields at points, and then squares."""
    lens = ws.CylindricalLens(after="bs1", distance=0.02, focal_length=1.0, angle=0.6)
    with switched_off(*off):
        frame, points = (
            ws.Bench({**mach_zehnder(end=end(200, 5e-6, shift=[3e-4, -2e-4])).parts, "lens": lens})
            .run()["a"]
            .irradiance
            for end in (camera, probe)
        )
    assert error(frame, points) < 1e-3


def test_a_wedged_window_turns_the_beam_away_from_its_exit_faces_normal():
    window = ws.Window(at=[0, 0, 0.02], thickness=2e-3, material=1.5, wedge=0.01)
    bench = ws.Bench(
        {"laser": laser(3e-4), "window": window, "end": ws.Camera(at=[0, 0, 0.122], pixels=100, pitch=4e-5)}
    )
    deviation = 0.01 - math.asin(1.5 * math.sin(0.01))
    assert moments(bench.run()["end"].irradiance)[0][0] == pytest.approx(0.1 * math.tan(deviation), rel=1e-4)


def test_a_wedged_plate_is_one_tilted_wavefront_for_all_beams():
    """Off its centre it adds the path x·sin δ, so a shift of the plate is a phase."""
    wedge, shift = 1e-3, 1e-4
    centred, moved = (
        field_on_axis(line(laser(), (0.01, ws.HalfWavePlate, {"wedge": wedge, "shift": [x, 0]}), (0.01, *POINT)))[0]
        for x in (0, shift)
    )
    assert moved / centred == pytest.approx(cmath.exp(-1j * K * shift * math.sin(wedge)), abs=1e-6)


def test_the_slow_axis_of_a_thick_plate_lags_as_more_glass_would():
    """Its lag is made up by glass in the other arm, and doubled by glass in its own."""
    crystal = {"ordinary": {"a": 1.5**2}, "extraordinary": {"a": 1.51**2}}
    fields = {"design_wavelength": WAVELENGTH, "material": crystal, "order": 80, "retardance": 0}
    plate, lag = ws.WavePlate(after="bs1", distance=0.02, **fields), 80 * WAVELENGTH
    for arm, delay in (("bs1.reflected", 0), ("bs1.transmitted", 2 * lag)):
        glass = ws.Window(after=arm, distance=0.03, thickness=2 * lag, material=1.5)
        assert contrast_with(plate, glass) == pytest.approx(contrast_at(delay), rel=1e-4)


def test_a_grey_speck_passes_the_power_that_its_opacity_leaves():
    speck = ws.Dust, {"positions": [[0, 0]], "radius": 2e-3, "opacity": 0.36}
    assert float(line(laser(2e-4), (0.01, *speck), (0.01, *camera(50, 3e-5))).run()["end"].power) == pytest.approx(
        0.64e-3, rel=1e-4
    )


def test_a_crossed_polarizer_passes_its_extinction():
    bench = line(
        laser(), (0.01, ws.Polarizer, {"angle": math.pi / 2, "extinction": "500:1"}), (0.01, ws.Photodetector, {})
    )
    assert float(bench.run()["end"].power) / 1e-3 == pytest.approx(1 / 500)


def test_a_converging_beam_through_an_off_axis_stop_has_fresnels_phase():
    width, centre, focal_length, z = 3e-4, 6e-4, 0.3, 0.2
    slit = ws.Slits, {"width": width, "height": 0.02, "shift": [centre, 0]}
    bench = line(laser(power=1), (0, ws.Lens, {"focal_length": focal_length}), (0, *slit), (z, *probe([81, 1], 2e-5)))
    field = bench.run(precision="double")["end"].field[0, 0]
    nodes, weights = np.polynomial.legendre.leggauss(60)
    u = centre + nodes * width / 2
    kernel = np.exp(0.5j * K * (field.x.values[:, None] - u) ** 2 / z) / cmath.sqrt(1j * WAVELENGTH * z)
    along_x = kernel @ (gaussian_line(u, 1e-3, WAVELENGTH, 0, focal_length) * weights * width / 2)
    expected = along_x * gaussian_line(0.0, 1e-3, WAVELENGTH, z, focal_length) * cmath.exp(1j * K * z)
    assert error(field.values, expected) < 1e-2


@pytest.mark.parametrize("distance", [1e-7, -1e-7])
def test_an_evanescent_wave_decays(distance):
    period = 0.8 * WAVELENGTH
    values = np.cos(math.tau * np.arange(16) / 8) * np.ones((4, 1))
    after = ws.Field(values, period / 8, WAVELENGTH).propagate(distance, periodic=True).values
    assert error(np.abs(after), np.abs(values) * math.exp(-K * abs(distance) * math.sqrt(1 / 0.8**2 - 1))) < 1e-5
