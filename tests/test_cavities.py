"""Cavities and etalons, against sums over their modes or plane waves, and against round trips followed one by one."""

import math

import numpy as np
import pytest
import tmm

import wavesim as ws
from validation import closed_forms as exact
from validation.benches import error, line, probe
from wavesim.optics.modes import hermite_gauss
from wavesim.shortcuts import switched_off
from wavesim.units import mm, nm, um

RED = 632.8 * nm
K = math.tau / RED
RADIUS = 0.25
WAIST, GOUY = exact.plano_concave_mode(0.1, RADIUS, RED)
HIGH, LOW = [2.3, RED / 4 / 2.3], [1.38, RED / 4 / 1.38]


def resonant(order=0, detuning=0.0):
    """A length near 10 cm at which the modes of this order are `detuning` free spectral ranges off resonance."""
    length = 0.1
    for _ in range(3):
        _, gouy = exact.plano_concave_mode(length, RADIUS, RED)
        length = (round(0.2 / RED) + 0.5 + (order + 1) * gouy / math.pi + detuning) * RED / 2
    return length


def plano_concave(finesse, length, end=None, inside=None, shift=0.0, waist=WAIST, **laser):
    """The laser's waist is on the flat mirror. Each reflection adds a quarter turn."""
    reflectance = exact.reflectance_for(finesse)
    concave = {"normal": [0, 0, -1], "curvature_radius": RADIUS}
    return ws.Bench({
        "laser": ws.Laser(wavelength=RED, waist=waist, power=1, at=[shift * WAIST, 0, -1e-9], **laser),
        "flat": ws.BeamSplitter(at=[0, 0, 0], reflectance=reflectance),
        **({"inside": inside} if inside else {}),
        "concave": ws.BeamSplitter(at=[0, 0, length], reflectance=reflectance, **concave),
        "end": end or ws.Photodetector(at=[0, 0, 0.15]),
    })  # fmt: skip


def by_modes(finesse, length, shift=0.0, detuning=0.0):
    _, gouy = exact.plano_concave_mode(length, RADIUS, RED)
    phase = 2 * K * length * (1 + detuning) + math.pi
    return exact.shifted_beam_transmission(exact.reflectance_for(finesse), phase, gouy, shift)


def flat(finesse, gap=1 * mm, tilt=0.0, waist=1 * mm, source=None, **fields):
    gap = (round(2 * gap / RED) + 0.5) * RED / 2 / math.cos(tilt)
    mirror = {"normal": [math.sin(tilt), 0, math.cos(tilt)], "reflectance": exact.reflectance_for(finesse), **fields}
    parts = {
        "laser": source or ws.Laser(wavelength=RED, waist=waist, power=1),
        "first": ws.BeamSplitter(at=[0, 0, 0.1], **mirror),
        "second": ws.BeamSplitter(at=[0, 0, 0.1 + gap / math.cos(tilt)], **mirror),
        "end": ws.Photodetector(at=[0, 0, 0.3], diameter=fields.get("diameter", 25 * mm)),
    }
    return ws.Bench(parts), gap


def by_plane_waves(r_squared, thickness, n, tilt, waist):
    """Airy's function over a Gaussian beam's angular spectrum."""
    x = np.linspace(-3, 3, 1501)
    y, divergence = x[::15, None], RED / math.pi / waist
    phase = 2 * K * thickness * np.sqrt(n**2 - np.sin(tilt + x * divergence) ** 2 - (y * divergence) ** 2)
    airy = (1 - abs(r_squared)) ** 2 / abs(1 - r_squared * np.exp(1j * phase)) ** 2
    return np.average(airy, weights=np.exp(-2 * (x * x + y * y)))


def power(bench, **options):
    return float(bench.run(**options)["end"].power)


@pytest.mark.parametrize("finesse", [30, 1000])
@pytest.mark.parametrize(("order", "linewidths", "shift"), [(0, 0, 0), (0, 0.5, 0), (1, -0.5, 1), (0, 11, 1)])
def test_a_curved_cavity_passes_each_mode_by_airys_function(finesse, order, linewidths, shift):
    length = resonant(order, linewidths / finesse)
    result = plano_concave(finesse, length, shift=shift).run()
    assert float(result["end"].power) == pytest.approx(by_modes(finesse, length, shift), rel=2e-4)
    assert abs(result.ledger.imbalance) < 1e-4
    assert result.ledger.total("blocked") == pytest.approx(1 - by_modes(finesse, length, shift), abs=1e-4)


def test_transverse_modes_are_0_2180_of_a_free_spectral_range_apart():
    def peak(near):
        """1/P is a parabola about a resonance."""
        detunings = near + np.array([-2e-4, 0, 2e-4])
        a, b, _ = np.polyfit(detunings, [1 / power(plano_concave(500, resonant(0, d), shift=1)) for d in detunings], 2)
        return -b / (2 * a)

    assert peak(0.218) - peak(0) == pytest.approx(0.2180, abs=5e-5)


@pytest.mark.parametrize(("order", "linewidths"), [(0, 0.5), (1, -0.5), (3, 0)])
def test_the_field_behind_it_is_the_sum_of_its_modes_with_their_phases(order, linewidths):
    finesse, z = 300, 0.15
    length, r = resonant(order, linewidths / finesse), exact.reflectance_for(finesse)
    _, gouy = exact.plano_concave_mode(length, RADIUS, RED)
    end = ws.Probe(at=[0, 0, z], pixels=[81, 5], pitch=20 * um)
    field = plano_concave(finesse, length, end, shift=1).run()["end"].field.sel(polarization="H")
    x, y = field.x.values, field.y.values[:, None]
    q = 1 + 1j * z * RED / (math.pi * WAIST**2)
    width, expected = WAIST * abs(q), 0
    for m in range(25):
        passed = (1 - r) / (1 + r * np.exp(2j * (K * length - (m + 1) * gouy)))
        share = math.exp(-0.5) / math.sqrt(math.factorial(m))
        expected += share * passed * hermite_gauss(m, 0, x / width, y / width) * np.exp(-1j * (m + 1) * np.angle(q))
    expected *= np.exp(1j * (K * (z + 1e-9) + q.imag * (x * x + y * y) / width**2)) * math.sqrt(2 / math.pi) / width
    assert error(field, expected) < 2e-4


def test_a_camera_sees_the_resonant_mode_of_a_beam_that_is_too_wide():
    finesse, ratio, end = 300, 1.5, ws.Camera(at=[0, 0, 0.15], pixels=81, pitch=16 * um)
    frame = plano_concave(finesse, resonant(2), end, waist=ratio * WAIST).run()["end"].irradiance
    unmatched = ((ratio**2 - 1) / (ratio**2 + 1)) ** 2
    width = exact.beam_radius(WAIST, RED, 0.15)
    rho = 2 * (frame.x.values**2 + frame.y.values[:, None] ** 2) / width**2
    ring = (1 - unmatched) * unmatched * 2 / (math.pi * width**2) * (1 - rho) ** 2 * np.exp(-rho)
    assert error(frame, ring) < 0.01  # the other modes leak 0.5 % of their amplitude


@pytest.mark.parametrize("order", [0, 1])
def test_a_confocal_cavity_passes_the_even_or_the_odd_half_of_any_beam(order):
    length = (round(0.4 / RED) + 0.5 + (order + 1) / 2) * RED / 2
    mirror = {"reflectance": (r := exact.reflectance_for(100)), "curvature_radius": length}
    laser = ws.Laser(wavelength=RED, waist=0.2 * mm, power=1, at=[0.15 * mm, 0, -1e-5])
    parts = {"first": ws.BeamSplitter(at=[0, 0, 0], **mirror)}
    parts["second"] = ws.BeamSplitter(at=[0, 0, length], normal=[0, 0, -1], **mirror)
    share = (1 + (-1) ** order * math.exp(-2 * 0.75**2)) / 2
    expected = share + (1 - share) * exact.etalon_transmission(r, math.pi)
    bench = ws.Bench({"laser": laser, **parts, "end": ws.Photodetector(at=[0, 0, 0.3])})
    assert power(bench) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("finesse", "tilt"), [(400, 0), (1000, 1e-3), (100, 0.02)])
def test_a_flat_cavity_is_airys_function_over_the_beams_angles(finesse, tilt):
    bench, gap = flat(finesse, tilt=tilt, diameter=0.1)
    assert power(bench) == pytest.approx(by_plane_waves(-exact.reflectance_for(finesse), gap, 1, tilt, 1 * mm), 1e-4)


def test_a_plane_wave_passes_whole_on_resonance():
    wave = ws.PlaneWave(wavelength=RED)
    bench, _ = flat(1000, source=wave)
    assert power(bench) == pytest.approx(power(bench.set({"first.present": False, "second.present": False})), 1e-4)


@pytest.mark.parametrize(("tilt", "waist"), [(0, 1 * mm), (2e-3, 0.5 * mm)])
def test_a_solid_etalon_of_finesse_1270(tilt, waist):
    layers, thickness = [HIGH, LOW] * 6 + [HIGH], 4740 * RED / 2 / math.sqrt(1.5**2 - math.sin(tilt) ** 2)
    indices, depths = zip([1.5, math.inf], *layers, [1, math.inf], strict=True)
    r = tmm.coh_tmm("p", indices, depths, math.asin(math.sin(tilt) / 1.5), RED)["r"]
    window = {"thickness": thickness, "material": 1.5, "coating": {"layers": layers}, "tilt": tilt, "diameter": 0.1}
    laser = ws.Laser(wavelength=RED, waist=waist, power=1)
    bench = line(laser, (0.1, ws.Window, window), (0.1, ws.Photodetector, {"diameter": 0.1}))
    assert power(bench) == pytest.approx(by_plane_waves(r * r, thickness, 1.5, tilt, waist), rel=1e-4)


def test_two_coated_windows_that_face_each_other():
    layers, gap = [HIGH, LOW] * 5 + [HIGH], (3000 + 5e-4) * RED / 2
    r = tmm.coh_tmm("s", *zip([1, math.inf], *layers, [1.5, math.inf], strict=True), 0, RED)["r"]
    glass, coating = {"thickness": 5 * mm, "material": 1.5}, {"layers": layers}
    first, second = (ws.Window, glass | {"back_coating": coating}), (ws.Window, glass | {"coating": coating})
    second[1]["back_coating"] = "ideal"
    bench = line(
        ws.Laser(wavelength=RED, waist=1 * mm, power=1), (0.1, *first), (gap, *second), (0.1, ws.Photodetector, {})
    )
    assert power(bench) == pytest.approx(by_plane_waves(r * r, gap, 1, 0, 1 * mm), rel=2e-4)


@pytest.mark.parametrize("linewidths", [0.1, 1, 30])
@pytest.mark.parametrize("shift", [0, 0.5])
def test_a_laser_line_is_convolved_with_airys_function(linewidths, shift):
    finesse = 300
    length, fwhm = resonant(0, 0.3 / finesse), linewidths * RED / 0.2 / finesse
    detunings = np.linspace(-2.2, 2.2, 601) * fwhm
    line_shape = np.exp(-4 * math.log(2) * (detunings / fwhm) ** 2)
    expected = np.average([by_modes(finesse, length, shift, one) for one in detunings], weights=line_shape)
    result = plano_concave(finesse, length, shift=shift, linewidth=fwhm * RED).run()
    assert float(result["end"].power) == pytest.approx(expected, rel=2e-4)
    assert abs(result.ledger.imbalance) < 1e-4


def test_broad_light_passes_by_the_mean_of_airys_function():
    r = exact.reflectance_for(300)
    assert power(plano_concave(300, 0.1, linewidth=1 * nm)) == pytest.approx((1 - r) / (1 + r), rel=2e-4)


@pytest.mark.parametrize("linewidth", [0, 2e-15])
def test_a_wave_plate_inside_splits_each_resonance_in_two(linewidth):
    def behind(polarization):
        plate = ws.QuarterWavePlate(at=[0, 0, 0.05], angle=math.pi / 4)
        return power(plano_concave(300, resonant(), inside=plate, polarization=polarization, linewidth=linewidth))

    on, off = sorted([behind("D"), behind("A")], reverse=True)
    assert on == pytest.approx(power(plano_concave(300, resonant(), linewidth=linewidth)), rel=1e-4)
    assert off == pytest.approx(by_modes(300, resonant(0, 0.5)), rel=1e-3)
    assert behind("H") == pytest.approx((on + off) / 2, rel=1e-4)


def ring(reflectance, **laser):
    """A triangle with one concave mirror, met at 11°. The beam is off its axis, and out of its plane."""
    top, corners = np.array([0, 0, 0.1]), [np.array([-0.02, 0, 0]), np.array([0.02, 0, 0])]
    normals = [(top - one) / np.linalg.norm(top - one) - one / 0.02 for one in corners]
    coupler = {"reflectance_s": reflectance, "reflectance_p": 0.97 * reflectance}
    return {
        "laser": ws.Laser(wavelength=RED, waist=0.25 * mm, power=1, at=[-0.1, 1e-4, 0], normal=[1, 0, 5e-4], **laser),
        "first": ws.BeamSplitter(at=corners[0].tolist(), normal=normals[0].tolist(), **coupler),
        "second": ws.BeamSplitter(at=corners[1].tolist(), normal=normals[1].tolist(), **coupler),
        "top": ws.Mirror(at=top.tolist(), normal=[0, 0, -1], curvature_radius=0.5),
        "end": ws.Probe(at=[0.1, 0, 0], normal=[1, 0, 0], pixels=21, pitch=60 * um),
    }


def tilted_etalon():
    window = {"thickness": 1 * mm, "coating": {"layers": [HIGH, LOW, HIGH, LOW, HIGH]}, "tilt": [0.03, 0.02]}
    laser = ws.Laser(wavelength=RED, waist=0.3 * mm, polarization="R")
    return line(laser, (0.1, ws.Window, window | {"wedge": 1e-5}), (0.1, *probe(21, 0.1 * mm)))


@pytest.mark.filterwarnings("ignore:.*reflects s and p")
@pytest.mark.parametrize("bench", [ws.Bench(ring(0.76, polarization="D")), tilted_etalon()], ids=["ring", "etalon"])
def test_the_sum_is_that_of_round_trips_followed_one_by_one(bench):
    summed = bench.run()
    with switched_off("summed_round_trips"):
        followed = ws.Bench(bench.parts).run()
    assert len(summed.simulation.readouts["end"].rays) < 0.8 * len(followed.simulation.readouts["end"].rays)
    assert error(summed["end"].field, followed["end"].field) < 5e-4


def test_low_zernike_terms_are_the_lens_that_a_sampled_screen_is():
    terms = {"tilt_y": "3 waves", "defocus": "-4 waves", "astigmatism_45": "2 waves", "astigmatism_0": "1 waves"}
    laser = ws.Laser(wavelength=RED, waist=0.5 * mm, shift=[0.3 * mm, 0.1 * mm])
    bench = line(laser, (0.1, ws.Mirror, {"zernike": terms, "turn": 2.5}), (0.3, *probe(31, 0.1 * mm)))
    as_a_lens = bench.run()["end"].field
    with switched_off("zernike_lens"):
        assert error(as_a_lens, ws.Bench(bench.parts).run()["end"].field) < 1e-3


def test_a_cavity_whose_curved_mirror_is_a_defocus_returns_all_the_light():
    mirror = ws.Mirror(at=[0, 0, 0.1], normal=[0, 0, -1], zernike={"defocus": -(0.0127**2) / RADIUS / 2 / math.sqrt(3)})
    parts = {**plano_concave(30, 0.1).parts, "concave": mirror}
    del parts["end"]
    assert ws.Bench(parts).run().ledger.total("blocked") == pytest.approx(1, abs=1e-4)


def test_a_speck_in_the_wing_of_the_mode_is_refused_without_the_advice_for_an_iris():
    speck = ws.Dust(at=[0, 0, 0.05], positions=[[0.4 * mm, 0]], radius=25e-6)
    with pytest.raises(ws.LimitError, match=r"'inside' cuts.*to follow. Dust and figure errors count even in"):
        plano_concave(300, resonant(), inside=speck).run()


def test_an_iris_that_the_mode_clears_changes_nothing_and_one_that_cuts_it_is_refused():
    assert power(plano_concave(300, resonant(), inside=ws.Iris(at=[0, 0, 0.05], radius=0.6 * mm))) > 0.9999
    with pytest.raises(ws.LimitError, match=r"'inside' cuts.*finesse of 300.*clear it by 2.8 radii"):
        plano_concave(300, resonant(), inside=ws.Iris(at=[0, 0, 0.05], radius=0.3 * mm)).run()


def test_a_cut_beam_in_a_cavity_of_high_finesse_is_refused():
    parts = {**flat(1000)[0].parts, "iris": ws.Iris(at=[0, 0, 0.05], radius=1 * mm)}
    with pytest.raises(ws.LimitError, match=r"cut or scattered by 'iris'"):
        ws.Bench(parts).run()


def figure(warnings):
    [warning] = warnings
    return float(str(warning.message).partition("up to about ")[2].partition("%")[0]) / 100


def test_light_that_walks_to_a_rim_is_dropped_with_a_figure_that_bounds_the_error():
    bench, gap = flat(300, tilt=0.03)
    with pytest.warns(ws.WavesimWarning, match="meets the edge") as warnings:
        result = bench.set({"laser.diameter": 0.1}).run()  # its housing takes all that is reflected
    wrong_by = 1 - float(result["end"].power) / by_plane_waves(-exact.reflectance_for(300), gap, 1, 0.03, 1 * mm)
    assert 1e-3 < wrong_by < figure(warnings) < 1 - 0.7**2
    assert abs(result.ledger.imbalance) < 1e-4 < result.ledger.total("dropped")


def test_an_unstable_cavity_ends_with_a_warning():
    with pytest.warns(ws.WavesimWarning, match="meets the edge"):
        assert abs(plano_concave(300, 0.1).set({"concave.curvature_radius": -1}).run().ledger.imbalance) < 1e-4


def test_spherical_aberration_that_builds_up_is_warned_of():
    """Between confocal mirrors, a ray at the height r lags by r⁴/4R³ in two round trips."""
    length, height = (round(0.1 / RED) + 1) * RED / 2, 0.5 * mm
    mirror = {"reflectance": exact.reflectance_for(100), "curvature_radius": length}
    parts = {
        "laser": ws.Laser(wavelength=RED, waist=0.1 * mm, at=[height, 0, -1e-5]),
        "first": ws.BeamSplitter(at=[0, 0, 0], **mirror),
        "second": ws.BeamSplitter(at=[0, 0, length], normal=[0, 0, -1], **mirror),
    }
    with pytest.warns(ws.WavesimWarning, match="paraxial beams") as warnings:
        ws.Bench(parts).run()
    assert 1 < figure(warnings) / (K * height**4 / (8 * length**3) * 100 / math.pi) < 10


def three_mirrors(last, gaps):
    """The bench, and what it transmits by Airy's sum taken twice."""
    reflectances, places = (0.9, 0.9, last), 0.1 + np.cumsum([0, *gaps]) * RED / 2
    mirrors = {f"m{i}": ws.BeamSplitter(at=[0, 0, places[i]], reflectance=reflectances[i]) for i in range(3)}
    r, t = 1j * math.sqrt(last), math.sqrt(1 - last)
    for gap in reversed(gaps):
        back = r * np.exp(1j * math.tau * gap)
        stored = 1 / (1 - 1j * math.sqrt(0.9) * back)
        r, t = 1j * math.sqrt(0.9) + 0.1 * back * stored, math.sqrt(0.1) * t * stored
    laser = ws.Laser(wavelength=RED, waist=2 * mm, power=1)
    return ws.Bench({"laser": laser, **mirrors, "end": ws.Photodetector(at=[0, 0, 0.2])}), abs(t) ** 2


def test_weak_feedback_into_a_cavity_is_followed_and_strong_feedback_is_refused(monkeypatch):
    bench, expected = three_mirrors(1e-3, (30.505, 40.1))
    assert power(bench) == pytest.approx(expected, rel=3e-4)
    monkeypatch.setattr("wavesim.trace.tracer.MAX_MEETINGS", 2000)
    with pytest.raises(ws.LimitError, match="too many paths"):
        three_mirrors(0.9, (30.5, 40.5))[0].run()


def test_a_finesse_that_takes_several_sums():
    length = resonant(0, 0.5 / 30_000)
    with pytest.warns(ws.WavesimWarning, match="paraxial beams"):
        assert power(plano_concave(30_000, length)) == pytest.approx(by_modes(30_000, length), rel=2e-4)


@pytest.mark.parametrize("detuning", [0, 0.5])
def test_a_beam_behind_a_dark_filter_is_stored_as_a_bright_one_is(detuning):
    bench, _ = flat(1000, source=ws.Laser(wavelength=RED / (1 + detuning / 3161.5), waist=1 * mm, power=1))
    dark = ws.Polarizer(at=[0, 0, 0.05], angle=math.pi / 2 - 1e-4), ws.Polarizer(at=[0, 0, 0.04])
    dimmed = ws.Bench({**bench.parts, "crossed": dark[0], "first_polarizer": dark[1]})
    assert power(dimmed.set({"end.at": [0, 0, 0.2]})) == pytest.approx(1e-8 * power(bench), rel=1e-4, abs=0)


def test_a_line_that_a_weak_reflection_sends_back_into_a_cavity():
    gaps, fwhm = np.array([3000.505, 4000.1]), 3e-6
    detunings = np.linspace(-2.2, 2.2, 201) * fwhm
    passed = [three_mirrors(2e-5, gaps * (1 + one))[1] for one in detunings]
    expected = np.average(passed, weights=np.exp(-4 * math.log(2) * (detunings / fwhm) ** 2))
    assert power(three_mirrors(2e-5, gaps)[0].set({"laser.linewidth": fwhm * RED})) == pytest.approx(expected, 3e-4)


def test_a_line_through_two_etalons_in_turn():
    r, tilt, fwhm = exact.reflectance_for(20), 0.004, 1e-4
    gaps, normal = np.array([316.51, 400.49]) * RED / 2, [math.sin(tilt), 0, math.cos(tilt)]
    parts = {
        "laser": ws.Laser(wavelength=RED, waist=2 * mm, power=1, linewidth=fwhm * RED),
        "a": ws.BeamSplitter(at=[0, 0, 0.1], reflectance=r),
        "b": ws.BeamSplitter(at=[0, 0, 0.1 + gaps[0]], reflectance=r),
        "c": ws.BeamSplitter(at=[0, 0, 4], normal=normal, reflectance=r),
        "d": ws.BeamSplitter(at=[0, 0, 4 + gaps[1] / math.cos(tilt) ** 2], normal=normal, reflectance=r),
        "end": ws.Photodetector(at=[0, 0, 4.1]),
    }
    detunings = np.linspace(-2.2, 2.2, 201) * fwhm
    airy = [[exact.etalon_transmission(r, 2 * K * gap * (1 + u) + math.pi) for gap in gaps] for u in detunings]
    expected = np.average(np.prod(airy, axis=1), weights=np.exp(-4 * math.log(2) * (detunings / fwhm) ** 2))
    assert power(ws.Bench(parts)) == pytest.approx(expected, rel=3e-4)
    with pytest.raises(ws.LimitError, match="two of a high finesse"):
        ws.Bench(parts).set({f"{name}.reflectance": 0.995 for name in "abcd"}).run()


def test_dust_on_the_mode_is_not_passed_over():
    dust = ws.Dust(at=[0, 0, 0.05], count=5, radius=5 * um, spread=0.3 * mm)
    with pytest.raises(ws.LimitError, match="'inside' cuts or scatters"):
        plano_concave(300, resonant(), inside=dust).run()


def test_an_iris_in_a_cavity_of_low_finesse_is_followed_with_a_figure(monkeypatch):
    monkeypatch.setattr("wavesim.trace.tracer.MAX_STOPS", 6)  # the same limit, but reached sooner
    with pytest.warns(ws.WavesimWarning) as warnings:
        found = power(plano_concave(11, resonant(), inside=ws.Iris(at=[0, 0, 0.05], radius=0.4 * mm)))
    assert 1 - found == pytest.approx(figure([one for one in warnings if "up to about" in str(one.message)]), rel=0.05)
