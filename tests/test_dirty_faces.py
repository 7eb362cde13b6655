"""Figure errors and dust on plates, splitters and prisms, against screens on a plain grid."""

import math

import numpy as np
import pytest
from fresnel_steps import Light

import wavesim as ws
from validation.benches import camera, error, line

WAIST = 5e-4
LASER = ws.Laser(wavelength=633e-9, waist=WAIST, power=1e-3)
CAMERA = camera(48, 6e-5)
ROUGH = {"rms": "60 nm", "exponent": 2, "shortest_period": "0.5 mm", "seed": 3}
SPECKS = {"positions": [[2e-4, -1e-4], [-3e-4, 0]], "radius": 6e-5}
GLASS = 1.5


def light():
    return Light(WAIST, size=192, pitch=3e-5)


def frame(bench):
    return bench.run()["end"].irradiance.values


def behind(part, port):
    """The frame 20 cm along a port of a part, which stands 5 cm from the laser."""
    kind, fields = CAMERA
    return frame(ws.Bench({"laser": LASER, "part": part, "end": kind(after=f"part.{port}", distance=0.2, **fields)}))


def placed(kind, **fields):
    return kind(after="laser", distance=0.05, **fields)


@pytest.mark.parametrize(
    ("kind", "fields", "index"),
    [
        (ws.HalfWavePlate, {}, 1.55),
        (ws.HalfWavePlate, {"design_wavelength": 633e-9}, 1.5426),
        (ws.Polarizer, {}, 1.5151),
    ],
)
@pytest.mark.parametrize("sense", [1, -1])
def test_a_plate_adds_the_path_of_its_thickness_and_its_dust(kind, fields, index, sense):
    plate, beam = placed(kind, figure=ROUGH, dust=SPECKS, normal=[0, 0, sense], **fields), light().go(0.05)
    thickness = plate.figure_error(sense * beam.x, beam.y, face=1) - plate.figure_error(sense * beam.x, beam.y)
    beam.delayed((index - 1) * thickness).specks(np.multiply(SPECKS["positions"], [sense, 1]), SPECKS["radius"])
    assert error(behind(plate, "transmitted"), beam.go(0.2).frame(48)) < 3e-3


def test_a_coated_plate_reflects_as_a_window_of_that_shape_does():
    figure = {"rms": "20 nm", "exponent": 2, "seed": 3}
    fields = {"figure": figure, "coating": "uncoated", "material": GLASS, "thickness": 5e-7, "normal": [0.3, 0, 1]}
    plate = placed(ws.FaradayRotator, rotation=0, **fields)
    assert error(behind(plate, "reflected"), behind(placed(ws.Window, **fields), "reflected")) < 1e-3


def test_a_thin_splitter_reflects_as_a_mirror_does_and_transmits_only_the_shadows():
    splitter = placed(ws.BeamSplitter, figure=ROUGH, dust=SPECKS)
    mirror = placed(ws.Mirror, figure=ROUGH, dust=SPECKS, turn=math.pi / 2)
    assert error(2 * behind(splitter, "reflected"), behind(mirror, "reflected")) < 1e-5
    shadows = behind(placed(ws.BeamSplitter, dust=SPECKS), "transmitted")
    assert (
        error(behind(splitter, "transmitted"), shadows) < 1e-6 < 0.01 < error(2 * shadows, light().go(0.25).frame(48))
    )


def test_a_plate_splitter_transmits_through_two_faces():
    plate = placed(ws.BeamSplitter, figure=ROUGH, thickness=1e-5, material=GLASS, normal=[0, 0, -1])
    beam = light().go(0.05)
    beam.delayed((GLASS - 1) * (plate.figure_error(-beam.x, beam.y) - plate.figure_error(-beam.x, beam.y, face=1)))
    assert error(2 * behind(plate, "transmitted"), beam.go(0.2).frame(48)) < 1e-3


def test_a_cube_has_its_figure_on_each_face_and_on_its_diagonal():
    side = 0.01
    cube = placed(ws.BeamSplitter, cube=side, figure=ROUGH, material=GLASS, normal=[1, 0, -1])
    entered = [light().go(0.05 - side / 2) for _ in range(2)]
    x, y = entered[0].x, entered[0].y
    straight, turned = (beam.delayed((GLASS - 1) * cube.figure_error(-x, y, face=1)) for beam in entered)
    straight.go(side / GLASS).delayed((GLASS - 1) * cube.figure_error(x, y, face=2))
    assert error(2 * behind(cube, "transmitted"), straight.go(0.2 - side / 2).frame(48)) < 1e-3

    turned.go(side / 2 / GLASS).delayed(-math.sqrt(2) * GLASS * cube.figure_error(-math.sqrt(2) * x, y))
    turned.go(side / 2 / GLASS).delayed((GLASS - 1) * cube.figure_error(-x, y, face=3))
    assert error(2 * behind(cube, "reflected")[:, ::-1], turned.go(0.2 - side / 2).frame(48)) < 1e-3


def test_a_right_angle_prism_has_its_figure_where_it_reflects_totally():
    side = 0.01
    prism = placed(ws.Prism, apex_angle=math.pi / 2, size=side, figure=ROUGH, material=GLASS, incidence=0)
    beam = light().go(0.05)
    x, y = beam.x, beam.y
    beam.delayed((GLASS - 1) * prism.figure_error(-x, y)).go(side / 2 / GLASS)
    beam.delayed(math.sqrt(2) * GLASS * prism.figure_error(math.sqrt(2) * x, y, face=1)).go(side / 2 / GLASS)
    beam.delayed((GLASS - 1) * prism.figure_error(-x, y, face=2))
    assert error(behind(prism, "transmitted")[:, ::-1], beam.go(0.2).frame(48)) < 1e-3


@pytest.mark.parametrize(
    ("kind", "fields", "faces"),
    [(ws.QuarterWavePlate, {}, 1), (ws.PolarizingBeamSplitter, {"cube": 5e-3}, 2), (ws.Prism, {"size": 6e-3}, 2)],
)
def test_the_ledger_books_what_the_dust_of_each_face_stops(kind, fields, faces):
    dust = {"count": 400, "radius": 1e-5, "spread": 2e-3}
    ledger = line(LASER, (0.05, kind, {"dust": dust, **fields})).run().ledger
    assert ledger.total("escaped") / LASER.power == pytest.approx(1 - faces * 400 * (1e-5 / 2e-3) ** 2, abs=4e-3)
    assert abs(ledger.imbalance) < 1e-3


def test_a_spinning_plate_says_that_its_dust_is_not_smeared():
    with pytest.warns(ws.WavesimWarning, match="15 steps"):
        line(
            LASER, (0.05, ws.HalfWavePlate, {"dust": {"positions": [[5e-3, 0]]}, "spinning": True}), (0.2, *CAMERA)
        ).run()
