"""Displacers, plates by material, spinning plates, beam arrays and the catalogue."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import wavesim as ws
from validation.benches import camera, error, line, mach_zehnder, moments, probe
from wavesim.parts.catalogue import entries
from wavesim.units import deg, mm, nm, um

LASER = ws.Laser(wavelength=808 * nm, waist=0.3 * mm, polarization="D")


def index(material, wavelength, extraordinary=False):
    part = ws.Window(thickness=1e-3, material=material) if material in ("N-BK7", "fused_silica") else None
    return (part or ws.BeamDisplacer(length=1e-3, material=material)).material.indices(wavelength, extraordinary)


def displaced(source=LASER, **fields):
    """The ordinary and the extraordinary ray on a camera behind a displacer."""
    bench = line(source, (0.01, ws.BeamDisplacer, {"length": 25.41 * mm, **fields}), (0.03, *camera(100, 0.1 * mm)))
    result = bench.run()
    assert abs(result.ledger.imbalance) < 1e-6
    return result.simulation.readouts["end"].rays


@pytest.mark.parametrize(
    ("material", "o", "e"),
    [
        ("calcite", 1.65569, 1.48491),
        ("quartz", 1.54261, 1.55165),
        ("YVO4", 1.99138, 2.21498),
        ("fused_silica", 1.45702, 1.45702),
        ("N-BK7", 1.51509, 1.51509),
    ],
)
def test_the_indices_and_their_group_indices(material, o, e):
    for extraordinary, expected in ((False, o), (True, e)):
        n, group = index(material, 632.8 * nm, extraordinary)
        slope = (index(material, 632.9 * nm, extraordinary)[0] - index(material, 632.7 * nm, extraordinary)[0]) / 0.2
        assert (n, group) == pytest.approx((expected, n - 632.8 * slope), abs=6e-6)


def test_calcite_walks_off_by_its_indices():
    o, e = displaced()
    assert math.atan(e.position[0] / (25.41 * mm)) == pytest.approx(6.065 * deg, abs=0.0005 * deg)
    assert (e.position - o.position) == pytest.approx([2.7 * mm, 0, 0], abs=0.0005 * mm)
    assert o.optical_path - e.optical_path == pytest.approx(2.288 * mm, abs=0.0005 * mm)
    assert e.jones == pytest.approx(np.diag([1, 0])) and o.jones == pytest.approx(np.diag([0, 1]))


@pytest.mark.parametrize("material", ["calcite", "YVO4"])
@pytest.mark.parametrize("angle", [0, 90 * deg, -120 * deg])
def test_light_polarized_along_the_angle_moves_along_it(material, angle):
    laser = ws.Laser(wavelength=808 * nm, waist=0.3 * mm, polarization=[math.cos(angle), math.sin(angle)])
    steps = (
        (0.01, ws.BeamDisplacer, {"length": 10 * mm, "material": material, "angle": angle}),
        (0.01, *camera(200, 25 * um)),
    )
    (o, _), (e, _) = index(material, 808 * nm), index(material, 808 * nm, True)
    shift = 10 * mm * abs(o**2 - e**2) / (o**2 + e**2)
    assert moments(line(laser, *steps).run()["end"].irradiance)[0] == pytest.approx(
        shift * np.array([math.cos(angle), math.sin(angle)]), abs=1e-8
    )


@pytest.mark.parametrize("yaw", [-0.2, 0.01, 0.15])
def test_a_tilted_displacer_follows_the_index_ellipse(yaw):
    (o, _), (e, _) = index("calcite", 808 * nm), index("calcite", 808 * nm, True)

    def normal_index(tangential):
        """k_z of the extraordinary wave, by iterating Snell's law with n(θ)."""
        n = e
        for _ in range(60):
            theta = math.asin(tangential / n) + math.pi / 4
            n = (math.cos(theta) ** 2 / o**2 + math.sin(theta) ** 2 / e**2) ** -0.5
        return math.sqrt(n**2 - tangential**2)

    ordinary, extra = displaced(tilt=yaw)
    t, length = -math.sin(yaw), 25.41 * mm
    assert ordinary.optical_path - extra.optical_path == pytest.approx(
        length * (math.sqrt(o**2 - t**2) - normal_index(t)), abs=1e-12
    )
    walk = -(normal_index(t + 1e-5) - normal_index(t - 1e-5)) / 2e-5 - t / math.sqrt(o**2 - t**2)
    assert extra.position[0] - ordinary.position[0] == pytest.approx(length * walk * math.cos(yaw), abs=1e-10)


@given(st.floats(-0.2, 0.2), st.floats(-0.2, 0.2), st.floats(0, 6))
def test_the_group_delay_is_the_slope_of_the_phase(yaw, pitch, angle):
    rays = [
        displaced(LASER.model_copy(update={"wavelength": w * nm}), tilt=[yaw, pitch], angle=angle)
        for w in (807.9, 808, 808.1)
    ]
    for below, ray, above in zip(*rays, strict=True):
        assert ray.group_path == pytest.approx(
            ray.optical_path - 808 * (above.optical_path - below.optical_path) / 0.2, abs=1e-9
        )


def test_a_crystal_without_birefringence_is_a_window():
    same = {"ordinary": {"a": 2.25}, "extraordinary": {"a": 2.25}}
    laser = ws.Laser(wavelength=808 * nm, waist=60 * um, polarization=[1, 0.3j])
    slabs = (
        (ws.BeamDisplacer, {"length": 20 * mm, "material": same}),
        (ws.Window, {"thickness": 20 * mm, "material": 1.5}),
    )
    fields = [
        line(laser, (0.01, kind, {"tilt": [0.1, 0.05], **fields}), (0.02, *probe(60, 40 * um))).run()["end"].field
        for kind, fields in slabs
    ]
    assert error(*fields) < 1e-5


def test_a_second_displacer_turned_over_rejoins_the_beams():
    crystal = {"length": 25.41 * mm}
    steps = (
        (0.01, ws.BeamDisplacer, crystal),
        (0.01, ws.HalfWavePlate, {"angle": 45 * deg}),
        (0.01, ws.BeamDisplacer, crystal),
    )
    broadband = ws.Laser(wavelength=808 * nm, waist=0.5 * mm, polarization="D", linewidth="10 nm")
    result = line(broadband, *steps, (0.01, ws.Polarizer, {"angle": 45 * deg}), (0.01, ws.Photodetector, {})).run()
    assert float(result["end"].power) == pytest.approx(1e-3, rel=1e-5)


@pytest.mark.parametrize("order", [0, 7])
@pytest.mark.parametrize("material", ["quartz", "calcite"])
def test_a_plate_at_the_wrong_wavelength(order, material):
    def birefringence(wavelength):
        return index(material, wavelength, True)[0] - index(material, wavelength)[0]

    plate = ws.HalfWavePlate, {"angle": 45 * deg, "design_wavelength": 780 * nm, "material": material, "order": order}
    result = line(LASER, (0.01, *plate), (0.01, ws.Polarizer, {}), (0.01, ws.Photodetector, {})).set(
        {"source.polarization": "V"}
    )
    retardance = math.tau * (order + 0.5) * 780 / 808 * birefringence(808 * nm) / birefringence(780 * nm)
    assert float(result.run()["end"].power) == pytest.approx(1e-3 * math.sin(retardance / 2) ** 2)
    assert float(result.set({"source.wavelength": 780 * nm}).run()["end"].power) == pytest.approx(1e-3)


def test_a_thick_plate_depolarizes_broad_light_as_a_sum_over_wavelengths_does():
    plate = ws.QuarterWavePlate, {"angle": 45 * deg, "design_wavelength": 808 * nm, "order": 20, "retardance": 1.0}
    bench = line(LASER, (0.01, *plate), (0.01, ws.Polarizer, {}), (0.01, ws.Photodetector, {})).set(
        {"source.polarization": "H"}
    )
    nodes, weights = np.polynomial.hermite_e.hermegauss(11)
    wavelengths = 808 * nm / (1 + nodes * 10 / 808 / math.sqrt(math.log(256)))
    summed = np.average(
        [float(bench.set({"source.wavelength": w}).run()["end"].power) for w in wavelengths], weights=weights
    )
    assert float(bench.set({"source.linewidth": "10 nm"}).run()["end"].power) == pytest.approx(summed, rel=1e-3)


@pytest.mark.parametrize("retardance", [math.pi, 1.1])
@pytest.mark.parametrize("wedge", [0, 1e-4])
def test_a_spinning_plate_is_the_mean_over_its_angle_in_any_interferometer(retardance, wedge):
    parts = dict(mach_zehnder(0.2, camera(24, 0.2 * mm), polarization=[1, 0.6j]).parts)
    parts["plate"] = ws.WavePlate(after="m2", distance=0.03, retardance=retardance, wedge=wedge)
    parts["polarizer"] = ws.Polarizer(after="bs2", distance=0.05, angle=0.3)
    bench = ws.Bench(parts)
    mean = np.mean([bench.set({"plate.angle": math.tau * i / 23}).run()["a"].irradiance for i in range(23)], axis=0)
    spun = bench.set({"plate.spinning": True}).run()
    assert error(spun["a"].irradiance, mean) < 1e-5
    assert abs(spun.ledger.imbalance) < 1e-6


@pytest.mark.parametrize("retardance", [math.pi, 1.1])
def test_a_spinning_plate_is_at_the_same_angle_on_the_way_back(retardance):
    parts = {
        "laser": LASER,
        "pbs": ws.PolarizingBeamSplitter(after="laser", distance=0.05),
        "plate": ws.WavePlate(after="pbs", distance=0.05, retardance=retardance, spinning=True),
        "mirror": ws.Mirror(after="plate", distance=0.05, phase_s=0.4),
        "meter": ws.Photodetector(at=[-0.05, 0, 0.05], normal=[-1, 0, 0]),
    }
    bench = ws.Bench(parts)
    fixed = [
        bench.set({"plate.spinning": False, "plate.angle": 0.1 + math.tau * i / 17}).run()["meter"].power
        for i in range(17)
    ]
    assert float(bench.run()["meter"].power) == pytest.approx(np.mean(fixed))


def test_a_beam_array_makes_the_fringes_of_its_density_matrix():
    rho = np.array([[0.7, 0.3 * np.exp(-0.8j)], [0.3 * np.exp(0.8j), 0.3]])
    source = ws.BeamArray(wavelength=808 * nm, waist=0.2 * mm, positions=[[-0.5 * mm, 0], [0.5 * mm, 0]], density=rho)
    result = line(source, (0.2, ws.Lens, {"focal_length": 0.2}), (0.2, *camera([600, 60], [4 * um, 40 * um]))).run()
    profile = result["end"].irradiance.astype(float).sum("y")
    assert profile.values @ np.exp(
        2j * np.pi * profile.x.values * mm / (808 * nm * 0.2)
    ) / profile.values.sum() == pytest.approx(rho[1, 0], abs=1e-3)
    assert abs(result.ledger.imbalance) < 1e-6
    overlapping = ws.BeamArray(wavelength=808 * nm, waist=0.2 * mm, spacing=0.2 * mm, amplitudes=[1, 1])
    assert float(line(overlapping, (0.1, ws.Photodetector, {})).run()["end"].power) == pytest.approx(
        1e-3 * (1 + math.exp(-0.5))
    )


@pytest.mark.parametrize("offset", [-0.2 * mm, 0, 0.1 * mm])
@pytest.mark.parametrize("angle", [0, 2.0])
def test_a_knife_edge_scan_is_an_error_function(offset, angle):
    shift = offset * np.array([math.cos(angle), math.sin(angle)])
    result = line(LASER, (0, ws.KnifeEdge, {"shift": shift, "angle": angle}), (0.01, ws.Photodetector, {})).run()
    assert float(result["end"].power) == pytest.approx(
        1e-3 * math.erfc(-math.sqrt(2) * offset / (0.3 * mm)) / 2, abs=3e-6
    )


def test_an_emccd_doubles_the_variance():
    sensor = {
        "em_gain": 200,
        "read_noise": 30,
        "full_well": 1e6,
        "gain": 0.05,
        "offset": 100,
        "bit_depth": 16,
        "clock_induced_charge": 0.5,
    }
    reading = line(
        ws.PlaneWave(wavelength=808 * nm, irradiance=1e-6), (0.1, *camera(400, 16 * um, sensor=sensor, exposure=0.01))
    ).run(1)["end"]
    electrons = 0.5 + 0.6 * 1e-6 * (16 * um) ** 2 * 0.01 * 808 * nm / (6.62607015e-34 * 299_792_458)
    assert float(reading.counts.mean()) == pytest.approx(100 + 0.05 * 200 * electrons, rel=2e-3)
    assert float(reading.counts.var()) == pytest.approx(0.05**2 * (2 * 200**2 * electrons + 30**2), rel=0.02)


def test_every_entry_of_the_catalogue_is_valid_and_has_a_source():
    assert all(entry["source"] for kind in ("materials", "sensors", "parts") for entry in entries(kind).values())
    for name in entries("sensors"):
        assert ws.Camera(pixels=4, pitch=1e-6, sensor=name.upper()).sensor.source
    for name in entries("parts"):
        assert ws.Bench({"laser": LASER, "it": {"part": name, "after": "laser", "distance": 0.1}})["it"].type


def test_users_add_their_own_entries(tmp_path, monkeypatch):
    (tmp_path / "lab.toml").write_text(
        "format = 1\n[materials.oil]\nordinary = { a = 2.25 }\n"
        '[parts.cell]\ntype = "window"\nthickness = "2 mm"\nmaterial = "oil"',
        encoding="utf-8",
    )
    (tmp_path / "bench.toml").write_text(
        'format = 1\ncatalogue = "lab.toml"\n[parts.laser]\ntype = "laser"\nwavelength = "1 um"\nwaist = "1 mm"\n'
        '[parts.cell]\npart = "cell"\nafter = "laser"\ndistance = 0',
        encoding="utf-8",
    )
    bench = ws.load(tmp_path / "bench.toml").set({"cell.material": "N-BK7"}).set({"cell.material": "Oil"})
    bench.save(tmp_path / "elsewhere" / "copy.toml")
    assert ws.load(tmp_path / "elsewhere" / "copy.toml")["cell"].material.indices(1e-6) == (1.5, 1.5)
    with pytest.raises(ws.SceneError, match="no material"):
        ws.Window(thickness=1e-3, material="oil")
    monkeypatch.setenv("WAVESIM_CATALOGUE", str(tmp_path / "lab.toml"))
    assert ws.Window(thickness=1e-3, material="oil").material == bench["cell"].material


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ws.BeamDisplacer(length=0.01, material="calcit"), "Did you mean 'calcite'"),
        (lambda: ws.BeamDisplacer(length=0.01, material="N-BK7"), "not birefringent"),
        (lambda: ws.Window(thickness=0.01, material="quartz"), "birefringent"),
        (lambda: ws.HalfWavePlate(material="quartz"), "design_wavelength"),
        (lambda: displaced(ws.Laser(wavelength=405 * nm, waist=1e-3), material="YVO4"), "488 nm to 3.39 µm"),
        (
            lambda: ws.BeamArray(wavelength=1e-6, waist=1e-3, spacing=1e-3, count=3, amplitudes=[1, 1]),
            "number of beams",
        ),
        (
            lambda: ws.BeamArray(wavelength=1e-6, waist=1e-3, spacing=1e-3, density=[[1, 2], [2, 1]]),
            "negative eigenvalue",
        ),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ws.SceneError, match=message):
        make()
