"""Programs written against the first release keep working, and all that is public is documented."""

import inspect
import json
import pickle
import re
from pathlib import Path

import interface
import pytest

import wavesim as ws
from validation.benches import error
from wavesim.optics.apertures import Circle
from wavesim.optics.ray import Ray

RELEASED = json.loads((Path(__file__).parent / "samples" / "released_interface.json").read_text("utf-8"))


def assert_accepts(function, released):
    """Every released call must still work, and mean what it meant."""
    now = interface.arguments(function)
    positional = [one for one in released if not one.startswith("*")]
    for old, new in zip(positional, now, strict=False):
        assert new == old or new.startswith(old + "="), (function, old)
    for old in released:
        assert {old, old.lstrip("*")} & {form for new in now for form in (new, new.split("=")[0])}, (function, old)
    known = {one.lstrip("*").split("=")[0] for one in released}
    assert not [new for new in now if "=" not in new and "**" not in new and new.lstrip("*") not in known], function


@pytest.mark.parametrize("dotted", RELEASED["names"])
def test_a_released_name_still_works(dotted):
    released, value = RELEASED["names"][dotted], interface.resolve(dotted)
    if "value" in released:
        assert value == released["value"]
        return
    assert interface.resolve(released["home"]) is value
    assert_accepts(value, released["arguments"])
    for name, arguments in released.get("members", {}).items():
        member = getattr(value, name)
        if arguments is not None:
            assert_accepts(member, arguments)


def test_the_released_methods_of_a_ray_still_work():
    for name, arguments in RELEASED["ray"].items():
        assert_accepts(getattr(Ray, name), arguments)


def test_the_released_commands_keep_their_flags():
    now = dict(interface.commands())
    for command, flags in RELEASED["commands"].items():
        assert set(flags) <= set(now[command]), command


def undocumented(function):
    """The arguments that have no entry of their own in the docstring."""
    names = [one.lstrip("*").split("=")[0] for one in interface.arguments(function)]
    text = inspect.getdoc(function) or ""
    return (
        [name for name in names if not re.search(rf"^ +\**(\w+, )*{name}(, \w+)*:", text, re.MULTILINE)]
        if text
        else ["all"]
    )


def test_help_describes_every_public_argument():
    public = {dotted: value for dotted, value in interface.public_names() if callable(value)}
    for dotted, kind in list(public.items()):
        for name, member in interface.members(kind).items() if inspect.isclass(kind) else ():
            if interface.is_method(member):
                public[f"{dotted}.{name}"] = member
    public |= {f"Ray.{name}": getattr(Ray, name) for name in interface.RAY_METHODS}
    assert not {dotted: missing for dotted, value in public.items() if (missing := undocumented(value))}


class MyBench(ws.Bench):
    def __init__(self, power):
        laser = ws.Laser(wavelength=633e-9, waist=1e-3)
        super().__init__({"laser": laser, "meter": ws.Photodetector(after="laser", distance=0.1)})
        self.power = power

    def run(self):
        return self.set({"laser.power": self.power}).run()

    def tables(self):
        return super().tables() | {"title": "mine"}


def test_a_subclass_of_bench_is_obeyed_and_its_copies_are_plain(tmp_path):
    bench = MyBench(2e-3)
    assert float(bench.run()["meter"].power) == pytest.approx(2e-3)
    assert type(pickle.loads(pickle.dumps(bench))) is ws.Bench
    bench.save(tmp_path / "mine.toml")
    assert ws.load(tmp_path / "mine.toml").title == "mine"


def test_a_part_written_with_the_older_names_acts_as_it_did():
    from wavesim.model import Size

    class Hole:
        def __init__(self, circle):
            self.box, self.amplitude, self.transmittance = circle.box, circle.amplitude, circle.transmittance
            self.edges, self.band, self.least_band = circle.edge_density, circle.bandwidth, circle.min_bandwidth
            self.widest = circle.max_bandwidth

    class Pinhole(ws.Part):
        radius: Size

        def interact(self, ray, face, pose):
            yield "transmitted", ray.through(pose, Hole(Circle(self.radius)))

    def frame(kind):
        parts = {"laser": ws.Laser(wavelength=633e-9, waist=1e-3)}
        parts["hole"] = kind(after="laser", distance=0.1, radius="0.3 mm")
        parts["end"] = ws.Camera(at=[0, 0, 0.3], pixels=40, pitch=4e-5)
        return ws.Bench(parts).run()["end"].irradiance.values

    assert error(frame(Pinhole), frame(ws.Iris)) < 1e-6
