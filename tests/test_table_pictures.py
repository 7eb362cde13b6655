"""The picture of the table, the radius along a path, and the section along a beam."""

import json
import math

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.path import Path
from scipy.special import j0

import wavesim as ws
from wavesim.report.table_drawing import draw_table
from wavesim.runtime.log import Log
from wavesim.runtime.settings import Settings

WAVELENGTH = 633e-9


def line(source=None, **parts):
    """Each part is (distance, class, fields), after the one before."""
    placed, last = {"laser": source or ws.Laser(wavelength=WAVELENGTH, waist="1 mm", power=1.0)}, "laser"
    for name, (distance, kind, fields) in parts.items():
        placed[name], last = kind(after=last, distance=distance, **fields), name
    return ws.Bench(placed)


def focused(waist, to_lens, focal_length, m2=1.0):
    """Self, Appl. Opt. 22, 658 (1983): the new waist's distance from the lens, its radius and its Rayleigh range."""
    rayleigh = math.pi * waist**2 / (m2 * WAVELENGTH)
    squared = focal_length**2 / ((to_lens - focal_length) ** 2 + rayleigh**2)
    return focal_length + squared * (to_lens - focal_length), waist * math.sqrt(squared), rayleigh * squared


def radius(z, waist, rayleigh):
    return waist * np.sqrt(1 + (z / rayleigh) ** 2)


def drawing(bench, view="top"):
    return draw_table(bench.simulation(Settings(), Log()), view)


LENS = (0.1, ws.Lens, {"focal_length": 0.2})
METER = (0.3, ws.Photodetector, {})


def test_a_drawn_beam_is_as_wide_as_the_real_one():
    beams = drawing(line(lens=LENS, meter=METER)).beams
    place, waist, rayleigh = focused(1e-3, 0.1, 0.2)
    z, x = beams[1].edges.T * 1e-3
    assert abs(x) == pytest.approx(radius(z - 0.1 - place, waist, rayleigh))
    assert abs(x).min() == pytest.approx(waist)
    behind_iris = drawing(line(iris=(0.1, ws.Iris, {"radius": "0.4 mm"}), meter=METER)).beams[1]
    assert behind_iris.edges[0] == pytest.approx([100, 0.4])


def test_a_side_view_comes_only_with_beams_that_rise():
    level = line(fold=(0.1, ws.Mirror, {"turn": "90 deg", "tilt": [0, "1 mrad"]}), meter=METER)
    assert len(level.show().axes) == 1
    periscope = line(up=(0.1, ws.Mirror, {"normal": [0, 1, -1]}), meter=METER)
    assert periscope.show().axes[1].get_ylabel().startswith("y")
    side = json.loads(json.dumps(drawing(periscope, "side").as_json()))
    assert np.array(side["beams"][1]["line"]) == pytest.approx(np.array([[100, 0], [100, 300]]))
    assert abs(np.array(side["parts"][1]["shapes"][0]) - [100, 0]) == pytest.approx(12.7 / math.sqrt(2), abs=1e-5)


def test_arrows_point_the_way_that_light_goes():
    axes = line(back=(0.1, ws.Mirror, {})).show().axes[0]
    [arrows] = [one for one in axes.collections if one.get_gid() == "arrows"]
    tips = [(path.vertices[0, 0], path.vertices[0, 0] > path.vertices[1, 0]) for path in arrows.get_paths()]
    assert [to_the_right for _, to_the_right in tips] == [True, False] and tips[0][0] < 50 < tips[1][0]


@pytest.mark.parametrize("scene", ["qsi_sagnac", "qsi_pair", "slit_qudit"])
def test_names_keep_clear_of_parts_and_of_one_another(scene):
    bench = ws.load(scene)
    figure = bench.show()
    axes, renderer = figure.axes[0], FigureCanvasAgg(figure).get_renderer()
    boxes = [text.get_window_extent(renderer).transformed(axes.transData.inverted()) for text in axes.texts]
    assert len(boxes) == len(bench.parts)
    outlines = [Path([*shape, shape[0]]) for part in drawing(bench).parts for shape in part.shapes]
    for box in boxes:
        assert not any(outline.intersects_bbox(box) for outline in outlines)
        assert sum(box.overlaps(other) for other in boxes) == 1


@pytest.mark.parametrize(("fields", "m2"), [({}, 1), ({"m2": 2.5}, 2.5), ({"mode": "LG01"}, 2)])
def test_the_caustic_behind_a_lens(fields, m2):
    laser = ws.Laser(wavelength=WAVELENGTH, waist="0.3 mm", **fields)
    start = 0.3e-3 * (math.sqrt(2) if "mode" in fields else 1)
    caustic = line(laser, lens=LENS, meter=METER).caustic()
    place, waist, rayleigh = focused(start, 0.1, 0.2, m2)
    assert [(one.axis, one.after) for one in caustic.waists] == [(a, n) for n in ("laser", "lens") for a in "xy"]
    assert caustic.waists[2][1:4] == pytest.approx((0.1 + place, waist, rayleigh))
    behind = caustic.distance > 0.1
    assert caustic.radius_y[behind] == pytest.approx(radius(caustic.distance[behind] - 0.1 - place, waist, rayleigh))
    assert caustic.at("5 cm") == pytest.approx([radius(0.05, start, math.pi * start**2 / (m2 * WAVELENGTH))] * 2)
    assert dict(caustic.parts) == pytest.approx({"laser": 0, "lens": 0.1, "meter": 0.4})


@pytest.mark.parametrize("thickness", [0.03, 0.12])
def test_glass_moves_a_waist_on_and_keeps_its_size(thickness):
    n, place, waist, rayleigh = 1.5, *focused(1e-3, 0.1, 0.2)
    bench = line(lens=LENS, glass=(0.15, ws.Window, {"thickness": thickness, "material": n}), meter=METER)
    found = bench.caustic("meter").waists[-1]
    if thickness / n > place - 0.15:  # the waist is in the glass
        expected = 0.25 + n * (place - 0.15), waist, n * rayleigh
    else:
        expected = 0.1 + place + thickness * (1 - 1 / n), waist, rayleigh
    assert found[1:4] == pytest.approx(expected) and found.after == "glass"


def test_a_slanted_concave_mirror_gives_two_foci():
    """Coddington: f = (R/2)·cos θ in the plane of incidence, and (R/2)/cos θ across it."""
    caustic = line(mirror=(0.1, ws.Mirror, {"curvature_radius": 0.4, "turn": "150 deg"}), meter=METER).caustic()
    cosine = math.cos(math.radians(15))
    for found, axis, focal_length in zip(caustic.waists[2:], "xy", (0.2 * cosine, 0.2 / cosine), strict=True):
        place, waist, _ = focused(1e-3, 0.1, focal_length)
        assert found.axis == axis and found[1:3] == pytest.approx((0.1 + place, waist))
    assert len(caustic.show().axes[0].get_legend().texts) == 2


def test_the_extraordinary_beam_in_a_crystal_has_its_true_length_and_no_jump():
    bench = line(crystal=(0.1, ws.BeamDisplacer, {"length": 0.04}), meter=METER).set(
        {"meter.after": "crystal.displaced"}
    )
    ray = max(bench.run().simulation.readouts["meter"].rays, key=lambda ray: abs(ray.position[0]))
    caustic = bench.caustic()
    assert ray.position[0] and caustic.distance[-1] == pytest.approx(0.4 + math.hypot(0.04, ray.position[0]))
    assert max(abs(np.diff(caustic.radius_x)).max(), abs(np.diff(caustic.radius_y)).max()) < 1e-6


def test_a_path_is_chosen_by_a_part_on_it():
    bench = ws.load("qsi_mach_zehnder")
    assert [name for name, _ in bench.caustic(via="m2").parts][3:] == ["bs1", "m2", "sigma_x", "bs2", "camera"]
    assert bench.caustic("m1").distance[-1] == pytest.approx(0.28)
    with pytest.raises(ws.SceneError, match="no beam reaches it by way of 'm2'"):
        bench.caustic("m1", via="m2")


def test_what_a_caustic_leaves_out_is_warned_of():
    with pytest.warns(ws.WavesimWarning, match="'iris': it cuts"):
        line(iris=(0.1, ws.Iris, {"radius": "1 mm"}), meter=METER).caustic()
    singlet = (0.1, ws.ThickLens, {"radii": ["flat", "-25 mm"], "thickness": "5 mm", "material": 1.5})
    bench = line(lens=singlet, meter=(0.06, ws.Photodetector, {}))
    assert bench.caustic().waists[-1].distance == pytest.approx(0.155, abs=1e-5)
    with pytest.warns(ws.WavesimWarning, match="aberrations"):
        bench.set({"laser.waist": "3 mm"}).caustic()


def camera(distance, pixels, pitch):
    return distance, ws.Camera, {"pixels": pixels, "pitch": pitch}


def test_a_section_through_a_lens_and_its_focus():
    bench = line(lens=LENS, glass=(0.02, ws.Window, {"thickness": 0.03, "material": 1.5}), camera=camera(0.2, 31, 2e-6))
    section = bench.section(z=[-0.1, -0.05, -0.01, 0.15, 0.16], axis="y", workers=1)
    assert dict(section.parts) == pytest.approx({"laser": -0.15, "lens": -0.05, "glass": 0})
    place, waist, rayleigh = focused(1e-3, 0.1, 0.2)
    first = math.pi * 1e-3**2 / WAVELENGTH
    radii = [radius(0.05, 1e-3, first), radius(0.1, 1e-3, first), np.nan]
    radii += [radius(z + 0.04 - place, waist, rayleigh) for z in (0.15, 0.16)]
    y, w = section.irradiance.y.values, np.array(radii)[:, None]
    expected = 2 / (math.pi * w**2) * np.exp(-2 * y**2 / w**2)
    assert section.irradiance.values == pytest.approx(expected, rel=2e-3, nan_ok=True)
    for scale in ("linear", "log", "each"):
        assert section.show(scale).axes[0].get_xlabel() == "z, from glass (mm)"


def test_a_section_holds_poissons_spot():
    """On the axis it is as bright as the wave on the disc's rim, and beside it that falls as J₀²(kax/z)."""
    bench = line(disc=(0.001, ws.Disc, {"radius": "0.5 mm"}), camera=camera(0.1, 21, 2e-6))
    found = bench.set({"laser.waist": "2 mm"}).section(z="4 cm:10 cm:3", workers=1).irradiance
    on_the_rim = 2 / (math.pi * 2e-3**2) * math.exp(-2 * (0.5 / 2) ** 2)
    expected = on_the_rim * j0(math.tau / WAVELENGTH * 0.5e-3 * found.x.values / found.z.values[:, None]) ** 2
    assert found.values == pytest.approx(expected, abs=0.015 * on_the_rim)


def test_a_section_holds_talbots_carpet():
    """Behind t = (1 + cos Kx)/2, I = |1 + exp(−iπλz/d²)·cos Kx|²/4 (Goodman, Fourier Optics, section 4.5)."""
    period = 1e-4
    mask = (0.01, ws.Mask, {"function": lambda x, y: (1 + np.cos(math.tau * x / period)) / 2 + 0 * y})
    bench = line(mask=mask, camera=camera(0.03, 41, 2.5e-6)).set({"laser.waist": "3 mm"})
    found = bench.section(z=np.array([0.5, 1, 2]) * period**2 / WAVELENGTH, workers=1).irradiance
    lag = np.exp(-1j * math.pi * WAVELENGTH * found.z.values[:, None] / period**2)
    expected = abs(1 + lag * np.cos(math.tau * found.x.values / period)) ** 2 / 4
    assert found.values * math.pi * 3e-3**2 / 2 == pytest.approx(expected, abs=0.01)


def test_a_section_stays_on_one_straight_stretch():
    bench = line(fold=(0.1, ws.Mirror, {"turn": "90 deg"}), lens=LENS, camera=camera(0.1, 5, 1e-5))
    with pytest.raises(ws.SceneError, match="straight only from 'fold' on, which is at -100 mm"):
        bench.section(z="-15 cm:0:4")
    with pytest.raises(ws.SceneError, match="needs a camera"):
        line(meter=METER).section()
    with pytest.raises(ws.SceneError, match="length is needed"):
        bench.section(z=["1 deg"])
