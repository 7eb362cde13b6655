"""The grating part, against the grating equation."""

import math

import numpy as np
import pytest

import wavesim as ws
from validation.benches import moments
from wavesim.runtime.log import Log
from wavesim.trace.layout import lay_out
from wavesim.trace.tracer import trace
from wavesim.units import deg, mm, nm, um

WAVELENGTH, PERIOD = 632.8 * nm, mm / 600
LASER = ws.Laser(wavelength=WAVELENGTH, waist=1 * mm)


def leaving(parts, name="g"):
    return trace(lay_out(parts), 1e-3, Log()).rays_at[name].leaving


@pytest.mark.parametrize("order", [1, -1])
def test_600_lines_turn_a_beam_by_22_degrees_and_narrow_it(order):
    parts = {
        "laser": LASER,
        "g": ws.Grating(after="laser", distance=0, period="600 lines/mm", efficiencies={order: "70 %"}),
        "camera": ws.Camera(after=f"g.order_{order}", distance=0.04, pixels=200, pitch=40 * um),
    }
    (ray,) = leaving(parts)
    assert math.asin(ray.direction[0]) / deg == pytest.approx(order * 22.314, abs=1e-3)
    result = ws.Bench(parts).run()
    centre, radii = moments(result["camera"].irradiance)
    assert centre == pytest.approx([0, 0], abs=1e-7) and radii / mm == pytest.approx([0.9251, 1], abs=2e-4)
    assert float(result["camera"].power) == pytest.approx(0.7e-3, rel=1e-5)
    assert result.ledger.total("absorbed") == pytest.approx(0.3e-3) and abs(result.ledger.imbalance) < 1e-6


def test_in_littrow_the_first_order_goes_back_to_the_laser():
    grating = ws.Grating(
        after="laser", distance=0.3, period=PERIOD, reflective=True, turn=(180 - 2 * 10.943) * deg,
        efficiencies={"1": 0.8, "0": 0.1},
    )  # fmt: skip
    _, back = leaving({"laser": LASER, "g": grating})
    assert back.direction == pytest.approx([0, 0, -1], abs=3e-5)
    ledger = ws.Bench({"laser": LASER, "g": grating}).run().ledger
    assert ledger.entries[0] == ("blocked", "laser", pytest.approx(0.8e-3))


@pytest.mark.parametrize("reflective", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_orders_lie_on_a_cone_and_are_reciprocal(reflective, seed):
    rng = np.random.default_rng(seed)
    arriving = np.array([*rng.uniform(-0.4, 0.4, 2), (-1) ** seed])
    arriving /= np.linalg.norm(arriving)
    angle = rng.uniform(-3, 3)
    grating = ws.Grating(
        at=[1e-4, 2e-4, 0], period=PERIOD, angle=angle, reflective=reflective, efficiencies={"1": 0.6}
    )  # fmt: skip

    def sent_along(direction):
        (ray,) = leaving({"laser": ws.Laser(wavelength=WAVELENGTH, waist=mm, at=-0.1 * direction, normal=direction),
                          "g": grating})  # fmt: skip
        level = np.cross([0, 1, 0], direction) / math.hypot(direction[0], direction[2])
        return ray, ray.field @ np.array([level, np.cross(direction, level)]) * np.exp(1j * ray.phase)

    ray, forward = sent_along(arriving)
    along = arriving[:2] + WAVELENGTH / PERIOD * np.array([math.cos(angle), math.sin(angle)])
    onward = np.sign(arriving[2]) * (-1 if reflective else 1) * math.sqrt(1 - along @ along)
    assert ray.direction == pytest.approx([*along, onward], abs=1e-12)
    assert np.linalg.svd(forward, compute_uv=False) == pytest.approx([0.6**0.5, 0.6**0.5, 0], abs=1e-12)
    returned, backward = sent_along(-ray.direction)
    assert returned.direction == pytest.approx(-arriving, abs=1e-12)
    assert backward == pytest.approx(forward.T, abs=1e-8)


def test_a_spectrometer_parts_two_wavelengths_and_stays_where_it_was_designed():
    bench = ws.Bench({
        "red": LASER,
        "redder": ws.Laser(wavelength=634.8 * nm, waist=1 * mm),
        "g": ws.Grating(after="red", distance=0.1, period=PERIOD, efficiencies={"1": 1}, design_wavelength=633.8 * nm),
        "lens": ws.Lens(after="g.order_1", distance=0.2, focal_length=0.2),
        "camera": ws.Camera(after="lens", distance=0.2, pixels=[200, 60], pitch=5 * um),
    })  # fmt: skip
    for first in (632.8 * nm, 632.3 * nm):
        frame = bench.set({"red.wavelength": first}).run()["camera"].irradiance
        for wavelength, half in ((first, slice(None, 0)), (634.8 * nm, slice(0, None))):
            turn = math.asin(wavelength / PERIOD) - math.asin(633.8 * nm / PERIOD)
            assert moments(frame.sel(x=half))[0][0] == pytest.approx(0.2 * math.tan(turn), abs=1e-7)


def test_a_pair_of_gratings_has_treacys_group_delay():
    def behind(wavelength):
        parts = {
            "laser": ws.Laser(wavelength=wavelength, waist=mm),
            "first": ws.Grating(at=[0, 0, 0.1], period=PERIOD, efficiencies={"1": 1}),
            "g": ws.Grating(at=[0.04, 0, 0.2], period=PERIOD, efficiencies={"-1": 1}),
        }
        return leaving(parts)[0]

    ray, other = behind(WAVELENGTH), behind(WAVELENGTH * (1 + 1e-7))
    assert ray.direction == pytest.approx([0, 0, 1], abs=1e-12)
    assert ray.group_path == pytest.approx(0.1 + 0.1 / math.sqrt(1 - (WAVELENGTH / PERIOD) ** 2))
    cycles = [one.optical_path / one.wavelength for one in (ray, other)]
    assert (cycles[1] - cycles[0]) / (1 / other.wavelength - 1 / ray.wavelength) == pytest.approx(ray.group_path)


@pytest.mark.parametrize("shift", [0, 0.1, 0.3, 1000.25])
def test_a_grating_interferometer_gives_a_fringe_for_each_period(shift):
    """Two gratings in the Bragg geometry are the splitters of a Mach-Zehnder, with a mirror in each arm."""
    period, sine = WAVELENGTH / 1.2, 0.6
    halves = {"period": period, "efficiencies": {"0": 0.5, "1": 0.25, "-1": 0.25}}
    result = ws.Bench({
        "laser": ws.Laser(wavelength=WAVELENGTH, waist=mm, at=[-0.06, 0, -0.08], normal=[sine, 0, 0.8]),
        "split": ws.Grating(at=[0, 0, 0], shift=[shift * period, 0], **halves),
        "left": ws.Mirror(at=[0.06, 0, 0.08], normal=[1, 0, 0]),
        "right": ws.Mirror(at=[-0.06, 0, 0.08], normal=[1, 0, 0]),
        "join": ws.Grating(at=[0, 0, 0.16], **halves),
        "a": ws.Photodetector(at=[0.06, 0, 0.24], normal=[sine, 0, 0.8]),
        "b": ws.Photodetector(at=[-0.06, 0, 0.24], normal=[-sine, 0, 0.8]),
    }).run()  # fmt: skip
    cosine = math.cos(math.tau * shift)
    assert float(result["a"].power) == pytest.approx(0.25e-3 * (1 + cosine), abs=1e-9)
    assert float(result["b"].power) == pytest.approx(1e-3 * (5 / 16 - cosine / 4), abs=1e-9)
    assert abs(result.ledger.imbalance) < 1e-6


def test_a_shift_moves_the_phase_as_that_of_the_grooves():
    grating = ws.Grating(after="laser", distance=0.1, period=PERIOD, efficiencies={"2": 1})
    still, moved = (
        leaving({"laser": LASER, "g": grating.model_copy(update={"shift": (s, 0, 0)})})[0] for s in (0, PERIOD / 16)
    )
    assert np.exp(1j * (moved.phase - still.phase)) == pytest.approx(np.exp(-2j * math.tau / 16))
    assert moved.group_path == still.group_path


def test_an_evanescent_order_is_lost_and_cannot_be_followed():
    parts = {"laser": LASER, "g": ws.Grating(after="laser", distance=0.1, period="2400/mm")}
    assert ws.Bench(parts).run().ledger.total("escaped") == pytest.approx(0.25e-3)
    with pytest.raises(ws.SceneError, match=r"part 'end'.*'g' by 'order_1'.*evanescent"):
        ws.Bench({**parts, "end": ws.Photodetector(after="g.order_1", distance=0.1)}).run()


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"efficiencies": {"0": 0.5, "1": 0.7}}, "add up to 1.2"),
        ({"efficiencies": {"1": 70}}, "70 %"),
        ({"efficiencies": {"first": 0.5}}, "not an order"),
        ({"efficiencies": {"1": 0.2, "+1": 0.2}}, "twice"),
        ({"efficiencies": [0.5]}, "table of orders"),
        ({"period": 600}, "600 lines/mm"),
        ({"period": "0 lines/mm"}, "greater than zero"),
        ({"turn": "90 deg"}, "reflective"),
    ],
)
def test_a_wrong_grating_is_refused(fields, message):
    with pytest.raises(ws.SceneError, match=message):
        ws.Grating(**{"after": "laser", "distance": 0.1, "period": PERIOD, **fields})


def test_a_grating_is_saved_and_addressed(tmp_path):
    bench = ws.Bench({
        "laser": LASER,
        "g": ws.Grating(after="laser", distance=0.1, period="600 grooves per mm", efficiencies={"1": 0.5}),
        "end": ws.Photodetector(after="g.order_-1", distance=0.1),
    }).set({"g.efficiencies.-1": 0.2})  # fmt: skip
    bench.save(tmp_path / "scene.toml")
    loaded = ws.load(tmp_path / "scene.toml")
    assert loaded.parts["g"] == bench.parts["g"]
    powers = loaded.sweep({"g.efficiencies.-1": [0.1, 0.3]}, "end.power")
    assert np.ravel(powers["end.power"]) == pytest.approx([1e-4, 3e-4])
